"""A gauge record as the tests for faults see it, and what they find."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayesrain.arrays import Bools, Floats, Ints

_NEIGHBOURS = 6
#: A gauge this many times farther from its neighbours than is usual is not judged by them.
_REMOTE = 2.5


@dataclass(frozen=True)
class Fault:
    gauge: int
    flag: str
    reason: str
    #: The steps that are at fault, or None for the whole gauge.
    rows: slice | None = None


@dataclass(frozen=True)
class GaugeRecord:
    """A record, by steps and by days, with each gauge's neighbours."""

    rain: Floats
    times: pd.DatetimeIndex
    step_minutes: float
    points: Floats

    @cached_property
    def day_starts(self) -> Ints:
        return np.unique(self.times.normalize(), return_index=True)[1]

    @cached_property
    def daily(self) -> Floats:
        """Totals by day and gauge; NaN where over a fifth of the day is missing."""
        days = np.split(self.rain, self.day_starts[1:])
        totals = np.array([np.nansum(day, axis=0, dtype=float) for day in days])
        return np.where([np.isnan(day).mean(axis=0) <= 0.2 for day in days], totals, np.nan)

    @cached_property
    def wet_rows(self) -> list[Ints]:
        """For each gauge, the steps in which it has rain."""
        rows, gauges = np.nonzero(self.rain > 0)
        ends = np.bincount(gauges, minlength=self.rain.shape[1]).cumsum()
        return np.split(rows[np.argsort(gauges, kind="stable")], ends[:-1])

    @cached_property
    def _places(self) -> Floats:
        """Where positions are unknown, the neighbours are the nearest columns."""
        if np.isfinite(self.points).all():
            return self.points
        return np.arange(len(self.points), dtype=float)[:, None]

    @cached_property
    def neighbours(self) -> list[Ints]:
        """For each gauge, the nearest others that have enough days, and some rain, to judge it."""
        days = np.isfinite(self.daily).sum(axis=0)
        judges = np.flatnonzero((days >= days.max() / 5) & (np.nansum(self.daily, axis=0) > 0))
        if not len(judges):
            return [judges] * len(days)
        ranks = list(range(1, min(_NEIGHBOURS + 1, len(judges)) + 1))
        nearest = judges[KDTree(self._places[judges]).query(self._places, k=ranks)[1]]
        return [near[near != gauge][:_NEIGHBOURS] for gauge, near in enumerate(nearest)]

    @cached_property
    def remote(self) -> Bools:
        reach = [
            np.median(np.linalg.norm(self._places[near] - place, axis=1)) if len(near) else 0
            for place, near in zip(self._places, self.neighbours, strict=True)
        ]
        return np.asarray(reach > _REMOTE * np.median(reach))

    def around(self, gauge: int) -> tuple[Ints, Floats]:
        """The days when a gauge and half of its neighbours report, and the neighbours' rain."""
        others = self.daily[:, self.neighbours[gauge]]
        enough = np.isfinite(others).sum(axis=1) >= max(others.shape[1] / 2, 1)
        days = np.flatnonzero(np.isfinite(self.daily[:, gauge]) & enough)
        return days, others[days]

    def dry_spell(self, gauge: int, row: int) -> slice:
        """The steps between the gauge's last rain before `row` and its next."""
        edges = np.concatenate([[-1], self.wet_rows[gauge], [len(self.times)]])
        after = np.searchsorted(edges, row)
        return slice(edges[after - 1] + 1, edges[after])

    def dates(self, rows: slice) -> str:
        """The first and the last day of some steps, in words."""
        return " to ".join(self.times[rows][[0, -1]].strftime("%Y-%m-%d"))
