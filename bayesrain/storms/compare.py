"""Ranking storm models by how well each predicts a storm that it has not seen."""

import json
from collections.abc import Mapping

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from bayesrain.errors import InputError
from bayesrain.inference.fit import Fit
from bayesrain.storms.fit import StormFit
from bayesrain.storms.likelihood.summaries.standard import STANDARD
from bayesrain.storms.networks import NetworksFit

# ArviZ cannot smooth the importance weights of fewer.
_LEAST_DRAWS = 25


def _close(one: xr.DataArray, other: xr.DataArray) -> bool:
    return one.shape == other.shape and np.allclose(one, other, equal_nan=True)


def _mean_depths(fit: StormFit | NetworksFit) -> xr.DataArray:
    each = fit.networks.values() if isinstance(fit, NetworksFit) else [fit]
    return xr.concat([own.storms["depth"].mean("gauge") for own in each], "storm")


def _why_not(one: StormFit | NetworksFit, other: StormFit | NetworksFit) -> str:
    """Why two fits' scores are not those of the same data, if they are not."""
    ours, theirs = one.summaries, other.summaries
    if _close(ours, theirs):
        return ""
    if not _close(*map(_mean_depths, (one, other))):
        return (
            "were fitted to different storms, so their scores don't compare. "
            "Fit both to the same files with the same storm rule."
        )
    names = [set(map(str, table["summary"].values)) for table in (ours, theirs)]
    if names[0] != names[1]:
        wanted = json.dumps(sorted((names[0] | names[1]) - {summary.name for summary in STANDARD}))
        return (
            "score different summaries of the storms, so they don't compare. Give both models "
            f"summaries = {wanted}, in the model file or as an argument of StormModel."
        )
    return (
        "have the same storms, but measured or blurred them differently, so their scores don't "
        "compare. Fit both again with this version of bayesrain and the same options."
    )


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """ArviZ's leave-one-storm-out comparison of fits to the same storms, best first.

    `elpd` is the expected log density of the storms' summaries, `elpd_diff` its gap from the
    best, and `dse` the standard error of that gap.
    """
    if len(fits) < 2:
        raise InputError("Give at least two different fits to compare.")
    scored: dict[str, StormFit | NetworksFit] = {}
    for name, fit in fits.items():
        if (
            not isinstance(fit, StormFit | NetworksFit)
            or "log_likelihood" not in fit.idata.children
        ):
            raise InputError(f"{name} cannot be ranked: only fits of storms' summaries can.")
        scored[name] = fit
    first, *others = fits
    for name in others:
        if reason := _why_not(scored[name], scored[first]):
            raise InputError(f"{name} and {first} {reason}")
    for name, fit in fits.items():
        sizes = fit.group("posterior").sizes
        if sizes["chain"] * sizes["draw"] < _LEAST_DRAWS:
            raise InputError(f"{name} has too few draws to be ranked. Fit it again with more.")
    trees = {name: fit.idata for name, fit in fits.items()}
    # ArviZ's own rounding, to two figures, would show unequal scores as equal.
    table: pd.DataFrame = az.compare(trees, var_name="summaries", round_to=2)
    return table.rename_axis("fit")
