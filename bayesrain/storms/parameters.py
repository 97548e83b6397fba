"""The parameters that a storm model can have, and the parts that bring them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import log
from typing import Any

import numpy as np

from bayesrain.arrays import Floats, Tensor
from bayesrain.cells import ops
from bayesrain.cells.placement import Storm


@dataclass(frozen=True)
class Parameter:
    """A positive number that describes one storm, with the default prior of its median."""

    unit: str
    typical: float
    log_sd: float

    @property
    def prior(self) -> dict[str, Any]:
        """The log-normal prior, as data."""
        return {"dist": "LogNormal", "mu": log(self.typical), "sigma": self.log_sd}


PARAMETERS = {
    "cell_density": Parameter("1/km2", 0.03, 1.5),
    "cell_intensity": Parameter("mm/min", 0.25, 1.5),
    "cell_radius": Parameter("km", 3.0, 0.8),
    "decay_rate": Parameter("1/min", 0.08, 1.0),
    "birth_rate": Parameter("1/min", 0.01, 1.0),
    "jitter_variance": Parameter("1", 0.1, 1.0),
    "birth_shape": Parameter("1", 2.0, 0.7),
    "intensity_shape": Parameter("1", 2.0, 1.0),
    "saturation_rate": Parameter("mm/min", 2.0, 1.0),
    "saturation_total": Parameter("mm", 60.0, 1.0),
    "saturation_mean": Parameter("mm", 20.0, 1.0),
    "sweep_slowness": Parameter("min/km", 1.5, 1.0),
    "cell_speed": Parameter("km/min", 0.3, 0.8),
    "cells_per_cluster": Parameter("1", 5.0, 1.2),
    "cluster_radius": Parameter("km", 6.0, 0.8),
    # The squared coefficient of variation of 1/D², raised a little: 1 / (radius_shape - 1).
    "radius_variation": Parameter("1", 0.3, 0.8),
}
# Jitter is always on: without it two gauges side by side could never disagree.
CORE = tuple(PARAMETERS)[:6]
PARTS = {
    "gamma_births": ("birth_shape",),
    "gamma_intensities": ("intensity_shape",),
    "saturation": ("saturation_rate", "saturation_total", "saturation_mean"),
    "sweep": ("sweep_slowness",),
    "motion": ("cell_speed",),
    "clusters": ("cells_per_cluster", "cluster_radius"),
    "random_radius": ("radius_variation",),
    "rectangular_pulses": (),
    "gauge_factors": (),
}


def saturated_intensity(values: Mapping[str, Tensor]) -> Tensor:
    """The cells' intensity, cut so that a storm's expected depth M is M / √(1 + M / limit)."""
    intensity, area = values["cell_intensity"], 2 * np.pi * values["cell_radius"] ** 2
    if "saturation_mean" not in values:
        return intensity
    depth = values["cell_density"] * area * intensity / values["decay_rate"]
    return intensity / ops.sqrt(1 + depth / values["saturation_mean"])


def radius_shape(values: Mapping[str, Tensor]) -> Tensor:
    """The `radius_shape` of `StormCells` that a `radius_variation` stands for."""
    return 1 + 1 / values["radius_variation"]


def storm_rows(
    values: Mapping[str, Floats], parts: Sequence[str], rng: np.random.Generator
) -> Floats:
    """One row of `Storm` fields per storm. Sweep and motion share a heading, uniform at random."""
    count = len(values["cell_density"])
    heading = rng.uniform(0, 2 * np.pi, count)
    fields: dict[str, Any] = {**Storm._field_defaults, **values}
    for vector, size in (("velocity", "cell_speed"), ("slowness", "sweep_slowness")):
        if size in values:
            fields[f"{vector}_x"] = values[size] * np.cos(heading)
            fields[f"{vector}_y"] = values[size] * np.sin(heading)
    if "radius_variation" in values:
        fields["radius_shape"] = radius_shape(values)
    fields["rectangular"] = float("rectangular_pulses" in parts)
    return np.column_stack([np.broadcast_to(fields[name], count) for name in Storm._fields])


def from_features(names: Sequence[str]) -> Floats:
    """The matrix that turns log features of a storm into its log parameters.

    Gauges see a storm's mean total and how many cells overlap at a point far more sharply than
    its intensity and density. Those two take their places, as does the mean birth time's
    reciprocal for the birth rate; constant factors are left out.
    """
    features = {
        "cell_density": {"cell_density": 1, "cell_radius": 2},
        "cell_intensity": {
            "cell_density": 1,
            "cell_radius": 2,
            "cell_intensity": 1,
            "decay_rate": -1,
        },
        "birth_rate": {"birth_rate": 1, "birth_shape": -1},
    }
    rows = [[features.get(row, {row: 1}).get(name, 0) for name in names] for row in names]
    return np.linalg.inv(np.array(rows, dtype=float))
