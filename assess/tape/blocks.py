"""A few ages by a few lengths, held in registers: what the growth kernel works on.

A strip is one register of lengths, and a block is a strip for each of `AGES` ages. Where an operation takes a count of
ages, it must be a constant at the call, so that the compiler drops the work on the others.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.codegen import get_host_cpu_features

from assess.tape.instructions import WIDTH
from assess.tape.lanes import INT, MEMORY, Vector, Writer, primitive

# The way back holds two blocks and three strips, which must fit in the 16 registers of AVX2.
AGES = 5
SPAN = WIDTH if "+avx512f" in get_host_cpu_features() else WIDTH // 2

STRIP = Vector(SPAN)
BLOCK = types.UniTuple(STRIP, AGES)
_ZEROS = ir.Constant(STRIP.kind, [0.0] * SPAN)


def _start(writer: Writer, at: Any, stride: Any, age: int) -> Any:
    return writer.builder.add(at, writer.builder.mul(stride, stride.type(age)))


def _counted(writer: Writer, age: int, ages: Any) -> Any:
    return writer.builder.icmp_signed("<", ages.type(age), ages)


def _plus_product(writer: Writer, base: Any, a: Any, b: Any) -> Any:
    return writer.arithmetic("fadd", base, writer.arithmetic("fmul", a, b))


@primitive(STRIP(MEMORY, INT))
def load_strip(writer: Writer, memory: Any, at: Any) -> Any:
    return writer.load(memory, at, STRIP.kind)


@primitive(types.void(MEMORY, INT, STRIP))
def store_strip(writer: Writer, memory: Any, at: Any, strip: Any) -> None:
    writer.store(memory, at, strip)


@primitive(BLOCK())
def empty_block(writer: Writer) -> list[Any]:
    return [_ZEROS] * AGES


@primitive(BLOCK(MEMORY, INT, INT, INT))
def load_block(writer: Writer, memory: Any, at: Any, stride: Any, ages: Any) -> list[Any]:
    """Rows beyond `ages` repeat the first."""
    starts = (
        writer.builder.select(_counted(writer, age, ages), _start(writer, at, stride, age), at) for age in range(AGES)
    )
    return [writer.load(memory, start, STRIP.kind) for start in starts]


@primitive(types.void(MEMORY, INT, INT, INT, BLOCK))
def store_block(writer: Writer, memory: Any, at: Any, stride: Any, ages: Any, block: Any) -> None:
    for age, strip in enumerate(writer.parts(block)):
        with writer.builder.if_then(_counted(writer, age, ages)):
            writer.store(memory, _start(writer, at, stride, age), strip)


@primitive(BLOCK(BLOCK))
def without_negligible(writer: Writer, block: Any) -> list[Any]:
    return [writer.builder.select(writer.negligible(strip), _ZEROS, strip) for strip in writer.parts(block)]


@primitive(BLOCK(BLOCK, BLOCK, STRIP))
def plus_scaled(writer: Writer, base: Any, block: Any, factor: Any) -> list[Any]:
    """base + block * factor"""
    pairs = zip(writer.parts(base), writer.parts(block), strict=True)
    return [_plus_product(writer, earlier, strip, factor) for earlier, strip in pairs]


@primitive(STRIP(STRIP, BLOCK, BLOCK, INT))
def plus_sum_over_ages(writer: Writer, base: Any, a: Any, b: Any, ages: Any) -> Any:
    """base + the sum of a[age] * b[age]"""
    for age, pair in enumerate(zip(writer.parts(a), writer.parts(b), strict=True)):
        base = writer.builder.select(_counted(writer, age, ages), _plus_product(writer, base, *pair), base)
    return base
