"""The model's value of each feature, and the classical solution for its parameters (eq. 5)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy.optimize import least_squares

from bayesrain.arrays import Floats, Tensor
from bayesrain.cells import ops
from bayesrain.compute import Compute
from bayesrain.errors import InputError
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.radar.field.aging import Aging
from bayesrain.radar.field.features.catalogue import AGES, Means, link, site_features, site_terms
from bayesrain.radar.field.lecam import LeCamField
from bayesrain.radar.field.simulate.rain import simulate_sites

# Simulated features come from this many sites, well apart, over this many frames.
_SITES, _FRAMES = 10, 240
_EMULATOR_RUNS, _EMULATOR_RANGE = 96, 0.25
# The classical fit takes no feature to be surer than this, in relative terms.
_LEAST_ERROR = 0.02


def has_formula(name: str) -> bool:
    """Whether a feature follows from the moments. The others are simulated."""
    return name.startswith(("mean", "variance", "correlation", "aging"))


@dataclass(frozen=True)
class Formulas:
    """The `link` values of features that have a formula, as numbers or as a graph.

    Each second moment is a weighted sum of covariances, at `offsets` (dx, dy) that follow the
    rain's motion and `lags`, between pixels that are `scales` times the record's.
    """

    names: Sequence[str]
    offsets: Tensor
    lags: Floats
    scales: Floats
    #: One row to a feature, and a last for the variance, which correlations are divided by.
    weights: Floats
    seen: Mapping[str, Any]

    @classmethod
    def of(cls, features: xr.Dataset, names: Sequence[str]) -> Self:
        """The formulas of some of `measure_features`, or of one spell of `measure_spells`."""
        keys = ("of", "dx", "dy", "lag", "scale", "weight")
        of, dx, dy, lags, scales, weights = (features[f"term_{key}"].values for key in keys)
        weights = weights * (of == np.c_[[*names, "variance"]])
        used = weights.any(axis=0)
        offsets = np.array([dx, dy])[:, used]
        return cls(names, offsets, lags[used], scales[used], weights[:, used], features.attrs)

    def covariances(self, field: LeCamField) -> Tensor:
        """The second moment of each row of `weights`."""
        total: Tensor = 0.0
        for scale in np.unique(self.scales):
            used = np.flatnonzero(self.scales == scale)
            terms = field.covariance(
                self.offsets[0, used],
                self.offsets[1, used],
                self.lags[used],
                pixel=scale * self.seen["pixel"],
                interval=self.seen["interval"],
            )
            total = total + (self.weights[:, used] * terms).sum(axis=1)
        if field.noise is None:
            return total
        # Noise adds only to a value's covariance with itself, and averages out over pixels.
        alone = (self.lags == 0) & ~self.offsets.any(axis=0)
        square = total[-1] + field.mean() ** 2
        return total + self.weights @ (alone / self.scales**2) * field.noise**2 * square

    def linked(self, mean: Tensor, covariances: Tensor, aging: Aging | None = None) -> Tensor:
        """The features of rain with these moments."""
        is_correlation = np.array([name.startswith("correlation") for name in self.names])
        values = ops.where(is_correlation, 1 - covariances[:-1] / covariances[-1], covariances[:-1])
        values = values + mean * (np.array(self.names) == "mean")
        if aging is not None and any(name.startswith("aging") for name in self.names):
            step, steps = self.seen["step"], np.arange(1, max(AGES) + 1)
            ages = np.array([[n == f"aging_{age * step:g}min" for age in AGES] for n in self.names])
            counted = (steps > 1) & (steps <= (ages @ AGES)[:, None])
            values = values + (counted * aging.death_by_frame(step, max(AGES))).sum(axis=1)
        return ops.log(values)

    def __call__(self, field: LeCamField) -> Tensor:
        return self.linked(field.mean(), self.covariances(field), field.aging)


def site_values(means: Means, names: Sequence[str], step: float) -> Floats:
    """The `link` values of single-site features, from the means of their terms."""
    catalogue = site_features(step)
    with np.errstate(all="ignore"):
        return link(np.array(names), np.array([catalogue[name].value(means) for name in names]))


def simulated_features(
    features: xr.Dataset, names: Sequence[str], task: tuple[LeCamField, int]
) -> Floats:
    """The `link` values of single-site features in one simulation of a field with a seed."""
    (field, seed), step = task, features.attrs["step"]
    axis = np.arange(_SITES) * max(5 * field.cell_radius, 8.0)
    sites = np.array(np.meshgrid(axis, axis)).reshape(2, -1).T
    averaged = {key: features.attrs[key] for key in ("pixel", "interval")}
    rain = simulate_sites(field, sites, _FRAMES, step, seed=seed, **averaged)
    return site_values({k: term.mean(dtype=float) for k, term in site_terms(rain)}, names, step)


@dataclass(frozen=True)
class Emulator:
    """Simulated features as linear in the free parameters near `centre`, with standard `errors`."""

    centre: Floats
    intercept: Floats
    slopes: Floats
    errors: Floats

    def __call__(self, free: Sequence[Tensor]) -> Tensor:
        return self.intercept + sum(
            (value - centre) * slope
            for value, centre, slope in zip(free, self.centre, self.slopes, strict=True)
        )


def emulate(
    build: Callable[[Floats], LeCamField],
    centre: Floats,
    features: xr.Dataset,
    names: Sequence[str],
    *,
    seed: int,
    compute: Compute,
) -> Emulator:
    """Regress simulated features on the free parameters, around `centre`."""
    moves = np.random.default_rng(seed).normal(0, _EMULATOR_RANGE, (_EMULATOR_RUNS, len(centre)))
    tasks = zip(map(build, centre + moves), spawn_seeds(seed, len(moves)), strict=True)
    run = partial(simulated_features, features, names)
    values = np.array(compute.map(run, tasks, "Simulating features"))
    good = np.isfinite(values).all(axis=1)
    if good.mean() < 0.75:
        raise InputError(f"The model too rarely shows all of {', '.join(names)}. Choose others.")
    design = np.column_stack([np.ones(len(moves)), moves])[good]
    terms = np.linalg.lstsq(design, values[good])[0]
    scatter = (values[good] - design @ terms).std(axis=0, ddof=len(terms))
    return Emulator(centre, terms[0], terms[1:], scatter / np.sqrt(good.sum()))


def solve(predict: Callable[[Floats], Floats], start: Floats, features: xr.Dataset) -> Floats:
    """Match `predict(free parameters)` to the `link` values of `features` by least squares.

    With as many features as parameters this solves Phelan's equations. A faint pull towards
    `start` settles any parameter that the features say nothing of.
    """
    observed = link(features["feature"].values, features["observed"].values)
    errors = np.hypot(np.linalg.norm(features["deviation"], axis=0), _LEAST_ERROR)

    def residuals(free: Floats) -> Floats:
        with np.errstate(all="ignore"):
            misses = np.nan_to_num((predict(free) - observed) / errors, nan=1e3).clip(-1e3, 1e3)
        return np.append(misses, 0.1 * (free - start))

    return np.asarray(least_squares(residuals, start, bounds=(start - 7, start + 7), max_nfev=60).x)
