"""Setting the paper's kinematics beside the tracks, and its even errors beside the residuals."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.stats import binom

from bayesrain.inference.checks import GROSS, Check, predictive_check

_LEVEL = 0.05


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
