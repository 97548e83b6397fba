"""The quality of a gauge record: listing its faults, and taking them out."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from bayesrain.arrays import Floats
from bayesrain.errors import InputError
from bayesrain.io.gauges.guard import measure
from bayesrain.storms.ensemble import positions
from bayesrain.storms.record import faults, neighbours, strays
from bayesrain.storms.record.gauge_record import Fault, GaugeRecord

LEFT_OUT, BLANKED = "left out", "set to missing"
#: In order: each test sees the record without what the earlier ones found.
_TESTS = (
    *(faults.empty, strays.far_gauges, strays.stray_dates, strays.stray_years, faults.copied),
    *(faults.repeating, faults.ramps, faults.spikes, neighbours.stuck_dry, faults.outages),
    *(neighbours.changed_catch, neighbours.disagreeing),
)


def inspect_gauges(record: xr.Dataset) -> pd.DataFrame:
    """Find the faults in a record from `read_gauges`.

    Returns
    -------
    A row for each fault: its `gauge`; the `flag` (empty, remote, stray, copied, filled, stuck,
    spiking or disagrees); the `reason` in words; the `action` of `drop_faulty` ("left out" for a
    whole gauge, "set to missing" for a spell); and a spell's `start` and `end`.
    """
    return _examine(record)[1]


def drop_faulty(record: xr.Dataset) -> tuple[xr.Dataset, pd.DataFrame]:
    """The record without its faulty gauges and spells, and the table of `inspect_gauges`."""
    rain, flags = _examine(record)
    kept = ~record["gauge"].isin(flags.loc[flags["action"] == LEFT_OUT, "gauge"].to_numpy())
    if not kept.any():
        raise InputError(f"No gauge is usable. The first: {flags['reason'].iloc[0]}")
    clean = record.assign(rain=(("time", "gauge"), rain, record["rain"].attrs))
    return clean if kept.all() else clean.isel(gauge=kept.values), flags


def describe_flags(flags: pd.DataFrame) -> list[str]:
    """A line for each gauge and kind of fault, with gauges that share a reason on one line."""
    lines: dict[str, list[str]] = {}
    for (gauge, flag, action), own in flags.groupby(["gauge", "flag", "action"], sort=False):
        more = f" Likewise {len(own) - 1} more." if len(own) > 1 else ""
        lines.setdefault(f"({flag}; {action}): {own['reason'].iloc[0]}{more}", []).append(gauge)
    return [f"{', '.join(gauges)} {text}" for text, gauges in lines.items()]


def gauge_table(record: xr.Dataset, flags: pd.DataFrame) -> pd.DataFrame:
    """A row for each gauge: where it is, how much it reports and catches, and its flags."""
    rain = record["rain"].transpose("gauge", "time").values
    points, nearest = positions(record), np.full(len(rain), np.nan)
    if (placed := np.isfinite(points).all(axis=1)).sum() > 1:
        nearest[placed] = KDTree(points[placed]).query(points[placed], k=[2])[0].ravel()
    named = flags.groupby("gauge")["flag"].agg(lambda own: " ".join(dict.fromkeys(own)))
    sizes = measure(record)
    columns = {
        "gauge": record["gauge"].values,
        "x_km": record["x"].values,
        "y_km": record["y"].values,
        "nearest_km": nearest,
        "reporting": np.isfinite(rain).mean(axis=1),
        "total_mm": sizes["total_mm"].round(2).to_numpy(),
        "max_step_mm": np.fmax.reduce(rain, axis=1).astype(float),
        "flags": [named.get(gauge, "") for gauge in record["gauge"].values],
        "yearly_mm": sizes["yearly_mm"].where(sizes["hours"] >= 28 * 24).round().to_numpy(),
        "max_hour_mm": sizes["max_hour_mm"].to_numpy(),
    }
    return pd.DataFrame(columns).round(3)


def _examine(record: xr.Dataset) -> tuple[Floats, pd.DataFrame]:
    """The rain with its faults blanked, and their table."""
    rain = original = record["rain"].transpose("time", "gauge").values
    times = pd.DatetimeIndex(record["time"].values)
    minutes = record.attrs.get("step_minutes") or np.diff(times).min() / pd.Timedelta("1min")
    examined = GaugeRecord(rain, times, float(minutes), positions(record))
    every: list[Fault] = []
    for test in _TESTS:
        if found := list(test(examined)):
            rain = rain.copy() if rain is original else rain
            for fault in found:
                rain[fault.rows or slice(None), fault.gauge] = np.nan
            examined = replace(examined, rain=rain)
            every += found

    step = pd.Timedelta(minutes=examined.step_minutes)
    gone = {fault.gauge for fault in every if fault.rows is None}
    rows = [
        {
            "gauge": str(record["gauge"].values[fault.gauge]),
            "flag": fault.flag,
            "action": BLANKED if fault.rows else LEFT_OUT,
            "reason": fault.reason,
            "start": times[fault.rows][0] - step if fault.rows else pd.NaT,
            "end": times[fault.rows][-1] if fault.rows else pd.NaT,
        }
        for fault in every
        if fault.rows is None or fault.gauge not in gone
    ]
    return rain, pd.DataFrame(rows, columns=["gauge", "flag", "action", "reason", "start", "end"])
