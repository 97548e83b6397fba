"""Faults that show beside a gauge's neighbours: it stays dry, or catches other amounts.

Convective rain often misses one gauge and soaks the next, so each comparison is set against how
well the rest of this network agrees with itself.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from bayesrain.arrays import Floats, Ints
from bayesrain.storms.record.gauge_record import Fault, GaugeRecord

#: The chance of calling any good gauge in a network stuck, if its dry days came independently.
_FALSE_ALARM = 0.001
_LEAST_WET_DAYS = 10
#: A spell's catch must differ from the rest of the gauge's by this factor, and by so many standard
#: errors. They are many because every spell of every gauge is searched.
_LEAST_CHANGE, _LEAST_ERRORS = 1.7, 7.0


def stuck_dry(record: GaugeRecord) -> Iterator[Fault]:
    """Dry spells that span too many days on which most neighbours had a millimetre or more."""
    wet_days = {}
    for gauge in range(record.rain.shape[1]):
        days, others = record.around(gauge)
        wet = days[(others >= 1).sum(axis=1) >= 0.75 * np.isfinite(others).sum(axis=1)]
        if len(wet):
            wet_days[gauge] = wet
    misses = [np.mean(record.daily[days, gauge] == 0) for gauge, days in wet_days.items()]
    # Dead gauges must not set the standard, even where they are half of the network.
    typical = np.clip(np.quantile(misses or [0], 0.5, method="lower"), 0.05, 0.5)
    trials = sum(map(len, wet_days.values()))
    for gauge, days in wet_days.items():
        usual = 0.5 if record.remote[gauge] else typical
        missed = record.day_starts[days[record.daily[days, gauge] == 0]]
        spells = np.searchsorted(record.wet_rows[gauge], missed)
        _, firsts, counts = np.unique(spells, return_index=True, return_counts=True)
        found, total = [], 0
        for row, count in zip(missed[firsts], counts, strict=True):
            # How often this gauge misses a wet day otherwise, drawn towards the network's rate.
            chance = (len(missed) - count + 20 * usual) / (len(days) - count + 20)
            if count >= 5 and trials * max(chance, usual) ** count < _FALSE_ALARM:
                rows = record.dry_spell(gauge, row)
                reason = (
                    f"It is dry from {record.dates(rows)}, through {count} days of rain around it."
                )
                found.append(Fault(gauge, "stuck", reason, rows))
                total += count
        if total > len(days) / 2:
            reason = f"It is dry on {len(missed)} of {len(days)} days with rain around it."
            found = [Fault(gauge, "stuck", reason)]
        yield from found


def _catch(own: Floats, others: Floats) -> float:
    """A gauge's rain over its neighbours': the ratio nearest 1 that most of them bear out.

    So one faulty neighbour does not condemn it. Of two gauges, neither can be blamed.
    """
    totals, theirs = own @ np.isfinite(others), np.nansum(others, axis=0)
    ratios = np.sort(totals[theirs > 0] / theirs[theirs > 0])
    if len(ratios) < 2:
        return 1.0
    return float(np.clip(1, ratios[(len(ratios) - 1) // 2], ratios[len(ratios) // 2]))


def _best_run(gains: Floats) -> Ints:
    """The indices of the run of `gains` with the largest sum."""
    sums = np.append(0, gains.cumsum())
    stop = np.argmax(sums - np.minimum.accumulate(sums))
    return np.arange(np.argmin(sums[: stop + 1]), stop)


def _changed_run(own: Floats, others: Floats) -> Ints | None:
    """Among wet days, a run in which the gauge's catch is off, by Page's (1954) cumulative sums."""
    shares = own / (own + np.nanmean(others, axis=1))
    # Halving or doubling the catch moves the share by a sixth, and days count beyond half of that.
    for centre, sign in product((np.median(shares), 0.5), (-1, 1)):
        run = _best_run(sign * (shares - centre) - 1 / 12)
        rest = np.delete(np.arange(len(shares)), run)
        if min(len(run), len(rest)) < _LEAST_WET_DAYS:
            continue
        spread = np.sqrt((len(run) * shares[run].var() + len(rest) * shares[rest].var()) / len(own))
        error = spread * np.sqrt(1 / len(run) + 1 / len(rest))
        if sign * (shares[run].mean() - shares[rest].mean()) > _LEAST_ERRORS * error:
            inside, outside = (np.log(_catch(own[at], others[at]) + 1e-9) for at in (run, rest))
            if abs(inside) > abs(outside) and sign * (inside - outside) > np.log(_LEAST_CHANGE):
                return run
    return None


def changed_catch(record: GaugeRecord) -> Iterator[Fault]:
    """Spells in which a gauge catches far more or less than it otherwise does: a wrong tip, say."""
    edges = np.append(record.day_starts, len(record.times))
    for gauge in np.flatnonzero(~record.remote).tolist():
        days, others = record.around(gauge)
        if len(days) < 2 * _LEAST_WET_DAYS:
            continue
        wet = record.daily[days, gauge] + np.nanmean(others, axis=1) >= 4
        days, others = days[wet], others[wet]
        while len(days) >= 2 * _LEAST_WET_DAYS:
            own = record.daily[days, gauge]
            if (run := _changed_run(own, others)) is None:
                break
            rows = slice(edges[days[run[0]]], edges[days[run[-1]] + 1])
            catch = _catch(own[run], others[run])
            reason = f"It catches {catch:.0%} of its neighbours' rain from {record.dates(rows)}."
            yield Fault(gauge, "disagrees", reason, rows)
            days, others = np.delete(days, run), np.delete(others, run, axis=0)


def disagreeing(record: GaugeRecord) -> Iterator[Fault]:
    """Daily totals that are far too large or small, or barely follow the neighbours'."""
    compared = {}
    for gauge in np.flatnonzero(~record.remote).tolist():
        days, others = record.around(gauge)
        if len(days) < _LEAST_WET_DAYS:
            continue
        own, reference = record.daily[days, gauge], np.nanmean(others, axis=1)
        if (reference >= 1).sum() >= _LEAST_WET_DAYS and own.std() > 0 and reference.std() > 0:
            compared[gauge] = own, reference, _catch(own, others)
    likeness = {g: np.corrcoef(np.sqrt(each[:2]))[0, 1] for g, each in compared.items()}
    usual = np.median(list(likeness.values()) or [0])
    for gauge, (own, reference, catch) in compared.items():
        wet = np.count_nonzero(reference >= 1)
        shortfall = -np.diff(np.arctanh(np.clip([usual, likeness[gauge]], -0.999, 0.999)))[0]
        if likeness[gauge] < usual / 2 and shortfall * np.sqrt(wet - 3) > 4:
            reason = (
                f"Its daily rain correlates {likeness[gauge]:.2f} with its neighbours', "
                f"where {usual:.2f} is usual."
            )
            yield Fault(gauge, "disagrees", reason)
        elif (catch > 2 and _surely_exceeds(own, reference)) or (
            catch < 1 / 2 and _surely_exceeds(reference, own)
        ):
            yield Fault(gauge, "disagrees", f"It catches {catch:.2f} times its neighbours' rain.")


def _surely_exceeds(larger: Floats, smaller: Floats) -> bool:
    """Over 1.25 times as much, by more than 3.5 standard errors."""
    excess = larger - 1.25 * smaller
    return bool(excess.mean() > 3.5 * excess.std(ddof=1) / np.sqrt(len(excess)))
