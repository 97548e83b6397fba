"""The default model: its population, the matching of statistics, and what its fit offers."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from pymc_extras.prior import Prior
from scipy import stats

import bayesrain as br
from bayesrain.inference.groups import log_densities
from bayesrain.storms.ensemble import StormRule, make_storms
from bayesrain.storms.likelihood.training import Normal
from bayesrain.storms.matching.linear import Linear, Match, Target
from bayesrain.storms.matching.posterior import matched_graph
from bayesrain.storms.matching.rounds import Rounds, normal_prior
from bayesrain.storms.population.draws import populations_of
from bayesrain.storms.population.prior import draw_prior
from bayesrain.storms.population.types import TypedPopulations, as_draws
from bayesrain.storms.simulate import StormSource
from bayesrain.storms.spec import Spec, read_model
from bayesrain.storms.synthetic import walnut_gulch_network

SPEC = Spec.of(read_model("storm_types"))
SEASON = ["season_cos", "season_sin"]
PRIOR = normal_prior(SPEC, SEASON)
ONE = br.Compute(workers=1)
QUICK = {"seed": 1, "simulations": 24_000, "compute": ONE}

pytestmark = pytest.mark.xdist_group("types")


def one_population(**changes):
    draw = as_draws(SPEC, PRIOR.mean[None, None], SEASON)
    return draw.assign({name: draw[name] * 0 + value for name, value in changes.items()})


def storms_of(draw, count=150, gauges=8, seed=1):
    rule = StormRule(15.0, 0.2, 120.0, 1.0, min(gauges, 2))
    dated = make_storms([np.zeros((1, gauges))] * count, walnut_gulch_network(gauges), rule)
    dated["start"] = "storm", pd.date_range("2001", "2002", count + 1)[:-1]
    return StormSource.of(SPEC, dated, draw).replicate(seed, 0).assign(start=dated["start"])


def logs_of(populations, count, seed=0):
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal((count, populations.noise_size))
    given = np.zeros(count, int), rng.standard_normal((count, 2)), noise
    return populations.logs(*given), given


@pytest.fixture(scope="module")
def storms():
    """Far from the prior's centre, whose cells are 3.9 km wide and give 0.33 mm/min."""
    return storms_of(one_population(cell_radius=2.0, cell_intensity=1.0))


@pytest.fixture(scope="module")
def fit(storms):
    return br.StormModel().fit(storms, **QUICK)


def test_depths_follow_the_birnbaum_saunders_law():
    """With spread = 2 * taper, the sinh-normal law is SciPy's `fatiguelife`, of shape 2 * taper."""
    plain = {"storm_depth_contrast": 1, "storm_depth_spread_contrast": 1}
    draw = one_population(storm_depth=3, storm_depth_spread=1.2, storm_depth_taper=0.6, **plain)
    logs, _ = logs_of(populations_of(SPEC, draw), 20_000)
    density, intensity, radius, decay = np.exp(logs[:, :4].T)
    depth = density * 2 * np.pi * radius**2 * intensity / decay
    # With u standard normal, log depth is log 3 + 2 asinh(0.6 u).
    assert stats.kstest(depth, stats.fatiguelife(1.2, scale=3).cdf).pvalue > 0.01


def test_scores_give_the_slopes_of_means():
    """E[f * score] is the derivative of E[f], here taken by differences with common noise."""

    def measured(coordinates):
        populations = TypedPopulations(SPEC, coordinates[None])
        logs, given = logs_of(populations, 100_000)
        own = np.tanh(logs[:, :5] - typical)
        values = own.sum(axis=1) + own[:, 1] * own[:, 4] + own[:, 0] * given[1][:, 0]
        return values, populations, given

    typical = np.median(logs_of(TypedPopulations(SPEC, PRIOR.mean[None]), 999)[0], axis=0)[:5]
    values, populations, given = measured(PRIOR.mean)
    products = (values - values.mean())[:, None] * populations.scores(*given)
    for direction in np.random.default_rng(1).normal(0, 0.02, (6, len(PRIOR.mean))):
        above, below = (measured(PRIOR.mean + sign * direction)[0] for sign in (1, -1))
        gaps = (above - below) / 2 - products @ direction
        assert abs(gaps.mean()) < 4 * stats.sem(gaps) < 0.03


def test_the_derived_cell_density_is_that_of_the_simulated_storms():
    same = {term.name: 1 for term in SPEC.terms if term.role in ("contrast", "spread_contrast")}
    same |= {term.name: 0 for term in SPEC.terms if term.role in ("bend", "link_contrast")}
    same |= {term.name: 1e-3 for term in SPEC.terms if term.role == "taper"}
    populations = populations_of(SPEC, one_population(storm_depth=5, **same))
    derived = as_draws(SPEC, populations.coordinates[None], SEASON)
    logs = logs_of(populations, 50_000)[0][:, 0]
    assert np.exp(logs.mean()) == pytest.approx(derived["cell_density"].item(), rel=0.03)
    assert logs.std() == pytest.approx(derived["cell_density_spread"].item(), rel=0.02)


def test_the_normal_prior_is_the_graphs():
    drawn = TypedPopulations.from_draws(SPEC, draw_prior(SPEC, SEASON, 300, 0)).coordinates
    standard = (drawn - PRIOR.mean) / np.sqrt(np.diag(PRIOR.covariance))
    assert abs(standard.mean(axis=0)).max() < 0.25
    assert abs(standard.std(axis=0) - 1).max() < 0.2


@pytest.mark.parametrize("odd", [0, 30])
def test_one_odd_statistic_does_not_move_the_posterior(odd):
    slopes, noise = np.ones((20, 1)), np.random.default_rng(0).normal(0, 0.1, 20)
    linear = Linear(np.zeros(1), np.zeros(20), slopes, np.eye(20), np.eye(1) / 1e9, 1e9)
    means = 0.5 + noise + odd * 0.1 * (np.arange(20) == 0)
    target, prior = Target([], means, 100, np.zeros(20, bool)), Normal(np.zeros(1), np.eye(1))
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
    target = Target([], rng.normal(0, 300**-0.5, 60), 300, np.zeros(60, bool))
    found = np.diag(Match.of(linear, target, prior).posterior(prior).covariance)
    exact, plain = (np.diag(np.linalg.inv(np.eye(50) + 300 * s.T @ s)) for s in (true, measured))
    assert plain[10:].mean() < 0.6
    np.testing.assert_allclose(found[10:], exact[10:], rtol=0.01)
    # The errors that remain may widen the ten, but must not narrow them.
    assert (exact[:10] < found[:10]).all() and (found[:10] < 4 * exact[:10]).all()


def test_a_fit_finds_a_population_far_from_the_prior(fit):
    summary = fit.summary()
    assert fit.convergence().ok and "settled" not in fit.check().index
    for name, truth in {"cell_radius": 2.0, "cell_intensity": 1.0}.items():
        logs = np.log(fit.group("posterior")[name])
        assert abs(logs.mean() - np.log(truth)) < 3 * logs.std()
        assert logs.std() < 0.7 * SPEC.priors[name].parameters["sigma"]
    basic = ["cell_density", "cell_intensity", "cell_radius", "decay_rate", "birth_rate"]
    assert {*basic, "jitter_variance", *(f"{n}_spread" for n in basic)} <= set(summary.index)


def test_the_closed_form_is_the_graphs_density(storms):
    rounds = Rounds.of(storms, SPEC)
    outcome = rounds.run(2500, 1, ONE)
    graph, normal = matched_graph(rounds, outcome), stats.multivariate_normal(*outcome.posterior)
    points = normal.rvs(5, random_state=0)
    draws = as_draws(SPEC, points[None], SEASON)
    likelihood = log_densities(graph, ["statistics"], draws)["statistics"].values[0].sum(axis=1)
    gaps = likelihood + stats.multivariate_normal(*PRIOR).logpdf(points) - normal.logpdf(points)
    assert np.ptp(gaps) < 1e-6


def test_the_log_prior_is_pymcs(fit):
    few = fit.group("posterior").isel(chain=[0], draw=[0, 1])
    for name in ("cell_radius", "widespread_share", "birth_rate_link"):
        prior = SPEC.priors[name]
        density = pm.logp(
            getattr(pm, prior.distribution).dist(**prior.parameters), few[name].values
        )
        expected = density.eval(mode="FAST_COMPILE")
        np.testing.assert_allclose(fit.group("log_prior")[name][:1, :2], expected, rtol=1e-5)


def test_single_storms_are_recovered(fit, storms):
    table, held = fit.per_storm(), []
    for name in ("cell_intensity", "birth_rate", "cell_radius"):
        held += [storms[name].to_series().between(table[f"{name}_low"], table[f"{name}_high"])]
    assert 0.8 < np.mean(held) < 0.99
    assert np.corrcoef(np.log([table["cell_intensity"], storms["cell_intensity"]]))[0, 1] > 0.8


def test_arviz_takes_the_fit(fit):
    assert 1 < az.loo(fit.idata).p < 60
    tree = fit.idata_for("duration")
    seen, drawn = (tree[g]["summaries"] for g in ("observed_data", "posterior_predictive"))
    assert abs(seen.mean() - drawn.mean()) < 0.2 * seen.std()
    assert drawn.std() == pytest.approx(seen.std().item(), rel=0.2)


def test_a_saved_fit_comes_back_whole(fit, tmp_path, monkeypatch):
    for name, most in (("short", 500), ("long", 10)):
        monkeypatch.setattr("bayesrain.storms.fit._MOST_POINTWISE", most)
        fit.save(tmp_path / name)
        loaded = br.load(tmp_path / name)
        for group in ("posterior", "log_likelihood", "posterior_predictive"):
            assert loaded.group(group).equals(fit.group(group))
    assert (tmp_path / "long").stat().st_size < (tmp_path / "short").stat().st_size


def test_an_extension_moves_the_posterior(fit, storms):
    def radar_says(graph):
        pm.Normal("radar_radius", graph["cell_radius"], 0.05, observed=2.5)

    def importance(graph):
        """Spares compiling: the plain fit's draws, weighted by the extension's own density."""
        plain = fit.group("posterior")[[*fit.units]]
        logs = log_densities(graph, ["radar_radius"], plain)["radar_radius"].values.ravel()
        chosen = np.random.default_rng(0).choice(
            len(logs), 200, p=np.exp(logs) / np.exp(logs).sum()
        )
        coordinates = populations_of(SPEC, plain).coordinates[None, chosen]
        return xr.DataTree.from_dict({"posterior": as_draws(SPEC, coordinates, SEASON)})

    moved = br.StormModel().fit(storms, extend=radar_says, sampler=importance, **QUICK)
    assert moved.summary().loc["cell_radius", "median"] == pytest.approx(2.5, abs=0.1)
    assert {"radar_radius", "summaries"} <= set(moved.group("log_likelihood"))
    assert moved.simulate(3, seed=1).sizes["storm"] == 3


def test_storms_with_no_dates_have_no_season(storms):
    undated = storms.drop_vars("start")
    assert br.StormModel().prior_predictive(undated, 5).sizes["storm"] == 5
    with pytest.raises(br.InputError, match="season"):
        br.StormModel(covariates=["season"]).prior_predictive(undated, 5)


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ({}, "storm_types"),
        ({"likelihood": "matched"}, "storm_types"),
        ({"covariates": ["heat"]}, "storm_types"),
        ({"priors": {"cell_radius": Prior("Gamma", alpha=4, beta=2)}}, "storm_types"),
        ({"varying": [*SPEC.varying, "birth_shape"]}, "storm_types"),
        ({"priors": {"cell_density": Prior("Gamma", alpha=4, beta=2)}}, "sweeping_clusters"),
        ({"varying": ["cell_intensity"]}, "sweeping_clusters"),
        ({"parts": ["motion"]}, "sweeping_clusters"),
    ],
)
def test_arguments_that_reshape_an_unnamed_model_keep_their_meaning(arguments, name):
    assert br.StormModel(**arguments).name == name


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"varying": ["cell_radius"]}, "every parameter varies"),
        ({"parts": ["gauge_factors"]}, "wetness field"),
    ],
)
def test_what_storm_types_cannot_have_is_refused(arguments, message):
    with pytest.raises(br.InputError, match=message):
        br.StormModel("storm_types", **arguments)


def test_the_likelihood_of_an_unnamed_model_keeps_the_priors_given(storms, monkeypatch):
    def learn(model, *_):
        raise LookupError(model.name, model.priors["cell_radius"])

    monkeypatch.setattr(br.StormModel, "_learn", learn)
    prior = Prior("Gamma", alpha=4, beta=2)
    with pytest.raises(LookupError) as reached:
        br.StormModel(priors={"cell_radius": prior}).likelihood(storms)
    assert reached.value.args == ("sweeping_clusters", prior)


def test_other_models_refuse_a_few_gauges(storms):
    with pytest.raises(br.InputError, match="Use the default model"):
        br.StormModel("poisson").fit(storms.isel(gauge=[0, 1, 2]))


def test_late_births_move_the_peak_later():
    def peak_times(lateness):
        storms = storms_of(one_population(birth_lateness=lateness), count=300)
        rains = np.split(storms["rain"].values.sum(axis=1), storms["first_step"].values[1:])
        return np.mean([(rain.argmax() + 0.5) / len(rain) for rain in rains])

    assert peak_times(0.1) < 0.42 and peak_times(5) > 0.5
