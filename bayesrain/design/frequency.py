"""How often depths are exceeded: by posterior draw, with a credible band, and in the record."""

from typing import NamedTuple

import numpy as np

from bayesrain.arrays import Floats, Ints
from bayesrain.design.curves import SPACING, TINY, Curve
from bayesrain.design.pool import Pool
from bayesrain.inference.diagnostics import INTERVAL
from bayesrain.jit import kernel

#: What a band holds along its first axis. The error is the Monte Carlo error of the median's log.
BAND = ("median", "low", "high", "error")
#: To exceed a depth is to top it by this factor, which keeps single precision from lifting a whole
#: number of tips over itself.
MARGIN = 1 + 1e-6
# Rates of exceedance are worked out at this many levels, and interpolated between them.
_KNOTS = 6
# Beyond the depth that this many storms reach, in effect, the draws' shifts are held as they are.
_STEADY_STORMS = 200


def _trusted(pool: Pool, pulls: Floats, gradients: Floats) -> Floats:
    """The share of each gradient's square that is not Monte Carlo noise."""
    # The noise's square is itself uncertain, most with few coordinates: allow one standard error.
    noise = pulls**2 @ pool.squares * (1 + np.sqrt(2 / max(gradients.shape[-1], 1)))
    return np.asarray(np.maximum(1 - noise / ((gradients**2).sum(axis=-1) + TINY), 0))


def _ends(draws: Floats) -> Floats:
    """The median and `INTERVAL` along the first axis. `np.quantile` takes ten times as long."""
    low, part = np.divmod(np.array([0.5, *INTERVAL]) * (len(draws) - 1), 1)
    ordered, rows = np.sort(draws, axis=0).T, low.astype(int)
    return np.asarray((ordered[..., rows] * (1 - part) + ordered[..., rows + 1] * part).T)


@kernel
def _own_shifts(shifts: Floats, knots: Floats, draws: Ints, tops: Floats) -> Floats:
    """The (knot, draw) `shifts` under each storm's draw, interpolated at its level."""
    own = np.empty(len(draws))
    for storm, draw in enumerate(draws):
        own[storm] = shifts[0, draw]
        for k in range(1, len(knots)):
            part = min(max((tops[storm] - knots[k - 1]) / (knots[k] - knots[k - 1] + TINY), 0), 1)
            own[storm] += part * (shifts[k, draw] - shifts[k - 1, draw])
    return own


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
        ends = np.exp(_ends(self.draws(pool)))
        return np.append(ends, np.linalg.norm(self.errors) if ends[0] > 0 else np.nan)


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

    def __init__(self, pool: Pool, peaks: Ints, wetness: Floats) -> None:
        """`peaks` holds, for each storm of the pool, one log depth or several equally likely ones.

        `wetness` holds the (draw, type) log multiples of the catchment's rain.
        """
        self._pool = pool
        self._wetness = (wetness - wetness.mean(axis=0))[np.arange(len(pool.scales)) % len(wetness)]
        offsets = self._wetness.take(pool.draws * wetness.shape[1] + pool.kinds)
        mixed = Curve(pool, peaks, offsets)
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
        own = _own_shifts(shifts, mixed.level(self._knots), pool.draws, mixed.tops)
        self._median = Curve(pool, peaks, offsets + own)
        self._top = self._median.top()

    def _tails_at(self, mixed: Curve, thresholds: Floats) -> _Tails:
        """If a draw shifts log depths by d, then to first order the covariance of its score with
        their excess over a threshold is d times the rate of passing the threshold.
        """
        pulls, gradients, shares = mixed.excesses(thresholds)
        seasons = np.log(shares.sum(axis=2) @ self._pool.seasons.T + TINY)
        kinds = shares.sum(axis=1)[:, : self._wetness.shape[1]]
        return _Tails(pulls, gradients, seasons, kinds @ self._wetness.T)

    def level(self, period: float) -> Level:
        """The log mm exceeded once in a `period` of years. NaN if too rare or too common."""
        rarity, curve = np.log(period), self._median
        blend, level = _blend(np.array([rarity]), self._knots)[:, 0], float(curve.level(rarity))
        pulls, gradient, storms, wetness = (blend @ values for values in self._tails)
        known = curve.level(rarity + storms) + wetness + self._pool.scales
        if not (curve.rarities[0] < rarity and level < self._top):
            known = known * np.nan
        slope = curve.level(rarity + 0.5) - curve.level(rarity - 0.5)
        return Level(known, pulls, gradient, float(slope) * curve.shares(level))

    def median_rates(self, depths: Floats) -> Floats:
        """The events per year that exceed each depth, under the median draw."""
        curve, logs = self._median, np.log(depths)
        return np.where(logs < self._top, np.exp(-curve.rarity(logs)), np.nan)

    def rates(self, depths: Floats) -> tuple[Floats, Floats]:
        """The (`BAND`, depth) events per year, and per storm, at rising `depths`, or NaN."""
        pool, curve, logs = self._pool, self._median, np.log(depths)
        blend = _blend(logs, curve.level(self._knots))
        rarity = curve.rarity(logs - (self._shifts + pool.scales).T @ blend)
        yearly = np.exp(self._tails.storms.T @ blend - rarity)
        yearly = np.minimum.accumulate(yearly, axis=1)
        storms = pool.seasons @ np.bincount(pool.months, pool.rates, 12)
        levels = curve.level(np.linspace(curve.rarities[0], curve.rarity(self._top), 2 * _KNOTS))
        at_levels = [np.linalg.norm(curve.shares(level - SPACING)) for level in levels]
        errors = at_levels @ _blend(logs, levels)
        bands = [
            np.vstack([_ends(values), errors])
            for values in (yearly, np.minimum(yearly / storms[:, None], 1))
        ]
        yearly, each = np.where(logs < self._top, bands, np.nan)
        return yearly, each

    def largest(self, count: int, records: Ints, period: float) -> Floats:
        """`mean_of_largest` in records of the pool's storms, each under a draw of its own.

        The draws shift the depths as they do near this return `period`.
        """
        shifts, curve = _blend(np.log([period]), self._knots)[:, 0] @ self._shifts, self._median
        # Only a record's largest few storms can hold any of its largest depths.
        some = min(12 * count, records.shape[1])
        tops = np.argpartition(curve.tops[records], -some, axis=1)[:, -some:]
        depths = np.exp(curve.logs.take(np.take_along_axis(records, tops, axis=1), axis=0))
        return np.asarray(mean_of_largest(count, depths) * np.exp(shifts[: len(records)]))


def mean_of_largest(count: int, depths: Floats) -> Floats:
    """That of `count` storms in each record of (record, storm, site) `depths`, over all sites."""
    pooled = min(count, depths.shape[1]) * depths.shape[2]
    largest = np.partition(depths.reshape(len(depths), -1), -pooled, axis=1)[:, -pooled:]
    return np.asarray(largest.mean(axis=1, dtype=float))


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
