"""All that a fit reads from the storms, checked and computed once."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Self, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesrain.arrays import Floats
from bayesrain.errors import InputError
from bayesrain.storms.ensemble import positions, require_enough
from bayesrain.storms.estimate import estimate_moments
from bayesrain.storms.likelihood.summaries.summary import blurred, summarise
from bayesrain.storms.record.covariates import covariate_table
from bayesrain.storms.record.recorded import RecordedStorms
from bayesrain.storms.spec import Spec

#: With gauges in fewer places, one storm says too little of its own cells.
LEAST_PLACES = 5


@dataclass(frozen=True)
class Observed:
    """One network's storms, as a model `spec` sees them."""

    spec: Spec
    storms: xr.Dataset

    def __post_init__(self) -> None:
        if not isinstance(self.storms, xr.Dataset) or not {"depth", "rain"} <= set(self.storms):
            raise InputError("Give the storms that find_storms returns, not the record itself.")

    @cached_property
    def recorded(self) -> RecordedStorms:
        """Their rain, as simulated storms are laid out too."""
        return RecordedStorms.of(self.storms)

    @cached_property
    def summaries(self) -> xr.DataArray:
        """The (storm, summary) data of the likelihood."""
        own = self.spec.summaries
        coords = {"storm": self.storms["storm"].values, "summary": self.spec.summary_names}
        note = (
            "Blurred: the record's summaries plus Gaussian noise, whose standard deviation is blur."
        )
        table = xr.DataArray(blurred(summarise(self.recorded, own), own), coords)
        return table.assign_coords(blur=("summary", [each.blur for each in own])).assign_attrs(
            description=note
        )

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """The method of moments' five parameters for each storm."""
        return estimate_moments(self.storms, self.spec.jacobs_case).per_storm

    @property
    def catches(self) -> Floats:
        """What each gauge catches of the rain, as the parts estimate it."""
        catches = (part.catch(self.storms) for part in self.spec.components)
        return np.asarray(np.ones(self.storms.sizes["gauge"]) * math.prod(catches))

    @property
    def places(self) -> int:
        """The number of different places from which gauges report."""
        reporting = np.isfinite(self.storms["depth"].values).any(axis=0)
        return len(np.unique(positions(self.storms)[reporting], axis=0))


@dataclass(frozen=True)
class Records:
    """The networks of one fit. Their storms follow one another along one axis."""

    networks: tuple[Observed, ...]
    #: Empty, unless the networks were given by name.
    names: tuple[str, ...]

    @classmethod
    def of(cls, spec: Spec, storms: xr.Dataset | Mapping[str, xr.Dataset]) -> Self:
        """From one network's storms, or from several by name."""
        if isinstance(storms, xr.Dataset) or not isinstance(storms, Mapping):
            return cls((Observed(spec, storms),), ())
        if len(storms) < 2 or not all(isinstance(name, str) and name for name in storms):
            raise InputError("Give two networks or more by name, or one network's storms alone.")
        if spec.network_parameters:
            raise InputError("A part with parameters of the gauges serves one network at a time.")
        named = cast("Mapping[str, xr.Dataset]", storms)
        return cls(tuple(Observed(spec, each) for each in named.values()), tuple(named))

    def require_enough(self) -> None:
        """Refuse records that cannot support a fit."""
        for network in self.networks:
            require_enough(network.storms)

    @property
    def slices(self) -> list[slice]:
        """Where each network's storms lie."""
        ends = accumulate((each.storms.sizes["storm"] for each in self.networks), initial=0)
        return [slice(*pair) for pair in pairwise(ends)]

    @cached_property
    def storms(self) -> xr.Dataset:
        """The storms. Of several networks: the `network`, and what all have one of per storm."""
        every = [each.storms for each in self.networks]
        if not self.names:
            return every[0]
        own = [{n for n, v in each.variables.items() if v.dims == ("storm",)} for each in every]
        common = sorted(map(str, set.intersection(*own) - {"storm"}))
        columns = {n: np.concatenate([each[n].values for each in every]) for n in common}
        columns["network"] = np.repeat(self.names, [each.sizes["storm"] for each in every])
        labels = {"storm": np.arange(len(columns["network"]))}
        return xr.Dataset({name: ("storm", values) for name, values in columns.items()}, labels)

    def covariates(self, names: Sequence[str]) -> pd.DataFrame:
        """One centred row per storm. Networks each have a level, and a season, of their own."""
        if not self.names:
            return covariate_table(self.storms, names)
        table = covariate_table(self.storms, [n for n in names if n not in ("season", "network")])
        for name, network, rows in zip(self.names, self.networks, self.slices, strict=True):
            season = covariate_table(network.storms, ["season"] * ("season" in names))
            season = season.add_suffix(f"_{name}").set_axis(table.index[rows])
            table = table.join(season).fillna(0.0)
        for name in self.names[1:]:
            table[f"network_{name}"] = 1.0 * (self.storms["network"].values == name)
        return table - table.mean()
