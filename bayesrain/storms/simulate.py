"""New storms from a population, as a gauge network would record them."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from bayesrain.arrays import Floats, Ints
from bayesrain.cells.simulate import shuffled_normals
from bayesrain.cells.storm import Storm, Storms, caught
from bayesrain.compute import Compute
from bayesrain.errors import InputError
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.jit import kernel
from bayesrain.storms.ensemble import StormRule, make_storms, positions
from bayesrain.storms.population.cells import StormBatch
from bayesrain.storms.population.draws import LEAST_SHARE, Populations
from bayesrain.storms.population.population import TYPES
from bayesrain.storms.record.observe import Network, affordable_cells, record_storm
from bayesrain.storms.spec import Spec
from bayesrain.storms.terrain import factors_at
from bayesrain.storms.wetness_response import WetnessResponse

#: How many storms may be drawn, on average, for each one that the gauges detect.
MAX_TRIES = 1000
MAX_STORMS = 1_000_000
#: A task draws so many storms, or fewer if storms times points would top the second number.
_TASK_SIZE, _TASK_POINTS = 250, 50_000
_TRIES_BEFORE_SWAP = round(1 / LEAST_SHARE)


class SimulatedStorm(NamedTuple):
    """One detected storm."""

    #: (step, gauge) mm as recorded; NaN at missing gauges.
    recorded: Floats
    #: (step, point) true mm over the same steps.
    at_points: Floats
    logs: Floats
    #: Its place among the population's types, and the real storm whose covariates it has.
    kind: int
    like: int


@kernel
def _observe(
    storm: Storm, cells: Floats, network: Network, catches: Floats, points: Floats,
    wetness: Floats, jitter: bool, normals: Floats, rng: np.random.Generator,
) -> tuple[Floats, Floats]:  # fmt: skip
    """`record_storm` in single precision, with NaN for missing gauges and `wetness` at points."""
    rain, true = record_storm(
        storm, cells, network, catches, points[0], points[1], jitter, normals, rng
    )
    recorded, at_points = np.empty(rain.shape, np.float32), np.empty(true.shape, np.float32)
    for step in range(len(rain)):
        for i in range(len(catches)):
            recorded[step, i] = rain[step, i] if catches[i] > 0 else np.nan
        for i in range(len(wetness)):
            at_points[step, i] = caught(storm, true[step, i], network.step, wetness[i])
    return recorded, at_points


@kernel
def _observe_all(
    storms: Storms, everywhere: Floats, network: Network, catches: Floats, points: Floats,
    wetness: Floats, jitter: bool, normals: Floats, rng: np.random.Generator,
) -> list[tuple[int, tuple[Floats, Floats]]]:  # fmt: skip
    """The rows of the detected storms, with their rain.

    Handing a kernel the generator costs as much as a small storm, and so does handing arrays back.
    """
    results = []
    for i, storm in enumerate(storms):
        cells = affordable_cells(storm, everywhere[0], everywhere[1], rng)
        rain = _observe(storm, cells, network, catches[i], points, wetness[i], jitter, normals, rng)
        if len(rain[0]):
            results.append((i, rain))
    return results


def thinned(draws: xr.Dataset, most: int | None) -> xr.Dataset:
    """About `most` of the posterior `draws`, or all if they are fewer."""
    stride = math.ceil(draws.sizes["chain"] * draws.sizes["draw"] / most) if most else 1
    return draws.isel(draw=slice(None, None, stride))


def require_storms(count: int) -> None:
    """Refuse to simulate no storms, or too many."""
    if not 1 <= count <= MAX_STORMS:
        raise InputError(f"The number of storms must be from 1 to {MAX_STORMS:,}, not {count:,}.")


@dataclass(frozen=True)
class StormSource:
    """Draws detected storms on the network, and under the storm rule, of the real `storms`."""

    spec: Spec
    storms: xr.Dataset
    populations: Populations
    #: (real storm, covariate) rows.
    covariates: Floats
    #: (draw, type, gauge) multiples of the rain, if places differ.
    factors: Floats | None = None
    #: (point, 2) places in km, on the gauges' axes, where the true rain is wanted too.
    points: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    #: Whether the rain at `points` has the jitter that gauges see.
    jitter: bool = True
    #: (draw, type, point) multiples of the rain.
    point_factors: Floats | None = None
    #: How rain of each rate feels those multiples.
    response: WetnessResponse | None = None

    @classmethod
    def of(
        cls,
        spec: Spec,
        storms: xr.Dataset,
        populations: Populations,
        covariates: Floats,
        draws: xr.Dataset,
        places: Floats | None = None,
        seed: int = 0,
    ) -> Self:
        """The source of these `populations`, whose `draws` may hold the wetness too.

        `places` become its `points`, with a wetness drawn from `seed`. A third column may give
        their elevations in m.
        """
        # A source travels to every worker, and has no use for the real rain.
        light = storms.drop_vars(["rain", "light_rain"], errors="ignore")
        factors, response = factors_at(draws, storms), WetnessResponse.of(draws)
        source = cls(spec, light, populations, covariates, factors, response=response)
        if places is None:
            return source
        wetness = factors_at(draws, storms, places, seed)
        return replace(source, points=places[:, :2], point_factors=wetness)

    @cached_property
    def _network(self) -> Network:
        return Network.of(self.storms)

    @cached_property
    def _centred(self) -> Floats:
        return np.ascontiguousarray((self.points - positions(self.storms).mean(axis=0)).T)

    def _attempt(
        self, draws: Ints, like: Ints, missing: bool, normals: Floats, rng: np.random.Generator
    ) -> dict[int, SimulatedStorm]:
        """Make a storm from each of the `draws`, and give the detected ones by their rows."""
        network, points = self._network, self._centred
        noise = rng.standard_normal((len(draws), self.populations.noise_size))
        everywhere = np.ascontiguousarray(np.hstack([[network.xs, network.ys], points]))
        given = draws, self.covariates[like], noise
        logs, kinds = self.populations.logs(*given), self.populations.types(*given)
        catches = np.ones((len(draws), len(network.xs)))
        catches *= network.reporting[like] if missing else 1
        catches *= 1 if self.factors is None else self.factors[draws, kinds % self.factors.shape[1]]
        wetness = np.ones((len(draws), len(self.points)))
        if self.point_factors is not None:
            wetness *= self.point_factors[draws, kinds % self.point_factors.shape[1]]
        batch, shared = StormBatch.of(self.spec, logs, rng), (self.jitter, normals, rng)
        if self.response is not None:
            self.response.apply(batch.storms, draws, kinds)
        if batch.changers:
            made = []
            for row, storm in enumerate(batch.storms):
                cells = batch.cells(row, everywhere[0], everywhere[1], rng)
                rain = _observe(storm, cells, network, catches[row], points, wetness[row], *shared)
                made.append((row, rain))
        else:
            made = _observe_all(
                batch.storms, everywhere, network, catches, points, wetness, *shared
            )
        return {
            row: SimulatedStorm(recorded, at_points, logs[row], int(kinds[row]), int(like[row]))
            for row, (recorded, at_points) in made
            if len(recorded)
        }

    def draw(
        self, draws: Ints, like: Ints, seed: int, *, missing: bool = True, swap: bool = False,
        hurry: bool = False,
    ) -> list[SimulatedStorm]:  # fmt: skip
        """One storm for each of the populations `draws`, redrawn until it is detected.

        Each has the covariates, and if `missing` the missing gauges, of the real storm at that
        position in `like`. With `swap`, a population that is all but never detected, as some draws
        of a prior are, gives way to another. With `hurry`, the last few are tried many times in
        each round, which gives other storms of the same model in far fewer rounds.
        """
        rng, found = np.random.default_rng(seed), dict[int, SimulatedStorm]()
        normals = shuffled_normals(max(len(self.points), len(self._network.xs)), rng)
        draws, waiting, tries, each = draws.copy(), list(range(len(draws))), 0, 0
        while waiting:
            times = 1 + hurry * (each // 3)
            tried, each = np.tile(waiting, times), each + times
            if swap and each % _TRIES_BEFORE_SWAP < times:
                draws[waiting] = rng.integers(self.populations.size, size=len(waiting))
            if (tries := tries + len(tried)) > MAX_TRIES * max(len(draws), 100):
                raise InputError(
                    f"Fewer than 1 in {MAX_TRIES} simulated storms passes the storm rule. "
                    "The parameters give almost no rain: check the priors, or lower min_depth."
                )
            made = self._attempt(draws[tried], like[tried], missing, normals, rng)
            found |= {int(tried[row]): storm for row, storm in made.items()}
            waiting = [i for i in waiting if i not in found]
        return [found[i] for i in range(len(draws))]

    def parameters(self, drawn: list[SimulatedStorm]) -> dict[str, Any]:
        """The variables along ``storm`` that say what made each."""
        logs = np.transpose([storm.logs for storm in drawn])
        found: dict[str, Any] = {
            name: ("storm", np.exp(own), {"units": self.spec.parameters[name].unit})
            for name, own in zip(self.spec.names, logs, strict=True)
        }
        if self.populations.type_names == TYPES:
            found["widespread"] = "storm", np.array([storm.kind for storm in drawn], np.int8)
        return found

    def covariates_of(self, drawn: list[SimulatedStorm]) -> dict[Any, Any]:
        """The covariates that each storm was made with, so that it can be fitted again."""
        names = ["start" if name == "season" else name for name in self.spec.covariates]
        rows = [storm.like for storm in drawn]
        return {name: self.storms[name].variable[rows] for name in names if name in self.storms}

    def dataset(self, drawn: list[SimulatedStorm]) -> xr.Dataset:
        """The storms as `find_storms` would give them, with the parameters that made each."""
        rains, rule = [storm.recorded for storm in drawn], StormRule.of(self.storms)
        return make_storms(rains, self.storms, rule).assign(self.parameters(drawn))

    def replicate(self, seed: int, number: int) -> xr.Dataset:
        """A counterpart of the whole real ensemble, from one draw of the population."""
        pick, own = spawn_seeds(spawn_seeds(seed, number + 1)[number], 2)
        like = np.arange(self.storms.sizes["storm"])
        return self.dataset(self.draw(np.full_like(like, pick % self.populations.size), like, own))

    def tasks(self, count: int, seed: int) -> list[tuple[int, int]]:
        """The sizes and seeds of the tasks that together `run` to `count` storms."""
        require_storms(count)
        size = int(np.clip(_TASK_POINTS // max(len(self.points), 1), 1, _TASK_SIZE))
        sizes = [min(size, count - done) for done in range(0, count, size)]
        return list(zip(sizes, spawn_seeds(seed, len(sizes)), strict=True))

    def run(self, task: tuple[int, int], missing: bool = False) -> list[SimulatedStorm]:
        """The storms of one of the `tasks`, each from its own draw of the population."""
        count, (pick, own) = task[0], spawn_seeds(task[1], 2)
        rng = np.random.default_rng(pick)
        draws = rng.integers(self.populations.size, size=count)
        like = rng.integers(len(self.covariates), size=count)
        return self.draw(draws, like, own, missing=missing, swap=True)

    def simulate(
        self, count: int, seed: int, compute: Compute, *, missing: bool = False
    ) -> xr.Dataset:
        """`count` storms, each from its own draw of the population."""
        work, tasks = partial(self.run, missing=missing), self.tasks(count, seed)
        drawn = [storm for some in compute.map(work, tasks, "Simulating storms") for storm in some]
        return self.dataset(drawn).assign(self.covariates_of(drawn))
