"""Sampling the radar models, whose graphs are small."""

from collections.abc import Mapping
from typing import Any

import pymc as pm
import xarray as xr

from bayesrain.compute import Compute
from bayesrain.errors import InputError
from bayesrain.inference.prepared import PreparedModel, unconstrained


def sample_near(
    model: pm.Model,
    start: Mapping[str, Any],
    *,
    seed: int,
    draws: int,
    tune: int,
    chains: int,
    compute: Compute | None = None,
    prepared: PreparedModel | None = None,
) -> xr.DataTree:
    """Run NUTS from around `start`, along the axes that the curvature there shows.

    `prepared` stands in for `model`, so that a study can swap its data without preparing it again.
    """
    if min(draws, tune, chains) < 1:
        raise InputError("draws, tune and chains must each be at least 1.")
    # Chains take seconds, which is less than another process would need to load the graph.
    here = Compute(workers=1, progress=compute is not None and compute.progress)
    with here.bar("Building the graph"):
        prepared = prepared or PreparedModel.of(model)
        centred = prepared.centred(unconstrained(model, start))
    nuts: dict[str, Any] = {"draws": draws, "tune": tune, "target_accept": 0.9, "maxdepth": 8}
    return centred.sample(centred.starts(chains, seed), seed=seed, compute=here, **nuts)[0]
