"""The result of fitting any model, and its file."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Self

import joblib
import pandas as pd
import xarray as xr

from bayesrain import __version__
from bayesrain.inference.diagnostics import Convergence, convergence, summarise
from bayesrain.inference.record import Additions
from bayesrain.io.output import write_netcdf

FORMAT_VERSION = 3


class Fit(ABC):
    """A posterior with the data, model and seed that made it.

    Attributes
    ----------
    idata
        Everything that the fit knows, as a tree that ArviZ functions accept. Nothing is held
        elsewhere, so a saved fit loads whole.
    """

    #: The name under which `bayesrain.load` finds this class again.
    kind: ClassVar[str]

    def __init__(self, idata: xr.DataTree) -> None:
        self.idata = idata
        self._summaries: dict[str, pd.DataFrame] = {}

    @classmethod
    def assemble(
        cls,
        trace: xr.DataTree,
        groups: Mapping[str, xr.Dataset],
        *,
        settings: Mapping[str, Any],
        units: Mapping[str, str],
        seed: int,
    ) -> Self:
        """Join a trace with further `groups`, such as the data.

        `settings` is whatever rebuilds the model, in types that JSON holds. `units` names the
        population parameters, in the order of the summary. Those of an extension follow them.
        """
        units = {**units, **{n: "" for n in Additions.of(trace).parameters if n not in units}}
        idata = xr.DataTree.from_dict({**trace.to_dict(), **groups})
        idata.attrs = {
            "bayesrain_version": __version__,
            "format_version": FORMAT_VERSION,
            "kind": cls.kind,
            "settings": json.dumps(settings),
            "parameter_units": json.dumps(units),
            "seed": str(seed),
        }
        return cls(idata)

    @property
    def settings(self) -> dict[str, Any]:
        """The model's settings, as plain data."""
        return dict(json.loads(self.idata.attrs["settings"]))

    @property
    def units(self) -> dict[str, str]:
        """The unit of each population parameter."""
        return dict(json.loads(self.idata.attrs["parameter_units"]))

    @property
    def seed(self) -> int:
        """The seed of the fit."""
        return int(self.idata.attrs["seed"])

    @property
    def sampling(self) -> dict[str, Any]:
        """How the draws were made: the attributes of `sample_stats`.

        ``tuning_steps`` warmed up each chain. ``rounds`` counts its runs, a pilot included,
        ``discarded_draws`` those per chain that were drawn and dropped, and ``restarts`` the fresh
        starts. One draw in ``thinning`` was kept, and ``max_tree_depth`` limited the trajectories.
        """
        return {str(key): value for key, value in self.group("sample_stats").attrs.items()}

    @property
    def extension(self) -> Additions:
        """The names of the variables that ``extend=`` added."""
        return Additions.of(self.idata)

    def group(self, name: str) -> xr.Dataset:
        """One group of `idata`, such as ``"posterior"``."""
        return self.idata.children[name].to_dataset()

    def summary(self) -> pd.DataFrame:
        """Median, central 90% interval, bulk ESS, R-hat and unit of each population parameter."""
        # A report asks many times. The key is the draws themselves, since `idata` may be edited.
        draws = self.group("posterior")[list(self.units)]
        arrays = [(name, each.dims, each.values) for name, each in draws.variables.items()]
        if (key := joblib.hash((self.units, arrays))) not in self._summaries:
            self._summaries = {key: summarise(draws, self.units)}
        return self._summaries[key].copy()

    def convergence(self) -> Convergence:
        """The worst sampler diagnostics, and whether they meet the standard."""
        return convergence(self.summary(), self.group("sample_stats"))

    @abstractmethod
    def check(self) -> pd.DataFrame:
        """Compare the data with the model's predictions, one row per check."""

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write one NetCDF file that `bayesrain.load` restores."""
        write_netcdf(self.idata, path, overwrite=overwrite)

    def __repr__(self) -> str:
        sizes = self.group("posterior").sizes
        return f"<{type(self).__name__}: {sizes['chain']} chains of {sizes['draw']} draws>"
