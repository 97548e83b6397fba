"""Chains whose length is planned from a pilot run.

Chains that stop as soon as their diagnostics pass flatter those diagnostics. Here the pilot is
thrown away, and the one run that follows is kept whatever it shows.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

from bayesrain.arrays import Floats
from bayesrain.inference.diagnostics import MAX_DIVERGENT_SHARE, MIN_ESS, scalar_draws
from bayesrain.inference.prepared import PreparedModel
from bayesrain.inference.sample import Sampling, nuts_record
from bayesrain.inference.seeds import spawn_seeds

PILOT_DRAWS, LEAST_DRAWS, MOST_DRAWS = 200, 500, 8000
# R-hat is about 1 + 4 / ESS for four chains, so at the least ESS it would fail half the time.
_PLANNED_ESS = 2 * MIN_ESS
# The standard error of the logarithm of an ESS is about this over its root.
_ESS_ERROR = 4
_CAUTIOUS_ACCEPT = 0.9


def least_ess(posterior: xr.Dataset, names: Iterable[str]) -> float:
    """The least ESS of the variables and of their distances from the median: R-hat judges both."""
    sizes = [
        float(array_stats.ess(values, method="bulk"))
        for name in names
        for _, draws in scalar_draws(posterior[name])
        for values in (draws, abs(draws - np.median(draws)))
        if np.ptp(values) > 0
    ]
    return min(sizes, default=0.0)


class Plan(NamedTuple):
    """The draws of each chain, of which one in `thin` is kept, and the options of NUTS."""

    draws: int
    thin: int
    nuts: dict[str, Any]

    @classmethod
    def of(cls, pilot: xr.DataTree, names: Iterable[str], nuts: Mapping[str, Any]) -> Self:
        """What the named variables call for, given a `pilot` that ran with the options `nuts`."""
        posterior = pilot.children["posterior"].to_dataset()
        ess = max(least_ess(posterior, names), 1)
        # The less a pilot is worth, the more likely it is to have missed something slow.
        needed = posterior.sizes["draw"] * _PLANNED_ESS / ess * math.exp(_ESS_ERROR / ess**0.5)
        draws = min(max(math.ceil(needed), LEAST_DRAWS), MOST_DRAWS)
        # A long chain is long because its neighbours are alike, so little is lost between them.
        thin, nuts = draws // LEAST_DRAWS, dict(nuts)
        if pilot["sample_stats"]["diverging"].mean() >= MAX_DIVERGENT_SHARE / 2:
            nuts["target_accept"] = max(nuts.get("target_accept", 0), _CAUTIOUS_ACCEPT)
        return cls(thin * math.ceil(draws / thin), thin, nuts)


@dataclass(frozen=True)
class Pilot:
    """The first run of the chains. Where the caller has fixed their length, it is the only one."""

    trace: xr.DataTree
    _model: PreparedModel
    _ends: list[Floats]
    _sampling: Sampling
    _options: dict[str, Any]
    _seed: int

    @classmethod
    def run(
        cls, model: PreparedModel, sampling: Sampling, seed: int, *, tune: int, **nuts: Any
    ) -> Self:
        """Start chains about the centre of `model`. `tune` serves unless `sampling` gives one."""
        starting, first, second = spawn_seeds(seed, 3)
        tune = sampling.tune or min(tune, sampling.draws or tune)
        trace, ends = model.sample(
            model.starts(sampling.chains, starting),
            seed=first,
            compute=sampling.compute,
            draws=sampling.draws or PILOT_DRAWS,
            tune=tune,
            label="Sampling" if sampling.draws else "Sampling a pilot",
            **nuts,
        )
        trace.children["sample_stats"].attrs.update(nuts_record(tune, nuts))
        return cls(trace, model, ends, sampling, {"tune": tune, **nuts}, second)

    def finish(self, names: Iterable[str]) -> xr.DataTree:
        """The trace to keep: long enough, by the pilot's account, for the named variables."""
        if self._sampling.draws:
            return self.trace
        draws, thin, options = Plan.of(self.trace, names, self._options)
        trace, _ = self._model.sample(
            self._ends,
            seed=self._seed,
            compute=self._sampling.compute,
            draws=draws,
            thin=thin,
            label=f"Sampling {draws:,} draws a chain",
            **options,
        )
        # nutpie cannot take up a run where it ended, so the chains warmed up twice.
        record = nuts_record(2 * options["tune"], options)
        record |= {"rounds": 2, "discarded_draws": PILOT_DRAWS, "thinning": thin}
        trace.children["sample_stats"].attrs.update(record)
        return trace
