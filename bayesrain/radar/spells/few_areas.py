"""What follows from a spell's showing few rain areas, which a jackknife over its tiles cannot see.

A spell's `scarcity` is the variance of its mean over the square of that mean. An area's share of
the rain is about even on a log scale, since most lie partly out of view. Then 1 / (2 scarcity)
areas are in view, and the moments of a compound Poisson sum give the constants below.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy.stats import truncnorm

from bayesrain.arrays import Floats, Tensor
from bayesrain.cells import ops
from bayesrain.radar.spells.linear import LinearSpells
from bayesrain.radar.spells.measure import LEAST_SHARE
from bayesrain.radar.spells.parameters import AREA_PARAMETERS

#: The place of `mean_rain` among the parameters.
RAIN = list(AREA_PARAMETERS).index("mean_rain")
_CLUSTERS = list(AREA_PARAMETERS).index("clusters_per_area")
# Chance acts as errors in the logs of those two, with this mean and covariance per unit scarcity.
_BIAS, _COVARIANCE = np.array([0, -1 / 2]), np.array([[1, 1 / 3], [1 / 3, 1 / 3]])
# Tiles of one area are alike, so the jackknife runs low. Measured on simulated spells.
_UNDERSTATED = 3.0
# A spell seldom shows its strongest clusters, which acts as an error in the log of
# `cluster_variation` with this mean and standard deviation. Measured on simulated spells.
_VARIATION = list(AREA_PARAMETERS).index("cluster_variation")
_TAIL_BIAS, _TAIL_DOUBT = -0.15, 0.3
# The log of the number of areas to expect, at which the first shows, has Gumbel's law.
_MEDIAN_AREAS, _GUMBEL = np.log(2), np.pi / np.sqrt(6)
# No population has a smaller share of wet spells. Without this floor, spells whose rain is poorly
# known would fit ever better as freaks of an ever drier population, and the sampler would run off.
_LEAST_WET = 0.05


def with_chance(linear: LinearSpells, scarcity: Floats) -> LinearSpells:
    """Add the chance in which areas and clusters each spell happened to show."""
    variance, slopes = np.log1p(scarcity)[:, None], linear.slopes[..., [RAIN, _CLUSTERS]]
    added = _UNDERSTATED * linear.errors + slopes @ _COVARIANCE @ slopes.mT
    tail = linear.slopes[..., [_VARIATION]]
    return replace(
        linear,
        intercept=linear.intercept + variance * (slopes @ _BIAS) + _TAIL_BIAS * tail[..., 0],
        errors=linear.errors + variance[..., None] * added + _TAIL_DOUBT**2 * tail @ tail.mT,
    )


class Faintest(NamedTuple):
    """A spell is wet if its log `mean_rain` passes a normal bound of mean `level` and deviation
    `blur`. Wet spells are a truncated sample; how many were dry is left to the weather."""

    level: float
    blur: float

    @classmethod
    def of(cls, rain: Floats, scarcity: Floats) -> Self:
        """From the log `mean_rain` of wet spells. One is dry if it is much fainter than the
        wettest, or if no area is in view."""
        empty = np.median(rain + np.log(2 * scarcity * _MEDIAN_AREAS))
        level = np.logaddexp(empty, rain.max() + np.log(LEAST_SHARE))
        return cls(float(level), float(_GUMBEL * np.exp(empty - level)))

    def score(self, centre: Tensor, spread: Tensor) -> Tensor:
        """The normal score of a spell's chance to be wet, from the population of `mean_rain`."""
        return (centre - self.level) / (spread**2 + self.blur**2) ** 0.5

    def log_share(self, centre: Tensor, spread: Tensor) -> Tensor:
        """The log of that chance, which divides the density of each wet spell."""
        share = ops.erfc(-self.score(centre, spread) / np.sqrt(2)) / 2
        return ops.log(_LEAST_WET + (1 - _LEAST_WET) * share)

    def wet_spell(self, centre: Floats, spread: Floats, rng: np.random.Generator) -> Floats:
        """The free parameters of a new spell that is wet."""
        free, total = rng.normal(centre, spread), np.hypot(spread[RAIN], self.blur)
        margin = truncnorm.rvs(-self.score(centre[RAIN], spread[RAIN]), np.inf, random_state=rng)
        own = (spread[RAIN] * margin + self.blur * rng.normal()) / total
        free[RAIN] = centre[RAIN] + spread[RAIN] * own
        return np.asarray(free)
