"""A short run of NumPyro, as a user would give it to `fit(sampler=...)`."""

import pymc as pm
import pytest


def numpyro(graph):
    pytest.importorskip("numpyro")
    config, quick = pytest.importorskip("jax").config, "jax_disable_most_optimizations"
    options = {"chains": 1, "random_seed": 1, "progressbar": False, "nuts_sampler": "numpyro"}
    options |= {"nuts": {"jitter": False}, "compute_convergence_checks": False}
    # On graphs this small, compiling takes far longer than sampling.
    config.update(quick, True)
    try:
        return pm.sample(100, tune=100, model=graph, **options)
    finally:
        config.update(quick, False)
