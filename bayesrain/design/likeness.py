"""Simulated years beside the record, in what a drainage model would notice."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayesrain.arrays import Bools, Ints
from bayesrain.design.calendar import new_years
from bayesrain.design.record import MONTH_DAYS, Record, months_of
from bayesrain.design.series import Series
from bayesrain.inference.diagnostics import INTERVAL

WET_DAY_MM = 1.0
#: Dry spells are counted that last at least so many days.
DRY_SPELL_DAYS = (1, 2, 4, 8, 16, 32)
_MOST_GAUGES, _MOST_RECORDS = 8, 40


def _every(series: Series, minutes: float, days: Ints) -> pd.DataFrame:
    """Totals over each period of so many minutes, from the first of `days` to the last."""
    totals, a_day = series.totals(minutes), round(1440 / minutes)
    wanted = (days[:, None] * a_day + np.arange(a_day)).ravel()
    table = pd.DataFrame(totals.rain, totals.clock, dtype=float).reindex(wanted, fill_value=0.0)
    return table.reindex(range(wanted[0], wanted[-1] + 1))


def _statistics(series: Series, days: Ints, covered: Bools) -> pd.Series:
    """By quantity and class, over the recorded `days`: means over the gauges."""
    hours, daily = (_every(series, minutes, days) for minutes in (60, 1440))
    wet, year = daily.loc[days] >= WET_DAY_MM - 1e-4, MONTH_DAYS[covered].sum()
    by_month = [
        (
            table.mean(axis=1).groupby(months_of(days) + 1).mean()
            * pd.Series(MONTH_DAYS, range(1, 13))
        ).dropna()
        for table in (daily.loc[days], wet)
    ]
    # A day that was not recorded ends a dry spell.
    breaks = ~(daily < WET_DAY_MM - 1e-4).to_numpy()
    spells = np.concatenate([np.diff(np.flatnonzero([1, *column, 1])) - 1 for column in breaks.T])
    a_year = year / len(days) / breaks.shape[1]
    by_hour = hours.mean(axis=1).groupby(hours.index % 24).sum()
    quantities = {
        "monthly_mm": by_month[0],
        "wet_days": by_month[1],
        "dry_spells": pd.Series({n: np.sum(spells >= n) * a_year for n in DRY_SPELL_DAYS}),
        "hour_percent": 100 * by_hour / max(by_hour.sum(), 1e-9),
        "yearly_mm": pd.Series({1: by_month[0].sum()}),
    }
    scales = {1: hours, 24: daily}
    for name, measure in _MOMENTS.items():
        quantities[name] = pd.Series({n: measure(table).mean() for n, table in scales.items()})
    return pd.concat(quantities, names=["quantity", "class"])


def _autocorrelation(table: pd.DataFrame) -> pd.Series:
    return ((table * table.shift()).mean() - table.mean() ** 2) / table.var()


_MOMENTS: dict[str, Callable[[pd.DataFrame], pd.Series]] = {
    "variance": pd.DataFrame.var,
    "skewness": pd.DataFrame.skew,
    "autocorrelation": _autocorrelation,
}


def likeness(record: Record, simulated: Series, years: int) -> pd.DataFrame:
    """The record's statistics, beside the mean and 90% range of simulated records as long."""
    some = slice(None, None, -(-record.series.rain.shape[1] // _MOST_GAUGES))
    edges = new_years(years)[:: min(max(round(record.years), 1), years // 2)][: _MOST_RECORDS + 1]
    rows, tables = np.searchsorted(simulated.days(simulated.clock), edges), []
    for first, last, low, high in zip(edges, edges[1:], rows, rows[1:], strict=False):
        days = np.arange(first, last)
        part = Series(simulated.clock[low:high], simulated.rain[low:high, some], simulated.step)
        tables.append(_statistics(part, days[record.covered[months_of(days)]], record.covered))
    made, own = pd.concat(tables, axis=1), record.series._replace(rain=record.series.rain[:, some])
    columns = {
        "record": _statistics(own, record.days, record.covered),
        "simulated": made.mean(axis=1),
        "low": made.quantile(INTERVAL[0], axis=1),
        "high": made.quantile(INTERVAL[1], axis=1),
    }
    return pd.DataFrame(columns).reset_index()
