"""The paper's area probabilities: a closed form for any rain, and simulation for amounts."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import shapely
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from bayesrain.areas.field import RainCells
from bayesrain.areas.paper.maximum import thresholds_passed
from bayesrain.areas.paper.scaling import draw_scalings
from bayesrain.areas.paper.voronoi import VoronoiCells
from bayesrain.arrays import Floats, Ints
from bayesrain.compute import Compute
from bayesrain.errors import InputError

#: The most rain cells expected in one simulation. Germany under 2 km cells has about 100,000.
MAX_CELLS = 2_000_000
PAPER_SIMULATIONS = 5000
MAX_SIMULATIONS = 10_000_000
_CELLS_PER_BATCH = 400_000
_SIMULATIONS_PER_TASK = 500
# Outlines lose detail finer than this fraction of the cell radius.
_DETAIL = 1e-3
_ARC_SEGMENTS = 16
# A polygon on this much larger a circle has the true circle's area.
_ARC_ALLOWANCE = np.sinc(1 / (2 * _ARC_SEGMENTS)) ** -0.5


def _edges(shape: BaseGeometry) -> Floats:
    if shape.geom_type == "Point":
        return np.tile(shapely.get_coordinates(shape), 2)
    corners, ring = shapely.get_coordinates(
        shapely.get_rings(shapely.get_parts(shape)), return_index=True
    )
    return np.asarray(np.hstack([corners[:-1], corners[1:]])[ring[:-1] == ring[1:]])


class Targets:
    """Polygons or points (km), made ready for rain cells of one radius over one set of stations.

    All of them see the same simulated cells, so an area never scores below a part of itself.
    """

    def __init__(
        self, voronoi: VoronoiCells, shapes: Sequence[BaseGeometry], radius: float
    ) -> None:
        outlines = shapely.simplify(shapes, _DETAIL * radius)
        self.radius = radius
        self.edges = [_edges(outline) / radius for outline in outlines]
        widened = shapely.buffer(outlines, radius * _ARC_ALLOWANCE, quad_segs=_ARC_SEGMENTS)
        self._target, self._cell = voronoi.cell_tree.query(widened, "intersects")
        pieces = shapely.intersection(widened[self._target], voronoi.cells[self._cell])
        self._piece_areas = shapely.area(pieces)
        self.used, source = np.unique(self._cell, return_inverse=True)
        self.sources = np.split(source, np.flatnonzero(np.diff(self._target)) + 1)

        # Cells are drawn only in the part of each Voronoi cell that can matter.
        order = np.argsort(source, kind="stable")
        boxes = shapely.envelope(shapely.geometrycollections(pieces[order], indices=source[order]))
        windows = shapely.intersection(boxes, voronoi.cells[self.used])
        self.window_areas = shapely.area(windows)
        corners, window = shapely.get_coordinates(windows, return_index=True)
        # A window is convex, so it is a fan of triangles around its first corner.
        fan = np.flatnonzero(window[:-1] == window[1:])
        apex = corners[np.searchsorted(window, window[fan])]
        self._triangles = np.stack([apex, corners[fan] - apex, corners[fan + 1] - apex]) / radius
        _, first, second = self._triangles
        areas = np.abs(first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0])
        self._running_area = np.cumsum(areas)
        totals = np.bincount(window[fan], areas, minlength=len(windows))
        self._window_ends = np.r_[0.0, np.cumsum(totals)]

    def __len__(self) -> int:
        return len(self.edges)

    def any_rain(self, intensity: Floats) -> Floats:
        """The Boolean model's chance that a cell touches each target, given centres per km²."""
        expected = np.bincount(self._target, intensity[self._cell] * self._piece_areas)
        return np.asarray(-np.expm1(-expected))

    def scatter(self, window: Ints, rng: np.random.Generator) -> Floats:
        """A uniform point in each of these windows, in cell radii."""
        pick, u, v = rng.random((3, len(window)))
        position = self._window_ends[window] + pick * np.diff(self._window_ends)[window]
        triangle = np.searchsorted(self._running_area[:-1], position)
        apex, first, second = self._triangles.take(triangle, axis=1)
        return np.asarray(
            apex + np.abs(u - v)[:, None] * first + np.minimum(u, v)[:, None] * second
        )


def draw_cells(
    cells: RainCells, targets: Targets, count: int, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Simulate the cells near the targets `count` times, as `thresholds_passed` takes them."""
    used = targets.used
    numbers = rng.poisson(cells.intensity[used] * targets.window_areas, (count, len(used)))
    scalings = draw_scalings(
        cells.shape.scaling, cells.scaling_mean[used], cells.scaling_variance[used], count, rng
    )
    slot = np.repeat(np.arange(numbers.size), numbers.ravel())
    centres = np.column_stack([targets.scatter(slot % len(used), rng), scalings.ravel()[slot]])
    ends = np.cumsum(numbers).reshape(numbers.shape)
    return np.column_stack([ends[:, 0] - numbers[:, 0], ends]), centres


def _batch_size(cells: RainCells, targets: Targets) -> int:
    """How many simulations to hold in memory at once."""
    expected = cells.intensity[targets.used] @ targets.window_areas
    if expected > MAX_CELLS:
        raise InputError(
            f"Cells of radius {targets.radius:.3g} km would number {expected:,.0f} in each "
            f"simulation, over the limit of {MAX_CELLS:,}. Use a larger radius or fewer areas."
        )
    return max(1, int(_CELLS_PER_BATCH / (expected + len(targets.used))))


def rain_at(cells: RainCells, places: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Simulate the rain in mm (equation 5) `count` times, at rows of x and y in km."""
    radius = cells.shape.radius
    targets = Targets(cells.voronoi, [shapely.multipoints(places).convex_hull.buffer(0.1)], radius)
    batch, tree = _batch_size(cells, targets), KDTree(places / radius)
    rain = np.zeros((count, len(places)))
    for done in range(0, count, batch):
        starts, centres = draw_cells(cells, targets, min(batch, count - done), rng)
        for row, (first, last) in zip(rain[done:], starts[:, [0, -1]], strict=False):
            own = centres[first:last]
            near = tree.sparse_distance_matrix(KDTree(own[:, :2]), 1, output_type="ndarray")
            amounts = own[near["j"], 2] * (1 - near["v"] ** 2) ** cells.shape.response_shape
            row += np.bincount(near["i"], amounts, len(places))
    return rain


def count_exceedances(
    cells: RainCells, targets: Targets, thresholds: Floats, task: tuple[int, np.random.SeedSequence]
) -> Ints:
    """How many of a task's simulations exceed each rising threshold above 0 mm in each target."""
    simulations, seed = task
    # Any rain has a closed form, so no time goes on searching for it.
    thresholds = np.maximum(thresholds, thresholds[thresholds > 0].min(initial=1e300))
    batch = _batch_size(cells, targets)
    rng = np.random.default_rng(seed)
    power = float(cells.shape.response_shape)
    tally = np.zeros((len(targets), len(thresholds) + 1), dtype=int)
    for done in range(0, simulations, batch):
        starts, centres = draw_cells(cells, targets, min(batch, simulations - done), rng)
        for row, edges, sources in zip(tally, targets.edges, targets.sources, strict=True):
            passed = thresholds_passed(edges, sources, starts, centres, thresholds, power)
            row += np.bincount(passed, minlength=len(row))
    return np.asarray(simulations - tally.cumsum(axis=1)[:, :-1])


def require_simulations(simulations: int) -> None:
    """Refuse a number of simulations that is out of range."""
    if not 1 <= simulations <= MAX_SIMULATIONS:
        raise InputError(f"simulations must be 1 to {MAX_SIMULATIONS:,}, not {simulations:,}.")


def exceedance(
    cells: RainCells,
    shapes: Sequence[BaseGeometry],
    thresholds: Floats,
    *,
    seed: int,
    simulations: int = PAPER_SIMULATIONS,
    compute: Compute | None = None,
) -> Floats:
    """The chance that rain exceeds each threshold anywhere in each shape (section 3.3).

    Parameters
    ----------
    shapes
        Polygons or points, in the stations' km.
    thresholds
        In mm, rising. A threshold of 0 gets the closed form.
    """
    require_simulations(simulations)
    thresholds = np.array(thresholds, dtype=float)
    targets = Targets(cells.voronoi, shapes, cells.shape.radius)
    sizes = np.diff(np.r_[0:simulations:_SIMULATIONS_PER_TASK, simulations]).tolist()
    tasks = zip(sizes, np.random.SeedSequence(seed).spawn(len(sizes)), strict=True)
    work = partial(count_exceedances, cells, targets, thresholds)
    counts = (compute or Compute()).map(work, tasks, "Simulating rain")
    shares = np.sum(counts, axis=0) / simulations
    any_rain = targets.any_rain(cells.intensity)[:, None]
    return np.where(thresholds == 0, any_rain, np.minimum(shares, any_rain))
