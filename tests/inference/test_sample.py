"""The one sampling route, and ArviZ's groups, on a model whose posterior is known."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor import ifelse
from scipy import stats

import bayesrain as br
from bayesrain.inference.prepared import PreparedModel
from bayesrain.inference.sample import Sampling, sample, with_groups

pytestmark = pytest.mark.xdist_group("sample")
SEEN = np.array([0.5, 1.5, 2.5, 1.0])


def normal_mean():
    with pm.Model(coords={"case": list("abcd")}) as graph:
        pm.Normal("seen", pm.Normal("level", 0, 2), 1, observed=SEEN, dims="case")
    return graph


def counts(graph):
    pm.Poisson("k", pm.HalfNormal("top", 1) - graph["level"], observed=np.zeros(3, int))


@pytest.fixture(scope="module")
def extended():
    graph = normal_mean()
    trace = sample(graph, Sampling(seed=1, draws=300, chains=2, extend=counts))
    return with_groups(graph, trace, parameters=["level"], observed=["seen"], seed=1)


def test_the_posterior_is_the_conjugate_one_on_any_number_of_workers():
    graph = normal_mean()
    prepared = PreparedModel.of(graph)
    one, two = (
        sample(graph, Sampling(seed=1, chains=3, compute=br.Compute(workers=n)), prepared=prepared)
        for n in (1, 2)
    )
    assert one.identical(two)
    level = one["posterior"]["level"]
    assert level.mean() == pytest.approx(SEEN.sum() / 4.25, abs=0.05)
    assert level.std() == pytest.approx(4.25**-0.5, rel=0.08)
    assert one["sample_stats"].attrs["tuning_steps"] == 500
    assert not one["sample_stats"]["reached_max_treedepth"].any()


def test_an_extension_gives_no_draw_that_its_parameters_rule_out(extended):
    """A rate below zero would raise the Poisson's formula, if its check were stripped."""
    assert (extended["posterior"]["top"] >= extended["posterior"]["level"]).all()


def test_the_groups_hold_scipys_densities(extended):
    level, top = (extended["posterior"][name].values for name in ("level", "top"))
    np.testing.assert_allclose(extended["log_prior"]["level"], stats.norm(0, 2).logpdf(level))
    np.testing.assert_allclose(extended["log_prior"]["top"], stats.halfnorm.logpdf(top))
    pointwise = extended["log_likelihood"]
    np.testing.assert_allclose(pointwise["seen"], stats.norm(level[..., None]).logpdf(SEEN))
    np.testing.assert_allclose(pointwise["k"][..., 0], level - top)
    assert list(pointwise["case"]) == list("abcd")
    np.testing.assert_array_equal(extended["observed_data"]["seen"], SEEN)
    assert extended["prior"]["level"].std() == pytest.approx(2, rel=0.15)
    noise = extended["posterior_predictive"]["seen"].values - level[..., None]
    assert stats.kstest(noise.ravel(), "norm").pvalue > 1e-3


def test_masks_branches_and_unlabelled_data_agree_with_pymc():
    """At seeded points, some of which are out of bounds."""
    with pm.Model() as graph:
        x = pm.Normal(
            "x", pm.Data("centre", np.arange(3.0) / 3, dims="unlabelled"), dims="unlabelled"
        )
        pm.Potential("masked", x[x > 0].sum())
        pm.Potential("branch", ifelse(x[0] > 0, pt.sin(x[1]), x[2] ** 2))
        pm.Poisson("k", 1 - x[0], observed=np.zeros(2, int))
    prepared = PreparedModel.of(graph)
    logp, slope = (f(mode="FAST_COMPILE") for f in (graph.compile_logp, graph.compile_dlogp))
    points = np.random.default_rng(0).normal(0, 1.5, (40, 3))
    assert 5 < (points[:, 0] > 1).sum() < 35
    for point in points:
        value, gradient = prepared.logp_gradient(point)
        with np.errstate(all="ignore"):
            assert value == pytest.approx(logp({"x": point}))
            if point[0] < 1:
                np.testing.assert_allclose(gradient, slope({"x": point}))
    assert prepared.draws_at(points[None])["x"].dims == ("chain", "draw", "unlabelled")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"extend": lambda graph: pm.Poisson("n", 3)}, "'n' is discrete"),
        ({"extend": "radar"}, "must be a function"),
        ({"sampler": lambda graph: None}, "must return a DataTree"),
        ({"draws": 0}, "at least 1"),
    ],
)
def test_bad_requests_are_named(options, message):
    with pytest.raises(br.InputError, match=message):
        sample(normal_mean(), Sampling(**options))


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_chains_run_on_a_cluster_and_give_the_local_draws(extended, monkeypatch):
    distributed = pytest.importorskip("distributed")
    # The worker is another process, so chains can run there and nowhere else.
    monkeypatch.setattr("nutpie.sample", None)
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.LocalCluster(host="127.0.0.1", silence_logs=50, **options) as cluster:
        compute = br.Compute(scheduler=cluster.scheduler_address)
        sampling = Sampling(seed=1, draws=300, chains=2, extend=counts, compute=compute)
        trace = sample(normal_mean(), sampling)
        # nutpie refuses a start that is not aligned.
        tasks = [(np.ones(n, bool), np.ones(500)) for n in range(1, 9)]
        assert all(compute.map(lambda task: task[1].flags.behaved, tasks, ""))
        # A task may share out work too, though it holds the only worker.
        assert compute.map(lambda n: compute.map(abs, [n], ""), [-1], "") == [[1]]
    assert all(trace[name].identical(extended[name]) for name in ("posterior", "sample_stats"))
