"""Array arithmetic that is recorded once, and then swept forward for values and back for the exact gradient."""

from assess.autodiff.array import Array, Number, identity, ratio, shape_of, stack, total
from assess.autodiff.instructions import NEGLIGIBLE, WIDTH
from assess.autodiff.jump_tables import jump_pattern
from assess.autodiff.program import Program
from assess.autodiff.recorder import FixedPoint, Pattern, Tape
from assess.autodiff.settling import settled
from assess.autodiff.tangent import tangent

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
