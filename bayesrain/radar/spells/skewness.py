"""The skewness of a field of rain areas, which tells how unequal its clusters are.

Seen moving with the rain, each term of a moment is a Gaussian in space times a function of age.
A cluster is a Poisson sum of cells, and an area one of clusters, so the moments of one level,
once scattered, are the cumulants of the next (Campbell's theorem).
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from bayesrain.arrays import Floats
from bayesrain.radar.field.lecam import LeCamField
from bayesrain.radar.field.marks import FixedMark

_TICK = 0.5  # minutes
_AGES = _TICK * (np.arange(2400) + 0.5)


@dataclass(frozen=True)
class _Term:
    """A Gaussian with `variances` along and across the motion, and a `mass` at each age."""

    mass: Floats
    variances: Floats

    def __mul__(self, other: "_Term | float") -> "_Term":
        if not isinstance(other, _Term):
            return _Term(self.mass * other, self.variances)
        total = self.variances + other.variances
        mass = self.mass * other.mass / (2 * np.pi * np.sqrt(total.prod()))
        return _Term(mass, self.variances * other.variances / total)

    def scattered(self, count: float, variances: Floats, delay: float) -> "_Term":
        """The mean sum of `count` of these, at Gaussian offsets and exponential delays."""
        kept = np.exp(-_TICK / delay)
        mass = lfilter([count * (1 - kept)], [1, -kept], self.mass)
        return _Term(mass, self.variances + variances)


def _cell(field: LeCamField, pixel: float, interval: float) -> _Term:
    """The mean cell, blurred by a pixel and an interval as if those were Gaussian in space."""
    course = np.exp(-field.decay_rate * _AGES) * -np.expm1(-_AGES / field.growth_time)
    ticks = max(1, round(interval / _TICK))
    course = np.convolve(course, np.ones(ticks) / ticks)[: len(_AGES)]
    smear = np.array([np.hypot(*field.velocity) * interval, 0.0])
    mass = 2 * np.pi * field.cell_radius**2 * field.cell_intensity
    return _Term(mass * course, field.cell_radius**2 + (pixel**2 + smear**2) / 12)


def skewness(field: LeCamField, pixel: float, interval: float) -> float:
    """That of an `area_field` as a radar measures it, noise included."""
    births, areas = field.births, field.areas
    assert births is not None and areas is not None
    cell, marks = _cell(field, pixel, interval), field.intensities
    moments = [[cell], [cell * cell * marks.moment(2)], [cell * cell * cell * marks.moment(3)]]
    levels = [
        (births.cells_per_cluster, births.cluster_radius**2, births.cluster_duration),
        (areas.clusters_per_area, areas.variances, areas.area_duration),
    ]
    for level, strengths in zip(levels, [births.strengths, FixedMark()], strict=True):
        (mean,), second, third = ([t.scattered(*level) for t in terms] for terms in moments)
        third += [*(term * mean * 3 for term in second), mean * mean * mean]
        second += [mean * mean]
        moments = [
            [term * strengths.moment(order) for term in terms]
            for order, terms in enumerate([[mean], second, third], 1)
        ]
    rate = field.cell_rate / births.cells_per_cluster / areas.clusters_per_area
    k2, k3 = (rate * _TICK * sum(term.mass.sum() for term in terms) for terms in moments[1:])
    k1, noise = field.mean(), 1 + field.noise**2
    square, cube = (k2 + k1**2) * noise, (k3 + 3 * k2 * k1 + k1**3) * noise**3
    return float((cube - 3 * k1 * square + 2 * k1**3) / (square - k1**2) ** 1.5)
