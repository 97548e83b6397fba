"""The learned likelihood with each storm's parameters left in, in plain PyTensor."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.stats import chi2

from bayesrain.arrays import Floats, Tensor
from bayesrain.errors import InputError, require_known
from bayesrain.storms.likelihood.per_storm.density import MEMBERS, LearnedDensity
from bayesrain.storms.likelihood.per_storm.detection import floored
from bayesrain.storms.likelihood.per_storm.forecasts.moments import predict_summaries
from bayesrain.storms.likelihood.per_storm.neural import formula


class StormLikelihood:
    """The likelihood of a record's storms, for a hierarchy that no `Population` can describe.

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

    def __init__(self, density: LearnedDensity, summaries: pd.DataFrame, logs: Floats) -> None:
        self._density = density
        self.parameters = density.spec.names
        self.summaries = summaries
        self.rough = pd.DataFrame(np.exp(logs), summaries.index, self.parameters)

    def __repr__(self) -> str:
        return f"<StormLikelihood: {len(self.summaries)} storms, {len(self.parameters)} parameters>"

    def _logs(self, parameters: Mapping[str, Tensor], least: int) -> Tensor:
        require_known(parameters, self.parameters, "parameter")
        if absent := [name for name in self.parameters if name not in parameters]:
            raise InputError(f"The likelihood also needs {', '.join(absent)}.")
        columns = [pt.log(pt.as_tensor(parameters[n]).astype(float)) for n in self.parameters]
        if any(column.ndim > 1 for column in columns):
            raise InputError("Each parameter must be one value, or a vector with one per storm.")
        return pt.stack(pt.broadcast_arrays(pt.zeros(least), *columns)[1:], axis=1)

    def _log_detection(self, logs: Tensor) -> Tensor:
        own = self._density
        odds = (formula.log_odds(own.inputs(logs), own.weights("detection", m)) for m in MEMBERS)
        return -sum(pt.softplus(-each) for each in odds) / len(MEMBERS)

    def _log_density(self, logs: Tensor, summaries: Tensor) -> Tensor:
        """The mean of the members' log densities."""
        own, spec = self._density, self._density.spec
        values = spec.values(pt.exp(logs.T))
        moments = pt.stack(predict_summaries(spec, values, own.arrays["geometry"]), axis=1)
        given = pt.concatenate([own.inputs(logs), own.read(moments)], axis=1)
        left = own.residuals(moments, summaries)
        members = (formula.log_density(given, left, own.weights("density", m)) for m in MEMBERS)
        # Past the edge of its simulations a network may promise anything, and trap a chain.
        edge = chi2.ppf(0.999, len(spec.names))
        beyond = pt.sqrt(pt.maximum((own.inputs(logs) ** 2).sum(axis=1), edge)) - np.sqrt(edge)
        return sum(members) / len(MEMBERS) - np.log(own.arrays["scale"]).sum() - beyond**2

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
            all storms, give the mean of `detection` over your population. It is taken to be 8% at
            least, or else a chain would run off to populations for which it rounds to nothing.
        dims
            The names of the axes of storms and of summaries.
        """

        def logp(value: Tensor, logs: Tensor, share: Tensor, _: Tensor) -> Tensor:
            density = self._log_density(logs, value)
            if share_detected is None:
                return density
            return density + self._log_detection(logs) - pt.log(floored(share))

        def draw(logs: Floats, *_: Floats, rng: Any, size: Any) -> Floats:
            drawn = self._density.draw(logs.reshape(-1, logs.shape[-1]), rng)
            return drawn.reshape(*logs.shape[:-1], -1)

        return pm.CustomDist(
            name,
            self._logs(parameters, len(self.summaries)),
            1.0 if share_detected is None else share_detected,
            np.zeros(self.summaries.shape[1]),  # PyMC reads their number from this.
            logp=logp,
            random=draw,
            signature="(d),(),(s)->(s)",
            observed=self.summaries.to_numpy(),
            dims=dims,
        )

    def detection(self, parameters: Mapping[str, Tensor]) -> Tensor:
        """The probability that storms with these parameters, any number, pass the storm rule."""
        return pt.exp(self._log_detection(self._logs(parameters, 1)))
