"""The moments of rain at the stations (Kriesche et al. 2015, equations 6 to 8).

Intensities enter as *coverage*, a π r²: the mean number of
rain cells over a point, which a forecast fixes whatever the radius is.
"""

from typing import NamedTuple

import numpy as np

from bayesrain.areas.paper.voronoi import Overlaps
from bayesrain.arrays import Floats


class PointMoments(NamedTuple):
    """At each station: the mean number of cells overhead, and the rain's mean and variance.

    The chance of any rain is 1 - exp(-coverage). Units are mm and mm².
    """

    coverage: Floats
    mean: Floats
    variance: Floats


def response_integrals(
    overlaps: Overlaps, coverage: Floats, response_shape: float
) -> tuple[Floats, Floats]:
    """The products a I and a Ĩ of equation 8, for each pair in `overlaps`."""
    cells = coverage[overlaps.cell]
    return (
        cells * overlaps.shares[1] / (response_shape + 1),
        cells * overlaps.shares[2] / (2 * response_shape + 1),
    )


def point_moments(
    overlaps: Overlaps,
    coverage: Floats,
    scaling_mean: Floats,
    scaling_variance: Floats,
    response_shape: float,
) -> PointMoments:
    """Equations 6 and 7, from each Voronoi cell's coverage and the moments of its scaling."""

    def by_station(terms: Floats) -> Floats:
        return np.bincount(overlaps.station, terms)

    first, second = response_integrals(overlaps, coverage, response_shape)
    mean, variance = scaling_mean[overlaps.cell], scaling_variance[overlaps.cell]
    return PointMoments(
        by_station(coverage[overlaps.cell] * overlaps.shares[0]),
        by_station(mean * first),
        by_station(variance * (second + first**2) + mean**2 * second),
    )
