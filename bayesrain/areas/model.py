"""The model of rain cells behind point probabilities, and how it is fitted."""

import json
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc_extras.prior import Prior
from scipy.stats import norm

from bayesrain.areas.curves import Curves
from bayesrain.areas.field import DEFAULT_RADIUS, RADIUS_LIMITS, CellShape
from bayesrain.areas.fit import AreaFit
from bayesrain.areas.likelihood import counted_members, neighbour_steps, step_deviation
from bayesrain.areas.points import Points, prepare
from bayesrain.arrays import Floats
from bayesrain.compute import Compute
from bayesrain.errors import InputError
from bayesrain.inference.compiled import PYTENSOR_LOCK
from bayesrain.inference.groups import draw_prior, observation_groups
from bayesrain.inference.model import Model
from bayesrain.inference.prepared import PreparedModel
from bayesrain.inference.priors import PriorLike, overlay_priors, priors_as_data
from bayesrain.inference.sample import Sampling, sample, with_groups

DEFAULT_PRIORS = {
    "cell_radius": Prior("LogNormal", mu=float(np.log(DEFAULT_RADIUS)), sigma=0.4),
    "shrinkage": Prior("TruncatedNormal", mu=0.22, sigma=0.06, lower=0.0, upper=0.5),
    "roughness": Prior("LogNormal", mu=-1.2, sigma=0.8),
    "smoothness": Prior("Beta", alpha=3.0, beta=3.0),
}
_UNITS = {"cell_radius": "km", "shrinkage": "", "roughness": "probits over 20 km", "smoothness": ""}


def _step_groups(
    steps: Mapping[str, Any], posterior: xr.Dataset, seed: int
) -> dict[str, xr.Dataset]:
    """ArviZ's `observed_data`, `log_likelihood` and `posterior_predictive`, by pair of stations."""
    draws = {str(name): each.values[..., None] for name, each in posterior.items()}
    given, deviation = steps["given_step"], step_deviation({**steps, **draws})
    observed = xr.DataArray(given, {"pair": np.arange(len(given))}, name="step")
    replicates = np.random.default_rng(seed).normal(0, deviation)
    return observation_groups(observed, norm.logpdf(given, 0, deviation), replicates, posterior)


class AreaModel(Model[xr.Dataset, AreaFit]):
    """Round rain cells behind a forecast of point probabilities, after Kriesche et al. (2015).

    Parameters
    ----------
    radius
        The cells' radius in km. By default it is uncertain, with the prior "cell_radius".
    members
        The size of the ensemble from which the probabilities were counted, or 0 if they were not.
        By default they are taken as counts only if they are plain fractions, such as twelfths.
    priors
        Replacements, by name, for "cell_radius", "shrinkage", "roughness" or "smoothness".
    """

    def __init__(
        self,
        *,
        radius: float | None = None,
        members: int | None = None,
        priors: Mapping[str, PriorLike] | None = None,
    ) -> None:
        self.radius = None if radius is None else CellShape(radius=float(radius)).radius
        if members is not None and (members < 0 or members != int(members)):
            raise InputError(f"members must be a whole number, 0 or more, not {members}.")
        self.members = members
        self.priors = overlay_priors(DEFAULT_PRIORS, priors)

    def __reduce__(self) -> tuple[Any, ...]:
        # A prior that has made a variable cannot be pickled; the settings can.
        return partial(type(self), **self.settings), ()

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords that make this model again, as plain data."""
        priors = priors_as_data(self.priors)
        return {"radius": self.radius, "members": self.members, "priors": priors}

    def __repr__(self) -> str:
        radius = "uncertain radius" if self.radius is None else f"radius {self.radius:g} km"
        return f"<AreaModel: {radius}>"

    def members_of(self, probabilities: Floats) -> int:
        """The size of the ensemble behind a forecast, or 0."""
        return counted_members(probabilities) if self.members is None else int(self.members)

    def _steps(self, points: Points) -> dict[str, Any]:
        return neighbour_steps(Curves(points, self.members_of(points.probabilities)))

    def _graph(self, steps: Mapping[str, Any]) -> pm.Model:
        with PYTENSOR_LOCK, pm.Model() as graph:
            values = {name: pm.Data(name, value) for name, value in steps.items()}
            for name, prior in self.priors.items():
                is_fixed = name == "cell_radius" and self.radius is not None
                values[name] = self.radius if is_fixed else prior.create_variable(name)
            given = values["given_step"]
            pm.Normal("step", 0, step_deviation(values), observed=given, shape=given.shape)
        return graph

    def build(self, data: xr.Dataset) -> pm.Model:
        """The PyMC model of one forecast time, as `read_probabilities` gives it."""
        return self._graph(self._steps(prepare(data)))

    def prior_predictive(
        self, data: xr.Dataset, count: int = 1000, *, seed: int = 0, compute: Compute | None = None
    ) -> xr.Dataset:
        """`count` draws of the parameters, and of each `step` in probability between neighbours."""
        graph = self.build(data)
        return draw_prior(graph, [name for name in (*_UNITS, "step") if name in graph], count, seed)

    def _fit(self, data: xr.Dataset, sampling: Sampling, groups: bool = True) -> AreaFit:
        points = prepare(data)
        steps, prepared = self._steps(points), None
        graph = self._graph(steps)
        if not (sampling.extend or sampling.sampler):
            with sampling.compute.bar("Compiling the model"), PYTENSOR_LOCK:
                compiled = _compiled(json.dumps(self.settings | {"members": None}))
            prepared = compiled.with_data(**steps)
        trace = sample(graph, sampling.with_defaults(draws=1000, tune=300), prepared=prepared)
        posterior = trace["posterior"].to_dataset()
        if self.radius is not None:
            posterior["cell_radius"] = xr.full_like(posterior["roughness"], self.radius)
        if groups:
            own = _step_groups(steps, posterior, sampling.seed)
            trace = with_groups(graph, trace, parameters=_UNITS, own=own, seed=sampling.seed)
        radii = posterior["cell_radius"].values
        if (radii != radii.clip(*RADIUS_LIMITS)).any():
            raise InputError(
                f"The radius spans {radii.min():.3g} to {radii.max():.3g} km. Keep the prior for "
                "'cell_radius' within {:g} to {:g} km.".format(*RADIUS_LIMITS)
            )
        return AreaFit.assemble(
            trace,
            {"/posterior": posterior, "forecast": points.data},
            settings=self.settings | {"members": self.members_of(points.probabilities)},
            units=_UNITS,
            seed=sampling.seed,
        )

    def bare_fit(self, data: xr.Dataset, /, **options: Any) -> AreaFit:
        """The posterior of `fit` without ArviZ's other groups, which a long run of fits drops."""
        return self._fit(data, Sampling(**options), groups=False)


@lru_cache(maxsize=4)
def _compiled(settings: str) -> PreparedModel:
    """One graph serves every forecast, whatever its stations."""
    model, halves = AreaModel(**json.loads(settings)), np.full(2, 0.5)
    arrays = dict.fromkeys(["given_step", "distance", "mean_chance", "slope", "wet_share"], halves)
    return PreparedModel.of(model._graph(arrays | {"per_member": 0.0, "rounding": 0.01}))
