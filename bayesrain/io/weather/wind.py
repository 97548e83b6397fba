"""Choosing a level of wind, and bringing it to the times and the grid of the rain."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
from scipy import ndimage

from bayesrain.arrays import Floats, Ints
from bayesrain.errors import InputError
from bayesrain.io.grids.fields import Field, Level
from bayesrain.io.grids.place import Window
from bayesrain.io.grids.series import Series, runs
from bayesrain.io.grids.units import convert
from bayesrain.io.weather.grid import Mesh

_WITHOUT = "or give --no-wind"
_FASTEST_KM_H = 1000


def choose_level(winds: Sequence[Field], wanted: float | None) -> Level:
    """The level that has both components and is `wanted`, or else is nearest to 700 hPa."""
    eastward, northward = ({f.level for f in winds if f.role == role} for role in "uv")
    levels = sorted(eastward & northward)
    if not levels:
        raise InputError(
            f"{winds[0].source}: the wind {winds[0].name} has no other component at its level. "
            f"Add that file, {_WITHOUT}."
        )
    matches = [level for level in levels if wanted is None or np.isclose(level.value, wanted)]
    best = min(matches, key=Level.from_steering_level, default=None)
    if best is None or (len(matches) > 1 and np.isinf(best.from_steering_level())):
        raise InputError(
            f"{winds[0].source}: the wind is at {', '.join(map(str, levels))}. "
            "Choose one with --level, near 700 hPa if you can."
        )
    return best


def _latest_frames(series: Series, rain: Series, ends: Ints, window: Window) -> Ints:
    """For each step of rain, the last wind at or before its end: later winds are not yet known."""
    if series.first.calendar != rain.first.calendar:
        raise InputError(
            f"{series.label} has the {series.first.calendar} calendar, but {rain.label} has the "
            f"{rain.first.calendar} calendar. Give rain and wind of one run, {_WITHOUT}."
        )
    frames = series.distinct(series.ends, window, (-np.inf, ends[-1]))
    times = series.ends[frames]
    latest = np.searchsorted(times, ends, side="right") - 1
    own_step = np.median(np.diff(times)) if len(times) > 1 else 1
    stale = (latest < 0) | (ends - times[latest] >= own_step)
    if stale.any():
        raise InputError(
            f"The times do not match: {series.label} runs from {series.span()} and has no wind for "
            f"the rain of {rain.when(ends[stale][0])} ({rain.first.source}). Give wind for every "
            f"step, narrow the period with --start and --end, {_WITHOUT}."
        )
    return frames[latest]


def _filled(frame: Floats) -> Floats:
    """Winds are missing under mountains and at a model's rim; the nearest one stands in."""
    missing = ~(np.abs(frame) < _FASTEST_KM_H)
    if not missing.any():
        return frame
    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    return np.asarray(frame[tuple(nearest)])


def read_component(series: Series, rain: Series, grid: Mesh, ends: Ints) -> Floats:
    """What one component adds to the wind along the x and y of `grid`: (2, time, y, x) in km/h."""
    window = series.grid.window(None, series.label)
    own = Mesh.of(series, window)
    places, nearest = own.locate(grid)
    limits = np.reshape([len(own.y), len(own.x)], (2, 1, 1))
    if (own.lon is None) != (grid.lon is None) or (places < -1).any() or (places > limits).any():
        raise InputError(
            f"The grids do not match: {series.label} spans {series.grid.extent()}, and "
            f"{rain.label} {rain.grid.extent()}. Crop the rain with --lonlat-box, {_WITHOUT}."
        )
    factor = convert(series.first.units, "km/h", series.label)
    speeds = np.empty((len(ends), *places.shape[1:]), dtype=np.float32)
    frames = _latest_frames(series, rain, ends, window)
    blocks = (series.read(frames[run], window) for run in runs(len(ends), len(own.y) * len(own.x)))
    for time, (speed, stored) in enumerate(zip(speeds, chain.from_iterable(blocks), strict=True)):
        frame = _filled(stored * factor)
        if not (np.abs(frame) < _FASTEST_KM_H).all():
            raise InputError(
                f"{series.label} is missing everywhere at {rain.when(ends[time])}. "
                f"Narrow the period with --start and --end, {_WITHOUT}."
            )
        ndimage.map_coordinates(frame, places, speed, order=1, mode="nearest")
    direction = own.directions(series.first.along_grid)["uv".index(series.first.role)][nearest]
    shares = (grid.directions(along_grid=True) * direction).sum(axis=-1).astype(np.float32)
    return np.asarray(shares[:, None] * speeds)
