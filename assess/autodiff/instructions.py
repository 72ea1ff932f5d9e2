"""The layout of one instruction, shared by the planner that writes it and the kernels that run it."""

import numpy as np

WIDTH = 8  # numbers that a kernel handles at once
SPAN, MOST_JUMPS = 4, 16  # the lengths and the jumps that the growth kernel takes together
NEGLIGIBLE = 1e-20  # fewer fish than this are none, as in Gadget; it also keeps slow denormal numbers out of the tails

# Instructions that add to their output come first, so that one comparison tells whether it has to be cleared.
ZERO, ACCUMULATE, SCATTER = range(3)
GROW, ADD, SUBTRACT, MULTIPLY, DIVIDE, RATIO, MINIMUM, MAXIMUM, LESS, SELECT = range(3, 13)
EXP, LOG, POWER, SIN, COS, LOG_GAMMA, DIGAMMA = range(13, 20)

HEAD = 6  # numbers in a record before its operands
OPERANDS = ("out", "a", "b", "c", "d")
CONSTANT = -1  # the adjoint address of an operand that no free parameter reaches

# Cell (i, j) of an operand is at `at + i * row + j * column`. A stride of 0 repeats the operand along that axis.
OPERAND = np.dtype([("at", "i4"), ("adjoint", "i4"), ("row", "i4"), ("column", "i4")])
INSTRUCTION = np.dtype(
    [("code", "i4"), ("rows", "i4"), ("columns", "i4")]
    + [("fresh", "i4")]  # the size of the buffer that this instruction creates, or 0 if it adds to an older one
    + [("first", "i4"), ("last", "i4")]  # SCATTER: its range of terms. GROW: `last` is the number of jump sizes, padded
    + [(name, OPERAND) for name in OPERANDS]
)
# One term of a SCATTER: out[target + i] += weight * a[source + i * stride] * b[factor], for each i below its `rows`
TERM = np.dtype([("target", "u4"), ("source", "u4"), ("factor", "u4"), ("stride", "u4"), ("weight", "f8")], align=True)

# Which operands' values the way back reads: those are kept, and the memory of all others is used again.
# For a product, a factor is read only when another factor has an adjoint; the planner works that out.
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
