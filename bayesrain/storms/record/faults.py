"""Faults that show in a gauge's own series: empty, copied, repeating, filled, spiking or dry."""

from collections.abc import Iterator

import numpy as np

from bayesrain.arrays import Bools, Ints
from bayesrain.storms.record.gauge_record import Fault, GaugeRecord

_LEAST_RAMP_STEPS = 12
#: A dry spell is an outage if the same months bring this many wet spells at other times. The worst
#: drought in ten long records of single gauges spans 9.
_OUTAGE_WET_SPELLS = 15


def _runs(marked: Bools) -> Ints:
    """The (run, 2) first index and the index after the last, of each run of true values."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)


def empty(record: GaugeRecord) -> Iterator[Fault]:
    """Gauges with next to no values."""
    counts = np.isfinite(record.rain).sum(axis=0)
    least = min(counts.max() / 100, 3 * 1440 / record.step_minutes)
    for gauge in np.flatnonzero(counts <= least).tolist():
        yield Fault(
            gauge, "empty", f"It has {f'only {counts[gauge]}' if counts[gauge] else 'no'} values."
        )


def copied(record: GaugeRecord) -> Iterator[Fault]:
    """One series in every column, as where a snowfall was filled in from another station.

    No storm is that even, and a fit must go far out of its way to explain one.
    """
    reporting = np.isfinite(record.rain).sum(axis=1)
    # A stray tip in a dry step does not end a spell.
    rows = np.flatnonzero((record.rain > 0).sum(axis=1) > reporting / 10)
    wet, reporting = record.rain[rows], reporting[rows]
    middle = np.sort(wet, axis=1)[np.arange(len(rows)), reporting // 2]
    same = (wet == middle[:, None]).sum(axis=1)
    alike = (same >= 0.9 * reporting) & (reporting >= 3)
    # Steady rain can tip every bucket once a step, but not for long or at several rates.
    runs = [(a, b) for a, b in _runs(alike) if b - a >= 24 and len(set(middle[a:b])) >= 3]
    # A record that is like this throughout has no measured part to keep.
    if sum(b - a for a, b in runs) > len(rows) / 2:
        return
    for first, stop in runs:
        spell = slice(rows[first], rows[stop - 1] + 1)
        reason = (
            f"The gauges have the same amounts in {stop - first} wet steps, {record.dates(spell)}."
        )
        for gauge in np.flatnonzero(np.isfinite(record.rain[spell]).any(axis=0)).tolist():
            yield Fault(gauge, "copied", reason, spell)


def repeating(record: GaugeRecord) -> Iterator[Fault]:
    """One amount in step after step. Steady drizzle does that too, but wets the neighbours."""
    least = max(24, round(360 / record.step_minutes))
    rows, gauges = np.nonzero((record.rain[1:] == record.rain[:-1]) & (record.rain[1:] > 0))
    for gauge in np.flatnonzero(np.bincount(gauges) >= least - 1).tolist():
        same = rows[gauges == gauge]
        bounds = np.flatnonzero(np.diff(same, prepend=-2, append=-2) != 1)
        for run in np.flatnonzero(np.diff(bounds) >= least - 1):
            spell = slice(same[bounds[run]], same[bounds[run + 1] - 1] + 2)
            own, others = record.rain[spell, gauge], record.rain[spell, record.neighbours[gauge]]
            hours = len(own) * record.step_minutes / 60
            alone = others.size and np.median(np.nansum(others, axis=0)) < own.sum() / 4
            if alone or hours > 48:
                reason = f"It repeats {own[0]:.3g} mm for {hours:.0f} hours"
                whole = len(own) > np.isfinite(record.rain[:, gauge]).sum() / 2
                date = f"{record.times[spell.start]:%Y-%m-%d}"
                yield Fault(gauge, "stuck", f"{reason} from {date}.", None if whole else spell)


def ramps(record: GaugeRecord) -> Iterator[Fault]:
    """Amounts on one sloping line, as where a gap was filled by interpolation."""
    for gauge, rows in enumerate(record.wet_rows):
        amounts = record.rain[rows, gauge]
        rises = np.where(np.diff(rows) == 1, np.diff(amounts), np.nan)
        # The allowance is for rounding.
        bounds = _runs(abs(np.diff(rises)) < abs(rises[1:]) / 3) + np.array([0, 2])
        for first, stop in bounds[np.diff(bounds).ravel() >= _LEAST_RAMP_STEPS]:
            line = np.linspace(amounts[first], amounts[stop - 1], stop - first)
            if abs(amounts[first:stop] - line).max() < abs(line[1] - line[0]) / 3:
                # The higher end was measured. The lower may be the last step before a dry one.
                falls = int(line[0] > line[-1])
                spell = slice(rows[first] + falls, rows[stop - 1] + falls)
                reason = f"{stop - first} steps lie on one straight line, {record.dates(spell)}."
                yield Fault(gauge, "filled", reason, spell)


def _spike(record: GaugeRecord, row: int, gauge: int) -> str | None:
    """Why a large amount is no rain, if it is not."""
    rain, minutes = record.rain, record.step_minutes
    amount, growth, reach = rain[row, gauge], np.sqrt(minutes / 5), max(1, round(30 / minutes))
    beside = np.nansum(rain[max(row - 1, 0) : row + 2, gauge]) - amount
    # The envelope of the world's greatest point rainfalls (Jennings 1950).
    if amount > 422 * (minutes / 60) ** 0.475 or (amount > 60 * growth and beside < amount / 10):
        return "is beyond belief"
    near = rain[max(row - reach, 0) : row + reach + 1, record.neighbours[gauge]]
    if beside >= amount / 50 or (near >= amount / 5).any():
        return None
    # A whole shower fits into a longer step, so there a lone burst may be real.
    if np.isfinite(near).any() and (minutes <= 5 or amount > 25 * growth):
        return "stands alone"
    if amount > (1 + min(minutes, 60) / 40) * _heaviest_shower_step(record, gauge):
        return "stands alone, far above all rain that lasts longer"
    return None


def _heaviest_shower_step(record: GaugeRecord, gauge: int) -> float:
    """The most in a step with rain beside it, here or nearby; infinite in too short a record."""
    heaviest = []
    for each in (gauge, *record.neighbours[gauge]):
        rows = record.wet_rows[each]
        amounts, joined = record.rain[rows, each], np.diff(rows) == 1
        pairs = np.sort([amounts[:-1][joined], amounts[1:][joined]], axis=0)
        heaviest.append(pairs[1, pairs[0] >= pairs[1] / 50])
    steps = np.concatenate(heaviest)
    return float(steps.max()) if len(steps) >= 100 else np.inf


def spikes(record: GaugeRecord) -> Iterator[Fault]:
    """Impossible amounts, and bursts with no rain before, after or nearby."""
    rain = record.rain
    rows, gauges = np.nonzero(rain > 10 * np.sqrt(record.step_minutes / 5))
    for gauge in np.unique(gauges).tolist():
        found = []
        for row in rows[gauges == gauge]:
            if cause := _spike(record, row, gauge):
                what = (
                    f"{rain[row, gauge]:.4g} mm in the step to {record.times[row]:%Y-%m-%d %H:%M}"
                )
                found.append(Fault(gauge, "spiking", f"{what} {cause}.", slice(row, row + 1)))
        share = sum(rain[fault.rows, gauge].sum() for fault in found) / np.nansum(rain[:, gauge])
        if len(found) >= 10 and share > 0.25:
            found = [Fault(gauge, "spiking", f"{len(found)} spikes hold {share:.0%} of its rain.")]
        yield from found


def outages(record: GaugeRecord) -> Iterator[Fault]:
    """Zeros for far longer than the gauge's own climate allows, where no neighbour shows rain."""
    months = record.times[record.day_starts].month.to_numpy() - 1
    for gauge, daily in enumerate(record.daily.T):
        days = np.flatnonzero(np.isfinite(daily))
        dry = daily[days] == 0
        # Wet days cluster, so the evidence is counted in wet spells.
        onsets = np.bincount(months[days], np.diff(~dry, prepend=False) & ~dry, 12)
        if onsets.sum() < _OUTAGE_WET_SPELLS / 2:
            continue
        seen = np.bincount(months[days], minlength=12)
        for first, stop in sorted(_runs(dry).tolist(), key=lambda run: run[0] - run[1]):
            inside = np.bincount(months[days[first:stop]], minlength=12)
            # A month that is hardly seen at other times may be a dry season.
            usual = inside @ (onsets / np.maximum(seen - inside, 28))
            if usual >= _OUTAGE_WET_SPELLS:
                spell = record.dry_spell(gauge, record.day_starts[days[first]])
                reason = (
                    f"It is dry from {record.dates(spell)}, where it usually has {usual:.0f} "
                    "spells of rain."
                )
                yield Fault(gauge, "stuck", reason, spell)
                seen -= inside
            elif stop - first < 2 * _OUTAGE_WET_SPELLS:
                break
