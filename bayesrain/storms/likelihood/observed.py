"""All that a fit reads from the storms, checked and computed once."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesrain.arrays import Floats
from bayesrain.errors import InputError
from bayesrain.storms.ensemble import positions, require_enough
from bayesrain.storms.estimate import estimate_moments
from bayesrain.storms.likelihood.summaries.summary import blurred, summarise
from bayesrain.storms.record.covariates import covariate_table
from bayesrain.storms.record.observe import Network
from bayesrain.storms.record.recorded import RecordedStorms
from bayesrain.storms.spec import DEFAULT_MODEL, Spec

# A likelihood of single storms starts from moment estimates, which need a correlation by distance.
_LEAST_PLACES = 5


def observed_summaries(storms: xr.Dataset, spec: Spec) -> Floats:
    """The (storm, summary) data of the likelihood."""
    return blurred(summarise(RecordedStorms.of(storms), spec.summaries), spec.summaries)


@dataclass(frozen=True)
class Observed:
    """The storms, with their summaries, covariates and moment estimates."""

    storms: xr.Dataset
    network: Network
    summaries: Floats
    covariates: pd.DataFrame
    #: The method of moments' five parameters for each storm.
    estimates: pd.DataFrame
    #: What each gauge catches of the rain, as a point estimate.
    factors: Floats

    @classmethod
    def of(cls, storms: xr.Dataset, spec: Spec) -> Self:
        """Read `storms` for the model `spec`."""
        if not isinstance(storms, xr.Dataset) or "depth" not in storms or "rain" not in storms:
            raise InputError("Give the storms that find_storms returns, not the record itself.")
        require_enough(storms)
        reporting = positions(storms)[np.isfinite(storms["depth"].values).any(axis=0)]
        if not spec.typed and (places := len(np.unique(reporting, axis=0))) < _LEAST_PLACES:
            raise InputError(
                f"Too few gauges: the model {spec.name!r} needs {_LEAST_PLACES} in different "
                f"places, and these storms have {places}. Use the default model, {DEFAULT_MODEL}."
            )
        catches = (part.catch(storms) for part in spec.components)
        return cls(
            storms,
            Network.of(storms),
            observed_summaries(storms, spec),
            covariate_table(storms, spec.covariates),
            estimate_moments(storms, spec.jacobs_case).per_storm,
            np.ones(storms.sizes["gauge"]) * math.prod(catches),
        )
