"""When storms come: a Poisson process whose rate depends on the calendar month.

The rates of the months are gamma about a common mean, so that a month with few recorded days leans
on the others. Their posterior is conjugate given that mean and the gamma's shape, and those two are
summed over a grid, so no sampler is needed.
"""

import calendar
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, cast

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import gammaln, softmax

from bayesrain.arrays import Bools, Floats, Ints, Times
from bayesrain.errors import InputError
from bayesrain.inference.diagnostics import INTERVAL

#: A month with fewer recorded days, over all years, counts as never recorded.
MIN_RECORDED_DAYS = 7.0
MONTH_DAYS = np.array([31, 28.2425, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_MONTH_NAMES = np.array(calendar.month_name[1:])


def month_edges(years: int, first_year: int) -> Times:
    """The first day of each month, and the day after the last."""
    return np.asarray(np.datetime64(f"{first_year:04}-01") + np.arange(12 * years + 1), "M8[D]")


class Plan(NamedTuple):
    """The storms of some years, in order, before they are drawn."""

    #: When each should start.
    starts: pd.DatetimeIndex
    #: The real storm whose season it borrows.
    like: Ints
    #: The least dry days before it, beyond which the storm rule may ask for more.
    gaps: Floats
    #: Whether it follows the storm before after just that gap, whenever that one ends.
    follows: Bools
    #: The multiple of its rain that its year brings.
    scales: Floats

    def take(self, some: slice) -> "Plan":
        """Some of the storms."""
        return Plan._make(cast(Any, values)[some] for values in self)


@dataclass(frozen=True)
class Arrivals:
    """The seasons of a record. Months count from 0, and only covered months have storms."""

    #: The start of each real storm.
    starts: pd.DatetimeIndex
    #: Days in each calendar month, over all years, on which the network could see a storm.
    recorded_days: Floats

    @classmethod
    def of(cls, storms: xr.Dataset) -> Self:
        """The arrivals of the storms that `find_storms` found."""
        if "start" not in storms or "recorded_days" not in storms:
            raise InputError(
                "The fitted storms have no dates, so the number of storms in a year is unknown. "
                "Fit storms that find_storms took from a record."
            )
        arrivals = cls(pd.DatetimeIndex(storms["start"].values), storms["recorded_days"].values)
        if not arrivals.counts.any():
            raise InputError(
                f"No month with a storm has {MIN_RECORDED_DAYS:g} recorded days, so the number of "
                "storms in a year is unknown. If the files list only wet times, fit them again "
                "with --absent dry."
            )
        return arrivals

    @property
    def months(self) -> Ints:
        """The month of each real storm."""
        return np.asarray(self.starts.month) - 1

    @property
    def covered(self) -> Bools:
        """Which months the record speaks for."""
        return self.recorded_days >= MIN_RECORDED_DAYS

    @property
    def counts(self) -> Ints:
        """The storms in each covered month."""
        return np.bincount(self.months, minlength=12) * self.covered

    @property
    def years(self) -> float:
        """How many times over the record spans its covered months, missing time apart."""
        return float(self.recorded_days[self.covered].sum() / MONTH_DAYS[self.covered].sum())

    @property
    def storm_weights(self) -> Floats:
        """The storms per year that each real storm stands for."""
        return np.asarray(self.covered * MONTH_DAYS / self.recorded_days.clip(1))[self.months]

    @property
    def dispersion(self) -> float:
        """The variance of the number of storms in a long time, over its mean."""
        return 1.0

    def draw_rates(self, count: int, seed: int) -> Floats:
        """(draw, month) posterior draws of storms per day.

        The common mean has a log-uniform prior, and the coefficient of variation between months
        an exponential prior with mean 1.
        """
        rng = np.random.default_rng(seed)
        # Storms that come in clusters say as little as fewer of them in a shorter record.
        storms, days = (
            np.array([self.counts, self.recorded_days])[:, self.covered] / self.dispersion
        )
        # Nodes crowd about the record's mean, near which a long record's posterior is narrow.
        nodes = np.linspace(-5.5, 5.5, 151)
        mean = storms.sum() / days.sum() * np.exp(np.sinh(nodes) / 30)[:, None, None]
        shape = np.log1p(-(np.arange(60)[:, None] + 0.5) / 60) ** -2
        odds = mean * days / shape
        fit = gammaln(shape + storms) - gammaln(shape) + storms * np.log(odds)
        fit -= (shape + storms) * np.log1p(odds)
        chance = softmax(fit.sum(axis=-1) + np.log(np.cosh(nodes))[:, None])
        i, j = np.unravel_index(rng.choice(chance.size, count, p=chance.ravel()), chance.shape)
        rates = np.zeros((count, 12))
        rates[:, self.covered] = rng.gamma(shape[j] + storms, 1 / (shape[j] / mean[i, 0] + days))
        return rates

    def like(self, month: int) -> Ints:
        """The real storms of a month, or else of the nearest months that have any."""
        apart = np.abs((self.months - month + 6) % 12 - 6)
        return np.flatnonzero(apart == apart.min())

    def draw_scales(self, count: int, seed: int) -> Floats:
        """Posterior draws of the depth of storms in the long run, over that in the record."""
        return np.ones(count)

    def _borrow(self, months: Ints, rng: np.random.Generator) -> tuple[Ints, Any]:
        """For storms in these months: the real ones that they are like, and their times of day."""
        like = np.zeros(len(months), dtype=int)
        for each in range(12):
            like[months == each] = rng.choice(self.like(each), np.sum(months == each))
        return like, (self.starts - self.starts.normalize()).to_numpy().astype("m8[s]")[like]

    def draw_years(self, years: int, first_year: int, seed: int) -> Plan:
        """Plan some years, each with its own draw of the rates."""
        rng, edges = np.random.default_rng(seed), month_edges(years, first_year)
        days = np.diff(edges).astype(int)
        rates = self.draw_rates(years, int(rng.integers(2**32)))
        month = np.repeat(np.arange(len(days)), rng.poisson(rates.ravel() * days))
        like, hours = self._borrow(month % 12, rng)
        starts = edges[month] + rng.integers(days[month]) + hours
        order, none = np.argsort(starts, kind="stable"), np.zeros(len(like))
        return Plan(pd.DatetimeIndex(starts[order]), like[order], none, none > 0, none + 1)

    def table(self, seed: int = 0) -> pd.DataFrame:
        """Storms in each month and in a year: median and 90% interval, blank if never recorded."""
        expected = self.draw_rates(4000, seed) * MONTH_DAYS
        expected = np.column_stack([np.where(self.covered, expected, np.nan), expected.sum(axis=1)])
        median, low, high = np.quantile(expected, [0.5, *INTERVAL], axis=0)
        columns = {
            "month": [*_MONTH_NAMES, "Year" if self.covered.all() else "Recorded months"],
            "recorded_days": [*self.recorded_days, self.recorded_days[self.covered].sum()],
            "recorded_storms": [*np.bincount(self.months, minlength=12), self.counts.sum()],
        }
        return pd.DataFrame(columns | {"storms": median, "low": low, "high": high})

    def notes(self) -> list[str]:
        """What the record cannot say about a year."""
        notes = []
        if not self.covered.all():
            notes.append(
                f"The record covers only {', '.join(_MONTH_NAMES[self.covered])}. A year here "
                "means those months: the others get no storms, though they may not be dry, so "
                "a whole year's rain is understated."
            )
        if self.years < 3:
            notes.append(
                f"A record of {self.years:.1f} years is too short to show how "
                "one year differs from another."
            )
        hours = np.diff(self.starts.sort_values()) / np.timedelta64(1, "h")
        # Time between storms that was recorded as dry should be about as long as it seems.
        if self.recorded_days.sum() * 24 < len(self.starts) * np.median(hours) / 2:
            notes.append(
                "Most of the time between storms is missing from the record. If the files leave "
                "out dry times, storms seem far too frequent: fit them again with --absent dry."
            )
        return notes
