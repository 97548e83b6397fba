import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from bayesrain.design.arrivals import MONTH_DAYS, Arrivals
from bayesrain.errors import InputError


def arrivals(counts, days):
    dates = [pd.Timestamp(2010, month + 1, 10, 15) for month in np.repeat(np.arange(12), counts)]
    return Arrivals(pd.DatetimeIndex(dates), np.asarray(days, dtype=float))


def test_a_year_matches_the_conjugate_posterior_of_all_its_storms():
    counts = [5, 3, 8, 12, 20, 31, 40, 35, 22, 9, 6, 4]
    year = arrivals(counts, 10 * MONTH_DAYS).table().iloc[-1]
    exact = stats.gamma(sum(counts), scale=1 / 10).ppf([0.5, 0.05, 0.95])
    assert list(year[["storms", "low", "high"]]) == pytest.approx(exact, rel=0.01)


def test_monthly_intervals_hold_a_seasonal_truth():
    rng = np.random.default_rng(0)
    rate = 0.1 * np.exp(np.cos(np.arange(12) * np.pi / 6))
    held = []
    for seed in range(25):
        days = MONTH_DAYS * rng.uniform(1, 5, 12)
        draws = arrivals(rng.poisson(rate * days), days).draw_rates(500, seed)
        low, high = np.quantile(draws, [0.05, 0.95], axis=0)
        held.append((low < rate) & (rate < high))
    assert 0.85 < np.mean(held) < 0.96


def test_missing_time_is_not_dry_time():
    half = arrivals([20] * 12, 2 * MONTH_DAYS)
    assert half.years == pytest.approx(2)
    assert half.table().iloc[-1]["storms"] == pytest.approx(120, rel=0.02)
    uneven = arrivals([20, 10] + [0] * 10, MONTH_DAYS * ([2, 1] + [0] * 10))
    assert uneven.storm_weights.sum() == pytest.approx(20)


def test_unrecorded_months_are_blank_and_a_dry_month_is_not():
    # October has a stray recorded day, with a storm in it.
    record = arrivals([0] * 6 + [30, 40, 0, 1, 0, 0], [0] * 6 + [310, 310, 300, 1, 0, 0])
    table = record.table().set_index("month")
    assert table["storms"].notna().sum() == 4
    assert 0 < table.loc["September", "storms"] < 0.3
    assert "covers only July, August, September." in record.notes()[0]

    starts, like, *_ = record.draw_years(2000, 2001, seed=0)
    assert set(starts.month) == {7, 8, 9}
    assert len(starts) / 2000 == pytest.approx(7, rel=0.03)
    assert starts.is_monotonic_increasing
    assert set(starts.hour) == {15}
    assert (record.starts.month[like] == np.minimum(starts.month, 8)).all()


def test_a_record_of_only_wet_times_is_doubted():
    starts = pd.date_range("2010", periods=500, freq="7D")
    assert "--absent dry" in Arrivals(starts, np.full(12, 8.0)).notes()[-1]
    assert not Arrivals(starts, 9.6 * MONTH_DAYS).notes()


def test_storms_without_a_calendar_are_refused():
    with pytest.raises(InputError, match="no dates"):
        Arrivals.of(xr.Dataset())
    brief = {
        "start": ("storm", pd.to_datetime(["2010-01-01"])),
        "recorded_days": ("month", [1] * 12),
    }
    with pytest.raises(InputError, match="--absent dry"):
        Arrivals.of(xr.Dataset(brief))
