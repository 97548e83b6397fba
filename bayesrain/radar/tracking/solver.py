"""Levenberg-Marquardt for many cells, each of which touches only its neighbours."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bayesrain.arrays import Floats, Ints
from bayesrain.radar.tracking import gaussians
from bayesrain.radar.tracking.gaussians import LOG_RADIUS, SIZE, X, Y
from bayesrain.radar.tracking.steps import damped_step

MIN_RADIUS = 0.6  # pixels
MAX_ELONGATION = 1.4  # Of e1 and e2: axes in a ratio of 3 to 4, by their direction.
_OUTSIDE = 2.0  # Pixels by which a centre may lie beyond the image.
_STRIDES = np.array([0.8, 0.7, 0.7, 0.35, 0.5, 0.5])  # Those of place are in radii.


class Problem(Protocol):
    """A sum of squares in parameters that have one row to a cell."""

    def residual(self, cells: Floats) -> Floats:
        """Data less fit, with 0 where data are missing."""

    def linearise(self, cells: Floats, residual: Floats) -> tuple[Floats, Ints, Floats]:
        """Jᵀr, and JᵀJ as pairs i ≤ j of cells with their blocks. Repeated pairs add up."""

    def limits(self, start: Floats) -> tuple[Floats, Floats]:
        """The least and greatest value of each parameter."""

    def strides(self, cells: Floats) -> Floats:
        """The longest step in each parameter over which the fit stays nearly linear."""


@dataclass(frozen=True)
class Frame:
    """The problem of one image. `weight` is 1 where it has data; elsewhere both are 0.

    A Gaussian that starts with a radius of `wide` or more stays that wide.
    """

    image: Floats
    weight: Floats
    wide: float

    @classmethod
    def of(cls, image: Floats, wide: float = np.inf) -> "Frame":
        """From an image with NaN where data are missing."""
        seen = np.isfinite(image)
        filled = np.ascontiguousarray(np.where(seen, image, 0), float)
        return cls(filled, np.ascontiguousarray(seen, float), wide)

    def residual(self, cells: Floats) -> Floats:
        residual = self.image.copy()
        gaussians.add_cells(cells, -1.0, residual)
        residual *= self.weight
        return residual

    def linearise(self, cells: Floats, residual: Floats) -> tuple[Floats, Ints, Floats]:
        return gaussians.gradient(cells, residual), *gaussians.curvature(cells, self.weight)

    def limits(self, start: Floats) -> tuple[Floats, Floats]:
        rows, columns = self.image.shape
        # The cap on peaks stops a cell from growing without bound inside a hole in the data.
        top, e = np.log(2 * max(float(self.image.max()), 1e-30)), MAX_ELONGATION
        low = np.tile([top - 20, -_OUTSIDE, -_OUTSIDE, np.log(MIN_RADIUS), -e, -e], (len(start), 1))
        low[start[:, LOG_RADIUS] >= np.log(self.wide), LOG_RADIUS] = np.log(self.wide) + 1e-6
        high = [top, columns - 1 + _OUTSIDE, rows - 1 + _OUTSIDE, np.log(2 * max(rows, columns))]
        return low, np.array([*high, e, e])

    def strides(self, cells: Floats) -> Floats:
        strides = np.full(cells[:, :SIZE].shape, _STRIDES)
        strides[:, X : Y + 1] *= np.exp(cells[:, LOG_RADIUS, None])
        return strides


def least_squares(
    problem: Problem, start: Floats, *, tolerance: float = 1e-4, iterations: int = 40
) -> tuple[Floats, Floats]:
    """Minimise from `start`, until steps gain under `tolerance` of the sum of squares.

    Returns the cells and their residual.
    """
    low, high = problem.limits(start)
    cells = np.clip(start, low, high)
    residual = problem.residual(cells)
    loss, caution = np.vdot(residual, residual), np.full(len(cells), 1e-2)
    for _ in range(iterations if len(cells) else 0):
        slope, pairs, blocks = problem.linearise(cells, residual)
        strides = problem.strides(cells)
        for _ in range(8):
            trial = damped_step(
                cells, low, high, strides, slope, pairs, blocks, caution, float(loss)
            )
            trial_residual = problem.residual(trial)
            gain = loss - np.vdot(trial_residual, trial_residual)
            if gain > 0:
                break
            caution = caution * 5
        else:
            break
        cells, residual, loss = trial, trial_residual, loss - gain
        caution = (caution / 3).clip(1e-4, 1e3)
        if gain < tolerance * loss:
            break
    return cells, residual
