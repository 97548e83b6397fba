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
from bayesrain.storms.easing import Easing
from bayesrain.storms.likelihood.training import Normal
from bayesrain.storms.matching.statistics import Statistics
from bayesrain.storms.population.cells import StormBatch
from bayesrain.storms.population.prior import LEAST_SHARE
from bayesrain.storms.population.types import TypedPopulations
from bayesrain.storms.record.recorded import RecordedStorms
from bayesrain.storms.spec import Spec

# The records of this many storms are held at once.
_HELD = 250
_TASK_SIZE = 1000


class Sample(NamedTuple):
    """Simulated storms that passed the storm rule, along a first axis."""

    #: The population that made each, and the gradient there of its log density.
    coordinates: Floats
    scores: Floats
    #: The real storm whose covariates and missing gauges it has.
    like: Ints
    #: How many storms were drawn until this one was detected.
    tries: Ints
    logs: Floats
    types: Ints
    summaries: Floats
    statistics: Floats


def joined(parts: Iterable[Sequence[Any]]) -> Sample:
    """Several samples as one."""
    return Sample(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Simulator:
    """Makes counterparts of the `real` storms."""

    spec: Spec
    real: RecordedStorms
    covariates: Floats
    statistics: Statistics
    #: (type, gauge) multiples of the rain.
    wetness: Floats
    easing: Easing | None = None

    def _detected(
        self, populations: TypedPopulations, like: Ints, normals: Floats, rng: np.random.Generator
    ) -> tuple[list[Floats], Floats, Ints]:
        """For each population: the record of its first detected storm, its noise and its tries."""
        count, network = len(like), self.real.network
        records: list[Floats] = [np.empty(0)] * count
        waiting = np.arange(count)
        noise, tries = np.empty((count, populations.noise_size)), np.zeros(count, np.int64)
        while len(waiting):
            if tries.mean() * LEAST_SHARE > 1:
                raise InputError(
                    "Almost no simulated storm passes the storm rule, so the priors are far from "
                    "these data. Check the units of the rain and the coordinates, or the priors."
                )
            # The last few are tried many times at once, which saves passes through this loop.
            tried = np.tile(waiting, max(1, min(int(tries.max()) // 2, _HELD // len(waiting))))
            drawn = rng.standard_normal((len(tried), populations.noise_size))
            given = tried, self.covariates[like[tried]], drawn
            batch = StormBatch.of(self.spec, populations.logs(*given), rng)
            kinds = populations.types(*given)
            factors = self.wetness[kinds] * self.real.reports[like[tried]]
            if self.easing is not None:
                self.easing.apply(batch.storms, 0, kinds)
            made = batch.record(np.arange(len(tried)), network, factors, normals, rng)
            for storm, record, own in zip(tried.tolist(), made, drawn, strict=True):
                if not len(records[storm]):
                    records[storm], noise[storm] = record, own
                    tries[storm] += 1
            waiting = np.array([storm for storm in waiting if not len(records[storm])])
        return records, noise, tries

    def _task(self, around: Normal, task: tuple[Ints, int]) -> Sample:
        rng, parts = np.random.default_rng(task[1]), []
        normals = shuffled_normals(len(self.real.network.xs), rng)
        root = np.linalg.cholesky(around.covariance)
        for like in np.array_split(task[0], -(-len(task[0]) // _HELD)):
            coordinates = around.mean + rng.standard_normal((len(like), len(root))) @ root.T
            populations = TypedPopulations(self.spec, coordinates)
            records, noise, tries = self._detected(populations, like, normals, rng)
            steps, reports = np.array([len(record) for record in records]), self.real.reports[like]
            storms = RecordedStorms(
                np.concatenate(records), steps, reports, self.real.network, self.real.pairs
            )
            given = np.arange(len(like)), self.covariates[like], noise
            table, shapes, amounts = self.statistics.measure(storms, given[1])
            own = populations.logs(*given), populations.types(*given), table
            measured = np.column_stack([*shapes.values(), *amounts.values()])
            parts.append((coordinates, populations.scores(*given), like, tries, *own, measured))
        return joined(parts)

    def simulate(
        self, around: Normal, count: int, seed: int, compute: Compute, label: str
    ) -> Sample:
        """`count` storms, each from its own population. All real storms are copied equally."""
        ordering, *seeds = spawn_seeds(seed, 1 + max(-(-count // _TASK_SIZE), 2))
        like = np.resize(np.random.default_rng(ordering).permutation(len(self.real)), count)
        tasks = zip(np.array_split(like, len(seeds)), seeds, strict=True)
        return joined(compute.map(partial(self._task, around), tasks, label))
