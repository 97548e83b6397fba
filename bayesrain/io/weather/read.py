"""Reading a model's precipitation, and its wind on the same grid."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xarray as xr

from bayesrain.errors import InputError
from bayesrain.io.grids.fields import Search
from bayesrain.io.grids.formats import find_fields
from bayesrain.io.grids.periods import Accumulation, Periods, with_gaps
from bayesrain.io.grids.place import Box
from bayesrain.io.grids.series import Series
from bayesrain.io.grids.units import is_precipitation
from bayesrain.io.limits import MAX_VALUES, require_within
from bayesrain.io.weather.grid import MAX_PIXELS, Mesh
from bayesrain.io.weather.wind import choose_level, read_component

# Seconds. Models' times are whole minutes, often stored inexactly as fractions of a day.
_PRECISION = 60


def read_weather(
    paths: str | Path | Iterable[str | Path],
    *,
    variable: str | None = None,
    units: str | None = None,
    accumulation: Accumulation = "auto",
    wind: bool = True,
    level: float | None = None,
    start: str | None = None,
    end: str | None = None,
    lonlat_box: Box | None = None,
    coarsen: int = 1,
) -> xr.Dataset:
    """Read precipitation and any wind from gridded files, a folder or an archive.

    Parameters
    ----------
    variable, units
        The precipitation's name, if it is not a usual one, and a unit to replace the file's.
    accumulation
        Whether each field holds one "step" or a "running" total. By default the stated intervals
        decide, and failing those, whether the values ever fall, anywhere in the files.
    wind, level
        Whether to read wind, and at which hPa, metres or model level. The default is the level
        nearest to 700 hPa.
    start, end
        The first and last time to keep, such as "2021-07-15T06:00", in the files' calendar.
    lonlat_box
        Keep the rows and columns that meet this west, south, east and north, in degrees.
    coarsen
        Average blocks of this many pixels a side.

    Returns
    -------
    `rain(time, y, x)` in mm over the step that ends at each time, and `u` and `v` in km/h along the
    grid's rising axes. The attribute `notes` says, a line each, how the files were understood.
    """
    fields = find_fields(paths, Search(variable=variable, wind=wind))
    rain = Series.dated([field for field in fields if field.role == "rain"], units, _PRECISION)
    if not is_precipitation(rain.units):
        raise InputError(
            f"{rain.label} has the unit {rain.units!r}, which is not a precipitation amount or "
            "rate. Give its unit with --units, such as mm or mm/h."
        )
    window = rain.grid.window(lonlat_box, rain.label)
    if not 1 <= coarsen <= min(map(len, window)) // 2:
        raise InputError(f"--coarsen must be 1 to {min(map(len, window)) // 2} on this grid.")
    pixels = len(window[0]) * len(window[1]) / coarsen**2
    require_within(pixels, MAX_PIXELS, f"{rain.label}, pixels", "Use --lonlat-box or --coarsen.")
    mesh = Mesh.of(rain, window, coarsen)

    periods = Periods.of(rain, window, rain.period(start, end), accumulation).end_to_end()
    ends, cure = periods.ends, "Use --start, --end, --lonlat-box or --coarsen."
    require_within(len(ends) * pixels, MAX_VALUES, f"{rain.label}, steps times pixels", cure)
    present = np.isin(np.arange(len(ends)), periods.table.index)
    depths = with_gaps(periods.read(periods.table, window, coarsen=coarsen), present)
    dims = "time", "y", "x"
    weather = xr.Dataset(
        {"rain": (dims, depths, {"units": "mm"})}, {"time": rain.dates(ends), **mesh.coordinates()}
    )

    notes = [*rain.notes(fields), *periods.notes, *rain.grid.notes]
    if winds := [field for field in fields if field.role != "rain"]:
        chosen = choose_level(winds, level)
        winds = [field for field in winds if field.level == chosen]
        u, v = (Series.dated([f for f in winds if f.role == r], None, _PRECISION) for r in "uv")
        both = read_component(u, rain, mesh, ends) + read_component(v, rain, mesh, ends)
        for name, speeds in zip("uv", both, strict=True):
            weather[name] = dims, speeds, {"units": "km h-1"}
        notes.append(f"Wind is {u.first.name} and {v.first.name} at {chosen}.")
    else:
        notes.append("There is no wind, so motion is inferred from the rain alone.")
    return weather.assign_attrs(notes="\n".join(notes))
