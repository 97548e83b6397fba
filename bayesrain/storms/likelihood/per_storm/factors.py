"""A likelihood as a sum of a few Gaussian factors, over which normal populations integrate exactly.

A storm's posterior under a normal `frame` is sampled by importance, and a mixture of Gaussians is
fitted to it by EM. Dividing that normal out again leaves the factors. Each type has a frame of its
own, a little wider than its population. One wide frame for all spends the draws where no storm
lies, and leaves errors that add up over the storms to more than the posterior's width.
Hussain, Isi and Zimmerman (2025) do much the same for gravitational waves.
"""

from functools import partial

import numpy as np
from scipy.special import logsumexp, softmax

from bayesrain.arrays import Floats, Ints
from bayesrain.compute import Compute
from bayesrain.storms.likelihood.per_storm.density import MEMBERS, LogLikelihood
from bayesrain.storms.likelihood.per_storm.importance import (
    Cases,
    Gaussians,
    propose,
    quadratics,
    storm_tasks,
)
from bayesrain.storms.population.draws import Mixture

#: How closely to follow a likelihood. For each stage: the draws, the Gaussians and the steps of EM.
type Effort = tuple[tuple[int, int, int], ...]

# In the frame's standard deviations.
_FARTHEST_PEAK = 8.0
# Some of the variance that is given back is bounded away again, so it takes a few passes.
_PASSES = 7
_POWERS = 0.65 ** np.arange(12)


def _matching(sums: Floats, size: int) -> Gaussians:
    """From the weighted sums of `quadratics`."""
    sums = sums.astype(float) + 1e-12
    moments = sums / sums[..., :1]
    means, squares = moments[..., 1 : size + 1], np.empty((*sums.shape[:2], size, size))
    rows, columns = np.triu_indices(size)
    squares[..., rows, columns] = squares[..., columns, rows] = moments[..., size + 1 :]
    weights = sums[..., 0] / sums[..., 0].sum(axis=1, keepdims=True)
    return Gaussians(weights, means, squares - means[..., None] * means[..., None, :])


def _bounded(fit: Gaussians) -> Gaussians:
    """Narrower than the frame in every direction, as a posterior under a Gaussian factor is."""
    sizes, axes = np.linalg.eigh(fit.covariances)
    # Dividing out the frame's variance of 1 moves a factor's peak to mean / (1 - variance).
    # Far out it would be enormous, and one storm could then draw the whole population to it.
    offsets = abs(fit.means[..., None, :] @ axes)[..., 0, :]
    sizes = np.clip(sizes, 1e-3, np.clip(1 - offsets / _FARTHEST_PEAK, 0.1, 0.995))
    return fit._replace(covariances=(axes * sizes[..., None, :]) @ axes.mT)


def _bounded_fairly(fit: Gaussians, chances: Floats) -> Gaussians:
    """`_bounded`, with each type's mean variance kept. `chances` are the (storm, type) weights.

    Where storms say little of a parameter, many posteriors are wider than their frames. To narrow
    those alone would pass for knowledge of it, so the others are widened by as much.
    """
    shape = *chances.shape, *fit.covariances.shape[1:]
    weights = (chances / chances.sum(axis=0))[..., None] * fit.weights.reshape(shape[:3])
    own, lost = fit.covariances.reshape(shape), np.zeros((shape[1], 1, *shape[3:]))
    for _ in range(_PASSES):
        # To first order, this takes the same precision from each, and spares those that are sharp.
        wider = own + own @ lost @ own
        bounded = _bounded(fit._replace(covariances=wider.reshape(fit.covariances.shape)))
        gaps = own - bounded.covariances.reshape(shape)
        lost += np.einsum("stk,stkij->tij", weights, gaps)[:, None]
    return bounded


def _tempered(logs: Floats, least: float) -> Floats:
    """Weights along the last axis, flattened as far as it takes to be worth `least` draws."""
    weights: Floats = softmax(logs, axis=-1)
    for power in _POWERS[1:]:
        if (few := (weights**2).sum(axis=-1) > 1 / least).any():
            weights[few] = softmax(power * logs[few], axis=-1)
    return weights


def _split(points: Floats, weights: Floats, count: int, seeds: Floats) -> Gaussians:
    """`count` components, each drawn toward one of the weighted points."""
    picks = (seeds[..., None] > weights.cumsum(axis=1)[:, None, :-1]).sum(axis=2)
    mean = weights[:, None] @ points
    covariance = ((points - mean) * weights[..., None]).mT @ (points - mean)
    covariance += 1e-3 * np.eye(points.shape[-1])
    means = 0.4 * mean + 0.6 * np.take_along_axis(points, picks[..., None], axis=1)
    return Gaussians(np.full(picks.shape, 1 / count), means, covariance[:, None].repeat(count, 1))


def _factors(cases: Cases, fit: Gaussians, levels: Floats) -> Floats:
    """(case, factor, parameter + 1, parameter + 1) matrices, as `marginal` describes."""
    size, precisions = fit.means.shape[-1], np.linalg.inv(fit.covariances)
    linear = precisions @ fit.means[..., None]
    scatter = np.linalg.inv(precisions - np.eye(size))
    peak = (scatter @ linear)[..., 0]
    height = 2 * (levels[:, None] + np.log(fit.weights)) - np.linalg.slogdet(fit.covariances)[1]
    height += ((peak - fit.means) * linear[..., 0]).sum(axis=-1)
    factors = np.empty((*height.shape, size + 1, size + 1))
    factors[..., :-1, :-1] = cases.roots[:, None] @ scatter @ cases.roots[:, None].mT
    factors[..., -1, :-1] = factors[..., :-1, -1] = cases.logs_at(peak)
    factors[..., -1, -1] = height + np.linalg.slogdet(factors[..., :-1, :-1])[1]
    return factors


def _fit(
    likelihood: LogLikelihood, frames: Mixture, effort: Effort, task: tuple[Ints, int]
) -> tuple[Floats, ...]:
    """A few storms' log mean likelihoods over their frames, and their posteriors, unbounded."""
    cases, rng = Cases.of(frames, task[0]), np.random.default_rng(task[1])
    total, size = cases.centres.shape
    standard = np.tile(np.eye(size), (total, 1, 1, 1))
    fit = Gaussians(np.ones((total, 1)), np.zeros((total, 1, size)), standard)
    for draws, count, steps in effort:
        points, proposal = propose(fit, draws, rng)
        features = quadratics(points)
        logs = cases.log_weights(
            likelihood, points, logsumexp(proposal.coefficients() @ features, axis=1)
        )
        # Each member's posterior counts alike, however probable it finds the storm.
        weights = _tempered(logs, 1.5 * size * count).reshape(total, -1) / len(MEMBERS)
        if count != fit.weights.shape[1]:
            fit = _split(points, weights, count, rng.random((total, count)))
        for _ in range(steps):
            shares = softmax(fit.coefficients() @ features, axis=1)
            shares *= weights.astype(np.float32)[:, None]
            fit = _bounded(matching := _matching(shares @ features.mT, size))
    levels = logsumexp(logs, axis=2).mean(axis=1) - np.log(logs.shape[2])
    return levels, *matching


def fit_factors(
    likelihood: LogLikelihood, frames: Mixture, effort: Effort, seed: int, compute: Compute
) -> Floats:
    """Factors along (type, factor, row, column, storm), which hold within the `frames`."""
    work, tasks = partial(_fit, likelihood, frames, effort), storm_tasks(frames, seed)
    found = compute.map(work, tasks, "Following each storm")
    levels, *fit = map(np.concatenate, zip(*found, strict=True))
    chances = softmax(levels.reshape(frames.log_shares.shape) + frames.log_shares, axis=1) + 1e-9
    cases = Cases.of(frames, np.arange(len(chances)))
    factors = _factors(cases, _bounded_fairly(Gaussians(*fit), chances), levels)
    return np.ascontiguousarray(
        np.moveaxis(factors.reshape(*chances.shape, *factors.shape[1:]), 0, -1)
    )
