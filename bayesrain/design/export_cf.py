"""Simulated storms as a dataset that follows the CF conventions."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from bayesrain import __version__
from bayesrain.arrays import Floats, Ints
from bayesrain.design.calendar import FIRST_YEAR
from bayesrain.design.fields import Places
from bayesrain.io.coordinates import parse_crs, to_lonlat
from bayesrain.storms.ensemble import StormRule

_DAY = 86_400
_CLOCK = {
    "units": f"seconds since {FIRST_YEAR}-01-01",
    "calendar": "proleptic_gregorian",
    "dtype": "int64",
}
_RAIN = {"standard_name": "lwe_thickness_of_precipitation_amount", "units": "mm"}
_LONG_NAMES = {
    "rain": "rain in the step that ends at time",
    "depth": "total rain of the storm",
    "storm": "number of the storm",
    "start": "start of the storm",
    "end": "end of the storm",
    "first_step": "position along time of the storm's first step",
    "scale": "multiple that brought the storm to the design depth",
    "peak_offset": "time from the storm's start to that of its design duration",
    "widespread": "1 for a widespread storm, 0 for a convective one",
    "step_count": "number of steps in the storm",
}


def at_midnights(step_counts: Ints, rule: StormRule, last: int | None) -> Ints:
    """The starts of storms that each begin at the first midnight after a dry gap.

    Times are seconds from `FIRST_YEAR`. The storm before these, if there was one, ended at `last`.
    """
    step, starts = round(rule.step_minutes * 60), np.empty(len(step_counts), np.int64)
    for i, count in enumerate(step_counts):
        starts[i] = 0 if last is None else -(-(last + rule.gap_steps * step) // _DAY) * _DAY
        last = starts[i] + count * step
    return starts


def _times(dims: tuple[str, ...], seconds: Ints, **attrs: str) -> xr.Variable[Any, Any]:
    # Nanoseconds would overflow after 2262.
    values = np.datetime64(str(FIRST_YEAR), "s") + seconds.astype("m8[s]")
    return xr.Variable(dims, values, attrs, encoding=dict(_CLOCK))


def _located(
    coords: xr.Dataset, dims: tuple[str, ...], crs: str | None
) -> dict[Any, xr.Variable[Any, Any]]:
    """The places' coordinates, with their CF attributes and their longitudes and latitudes."""
    located = {name: coords[name].variable.copy() for name in coords.coords}
    gridded = len(dims) == 2
    for name in "xy":
        # CF and GIS programs take coordinates to be in the unit of their map system.
        values, unit = (located[name] * 1000, "m") if gridded or crs else (located[name], "km")
        attrs = {"standard_name": f"projection_{name}_coordinate", "units": unit}
        attrs |= {"axis": name.upper()} if gridded else {}
        located[name] = xr.Variable(values.dims, values.values, attrs, {"_FillValue": None})
    if not gridded:
        located[dims[0]].attrs = {"cf_role": "timeseries_id", "long_name": f"name of the {dims[0]}"}
    if crs is not None:
        y, x = xr.broadcast(coords["y"], coords["x"])
        lon, lat = to_lonlat(x.values, y.values, crs)
        located["lon"] = xr.Variable(
            dims, lon, {"standard_name": "longitude", "units": "degrees_east"}
        )
        located["lat"] = xr.Variable(
            dims, lat, {"standard_name": "latitude", "units": "degrees_north"}
        )
    return located


def as_cf(
    storms: xr.Dataset,
    starts: Ints,
    places: Places | None,
    light: tuple[Ints, Floats] | None = None,
) -> xr.Dataset:
    """Put `storms` on a clock, at `starts` seconds, and on a map, at `places` or their gauges.

    `light` holds the starts and the rain of any wet steps between them.
    """
    step = round(StormRule.of(storms).step_minutes * 60)
    if places and places.crs:
        storms = storms.assign_attrs(crs=places.crs)
    counts, crs = storms["step_count"].values, storms.attrs.get("crs")
    begins = np.repeat(starts - storms["first_step"].values * step, counts)
    begins = begins + np.arange(counts.sum()) * step
    rain = storms["rain"].values
    if light is not None and len(light[0]):
        rows = np.searchsorted(begins, light[0])
        begins, rain = np.insert(begins, rows, light[0]), np.insert(rain, rows, light[1], axis=0)
    dims = places.dims if places else ("gauge",)
    coords = places.coords if places else storms.coords.to_dataset().drop_vars("storm")
    shape = [coords.sizes[dim] for dim in dims]
    mapped = _RAIN | ({"grid_mapping": "crs"} if crs else {})
    methods = "time: sum area: mean" if dims == ("catchment",) else "time: sum"

    result = storms.drop_dims(["step", "gauge"]).assign(
        rain=(
            ("time", *dims),
            rain.reshape(-1, *shape),
            mapped | {"cell_methods": methods},
        ),
        depth=(("storm", *dims), storms["depth"].values.reshape(-1, *shape), dict(mapped)),
        first_step=("storm", np.searchsorted(begins, starts)),
        start=_times(("storm",), starts),
        end=_times(("storm",), starts + counts * step),
        time_bounds=_times(("time", "bounds"), begins[:, None] + [0, step]),
    )
    time = _times(("time",), begins + step, standard_name="time", axis="T", bounds="time_bounds")
    result = result.assign_coords({"time": time, **_located(coords, dims, crs)})
    for name, variable in result.variables.items():
        if name in _LONG_NAMES or variable.dims == ("storm",):
            variable.attrs["long_name"] = _LONG_NAMES.get(str(name), str(name).replace("_", " "))
    if crs:
        result["crs"] = xr.Variable((), np.int32(0), parse_crs(crs).to_cf())
    return result.assign_attrs(
        {
            "Conventions": "CF-1.10",
            "title": "Simulated storms",
            "source": f"bayesrain {__version__}",
        }
        | ({"featureType": "timeSeries"} if len(dims) == 1 else {})
    )
