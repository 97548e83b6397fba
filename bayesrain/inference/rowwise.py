"""An elementwise formula, applied to each row of a table, as one node of a graph.

PyTensor differentiates the formula for single numbers, and each of its operations then becomes an
instruction on several rows at once. Left among the other nodes of a graph, or handed to numba as
source, a formula of some hundreds of operations takes most of a minute to compile.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from hashlib import sha256
from pathlib import Path
from typing import Any, Self

import numba
import numpy as np
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
from llvmlite import ir
from numba.core import cgutils
from pytensor.graph.traversal import toposort
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_funcify, numba_njit
from pytensor.tensor.elemwise import Elemwise

from bayesrain.arrays import Tensor
from bayesrain.errors import InputError
from bayesrain.inference.kernel_op import KernelOp

_LANES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), _LANES)
_ARITHMETIC = {ps.Add: "fadd", ps.Sub: "fsub", ps.Mul: "fmul", ps.TrueDiv: "fdiv"}

# `given` holds the row's numbers, the data and any cotangents. The last row fills spare lanes.
_EACH_BLOCK = """
    size, free = own.shape[1], own.shape[1] + len(shared)
    given, found = np.empty(({inputs}, {lanes})), np.empty(({outputs}, {lanes}))
    for lane in range({lanes}):
        for j in range(size, free + len(data)):
            given[j, lane] = shared[j - size] if j < free else data[j - free]
    for first in range(0, len(own), {lanes}):
        for lane in range({lanes}):
            row = min(first + lane, len(own) - 1)
            for j in range(size):
                given[j, lane] = own[row, j]"""
_FORWARD = f"""
def {{name}}(own, shared, data):
    out = np.empty((len(own), {{outputs}})){_EACH_BLOCK}
        block(given, found)
        for row in range(first, min(first + {{lanes}}, len(own))):
            for j in range(len(found)):
                out[row, j] = found[j, row - first]
    return (out,)
"""
_BACKWARD = f"""
def {{name}}(cotangent, own, shared, data):
    d_own, d_shared = np.empty(own.shape), np.zeros(len(shared)){_EACH_BLOCK}
            for j in range(cotangent.shape[1]):
                given[free + len(data) + j, lane] = cotangent[row, j]
        block(given, found)
        for row in range(first, min(first + {{lanes}}, len(own))):
            for j in range(size):
                d_own[row, j] = found[j, row - first]
            for j in range(size, free):
                d_shared[j - size] += found[j, row - first]
    return d_own, d_shared
"""


def _composite(inputs: Sequence[Any], outputs: Sequence[Any]) -> ps.Composite:
    return ps.Composite(inputs, [ps.identity(ps.cast(output, "float64")) for output in outputs])


def _for_numbers(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> ps.Composite:
    """A graph of tensors with no dimensions, as one operation on numbers."""
    numbers = {variable: ps.float64() for variable in inputs}

    def number(variable: Tensor) -> Any:
        return numbers[variable] if variable in numbers else ps.constant(variable.data[()])

    for node in toposort(outputs):
        if not isinstance(node.op, Elemwise):
            raise InputError(
                f"{node.op} is not elementwise: use arithmetic, exp, log and the like."
            )
        operation, given = node.op.scalar_op, list(map(number, node.inputs))
        if operation == ps.pow and (power := getattr(given[1], "data", 0)) in (1, 2):
            operation, given = ps.mul, given[:1] * int(power)
        numbers.update(zip(node.outputs, operation(*given, return_list=True), strict=True))
    return _composite([numbers[variable] for variable in inputs], list(map(number, outputs)))


def _gradient(value: ps.Composite, size: int) -> ps.Composite:
    """From the inputs and the outputs' cotangents to the slopes in the first `size` inputs."""
    numbers = {variable: ps.float64() for variable in value.inputs}
    for node in value.fgraph.toposort():
        given = [numbers.get(v, v) for v in node.inputs]
        # PyTensor's rule for a product of numbers takes its factors to be distinct variables.
        given = [ps.identity(v) if v in given[:i] else v for i, v in enumerate(given)]
        numbers.update(zip(node.outputs, node.op(*given, return_list=True), strict=True))
    inputs, weights = [numbers[v] for v in value.inputs], [ps.float64() for _ in value.outputs]
    total = ps.add(*(numbers[v] * w for v, w in zip(value.outputs, weights, strict=True)))
    slopes = pytensor.grad(total, inputs[:size], disconnected_inputs="ignore")
    return _composite([*inputs, *weights], slopes)


def _by_lane(context: Any, module: Any, output: Any) -> Any:
    """A function of vectors, which calls PyTensor's own function for numba on each lane."""
    node = output.owner
    types = tuple(numba.from_dtype(np.dtype(variable.dtype)) for variable in node.inputs)
    name = f"lanes.{node.op}{hash(node.op)}{types}{output.index}"
    if name in module.globals:
        return module.globals[name]
    # A loop, as in the gradient of gammainc, takes starred arguments and has several outputs.
    given = ", ".join(f"x{i}" for i in range(len(types)))
    source = f"def one({given}): return every({given})" + f"[{output.index}]" * (node.nout > 1)
    names = {"__name__": __name__, "every": numba_funcify(node.op, node=node)}
    dispatcher = numba_njit(compile_numba_function_src(source, "one", names))
    dispatcher.compile(types)
    compiled = dispatcher.overloads[types]
    context.add_linking_libs([compiled.library])
    function = ir.Function(module, ir.FunctionType(_VECTOR, [_VECTOR] * len(types)), name)
    # Copies of it would only add to the time to compile.
    function.attributes.add("noinline")
    function.linkage = "internal"
    builder, result = ir.IRBuilder(function.append_basic_block()), _VECTOR(ir.Undefined)
    for lane in map(ir.IntType(32), range(_LANES)):
        numbers = [
            context.cast(builder, builder.extract_element(vector, lane), numba.float64, wanted)
            for vector, wanted in zip(function.args, types, strict=True)
        ]
        status, number = context.call_internal_no_propagate(
            builder, compiled.fndesc, compiled.signature, numbers
        )
        number = context.cast(builder, number, compiled.signature.return_type, numba.float64)
        number = builder.select(status.is_error, number.type(np.nan), number)
        result = builder.insert_element(result, number, lane)
    builder.ret(result)
    return function


def _emit(context: Any, builder: Any, output: Any, given: list[Any]) -> Any:
    """The instructions for one output. All values are vectors of doubles, even truth values."""
    kind = type(output.owner.op)
    if kind in _ARITHMETIC:
        instruction = getattr(builder, _ARITHMETIC[kind])
        return reduce(lambda a, b: instruction(a, b, flags=("arcp", "contract", "nsz")), given)
    if kind in (ps.Identity, ps.Second) or output.owner.op == ps.convert_to_float64:
        return given[-1]
    if kind is ps.Neg:
        return builder.fneg(*given)
    if kind is ps.Sqrt:
        signature, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{_LANES}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), given)
    return builder.call(_by_lane(context, builder.module, output), given)


def _block(operation: Callable[[], ps.Composite]) -> Any:
    """For kernels: fills an (output, lane) array from an (input, lane) one."""

    def generate(context: Any, builder: Any, signature: Any, arrays: Any) -> Any:
        def row(array: int, index: int) -> Any:
            data = context.make_array(signature.args[array])(context, builder, arrays[array]).data
            return builder.bitcast(cgutils.gep(builder, data, index * _LANES), _VECTOR.as_pointer())

        def value(variable: Any) -> Any:
            if variable in values:
                return values[variable]
            return ir.Constant(_VECTOR, [float(variable.data)] * _LANES)

        graph = operation().fgraph
        values = {v: builder.load(row(0, i), align=8) for i, v in enumerate(graph.inputs)}
        for node in graph.toposort():
            given = list(map(value, node.inputs))
            values |= {output: _emit(context, builder, output, given) for output in node.outputs}
        for i, variable in enumerate(graph.outputs):
            builder.store(value(variable), row(1, i), align=8)
        return context.get_dummy_value()

    return numba.extending.intrinsic(lambda _, given, found: (numba.void(given, found), generate))


class Rowwise(KernelOp):
    """Takes `own` (row, column) values, and vectors that are `shared` and `data`; gives a table."""

    __props__ = ("value", "size")
    results, varying = (2,), 2

    def __init__(self, value: ps.Composite, size: int) -> None:
        self.value, self.size = value, size

    @classmethod
    def of(
        cls, formula: Callable[[list[Tensor], list[Tensor]], Sequence[Tensor]], size: int, data: int
    ) -> Self:
        """`formula` maps a row's `size` numbers, own and shared, and the data, to its results."""
        free, fixed = ([pt.dscalar() for _ in range(count)] for count in (size, data))
        outputs = [pt.as_tensor(output) for output in formula(free, fixed)]
        return cls(_for_numbers([*free, *fixed], outputs), size)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.value, self.size)

    def formula(self, *inputs: Tensor) -> list[Tensor]:
        own, *vectors = inputs
        columns = [own[:, j] for j in range(own.type.shape[1])]
        columns += [number for vector in vectors for number in vector]
        return [pt.stack(Elemwise(self.value)(*columns), axis=1)]

    def kernels(self) -> tuple[Any, Any]:
        return self._kernels

    @cached_property
    def _kernels(self) -> tuple[Any, Any]:
        value, size, graph = self.value, self.size, self.value.fgraph
        places = {variable: i for i, variable in enumerate(graph.inputs)}
        # The formula in words names the machine code on disk, so the gradient is seldom derived.
        words: list[object] = [Path(__file__).read_text("utf-8"), pytensor.__version__, size]
        for node in graph.toposort():
            given = [places[v] if v in places else repr(v.data) for v in node.inputs]
            words.append((str(node.op), given))
            places |= {output: len(places) + output.index for output in node.outputs}
        key = sha256(repr([words, [places[v] for v in graph.outputs]]).encode()).hexdigest()
        # Some special functions call back into Python, which code from the disk cannot do.
        plain = all(type(node.op).__module__ == ps.Add.__module__ for node in graph.apply_nodes)
        cache = plain and pytensor.config.numba__cache

        def compiled(name: str, template: str, block: Any, inputs: int, outputs: int) -> Any:
            source = template.format(name=name, lanes=_LANES, inputs=inputs, outputs=outputs)
            names = {"__name__": __name__, "np": np, "block": block}
            loop = compile_numba_function_src(source, name, names, cache_key=name)
            return numba_njit(loop, final_function=True, nogil=True, cache=cache)

        slopes = _block(lambda: _gradient(value, size))
        return (
            compiled(f"rows_{key}", _FORWARD, _block(lambda: value), value.nin, value.nout),
            compiled(f"slopes_{key}", _BACKWARD, slopes, value.nin + value.nout, size),
        )
