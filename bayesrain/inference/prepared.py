"""Sampling a PyMC model with nutpie with no wait for numba, in chains that can go on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, pairwise
from math import prod
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.compile import SharedVariable
from pytensor.graph import FunctionGraph, clone_replace, rewrite_graph
from pytensor.graph.traversal import graph_inputs

from bayesrain.arrays import Bools, Floats
from bayesrain.compute import Compute
from bayesrain.inference.compiler import compile_graph
from bayesrain.inference.interpreter import Function, interpret, simplified
from bayesrain.inference.sampling import spawn_seeds
from bayesrain.inference.target import Target

_CURVATURE_SAMPLES = 4
_NUDGE = 0.01
# A value out of bounds still gives a log density that is not finite, which the sampler rejects.
_BEFORE_GRADIENT = ["local_remove_check_parameter", "canonicalize", "stabilize"]


def unconstrained(model: pm.Model, values: Mapping[str, Any]) -> dict[str, Floats]:
    """The `values` of free variables on the scale that the sampler moves on."""
    result = {}
    for variable in model.free_RVs:
        if variable.name in values:
            value, transform = (
                pt.as_tensor(values[variable.name]),
                model.rvs_to_transforms[variable],
            )
            value = transform.forward(value, *variable.owner.inputs) if transform else value
            with np.errstate(all="ignore"):
                # A value that its prior rules out gives way to the middle of what it allows.
                result[variable.name] = np.nan_to_num(
                    value.eval(mode="FAST_COMPILE"), posinf=0, neginf=0
                )
    return result


@dataclass(frozen=True)
class _Recipe:
    """Graphs that take the values of `data`, then free variables of these `shapes`."""

    logp_gradient: FunctionGraph
    expand: FunctionGraph
    data: list[tuple[str | None, Any]]
    shapes: list[tuple[int, ...]]
    compiled: bool

    def functions(self) -> dict[str, Any]:
        values = [value for _, value in self.data]
        link = compile_graph if self.compiled else _interpreted
        return {
            "logp_gradient": link(self.logp_gradient, values, self.shapes),
            "expand": link(self.expand, values, self.shapes),
        }


def _interpreted(
    graph: FunctionGraph, data: Sequence[Any], shapes: Sequence[tuple[int, ...]]
) -> Function:
    function, bounds = interpret(graph), list(pairwise(accumulate(map(prod, shapes), initial=0)))
    return lambda point: function(
        *data, *[point[a:b].reshape(shape) for (a, b), shape in zip(bounds, shapes, strict=True)]
    )


@dataclass(frozen=True)
class PreparedModel:
    """A model as plain functions of one flat point.

    The sampler moves y. The model's flat unconstrained point is `origin` + y, except in the
    entries `dense`, where it is `origin` + `factor` @ y.
    """

    logp_gradient: Function
    expand: Function
    recipe: _Recipe
    #: The free variable behind each entry of the flat point.
    entries: np.ndarray
    #: The dimensions of each variable that `expand` returns, where it has any.
    variables: dict[str, tuple[str, ...] | None]
    coords: dict[str, pd.Index]
    origin: Floats
    dense: Bools
    factor: Floats

    @classmethod
    def of(cls, model: pm.Model, *, compiled: bool = True) -> Self:
        """Prepare `model`. If its time goes on large matrices, it is better not `compiled`."""
        known = model.eval_rv_shapes()
        shapes = [tuple(map(int, known[value.name])) for value in model.value_vars]
        sizes = [prod(shape) for shape in shapes]
        logp = rewrite_graph(model.logp(), include=_BEFORE_GRADIENT)
        gradient = pt.concatenate([slope.ravel() for slope in pt.grad(logp, model.value_vars)])
        values = model.replace_rvs_by_values(model.unobserved_RVs)
        shared = [
            v for v in graph_inputs([logp, gradient, *values]) if isinstance(v, SharedVariable)
        ]
        pieces = {variable: variable.type() for variable in shared}
        inputs = [*pieces.values(), *model.value_vars]
        recipe = _Recipe(
            simplified(inputs, clone_replace([logp, gradient], pieces)),
            simplified(inputs, clone_replace(values, pieces)),
            [(v.name, np.array(v.get_value(), order="C")) for v in shared],
            shapes,
            compiled,
        )
        return cls(
            **recipe.functions(),
            recipe=recipe,
            entries=np.repeat([variable.name for variable in model.free_RVs], sizes),
            variables={v.name: model.named_vars_to_dims.get(v.name) for v in model.unobserved_RVs},
            coords={name: pd.Index(labels) for name, labels in model.coords.items()},
            origin=np.zeros(sum(sizes)),
            dense=np.zeros(sum(sizes), bool),
            factor=np.eye(0),
        )

    def with_data(self, **updates: Any) -> Self:
        """Swap named data for values of the same shape."""
        if unknown := set(updates) - {name for name, _ in self.recipe.data}:
            raise KeyError(f"The model has no data named {min(unknown)!r}.")
        data = [
            (n, np.array(updates[n], v.dtype, order="C") if n in updates else v)
            for n, v in self.recipe.data
        ]
        recipe = replace(self.recipe, data=data)
        return replace(self, **recipe.functions(), recipe=recipe)

    def call(self, function: Function, point: Floats) -> Any:
        """Evaluate `logp_gradient` or `expand` at a flat unconstrained point."""
        with np.errstate(all="ignore"):
            return function(point)

    def centred(self, start: Mapping[str, Floats], standard: str | None = None) -> Self:
        """Centre on `unconstrained` values, and undo the correlations that the curvature shows.

        The variable named `standard`, which may be large, is taken to be standard normal already.
        """
        origin, dense = np.zeros(len(self.entries)), self.entries != standard
        for name, value in start.items():
            origin[self.entries == name] = np.ravel(value)
        rng, curvature = np.random.default_rng(0), np.zeros((dense.sum(),) * 2)
        for _ in range(_CURVATURE_SAMPLES):
            point = np.where(dense, origin, rng.standard_normal(len(origin)))
            slope = self.call(self.logp_gradient, point)[1][dense]
            for row, entry in enumerate(np.flatnonzero(dense)):
                nudged = point + _NUDGE * (np.arange(len(point)) == entry)
                curvature[row] += slope - self.call(self.logp_gradient, nudged)[1][dense]
        curvature = np.nan_to_num(curvature + curvature.T, posinf=0, neginf=0)
        sizes, directions = np.linalg.eigh(curvature / (2 * _NUDGE * _CURVATURE_SAMPLES))
        factor = (directions / np.sqrt(np.maximum(abs(sizes), 1.0))) @ directions.T
        return replace(self, origin=origin, dense=dense, factor=factor)

    def _target(self) -> Target:
        return Target(
            self.logp_gradient,
            self.expand,
            self.variables,
            self.coords,
            self.origin,
            np.flatnonzero(self.dense),
            self.factor,
        )

    def values_at(self, y: Floats) -> dict[str, Floats]:
        """Every variable's value, at a point on the sampler's scale."""
        return self._target().values_at(y)

    def starts(self, chains: int, seed: int) -> list[Floats]:
        """Scattered first points, about as wide as the posterior once `centred`."""
        return list(np.random.default_rng(seed).uniform(-1.5, 1.5, (chains, len(self.origin))))

    def sample(
        self,
        starts: Sequence[Floats],
        *,
        seed: int,
        compute: Compute,
        thin: int = 1,
        **nuts: Any,
    ) -> tuple[xr.DataTree, list[Floats]]:
        """Run a chain from each start; returns the trace, and the points at which they stopped.

        One draw in `thin` is kept. Further keywords, such as `draws` and `tune`, go to
        `bayesrain.inference.sampling.sample`.
        """
        # Threads would spend a third of their time waiting for the interpreter lock.
        tasks = zip(starts, spawn_seeds(seed, len(starts)), strict=True)
        traces, ends = zip(
            *replace(compute, scheduler=None).map(
                partial(self._target().chain, thin, nuts),
                tasks,
                "Sampling chains",
                threads=False,
            ),
            strict=True,
        )
        return join_traces(traces, "chain"), list(ends)


def join_traces(traces: Sequence[xr.DataTree], dim: str) -> xr.DataTree:
    """Put traces side by side along "chain", or end to end along "draw"."""
    groups = {
        name: xr.concat([t.children[name].to_dataset() for t in traces], dim)
        for name in traces[0].children
    }
    return xr.DataTree.from_dict(
        {n: g.assign_coords({dim: np.arange(g.sizes[dim])}) for n, g in groups.items()}
    )
