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

    Clusters with their centres near the box are drawn outright. The rest mostly miss it, so they
    grow from the scattered cells instead: each is given a centre, and a turn among its siblings on
    the clock of a Poisson process. A cluster could have grown from any of its cells in reach, so
    it is kept only if no sibling in reach comes first.
    """
    mean, spread = storm.cells_per_cluster, storm.cluster_radius
    # Where most clusters are empty, drawing them outright would save nothing.
    margin, outright = 2 * REACH * storm.cell_radius + spread, mean > 1
    near_x, near_y = outright * (width + margin), outright * (height + margin)
    seed = -rng.poisson(storm.cell_density / mean * near_x * near_y)
    # A cluster is larger than this less than once in 1e20.
    most, count = int(mean + 10 * math.sqrt(mean)) + 25, 0
    cells, varies = np.empty((0, 5)), storm.radius_shape < math.inf
    while seed < len(scattered):
        cells = np.concatenate((cells[:count], np.empty((len(scattered) + 2 * most, 5))))
        while seed < len(scattered) and count + most < len(cells):
            if seed < 0:
                centre_x, centre_y = (rng.random() - 0.5) * near_x, (rng.random() - 0.5) * near_y
                size, turn, kept = 0, 0.0, True
            else:
                centre_x = scattered[seed, 0] + spread * rng.standard_normal()
                centre_y = scattered[seed, 1] + spread * rng.standard_normal()
                kept = max(2 * abs(centre_x) - near_x, 2 * abs(centre_y) - near_y) >= 0
                size, turn = 1, mean * rng.random() if kept else 0.0
                for column in range(3):
                    cells[count, column] = scattered[seed, column]
            clock = rng.standard_exponential() if kept else mean
            while kept and clock < mean and size < most:
                x = centre_x + spread * rng.standard_normal()
                y = centre_y + spread * rng.standard_normal()
                radius = _radius(storm, 0.0, rng) if varies else storm.cell_radius
                row = count + size
                cells[row, 0], cells[row, 1], cells[row, 2] = x, y, radius
                reaches = max(abs(x) - width / 2, abs(y) - height / 2) < REACH * radius
                size, kept = size + reaches, clock >= turn or not reaches
                clock += rng.standard_exponential()
            count, seed = count + size * kept, seed + 1
    return cells[:count]


@kernel
def _gammas(shapes: Floats, count: int, rng: np.random.Generator) -> Floats:
    """(count, shape) standard gamma draws, by the method of Marsaglia and Tsang (2000).

    The generator's own method sets up anew for each draw, which takes three times as long.
    """
    draws = np.empty((count, len(shapes)))
    modes = shapes + (shapes < 1) - 1 / 3
    widths = 1 / np.sqrt(9 * modes)
    for row in range(count):
        for k, shape in enumerate(shapes):
            if shape == 1:
                draws[row, k] = rng.standard_exponential()
                continue
            while True:
                z = rng.standard_normal()
                cube = (1 + widths[k] * z) ** 3
                if cube <= 0:
                    continue
                u = rng.random()
                if u < 1 - 0.0331 * z**4:
                    break
                if not math.log(u) > z * z / 2 + modes[k] * (1 - cube + math.log(cube)):
                    break
            draws[row, k] = modes[k] * cube
            if shape < 1:
                draws[row, k] *= math.exp(-rng.standard_exponential() / shape)
    return draws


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
    shapes = np.array([storm.birth_shape, storm.birth_shape, storm.intensity_shape])
    marks = _gammas(shapes if storm.birth_lateness else shapes[1:], len(cells), rng)
    for cell in range(len(cells)):
        x, y = cells[cell, 0] + left + width / 2, cells[cell, 1] + bottom + height / 2
        cells[cell, 0], cells[cell, 1] = x, y = to_ground(storm, x, y)
        delay = (marks[cell, -2] - storm.birth_lateness * marks[cell, 0]) / storm.birth_rate
        cells[cell, 3] = delay + storm.sweep_slowness * (along_x * x + along_y * y)
        cells[cell, 4] = scale * marks[cell, -1]
    return cells
