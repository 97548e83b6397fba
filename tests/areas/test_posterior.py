"""The PyMC model. One graph is compiled, by the command; the rest is evaluated in Python."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import shapely
from scipy import stats

import bayesrain as br
from bayesrain.areas.forecast import forecast_areas
from bayesrain.areas.likelihood.distributions import conditionals, draw_fields
from bayesrain.areas.likelihood.tails import MISSING, log_density
from bayesrain.areas.model import AreaModel
from bayesrain.cli import main
from bayesrain.io.probabilities import read_probabilities
from tests.arviz_calls import use_arviz
from tests.other_sampler import numpyro

pytestmark = pytest.mark.xdist_group("areas")


@pytest.fixture(scope="module")
def folder(tmp_path_factory, long_table, write_boxes):
    folder = tmp_path_factory.mktemp("areas")
    long_table.to_csv(folder / "p.csv", index=False)
    write_boxes(
        folder / "a.json", {"yard": (10, 50.09, 10.001, 50.091), "county": (9.9, 50, 10.1, 50.15)}
    )
    return folder


@pytest.fixture(scope="module")
def out(folder):
    with pytest.raises(SystemExit) as stop:
        main(["areas", f"{folder}/p.csv", "--areas", f"{folder}/a.json", "--out", f"{folder}/out"])
    assert stop.value.code == 0
    return folder / "out"


def test_the_posterior_gives_back_the_points_and_carries_the_radius(out):
    fit = br.load(out / "fit.nc")
    assert fit.convergence().ok
    assert fit.check()["passed"].all()
    assert fit.scores()["mean_squared_difference"].mean() < 0.02**2
    table = pd.read_csv(out / "areas.csv").set_index(["area", "threshold_mm"])
    assert table["probability"].between(table["low"], table["high"]).all()
    assert 0 <= table["low"].min() < table["high"].max() <= 1
    yard, county = table.loc["yard", 1.0], table.loc["county", 1.0]
    assert yard["low"] < 0.4 * np.exp(-1) < yard["high"] < county["low"]
    # The radius hardly matters at a point, and matters much for an area.
    assert county["high"] - county["low"] > 3 * (yard["high"] - yard["low"])
    np.testing.assert_allclose(
        fit.summary().loc["cell_radius", ["low", "high"]].tolist(), [5.2, 19.3], rtol=0.1
    )


def test_simulated_rain_has_the_fitted_probabilities(out):
    fit = br.load(out / "fit.nc")
    rain = fit.simulate(4000, seed=1)["rain"]
    expected = fit.point_probabilities().sel(threshold=0.5)
    np.testing.assert_allclose((rain > 0.5).mean("simulation"), expected, atol=0.03)
    assert fit.simulate(2, seed=1, spacing=2)["rain"].dims == ("simulation", "y", "x")


def test_a_fit_saved_by_the_first_release_still_serves():
    fit = br.load(Path(__file__).with_name("saved") / "areas_v1.nc")
    table = fit.area_probabilities({"a": shapely.box(-5, -5, 5, 5)}, seed=1, simulations=2000)
    assert table["probability"].is_monotonic_decreasing
    assert 0.5 < table["probability"][0] < 0.95
    assert (
        AreaModel(**{k: v for k, v in fit.settings.items() if k != "fitted_radius"}).radius is None
    )


def test_a_small_fit_that_does_not_converge_is_made_again(monkeypatch):
    # The saved fit is too short to count as converged.
    short, asked = br.load(Path(__file__).with_name("saved") / "areas_v1.nc"), []
    monkeypatch.setattr(AreaModel, "fit", lambda *_, draws, **__: asked.append(draws) or short)
    point = {"a": shapely.Point(0, 0)}
    forecast = forecast_areas(short.points.data, point, AreaModel(radius=9), seed=1, draws=100)
    assert asked == [100, 500]
    assert not forecast.convergence[0].ok


def test_the_likelihood_is_a_censored_logistic():
    angles = np.array([1.2, 0.7, 0.3, 0.1])
    noise = stats.logistic(angles, 0.2 * 3**0.5 / np.pi)
    found = log_density(np.array([np.pi / 2, 0.5, MISSING, 0]), angles, 0.2, 0.07)
    expected = [noise.logsf(np.pi / 2 - 0.07)[0], noise.logpdf(0.5)[1], 0, noise.logcdf(0.07)[3]]
    assert found == pytest.approx(expected)


def test_a_saved_fit_serves_arviz(out):
    fit = br.load(out / "fit.nc")
    assert use_arviz(fit, "mean_probability", ["noise", "typical_coverage"]).dims == ("station",)
    given = fit.group("observed_data")["mean_probability"]
    made_up = fit.group("posterior_predictive")["mean_probability"].mean(("chain", "draw"))
    np.testing.assert_allclose(made_up, given, atol=0.02)
    assert fit.sampling["tuning_steps"] == 400


def test_an_extension_reaches_the_report_by_another_sampler(folder, tmp_path):
    def radar_says(graph):
        pm.Normal("radar", graph["cell_radius"] + pm.Normal("radar_bias", 0, 0.1), 0.2, observed=15)

    data = read_probabilities(folder / "p.csv")
    fit = AreaModel().fit(data, extend=radar_says, sampler=numpyro)
    assert fit.summary().loc["cell_radius", "median"] == pytest.approx(15, abs=0.3)
    assert fit.scores()["mean_squared_difference"].mean() < 0.02**2
    assert set(fit.group("log_likelihood")) == {"mean_probability", "radar"}
    br.write_report(fit, tmp_path / "report.html")
    assert "radar_bias" in (tmp_path / "report.html").read_text()


def test_fields_have_about_the_stated_correlation():
    places = np.random.default_rng(0).uniform(0, 200, (30, 2))
    rng, ones = np.random.default_rng(1), np.ones(5000)
    fields = draw_fields(0 * ones, ones, conditionals(places, 100), rng=rng)
    exact = 0.95 * np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / 100) + 0.05 * np.eye(
        30
    )
    assert np.abs(np.cov(fields.T) - exact).mean() < 0.03


@pytest.mark.parametrize("learn", [False, True])
def test_gradients_match_differences_and_only_a_learned_radius_meets_the_data(folder, learn):
    model = AreaModel(learn_radius=learn).build(read_probabilities(folder / "p.csv"))
    rng, shapes = np.random.default_rng(0), {"log_fields_reflected__": (3, 6)}
    point = {v.name: rng.normal(-0.5, 0.5, shapes.get(v.name)) for v in model.value_vars}
    point["cell_radius_log__"] = 2.8
    outputs = [model.logp(), model.dlogp(), model.observedlogp]
    evaluate = model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE")
    steps = {name: 1e-7 * rng.normal(size=np.shape(value)) for name, value in point.items()}
    logp, gradient, likelihood = evaluate(point)
    moved = evaluate({name: point[name] + steps[name] for name in point})[0]
    flat = np.concatenate([np.ravel(step) for step in steps.values()])
    assert moved - logp == pytest.approx(gradient @ flat, rel=1e-3)
    assert (evaluate({**point, "cell_radius_log__": 2.0})[2] != likelihood) == learn


def test_the_model_draws_from_its_prior(folder):
    model = pickle.loads(pickle.dumps(AreaModel(radius=8)))
    drawn = model.prior_predictive(read_probabilities(folder / "p.csv"), 5, seed=1)
    assert repr(model) == "<AreaModel: radius 8 km, response shape 1, gamma>"
    assert "cell_radius" not in drawn
    assert drawn["probability"].shape == (1, 5, 6, 4)
    assert 0 <= drawn["probability"].min() < drawn["probability"].max() <= 1
