"""What only the storm model can say: how depths over an area stand to those at a point."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import xarray as xr

from bayesrain.arrays import Floats
from bayesrain.compute import Compute
from bayesrain.design.amounts import Amounts
from bayesrain.design.catchment import STATISTICS, Catchment, read_events
from bayesrain.design.frequency import RARITIES, Ranked, smoother
from bayesrain.design.years import Years

#: A catchment is read at its patches, and as its gauges would show it.
VIEWS = ("true", "gauged")
#: The checks compare the mean of this many of the largest events.
LARGEST = 5
_REPLICATES = 400
#: Depths at a point are pooled over this many patches, or over all the gauges.
_SITES = 16
#: A ratio stays as it is beyond the rarity that so many simulated events reach.
STEADY_EVENTS = 60
#: The posterior's doubt is judged in the largest so many events a year.
_DOUBTED_A_YEAR = 4.0


def simulate_catchments(
    years: Years,
    amounts: Amounts,
    catchments: Sequence[Catchment],
    checked: Floats,
    compute: Compute,
) -> xr.DataTree:
    """From `years` whose points are the patches of the `catchments`, end to end.

    Returns
    -------
    By catchment, view, statistic and duration: the log `ratio` to the depth at a point, along
    `RARITIES`; its `spread` between posterior draws; and its Monte Carlo `error`. For the durations
    `checked`, the mean of the `LARGEST` depths in records as long as the real one, `replicated`.
    """
    minutes, gauges = years.climate.frequency.minutes, years.climate.storms.sizes["gauge"]
    centres = np.concatenate([each.centres for each in catchments])
    firsts = gauges + np.cumsum([0, *(len(each.shares) for each in catchments)])
    # Each batch has one posterior draw, so that the batches' ratios show the posterior's doubt.
    size, with_checked = years.batch_size, np.union1d(minutes, checked)
    years = replace(years, draws=years.draws[np.arange(len(years.draws)) // size * size])
    found = defaultdict[tuple[int, str, str, float], list[Ranked]](list)
    for batch in years.batches(compute):
        series, storms = amounts.hold(batch.series, centres), (batch.starts, batch.ends)
        for c, catchment in enumerate(catchments):
            views = {
                "true": (slice(*firsts[c : c + 2]), catchment.shares, minutes, _SITES),
                "gauged": (slice(gauges), catchment.gauge_shares, with_checked, gauges),
            }
            for view, (columns, shares, wanted, sites) in views.items():
                own = series._replace(rain=series.rain[:, columns])
                read = read_events(own, shares, wanted, storms, sites)
                for key, (events, counts) in read.items():
                    ranked = Ranked.of(events.depths, counts / len(years), series.days(events.ends))
                    found[c, view, *key].append(ranked)
    pooled = {key: Ranked.joined(parts) for key, parts in found.items()}
    numbers, batches = range(len(catchments)), -(-len(years.draws) // size)
    keys = list(product(numbers, VIEWS, STATISTICS, minutes))
    rates = np.exp(1 - RARITIES).clip(STEADY_EVENTS / len(years))
    shape = len(catchments), len(VIEWS), len(STATISTICS), len(minutes), -1
    logs = np.reshape([_log_means(pooled[key], rates) for key in keys], shape)
    in_batch = np.array([_DOUBTED_A_YEAR / batches])
    own_logs = np.reshape(
        [[_log_means(each, in_batch) for each in found[key]] for key in keys], shape
    )
    ratio, spread = logs - logs[:, :, :1], (own_logs - own_logs[:, :, :1]).std(axis=-1)
    ratio[..., :-1, :] = smoother(minutes[:-1]) @ ratio[..., :-1, :]
    rng = np.random.default_rng(years.seed)
    replicated = [
        _replicated(pooled[key], years, rng)
        for key in product(numbers, ["gauged"], STATISTICS, checked)
    ]
    dims = "catchment", "view", "statistic", "duration"
    result = {
        "ratio": ((*dims, "rarity"), ratio),
        "spread": (dims, spread),
        "error": (dims, spread / np.sqrt(batches)),
        "replicated": (
            ("catchment", "statistic", "checked", "replicate"),
            np.reshape(replicated, (len(catchments), len(STATISTICS), len(checked), -1)),
        ),
    }
    return xr.DataTree(xr.Dataset(result))


def _log_means(ranked: Ranked, rates: Floats) -> Floats:
    """The log mean mm of the largest so many events a year.

    That is near the depth which e times fewer exceed, and far steadier.
    """
    passed, sums = (
        np.append(0, np.cumsum(x)) for x in (ranked.rates, ranked.rates * ranked.depths)
    )
    return np.asarray(np.log(np.interp(rates, passed, sums) / rates + 1e-3))


def _replicated(ranked: Ranked, years: Years, rng: np.random.Generator) -> Floats:
    """The mean of the `LARGEST` events in records that are made of the simulated years."""
    length = years.climate.record.years
    count = max(round(length), 1)
    # No others can be among a record's largest.
    top = np.cumsum(ranked.rates) <= 8 * LARGEST / length
    depths, shares, year = (
        ranked.depths[top],
        ranked.rates[top] * len(years),
        years.years_of(ranked.when[top]),
    )
    means = []
    for times in rng.multinomial(count, np.full(len(years), 1 / len(years)), _REPLICATES):
        rows = np.flatnonzero(times[year])
        own = Ranked(depths[rows], shares[rows] * times[year[rows]] / count, rows)
        means.append(own.largest(LARGEST, length))
    return np.array(means)
