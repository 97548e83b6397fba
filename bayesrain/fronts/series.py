"""The series of sets X(t) in some weather, with what was known of it at each time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from bayesrain.arrays import Bools, Floats
from bayesrain.errors import InputError
from bayesrain.fronts.sets import carry, nearest_recorded
from bayesrain.fronts.tracking import Steering, motion_field
from bayesrain.fronts.weather import check_weather, on_grid, pixel_sizes, step_minutes

_DIMS = {
    "wet": ("time", "y", "x"),
    "known": ("time", "y", "x"),
    "scored": ("time", "y", "x"),
    "support": ("time", "y", "x"),
    "wind": ("time", "axis", "y", "x"),
    "steering": ("time",),
    "translation": ("time", "axis"),
    "guide": ("time", "axis"),
    "guide_scale": ("time", "axis", "other_axis"),
    "pixel_km": ("axis",),
}


@dataclass(frozen=True, kw_only=True)
class Sets:
    """A series of sets, in pixels and steps. What stands at a time was known at that time.

    Attributes
    ----------
    wet, known
        X(t), and which pixels were recorded. A missing pixel is as its neighbours are, or else as
        it was last seen.
    scored
        The pixels at which the transition that ends at this time can be judged.
    support
        C(t), from which the next set grows.
    wind
        (time, 2, y, x); zero where there is none.
    steering, translation
        How the grid as a whole was taken to move; zero for a support that is not tracked.
    guide, guide_scale
        The centre and scale matrix of the wind that the segments follow.
    pixel_km
        The median width and height of a pixel.
    """

    wet: Bools
    known: Bools
    scored: Bools
    support: Bools
    wind: Floats
    steering: Floats
    translation: Floats
    guide: Floats
    guide_scale: Floats
    pixel_km: Floats

    def __len__(self) -> int:
        return len(self.wet)

    def __getitem__(self, times: slice) -> Self:
        parts = {name: getattr(self, name)[times] for name in _DIMS if name != "pixel_km"}
        return type(self)(**parts, pixel_km=self.pixel_km)

    def motion(self, time: int) -> Floats:
        """The move (2, y, x) that took X(t) to a tracked support."""
        return motion_field(self.wind[time], self.steering[time], self.translation[time])

    def to_dataset(self) -> xr.Dataset:
        """The arrays with their dimensions' names."""
        arrays = {name: (dims, getattr(self, name)) for name, dims in _DIMS.items()}
        return xr.Dataset(arrays, {"axis": ["x", "y"], "other_axis": ["x", "y"]})

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Self:
        """Undo `to_dataset`."""
        return cls(**{name: dataset[name].values for name in _DIMS})


def strengths(weather: xr.Dataset, threshold: float | xr.DataArray) -> Iterator[Floats]:
    """How hard it rains at each time: r² / (r² + threshold²), over 1/2 in the set, or NaN."""
    rain = weather["rain"]
    levels = on_grid(xr.DataArray(threshold, name="threshold"), rain)
    for depth, level in zip(on_grid(rain, rain), levels, strict=True):
        with np.errstate(all="ignore"):
            strength = np.nan_to_num(1 / (1 + (level / depth.clip(min=0)) ** 2)).astype(np.float32)
        yield np.where(np.isfinite(depth + level), strength, np.nan)


def plain_sets(weather: xr.Dataset, threshold: float | xr.DataArray) -> Sets:
    """Threshold the rain (equation 10). Each set is its own support, and nothing moves.

    Parameters
    ----------
    weather
        `rain(time, y, x)` in mm per step and, optionally, `u` and `v` in km/h along the axes.
    threshold
        In mm per step: one number, or one for each pixel.
    """
    check_weather(weather)
    rain, sizes, hours = weather["rain"], pixel_sizes(weather), step_minutes(weather) / 60
    level = on_grid(xr.DataArray(threshold, name="threshold"), rain)
    depth = on_grid(rain, rain)
    known, wet = np.isfinite(depth) & np.isfinite(level), depth > level
    scored = np.zeros_like(known)
    for time in range(len(wet)):
        near, trust = nearest_recorded(wet[time], known[time])
        wet[time] = np.where(trust > 0, near, wet[time - 1] if time else False)
        scored[time + 1 : time + 2] = (trust > 0) & known[time + 1 : time + 2]
    if not scored.any():
        raise InputError("No pixel is recorded at two steps in a row, so there is nothing to fit.")

    wind = np.broadcast_to(np.float32(0), (len(wet), 2, *wet.shape[1:]))
    if "u" in weather:
        speeds = np.stack([on_grid(weather[name], rain) for name in "uv"], axis=1)
        # Pixels shrink to nothing at a pole, where any wind would cross the whole grid.
        moves = np.nan_to_num(speeds * hours / sizes.clip(min=1e-6))
        wind = moves.clip(-max(wet.shape[1:]), max(wet.shape[1:])).astype(np.float32)

    return Sets(
        wet=wet,
        known=known,
        scored=scored,
        support=wet,
        wind=wind,
        steering=np.zeros(len(wet)),
        translation=np.zeros((len(wet), 2)),
        guide=np.zeros((len(wet), 2)),
        guide_scale=np.zeros((len(wet), 2, 2)),
        pixel_km=np.median(sizes, axis=(1, 2)),
    )


def tracked(sets: Sets) -> Sets:
    """Make each support the set, moved as a whole as the sets have been moving up to then.

    Rain in a gap is carried through it.
    """
    steering, wet = Steering(sets.wet.shape[1:]), sets.wet.copy()
    rows: list[tuple[Bools, float, Floats]] = []
    for time, (known, wind) in enumerate(zip(sets.known, sets.wind, strict=True)):
        if time:
            unseen = nearest_recorded(wet[time], known)[1] == 0
            wet[time, unseen] = rows[-1][0][unseen]
            steering.learn(wet[time - 1 : time + 1], sets.scored[time], sets.wind[time - 1])
        move = steering.share, steering.translation
        rows.append((carry(wet[time], motion_field(wind, *move)), *move))
    support, shares, translations = map(np.array, zip(*rows, strict=True))
    return replace(sets, wet=wet, support=support, steering=shares, translation=translations)
