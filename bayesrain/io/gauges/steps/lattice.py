"""Laying all gauges on one regular axis of time."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesrain.arrays import Floats, Ints
from bayesrain.errors import InputError
from bayesrain.io import limits
from bayesrain.io.gauges.series import (
    Account,
    Series,
    Stamps,
    duration,
    grouped,
    seconds_in,
    spans,
    when,
)
from bayesrain.io.gauges.steps import pieces
from bayesrain.io.gauges.steps.pace import Pace, find_paces
from bayesrain.io.gauges.steps.pieces import Log, Rows
from bayesrain.io.read_options import ReadOptions
from bayesrain.io.tables.dates import DAY

_EVENT_STEP = 300
_HOUR = 3600
#: The axis skips a stretch this long in which no file has a row.
_SKIPPED = 7 * DAY


@dataclass(frozen=True)
class Lattice:
    """Steps that end at ``phase + step * slot`` seconds, for each of some slots in order."""

    step: int
    phase: int
    slots: Ints

    @cached_property
    def ends(self) -> Ints:
        """When each step ends, in seconds."""
        return self.slots * self.step + self.phase

    def index(self, seconds: Ints) -> Ints:
        """The step in which each time falls, its end included."""
        return np.searchsorted(self.ends, seconds)


def lay_rain(
    series: list[Series], options: ReadOptions, account: Account
) -> tuple[Lattice, Floats]:
    """The axis, and rain in mm by step and gauge, with gauges in order of first appearance."""
    paces = find_paces(series)
    regular = {
        each for each in series if each.kind == "depths" and paces[each.stamps].ends is not None
    }
    if not any(pace.step for pace in paces.values()) and series[0].kind == "depths":
        raise InputError(f"{series[0].source} holds only one time. A record needs at least two.")
    if options.absent is None:
        _require_dry_rows([each for each in series if each in regular], paces)
    step, phase = _choose_step(series, regular, paces, options, account)
    for each in series:
        if (pace := paces[each.stamps]).steadiness >= 0.8 and each.kind != "tips":
            moved = "Rows out of step with the rest, put in the step in which they end: {}."
            account.count(moved, pace.strays, each.gauge)
    covered = spans(series)
    events = [each for each in series if each not in regular]
    logs: dict[str, list[Log]] = {}
    for group in grouped(events, lambda each: (each.gauge, each.kind)):
        log = pieces.event_log(group, paces, covered, options, account)
        logs.setdefault(group[0].gauge, []).append(log)

    gauges = grouped(series, lambda each: each.gauge)
    stretches = [(log.span[0] + 1, log.span[1]) for own in logs.values() for log in own]
    for each in {each.stamps: each for each in regular}.values():
        stretches += _stretches(each, paces[each.stamps], phase, options)
    if options.absent == "dry":
        stretches = [(min(first for first, _ in stretches), max(last for _, last in stretches))]
        account.say("A time with no row is dry, from the record's first row to its last.")
    lattice = Lattice(step, phase, _slots(stretches, step, phase, len(gauges)))

    rain = np.empty((len(lattice.slots), len(gauges)), dtype=np.float32)
    for column, group in enumerate(gauges):
        gauge, dry = group[0].gauge, options.absent == "dry"
        laid = [_lay_log(log, lattice, dry) for log in logs.get(gauge, [])]
        if own := [each for each in group if each in regular]:
            rows = pieces.regular_rows(own, paces, phase, options, account)
            laid.insert(0, _lay_rows(rows, lattice, dry, gauge, account))
        rain[:, column] = laid[0] if len(laid) == 1 else _overlay(laid, lattice, group, options)
    return lattice, rain


def _require_dry_rows(regular: list[Series], paces: dict[Stamps, Pace]) -> None:
    """Refuse tables that seem to list only wet times, where the absent rows may well be dry."""
    for group in grouped(regular, lambda each: each.heading):
        stamps = {each.stamps for each in group}
        step = min(paces[each].step for each in stamps)
        rows = sum(len(each.seconds) for each in stamps)
        possible = sum(np.ptp(each.seconds) // paces[each].step + 1 for each in stamps)
        if rows > possible / 2 or step > _HOUR:
            continue
        times = np.sort(pd.unique(np.concatenate([each.seconds for each in stamps])))
        wet = pd.unique(np.concatenate([s.stamps.seconds[s.values > 0] for s in group]))
        # Such a table may open and close with a zero, to show when the gauge ran.
        zeros = any(
            not np.isin(s.stamps.seconds[s.values == 0], times[[0, -1]]).all() for s in group
        )
        dry = np.setdiff1d(times[1:-1], wet, assume_unique=True)
        gaps = np.diff(times)
        broken_storms = np.count_nonzero((gaps > 1.5 * step) & (gaps <= _HOUR)) > 2
        only_wet = len(wet) > 0 and len(dry) < 0.02 * len(times) and (not zeros or broken_storms)
        sporadic = np.mean(gaps < 1.5 * step) < 0.5 and len(wet) > max(20, len(times) / 20)
        if only_wet or sporadic:
            raise InputError(
                f"{group[0].source} has rows for only {rows / possible:.1%} of its steps, and "
                "seems to list the times when it rained. Give --absent dry if a time with no row "
                "was dry, or --absent missing if it is unknown."
            )


def _choose_step(
    series: list[Series],
    regular: set[Series],
    paces: dict[Stamps, Pace],
    options: ReadOptions,
    account: Account,
) -> tuple[int, int]:
    """The finest step that all gauges can fill, and its phase."""
    phases: dict[int, int] = {}
    distinct = {
        pace: np.unique(pace.lengths) for pace in paces.values() if pace.lengths is not None
    }
    for each in series:
        pace = paces[each.stamps]
        if each in regular:
            for length in distinct[pace].tolist():
                # Loggers may write less often when it is dry. That does not make the rain coarse.
                rows = pace.lengths == length
                if length == pace.step or (each.values[each.stamps.order][rows] > 0).any():
                    phases.setdefault(length, pace.phase)
        elif each.kind in ("depths", "cumulative") and pace.steadiness >= 0.8:
            phases.setdefault(pace.step, pace.phase)
    steps = [step for step in phases if step <= _HOUR] or [min(phases, default=_EVENT_STEP)]
    step = seconds_in(options.step, "--step") if options.step else math.lcm(*steps)
    if phases and options.step and all(step % own for own in phases):
        raise InputError(
            f"--step {options.step} is not a multiple of the files' step of "
            f"{duration(min(phases))}. Rain can be summed but not divided."
        )
    if len(steps) > 1 or step not in phases:
        own = " and ".join(map(duration, sorted(steps))) if phases else "irregular times"
        account.say(f"Rain at {own} was summed to steps of {duration(step)}; see --step.")
    return step, phases.get(max((own for own in phases if step % own == 0), default=0), 0)


def _stretches(
    series: Series, pace: Pace, phase: int, options: ReadOptions
) -> list[tuple[int, int]]:
    """The first and last end of each run of rows with no long break."""
    ends = pieces.interval_ends(series, pace, phase, options)
    breaks = np.flatnonzero(np.diff(ends) > max(_SKIPPED, pace.step))
    return list(
        zip(
            ends[np.append(0, breaks + 1)].tolist(),
            ends[np.append(breaks, -1)].tolist(),
            strict=True,
        )
    )


def _slots(stretches: list[tuple[int, int]], step: int, phase: int, gauges: int) -> Ints:
    runs: list[list[int]] = []
    for times in sorted(stretches):
        first, last = (-((phase - time) // step) for time in times)
        if runs and first - runs[-1][1] <= _SKIPPED / step:
            runs[-1][1] = max(runs[-1][1], last)
        else:
            runs.append([first, max(first, last)])
    period = f"{when(runs[0][0] * step)} to {when(runs[-1][1] * step)}"
    limits.require_within(
        # The axis itself takes as much memory as some ten gauges.
        sum(last - first + 1 for first, last in runs) * (gauges + 10),
        limits.MAX_VALUES,
        f"Values for {gauges} gauges every {duration(step)} from {period}",
        "Look for a mistyped year, or give a longer --step.",
    )
    return np.concatenate([np.arange(first, last + 1) for first, last in runs])


def _lay_rows(rows: Rows, lattice: Lattice, dry: bool, gauge: str, account: Account) -> Floats:
    fits = (rows.lengths == lattice.step) | (lattice.step % rows.lengths == 0)
    if (
        fits.all()
        and np.array_equal(rows.ends, lattice.ends)
        and (rows.lengths == lattice.step).all()
    ):
        return rows.depths
    account.count("Rows too coarse for the step, which are missing: {}.", (~fits).sum(), gauge)
    index, size = lattice.index(rows.ends), len(lattice.slots)
    depths = np.bincount(index, np.where(fits, rows.depths, np.nan), size)
    if not dry:
        depths[np.bincount(index, rows.lengths, size) < lattice.step] = np.nan
    return depths


def _lay_log(log: Log, lattice: Lattice, dry: bool) -> Floats:
    size = len(lattice.slots)
    if log.durations is None:
        depths = np.bincount(lattice.index(log.times), log.depths, size).astype(float)
    else:
        knots, where = np.unique([log.times - log.durations, log.times], return_inverse=True)
        rates = log.depths / log.durations
        slopes = np.cumsum(np.bincount(where.ravel(), np.append(rates, -rates)))
        fallen = np.append(0, np.cumsum(np.where(slopes > 1e-12, slopes, 0)[:-1] * np.diff(knots)))
        depths = np.diff(np.interp(lattice.ends, knots, fallen), prepend=0).round(6)
    unknown = np.zeros(size, dtype=bool)
    if not dry:
        unknown = (lattice.ends <= log.span[0]) | (lattice.ends - lattice.step >= log.span[1])
    for start, end in lattice.index(log.holes + np.array([1, 0])):
        unknown[start : end + 1] = True
    return np.where(unknown & (depths == 0), np.nan, depths)


def _overlay(
    laid: list[Floats], lattice: Lattice, group: list[Series], options: ReadOptions
) -> Floats:
    """One gauge's rain from files of different kinds."""
    times, depths = np.repeat(lattice.ends, len(laid)), np.column_stack(laid).ravel()
    return pieces.settle_repeats(times, depths, group, options.repeats, Account())[1]
