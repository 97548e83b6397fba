"""Simulating storms on the user's own gauges, and learning the likelihood from them."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from threadpoolctl import threadpool_limits

from bayesrain.arrays import Floats
from bayesrain.cells.parts.part import CORE
from bayesrain.cells.placement import expected_cells, lifetime
from bayesrain.cells.simulate import shuffled_normals
from bayesrain.cells.storm import Storms
from bayesrain.compute import Compute
from bayesrain.errors import InputError
from bayesrain.inference.neural.training import train_classifier, train_density
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.jit import kernel
from bayesrain.storms.likelihood.density import LAYERS, LearnedDensity
from bayesrain.storms.likelihood.geometry import geometry
from bayesrain.storms.likelihood.summaries.summary import summarise
from bayesrain.storms.population.cells import StormBatch
from bayesrain.storms.record.observe import (
    MAX_CELLS_PER_STORM,
    Network,
)
from bayesrain.storms.record.recorded import Pairs, RecordedStorms
from bayesrain.storms.spec import Spec

_TASK_SIZE = 2500
# The records of this many storms are held at once.
_HELD = 125
_LEAST_DETECTED = 100
SIMULATIONS_PER_STEP = 20


class Budget(NamedTuple):
    """The default number of simulations, and the width of the density's hidden layers."""

    simulations: int
    units: int

    @classmethod
    def of(cls, spec: Spec) -> Self:
        """More parameters need more of both, or the errors bias those that all storms share."""
        return cls(60_000, 64) if len(spec.names) <= len(CORE) else cls(120_000, 96)


class Normal(NamedTuple):
    """A multivariate normal distribution of log parameters."""

    mean: Floats
    covariance: Floats


class Proposal(NamedTuple):
    """Where to simulate: where the recorded storms lie, and where all storms do."""

    detected: Normal
    population: Normal

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Log parameters. A fifth come from the population, and a fifth reach farther out."""
        noise = rng.standard_normal((count, len(self.detected.mean)))
        noise[1::5] *= 1.5
        logs = self.detected.mean + noise @ np.linalg.cholesky(self.detected.covariance).T
        logs[::5] = (
            self.population.mean + noise[::5] @ np.linalg.cholesky(self.population.covariance).T
        )
        return logs


def standard_units(table: Floats) -> Floats:
    """Each column's offset and scale, as two rows."""
    return np.array([table.mean(axis=0), np.maximum(table.std(axis=0), 0.1)])


@kernel
def _costs(storms: Storms, network: Network) -> Floats:
    """Roughly the work of simulating each storm, in visits to a gauge."""
    costs = np.empty(len(storms))
    for i, storm in enumerate(storms):
        minutes = (storm.birth_shape + 5) / storm.birth_rate + lifetime(storm)
        cells = min(expected_cells(storm, network.xs, network.ys), MAX_CELLS_PER_STORM)
        costs[i] = cells * (len(network.xs) + 40) + 3 * len(network.xs) * minutes / network.step
    return costs


@dataclass(frozen=True)
class Trainer:
    """Makes learned densities for one model on one network, whose gauges catch `factors`."""

    spec: Spec
    network: Network
    factors: Floats

    def _task(self, proposal: Proposal, pairs: Pairs, seed: int) -> tuple[Floats, Floats]:
        rng = np.random.default_rng(seed)
        logs = proposal.draw(_TASK_SIZE, rng)
        batch = StormBatch.of(self.spec, logs, rng)
        # A few dense storms would take most of the time. Thinning by the parameters alone leaves
        # the distribution of the summaries given the parameters as it was.
        costs = _costs(batch.storms, self.network)
        kept = np.flatnonzero(rng.random(len(logs)) * costs < 4 * np.median(costs))
        reports = self.network.reporting[rng.integers(len(self.network.reporting), size=len(kept))]
        normals = shuffled_normals(len(self.factors), rng)
        table = np.full((len(kept), len(self.spec.summaries)), np.nan)
        for held in np.array_split(np.arange(len(kept)), _TASK_SIZE // _HELD):
            factors = self.factors * reports[held]
            records = batch.record(kept[held], self.network, factors, normals, rng)
            steps = np.array([len(record) for record in records])
            if len(seen := held[steps > 0]):
                rain = np.concatenate(records)
                storms = RecordedStorms(rain, steps[steps > 0], reports[seen], self.network, pairs)
                table[seen] = summarise(storms, self.spec.summaries)
        return logs[kept], table

    def simulate(
        self, proposal: Proposal, count: int, seed: int, compute: Compute
    ) -> tuple[Floats, Floats]:
        """About `count` log parameters, with their summaries, which are NaN if undetected."""
        task = partial(self._task, proposal, Pairs.of(self.network))
        seeds = spawn_seeds(seed, -(-count // _TASK_SIZE))
        logs, summaries = zip(
            *compute.map(task, seeds, f"Simulating {count:,} storms"), strict=True
        )
        return np.concatenate(logs), np.concatenate(summaries)

    def learn(self, proposal: Proposal, count: int, seed: int, compute: Compute) -> LearnedDensity:
        """Simulate `count` storms over the region and train both networks on them."""
        seeds = spawn_seeds(seed, 3)
        logs, summaries = self.simulate(proposal, count, seeds[0], compute)
        detected = np.isfinite(summaries[:, 0])
        if detected.sum() < _LEAST_DETECTED:
            raise InputError(
                "Almost no simulated storm passes the storm rule, so the priors are far from these "
                "data. Check the units of the rain and the coordinates, or widen the priors."
            )
        whitens = np.linalg.inv(np.linalg.cholesky(proposal.detected.covariance)).T
        arrays = {
            "geometry": geometry(self.network),
            "centre": proposal.detected.mean,
            "whitens": whitens,
        }
        frame = LearnedDensity(self.spec, arrays)
        inputs, moments = frame.inputs(logs), frame.moments(logs[detected])
        left, reading = summaries[detected] - frame.centres(moments), standard_units(moments)
        offset, scale = standard_units(left)
        with compute.bar("Learning the likelihood"), threadpool_limits(1):
            networks = {
                "density": train_density(
                    np.hstack([inputs[detected], (moments - reading[0]) / reading[1]]),
                    (left - offset) / scale,
                    [summary.blur for summary in self.spec.summaries] / scale,
                    units=Budget.of(self.spec).units,
                    steps=count // SIMULATIONS_PER_STEP,
                    seed=seeds[1],
                ),
                "detection": train_classifier(
                    inputs, detected * 1.0, steps=count // (2 * SIMULATIONS_PER_STEP), seed=seeds[2]
                ),
            }
        arrays |= {"offset": offset, "scale": scale, "reading": reading}
        for name, weights in networks.items():
            arrays |= {f"{name}_{layer}": w for layer, w in zip(LAYERS, weights, strict=True)}
        return LearnedDensity(self.spec, arrays)
