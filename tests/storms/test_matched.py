"""The likelihood that matches a record's mean statistics."""

import arviz as az
import numpy as np
import pytest

import bayesrain as br
from bayesrain.storms.likelihood.matched.linear import Linear, Match, Normal, Target
from bayesrain.storms.synthetic import WALNUT_GULCH, true_storms, walnut_gulch_network

pytestmark = [pytest.mark.xdist_group("types"), pytest.mark.usefixtures("few_replicates")]
MODEL = br.StormModel("poisson")
QUICK = {"seed": 1, "draws": 250, "tune": 150, "chains": 2, "compute": br.Compute(workers=1)}


def storms_of(count):
    return true_storms(MODEL._spec, WALNUT_GULCH, walnut_gulch_network(4), count, 1)


@pytest.mark.parametrize("odd", [0, 30])
def test_one_odd_statistic_does_not_move_the_posterior(odd):
    slopes, noise = np.ones((20, 1)), np.random.default_rng(0).normal(0, 0.1, 20)
    linear = Linear(np.zeros(1), np.zeros(20), slopes, np.eye(20), np.eye(1) / 1e9, 1e9)
    means = 0.5 + noise + odd * 0.1 * (np.arange(20) == 0)
    target, prior = Target(means, 100, np.zeros(20, bool)), Normal(np.zeros(1), np.eye(1))
    posterior = Match.of(linear, target, prior).posterior(prior)
    assert posterior.mean.item() == pytest.approx(0.5 + noise.mean(), abs=0.01)
    assert np.sqrt(posterior.covariance.item()) == pytest.approx(0.1 / np.sqrt(20), rel=0.1)


def test_the_slopes_monte_carlo_error_does_not_pass_for_knowledge():
    """Sixty statistics speak of ten coordinates in fifty, which plain slopes would narrow too."""
    rng, simulations = np.random.default_rng(0), 10_000
    true = rng.standard_normal((60, 50)) * (np.arange(50) < 10)
    measured = true + rng.standard_normal(true.shape) / np.sqrt(simulations)
    noise, prior = np.eye(50) / simulations, Normal(np.zeros(50), np.eye(50))
    linear = Linear(np.zeros(50), np.zeros(60), measured, np.eye(60), noise, simulations)
    target = Target(rng.normal(0, 300**-0.5, 60), 300, np.zeros(60, bool))
    found = np.diag(Match.of(linear, target, prior).posterior(prior).covariance)
    exact, plain = (np.diag(np.linalg.inv(np.eye(50) + 300 * s.T @ s)) for s in (true, measured))
    assert plain[10:].mean() < 0.6
    np.testing.assert_allclose(found[10:], exact[10:], rtol=0.01)
    # The errors that remain may widen the ten, but must not narrow them.
    assert (exact[:10] < found[:10]).all() and (found[:10] < 4 * exact[:10]).all()


@pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")
def test_the_papers_model_is_matched_on_few_gauges():
    storms = storms_of(200)
    fit = MODEL.fit(storms, simulations=30_000, **QUICK)
    assert fit.model.likelihood == "matched" and not fit.doubts()
    for name in ("cell_intensity", "cell_radius", "decay_rate", "birth_rate"):
        logs = np.log(fit.group("posterior")[name])
        assert abs(logs.mean() - np.log(WALNUT_GULCH[name])) < 3 * logs.std()
        assert logs.std() < 0.5 * MODEL.priors[name].parameters["sigma"]
    table = fit.per_storm()
    names = fit.model.varying
    held = [storms[n].to_series().between(table[f"{n}_low"], table[f"{n}_high"]) for n in names]
    assert 0.8 < np.mean(held) < 0.99
    assert 1 < az.loo(fit.idata).p < 60


def test_too_few_simulations_fail_a_check():
    fit = MODEL.fit(storms_of(1500), simulations=2500, **QUICK)
    assert "enough_simulations" in {doubt.check for doubt in fit.doubts()}


def test_the_likelihood_of_each_storm_refuses_a_few_gauges():
    with pytest.raises(br.InputError, match="Too few gauges"):
        br.StormModel(likelihood="simulated").fit(storms_of(20))
