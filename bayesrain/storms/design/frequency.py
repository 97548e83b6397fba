"""How often depths are exceeded: by posterior draw, with a credible band, and in the record."""

from typing import NamedTuple

import numpy as np

from bayesrain.arrays import Floats
from bayesrain.inference.diagnostics import INTERVAL
from bayesrain.jit import kernel
from bayesrain.storms.design.pool import Pool

#: What a band holds along its first axis. The error is the Monte Carlo error of the median's log.
BAND = ("median", "low", "high", "error")
#: To exceed a depth is to top it by this factor, which keeps single precision from lifting a whole
#: number of tips over itself.
MARGIN = 1 + 1e-6
# Log depths, from 0.01 mm to 30 m, between which exceedance rates are interpolated.
_SPACING = 0.02
_LEVELS = np.log(0.01) + _SPACING * np.arange(750)
# A depth that fewer tries than this reach is too rare to estimate.
_LEAST_TRIES = 20
# Rates of exceedance are worked out at this many levels, and interpolated between them.
_KNOTS = 6
# Beyond the depth that this many storms reach, in effect, the draws' shifts are held as they are.
_STEADY_STORMS = 200
_TINY = 1e-30


def _trusted(pool: Pool, pulls: Floats, gradients: Floats) -> Floats:
    """The share of each gradient's square that is not Monte Carlo noise."""
    # The noise's square is itself uncertain, most with few coordinates: allow one standard error.
    noise = pulls**2 @ pool.squares * (1 + np.sqrt(2 / max(gradients.shape[-1], 1)))
    return np.asarray(np.maximum(1 - noise / ((gradients**2).sum(axis=-1) + _TINY), 0))


@kernel
def _histogram(rates: Floats, logs: Floats) -> tuple[Floats, Floats]:
    """The events per year between the `_LEVELS`, and each storm's largest of its `logs`."""
    between, tops = np.zeros(len(_LEVELS) + 1), np.full(len(logs), -np.inf, np.float32)
    for storm in range(len(logs)):
        for site in range(logs.shape[1]):
            place = np.ceil((logs[storm, site] - _LEVELS[0]) / _SPACING)
            between[int(min(place, len(_LEVELS))) if place > 0 else 0] += (
                rates[storm] / logs.shape[1]
            )
            tops[storm] = max(tops[storm], logs[storm, site])
    return between, tops


@kernel
def _passing(rates: Floats, logs: Floats, tops: Floats, level: float) -> tuple[Floats, Floats]:
    shares, excess = np.zeros(len(logs), np.float32), np.zeros(len(logs), np.float32)
    total = _TINY
    for storm in np.flatnonzero(tops > level):
        count, over = 0, 0.0
        for site in range(logs.shape[1]):
            count += logs[storm, site] > level
            over += max(logs[storm, site] - level, 0)
        shares[storm], excess[storm] = rates[storm] * count, rates[storm] * over
        total += shares[storm]
    return shares / np.float32(total), excess / np.float32(total)


class Level(NamedTuple):
    """A log depth, or a difference of two, as the pool and as each posterior draw have it."""

    #: (draw,) values, but for the part that the scores give.
    known: Floats
    #: Each storm's weight in the sum of the scores, and that sum.
    pulls: Floats
    gradient: Floats
    #: Each storm's part in the Monte Carlo error.
    errors: Floats

    def over(self, other: "Level") -> "Level":
        """The logarithm of the ratio of two depths."""
        return Level(*(a - b for a, b in zip(self, other, strict=True)))

    def draws(self, pool: Pool) -> Floats:
        """Its value under each draw, with Monte Carlo noise taken out of their variance."""
        kept = _trusted(pool, self.pulls, self.gradient)
        return np.asarray(self.known + pool.positions @ self.gradient * np.sqrt(kept))

    def band(self, pool: Pool) -> Floats:
        """The `BAND` of its exponential."""
        ends = np.exp(np.quantile(self.draws(pool), [0.5, *INTERVAL]))
        return np.append(ends, np.linalg.norm(self.errors) if ends[0] > 0 else np.nan)


class _Curve:
    """The events per year above each level, from the (storm, site) `logs` of a pool's depths."""

    def __init__(self, pool: Pool, logs: Floats) -> None:
        self.rates, self.logs = pool.rates, logs
        between, self.tops = _histogram(pool.rates, logs)
        above = between[::-1].cumsum()[::-1]
        #: Minus the log rate, which grows with the level.
        self.rarities = -np.log(above[1:] + 1e-12)
        largest = np.argpartition(-self.tops, range(_LEAST_TRIES))[:_LEAST_TRIES]
        #: The highest level that can be estimated.
        self.top = float(self.tops[largest[pool.tries[largest].cumsum() >= _LEAST_TRIES][0]])

    def level(self, rarity: Floats | float) -> Floats:
        return np.asarray(np.interp(rarity, self.rarities, _LEVELS))

    def rarity(self, level: Floats | float) -> Floats:
        return np.asarray(np.interp(level, _LEVELS, self.rarities))

    def reached_by(self, storms: int) -> float:
        """The level that is topped by storms worth as much as so many of equal weight."""
        order = np.argsort(-self.tops)
        worth = np.cumsum(self.rates[order]) ** 2 / np.cumsum(self.rates[order] ** 2)
        return float(self.tops[order[np.argmax(worth >= min(storms, worth.max() / 2))]])

    def passing(self, level: float) -> tuple[Floats, Floats]:
        """Each storm's share of the events above a level, and its part in their mean excess."""
        return _passing(self.rates, self.logs, self.tops, level)


class _Tails(NamedTuple):
    """What the storms beyond some depths, along a first axis, say of how the draws differ."""

    pulls: Floats
    gradients: Floats
    #: By draw: the log multiples of the number of storms, and of their depths through wetness.
    storms: Floats
    wetness: Floats


class Frequencies:
    """The events per year that exceed each depth, for one statistic of one duration.

    The pool mixes the draws, so its rare depths come mostly from the wettest. Each storm's depth is
    therefore first taken back to the median draw, and each draw's curve is a shift of that one.
    """

    def __init__(self, pool: Pool, peaks: Floats, wetness: Floats) -> None:
        """`peaks` holds, for each storm of the pool, one depth or several equally likely ones.

        `wetness` holds the (draw, type) log multiples of the catchment's rain.
        """
        self._pool = pool
        self._wetness = (wetness - wetness.mean(axis=0))[np.arange(len(pool.scales)) % len(wetness)]
        logs = np.log(np.maximum(peaks, 0.001, dtype=np.float32))
        logs -= self._wetness[pool.draws, pool.kinds, None].astype(np.float32)
        mixed = _Curve(pool, logs)
        steady = mixed.reached_by(_STEADY_STORMS)
        rarest = max(float(mixed.rarity(steady)), mixed.rarities[0]) + 1
        self._knots = np.linspace(mixed.rarities[0], rarest, _KNOTS)
        # The mean excess lies about e times farther out, so a threshold is that much commoner.
        thresholds = mixed.level(np.maximum(self._knots - 1, mixed.rarities[0] + 0.5))
        self._tails = tails = self._tails_at(mixed, np.minimum(thresholds, steady) - 1e-4)
        kept, steps = _trusted(pool, *tails[:2])[:, None], tails.gradients @ pool.positions.T
        #: (knot, draw) log multiples of the depths.
        self._shifts = np.sqrt(kept) * steps + tails.wetness
        # What the noisy gradient misses is still mixed, and lifts the depths by this much.
        lift = (tails.gradients**2).sum(axis=1) / tails.pulls.sum(axis=1) / 2
        shifts = kept * (steps + (1 - kept) * lift[:, None])
        own = (shifts[:, pool.draws] * _blend(mixed.tops, mixed.level(self._knots))).sum(axis=0)
        self._median = _Curve(pool, logs - own[:, None].astype(np.float32))

    def _tails_at(self, mixed: _Curve, thresholds: Floats) -> _Tails:
        """If a draw shifts log depths by d, then to first order the covariance of its score with
        their excess over a threshold is d times the rate of passing the threshold.
        """
        pool, types = self._pool, self._wetness.shape[1]
        shares, excess = zip(*map(mixed.passing, thresholds), strict=True)
        months = np.array([np.bincount(pool.months, each, 12) for each in shares])
        kinds = np.array([np.bincount(pool.kinds, each, types) for each in shares])
        pulls = np.array(excess)
        seasons = np.log(months @ pool.seasons.T + _TINY)
        return _Tails(pulls, pulls @ pool.scores, seasons, kinds @ self._wetness.T)

    def level(self, period: float) -> Level:
        """The log mm exceeded once in a `period` of years. NaN if too rare or too common."""
        rarity, curve = np.log(period), self._median
        blend, level = _blend(np.array([rarity]), self._knots)[:, 0], float(curve.level(rarity))
        pulls, gradient, storms, wetness = (blend @ values for values in self._tails)
        known = curve.level(rarity + storms) + wetness + self._pool.scales
        if not (curve.rarities[0] < rarity and level < curve.top):
            known = known * np.nan
        slope = curve.level(rarity + 0.5) - curve.level(rarity - 0.5)
        return Level(known, pulls, gradient, float(slope) * curve.passing(level)[0])

    def median_rates(self, depths: Floats) -> Floats:
        """The events per year that exceed each depth, under the median draw."""
        curve, logs = self._median, np.log(depths)
        return np.where(logs < curve.top, np.exp(-curve.rarity(logs)), np.nan)

    def rates(self, depths: Floats) -> tuple[Floats, Floats]:
        """The (`BAND`, depth) events per year, and per storm, at rising `depths`, or NaN."""
        pool, curve, logs = self._pool, self._median, np.log(depths)
        blend = _blend(logs, curve.level(self._knots))
        rarity = curve.rarity(logs - (self._shifts + pool.scales).T @ blend)
        yearly = np.exp(self._tails.storms.T @ blend - rarity)
        yearly = np.minimum.accumulate(yearly, axis=1)
        storms = pool.seasons @ np.bincount(pool.months, pool.rates, 12)
        levels = curve.level(np.linspace(curve.rarities[0], curve.rarity(curve.top), 2 * _KNOTS))
        at_levels = [np.linalg.norm(curve.passing(level - _SPACING)[0]) for level in levels]
        errors = at_levels @ _blend(logs, levels)
        bands = [
            np.vstack([np.quantile(values, [0.5, *INTERVAL], axis=0), errors])
            for values in (yearly, np.minimum(yearly / storms[:, None], 1))
        ]
        yearly, each = np.where(logs < curve.top, bands, np.nan)
        return yearly, each

    def replicates(self, period: float) -> tuple[Floats, Floats]:
        """The storms' depths under the median draw, and each draw's multiple near a `period`."""
        shifts = _blend(np.log([period]), self._knots)[:, 0] @ self._shifts
        return np.exp(self._median.logs), np.exp(shifts)


def _blend(values: Floats, knots: Floats) -> Floats:
    """The (knot, value) weights that interpolate linearly."""
    numbers = np.arange(len(knots), dtype=np.float32)
    place = np.interp(values, knots, numbers).astype(np.float32)
    return np.asarray(np.maximum(1 - np.abs(place - numbers[:, None]), 0))


def ranked(peaks: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Depths from the largest down, and the storms per year that reach each.

    Where a storm has several equally likely depths, they are pooled and thinned to one a storm.
    """
    sites = peaks.shape[1]
    order = np.argsort(-peaks.ravel(), kind="stable")
    rates = np.cumsum(weights[order // sites]) / sites
    return peaks.ravel()[order][sites - 1 :: sites], rates[sites - 1 :: sites]
