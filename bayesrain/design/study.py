"""From a fit and catchments to their design rainfall."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import batched
from pathlib import Path

import numpy as np
import xarray as xr

from bayesrain.arrays import Floats
from bayesrain.compute import Compute
from bayesrain.design.amounts import Trial
from bayesrain.design.areal import VIEWS, simulate_catchments
from bayesrain.design.catchment import STATISTICS, Catchment, cut
from bayesrain.design.climate import Climate
from bayesrain.design.frequency import DURATIONS, RARITIES
from bayesrain.design.placing import source_at, storm_fit
from bayesrain.design.result import DesignRainfall, key_durations
from bayesrain.design.warming import Warming
from bayesrain.design.years import Years
from bayesrain.errors import InputError
from bayesrain.inference.fit import Fit
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.io.limits import require_within
from bayesrain.io.polygons import Areas, read_areas
from bayesrain.storms.fit import StormFit

#: By default so many storms are simulated as `_WORK` steps times places allow, within these.
USUAL_SIMULATIONS = (6000, 20_000)
LEAST_SIMULATIONS, MAX_SIMULATIONS = 1000, 500_000
MAX_CATCHMENTS = 100
MAX_RETURN_PERIOD = 10_000
MAX_CHOICES = 50
#: One run of years serves this many catchments.
CATCHMENTS_A_RUN = 6
_WORK = 60_000_000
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


def simulations_of(asked: int | None, storms: xr.Dataset, points: int) -> int:
    """The storms to simulate at the gauges and at so many other `points`."""
    if asked is not None and not LEAST_SIMULATIONS <= asked <= MAX_SIMULATIONS:
        raise InputError(
            f"--simulations must be from {LEAST_SIMULATIONS:,} to {MAX_SIMULATIONS:,}."
        )
    values = (storms.sizes["gauge"] + points) * float(storms["step_count"].mean())
    return asked or round(int(np.clip(_WORK / values, *USUAL_SIMULATIONS)), -3)


def straddling(steps: Floats) -> Floats:
    """The most in any window over the most in so many whole `steps` (Young and McEnroe 2003)."""
    return np.asarray(1 + 0.13 * steps**-1.5)


@dataclass(frozen=True)
class Study:
    """What is asked of a fit. The last of the `minutes` is infinity, the whole storm."""

    fit: StormFit
    climate: Climate
    minutes: Floats
    warming: Warming
    simulations: int
    seed: int
    compute: Compute

    @cached_property
    def trial(self) -> Trial:
        """The years that show how to hold the model's amounts."""
        return Trial.of(
            self.climate, source_at(self.fit), self.simulations, self.seed, self.compute
        )

    def _simulated(self, catchments: Sequence[Catchment]) -> xr.Dataset:
        placing, drawing = spawn_seeds(self.seed, 3)[1:]
        centres = np.concatenate([each.centres for each in catchments])
        moved = np.concatenate([each.centres + each.shift(self.fit.storms) for each in catchments])
        source = replace(source_at(self.fit, centres, placing), points=moved)
        years = Years.holding(self.climate, source, self.simulations, drawing)
        given = years, self.trial.amounts, catchments, key_durations(self.minutes), self.compute
        return self.compute.stage("design", partial(simulate_catchments, *given)).to_dataset()

    def curves(self, catchments: dict[str, Catchment]) -> xr.Dataset:
        """The log mm at each of `RARITIES`, with its errors, and what the checks need.

        The depth at a point is the record's. The model says how the others stand to it.
        """
        runs = map(self._simulated, batched(catchments.values(), CATCHMENTS_A_RUN))
        simulated = xr.concat(list(runs), "catchment")
        frequency, contrasts = self.climate.frequency, self.climate.contrasts

        def asked(values: Floats, axis: int) -> Floats:
            across = frequency.across(self.minutes, np.moveaxis(values, axis, 0))
            return np.moveaxis(across, 0, axis)

        by_place = [
            (
                contrasts.over(each.shares @ contrasts.weights(each.centres), gauged=False),
                contrasts.over(each.gauge_shares, gauged=True),
            )
            for each in catchments.values()
        ]
        shifts, variances = np.moveaxis(np.array(by_place), 2, 0)[:, :, :, None, :, None]
        ratio, spread = simulated["ratio"].values.copy(), simulated["spread"].values[..., None]
        # Chance and the rule for events can leave a ratio a little on the wrong side of 1.
        ratio[:, :, 1], ratio[:, :, 2] = ratio[:, :, 1].clip(None, 0), ratio[:, :, 2].clip(0)
        logs = asked(frequency.logs + shifts + ratio, 3)
        allowance = straddling(self.minutes / self.climate.record.series.step)
        logs[:, 0] += np.log(allowance * self.warming.multiple)[:, None]
        known = np.isfinite(logs)
        logs[..., :-1, :] = np.fmax.accumulate(logs[..., :-1, :], axis=-2)
        dims = "catchment", "view", "statistic", "duration", "rarity"
        variables = {
            "log": (dims, np.where(known, np.fmax.accumulate(logs, axis=-1), np.nan)),
            "error": (dims, asked(np.sqrt(frequency.errors**2 + variances + spread**2), 3)),
            "ratio_error": (dims[:-1], asked(spread[..., 0], 3)),
            "monte_carlo_error": (dims[:-1], asked(simulated["error"].values, 3)),
            "replicated": simulated["replicated"].variable,
            "allowance": ("duration", allowance),
        }
        labels = list(catchments), list(VIEWS), list(STATISTICS), self.minutes, RARITIES
        coords = dict(zip(dims, labels, strict=True)) | {"checked": key_durations(self.minutes)}
        return xr.Dataset(variables, coords, {"simulations": self.simulations, "seed": self.seed})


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
        cell radius if that is less; but a catchment has at most 256 patches.
    simulations
        The storms that are simulated: by default 6,000, or up to 20,000 where places are few.
    """
    areas = catchment if isinstance(catchment, Areas | None) else read_areas(catchment)
    fit, asked = (
        storm_fit(fit),
        _positive(_DEPTHS if depths is None else depths, "--depths", 10_000),
    )
    if not 0 < design_life <= MAX_RETURN_PERIOD:
        raise InputError(f"--design-life takes a number of years, such as 50, not {design_life:g}.")
    if areas is None:
        names = fit.storms["gauge"].values
        name = str(names[0]) if len(names) == 1 else "the gauges"
        catchments = {name: Catchment.of_gauges(fit.storms)}
    else:
        count = len(areas.shapes)
        require_within(count, MAX_CATCHMENTS, f"{areas.source}: catchments", "Split the file.")
        catchments = cut(areas, fit, patch)
    climate = Climate.of(fit.storms)
    minutes, periods = (
        durations_of(durations, climate),
        periods_of(return_periods, annual_probabilities, climate),
    )
    points = sum(len(each.shares) for each in list(catchments.values())[:CATCHMENTS_A_RUN])
    count, warmer = simulations_of(simulations, fit.storms, points), Warming.of(fit, warming, seed)
    study = Study(fit, climate, minutes, warmer, count, seed, compute or Compute())
    curves = study.curves(catchments)
    if areas is None:
        curves = curves.sel(statistic=["point"])
    return DesignRainfall(fit, study.trial, catchments, curves, periods, asked, design_life, warmer)
