"""Priors as data: defaults, overlaid by the user's, and saved as plain dictionaries."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any, NoReturn

import numpy as np
from pymc_extras.prior import Prior

from bayesrain.errors import InputError, require_known

# A Prior, or its table in a model file: {"dist": "LogNormal", "mu": 0.7, "sigma": 0.5}.
type PriorLike = Prior | Mapping[str, Any]


def as_prior(name: str, value: PriorLike) -> Prior:
    """Return `value` as a Prior, or say what is wrong with it."""
    if isinstance(value, Prior):
        return value
    if not isinstance(value, Mapping) or "dist" not in value:
        raise InputError(
            f"The prior for {name!r} must be a pymc_extras Prior or a table such as "
            '{dist = "LogNormal", mu = 0.0, sigma = 1.0}.'
        )
    arguments = {key: item for key, item in value.items() if key != "dist"}
    try:
        if "kwargs" in arguments:
            return Prior.from_dict(dict(value))
        return Prior(value["dist"], **arguments)
    except Exception as error:  # pymc_extras raises several classes with no common base.
        raise InputError(f"The prior for {name!r} is not valid: {error}") from error


def overlay_priors(
    defaults: Mapping[str, PriorLike], overrides: Mapping[str, PriorLike] | None
) -> dict[str, Prior]:
    """Replace default priors by the user's. A name with no default is an error."""
    require_known(overrides or {}, defaults, "prior")
    merged = {**defaults, **(overrides or {})}
    return {name: as_prior(name, value) for name, value in merged.items()}


def priors_as_data(priors: Mapping[str, Prior]) -> dict[str, Any]:
    """Return priors in a form that JSON holds and `as_prior` reads back."""
    return {name: prior.to_dict() for name, prior in priors.items()}


def refuse_edit(*_: object, **__: object) -> NoReturn:
    """Stop an edit that a fit might not see, since a model works things out from its priors."""
    raise InputError(
        "A model's priors cannot be edited. Make a new model with priors={name: Prior(...)}."
    )


class _ReadOnlyDict(dict[str, Any]):
    __setitem__ = __delitem__ = __ior__ = refuse_edit
    update = setdefault = pop = popitem = clear = refuse_edit

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)

    def __deepcopy__(self, memo: dict[int, Any]) -> dict[str, Any]:
        return deepcopy(dict(self), memo)


class _ReadOnlyPrior(Prior):  # type: ignore[misc]
    """Its `deepcopy` is an ordinary Prior."""

    def __setattr__(self, name: str, value: object) -> None:
        if name in ("distribution", "parameters", "dims", "centered", "transform"):
            refuse_edit()
        super().__setattr__(name, value)


def read_only(values: Mapping[str, Any]) -> Mapping[str, Any]:
    """A copy of priors, or of a prior's parameters, that refuses every edit."""
    copies = {name: deepcopy(value) for name, value in values.items()}
    for value in copies.values():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
        elif isinstance(value, Prior):
            value.parameters = read_only(value.parameters)
            value.__class__ = _ReadOnlyPrior
    return _ReadOnlyDict(copies)
