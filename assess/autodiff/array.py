"""A matrix whose arithmetic is recorded on a tape. It behaves like a two-dimensional numpy array.

Curves and likelihoods are plain numpy code. Given numbers they compute; given an `Array` they record, and so get an
exact derivative that nobody has to write. A one-dimensional numpy array counts as a row.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeAlias

import numpy as np

from assess.autodiff import instructions as code

Tape: TypeAlias = Any  # a weak reference to the recorder
Number: TypeAlias = Any  # a float, a numpy array or an Array


class Array:
    __slots__ = ("buffer", "columns", "key", "offset", "rows", "stride", "tape")

    def __init__(self, tape: Tape, buffer: int, offset: int, rows: int, columns: int, stride: int) -> None:
        self.tape, self.buffer, self.offset = tape, buffer, offset
        self.rows, self.columns, self.stride = rows, columns, stride
        self.key = (buffer, offset, stride if rows > 1 else 0, int(columns > 1), rows, columns)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def dense(self) -> bool:
        return self.rows == 1 or self.stride == self.columns

    def __getitem__(self, index: Any) -> Array:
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

    def __add__(self, other: Number) -> Number:
        return self if _is(other, 0.0) else self.tape.cellwise(code.ADD, self, other)

    def __sub__(self, other: Number) -> Number:
        return self if _is(other, 0.0) else self.tape.cellwise(code.SUBTRACT, self, other)

    def __rsub__(self, other: Number) -> Number:
        return self.tape.cellwise(code.SUBTRACT, other, self)

    def __mul__(self, other: Number) -> Number:
        return self if _is(other, 1.0) else self.tape.cellwise(code.MULTIPLY, self, other)

    def __truediv__(self, other: Number) -> Number:
        return self if _is(other, 1.0) else self.tape.cellwise(code.DIVIDE, self, other)

    def __rtruediv__(self, other: Number) -> Number:
        return self.tape.cellwise(code.DIVIDE, other, self)

    def __pow__(self, other: Number) -> Number:
        if _is(other, 1.0) or _is(other, 2.0):
            return self if other == 1 else self * self
        return self.tape.cellwise(code.POWER, self, other)

    def __rpow__(self, other: Number) -> Number:
        return self.tape.cellwise(code.POWER, other, self)

    def __neg__(self) -> Number:
        return self * -1.0

    def __abs__(self) -> Number:
        return self.tape.cellwise(code.MAXIMUM, self, -self)

    def __lt__(self, other: Number) -> Number:
        return self.tape.cellwise(code.LESS, self, other)

    def __gt__(self, other: Number) -> Number:
        return self.tape.cellwise(code.LESS, other, self)

    def __le__(self, other: Number) -> Number:
        return 1.0 - (self > other)

    def __ge__(self, other: Number) -> Number:
        return 1.0 - (self < other)

    __radd__, __rmul__ = __add__, __mul__

    def __bool__(self) -> bool:
        raise TypeError("an estimated value cannot decide an `if`: choose between values with numpy.where")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Number, **options: Any) -> Number:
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
        raise TypeError(
            f"'{name}' has no derivative here; use {', '.join([*_INSTRUCTIONS, *_COMPOSED])}, clip or where"
        )

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Number:
        if function is np.where:
            condition, then, otherwise = arguments
            if not isinstance(condition, Array) and np.ndim(condition) == 0:
                return then if condition else otherwise
            return self.tape.cellwise(code.SELECT, then, otherwise, condition)
        if function is np.clip:
            value, lowest, highest = arguments
            return np.minimum(np.maximum(value, lowest), highest)
        return NotImplemented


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


def _is(value: Number, constant: float) -> bool:
    return isinstance(value, float | int) and value == constant


def _span(index: int | slice, size: int) -> tuple[int, int]:
    if isinstance(index, slice):
        start, stop, step = index.indices(size)
        if step != 1 or stop <= start:
            raise IndexError(f"{index} is not a block of an axis of {size}")
        return start, stop - start
    return range(size)[index], 1


def _tape_of(*values: Number) -> Tape | None:
    return next((value.tape for value in values if isinstance(value, Array)), None)


def shape_of(value: Number) -> tuple[int, int]:
    if isinstance(value, Array):
        return value.rows, value.columns
    return (1, 1, *np.shape(value))[-2:]  # type: ignore[return-value]


def identity(value: Number) -> Hashable:
    """A key that is equal for values known to be equal at any parameter values."""
    if isinstance(value, Array):
        return value.key
    return (value.shape, value.tobytes()) if isinstance(value, np.ndarray) else value


def ratio(numerator: Number, denominator: Number) -> Number:
    """numerator / denominator, and 0 where the denominator is negligible."""
    if tape := _tape_of(numerator, denominator):
        return tape.cellwise(code.RATIO, numerator, denominator)
    empty = np.abs(denominator) < code.NEGLIGIBLE
    return np.where(empty, 0.0, numerator / np.where(empty, 1.0, denominator))


def total(a: Number, b: Number = 1.0, *, axis: int | None = None) -> Number:
    """The sum of a * b over all cells, down the rows (axis 0) or along the columns (axis 1). Axes are kept."""
    if tape := _tape_of(a, b):
        return tape.total(a, b, axis)
    product = np.atleast_2d(a * b)
    return float(product.sum()) if axis is None else product.sum(axis=axis, keepdims=True)


def stack(parts: Sequence[Number], axis: int = 0) -> Number:
    """The parts one below the other (axis 0) or side by side (axis 1), each repeated across to the widest."""
    shapes = [shape_of(part) for part in parts]
    across = max(shape[1 - axis] for shape in shapes)
    shapes = [(rows, across) if axis == 0 else (across, columns) for rows, columns in shapes]
    if tape := _tape_of(*parts):
        return tape.stack(parts, shapes, axis)
    return np.concatenate([np.broadcast_to(part, shape) for part, shape in zip(parts, shapes, strict=True)], axis)
