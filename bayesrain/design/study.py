"""From a fit and catchments to their design rainfall."""

from collections.abc import Sequence
from functools import partial
from itertools import batched
from pathlib import Path

import numpy as np
import xarray as xr

from bayesrain.arrays import Floats
from bayesrain.compute import Compute
from bayesrain.design.arrivals import Arrivals
from bayesrain.design.catchment import Catchment, cut
from bayesrain.design.export import storm_fit
from bayesrain.design.peaks import SITES
from bayesrain.design.result import DesignRainfall
from bayesrain.design.summary import Study
from bayesrain.design.years import WholeYears, arrivals_of
from bayesrain.errors import InputError
from bayesrain.inference.fit import Fit
from bayesrain.io.limits import require_within
from bayesrain.io.polygons import Areas, read_areas
from bayesrain.storms.ensemble import StormRule

#: By default a pool holds as many storms as `_WORK` allows, within these; and up to three
#: times that for rare depths.
USUAL_SIMULATIONS = (15_000, 70_000)
LEAST_SIMULATIONS = 1000
MAX_SIMULATIONS = 500_000
MAX_CATCHMENTS = 100
MAX_RETURN_PERIOD = 10_000
MAX_CHOICES = 50
#: One pool serves this many catchments. It holds every storm's peaks in each.
CATCHMENTS_A_POOL = 6
# Storms times the places at which they are simulated and read.
_WORK = 4_000_000
_DURATIONS = (5, 10, 15, 30, 60, 120, 180, 360, 720, 1440)
_DAYS = (2880, 4320, 7200)
_PERIODS = (0.1, 0.25, 0.5, 1, 2, 5, 10, 25, 50, 100)
_DEPTHS = (5, 10, 15, 20, 25, 30, 40, 50, 75, 100, 150, 200, 300)
_PLOTTED_DEPTHS = np.geomspace(0.5, 2000, 73)


def _positive(values: Sequence[float], option: str, most: float) -> Floats:
    numbers = np.unique(np.asarray(values, dtype=float))
    if not (0 < len(numbers) <= MAX_CHOICES and ((numbers > 0) & (numbers <= most)).all()):
        raise InputError(f"{option} takes 1 to {MAX_CHOICES} numbers above 0 and up to {most:,}.")
    return numbers


def durations_of(asked: Sequence[float] | None, storms: xr.Dataset, arrivals: Arrivals) -> Floats:
    """Minutes, and infinity for the whole storm."""
    step, days = StormRule.of(storms).step_minutes, _DAYS * isinstance(arrivals, WholeYears)
    usual = [step, *(minutes for minutes in (*_DURATIONS, *days) if minutes % step == 0)]
    minutes = _positive(usual if asked is None else asked, "--durations", 20_160)
    if (odd := ~np.isclose(minutes / step, np.maximum(np.rint(minutes / step), 1))).any():
        raise InputError(
            f"A duration of {minutes[odd][0]:g} minutes is not a multiple of the record's "
            f"{step:g}-minute step. Give multiples of it."
        )
    return np.append(minutes, np.inf)


def periods_of(
    years: Sequence[float] | None, probabilities: Sequence[float] | None, arrivals: Arrivals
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
    shortest = max(min(1, arrivals.years / 5), 3 / float(arrivals.storm_weights.sum()))
    usual = [period for period in _PERIODS if period >= shortest]
    return _positive(usual if years is None else years, "--return-periods", MAX_RETURN_PERIOD)


def simulations_of(
    asked: int | None, catchments: Sequence[Catchment], gauges: int, among: float
) -> int:
    """The size of a pool for a depth that one storm `among` so many exceeds.

    With few places storms are cheap, and chance averages out less.
    """
    if asked is not None and not LEAST_SIMULATIONS <= asked <= MAX_SIMULATIONS:
        raise InputError(
            f"--simulations must be from {LEAST_SIMULATIONS:,} to {MAX_SIMULATIONS:,}."
        )
    places = gauges + sum(len(each.shares) + SITES for each in catchments[:CATCHMENTS_A_POOL])
    usual = np.clip(_WORK / places, *USUAL_SIMULATIONS) * np.sqrt(np.clip(among / 1200, 1, 9))
    return asked or round(int(usual), -3)


def design_rainfall(
    fit: Fit | str | Path,
    catchment: Areas | str | Path,
    *,
    durations: Sequence[float] | None = None,
    return_periods: Sequence[float] | None = None,
    annual_probabilities: Sequence[float] | None = None,
    depths: Sequence[float] | None = None,
    patch: float | None = None,
    simulations: int | None = None,
    seed: int = 0,
    compute: Compute | None = None,
) -> DesignRainfall:
    """Exceedance probabilities, IDF curves and areal reduction factors, with credible bands.

    Parameters
    ----------
    fit
        A storm fit, or its file.
    catchment
        A GeoJSON file. Each of its polygons is a catchment.
    durations
        Minutes, in multiples of the record's step. The whole storm is always added.
    return_periods
        Mean years between the storms that exceed a depth, as in a partial-duration series.
    annual_probabilities
        Chances that a depth is exceeded in a year (AEP), such as 0.01, instead or as well. A chance
        p has the return period -1 / ln(1 - p), which is about half a year less than 1 / p.
    depths
        The mm whose probabilities are wanted.
    patch
        The side in km of the patches that each have their own jitter. "Anywhere" means in the
        wettest patch. By default it is the gauges' spacing, at which jitter was learned, or the
        cell radius if that is less; but a catchment has at most 256 patches.
    simulations
        The storms in the pool that the catchments share: by default 15,000, up to 70,000
        where the gauges and patches are few, and up to three times that for rare depths.
    """
    areas = catchment if isinstance(catchment, Areas) else read_areas(catchment)
    require_within(
        len(areas.shapes), MAX_CATCHMENTS, f"{areas.source}: catchments", "Split the file."
    )
    fit, compute = storm_fit(fit), compute or Compute()
    asked = _positive(_DEPTHS if depths is None else depths, "--depths", 10_000)
    arrivals = arrivals_of(fit.model, fit.storms)
    catchments = cut(areas, fit, patch)
    periods = periods_of(return_periods, annual_probabilities, arrivals)
    gauges, among = fit.storms.sizes["gauge"], periods[-1] * arrivals.storm_weights.sum()
    simulations = simulations_of(simulations, list(catchments.values()), gauges, among)
    minutes = durations_of(durations, fit.storms, arrivals)
    choices = (minutes, periods, np.union1d(asked, _PLOTTED_DEPTHS), simulations, seed)
    study = Study(fit, arrivals, *choices, compute)
    results = [
        compute.stage("design", partial(study.run, some)).to_dataset()
        for some in batched(catchments.values(), CATCHMENTS_A_POOL)
    ]
    joined = xr.concat(results, "catchment").assign_coords(catchment=list(catchments))
    # The margin keeps a leap day from deciding whether ten years show a ten-year storm.
    beyond = joined["period"] > arrivals.years * 1.001
    joined = joined.assign(beyond_record=beyond, record_level=joined["record_level"].where(~beyond))
    return DesignRainfall(
        fit, catchments, joined.assign_attrs(simulations=simulations, seed=seed), asked
    )
