"""Sample moments of an ensemble of storms, in space and in time. Missing gauges are left out."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from scipy.spatial.distance import squareform

from bayesrain.arrays import Floats, Ints
from bayesrain.jit import kernel
from bayesrain.storms.ensemble import positions


def ratio(top: Floats, bottom: Floats | Ints) -> Floats:
    """`top` / `bottom`, and NaN where `bottom` is not positive."""
    return top / np.where(bottom > 0, bottom, np.nan)


def mean_of_known(values: Floats, axis: int = -1) -> Floats:
    """The mean of what is not NaN, and quietly NaN where nothing is."""
    return ratio(np.nansum(values, axis), np.sum(~np.isnan(values), axis))


def total_moments(storms: xr.Dataset) -> tuple[Floats, Floats]:
    """Each storm's mean and plain (divided by n) variance of totals over its gauges."""
    depth = storms["depth"].values
    mean = mean_of_known(depth)
    return mean, mean_of_known((depth - mean[:, None]) ** 2)


@kernel
def _pair_sums(depth: Floats, one: Ints, other: Ints, group: Ints, sums: Floats) -> None:
    for pair in range(len(one)):
        a, b = depth[one[pair]], depth[other[pair]]
        counts, squares = sums[0, group[pair]], sums[1, group[pair]]
        for storm in range(len(a)):
            square = (a[storm] - b[storm]) ** 2
            known = square == square
            counts[storm] += known
            squares[storm] += square if known else 0.0


@dataclass(frozen=True)
class GaugePairs:
    """Every pair of gauges once, with its separation in km."""

    one: Ints
    other: Ints
    dx: Floats
    dy: Floats

    @classmethod
    def of(cls, gauges: xr.Dataset) -> Self:
        """The pairs of a record's or an ensemble's gauges."""
        xy = positions(gauges)
        one, other = np.triu_indices(len(xy), 1)
        dx, dy = (xy[other] - xy[one]).T
        return cls(one.copy(), other.copy(), dx, dy)

    @property
    def distance(self) -> Floats:
        """The distance within each pair."""
        return np.hypot(self.dx, self.dy)

    @property
    def spacing(self) -> float:
        """The median distance from a gauge to the nearest one that stands elsewhere, or NaN."""
        if not self.distance.any():
            return np.nan
        apart = squareform(self.distance)
        return float(np.median(apart.min(axis=1, where=apart > 0, initial=np.inf)))

    def semivariance(self, depth: Floats, group: Ints, groups: int) -> tuple[Floats, Floats]:
        """The count of pairs and half their mean squared difference, both (storm, group)."""
        sums = np.zeros((2, groups, len(depth)))
        _pair_sums(np.array(depth.T, float, order="C"), self.one, self.other, group, sums)
        return sums[0].T, ratio(sums[1], 2 * sums[0]).T

    def bins(self, edges: Floats) -> tuple[Ints, Floats]:
        """Each pair's bin of distance, and each bin's mean distance. Empty bins are dropped."""
        # Rounding keeps the pairs of a regular grid together when they fall on an edge.
        _, group = np.unique(
            np.searchsorted(np.round(edges, 7), np.round(self.distance, 7)), return_inverse=True
        )
        return group, np.bincount(group, self.distance) / np.bincount(group)


@kernel
def _running_moments(rain: Floats, first: Ints, count: Ints, steps: Ints, out: Floats) -> None:
    for storm in range(len(first)):
        depth = np.zeros(rain.shape[1])
        done = 0
        for mark in range(len(steps)):
            while done < min(steps[mark], count[storm]):
                for gauge in range(len(depth)):
                    depth[gauge] += rain[first[storm] + done, gauge]
                done += 1
            gauges, total, squares = 0, 0.0, 0.0
            for value in depth:
                if value == value:
                    gauges += 1
                    total += value
                    squares += value * value
            out[0, storm, mark] = total / gauges
            out[1, storm, mark] = squares / gauges


def growth(storms: xr.Dataset, steps: Ints) -> tuple[Floats, Floats]:
    """The ensemble's mean and variance of depth after rising numbers of `steps`.

    Each is a share of its value at the storms' end (Jacobs et al. 1988, equations 44 and 45).
    """
    # The kernel is compiled for this one layout.
    rain = np.require(storms["rain"].values, np.float32, ["C", "W"])
    first, count = (np.array(storms[name], np.int64) for name in ("first_step", "step_count"))
    moments = np.empty((2, len(first), len(steps) + 1))
    _running_moments(rain, first, count, np.append(steps, count.max()).astype(np.int64), moments)
    mean, square = mean_of_known(moments, axis=1)
    variance = square - mean**2
    # What rounding leaves of a variance of zero is not one.
    variance[variance < 1e-12 * square] = 0
    return ratio(mean[:-1], mean[-1]), ratio(variance[:-1], variance[-1])
