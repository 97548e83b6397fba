"""Whole years: storms that follow one another in wet spells, and years that are wet or dry.

After a storm comes, with a chance that grows with its month's rate, one of the record's gaps of
under a day. Otherwise a dry day passes, and then an exponential wait whose mean keeps the month's
rate. Each year multiplies its rates, and its storms' depths, by log-normal factors.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax
from scipy.stats import halfnorm

from bayesrain.arrays import Floats, Ints
from bayesrain.design.arrivals import Arrivals, Plan, month_edges
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.storms.spec import Spec

#: The scales of the half-normal priors on the standard deviations of a year's log factors.
RATE_PRIOR, DEPTH_PRIOR = 0.15, 0.1
#: A record with fewer years than this says little of how they differ.
FEW_YEARS = 10
_DAY = np.timedelta64(1, "D")
# Spells fill at most this share of a month.
_FULLEST = 0.9
_NODES = halfnorm.ppf((np.arange(100) + 0.5) / 100)


def _spreads(
    means: Floats, variances: Floats, prior: float, count: int, rng: np.random.Generator
) -> Floats:
    """Posterior draws of the sd between years, from their `means` with known error `variances`."""
    precision = 1 / ((prior * _NODES[:, None]) ** 2 + variances)
    total = precision.sum(axis=1)
    squares = precision @ means**2 - (precision @ means) ** 2 / total
    chances = softmax((np.log(precision).sum(axis=1) - np.log(total) - squares) / 2)
    return np.asarray(prior * rng.choice(_NODES, count, p=chances))


@dataclass(frozen=True)
class WholeYears(Arrivals):
    """The seasons of a record, with its spells and its years."""

    ends: pd.DatetimeIndex
    #: The mean mm of each real storm.
    depths: Floats
    #: The days that some gauge recorded.
    days: pd.DatetimeIndex

    @classmethod
    def of(cls, storms: xr.Dataset) -> Self:
        """From the storms that `find_storms` found."""
        plain = Arrivals.of(storms)
        ends, days = (pd.DatetimeIndex(storms[name].values) for name in ("end", "day"))
        depths = storms["depth"].mean("gauge").values
        return cls(plain.starts, plain.recorded_days, ends, depths, days)

    @cached_property
    def rates(self) -> Floats:
        """The record's storms per day in each month."""
        return np.asarray(self.counts / self.recorded_days.clip(1))

    @cached_property
    def _expected(self) -> Floats:
        """The storms to expect on each recorded day."""
        return np.asarray(self.rates[self.days.month - 1])

    @cached_property
    def dispersion(self) -> float:
        """From the intervals between storms, on a clock that counts the storms to expect."""
        begins, starts = ((times - self.days[0]) / _DAY for times in (self.days, self.starts))
        passed = np.cumsum(self._expected)
        times = np.column_stack([begins, begins + 1]).ravel()
        clock = np.column_stack([passed - self._expected, passed]).ravel()
        intervals = np.diff(np.interp(np.sort(starts), times, clock))
        return max(1.0, float(intervals.var() / intervals.mean() ** 2)) if intervals.any() else 1.0

    @cached_property
    def _gaps(self) -> tuple[Floats, Ints]:
        """The dry days after each storm but the last, and its month."""
        order = np.argsort(self.starts)
        return np.asarray((self.starts[order[1:]] - self.ends[order[:-1]]) / _DAY), self.months[
            order[:-1]
        ]

    @cached_property
    def short_gaps(self) -> Floats:
        """The record's gaps of under a day, in days; or one of a day, if it has none."""
        gaps = self._gaps[0]
        short = gaps[(gaps > 0) & (gaps < 1)]
        return short if len(short) else np.ones(1)

    @cached_property
    def _length(self) -> float:
        return float(np.mean((self.ends - self.starts) / _DAY))

    def _renewal(self, rates: Floats) -> tuple[Floats, Floats]:
        """At `rates` a day: the chance that a storm is followed, and the spells per idle day."""
        gaps, months = self._gaps
        alone = (np.sum(gaps >= 1) + 1) / (np.exp(-self.rates[months]).sum() + 1)
        saved = max(1 - self.short_gaps.mean(), 0.01)
        needed = (self._length + 1 - _FULLEST / rates.clip(1e-9)) / saved
        follow = np.maximum(1 - alone * np.exp(-rates), needed).clip(0, 0.99)
        idle = np.maximum(1 - rates * (self._length + 1 - follow * saved), 0.01)
        return follow, rates * (1 - follow) / idle

    def draw_gaps(self, months: Ints, count: int, rng: np.random.Generator) -> Floats:
        """(storm, `count`) dry days between the storms that come after, or before, some storms."""
        follow, hazard = (values[months, None] for values in self._renewal(self.rates))
        shape = len(months), count
        waits = 1 + rng.exponential(size=shape) / hazard.clip(1e-3)
        return np.where(rng.random(shape) < follow, rng.choice(self.short_gaps, shape), waits)

    def _years(self, times: pd.DatetimeIndex) -> Ints:
        return np.asarray((times - self.days[0]) / _DAY / 365.2425).astype(int).clip(0)

    def draw_spreads(self, count: int, seed: int) -> tuple[Floats, Floats]:
        """Posterior draws of the sd between years of the log rate, and of the log depth."""
        rng, expected = (
            np.random.default_rng(seed),
            np.bincount(self._years(self.days), self._expected),
        )
        year = self._years(self.starts).clip(0, len(expected) - 1)
        counts, known = np.bincount(year, minlength=len(expected)), expected > 0
        # The square root steadies a count's variance, and its double moves as the logarithm does.
        ratios, errors = (
            2 * np.sqrt(counts[known] / expected[known]),
            self.dispersion / expected[known],
        )
        logs = pd.Series(np.log(self.depths.clip(0.01)))
        anomalies = logs - logs.groupby(self.months).transform("mean")
        means, variance = (
            anomalies.groupby(year).mean().to_numpy(),
            max(anomalies.var(ddof=0), 0.01),
        )
        return (
            _spreads(ratios, errors, RATE_PRIOR, count, rng),
            _spreads(means, variance / counts[counts > 0], DEPTH_PRIOR, count, rng),
        )

    def _factors(self, count: int, seed: int, years: float) -> Floats:
        """Draws of the mean over some `years` of their factors: of the rate, then of the depth."""
        spreading, own = spawn_seeds(seed, 2)
        sd = np.array(self.draw_spreads(count, spreading)) / np.sqrt(max(years, 1))
        return np.asarray(
            np.exp(sd * np.random.default_rng(own).standard_normal(sd.shape) - sd**2 / 2)
        )

    def draw_rates(self, count: int, seed: int) -> Floats:
        """As for `Arrivals`, with the doubt of whether the record's years were typical."""
        return super().draw_rates(count, seed) * self._factors(count, seed, self.years)[0, :, None]

    def draw_scales(self, count: int, seed: int) -> Floats:
        return np.asarray(self._factors(count, seed, self.years)[1])

    def draw_years(self, years: int, first_year: int, seed: int) -> Plan:
        """Plan some years, each with its own draw of the rates, and its own factors."""
        rating, varying, own = spawn_seeds(seed, 3)
        rng, edges = np.random.default_rng(own), month_edges(years, first_year)
        more, deeper = self._factors(years, varying, 1)
        follow, hazard = self._renewal((self.draw_rates(years, rating) * more[:, None]).ravel())
        days = (edges - edges[0]) / _DAY
        spells = np.append(0, np.cumsum(hazard * np.diff(days)))
        rows, time, gap = [], 0.0, 1.0
        while True:
            if gap >= 1:
                time = np.interp(np.interp(time, days, spells) + rng.exponential(), spells, days)
            if time >= days[-1]:
                break
            month = np.searchsorted(days, time, "right") - 1
            if self.covered[month % 12]:
                rows.append((time, month, gap))
            followed = self.covered[month % 12] and rng.random() < follow[month]
            gap = self.short_gaps[rng.integers(len(self.short_gaps))] if followed else 1.0
            time += self._length + gap
        times, months, gaps = np.array(rows).reshape(-1, 3).T
        like, hours = self._borrow(months.astype(int) % 12, rng)
        starts = edges[0] + times.astype(int) * _DAY + hours
        return Plan(
            pd.DatetimeIndex(starts), like, gaps, gaps < 1, deeper[months.astype(int) // 12]
        )

    def notes(self) -> list[str]:
        notes = super().notes()
        if self.years < FEW_YEARS:
            notes.append(
                "How much wet years differ from dry ones rests mostly on its prior, since the "
                f"record has under {FEW_YEARS} of them."
            )
        return notes


def arrivals_of(spec: Spec, storms: xr.Dataset) -> Arrivals:
    """Whole years for a model of storm types fitted to a record; else Poisson arrivals."""
    whole = spec.typed and storms.sizes.get("day", 0) > 0
    return WholeYears.of(storms) if whole else Arrivals.of(storms)
