"""A small vector machine, compiled once, that runs the arithmetic of any model.

An instruction is a row of six numbers: its code, a length, and the places in memory of its result
and of up to three operands.
"""

from enum import IntEnum, auto

import numpy as np

from bayesrain.arrays import Floats, Ints
from bayesrain.jit import kernel


class Code(IntEnum):
    """What an instruction does. Truth values are 0 and 1."""

    #: Its operand is a place in the table of indices.
    GATHER = auto()
    FILL = auto()
    #: The sum of the products of two rows.
    DOT = auto()
    #: The first operand, plus the second times the single number that is the third.
    ADD_SCALED = auto()
    #: The first operand times the single number that is the second.
    SCALE = auto()
    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    SWITCH = auto()
    LESS = auto()
    AT_MOST = auto()
    EQUAL = auto()
    MAXIMUM = auto()
    MINIMUM = auto()
    POWER = auto()
    ABS = auto()
    SQRT = auto()
    EXP = auto()
    EXPM1 = auto()
    LOG = auto()
    LOG1P = auto()


@kernel
def _value(code: int, x: float, y: float) -> float:
    if code == Code.EXP:
        value = np.exp(x)
    elif code == Code.LOG:
        value = np.log(x)
    elif code == Code.SQRT:
        value = np.sqrt(x)
    elif code == Code.LESS:
        value = np.float64(x < y)
    elif code == Code.AT_MOST:
        value = np.float64(x <= y)
    elif code == Code.EQUAL:
        value = np.float64(x == y)
    elif code == Code.MAXIMUM:
        value = np.maximum(x, y)
    elif code == Code.MINIMUM:
        value = np.minimum(x, y)
    elif code == Code.POWER:
        value = np.power(x, y)
    elif code == Code.ABS:
        value = np.abs(x)
    elif code == Code.EXPM1:
        value = np.expm1(x)
    else:
        value = np.log1p(x)
    return float(value)


@kernel
def execute(program: Ints, indices: Ints, memory: Floats) -> None:
    """Run a program. It and `indices` must be unsigned, or the loops would not vectorise."""
    for code, length, out, a, b, c in program:
        if code == Code.MULTIPLY:
            for i in range(length):
                memory[out + i] = memory[a + i] * memory[b + i]
        elif code == Code.ADD_SCALED:
            value = memory[c]
            for i in range(length):
                memory[out + i] = memory[a + i] + memory[b + i] * value
        elif code == Code.SCALE:
            value = memory[b]
            for i in range(length):
                memory[out + i] = memory[a + i] * value
        elif code == Code.ADD:
            for i in range(length):
                memory[out + i] = memory[a + i] + memory[b + i]
        elif code == Code.SUBTRACT:
            for i in range(length):
                memory[out + i] = memory[a + i] - memory[b + i]
        elif code == Code.DIVIDE:
            for i in range(length):
                memory[out + i] = memory[a + i] / memory[b + i]
        elif code == Code.SWITCH:
            for i in range(length):
                yes, no = memory[b + i], memory[c + i]
                memory[out + i] = yes if memory[a + i] else no
        elif code == Code.FILL:
            value = memory[a]
            for i in range(length):
                memory[out + i] = value
        elif code == Code.GATHER:
            for i in range(length):
                memory[out + i] = memory[indices[a + i]]
        elif code == Code.DOT:
            total = 0.0
            for i in range(length):
                total += memory[a + i] * memory[b + i]
            memory[out] = total
        else:
            for i in range(length):
                memory[out + i] = _value(code, memory[a + i], memory[b + i])
