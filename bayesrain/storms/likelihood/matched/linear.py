"""How the statistics' means depend on the population, to first order, and what that implies."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import softmax

from bayesrain.arrays import Bools, Floats
from bayesrain.storms.likelihood.matched.simulation import Sample

_MISFITS = np.geomspace(0.005, 1, 40)
# Design rests on the amounts of rain, so the shapes of ordinary storms give way first.
_AMOUNT_TOLERANCE = 0.2
_FAR_OUT = 3.0
# The variance of a statistic that no simulated storm has moved.
_TINY = 1e-9


class Normal(NamedTuple):
    """A multivariate normal distribution."""

    mean: Floats
    covariance: Floats


def residuals(values: Floats, regressors: Floats) -> Floats:
    """What is left of each column after least squares on `regressors` and a constant."""
    values, regressors = values - values.mean(axis=0), regressors - regressors.mean(axis=0)
    return np.asarray(values - regressors @ slopes(values, regressors))


def slopes(values: Floats, regressors: Floats) -> Floats:
    """The (regressor, column) slopes of least squares, on regressors whose means are zero."""
    inverse = np.linalg.pinv(regressors.T @ regressors, hermitian=True)
    return np.asarray(inverse @ (regressors.T @ values))


class Linear(NamedTuple):
    """One storm's statistics have mean ``mean + slopes @ (coordinates - origin)``."""

    origin: Floats
    mean: Floats
    slopes: Floats
    #: Between the storms of one population.
    covariance: Floats
    #: Between the Monte Carlo errors in the slopes of a statistic whose variance is 1.
    noise: Floats
    #: The number of simulated storms that this is worth.
    weight: float

    @classmethod
    def of(cls, sample: Sample, covariates: Floats) -> Self:
        """From simulations, with no second run to take differences.

        The slope of a mean is the statistic's covariance with the score. It is also its
        regression on the coordinates, which differ from storm to storm. The sum below weighs the
        two by their precision.
        """
        origin, own = sample.points.mean(axis=0), covariates[sample.like]
        # Detection shifts the score's mean, by an amount that changes with both of these.
        scores = residuals(sample.scores, np.hstack([own, sample.points]))
        information = np.cov(scores.T)
        moves = sample.points - origin + scores @ np.linalg.pinv(information, hermitian=True)
        left = residuals(sample.statistics, own)
        found = slopes(left, moves)
        covariance = np.cov((left - (sample.points - origin) @ found).T)
        noise = np.linalg.inv(moves.T @ moves)
        return cls(origin, sample.statistics.mean(axis=0), found.T, covariance, noise, len(left))

    @classmethod
    def pooled(cls, parts: Sequence[Self]) -> Self:
        """The weighted mean of several."""
        *fields, noises, weights = map(np.array, zip(*parts, strict=True))
        shares = weights / weights.sum()
        origin, mean, slope, covariance = (np.tensordot(shares, f, 1) for f in fields)
        noise = np.tensordot(shares**2, noises, 1)
        return cls(origin, mean, slope, covariance, noise, weights.sum())

    def denoised(self) -> Self:
        """With slopes shrunk by the rule of Gavish and Donoho (2017) for singular values.

        Most statistics say nothing of most coordinates, yet each such slope has its Monte Carlo
        error. Left in, these would add up to pass for knowledge of the weakest coordinates.
        """
        rows = np.linalg.cholesky(self.covariance + _TINY * np.eye(len(self.mean)))
        columns = np.linalg.cholesky(self.noise * max(self.slopes.shape)).T
        white = np.linalg.solve(rows, self.slopes) @ np.linalg.inv(columns)
        left, sizes, right = np.linalg.svd(white, full_matrices=False)
        aspect = min(white.shape) / max(white.shape)
        sizes = np.maximum(sizes, 1 + np.sqrt(aspect))
        sizes = np.sqrt(np.maximum((sizes**2 - aspect - 1) ** 2 - 4 * aspect, 0)) / sizes
        return self._replace(slopes=rows @ (left * sizes) @ right @ columns)


class Target(NamedTuple):
    """The real storms' statistics."""

    means: Floats
    storms: int
    #: Which are amounts of rain, and not shapes of storms.
    amounts: Bools


def _model_errors(gap: Floats, covariance: Floats, variances: Floats, amounts: Bools) -> Floats:
    """The variance that the model's own error adds to each statistic, as `gap` suggests it.

    A shape that is still far out, given all the rest, gets an error of its own. Otherwise one
    quirk of a record would loosen every statistic.
    """
    usual, own = variances * np.where(amounts, _AMOUNT_TOLERANCE**2, 1), np.zeros(len(gap))
    for _ in range(len(gap) // 5 + 1):
        totals = covariance + (own + _MISFITS[:, None] ** 2 * usual)[:, None] * np.eye(len(gap))
        deviances = np.linalg.slogdet(totals)[1] + np.linalg.solve(totals, gap) @ gap
        # A posterior mean: many misfits are about as likely, and the likeliest jumps between them.
        misfit = np.exp(softmax(-deviances / 2) @ np.log(_MISFITS))
        errors = own + misfit**2 * usual
        precision = np.linalg.inv(covariance + np.diag(errors))
        squares = np.where(amounts, 0, (precision @ gap) ** 2 / np.diag(precision))
        if squares[worst := squares.argmax()] < _FAR_OUT**2:
            break
        own[worst] += (squares[worst] - 1) / precision[worst, worst]
    return np.asarray(errors)


class Match(NamedTuple):
    """A normal likelihood: ``gap - slopes @ (coordinates - origin)`` is standard normal."""

    origin: Floats
    gap: Floats
    slopes: Floats

    @classmethod
    def of(cls, linear: Linear, target: Target, prior: Normal) -> Self:
        """No model is exact. Its error is given the size that the record suggests."""
        linear = linear.denoised()
        # Away from the origin each slope adds its Monte Carlo error, at most as much as the mean's.
        simulating = (1 + len(linear.origin) / 4) / linear.weight
        sampling = linear.covariance * (1 / target.storms + simulating)
        gap = target.means - linear.mean
        errors = _model_errors(
            gap - linear.slopes @ (prior.mean - linear.origin),
            sampling + linear.slopes @ prior.covariance @ linear.slopes.T,
            np.diag(linear.covariance) + _TINY,
            target.amounts,
        )
        root = np.linalg.cholesky(sampling + np.diag(errors))
        white_gap, white_slopes = (
            solve_triangular(root, values, lower=True) for values in (gap, linear.slopes)
        )
        return cls(linear.origin, white_gap, white_slopes)

    @classmethod
    def stacked(cls, matches: Sequence[Self]) -> Self:
        """The likelihood of several independent records."""
        origin = matches[0].origin
        gaps = [own.gap + own.slopes @ (own.origin - origin) for own in matches]
        return cls(origin, np.concatenate(gaps), np.vstack([own.slopes for own in matches]))

    def log_likelihood(self, points: Floats) -> Floats:
        """At (draw, coordinate) points, but for a constant."""
        return np.asarray(-((self.gap - (points - self.origin) @ self.slopes.T) ** 2).sum(1) / 2)

    def posterior(self, prior: Normal) -> Normal:
        """Under a normal prior."""
        precision = np.linalg.inv(prior.covariance)
        covariance = np.linalg.inv(precision + self.slopes.T @ self.slopes)
        pull = self.slopes.T @ self.gap + precision @ (prior.mean - self.origin)
        return Normal(self.origin + covariance @ pull, (covariance + covariance.T) / 2)

    def distance(self, step: Floats, posterior: Normal) -> float:
        """The root mean square change, in standard errors, of what the record pins down."""
        pinned = np.trace(self.slopes @ posterior.covariance @ self.slopes.T)
        return float(np.linalg.norm(self.slopes @ step) / np.sqrt(max(pinned, 1.0)))
