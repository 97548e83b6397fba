"""From one pool of storms to all that is reported of its catchments."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesrain.arrays import Floats, Ints
from bayesrain.compute import Compute
from bayesrain.design.arrivals import Arrivals
from bayesrain.design.catchment import Catchment
from bayesrain.design.classical import ESTIMATES
from bayesrain.design.frequency import (
    BAND,
    MARGIN,
    Frequencies,
    Level,
    mean_of_largest,
    ranked,
)
from bayesrain.design.peaks import STATISTICS, WHOLE, Reading, Spells, Windows
from bayesrain.design.pool import DRAWS, LOG_UNIT, Pool, Sampler, simulate_pool
from bayesrain.design.years import WholeYears
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.storms.ensemble import StormRule
from bayesrain.storms.fit import StormFit
from bayesrain.storms.simulate import StormSource, thinned

#: The checks compare the mean of this many of the largest storms.
LARGEST = 5
_REPLICATES = 400
# The return periods along which the classical estimates are drawn.
_PLOTTED = np.geomspace(0.3, 300, 25)


def _wetness(factors: Floats | None, reading: Reading) -> Floats:
    """The (draw, type) log multiples of a catchment's rain."""
    if factors is None:
        return np.zeros((1, 2))
    return np.asarray(np.log(factors[..., reading.columns] @ reading.shares))


@dataclass(frozen=True)
class Simulated:
    """A pool, and what it has for one catchment: true, then as the gauges would show it."""

    pool: Pool
    sampler: Sampler
    peaks: Sequence[Ints]
    wetness: Sequence[Floats]

    def frequencies(self, k: int, statistic: str, *, gauged: bool = False) -> Frequencies:
        """Of the `k`-th duration."""
        peaks = np.ascontiguousarray(self.peaks[gauged][:, k, STATISTICS[statistic]])
        wetness, source, steps = (
            self.wetness[gauged],
            self.sampler.source,
            self.sampler.windows.steps,
        )
        if source.easing is not None:
            # Hard rain feels wetness less. A large depth falls at about twice its mean rate.
            minutes = (
                steps[k] * StormRule.of(source.storms).step_minutes if steps[k] < WHOLE else 1440
            )
            large = 19 * len(peaks) // 20
            rate = 120 * np.exp(np.partition(peaks[:, 0], large)[large] * LOG_UNIT) / minutes
            felt = source.easing.gain / (1 + rate / source.easing.rate[:, None])
            wetness = np.log(np.maximum(1 + felt * np.expm1(wetness), 0.1))
        return Frequencies(self.pool, peaks, wetness)


@dataclass(frozen=True)
class Study:
    """What is asked of a fit. The last of the `durations`, in minutes, is infinity."""

    fit: StormFit
    arrivals: Arrivals
    durations: Floats
    periods: Floats
    depths: Floats
    simulations: int
    seed: int
    compute: Compute

    @cached_property
    def posterior(self) -> xr.Dataset:
        """The draws that the pool uses, without any that are of single storms."""
        return thinned(self.fit.group("posterior").drop_dims("storm", errors="ignore"), DRAWS)

    @cached_property
    def _windows(self) -> Windows:
        step = StormRule.of(self.fit.storms).step_minutes
        day = round(1440 / step) if isinstance(self.arrivals, WholeYears) else 0
        return Windows(np.minimum(np.rint(self.durations / step), WHOLE).astype(np.int64), day)

    @cached_property
    def _record(self) -> Spells:
        return Spells.recorded(self.fit.storms, self._windows.reach)

    def simulate(self, catchments: Sequence[Catchment]) -> list[Simulated]:
        """One pool for all the catchments."""
        storms, (pooling, placing) = self.fit.storms, spawn_seeds(self.seed, 2)
        centres = np.concatenate([each.centres for each in catchments])
        source = StormSource.of(self.fit.model, storms, self.posterior, centres, placing)
        moved = [each.centres + each.shift(storms) for each in catchments]
        firsts = np.cumsum([0, *map(len, moved)])
        readings = [
            (each.by_patches(first), each.by_gauges(storms))
            for each, first in zip(catchments, firsts, strict=False)
        ]
        pool, peaks, sampler = simulate_pool(
            replace(source, points=np.concatenate(moved)),
            self.arrivals,
            readings,
            self._windows,
            count=self.simulations,
            longest_period=max(self.periods[-1], 100),
            seed=pooling,
            compute=self.compute,
        )
        results = []
        for i, (direct, by_gauges) in enumerate(readings):
            fullest = max(by_gauges, key=lambda reading: len(reading.columns))
            wetness = _wetness(source.point_factors, direct), _wetness(source.factors, fullest)
            results.append(Simulated(pool, sampler, peaks[2 * i : 2 * i + 2], wetness))
        return results

    def run(self, catchments: Sequence[Catchment]) -> xr.DataTree:
        """Everything that is reported, along `catchment`."""
        pairs, results = list(zip(catchments, self.simulate(catchments), strict=True)), []
        with self.compute.bar("Weighing the storms", len(pairs)) as advance:
            for pair in pairs:
                results.append(self._summarise(*pair))
                advance(len(results))
        coords = {"statistic": list(STATISTICS), "band": list(BAND), "duration": self.durations}
        coords |= {"period": self.periods, "depth": self.depths, "estimate": list(ESTIMATES)}
        ranks = np.arange(1, results[0].sizes["rank"] + 1)
        return xr.DataTree(
            xr.concat(results, "catchment").assign_coords(
                coords | {"rank": ranks, "plotted": _PLOTTED}
            )
        )

    def _summarise(self, catchment: Catchment, simulated: Simulated) -> xr.Dataset:
        pool, weights = simulated.pool, self.arrivals.storm_weights
        readings, counted = catchment.by_gauges(self.fit.storms), np.flatnonzero(weights)
        record = np.concatenate(
            [self._record.peaks([readings[i]], self._windows, slice(i, i + 1))[0] for i in counted]
        )
        rng, chances = (
            np.random.default_rng(spawn_seeds(self.seed, 3)[2]),
            pool.rates / pool.rates.sum(),
        )
        records = rng.choice(len(chances), (_REPLICATES, len(record)), p=chances)
        rows, reductions = list[dict[str, tuple[Any, Any]]](), []
        for k in range(len(self.durations)):
            levels: dict[str, list[Level]] = {}
            for name, columns in STATISTICS.items():
                if levels and all(peaks.shape[-1] == len(STATISTICS) for peaks in simulated.peaks):
                    # At a single place the statistics are one and the same.
                    levels[name] = levels["point"]
                    rows.append(rows[-1])
                    continue
                true = simulated.frequencies(k, name)
                gauged = simulated.frequencies(k, name, gauged=True)
                levels[name] = [true.level(period) for period in self.periods]
                rate, chance = true.rates(self.depths)
                replicated = gauged.largest(LARGEST, records, 2 * self.arrivals.years / LARGEST)
                by_period = ("period", "band")
                variables = {
                    "level": (by_period, [level.band(pool) for level in levels[name]]),
                    "rate": (("band", "depth"), rate),
                    "chance": (("band", "depth"), chance),
                    "gauged_level": (by_period, [gauged.level(t).band(pool) for t in self.periods]),
                    "gauged_rate": ("depth", gauged.median_rates(self.depths)),
                    "replicated_largest": ("replicate", replicated),
                }
                rows.append(variables | self._recorded(record[:, k, columns], weights[counted]))
            pairs = zip(levels["average"], levels["point"], strict=True)
            reductions.append([average.over(point).band(pool) for average, point in pairs])
        shape, stacked = (len(self.durations), len(STATISTICS)), {}
        for name, (dims, first) in rows[0].items():
            values = np.reshape([row[name][1] for row in rows], (*shape, *np.shape(first)))
            stacked[name] = ("duration", "statistic", *np.atleast_1d(dims).tolist()), values
        stacked["reduction"] = ("duration", "period", "band"), np.array(reductions)
        return xr.Dataset(stacked).transpose("duration", "statistic", "band", ...)

    def _recorded(self, seen: Floats, weights: Floats) -> dict[str, tuple[Any, Any]]:
        """What the record itself says, from its (storm, site) peaks and their events a year."""
        depths, rates = ranked(seen, weights)
        pooled = seen.ravel(), np.repeat(weights / seen.shape[1], seen.shape[1])
        classical = [estimate(*pooled, self.periods) for estimate in ESTIMATES.values()]
        over = (pooled[0] > self.depths[:, None] * MARGIN) @ pooled[1]
        at_periods = np.interp(1e-9 - np.log(self.periods), np.log(rates), depths, np.nan, np.nan)
        return {
            "record_level": ("period", at_periods),
            "record_rate": ("depth", over),
            "ranked_depth": ("rank", depths),
            "ranked_rate": ("rank", rates),
            "record_largest": ((), mean_of_largest(LARGEST, seen[None])[0]),
            "classical_curve": (
                ("estimate", "plotted"),
                [f(*pooled, _PLOTTED) for f in ESTIMATES.values()],
            ),
            "classical": (("estimate", "period"), classical),
        }
