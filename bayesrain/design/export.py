"""Storms or whole years from a fit, on a calendar, at gauges, points, catchments or on a grid."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from bayesrain.arrays import Floats, Ints
from bayesrain.compute import Compute
from bayesrain.design.arrivals import Plan
from bayesrain.design.export_cf import FIRST_YEAR, as_cf, schedule
from bayesrain.design.fields import Places
from bayesrain.design.light import LightRain
from bayesrain.design.placing import outside_notes, places_of, source_at
from bayesrain.design.result import sparse_notes
from bayesrain.design.years import WholeYears, arrivals_of
from bayesrain.errors import InputError
from bayesrain.inference.fit import Fit
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.io.limits import require_within
from bayesrain.io.polygons import Areas
from bayesrain.saved import load
from bayesrain.storms.ensemble import StormRule, positions
from bayesrain.storms.fit import StormFit
from bayesrain.storms.simulate import MAX_STORMS, SimulatedStorm, StormSource

#: SWMM's dates, and Python's, end with the year 9999.
MAX_YEARS = 7500
#: Time steps times places in a result that is held in memory.
MAX_VALUES = 500_000_000
SPLIT_THE_JOB = "Split the job, with a --seed each."
_PART_VALUES = 4_000_000
_TASK_SIZE = 100


def storm_fit(fit: Fit | str | Path) -> StormFit:
    """A fit of storms, opened first if it is a file."""
    opened = fit if isinstance(fit, Fit) else load(fit)
    if not isinstance(opened, StormFit):
        raise InputError(
            f"{fit} is a fit of {opened.kind}, not of gauge storms. "
            "Give the fit.nc that `bayesrain fit` wrote."
        )
    return opened


def simulate_rain(
    fit: Fit | str | Path,
    *,
    storms: int | None = None,
    years: int | None = None,
    points: pd.DataFrame | None = None,
    catchment: Areas | str | Path | None = None,
    grid: float | None = None,
    jitter: bool | None = None,
    seed: int = 0,
    compute: Compute | None = None,
) -> xr.Dataset:
    """Simulate rain from a storm fit: by default, as its gauges would record it.

    Parameters
    ----------
    storms, years
        Give one. Storms follow one another, each from its own posterior draw and starting at a
        midnight. Years have the record's seasons, and each has its own posterior draw. With a
        model of storm types they are whole: they have wet spells and the rain between storms.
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

    Returns
    -------
    A CF dataset with ``rain`` along ``time``, which skips dry time between storms, and the totals
    ``depth`` along ``storm``, both in mm. Its attribute ``comment`` holds cautions, one to a line.
    """
    simulation = Simulation.of(
        fit,
        storms=storms,
        years=years,
        points=points,
        catchment=catchment,
        grid=grid,
        jitter=jitter,
        seed=seed,
    )
    cure = "Write it as it goes, with `bayesrain simulate`."
    require_within(simulation.values, MAX_VALUES, "Time steps times places", cure)
    parts = list(simulation.parts(compute or Compute()))
    joined = [
        xr.concat([part.drop_dims(other) for part in parts], dim, "minimal", "minimal", "override")
        for dim, other in (("time", "storm"), ("storm", "time"))
    ]
    return xr.merge(joined, compat="override")


@dataclass(frozen=True)
class Simulation:
    """Storms that are planned but not yet drawn.

    Attributes
    ----------
    draws, like
        Each storm's posterior draw, and the real storm whose covariates it takes.
    plan
        When each should start, if they follow the seasons.
    light
        What falls between them.
    """

    source: StormSource
    places: Places | None
    draws: Ints
    like: Ints
    plan: Plan | None
    light: LightRain | None
    seed: int
    attrs: dict[str, Any]

    @classmethod
    def of(
        cls,
        fit: Fit | str | Path,
        *,
        storms: int | None = None,
        years: int | None = None,
        points: pd.DataFrame | None = None,
        catchment: Areas | str | Path | None = None,
        grid: float | None = None,
        jitter: bool | None = None,
        seed: int = 0,
        utm: bool = False,
    ) -> Self:
        """Plan what `simulate_rain` gives. With `utm`, a grid lies along its UTM zone's axes."""
        if (storms is None) == (years is None):
            raise InputError("Give either --storms N or --years N.")
        fit = storm_fit(fit)
        places = places_of(fit.storms, points, catchment, grid, utm)
        if places is None and jitter is not None:
            raise InputError(
                "Gauges always have jitter. Choose it with --points, --grid or --catchment."
            )
        notes = ["Time between storms is left out, and is dry."]
        notes += [] if (convergence := fit.convergence()).ok else [str(convergence)]
        if places is None:
            source = StormSource.of(fit.model, fit.storms, fit.group("posterior"))
        else:
            notes += [*outside_notes(places, fit.storms), *sparse_notes(fit)]
            source = source_at(fit, places, spawn_seeds(seed, 3)[2])
            source = replace(source, jitter=points is not None if jitter is None else jitter)

        rng, plan, light = np.random.default_rng(spawn_seeds(seed, 2)[0]), None, None
        attrs: dict[str, Any] = {"model": fit.model.name, "seed": str(seed)}
        if years is None:
            _check_count(count := storms or 0)
            draws = rng.integers(source.populations.size, size=count)
            like: Ints = rng.integers(len(source.covariates), size=count)
        else:
            if not 1 <= years <= MAX_YEARS:
                raise InputError(f"--years must be from 1 to {MAX_YEARS:,}, not {years}.")
            arrivals, attrs["years"] = arrivals_of(fit.model, fit.storms), years
            notes += arrivals.notes()
            if isinstance(arrivals, WholeYears):
                light = LightRain.of(fit.storms)
                notes[0] = "Time that is left out is dry."
                notes.append("The light rain between storms is replayed from the record.")
            plan = arrivals.draw_years(years, FIRST_YEAR, int(rng.integers(2**32)))
            if not len(like := plan.like):
                raise InputError(
                    f"By chance, no storm came in {years} years. Ask for more --years."
                )
            _check_count(len(like))
            draws = rng.integers(source.populations.size, size=years)[plan.starts.year - FIRST_YEAR]
        attrs["comment"] = "\n".join(notes)
        return cls(source, places, draws, like, plan, light, seed, attrs)

    @property
    def width(self) -> int:
        """The number of gauges or places."""
        if self.places is None:
            return int(self.source.storms.sizes["gauge"])
        return self.places.gather(np.zeros((1, len(self.places.points)))).size

    @property
    def values(self) -> float:
        """The time steps times places to expect."""
        counts, light = self.source.storms["step_count"], len(self.light.steps) if self.light else 0
        return len(self.draws) * float(counts.sum() + light) / len(counts) * self.width

    def _batches(self, compute: Compute) -> Iterator[xr.Dataset]:
        """Storms laid out as by `find_storms`, with any places in the stead of the gauges."""
        source, places, count = self.source, self.places, len(self.draws)
        if places is None and self.plan is None:
            # The very storms that `StormFit.simulate` gives for this seed, which come all at once.
            require_within(self.values, MAX_VALUES, "Time steps times gauges", SPLIT_THE_JOB)
            yield source.simulate(count, self.seed, compute)
            return
        # Each task holds its storms at every point, so a fine grid needs small tasks.
        size = int(np.clip(50_000 // max(len(source.points), 1), 1, _TASK_SIZE))
        spans = [slice(first, first + size) for first in range(0, count, size)]
        seeds = spawn_seeds(spawn_seeds(self.seed, 2)[1], len(spans))
        scales = np.ones(count) if self.plan is None else self.plan.scales
        tasks = [
            (self.draws[at], self.like[at], scales[at], own)
            for at, own in zip(spans, seeds, strict=True)
        ]
        layout = replace(source, storms=source.storms.drop_dims("gauge")) if places else source
        at_once = max(2 * compute.cores, int(_PART_VALUES * len(tasks) / self.values))
        work, quiet = partial(_task, source, places), replace(compute, progress=False)
        with compute.bar("Simulating storms", len(tasks)) as advance:
            for done in range(0, len(tasks), at_once):
                some = tasks[done : done + at_once]
                yield layout.dataset(list(chain.from_iterable(quiet.map(work, some, ""))))
                advance(done + len(some))

    def _between(self, starts: Ints, ends: Ints, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """The seconds and the rain of the wet steps in gaps. A place reads its nearest gauge."""
        if self.light is None:
            return np.zeros(0, int), np.zeros((0, self.width), np.float32)
        origin = np.datetime64(str(FIRST_YEAR), "s")
        times, rain = self.light.between(origin + starts, origin + ends, rng)
        if self.places is not None:
            nearest = KDTree(positions(self.source.storms)).query(self.places.points)[1]
            rain = self.places.gather(rain[:, nearest]).astype(np.float32)
        return (times - origin).astype(int), rain

    def parts(self, compute: Compute) -> Iterator[xr.Dataset]:
        """Draw the storms: CF datasets that fit in memory, and follow on along time and storm."""
        rng, rule = (
            np.random.default_rng(spawn_seeds(self.seed, 4)[3]),
            StormRule.of(self.source.storms),
        )
        storms, steps, last = 0, 0, None
        for drawn in self._batches(compute):
            counts = drawn["step_count"].values
            own = slice(storms, storms + len(counts))
            plan = None if self.plan is None else self.plan.take(own)
            starts, ends = schedule(counts, rule, plan, last)
            light = self._between(np.append(last or 0, ends[:-1]), starts, rng)
            part = as_cf(drawn, starts, self.places, light).assign_attrs(self.attrs)
            for name, before in ("storm", storms), ("first_step", steps):
                part[name] = "storm", part[name].values + before, part[name].attrs
            yield part
            storms, steps, last = own.stop, steps + part.sizes["time"], int(ends[-1])


def _check_count(count: int) -> None:
    if not 1 <= count <= MAX_STORMS:
        raise InputError(f"The number of storms must be from 1 to {MAX_STORMS:,}, not {count:,}.")


def _task(
    source: StormSource, places: Places | None, task: tuple[Ints, Ints, Floats, int]
) -> list[SimulatedStorm]:
    draws, like, scales, seed = task
    drawn = source.draw(draws, like, seed, missing=False, scales=scales)
    if places is None:
        return drawn
    rains = (places.gather(storm.at_points).astype(np.float32) for storm in drawn)
    pairs = zip(drawn, rains, strict=True)
    return [replace(storm, recorded=rain, at_points=np.empty(0)) for storm, rain in pairs]
