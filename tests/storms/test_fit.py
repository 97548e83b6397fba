import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.special import logsumexp

import bayesrain as br
from bayesrain.storms.likelihood.density import LearnedDensity
from bayesrain.storms.likelihood.observed import observed_summaries
from bayesrain.storms.population.prior import Population
from bayesrain.storms.simulate import StormSource
from bayesrain.storms.spec import Spec, read_model
from bayesrain.storms.synthetic import WALNUT_GULCH, as_draw

pytestmark = pytest.mark.xdist_group("storms")


def errors(posterior, truth):
    """How many posterior standard deviations each logarithm lies from the truth."""
    logs = np.log(posterior[list(truth)])
    return {name: abs(logs[name].mean() - np.log(truth[name])) / logs[name].std() for name in truth}


def test_the_posterior_finds_the_truth(poisson_fit):
    posterior = poisson_fit.group("posterior")
    truth = {name: value for name, value in WALNUT_GULCH.items() if "[" not in name}
    assert max(errors(posterior, truth).values()) < 3.5
    assert all(np.log(posterior[name]).std() < 0.35 for name in poisson_fit.model.varying)
    assert poisson_fit.check()["passed"].mean() > 0.85
    assert len(poisson_fit.unusual_storms()) <= 2


def test_each_storms_own_interval_mostly_holds_its_truth(poisson_fit, poisson_storms):
    own = poisson_fit.per_storm()
    held = [
        poisson_storms[n].to_series().between(own[f"{n}_low"], own[f"{n}_high"])
        for n in poisson_fit.model.varying
    ]
    assert 0.8 < np.mean(held) < 0.98


def test_loo_integrates_out_each_storms_parameters(poisson_fit):
    """Against brute force: the mean likelihood over storms drawn from the population."""
    spec, posterior = poisson_fit.model, poisson_fit.group("posterior")
    density = LearnedDensity(
        spec, {k: v.values for k, v in poisson_fit.group("likelihood").items()}
    )
    gaps = []
    for draw in (3, 50):
        populations = Population.from_draws(spec, posterior).take(np.full(20_000, draw))
        logs = populations.draw_logs(np.zeros((20_000, 0)), np.random.default_rng(draw))
        seen = density.detection(logs)
        for i, summaries in enumerate(poisson_fit.summaries.values[:15]):
            brute = logsumexp(density.log_density(logs, summaries), b=seen / seen.sum())
            gaps.append(poisson_fit.idata["log_likelihood/summaries"].values[0, draw, i] - brute)
    assert np.sqrt(np.mean(np.square(gaps))) < 0.2


def test_a_saved_fit_loads_whole_and_simulates_the_same_in_a_new_process(poisson_fit, tmp_path):
    poisson_fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").idata.identical(poisson_fit.idata)
    script = (
        "import bayesrain, numpy; fit = bayesrain.load('fit.nc'); "
        "numpy.save('rain', fit.simulate(300, seed=2)['rain'])"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    here = poisson_fit.simulate(300, seed=2, compute=br.Compute(workers=1))
    np.testing.assert_array_equal(np.load(tmp_path / "rain.npy"), here["rain"])
    assert not here["depth"].equals(poisson_fit.simulate(300, seed=3)["depth"])


@pytest.mark.usefixtures("few_replicates")
def test_one_seed_gives_one_result_on_any_number_of_workers(poisson_storms, tmp_path):
    def fitted(**compute):
        options = {"draws": 20, "chains": 3, "simulations": 7500, "compute": br.Compute(**compute)}
        return br.StormModel("poisson").fit(poisson_storms, seed=1, **options).idata

    alone = fitted(workers=1)
    assert fitted(workers=2, cache=tmp_path).identical(alone)
    # With the sampling finished, a second run resumes from it and needs no likelihood.
    next(tmp_path.glob("likelihood-*")).unlink()
    assert fitted(workers=1, cache=tmp_path).identical(alone)
    assert not list(tmp_path.glob("likelihood-*"))


@pytest.mark.usefixtures("few_replicates")
@pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")
def test_covariates_gauge_factors_and_a_sweep_are_recovered(poisson_storms, quick, cli, tmp_path):
    settings = {"parts": ["gauge_factors", "sweep"], "covariates": ["warmth"]}
    spec = Spec.of(read_model("jacobs_density"), settings)
    like = poisson_storms.isel(storm=np.arange(120) % 60).assign_coords(storm=np.arange(120))
    like = like.assign(warmth=("storm", np.tile([-1.0, 1.0], 60)))
    factors = np.exp(np.random.default_rng(0).normal(0, 0.4, 30))
    draw = as_draw(spec, WALNUT_GULCH | {"sweep_slowness": 15.0, "birth_rate": 0.02}).assign(
        cell_intensity_effect=(("chain", "draw", "covariate"), [[[0.8]]]),
        cell_density_effect=(("chain", "draw", "covariate"), [[[0.0]]]),
        gauge_factor=(("chain", "draw", "gauge"), [[factors]]),
    )
    storms = StormSource.of(spec, like, draw).replicate(1, 0).assign(warmth=like["warmth"])

    quick = quick | {"draws": 100}
    fit = br.StormModel("jacobs_density", **settings).fit(storms, seed=1, **quick)
    posterior = fit.group("posterior")
    effect = posterior["cell_intensity_effect"]
    assert abs(effect.mean() - 0.8) < 3.5 * effect.std() < 0.8
    assert (
        max(errors(posterior, {"sweep_slowness": 15.0, "gauge_factor_spread": 0.4}).values()) < 3.5
    )
    assert np.corrcoef(posterior["gauge_factor"].mean(["chain", "draw"]), factors)[0, 1] > 0.7

    fit.save(tmp_path / "true.nc")
    # The rival is a model that other tests have compiled already.
    quick |= {"chains": 1, "simulations": 5000}
    br.StormModel("poisson").fit(storms, seed=1, **quick).save(tmp_path / "plain.nc")
    ranked = cli("compare", tmp_path / "plain.nc", tmp_path / "true.nc")
    assert [line.split(",")[1] for line in ranked.out.splitlines()] == [
        "model",
        "jacobs_density",
        "poisson",
    ]


def test_fits_to_different_storms_do_not_compare(poisson_fit):
    saved = br.load(Path(__file__).parent / "saved" / "format_1.nc")
    with pytest.raises(br.InputError, match="different storms"):
        br.compare({"one": poisson_fit, "other": saved})


def test_a_fit_of_format_1_compares_or_says_why_not(poisson_fit):
    groups = poisson_fit.idata.to_dict()
    groups["/observed_data"] = groups.pop("/constant_data").rename(observed_summaries="summaries")
    laid_out_as_then = type(poisson_fit)(xr.DataTree.from_dict(groups))
    with warnings.catch_warnings(action="ignore"):
        ranks = br.compare({"then": laid_out_as_then, "now": poisson_fit})
    assert list(ranks["elpd_diff"]) == [0, 0]

    then = br.load(Path(__file__).parent / "saved" / "format_1.nc")
    now = type(then)(then.idata.copy(deep=True))
    with pytest.raises(br.InputError, match="too few draws"):
        br.compare({"then": then, "now": now})
    now.idata["observed_data/summaries"].values[:] = observed_summaries(then.storms, then.model)
    with pytest.raises(br.InputError, match="same storms, but measured or blurred"):
        br.compare({"then": then, "now": now})


def test_a_fit_of_format_1_simulates_the_model_that_it_did():
    """The figures are those of 1,000 storms from the release that wrote it."""
    storms = br.load(Path(__file__).parent / "saved" / "format_1.nc").simulate(1000, seed=1)
    logs = np.log(storms["depth"].mean("gauge"))
    found = [logs.mean(), logs.std(), np.log(storms["step_count"]).mean()]
    np.testing.assert_allclose(found, [1.418, 0.875, 3.703], atol=0.1)


def test_a_fit_saved_in_format_1_still_opens(tmp_path):
    fit = br.load(Path(__file__).parent / "saved" / "format_1.nc")
    assert fit.model.name == "sweeping_clusters"
    assert fit.summary().loc["cell_radius", "unit"] == "km"
    assert len(fit.per_storm()) == fit.storms.sizes["storm"] == 12
    assert len(fit.check()) > 10
    assert fit.simulate(5, seed=1)["depth"].shape == (5, 8)
    br.write_report(fit, tmp_path / "report.html")
    assert "12 storms on 8 gauges" in (tmp_path / "report.html").read_text("utf-8")


def test_the_summary_follows_edits_of_the_draws():
    fit = br.load(Path(__file__).parent / "saved" / "format_1.nc")
    before, scribbled = fit.summary(), fit.summary()
    scribbled["median"] = 0.0
    assert fit.summary().equals(before)
    fit.idata["posterior/cell_radius"].values[:] *= 2
    doubled = np.where(before.index == "cell_radius", 2, 1)
    np.testing.assert_allclose(fit.summary()["median"], before["median"] * doubled)
