"""Array arithmetic that is recorded once, and then swept forward for values and back for the exact gradient."""

from assess.autodiff.instructions import NEGLIGIBLE, WIDTH
from assess.autodiff.program import Program, settled
from assess.autodiff.tangent import tangent
from assess.autodiff.tape import (
    Array,
    FixedPoint,
    Matrix,
    Number,
    Pattern,
    Tape,
    identity,
    jump_pattern,
    ratio,
    shape_of,
    stack,
    total,
)

__all__ = [
    "NEGLIGIBLE",
    "WIDTH",
    "Array",
    "FixedPoint",
    "Matrix",
    "Number",
    "Pattern",
    "Program",
    "Tape",
    "identity",
    "jump_pattern",
    "ratio",
    "settled",
    "shape_of",
    "stack",
    "tangent",
    "total",
]
