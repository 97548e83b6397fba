"""A folder that keeps the density learned for each network and model, for later fits."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import xarray as xr

from bayesrain.arrays import Floats
from bayesrain.errors import InputError
from bayesrain.fingerprint import fingerprint
from bayesrain.io.output import read_tree, write_netcdf
from bayesrain.storms.likelihood.observed import Observed
from bayesrain.storms.likelihood.per_storm.density import LearnedDensity, arrays_as_dataset
from bayesrain.storms.spec import Spec

# A record may have grown or shrunk by this factor, and its gauges' catches by this on average.
_MOST_GROWTH, _MOST_CHANGE = 2.0, 0.1


@dataclass(frozen=True)
class KeptDensity:
    """The place in such a folder for one network and model. With no `path`, nothing is kept."""

    path: Path | None
    spec: Spec
    storms: int
    #: What each gauge catches of the rain, over all the storms, those that it missed included.
    catches: Floats

    @classmethod
    def of(
        cls, folder: str | Path | None, observed: Observed, simulations: int | None, likelihood: str
    ) -> Self:
        """Seeds, priors, covariates and the storms themselves play no part in the file's name."""
        spec, network = observed.spec, observed.recorded.network
        record = spec, len(observed.recorded), network.reporting.mean(axis=0) * observed.catches
        if folder is None:
            return cls(None, *record)
        if Path(folder).is_file():
            raise InputError(f"{folder} is a file. Give a folder to keep likelihoods in.")
        if spec.has_own_code:
            raise InputError(
                "A likelihood with your own parts or summaries cannot be reused, since their code "
                "may change under one name. Leave out reuse."
            )
        model = spec.as_data() | dict.fromkeys(("name", "priors", "covariates", "correlated"))
        model["likelihood"] = likelihood
        gauges = np.round([network.xs, network.ys], 3) + 0.0, network[3:]
        key = fingerprint((repr(model), gauges, simulations))
        return cls(Path(folder, f"{len(network.xs)}-gauges-{key}.nc"), *record)

    def take(self) -> LearnedDensity | None:
        """What is kept, unless it is damaged or was learned from too different a record."""
        if self.path is None:
            return None
        with suppress(InputError, KeyError):
            tree = read_tree(self.path)
            growth = self.storms / tree.attrs["storms"]
            change = np.mean(abs(self.catches - tree.attrs["catches"]))
            if 1 / _MOST_GROWTH <= growth <= _MOST_GROWTH and change <= _MOST_CHANGE:
                return LearnedDensity.from_dataset(self.spec, tree.to_dataset())
        return None

    def put(self, density: LearnedDensity) -> None:
        """Keep what has just been learned."""
        if self.path is not None:
            tree = xr.DataTree(arrays_as_dataset(density.arrays))
            tree.attrs |= {"storms": self.storms, "catches": self.catches}
            write_netcdf(tree, self.path, overwrite=True)
