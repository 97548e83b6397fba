"""The share of a population's storms that the gauges detect, in closed form.

The chance of detection is approximated by a sum of normal distribution functions, a Φ(b·x + c),
whose mean over a normal population is a Φ((b·μ + c) / √(1 + bᵀΣb)). Gaussian factors would not do.
They fade far out, where deep storms are sure to be detected, and since the share divides every
storm's likelihood a sampler would seek out the wide populations for which it is too low.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from bayesrain.arrays import Floats, Tensor
from bayesrain.cells import ops
from bayesrain.storms.likelihood.per_storm.density import LearnedDensity

#: For the same reason, no type's share is taken to be much below this. The errors of all that was
#: learned would there be as large as the share itself.
SHARE_FLOOR = 0.12
_UNITS, _POINTS, _RIDGE = 16, 4096, 1e-6
# Half of the points lie this much farther out than the simulated region's.
_REACH = 1.6


def fit_detection(density: LearnedDensity, member: str, steps: int, seed: int) -> Floats:
    """A (parameter + 2, unit) array that follows one member's classifier: b, then c, then a."""
    rng, size = np.random.default_rng(seed), len(density.spec.names)
    points = ndtri(qmc.Sobol(size, rng=rng).random(_POINTS))
    points[_POINTS // 2 :] *= _REACH
    chances = np.exp(density.log_detection(density.logs_at(points), member))
    weights = np.repeat([1.6, 0.4], _POINTS // 2) / _POINTS
    # It is the relative error of a share that counts.
    weights *= 0.4 / (chances + 0.15)
    inputs = np.column_stack([points, np.ones(_POINTS)])

    def cost(flat: Floats) -> tuple[float, Floats]:
        own = flat.reshape(-1, _UNITS)
        raw = inputs @ own[:-1]
        units = ndtr(raw)
        gaps = units @ own[-1] - chances
        slopes = np.exp(-raw * raw / 2) * (weights * gaps)[:, None]
        gradient = np.vstack(
            [inputs.T @ slopes * own[-1] / np.sqrt(2 * np.pi), weights * gaps @ units]
        )
        value = weights @ gaps**2 / 2 + _RIDGE * flat @ flat
        # The scale keeps the optimiser from stopping at once.
        return 1e3 * value, 1e3 * (gradient.ravel() + 2 * _RIDGE * flat)

    trend = 4 * np.linalg.lstsq(inputs, chances - 0.5)[0]
    start = trend[:, None] + rng.normal(0, 0.4, (size + 1, _UNITS))
    start = np.vstack([start, np.full(_UNITS, 1 / _UNITS)])
    found = minimize(cost, start.ravel(), jac=True, method="L-BFGS-B", options={"maxiter": steps})
    own: Floats = found.x.reshape(-1, _UNITS)
    own[:size] = density.arrays["whitens"] @ own[:size]
    own[size] -= density.arrays["centre"] @ own[:size]
    return own


def type_shares(means: Tensor, covariances: Tensor, units: Tensor, weights: Tensor) -> Tensor:
    """The (storm, type) shares detected, from the rows b and c of `units`, and a as `weights`."""
    slopes = units[:-1]
    variances = (covariances[..., None] * (slopes[:, None] * slopes)).sum(axis=(2, 3))
    scaled = ((means[..., None] * slopes).sum(axis=2) + units[-1]) / ops.sqrt(2 + 2 * variances)
    shares = (weights * ops.erfc(-scaled)).sum(axis=-1) / 2
    return (ops.maximum(shares, 0.0) ** 6 + SHARE_FLOOR**6) ** (1 / 6)
