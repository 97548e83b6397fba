"""Plain words for a storm model's parameters, parts and checks."""

import numpy as np
import pandas as pd

from bayesrain.arrays import Floats
from bayesrain.cells.parts import PARTS
from bayesrain.inference.diagnostics import INTERVAL
from bayesrain.storms.population.quantities import DERIVED
from bayesrain.storms.spec import DEPTH, Spec

#: The names of the checks on each subject, as patterns.
SUBJECTS = {
    "typical depths": "mean_depth|largest_total|peak_15min|peak_1h",
    "extremes": ".*_extreme|tail_.*",
    "the pattern in space": "dry_fraction|correlation_.*",
    "the course in time": "duration|peak_time.*|growth_.*",
    "the passage of storms": "plane_share",
    "evenness over the network": "homogeneity|trend|isotropy",
    "the method of moments' estimates": "moments_.*",
}
_ROLES = {
    "spread": "spread between storms",
    "effect": "a covariate's effect on its log, or on a share's log odds",
}
TO = "\N{NO-BREAK SPACE}to\N{NO-BREAK SPACE}"


def rounded(value: float, figures: int = 3) -> str:
    """Some significant figures, with no exponent."""
    return np.format_float_positional(value, figures, unique=False, fractional=False, trim="-")


def interval(draws: Floats, figures: int = 2) -> str:
    """The median, and the 90% interval in brackets."""
    median, low, high = (rounded(q, figures) for q in np.quantile(draws, [0.5, *INTERVAL]))
    return f"{median} ({low}{TO}{high})"


def meaning(spec: Spec, parameter: str) -> str:
    """What a row of the summary stands for."""
    name = parameter.partition("[")[0]
    every = (*spec.parameters.values(), *spec.network_parameters, DEPTH, *DERIVED)
    words = {own.name: own.meaning for own in every}
    words |= {f"{kind}_share": f"share of storms that are {kind}" for kind in spec.types}
    roles = {f"{own}_{role}": phrase for own in words for role, phrase in _ROLES.items()}
    return (roles | words | {"correlation": "between logarithms, over storms"}).get(name, "")


def describe_model(spec: Spec) -> str:
    """The model in a few sentences."""
    parts = "; ".join(part.adds or part.name for part in spec.components)
    added = f" It also has {parts}." if parts else ""
    if len(spec.types) > 1:
        added += f" Each storm is {' or '.join(spec.types)}."
    if spec.fixed:
        values = ", ".join(f"{parameter} = {value:g}" for parameter, value in spec.fixed.items())
        added += f" It takes these as given, so no interval allows for them: {values}."
    return (
        f"In the model “{spec.name}” a storm is a scatter of rain cells, each born at a random "
        "time and place and heaviest at its centre (Rodriguez-Iturbe and Eagleson 1987)." + added
    )


def remedies(checks: pd.DataFrame, spec: Spec, has_wetness: bool) -> list[str]:
    """What to do about the checks that fail."""
    failed, advice = checks[~checks["passed"]], []
    if failed.index.str.startswith("tail_").any():
        advice.append(
            "The model misses something in the largest storms. Before you design with it, compare "
            "its depths with the record's own in the report of bayesrain design"
            + ("." if len(spec.types) > 1 else ", and try the model storm_types.")
        )
    if has_wetness and {"homogeneity", "trend"} & set(failed.index):
        advice.append(
            "The wetness field does not explain how the gauges differ. Look for a gauge that was "
            "moved or blocked for part of the record."
        )
    needless = ("gauge_factors",) if has_wetness else ()
    useful = [
        f"{name} ({part.adds})"
        for name, part in PARTS.items()
        if name not in (*spec.parts, *needless) and set(part.mends) & set(failed.index)
    ]
    return advice + [f"A model with these parts may do better: {', '.join(useful)}."] * bool(useful)
