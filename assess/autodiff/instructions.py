"""The layout of one instruction, shared by the schedule that writes it and the kernels that run it."""

from typing import NamedTuple

import numpy as np

WIDTH = 8  # numbers that a kernel handles at once
NEGLIGIBLE = 1e-20  # fewer fish than this are none, as in Gadget; it also keeps slow denormal numbers out of the tails

# Instructions that add to their output come first, so that one comparison tells whether it has to be cleared.
ZERO, ACCUMULATE, SCATTER = range(3)
GROW, ADD, SUBTRACT, MULTIPLY, DIVIDE, RATIO, MINIMUM, MAXIMUM, LESS, SELECT = range(3, 13)
EXP, LOG, POWER, SIN, COS, LOG_GAMMA, DIGAMMA = range(13, 20)

CONSTANT = -1  # the adjoint address of an operand that no free parameter reaches


class Operand(NamedTuple):
    """Cell (i, j) is at `at + i * row + j * column`. A stride of 0 repeats the operand along that axis."""

    at: int  # the address of its values
    adjoint: int  # the address of its adjoints, or CONSTANT
    row: int
    column: int


class Instruction(NamedTuple):
    """The fields of one record of an array of dtype INSTRUCTION, as a kernel reads them."""

    code: int
    rows: int
    columns: int
    fresh: int  # the size of the buffer that this instruction creates, or 0 if it adds to an older one
    first: int  # a SCATTER has the terms from `first` to `last`
    last: int  # in a GROW, `first` is the stride of its table, and this the number of jump sizes
    out: Operand
    a: Operand
    b: Operand
    c: Operand
    d: Operand


HEAD = Instruction._fields.index("out")  # numbers in a record before its operands
OPERANDS = Instruction._fields[HEAD:]
OPERAND = np.dtype([(name, "i4") for name in Operand._fields])
INSTRUCTION = np.dtype([(name, OPERAND if name in OPERANDS else "i4") for name in Instruction._fields])
# One term of a SCATTER: out[target + i] += weight * a[source + i * stride] * b[factor], for each i below its `rows`
TERM = np.dtype([("target", "u4"), ("source", "u4"), ("factor", "u4"), ("stride", "u4"), ("weight", "f8")], align=True)

# Which operands' values the reverse sweep reads: those are kept, and the memory of all others is used again.
# For a product, a factor is read only when another factor has an adjoint; the schedule works that out.
PRODUCTS = (ACCUMULATE, SCATTER, MULTIPLY)
READ_BACK = {
    GROW: "a b c d",
    DIVIDE: "out b",
    RATIO: "out b",
    MINIMUM: "a b",
    MAXIMUM: "a b",
    SELECT: "c",
    EXP: "out",
    LOG: "a",
    POWER: "out a b",
    SIN: "a",
    COS: "a",
    LOG_GAMMA: "a",
    DIGAMMA: "a",
}
