"""The totals of a storm that passes the storm rule, on a finite network of tipping buckets.

For the papers' cells a point's total is exactly gamma. Here the network's mean is taken to be so
too, and the totals over that mean to be Dirichlet. Depths are in mm.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from bayesrain.arrays import Tensor
from bayesrain.cells import ops
from bayesrain.cells.storm_cells import StormCells
from bayesrain.storms.likelihood.per_storm.forecasts.geometry import Geometry

# Keeps the logarithm of a correlation finite, however small the cells.
_TINY = 1e-9


class Forecast(NamedTuple):
    """The mean and the variance of a summary."""

    centre: Tensor
    variance: Tensor


@dataclass(frozen=True, eq=False)
class Field:
    """The moments of true totals at the gauges, before any storm is selected."""

    mean: Tensor
    variance: Tensor
    #: By band of distance, the mean correlation of a pair, and the mean of its square.
    correlations: list[Tensor]
    squares: list[Tensor]
    #: The first over all pairs.
    correlation: Tensor
    #: The share of `variance` that is left in the network's mean.
    common: Tensor

    @classmethod
    def of(cls, cells: StormCells, network: Geometry) -> Self:
        """From the cells' covariance."""
        variance, correlations, squares = cells.variance("depth", np.inf), [], []
        for band in network.bands:
            shorter, longer = (
                cells.covariance("depth", np.inf, np.inf, distance) / variance + _TINY
                for distance in (band.shorter, band.longer)
            )
            correlations.append(band.weight * shorter + (1 - band.weight) * longer)
            squares.append(band.weight * shorter**2 + (1 - band.weight) * longer**2)
        correlation = sum(b.share * c for b, c in zip(network.bands, correlations, strict=True))
        common = correlation + (1 - correlation) / network.gauges
        return cls(
            cells.mean("depth", np.inf), variance, correlations, squares, correlation, common
        )

    @classmethod
    def of_single(cls, cells: StormCells, network: Geometry) -> Self:
        """What cells give each on its own, without the others of its cluster."""
        return cls.of(replace(cells, cells_per_cluster=None, cluster_radius=None), network)

    @property
    def scale(self) -> Tensor:
        """That of the gamma law of the network's mean."""
        return self.variance * self.common / self.mean

    def shape_given(self, depth: Tensor) -> Tensor:
        """The shape plus one, given the network's mean: about how many cells share the rain.

        A wetter storm than usual has both more cells and stronger ones, in equal measure.
        """
        return (1 + ops.sqrt(1 + 4 * self.mean * depth / self.scale**2)) / 2


def mean_total(mean: Tensor, scale: Tensor, network: Geometry) -> Forecast:
    """The summary `mean_total`, if the network's mean is gamma and has passed the threshold.

    It is Laplace's expansion in the logarithm of the excess, whose mode solves a quadratic.
    """
    least, margin = network.threshold, network.threshold - 0.9 * network.min_depth
    mode = (mean - least + ops.sqrt((mean - least) ** 2 + 4 * least * scale)) / 2
    bend = (mean / scale - 1) * least * mode / (mode + least) ** 2
    second = mode / scale - bend
    third = mode / scale + bend * (mode - least) / (mode + least)
    # The summary adds a margin to the excess, which hides its lower tail.
    skew = mode / (mode + margin) * third / (2 * second**2)
    typical = mode * ops.exp(-skew)
    felt = (typical / (typical + margin)) ** 2
    return Forecast(ops.log(typical + margin), felt / second * (1 + felt * skew))


class Totals(NamedTuple):
    """A typical detected storm's totals, as the gauges record them."""

    #: The network's mean, and the squared coefficient of variation about it before tips.
    depth: Tensor
    variation: Tensor
    #: The variance of the logarithm of that mean from storm to storm.
    doubt: Tensor
    #: The excess kurtosis of the totals, plus two.
    kurtosis: Tensor
    #: `Field.shape_given` that mean.
    cells: Tensor
    #: Saturation widens cells, and so raises every correlation to this power.
    widening: Tensor

    @property
    def wet(self) -> Tensor:
        """Roughly the share of the gauges that get rain."""
        return 1 / (1 + self.variation / 4)

    def rounding(self, network: Geometry) -> Tensor:
        """What tips add to `variation`: at the wet gauges, and in the summaries' definition."""
        return (1 + self.wet) * (network.tip / self.depth) ** 2 / 6


def unevenness(field: Field, totals: Totals, network: Geometry) -> list[Forecast]:
    """The summaries `variation`, `variogram_near` and `variogram_far`.

    Each is the logarithm of a sum of squares, so it lies below that of its mean by half of its
    variance. That has a Gaussian part, and a part from the fourth cumulant.
    """
    rounding = totals.rounding(network)
    seen = totals.variation + rounding
    # Satterthwaite's degrees of freedom, from how much the gauges' correlations differ.
    square = sum(band.share * s for band, s in zip(network.bands, field.squares, strict=True))
    scatter = square - field.correlation**2 + (1 - field.correlation) ** 2 / network.gauges
    gaussian = 2 * scatter / (scatter + (1 - field.common) ** 2) * (totals.variation / seen) ** 2
    few_cells = 1 / (totals.cells + 2) * (totals.variation / seen) ** 2
    # The pattern of a single cell has no freedom.
    centre = ops.log(seen) - gaussian / 2 * (1 - 1 / totals.cells)
    forecasts = [Forecast(centre, gaussian + few_cells + 2 / network.gauges)]

    whole = 1 - field.common**totals.widening
    for sample, correlation in zip(network.samples, field.correlations, strict=False):
        true = totals.variation * (1 - correlation**totals.widening) / whole
        ratio = (true + rounding) / seen
        near, far, rest = field.squares
        missed = sample.alone + sample.near * near + sample.far * far + sample.rest * rest
        noise = 2 * (1 + totals.kurtosis * correlation) / sample.pairs
        # Three bands can make a small variance negative.
        noise += totals.kurtosis * ops.maximum(missed, 0.0)
        noise *= (true / (true + rounding)) ** 2
        centre = ops.log(ratio / ops.sqrt(1 + noise))
        forecasts.append(Forecast(centre, noise + gaussian * (1 - ratio) ** 2 + 1 / sample.pairs))
    return forecasts
