"""The noise of an image, and of what its cells leave, at each level of rain."""

import numpy as np

from bayesrain.arrays import Floats, Ints
from bayesrain.jit import kernel

#: Rain levels an octave apart, and the robust standard deviation of the noise at each.
type NoiseCurve = tuple[Floats, Floats]

_MOST_PIXELS, _LEAST_PIXELS, _OCTAVES = 20_000, 40, 12


@kernel
def _filtered(image: Floats, pixels: Ints, side: float, middle: float) -> Floats:
    """An image at some flat `pixels`, under the filter (side, middle, side) along both axes."""
    (rows, columns), values = image.shape, np.zeros(len(pixels))
    for k in range(len(pixels)):
        row = int((pixels[k] + 0.5) / columns)
        column = pixels[k] - row * columns
        left, right = max(column - 1, 0), min(column + 1, columns - 1)
        for i, weight in (max(row - 1, 0), side), (row, middle), (min(row + 1, rows - 1), side):
            values[k] += weight * (
                side * (image[i, left] + image[i, right]) + middle * image[i, column]
            )
    return values


def _some(chosen: np.ndarray) -> Ints:
    pixels = np.flatnonzero(chosen)
    return np.ascontiguousarray(pixels[:: 1 + len(pixels) // _MOST_PIXELS])


def _curve(noise: Floats, level: Floats) -> NoiseCurve:
    octave = np.minimum(-np.frexp(level / (level.max(initial=0) * (1 + 1e-12)))[1], _OCTAVES - 1)
    counts, totals = np.bincount(octave), np.bincount(octave, level)
    noise, ends = np.abs(noise)[np.argsort(octave.astype(np.uint8), kind="stable")], counts.cumsum()
    points = []
    for k in np.flatnonzero(counts >= _LEAST_PIXELS)[::-1]:
        group, middle = noise[ends[k] - counts[k] : ends[k]], counts[k] // 2
        group.partition(middle)
        points.append((totals[k] / counts[k], 1.4826 * group[middle]))
    levels, deviations = np.array(points or [(0.0, 0.0)]).T
    return levels, deviations


def pixel_noise(image: Floats) -> NoiseCurve:
    """The second difference along both axes passes noise and little of a cell (Immerkær 1996)."""
    level = image
    for _ in range(2):
        level = (level[:-2] + level[1:-1] + level[2:]).T / 3
    level = np.pad(level, 1)
    pixels = _some(level > 0)
    return _curve(_filtered(np.ascontiguousarray(image), pixels, 1.0, -2.0) / 6, level.take(pixels))


def residual_noise(residual: Floats, image: Floats) -> NoiseCurve:
    """The white noise that would vary as much over 3 x 3 pixels, which allows for correlation."""
    pixels = _some((image > 0) & (image > residual))
    level = image.take(pixels) - residual.take(pixels)
    return _curve(_filtered(residual, pixels, 1.0, 1.0) / 3, level)
