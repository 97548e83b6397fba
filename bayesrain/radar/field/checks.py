"""A record's features against those that a fitted field predicts."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from bayesrain.arrays import Floats
from bayesrain.compute import Compute
from bayesrain.inference.checks import Check, predictive_check
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.radar.field.estimate import Formulas, has_formula, simulated_features
from bayesrain.radar.field.features.catalogue import link
from bayesrain.radar.field.lecam import LeCamField

SIMULATIONS, _REPLICATES = 24, 2000
_HELD_OUT = ("mean", "variance", "dry_fraction", "correlation_4km")
# What a feature is before its `link` takes the log cannot pass these.
_CEILINGS = {"dry_fraction": 1.0, "extreme_fraction": 1.0, "correlation": 2.0}
_NEAREST = 1e-4


def split_names(features: xr.Dataset, *, dying: bool) -> tuple[list[str], list[str]]:
    """The features that have a formula, and those that are simulated."""
    names = [str(n) for n in features["feature"].values if dying or not n.startswith("aging")]
    return [n for n in names if has_formula(n)], [n for n in names if not has_formula(n)]


def _band(
    name: str, predicted: pd.Series, observed: float, error: float, *, whole: bool, seed: int
) -> Floats:
    """Replicates of a feature, normal on a scale that has no bounds, so that none is impossible.

    `predicted` are `link` values, and `error` is the record's own on that scale. Predictions
    from `whole` records already vary by the model's sampling error, so it is not added again.
    """
    ceiling = next((top for kind, top in _CEILINGS.items() if name.startswith(kind)), np.inf)

    def room(linked: Floats) -> Floats:
        return np.asarray(np.maximum(1 - np.exp(linked) / ceiling, _NEAREST))

    values = predicted[np.isfinite(predicted)]
    values = values - np.log(room(values.to_numpy()))
    error /= room(link(np.array([name]), np.array([observed]))).item()
    spread = np.fmax(values.std(), error) if whole else np.hypot(values.std(), error)
    free = np.random.default_rng(seed).normal(values.mean(), spread, (_REPLICATES, 1))
    if np.isfinite(ceiling):
        with np.errstate(divide="ignore"):
            free = np.log(ceiling * expit(free - np.log(ceiling)))
    return link(np.array([name]), free, inverse=True)


def judge_features(
    features: xr.Dataset, predicted: pd.DataFrame, whole: Sequence[str], seed: int
) -> Iterator[Check]:
    """Each feature against its `predicted` values, of which some are from `whole` records.

    Names start with `primary` for fitted features, `scale` for those of coarser pixels and
    intervals, and `unused` for the others.
    """
    table = features[["observed", "primary", "label", "unit"]].to_dataframe()
    table["error"] = np.linalg.norm(features["deviation"], axis=0)
    for name, own in table[table.index.isin(predicted.columns)].to_dict("index").items():
        name, observed = str(name), own["observed"]
        coarser = name.startswith(("variance_", "dry_fraction_"))
        role = "primary" if own["primary"] else "scale" if coarser else "unused"
        band = _band(name, predicted[name], observed, own["error"], whole=name in whole, seed=seed)
        yield predictive_check(f"{role}_{name}", own["label"], observed, band, own["unit"])


def judge_held_out(
    features: xr.Dataset, predicted: pd.DataFrame, whole: Sequence[str], seed: int
) -> Iterator[Check]:
    """A few features of the held-out periods, against what the rest of the record `predicted`."""
    table = features[["held_out", "held_out_error", "label", "unit"]].to_dataframe()
    for name, observed, error, label, unit in table.reindex(_HELD_OUT).dropna().itertuples():
        band = _band(name, predicted[name], observed, error, whole=name in whole, seed=seed)
        label = f"{label} in held-out time"
        yield predictive_check(f"held_out_{name}", label, observed, band, unit)


def stationary_features(
    fields: Sequence[LeCamField], features: xr.Dataset, seed: int, compute: Compute
) -> pd.DataFrame:
    """The `link` values that draws of a stationary field give, one row to a draw."""
    exact, simulated = split_names(features, dying=fields[0].aging is not None)
    with np.errstate(all="ignore"):
        values = pd.DataFrame(list(map(Formulas.of(features, exact), fields)), columns=exact)
    tasks = zip(fields, spawn_seeds(seed, SIMULATIONS), strict=False)
    runs = compute.map(partial(simulated_features, features, simulated), tasks, "Checking")
    return values.join(pd.DataFrame(runs, columns=simulated))
