"""The two neural networks as nodes of a graph.

Both take a storm's parameters as its `own` (storm, d) logarithms and the `shared` ones, and see
them on the scale of the proposal: less the first row of `frame`, times the rest of it.
"""

import math

import numpy as np
import pytensor.tensor as pt

from bayesrain.arrays import Floats, Tensor
from bayesrain.inference.kernel_op import KernelOp
from bayesrain.inference.neural import formula
from bayesrain.inference.neural.layers import evaluate_packed
from bayesrain.jit import kernel


@kernel
def _inputs(own: Floats, shared: Floats, frame: Floats) -> Floats:
    centre, whitens = frame[0], frame[1:]
    logs, size = np.empty((len(own), len(centre))), own.shape[1]
    for case in range(len(own)):
        for i in range(len(centre)):
            logs[case, i] = (own[case, i] if i < size else shared[i - size]) - centre[i]
    return logs @ whitens


def _inputs_formula(own: Tensor, shared: Tensor, frame: Tensor) -> Tensor:
    rest = pt.broadcast_to(shared, (*own.type.shape[:1], *shared.type.shape))
    return (pt.concatenate([own, rest], axis=1) - frame[0]) @ frame[1:]


@kernel
def _weighted(cotangent: Floats, slopes: Floats, size: int) -> tuple[Floats, Floats]:
    """The gradients in the first `size` columns by case, and in the rest summed over cases."""
    own, shared = np.empty((len(slopes), size)), np.zeros(slopes.shape[1] - size)
    for case in range(len(slopes)):
        for i in range(size):
            own[case, i] = cotangent[case] * slopes[case, i]
        for i in range(len(shared)):
            shared[i] += cotangent[case] * slopes[case, size + i]
    return own, shared


@kernel
def detection_odds(
    own: Floats, shared: Floats, frame: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """Each storm's log-odds of passing the storm rule, and their slopes in all its logarithms."""
    odds, slopes = evaluate_packed(_inputs(own, shared, frame), weights, 0)
    return odds, slopes @ frame[1:].T


@kernel
def _odds_gradient(cotangent: Floats, slopes: Floats, own: Floats) -> tuple[Floats, Floats]:
    return _weighted(cotangent, slopes, own.shape[1])


class DetectionOdds(KernelOp):
    """`detection_odds` in a graph."""

    forward, backward = detection_odds, _odds_gradient
    results, kept, varying = (1,), (2,), 2

    def formula(self, *inputs: Tensor) -> list[Tensor]:
        return [formula.log_odds(_inputs_formula(*inputs[:3]), inputs[3])]


@kernel
def summary_density(
    own: Floats, shared: Floats, predicted: Floats, summaries: Floats, frame: Floats,
    weights: Floats, residual: Floats, reading: Floats, edge: Floats,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    """The log density of each storm's summaries, and its slopes in the logs and in `predicted`.

    The rows of `residual` are each summary's offset, its scale, and its column of `predicted`, or
    -1. The network also reads the first columns of `predicted`, whose offsets and scales are the
    rows of `reading`. Past the distance `edge` it was trained on nothing, and may promise anything.
    A quadratic penalty there keeps it from trapping a chain.
    """
    inputs, size = _inputs(own, shared, frame), frame.shape[1]
    offset, scale, column = residual[0], residual[1], residual[2]
    given = size + reading.shape[1]
    cases = np.empty((len(own), given + len(scale)))
    for case in range(len(own)):
        for i in range(size):
            cases[case, i] = inputs[case, i]
        for k in range(given - size):
            cases[case, size + k] = (predicted[case, k] - reading[0, k]) / reading[1, k]
        for j in range(len(scale)):
            expected = offset[j] + (predicted[case, int(column[j])] if column[j] >= 0 else 0.0)
            cases[case, given + j] = (summaries[case, j] - expected) / scale[j]
    value, slopes = evaluate_packed(cases, weights, len(scale))
    pull, log_scale = np.zeros(predicted.shape), np.log(scale).sum()
    for case in range(len(own)):
        distance = max(math.sqrt(inputs[case] @ inputs[case]), edge[0])
        value[case] -= log_scale + (distance - edge[0]) ** 2
        for i in range(size):
            inputs[case, i] = slopes[case, i] - 2 * (1 - edge[0] / distance) * inputs[case, i]
        for k in range(given - size):
            pull[case, k] = slopes[case, size + k] / reading[1, k]
        for j in range(len(scale)):
            if column[j] >= 0:
                pull[case, int(column[j])] -= slopes[case, given + j] / scale[j]
    return value, inputs @ frame[1:].T, pull


@kernel
def _density_gradient(
    cotangent: Floats, slopes: Floats, pull: Floats, own: Floats
) -> tuple[Floats, Floats, Floats]:
    d_own, d_shared = _weighted(cotangent, slopes, own.shape[1])
    return d_own, d_shared, _weighted(cotangent, pull, pull.shape[1])[0]


class SummaryDensity(KernelOp):
    """`summary_density` in a graph."""

    forward, backward = summary_density, _density_gradient
    results, kept, varying = (1,), (2, 2), 3

    def formula(self, *inputs: Tensor) -> list[Tensor]:
        own, shared, predicted, summaries, frame, weights, residual, reading, edge = inputs
        scaled = _inputs_formula(own, shared, frame)
        places = pt.eq(np.arange(predicted.type.shape[1])[:, None], residual[2])
        left = (summaries - predicted @ places - residual[0]) / residual[1]
        beyond = pt.sqrt(pt.maximum((scaled**2).sum(axis=1), edge**2)) - edge
        read = (predicted[:, : reading.type.shape[1]] - reading[0]) / reading[1]
        given = pt.concatenate([scaled, read], axis=1)
        return [formula.log_density(given, left, weights) - pt.log(residual[1]).sum() - beyond**2]
