"""Eight numbers as one value inside a kernel, so that kernels state their vector code themselves.

Rows here are a few dozen numbers long. LLVM's own vectoriser spends longer on the set-up of such a loop than in it, and
cannot tell that two ranges of one array are apart. LLVM splits an eight-wide value as the processor requires, so the
same source runs on AVX-512, AVX2 and NEON. Memory access honours NUMBA_BOUNDSCHECK.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from assess.autodiff.instructions import NEGLIGIBLE, WIDTH

# Kernels allocate nothing, so they need no reference counts, which would cost more than their arithmetic.
OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INLINED: Any = {**OPTIONS, "forceinline": True}
kernel: Any = numba.njit(**_INLINED, **dict[str, Any](no_cpython_wrapper=True))

_INDEX, _INT32 = ir.IntType(64), ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_ZEROS = ir.Constant(_VECTOR, [0.0] * WIDTH)


class Vector(types.Type):
    """numba's type of `width` numbers as one value."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"lanes{width}")

    @property
    def kind(self) -> Any:
        return ir.VectorType(ir.DoubleType(), self.width)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.kind)


LANES = Vector(WIDTH)
MEMORY, INT, FLOAT = types.float64[::1], types.int64, types.float64


def primitive(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a function that writes LLVM instructions callable from kernels. It gets a `Writer`, then the arguments."""

    def register(write: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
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

    def __init__(self, context: Any, builder: Any) -> None:
        self.context, self.builder = context, builder

    def address(self, memory: Any, at: Any, count: Any = 1, kind: Any = None) -> Any:
        array = self.context.make_array(MEMORY)(self.context, self.builder, memory)
        if self.context.enable_boundscheck:
            last = self.builder.add(at, self.builder.sub(_INDEX(count) if isinstance(count, int) else count, _INDEX(1)))
            for index in (at, last):
                cgutils.do_boundscheck(self.context, self.builder, index, array.nitems, 0)
        pointer = self.builder.gep(array.data, [at])
        return self.builder.bitcast(pointer, kind.as_pointer()) if kind else pointer

    def load(self, memory: Any, at: Any, kind: Any = _VECTOR) -> Any:
        return self.builder.load(self.address(memory, at, kind.count, kind), align=8)

    def store(self, memory: Any, at: Any, value: Any) -> None:
        self.builder.store(value, self.address(memory, at, value.type.count, value.type), align=8)

    def spread(self, scalar: Any, width: int = WIDTH) -> Any:
        blank = ir.Constant(ir.VectorType(scalar.type, width), ir.Undefined)
        first = self.builder.insert_element(blank, scalar, _INT32(0))
        return self.builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(_INT32, width), [0] * width))

    def mask(self, count: Any) -> Any:
        positions = ir.Constant(ir.VectorType(_INDEX, WIDTH), list(range(WIDTH)))
        return self.builder.icmp_signed("<", positions, self.spread(count))

    def call(self, name: str, result: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), arguments)

    def arithmetic(self, name: str, a: Any, b: Any) -> Any:
        return getattr(self.builder, name)(a, b, flags=("contract",))  # lets a multiply and an add fuse, nothing more

    def below(self, value: Any, least: Any) -> Any:
        size = self.call(f"llvm.fabs.v{value.type.count}f64", value.type, value)
        return self.builder.fcmp_ordered("<", size, self.spread(least, value.type.count))

    def total(self, value: Any) -> Any:
        """The sum of the lanes, by halves."""
        while (half := value.type.count // 2) > 0:
            orders = (ir.Constant(ir.VectorType(_INT32, half), list(range(at, at + half))) for at in (0, half))
            value = self.builder.fadd(*(self.builder.shuffle_vector(value, value, order) for order in orders))
        return self.builder.extract_element(value, _INT32(0))

    def parts(self, several: Any) -> list[Any]:
        return cgutils.unpack_tuple(self.builder, several)


def _define_operator(python_operator: Callable[..., Any], name: str) -> None:
    operation = primitive(LANES(LANES, LANES))(lambda writer, a, b: writer.arithmetic(name, a, b))
    overload(python_operator, jit_options=_INLINED)(
        lambda a, b: (lambda a, b: operation(a, b)) if a == LANES and b == LANES else None
    )


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


@primitive(FLOAT(MEMORY, INT))
def get(writer: Writer, memory: Any, at: Any) -> Any:
    """memory[at], without the test for a negative index."""
    return writer.builder.load(writer.address(memory, at))


@primitive(types.void(MEMORY, INT, FLOAT))
def put(writer: Writer, memory: Any, at: Any, value: Any) -> None:
    writer.builder.store(value, writer.address(memory, at))


@primitive(LANES(FLOAT))
def spread(writer: Writer, scalar: Any) -> Any:
    return writer.spread(scalar)


@primitive(LANES(MEMORY, INT))
def load(writer: Writer, memory: Any, at: Any) -> Any:
    return writer.load(memory, at)


@primitive(types.void(MEMORY, INT, LANES))
def store(writer: Writer, memory: Any, at: Any, value: Any) -> None:
    writer.store(memory, at, value)


@primitive(types.void(MEMORY, INT, INT, LANES))
def store_first(writer: Writer, memory: Any, at: Any, count: Any, value: Any) -> None:
    """The others are written back as they were. A masked store takes several times as long on AMD's processors."""
    blended = writer.builder.select(writer.mask(count), value, writer.load(memory, at))
    writer.store(memory, at, blended)


@primitive(LANES(LANES, INT))
def first(writer: Writer, value: Any, count: Any) -> Any:
    """The first `count` lanes, then zeros."""
    return writer.builder.select(writer.mask(count), value, _ZEROS)


@primitive(LANES(LANES, LANES, LANES, LANES))
def if_less(writer: Writer, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return writer.builder.select(writer.builder.fcmp_ordered("<", a, b), then, otherwise)


@primitive(LANES(LANES))
def magnitude(writer: Writer, value: Any) -> Any:
    return writer.call("llvm.fabs.v8f64", _VECTOR, value)


@primitive(FLOAT(FLOAT))
def unless_negligible(writer: Writer, value: Any) -> Any:
    """0 for a negligible number, by a mask. A branch would be mispredicted at every edge of a cohort."""
    pair = writer.spread(value, 2)
    kept = writer.builder.select(writer.below(pair, value.type(NEGLIGIBLE)), ir.Constant(pair.type, [0.0] * 2), pair)
    return writer.builder.extract_element(kept, _INT32(0))


@primitive(FLOAT(LANES))
def lane_sum(writer: Writer, value: Any) -> Any:
    return writer.total(value)
