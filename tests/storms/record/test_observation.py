"""Simulated storms pass through the same gauges and the same storm rule as real ones."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesrain as br
from bayesrain.cells.parts import PARTS
from bayesrain.cells.storm import storm_array
from bayesrain.storms.ensemble import each_rain, positions
from bayesrain.storms.likelihood.summaries import SUMMARIES
from bayesrain.storms.likelihood.summaries.standard import STANDARD
from bayesrain.storms.likelihood.summaries.summary import blurred, summarise
from bayesrain.storms.record.observe import Network, record_cells
from bayesrain.storms.record.recorded import RecordedStorms
from bayesrain.storms.spec import Spec, read_model
from bayesrain.storms.synthetic import WALNUT_GULCH, as_tables, true_source, true_storms

POISSON = Spec.of(read_model("poisson"))
STEADY = {name: 1e-6 if name.endswith("spread") else value for name, value in WALNUT_GULCH.items()}
UNSATURATED = {parameter.name: 1e12 for parameter in PARTS["saturation"].parameters}


def summarise_storms(storms):
    return summarise(RecordedStorms.of(storms), list(SUMMARIES.values()))


def test_find_storms_finds_exactly_what_was_simulated(poisson_storms, tmp_path):
    for table, name in zip(as_tables(poisson_storms), ("rain.csv", "gauges.csv"), strict=True):
        table.to_csv(tmp_path / name, index=False)
    found = br.find_storms(br.read_gauges(tmp_path / "rain.csv", gauges=tmp_path / "gauges.csv"))
    assert found.attrs["tip_mm"] == 0.254
    np.testing.assert_allclose(found["rain"], poisson_storms["rain"], atol=1e-4)
    np.testing.assert_allclose(summarise_storms(found), summarise_storms(poisson_storms), atol=1e-3)


def test_tips_lose_no_rain(poisson_storms):
    truth = STEADY | {"cell_density": 0.5, "birth_rate": 0.05}
    depth = true_storms(POISSON, truth, poisson_storms, 500, 2)["depth"].values
    np.testing.assert_allclose(depth / 0.254, np.round(depth / 0.254), atol=1e-3)
    expected = 2 * np.pi * 2.1**2 * 0.5 * 0.25 / 0.12
    assert depth.mean() == pytest.approx(expected, abs=4 * depth.mean(axis=1).std() / np.sqrt(500))


def test_true_rain_at_the_gauges_is_within_a_tip_of_their_record(poisson_storms):
    source = true_source(POISSON, STEADY | {"jitter_variance": 1e-12}, poisson_storms)
    source = replace(source, points=positions(poisson_storms))
    for storm in source.draw(np.zeros(20, int), np.arange(20), seed=3):
        assert np.abs(np.cumsum(storm.recorded - storm.at_points, axis=0)).max() < 0.2541


def test_saturation_follows_its_formulas(poisson_storms):
    def rain(**limits):
        spec = Spec.of(
            read_model("poisson"), {"parts": ["saturation"], "fixed": UNSATURATED | limits}
        )
        truth = STEADY | {"cell_density": 0.5, "birth_rate": 0.1, "jitter_variance": 1e-12}
        source = replace(
            true_source(spec, truth, poisson_storms),
            points=np.array([[9.0, 4.0]]),
        )
        return source.draw(np.zeros(1, int), np.zeros(1, int), seed=4)[0].at_points

    plain, expected = rain(), 2 * np.pi * 2.1**2 * 0.5 * 0.25 / 0.12
    for limit, excess in [
        ({"saturation_rate": 0.5}, plain.max() / 5 / 0.5),
        ({"saturation_total": 10}, plain.sum() / 10),
        ({"saturation_mean": 10}, expected / 10),
    ]:
        assert rain(**limit).max() == pytest.approx(plain.max() / np.sqrt(1 + excess), rel=1e-4)


@pytest.mark.parametrize(
    ("strengths", "kept"), [([1, 3, 1], 3), ([2, 3, 2], 0)], ids=["one storm", "showers"]
)
def test_a_split_storm_keeps_its_wettest_piece_if_that_holds_most_of_it(
    poisson_storms, strengths, kept
):
    storm = storm_array({"decay_rate": 0.1})[0]
    cells = np.array([[0, 0, 1e3, 1000 * day, peak] for day, peak in enumerate(strengths)], float)
    network, rng = Network.of(poisson_storms), np.random.default_rng(0)
    rain, _ = record_cells(storm, cells, network, np.ones(30), np.zeros(64), rng)
    assert rain.sum(axis=0).mean() == pytest.approx(kept / 0.1, abs=0.2)


@pytest.mark.parametrize(("saved_rule", "kept"), [(False, 20), (True, 0)])
def test_a_simulated_cloudburst_is_a_storm_unless_the_saved_rule_knew_none(
    poisson_storms, saved_rule, kept
):
    storms = poisson_storms.copy()
    if saved_rule:
        del storms.attrs["cloudburst_mm"]
    storm, network = storm_array({"decay_rate": 0.1})[0], Network.of(storms)
    cells = np.array([[network.xs[0], network.ys[0], 0.05, 0, 2]])
    rng = np.random.default_rng(0)
    rain, _ = record_cells(storm, cells, network, np.ones(30), np.zeros(64), rng)
    assert rain.sum() == pytest.approx(kept, abs=0.6)


def test_a_storm_that_one_gauge_saw_has_simulated_counterparts(poisson_storms):
    gappy = poisson_storms.copy(deep=True)
    gappy["depth"][0, 1:] = np.nan
    replicate = true_source(POISSON, WALNUT_GULCH, gappy).replicate(5, 0)
    assert replicate["depth"][0].count() == 1 and np.isfinite(summarise_storms(replicate)).all()


def test_replicates_lack_the_gauges_that_real_storms_lacked(poisson_storms):
    gappy = poisson_storms.copy(deep=True)
    gappy["depth"][::2, :5] = np.nan
    replicate = true_source(POISSON, WALNUT_GULCH, gappy).replicate(5, 0)
    np.testing.assert_array_equal(replicate["depth"].isnull(), gappy["depth"].isnull())


def test_a_population_with_no_rain_is_refused(poisson_storms):
    with pytest.raises(br.InputError, match="passes the storm rule"):
        true_storms(POISSON, STEADY | {"cell_density": 1e-12}, poisson_storms, 100, 0)


def test_summaries_agree_with_plain_numpy(poisson_storms):
    summaries = dict(zip(SUMMARIES, summarise_storms(poisson_storms).T, strict=True))
    depth = poisson_storms["depth"]
    variance = depth.var("gauge").values + 0.254**2 / 6
    np.testing.assert_allclose(
        np.exp(summaries["variation"]), variance / depth.mean("gauge") ** 2, rtol=1e-5
    )
    np.testing.assert_allclose(np.exp(summaries["duration"]), poisson_storms["step_count"])
    for summary, steps in (("peak_quarter_hour", 3), ("peak_hour", 12)):
        peaks = [
            pd.DataFrame(rain).rolling(steps, min_periods=1).sum().max(axis=None)
            for rain in each_rain(poisson_storms)
        ]
        np.testing.assert_allclose(
            np.exp(summaries[summary]) * depth.max("gauge"), peaks, rtol=1e-5
        )


def test_summaries_are_those_of_fits_saved_in_format_1():
    """Otherwise fits of then and now would not compare. This file's are not blurred."""
    fit = br.load(Path(__file__).parents[1] / "saved" / "format_1.nc")
    saved = fit.summaries
    assert fit.model.summary_names == list(saved["summary"].values)
    np.testing.assert_allclose(summarise(RecordedStorms.of(fit.storms), STANDARD), saved, atol=1e-9)


def test_the_data_are_blurred_as_the_simulations_are():
    noise = blurred(np.zeros((300, 12)), STANDARD) / [summary.blur for summary in STANDARD]
    np.testing.assert_allclose(noise.mean(axis=0), 0, atol=0.03)
    np.testing.assert_allclose(np.cov(noise.T), np.eye(12), atol=0.15)


def test_summaries_ignore_gauge_order_and_origin(poisson_storms):
    moved = poisson_storms.isel(gauge=np.random.default_rng(0).permutation(30))
    moved = moved.assign_coords(x=moved["x"] + 500, y=moved["y"] - 4000)
    np.testing.assert_allclose(summarise_storms(moved), summarise_storms(poisson_storms), atol=1e-6)


def test_a_uniform_storm_of_one_step_has_finite_summaries(poisson_storms):
    flat = poisson_storms.assign(
        rain=poisson_storms["rain"] * 0 + 2.54, step_count=poisson_storms["step_count"] * 0 + 1
    )
    assert np.isfinite(summarise_storms(flat)).all()


@pytest.mark.parametrize(
    ("part", "parameter", "values", "summary"),
    [
        ("sweep", "sweep_slowness", (0.1, 10), "plane_share"),
        ("gamma_births", "birth_shape", (1, 6), "peak_time"),
        ("motion", "cell_speed", (0.01, 1), "peakiness"),
        ("clusters", "cells_per_cluster", (0.1, 20), "variation"),
        ("random_radius", "radius_variation", (5, 0.01), "dry_fraction"),
        ("gamma_intensities", "intensity_shape", (10, 0.3), "largest_total"),
        ("saturation", "saturation_rate", (0.1, 100), "peak_quarter_hour"),
    ],
)
def test_each_part_moves_a_summary(poisson_storms, part, parameter, values, summary):
    spec = Spec.of(read_model("poisson"), {"parts": [part]})
    base = STEADY | UNSATURATED | {"cluster_radius": 3.0, "birth_rate": 0.02, "cell_intensity": 0.6}
    low, high = (
        summarise_storms(true_storms(spec, base | {parameter: v}, poisson_storms, 400, 6))[
            :, list(SUMMARIES).index(summary)
        ]
        for v in values
    )
    assert high.mean() - low.mean() > 4 * np.sqrt((low.var() + high.var()) / 400)
