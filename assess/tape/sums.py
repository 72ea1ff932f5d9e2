"""Kernels that add products to their output: dense sums and products, and the sparse scatter. Each with its adjoint.

A dense kernel may read up to seven numbers past the end of a row. Memory is padded for that, and they are discarded.
"""

from typing import Any

from assess.tape.instructions import CONSTANT, WIDTH
from assess.tape.lanes import (
    first,
    get,
    kernel,
    lane_sum,
    load,
    put,
    spread,
    store,
    store_first,
    unless_negligible,
)


@kernel
def fetch(memory: Any, at: int, stride: int, column: int) -> Any:
    """Eight numbers of the row that starts at `at`; with stride 0, its one number eight times."""
    return load(memory, at + column) if stride else spread(get(memory, at))


@kernel
def write(memory: Any, at: int, remaining: int, value: Any) -> None:
    if remaining >= WIDTH:
        store(memory, at, value)
    else:
        store_first(memory, at, remaining, value)


@kernel
def clear(memory: Any, at: int, size: int) -> None:
    """Zero a whole buffer. Buffers take up whole lanes."""
    for offset in range(0, size, WIDTH):
        store(memory, at + offset, spread(0.0))


@kernel
def add_products(rows: int, columns: int, out: Any, a: Any, b: Any) -> None:
    """out += a * b, where each is (memory, at, row stride, column stride). Where out has stride 0, that is a sum."""
    target, out_at, out_row, out_column = out
    left, a_at, a_row, a_column = a
    right, b_at, b_row, b_column = b
    if out_column == 0:
        for _ in range(rows):
            if columns == 1:
                row_sum = get(left, a_at) * get(right, b_at)
            else:
                sums = spread(0.0)
                for column in range(0, columns, WIDTH):
                    product = fetch(left, a_at, a_column, column) * fetch(right, b_at, b_column, column)
                    sums = sums + (product if columns - column >= WIDTH else first(product, columns - column))
                row_sum = lane_sum(sums)
            put(target, out_at, get(target, out_at) + row_sum)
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
            for column in range(0, columns, WIDTH):
                product = fetch(left, a_at, a_column, column) * fetch(right, b_at, b_column, column)
                write(target, out_at + column, columns - column, load(target, out_at + column) + product)
            out_at, a_at, b_at = out_at + out_row, a_at + a_row, b_at + b_row


@kernel
def value_of(operand: Any, values: Any) -> Any:
    return values, operand.at, operand.row, operand.column


@kernel
def adjoint_of(operand: Any, adjoints: Any) -> Any:
    return adjoints, operand.adjoint, operand.row, operand.column


@kernel
def accumulate(step: Any, values: Any) -> None:
    add_products(
        step.rows, step.columns, value_of(step.out, values), value_of(step.a, values), value_of(step.b, values)
    )


@kernel
def linear_adjoint(step: Any, values: Any, adjoints: Any, slope_a: Any, slope_b: Any) -> None:
    """The way back through anything whose slopes in a and b stand in memory: a sum, a difference or a product."""
    for operand, slope in ((step.a, slope_a), (step.b, slope_b)):
        if operand.adjoint != CONSTANT:
            incoming = adjoint_of(step.out, adjoints)
            add_products(step.rows, step.columns, adjoint_of(operand, adjoints), incoming, value_of(slope, values))


@kernel
def scatter(step: Any, values: Any, terms: Any) -> None:
    out, a, b = step.out.at, step.a.at, step.b.at
    for term in terms[step.first : step.last]:
        amount = term.weight * get(values, a + term.source) * get(values, b + term.factor)
        put(values, out + term.target, get(values, out + term.target) + unless_negligible(amount))


@kernel
def scatter_adjoint(step: Any, values: Any, adjoints: Any, terms: Any) -> None:
    out, a, b, to_a, to_b = step.out.adjoint, step.a.at, step.b.at, step.a.adjoint, step.b.adjoint
    for term in terms[step.first : step.last]:
        adjoint = term.weight * get(adjoints, out + term.target)
        if to_a != CONSTANT:
            put(
                adjoints, to_a + term.source, get(adjoints, to_a + term.source) + adjoint * get(values, b + term.factor)
            )
        if to_b != CONSTANT:
            put(
                adjoints, to_b + term.factor, get(adjoints, to_b + term.factor) + adjoint * get(values, a + term.source)
            )
