"""A pilot at the edge of the simulations, chains that disagree, and the size of the draws."""

import zlib

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats
from scipy.integrate import cumulative_trapezoid

import bayesrain as br
from bayesrain.inference import planning
from bayesrain.inference.prepared import unconstrained
from bayesrain.inference.sample import Sampling
from bayesrain.storms.fit import StormFit
from bayesrain.storms.likelihood.observed import Observed
from bayesrain.storms.likelihood.search import Search
from bayesrain.storms.population.graph import STORM_LOGS, build_graph
from bayesrain.storms.sampling import posterior
from bayesrain.storms.sampling.chains import Chains
from bayesrain.storms.sampling.rounding import rounded

pytestmark = pytest.mark.xdist_group("storms")


@pytest.fixture
def observed(learned, poisson_storms):
    return Observed.of(poisson_storms, learned.density.spec)


def test_a_pilot_at_the_edge_learns_once_more_where_it_is(observed, learned, monkeypatch):
    for name, draws in {"PILOT_DRAWS": 20, "LEAST_DRAWS": 10, "MOST_DRAWS": 30}.items():
        monkeypatch.setattr(planning, name, draws)
    monkeypatch.setattr(posterior, "near_edge", lambda *_: True)
    asked = []

    def learn_again(self, region, guess, seed):
        asked.append([region.detected.mean, guess.units()[0].mean(axis=0)])
        return learned

    monkeypatch.setattr(Search, "learn_again", learn_again)
    spec, compute = learned.density.spec, br.Compute(workers=1)
    chains = Chains(spec, Sampling(tune=40, chains=1, compute=compute))
    trace = posterior.sample_learned(Search(spec, observed, 0, compute), learned, chains, 1)
    record = {"rounds": 2, "restarts": 1, "discarded_draws": 40, "thinning": 3, "tuning_steps": 80}
    assert record.items() <= trace["sample_stats"].attrs.items()
    assert trace["posterior"].sizes["draw"] == trace["log_likelihood"].sizes["draw"] == 10
    assert trace["likelihood"].attrs["near_edge"]
    expected = trace["posterior"][STORM_LOGS].mean(["chain", "draw", "storm"]).values
    np.testing.assert_allclose(np.array(asked)[:, :, :5], [[expected] * 2], atol=0.2)


def test_chains_that_disagree_are_kept_and_fail_a_check(observed, learned, poisson_fit):
    def noted(factor):
        drawn = poisson_fit.group("posterior").copy(deep=True)
        drawn["cell_radius"][0] *= factor
        tree = xr.DataTree.from_dict({"posterior": drawn})
        chains = Chains(learned.density.spec, Sampling(sampler=lambda _: tree))
        trace = chains.run(observed, learned.density, learned.guess, seed=1)
        assert trace["posterior"]["cell_radius"].equals(drawn["cell_radius"])
        fit = StormFit(poisson_fit.idata.copy())
        fit.idata["sample_stats"] = trace["sample_stats"]
        return fit.check()

    check = noted(2).loc["single_mode"]
    assert not check["passed"] and "disagree, most of all on cell_radius" in check["message"]
    assert "single_mode" not in noted(1).index


def test_a_fit_that_was_saved_after_a_restart_still_says_so(poisson_fit):
    fit = StormFit(poisson_fit.idata.copy(deep=True))
    fit.idata["likelihood"].attrs["other_mode"] = 1
    assert "keeps to the most probable" in fit.check().loc["single_mode", "message"]


def test_the_samplers_scale_leaves_a_spreads_prior_as_it_was(observed, learned):
    """By quadrature, the density on that scale gives the Gamma prior's distribution function."""
    graph = build_graph(learned.density.spec, observed, learned.density, learned.guess)
    spread = graph["cell_radius_spread"]
    outputs = [*graph.replace_rvs_by_values([spread]), graph.logp(spread)]
    at = pm.compile([graph.rvs_to_values[spread]], outputs, mode="FAST_COMPILE")
    free = np.linspace(-12, 12, 400)
    values, logps = np.transpose([at(point) for point in free])
    below = cumulative_trapezoid(np.exp(logps), free, initial=0)
    np.testing.assert_allclose(below, stats.gamma(2, scale=1 / 3).cdf(values), atol=1e-4)
    back = unconstrained(graph, {spread.name: values[300]})[spread.name]
    assert back == pytest.approx(free[300])


def test_rounding_is_far_finer_than_each_elements_own_spread():
    spreads = np.array([1e-3, 0.3, 50, 0, 1])
    values = 2 + spreads * np.random.default_rng(0).normal(size=(4, 500, 5))
    values[0, 0, -1] = -np.inf
    coarse = rounded(xr.DataArray(values)).values
    assert (abs(coarse[..., :3] - values[..., :3]) <= spreads[:3] / 60).all()
    np.testing.assert_array_equal(coarse[..., 3:], values[..., 3:].astype(np.float32))


def test_a_fits_draws_of_each_storm_compress(poisson_fit):
    for path in (f"posterior/{STORM_LOGS}", "log_likelihood/summaries"):
        values = poisson_fit.idata[path].values
        shuffled = np.ascontiguousarray(values).view(np.uint8).reshape(-1, 4).T.tobytes()
        assert len(zlib.compress(shuffled, 1)) < 2 * values.size
