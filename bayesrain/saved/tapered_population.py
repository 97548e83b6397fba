"""The population of the model "storm_types" in format 2, whose tails were tapered.

The logarithm of each feature of a storm is  centre + spread * asinh(taper * u) / taper,  with u
standard normal: the sinh-normal law (Rieck and Nedelman 1991). The centre moves with the storm's
type, covariates and depth. The formulas must never change.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import expit, logit, ndtr

from bayesrain.arrays import Floats, Ints
from bayesrain.storms.population.population import TYPES

# The powers of the features in a storm's cell density, which is their product over 2 pi.
_DENSITY_POWERS = {"storm_depth": 1, "decay_rate": 1, "cell_intensity": -1, "cell_radius": -2}
_REFERENCE_DEPTH = 5.0


@dataclass(frozen=True)
class TaperedPopulations:
    """Draws of such a population. `Populations` describes the methods."""

    names: tuple[str, ...]
    #: Each term's draws, chain after chain.
    terms: dict[str, Floats]
    type_names: tuple[str, ...] = TYPES

    @classmethod
    def of(cls, names: tuple[str, ...], draws: xr.Dataset) -> "TaperedPopulations":
        """From the posterior of a model whose parameters have these `names`."""
        own = {str(k): v for k, v in draws.items() if set(v.dims) <= {"chain", "draw", "covariate"}}
        arrays = {name: v.transpose("chain", "draw", ...).values for name, v in own.items()}
        return cls(names, {name: v.reshape(-1, *v.shape[2:]) for name, v in arrays.items()})

    @property
    def size(self) -> int:
        return len(self.terms["storm_depth"])

    @property
    def noise_size(self) -> int:
        return len(self.names) + 1

    def _effect(self, name: str, draws: Ints, covariates: Floats) -> Floats:
        if f"{name}_effect" not in self.terms:
            return np.zeros(len(draws))
        return np.asarray((self.terms[f"{name}_effect"][draws] * covariates).sum(axis=1))

    def types(self, draws: Ints, covariates: Floats, noise: Floats) -> Ints:
        share = "widespread_share"
        chance = expit(logit(self.terms[share][draws]) + self._effect(share, draws, covariates))
        return np.asarray(ndtr(noise[:, -1]) > 1 - chance, dtype=np.int64)

    def logs(self, draws: Ints, covariates: Floats, noise: Floats) -> Floats:
        side, logs = self.types(draws, covariates, noise) - 0.5, dict[str, Floats]()

        def term(name: str, role: str, otherwise: float) -> Floats:
            own = self.terms.get(f"{name}_{role}", self.terms.get(f"other_{role}"))
            return np.full(len(draws), otherwise) if own is None else own[draws]

        for name, u in zip(("storm_depth", *self.names[1:]), noise.T, strict=False):
            centre = np.log(self.terms[name][draws] * term(name, "contrast", 1) ** side)
            spread = term(name, "spread", 1) * term(name, "spread_contrast", 1) ** side
            taper = term(name, "taper", 1)
            logs[name] = centre + self._effect(name, draws, covariates)
            logs[name] += spread * np.arcsinh(taper * u) / taper
            deeper = logs["storm_depth"] - np.log(_REFERENCE_DEPTH)
            logs[name] += (term(name, "link", 0) + side * term(name, "link_contrast", 0)) * deeper
            logs[name] += term(name, "bend", 0) * np.maximum(deeper, 0) ** 2 / 2
        density = sum(power * logs[name] for name, power in _DENSITY_POWERS.items())
        return np.column_stack([density - np.log(2 * np.pi), *list(logs.values())[1:]])
