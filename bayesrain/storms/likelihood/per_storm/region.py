"""Where in the space of parameters to simulate: around the storms, with room on every side."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import softmax
from scipy.stats import multivariate_normal

from bayesrain.arrays import Floats, Ints
from bayesrain.storms.likelihood.observed import Observed
from bayesrain.storms.population.draws import Mixture, NormalMixtures, Populations
from bayesrain.storms.record.statistics import timing_slopes
from bayesrain.storms.spec import Spec

# Gauges see a storm's mean total and how many cells overlap at a point far more sharply than its
# intensity and density. Those two take their places, as does the mean birth time's reciprocal for
# the birth rate. These are the powers of the parameters in each.
_FEATURES = {
    "cell_density": {"cell_density": 1, "cell_radius": 2},
    "cell_intensity": {"cell_density": 1, "cell_radius": 2, "cell_intensity": 1, "decay_rate": -1},
    "birth_rate": {"birth_rate": 1, "birth_shape": -1},
}
# Standard deviations of the log features: of the first region, and the margin of any later one.
_FIRST_SD, _MARGIN = 1.0, 0.3
_WIDENING = 1.1
# The share of the simulations that cover the whole region, and not the types within it.
_EVERYWHERE = 0.3
# A frame widens its population, and adds a margin and a multiple of the doubt in its mean.
_FRAME_WIDENING, _FRAME_MARGIN, _DOUBT = 1.1, 0.2, 1.4


def _from_features(spec: Spec) -> Floats:
    """The matrix from the logs of what gauges see of a storm to those of its parameters."""
    rows = [_FEATURES.get(row, {row: 1}) for row in spec.names]
    return np.linalg.inv([[float(row.get(name, 0)) for name in spec.names] for row in rows])


def draw_storms(
    populations: Populations, covariates: Floats, count: int, rng: np.random.Generator
) -> tuple[Floats, Ints]:
    """The logs and types of storms, detected or not, each from its own draw and covariates."""
    given = (
        rng.integers(populations.size, size=count),
        covariates[rng.integers(len(covariates), size=count)],
        rng.standard_normal((count, populations.noise_size)),
    )
    return populations.logs(*given), populations.types(*given)


def frames_about(spec: Spec, around: NormalMixtures, covariates: Floats) -> Mixture:
    """For each storm and type, a normal distribution that holds all these populations' storms."""
    each = [around.mixture(draw, covariates) for draw in range(around.size)]
    means, covariances, log_shares = (np.mean(own, axis=0) for own in zip(*each, strict=True))
    gaps = np.concatenate([own.means - means for own in each]).swapaxes(0, 1)
    margin = _FRAME_MARGIN * _from_features(spec)
    room = _DOUBT**2 * gaps.mT @ gaps / gaps.shape[1] + margin @ margin.T
    return Mixture(means, _FRAME_WIDENING**2 * covariances + room, log_shares)


def divergence(new: Mixture, old: Mixture) -> float:
    """How far frames have moved: their Kullback-Leibler divergence, for the mean storm and type."""
    precisions, gaps = np.linalg.inv(old.covariances), new.means - old.means
    ratios = precisions @ new.covariances
    wider = np.linalg.trace(ratios) - np.linalg.slogdet(ratios)[1] - gaps.shape[-1]
    apart = (gaps[..., None, :] @ precisions @ gaps[..., None])[..., 0, 0]
    return float((softmax(new.log_shares, axis=1) * (wider + apart)).sum(axis=1).mean() / 2)


class Region(NamedTuple):
    """A mixture of normal distributions of log parameters, one for each type of storm."""

    means: Floats
    covariances: Floats
    shares: Floats

    @classmethod
    def first(cls, observed: Observed, prior: Floats) -> Self:
        """About the method of moments' estimates, within reach of storms drawn from the `prior`."""
        spec, (low, mean, high) = observed.spec, np.quantile(prior, [0.1, 0.5, 0.9], axis=0)
        for name, values in observed.estimates.dropna(axis="columns").items():
            mean[spec.names.index(str(name))] = np.log(values.median())
        # The method of moments finds one over the mean birth time.
        shape = spec.values(np.exp(mean)).get("birth_shape", 1)
        mean[spec.names.index("birth_rate")] += np.log(shape)
        # A sweep much too fast changes no summary, so the search could not find its way from it.
        if "sweep_slowness" in spec.names and len(slopes := timing_slopes(observed.storms)):
            mean[spec.names.index("sweep_slowness")] = np.log(np.median(slopes))
        mean = np.clip(mean, low, high)
        # Whatever the clip did, the intensity must still give about the storms' depth.
        features, intensity = _from_features(spec), spec.names.index("cell_intensity")
        depth = np.log(np.median(observed.recorded.mean) / (2 * np.pi))
        mean[intensity] += depth - np.linalg.solve(features, mean)[intensity]
        return cls(mean[None], _FIRST_SD**2 * (features @ features.T)[None], np.ones(1))

    @classmethod
    def around(cls, spec: Spec, logs: Floats, kinds: Ints, weights: Floats) -> Self:
        """About weighted storms of these (storm, parameter) `logs` and types."""
        means, covariances, shares = [], [], []
        for kind in range(kinds.max() + 1):
            # A type that hardly occurs is taken to be like all storms.
            own = weights * ((kinds == kind) + 1e-4)
            means.append(np.average(logs, axis=0, weights=own))
            covariances.append(np.cov(logs.T, aweights=own))
            shares.append(own.sum() / weights.sum())
        # One value of a shared parameter meets every storm, so errors in its effect add up. A wider
        # range teaches that effect better.
        margins = _MARGIN * np.array([1 if name in spec.varying else 2 for name in spec.names])
        features = _from_features(spec) * margins
        # A rare type needs more than its share of the simulations.
        even = np.sqrt(shares) / np.sqrt(shares).sum()
        wider = _WIDENING**2 * np.array(covariances) + features @ features.T
        return cls(np.array(means), wider, even)

    @property
    def centre(self) -> Floats:
        """The mean of the whole."""
        return self.shares @ self.means

    @property
    def covariance(self) -> Floats:
        """The covariance of the whole."""
        gaps = self.means - self.centre
        return np.tensordot(self.shares, self.covariances, 1) + (gaps.T * self.shares) @ gaps

    def as_frames(self, storms: int, types: int) -> Mixture:
        """The whole, for every storm and type."""
        means = np.tile(self.centre, (storms, types, 1))
        return Mixture(means, np.tile(self.covariance, (1, types, 1, 1)), np.zeros((storms, types)))

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Ints]:
        """Log parameters, and for each the type that it might well belong to."""
        roots = np.linalg.cholesky([*self.covariances, self.covariance])
        which = rng.choice(len(roots), count, p=[*self.shares * (1 - _EVERYWHERE), _EVERYWHERE])
        noise = rng.standard_normal((count, len(self.centre)))
        logs = np.array([*self.means, self.centre])[which]
        logs += np.einsum("nij,nj->ni", roots[which], noise)
        each = zip(*self, strict=True)
        odds = [np.log(share) + multivariate_normal(m, c).logpdf(logs) for m, c, share in each]
        return logs, (rng.random(count) > softmax(odds, axis=0).cumsum(axis=0)[:-1]).sum(axis=0)
