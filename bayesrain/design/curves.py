"""A catchment's depths by rarity: the record's at a point, times the ratios of others to those."""

from typing import NamedTuple

import numpy as np
from scipy.stats import norm

from bayesrain.arrays import Floats
from bayesrain.design.catchment import STATISTICS, Catchment, Key, recorded_events
from bayesrain.design.climate import Climate
from bayesrain.design.frequency import RARITIES, Ranked, never_falling
from bayesrain.inference.diagnostics import INTERVAL

#: A band reaches so many standard errors either way.
BAND = float(norm.ppf(INTERVAL[1]))
#: To exceed a depth is to top it by this, so that single precision cannot lift whole tips over it.
MARGIN = 1 + 1e-6


class Curve(NamedTuple):
    """One statistic at one duration. Arrays run along `RARITIES`."""

    #: (3, rarity) log mm: central, low and high.
    true: Floats
    #: The same as the gauges would show it, in whole steps and in the record's climate.
    gauged: Floats
    #: Standard errors of the log ratio to the depth at a point: by Monte Carlo, and in all.
    monte_carlo_error: Floats
    ratio_error: Floats
    #: The record's own events, dated by their last steps.
    recorded: Ranked


def duration_words(minutes: float) -> str:
    """A duration, as in "15 min", "6 h" or "a whole storm"."""
    if np.isinf(minutes):
        return "a whole storm"
    if minutes > 1440 and not minutes % 1440:
        return f"{minutes / 1440:g} days"
    return f"{minutes:g} min" if minutes % 60 else f"{minutes / 60:g} h"


def straddling(steps: Floats | float) -> Floats:
    """The most in any window over the most in so many whole `steps` (Young and McEnroe 2003)."""
    return np.asarray(1 + 0.13 * steps**-1.5)


def within_a_year(rates: Floats) -> Floats:
    """The probability of at least one event in a year, from the events a year."""
    return -np.expm1(-rates)


def rates_of(curve: Floats, depths: Floats) -> Floats:
    """The events a year that exceed some mm, on a curve of log mm along `RARITIES`."""
    known = np.isfinite(curve)
    if not known.any():
        return np.full(len(depths), np.nan)
    rising = np.maximum.accumulate(curve[known])
    return np.asarray(np.exp(-np.interp(np.log(depths), rising, RARITIES[known], np.nan, np.nan)))


def curves_of(
    climate: Climate, catchment: Catchment, minutes: Floats, ratios: Floats | None, warming: float
) -> dict[Key, Curve]:
    """By statistic and duration. The last of the `minutes` is infinity, the whole storm.

    Parameters
    ----------
    ratios
        What `areal.ratios` gives at the catchment's patches, and then at its gauges. With none,
        there are only depths at a point.
    warming
        The multiple of the true depths.
    """
    frequency, contrasts, record = climate.frequency, climate.contrasts, climate.record
    ratios = np.zeros((2, 3, 1, *frequency.logs.shape)) if ratios is None else ratios
    by_view = [
        contrasts.over(catchment.shares @ contrasts.weights(catchment.centres), gauged=False),
        contrasts.over(catchment.gauge_shares, gauged=True),
    ]
    # From here on, arrays are (duration, view, statistic, rarity).
    shifts, variances = np.transpose(by_view, (1, 2, 0))[..., None, None]
    ratio, chance, spread = np.transpose(ratios, (1, 3, 0, 2, 4)).copy()
    doubt = np.hypot(chance, spread)
    # Chance and the rule for events can leave a ratio a little on the wrong side of 1.
    ratio[:, :, 1:2], ratio[:, :, 2:] = ratio[:, :, 1:2].clip(None, 0), ratio[:, :, 2:].clip(0)
    logs = frequency.logs[:, None, None] + shifts + ratio
    errors = np.sqrt(frequency.errors[:, None, None] ** 2 + variances + doubt**2)
    logs, errors, chance, doubt = (
        frequency.across(minutes, each) for each in (logs, errors, chance, doubt)
    )
    logs[:, 0] += np.log(straddling(minutes / record.series.step) * warming)[:, None, None]
    logs = never_falling(logs)
    bands = logs[..., None, :] + BAND * np.array([[0], [-1], [1]]) * errors[..., None, :]
    recorded, curves = recorded_events(climate, catchment, minutes), {}
    for s, statistic in enumerate(list(STATISTICS)[: logs.shape[2]]):
        for d, duration in enumerate(minutes):
            true, gauged = bands[d, :, s]
            curves[statistic, duration] = Curve(
                true, gauged, chance[d, 0, s], doubt[d, 0, s], recorded[statistic, duration]
            )
    return curves
