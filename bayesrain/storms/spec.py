"""What a storm model is: its parts, what varies and its priors. Named ones live in `models/`."""

import math
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any, Self

from pymc_extras.prior import Prior

from bayesrain.arrays import Tensor
from bayesrain.errors import InputError, require_known
from bayesrain.inference.priors import PriorLike, overlay_priors, priors_as_data
from bayesrain.storms.parameters import CORE, PARAMETERS, PARTS, saturated_intensity

DEFAULT_MODEL = "sweeping_clusters"
LIKELIHOODS = ("simulated", "gaussian")
_LISTS = ("parts", "varying", "correlated", "covariates")
_NOT_GAUSSIAN = {"motion", "gauge_factors", "saturation"}
_SPREAD_PRIOR = {"dist": "Gamma", "alpha": 2.0, "beta": 3.0}
_OTHER_PRIORS: dict[str, dict[str, Any]] = {
    "correlation": {"dist": "LKJCorr", "eta": 2.0},
    "effect": {"dist": "Normal", "mu": 0.0, "sigma": 0.7},
    "gauge_factor_spread": {"dist": "HalfNormal", "sigma": 0.2},
}


def named_models() -> dict[str, Path]:
    """The model files that ship with the package."""
    package = Path(__file__).parents[1]
    # A wheel holds the folder inside the package; a checkout, beside it.
    folder = package / "models" if (package / "models").is_dir() else package.parent / "models"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def read_model(model: str | Path) -> dict[str, Any]:
    """The settings in a named model or a TOML file."""
    path = named_models().get(str(model), Path(model))
    if not path.is_file():
        if path.suffix or len(path.parts) > 1:
            raise InputError(f"{path}: no such model file.")
        require_known([str(model)], named_models(), "model")
    try:
        settings = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        require_known(settings, (*_LISTS, "likelihood", "fixed", "priors"), "setting")
    except ValueError as error:
        raise InputError(f"{path} is not a valid model file: {error}") from error
    if not isinstance(settings.get("priors", {}), dict):
        raise InputError(f"{path}: priors must be a table, under [priors].")
    return {"name": path.stem, **settings}


def _names(setting: str, value: Any) -> tuple[str, ...]:
    if not isinstance(value, list | tuple | set) or not all(isinstance(v, str) for v in value):
        raise InputError(f"{setting} must be a list of names, not {value!r}.")
    return tuple(dict.fromkeys(sorted(value) if isinstance(value, set) else value))


def _fixed(values: Any) -> dict[str, float]:
    if not isinstance(values, Mapping):
        raise InputError(f"fixed must be a table of parameters and their values, not {values!r}.")
    for name, value in values.items():
        if isinstance(value, bool) or not (isinstance(value, Real) and 0 < float(value) < math.inf):
            raise InputError(f"The fixed value of {name} must be a positive number, not {value!r}.")
        if name in CORE:
            raise InputError(f"{name} cannot be fixed: only the parts' parameters can.")
    return {name: float(value) for name, value in values.items()}


def _changed(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply changes, and drop from the lists that they leave alone what no longer exists."""
    settings = {**base, **changes}
    old, new = (_names("parts", s.get("parts", [])) for s in (base, settings))
    gone = {name for part in old if part not in new for name in PARTS.get(part, ())}
    if "varying" not in changes:
        settings["varying"] = [
            n for n in _names("varying", base.get("varying", [])) if n not in gone
        ]
        settings["varying"] = [n for n in settings["varying"] if n not in changes.get("fixed", ())]
    if "fixed" not in changes:
        freed = {*gone, *_names("varying", changes.get("varying", []))}
        settings["fixed"] = {
            n: value for n, value in _fixed(base.get("fixed", {})).items() if n not in freed
        }
    if "correlated" not in changes and changes:
        correlated = _names("correlated", base.get("correlated", []))
        settings["correlated"] = [n for n in correlated if n in settings["varying"]]
    return settings


@dataclass(frozen=True)
class Spec:
    """Checked settings. `names` lists the inferred parameters, the varying ones first."""

    name: str
    parts: tuple[str, ...]
    names: tuple[str, ...]
    varying: tuple[str, ...]
    correlated: tuple[str, ...]
    covariates: tuple[str, ...]
    fixed: dict[str, float]
    likelihood: str
    priors: dict[str, Prior]

    @classmethod
    def of(
        cls,
        base: Mapping[str, Any],
        changes: Mapping[str, Any] | None = None,
        overrides: Mapping[str, PriorLike] | None = None,
    ) -> Self:
        """Check the settings `base` after `changes`, and lay `overrides` over their priors."""
        settings = _changed(base, changes or {})
        parts, varying, correlated, covariates = (_names(k, settings.get(k, [])) for k in _LISTS)
        likelihood = settings.get("likelihood", LIKELIHOODS[0])
        require_known(parts, PARTS, "part")
        require_known([likelihood], LIKELIHOODS, "likelihood")
        brought = {name for part in parts for name in PARTS[part]}
        present = [name for name in PARAMETERS if name in CORE or name in brought]
        fixed = _fixed(settings["fixed"])
        require_known([*varying, *correlated, *fixed], present, "parameter")
        if both := [name for name in varying if name in fixed]:
            raise InputError(f"{both[0]} cannot be both fixed and varying.")
        # A prior asks for the parameter to be inferred.
        fixed = {name: value for name, value in fixed.items() if name not in (overrides or {})}
        present = [name for name in present if name not in fixed]
        if not varying:
            raise InputError("At least one parameter must vary between storms.")
        if shared := [name for name in correlated if name not in varying]:
            raise InputError(f"{shared[0]} is correlated, so it must also be listed as varying.")
        if likelihood == "gaussian" and (refused := _NOT_GAUSSIAN & set(parts)):
            raise InputError(
                f"The Gaussian likelihood cannot fit the part {min(refused)!r}. "
                "Choose a model without it, such as poisson."
            )

        correlated = tuple(n for n in present if n in correlated) if len(correlated) > 1 else ()
        varying = (*correlated, *(n for n in present if n in varying and n not in correlated))
        names = (*varying, *(name for name in present if name not in varying))
        used = {
            "correlation": bool(correlated),
            "effect": bool(covariates),
            "gauge_factor_spread": "gauge_factors" in parts,
        }
        defaults = {name: PARAMETERS[name].prior for name in names}
        defaults |= {f"{name}_spread": _SPREAD_PRIOR for name in varying}
        defaults |= {name: prior for name, prior in _OTHER_PRIORS.items() if used[name]}
        # A file may hold priors for parameters that an argument has since switched off.
        own = settings.get("priors", {})
        require_known(own, [*PARAMETERS, *(f"{n}_spread" for n in PARAMETERS), *used], "prior")
        defaults |= {name: prior for name, prior in own.items() if name in defaults}
        priors = overlay_priors(defaults, overrides)
        if correlated and priors["correlation"].distribution != "LKJCorr":
            raise InputError('The prior for "correlation" must be LKJCorr, with a value for eta.')
        lists = (parts, names, varying, correlated, covariates)
        return cls(settings["name"], *lists, fixed, likelihood, priors)

    def values(self, inferred: Tensor) -> dict[str, Tensor]:
        """What a storm's cells have, by name, given values of `names` along a first axis."""
        values = {name: inferred[i] for i, name in enumerate(self.names)} | self.fixed
        values["cell_intensity"] = saturated_intensity(values)
        values.pop("saturation_mean", None)
        return values

    @property
    def shared(self) -> tuple[str, ...]:
        """The parameters that all storms have in common."""
        return self.names[len(self.varying) :]

    @property
    def jacobs_case(self) -> tuple[str, ...]:
        """What the method of moments lets vary. In each of its cases the intensity does."""
        return (
            "cell_intensity",
            *(n for n in ("cell_density", "cell_radius") if n in self.varying),
        )

    @property
    def pairs(self) -> Sequence[str]:
        """Labels of the correlations, by rows of the lower triangle."""
        return [f"{a}:{b}" for i, b in enumerate(self.correlated) for a in self.correlated[:i]]

    def as_data(self) -> dict[str, Any]:
        """Settings that JSON holds and `Spec.of` reads back."""
        lists = {key: list(getattr(self, key)) for key in _LISTS}
        tables = {"fixed": dict(self.fixed), "priors": priors_as_data(self.priors)}
        return {"name": self.name, **lists, "likelihood": self.likelihood, **tables}

    def units(self) -> dict[str, str]:
        """The population parameters in the order of the summary, with their units."""
        ordered = [name for name in PARAMETERS if name in self.names]
        units = {name: PARAMETERS[name].unit for name in ordered}
        for suffix in ("spread", "effect") if self.covariates else ("spread",):
            units |= {f"{name}_{suffix}": "1" for name in ordered if name in self.varying}
        extras = ("correlation", "gauge_factor_spread")
        return units | {name: "1" for name in extras if name in self.priors}
