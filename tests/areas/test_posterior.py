"""The PyMC model. One compiled graph serves all of it."""

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import shapely
import xarray as xr

import bayesrain as br
from bayesrain.areas.forecast import forecast_areas
from bayesrain.areas.model import AreaModel
from bayesrain.cli import main
from bayesrain.io.probabilities import read_probabilities
from case_studies.areas_mogreps import THRESHOLDS, compare, read_members
from tests.arviz_calls import use_arviz
from tests.other_sampler import numpyro
from tests.radar.samplers import from_the_start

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
    assert fit.scores()["mean_squared_difference"].max() < 1e-12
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


def lattice(chances):
    """A forecast of over 0.1 mm, at stations 20 km apart."""
    x, y = 20.0 * np.indices(np.shape(chances)).reshape(2, -1)
    coords = {"threshold": [0.1], "x": ("station", x), "y": ("station", y)}
    return xr.Dataset(
        {"probability": (("station", "threshold"), np.reshape(chances, (-1, 1)))}, coords
    )


@pytest.fixture(scope="module")
def counted_and_plain():
    """Fits to three members whose cells have a radius of 25 km, as counts and as plain chances."""
    rng, places = np.random.default_rng(0), 20.0 * np.argwhere(np.ones((25, 25)))
    centres = rng.uniform(-25, 505, (3, 1, 70, 2))
    wet = (np.linalg.norm(places[:, None] - centres, axis=-1) < 25).any(axis=-1)
    data = lattice(wet.mean(axis=0).reshape(25, 25))
    return [AreaModel(members=n).fit(data, chains=1, draws=300) for n in (None, 0)]


@pytest.mark.xfail(reason="gives 19.8 km: a known limit, which the how-to on areas states")
def test_counts_of_a_few_members_give_the_radius_to_a_fifth(counted_and_plain):
    radius = counted_and_plain[0].summary().loc["cell_radius", "median"]
    assert radius == pytest.approx(25, rel=0.2)


def test_counts_show_the_radius_and_plain_chances_do_not(counted_and_plain):
    counted, plain = counted_and_plain
    assert counted.summary().loc["cell_radius", "low"] > 1.5 * 10  # The prior's median is 10 km.
    assert plain.summary().loc["cell_radius", "median"] == pytest.approx(10, rel=0.2)
    assert counted.check()["passed"].all()


def test_counts_at_a_higher_threshold_show_the_shrinkage():
    rng, places = np.random.default_rng(0), 20.0 * np.argwhere(np.ones((25, 25)))
    distances = np.linalg.norm(places[:, None] - rng.uniform(-35, 515, (3, 1, 50, 2)), axis=-1)
    # A third of the radius leaves an eighth of the chance, which is a shrinkage of 0.5.
    shares = (distances.min(axis=-1)[..., None] < [35, 11]).mean(axis=0)
    data = lattice(np.zeros((25, 25))).reindex(threshold=[0.1, 2])
    fit = AreaModel().fit(data.copy(data={"probability": shares}), chains=1, draws=300)
    assert fit.summary().loc["shrinkage", "median"] > 0.26  # The prior's is 0.22.


def test_a_few_draws_stand_for_both_the_radius_and_the_shrinkage(out):
    fit = br.load(out / "fit.nc")
    for name in "cell_radius", "shrinkage":
        every = fit.group("posterior")[name]
        assert abs(fit._draws(100)[name].mean() - every.mean()) < 0.03 * every.std()


def test_the_check_fails_where_only_the_wet_half_is_rough():
    rough = np.random.default_rng(0).uniform(0.4, 0.8, 80)
    data = lattice(np.r_[np.full(100, 0.2), rough].round(2)[:, None])
    assert not AreaModel().fit(data, chains=1, draws=200).check()["passed"].all()


@pytest.mark.parametrize("chances", [[[0.3]], [[1.0, 1.0]]])
def test_a_forecast_with_no_telling_pair_keeps_the_prior(chances, tmp_path):
    fit = AreaModel().fit(lattice(chances), chains=1, draws=200)
    table = fit.area_probabilities({"here": shapely.Point(0, 0)}, thresholds=[0.1])
    assert table["probability"][0] == pytest.approx(chances[0][0])
    fit.save(tmp_path / "fit.nc")
    br.write_report(br.load(tmp_path / "fit.nc"), tmp_path / "report.html")


def test_each_time_of_a_run_is_as_it_would_be_alone(folder):
    one = read_probabilities(folder / "p.csv")
    run = xr.concat([one * 0, one * 0.5, one], pd.date_range("2024", periods=3, name="time"))
    town, options = {"town": shapely.box(0, 0, 5, 5)}, {"seed": 1, "draws": 100}
    whole = forecast_areas(run, town, AreaModel(), **options).results["probability"]
    alone = forecast_areas(run.isel(time=[2]), town, AreaModel(), **options).results["probability"]
    xr.testing.assert_allclose(whole.isel(time=[2]), alone)
    assert (whole.diff("time") > 0).all()


def test_a_prior_that_allows_no_radius_is_refused():
    model = AreaModel(priors={"cell_radius": {"dist": "Normal", "mu": 0, "sigma": 5}})
    with pytest.raises(br.InputError, match="Keep the prior for 'cell_radius' within"):
        model.fit(lattice([[0.3, 0.4]]), sampler=from_the_start)


def test_area_probabilities_follow_a_real_ensemble(real_data):
    members = read_members(real_data, "England")
    six, nine = (compare(members, THRESHOLDS[kind]) for kind in ("six", "nine"))
    for table in (six, nine):
        assert (table["probability"] >= table["station"] - 1e-9).all()
        means = table.groupby(["side_km", "threshold_mm"])[["probability", "members"]].mean()
        assert (means["probability"] - means["members"]).abs().max() < 0.05
    over_5 = [table.query("threshold_mm == 5")["probability"].mean() for table in (six, nine)]
    assert over_5[0] == pytest.approx(over_5[1], abs=0.01)


def test_a_saved_fit_serves_arviz(out):
    fit = br.load(out / "fit.nc")
    assert use_arviz(fit, "step", ["roughness", "cell_radius"]).dims == ("pair",)


def test_an_extension_reaches_the_report_by_another_sampler(folder, tmp_path):
    def radar_says(graph):
        pm.Normal("radar", graph["cell_radius"] + pm.Normal("radar_bias", 0, 0.1), 0.2, observed=15)

    data = read_probabilities(folder / "p.csv")
    fit = AreaModel().fit(data, extend=radar_says, sampler=numpyro)
    assert fit.summary().loc["cell_radius", "median"] == pytest.approx(15, abs=0.3)
    assert set(fit.group("log_likelihood")) == {"step", "radar"}
    br.write_report(fit, tmp_path / "report.html")
    assert "radar_bias" in (tmp_path / "report.html").read_text()


def test_the_model_draws_from_its_prior(folder):
    model = pickle.loads(pickle.dumps(AreaModel(radius=8)))
    drawn = model.prior_predictive(read_probabilities(folder / "p.csv"), 5, seed=1)
    assert repr(model) == "<AreaModel: radius 8 km>"
    assert "cell_radius" not in drawn
    assert drawn["step"].shape == (1, 5, 2)
    assert pickle.loads(pickle.dumps(model)).settings == model.settings
