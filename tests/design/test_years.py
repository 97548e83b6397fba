from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.ndimage import maximum_filter1d

import bayesrain as br
from bayesrain.design.catchment import cut
from bayesrain.design.light import LightRain
from bayesrain.design.peaks import WHOLE, Reading, Spells, Windows
from bayesrain.design.summary import Study
from bayesrain.design.years import WholeYears
from bayesrain.io.polygons import read_areas
from bayesrain.storms.ensemble import each_rain
from bayesrain.storms.simulate import StormSource

pytestmark = pytest.mark.xdist_group("design")

PLOT = {"plot": (-0.05, -0.05, 0.05, 0.05)}
STEP = np.timedelta64(30, "m")


def events(rain, window):
    """From the largest down, the running sums of (step, place) rain that top all those nearby."""
    total, apart = np.cumsum(np.pad(rain, ((window, window), (0, 0))), 0, float), max(window, 48)
    sums = (total[window:] - total[:-window]).round(3).max(axis=1)
    at = np.flatnonzero(sums == maximum_filter1d(sums, 2 * apart - 1))
    return np.sort(sums[at[np.diff(at, prepend=-apart) >= apart]])[::-1]


def every_step(times, rain):
    slots = (times - times.min()) // STEP
    dense = np.zeros((slots.max() + 1, rain.shape[1]))
    dense[slots] = rain
    return dense


def record_of(storms):
    counts = storms["step_count"].values
    times = [s + STEP * np.arange(n) for s, n in zip(storms["start"].values, counts, strict=True)]
    times = np.concatenate([*times, storms["light_start"].values])
    return every_step(times, np.vstack([storms["rain"], storms["light_rain"]]))


@pytest.fixture(scope="module")
def long_run(typed_fit, one_core):
    return br.simulate_rain(typed_fit(), years=300, seed=1, compute=one_core)


@pytest.mark.parametrize("window", [2, 48, 240])
def test_the_records_peaks_are_those_of_its_whole_series(typed_fit, window):
    storms, shares = typed_fit(3).storms, np.array([0.5, 0.25, 0.25])
    windows, rain = Windows(np.array([window, WHOLE]), 48), record_of(storms)
    # Another catchment is read beside it, and must not disturb it.
    readings = [Reading.of(np.array([0, 0.9, 0.1])), Reading.of(shares)]
    peaks = Spells.recorded(storms, windows.reach).peaks(readings, windows)[1]
    for column, series in enumerate([rain @ shares[:, None], rain, rain[:, :1]]):
        found = np.sort(peaks[:, 0, column])[::-1]
        np.testing.assert_allclose(found[:25], events(series, window)[:25], atol=0.002)
    np.testing.assert_allclose(peaks[:, 1, 0], storms["depth"].values @ shares, rtol=1e-5)


def test_years_have_the_records_spells_and_light_rain(typed_fit, long_run):
    storms = typed_fit().storms
    real, made = ((s["start"].values[1:] - s["end"].values[:-1]) / STEP for s in (storms, long_run))
    assert long_run.sizes["storm"] / 300 == pytest.approx(storms.sizes["storm"] / 12, rel=0.03)
    for steps in (15, 48):
        assert np.mean(made < steps) == pytest.approx(np.mean(real < steps), abs=0.02)
    light = (long_run["rain"].sum() - long_run["depth"].sum()).item()
    assert light / 300 == pytest.approx(storms["light_rain"].sum().item() / 12, rel=0.06)
    assert (np.diff(long_run["time"]) >= STEP).all()
    own = [rain.sum() for rain in each_rain(long_run.isel(storm=slice(50)))]
    np.testing.assert_allclose(own, long_run["depth"][:50, 0], rtol=1e-5)


def test_light_rain_skips_gaps_that_were_not_recorded(typed_fit):
    storms = typed_fit().storms
    some = LightRain.of(storms.sel(day=storms["day"].dt.year != 2015))
    assert (
        len(LightRain.of(storms).gaps) - len(some.gaps)
        == (storms["start"].dt.year == 2015).sum() + 1
    )


def test_design_depths_across_storms_match_simulated_years(typed_fit, long_run, boxes, one_core):
    options = {"durations": [60, 1440, 7200], "return_periods": [0.5], "simulations": 12_000}
    design = br.design_rainfall(typed_fit(), boxes(PLOT), compute=one_core, **options)
    rain = every_step(long_run["time"].values, long_run["rain"].values)
    for row in design.idf().query("statistic == 'point'").itertuples():
        expected = events(rain, int(row.duration_min / 30))[600]
        # The years have their own error, as depth grows with about the root of the period.
        error = np.hypot(row.monte_carlo_error, 0.5 / np.sqrt(600))
        assert row.as_gauged_mm == pytest.approx(expected, rel=3 * error)
    # Storms that stood alone would give much less.
    assert np.sort(long_run["depth"].values[:, 0])[-600] < 0.9 * expected
    assert "rests on the prior, not on this record" in " ".join(design.cautions())


def test_each_draws_depth_matches_its_own_storms(typed_fit, boxes, one_core):
    fit = typed_fit(doubt=0.4)
    years = WholeYears.of(fit.storms)
    study = Study(fit, years, np.array([30, np.inf]), np.ones(1), None, 15_000, 0, one_core)
    (simulated,) = study.simulate(list(cut(read_areas(boxes(PLOT)), fit).values()))
    # The arrivals' part of the band is left out here.
    pool = simulated.pool._replace(seasons=np.ones((500, 12)), scales=np.zeros(500))
    found = (
        replace(simulated, pool=pool).frequencies(1, "point", gauged=True).level(0.5).draws(pool)
    )
    source, count = StormSource.of(fit.model, fit.storms, study.posterior), 4000
    like, share = np.arange(count) % len(years.starts), 2 / years.storm_weights.sum()
    draws, expected = np.argsort(found)[[10, 25, 120, 250, 380, 475, 490]], []
    for draw in draws:
        totals = [storm.recorded.sum() for storm in source.draw(np.full(count, draw), like, draw)]
        expected.append(np.log(np.quantile(totals, 1 - share)))
    assert np.ptp(expected) > 0.5
    assert np.polyfit(found[draws], expected, 1)[0] == pytest.approx(1, abs=0.2)
    assert np.mean(found[draws] - expected) == pytest.approx(0, abs=0.05)


def poisson_years(years, rate_sd, depth_sd):
    rng, days = np.random.default_rng(0), pd.date_range("1950", periods=round(365.25 * years))
    year = days.year - 1950
    counts = rng.poisson(0.4 * np.exp(rate_sd * rng.standard_normal(years + 1))[year])
    starts = (days.repeat(counts) + pd.to_timedelta(rng.random(counts.sum()), "D")).sort_values()
    logs = depth_sd * rng.standard_normal(years + 1)[starts.year - 1950]
    depths = np.exp(logs + rng.standard_normal(len(starts)))
    return WholeYears(starts, 1.0 * np.bincount(days.month)[1:], starts, depths, days)


def test_a_long_record_shows_how_years_differ():
    spreads = np.median(poisson_years(80, 0.25, 0.15).draw_spreads(500, 0), axis=1)
    assert spreads == pytest.approx([0.25, 0.15], rel=0.25)
    assert np.median(poisson_years(80, 0, 0).draw_spreads(500, 0), axis=1).max() < 0.04


def test_one_year_leaves_the_priors_doubt_in_the_long_run():
    record = poisson_years(1, 0, 0)
    assert np.log(record.draw_scales(4000, 0)).std() == pytest.approx(0.1, rel=0.07)
    expected = np.sqrt(0.15**2 + record.dispersion / len(record.starts))
    assert np.log(record.draw_rates(4000, 0).sum(axis=1)).std() == pytest.approx(expected, rel=0.1)
    assert "rests mostly on its prior" in record.notes()[-1]


def test_a_probability_is_not_one_over_the_period(cli, typed_file, boxes, tmp_path):
    options = ["--aep", "0.5,0.1", "--durations", "60", "--simulations", 2000, "--workers", 1]
    areas = boxes({"a": (0, -1, 6, 1)})
    run = cli("design", typed_file, "--catchment", areas, "--out", tmp_path / "d", *options)
    assert run.code == 0
    idf = pd.read_csv(tmp_path / "d" / "idf.csv").query("statistic == 'average'")
    assert list(idf["return_period_years"]) == pytest.approx([1.4427, 9.4912], rel=1e-4)
    assert list(idf["annual_probability"]) == [0.5, 0.1]
    # Twelve years settle so common a depth, by any estimate.
    common = idf.iloc[0]
    assert list(common[["pareto_mm", "pareto_fixed_mm", "smev_mm"]]) == pytest.approx(
        [common["record_mm"]] * 3, rel=0.2
    )
    page = (tmp_path / "d" / "report.html").read_text(encoding="utf-8")
    assert "10% AEP" in page and "SMEV" in page and "3 gauges show little" in page


def test_years_at_points_are_the_same_on_any_cores(typed_fit, one_core):
    points = pd.DataFrame({"x": [400.0, 404.0], "y": [3700.0, 3701.0]})
    runs = [
        br.simulate_rain(typed_fit(3), years=4, points=points, compute=compute)
        for compute in (one_core, br.Compute(workers=2))
    ]
    xr.testing.assert_identical(*runs)
    assert (runs[0]["rain"].sum("time") > runs[0]["depth"].sum("storm") + 5).all()
