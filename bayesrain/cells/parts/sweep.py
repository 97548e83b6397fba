"""Births that sweep across the area."""

from bayesrain.cells.parts.part import Parameter, Part, log_normal


class Sweep(Part):
    """A cell is born later, the farther it lies along the storm's heading. Totals don't change."""

    name = "sweep"
    adds = "births that sweep across the area"
    mends = ("plane_share",)
    parameters = (
        Parameter(
            "sweep_slowness",
            "min/km",
            "delay of births per km along the sweep",
            log_normal(1.5, 1.0),
        ),
    )
