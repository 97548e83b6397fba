"""The PyMC model of a matched population, and its posterior."""

import numpy as np
import pymc as pm
import xarray as xr
from scipy.stats import chi2, norm
from threadpoolctl import threadpool_limits

from bayesrain.arrays import Floats
from bayesrain.compute import Compute
from bayesrain.inference.groups import PRIOR_DRAWS, add_groups
from bayesrain.inference.nuts import run_chains
from bayesrain.inference.sample import Sampling, nuts_record, sample, with_groups
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.storms.likelihood.observed import Observed
from bayesrain.storms.likelihood.predictive import observed_group, summary_table
from bayesrain.storms.likelihood.training import Normal
from bayesrain.storms.matching.earlier import Earlier
from bayesrain.storms.matching.pointwise import own_groups
from bayesrain.storms.matching.rounds import MOST_DRIFT, Outcome, Rounds, has_normal_priors
from bayesrain.storms.population.prior import add_terms
from bayesrain.storms.population.types import UNBOUNDED, TypedPopulations, as_draws
from bayesrain.storms.reuse import Shelf
from bayesrain.storms.spec import Spec

_DRAWS, _THINNING, _TUNE = 500, 3, 150


def run_rounds(
    spec: Spec, storms: xr.Dataset, simulations: int, shelf: Shelf, seed: int, compute: Compute
) -> tuple[Rounds, Outcome]:
    """Go on from what the `shelf` holds. With nothing there, settled rounds leave it theirs."""
    kept = shelf.take()
    rounds = Rounds.of(storms, spec, None if kept is None else Earlier(kept.to_dataset()))
    outcome = rounds.run(simulations, seed, compute)
    if kept is None and outcome.drift < MOST_DRIFT:
        shelf.put(xr.DataTree(rounds.handed_on(outcome).data))
    return rounds, outcome


def matched_graph(rounds: Rounds, outcome: Outcome) -> pm.Model:
    """The priors, and the whitened statistics about their means, which are linear here."""
    match, simulator = outcome.match, rounds.simulator
    with pm.Model() as model:
        coordinates = add_terms(simulator.spec, simulator.statistics.covariates)
        means = pm.math.dot(match.slopes, coordinates - match.origin)
        pm.Normal("statistics", means, 1, observed=match.gap)
    return model


def _log_priors(spec: Spec, draws: xr.Dataset) -> xr.Dataset:
    """The `log_prior` group, where `has_normal_priors`."""
    found = {}
    for term in spec.terms:
        value, given = draws[term.name], spec.priors[term.name].parameters
        density = norm.logpdf(UNBOUNDED[term.scale](value.values), given["mu"], given["sigma"])
        slope = {"log": value, "logit": value * (1 - value), "plain": xr.ones_like(value)}
        found[term.name] = density - np.log(slope[term.scale])
    return xr.Dataset(found)


def _sample_normal(rounds: Rounds, posterior: Normal, sampling: Sampling) -> xr.DataTree:
    """Sample the graph's density in its closed form, which spares a minute of compiling."""
    spec, covariates = rounds.simulator.spec, rounds.simulator.statistics.covariates
    starting, moving, drawing = spawn_seeds(sampling.seed, 3)
    size, thin = len(posterior.mean), 1 if sampling.draws else _THINNING
    tune = sampling.tune or _TUNE
    points, statistics = run_chains(
        lambda white: (-float(white @ white) / 2, -white),
        list(np.random.default_rng(starting).uniform(-2, 2, (sampling.chains, size))),
        seed=moving,
        compute=sampling.compute,
        draws=sampling.draws or _DRAWS * _THINNING,
        tune=tune,
    )
    prior = np.random.default_rng(drawing).standard_normal((1, PRIOR_DRAWS, size))
    drawn, expected = (
        as_draws(spec, normal.mean + white @ np.linalg.cholesky(normal.covariance).T, covariates)
        for normal, white in ((posterior, points[:, ::thin]), (rounds.prior, prior))
    )
    statistics = statistics.thin(draw=thin).assign_coords(draw=drawn["draw"])
    statistics.attrs |= nuts_record(tune, {}) | {"thinning": thin}
    groups = {"posterior": drawn, "sample_stats": statistics, "prior": expected}
    return xr.DataTree.from_dict(groups | {"log_prior": _log_priors(spec, drawn)})


def _sample_graph(rounds: Rounds, outcome: Outcome, sampling: Sampling) -> xr.DataTree:
    spec, graph = rounds.simulator.spec, matched_graph(rounds, outcome)
    centre = as_draws(
        spec, outcome.posterior.mean[None, None], rounds.simulator.statistics.covariates
    )
    start = {term.name: centre[term.name].values[0, 0] for term in spec.terms}
    sampling = sampling.with_defaults(draws=2 * _DRAWS, tune=2 * _TUNE)
    trace = sample(graph, sampling, start=start, target_accept=0.9)
    return with_groups(graph, trace, parameters=spec.units(), seed=sampling.seed)


def _strays(drawn: Floats, simulated: Normal) -> bool:
    """Whether an extension has pulled the posterior out of the populations that were simulated."""
    gap = drawn.mean(axis=0) - simulated.mean
    return bool(gap @ np.linalg.solve(simulated.covariance, gap) > chi2.isf(0.5, len(gap)))


def sample_matched(
    spec: Spec, observed: Observed, simulations: int, shelf: Shelf, sampling: Sampling
) -> xr.DataTree:
    """The trace, with the wetness, and the groups from which `over_draws` makes the rest."""
    matching, wetting, scoring = spawn_seeds(sampling.seed, 3)
    storms, compute = observed.storms, sampling.compute
    rounds, outcome = run_rounds(spec, storms, simulations, shelf, matching, compute)
    if has_normal_priors(spec) and not (sampling.extend or sampling.sampler):
        trace = _sample_normal(rounds, outcome.posterior, sampling)
    else:
        trace = _sample_graph(rounds, outcome, sampling)
    trace.children["sample_stats"].attrs["simulations"] = simulations
    drawn = trace.children["posterior"].to_dataset()
    with compute.bar("Scoring each storm"), threadpool_limits(1):
        table = summary_table(observed, spec)
        groups = own_groups(rounds, outcome, table, scoring)
        groups["likelihood"].attrs |= {
            "near_edge": int(
                _strays(TypedPopulations.from_draws(spec, drawn).coordinates, outcome.posterior)
            ),
            "unsettled": int(outcome.drift >= MOST_DRIFT),
            "reused": int(rounds.earlier is not None),
        }
        groups["constant_data"] = table.to_dataset(name="observed_summaries")
        groups["observed_data"] = observed_group(table.isel(summary=0))
        wetness = outcome.terrain.draws(drawn.sizes["chain"], drawn.sizes["draw"], wetting)
        groups["posterior"] = wetness.assign_coords(drawn[["chain", "draw"]].coords)
    return add_groups(trace, groups)
