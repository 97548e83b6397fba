"""Simulated spells of a radar fit, as a CF NetCDF file on the record's own grid."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import xarray as xr
from pyproj import CRS

from bayesrain.compute import Compute
from bayesrain.errors import InputError
from bayesrain.inference.fit import Fit
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.io.netcdf_parts import write_parts
from bayesrain.io.output import atomic_files
from bayesrain.radar.field.features.measure import PERIOD
from bayesrain.radar.field.fit import FieldFit
from bayesrain.radar.fit import RadarFit
from bayesrain.radar.spells.fit import SpellFit

_CLOCK = {"units": "seconds since 2000-01-01", "dtype": "int64"}


def _as_cf(rain: xr.DataArray, number: int) -> xr.Dataset:
    """The `number`-th spell of a file: amounts if the radar gave amounts, and otherwise rates."""
    step, interval = (np.timedelta64(round(60 * rain.attrs[k]), "s") for k in ("step", "interval"))
    ends = rain["time"].values + (1 + number * len(rain)) * step
    minutes, units = (rain.attrs["interval"], "mm") if interval else (60, "mm h-1")
    attrs = {"long_name": "simulated rain", "units": units}
    result = xr.Dataset(
        {
            "rain": (rain.dims, rain.values * np.float32(minutes), attrs),
            "spell": ("time", np.full(len(rain), number)),
        },
        {"time": xr.Variable("time", ends, encoding=_CLOCK)},
        {"Conventions": "CF-1.8", "comment": "Spells are independent, and their dates nominal."},
    )
    for name in "xy":
        axis = {"standard_name": f"projection_{name}_coordinate", "units": "m"}
        result[name] = name, 1000 * rain[name].values, axis
    if interval:
        bounds = np.column_stack([ends - interval, ends])
        result["time_bounds"] = xr.Variable(("time", "bounds"), bounds, encoding=_CLOCK)
        result["time"].attrs["bounds"] = "time_bounds"
    if "crs" in rain.attrs:
        result["crs"] = (), 0, CRS(rain.attrs["crs"]).to_cf()
        result["rain"].attrs["grid_mapping"] = "crs"
    return result


def write_spells(
    fit: Fit, out: Path, count: int, spell: int | None, seed: int, overwrite: bool, compute: Compute
) -> str:
    """Write `count` new spells, or ones like a `spell` of the record, and say what they hold."""
    field, means = fit.field if isinstance(fit, RadarFit) else fit, []
    assert isinstance(field, FieldFit)
    frames = max(1, round(PERIOD / field.group("features").attrs["step"]))
    if isinstance(field, SpellFit):
        frames = int(field.group("spells").attrs["frames"])
    elif spell is not None:
        raise InputError("This field is stationary, so it has no spells to choose. Drop --spell.")

    def simulate(own: int) -> xr.DataArray:
        if isinstance(field, SpellFit):
            return field.simulate(frames, seed=own, spell=spell)
        return field.simulate(frames, seed=own)

    def parts() -> Iterator[xr.Dataset]:
        spells = compute.in_turn(simulate, spawn_seeds(seed, count), "Simulating spells")
        for number, rain in enumerate(chain.from_iterable(spells)):
            means.append(60 * float(rain.mean()))
            yield _as_cf(rain, number)

    with atomic_files(out, overwrite=overwrite) as (draft,):
        write_parts(parts(), draft, ["time"])
    return f"{out} holds {count} spells of {frames} frames, with {np.mean(means):.3g} mm/h of rain."
