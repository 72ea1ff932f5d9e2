"""The inner loops of the growth kernel, written out for a block of sums that stays in the 16 registers of AVX2.

One load of fish, shifted by r lengths, serves the sums of `strips` neighbouring strips, and one load of the table
serves two ages. After each strip of a row the first sum is complete, and the others move up a place.
`jump_tables.py` has the terms and the order of the table.
"""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils

from assess.autodiff.instructions import SPAN
from assess.autodiff.lanes import FLOAT, INT, MEMORY, Writer, primitive

STRIP = ir.VectorType(ir.DoubleType(), SPAN)
ZEROS = ir.Constant(STRIP, [0.0] * SPAN)
_INDEX = ir.IntType(64)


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


def _sum(writer: Writer, start: Any, *terms: tuple[Any, Any]) -> Any:
    """start + each index times its factor. Plain numbers may stand for either."""
    for pair in terms:
        start = writer.builder.add(start, writer.builder.mul(*(_INDEX(n) if isinstance(n, int) else n for n in pair)))
    return start


def plus_product(writer: Writer, base: Any, a: Any, b: Any) -> Any:
    return writer.arithmetic("fadd", base, writer.arithmetic("fmul", a, b))


def _add_product(writer: Writer, memory: Any, at: Any, a: Any, b: Any) -> None:
    writer.store(memory, at, plus_product(writer, writer.load(memory, at, STRIP), a, b))


def repeated(writer: Writer, count: Any, size: int, body: Callable[[Any, list[Any]], list[Any]]) -> list[Any]:
    """A loop that carries `size` strips, from 0."""
    slots = [cgutils.alloca_once_value(writer.builder, ZEROS) for _ in range(size)]
    with cgutils.for_range(writer.builder, count) as loop:
        for slot, strip in zip(slots, body(loop.index, [writer.builder.load(own) for own in slots]), strict=True):
            writer.builder.store(strip, slot)
    return [writer.builder.load(slot) for slot in slots]


def _cell(writer: Writer, table: Any, strip: Any, strips: int, r: int, k: int) -> Any:
    return _sum(writer, table, (strip, SPAN * strips * SPAN), (r * strips + k, SPAN))


def _jumped(
    writer: Writer, scratch: Any, values: Any, at: Places, strip: Any, sums: list[Any], ages: int, sign: int
) -> list[Any]:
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


def arriving(ages: int, strips: int) -> Any:
    """out[l + j] = the sum of staged[l] x table[j, l], or 0 if that is below `least`."""

    @primitive(types.void(MEMORY, MEMORY, _PLACES, _TARGET, FLOAT))
    def loop(writer: Writer, scratch: Any, values: Any, places: Any, target: Any, least: Any) -> None:
        at, (out, start) = Places(*writer.parts(places)), writer.parts(target)

        def one_strip(strip: Any, sums: list[Any]) -> list[Any]:
            sums = _jumped(writer, scratch, values, at, strip, sums, ages, -1)
            for age, done in enumerate(sums[:ages]):
                kept = writer.builder.select(writer.below(done, least), ZEROS, done)
                writer.store(out, _sum(writer, start, (at.lengths, age), (strip, SPAN)), kept)
            return sums[ages:] + [ZEROS] * ages

        repeated(writer, at.strips, ages * strips, one_strip)

    return loop


def looking_ahead(ages: int, strips: int) -> Any:
    """With s[l] = the sum of staged[l + j] x table[j, l], it adds s x survival to the adjoint of the fish, and
    s x fish to that of the survival. It returns the sum of s x fish x survival for each of two ages.
    """

    @primitive(types.UniTuple(FLOAT, 2)(MEMORY, MEMORY, _PLACES, _TARGET, _TARGET))
    def loop(writer: Writer, scratch: Any, values: Any, places: Any, *targets: Any) -> list[Any]:
        at, ((of_fish, to_fish), (of_survival, to_survival)) = Places(*writer.parts(places)), map(writer.parts, targets)

        def one_strip(turn: Any, carried: list[Any]) -> list[Any]:
            strip, totals = _sum(writer, at.strips, (turn, -1), (1, -1)), carried[:ages]
            sums, length = _jumped(writer, scratch, values, at, strip, carried[ages:], ages, 1), (strip, SPAN)
            survival = writer.load(values, _sum(writer, at.survival, length), STRIP)
            of_length = writer.load(of_survival, _sum(writer, to_survival, length), STRIP)
            for age, done in enumerate(sums[:ages]):
                _add_product(writer, of_fish, _sum(writer, to_fish, (at.lengths, age), length), done, survival)
                fish = writer.load(values, _sum(writer, at.fish, (at.lengths, age), length), STRIP)
                both = writer.builder.fmul(done, fish)
                of_length, totals[age] = (
                    writer.builder.fadd(of_length, both),
                    plus_product(writer, totals[age], both, survival),
                )
            writer.store(of_survival, _sum(writer, to_survival, length), of_length)
            return totals + sums[ages:] + [ZEROS] * ages

        totals = repeated(writer, at.strips, ages * (strips + 1), one_strip)
        return [writer.total(totals[min(age, ages - 1)]) for age in range(2)]

    return loop


def pairing(strips: int) -> Any:
    """Adds the sum over ages of fish[l] x survival[l] x staged[l + j] to the adjoint of table[j, l].

    It reads up to three strips before a row. What those give goes to cells of the table that stand for no jump.
    """
    together = 8 // strips  # shifts, so that eight sums keep both of a core's units busy

    @primitive(types.void(MEMORY, MEMORY, _PLACES, _TARGET, INT))
    def loop(writer: Writer, scratch: Any, values: Any, places: Any, target: Any, ages: Any) -> None:
        at, (adjoints, table) = Places(*writer.parts(places)), writer.parts(target)

        def add(strip: Any, pairs: list[tuple[int, int]]) -> None:
            def load(memory: Any, start: Any, *terms: tuple[Any, Any]) -> Any:
                return writer.load(memory, _sum(writer, start, (strip, SPAN), *terms), STRIP)

            def one_age(age: Any, sums: list[Any]) -> list[Any]:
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
