"""Tests for what lies apart from the rest of a record: a gauge's place, some dates, or a year."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from bayesrain.arrays import Floats
from bayesrain.storms.record.gauge_record import Fault, GaugeRecord

_FAR_KM = 50
#: Longer than the break between two seasons.
_FAR_DAYS = 366
#: Just under the ratio of the two commonest tips, 0.2 and 0.1 mm.
_LEAST_SCALE = 1.9


def far_gauges(record: GaugeRecord) -> Iterator[Fault]:
    """A gauge ten times farther from all others than they are apart, as after a lost minus sign."""
    points = record.points
    if len(points) < 3 or np.isnan(points).any():
        return
    nearest = KDTree(points).query(points, k=[2])[0].ravel()
    for gauge in np.flatnonzero(nearest > _FAR_KM).tolist():
        others = np.delete(points, gauge, axis=0)
        if nearest[gauge] > 10 * np.median(pdist(others[:: 1 + len(others) // 500])):
            reason = (
                f"It is {nearest[gauge]:,.0f} km from the nearest gauge. Check its coordinates."
            )
            yield Fault(gauge, "remote", reason)


def stray_dates(record: GaugeRecord) -> Iterator[Fault]:
    """A few steps over a year from all others, as where a year is mistyped or a clock was reset."""
    times = record.times
    breaks = np.flatnonzero(np.diff(times.values) > np.timedelta64(_FAR_DAYS, "D")) + 1
    edges = [0, *breaks.tolist(), len(times)]
    sizes = np.diff(edges)
    for part in np.flatnonzero(sizes < sizes.max() / 100):
        rows = slice(edges[part], edges[part + 1])
        reason = f"Its values from {times[rows.start]:%Y-%m-%d} lie over a year from all others."
        for gauge in np.flatnonzero(np.isfinite(record.rain[rows]).any(axis=0)).tolist():
            yield Fault(gauge, "stray", reason, rows)


def _resolution(amounts: Floats) -> float:
    """The mean gap between the smallest amounts that are common."""
    distinct, counts = np.unique(amounts.round(4), return_counts=True)
    return float(np.mean(np.diff(distinct[counts >= counts.max() / 10], prepend=0)[:5])) or 1e-4


def stray_years(record: GaugeRecord) -> Iterator[Fault]:
    """A year in another unit, or with the wrong tip: its rain and its resolution scale alike.

    A desert's years differ as much in their rain, and a change of gauge alters the resolution.
    """
    years, starts = np.unique(record.times.year, return_index=True)
    if len(years) < 3:
        return
    edges, dates = [*starts, len(record.times)], record.times[record.day_starts]
    day_years, months = np.searchsorted(years, dates.year), dates.month.to_numpy() - 1
    for gauge, (daily, rows) in enumerate(zip(record.daily.T, record.wet_rows, strict=True)):
        amounts = np.split(record.rain[rows, gauge], np.searchsorted(rows, starts[1:]))
        tips = {at: _resolution(own) for at, own in enumerate(amounts) if len(own) >= 20}
        if len(tips) < 3:
            continue
        usual = np.median(list(tips.values()))
        scales = {at: np.log(tip / usual) for at, tip in tips.items()}
        odd = [at for at, scale in scales.items() if abs(scale) > np.log(_LEAST_SCALE)]
        plain = np.isfinite(daily) & ~np.isin(day_years, odd)
        counts = np.bincount(months[plain], minlength=12)
        climate = np.bincount(months[plain], daily[plain], 12) / np.maximum(counts, 1)
        for at in odd:
            days = np.isfinite(daily) & (day_years == at) & (climate[months] > 0)
            if days.sum() < 60 or not (total := daily[days].sum()):
                continue
            ratio = total / climate[months[days]].sum()
            # The standard error of the total's logarithm, if wet days came independently.
            error = np.linalg.norm(daily[days]) / total
            if np.log(ratio) / scales[at] > 2 / 3 and abs(np.log(ratio)) > 3 * error:
                reason = (
                    f"{years[at]} has {ratio:.2g} times its usual rain, in steps "
                    f"of {tips[at]:.3g} mm and not {usual:.3g}, as with another unit or tip."
                )
                yield Fault(gauge, "stray", reason, slice(edges[at], edges[at + 1]))
