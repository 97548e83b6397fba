"""The posterior summary, and the standard of convergence that every fit is held to."""

import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

from bayesrain.arrays import Floats

# ArviZ imports JAX lazily, where it is installed, and SciPy's checks of arrays then load it. A
# second thread that looks meanwhile finds it half empty, so finish now, under the import lock.
getattr(sys.modules.get("jax"), "Array", None)

INTERVAL = (0.05, 0.95)
MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT_SHARE = 0.005


def scalar_draws(variable: xr.DataArray) -> Iterator[tuple[str, Floats]]:
    """Yield each element of a variable, named like ``name[label]``, as (chain, draw) draws."""
    variable = variable.transpose(..., "chain", "draw")
    for index in np.ndindex(variable.shape[:-2]):
        labels = [str(variable[d].values[i]) for d, i in zip(variable.dims, index, strict=False)]
        suffix = f"[{', '.join(labels)}]" if labels else ""
        yield f"{variable.name}{suffix}", variable.values[index]


def summarise(posterior: xr.Dataset, units: Mapping[str, str]) -> pd.DataFrame:
    """Median, central 90% interval, bulk ESS and R-hat of the variables named in `units`."""
    rows = []
    for variable, unit in units.items():
        for name, draws in scalar_draws(posterior[variable]):
            median, low, high = np.quantile(draws, [0.5, *INTERVAL])
            # A parameter that the user fixed has no diagnostics.
            moves = np.ptp(draws) > 0
            ess = float(array_stats.ess(draws, method="bulk")) if moves else np.nan
            # Chains that are stuck apart have an infinite R-hat.
            with np.errstate(divide="ignore", invalid="ignore"):
                r_hat = float(array_stats.rhat(draws)) if moves and len(draws) > 1 else np.nan
            rows.append((name, median, low, high, ess, r_hat, unit))
    columns = ["parameter", "median", "low", "high", "ess_bulk", "r_hat", "unit"]
    return pd.DataFrame(rows, columns=columns).set_index("parameter")


@dataclass(frozen=True)
class Convergence:
    """The worst diagnostics over the summarised parameters."""

    max_r_hat: float
    min_ess: float
    divergent_share: float

    @property
    def ok(self) -> bool:
        """Whether R-hat is at most 1.01, bulk ESS at least 400 and under 0.5% diverged."""
        return (
            self.max_r_hat <= MAX_R_HAT
            and self.min_ess >= MIN_ESS
            and self.divergent_share < MAX_DIVERGENT_SHARE
        )

    def __str__(self) -> str:
        figures = (
            f"largest R-hat {self.max_r_hat:.3f}, least bulk ESS {self.min_ess:.0f}, "
            f"{self.divergent_share:.2%} divergent"
        )
        if self.ok:
            return f"The sampler converged: {figures}."
        return (
            f"The sampler did NOT converge: {figures}; the limits are {MAX_R_HAT}, {MIN_ESS} and "
            f"{MAX_DIVERGENT_SHARE:.1%}. Don't rely on these intervals; try more --draws."
        )


def convergence(summary: pd.DataFrame, sample_stats: xr.Dataset) -> Convergence:
    """Collect the worst diagnostics from a `summarise` table and the sampler's statistics."""
    return Convergence(
        max_r_hat=float(summary["r_hat"].max()),
        min_ess=float(summary["ess_bulk"].min()),
        divergent_share=float(np.mean(sample_stats.get("diverging", 0))),
    )
