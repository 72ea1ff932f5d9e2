"""The kernel of survival and growth, where most of a run's time goes, and its adjoint.

    out[age, l + j] = sum over j of  a[age, l] * c[l] * d[age] * b[j, l]

a holds fish, c their survival by length, d their survival by age, and b[j, l] the share of length group l that jumps j
groups. Survival is fused in, so that a step stores the population once.

Rows are first copied to scratch memory, with zeros between them. A jump is then a load at a shifted address, with no
test for the ends of a row. Several ages go through the table together, so each load of it serves them all.
"""

from typing import Any

from assess.tape.blocks import (
    AGES,
    SPAN,
    empty_block,
    load_block,
    load_strip,
    plus_scaled,
    plus_sum_over_ages,
    store_block,
    store_strip,
    without_negligible,
)
from assess.tape.instructions import CONSTANT, WIDTH
from assess.tape.lanes import get, kernel, lane_sum, load, put, spread, store
from assess.tape.sums import clear


@kernel
def _gap(step: Any) -> int:
    """The zeros between two rows of scratch memory: as many as the longest jump, in whole lanes."""
    return (step.last + WIDTH - 2) // WIDTH * WIDTH


@kernel
def _next_ages(remaining: int) -> int:
    """Blocks of even size, as a small one cannot keep the processor busy."""
    return AGES if remaining >= 2 * AGES else remaining if remaining <= AGES else (remaining + 1) // 2


@kernel
def _stage_survivors(step: Any, values: Any, scratch: Any, at: int, stride: int) -> None:
    lengths, fish, by_length = step.columns, step.a.at, step.c.at
    for age in range(step.rows):
        by_age = spread(get(values, step.d.at + age))
        for length in range(0, lengths, WIDTH):
            survivors = load(values, fish + age * lengths + length) * load(values, by_length + length) * by_age
            store(scratch, at + age * stride + length, survivors)


@kernel
def _arrive(step: Any, values: Any, scratch: Any, first: int, ages: int) -> int:
    lengths, jumps, table, stride = step.columns, step.last, step.b.at, step.columns + _gap(step)
    survivors, out = first * stride + _gap(step), step.out.at + first * lengths
    # Loads at shifted addresses are what limits this loop. Fish that reach one strip by a jump reach the next by a jump
    # that is SPAN longer, so two strips go together.
    for target in range(0, lengths, 2 * SPAN):
        near, far, has_far = empty_block(), empty_block(), target + SPAN < lengths
        longest, shared = min(jumps, target + SPAN), max(min(jumps - SPAN, target + SPAN), 0)
        fish_at, near_at, far_at = survivors + target, table + target, table + target + SPAN * lengths
        for jump in range(-SPAN * has_far, min(jumps - SPAN, 0)):
            fish = load_block(scratch, fish_at - jump, stride, ages)
            far = plus_scaled(far, fish, load_strip(values, far_at + jump * (lengths - 1)))
        for jump in range(shared):
            fish = load_block(scratch, fish_at - jump, stride, ages)
            near = plus_scaled(near, fish, load_strip(values, near_at + jump * (lengths - 1)))
            far = plus_scaled(far, fish, load_strip(values, far_at + jump * (lengths - 1)))
        for jump in range(shared, longest):
            fish = load_block(scratch, fish_at - jump, stride, ages)
            near = plus_scaled(near, fish, load_strip(values, near_at + jump * (lengths - 1)))
        store_block(values, out + target, lengths, ages, without_negligible(near))
        if has_far:
            store_block(values, out + target + SPAN, lengths, ages, without_negligible(far))
    return ages


@kernel
def grow(step: Any, values: Any, scratch: Any) -> None:
    gap, age = _gap(step), 0
    for row in range(step.rows):
        clear(scratch, row * (step.columns + gap), gap)
    _stage_survivors(step, values, scratch, gap, step.columns + gap)
    while age < step.rows:
        ages = _next_ages(step.rows - age)
        if ages == 5:
            age += _arrive(step, values, scratch, age, 5)
        elif ages == 4:
            age += _arrive(step, values, scratch, age, 4)
        elif ages == 3:
            age += _arrive(step, values, scratch, age, 3)
        else:
            age += _arrive(step, values, scratch, age, 1)


@kernel
def _look_ahead(step: Any, values: Any, adjoints: Any, scratch: Any, first: int, ages: int) -> int:
    """Add to the adjoint of the table, and replace the staged survivors by the adjoint of one of them."""
    lengths, jumps, stride = step.columns, step.last, step.columns + _gap(step)
    table, to_table = step.b.at, step.b.adjoint
    staged, arrivals = first * lengths, step.rows * lengths + first * stride
    for source in range(0, lengths, SPAN):
        survivors, adjoint = load_block(scratch, staged + source, lengths, ages), empty_block()
        for jump in range(min(jumps, lengths - source)):
            cell, ahead = jump * lengths + source, load_block(scratch, arrivals + source + jump, stride, ages)
            adjoint = plus_scaled(adjoint, ahead, load_strip(values, table + cell))
            if to_table != CONSTANT:
                earlier = load_strip(adjoints, to_table + cell)
                store_strip(adjoints, to_table + cell, plus_sum_over_ages(earlier, survivors, ahead, ages))
        store_block(scratch, staged + source, lengths, ages, adjoint)
    return ages


@kernel
def _survival_adjoint(step: Any, values: Any, adjoints: Any, survivors: Any) -> None:
    lengths, fish, by_length = step.columns, step.a.at, step.c.at
    to_fish, to_length, to_age = step.a.adjoint, step.c.adjoint, step.d.adjoint
    for age in range(step.rows):
        by_age, of_age = spread(get(values, step.d.at + age)), spread(0.0)
        for length in range(0, lengths, WIDTH):
            cell, survival = age * lengths + length, load(values, by_length + length)
            adjoint, present = load(survivors, cell), load(values, fish + cell)
            of_age = of_age + adjoint * present * survival
            if to_fish != CONSTANT:
                store(adjoints, to_fish + cell, load(adjoints, to_fish + cell) + adjoint * by_age * survival)
            if to_length != CONSTANT:
                store(adjoints, to_length + length, load(adjoints, to_length + length) + adjoint * present * by_age)
        if to_age != CONSTANT:
            put(adjoints, to_age + age, get(adjoints, to_age + age) + lane_sum(of_age))


@kernel
def grow_adjoint(step: Any, values: Any, adjoints: Any, scratch: Any) -> None:
    lengths, out, gap, age = step.columns, step.out.adjoint, _gap(step), 0
    _stage_survivors(step, values, scratch, 0, lengths)
    for row in range(step.rows):
        at = step.rows * lengths + row * (lengths + gap)
        for length in range(0, lengths, WIDTH):
            store(scratch, at + length, load(adjoints, out + row * lengths + length))
        clear(scratch, at + lengths, gap)
    while age < step.rows:
        ages = _next_ages(step.rows - age)
        if ages == 5:
            age += _look_ahead(step, values, adjoints, scratch, age, 5)
        elif ages == 4:
            age += _look_ahead(step, values, adjoints, scratch, age, 4)
        elif ages == 3:
            age += _look_ahead(step, values, adjoints, scratch, age, 3)
        else:
            age += _look_ahead(step, values, adjoints, scratch, age, 1)
    _survival_adjoint(step, values, adjoints, scratch)
