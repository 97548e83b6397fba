"""Drawing the cells of one storm that can rain on a set of points."""

import math
from typing import Any

import numpy as np

from bayesrain.arrays import Floats
from bayesrain.cells.storm import Storm, plane_velocity, to_ground, to_plane
from bayesrain.jit import kernel

#: Cells are followed to this many radii, beyond which lie 4 millionths of their rain.
REACH = 5.0
#: And for this many decay times, after which 6 millionths of their rain is left.
LIFETIMES = 12.0


@kernel
def lifetime(storm: Storm) -> float:
    """How long a cell rains, in minutes."""
    return float((1.0 if storm.rectangular else LIFETIMES) / storm.decay_rate)


@kernel
def _box(storm: Storm, xs: Floats, ys: Floats) -> tuple[Any, Any, Any, Any]:
    """Left, bottom, width and height of the points' box, stretched upwind by a cell's travel.

    It lies on the plane on which cells are round.
    """
    (xs, ys), (ux, uy) = to_plane(storm, xs, ys), plane_velocity(storm)
    travel_x, travel_y = ux * lifetime(storm), uy * lifetime(storm)
    return (
        xs.min() - max(travel_x, 0.0),
        ys.min() - max(travel_y, 0.0),
        xs.max() - xs.min() + abs(travel_x),
        ys.max() - ys.min() + abs(travel_y),
    )


@kernel
def _radius(storm: Storm, bias: float, rng: np.random.Generator) -> float:
    """A radius D drawn with weight D**bias. 1/D² is gamma, so the weight only lowers its shape."""
    precision = rng.standard_gamma(storm.radius_shape - bias / 2) / (storm.radius_shape - 1)
    return float(storm.cell_radius / math.sqrt(max(precision, 1e-12)))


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
def expected_cells(storm: Storm, xs: Floats, ys: Floats) -> float:
    """The mean number of cells that `draw_cells` gives."""
    _, _, width, height = _box(storm, xs, ys)
    return sum(_reaching_counts(storm, width, height))


@kernel
def _scattered(storm: Storm, width: float, height: float, rng: np.random.Generator) -> Floats:
    """Poisson cells within reach of a box about the origin."""
    counts = [rng.poisson(mean) for mean in _reaching_counts(storm, width, height)]
    # Handing `rng` to another kernel costs more than a draw, so only do it where radii vary.
    cells, row, varies = np.empty((sum(counts), 5)), 0, storm.radius_shape < math.inf
    for bias, count in enumerate(counts):
        for _ in range(count):
            radius = _radius(storm, float(bias), rng) if varies else storm.cell_radius
            cells[row, 0] = (rng.random() - 0.5) * (width + 2 * REACH * radius)
            cells[row, 1] = (rng.random() - 0.5) * (height + 2 * REACH * radius)
            cells[row, 2] = radius
            row += 1
    return cells


@kernel
def _clustered(
    storm: Storm, scattered: Floats, width: float, height: float, rng: np.random.Generator
) -> Floats:
    """Neyman-Scott cells within reach of the box, from as many `scattered` ones on average.

    Each of those is given a centre and siblings. A cluster with k cells in reach could have grown
    from any of them, so it is kept one time in k. No work goes on clusters that miss the box.
    """
    mean, spread = storm.cells_per_cluster, storm.cluster_radius
    # A cluster is larger than this less than once in 1e20.
    most, proposed, count = int(mean + 10 * math.sqrt(mean)) + 25, 0, 0
    cells, varies = np.empty((0, 5)), storm.radius_shape < math.inf
    while proposed < len(scattered):
        cells = np.concatenate((cells[:count], np.empty((len(scattered) + 2 * most, 5))))
        while proposed < len(scattered) and count + most < len(cells):
            for column in range(3):
                cells[count, column] = scattered[proposed, column]
            centre_x = cells[count, 0] + spread * rng.standard_normal()
            centre_y = cells[count, 1] + spread * rng.standard_normal()
            size, chance = 1, rng.random()
            # Siblings come as a Poisson process, so most clusters are dropped after a few.
            clock = rng.standard_exponential()
            while clock < mean and size * chance < 1 and size < most:
                x = centre_x + spread * rng.standard_normal()
                y = centre_y + spread * rng.standard_normal()
                radius = _radius(storm, 0.0, rng) if varies else storm.cell_radius
                row = count + size
                cells[row, 0], cells[row, 1], cells[row, 2] = x, y, radius
                size += max(abs(x) - width / 2, abs(y) - height / 2) < REACH * radius
                clock += rng.standard_exponential()
            count += size * (size * chance < 1)
            proposed += 1
    return cells[:count]


@kernel
def draw_cells(storm: Storm, xs: Floats, ys: Floats, rng: np.random.Generator) -> Floats:
    """Rows of x, y, radius, birth time and centre intensity.

    Each cell is drawn over a box padded by its own reach, so none is lost at the edges, however
    large it or its cluster is.
    """
    left, bottom, width, height = _box(storm, xs, ys)
    cells = _scattered(storm, width, height, rng)
    if storm.cells_per_cluster > 0:
        cells = _clustered(storm, cells, width, height, rng)
    scale = storm.cell_intensity / storm.intensity_shape
    sweep = storm.heading + storm.sweep_turn
    along_x, along_y = math.cos(sweep), math.sin(sweep)
    for cell in range(len(cells)):
        x, y = cells[cell, 0] + left + width / 2, cells[cell, 1] + bottom + height / 2
        cells[cell, 0], cells[cell, 1] = x, y = to_ground(storm, x, y)
        delay = storm.sweep_slowness * (along_x * x + along_y * y)
        if storm.birth_lateness:
            delay -= storm.birth_lateness * rng.standard_gamma(storm.birth_shape) / storm.birth_rate
        cells[cell, 3] = delay + rng.standard_gamma(storm.birth_shape) / storm.birth_rate
        cells[cell, 4] = scale * rng.standard_gamma(storm.intensity_shape)
    return cells
