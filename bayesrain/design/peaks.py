"""The largest depths that a storm brings in each duration, with the storms around it.

A window may span several storms. It counts once, for the storm that gives it the most, and only
if no wetter window ends within a day, or within its own length if that is longer.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from bayesrain.arrays import Floats, Ints
from bayesrain.design.light import filled, in_steps
from bayesrain.jit import LANES, kernel
from bayesrain.storms.ensemble import each_rain

#: Depths at a point are pooled over this many places in the catchment.
SITES = 32
#: Where each statistic lies along the last axis of `Spells.peaks`.
STATISTICS = {"point": slice(2, None), "average": slice(0, 1), "anywhere": slice(1, 2)}
#: The window that stands for the whole of one storm.
WHOLE = 2**31
# Rain is summed as 32-bit whole numbers, so that equal depths tie exactly and the processor takes
# many columns at once. They hold 200 m.
_PER_MM = 10_000.0
# Stands for a peak that does not count. Windows are set against peaks in blocks of so many.
_BEATEN, _BLOCK = np.int32(2**31 - 1), 16


class Reading(NamedTuple):
    """Which columns of a storm's rain stand for a catchment, and for what share of its area."""

    columns: Ints
    shares: Floats
    #: The positions in `columns` that stand for points.
    sites: Ints

    @classmethod
    def of(cls, shares: Floats, first: int = 0, sites: int = SITES) -> Self:
        """Read the columns, from the `first` on, that have a share of the area."""
        columns = np.flatnonzero(shares)
        places = np.searchsorted(np.cumsum(shares[columns]), (np.arange(sites) + 0.5) / sites)
        return cls(first + columns, shares[columns], places)

    def after(self, others: int) -> Self:
        """The same reading, of rain that has so many `others` columns first."""
        return self._replace(columns=self.columns + others)


@kernel
def _tallies(
    rain: Floats, bounds: Ints, pieces: Ints, columns: Ints, shares: Floats, firsts: Ints
) -> Ints:
    """(row, series) rain: every reading's columns, then their averages.

    Only the rows of the `pieces` are filled in. Reading r has the columns from `firsts[r]` on.
    """
    width = -(-(len(columns) + len(firsts) - 1) // LANES) * LANES
    tallies = np.empty((len(rain), width), np.int32)
    for piece in pieces:
        tallies[bounds[piece] : bounds[piece + 1]] = 0
        for row in range(bounds[piece], bounds[piece + 1]):
            for r in range(len(firsts) - 1):
                average = 0.0
                for c in range(firsts[r], firsts[r + 1]):
                    depth = rain[row, columns[c]] * _PER_MM
                    tallies[row, c] = depth + 0.5
                    average += shares[c] * depth
                tallies[row, len(columns) + r] = average + 0.5
    return tallies


@kernel
def _running(
    tallies: Ints, times: Ints, bounds: Ints, members: Ints, offsets: Ints
) -> tuple[Ints, Ints, Ints]:
    """Running totals; the time of each row; and the members' first rows."""
    edges = np.zeros(len(members) + 1, np.int64)
    for i, piece in enumerate(members):
        edges[i + 1] = edges[i] + (bounds[piece + 1] - bounds[piece] if piece >= 0 else 0)
    totals = np.empty((edges[-1] + 1, tallies.shape[1]), np.int32)
    totals[0], clock = 0, np.empty(edges[-1], np.int32)
    for i, piece in enumerate(members):
        for row in range(edges[i], edges[i + 1]):
            own = bounds[piece] + row - edges[i]
            clock[row] = times[own] + offsets[i]
            for c in range(totals.shape[1]):
                totals[row + 1, c] = totals[row, c] + tallies[own, c]
    return totals, clock, edges


@kernel
def _opening(clock: Ints, window: int, first: int, stop: int) -> Ints:
    """The first row of the window that ends with each row from `first` to `stop`."""
    opens, row = np.empty(len(clock), np.int64), np.searchsorted(clock, clock[first] - window)
    for last in range(first, stop):
        while clock[row] <= clock[last] - window:
            row += 1
        opens[last] = row
    return opens


@kernel
def _challenge(
    limits: Ints, totals: Ints, clock: Ints, opens: Ints, first: int, stop: int, ends: Ints,
    apart: int,
) -> None:  # fmt: skip
    """Mark as `_BEATEN` the `limits` that a window tops, ending under `apart` from their `ends`."""
    for begin in range(first, stop, _BLOCK):
        end, low, threatened = min(begin + _BLOCK, stop), opens[begin], False
        # Most blocks of windows hold too little rain, even all together.
        for c in range(totals.shape[1]):
            most = np.int32(totals[end, c] - totals[low, c])
            threatened |= most > min(limits[0, c], limits[1, c])
        for last in range(begin, end if threatened else begin):
            low = opens[last]
            early, late = np.int32(clock[last] - apart), np.int32(clock[last] + apart)
            for c in range(totals.shape[1]):
                depth = np.int32(totals[last + 1, c] - totals[low, c])
                for kind in range(2):
                    near = (ends[kind, c] > early) & (ends[kind, c] < late)
                    beaten = near & (depth > limits[kind, c])
                    limits[kind, c] = _BEATEN if beaten else limits[kind, c]


@kernel
def _best(
    out: Floats, totals: Ints, clock: Ints, edges: Ints, firsts: Ints, window: int, apart: int
) -> None:
    """What counts for the middle member: in each series, then anywhere in each reading."""
    middle, width, readings = len(edges) // 2 - 1, totals.shape[1], len(firsts) - 1
    first, stop, series = edges[middle], edges[middle + 1], firsts[-1] + readings
    # Windows are known by their last rows. Those from `first` to `beyond` hold some of the storm.
    beyond = np.searchsorted(clock, clock[stop - 1] + window)
    earliest = np.searchsorted(clock, clock[first] - apart)
    latest = np.searchsorted(clock, clock[beyond - 1] + apart)
    opens = _opening(clock, window, earliest, latest)
    best, at = np.zeros(width, np.int32), np.full(width, first, np.int32)
    for last in range(first, beyond):
        low = opens[last]
        for c in range(width):
            depth = np.int32(totals[last + 1, c] - totals[low, c])
            at[c] = np.int32(last) if depth > best[c] else at[c]
            best[c] = max(depth, best[c])
    # Rivals are sought about each series' own peak, and about that of its reading's wettest.
    ends, limits = np.zeros((2, width), np.int32), np.full((2, width), _BEATEN)
    wettest = np.empty(readings, np.int64)
    for c in range(series):
        ends[0, c], limits[0, c] = clock[at[c]], best[c] or _BEATEN
    for r in range(readings):
        top = firsts[r]
        for c in range(firsts[r], firsts[r + 1]):
            top = c if best[c] > best[top] else top
        for c in range(firsts[r], firsts[r + 1]):
            ends[1, c], limits[1, c] = ends[0, top], limits[0, top]
        wettest[r] = top
    _challenge(limits, totals, clock, opens, earliest, first, ends, apart)
    _challenge(limits, totals, clock, opens, beyond, latest, ends, apart)
    for c in range(series):
        low, high = opens[at[c]], at[c] + 1
        counts = limits[0, c] < _BEATEN
        own = totals[min(high, stop), c] - totals[max(low, first), c]
        before = after = middle
        while counts and edges[before] > low:
            before -= 1
            counts = totals[edges[before + 1], c] - totals[max(low, edges[before]), c] <= own
        while counts and edges[after + 1] < high:
            after += 1
            counts = totals[min(high, edges[after + 1]), c] - totals[edges[after], c] <= own
        out[c] = counts * best[c] / _PER_MM
    for r in range(readings):
        out[series + r] = out[wettest[r]]
        for c in range(firsts[r], firsts[r + 1]):
            out[series + r] *= limits[1, c] < _BEATEN


@kernel
def _peaks(
    tallies: Ints, times: Ints, bounds: Ints, members: Ints, offsets: Ints, firsts: Ints,
    windows: Ints, day: int,
) -> Floats:  # fmt: skip
    """(storm, window) mm in each column, then each reading's average, then anywhere in each."""
    columns, readings, middle = firsts[-1], len(firsts) - 1, members.shape[1] // 2
    peaks = np.empty((len(members), len(windows), columns + 2 * readings), np.float32)
    for storm in range(len(members)):
        totals, clock, edges = _running(tallies, times, bounds, members[storm], offsets[storm])
        for k, window in enumerate(windows):
            out = peaks[storm, k]
            if window < WHOLE:
                _best(out, totals, clock, edges, firsts, window, max(window, day))
                continue
            for c in range(columns + readings):
                out[c] = (totals[edges[middle + 1], c] - totals[edges[middle], c]) / _PER_MM
            for r in range(readings):
                out[columns + readings + r] = out[firsts[r] : firsts[r + 1]].max()
    return peaks


class Windows(NamedTuple):
    """Durations in steps, perhaps with `WHOLE`; and a day, or 0 if each storm stands alone."""

    steps: Ints
    day: int

    @property
    def reach(self) -> int:
        """How many steps from a storm another can matter."""
        longest = int(self.steps[self.steps < WHOLE].max())
        return longest + max(longest, self.day) if self.day else 0


@dataclass(frozen=True)
class Spells:
    """Pieces of rain, and for each of some storms the pieces that surround it."""

    #: (row, place) mm. Piece i is the rows from `bounds[i]` to `bounds[i + 1]`.
    rain: Floats
    #: The step of each row, on its piece's own clock.
    times: Ints
    bounds: Ints
    #: (storm, member) pieces in order, with the storm itself in the middle and -1 for none.
    members: Ints
    #: The steps to add to each member's clock.
    offsets: Ints

    @classmethod
    def of(cls, rains: list[Floats], members: Ints, offsets: Ints) -> Self:
        """From (step, place) arrays whose clocks start at 0."""
        bounds = np.cumsum([0, *map(len, rains)])
        times = np.arange(bounds[-1]) - np.repeat(bounds[:-1], np.diff(bounds))
        return cls(np.concatenate(rains, dtype=np.float32), times, bounds, members, offsets)

    @classmethod
    def recorded(cls, storms: xr.Dataset, reach: int) -> Self:
        """The real storms at the gauges, each with all the rain within `reach` steps."""
        count = storms.sizes["storm"]
        alone = cls.of(
            list(each_rain(storms)), np.arange(count)[:, None], np.zeros((count, 1), int)
        )
        if not reach:
            return alone
        starts, lengths = in_steps(storms, "start"), np.diff(alone.bounds)
        ranks = np.argsort(np.argsort(starts, kind="stable"))
        light = in_steps(storms, "light_start")
        # Storms are the odd pieces, and the light rain between them the even ones.
        pieces = np.append(
            np.repeat(2 * ranks + 1, lengths), 2 * np.searchsorted(np.sort(starts), light)
        )
        order = np.argsort(pieces, kind="stable")
        times = np.append(alone.times + np.repeat(starts, lengths), light)[order]
        rain = np.concatenate([alone.rain, storms["light_rain"].values], dtype=np.float32)[order]
        own, pieces = 2 * ranks + 1, pieces[order]
        low = pieces[np.searchsorted(times, starts - reach)]
        high = pieces[np.searchsorted(times, starts + lengths + reach) - 1]
        side = max(np.max(own - low), np.max(high - own))
        members = own[:, None] + np.arange(-side, side + 1)
        members[(members < low[:, None]) | (members > high[:, None])] = -1
        bounds = np.searchsorted(pieces, np.arange(2 * count + 2))
        return cls(filled(rain, storms), times, bounds, members, np.zeros_like(members))

    def peaks(
        self, readings: Sequence[Reading], windows: Windows, storms: slice = slice(None)
    ) -> list[Floats]:
        """Each reading's (storm, window, `STATISTICS`) mm; 0 if the event is another storm's."""
        columns, shares, _ = map(np.concatenate, zip(*readings, strict=True))
        firsts = np.cumsum([0, *(len(each.columns) for each in readings)])
        members, offsets = self.members[storms], self.offsets[storms]
        pieces = np.unique(members[members >= 0])
        tallies = _tallies(self.rain, self.bounds, pieces, columns, shares, firsts)
        peaks = _peaks(tallies, self.times, self.bounds, members, offsets, firsts, *windows)
        averages = len(columns) + np.arange(len(readings))
        return [
            peaks.take([average, average + len(readings), *(first + reading.sites)], axis=2)
            for reading, average, first in zip(readings, averages, firsts, strict=False)
        ]
