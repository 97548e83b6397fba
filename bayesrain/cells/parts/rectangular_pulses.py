"""Cells that rain steadily and then stop."""

import numpy as np

from bayesrain.cells.parts.part import Part, Values


class RectangularPulses(Part):
    """A constant intensity for a life of 1 / `decay_rate` (Jacobs et al. 1988, section 2)."""

    name = "rectangular_pulses"
    adds = "cells that rain steadily and then stop"

    def moments(self, values: Values) -> Values:
        return {"pulse": "rectangular"}

    def simulate(self, values: Values, rng: np.random.Generator) -> Values:
        return {"rectangular": 1.0}
