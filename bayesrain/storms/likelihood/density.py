"""The simulation-calibrated likelihood: the moments predict, and a network learns what is left."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self, cast

import numpy as np
import xarray as xr
from scipy.special import expit, log_expit
from scipy.stats import chi2

from bayesrain.arrays import Floats
from bayesrain.inference.neural.layers import Weights, draw_targets, pack
from bayesrain.storms.likelihood.moments import PREDICTED, moments_node, predict_summaries
from bayesrain.storms.likelihood.nodes import detection_odds, summary_density
from bayesrain.storms.spec import Spec

LAYERS = ("first", "second", "last", "direct")
#: What `summary_density` takes from `LearnedDensity.data`.
DENSITY_DATA = ("frame", "density", "residual", "reading")


def arrays_as_dataset(arrays: dict[str, Floats]) -> xr.Dataset:
    """Unlabelled arrays, each with axes of its own."""
    return xr.Dataset({k: ([f"{k}_{i}" for i in range(v.ndim)], v) for k, v in arrays.items()})


@dataclass(frozen=True)
class LearnedDensity:
    """The chance that a storm is detected, and the density of its summaries if it is.

    `arrays` holds the gauges' `geometry`; the `centre` of the proposal and the matrix that
    `whitens` it; the `offset` and `scale` of the residuals, and those of the moments as the network
    is `reading` them; and the layers of the `density` and `detection` networks. `logs` are
    (storm, parameter) logarithms, ordered as `spec.names`.
    """

    spec: Spec
    arrays: dict[str, Floats]

    @classmethod
    def from_dataset(cls, spec: Spec, dataset: xr.Dataset) -> Self:
        """Read what `arrays_as_dataset` made of the arrays, such as a fit's `likelihood` group."""
        return cls(spec, {str(name): np.array(v.values) for name, v in dataset.data_vars.items()})

    @cached_property
    def edge(self) -> float:
        """The length of `inputs` within which nearly all the simulations lay."""
        return float(np.sqrt(chi2.ppf(0.999, len(self.spec.names))))

    @cached_property
    def _columns(self) -> Floats:
        """For each summary, its place among those that the moments predict, or -1."""
        names = self.spec.summary_names
        return np.array([PREDICTED.index(n) if n in PREDICTED else -1 for n in names], float)

    def _weights(self, network: str) -> Weights:
        return cast(Weights, tuple(self.arrays[f"{network}_{layer}"] for layer in LAYERS))

    @cached_property
    def data(self) -> dict[str, Floats]:
        """The arrays as the functions of `bayesrain.storms.likelihood.nodes` take them."""
        return {
            "geometry": self.arrays["geometry"],
            "frame": np.ascontiguousarray([self.arrays["centre"], *self.arrays["whitens"]]),
            "residual": np.array([self.arrays["offset"], self.arrays["scale"], self._columns]),
            # The networks of version 0.1.0 read no moments.
            "reading": self.arrays.get("reading", np.zeros((2, 0))),
            "density": pack(self._weights("density")),
            "detection": pack(self._weights("detection")),
        }

    def inputs(self, logs: Floats) -> Floats:
        """Parameters on the scale of the proposal, under which they are standard normal."""
        return np.asarray((logs - self.arrays["centre"]) @ self.arrays["whitens"])

    def moments(self, logs: Floats) -> Floats:
        """What `predict_summaries` gives, as (storm, column) values."""
        values = self.spec.values(np.exp(logs.T))
        return np.stack(predict_summaries(self.spec, values, self.arrays["geometry"]), axis=1)

    def centres(self, moments: Floats) -> Floats:
        """The (storm, summary) prediction of these `moments`; 0 where they have none."""
        return np.where(self._columns >= 0, moments[:, self._columns.astype(int)], 0)

    def _odds(self, logs: Floats) -> tuple[Floats, Floats]:
        own = np.require(logs, float, ["C", "W"])
        return detection_odds(own, np.zeros(0), self.data["frame"], self.data["detection"])

    def _density(
        self, logs: Floats, moments: Floats, summaries: Floats
    ) -> tuple[Floats, Floats, Floats]:
        each = np.broadcast_to(summaries, (len(logs), len(self._columns)))
        own, moments, each = (np.require(x, float, ["C", "W"]) for x in (logs, moments, each))
        frame, weights, residual, reading = (self.data[name] for name in DENSITY_DATA)
        edge = np.array([self.edge])
        return summary_density(
            own, np.zeros(0), moments, each, frame, weights, residual, reading, edge
        )

    def detection(self, logs: Floats) -> Floats:
        """The probability that each storm passes the storm rule."""
        return np.asarray(expit(self._odds(logs)[0]))

    def log_density(self, logs: Floats, summaries: Floats) -> Floats:
        """The log density of each storm's summaries, given that it was detected."""
        return self._density(logs, self.moments(logs), summaries)[0]

    def log_likelihood(self, logs: Floats, summaries: Floats) -> Floats:
        """The log probability that each storm is detected and has these summaries."""
        return np.asarray(self.log_density(logs, summaries) + log_expit(self._odds(logs)[0]))

    def gradient(self, logs: Floats, summaries: Floats) -> Floats:
        """The gradient of `log_likelihood`, without a graph."""
        moments, (odds, odds_slopes) = self.moments(logs), self._odds(logs)
        _, gradient, pull = self._density(logs, moments, summaries)
        geometry = self.arrays["geometry"]
        backward = moments_node(self.spec, len(geometry)).kernels()[1]
        gradient += backward(pull, np.require(logs, float, ["C", "W"]), np.zeros(0), geometry)[0]
        return np.asarray(gradient + expit(-odds)[:, None] * odds_slopes)

    def draw(self, logs: Floats, rng: np.random.Generator, first: int | None = None) -> Floats:
        """Summaries of detected storms, drawn from the learned density: all, or the `first` few."""
        moments, (offset, scale) = self.moments(logs), self.data["reading"]
        given = np.hstack([self.inputs(logs), (moments[:, : len(scale)] - offset) / scale])
        residuals = draw_targets(given, self._weights("density"), rng, first)
        centre = (self.centres(moments) + self.arrays["offset"])[:, :first]
        return np.asarray(centre + self.arrays["scale"][:first] * residuals)
