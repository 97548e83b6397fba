"""Breakpoints, which give the depth wherever the intensity changes: USDA's and KINEROS2's."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrain.arrays import Floats, Ints
from bayesrain.errors import InputError
from bayesrain.io.gauges import units
from bayesrain.io.gauges.layout import Layout
from bayesrain.io.gauges.series import Account, Contents, Series, Stamps
from bayesrain.io.gauges.stations import plain_name
from bayesrain.io.gauges.table import rows_where
from bayesrain.io.gauges.times import read_times
from bayesrain.io.tables import Sheet, Table, dates, parse_table

_OUTAGE = re.compile(
    r"Gage (\S+) was turned off (\d+/\d+/\d+)(?: and was turned back on (\d+/\d+/\d+))?", re.I
)
_FOREVER = 2**40
_BLOCK = re.compile(r"^[ \t]*BEGIN\b(.*)\n((?s:.*?))(^[ \t]*END\b|\Z)", re.I | re.M)


def kineros(sheet: Sheet, layout: Layout, contents: Contents) -> None:
    """Read one event: a block for each gauge, with minutes and either depths or intensities."""
    text = sheet.content.decode()
    start = _event_start(
        text[: text.upper().find("BEGIN ")], sheet.source, layout, contents.account
    )
    unit, places = None, []
    for number, block in enumerate(_BLOCK.finditer(text), 1):
        name = re.sub(r"(?i)^\s*GAU?GE\b|!.*", "", block[1]).strip() or str(number)
        place = f"{sheet.source}, gauge {name!r}"
        body = re.sub(r"!.*", "", block[2])
        tags = {k.upper(): v for k, v in re.findall(r"(\w+)\s*=\s*([^\s,]+)", body)}
        heading = re.search(r"(?im)^\s*TIME[\s,]+(DEPTH|INTENSITY)(.*)", block[2])
        if heading is None or not block[3]:
            raise InputError(
                f"{place} lacks its END or its TIME DEPTH line. Is the file cut short?"
            )
        minutes, values = _pairs(re.sub(r"!.*", "", block[2][heading.end() :]), tags, place)
        if heading[1].upper() == "DEPTH":
            depths = np.diff(values, prepend=values[0])
        else:
            depths = np.append(0, values[:-1] * np.diff(minutes) / 60)
        if (depths < 0).any() or (np.diff(minutes) < 0).any():
            raise InputError(f"{place}: its times or depths go down. Correct them.")
        unit = units.stated(re.sub(r"/\w+", "", heading[2]), ())
        ends = start + np.rint(minutes * 60).astype(int)
        lengths = np.diff(minutes, prepend=minutes[0])
        own = replace(layout.meaning(), units=unit)
        contents.series.append(_series(name, sheet.source, ends, lengths, depths, own))
        places.append((name, tags.get("X", ""), tags.get("Y", "")))

    # KINEROS2 works wholly in metric or in English units, so inches go with feet.
    length = {"in": " (ft)", "mm": " (m)"}.get(unit or "", "")
    if any(place[1] for place in places):
        columns = zip(("gauge", f"x{length}", f"y{length}"), zip(*places, strict=True), strict=True)
        contents.stations.append(Table.of(sheet.source, dict(columns)))


def _pairs(text: str, tags: dict[str, str], place: str) -> tuple[Floats, Floats]:
    rows = [line.replace(",", " ").split() for line in text.splitlines() if "=" not in line]
    rows = [row for row in rows if row]
    for row in rows:
        if len(row) != 2 or not all(re.fullmatch(r"\d+\.?\d*|\.\d+", cell) for cell in row):
            raise InputError(f"{place}: {' '.join(row)!r} is not a time and an amount. Correct it.")
    if not rows or tags.get("N", str(len(rows))) != str(len(rows)):
        raise InputError(f"{place} has {len(rows)} rows, but N = {tags.get('N')}. Correct it.")
    minutes, values = np.array(rows, dtype=float).T
    return minutes, values


def _event_start(comments: str, source: str, layout: Layout, account: Account) -> int:
    """The format has no clock, but its comments often give the date, month first, and the time."""
    date = re.search(r"\d+[/-]\d+[/-]\d+", comments)
    clock = re.search(r"\d\d?:\d\d", comments)
    if date:
        text = f"{date[0]} {clock[0] if clock else ''}".strip()
        order = layout.date_order or "mdy"
        start = dates.parse_time(text, order).seconds[0]
        if np.isfinite(start):
            account.say_of(source, f"Minutes count from {text!r} ({order}), in the comments.")
            return int(start)
    account.say_of(source, "It gives no date, so minutes count from 1970-01-01 00:00.")
    return 0


def usda(sheet: Sheet, layout: Layout, contents: Contents) -> None:
    """Read rows of gauge, an event's start, minutes since then, and the event's depth so far."""
    table = rows_where(parse_table(sheet), layout.where)
    gauge, elapsed, depth = (table.require(name) for name in ("gage", "duration", "depth"))
    title = "\n".join(table.preamble)
    if "breakpoint" in title.lower():
        layout = Layout(date_order="mdy").under(layout)
    rows = pd.DataFrame(
        {
            "gauge": [plain_name(name) for name in table.text(gauge)],
            "start": read_times(table, layout).seconds,
            "minutes": table.numbers(elapsed),
            "depth": table.numbers(depth),
        }
    )
    for key, column in (("minutes", elapsed), ("depth", depth)):
        if (faulty := ~(rows[key] >= 0)).any():
            raise table.error(int(faulty.argmax()), column, "is no breakpoint. Remove the event.")
    rows = rows.drop_duplicates().sort_values(list(rows.columns))
    steps = rows.groupby(["gauge", "start"])[["minutes", "depth"]].diff()
    steps = steps.fillna(rows[["minutes", "depth"]])
    if (falls := steps["depth"] < 0).any():
        raise table.error(falls.idxmax(), depth, "is less than earlier in its event. Correct it.")

    stated = replace(layout.meaning(), units=units.stated(table.label(depth), table.preamble))
    for name, own in rows.groupby("gauge"):
        ends = own["start"].to_numpy() + np.rint(own["minutes"].to_numpy() * 60).astype(int)
        minutes, depths = steps.loc[own.index].to_numpy().T
        outages = [
            (_midnight(off), _midnight(on) + dates.DAY if on else _FOREVER)
            for which, off, on in _OUTAGE.findall(title)
            if which == name
        ]
        each = _series(str(name), table.source, ends, minutes, depths, stated)
        contents.series.append(replace(each, outages=np.array(outages, int).reshape(-1, 2)))
        contents.account.count("Stated outages, which are missing: {}.", len(outages), str(name))


def _midnight(date: str) -> int:
    seconds = dates.parse_time(date, "mdy").seconds[0]
    if np.isnan(seconds):
        raise InputError(f"{date!r}, above the rain, is not a month, day and year. Correct it.")
    return int(seconds)


def _series(
    gauge: str, source: str, ends: Ints, minutes: Floats, depths: Floats, layout: Layout
) -> Series:
    """A series of `depths`, each of which fell evenly in the `minutes` before its end."""
    lengths = np.maximum(np.rint(minutes * 60), 1).astype(int)
    return Series(gauge, source, Stamps(ends, lengths=lengths), depths, "depth", layout, even=True)
