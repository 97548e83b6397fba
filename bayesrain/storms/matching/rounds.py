"""Rounds of simulation that move from the prior to where the record's statistics are matched."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from bayesrain.arrays import Floats
from bayesrain.compute import Compute
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.storms.likelihood.training import Normal
from bayesrain.storms.matching.earlier import Earlier
from bayesrain.storms.matching.linear import Linear, Match, Target
from bayesrain.storms.matching.simulation import Sample, Simulator, joined
from bayesrain.storms.matching.single import Singles
from bayesrain.storms.matching.statistics import Statistics
from bayesrain.storms.population.prior import draw_prior
from bayesrain.storms.population.types import TypedPopulations
from bayesrain.storms.record.covariates import covariate_table
from bayesrain.storms.record.recorded import RecordedStorms
from bayesrain.storms.spec import Spec
from bayesrain.storms.terrain import Terrain

#: The rounds have settled when the last moves the statistics by less, in standard errors.
MOST_DRIFT = 0.5
# Each round's share of the simulations. Small ones find the place, and large ones measure it.
_SMALL, _MIDDLING, _LARGE = 0.02, 0.05, 0.22
# The rounds before terrain, until the types can be told apart, and after: afresh, and in a refit.
_AFRESH = (_SMALL,) * 7, (_MIDDLING,) * 4 + (_LARGE,) * 3
_AGAIN = (_MIDDLING,), (_MIDDLING, _LARGE)
_MOST_EXTRA, _LEAST_ROUND = 4, 500
# What a small round, and a large one, leave of the weight of those before.
_MEMORY = (0.5, 0.8)
NORMAL_ON = {"log": "LogNormal", "logit": "LogitNormal", "plain": "Normal"}


def usual_simulations(storms: int) -> int:
    """The Monte Carlo error must stay well below the record's own sampling error."""
    return int(np.clip(round(80 * storms, -3), 60_000, 400_000))


def has_normal_priors(spec: Spec) -> bool:
    """Whether every prior is normal on its coordinate's scale, as the default ones are."""
    return all(
        (prior := spec.priors[term.name]).distribution == NORMAL_ON[term.scale]
        and prior.transform is None
        and all(isinstance(prior.parameters.get(name), Real) for name in ("mu", "sigma"))
        for term in spec.terms
    )


def normal_prior(spec: Spec, covariates: list[str]) -> Normal:
    """The prior of the coordinates. One that is not normal there is taken by its moments."""
    if not has_normal_priors(spec):
        draws = TypedPopulations.from_draws(spec, draw_prior(spec, covariates, 1000, seed=0))
        return Normal(draws.coordinates.mean(axis=0), np.diag(draws.coordinates.var(axis=0)))
    sizes = [len(covariates) if term.role == "effect" else 1 for term in spec.terms]
    means, spreads = (
        np.repeat([float(spec.priors[term.name].parameters[name]) for term in spec.terms], sizes)
        for name in ("mu", "sigma")
    )
    return Normal(means, np.diag(spreads**2))


class Outcome(NamedTuple):
    """Where the rounds ended."""

    linear: Linear
    match: Match
    posterior: Normal
    #: The storms of the last three rounds.
    sample: Sample
    drift: float
    terrain: Terrain


@dataclass(frozen=True)
class Rounds:
    """The search for one record and model."""

    storms: xr.Dataset
    simulator: Simulator
    target: Target
    prior: Normal
    #: The real storms' (storm, summary) table and (storm, statistic) values.
    summaries: Floats
    measured: Floats
    earlier: Earlier | None

    @classmethod
    def of(cls, storms: xr.Dataset, spec: Spec, earlier: Earlier | None = None) -> Self:
        """Measure `storms` for the model `spec`."""
        real, table = RecordedStorms.of(storms), covariate_table(storms, spec.covariates)
        covariates = table.to_numpy(float)
        statistics = Statistics.of(real, spec.summaries, list(table))
        if earlier:
            statistics = earlier.statistics(statistics)
        summaries, shapes, amounts = statistics.measure(real, covariates)
        measured = np.column_stack([*shapes.values(), *amounts.values()])
        kinds = np.repeat([False, True], [len(shapes), len(amounts)])
        target = Target([*shapes, *amounts], measured.mean(axis=0), len(real), kinds)
        flat = np.ones((2, len(real.network.xs)))
        simulator = Simulator(spec, real, covariates, statistics, flat)
        prior = normal_prior(spec, list(table))
        return cls(storms, simulator, target, prior, summaries, measured, earlier)

    @property
    def _coordinates(self) -> list[str]:
        effects = [f" {name}" for name in self.simulator.statistics.covariates]
        terms = self.simulator.spec.terms
        return [t.name + end for t in terms for end in (effects if t.role == "effect" else [""])]

    def handed_on(self, outcome: Outcome) -> Earlier:
        """What a later fit on this network can build on."""
        statistics, labels = self.simulator.statistics, (self.target.names, self._coordinates)
        return Earlier.of(statistics, outcome.linear, outcome.posterior, *labels)

    def _start(self) -> Normal:
        mean = self.prior.mean.copy()
        # The first coordinate is the median depth, of which the gauges miss the smallest.
        mean[0] = np.log(0.7 * np.median(self.simulator.real.mean))
        start = Normal(mean, self.prior.covariance / 4)
        return self.earlier.start(start, self._coordinates) if self.earlier else start

    def _terrain(self, sample: Sample) -> Terrain:
        singles = Singles.of(sample, self.summaries, self.simulator.covariates)
        return Terrain.of(self.storms, singles.widespread)

    def run(self, simulations: int, seed: int, compute: Compute) -> Outcome:
        """Gauss-Newton steps, each on storms simulated from the posterior of the one before."""
        simulator, around = self.simulator, self._start()
        spread = np.sqrt(np.diag(self.prior.covariance))
        parts: list[Linear] = []
        samples: list[Sample] = []
        flat, hilly = _AGAIN if self.earlier else _AFRESH
        shares, faded = (*flat, *hilly, *[_LARGE] * _MOST_EXTRA), 1.0
        seeds = spawn_seeds(seed, len(shares))
        for number, (share, own) in enumerate(zip(shares, seeds, strict=True)):
            if number == len(flat):
                terrain = self._terrain(joined(samples))
                simulator = replace(simulator, wetness=terrain.typical, easing=terrain.easing)
                parts = []
            count = max(round(simulations * share), _LEAST_ROUND, self.target.storms)
            label = f"Simulating storms, round {number + 1}"
            samples = [*samples[-2:], simulator.simulate(around, count, own, compute, label)]
            memory = _MEMORY[share == _LARGE]
            parts = [part._replace(weight=part.weight * memory) for part in parts]
            parts.append(Linear.of(samples[-1], simulator.covariates))
            linear = Linear.pooled(parts)
            if self.earlier:
                lent = self.earlier.slopes(linear, self.target.names, self._coordinates, faded)
                linear, faded = Linear.pooled([linear, lent]), faded * _MEMORY[1]
            match = Match.of(linear, self.target, self.prior)
            posterior = match.posterior(self.prior)
            step = posterior.mean - around.mean
            drift = match.distance(step, posterior)
            if number + 1 >= len(flat) + len(hilly) and drift < MOST_DRIFT:
                break
            # No coordinate moves by more than its prior's spread: the slopes are only local.
            step /= max(1.0, np.max(abs(step) / spread))
            around = Normal(around.mean + step, posterior.covariance)
        return Outcome(linear, match, posterior, joined(samples), drift, terrain)
