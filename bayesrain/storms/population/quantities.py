"""The figures that a fit reports, as variables of its graph: by type, and over all storms."""

from collections.abc import Iterator

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayesrain.arrays import Tensor
from bayesrain.cells import ops
from bayesrain.cells.parts.part import Parameter, Values
from bayesrain.storms.likelihood.per_storm.forecasts.moments import brake, closed_form_cells
from bayesrain.storms.population.hierarchy import Hierarchy
from bayesrain.storms.spec import DEPTH, Spec

#: What the moments say of a storm, whatever its parts. They take no prior.
DERIVED = (
    Parameter("mean_depth", "mm", "a storm's depth, on average over the plain", None),
    Parameter("depth_variance", "mm2", "the variance of that depth from place to place", None),
    Parameter("correlation_length", "km", "the distance over which depths are alike", None),
    Parameter("peak_rate", "mm/min", "the rain at a new cell's centre, after any limit", None),
    Parameter("cell_volume", "m3", "all the water that one cell brings", None),
)
# In cell radii. The trapezoidal rule on a logarithmic scale is exact to 0.1% for bell shapes.
_LOG_STEP = 0.4
_DISTANCES = np.exp(np.arange(-9, 13) * _LOG_STEP)
_HALVINGS, _NEWTON_STEPS = 10, 2


def derived_logs(spec: Spec, values: Values) -> list[Tensor]:
    """The logarithms of `DERIVED`, for storms of these `values` along one axis.

    Limits on the rain have no exact moments. Each is applied at the level at which a typical drop
    falls, which is good to about a tenth.
    """
    cells = closed_form_cells(spec, values)
    mean, variance = cells.mean("depth", np.inf), cells.variance("depth", np.inf)
    distances = _DISTANCES[:, None] * cells.cell_radius
    covariances = cells.covariance("depth", np.inf, np.inf, distances)
    # The radius of the disk whose area is the integral of the correlation, with jitter left out.
    squared = 2 * _LOG_STEP * (covariances * distances**2).sum(axis=0) / covariances[0]

    limits, heavy = ["saturation_rate", "limiting_rate"], mean + variance / mean
    alone = cells.cell_intensity / 4 * (1 + 1 / values.get("intensity_shape", 1.0))
    lasting = ops.sqrt(4 * np.pi * cells.time_variance())
    rate_gain, rate_slope = brake(
        alone + (heavy - 2 * alone / cells.decay_rate) / lasting, values, limits
    )
    total_gain, total_slope = brake(heavy * rate_gain, values, ["saturation_total"])
    gain = rate_gain * total_gain
    return [
        ops.log(mean * gain),
        ops.log(variance * (gain * rate_slope * total_slope) ** 2),
        ops.log(squared) / 2,
        ops.log(cells.cell_intensity * brake(cells.cell_intensity, values, limits)[0]),
        # A mm on a km² is 1,000 m³.
        ops.log(1000 * mean * gain / cells.cell_density),
    ]


def _median(centres: Tensor, spreads: Tensor, shares: Tensor) -> Tensor:
    """Of each column's mixture of normals, from (type, column) arrays and (type, 1) shares."""

    def excess(at: Tensor) -> Tensor:
        return (shares * pt.erf((at - centres) / (np.sqrt(2) * spreads))).sum(axis=0) / 2

    low, high = centres.min(axis=0), centres.max(axis=0)
    middle = (low + high) / 2
    for halving in range(_HALVINGS):
        middle -= pt.sign(excess(middle)) * (high - low) / 2 ** (halving + 2)
    # Bisection has no gradient, which the steps of Newton's method supply.
    middle = disconnected_grad(middle)
    for _ in range(_NEWTON_STEPS):
        heights = shares * pt.exp(-(((middle - centres) / spreads) ** 2) / 2) / spreads
        middle -= excess(middle) * np.sqrt(2 * np.pi) / (heights.sum(axis=0) + 1e-9)
    return middle


def _normals(hierarchy: Hierarchy) -> tuple[Tensor, Tensor]:
    """The (type, quantity) centres and spreads of the logs of the parameters and of `DERIVED`."""
    spec, own, size = hierarchy.spec, hierarchy.population, len(hierarchy.spec.names)
    means, covariances = own.means.mean(axis=0), own.covariances.mean(axis=0)
    # Each derived logarithm is close to linear, with slopes that are taken over a typical spread.
    nudges = np.vstack([np.zeros(size), np.eye(size), -np.eye(size)]) / 2
    logs = (means[:, None] + nudges).reshape((-1, size))
    derived = pt.stack(derived_logs(spec, spec.values(pt.exp(logs.T))), axis=1)
    both = pt.concatenate([logs, derived], axis=1).reshape((len(hierarchy.types), len(nudges), -1))
    slopes = both[:, 1 : size + 1] - both[:, size + 1 :]
    variances = (slopes[:, :, None] * covariances[..., None] * slopes[:, None]).sum(axis=(1, 2))
    return both[:, 0], pt.sqrt(pt.maximum(variances, 1e-12))


def _figures(hierarchy: Hierarchy) -> Iterator[tuple[str, str, Tensor]]:
    """Each name, unit and value. They are those at the mean of the covariates."""
    spec, types = hierarchy.spec, hierarchy.types
    centres, spreads = _normals(hierarchy)
    shares = pt.special.softmax(pt.log(hierarchy.population.shares).mean(axis=0), axis=0)[:, None]
    overall = centres[0] if len(types) == 1 else _median(centres, spreads, shares)
    between = centres - (shares * centres).sum(axis=0)
    pooled = pt.sqrt((shares * (spreads**2 + between**2)).sum(axis=0))

    quantities = [*(spec.parameters[name] for name in spec.names), *DERIVED]
    differ = {*hierarchy.varying, *(own.name for own in DERIVED)}
    kinds = list(enumerate(types)) if len(types) > 1 else []
    medians, by_type = pt.exp(overall), pt.exp(centres)
    for i, own in enumerate(quantities):
        yield own.name, own.unit, medians[i]
        for j, kind in kinds * (own.name in differ):
            yield f"{own.name}[{kind}]", own.unit, by_type[j, i]
    for j, kind in kinds:
        yield f"{kind}_share", "1", shares[j, 0]
    for i, own in enumerate(quantities):
        if own.name in (*hierarchy.varying, DERIVED[0].name):
            yield f"{own.name}_spread", "1", pooled[i]
            for j, kind in kinds:
                yield f"{own.name}_spread[{kind}]", "1", spreads[j, i]


def add_quantities(hierarchy: Hierarchy) -> dict[str, str]:
    """Add those that the graph lacks; returns the unit of all that the summary lists, in order."""
    graph, units = hierarchy.graph, {}
    own = [*hierarchy.free, *graph.deterministics]
    with graph:
        for name, unit, value in _figures(hierarchy):
            units[name] = unit
            if name not in graph.named_vars:
                pm.Deterministic(name, value)
    for variable in own:
        of_storms = "storm" in (graph.named_vars_to_dims.get(variable.name) or ())
        if not (of_storms or variable.name in hierarchy.means_to_draw):
            is_depth = variable.name.partition("[")[0] == DEPTH.name
            units.setdefault(variable.name, DEPTH.unit if is_depth else "1")
    return units
