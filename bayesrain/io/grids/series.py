"""The frames of one variable across files: choosing the variable, and reading its values."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from bayesrain.arrays import Floats, Ints
from bayesrain.errors import InputError
from bayesrain.io.files import decoding
from bayesrain.io.grids.fields import REAL_CALENDAR, Field
from bayesrain.io.grids.place import Grid, Window, block_mean
from bayesrain.io.grids.units import same_unit

EPOCH = "seconds since 1970-01-01"
_BLOCK_VALUES = 20_000_000


def best(fields: Sequence[Field]) -> list[Field]:
    """The fields of the best-ranked variable."""
    first = min(fields, key=lambda field: (field.rank, field.name))
    rivals = {field.name for field in fields if field.rank == first.rank}
    if first.role == "rain" and len(rivals) > 1:
        raise InputError(
            f"{first.source}: the rain could be any of {', '.join(sorted(rivals))}. "
            "Name one with --variable (variable= in Python)."
        )
    return [field for field in fields if field.name == first.name]


def _grid_of(field: Field) -> Grid:
    with decoding(field.source, "its grid"):
        return field.grid()


def _span(indices: Ints) -> tuple[slice, slice | Ints]:
    """The slice that covers some indices, and where they lie in it. Slices read far faster."""
    low, steps = int(indices.min()), set(np.diff(indices).tolist())
    within = slice(None, None, -1 if steps == {-1} else 1)
    is_run = steps <= {1} or steps == {-1}
    return slice(low, int(indices.max()) + 1), within if is_run else indices - low


def runs(count: int, values: int) -> Iterator[slice]:
    """Runs of `count` frames, of so many `values` each, that are short enough to bound memory."""
    length = max(1, _BLOCK_VALUES // values)
    return (slice(first, first + length) for first in range(0, count, length))


class Series:
    """The frames of one variable, numbered in the files' order.

    `starts` and `ends` are seconds since 1970, rounded to a multiple of `precision`. Frames that
    have no dates all end at 0.
    """

    def __init__(self, fields: Sequence[Field], precision: int = 1) -> None:
        self.fields, self.first = fields, fields[0]
        self.units, self.label = self.first.units, f"{self.first.source}: {self.first.name}"
        for field in {(f.grid_key, f.calendar, f.units): f for f in fields}.values():
            agreements = {
                "grid": field.grid_key == self.first.grid_key or self.grid.matches(_grid_of(field)),
                "calendar": field.calendar == self.first.calendar,
                "units": same_unit(field.units, self.units),
            }
            if not all(agreements.values()):
                raise InputError(
                    f"{field.name} differs in its {min(agreements, key=agreements.__getitem__)} "
                    f"between {self.first.source} and {field.source}. Give files of one product."
                )

        def joined(times: list[Ints]) -> Ints:
            return np.asarray((np.concatenate(times) + precision // 2) // precision * precision)

        ends = [np.zeros(1, np.int64) if field.ends is None else field.ends for field in fields]
        starts = [field.starts for field in fields if field.starts is not None]
        self.ends = joined(ends)
        self.starts = joined(starts) if len(starts) == len(fields) else None
        self._owners = np.repeat(np.arange(len(fields)), [len(each) for each in ends])

    @classmethod
    def dated(cls, fields: Sequence[Field], units: str | None = None, precision: int = 1) -> Self:
        """The best-ranked variable, which must have dates. `units` replace its own."""
        chosen = [replace(field, units=units or field.units) for field in best(fields)]
        for field in chosen:
            if field.ends is None:
                raise InputError(
                    f"{field.source}: {field.name} has no dates. Give its time coordinate units "
                    'such as "hours since 2021-07-15", or an image a name such as 202107150600.tif.'
                )
        return cls(chosen, precision)

    def notes(self, found: Sequence[Field]) -> list[str]:
        """What was taken for the rain, and which of the files `found` to have rain lack that."""
        notes = [f"Rain is {self.first.name}, in {self.units}."]
        others = {field.source for field in found if field.role == "rain"}
        if unused := sorted(others - {field.source for field in self.fields}):
            more = f" and {len(unused) - 1} more" * (len(unused) > 1)
            notes.append(f"Not used, for want of {self.first.name}: {unused[0]}{more}.")
        return notes

    @cached_property
    def grid(self) -> Grid:
        """The grid that all the frames share."""
        return _grid_of(self.first)

    def read(self, frames: Ints, window: Window, coarsen: int = 1) -> Floats:
        """Those frames' values in a window of the grid, read in blocks to bound memory."""
        result = np.empty([len(frames), *(len(at) // coarsen for at in window)], np.float32)
        (rows, in_rows), (columns, in_columns) = map(_span, window)
        block = max(1, _BLOCK_VALUES // ((rows.stop - rows.start) * (columns.stop - columns.start)))
        owners = self._owners[frames]
        numbers = frames - self._owners.searchsorted(owners)
        for owner in np.unique(owners):
            field, own = self.fields[owner], np.flatnonzero(owners == owner)
            blocks = (numbers[own] - numbers[own].min()) // block
            for places in (own[blocks == each] for each in np.unique(blocks)):
                span, in_span = _span(numbers[places])
                with decoding(field.source, field.name):
                    stored = field.read(span, rows, columns)[in_span][:, in_rows][..., in_columns]
                values = field.packing.unpack(stored, self.units if field.role == "rain" else "")
                result[places] = block_mean(values, coarsen)
        return result

    def distinct(self, keys: Ints, window: Window, period: tuple[float, float]) -> Ints:
        """A frame for each distinct row of `keys`, in order. Repeats in `period` must agree."""
        _, firsts, groups = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        checked = np.flatnonzero((self.ends >= period[0]) & (self.ends <= period[1]))
        for repeat in np.setdiff1d(checked, firsts):
            pair = np.array([firsts[groups[repeat]], repeat])
            one, other = self.read(pair, window)
            if not np.allclose(one, other, rtol=1e-3, atol=0, equal_nan=True):
                sources = {self.fields[owner].source for owner in self._owners[pair]}
                raise InputError(
                    f"{' and '.join(sorted(sources))}: {self.first.name} has two different fields "
                    f"for {self.when(self.ends[repeat])}. Give one run and one ensemble member."
                )
        return firsts

    def dates(self, seconds: Any) -> Any:
        """Times as datetime64, or as cftime dates in a model's own calendar."""
        if self.first.calendar == REAL_CALENDAR:
            return np.asarray(seconds, np.int64).astype("datetime64[s]")
        return cftime.num2date(seconds, EPOCH, self.first.calendar)

    def real_dates(self, seconds: Ints) -> np.ndarray:
        """Times as datetime64, which a model's 30 February is not."""
        dates = self.dates(seconds)
        try:
            return np.array(dates if dates.dtype.kind == "M" else dates.astype(str), "M8[ns]")
        except ValueError:
            raise InputError(
                f"{self.label}: its times are not all dates of the ordinary calendar. Convert "
                'them, as xarray\'s convert_calendar("standard", align_on="year") does.'
            ) from None

    def when(self, seconds: Any) -> str:
        """One time, for a message."""
        return str(self.dates(seconds))[:16].replace("T", " ")

    def span(self) -> str:
        """The first and last time, for a message."""
        return f"{self.when(self.ends.min())} to {self.when(self.ends.max())}"

    def period(self, start: Any, end: Any) -> tuple[float, float]:
        """The times that the user gave, in seconds. An end that is a bare date keeps its day."""
        whole_day = isinstance(end, str) and len(end.strip()) in (8, 10)
        return (
            self._moment(start, "--start") if start else -np.inf,
            self._moment(end, "--end") + 86_399 * whole_day if end else np.inf,
        )

    def _moment(self, time: Any, option: str) -> float:
        calendar = self.first.calendar
        try:
            if calendar == REAL_CALENDAR:
                return float(pd.to_datetime(time, format="ISO8601", utc=True).timestamp())
            date = xr.date_range(str(time).removesuffix("Z"), periods=1, calendar=calendar)[0]
            return float(cftime.date2num(date, EPOCH, calendar))
        except (ValueError, TypeError):
            raise InputError(
                f"{option} must look like 2021-07-15 or 2021-07-15T06:00, and be a time of the "
                f"{calendar} calendar, which {time!r} is not."
            ) from None
