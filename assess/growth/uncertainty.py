"""What the data determine: the covariance at an optimum, and profile likelihoods."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from assess.growth.optimise import Optimum, Problem, minimise

# On the working scale: a parameter with this standard error could be twenty times larger or smaller.
LARGEST_ERROR = 3.0


class Covariance(NamedTuple):
    """The covariance on the working scale, zero for parameters that are fixed or on a bound."""

    matrix: np.ndarray
    on_bound: np.ndarray
    undetermined: np.ndarray


def covariance_at(problem: Problem, optimum: Optimum, *, observed: bool) -> Covariance:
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


def _hessian(problem: Problem, optimum: Optimum, inside: np.ndarray) -> np.ndarray:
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
    """Twice the loss of log likelihood at each value of one parameter, and where that loss reaches `threshold`.

    A limit is infinite where the loss stays below the threshold all the way to the bound of the search.
    """

    values: list[float]
    deviances: list[float]
    threshold: float
    lower: float
    upper: float


def profile(problem: Problem, optimum: Optimum, name: str, threshold: float, error: float) -> Profile:
    """Walk away from the optimum on both sides. `error`, the working-scale standard error, sets the first step."""
    index = problem.names.index(name)
    centre = optimum.point[index]
    visited = {centre: optimum}

    def excess(position: float) -> float:
        if position not in visited:
            visited[position] = _refit(problem, visited, index, position)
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
    return Profile([value_at(position) for position in positions], deviances, threshold, *limits)


def _refit(problem: Problem, visited: dict[float, Optimum], index: int, position: float) -> Optimum:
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
