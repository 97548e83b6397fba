"""How depths over an area stand to those at a point: by the storm model, and by the record."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from bayesrain.arrays import Floats, Ints
from bayesrain.compute import Compute
from bayesrain.design.amounts import Amounts
from bayesrain.design.catchment import STATISTICS, Catchment, Key, read_events, recorded_events
from bayesrain.design.frequency import RARITIES, Ranked, smoother
from bayesrain.design.years import Years

#: Depths at a point are pooled over this many patches.
_SITES = 16
#: A ratio stays as it is beyond the rarity that so many simulated events reach.
STEADY_EVENTS = 60
#: The posterior's doubt is judged in the largest so many events a year.
_DOUBTED_A_YEAR = 4.0
#: Rain is counted in tips of this share of the most that falls in a step in a usual year.
_TIP_SHARE = 0.03
#: The jackknife leaves out every so-manyth group of storms in turn.
_FOLDS = 20
#: Growth is measured from the rarest events that are held to common ones, in events a year.
_GROWTH_RATES = np.array([1 / 15, 2.0])
#: Before the record is seen, the model's log ratio for the average is in doubt by this.
_MODEL_ERROR = 0.1
#: The record's own ratio rests on at least so many events.
_RECORDED_EVENTS = 12


def _without_each(ranked: Ranked, rates: Floats, folds: Ints, counts: Ints) -> Floats:
    """(fold, rate) logs of the mean of the largest events: of all, and then without each fold."""
    shares = 1 - counts / counts.sum()
    rest = (ranked.only(folds != fold, share) for fold, share in enumerate(shares) if share)
    sums = np.array([each.sums(rates) for each in (ranked, *rest)])
    return np.asarray(np.log(sums / rates + 1e-3))


def _mean_logs(ranked: Ranked, rates: Floats, years: Years) -> Floats:
    """`_without_each` fold of the simulated `years`' groups of storms."""
    firsts = years.wanted[:: years.group_size]
    folds = np.searchsorted(firsts[1:], ranked.when, "right") % _FOLDS
    counts = np.bincount(np.arange(len(years.wanted)) // years.group_size % _FOLDS)
    return _without_each(ranked, rates, folds, counts)


def _jackknife_error(found: Floats) -> Floats:
    """From values along the folds of `_mean_logs`."""
    folds = max(len(found) - 1, 1)
    return np.asarray(np.sqrt(((found - found[0]) ** 2).sum(axis=0) * (1 - 1 / folds)))


def growth_error(events: dict[Key, Ranked], years: Years) -> float:
    """The relative standard error in how fast a trial's depths at a point grow with rarity.

    Rain is held so that the trial grows just as the record does. Its chance therefore stretches
    the differences between the log depths of all other years, and every log ratio with them.
    """
    minutes = years.climate.frequency.minutes
    logs = np.array([_mean_logs(events["point", each], _GROWTH_RATES, years) for each in minutes])
    growth = (logs[..., 0] - logs[..., 1]).mean(axis=0)
    return float(_jackknife_error(growth) / max(growth[0], 1e-3))


def ratios(events: dict[Key, Ranked], years: Years) -> Floats:
    """Each statistic's log ratio to the depth at a point, its Monte Carlo error, and its spread.

    The ratio is that of the mean depths of the largest so many of the `years`' `events`. Such a
    mean is near the depth which e times fewer exceed, and far steadier. The spread is how groups
    of storms differ in their commoner events.

    Returns
    -------
    (3, statistic, duration, rarity), at the durations of the climate's frequency.
    """
    minutes, groups = years.climate.frequency.minutes, -(-len(years.wanted) // years.group_size)
    rates = np.exp(1 - RARITIES).clip(STEADY_EVENTS / len(years))
    found = np.array(
        [[_mean_logs(events[name, each], rates, years) for each in minutes] for name in STATISTICS]
    )
    found = smoother(minutes) @ np.moveaxis(found - found[0], 2, 0)
    error = _jackknife_error(found)
    spread = error[..., [np.argmax(rates <= _DOUBTED_A_YEAR)]] * np.sqrt(groups)
    return np.array(np.broadcast_arrays(found[0], error, spread))


def toward_record(
    found: Floats, catchment: Catchment, events: dict[Key, Ranked], years: Years
) -> Floats:
    """The `ratios` at patches and at gauges, with each average drawn toward the record's.

    Cells that are too wide or too narrow misstate the reduction over an area much as they do at
    its gauges, where the `events` of trial `years` can be set beside the record's.
    """
    record, minutes = years.climate.record, years.climate.frequency.minutes
    rates = np.array([max(_DOUBTED_A_YEAR, _RECORDED_EVENTS / record.years)])

    def by_week(ranked: Ranked) -> Floats:
        weeks = record.series.days(ranked.when) // 7
        return _without_each(ranked, rates, weeks % _FOLDS, np.ones(_FOLDS, int))

    def ratio(own: dict[Key, Ranked], logs: Callable[[Ranked], Floats]) -> tuple[Floats, Floats]:
        each = np.array([logs(own["average", m]) - logs(own["point", m]) for m in minutes])
        folds = smoother(minutes) @ np.moveaxis(each, 1, 0)
        return folds[0], _jackknife_error(folds)

    seen, error = ratio(recorded_events(years.climate, catchment, minutes), by_week)
    made, chance = ratio(events, lambda ranked: _mean_logs(ranked, rates, years))
    # A missing gauge reads as its neighbour, which hides up to its share of the reduction.
    error = np.hypot(error, made * (1 - record.seen.mean(axis=0) @ catchment.gauge_shares))
    weight = _MODEL_ERROR**2 / (_MODEL_ERROR**2 + error**2 + chance**2)
    moved, average = found.copy(), list(STATISTICS).index("average")
    # Gauges that lie wider apart than the catchment show more reduction than it has, and more gap.
    reductions = abs(found[:, 0, average])
    shares = (reductions / reductions[1].clip(1e-9)).clip(max=1)
    moved[:, 0, average] += shares * weight * (seen - made)
    added = shares[:, None] * [weight * chance, np.sqrt(weight) * error]
    moved[:, 1:, average] = np.hypot(found[:, 1:, average], added)
    return moved


def true_ratios(
    years: Years, amounts: Amounts, catchments: Sequence[Catchment], compute: Compute
) -> xr.DataTree:
    """The `ratios` of each catchment, from `years` whose points are their patches, end to end."""
    centres = np.concatenate([each.centres for each in catchments])
    firsts = np.cumsum([len(each.shares) for each in catchments])[:-1]
    minutes = years.climate.frequency.minutes
    # Gathering the drizzle into tips leaves far fewer wet steps, and spares the largest depths.
    tip = float(np.exp(amounts.bends[0, 2])) * _TIP_SHARE
    found: list[list[dict[Key, Ranked]]] = [[] for _ in catchments]
    for series, _, *spans in years.batches(compute):
        rains = np.split(amounts.hold(series.in_tips(tip), centres).rain, firsts, axis=1)
        for parts, each, rain in zip(found, catchments, rains, strict=True):
            parts.append(
                read_events(series._replace(rain=rain), each.shares, minutes, spans, _SITES)
            )
    pooled = (
        {key: Ranked.joined([part[key] for part in parts], 1 / len(years)) for key in parts[0]}
        for parts in found
    )
    result = np.array([ratios(events, years) for events in pooled])
    dims = "catchment", "measure", "statistic", "duration", "rarity"
    return xr.DataTree(xr.Dataset({"ratios": (dims, result)}))
