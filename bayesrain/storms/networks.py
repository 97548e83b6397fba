"""The posterior of one hierarchy over several gauge networks."""

from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesrain.cells.parts.part import Part
from bayesrain.compute import Compute
from bayesrain.inference.checks import check_table
from bayesrain.inference.fit import Fit
from bayesrain.inference.groups import add_groups
from bayesrain.io.output import write_netcdf
from bayesrain.storms.checks import storm_checks
from bayesrain.storms.fit import StormFit
from bayesrain.storms.likelihood.doubts import likelihood_checks
from bayesrain.storms.likelihood.per_storm.groups import STORM_LOGS, STORM_TYPE
from bayesrain.storms.spec import Spec

# What ArviZ needs along one axis of all the networks' storms.
_POOLED = {
    "posterior": [STORM_LOGS, STORM_TYPE],
    "log_likelihood": ["summaries"],
    "posterior_predictive": ["summaries"],
    "observed_data": ["summaries"],
    "constant_data": ["observed_summaries"],
}


def network_path(number: int, group: str = "") -> str:
    """Where a network's own groups lie. Its name is the user's text, and so no part of a path."""
    return f"/networks/network_{number}/{group}".rstrip("/")


class NetworksFit(Fit):
    """What `StormModel.fit` returns for several networks.

    Attributes
    ----------
    networks
        By name, each network's part of the fit: a `StormFit` of its own storms and gauges, to
        simulate, design with or save.
    """

    kind = "storms_networks"

    def __init__(self, idata: xr.DataTree) -> None:
        super().__init__(idata)
        self._saved = idata.to_dict()
        common = {
            path: own for path, own in self._saved.items() if not path.startswith("/networks")
        }
        self.networks: dict[str, StormFit] = {}
        for number, name in enumerate(self.settings["networks"]):
            own = {
                key: node.to_dataset() for key, node in idata[network_path(number)].children.items()
            }
            tree = add_groups(xr.DataTree.from_dict(common), own)
            tree.attrs["kind"] = StormFit.kind
            self.networks[name] = StormFit(tree)
        pooled = add_groups(xr.DataTree.from_dict(common), self._pooled()).to_dict()
        self.idata = xr.DataTree.from_dict(self._saved | pooled)

    def _pooled(self) -> dict[str, xr.Dataset]:
        groups = {}
        for group, names in _POOLED.items():
            joined = xr.concat([own.group(group)[names] for own in self.networks.values()], "storm")
            groups[group] = joined.assign_coords(storm=np.arange(joined.sizes["storm"]))
        return groups

    @property
    def model(self) -> Spec:
        """The model's `name`, `parts`, `varying` parameters, `covariates` and `priors`."""
        return next(iter(self.networks.values())).model

    @property
    def summaries(self) -> xr.DataArray:
        """The (storm, summary) data of the likelihood, one network after another."""
        return self.group("constant_data")["observed_summaries"]

    def with_parts(self, *parts: Part) -> Self:
        """The fit with your own parts handed back, since a file holds no code. It can simulate."""
        self.networks = {name: own.with_parts(*parts) for name, own in self.networks.items()}
        return self

    def with_predictions(self, compute: Compute) -> Self:
        """Store each network's replicated ensembles, on which the checks and report rest."""
        for number, own in enumerate(self.networks.values()):
            path, group = network_path(number, "predictive"), own.with_predictions(compute)
            self.idata[path] = self._saved[path] = group.group("predictive")
        return self

    def check(self) -> pd.DataFrame:
        """Each network's checks, named like ``duration[rio]``, and then the likelihood's."""
        tables = []
        for name, own in self.networks.items():
            table = storm_checks(own.group("predictive"))
            table.index += f"[{name}]"
            tables.append(table.assign(message=f"{name}: " + table["message"]))
        return pd.concat([*tables, check_table(likelihood_checks(self.sampling))])

    def per_storm(self) -> pd.DataFrame:
        """`StormFit.per_storm`, indexed by network and storm."""
        tables = {name: own.per_storm() for name, own in self.networks.items()}
        return pd.concat(tables, names=["network"])

    def simulate(
        self, storms: int, seed: int = 0, *, missing: bool = False, compute: Compute | None = None
    ) -> dict[str, xr.Dataset]:
        """By name, `StormFit.simulate` on each network."""
        return {
            name: own.simulate(storms, seed + number, missing=missing, compute=compute)
            for number, (name, own) in enumerate(self.networks.items())
        }

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write one NetCDF file that `bayesrain.load` restores."""
        write_netcdf(xr.DataTree.from_dict(self._saved), path, overwrite=overwrite)
