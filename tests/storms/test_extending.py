"""What a user of PyMC and ArviZ does with a storm model."""

import warnings

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayesrain as br
from bayesrain.storms.likelihood.per_storm.density import MEMBERS
from tests.arviz_calls import use_arviz

pytestmark = pytest.mark.xdist_group("storms")


def test_arviz_works_on_a_saved_fit(poisson_fit, tmp_path):
    poisson_fit.save(tmp_path / "fit.nc")
    fit = br.load(tmp_path / "fit.nc")
    pits = [use_arviz(fit, "summaries", ["cell_radius", "cell_density_spread", "correlation"])]
    for name in ("variation", "duration", "plane_share"):
        pits.append(az.loo_pit(fit.idata_for(name))["summaries"])
    # The model is true, so each summary is a typical draw from its prediction.
    assert min(stats.kstest(pit, "uniform").pvalue for pit in pits) > 1e-3
    assert "Blurred" in fit.group("observed_data")["summaries"].attrs["description"]
    expected = {
        "rounds": 1,
        "restarts": 0,
        "thinning": 1,
        "simulations": 30_000,
        "tuning_steps": 150,
    }
    assert expected.items() <= fit.sampling.items()
    radius = fit.group("posterior")["cell_radius"]
    prior = stats.lognorm(0.8, scale=3)
    np.testing.assert_allclose(fit.group("log_prior")["cell_radius"], prior.logpdf(radius))


def test_an_extension_reaches_the_report_and_gives_no_impossible_draw(
    poisson_model, poisson_storms, poisson_fit, tmp_path
):
    def counts(graph):
        pm.Poisson("k", 2 - graph["cell_radius"], observed=np.zeros(3, int))
        pm.Normal("radar_radius", graph["cell_radius"] + pm.Normal("bias"), 0.3, observed=2.0)

    assert (poisson_fit.group("posterior")["cell_radius"] > 2).mean() > 0.2
    poisson_model.fit(poisson_storms, seed=1, draws=60, chains=1, extend=counts).save(
        tmp_path / "fit.nc"
    )
    fit = br.load(tmp_path / "fit.nc")
    radius = fit.group("posterior")["cell_radius"]
    assert radius.max() <= 2 and radius.std() > 0
    assert "bias" in fit.summary().index
    np.testing.assert_allclose(fit.group("log_likelihood")["k"][..., 0], radius - 2)
    assert set(fit.group("posterior_predictive")) == {"summaries", "k", "radar_radius"}
    assert fit.simulate(3).sizes["storm"] == 3
    br.write_report(fit, tmp_path / "report.html")
    assert "extended with bias, k, radar_radius" in (tmp_path / "report.html").read_text("utf-8")


def test_numpyro_agrees_with_the_built_in_sampler(poisson_model, poisson_storms, poisson_fit):
    pytest.importorskip("numpyro")

    def numpyro(graph):
        options = {
            "chains": 1,
            "random_seed": 1,
            "progressbar": False,
            "nuts": {"max_tree_depth": 5},
        }
        with warnings.catch_warnings(action="ignore"):
            return pm.sample(150, tune=150, nuts_sampler="numpyro", model=graph, **options)

    fit = poisson_model.fit(poisson_storms, sampler=numpyro)
    assert fit.sampling["inference_library"] == "numpyro"
    ours, theirs = poisson_fit.summary(), fit.summary()
    sd = (ours["high"] - ours["low"]) / 3.29
    # A median's Monte Carlo error is 1.25 times a mean's.
    error = 1.25 * sd * np.sqrt(1 / ours["ess_bulk"] + 1 / theirs["ess_bulk"])
    assert (abs(ours["median"] - theirs["median"]) < 4 * error).all()


def test_the_likelihood_stands_in_a_model_of_the_users_own(poisson_model, poisson_storms, density):
    likelihood = poisson_model.likelihood(poisson_storms)
    rough = likelihood.rough
    assert np.corrcoef(np.log([rough["cell_radius"], poisson_storms["cell_radius"]]))[0, 1] > 0.6
    with pm.Model() as graph:
        parameters = {name: rough[name].to_numpy() for name in likelihood.parameters}
        parameters["cell_radius"] = pm.LogNormal("radius", np.log(2), 0.3)
        likelihood.observe("recorded", parameters)
        likelihood.observe("all", parameters, share_detected=0.5)
        likelihood.observe("unseen", parameters, share_detected=1e-30)
        with pytest.raises(br.InputError, match="also needs cell_density"):
            likelihood.observe("short", {"cell_radius": 2.0})

    logs = np.log(rough.assign(cell_radius=2.5).to_numpy())
    table = likelihood.summaries.to_numpy()
    given = np.mean([density.log_density(logs, table, own) for own in MEMBERS], axis=0)
    detected = np.exp(np.mean([density.log_detection(logs, own) for own in MEMBERS], axis=0))
    pointwise = graph.compile_logp(graph.observed_RVs, sum=False, mode="FAST_COMPILE")
    recorded, every, unseen = pointwise({"radius_log__": np.log(2.5)})
    np.testing.assert_allclose(recorded, given, atol=1e-3)
    np.testing.assert_allclose(every, given + np.log(detected / 0.5), atol=1e-3)
    np.testing.assert_allclose(unseen, given + np.log(detected / 0.08), atol=1e-3)
    seen = likelihood.detection(parameters | {"cell_radius": 2.5}).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(seen, detected, atol=1e-5)


@pytest.mark.parametrize("moment", ["mean", "covariance"])
def test_the_likelihood_is_built_from_the_storm_cells_moments(
    poisson_model, poisson_storms, monkeypatch, moment
):
    likelihood = poisson_model.likelihood(poisson_storms)

    def logp():
        with pm.Model() as graph:
            likelihood.observe("seen", {n: own.to_numpy() for n, own in likelihood.rough.items()})
        return graph.compile_logp(mode="FAST_COMPILE")({})

    before, original = logp(), getattr(br.StormCells, moment)
    monkeypatch.setattr(br.StormCells, moment, lambda *a, **k: 2 * original(*a, **k))
    assert abs(logp() - before) > 1
