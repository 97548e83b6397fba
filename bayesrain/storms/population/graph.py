"""The hierarchical storm model as a PyMC graph."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.transforms import LogTransform, Transform
from pymc.util import UNSET

from bayesrain.arrays import Floats, Tensor
from bayesrain.inference.hierarchy.centring import normal_units
from bayesrain.inference.hierarchy.variational import Approximation
from bayesrain.storms.likelihood.density import LearnedDensity
from bayesrain.storms.likelihood.detection import add_log_share
from bayesrain.storms.likelihood.gaussian_field import add_gaussian_field
from bayesrain.storms.likelihood.graph import DensityGraph, Logs, likelihood_data
from bayesrain.storms.likelihood.observed import Observed
from bayesrain.storms.population.prior import add_population
from bayesrain.storms.spec import Spec

#: The logarithms of each storm's varying parameters.
STORM_LOGS = "storm_log_parameters"
# A spread under this is hardly told from none.
_SLIGHT_SPREAD = 0.1


class _Softplus(Transform):  # type: ignore[misc]
    """The sampler's scale for a spread: logarithmic while that is slight, and linear above.

    Where the data allow a spread near zero, its logarithm has a long tail in which chains linger.
    """

    name = "softplus"
    ndim_supp = 0

    def backward(self, value: Tensor, *_: Tensor) -> Tensor:
        return _SLIGHT_SPREAD * pt.softplus(value)

    def forward(self, value: Tensor, *_: Tensor) -> Tensor:
        return value / _SLIGHT_SPREAD + pt.log1mexp(-value / _SLIGHT_SPREAD)

    def log_jac_det(self, value: Tensor, *_: Tensor) -> Tensor:
        return np.log(_SLIGHT_SPREAD) - pt.softplus(-value)


def _soften_spreads(model: pm.Model, spec: Spec) -> None:
    """Put the spreads on that scale, but for those whose priors have bounds of their own."""
    for spread in (model[f"{name}_spread"] for name in spec.varying):
        if isinstance(model.rvs_to_transforms.get(spread), LogTransform):
            del model.values_to_rvs[model.rvs_to_values[spread]]
            model.create_value_var(spread, default_transform=_Softplus(), transform=UNSET)


def _guess_data(spec: Spec, guess: Approximation) -> dict[str, Floats]:
    """What the graph takes from the approximation, to centre the storms."""
    size = len(spec.varying)
    return {
        "guess_shift": np.ascontiguousarray(guess.shift[:, :size]),
        "guess_precision": np.ascontiguousarray(guess.precision[:, :size].transpose(1, 2, 0)),
    }


def graph_data(
    observed: Observed, density: LearnedDensity, guess: Approximation
) -> dict[str, Floats]:
    """What to swap into a compiled graph for another density, or other storms that are as many."""
    data = _guess_data(density.spec, guess) | likelihood_data(density, "summaries")
    return data | {"observed_summaries": observed.summaries}


def build_graph(
    spec: Spec, observed: Observed, density: LearnedDensity | None, guess: Approximation
) -> pm.Model:
    """The model, with the learned likelihood or, for no `density`, the Gaussian field."""
    coords = {"storm": observed.storms["storm"].values, "parameter": spec.varying}
    shift, precision = (pytensor.shared(v, name=n) for n, v in _guess_data(spec, guess).items())
    covariates = observed.covariates.to_numpy()
    with pm.Model(coords=coords) as model:
        population = add_population(spec, list(observed.covariates))
        _soften_spreads(model, spec)
        if spec.covariates:
            rows = pm.Data("covariates", covariates, dims=("storm", "covariate"))
            mean = population.mean + rows @ population.effects
        else:
            mean = pt.broadcast_to(population.mean, (shift.shape[0], len(spec.varying)))
        own = normal_units(
            STORM_LOGS,
            mean,
            population.cholesky,
            shared=population.shared,
            shift=shift,
            precision=precision,
            dims=("storm", "parameter"),
        )
        if density is None:
            add_gaussian_field(spec, population, own, observed)
        else:
            model.add_coord("summary", spec.summary_names)
            dims, likelihood = (
                ("storm", "summary"),
                DensityGraph(density, "summaries"),
            )
            likelihood.observe(
                Logs(own, population.shared),
                pm.Data("observed_summaries", observed.summaries, dims=dims),
                add_log_share(population, own, covariates, likelihood),
                dims,
            )
        for part in spec.components:
            part.extend(observed.storms, spec.priors)
    return model
