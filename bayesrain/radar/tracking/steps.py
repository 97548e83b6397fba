"""One step of Levenberg-Marquardt, for a JᵀJ that is given as pairs of cells and their blocks.

A frame takes hundreds of these on small arrays, where NumPy's calls would cost more than the sums.
"""

import numpy as np

from bayesrain.arrays import Floats, Ints
from bayesrain.jit import kernel

_MOST_ITERATIONS, _TOLERANCE = 40, 1e-3


@kernel
def _invert(matrix: Floats) -> None:
    """Gauss-Jordan in place. A positive definite matrix needs no pivoting."""
    for k in range(len(matrix)):
        pivot, matrix[k, k] = 1 / matrix[k, k], 1.0
        for q in range(len(matrix)):
            matrix[k, q] *= pivot
        for p in range(len(matrix)):
            if p != k:
                factor, matrix[p, k] = matrix[p, k], 0.0
                for q in range(len(matrix)):
                    matrix[p, q] -= factor * matrix[k, q]


@kernel
def _multiply(pairs: Ints, blocks: Floats, own: Floats, vector: Floats, out: Floats) -> float:
    """Set `out` to A `vector`, and return its product with `vector`. A has each cell's `own` block
    on its diagonal, and off it those of the `pairs` of two cells."""
    count, size = vector.shape
    product = 0.0
    for i in range(count):
        for p in range(size):
            total = 0.0
            for q in range(size):
                total += own[i, p, q] * vector[i, q]
            out[i, p] = total
            product += total * vector[i, p]
    for index in range(len(pairs)):
        i, j = pairs[index, 0], pairs[index, 1]
        for p in range(size if i != j else 0):
            there = back = 0.0
            for q in range(size):
                there += blocks[index, p, q] * vector[j, q]
                back += blocks[index, q, p] * vector[i, q]
            out[i, p] += there
            out[j, p] += back
            product += 2 * there * vector[i, p]
    return product


@kernel
def _solve(pairs: Ints, blocks: Floats, own: Floats, rest: Floats) -> Floats:
    """Conjugate gradients on A x = `rest`, which is used up, preconditioned by the `own` blocks."""
    count, size = rest.shape
    inverse = own.copy()
    for i in range(count):
        _invert(inverse[i])
    step, direction = np.zeros((count, size)), np.zeros((count, size))
    image = np.zeros((count, size))
    left = first = _multiply(pairs[:0], blocks, inverse, rest, direction)
    for _ in range(_MOST_ITERATIONS):
        bend = _multiply(pairs, blocks, own, direction, image)
        if left <= _TOLERANCE * first or bend <= 0:
            break
        for i in range(count):
            for p in range(size):
                step[i, p] += left / bend * direction[i, p]
                rest[i, p] -= left / bend * image[i, p]
        left, before = _multiply(pairs[:0], blocks, inverse, rest, image), left
        for i in range(count):
            for p in range(size):
                direction[i, p] = image[i, p] + left / before * direction[i, p]
    return step


@kernel
def damped_step(
    cells: Floats,
    low: Floats,
    high: Floats,
    strides: Floats,
    slope: Floats,
    pairs: Ints,
    blocks: Floats,
    caution: Floats,
    loss: float,
) -> Floats:
    """The cells after one step, in the terms of `solver.Problem`.

    A cell that would go beyond its `strides` is reined in alone, so that it does not hold up the
    others, and its `caution` is raised in place.
    """
    count, size = cells.shape
    own, target = np.zeros((count, size, size)), np.zeros((count, size))
    for index in range(len(pairs)):
        for p in range(size if pairs[index, 0] == pairs[index, 1] else 0):
            for q in range(size):
                own[pairs[index, 0], p, q] += blocks[index, p, q]
    for i in range(count):
        # Damping is in units of a stride, scaled by each cell's own sum of squares.
        damping = caution[i] * (own[i, 0, 0] + 1e-12 * loss + 1e-100)
        for p in range(size):
            value, pull = cells[i, p], slope[i, p]
            pinned = (value <= low[i, p] and pull < 0) or (value >= high[p] and pull > 0)
            target[i, p] = 0.0 if pinned else pull
            own[i, p, p] += damping / strides[i, p] ** 2 * (1e8 if pinned else 1.0)
    moved = _solve(pairs, blocks, own, target)
    for i in range(count):
        excess = 1.0
        for p in range(size):
            excess = max(excess, abs(moved[i, p] / strides[i, p]))
        caution[i] *= excess**2
        for p in range(size):
            moved[i, p] = min(max(cells[i, p] + moved[i, p] / excess, low[i, p]), high[p])
    return moved
