"""Eight rows of eight numbers, held in registers: what the growth kernel works on. Row s belongs to a jump of s."""

from typing import Any

from numba import types

from assess.engine.tape.instructions import WIDTH
from assess.engine.tape.lanes import INT, LANES, MEMORY, TILE, Writer, primitive


def _starts(writer: Writer, at: Any, stride: Any) -> list[Any]:
    return [writer.builder.add(at, writer.builder.mul(stride, stride.type(row))) for row in range(WIDTH)]


@primitive(TILE(MEMORY, INT, INT))
def load_tile(writer: Writer, memory: Any, at: Any, stride: Any) -> list[Any]:
    return [writer.load(memory, start) for start in _starts(writer, at, stride)]


@primitive(types.void(MEMORY, INT, INT, TILE))
def store_tile(writer: Writer, memory: Any, at: Any, stride: Any, tile: Any) -> None:
    for start, row in zip(_starts(writer, at, stride), writer.rows(tile), strict=True):
        writer.store(memory, start, row)


@primitive(TILE(LANES))
def repeated(writer: Writer, row: Any) -> list[Any]:
    return [row] * WIDTH


@primitive(TILE(TILE, TILE))
def shifted_up(writer: Writer, lower: Any, tile: Any) -> list[Any]:
    """Row s moved s places up; what enters comes from the end of `lower`."""
    pairs = zip(writer.rows(lower), writer.rows(tile), strict=True)
    return [writer.pick(low, high, WIDTH - jump) for jump, (low, high) in enumerate(pairs)]


@primitive(TILE(LANES, LANES))
def looking_ahead(writer: Writer, row: Any, higher: Any) -> list[Any]:
    """Row s holds what lies s places further up."""
    return [writer.pick(row, higher, jump) for jump in range(WIDTH)]


@primitive(TILE(TILE, LANES))
def scaled(writer: Writer, tile: Any, factor: Any) -> list[Any]:
    return [writer.arithmetic("fmul", row, factor) for row in writer.rows(tile)]


@primitive(TILE(TILE, TILE, LANES))
def plus_scaled(writer: Writer, base: Any, tile: Any, factor: Any) -> list[Any]:
    pairs = zip(writer.rows(base), writer.rows(tile), strict=True)
    return [writer.arithmetic("fadd", row, writer.arithmetic("fmul", other, factor)) for row, other in pairs]


@primitive(LANES(TILE, TILE))
def sum_over_jumps(writer: Writer, a: Any, b: Any) -> Any:
    """The sum of a[s] * b[s], in two chains so that neither waits for the other."""
    sums: list[Any] = []
    for jump, pair in enumerate(zip(writer.rows(a), writer.rows(b), strict=True)):
        product = writer.arithmetic("fmul", *pair)
        sums.append(product if jump < 2 else writer.arithmetic("fadd", sums[-2], product))
    return writer.arithmetic("fadd", sums[-2], sums[-1])
