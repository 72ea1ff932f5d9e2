"""Forward-mode derivatives, recorded on the same tape. The gradient of one is a Hessian-vector product."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from assess.autodiff import instructions as code
from assess.autodiff.tape import Array, FixedPoint, Number, Tape, ratio

_MULTILINEAR = {code.ACCUMULATE: 2, code.SCATTER: 2, code.MULTIPLY: 2, code.GROW: 4}  # and their counts of factors


def tangent(tape: Tape, output: Array, vector: Array, direction: Array, moving: Collection[int]) -> Number:
    """d output / dt, where `vector` moves by t x `direction`. Only its `moving` cells, each read alone, can move."""
    # The slope of a fixed point is itself one: it is the slope of the image.
    moving = set(moving)
    points = [point for point in tape.fixed_points if _is_moved(tape, point, vector, moving)]
    trials = [tape.input(np.zeros(point.state.shape), free=True) for point in points]
    known = {point.state.buffer: trial.buffer for point, trial in zip(points, trials, strict=True)}
    slopes = _Slopes(tape, known | {vector.buffer: direction.buffer})
    _record_slopes(tape, slopes, [output, *[point.image for point in points]], vector, moving)
    for point, trial in zip(points, trials, strict=True):
        tape.fixed_points.append(FixedPoint(trial, slopes.known(point.image), point.delay))
    slope = slopes.of(output)
    return 0.0 if slope is None else slope


def _is_moved(tape: Tape, point: FixedPoint, vector: Array, moving: set[int]) -> bool:
    for record in (tape.records[index] for index in tape.needed([point.image.buffer])):
        for at in range(code.HEAD + 4, len(record), 4):
            if record[at] == vector.buffer and (record[0] == code.SCATTER or record[at + 1] in moving):
                return True
    return False


def _record_slopes(tape: Tape, slopes: _Slopes, outputs: list[Array], vector: Array, moving: set[int]) -> None:
    """Record the slope of every instruction that the outputs need and that the direction reaches."""
    for record in [tape.records[index] for index in tape.needed([output.buffer for output in outputs])]:
        operation, rows, columns, _, first, last = record[: code.HEAD]
        if not slopes.reaches(record[code.HEAD + 4 :: 4]):
            continue
        out, *operands = (slopes.view(record[at : at + 4], rows, columns) for at in range(code.HEAD, len(record), 4))
        changes = [slopes.of(own) for own in operands]
        if operation != code.SCATTER and vector.buffer in record[code.HEAD + 4 :: 4]:
            for place, own in enumerate(operands):
                if own.buffer == vector.buffer and own.shape == (1, 1) and own.offset not in moving:
                    changes[place] = None
        if operation == code.LESS or all(change is None for change in changes[: 2 if operation == code.SELECT else 4]):
            continue
        if operation in _MULTILINEAR:
            factors = operands[: _MULTILINEAR[operation]]
            for place, change in enumerate(changes[: len(factors)]):
                if change is not None:
                    term = [*factors[:place], change, *factors[place + 1 :]]
                    slopes.add(out, operation, (rows, columns), term, (first, last))
        else:
            out = Array(out.tape, out.buffer, 0, rows, columns, columns)
            terms = _terms(operation, out, operands, *changes[:2])
            if len(terms) > 1 or not slopes.share(out, *terms[0]):
                for pair in terms:
                    slopes.add(out, code.MULTIPLY, (rows, columns), [tape.lift(item) for item in pair], (0, 0))


class _Slopes:
    """For each buffer that the direction reaches, a buffer of the same size with its slopes."""

    def __init__(self, tape: Tape, buffers: dict[int, int]) -> None:
        self._tape, self._buffers, self._one = tape, buffers, tape.lift(1.0)

    def view(self, operand: tuple[int, ...], rows: int, columns: int) -> Array:
        buffer, offset, stride, across = operand
        if buffer == self._one.buffer:  # as are the operands that an instruction lacks
            return self._one
        return Array(self._one.tape, buffer, offset, rows if stride else 1, columns if across else 1, stride)

    def reaches(self, buffers: tuple[int, ...]) -> bool:
        return not self._buffers.keys().isdisjoint(buffers)

    def of(self, array: Array) -> Array | None:
        return self.known(array) if array.buffer in self._buffers else None

    def known(self, array: Array) -> Array:
        return Array(array.tape, self._buffers[array.buffer], array.offset, array.rows, array.columns, array.stride)

    def share(self, out: Array, slope: Array, factor: Number) -> bool:
        """Let a slope that is already recorded serve, if it is the whole of a like buffer."""
        whole = slope.shape == out.shape and slope.dense and self._tape.sizes[slope.buffer] == out.rows * out.columns
        if same := whole and isinstance(factor, float) and factor == 1.0:
            self._buffers[out.buffer] = slope.buffer
        return same

    def add(
        self, out: Array, operation: int, shape: tuple[int, int], factors: list[Array], span: tuple[int, int]
    ) -> None:
        tape, new = self._tape, out.buffer not in self._buffers
        if new:  # an instruction clears a new buffer from its own first cell, and growth writes only its own rows
            part = out.offset or (operation == code.GROW and shape[0] * shape[1] < tape.sizes[out.buffer])
            self._buffers[out.buffer] = (tape.zeros if part else tape.buffer)(1, tape.sizes[out.buffer]).buffer
        if operation == code.GROW and not new:  # it overwrites its output
            factors = [tape.record(operation, shape, tape.buffer(*shape), *factors, span=span), self._one]
        if operation in (code.GROW, code.MULTIPLY) and not new:
            operation = code.ACCUMULATE
        tape.record(operation, shape, self.known(out), *factors, span=span)


def _terms(
    operation: int, out: Array, operands: list[Array], da: Array | None, db: Array | None
) -> list[tuple[Array, Number]]:
    """The chain rule for a cellwise instruction, as pairs of a slope and its factor. A slope of None is 0."""
    a, b, c, _ = operands
    terms: list[tuple[Array | None, Number]]

    def chosen(condition: Array, then: Array | None, otherwise: Array | None) -> Array:
        return out.tape.cellwise(code.SELECT, *(0.0 if own is None else own for own in (then, otherwise)), condition)

    match operation:
        case code.ADD | code.SUBTRACT if da is not None and db is not None:
            terms = [(da + db if operation == code.ADD else da - db, 1.0)]
        case code.ADD | code.SUBTRACT:
            terms = [(da, 1.0), (db, 1.0 if operation == code.ADD else -1.0)]
        case code.DIVIDE | code.RATIO if da is not None and b.shape == out.shape:
            terms = [(ratio(da if db is None else da - out * db, b), 1.0)]
        case code.DIVIDE | code.RATIO:
            terms = [(da, ratio(1.0, b)), (db, 0.0 if db is None else -ratio(out, b))]
        case code.MINIMUM | code.MAXIMUM:  # a tie goes to the first, as in the reverse sweep
            terms = [(chosen(b < a if operation == code.MINIMUM else a < b, db, da), 1.0)]
        case code.SELECT:
            terms = [(chosen(c, da, db), 1.0)]
        case code.EXP:
            terms = [(da, out)]
        case code.LOG if da is not None:
            terms = [(ratio(da, a), 1.0)]
        case code.POWER:
            terms = [(da, b * ratio(out, a)), (db, 0.0 if db is None else out * np.log(np.maximum(a, 1e-300)))]
        case code.SIN:
            terms = [(da, np.cos(a))]
        case code.COS:
            terms = [(da, -np.sin(a))]
        case code.LOG_GAMMA:
            terms = [(da, a.tape.cellwise(code.DIGAMMA, a))]
        case _:
            raise TypeError(f"instruction {operation} has no slope")
    return [(slope, factor) for slope, factor in terms if slope is not None]
