"""What the analytic moments predict of a detected storm's summaries: their centres and spreads."""

from collections.abc import Sequence

from bayesrain.arrays import Tensor
from bayesrain.cells import ops
from bayesrain.cells.parts.part import Values
from bayesrain.cells.storm_cells import StormCells
from bayesrain.storms.likelihood.per_storm.forecasts.geometry import Geometry
from bayesrain.storms.likelihood.per_storm.forecasts.timing import Timing
from bayesrain.storms.likelihood.per_storm.forecasts.totals import (
    Field,
    Forecast,
    Totals,
    mean_total,
    unevenness,
)
from bayesrain.storms.spec import Spec

#: The summaries that the moments speak of. The learned density predicts the others alone.
PREDICTED = ("mean_total", "variation", "variogram_near", "variogram_far", "duration", "peakiness")
_LEAST_VARIANCE = 1e-4


def closed_form_cells(spec: Spec, values: Values) -> StormCells:
    """The cells of storms with these `values`, less what their moments have no formula for."""
    arguments = spec.cell_arguments(values)
    # Together these need quadrature, too slow for the sampler. The learned density makes up for it.
    if "cells_per_cluster" in arguments:
        arguments.pop("radius_shape", None)
    return StormCells(**arguments)


def brake(rain: Tensor, values: Values, names: Sequence[str]) -> tuple[Tensor, Tensor]:
    """What a limit of one of these names leaves of `rain`, and the slope of that on log scales."""
    limits = [values[name] for name in names if name in values]
    if not limits:
        return 1.0, 1.0
    squared = 1 / (1 + rain / limits[-1])
    return ops.sqrt(squared), (1 + squared) / 2


def _forecasts(cells: StormCells, values: Values, network: Geometry) -> list[Forecast]:
    field, single = Field.of(cells, network), Field.of_single(cells, network)
    timing = Timing.of(cells, values, network)

    # The true rain of a typical storm among those that pass the threshold.
    offset = 0.9 * network.min_depth
    depth = ops.exp(mean_total(field.mean, field.scale, network).centre) + offset
    count = field.shape_given(depth)
    variation = (1 / field.common - 1) / count
    own = single.variance / field.variance / (1 + field.common * (count - 1))
    overlap = timing.overlap(own)

    # Saturation acts on the total at which a typical drop falls.
    heavy = depth * (1 + variation / 2)
    rate = heavy * overlap / network.step
    rate_gain, rate_slope = brake(rate, values, ["saturation_rate", "limiting_rate"])
    total_gain, total_slope = brake(heavy * rate_gain, values, ["saturation_total"])
    gain, slope = rate_gain * total_gain, rate_slope * total_slope
    saturates = not isinstance(slope, float) or slope < 1

    # The storm rule keeps one spell, and so fewer cells.
    spell = timing.spell(single, depth)
    total = mean_total(field.mean * gain * spell.share, field.scale * gain, network)
    variation /= spell.share
    recorded = ops.exp(total.centre) + offset
    totals = Totals(
        depth=recorded,
        doubt=total.variance * slope * (1 - offset / recorded) ** 2,
        # A power of the rain scales its small contrasts, and widens its lone cells.
        variation=variation * slope * (slope + variation) / (1 + variation),
        kurtosis=variation * (4 + 6 * variation) / (1 + variation),
        cells=count,
        widening=(1 + slope * variation) / (1 + variation) if saturates else 1,
    )
    overlap *= (1 - (1 - rate_slope) * (1 - overlap)) / (own + (1 - own) * spell.share)
    return [
        Forecast(total.centre, total.variance * slope),
        *unevenness(field, totals, network),
        spell.duration,
        timing.peakiness(overlap, own, totals),
    ]


def predict_summaries(spec: Spec, values: Values, network: Tensor) -> list[Tensor]:
    """The means of the `PREDICTED` summaries, and then the logs of their standard deviations.

    They are those of detected storms with these parameters, on a network's `geometry`.
    """
    cells = closed_form_cells(spec, values)
    centres, variances = zip(*_forecasts(cells, values, Geometry.read(network)), strict=True)
    return [*centres, *(ops.log(variance + _LEAST_VARIANCE) / 2 for variance in variances)]
