"""Simulating storms on the user's own gauges, and learning their density from them."""

from functools import partial

import numpy as np

from bayesrain.arrays import Floats
from bayesrain.cells.placement import expected_cells, lifetime
from bayesrain.cells.simulate import shuffled_normals
from bayesrain.cells.storm import Storms
from bayesrain.compute import Compute
from bayesrain.errors import InputError
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.jit import kernel
from bayesrain.storms.likelihood.observed import LEAST_PLACES
from bayesrain.storms.likelihood.per_storm.density import LAYERS, MEMBERS, LearnedDensity
from bayesrain.storms.likelihood.per_storm.forecasts.geometry import geometry
from bayesrain.storms.likelihood.per_storm.neural.training import train_classifier, train_density
from bayesrain.storms.likelihood.per_storm.region import Region
from bayesrain.storms.likelihood.recorder import HELD, RAINLESS, Recorder
from bayesrain.storms.likelihood.summaries.summary import summarise
from bayesrain.storms.population.cells import StormBatch
from bayesrain.storms.record.observe import MAX_CELLS_PER_STORM, Network

_TASK_SIZE = 2500
_LEAST_DETECTED = 100
_SIMULATIONS_PER_STEP, _UNITS = 10, 64
# Members that are trained too briefly make the same errors, which the gap between them cannot show.
_LEAST_STEPS = 800


def _standard_units(table: Floats) -> Floats:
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


def _task(recorder: Recorder, region: Region, seed: int) -> tuple[Floats, Floats]:
    rng, spec, real = np.random.default_rng(seed), recorder.spec, recorder.real
    logs, kinds = region.draw(_TASK_SIZE, rng)
    # A few dense storms would take most of the time. Thinning by the parameters alone leaves
    # the distribution of the summaries given the parameters as it was.
    costs = _costs(StormBatch.of(spec, logs, rng).storms, real.network)
    kept = rng.random(len(logs)) * costs < min(np.quantile(costs, 0.85), 6 * np.median(costs))
    logs, kinds = logs[kept], kinds[kept]
    like, normals = (
        rng.integers(len(real), size=len(logs)),
        shuffled_normals(len(real.network.xs), rng),
    )
    table = np.full((len(logs), len(spec.summaries)), np.nan)
    for held in np.array_split(np.arange(len(logs)), _TASK_SIZE // HELD):
        batch = StormBatch.of(spec, logs[held], rng)
        records = recorder.record(batch, kinds[held], like[held], normals, rng)
        if len(seen := held[[len(record) > 0 for record in records]]):
            storms = recorder.joined([record for record in records if len(record)], like[seen])
            table[seen] = summarise(storms, spec.summaries)
    return logs, table


def simulate(
    recorder: Recorder, region: Region, count: int, seed: int, compute: Compute
) -> tuple[Floats, Floats]:
    """About `count` log parameters, with their summaries, which are NaN if undetected."""
    seeds, task = spawn_seeds(seed, -(-count // _TASK_SIZE)), partial(_task, recorder, region)
    logs, summaries = zip(*compute.map(task, seeds, f"Simulating {count:,} storms"), strict=True)
    return np.concatenate(logs), np.concatenate(summaries)


def _train(frame: LearnedDensity, task: tuple[str, Floats, Floats, int]) -> dict[str, Floats]:
    """The layers of one member."""
    member, logs, summaries, seed = task
    detected = np.isfinite(summaries[:, 0])
    steps = max(len(logs) // _SIMULATIONS_PER_STEP, _LEAST_STEPS)
    inputs, moments, seeds = frame.inputs(logs), frame.moments(logs[detected]), spawn_seeds(seed, 2)
    networks = {
        "density": train_density(
            np.hstack([inputs[detected], frame.read(moments)]),
            frame.residuals(moments, summaries[detected]),
            [summary.blur for summary in frame.spec.summaries] / frame.arrays["scale"],
            units=_UNITS,
            steps=steps,
            seed=seeds[0],
        ),
        "detection": train_classifier(inputs, detected * 1.0, steps=steps // 2, seed=seeds[1]),
    }
    return {
        f"{member}{name}_{layer}": own
        for name, weights in networks.items()
        for layer, own in zip(LAYERS, weights, strict=True)
    }


def learn_density(
    recorder: Recorder, region: Region, count: int, seed: int, compute: Compute
) -> LearnedDensity:
    """Simulate `count` storms over the region, and train each member on half of them."""
    simulating, *seeds = spawn_seeds(seed, 1 + len(MEMBERS))
    logs, summaries = simulate(recorder, region, count, simulating, compute)
    detected, network = np.isfinite(summaries[:, 0]), recorder.real.network
    if detected.sum() < _LEAST_DETECTED:
        raise InputError(RAINLESS)
    whitens = np.linalg.inv(np.linalg.cholesky(region.covariance)).T
    arrays = {"centre": region.centre, "whitens": whitens}
    if len(network.xs) >= LEAST_PLACES:
        arrays["geometry"] = geometry(network)
    frame = LearnedDensity(recorder.spec, arrays)
    moments = frame.moments(logs[detected])
    arrays["reading"] = _standard_units(moments)
    arrays["offset"], arrays["scale"] = _standard_units(
        summaries[detected] - frame.centres(moments)
    )
    halves = zip(MEMBERS, np.array_split(logs, 2), np.array_split(summaries, 2), seeds, strict=True)
    for layers in compute.map(partial(_train, frame), halves, "Learning the likelihood"):
        arrays |= layers
    return frame
