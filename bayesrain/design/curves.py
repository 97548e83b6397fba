"""How many events a year a pool has above each depth, and which of its storms they are."""

import numpy as np

from bayesrain.arrays import Floats, Ints
from bayesrain.design.pool import LOG_UNIT, Pool
from bayesrain.jit import kernel

# Log depths, from 0.01 mm to 30 m, between which exceedance rates are interpolated.
SPACING = 0.02
_LEVELS = np.log(0.01) + SPACING * np.arange(750)
# A depth that fewer tries than this reach is too rare to estimate.
_LEAST_TRIES = 20
TINY = 1e-30


@kernel
def _bin(log: float) -> int:
    return int(min(max(np.ceil((log - _LEVELS[0]) / SPACING), 0), len(_LEVELS)))


@kernel
def _tally(peaks: Ints, offsets: Floats, rates: Floats) -> tuple[Floats, Floats, Floats]:
    """The log depths, each storm's largest, and three sums between the `_LEVELS`.

    Those are the events per year; and by each storm's largest depth, its rate and the square.
    """
    logs, tops = np.empty(peaks.shape, np.float32), np.empty(len(peaks), np.float32)
    sums = np.zeros((3, len(_LEVELS) + 1))
    for storm, rate in enumerate(rates):
        top = -np.inf
        for site in range(peaks.shape[1]):
            log = logs[storm, site] = peaks[storm, site] * LOG_UNIT - offsets[storm]
            sums[0, _bin(log)] += rate / peaks.shape[1]
            top = max(top, log)
        tops[storm] = top
        sums[1, _bin(top)] += rate
        sums[2, _bin(top)] += rate * rate
    return logs, tops, sums


@kernel
def _shares(rates: Floats, logs: Floats, tops: Floats, level: np.float32) -> Floats:
    shares, total = np.zeros(len(logs), np.float32), TINY
    for storm in range(len(logs)):
        if tops[storm] > level:
            count = 0
            for site in range(logs.shape[1]):
                count += logs[storm, site] > level
            shares[storm] = rates[storm] * count
            total += shares[storm]
    shares /= np.float32(total)
    return shares


@kernel
def _excesses(
    rates: Floats, logs: Floats, tops: Floats, levels: Floats, scores: Floats, months: Ints,
    kinds: Ints,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    pulls = np.zeros((len(levels), len(logs)), np.float32)
    gradients = np.zeros((len(levels), scores.shape[1]), np.float32)
    events = np.zeros((len(levels), 12, 2))
    for storm, rate in enumerate(rates):
        for k, level in enumerate(levels):
            if tops[storm] <= level:
                break
            count, over = 0, np.float32(0)
            for site in range(logs.shape[1]):
                count += logs[storm, site] > level
                over += max(logs[storm, site] - level, np.float32(0))
            pull = pulls[k, storm] = np.float32(rate * over)
            events[k, months[storm], kinds[storm]] += rate * count
            for i in range(scores.shape[1]):
                gradients[k, i] += pull * scores[storm, i]
    return pulls, gradients, events


class Curve:
    """The events per year above each log depth, which is called a level."""

    def __init__(self, pool: Pool, peaks: Ints, offsets: Floats) -> None:
        """From (storm, site) `peaks` in `LOG_UNIT`s, less a log multiple for each storm."""
        self._pool = pool
        self.logs, self.tops, sums = _tally(peaks, offsets, pool.rates)
        events, rates, squares = sums[:, ::-1].cumsum(axis=1)[:, -2::-1]
        #: Minus the log rate, which grows with the level.
        self.rarities = -np.log(events + 1e-12)
        self._worth = rates**2 / (squares + TINY)

    def top(self) -> float:
        """The highest level that can be estimated."""
        largest = np.flatnonzero(self.tops >= np.partition(self.tops, -_LEAST_TRIES)[-_LEAST_TRIES])
        largest = largest[np.argsort(-self.tops[largest])]
        return float(self.tops[largest[self._pool.tries[largest].cumsum() >= _LEAST_TRIES][0]])

    def level(self, rarity: Floats | float) -> Floats:
        return np.asarray(np.interp(rarity, self.rarities, _LEVELS))

    def rarity(self, level: Floats | float) -> Floats:
        return np.asarray(np.interp(level, _LEVELS, self.rarities))

    def reached_by(self, storms: int) -> float:
        """The level that is topped by storms worth as much as so many of equal weight."""
        return float(_LEVELS[self._worth >= min(storms, self._worth.max() / 2)][-1])

    def shares(self, level: float) -> Floats:
        """Each storm's share of the events above a level."""
        return _shares(self._pool.rates, self.logs, self.tops, np.float32(level))

    def excesses(self, levels: Floats) -> tuple[Floats, Floats, Floats]:
        """Along rising `levels`: each storm's part in the mean excess, the sum of the scores with
        those weights, and the (month, type) shares of the events above.
        """
        pool, levels = self._pool, levels.astype(np.float32)
        pulls, gradients, events = _excesses(
            pool.rates, self.logs, self.tops, levels, pool.scores, pool.months, pool.kinds
        )
        totals = (events.sum(axis=(1, 2)) + TINY).astype(np.float32)[:, None]
        return pulls / totals, gradients / totals, events / totals[..., None]
