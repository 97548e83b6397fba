"""How parameters vary from storm to storm: the prior as a graph, and draws of it as arrays.

The logarithms of a storm's varying parameters are multivariate normal, about a mean that is
linear in its covariates.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayesrain.arrays import Floats, Tensor
from bayesrain.errors import InputError
from bayesrain.inference import groups
from bayesrain.inference.hierarchy.variational import Approximation, PopulationPrior
from bayesrain.inference.hierarchy.vine import VineFactor
from bayesrain.storms.population.terms import cell_density
from bayesrain.storms.spec import Spec

#: Populations that are detected less often than this are ruled out: they could not be simulated.
LEAST_SHARE = 0.002
_UNBOUNDED: dict[str, Callable[[Tensor], Tensor]] = {
    "log": pt.log,
    "logit": pm.math.logit,
    "plain": pt.as_tensor,
}


class Population(NamedTuple):
    """Arrays for one population, or for many along a first axis."""

    #: Log medians of all the parameters.
    mean: Tensor
    #: The lower Cholesky factor of the varying parameters' covariance.
    cholesky: Tensor
    #: (covariate, varying parameter) effects on the logarithms.
    effects: Tensor

    @classmethod
    def from_draws(cls, spec: Spec, draws: xr.Dataset) -> Self:
        """Read the populations out of prior or posterior draws, chain after chain."""

        def stacked(names: list[str]) -> Floats:
            values = np.stack([draws[n].transpose("chain", "draw", ...).values for n in names], -1)
            return values.reshape(-1, *values.shape[2:])

        spreads = stacked([f"{name}_spread" for name in spec.varying])
        count, size = spreads.shape
        correlation = np.tile(np.eye(size), (count, 1, 1))
        if spec.correlated:
            rows, columns = np.tril_indices(len(spec.correlated), -1)
            values = stacked(["correlation"])[..., 0]
            correlation[:, rows, columns] = correlation[:, columns, rows] = values
        effects: Floats = np.zeros((count, 0, size))
        if spec.covariates:
            effects = stacked([f"{name}_effect" for name in spec.varying])
        cholesky = spreads[:, :, None] * np.linalg.cholesky(correlation)
        return cls(np.log(stacked(list(spec.names))), cholesky, effects)

    def take(self, index: Tensor) -> Self:
        """Some of the populations."""
        return type(self)(*(values[index] for values in self))

    def means(self, covariates: Floats) -> Floats:
        """The (..., storm, parameter) means of the logarithms, given (storm, covariate) values."""
        means: Floats = np.repeat(self.mean[..., None, :], len(covariates), axis=-2)
        means[..., : self.cholesky.shape[-1]] += covariates @ self.effects
        return means

    def draw_logs(self, covariates: Floats, rng: np.random.Generator) -> Floats:
        """The log parameters of one storm from each population, given a row of covariates each."""
        return self.logs(covariates, rng.standard_normal(self.cholesky.shape[:2]))

    def logs(self, covariates: Floats, noise: Floats) -> Floats:
        """The same, from given standard normal noise."""
        logs: Floats = self.mean.copy()
        logs[:, : noise.shape[1]] += np.einsum("nij,nj->ni", self.cholesky, noise)
        logs[:, : noise.shape[1]] += np.einsum("nc,ncj->nj", covariates, self.effects)
        return logs


class PopulationGraph(NamedTuple):
    """One population, as tensors."""

    #: Log medians of the varying parameters, and logs of those that all storms share.
    mean: Tensor
    shared: Tensor
    cholesky: Tensor
    effects: Tensor


def _add_cholesky(spec: Spec) -> Tensor:
    """The spreads, and an LKJ prior through its partial correlations."""
    spreads = [spec.priors[f"{n}_spread"].create_variable(f"{n}_spread") for n in spec.varying]
    if not spec.correlated:
        return VineFactor()(np.zeros(0), pt.stack(spreads))[0]
    size = len(spec.correlated)
    columns = np.tril_indices(size, -1)[1]
    shape = spec.priors["correlation"].parameters.get("eta", 1.0) + (size - 2 - columns) / 2
    pm.modelcontext(None).add_coord("pair", spec.pairs)
    shares = pm.Beta("correlation_vine", shape, shape, dims="pair")
    cholesky, correlations, *_ = VineFactor()(shares, pt.stack(spreads))
    pm.Deterministic("correlation", correlations, dims="pair")
    return cholesky


def add_population(spec: Spec, covariates: list[str]) -> PopulationGraph:
    """Add the population's priors to the model in context."""
    model = pm.modelcontext(None)
    logs = [pt.log(spec.priors[name].create_variable(name)) for name in spec.names]
    cholesky, size = _add_cholesky(spec), len(spec.varying)
    effects = None
    if covariates:
        model.add_coord("covariate", covariates)
        prior = spec.priors["effect"].deepcopy()
        prior.dims = "covariate"
        effects = pt.stack([prior.create_variable(f"{n}_effect") for n in spec.varying], axis=1)
    shared = pt.stack(logs[size:]) if spec.shared else pt.zeros(0)
    return PopulationGraph(pt.stack(logs[:size]), shared, cholesky, effects)


def add_terms(spec: Spec, covariates: list[str]) -> Tensor:
    """Add a typed population's priors to the model in context; returns its coordinates."""
    if covariates:
        pm.modelcontext(None).add_coord("covariate", covariates)
    values = {}
    for term in spec.terms:
        prior = spec.priors[term.name].deepcopy()
        prior.dims = "covariate" if term.role == "effect" else ()
        values[term.name] = prior.create_variable(term.name)
    for name, value in cell_density(values).items():
        pm.Deterministic(name, value, dims="covariate" if value.ndim else None)
    return pt.concatenate([pt.atleast_1d(_UNBOUNDED[t.scale](values[t.name])) for t in spec.terms])


def draw_prior(spec: Spec, covariates: list[str], count: int, seed: int) -> xr.Dataset:
    """Draws of the population parameters from their priors, as one chain."""
    with pm.Model() as model:
        (add_terms if spec.typed else add_population)(spec, covariates)
    draws = groups.draw_prior(model, [v.name for v in model.unobserved_RVs], count, seed)
    positive = [*spec.names, *(f"{name}_spread" for name in spec.varying)]
    for name in [t.name for t in spec.terms if t.scale != "plain"] if spec.typed else positive:
        if not (draws[name] > 0).all():
            raise InputError(
                f"The prior for {name!r} allows values of zero or less. "
                "Use a positive distribution, such as LogNormal or Gamma."
            )
    return draws


def rough_prior(spec: Spec, covariates: list[str]) -> PopulationPrior:
    """The priors, reduced to what the variational approximation uses."""
    draws = Population.from_draws(spec, draw_prior(spec, covariates, 300, seed=0))
    spread = np.zeros(len(spec.names))
    spread[: len(spec.varying)] = np.median(np.linalg.norm(draws.cholesky, axis=2), axis=0)
    free = np.diag(spread > 0)
    free[: len(spec.correlated), : len(spec.correlated)] = True
    return PopulationPrior(draws.mean.mean(axis=0), draws.mean.std(axis=0), spread, free)


def starting_values(spec: Spec, guess: Approximation) -> dict[str, Floats]:
    """The values of `add_population`'s variables that match a guess."""
    spreads = np.sqrt(np.diag(guess.covariance))
    values = dict(zip(spec.names, np.exp(guess.mean), strict=True))
    values |= {f"{name}_spread": spreads[i] for i, name in enumerate(spec.varying)}
    factor = np.linalg.cholesky(guess.covariance) / spreads[:, None]
    left = np.sqrt(np.maximum(1 - np.cumsum(factor**2, axis=1) + factor**2, 1e-12))
    return values | {
        "correlation_vine": (1 + factor / left)[np.tril_indices(len(spec.correlated), -1)] / 2
    }
