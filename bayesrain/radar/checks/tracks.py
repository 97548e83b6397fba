"""Setting fitted aging functions, and the paper's kinematics, beside the tracks."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import binom

from bayesrain.arrays import Floats
from bayesrain.inference.checks import GROSS, Check, predictive_check
from bayesrain.radar.features.catalogue import AGES

_LEVEL = 0.05


def pooled_aging(deaths: Floats, at_risk: Floats) -> Floats:
    """Nelson-Aalen over all storms, from counts (..., storm, age)."""
    return np.asarray(np.cumsum(deaths.sum(axis=-2) / at_risk.sum(axis=0).clip(1), axis=-1))


def aging_checks(table: xr.Dataset, replicated: Floats) -> Iterator[Check]:
    """Nelson-Aalen against its `replicated` values (draw, age), at ages that cells reach."""
    observed = pooled_aging(table["deaths"].values, table["at_risk"].values)
    reached = table["at_risk"].sum("storm").values > 0
    for index in (age - 1 for age in (2, *AGES, 24) if reached[age - 1 : age].any()):
        age = f"{table['age'].values[index]:g}"
        label = f"aging function at {age} minutes"
        yield predictive_check(f"aging_{age}min", label, observed[index], replicated[:, index])


def _rejections(name: str, claim: str, things: str, p_values: pd.Series) -> Check:
    """The share of tests that reject a claim, against what chance gives."""
    count, rejected = int(p_values.count()), int((p_values < _LEVEL).sum())
    if not count:
        return predictive_check(name, f"claim of {claim}", np.nan, [])
    share, most = rejected / count, binom.ppf(0.99, count, _LEVEL) / count
    message = (
        f"Tests reject {claim} in {share:.0%} of {count} {things}, "
        f"where chance would give {_LEVEL:.0%} (0% to {most:.0%})."
    )
    passed = bool(share <= most)
    has_power = bool(not passed or most < GROSS * _LEVEL)
    return Check(name, share, _LEVEL, 0.0, most, "", passed, message, has_power=has_power)


def path_checks(frames: pd.DataFrame, tracks: pd.DataFrame) -> Iterator[Check]:
    """Tests of the WGR kinematics on tracks, and of homogeneity on residual images."""
    for name, claim, things, p_values in [
        ("exponential_decay", "exponential decay", "long tracks", tracks["p_exponential_decay"]),
        ("constant_velocity", "a constant velocity", "long tracks", tracks["p_constant_velocity"]),
        (
            "residuals_by_place",
            "residuals of one size everywhere",
            "frames",
            frames["p_same_by_place"],
        ),
        (
            "residuals_by_intensity",
            "residuals of one size in light and heavy rain",
            "frames",
            frames["p_same_by_intensity"],
        ),
    ]:
        yield _rejections(name, claim, things, p_values)
