"""All the rain that the gauges recorded, in storms or between them, on one calendar."""

import calendar
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial.distance import cdist
from scipy.stats import gamma

from bayesrain.arrays import Bools, Floats, Ints, Times
from bayesrain.design.series import DAY_MINUTES, Events, Series
from bayesrain.errors import InputError
from bayesrain.inference.diagnostics import INTERVAL
from bayesrain.storms.ensemble import StormRule, each_rain, positions

#: A month with fewer recorded days, over all years, counts as never recorded.
MIN_RECORDED_DAYS = 7.0
MONTH_DAYS = np.array([31, 28.2425, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
MONTH_NAMES = np.array(calendar.month_name[1:])
#: How much whole years differ beyond what their months explain, as the standard deviation of a
#: logarithm, before the record is seen; and the years of record that weigh as much.
USUAL_YEAR_SPREAD, _USUAL_YEARS = 0.1, 10


def months_of(days: Ints) -> Ints:
    """The month, from 0, of days that count from 1970."""
    return days.astype("M8[D]").astype("M8[M]").astype(np.int64) % 12


def _filled(rain: Floats, points: Floats) -> Floats:
    """(row, gauge) rain in which a missing gauge reads as the nearest that reports."""
    result = rain.copy()
    for gauge, nearest in enumerate(np.argsort(cdist(points, points), axis=1)):
        around = rain[np.isnan(rain[:, gauge])][:, nearest]
        first = np.isfinite(around).argmax(axis=1)
        result[np.isnan(rain[:, gauge]), gauge] = around[np.arange(len(around)), first]
    return np.nan_to_num(result)


@dataclass(frozen=True)
class Record:
    """A series at gauges, and the time that it speaks for. Clocks and days count from 1970."""

    #: Where a gauge was missing, it reads as its nearest neighbour.
    series: Series
    #: (row, gauge): true where the gauge itself reported.
    seen: Bools
    #: The days on which some gauge reported.
    days: Ints
    #: The recorded days in each calendar month, over all years; 0 for a month that has too few.
    month_days: Floats

    @classmethod
    def of(cls, storms: xr.Dataset) -> Self:
        """From what `find_storms` found: the storms, and the light rain between them."""
        if "start" not in storms or "recorded_days" not in storms:
            raise InputError(
                "The fitted storms have no dates, so the number of storms in a year is unknown. "
                "Fit storms that find_storms took from a record."
            )
        starts, rains = clock_of(storms, "start"), list(each_rain(storms))
        clocks = [start + np.arange(len(rain)) for start, rain in zip(starts, rains, strict=True)]
        if "light_rain" in storms:
            clocks.append(clock_of(storms, "light_start"))
            rains.append(storms["light_rain"].values)
        clock, rows = np.unique(np.concatenate(clocks), return_index=True)
        rain = np.concatenate(rains, dtype=np.float32)[rows]
        series = Series(clock, _filled(rain, positions(storms)), StormRule.of(storms).step_minutes)
        month_days = storms["recorded_days"].values
        month_days = np.where(month_days >= MIN_RECORDED_DAYS, month_days, 0.0)
        if not month_days[months_of(series.days(starts))].any():
            raise InputError(
                f"No month with a storm has {MIN_RECORDED_DAYS:g} recorded days, so the number of "
                "storms in a year is unknown. If the files list only wet times, fit them again "
                "with --absent dry."
            )
        days = series.days(clock)
        if "day" in storms:
            days = np.union1d(days, storms["day"].values.astype("M8[D]").astype(np.int64))
        else:
            days = np.arange(days[0], days[-1] + 1)
        return cls(series, np.isfinite(rain), days[month_days[months_of(days)] > 0], month_days)

    @property
    def covered(self) -> Bools:
        """Which months the record speaks for."""
        return self.month_days > 0

    @property
    def years(self) -> float:
        """How many times over the record spans its covered months, missing time apart."""
        return float(self.month_days.sum() / MONTH_DAYS[self.covered].sum())

    def yearly(self, clock: Ints) -> Floats:
        """How many times a year each thing that happened at the steps `clock` stands for."""
        by_month = self.covered * MONTH_DAYS / self.month_days.clip(1)
        return np.asarray(by_month[months_of(self.series.days(clock))])

    def rates(self, events: Events) -> Floats:
        """The events a year at one gauge that each of the gauges' `events` stands for."""
        seen = self.seen[np.searchsorted(self.series.clock, events.ends)]
        own = seen[np.arange(len(seen)), events.places]
        return np.asarray(self.yearly(events.ends) * own / seen.sum(axis=1).clip(1))

    def by_day(self, offset: int = 0) -> Self:
        """Its totals over days that begin `offset` steps before midnight."""
        missing = self.series._replace(rain=1.0 * ~self.seen).totals(DAY_MINUTES, offset)
        seen = missing.rain == missing.rain.min(axis=1, keepdims=True)
        return replace(self, series=self.series.totals(DAY_MINUTES, offset), seen=seen)

    @cached_property
    def daily_mean(self) -> pd.Series:
        """The mm on each recorded day, over the gauges that reported."""
        mean = (self.series.rain * self.seen).sum(axis=1) / self.seen.sum(axis=1).clip(1)
        totals = pd.Series(mean, dtype=float).groupby(self.series.days(self.series.clock)).sum()
        return totals.reindex(self.days, fill_value=0.0)

    def monthly_totals(self) -> tuple[Floats, Floats]:
        """The mean mm in each calendar month, and its standard error, from the weeks' totals."""
        weeks = self.daily_mean.groupby([months_of(self.days), self.days // 7]).sum()
        by_month, share = weeks.groupby(level=0), MONTH_DAYS / self.month_days.clip(1)
        totals = by_month.sum().reindex(range(12), fill_value=0.0)
        errors = np.sqrt(by_month.var() * by_month.size()).reindex(range(12)).fillna(0)
        return totals.to_numpy() * share, errors.to_numpy() * share

    @cached_property
    def year_spread(self) -> float:
        """The standard deviation of the log of a factor that all of a year's months share."""
        months = self.days.astype("M8[D]").astype("M8[M]").astype(np.int64)
        keys = [(months - months[0]) // 12, months % 12]
        table = self.daily_mean.groupby(keys).mean().unstack().dropna()
        if len(table) < 3 or not table.to_numpy().any():
            return USUAL_YEAR_SPREAD
        totals = table.sum(axis=1)
        shared = (totals.var() - table.var().sum()) / totals.mean() ** 2
        weight = len(table) / (len(table) + _USUAL_YEARS)
        return float(np.sqrt(max(weight * shared + (1 - weight) * USUAL_YEAR_SPREAD**2, 0)))

    def arrivals(self, storms: xr.Dataset) -> pd.DataFrame:
        """Storms in each month and in a year, with a 90% interval; blank if never recorded."""
        counts = np.bincount(months_of(self.series.days(clock_of(storms, "start"))), minlength=12)
        counted = np.append(counts, counts[self.covered].sum())
        years = np.append(np.where(self.covered, self.month_days / MONTH_DAYS, np.nan), self.years)
        low, high = gamma(counted + 0.5).ppf(np.array(INTERVAL)[:, None]) / years
        columns = {
            "month": [*MONTH_NAMES, "Year" if self.covered.all() else "Recorded months"],
            "recorded_days": [*storms["recorded_days"].values, self.month_days.sum()],
            "recorded_storms": counted,
        }
        return pd.DataFrame(
            columns | {"storms": counted / years, "low": low * (counted > 0), "high": high}
        )

    def notes(self) -> list[str]:
        """What the record cannot say about a year."""
        notes = []
        if not self.covered.all():
            notes.append(
                f"The record covers only {', '.join(MONTH_NAMES[self.covered])}. A year here "
                "means those months: the others get no storms, though they may not be dry, so "
                "a whole year's rain is understated."
            )
        if round(self.years, 1) < 3:
            notes.append(
                f"A record of {self.years:.1f} years is too short to show how "
                "one year differs from another."
            )
        wet_days = np.count_nonzero(self.daily_mean)
        # Whole days with rain in them should account for most of the time that they span.
        if self.month_days.sum() < wet_days / 2:
            notes.append(
                "Most of the time between storms is missing from the record. If the files leave "
                "out dry times, storms seem far too frequent: fit them again with --absent dry."
            )
        return notes


def _step(storms: xr.Dataset) -> np.timedelta64:
    return np.timedelta64(round(StormRule.of(storms).step_minutes * 60_000), "ms")


def clock_of(storms: xr.Dataset, name: str) -> Ints:
    """The times `name` of some storms, in steps from 1970."""
    since = storms[name].values.astype("M8[ms]") - np.datetime64(0, "ms")
    return np.asarray(since // _step(storms))


def times_of(storms: xr.Dataset, clock: Ints) -> Times:
    """The times at which the steps `clock` begin."""
    first = storms["start"].values[0].astype("M8[ms]")
    return np.asarray(first + (clock - clock_of(storms, "start")[0]) * _step(storms))
