"""Detected storms from a spread of populations, measured as the real ones are."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayesrain.arrays import Floats, Ints
from bayesrain.cells.simulate import shuffled_normals
from bayesrain.compute import Compute
from bayesrain.errors import InputError
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.storms.likelihood.matched.statistics import Statistics
from bayesrain.storms.likelihood.recorder import HELD, RAINLESS, Recorder
from bayesrain.storms.population.cells import StormBatch
from bayesrain.storms.population.draws import LEAST_SHARE, NormalMixtures

_TASK_SIZE = 1000


class Sample(NamedTuple):
    """Simulated storms that passed the storm rule, along a first axis."""

    #: The point that made each, and the gradient there of its log density.
    points: Floats
    scores: Floats
    #: The real storm whose covariates and missing gauges it has.
    like: Ints
    logs: Floats
    types: Ints
    summaries: Floats
    statistics: Floats


def joined(parts: Iterable[Sequence[Any]]) -> Sample:
    """Several samples as one."""
    return Sample(*map(np.concatenate, zip(*parts, strict=True)))


class Spread(NamedTuple):
    """Some populations, and the points of the graph that they stand for."""

    points: Floats
    populations: NormalMixtures
    #: The (point coordinate, population coordinate) slopes.
    slopes: Floats


@dataclass(frozen=True)
class Simulator:
    """Makes and measures counterparts of one network's storms."""

    recorder: Recorder
    covariates: Floats
    statistics: Statistics

    def _detected(
        self, populations: NormalMixtures, like: Ints, normals: Floats, rng: np.random.Generator
    ) -> tuple[list[Floats], Ints, Floats]:
        """For each real storm: the record of a detected one, its population and its noise."""
        count, tries = len(like), 0
        records: list[Floats] = [np.empty(0)] * count
        draws, waiting = rng.integers(populations.size, size=count), np.arange(count)
        noise = np.empty((count, populations.noise_size))
        while len(waiting):
            if tries * LEAST_SHARE > count:
                raise InputError(RAINLESS)
            # The last few are tried many times at once, which saves passes through this loop.
            tried = np.tile(waiting, max(1, min(tries // count, HELD // len(waiting))))
            drawn = rng.standard_normal((len(tried), populations.noise_size))
            given = draws[tried], self.covariates[like[tried]], drawn
            batch = StormBatch.of(self.recorder.spec, populations.logs(*given), rng)
            made = self.recorder.record(batch, populations.types(*given), like[tried], normals, rng)
            for storm, record, own in zip(tried.tolist(), made, drawn, strict=True):
                if not len(records[storm]):
                    records[storm], noise[storm] = record, own
            waiting = np.array([storm for storm in waiting if not len(records[storm])])
            tries += len(tried)
        return records, draws, noise

    def _task(self, spread: Spread, task: tuple[Ints, int]) -> Sample:
        rng, parts, populations = np.random.default_rng(task[1]), [], spread.populations
        normals = shuffled_normals(len(self.recorder.catches), rng)
        for like in np.array_split(task[0], -(-len(task[0]) // HELD)):
            records, draws, noise = self._detected(populations, like, normals, rng)
            given, storms = (
                (draws, self.covariates[like], noise),
                self.recorder.joined(records, like),
            )
            table, shapes, amounts = self.statistics.measure(storms, given[1])
            own = populations.logs(*given), populations.types(*given), table
            measured = np.column_stack([*shapes.values(), *amounts.values()])
            scores = populations.scores(*given) @ spread.slopes.T
            parts.append((spread.points[draws], scores, like, *own, measured))
        return joined(parts)

    def simulate(
        self, spread: Spread, count: int, seed: int, compute: Compute, label: str
    ) -> Sample:
        """`count` storms. All real storms are copied equally."""
        ordering, *seeds = spawn_seeds(seed, 1 + max(-(-count // _TASK_SIZE), 2))
        like = np.resize(np.random.default_rng(ordering).permutation(len(self.covariates)), count)
        tasks = zip(np.array_split(like, len(seeds)), seeds, strict=True)
        return joined(compute.map(partial(self._task, spread), tasks, label))
