"""Design storms: simulated patterns in space and time that bring a catchment its design depth."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely
import xarray as xr

from bayesrain.arrays import Floats, Ints
from bayesrain.compute import Compute
from bayesrain.design.catchment import cut
from bayesrain.design.export import storm_fit
from bayesrain.design.export_cf import as_cf, schedule
from bayesrain.design.fields import Places
from bayesrain.design.peaks import Reading, Spells
from bayesrain.design.placing import places_of, source_at
from bayesrain.design.pool import Picks, Sampler
from bayesrain.design.result import duration_words, sparse_notes
from bayesrain.design.study import durations_of, periods_of, simulations_of
from bayesrain.design.summary import Study
from bayesrain.design.years import arrivals_of
from bayesrain.errors import InputError
from bayesrain.inference.fit import Fit
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.io.limits import require_within
from bayesrain.io.polygons import Areas, read_areas
from bayesrain.storms.ensemble import StormRule, make_storms

MAX_PATTERNS = 200
MAX_PATTERN_POINTS = 10_000
#: A storm is scaled to the design depth if it is within this factor of it.
MOST_SCALE = 1.15
#: At least this many dry days lie between two design storms, for the catchment to drain.
DRY_DAYS = 5
# Each pattern is chosen from this many, of which one simulated storm in `_MOST_TRIES` must be one.
_CHOICE, _MOST_TRIES, _TASKS_A_ROUND = 15, 1000, 8


class _Pattern(NamedTuple):
    """(step, place) mm at the design depth, and the step at which the design duration starts."""

    rain: Floats
    scale: float
    peak: int


@dataclass(frozen=True)
class _Search:
    sampler: Sampler
    places: Places
    #: The share of the catchment that each of the places' points stands for.
    shares: Floats
    depth: float

    def _pattern(self, spells: Spells, storm: int) -> _Pattern:
        """The storm, with those of its neighbours that share its wettest window."""
        window, members = int(self.sampler.windows.steps[0]), spells.members[storm]
        own = np.count_nonzero(members[: len(members) // 2] >= 0)
        starts, pieces = spells.offsets[storm][members >= 0], members[members >= 0]
        at_points = spells.rain[:, : len(self.shares)]
        rains = [at_points[spells.bounds[i] : spells.bounds[i + 1]] for i in pieces]
        starts = starts - starts[0]
        ends = starts + [len(rain) for rain in rains]

        def sums(kept: Ints) -> Floats:
            """Over the window that ends with each step."""
            mean = np.zeros(ends[-1])
            for i in kept:
                mean[starts[i] : ends[i]] = rains[i] @ self.shares
            return np.convolve(mean, np.ones(window))

        last = (
            starts[own] + sums(np.arange(len(rains)))[starts[own] : ends[own] + window - 1].argmax()
        )
        kept = np.flatnonzero((ends > last - window + 1) & (starts <= last))
        first, depths = starts[kept[0]], sums(kept)
        gathered = [self.places.gather(rains[i]) for i in kept]
        rain = np.zeros((ends[kept[-1]] - first, gathered[0].shape[1]), np.float32)
        for i, piece in zip(kept, gathered, strict=True):
            rain[starts[i] - first : ends[i] - first] = piece
        scale = float(self.depth / depths.max())
        return _Pattern(rain * scale, scale, max(depths.argmax() - window + 1 - first, 0))

    def task(self, seed: int) -> tuple[Picks, list[_Pattern | None]]:
        """Some storms, with the pattern of each that is near the design depth."""
        count = int(np.clip(300_000 // len(self.shares), 30, 200))
        picks, spells = self.sampler.draw(count, np.random.default_rng(seed))
        peaks = spells.peaks([Reading.of(self.shares)], self.sampler.windows)[0][:, 0, 0]
        patterns: list[_Pattern | None] = [None] * count
        for i in np.flatnonzero(
            (peaks * MOST_SCALE > self.depth) & (peaks < self.depth * MOST_SCALE)
        ):
            pattern = self._pattern(spells, int(i))
            patterns[i] = pattern if pattern.scale * MOST_SCALE > 1 else None
        return picks, patterns

    def choose(self, count: int, seed: int, compute: Compute) -> list[_Pattern]:
        """`count` patterns, each as likely as the model makes it among storms of that depth."""
        parts, patterns = list[Picks](), list[_Pattern | None]()
        rng, quiet = np.random.default_rng(seed), replace(compute, progress=False)
        near: list[tuple[int, _Pattern]] = []
        with compute.bar("Seeking design storms", _CHOICE * count) as advance:
            while len(near) < _CHOICE * count:
                if len(patterns) > _MOST_TRIES * max(len(near), 10):
                    raise InputError(
                        f"Almost no simulated storm comes near {self.depth:.1f} mm. "
                        "Ask for a commoner storm, or a finer --grid."
                    )
                for picks, found in quiet.map(
                    self.task, rng.integers(2**32, size=_TASKS_A_ROUND), ""
                ):
                    parts.append(picks)
                    patterns += found
                near = [(i, pattern) for i, pattern in enumerate(patterns) if pattern]
                advance(len(near))
        picks = Picks(*map(np.concatenate, zip(*parts, strict=True)))
        rates = self.sampler.proposal.storm_rates(picks.slots, picks.noise)[[i for i, _ in near]]
        return [near[i][1] for i in rng.choice(len(near), count, False, rates / rates.sum())]


def _shares(places: Places, shapes: list[shapely.Geometry]) -> Floats:
    """A grid stands for the catchment by the cells whose centres it holds, or else the nearest."""
    if places.means is not None:
        shares = shapely.area(shapes) @ places.means
    else:
        away = shapely.distance(shapely.union_all(shapes), shapely.points(places.points))
        shares = 1.0 * (away == away.min())
    return np.asarray(shares / shares.sum())


def design_storms(
    fit: Fit | str | Path,
    catchment: Areas | str | Path,
    *,
    duration: float,
    annual_probability: float | None = None,
    return_period: float | None = None,
    storms: int = 10,
    grid: float | None = None,
    utm: bool = False,
    simulations: int | None = None,
    seed: int = 0,
    compute: Compute | None = None,
) -> xr.Dataset:
    """Simulated storms that each bring a catchment its design depth, in a pattern of their own.

    Parameters
    ----------
    catchment
        Polygons, such as the subcatchments of a drainage model. Together they are the catchment
        whose average depth is designed for, and each gets its own mean rain.
    duration
        Minutes, in multiples of the record's step.
    annual_probability, return_period
        Give one: the chance that the depth is exceeded in a year, or the mean years between the
        storms that exceed it.
    storms
        How many patterns. They are equally likely.
    grid, utm
        Give the rain at the centres of cells of this side in km instead; with `utm`, along the
        axes of the UTM zone.
    simulations
        The storms that fix the depth, as in `design_rainfall`.

    Returns
    -------
    A dataset laid out as by `simulate_rain`, which `bayesrain.io.swmm.write_swmm` takes. Its
    attributes give the `design_depth_mm` and that depth's 90% band. Each storm has the `scale` that
    brought it to that depth, and the `peak_offset` in minutes at which the duration starts.
    """
    if (annual_probability is None) == (return_period is None):
        raise InputError("Give either --aep or --return-period.")
    if not 1 <= storms <= MAX_PATTERNS:
        raise InputError(f"The number of design storms must be from 1 to {MAX_PATTERNS}.")
    areas = catchment if isinstance(catchment, Areas) else read_areas(catchment)
    fit, compute = storm_fit(fit), compute or Compute()
    real, arrivals = fit.storms, arrivals_of(fit.model, fit.storms)
    asked = [None if value is None else [value] for value in (return_period, annual_probability)]
    periods, minutes = (
        periods_of(asked[0], asked[1], arrivals),
        durations_of([duration], real, arrivals),
    )
    places = places_of(real, None, areas, grid, utm)
    assert places is not None
    require_within(
        len(places.points),
        MAX_PATTERN_POINTS,
        "Points",
        "Give a coarser --grid, or fewer polygons.",
    )
    together = replace(areas, shapes={"all": shapely.union_all(list(areas.shapes.values()))})
    (whole,) = cut(together, fit).values()
    among = periods[0] * arrivals.storm_weights.sum()
    count = simulations_of(simulations, [whole], real.sizes["gauge"], among)
    study = Study(fit, arrivals, minutes, periods, np.zeros(0), count, seed, compute)
    (simulated,) = study.simulate([whole])
    depth, low, high, _ = simulated.frequencies(0, "average").level(periods[0]).band(simulated.pool)
    if np.isnan(depth):
        raise InputError(
            f"No depth has a return period of {periods[0]:.4g} years: that is shorter than the "
            "time between storms, or too long for this many --simulations."
        )

    placing, seeking = spawn_seeds(seed, 5)[3:]
    source = source_at(fit, places, placing)
    source = replace(source, points=source.points + whole.shift(real), jitter=False)
    shares = _shares(places, list(areas.project(real.attrs.get("crs")).values()))
    search = _Search(replace(simulated.sampler, source=source), places, shares, float(depth))
    rains, scales, peaks = zip(*search.choose(storms, seeking, compute), strict=True)
    rule = StormRule.of(real)
    drawn = make_storms(rains, real.drop_dims("gauge"), rule).assign(
        scale=("storm", list(scales)),
        peak_offset=("storm", np.multiply(peaks, rule.step_minutes), {"units": "min"}),
    )
    apart = replace(rule, dry_gap_minutes=DRY_DAYS * 1440)
    chance = -np.expm1(-1 / periods[0])
    notes = [
        "Time between storms is left out, and is dry.",
        f"Each storm brings the catchment an average of {depth:.1f} mm in "
        f"{duration_words(duration)}, which has a {100 * chance:.3g}% chance of being exceeded in "
        f"a year. The 90% band of that depth is {low:.1f} to {high:.1f} mm.",
        *([] if (convergence := fit.convergence()).ok else [str(convergence)]),
        *sparse_notes(fit),
        *arrivals.notes(),
    ]
    starts = schedule(drawn["step_count"].values, apart, None, None)[0]
    return as_cf(drawn, starts, places).assign_attrs(
        title="Design storms",
        model=fit.model.name,
        seed=str(seed),
        duration_minutes=float(duration),
        annual_probability=chance,
        return_period_years=periods[0],
        design_depth_mm=depth,
        design_depth_low_mm=low,
        design_depth_high_mm=high,
        comment="\n".join(notes),
    )
