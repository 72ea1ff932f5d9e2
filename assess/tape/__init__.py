"""Array arithmetic that is recorded once, and then swept forward for values and back for the exact gradient."""

from assess.tape.array import Array, Number, identity, ratio, shape_of, stack, total
from assess.tape.instructions import NEGLIGIBLE, WIDTH
from assess.tape.jump_tables import jump_pattern
from assess.tape.program import Program
from assess.tape.recorder import FixedPoint, Pattern, Tape
from assess.tape.settling import settled
from assess.tape.tangent import tangent

__all__ = [
    "NEGLIGIBLE",
    "WIDTH",
    "Array",
    "FixedPoint",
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
