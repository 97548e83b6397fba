"""Drawing the cells of one storm that can rain on a set of points."""

import math
from typing import Any, NamedTuple

import numpy as np

from bayesrain.arrays import Floats
from bayesrain.jit import kernel

#: Cells are followed to this many radii, beyond which lie 4 millionths of their rain.
REACH = 5.0
#: And for this many decay times, after which 6 millionths of their rain is left.
LIFETIMES = 12.0


class Storm(NamedTuple):
    """The values of `StormCells` as plain numbers; the defaults switch a part off."""

    cell_density: float
    cell_intensity: float
    cell_radius: float
    decay_rate: float
    birth_rate: float
    birth_shape: float = 1.0
    jitter_variance: float = 0.0
    radius_shape: float = math.inf
    cells_per_cluster: float = 0.0
    cluster_radius: float = 0.0
    velocity_x: float = 0.0
    velocity_y: float = 0.0
    slowness_x: float = 0.0
    slowness_y: float = 0.0
    rectangular: float = 0.0
    intensity_shape: float = 1.0
    #: These are no part of `StormCells`, whose moments describe the rain before it saturates.
    saturation_rate: float = math.inf
    saturation_total: float = math.inf


@kernel
def storm_of(row: Floats) -> Storm:
    """Read a row that holds the fields of `Storm` in order."""
    return Storm(
        row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7], row[8],
        row[9], row[10], row[11], row[12], row[13], row[14], row[15], row[16], row[17],
    )  # fmt: skip


@kernel
def lifetime(storm: Storm) -> float:
    """How long a cell rains, in minutes."""
    return (1.0 if storm.rectangular else LIFETIMES) / storm.decay_rate


@kernel
def _box(storm: Storm, xs: Floats, ys: Floats) -> tuple[Any, Any, Any, Any]:
    """Left, bottom, width and height of the points' box, stretched upwind by a cell's travel."""
    travel_x, travel_y = storm.velocity_x * lifetime(storm), storm.velocity_y * lifetime(storm)
    return (
        xs.min() - max(travel_x, 0.0),
        ys.min() - max(travel_y, 0.0),
        xs.max() - xs.min() + abs(travel_x),
        ys.max() - ys.min() + abs(travel_y),
    )


@kernel
def _radius(storm: Storm, bias: float, rng: np.random.Generator) -> float:
    """A radius D drawn with weight D**bias. 1/D² is gamma, so the weight only lowers its shape."""
    if storm.radius_shape == math.inf:
        return storm.cell_radius
    precision = rng.standard_gamma(storm.radius_shape - bias / 2) / (storm.radius_shape - 1)
    return storm.cell_radius / math.sqrt(max(precision, 1e-12))


@kernel
def _reaching_counts(storm: Storm, width: float, height: float) -> tuple[float, float, float]:
    """The mean number of cells within reach of a box, split by the power of D in each term."""
    mean_radius, shape = storm.cell_radius, storm.radius_shape
    if shape < math.inf:
        mean_radius *= math.sqrt(shape - 1) * math.exp(
            math.lgamma(shape - 0.5) - math.lgamma(shape)
        )
    return (
        storm.cell_density * width * height,
        storm.cell_density * 2 * REACH * (width + height) * mean_radius,
        storm.cell_density * (2 * REACH * storm.cell_radius) ** 2,
    )


@kernel
def _cluster_margin(storm: Storm) -> float:
    largest = storm.cell_radius * (1.0 if storm.radius_shape == math.inf else 2.0)
    return REACH * math.hypot(largest, storm.cluster_radius)


@kernel
def expected_cells(storm: Storm, xs: Floats, ys: Floats) -> float:
    """The mean number of cells that `draw_cells` must try."""
    _, _, width, height = _box(storm, xs, ys)
    count = sum(_reaching_counts(storm, width, height))
    if storm.cells_per_cluster > 0:
        margin = 2 * _cluster_margin(storm)
        area = (width + margin) * (height + margin)
        count += storm.cell_density * area * (1 + 1 / storm.cells_per_cluster)
    return count


@kernel
def draw_cells(storm: Storm, xs: Floats, ys: Floats, rng: np.random.Generator) -> Floats:
    """Rows of x, y, radius, birth time and centre intensity.

    Each cell is drawn over a box padded by its own reach, so none is lost at the edges, however
    large. Clusters are drawn whole near the box. Only a rare giant reaches it from a cluster
    farther out, and giants are drawn singly.
    """
    left, bottom, width, height = _box(storm, xs, ys)
    clustered = storm.cells_per_cluster > 0
    margin = _cluster_margin(storm)
    singles = np.zeros(3, np.int64)
    if not clustered or storm.radius_shape < math.inf:
        for bias, mean in enumerate(_reaching_counts(storm, width, height)):
            singles[bias] = rng.poisson(mean)
    sizes = np.zeros(0, np.int64)
    if clustered:
        area = (width + 2 * margin) * (height + 2 * margin)
        sizes = np.empty(rng.poisson(storm.cell_density * area / storm.cells_per_cluster), np.int64)
        for cluster in range(len(sizes)):
            sizes[cluster] = rng.poisson(storm.cells_per_cluster)

    cells = np.empty((singles.sum() + sizes.sum(), 5))
    middle_x, middle_y = left + width / 2, bottom + height / 2
    count = 0
    for bias in range(3):
        for _ in range(singles[bias]):
            radius = _radius(storm, float(bias), rng)
            x = (rng.random() - 0.5) * (width + 2 * REACH * radius)
            y = (rng.random() - 0.5) * (height + 2 * REACH * radius)
            if clustered:
                centre_x = x + storm.cluster_radius * rng.standard_normal()
                centre_y = y + storm.cluster_radius * rng.standard_normal()
                if max(abs(centre_x) - width / 2, abs(centre_y) - height / 2) < margin:
                    continue
            cells[count, 0], cells[count, 1], cells[count, 2] = middle_x + x, middle_y + y, radius
            count += 1
    for size in sizes:
        centre_x = (rng.random() - 0.5) * (width + 2 * margin)
        centre_y = (rng.random() - 0.5) * (height + 2 * margin)
        for _ in range(size):
            radius = _radius(storm, 0.0, rng)
            x = centre_x + storm.cluster_radius * rng.standard_normal()
            y = centre_y + storm.cluster_radius * rng.standard_normal()
            if max(abs(x) - width / 2, abs(y) - height / 2) < REACH * radius:
                cells[count, 0], cells[count, 1] = middle_x + x, middle_y + y
                cells[count, 2] = radius
                count += 1

    scale = storm.cell_intensity / storm.intensity_shape
    for cell in range(count):
        delay = storm.slowness_x * cells[cell, 0] + storm.slowness_y * cells[cell, 1]
        cells[cell, 3] = delay + rng.standard_gamma(storm.birth_shape) / storm.birth_rate
        cells[cell, 4] = scale * rng.standard_gamma(storm.intensity_shape)
    return cells[:count]
