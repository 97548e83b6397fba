"""Output of the Weather Research and Forecasting model, which is NetCDF but not CF."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayesrain.arrays import Floats, Ints
from bayesrain.errors import InputError
from bayesrain.io.grids.fields import Field, Level, Role, Search, seconds
from bayesrain.io.grids.place import Grid, check_grid_size

type Stored = Callable[[str, Any], np.ndarray]
#: A name, a weight, a level or none, and an offset in rows and columns.
type Term = tuple[str, float, tuple[int, ...], tuple[int, int]]

_RAIN_PARTS = "RAINNC", "RAINC", "RAINSH"
_COMPONENTS: dict[Role, tuple[int, int]] = {"u": (0, 1), "v": (1, 0)}


def is_wrf(dataset: xr.Dataset) -> bool:
    """Whether a dataset is laid out as WRF writes it."""
    is_laid_out = {"Times", "XLAT", "XLONG"} <= set(dataset.variables)
    return is_laid_out and dataset["XLAT"].ndim == 3 and "SIMULATION_START_DATE" in dataset.attrs


def _shared_ground(lon: Floats, lat: Floats, source: str) -> tuple[Ints, Ints]:
    """Where the ground that all frames share starts in each, and its size, as (row, column).

    A nest that follows a storm moves by whole pixels, and takes its totals along.
    """
    middle = np.array(lat.shape[1:]) // 2
    moves = []
    for east, north in zip(lon[:, *middle], lat[:, *middle], strict=True):
        gaps = np.hypot((lon[0] - east + 180) % 360 - 180, lat[0] - north)
        if gaps.min() > 0.1 * np.abs(np.diff(lat[0], axis=0)).max():
            raise InputError(f"{source}: the nest moves too far to be followed. Give its parent.")
        moves.append(np.unravel_index(gaps.argmin(), gaps.shape) - middle)
    return np.max(moves, axis=0) - moves, lat.shape[1:] - np.ptp(moves, axis=0)


def _sum(
    stored: Stored, corners: Ints, terms: list[Term], frames: slice, *window: slice
) -> np.ndarray:
    """A weighted sum of variables, on the ground that starts at each frame's corner."""
    corners = corners[frames]
    low, high = corners.min(axis=0), corners.max(axis=0)
    total: Any = 0.0
    for name, weight, level, offset in terms:
        spans = [
            slice(int(span.start + first + more), int(span.stop + last + more))
            for span, first, last, more in zip(window, low, high, offset, strict=True)
        ]
        total = total + weight * stored(name, (frames, *level, *spans)).astype(float)
    rows, columns = (span.stop - span.start for span in window)
    shifts = enumerate(corners - low)
    return np.array([total[time, i : i + rows, j : j + columns] for time, (i, j) in shifts])


def fields(dataset: xr.Dataset, search: Search, source: str, stored: Stored) -> Iterator[Field]:
    """All rain since the start of the run, and the wind at 10 m and on each model level."""
    check_grid_size(*dataset["XLAT"].shape[1:], source)  # type: ignore[call-arg]
    lon, lat = dataset["XLONG"].values, dataset["XLAT"].values
    corners, (rows, columns) = _shared_ground(lon, lat, source)
    ground = np.ix_(corners[0, 0] + np.arange(rows), corners[0, 1] + np.arange(columns))
    listed = lon[0][ground].astype(float), lat[0][ground].astype(float)
    notes = ("The nest moves, so only the ground that it always covers is used.",)
    x, y = np.arange(columns) * dataset.attrs["DX"], np.arange(rows) * dataset.attrs["DY"]
    grid = partial(Grid, x / 1000, y / 1000, "km", None, listed, notes if corners.any() else ())
    ends = seconds(*(time.replace("_", "T") for time in dataset["Times"].values.astype(str)))
    key = hash((listed[0].tobytes(), listed[1].tobytes()))
    field = partial(Field, source=source, ends=ends, grid_key=key, grid=grid)
    read = partial(_sum, stored, corners)

    parts = [name for name in _RAIN_PARTS if name in dataset]
    alone = [name for name in parts if search.rank(name) is not None and search.variable]
    if parts and (alone or search.rank("rain") is not None):
        terms = [(name, 1.0) for name in alone or parts]
        # With buckets, a total is emptied whenever it passes their size, and they are counted.
        bucket = float(dataset.attrs.get("BUCKET_MM", -1))
        terms += [(f"I_{n}", bucket) for n, _ in terms if bucket > 0 and f"I_{n}" in dataset]
        begun = seconds(dataset.attrs["SIMULATION_START_DATE"].replace("_", "T"))
        yield field(
            name=" + ".join(alone or parts),
            units="mm",
            starts=np.repeat(begun, len(ends)),
            read=partial(read, [(*term, (), (0, 0)) for term in terms]),
        )

    if not search.wind:
        return
    pascals: Any = []
    if {"U", "V", "P", "PB"} <= set(dataset.variables):
        pascals = (dataset["P"][0] + dataset["PB"][0]).values.mean(axis=(1, 2))
    for role, stagger in _COMPONENTS.items():
        name, wind = role.upper(), partial(field, role=role, units="m s-1", along_grid=True)
        if f"{name}10" in dataset:
            low = partial(read, [(f"{name}10", 1, (), (0, 0))])
            yield wind(name=f"{name}10", level=Level("height", 10), read=low)
        for level, pressure in enumerate(pascals):
            # Aloft, each component lies on the edges between pixels.
            aloft = partial(read, [(name, 0.5, (level,), at) for at in ((0, 0), stagger)])
            yield wind(name=name, level=Level("pressure", round(pressure / 100)), read=aloft)
