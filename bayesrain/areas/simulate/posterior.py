"""Area probabilities over posterior draws, with their uncertainty apart from simulation noise."""

from collections.abc import Sequence
from functools import partial
from itertools import groupby

import numpy as np
from scipy.special import betaincinv, erfcx
from shapely.geometry.base import BaseGeometry

from bayesrain.areas.field import CellField
from bayesrain.areas.simulate import Targets, count_exceedances, require_simulations, with_any_rain
from bayesrain.arrays import Floats
from bayesrain.compute import Compute
from bayesrain.inference.diagnostics import INTERVAL

#: The most draws of one radius in a task.
_DRAWS_PER_TASK = 10

type _Draw = tuple[CellField, np.random.SeedSequence]


def _simulate(
    shapes: Sequence[BaseGeometry], thresholds: Floats, runs: int, draws: list[_Draw]
) -> Floats:
    """Area probabilities for draws that share a radius."""
    targets = Targets(draws[0][0].network, shapes, draws[0][0].shape.radius)
    shares = [count_exceedances(field, targets, thresholds, (runs, seed)) for field, seed in draws]
    any_rain = np.array([targets.any_rain(field.intensity) for field, _ in draws])
    return np.concatenate([any_rain[..., None], np.array(shares) / runs], axis=-1)


def _real_share(variance: Floats, binomial: Floats, draws: int) -> Floats:
    """The share of a sample `variance` that is to be expected beyond its `binomial` part.

    Their difference is noisy, and often negative where the posterior is narrow. This is the mean
    of the true difference, given that it is positive.
    """
    variance = np.maximum(variance, 1e-300)
    error = np.maximum(variance, binomial) * np.sqrt(2 / max(draws - 1, 1))
    excess = variance - binomial
    expected = excess + error * np.sqrt(2 / np.pi) / erfcx(-excess / error / np.sqrt(2))
    return np.asarray(np.minimum(expected, variance) / variance)


def _counting_bounds(share: Floats, count: int) -> Floats:
    """Clopper and Pearson's central 90% for a probability, from its `share` of `count` trials."""
    hits, tiny = share * count, 1e-9
    low = betaincinv(hits + tiny, count - hits + 1, INTERVAL[0])
    return np.array([low, betaincinv(hits + 1, count - hits + tiny, INTERVAL[1])])


def summarise_draws(
    fields: Sequence[CellField],
    shapes: Sequence[BaseGeometry],
    thresholds: Floats,
    *,
    seed: int,
    simulations: int,
    compute: Compute,
) -> dict[str, Floats]:
    """By area and threshold: the mean probability, its central 90%, and its Monte Carlo error.

    The simulations are shared out among the fields. Binomial noise widens the spread of their
    probabilities, so they are drawn in to their mean until that variance is gone. The interval
    then takes in the error of the mean itself, so that it never claims more than was simulated.
    """
    require_simulations(simulations)
    runs = max(2, -(-simulations // len(fields)))
    draws = zip(fields, np.random.SeedSequence(seed).spawn(len(fields)), strict=True)
    groups = [list(group) for _, group in groupby(draws, lambda draw: draw[0].shape.radius)]
    tasks = [g[i : i + _DRAWS_PER_TASK] for g in groups for i in range(0, len(g), _DRAWS_PER_TASK)]
    work = partial(_simulate, shapes, thresholds, runs)
    results = np.concatenate(compute.map(work, tasks, "Simulating rain"))
    any_rain = results[..., 0]
    shares = np.where(thresholds == 0, any_rain[..., None], results[..., 1:])

    mean, variance = shares.mean(axis=0), shares.var(axis=0, ddof=1)
    binomial = (shares * (1 - shares)).mean(axis=0) / (runs - 1) * (thresholds > 0)
    kept = np.sqrt(_real_share(variance, binomial, len(fields)))
    spread = kept * (np.quantile(shares, INTERVAL, axis=0, method="hazen") - mean)
    counting = (_counting_bounds(mean, runs * len(fields)) - mean) * (thresholds > 0)
    below = np.hypot(spread[0].clip(max=0), counting[0])
    above = np.hypot(spread[1].clip(min=0), counting[1])
    bounds = np.clip([mean - below, mean + above], 0, 1)
    probability = with_any_rain(mean, any_rain.mean(axis=0), thresholds)
    # Each threshold has its own noise, but the true bounds fall as it rises and hold the mean.
    low, high = np.minimum.accumulate(bounds, axis=-1)
    return {
        "probability": probability,
        "low": np.minimum(low, probability),
        "high": np.maximum(high, probability),
        "monte_carlo_error": np.sqrt((binomial + kept**2 * variance) / len(fields)),
    }
