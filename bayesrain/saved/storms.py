"""Storm fits of formats 1 and 2, which held their populations in other ways."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree
from scipy.special import logit

from bayesrain.arrays import Floats
from bayesrain.errors import InputError
from bayesrain.inference.priors import as_prior
from bayesrain.saved.plain_moments import RELEASED_GEOMETRY, released_centres
from bayesrain.saved.tapered_population import TaperedPopulations
from bayesrain.storms.fit import StormFit
from bayesrain.storms.likelihood.per_storm.density import LearnedDensity, arrays_of
from bayesrain.storms.likelihood.per_storm.forecasts.moments import closed_form_cells
from bayesrain.storms.likelihood.per_storm.groups import STORM_LOGS, by_storm
from bayesrain.storms.population.draws import NormalMixtures, Populations, entries_of
from bayesrain.storms.population.population import TYPES
from bayesrain.storms.record.covariates import covariate_table
from bayesrain.storms.simulate import thinned
from bayesrain.storms.spec import Spec

_ALIKE = 500


def upgrade(idata: xr.DataTree) -> xr.DataTree:
    """Choose the class that reads the file, and move its doubts to where they now lie."""
    is_tapered = "storm_depth" in idata["posterior"]
    idata.attrs["kind"] = (TaperedFit if is_tapered else JointFit).kind
    noted = idata.children.get("likelihood", xr.DataTree()).attrs
    for name in {"near_edge", "unsettled", "reused"} & set(noted):
        idata["sample_stats"].attrs[name] = noted[name]
    if noted.get("other_mode"):
        idata["sample_stats"].attrs["chains_disagree_on"] = "the storms' explanation"
    return idata


class _PlainDensity(LearnedDensity):
    """That of format 1, which other moments centred and whose network did not read them."""

    def moments(self, logs: Floats) -> Floats:
        values = self.spec.values(np.exp(logs.T))
        cells = closed_form_cells(self.spec, values)
        return np.stack(released_centres(cells, values, self.arrays["geometry"]), axis=1)

    def read(self, moments: Floats) -> Floats:
        return moments[:, :0]


class _EarlierFit(StormFit):
    def _spec(self, **settings: object) -> Spec:
        """The model as it was saved, whose priors and likelihood may no longer exist."""
        saved = self.settings
        spec = Spec.of(self._with_own_parts(saved) | {"priors": {}, "likelihood": None} | settings)
        priors = {name: as_prior(name, own) for name, own in saved["priors"].items()}
        return replace(spec, priors=priors, likelihood=saved["likelihood"])

    @property
    def types(self) -> tuple[str, ...]:
        return self.model.types

    @property
    def covariates(self) -> Floats:
        return np.asarray(covariate_table(self.storms, self.model.covariates), dtype=float)

    def as_saved(self) -> xr.DataTree:
        return self.idata


class JointFit(_EarlierFit):
    """A log-normal model, whose storms' own parameters were sampled with the population."""

    kind = "storms_joint"

    def _left_out(self) -> dict[str, xr.Dataset]:
        return {}

    @cached_property
    def model(self) -> Spec:
        return self._spec()

    @property
    def summaries(self) -> xr.DataArray:
        if "likelihood" not in self.idata.children:
            raise InputError("A fit with the Gaussian field has no summaries.")
        if "constant_data" in self.idata.children:
            return super().summaries
        return self.group("observed_data")["summaries"]

    def populations(self, most: int | None = None) -> Populations:
        spec, draws = self.model, thinned(self.group("posterior"), most)

        def stacked(names: list[str]) -> Floats:
            values = np.stack([draws[n].transpose("chain", "draw", ...).values for n in names], -1)
            return values.reshape(-1, *values.shape[2:])

        means, varying = np.log(stacked(list(spec.names))), len(spec.varying)
        spreads = np.zeros_like(means)
        spreads[:, :varying] = stacked([f"{name}_spread" for name in spec.varying])
        correlations = np.tile(np.eye(len(spec.names)), (len(means), 1, 1))
        if spec.correlated:
            rows, columns = np.tril_indices(len(spec.correlated), -1)
            values = stacked(["correlation"])[..., 0]
            correlations[:, rows, columns] = correlations[:, columns, rows] = values
        covariances = spreads[:, :, None] * correlations * spreads[:, None]
        entries = entries_of(means[:, None], covariances[:, None], np.ones((len(means), 1)))
        first = np.concatenate(entries, axis=-1)[:, None]
        slopes = np.zeros((len(means), self.covariates.shape[1], *first.shape[2:]))
        if spec.covariates:
            slopes[:, :, 0, :varying] = stacked([f"{name}_effect" for name in spec.varying])
        return NormalMixtures(np.concatenate([first, slopes], axis=1), self.types)

    def _density(self) -> LearnedDensity:
        arrays = arrays_of(self.group("likelihood"))
        if len(arrays["geometry"]) != RELEASED_GEOMETRY:
            return LearnedDensity(self.model, arrays)
        return _PlainDensity(self.model, arrays | {"reading": np.zeros((2, 6))})


class TaperedFit(_EarlierFit):
    """The model "storm_types" of format 2. Its arrays over draws and storms are made on loading."""

    kind = "storms_tapered"

    @cached_property
    def model(self) -> Spec:
        return self._spec(types=list(TYPES))

    def populations(self, most: int | None = None) -> Populations:
        return TaperedPopulations.of(self.model.names, thinned(self.group("posterior"), most))

    def _moves(self) -> Floats:
        """The (draw, coordinate) steps of the unbounded terms from the posterior's centre."""
        terms, columns = TaperedPopulations.of((), self.group("posterior")).terms, []
        for name in self.model.priors:
            is_plain = name.endswith(("_link", "_link_contrast", "_bend", "_effect"))
            scale = np.asarray if is_plain else logit if name == "widespread_share" else np.log
            columns.append(scale(terms[name]))
        return np.asarray(np.column_stack(columns) - self.group("likelihood")["centre"].values)

    def _new_summaries(self, summary: str) -> Floats:
        """A simulated storm of like covariates, moved linearly to each draw."""
        rng, own = np.random.default_rng(self.seed), self.group("likelihood").sel(summary=summary)
        shifts, covariates = self._moves() @ own["summary_slopes"].values, self.covariates
        shape, like = (len(shifts), len(covariates)), own["simulated_like"].values
        rows = rng.integers(len(like), size=shape)
        if covariates.size:
            alike = KDTree(covariates[like]).query(covariates, min(_ALIKE, len(like)))[1]
            rows = alike[np.arange(len(covariates)), rows % alike.shape[1]]
        values = own["simulated"].values[rows] + shifts[:, None]
        return np.asarray(values + rng.normal(0, own["blur"].item(), shape), np.float32)

    def _left_out(self) -> dict[str, xr.Dataset]:
        posterior, own, storms = self.group("posterior"), self.group("likelihood"), self.storms
        if STORM_LOGS in posterior:
            return {}
        moves, rng = self._moves(), np.random.default_rng(self.seed)
        squares = ((moves @ own["information_root"].values.T) ** 2).sum(axis=-1, keepdims=True)
        changes = moves @ own["influence"].values.T - squares / (2 * storms.sizes["storm"])
        groups = {
            "log_likelihood": np.float32(
                own["log_density"].values + changes - changes.mean(axis=0)
            ),
            "posterior_predictive": self._new_summaries(self.model.summary_names[0]),
        }
        found = {
            name: by_storm(np.asarray(values), posterior, storms["storm"]).to_dataset(
                name="summaries"
            )
            for name, values in groups.items()
        }
        picks = rng.integers(own.sizes["neighbour"], size=posterior["storm_depth"].shape)
        logs = self._storm_logs()[xr.Variable(("chain", "draw"), picks)]
        return found | {"posterior": logs.to_dataset(name=STORM_LOGS)}

    def _storm_logs(self) -> xr.DataArray:
        return self.group("likelihood")["storm_logs"].transpose("neighbour", ...)

    def type_chances(self) -> pd.DataFrame:
        widespread = self.group("likelihood")["widespread"].to_series()
        return pd.DataFrame(dict(zip(TYPES, (1 - widespread, widespread), strict=True)))
