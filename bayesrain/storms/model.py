"""The hierarchical storm model, as users meet it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, overload

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayesrain.cells.parts.part import Part
from bayesrain.compute import Compute
from bayesrain.errors import InputError
from bayesrain.inference.groups import draw_prior
from bayesrain.inference.model import Model
from bayesrain.inference.priors import PriorLike
from bayesrain.inference.sample import Extension, Sampler, Sampling
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.storms.fit import StormFit
from bayesrain.storms.likelihood.choice import likelihood_for
from bayesrain.storms.likelihood.learning import Likelihood
from bayesrain.storms.likelihood.observed import Records
from bayesrain.storms.likelihood.per_storm.explicit import StormLikelihood
from bayesrain.storms.likelihood.per_storm.likelihood import PerStorm
from bayesrain.storms.likelihood.summaries.summary import Summary
from bayesrain.storms.networks import NetworksFit
from bayesrain.storms.population.hierarchy import Hierarchy, PopulationFunction
from bayesrain.storms.posterior import learned_once, sample_posterior, whole_graph
from bayesrain.storms.simulate import StormSource
from bayesrain.storms.spec import DEFAULT_MODEL, Spec, read_model

#: One network's storms, or several networks' by name.
type Storms = xr.Dataset | Mapping[str, xr.Dataset]


class StormModel(Model[xr.Dataset, StormFit]):
    """Storm cells whose parameters vary from storm to storm.

    Parameters
    ----------
    model
        A named model, such as ``"poisson"``, or a TOML file. Other arguments change it. The
        default is ``"storm_types"``, whose storms are convective or widespread.
    varying
        The parameters that are log-normal between storms of one type. The others are shared.
    correlated
        The varying parameters that are correlated with one another.
    parts
        What the model adds to plain cells: names, such as "sweep" or "clusters", or your own
        `Part` objects.
    summaries
        What each storm is reduced to, beside the standard twelve and those that the parts bring:
        names, or your own `Summary` objects.
    covariates
        "season", or variables of the storms' dataset, on which the varying parameters depend.
        They add to the model's own, and an empty list turns those off.
    fixed
        Values for parameters of the parts that are not to be inferred. Listing one as varying, or
        giving it a prior, frees it.
    priors
        `pymc_extras.prior.Prior` objects, or tables as in a model file, by the names in `priors`.
        A name with no type, such as ``"cell_radius"``, sets the prior of every type.
    likelihood
        "simulated", which is learned storm by storm, or "matched", which matches the record's mean
        statistics. By default it is the first wherever there are five gauges or more.
    """

    def __init__(
        self,
        model: str | Path | None = None,
        *,
        varying: Sequence[str] | None = None,
        correlated: Sequence[str] | None = None,
        parts: Sequence[str | Part] | None = None,
        summaries: Sequence[str | Summary] | None = None,
        covariates: Sequence[str] | None = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, PriorLike] | None = None,
        likelihood: str | None = None,
    ) -> None:
        given: dict[str, Any] = {
            "varying": varying,
            "correlated": correlated,
            "parts": parts,
            "summaries": summaries,
            "covariates": covariates,
            "fixed": fixed,
            "likelihood": likelihood,
        }
        changes = {name: value for name, value in given.items() if value is not None}
        self._spec = Spec.of(read_model(model or DEFAULT_MODEL), changes, priors)
        self._asked_for_season = "season" in (covariates or ())
        self.priors = dict(self._spec.priors)

    @property
    def name(self) -> str:
        """The name of the model or its file."""
        return self._spec.name

    @property
    def varying(self) -> tuple[str, ...]:
        """The parameters that vary between storms."""
        return self._spec.varying

    @property
    def parts(self) -> tuple[str, ...]:
        """What the model adds to plain Poisson cells."""
        return self._spec.parts

    @property
    def covariates(self) -> tuple[str, ...]:
        """What the varying parameters depend on."""
        return self._spec.covariates

    @property
    def fixed(self) -> dict[str, float]:
        """The parameters that are given and not inferred."""
        return dict(self._spec.fixed)

    @property
    def summaries(self) -> tuple[str, ...]:
        """The names of the numbers to which each storm is reduced."""
        return tuple(self._spec.summary_names)

    def __repr__(self) -> str:
        return f"<StormModel {self.name!r}: {len(self.varying)} varying, {len(self.parts)} parts>"

    def build(
        self,
        storms: Storms,
        *,
        seed: int = 0,
        population: PopulationFunction | None = None,
        simulations: int | None = None,
        compute: Compute | None = None,
        reuse: str | Path | None = None,
    ) -> pm.Model:
        """The PyMC model that `fit` samples, to inspect or extend. This learns the likelihood."""
        likelihood = self._likelihood(storms, population, simulations, reuse, seed, compute)
        return whole_graph(likelihood, learned_once(likelihood))[0].graph

    def likelihood(
        self,
        storms: xr.Dataset,
        *,
        seed: int = 0,
        simulations: int | None = None,
        compute: Compute | None = None,
        reuse: str | Path | None = None,
    ) -> StormLikelihood:
        """Learn the likelihood of these storms, as a piece for a `pm.Model` of your own.

        It takes each storm's parameters. Wherever a `Population` can describe how they vary,
        ``fit(population=...)`` is far quicker, and gives a whole fit.
        """
        if not isinstance(storms, xr.Dataset):
            raise InputError("Give one network's storms, as find_storms returns them.")
        own = self._likelihood(storms, None, simulations, reuse, seed, compute, PerStorm.name)
        learned, rng = learned_once(own), np.random.default_rng(seed)
        single, table = learned.networks[0], own.records.networks[0].summaries
        typical = own.hierarchy().populations(learned.start).mixture(0, single.covariates)
        logs = np.mean([single.recover(typical, rng)[0] for _ in range(100)], axis=0)
        return StormLikelihood(single.density, pd.DataFrame(table.to_pandas()), logs)

    @overload
    def fit(self, storms: xr.Dataset, **options: Any) -> StormFit: ...
    @overload
    def fit(self, storms: Mapping[str, xr.Dataset], **options: Any) -> NetworksFit: ...
    def fit(  # type: ignore[misc]
        self,
        storms: Storms,
        *,
        seed: int = 0,
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        extend: Extension | None = None,
        sampler: Sampler | None = None,
        compute: Compute | None = None,
        population: PopulationFunction | None = None,
        simulations: int | None = None,
        reuse: str | Path | None = None,
    ) -> StormFit | NetworksFit:
        """Sample the posterior given the storms that `find_storms` found; see `Model.fit`.

        Parameters
        ----------
        storms
            Or several networks' storms by name, which then share one hierarchy.
        population
            A function of the storms and of their parameters' names, which returns a `Population`.
            It runs in the PyMC model's context, and takes the place of the model's own priors.
        simulations
            The storms that each network's likelihood rests on. By default they are 60,000 or more,
            as the record grows.
        reuse
            A folder with one file for each network and model. The first fit leaves there what it
            has learned, and fits with other seeds, priors, covariates or years go on from that.
            Their results then depend on the file, within Monte Carlo error.
        """
        sampling = Sampling(
            seed=seed, draws=draws, tune=tune, chains=chains, extend=extend, sampler=sampler,
            compute=compute or Compute(),
        )  # fmt: skip
        likelihood = self._likelihood(storms, population, simulations, reuse, seed, compute)
        return sample_posterior(likelihood, sampling)

    def _fit(self, storms: xr.Dataset, sampling: Sampling) -> StormFit:
        return self.fit(storms, **vars(sampling))

    def prior_predictive(
        self,
        storms: xr.Dataset,
        count: int = 1000,
        *,
        seed: int = 0,
        compute: Compute | None = None,
        population: PopulationFunction | None = None,
    ) -> xr.Dataset:
        """`count` detected storms on the gauges of `storms`, each from a draw of the prior.

        Each has the covariates of one of `storms`.
        """
        (drawing, simulating), spec = spawn_seeds(seed, 2), self._spec_for(storms)
        hierarchy = Hierarchy.of(spec, Records.of(spec, storms), population)
        prior = draw_prior(hierarchy.graph, [each.name for each in hierarchy.free], 1000, drawing)
        source = StormSource.of(
            spec, storms, hierarchy.populations(prior), hierarchy.covariates, prior
        )
        return source.simulate(count, simulating, compute or Compute())

    def _spec_for(self, storms: Storms) -> Spec:
        """Storms with no dates have no season, which is an error only if it was asked for."""
        every = [each.storms for each in Records.of(self._spec, storms).networks]
        if self._asked_for_season or all("start" in each.variables for each in every):
            return self._spec
        return replace(self._spec, covariates=tuple(n for n in self.covariates if n != "season"))

    def _likelihood(
        self, storms: Storms, population: PopulationFunction | None, simulations: int | None,
        reuse: str | Path | None, seed: int, compute: Compute | None, name: str | None = None,
    ) -> Likelihood:  # fmt: skip
        spec = self._spec_for(storms)
        records = Records.of(spec, storms)
        records.require_enough()
        kind = likelihood_for(records, name or spec.likelihood)
        return kind(spec, records, population, simulations, reuse, seed, compute or Compute())
