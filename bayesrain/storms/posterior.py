"""From a likelihood to a whole fit: learn, sample the population, then turn to single storms."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayesrain.inference.diagnostics import convergence, summarise
from bayesrain.inference.groups import add_groups, evaluated
from bayesrain.inference.sample import Sampling, sample, with_groups
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.storms.fit import StormFit
from bayesrain.storms.likelihood.doubts import simulation_error
from bayesrain.storms.likelihood.learning import Learned, Likelihood
from bayesrain.storms.likelihood.per_storm.groups import storm_groups
from bayesrain.storms.networks import NetworksFit, network_path
from bayesrain.storms.population.hierarchy import Hierarchy
from bayesrain.storms.population.quantities import add_quantities
from bayesrain.storms.simulate import thinned
from bayesrain.storms.terrain import Terrain

_DRAWS, _TUNE = 750, 200
_WANTED_ESS = 1200
# How many times longer a second run may be, by the number of storms. A few storms leave the widest
# posteriors, which mix the most slowly, and their draws are cheap.
_MOST_THINNING = (50, 200, 500), (24, 8, 4)
# An R-hat that chains which are merely short seldom reach.
_APART = 1.1


def learned_once(likelihood: Likelihood) -> Learned:
    """What `likelihood` learns, or has left in the cache."""
    tree = likelihood.compute.stage("likelihood", lambda: likelihood.learn().to_tree())
    return Learned.from_tree(likelihood.spec, tree)


def whole_graph(likelihood: Likelihood, learned: Learned) -> tuple[Hierarchy, dict[str, str]]:
    """The population with its likelihood, and the units of what a summary lists."""
    hierarchy, spec = likelihood.hierarchy(), likelihood.spec
    units = add_quantities(hierarchy) | {own.name: own.unit for own in spec.network_parameters}
    likelihood.observe(hierarchy, learned)
    likelihood.add_parts(hierarchy)
    return hierarchy, units


def _chains(
    graph: pm.Model, learned: Learned, units: dict[str, str], sampling: Sampling
) -> xr.DataTree:
    """Draws of every variable. Chains of the usual length that mix slowly are run again."""
    start = {str(name): own.values[0, 0] for name, own in learned.start.items()}

    def run(settings: Sampling, **nuts: Any) -> xr.DataTree:
        trace = sample(graph, settings, start=start, scatter=1.0, free_only=True, **nuts)
        names, free = [v.name for v in graph.deterministics], trace.children["posterior"]
        return add_groups(trace, {"posterior": evaluated(graph, names, free.to_dataset())})

    trace = run(usual := sampling.with_defaults(draws=_DRAWS, tune=_TUNE))
    if sampling.draws or sampling.extend or sampling.sampler:
        return trace
    drawn, statistics = (trace.children[n].to_dataset() for n in ("posterior", "sample_stats"))
    first = convergence(summarise(drawn, units), statistics)
    if first.ok:
        return trace
    most = np.interp(len(graph.coords["storm"]), *_MOST_THINNING)
    thin = int(np.clip(np.nan_to_num(_WANTED_ESS / first.min_ess), 2, most))
    longer = replace(usual, draws=thin * _DRAWS, tune=2 * _TUNE)
    # Longer chains reach narrows that the first never saw, so their steps are shorter.
    trace = run(longer, pilot=drawn, thin=thin, target_accept=0.9)
    trace.children["sample_stats"].attrs |= {"rounds": 2, "discarded_draws": _DRAWS}
    return trace


def _drawn(
    hierarchy: Hierarchy, learned: Learned, units: dict[str, str], sampling: Sampling
) -> xr.DataTree:
    """The posterior and the prior, with every variable of the graph."""
    graph, derived = hierarchy.graph, [each.name for each in hierarchy.graph.deterministics]
    trace = _chains(graph, learned, units, sampling)
    named = [*(each.name for each in hierarchy.free), *(n for n in units if n not in derived)]
    trace = with_groups(graph, trace, parameters=dict.fromkeys(named), seed=sampling.seed)
    if "prior" not in trace.children:
        return trace
    listed, prior = [name for name in derived if name in units], trace.children["prior"]
    return add_groups(trace, {"prior": evaluated(graph, listed, prior.to_dataset())})


def _trace(likelihood: Likelihood, sampling: Sampling) -> xr.DataTree:
    """All that the fit holds but the checks. Its attributes are the units."""
    learned, records = learned_once(likelihood), likelihood.records
    hierarchy, units = whole_graph(likelihood, learned)
    trace = _drawn(hierarchy, learned, units, sampling)
    posterior = trace.children["posterior"].to_dataset()
    with sampling.compute.bar("Scoring each storm"):
        some, populations = thinned(posterior, 1000), hierarchy.populations(posterior)
        gaps = likelihood.gaps(hierarchy, learned, some, hierarchy.populations(some))
        r_hat = summarise(posterior, units)["r_hat"]
        trace.children["sample_stats"].attrs |= learned.start.attrs | {
            "simulations": sum(likelihood.simulations(len(n.covariates)) for n in learned.networks),
            "simulation_error": simulation_error(some, gaps),
            "starved": int(likelihood.is_starved),
            "near_edge": int(likelihood.strays(hierarchy, learned, some)),
            "chains_disagree_on": str(r_hat.idxmax()) if r_hat.max() > _APART else "",
        }
        seeds = spawn_seeds(sampling.seed, 3 + len(records.networks))[3:]
        networks = []
        for observed, single, widespread, seed in zip(
            records.networks, learned.networks, learned.widespread, seeds, strict=True
        ):
            groups = storm_groups(single, populations, posterior, observed.summaries, seed)
            if hierarchy.has_terrain:
                sizes = posterior.sizes["chain"], posterior.sizes["draw"]
                wetness = Terrain.of(observed.storms, widespread).draws(*sizes, seed)
                groups["posterior"] = groups["posterior"].assign(wetness)
            moments = observed.estimates.rename_axis("storm").to_xarray()
            own = {"likelihood": single.to_dataset(), "storms": observed.storms, "moments": moments}
            networks.append(groups | own)
    if records.names:
        nested = {network_path(i, n): g for i, own in enumerate(networks) for n, g in own.items()}
        trace = xr.DataTree.from_dict(trace.to_dict() | nested)
    else:
        trace = add_groups(trace, networks[0])
    trace.attrs = {"names": list(units), "units": list(units.values())}
    return trace


def sample_posterior(likelihood: Likelihood, sampling: Sampling) -> StormFit | NetworksFit:
    """The fit of one network, or of several that were given by name."""
    spec, names, compute = likelihood.spec, likelihood.records.names, sampling.compute
    trace = compute.stage("posterior", partial(_trace, likelihood, sampling))
    units = dict(zip(trace.attrs["names"], trace.attrs["units"], strict=True))
    settings = replace(spec, likelihood=likelihood.name).as_data()
    settings |= {"own_population": likelihood.population is not None, "networks": list(names)}
    kind = NetworksFit if names else StormFit
    fit = kind.assemble(trace, {}, settings=settings, units=units, seed=sampling.seed)
    return fit.with_parts(*spec.components).with_predictions(compute)
