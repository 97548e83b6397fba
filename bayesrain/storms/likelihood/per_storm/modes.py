"""Finding where the population's posterior lies, under likelihoods that hold only locally."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.optimize import minimize

from bayesrain.arrays import Floats
from bayesrain.compute import Compute
from bayesrain.inference.prepared import PreparedModel, unconstrained
from bayesrain.storms.likelihood.per_storm.distribution import graph_data
from bayesrain.storms.likelihood.per_storm.single_storms import SingleStorms
from bayesrain.storms.population.named import mirror_image
from bayesrain.storms.spec import Spec

# How far a coordinate may move in a round, and to suit its new prior once the types change places.
_LONGEST_STEP, _NUDGE = 1.5, 0.6
_SHORT_CHAIN = {"tune": 40, "maxdepth": 4}
# A final chain must also show a `Tilt` its slope in each coordinate.
_ROUGH_DRAWS, _DRAWS_PER_SLOPE = 100, 7


def _mode(model: PreparedModel, reach: float) -> PreparedModel:
    """The model centred on its mode, or on the best point within `reach` of its centre."""
    start = model.origin

    def cost(point: Floats) -> tuple[float, Floats]:
        value, gradient = model.logp_gradient(point)
        is_finite = np.isfinite(value) and np.isfinite(gradient).all()
        return (-value, -gradient) if is_finite else (1e12, point - start)

    bounds = np.column_stack([start - reach, start + reach])
    # The mode lies along flat ridges, on which the usual tolerance stops short.
    options = {"ftol": 1e-12, "gtol": 0.01, "maxiter": 500}
    best = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    return model.centred({name: best[model.entries == name] for name in set(model.entries)})


def at_mode(model: PreparedModel, networks: Sequence[SingleStorms]) -> PreparedModel:
    """The model with these likelihoods, centred on the mode that is next to its centre."""
    return _mode(model.with_data(**graph_data(networks)), _LONGEST_STEP)


def best_named(
    model: PreparedModel, networks: list[SingleStorms], spec: Spec
) -> tuple[PreparedModel, list[SingleStorms], float]:
    """The better of a model at its mode and its mirror image, in which the types change places.

    Only the priors say which group of storms has which type's name, and no chain can cross from
    one naming to the other. The last result is the log odds of the better.
    """
    mirrored = [network.mirrored() for network in networks]
    values = unconstrained(model.graph, mirror_image(spec, centre_of(model)))
    mirror = model.with_data(**graph_data(mirrored)).centred(values)
    own, other = (_mode(each, _NUDGE) for each in (model, mirror))
    odds = own.logp_gradient(own.origin)[0] - other.logp_gradient(other.origin)[0]
    return (model, networks, odds) if odds >= 0 else (other, mirrored, -odds)


def centre_of(model: PreparedModel) -> xr.Dataset:
    """The free variables at the model's centre, as one draw."""
    return model.draws_at(np.zeros((1, 1, len(model.origin))))


def short_chain(model: PreparedModel, seed: int, is_final: bool) -> xr.Dataset:
    """Rough draws. The mode alone would not do: a mixture's bulk can lie well away from it."""
    starts = model.starts(1, seed, 0.5)
    draws = max(_ROUGH_DRAWS, is_final * _DRAWS_PER_SLOPE * len(model.origin))
    trace, _ = model.sample(starts, seed=seed, compute=Compute(), draws=draws, **_SHORT_CHAIN)
    return trace.children["posterior"].to_dataset()
