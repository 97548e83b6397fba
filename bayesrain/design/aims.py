"""What simulated years should have of the record's amounts, and how far a trial falls short."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesrain.arrays import Floats
from bayesrain.design.climate import Climate
from bayesrain.design.contrasts import excesses
from bayesrain.design.frequency import Ranked, at_rarities
from bayesrain.design.record import months_of
from bayesrain.design.series import Events, Series, ranges

#: Depths are held in the classes between these numbers of events a year.
_CLASSES = np.array([0, 1 / 15, 0.4, 2, 8])
_TOLERANCE = 0.01
# Added to a month's total, so that a dry one has a logarithm.
_DRY_MM = 0.5


@dataclass(frozen=True)
class Aims:
    """Logarithms of amounts that the trial should have."""

    #: (gauge, aim): how far it falls short.
    misses: Floats
    #: (aim,) misses that are as good as none.
    errors: Floats
    #: For a gauge, the (aim, wet step) change in the amounts with the step's log rain.
    pulls: Callable[[int], sparse.coo_array]


def ranked_over(events: Events, years: int) -> Ranked:
    """The events of so many `years`, from the largest down."""
    return Ranked.of(events.depths, np.full(len(events.depths), 1 / years), events.ends)


def by_month(climate: Climate, held: list[Series], years: int) -> Aims:
    """The total in each month, and then in the year."""
    months = [months_of(each.days(each.clock)) for each in held]
    rains = [each.rain[:, 0] / (years * len(held)) for each in held]
    by_gauge = np.array([np.bincount(*pair, 12) for pair in zip(months, rains, strict=True)])
    wanted, errors = climate.longest.monthly_totals()
    wanted, found = (np.append(x, x.sum()) + _DRY_MM for x in (wanted, by_gauge.sum(axis=0)))
    contrasts = np.log(by_gauge.sum(axis=1) / by_gauge.sum(axis=1).mean() + 1e-9)

    def pulls(gauge: int) -> sparse.coo_array:
        month, rain = months[gauge], rains[gauge]
        aims, steps = np.append(month, 0 * month + 12), np.tile(np.arange(len(rain)), 2)
        return sparse.coo_array((rain[steps] / found[aims], (aims, steps)), (13, len(rain)))

    # Dry months have too little rain to show a gauge's contrast.
    misses = np.log(wanted / found) + np.outer(
        climate.contrasts.totals - contrasts, 1 - _DRY_MM / found
    )
    return Aims(misses, np.hypot(np.append(errors / 2, 0) / wanted, _TOLERANCE), pulls)


def by_rank(
    climate: Climate, held: list[Series], events: list[Events], minutes: float, years: int
) -> Aims:
    """The mean log depth in each of the `_CLASSES` of one duration's events, at each gauge."""
    gauges, size, k = len(held), len(_CLASSES) - 1, list(climate.frequency.minutes).index(minutes)
    pooled = Events.joined([own._replace(places=own.places + g) for g, own in enumerate(events)])
    order = np.argsort(-pooled.depths)
    pooled = Events(pooled.ends[order], pooled.depths[order], pooled.places[order])
    rates = (np.arange(len(order)) + 0.5) / (years * gauges)
    gaps = at_rarities(climate.frequency.logs[k], -np.log(rates)) - np.log(pooled.depths)
    classes = np.where(np.isnan(gaps), size, np.searchsorted(_CLASSES[1:], rates))
    counts = np.bincount(classes, minlength=size + 1)[:size] + 1e-9
    over, mean = excesses(pooled, ranked_over(pooled, years * gauges))
    sums = np.bincount(pooled.places, over, gauges) + mean + 1e-9
    contrasts = climate.contrasts.depths[k] - mean * np.log(sums / sums.mean())

    def pulls(gauge: int) -> sparse.coo_array:
        series, own = held[gauge], (pooled.places == gauge) & (classes < size)
        ends = pooled.ends[own]
        low, high = np.searchsorted(series.clock, [ends - series.steps(minutes), ends], "right")
        steps, event = ranges(low, high), np.repeat(np.flatnonzero(own), high - low)
        shares = series.rain[steps, 0] / pooled.depths[event] / counts[classes[event]]
        return sparse.coo_array((shares, (classes[event], steps)), (size, len(series.clock)))

    misses = np.bincount(classes, gaps, size + 1)[:size] / counts
    # The trial's own chance, in a mean of so many events from gauges that share their storms.
    chance = 0.15 / np.sqrt(counts / np.sqrt(gauges))
    return Aims(
        misses + (contrasts - contrasts.mean())[:, None], np.hypot(chance, _TOLERANCE), pulls
    )
