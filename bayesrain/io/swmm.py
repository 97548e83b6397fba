"""Rain files for the US EPA's Storm Water Management Model, in its user-prepared format.

A line holds a station, the year, month, day, hour and minute at which an interval *starts*, and the
rain. Intervals that are not listed are dry.
"""

import re
import unicodedata
from collections.abc import Iterable
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayesrain.errors import InputError
from bayesrain.io.output import atomic_files

_LONGEST_NAME = 40
_DECIMALS = 4


def station_names(names: Iterable[object]) -> list[str]:
    """Names that SWMM can tell apart. It splits lines at spaces and ignores letter case."""
    stations: dict[str, str] = {}
    for name in names:
        plain = unicodedata.normalize("NFKD", str(name)).encode("ascii", "ignore").decode()
        station = stem = re.sub(r"[^\w.-]+", "_", plain.strip())[:_LONGEST_NAME] or "station"
        copies = 1
        while station.upper() in stations:
            copies += 1
            station = f"{stem}_{copies}"
        stations[station.upper()] = station
    return list(stations.values())


def gages_path(path: str | Path) -> Path:
    """Where the [RAINGAGES] section of the rain file `path` goes."""
    return Path(path).with_suffix(".raingages.txt")


def _minutes(part: xr.Dataset) -> float:
    """The step of a series that SWMM can take."""
    if part["rain"].ndim != 2:
        raise InputError("SWMM takes no grid. Use --catchment or --points, or write NetCDF.")
    start, end = part["time_bounds"].values[-1]
    minutes = float((end - start) / np.timedelta64(1, "m"))
    if minutes % 1:
        raise InputError(f"SWMM needs a step of whole minutes, not {minutes:g}. Fit with --step.")
    if pd.Timestamp(end).year > 9999:
        raise InputError("SWMM's calendar ends with the year 9999. Ask for fewer storms.")
    return minutes


def _section(first: xr.Dataset, last: xr.Dataset, stations: dict[str, object], file: str) -> str:
    start, end = map(
        pd.Timestamp, (first["time_bounds"].values[0, 0], last["time_bounds"].values[-1, 1])
    )
    interval = "{:.0f}:{:02.0f}".format(*divmod(_minutes(first), 60))
    lines = [
        "[RAINGAGES]",
        f";;Rain falls from {start:%m/%d/%Y %H:%M} to {end:%m/%d/%Y %H:%M}.",
        *(f";;{line}" for line in first.attrs.get("comment", "").splitlines()),
    ]
    for station, place in stations.items():
        if station != str(place):
            # SWMM reads a line of at most 1,024 bytes.
            lines.append(f";;{station} is {' '.join(str(place).split())[:200]}")
        lines.append(f'{station} VOLUME {interval} 1.0 FILE "{file}" {station} MM')
    return "\n".join(lines) + "\n"


def write_swmm(
    series: xr.Dataset | Iterable[xr.Dataset], path: str | Path, *, overwrite: bool = False
) -> None:
    """Write a rain file, and beside it the [RAINGAGES] section that reads it.

    That section names the place of each station whose name had to change.

    Parameters
    ----------
    series
        ``rain(time, place)`` in mm, with ``time_bounds``, as `simulate_rain` gives it; or the parts
        of such a series, in order.
    """
    # SWMM has no escapes, and ends a line at a semicolon even inside quotes.
    if unfit := re.search(r'[";\r\n]', Path(path).name):
        raise InputError(f"SWMM cannot open a file with {unfit[0]!r} in its name. Choose another.")
    with (
        atomic_files(Path(path), gages_path(path), overwrite=overwrite) as (draft, section),
        draft.open("w", encoding="ascii") as file,
    ):
        parts = iter([series] if isinstance(series, xr.Dataset) else series)
        first = next(parts)
        _minutes(first)
        places = first[first["rain"].transpose("time", ...).dims[1]].values
        stations = dict(zip(station_names(places), places, strict=True))
        totals = dict.fromkeys(stations, 0.0)
        for part in chain([first], parts):
            _minutes(part)
            starts = pd.DatetimeIndex(part["time_bounds"].values[:, 0])
            stamps = np.asarray(starts.strftime("%Y %m %d %H %M"))
            for name, column in zip(
                stations, part["rain"].transpose(..., "time").values, strict=True
            ):
                # Rounding the running total loses nothing of a long, light tail.
                running = np.cumsum(np.append(totals[name], column))
                depths, totals[name] = np.diff(running.round(_DECIMALS)), running[-1]
                rows = np.flatnonzero(depths)
                if part is first and not rows.size:
                    rows = np.array([0])  # SWMM stops at a station that has no line.
                file.writelines(f"{name} {stamps[i]} {depths[i]:.{_DECIMALS}f}\n" for i in rows)
        section.write_text(_section(first, part, stations, draft.name), encoding="utf-8")
