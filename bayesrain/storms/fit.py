"""The posterior of a storm model."""

from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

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
from bayesrain.storms.checks import compare_with_replicates, replicate_count, storm_checks
from bayesrain.storms.estimate import medians_and_spreads
from bayesrain.storms.likelihood.doubts import likelihood_checks
from bayesrain.storms.likelihood.per_storm.density import LearnedDensity
from bayesrain.storms.likelihood.per_storm.groups import (
    STORM_LOGS,
    STORM_TYPE,
    by_storm,
    new_summaries,
    observed_group,
    recovered,
)
from bayesrain.storms.likelihood.per_storm.single_storms import SingleStorms
from bayesrain.storms.population.draws import NormalMixtures, Populations
from bayesrain.storms.simulate import StormSource, thinned
from bayesrain.storms.spec import Spec

# A storm is unusual if the model makes one so improbable less often than this.
_UNUSUAL = 0.001


class StormFit(Fit):
    """What `StormModel.fit` returns."""

    kind = "storms"

    def __init__(self, idata: xr.DataTree, parts: tuple[Part, ...] = ()) -> None:
        super().__init__(idata)
        self._parts = parts
        self.idata = add_groups(idata, self._left_out())

    def _left_out(self) -> dict[str, xr.Dataset]:
        """What a file does not hold, since it is large and can be made again."""
        if STORM_LOGS in (posterior := self.group("posterior")):
            return {}
        single = SingleStorms.from_dataset(self.model, self.group("likelihood"))
        given = posterior, self.storms["storm"], self.model.varying, self.seed
        populations = NormalMixtures.from_dataset(self.group("population"))
        return {"posterior": recovered(single, populations, *given)}

    def as_saved(self) -> xr.DataTree:
        """`idata`, less each storm's own draws, which loading makes again value for value."""
        groups = self.idata.to_dict()
        groups["/posterior"] = groups["/posterior"].drop_vars([STORM_LOGS, STORM_TYPE])
        return xr.DataTree.from_dict(groups)

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write one NetCDF file that `bayesrain.load` restores."""
        write_netcdf(self.as_saved(), path, overwrite=overwrite)

    def _with_own_parts(self, settings: dict[str, Any]) -> dict[str, Any]:
        given = {part.name: part for part in self._parts}
        return settings | {"parts": [given.get(name, name) for name in settings["parts"]]}

    @cached_property
    def model(self) -> Spec:
        """The model's `name`, `parts`, `varying` parameters, `covariates` and `priors`."""
        spec = Spec.of(self._with_own_parts(self.settings))
        if not self.settings["own_population"]:
            return spec
        return replace(spec, varying=spec.names, covariates=(), priors={}, types=self.types)

    @property
    def types(self) -> tuple[str, ...]:
        """The names of the types of storm."""
        return tuple(map(str, self.group("population")["type"].values))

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
        return self.group("constant_data")["observed_summaries"]

    @property
    def covariates(self) -> Floats:
        """The (storm, covariate) rows in which the population is linear."""
        return np.asarray(self.group("likelihood")["covariates"].values)

    def populations(self, most: int | None = None) -> Populations:
        """The draws of the population, or about `most` of them."""
        return NormalMixtures.from_dataset(thinned(self.group("population"), most))

    def _density(self) -> LearnedDensity:
        return LearnedDensity.from_dataset(self.model, self.group("likelihood"))

    def _new_summaries(self, summary: str) -> Floats:
        populations = self.populations()
        assert isinstance(populations, NormalMixtures)
        return new_summaries(self._density(), populations, self.covariates, summary, self.seed)

    def idata_for(self, summary: str) -> xr.DataTree:
        """`idata`, with this summary in `observed_data` and `posterior_predictive`.

        ArviZ's predictive checks take one number for each storm, which in `idata` is `mean_total`.
        """
        require_known([summary], self.model.summary_names, "summary")
        seen = self.summaries.sel(summary=summary)
        drawn = by_storm(self._new_summaries(summary), self.group("posterior"), seen["storm"])
        groups = self.idata.to_dict() | {"/observed_data": observed_group(seen)}
        groups["/posterior_predictive"] = drawn.to_dataset(name="summaries")
        return xr.DataTree.from_dict(groups)

    def source(
        self, places: Floats | None = None, seed: int = 0, most: int | None = None
    ) -> StormSource:
        """The maker of new storms, from all the draws or about `most`; see `StormSource.of`."""
        draws = thinned(self.group("posterior").drop_dims("storm", errors="ignore"), most)
        given = self.populations(most), self.covariates, draws
        return StormSource.of(self.model, self.storms, *given, places, seed)

    def with_predictions(self, compute: Compute) -> Self:
        """Store the statistics of replicated ensembles, on which the checks and report rest."""
        replicate = partial(self.source().replicate, spawn_seeds(self.seed, 3)[2])
        count = replicate_count(self.storms.sizes["storm"])
        self.idata["predictive"] = compare_with_replicates(
            self.storms, replicate, count, compute, varying=self.model.jacobs_case
        )
        return self

    def doubts(self) -> list[Check]:
        """Signs, beyond `convergence`, that the draws may not describe the model's posterior."""
        return [check for check in likelihood_checks(self.sampling) if not check.passed]

    def check(self) -> pd.DataFrame:
        """Statistics of the real storms beside those of ensembles replicated from the posterior.

        The last rows test the likelihood itself.
        """
        checks, own = storm_checks(self.group("predictive")), likelihood_checks(self.sampling)
        return pd.concat([checks, check_table(own)]) if own else checks

    def simulate(
        self, storms: int, seed: int = 0, *, missing: bool = False, compute: Compute | None = None
    ) -> xr.Dataset:
        """New storms as the gauges would record them, each from its own posterior draw.

        Only storms that pass the storm rule are kept. With `missing`, each lacks the gauges that
        some real storm lacked. The result is laid out like that of `find_storms`.
        """
        return self.source().simulate(storms, seed, compute or Compute(), missing=missing)

    def _storm_logs(self) -> xr.DataArray:
        return self.group("posterior")[STORM_LOGS]

    def type_chances(self) -> pd.DataFrame:
        """The posterior probability that each storm is of each type."""
        if len(self.types) == 1:
            return pd.DataFrame(1.0, self.storms["storm"].to_index(), list(self.types))
        drawn = self.group("posterior")[STORM_TYPE]
        chances = {kind: (drawn == j).mean(["chain", "draw"]) for j, kind in enumerate(self.types)}
        return pd.DataFrame({kind: own.to_series() for kind, own in chances.items()})

    def per_storm(self) -> pd.DataFrame:
        """Each storm's median and 90% interval: columns NAME, NAME_low and NAME_high.

        Where storms have types, ``type`` is the likeliest, with its ``type_probability``.
        """
        logs = self._storm_logs()
        draws = logs.values.reshape(-1, *logs.shape[-2:])
        values = np.exp(np.quantile(draws, [0.5, *INTERVAL], axis=0))
        columns = {
            f"{name}{suffix}": values[k, :, i]
            for i, name in enumerate(logs["parameter"].values)
            for k, suffix in enumerate(("", "_low", "_high"))
        }
        table = pd.DataFrame(columns, index=logs["storm"].to_index())
        if len(self.types) == 1:
            return table
        chances = self.type_chances()
        return table.assign(type=chances.idxmax(axis=1), type_probability=chances.max(axis=1))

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
