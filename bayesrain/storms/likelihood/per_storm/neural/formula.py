"""What `layers.evaluate` computes, as a plain PyTensor graph."""

import pytensor.tensor as pt

from bayesrain.arrays import Tensor
from bayesrain.storms.likelihood.per_storm.neural.layers import (
    FREEDOM,
    LOG_T_CONSTANT,
    OUTPUTS_PER_TARGET,
    Weights,
)


def _with_bias(columns: Tensor) -> Tensor:
    return pt.concatenate([columns, pt.ones_like(columns[:, :1])], axis=1)


def _outputs(cases: Tensor, weights: Weights) -> tuple[Tensor, Tensor]:
    """The last layer's outputs, and those of the linear path."""
    hidden = x = _with_bias(cases)
    for layer in weights[:2]:
        raw = hidden @ layer[:-1].T
        hidden = _with_bias((raw + pt.sqrt(raw**2 + 1)) / 2)
    return hidden @ weights[2].T, x @ weights[3].T


def log_odds(inputs: Tensor, weights: Weights) -> Tensor:
    """The classifier's output for each case."""
    out, direct = _outputs(inputs, weights)
    return out[:, 0] + direct[:, 0]


def log_density(inputs: Tensor, targets: Tensor, weights: Weights) -> Tensor:
    """The log density of each case's targets, given its inputs."""
    out, direct = _outputs(pt.concatenate([inputs, targets], axis=1), weights)
    out = out.reshape((-1, OUTPUTS_PER_TARGET, len(weights[3])))
    positive = ((out + pt.sqrt(out**2 + 4)) / 2) ** 2
    gap = targets - direct - out[:, 0]
    components = zip((0, out[:, 1], out[:, 2]), (1, positive[:, 6], positive[:, 7]), strict=True)
    density = sum(
        weight * sharpness / (1 + ((gap - offset) * sharpness) ** 2 / FREEDOM) ** 3
        for k, (offset, weight) in enumerate(components)
        for sharpness in [positive[:, 3 + k]]
    )
    density /= 1 + positive[:, 6] + positive[:, 7]
    return (pt.log(density + 1e-15) + LOG_T_CONSTANT).sum(axis=1)
