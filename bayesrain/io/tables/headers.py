"""Finding a table in a text: its delimiter, its header, and what stands above and below that."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice, zip_longest

from bayesrain.io.tables.dates import CLOCK, DATE
from bayesrain.io.tables.numbers import MISSING_WORDS, NUMBER

#: Stands for runs of spaces and tabs.
SPACES = " "
#: How a comment begins. "#7" is the name of a gauge.
COMMENT = re.compile(r"#(\D|$)|!|//|```")
#: A line that is drawn under a header.
RULER = re.compile(r"[ +|]*[-=_]{4}[-=_ +|]*")
_HEAD_LINES = 300
_UNIT = re.compile(
    r"[\[(].*[\])]|(mm|cm|in|inch|inches|m|km|ft)(/\w+)?|°\w?|deg\w*|%"
    r"|\d+[sdn]|units?|utc|text|[-ymdhs/:. ]+",
    re.I,
)
_ANGLE = re.compile(r"[-NSEW]?\d{1,3}[°º :d]+\d{1,2}['′ :m]+[\d.,]+[\"″'s ]*[NSEW]?")


@dataclass(frozen=True)
class Parts:
    """Where the parts of a table are. Lines count from zero."""

    #: None where the table has no header.
    header: int | None
    #: Rows between the header and the data, such as a row of units.
    captions: list[int]
    first_row: int

    @property
    def top(self) -> int:
        """The table's first line, below any titles."""
        return self.first_row if self.header is None else self.header


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> str:
    """What a stripped cell looks like: blank, number, date, clock, angle or text."""
    if cell.casefold() in MISSING_WORDS:
        return "blank"
    if len(cell) > 60:
        return "text"
    if NUMBER.fullmatch(cell):
        return "number"
    if DATE.match(cell):
        return "date"
    if CLOCK.fullmatch(cell) or re.fullmatch(r"\d{4} ?(Z|UTC|GMT)", cell):
        return "clock"
    return "angle" if _ANGLE.fullmatch(cell) else "text"


def first_lines(content: bytes, above: int = 0) -> list[str]:
    """Some lines `above` a table, any comments and empty lines, and enough others to judge by."""
    lines, others = [], -above
    for raw in islice(io.BytesIO(content), 100_000):
        lines.append(raw.decode().rstrip("\n"))
        others += bool(raw.strip(b",;\t \n")) and not COMMENT.match(lines[-1])
        if others == _HEAD_LINES:
            break
    return lines


def split(line: str, delimiter: str) -> list[str]:
    """The stripped cells of one line. A ruler has none."""
    if RULER.fullmatch(line):
        return []
    line = line.replace("\t", " ").strip() if delimiter == SPACES else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def find_delimiter(lines: list[str]) -> str:
    """The delimiter that cuts the most lines into one number of cells."""
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.I):
        return declared[1]
    body = [line for line in lines if line.strip() and not COMMENT.match(line)]
    # Titles may outnumber the rows of a short table, so judge by the lines richest in digits.
    digits = [sum(map(str.isdigit, line)) for line in body]
    least = max(digits[-5:], default=0) / 4
    body = [line for line, count in zip(body, digits, strict=True) if count >= least][-60:]

    def agreement(delimiter: str) -> int:
        widths = Counter(len(split(line, delimiter)) for line in body)
        return max((count for width, count in widths.items() if width > 1), default=0)

    # A comma comes last, since it may be a decimal mark between other delimiters.
    scores = {delimiter: agreement(delimiter) for delimiter in "\t;|,"}
    likely = [each for each, score in scores.items() if score >= 0.8 * max(scores.values())]
    # A mark that only stands within names cuts out no number or date.
    cells = {each: split(body[len(body) // 2], each) if body else [] for each in likely}
    best = max(likely, key=lambda each: any(kind_of(c) in ("number", "date") for c in cells[each]))
    if scores[best] > len(body) / 3:
        return best
    only_times = all(kind_of(cell) != "number" for line in body[-3:] for cell in line.split()[1:])
    return "," if only_times or agreement(SPACES) < len(body) / 2 else SPACES


def find_parts(rows: list[list[str]], header_line: int | None = None) -> Parts:
    """Where the parts of a table are. `header_line` counts from 1, and 0 says there is none."""
    if not header_line:
        found = _parts_by_content(rows)
        if header_line is None or found.header is None:
            return found
        is_data = any(kind_of(cell) in ("number", "date") for cell in rows[found.header])
        return Parts(None, [], found.header if is_data else found.first_row)
    below = [index for index in range(header_line, len(rows)) if any(rows[index])]
    worded = (i for i in below if not {"number", "date"} & set(map(kind_of, rows[i])))
    # Up to three rows of words alone, such as units, may stand between the header and the data.
    captions = [i for i, same in zip(worded, below[:3], strict=False) if i == same]
    captions = captions if any(map(_is_units, (rows[i] for i in captions))) else []
    return Parts(header_line - 1, captions, max(captions, default=header_line - 1) + 1)


def name_columns(
    rows: list[list[str]], parts: Parts, delimiter: str
) -> tuple[list[str], list[str]]:
    """The heading of each column, and the caption below it."""
    if parts.header is None:
        return [], []
    names = list(rows[parts.header])
    if names and names[0] != "#":
        names[0] = names[0].lstrip("#! ")
    if delimiter == SPACES and parts.first_row < len(rows):
        kinds = [kind_of(cell) for cell in rows[parts.first_row]]
        if names[:1] == ["#"] and len(names) > len(kinds):
            del names[0]
        if len(kinds) == len(names) + 1 and "clock" in kinds:
            # One heading stands over a date and its time of day, which the space has cut apart.
            names.insert(kinds.index("clock"), "time of day")
    below = [rows[line] + [""] * len(names) for line in parts.captions]
    captions = [" ".join(row[index] for row in below).strip() for index in range(len(names))]
    above = rows[parts.header - 1] if parts.header and delimiter != SPACES else []
    # Where headings repeat, the row above or below may tell them apart, as by station.
    repeated = {name for name, count in Counter(names).items() if name and count > 1}
    groups = above[:1]
    for cell in above[1:]:
        groups.append(cell or groups[-1])
    for other in (groups, captions):
        pairs = zip_longest(names, other[: len(names)], fillvalue="")
        joined = [f"{more} {name}".strip() if name in repeated else name for name, more in pairs]
        if repeated and len(set(filter(None, joined))) == sum(map(bool, joined)):
            return joined, captions
    return names, captions


def _parts_by_content(rows: list[list[str]]) -> Parts:
    """Tell titles, the header and captions from data, by what the columns hold further down."""
    filled = [index for index, row in enumerate(rows) if any(row)]
    for at, index in enumerate(filled[:-4]):
        if rows[index][0] == "TOA5":
            return Parts(filled[at + 1], filled[at + 2 : at + 4], filled[at + 4])
    plain = [index for index in filled if not COMMENT.match(rows[index][0])] or filled
    sample = [rows[index] for index in plain[len(plain) // 2 :]]
    width = Counter(map(len, sample)).most_common(1)[0][0]
    kinds = _column_kinds(sample, width)
    dated = next((column for column, kind in kinds.items() if kind == "date"), None)

    def fit(index: int) -> tuple[int, int]:
        """The numbers of cells that are, and are not, of their column's kind."""
        cells = rows[index] + [""] * width
        seen = {column: kind_of(cells[column]) for column in kinds}
        right = sum(seen[column] == kind for column, kind in kinds.items())
        wrong = sum(kind != "blank" for kind in seen.values()) - right
        return right, wrong + (dated is not None and seen[dated] == "blank")

    def is_data(index: int) -> bool:
        right, wrong = fit(index)
        return not wrong and right >= min(2, len(kinds)) and len(rows[index]) >= width / 2

    used = max(sum(map(bool, row)) for row in sample)
    reach = max((at + 1 for row in sample for at, cell in enumerate(row) if cell), default=0)

    def may_be_header(index: int) -> bool:
        row, commented = rows[index], index not in plain
        if dated is not None and kind_of([*row, *[""] * width][dated]) == "date":
            return False
        named = sum(map(bool, row))
        return named > used / 2 and not (commented and named < used) and not _is_units(row)

    if not kinds:
        header = next((index for index in plain if may_be_header(index)), plain[0])
        return Parts(header, [], header + 1)
    first = next((index for index in plain if is_data(index)), len(rows))
    above = [index for index in filled if index < first]
    # Far above the data, a comment is prose, even if it has a word for each column.
    near = [index for index in above if index in plain or index in above[-4:]]
    candidates = [index for index in near if fit(index)[1] and may_be_header(index)]
    if not candidates:
        starts = (i for i in plain if fit(i)[0] >= max(fit(i)[1], 1) and len(rows[i]) >= width)
        return Parts(None, [], min(first, next(starts, first), plain[-1]))

    def merit(index: int) -> tuple[bool, int, int, int]:
        right, row = fit(index)[0], rows[index]
        names = min(len(set(filter(None, row))), used)
        return len(row) >= reach, names, -right, -index if right else index

    header = max(candidates, key=merit)
    first = next((i for i in plain if i > header and (i == first or fit(i)[0])), len(rows))
    return Parts(header, [index for index in plain if header < index < first], first)


def _is_units(row: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    return sum(len(cell) > 1 and bool(_UNIT.fullmatch(cell)) for cell in cells) > len(cells) / 2


def _column_kinds(sample: list[list[str]], width: int) -> dict[int, str]:
    """The kind of each column that holds something other than words."""
    kinds = {}
    for column in range(width):
        seen = Counter(kind_of(row[column]) for row in sample[-40:] if len(row) > column)
        words = seen.pop("text", 0)
        del seen["blank"]
        if seen and seen.total() >= words:
            kinds[column] = seen.most_common(1)[0][0]
    return kinds
