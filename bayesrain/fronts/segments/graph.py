"""The hierarchical model of segments as a PyMC graph."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc_extras.prior import Prior

from bayesrain.arrays import Tensor
from bayesrain.fronts.form import shared_variables
from bayesrain.fronts.segments.coverage import end_probabilities, recorded_wet, source_hazard

DEFAULT_PRIORS = {
    "thinning": Prior("Beta", alpha=1.0, beta=2.0),
    "thinning_spread": Prior("LogNormal", mu=-0.9, sigma=0.6),
    "drift": Prior("Normal", mu=0.0, sigma=1.5),
    "drift_spread": Prior("LogNormal", mu=-0.5, sigma=0.6),
    "scatter": Prior("LogNormal", mu=0.2, sigma=0.7),
    "correlation": Prior("TruncatedNormal", mu=0.0, sigma=0.4, lower=-0.99, upper=0.99),
    "birth_rate": Prior("LogNormal", mu=-7.0, sigma=2.0),
    "birth_rate_spread": Prior("LogNormal", mu=-0.2, sigma=0.5),
    "miss_rate": Prior("Beta", alpha=2.0, beta=100.0),
    "false_alarm_rate": Prior("LogNormal", mu=-12.0, sigma=1.0),
}


def scale_matrix(scatter: Tensor, correlation: Tensor) -> Tensor:
    """The (..., 2, 2) matrix with standard deviations `scatter` (..., 2) and that correlation."""
    shape = np.eye(2) + correlation[..., None, None] * (1 - np.eye(2))
    return shape * scatter[..., :, None] * scatter[..., None, :]


def _coverage(given: Mapping[str, Tensor], shared: Mapping[str, Tensor], *steps: Tensor) -> Tensor:
    """The chance that a pixel of each group is recorded as wet, as (step, group)."""
    thinning, drift, births = (values[: given["wet"].shape[0]] for values in steps)
    scale = given["guide_scale"] + scale_matrix(shared["scatter"], shared["correlation"])
    ends = end_probabilities(given["offsets"], given["guide"] + drift, scale).T
    cover = pt.zeros_like(ends)[given["path_pixels"]].inc(ends[given["path_ends"]]).T
    hazard = pt.matvec(given["sources"], source_hazard(thinning[:, None], cover)) + births[:, None]
    return recorded_wet(hazard, shared["miss_rate"], shared["false_alarm_rate"])


def build_graph(priors: Mapping[str, Prior], data: Mapping[str, Any], room: int) -> pm.Model:
    """The model with `room` for transitions, of which `data` may fill only the first few."""
    with pm.Model(coords={"step": np.arange(1, room + 1), "axis": ["x", "y"]}) as model:
        given = {name: pm.Data(name, value) for name, value in data.items()}
        shared = shared_variables(priors, by_axis=("drift", "scatter"))

        def varying(name: str, centre: Tensor, link: Any, dims: tuple[str, ...]) -> Tensor:
            noise = pm.Normal(f"{name}_noise", dims=dims)
            values = link(centre + shared[f"{name}_spread"] * noise)
            return pm.Deterministic(f"step_{name}", values, dims=dims)

        by_step = (
            varying("thinning", pm.math.logit(shared["thinning"]), pt.sigmoid, ("step",)),
            varying("drift", shared["drift"], pt.as_tensor, ("step", "axis")),
            varying("birth_rate", pt.log(shared["birth_rate"]), pt.exp, ("step",)),
        )
        chance = _coverage(given, shared, *by_step)
        # Named, but too large to store at every draw.
        chance.name = "coverage"
        model.add_named_variable(chance)
        fit = given["wet"] * pt.log(chance) + given["dry"] * pt.log1p(-chance)
        pm.Potential("composite_likelihood", fit.sum())
    return model
