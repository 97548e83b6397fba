"""The learned likelihood as a piece of a PyMC model."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayesrain.arrays import Floats, Tensor
from bayesrain.errors import InputError, require_known
from bayesrain.inference.hierarchy.variational import Approximation
from bayesrain.storms.likelihood.density import DENSITY_DATA, LearnedDensity
from bayesrain.storms.likelihood.moments import moments_node
from bayesrain.storms.likelihood.nodes import DetectionOdds, SummaryDensity


class Logs(NamedTuple):
    """Logarithms of the parameters: (storm, d) for the first d, and the rest, which all share."""

    own: Tensor
    shared: Tensor


def likelihood_data(density: LearnedDensity, name: str) -> dict[str, Floats]:
    """All that a graph takes from a learned density, named after its observed variable."""
    return {f"{name}_{key}": value for key, value in density.data.items()}


class DensityGraph:
    """A learned density for tensors. Its arrays are data, so one compiled graph serves any."""

    def __init__(self, density: LearnedDensity, name: str) -> None:
        """`name` is that of the observed variable."""
        self.density, self.name = density, name
        self._moments = moments_node(density.spec, len(density.data["geometry"]))
        self._data = {
            key.removeprefix(f"{name}_"): pytensor.shared(value, name=key)
            for key, value in likelihood_data(density, name).items()
        }

    def odds(self, logs: Logs) -> Tensor:
        """The log-odds that each storm passes the storm rule."""
        return DetectionOdds()(*logs, self._data["frame"], self._data["detection"])[0]

    def log_density(self, logs: Logs, summaries: Tensor) -> Tensor:
        """That of each storm's summaries, given that it was detected."""
        predicted = self._moments(*logs, self._data["geometry"])
        data = [self._data[name] for name in DENSITY_DATA]
        edge = np.array([self.density.edge])
        return SummaryDensity()(*logs, predicted, summaries, *data, edge)[0]

    def observe(
        self,
        logs: Logs,
        summaries: Tensor,
        log_share: Tensor | None,
        dims: tuple[str, str] | None,
    ) -> Tensor:
        """Add the summaries to the model in context; see `StormLikelihood.observe`."""

        def logp(value: Tensor, own: Tensor, shared: Tensor, share: Tensor, _: Tensor) -> Tensor:
            given = Logs(own, shared.ravel())
            density = self.log_density(given, value)
            return (
                density if log_share is None else density - pt.softplus(-self.odds(given)) - share
            )

        def draw(own: Floats, shared: Floats, *_: Floats, rng: Any, size: Any) -> Floats:
            rest = np.broadcast_to(shared, (*own.shape[:-1], shared.shape[-1]))
            cases = np.concatenate([own, rest], axis=-1)
            drawn = self.density.draw(cases.reshape(-1, cases.shape[-1]), rng)
            return drawn.reshape(*own.shape[:-1], -1)

        return pm.CustomDist(
            self.name,
            *logs,
            0.0 if log_share is None else log_share,
            np.zeros(len(self.density.spec.summaries)),  # PyMC reads their number from this.
            logp=logp,
            random=draw,
            signature="(d),(e),(),(s)->(s)",
            observed=summaries,
            dims=dims,
        )


class StormLikelihood:
    """The likelihood of a record's storms, for a hierarchy of your own.

    `StormModel.likelihood` makes it. It holds near the storms that it was learned for.

    Attributes
    ----------
    parameters
        The names of the parameters that each storm needs.
    summaries
        The (storm, summary) data, blurred as the simulations were.
    rough
        A rough (storm, parameter) estimate, to start a sampler or to centre priors.
    """

    def __init__(
        self, density: LearnedDensity, guess: Approximation, summaries: pd.DataFrame
    ) -> None:
        self._density = density
        self.parameters = density.spec.names
        self.summaries = summaries
        self.rough = pd.DataFrame(np.exp(guess.units()[0]), summaries.index, self.parameters)

    def __repr__(self) -> str:
        return f"<StormLikelihood: {len(self.summaries)} storms, {len(self.parameters)} parameters>"

    def _logs(self, parameters: Mapping[str, Tensor], least: int) -> Logs:
        require_known(parameters, self.parameters, "parameter")
        if absent := [name for name in self.parameters if name not in parameters]:
            raise InputError(f"The likelihood also needs {', '.join(absent)}.")
        columns = [pt.log(pt.as_tensor(parameters[n]).astype(float)) for n in self.parameters]
        if any(column.ndim > 1 for column in columns):
            raise InputError("Each parameter must be one value, or a vector with one per storm.")
        like = pt.zeros(least)
        return Logs(pt.stack(pt.broadcast_arrays(like, *columns)[1:], axis=1), pt.zeros(0))

    def observe(
        self,
        name: str,
        parameters: Mapping[str, Tensor],
        *,
        share_detected: Tensor | None = None,
        dims: tuple[str, str] | None = None,
    ) -> Tensor:
        """Add the storms' summaries, as an observed variable, to the model in context.

        Parameters
        ----------
        parameters
            Each of `parameters` by name, in its own unit: one value, or one per storm.
        share_detected
            Without it, your hierarchy describes the storms that pass the storm rule. To describe
            all storms, give the mean of `detection` over your population.
        dims
            The names of the axes of storms and of summaries.
        """
        log_share = None if share_detected is None else pt.log(share_detected)
        logs, summaries = self._logs(parameters, len(self.summaries)), self.summaries.to_numpy()
        graph = DensityGraph(self._density, name)
        return graph.observe(logs, summaries, log_share, dims)

    def detection(self, parameters: Mapping[str, Tensor]) -> Tensor:
        """The probability that storms with these parameters, any number, pass the storm rule."""
        logs = self._logs(parameters, 1)
        data = self._density.data
        return pt.sigmoid(DetectionOdds()(*logs, data["frame"], data["detection"])[0])
