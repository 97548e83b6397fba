"""The rain below the storm rule, replayed from the record between simulated storms."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

from bayesrain.arrays import Floats, Ints, Times
from bayesrain.design.arrivals import Arrivals
from bayesrain.storms.ensemble import StormRule, positions

# How unlike a real gap may be: in the logarithm of its length, and in months.
_LENGTH_SD, _MONTH_SD = 0.25, 0.7


def in_steps(storms: xr.Dataset, name: str) -> Ints:
    """The times `name`, in steps from the start of the first storm."""
    step = np.timedelta64(round(StormRule.of(storms).step_minutes * 60_000), "ms")
    return np.asarray(
        np.rint((storms[name].values - storms["start"].values.min()) / step), np.int64
    )


def filled(rain: Floats, storms: xr.Dataset) -> Floats:
    """(step, gauge) rain in which a missing gauge reads as the nearest that reports."""
    result, points = rain.copy(), positions(storms)
    for gauge, nearest in enumerate(np.argsort(cdist(points, points), axis=1)):
        around = rain[np.isnan(rain[:, gauge])][:, nearest]
        first = np.isfinite(around).argmax(axis=1)
        result[np.isnan(rain[:, gauge]), gauge] = around[np.arange(len(around)), first]
    return np.nan_to_num(result)


def _season(begins: Times, ends: Times) -> Floats:
    """The months since the new year of the middle between two times."""
    middle = begins + (ends - begins) / 2
    return np.asarray((middle - middle.astype("M8[Y]")) / np.timedelta64(1, "D") / 365.25 * 12)


@dataclass(frozen=True)
class LightRain:
    """The record's gaps between storms, and what fell in them."""

    #: (wet step, gauge) mm, and the number of each of those steps.
    rain: Floats
    steps: Ints
    #: (gap, 2) first step and step after the last, of the gaps that were recorded throughout.
    gaps: Ints
    seasons: Floats
    step: np.timedelta64
    #: The months, from 0, that the record speaks for.
    months: Ints

    @classmethod
    def of(cls, storms: xr.Dataset) -> Self:
        """From the storms that `find_storms` found."""
        storms = storms.isel(storm=np.argsort(storms["start"].values))
        begins, ends = storms["end"].values[:-1], storms["start"].values[1:]
        first, last, days = (t.astype("M8[D]") for t in (begins, ends, storms["day"].values))
        recorded = np.searchsorted(days, last, "right") - np.searchsorted(days, first)
        whole = (recorded > (last - first).astype(int)) & (ends > begins)
        return cls(
            filled(storms["light_rain"].values, storms),
            in_steps(storms, "light_start"),
            np.column_stack([in_steps(storms, "end")[:-1], in_steps(storms, "start")[1:]])[whole],
            _season(begins, ends)[whole],
            np.timedelta64(round(StormRule.of(storms).step_minutes * 60), "s"),
            np.flatnonzero(Arrivals.of(storms).covered),
        )

    def between(self, begins: Times, ends: Times, rng: np.random.Generator) -> tuple[Times, Floats]:
        """The starts of the wet steps, and their (step, gauge) mm, in gaps between given times.

        Each gap takes a real one of about its length and season: the first half to follow the
        storm before, and the second to lead up to the storm after.
        """
        times, rows = [begins[:0]], [np.zeros(0, int)]
        real = np.diff(self.gaps)[:, 0]
        for begin, end, season in zip(begins, ends, _season(begins, ends), strict=True):
            if not len(real) or not (length := (end - begin) // self.step):
                continue
            unlike = (np.log(real / length) / _LENGTH_SD) ** 2
            unlike += (((season - self.seasons + 6) % 12 - 6) / _MONTH_SD) ** 2
            first, stop = self.gaps[np.argmax(rng.gumbel(size=len(real)) - unlike / 2)]
            kept = min(length, stop - first)
            edges = np.searchsorted(
                self.steps, [first, first + kept // 2, stop - (kept + 1) // 2, stop]
            )
            early, late = np.arange(*edges[:2]), np.arange(*edges[2:])
            times += [begin + (self.steps[early] - first) * self.step]
            times += [end - (stop - self.steps[late]) * self.step]
            rows += [early, late]
        starts = np.concatenate(times)
        covered = np.isin(starts.astype("M8[M]").astype(int) % 12, self.months)
        return starts[covered], self.rain[np.concatenate(rows)[covered]]
