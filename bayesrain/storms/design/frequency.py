"""How often depths are exceeded: by posterior draw, with a credible band, and in the record."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from bayesrain.arrays import Floats, Ints
from bayesrain.inference.diagnostics import INTERVAL
from bayesrain.storms.design.pool import Pool

#: What `band` returns along its first axis. The error is the Monte Carlo error of the median's log.
BAND = ("median", "low", "high", "error")
#: Independent parts of a pool, whose disagreement measures Monte Carlo noise.
BATCHES = 8
#: To exceed a depth is to top it by this factor, which keeps single precision from lifting a whole
#: number of tips over itself.
MARGIN = 1 + 1e-6
# Log depths, from 0.01 mm to 30 m, between which exceedance rates are interpolated.
_SPACING = 0.04
_LEVELS = np.log(0.01) + _SPACING * np.arange(375)
# A depth that fewer simulated storms than this reach is too rare to estimate.
_LEAST_STORMS = 20
# The largest storms, from which the effect of shared parameters is read.
_TAIL_SHARE = 0.1
_TINY = 1e-30


def _elasticities(pool: Pool, logs: Floats, batch: Ints) -> Floats:
    """(batch, score) changes in the log of large depths for a unit of each shared score.

    If a score shifts log depths by d, then to first order the covariance of that score with their
    excess over a threshold is d times the chance of passing the threshold.
    """
    weights = pool.mean_rates
    threshold = np.quantile(logs[:, 0], 1 - _TAIL_SHARE, weights=weights, method="inverted_cdf")
    excess = np.maximum(logs - threshold, 0).mean(axis=1)
    terms = weights * (excess - np.average(excess, weights=weights))
    passing = weights @ (logs >= threshold).mean(axis=1)
    in_batch = batch == np.arange(BATCHES)[:, None]
    batches = BATCHES * (in_batch * terms) @ pool.storm_scores / passing
    return np.concatenate([batches.mean(axis=0, keepdims=True), batches])


class Frequencies:
    """Storms per year that exceed each depth: for the whole pool and then each batch, by draw."""

    def __init__(self, pool: Pool, peaks: Floats) -> None:
        """`peaks` holds, for each storm of the pool, one depth or several equally likely ones."""
        count, sites = peaks.shape
        logs = np.log(np.maximum(peaks, 0.001))
        batch, size = np.arange(count) * BATCHES // count, len(_LEVELS) + 1
        rows = np.searchsorted(_LEVELS, logs) + size * batch[:, None]
        entries = np.full(peaks.size, 1 / sites, np.float32)
        places = (rows.ravel(), np.repeat(np.arange(count), sites))
        tally = sparse.csc_array((entries, places), shape=(BATCHES * size, count))
        sums = (tally @ pool.rates).reshape(BATCHES, size, -1)
        sums = np.concatenate([sums.sum(axis=0, keepdims=True), sums])
        above = sums[:, ::-1].cumsum(axis=1)[:, ::-1]
        #: Storms per year, by draw.
        self.storms = above[0, 0].astype(float)
        # (batch, level, draw)
        self._rates = above[:, 1:] * (above[:1, :1] / (above[:, :1] + _TINY))
        self._shifts = (_elasticities(pool, logs, batch) @ pool.draw_scores.T)[:, None]
        self._resolved = np.sort(peaks.max(axis=1))[-_LEAST_STORMS]

    def _around(self, below: Ints) -> tuple[Floats, Floats]:
        low, high = (np.take_along_axis(self._rates, i, axis=1) for i in (below, below + 1))
        return low.astype(float), high.astype(float)

    def rates(self, depths: Floats) -> Floats:
        """(batch, draw, depth) storms per year. NaN for a depth too rare to estimate."""
        place = (np.log(depths)[:, None] - self._shifts - _LEVELS[0]) / _SPACING
        place = place.clip(0, len(_LEVELS) - 2)
        low, high = self._around(place.astype(int))
        rates = (low + place % 1 * (high - low) + _TINY).transpose(0, 2, 1)
        return np.where(depths < self._resolved, rates, np.nan)

    def depths(self, periods: Floats) -> Floats:
        """(batch, draw, period) mm exceeded once in each period of years, on average."""
        passed = np.stack([(self._rates > 1 / period).sum(axis=1) for period in periods], axis=1)
        below = (passed - 1).clip(0, len(_LEVELS) - 2)
        low, high = self._around(below)
        share = ((low - 1 / periods[:, None]) / (low - high + _TINY)).clip(0, 1)
        depths = np.exp(_LEVELS[below] + share * _SPACING + self._shifts).transpose(0, 2, 1)
        known = (np.median(passed[0], axis=1) > 0) & (np.median(depths[0], axis=0) < self._resolved)
        return np.where(known, depths, np.nan)


def band(values: Floats) -> Floats:
    """The `BAND` of positive (batch, draw, ...) values from `Frequencies`.

    Draws differ partly by Monte Carlo noise. The batches measure how much, and that share of the
    variance is taken out of the band.
    """
    logs = np.log(values[0])
    # To first order, which stays finite for a batch that never reaches a depth.
    batches = values[1:] / values[1:].mean(axis=0)
    common = batches.mean(axis=1, keepdims=True)
    noise = (batches - common).var(axis=0, ddof=1).mean(axis=0) / BATCHES
    kept = np.sqrt(np.clip(1 - noise / (logs.var(axis=0) + _TINY), 0, 1))
    median, low, high = np.quantile(logs, [0.5, *INTERVAL], axis=0)
    ends = [median, median + kept * (low - median), median + kept * (high - median)]
    return np.stack([*np.exp(ends), common[:, 0].std(axis=0, ddof=1) / np.sqrt(BATCHES)])


def ranked(peaks: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Depths from the largest down, and the storms per year that reach each.

    Where a storm has several equally likely depths, they are pooled and thinned to one a storm.
    """
    sites = peaks.shape[1]
    order = np.argsort(-peaks.ravel(), kind="stable")
    rates = np.cumsum(weights[order // sites]) / sites
    return peaks.ravel()[order][sites - 1 :: sites], rates[sites - 1 :: sites]


def replicates(pool: Pool, storms: int, seed: int) -> Iterator[Floats]:
    """For each draw, the gauged peaks of a record of as many `storms` as the real one."""
    rng = np.random.default_rng(seed)
    for rates in pool.rates.T:
        yield pool.gauged[rng.choice(len(rates), storms, p=rates / rates.sum(dtype=float))]
