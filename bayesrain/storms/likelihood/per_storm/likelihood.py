"""The likelihood of each storm: finding where the storms lie, and learning their density there."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from bayesrain.arrays import Floats
from bayesrain.compute import Compute
from bayesrain.inference.groups import evaluated
from bayesrain.inference.prepared import PreparedModel
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.storms.likelihood.learning import Learned, Likelihood
from bayesrain.storms.likelihood.observed import Observed
from bayesrain.storms.likelihood.per_storm.density import (
    LearnedDensity,
    arrays_as_dataset,
    arrays_of,
)
from bayesrain.storms.likelihood.per_storm.distribution import PENALTY, observe_storms
from bayesrain.storms.likelihood.per_storm.factors import Effort
from bayesrain.storms.likelihood.per_storm.modes import at_mode, best_named, centre_of, short_chain
from bayesrain.storms.likelihood.per_storm.region import (
    Region,
    divergence,
    draw_storms,
    frames_about,
)
from bayesrain.storms.likelihood.per_storm.single_storms import SingleStorms
from bayesrain.storms.likelihood.per_storm.tilt import Tilt
from bayesrain.storms.likelihood.per_storm.training import learn_density
from bayesrain.storms.likelihood.recorder import Recorder
from bayesrain.storms.population.draws import Mixture, NormalMixtures
from bayesrain.storms.population.hierarchy import Hierarchy
from bayesrain.storms.reuse import KeptDensity
from bayesrain.storms.terrain import Terrain

_APPROACH = (256, 1, 1), (256, 1, 1), (512, 1, 1)
ROUGH = (*_APPROACH, (1024, 2, 6)), 10
FINE = (*_APPROACH, (1024, 4, 10), (4096, 4, 15)), 25
_SCOUTING_SIMULATIONS, _MOST_SCOUTS = 20_000, 6
# The storms that mark out a region.
_MARKERS = 10_000
# A region has stopped moving when its centre moves by less, in its own standard deviations.
_SETTLED = 0.6
#: Frames hold up to this `divergence` from those about the posterior that they lead to.
MOST_DIVERGENCE = 0.5
# The log odds of one naming of the types over the other, at which the other can be left out.
_CLEAR_NAMES = 2.0
# The weight in a region of storms that are never detected, which teach only where detection ends.
_UNDETECTED = 0.15


@dataclass(frozen=True)
class _Search:
    """How far the search has come on one network."""

    observed: Observed
    covariates: Floats
    recorder: Recorder
    region: Region
    frames: Mixture
    widespread: Floats
    density: LearnedDensity | None
    #: Whether the density has had all its simulations, or only a scout's.
    is_final: bool

    def single(self, efforts: tuple[Effort, int], seed: int, compute: Compute) -> SingleStorms:
        """The storms' likelihoods under the density, as they are within the frames."""
        assert self.density is not None
        given = self.observed.summaries.values, self.covariates, self.frames
        return SingleStorms.of(self.density, *given, efforts, seed, compute)

    def following(self, single: SingleStorms, around: NormalMixtures, seed: int) -> Self:
        """About the populations `around` now. A density that lies far from them is dropped."""
        rng, density = np.random.default_rng(seed), single.density
        logs, kinds = draw_storms(around, self.covariates, _MARKERS, rng)
        weights = np.maximum(density.detection(logs), _UNDETECTED)
        region = Region.around(density.spec, logs, kinds, weights)
        is_near = np.linalg.norm(density.inputs(region.centre)) < _SETTLED * (1 + self.is_final)
        frames = frames_about(density.spec, around, self.covariates)
        return replace(self, region=region, frames=frames, density=density if is_near else None)

    def on_terrain(self, single: SingleStorms, around: NormalMixtures) -> Self:
        """With the terrain that the storms' types imply."""
        widespread = single.type_chances(around.mixture(0, self.covariates))[:, 1].clip(0, 1)
        terrain = Terrain.of(self.observed.storms, widespread)
        return replace(self, recorder=self.recorder.on(terrain), widespread=widespread)


class PerStorm(Likelihood):
    """Each storm's summaries have a learned density, given its own parameters."""

    name, least_for_a_storm = "simulated", 50

    def simulations(self, storms: int) -> int:
        """The posterior narrows with more storms, and the networks' errors must stay within it."""
        return self.asked_simulations or int(np.clip(round(200 * storms, -4), 80_000, 240_000))

    def _kept(self, observed: Observed) -> KeptDensity:
        return KeptDensity.of(self.reuse, observed, self.asked_simulations, self.name)

    def _begin(self, hierarchy: Hierarchy, seed: int) -> list[_Search]:
        prior, networks = hierarchy.populations(hierarchy.prior), []
        for observed, rows in zip(self.records.networks, self.records.slices, strict=True):
            covariates, kept = hierarchy.covariates[rows], self._kept(observed).take()
            logs, _ = draw_storms(prior, covariates, _MARKERS, np.random.default_rng(seed))
            region, count = Region.first(observed, logs), len(covariates)
            frames = region.as_frames(count, len(hierarchy.types))
            first = Recorder.of(observed), region, frames, np.zeros(count)
            networks.append(_Search(observed, covariates, *first, kept, kept is not None))
        return networks

    def _trained(self, network: _Search, is_final: bool, seed: int) -> _Search:
        if network.density is not None and network.is_final >= is_final:
            return network
        count = self.simulations(len(network.covariates))
        count = count if is_final else min(_SCOUTING_SIMULATIONS, count // 2)
        density = learn_density(network.recorder, network.region, count, seed, self.compute)
        if is_final:
            self._kept(network.observed).put(density)
        return replace(network, density=density, is_final=is_final)

    def learn(self) -> Learned:
        """Scout with small rounds until the region stops moving, then learn in full."""
        hierarchy, (starting, *seeds) = self.hierarchy(), spawn_seeds(self.seed, 4 + _MOST_SCOUTS)
        networks, rng = self._begin(hierarchy, starting), np.random.default_rng(starting)
        kept = [network.density for network in networks]
        model, is_final, odds = None, False, np.inf
        for number, seed in enumerate(seeds):
            own, efforts = spawn_seeds(seed, 3), FINE if is_final else ROUGH
            networks = [self._trained(network, is_final, own[0]) for network in networks]
            singles = [network.single(efforts, own[1], self.compute) for network in networks]
            with self.compute.bar("Seeking the storms' population"):
                model = model or self._prepared(hierarchy, singles, rng)
                model = at_mode(model, singles)
                if self.spec.share and not self.population and not is_final:
                    model, singles, odds = best_named(model, singles, self.spec)
                around = hierarchy.populations(draws := short_chain(model, own[2], is_final))
            moved = [n.following(s, around, own[2]) for n, s in zip(networks, singles, strict=True)]
            is_near = all(network.density is not None for network in moved)
            drift = max(divergence(m.frames, s.frames) for m, s in zip(moved, singles, strict=True))
            has_settled = is_final and is_near and drift < MOST_DIVERGENCE
            if has_settled or number == len(seeds) - 1:
                break
            ends_scouting = not is_final and (is_near or number == _MOST_SCOUTS - 1)
            if hierarchy.has_terrain and (ends_scouting or not number):
                moved = [n.on_terrain(s, around) for n, s in zip(moved, singles, strict=True)]
            networks, is_final = moved, is_final or ends_scouting
        reused = all(n.density is own for n, own in zip(networks, kept, strict=True))
        notes = {"reused": int(reused), "unsettled": int(not has_settled)}
        notes["names_in_doubt"] = int(odds < _CLEAR_NAMES)
        assert model is not None
        start = centre_of(model).assign_attrs(notes)
        tables = [network.observed.summaries.values for network in networks]
        pairs = list(zip(singles, tables, strict=True))
        tilt = arrays_as_dataset(Tilt.of(hierarchy, pairs, draws, starting, self.compute)._asdict())
        return Learned(singles, [network.widespread for network in networks], start, tilt)

    def _prepared(
        self, hierarchy: Hierarchy, singles: list[SingleStorms], rng: np.random.Generator
    ) -> PreparedModel:
        observe_storms(hierarchy, self.records, singles, Tilt.flat(hierarchy))
        self.add_parts(hierarchy)
        model = PreparedModel.of(hierarchy.graph, hierarchy.graph.free_RVs).centred({})
        # Types that begin alike would stay alike.
        return replace(model, origin=model.origin + rng.normal(0, 0.1, len(model.origin)))

    def observe(self, hierarchy: Hierarchy, learned: Learned) -> None:
        observe_storms(hierarchy, self.records, learned.networks, Tilt(**arrays_of(learned.own)))

    def gaps(
        self, hierarchy: Hierarchy, learned: Learned, draws: xr.Dataset, populations: NormalMixtures
    ) -> Floats:
        gaps: Floats = Tilt(**arrays_of(learned.own)).at(hierarchy.points(draws)) @ [1, -1]
        for single in learned.networks:
            for draw in range(populations.size):
                own = populations.mixture(draw, single.covariates)
                gaps[draw] -= (single.log_shares(own, 1) - single.log_shares(own, 2)).sum()
        return gaps

    def strays(self, hierarchy: Hierarchy, learned: Learned, draws: xr.Dataset) -> bool:
        penalty = evaluated(hierarchy.graph, [PENALTY], draws)[PENALTY]
        typical = hierarchy.populations(draws.median("draw", keepdims=True))
        is_rare = any(
            n.is_mostly_missed(typical.mixture(0, n.covariates)) for n in learned.networks
        )
        return bool(penalty.mean() < -1 or is_rare)
