"""Cells of many sizes."""

import numpy as np

from bayesrain.cells.parts.part import Parameter, Part, Values, log_normal


class RandomRadius(Part):
    """1/D² is gamma from cell to cell (Rodriguez-Iturbe and Eagleson 1987, equation 44)."""

    name = "random_radius"
    adds = "cells of many sizes"
    mends = ("correlation_near",)
    parameters = (
        Parameter("radius_variation", "1", "how much cells differ in size", log_normal(0.3, 0.8)),
    )

    def moments(self, values: Values) -> Values:
        # The variation is the squared coefficient of variation of 1/D², raised a little.
        return {"radius_shape": 1 + 1 / values["radius_variation"]}

    def simulate(self, values: Values, rng: np.random.Generator) -> Values:
        return self.moments(values)
