"""Running a `KernelOp` under JAX, by its formula. Importing this module imports JAX."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import pytensor.tensor as pt
from pytensor.compile.mode import JAX
from pytensor.graph import FunctionGraph
from pytensor.link.jax.dispatch import jax_funcify

from bayesrain.inference.kernel_op import KernelOp, Pullback


def _results(op: KernelOp, arrays: Sequence[Any]) -> tuple[Any, ...]:
    # JAX knows every shape by now, and its operations need to.
    inputs = [pt.tensor(dtype="float64", shape=array.shape) for array in arrays]
    graph = FunctionGraph(inputs, list(op.formula(*inputs)))
    JAX.optimizer.rewrite(graph)
    return tuple(jax_funcify(graph)(*arrays))


def _forward(op: KernelOp, **_: Any) -> Callable[..., Any]:
    unused = tuple(jax.numpy.zeros((1,) * ndim) for ndim in op.kept)

    # Samplers first run a graph without `jit`, which would compile each of its steps by itself.
    @jax.jit
    def outputs(*arrays: Any) -> Any:
        every = _results(op, arrays) + unused
        return every if len(every) > 1 else every[0]

    return outputs


def _backward(pullback: Pullback, **_: Any) -> Callable[..., Any]:
    op = pullback.op

    @jax.jit
    def gradients(*arrays: Any) -> Any:
        cotangents, inputs = arrays[: len(op.results)], arrays[len(op.results + op.kept) :]
        varying, data = inputs[: op.varying], inputs[op.varying :]
        return jax.vjp(lambda *x: _results(op, (*x, *data)), *varying)[1](cotangents)

    return gradients


jax_funcify.register(KernelOp)(_forward)
jax_funcify.register(Pullback)(_backward)
