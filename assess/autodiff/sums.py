"""Kernels that add products to their output: dense sums and products, and the sparse scatter. Each with its adjoint.

A dense kernel may read up to seven numbers past the end of a row. Memory is padded for that, and they are discarded.
"""

from typing import Any

from numba import int64

from assess.autodiff.instructions import CONSTANT, WIDTH
from assess.autodiff.lanes import (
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
    if a[3] < b[3]:
        a, b = b, a
    if b[3]:  # constant strides give each case a loop of its own
        _add_products(rows, columns, out, a, 1, b, 1)
    else:
        _add_products(rows, columns, out, a, a[3], b, 0)


@kernel
def _add_products(rows: int, columns: int, out: Any, a: Any, a_column: int, b: Any, b_column: int) -> None:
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
            one = fetch(right, b_at, 0, 0)
            for column in range(0, whole, WIDTH):
                product = fetch(left, a_at, a_column, column) * (load(right, b_at + column) if b_column else one)
                store(target, out_at + column, load(target, out_at + column) + product)
            if whole < columns:
                product = fetch(left, a_at, a_column, whole) * fetch(right, b_at, b_column, whole)
                store_first(target, out_at + whole, columns - whole, load(target, out_at + whole) + product)
            out_at, a_at, b_at = out_at + out_row, a_at + a_row, b_at + b_row


@kernel
def value_of(operand: Any, values: Any) -> Any:
    return values, int64(operand.at), int64(operand.row), int64(operand.column)


@kernel
def adjoint_of(operand: Any, adjoints: Any) -> Any:
    return adjoints, int64(operand.adjoint), int64(operand.row), int64(operand.column)


@kernel
def accumulate(step: Any, values: Any) -> None:
    add_products(
        step.rows, step.columns, value_of(step.out, values), value_of(step.a, values), value_of(step.b, values)
    )


@kernel
def linear_adjoint(step: Any, values: Any, adjoints: Any, slope_a: Any, slope_b: Any) -> None:
    """The way back through anything whose slopes in a and b stand in memory: a sum, a difference or a product."""
    if step.out.row == step.out.column == 0 and get(adjoints, step.out.adjoint) == 0.0:
        return  # as for most of what a penalty sums up
    for operand, slope in ((step.a, slope_a), (step.b, slope_b)):
        if operand.adjoint != CONSTANT:
            incoming = adjoint_of(step.out, adjoints)
            add_products(step.rows, step.columns, adjoint_of(operand, adjoints), incoming, value_of(slope, values))


@kernel
def _scatter(step: Any, values: Any, terms: Any, first: int, repeats: int) -> None:
    out, a, b = step.out.at + first, step.a.at, step.b.at
    for term in terms[step.first : step.last]:
        factor, source = term.weight * get(values, b + term.factor), a + term.source + first * int64(term.stride)
        for repeat in range(repeats):
            amount, target = factor * get(values, source + repeat * int64(term.stride)), out + term.target + repeat
            put(values, target, get(values, target) + unless_negligible(amount))


@kernel
def _scatter_adjoint(step: Any, values: Any, adjoints: Any, terms: Any, first: int, repeats: int) -> None:
    out, a, b, to_a, to_b = step.out.adjoint + first, step.a.at, step.b.at, step.a.adjoint, step.b.adjoint
    for term in terms[step.first : step.last]:
        factor, of_factor, stride = term.weight * get(values, b + term.factor), 0.0, int64(term.stride)
        for repeat in range(repeats):
            adjoint, source = get(adjoints, out + term.target + repeat), term.source + (first + repeat) * stride
            of_factor += adjoint * get(values, a + source)
            if to_a != CONSTANT:
                put(adjoints, to_a + source, get(adjoints, to_a + source) + adjoint * factor)
        if to_b != CONSTANT:
            put(adjoints, to_b + term.factor, get(adjoints, to_b + term.factor) + of_factor * term.weight)


@kernel
def _next_repeats(remaining: int) -> int:
    """A constant number of them spares each term the set-up of a loop."""
    return 6 if remaining >= 6 and remaining != 8 else 4 if remaining >= 4 else 1


@kernel
def scatter(step: Any, values: Any, terms: Any) -> None:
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
def scatter_adjoint(step: Any, values: Any, adjoints: Any, terms: Any) -> None:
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
