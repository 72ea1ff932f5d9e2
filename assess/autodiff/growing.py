"""The kernel of survival and growth, where most of a run's time goes, and its adjoint.

    out[age, m] = sum over l of  a[age, l] * c[l] * d[age] * b[l, m]

a holds fish, c their survival by length, d their survival by age, and b[l, m] the share of length group l that grows to
group m. Survival is fused in, so that a step stores the population once. b is a band matrix: see `jump_pattern`.

Both kernels are matrix products, blocked for the registers. A strip of lengths and a block of ages keep their sums
there, and each load of the table serves all those ages.
"""

from collections.abc import Iterator
from typing import NamedTuple

from assess.autodiff.elementwise import Step, unless_negligible
from assess.autodiff.instructions import WIDTH
from assess.autodiff.kernel_language import Value, Variable, cases, either, lane_sum, loop, spread, when, where, while_

_AHEAD = 4096  # how many numbers in advance memory is fetched


class Registers(NamedTuple):
    """What the processor can hold: the numbers in one register, and the ages that each keep two registers."""

    lanes: int
    ages: int


def _blocks(step: Step, most: int) -> Iterator[list[Value]]:
    """The ages, in blocks of nearly one size, since the sums of a small one would wait for each other."""
    done = Variable(0)
    for _ in while_(lambda: done.get() < step.field["rows"]):
        left = step.field["rows"] - done.get()
        size = where(left <= most, left, where(left < 2 * most, (left + 1) >> 1, most))
        for count in cases(size, range(1, most + 1)):
            yield [done.get() + own for own in range(count)]
        done.add(size)


def grow(step: Step, registers: Registers) -> None:
    """The survivors are put into `out`, and grow there from the longest down."""
    lengths, stride, jumps = (step.field[name] for name in ("columns", "first", "last"))
    out, fish, table, by_length, by_age = (step.value(name).start for name in ("out", *"abcd"))
    for age in loop(0, step.field["rows"]):
        survival, first = by_age.load(age), age * lengths
        for length in loop(0, lengths, WIDTH):
            out.prefetch(first + length + _AHEAD)
            out.store(first + length, fish.load(first + length, WIDTH) * by_length.load(length, WIDTH) * survival)
    for ages in _blocks(step, registers.ages):
        rows = [out.at(age * lengths) for age in ages]
        for strip in loop(lengths - WIDTH, -1, -WIDTH):
            sums = [Variable(spread(0.0)) for _ in ages]
            for length in loop(where(strip < jumps, 0, strip - jumps + 1), strip + WIDTH):
                shares = table.at(strip).load(length * stride, WIDTH)
                for own, row in zip(sums, rows, strict=True):
                    own.add(row.load(length) * shares)
            for row, own in zip(rows, sums, strict=True):
                row.store(strip, unless_negligible(own.get()))


def grow_adjoint(step: Step, registers: Registers) -> None:
    for estimated in either(step.active("b")):
        for ages in _blocks(step, registers.ages):
            _back_to_survivors(step, ages, registers.lanes if estimated else WIDTH, estimated=estimated)
    _back_through_survival(step)


def _back_to_survivors(step: Step, ages: list[Value], lanes: int, *, estimated: bool) -> None:
    """Their adjoint at l, the sum of that of out[m] times b[l, m], takes the place of out's. It reads the transpose."""
    lengths, stride, jumps = (step.field[name] for name in ("columns", "first", "last"))
    fish, table, by_length, by_age = (step.value(name).start for name in "abcd")
    rows, transpose = [step.adjoint("out").start.at(age * lengths) for age in ages], (stride + 1) * lengths
    of_ages = [(fish.at(age * lengths), by_age.at(age)) for age in ages]
    for strip in loop(0, lengths, lanes):
        alive = [row.load(strip, lanes) * by_length.load(strip, lanes) * own.load() for row, own in of_ages]
        sums, end = [Variable(spread(0.0, lanes)) for _ in ages], strip + jumps + (lanes - 1)
        shares, of_shares = (own.at(transpose + strip) for own in (table, step.adjoint("b").start))
        for reached in loop(strip, where(end < lengths, end, lengths)):
            incoming, cell = [row.load(reached) for row in rows], reached * stride
            for own, adjoint in zip(sums, incoming, strict=True):
                own.add(adjoint * shares.load(cell, lanes))
            if estimated:
                products = (adjoint * own for adjoint, own in zip(incoming, alive, strict=True))
                of_shares.store(cell, sum(products, of_shares.load(cell, lanes)))
        for row, own in zip(rows, sums, strict=True):
            row.store(strip, own.get())


def _back_through_survival(step: Step) -> None:
    lengths, (fish, by_length, by_age) = step.field["columns"], (step.value(name).start for name in "acd")
    of_alive, of_fish, of_lengths, of_ages = (step.adjoint(name).start for name in ("out", *"acd"))
    with when(step.active("d")):
        for age in loop(0, step.field["rows"]):
            of_age = Variable(spread(0.0))
            for length in loop(0, lengths, WIDTH):
                cell = age * lengths + length
                of_age.add(of_alive.load(cell, WIDTH) * fish.load(cell, WIDTH) * by_length.load(length, WIDTH))
            of_ages.add(age, lane_sum(of_age.get()))
    for length in loop(0, lengths, WIDTH):
        survival, of_length = by_length.load(length, WIDTH), Variable(spread(0.0))
        for age in loop(0, step.field["rows"]):
            cell = age * lengths + length
            adjoint = of_alive.load(cell, WIDTH) * by_age.load(age)
            fish.prefetch(cell - _AHEAD)
            of_length.add(adjoint * fish.load(cell, WIDTH))
            with when(step.active("a")):
                of_fish.add(cell, adjoint * survival)
        with when(step.active("c")):
            of_lengths.add(length, of_length.get())
