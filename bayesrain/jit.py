"""The one way that kernels are compiled: cached on disk, and free to run in threads."""

from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any, cast

import numba
from numba.core.dispatcher import Dispatcher

# Reordering lets sums vectorise. NaN and infinity keep their meaning, as missing data needs.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
#: Inner loops are padded to multiples of this many 32-bit numbers, which the widest registers hold.
LANES = 16


def _stamps_of_imports(function: Callable[..., Any]) -> list[object]:
    """The cache stamps of the kernels that a function's module has taken from other files."""
    values = list(function.__globals__.values())
    for module in [value for value in values if isinstance(value, ModuleType)]:
        values += vars(module).values() if module.__name__.startswith("bayesrain.") else ()
    kernels = [value for value in values if isinstance(value, Dispatcher)]
    foreign = {each.__module__: each for each in kernels if each.__module__ != function.__module__}
    return [getattr(each, "stamp", None) for each in foreign.values()]


def kernel[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Compile `function` with numba, keeping its signature for the type checker."""
    # No kernel is called from C, and a wrapper for that would only add to the time to compile.
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    jit = partial(numba.njit, function, fastmath=_FAST_MATH, **options)
    try:
        compiled = jit(cache=True)
    except RuntimeError:
        # numba has found no folder to write in, so each process compiles for itself.
        return cast(Callable[P, R], jit(cache=False))
    # numba notices a change to the kernel's own file, but not to those of the kernels it calls.
    index = compiled._cache._cache_file
    compiled.stamp = index._source_stamp = index._source_stamp, _stamps_of_imports(function)
    return cast(Callable[P, R], compiled)
