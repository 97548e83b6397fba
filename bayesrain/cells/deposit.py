"""The rain that given cells leave at points in each time step, integrated exactly in time."""

import math
from typing import Any

import numpy as np

from bayesrain.arrays import Floats, Ints
from bayesrain.cells.placement import REACH, lifetime
from bayesrain.cells.storm import Storm, plane_velocity, to_plane
from bayesrain.jit import LANES, kernel

_single = np.float32
_NEGLIGIBLE = _single(-(REACH**2))
_TAYLOR = tuple(_single(math.log(2) ** n / math.factorial(n)) for n in range(6, -1, -1))


@kernel
def _exp(x: np.float32) -> np.float32:
    """exp(x) to 2e-6 from -25 to 25, and 0 below. Unlike math.exp, loops over it vectorise."""
    power = max(x, _NEGLIGIBLE) * _single(1 / math.log(2))
    whole, value = np.rint(power), _single(0)
    for term in _TAYLOR:
        value = value * (power - whole) + term
    # The whole power of two goes straight into the bits of the exponent.
    scale = np.int32((np.int32(whole) + 127) << 23).view(_single)
    return value * scale if x > _NEGLIGIBLE else _single(0)


@kernel
def _erfcx(x: float) -> float:
    if x < 25.0:
        return math.exp(x * x) * math.erfc(x)
    return (1 - (1 - 1.5 / (x * x)) / (2 * x * x)) / (x * math.sqrt(math.pi))


@kernel
def _passing_cell(
    rain: Floats, storm: Storm, ux: float, uy: float, dx: float, dy: float, radius: float,
    birth: float, peak: float, step: float,
) -> None:  # fmt: skip
    """Add a moving cell's rain to one point's series. Its intensity there is Gaussian in age."""
    speed = math.hypot(ux, uy)
    along = (dx * ux + dy * uy) / speed
    across_squared = dx * dx + dy * dy - along * along
    half_chord = math.sqrt(max((REACH * radius) ** 2 - across_squared, 0.0))
    age = max((along - half_chord) / speed, 0.0)
    end = min((along + half_chord) / speed, lifetime(storm))
    decay = 0.0 if storm.rectangular else storm.decay_rate
    width = math.sqrt(2.0) * radius / speed
    mode = along / speed - decay * width * width / 2

    def height(at: float) -> float:
        return math.exp(-decay * at - (across_squared + (along - speed * at) ** 2) / radius**2 / 2)

    def tail(at: float) -> float:
        # The integral away from the mode, which stays finite however slow the cell.
        return height(at) * _erfcx(abs(at - mode) / width)

    if age >= end:
        return
    before = tail(age)
    for row in range(int((birth + age) / step), len(rain)):
        later = min((row + 1) * step - birth, end)
        after = tail(later)
        share = 2 * height(mode) - before - after if age < mode < later else abs(after - before)
        rain[row] += peak * share * width * math.sqrt(math.pi) / 2
        if later >= end:
            break
        age, before = later, after


@kernel
def _stretches(normals: Floats, points: int, cells: int, rng: np.random.Generator) -> Ints:
    """Where each cell's noise starts in the pool. A draw for every point would cost the most."""
    starts = np.empty(cells, np.uint64)
    for cell in range(cells):
        starts[cell] = rng.random() * (len(normals) - LANES - points)
    return starts


@kernel
def _share(dx: Any, dy: Any, falloff: Any, sigma: Any, noise: Any) -> np.float32:
    """A still cell's rain at a point over that at its centre, jitter included."""
    return _exp(_single(falloff * (dx * dx + dy * dy) + sigma * (noise - _single(0.5) * sigma)))


@kernel
def _in_range(depth: float) -> float:
    """A depth whose shares neither overflow single precision in a sum, nor turn subnormal."""
    return min(depth, 1e25) if depth > 1e-20 else 0.0


@kernel
def _by_step(
    storm: Storm, cells: Floats, x: float, y: float, start: float, step: float, steps: int
) -> tuple[Floats, Ints]:
    """The cells born in the steps, in their order, and where each step's begin.

    A row holds a cell's place from `x` and `y`, its falloff, and the mm at its centre that fall in
    the step of its birth and afterwards.
    """
    rows, firsts = np.floor((cells[:, 3] - start) / step), np.zeros(steps + 1, np.int64)
    for row in rows:
        if 0 <= row < steps:
            firsts[int(row)] += 1
    firsts = firsts.cumsum()
    ordered = np.empty((firsts[-1], 5), _single)
    for cell, row in enumerate(rows):
        if 0 <= row < steps:
            place = firsts[int(row)] = firsts[int(row)] - 1
            east, north = to_plane(storm, cells[cell, 0], cells[cell, 1])
            total = cells[cell, 4] / storm.decay_rate
            left = total * math.exp(-storm.decay_rate * (start + (row + 1) * step - cells[cell, 3]))
            ordered[place, 0], ordered[place, 1] = east - x, north - y
            ordered[place, 2] = -0.5 / cells[cell, 2] ** 2
            ordered[place, 3], ordered[place, 4] = _in_range(total - left), _in_range(left)
    return ordered, firsts


@kernel
def _fading_cells(
    rain: Floats, storm: Storm, cells: Floats, xs: Floats, ys: Floats, start: float, step: float,
    normals: Floats, rng: np.random.Generator,
) -> None:  # fmt: skip
    """All cells fade at one rate, so one store per point carries them, in one pass over `rain`."""
    # Single precision is enough for places that are measured from the first point.
    cells, firsts = _by_step(storm, cells, xs[0], ys[0], start, step, len(rain))
    width = -(-len(xs) // LANES) * LANES
    east, north = np.zeros(width, _single), np.zeros(width, _single)
    for i in range(len(xs)):
        east[i], north[i] = xs[i] - xs[0], ys[i] - ys[0]
    falls, stays, store = np.zeros(width, _single), np.zeros(width, _single), np.zeros(len(xs))
    stretches = _stretches(normals, len(xs), len(cells), rng)
    sigma = _single(math.sqrt(math.log1p(storm.jitter_variance)))
    dropped = -math.expm1(-storm.decay_rate * step)
    for row in range(len(rain)):
        for c in range(firsts[row], firsts[row + 1]):
            x, y, falloff = cells[c, 0], cells[c, 1], cells[c, 2]
            now, later, stretch = cells[c, 3], cells[c, 4], stretches[c]
            for i in range(width):
                noise = _single(normals[stretch + np.uint64(i)])
                share = _share(east[i] - x, north[i] - y, falloff, sigma, noise)
                falls[i] += now * share
                stays[i] += later * share
        for i in range(len(xs)):
            rain[row, i] = dropped * store[i] + falls[i]
            # The cut keeps out subnormal numbers, on which processors crawl.
            store[i] = ((1 - dropped) * store[i] if store[i] > 1e-30 else 0.0) + stays[i]
            falls[i] = stays[i] = 0


@kernel
def _cell_by_cell(
    rain: Floats, storm: Storm, cells: Floats, xs: Floats, ys: Floats, start: float, step: float,
    normals: Floats, rng: np.random.Generator,
) -> None:  # fmt: skip
    """Moving cells and rectangular pulses."""
    rain[:] = 0
    weights, sigma = np.empty(len(xs)), math.sqrt(math.log1p(storm.jitter_variance))
    ux, uy = plane_velocity(storm)
    for cell in cells:
        x, y = to_plane(storm, cell[0], cell[1])
        radius, birth, peak = cell[2], cell[3] - start, cell[4]
        if not 0 <= birth / step < len(rain):
            continue
        noise = normals[_stretches(normals, len(xs), 1, rng)[0] :]
        if storm.cell_speed:
            for i in range(len(xs)):
                strength = peak * math.exp(sigma * (noise[i] - sigma / 2))
                _passing_cell(
                    rain[:, i], storm, ux, uy, xs[i] - x, ys[i] - y, radius, birth, strength, step
                )
            continue
        for i in range(len(xs)):
            weights[i] = _share(xs[i] - x, ys[i] - y, -0.5 / radius**2, sigma, noise[i])
        death = birth + lifetime(storm)
        for row in range(int(birth / step), min(int(death / step) + 1, len(rain))):
            depth = peak * (min(death, (row + 1) * step) - max(birth, row * step))
            for i in range(len(xs)):
                rain[row, i] += depth * weights[i]


@kernel
def _saturate(rain: Floats, step_depth: float, total_depth: float) -> None:
    """Turn x into x / √(1 + x / depth): first each step's rain, then each point's total."""
    totals = np.zeros(rain.shape[1])
    for row in range(len(rain)):
        for i in range(len(totals)):
            rain[row, i] /= math.sqrt(1 + rain[row, i] / step_depth)
            totals[i] += rain[row, i]
    if total_depth == math.inf:
        return
    scales = 1 / np.sqrt(1 + totals / total_depth)
    for row in range(len(rain)):
        for i in range(len(totals)):
            rain[row, i] *= scales[i]


@kernel
def deposit(
    rain: Floats, storm: Storm, cells: Floats, xs: Floats, ys: Floats, start: float, step: float,
    normals: Floats, rng: np.random.Generator,
) -> Floats:  # fmt: skip
    """Fill and return the (step, point) depths in mm, from the time `start`, of cells born since.

    Jitter is log-normal, and its noise comes from the pool `normals`.
    """
    xs, ys = to_plane(storm, xs, ys)
    if storm.cell_speed or storm.rectangular:
        _cell_by_cell(rain, storm, cells, xs, ys, start, step, normals, rng)
    else:
        _fading_cells(rain, storm, cells, xs, ys, start, step, normals, rng)
    if min(storm.saturation_rate, storm.saturation_total) < math.inf:
        _saturate(rain, step * storm.saturation_rate, storm.saturation_total)
    return rain
