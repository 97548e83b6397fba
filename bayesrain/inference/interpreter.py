"""Running a PyTensor graph as a list of NumPy calls, with nothing to compile.

This suits graphs that run seldom, or whose time goes on large arrays. Each node costs a few
microseconds: unlike PyTensor's own interpreter, this one skips the checks on every call.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import scipy.special
from pymc.pytensorf import find_rng_nodes
from pytensor import scalar
from pytensor.compile.mode import optdb
from pytensor.graph import Apply, Constant, FunctionGraph, Op
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.tensor.basic import Alloc, MakeVector, Split, constant
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Dot, Sum
from pytensor.tensor.shape import SpecifyShape
from pytensor.tensor.subtensor import IncSubtensor, Subtensor, indices_from_subtensor

from bayesrain.arrays import Tensor

type Function = Callable[..., Any]

# Operators are far quicker than ufuncs on single numbers.
_OPERATORS: dict[type, Function] = {
    scalar.Add: operator.add,
    scalar.Mul: operator.mul,
    scalar.Sub: operator.sub,
    scalar.TrueDiv: operator.truediv,
    scalar.Neg: operator.neg,
    scalar.Softplus: partial(np.logaddexp, 0.0),
}
_REWRITES = RewriteDatabaseQuery(
    include=["fast_run", "py_only"],
    exclude=[
        "fusion",
        "inplace",
        "BlasOpt",
        "cxx_only",
        "local_careduce_fusion",
        "local_pow_to_nested_squaring",
    ],
)


def _perform(op: Op, node: Apply) -> Function:
    count = len(node.outputs)
    # Cut loose from its graph, which would otherwise travel with it to other processes.
    node = Apply(op, [v.type() for v in node.inputs], [v.type() for v in node.outputs])

    def perform(*inputs: Any) -> Any:
        storage = [[None] for _ in range(count)]
        op.perform(node, inputs, storage)
        return storage[0][0] if count == 1 else [cell[0] for cell in storage]

    return perform


def _elementwise(op: Elemwise, node: Apply) -> Function | None:
    kind, dtype = op.scalar_op, node.outputs[0].dtype
    if isinstance(kind, scalar.Second):
        return lambda like, value: np.full(np.broadcast(like, value).shape, value)
    if isinstance(kind, scalar.Cast):
        return lambda x: x.astype(dtype)
    if isinstance(kind, scalar.Switch):
        if node.outputs[0].ndim:
            return lambda test, a, b: np.asarray(np.where(test, a, b), dtype)
        number = np.dtype(dtype).type
        return lambda test, a, b: number(a if test else b)
    # NumPy and PyTensor agree on the result's type only in these cases.
    if dtype != "bool" and not any(value.dtype == dtype == "float64" for value in node.inputs):
        return None
    if (function := _OPERATORS.get(type(kind))) is not None:
        return function if len(node.inputs) <= 2 else lambda *xs: reduce(function, xs)
    name, arguments, _ = getattr(kind, "nfunc_spec", None) or ("", 0, 0)
    if arguments != len(node.inputs):
        return None
    return getattr(
        scipy.special if name.startswith("scipy.special.") else np, name.split(".")[-1], None
    )


def _shuffle(op: DimShuffle) -> Function:
    index: tuple[Any, ...] = tuple(None if axis == "x" else slice(None) for axis in op.new_order)
    if list(op.shuffle) == sorted(op.shuffle) and not (op.drop and op.augment):
        kept = tuple(0 if axis in op.drop else slice(None) for axis in range(op.input_ndim))
        return operator.itemgetter(kept if op.drop else index)
    order, index = (*op.shuffle, *op.drop), (*index, *[0] * len(op.drop))
    return lambda x: x.transpose(order)[index]


def _indexing(op: Subtensor | IncSubtensor, node: Apply) -> Function | None:
    positions = node.inputs[1 if isinstance(op, Subtensor) else 2 :]
    if not all(isinstance(position, Constant) for position in positions):
        return None
    index = indices_from_subtensor([int(position.data) for position in positions], op.idx_list)
    if isinstance(op, Subtensor):
        return lambda x, *_: x[index]

    def update(x: Any, y: Any, *_: Any) -> Any:
        x = x.copy()
        x[index] = y if op.set_instead_of_inc else x[index] + y
        return x

    return update


def _split(axis: int, x: Any, sizes: Any) -> list[Any]:
    before = (slice(None),) * axis
    return [x[*before, a:b] for a, b in pairwise(accumulate(sizes.tolist(), initial=0))]


def numpy_function(node: Apply) -> Function:
    """A function from the node's inputs to its output, or to a list of them if it has several."""
    op = node.op
    function: Function | None = None
    if isinstance(op, Elemwise):
        function = _elementwise(op, node)
    elif isinstance(op, DimShuffle):
        function = _shuffle(op)
    elif isinstance(op, Sum):
        function = partial(np.add.reduce, axis=op.axis, dtype=node.outputs[0].dtype)
    elif isinstance(op, Subtensor | IncSubtensor):
        function = _indexing(op, node)
    elif isinstance(op, Split) and op.len_splits > 1:
        function = partial(_split, op.axis)
    elif isinstance(op, Alloc):
        function = lambda value, *shape: np.full(shape, value)  # noqa: E731
    elif isinstance(op, SpecifyShape):
        function = lambda x, *_: x  # noqa: E731
    elif isinstance(op, Dot):
        function = np.dot
    elif isinstance(op, MakeVector):
        function = lambda *xs: np.array(xs, dtype=op.dtype)  # noqa: E731
    return function or _perform(op, node)


def _as_number(variable: Tensor) -> Tensor:
    if not (variable.ndim and all(variable.type.broadcastable)):
        return variable
    if isinstance(variable, Constant):
        return constant(variable.data.reshape(()))
    node = variable.owner
    expanded = node and isinstance(node.op, DimShuffle) and node.inputs[0].ndim == 0
    return node.inputs[0] if expanded else variable


def _arguments(node: Apply) -> list[Tensor]:
    """A node's inputs. NumPy broadcasts a number twice as fast as an array of one element."""
    if isinstance(node.op, Elemwise) and not all(node.outputs[0].type.broadcastable):
        return [_as_number(variable) for variable in node.inputs]
    return list(node.inputs)


def simplified(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> FunctionGraph:
    """A copy of a graph, rewritten for speed but with each operation left as a node."""
    if find_rng_nodes(outputs):
        raise ValueError("A graph with random variables cannot be interpreted.")
    graph = FunctionGraph(list(inputs), list(outputs), clone=True)
    optdb.query(_REWRITES).rewrite(graph)
    return graph


def interpret(graph: FunctionGraph) -> Function:
    """A function from values of the graph's inputs to a tuple of its outputs.

    It keeps no state, so threads may share it. It checks nothing: give arrays of the right type.
    """
    arguments = {node: _arguments(node) for node in graph.toposort()}
    used = dict.fromkeys([*graph.outputs, *(v for values in arguments.values() for v in values)])
    nodes = [node for node in arguments if any(output in used for output in node.outputs)]
    constants = [variable for variable in used if isinstance(variable, Constant)]
    slots = {variable: slot for slot, variable in enumerate([*graph.inputs, *constants])}
    last_use = {variable: node for node in nodes for variable in arguments[node]}
    size, spare, steps = len(slots), list[int](), []
    for node in nodes:
        getter = _getter([slots[variable] for variable in arguments[node]])
        # Reusing a slot frees its array while that memory is still in the processor's cache.
        done = {v for v in arguments[node] if last_use[v] is node} - set(graph.outputs)
        spare += sorted(slots[variable] for variable in done)
        count = len(node.outputs)
        if count == 1 and spare:
            target = spare.pop()
        else:
            target, size = size, size + count
        slots |= {output: target + i for i, output in enumerate(node.outputs)}
        place = target if count == 1 else slice(target, target + count)
        steps.append((numpy_function(node), getter, place))
    initial = [v.data[()] if isinstance(v.data, np.ndarray) else v.data for v in constants]
    initial += [None] * (size - len(initial) - len(graph.inputs))
    return partial(_run, initial, steps, _getter([slots[output] for output in graph.outputs]))


def _getter(slots: list[int]) -> Function:
    """Picks a sequence of values from a list, even when there is only one."""
    if len(slots) == 1:
        return operator.itemgetter(slice(slots[0], slots[0] + 1))
    return operator.itemgetter(*slots)


def _run(initial: list[Any], steps: list[Any], outputs: Function, *inputs: Any) -> Any:
    values = [*inputs, *initial]
    for function, arguments, place in steps:
        values[place] = function(*arguments(values))
    return outputs(values)
