"""Fitting the networks of `layers` to simulations."""

from collections.abc import Callable
from typing import cast

import numpy as np
from scipy.special import expit

from bayesrain.arrays import Floats
from bayesrain.storms.likelihood.per_storm.neural.layers import (
    OUTPUTS_PER_TARGET,
    Weights,
    as_input,
    backward,
    forward,
    mixture,
    unit_levels,
)

_BATCH = 512
_PEAK_RATE = 0.015
_CLASSIFIER_UNITS = 16
_MAX_GRADIENT_NORM = 10.0
# Weights decay at this over the number of cases, as under a fixed prior.
_PRIOR_CASES, _MOST_DECAY = 3000, 0.3
_STEPS_PER_BASIS = 50


class _Soap:
    """Adam for one layer, along the principal axes of its gradients' rows and columns.

    It is the method of Vyas et al. (2024). The inputs of these networks are strongly correlated,
    and plain Adam needs several times the steps.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.mean, self.square = np.zeros((2, *shape), np.float32)
        self.products = [np.zeros((size, size), np.float32) for size in shape]
        self.axes = [np.eye(size, dtype=np.float32) for size in shape]

    def _turn(self) -> None:
        axes = [np.linalg.eigh(product)[1] for product in self.products]
        left, right = (new.T @ old for new, old in zip(axes, self.axes, strict=True))
        self.mean, self.square = left @ self.mean @ right.T, left**2 @ self.square @ right.T**2
        self.axes = axes

    def direction(self, gradient: Floats, step: int) -> Floats:
        """The move at `step`, from 1, for a learning rate of 1."""
        if step < _STEPS_PER_BASIS or step % 4 == 0:
            for product, rows in zip(self.products, (gradient, gradient.T), strict=True):
                product += 0.05 * (rows @ rows.T - product)
        if step % _STEPS_PER_BASIS == 0 or step in (1, 3, 10, 25):
            self._turn()
        left, right = self.axes
        turned = left.T @ gradient @ right
        self.mean += 0.1 * (turned - self.mean)
        self.square += max(0.01, 1 / step) * (turned * turned - self.square)
        return np.asarray(left @ (self.mean / (np.sqrt(self.square) + 1e-7)) @ right.T)


def _descend(
    masks: Weights,
    batch: Callable[[], tuple[Floats, Callable[[Floats], Floats]]],
    cases: int,
    steps: int,
    rng: np.random.Generator,
) -> Weights:
    """Maximise a log-likelihood. `batch` gives inputs, and its gradient in the outputs."""
    allowed = [mask.astype(np.float32) for mask in masks]
    layers = [
        gain * mask * rng.standard_normal(mask.shape, np.float32) / np.sqrt(mask.sum(1)[:, None])
        for mask, gain in zip(allowed, (1.0, 1.0, 0.1, 0.0), strict=True)
    ]
    weights, optimisers = cast(Weights, tuple(layers)), [_Soap(mask.shape) for mask in masks]
    decay = min(_PRIOR_CASES / cases, _MOST_DECAY)

    for step in range(1, steps + 1):
        x, slope = batch()
        out, hidden = forward(weights, x)
        d_out = slope(out)
        above = (*backward(weights, hidden, d_out), d_out, d_out[: len(masks[3])])
        below = (x, hidden[0], hidden[2], x)
        # The rate ends at zero: noise left in the weights would bias a sum over many cases.
        rate = _PEAK_RATE * min(step / 50, 1 - step / steps)
        for i, layer in enumerate(layers):
            gradient = allowed[i] * (above[i] @ below[i].T)
            gradient /= max(_BATCH, float(np.linalg.norm(gradient)) / _MAX_GRADIENT_NORM)
            layer += rate * allowed[i] * optimisers[i].direction(gradient, step)
        # The linear path is left free.
        for layer in layers[:3]:
            layer *= 1 - rate * decay
    return weights


def _autoregressive_masks(inputs: int, targets: int, units: int) -> Weights:
    """Which weights may be non-zero, so that no target is seen by itself or an earlier one."""
    input_levels = np.array([*[0] * inputs, *range(1, targets + 1), 0])
    levels = unit_levels(targets, units)
    output_levels = np.tile(np.arange(targets), OUTPUTS_PER_TARGET)
    return (
        1.0 * (levels[:, None] >= input_levels),
        1.0 * (levels[:, None] >= levels),
        1.0 * (output_levels[:, None] >= levels),
        1.0 * (output_levels[:targets, None] >= input_levels),
    )


def train_density(
    inputs: Floats, targets: Floats, blur: Floats, *, units: int, steps: int, seed: int
) -> Weights:
    """Learn the density of (case, target) values, blurred by Gaussian noise, given the inputs."""
    rng = np.random.default_rng(seed)
    cases = np.hstack([inputs, targets], dtype=np.float32)
    count = targets.shape[1]
    noise = (blur[:, None] * rng.standard_normal((count, 2**16))).astype(np.float32)

    def batch() -> tuple[Floats, Callable[[Floats], Floats]]:
        x = as_input(cases[rng.integers(len(cases), size=_BATCH)])
        start = rng.integers(noise.shape[1] - _BATCH)
        x[-1 - count : -1] += noise[:, start : start + _BATCH]
        return x, lambda out: mixture(out, x[-1 - count : -1])[1]

    masks = _autoregressive_masks(inputs.shape[1], count, units)
    return _descend(masks, batch, len(cases), steps, rng)


def train_classifier(inputs: Floats, labels: Floats, *, steps: int, seed: int) -> Weights:
    """Learn the log-odds that a case's label is 1."""
    rng = np.random.default_rng(seed)
    units, columns = _CLASSIFIER_UNITS, inputs.shape[1] + 1
    masks = (
        np.ones((units, columns)),
        np.ones((units, units)),
        np.ones((1, units)),
        np.ones((1, columns)),
    )

    def batch() -> tuple[Floats, Callable[[Floats], Floats]]:
        chosen = rng.integers(len(inputs), size=_BATCH)
        return as_input(inputs[chosen]), lambda out: (labels[chosen] - expit(out)).astype(
            np.float32
        )

    return _descend(masks, batch, len(inputs), steps, rng)
