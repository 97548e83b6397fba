"""A catchment as patches, and as its gauges show it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import shapely
import xarray as xr
from scipy.spatial.distance import cdist
from shapely.geometry.base import BaseGeometry

from bayesrain.arrays import Floats, Ints
from bayesrain.design.climate import Climate
from bayesrain.design.fits import FEW_GAUGES
from bayesrain.design.frequency import Ranked
from bayesrain.design.places import (
    MOST_PATCHES,
    gauge_spacing,
    km_outside,
    outline,
    patches,
    scatter,
)
from bayesrain.design.record import clock_of
from bayesrain.design.series import Events, Series
from bayesrain.errors import InputError
from bayesrain.io.limits import require_within
from bayesrain.io.polygons import Areas
from bayesrain.storms.ensemble import positions
from bayesrain.storms.fit import StormFit

#: The statistics of a catchment's rain, and the words for each.
STATISTICS = {"point": "at a point", "average": "on average", "anywhere": "anywhere"}
#: A statistic, and a duration in minutes.
type Key = tuple[str, float]
MAX_PATCHES = 5000
#: Of a cell. Few gauges say so little of it that their fit's median differs from seed to seed.
_USUAL_RADIUS_KM = 3.0
_THIESSEN_POINTS = 1000
_TOLERABLE_OUTSIDE = 0.05


@dataclass(frozen=True)
class Catchment:
    """A polygon, in km on the gauges' axes, cut into patches."""

    shape: BaseGeometry
    centres: Floats
    shares: Floats
    #: The share of it that lies nearest to each gauge (Thiessen).
    gauge_shares: Floats

    @classmethod
    def of_gauges(cls, storms: xr.Dataset) -> Self:
        """The gauges themselves, each counting alike."""
        shares = np.full(storms.sizes["gauge"], 1 / storms.sizes["gauge"])
        return cls(outline(storms), positions(storms), shares, shares)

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

    def gauges_inside(self, storms: xr.Dataset) -> int:
        """How many gauges stand in it."""
        return int(shapely.intersects_xy(self.shape, *positions(storms).T).sum())

    def notes(self, name: str, storms: xr.Dataset) -> Iterator[str]:
        """Cautions if the network does not cover or resolve it."""
        network, shape = outline(storms), self.shape
        if (outside := shape.difference(network).area / shape.area) > _TOLERABLE_OUTSIDE:
            away = shape.distance(network)
            where = f"{name} lies {away:.1f} km" if away else f"{outside:.0%} of {name} lies"
            yield f"{where} outside the gauge network, and is given the network's climate."
        if shape.area > 1.5 * network.area:
            yield (
                f"{name} is larger than the network. The model's storms have no edge, so its "
                "average depths and areal reduction factors are likely too high."
            )
        if len(self.shares) == 1:
            yield (
                f"{name} is smaller than the gauges resolve, so it counts as one point, with "
                "no areal reduction. A smaller --patch would divide it."
            )
        if not self.gauges_inside(storms):
            yield f"{name} holds no gauge, so the record's values are the nearest gauges'."


def gauge_shares(shape: BaseGeometry, storms: xr.Dataset) -> Floats:
    """The share of a shape that lies nearest to each gauge."""
    nearest = cdist(scatter(shape, _THIESSEN_POINTS), positions(storms)).argmin(axis=1)
    return np.asarray(np.bincount(nearest, minlength=storms.sizes["gauge"]) / len(nearest))


def cut(areas: Areas, fit: StormFit, patch: float | None = None) -> dict[str, Catchment]:
    """Each area as patches of side `patch` km: by default, the scale of the fitted jitter."""
    if patch is not None and not patch > 0:
        raise InputError(f"--patch is the side of a patch in km, such as 1, not {patch:g}.")
    storms, radius = fit.storms, fit.group("posterior")["cell_radius"].median().item()
    if storms.sizes["gauge"] < FEW_GAUGES:
        radius = _USUAL_RADIUS_KM
    side, catchments = patch or min(gauge_spacing(storms), radius), {}
    for name, shape in areas.project(storms.attrs.get("crs")).items():
        what = f"{areas.source}: catchment {name!r}"
        km_outside(shapely.get_coordinates(shape.convex_hull), storms, what)
        if patch:
            require_within(shape.area / patch**2, MAX_PATCHES, f"{what}: patches", "Raise --patch.")
        centres, shares = patches(shape, side, MAX_PATCHES if patch else MOST_PATCHES)
        catchments[name] = Catchment(shape, centres, shares, gauge_shares(shape, storms))
    return catchments


def read_events(
    series: Series, shares: Floats, minutes: Floats, storms: Sequence[Ints], most: int = MAX_PATCHES
) -> dict[Key, Ranked]:
    """A catchment's events, dated by their last steps, as if the `series` were one year.

    Parameters
    ----------
    shares
        The share of the catchment that each of the `series`' places stands for.
    minutes
        Durations, of which the last is infinity: the whole of each storm.
    storms
        Each storm's first step, and the step after its last.
    most
        Depths at a point are pooled over no more places than this.
    """
    series, shares = series._replace(rain=series.rain[:, shares > 0]), shares[shares > 0]
    some = slice(None, None, -(-len(shares) // most))
    points = series._replace(rain=series.rain[:, some])
    mean = series._replace(rain=series.rain @ shares[:, None].astype(np.float32))
    totals = series.within(*storms)
    found = [
        (points.events(minutes[:-1]), totals[:, some], shares[some] / shares[some].sum()),
        (mean.events(minutes[:-1]), totals @ shares[:, None], np.ones(1)),
        (series.events_anywhere(minutes[:-1]), totals.max(axis=1, keepdims=True), np.ones(1)),
    ]
    return {
        (statistic, duration): Ranked.of(each.depths, weights[each.places], each.ends)
        for statistic, (events, whole, weights) in zip(STATISTICS, found, strict=True)
        for duration, each in zip(
            minutes, [*events, Events.of_storms(storms[1] - 1, whole)], strict=True
        )
    }


def recorded_events(climate: Climate, catchment: Catchment, minutes: Floats) -> dict[Key, Ranked]:
    """The record's own events, as the catchment's gauges show them."""
    record, starts = climate.record, clock_of(climate.storms, "start")
    spans = starts, starts + climate.storms["step_count"].values
    seen = read_events(record.series, catchment.gauge_shares, minutes, spans)
    return {
        key: Ranked.of(depths, shares * record.yearly(ends), ends)
        for key, (depths, shares, ends) in seen.items()
    }
