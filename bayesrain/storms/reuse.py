"""A folder that keeps what was learned of each network and model, for later fits to build on."""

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
from bayesrain.storms.spec import Spec

# A record may have grown or shrunk by this factor, and its gauges' catches by this on average.
_MOST_GROWTH, _MOST_CHANGE = 2.0, 0.1


@dataclass(frozen=True)
class Shelf:
    """The place in such a folder for one network and model. With no `path`, nothing is kept."""

    path: Path | None
    storms: int
    #: What each gauge catches of the rain, over all the storms, those that it missed included.
    catches: Floats

    @classmethod
    def of(
        cls, folder: str | Path | None, spec: Spec, observed: Observed, simulations: int | None
    ) -> Self:
        """Seeds, priors, covariates and the storms themselves play no part in the file's name."""
        network = observed.network
        record = len(observed.summaries), network.reporting.mean(axis=0) * observed.factors
        if folder is None:
            return cls(None, *record)
        if Path(folder).is_file():
            raise InputError(f"{folder} is a file. Give a folder to keep likelihoods in.")
        if spec.likelihood == "gaussian":
            raise InputError("The Gaussian field learns nothing, so there is nothing to reuse.")
        if spec.has_own_code:
            raise InputError(
                "A likelihood with your own parts or summaries cannot be reused, since their code "
                "may change under one name. Leave out reuse."
            )
        model = spec.as_data() | dict.fromkeys(("name", "priors", "covariates", "correlated"))
        gauges = np.round([network.xs, network.ys], 3) + 0.0, network[3:]
        key = fingerprint((repr(model), gauges, simulations))
        return cls(Path(folder, f"{len(network.xs)}-gauges-{key}.nc"), *record)

    def take(self) -> xr.DataTree | None:
        """What is kept, unless it is damaged or was learned from too different a record."""
        if self.path is None:
            return None
        with suppress(InputError, KeyError):
            tree = read_tree(self.path)
            growth = self.storms / tree.attrs["storms"]
            change = np.mean(abs(self.catches - tree.attrs["catches"]))
            if 1 / _MOST_GROWTH <= growth <= _MOST_GROWTH and change <= _MOST_CHANGE:
                return tree
        return None

    def put(self, tree: xr.DataTree) -> None:
        """Keep what has just been learned."""
        if self.path is not None:
            tree = tree.copy()
            tree.attrs |= {"storms": self.storms, "catches": self.catches}
            write_netcdf(tree, self.path, overwrite=True)
