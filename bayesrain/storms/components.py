"""A model's parts and summaries: from names or the user's own objects, and back to plain data.

A saved fit holds no code. It describes the user's own, which load as stand-ins: enough for
summaries, checks and reports, but not to simulate.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NoReturn

from bayesrain.cells.parts import PARTS
from bayesrain.cells.parts.part import CORE, Parameter, Part, Values, log_normal
from bayesrain.errors import InputError, require_known
from bayesrain.storms.likelihood.summaries import SUMMARIES
from bayesrain.storms.likelihood.summaries.standard import STANDARD
from bayesrain.storms.likelihood.summaries.summary import Summary


def _lacks_code(name: str, *_: object) -> NoReturn:
    raise InputError(
        f"This fit uses {name!r}, whose code is yours and is not in its file. "
        "Hand the part back in Python, with load(path).with_parts(YourPart())."
    )


class _StandIn(Part):
    def __init__(self, name: str, saved: Mapping[str, Any]) -> None:
        self.name, self.adds = name, saved["adds"]
        # The priors that count are among the fit's settings.
        self.parameters, self.network_parameters = (
            [Parameter(own, unit, words, log_normal(1, 1)) for own, unit, words in saved[key]]
            for key in ("parameters", "network_parameters")
        )

    def adjust(self, values: Values) -> Values:
        _lacks_code(self.name)


def _resolved[T: (Part, Summary)](
    setting: str, given: Any, kind: type[T], known: Mapping[str, T]
) -> list[T]:
    word = kind.__name__
    usable = isinstance(given, list | tuple | set) and all(
        isinstance(item, str) or (isinstance(item, kind) and hasattr(item, "name"))
        for item in given
    )
    if not usable:
        raise InputError(
            f"{setting} must be a list of names, or of {word} objects that have one, not {given!r}."
        )
    require_known([item for item in given if isinstance(item, str)], known, word.lower())
    found: dict[str, T] = {}
    for item in sorted(given, key=str) if isinstance(given, set) else given:
        each = known[item] if isinstance(item, str) else item
        if found.setdefault(each.name, each) is not each:
            raise InputError(f"Two {setting} are named {each.name!r}. Give yours another name.")
    return list(found.values())


def parts_of(settings: Mapping[str, Any]) -> tuple[Part, ...]:
    """The parts, in the order in which they act."""
    saved = {name: _StandIn(name, own) for name, own in settings.get("own_parts", {}).items()}
    return tuple(_resolved("parts", settings.get("parts", []), Part, {**PARTS, **saved}))


def parameters_of(parts: Sequence[Part]) -> dict[str, Parameter]:
    """A storm's parameters, by name: the basic ones, the built-in parts' and then the user's."""
    order = {name: place for place, name in enumerate(PARTS)}
    parts = sorted(parts, key=lambda part: order.get(part.name, len(order)))
    parameters = [*CORE, *(parameter for part in parts for parameter in part.parameters)]
    name, count = Counter(parameter.name for parameter in parameters).most_common(1)[0]
    if count > 1:
        raise InputError(f"Two parameters are named {name!r}. Give yours another name.")
    return {parameter.name: parameter for parameter in parameters}


def summaries_of(settings: Mapping[str, Any], parts: Sequence[Part]) -> tuple[Summary, ...]:
    """The standard summaries, and then by name any that the settings or the parts ask for."""
    saved = {
        name: Summary(name, partial(_lacks_code, name), blur)
        for name, blur in settings.get("own_summaries", {}).items()
    }
    known = {**SUMMARIES, **saved}
    asked = _resolved("summaries", settings.get("summaries", []), Summary, known)
    # A saved fit lists all its summaries, those that its parts brought included.
    brought = [s for part in parts for s in part.summaries if getattr(s, "name", s) not in saved]
    every = _resolved("summaries", [*STANDARD, *asked, *brought], Summary, known)
    return (*STANDARD, *sorted(every[len(STANDARD) :], key=lambda summary: summary.name))


def own_as_data(parts: Sequence[Part], summaries: Sequence[Summary]) -> dict[str, Any]:
    """The settings that describe the user's own, if there are any."""

    def words(parameters: Sequence[Parameter]) -> list[list[str]]:
        return [[p.name, p.unit, p.meaning] for p in parameters]

    own_parts = {
        part.name: {
            "adds": part.adds,
            "parameters": words(part.parameters),
            "network_parameters": words(part.network_parameters),
        }
        for part in parts
        if type(part) is not type(PARTS.get(part.name))
    }
    own_summaries = {s.name: s.blur for s in summaries if s is not SUMMARIES.get(s.name)}
    own = {"own_parts": own_parts, "own_summaries": own_summaries}
    return {key: value for key, value in own.items() if value}
