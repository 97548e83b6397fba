"""Laying a tape out in memory, and playing it."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any, Self

import numpy as np

from bayesrain.arrays import Floats, Ints
from bayesrain.inference.machine import Code, execute
from bayesrain.inference.tape import ROW, Call, Instruction, Tape

# Rows start on cache lines, of this many numbers, where vectors load faster.
_LINE = 8


def _rows(addresses: Ints) -> set[int]:
    return set((addresses // ROW).tolist())


def _needed(tape: Tape) -> list[tuple[Instruction | Call, set[int]]]:
    """The steps that lead to the last, each with the rows that no later one reads."""
    read, steps = set[int](), list[tuple[Instruction | Call, set[int]]]()
    for step in reversed(tape.steps):
        if not steps or read & _rows(step.results):
            steps.append((step, _rows(step.operands) - read))
            read |= _rows(step.operands)
    return steps[::-1]


def _lay_out(
    tape: Tape, first: Sequence[int], steps: list[tuple[Instruction | Call, set[int]]]
) -> tuple[Ints, int]:
    """Where each row starts, and the size of the memory. Reusing rows keeps it in the cache."""
    starts, size, spare = np.zeros(len(tape.lengths), int), 0, defaultdict[int, list[int]](list)
    for results, finished in [(first, set()), *((s.results // ROW, done) for s, done in steps)]:
        for row in results:
            if unused := spare[tape.lengths[row]]:
                starts[row] = unused.pop()
            else:
                starts[row], size = size, size - (-tape.lengths[row] // _LINE) * _LINE
        for row in sorted(finished):
            spare[tape.lengths[row]].append(starts[row])
    return starts, size


def _assemble(
    instructions: Iterator[Any], place: Callable[[Ints], Ints]
) -> Callable[[Floats], None]:
    program, indices = [], list[int]()
    for code, length, operands, results in instructions:
        places = place(operands).tolist()
        if code == Code.GATHER:
            start = len(indices)
            indices += places
            places = [start]
        # An operand that is not used repeats one that is, and so stays within the memory.
        program.append([code, length, *place(results), *(places * 3)[:3]])
    return partial(execute, np.array(program, np.uint32), np.array(indices, np.uint32))


def _call(function: Any, operands: list[slice], results: list[slice], memory: Floats) -> Any:
    values = function(*[memory[place] for place in operands])
    for place, value in zip(results, values, strict=False):
        memory[place] = np.ravel(value)
    return values


@dataclass(frozen=True)
class Playback:
    """A tape as a function. It keeps no state, so threads may share it."""

    constants: Floats
    size: int
    steps: list[Callable[[Floats], Any]]

    @classmethod
    def of(cls, tape: Tape, argument: Ints) -> Self:
        """A function from the row `argument` to what the tape's last call returns."""
        needed = _needed(tape)
        starts, size = _lay_out(tape, [*tape.constants, argument[0] // ROW], needed)

        def place(addresses: Ints) -> Ints:
            return np.asarray(starts[addresses // ROW] + addresses % ROW)

        def slices(addresses: Ints, sizes: Sequence[int]) -> list[slice]:
            return [slice(a, a + n) for a, n in zip(place(addresses).tolist(), sizes, strict=True)]

        steps: list[Callable[[Floats], Any]] = []
        ordered: list[Any] = [step for step, _ in needed]
        for kind, group in groupby(ordered, type):
            if kind is Instruction:
                steps.append(_assemble(group, place))
                continue
            for function, operands, sizes, results in group:
                written = slices(results, [tape.lengths[row] for row in results // ROW])
                steps.append(partial(_call, function, slices(operands, sizes), written))
        constants = np.zeros(place(argument)[0])
        for row, values in tape.constants.items():
            constants[starts[row] : starts[row] + len(values)] = values
        return cls(constants, size, steps)

    def __call__(self, argument: Floats) -> Any:
        """Play the tape."""
        memory, start = np.empty(self.size + _LINE), len(self.constants)
        memory = memory[-memory.ctypes.data // memory.itemsize % _LINE :]
        memory[:start], memory[start : start + len(argument)] = self.constants, argument
        for step in self.steps:
            result = step(memory)
        return result
