"""Sampling the storm model until it has converged, within the region that was simulated."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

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
from bayesrain.storms.learned import LearnedDensity
from bayesrain.storms.learning import Normal, Region
from bayesrain.storms.locate import Lesson, Locator, arrays_as_dataset, near_edge, region_around
from bayesrain.storms.pointwise import log_likelihood, surprise
from bayesrain.storms.population import Population, starting_values
from bayesrain.storms.spec import Spec
from bayesrain.storms.summaries import SUMMARIES

# The draws with which each round continues the chains. Longer chains are thinned, to bound memory.
_ROUNDS, _MOST_KEPT = (500, 500, 1000, 1000, 1000, 2000, 2000), 2000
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
        long = self.chains * (self.tune + (self.draws or _ROUNDS[0])) >= WORTH_COMPILING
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
    ) -> xr.DataTree:
        """Sample `model`, which is `graph` prepared, from about the guess.

        The chains also stop after any round whose posterior makes `give_up` true.
        """
        with threadpool_limits(1):
            model = model.centred(unconstrained(graph, starting_values(spec, guess)), STORM_LOGS)
        rounds = _ROUNDS if self.draws is None else (self.draws,)
        first, *seeds = spawn_seeds(seed, 1 + len(rounds))
        points, pieces, stride = model.starts(self.chains, first), list[xr.DataTree](), 1
        nuts = {"tune": self.tune, "target_accept": 0.8, "maxdepth": _LEAST_DEPTH}
        label = "Sampling chains"
        for draws, own in zip(rounds, seeds, strict=True):
            if sum(_posterior(piece).sizes["draw"] for piece in pieces) >= _MOST_KEPT:
                pieces = [piece.isel(draw=slice(None, None, 2)) for piece in pieces]
                stride *= 2
            piece, points = model.sample(
                points,
                seed=own,
                compute=self.compute,
                draws=draws,
                thin=stride,
                label=label,
                **nuts,
            )
            # Single precision halves the file, and is far finer than the Monte Carlo error.
            piece[f"posterior/{STORM_LOGS}"] = _posterior(piece)[STORM_LOGS].astype(np.float32)
            pieces.append(piece)
            trace = join_traces(pieces, "draw")
            posterior, statistics = _posterior(trace), trace.children["sample_stats"].to_dataset()
            if self.draws or give_up(posterior):
                break
            if (state := convergence(summarise(posterior, spec.units()), statistics)).ok:
                break
            steps = _TRAJECTORY / np.median(piece["sample_stats/step_size"])
            nuts["maxdepth"] = int(np.clip(np.ceil(np.log2(steps + 1)), _LEAST_DEPTH, _MOST_DEPTH))
            label = f"Going on: R-hat {state.max_r_hat:.3f}, ESS {state.min_ess:.0f}"
            if state.divergent_share >= MAX_DIVERGENT_SHARE:
                nuts["target_accept"] = (1 + nuts["target_accept"]) / 2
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
    strays = partial(_strays, lesson.density)
    trace = chains.run(spec, graph, model, lesson.guess, first, give_up=strays)
    if strays(posterior := _posterior(trace)):
        guess = lesson.guess._replace(mean=Population.from_draws(spec, posterior).mean.mean(axis=0))
        lesson = locator.learn_again(_region_of(spec, posterior), guess, relearn)
        model = model.with_data(**lesson.density.arrays, **guess_data(spec, lesson.guess))
        trace = chains.run(spec, graph, model, lesson.guess, second)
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
