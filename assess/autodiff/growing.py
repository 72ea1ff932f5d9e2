"""The kernel of survival and growth, where most of a run's time goes, and its adjoint.

    out[age, l + j] = sum over j of  a[age, l] * c[l] * d[age] * b[j, l]

a holds fish, c their survival by length, d their survival by age, and b[j, l] the share of length group l that jumps j
groups. Survival is fused in, so that a step stores the population once. `jump_pattern` gives the order of the table b.

A strip is one register of `WIDTH` lengths, and jump WIDTH x k + r moves fish by k strips and r lengths. One shift of
two strips by r serves the sums of every k, and one load of the table serves a block of ages. After each strip of a row
the first sum is complete, and the others move up. A pass takes up to `MOST_JUMPS` jumps, and the shortest go last.
"""

from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

from assess.autodiff.elementwise import Step, clear, unless_negligible
from assess.autodiff.instructions import MOST_JUMPS, NEGLIGIBLE, WIDTH
from assess.autodiff.kernel_language import (
    FLOAT,
    INTEGER,
    Pointer,
    Value,
    Variable,
    cases,
    either,
    lane_sum,
    loop,
    shuffled,
    spread,
    when,
    where,
)

_AHEAD = 4096  # how many numbers in advance memory is fetched


class Block(NamedTuple):
    """Some ages in one pass."""

    jump: Value  # the shortest of the pass
    strips: int  # that its jumps span
    ages: list[Value]


def _blocks(step: Step, together: int) -> Iterator[Block]:
    """Each pass, and in it the ages `together` at a time, and then those that are left."""
    for strips in cases(where(step.field["last"] < MOST_JUMPS, 1, MOST_JUMPS // WIDTH), (1, MOST_JUMPS // WIDTH)):
        for jump in loop(step.field["last"] - strips * WIDTH, -1, -MOST_JUMPS):
            rows = step.field["rows"]
            for size in (size for size in (4, 2, 1) if size <= together):
                for first in loop(0 if size == together else rows & -2 * size, rows & -size, size):
                    yield Block(jump, strips, [first + own for own in range(size)])


def _zeros(count: int) -> list[Variable]:
    return [Variable(spread(0.0)) for _ in range(count)]


def _completed(sums: list[Variable]) -> Value:
    """The first sum. The others move up."""
    first, *others = (own.get() for own in sums)
    for own, value in zip(sums, [*others, spread(0.0)], strict=True):
        own.set(value)
    return first


class _Shifter:
    """Shifts each strip of a row against the one before it. They are held as integers, which shift faster."""

    def __init__(self) -> None:
        self._last = Variable(spread(0))

    def shifts(self, strip: Value, *, up: bool) -> list[Value]:
        """The strip shifted by each r: up to longer lengths, or down."""
        last, bits = self._last.get(), strip.bits_as(INTEGER)
        self._last.set(bits)
        pair, starts = ((last, bits), range(WIDTH, 0, -1)) if up else ((bits, last), range(WIDTH))
        return [shuffled(*pair, range(start, start + WIDTH)).bits_as(FLOAT) for start in starts]


def _mask(condition: Value) -> Callable[[Value], Value]:
    """A function that gives its argument if the condition holds, and else 0. A branch would stall the loop's sums."""
    bits = spread(where(condition, -1, 0))
    return lambda value: (value.bits_as(INTEGER) & bits).bits_as(FLOAT)


def _prefetch(fish: Pointer, cell: Value, distance: int) -> None:
    """What the way back needs lies in the order of its steps, and about half of it is fish: so two strips for each."""
    for strip in range(2):
        fish.prefetch(cell * 2 + (distance + strip * WIDTH))


def grow(step: Step, together: int) -> None:
    lengths, several = step.field["columns"], step.field["last"] > MOST_JUMPS
    out, fish, table, by_length, by_age = (step.value(name).start for name in ("out", "a", "b", "c", "d"))
    with when(several):
        clear(out, step.field["rows"] * lengths)
    for jump, strips, ages in _blocks(step, together):
        # A pass adds to what the earlier ones left. If it is the only one, it reads the fish instead, and adds none.
        earlier = step.values.at(where(several, step.field["out.at"] + jump, step.field["a.at"]))
        least, survivals = where(jump.equals(0), NEGLIGIBLE, 0.0), [by_age.load(age) for age in ages]
        rows, sums = [age * lengths for age in ages], [_zeros(strips) for _ in ages]
        shifters, if_several = [_Shifter() for _ in ages], _mask(several)
        for length in loop(0, lengths - jump, WIDTH):
            shares, moved = table.at(jump * lengths + length * strips * WIDTH), []
            for row, survival, shifter in zip(rows, survivals, shifters, strict=True):
                alive = fish.load(row + length, WIDTH) * by_length.load(length, WIDTH) * survival
                moved.append(shifter.shifts(alive, up=True))
            for r, k in product(range(WIDTH), range(strips)):
                share = shares.load((r * strips + k) * WIDTH, WIDTH)
                for own, shifted in zip(sums, moved, strict=True):
                    own[k].add(shifted[r] * share)
            for row, own in zip(rows, sums, strict=True):
                arrived = _completed(own)
                _prefetch(out, row + length, _AHEAD)
                if strips > 1:
                    arrived = arrived + if_several(earlier.load(row + length, WIDTH))
                out.store(row + length + jump, unless_negligible(arrived, least))


def grow_adjoint(step: Step, together: int) -> None:
    """It also clears the adjoint of a buffer that the instruction made."""
    for estimated in either(step.active("b")):
        for block in _blocks(step, together):
            _block_adjoint(step, block, estimated)


def _block_adjoint(step: Step, block: Block, estimated: bool) -> None:
    """The adjoint of the survivors at l is the sum of that of out[l + j], times table[j, l]."""
    (jump, strips, ages), lengths, of_out = block, step.field["columns"], step.adjoint("out").start
    fish, table, by_length, by_age = (step.value(name).start for name in "abcd")
    survivals, rows = [by_age.load(age) for age in ages], [age * lengths for age in ages]
    shifters, of_ages, sums = [_Shifter() for _ in ages], _zeros(len(ages)), [_zeros(strips) for _ in ages]
    if_kept = _mask((jump > 0) | step.field["fresh"].equals(0))
    # For a constant, 0 is added to out's adjoint.
    of_fish, of_lengths = (
        step.adjoints.at(where(step.active(name), step.field[f"{name}.adjoint"], step.field["out.adjoint"]))
        for name in "ac"
    )
    if_fish, if_lengths = _mask(step.active("a")), _mask(step.active("c"))
    for length in loop(lengths - jump - WIDTH, -1, -WIDTH):
        ahead, cells = [], (step.field["last"] + jump) * lengths + length * strips * WIDTH
        for row, shifter in zip(rows, shifters, strict=True):
            incoming = of_out.load(row + length + jump, WIDTH)
            of_out.store(row + length + jump, if_kept(incoming))
            ahead.append(shifter.shifts(incoming, up=False))
        # Before the start of a row, the cells of the table stand for no jump.
        starts = [where(length < k * WIDTH, 0, length - k * WIDTH) for k in range(strips)]
        alive = [
            [fish.load(row + start, WIDTH) * by_length.load(start, WIDTH) * survival for start in starts]
            for row, survival in zip(rows, survivals, strict=True)
        ]
        shares, of_shares = table.at(cells), step.adjoint("b").start.at(cells)
        for r, k in product(range(WIDTH), range(strips)):
            cell = (r * strips + k) * WIDTH
            share = shares.load(cell, WIDTH)
            for own, shifted in zip(sums, ahead, strict=True):
                own[k].add(shifted[r] * share)
            if estimated:
                pairs = (shifted[r] * own[k] for shifted, own in zip(ahead, alive, strict=True))
                of_shares.store(cell, sum(pairs, of_shares.load(cell, WIDTH)))
        of_length, by_this_length = [], by_length.load(length, WIDTH)
        for row, survival, own, of_age in zip(rows, survivals, sums, of_ages, strict=True):
            adjoint = _completed(own)
            _prefetch(fish, row + length, -_AHEAD)
            of_fish.add(row + length, if_fish(adjoint * by_this_length * survival))
            both = adjoint * fish.load(row + length, WIDTH)
            of_age.add(both * by_this_length)
            of_length.append(both * survival)
        of_lengths.add(length, if_lengths(sum(of_length[1:], of_length[0])))
    with when(step.active("d")):
        for age, of_age in zip(ages, of_ages, strict=True):
            step.adjoint("d").start.add(age, lane_sum(of_age.get()))
