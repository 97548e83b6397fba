"""CF NetCDF, and xarray objects: radar products, ERA5, CORDEX, ensembles and the like."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import h5netcdf
import h5py
import numpy as np
import xarray as xr
from scipy.io import netcdf_file

from bayesrain.errors import InputError
from bayesrain.io.files import HDF5, File
from bayesrain.io.grids import cf
from bayesrain.io.grids.fields import Field, Level, Role, Search, Threshold
from bayesrain.io.grids.formats import wrf
from bayesrain.io.grids.formats.cf_axes import Axes, is_position
from bayesrain.io.grids.mask import Packing
from bayesrain.io.grids.units import convert

type Index = tuple[int | slice, ...]

_WIND_NAME = re.compile(r"([uv])(as|a|wnd|grd|_?wind)?_?(\d*)(m?)")
_WIND_STANDARD_NAMES: dict[str, tuple[Role, bool]] = {
    "eastward_wind": ("u", False),
    "northward_wind": ("v", False),
    "x_wind": ("u", True),
    "y_wind": ("v", True),
    "grid_eastward_wind": ("u", True),
    "grid_northward_wind": ("v", True),
}
_LEVEL_NAME = re.compile(r".*lev.*|height.*|altitude|isobaric.*|pressure|hybrid|z")
_MEMBER_DIMS = {"realization", "member", "number", "ensemble", "ensemble_member", "ens"}


def recognises(file: File) -> bool:
    """Whether a file starts as NetCDF does."""
    return file.head.startswith((HDF5, b"CDF"))


def _stored(file: File, name: str, index: Index) -> np.ndarray:
    """Part of a variable as it is stored. These libraries open a file far faster than xarray."""
    if not file.head.startswith(HDF5):
        with netcdf_file(file.source()) as classic:
            return np.array(classic.variables[name].data[index])
    with h5py.File(file.source()) as root:
        variable = root[name]
        stops = [at.stop or 0 if isinstance(at, slice) else at + 1 for at in index]
        if (np.array(stops) <= variable.shape).all():
            return np.asarray(variable[index])
    # A run that stopped early leaves a variable shorter than its time axis. This library pads it.
    with h5netcdf.File(file.source(), "r") as padded:
        return np.asarray(padded[name][index])


def _read(
    values: Callable[[Index], Any],
    place: dict[Any, int | slice],
    dims: tuple[Any, ...],
    *spans: slice,
) -> np.ndarray:
    """`place` has an entry for each dimension of the variable, and `dims` are (time, y, x)."""
    index = {dim: spans[dims.index(dim)] if dim in dims else at for dim, at in place.items()}
    kept = [dim for dim, at in index.items() if isinstance(at, slice)]
    order = [kept.index(dim) for dim in ("expver", *dims) if dim in kept]
    part = np.asarray(values(tuple(index.values()))).transpose(order)
    return part.reshape(-1, *part.shape[-2:])


def _read_releases(read: Callable[..., np.ndarray], packing: Packing, *spans: slice) -> np.ndarray:
    """ERA5 and its early release come side by side, each missing where the other is not."""
    values = packing.unpack(read(*spans), "")
    frames = spans[0].stop - spans[0].start
    return np.asarray(np.fmax.reduce(values.reshape(-1, frames, *values.shape[1:])))


def _wind(variable: xr.DataArray) -> dict[str, Any] | None:
    name, standard = str(variable.name).lower(), str(variable.attrs.get("standard_name", ""))
    for rank, word in enumerate((standard, name)):
        if word in _WIND_STANDARD_NAMES:
            role, along_grid = _WIND_STANDARD_NAMES[word]
            return {"role": role, "rank": rank, "along_grid": along_grid}
    return {"role": name[0], "rank": 1} if _WIND_NAME.fullmatch(name) else None


def _level(variable: xr.DataArray, levels: xr.DataArray | None) -> Level:
    """The level of a wind that has been cut to one; `levels` is the coordinate before the cut."""
    if levels is None:
        parts = _WIND_NAME.fullmatch(str(variable.name).lower())
        if parts and parts[3]:
            is_pressure = parts[2] in ("a", None) and not parts[4] and int(parts[3]) > 100
            return Level("pressure" if is_pressure else "height", float(parts[3]))
        return Level("height", 10.0) if parts and parts[2] == "as" else Level()
    value, units = float(variable.coords[levels.name].values), str(levels.attrs.get("units", ""))
    if re.fullmatch(r"(?i)h?pa|mb|mbar|millibars?|pascals?", units):
        return Level("pressure", value * convert(units, "hPa", levels.name))
    if re.fullmatch(r"k?m|met(er|re)s?", units):
        return Level("height", value * convert(units, "m", levels.name))
    words = f"{levels.name} {levels.attrs.get('long_name')}".lower()
    # The file doesn't say how many levels the model has. No other common one has 92 to 137.
    is_ecmwf = ("model" in words or "hybrid" in words) and 91 < levels.values.max() <= 137
    return Level("ecmwf" if is_ecmwf else "other", value)


def _thresholds(variable: xr.DataArray) -> xr.DataArray | None:
    for name, coordinate in variable.coords.items():
        if "spp__relative_to_threshold" in coordinate.attrs or "threshold" in str(name).lower():
            return xr.DataArray(coordinate)
    return None


def _threshold(variable: xr.DataArray) -> Threshold | None:
    """The threshold of a probability that has been cut to one."""
    if (found := _thresholds(variable)) is None:
        return None
    sense = f"{found.attrs.get('spp__relative_to_threshold')} {variable.name}"
    below = "below" in sense or "less_than" in sense
    return Threshold(float(found), str(found.attrs.get("units", "")), below)


def _member_dims(variable: xr.DataArray) -> list[Any]:
    return [dim for dim in variable.dims if str(dim).lower() in _MEMBER_DIMS]


def _edges(dataset: xr.Dataset, time: xr.DataArray) -> xr.Variable[Any, Any]:
    """Along a last dimension: each frame's start and end, or its one time."""
    if (bounds := cf.time_bounds(dataset, time)) is not None:
        return bounds.variable.transpose(*time.dims, ...)
    edges = [time.variable.to_base_variable()]
    # The Bureau of Meteorology gives the start of a total in a variable of its own.
    start = dataset.variables.get("start_time")
    if start is not None and start.dtype.kind == "M" and start.dims == time.dims:
        edges.append(start.to_base_variable())
    return xr.Variable((*time.dims, "edge"), np.stack([edge.values for edge in edges], axis=-1))


def _clock(edges: xr.Variable[Any, Any] | None, place: dict[Any, int], source: str) -> Any:
    if edges is None:
        return {"ends": None}
    dates = edges.isel(place, missing_dims="ignore").values
    times, calendar = cf.seconds_of(dates.reshape(-1, dates.shape[-1]), source)
    starts = times.min(axis=1) if np.ptp(times, axis=1).any() else None
    return {"calendar": calendar, "starts": starts, "ends": times.max(axis=1)}


def _levels(wind: xr.DataArray) -> xr.DataArray | None:
    named = (each for key, each in wind.coords.items() if _LEVEL_NAME.fullmatch(str(key).lower()))
    return max((each for each in named if each.ndim <= 1), key=lambda each: each.ndim, default=None)


def _packing(variable: xr.DataArray, file: File | None) -> Packing:
    stated = variable.encoding | variable.attrs
    packing = Packing.of_cf(stated, np.dtype(stated.get("dtype", variable.dtype)))
    if file is not None or {"scale_factor", "add_offset", "_FillValue"} & variable.attrs.keys():
        return packing
    # xarray has unpacked it already, but pays no heed to a valid range.
    return replace(Packing.of_cf(variable.attrs, variable.dtype), valid=packing.valid)


def _require_single(variable: xr.DataArray, dims: set[Any], source: str) -> None:
    for dim in dims:
        if variable.sizes[dim] > 1:
            raise InputError(
                f"{source}: {variable.name} has {variable.sizes[dim]} entries along {dim}. Keep "
                f"one, as xarray's isel({dim}=0) or `ncks -d {dim},0` does. If they are times, "
                'give them units such as "hours since 2021-07-15".'
            )


def _fields_of(
    dataset: xr.Dataset, variable: xr.DataArray, file: File | None, search: Search, **known: Any
) -> Iterator[Field]:
    """A field for each entry along the dimensions that are neither time nor the grid."""
    source, name, is_wind = str(file or "The array"), str(variable.name), "role" in known
    axes, time = Axes.of(dataset, variable, source), cf.find_time(dataset, variable)
    time_dims, edges = ((), None) if time is None else (time.dims, _edges(dataset, time))
    layers = _levels(variable) if is_wind else _thresholds(variable) if search.chances else None
    members = _member_dims(variable) if search.chances else []
    outer = [dim for dim in variable.dims if dim not in (*axes.dims, *time_dims[-1:], "expver")]
    expected = {*time_dims, *members, *(() if layers is None else layers.dims)}
    _require_single(variable, set(outer) - expected, source)

    values = partial(_stored, file, name) if file else variable.variable.__getitem__
    packing, key, history = _packing(variable, file), axes.key, str(dataset.attrs.get("history"))
    is_ecmwf = "GRIB_paramId" in variable.attrs or "grib_to_netcdf" in history
    for index in np.ndindex(*(variable.sizes[dim] for dim in outer)):
        place = dict(zip(outer, index, strict=True))
        frames = variable.isel(place)
        everywhere = {dim: place.get(dim, slice(None)) for dim in variable.dims}
        read = partial(_read, values, everywhere, (*(time_dims[-1:] or [None]), *axes.dims))
        has_releases = "expver" in variable.dims
        yield Field(
            name=name,
            source=source,
            units=str(variable.attrs.get("units", "")),
            level=_level(frames, layers) if is_wind else Level(),
            member=tuple(variable[dim].values[place[dim]] for dim in members) or None,
            threshold=_threshold(frames) if search.chances else None,
            maybe_hourly=is_ecmwf and name == "tp",
            grid_key=key,
            grid=axes.grid,
            packing=Packing() if has_releases else packing,
            read=partial(_read_releases, read, packing) if has_releases else read,
            **_clock(edges, place, source),
            **known,
        )


def _is_image(variable: xr.DataArray, search: Search) -> bool:
    name = str(variable.name)
    if search.chances and _thresholds(variable) is None and not _member_dims(variable):
        return False
    return (
        variable.ndim >= 2
        and variable.size > 0
        and variable.dtype.kind in "iuf"
        and not name.endswith(("_bnds", "_bounds"))
        and not any(is_position(name, variable.variable, axis) for axis in "xy")
    )


def dataset_fields(
    dataset: xr.Dataset, search: Search, file: File | None = None
) -> Iterator[Field]:
    """The fields of a dataset. Given its `file`, their frames are read from there later."""
    ranks = {}
    for variable in (each for each in dataset.data_vars.values() if _is_image(each, search)):
        name = str(variable.name)
        rank = search.rank(name, str(variable.attrs.get("standard_name", "")))
        wind = _wind(variable) if name != search.variable else None
        if wind and search.wind:
            yield from _fields_of(dataset, variable, file, search, **wind)
        elif rank is not None and not wind:
            ranks[name] = rank
    for name, rank in ranks.items():
        if rank == min(ranks.values()):
            yield from _fields_of(dataset, dataset[name], file, search, rank=rank)


def fields(file: File, search: Search) -> Iterator[Field]:
    """The fields of a file."""
    with cf.open_netcdf(file) as dataset:
        if wrf.is_wrf(dataset):
            yield from wrf.fields(dataset, search, file.name, partial(_stored, file))
        else:
            yield from dataset_fields(dataset, search, file)
