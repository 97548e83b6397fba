"""The model's settings and its graph."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc_extras.prior import Prior
from scipy import stats

import bayesrain as br
from bayesrain.inference.hierarchy.variational import first_guess
from bayesrain.inference.prepared import PreparedModel
from bayesrain.storms.ensemble import positions
from bayesrain.storms.likelihood.detection import add_log_share
from bayesrain.storms.likelihood.graph import DensityGraph
from bayesrain.storms.likelihood.observed import Observed, observed_summaries
from bayesrain.storms.population.graph import STORM_LOGS, build_graph
from bayesrain.storms.population.prior import PopulationGraph, draw_prior, rough_prior
from bayesrain.storms.spec import Spec, named_models, read_model
from bayesrain.storms.synthetic import WALNUT_GULCH

pytestmark = pytest.mark.xdist_group("storms")


def graph_of(density, storms):
    prior = rough_prior(density.spec, [])
    guess = first_guess(prior.mean, np.diag(prior.spread**2), prior, storms.sizes["storm"])
    return build_graph(density.spec, Observed.of(storms, density.spec), density, guess)


def test_the_named_models_are_valid():
    varying = {name: set(br.StormModel(name).varying) for name in named_models()}
    assert (
        varying["jacobs_intensity"]
        < varying["jacobs_density"]
        < varying["jacobs_radius"]
        < varying["poisson"]
    )
    assert len(varying["poisson"]) == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "poison"}, "Did you mean 'poisson'"),
        ({"model": "absent.toml"}, "no such model file"),
        (
            {"priors": {"cell_radios": Prior("Gamma", alpha=2, beta=1)}},
            "Did you mean 'cell_radius'",
        ),
        ({"priors": {"jitter_variance_spread": Prior("HalfNormal")}}, "Unknown prior"),
        ({"priors": {"cell_radius": {"dist": "Nonsense"}}}, "not valid"),
        ({"priors": {"cell_radius": 3.0}}, "must be a pymc_extras Prior"),
        ({"varying": ["radius"]}, "Unknown parameter"),
        ({"varying": "cell_radius"}, "list of names"),
        ({"parts": ["hail"]}, "Unknown part"),
        ({"correlated": ["cell_radius", "jitter_variance"]}, "listed as varying"),
        ({"parts": ["saturation"], "likelihood": "gaussian"}, "cannot fit"),
        ({"fixed": {"birth_shape": 2}}, "Unknown parameter"),
        ({"fixed": {"cell_radius": 2}}, "only the parts' parameters"),
        ({"parts": ["gamma_births"], "fixed": {"birth_shape": -1}}, "positive number"),
        (
            {"parts": ["sweep"], "fixed": {"sweep_slowness": 1}, "varying": ["sweep_slowness"]},
            "both fixed and varying",
        ),
    ],
)
def test_bad_settings_are_named(arguments, message):
    with pytest.raises(br.InputError, match=message):
        br.StormModel(**{"model": "poisson", **arguments})


def test_a_fixed_parameter_has_no_prior_until_it_is_freed():
    default = br.StormModel("sweeping_clusters")
    assert default.fixed["birth_shape"] == 1.5 and "birth_shape" not in default.priors
    for freed in (
        br.StormModel("sweeping_clusters", priors={"birth_shape": Prior("Gamma", alpha=4, beta=2)}),
        br.StormModel(varying=[*default.varying, "birth_shape"]),
    ):
        assert "birth_shape" in freed.priors
        assert set(default.fixed) - set(freed.fixed) == {"birth_shape"}
    assert br.StormModel(parts=["sweep", "gamma_births"]).fixed == {"birth_shape": 1.5}
    assert "sweep_slowness" not in br.StormModel(fixed={"sweep_slowness": 2}).varying


def test_a_model_file_sets_priors_and_refuses_unknown_keys(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(
        'varying = ["decay_rate"]\n[priors]\ncell_radius = {dist = "Gamma", alpha = 4, beta = 2}'
    )
    assert br.StormModel(path).priors["cell_radius"] == Prior("Gamma", alpha=4, beta=2)
    path.write_text('varyng = ["decay_rate"]')
    with pytest.raises(br.InputError, match="Did you mean 'varying'"):
        br.StormModel(path)


def test_prior_predictive_storms_follow_the_priors(poisson_storms):
    priors = {"cell_radius": Prior("LogNormal", mu=np.log(7), sigma=0.01)}
    storms = br.StormModel("jacobs_density", priors=priors).prior_predictive(
        poisson_storms, 50, seed=1
    )
    np.testing.assert_allclose(storms["cell_radius"], 7, rtol=0.05)
    assert (storms["depth"].mean("gauge") >= 1 - 1e-6).all()
    with pytest.raises(br.InputError, match="zero or less"):
        br.StormModel("poisson", priors={"cell_radius": Prior("Normal")}).prior_predictive(
            poisson_storms
        )


def test_priors_that_allow_rainless_populations_still_give_storms(poisson_storms):
    priors = {"cell_density": Prior("LogNormal", mu=np.log(0.01), sigma=8)}
    storms = br.StormModel("jacobs_intensity", priors=priors).prior_predictive(poisson_storms, 20)
    assert storms.sizes["storm"] == 20 and storms["cell_density"].min() > 1e-8


def test_correlations_have_the_lkj_marginal():
    draws = draw_prior(Spec.of(read_model("sweeping")), [], 400, seed=1)["correlation"].values[0]
    # For six variables and eta 2, each correlation is Beta(4, 4) stretched over (-1, 1).
    assert (
        min(stats.kstest((column + 1) / 2, stats.beta(4, 4).cdf).pvalue for column in draws.T)
        > 1e-4
    )


@pytest.mark.parametrize("moment", ["mean", "covariance"])
def test_the_likelihood_is_built_from_the_storm_cells_moments(
    density, poisson_storms, monkeypatch, moment
):
    def logp():
        # The moments' graph is made once for each spec.
        graph = graph_of(replace(density, spec=replace(density.spec)), poisson_storms)
        point = {**graph.initial_point(), "cell_density_log__": np.log(0.03)}
        return graph.compile_logp(graph["summaries"], mode="FAST_COMPILE")(point)

    before, original = logp(), getattr(br.StormCells, moment)
    monkeypatch.setattr(br.StormCells, moment, lambda *a, **k: 2 * original(*a, **k))
    assert abs(logp() - before) > 1


def test_the_graph_and_its_gradient_agree_with_numpy(density, poisson_storms):
    graph = graph_of(density, poisson_storms)
    model = PreparedModel.of(graph)
    point = np.random.default_rng(0).normal(0, 0.3, len(model.entries))
    point[:6] += density.arrays["centre"]
    direction = np.random.default_rng(1).normal(size=len(point)) * 1e-3
    ahead, behind = (model.logp_gradient(point + s * direction)[0] for s in (1, -1))
    assert model.logp_gradient(point)[1] @ direction == pytest.approx(
        (ahead - behind) / 2, rel=5e-3
    )

    values = dict(zip(model.variables, model.expand(point), strict=True))
    logs = np.c_[values[STORM_LOGS], np.full(60, np.log(values["jitter_variance"]))]
    expected = density.log_density(logs, observed_summaries(poisson_storms, density.spec))
    expected += np.log(density.detection(logs) / values["share_detected"])
    named = {
        graph.rvs_to_values[v].name: point[model.entries == v.name].reshape(
            np.shape(values[v.name])
        )
        for v in graph.free_RVs
    }
    assert graph.compile_logp(graph["summaries"], mode="FAST_COMPILE")(named) == pytest.approx(
        expected.sum(), rel=1e-5
    )


@pytest.mark.parametrize("weakening", [0.0, 2.0, 3.5])
def test_the_share_detected_holds_far_into_the_tail(density, weakening):
    """Against a million plain draws, for populations that are seen ever less often."""
    rng, cholesky = np.random.default_rng(0), np.diag([0.7, 0.9, 0.3, 0.3, 0.4])
    mean = np.log([WALNUT_GULCH[name] for name in density.spec.names])
    mean[1] -= weakening
    logs = mean + np.c_[rng.normal(size=(10**6, 5)) @ cholesky, np.zeros(10**6)]
    seen = density.detection(logs)
    recorded = logs[rng.choice(len(logs), 30, p=seen / seen.sum())]
    population = PopulationGraph(*map(pt.as_tensor, (mean[:5], mean[5:], cholesky)), None)
    with pm.Model() as model:
        add_log_share(
            population,
            pt.as_tensor(recorded[:, :5]),
            np.zeros((30, 0)),
            DensityGraph(density, ""),
        )
    assert model["share_detected"].eval(mode="FAST_COMPILE") == pytest.approx(seen.mean(), rel=0.02)


def test_the_density_falls_away_beyond_the_simulations(density, poisson_storms):
    summaries = observed_summaries(poisson_storms, density.spec)
    directions = np.random.default_rng(0).normal(size=(60, 6))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    steps = directions @ np.linalg.inv(density.arrays["whitens"])
    outside = density.arrays["centre"] + 7 * steps
    assert 4 < density.edge < 7 - 2

    def log_likelihood(logs):
        return density.log_density(logs, summaries) + np.log(density.detection(logs))

    ahead, behind = (log_likelihood(outside + nudge * steps) for nudge in (0.01, -0.01))
    slopes = (density.gradient(outside, summaries) * steps).sum(axis=1)
    assert np.median(abs(slopes - (ahead - behind) / 0.02)) < 0.05
    assert np.median(slopes) < -4


def test_pymc_draws_summaries_from_the_graph(density, poisson_storms):
    drawn = pm.draw(
        graph_of(density, poisson_storms)["summaries"], random_seed=1, mode="FAST_COMPILE"
    )
    assert drawn.shape == (60, 12)
    assert np.isfinite(drawn).all()


@pytest.mark.parametrize("varying", [["cell_intensity"], ["cell_intensity", "cell_radius"]])
def test_the_gaussian_field_is_scipys_multivariate_normal(poisson_storms, varying):
    storms = poisson_storms.isel(storm=slice(12)).copy(deep=True)
    if "cell_radius" in varying:
        storms["depth"][0, :3] = np.nan
    graph = br.StormModel("poisson", varying=varying, likelihood="gaussian").build(storms)
    point = graph.initial_point()
    outputs = graph.replace_rvs_by_values([graph["field"], *graph.free_RVs])
    field, *values = graph.compile_fn(outputs, inputs=graph.value_vars, mode="FAST_COMPILE")(point)
    values = {variable.name: value for variable, value in zip(graph.free_RVs, values, strict=True)}
    values |= dict(zip(graph.coords["parameter"], np.exp(values[STORM_LOGS][0]), strict=True))

    totals = storms["depth"].values[0]
    places = positions(storms)[np.isfinite(totals)]
    squared = ((places[:, None] - places) ** 2).sum(axis=2)
    overlap = 2 * np.pi * values["cell_radius"] ** 2 * values["cell_density"]
    depth = values["cell_intensity"] / values["decay_rate"]
    correlation = np.exp(-squared / (4 * values["cell_radius"] ** 2)) + values[
        "jitter_variance"
    ] * np.eye(len(places))
    normal = stats.multivariate_normal(
        np.full(len(places), overlap * depth), overlap * depth**2 * correlation
    )
    assert field[0] == pytest.approx(normal.logpdf(totals[np.isfinite(totals)]), rel=1e-8)
