"""What every reader of point probabilities returns, before positions are put on a plane."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayesrain.arrays import Floats

#: The thresholds of Kriesche et al. (2015), in mm, at which ensemble members are counted.
STANDARD_THRESHOLDS = np.array([0.1, 0.2, 0.3, 0.5, 0.7, 1, 2, 3, 5, 10, 15])
MAX_THRESHOLDS = 200
#: Times by stations by thresholds. An operational MOSMIX file has about 17 million.
MAX_PROBABILITIES = 200_000_000


@dataclass(frozen=True)
class PointForecast:
    """Probabilities, from 0 to 1 or NaN, by time, station and threshold (mm).

    `x` and `y` are in the units of `crs`, or in km where that is None. A file that gives no time
    has one entry on the first axis, and None for `times`.
    """

    probability: Floats
    times: NDArray[np.datetime64] | None
    stations: list[str]
    thresholds: Floats
    x: Floats
    y: Floats
    crs: str | None
    notes: list[str]


def count_members(amounts: Floats) -> Floats:
    """The share of members, on the last axis, above each of the `STANDARD_THRESHOLDS`."""
    members = np.isfinite(amounts).sum(axis=-1, keepdims=True)
    above = np.stack([(amounts > level).sum(axis=-1) for level in STANDARD_THRESHOLDS], axis=-1)
    return np.asarray(above / np.where(members, members, np.nan))
