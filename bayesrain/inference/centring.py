"""A multivariate normal for many units, sampled on a scale where each is nearly standard normal.

Neither the centred nor the non-centred form suits units whose data fix some parameters and say
little of others. Given a Gaussian guess at each unit's likelihood, the sampler instead moves the
standardised residual of the unit's conditional posterior. The guess affects speed, never the
posterior.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.gradient import DisconnectedType

from bayesrain.arrays import Floats, Tensor
from bayesrain.inference.kernel_op import KernelOp
from bayesrain.inference.whitening import colour, colour_gradient, invert_lower


class InvertLower(KernelOp):
    """Inverts a lower triangle. PyTensor would rewrite its own inverse into a dozen solves."""

    function = invert_lower
    like = ((0, 2),)

    def pullback(self, inputs: Tensor, outputs: Tensor, cotangents: Tensor) -> list[Tensor]:
        return [-pt.tril(outputs[0].T @ cotangents[0] @ outputs[0].T)]


class _ColourGradient(KernelOp):
    function = colour_gradient
    like = ((2, 2), (3, 2), (4, 2))


class _Colour(KernelOp):
    function = colour
    like = ((0, 2), (0, 1), (3, 3))

    def pullback(self, inputs: Tensor, outputs: Tensor, cotangents: Tensor) -> list[Tensor]:
        d_values, d_jacobian = (
            pt.zeros_like(output) if isinstance(given.type, DisconnectedType) else given
            for output, given in zip(outputs[:2], cotangents[:2], strict=True)
        )
        gradients = _ColourGradient()(d_values, d_jacobian, outputs[0], *inputs[1:3], outputs[2])
        return [*gradients, *self.no_gradient(inputs, 3)]


class _Conditional(Transform):  # type: ignore[misc]
    name = "whitened"
    ndim_supp = 2

    @staticmethod
    def _gaussian(inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor, Tensor]:
        mean, root, shift, own = inputs[-4:]
        precision = root.T @ root
        return shift + mean @ precision, precision, own

    def backward(self, z: Tensor, *inputs: Tensor) -> Tensor:
        return _Colour()(z, *self._gaussian(inputs))[0]

    def log_jac_det(self, z: Tensor, *inputs: Tensor) -> Tensor:
        return _Colour()(z, *self._gaussian(inputs))[1].sum()

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        centre, _, factor = _Colour()(pt.zeros_like(value), *self._gaussian(inputs))
        lower = pt.tril(factor.transpose(2, 0, 1))
        return (lower * (value - centre)[:, :, None]).sum(axis=1)


def _log_density(value: Tensor, mean: Tensor, root: Tensor, *_: Tensor) -> Tensor:
    standard = (value - mean) @ root.T
    constant = (
        pt.log((root * pt.identity_like(root)).sum(axis=0)).sum()
        - root.shape[0] * np.log(2 * np.pi) / 2
    )
    return value.shape[0] * constant - (standard**2).sum() / 2


def _draw(mean: Floats, root: Floats, *_: Floats, rng: np.random.Generator, size: Any) -> Floats:
    return mean + rng.standard_normal(mean.shape) @ np.linalg.inv(root).T


def normal_units(
    name: str,
    mean: Tensor,
    cholesky: Tensor,
    shift: Tensor,
    precision: Tensor,
    dims: tuple[str, str],
) -> Tensor:
    """Rows that are independently normal about the (unit, d) `mean`, with one covariance.

    `cholesky` is the covariance's lower factor. Each unit's log-likelihood is guessed to be
    ``shift·x - x·precision·x / 2``, with `shift` (unit, d) and a constant `precision` (d, d, unit).
    """
    return pm.CustomDist(
        name,
        mean,
        InvertLower()(cholesky),
        shift,
        precision,
        logp=_log_density,
        random=_draw,
        support_point=lambda rv, size, mean, *_: mean,
        signature="(n,d),(d,d),(n,d),(d,d,n)->(n,d)",
        default_transform=_Conditional(),
        dims=dims,
    )
