"""One gauge's series from all its files, as depths in mm over intervals of time."""

from dataclasses import dataclass

import numpy as np

from bayesrain.arrays import Floats, Ints
from bayesrain.errors import InputError
from bayesrain.io.gauges import counters, units
from bayesrain.io.gauges.pace import Pace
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


def pace_of(series: Series) -> Pace:
    """The pace of a series whose meaning is settled."""
    assert series.pace is not None
    return series.pace


def gauge_rows(group: list[Series], spans: Spans, account: Account) -> list[Rows]:
    """The rows of one gauge, apart for each kind of file that it has."""

    def kind(series: Series) -> str:
        regular = pace_of(series).ends is not None and series.layout.values == "depths"
        return "even" if series.even else "regular" if regular else str(series.layout.values)

    readers = {"regular": _regular, "cumulative": _totals, "even": _breakpoints}
    return [readers.get(kind(own[0]), _log)(own, spans, account) for own in grouped(group, kind)]


def _mm(series: Series, lengths: Ints | None = None) -> Floats:
    """The values in mm and in order of time. A rate needs the `lengths` of its rows."""
    values, unit = series.values[series.stamps.order], units.unit_in(series.layout.units or "")
    if unit and unit.per_seconds and lengths is not None:
        return values * lengths * (units.in_mm(series.layout) / unit.per_seconds)
    return values * units.in_mm(series.layout)


def _runs(series: Series, ends: Ints, lengths: Ints, spans: Spans) -> Ints:
    """When the gauge ran: during its rows, and in whatever gaps the layout says are dry."""
    layout, breaks = series.layout, np.flatnonzero(pace_of(series).absent)
    if layout.absent == "dry" or layout.values == "tips":
        first, last = spans[series.source]
        late = pace_of(series).step * (layout.stamps == "start" and layout.values == "depths")
        return np.array([[first + late - lengths[0], last + late]])
    if layout.dry_within and layout.absent is None:
        longest = 1.1 * seconds_in(layout.dry_within, "--dry-within")
        breaks = breaks[ends[breaks + 1] - ends[breaks] > longest]
    firsts = np.append(0, breaks + 1)
    return np.column_stack([ends[firsts] - lengths[firsts], ends[np.append(breaks, -1)]])


def _regular(group: list[Series], spans: Spans, account: Account) -> Rows:
    parts, steps, phase = [], set(), pace_of(group[0]).phase
    for each in group:
        pace = pace_of(each)
        assert pace.ends is not None
        ends = pace.ends + pace.lengths if each.layout.stamps == "start" else pace.ends
        depths = _mm(each, pace.lengths)
        steps.add(pace.step)
        if each.stamps.lengths is None and np.ptp(pace.lengths):
            # Loggers may write less often when it is dry. That does not make the rain coarse.
            steps.update(np.unique(pace.lengths[depths > 0]).tolist())
        parts.append((ends, pace.lengths, depths, _runs(each, ends, pace.lengths, spans)))
    columns = zip(*parts, strict=True)
    ends, lengths, depths, runs = parts[0] if len(parts) == 1 else map(np.concatenate, columns)
    if not (ends[1:] > ends[:-1]).all():
        order = np.argsort(ends, kind="stable")
        first, depths = settle_repeats(ends[order], depths[order], group, account)
        ends, lengths = ends[order][first], lengths[order][first]
    return Rows(ends, lengths, depths, runs, frozenset(steps), phase)


def _log(group: list[Series], spans: Spans, account: Account) -> Rows:
    """Depths at irregular times. Where downloads overlap, a later one adds only what is new."""
    parts: list[tuple[Ints, Ints, Floats]] = []
    runs = []
    for each in sorted(group, key=lambda each: each.stamps.seconds.min()):
        pace, times = pace_of(each), each.stamps.seconds[each.stamps.order]
        unit = units.unit_in(each.layout.units or "")
        if unit and unit.per_seconds and pace.steadiness < 0.8:
            raise InputError(
                f"{each.source}: intensities ({unit.name}) at irregular times do not give depths. "
                "Give --period, the time for which each lasts, or export depths."
            )
        lengths = np.append(pace.step, np.diff(times) - pace.absent)
        new = ~np.isin(times, np.concatenate([times[:0], *(part[0] for part in parts)]))
        parts.append((times[new], lengths[new], _mm(each, lengths)[new]))
        runs.append(_runs(each, times, np.append(1, lengths[1:]), spans))
    times, lengths, depths = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(times, kind="stable")
    times, lengths, depths = times[order], lengths[order], depths[order]
    # Stamped only to the minute, tips share their times.
    if group[0].layout.values != "tips" or (times % 60).any():
        first, depths = settle_repeats(times, depths, group, account)
        times, lengths = times[first], lengths[first]
    pace = pace_of(group[0])
    steady = pace.steadiness >= 0.8 and group[0].layout.values == "depths"
    steps = frozenset([pace.step] * steady)
    return Rows(times, lengths, depths, np.concatenate(runs), steps, pace.phase, at_end=True)


def _totals(group: list[Series], spans: Spans, account: Account) -> Rows:
    """The rises of a running total. Rain that shows after a silence fell at some unknown time."""
    group = sorted(group, key=lambda each: each.stamps.seconds.min())
    gauge, layout, pace = group[0].gauge, group[0].layout, pace_of(group[0])
    parts = []
    for each in group:
        own, times = pace_of(each), each.stamps.seconds[each.stamps.order]
        times = own.ends if own.ends is not None and own.steadiness >= 0.8 else times
        parts.append(np.column_stack([times, _mm(each).astype(float).round(5)]))
    readings = np.concatenate(parts)
    readings = np.unique(readings[np.isfinite(readings[:, 1])], axis=0)
    times, totals = readings[:, 0].astype(np.int64), readings[:, 1]
    if len(times) < 2:
        ends = group[0].stamps.seconds[:1]
        return Rows(ends, ends * 0 + 1, ends * np.nan, np.array([[ends[0] - 1, ends[0]]]))

    depths, resets = counters.rain_of(totals, times, (layout.wraps_at or 0) * units.in_mm(layout))
    account.count("Resets of the running total: {}.", resets, gauge)
    gaps, steady = np.diff(times), pace.steadiness >= 0.8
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


def _breakpoints(group: list[Series], spans: Spans, account: Account) -> Rows:
    rows = [
        np.column_stack([s.stamps.seconds[s.stamps.order], own, _mm(s, own)])
        for s in group
        for own in [np.asarray(s.stamps.lengths)[s.stamps.order]]
    ]
    ends, lengths, depths = np.unique(np.concatenate(rows), axis=0).T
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


def settle_repeats(
    times: Ints, depths: Floats, group: list[Series], account: Account
) -> tuple[Ints, Floats]:
    """The first row of each distinct time, and its one depth. The times are in order."""
    first = np.flatnonzero(np.diff(times, prepend=times[0] - 1))
    low, high = np.fmin.reduceat(depths, first), np.fmax.reduceat(depths, first)
    clash, sums = high - low > 1e-4, np.add.reduceat(np.nan_to_num(depths), first)
    gauge, rule = group[0].gauge, group[0].layout.repeats
    if clash.any() and rule is None:
        one = np.argmax(clash)
        raise _clash(group, times[first[one]], (low[one], high[one]), len(first) / len(times))
    if rule == "sum":
        added = f"{DOUBT} Rows that --repeats sum added to another of their time: {{}}."
        account.count(added, len(times) - len(first), gauge)
        return first, np.where(np.isnan(high), np.nan, sums)
    account.count("Repeated rows, counted once: {}.", len(times) - len(first), gauge)
    account.count(f"Times with clashing values, settled as {rule!r}: {{}}.", clash.sum(), gauge)
    if rule in ("first", "last"):
        known = np.flatnonzero(np.isfinite(depths))
        at = np.searchsorted(
            times[known], times[first[clash]], "left" if rule == "first" else "right"
        )
        high[clash] = depths[known[at - (rule == "last")]]
        left_out = f"{DOUBT} --repeats {rule} left out {{}} mm of rain."
        account.count(left_out, (sums - high)[clash].sum(), gauge)
    return first, np.where(clash & (rule == "missing"), np.nan, high)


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
