"""The hierarchical storm model, as users meet it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import pymc as pm
import xarray as xr

from bayesrain.cells.parts.part import Part
from bayesrain.compute import Compute
from bayesrain.errors import InputError
from bayesrain.inference.hierarchy.variational import Approximation
from bayesrain.inference.model import Model
from bayesrain.inference.priors import PriorLike
from bayesrain.inference.sample import Extension, Sampler, Sampling, with_groups
from bayesrain.inference.seeds import spawn_seeds
from bayesrain.storms.fit import StormFit
from bayesrain.storms.likelihood.gaussian_field import gaussian_guess
from bayesrain.storms.likelihood.graph import StormLikelihood
from bayesrain.storms.likelihood.observed import Observed
from bayesrain.storms.likelihood.search import Learned, Search
from bayesrain.storms.likelihood.summaries.summary import Summary
from bayesrain.storms.likelihood.training import Budget
from bayesrain.storms.matching.posterior import matched_graph, run_rounds, sample_matched
from bayesrain.storms.matching.rounds import usual_simulations
from bayesrain.storms.population.graph import build_graph
from bayesrain.storms.population.prior import draw_prior, rough_prior
from bayesrain.storms.record.covariates import covariate_table
from bayesrain.storms.reuse import Shelf
from bayesrain.storms.sampling.chains import Chains
from bayesrain.storms.sampling.posterior import sample_learned
from bayesrain.storms.simulate import StormSource
from bayesrain.storms.spec import LOG_NORMAL_MODEL, Spec, read_model, unnamed_model

_LEAST_SIMULATIONS = 2500


class StormModel(Model[xr.Dataset, StormFit]):
    """Storm cells whose parameters vary from storm to storm.

    Parameters
    ----------
    model
        A named model, such as ``"poisson"``, or a TOML file. Other arguments override it. The
        default is ``"storm_types"``. But with no model named, `varying`, `correlated`, `parts`,
        `fixed`, `likelihood` and any prior that the default lacks choose ``"sweeping_clusters"``.
    varying
        The parameters that are log-normal between storms. The others are shared.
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
    fixed
        Values for parameters of the parts that are not to be inferred. Listing one as varying, or
        giving it a prior, frees it.
    priors
        `pymc_extras.prior.Prior` objects, or tables as in a model file, by the names in `priors`.
    likelihood
        "matched", which makes storms of two types and matches the record's statistics;
        "simulated", which is learned storm by storm; or "gaussian", with too narrow intervals.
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
        self._changes, self._overrides, self._named = changes, priors, model is not None
        self._spec = Spec.of(
            read_model(model or unnamed_model(changes, priors or {})), changes, priors
        )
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
        storms: xr.Dataset,
        *,
        seed: int = 0,
        simulations: int | None = None,
        compute: Compute | None = None,
        reuse: str | Path | None = None,
    ) -> pm.Model:
        """The PyMC model that `fit` samples, to inspect or extend. This learns the likelihood."""
        spec, compute = self._spec_for(storms), compute or Compute()
        observed = Observed.of(storms, spec)
        shelf = Shelf.of(reuse, spec, observed, simulations)
        if spec.typed:
            count, own = self._budget(observed, simulations), spawn_seeds(seed, 1)[0]
            return matched_graph(*run_rounds(spec, storms, count, shelf, own, compute))
        if spec.likelihood == "gaussian":
            return build_graph(self._spec, observed, None, self._gaussian_guess(observed))
        _, learned = self._learn(observed, seed, simulations, shelf, compute)
        return build_graph(self._spec, observed, learned.density, learned.guess)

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

        It takes each storm's parameters, which ``"storm_types"`` integrates out. So with no model
        named it is that of ``"sweeping_clusters"``.
        """
        if self._spec.typed and not self._named:
            other = StormModel(LOG_NORMAL_MODEL, priors=self._overrides, **self._changes)
            return other.likelihood(
                storms, seed=seed, simulations=simulations, compute=compute, reuse=reuse
            )
        if self._spec.likelihood != "simulated":
            raise InputError(
                'Only the learned likelihood stands alone: drop likelihood="gaussian", or choose '
                f"a model that has it, such as {LOG_NORMAL_MODEL}."
            )
        observed = Observed.of(storms, self._spec)
        shelf = Shelf.of(reuse, self._spec, observed, simulations)
        _, learned = self._learn(observed, seed, simulations, shelf, compute or Compute())
        labels = storms["storm"].to_index(), pd.Index(self.summaries, name="summary")
        table = pd.DataFrame(observed.summaries, *labels)
        return StormLikelihood(learned.density, learned.guess, table)

    def fit(
        self,
        storms: xr.Dataset,
        *,
        seed: int = 0,
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        extend: Extension | None = None,
        sampler: Sampler | None = None,
        compute: Compute | None = None,
        simulations: int | None = None,
        reuse: str | Path | None = None,
    ) -> StormFit:
        """Sample the posterior given the storms that `find_storms` found; see `Model.fit`.

        Parameters
        ----------
        draws, tune
            Under the matched likelihood, 500 or 1,000 draws a chain are kept. Under the
            others, a pilot run sets the length.
        simulations
            The storms that the likelihood rests on: by default 60,000 for the matched one, and
            more for over 750 storms. The learned one takes 60,000, or twice that if the parts
            bring parameters to infer.
        reuse
            A folder with one file for each network and model. The first fit leaves there what it
            has learned, and fits with other seeds, priors, covariates or years go on from that.
            Their results then depend on the file, within Monte Carlo error.
        """
        sampling = Sampling(
            seed=seed, draws=draws, tune=tune, chains=chains, extend=extend, sampler=sampler,
            compute=compute or Compute(),
        )  # fmt: skip
        return self._fit(storms, sampling, simulations, reuse)

    def _fit(
        self, storms: xr.Dataset, sampling: Sampling, simulations: int | None = None,
        reuse: str | Path | None = None,
    ) -> StormFit:  # fmt: skip
        spec, seed = self._spec_for(storms), sampling.seed
        compute = sampling.compute
        observed, moving = Observed.of(storms, spec), spawn_seeds(seed, 2)[1]
        shelf = Shelf.of(reuse, spec, observed, simulations)

        def sample() -> xr.DataTree:
            if spec.typed:
                count = self._budget(observed, simulations)
                return sample_matched(spec, observed, count, shelf, sampling)
            chains = Chains(spec, sampling)
            if spec.likelihood == "simulated":
                search, learned = self._learn(observed, seed, simulations, shelf, compute)
                return sample_learned(search, learned, chains, moving)
            trace = chains.run(observed, None, self._gaussian_guess(observed), moving)
            return with_groups(chains.graph, trace, parameters=spec.units(), seed=seed)

        groups = {"storms": storms, "moments": observed.estimates.rename_axis("storm").to_xarray()}
        fit = StormFit.assemble(
            compute.stage("posterior", sample),
            groups,
            settings=spec.as_data(),
            units=spec.units(),
            seed=seed,
        )
        return fit.with_parts(*spec.components).with_predictions(compute)

    def prior_predictive(
        self,
        storms: xr.Dataset,
        count: int = 1000,
        *,
        seed: int = 0,
        compute: Compute | None = None,
    ) -> xr.Dataset:
        """`count` detected storms on the gauges of `storms`, each from a draw of the prior."""
        prior, simulation = spawn_seeds(seed, 2)
        spec = self._spec_for(storms)
        covariates = list(covariate_table(storms, spec.covariates))
        source = StormSource.of(spec, storms, draw_prior(spec, covariates, 1000, prior))
        return source.simulate(count, simulation, compute or Compute())

    def _spec_for(self, storms: xr.Dataset) -> Spec:
        """Storms with no dates have no season, which is an error only if it was asked for."""
        spec, dated = self._spec, "start" in getattr(storms, "variables", ())
        if dated or not spec.typed or "covariates" in self._changes:
            return spec
        return replace(spec, covariates=tuple(n for n in spec.covariates if n != "season"))

    def _budget(self, observed: Observed, simulations: int | None) -> int:
        if simulations is None and self._spec.typed:
            return usual_simulations(len(observed.summaries))
        if simulations is None:
            return Budget.of(self._spec).simulations
        if simulations < _LEAST_SIMULATIONS:
            raise InputError(
                f"simulations must be at least {_LEAST_SIMULATIONS}, not {simulations}."
            )
        return simulations

    def _gaussian_guess(self, observed: Observed) -> Approximation:
        return gaussian_guess(
            self._spec, observed, rough_prior(self._spec, list(observed.covariates))
        )

    def _learn(
        self, observed: Observed, seed: int, simulations: int | None, shelf: Shelf, compute: Compute
    ) -> tuple[Search, Learned]:
        simulations = self._budget(observed, simulations)
        search = Search(self._spec, observed, simulations, compute)

        def learn() -> xr.DataTree:
            kept = shelf.take()
            if kept is not None and (learned := search.adopt(Learned.from_tree(self._spec, kept))):
                return learned.to_tree()
            tree = search.learn(spawn_seeds(seed, 1)[0]).to_tree()
            shelf.put(tree)
            return tree

        tree = compute.stage("likelihood", learn)
        return search, Learned.from_tree(self._spec, tree)
