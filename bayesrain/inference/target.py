"""One chain of NUTS on plain functions: all that travels to a worker process."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from bayesrain.arrays import Floats, Ints
from bayesrain.inference.interpreter import Function
from bayesrain.inference.sampling import sample


@dataclass(frozen=True)
class Target:
    """A `PreparedModel` on the sampler's scale, without its graphs."""

    logp_gradient: Function
    expand: Function
    variables: dict[str, tuple[str, ...] | None]
    coords: dict[str, pd.Index]
    origin: Floats
    dense: Ints
    factor: Floats

    def _call(self, function: Function, y: Floats) -> Any:
        point = self.origin + y
        point[self.dense] = self.origin[self.dense] + self.factor @ y[self.dense]
        with np.errstate(all="ignore"):
            return function(point)

    def _logp(self, y: Floats) -> tuple[float, Floats]:
        value, gradient = self._call(self.logp_gradient, y)
        gradient[self.dense] = gradient[self.dense] @ self.factor
        return float(value), gradient

    def values_at(self, y: Floats) -> dict[str, Floats]:
        """Every variable's value."""
        values = zip(self.variables, self._call(self.expand, y), strict=True)
        return {name: np.array(value, dtype=float, order="C") for name, value in values}

    def chain(
        self, thin: int, nuts: Mapping[str, Any], task: tuple[Floats, int]
    ) -> tuple[xr.DataTree, Floats]:
        """Run from the start and seed in `task`; returns the trace and the last point."""
        start, seed = task
        last = start.copy()

        def expand(y: Floats) -> dict[str, Floats]:
            last[:] = y
            return self.values_at(y)

        model = from_pyfunc(
            len(start),
            lambda: self._logp,
            lambda *_: expand,
            [np.dtype(float)] * len(self.variables),
            [value.shape for value in expand(start).values()],
            list(self.variables),
            coords=self.coords,
            dims={name: dims for name, dims in self.variables.items() if dims},
            make_initial_point_fn=lambda _: start,
        )
        trace = sample(model, seed=seed, chains=1, **nuts)
        return trace.isel(draw=slice(None, None, thin)).copy(deep=True), last
