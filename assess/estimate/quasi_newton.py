"""BFGS with bounds and a dense matrix.

Library methods stall at the cliff where a stock collapses, and then report success. Here each step solves the quadratic
model inside the bounds, and the line search backs off from a cliff by orders of magnitude.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

Function = Callable[[np.ndarray], tuple[float, np.ndarray]]
LONGEST_STEP = 1.0
HIGHEST_HOP = 0.05  # of a jump that a search crosses, as a share of the objective
MOST_HOPS = 20
PATIENCE = 2  # steps that are still taken once the model promises too little
_INEXACT = 1e-4  # the error in a Newton step's promise, beyond which the inverse matrix is spoilt by rounding
_GUESSES = 6  # at the limits that a step meets, before a slower search that cannot cycle
_FEWEST = 50  # free parameters, for an inverse matrix to cost less than a factorisation
_NEAR = 0.05  # on the search's scale: a tangent plane from further off says little about this point


class SearchPoint(NamedTuple):
    z: np.ndarray
    value: float
    gradient: np.ndarray


class Descent(NamedTuple):
    point: SearchPoint
    curvature: np.ndarray
    settled: bool  # the model promises no more than the tolerance
    hops: int  # jumps that it went up


class Curvature:
    """A positive definite matrix. A large one also keeps its inverse, so that a step costs n^2 and not n^3."""

    def __init__(self, matrix: np.ndarray, *, wait: int = 0) -> None:
        self.matrix, self._wait = matrix.copy(), wait  # so many steps are solved before the matrix is inverted
        self._inverse: np.ndarray | None = None
        self.sides = np.zeros(len(matrix), int)  # of the last step: -1 where it was on its lower limit, 1 on its upper

    def newton_step(self, gradient: np.ndarray, held: np.ndarray) -> np.ndarray:
        """The step to the minimum of the quadratic model, with 0 for what is `held`."""
        free = np.flatnonzero(~held)
        if len(free) >= max(_FEWEST, len(held) / 2) and (step := self._by_inverse(gradient * ~held, held)) is not None:
            return step
        step, block = np.zeros(len(held)), self.matrix.take(free, 0).take(free, 1)
        step[free] = np.linalg.solve(block, -gradient[free])
        if not step @ gradient <= 0:
            raise np.linalg.LinAlgError
        return step

    def _by_inverse(self, gradient: np.ndarray, held: np.ndarray) -> np.ndarray | None:
        self._wait -= 1
        if self._wait >= 0:
            return None
        with suppress(np.linalg.LinAlgError):
            if self._inverse is None:
                size = np.outer(*[np.diag(self.matrix) ** -0.5] * 2)
                inverse = np.linalg.inv(self.matrix * size) * size
                self._inverse = (inverse + inverse.T) / 2
            step = -(self._inverse @ gradient)
            if held.any():
                rows = self._inverse[held]
                step = (step - np.linalg.solve(rows[:, held], step[held]) @ rows) * ~held
            if abs(step @ (self.matrix @ step + gradient)) < -_INEXACT * (step @ gradient):
                return step
        self._inverse, self._wait = None, 5
        return None

    def update(self, moved: np.ndarray, change: np.ndarray, *, shrink: bool) -> None:
        """The BFGS update, damped as Powell proposed so that the matrix stays positive definite."""
        expected = self.matrix @ moved
        model, found = float(moved @ expected), float(moved @ change)
        if not model > 0:
            return
        if 0 < found < model and shrink:
            # BFGS soon corrects too little curvature, but too much only slowly. Shrinking it all halves the steps.
            factor = max(found / model, 0.3)
            self.matrix *= factor
            expected, model = expected * factor, model * factor
            if self._inverse is not None:
                self._inverse *= 1 / factor
        if found < 0.1 * model:
            part = 0.9 * model / (model - found)
            change, found = part * change + (1 - part) * expected, 0.1 * model
        change, expected, moved = change / found**0.5, expected / model**0.5, moved / found**0.5
        self.matrix += np.array([change, expected]).T @ np.array([change, -expected])
        if self._inverse is not None:
            back = self._inverse @ change
            other = (1 + change @ back) / 2 * moved - back
            self._inverse += np.array([moved, other]).T @ np.array([other, moved])


def bounded_step(
    curvature: np.ndarray | Curvature, gradient: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, float]:
    """The step between `low` and `high` that minimises the quadratic model, and the fall that the model promises."""
    curvature = curvature if isinstance(curvature, Curvature) else Curvature(curvature, wait=3)
    if found := _by_active_sets(curvature, gradient, low, high):
        return found
    step = np.zeros(len(gradient))
    held = ((low >= 0) & (gradient > 0)) | ((high <= 0) & (gradient < 0)) | (low >= high)
    slope, fall = gradient, 0.0
    for _ in range(12):
        if held.all():
            break
        length, newton = 1.0, curvature.newton_step(slope, held)
        for _ in range(30):
            whole = step + length * newton
            trial = np.minimum(np.maximum(whole, low), high)
            trial_slope = gradient + curvature.matrix @ trial
            if (trial_fall := -0.5 * float(trial @ (gradient + trial_slope))) > fall:
                break
            length *= 0.3
        else:
            break
        step, slope, fall, before = trial, trial_slope, trial_fall, held
        held = ((step <= low) & (slope > 0)) | ((step >= high) & (slope < 0)) | (low >= high)
        if length == 1.0 and (trial == whole).all() and (held == before).all():
            break
    curvature.sides = (step >= high) * 1 - (step <= low)
    return step, fall


def _by_active_sets(
    curvature: Curvature, gradient: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, float] | None:
    """A guess at the limits that the step meets, from the last one, is corrected until it is right. That may cycle."""
    fixed, sides = low >= high, curvature.sides
    for _ in range(_GUESSES):
        held, step = (sides != 0) | fixed, np.where(sides > 0, high, np.where(sides < 0, low, 0.0))
        step += curvature.newton_step(gradient + curvature.matrix @ step if step.any() else gradient, held)
        slope = gradient + curvature.matrix @ step
        new = np.where(held, sides * (sides * slope < 0), (step > high) * 1 - (step < low))
        if (new == sides).all():
            curvature.sides, fall = sides, -0.5 * float(step @ (gradient + slope))
            return (step, fall) if fall > 0 else None
        sides = new
    return None


def descend(
    function: Function,
    start: SearchPoint,
    lower: np.ndarray,
    upper: np.ndarray,
    curvature: np.ndarray | None,
    *,
    tolerance: float,
    steps: int,
    most_hops: int = MOST_HOPS,
    patience: int = PATIENCE,
    until: Callable[[SearchPoint], bool] = lambda _: False,
) -> Descent:
    """At most `steps` steps down, or `until` some point. Without a `curvature` to begin with, it is learned."""
    point, fresh, calm, hops = start, curvature is None, 0, 0
    model = Curvature(_plain(point, lower, upper) if curvature is None else curvature, wait=2)
    for _ in range(steps):
        if until(point):
            break
        try:
            step, promised = bounded_step(
                model,
                point.gradient,
                np.maximum(lower - point.z, -LONGEST_STEP),
                np.minimum(upper - point.z, LONGEST_STEP),
            )
        except np.linalg.LinAlgError:
            model.matrix += np.diag(1e-9 * np.abs(np.diag(model.matrix)) + 1e-14 * np.abs(model.matrix).max())
            continue
        calm = calm + 1 if promised <= tolerance else 0
        if calm > patience or promised <= 1e-3 * tolerance:
            return Descent(point, model.matrix, True, hops)
        new = line_search(function, point, step, lower, upper, hop=HIGHEST_HOP * (hops < most_hops))
        if new is None:
            return Descent(point, model.matrix, calm > 0, hops)
        if new.value > point.value:
            point, hops = new, hops + 1
            continue
        moved, change = new.z - point.z, (new.gradient - point.gradient) * (lower < upper)
        if fresh and moved @ change > 0:
            model, fresh = Curvature(np.eye(len(moved)) * (moved @ change) / (moved @ moved) / 3), False
        model.update(moved, change, shrink=curvature is None)
        point = new
    return Descent(point, model.matrix, False, hops)


def _plain(point: SearchPoint, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return np.eye(len(point.z)) * max(5 * np.abs(point.gradient[lower < upper]).max(initial=0), 1e-300)


def line_search(
    function: Function, point: SearchPoint, step: np.ndarray, lower: np.ndarray, upper: np.ndarray, *, hop: float
) -> SearchPoint | None:
    """A point that is lower, and where the slope has eased: the weak Wolfe conditions, which also hold at a kink.

    Or one just beyond a jump that is lower than `hop`, if the way leads on down from there.
    """
    slope = float(point.gradient @ step)
    room = np.where(step > 0, upper - point.z, lower - point.z)[step != 0] / step[step != 0]
    furthest = max(min(room.min(initial=np.inf), 2 * LONGEST_STEP / np.abs(step).max()), 1.0)
    short, long, length, best = 0.0, np.inf, 1.0, None
    for attempt in range(25):
        z = np.minimum(np.maximum(point.z + length * step, lower), upper)
        z = np.where(z - lower < 1e-13, lower, np.where(upper - z < 1e-13, upper, z))
        value, gradient = function(z)
        if value <= point.value + 1e-4 * length * slope and value < point.value and np.isfinite(gradient).all():
            if best is None or value < best.value:
                best = SearchPoint(z, value, gradient)
            if gradient @ step > 0.9 * slope or length >= furthest or attempt > 8:
                return best
            short = length
            length = min(4 * length, furthest) if np.isinf(long) else (short + long) / 2
        elif attempt > 1 and _is_jump(best or point, trial := SearchPoint(z, value, gradient), hop):
            return trial
        elif best is not None and attempt > 8:
            return best
        else:
            long, rise = length, value - point.value - length * slope
            parabola = -slope * length / (2 * rise) if np.isfinite(rise) and rise > 0 else 0.0
            length = (short + long) / 2 if short else length * min(max(parabola, 0.1 if attempt > 2 else 0.25), 0.6)
            if -length * slope < 1e-16 * max(abs(point.value), 1.0):
                break
    return best


def _is_jump(near: SearchPoint, far: SearchPoint, highest: float) -> bool:
    """The value rises by far more than the slopes explain, and those lead down alike on both sides.

    Gadget's shares are 0 in a group with under 1e-20 fish, so a score jumps where the stock's tail crosses that.
    """
    before, after = (float(point.gradient @ (far.z - near.z)) for point in (near, far))
    return 2 * before < after < before / 2 and -10 * before < far.value - near.value < highest


def definite(hessian: np.ndarray) -> np.ndarray:
    """A matrix like the Hessian that curves upward in every direction. Flat directions get a little curvature."""
    diagonal = np.abs(np.diag(hessian))
    size = np.sqrt(np.maximum(diagonal, max(1e-6 * float(np.median(diagonal)), 1e-14 * diagonal.max(), 1e-200)))
    values, vectors = np.linalg.eigh(hessian / np.outer(size, size))
    return (
        (vectors * np.maximum(np.abs(values), max(1e-9, 1e-12 * np.abs(values).max())))
        @ vectors.T
        * np.outer(size, size)
    )


def cutting_step(
    curvature: np.ndarray,
    point: SearchPoint,
    seen: Iterable[SearchPoint],
    low: np.ndarray,
    high: np.ndarray,
    most: float,
) -> tuple[np.ndarray, float]:
    """The best step between `low` and `high` under all tangent planes that were `seen`, and the fall that it promises.

    This is a bundle method (Kiwiel 1985): at a kink the gradient never becomes small, but a mixture of those on its
    two sides does.

    It minimises t + step' curvature step / 2, with t >= gradient step - gap for each plane. A gap is taken from slopes
    alone, so that a jump in the value does not count. `most` is what the point's own plane promises.
    """
    from scipy.linalg import cholesky, solve_triangular
    from scipy.optimize import nnls  # few fits come here, and the imports take as long as a fit

    free, step = low < high, np.zeros(len(low))
    near = [point, *[other for other in seen if np.abs(other.z - point.z).max() < _NEAR]]
    moves = np.array([other.z - point.z for other in near])[:, free]
    slopes = np.array([other.gradient for other in near])[:, free] / most
    root = cholesky(curvature[np.ix_(free, free)] / most)
    gaps = np.maximum(np.abs(((slopes - slopes[0]) * moves).sum(axis=1)), ((moves @ root.T) ** 2).sum(axis=1) / 2)

    # With t^2 / (2 reach) added, which hardly matters as |t| <= 2, this is the shortest y with rows y >= ends, for
    # y = (root step, (t + reach) / sqrt(reach)). Lawson and Hanson solve that by non-negative least squares.
    reach, inverse = 20.0, solve_triangular(root, np.eye(len(root)))
    planes = np.column_stack([-slopes @ inverse, np.full(len(near), np.sqrt(reach))])
    box = np.column_stack([inverse, np.zeros(len(root))])
    rows, ends = np.vstack([planes, box, -box]), np.concatenate([reach - gaps, low[free], -high[free]])
    system = np.vstack([rows.T, ends]) / np.linalg.norm(rows, axis=1)
    target = np.eye(len(system))[-1]
    try:
        shares = nnls(system, target, maxiter=30 * len(ends))[0]
    except (RuntimeError, ValueError):
        return step, most
    rest = system @ shares - target
    y = -rest[:-1] / rest[-1]
    step[free] = inverse @ y[:-1]
    return np.clip(step, low, high), most * float(reach - np.sqrt(reach) * y[-1] - y[:-1] @ y[:-1] / 2)
