"""The pace of a record: its time step, and the interval that each row covers."""

from dataclasses import dataclass

import numpy as np

from bayesrain.arrays import Ints
from bayesrain.io.gauges.series import Series, Stamps, commonest, grouped

#: This many equal gaps in a row show that a logger was set to that step.
_RUN = 48


@dataclass(frozen=True, eq=False)
class Pace:
    """How one set of stamps keeps time."""

    #: The usual seconds between rows.
    step: int
    #: Whether at least four gaps in five are about that long.
    steady: bool
    #: The stamps, with small errors of the clock taken out; None if they keep no lattice.
    ends: Ints | None
    #: The seconds that each row covers.
    lengths: Ints
    #: Before each row but the first, the seconds that no row covers.
    absent: Ints
    #: How far the lattice lies from whole steps since midnight.
    phase: int = 0
    #: The longer time between rows while it is dry, for a gauge that reports sooner in rain.
    beat: int = 0


type Paces = dict[Stamps, Pace]


def find_paces(series: list[Series]) -> Paces:
    """The pace of each set of stamps. A file too sparse to show its step takes that of the rest."""
    paces: Paces = {}
    gaps = {s: _round(np.diff(s.seconds)) for s in {each.stamps for each in series}}
    overall = None
    for group in grouped(series, lambda each: (each.source, each.step)):
        shared = grouped(group, lambda each: each.stamps)
        own = np.concatenate([gaps[each[0].stamps] for each in shared])
        (step, sure), beat = _usual_step(own), 0
        if group[0].stamps.lengths is not None and not group[0].even:
            step = commonest(np.concatenate([np.asarray(s[0].stamps.lengths) for s in shared]))
        elif np.ptp(own[own > 0] if step else 0) and (found := _heartbeat(own, shared)):
            step, beat = found
        elif not sure:
            step = overall = overall or _usual_step(np.concatenate(list(gaps.values())))[0]
        for first, *_ in shared:
            paces[first.stamps] = _pace(first, gaps[first.stamps], first.step or step, beat)
    return paces


def _round(gaps: Ints) -> Ints:
    """Gaps rounded to minutes, if they are within a few seconds of that."""
    minutes = (gaps + 30) // 60 * 60
    return np.where(np.abs(gaps - minutes) <= np.maximum(2, minutes // 20), minutes, gaps)


def _heartbeat(gaps: Ints, shared: list[list[Series]]) -> tuple[int, int] | None:
    """The step in rain and the longer one when it is dry, if rows come sooner when it rains."""
    is_total = shared[0][0].layout.values == "cumulative"
    rain = [[np.diff(s.values) if is_total else s.values[1:] for s in own] for own in shared]
    wet = np.concatenate([np.any([each > 0 for each in own], axis=0) for own in rain])
    gaps, wet = gaps[gaps > 0], wet[gaps > 0]
    sizes, counts = np.unique(gaps[~wet & (gaps <= 86_400)], return_counts=True)
    if counts.max(initial=0) < 3:
        return None
    beat = int(sizes[(sizes * counts * (counts > 2)).argmax()])
    early = gaps < 0.9 * beat
    if (wet & early).sum() < max(3, wet.sum() / 2) or wet[early].mean() < 5 * wet[~early].mean():
        return None
    return _usual_step(gaps[wet & early])[0], beat


def _usual_step(gaps: Ints) -> tuple[int, bool]:
    """The commonest gap, or a divisor of it that nearly all gaps share; and whether it is sure."""
    sizes, counts = np.unique(gaps[gaps > 0], return_counts=True)
    if not len(sizes):
        return 0, False
    step = int(sizes[counts.argmax()])
    share = counts[np.abs(sizes - step) <= step / 5].sum() / counts.sum()
    if share < 0.8:
        for minutes in range(min(step // 60, 1440), 0, -1):
            divisor = minutes * 60
            if step % divisor == 0 and counts[sizes % divisor == 0].sum() >= 0.95 * counts.sum():
                return divisor, bool(divisor == step and share > 0.6 and counts.sum() > 2)
    return step, bool(share >= 0.8 and counts.sum() > 1)


def _pace(series: Series, gaps: Ints, step: int, beat: int) -> Pace:
    seconds, stated = series.stamps.seconds, series.stamps.lengths
    lengths: Ints = np.full(len(seconds), step)
    if not step:
        return Pace(0, False, None, lengths, gaps)
    moved = np.flatnonzero(gaps > 0)
    if stated is not None:
        lengths = stated
    elif not series.step and series.layout.absent != "dry":
        bounds = np.flatnonzero(np.diff(gaps[moved], prepend=-1, append=-1))
        for run in np.flatnonzero(np.diff(bounds) >= _RUN):
            first, last = moved[bounds[run]], moved[bounds[run + 1] - 1] + 1
            if gaps[first] != beat:
                lengths[0 if first == moved[0] else first + 1 : last + 1] = gaps[first]
    excess = gaps - lengths[1:]
    usual = (np.abs(excess) <= lengths[1:] / 5)[moved]
    steady = bool(len(usual) and not beat and usual.mean() >= 0.8)
    absent = np.where(excess > lengths[1:] / 2, excess, 0)

    finest = int(np.gcd.reduce(lengths[np.diff(lengths, prepend=0) != 0], initial=step))
    slack = min(max(2, finest // 10), 300, finest // 3)
    phase = commonest(seconds[:: len(seconds) // 5000 + 1] % finest)
    phase = 0 if min(phase, finest - phase) <= min(slack, 30) else phase
    nearest = (seconds - phase + finest // 2) // finest * finest + phase
    close = np.abs(seconds - nearest) <= slack
    ends = np.where(close, nearest, seconds) if close.mean() >= 0.9 or series.step else None
    return Pace(step, steady, ends, lengths, absent, phase, beat)
