"""What the Gaussian factors miss of the learned likelihood, to first order.

Where a storm's likelihood is flat on one side, as for a fast sweep, a few Gaussians follow it only
roughly. They err the same way in most storms, so the errors add up and move the posterior. Their
sum is measured by importance sampling, for populations across the posterior. Its slope is then
added to the log-likelihood. Its curvature is left out: far off, that would grow without bound.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from scipy.special import logsumexp, softmax

from bayesrain.arrays import Floats, Ints, Tensor
from bayesrain.compute import Compute
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.storms.likelihood.per_storm.density import MEMBERS, LogLikelihood
from bayesrain.storms.likelihood.per_storm.importance import (
    Cases,
    Gaussians,
    propose,
    quadratics,
    storm_tasks,
)
from bayesrain.storms.likelihood.per_storm.marginal import log_terms
from bayesrain.storms.likelihood.per_storm.single_storms import SingleStorms
from bayesrain.storms.population.draws import Mixture, NormalMixtures
from bayesrain.storms.population.hierarchy import Hierarchy

_DRAWS = 2048
# Frames have room to spare, and draws are best spent where the populations are.
_NARROWING = 0.8
# A parameter that all storms share has no density, so populations gain this share of their frames.
_BLUR = 0.05
# In posterior standard deviations. An endless slope could outweigh the tail of a prior.
_REACH = 6.0
# The log of a density that counts for nothing, yet is far from underflow in single precision.
_FAINTEST = -50.0


def _posteriors(cases: Cases, factors: Floats, terms: Floats) -> Gaussians:
    """Each case's posterior under the `factors`, whose (case, factor) log means are `terms`."""
    whitens, size = np.linalg.inv(cases.roots)[:, None], cases.centres.shape[-1]
    pulls = np.linalg.inv(whitens @ factors[..., :-1, :-1] @ whitens.mT + np.eye(size))
    peaks = whitens @ (factors[..., -1, :-1] - cases.centres[:, None])[..., None]
    return Gaussians(softmax(terms, axis=1), (pulls @ peaks)[..., 0], np.eye(size) - pulls)


def _densities(populations: Mixture, frames: Mixture) -> Floats:
    """The (case, population, feature) log densities and shares, on the scale of the `frames`."""
    whitens = np.linalg.inv(np.linalg.cholesky(frames.covariances))
    means = (whitens @ (populations.means - frames.means)[..., None])[..., 0]
    covariances = whitens @ populations.covariances @ whitens.mT + _BLUR * np.eye(means.shape[-1])
    each = Gaussians(np.exp(populations.log_shares), means, covariances).coefficients()
    return np.concatenate(np.moveaxis(each, 0, 2))


def factor_errors(
    likelihood: LogLikelihood, single: SingleStorms, populations: NormalMixtures,
    task: tuple[Ints, int],
) -> Floats:  # fmt: skip
    """Some storms' (population, member) log-likelihood less their factors', up to a constant."""
    every = single.frames._replace(covariances=_NARROWING * single.frames.covariances)
    storms, cases = task[0], Cases.of(every, task[0])
    frames, factors = every.of_storms(storms), single.factors.take(storms, axis=-1)
    terms = log_terms(frames._replace(log_shares=0 * frames.log_shares), factors)
    factors, terms = (np.concatenate(np.moveaxis(own, -1, 0)) for own in (factors, terms))
    posteriors = _posteriors(cases, factors, terms)
    points, proposal = propose(posteriors, _DRAWS, np.random.default_rng(task[1]))
    features = quadratics(points)
    # The frames' own density is divided out, so that each population's can take its place.
    proposed = logsumexp(proposal.coefficients() @ features, axis=1) - (points**2).sum(axis=-1) / 2
    exact = cases.log_weights(likelihood, points, proposed)
    # The factors go through the same draws, so that most of the draws' own error cancels.
    closed = logsumexp(posteriors.coefficients() @ features, axis=1) - proposed
    closed += logsumexp(terms, axis=1)[:, None]

    by_storm = len(storms), -1, *exact.shape[1:]
    logs = np.stack([exact.reshape(by_storm), closed.reshape(by_storm)], axis=-1)
    weights = np.exp(logs - logs.max(axis=(1, 3), keepdims=True), dtype=np.float32)
    mixtures = populations.mixture(slice(None), single.covariates[storms])
    densities = _densities(mixtures, frames) @ features
    densities = np.exp(densities.clip(_FAINTEST, out=densities), out=densities)
    densities = densities.reshape(len(storms), -1, populations.size, *exact.shape[1:])
    means = (densities.swapaxes(2, 3) @ weights).sum(axis=1)
    return np.asarray(np.log(means[..., 0] / means[..., 1]).sum(axis=0, dtype=float).T)


class Tilt(NamedTuple):
    """A term of the log-likelihood that is linear in `Hierarchy.point`, from `low` to `high`."""

    #: Along (member, coordinate).
    slopes: Floats
    low: Floats
    high: Floats

    @classmethod
    def flat(cls, hierarchy: Hierarchy) -> Self:
        """One that adds nothing, for as long as the posterior's place is not known."""
        zeros = np.zeros(hierarchy.points(hierarchy.prior.isel(draw=[0])).shape[1])
        return cls(np.tile(zeros, (len(MEMBERS), 1)), zeros, zeros)

    @classmethod
    def of(
        cls, hierarchy: Hierarchy, networks: Sequence[tuple[SingleStorms, Floats]],
        draws: xr.Dataset, seed: int, compute: Compute,
    ) -> Self:  # fmt: skip
        """From posterior `draws`, for each network's storms with their summaries."""
        points, populations, errors = hierarchy.points(draws), hierarchy.populations(draws), []
        for (single, summaries), own in zip(
            networks, spawn_seeds(seed, len(networks)), strict=True
        ):
            work = partial(factor_errors, single.density.of_storms(summaries), single, populations)
            errors += compute.map(work, storm_tasks(single.frames, own), "Checking each storm")
        total, centre, reach = np.sum(errors, axis=0), points.mean(axis=0), _REACH * points.std(0)
        slopes = np.linalg.lstsq(points - centre, total - total.mean(axis=0))[0].T
        return cls(slopes, centre - reach, centre + reach)

    def as_data(self) -> dict[str, Floats]:
        """Its arrays, by the names that they have in a graph."""
        return {f"tilt_{name}": own for name, own in self._asdict().items()}

    def at(self, points: Tensor) -> Tensor:
        """Each member's term along a last axis, for numbers or for a graph's point."""
        inside = points.clip(self.low, self.high) - (self.low + self.high) / 2
        return (inside[..., None, :] * self.slopes).sum(axis=-1)
