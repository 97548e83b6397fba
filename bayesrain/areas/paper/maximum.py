"""How many thresholds a sum of rain cells exceeds anywhere in a polygon, by branch and bound.

The polygon's bounding box is quartered again and again. Each box has a *witness*, a point of the
polygon, where the rain is a lower bound on the maximum. A box is dropped as soon as its upper
bound shows that it cannot pass one more threshold. There is no raster, so an area may be of any
size, down to a point.
"""

import numpy as np

from bayesrain.arrays import Floats, Ints
from bayesrain.jit import kernel

#: Boxes stop splitting at this fraction of the cell radius.
TOLERANCE = 1e-4
_DEEPEST = 40
# Witnesses are kept from one simulation to the next for the first seven levels of boxes.
_KEPT = (4**7 - 1) // 3
_UNKNOWN, _OUTSIDE, _ON_EDGE, _INSIDE = range(4)


@kernel
def _response(left: float, power: float) -> float:
    """The response where 1 - d²/r² is `left`."""
    if left <= 0:
        return 0.0
    return left if power == 1 else left * left if power == 2 else float(left**power)


@kernel
def _locate(edges: Floats, x: float, y: float, reach: float) -> tuple[int, float, float]:
    """Where the disk of radius `reach` at (x, y) lies, and the polygon's point nearest (x, y)."""
    inside, least, near_x, near_y = False, np.inf, x, y
    for k in range(len(edges)):
        x0, y0, x1, y1 = edges[k, 0], edges[k, 1], edges[k, 2], edges[k, 3]
        dx, dy = x1 - x0, y1 - y0
        if (y0 > y) != (y1 > y) and x < x0 + (y - y0) * dx / dy:
            inside = not inside
        along = ((x - x0) * dx + (y - y0) * dy) / max(dx * dx + dy * dy, 1e-300)
        along = min(max(along, 0.0), 1.0)
        squared = (x0 + along * dx - x) ** 2 + (y0 + along * dy - y) ** 2
        if squared < least:
            least, near_x, near_y = squared, x0 + along * dx, y0 + along * dy
    if inside:
        return (_ON_EDGE if least <= reach**2 else _INSIDE), x, y
    return (_ON_EDGE if least <= reach**2 else _OUTSIDE), near_x, near_y


@kernel
def _rain(cells: Floats, depth: int, count: int, x: float, y: float, power: float) -> float:
    total = 0.0
    for k in range(count):
        left = 1 - (cells[depth, k, 0] - x) ** 2 - (cells[depth, k, 1] - y) ** 2
        total += cells[depth, k, 2] * _response(left, power)
    return total


@kernel
def _bound(
    cells: Floats, depth: int, count: int, box: tuple[float, float, float, float], power: float
) -> tuple[int, float, float, float]:
    """Pass the cells that reach a box to the next depth, and bound their rain there.

    Each response is bounded by a line in d²: its chord where it is convex, and else a tangent.
    The sum of those is a paraboloid, whose highest point in the box is known.

    Returns the number of cells passed on, the bound, and that highest point.
    """
    x, y, half_x, half_y = box
    kept, peaks, height, slopes, pull_x, pull_y = 0, 0.0, 0.0, 0.0, 0.0, 0.0
    for k in range(count):
        dx, dy, size = cells[depth, k, 0] - x, cells[depth, k, 1] - y, cells[depth, k, 2]
        most = 1 - max(abs(dx) - half_x, 0.0) ** 2 - max(abs(dy) - half_y, 0.0) ** 2
        if most <= 0:
            continue
        for column in range(3):
            cells[depth + 1, kept, column] = cells[depth, k, column]
        kept += 1
        least = 1 - (abs(dx) + half_x) ** 2 - (abs(dy) + half_y) ** 2
        peak, slope = _response(most, power), 0.0
        if power >= 1 and most - least > 1e-9:
            slope = (peak - _response(least, power)) / (most - least)
        elif power < 1 and least > 0:
            slope = power * peak / most
        peaks += size * peak
        height += size * (peak + slope * (1 - dx * dx - dy * dy - most))
        slopes += size * slope
        pull_x += size * slope * dx
        pull_y += size * slope * dy
    top_x = min(max(pull_x / max(slopes, 1e-300), -half_x), half_x)
    top_y = min(max(pull_y / max(slopes, 1e-300), -half_y), half_y)
    height += 2 * (pull_x * top_x + pull_y * top_y) - slopes * (top_x**2 + top_y**2)
    return kept, min(peaks, height), x + top_x, y + top_y


@kernel
def thresholds_passed(
    edges: Floats, sources: Ints, starts: Ints, centres: Floats, thresholds: Floats, power: float
) -> Ints:
    """For each simulation, the number of `thresholds` that the rain exceeds in one polygon.

    Lengths are in cell radii.

    Parameters
    ----------
    edges
        Rows of x0, y0, x1, y1 for all the polygon's rings. A point is one edge of no length.
    sources
        The Voronoi cells whose rain cells can reach the polygon.
    starts
        Simulation s has the rows ``starts[s, v]`` up to ``starts[s, v + 1]`` of `centres` in
        Voronoi cell v.
    centres
        Rows of x, y and scaling.
    thresholds
        In rising order.
    """
    west, east, south, north = (
        edges[:, 0].min(),
        edges[:, 0].max(),
        edges[:, 1].min(),
        edges[:, 1].max(),
    )
    halves = np.outer(0.5 ** np.arange(1, _DEEPEST + 1), np.array([east - west, north - south]))
    reaches = np.hypot(halves[:, 0], halves[:, 1]) + 1e-9
    most_cells = 1
    for s in range(len(starts)):
        most_cells = max(most_cells, starts[s, sources.max() + 1] - starts[s, sources.min()])
    cells = np.empty((_DEEPEST + 1, most_cells, 3))
    counts = np.zeros(_DEEPEST + 1, dtype=np.int64)
    places, witnesses = np.zeros(_KEPT, dtype=np.int8), np.empty((_KEPT, 2))
    # The stack of boxes: their centres, and their depth, number and parent's place.
    middles, tags = np.empty((4 * _DEEPEST, 2)), np.empty((4 * _DEEPEST, 3), dtype=np.int64)
    passed = np.zeros(len(starts), dtype=np.int64)

    for s in range(len(starts)):
        count = 0
        for source in sources:
            for row in range(starts[s, source], starts[s, source + 1]):
                for column in range(3):
                    cells[0, count, column] = centres[row, column]
                count += 1
        counts[0], level, top = count, 0, 1
        middles[0, 0], middles[0, 1] = (west + east) / 2, (south + north) / 2
        tags[0, 0], tags[0, 1], tags[0, 2] = 0, 0, _ON_EDGE
        while top and level < len(thresholds):
            top -= 1
            x, y = middles[top, 0], middles[top, 1]
            depth, number, place = tags[top, 0], tags[top, 1], tags[top, 2]
            if number < _KEPT and places[number] == _OUTSIDE:
                continue
            half_x, half_y = halves[depth, 0], halves[depth, 1]
            count, bound, at_x, at_y = _bound(
                cells, depth, counts[depth], (x, y, half_x, half_y), power
            )
            if bound <= thresholds[level]:
                continue
            towards = (at_x > x) + 2 * (at_y > y)
            if place != _INSIDE:
                if number < _KEPT and places[number] != _UNKNOWN:
                    place, near_x, near_y = (
                        places[number],
                        witnesses[number, 0],
                        witnesses[number, 1],
                    )
                else:
                    place, near_x, near_y = _locate(edges, x, y, reaches[depth])
                    if number < _KEPT:
                        places[number] = place
                        witnesses[number, 0], witnesses[number, 1] = near_x, near_y
                if place == _OUTSIDE:
                    continue
                if place == _ON_EDGE:
                    at_x, at_y = near_x, near_y
            rain = _rain(cells, depth + 1, count, at_x, at_y, power)
            while level < len(thresholds) and rain > thresholds[level]:
                level += 1
            if level == len(thresholds) or bound <= thresholds[level] or reaches[depth] < TOLERANCE:
                continue
            counts[depth + 1] = count
            # The quarter that holds the highest point goes on the stack last, to come off first.
            for turn in range(3, -1, -1):
                quarter = towards ^ turn
                middles[top, 0] = x + half_x * (quarter % 2 - 0.5)
                middles[top, 1] = y + half_y * (quarter // 2 - 0.5)
                tags[top, 0], tags[top, 2] = depth + 1, place
                tags[top, 1] = min(4 * number + 1 + quarter, _KEPT)
                top += 1
        passed[s] = level
    return passed
