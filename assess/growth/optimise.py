"""Maximum likelihood for the small, strongly correlated problems of growth.

Every likelihood here gives its Fisher information at little cost, and scoring with it needs about ten evaluations
where a general optimiser needs a hundred. Simulation studies and bootstraps depend on that.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from assess.errors import InputError, suggest

MOST_STEPS = 300
# A fit has converged when no step within the bounds promises to raise the log likelihood by more than this.
CONVERGED_GAIN = 1e-4


class Parameter(NamedTuple):
    """A start value and bounds. `unit` is a large change in the parameter; with none, it moves on the log scale."""

    start: float
    lower: float
    upper: float
    unit: float | None = None


class Score(NamedTuple):
    """A negative log likelihood, its gradient, and the Fisher information."""

    value: float
    gradient: np.ndarray
    information: np.ndarray

    @classmethod
    def impossible(cls, size: int) -> "Score":
        return cls(np.inf, np.zeros(size), np.zeros((size, size)))


@dataclass(frozen=True)
class Problem:
    """A likelihood of the named parameters. Searches run on a working scale, on which 1 is a large step."""

    objective: Callable[[dict[str, float]], Score]
    parameters: dict[str, Parameter]
    fixed: frozenset[str] = frozenset()

    def fixing(self, values: Mapping[str, float] | None) -> "Problem":
        """The problem with these parameters held at the given values, which may lie beyond the search's bounds."""
        parameters = dict(self.parameters)
        for name, value in (values or {}).items():
            if name not in parameters:
                raise InputError(f"there is no parameter '{name}' to fix", remedy=suggest(name, parameters))
            old = parameters[name]
            if not np.isfinite(value) or (old.unit is None and value <= 0) or (value < 0 <= old.lower):
                raise InputError(f"{name} cannot be fixed at {value:g}", remedy="Give a positive number.")
            parameters[name] = Parameter(value, value, value, old.unit)
        return replace(self, parameters=parameters, fixed=self.fixed | set(values or {}))

    @cached_property
    def names(self) -> list[str]:
        return list(self.parameters)

    @cached_property
    def free(self) -> np.ndarray:
        return np.array([name not in self.fixed for name in self.parameters])

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        _, lower, upper, _ = zip(*self.parameters.values(), strict=True)
        return self._to_working(np.array(lower, float)), self._to_working(np.array(upper, float))

    @cached_property
    def _units(self) -> np.ndarray:
        return np.array([parameter.unit or np.nan for parameter in self.parameters.values()])

    def _to_working(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.where(np.isnan(self._units), np.log(values), values / self._units)

    def point(self, values: Mapping[str, float] | None = None) -> np.ndarray:
        """The working point of these values, with start values for the rest, moved inside the bounds."""
        given = values or {}
        inside = [
            min(max(given.get(name, start), low), high) for name, (start, low, high, _) in self.parameters.items()
        ]
        return self._to_working(np.array(inside, float))

    def values(self, point: np.ndarray) -> dict[str, float]:
        natural = np.where(np.isnan(self._units), self.slopes(point), point * self._units)
        exact = {name: float(self.parameters[name].start) for name in self.fixed}
        return dict(zip(self.names, natural.tolist(), strict=True)) | exact

    def slopes(self, point: np.ndarray) -> np.ndarray:
        """The change in each parameter per unit of the working scale."""
        return np.exp(point, out=self._units.copy(), where=np.isnan(self._units))

    def score(self, point: np.ndarray) -> Score:
        with np.errstate(all="ignore"):
            value, gradient, information = self.objective(self.values(point))
        if not (np.isfinite(value) and np.isfinite(gradient).all() and np.isfinite(information).all()):
            return Score.impossible(point.size)
        slopes = self.slopes(point)
        return Score(float(value), gradient * slopes, information * np.outer(slopes, slopes))


class Optimum(NamedTuple):
    point: np.ndarray
    score: Score
    converged: bool


def minimise(problem: Problem, start: np.ndarray, *, hold: int | None = None, tolerance: float = 1e-9) -> Optimum:
    """Fisher scoring in a trust region, from `start`, with the parameter of index `hold` left where it is.

    Near the optimum, the curvature is corrected by BFGS updates: the information is the Hessian only when the model
    is true, and real fish would otherwise slow the last steps to a crawl.
    """
    free = problem.free.copy()
    if hold is not None:
        free[hold] = False
    point, score = start, problem.score(start)
    if not np.isfinite(score.value) or not free.any():
        return Optimum(point, score, bool(np.isfinite(score.value)))
    lower, upper = (bound[free] for bound in problem.bounds)
    block = np.ix_(free, free)

    def propose(curvature: np.ndarray, radius: float) -> tuple[np.ndarray, float]:
        room = np.maximum(lower - point[free], -radius), np.minimum(upper - point[free], radius)
        return _bounded_step(score.gradient[free], curvature, *room)

    curvature, radius = score.information[block], 0.5
    for _ in range(MOST_STEPS):
        step, promised = propose(curvature, radius)
        if promised < tolerance + 1e-14 * abs(score.value):
            break
        trial_point = point.copy()
        trial_point[free] = np.clip(point[free] + step, lower, upper)
        trial = problem.score(trial_point)
        gained = score.value - trial.value
        if gained < 0.25 * promised:
            radius = 0.3 * np.abs(step).max()
        elif gained > 0.6 * promised:
            radius = min(max(radius, 2.5 * np.abs(step).max()), 2.0)
        if abs(gained) < 0.05:
            curvature = _secant_update(curvature, step, (trial.gradient - score.gradient)[free])
        elif gained > 0:
            curvature = trial.information[block]
        if gained > 0:
            point, score = trial_point, trial
    gain = min(propose(matrix, 0.1)[1] for matrix in (score.information[block], curvature))
    return Optimum(point, score, bool(gain < CONVERGED_GAIN))


def best_of(problem: Problem, starts: list[Mapping[str, float]], tolerance: float = 1e-9) -> Optimum:
    """The best optimum from several sets of start values. Of two that tie, the one that converged."""
    found = [minimise(problem, problem.point(start), tolerance=tolerance) for start in starts]
    best = min(found, key=lambda optimum: optimum.score.value - 0.01 * optimum.converged)
    if not np.isfinite(best.score.value):
        held = ", ".join(f"{name} = {problem.parameters[name].start:g}" for name in sorted(problem.fixed))
        raise InputError(
            f"the model gives some fish no probability{f' with {held}' if held else ''}",
            remedy="A fixed t0 must lie below the youngest age, and lengths, limits and selectivity share one unit.",
        )
    return best


def _bounded_step(
    gradient: np.ndarray, curvature: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, float]:
    """The step s within a box that minimises g's + s'Bs / 2, and the decrease that it promises."""
    scale = np.sqrt(np.abs(np.diag(curvature)) + 1e-10)
    eigenvalues, vectors = np.linalg.eigh(curvature / np.outer(scale, scale))
    root = np.sqrt(np.maximum(eigenvalues, 1e-13))
    target = -(vectors.T @ (gradient / scale)) / root
    step = vectors @ (target / root) / scale
    if np.any(step < lower) or np.any(step > upper):
        box = lower * scale, np.maximum(upper * scale, np.nextafter(lower * scale, np.inf))
        with np.errstate(all="ignore"):
            solution = lsq_linear(root[:, None] * vectors.T, target, box, method="bvls", tol=1e-15, max_iter=200)
        step = solution.x / scale
    return step, float(-gradient @ step - 0.5 * step @ curvature @ step)


def _secant_update(curvature: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The BFGS update, with Powell's damping to keep the curvature positive."""
    expected = curvature @ step
    along, seen = step @ expected, step @ change
    if along <= 0:
        return curvature
    if seen < 0.2 * along:
        share = 0.8 * along / (along - seen)
        change, seen = share * change + (1 - share) * expected, 0.2 * along
    return curvature - np.outer(expected, expected) / along + np.outer(change, change) / seen
