"""The random sets of Cressie et al. (2012) on plain arrays, in pixels, with row 0 to the south."""

from bayesrain.fronts.boolean import BooleanDisks, estimate_moments
from bayesrain.fronts.segments.coverage import Transition, coverage, hitting
from bayesrain.fronts.segments.simulate import simulate_step
from bayesrain.fronts.sets import convex_hull, fatten, laslett_estimate

__all__ = [
    "BooleanDisks",
    "Transition",
    "convex_hull",
    "coverage",
    "estimate_moments",
    "fatten",
    "hitting",
    "laslett_estimate",
    "simulate_step",
]
