"""One pool of simulated storms for several catchments and every posterior draw.

Simulating centuries afresh for each draw would take days, and the noise of anything shorter would
pass for uncertainty. Instead each storm has its own draw, the pool leans toward large storms by
importance sampling, and the storms' scores tell how any one draw differs from the whole.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from bayesrain.arrays import Floats, Ints
from bayesrain.compute import Compute
from bayesrain.design.arrivals import Arrivals
from bayesrain.design.peaks import WHOLE, Reading, Spells, Windows
from bayesrain.design.proposal import Proposal
from bayesrain.design.years import WholeYears
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.storms.simulate import SimulatedStorm, StormSource, require_detected

#: The posterior draws that make a credible band.
DRAWS = 500
#: A pool is drawn in about this many tasks, of at least and at most so many storms.
_TASKS, _TASK_SIZES = 80, (200, 1000)
_PILOT_ROUNDS = 2
# The storms of a task are read with this many of the record's patterns of missing gauges.
_PATTERNS = 8
#: Peaks fill most of the memory, so their logarithms are kept as 16-bit multiples of this.
LOG_UNIT = 0.0005
_LEAST_MM = 0.001


class Picks(NamedTuple):
    """What made each of some detected storms."""

    components: Ints
    slots: Ints
    noise: Floats
    draws: Ints


@dataclass(frozen=True)
class Sampler:
    """Draws storms from a proposal, each among its neighbours in time."""

    source: StormSource
    arrivals: Arrivals
    windows: Windows
    proposal: Proposal

    @classmethod
    def of(
        cls, source: StormSource, arrivals: Arrivals, windows: Windows, rates: Floats, count: int
    ) -> Self:
        """Leaning nowhere, at monthly `rates` a day, with as many slots as `count` storms fill."""
        size, most = source.populations.noise_size, int(np.clip(count // 3000, 1, 10))
        proposal = Proposal.ordinary(arrivals, rates, source.covariates, size, most)
        return cls(source, arrivals, windows, proposal)

    def _detected(self, count: int, rng: np.random.Generator) -> tuple[Picks, list[SimulatedStorm]]:
        source, normals = self.source, self.source.normals(rng)
        parts, storms, tries = [], list[SimulatedStorm](), 0
        while wanted := count - len(storms):
            require_detected(count, tries := tries + wanted)
            proposed = self.proposal.draw(wanted, rng)
            picks = Picks(*proposed, rng.integers(source.populations.size, size=len(proposed[0])))
            if not len(picks.draws):
                continue
            found = source.attempt(
                picks.draws, self.proposal.like[picks.slots], picks.noise, normals, rng
            )
            parts.append([values[list(found)] for values in picks])
            storms += found.values()
        return Picks(*map(np.concatenate, zip(*parts, strict=True))), storms

    def _neighbours(
        self, picks: Picks, lengths: Ints, rng: np.random.Generator
    ) -> tuple[Ints, Ints]:
        """`Spells.members` and `offsets`. Ordinary storms of a like season are the neighbours."""
        own, arrivals, reach = np.arange(len(lengths))[:, None], self.arrivals, self.windows.reach
        ordinary = np.flatnonzero(picks.components == 0)
        if not (reach and isinstance(arrivals, WholeYears) and len(ordinary) > 1):
            return own, np.zeros_like(own)
        months, day = self.proposal.months[picks.slots], self.windows.day
        # Enough for all but the very busiest spells.
        side = 4 + int(2.5 * arrivals.rates.max() * reach / day)
        seasons = months + rng.random(len(months))
        ordinary = ordinary[np.argsort(seasons[ordinary])]
        near = np.searchsorted(seasons[ordinary], (seasons + rng.normal(0, 0.5, len(months))) % 12)
        # Outward from there in the order of the seasons, passing over the storm itself.
        turns = np.arange(2 * side + 1)
        others = ordinary[
            (near[:, None] + np.where(turns % 2, -turns - 1, turns) // 2) % len(ordinary)
        ]
        others = np.take_along_axis(others, np.argsort(others == own, axis=1, kind="stable"), 1)[
            :, :-1
        ]
        members = np.hstack([others[:, ::2][:, ::-1], own, others[:, 1::2]])
        gaps = np.rint(arrivals.draw_gaps(months, 2 * side, rng) * day).astype(int)
        offsets = np.hstack([0 * own, np.cumsum(lengths[members[:, :-1]] + gaps, axis=1)])
        offsets -= offsets[:, [side]]
        near = (offsets + lengths[members] > -reach) & (offsets < lengths[own] + reach)
        return np.where(near, members, -1), offsets

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Picks, Spells]:
        """Detected storms: what made them, and their rain at the points and then the gauges."""
        picks, storms = self._detected(count, rng)
        rains = [np.concatenate([storm.at_points, storm.recorded], axis=1) for storm in storms]
        around = self._neighbours(picks, np.array([len(rain) for rain in rains]), rng)
        return picks, Spells.of(rains, *around)

    def _task(
        self, readings: Sequence[tuple[Reading, list[Reading]]], task: tuple[int, int]
    ) -> list[Any]:
        rng, points = np.random.default_rng(task[1]), len(self.source.points)
        picks, spells = self.draw(task[0], rng)
        ends, parts = np.arange(_PATTERNS + 1) * task[0] // _PATTERNS, []
        reals = rng.integers(len(self.source.covariates), size=_PATTERNS)
        for real, run in zip(reals, pairwise(ends), strict=True):
            pairs = [(true, gauged[real].after(points)) for true, gauged in readings]
            peaks = spells.peaks(list(chain(*pairs)), self.windows, slice(*run))
            logs = (np.log(np.maximum(each, _LEAST_MM)) / LOG_UNIT for each in peaks)
            parts.append([np.rint(each).astype(np.int16) for each in logs])
        return [*picks, *map(np.concatenate, zip(*parts, strict=True))]

    def sample(
        self, readings: Sequence[tuple[Reading, list[Reading]]], count: int, seed: int,
        compute: Compute, label: str,
    ) -> tuple[Picks, list[Ints]]:  # fmt: skip
        """Storms, and their log peaks in each catchment: true, then as the gauges would show them.

        A catchment has a reading of the points, and one of the gauges for each real storm.
        """
        parts = -(-count // int(np.clip(count // _TASKS, *_TASK_SIZES)))
        sizes = np.diff(np.arange(parts + 1) * count // parts).tolist()
        tasks = zip(sizes, spawn_seeds(seed, len(sizes)), strict=True)
        results = compute.map(partial(self._task, readings), tasks, label)
        joined = list(map(np.concatenate, zip(*results, strict=True)))
        return Picks(*joined[: len(Picks._fields)]), joined[len(Picks._fields) :]

    def leaning(
        self, readings: Sequence[tuple[Reading, list[Reading]]], count: int, period: float,
        seed: int, compute: Compute,
    ) -> Self:  # fmt: skip
        """After pilot runs of `count` storms, leaning toward a return `period` in years."""
        steps = self.windows.steps
        pilot = replace(self, windows=Windows(np.array([steps[0], WHOLE]), 0))
        for own in spawn_seeds(seed, _PILOT_ROUNDS):
            picks, peaks = pilot.sample(readings, count, own, compute, "Seeking large storms")
            # The extremes are the short ones anywhere, and the short and the long ones on average.
            logs = np.array([each[:, [0, 0, 1], [1, 0, 0]] for each in peaks[::2]]) * LOG_UNIT
            kinds = np.exp(logs).mean(axis=0)
            proposal = pilot.proposal.toward(picks.slots, picks.noise, kinds, period)
            pilot = replace(pilot, proposal=proposal)
        return replace(self, proposal=pilot.proposal)


class Pool(NamedTuple):
    """Simulated storms, along a first axis, and the posterior draws that they stand for."""

    #: The storms in a year that each stands for, and the tries.
    rates: Floats
    tries: Floats
    months: Ints
    kinds: Ints
    draws: Ints
    #: A storm's rate under a draw is, to first order, `rates * (1 + scores @ positions[draw])`.
    #: The positions are uncorrelated, with a variance of 1.
    scores: Floats
    positions: Floats
    #: The squared length of each storm's scores.
    squares: Floats
    #: (draw, month) storms over their posterior mean, and (draw,) log multiples of every depth.
    seasons: Floats
    scales: Floats


def _steadied(scores: Floats, positions: Floats) -> Floats:
    """Scores with the same means against any depth, and far less noise.

    By Stein's lemma the position of a storm's own draw is a score too, with a variance of 1. The
    population's is the better where storms vary more than draws do, and much the worse elsewhere.
    So each direction blends the two by their precisions.
    """
    variance = scores.T @ scores / len(scores)
    return positions + (scores - positions) @ np.linalg.inv(np.eye(len(variance)) + variance)


def simulate_pool(
    source: StormSource,
    arrivals: Arrivals,
    readings: Sequence[tuple[Reading, list[Reading]]],
    windows: Windows,
    *,
    count: int,
    longest_period: float,
    seed: int,
    compute: Compute,
) -> tuple[Pool, list[Ints], Sampler]:
    """`count` storms, with enough large ones to see the `longest_period` in years.

    Returns the pool, the peaks of `Sampler.sample`, and the sampler that drew them.
    """
    arriving, scaling, seeking, final = spawn_seeds(seed, 4)
    populations, size = source.populations, max(source.populations.size, DRAWS)
    monthly = arrivals.draw_rates(size, arriving)
    sampler = Sampler.of(source, arrivals, windows, monthly.mean(axis=0), count).leaning(
        readings, int(np.clip(count // 15, 400, 5000)), longest_period, seeking, compute
    )
    picks, peaks = sampler.sample(readings, count, final, compute, "Simulating storms")
    proposal = sampler.proposal
    rates = proposal.storm_rates(picks.slots, picks.noise)

    centred = populations.coordinates - populations.coordinates.mean(axis=0)
    directions, sizes, axes = np.linalg.svd(centred, full_matrices=False)
    varies, root = sizes > 1e-6, np.sqrt(populations.size)
    given = picks.draws, source.covariates[proposal.like[picks.slots]], picks.noise
    scores = populations.scores(*given) @ (axes.T * sizes / root)[:, varies]
    positions = directions[:, varies] * root
    scores = _steadied(scores, positions[picks.draws])
    # A slot's storms are as many under any draw, however many more go undetected.
    in_slot = sparse.csr_array((rates, (picks.slots, np.arange(count))))
    scores -= (in_slot @ scores)[picks.slots] / proposal.rates[picks.slots, None]
    pool = Pool(
        rates,
        proposal.tries(picks.slots, picks.noise),
        proposal.months[picks.slots],
        populations.types(*given),
        picks.draws,
        np.ascontiguousarray(scores, np.float32),
        positions[np.arange(size) % len(positions)],
        np.einsum("ij,ij->i", scores, scores).astype(np.float32),
        monthly / monthly.mean(axis=0).clip(1e-30),
        np.log(arrivals.draw_scales(size, scaling)),
    )
    return pool, peaks, sampler
