"""The language that the kernels are written in: Python which, when it runs, writes LLVM instructions.

A `Value` stands for a number of the compiled code, or for several lanes of them. Python's own `for` and `if` act while
the code is written, and so unroll or specialise it. `loop`, `when`, `either` and `cases` act when that code runs.
Rows here are a few dozen numbers long, and LLVM's vectoriser would spend longer setting up such a loop than in it, so
kernels state their lanes themselves. LLVM splits those as the processor requires: for AVX-512, AVX2 or NEON.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import NamedTuple, TypeAlias

import numpy as np
from llvmlite import ir

from assess.autodiff.instructions import WIDTH

INTEGER, FLOAT, _INT32, _BYTE, _POINTER = (
    ir.IntType(64),
    ir.DoubleType(),
    ir.IntType(32),
    ir.IntType(8),
    ir.PointerType(),
)
_builder: ContextVar[ir.IRBuilder] = ContextVar("builder")

Term: TypeAlias = "Value | float"  # a Python number takes the type of the value that it meets


def _operator(on_floats: str, on_integers: str, reflected: bool = False) -> Callable[[Value, Term], Value]:
    def apply(a: Value, b: Term) -> Value:
        left, right = _alike(b, a) if reflected else _alike(a, b)
        if _scalar(left.type) == FLOAT:  # a multiply and an add may fuse; nothing else is rearranged
            return Value(getattr(_builder.get(), on_floats)(left, right, flags=("contract",)))
        return Value(getattr(_builder.get(), on_integers)(left, right))

    return apply


def _comparison(sign: str) -> Callable[[Value, Term], Value]:
    def apply(a: Value, b: Term) -> Value:
        left, right = _alike(a, b)
        floats = "fcmp_unordered" if sign == "!=" else "fcmp_ordered"  # NaN differs from everything
        compare = getattr(_builder.get(), floats if _scalar(left.type) == FLOAT else "icmp_signed")
        return Value(compare(sign, left, right))

    return apply


class Value:
    """An integer, a float or a truth value, or lanes of them. A single one that meets lanes is spread over them."""

    def __init__(self, code: ir.Value) -> None:
        self.code = code

    __add__ = __radd__ = _operator("fadd", "add")
    __mul__ = __rmul__ = _operator("fmul", "mul")
    __sub__, __rsub__ = _operator("fsub", "sub"), _operator("fsub", "sub", reflected=True)
    __truediv__, __rtruediv__ = _operator("fdiv", ""), _operator("fdiv", "", reflected=True)
    __and__, __or__ = _operator("", "and_"), _operator("", "or_")
    __lshift__, __rshift__ = _operator("", "shl"), _operator("", "ashr")
    __lt__, __le__, __gt__, __ge__, equals, differs = map(_comparison, ("<", "<=", ">", ">=", "==", "!="))

    def __abs__(self) -> Value:
        return call(f"llvm.fabs.{f'v{self.width}' if self.width > 1 else ''}f64", self)

    def __bool__(self) -> bool:
        raise TypeError("only `when`, `either` and `where` can decide on a value of the compiled code")

    @property
    def width(self) -> int:
        return getattr(self.code.type, "count", 1)

    def lane(self, index: int) -> Value:
        return self if self.width == 1 else Value(_builder.get().extract_element(self.code, _INT32(index)))

    def bits_as(self, kind: ir.Type) -> Value:
        """The same bits, read as integers or as floats."""
        return Value(_builder.get().bitcast(self.code, _lanes(kind, self.width)))


def _scalar(kind: ir.Type) -> ir.Type:
    return getattr(kind, "element", kind)


def _lanes(kind: ir.Type, width: int) -> ir.Type:
    return ir.VectorType(kind, width) if width > 1 else kind


def _code(term: Term, kind: ir.Type | None = None) -> ir.Value:
    return term.code if isinstance(term, Value) else (kind or (FLOAT if isinstance(term, float) else INTEGER))(term)


def _alike(*terms: Term, width: int = 1) -> list[ir.Value]:
    values = [term for term in terms if isinstance(term, Value)]
    kind, width = _scalar(values[0].code.type) if values else None, max([width, *(value.width for value in values)])
    return [spread(Value(_code(term, kind)), width).code for term in terms]


def spread(term: Term, width: int = WIDTH) -> Value:
    value = Value(_code(term))
    if value.width == width:
        return value
    if isinstance(value.code, ir.Constant):
        return Value(ir.VectorType(value.code.type, width)([value.code] * width))
    first = Value(_builder.get().insert_element(ir.VectorType(value.code.type, 1)(None), value.code, _INT32(0)))
    return shuffled(first, first, [0] * width)


def shuffled(low: Value, high: Value, lanes: Iterable[int]) -> Value:
    """The given lanes of `low` followed by `high`."""
    order = list(lanes)
    return Value(_builder.get().shuffle_vector(low.code, high.code, ir.VectorType(_INT32, len(order))(order)))


def joined(values: Sequence[Value]) -> Value:
    """Single numbers as the lanes of one value."""
    result = spread(values[0], len(values)).code
    for lane in range(1, len(values)):
        result = _builder.get().insert_element(result, values[lane].code, _INT32(lane))
    return Value(result)


def lane_sum(value: Value) -> Value:
    while value.width % 2 == 0 and value.width > 2:
        half = value.width // 2
        value = shuffled(value, value, range(half)) + shuffled(value, value, range(half, 2 * half))
    return sum((value.lane(lane) for lane in range(1, value.width)), value.lane(0))


def first_lanes(count: Value) -> Value:
    """For each lane, whether it is among the first `count`."""
    return Value(ir.VectorType(INTEGER, WIDTH)(list(range(WIDTH)))) < count


def where(condition: Value, then: Term, otherwise: Term) -> Value:
    return Value(_builder.get().select(condition.code, *_alike(then, otherwise, width=condition.width)))


def call(name: str, *arguments: Value) -> Value:
    """A function of LLVM's or of the C library, whose result is of the type of its first argument."""
    codes = [argument.code for argument in arguments]
    return Value(_call(name, codes[0].type, *codes))


def _call(name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
    module, kind = _builder.get().module, ir.FunctionType(result, [argument.type for argument in arguments])
    return _builder.get().call(module.globals.get(name) or ir.Function(module, kind, name), arguments)


class Variable:
    """A value that a loop or a branch changes."""

    def __init__(self, start: Term) -> None:
        with _builder.get().goto_entry_block():
            self._slot = _builder.get().alloca(_code(start).type)
        self.set(start)

    def get(self) -> Value:
        return Value(_builder.get().load(self._slot))

    def set(self, value: Term) -> None:
        _builder.get().store(_code(value), self._slot)

    def add(self, amount: Term) -> None:
        self.set(self.get() + amount)


class Pointer(NamedTuple):
    """A place in an array of floats. With `limits`, a kernel that reads or writes outside those returns 1."""

    address: ir.Value
    limits: tuple[ir.Value, ir.Value] | None = None

    def at(self, offset: Term, unit: ir.Type = FLOAT) -> Pointer:
        return Pointer(_builder.get().gep(self.address, [_code(offset)], source_etype=unit), self.limits)

    def _checked(self, offset: Term, width: int) -> ir.Value:
        builder, start = _builder.get(), self.at(offset)
        if self.limits:
            before = Value(builder.icmp_unsigned("<", start.address, self.limits[0]))
            with when(before | Value(builder.icmp_unsigned(">", start.at(width).address, self.limits[1]))):
                builder.ret(INTEGER(1))
        return start.address

    def load(self, offset: Term = 0, width: int = 1) -> Value:
        return Value(_builder.get().load(self._checked(offset, width), align=8, typ=_lanes(FLOAT, width)))

    def store(self, offset: Term, value: Value) -> None:
        _builder.get().store(value.code, self._checked(offset, value.width), align=8)

    def add(self, offset: Term, amount: Value) -> None:
        self.store(offset, self.load(offset, amount.width) + amount)

    def prefetch(self, offset: Term) -> None:
        """Start to bring a place into the core's second cache. Any address will do."""
        _call("llvm.prefetch.p0", ir.VoidType(), self.at(offset).address, *map(_INT32, (0, 2, 1)))

    def record(self, index: Value, dtype: np.dtype, prefix: str = "") -> dict[str, Value]:
        """The fields of one record of an array of `dtype`: floats and 32-bit integers. Nested ones are named "a.b"."""
        start = self.at(index * dtype.itemsize, _BYTE)
        fields: dict[str, Value] = {}
        for name, (kind, offset, *_) in dict(dtype.fields or {}).items():
            place = start.at(offset, _BYTE)
            if kind.fields:
                fields |= place.record(Value(INTEGER(0)), kind, f"{name}.")
                continue
            found = _builder.get().load(place.address, typ=FLOAT if kind.kind == "f" else _INT32)
            fields[prefix + name] = Value(found if kind.kind == "f" else _builder.get().sext(found, INTEGER))
        return fields


def when(condition: Value) -> AbstractContextManager[object]:
    return _builder.get().if_then(condition.code)


def either(condition: Value) -> Iterator[bool]:
    """The body is written twice: for a condition that holds, and for one that does not."""
    with _builder.get().if_else(condition.code) as branches:
        for holds, branch in zip((True, False), branches, strict=True):
            with branch:
                yield holds


def cases(value: Value, options: Iterable[int]) -> Iterator[int]:
    """The body is written once for each option. For any other value, none of them runs."""
    builder = _builder.get()
    end = builder.append_basic_block()
    switch = builder.switch(value.code, end)
    for option in options:
        builder.position_at_end(builder.append_basic_block())
        switch.add_case(INTEGER(option), builder.block)
        yield option
        builder.branch(end)
    builder.position_at_end(end)


def while_(condition: Callable[[], Value]) -> Iterator[None]:
    builder = _builder.get()
    test, body, end = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    builder.cbranch(condition().code, body, end)
    builder.position_at_end(body)
    yield
    builder.branch(test)
    builder.position_at_end(end)


def loop(start: Term, stop: Term, step: int = 1) -> Iterator[Value]:
    """As `range`."""
    index = Variable(start)
    for _ in while_(lambda: index.get() < stop if step > 0 else index.get() > stop):
        yield index.get()
        index.add(step)


def define(module: ir.Module, name: str, body: Callable[..., None], arrays: int, *, checked: bool) -> None:
    """Write a function that takes the address and length of each of its arrays. It returns 0 if all went well.

    `body` gets the length of the first array, and a `Pointer` to each. No two of the arrays may overlap.
    """
    function = ir.Function(module, ir.FunctionType(INTEGER, [_POINTER, INTEGER] * arrays), name)
    builder = ir.IRBuilder(function.append_basic_block())
    _builder.set(builder)
    builder.branch(start := builder.append_basic_block())  # the first block holds the variables
    builder.position_at_end(start)
    pointers = []
    for address, length in zip(function.args[::2], function.args[1::2], strict=True):
        address.add_attribute("noalias")
        pointers.append(Pointer(address, (address, Pointer(address).at(Value(length)).address) if checked else None))
    body(Value(function.args[1]), *pointers)
    builder.ret(INTEGER(0))
