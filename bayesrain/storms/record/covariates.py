"""Storm covariates, such as season or temperature, as columns for the hierarchy."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesrain.errors import InputError, require_known

_MOST_CATEGORIES = 16
_OWN_VARIABLES = ("first_step", "step_count", "start", "end")


def _columns(storms: xr.Dataset, name: str) -> pd.DataFrame:
    if name not in storms:
        angle = 2 * np.pi * (pd.DatetimeIndex(storms["start"].values).day_of_year - 0.5) / 365.25
        return pd.DataFrame({"season_cos": np.cos(angle), "season_sin": np.sin(angle)})
    values = pd.Series(storms[name].values, name=name)
    if values.isna().any() or values.nunique() < 2:
        raise InputError(f"The covariate {name!r} must be known for every storm, and must vary.")
    if pd.api.types.is_numeric_dtype(values):
        return (values.astype(float) / values.astype(float).std()).to_frame()
    if values.nunique() > _MOST_CATEGORIES:
        raise InputError(
            f"The covariate {name!r} is text with {values.nunique()} different values. "
            f"Give numbers, or at most {_MOST_CATEGORIES} categories."
        )
    return pd.get_dummies(values, prefix=name, drop_first=True, dtype=float)


def covariate_table(storms: xr.Dataset, names: Sequence[str]) -> pd.DataFrame:
    """One centred row per storm.

    "season" is the cosine and sine of the time of year. Any other name is a variable of `storms`
    along `storm`: numbers are divided by their standard deviation, and text is a category.
    """
    known = [str(n) for n, v in storms.variables.items() if v.dims == ("storm",)]
    known = [n for n in known if n not in (*_OWN_VARIABLES, "storm")]
    require_known(names, [*known, *(["season"] if "start" in storms else [])], "covariate")
    empty = pd.DataFrame(index=pd.RangeIndex(storms.sizes["storm"]))
    table = pd.concat([empty, *(_columns(storms, name) for name in names)], axis=1)
    return table - table.mean()
