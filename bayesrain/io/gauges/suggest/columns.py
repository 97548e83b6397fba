"""The role of each column in a table of unknown layout: time, gauge, rain, flag or none."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrain.errors import InputError
from bayesrain.io.gauges import headings, stations, units
from bayesrain.io.gauges.headings import is_only, mentions
from bayesrain.io.gauges.layout import Layout
from bayesrain.io.gauges.series import Contents, Stamps
from bayesrain.io.gauges.suggest import flags, shapes
from bayesrain.io.gauges.suggest.times import find_times
from bayesrain.io.gauges.table import read_table, rows_where
from bayesrain.io.gauges.times import read_times
from bayesrain.io.questions import Answer, Question
from bayesrain.io.read_options import ReadOptions
from bayesrain.io.tables import Table, headers, listing, words
from bayesrain.io.tables.dates import DAY

#: The most columns or values that a question offers.
_OFFERED = 6
#: Rows enough to judge a column by.
_SAMPLE = 20_000


def read_unknown(table: Table, options: ReadOptions, contents: Contents) -> None:
    """Complete the user's layout from the table's headings, and read the table by it."""
    layout = Layout().under(options)
    table = shapes.with_units_in_captions(rows_where(table, layout.where))
    layout = replace(layout, time_column=tuple(find_times(table, layout)))
    table, quantity = _rows_of_rain(table, layout)
    table, layout = shapes.by_step(table, layout, contents)
    stamps, layout = shapes.with_spans(table, layout, read_times(table, layout))
    taken = {*layout.time_column, *options.exclude}
    spare = [column for column in table.columns if column not in taken]
    listed = [c for c in spare if table.has_header and _names_gauge(c, contents)]
    gauge = layout.gauge_column or (None if listed[1:] else _gauge_column(table, spare, contents))
    gauge = gauge and table.require(gauge)
    spare = [column for column in spare if column != gauge]
    measured = [c for c in spare if _measures(table, c) or c in listed[:50]]
    _require_one_row_a_time(table, layout, stamps, gauge, spare)

    rain = [each if each in table.cells else table.require(each) for each in layout.rain_column]
    rain = rain or _rain_columns(table, stamps, measured, [] if gauge else listed, gauge)
    if gauge and rain[1:]:
        raise InputError(f"{table.source} has gauges in {gauge!r}. Give only one --rain-column.")
    if not rain and layout.values != "tips" and any(map(table.varies, spare)):
        text = f"{table.source} has no column of amounts. Is each row one tip of the gauge?"
        raise Question(text, [{"values": "tips"}])
    layout = replace(layout, gauge_column=gauge, rain_column=tuple(rain))
    layout = flags.with_flags(table, layout if rain else replace(layout, values="tips"), spare)
    table = shapes.with_unit_of_rows(table, rain, quantity)

    # A lone column that is headed by no word for rain is headed by its gauge's name.
    named = len(rain) == 1 and not gauge and not options.rain_column and table.has_header
    named = named and (rain[0] in listed or not _says_amount(table, rain[0]))
    logger = [headers.split(line, table.delimiter) for line in table.preamble if "TOA5" in line]
    name = "".join(logger[0][1:2]) if logger else rain[0] if named else None
    found = read_table(table, layout, contents, name=name, stamps=stamps)
    others = set(measured) - set(rain)
    hints = tuple(sorted(units.in_titles(table.preamble)))
    plain = table.has_header and (not others or bool(listed and set(listed) <= set(rain)))
    contents.series[-len(found) :] = [
        replace(shapes.at_own_times(each), plain=plain, hints=hints) for each in found
    ]


def _rows_of_rain(table: Table, layout: Layout) -> tuple[Table, str]:
    """In a table with a row for each quantity: the rows of rain, and what it is called there."""
    column = table.find("variable", "parameter", "element", "quantity", "param")
    if column is None:
        return table, ""
    texts = table.cells[column].texts.tolist()
    rain = [t for t in texts if mentions(t, headings.RAIN) and not mentions(t, headings.ASIDE)]
    if len(rain) == 1:
        return rows_where(table, [f"{column}={rain[0]}"]), rain[0]
    if len(texts) == 1 and (layout.where or not mentions(texts[0], headings.OTHER)):
        return table, texts[0]
    text = f"{table.source}: which of {listing(texts)}, under {column!r}, is the rain?"
    raise Question(text, [{"where": [f"{column}={each}"]} for each in (rain or texts)[:_OFFERED]])


def _names_gauge(column: str, contents: Contents) -> bool:
    generic = mentions(column, headings.RAIN) and is_only(column, headings.RAIN, headings.AMOUNT)
    return not generic and contents.is_listed(units.without_unit(column))


def _gauge_column(table: Table, spare: list[str], contents: Contents) -> str | None:
    """The column that holds the names of listed gauges, or else is headed like gauges."""
    signs = {}
    for column in spare:
        texts, kind = table.cells[column].texts, table.kind(column)
        named = is_only(column, headings.GAUGE, headings.IDENTIFIER)
        named |= kind == "text" and mentions(column, headings.GAUGE)
        if not (named or kind == "text" or column == table.columns[0]):
            continue
        whole = kind == "number" and texts.str.fullmatch(r"\d*(\.0)?").all()
        if len(texts) > len(table) / 2 > 1 and (whole or len(table) > 20):
            continue
        if (kind == "text" or whole) and not mentions(column, headings.ASIDE):
            listed = sum(map(contents.is_listed, texts[:200])) > len(texts[:200]) / 2
            # Where two gauges share a name, their codes tell them apart.
            signs[column] = listed, named and mentions(column, headings.GAUGE), named, len(texts)
    best = max(signs, key=signs.__getitem__, default=None)
    return best if best and any(signs[best][:3]) else None


def _require_one_row_a_time(
    table: Table, layout: Layout, stamps: Stamps, gauge: str | None, spare: list[str]
) -> None:
    """Ask about any column that tells apart the rows of one gauge and time."""
    few = [c for c in spare if table.varies(c) and len(table.cells[c].texts) < len(table) / 2 + 1]
    few = [c for c in few if table.kind(c) == "text" or _holds_codes(table, c)]
    if not few or len(spare) < 2:
        return
    rows = pd.DataFrame({"time": stamps.seconds - np.nan_to_num(stamps.offsets)})
    rows["gauge"] = table.cells[gauge].codes if gauge else 0
    shared = np.flatnonzero(rows.duplicated(keep=False))[:_SAMPLE]
    rows = rows.iloc[shared]
    # The hour that repeats each autumn is no such case.
    nights = np.unique(rows["time"] // DAY)
    if len(shared) < len(table) / 4 and (np.diff(nights) > 300).all():
        return
    answers: list[Answer] = []
    for column in few:
        cells = table.cells[column]
        own = rows.assign(text=cells.codes[shared])
        most = 3 * rows.value_counts().max()
        if len(own) and own.duplicated().mean() < 0.1 and own["text"].nunique() <= most:
            common = np.argsort(-np.bincount(cells.codes), kind="stable")[:3]
            kinds = [{"where": [f"{column}={cells.texts[each]}"]} for each in common]
            names = [] if gauge else [{"gauge_column": column}]
            if table.kind(column) == "text":
                answers += [*names, *kinds]
            elif len(cells.texts) > 3 and not (stamps.seconds % DAY).any():
                answers += [{"time_column": ",".join([*layout.time_column, column])}]
            else:
                answers += [*kinds, *names]
    if answers:
        text = f"{table.source} has several rows for one time. What tells them apart?"
        raise Question(text, answers[: 2 * _OFFERED])


def _holds_codes(table: Table, column: str) -> bool:
    return not _says_amount(table, column) and bool(table.cells[column].texts.str.isdecimal().all())


def _measures(table: Table, column: str) -> bool:
    """Whether a column holds some measured quantity, rain or not."""
    kind, texts = table.kind(column), table.cells[column].texts
    bare = re.sub(r"[(\[].*|_(m|k?m|deg)$", "", column)
    placed = is_only(bare, *headings.PLACE) and (
        len(bare) > 1 or stations.coordinate_columns(table)
    )
    if column == "#" or placed or mentions(table.described(column), headings.ASIDE):
        return False
    if is_only(units.without_unit(column), headings.SUMMARY, headings.TIME) and table.columns[3:]:
        return is_only(column, headings.AMOUNT) and len(table.columns) < 5
    if kind == "text":
        # Words among numbers are faults to point at, and not a column of remarks.
        return any(headers.kind_of(text) == "number" for text in texts[:50])
    unnamed = table.has_header and re.fullmatch(r"column \d+|Unnamed: 0|(?i:index)", column)
    numbered = (unnamed or is_only(column, headings.IDENTIFIER)) and len(texts) == len(table)
    return kind in ("number", "blank") and not (numbered and texts.str.isdecimal().all())


def _says_rain(table: Table, column: str) -> bool:
    return mentions(table.described(column), headings.RAIN)


def _says_amount(table: Table, column: str) -> bool:
    """Whether a heading is a word for the values, and so no gauge's name."""
    bare = units.without_unit(column)
    generic = is_only(bare, headings.AMOUNT, headings.KIND, headings.FILLER) and len(bare) > 1
    return generic or bool(units.period_in(bare)) or _says_rain(table, column)


def _is_other(table: Table, column: str) -> bool:
    """Whether a column is like "Air temp (C)" or "Snow depth"."""
    bare = re.sub(r"[(\[].*", "", column)
    alone = mentions(bare, headings.OTHER_ALONE)
    alone &= is_only(bare, headings.OTHER_ALONE, headings.AMOUNT, headings.FILLER)
    other = alone or mentions(f"{column} {table.legend(column)}", headings.OTHER)
    other |= bool(re.search(r"[(\[].*(%|°|(?i:deg|w/m|hpa|m/s))", table.label(column)))
    return other and not _says_rain(table, column)


def _is_like_rain(table: Table, column: str) -> bool:
    """Whether values are often zero and seldom negative, or seldom fall, as a total does."""
    values = table.sample(column, np.arange(0, len(table), len(table) // _SAMPLE + 1))
    # Large negative numbers are codes for missing.
    values = values[values > -9]
    change = np.diff(values)
    steady = min(np.sum(change < 0), np.sum(change > 0)) <= len(change) / 20
    dry = np.sum(values == 0) > len(values) / 10 or len(values) < 50
    return bool(np.sum(values < 0) <= len(values) / 20 and (dry or steady))


def _rain_columns(
    table: Table,
    stamps: Stamps,
    measured: list[str],
    listed: list[str],
    gauge: str | None,
) -> list[str]:
    """The one column of rain or the column of each gauge, if the headings show which they are."""
    known = set(listed)
    maybe = [column for column in measured if column in known or not _is_other(table, column)]
    said = [column for column in maybe if _says_rain(table, column)]
    if listed:
        return said if known <= set(said) else maybe
    filled = [column for column in said if table.kind(column) != "blank"] or said
    # A unit of depth under another heading may mark a second gauge, or the true rain.
    rivals = not gauge and any(units.unit_in(table.label(c)) for c in maybe if c not in said)
    if len(filled) == 1 and not rivals:
        return filled
    used = [column for column in measured if table.kind(column) != "blank"]
    if not measured or (len(used) == 1 and used[0] in maybe and _says_amount(table, used[0])):
        return used
    # What is left of the table is gauges, unless something in it speaks of a weather station.
    unlike = [column for column in maybe[:50] if not _is_like_rain(table, column)]
    marked = {bool(units.unit_in(table.label(column))) for column in maybe}
    names = len(maybe) == len(measured) and not any(_says_amount(table, c) for c in maybe)
    names &= len(maybe) == 1 or (table.has_header and not gauge)
    if names and len(marked) == 1 and len(unlike) <= len(maybe[:50]) / 5:
        return maybe

    def demerit(column: str) -> tuple[bool | int, ...]:
        label = table.described(column)
        unit, period = units.unit_in(label), units.period_in(label) or 0
        cells, is_total = table.cells[column], mentions(column, headings.TOTAL)
        return (
            bool(cells.matches(cells.texts == "").mean() > 0.9),
            units.names_rate(label) or bool(unit and unit.per_seconds),
            not unit,
            column not in said and not _is_like_rain(table, column),
            not _says_amount(table, column),
            not table.varies(column),
            period > 1.5 * stamps.usual_gap and not is_total,
            is_total,
            period,
        )

    ranked = sorted((filled or maybe or measured)[:100], key=demerit)
    answers = [{"rain_column": [column]} for column in ranked[:_OFFERED]]
    each = said or maybe
    kinds = any(mentions(c, headings.KIND, headings.OTHER) or units.period_in(c) for c in each)
    if not gauge and 1 < len(each) <= 100 and not kinds and (said or maybe == measured):
        # "rain_A" and "rain_B" differ in one word.
        common = set.intersection(*(set(words(column)) for column in each))
        alike = common and all(len(set(words(column)) - common) == 1 for column in each)
        answers.insert(
            0 if alike and said and len(marked) == 1 else len(answers), {"rain_column": each}
        )
    text = f"{table.source}: which column{'' if said else ', if any,'} is the rain? "
    text += f"It has {listing(measured, 12)}."
    raise Question(text + " Name several if each is a gauge." * (not gauge), answers, firm=True)
