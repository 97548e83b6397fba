"""Importance draws of single storms' parameters, from mixtures of Gaussians."""

from functools import cache
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri
from scipy.stats import chi, qmc, rankdata

from bayesrain.arrays import Floats, Ints
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.storms.likelihood.per_storm.density import MEMBERS, LogLikelihood
from bayesrain.storms.population.draws import Mixture

# Each member's draws come in blocks. The last is from the frame itself, which bounds the weights.
_BLOCKS = 8
_INFLATION = 1.35
_CASES_AT_ONCE = 16


class Gaussians(NamedTuple):
    """Mixtures along (storm, component), on the scale on which the frame is standard normal."""

    weights: Floats
    means: Floats
    covariances: Floats

    def coefficients(self) -> Floats:
        """Each weighted log density, but for a constant, as multiples of `quadratics`."""
        size, precisions = self.means.shape[-1], np.linalg.inv(self.covariances)
        linear = (precisions @ self.means[..., None])[..., 0]
        spread = np.linalg.slogdet(self.covariances)[1] + (linear * self.means).sum(axis=-1)
        level = np.log(self.weights + 1e-300) - spread / 2
        quadratic = -(precisions * (1 - np.eye(size) / 2))[..., *np.triu_indices(size)]
        quadratic = np.broadcast_to(quadratic, (*level.shape, quadratic.shape[-1]))
        return np.concatenate([level[..., None], linear, quadratic], axis=-1, dtype=np.float32)


@cache
def _even_normals(count: int, size: int) -> Floats:
    """(member, block, draw, parameter) points, which are even in direction and in distance."""
    half = ndtri(qmc.Sobol(size, rng=0).random(count // 2)).reshape(len(MEMBERS), _BLOCKS, -1, size)
    if (pairs := half.shape[2]) >= 4 * size:
        half = half @ np.linalg.inv(np.linalg.cholesky(half.mT @ half / pairs)).mT
    # Each storm turns the points its own way, but an error in their distances would be the same in
    # all, and would widen every posterior.
    lengths = np.linalg.norm(half, axis=-1, keepdims=True)
    half *= chi(size).ppf((rankdata(lengths, axis=2) - 0.5) / pairs) / lengths
    return np.concatenate([half, -half], axis=2)


def quadratics(points: Floats) -> Floats:
    """(storm, feature, draw): 1, the coordinates, and their squares and products."""
    own, (rows, columns) = points.mT.astype(np.float32), np.triu_indices(points.shape[-1])
    return np.concatenate([np.ones_like(own[:, :1]), own, own[:, rows] * own[:, columns]], axis=1)


def propose(fit: Gaussians, count: int, rng: np.random.Generator) -> tuple[Floats, Gaussians]:
    """(storm, draw, parameter) points, one member's after the other's, and their distribution."""
    storms, _, size = fit.means.shape
    levels = (np.arange(_BLOCKS - 1) + rng.random((storms, 1))) / (_BLOCKS - 1)
    chosen = (levels[..., None] > fit.weights.cumsum(axis=1)[:, None, :-1]).sum(axis=2)
    means, covariances = (own[np.arange(storms)[:, None], chosen] for own in fit[1:])
    blocks = Gaussians(
        np.full((storms, _BLOCKS), 1 / _BLOCKS),
        np.concatenate([means, np.zeros((storms, 1, size))], axis=1),
        np.concatenate([_INFLATION * covariances, np.eye(size) + 0 * covariances[:, :1]], axis=1),
    )
    # The same points for every storm would make the same error in each, and those would add up.
    turns = np.linalg.qr(rng.standard_normal((storms, 1, size, size)))[0]
    roots = np.linalg.cholesky(blocks.covariances) @ turns
    points = _even_normals(count, size) @ roots.mT[:, None] + blocks.means[:, None, :, None]
    return points.reshape(storms, count, size), blocks


class Cases(NamedTuple):
    """Pairs of a storm and a type. Their frames are `centres` + `roots` @ a standard normal."""

    storms: Ints
    centres: Floats
    roots: Floats

    @classmethod
    def of(cls, frames: Mixture, storms: Ints) -> Self:
        """Every type of each of these `storms`."""
        roots = np.linalg.cholesky(frames.covariances[storms % len(frames.covariances)])
        each = storms.repeat(roots.shape[1])
        return cls(each, np.concatenate(frames.means[storms]), np.concatenate(roots))

    def logs_at(self, points: Floats) -> Floats:
        return np.asarray(self.centres[:, None] + points @ self.roots.mT)

    def log_weights(self, likelihood: LogLikelihood, points: Floats, proposal: Floats) -> Floats:
        """Along (case, member, draw)."""
        halves, values = np.split(self.logs_at(points), len(MEMBERS), axis=1), []
        for member, own in zip(MEMBERS, halves, strict=True):
            found = likelihood(np.concatenate(own), self.storms.repeat(own.shape[1]), member)
            values.append(found.reshape(own.shape[:2]))
        ratios = np.hstack(values) - (points**2).sum(axis=-1) / 2 - proposal
        return np.asarray(ratios.reshape(len(points), len(MEMBERS), -1))


def storm_tasks(frames: Mixture, seed: int) -> list[tuple[Ints, int]]:
    """The storms a few at a time, each few with a seed."""
    storms, types, _ = frames.means.shape
    count = min(-(-storms * types // _CASES_AT_ONCE), storms)
    return list(
        zip(np.array_split(np.arange(storms), count), spawn_seeds(seed, count), strict=True)
    )
