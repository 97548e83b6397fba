"""Finding where the storms lie in parameter space, so that simulation is spent there."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesrain.arrays import Floats
from bayesrain.compute import Compute
from bayesrain.inference.hierarchy.variational import (
    Approximation,
    PopulationPrior,
    approximate,
    first_guess,
)
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.storms.likelihood.density import LearnedDensity, arrays_as_dataset
from bayesrain.storms.likelihood.observed import Observed
from bayesrain.storms.likelihood.training import Normal, Proposal, Trainer
from bayesrain.storms.population.prior import rough_prior
from bayesrain.storms.record.statistics import timing_slopes
from bayesrain.storms.spec import Spec

_SCOUTING_SIMULATIONS = 15_000
_MOST_SCOUTS, _ADOPTING_ROUNDS = 5, 3
# Standard deviations of the log features: of the first proposal, and the least of any later one.
_FIRST_SD, _LEAST_SD = 1.0, 0.3
_WIDENING = 1.15
# In standard deviations of the proposal.
_TRUSTED = 2.5


@dataclass(frozen=True)
class Learned:
    """A learned density, and the approximate posterior under it."""

    density: LearnedDensity
    guess: Approximation
    #: Whether the density is an earlier fit's.
    reused: bool = False

    def to_tree(self) -> xr.DataTree:
        """Both, as NetCDF groups."""
        groups = {"density": self.density.arrays, "guess": self.guess._asdict()}
        tree = xr.DataTree.from_dict({name: arrays_as_dataset(a) for name, a in groups.items()})
        tree.attrs["reused"] = int(self.reused)
        return tree

    @classmethod
    def from_tree(cls, spec: Spec, tree: xr.DataTree) -> Self:
        """The inverse of `to_tree`."""
        guess = {str(k): np.array(v.values) for k, v in tree.children["guess"].data_vars.items()}
        density = LearnedDensity.from_dataset(spec, tree.children["density"].to_dataset())
        return cls(density, Approximation(**guess), bool(tree.attrs.get("reused")))


def first_proposal(spec: Spec, observed: Observed, prior: PopulationPrior) -> Proposal:
    """A wide region about the method of moments' estimates, kept within reach of the priors."""
    mean = prior.mean.copy()
    for name, values in observed.estimates.items():
        mean[spec.names.index(str(name))] = np.log(values.median())
    # The method of moments finds one over the mean birth time.
    mean[spec.names.index("birth_rate")] += np.log(spec.values(np.exp(mean)).get("birth_shape", 1))
    # A sweep much too fast changes no summary, so the scouts could not find their way from it.
    if "sweep_slowness" in spec.names and len(slopes := timing_slopes(observed.storms)):
        mean[spec.names.index("sweep_slowness")] = np.log(np.median(slopes))
    mean = np.clip(mean, prior.mean - 1.5 * prior.sd, prior.mean + 1.5 * prior.sd)
    # Whatever the clip did, the intensity must still give about the storms' depth.
    features = spec.from_features
    intensity = spec.names.index("cell_intensity")
    depth = np.log(observed.storms["depth"].mean("gauge").median().item() / (2 * np.pi))
    mean[intensity] += depth - np.linalg.solve(features, mean)[intensity]
    wide = Normal(mean, _FIRST_SD**2 * features @ features.T)
    return Proposal(wide, wide)


def proposal_around(spec: Spec, detected: Normal, population: Normal) -> Proposal:
    """A region with room to spare on every side."""
    features = spec.from_features
    # One value of a shared parameter meets every storm, so errors in its effect add up. A wider
    # range teaches that effect better.
    least = np.array([_LEAST_SD if name in spec.varying else 2 * _LEAST_SD for name in spec.names])
    margin = (features * least**2) @ features.T
    return Proposal(
        *(Normal(n.mean, _WIDENING**2 * n.covariance + margin) for n in (detected, population))
    )


def _proposal_of(spec: Spec, guess: Approximation) -> Proposal:
    means, covariances = guess.units()
    detected = Normal(means.mean(axis=0), np.cov(means.T) + covariances.mean(axis=0))
    return proposal_around(spec, detected, Normal(guess.mean, guess.covariance))


def near_edge(density: LearnedDensity, logs: Floats) -> bool:
    """Whether (case, parameter) values reach where there were few simulations to learn from."""
    inputs = density.inputs(logs)
    outside = np.linalg.norm(inputs, axis=1) > density.edge
    return bool(outside.mean() > 0.05 or np.linalg.norm(inputs.mean(axis=0)) > 1.5)


def improve_guess(
    density: LearnedDensity, summaries: Floats, guess: Approximation, prior: PopulationPrior
) -> Approximation:
    """The variational approximation under a learned density."""

    def gradient(logs: Floats) -> Floats:
        repeated = np.tile(summaries, (len(logs), 1))
        # Far from its simulations the network may promise anything, so a spring pulls back.
        inputs = density.inputs(logs)
        spring = (inputs - np.clip(inputs, -_TRUSTED, _TRUSTED)) @ density.arrays["whitens"].T
        # Farther still the moments overflow, and the spring alone is left.
        with np.errstate(all="ignore"):
            slopes = density.gradient(logs.reshape(len(repeated), -1), repeated)
        slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
        return np.asarray(slopes.reshape(logs.shape) - spring)

    scale = np.linalg.inv(density.arrays["whitens"]).T
    with threadpool_limits(1):
        return approximate(guess, gradient, density.detection, prior, scale, sweeps=30)


@dataclass(frozen=True)
class Search:
    """Learns the likelihood of one model for one set of storms."""

    spec: Spec
    observed: Observed
    simulations: int
    compute: Compute

    def _prior(self) -> PopulationPrior:
        return rough_prior(self.spec, list(self.observed.covariates))

    def _round(
        self,
        proposal: Proposal,
        guess: Approximation,
        prior: PopulationPrior,
        count: int,
        seed: int,
    ) -> Learned:
        trainer = Trainer(self.spec, self.observed.network, self.observed.factors)
        density = trainer.learn(proposal, count, seed, self.compute)
        return Learned(density, improve_guess(density, self.observed.summaries, guess, prior))

    def learn(self, seed: int) -> Learned:
        """Scout with small rounds until the region stops moving, then learn in full."""
        prior = self._prior()
        proposal = first_proposal(self.spec, self.observed, prior)
        guess = first_guess(
            proposal.detected.mean, np.diag(prior.spread**2), prior, len(self.observed.summaries)
        )
        final, *scouts = spawn_seeds(seed, 1 + _MOST_SCOUTS)
        for number, scout in enumerate(scouts):
            learned = self._round(
                proposal, guess, prior, min(_SCOUTING_SIMULATIONS, self.simulations // 3), scout
            )
            guess, proposal = learned.guess, _proposal_of(self.spec, learned.guess)
            if number and np.linalg.norm(learned.density.inputs(proposal.detected.mean)) < 1:
                break
        return self._round(proposal, guess, prior, self.simulations, final)

    def adopt(self, earlier: Learned) -> Learned | None:
        """An earlier fit's density, if these storms and priors stay where it was learned."""
        prior, summaries = self._prior(), self.observed.summaries
        guess = first_guess(earlier.guess.mean, earlier.guess.covariance, prior, len(summaries))
        for _ in range(_ADOPTING_ROUNDS):
            guess = improve_guess(earlier.density, summaries, guess, prior)
        if near_edge(earlier.density, guess.units()[0]):
            return None
        return Learned(earlier.density, guess, reused=True)

    def learn_again(self, proposal: Proposal, guess: Approximation, seed: int) -> Learned:
        """Learn in full over a region that a posterior has marked out."""
        prior = self._prior()
        return self._round(proposal, guess, prior, self.simulations, seed)
