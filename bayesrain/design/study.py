"""From a fit and catchments to their design rainfall."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import batched
from pathlib import Path

import numpy as np

from bayesrain.arrays import Floats
from bayesrain.compute import Compute
from bayesrain.design.areal import growth_error, ratios, toward_record, true_ratios
from bayesrain.design.catchment import Catchment, cut
from bayesrain.design.climate import Climate
from bayesrain.design.curves import curves_of
from bayesrain.design.fits import source_at, storm_fit
from bayesrain.design.frequency import DURATIONS
from bayesrain.design.result import DesignRainfall
from bayesrain.design.trial import USUAL_SIMULATIONS, Trial, simulations_of
from bayesrain.design.warming import Warming
from bayesrain.design.years import Years
from bayesrain.errors import InputError
from bayesrain.inference.fit import Fit
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.io.limits import require_within
from bayesrain.io.polygons import Areas, read_areas
from bayesrain.storms.fit import StormFit

MAX_CATCHMENTS = 100
MAX_RETURN_PERIOD = 10_000
MAX_CHOICES = 50
#: One run of years serves this many catchments.
CATCHMENTS_A_RUN = 6
#: So many storms share posterior draws. That doubles their noise, so a larger run has its own.
_SHARING = USUAL_SIMULATIONS[0]
_DURATIONS = (5, 10, 15, 30, 60, 120, 180, 360, 720, 1440, 2880, 4320, 7200)
_PERIODS = (0.1, 0.25, 0.5, 1, 2, 5, 10, 25, 50, 100)
_DEPTHS = (5, 10, 15, 20, 25, 30, 40, 50, 75, 100, 150, 200, 300)


def _positive(values: Sequence[float], option: str, most: float) -> Floats:
    numbers = np.unique(np.asarray(values, dtype=float))
    if not (0 < len(numbers) <= MAX_CHOICES and ((numbers > 0) & (numbers <= most)).all()):
        raise InputError(f"{option} takes 1 to {MAX_CHOICES} numbers above 0 and up to {most:,}.")
    return numbers


def durations_of(asked: Sequence[float] | None, climate: Climate) -> Floats:
    """Minutes, and infinity for the whole storm."""
    step = climate.record.series.step
    usual = [step, *(minutes for minutes in _DURATIONS if minutes % step == 0)]
    minutes = _positive(usual if asked is None else asked, "--durations", DURATIONS[-1])
    if (odd := ~np.isclose(minutes / step, np.maximum(np.rint(minutes / step), 1))).any():
        raise InputError(
            f"A duration of {minutes[odd][0]:g} minutes is not a multiple of the record's "
            f"{step:g}-minute step. Give multiples of it."
        )
    return np.append(minutes, np.inf)


def periods_of(
    years: Sequence[float] | None, probabilities: Sequence[float] | None, climate: Climate
) -> Floats:
    """Return periods in years, from those asked for and from annual exceedance probabilities."""
    if probabilities is not None:
        chances = np.asarray(probabilities, dtype=float)
        if not (0 < len(chances) <= MAX_CHOICES and ((chances >= 1e-4) & (chances < 1)).all()):
            raise InputError(
                f"--aep takes 1 to {MAX_CHOICES} probabilities from 0.0001 to under 1. "
                "For 1%, give 0.01."
            )
        years = [*(() if years is None else years), *(-1 / np.log1p(-chances))]
    # A short record gets short periods too, so that some can be set beside it.
    shortest = max(min(1, climate.record.years / 5), 3 / climate.storms_a_year)
    usual = [period for period in _PERIODS if period >= shortest]
    return _positive(usual if years is None else years, "--return-periods", MAX_RETURN_PERIOD)


def _ratios(
    fit: StormFit, trial: Trial, catchments: Sequence[Catchment], count: int, seed: int,
    compute: Compute,
) -> Iterator[Floats]:  # fmt: skip
    """Each catchment's ratios at its patches, in `count` storms, and then at its gauges."""
    climate, (placing, drawing) = trial.years.climate, spawn_seeds(seed, 3)[1:]
    for some in batched(catchments, CATCHMENTS_A_RUN):
        centres = np.concatenate([each.centres for each in some])
        moved = np.concatenate([each.centres + each.shift(fit.storms) for each in some])
        source = replace(source_at(fit, centres, placing), points=moved)
        runs = [Years.holding(climate, source, min(count, _SHARING), drawing).with_shared_draws()]
        runs += [Years.holding(climate, source, count, drawing)] if count > _SHARING else []
        works = (partial(true_ratios, years, trial.amounts, some, compute) for years in runs)
        found = [compute.stage("design", work).dataset["ratios"].values for work in works]
        # The spread is that of the first run, and the ratios and their errors are the last one's.
        found[-1][:, 2] = found[0][:, 2]
        for catchment, true in zip(some, found[-1], strict=True):
            events = trial.events(catchment, climate.frequency.minutes)
            error = np.hypot(true[1], true[0] * growth_error(events, trial.years))
            views = np.array([[true[0], error, true[2]], ratios(events, trial.years)])
            yield toward_record(views, catchment, events, trial.years)


def design_rainfall(
    fit: Fit | str | Path,
    catchment: Areas | str | Path | None = None,
    *,
    durations: Sequence[float] | None = None,
    return_periods: Sequence[float] | None = None,
    annual_probabilities: Sequence[float] | None = None,
    depths: Sequence[float] | None = None,
    warming: float = 0.0,
    design_life: float = 50.0,
    patch: float | None = None,
    simulations: int | None = None,
    seed: int = 0,
    compute: Compute | None = None,
) -> DesignRainfall:
    """Design depths, exceedance probabilities and areal reduction factors, with 90% bands.

    Parameters
    ----------
    fit
        A storm fit, or its file.
    catchment
        A file of polygons, each of which is a catchment. With none, the depths are those at a
        point: the gauge, or the network's typical gauge.
    durations
        Minutes, in multiples of the record's step. The whole storm is always added.
    return_periods
        Mean years between the storms that exceed a depth, as in a partial-duration series.
    annual_probabilities
        Chances that a depth is exceeded in a year (AEP), such as 0.01, instead or as well. A chance
        p has the return period -1 / ln(1 - p), which is about half a year less than 1 / p.
    depths
        The mm whose probabilities are wanted.
    warming
        Degrees Celsius above the climate of the record. Depths rise by the fitted effect of a
        covariate called "temperature", or else by 7% a degree.
    design_life
        The years over which the chance of an exceedance is given.
    patch
        The side in km of the patches that each have their own jitter. "Anywhere" means in the
        wettest patch. By default it is the gauges' spacing, at which jitter was learned, or the
        cell radius if that is less, which is 3 km with under five gauges; but a catchment has at
        most 256 patches.
    simulations
        The storms that are simulated: by default 6,000, or up to 20,000 for small catchments.
    """
    areas = catchment if isinstance(catchment, Areas | None) else read_areas(catchment)
    fit, compute = storm_fit(fit), compute or Compute()
    asked = _positive(_DEPTHS if depths is None else depths, "--depths", 10_000)
    if not 0 < design_life <= MAX_RETURN_PERIOD:
        raise InputError(f"--design-life takes a number of years, such as 50, not {design_life:g}.")
    if areas is None:
        names = fit.storms["gauge"].values
        name = str(names[0]) if len(names) == 1 else "the gauges"
        catchments = {name: Catchment.of_gauges(fit.storms)}
        simulations = USUAL_SIMULATIONS[0] if simulations is None else simulations
    else:
        count = len(areas.shapes)
        require_within(count, MAX_CATCHMENTS, f"{areas.source}: catchments", "Split the file.")
        catchments = cut(areas, fit, patch)
    climate = Climate.of(fit.storms)
    minutes = durations_of(durations, climate)
    periods = periods_of(return_periods, annual_probabilities, climate)
    points = sum(len(each.shares) for each in list(catchments.values())[:CATCHMENTS_A_RUN])
    count, warmer = simulations_of(simulations, fit.storms, points), Warming.of(fit, warming, seed)
    trial = Trial.of(fit, climate, count, seed, compute)
    found = _ratios(fit, trial, list(catchments.values()), count, seed, compute)
    curves = {
        name: curves_of(climate, each, minutes, next(found) if areas else None, warmer.multiple)
        for name, each in catchments.items()
    }
    return DesignRainfall(
        fit, trial, catchments, curves, minutes, periods, asked, design_life, warmer, count
    )
