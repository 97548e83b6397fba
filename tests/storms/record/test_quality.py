"""Faults planted in a patchy, convective record are found, and good gauges are left alone."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayesrain import drop_faulty, inspect_gauges, read_gauges

DAYS, STEPS = 120, 72


def showers(seed, radius=2.5, gauges=25):
    """Six hours of each day on 20 x 10 km: Gaussian cells that start at once and ebb away."""
    rng = np.random.default_rng(seed)
    points = rng.uniform([0, 0], [20, 10], (gauges, 2))
    rain = np.zeros((DAYS, STEPS, gauges))
    for day in range(DAYS):
        count = rng.poisson(120 / radius**2 * rng.lognormal(0, 0.8))
        centres = rng.uniform([-10, -10], [30, 20], (count, 1, 2))
        spread = np.exp(-((points - centres) ** 2).sum(axis=-1) / (2 * radius**2))
        age = np.arange(STEPS)[:, None] - rng.integers(0, 50, count)
        rain[day] = (age >= 0) * 0.45 * 0.55 ** np.abs(age) * rng.exponential(8, count) @ spread
    tips = np.diff(np.floor(rain.reshape(-1, gauges).cumsum(axis=0) / 0.2), axis=0, prepend=0)
    minutes = np.arange(DAYS)[:, None] * 1440 + np.arange(STEPS) * 5 + 720
    return xr.Dataset(
        {"rain": (("time", "gauge"), (tips * 0.2).astype(np.float32))},
        {
            "time": pd.Timestamp("2020-01-01") + pd.to_timedelta(minutes.ravel(), "min"),
            "gauge": [f"G{n}" for n in range(gauges)],
            "x": ("gauge", points[:, 0]),
            "y": ("gauge", points[:, 1]),
        },
        {"step_minutes": 5.0},
    )


@pytest.mark.parametrize(("radius", "gauges"), [(1, 25), (2.5, 25), (2.5, 5), (8, 40), (2.5, 1)])
def test_good_gauges_are_left_alone(radius, gauges):
    assert inspect_gauges(showers(0, radius, gauges)).empty


def test_planted_faults_are_found_and_taken_out():
    record = showers(1)
    rain, good = record["rain"].values, record["rain"].values.copy()
    rain[:, 0] = np.nan
    rain[:, 1] = 0
    rain[40 * STEPS : 90 * STEPS, 2] = 0
    rain[10 * STEPS : 20 * STEPS, 3] = 7.7
    rain[STEPS - 2, 4] = 30
    rain[:, 5] *= 4
    rain[:, 6] = np.roll(rain[:, 6], 3 * STEPS)
    clean, flags = drop_faulty(record)
    assert set(flags[["gauge", "flag", "action"]].itertuples(index=False, name=None)) == {
        ("G0", "empty", "left out"),
        ("G1", "stuck", "left out"),
        ("G2", "stuck", "set to missing"),
        ("G3", "stuck", "set to missing"),
        ("G4", "spiking", "set to missing"),
        ("G5", "disagrees", "left out"),
        ("G6", "disagrees", "left out"),
    }
    left = clean["rain"].values
    expected = good[:, [2, 3, 4, *range(7, 25)]]
    np.testing.assert_array_equal(left[np.isfinite(left)], expected[np.isfinite(left)])
    assert np.isfinite(left[:, 3:]).all() and rain[STEPS - 2, 4] == 30


@pytest.mark.parametrize("gauges", [6, 25])
def test_a_spell_filled_in_from_one_station_is_set_to_missing(gauges):
    record = showers(2, gauges=gauges)
    rain, good = record["rain"].values, record["rain"].values.copy()
    spell = slice(30 * STEPS, 31 * STEPS)
    rain[spell] = np.repeat([0.05, 0.1, 0.0, 0.3, 0.15, 0.05], STEPS // 6)[:, None]
    clean, flags = drop_faulty(record)
    assert set(flags["flag"]) == {"copied"} and len(flags) == gauges
    good[spell] = np.nan
    np.testing.assert_array_equal(clean["rain"], good)


@pytest.mark.parametrize("gauges", [3, 5, 25])
def test_even_rain_on_separate_buckets_is_not_called_copied(gauges):
    record, rng = showers(3, gauges=gauges), np.random.default_rng(0)
    fallen = np.repeat(rng.gamma(2, 0.1, DAYS * STEPS // 12), 12).cumsum()
    tips = np.floor(fallen[:, None] / 0.2 + rng.random(gauges))
    record["rain"].values = 0.2 * np.diff(tips, axis=0, prepend=0)
    assert inspect_gauges(record).empty


def test_a_record_that_is_one_series_throughout_is_kept():
    record = showers(4)
    record["rain"].values[:] = record["rain"].values[:, :1]
    assert inspect_gauges(record).empty


def test_amsterdam(real_data):
    record = read_gauges(real_data / "gauges/amsterdam/rain.nc")
    clean, flags = drop_faulty(record)
    assert (flags["flag"] == "empty").sum() == 22
    means = clean["rain"].mean("time")
    assert (means > means.median() / 10).all() and len(means) > 100
