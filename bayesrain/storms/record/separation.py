"""Cutting a gauge record into storms (Jacobs et al. 1988, section 4)."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesrain.arrays import Bools, Floats, Ints
from bayesrain.errors import InputError
from bayesrain.storms.ensemble import StormRule, make_storms
from bayesrain.storms.record.cloudbursts import cloudburst_steps

MIN_REPORTING_SHARE = 0.9
MAX_STEP_MINUTES = 60.0
_FINEST_TIP_MM = 0.001


def find_storms(
    record: xr.Dataset,
    dry_gap: str | pd.Timedelta = "2h",
    min_depth: float = 1.0,
    min_wet_gauges: int | None = None,
    *,
    cloudburst: float | None = None,
    tip: float | None = None,
) -> xr.Dataset:
    """Find the storms in a record from `read_gauges`.

    Parameters
    ----------
    record
        ``rain(time, gauge)`` in mm per step, stamped at the end of each step.
    dry_gap
        A storm ends when this long passes without a wet step.
    min_depth
        The least mean total, in mm, over the gauges that report for 90% of the storm. The
        others count as missing for that storm. No gap is filled: totals hold what was recorded.
    min_wet_gauges
        A step is wet when this many gauges record rain, or all that report if they are fewer. By
        default 2, but 1 in a record of up to four gauges of which fewer than three usually report.
    cloudburst
        So many mm within an hour at any one gauge make wet steps and a storm, however dry the other
        gauges are. By default 10, or ten times `min_depth` if that is more. Infinity turns it off.
    tip
        The gauges' resolution in mm. By default, the smallest amount that is common.

    Returns
    -------
    The dataset that `bayesrain.storms.ensemble` describes, with each storm's `start` and `end`,
    the `recorded_days` in each calendar month, the days `reported` and the `light_rain`.
    """
    rain = record["rain"].transpose("time", "gauge").values
    times = pd.DatetimeIndex(record["time"].values)
    step = _step(record, times)
    reporting = np.isfinite(rain).sum(axis=1)
    if min_wet_gauges is None:
        few = rain.shape[1] < 5 and np.sum(reporting >= 3) < np.count_nonzero(reporting) / 2
        min_wet_gauges = 1 if few else 2
    if cloudburst is None:
        cloudburst = 10 * max(min_depth, 1.0)
    _check_options(rain, min_depth, min_wet_gauges, cloudburst, tip)
    rule = StormRule(
        step_minutes=step / pd.Timedelta("1min"),
        tip_mm=float(tip or _tip_size(rain)),
        dry_gap_minutes=_minutes(dry_gap),
        min_depth_mm=float(min_depth),
        min_wet_gauges=int(min_wet_gauges),
        cloudburst_mm=float(cloudburst),
    )
    slots = np.rint((times - times[0]) / step).to_numpy().astype(int)

    wet_gauges = (rain > 0).sum(axis=1)
    light = wet_gauges > 0
    wet = light & (wet_gauges >= np.minimum(min_wet_gauges, reporting))
    wet[light] |= _cloudbursts(rain[light], slots[light], rule)
    rains, starts = [], []
    for first, last in _wet_spells(slots, wet, rule.gap_steps):
        piece = np.full((slots[last] - slots[first] + 1, rain.shape[1]), np.nan, dtype=np.float32)
        piece[slots[first : last + 1] - slots[first]] = rain[first : last + 1]
        piece = np.where(_reports(piece), np.nan_to_num(piece), np.nan)
        if _is_storm(piece, rule):
            rains.append(piece)
            starts.append(times[first] - step)
            light[first : last + 1] = False
    if not rains:
        raise InputError(
            f"The record has rain but no storm: none reaches a mean of {min_depth:g} mm with "
            f"{min_wet_gauges} gauges wet at once. Check the units, or lower --min-depth or "
            "--min-wet-gauges."
        )

    storms = make_storms(rains, record, rule)
    if "account" in record.attrs:
        storms.attrs["account"] = record.attrs["account"]
    start = pd.DatetimeIndex(starts).as_unit("ns")
    watched = times[reporting > 0] - step / 2
    days = np.bincount(watched.month, minlength=13)[1:] * (step / pd.Timedelta("1D"))
    return storms.assign(
        start=("storm", start),
        end=("storm", start + pd.to_timedelta(storms["step_count"].values * step)),
        recorded_days=("month", days),
        reported=_reported(rain, times, step),
        light_rain=(("light_start", "gauge"), rain[light].astype(np.float32), {"units": "mm"}),
    ).assign_coords(month=np.arange(1, 13), light_start=(times[light] - step).as_unit("ns"))


def _reported(rain: Floats, times: pd.DatetimeIndex, step: pd.Timedelta) -> xr.DataArray:
    """Which gauges recorded each day. A step counts on the day that holds its middle."""
    days, firsts = np.unique((times - step / 2).to_numpy().astype("M8[D]"), return_index=True)
    steps = [np.add.reduceat(np.isfinite(series), firsts, dtype=int) for series in rain.T]
    enough = np.column_stack(steps) >= MIN_REPORTING_SHARE * (pd.Timedelta("1D") / step)
    kept = enough.any(axis=1)
    return xr.DataArray(enough[kept], {"day": days[kept].astype("M8[ns]")}, ("day", "gauge"))


def _step(record: xr.Dataset, times: pd.DatetimeIndex) -> pd.Timedelta:
    if len(times) < 2 or not (times.is_monotonic_increasing and times.is_unique):
        raise InputError("The record needs at least two times, in order and each only once.")
    minutes = record.attrs.get("step_minutes")
    step = pd.Timedelta(minutes=float(minutes)) if minutes else pd.Timedelta(np.diff(times).min())
    if step > pd.Timedelta(minutes=MAX_STEP_MINUTES):
        hours = step / pd.Timedelta("1h")
        kind = "is daily" if hours == 24 else f"has a step of {hours:g} hours"
        raise InputError(
            f"The record {kind}, which is too coarse to show storms. "
            "Give a record with a time step of an hour or less."
        )
    return step


def _check_options(
    rain: Floats, min_depth: float, min_wet_gauges: int, cloudburst: float, tip: float | None
) -> None:
    if not (rain > 0).any():
        raise InputError("The record holds no rain: every value is zero or missing.")
    if not min_depth >= 0 or min_wet_gauges < 1 or (tip is not None and not tip > 0):
        raise InputError(
            "--min-depth must be zero or more, --min-wet-gauges at least 1, and the tip positive."
        )
    if not cloudburst > 0:
        raise InputError("--cloudburst must be more than 0 mm, or inf to turn it off.")
    if rain.shape[1] < min_wet_gauges:
        raise InputError(
            f"Too few gauges: the record has {rain.shape[1]}, and a wet step needs "
            f"{min_wet_gauges}. Add gauges, or lower --min-wet-gauges."
        )


def _minutes(dry_gap: str | pd.Timedelta) -> float:
    try:
        minutes = float(pd.Timedelta(dry_gap) / pd.Timedelta("1min"))
    except ValueError:
        minutes = np.nan
    # pandas reads a bare number as nanoseconds.
    if not minutes >= 1:
        raise InputError(
            f"--dry-gap must be a time with a unit, like 2h or 90min, not {dry_gap!r}."
        )
    return minutes


def _tip_size(rain: Floats) -> float:
    amounts, counts = np.unique(np.round(rain[rain > 0].astype(float), 3), return_counts=True)
    return max(float(amounts[counts >= counts.max() / 4][0]), _FINEST_TIP_MM)


def _wet_spells(slots: Ints, wet: Bools, gap_steps: int) -> list[tuple[int, int]]:
    """The first and last row of each run of wet rows with no dry gap inside."""
    rows = np.flatnonzero(wet)
    runs = np.split(rows, np.flatnonzero(np.diff(slots[rows]) > gap_steps) + 1)
    return [(run[0], run[-1]) for run in runs if len(run)]


def _cloudbursts(rain: Floats, slots: Ints, rule: StormRule) -> Bools:
    known = np.ascontiguousarray(np.nan_to_num(rain), np.float32)
    return cloudburst_steps(known, slots, rule.step_minutes, rule.cloudburst_mm)


def _reports(piece: Floats) -> Bools:
    """The gauges that saw nearly all of a storm's steps, and of the rain that fell in them.

    A step that no gauge saw counts against none, or a lone gauge would lose the whole storm.
    """
    piece = piece[np.isfinite(piece).any(axis=1)]
    seen, rain = np.isfinite(piece), np.nanmean(piece, axis=1, dtype=float)
    shares = np.minimum(seen.mean(axis=0), rain @ seen / rain.sum())
    return np.asarray(shares >= MIN_REPORTING_SHARE - 1e-9)


def _is_storm(piece: Floats, rule: StormRule) -> bool:
    totals = piece.sum(axis=0, dtype=float)
    if not (totals > 0).any():
        return False
    # The margin keeps single-precision rounding from deciding a tie.
    deep = np.nanmean(totals) >= rule.min_depth_mm * (1 - 1e-6)
    return bool(deep or _cloudbursts(piece, np.arange(len(piece)), rule).any())
