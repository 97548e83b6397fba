"""One network's storms under a learned density: their likelihoods, and their own parameters."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr
from scipy.interpolate import RBFInterpolator

from bayesrain.arrays import Floats, Ints
from bayesrain.compute import Compute
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.jit import kernel
from bayesrain.storms.likelihood.per_storm.density import MEMBERS, LearnedDensity, arrays_as_dataset
from bayesrain.storms.likelihood.per_storm.detection import SHARE_FLOOR, fit_detection, type_shares
from bayesrain.storms.likelihood.per_storm.factors import Effort, fit_factors
from bayesrain.storms.likelihood.per_storm.marginal import log_terms
from bayesrain.storms.population.draws import Mixture
from bayesrain.storms.spec import Spec

_MOST_ANCHORS = 24


def anchors(covariates: Floats) -> tuple[Ints, Floats]:
    """A few storms, and the (storm, anchor) weights that interpolate between their covariates.

    The share detected would cost more than the storms themselves if it were worked out for each.
    It is exact where there are few distinct rows.
    """
    rows = np.column_stack([covariates.round(9), np.zeros(len(covariates))])
    _, firsts, which = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    if len(firsts) <= (most := max(_MOST_ANCHORS, 4 * covariates.shape[1])):
        return firsts, np.eye(len(firsts))[which.ravel()]
    chosen = [np.linalg.norm(rows, axis=1).argmax()]
    while len(chosen) < most:
        chosen.append(np.linalg.norm(rows[:, None] - rows[chosen], axis=2).min(axis=1).argmax())
    smooth = RBFInterpolator(
        rows[chosen], np.eye(most), kernel="multiquadric", epsilon=0.3, smoothing=1e-9
    )
    return np.array(chosen), np.asarray(smooth(rows))


def _log_sum(terms: Floats) -> Floats:
    top = terms.max(axis=(0, 1))
    return np.asarray(top + np.log(np.exp(terms - top).sum(axis=(0, 1))))


@kernel
def _draw_normals(precisions: Floats, shifts: Floats, noise: Floats) -> Floats:
    """Draws of normal distributions with these precisions, and means of precision⁻¹ shift."""
    size = shifts.shape[1]
    root, values = np.empty((size, size)), np.empty(shifts.shape)
    for case in range(len(shifts)):
        value = values[case]
        for i in range(size):
            value[i] = shifts[case, i]
            for j in range(i + 1):
                left = precisions[case, i, j]
                for k in range(j):
                    left -= root[i, k] * root[j, k]
                # The diagonal holds reciprocals.
                root[i, j] = left * root[j, j] if j < i else 1 / np.sqrt(max(left, 1e-6))
                value[i] = value[i] - root[i, j] * value[j] if j < i else value[i] * root[i, i]
        for i in range(size - 1, -1, -1):
            value[i] += noise[case, i]
            for k in range(i + 1, size):
                value[i] -= root[k, i] * value[k]
            value[i] *= root[i, i]
    return values


@dataclass(frozen=True)
class SingleStorms:
    """The factors are those of `fit_factors`, and detection each member's `fit_detection`."""

    density: LearnedDensity
    factors: Floats
    detection: Floats
    #: The (storm, covariate) rows in which the population is linear.
    covariates: Floats
    #: Where the factors and detection hold.
    frames: Mixture

    @classmethod
    def of(
        cls, density: LearnedDensity, summaries: Floats, covariates: Floats, frames: Mixture,
        efforts: tuple[Effort, int], seed: int, compute: Compute,
    ) -> Self:  # fmt: skip
        """For storms with these `summaries`. The `efforts` go on them, and on detection."""
        first, *seeds = spawn_seeds(seed, 1 + len(MEMBERS))
        factors = fit_factors(density.of_storms(summaries), frames, efforts[0], first, compute)
        tasks = zip(MEMBERS, seeds, strict=True)
        detection = [fit_detection(density, own, frames, efforts[1], s) for own, s in tasks]
        return cls(density, factors, np.array(detection), covariates, frames)

    def to_dataset(self) -> xr.Dataset:
        """A fit's group `likelihood`."""
        own = {"factors": self.factors, "detection": self.detection, "covariates": self.covariates}
        return arrays_as_dataset(self.density.arrays | own | self.frames._asdict())

    @classmethod
    def from_dataset(cls, spec: Spec, group: xr.Dataset) -> Self:
        """The inverse of `to_dataset`."""
        density = LearnedDensity.from_dataset(spec, group)
        own = [density.arrays.pop(name) for name in ("factors", "detection", "covariates")]
        frames = Mixture(*map(density.arrays.pop, Mixture._fields))
        factors, detection, covariates = map(np.ascontiguousarray, own)
        return cls(density, factors, detection, covariates, frames)

    def mirrored(self) -> Self:
        """The same, with the types in the opposite order."""
        detection, *frames = (np.flip(own, axis=1).copy() for own in (self.detection, *self.frames))
        factors = self.factors[::-1].copy()
        return replace(self, factors=factors, detection=detection, frames=Mixture(*frames))

    @cached_property
    def anchors(self) -> tuple[Ints, Floats]:
        """The storms for which the share detected is worked out, and how it is interpolated."""
        return anchors(self.covariates)

    def units(self, version: int = 0) -> Floats:
        """Detection: in version 0 the mean of both members', and in 1 or 2 one member's."""
        if version:
            return np.asarray(self.detection[version - 1])
        both = np.dstack(list(self.detection))
        both[:, -1] /= len(MEMBERS)
        return both

    def _detected(self, mixture: Mixture, version: int) -> tuple[Floats, Floats]:
        """Along (anchor, type): each type's share of all storms, and the share of it detected."""
        (means, covariances, logs), units = mixture.of_storms(self.anchors[0]), self.units(version)
        return np.exp(logs), type_shares(means, covariances, units[:, :-1], units[:, -1])

    def log_shares(self, mixture: Mixture, version: int = 0) -> Floats:
        """For each storm, the log share detected of all storms with its covariates."""
        shares, detected = self._detected(mixture, version)
        return np.asarray(self.anchors[1] @ np.log((shares * detected).sum(axis=1)))

    def is_mostly_missed(self, mixture: Mixture) -> bool:
        """Whether most storms are of types whose share detected is held up by its floor."""
        shares, detected = self._detected(mixture, 0)
        return bool((shares * (detected < 1.4 * SHARE_FLOOR)).sum(axis=1).mean() > 0.5)

    def log_marginal(self, mixture: Mixture) -> Floats:
        """The log probability that a storm is detected and has each real storm's summaries."""
        return _log_sum(log_terms(mixture, self.factors))

    def _chances(self, mixture: Mixture) -> Floats:
        terms = log_terms(mixture, self.factors)
        return np.asarray(np.exp(terms - _log_sum(terms)))

    def type_chances(self, mixture: Mixture) -> Floats:
        """The (storm, type) posterior probabilities."""
        return np.asarray(self._chances(mixture).sum(axis=1).T)

    @cached_property
    def _natural(self) -> tuple[Floats, Floats]:
        """Along (storm, type, factor): each factor's precision, and that times its centre."""
        own = np.moveaxis(self.factors, -1, 0)
        precisions = np.linalg.inv(own[..., :-1, :-1])
        return precisions, (precisions @ own[..., :-1, -1:])[..., 0]

    def recover(self, mixture: Mixture, rng: np.random.Generator) -> tuple[Floats, Ints]:
        """One draw of each storm's (storm, parameter) logs, and of its type."""
        chances, each = self._chances(mixture), np.arange(len(self.covariates))
        picks = (rng.random(len(each)) > chances.reshape(-1, len(each)).cumsum(axis=0)[:-1]).sum(0)
        kinds, factors = np.divmod(picks, chances.shape[1])
        inverses = np.linalg.inv(mixture.covariances)[each % len(mixture.covariances), kinds]
        precisions, shifts = (own[each, kinds, factors] for own in self._natural)
        shifts += np.einsum("nij,nj->ni", inverses, mixture.means[each, kinds])
        return _draw_normals(
            precisions + inverses, shifts, rng.standard_normal(shifts.shape)
        ), kinds
