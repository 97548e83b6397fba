"""Sampling the storm model until it has converged, within the region that was simulated."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import batched

import numpy as np
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesrain.arrays import Floats
from bayesrain.compute import Compute
from bayesrain.errors import InputError, require_known
from bayesrain.inference.diagnostics import MAX_DIVERGENT_SHARE, convergence, summarise
from bayesrain.inference.interpreted import (
    WORTH_COMPILING,
    InterpretedModel,
    join_traces,
    unconstrained,
)
from bayesrain.inference.sampling import spawn_seeds
from bayesrain.inference.variational import Approximation
from bayesrain.storms.graph import STORM_LOGS, build_graph, guess_data
from bayesrain.storms.jumps import Jumper
from bayesrain.storms.learned import LearnedDensity
from bayesrain.storms.learning import Normal, Region
from bayesrain.storms.locate import Lesson, Locator, arrays_as_dataset, near_edge, region_around
from bayesrain.storms.pointwise import log_likelihood, surprise
from bayesrain.storms.population import Population, starting_values
from bayesrain.storms.spec import Spec
from bayesrain.storms.summaries import SUMMARIES

# The draws of the first round, and the most that are kept: longer chains are thinned.
_FIRST_ROUND, _MOST_KEPT = 500, 2000
# The legs in each later round, and their draws. Storms jump between legs, so each warms up anew.
_LATER_ROUNDS, _LEG, _LEG_TUNE = (5, 5, 5, 10, 10, 20, 20), 100, 30
# On a whitened scale a trajectory turns back after about π. With thousands of dimensions NUTS
# often misses that turn and doubles its work, so the doublings are capped to stop it there.
_TRAJECTORY, _LEAST_DEPTH, _MOST_DEPTH = 3.0, 5, 8


@dataclass(frozen=True)
class Chains:
    """How to run NUTS. With no `draws`, the chains go on until they converge, within a limit."""

    draws: int | None
    tune: int
    chains: int
    compute: Compute
    backend: str = "auto"

    def __post_init__(self) -> None:
        require_known([self.backend], ("auto", "numba", "numpy"), "backend")
        if min(self.tune, self.chains, 1 if self.draws is None else self.draws) < 1:
            raise InputError("draws, tune and chains must each be at least 1.")

    def prepare(self, spec: Spec, graph: pm.Model) -> InterpretedModel:
        """Make `graph` ready, compiling it if that will save time."""
        long = self.chains * (self.tune + (self.draws or _FIRST_ROUND)) >= WORTH_COMPILING
        # The Gaussian field's time goes on factorising matrices, which compiling can't hasten.
        pays = long and spec.likelihood == "simulated"
        compiled = self.backend == "numba" or (self.backend == "auto" and pays)
        with self.compute.bar(
            "Compiling (slow the first time)" if compiled else "Building the graph"
        ):
            model = InterpretedModel.of(graph, compiled=compiled)
            model.call(model.logp_gradient, model.origin)
        return model

    def run(
        self,
        spec: Spec,
        graph: pm.Model,
        model: InterpretedModel,
        guess: Approximation,
        seed: int,
        give_up: Callable[[xr.Dataset], bool] = lambda _: False,
        jumper: Jumper | None = None,
    ) -> xr.DataTree:
        """Sample `model`, which is `graph` prepared, from about the guess.

        The chains also stop after any round whose posterior makes `give_up` true.
        """
        with threadpool_limits(1):
            model = model.centred(unconstrained(graph, starting_values(spec, guess)), STORM_LOGS)
        start, first, *seeds = spawn_seeds(seed, 2 + len(_LATER_ROUNDS))
        nuts = {"target_accept": 0.8, "maxdepth": _LEAST_DEPTH}
        trace, points = model.sample(
            model.starts(self.chains, start),
            seed=first,
            compute=self.compute,
            draws=self.draws or _FIRST_ROUND,
            tune=self.tune,
            **nuts,
        )
        trace, stride = _compact(trace), 1
        for legs, own in zip(_LATER_ROUNDS, seeds, strict=True):
            if self.draws or give_up(posterior := _posterior(trace)):
                break
            statistics = trace.children["sample_stats"].to_dataset()
            if (state := convergence(summarise(posterior, spec.units()), statistics)).ok:
                break
            steps = _TRAJECTORY / np.median(statistics["step_size"][:, -_LEG:])
            nuts["maxdepth"] = int(np.clip(np.ceil(np.log2(steps + 1)), _LEAST_DEPTH, _MOST_DEPTH))
            if state.divergent_share >= MAX_DIVERGENT_SHARE:
                nuts["target_accept"] = (1 + nuts["target_accept"]) / 2
            if posterior.sizes["draw"] >= _MOST_KEPT:
                trace, stride = trace.isel(draw=slice(None, None, 2)), 2 * stride
            pieces, quiet = [trace], replace(self.compute, progress=False)
            label = f"Going on: R-hat {state.max_r_hat:.3f}, ESS {state.min_ess:.0f}"
            with self.compute.bar(label, legs) as advance:
                for jumping, sampling in batched(spawn_seeds(own, 2 * legs), 2):
                    if jumper:
                        points = jumper(model, points, posterior, jumping)
                    piece, points = model.sample(
                        points,
                        seed=sampling,
                        compute=quiet,
                        draws=_LEG,
                        tune=_LEG_TUNE,
                        thin=stride,
                        **nuts,
                    )
                    pieces.append(_compact(piece))
                    advance(len(pieces) - 1)
            trace = join_traces(pieces, "draw")
        return trace


def _compact(trace: xr.DataTree) -> xr.DataTree:
    # Single precision halves the file, and is far finer than the Monte Carlo error.
    trace[f"posterior/{STORM_LOGS}"] = _posterior(trace)[STORM_LOGS].astype(np.float32)
    return trace


def _posterior(trace: xr.DataTree) -> xr.Dataset:
    return trace.children["posterior"].to_dataset()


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


def _region_of(spec: Spec, posterior: xr.Dataset) -> Region:
    logs = np.concatenate(storm_logs(spec, posterior))
    populations = Population.from_draws(spec, posterior)
    everywhere = populations.draw_logs(
        np.zeros(populations.effects.shape[:2]), np.random.default_rng(0)
    )
    return region_around(spec, *(Normal(x.mean(axis=0), np.cov(x.T)) for x in (logs, everywhere)))


def sample_learned(locator: Locator, lesson: Lesson, chains: Chains, seed: int) -> xr.DataTree:
    """The trace, with each storm's scores and the learned `likelihood` that it rests on."""
    spec = locator.spec
    first, relearn, second, scoring = spawn_seeds(seed, 4)
    graph = build_graph(spec, locator.evidence, lesson.density, lesson.guess)
    model = chains.prepare(spec, graph)
    strays, jumper = partial(_strays, lesson.density), partial(Jumper, locator.evidence)
    trace = chains.run(spec, graph, model, lesson.guess, first, strays, jumper(lesson))
    if strays(posterior := _posterior(trace)):
        guess = lesson.guess._replace(mean=Population.from_draws(spec, posterior).mean.mean(axis=0))
        lesson = locator.learn_again(_region_of(spec, posterior), guess, relearn)
        model = model.with_data(**lesson.density.arrays, **guess_data(spec, lesson.guess))
        trace = chains.run(spec, graph, model, lesson.guess, second, jumper=jumper(lesson))
        posterior = _posterior(trace)

    density, evidence = lesson.density, locator.evidence
    with chains.compute.bar("Scoring each storm"), threadpool_limits(1):
        trace["log_likelihood"] = log_likelihood(
            density, lesson.guess, evidence, posterior, scoring
        )
        trace["surprise"] = surprise(
            density, evidence, storm_logs(spec, posterior).mean(axis=0), scoring
        )
    coords = {"storm": posterior["storm"].values, "summary": list(SUMMARIES)}
    trace["observed_data"] = xr.Dataset({"summaries": (tuple(coords), evidence.summaries)}, coords)
    trace["likelihood"] = arrays_as_dataset(density.arrays).assign_attrs(
        near_edge=int(_strays(density, posterior))
    )
    return trace
