"""The kernel of survival and growth, where most of a run's time goes, and its adjoint.

    out[age, l + j] = sum over j of  a[age, l] * c[l] * d[age] * b[j, l]

a holds fish, c their survival by length, d their survival by age, and b[j, l] the share of length group l that jumps j
groups. Survival is fused in, so that a step stores the population once. Lengths and jumps are padded to whole lanes.
Shifts along length happen in registers: a load at a shifted address would straddle two cache lines.
"""

from typing import Any

from assess.engine.tape.instructions import CONSTANT, NEGLIGIBLE, WIDTH
from assess.engine.tape.lanes import get, if_less, kernel, lane_sum, load, magnitude, put, spread, store
from assess.engine.tape.tiles import (
    load_tile,
    looking_ahead,
    plus_scaled,
    repeated,
    scaled,
    shifted_up,
    store_tile,
    sum_over_jumps,
)


@kernel
def grow(step: Any, values: Any) -> None:
    ages, lengths, jumps = step.rows, step.columns, step.last
    fish, table, by_length, by_age, out = step.a.at, step.b.at, step.c.at, step.d.at, step.out.at
    for target in range(0, lengths, WIDTH):
        for jump in range(0, min(jumps, target + WIDTH), WIDTH):
            # Eight jump sizes reach this block of lengths from two blocks, `near` and the one below it.
            near = target - jump
            far = max(near - WIDTH, 0)
            far_survival = load(values, by_length + far) if near > 0 else spread(0.0)
            arriving = shifted_up(
                scaled(load_tile(values, table + jump * lengths + far, lengths), far_survival),
                scaled(load_tile(values, table + jump * lengths + near, lengths), load(values, by_length + near)),
            )
            for age in range(ages):
                row = age * lengths
                sources = shifted_up(
                    repeated(load(values, fish + row + far)), repeated(load(values, fish + row + near))
                )
                arrived = sum_over_jumps(arriving, sources) * spread(get(values, by_age + age))
                if jump > 0:
                    arrived = arrived + load(values, out + row + target)
                store(values, out + row + target, if_less(magnitude(arrived), spread(NEGLIGIBLE), spread(0.0), arrived))


@kernel
def grow_adjoint(step: Any, values: Any, adjoints: Any) -> None:
    ages, lengths, jumps = step.rows, step.columns, step.last
    fish, table, by_length, by_age, out = step.a.at, step.b.at, step.c.at, step.d.at, step.out.adjoint
    to_fish, to_table, to_length, to_age = step.a.adjoint, step.b.adjoint, step.c.adjoint, step.d.adjoint
    for source in range(0, lengths, WIDTH):
        length_survival = load(values, by_length + source)
        length_adjoint = spread(0.0)
        for jump in range(0, min(jumps, lengths - source), WIDTH):
            near = source + jump
            shares = load_tile(values, table + jump * lengths + source, lengths)
            shares_adjoint = repeated(spread(0.0))
            for age in range(ages):
                row = age * lengths
                beyond = load(adjoints, out + row + near + WIDTH) if near + WIDTH < lengths else spread(0.0)
                ahead = looking_ahead(load(adjoints, out + row + near), beyond)
                worth = sum_over_jumps(shares, ahead)  # of one survivor
                age_survival = spread(get(values, by_age + age))
                present = load(values, fish + row + source)
                surviving_age = present * age_survival
                shares_adjoint = plus_scaled(shares_adjoint, ahead, surviving_age)
                length_adjoint = length_adjoint + surviving_age * worth
                if to_fish != CONSTANT:
                    at = to_fish + row + source
                    store(adjoints, at, load(adjoints, at) + worth * (age_survival * length_survival))
                if to_age != CONSTANT:
                    put(
                        adjoints,
                        to_age + age,
                        get(adjoints, to_age + age) + lane_sum(worth * present * length_survival),
                    )
            if to_table != CONSTANT:
                at = to_table + jump * lengths + source
                earlier = load_tile(adjoints, at, lengths)
                store_tile(adjoints, at, lengths, plus_scaled(earlier, shares_adjoint, length_survival))
        if to_length != CONSTANT:
            store(adjoints, to_length + source, load(adjoints, to_length + source) + length_adjoint)
