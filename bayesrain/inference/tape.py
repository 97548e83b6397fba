"""Recording array arithmetic as instructions for `bayesrain.inference.machine`.

An array on the tape is an integer array of its elements' addresses. Indexing, joining and
broadcasting are therefore done once, on the addresses, and cost nothing when the tape is played.
An address is a row's number times 2³², plus a position in that row. Each row is written once.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from bayesrain.arrays import Floats, Ints
from bayesrain.inference.machine import Code

ROW = 2**32
ZERO, ONE = 0, 1
# An array this small is taken as a single row.
_SMALL = 64


class Instruction(NamedTuple):
    """A step of the machine. `operands` are first addresses, or all of them for a gather."""

    code: Code
    length: int
    operands: Ints
    results: Ints


class Call(NamedTuple):
    """A step in Python. Its `operands` and `results` are the first addresses of flat arrays."""

    function: Callable[..., Sequence[Any]]
    operands: Ints
    operand_sizes: list[int]
    results: Ints


class Tape:
    """The steps so far, and the rows that they read and write."""

    def __init__(self) -> None:
        self.steps: list[Instruction | Call] = []
        self.lengths = [2]
        self.constants: dict[int, Floats] = {0: np.array([0.0, 1.0])}
        self._known: dict[object, Ints] = {}

    def new_row(self, length: int) -> Ints:
        """The addresses of a row that nothing has written yet."""
        self.lengths.append(length)
        return (len(self.lengths) - 1) * ROW + np.arange(length)

    def constant(self, value: Any) -> Ints:
        """The addresses of fixed numbers."""
        values = np.asarray(value, dtype=float)

        def store(row: Floats) -> Ints:
            if (key := row.tobytes()) not in self._known:
                self._known[key] = self.new_row(len(row))
                self.constants[len(self.lengths) - 1] = row.copy()
            return self._known[key]

        return np.select([values == 0, values == 1], [ZERO, ONE], _by_rows(store, values))

    def apply(self, code: Code, *operands: Ints | int) -> Ints:
        """An elementwise operation, with broadcasting."""
        return _by_rows(lambda *rows: self._apply(code, rows), *np.broadcast_arrays(*operands))

    def total(self, array: Ints, axes: Sequence[int]) -> Ints:
        """The sum along some axes."""
        for axis in sorted(axes, key=lambda axis: -array.shape[axis]):
            if array.shape[axis] == max(array.shape) > 1:
                array = np.apply_along_axis(self._dot, axis, array, np.full(max(array.shape), ONE))
            else:
                array = self.add(*np.split(array, array.shape[axis], axis))
        return array.squeeze(tuple(axes))

    def add(self, *terms: Ints) -> Ints:
        """The sum of several arrays."""
        return reduce(lambda a, b: self.apply(Code.ADD, a, b), terms)

    def product(self, left: Ints, right: Ints) -> Ints:
        """A matrix product, in steps along its longest axis."""
        if len(right) > max(len(left), right.shape[1]):
            return np.array([[self._dot(row, other)[0] for other in right.T] for row in left])
        if len(left) > right.shape[1]:
            return np.transpose(self.product(right.T, left.T))
        return np.array([self._weigh(right, weights) for weights in left])

    def call(
        self, function: Callable[..., Any], operands: Sequence[Ints], like: Sequence[Any]
    ) -> list[Ints]:
        """Call `function` on flat copies of the operands. It returns arrays shaped as in `like`."""
        starts = np.array([self._in_line(array.ravel()) for array in operands])
        rows = [self.new_row(np.size(array)) for array in like]
        sizes = [array.size for array in operands]
        self.steps.append(Call(function, starts, sizes, np.array([row[0] for row in rows], int)))
        return [row.reshape(np.shape(array)) for row, array in zip(rows, like, strict=True)]

    def _record(self, code: Code, length: int, operands: Any) -> Ints:
        operands = np.asarray(operands)
        if (key := (code, length, operands.tobytes())) not in self._known:
            self._known[key] = row = self.new_row(1 if code == Code.DOT else length)
            self.steps.append(Instruction(code, length, operands, row[:1]))
        return self._known[key]

    def _in_line(self, row: Ints) -> int:
        """The first address of these elements, copied side by side if they are not so already."""
        steps = row[1:] - row[:-1]
        if not (steps == 1).all():
            code, operands = (Code.GATHER, row) if steps.any() else (Code.FILL, row[:1])
            row = self._record(code, len(row), operands)
        return int(row[0])

    def _dot(self, row: Ints, other: Ints) -> Ints:
        return self._record(Code.DOT, len(row), [self._in_line(row), self._in_line(other)])

    def _weigh(self, rows: Ints, weights: Ints) -> Ints:
        """The sum of the rows, each times its weight."""
        total: Ints = np.full_like(rows[0], ZERO)
        for row, weight in zip(rows[weights != ZERO], weights[weights != ZERO], strict=True):
            if (total == ZERO).all():
                total = self.apply(Code.MULTIPLY, row, weight)
            elif (row != ZERO).any():
                operands = [self._in_line(total), self._in_line(row), weight]
                total = self._record(Code.ADD_SCALED, len(row), operands)
        return total

    def _apply(self, code: Code, rows: Sequence[Ints]) -> Ints:
        # Where a row repeats one element, its address; otherwise None.
        repeated = [row[0] if (row == row[0]).all() else None for row in rows]
        if code == Code.MULTIPLY and ZERO in repeated:
            return np.full_like(rows[0], ZERO)
        if (neutral := {Code.ADD: ZERO, Code.MULTIPLY: ONE}.get(code, -1)) in repeated:
            return rows[1 - repeated.index(neutral)]
        if None not in repeated:
            return self._record(code, 1, repeated).repeat(len(rows[0]))
        if code == Code.MULTIPLY and repeated != [None, None]:
            row, factor = rows[::-1] if repeated[1] is None else rows
            return self._record(Code.SCALE, len(row), [self._in_line(row), factor[0]])
        return self._record(code, len(rows[0]), [self._in_line(row) for row in rows])


def _by_rows(function: Callable[..., Ints], *arrays: Any) -> Ints:
    """Map `function` over the arrays' rows, which run along their longest axis."""
    shape = arrays[0].shape
    if arrays[0].size <= _SMALL:
        return function(*(array.ravel() for array in arrays)).reshape(shape)
    axis = int(np.argmax(shape))
    turned = [array.swapaxes(axis, -1) for array in arrays]
    rows = map(function, *(array.reshape(-1, shape[axis]) for array in turned))
    return np.array(list(rows)).reshape(turned[0].shape).swapaxes(axis, -1)
