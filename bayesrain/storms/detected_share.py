"""The share of a population's storms that the gauges detect, as a graph.

It divides every storm's likelihood, so the sampler seeks out any population for which it is
underestimated. Fixed points about the population's centre miss a detected tail altogether.
Half of them therefore follow the recorded storms, and are weighted back.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesrain.arrays import Floats, Tensor
from bayesrain.inference.centring import InvertLower
from bayesrain.inference.variational import sobol_normals
from bayesrain.storms.covariates import anchors
from bayesrain.storms.learned import LearnedDensity
from bayesrain.storms.population import Population

#: Populations that are detected less often than this are ruled out: they could not be simulated.
LEAST_SHARE = 0.002


def _weighted_points(count: int, size: int, move: Tensor) -> tuple[Tensor, Tensor]:
    """Points and weights for a standard normal mean, half of them centred on `move`."""
    # Mirrored pairs of points stay together.
    moved = np.arange(count) % (count // 2) >= count // 4
    points = sobol_normals(count, size) + moved[:, None] * move
    weights = pt.sigmoid((move**2).sum() / 2 - points @ move)
    return points, weights / weights.sum()


def _floored_log(share: Tensor) -> Tensor:
    return pt.log(share**2 + LEAST_SHARE**2) / 2


def add_log_share(
    population: Population, logs: Tensor, covariates: Floats, density: LearnedDensity
) -> Tensor:
    """For each storm of `logs`, the log share detected of all storms with its covariates."""
    spec = density.spec
    size, pad = len(spec.varying), np.eye(len(spec.varying), len(spec.names))
    gap = (logs.mean(axis=0) - population.mean)[:size]
    if spec.covariates:
        gap -= pm.Data("mean_covariates", covariates.mean(axis=0)) @ population.effects
    move = InvertLower()(population.cholesky) @ gap
    points, weights = _weighted_points(256 if spec.covariates else 512, size, move)
    everywhere = population.mean + points @ (population.cholesky.T @ pad)
    if not spec.covariates:
        share = density.detection(everywhere) @ weights
        return _floored_log(pm.Deterministic("share_detected", share))

    rows, blend = anchors(covariates)
    moves = pm.Data("anchors", rows) @ population.effects @ pad
    seen = density.detection((moves[:, None] + everywhere).reshape((-1, len(spec.names))))
    shares = seen.reshape((len(rows), -1)) @ weights
    log_shares = pm.Data("anchor_weights", blend) @ _floored_log(shares)
    # Each recorded storm stands for 1 / share of them.
    pm.Deterministic("share_detected", 1 / pt.exp(-log_shares).mean())
    return pm.Deterministic("storm_log_share_detected", log_shares, dims="storm")
