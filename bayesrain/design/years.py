"""Whole years: the model's storms in the places of the record's, with its light rain between.

Simulated time repeats stretches of the record, taken at about the same time of year. So seasons,
wet and dry spells and the hours of the day are the record's, with no model of any.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.special import ndtri
from scipy.stats import rankdata

from bayesrain.arrays import Floats, Ints
from bayesrain.compute import Compute
from bayesrain.design.climate import Climate
from bayesrain.design.record import Record, clock_of, months_of
from bayesrain.design.series import DAY_MINUTES, Series, ranges
from bayesrain.errors import InputError
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.storms.ensemble import StormRule, positions
from bayesrain.storms.simulate import SimulatedStorm, StormSource

#: Simulated time starts with this year. It forecasts nothing.
FIRST_YEAR = 2001
#: A stretch lasts up to so many days.
STRETCH_DAYS = 30
_YEAR_DAYS = 365.2425
#: The days by which a stretch of the record may move: further if daily totals keep the seasons.
SHIFT_DAYS, SHIFT_DAYS_WITH_DAILY = 7, 20
#: Storms are drawn so many at a time, or as many as hold so many values.
BATCH_STORMS, _BATCH_VALUES = 2000, 15_000_000
#: They are matched to the real ones in groups of at most so many.
_GROUP_STORMS = 400
# How much a storm's depth, its length and its covariates count in being like another.
_LIKENESS = 1.0, 0.7, 1.4


def new_years(years: int) -> Ints:
    """The first day, from 1970, of each simulated year and of the one after."""
    return (np.datetime64(str(FIRST_YEAR)) + np.arange(years + 1)).astype("M8[D]").astype(np.int64)


def _runs(days: Ints) -> Ints:
    """For each of some rising days, how many follow without a break, itself included."""
    ends = np.append(np.flatnonzero(np.diff(days) > 1), len(days) - 1)
    rows = np.arange(len(days))
    return np.asarray(ends[np.searchsorted(ends, rows)] - rows + 1)


@dataclass(frozen=True)
class Calendar:
    """Stretches of simulated time, and of the record that each repeats. All are in steps."""

    firsts: Ints
    sources: Ints
    lengths: Ints

    @classmethod
    def draw(cls, record: Record, years: int, shift: float, rng: np.random.Generator) -> Self:
        """Fill the months that the record covers with stretches, moved by up to `shift` days."""
        days = np.arange(*new_years(years)[[0, -1]])
        days = days[record.covered[months_of(days)]]
        wanted, recorded = _runs(days), _runs(record.days)
        apart = np.abs((record.days - np.arange(366)[:, None] + 183) % _YEAR_DAYS - 183)
        # Where the record has no day so near in the year, the nearest serve.
        choices = [np.flatnonzero(row <= row.min() + shift) for row in apart]
        stretches, row = [], 0
        while row < len(days):
            near = choices[round(days[row] % _YEAR_DAYS)]
            source = near[rng.integers(len(near))]
            length = min(STRETCH_DAYS, wanted[row], recorded[source])
            stretches.append((days[row], record.days[source], days[row] + length))
            row += length
        firsts, sources, ends = np.rint(np.transpose(stretches) * DAY_MINUTES / record.series.step)
        return cls(*np.array([firsts, sources, ends - firsts], np.int64))

    def repeat(self, clock: Ints, begin: int = 0, end: int = 2**62) -> tuple[Ints, Ints]:
        """Which of the record's rising steps `clock` come again from `begin` to `end`, and when."""
        own = slice(
            max(np.searchsorted(self.firsts, begin) - 1, 0), np.searchsorted(self.firsts, end)
        )
        sources = self.sources[own]
        low, high = np.searchsorted(clock, [sources, sources + self.lengths[own]])
        rows = ranges(low, high)
        times = clock[rows] + np.repeat(self.firsts[own] - sources, high - low)
        kept = (times >= begin) & (times < end)
        return rows[kept], times[kept]


class Batch(NamedTuple):
    """Some successive storms, with the light rain before each."""

    #: The true rain at the source's points.
    series: Series
    storms: list[SimulatedStorm]
    #: Each storm's first step, and the step after its last.
    starts: Ints
    ends: Ints


@dataclass(frozen=True)
class Years:
    """Years that are planned but not yet drawn."""

    climate: Climate
    source: StormSource
    calendar: Calendar
    #: For each storm: the step at which it should start, the real one whose place it takes, and
    #: its posterior draw.
    wanted: Ints
    like: Ints
    draws: Ints
    #: The multiple of each year's rain.
    factors: Floats
    seed: int

    @classmethod
    def plan(cls, climate: Climate, source: StormSource, years: int, seed: int) -> Self:
        """So many `years` of the `source`'s storms: at its points, or else at its gauges."""
        planning, drawing = spawn_seeds(seed, 2)
        rng, spread = np.random.default_rng(planning), climate.longest.year_spread
        shift = SHIFT_DAYS if climate.daily is None else SHIFT_DAYS_WITH_DAILY
        calendar = Calendar.draw(climate.record, years, shift, rng)
        starts = clock_of(climate.storms, "start")
        order = np.argsort(starts, kind="stable")
        rows, wanted = calendar.repeat(starts[order])
        if not len(rows):
            raise InputError(f"By chance, no storm came in {years} years. Ask for more --years.")
        draws = rng.integers(source.populations.size, size=len(rows))
        factors = rng.lognormal(-(spread**2) / 2, spread, years)
        if not len(source.points):
            # What a gauge records of a small storm includes what its bucket held before, which a
            # place beside it lacks. So that one set of factors holds both, all rain is true rain.
            source = replace(source, points=positions(source.storms), point_factors=source.factors)
        return cls(climate, source, calendar, wanted, order[rows], draws, factors, drawing)

    @classmethod
    def holding(cls, climate: Climate, source: StormSource, storms: int, seed: int) -> Self:
        """As many years as hold about so many `storms`, and two at least."""
        return cls.plan(climate, source, max(round(storms / climate.storms_a_year), 2), seed)

    def __len__(self) -> int:
        return len(self.factors)

    @property
    def _room(self) -> int:
        values = len(self.source.points) * float(self.climate.storms["step_count"].mean())
        return int(np.clip(_BATCH_VALUES / values, 1, BATCH_STORMS))

    @property
    def group_size(self) -> int:
        """The storms that are matched to real ones together. A batch has whole groups."""
        return min(self._room, _GROUP_STORMS)

    def with_shared_draws(self) -> Self:
        """With one posterior draw for each group, so that the groups show the posterior's doubt."""
        firsts = np.arange(len(self.draws)) // self.group_size * self.group_size
        return replace(self, draws=self.draws[firsts])

    def years_of(self, days: Ints) -> Ints:
        """The simulated year, from 0, of some days."""
        return np.searchsorted(new_years(len(self))[1:-1], days, "right")

    @cached_property
    def _light(self) -> Series:
        """The record's rain outside its storms."""
        series, storms = self.climate.record.series, self.climate.storms
        starts = clock_of(storms, "start")
        outside = ~np.isin(series.clock, ranges(starts, starts + storms["step_count"].values))
        return series._replace(clock=series.clock[outside], rain=series.rain[outside])

    def _lay_out(self, storms: list[SimulatedStorm], wanted: Ints, last: int, final: bool) -> Batch:
        """Storms on the clock, after one that ended at `last`. One that comes too soon waits."""
        rule = StormRule.of(self.climate.storms)
        counts = np.array([len(storm.recorded) for storm in storms])
        queued = last + np.cumsum(counts + rule.gap_steps) - counts
        starts = queued + np.maximum.accumulate((wanted - queued).clip(0))
        begin, last = last, starts[-1] + counts[-1]
        end = round(new_years(len(self))[-1] * DAY_MINUTES / rule.step_minutes) if final else last
        rows, light = self.calendar.repeat(self._light.clock, begin, end)
        own = ranges(starts, starts + counts)
        clock, firsts = np.unique(np.append(own, light), return_index=True)
        nearest = cdist(self.source.points, positions(self.climate.storms)).argmin(axis=1)
        rains = [storm.at_points for storm in storms]
        rain = np.concatenate([*rains, self._light.rain[rows][:, nearest]], dtype=np.float32)
        series = Series(clock, rain[firsts], rule.step_minutes)
        series.rain[:] *= self.factors[self.years_of(series.days(clock)), None]
        return Batch(series, storms, starts, starts + counts)

    def batches(self, compute: Compute, label: str = "Simulating storms") -> Iterator[Batch]:
        """Draw the years, in order."""
        real, size = self.climate.storms, self._room - self._room % self.group_size
        sizes = np.column_stack([real["depth"].mean("gauge"), real["step_count"]])
        spans = [slice(first, first + size) for first in range(0, len(self.like), size)]
        seeds = zip(spans, spawn_seeds(self.seed, len(spans)), strict=True)
        tasks = [(self.draws[span], self.like[span], seed) for span, seed in seeds]
        work, last = partial(_draw_alike, self.source, sizes, self.group_size), 0
        drawn = chain.from_iterable(compute.in_turn(work, tasks, label))
        for storms, span in zip(drawn, spans, strict=True):
            yield (batch := self._lay_out(storms, self.wanted[span], last, span is spans[-1]))
            last = int(batch.ends[-1])


def _draw_alike(
    source: StormSource, sizes: Floats, group: int, task: tuple[Ints, Ints, int]
) -> list[SimulatedStorm]:
    """New storms, in the order that makes each most like the real one whose place it takes.

    Only ranks are matched, so the storms stay the model's, while those of one wet spell are as
    alike as the record's were.
    """
    draws, like, seed = task
    storms = source.draw(draws, like, seed, missing=False, hurry=True)
    made = np.array([(storm.recorded.sum(), len(storm.recorded)) for storm in storms])
    ordered = []
    for rows in np.split(np.arange(len(like)), range(group, len(like), group)):
        covariates = source.covariates[like[rows]] * _LIKENESS[2]
        slots, drawn = (
            np.hstack([ndtri(rankdata(each, axis=0) / (len(rows) + 1)) * _LIKENESS[:2], covariates])
            for each in (sizes[like[rows]], made[rows])
        )
        ordered += list(rows[linear_sum_assignment(cdist(slots, drawn, "sqeuclidean"))[1]])
    return [storms[row] for row in ordered]
