"""Exact coverage and hitting probabilities of one transition (equation 16, on pixels).

Each pixel x of the support starts a segment with probability p, so a pixel z stays dry with
probability Π (1 - p q(z - x)), where q is the chance that a segment covers that offset. Beyond
the grid, the support is taken to go on as it is at the nearest edge.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from bayesrain.arrays import Bools, Floats, Ints, Tensor
from bayesrain.fronts.sets import widened

#: Degrees of freedom of the Student-t law of a segment's end.
TAIL_DEGREES = 4
#: The variance that rounding to whole pixels adds. It keeps the law smooth in a calm.
ROUNDING_VARIANCE = 1 / 12


@dataclass(frozen=True, kw_only=True)
class Transition:
    """The law of X(t+1) given its support. Each value may have leading dimensions, for draws.

    Attributes
    ----------
    thinning
        The probability p that a pixel of the support starts a segment.
    displacement, scale
        The centre (..., 2) and the scale matrix (..., 2, 2) of a segment's end, in pixels.
    birth_rate
        The expected number of new patches of rain over a pixel, wherever the support lies.
    miss_rate, false_alarm_rate
        The chances that a wet pixel is recorded as dry, and a dry one as wet.
    reach
        The length of the longest segment, in pixels.
    patch
        The side of a new square patch, in pixels.
    """

    thinning: Tensor
    displacement: Tensor
    scale: Tensor
    birth_rate: Tensor = 0.0
    miss_rate: Tensor = 0.0
    false_alarm_rate: Tensor = 0.0
    reach: int = 8
    patch: int = 1

    def __getitem__(self, draws: int | slice) -> Self:
        """One or some of the draws. Every value but `reach` and `patch` must hold draws."""
        drawn = (name for name in vars(self) if name not in ("reach", "patch"))
        return replace(self, **{name: getattr(self, name)[draws] for name in drawn})


@cache
def stencil(reach: int) -> tuple[Ints, Floats]:
    """The offsets (k, 2) within `reach`, and which of them the segment to each covers (k, k)."""
    y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    within = np.hypot(x, y) <= reach
    offsets = np.column_stack([x[within], y[within]])
    number = np.cumsum(within).reshape(within.shape) - 1
    covers = np.zeros((len(offsets), len(offsets)))
    for row, end in zip(covers, offsets, strict=True):
        path = np.linspace(0, end, np.abs(end).max() + 1)
        pixels = (np.sign(path) * np.floor(np.abs(path) + 0.5 + 1e-9)).astype(int) + reach
        row[number[pixels[:, 1], pixels[:, 0]]] = 1
    return offsets, covers


def end_probabilities(offsets: Tensor, displacement: Tensor, scale: Tensor) -> Tensor:
    """The chance that a segment ends at each of `offsets`: a bivariate Student-t on whole pixels.

    Numbers give numbers and tensors give tensors, of shape (..., k).
    """
    x = offsets[:, 0] - displacement[..., 0, None]
    y = offsets[:, 1] - displacement[..., 1, None]
    xx = scale[..., 0, 0, None] + ROUNDING_VARIANCE
    yy = scale[..., 1, 1, None] + ROUNDING_VARIANCE
    xy = scale[..., 0, 1, None]
    precision = 1 / (TAIL_DEGREES * (xx * yy - xy * xy))
    base = 1 / (1 + (yy * x * x - 2 * xy * x * y + xx * y * y) * precision)
    # The power is (TAIL_DEGREES + 2) / 2; multiplying is far cheaper than a call to pow.
    density = base * base * base
    return density / density.sum(axis=-1, keepdims=True)


def source_hazard(thinning: Tensor, chance: Tensor) -> Tensor:
    """-log P(a pixel of the support leaves dry a place that its segment hits by `chance`)."""
    return -np.log1p(-thinning * chance * (1 - 1e-12))


def recorded_wet(hazard: Tensor, miss_rate: Tensor, false_alarm_rate: Tensor) -> Tensor:
    """The data layer: the chance of being recorded as wet, if truly dry by exp(-`hazard`)."""
    return false_alarm_rate - (1 - miss_rate - false_alarm_rate) * np.expm1(-hazard)


def _per_draw(value: Tensor, trailing: int) -> Floats:
    return np.reshape(value, (*np.shape(value), *[1] * trailing))


def _ends(law: Transition) -> Floats:
    offsets = stencil(law.reach)[0]
    return np.asarray(
        end_probabilities(offsets, np.asarray(law.displacement), np.asarray(law.scale))
    )


def offset_hazards(law: Transition) -> Floats:
    """The `source_hazard` of one pixel of the support at each offset of the `stencil`."""
    return np.asarray(source_hazard(_per_draw(law.thinning, 1), _ends(law) @ stencil(law.reach)[1]))


def coverage(support: Bools, law: Transition) -> Floats:
    """The probability that each pixel is recorded as wet at the next step, by one convolution.

    `support` is (y, x), or (..., y, x) with one set for each draw in `law`.
    """
    offsets, hazards = stencil(law.reach)[0], offset_hazards(law)
    width = 2 * law.reach
    kernel = np.zeros((*hazards.shape[:-1], width + 1, width + 1))
    kernel[..., offsets[:, 1] + law.reach, offsets[:, 0] + law.reach] = hazards
    sources = widened(support, law.reach)
    rows, columns = sources.shape[-2:]
    size = [fft.next_fast_len(length, real=True) for length in (rows, columns)]
    total = fft.irfft2(fft.rfft2(sources, size) * fft.rfft2(kernel, size), size)
    hazard = total[..., width:rows, width:columns].clip(min=0) + _per_draw(law.birth_rate, 2)
    errors = _per_draw(law.miss_rate, 2), _per_draw(law.false_alarm_rate, 2)
    return np.asarray(recorded_wet(hazard, *errors))


def hitting(support: Bools, law: Transition, target: Bools) -> Floats:
    """The probability that any pixel of `target`, which is not empty, is wet (equation 16).

    False alarms count as wet, and so do wet pixels that the record would miss.
    """
    offsets, covers = stencil(law.reach)
    reach = law.reach
    box = tuple(slice(max(at.min() - reach, 0), at.max() + reach + 1) for at in np.nonzero(target))
    support, target = support[..., box[0], box[1]], target[box]
    # A source can hit the target only from within reach of it, and if on it, always does.
    extended = np.pad(target, reach)
    near = ndimage.maximum_filter(extended, 2 * reach + 1) & ~extended
    windows = sliding_window_view(np.pad(extended, reach), (2 * reach + 1,) * 2)[near]
    hits = windows[:, offsets[:, 1] + reach, offsets[:, 0] + reach] @ covers.T > 0
    sources = widened(support, reach)
    from_near = source_hazard(_per_draw(law.thinning, 1), _ends(law) @ hits.T) * sources[..., near]
    from_within = source_hazard(np.asarray(law.thinning), 1.0) * sources[..., extended].sum(axis=-1)
    birthplaces = ndimage.maximum_filter(np.pad(target, law.patch), law.patch).sum()
    births = np.asarray(law.birth_rate) * birthplaces / law.patch**2
    alarms = -np.log1p(-np.asarray(law.false_alarm_rate)) * target.sum()
    return np.asarray(-np.expm1(-(from_near.sum(axis=-1) + from_within + births + alarms)))
