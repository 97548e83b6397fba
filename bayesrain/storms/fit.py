"""The posterior of a storm model."""

from functools import cached_property, partial
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesrain.arrays import Floats
from bayesrain.cells.parts.part import Part
from bayesrain.compute import Compute
from bayesrain.errors import InputError, require_known
from bayesrain.inference.checks import Check, check_table
from bayesrain.inference.diagnostics import INTERVAL
from bayesrain.inference.fit import Fit
from bayesrain.inference.groups import add_groups
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.io.output import write_netcdf
from bayesrain.storms.checks import (
    compare_with_replicates,
    disagreement,
    doubt,
    replicate_count,
    storm_checks,
)
from bayesrain.storms.estimate import medians_and_spreads
from bayesrain.storms.likelihood.density import LearnedDensity
from bayesrain.storms.likelihood.predictive import observed_group, predictive_groups
from bayesrain.storms.matching.pointwise import over_draws, replicates
from bayesrain.storms.population.graph import STORM_LOGS
from bayesrain.storms.record.covariates import covariate_table
from bayesrain.storms.simulate import StormSource
from bayesrain.storms.spec import Spec

_MOST_POINTWISE = 500
# A storm is unusual if the model makes one so improbable less often than this.
_UNUSUAL = 0.001
# For each attribute that sampling may set, the check that then fails.
_DOUBTS = {
    "near_edge": (
        "simulated_region",
        "The posterior lies near the edge of the storms that trained the likelihood, even after "
        "learning it again, so single parameters are less certain than their intervals say.",
    ),
    "unsettled": (
        "settled",
        "The rounds of simulation had not settled, so the posterior is not to be trusted. "
        "Fit again with more simulations.",
    ),
    # Only fits of earlier releases have this.
    "other_mode": (
        "single_mode",
        "The chains first found more than one way to explain these storms. The fit keeps to the "
        "most probable, and its intervals leave out the others.",
    ),
}


class StormFit(Fit):
    """What `StormModel.fit` returns."""

    kind = "storms"

    def __init__(self, idata: xr.DataTree, parts: tuple[Part, ...] = ()) -> None:
        super().__init__(idata)
        self._parts = parts
        if self.settings.get("likelihood") == "matched" and STORM_LOGS not in idata["posterior"]:
            self.idata = add_groups(idata, over_draws(self.model, *self._matched(), self.seed))

    def _matched(self) -> tuple[xr.Dataset, xr.Dataset, Floats]:
        return self.group("likelihood"), self.group("posterior"), self._covariates()

    def _covariates(self) -> Floats:
        return np.asarray(covariate_table(self.storms, self.model.covariates), dtype=float)

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write one NetCDF file that `bayesrain.load` restores.

        Under the matched likelihood, loading makes each storm's draws again, so the file leaves
        them out. For over 500 storms the same goes for the pointwise groups.
        """
        groups = self.idata.to_dict()
        if self.model.typed:
            groups["/posterior"] = groups["/posterior"].drop_vars(STORM_LOGS)
            if self.storms.sizes["storm"] > _MOST_POINTWISE:
                for name in ("/log_likelihood", "/posterior_predictive"):
                    groups[name] = groups[name].drop_vars("summaries")
        write_netcdf(xr.DataTree.from_dict(groups), path, overwrite=overwrite)

    @cached_property
    def model(self) -> Spec:
        """The model's `name`, `parts`, `varying` parameters, `covariates` and `priors`."""
        given = {part.name: part for part in self._parts}
        settings = self.settings
        return Spec.of(settings | {"parts": [given.get(name, name) for name in settings["parts"]]})

    def with_parts(self, *parts: Part) -> Self:
        """The fit with your own parts handed back, since a file holds no code. It can simulate."""
        require_known([part.name for part in parts], self.model.parts, "part")
        fit = type(self)(self.idata, (*self._parts, *parts))
        if fit.model.names != self.model.names:
            raise InputError(f"The parts must give the parameters {', '.join(self.model.names)}.")
        return fit

    @property
    def storms(self) -> xr.Dataset:
        """The storms that were fitted."""
        return self.group("storms")

    @property
    def summaries(self) -> xr.DataArray:
        """The (storm, summary) data of the learned likelihood, blurred as its simulations were."""
        if "likelihood" not in self.idata.children:
            raise InputError("A fit with the Gaussian field has no summaries.")
        if "constant_data" in self.idata.children:
            return self.group("constant_data")["observed_summaries"]
        # Format 1 held them here.
        return self.group("observed_data")["summaries"]

    def idata_for(self, summary: str) -> xr.DataTree:
        """`idata`, with this summary in `observed_data` and `posterior_predictive`.

        ArviZ's predictive checks take one number for each storm, which in `idata` is `mean_total`.
        """
        spec, table = self.model, self.summaries
        require_known([summary], spec.summary_names, "summary")
        seen, posterior = table.sel(summary=summary), self.group("posterior")
        if spec.typed:
            drawn = replicates(spec, *self._matched(), summary, self.seed)
            groups = {"observed_data": observed_group(seen), "posterior_predictive": drawn}
        else:
            density = LearnedDensity.from_dataset(spec, self.group("likelihood"))
            groups = predictive_groups(density, seen, self._covariates(), posterior, self.seed)
        swapped = {f"/{name}": group for name, group in groups.items()}
        return xr.DataTree.from_dict(self.idata.to_dict() | swapped)

    def _source(self) -> StormSource:
        return StormSource.of(self.model, self.storms, self.group("posterior"))

    def with_predictions(self, compute: Compute) -> Self:
        """Store the statistics of replicated ensembles, on which the checks and report rest."""
        replicate = partial(self._source().replicate, spawn_seeds(self.seed, 3)[2])
        count = replicate_count(self.storms.sizes["storm"])
        self.idata["predictive"] = compare_with_replicates(
            self.storms, replicate, count, compute, varying=self.model.jacobs_case
        )
        return self

    def doubts(self) -> list[Check]:
        """Signs, beyond `convergence`, that the draws may not describe the model's posterior."""
        noted = self.idata.children.get("likelihood", xr.DataTree()).attrs
        doubts = [
            doubt(name, message)
            for attribute, (name, message) in _DOUBTS.items()
            if noted.get(attribute)
        ]
        return doubts + disagreement(self.sampling)

    def check(self) -> pd.DataFrame:
        """Statistics of the real storms beside those of ensembles replicated from the posterior."""
        checks, doubts = storm_checks(self.group("predictive")), self.doubts()
        return pd.concat([checks, check_table(doubts)]) if doubts else checks

    def simulate(
        self, storms: int, seed: int = 0, *, missing: bool = False, compute: Compute | None = None
    ) -> xr.Dataset:
        """New storms as the gauges would record them, each from its own posterior draw.

        Only storms that pass the storm rule are kept. With `missing`, each lacks the gauges that
        some real storm lacked. The result is laid out like that of `find_storms`.
        """
        return self._source().simulate(storms, seed, compute or Compute(), missing=missing)

    def per_storm(self) -> pd.DataFrame:
        """Each storm's median and 90% interval: columns NAME, NAME_low and NAME_high."""
        if self.model.typed:
            logs = self.group("likelihood")["storm_logs"].transpose("neighbour", ...)
        else:
            logs = self.group("posterior")[STORM_LOGS]
        draws = logs.values.reshape(-1, *logs.shape[-2:])
        values = np.exp(np.quantile(draws, [0.5, *INTERVAL], axis=0))
        columns = {
            f"{name}{suffix}": values[k, :, i]
            for i, name in enumerate(logs["parameter"].values)
            for k, suffix in enumerate(("", "_low", "_high"))
        }
        return pd.DataFrame(columns, index=logs["storm"].to_index())

    def moment_estimates(self) -> pd.Series:
        """The method of moments' medians and spreads, over the detected storms only."""
        return medians_and_spreads(self.group("moments").to_dataframe(), self.model.jacobs_case)

    def unusual_storms(self) -> pd.DataFrame:
        """Storms unlike anything that the model makes, with the feature that is most at odds."""
        depth = self.storms["depth"]
        table = pd.DataFrame({"mean_depth_mm": depth.mean("gauge").to_series()})
        if "start" in self.storms:
            table.insert(0, "start", self.storms["start"].values)
        if "surprise" not in self.idata.children:
            return table.iloc[:0].assign(odd_feature="")
        surprise = self.group("surprise")
        return table.assign(odd_feature=surprise["feature"].values)[
            surprise["p_value"].values < _UNUSUAL
        ]
