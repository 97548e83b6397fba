"""The supports C(t) in which segments start, and the wind that they follow."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayesrain.arrays import Bools, Floats
from bayesrain.errors import InputError
from bayesrain.fronts.segments.coverage import TAIL_DEGREES
from bayesrain.fronts.series import Sets, plain_sets, tracked
from bayesrain.fronts.sets import carry, convex_hull, fatten
from bayesrain.fronts.weather import on_grid

SUPPORTS = ("tracked", "hull", "set", "given")


def support_of(kind: str, wet: Bools, wind: Floats, motion: Floats) -> Bools:
    """C(t) for one set. Only "hull" reads `wind`, and only "tracked" has a `motion`."""
    return convex_hull(fatten(wet, wind)) if kind == "hull" else carry(wet, motion)


def student_fit(vectors: Floats) -> tuple[Floats, Floats]:
    """The centre and scale matrix of a bivariate Student-t, by EM. Stray winds weigh little."""
    if not len(vectors):
        return np.zeros(2), np.zeros((2, 2))
    weights = np.ones(len(vectors))
    for _ in range(25):
        centre = weights @ vectors / weights.sum()
        gaps = vectors - centre
        scale = (weights * gaps.T) @ gaps / weights.sum()
        distances = (gaps @ np.linalg.inv(scale + 1e-6 * np.eye(2)) * gaps).sum(axis=1)
        weights = (TAIL_DEGREES + 2) / (TAIL_DEGREES + distances)
    return centre, scale


def find_sets(weather: xr.Dataset, threshold: float | xr.DataArray, support: str) -> Sets:
    """`plain_sets` with one of `SUPPORTS`, which `FrontModel` describes."""
    sets = plain_sets(weather, threshold)
    if support == "tracked":
        return tracked(sets)
    supports, guide, guide_scale = sets.wet.copy(), sets.guide.copy(), sets.guide_scale.copy()
    for time, (wet, wind) in enumerate(zip(sets.wet, sets.wind, strict=True)):
        guide[time], guide_scale[time] = student_fit(wind[:, fatten(wet, wind)].T)
        supports[time] = support_of(support, wet, wind, sets.motion(time))
    if support == "given":
        if "support" not in weather:
            raise InputError('support="given" needs a variable support(time, y, x) in the data.')
        supports = on_grid(weather["support"], weather["rain"]).astype(bool)
    return replace(sets, support=supports, guide=guide, guide_scale=guide_scale)
