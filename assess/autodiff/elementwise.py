"""Kernels that work cell by cell, and their adjoints: arithmetic eight cells at a time, functions one at a time."""

import math
from typing import Any

from assess.autodiff import instructions as code
from assess.autodiff.instructions import CONSTANT, NEGLIGIBLE, WIDTH
from assess.autodiff.lanes import first, get, if_less, kernel, lane_sum, load, magnitude, put, spread
from assess.autodiff.sums import fetch, write


@kernel
def arithmetic(step: Any, values: Any, operation: int) -> None:
    """`operation` is a constant at each call, so that the compiler makes one tight loop for each."""
    rows, columns = step.rows, step.columns
    out, a_at, b_at, c_at = step.out.at, step.a.at, step.b.at, step.c.at
    a_row, a_column, b_row, b_column = step.a.row, step.a.column, step.b.row, step.b.column
    for _ in range(rows):
        for column in range(0, columns, WIDTH):
            a, b = fetch(values, a_at, a_column, column), fetch(values, b_at, b_column, column)
            if operation == code.MULTIPLY:
                result = a * b
            elif operation == code.ADD:
                result = a + b
            elif operation == code.SUBTRACT:
                result = a - b
            elif operation == code.DIVIDE:
                result = a / b
            elif operation == code.RATIO:
                result = if_less(magnitude(b), spread(NEGLIGIBLE), spread(0.0), a / b)
            elif operation == code.MINIMUM:
                result = if_less(b, a, b, a)
            elif operation == code.MAXIMUM:
                result = if_less(a, b, b, a)
            elif operation == code.LESS:
                result = if_less(a, b, spread(1.0), spread(0.0))
            else:
                result = if_less(spread(0.0), magnitude(fetch(values, c_at, step.c.column, column)), a, b)
            # The output is new and dense: what spills past a row lands in the next one, or in the buffer's padding.
            write(values, out + column, WIDTH if rows == 1 else columns - column, result)
        out, a_at, b_at, c_at = out + columns, a_at + a_row, b_at + b_row, c_at + step.c.row


@kernel
def _deposit(adjoints: Any, operand: Any, row: int, column: int, remaining: int, amount: Any) -> None:
    if operand.adjoint != CONSTANT:
        at = operand.adjoint + row * operand.row
        if operand.column:
            write(adjoints, at + column, remaining, load(adjoints, at + column) + amount)
        else:
            put(adjoints, at, get(adjoints, at) + lane_sum(first(amount, remaining)))


@kernel
def _lanes_of(operand: Any, values: Any, row: int, column: int) -> Any:
    return fetch(values, operand.at + row * operand.row, operand.column, column)


@kernel
def choice_adjoint(step: Any, values: Any, adjoints: Any) -> None:
    """The way back through a quotient, a minimum, a maximum or a selection. A tie goes to the first operand."""
    operation, zero = step.code, spread(0.0)
    for row in range(step.rows):
        for column in range(0, step.columns, WIDTH):
            adjoint = load(adjoints, step.out.adjoint + row * step.columns + column)
            a, b = _lanes_of(step.a, values, row, column), _lanes_of(step.b, values, row, column)
            if operation <= code.RATIO:
                # A quotient that nothing uses passes nothing back, even if it is infinite.
                unused = magnitude(adjoint)
                to_a = if_less(zero, unused, adjoint / b, zero)
                if operation == code.RATIO:
                    to_a = if_less(magnitude(b), spread(NEGLIGIBLE), zero, to_a)
                to_b = if_less(zero, unused, zero - to_a * _lanes_of(step.out, values, row, column), zero)
            else:
                if operation == code.MINIMUM:
                    to_b = if_less(b, a, adjoint, zero)
                elif operation == code.MAXIMUM:
                    to_b = if_less(a, b, adjoint, zero)
                else:
                    to_b = if_less(zero, magnitude(_lanes_of(step.c, values, row, column)), zero, adjoint)
                to_a = adjoint - to_b
            _deposit(adjoints, step.a, row, column, step.columns - column, to_a)
            _deposit(adjoints, step.b, row, column, step.columns - column, to_b)


@kernel
def _cell(operand: Any, row: int, column: int) -> int:
    return row * operand.row + column * operand.column


@kernel
def function(step: Any, values: Any) -> None:
    operation = step.code
    for row in range(step.rows):
        for column in range(step.columns):
            a = get(values, step.a.at + _cell(step.a, row, column))
            if operation == code.EXP:
                result = math.exp(a)
            elif operation == code.LOG:
                result = math.log(a)
            elif operation == code.POWER:
                result = math.pow(a, get(values, step.b.at + _cell(step.b, row, column)))
            elif operation == code.SIN:
                result = math.sin(a)
            elif operation == code.COS:
                result = math.cos(a)
            elif operation == code.LOG_GAMMA:
                result = math.lgamma(a)
            else:
                result = _digamma(a)
            put(values, step.out.at + row * step.columns + column, result)


@kernel
def function_adjoint(step: Any, values: Any, adjoints: Any) -> None:
    operation = step.code
    for row in range(step.rows):
        for column in range(step.columns):
            adjoint = get(adjoints, step.out.adjoint + row * step.columns + column)
            if adjoint == 0.0:  # the value may be infinite, in a branch that was not taken
                continue
            a_cell, b_cell = _cell(step.a, row, column), _cell(step.b, row, column)
            a, result = get(values, step.a.at + a_cell), get(values, step.out.at + row * step.columns + column)
            if operation == code.EXP:
                slope = result
            elif operation == code.LOG:
                slope = 1.0 / a
            elif operation == code.POWER:
                exponent = get(values, step.b.at + b_cell)
                slope = exponent * result / a if a != 0.0 else (1.0 if exponent == 1.0 else 0.0)
                if step.b.adjoint != CONSTANT and a > 0.0:
                    at = step.b.adjoint + b_cell
                    put(adjoints, at, get(adjoints, at) + adjoint * result * math.log(a))
            elif operation == code.SIN:
                slope = math.cos(a)
            elif operation == code.COS:
                slope = -math.sin(a)
            elif operation == code.LOG_GAMMA:
                slope = _digamma(a)
            else:
                slope = _trigamma(a)
            if step.a.adjoint != CONSTANT:
                put(adjoints, step.a.adjoint + a_cell, get(adjoints, step.a.adjoint + a_cell) + adjoint * slope)


@kernel
def _digamma(x: float) -> float:
    """For x > 0: the recurrence up to 12, then the asymptotic series."""
    if not x > 0.0:
        return math.nan
    result = 0.0
    while x < 12.0:
        result -= 1.0 / x
        x += 1.0
    s = 1.0 / (x * x)
    return result + math.log(x) - 0.5 / x - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))


@kernel
def _trigamma(x: float) -> float:
    if not x > 0.0:
        return math.nan
    result = 0.0
    while x < 12.0:
        result += 1.0 / (x * x)
        x += 1.0
    s = 1.0 / (x * x)
    return result + s / 2 + (1 + s * (1 / 6 - s * (1 / 30 - s * (1 / 42 - s * (1 / 30 - s * 5 / 66))))) / x
