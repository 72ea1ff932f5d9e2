"""A tape made ready to run: the instructions that some outputs need, their memory, and the fixed points they read."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from assess.autodiff import instructions as code
from assess.autodiff.tape import Array, FixedPoint, Number, Tape

_PLACES = {name: place for place, name in enumerate(code.OPERANDS)}


class Schedule:
    """Runs a tape for the given outputs. With `gradient`, it also keeps what the reverse sweep reads.

    Instructions run in order of depth, so a population is observed right after it is computed and its memory can be
    used again: a run without a gradient stays in the processor's cache. A buffer's adjoint lives for the same span
    of the reverse sweep as the buffer does of the forward one, so adjoints take the places of that compact layout.

    With `repeated`, that input is the only one that varies from run to run.
    """

    def __init__(
        self, tape: Tape, outputs: Sequence[Number], *, gradient: bool = False, repeated: Array | None = None
    ) -> None:
        from assess.autodiff.machine_code import bound  # a command that runs no model is spared the import

        self.outputs = [tape.lift(output) for output in outputs]
        wanted = [output.buffer for output in self.outputs]
        for output in self.outputs:
            tape.close(output)
        needed = tape.needed(wanted)
        varying = _flags(tape.varying if repeated is None else _following(tape, needed, repeated))
        records = _in_order(tape, np.array(needed, int), varying)
        operands = records[:, code.HEAD :].reshape(len(records), len(code.OPERANDS), 4)
        buffers, active = operands[:, :, 0].astype(int), _flags(tape.active)
        sizes = -(-np.array(tape.sizes) // code.WIDTH) * code.WIDTH
        lasting = np.zeros(len(sizes), bool)
        lasting[wanted] = True
        steady = ~varying[buffers]
        each_run = ~steady[:, 0]
        lasting[buffers[each_run[:, None] & steady]] = True

        # Tables that the program does not read take no room.
        self.read = read = {*_distinct(buffers).tolist(), *wanted}
        given = [buffer for buffer in tape.given if buffer in read or varying[buffer]]
        self._unread = {buffer: tape.given[buffer] for buffer in tape.given.keys() - set(given)}
        self._given, self._pending, self._copies = set(given), dict[Array, np.ndarray](), dict[int, np.ndarray]()
        self._read_once = set(_distinct(buffers[~each_run]).tolist())
        compact, compact_size = _lay_out(buffers, sizes, given, lasting)
        self._places, size = compact, compact_size
        if gradient:
            lasting[_read_back(records[:, 0], buffers, active)] = True
            self._places, size = _lay_out(buffers, sizes, given, lasting)
        self._values = _aligned(size)
        self._adjoints = _aligned(compact_size if gradient else 0)
        self._adjoint_places = compact
        for buffer in given:
            self._values[self._places[buffer] :][: tape.given[buffer].size] = tape.given[buffer].ravel()

        offsets = operands[:, :, 1].copy()
        operands[:, :, 1] = np.where(active[buffers], compact[buffers] + offsets, code.CONSTANT)
        operands[:, :, 0] = self._places[buffers] + offsets
        steps = _flattened(records.view(code.INSTRUCTION).ravel())
        self._steps, self._terms = steps[each_run], _terms(tape)
        memory = self._values, self._adjoints, self._terms
        self._once, self._forward = (bound("forward", own, *memory) for own in (steps[~each_run], self._steps))
        self._backward = self._repeated_back = bound("backward", self._steps if gradient else steps[:0], *memory)
        if gradient and repeated is not None:
            self._backward, alone = bound("backward", steps, *memory), self._steps.copy()
            for name, place in _PLACES.items():
                alone[name]["adjoint"][steady[each_run, place]] = code.CONSTANT
            self._repeated_back = bound("backward", alone, *memory)
        self._free = [self._adjoints[compact[buffer] :][: sizes[buffer]] for buffer in tape.given if active[buffer]]
        self._seed = compact[wanted[0]] + self.outputs[0].offset if active[wanted[0]] else None
        self.refresh()

    def __len__(self) -> int:
        return len(self._steps)

    def view(self, array: Array) -> np.ndarray:
        """The memory of an input, to write to, or of an output, to read after a run."""
        if array.buffer in self._unread:
            self._copies[array.buffer] = self._unread.pop(array.buffer).flatten()
        if array.buffer in self._copies:
            return _view(self._copies[array.buffer], 0, array)
        return _view(self._values, self._places[array.buffer], array)

    def adjoint(self, array: Array) -> np.ndarray:
        """Where `run_back` leaves the gradient with respect to a free input."""
        return _view(self._adjoints, self._adjoint_places[array.buffer], array)

    def refresh(self) -> None:
        """Compute again what stays the same from run to run.

        It must follow any change to an input that is not varying.
        """
        self._once()

    def replace(self, array: Array, values: np.ndarray) -> None:
        """Give an input new values from the next run on. A program that is not run again is spared the work."""
        if array.buffer in self._given:
            self._pending[array] = values

    def run(self) -> None:
        if self._pending:
            for array, values in self._pending.items():
                self.view(array)[:] = values
            if any(array.buffer in self._read_once for array in self._pending):
                self.refresh()
            self._pending = {}
        self._forward()

    def run_back(self) -> None:
        """The reverse sweep, after `run`. It gives the gradient of the first number of the first output."""
        for adjoint in self._free:
            adjoint.fill(0.0)
        if self._seed is not None:
            self._adjoints[self._seed] = 1.0
            self.sweep_back()

    def sweep_back(self, *, repeated_only: bool = False) -> None:
        """Carry the adjoints that have been set for the outputs back to all free inputs, or to the repeated one."""
        (self._repeated_back if repeated_only else self._backward)()

    def results(self) -> list[np.ndarray]:
        """Run, and return a copy of every output."""
        self.run()
        return [self.view(output).copy() for output in self.outputs]


def _terms(tape: Tape) -> np.ndarray:
    return np.concatenate([np.zeros(0, code.TERM), *[pattern.terms for pattern in tape.patterns]], dtype=code.TERM)


def _flattened(steps: np.ndarray) -> np.ndarray:
    """An instruction whose operands are each dense or one number runs as a single row. Short rows are slow."""
    flat = (steps["rows"] > 1) & ~np.isin(steps["code"], (code.GROW, code.SCATTER))
    for name in code.OPERANDS:
        row, column = steps[name]["row"], steps[name]["column"]
        flat &= np.where(steps["columns"] > 1, row == column * steps["columns"], row <= 1)
    for name in code.OPERANDS:
        steps[name]["column"][flat] = steps[name]["row"][flat] > 0
    steps["columns"][flat] *= steps["rows"][flat]
    steps["rows"][flat] = 1
    return steps


def _view(memory: np.ndarray, place: int, array: Array) -> np.ndarray:
    return np.ndarray(array.shape, float, memory, 8 * int(place + array.offset), (8 * array.stride, 8))


def _aligned(size: int) -> np.ndarray:
    """Zeros that start on a cache line, with a spare lane at the end for kernels to read past a row."""
    memory = np.empty(size + 2 * code.WIDTH)  # for which numpy asks Linux for huge pages
    memory.fill(0.0)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + size + code.WIDTH]


def _following(tape: Tape, needed: list[int], source: Array) -> list[bool]:
    """For each buffer, whether it follows from `source`."""
    follows = [False] * len(tape.sizes)
    follows[source.buffer] = True
    for index in needed:
        out, *operands = tape.records[index][code.HEAD :: 4]
        follows[out] = follows[out] or any(follows[operand] for operand in operands)
    return follows


def _flags(values: list[bool]) -> np.ndarray:
    return np.frombuffer(bytes(values), bool)


def _distinct(buffers: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.bincount(buffers.ravel()))


def _in_order(tape: Tape, needed: np.ndarray, varying: np.ndarray) -> np.ndarray:
    """The needed records as rows of numbers: those that run once, then those of every run, each in order of depth."""
    table = tape.table()
    return table[needed[np.lexsort((np.array(tape.depths)[needed], varying[table[needed, code.HEAD]]))]]


def _read_back(operations: np.ndarray, buffers: np.ndarray, active: np.ndarray) -> np.ndarray:
    """The buffers whose values some adjoint needs."""
    read = np.zeros(buffers.shape, bool)
    for operation, names in code.READ_BACK.items():
        read[np.ix_(operations == operation, [_PLACES[name] for name in names.split()])] = True
    product = np.isin(operations, code.PRODUCTS)
    read[product, _PLACES["a"]] = active[buffers[product, _PLACES["b"]]]
    read[product, _PLACES["b"]] = active[buffers[product, _PLACES["a"]]]
    return buffers[read & active[buffers[:, :1]]]


def _lay_out(buffers: np.ndarray, sizes: np.ndarray, given: list[int], lasting: np.ndarray) -> tuple[np.ndarray, int]:
    """A place for each buffer. One that does not last gives its place to a later buffer of the same size."""
    places = np.zeros(len(sizes), np.int64)
    places[given] = np.cumsum(sizes[given]) - sizes[given]
    end = int(sizes[given].sum())
    made, born = np.unique(buffers[:, 0], return_index=True)
    last_use = np.zeros(len(sizes), np.int64)
    np.maximum.at(last_use, buffers.ravel(), np.repeat(np.arange(len(buffers)), buffers.shape[1]))
    freed = made[~lasting[made]]
    order = np.argsort(np.concatenate([2 * born, 2 * last_use[freed] + 1]), kind="stable")
    events = np.concatenate([made, -1 - freed])[order].tolist()
    vacant: dict[int, list[int]] = defaultdict(list)
    place_of: list[int] = places.tolist()
    size_of, lasts = sizes.tolist(), lasting.tolist()
    for buffer in events:
        if buffer < 0:
            vacant[size_of[-1 - buffer]].append(place_of[-1 - buffer])
        elif vacant[size_of[buffer]] and not lasts[buffer]:
            place_of[buffer] = vacant[size_of[buffer]].pop()
        else:
            place_of[buffer], end = end, end + size_of[buffer]
    return np.array(place_of), end


_BETWEEN = 7  # plain repeats between two extrapolations, which cost more than a repeat does
_ROUNDS, _STARTS = 20, 7  # extrapolations from one start; and starts, each with twice the repeats of the one before
_EXACT, _ROUNDING = 1e-13, 1e-10  # changes, as shares of each cell: none; and so little that it may be rounding


def settled(function: Callable[[np.ndarray], np.ndarray], start: np.ndarray, delay: int) -> np.ndarray:
    """The x for which function(x) is x, or the nearest to it that was found. `function` may reuse its result's memory.

    `delay` repeats come first: as many as it takes for a change in one cell to reach all the others.
    """

    def repeated(state: np.ndarray, times: int) -> np.ndarray:
        for _ in range(times):
            state = function(state)
        return state.copy()

    best, least, between = repeated(start, delay), np.inf, _BETWEEN
    for _ in range(_STARTS):
        state, stalled, extrapolation = best, 0, _Anderson(_sizes(best))
        for _ in range(_ROUNDS):
            image = repeated(state, between)
            error = np.max(np.abs(image - state) / _sizes(image))
            if not np.isfinite(error):
                if state is best:
                    return image
                break
            stalled = 0 if error < least else stalled + 1
            if not stalled:
                best, least = image, error
            if least <= _EXACT or (least <= _ROUNDING and stalled > 1):
                return best
            state = extrapolation.next(state, image)
        between = 2 * between + 1
        best, least = repeated(best, between), np.inf
    return best


def _sizes(state: np.ndarray) -> np.ndarray:
    """The scale of each cell, by which its change is divided. A nearly empty cell gets a share of the mean."""
    sizes = np.abs(state)
    return np.asarray(sizes + (1e-4 * sizes.mean() + 1e-300))


class _Anderson:
    """Anderson acceleration: the combination of past images whose residuals have the least sum of squares."""

    def __init__(self, sizes: np.ndarray) -> None:
        self._sizes, self._count = sizes, 0
        self._residuals, self._images = np.empty((2, _ROUNDS, len(sizes)))  # their changes; the first orthonormal
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def next(self, state: np.ndarray, image: np.ndarray) -> np.ndarray:
        residual = (image - state) / self._sizes
        if self._last:
            self._add(residual - self._last[0], image - self._last[1])
        self._last = residual, image
        return np.asarray(image - (self._residuals[: self._count] @ residual) @ self._images[: self._count])

    def _add(self, residual: np.ndarray, image: np.ndarray) -> None:
        residuals, images, whole = self._residuals[: self._count], self._images[: self._count], np.linalg.norm(residual)
        for _ in range(2):  # the second pass removes what rounding left
            shares = residuals @ residual
            residual, image = residual - shares @ residuals, image - shares @ images
        if (length := np.linalg.norm(residual)) > 1e-8 * whole and length > _EXACT:
            self._residuals[self._count], self._images[self._count] = residual / length, image / length
            self._count += 1


class Program(Schedule):
    """Runs a tape for the given outputs. Each fixed point that they follow from is solved first."""

    def __init__(self, tape: Tape, outputs: Sequence[Number], *, gradient: bool = False) -> None:
        self._solvers: list[_Solver] = []
        super().__init__(tape, outputs, gradient=gradient)
        read = set(self.read)
        for point in reversed(tape.fixed_points):  # one may follow from earlier ones
            if point.state.buffer in read:
                self._solvers.insert(0, _Solver(tape, point, gradient))
                read |= self._solvers[0].function.read
        if self._solvers:
            self.refresh()

    def refresh(self) -> None:
        for solver in self._solvers:
            if not solver.varying:
                solver.solve(self)
        super().refresh()

    def run(self) -> None:
        for solver in self._solvers:
            if solver.varying:
                solver.solve(self)
        super().run()

    def run_back(self) -> None:
        super().run_back()
        for solver in reversed(self._solvers):
            solver.pass_back(self)


class _Solver:
    """Solves x = f(x, inputs). The start is always 0, so that no result depends on the runs that came before."""

    def __init__(self, tape: Tape, point: FixedPoint, gradient: bool) -> None:
        self.function = Schedule(tape, [point.image], gradient=gradient, repeated=point.state)
        self.varying, self._point, self._solved = tape.varying[point.state.buffer], point, False
        self._inputs = [own for own in tape.inputs if own.buffer in self.function.read and own is not point.state]
        self._free = [own for own in self._inputs if tape.active[own.buffer]]

    def solve(self, owner: Schedule) -> None:
        """Put the fixed point into the owner's memory, unless the inputs are those of the last solution."""
        function, point = self.function, self._point
        if self._solved and all(np.array_equal(function.view(own), owner.view(own)) for own in self._inputs):
            return
        for own in self._inputs:
            function.view(own)[:] = owner.view(own)
        function.refresh()
        state, image = function.view(point.state)[0], function.view(point.image)[0]

        def applied(trial: np.ndarray) -> np.ndarray:
            state[:] = trial
            function.run()
            return image

        with np.errstate(all="ignore"):
            owner.view(point.state)[0] = solution = settled(applied, np.zeros(len(state)), point.delay)
        applied(solution)  # the reverse sweep reads the values at the solution
        self._solved = True

    def pass_back(self, owner: Schedule) -> None:
        """By the implicit function theorem: the adjoint a of f solves a = (the adjoint of x) + a df/dx."""
        function, point = self.function, self._point
        if not self._free or not (direct := owner.adjoint(point.state)[0]).any():
            return
        of_state, of_image = function.adjoint(point.state)[0], function.adjoint(point.image)[0]

        def applied(trial: np.ndarray) -> np.ndarray:
            of_image[:] = trial
            of_state[:] = direct
            function.sweep_back(repeated_only=True)
            return of_state

        with np.errstate(all="ignore"):
            of_image[:] = settled(applied, direct, point.delay)
        for own in self._free:
            function.adjoint(own)[:] = 0.0
        function.sweep_back()
        for own in self._free:
            owner.adjoint(own)[:] += function.adjoint(own)
