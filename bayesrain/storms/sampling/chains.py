"""Running the chains of a storm model that has parameters for each storm."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesrain.inference.diagnostics import summarise
from bayesrain.inference.hierarchy.variational import Approximation
from bayesrain.inference.planning import Pilot
from bayesrain.inference.prepared import PreparedModel, unconstrained
from bayesrain.inference.record import Additions, recorded
from bayesrain.inference.sample import Sampling, run_sampler
from bayesrain.storms.likelihood.density import LearnedDensity
from bayesrain.storms.likelihood.observed import Observed
from bayesrain.storms.population.graph import STORM_LOGS, build_graph, graph_data
from bayesrain.storms.population.prior import starting_values
from bayesrain.storms.spec import Spec

_TUNE = 150
# On a whitened scale a trajectory turns back after about π. With hundreds of dimensions NUTS often
# misses that turn and doubles its work, so it is told where to stop. In so many dimensions longer
# steps than the usual ones also repay the proposals that they lose.
_NUTS: dict[str, Any] = {"target_integration_time": 3.5, "maxdepth": 8, "target_accept": 0.7}
# An R-hat that chains which are merely short seldom reach.
_APART = 1.1


class Started(NamedTuple):
    """The first draws of some chains, and a function that gives the trace to keep."""

    posterior: xr.Dataset
    finish: Callable[[], xr.DataTree]


@dataclass
class Chains:
    """Samples one model, compiled once. With no `draws`, a pilot run plans the length."""

    spec: Spec
    sampling: Sampling
    #: The graph of the latest run, with any extension.
    graph: pm.Model = field(init=False)
    _prepared: PreparedModel | None = None

    def run(
        self, observed: Observed, density: LearnedDensity | None, guess: Approximation, seed: int
    ) -> xr.DataTree:
        """Sample from about the guess."""
        return self.start(observed, density, guess, seed).finish()

    def start(
        self, observed: Observed, density: LearnedDensity | None, guess: Approximation, seed: int
    ) -> Started:
        """Make the first run: the pilot, or the whole of one that the caller has laid down."""
        spec, sampling = self.spec, self.sampling
        graph = self.graph = build_graph(spec, observed, density, guess)
        added = sampling.apply_extension(graph)
        if sampling.sampler:
            trace = run_sampler(sampling.sampler, graph)
            return Started(posterior_of(trace), lambda: self._noted(trace, added))
        with sampling.compute.bar("Compiling the model"), threadpool_limits(1):
            if self._prepared and density:
                self._prepared = self._prepared.with_data(**graph_data(observed, density, guess))
            else:
                self._prepared = PreparedModel.of(graph)
            start = unconstrained(graph, starting_values(spec, guess))
            model = self._prepared.centred(start, STORM_LOGS)
        pilot = Pilot.run(model, sampling, seed, tune=_TUNE, **_NUTS)
        names = [*spec.units(), *added.parameters]
        return Started(posterior_of(pilot.trace), lambda: self._noted(pilot.finish(names), added))

    def _noted(self, trace: xr.DataTree, added: Additions) -> xr.DataTree:
        """Record any extension, and the parameter on which the chains disagree most, if they do."""
        posterior = posterior_of(trace)
        # Single precision is far finer than the Monte Carlo error.
        trace[f"posterior/{STORM_LOGS}"] = posterior[STORM_LOGS].astype(np.float32)
        r_hat = summarise(posterior, self.spec.units())["r_hat"]
        apart = {"chains_disagree_on": str(r_hat.idxmax())} if r_hat.max() > _APART else {}
        return recorded(trace, added, **apart)


def posterior_of(trace: xr.DataTree) -> xr.Dataset:
    """The draws in a trace."""
    return trace.children["posterior"].to_dataset()
