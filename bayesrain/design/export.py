"""Storms or whole years from a fit, on a calendar, at gauges, points, catchments or on a grid."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrain.compute import Compute
from bayesrain.design.amounts import Amounts
from bayesrain.design.climate import Climate
from bayesrain.design.export_cf import Timeline, as_cf
from bayesrain.design.fits import convergence_notes, source_at, sparse_notes, storm_fit
from bayesrain.design.places import Places, km_outside, outside_notes, places_of
from bayesrain.design.series import DAY_MINUTES
from bayesrain.design.trial import Trial, simulations_of
from bayesrain.design.warming import Warming
from bayesrain.design.years import Years, new_years
from bayesrain.errors import InputError
from bayesrain.inference.fit import Fit
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.io.limits import require_within
from bayesrain.io.polygons import Areas
from bayesrain.storms.ensemble import StormRule
from bayesrain.storms.fit import StormFit
from bayesrain.storms.simulate import SimulatedStorm, StormSource, require_storms

#: SWMM's dates, and Python's, end with the year 9999.
MAX_YEARS = 7500
#: Time steps times places in a result that is held in memory, and in a file: 200 GB if unpacked.
MAX_VALUES, MAX_FILE_VALUES = 500_000_000, 50_000_000_000
_VALUES = "Time steps times places"
#: Amounts are held by a trial of as many storms as are asked for, within these.
TRIAL_STORMS = (10_000, 300_000)

type _Drawn = Iterator[tuple[Timeline, list[SimulatedStorm]]]


def simulate_rain(
    fit: Fit | str | Path,
    *,
    storms: int | None = None,
    years: int | None = None,
    points: pd.DataFrame | None = None,
    catchment: Areas | str | Path | None = None,
    grid: float | None = None,
    jitter: bool | None = None,
    warming: float = 0.0,
    simulations: int | None = None,
    seed: int = 0,
    compute: Compute | None = None,
) -> xr.Dataset:
    """Simulate rain from a storm fit: by default, as its gauges would record it.

    Parameters
    ----------
    storms, years
        Give one. Storms are the fitted model's own: each has its own posterior draw, and starts at
        a midnight. Years have the record's seasons, spells and light rain, and their amounts are
        held to the record's, as design depths are.
    points
        True rain at the columns x and y, in km on the gauges' axes. The index names the points.
        A column `elevation`, in m, sharpens their wetness if the gauges have one too.
    catchment
        Mean rain over each polygon of a GeoJSON file, a shapefile or a GeoPackage.
    grid
        True rain at the centres of cells of this side in km, over the network or `catchment`.
    jitter
        Whether each point gets the noise that sets one gauge apart from its neighbours. By default
        `points` do, and a grid or a catchment does not.
    warming
        Degrees Celsius above the climate of the record, as in `design_rainfall`.
    simulations
        The storms of the trial that holds the amounts of years: by default as many as the years
        have, from 10,000 to 300,000.

    Returns
    -------
    A CF dataset with ``rain`` along ``time``, which skips dry time between storms, and the totals
    ``depth`` along ``storm``, both in mm. Its attribute ``comment`` holds cautions, one to a line.
    """
    fit = storm_fit(fit)
    places = places_of(fit.storms, points, catchment, grid)
    options = storms, years, jitter, warming, simulations, seed, compute or Compute()
    parts = list(rain_in_parts(fit, places, *options, in_memory=True))
    joined = [
        xr.concat([part.drop_dims(other) for part in parts], dim, "minimal", "minimal", "override")
        for dim, other in (("time", "storm"), ("storm", "time"))
    ]
    return xr.merge(joined, compat="override")


def rain_in_parts(
    fit: StormFit, places: Places, storms: int | None, years: int | None, jitter: bool | None,
    warming: float, simulations: int | None, seed: int, compute: Compute, in_memory: bool = False,
) -> Iterator[xr.Dataset]:  # fmt: skip
    """What `simulate_rain` gives, in parts that follow on along time and storm."""
    if (storms is None) == (years is None):
        raise InputError("Give either --storms N or --years N.")
    if years is not None and not 1 <= years <= MAX_YEARS:
        raise InputError(f"--years must be from 1 to {MAX_YEARS:,}, not {years}.")
    warmer, (planning, placing) = Warming.of(fit, warming, seed), spawn_seeds(seed, 3)[1:]
    source, cautions = _source(fit, places, jitter, placing)
    notes = ["Time that is left out is dry.", *warmer.notes, *convergence_notes(fit), *cautions]
    plan = Years.plan(Climate.of(fit.storms), source, years, planning) if years else None
    require_storms(count := len(plan.like) if plan else storms or 0)
    steps = len(plan.climate.record.seen) if plan else fit.storms["step_count"].values.sum()
    values = count * float(steps) / fit.storms.sizes["storm"] * places.count
    require_within(values, MAX_FILE_VALUES, _VALUES, "Split the job, with a --seed each.")
    if in_memory:
        require_within(
            values, MAX_VALUES, _VALUES, "Write it as it goes, with `bayesrain simulate`."
        )
    usual = int(np.clip(count, *TRIAL_STORMS))
    trial = simulations_of(usual if simulations is None else simulations, fit.storms, 0)
    attrs: dict[str, Any] = {
        "title": "Simulated storms",
        "model": fit.model.name,
        "seed": str(seed),
    }
    if plan is None:
        drawn = _alone(source, source.tasks(count, seed), places, warmer.multiple, compute)
        notes.append(
            "These are the model's own storms, whose largest depths may miss the record's. "
            "For design, simulate --years or design storms, which are held to the record."
        )
    else:
        amounts = Trial.of(fit, plan.climate, trial, seed, compute).amounts
        drawn, attrs["years"] = _in_years(plan, amounts, places, warmer.multiple, compute), years
        notes += [*plan.climate.notes(), "Light rain between storms is the record's own."]
        notes += amounts.notes()
    before = {"storm": 0, "first_step": 0}
    for timeline, made in drawn:
        variables = source.parameters(made) | source.covariates_of(made)
        part = as_cf(timeline, places, fit.storms, **variables)
        for name, more in ("storm", len(made)), ("first_step", len(timeline.rain)):
            part[name] = "storm", part[name].values + before[name], part[name].attrs
            before[name] += more
        yield part.assign_attrs(attrs, comment="\n".join(notes))


def _source(
    fit: StormFit, places: Places, jitter: bool | None, seed: int
) -> tuple[StormSource, list[str]]:
    """The fit's storms at the `places`, and the cautions for rain there."""
    if places.gauged:
        if jitter is not None:
            raise InputError(
                "Gauges always have jitter. Choose it with --points, --grid or --catchment."
            )
        return fit.source(), []
    effect = "Rain is simulated only while the gauges see a storm, so it runs low there."
    notes = outside_notes(km_outside(places.points, fit.storms, "A point"), effect)
    jitter = places.dims == ("point",) if jitter is None else jitter
    return replace(source_at(fit, places.sites, seed), jitter=jitter), notes + sparse_notes(fit)


def _alone(
    source: StormSource,
    tasks: list[tuple[int, int]],
    places: Places,
    multiple: float,
    compute: Compute,
) -> _Drawn:
    """At the gauges, these are the very storms that `StormFit.simulate` gives for the seed."""
    rule, start = StormRule.of(source.storms), 0
    for some in compute.in_turn(source.run, tasks, "Simulating storms"):
        storms = [storm for task in some for storm in task]
        rains = [s.recorded if places.gauged else places.gather(s.at_points) for s in storms]
        yield (timeline := Timeline.of([multiple * rain for rain in rains], rule, start)), storms
        start = timeline.next_start(rule)


def _in_years(
    years: Years, amounts: Amounts, places: Places, multiple: float, compute: Compute
) -> _Drawn:
    step = years.climate.record.series.step
    origin = round(new_years(0)[0] * DAY_MINUTES / step)
    for series, storms, starts, ends in years.batches(compute):
        held = amounts.hold(series, None if places.gauged else places.points, multiple)
        rain = places.gather(held.rain)
        begins = (series.clock - origin) * round(step * 60)
        yield Timeline(begins, rain, np.searchsorted(series.clock, starts), ends - starts), storms
