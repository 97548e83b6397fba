"""Simulated years beside the years that were fitted: totals, and how one day follows another."""

import numpy as np
import pandas as pd

import bayesrain as br

YEARS = 100
_REDRAWS = 300
_YEAR_DAYS = 365.2425


def _by_day(rain):
    """(day, gauge) mm, NaN where over a tenth of the steps are missing."""
    days = (rain["time"].values - np.timedelta64(1, "s")).astype("M8[D]")
    steps = pd.DataFrame(rain["rain"].values, pd.DatetimeIndex(days), rain["gauge"].values)
    days = steps.groupby(level=0)
    return days.sum().where(days.count() >= 0.9 * days.size().to_numpy()[:, None])


def _weekly_sums(daily):
    """By week: the sums, of the gauges' mean and its products, from which the quantities follow."""
    mean = daily.mean(axis=1).asfreq("D")
    pairs = mean * mean.shift()
    terms = {
        "days": mean.notna(),
        "mm": mean,
        "squares": mean**2,
        "pairs": pairs,
        "paired": pairs.notna(),
    }
    days = mean.index
    return (
        pd.DataFrame(terms)
        .astype(float)
        .groupby([days.month, days.year, days.day // 8])
        .sum()
        .query("days > 0")
    )


def _quantities(weeks):
    months, whole = weeks.groupby(level=0).sum(), weeks.sum()
    monthly = months["mm"] / months["days"] * _YEAR_DAYS / 12
    mean, square = whole[["mm", "squares"]] / whole["days"]
    lag = (whole["pairs"] / whole["paired"] - mean**2) / (square - mean**2)
    names = ["monthly_mm"] * len(monthly) + ["yearly_mm", "autocorrelation"]
    return pd.Series([*monthly, monthly.sum(), lag], pd.Index(names, name="quantity"))


def compare_years(fit, rain):
    """One row for each quantity. `z` is the difference over the record's sampling error.

    That error comes from redrawing the record's weeks within their months.
    """
    real = _weekly_sums(_by_day(rain)[fit.storms["gauge"].values])
    made = _by_day(br.simulate_rain(fit, years=YEARS, seed=1))
    made = made.reindex(pd.date_range("2001", f"{2001 + YEARS}", inclusive="left"), fill_value=0.0)
    rng, sizes = np.random.default_rng(0), real.groupby(level=0).size()
    times = np.hstack([rng.multinomial(n, np.full(n, 1 / n), _REDRAWS) for n in sizes])
    error = np.std([_quantities(real.mul(each, axis=0)) for each in times], axis=0)
    table = pd.DataFrame(
        {"record": _quantities(real), "simulated": _quantities(_weekly_sums(made))}
    )
    return table.assign(error=error, z=(table["simulated"] - table["record"]) / error).reset_index()
