"""Clustered births (Cox and Isham 1988). Without one of these, births are Poisson.

A cluster's centre moves with its cells, which are born a Gaussian `cluster_radius` (km) from it.
In both processes the time between two births in a cluster is Laplace with scale `cluster_duration`
(minutes), so their second moments differ only in `partners`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from bayesrain.arrays import Floats, Ints, Tensor
from bayesrain.cells import ops
from bayesrain.cells.parameters import checked
from bayesrain.radar.field.integrals import gauss_legendre
from bayesrain.radar.field.marks import FixedMark, Mark

type OfAge = Callable[[Tensor], Tensor]

_NODES, _WEIGHTS = gauss_legendre(32)


def _up_to(function: OfAge, span: Tensor) -> Tensor:
    """∫ function(u) du for u from 0 to `span`, along a new last axis."""
    return span * (function(span[..., None] * _NODES) * _WEIGHTS).sum(axis=-1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Clusters(ABC):
    """Cells born in clusters, with a mean of `cells_per_cluster` in each.

    The intensities of a cluster's cells share one factor, drawn from `strengths`.
    """

    cells_per_cluster: Tensor
    cluster_radius: Tensor
    cluster_duration: Tensor
    strengths: Mark = field(default_factory=FixedMark)
    least_cells: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        checked("cells_per_cluster", self.cells_per_cluster, self.least_cells)
        checked("cluster_radius", self.cluster_radius, 0)
        checked("cluster_duration", self.cluster_duration, 0)

    @property
    @abstractmethod
    def partners(self) -> Tensor:
        """The mean number of other cells in a cell's cluster."""

    @abstractmethod
    def wet_chance(self, cover: Tensor, survival: OfAge, age: Tensor) -> Tensor:
        """The chance that a cluster wets a point that each live cell covers with chance `cover`.

        `cover` is a column and `age`, the cluster's, is a row.
        """

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """The cells of `count` clusters: each one's cluster, and its delay after that began."""


class NeymanScott(Clusters):
    """A Poisson number of cells, each born an exponential time after the cluster began."""

    @property
    def partners(self) -> Tensor:
        return self.cells_per_cluster

    def wet_chance(self, cover: Tensor, survival: OfAge, age: Tensor) -> Tensor:
        scale = self.cluster_duration
        alive = _up_to(
            lambda delay: ops.exp(-delay / scale) / scale * survival(age[:, None] - delay),
            ops.minimum(age, 25 * scale),
        )
        return -ops.expm1(-self.cells_per_cluster * cover * alive)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        cluster = np.repeat(np.arange(count), rng.poisson(self.cells_per_cluster, count))
        return cluster, rng.exponential(self.cluster_duration, len(cluster))


class BartlettLewis(Clusters):
    """One cell as the cluster begins, and more at a steady rate for an exponential duration."""

    least_cells = 1.0

    @property
    def partners(self) -> Tensor:
        return 2 * (self.cells_per_cluster - 1)

    def wet_chance(self, cover: Tensor, survival: OfAge, age: Tensor) -> Tensor:
        scale = self.cluster_duration
        rate = (self.cells_per_cluster - 1) / scale
        # Births stopped at one of these times, or else they still go on.
        span = ops.minimum(age, 25 * scale)
        stop = span[:, None] * np.append(_NODES, 1.0)
        chance = ops.exp(-stop / scale) * (
            span[:, None] / scale * np.append(_WEIGHTS, 0.0) + np.append(0 * _NODES, 1.0)
        )
        alive = rate * _up_to(lambda delay: survival(age[:, None, None] - delay), stop)
        later = (chance * -ops.expm1(-cover[..., None] * alive)).sum(axis=-1)
        first = cover * survival(age)
        return first + (1 - first) * later

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        durations = rng.exponential(1.0, count)
        later = np.repeat(np.arange(count), rng.poisson((self.cells_per_cluster - 1) * durations))
        delays = self.cluster_duration * durations[later] * rng.random(len(later))
        return np.concatenate([np.arange(count), later]), np.concatenate([np.zeros(count), delays])


@dataclass(frozen=True, eq=False, kw_only=True)
class RainAreas:
    """Wide areas outside which no cluster begins: the top level of Waymire et al. (1984).

    Areas begin at random and move with the cells. Each holds a Poisson number of clusters, which
    begin a Gaussian `area_radius` (km) from its centre, and an exponential time of mean
    `area_duration` (minutes) after it did. With a `stretch`, an area is a band of the same size,
    that many times as long along the motion as it is across.
    """

    clusters_per_area: Tensor
    area_radius: Tensor
    area_duration: Tensor
    stretch: Tensor = 1.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            checked(name, value, 0)

    @property
    def variances(self) -> tuple[Tensor, Tensor]:
        """Those of a cluster's offset, along and across the motion."""
        return self.area_radius**2 * self.stretch, self.area_radius**2 / self.stretch


BIRTHS: dict[str, type[Clusters] | None] = {
    "poisson": None,
    "neyman_scott": NeymanScott,
    "bartlett_lewis": BartlettLewis,
}
