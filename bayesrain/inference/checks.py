"""Posterior-predictive checks, in the one table that every family reports."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

#: A report holds dozens of checks, so one fails only outside the central 99% of the replicates.
BAND = (0.005, 0.995)
#: A check has no power if it would pass data this many times its prediction, or this many less.
GROSS = 2.0


@dataclass(frozen=True)
class Check:
    """One row of `checks.csv`. It has `passed` if `observed` is between `low` and `high`.

    `ratio` is `predicted` over `observed`, where both are positive. `has_power` is false if the
    data could not be judged, or if the band holds half or twice the prediction.
    """

    check: str
    observed: float
    predicted: float
    low: float
    high: float
    unit: str
    passed: bool
    message: str
    ratio: float = np.nan
    has_power: bool = True


def _miss(ratio: float, difference: float, suffix: str) -> str:
    """How far a prediction is from the data, in words."""
    if not difference:
        return "exact"
    way = "too high" if difference > 0 else "too low"
    if np.isnan(ratio):
        return f"{abs(difference):.2g}{suffix} {way}"
    if (factor := max(ratio, 1 / ratio)) >= GROSS:
        return f"{factor:,.1f} times {way}"
    return f"{100 * abs(ratio - 1):.2g}% {way}"


def predictive_check(
    name: str, label: str, observed: float, replicated: ArrayLike, unit: str = ""
) -> Check:
    """Compare a statistic of the data, called `label` in prose, with its value on replicates."""
    values = np.asarray(replicated, dtype=float)
    values = values[np.isfinite(values)]
    if not values.size or not np.isfinite(observed):
        message = f"The {label} cannot be judged from these data."
        return Check(name, observed, np.nan, np.nan, np.nan, unit, True, message, has_power=False)
    median, low, high = np.quantile(values, [0.5, *BAND])
    passed = bool(low <= observed <= high)
    ratio = median / observed if min(median, observed) > 0 else np.nan
    # A check that failed has shown its power, however wide its band.
    too_wide = median != 0 and (low <= median / GROSS <= high or low <= median * GROSS <= high)
    has_power = not (passed and too_wide)
    if not passed:
        finding = f"The model {'overstates' if median > observed else 'understates'} the {label}"
    elif has_power:
        finding = f"The model agrees with the {label}"
    else:
        finding = f"The check of the {label} had no power to show an error of a factor of {GROSS:g}"
    suffix = f" {unit}" if unit else ""
    message = (
        f"{finding}: the data show {observed:.3g}{suffix}, and the prediction of {median:.3g}"
        f"{suffix} ({low:.3g} to {high:.3g}) is {_miss(ratio, median - observed, suffix)}."
    )
    return Check(name, float(observed), median, low, high, unit, passed, message, ratio, has_power)


def check_table(checks: Iterable[Check]) -> pd.DataFrame:
    """Gather checks into the table that `Fit.check` returns, indexed by name."""
    columns = [field.name for field in fields(Check)]
    return pd.DataFrame([astuple(check) for check in checks], columns=columns).set_index("check")


def misses(checks: pd.DataFrame) -> pd.DataFrame:
    """The checks that failed, and those that passed though they are out by a factor of two."""
    gross = (checks["ratio"] >= GROSS) | (checks["ratio"] <= 1 / GROSS)
    return checks.loc[~checks["passed"] | gross]


def tally(checks: pd.DataFrame) -> str:
    """How many checks fail, and how many of the others say little, in a sentence or two."""
    failed, powerless = (int((~checks[name]).sum()) for name in ("passed", "has_power"))
    count = f"fails {failed} of" if failed else "passes all"
    sentence = f"The model {count} {len(checks)} checks against the data."
    if powerless:
        sentence += (
            f" Of those passed, {powerless} had no power to show an error of a factor of {GROSS:g}."
        )
    return sentence
