"""Many storms as a network recorded them, with the measurements that summaries are made from."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from bayesrain.arrays import Floats, Ints
from bayesrain.jit import kernel
from bayesrain.storms.ensemble import each_rain
from bayesrain.storms.record.observe import Network

_MOST_PAIRS = 300


class Pairs(NamedTuple):
    """Pairs of gauges in two classes of distance, near and far."""

    #: For each class, the first and the second gauge of each pair.
    classes: list[tuple[Ints, Ints]]

    @classmethod
    def of(cls, network: Network) -> Self:
        """Classes follow the network's own spacing: neighbours, then up to the lower third.

        Two gauges leave the far class empty, and one gauge leaves both.
        """
        first, second = np.triu_indices(len(network.xs), 1)
        apart = np.hypot(*(v[first] - v[second] for v in (network.xs, network.ys)))
        order = np.argsort(apart, kind="stable")
        near = min(max(2 * len(network.xs) // 3, 3), max(len(order) // 3, 1))
        classes = [order[:near], order[near : max(len(order) // 3, 2 * near)]]
        classes = [members[:: 1 + len(members) // _MOST_PAIRS] for members in classes]
        return cls([(first[c], second[c]) for c in classes])


class Plane(NamedTuple):
    """A plane through the mean times of each wet gauge's rain, for each storm."""

    #: The share of their variance that it explains, drawn towards 0 where they hardly vary.
    share: Floats
    #: The same without that, and NaN where all the times are equal.
    plain_share: Floats
    #: Its slopes, in steps per km.
    east: Floats
    north: Floats


@kernel
def _scan(rain: Floats, steps: Ints) -> tuple[Floats, Floats, Floats, Floats]:
    """By gauge, the totals and their moments in time; by storm, the squares and the peak's step."""
    totals, moments = np.zeros((len(steps), rain.shape[1])), np.zeros((len(steps), rain.shape[1]))
    squares, peak, first = np.zeros(len(steps)), np.zeros(len(steps)), 0
    for storm in range(len(steps)):
        total, moment, wettest = totals[storm], moments[storm], 0.0
        for step in range(steps[storm]):
            row, amount, square = rain[first + step], 0.0, 0.0
            for gauge in range(len(row)):
                total[gauge] += row[gauge]
                moment[gauge] += row[gauge] * step
                amount += row[gauge]
                square += row[gauge] ** 2
            squares[storm] += square
            # Whole tips tie often, and rounding must not choose among the ties.
            if amount > wettest * (1 + 1e-5):
                wettest, peak[storm] = amount, step
        first += steps[storm]
    return totals, moments, squares, peak


@kernel
def window_peaks(rain: Floats, steps: Ints, window: int) -> Floats:
    peaks, first = np.zeros((len(steps), rain.shape[1])), 0
    for storm in range(len(steps)):
        running, best = np.zeros(rain.shape[1]), peaks[storm]
        for step in range(steps[storm]):
            full, leaving = 1.0 * (step >= window), rain[first + max(step - window, 0)]
            row = rain[first + step]
            for gauge in range(len(running)):
                running[gauge] += row[gauge] - full * leaving[gauge]
                best[gauge] = max(best[gauge], running[gauge])
        first += steps[storm]
    return peaks


@dataclass(frozen=True)
class RecordedStorms:
    """What a `Summary` measures. Depths are in mm, and a gauge that missed a storm holds zeros.

    Attributes
    ----------
    rain
        (step, gauge) depths, one storm after another; `each` yields them apart.
    steps
        How many steps each storm lasts.
    reports
        (storm, gauge), 1 where the gauge reported and 0 where it did not.
    network
        The gauges' `xs` and `ys` in km, their `step` in minutes and their `tip` in mm.
    """

    rain: Floats
    steps: Ints
    reports: Floats
    network: Network
    pairs: Pairs

    @classmethod
    def of(cls, storms: xr.Dataset) -> Self:
        """From what `find_storms` or `simulate` returns."""
        network = Network.of(storms)
        rain = np.fmax(np.concatenate(list(each_rain(storms)), dtype=float), 0)
        steps = np.array(storms["step_count"].values, np.int64)
        return cls(np.ascontiguousarray(rain), steps, network.reporting, network, Pairs.of(network))

    def __len__(self) -> int:
        return len(self.steps)

    def each(self) -> Iterator[Floats]:
        """Yield each storm's (step, gauge) depths."""
        yield from np.split(self.rain, np.cumsum(self.steps)[:-1])

    @cached_property
    def _scanned(self) -> tuple[Floats, Floats, Floats, Floats]:
        return _scan(self.rain, self.steps)

    @property
    def totals(self) -> Floats:
        """(storm, gauge) totals."""
        return self._scanned[0]

    @property
    def step_squares(self) -> Floats:
        """The sum of the squares of all depths in each storm."""
        return self._scanned[2]

    @property
    def wettest_step(self) -> Floats:
        """The step, from 0, in which the whole network gets the most."""
        return self._scanned[3]

    @cached_property
    def mean(self) -> Floats:
        """The mean total over the gauges that reported."""
        return np.asarray(self.totals.sum(axis=1) / self.reports.sum(axis=1))

    @cached_property
    def variance(self) -> Floats:
        """The variance of those totals."""
        squares = (self.totals**2).sum(axis=1) / self.reports.sum(axis=1)
        return np.asarray(np.maximum(squares - self.mean**2, 0.0))

    def gauge_peaks(self, minutes: float) -> Floats:
        """The (storm, gauge) most in a window of the nearest whole steps, one at least."""
        return window_peaks(self.rain, self.steps, max(round(minutes / self.network.step), 1))

    def peak(self, minutes: float) -> Floats:
        """The most that any gauge gets in such a window."""
        return np.asarray(self.gauge_peaks(minutes).max(axis=1))

    def contrasts(self, first: Ints, second: Ints) -> tuple[Floats, Floats]:
        """By (storm, pair): 1 if both gauges reported, and then half their totals' squared gap."""
        both = self.reports[:, first] * self.reports[:, second]
        return both, both * (self.totals[:, first] - self.totals[:, second]) ** 2 / 2

    @cached_property
    def timing_plane(self) -> Plane:
        """How far a steady sweep explains when the gauges got their rain."""
        wet = self.totals > 0
        count, times = wet.sum(axis=1), self._scanned[1] / np.where(wet, self.totals, 1)
        x, y, t = (
            wet * (values - (wet * values).sum(axis=1, keepdims=True) / count[:, None])
            for values in (self.network.xs, self.network.ys, times)
        )
        tt, xx, yy, xy, xt, yt = (
            np.einsum("sg,sg->s", a, b) for a, b in [(t, t), (x, x), (y, y), (x, y), (x, t), (y, t)]
        )
        # The ridge keeps a line of gauges, or a single one, solvable.
        ridge = 1e-6 * (xx + yy) + 1e-12
        xx, yy = xx + ridge, yy + ridge
        east, north = np.array([yy * xt - xy * yt, xx * yt - xy * xt]) / (xx * yy - xy * xy)
        explained, varied = east * xt + north * yt, np.where(tt > 1e-9, tt, np.nan)
        return Plane(explained / (tt + count / 100), explained / varied, east, north)
