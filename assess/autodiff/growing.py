"""The kernel of survival and growth, where most of a run's time goes, and its adjoint.

    out[age, l + j] = sum over j of  a[age, l] * c[l] * d[age] * b[j, l]

a holds fish, c their survival by length, d their survival by age, and b[j, l] the share of length group l that jumps j
groups. Survival is fused in, so that a step stores the population once. `jump_pattern` gives the order of the table b.

A strip is one register of `WIDTH` lengths, and jump WIDTH x k + r moves fish by k strips and r lengths. One shift of
two strips by r serves the sums of every k, and one load of the table serves a block of ages. After each strip of a row
the first sum is complete, and the others move up. A pass takes up to `MOST_JUMPS` jumps, and the shortest go last.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from assess.autodiff.elementwise import Step, clear, unless_negligible
from assess.autodiff.instructions import MOST_JUMPS, NEGLIGIBLE, WIDTH
from assess.autodiff.kernel_language import (
    Value,
    Variable,
    cases,
    lane_sum,
    loop,
    shuffled,
    spread,
    when,
    where,
)


class Block(NamedTuple):
    """Some ages in one pass."""

    jump: Value  # the shortest of the pass
    strips: int  # that its jumps span
    ages: list[Value]


def _blocks(step: Step, together: int) -> Iterator[Block]:
    """Each pass, and in it the ages `together` at a time, and any that are left one by one."""
    for strips in cases(where(step.field("last") < MOST_JUMPS, 1, MOST_JUMPS // WIDTH), (1, MOST_JUMPS // WIDTH)):
        for jump in loop(step.field("last") - strips * WIDTH, -1, -MOST_JUMPS):
            rows = step.field("rows")
            for first in loop(0, rows & -together, together):
                yield Block(jump, strips, [first + own for own in range(together)])
            if together > 1:
                for age in loop(rows & -together, rows):
                    yield Block(jump, strips, [age])


def _zeros(count: int) -> list[Variable]:
    return [Variable(spread(0.0)) for _ in range(count)]


def _completed(sums: list[Variable]) -> Value:
    """The first sum. The others move up."""
    first, *others = (own.get() for own in sums)
    for own, value in zip(sums, [*others, spread(0.0)], strict=True):
        own.set(value)
    return first


def grow(step: Step, together: int) -> None:
    lengths, several = step.field("columns"), step.field("last") > MOST_JUMPS
    out, fish, table, by_length, by_age = (step.value(name).start for name in ("out", "a", "b", "c", "d"))
    with when(several):
        clear(out, step.field("rows") * lengths)
    for jump, strips, ages in _blocks(step, together):
        least, of_ages = where(jump.equals(0), NEGLIGIBLE, 0.0), [by_age.load(age) for age in ages]
        behind, sums = _zeros(len(ages)), [_zeros(strips) for _ in ages]
        for length in loop(0, lengths - jump, WIDTH):
            survival, shares = by_length.load(length, WIDTH), table.at(jump * lengths + length * strips * WIDTH)
            alive = [
                fish.load(age * lengths + length, WIDTH) * survival * own
                for age, own in zip(ages, of_ages, strict=True)
            ]
            for r, k in product(range(WIDTH), range(strips)):
                share = shares.load((r * strips + k) * WIDTH, WIDTH)
                for own, before, here in zip(sums, behind, alive, strict=True):
                    own[k].add(shuffled(before.get(), here, range(WIDTH - r, 2 * WIDTH - r)) * share)
            for age, own, before, here in zip(ages, sums, behind, alive, strict=True):
                before.set(here)
                arrived, target = Variable(_completed(own)), out.at(age * lengths + length + jump)
                with when(several):
                    arrived.add(target.load(0, WIDTH))
                target.store(0, unless_negligible(arrived.get(), least))


def grow_adjoint(step: Step, together: int) -> None:
    """With s[l] the sum of out's adjoint at l + j times table[j, l], the adjoint of the survivors is s.

    It also clears the adjoint of a buffer that the instruction made.
    """
    lengths, second_half = step.field("columns"), step.field("last") * step.field("columns")
    fish, table, by_length, by_age = (step.value(name).start for name in "abcd")
    of_out, of_fish, of_table, of_length, of_age = (step.adjoint(name).start for name in ("out", "a", "b", "c", "d"))
    for jump, strips, ages in _blocks(step, together):
        survivals, rows = [by_age.load(age) for age in ages], [age * lengths for age in ages]
        beyond, totals, sums = _zeros(len(ages)), _zeros(len(ages)), [_zeros(strips) for _ in ages]
        for length in loop(lengths - jump - WIDTH, -1, -WIDTH):
            cells = second_half + jump * lengths + length * strips * WIDTH
            incoming = [of_out.load(row + length + jump, WIDTH) for row in rows]
            with when(jump.equals(0) & (step.field("fresh") > 0)):
                for row in rows:
                    of_out.store(row + length, spread(0.0))
            # Before the start of a row, the cells of the table stand for no jump.
            starts = [where(length < k * WIDTH, 0, length - k * WIDTH) for k in range(strips)]
            alive = [
                [fish.load(row + start, WIDTH) * by_length.load(start, WIDTH) * own for start in starts]
                for row, own in zip(rows, survivals, strict=True)
            ]
            for estimated in cases(where(step.active("b"), 1, 0), (0, 1)):
                for r, k in product(range(WIDTH), range(strips)):
                    cell = cells + (r * strips + k) * WIDTH
                    ahead = [
                        shuffled(here, after.get(), range(r, r + WIDTH))
                        for here, after in zip(incoming, beyond, strict=True)
                    ]
                    share = table.load(cell, WIDTH)
                    for own, adjoint in zip(sums, ahead, strict=True):
                        own[k].add(adjoint * share)
                    if estimated:
                        pairs = (adjoint * own[k] for adjoint, own in zip(ahead, alive, strict=True))
                        of_table.store(cell, sum(pairs, of_table.load(cell, WIDTH)))
            survival, of_alive = by_length.load(length, WIDTH), [_completed(own) for own in sums]
            both = [own * fish.load(row + length, WIDTH) for own, row in zip(of_alive, rows, strict=True)]
            for after, here, total, pair in zip(beyond, incoming, totals, both, strict=True):
                after.set(here)
                total.add(pair * survival)
            with when(step.active("a")):
                for row, adjoint, at_age in zip(rows, of_alive, survivals, strict=True):
                    of_fish.add(row + length, adjoint * (survival * at_age))
            with when(step.active("c")):
                of_length.store(length, sum(map(Value.__mul__, both, survivals), of_length.load(length, WIDTH)))
        with when(step.active("d")):
            for age, total in zip(ages, totals, strict=True):
                of_age.add(age, lane_sum(total.get()))
