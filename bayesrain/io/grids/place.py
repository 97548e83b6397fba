"""Where a file's pixels lie, and which of them a box in degrees keeps."""

import re
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pyproj import CRS, Transformer

from bayesrain.arrays import Bools, Floats, Ints
from bayesrain.errors import InputError
from bayesrain.io.coordinates import WGS84
from bayesrain.io.limits import require_within

#: West, south, east and north.
type Box = tuple[float, float, float, float]
#: Some rows and columns of a file.
type Window = tuple[Ints, Ints]

#: The most pixels in one frame. A 1 km composite of Europe has 17 million.
MAX_GRID_PIXELS = 100_000_000


def check_grid_size(rows: int, columns: int, source: object) -> None:
    """Refuse a frame of more than `MAX_GRID_PIXELS`."""
    what = f"{source}: pixels in its grid of {rows:,} x {columns:,}"
    require_within(rows * columns, MAX_GRID_PIXELS, what, "Cut out the region of interest.")


def with_unit(crs: CRS, metres: float = 1.0) -> CRS:
    """A projected system whose coordinates count in lengths of `metres` on its map."""
    if not crs.is_projected or crs.axis_info[0].unit_conversion_factor == metres:
        return crs
    whole = crs.to_json_dict()
    projected = whole.get("source_crs", whole)
    projected.pop("id", None)
    unit = {"type": "LinearUnit", "name": "ground metre", "conversion_factor": metres}
    for axis in projected["coordinate_system"]["axis"]:
        axis["unit"] = "metre" if metres == 1 else unit
    return CRS.from_json_dict(whole)


def from_proj(text: str) -> CRS:
    """A PROJ string as a system in metres. KNMI and others give the Earth's radius in km."""
    if re.search(r"\+(a|R)=6\d{3}(?![\d.]*e)\b", text):
        lengths = r"(\+(?:a|b|R|x_0|y_0)=)(\S+)"
        text = re.sub(lengths, lambda found: f"{found[1]}{float(found[2]) * 1000}", text)
    return with_unit(CRS(text))


def block_mean(values: Floats, size: int, dims: int = 2) -> Floats:
    """Average blocks of `size` along the last `dims` axes, dropping any that are incomplete."""
    for axis in range(values.ndim - dims, values.ndim if size > 1 else 0):
        count = values.shape[axis] // size
        shape = (*values.shape[:axis], count, size, *values.shape[axis + 1 :])
        values = values.take(np.arange(count * size), axis).reshape(shape).mean(axis=axis + 1)
    return values


def _without_seam(lon: Floats) -> Floats:
    """Longitudes that rise eastward from a region's western edge, across 0° or 180° too."""
    around = np.sort(lon % 360)
    gaps = np.diff(around, prepend=around[-1] - 360)
    if gaps.max() < 1.5 * np.median(gaps):
        return np.unwrap(lon, period=360)
    west = (around[gaps.argmax()] + 180) % 360 - 180
    return np.asarray(lon - 360 * np.floor((lon - west + 1e-6) / 360))


def _between(lon: Floats, west: float, east: float) -> Bools:
    return np.asarray((lon - west) % 360 <= ((east - west) % 360 or 360))


@dataclass(frozen=True)
class Grid:
    """The centres of a file's columns and rows, in the file's order.

    Attributes
    ----------
    unit
        "km" on a map, "degrees" (true or rotated), or "pixels" where the file gives no size.
    crs
        The system of `x` and `y`, if it is known. A projected one counts in thousandths of them.
    listed
        Each pixel's longitude and latitude, if the file lists them.
    notes
        What the user should hear of how the grid was understood.
    """

    x: Floats
    y: Floats
    unit: Literal["km", "degrees", "pixels"]
    crs: CRS | None = None
    listed: tuple[Floats, Floats] | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def in_degrees(cls, lon: Floats, lat: Floats) -> Self:
        """A grid along meridians and parallels."""
        return cls(_without_seam(lon), lat, "degrees", CRS(WGS84))

    @classmethod
    def on_map(cls, x: Floats, y: Floats, crs: CRS | None) -> Self:
        """A grid in metres, or in degrees if `crs` is geographic."""
        if crs is None or not crs.is_geographic:
            return cls(x / 1000, y / 1000, "km", crs and with_unit(crs))
        if crs.is_derived:
            return cls(np.unwrap(x, period=360), y, "degrees", crs)
        return cls.in_degrees(x, y)

    @classmethod
    def of_image(cls, rows: int, columns: int) -> Self:
        """An image of unknown size and place, whose first row is the northernmost."""
        return cls(np.arange(float(columns)), np.arange(float(rows))[::-1], "pixels")

    @property
    def is_lonlat(self) -> bool:
        """Whether `x` and `y` are true longitudes and latitudes."""
        return self.unit == "degrees" and self.crs is not None and not self.crs.is_derived

    @property
    def to_crs_units(self) -> float:
        """The factor from `x` and `y` to coordinates in `crs`."""
        return 1000.0 if self.unit == "km" else 1.0

    def matches(self, other: Self) -> bool:
        """Whether two grids are one, to a tenth of a pixel."""
        for mine, theirs in (self.x, other.x), (self.y, other.y):
            if mine.shape != theirs.shape or np.abs(mine - theirs).max() > np.ptp(mine) / (
                10 * len(mine)
            ):
                return False
        if self.listed and other.listed:
            return np.allclose(self.listed, other.listed, rtol=0, atol=1e-3, equal_nan=True)
        return self.crs == other.crs

    def positions(self, rows: Ints, columns: Ints) -> tuple[Floats, Floats] | None:
        """The longitudes and latitudes of a window's pixels, if the grid has a place on Earth."""
        if self.listed:
            return self.listed[0][np.ix_(rows, columns)], self.listed[1][np.ix_(rows, columns)]
        if self.crs is None:
            return None
        x, y = np.meshgrid(self.x[columns] * self.to_crs_units, self.y[rows] * self.to_crs_units)
        if self.is_lonlat:
            return x, y
        lon, lat = Transformer.from_crs(self.crs, WGS84, always_xy=True).transform(x, y)
        return lon, lat

    def extent(self) -> str:
        """Where the grid lies, in words."""
        some = [np.linspace(0, len(axis) - 1, 50).astype(int) for axis in (self.y, self.x)]
        places = self.positions(*some)
        x, y = (axis[np.isfinite(axis)] for axis in places or (self.x, self.y))
        east, north = ("°E", "°N") if places else (f"{self.unit} east", f"{self.unit} north")
        return f"{x.min():g} to {x.max():g} {east} and {y.min():g} to {y.max():g} {north}"

    def _meeting(self, box: Box, source: object) -> tuple[Bools, Bools]:
        west, south, east, north = box
        if self.is_lonlat:
            return (self.y >= south) & (self.y <= north), _between(self.x, west, east)
        if self.listed:
            lon, lat = self.listed
            inside = _between(lon, west, east) & (lat >= south) & (lat <= north)
            return inside.any(axis=1), inside.any(axis=0)
        if self.crs is None:
            raise InputError(f"{source} has no place on Earth. Leave out --lonlat-box.")
        edges = Transformer.from_crs(WGS84, self.crs, always_xy=True).transform_bounds(*box)
        west, south, east, north = np.divide(edges, self.to_crs_units)
        across = (self.x >= west) & (self.x <= east)
        if self.unit == "degrees":
            across = _between(self.x, west, east)
        return (self.y >= south) & (self.y <= north), across

    def window(self, box: Box | None, source: object, least: int = 2) -> Window:
        """The rows and columns that meet `box`, in rising y and x, and `least` of each or more."""
        for name, axis in (("y", self.y), ("x", self.x)):
            if len(axis) < 2 or not (np.diff(np.sort(axis)) > 0).all():
                raise InputError(f"{source}: the {name} axis needs two or more distinct values.")
        rows, columns = np.argsort(self.y), np.argsort(self.x)
        if box is None:
            return rows, columns
        in_rows, in_columns = self._meeting(box, source)
        in_rows, in_columns = in_rows[rows], in_columns[columns]
        if min(in_rows.sum(), in_columns.sum()) < least:
            raise InputError(
                f"{source} spans {self.extent()}, so --lonlat-box holds under {least} x {least} "
                "pixels. It takes west, south, east, north."
            )
        # A box across the seam of a global grid starts among the last columns.
        if self.unit == "degrees" and np.ptp(self.x) > 350 and not in_columns.all():
            gap = int(in_columns.argmin())
            columns, in_columns = np.roll(columns, -gap), np.roll(in_columns, -gap)
        (bottom, top), (left, right) = (np.flatnonzero(at)[[0, -1]] for at in (in_rows, in_columns))
        return rows[bottom : top + 1], columns[left : right + 1]

    def eastings(self, columns: Ints) -> Floats:
        """The `x` of a window's columns, rising across any seam."""
        if self.unit != "degrees":
            return self.x[columns]
        x = np.unwrap(self.x[columns], period=360)
        return x - 360 if x[0] >= 180 else x
