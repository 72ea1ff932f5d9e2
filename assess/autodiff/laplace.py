"""Random effects integrated out by the Laplace approximation (Kristensen et al. 2016), and draws of them.

The objective of the fixed effects alone is f at the best random effects, plus log det(H / 4 pi). f is -2 log density,
and H its Hessian in the random effects. Both are exact.

A sampler takes the effects in a non-centred form. They shrink with their sd, which gives the posterior a funnel. As
standard normal numbers, whose centre and Cholesky factor follow the variances, they have none. How closely these follow
decides only the speed, and never the answer.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import lapack

from assess.autodiff.sparsity import Factor, NotDefinite, Sparsity, find_sparsity

_NEAR = 1e-7
_MOST_HESSIANS, _MOST_STEPS = 60, 30
_MOST_FUTILE = 3  # descents in a row that gain next to nothing of what the Hessian promised, as on a kink
_NUDGE, _ONE_SIDED = 3e-5, 1e-5  # the greatest move of an effect, in a difference of products
_FIRST, _SECOND = 1e-4, 5e-3  # in standard errors, for first and second differences of gradients
_SINGULAR = 1e-11  # a pivot, over its entry of the diagonal


class Joint(Protocol):
    """The joint objective: -2 log density of the data and the random effects, in all parameters x."""

    names: list[str]
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]: ...
    def hessian_product(self, x: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """The Hessian at x times a direction, which moves only random effects."""


class Mode(NamedTuple):
    """All the parameters, with the best random effects for those fixed ones."""

    x: np.ndarray
    value: float  # of the marginal objective
    gradient: np.ndarray  # of the joint one
    factor: Factor
    products: np.ndarray  # of the Hessian with the direction of each colour


class NoMode(Exception):
    """The random effects have no optimum. `effect` names the worst one; with `flat`, nothing decides its value."""

    def __init__(self, effect: str, *, flat: bool) -> None:
        super().__init__(effect)
        self.effect, self.flat = effect, flat


class Marginal:
    """A `Problem`. `random` lists the places of the random effects in x, in the order of their `times`.

    Each inner search starts from the best mode since `begin`, which must follow any change to the joint objective.
    """

    solved = 1e-17  # g' H^-1 g, where rounding allows: log det H follows the effects to first order

    def __init__(self, joint: Joint, random: np.ndarray, times: np.ndarray) -> None:
        self.joint, self.random, self.times = joint, random, times
        self.fixed = np.setdiff1d(np.arange(len(joint.names)), random)
        self.names = [joint.names[i] for i in self.fixed]
        self.start, self.lower, self.upper = (ends[self.fixed] for ends in (joint.start, joint.lower, joint.upper))
        self.sparsity: Sparsity | None = None
        self.begin(joint.start)

    def begin(self, x: np.ndarray, factor: Factor | None = None) -> None:
        """`factor` is that of a Hessian near x."""
        self._x, self._factor = x, factor
        self._best: Mode | None = None
        self._last: Mode | None = None
        self._known: tuple[Mode, float, np.ndarray] | None = None
        self.failure: NoMode | None = None

    def value_and_gradient(self, fixed: np.ndarray) -> tuple[float, np.ndarray]:
        """The marginal objective and its gradient. It is infinite where the random effects have no optimum."""
        try:
            mode = self.mode(fixed)
        except NoMode as failure:
            self.failure = failure
            return np.inf, np.full(len(fixed), np.nan)
        if self._known is None or self._known[0] is not mode:
            with np.errstate(all="ignore"):
                slopes = mode.gradient + self._slopes_of_determinant(mode)
                # The mode moves with the fixed effects, and the determinant with it.
                pull = mode.factor.solve(slopes[self.random])
                left = float(pull @ mode.gradient[self.random])  # what the rest of the way to the mode would gain
                self._known = mode, mode.value - left, (slopes - self._product(mode.x, pull))[self.fixed]
        return self._known[1], self._known[2].copy()

    def mode(self, fixed: np.ndarray) -> Mode:
        for known in filter(None, (self._last, self._best)):
            if np.array_equal(known.x[self.fixed], fixed):
                return known
        with np.errstate(all="ignore"):
            self._last = found = self._solved(*self._start(fixed))
        self._best = found if self._best is None or found.value < self._best.value else self._best
        return found

    def _start(self, fixed: np.ndarray) -> tuple[np.ndarray, Factor | None]:
        x = (self._x if self._best is None else self._best.x).copy()
        x[self.fixed] = fixed
        return x, self._best.factor if self._best else self._factor

    def variances(self, mode: Mode) -> np.ndarray:
        """The variances of the random effects, conditional on the fixed ones."""
        every = np.arange(len(self.random))
        return 2.0 * mode.factor.inverse_at(every, every)

    def _solved(self, x: np.ndarray, factor: Factor | None) -> Mode:
        """Newton's method. A Hessian costs tens of gradients, so each serves for as long as the steps shrink."""
        value, gradient = self.joint.value_and_gradient(x)
        damping, before, futile = 1e-6, np.inf, 0
        for _ in range(_MOST_HESSIANS):
            if not np.isfinite(value + gradient.sum()):
                break
            if factor is not None:
                higher, (x, value, gradient) = value, self._descended(x, value, gradient, factor)
                futile = futile + 1 if before > _NEAR and higher - value < 1e-4 * min(before, 1.0) else 0
                if futile > _MOST_FUTILE:
                    break
            (band, products), slopes = self._hessian(x, gradient, factor), gradient[self.random]
            try:
                factor = Factor(band)
                if (weak := factor.pivots < _SINGULAR * band[0]).any():
                    raise NotDefinite(int(weak.argmax()))
            except NotDefinite as fault:
                if not np.isfinite(band).all():
                    break
                factor, damping = _damped(band, damping / 10)
                if slopes @ factor.solve(slopes) < _NEAR:
                    raise NoMode(self.joint.names[self.random[fault.row]], flat=True) from None
                continue
            left = float(slopes @ factor.solve(slopes))
            if left < 1e3 * self.solved or before / 4 < left < _NEAR**2 * max(abs(value), 1e4):
                value += factor.log_determinant - len(slopes) * np.log(4 * np.pi)
                return Mode(x, value, gradient, factor, products)
            before = left
        steepest = np.nan_to_num(np.abs(gradient[self.random]), nan=np.inf).argmax()
        raise NoMode(self.joint.names[self.random[steepest]], flat=False)

    def _descended(
        self, x: np.ndarray, value: float, gradient: np.ndarray, factor: Factor
    ) -> tuple[np.ndarray, float, np.ndarray]:
        """Limited-memory BFGS, with the factor as its first curvature."""
        pairs: list[tuple[np.ndarray, np.ndarray, float]] = []
        least = np.inf
        for _ in range(_MOST_STEPS):
            slopes = gradient[self.random]
            step = -_times_inverse(slopes, factor, pairs[-6:])
            left, length = -float(slopes @ step), 1.0
            if not left > self.solved or least / 2 < left < _NEAR**2:
                break
            least = min(least, left)
            for _ in range(30):
                trial = x.copy()
                trial[self.random] += length * step
                new, new_gradient = self.joint.value_and_gradient(trial)
                if new <= value - 1e-4 * length * left + 1e-13 * abs(value) and np.isfinite(new_gradient).all():
                    break
                length *= 0.3
            else:
                break
            change = new_gradient[self.random] - slopes
            if (curvature := length * float(step @ change)) > 0:
                pairs.append((length * step, change, curvature))
            x, value, gradient = trial, new, new_gradient
            if length < 0.05:
                break
        return x, value, gradient

    def _product(self, x: np.ndarray, direction: np.ndarray) -> np.ndarray:
        whole = np.zeros(len(x))
        whole[self.random] = direction
        return self.joint.hessian_product(x, whole)

    def _inner_product(self, x: np.ndarray, direction: np.ndarray) -> np.ndarray:
        return self._product(x, direction)[self.random]

    def _hessian(self, x: np.ndarray, gradient: np.ndarray, earlier: Factor | None) -> tuple[np.ndarray, np.ndarray]:
        """The band of the Hessian in the random effects, and the products that gave it."""
        product = partial(self._inner_product, x)
        if self.sparsity is None:  # at a point near by, where no correlation or difference happens to be 0
            size = np.where(x == 0, 1.0, np.abs(x))
            size[self.random] = 1.0
            step = size * np.random.default_rng(0).uniform(0.005, 0.01, len(x))
            near = np.where(x + step < self.joint.upper, x + step, np.maximum(x - step, self.joint.lower))
            self.sparsity = find_sparsity(partial(self._inner_product, near), self.times)
        products, entries = self._products(x, self.sparsity)
        if not self.sparsity.is_whole(entries, product):
            self.sparsity = find_sparsity(product, self.times, self.sparsity)
            products, entries = self._products(x, self.sparsity)
        return self.sparsity.band(entries), products

    def _products(self, x: np.ndarray, sparsity: Sparsity) -> tuple[np.ndarray, np.ndarray]:
        products = np.array([self._product(x, direction) for direction in sparsity.directions])
        return products, sparsity.entries(products[:, self.random])

    def _slopes_of_determinant(self, mode: Mode) -> np.ndarray:
        """The gradient of trace(W H), with W the inverse of H held fixed: a difference for each colour."""
        sparsity, slopes = self.sparsity, np.zeros(len(mode.x))
        assert sparsity is not None
        partners = sparsity.paired(mode.factor.inverse_at(sparsity.rows, sparsity.columns))
        for direction, partner, product in zip(sparsity.directions, partners, mode.products, strict=True):
            size, move = np.abs(partner).max(), np.zeros(len(mode.x))
            move[self.random] = partner / size
            slopes += self._slope_of_product(mode.x, move, direction, product) * size
        return slopes

    def _slope_of_product(
        self, x: np.ndarray, move: np.ndarray, direction: np.ndarray, product: np.ndarray
    ) -> np.ndarray:
        """How the `product` with the direction changes along the move."""
        ahead, behind = (self._product(x + side * move, direction) for side in (_NUDGE, -_NUDGE))
        return (ahead - behind) / (2 * _NUDGE)


class RoughMarginal(Marginal):
    """A cheaper marginal objective, by one-sided differences. Its gradient is off by about 0.001 standard errors.

    A dense Hessian comes from differences of the gradient, which costs a third of a product. Each inner search starts
    from the last mode, moved as far as `trend` says that the fixed effects move it.
    """

    solved = 1e-7

    def __init__(self, exact: Marginal, trend: Callable[[np.ndarray], np.ndarray]) -> None:
        super().__init__(exact.joint, exact.random, exact.times)
        self.sparsity, self.trend = exact.sparsity, trend

    def mode(self, fixed: np.ndarray) -> Mode:
        try:
            return super().mode(fixed)
        except NoMode:  # The last mode may lie far out, where a trajectory diverged.
            self.begin(self._x, self._factor)
            return super().mode(fixed)

    def _start(self, fixed: np.ndarray) -> tuple[np.ndarray, Factor | None]:
        x = (self._x if self._last is None else self._last.x).copy()
        x[self.random] += self.trend(fixed) - self.trend(x[self.fixed])
        x[self.fixed] = fixed
        return x, self._last.factor if self._last else self._factor

    def _slope_of_product(
        self, x: np.ndarray, move: np.ndarray, direction: np.ndarray, product: np.ndarray
    ) -> np.ndarray:
        return np.asarray(self._product(x + _ONE_SIDED * move, direction) - product) / _ONE_SIDED

    def _hessian(self, x: np.ndarray, gradient: np.ndarray, earlier: Factor | None) -> tuple[np.ndarray, np.ndarray]:
        if not (self.sparsity and self.sparsity.is_dense and earlier):
            return super()._hessian(x, gradient, earlier)
        moves, changes = self._changes(x, gradient, earlier, _FIRST)
        hessian = np.linalg.solve(moves, changes[:, self.random])
        return self.sparsity.band((hessian + hessian.T)[self.sparsity.rows, self.sparsity.columns] / 2), changes[:0]

    def _slopes_of_determinant(self, mode: Mode) -> np.ndarray:
        if len(mode.products):
            return super()._slopes_of_determinant(mode)
        moves, changes = self._changes(mode.x, mode.gradient, mode.factor, _SECOND)
        return np.asarray(2 * (changes.sum(axis=0) - self._product(mode.x, moves.sum(axis=0))) / _SECOND**2)

    def _changes(
        self, x: np.ndarray, gradient: np.ndarray, factor: Factor, size: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Moves of the effects, whose outer products sum to size^2 x the inverse Hessian; the gradient's changes."""
        points = np.tile(x, (len(self.random), 1))
        points[:, self.random] += factor.solve_root(size * np.eye(len(self.random)), transposed=True).T
        changes = np.array([self.joint.value_and_gradient(point)[1] - gradient for point in points])
        return (points - x)[:, self.random], changes


def _times_inverse(slopes: np.ndarray, factor: Factor, pairs: list[tuple[np.ndarray, np.ndarray, float]]) -> np.ndarray:
    """The two-loop recursion of limited-memory BFGS."""
    if not pairs:
        return factor.solve(slopes)
    step, change, curvature = pairs[-1]
    along = step @ slopes / curvature
    rest = _times_inverse(slopes - along * change, factor, pairs[:-1])
    return np.asarray(rest + step * (along - change @ rest / curvature))


def _damped(band: np.ndarray, damping: float) -> tuple[Factor, float]:
    """The factor of the matrix with enough added to its diagonal to make it positive definite, and that damping."""
    diagonal = np.maximum(np.abs(band[0]), max(1e-6 * np.abs(band).max(), 1e-10))
    while True:
        try:
            return Factor(np.vstack([band[0] + max(damping, 1e-9) * diagonal, band[1:]])), damping
        except NotDefinite:
            damping = max(damping, 1e-9) * 4


_REACH = 4.0  # in standard errors: the factor and the centre's bend follow no further than this


class Point(NamedTuple):
    """The best random effects, and the factor of their Hessian there."""

    effects: np.ndarray
    factor: Factor


class Departure(NamedTuple):
    """How far the effects lie from their linear prediction by the fixed ones.

    `back` turns a gradient in the effects into those in the axes of the variances and in the normal numbers.
    """

    effects: np.ndarray
    log_jacobian: float
    back: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def _unit_band(factor: Factor) -> np.ndarray:
    """The columns of the factor over its diagonal, whose logarithm stands in the first row."""
    lower = factor.lower
    return np.vstack([np.log(lower[0]), lower[1:] / lower[0]])


class Conditional:
    """`sides` are the points one standard error below and above the fit, along each axis of the variances."""

    def __init__(self, fit: Point, sides: Sequence[tuple[Point, Point]]) -> None:
        self._band = _unit_band(fit.factor)
        slopes = [(_unit_band(high.factor) - _unit_band(low.factor)).ravel() / 2 for low, high in sides]
        bends = [(high.effects + low.effects) / 2 - fit.effects for low, high in sides]
        self._slopes = np.reshape(slopes, (len(sides), self._band.size))
        self._bends = np.reshape(bends, (len(sides), len(fit.effects)))

    def at(self, axes: np.ndarray, normal: np.ndarray) -> Departure:
        along = _REACH * np.tanh(axes / _REACH)
        band = self._band + (along @ self._slopes).reshape(self._band.shape)
        size = 2**0.5 * np.exp(-band[0])  # the Hessian is that of -2 log density
        scatter = lapack.dtbtrs(band, (size * normal)[:, None], uplo="L", trans="T", diag="U")[0][:, 0]

        def back(gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            pulled = lapack.dtbtrs(band, gradient[:, None], uplo="L", diag="U")[0][:, 0]
            entries = -sliding_window_view(np.r_[scatter, np.zeros(len(band) - 1)], len(scatter)) * pulled
            entries[0] = -pulled * size * normal - 1.0
            in_along = self._slopes @ entries.ravel() + 2 * along * (self._bends @ gradient)
            return in_along * (1 - (along / _REACH) ** 2), size * pulled

        return Departure(scatter + along**2 @ self._bends, float((self._band[0] - band[0]).sum()), back)


_MOVES, _STEPS = 3, 4


def drawn_effects(marginal: Marginal, mode: Mode, rng: np.random.Generator) -> np.ndarray:
    """All parameters, with the random effects drawn from their conditional distribution.

    A draw from the normal approximation is corrected for skew by split Hamiltonian moves (Shahbaba et al. 2014).
    A move follows the approximation exactly for a quarter of a turn, and takes only the rest of the density in steps.
    Where the approximation is right, each move is an independent draw and is always accepted.
    """
    lowest = mode.value - mode.factor.log_determinant + len(marginal.random) * np.log(4 * np.pi)

    def at(normal: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
        """x; and by how much the negative log density exceeds that of the approximation, with its gradient."""
        x = mode.x.copy()
        x[marginal.random] += mode.factor.solve_root(2**0.5 * normal, transposed=True)
        value, gradient = marginal.joint.value_and_gradient(x)
        slopes = mode.factor.solve_root(gradient[marginal.random]) / 2**0.5 - normal
        return x, (value - lowest - normal @ normal) / 2, slopes

    with np.errstate(all="ignore"):
        normal = rng.standard_normal(len(marginal.random))
        x, excess, slopes = at(normal)
        for _ in range(50):  # A draw that empties the stock is drawn in.
            if excess < len(normal) + 10:
                break
            normal = 0.7 * normal
            x, excess, slopes = at(normal)
        angle = np.pi / 2 / _STEPS
        for _ in range(_MOVES):
            position, momentum, new_slopes = normal, rng.standard_normal(len(normal)), slopes
            before = excess + (position @ position + momentum @ momentum) / 2
            for _ in range(_STEPS):
                momentum = momentum - angle / 2 * new_slopes
                position, momentum = (
                    np.cos(angle) * position + np.sin(angle) * momentum,
                    np.cos(angle) * momentum - np.sin(angle) * position,
                )
                new_x, new_excess, new_slopes = at(position)
                momentum = momentum - angle / 2 * new_slopes
            if new_excess + (position @ position + momentum @ momentum) / 2 - before < rng.exponential():
                normal, x, excess, slopes = position, new_x, new_excess, new_slopes
            else:
                angle /= 2
    return x
