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
from bayesrain.radar.field.estimate import Formulas, has_formula, simulated_features, site_values
from bayesrain.radar.field.features.catalogue import WINDOWS, link, site_terms
from bayesrain.radar.field.lecam import LeCamField
from bayesrain.radar.field.simulate.rain import simulate_sites

#: A field for each spell of a record, or None where it is dry.
type Spells = Sequence[LeCamField | None]

_SIMULATIONS, _REPLICATES = 24, 2000
# A record of spells is replicated at this many sites each way, over at most this many km.
_SITES, _WIDEST = 12, 500.0
_HELD_OUT = ("mean", "variance", "dry_fraction", "correlation_4km")
# What a feature is before its `link` takes the log cannot pass these.
_CEILINGS = {"dry_fraction": 1.0, "extreme_fraction": 1.0, "correlation": 2.0}
_NEAREST = 1e-4


def _names(features: xr.Dataset, *, dying: bool) -> tuple[list[str], list[str]]:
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


def _judge(
    features: xr.Dataset, fitted: pd.DataFrame, held: pd.DataFrame, whole: list[str], seed: int
) -> Iterator[Check]:
    """Names start with `primary` for fitted features, `unused` for the others, `scale` for those
    of coarser pixels and intervals, and `held_out` for the periods that the fit never saw."""
    rows = []
    table = features[["observed", "held_out", "held_out_error", "primary", "label", "unit"]]
    errors = np.linalg.norm(features["deviation"], axis=0)
    known = table.to_dataframe().assign(error=errors).loc[lambda t: t.index.isin(fitted.columns)]
    for name, own in zip(known.index, known.to_dict("records"), strict=True):
        coarser = name.startswith(("variance_", "dry_fraction_"))
        role = "primary" if own["primary"] else "scale" if coarser else "unused"
        rows.append((role, name, own["label"], fitted[name], own["observed"], own["error"]))
    for name in (name for name in _HELD_OUT if name in known.index):
        label, observed, error = (known[k][name] for k in ("label", "held_out", "held_out_error"))
        if np.isfinite(observed + error):
            rows.append(
                ("held_out", name, f"{label} in held-out time", held[name], observed, error)
            )
    for role, name, label, predicted, observed, error in rows:
        band = _band(name, predicted, observed, error, whole=name in whole, seed=seed)
        yield predictive_check(f"{role}_{name}", label, observed, band, known["unit"][name])


def field_checks(
    fields: Sequence[LeCamField], features: xr.Dataset, seed: int, compute: Compute
) -> Iterator[Check]:
    """Each feature against draws of a stationary field, widened by the record's sampling error."""
    exact, simulated = _names(features, dying=fields[0].aging is not None)
    with np.errstate(all="ignore"):
        values = pd.DataFrame(list(map(Formulas.of(features, exact), fields)), columns=exact)
    tasks = zip(fields, spawn_seeds(seed, _SIMULATIONS), strict=False)
    run = partial(simulated_features, features, simulated)
    values = values.join(
        pd.DataFrame(compute.map(run, tasks, "Checking the field"), columns=simulated)
    )
    return _judge(features, values, values, [], seed)


def _pooled_formulas(formulas: Formulas, fields: Spells, shares: Floats) -> list[Floats]:
    """The features of spells joined in each row of `shares`, by the law of total covariance."""
    means, products = np.zeros(len(fields)), np.zeros((len(fields), len(formulas.weights)))
    totals = formulas.weights.sum(axis=1)
    for k, field in enumerate(fields):
        if field is not None:
            means[k] = field.mean()
            products[k] = formulas.covariances(field) + totals * means[k] ** 2
    pooled = zip(shares @ means, shares @ products, strict=True)
    with np.errstate(all="ignore"):
        return [formulas.linked(mean, product - totals * mean**2) for mean, product in pooled]


def _pooled_simulation(
    seen: dict[str, Floats], names: list[str], shares: Floats, task: tuple[Spells, int]
) -> list[Floats]:
    """The same from one simulation of each spell, as the radar would have recorded it."""
    (fields, seed), step = task, float(seen["step"])
    axes = [np.linspace(0, min(side, _WIDEST), _SITES) for side in seen["extent"]]
    sites, frames = (
        np.array(np.meshgrid(*axes)).reshape(2, -1).T,
        max(int(seen["frames"]), *WINDOWS),
    )
    pixel, interval, rows = tuple(seen["pixel"]), float(seen["interval"]), []
    for field, own in zip(fields, spawn_seeds(seed, len(fields)), strict=True):
        rain: Floats = np.zeros((frames, 1))
        if field is not None:
            rain = simulate_sites(
                field, sites, frames, step, seed=own, pixel=pixel, interval=interval
            )
        rain[rain < seen["least_rain"] / 2] = 0
        rows.append({name: term.mean(dtype=float) for name, term in site_terms(rain)})
    means = pd.DataFrame(rows)
    return [site_values(dict(share @ means), names, step) for share in shares]


def spell_checks(
    records: Sequence[Spells], spells: xr.Dataset, features: xr.Dataset, seed: int, compute: Compute
) -> Iterator[Check]:
    """The whole record's features against those of drawn `records`, spell for spell."""
    exact, simulated = _names(features, dying=False)
    weights = np.array([spells["fitted_weight"].values, spells["held_weight"].values])
    shares = weights / weights.sum(axis=1, keepdims=True).clip(1e-300)
    formulas = Formulas.of(features, exact)
    values = [_pooled_formulas(formulas, fields, shares) for fields in records]
    tasks = zip(records, spawn_seeds(seed, _SIMULATIONS), strict=False)
    run = partial(_pooled_simulation, spells.attrs, simulated, shares)
    runs = compute.map(run, tasks, "Checking the field")
    fitted, held = (
        pd.DataFrame(np.array(values)[:, k], columns=exact).join(
            pd.DataFrame(np.array(runs)[:, k], columns=simulated)
        )
        for k in range(2)
    )
    return _judge(features, fitted, held, simulated, seed)
