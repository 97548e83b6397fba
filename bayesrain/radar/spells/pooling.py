"""The features of a whole record, from a field for each of its spells."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrain.arrays import Floats
from bayesrain.compute import Compute
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.radar.field.checks import SIMULATIONS, split_names
from bayesrain.radar.field.estimate import Formulas, site_values
from bayesrain.radar.field.features.catalogue import WINDOWS, site_terms
from bayesrain.radar.field.lecam import LeCamField
from bayesrain.radar.field.simulate.rain import simulate_sites

#: A field for each spell of a record, or None where it is dry.
type Spells = Sequence[LeCamField | None]

# A record is replicated at this many sites each way, over at most this many km.
_SITES, _WIDEST = 12, 500.0


def _by_formula(formulas: Formulas, fields: Spells, shares: Floats) -> Floats:
    """The features of spells that take these `shares` of the time, by total covariance."""
    mean, products, totals = 0.0, 0.0, formulas.weights.sum(axis=1)
    for field, share in zip(fields, shares, strict=True):
        if field is not None and share:
            mean += share * field.mean()
            products += share * (formulas.covariances(field) + totals * field.mean() ** 2)
    with np.errstate(all="ignore"):
        return np.asarray(formulas.linked(mean, products - totals * mean**2))


def _by_simulation(
    seen: Mapping[str, Any], names: list[str], shares: Floats, task: tuple[Spells, int]
) -> Floats:
    """The features of one simulation of each spell, as the radar would have recorded it."""
    (fields, seed), step = task, float(seen["step"])
    axes = [np.linspace(0, min(side, _WIDEST), _SITES) for side in seen["extent"]]
    sites, frames = np.array(np.meshgrid(*axes)).reshape(2, -1).T, max(seen["frames"], *WINDOWS)
    averaged, rows = {key: seen[key] for key in ("pixel", "interval")}, []
    for field, share, own in zip(fields, shares, spawn_seeds(seed, len(fields)), strict=True):
        rain: Floats = np.zeros((frames, 1))
        if field is not None and share:
            rain = simulate_sites(field, sites, frames, step, seed=own, **averaged)
        rain[rain < seen["least_rain"] / 2] = 0
        rows.append({name: term.mean(dtype=float) for name, term in site_terms(rain)})
    return site_values(dict(shares @ pd.DataFrame(rows)), names, step)


def pooled_features(
    records: Sequence[Spells],
    weights: Floats,
    seen: Mapping[str, Any],
    features: xr.Dataset,
    seed: int,
    compute: Compute,
) -> tuple[pd.DataFrame, list[str]]:
    """The `link` values of each of the drawn `records`, and which of them were simulated.

    Spells count by their `weights`. `seen` are the attributes of `measure_spells`.
    """
    (exact, simulated), shares = split_names(features, dying=False), weights / weights.sum()
    formulas = Formulas.of(features, exact)
    values = pd.DataFrame([_by_formula(formulas, each, shares) for each in records], columns=exact)
    tasks = zip(records, spawn_seeds(seed, SIMULATIONS), strict=False)
    runs = compute.map(partial(_by_simulation, seen, simulated, shares), tasks, "Checking")
    return values.join(pd.DataFrame(runs, columns=simulated)), simulated
