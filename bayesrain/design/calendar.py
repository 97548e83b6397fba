"""When simulated storms come: as in stretches of the record, taken at about the same time of year.

So seasons, wet and dry spells and the hours of the day are the record's, with no model of any.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesrain.arrays import Ints
from bayesrain.design.record import Record, months_of
from bayesrain.design.series import DAY_MINUTES, ranges

#: Simulated time starts with this year. It forecasts nothing.
FIRST_YEAR = 2001
#: A stretch lasts up to so many days.
STRETCH_DAYS = 30
_YEAR_DAYS = 365.2425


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
