"""The kernel of survival and growth, where most of a run's time goes, and its adjoint.

    out[age, l + j] = sum over j of  a[age, l] * c[l] * d[age] * b[j, l]

a holds fish, c their survival by length, d their survival by age, and b[j, l] the share of length group l that jumps j
groups. Survival is fused in, so that a step stores the population once.

Rows are first copied to scratch memory, with zeros between them. A jump is then a load at a shifted address, with no
test for the ends of a row.
"""

from typing import Any

from numba import int64

from assess.autodiff.blocks import Places, arriving, looking_ahead, pairing
from assess.autodiff.instructions import CONSTANT, MOST_JUMPS, NEGLIGIBLE, SPAN, WIDTH
from assess.autodiff.lanes import get, if_less, kernel, load, magnitude, put, spread, store

_LEAST_SURVIVAL = 1e-100  # stands for 0 on the way back, where the survival by age is divided out again


def _by_size(make: Any) -> Any:
    """One kernel of the four loops that `make` writes: for two ages or one, and for 16 jumps or 8."""
    two_long, two_short, one_long, one_short = (make(ages, strips) for ages in (2, 1) for strips in (4, 2))

    @kernel
    def chosen(two: bool, long: bool, scratch: Any, values: Any, places: Any, first: Any, second: Any) -> Any:
        if two and long:
            return two_long(scratch, values, places, first, second)
        if two:
            return two_short(scratch, values, places, first, second)
        if long:
            return one_long(scratch, values, places, first, second)
        return one_short(scratch, values, places, first, second)

    return chosen


_arrive, _look_ahead = _by_size(arriving), _by_size(looking_ahead)
_pair_long, _pair_short = pairing(4), pairing(2)


@kernel
def _places(step: Any, age: int, jump: int, staged: int, table: int) -> Places:
    lengths = int64(step.columns)
    fish, count = step.a.at + age * lengths, (lengths - jump) // SPAN
    return Places(staged, lengths + WIDTH, table + jump * lengths, count, lengths, fish, int64(step.c.at))


@kernel
def grow(step: Any, values: Any, scratch: Any) -> None:
    lengths, jumps, rows, by_length = int64(step.columns), int64(step.last), int64(step.rows), step.c.at
    fish, out, stride = step.a.at, int64(step.out.at), lengths + WIDTH
    for age in range(rows):
        by_age, at = spread(get(values, step.d.at + age)), age * stride
        store(scratch, at, spread(0.0))
        for length in range(0, lengths, WIDTH):
            survivors = load(values, fish + age * lengths + length) * load(values, by_length + length) * by_age
            store(scratch, at + WIDTH + length, survivors)
    least, spare = NEGLIGIBLE if jumps <= MOST_JUMPS else 0.0, rows * stride
    for jump in range(0, jumps, MOST_JUMPS):
        for age in range(0, rows, 2):
            places, target = _places(step, age, jump, age * stride + WIDTH, step.b.at), scratch if jump else values
            at = (spare if jump else out) + age * lengths
            _arrive(age + 1 < rows, jumps >= MOST_JUMPS, scratch, values, places, (target, at), least)
        if jump:
            _add_longer(step, values, scratch, spare, jump)


@kernel
def _add_longer(step: Any, values: Any, scratch: Any, spare: int, jump: int) -> None:
    """The fish of a further pass join those that have arrived. Only the sum of all passes can be negligible."""
    least = spread(NEGLIGIBLE if jump + MOST_JUMPS >= step.last else 0.0)
    for row in range(0, step.rows * step.columns, step.columns):
        for length in range(0, step.columns, WIDTH):
            fish = load(values, step.out.at + row + length)
            if length >= jump:
                fish = fish + load(scratch, spare + row + length - jump)
            store(values, step.out.at + row + length, if_less(magnitude(fish), least, spread(0.0), fish))


@kernel
def _by_age(step: Any, values: Any, age: int) -> float:
    survival = get(values, step.d.at + age)
    return _LEAST_SURVIVAL if survival == 0.0 and step.d.adjoint != CONSTANT else survival


@kernel
def _target(operand: Any, adjoints: Any, offset: int, scratch: Any, spare: int) -> Any:
    """Where an adjoint is added. That of a constant goes to memory that nothing reads."""
    return (scratch, spare) if operand.adjoint == CONSTANT else (adjoints, operand.adjoint + offset)


@kernel
def grow_adjoint(step: Any, values: Any, adjoints: Any, scratch: Any) -> None:
    """It also clears the adjoint of a buffer that the instruction made."""
    lengths, jumps, rows, out = int64(step.columns), int64(step.last), int64(step.rows), step.out.adjoint
    stride, long = lengths + WIDTH, jumps >= MOST_JUMPS
    for age in range(rows):
        by_age, at = spread(_by_age(step, values, age)), age * stride
        for length in range(0, lengths, WIDTH):
            cell = age * lengths + length
            store(scratch, at + length, load(adjoints, out + cell) * by_age)
            if step.fresh:
                store(adjoints, out + cell, spread(0.0))
        store(scratch, at + lengths, spread(0.0))
    for jump in range(0, jumps, MOST_JUMPS):
        to_length = _target(step.c, adjoints, 0, scratch, rows * stride)
        for age in range(0, rows, 2):
            places = _places(step, age, jump, age * stride + jump, step.b.at + jumps * lengths)
            to_fish = _target(step.a, adjoints, age * lengths, scratch, (rows + 1) * stride)
            totals = _look_ahead(age + 1 < rows, long, scratch, values, places, to_fish, to_length)
            if step.d.adjoint != CONSTANT:
                for own in range(age, min(age + 2, rows)):
                    of_age = (totals[0] if own == age else totals[1]) / _by_age(step, values, own)
                    put(adjoints, step.d.adjoint + own, get(adjoints, step.d.adjoint + own) + of_age)
        places, to_table = _places(step, 0, jump, jump, 0), (adjoints, step.b.adjoint + (jumps + jump) * lengths)
        if step.b.adjoint != CONSTANT and long:
            _pair_long(scratch, values, places, to_table, rows)
        elif step.b.adjoint != CONSTANT:
            _pair_short(scratch, values, places, to_table, rows)
