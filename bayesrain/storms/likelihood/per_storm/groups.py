"""What a fit says of single storms, as ArviZ's groups. It is the same under every likelihood."""

import numpy as np
import xarray as xr

from bayesrain.arrays import Floats, Ints
from bayesrain.storms.likelihood.per_storm.density import LearnedDensity
from bayesrain.storms.likelihood.per_storm.distribution import draw_summaries
from bayesrain.storms.likelihood.per_storm.single_storms import SingleStorms
from bayesrain.storms.population.draws import Mixture, NormalMixtures

#: The logarithms of each storm's varying parameters, and its type.
STORM_LOGS, STORM_TYPE = "storm_log_parameters", "storm_type_index"
_CASES_AT_ONCE = 4000
_REDRAWS, _SOME_DRAWS = 100, 200


def by_storm(values: Floats | Ints, posterior: xr.Dataset, storms: xr.DataArray) -> xr.DataArray:
    """Label (draw, storm) values, which come chain after chain."""
    coords = {name: posterior[name].values for name in ("chain", "draw")} | {"storm": storms.values}
    return xr.DataArray(values.reshape(*map(len, coords.values())), coords)


def observed_group(seen: xr.DataArray) -> xr.Dataset:
    """`observed_data`, for one column of the table of summaries."""
    # The summary's name and blur become attributes, which ArviZ leaves alone.
    notes = {str(name): label.item() for name, label in seen.coords.items() if not label.ndim}
    return seen.reset_coords(drop=True).assign_attrs(notes).to_dataset(name="summaries")


def new_summaries(
    density: LearnedDensity,
    populations: NormalMixtures,
    covariates: Floats,
    summary: str,
    seed: int,
) -> Floats:
    """(draw, storm) values of one summary, for `posterior_predictive`.

    ArviZ pairs each observed number with one log-likelihood, and a storm has one for all its
    summaries. To match that, each replicate is a new storm from the population, with only the
    covariates of the real one.
    """
    rng, column = np.random.default_rng(seed), density.spec.summary_names.index(summary)
    drawn, size = [], 1 + _CASES_AT_ONCE // len(covariates)
    for first in range(0, populations.size, size):
        block = populations.mixture(slice(first, first + size), covariates)
        # With the draws running fastest, covariances that all storms share need not be repeated.
        cases = Mixture(*(own.swapaxes(0, 1).reshape(-1, *own.shape[2:]) for own in block))
        values = draw_summaries(density, cases, rng, column + 1)[:, column]
        drawn.append(values.reshape(len(covariates), -1).T)
    return np.concatenate(drawn, dtype=np.float32)


def recovered(
    single: SingleStorms, populations: NormalMixtures, posterior: xr.Dataset, storms: xr.DataArray,
    varying: tuple[str, ...], seed: int,
) -> xr.Dataset:  # fmt: skip
    """Each storm's own parameters and type, drawn anew under each draw of the population."""
    rng, shape = np.random.default_rng(seed), (populations.size, len(storms))
    logs, kinds = np.empty((*shape, len(varying)), np.float32), np.empty(shape, np.int8)
    for draw in range(populations.size):
        own, kinds[draw] = single.recover(populations.mixture(draw, single.covariates), rng)
        logs[draw] = own[:, : len(varying)]
    found = by_storm(kinds, posterior, storms).to_dataset(name=STORM_TYPE)
    like = found[STORM_TYPE]
    found[STORM_LOGS] = (*like.dims, "parameter"), logs.reshape(*like.shape, -1)
    return found.assign_coords(parameter=list(varying))


def _surprise(density: LearnedDensity, summaries: Floats, logs: Floats, seed: int) -> xr.Dataset:
    """How often the model, at each storm's own (storm, parameter) `logs`, makes one so far out.

    The distance is the largest standardised gap in any summary; `feature` names that summary.
    """
    repeated = np.repeat(logs, _REDRAWS, axis=0)
    drawn = density.draw(repeated, np.random.default_rng(seed)).reshape(len(logs), _REDRAWS, -1)
    low, centre, high = np.quantile(drawn, [0.16, 0.5, 0.84], axis=1, keepdims=True)
    reference = np.sort((abs(drawn - centre) / (high - low)).max(axis=2), axis=None)
    gaps = (abs(summaries[:, None] - centre) / (high - low))[:, 0]
    p_values = 1 - np.searchsorted(reference, gaps.max(axis=1)) / len(reference)
    features = np.array(density.spec.summary_names)[gaps.argmax(axis=1)]
    return xr.Dataset({"p_value": ("storm", p_values), "feature": ("storm", features)})


def storm_groups(
    single: SingleStorms, populations: NormalMixtures, posterior: xr.Dataset, table: xr.DataArray,
    seed: int,
) -> dict[str, xr.Dataset]:  # fmt: skip
    """The groups of one network, whose (storm, summary) data are `table`."""
    storms, rows, seen = table["storm"], single.covariates, table.isel(summary=0)
    values, shares = np.empty((populations.size, len(rows)), np.float32), np.empty(populations.size)
    for draw in range(populations.size):
        mixture = populations.mixture(draw, rows)
        log_shares = single.log_shares(mixture)
        values[draw] = single.log_marginal(mixture) - log_shares
        # Each recorded storm stands for 1 / share of them.
        shares[draw] = min(1 / np.exp(-log_shares).mean(), 1)
    rng, stride = np.random.default_rng(seed), -(-populations.size // _SOME_DRAWS)
    some = [populations.mixture(draw, rows) for draw in range(0, populations.size, stride)]
    logs = np.mean([single.recover(mixture, rng)[0] for mixture in some], axis=0)
    new = new_summaries(single.density, populations, rows, seen["summary"].item(), seed)
    detected = ("chain", "draw"), shares.reshape(posterior.sizes["chain"], -1)
    return {
        "posterior": xr.Dataset({"share_detected": detected}),
        "log_likelihood": by_storm(values, posterior, storms).to_dataset(name="summaries"),
        "posterior_predictive": by_storm(new, posterior, storms).to_dataset(name="summaries"),
        "observed_data": observed_group(seen),
        "constant_data": table.to_dataset(name="observed_summaries"),
        "surprise": _surprise(single.density, table.values, logs, seed),
        "population": populations.to_dataset(posterior.sizes["chain"]),
    }
