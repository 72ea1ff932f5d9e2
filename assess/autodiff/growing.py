"""The kernel of survival and growth, where most of a run's time goes, and its adjoint.

    out[age, l + j] = sum over j of  a[age, l] * c[l] * d[age] * b[j, l]

a holds fish, c their survival by length, d their survival by age, and b[j, l] the share of length group l that jumps j
groups. Survival is fused in, so that a step stores the population once. `jump_pattern` gives the order of the table b.

Rows are first copied ("staged") to scratch memory, with zeros between them. A jump is then a load at a shifted address,
with no test for the ends of a row.

The inner loops are written in LLVM instructions, for a block of sums that stays in the 16 registers of AVX2. A strip is
one register of `SPAN` lengths. One load of fish, shifted by r lengths, serves the sums of `strips` neighbouring strips,
and one load of the table serves two ages. After each strip of a row the first sum is complete, and the others move up.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple, TypeAlias

from llvmlite import ir
from llvmlite.ir import Value
from numba import types
from numba.core import cgutils

from assess.autodiff.elementwise import add_at
from assess.autodiff.instructions import CONSTANT, MOST_JUMPS, NEGLIGIBLE, SPAN, WIDTH, Instruction, Memory, Operand
from assess.autodiff.lanes import (
    FLOAT,
    INT,
    MEMORY,
    Primitive,
    Writer,
    get,
    if_less,
    int64,
    kernel,
    load,
    magnitude,
    primitive,
    spread,
    store,
)

STRIP = ir.VectorType(ir.DoubleType(), SPAN)
ZEROS = ir.Constant(STRIP, [0.0] * SPAN)
_INDEX = ir.IntType(64)
_Target: TypeAlias = tuple[Memory, int]  # memory to write to, and the first address in it


class Places(NamedTuple):
    """Where the first age of a block begins in each array. Staged rows lie `stride` apart, and all others `lengths`."""

    staged: int
    stride: int
    table: int
    strips: int  # to go through
    lengths: int
    fish: int
    survival: int  # by length


_PLACES = types.NamedUniTuple(INT, len(Places._fields), Places)
_TARGET = types.Tuple([MEMORY, INT])


def _sum(writer: Writer, start: Value, *terms: tuple[Value, Value]) -> Value:
    """start + each index times its factor. Plain numbers may stand for either."""
    for pair in terms:
        start = writer.builder.add(start, writer.builder.mul(*(_INDEX(n) if isinstance(n, int) else n for n in pair)))
    return start


def plus_product(writer: Writer, base: Value, a: Value, b: Value) -> Value:
    return writer.arithmetic("fadd", base, writer.arithmetic("fmul", a, b))


def _add_product(writer: Writer, memory: Value, at: Value, a: Value, b: Value) -> None:
    writer.store(memory, at, plus_product(writer, writer.load(memory, at, STRIP), a, b))


def repeated(writer: Writer, count: Value, size: int, body: Callable[[Value, list[Value]], list[Value]]) -> list[Value]:
    """A loop that carries `size` strips, from 0."""
    slots = [cgutils.alloca_once_value(writer.builder, ZEROS) for _ in range(size)]
    with cgutils.for_range(writer.builder, count) as loop:
        for slot, strip in zip(slots, body(loop.index, [writer.builder.load(own) for own in slots]), strict=True):
            writer.builder.store(strip, slot)
    return [writer.builder.load(slot) for slot in slots]


def _cell(writer: Writer, table: Value, strip: Value, strips: int, r: int, k: int) -> Value:
    return _sum(writer, table, (strip, SPAN * strips * SPAN), (r * strips + k, SPAN))


def _jumped(
    writer: Writer, scratch: Value, values: Value, at: Places, strip: Value, sums: list[Value], ages: int, sign: int
) -> list[Value]:
    """The sums, by k and then age, with the terms of one strip of the staged rows, which are shifted by sign x r."""
    sums, strips = list(sums), len(sums) // ages
    for r in range(SPAN):
        start = _sum(writer, at.staged, (strip, SPAN), (r, sign))
        rows = [writer.load(scratch, _sum(writer, start, (at.stride, age)), STRIP) for age in range(ages)]
        for k in range(strips):
            share = writer.load(values, _cell(writer, at.table, strip, strips, r, k), STRIP)
            for place, row in enumerate(rows, k * ages):
                sums[place] = plus_product(writer, sums[place], row, share)
    return sums


def arriving(ages: int, strips: int) -> Primitive:
    """out[l + j] = the sum of staged[l] x table[j, l], or 0 if that is below `least`."""

    @primitive(types.void(MEMORY, MEMORY, _PLACES, _TARGET, FLOAT))
    def loop(writer: Writer, scratch: Value, values: Value, places: Value, target: Value, least: Value) -> None:
        at, (out, start) = Places(*writer.parts(places)), writer.parts(target)

        def one_strip(strip: Value, sums: list[Value]) -> list[Value]:
            sums = _jumped(writer, scratch, values, at, strip, sums, ages, -1)
            for age, done in enumerate(sums[:ages]):
                kept = writer.builder.select(writer.below(done, least), ZEROS, done)
                writer.store(out, _sum(writer, start, (at.lengths, age), (strip, SPAN)), kept)
            return sums[ages:] + [ZEROS] * ages

        repeated(writer, at.strips, ages * strips, one_strip)

    return loop


def looking_ahead(ages: int, strips: int) -> Primitive:
    """With s[l] = the sum of staged[l + j] x table[j, l], it adds s x survival to the adjoint of the fish, and
    s x fish to that of the survival. It returns the sum of s x fish x survival for each of two ages.
    """

    @primitive(types.UniTuple(FLOAT, 2)(MEMORY, MEMORY, _PLACES, _TARGET, _TARGET))
    def loop(writer: Writer, scratch: Value, values: Value, places: Value, *targets: Value) -> list[Value]:
        at, ((of_fish, to_fish), (of_survival, to_survival)) = Places(*writer.parts(places)), map(writer.parts, targets)

        def one_strip(turn: Value, carried: list[Value]) -> list[Value]:
            strip, totals = _sum(writer, at.strips, (turn, -1), (1, -1)), carried[:ages]
            sums, length = _jumped(writer, scratch, values, at, strip, carried[ages:], ages, 1), (strip, SPAN)
            survival = writer.load(values, _sum(writer, at.survival, length), STRIP)
            of_length = writer.load(of_survival, _sum(writer, to_survival, length), STRIP)
            for age, done in enumerate(sums[:ages]):
                _add_product(writer, of_fish, _sum(writer, to_fish, (at.lengths, age), length), done, survival)
                fish = writer.load(values, _sum(writer, at.fish, (at.lengths, age), length), STRIP)
                both = writer.builder.fmul(done, fish)
                of_length = writer.builder.fadd(of_length, both)
                totals[age] = plus_product(writer, totals[age], both, survival)
            writer.store(of_survival, _sum(writer, to_survival, length), of_length)
            return totals + sums[ages:] + [ZEROS] * ages

        totals = repeated(writer, at.strips, ages * (strips + 1), one_strip)
        return [writer.total(totals[min(age, ages - 1)]) for age in range(2)]

    return loop


def pairing(strips: int) -> Primitive:
    """Adds the sum over ages of fish[l] x survival[l] x staged[l + j] to the adjoint of table[j, l].

    It reads up to three strips before a row. What those give goes to cells of the table that stand for no jump.
    """
    together = 8 // strips  # shifts, so that eight sums keep both of a core's units busy

    @primitive(types.void(MEMORY, MEMORY, _PLACES, _TARGET, INT))
    def loop(writer: Writer, scratch: Value, values: Value, places: Value, target: Value, ages: Value) -> None:
        at, (adjoints, table) = Places(*writer.parts(places)), writer.parts(target)

        def add(strip: Value, pairs: list[tuple[int, int]]) -> None:
            def load(memory: Value, start: Value, *terms: tuple[Value, Value]) -> Value:
                return writer.load(memory, _sum(writer, start, (strip, SPAN), *terms), STRIP)

            def one_age(age: Value, sums: list[Value]) -> list[Value]:
                ahead = {r: load(scratch, at.staged, (age, at.stride), (r, 1)) for r, k in pairs if not k}
                fish = [load(values, at.fish, (age, at.lengths), (k, -SPAN)) for k in range(strips)]
                return [plus_product(writer, own, ahead[r], fish[k]) for own, (r, k) in zip(sums, pairs, strict=True)]

            sums = repeated(writer, ages, len(pairs), one_age)
            survival = [load(values, at.survival, (k, -SPAN)) for k in range(strips)]
            for own, (r, k) in zip(sums, pairs, strict=True):
                _add_product(writer, adjoints, _cell(writer, table, strip, strips, r, k), own, survival[k])

        with cgutils.for_range(writer.builder, at.strips) as strip:
            for first in range(0, SPAN, together):
                add(strip.index, list(product(range(first, first + together), range(strips))))

    return loop


_LEAST_SURVIVAL = 1e-100  # stands for 0 in the reverse sweep, where the survival by age is divided out again


def _by_size(make: Callable[[int, int], Primitive]) -> Primitive:
    """One kernel of the four loops that `make` writes: for two ages or one, and for 16 jumps or 8."""
    two_long, two_short, one_long, one_short = (make(ages, strips) for ages in (2, 1) for strips in (4, 2))

    @kernel
    def chosen(
        two: bool, long: bool, scratch: Memory, values: Memory, places: Places, first: _Target, second: _Target | float
    ) -> tuple[float, float] | None:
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
def _places(step: Instruction, age: int, jump: int, staged: int, table: int) -> Places:
    lengths = int64(step.columns)
    fish, count = step.a.at + age * lengths, (lengths - jump) // SPAN
    return Places(staged, lengths + WIDTH, table + jump * lengths, count, lengths, fish, int64(step.c.at))


@kernel
def grow(step: Instruction, values: Memory, scratch: Memory) -> None:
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
def _add_longer(step: Instruction, values: Memory, scratch: Memory, spare: int, jump: int) -> None:
    """The fish of a further pass join those that have arrived. Only the sum of all passes can be negligible."""
    least = spread(NEGLIGIBLE if jump + MOST_JUMPS >= step.last else 0.0)
    for row in range(0, step.rows * step.columns, step.columns):
        for length in range(0, step.columns, WIDTH):
            fish = load(values, step.out.at + row + length)
            if length >= jump:
                fish = fish + load(scratch, spare + row + length - jump)
            store(values, step.out.at + row + length, if_less(magnitude(fish), least, spread(0.0), fish))


@kernel
def _by_age(step: Instruction, values: Memory, age: int) -> float:
    survival = get(values, step.d.at + age)
    return _LEAST_SURVIVAL if survival == 0.0 and step.d.adjoint != CONSTANT else survival


@kernel
def _target(operand: Operand, adjoints: Memory, offset: int, scratch: Memory, spare: int) -> _Target:
    """Where an adjoint is added. That of a constant goes to memory that nothing reads."""
    return (scratch, spare) if operand.adjoint == CONSTANT else (adjoints, operand.adjoint + offset)


@kernel
def grow_adjoint(step: Instruction, values: Memory, adjoints: Memory, scratch: Memory) -> None:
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
                    add_at(adjoints, step.d.adjoint + own, of_age)
        places, to_table = _places(step, 0, jump, jump, 0), (adjoints, step.b.adjoint + (jumps + jump) * lengths)
        if step.b.adjoint != CONSTANT and long:
            _pair_long(scratch, values, places, to_table, rows)
        elif step.b.adjoint != CONSTANT:
            _pair_short(scratch, values, places, to_table, rows)
