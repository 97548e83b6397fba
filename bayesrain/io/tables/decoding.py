"""From the bytes of a file, an archive or a workbook to sheets of plain UTF-8 text."""

import csv
import datetime as dt
import io
import re
import unicodedata
import warnings
from collections.abc import Iterator
from pathlib import Path, PurePath

from bayesrain.errors import InputError
from bayesrain.io import limits
from bayesrain.io.questions import Question
from bayesrain.io.tables import structured
from bayesrain.io.tables.sheet import Sheet

_FULL_WIDTH = str.maketrans("０１２３４５６７８９．－／：", "0123456789.-/:")
_ZIP = b"PK\x03\x04"
_EXCEL_ROWS = 1_048_576
# A whole quoted cell that runs over two to four lines, and the rest of its row's such cells.
_WRAPPED_CELL = rb'(?<![^,;\t|\n])"(?:[^"\n]*\n){1,3}[^"\n,;\t|][^"\n]*"(?![^,;\t|\n])'
_WRAPPED_ROW = re.compile(rb"(?:" + _WRAPPED_CELL + rb"[^\n]*?)+$", re.MULTILINE)
_WRAPPED_BYTES = 100_000


def _decode(content: bytes, source: str, encoding: str | None) -> str:
    try:
        return content.decode(encoding or "utf-8").replace("\ufeff", "")
    except UnicodeError:
        problem = f"{source} is not {encoding or 'UTF-8'} text. Save it as UTF-8, or give its "
        problem += "--encoding: cp1252 (Western Windows), utf-16, cp1251, cp932, gbk and so on."
        answers = [{"encoding": "utf-16"}, {"encoding": "cp1252"}]
        raise InputError(problem) if encoding else Question(problem, answers) from None
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try cp1252, cp1251 or gbk.") from None


def _plain(text: str) -> bytes:
    """UTF-8, with one spelling for each accented letter and each digit."""
    return unicodedata.normalize("NFC", text).translate(_FULL_WIDTH).encode()


def read_sheets(path: str | Path, *, encoding: str | None = None) -> list[Sheet]:
    """The text of a file, of each file in a zip archive, or of each sheet in a workbook."""
    files = unpack(limits.read_bytes(path), str(path))
    return [sheet for name, own in files.items() for sheet in sheets_of(own, name, encoding)]


def unpack(content: bytes, source: str) -> dict[str, bytes]:
    """The files in a zip archive by their sources, or else the one file itself."""
    members = limits.unzip(content, source) if content.startswith(_ZIP) else None
    if members is None or "xl/workbook.xml" in members:
        return {source: content}
    if "mimetype" in members or "[Content_Types].xml" in members:
        raise InputError(f"{source} is not an .xlsx workbook. Save it as .xlsx or as CSV.")
    files, room = {}, limits.MAX_BYTES
    for name, member in sorted(members.items()):
        if not PurePath(name).name.startswith("."):
            plain = files[f"{source}/{name}"] = limits.decompress(member, f"{source}/{name}", room)
            room -= len(plain)
            if plain.startswith(_ZIP):
                raise InputError(f"{source} holds another archive or a workbook. Unpack it.")
    return files


def _stem(source: str) -> str:
    path = PurePath(source)
    return (path.with_suffix("") if path.suffix.lower() in {".gz", ".bz2", ".xz"} else path).stem


def sheets_of(content: bytes, source: str, encoding: str | None) -> list[Sheet]:
    """The sheets of one unpacked file."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an old or locked Excel file. Save it as .xlsx or as CSV.")
    if content.startswith(_ZIP):
        return _workbook_sheets(content, source)
    if content.startswith(b"PAR1"):
        return [structured.parquet_sheet(content, source, _stem(source))]
    if not content.isascii() or b"\0" in content[:400]:
        content = _plain(_decode(content, source, encoding))
    # Loggers pad the end of a file with these.
    content = content.rstrip(b"\0\x1a")
    if b"\0" in content:
        cure = "Save it as CSV, or give its --encoding, such as utf-16-le."
        raise InputError(f"{source} is damaged or is not text: it holds null bytes. {cure}")
    if structured.JSON.match(content):
        return [structured.json_sheet(content.decode(), source, _stem(source))]
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # Text that was saved from a web page.
    content = content.replace(b"<br>\n", b"\n")
    return [Sheet(source, _stem(source), _unwrapped(content))]


def _unwrapped(content: bytes) -> bytes:
    """Join the lines of quoted cells, such as wrapped headings. Later lines keep their numbers."""

    def join(row: re.Match[bytes]) -> bytes:
        return row[0].replace(b"\n", b" ") + b"\n" * row[0].count(b"\n")

    # Only the head is judged line by line. Further down, pandas reads such cells itself.
    head = content[: content.find(b"\n", _WRAPPED_BYTES) + 1 or None]
    return _WRAPPED_ROW.sub(join, head) + content[len(head) :] if b'"' in head else content


def _cell_text(value: object) -> str:
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float):
        return f"{value:.15g}"
    return "" if value is None else str(value).replace("\n", " ").replace("\r", " ")


def _worksheets(content: bytes, source: str) -> Iterator[tuple[str, str]]:
    # openpyxl parses with defusedxml, which refuses entities.
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    size = 0
    for sheet in book.worksheets:
        # Some programs write a wrong size, which would cut the sheet short.
        sheet.reset_dimensions()
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
            size += writer.writerow(map(_cell_text, row))
            limits.require_within(number, _EXCEL_ROWS, f"{source}: rows", "Save it as CSV.")
            limits.require_within(
                size, limits.MAX_BYTES // 10, f"{source}: text", "Save it as CSV."
            )
        if sheet.sheet_state == "visible" and text.getvalue().strip(',"\n '):
            yield sheet.title, text.getvalue()


def _workbook_sheets(content: bytes, source: str) -> list[Sheet]:
    try:
        with warnings.catch_warnings(action="ignore"):
            texts = dict(_worksheets(content, source))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of many parsers through.
        cause = error.__cause__ or error
        raise InputError(f"{source} cannot be read as a workbook ({cause!r}).") from error
    if len(texts) <= 1:
        return [Sheet(source, _stem(source), _plain("".join(texts.values())), ",")]
    return [
        Sheet(f"{source}, sheet {title!r}", title, _plain(text), ",")
        for title, text in texts.items()
    ]
