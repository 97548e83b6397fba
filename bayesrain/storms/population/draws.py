"""Draws of a population, as plain numbers that a file holds and the simulator takes."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np
import xarray as xr
from scipy.special import log_softmax, ndtr

from bayesrain.arrays import Bools, Floats, Ints

#: Populations that are detected less often than this are ruled out: they could not be simulated.
LEAST_SHARE = 0.002
# A parameter that all storms share is given this variance, so that it has a density.
_LEAST_VARIANCE = 1e-8


class Populations(Protocol):
    """A storm is a plain function of its population's draw, its covariates and normal noise.

    The methods take (storm,) indices of `draws`, (storm, covariate) rows, and (storm,
    `noise_size`) standard normal `noise`.
    """

    @property
    def size(self) -> int:
        """The number of draws."""

    @property
    def noise_size(self) -> int:
        """How many normal numbers make a storm."""

    @property
    def type_names(self) -> tuple[str, ...]:
        """The names of the types."""

    def logs(self, draws: Ints, covariates: Floats, noise: Floats) -> Floats:
        """The (storm, parameter) logarithms of `spec.names`."""

    def types(self, draws: Ints, covariates: Floats, noise: Floats) -> Ints:
        """Each storm's place in `type_names`."""


class Mixture(NamedTuple):
    """A `Population` as numbers, along (storm, type). The covariances may have one row for all."""

    means: Floats
    covariances: Floats
    log_shares: Floats

    def of_storms(self, storms: Ints) -> Self:
        """The rows of some storms. An array with one row for all keeps it."""
        return type(self)(*(own[storms] if len(own) > 1 else own for own in self))


def with_constant(covariates: Floats) -> Floats:
    """A column of ones, and then the covariates."""
    return np.column_stack([np.ones(len(covariates)), covariates])


def entries_of(means: Floats, covariances: Floats, shares: Floats) -> list[Floats]:
    """Each of a population's arrays as its part of the entries of `NormalMixtures`."""
    size = means.shape[-1]
    root = np.linalg.cholesky(covariances + _LEAST_VARIANCE * np.eye(size))
    scales = np.diagonal(root, axis1=-2, axis2=-1)
    ties = (root / scales[..., None])[..., *np.tril_indices(size, -1)]
    logs = np.log(np.maximum(shares, 1e-300))
    centred = logs - logs.mean(axis=-1, keepdims=True)
    return [means, np.concatenate([np.log(scales), ties], axis=-1), centred[..., None]]


@dataclass(frozen=True)
class NormalMixtures:
    """Draws of a `Population`. `Populations` describes the methods.

    A type's entries are its means; the log diagonal of its covariance's Cholesky factor; that
    factor's lower triangle, with each row divided by its diagonal; and the log of its share, give
    or take a constant. Each is linear in the storm's covariates.
    """

    #: (draw, 1 + covariate, type, entry) intercepts and slopes.
    terms: Floats
    type_names: tuple[str, ...]

    @classmethod
    def of(cls, mixture: Mixture, type_names: tuple[str, ...]) -> Self:
        """With no covariates, from arrays whose first axis is that of the draws."""
        parts = entries_of(mixture.means, mixture.covariances, np.exp(mixture.log_shares))
        return cls(np.concatenate(parts, axis=-1)[:, None], type_names)

    @classmethod
    def from_dataset(cls, group: xr.Dataset) -> Self:
        """The inverse of `to_dataset`, chain after chain."""
        terms = group["terms"].values
        return cls(terms.reshape(-1, *terms.shape[2:]), tuple(map(str, group["type"].values)))

    def to_dataset(self, chains: int) -> xr.Dataset:
        """A fit's group `population`."""
        terms = self.terms.reshape(chains, -1, *self.terms.shape[1:])
        variables = {"terms": (("chain", "draw", "column", "type", "entry"), terms)}
        labels = {"chain": range(chains), "draw": range(terms.shape[1])}
        return xr.Dataset(variables, labels | {"type": list(self.type_names)})

    @property
    def size(self) -> int:
        return len(self.terms)

    @cached_property
    def _parameters(self) -> int:
        # With d parameters there are d + d (d + 1) / 2 + 1 entries.
        return (math.isqrt(8 * self.terms.shape[-1] + 1) - 3) // 2

    @property
    def noise_size(self) -> int:
        """One for each parameter, and the last for the type."""
        return self._parameters + 1

    @cached_property
    def _uncertain(self) -> Bools:
        return np.asarray(self.terms.std(axis=0).ravel() > 1e-7)

    @cached_property
    def coordinates(self) -> Floats:
        """The (draw, coordinate) terms that differ between draws."""
        return self.terms.reshape(self.size, -1)[:, self._uncertain]

    def _roots(self, entries: Floats) -> Floats:
        size = self._parameters
        roots = np.zeros((*entries.shape[:-1], size, size)) + np.eye(size)
        roots[..., *np.tril_indices(size, -1)] = entries[..., 2 * size : -1]
        return np.asarray(roots * np.exp(entries[..., size : 2 * size, None]))

    @cached_property
    def _covariances_vary(self) -> bool:
        return bool(self.terms[:, 1:, :, self._parameters : -1].any())

    def mixture(self, draw: int | slice, covariates: Floats) -> Mixture:
        """One draw, for storms with these covariates. A slice of draws adds a first axis."""
        entries = np.tensordot(with_constant(covariates), self.terms[draw], (1, -3))
        entries = np.moveaxis(entries, 0, -3)
        roots = self._roots(entries if self._covariances_vary else entries[..., :1, :, :])
        log_shares = log_softmax(entries[..., -1], axis=-1)
        return Mixture(entries[..., : self._parameters], roots @ roots.mT, log_shares)

    def _storms(
        self, draws: Ints, covariates: Floats, noise: Floats
    ) -> tuple[Ints, Floats, Floats]:
        """Each storm's type, that type's entries, and the shares of all types."""
        entries = np.einsum("nc,ncje->nje", with_constant(covariates), self.terms[draws])
        shares = np.exp(log_softmax(entries[..., -1], axis=-1))
        kinds = (ndtr(noise[:, -1:]) > shares.cumsum(axis=1)[:, :-1]).sum(axis=1)
        return kinds, entries[np.arange(len(kinds)), kinds], shares

    def types(self, draws: Ints, covariates: Floats, noise: Floats) -> Ints:
        return self._storms(draws, covariates, noise)[0]

    def logs(self, draws: Ints, covariates: Floats, noise: Floats) -> Floats:
        entries = self._storms(draws, covariates, noise)[1]
        gaps = np.einsum("nij,nj->ni", self._roots(entries), noise[:, :-1])
        return np.asarray(entries[:, : self._parameters] + gaps)

    def scores(self, draws: Ints, covariates: Floats, noise: Floats) -> Floats:
        """The (storm, coordinate) gradient of the log density of each storm's parameters."""
        kinds, entries, shares = self._storms(draws, covariates, noise)
        roots, normals, each = self._roots(entries), noise[:, :-1], np.arange(len(kinds))
        pull = np.linalg.solve(roots.mT, normals[..., None])[..., 0]
        rows, columns = np.tril_indices(self._parameters, -1)
        wider = pull * np.einsum("nij,nj->ni", roots, normals) - 1
        tied = (pull * np.diagonal(roots, axis1=1, axis2=2))[:, rows] * normals[:, columns]
        own = np.zeros((len(kinds), *self.terms.shape[2:]))
        own[each, kinds] = np.column_stack([pull, wider, tied, np.ones(len(kinds))])
        own[..., -1] -= shares
        column, entry = np.divmod(np.flatnonzero(self._uncertain), own[0].size)
        return np.asarray(
            with_constant(covariates)[:, column] * own.reshape(len(own), -1)[:, entry]
        )
