"""Draws for each storm, kept to the digits that mean something, so that files compress."""

import numpy as np
import xarray as xr

# Rounding then adds at most 1 / (12 × 32²) to a variance, or 0.008%.
_STEPS_PER_SD = 32


def rounded(draws: xr.DataArray) -> xr.DataArray:
    """Round each element to a power of two, at most 1/32 of its standard deviation over draws."""
    with np.errstate(all="ignore"):
        spread = draws.values.std(axis=(0, 1), dtype=float)
        step = np.exp2(np.floor(np.log2(spread / _STEPS_PER_SD))).astype(np.float32)
        values = draws.values.astype(np.float32)
        coarse = np.round(values / step) * step
    # An element that never moves, or is ever infinite, has no step.
    return draws.copy(data=np.where(np.isfinite(coarse), coarse, values))
