"""The two functions that run every model, forward through the instructions and back, as LLVM instructions."""

from llvmlite import ir

from assess.autodiff import elementwise, growing
from assess.autodiff import instructions as code
from assess.autodiff.elementwise import FUNCTIONS, Step, clear
from assess.autodiff.kernel_language import Pointer, Value, cases, define, loop, when

_OPERATIONS = range(code.ZERO, code.DIGAMMA + 1)


def written(registers: growing.Registers, *, checked: bool) -> str:
    """A module with `forward` and `backward`, which both take the instructions, values, adjoints and terms."""

    def forward(count: Value, steps: Pointer, *memory: Pointer) -> None:
        for index in loop(0, count):
            for operation in cases(steps.record(index, code.INSTRUCTION)["code"], _OPERATIONS):
                step = Step(steps.record(index, code.INSTRUCTION), *memory)
                if operation <= code.SCATTER:
                    clear(step.value("out").start, step.field["fresh"])
                if operation == code.ACCUMULATE:
                    elementwise.accumulate(step)
                elif operation == code.SCATTER:
                    elementwise.scatter(step)
                elif operation == code.GROW:
                    growing.grow(step, registers)
                elif operation in FUNCTIONS:
                    elementwise.function(step, operation)
                elif operation != code.ZERO:
                    elementwise.arithmetic(step, operation)

    def backward(count: Value, steps: Pointer, *memory: Pointer) -> None:
        for index in loop(count - 1, -1, -1):
            step = Step(steps.record(index, code.INSTRUCTION), *memory)
            with when(step.active("out")):
                for operation in cases(step.field["code"], set(_OPERATIONS) - {code.ZERO, code.LESS}):
                    if operation in (code.ACCUMULATE, code.MULTIPLY, code.ADD, code.SUBTRACT):
                        elementwise.linear_adjoint(step, operation)
                    elif operation == code.SCATTER:
                        elementwise.scatter_adjoint(step)
                    elif operation == code.GROW:
                        growing.grow_adjoint(step, registers)
                    elif operation in FUNCTIONS:
                        elementwise.function_adjoint(step, operation)
                    else:
                        elementwise.arithmetic_adjoint(step, operation)
                clear(step.adjoint("out").start, step.field["fresh"])  # ready for the buffer that had this place before

    module = ir.Module()
    for sweep in (forward, backward):
        define(module, sweep.__name__, sweep, 4, checked=checked)
    return str(module)
