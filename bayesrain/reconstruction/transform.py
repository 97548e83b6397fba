"""Between a storm's rain and a standard normal field."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from bayesrain.arrays import Floats

#: The knots are this far apart in the field, so that no single depth shapes the curve.
_KNOT_SPACING, _LAST_SPAN = 0.4, 0.6


class Transform(NamedTuple):
    """The square root of the rain is a rising broken line in the field, from the first knot on.

    It gives the field's values the distribution of the rain that the gauges saw.
    """

    scores: Floats
    roots: Floats

    @classmethod
    def of(cls, rain: Floats) -> Self:
        """From depths of which some are wet and some dry."""
        roots = np.sqrt(np.sort(rain[np.isfinite(rain)]))
        scores = ndtri((np.arange(len(roots)) + 0.5) / len(roots))
        dry, wet = ndtri(np.mean(roots == 0)), roots > 0
        bins = np.minimum(scores[wet] - dry, max(scores[-1] - dry - _LAST_SPAN, 0)) // _KNOT_SPACING
        bins = np.unique(bins, return_inverse=True)[1]
        x, y = (np.bincount(bins, each[wet]) / np.bincount(bins) for each in (scores, roots))
        # Equal depths would leave the line flat, with no way back from the rain to the field.
        y = 0.9 * y + 0.1 * y[-1] * (x - dry) / (x[-1] - dry)
        # Above the last knot the line goes on at its mean slope.
        x, y = np.hstack([dry, x, 11 * x[-1] - 10 * dry]), np.hstack([0, y, 11 * y[-1]])
        # Smoothing the line must lose no rain.
        return cls(x, y * np.linalg.norm(roots) / np.linalg.norm(np.interp(scores, x, y)))

    def to_field(self, rain: Floats) -> Floats:
        """Dry values become the first knot, which is the most that they can be."""
        return np.asarray(np.interp(np.sqrt(rain), self.roots, self.scores))

    def to_rain(self, field: Floats) -> Floats:
        """The inverse of `to_field`."""
        return np.asarray(np.interp(field, self.scores, self.roots) ** 2)
