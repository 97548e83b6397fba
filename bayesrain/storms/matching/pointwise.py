"""ArviZ's arrays over draws and storms, made from a few numbers for each storm.

The `likelihood` group holds those numbers. The arrays are large, and can always be made again.
"""

import numpy as np
import xarray as xr
from scipy.linalg import solve_triangular
from scipy.spatial import KDTree

from bayesrain.arrays import Floats
from bayesrain.inference.neural.layers import evaluate
from bayesrain.inference.neural.training import train_density
from bayesrain.storms.matching.linear import slopes
from bayesrain.storms.matching.rounds import Outcome, Rounds
from bayesrain.storms.matching.single import Singles
from bayesrain.storms.population.graph import STORM_LOGS
from bayesrain.storms.population.types import TypedPopulations
from bayesrain.storms.spec import Spec

_KEPT_STORMS, _ALIKE = 10_000, 500
_UNITS = 64


def _log_densities(
    rounds: Rounds, outcome: Outcome, table: Floats, seed: int
) -> tuple[Floats, Floats]:
    """The posterior predictive log density of the real storms' summaries, and of simulated ones."""
    sample, simulator = outcome.sample, rounds.simulator
    blur = np.array([summary.blur for summary in simulator.spec.summaries])
    centre, scale = sample.summaries.mean(axis=0), np.hypot(sample.summaries.std(axis=0), blur)
    given = np.column_stack([simulator.covariates, np.ones(len(table))])
    simulated = (sample.summaries - centre) / scale
    weights = train_density(
        given[sample.like], simulated, blur / scale, units=_UNITS, steps=len(simulated) // 60,
        seed=seed,
    )  # fmt: skip
    noise = np.random.default_rng(seed).standard_normal(simulated.shape) * blur / scale
    cases = [given, (table - centre) / scale], [given[sample.like], simulated + noise]
    real, own = (evaluate(np.hstack(c)[-_KEPT_STORMS * 2 :], weights)[0] for c in cases)
    return real - np.log(scale).sum(), own - np.log(scale).sum()


def own_groups(
    rounds: Rounds, outcome: Outcome, table: xr.DataArray, seed: int
) -> dict[str, xr.Dataset]:
    """`likelihood` and `surprise`, given the (storm, summary) `table` of blurred summaries."""
    linear, match, posterior, sample, drift, _ = outcome
    spec, target = rounds.simulator.spec, rounds.target
    singles = Singles.of(sample, rounds.summaries, rounds.simulator.covariates)
    level, usual = _log_densities(rounds, outcome, table.values, seed)
    expected = linear.mean + linear.slopes @ (posterior.mean - linear.origin)
    gaps = solve_triangular(match.root, (rounds.measured - expected).T, lower=True)
    moves = sample.coordinates - sample.coordinates.mean(axis=0)
    trends = slopes(np.column_stack([sample.summaries, sample.tries / sample.tries.mean()]), moves)
    plain = (sample.summaries - moves @ trends[:, :-1])[-_KEPT_STORMS:]
    likelihood = xr.Dataset(
        {
            "observed": ("statistic", target.means),
            "expected": ("statistic", expected),
            "sampling_error": ("statistic", np.sqrt(np.diag(linear.covariance) / target.storms)),
            "centre": ("coordinate", posterior.mean),
            "information_root": (("statistic", "coordinate"), match.slopes),
            "log_density": ("storm", level),
            "influence": (("storm", "coordinate"), gaps.T @ match.slopes / target.storms),
            "storm_logs": (("storm", "neighbour", "parameter"), singles.logs.astype(np.float32)),
            "widespread": ("storm", singles.widespread),
            "simulated": (("simulation", "summary"), plain.astype(np.float32)),
            "simulated_like": ("simulation", sample.like[-_KEPT_STORMS:]),
            "summary_slopes": (("coordinate", "summary"), trends[:, :-1]),
            "share_detected": 1 / sample.tries.mean(),
            "share_slopes": ("coordinate", -trends[:, -1]),
        },
        {"statistic": target.names, "parameter": list(spec.names), **table.coords},
        {"misfit": match.misfit, "drift": drift},
    )
    odd = abs(rounds.summaries - plain.mean(axis=0)) / np.hypot(
        plain.std(axis=0), table["blur"].values
    )
    surprise = {
        "p_value": ("storm", np.searchsorted(np.sort(usual), level) / len(usual)),
        "feature": ("storm", table["summary"].values[odd.argmax(axis=1)]),
    }
    return {"likelihood": likelihood, "surprise": xr.Dataset(surprise)}


def _moves(spec: Spec, likelihood: xr.Dataset, posterior: xr.Dataset) -> Floats:
    """The (chain, draw, coordinate) steps from the centre of the posterior."""
    moves = TypedPopulations.from_draws(spec, posterior).coordinates - likelihood["centre"].values
    return np.asarray(moves.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1))


def _by_storm(values: Floats, likelihood: xr.Dataset, posterior: xr.Dataset) -> xr.Dataset:
    coords = {name: posterior[name].values for name in ("chain", "draw")}
    array = xr.DataArray(values.astype(np.float32), coords | {"storm": likelihood["storm"].values})
    return array.to_dataset(name="summaries")


def replicates(
    spec: Spec, likelihood: xr.Dataset, posterior: xr.Dataset, covariates: Floats, summary: str,
    seed: int,
) -> xr.Dataset:  # fmt: skip
    """`posterior_predictive`: a simulated storm of like covariates, moved to each draw."""
    rng, own = np.random.default_rng(seed), likelihood.sel(summary=summary)
    shifts = _moves(spec, likelihood, posterior) @ own["summary_slopes"].values
    shape, like = (*shifts.shape, len(covariates)), own["simulated_like"].values
    rows = rng.integers(len(like), size=shape)
    if covariates.size:
        alike = KDTree(covariates[like]).query(covariates, min(_ALIKE, len(like)))[1]
        rows = alike[np.arange(len(covariates)), rows % alike.shape[1]]
    values = own["simulated"].values[rows] + shifts[..., None]
    return _by_storm(values + rng.normal(0, own["blur"].item(), shape), likelihood, posterior)


def over_draws(
    spec: Spec, likelihood: xr.Dataset, posterior: xr.Dataset, covariates: Floats, seed: int
) -> dict[str, xr.Dataset]:
    """What belongs in `posterior`, `log_likelihood` and `posterior_predictive`.

    A storm's log-likelihood is its predictive density, plus its part of the change in the matched
    statistics' log-likelihood from the centre of the posterior to the draw.
    """
    moves = _moves(spec, likelihood, posterior)
    squares = ((moves @ likelihood["information_root"].values.T) ** 2).sum(axis=-1, keepdims=True)
    changes = moves @ likelihood["influence"].values.T - squares / (2 * len(covariates))
    values = likelihood["log_density"].values + changes - changes.mean(axis=(0, 1))
    each = ("chain", "draw")
    neighbours = np.random.default_rng(seed).integers(
        likelihood.sizes["neighbour"], size=moves.shape[:2]
    )
    share = likelihood["share_detected"].item() * np.exp(moves @ likelihood["share_slopes"].values)
    own = {
        STORM_LOGS: likelihood["storm_logs"].transpose("neighbour", ...)[
            xr.Variable(each, neighbours)
        ],
        "share_detected": (each, np.minimum(share, 1)),
    }
    first = spec.summary_names[0]
    return {
        "posterior": xr.Dataset(own),
        "log_likelihood": _by_storm(values, likelihood, posterior),
        "posterior_predictive": replicates(spec, likelihood, posterior, covariates, first, seed),
    }
