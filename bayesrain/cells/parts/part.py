"""What a part of a storm model is, and the parameters that every model has."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import log
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayesrain.arrays import Floats, Tensor
from bayesrain.cells.storm import FIELDS

#: A storm's parameters by name: numbers, arrays with one value per storm, or tensors.
type Values = Mapping[str, Tensor]


def log_normal(median: float, log_sd: float) -> dict[str, Any]:
    """A log-normal prior, as data."""
    return {"dist": "LogNormal", "mu": log(median), "sigma": log_sd}


@dataclass(frozen=True)
class Parameter:
    """A positive number that describes a storm.

    Parameters
    ----------
    unit
        Such as "km", or "1" for a pure number.
    meaning
        A few words for the report.
    prior
        The default prior of its median over storms: a `pymc_extras` `Prior`, or a table as in a
        model file.
    """

    name: str
    unit: str
    meaning: str
    prior: Any


# Jitter is always on: without it two gauges side by side could never disagree.
CORE = (
    Parameter("cell_density", "1/km2", "cells born per km² over a storm", log_normal(0.03, 1.5)),
    Parameter(
        "cell_intensity", "mm/min", "mean intensity at a new cell's centre", log_normal(0.25, 1.5)
    ),
    Parameter(
        "cell_radius", "km", "distance at which a cell's rain falls to 61%", log_normal(3, 0.8)
    ),
    Parameter("decay_rate", "1/min", "1 / a cell's lifetime", log_normal(0.08, 1.0)),
    Parameter(
        "birth_rate", "1/min", "how fast the births of cells die away", log_normal(0.01, 1.0)
    ),
    Parameter(
        "jitter_variance", "1", "noise in a cell's rain from gauge to gauge", log_normal(0.1, 1.0)
    ),
)


class Part:
    """Something that a storm model adds to plain Poisson cells.

    Subclass it, give it a `name` and `parameters`, and override the methods that it needs. Pass an
    instance among the ``parts`` of `StormModel`. The likelihood is learned from simulations, so a
    part needs no moments: its effect on the simulator is enough.
    """

    name: str
    #: What it adds, to follow "The model also has".
    adds: str = ""
    #: Each may be shared by all storms, vary between them or be fixed, as the model says.
    parameters: Sequence[Parameter] = ()
    #: Further summaries that its parameters need: built-in names, or `Summary` objects.
    summaries: Sequence[Any] = ()
    #: The checks for which the report suggests it.
    mends: Sequence[str] = ()
    #: Parameters of the gauges and not of storms. `extend` puts them in the graph.
    network_parameters: Sequence[Parameter] = ()

    def adjust(self, values: Values) -> Values:
        """Changed or derived values, which the simulator and the moments then both see.

        It must work on tensors too: use arithmetic, and the functions of `bayesrain.cells.ops`.
        """
        return {}

    def simulate(self, values: Values, rng: np.random.Generator) -> Values:
        """Fields of `bayesrain.cells.storm.FIELDS` for many storms, from arrays of their values.

        By default, a parameter sets the field of its own name.
        """
        return {p.name: values[p.name] for p in self.parameters if p.name in FIELDS}

    def change_cells(
        self, cells: NDArray[np.void], values: Values, rng: np.random.Generator
    ) -> NDArray[np.void]:
        """Alter, drop or add to the cells of one storm, once they are drawn.

        `cells` has the fields x, y and radius in km, birth in minutes and intensity in mm/min.
        Places count from the gauges' centre. Only cells within five radii of the gauges are
        drawn, so rain is lost at the edge if you move or widen them by much.
        """
        return cells

    def moments(self, values: Values) -> Values:
        """Keywords for `StormCells`, whose moments centre the likelihood."""
        return {}

    def extend(self, storms: xr.Dataset, priors: Mapping[str, Any]) -> None:
        """Add variables of its own to the PyMC model in context."""

    def catch(self, storms: xr.Dataset) -> Floats | float:
        """The multiple of the rain that each gauge records in the training simulations."""
        return 1.0

    def finding(self, draws: Mapping[str, Floats]) -> str:
        """A sentence for the report, from posterior draws of the model's parameters."""
        return ""

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"
