"""One gauge's series from all its files, as depths in mm over intervals of time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrain.arrays import Floats, Ints
from bayesrain.errors import InputError
from bayesrain.io.gauges import counters, units
from bayesrain.io.gauges.pace import Pace, Paces
from bayesrain.io.gauges.series import DOUBT, Account, Series, grouped, seconds_in, when
from bayesrain.io.questions import Question
from bayesrain.io.tables.dates import DAY

#: The first and last time of each file.
type Spans = dict[str, tuple[int, int]]


@dataclass(frozen=True)
class Rows:
    """Depths, NaN where unknown, each of which fell in the `lengths` seconds up to its end."""

    ends: Ints
    lengths: Ints
    depths: Floats
    #: Pairs of times between which the gauge ran. What no row covers there was dry.
    runs: Ints
    #: The steps that the rows keep, and their phase. Rows at irregular times have no steps.
    steps: frozenset[int] = frozenset()
    phase: int = 0
    #: Whether each depth counts at its end, as a tip does, whatever the length of its row.
    at_end: bool = False
    #: Whether each depth fell evenly.
    even: bool = False


def gauge_rows(group: list[Series], paces: Paces, spans: Spans, account: Account) -> list[Rows]:
    """The rows of one gauge, apart for each kind of file that it has."""
    rows = []
    for own in grouped(group, lambda s: (s.even, s.layout.values, _is_regular(s, paces[s.stamps]))):
        if own[0].even:
            rows.append(_breakpoints(own, spans))
        elif own[0].layout.values == "cumulative":
            rows.append(_totals(own, paces, account))
        else:
            rows.append(_depths(own, paces, spans, account))
    return rows


def _is_regular(series: Series, pace: Pace) -> bool:
    return series.layout.values == "depths" and pace.ends is not None


def _mm(series: Series, lengths: Ints | None = None) -> Floats:
    """The values in mm. A rate needs the `lengths` of its rows."""
    unit = units.unit_in(series.layout.units or "")
    if unit and unit.per_seconds and lengths is not None:
        return series.values * lengths * (units.in_mm(series.layout) / unit.per_seconds)
    return series.values * units.in_mm(series.layout)


def _intervals(series: Series, pace: Pace, span: tuple[int, int]) -> tuple[Ints, Ints, Ints]:
    """Each row's end and length, and when the gauge ran: in its rows, and in gaps that are dry."""
    layout, unit = series.layout, units.unit_in(series.layout.units or "")
    late = layout.stamps == "start" and _is_regular(series, pace)
    ends: Ints
    if pace.ends is not None and layout.values == "depths":
        ends, lengths = pace.ends + pace.lengths * late, pace.lengths
        starts = ends - lengths
    elif unit and unit.per_seconds and not pace.steady:
        raise InputError(
            f"{series.source}: intensities ({unit.name}) at irregular times do not give depths. "
            "Give --period, the time for which each lasts, or export depths."
        )
    else:
        ends = series.stamps.seconds
        lengths = np.append(pace.step, np.diff(ends) - pace.absent)
        starts = ends - np.append(1, lengths[1:])
    if layout.absent == "dry" or layout.values == "tips":
        run = span[0] - (ends[0] - starts[0]), span[1]
        return ends, lengths, np.array([run]) + pace.step * late
    breaks = np.flatnonzero(pace.absent)
    if layout.dry_within and layout.absent is None:
        longest = 1.1 * seconds_in(layout.dry_within, "--dry-within")
        breaks = breaks[ends[breaks + 1] - ends[breaks] > longest]
    runs = np.column_stack([starts[np.append(0, breaks + 1)], ends[np.append(breaks, -1)]])
    return ends, lengths, runs


def _depths(group: list[Series], paces: Paces, spans: Spans, account: Account) -> Rows:
    """Rows that hold their own rain: at each step, at irregular times, or a tip each."""
    pace, are_tips = paces[group[0].stamps], group[0].layout.values == "tips"
    regular = _is_regular(group[0], pace)
    parts: list[tuple[Ints, Ints, Floats, Ints]] = []
    steps: set[int] = set()
    for each in group:
        own = paces[each.stamps]
        ends, lengths, runs = _intervals(each, own, spans[each.source])
        depths = _mm(each, lengths)
        if regular or (own.steady and not are_tips):
            steps.add(own.step)
        if regular and each.stamps.lengths is None:
            # Loggers may write less often when it is dry. That does not make the rain coarse.
            steps.update(np.unique(lengths[depths > 0]).tolist())
        # Where downloads of tips overlap, a later one adds only what is new.
        new = ~np.isin(ends, np.hstack([0, *(p[0] for p in parts)])) if are_tips else slice(None)
        parts.append((ends[new], lengths[new], depths[new], runs))
    columns = zip(*parts, strict=True)
    ends, lengths, depths, runs = map(np.concatenate, columns) if parts[1:] else parts[0]
    # Stamped only to the minute, tips share their times.
    if not (ends[1:] > ends[:-1]).all() and (not are_tips or (ends % 60).any()):
        depths = settle_repeats(ends, depths, group, account)
        ends, first = np.unique(ends, return_index=True)
        lengths = lengths[first]
    return Rows(ends, lengths, depths, runs, frozenset(steps), pace.phase, at_end=not regular)


def _totals(group: list[Series], paces: Paces, account: Account) -> Rows:
    """The rises of a running total. Rain that shows after a silence fell at some unknown time."""
    group = sorted(group, key=lambda each: each.stamps.seconds[0])
    gauge, layout, pace = group[0].gauge, group[0].layout, paces[group[0].stamps]
    parts = []
    for each in group:
        own = paces[each.stamps]
        times = own.ends if own.ends is not None and own.steady else each.stamps.seconds
        parts.append(np.column_stack([times, _mm(each).astype(float).round(5)]))
    readings = np.concatenate(parts)
    readings = np.unique(readings[np.isfinite(readings[:, 1])], axis=0)
    times, totals = readings[:, 0].astype(np.int64), readings[:, 1]
    if len(times) < 2:
        ends = group[0].stamps.seconds[:1]
        return Rows(ends, ends * 0 + 1, ends * np.nan, np.array([[ends[0] - 1, ends[0]]]))

    depths, resets = counters.rain_of(totals, times, (layout.wraps_at or 0) * units.in_mm(layout))
    account.count("Resets of the running total: {}.", resets, gauge)
    gaps, steady = np.diff(times), pace.steady
    dry = gaps[(depths == 0) & (gaps > 0)]
    # A logger that also reports when it is dry shows how long it may be silent while it works.
    beats = len(dry) >= max(20, len(gaps) / 20) and layout.absent != "dry"
    silent = gaps > (1.5 * pace.step if steady else 4 * np.quantile(dry, 0.9) if beats else np.inf)
    # A logger that starts again from zero in its next file was not running in between.
    opens_file = np.isin(times[1:], [part[0, 0] for part in parts[1:]])
    silent |= opens_file & (totals[1:] < totals[:-1]) & (not steady)
    lost = "Rain that fell at unknown times in gaps, and is left out: {} mm."
    account.count(lost, np.nansum(depths[silent]), gauge)
    account.count("Silences of the logger, which are missing: {}.", silent.sum(), gauge)
    stuck = counters.at_ceiling((totals / units.in_mm(layout)).round(2), times)[:-1]
    full = f"{DOUBT} The total ends stuck at what may be its ceiling, so {{}} readings are missing."
    account.count(full, stuck.sum(), gauge)
    depths[silent | stuck] = np.nan
    steps, runs = frozenset([pace.step] * steady), np.array([times[[0, -1]]])
    return Rows(times[1:], gaps, depths, runs, steps, pace.phase, at_end=True)


def _breakpoints(group: list[Series], spans: Spans) -> Rows:
    rows = [(s.stamps.seconds, s.stamps.lengths, _mm(s, s.stamps.lengths)) for s in group]
    ends, lengths, depths = np.unique(np.hstack([np.array(own) for own in rows]), axis=1)
    ends, lengths = ends.astype(np.int64), lengths.astype(np.int64)
    runs = np.column_stack([ends - lengths, ends])
    if group[0].layout.absent == "dry":
        first, last = int((ends - lengths * (depths > 0)).min()), int(ends.max())
        # A file of one event covers all its gauges. In a long record, each has its own years.
        for start, end in (spans[each.source] for each in group):
            first = min(start, first) if first - start < DAY else first
            last = max(end, last) if end - last < DAY else last
        runs = np.array([[first, last]])
    steps = frozenset(each.step for each in group if each.step)
    return Rows(ends, lengths, depths, runs, steps, even=True)


def settle_repeats(times: Ints, depths: Floats, group: list[Series], account: Account) -> Floats:
    """One depth for each distinct time, in order of time."""
    rows, gauge, rule = pd.Series(depths).groupby(times), group[0].gauge, group[0].layout.repeats
    low, high, sums = rows.min(), rows.max(), rows.sum(min_count=1)
    clash, repeated = high - low > 1e-4, len(times) - len(high)
    if rule == "sum":
        added = f"{DOUBT} Rows that --repeats sum added to another of their time: {{}}."
        account.count(added, repeated, gauge)
        return np.array(sums)
    if clash.any() and rule is None:
        one = clash.idxmax()
        raise _clash(group, one, (low[one], high[one]), len(high) / len(times))
    account.count("Repeated rows, counted once: {}.", repeated, gauge)
    account.count(f"Times with clashing values, settled as {rule!r}: {{}}.", clash.sum(), gauge)
    if rule not in ("first", "last"):
        return np.array(high.mask(clash))
    kept, left_out = rows.agg(rule), f"{DOUBT} --repeats {rule} left out {{}} mm of rain."
    account.count(left_out, (sums - kept)[clash].sum(), gauge)
    return np.array(kept)


def _clash(group: list[Series], time: int, mm: tuple[float, float], single: float) -> InputError:
    """Why one time may have two depths. `single` is the number of times over that of rows."""
    near = [s.source for s in group if np.abs(s.stamps.seconds - time).min() < DAY]
    sources = list(dict.fromkeys(near or [group[0].source]))[:2]
    text = f"{' and '.join(sources)}: gauge {group[0].gauge!r} has different values for "
    text += f"{when(time)} ({mm[0]:g} and {mm[1]:g} mm). "
    if single > 0.75:
        text += (
            "If summer time began or ended then, give --timezone: a place such as Europe/Rome if "
            "the file's clock changed too, or else an offset such as UTC+1. If not:"
        )
        return Question(text, [{"repeats": "missing"}])
    if len(sources) > 1:
        return InputError(
            f"{text}The files cover the same times. If they are different gauges, give each file "
            "its own name; if they are versions of one record, read only one."
        )
    return InputError(
        f"{text}Most times repeat, so something else tells the rows apart. Name the gauges' column "
        "with --gauge-column, or all the columns of the time with --time-column DATE,HOUR, or "
        "choose one kind of row with --where COLUMN=VALUE. If rows are tips, give --values tips."
    )
