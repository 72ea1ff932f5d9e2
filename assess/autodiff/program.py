"""A schedule of instructions, together with the fixed points that it reads."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from assess.autodiff.array import Number
from assess.autodiff.recorder import FixedPoint, Tape
from assess.autodiff.schedule import Schedule
from assess.autodiff.settling import settled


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
    """x = f(x, inputs). The start is always 0, so that no result depends on the runs that came before."""

    def __init__(self, tape: Tape, point: FixedPoint, gradient: bool) -> None:
        self.function = Schedule(tape, [point.image], gradient=gradient, repeated=point.state)
        self.varying, self._point, self._solved = tape.varying[point.state.buffer], point, False
        self._inputs = [own for own in tape.inputs if own.buffer in self.function.read and own is not point.state]
        self._free = [own for own in self._inputs if tape.active[own.buffer]]

    def solve(self, owner: Schedule) -> None:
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
        applied(solution)  # the way back reads the values at the solution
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
