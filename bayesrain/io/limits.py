"""Limits on what a file may ask for, far above real use, and the readers that enforce them."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path

import numpy as np

from bayesrain.errors import InputError

#: Bytes in one file, after decompression.
MAX_BYTES = 2_000_000_000
#: Compressed files or archives inside one another.
MAX_WRAPPINGS = 3
#: Files in one archive.
MAX_MEMBERS = 20_000
#: Levels of brackets in JSON, or of elements in XML.
MAX_NESTING = 64
#: Gauges in one table of rain, and columns in any table.
MAX_GAUGES = MAX_COLUMNS = 5_000
#: Values in one table or array, such as steps times gauges.
MAX_VALUES = 1_000_000_000

_OPENERS = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)
_CHUNK = 1 << 24


def require_within(count: float, limit: float, what: str, cure: str) -> None:
    """Refuse a `count` above `limit`. `what` names the place and the thing that is counted."""
    if count > limit:
        raise InputError(f"{what}: {count:,.0f} is over the limit of {limit:,.0f}. {cure}")


def read_bytes(path: str | Path, *, limit: int | None = None) -> bytes:
    """The content of a file of at most `limit` bytes, undoing gzip, bzip2 and xz."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    if not path.exists():
        raise InputError(f"{path}: no such file.")
    limit = limit or MAX_BYTES
    require_within(path.stat().st_size, limit, f"{path}: size in bytes", "Split the file.")
    return decompress(path.read_bytes(), str(path), limit)


def decompress(content: bytes, source: str, limit: int) -> bytes:
    """Undo whatever compression the first bytes declare."""
    for _ in range(MAX_WRAPPINGS + 1):
        magic = next((magic for magic in _OPENERS if content.startswith(magic)), None)
        if magic is None:
            return content
        try:
            with _OPENERS[magic](io.BytesIO(content)) as stream:  # type: ignore[operator]
                content = _drain(stream, source, limit)
        except _DAMAGE as error:
            raise InputError(
                f"{source} is damaged or cut short ({error}). Copy it again."
            ) from error
    raise InputError(f"{source} is compressed more than {MAX_WRAPPINGS} times over. Unpack it.")


def _drain(stream: io.BufferedIOBase, source: str, limit: int) -> bytes:
    # Past a tenth of the limit, only count: a bomb is then refused without filling the memory.
    chunks, size = [], 0
    while chunk := stream.read(_CHUNK):
        size += len(chunk)
        require_within(size, limit, f"{source}: decompressed size in bytes", "Split the file.")
        if size <= limit // 10:
            chunks.append(chunk)
    if size <= limit // 10:
        return b"".join(chunks)
    stream.seek(0)
    return stream.read()


def unzip(content: bytes, source: str, *, limit: int | None = None) -> dict[str, bytes]:
    """The files of a zip archive by name, which together hold at most `limit` bytes."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            require_within(len(members), MAX_MEMBERS, f"{source}: files inside", "Unpack it.")
            size = sum(member.file_size for member in members)
            what = f"{source}: decompressed size in bytes"
            require_within(size, limit or MAX_BYTES, what, "Split the file.")
            files = {}
            for member in members:
                with archive.open(member) as stream:
                    files[member.filename] = stream.read(member.file_size)
            return files
    except _DAMAGE as error:
        raise InputError(f"{source} is a damaged or locked zip file ({error}).") from error


def require_shallow_json(text: str, source: str) -> None:
    """Refuse JSON whose brackets nest deeper than `MAX_NESTING`, before a parser recurses."""
    bare = re.sub(r'"(?:[^"\\]|\\.)*+"?', "", text, flags=re.DOTALL)
    codes = np.frombuffer(re.sub(r"[^][{}]+", "", bare).encode(), dtype=np.uint8)
    depth = np.cumsum(np.where(np.isin(codes, list(b"[{")), 1, -1)).max(initial=0)
    require_within(depth, MAX_NESTING, f"{source}: depth of nesting", "Check that it is GeoJSON.")
