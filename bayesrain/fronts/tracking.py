"""How the sets have been moving: a share of the wind, plus a translation."""

import numpy as np
from scipy import fft, ndimage

from bayesrain.arrays import Bools, Floats
from bayesrain.fronts.sets import carry

_STEERINGS = np.array([0.0, 0.25, 0.5, 0.75, 1.0, 1.5])
# With no evidence, a set goes halfway between standing still and going with the wind.
_USUAL_STEERING = 0.5
#: A match from one step earlier counts this much.
MEMORY = 0.6
# In mismatched pixels, the price of a pixel of translation: specks then cannot cause long jumps.
_PRICE = 0.5
_MAX_TRANSLATION = 40


def motion_field(wind: Floats, steering: float, translation: Floats) -> Floats:
    """The move at each pixel, (2, y, x) in pixels per step."""
    return np.asarray(steering * wind + translation[:, None, None])


def _mismatch(before: Floats, after: Floats, seen: Bools, radius: int) -> Floats:
    """The squared difference, up to a constant, for every translation of each of `before`."""
    padded = np.pad(before, [(0, 0), (radius, radius), (radius, radius)], mode="edge")
    size = [fft.next_fast_len(length, real=True) for length in padded.shape[1:]]
    spectrum = fft.rfft2(padded**2, size) * fft.rfft2(seen, size).conj()
    spectrum -= 2 * fft.rfft2(padded, size) * fft.rfft2(after * seen, size).conj()
    return np.asarray(fft.irfft2(spectrum, size)[:, 2 * radius :: -1, 2 * radius :: -1])


class Steering:
    """The share of the wind, and the translation, that best explain the steps seen so far."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        radius = min(_MAX_TRANSLATION, max(shape) // 2)
        self._shifts = shifts = np.arange(-radius, radius + 1)
        unusual = np.abs(_STEERINGS - _USUAL_STEERING)[:, None, None]
        self._price = _PRICE * (np.hypot(shifts, shifts[:, None]) + unusual)
        self._mismatch = np.zeros_like(self._price)
        self.share, self.translation = _USUAL_STEERING, np.zeros(2)

    def learn(self, pair: Bools | Floats, seen: Bools, wind: Floats) -> None:
        """Take in two fields (2, y, x) a step apart, where they can be compared, and the wind."""
        before, after = ndimage.gaussian_filter(pair.astype(float), (0, 1, 1), mode="nearest")
        shares = _STEERINGS if wind.any() else [0.0]
        steered = np.stack([carry(before, share * wind) for share in shares])
        latest = _mismatch(steered, after, seen, self._shifts[-1])
        self._mismatch = MEMORY * self._mismatch + latest
        cost = (self._mismatch + self._price).round(6)
        best, row, column = np.unravel_index(cost.argmin(), cost.shape)
        self.share, self.translation = _STEERINGS[best], self._shifts[[column, row]].astype(float)
