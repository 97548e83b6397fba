"""Running the chains of a storm model, in rounds until they have converged."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import batched
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesrain.arrays import Floats
from bayesrain.compute import Compute
from bayesrain.errors import InputError
from bayesrain.inference.diagnostics import MAX_DIVERGENT_SHARE, Convergence, convergence, summarise
from bayesrain.inference.interpreted import (
    InterpretedModel,
    join_traces,
    unconstrained,
)
from bayesrain.inference.sampling import spawn_seeds
from bayesrain.inference.variational import Approximation
from bayesrain.storms.graph import STORM_LOGS
from bayesrain.storms.jumps import Jumper
from bayesrain.storms.population import starting_values
from bayesrain.storms.spec import Spec

# The draws of the first round, and the most that are kept: longer chains are thinned.
_FIRST_ROUND, _MOST_KEPT = 500, 2000
# With a larger R-hat, the first round counts as more warm-up and is drawn again.
_STILL_ARRIVING = 1.1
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

    def __post_init__(self) -> None:
        if min(self.tune, self.chains, 1 if self.draws is None else self.draws) < 1:
            raise InputError("draws, tune and chains must each be at least 1.")

    def prepare(self, spec: Spec, graph: pm.Model) -> InterpretedModel:
        """Make `graph` ready to sample."""
        # The Gaussian field's time goes on factorising matrices, which compiling can't hasten.
        with self.compute.bar("Building the graph"):
            model = InterpretedModel.of(graph, compiled=spec.likelihood == "simulated")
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
        start, first, again, *seeds = spawn_seeds(seed, 3 + len(_LATER_ROUNDS))
        nuts = {"target_accept": 0.8, "maxdepth": _LEAST_DEPTH}
        run = _Run(spec, model, jumper, self.compute, model.starts(self.chains, start), nuts)
        trace = run.sample(self.draws or _FIRST_ROUND, self.tune, first, self.compute)
        if self.draws:
            return trace
        if run.state(trace).max_r_hat > _STILL_ARRIVING:
            trace = run.go_on(trace, _FIRST_ROUND // _LEG, again)
        for legs, own in zip(_LATER_ROUNDS, seeds, strict=True):
            if give_up(posterior_of(trace)) or run.state(trace).ok:
                break
            if posterior_of(trace).sizes["draw"] >= _MOST_KEPT:
                trace, run.stride = trace.isel(draw=slice(None, None, 2)), 2 * run.stride
            trace = join_traces([trace, run.go_on(trace, legs, own)], "draw")
        return trace


@dataclass
class _Run:
    """Chains under way: the `points` where they stand, and how they move."""

    spec: Spec
    model: InterpretedModel
    jumper: Jumper | None
    compute: Compute
    points: list[Floats]
    nuts: dict[str, Any]
    #: One draw in this many is kept.
    stride: int = 1

    def state(self, trace: xr.DataTree) -> Convergence:
        summary = summarise(posterior_of(trace), self.spec.units())
        return convergence(summary, trace.children["sample_stats"].to_dataset())

    def sample(self, draws: int, tune: int, seed: int, compute: Compute) -> xr.DataTree:
        options = {"draws": draws, "tune": tune, "thin": self.stride, **self.nuts}
        trace, self.points = self.model.sample(self.points, seed=seed, compute=compute, **options)
        # Single precision halves the file, and is far finer than the Monte Carlo error.
        trace[f"posterior/{STORM_LOGS}"] = posterior_of(trace)[STORM_LOGS].astype(np.float32)
        return trace

    def go_on(self, trace: xr.DataTree, legs: int, seed: int) -> xr.DataTree:
        """The draws of further legs, with the settings that `trace` calls for."""
        state = self.state(trace)
        if state.divergent_share >= MAX_DIVERGENT_SHARE:
            self.nuts["target_accept"] = (1 + self.nuts["target_accept"]) / 2
        sizes = trace.children["sample_stats"].to_dataset()["step_size"].values
        steps = _TRAJECTORY / np.median(sizes[:, -_LEG:])
        self.nuts["maxdepth"] = int(np.clip(np.ceil(np.log2(steps + 1)), _LEAST_DEPTH, _MOST_DEPTH))
        pieces, quiet = [], replace(self.compute, progress=False)
        label = f"Going on: R-hat {state.max_r_hat:.3f}, ESS {state.min_ess:.0f}"
        with self.compute.bar(label, legs) as advance:
            for jumping, sampling in batched(spawn_seeds(seed, 2 * legs), 2):
                if self.jumper:
                    self.points = self.jumper(self.model, self.points, posterior_of(trace), jumping)
                pieces.append(self.sample(_LEG, _LEG_TUNE, sampling, quiet))
                advance(len(pieces))
        return join_traces(pieces, "draw")


def posterior_of(trace: xr.DataTree) -> xr.Dataset:
    """The draws in a trace."""
    return trace.children["posterior"].to_dataset()
