"""Adding up the rain of cells, which are rows in the order of `SimulatedCells`' fields.

`profile` and `reach` are those of `cell_profile`. A rule is rows of (offset, weight).
"""

import numpy as np

from bayesrain.arrays import Floats, Ints
from bayesrain.jit import kernel

#: Quadrature over the interval before a stamp, and across a pixel in x and in y.
type Rules = tuple[Floats, Floats, Floats]
#: The first place, the step and the count.
type Axis = tuple[float, float, int]


@kernel
def _strength(age: float, life: float, course: tuple[float, float]) -> float:
    decay, growth = course
    if not 0 <= age < life:
        return 0.0
    return float(np.exp(-decay * age) * (1 - np.exp(-age / growth) if growth > 0 else 1.0))


@kernel
def _look_up(profile: Floats, share: float) -> float:
    """The profile at a `share` of its squared reach."""
    if share >= 1:
        return 0.0
    place = share * (len(profile) - 1)
    i = int(place)
    return float(profile[i] + (place - i) * (profile[i + 1] - profile[i]))


@kernel
def at_sites(
    cells: Floats,
    course: tuple[float, float],
    profile: Floats,
    reach: float,
    times: Floats,
    rules: Rules,
    rows: tuple[Floats, Ints, Floats],
    rain: Floats,
) -> None:
    """Add cells, whose `course` is their decay rate and growth time, to `rain(time, site)`.

    Sites come in rows of one y: `rows` holds each row's y, its first site, and every site's x.
    """
    (ys, firsts, xs), (moments, easts, norths) = rows, rules
    longest, aside = -moments[0, 0], np.hypot(easts[0, 0], norths[0, 0])
    heights = np.empty(len(moments))
    for birth, death, x0, y0, vx, vy, intensity, radius in cells:
        edge = reach * radius
        # Whatever the offsets, the cell wets no site farther than this from its place midway.
        near = edge + aside + np.hypot(vx, vy) * longest / 2
        for frame in range(np.searchsorted(times, birth), np.searchsorted(times, death + longest)):
            x, y = x0 + vx * times[frame], y0 + vy * times[frame]
            middle_x, middle_y = x - vx * longest / 2, y - vy * longest / 2
            row, unknown = np.searchsorted(ys, middle_y - near), True
            while row < len(ys) and ys[row] < middle_y + near:
                half = np.sqrt(max(0.0, near**2 - (ys[row] - middle_y) ** 2))
                stop = firsts[row + 1]
                site = firsts[row] + np.searchsorted(xs[firsts[row] : stop], middle_x - half)
                while site < stop and xs[site] < middle_x + half:
                    total = 0.0
                    for k in range(len(moments)):
                        shift = moments[k, 0]
                        if unknown:
                            age = times[frame] + shift - birth
                            heights[k] = moments[k, 1] * _strength(age, death - birth, course)
                        dx, dy = xs[site] - x - vx * shift, ys[row] - y - vy * shift
                        for i in range(len(easts)):
                            for j in range(len(norths)):
                                square = (dx + easts[i, 0]) ** 2 + (dy + norths[j, 0]) ** 2
                                weight = heights[k] * easts[i, 1] * norths[j, 1]
                                total += weight * _look_up(profile, square / edge**2)
                    rain[frame, site] += intensity * total
                    site, unknown = site + 1, False
                row += 1


@kernel
def _span(centre: float, near: float, axis: Axis) -> tuple[int, int]:
    """The half-open range of an axis's points that are `near` the `centre`."""
    start, step, count = axis
    first, last = np.ceil((centre - near - start) / step), np.floor((centre + near - start) / step)
    return max(0, int(first)), min(count, int(last) + 1)


@kernel
def _across(profile: Floats, edge: float, offset: float, rule: Floats) -> float:
    total = 0.0
    for k in range(len(rule)):
        total += rule[k, 1] * _look_up(profile, ((offset + rule[k, 0]) / edge) ** 2)
    return total


@kernel
def gaussians_on_grid(
    cells: Floats,
    course: tuple[float, float],
    profile: Floats,
    reach: float,
    times: Floats,
    rules: Rules,
    axes: tuple[Axis, Axis],
    rain: Floats,
) -> None:
    """The same for Gaussian cells, which are a function of x times one of y, and so several times
    quicker on an even grid. The `axes` are x and y."""
    (xs, ys), (moments, easts, norths) = axes, rules
    along = np.empty(xs[2], np.float32)
    for k in range(len(moments)):
        instants = times + moments[k, 0]
        for c in range(len(cells)):
            birth, death, edge = cells[c, 0], cells[c, 1], reach * cells[c, 7]
            for frame in range(np.searchsorted(instants, birth), len(times)):
                now = instants[frame]
                if now >= death:
                    break
                x, y = cells[c, 2] + cells[c, 4] * now, cells[c, 3] + cells[c, 5] * now
                left, right = _span(x, edge - easts[0, 0], xs)
                low, high = _span(y, edge - norths[0, 0], ys)
                if left >= right or low >= high:
                    continue
                peak = moments[k, 1] * cells[c, 6] * _strength(now - birth, np.inf, course)
                for i in range(right - left):
                    along[i] = peak * _across(profile, edge, xs[0] + (left + i) * xs[1] - x, easts)
                for row in range(low, high):
                    factor = np.float32(_across(profile, edge, ys[0] + row * ys[1] - y, norths))
                    line = rain[frame, row * xs[2] + left :]
                    for i in range(right - left):
                        line[i] += factor * along[i]
