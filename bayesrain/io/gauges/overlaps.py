"""Values that overlap in time: the rain so far in each hour, or in the hour before each row.

Their sum counts rain several times over, so only one row in each period is kept.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrain.arrays import Floats
from bayesrain.io.gauges import units
from bayesrain.io.gauges.series import Account, Series, Stamps, commonest, duration, seconds_in

_HOUR = 3600
_PERIODS = (900, 1800, _HOUR, 3 * _HOUR, 6 * _HOUR, 12 * _HOUR, 24 * _HOUR)
#: Rows enough to show whether values overlap.
_SAMPLE = 100_000


def shown_period(series: Series) -> int | None:
    """The period over which the values seem to be summed, if rows come more often than that."""
    return _so_far(series) or _rolling(series)


def _so_far(series: Series) -> int | None:
    """An hour, if values grow within each hour, and fall only after one minute of it."""
    order = series.stamps.order
    minutes = series.stamps.seconds[order][:_SAMPLE][:-1] // 60 % 60
    values = series.values[order][:_SAMPLE]
    wet, change = values[:-1] > 0, np.diff(values)
    falls = minutes[change < 0]
    if len(falls) < 3:
        return None
    last = minutes == commonest(falls)
    hits = np.count_nonzero(last & (change < 0))
    grows = np.count_nonzero(wet & ~last & (change > 0)) >= 3
    by_chance = (np.count_nonzero(last & wet) / np.count_nonzero(wet)) ** hits
    return _HOUR if grows and hits >= 0.9 * len(falls) and by_chance < 0.01 else None


def _rolling(series: Series) -> int | None:
    """The period of a moving sum of k rows, in which every k-th row of a wet spell sums alike."""
    values = series.values[series.stamps.order][:_SAMPLE]
    edges = np.flatnonzero(np.diff(values != 0, prepend=False, append=False)).reshape(-1, 2)
    spells = [values[a:b] for a, b in edges[:200] if a > 0 and b < len(values)]
    spells = [spell for spell in spells if np.isfinite(spell).all()]
    if len(spells) < 3:
        return None
    step = commonest(np.diff(series.stamps.seconds[series.stamps.order][:_SAMPLE]))
    # Steady rain and a design storm's bell may sum alike too, so some spells must be lopsided.
    if not step or sum(not np.allclose(each, each[::-1]) for each in spells) < 2:
        return None
    for period in _PERIODS[::-1]:
        rows, rest = divmod(period, step)
        # A smooth curve sums alike for any small k.
        if rows > 2 and not rest and _sum_alike(spells, rows) and not _sum_alike(spells, rows - 1):
            return period
    return None


def _sum_alike(spells: list[Floats], rows: int) -> bool:
    sums = [np.bincount(np.arange(len(each)) % rows, each, rows) for each in spells]
    return bool(np.mean([np.ptp(each) < 1e-3 * each.max() for each in sums]) >= 0.8)


def one_per_period(series: Series, account: Account) -> Series:
    """The rows that close a period, if the layout gives one. A period with none is missing."""
    if not series.layout.period or series.layout.values != "depths":
        return series
    period = seconds_in(series.layout.period, "--period")
    gaps = np.diff(series.stamps.seconds[series.stamps.order])
    if not ((gaps > 0) & (gaps < 0.9 * period)).any():
        return replace(series, step=period)
    account.say_of(series.source, f"Rows overlap, so one in each {duration(period)} was kept.")
    rows = pd.DataFrame({"time": series.stamps.seconds, "value": series.values})
    # Counted so that a row on the hour is the last of its hour.
    rows["phase"] = ((rows["time"] + 30) // 60 * 60 - 60) % period + 60
    # An airport's minute of reporting changes over the years.
    months = rows["time"].to_numpy().astype("datetime64[s]").astype("datetime64[M]")
    closing = rows.groupby(months)[["phase", "value"]].apply(_closing_phase).loc[months].to_numpy()
    early, usual = (closing - rows["phase"]) % period, commonest(closing)
    rows["end"] = (rows["time"] + early - usual + period // 2) // period * period + usual
    kept = rows[early == 0].sort_values("time", kind="stable").groupby("end")["value"].last()
    lost = rows.groupby("end")["value"].max().drop(kept.dropna().index).sum()
    statement = "Rain in periods that lack their closing row, which are missing: {} mm or more."
    account.count(statement, lost * units.in_mm(series.layout), series.gauge)
    stamps = Stamps(kept.index.to_numpy())
    return replace(series, stamps=stamps, values=kept.to_numpy(), step=period)


def _closing_phase(rows: pd.DataFrame) -> int:
    """Of the usual times within a period, the last at which the rain is about greatest."""
    by_phase = rows.groupby("phase")["value"].agg(["count", "sum"])
    usual = by_phase["sum"][by_phase["count"] >= by_phase["count"].max() / 2]
    return int(usual.index[usual >= 0.98 * usual.max()][-1])
