"""A catchment as patches, and as its gauges show it."""

from dataclasses import dataclass

import numpy as np
import shapely
import xarray as xr
from scipy.spatial.distance import cdist
from shapely.geometry.base import BaseGeometry

from bayesrain.arrays import Floats
from bayesrain.design.fields import (
    MOST_PATCHES,
    gauge_spacing,
    km_outside,
    outline,
    patches,
    scatter,
)
from bayesrain.design.peaks import SITES, Reading
from bayesrain.errors import InputError
from bayesrain.io.limits import require_within
from bayesrain.io.polygons import Areas
from bayesrain.storms.ensemble import positions
from bayesrain.storms.fit import StormFit

MAX_PATCHES = 5000
_THIESSEN_POINTS = 1000


@dataclass(frozen=True)
class Catchment:
    """A polygon, in km on the gauges' axes, cut into patches."""

    shape: BaseGeometry
    centres: Floats
    shares: Floats

    def shift(self, storms: xr.Dataset) -> Floats:
        """The km by which to move the catchment for simulating it.

        The model's storms are alike everywhere, but only those that the gauges detect are kept.
        So that none is lost, a catchment whose middle is outside the network moves to its middle,
        or to the nearest gauge if the gauges enclose no ground.
        """
        away = positions(storms) - self.shares @ self.centres
        if shapely.MultiPoint(away).convex_hull.area < 1e-6:
            return np.asarray(away[np.linalg.norm(away, axis=1).argmin()])
        return np.zeros(2) if outline(storms).contains(self.shape.centroid) else away.mean(axis=0)

    def by_patches(self, first: int) -> Reading:
        """From points that are its patches, starting with the `first`."""
        return Reading.of(self.shares, first, min(len(self.shares), SITES))

    def by_gauges(self, storms: xr.Dataset) -> list[Reading]:
        """For each real storm, each place read from the nearest gauge that reported (Thiessen)."""
        distances = cdist(scatter(self.shape, _THIESSEN_POINTS), positions(storms))
        masks, which = np.unique(np.isfinite(storms["depth"].values), axis=0, return_inverse=True)
        nearest = (np.where(mask, distances, np.inf).argmin(axis=1) for mask in masks)
        shares = [np.bincount(owners) / len(owners) for owners in nearest]
        sites = SITES if any(np.count_nonzero(each) > 1 for each in shares) else 1
        readings = [Reading.of(each, sites=sites) for each in shares]
        return [readings[i] for i in which.ravel()]


def cut(areas: Areas, fit: StormFit, patch: float | None = None) -> dict[str, Catchment]:
    """Each area as patches of side `patch` km: by default, the scale of the fitted jitter."""
    if patch is not None and not patch > 0:
        raise InputError(f"--patch is the side of a patch in km, such as 1, not {patch:g}.")
    storms, radius = fit.storms, fit.group("posterior")["cell_radius"].median().item()
    side, catchments = patch or min(gauge_spacing(storms), radius), {}
    for name, shape in areas.project(storms.attrs.get("crs")).items():
        what = f"{areas.source}: catchment {name!r}"
        km_outside(shapely.get_coordinates(shape.convex_hull), storms, what)
        if patch:
            require_within(shape.area / patch**2, MAX_PATCHES, f"{what}: patches", "Raise --patch.")
        most = MAX_PATCHES if patch else MOST_PATCHES
        catchments[name] = Catchment(shape, *patches(shape, side, most))
    return catchments
