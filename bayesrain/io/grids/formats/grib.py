"""GRIB 1 and 2 through ecCodes, field by field. No index file is written."""

import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyproj

from bayesrain.errors import InputError
from bayesrain.io.files import File
from bayesrain.io.grids.fields import ECMWF_LEVELS, Field, Level, Role, Search, seconds
from bayesrain.io.grids.formats import mrms
from bayesrain.io.grids.place import Grid, check_grid_size

#: A message's offset and size in its file, and the number of a field within it.
type Address = tuple[int, int, int]

_WIND_NAME = re.compile(r"\d*([uv])")
_NCEP = 7
_BITMAP, _DATA, _EARLIER_BITMAP = 6, 7, 254


def recognises(file: File) -> bool:
    """Whether a GRIB message starts near the top, where a bulletin's header may come first."""
    return re.search(rb"(?s)GRIB...[\x01\x02]", file.head) is not None


@contextmanager
def _eccodes(file: File) -> Iterator[Any]:
    try:
        import eccodes
    except (ImportError, RuntimeError):
        raise InputError(f"{file} is GRIB: install the extra 'bayesrain[grib]'.") from None
    try:
        yield eccodes
    except (eccodes.GribInternalError, struct.error) as error:
        raise InputError(f"{file} is damaged or cut short ({error}). Fetch it again.") from error


def _split(message: bytes) -> Iterator[bytes]:
    """Each field as a message of its own.

    GRIB 2 may repeat its later sections, and NCEP packs both components of the wind so. ecCodes
    splits those only under a setting of the whole process.
    """
    if message[7] == 1:
        yield message
        return
    sections: dict[int, bytes] = {}
    place = 16
    while place < len(message) - 4:
        length, number = struct.unpack_from(">IB", message, place)
        if length < 5:
            raise ValueError("a section has an impossible length")
        if number != _BITMAP or message[place + 5] != _EARLIER_BITMAP:
            sections[number] = message[place : place + length]
        if number == _DATA:
            body = b"".join(sections[key] for key in sorted(sections)) + b"7777"
            yield message[:8] + (len(body) + 16).to_bytes(8) + body
        place += length


@contextmanager
def _message(file: File, address: Address) -> Iterator[Any]:
    offset, size, number = address
    with _eccodes(file) as codes, file.stream() as stream:
        stream.seek(offset)
        content = next(islice(_split(stream.read(size)), number, None))
        yield codes.GRIBMessage(codes.codes_new_from_message(content))


def _image(message: Any, key: str) -> np.ndarray:
    order = "F" if message["jPointsAreConsecutive"] else "C"
    return np.asarray(message.get_array(key).reshape(message["Nj"], message["Ni"], order=order))


def _read(file: File, address: Address, _: slice, rows: slice, columns: slice) -> np.ndarray:
    with _message(file, address) as message:
        message["missingValue"] = 1e30
        return _image(message, "values")[None, rows, columns]


def _projected(message: Any, x: np.ndarray, y: np.ndarray) -> Grid:
    """A grid whose pixels are `x` and `y` steps from the first."""
    get, text = message.get, message.get("projString")
    if get("edition") == 1 and get("centre:int") == _NCEP:
        # NCEP's Earth is not GRIB 1's. The difference moves Stage IV's far corner by 4 km.
        text = re.sub(r"\+R=\S+", "+R=6371200", text)
    projection = pyproj.Proj(text)
    first = (get(f"{axis}OfFirstGridPointInDegrees") for axis in ("longitude", "latitude"))
    left, bottom = projection(*first)
    east, north = left + x * get("DxInMetres:float"), bottom + y * get("DyInMetres:float")
    return Grid.on_map(east, north, projection.crs)


def _grid(file: File, address: Address) -> Grid:
    with _message(file, address) as message:
        get, kind = message.get, message.get("gridType")
        is_irregular = kind.startswith(("reduced", "sh", "unstructured", "healpix"))
        if is_irregular or get("alternativeRowScanning"):
            raise InputError(
                f"{file}: its grid ({kind}) is not in plain rows and columns. Ask the provider for "
                "a regular grid, or make one with `cdo setgridtype,regular`."
            )
        rows, columns = get("Nj"), get("Ni")
        check_grid_size(rows, columns, file)
        east, north = -1 if get("iScansNegatively") else 1, 1 if get("jScansPositively") else -1
        if kind == "regular_ll":
            # From the corners, since headers' increments are rounded and sometimes wrong.
            corner = "{}OfFirstGridPointInDegrees", "{}OfLastGridPointInDegrees"
            first, last = (get(key.format("longitude")) for key in corner)
            lon = first + east * np.linspace(0, (east * (last - first)) % 360 or 360, columns)
            first, last = (get(key.format("latitude")) for key in corner)
            return Grid.in_degrees(lon, np.linspace(first, last, rows))
        x, y = np.arange(float(columns)), np.arange(float(rows))
        if kind in ("polar_stereographic", "lambert"):
            return _projected(message, east * x, north * y)
        lon, lat = _image(message, "longitudes"), _image(message, "latitudes")
        if kind == "regular_gg":
            return Grid.in_degrees(lon[0], lat[:, 0])
        return Grid(x[::east], y[::north], "pixels", listed=(lon, lat))


def _level(get: Any) -> Level:
    kind, value = get("typeOfLevel"), get("level:float", 0.0)
    if kind in ("isobaricInhPa", "isobaricInPa"):
        return Level("pressure", value if kind == "isobaricInhPa" else value / 100)
    if kind == "hybrid":
        return Level("ecmwf" if get("NV") / 2 - 1 == ECMWF_LEVELS else "other", value)
    if kind == "surface":
        # ECMWF's GRIB 1 gives the height only in the name, as in 10u.
        height = re.match(r"\d+", get("shortName"))
        return Level("height", float(height[0]) if height else 0)
    return Level("height" if kind.startswith("heightAbove") else "other", value)


def _quantity(message: Any) -> tuple[str, str, str | None, int | None]:
    """A message's name and, where ecCodes does not know them, its meaning, unit and minutes."""
    get = message.get
    if get("edition") == 2 and get("discipline:int") == mrms.DISCIPLINE:
        code = get("parameterCategory:int"), get("parameterNumber:int")
        name, units, minutes = mrms.PRODUCTS.get(code, ("MRMS_{}_{}".format(*code), "", 0))
        meaning = "reflectivity" if units == "dBZ" else "precipitation" if units else ""
        return name, meaning, units, minutes or None
    # Probabilities and percentiles of rain bear the short name of the rain itself.
    kinds = {"probabilityType": "_probability", "percentileValue": "_percentile"}
    name = get("shortName:str") + "".join(end for key, end in kinds.items() if key in message)
    return name, "", None, None


def _minutes(message: Any) -> int | None:
    """The period that a total or a mean covers."""
    if message.get("stepType:str") not in ("accum", "avg"):
        return None
    message["stepUnits"] = "m"
    return int(message.get("endStep:int") - message.get("startStep:int"))


def _field(file: File, address: Address, message: Any, search: Search) -> Field | None:
    get, (name, meaning, units, minutes) = message.get, _quantity(message)
    role: Role = "rain"
    rank = search.rank(name, meaning)
    if search.wind and _WIND_NAME.fullmatch(name) and name != search.variable:
        role, rank = "u" if "u" in name else "v", 0
    if rank is None:
        return None
    minutes = minutes or _minutes(message)
    valid = f"{get('validityDate'):08d}{get('validityTime'):04d}"
    ends = seconds(datetime.strptime(valid, "%Y%m%d%H%M"))
    return Field(
        role=role,
        rank=rank,
        name=name,
        source=file.name,
        units=get("units:str") if units is None else units,
        level=Level() if role == "rain" else _level(get),
        member=get("perturbationNumber"),
        starts=None if minutes is None else ends - 60 * minutes,
        ends=ends,
        along_grid=bool(get("uvRelativeToGrid")),
        grid_key=get("md5GridSection"),
        grid=partial(_grid, file, address),
        read=partial(_read, file, address),
    )


def fields(file: File, search: Search) -> Iterator[Field]:
    """A field for each message of rain or wind."""
    with _eccodes(file) as codes, TemporaryDirectory() as folder:
        if not isinstance(path := file.source(), Path):
            # ecCodes searches only a file on disk.
            (path := Path(folder, "unpacked")).write_bytes(file.content())
        places = list(codes.codes_extract_offsets_sizes(str(path), codes.CODES_PRODUCT_GRIB))
        with path.open("rb") as stream:
            for offset, size in places:
                stream.seek(offset)
                for number, content in enumerate(_split(stream.read(size))):
                    message = codes.GRIBMessage(codes.codes_new_from_message(content))
                    if field := _field(file, (offset, size, number), message, search):
                        yield field
