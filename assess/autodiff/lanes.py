"""Eight numbers as one value inside a kernel, so that kernels state their vector code themselves.

Rows here are a few dozen numbers long. LLVM's own vectoriser spends longer on the set-up of such a loop than in it, and
cannot tell that two ranges of one array are apart. LLVM splits an eight-wide value as the processor requires, so the
same source runs on AVX-512, AVX2 and NEON. Memory access honours NUMBA_BOUNDSCHECK.
"""

import operator
from collections.abc import Callable
from typing import Any, Protocol, TypeAlias, TypeVar

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Signature
from numba.extending import intrinsic, models, overload, register_model

from assess.autodiff.instructions import NEGLIGIBLE, WIDTH

# Kernels allocate nothing, so they need no reference counts, which would cost more than their arithmetic.
OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INLINED: Any = OPTIONS | {"forceinline": True}
Primitive: TypeAlias = Callable[..., Any]  # numba checks its arguments and result against its signature
_Function = TypeVar("_Function", bound=Callable[..., object])

# It widens a field of an instruction, so that all addresses have one type.
int64: Callable[[int], int] = numba.int64  # type: ignore[assignment]

_INDEX, _INT32 = ir.IntType(64), ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_ZEROS = ir.Constant(_VECTOR, [0.0] * WIDTH)


def kernel(function: _Function) -> _Function:
    """Compile a function that only other compiled functions call, and into which it is inlined."""
    return numba.njit(**_INLINED | {"no_cpython_wrapper": True})(function)  # type: ignore[return-value]


class Lanes(Protocol):
    """Eight numbers, as the code of a kernel sees them. Arithmetic is lane by lane."""

    def __add__(self, other: "Lanes") -> "Lanes": ...
    def __sub__(self, other: "Lanes") -> "Lanes": ...
    def __mul__(self, other: "Lanes") -> "Lanes": ...
    def __truediv__(self, other: "Lanes") -> "Lanes": ...


class _LanesType(types.Type):
    """numba's type of `Lanes`."""


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, _VECTOR)


LANES = _LanesType(f"lanes{WIDTH}")
MEMORY, INT, FLOAT = types.float64[::1], types.int64, types.float64


def primitive(signature: Signature) -> Callable[[Callable[..., object]], Primitive]:
    """Make a function that writes LLVM instructions callable from kernels. It gets a `Writer`, then the arguments."""

    def register(write: Callable[..., object]) -> Primitive:
        def generate(context: BaseContext, builder: ir.IRBuilder, _: Signature, arguments: list[ir.Value]) -> object:
            result = write(Writer(context, builder), *arguments)
            return cgutils.pack_array(builder, result) if isinstance(result, list) else result

        # numba reads the number of arguments from the typing function itself.
        typers = (
            lambda _: (signature, generate),
            lambda _, a: (signature, generate),
            lambda _, a, b: (signature, generate),
            lambda _, a, b, c: (signature, generate),
            lambda _, a, b, c, d: (signature, generate),
            lambda _, a, b, c, d, e: (signature, generate),
        )
        return intrinsic(typers[len(signature.args)])

    return register


class Writer:
    """The few LLVM idioms that the primitives are made of."""

    def __init__(self, context: BaseContext, builder: ir.IRBuilder) -> None:
        self.context, self.builder = context, builder

    def address(self, memory: ir.Value, at: ir.Value, count: int = 1, kind: ir.VectorType | None = None) -> ir.Value:
        array = self.context.make_array(MEMORY)(self.context, self.builder, memory)
        if self.context.enable_boundscheck:
            last = self.builder.add(at, _INDEX(count - 1))
            for index in (at, last):
                cgutils.do_boundscheck(self.context, self.builder, index, array.nitems, 0)
        pointer = self.builder.gep(array.data, [at])
        return self.builder.bitcast(pointer, kind.as_pointer()) if kind else pointer

    def load(self, memory: ir.Value, at: ir.Value, kind: ir.VectorType = _VECTOR) -> ir.Value:
        return self.builder.load(self.address(memory, at, kind.count, kind), align=8)

    def store(self, memory: ir.Value, at: ir.Value, value: ir.Value) -> None:
        self.builder.store(value, self.address(memory, at, value.type.count, value.type), align=8)

    def spread(self, scalar: ir.Value, width: int = WIDTH) -> ir.Value:
        blank = ir.Constant(ir.VectorType(scalar.type, width), ir.Undefined)
        first = self.builder.insert_element(blank, scalar, _INT32(0))
        return self.builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(_INT32, width), [0] * width))

    def mask(self, count: ir.Value) -> ir.Value:
        positions = ir.Constant(ir.VectorType(_INDEX, WIDTH), list(range(WIDTH)))
        return self.builder.icmp_signed("<", positions, self.spread(count))

    def call(self, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), arguments)

    def arithmetic(self, name: str, a: ir.Value, b: ir.Value) -> ir.Value:
        return getattr(self.builder, name)(a, b, flags=("contract",))  # lets a multiply and an add fuse, nothing more

    def below(self, value: ir.Value, least: ir.Value) -> ir.Value:
        size = self.call(f"llvm.fabs.v{value.type.count}f64", value.type, value)
        return self.builder.fcmp_ordered("<", size, self.spread(least, value.type.count))

    def total(self, value: ir.Value) -> ir.Value:
        """The sum of the lanes, by halves."""
        while (half := value.type.count // 2) > 0:
            orders = (ir.Constant(ir.VectorType(_INT32, half), list(range(at, at + half))) for at in (0, half))
            value = self.builder.fadd(*(self.builder.shuffle_vector(value, value, order) for order in orders))
        return self.builder.extract_element(value, _INT32(0))

    def parts(self, several: ir.Value) -> list[ir.Value]:
        return cgutils.unpack_tuple(self.builder, several)


def _define_operator(python_operator: Callable[..., object], name: str) -> None:
    operation = primitive(LANES(LANES, LANES))(lambda writer, a, b: writer.arithmetic(name, a, b))
    overload(python_operator, jit_options=_INLINED)(
        lambda a, b: (lambda a, b: operation(a, b)) if a == LANES and b == LANES else None
    )


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


@primitive(FLOAT(MEMORY, INT))
def get(writer: Writer, memory: ir.Value, at: ir.Value) -> ir.Value:
    """memory[at], without the test for a negative index."""
    return writer.builder.load(writer.address(memory, at))


@primitive(types.void(MEMORY, INT, FLOAT))
def put(writer: Writer, memory: ir.Value, at: ir.Value, value: ir.Value) -> None:
    writer.builder.store(value, writer.address(memory, at))


@primitive(LANES(FLOAT))
def spread(writer: Writer, scalar: ir.Value) -> ir.Value:
    return writer.spread(scalar)


@primitive(LANES(MEMORY, INT))
def load(writer: Writer, memory: ir.Value, at: ir.Value) -> ir.Value:
    return writer.load(memory, at)


@primitive(types.void(MEMORY, INT, LANES))
def store(writer: Writer, memory: ir.Value, at: ir.Value, value: ir.Value) -> None:
    writer.store(memory, at, value)


@primitive(types.void(MEMORY, INT, INT, LANES))
def store_first(writer: Writer, memory: ir.Value, at: ir.Value, count: ir.Value, value: ir.Value) -> None:
    """The others are written back as they were. A masked store takes several times as long on AMD's processors."""
    blended = writer.builder.select(writer.mask(count), value, writer.load(memory, at))
    writer.store(memory, at, blended)


@primitive(LANES(LANES, INT))
def first(writer: Writer, value: ir.Value, count: ir.Value) -> ir.Value:
    """The first `count` lanes, then zeros."""
    return writer.builder.select(writer.mask(count), value, _ZEROS)


@primitive(LANES(LANES, LANES, LANES, LANES))
def if_less(writer: Writer, a: ir.Value, b: ir.Value, then: ir.Value, otherwise: ir.Value) -> ir.Value:
    return writer.builder.select(writer.builder.fcmp_ordered("<", a, b), then, otherwise)


@primitive(LANES(LANES))
def magnitude(writer: Writer, value: ir.Value) -> ir.Value:
    return writer.call("llvm.fabs.v8f64", _VECTOR, value)


@primitive(FLOAT(FLOAT))
def unless_negligible(writer: Writer, value: ir.Value) -> ir.Value:
    """0 for a negligible number, by a mask. A branch would be mispredicted at every edge of a cohort."""
    pair = writer.spread(value, 2)
    kept = writer.builder.select(writer.below(pair, value.type(NEGLIGIBLE)), ir.Constant(pair.type, [0.0] * 2), pair)
    return writer.builder.extract_element(kept, _INT32(0))


@primitive(FLOAT(LANES))
def lane_sum(writer: Writer, value: ir.Value) -> ir.Value:
    return writer.total(value)
