"""The share of a population's storms that the gauges detect, in closed form.

The chance of detection is approximated by a sum of normal distribution functions, a Φ(b·x + c),
whose mean over a normal population is a Φ((b·μ + c) / √(1 + bᵀΣb)). Gaussian factors would not do.
They fade far out, where deep storms are sure to be detected, and since the share divides every
storm's likelihood a sampler would seek out the wide populations for which it is too low.
"""

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from bayesrain.arrays import Floats, Tensor
from bayesrain.cells import ops
from bayesrain.storms.likelihood.per_storm.density import LearnedDensity
from bayesrain.storms.population.draws import Mixture

#: For the same reason, no type's share is taken to be much below this.
SHARE_FLOOR = 0.08
_UNITS, _POINTS, _RIDGE = 24, 4096, 1e-8
# Half of the points lie farther out than the frames' own, and are shifted towards storms that go
# undetected. A record says little of how many those are, so its posterior reaches far that way.
_REACH, _SHIFT = 1.6, 1.8
# A unit's largest squared argument and least value, in the Jacobian. Beyond these, products would
# be too small for single precision, and slow the arithmetic.
_FLAT, _FAINTEST = 40.0, 1e-8


def _probits(points: Floats, chances: Floats, steps: int, rng: np.random.Generator) -> Floats:
    """The least-squares fit to the `chances` at standard `points`."""
    share = max(float(chances[: _POINTS // 2].mean()), SHARE_FLOOR)
    # It is the relative error of a share that counts.
    scales = np.sqrt(np.repeat([1.6, 0.4], _POINTS // 2) / _POINTS / (chances + share / 2))
    inputs = np.column_stack([points, np.ones(_POINTS)])
    # The slopes only steer the steps, so single precision will do for them.
    weighted = (scales * inputs.T).astype(np.float32)

    def cost(flat: Floats) -> tuple[float, Floats, Floats]:
        """With the (unit, point) values of the units, and the points' weighted errors."""
        own = flat.reshape(-1, _UNITS)
        units = ndtr(own[:-1].T @ inputs.T)
        gaps = scales * (own[-1] @ units - chances)
        return float(gaps @ gaps + _RIDGE * flat @ flat), units, gaps

    trend = 4 * np.linalg.lstsq(inputs, chances - 0.5)[0]
    start = trend[:, None] + rng.normal(0, 0.4, (len(trend), _UNITS))
    flat, damping = np.vstack([start, np.full(_UNITS, 1 / _UNITS)]).ravel(), 1e-3
    found = cost(flat)
    # Levenberg and Marquardt's steps. SciPy's would factorise the whole Jacobian in each.
    for _ in range(steps):
        own, (before, units, gaps) = flat.reshape(-1, _UNITS), found
        squares = np.square(own[:-1].T @ inputs.T).clip(max=_FLAT)
        slopes = (np.exp(-squares / 2) * own[-1, :, None] / np.sqrt(2 * np.pi)).astype(np.float32)
        by_unit = scales * np.maximum(units, _FAINTEST)
        jacobian = np.vstack([*(weighted[:, None] * slopes), by_unit], dtype=np.float32)
        gradient = jacobian @ gaps.astype(np.float32) + _RIDGE * flat
        curvature = jacobian @ jacobian.T
        for tried in damping * 4.0 ** np.arange(12):
            moved = flat - np.linalg.solve(
                curvature + (tried + _RIDGE) * np.eye(len(flat)), gradient
            )
            if (after := cost(moved))[0] < before:
                flat, damping, found = moved, tried / 3, after
                break
    return np.asarray(flat.reshape(-1, _UNITS))


def fit_detection(
    density: LearnedDensity, member: str, frames: Mixture, steps: int, seed: int
) -> Floats:
    """A (type, parameter + 2, unit) array that follows one member's classifier: b, c, then a."""
    rng, found = np.random.default_rng(seed), []
    for means, covariances in zip(*(own.swapaxes(0, 1) for own in frames[:2]), strict=True):
        # One normal distribution stands for the frames of all storms.
        root = np.linalg.cholesky(covariances.mean(axis=0) + np.cov(means.T, ddof=0))
        centre, points = means.mean(axis=0), ndtri(qmc.Sobol(len(root), rng=rng).random(_POINTS))
        trend = density.detection(centre + points @ root.T) @ points
        points[_POINTS // 2 :] *= _REACH
        points[_POINTS // 2 :] -= _SHIFT * trend / np.linalg.norm(trend)
        chances = np.exp(density.log_detection(centre + points @ root.T, member))
        units = _probits(points, chances, steps, rng)
        units[:-2] = np.linalg.solve(root.T, units[:-2])
        units[-2] -= centre @ units[:-2]
        found.append(units)
    return np.array(found)


def type_shares(means: Tensor, covariances: Tensor, units: Tensor, weights: Tensor) -> Tensor:
    """The (storm, type) shares detected, from the rows b and c of `units`, and a as `weights`."""
    slopes = units[:, :-1]
    variances = (covariances[..., None] * (slopes[:, :, None] * slopes[:, None])).sum(axis=(2, 3))
    scaled = ((means[..., None] * slopes).sum(axis=2) + units[:, -1]) / ops.sqrt(2 + 2 * variances)
    return floored((weights * ops.erfc(-scaled)).sum(axis=-1) / 2)


def floored(shares: Tensor) -> Tensor:
    """Shares that bend smoothly to `SHARE_FLOOR`, and are all but unchanged at twice that."""
    return (ops.maximum(shares, 0.0) ** 6 + SHARE_FLOOR**6) ** (1 / 6)
