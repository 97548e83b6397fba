"""Passing through a long record in blocks that fit in memory, with spikes taken out."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from scipy import ndimage

from bayesrain.arrays import Bools, Floats, Ints
from bayesrain.errors import InputError

MM_PER_HOUR = 1 / 60  # in mm/min
_BLOCK_VALUES, _HELD_VALUES = 4_000_000, 40_000_000
# No radar pixel truly holds more than this; hail and clutter do.
_MOST_RAIN = 500 * MM_PER_HOUR
_LEAST_SPIKE, _SPIKE_RATIO = 10 * MM_PER_HOUR, 10.0
_NEIGHBOURS = np.array([(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j]).T


@dataclass(frozen=True)
class Geometry:
    """A record's pixel centres in km, minutes between frames, and minutes that a frame averages."""

    x: Floats
    y: Floats
    step: float
    interval: float

    @classmethod
    def of(cls, rain: xr.DataArray) -> Self:
        """The geometry of a record from `read_radar`, or of a selection from one."""
        is_record = isinstance(rain, xr.DataArray) and rain.dims == ("time", "y", "x")
        if not (is_record and "step" in rain.attrs and rain.attrs.get("units") == "mm/min"):
            raise InputError("Give rain(time, y, x) as read_radar returns it; it takes arrays too.")
        gaps = np.diff(rain["time"].values) / np.timedelta64(1, "m")
        axes = [rain[name].values.astype(float) for name in "xy"]
        even = all(len(a) > 2 and a[1] > a[0] and np.allclose(np.diff(a, 2), 0) for a in axes)
        if not (even and rain.size and np.allclose(gaps, rain.attrs["step"], atol=0.02)):
            raise InputError("This selection is empty or uneven. Pass it through read_radar again.")
        return cls(axes[0], axes[1], float(rain.attrs["step"]), float(rain.attrs["interval"]))

    @property
    def pixel(self) -> Floats:
        """A pixel's width and height in km."""
        return np.array([self.x[1] - self.x[0], self.y[1] - self.y[0]])

    @property
    def origin(self) -> Floats:
        """The centre of the south-west pixel."""
        return np.array([self.x[0], self.y[0]])

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return len(self.y), len(self.x)


@dataclass(frozen=True)
class View:
    """Where a cell could be seen in each frame: clear of the edge and of missing data."""

    geometry: Geometry
    bits: Ints

    @staticmethod
    def pack(frames: Floats) -> Ints:
        """The `bits` of some frames. A few lost pixels don't hide a cell."""
        seen = ndimage.uniform_filter(np.isfinite(frames), (1, 5, 5), np.float32, mode="constant")
        return np.packbits(seen > 0.82, axis=-1)

    def holds(self, frames: Ints, points: Floats) -> Bools:
        """Whether each point (x, y in km) is in view in its frame."""
        # The outer pixels are never in view, so they stand for all that lies beyond.
        places = np.round((points - self.geometry.origin) / self.geometry.pixel)
        column, row = places.clip(0, np.array(self.geometry.shape[::-1]) - 1).astype(int).T
        within = frames.clip(0, len(self.bits) - 1)
        seen = self.bits[within, row, column // 8] >> (7 - column % 8) & 1
        return np.asarray((seen == 1) & (within == frames))

    def wait(self, frames: Ints, points: Floats, shifts: Floats, way: int, most: int) -> Ints:
        """In how many frames, forwards or backwards, each moving point is next in view; 0 if it
        is not within the `most`."""
        lags = way * np.arange(1, most + 1)
        seen = np.array([self.holds(frames + lag, points + lag * shifts) for lag in lags])
        return np.where(seen.any(axis=0), seen.argmax(axis=0) + 1, 0)

    def why_hidden(self, frames: Ints, points: Floats) -> np.ndarray:
        """For each point "record", "edge" or "missing", or "" if it is in view."""
        places = np.round((points - self.geometry.origin) / self.geometry.pixel)
        at_edge = ((places < 2) | (places > np.array(self.geometry.shape[::-1]) - 3)).any(axis=1)
        cases = [self.holds(frames, points), (frames < 0) | (frames >= len(self.bits)), at_edge]
        return np.select(cases, ["", "record", "edge"], "missing").astype(object)


def remove_spikes(frames: Floats) -> Ints:
    """Mark spikes as missing, in place, and count them in each frame.

    A spike is over 500 mm/h, or over 10 mm/h and ten times all but two of its neighbours.
    """
    time, row, column = np.nonzero(frames > _LEAST_SPIKE)
    padded = np.pad(frames, ((0, 0), (1, 1), (1, 1)), constant_values=np.nan)
    around = padded[time, row + 1 + _NEIGHBOURS[0, :, None], column + 1 + _NEIGHBOURS[1, :, None]]
    third = -np.sort(-around, axis=0)[2]
    values = frames[time, row, column]
    spike = (values > _MOST_RAIN) | (values > _SPIKE_RATIO * third)
    frames[time[spike], row[spike], column[spike]] = np.nan
    return np.bincount(time[spike], minlength=len(frames))


def clean_frames(rain: xr.DataArray) -> Floats:
    """Read a short selection, with spikes marked as missing."""
    frames = np.array(rain.values, np.float32)
    remove_spikes(frames)
    return frames


def spans(rain: xr.DataArray, multiple: int = 1) -> Iterator[slice]:
    """Runs of frames that fit in memory, each a whole `multiple` of frames but the last."""
    count = rain.sizes["time"]
    length = multiple * max(1, _BLOCK_VALUES * count // (rain.size * multiple))
    return (slice(first, min(first + length, count)) for first in range(0, count, length))


def held_if_small(rain: xr.DataArray) -> xr.DataArray:
    """The record in memory, if it is small, so that each pass does not decode its files again."""
    Geometry.of(rain)
    if rain.size > _HELD_VALUES:
        return rain
    values = np.empty(rain.shape, np.float32)
    for span in spans(rain):
        values[span] = rain[span].values
    return rain.copy(deep=False, data=values)
