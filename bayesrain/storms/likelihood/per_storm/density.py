"""The learned likelihood of one storm: the moments predict, and networks learn what is left."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self, cast

import numpy as np
import xarray as xr
from scipy.special import expit, log_expit

from bayesrain.arrays import Floats, Ints, Tensor
from bayesrain.storms.likelihood.per_storm.forecasts.moments import PREDICTED, predict_summaries
from bayesrain.storms.likelihood.per_storm.neural.layers import Weights, draw_targets, evaluate
from bayesrain.storms.spec import Spec

LAYERS = ("first", "second", "last", "direct")
#: The prefixes of two pairs of networks. They learn from different simulations, so that the gap
#: between them measures their error.
MEMBERS = ("", "twin_")

#: From (case, parameter) logs, the storm that each is for, and a member, to log-likelihoods.
type LogLikelihood = Callable[[Floats, Ints, str], Floats]


def arrays_as_dataset(arrays: dict[str, Floats]) -> xr.Dataset:
    """Unlabelled arrays, each with axes of its own."""
    return xr.Dataset({k: ([f"{k}_{i}" for i in range(v.ndim)], v) for k, v in arrays.items()})


def arrays_of(dataset: xr.Dataset) -> dict[str, Floats]:
    """The inverse of `arrays_as_dataset`."""
    # Sums round by the order in memory, so it must be the order of arrays read back from a file.
    return {str(name): np.array(own.values, order="C") for name, own in dataset.data_vars.items()}


@dataclass(frozen=True)
class LearnedDensity:
    """The chance that a storm is detected, and the density of its summaries if it is.

    `arrays` holds the `centre` of the simulated region and the matrix that `whitens` it; the
    gauges' `geometry`, if they are enough for the moments; the `offset` and `scale` of the
    residuals, and those of the moments as the network is `reading` them; and the layers of each
    member's `density` and `detection`. `logs` are (storm, parameter) logarithms of `spec.names`.
    """

    spec: Spec
    arrays: dict[str, Floats]

    @classmethod
    def from_dataset(cls, spec: Spec, dataset: xr.Dataset) -> Self:
        """Read a fit's `likelihood` group."""
        return cls(spec, arrays_of(dataset))

    @cached_property
    def _columns(self) -> Ints:
        """For each summary, its place among those that the moments predict, or -1."""
        known = PREDICTED if "geometry" in self.arrays else ()
        return np.array([known.index(n) if n in known else -1 for n in self.spec.summary_names])

    def weights(self, network: str, member: str) -> Weights:
        """The layers of one member's "density" or "detection"."""
        return cast(Weights, tuple(self.arrays[f"{member}{network}_{layer}"] for layer in LAYERS))

    def inputs(self, logs: Tensor) -> Tensor:
        """Parameters on the scale of the simulated region, over which they are standard normal."""
        return (logs - self.arrays["centre"]) @ self.arrays["whitens"]

    def moments(self, logs: Floats) -> Floats:
        """What `predict_summaries` gives, as (storm, column) values."""
        if "geometry" not in self.arrays:
            return np.zeros((len(logs), 0))
        # Far from any real storm the moments overflow, and the density is then not finite.
        with np.errstate(all="ignore"):
            values = self.spec.values(np.exp(logs.T))
            return np.stack(predict_summaries(self.spec, values, self.arrays["geometry"]), axis=1)

    def centres(self, moments: Tensor) -> Tensor:
        """The (storm, summary) prediction of these `moments`; 0 where they have none."""
        return moments @ (np.arange(self.arrays["reading"].shape[1])[:, None] == self._columns)

    def read(self, moments: Tensor) -> Tensor:
        """The moments as the network takes them."""
        offset, scale = self.arrays["reading"]
        return (moments - offset) / scale

    def residuals(self, moments: Tensor, summaries: Tensor) -> Tensor:
        """What the moments leave of the summaries, on a standard scale."""
        return (summaries - self.centres(moments) - self.arrays["offset"]) / self.arrays["scale"]

    def log_detection(self, logs: Floats, member: str) -> Floats:
        """The log probability that each storm passes the storm rule."""
        return np.asarray(log_expit(evaluate(self.inputs(logs), self.weights("detection", member))))

    def detection(self, logs: Floats) -> Floats:
        """The probability that each storm passes the storm rule, as the first member has it."""
        return np.asarray(expit(evaluate(self.inputs(logs), self.weights("detection", MEMBERS[0]))))

    def log_density(self, logs: Floats, summaries: Floats, member: str) -> Floats:
        """The log density of each storm's summaries, given that it was detected."""
        moments = self.moments(logs)
        with np.errstate(all="ignore"):
            columns = [self.inputs(logs), self.read(moments), self.residuals(moments, summaries)]
        values = evaluate(np.hstack(columns), self.weights("density", member))
        values -= np.log(self.arrays["scale"]).sum()
        return np.where(np.isfinite(values), values, -1e9)

    def log_likelihood(self, logs: Floats, summaries: Floats, member: str) -> Floats:
        """The log probability that each storm is detected and has these summaries."""
        return self.log_density(logs, summaries, member) + self.log_detection(logs, member)

    def of_storms(self, summaries: Floats) -> LogLikelihood:
        """`log_likelihood` for real storms, which have these (storm, summary) values."""
        return lambda logs, storms, member: self.log_likelihood(logs, summaries[storms], member)

    def draw(self, logs: Floats, rng: np.random.Generator, first: int | None = None) -> Floats:
        """Summaries of detected storms, drawn from the learned density: all, or the `first` few."""
        moments = self.moments(logs)
        given = np.hstack([self.inputs(logs), self.read(moments)])
        residuals = draw_targets(given, self.weights("density", MEMBERS[0]), rng, first)
        centre = (self.centres(moments) + self.arrays["offset"])[:, :first]
        return np.asarray(centre + self.arrays["scale"][:first] * residuals)
