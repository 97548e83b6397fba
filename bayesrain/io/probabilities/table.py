"""Point probabilities in a table: a row per threshold, or a column per threshold or member."""

import re

import numpy as np
import pandas as pd

from bayesrain.arrays import Floats, Ints
from bayesrain.errors import InputError
from bayesrain.io import limits
from bayesrain.io.gauges.positions import read_sites
from bayesrain.io.gauges.series import Account
from bayesrain.io.probabilities.mosmix import ELEMENTS
from bayesrain.io.probabilities.point_forecast import (
    MAX_PROBABILITIES,
    STANDARD_THRESHOLDS,
    PointForecast,
    count_members,
)
from bayesrain.io.read_options import ReadOptions
from bayesrain.io.tables import Table, listing, words
from bayesrain.io.tables.columns import Column
from bayesrain.io.tables.numbers import MISSING_CODES

_MM_PER_UNIT = {"mm": 1.0, "cm": 10.0, "in": 25.4, "inch": 25.4, "inches": 25.4}
_MOSMIX_CODES = {code.lower(): mm for codes in ELEMENTS.values() for code, mm in codes.items()}
_THRESHOLD_HEADING = re.compile(
    r"(?:(?:probability|prob|pop|pr|p|threshold|thr|rain|precip|exceed|above|over|gt|ge|of|mm|x)"
    r"|[\s_(\[>=≥:-])*(\d+(?:[.,_p]\d+)?|\.\d+)[\s_]*(mm|cm|inches|inch|in)?"
    r"(?:pct|percent|[\s_()\[\]%])*"
)
_MEMBER_HEADING = re.compile(r"(member|mbr|ens|realization)[\s_]*\d+")


def _positions(table: Table, crs: str | None) -> tuple[Floats, Floats, str | None]:
    """Positions are spelled as in a table of gauges, but x and y need their system or unit."""
    sites = read_sites(table, ReadOptions(crs=crs), Account())
    x, y = np.array([(site.x, site.y) for site in sites]).T
    if sites[0].crs is None and not any("km" in words(table.label(c)) for c in table.columns):
        raise InputError(
            f"{table.source}: the system of its x and y is not known. Give --crs, such as "
            "EPSG:25832, or name them x_km and y_km if they are km on a plain grid."
        )
    if (blank := np.isnan(x + y)).any():
        raise InputError(f"{table.source}, line {table.lines[blank.argmax()]}: it has no position.")
    return x, y, sites[0].crs


def _numbers(table: Table, column: str) -> Floats:
    """Numbers that are not negative, with any percent sign dropped and sentinels as NaN."""
    cells = table.cells[column]
    bare = Column(cells.texts.str.replace(r"\s*%$", "", regex=True), cells.codes)
    values = table.with_columns({column: bare}).numbers(column)
    values[np.isin(values, MISSING_CODES)] = np.nan
    if (negative := values < -1e-6).any():
        raise table.error(int(negative.argmax()), column, "is negative. Leave it empty if missing.")
    return values.clip(0)


def _probabilities(
    table: Table, columns: list[str], percent: bool | None, notes: list[str]
) -> Floats:
    """The columns as fractions. They are percentages if they say so, or plainly must be."""
    values = np.column_stack([_numbers(table, column) for column in columns])
    above_one = values > 1 + 1e-6

    def refuse(faulty: np.ndarray, problem: str) -> None:
        if faulty.any():
            row, column = np.argwhere(faulty)[0]
            raise table.error(int(row), columns[column], problem)

    if percent is None:
        marked = any(re.search("%|pct|percent", table.label(name).lower()) for name in columns)
        cells = [table.cells[name] for name in columns]
        signs = np.column_stack([each.matches(each.texts.str.endswith("%")) for each in cells])
        if signs.any():
            refuse(~signs & (values > 0), "has no percent sign, as others do. Use one form.")
        percent = marked or bool(signs.any())
        if not percent and above_one.any():
            # A slip in a table of fractions must not turn the whole of it into percentages.
            if values[above_one].max() < 2 or above_one.sum() < 0.1 * (values % 1 > 0).sum():
                cure = "Correct it, or give --percent if all are percentages."
                refuse(above_one, f"is above 1, but the others look like fractions. {cure}")
            percent = True
            notes.append("The probabilities pass 1, so they were read as percentages.")
        elif not percent and (values == 1).any() and not (values % 1 > 0).any():
            notes.append("Every probability is 0 or 1. If 1 means 1%, give --percent.")
    values = values / (100 if percent else 1)
    refuse(values > 1 + 1e-6, "is more than certain. Correct it.")
    return values.clip(0, 1)


def _threshold_of(heading: str) -> float | None:
    heading = heading.lower()
    match = _THRESHOLD_HEADING.fullmatch(heading)
    if match is None:
        return _MOSMIX_CODES.get(heading)
    return float(re.sub("[,_p]", ".", match[1])) * _MM_PER_UNIT[match[2] or "mm"]


def _values(table: Table, percent: bool | None, notes: list[str]) -> tuple[Floats, Floats]:
    """Probabilities with a row for each of the table's, and thresholds that broadcast to them."""
    units = [f"threshold_{unit}" for unit in _MM_PER_UNIT]
    if column := table.find(*units, "threshold"):
        unit = next((w for w in words(table.label(column)) if w in _MM_PER_UNIT), "mm")
        thresholds = _numbers(table, column) * _MM_PER_UNIT[unit]
        if (blank := np.isnan(thresholds)).any():
            raise table.error(int(blank.argmax()), column, "is not a threshold. Give one in mm.")
        names = ("probability", "prob", "p", "probability_percent", "probability_pct", "percent")
        return _probabilities(table, [table.require(*names)], percent, notes), thresholds[:, None]
    if members := [name for name in table.columns if _MEMBER_HEADING.fullmatch(name.lower())]:
        notes.append(f"Probabilities were counted from {len(members)} members, taken as mm.")
        amounts = np.column_stack([_numbers(table, name) for name in members])
        return count_members(amounts), STANDARD_THRESHOLDS
    levels = {name: mm for name in table.columns if (mm := _threshold_of(name)) is not None}
    if not levels:
        raise InputError(
            f"{table.source} has no thresholds; its columns are {listing(table.columns)}. Give "
            "the columns threshold_mm and probability, or one for each threshold, like p_0.5."
        )
    for name, mm in levels.items():
        table.require(name)
        heading = name.lower()
        if re.search(r"(?<![\d.,_p])0\d|^p_?0\d", heading) and heading not in _MOSMIX_CODES:
            raise InputError(
                f"{table.source}: is the column {name!r} for {mm:g} mm? Write it like p_0.5."
            )
    if unread := [n for n in table.columns if n not in levels and re.search(r"\d", n)]:
        notes.append(f"These columns were not read as thresholds: {listing(unread)}.")
    return _probabilities(table, list(levels), percent, notes), np.array(list(levels.values()))


def _stations(table: Table, x: Floats, y: Floats) -> tuple[Ints, Ints, list[str] | None]:
    """Each row's station, each station's first row, and their names if the table has any."""
    column = table.find("station", "station_id", "id", "site", "name", "station_name", "location")
    keys = table.text(column) if column else x + 1j * y
    station, names = pd.factorize(keys)
    first = np.unique(station, return_index=True)[1]
    if column is None:
        return station, first, None
    moved = ~(np.isclose(x, x[first][station]) & np.isclose(y, y[first][station]))
    if moved.any():
        row = int(moved.argmax())
        problem = f"stands elsewhere on line {table.lines[first[station[row]]]}."
        raise table.error(row, column, f"{problem} Give each station one name and one place.")
    return station, first, list(names)


def read_probability_table(
    table: Table, *, crs: str | None, percent: bool | None, date_order: str | None
) -> PointForecast:
    """Arrange a table by time, station and threshold. Rows may repeat, but must not disagree."""
    notes = list(table.notes)
    x, y, crs = _positions(table, crs)
    values, levels = _values(table, percent, notes)
    station, first, names = _stations(table, x, y)
    times, step = None, np.zeros(len(table), dtype=int)
    if column := table.find("time", "valid_time", "datetime", "date_time", "timestamp", "date"):
        if (day := table.find("date")) and day != column and table.kind(column) == "clock":
            whole = Column.of(table.text(day) + " " + table.text(column))
            table = table.with_columns({column: whole})
        times, step = np.unique(table.times(column, date_order=date_order), return_inverse=True)
    thresholds, level = np.unique(levels.round(6), return_inverse=True)

    shape = (int(step.max()) + 1, len(first), len(thresholds))
    what = f"{table.source}: times by stations by thresholds"
    limits.require_within(np.prod(shape, dtype=float), MAX_PROBABILITIES, what, "Split the file.")
    known = np.isfinite(values)
    slots = np.ravel_multi_index((step[:, None], station[:, None], level), shape)[known]
    counts = np.bincount(slots, minlength=np.prod(shape))
    means = np.bincount(slots, values[known], len(counts)) / np.where(counts, counts, np.nan)
    # Without names, rows that disagree are stations in one place, which are averaged anyway.
    if names and (clash := np.abs(means[slots] - values[known]) > 1e-6).any():
        rows = np.nonzero(known)[0][slots == slots[clash.argmax()]]
        raise InputError(
            f"{table.source}, lines {table.lines[rows[0]]} and {table.lines[rows[-1]]}: station "
            f"{names[station[rows[0]]]!r} has two different probabilities for one threshold. "
            "Remove one, or tell them apart with a column named time."
        )
    names = names or [f"line {line}" for line in table.lines[first]]
    return PointForecast(
        means.reshape(shape), times, names, thresholds, x[first], y[first], crs, notes
    )
