"""A population's graph, whether a named model's or the user's, and the way from it to numbers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.traversal import ancestors

from bayesrain.arrays import Floats, Tensor
from bayesrain.errors import InputError
from bayesrain.inference.groups import PRIOR_DRAWS, as_group, draw_prior, vectorised
from bayesrain.storms.likelihood.observed import Records
from bayesrain.storms.population.draws import NormalMixtures, entries_of, with_constant
from bayesrain.storms.population.named import MEANS_TO_DRAW, named_population
from bayesrain.storms.population.population import TYPES, Population
from bayesrain.storms.spec import Spec

#: From the storms and the names of their parameters. It runs in the model's context.
type PopulationFunction = Callable[[xr.Dataset, tuple[str, ...]], Population]

_BLOCK, _MOST_COLUMNS = 50, 64


def _flat(draws: xr.Dataset, variables: Sequence[Tensor]) -> list[Floats]:
    arrays = (draws[variable.name].transpose("chain", "draw", ...).values for variable in variables)
    return [values.reshape(-1, *values.shape[2:]) for values in arrays]


def _checked(given: Population, values: Sequence[Floats], storms: int, size: int) -> int:
    """The number of types, if these draws of the population's arrays make sense."""
    means, covariances, shares = values
    count: int = max(means.shape[2], covariances.shape[2], shares.shape[2])
    wanted = {"means": (size,), "covariances": (size, size), "shares": ()}
    for (name, last), own in zip(wanted.items(), values, strict=True):
        if (
            own.shape[3:] != last
            or own.shape[1] not in (1, storms)
            or own.shape[2] not in (1, count)
        ):
            raise InputError(
                f"The population's {name} have the shape {own.shape[1:]}, which does not "
                f"broadcast to {(storms, count, *last)}: storms, types and parameters."
            )
    if not (np.isfinite(means).all() and np.isfinite(covariances).all()):
        raise InputError(
            "A prior allows values of zero or less, whose logarithms are not finite. "
            "Use a positive distribution, such as LogNormal or Gamma."
        )
    if (shares < 0).any() or not np.allclose(shares.sum(axis=2) * count / shares.shape[2], 1):
        raise InputError(f"The shares of the {count} types must be positive and add up to 1.")
    if (
        not np.allclose(covariances, covariances.mT)
        or np.linalg.eigvalsh(covariances).min() < -1e-9
    ):
        raise InputError("The population's covariances must be symmetric and positive.")
    if given.types is not None and len(set(given.types)) != count:
        raise InputError(f"The population has {count} types, and needs a name for each.")
    return count


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """A graph that holds a population and no likelihood yet."""

    spec: Spec
    graph: pm.Model
    #: Every array has all its axes. That of storms may be of length 1.
    population: Population
    types: tuple[str, ...]
    #: The free variables on which the population rests, and draws of them from their priors.
    free: list[Tensor]
    prior: xr.Dataset
    #: The real storms' (storm, covariate) rows, and the parameters that vary between them.
    known_covariates: Floats
    varying: tuple[str, ...]
    #: Free variables that a summary leaves out.
    means_to_draw: tuple[str, ...]

    @classmethod
    def of(cls, spec: Spec, records: Records, own: PopulationFunction | None = None) -> Self:
        """The population of `spec` for these records, or the user's `own`."""
        storms, varying = records.storms, spec.names if own else spec.varying
        covariates = records.covariates(() if own else spec.covariates)
        with pm.Model(coords={"storm": storms["storm"].values, "parameter": varying}) as graph:
            given = own(storms, spec.names) if own else named_population(spec, covariates)
        if not isinstance(given, Population):
            raise InputError(f"population must return a Population, not {type(given).__name__}.")
        arrays = [
            pt.atleast_Nd(pt.as_tensor(array).astype("float64"), n=axes)
            for array, axes in ((given.means, 3), (given.covariances, 4), (given.shares, 2))
        ]
        free = [v for v in graph.free_RVs if v in set(ancestors(arrays))]
        if not free:
            raise InputError("The population rests on no random variable, so there is none to fit.")
        try:
            prior = draw_prior(graph, [variable.name for variable in free], PRIOR_DRAWS, seed=0)
        except NotImplementedError:
            raise InputError("A population needs proper priors, which can be drawn from.") from None
        drawn = vectorised(arrays, free)(*_flat(prior.isel(draw=slice(_BLOCK)), free))
        count = _checked(given, drawn, len(covariates), len(spec.names))
        for i, (array, values) in enumerate(zip(arrays, drawn, strict=True)):
            shape = [1 if values.shape[1] == 1 else None, *values.shape[2:]]
            arrays[i] = pt.specify_shape(array, shape)
            if values.shape[2] < count:
                arrays[i] = pt.repeat(arrays[i], count, axis=1)
        types = tuple(map(str, given.types or (f"type_{j + 1}" for j in range(count))))
        rows = covariates.to_numpy(float)
        return cls(
            spec,
            graph,
            Population(*arrays),
            types,
            free,
            prior,
            rows,
            varying,
            () if own else MEANS_TO_DRAW,
        )

    @property
    def has_terrain(self) -> bool:
        """Whether places differ by type of storm. A part for the gauges takes its place."""
        return self.types == TYPES and not self.spec.network_parameters

    @cached_property
    def _arrays(self) -> Callable[..., list[Floats]]:
        own = self.population
        return vectorised([own.means, own.covariances, own.shares], self.free)

    @cached_property
    def covariates(self) -> Floats:
        """(storm, covariate) rows in which the population is linear.

        Those of a user's function are not known, so they are read off draws of its prior.
        """
        known = with_constant(self.known_covariates)
        parts = entries_of(*self._arrays(*_flat(self.prior.isel(draw=slice(_BLOCK)), self.free)))
        by_storm = [p.swapaxes(0, 1).reshape(len(known), -1) for p in parts if p.shape[1] > 1]
        values = np.hstack([known, *by_storm])
        left = values - known @ (np.linalg.pinv(known) @ values)
        if np.linalg.norm(left) < (least := 1e-7 * np.linalg.norm(values)):
            return self.known_covariates
        directions, sizes, _ = np.linalg.svd(left, full_matrices=False)
        if (sizes > least).sum() > _MOST_COLUMNS:
            raise InputError(
                f"The population differs between storms in over {_MOST_COLUMNS} ways. Give no "
                "storm a variable of its own: the likelihood integrates those out."
            )
        return np.hstack([self.known_covariates, directions[:, sizes > least] * len(known) ** 0.5])

    def populations(self, draws: xr.Dataset) -> NormalMixtures:
        """The populations that prior or posterior `draws` stand for, chain after chain."""
        regress = np.linalg.pinv(with_constant(self.covariates))
        constant, values, blocks = np.eye(len(regress), 1), _flat(draws, self.free), []
        for first in range(0, len(values[0]), _BLOCK):
            parts = entries_of(*self._arrays(*(own[first : first + _BLOCK] for own in values)))
            terms = [
                np.tensordot(regress if p.shape[1] > 1 else constant, p, (1, 1)) for p in parts
            ]
            blocks.append(np.concatenate(terms, axis=-1).swapaxes(0, 1))
        return NormalMixtures(np.concatenate(blocks), self.types)

    @cached_property
    def _unbounded(self) -> list[Tensor]:
        transforms = (self.graph.rvs_to_transforms[variable] for variable in self.free)
        pairs = zip(transforms, self.free, strict=True)
        return [own.forward(v, *v.owner.inputs) if own else v for own, v in pairs]

    @property
    def point(self) -> Tensor:
        """The free variables as one vector, on unbounded scales."""
        return pt.concatenate([value.ravel() for value in self._unbounded])

    @cached_property
    def _to_unbounded(self) -> Callable[..., list[Floats]]:
        return vectorised(self._unbounded, self.free)

    @cached_property
    def _to_bounded(self) -> Callable[..., list[Floats]]:
        inputs = [self.graph.rvs_to_values[variable] for variable in self.free]
        return vectorised(self.graph.replace_rvs_by_values(self.free), inputs)

    def points(self, draws: xr.Dataset) -> Floats:
        """The (draw, coordinate) values of `point`."""
        values = self._to_unbounded(*_flat(draws, self.free))
        return np.hstack([own.reshape(len(own), -1) for own in values])

    def draws_at(self, points: Floats) -> xr.Dataset:
        """The inverse of `points`, as one chain."""
        like = self._to_unbounded(*_flat(self.prior.isel(draw=[0]), self.free))
        pieces = np.split(points, np.cumsum([own.size for own in like])[:-1], axis=1)
        shaped = (p.reshape(-1, *own.shape[1:]) for p, own in zip(pieces, like, strict=True))
        values = zip(self.free, self._to_bounded(*shaped), strict=True)
        return as_group(self.graph, {variable.name: own[None] for variable, own in values})
