"""The rain that given cells leave at points in each time step, integrated exactly in time."""

import math

import numpy as np

from bayesrain.arrays import Floats
from bayesrain.cells.placement import REACH, lifetime
from bayesrain.cells.storm import Storm, plane_velocity, to_plane
from bayesrain.jit import kernel

_NEGLIGIBLE = -(REACH**2)


@kernel
def _exp(x: float) -> float:
    """exp(x) to 1e-7 from -25 to 25, and 0 below. Unlike math.exp, loops over it vectorise."""
    y = max(x, _NEGLIGIBLE) / 64
    p = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (
        1 / 720 + y * (1 / 5040 + y * (1 / 40320))))))))  # fmt: skip
    for _ in range(6):
        p *= p
    return p if x > _NEGLIGIBLE else 0.0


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
def _stretch(spare: int, chance: float) -> np.uint64:
    """Where a cell's noise starts in the pool. A draw for every point would cost the most."""
    return np.uint64(chance * spare)


@kernel
def _share(dx: float, dy: float, falloff: float, sigma: float, noise: float) -> float:
    """A still cell's rain at a point over that at its centre, jitter included."""
    return _exp(falloff * (dx * dx + dy * dy) + sigma * (noise - sigma / 2))


@kernel
def _fading_cells(
    rain: Floats, storm: Storm, cells: Floats, xs: Floats, ys: Floats, start: float, step: float,
    normals: Floats, rng: np.random.Generator,
) -> None:  # fmt: skip
    """All cells fade at one rate, so one store per point carries them, in one pass over `rain`."""
    # The cells born in each step, as a linked list.
    newest, older = np.full(len(rain), -1), np.empty(len(cells), np.int64)
    for cell in range(len(cells)):
        row = (cells[cell, 3] - start) / step
        if 0 <= row < len(rain):
            older[cell], newest[int(row)] = newest[int(row)], cell

    store, spare = np.zeros(len(xs)), len(normals) - len(xs)
    sigma = math.sqrt(math.log1p(storm.jitter_variance))
    dropped = -math.expm1(-storm.decay_rate * step)
    for row in range(len(rain)):
        for i in range(len(xs)):
            rain[row, i] = dropped * store[i]
            # The cut keeps out subnormal numbers, on which processors crawl.
            store[i] = (1 - dropped) * store[i] if store[i] > 1e-30 else 0.0
        cell = newest[row]
        while cell >= 0:
            x, y = to_plane(storm, cells[cell, 0], cells[cell, 1])
            falloff, stretch = -0.5 / cells[cell, 2] ** 2, _stretch(spare, rng.random())
            total = cells[cell, 4] / storm.decay_rate
            left = total * math.exp(-storm.decay_rate * (start + (row + 1) * step - cells[cell, 3]))
            for i in range(len(xs)):
                share = _share(
                    xs[i] - x, ys[i] - y, falloff, sigma, normals[stretch + np.uint64(i)]
                )
                rain[row, i] += (total - left) * share
                store[i] += left * share
            cell = older[cell]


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
        noise = normals[_stretch(len(normals) - len(xs), rng.random()) :]
        if storm.cell_speed:
            for i in range(len(xs)):
                strength = peak * _exp(sigma * (noise[i] - sigma / 2))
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
