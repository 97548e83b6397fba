"""What a storm model is: its parts, what varies and its priors. Named ones live in `models/`."""

import math
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any, Self

from pymc_extras.prior import Prior

from bayesrain.arrays import Tensor
from bayesrain.cells.parts import PARTS
from bayesrain.cells.parts.part import CORE, Parameter, Part, Values, log_normal
from bayesrain.errors import InputError, require_known
from bayesrain.inference.priors import PriorLike, as_prior, priors_as_data
from bayesrain.storms import components
from bayesrain.storms.likelihood.summaries.summary import Summary

DEFAULT_MODEL = "storm_types"
LIKELIHOODS = ("simulated", "matched")
DENSITY = "cell_density"
#: Gauges see a storm's depth far more sharply than its density of cells, so a model may describe
#: how that varies instead.
DEPTH = Parameter(
    "storm_depth", "mm", "a storm's mean depth before any limit on the rain", log_normal(3, 0.8)
)
_LISTS = ("varying", "correlated", "covariates")
_SETTINGS = ("parts", "summaries", *_LISTS, "types", "by_depth", "likelihood", "fixed", "priors")
_CORE_NAMES = [parameter.name for parameter in CORE]
_SPREAD_PRIOR = {"dist": "Gamma", "alpha": 2.0, "beta": 3.0}
_EFFECT_PRIOR = {"dist": "Normal", "mu": 0.0, "sigma": 0.7}
_SHARE_PRIOR = {"dist": "LogitNormal", "mu": 0.0, "sigma": 1.0}
_CORRELATION_PRIOR = {"dist": "LKJCorr", "eta": 2.0}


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
        require_known(settings, _SETTINGS, "setting")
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
        if name in _CORE_NAMES:
            raise InputError(f"{name} cannot be fixed: only the parts' parameters can.")
    return {name: float(value) for name, value in values.items()}


def _changed(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply changes, and drop from the lists that they leave alone what no longer exists."""
    settings = {**base, **changes}
    old, new = (set(components.parameters_of(components.parts_of(s))) for s in (base, settings))
    gone = old - new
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
    # Covariates add to the model's own, so that asking for one does not lose the season.
    if added := _names("covariates", changes.get("covariates", [])):
        settings["covariates"] = [*base.get("covariates", []), *added]
    return settings


def _wider_names(name: str) -> list[str]:
    """The names under which the prior of a variable may be given, its own first."""
    return [name, name.partition("[")[0], *["effect"] * name.endswith("_effect")]


def _chosen_priors(
    defaults: Mapping[str, PriorLike], *given: Mapping[str, PriorLike]
) -> dict[str, Prior]:
    """For each variable, the most particular prior in the first table that has one."""
    found = {}
    for name, default in defaults.items():
        offers = (table[key] for table in given for key in _wider_names(name) if key in table)
        found[name] = as_prior(name, next(offers, default))
    return found


@dataclass(frozen=True, eq=False)
class Spec:
    """Checked settings. `names` lists the inferred parameters, the varying ones first."""

    name: str
    #: The parts as objects, in the order in which they act.
    components: tuple[Part, ...]
    summaries: tuple[Summary, ...]
    names: tuple[str, ...]
    varying: tuple[str, ...]
    correlated: tuple[str, ...]
    covariates: tuple[str, ...]
    fixed: dict[str, float]
    #: The name of each type of storm, of which there are one or two.
    types: tuple[str, ...]
    #: Whether the storms' depth is described in place of their density of cells.
    by_depth: bool
    #: None leaves the choice to the record.
    likelihood: str | None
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
        parts = components.parts_of(settings)
        varying, correlated, covariates = (_names(k, settings.get(k, [])) for k in _LISTS)
        types = _names("types", settings.get("types", ["all"]))
        if len(types) not in (1, 2):
            raise InputError("A model has one type or two. For more, give fit a population.")
        if likelihood := settings.get("likelihood"):
            require_known([likelihood], LIKELIHOODS, "likelihood")
        parameters = components.parameters_of(parts)
        present = list(parameters)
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

        correlated = tuple(n for n in present if n in correlated) if len(correlated) > 1 else ()
        varying = (*correlated, *(n for n in present if n in varying and n not in correlated))
        names = (*varying, *(name for name in present if name not in varying))
        by_depth = bool(settings.get("by_depth")) and DENSITY in varying
        lists = parts, components.summaries_of(settings, parts), names, varying, correlated
        spec = cls(settings["name"], *lists, covariates, fixed, types, by_depth, likelihood, {})
        return spec._with_priors(settings.get("priors", {}), overrides or {})

    def _default_priors(self, medians: Sequence[str]) -> dict[str, PriorLike]:
        known, varying = self.parameters | {DEPTH.name: DEPTH}, self.described[: len(self.varying)]
        kinds = [f"[{kind}]" for kind in self.types] if self.share else [""]
        priors: dict[str, PriorLike] = {}
        for place, name in enumerate(medians):
            priors |= {
                name + end: known[name].prior for end in kinds * (place < len(varying)) or [""]
            }
        priors |= {f"{name}_spread{end}": _SPREAD_PRIOR for name in varying for end in kinds}
        if self.share:
            priors[self.share] = _SHARE_PRIOR
        if self.correlated:
            priors["correlation"] = _CORRELATION_PRIOR
        # Networks have effects too, so a model with no covariates still has these.
        priors |= {f"{n}_effect": _EFFECT_PRIOR for n in (*varying, self.share) if n}
        return priors | {own.name: own.prior for own in self.network_parameters}

    def _with_priors(
        self, own: Mapping[str, PriorLike], overrides: Mapping[str, PriorLike]
    ) -> Self:
        # A prior on the density of cells takes the place of that on the depth.
        by_density = any(key.partition("[")[0] == DENSITY for key in (*own, *overrides))
        defaults = self._default_priors(self.names if by_density else self.described)
        require_known(overrides, {key for name in defaults for key in _wider_names(name)}, "prior")
        # A file may hold priors for what an argument has since switched off.
        parts = [*PARTS.values(), *self.components]
        every = [
            *CORE,
            DEPTH,
            *(p for part in parts for p in (*part.parameters, *part.network_parameters)),
        ]
        stems = [*(each.name for each in every), f"{self.types[-1]}_share"]
        possible = [stem + role for stem in stems for role in ("", "_spread", "_effect")]
        possible += [f"{name}[{kind}]" for name in possible for kind in self.types]
        require_known(own, [*possible, "correlation", "effect"], "prior")
        priors = _chosen_priors(defaults, overrides, own)
        if self.correlated and priors["correlation"].distribution != "LKJCorr":
            raise InputError('The prior for "correlation" must be LKJCorr, with a value for eta.')
        return replace(self, priors=priors)

    def __repr__(self) -> str:
        return f"<Spec {self.name!r}: varying={list(self.varying)}, parts={list(self.parts)}>"

    @property
    def parts(self) -> tuple[str, ...]:
        """The names of the parts."""
        return tuple(part.name for part in self.components)

    @property
    def summary_names(self) -> list[str]:
        """The names of the summaries."""
        return [summary.name for summary in self.summaries]

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Every parameter of a storm, inferred or fixed."""
        return components.parameters_of(self.components)

    @property
    def network_parameters(self) -> list[Parameter]:
        """The parts' parameters of the gauges."""
        return [own for part in self.components for own in part.network_parameters]

    @property
    def described(self) -> list[str]:
        """What has a spread, effects and correlations, in the place of each of `names`."""
        return [DEPTH.name if self.by_depth and name == DENSITY else name for name in self.names]

    @property
    def with_medians(self) -> list[str]:
        """What has a prior for its median, in the place of each of `names`."""
        by_density = any(key.partition("[")[0] == DENSITY for key in self.priors)
        return list(self.names) if by_density else self.described

    @property
    def share(self) -> str:
        """The name of the share of the second type, if there is one."""
        return f"{self.types[1]}_share" if len(self.types) > 1 else ""

    @property
    def has_own_code(self) -> bool:
        """Whether a part or a summary is the user's."""
        return bool(components.own_as_data(self.components, self.summaries))

    def values(self, inferred: Tensor) -> dict[str, Tensor]:
        """What a storm's cells have, by name, given values of `names` along a first axis."""
        values = {name: inferred[i] for i, name in enumerate(self.names)} | self.fixed
        for part in self.components:
            values |= part.adjust(values)
        return values

    def cell_arguments(self, values: Values) -> dict[str, Tensor]:
        """The keywords of `StormCells` that such `values` stand for."""
        arguments = {name: values[name] for name in _CORE_NAMES}
        for part in self.components:
            arguments |= part.moments(values)
        return arguments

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
        names = self.described[: len(self.correlated)]
        return [f"{a}:{b}" for i, b in enumerate(names) for a in names[:i]]

    def as_data(self) -> dict[str, Any]:
        """Settings that JSON holds and `Spec.of` reads back."""
        lists = {key: list(getattr(self, key)) for key in ("parts", "types", *_LISTS)}
        tables = {"fixed": dict(self.fixed), "priors": priors_as_data(self.priors)}
        own = components.own_as_data(self.components, self.summaries)
        settings = {"name": self.name, **lists, "likelihood": self.likelihood, **tables}
        return settings | {"summaries": self.summary_names, "by_depth": self.by_depth} | own
