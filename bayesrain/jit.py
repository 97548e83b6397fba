"""The one way that kernels are compiled: cached on disk, and free to run in threads."""

from collections.abc import Callable
from functools import partial
from typing import cast

import numba
import numpy as np

# Reordering lets sums vectorise. NaN and infinity keep their meaning, as missing data needs.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
#: Inner loops are padded to multiples of this many 32-bit numbers, which the widest registers hold.
LANES = 16

# Kernels allocate scratch arrays on every call, which glibc hands back to the system and faults in
# again, at several times the cost of the arithmetic. It keeps blocks up to the size of the largest
# that it has freed (see M_MMAP_THRESHOLD in mallopt(3)), so free a large one. It is never touched.
np.empty(30 * 2**20, np.uint8)


def kernel[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Compile `function` with numba, keeping its signature for the type checker."""
    # No kernel is called from C, and a wrapper for that would only add to the time to compile.
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    jit = partial(numba.njit, function, fastmath=_FAST_MATH, **options)
    try:
        return cast(Callable[P, R], jit(cache=True))
    except RuntimeError:
        # numba has found no folder to write in, so each process compiles for itself.
        return cast(Callable[P, R], jit(cache=False))
