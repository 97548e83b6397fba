"""One key for all that a piece of work rests on: the values that it can reach, and the code."""

import hashlib
import pickle
import site
import sys
from functools import cache, cached_property
from importlib.metadata import distributions
from pathlib import Path
from types import FunctionType, ModuleType, SimpleNamespace

import xarray as xr

_PACKAGE = Path(__file__).parent


@cache
def _code() -> bytes:
    """This package's files, and the version of everything that is installed."""
    files = sorted(path for path in _PACKAGE.rglob("*") if path.suffix in (".py", ".toml"))
    versions = sorted(f"{each.name} {each.version}" for each in distributions())
    content = [*map(Path.read_bytes, files), *map(str.encode, [sys.version, *versions])]
    return hashlib.sha256(b"\0".join(content)).digest()


@cache
def _is_versioned(module: str) -> bool:
    """Whether `_code` changes when this module does."""
    if module.partition(".")[0] in ("bayesrain", *sys.stdlib_module_names):
        return True
    file = Path(getattr(sys.modules.get(module), "__file__", None) or "")
    return any(map(file.is_relative_to, [*site.getsitepackages(), site.getusersitepackages()]))


def _cached_properties(kind: type) -> set[str]:
    return {name for name in dir(kind) if isinstance(getattr(kind, name, None), cached_property)}


class _Describer(pickle.Pickler):
    """Pickles equal work to equal bytes, in any process."""

    def persistent_id(self, value: object) -> object:
        """What stands for `value`, or None for its own pickle."""
        value = getattr(value, "py_func", value) if callable(value) else value
        if isinstance(value, FunctionType | type) and not _is_versioned(value.__module__):
            raise pickle.PicklingError(f"{value} may change under one name.")
        if isinstance(value, FunctionType):
            held = [cell.cell_contents for cell in value.__closure__ or ()]
            place = value.__module__, value.__qualname__, value.__code__.co_firstlineno
            return place, held, value.__defaults__, value.__kwdefaults__
        if isinstance(value, ModuleType):
            return value.__name__
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, xr.DataTree):
            return value.to_dict()
        if isinstance(value, xr.Dataset | xr.DataArray):
            return value.to_dict(data="array")
        kind = type(value)
        if getattr(kind, "changes_no_result", False):
            return kind.__name__
        if kind.__module__.startswith("bayesrain.") and (derived := _cached_properties(kind)):
            return kind, {name: own for name, own in vars(value).items() if name not in derived}
        return None


def fingerprint(work: object) -> str | None:
    """A key that differs whenever the result of `work` might.

    A function stands for every value in its closure, so no input can be forgotten. There is no key
    for work that reaches the user's own code, or anything that cannot be pickled.
    """
    digest = hashlib.sha256(_code())
    describer = _Describer(SimpleNamespace(write=digest.update), protocol=4)
    # With no memo, the bytes do not depend on which equal values are one object.
    describer.fast = True
    try:
        describer.dump(work)
    except (pickle.PicklingError, AttributeError, TypeError, ValueError, RecursionError):
        return None
    return digest.hexdigest()[:32]
