"""The plain moments on which the densities of format 1 are centred."""

import numpy as np

from bayesrain.arrays import Tensor
from bayesrain.cells import ops
from bayesrain.cells.parts.part import Values
from bayesrain.cells.storm_cells import StormCells

#: Such a density is known by the length of its `geometry`.
RELEASED_GEOMETRY = 9


def released_centres(cells: StormCells, values: Values, network: Tensor) -> list[Tensor]:
    """The centres of the six predicted summaries. The formula must never change."""
    step, tip, min_depth, extent, *distances = network
    mean, variance = cells.mean("depth", np.inf), cells.variance("depth", np.inf)
    near, far, *thirds = (
        variance + tip**2 / 6 - cells.covariance("depth", np.inf, np.inf, distance)
        for distance in distances
    )
    seen = ops.log(sum(thirds) / 3)
    by_distance = [ops.log(near) - seen, ops.log(far) - seen]
    total = ops.log(mean + (min_depth + tip))

    sweep = values.get("sweep_slowness", 0.0) * extent
    steps = ops.sqrt((cells.time_variance() + sweep**2) / step**2 + 1 / 12)
    squares = variance * cells.step_overlap(step, 0) + mean**2 / (np.sqrt(4 * np.pi) * steps)
    peakiness = ops.log(squares / (variance + mean**2))
    return [total, seen - 2 * total, *by_distance, ops.log(steps), peakiness]
