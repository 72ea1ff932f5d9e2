"""Kernels for cellwise arithmetic and functions, sums of products and the sparse scatter, each with its adjoint.

Arithmetic takes eight cells at a time, and functions one. A dense kernel may read up to seven numbers past the end of a
row. Memory is padded for that, and they are discarded.
"""

import math
from typing import NamedTuple

import numpy as np

from assess.autodiff import instructions as code
from assess.autodiff.instructions import CONSTANT, NEGLIGIBLE, WIDTH, Instruction, Memory, Operand
from assess.autodiff.lanes import (
    Lanes,
    first,
    get,
    if_less,
    int64,
    kernel,
    lane_sum,
    load,
    magnitude,
    put,
    spread,
    store,
    store_first,
    unless_negligible,
)


class Strided(NamedTuple):
    """A matrix in memory: cell (i, j) is memory[at + i * row + j * column]."""

    memory: Memory
    at: int
    row: int
    column: int


@kernel
def add_at(memory: Memory, at: int, amount: float) -> None:
    put(memory, at, get(memory, at) + amount)


@kernel
def fetch(memory: Memory, at: int, stride: int, column: int) -> Lanes:
    """Eight numbers of the row that starts at `at`; with stride 0, its one number eight times."""
    return load(memory, at + column) if stride else spread(get(memory, at))


@kernel
def write(memory: Memory, at: int, remaining: int, value: Lanes) -> None:
    if remaining >= WIDTH:
        store(memory, at, value)
    else:
        store_first(memory, at, remaining, value)


@kernel
def clear(memory: Memory, at: int, size: int) -> None:
    """Zero a whole buffer. Buffers take up whole lanes."""
    for offset in range(0, size, WIDTH):
        store(memory, at + offset, spread(0.0))


@kernel
def add_products(rows: int, columns: int, out: Strided, a: Strided, b: Strided) -> None:
    """out += a * b, summed over any axis along which `out` has a stride of 0."""
    if a.column < b.column:
        a, b = b, a
    if b.column:  # constant strides give each case a loop of its own
        _add_products(rows, columns, out, a, 1, b, 1)
    else:
        _add_products(rows, columns, out, a, a.column, b, 0)


@kernel
def _add_products(rows: int, columns: int, out: Strided, a: Strided, a_column: int, b: Strided, b_column: int) -> None:
    target, out_at, out_row, out_column = out
    (left, a_at, a_row, _), (right, b_at, b_row, _) = a, b
    whole = columns - columns % WIDTH
    if out_column == 0:
        for _ in range(rows):
            if columns == 1:
                row_sum = get(left, a_at) * get(right, b_at)
            else:
                sums = spread(0.0)
                for column in range(0, whole, WIDTH):
                    sums = sums + fetch(left, a_at, a_column, column) * fetch(right, b_at, b_column, column)
                if whole < columns:
                    product = fetch(left, a_at, a_column, whole) * fetch(right, b_at, b_column, whole)
                    sums = sums + first(product, columns - whole)
                row_sum = lane_sum(sums)
            add_at(target, out_at, row_sum)
            out_at, a_at, b_at = out_at + out_row, a_at + a_row, b_at + b_row
    elif out_row == 0 and rows > 1:
        # Sums down the rows stay in a register: through memory, each row would wait for the one before.
        for column in range(0, columns, WIDTH):
            sums = load(target, out_at + column)
            for row in range(rows):
                left_lanes = fetch(left, a_at + row * a_row, a_column, column)
                sums = sums + left_lanes * fetch(right, b_at + row * b_row, b_column, column)
            write(target, out_at + column, columns - column, sums)
    else:
        for _ in range(rows):
            one = fetch(right, b_at, 0, 0)
            for column in range(0, whole, WIDTH):
                product = fetch(left, a_at, a_column, column) * (load(right, b_at + column) if b_column else one)
                store(target, out_at + column, load(target, out_at + column) + product)
            if whole < columns:
                product = fetch(left, a_at, a_column, whole) * fetch(right, b_at, b_column, whole)
                store_first(target, out_at + whole, columns - whole, load(target, out_at + whole) + product)
            out_at, a_at, b_at = out_at + out_row, a_at + a_row, b_at + b_row


@kernel
def value_of(operand: Operand, values: Memory) -> Strided:
    return Strided(values, int64(operand.at), int64(operand.row), int64(operand.column))


@kernel
def adjoint_of(operand: Operand, adjoints: Memory) -> Strided:
    return Strided(adjoints, int64(operand.adjoint), int64(operand.row), int64(operand.column))


@kernel
def accumulate(step: Instruction, values: Memory) -> None:
    out, a, b = value_of(step.out, values), value_of(step.a, values), value_of(step.b, values)
    add_products(step.rows, step.columns, out, a, b)


@kernel
def linear_adjoint(step: Instruction, values: Memory, adjoints: Memory, slope_a: Operand, slope_b: Operand) -> None:
    """The adjoint of anything whose slopes in a and b stand in memory: a sum, a difference or a product."""
    if step.out.row == step.out.column == 0 and get(adjoints, step.out.adjoint) == 0.0:
        return  # as for most of what a penalty sums up
    for operand, slope in ((step.a, slope_a), (step.b, slope_b)):
        if operand.adjoint != CONSTANT:
            incoming = adjoint_of(step.out, adjoints)
            add_products(step.rows, step.columns, adjoint_of(operand, adjoints), incoming, value_of(slope, values))


@kernel
def _scatter(step: Instruction, values: Memory, terms: np.recarray, first: int, repeats: int) -> None:
    out, a, b = step.out.at + first, step.a.at, step.b.at
    for term in terms[step.first : step.last]:
        factor, source = term.weight * get(values, b + term.factor), a + term.source + first * int64(term.stride)
        for repeat in range(repeats):
            amount, target = factor * get(values, source + repeat * int64(term.stride)), out + term.target + repeat
            add_at(values, target, unless_negligible(amount))


@kernel
def _scatter_adjoint(
    step: Instruction, values: Memory, adjoints: Memory, terms: np.recarray, first: int, repeats: int
) -> None:
    out, a, b, to_a, to_b = step.out.adjoint + first, step.a.at, step.b.at, step.a.adjoint, step.b.adjoint
    for term in terms[step.first : step.last]:
        factor, of_factor, stride = term.weight * get(values, b + term.factor), 0.0, int64(term.stride)
        for repeat in range(repeats):
            adjoint, source = get(adjoints, out + term.target + repeat), term.source + (first + repeat) * stride
            of_factor += adjoint * get(values, a + source)
            if to_a != CONSTANT:
                add_at(adjoints, to_a + source, adjoint * factor)
        if to_b != CONSTANT:
            add_at(adjoints, to_b + term.factor, of_factor * term.weight)


@kernel
def _next_repeats(remaining: int) -> int:
    """A constant number of them spares each term the set-up of a loop."""
    return 6 if remaining >= 6 and remaining != 8 else 4 if remaining >= 4 else 1


@kernel
def scatter(step: Instruction, values: Memory, terms: np.recarray) -> None:
    done = 0
    while done < step.rows:
        repeats = _next_repeats(step.rows - done)
        if repeats == 6:
            _scatter(step, values, terms, done, 6)
        elif repeats == 4:
            _scatter(step, values, terms, done, 4)
        else:
            _scatter(step, values, terms, done, 1)
        done += repeats


@kernel
def scatter_adjoint(step: Instruction, values: Memory, adjoints: Memory, terms: np.recarray) -> None:
    done = 0
    while done < step.rows:
        repeats = _next_repeats(step.rows - done)
        if repeats == 6:
            _scatter_adjoint(step, values, adjoints, terms, done, 6)
        elif repeats == 4:
            _scatter_adjoint(step, values, adjoints, terms, done, 4)
        else:
            _scatter_adjoint(step, values, adjoints, terms, done, 1)
        done += repeats


@kernel
def arithmetic(step: Instruction, values: Memory, operation: int) -> None:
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
def _deposit(adjoints: Memory, operand: Operand, row: int, column: int, remaining: int, amount: Lanes) -> None:
    if operand.adjoint != CONSTANT:
        at = operand.adjoint + row * operand.row
        if operand.column:
            write(adjoints, at + column, remaining, load(adjoints, at + column) + amount)
        else:
            add_at(adjoints, at, lane_sum(first(amount, remaining)))


@kernel
def _lanes_of(operand: Operand, values: Memory, row: int, column: int) -> Lanes:
    return fetch(values, operand.at + row * operand.row, operand.column, column)


@kernel
def choice_adjoint(step: Instruction, values: Memory, adjoints: Memory) -> None:
    """The adjoint of a quotient, a minimum, a maximum or a selection. A tie goes to the first operand."""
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
def _cell(operand: Operand, row: int, column: int) -> int:
    return row * operand.row + column * operand.column


@kernel
def function(step: Instruction, values: Memory) -> None:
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
def function_adjoint(step: Instruction, values: Memory, adjoints: Memory) -> None:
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
                    add_at(adjoints, step.b.adjoint + b_cell, adjoint * result * math.log(a))
            elif operation == code.SIN:
                slope = math.cos(a)
            elif operation == code.COS:
                slope = -math.sin(a)
            elif operation == code.LOG_GAMMA:
                slope = _digamma(a)
            else:
                slope = _trigamma(a)
            if step.a.adjoint != CONSTANT:
                add_at(adjoints, step.a.adjoint + a_cell, adjoint * slope)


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
