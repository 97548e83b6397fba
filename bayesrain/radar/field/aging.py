"""Aging functions: the cumulative hazard A(t) of a cell's life (Phelan, section 4).

Ages are in minutes. Parameters are numbers or tensors. To define another aging function, subclass
`Aging` with `lifetime` and `cumulative_hazard`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bayesrain.arrays import Floats, Tensor
from bayesrain.cells import ops
from bayesrain.cells.kernels import mean_decay
from bayesrain.cells.parameters import checked
from bayesrain.errors import InputError
from bayesrain.radar.field.integrals import gauss_legendre


class Aging(ABC):
    """The law of a cell's life, which outlasts an age t with probability exp(-A(t))."""

    #: The mean life. A stationary field needs it to be finite.
    lifetime: Tensor

    @abstractmethod
    def cumulative_hazard(self, age: Tensor) -> Tensor:
        """A(age), for ages above 0."""

    @property
    def kinks(self) -> Sequence[float]:
        """Ages at which the hazard jumps, for quadrature to respect."""
        return ()

    def death_by_frame(self, step: Tensor, count: int) -> Tensor:
        """The chance that a cell seen in n frames is gone from the next, for n = 1 to `count`.

        A birth falls anywhere in the step before the first sighting, so a cell is seen n times or
        more in proportion to its survival averaged over its n-th step. Parameters with two
        trailing axes of length 1 give one row each.
        """
        return self.death_between(step * np.arange(count + 1))

    def death_between(self, ages: Tensor) -> Tensor:
        """`death_by_frame` from its ages 0, step, 2 step and so on, which may be a tensor."""
        nodes, weights = gauss_legendre(3)
        hazard = self.cumulative_hazard(ages[:, None] + ages[1] * nodes)
        first = hazard[..., :1]
        log_seen = ops.log((weights * ops.exp(first - hazard)).sum(axis=-1)) - first[..., 0]
        return -ops.expm1(log_seen[..., 1:] - log_seen[..., :-1])

    def sample(self, count: int, rng: np.random.Generator, *, alive: bool = False) -> Floats:
        """Draw lives by inverting A. Cells `alive` at a given time have size-biased lives."""
        ages = self.lifetime * np.geomspace(1e-8, 1e12, 8000)
        with np.errstate(over="ignore"):
            share = -np.expm1(-self.cumulative_hazard(ages))
        if alive:
            share = np.cumsum(np.diff(share, prepend=0) * ages)
        return np.asarray(np.interp(rng.random(count) * share[-1], share, ages))


@dataclass(frozen=True, eq=False)
class ExponentialAging(Aging):
    """A constant hazard: A(t) = t / lifetime."""

    lifetime: Tensor

    def __post_init__(self) -> None:
        checked("lifetime", self.lifetime, 0)

    def cumulative_hazard(self, age: Tensor) -> Tensor:
        return age / self.lifetime


@dataclass(frozen=True, eq=False)
class WeibullAging(Aging):
    """A(t) ∝ t^shape: the hazard rises with age if `shape` is above 1, and falls if below."""

    lifetime: Tensor
    shape: Tensor

    def __post_init__(self) -> None:
        checked("lifetime", self.lifetime, 0)
        checked("shape", self.shape, 0)

    def cumulative_hazard(self, age: Tensor) -> Tensor:
        log_scale = ops.log(self.lifetime) - ops.gammaln(1 + 1 / self.shape)
        return ops.exp(self.shape * (ops.log(age) - log_scale))


@dataclass(frozen=True, eq=False)
class ParetoAging(Aging):
    """Phelan's A(t) = b ln(1 + ct/b), with b = `shape` above 1 and c = b / ((b - 1) lifetime)."""

    lifetime: Tensor
    shape: Tensor

    def __post_init__(self) -> None:
        checked("lifetime", self.lifetime, 0)
        checked("The shape of Pareto aging", self.shape, 1)

    def cumulative_hazard(self, age: Tensor) -> Tensor:
        return self.shape * ops.log1p(age / ((self.shape - 1) * self.lifetime))


class PiecewiseAging(Aging):
    """A hazard per minute that is constant between the ages in `edges`: one more rate than edge."""

    def __init__(self, edges: Sequence[float], rates: Sequence[Tensor]) -> None:
        self.edges, self.rates = [0.0, *map(float, edges)], [checked("rate", r, 0) for r in rates]
        if len(self.rates) != len(self.edges) or (np.diff(self.edges) <= 0).any():
            raise InputError("Piecewise aging needs rising, positive edges and one more rate.")
        self.lifetime, survival = 0.0, 1.0
        for rate, width in zip(self.rates, np.diff(self.edges), strict=False):
            self.lifetime = self.lifetime + survival * width * mean_decay(rate * width)
            survival = survival * ops.exp(-rate * width)
        self.lifetime = self.lifetime + survival / self.rates[-1]

    @property
    def kinks(self) -> Sequence[float]:
        return self.edges[1:]

    def cumulative_hazard(self, age: Tensor) -> Tensor:
        spans = pairwise([*self.edges, np.inf])
        return sum(
            rate * (ops.minimum(ops.maximum(age, low), high) - low)
            for rate, (low, high) in zip(self.rates, spans, strict=True)
        )


def named_aging(
    name: str, level: Tensor, shape: Tensor = None, edges: Sequence[float] = ()
) -> Aging:
    """Exponential, Weibull or Pareto aging of mean life `level`, or piecewise, named in lower case.

    The piecewise hazard is 1 / `level` at old ages, and `shape[i]` times that before edge i.
    """
    if name == "exponential":
        return ExponentialAging(level)
    if name == "piecewise":
        return PiecewiseAging(edges, [*(shape[i] / level for i in range(len(edges))), 1 / level])
    return {"weibull": WeibullAging, "pareto": ParetoAging}[name](level, shape)
