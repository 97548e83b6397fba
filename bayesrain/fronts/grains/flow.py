"""Carrying rain one step on, each system by its own motion, and measuring how well that goes."""

from collections.abc import Iterable

import numpy as np
import xarray as xr
from scipy import ndimage

from bayesrain.arrays import Bools, Floats
from bayesrain.fronts.sets import nearest_recorded
from bayesrain.fronts.tracking import MEMORY, Steering, motion_field

#: In pixels, the blurs that may stand for the tracking's error.
BLURS = (2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 16.0)
# In blurs: the smoothing of the fields that are matched, and the window that shares a motion.
_SMOOTHING, _WINDOW = 0.5, 2.5
# Where the squared change of strength across a blur is below this, the common motion prevails.
_STIFFNESS = 0.012
_ITERATIONS = 3
# The worth of the last sight of a place, after each step in which it goes unseen.
_KEPT = 0.85
# A pixel whose carried rain is in more doubt than this is no test of the model.
_MOST_DOUBT = 0.1


def blurred(field: Floats, width: float) -> Floats:
    """Smooth the last two axes by a Gaussian of that standard deviation, in pixels."""
    return np.asarray(ndimage.gaussian_filter(field, width, mode="nearest", axes=(-2, -1)))


def slopes(field: Floats) -> Floats:
    """The gradient (2, y, x), as (x, y)."""
    return np.array(np.gradient(field)[::-1])


def warp(field: Floats, motion: Floats) -> Floats:
    """Move a field by `motion`, (2, y, x) in pixels, interpolating its values from upstream."""
    upstream = np.indices(field.shape) - motion[::-1]
    return np.asarray(ndimage.map_coordinates(field, upstream, order=1, mode="nearest"))


def fill(strength: Floats, carried: Floats, doubt: Floats, blur: float) -> tuple[Floats, Floats]:
    """A field whose NaNs are filled, and its doubt, from 0 where it was recorded up to 1.

    A gap takes the rain that was `carried` into it, blurred by the tracking's error, with more
    `doubt` than before. Its rim leans on the nearest record.
    """
    near, trust = nearest_recorded(np.nan_to_num(strength), np.isfinite(strength))
    filled = trust * near + (1 - trust) * blurred(carried, blur)
    return filled, (1 - trust) * (1 - _KEPT * (1 - doubt))


class Tracker:
    """Follows a series of fields of strength, and knows nothing of those still to come.

    The whole grid moves by a share of the wind plus a translation. Each neighbourhood departs
    from that as far as its own recent steps show, by the method of Lucas and Kanade (1981).

    Attributes
    ----------
    strength, motion, carried
        The latest field, its next move (2, y, x) in pixels, and the field after that move.
    doubt
        How far `carried` rests on pixels that were not recorded, from 0 to 1.
    blur
        The one of `BLURS` that has so far turned `carried` into the best forecasts of the set.
    """

    def __init__(self, strength: Floats, wind: Floats) -> None:
        self.steering, self.blur = Steering(strength.shape), BLURS[0]
        self._sums = np.zeros((len(BLURS), 2))
        # Each pixel's normal equations for its motion: the matrix's xx, xy and yy, then the vector.
        self._equations = np.zeros((5, *strength.shape))
        nothing = np.zeros_like(strength)
        self._carry(*fill(strength, nothing, nothing + 1, self.blur), wind, self._common(wind))

    def advance(self, strength: Floats, wind: Floats) -> Bools:
        """Take in the next field and its wind; returns where it could be compared with the last."""
        seen = np.isfinite(strength) & (self.doubt < _MOST_DOUBT)
        strength, doubt = fill(strength, self.carried, self.doubt, self.blur)
        # The first move was a guess, and says nothing of the tracking.
        if self._equations.any():
            self._judge_blurs(strength > 0.5, seen)
        pair = np.stack([self.strength, strength], dtype=float)
        self.steering.learn(pair, seen, self._wind)
        self._carry(strength, doubt, wind, self._refine(self._common(wind), pair, seen))
        return seen

    def _judge_blurs(self, wet: Bools, seen: Bools) -> None:
        for sums, blur in zip(self._sums, BLURS, strict=True):
            forecast = blurred(self.carried, blur)[seen]
            sums += forecast @ wet[seen], forecast @ forecast
        # Each forecast is scaled to fit, or rain that merely fades would call for a wide blur.
        explained = self._sums[:, 0] ** 2 / (self._sums[:, 1] + 1)
        self.blur = BLURS[explained.round(1).argmax()]

    def _common(self, wind: Floats) -> Floats:
        return motion_field(wind, self.steering.share, self.steering.translation)

    def _carry(self, strength: Floats, doubt: Floats, wind: Floats, motion: Floats) -> None:
        self.strength, self._wind = strength, wind
        self.motion, self.carried = motion, warp(strength, motion)
        self.doubt = warp(doubt, motion)

    def _refine(self, common: Floats, pair: Floats, seen: Bools) -> Floats:
        before, after = blurred(pair, _SMOOTHING * self.blur)
        motion, past, stiffness = common, MEMORY * self._equations, _STIFFNESS / self.blur**2
        for _ in range(_ITERATIONS):
            moved = warp(before, motion)
            x, y = slopes((moved + after) / 2) * seen
            gap = moved - after + x * motion[0] + y * motion[1]
            products = np.stack([x * x, x * y, y * y, x * gap, y * gap])
            self._equations = past + blurred(products, _WINDOW * self.blur)
            xx, xy, yy = self._equations[:3] + stiffness * np.reshape([1, 0, 1], (3, 1, 1))
            east, north = self._equations[3:] + stiffness * common
            motion = np.stack([yy * east - xy * north, xx * north - xy * east]) / (xx * yy - xy**2)
        return motion


def follow(strengths: Iterable[Floats], wind: Floats) -> xr.Dataset:
    """Run a `Tracker` through a series, and keep what it knew at each time.

    `mean_motion` is that of the carried set. The whole field of motion is kept for the last time.
    """
    fields, rows = iter(strengths), []
    carried, doubt = np.empty((2, *wind[:, 0].shape), dtype=np.float32)
    tracker, scored = Tracker(next(fields), wind[0]), np.zeros(carried.shape, dtype=bool)
    for time in range(len(carried)):
        if time:
            scored[time] = tracker.advance(next(fields), wind[time])
        carried[time], doubt[time] = tracker.carried, tracker.doubt
        inside, steering = tracker.carried > 0.5, tracker.steering
        mean_motion = tracker.motion[:, inside].sum(axis=1) / max(int(inside.sum()), 1)
        rows.append((tracker.blur, mean_motion, steering.share, steering.translation))
    blurs, motions, shares, translations = map(np.array, zip(*rows, strict=True))
    variables = {
        "carried": (("time", "y", "x"), carried),
        "doubt": (("time", "y", "x"), doubt),
        "scored": (("time", "y", "x"), scored),
        "blur": ("time", blurs),
        "mean_motion": (("time", "axis"), motions),
        "steering": ("time", shares),
        "translation": (("time", "axis"), translations),
        "last_strength": (("y", "x"), tracker.strength),
        "last_motion": (("axis", "y", "x"), tracker.motion.astype(np.float32)),
    }
    return xr.Dataset(variables, {"axis": ["x", "y"]})
