"""Kernels for cellwise arithmetic and functions, sums of products and the sparse scatter, each with its adjoint.

Most take eight cells at a time, and may read up to seven numbers past the end of a row. Memory is padded for that, and
they are discarded.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from assess.autodiff import instructions as code
from assess.autodiff.functions import exp, log, polygamma
from assess.autodiff.instructions import CONSTANT, NEGLIGIBLE, WIDTH
from assess.autodiff.kernel_language import (
    Pointer,
    Term,
    Value,
    Variable,
    call,
    cases,
    either,
    first_lanes,
    joined,
    lane_sum,
    loop,
    spread,
    when,
    where,
    while_,
)


class Strided(NamedTuple):
    """A matrix in memory: cell (i, j) is `i * row + j * column` after `start`. `column` is 0 or 1."""

    start: Pointer
    row: Value
    column: Value

    def cell(self, row: Term, column: Term) -> Pointer:
        return self.start.at(self.row * row + self.column * column)

    def lanes(self, row: Term, column: Term, dense: bool | None = None) -> Value:
        """Eight numbers of a row, or its one number eight times. `dense` says which, if the caller knows."""
        if dense is not None:
            start = self.start.at(self.row * row)
            return start.load(column, WIDTH) if dense else spread(start.load())
        found = Variable(spread(0.0))
        for dense in either(self.column > 0):
            found.set(self.lanes(row, column, dense))
        return found.get()


class Step(NamedTuple):
    """The instruction that is being run, and the memory that it works on."""

    field: dict[str, Value]
    values: Pointer
    adjoints: Pointer
    terms: Pointer

    def value(self, name: str) -> Strided:
        return Strided(
            self.values.at(self.field[f"{name}.at"]), self.field[f"{name}.row"], self.field[f"{name}.column"]
        )

    def adjoint(self, name: str) -> Strided:
        return self.value(name)._replace(start=self.adjoints.at(self.field[f"{name}.adjoint"]))

    def active(self, name: str) -> Value:
        """Whether the operand has an adjoint."""
        return self.field[f"{name}.adjoint"].differs(CONSTANT)

    def blocks(self, width: int = WIDTH) -> Iterator[tuple[Value, Value]]:
        """The row and the first column of each `width` cells."""
        for row in loop(0, self.field["rows"]):
            for column in loop(0, self.field["columns"], width):
                yield row, column


def clear(start: Pointer, size: Value) -> None:
    """Zero a whole buffer. Buffers take up whole lanes."""
    for offset in loop(0, size, WIDTH):
        start.store(offset, spread(0.0))


def unless_negligible(value: Value, least: Term = NEGLIGIBLE) -> Value:
    return where(abs(value) < least, 0.0, value)


def _strips(columns: Value) -> Iterator[tuple[Value, Value | None]]:
    """The first column of each eight. For a last few, also the lanes that hold them."""
    whole = columns & -WIDTH
    for column in loop(0, whole, WIDTH):
        yield column, None
    with when(whole < columns):
        yield whole, first_lanes(columns - whole)


def _add_lanes(target: Pointer, amount: Value, lanes: Value | None) -> None:
    """Other lanes are written back as they were. A masked store takes several times as long on AMD's processors."""
    before = target.load(0, WIDTH)
    target.store(0, before + amount if lanes is None else where(lanes, before + amount, before))


def _add_products(rows: Value, columns: Value, out: Strided, a: Strided, b: Strided) -> None:
    """out += a * b, summed over any axis along which `out` has a stride of 0."""
    for single in either(columns.equals(1)):
        if single:
            for row in loop(0, rows):
                out.cell(row, 0).add(0, a.cell(row, 0).load() * b.cell(row, 0).load())
            continue
        for kind in cases(a.column * 2 + b.column, range(4)):

            def product(row: Value, column: Value, kind: int = kind) -> Value:
                return a.lanes(row, column, kind >= 2) * b.lanes(row, column, kind % 2 == 1)

            _add_rows(rows, columns, out, product)


def _add_rows(rows: Value, columns: Value, out: Strided, product: Callable[[Value, Value], Value]) -> None:
    ALONG, DOWN, CELLWISE = range(3)
    for summed in cases(where(out.column > 0, where(out.row.equals(0) & (rows > 1), DOWN, CELLWISE), ALONG), range(3)):
        if summed == ALONG:
            for row in loop(0, rows):
                sums = Variable(spread(0.0))
                for column, lanes in _strips(columns):
                    sums.add(product(row, column) if lanes is None else where(lanes, product(row, column), 0.0))
                out.cell(row, 0).add(0, lane_sum(sums.get()))
        elif summed == DOWN:  # the sums stay in a register: through memory, each row would wait for the one before
            for column in loop(0, columns, WIDTH):
                sums = Variable(spread(0.0))
                for row in loop(0, rows):
                    sums.add(product(row, column))
                _add_lanes(out.start.at(column), sums.get(), first_lanes(columns - column))
        else:
            for row in loop(0, rows):
                for column, lanes in _strips(columns):
                    _add_lanes(out.start.at(out.row * row + column), product(row, column), lanes)


def accumulate(step: Step) -> None:
    _add_products(step.field["rows"], step.field["columns"], *map(step.value, ("out", "a", "b")))


def linear_adjoint(step: Step, operation: int) -> None:
    """The adjoint of anything whose slopes in a and b stand in memory. A sum keeps its slopes, 1 and -1, in c and d."""
    incoming = step.adjoint("out")
    # A single number with no adjoint passes nothing back, as for most of what a penalty sums up.
    with when(((incoming.row | incoming.column) > 0) | incoming.start.load().differs(0.0)):
        for name, slope in zip("ab", "ba" if operation in code.PRODUCTS else "cd", strict=True):
            with when(step.active(name)):
                _add_products(
                    step.field["rows"], step.field["columns"], step.adjoint(name), incoming, step.value(slope)
                )


def _repeats(step: Step) -> Iterator[tuple[Value, list[Value]]]:
    """The first of the repeats of a scatter's terms that are done side by side, and how far each one's source moves."""
    done, stride = Variable(0), step.terms.record(step.field["first"], code.TERM)["stride"]
    for _ in while_(lambda: done.get() < step.field["rows"]):
        left = step.field["rows"] - done.get()
        for repeats in cases(where(left >= 8, 8, where(left >= 2, left & -2, 1)), (1, 2, 4, 6, 8)):
            yield done.get(), [(done.get() + repeat) * stride for repeat in range(repeats)]
            done.add(repeats)


def _terms(step: Step) -> Iterator[dict[str, Value]]:
    for index in loop(step.field["first"], step.field["last"]):
        yield step.terms.record(index, code.TERM)


def scatter(step: Step) -> None:
    out, a, b = (step.value(name).start for name in ("out", "a", "b"))
    for first, moves in _repeats(step):
        targets, sources = out.at(first), [a.at(move) for move in moves]
        for term in _terms(step):
            amounts = term["weight"] * b.load(term["factor"]) * joined([own.load(term["source"]) for own in sources])
            targets.add(term["target"], unless_negligible(amounts))


def scatter_adjoint(step: Step) -> None:
    a, b = step.value("a").start, step.value("b").start
    of_out, of_a, of_b = (step.adjoint(name).start for name in ("out", "a", "b"))
    for first, moves in _repeats(step):
        incoming = [of_out.at(first).at(repeat) for repeat in range(len(moves))]
        with when(step.active("a")):
            sources = [of_a.at(move) for move in moves]
            for term in _terms(step):
                factor = term["weight"] * b.load(term["factor"])
                for source, adjoint in zip(sources, incoming, strict=True):
                    source.add(term["source"], adjoint.load(term["target"]) * factor)
        with when(step.active("b")):
            sources = [a.at(move) for move in moves]
            for term in _terms(step):
                pairs = zip(sources, incoming, strict=True)
                products = [source.load(term["source"]) * adjoint.load(term["target"]) for source, adjoint in pairs]
                of_b.add(term["factor"], sum(products[1:], products[0]) * term["weight"])


_ARITHMETIC: dict[int, Callable[[Value, Value], Value]] = {
    code.ADD: lambda a, b: a + b,
    code.SUBTRACT: lambda a, b: a - b,
    code.MULTIPLY: lambda a, b: a * b,
    code.DIVIDE: lambda a, b: a / b,
    code.RATIO: lambda a, b: where(abs(b) < NEGLIGIBLE, 0.0, a / b),
    code.MINIMUM: lambda a, b: where(b < a, b, a),
    code.MAXIMUM: lambda a, b: where(a < b, b, a),
    code.LESS: lambda a, b: where(a < b, 1.0, 0.0),
    code.EXP: lambda a, _: exp(a),
    code.LOG: lambda a, _: log(a),
}


def arithmetic(step: Step, operation: int) -> None:
    """What spills past a row lands in the next one, or in the buffer's padding: the output is new and dense."""
    out, a, b = map(step.value, ("out", "a", "b"))
    for kind in cases(a.column * 2 + b.column, (0, 2) if operation >= code.EXP else range(4)):
        for row, column in step.blocks():
            left, right = a.lanes(row, column, kind >= 2), b.lanes(row, column, kind % 2 == 1)
            if operation == code.SELECT:
                result = where(abs(step.value("c").lanes(row, column)) > 0.0, left, right)
            else:
                result = _ARITHMETIC[operation](left, right)
            target = out.start.at(row * step.field["columns"] + column)
            for whole in either(step.field["rows"].equals(1) | (column + WIDTH <= step.field["columns"])):
                lanes = first_lanes(step.field["columns"] - column)
                target.store(0, result if whole else where(lanes, result, target.load(0, WIDTH)))


def arithmetic_adjoint(step: Step, operation: int) -> None:
    """For all arithmetic that is not linear. A tie goes to the first operand."""
    for row, column in step.blocks():
        adjoint = step.adjoint("out").start.load(row * step.field["columns"] + column, WIDTH)
        out, a, b, c = (step.value(name).lanes(row, column) for name in ("out", "a", "b", "c"))
        used = abs(adjoint) > 0.0  # a value that nothing uses passes nothing back, even if it is infinite
        if operation >= code.EXP:
            amounts = [where(adjoint.equals(0.0), 0.0, adjoint * out if operation == code.EXP else adjoint / a)]
        elif operation <= code.RATIO:
            to_a = where(used, _ARITHMETIC[operation](adjoint, b), 0.0)
            amounts = [to_a, where(used, 0.0 - to_a * out, 0.0)]
        else:
            to_b = where(abs(c) > 0.0, 0.0, adjoint)
            if operation != code.SELECT:
                to_b = where(b < a if operation == code.MINIMUM else a < b, adjoint, 0.0)
            amounts = [adjoint - to_b, to_b]
        lanes = first_lanes(step.field["columns"] - column)
        for name, amount in zip("ab", amounts, strict=False):
            with when(step.active(name)):
                target = step.adjoint(name)
                for dense in either(target.column > 0):
                    if dense:
                        _add_lanes(target.cell(row, column), amount, lanes)
                    else:
                        target.cell(row, 0).add(0, lane_sum(where(lanes, amount, 0.0)))


def _slope_of_power(a: Value, b: Value, result: Value) -> Value:
    return where(a.equals(0.0), where(b.equals(1.0), 1.0, 0.0), b * result / a)


# The functions that take one cell at a time: the value from a and b, and the slope in a from those and the value.
FUNCTIONS: dict[int, tuple[Callable[[Value, Value], Value], Callable[[Value, Value, Value], Value]]] = {
    code.POWER: (lambda a, b: call("pow", a, b), _slope_of_power),
    code.SIN: (lambda a, _: call("sin", a), lambda a, *_: call("cos", a)),
    code.COS: (lambda a, _: call("cos", a), lambda a, *_: 0.0 - call("sin", a)),
    code.LOG_GAMMA: (lambda a, _: call("lgamma", a), lambda a, *_: polygamma(0, a)),
    code.DIGAMMA: (lambda a, _: polygamma(0, a), lambda a, *_: polygamma(1, a)),
}


def function(step: Step, operation: int) -> None:
    for row, column in step.blocks(1):
        a, b = (step.value(name).cell(row, column).load() for name in "ab")
        step.value("out").cell(row, column).store(0, FUNCTIONS[operation][0](a, b))


def function_adjoint(step: Step, operation: int) -> None:
    for row, column in step.blocks(1):
        adjoint = step.adjoint("out").cell(row, column).load()
        with when(adjoint.differs(0.0)):  # the value may be infinite, in a branch that was not taken
            a, b, result = (step.value(name).cell(row, column).load() for name in ("a", "b", "out"))
            with when(step.active("a")):
                step.adjoint("a").cell(row, column).add(0, adjoint * FUNCTIONS[operation][1](a, b, result))
            if operation == code.POWER:
                with when(step.active("b") & (a > 0.0)):
                    step.adjoint("b").cell(row, column).add(0, adjoint * result * call("log", a))
