"""The tape, which records instructions over numbered buffers, and `Array`, a matrix whose arithmetic it records.

Curves and likelihoods are plain numpy code. Given numbers they compute; given an `Array` they record, and so get an
exact derivative that nobody has to write. A one-dimensional numpy array counts as a row.
"""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable, Hashable, Sequence
from itertools import chain
from operator import itemgetter
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from assess.autodiff import instructions as code
from assess.autodiff.instructions import WIDTH
from assess.errors import InputError
from assess.spec import limits


class Array:
    """A recorded matrix: a view of one of a tape's buffers. It behaves like a two-dimensional numpy array."""

    __slots__ = ("buffer", "columns", "key", "offset", "place", "rows", "stride", "tape")

    def __init__(self, tape: Tape, buffer: int, offset: int, rows: int, columns: int, stride: int) -> None:
        self.tape, self.buffer, self.offset = tape, buffer, offset  # the tape is a weak proxy
        self.rows, self.columns, self.stride = rows, columns, stride
        self.place = (buffer, offset, stride if rows > 1 else 0, 1 if columns > 1 else 0)  # as a record has it
        self.key = self.place + (rows, columns)  # noqa: RUF005  (unpacking takes twice as long)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def dense(self) -> bool:
        return self.rows == 1 or self.stride == self.columns

    def __getitem__(self, index: int | slice | tuple[int | slice, int | slice]) -> Array:
        """A view of a block of cells. An integer keeps its axis."""
        rows, columns = index if isinstance(index, tuple) else (index, slice(None))
        top, height = _span(rows, self.rows)
        left, width = _span(columns, self.columns)
        return Array(self.tape, self.buffer, self.offset + top * self.stride + left, height, width, self.stride)

    def reshape(self, rows: int, columns: int) -> Array:
        if rows * columns != self.rows * self.columns:
            raise ValueError(f"cannot reshape {self.shape} to {(rows, columns)}")
        source = self if self.dense else self.tape.copy(self)
        return Array(self.tape, source.buffer, source.offset, rows, columns, columns)

    def __add__(self, other: Number) -> Array:
        return self if _is(other, 0.0) else self.tape.cellwise(code.ADD, self, other)

    def __sub__(self, other: Number) -> Array:
        return self if _is(other, 0.0) else self.tape.cellwise(code.SUBTRACT, self, other)

    def __rsub__(self, other: Number) -> Array:
        return self.tape.cellwise(code.SUBTRACT, other, self)

    def __mul__(self, other: Number) -> Array:
        return self if _is(other, 1.0) else self.tape.cellwise(code.MULTIPLY, self, other)

    def __truediv__(self, other: Number) -> Array:
        return self if _is(other, 1.0) else self.tape.cellwise(code.DIVIDE, self, other)

    def __rtruediv__(self, other: Number) -> Array:
        return self.tape.cellwise(code.DIVIDE, other, self)

    def __pow__(self, other: Number) -> Array:
        if _is(other, 1.0) or _is(other, 2.0):
            return self if _is(other, 1.0) else self * self
        return self.tape.cellwise(code.POWER, self, other)

    def __rpow__(self, other: Number) -> Array:
        return self.tape.cellwise(code.POWER, other, self)

    def __neg__(self) -> Array:
        return self * -1.0

    def __abs__(self) -> Array:
        return self.tape.cellwise(code.MAXIMUM, self, -self)

    # A comparison records 1 or 0 for each cell, where that of two floats gives a bool.
    def __lt__(self, other: Number) -> Array:  # type: ignore[misc]
        return self.tape.cellwise(code.LESS, self, other)

    def __gt__(self, other: Number) -> Array:  # type: ignore[misc]
        return self.tape.cellwise(code.LESS, other, self)

    def __le__(self, other: Number) -> Array:  # type: ignore[misc]
        return 1.0 - (self > other)

    def __ge__(self, other: Number) -> Array:  # type: ignore[misc]
        return 1.0 - (self < other)

    __radd__ = __add__
    __rmul__ = __mul__

    if TYPE_CHECKING:  # numpy's annotations know nothing of the two protocols below, and ask for this one instead

        def __array__(self) -> np.ndarray: ...

    def __bool__(self) -> bool:
        raise TypeError("an estimated value cannot decide an `if`: choose between values with numpy.where")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Number, **options: object) -> Number:
        name = ufunc.__name__
        if method == "__call__" and not options:
            if name in _INSTRUCTIONS:
                return self.tape.cellwise(_INSTRUCTIONS[name], *operands)
            if name in _OPERATORS:
                left, right = operands
                mine, reflected = _OPERATORS[name]
                return getattr(self, mine)(right) if left is self else getattr(self, reflected)(left)
            if name in _COMPOSED:
                return _COMPOSED[name](*operands)
        known = ", ".join([*_INSTRUCTIONS, *_COMPOSED])
        raise TypeError(f"'{name}' has no derivative here; use {known}, clip or where")

    def __array_function__(
        self, function: object, types: object, arguments: Sequence[Number], options: object
    ) -> Number:
        if function is np.where:
            condition, then, otherwise = arguments
            if not isinstance(condition, Array) and np.ndim(condition) == 0:
                return then if condition else otherwise
            return self.tape.cellwise(code.SELECT, then, otherwise, condition)
        if function is np.clip:
            value, lowest, highest = arguments
            return np.minimum(np.maximum(value, lowest), highest)
        return NotImplemented


Matrix: TypeAlias = np.ndarray | Array  # a value that has rows and columns
Number: TypeAlias = float | Matrix  # any value of a run: an `Array` if it may depend on a parameter

_INSTRUCTIONS = {
    "exp": code.EXP,
    "log": code.LOG,
    "sin": code.SIN,
    "cos": code.COS,
    "gammaln": code.LOG_GAMMA,
    "minimum": code.MINIMUM,
    "maximum": code.MAXIMUM,
}
_OPERATORS = {
    "add": ("__add__", "__radd__"),
    "subtract": ("__sub__", "__rsub__"),
    "multiply": ("__mul__", "__rmul__"),
    "divide": ("__truediv__", "__rtruediv__"),
    "power": ("__pow__", "__rpow__"),
    "less": ("__lt__", "__gt__"),
    "greater": ("__gt__", "__lt__"),
    "less_equal": ("__le__", "__ge__"),
    "greater_equal": ("__ge__", "__le__"),
}
_COMPOSED: dict[str, Callable[..., Number]] = {
    "negative": lambda a: -a,
    "absolute": lambda a: a.__abs__(),
    "square": lambda a: a * a,
    "sqrt": lambda a: a**0.5,
    "log10": lambda a: np.log(a) / math.log(10.0),
    "tanh": lambda a: 2.0 / (1.0 + np.exp(-2.0 * a)) - 1.0,
}


_SCALARS = (float, int)


def _is(value: Number, constant: float) -> bool:
    return isinstance(value, _SCALARS) and value == constant


def _span(index: int | slice, size: int) -> tuple[int, int]:
    if isinstance(index, slice):
        start, stop, step = index.indices(size)
        if step != 1 or stop <= start:
            raise IndexError(f"{index} is not a block of an axis of {size}")
        return start, stop - start
    return range(size)[index], 1


def _tape_of(*values: Number) -> Tape | None:
    for value in values:
        if isinstance(value, Array):
            return value.tape
    return None


def shape_of(value: Number) -> tuple[int, int]:
    """Its rows and columns. A single number has one of each."""
    if isinstance(value, Array):
        return value.rows, value.columns
    if isinstance(value, _SCALARS):
        return 1, 1
    *_, rows, columns = 1, 1, *np.shape(value)
    return rows, columns


def identity(value: Number | None) -> Hashable:
    """A key that is equal for values known to be equal at any parameter values."""
    if isinstance(value, Array):
        return value.key
    return (value.shape, value.tobytes()) if isinstance(value, np.ndarray) else value


@overload
def ratio(numerator: Array, denominator: Number) -> Array: ...
@overload
def ratio(numerator: float | np.ndarray, denominator: float | np.ndarray) -> np.ndarray: ...
@overload
def ratio(numerator: Number, denominator: Number) -> Matrix: ...
def ratio(numerator: Number, denominator: Number) -> Matrix:
    """numerator / denominator, and 0 where the denominator is negligible."""
    if tape := _tape_of(numerator, denominator):
        return tape.cellwise(code.RATIO, numerator, denominator)
    empty = np.abs(denominator) < code.NEGLIGIBLE
    return np.where(empty, 0.0, numerator / np.where(empty, 1.0, denominator))


@overload
def total(a: Array, b: Number = 1.0, *, axis: int | None = None) -> Array: ...
@overload
def total(a: Number, b: Number = 1.0, *, axis: int) -> Matrix: ...
@overload
def total(a: Number, b: Number = 1.0, *, axis: None = None) -> Number: ...
def total(a: Number, b: Number = 1.0, *, axis: int | None = None) -> Number:
    """The sum of a * b over all cells, down the rows (axis 0) or along the columns (axis 1). Axes are kept."""
    if tape := _tape_of(a, b):
        return tape.total(a, b, axis)
    product = np.atleast_2d(a * b)
    return float(product.sum()) if axis is None else product.sum(axis=axis, keepdims=True)


def stack(parts: Sequence[Number], axis: int = 0) -> Matrix:
    """The parts one below the other (axis 0) or side by side (axis 1), each repeated across to the widest."""
    shapes = [shape_of(part) for part in parts]
    across = max(shape[1 - axis] for shape in shapes)
    shapes = [(rows, across) if axis == 0 else (across, columns) for rows, columns in shapes]
    if tape := _tape_of(*parts):
        return tape.stack(parts, shapes, axis)
    return np.concatenate([np.full(shape, part) for part, shape in zip(parts, shapes, strict=True)], axis)


_OVERHANG = WIDTH - 1
_UNUSED = [(0, 0, 0, 0) * (4 - used) for used in range(5)]  # the rest of a record. Buffer 0 holds the number 1.


class Pattern:
    """The terms of a sparse product: out[target] += weight * a[source] * b[factor], with flat indices.

    Each term acts `repeats` times: its target moves on by 1, and its source by `stride`. That is much quicker.
    """

    def __init__(
        self,
        target: np.ndarray,
        source: ArrayLike,
        weight: ArrayLike = 1.0,
        factor: ArrayLike = 0,
        *,
        repeats: int = 1,
        stride: int = 0,
    ) -> None:
        self.terms, self.repeats = np.zeros(len(target), code.TERM), repeats
        self.terms["stride"] = stride
        for name, column in (("target", target), ("source", source), ("weight", weight), ("factor", factor)):
            self.terms[name] = column
        # Terms of one target are spaced out, so that none waits for the sum that the one before has just stored.
        order = np.argsort(self.terms["target"], kind="stable")
        targets = self.terms["target"][order]
        rank_in_target = np.arange(len(order)) - np.searchsorted(targets, targets)
        self.terms = self.terms[order[np.argsort(rank_in_target, kind="stable")]]
        moves = {"target": 1, "source": stride, "factor": 0}
        self.reach = tuple(int(self.terms[name].max(initial=0)) + move * (repeats - 1) for name, move in moves.items())


class FixedPoint(NamedTuple):
    """A program gives the input `state` the values at which `image`, which was recorded from it, equals it."""

    state: Array  # one row
    image: Array
    delay: int  # the repeats that it takes for a change in one cell to reach all the others


class Tape:
    """A list of instructions, of which none is recorded twice.

    Buffers are written once, except that terms may be added to an open one, which nothing has read yet.
    """

    def __init__(self) -> None:
        self.records: list[tuple[int, ...]] = []  # an instruction's six numbers, then (buffer, offset, strides) x 5
        self.depths: list[int] = []  # of each instruction: how long a chain of instructions leads to it
        self.sizes: list[int] = []
        self.active: list[bool] = []  # whether a free parameter reaches the buffer
        self.varying: list[bool] = []  # whether it can differ from one run to the next
        self.given: dict[int, np.ndarray] = {}  # constants and inputs
        self.inputs: list[Array] = []
        self.fixed_points: list[FixedPoint] = []
        self.patterns: dict[Pattern, tuple[int, int]] = {}
        self._depth: list[int] = []
        self._table = np.zeros((0, code.HEAD + 4 * len(code.OPERANDS)), np.int32)
        self._links: list[list[int]] = [[] for _ in code.OPERANDS]  # the table's columns of buffers
        self._open: set[int] = set()
        self._known: dict[Hashable, Array] = {}
        self._constants: dict[Hashable, Array] = {}
        self._terms = self._cells = 0
        self._proxy = weakref.proxy(self)  # for its Arrays: with no cycle, a tape is freed as soon as its owner is
        self._one, self._minus_one = self.lift(1.0), self.lift(-1.0)

    def buffer(self, rows: int, columns: int) -> Array:
        size, number = rows * columns, len(self.sizes)
        self._cells += size
        if self._cells > limits.RECORDED_CELLS or len(self.records) > limits.INSTRUCTIONS:
            remedy = "Use fewer years, steps, areas or length groups, or let fewer coefficients vary."
            raise InputError("a run of this model needs more memory than the limit allows", remedy=remedy)
        self.sizes.append(size)
        self.active.append(False)
        self.varying.append(False)
        self._depth.append(0)
        return Array(self._proxy, number, 0, rows, columns, columns)

    def input(self, values: ArrayLike, *, free: bool = False, varying: bool = False) -> Array:
        """Numbers that can be replaced. The gradient is taken with respect to `free` ones.

        What depends on neither `free` nor `varying` numbers, such as data, is computed only by `Program.refresh`.
        """
        array = self._constant(values)
        self.active[array.buffer], self.varying[array.buffer] = free, free or varying
        self.inputs.append(array)
        return array

    def _constant(self, values: ArrayLike) -> Array:
        values = np.array(values, dtype=float, ndmin=2)
        array = self.buffer(*values.shape)
        self.given[array.buffer] = values
        return array

    def lift(self, value: Number) -> Array:
        """The value as an Array: itself, or a constant of this tape."""
        if type(value) is Array:
            return value
        key = identity(value.astype(float, copy=False)) if isinstance(value, np.ndarray) else value
        if (array := self._constants.get(key)) is None:
            array = self._constants[key] = self._constant(value)
        return array

    def record(
        self, operation: int, shape: tuple[int, int], out: Array, *operands: Array, span: tuple[int, int] = (0, 0)
    ) -> Array:
        """Append an instruction that writes `out`, and close the buffers that it reads."""
        depths, varying, target = self._depth, self.varying, out.buffer
        depth, active = depths[target], False
        record: tuple[int, ...] = (operation, shape[0], shape[1], 0 if depth else self.sizes[target], span[0], span[1])
        record += out.place
        for operand in operands:
            buffer = operand.buffer
            record += operand.place
            if depths[buffer] > depth:
                depth = depths[buffer]
            if varying[buffer]:
                varying[target] = True
                active = active or self.active[buffer]
            self._open.discard(buffer)
        self.records.append(record + _UNUSED[len(operands)])
        self.depths.append(depth + 1)
        depths[target] = depth + 1
        if active and operation != code.LESS:
            self.active[target] = True
        return out

    def needed(self, wanted: Sequence[int]) -> list[int]:
        """The records that these buffers follow from, in order."""
        live, kept, index = [False] * len(self.sizes), [], len(self.table())
        for buffer in wanted:
            live[buffer] = True
        for out, a, b, c, d in zip(*map(reversed, self._links), strict=True):
            index -= 1
            if live[out]:
                live[a] = live[b] = live[c] = live[d] = True
                kept.append(index)
        return kept[::-1]

    def table(self) -> np.ndarray:
        """The records as rows of numbers. Each is converted once, however many programs run it."""
        if new := self.records[len(self._table) :]:
            rows = np.fromiter(chain.from_iterable(new), np.int32, len(new) * len(new[0])).reshape(len(new), -1)
            self._table = np.concatenate([self._table, rows])
            for place, buffers in enumerate(self._links):
                buffers += map(itemgetter(code.HEAD + 4 * place), new)
        return self._table

    def cellwise(self, operation: int, *operands: Number) -> Array:
        """Record an operation on each cell, with operands broadcast as in numpy."""
        arrays: list[Array] = []
        key: tuple[int, ...] = (operation,)
        for operand in operands:
            array = operand if type(operand) is Array else self.lift(operand)
            arrays.append(array)
            key += array.key
        if (result := self._known.get(key)) is None:
            shape = _common_shape(arrays)
            if operation in (code.ADD, code.SUBTRACT):
                arrays += [self._one, self._one if operation == code.ADD else self._minus_one]
            result = self._known[key] = self.record(operation, shape, self.buffer(*shape), *arrays)
        return result

    def total(self, a: Number, b: Number, axis: int | None) -> Array:
        a, b = self.lift(a), self.lift(b)
        rows, columns = shape = _common_shape((a, b))
        kept = (rows if axis == 1 else 1, columns if axis == 0 else 1)
        if kept == shape and b is self._one:
            return a
        key = ("total", axis, a.key, b.key)
        if (result := self._known.get(key)) is None:
            result = self._known[key] = self.record(code.ACCUMULATE, shape, self.buffer(*kept), a, b)
        return result

    def stack(self, parts: Sequence[Number], shapes: Sequence[tuple[int, int]], axis: int) -> Array:
        key = ("stack", axis, *[identity(part) for part in parts])
        if (result := self._known.get(key)) is None:
            along = sum(shape[axis] for shape in shapes)
            result = self.zeros(along, shapes[0][1]) if axis == 0 else self.zeros(shapes[0][0], along)
            start = 0
            for part, shape in zip(parts, shapes, strict=True):
                block = slice(start, start + shape[axis])
                if isinstance(part, Array) or np.count_nonzero(part):
                    self.add_to(result[block] if axis == 0 else result[:, block], part)
                start = block.stop
            self._open.discard(result.buffer)
            self._known[key] = result
        return result

    def zeros(self, rows: int, columns: int) -> Array:
        """A new matrix to add terms to."""
        result = self.record(code.ZERO, (rows, columns), self.buffer(rows, columns))
        self._open.add(result.buffer)
        return result

    def copy(self, source: Array) -> Array:
        """A copy to add terms to."""
        result = self.record(code.MULTIPLY, source.shape, self.buffer(*source.shape), source, self._one)
        self._open.add(result.buffer)
        return result

    def is_open(self, array: Array) -> bool:
        return array.buffer in self._open

    def close(self, array: Array) -> None:
        """Fix the value of `array`: nothing more can be added to it."""
        self._open.discard(array.buffer)

    def _check_open(self, target: Array) -> None:
        if target.buffer not in self._open:
            raise ValueError("terms can only be added to an array that nothing has read")

    def add_to(self, target: Array, a: Number, b: Number = 1.0) -> None:
        """target += a * b, summed over any axis along which the target has one cell."""
        self._check_open(target)
        a, b = self.lift(a), self.lift(b)
        self.record(code.ACCUMULATE, _common_shape((target, a, b)), target, a, b)

    def scatter(self, target: Array, pattern: Pattern, a: Number, b: Number = 1.0) -> None:
        """Add the pattern's terms to `target`, leaving out negligible ones."""
        self._check_open(target)
        a, b = (array if array.dense else self.copy(array) for array in (self.lift(a), self.lift(b)))
        if not len(pattern.terms):
            return
        for array, reach in zip((target, a, b), pattern.reach, strict=True):
            if not array.dense or reach >= array.rows * array.columns:
                raise IndexError("the pattern reaches outside its arrays")
        if pattern not in self.patterns:
            self.patterns[pattern] = (self._terms, self._terms + len(pattern.terms))
            self._terms += len(pattern.terms)
        self.record(code.SCATTER, (pattern.repeats, 1), target, a, b, span=self.patterns[pattern])

    def mapped(self, pattern: Pattern, a: Number, rows: int, columns: int) -> Array:
        """A sparse linear map of `a`."""
        key = (pattern, identity(a))
        if (result := self._known.get(key)) is None:
            result = self._known[key] = self.zeros(rows, columns)
            self.scatter(result, pattern, a)
            self.close(result)
        return result

    def grow(
        self, fish: Array, shares: Number, longest: int, by_length: Number, by_age: Number, into: Array | None = None
    ) -> Array:
        """Fish by age and length after they have survived, and then jumped by a table from `jump_pattern`.

        No jump is over `longest` groups. They may go `into` whole rows of a new matrix of zeros.
        """
        ages, lengths = fish.shape
        shares = self.lift(shares)
        if lengths % code.WIDTH or shares.columns != lengths:
            raise ValueError("lengths must be padded to whole lanes")
        operands = [fish, shares, self._filled(by_length, 1, lengths), self._filled(by_age, ages, 1)]
        operands = [array if array.dense else self.copy(array) for array in operands]
        out = self.buffer(ages, lengths) if into is None else into
        stride = shares.rows // 2 - 1
        span = stride, min(longest, stride - _OVERHANG) + 1
        result = self.record(code.GROW, fish.shape, out, *operands, span=span)
        self._open.add(result.buffer)
        return result

    def _filled(self, value: Number, rows: int, columns: int) -> Array:
        if isinstance(value, Array) and value.shape == (rows, columns):
            return value
        array = self.lift(value * np.ones((rows, columns)))
        if array.shape != (rows, columns):
            raise ValueError(f"expected {(rows, columns)} numbers, not {array.shape}")
        return array


def _common_shape(arrays: Sequence[Array]) -> tuple[int, int]:
    rows = columns = 1
    for array in arrays:
        if array.rows != rows and array.rows > 1:
            rows = array.rows if rows == 1 else 0
        if array.columns != columns and array.columns > 1:
            columns = array.columns if columns == 1 else 0
    if not rows or not columns:
        raise ValueError(f"shapes {[array.shape for array in arrays]} do not go together")
    return rows, columns


def jump_pattern(jump: np.ndarray, length: np.ndarray, source: np.ndarray, lengths: int) -> tuple[Pattern, int]:
    """The pattern that lays out a table of jumps as the growth kernel reads it, and the table's number of rows.

    Cell `source` of the input holds the share of each `length` that makes each `jump`. The share that grows from l to
    m stands at l x stride + m, so the rows of that band matrix overlap where they are 0. The stride leaves enough zeros
    between them for a whole register that overhangs the band. The transpose follows, for the reverse sweep.
    """
    jump, length, source = (values[length + jump < lengths] for values in (jump, length, source))
    stride = -(-(int(jump.max()) + _OVERHANG) // WIDTH) * WIDTH
    places = length * (stride + 1) + jump, (lengths + length) * (stride + 1) + jump * stride
    return Pattern(np.concatenate(places), np.tile(source, 2)), 2 * (stride + 1)
