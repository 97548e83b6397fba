"""The files of loggers, and of the Storm Water Management Model."""

import re
from dataclasses import replace

import numpy as np

from bayesrain.io.gauges.layout import Layout
from bayesrain.io.gauges.series import Contents
from bayesrain.io.gauges.table import read_table, rows_where
from bayesrain.io.gauges.times import read_times
from bayesrain.io.tables import Sheet, parse_table
from bayesrain.io.tables.dates import DAY


def alert(sheet: Sheet, layout: Layout, contents: Contents) -> None:
    """Flood-warning gauges: a running total at each tip, and at a slow beat while it is dry."""
    names = ("sensor", "month", "day", "year", "hour", "minute", "second", "total")
    table = parse_table(replace(sheet, names=names))
    read_table(table, Layout(time_column=names[1:7]).under(layout), contents)


def hobo(sheet: Sheet, layout: Layout, contents: Contents) -> None:
    """A count at each tip, among rows of other events that leave it empty."""
    table = parse_table(sheet)
    # Serial numbers in the headings would set the downloads of one gauge apart.
    cells = {re.sub(r",? (units )?\(LGR.*", "", name): own for name, own in table.cells.items()}
    own = Layout(time_column=table.columns[1], rain_column="Event")
    read_table(replace(table, cells=cells), own.under(layout), contents)


def swmm(sheet: Sheet, layout: Layout, contents: Contents) -> None:
    """A station, the start of an interval, and its rain. The step is the longest that all fit."""
    names = ("station", "year", "month", "day", "hour", "minute", "rain")
    content = re.sub(rb"(?m)^[ \t]*;.*", b"", sheet.content)
    table = rows_where(parse_table(replace(sheet, content=content, names=names)), layout.where)
    layout = replace(layout, time_column=names[1:6])
    stamps = read_times(table, layout)
    step = np.gcd.reduce(stamps.seconds - stamps.seconds[0], initial=DAY)
    read_table(table, layout, contents, stamps=stamps, step=f"{step}s")
