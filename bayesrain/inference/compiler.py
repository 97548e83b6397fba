"""Translating a PyTensor graph into a tape, for inputs of fixed shapes.

numba needs minutes to compile a graph of several hundred nodes. This takes about a second, and
runs as fast. A node that the machine has no instruction for is called as NumPy would run it.
"""

from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from pytensor import scalar
from pytensor.graph import Apply, Constant, FunctionGraph
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import basic, subtensor
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Dot, Sum
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape

from bayesrain.arrays import Floats, Ints, Tensor
from bayesrain.inference.interpreter import Function, numpy_function
from bayesrain.inference.machine import Code
from bayesrain.inference.playback import Playback
from bayesrain.inference.tape import ONE, ZERO, Tape

_CODES = {
    scalar.Sub: Code.SUBTRACT,
    scalar.TrueDiv: Code.DIVIDE,
    scalar.Switch: Code.SWITCH,
    scalar.Pow: Code.POWER,
    scalar.Abs: Code.ABS,
    scalar.Sqrt: Code.SQRT,
    scalar.Exp: Code.EXP,
    scalar.Expm1: Code.EXPM1,
    scalar.Log: Code.LOG,
    scalar.Log1p: Code.LOG1P,
}
# These take any number of operands.
_CHAINED = {
    scalar.Add: Code.ADD,
    scalar.Mul: Code.MULTIPLY,
    scalar.Maximum: Code.MAXIMUM,
    scalar.Minimum: Code.MINIMUM,
}
# In a formula, `do` is `Tape.apply`.
_FORMULAS: dict[type, Function] = {
    scalar.Cast: lambda do, x: x,
    scalar.Second: lambda do, like, x: np.broadcast_arrays(like, x)[1],
    scalar.Neg: lambda do, x: do(Code.SUBTRACT, ZERO, x),
    scalar.Sqr: lambda do, x: do(Code.MULTIPLY, x, x),
    scalar.Reciprocal: lambda do, x: do(Code.DIVIDE, ONE, x),
    scalar.Sigmoid: lambda do, x: do(
        Code.DIVIDE, ONE, do(Code.ADD, ONE, do(Code.EXP, do(Code.SUBTRACT, ZERO, x)))
    ),
    scalar.Softplus: lambda do, x: do(
        Code.ADD,
        do(Code.MAXIMUM, ZERO, x),
        do(Code.LOG1P, do(Code.EXP, do(Code.SUBTRACT, ZERO, do(Code.ABS, x)))),
    ),
}
_TESTS: dict[type, Function] = {
    scalar.LT: lambda do, x, y: do(Code.LESS, x, y),
    scalar.GT: lambda do, x, y: do(Code.LESS, y, x),
    scalar.LE: lambda do, x, y: do(Code.AT_MOST, x, y),
    scalar.GE: lambda do, x, y: do(Code.AT_MOST, y, x),
    scalar.EQ: lambda do, x, y: do(Code.EQUAL, x, y),
    scalar.OR: lambda do, x, y: do(Code.MAXIMUM, x, y),
    scalar.AND: lambda do, x, y: do(Code.MINIMUM, x, y),
}
# These only move the elements of their first input.
_MOVES = (
    DimShuffle,
    CheckAndRaise,
    subtensor.Subtensor,
    subtensor.AdvancedSubtensor,
    basic.Alloc,
    basic.Split,
    Reshape,
    SpecifyShape,
)
_UPDATES = (subtensor.IncSubtensor, subtensor.AdvancedIncSubtensor)
# A matrix product with more rows of work than this is left to BLAS.
_MOST_ROWS = 400


class _Translation:
    """A graph's variables: the `values` of all at one point, and the `places` of any that vary."""

    def __init__(self, values: dict[Tensor, Any]) -> None:
        self.tape, self.values = Tape(), values
        self.places: dict[Tensor, Ints] = {}

    def value(self, variable: Tensor) -> Any:
        return variable.data if isinstance(variable, Constant) else self.values[variable]

    def place(self, variable: Tensor) -> Ints:
        if variable in self.places:
            return self.places[variable]
        return self.tape.constant(self.value(variable))

    def add(self, node: Apply) -> None:
        single = numpy_function(node)
        function = single if len(node.outputs) > 1 else lambda *xs: [single(*xs)]
        results = function(*map(self.value, node.inputs))
        self.values |= zip(node.outputs, results, strict=True)
        varies = any(variable in self.places for variable in node.inputs)
        if varies and not isinstance(node.op, Shape | Shape_i):
            places = self._arithmetic(node) or self._move(node, function)
            places = places or self.call(function, node.inputs, results)
            self.places |= zip(node.outputs, places, strict=True)

    def call(self, function: Function, inputs: Sequence[Tensor], like: Any) -> list[Ints]:
        examples = [self.value(variable) for variable in inputs]
        varying = [i for i, variable in enumerate(inputs) if variable in self.places]
        layouts = [(i, np.shape(examples[i]), inputs[i].dtype) for i in varying]
        operands = [self.places[inputs[i]] for i in varying]
        return self.tape.call(partial(_with_rows, function, examples, layouts), operands, like)

    def _arithmetic(self, node: Apply) -> list[Ints] | None:
        op, dtype, do = node.op, node.outputs[0].dtype, self.tape.apply
        kind = type(op.scalar_op) if isinstance(op, Elemwise) else type(op)
        operands = map(self.place, node.inputs)
        if dtype == "bool" and kind in _TESTS and len(node.inputs) == 2:
            return [_TESTS[kind](do, *operands)]
        if dtype != "float64":
            return None
        if kind in _FORMULAS:
            return [_FORMULAS[kind](do, *operands)]
        if kind in _CODES:
            return [do(_CODES[kind], *operands)]
        if kind in _CHAINED:
            return [reduce(partial(do, _CHAINED[kind]), operands)]
        if kind is Sum:
            axes = range(node.inputs[0].ndim) if op.axis is None else op.axis
            return [self.tape.total(next(operands), axes)]
        if kind is Dot:
            left, right = operands
            if np.prod(sorted([*left.shape, right.shape[1]])[:2]) <= _MOST_ROWS:
                return [self.tape.product(left, right)]
        return None

    def _move(self, node: Apply, function: Function) -> list[Ints] | None:
        op = node.op
        if isinstance(op, basic.Join | basic.MakeVector):
            count = len(node.inputs)
        else:
            count = 2 if isinstance(op, _UPDATES) else 1 if isinstance(op, _MOVES) else 0
        moved, rest = node.inputs[:count], node.inputs[count:]
        exact = node.outputs[0].dtype == "float64" or isinstance(op, DimShuffle)
        if not exact or any(variable in self.places for variable in rest):
            return None

        def move(*arrays: Any) -> list[Ints]:
            results = function(*(np.array(a, float) for a in arrays), *map(self.value, rest))
            return [np.array(result, int) for result in results]

        places = [self.place(variable) for variable in moved]
        if not isinstance(op, _UPDATES) or op.set_instead_of_inc:
            return move(*places)
        # Adding addresses to zeros scatters them, unless two land on one element.
        zeros = np.full_like(places[0], ZERO)
        if move(zeros, np.ones_like(places[1]))[0].max() > 1:
            return None
        return [self.tape.add(places[0], *move(zeros, places[1]))]


def _with_rows(function: Function, fixed: list[Any], layouts: list[Any], *rows: Floats) -> Any:
    arguments = fixed.copy()
    for (position, dimensions, dtype), row in zip(layouts, rows, strict=True):
        arguments[position] = row.reshape(dimensions).astype(dtype, copy=False)
    return function(*arguments)


def _copies(*arrays: Any) -> list[Any]:
    return [np.array(array) for array in arrays]


def compile_graph(
    graph: FunctionGraph, data: Sequence[Any], shapes: Sequence[tuple[int, ...]]
) -> Function:
    """A function from one flat array to the graph's outputs.

    The graph's first inputs are fixed at `data`. The others have `shapes`, and lie in the array.
    """
    examples = [*data, *map(np.zeros, shapes)]
    translation = _Translation(dict(zip(graph.inputs, examples, strict=True)))
    sizes = [example.size for example in examples[len(data) :]]
    argument = translation.tape.new_row(sum(sizes))
    pieces = map(np.reshape, np.split(argument, np.cumsum(sizes)), shapes)
    translation.places |= zip(graph.inputs[len(data) :], pieces, strict=True)
    with np.errstate(all="ignore"):
        for node in graph.toposort():
            translation.add(node)
    translation.call(_copies, graph.outputs, [])
    return Playback.of(translation.tape, argument)
