"""Rain from running totals, which reset, wrap round, dip, spike and flicker."""

import numpy as np

from bayesrain.arrays import Bools, Floats, Ints

#: A fall of up to this many mm, which leaves most of the total, is noise or evaporation.
_FLICKER_MM = 1.0
#: A total that restarts above this many mm was not reset to zero, so its rain is unknown.
_RESTART_MM = 10.0
#: The most readings that a dip lasts.
_DIP_READINGS = 300
#: The most that counters of 8 to 16 bits hold.
_FULL = [2**bits - 1 for bits in range(8, 17)]


def rain_of(totals: Floats, times: Ints, wrap: float) -> tuple[Floats, int]:
    """The mm between each reading and the next, NaN where unknown; and the number of resets.

    `wrap` is the mm at which the total goes round to zero, or 0 if it does not.
    """
    totals = totals + wrap * np.cumsum(np.diff(totals, prepend=totals[0]) < -wrap / 4)
    daily = _daily_resets(totals, times)
    # Carrying each day's last total forward makes one total of them all.
    rain, resets = rises(totals + np.append(0, np.cumsum(totals[:-1] * daily)))
    return rain, resets + int(daily.sum())


def at_ceiling(values: Floats, times: Ints) -> Bools:
    """Which of a display's readings stand, for a week or more to the end, at a round maximum."""
    top = values[-1]
    is_round = top > 100 and (top % 500 == 0 or f"{top:.1f}".strip("9.0") == "" or top in _FULL)
    stuck = values == top
    lasting = top == values.max() and times[-1] - times[stuck.argmax()] > 7 * 86_400
    return np.asarray(stuck & bool(is_round and lasting))


def _daily_resets(totals: Floats, times: Ints) -> Bools:
    """Where a total restarts at one time of day, even if rain at once lifts it above the old."""
    before, after, clock = totals[:-1], totals[1:], times[1:] % 86_400
    falls = after < before / 2
    if not falls.any():
        return falls
    turns = (clock == clock[falls][0]) & (before > 0)
    is_daily = not (falls & ~turns).any() and np.sum(turns & (after == before)) <= falls.sum() / 10
    return np.asarray(turns & (is_daily and np.median(np.diff(times)) < 86_400))


def rises(totals: Floats) -> tuple[Floats, int]:
    """`rain_of` a total that neither goes round nor restarts by the clock."""
    totals = totals.copy()
    before, middle, after = totals[:-2], totals[1:-1], totals[2:]
    spike = (middle > after + _RESTART_MM) & (after >= before) & (before > _RESTART_MM / 2)
    spike &= after - before < (middle - before) / 10
    middle[spike] = before[spike]

    untimed = np.zeros(len(totals) - 1, dtype=bool)
    for last in np.flatnonzero(np.diff(totals) < -_FLICKER_MM).tolist():
        if totals[last + 1] < totals[last] and (count := _dip(totals[last:])):
            # Rain that shows only after a long dip fell at some time within it.
            gained = totals[last + count + 1] > totals[last]
            untimed[last : last + count + 1] = gained and count > 1
            totals[last + 1 : last + count + 1] = totals[last]

    emptied = totals[1:] <= totals[:-1] / 2
    fall = totals[:-1] - totals[1:]
    restarts = np.flatnonzero((emptied & (fall > 0)) | (fall > _FLICKER_MM)) + 1
    peaks = np.concatenate([np.maximum.accumulate(run) for run in np.split(totals, restarts)])
    rain = np.diff(peaks)
    from_zero = emptied[restarts - 1] & (totals[restarts] <= _RESTART_MM)
    rain[restarts - 1] = np.where(from_zero, totals[restarts], np.nan)
    return np.where(untimed, np.nan, rain.round(4)), len(restarts)


def _dip(totals: Floats) -> int:
    """How many readings after the first are a dip, from which the total returns without rain."""
    level, later = totals[0], totals[1 : _DIP_READINGS + 2]
    count = int(np.argmax(later >= level - _FLICKER_MM / 10))
    if not count:
        return 0
    fall, gain = level - later[0], later[count] - level
    if later[0] > level / 2:
        return count
    sudden = later[count - 1] < level - 0.8 * fall
    # After a true reset, rain may bring the total back in one step, but seldom to its old level.
    large = level > _RESTART_MM / 2 and (count == 1 or gain <= level / 20)
    exact = level > 2 * _FLICKER_MM and abs(gain) < 1e-6 and count <= 12
    lasting = count > 12 and level < 5 * _RESTART_MM
    return count if sudden and not lasting and (large or exact) else 0
