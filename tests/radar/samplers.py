import numpy as np
import pymc as pm
import pytensor
import xarray as xr

from bayesrain.inference.groups import as_group


@pytensor.config.change_flags(mode="FAST_COMPILE")
def from_the_start(graph):
    """A stand-in for a sampler, which compiles nothing: draws scattered about the first point."""
    rng, point = np.random.default_rng(0), graph.initial_point()
    draws = {}
    for variable in graph.free_RVs:
        value = graph.rvs_to_values[variable]
        free = point[value.name] + rng.normal(0, 0.1, (2, 20, *point[value.name].shape))
        draws[variable.name] = np.exp(free) if value.name.endswith("_log__") else free
    posterior = as_group(graph, draws)
    posterior = pm.compute_deterministics(posterior, extend_dataset=True, progressbar=False)
    return xr.DataTree.from_dict({"posterior": posterior})
