"""What one fit's rounds hand on to another's, on the same network.

Most simulations go to finding the posterior and to measuring slopes there, and both carry over. The
statistics' means do not: they follow a record's seasons, terrain and missing gauges.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from bayesrain.arrays import Floats
from bayesrain.storms.likelihood.training import Normal
from bayesrain.storms.matching.linear import Linear
from bayesrain.storms.matching.statistics import Statistics


def _or(known: xr.DataArray, otherwise: Floats) -> Floats:
    return np.where(known.isnull(), otherwise, known)


@dataclass(frozen=True)
class Earlier:
    """Arrays are labelled, since a later fit may have other covariates."""

    data: xr.Dataset

    @classmethod
    def of(
        cls, statistics: Statistics, linear: Linear, posterior: Normal, names: list[str],
        coordinates: list[str],
    ) -> Self:  # fmt: skip
        """`names` label the statistics, and `coordinates` the population's terms."""
        arrays = {
            "centre": ("summary", statistics.centre),
            "scale": ("summary", statistics.scale),
            "thresholds": (("depth", "level"), list(statistics.thresholds.values())),
            "slopes": (("statistic", "coordinate"), linear.slopes),
            "noise": (("coordinate", "other"), linear.noise),
            "weight": linear.weight,
            "mean": ("coordinate", posterior.mean),
            "covariance": (("coordinate", "other"), posterior.covariance),
        }
        labels = {"statistic": names, "coordinate": coordinates, "other": coordinates}
        return cls(xr.Dataset(arrays, labels | {"depth": list(statistics.thresholds)}))

    def statistics(self, own: Statistics) -> Statistics:
        """`own`, with the scales and thresholds for which the slopes hold."""
        thresholds = dict(zip(own.thresholds, self.data["thresholds"].values, strict=True))
        centre, scale = self.data["centre"].values, self.data["scale"].values
        return replace(own, centre=centre, scale=scale, thresholds=thresholds)

    def start(self, own: Normal, coordinates: list[str]) -> Normal:
        """The earlier posterior, filled out from `own`."""
        known = self.data.reindex(coordinate=coordinates, other=coordinates)
        return Normal(_or(known["mean"], own.mean), _or(known["covariance"], own.covariance))

    def slopes(self, own: Linear, names: list[str], coordinates: list[str], share: float) -> Linear:
        """`own`, with the earlier slopes, which keep this `share` of their weight."""
        known = self.data.reindex(statistic=names, coordinate=coordinates, other=coordinates)
        weight = share * known["weight"].item()
        # Where a slope is lent to itself, pooling must not take it for a second measurement.
        again = np.diag(np.diag(own.noise)) * (1 + 2 * own.weight / weight)
        slopes, noise = _or(known["slopes"], own.slopes), _or(known["noise"], again)
        return own._replace(slopes=slopes, noise=noise, weight=weight)
