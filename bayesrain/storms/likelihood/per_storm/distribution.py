"""The storms' summaries as a PyMC distribution, with each storm's own parameters integrated out."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy.linalg import block_diag

from bayesrain.arrays import Floats, Tensor
from bayesrain.storms.likelihood.observed import Records
from bayesrain.storms.likelihood.per_storm.density import LearnedDensity
from bayesrain.storms.likelihood.per_storm.detection import type_shares
from bayesrain.storms.likelihood.per_storm.marginal import log_marginal
from bayesrain.storms.likelihood.per_storm.single_storms import SingleStorms
from bayesrain.storms.likelihood.per_storm.tilt import Tilt
from bayesrain.storms.population.draws import Mixture
from bayesrain.storms.population.hierarchy import Hierarchy

#: The penalty for a population that leaves the frames, beyond which the factors promise anything.
PENALTY = "beyond_frames"
# How far a type's storms may lie from their frame's centre without a penalty: the root mean square
# over the parameters, in its standard deviations. At the mode it is about 0.8.
_FARTHEST = 1.05
_MOST_TRIES = 200


def graph_data(networks: Sequence[SingleStorms]) -> dict[str, Floats]:
    """All that a graph takes from what was learned, so that one compiled graph serves any."""
    firsts = list(accumulate((len(own.covariates) for own in networks[:-1]), initial=0))
    counts = [len(own.anchors[0]) for own in networks]
    frames = [own.frames.of_storms(own.anchors[0]) for own in networks]
    spreads = [np.broadcast_to(f.covariances, (*f.means.shape, f.means.shape[-1])) for f in frames]
    units = np.dstack([own.units() for own in networks])
    is_own = np.eye(len(networks)).repeat(units.shape[-1] // len(networks), axis=1)
    return {
        "storm_factors": np.concatenate([own.factors for own in networks], axis=-1),
        "detection_units": units[:, :-1],
        "detection_weights": is_own.repeat(counts, axis=0)[:, None] * units[:, -1],
        "anchors": np.hstack(
            [n.anchors[0] + first for n, first in zip(networks, firsts, strict=True)]
        ),
        "anchor_weights": block_diag(*(own.anchors[1] for own in networks)),
        "frame_centres": np.concatenate([own.means for own in frames]),
        "frame_precisions": np.linalg.inv(np.concatenate(spreads)),
    }


def _penalty(means: Tensor, covariances: Tensor, data: dict[str, Tensor]) -> Tensor:
    """From a population's arrays at the anchors."""
    gaps = means - data["frame_centres"]
    squares = covariances + gaps[..., None] * gaps[..., None, :]
    distances = pt.sqrt((squares * data["frame_precisions"]).sum(axis=-1).mean(axis=-1))
    excess = pt.maximum(distances - _FARTHEST, 0) ** 2
    return (data["anchor_weights"].sum(axis=0)[:, None] * excess).sum()


def draw_summaries(
    density: LearnedDensity, mixture: Mixture, rng: np.random.Generator, first: int | None = None
) -> Floats:
    """For each storm of the `mixture`, the summaries of a new one that passes the storm rule."""
    roots = np.linalg.cholesky(mixture.covariances + 1e-10 * np.eye(mixture.means.shape[-1]))
    logs, waiting = np.empty(mixture.means[:, 0].shape), np.arange(len(mixture.means))
    for _ in range(_MOST_TRIES):
        gumbel = rng.gumbel(size=(len(waiting), mixture.log_shares.shape[1]))
        kinds = (mixture.log_shares[waiting] + gumbel).argmax(axis=1)
        noise = rng.standard_normal((len(waiting), logs.shape[1]))
        gaps = np.einsum("nij,nj->ni", roots[waiting % len(roots), kinds], noise)
        logs[waiting] = mixture.means[waiting, kinds] + gaps
        if not len(waiting := waiting[rng.random(len(waiting)) > density.detection(logs[waiting])]):
            break
    return density.draw(logs, rng, first)


def observe_storms(
    hierarchy: Hierarchy, records: Records, networks: Sequence[SingleStorms], tilt: Tilt
) -> None:
    """Add the observed variable `summaries` to the graph, with a plate of storms."""
    data = {name: pytensor.shared(own, name=name) for name, own in graph_data(networks).items()}
    tilt = Tilt._make(pytensor.shared(own, name=name) for name, own in tilt.as_data().items())
    table = np.vstack([network.summaries.values for network in records.networks])

    def at_anchors(array: Tensor) -> Tensor:
        return array if array.type.shape[0] == 1 else array[data["anchors"]]

    def logp(value: Tensor, *parameters: Tensor) -> Tensor:
        means, covariances, shares, known = parameters
        some = [at_anchors(own) for own in (means, covariances, shares)]
        detected = type_shares(some[0], some[1], data["detection_units"], data["detection_weights"])
        log_shares = pt.log((some[2] * detected).sum(axis=1))
        each = log_marginal(means, covariances, shares, data["storm_factors"])
        # The factors are those of the recorded summaries, and say nothing of any others.
        recorded = pt.switch(pt.eq(value, known).all(axis=-1), 0.0, np.nan)
        return each - data["anchor_weights"] @ log_shares + recorded

    def draw(
        means: Floats, covariances: Floats, shares: Floats, known: Floats, rng: Any, size: Any
    ) -> Floats:
        shape = np.broadcast_shapes(size or (), known.shape[:-1], means.shape[:-2])
        arrays = [(means, 2), (covariances, 3), (np.log(shares), 1)]
        whole = [np.broadcast_to(own, shape + own.shape[-axes:]) for own, axes in arrays]
        drawn = np.empty((*shape, table.shape[1]))
        for index in np.ndindex(shape[:-1]):
            for network, rows in zip(networks, records.slices, strict=True):
                mixture = Mixture(*(own[index][rows] for own in whole))
                drawn[index][rows] = draw_summaries(network.density, mixture, rng)
        return drawn

    own, dims = hierarchy.population, ("storm", "summary")
    with hierarchy.graph as graph:
        graph.add_coord("summary", hierarchy.spec.summary_names)
        observed = pm.Data("observed_summaries", table, dims=dims)
        pm.CustomDist(
            "summaries",
            *(own.means, own.covariances, own.shares, observed),
            logp=logp,
            random=draw,
            signature="(j,d),(j,d,d),(j),(s)->(s)",
            observed=observed,
            dims=dims,
        )
        means = own.means[data["anchors"] % own.means.shape[0]]
        pm.Potential(PENALTY, -_penalty(means, at_anchors(own.covariances), data))
        pm.Potential("factors_tilt", tilt.at(hierarchy.point).mean())
