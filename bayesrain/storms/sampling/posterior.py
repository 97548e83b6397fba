"""The posterior under a learned likelihood, within the region that was simulated."""

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesrain.arrays import Floats
from bayesrain.inference.hierarchy.variational import Approximation
from bayesrain.inference.sample import with_groups
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.storms.likelihood.density import LearnedDensity, arrays_as_dataset
from bayesrain.storms.likelihood.pointwise import log_likelihood, surprise
from bayesrain.storms.likelihood.predictive import predictive_groups, summary_table
from bayesrain.storms.likelihood.search import (
    Learned,
    Search,
    near_edge,
    proposal_around,
)
from bayesrain.storms.likelihood.training import Normal, Proposal
from bayesrain.storms.population.graph import STORM_LOGS
from bayesrain.storms.population.prior import Population
from bayesrain.storms.sampling.chains import Chains, posterior_of
from bayesrain.storms.sampling.rounding import rounded
from bayesrain.storms.spec import Spec

# What has a value for every draw and storm, and so makes up most of a file.
_BY_STORM = (
    ("posterior", STORM_LOGS),
    ("posterior", "storm_log_share_detected"),
    ("log_likelihood", "summaries"),
    ("posterior_predictive", "summaries"),
)


def storm_logs(spec: Spec, posterior: xr.Dataset) -> Floats:
    """(draw, storm, parameter) logarithms of all the parameters, for a hundred or so draws."""
    thinned = posterior.thin(draw=max(1, posterior.sizes["draw"] // 25))
    own = thinned[STORM_LOGS].values.reshape(-1, *thinned[STORM_LOGS].shape[2:])
    logs: Floats = np.repeat(
        Population.from_draws(spec, thinned).mean[:, None], own.shape[1], axis=1
    )
    logs[:, :, : own.shape[2]] = own
    return logs


def _strays(density: LearnedDensity, posterior: xr.Dataset) -> bool:
    return near_edge(density, np.concatenate(storm_logs(density.spec, posterior)))


def _proposal_of(spec: Spec, posterior: xr.Dataset) -> Proposal:
    logs = np.concatenate(storm_logs(spec, posterior))
    populations = Population.from_draws(spec, posterior)
    everywhere = populations.draw_logs(
        np.zeros(populations.effects.shape[:2]), np.random.default_rng(0)
    )
    return proposal_around(spec, *(Normal(x.mean(axis=0), np.cov(x.T)) for x in (logs, everywhere)))


def _guess_at(spec: Spec, guess: Approximation, posterior: xr.Dataset) -> Approximation:
    populations, size = Population.from_draws(spec, posterior), len(spec.varying)
    covariance = guess.covariance.copy()
    covariance[:size, :size] = (populations.cholesky @ populations.cholesky.mT).mean(axis=0)
    return guess.moved(
        populations.mean.mean(axis=0), covariance, storm_logs(spec, posterior).mean(axis=0)
    )


def sample_learned(search: Search, learned: Learned, chains: Chains, seed: int) -> xr.DataTree:
    """The trace, with each storm's scores and the learned `likelihood` that it rests on.

    If the first draws lie at the edge of the likelihood's simulations, it is learned once more
    where they are.
    """
    spec, observed, sampling = search.spec, search.observed, chains.sampling
    scoring, moving, learning, again = spawn_seeds(seed, 4)
    started, abandoned = chains.start(observed, learned.density, learned.guess, moving), 0
    if _strays(learned.density, first := started.posterior):
        guess, abandoned = _guess_at(spec, learned.guess, first), first.sizes["draw"]
        learned = search.learn_again(_proposal_of(spec, first), guess, learning)
        started = chains.start(observed, learned.density, learned.guess, again)
    trace = started.finish()
    posterior, record = posterior_of(trace), trace.children["sample_stats"].attrs
    record.update(
        restarts=int(abandoned > 0),
        discarded_draws=abandoned + record.get("discarded_draws", 0),
        simulations=search.simulations,
    )

    density, logs = learned.density, storm_logs(spec, posterior).mean(axis=0)
    with sampling.compute.bar("Scoring each storm"), threadpool_limits(1):
        table, covariates = summary_table(observed, spec), observed.covariates.to_numpy(float)
        groups = predictive_groups(density, table.isel(summary=0), covariates, posterior, scoring)
        groups["constant_data"] = table.to_dataset(name="observed_summaries")
        groups["log_likelihood"] = log_likelihood(
            density, learned.guess, observed, posterior, scoring
        )
        groups["surprise"] = surprise(density, observed, logs, scoring)
        groups["likelihood"] = arrays_as_dataset(density.arrays).assign_attrs(
            near_edge=int(_strays(density, posterior)), reused=int(learned.reused)
        )
        trace = with_groups(chains.graph, trace, parameters=spec.units(), own=groups, seed=scoring)
    # Last of all, so that an extension's densities are those of the draws as they were made.
    for group, name in _BY_STORM:
        if name in (drawn := trace.children[group].to_dataset()):
            trace[f"{group}/{name}"] = rounded(drawn[name])
    return trace
