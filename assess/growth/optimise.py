"""Maximum likelihood for the small, strongly correlated problems of growth: the optimum, its covariance and profiles.

Every likelihood here gives its Fisher information at little cost, and scoring with it needs about ten evaluations
where a general optimiser needs a hundred. Simulation studies and bootstraps depend on that.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq, lsq_linear

from assess.errors import InputError, suggest

MOST_STEPS = 300
# A fit has converged when no step within the bounds promises to raise the log likelihood by more than this.
CONVERGED_GAIN = 1e-4


class GrowthParameter(NamedTuple):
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
class GrowthProblem:
    """A likelihood of the named parameters. Searches run on a working scale, on which 1 is a large step."""

    objective: Callable[[dict[str, float]], Score]
    parameters: dict[str, GrowthParameter]
    fixed: frozenset[str] = frozenset()

    def fixing(self, values: Mapping[str, float]) -> "GrowthProblem":
        """The problem with these parameters held at the given values, which may lie beyond the search's bounds."""
        parameters = dict(self.parameters)
        for name, value in values.items():
            if name not in parameters:
                raise InputError(f"there is no parameter '{name}' to fix", remedy=suggest(name, parameters))
            old = parameters[name]
            if not np.isfinite(value) or (old.unit is None and value <= 0) or (value < 0 <= old.lower):
                raise InputError(f"{name} cannot be fixed at {value:g}", remedy="Give a positive number.")
            parameters[name] = GrowthParameter(value, value, value, old.unit)
        return replace(self, parameters=parameters, fixed=self.fixed | set(values))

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


class GrowthOptimum(NamedTuple):
    point: np.ndarray
    score: Score
    converged: bool


def minimise(
    problem: GrowthProblem, start: np.ndarray, *, hold: int | None = None, tolerance: float = 1e-9
) -> GrowthOptimum:
    """Fisher scoring in a trust region, from `start`, with the parameter of index `hold` left where it is.

    Near the optimum, the curvature is corrected by BFGS updates: the information is the Hessian only when the model
    is true, and real fish would otherwise slow the last steps to a crawl.
    """
    free = problem.free.copy()
    if hold is not None:
        free[hold] = False
    point, score = start, problem.score(start)
    if not np.isfinite(score.value) or not free.any():
        return GrowthOptimum(point, score, bool(np.isfinite(score.value)))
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
    return GrowthOptimum(point, score, bool(gain < CONVERGED_GAIN))


def best_of(problem: GrowthProblem, starts: list[Mapping[str, float]], tolerance: float = 1e-9) -> GrowthOptimum:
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


# On the working scale: a parameter with this standard error could be twenty times larger or smaller.
LARGEST_ERROR = 3.0


class Covariance(NamedTuple):
    """The covariance on the working scale, zero for parameters that are fixed or on a bound."""

    matrix: np.ndarray
    on_bound: np.ndarray
    undetermined: np.ndarray


def covariance_at(problem: GrowthProblem, optimum: GrowthOptimum, *, observed: bool) -> Covariance:
    """The inverse of the Hessian if `observed` and it is positive definite, otherwise of the Fisher information."""
    lower, upper = problem.bounds
    on_bound = problem.free & (np.minimum(optimum.point - lower, upper - optimum.point) < 1e-7)
    inside = problem.free & ~on_bound
    block = np.ix_(inside, inside)
    matrix = np.zeros_like(optimum.score.information)
    information = optimum.score.information[block]
    matrix[block] = _inverse(information)
    undetermined = np.diag(matrix) > LARGEST_ERROR**2
    if observed and inside.any() and not undetermined.any():
        hessian = _hessian(problem, optimum, inside)
        if np.linalg.eigvalsh(hessian).min() > 0:
            matrix[block] = _inverse(hessian)
    return Covariance(matrix, on_bound, undetermined)


def _inverse(information: np.ndarray) -> np.ndarray:
    """An inverse in which a flat direction gets a huge variance, so that only the parameters along it are affected."""
    scale = np.sqrt(np.abs(np.diag(information)) + 1e-30)
    eigenvalues, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    return (vectors / np.maximum(eigenvalues, 1e-14)) @ vectors.T / np.outer(scale, scale)


def _hessian(problem: GrowthProblem, optimum: GrowthOptimum, inside: np.ndarray) -> np.ndarray:
    """Differences of the exact gradient, over a ten-thousandth of each conditional standard error."""
    rows = []
    for index in np.flatnonzero(inside):
        step = 1e-4 / np.sqrt(optimum.score.information[index, index])
        moved = optimum.point.copy()
        moved[index] += step
        rows.append((problem.score(moved).gradient - optimum.score.gradient)[inside] / step)
    # The chain rule adds the gradient to the diagonal of a log scale, but at an optimum that is zero.
    return 0.5 * (np.array(rows) + np.array(rows).T)


class Profile(NamedTuple):
    """`table` has the deviance, twice the loss of log likelihood, at each value of one parameter, and its threshold.

    A limit is infinite where the deviance stays below the threshold all the way to the bound of the search.
    """

    table: pd.DataFrame
    lower: float
    upper: float


def profile(problem: GrowthProblem, optimum: GrowthOptimum, name: str, threshold: float, error: float) -> Profile:
    """Walk away from the optimum on both sides. `error`, the working-scale standard error, sets the first step."""
    index = problem.names.index(name)
    centre = optimum.point[index]
    visited = {centre: optimum}

    def excess(position: float) -> float:
        if position not in visited:
            visited[position] = _profile_point(problem, visited, index, position)
        deviance = 2 * (visited[position].score.value - optimum.score.value)
        return float(np.sqrt(np.clip(deviance, 0, 1e12)) - np.sqrt(threshold))

    def value_at(position: float) -> float:
        point = optimum.point.copy()
        point[index] = position
        return problem.values(point)[name]

    limits = []
    for side, bound in zip((-1, 1), problem.bounds, strict=True):
        near, step = centre, float(np.clip(0.4 * np.sqrt(threshold) * error, 1e-9, 0.1))
        limit = side * np.inf
        while side * (bound[index] - near) > 1e-12:
            far = near + side * min(step, side * (bound[index] - near))
            if excess(far) > 0:
                limit = value_at(brentq(excess, near, far, xtol=1e-4 * step))
                break
            near, step = far, min(1.3 * step, 0.7)
        limits.append(limit)
    positions = [position for position in sorted(visited) if np.isfinite(visited[position].score.value)]
    deviances = [2 * (visited[position].score.value - optimum.score.value) for position in positions]
    table = pd.DataFrame({"value": list(map(value_at, positions)), "deviance": deviances, "threshold": threshold})
    return Profile(table, *limits)


def _profile_point(
    problem: GrowthProblem, visited: dict[float, GrowthOptimum], index: int, position: float
) -> GrowthOptimum:
    """The optimum with one parameter at `position`, started from the nearest one known and along its ridge."""
    possible = [known for known in visited if np.isfinite(visited[known].score.value)]
    nearest = visited[min(possible, key=lambda known: abs(known - position))]
    lower, upper = problem.bounds
    moving = (nearest.point > lower) & (nearest.point < upper) & (np.diag(nearest.score.information) > 1e-2)
    moving[index] = False
    information = nearest.score.information
    plain = nearest.point.copy()
    plain[index] = position
    along = plain.copy()
    ridge = np.linalg.lstsq(information[np.ix_(moving, moving)], information[moving, index])[0]
    along[moving] -= np.clip(ridge * (position - nearest.point[index]), -1, 1)
    found = minimise(problem, np.clip(along, lower, upper), hold=index, tolerance=1e-6)
    if found.converged:
        return found
    return min(found, minimise(problem, plain, hold=index, tolerance=1e-6), key=lambda optimum: optimum.score.value)
