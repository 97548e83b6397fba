"""What a gauge network records of a simulated storm: steps, tips, gaps and the storm rule."""

import math
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from bayesrain.arrays import Bools, Floats
from bayesrain.cells.deposit import deposit
from bayesrain.cells.placement import draw_cells, expected_cells, lifetime
from bayesrain.cells.storm import Storm, caught
from bayesrain.jit import LANES, kernel
from bayesrain.storms.ensemble import StormRule, positions
from bayesrain.storms.record.cloudbursts import cloudburst_steps

#: A storm that needs more cells is drawn with this many, made stronger to keep its mean.
MAX_CELLS_PER_STORM = 200_000
#: Rain later than this after the first birth is cut off.
MAX_STORM_MINUTES = 14 * 1440.0


class Network(NamedTuple):
    """Gauges, centred on the origin, and how they record."""

    xs: Floats
    ys: Floats
    #: One row per real storm: 1 at the gauges that reported, 0 at the others.
    reporting: Floats
    step: float
    tip: float
    gap_steps: int
    min_depth: float
    min_wet_gauges: int
    cloudburst: float

    @classmethod
    def of(cls, storms: xr.Dataset) -> Self:
        """The network that recorded `storms`."""
        rule, points = StormRule.of(storms), positions(storms)
        xs, ys = np.ascontiguousarray((points - points.mean(axis=0)).T)
        reporting = np.ascontiguousarray(np.isfinite(storms["depth"].values), dtype=float)
        return cls(
            xs, ys, reporting, float(rule.step_minutes), float(rule.tip_mm), rule.gap_steps,
            float(rule.min_depth_mm), int(rule.min_wet_gauges), float(rule.cloudburst_mm),
        )  # fmt: skip


@kernel
def affordable_cells(storm: Storm, xs: Floats, ys: Floats, rng: np.random.Generator) -> Floats:
    """`draw_cells`. A storm that needs too many is first changed to fewer and stronger ones."""
    excess = max(expected_cells(storm, xs, ys) / MAX_CELLS_PER_STORM, 1.0)
    storm.cell_density /= excess
    storm.cell_intensity *= excess
    return draw_cells(storm, xs, ys, rng)


@kernel
def _tip(
    rain: Floats, storm: Storm, factors: Floats, network: Network, rng: np.random.Generator
) -> None:
    """Turn rain into whole tips, in place. Buckets start with what the last storm left."""
    bucket, tip = np.empty(rain.shape[1]), network.tip
    for gauge in range(len(bucket)):
        bucket[gauge] = rng.random()
    for row in range(len(rain)):
        for gauge in range(len(bucket)):
            level = (
                bucket[gauge] + caught(storm, rain[row, gauge], network.step, factors[gauge]) / tip
            )
            tips = np.floor(level)
            bucket[gauge] = level - tips
            rain[row, gauge] = tips * tip


@kernel
def _wettest_spell(
    rain: Floats, bursts: Bools, network: Network, reporting: int
) -> tuple[int, int, float]:
    """First row, row after the last, and summed rain of the wettest run that no dry gap splits."""
    best = (0, 0, 0.0)
    first, last_wet, total = 0, -network.gap_steps - 1, 0.0
    for row in range(len(rain)):
        wet, amount = 0, 0.0
        for gauge in range(rain.shape[1]):
            wet += rain[row, gauge] > 0
            amount += rain[row, gauge]
        total += amount
        if bursts[row] or wet >= min(network.min_wet_gauges, reporting):
            if row - last_wet > network.gap_steps:
                first, total = row, amount
            last_wet = row
            if total > best[2]:
                best = (first, row + 1, total)
    return best


@kernel
def record_cells(
    storm: Storm, cells: Floats, network: Network, factors: Floats, normals: Floats,
    rng: np.random.Generator,
) -> tuple[Floats, float]:  # fmt: skip
    """The (step, gauge) record of the storm and its start time; no rows if it isn't detected.

    `factors` are the gauges' wetness, as `caught` takes it. A factor of 0 marks one as missing.
    """
    if len(cells) == 0:
        return np.zeros((0, len(factors))), 0.0
    births = cells[:, 3]
    # A giant cell far up the sweep may be born weeks early; it must not use up the steps.
    earliest = max(births.min(), births.mean() - MAX_STORM_MINUTES / 2)
    start = earliest - network.step * rng.random()
    minutes = min(births.max() + lifetime(storm) - start, MAX_STORM_MINUTES)
    rain = np.empty((math.ceil(minutes / network.step), len(network.xs)))
    deposit(rain, storm, cells, network.xs, network.ys, start, network.step, normals, rng)
    _tip(rain, storm, factors, network, rng)
    bursts = cloudburst_steps(rain, np.arange(len(rain)), network.step, network.cloudburst)
    reporting = int(np.count_nonzero(factors))
    first, stop, total = _wettest_spell(rain, bursts, network, reporting)
    too_small = total < network.min_depth * reporting * (1 - 1e-6) and not bursts[first:stop].any()
    # Showers scattered over many days are not one storm. If the wettest could stand for them all,
    # any real storm might be that, and nothing would bound the birth rate from below.
    if too_small or total < rain.sum() / 2:
        stop = first
    return rain[first:stop], start + first * network.step


@kernel
def record_storm(
    storm: Storm, cells: Floats, network: Network, factors: Floats, xs: Floats, ys: Floats,
    jitter: bool, normals: Floats, rng: np.random.Generator,
) -> tuple[Floats, Floats]:  # fmt: skip
    """The gauges' record of a storm's cells, and the true rain at `xs`, `ys` meanwhile."""
    recorded, start = record_cells(storm, cells, network, factors, normals, rng)
    if len(recorded) == 0 or len(xs) == 0:
        return recorded, np.zeros((len(recorded), len(xs)))
    # Cells born earlier are still raining when the gauges first tip.
    lead = math.ceil(
        min(max(start - float(cells[:, 3].min()), 0.0), lifetime(storm)) / network.step
    )
    begin, rain = start - lead * network.step, np.empty((lead + len(recorded), len(xs)))
    sigma = math.sqrt(math.log1p(storm.jitter_variance))
    # Noise of sigma / 2 is the value at which the log-normal factor is exactly 1.
    noise = normals if jitter else np.full(len(xs) + LANES, sigma / 2, normals.dtype)
    return recorded, deposit(rain, storm, cells, xs, ys, begin, network.step, noise, rng)[lead:]
