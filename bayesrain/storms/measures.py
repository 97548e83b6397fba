"""All that the checks measure of one ensemble of storms, real or simulated."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesrain.arrays import Floats
from bayesrain.storms.ensemble import StormRule, positions
from bayesrain.storms.estimate import estimate_moments
from bayesrain.storms.record.sample_moments import (
    GaugePairs,
    growth,
    mean_of_known,
    ratio,
    total_moments,
)
from bayesrain.storms.record.statistics import largest_depths, storm_statistics

_DISTANCE_BINS = 12
_DIRECTIONS = 6
_PROBABILITIES = np.array([0.02, 0.05, *np.arange(1, 10) / 10, 0.95, 0.98, 0.99, 0.997, 0.999, 1.0])
# What a dataset is made from. Merging datasets would cost more than measuring.
type _Variables = dict[str, Any]


def _known_quantiles(values: Floats) -> Floats:
    known = values[~np.isnan(values)]
    # Rounding lets equal numbers of tips tie, in whatever order they were summed.
    if not known.size:
        return np.full(len(_PROBABILITIES), np.nan)
    return np.asarray(np.quantile(known, _PROBABILITIES).round(4))


def _distributions(storms: xr.Dataset) -> _Variables:
    table = storm_statistics(storms)
    quantiles = [_known_quantiles(column) for column in table.to_numpy().T]
    return {
        "quantile": (("measure", "probability"), quantiles),
        "dry_fraction": table["dry_fraction"].mean(),
        "measure": list(table.columns),
        "probability": _PROBABILITIES,
    }


def _in_space(storms: xr.Dataset) -> _Variables:
    """Correlation by distance, contrast by direction, and each gauge's share of the rain."""
    depth, gauges = storms["depth"].values, GaugePairs.of(storms)
    mean, variance = total_moments(storms)
    shares = np.linspace(0, 1, _DISTANCE_BINS + 1)[1:-1] ** 1.5
    ring, distance = gauges.bins(np.quantile(gauges.distance, shares))
    bearing = np.arctan2(gauges.dx, gauges.dy) / np.pi
    sector = np.rint(bearing * _DIRECTIONS).astype(int) % _DIRECTIONS
    groups = len(distance) * _DIRECTIONS
    pairs, semivariance = gauges.semivariance(depth, ring * _DIRECTIONS + sector, groups)

    def pooled(weight: Floats) -> tuple[Floats, Floats]:
        """Counts of pairs and sums of weighted semivariance, (distance, direction)."""
        terms = pairs * semivariance * weight[:, None]
        sums = np.where(np.isnan(terms), 0, [pairs, terms]).sum(axis=1)
        counts, total = sums.reshape(2, -1, _DIRECTIONS)
        return counts, total

    # Each storm in units of its own variance, so that a few great ones don't decide.
    counts, total = pooled(ratio(np.ones(len(mean)), variance * (variance > 1e-10 * mean**2)))
    within = ratio(total.sum(axis=1), counts.sum(axis=1))
    # Direction shows at the shorter distances, against all pairs as far apart.
    near = distance <= np.median(gauges.distance)
    contrast = ratio(total[near].sum(axis=0), np.nan_to_num(within[near]) @ counts[near])
    counts, total = pooled(np.ones(len(mean)))
    point_variance = mean_of_known(variance + mean**2) - mean_of_known(mean) ** 2
    across = ratio(total.sum(axis=1), counts.sum(axis=1) * point_variance)
    network = np.where(np.isnan(depth), 0, mean[:, None]).sum(axis=0)
    wetness = ratio(np.nansum(depth, axis=0), network)
    return {
        "correlation_within": ("distance", 1 - within),
        "correlation_across": ("distance", 1 - across),
        "contrast": ("bearing", contrast),
        "wetness": ("gauge", wetness),
        "distance": distance,
        "bearing": np.arange(_DIRECTIONS) * 180 / _DIRECTIONS,
    } | _unevenness(wetness, contrast[~np.isnan(contrast)], positions(storms))


def _unevenness(wetness: Floats, contrast: Floats, xy: Floats) -> _Variables:
    """How far a network is from homogeneous and isotropic, in percent."""
    known = ~np.isnan(wetness)
    design = np.column_stack([np.ones(known.sum()), xy[known] - xy[known].mean(axis=0)])
    plane = design @ np.linalg.lstsq(design, wetness[known])[0]
    return {
        "gauge_spread": 100 * wetness[known].std(),
        "gauge_trend": 100 * np.ptp(plane),
        "anisotropy": 100 * contrast.std() if len(contrast) > 1 else np.nan,
    }


def measure(storms: xr.Dataset, steps: Floats, varying: Sequence[str]) -> xr.Dataset:
    """Growth is measured after these `steps`; `varying` is as in `estimate_moments`."""
    estimate = estimate_moments(storms, varying)
    mean, variance = growth(storms, steps.astype(int))
    parameters, largest = estimate.parameters, largest_depths(storms)
    variables = (_in_space(storms) if storms.sizes["gauge"] > 1 else {}) | _distributions(storms)
    variables |= {
        "growth_mean": ("minute", mean),
        "growth_variance": ("minute", variance),
        "moment_estimate": ("parameter", parameters.to_numpy()),
        "largest": largest.variable,
        "minute": steps * StormRule.of(storms).step_minutes,
        "parameter": list(parameters.index),
    }
    return xr.Dataset(variables, {name: largest[name].values for name in largest.dims})
