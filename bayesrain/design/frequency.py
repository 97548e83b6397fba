"""How deep the rain at a gauge is, by duration and rarity, from the record's own events.

The largest events follow a generalised Pareto law. A few years fix its level and its scale, but not
its shape, which therefore stays near the value that long records share. A rarity is the logarithm
of a return period in years.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import boxcox

from bayesrain.arrays import Floats, Ints
from bayesrain.design.record import Record
from bayesrain.design.series import DAY_MINUTES, Events
from bayesrain.errors import InputError

#: The rarities at which curves are held: from 300 events a year to one in a million years.
RARITIES = np.linspace(np.log(1 / 300), np.log(1e6), 100)
#: The minutes at which events are read. Other durations are interpolated.
DURATIONS = (5, 15, 30, 60, 120, 180, 360, 720, 1440, 2880, 7200, 20_160)
#: The shape that long records share (Koutsoyiannis 2004), and its spread from place to place.
USUAL_SHAPE, SHAPE_SPREAD = 0.15, 0.07
#: One gauge's record of this many years weighs as much as the usual shape does.
_SHAPE_YEARS = 40
#: The law is fitted about the depth that so many events a year exceed, if there are enough.
_EVENTS_A_YEAR, _LEAST_EVENTS, _MOST_SHARE = 10.0, 4, 0.4
_SHAPES = np.linspace(-0.301, 0.7, 51)
# The jackknife leaves out every so-manyth week in turn.
_GROUPS = 30
# Curves are smoothed over this span of log durations.
_SMOOTHING = 1.2
#: The share of a gap in the largest daily totals that shows in depths of 5 min, an hour and a day.
_DAILY_SHARES = {5: 0.3, 60: 0.6, 1440: 1.0}


class Ranked(NamedTuple):
    """Events from the largest down: their mm, the events a year that each stands for, and when."""

    depths: Floats
    rates: Floats
    when: Ints

    @classmethod
    def of(cls, depths: Floats, rates: Floats, when: Ints) -> Self:
        """From events in any order. Those that stand for nothing are left out."""
        order = np.argsort(-depths, kind="stable")
        order = order[(rates[order] > 0) & (depths[order] > 0)]
        return cls(depths[order].astype(float), rates[order], when[order])

    @classmethod
    def joined(cls, parts: Sequence["Ranked"], share: float = 1.0) -> Self:
        """The events of all the `parts`, each standing for a `share` of what it did."""
        depths, rates, when = map(np.concatenate, zip(*parts, strict=True))
        return cls.of(depths, rates * share, when)

    @classmethod
    def at_gauges(cls, record: Record, events: Events) -> Self:
        """The `events` of all a record's gauges, pooled as those of one and dated by day."""
        return cls.of(events.depths, record.rates(events), record.series.days(events.ends))

    def at(self, rarities: Floats) -> Floats:
        """The mm of the events themselves; NaN where they are too few or too many."""
        if not len(self.depths):
            return np.full(np.shape(rarities), np.nan)
        passed = np.log(np.cumsum(self.rates))
        return np.asarray(np.interp(1e-9 - rarities, passed, self.depths, np.nan, np.nan))

    def largest(self, count: float, years: float) -> float:
        """The mean mm of the largest `count` in a record of so many `years`."""
        return float(self.means(np.array([0, count / years]))[0])

    def means(self, edges: Floats) -> Floats:
        """The mean mm of the events between each two `edges`, which count events a year."""
        passed, sums = (np.append(0, np.cumsum(x)) for x in (self.rates, self.rates * self.depths))
        return np.asarray(np.diff(np.interp(edges, passed, sums)) / np.diff(edges))

    def middle(self, years: float) -> float:
        """The events a year about which the law is fitted."""
        wanted = max(_EVENTS_A_YEAR, 2 * _LEAST_EVENTS / years)
        return min(wanted, _MOST_SHARE * float(self.rates.sum()))

    def shape(self, middle: float) -> float:
        """The shape at which the law has the mean depths of three classes of rank."""
        edges = middle * np.array([0, 0.1, 0.5, 1.5])
        upper, lower = -np.diff(self.means(edges))
        steps = np.diff(_standard_means(edges, _SHAPES[:, None]))
        return float(np.interp(upper / max(lower, 1e-9), steps[:, 0] / steps[:, 1], _SHAPES))

    def tail(self, middle: float, shape: float, rarities: Floats = RARITIES) -> Floats:
        """The log mm of the law that has the mean depths of two classes of rank.

        Means of ranks, unlike a threshold, hardly mind that depths come in whole tips.
        """
        edges = middle * np.array([0, 0.5, 1.5])
        means, standard = self.means(edges), _standard_means(edges, shape)
        scale = max(np.diff(means)[0] / np.diff(standard)[0], 1e-3 * means[1])
        periods = np.exp(np.maximum(rarities, -np.log(middle)))
        return np.asarray(np.log(means[1] + scale * (boxcox(periods, shape) - standard[1])))

    def below_tail(self, middle: float) -> Floats:
        """What the events themselves add to `tail` at the commoner `RARITIES`."""
        rates = np.exp(-RARITIES).clip(middle)
        logs = np.log([self.means(rate * np.array([0.8, 1.2]))[0] + 1e-9 for rate in rates])
        return np.where(1.2 * rates <= self.rates.sum(), logs - logs[-1], np.nan)


def _standard_means(edges: Floats, shape: Floats | float) -> Floats:
    """`Ranked.means` of the law whose depth in T years is (T^shape - 1) / shape."""
    return np.asarray(np.diff(edges ** (1 - shape) / (1 - shape) - edges) / shape / np.diff(edges))


def smoother(minutes: Floats) -> Floats:
    """The (duration, duration) weights of a local quadratic in the logarithm of the duration."""
    rows = []
    for centre in np.log(minutes):
        away = np.log(minutes) - centre
        weights = np.exp(-((away / _SMOOTHING) ** 2) / 4)
        rows.append(np.linalg.pinv(np.vander(away, 3, True) * weights[:, None])[0] * weights)
    return np.array(rows) if len(minutes) > 3 else np.eye(len(minutes))


def between_durations(minutes: Floats, known: Floats, values: Floats) -> Floats:
    """`values` along the durations `known`, interpolated to `minutes`; NaN beyond the longest."""
    columns = np.reshape(values, (len(known), -1)).T
    found = [np.interp(np.log(minutes), np.log(known), each, right=np.nan) for each in columns]
    return np.transpose(found).reshape(len(minutes), *values.shape[1:])


@dataclass(frozen=True)
class _Sample:
    """One record's events at several durations."""

    ranked: list[Ranked]
    middles: list[float]
    days: Ints

    @classmethod
    def of(cls, ranked: list[Ranked], record: Record) -> Self:
        return cls(ranked, [each.middle(record.years) for each in ranked], record.days)

    def without(self, group: int) -> Self:
        """As if the weeks of one group had not been recorded."""
        share, kept = max(np.mean(self.days // 7 % _GROUPS != group), 0.5), []
        for depths, rates, days in self.ranked:
            rows = days // 7 % _GROUPS != group
            kept.append(Ranked(depths[rows], rates[rows] / share, days[rows]))
        return replace(self, ranked=kept)

    def shape(self) -> float:
        return float(np.mean(list(map(Ranked.shape, self.ranked, self.middles))))

    def tails(self, shape: float) -> Floats:
        pairs = zip(self.ranked, self.middles, strict=True)
        return np.array([each.tail(middle, shape) for each, middle in pairs])


def _own_days(record: Record, minutes: Floats) -> _Sample:
    """The events of a record's daily totals, pooled over four hours at which a day might end."""
    parts = []
    for hours in (0, 6, 12, 18):
        days = record.by_day(round(hours * 60 / record.series.step))
        parts.append([Ranked.at_gauges(days, events) for events in days.series.events(minutes)])
    pooled = [Ranked.joined(same, 1 / len(parts)) for same in zip(*parts, strict=True)]
    return _Sample.of(pooled, record)


@dataclass(frozen=True)
class Frequency:
    """The depths at the network's typical gauge."""

    #: The durations that the record can speak for. The last, infinity, is the whole storm.
    minutes: Floats
    #: (duration, `RARITIES`) log mm, and their standard errors. NaN is too common to happen.
    logs: Floats
    errors: Floats
    shape: float

    @classmethod
    def of(cls, record: Record, events: dict[float, Events], daily: Record | None) -> Self:
        """From the `events` of each duration, moved by what long `daily` totals add."""
        found = {minutes: Ranked.at_gauges(record, each) for minutes, each in events.items()}
        enough = [
            m for m, each in found.items() if each.rates.sum() * record.years >= _LEAST_EVENTS
        ]
        if len(enough) < 2 or enough[-1] < np.inf:
            raise InputError("The record has too few storms, a day apart, to show how rare any is.")
        minutes, longest = np.array(enough), daily or record
        samples = [_Sample.of([found[m] for m in enough], record)]
        # A whole storm is moved as a day is.
        days = np.nan_to_num(minutes, posinf=DAY_MINUTES)
        spans, span = np.unique(days.clip(DAY_MINUTES), return_inverse=True)
        if daily is not None:
            ranked = [Ranked.at_gauges(daily, each) for each in daily.series.events(spans)]
            samples += [_own_days(record, spans), _Sample.of(ranked, daily)]
        shares = np.interp(np.log(days), np.log(list(_DAILY_SHARES)), list(_DAILY_SHARES.values()))
        # Neighbouring gauges share their storms, so each adds less than the one before.
        worth = longest.years * np.sqrt(longest.seen.sum(axis=1).mean())
        weight = worth / (worth + _SHAPE_YEARS)
        shape = USUAL_SHAPE + weight * (samples[-1].shape() - USUAL_SHAPE)
        smooth = np.eye(len(minutes))
        smooth[:-1, :-1] = smoother(minutes[:-1])
        yearly = np.searchsorted(RARITIES, 0.0)

        def estimate(samples: list[_Sample], shape: float) -> Floats:
            logs, *by_day = (each.tails(shape) for each in samples)
            change = shares[:, None] * (by_day[1] - by_day[0])[span] if by_day else 0
            change = smooth @ (logs + change) - logs
            # Each duration's law starts at its own rarity, so commoner depths move as yearly ones.
            change[:, :yearly] = change[:, [yearly]]
            return np.asarray(logs + change)

        logs = estimate(samples, shape)
        groups = np.unique(longest.days // 7 % _GROUPS)
        left_out = [estimate([each.without(group) for each in samples], shape) for group in groups]
        variance = smooth.clip(0) @ np.var(left_out, axis=0) * (len(groups) - 1)
        variance += (estimate(samples, shape + SHAPE_SPREAD * np.sqrt(1 - weight)) - logs) ** 2
        variance += longest.year_spread**2 / max(longest.years, 1)
        logs += list(map(Ranked.below_tail, samples[0].ranked, samples[0].middles))
        known = np.isfinite(logs)
        logs[:-1] = np.fmax.accumulate(logs[:-1], axis=0)
        logs = np.where(known, np.fmax.accumulate(logs, axis=1), np.nan)
        return cls(minutes, logs, np.sqrt(variance), shape)

    def across(self, minutes: Floats, values: Floats) -> Floats:
        """`values` along its own durations, at other `minutes`, which may hold infinity."""
        found = between_durations(minutes, self.minutes[:-1], values[:-1])
        found[np.isinf(minutes)] = values[-1]
        return found


def at_rarities(curves: Floats, rarities: Floats) -> Floats:
    """Curves along `RARITIES`, at other rarities."""
    rows = [np.interp(rarities, RARITIES, row, np.nan) for row in curves.reshape(-1, len(RARITIES))]
    return np.reshape(rows, (*curves.shape[:-1], len(rarities)))
