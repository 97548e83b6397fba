"""Two small neural networks with hand-written gradients: a conditional density and a classifier.

A fit calls them millions of times, so they run in single precision, use no transcendental
function per unit, and keep cases along the last axis, where loops vectorise. The last row of the
input and of each hidden layer is 1, which makes the biases.

The density is autoregressive: each target, given the inputs and the targets before it, is a
mixture of three Student-t densities with five degrees of freedom.
"""

import math

import numpy as np

from bayesrain.arrays import Floats, Ints
from bayesrain.jit import kernel

#: Two hidden layers, the output layer, and a linear path from the input to the first outputs.
type Weights = tuple[Floats, Floats, Floats, Floats]

#: Per target: a location, two offsets from it, three sharpnesses and two relative weights.
OUTPUTS_PER_TARGET = 8
FREEDOM = 5
_FARTHEST = 100
# Cases go through in blocks of this many hidden values, which stay in the processor's cache.
_BLOCK = 192 * 96
_HALF, _ONE, _TWO, _FOUR = np.float32(0.5), np.float32(1), np.float32(2), np.float32(4)
_FIFTH, _SIX_FIFTHS, _TINY = np.float32(0.2), np.float32(1.2), np.float32(1e-15)
LOG_T_CONSTANT = math.log(8 / (3 * math.pi * math.sqrt(5)))


@kernel
def _activate(layer: Floats) -> Floats:
    """Apply a smooth ramp in place; returns its slope."""
    slope = np.empty_like(layer)
    for unit in range(len(layer)):
        for case in range(layer.shape[1]):
            root = np.sqrt(layer[unit, case] * layer[unit, case] + _ONE)
            layer[unit, case] = _HALF * (layer[unit, case] + root)
            slope[unit, case] = layer[unit, case] / root
    layer[-1], slope[-1] = 1, 0
    return slope


@kernel
def _add(target: Floats, extra: Floats) -> None:
    for row in range(len(extra)):
        for case in range(extra.shape[1]):
            target[row, case] += extra[row, case]


@kernel
def forward(weights: Weights, x: Floats) -> tuple[Floats, Weights]:
    """The outputs, and the hidden values and slopes that `backward` needs."""
    first = np.dot(weights[0], x)
    first_slope = _activate(first)
    second = np.dot(weights[1], first)
    second_slope = _activate(second)
    out = np.dot(weights[2], second)
    _add(out, np.dot(weights[3], x))
    return out, (first, first_slope, second, second_slope)


@kernel
def backward(weights: Weights, hidden: Weights, d_out: Floats) -> tuple[Floats, Floats]:
    """The gradients at the first and second hidden layers, before their activation."""
    d_second = np.dot(weights[2].T, d_out) * hidden[3]
    return np.dot(weights[1].T, d_second) * hidden[1], d_second


@kernel
def _positive(raw: np.float32) -> tuple[np.float32, np.float32]:
    """A positive number that is near exp(raw) for small `raw`, and the slope of its logarithm."""
    root = np.sqrt(raw * raw + _FOUR)
    half = _HALF * (raw + root)
    return half * half, _TWO / root


@kernel
def _student(gap: np.float32, raw: np.float32) -> tuple[np.float32, np.float32, np.float32]:
    """An unnormalised density, and its logarithm's slopes in the location and in `raw`."""
    sharpness, slope = _positive(raw)
    z = gap * sharpness
    inverse = _ONE / (_ONE + _FIFTH * z * z)
    pull = _SIX_FIFTHS * z * inverse
    return sharpness * inverse * inverse * inverse, pull * sharpness, (_ONE - pull * z) * slope


@kernel
def mixture(out: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """Each case's log density, and its gradient in `out`."""
    count, cases = targets.shape
    outs, d_out = out.reshape(OUTPUTS_PER_TARGET, count, cases), np.empty_like(out)
    slopes = d_out.reshape(OUTPUTS_PER_TARGET, count, cases)
    # Small scratch rows let the compiler see that nothing overlaps.
    scratch = np.empty((OUTPUTS_PER_TARGET + 1, 64), np.float32)
    product = np.ones(cases)
    for j in range(count):
        for start in range(0, cases, 64):
            size = min(64, cases - start)
            _mixture_block(outs, targets, j, start, size, scratch)
            for k in range(OUTPUTS_PER_TARGET):
                row = slopes[k, j, start:]
                for i in range(size):
                    row[i] = scratch[k, i]
            block = product[start:]
            for i in range(size):
                block[i] *= scratch[OUTPUTS_PER_TARGET, i]
    return np.log(product) + count * LOG_T_CONSTANT, d_out


@kernel
def _mixture_block(
    outs: Floats, targets: Floats, j: int, start: int, size: int, scratch: Floats
) -> None:
    flat = scratch.reshape(-1)
    y, centre = targets[j, start:], outs[0, j, start:]
    offset1, offset2 = outs[1, j, start:], outs[2, j, start:]
    raw0, raw1, raw2 = outs[3, j, start:], outs[4, j, start:], outs[5, j, start:]
    odds1, odds2 = outs[6, j, start:], outs[7, j, start:]
    for i in range(size):
        gap = y[i] - centre[i]
        t0, pull0, widen0 = _student(gap, raw0[i])
        t1, pull1, widen1 = _student(gap - offset1[i], raw1[i])
        t2, pull2, widen2 = _student(gap - offset2[i], raw2[i])
        w1, slope1 = _positive(odds1[i])
        w2, slope2 = _positive(odds2[i])
        per_weight = _ONE / (_ONE + w1 + w2)
        density = (t0 + w1 * t1 + w2 * t2) * per_weight + _TINY
        scale = per_weight / density
        r0, r1, r2 = t0 * scale, w1 * t1 * scale, w2 * t2 * scale
        flat[i] = r0 * pull0 + r1 * pull1 + r2 * pull2
        flat[64 + i], flat[128 + i] = r1 * pull1, r2 * pull2
        flat[192 + i], flat[256 + i], flat[320 + i] = r0 * widen0, r1 * widen1, r2 * widen2
        flat[384 + i] = (r1 - w1 * per_weight) * slope1
        flat[448 + i] = (r2 - w2 * per_weight) * slope2
        flat[512 + i] = density


@kernel
def as_input(cases: Floats) -> Floats:
    """Turn (case, column) values into the network's layout."""
    x = np.ones((cases.shape[1] + 1, len(cases)), np.float32)
    for column in range(cases.shape[1]):
        for case in range(len(cases)):
            x[column, case] = cases[case, column]
    return x


@kernel
def evaluate(cases: Floats, weights: Weights) -> Floats:
    """Each case's value.

    A network with one output gives that output. Any other gives the log density of the last
    columns, the targets, given the first.
    """
    value, block, targets = np.empty(len(cases)), _BLOCK // len(weights[0]), len(weights[3])
    for start in range(0, len(cases), block):
        x = as_input(cases[start : start + block])
        out = forward(weights, x)[0]
        own = out[0].astype(np.float64) if len(out) == 1 else mixture(out, x[-1 - targets : -1])[0]
        for case in range(len(own)):
            value[start + case] = own[case]
    return value


def unit_levels(targets: int, units: int) -> Ints:
    """How many of the targets each hidden unit may see. Early targets are served the most."""
    spacing = np.linspace(-0.15, 1, units - 1, endpoint=False)
    return np.append(np.maximum(spacing * targets, 0).astype(int), 0)


def _ramp(values: Floats) -> Floats:
    return np.asarray((values + np.sqrt(values * values + 1)) / 2)


def draw_targets(
    inputs: Floats, weights: Weights, rng: np.random.Generator, wanted: int | None = None
) -> Floats:
    """Draw (case, target) values from the density, given (case, input) values.

    Only the first `wanted` targets are drawn, or all.
    """
    count, cases = len(weights[3]), np.arange(len(inputs))
    x = as_input(np.hstack([inputs, np.zeros((len(inputs), count))]))
    levels = unit_levels(count, len(weights[0]))[:-1]
    first, second = np.ones((2, len(weights[0]), len(cases)), np.float32)
    for j in range(count)[:wanted]:
        # Each unit is worked out once, as soon as the targets that it sees are drawn.
        ready = slice(*np.searchsorted(levels, [j, j + 1]))
        first[ready] = _ramp(weights[0][ready] @ x)
        second[ready] = _ramp(weights[1][ready] @ first)
        out = np.ascontiguousarray(weights[2][j::count]) @ second
        out[0] += weights[3][j] @ x
        positive = (2 * _ramp(out[3:].astype(float) / 2)) ** 2
        pick = rng.random(len(cases), np.float32) * (1 + positive[3] + positive[4])
        component = (pick > 1).astype(int) + (pick > 1 + positive[3])
        centre = out[0] + np.where(component > 0, out[component, cases], 0)
        noise = rng.standard_t(FREEDOM, len(cases))
        # One far-out target widens the next, and a few in a million would run on to overflow.
        drawn = centre + noise / positive[component, cases]
        x[inputs.shape[1] + j] = np.clip(drawn, -_FARTHEST, _FARTHEST)
    return x[inputs.shape[1] : -1][:wanted].T.astype(float)
