"""Gridded probabilities, or an ensemble to count them from, as stand-in stations."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from bayesrain.arrays import Floats, Ints
from bayesrain.errors import InputError
from bayesrain.io import limits
from bayesrain.io.coordinates import WGS84, project
from bayesrain.io.grids.fields import Field, Search
from bayesrain.io.grids.formats import find_fields
from bayesrain.io.grids.periods import Accumulation, Periods
from bayesrain.io.grids.place import Window
from bayesrain.io.grids.series import Series, best, runs
from bayesrain.io.grids.units import is_rate, mm_per_step
from bayesrain.io.polygons import Areas
from bayesrain.io.probabilities.point_forecast import (
    MAX_PROBABILITIES,
    STANDARD_THRESHOLDS,
    PointForecast,
    count_members,
)

#: A station stands for each square block of pixels, at least this many km wide, up to this many.
LEAST_BLOCK, MOST_BLOCKS = 8.0, 2000
#: Pixels farther than this from every area, in km, are not read.
MARGIN = 50.0
_PROBES = 150


def _centres(series: Series, rows: Ints, columns: Ints) -> tuple[Floats, Floats, str | None]:
    """Some pixels' coordinates, row by row, and their system. With none they are km."""
    grid = series.grid
    if grid.crs is None and (places := grid.positions(rows, columns)):
        return places[0].ravel(), places[1].ravel(), WGS84
    if grid.crs is None and grid.unit != "km":
        raise InputError(f"{series.label} has no place. Give its axes units, or a grid mapping.")
    x, y = np.reshape(np.meshgrid(grid.x[columns], grid.y[rows]), (2, -1))
    scale = grid.to_crs_units if grid.crs else 1
    return x * scale, y * scale, grid.crs.to_wkt() if grid.crs else None


def _near(series: Series, areas: Areas | None) -> Window:
    """The rows and columns that come near the areas, or that come nearest."""
    rows, columns = np.arange(len(series.grid.y)), np.arange(len(series.grid.x))
    if areas is None:
        return rows, columns
    steps = [-(-len(axis) // _PROBES) for axis in (rows, columns)]
    probes = rows[:: steps[0]], columns[:: steps[1]]
    gaps = areas.distances(*_centres(series, *probes)).reshape(len(probes[0]), -1)
    close = gaps <= gaps.min() + MARGIN

    def widen(chosen: np.ndarray, step: int, axis: Ints) -> Ints:
        padded = np.convolve(chosen, [1, 1])[1:]
        return np.flatnonzero(np.repeat(padded, step)[: len(axis)])

    return widen(close.any(axis=1), steps[0], rows), widen(close.any(axis=0), steps[1], columns)


def _blocks(x: Floats, y: Floats) -> tuple[Ints, float]:
    """Each pixel's block, and the blocks' width in km."""
    width = LEAST_BLOCK
    while True:
        column, row = ((axis - axis.min()) / width + 1e-3 for axis in (x, y))
        _, block = np.unique(row.astype(int) * 1_000_000 + column.astype(int), return_inverse=True)
        if block.max() < MOST_BLOCKS:
            return block, width
        width = np.ceil(width * max(1.05, np.sqrt(block.max() / MOST_BLOCKS)))


def _layers(fields: Sequence[Field], key: Callable[[Field], Hashable]) -> list[Series]:
    """A series for each member or threshold, all on one grid and one clock."""
    groups: dict[Hashable, list[Field]] = {}
    for field in fields:
        groups.setdefault(key(field), []).append(field)
    Series(fields)  # Refuses fields of different products.
    layers = [Series(sorted(own, key=_first_end)) for own in groups.values()]
    if any(not np.array_equal(layer.ends, layers[0].ends) for layer in layers):
        raise InputError(
            f"{layers[0].label}: its members or thresholds do not all have the same times. "
            "Give one whole run."
        )
    return layers


def _first_end(field: Field) -> tuple[int, ...]:
    return tuple(int(times[0]) for times in (field.ends, field.starts) if times is not None)


def _counted(members: Sequence[Series], periods: Periods, window: Window) -> Iterator[Floats]:
    """For each period, the (pixel, threshold) share of members above the standard thresholds."""
    table, minutes = periods.table, None
    if is_rate(periods.series.units):
        table, minutes = table.fillna({"length": 3600}), 60
    for run in runs(len(table), len(members) * len(window[0]) * len(window[1])):
        rain = [replace(periods, series=one).read(table[run], window, minutes) for one in members]
        for amounts in np.stack(rain, axis=-1):
            yield count_members(amounts.reshape(-1, len(members)))


def _exceeding(series: Series, frames: Ints, window: Window) -> Floats:
    values = series.read(frames, window) / (100 if series.units.lower() in ("%", "percent") else 1)
    if ((values < -1e-3) | (values > 1 + 1e-3)).any():
        raise InputError(
            f"{series.label} runs from {np.nanmin(values):g} to {np.nanmax(values):g}, so it is no "
            'probability. Set its units to "%" or its _FillValue, if those are wrong.'
        )
    below = series.first.threshold is not None and series.first.threshold.below
    return np.asarray(1 - values if below else values).clip(0, 1)


def _given(layers: Sequence[Series], frames: Ints, window: Window) -> Iterator[Floats]:
    """For each frame, the (pixel, layer) probabilities of exceeding."""
    for run in runs(len(frames), len(layers) * len(window[0]) * len(window[1])):
        for values in np.stack([_exceeding(one, frames[run], window) for one in layers], axis=-1):
            yield values.reshape(-1, len(layers))


def read_probability_grid(
    path: Path,
    *,
    variable: str | None,
    units: str | None,
    accumulation: Accumulation,
    near: Areas | None,
) -> PointForecast:
    """Make a station of each block of a grid's pixels."""
    fields = best(find_fields(path, Search(variable=variable, guess=True, chances=True)))
    fields = [replace(field, units=units or field.units) for field in fields]
    layers = _layers(fields, lambda field: (field.threshold, field.member))
    series, window = layers[0], _near(layers[0], near)
    x, y, crs = _centres(series, *window)
    if crs is not None:
        x, y, crs = project(x, y, crs)
    block, width = _blocks(x, y)

    stated = [layer.first.threshold for layer in layers if layer.first.threshold]
    if stated:
        exact = [each.value * mm_per_step(each.units, 60, f"{path}: threshold") for each in stated]
        levels = np.array([float(f"{mm:.5g}") for mm in exact])
        frames = series.distinct(series.ends, window, (-np.inf, np.inf))
        ends, chances, notes = series.ends[frames], _given(layers, frames, window), []
    else:
        levels, periods = STANDARD_THRESHOLDS, Periods.of(series, window, accumulation=accumulation)
        ends, chances = periods.table["end"].to_numpy(), _counted(layers, periods, window)
        notes = [f"Probabilities were counted from {len(layers)} members.", *periods.notes]
        if periods.table["length"].nunique() > 1:
            notes.append(
                "The steps differ in length, and each threshold is of its own step's rain."
            )
    if is_rate(stated[0].units if stated else series.units):
        notes.insert(0, "The file gives rates, so each threshold in mm stands for mm/h.")
    size = len(ends) * MOST_BLOCKS * len(levels)
    limits.require_within(size, MAX_PROBABILITIES, f"{path}: values", "Split the file.")
    pixels = pd.DataFrame({"x": x, "y": y})
    places = pixels.groupby(block).mean().to_numpy()
    if stated:
        means = np.array([pd.DataFrame(values).groupby(block).mean() for values in chances])
    else:
        # The counts at single pixels show how wide the members' patches are. Means would not.
        middles = ((pixels - places[block]) ** 2).sum(axis=1).groupby(block).idxmin().to_numpy()
        means, places = np.array([each[middles] for each in chances]), pixels.to_numpy()[middles]
    # Where each member has its own probabilities, they are averaged.
    thresholds, owners = np.unique(levels, return_inverse=True)
    means = np.stack(
        [means[..., owners == each].mean(axis=-1) for each in range(len(thresholds))], -1
    )

    if block.max() + 1 < len(block):
        taken = "mean" if stated else "middle pixel"
        notes.append(f"The {taken} of each block of pixels {width:g} km wide acts as a station.")
    x, y = places.T * (1 if crs is None else 1000)
    names = [f"block {number}" for number in range(1, len(x) + 1)]
    times = None if series.first.ends is None else series.real_dates(ends)
    return PointForecast(means, times, names, thresholds, x, y, crs, [*notes, *series.grid.notes])
