"""Cells that are more or less alike in strength."""

from bayesrain.cells.parts.part import Parameter, Part, Values, log_normal


class GammaIntensities(Part):
    """Centre intensities are gamma, where the papers' are exponential."""

    name = "gamma_intensities"
    adds = "cells that are more or less alike in strength"
    mends = ("largest_total",)
    parameters = (
        Parameter(
            "intensity_shape", "1", "above 1, cells are more alike in strength", log_normal(2, 1.0)
        ),
    )

    def moments(self, values: Values) -> Values:
        return {"intensity_shape": values["intensity_shape"]}
