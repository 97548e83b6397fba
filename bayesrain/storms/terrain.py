"""Where it rains more and where less: a smooth field of wetness for each type of storm.

The log wetness of a gauge is a Gaussian process in space, plus a slope times its elevation, plus
its own exposure. The two types' fields are correlated, and one may be stronger than the other. The
data are the gauges' `Catches`. Everything is Gaussian once six scales are given, and those are
integrated out over evenly spread points, which close in on the posterior in a few rounds.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from scipy.linalg import block_diag, cho_solve, cholesky, solve_triangular
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, ndtr, ndtri, softmax
from scipy.stats import multivariate_normal, qmc

from bayesrain.arrays import Floats
from bayesrain.errors import InputError
from bayesrain.storms.easing import Easing, Rates
from bayesrain.storms.ensemble import positions
from bayesrain.storms.kriging import LENGTHS, Field, correlation, draw_heights, gauge_heights
from bayesrain.storms.population.population import TYPES
from bayesrain.storms.record.catches import Catches
from bayesrain.storms.record.recorded import RecordedStorms

#: The unit of each variable that `Terrain.draws` gives beside `wetness`.
UNITS = {
    "terrain_sd": "1",
    "terrain_length": "km",
    "terrain_correlation": "1",
    "exposure_sd": "1",
    "elevation_slope": "1/km",
    "wetness_rate": "mm/h",
    "wetness_gain": "1",
}
_ROUNDS, _POINTS = 4, 256


class _Scales(NamedTuple):
    """The hyperparameters. Standard deviations are of logarithms, midway between the types."""

    smooth: float
    length: float
    exposure: float
    #: Of the slope, per km of elevation.
    slope: float
    #: The log of how much stronger the widespread field is than the convective.
    contrast: float
    correlation: float

    @classmethod
    def at(cls, normal: Floats) -> Self:
        """The prior, from six standard normals. Exponentials make a flat field the likeliest."""
        smooth, exposure, slope = -np.log(ndtr(-normal[:3])) * [0.1, 0.05, 0.5]
        length = LENGTHS[min(int(ndtr(normal[3]) * len(LENGTHS)), len(LENGTHS) - 1)]
        return cls(smooth, length, exposure, slope, 0.6 * normal[4], ndtr(normal[5]) ** (1 / 3))

    @property
    def strengths(self) -> Floats:
        """Each type's multiple of the standard deviations."""
        return np.asarray(np.exp(np.array([-0.5, 0.5]) * self.contrast))

    @property
    def between_types(self) -> Floats:
        """The (type, type) factor of the covariance."""
        together = np.array([[1, self.correlation], [self.correlation, 1]])
        return np.asarray(together * np.outer(self.strengths, self.strengths))


@dataclass(frozen=True)
class Terrain:
    """The posterior of the wetness at the gauges."""

    gauges: list[str]
    #: For each of `LENGTHS`, the (gauge, gauge) correlation of the smooth field.
    correlations: dict[float, Floats]
    #: Each gauge's km above their mean; zeros if unknown.
    heights: Floats
    #: Log catch ratios, one type after the other, and the covariance of their errors.
    observed: Floats
    errors: Floats
    rates: Rates

    @classmethod
    def of(cls, storms: xr.Dataset, widespread: Floats) -> Self:
        """Learn from `storms`, given the (storm,) probability that each is widespread."""
        depth, points, share = storms["depth"].values, positions(storms), np.asarray(widespread)
        if share.shape != depth.shape[:1] or not ((share >= 0) & (share <= 1)).all():
            raise InputError("Give one probability, from 0 to 1, for each storm.")
        apart = cdist(points, points)
        catches = [Catches.of(depth, weights, apart) for weights in (1.0 - share, 1.0 * share)]
        return cls(
            list(storms["gauge"].values),
            {length: correlation(apart, length) for length in LENGTHS},
            gauge_heights(storms),
            np.concatenate([each.log_ratio for each in catches]),
            # Adding 1 throughout frees each type's level, of which ratios say nothing.
            block_diag(*(each.covariance + 1 for each in catches)),
            Rates.of(RecordedStorms.of(storms), 1.0 * share),
        )

    def _prior(self, scales: _Scales) -> Floats:
        """The covariance of the log wetness by type and gauge, and then of the two slopes."""
        heights, types = self.heights, scales.between_types
        place = scales.smooth**2 * self.correlations[scales.length]
        place += scales.exposure**2 * np.eye(len(heights))
        lift = np.vstack([np.kron(np.eye(2), heights[:, None]), np.eye(2)])
        covariance = lift @ (scales.slope**2 * types) @ lift.T
        covariance[:-2, :-2] += np.kron(types, place)
        return np.asarray(covariance)

    def _root(self, prior: Floats) -> Floats:
        return np.asarray(cholesky(prior[:-2, :-2] + self.errors, lower=True, check_finite=False))

    def _given(self, scales: _Scales) -> tuple[float, Floats]:
        """The log marginal likelihood, and the posterior mean of what `_prior` describes."""
        prior = self._prior(scales)
        root = self._root(prior)
        solved = cho_solve((root, True), self.observed, check_finite=False)
        return -self.observed @ solved / 2 - np.log(np.diag(root)).sum(), prior[:, :-2] @ solved

    @cached_property
    def _grid(self) -> tuple[list[_Scales], Floats, Floats]:
        """Points, their posterior probabilities, and the mean under each.

        Each round is laid over the posterior so far, and all are weighted as one mixture.
        """
        size = len(_Scales._fields)
        even = ndtri(qmc.Sobol(size, rng=0).random(_ROUNDS * _POINTS))
        proposals, normals = [multivariate_normal(np.zeros(size))], np.zeros((0, size))
        results = []
        for batch in np.split(even, _ROUNDS):
            new = proposals[-1].mean + batch @ cholesky(proposals[-1].cov)
            normals = np.concatenate([normals, new])
            results += [self._given(_Scales.at(normal)) for normal in new]
            densities = [proposal.logpdf(normals) for proposal in proposals]
            logs = [log for log, _ in results] + densities[0] - logsumexp(densities, axis=0)
            weights = softmax(logs)
            centre = weights @ normals
            # While a few points hold all the weight, their own scatter is too narrow.
            least = 0.5 * (weights @ weights) * np.eye(size)
            scatter = 1.3 * (weights * (normals - centre).T) @ (normals - centre) + least
            proposals.append(multivariate_normal(centre, scatter))
        return list(map(_Scales.at, normals)), weights, np.array([mean for _, mean in results])

    @property
    def typical(self) -> Floats:
        """The (type, gauge) multiples of the rain. Each type's have a mean of 1."""
        _, probabilities, means = self._grid
        return _relative((probabilities @ means)[:-2])

    @property
    def easing(self) -> Easing:
        """How rain typically feels those multiples, as one draw."""
        return self.rates.easing(np.zeros(1))

    def draws(self, chains: int, draws: int, seed: int) -> xr.Dataset:
        """Independent draws of ``wetness(chain, draw, storm_type, gauge)`` and of `UNITS`.

        ``terrain_sd`` and ``exposure_sd`` are standard deviations of the log wetness, and
        ``elevation_slope`` is its rise per km. It is absent if elevations are unknown or equal.
        """
        rng, (points, probabilities, means) = np.random.default_rng(seed), self._grid
        chosen = rng.choice(len(points), (chains, draws), p=probabilities)
        values = means[chosen]
        for point in np.unique(chosen):
            prior = self._prior(points[point])
            explained = solve_triangular(self._root(prior), prior[:-2], lower=True)
            root = cholesky(prior - explained.T @ explained + 1e-10 * np.eye(len(prior)))
            at = chosen == point
            values[at] += rng.standard_normal((at.sum(), len(prior))) @ root
        scales = _Scales(*np.moveaxis(np.array(points)[chosen], -1, 0))
        strengths = np.array([point.strengths for point in points])[chosen]
        easing = self.rates.easing(rng.standard_normal(chains * draws))
        each, by_type = ("chain", "draw"), ("chain", "draw", "storm_type")
        found = xr.Dataset(
            {
                "wetness": ((*by_type, "gauge"), _relative(values[..., :-2])),
                "terrain_sd": (by_type, np.expand_dims(scales.smooth, -1) * strengths),
                "terrain_length": (each, scales.length),
                "terrain_correlation": (each, scales.correlation),
                "exposure_sd": (by_type, np.expand_dims(scales.exposure, -1) * strengths),
                "elevation_slope": (by_type, values[..., -2:]),
                "wetness_rate": (each, easing.rate.reshape(chains, draws)),
                "wetness_gain": (by_type, easing.gain.reshape(chains, draws, 2)),
            },
            {"chain": range(chains), "draw": range(draws), "storm_type": list(TYPES)},
        ).assign_coords(gauge=self.gauges)
        return found if self.heights.any() else found.drop_vars("elevation_slope")


def _relative(logs: Floats) -> Floats:
    """From logs by type and gauge along a last axis, to (..., type, gauge) with means of 1."""
    factors = np.exp(logs.reshape(*logs.shape[:-1], 2, -1))
    return np.asarray(factors / factors.mean(axis=-1, keepdims=True))


def factors_at(
    posterior: xr.Dataset, storms: xr.Dataset, places: Floats | None = None, seed: int = 0
) -> Floats | None:
    """The (draw, type, place) multiples of the total rain, or None if the model has none.

    Parameters
    ----------
    posterior
        With `wetness`, or with the `gauge_factor` of the part "gauge_factors", which has one type.
        Its draws come chain after chain. For many places, select a few draws first.
    places
        (place, 2) km on the gauges' axes, where the smooth field is drawn without any gauge's own
        exposure. A third column gives elevations in m; where it is NaN or absent they are drawn
        from those of the gauges. By default, the gauges themselves.
    """
    gauges = positions(storms)

    def flat(name: str, *dims: str) -> Floats:
        variable = posterior[name].transpose(..., *dims)
        return np.asarray(variable.values.reshape(-1, *(variable.sizes[dim] for dim in dims)))

    if "wetness" not in posterior:
        if "gauge_factor" not in posterior:
            return None
        factors = flat("gauge_factor", "gauge")[:, None]
        if places is None:
            return factors
        # Inverse squared distance gives a gauge's own factor there, and the mean far from all.
        weights = 1 / (cdist(places[:, :2], gauges, "sqeuclidean") + 1e-12)
        return np.asarray(np.exp(np.log(factors) @ (weights.T / weights.sum(axis=1))))
    wetness = flat("wetness", "storm_type", "gauge")
    if places is None:
        return wetness

    rng, logs = np.random.default_rng(seed), np.log(wetness)
    found = np.zeros((len(logs), 2, len(places)))
    if "elevation_slope" in posterior:
        slopes = flat("elevation_slope", "storm_type")[..., None]
        logs -= slopes * gauge_heights(storms)
        found += slopes * draw_heights(storms, places, len(logs), rng)[:, None]
    smooth, lengths = flat("terrain_sd", "storm_type"), flat("terrain_length")
    nuggets = (flat("exposure_sd", "storm_type") / smooth)[:, 0] ** 2
    together = flat("terrain_correlation")[:, None]
    for length in np.unique(lengths):
        at = lengths == length
        field = Field.of(gauges, places[:, :2], length, rng)
        noise = rng.standard_normal((at.sum(), 2, field.noise_size))
        noise[:, 1] = together[at] * noise[:, 0] + np.sqrt(1 - together[at] ** 2) * noise[:, 1]
        found[at] += field.given(logs[at], nuggets[at], smooth[at, :, None] * noise)
    return np.asarray(np.exp(found, out=found))
