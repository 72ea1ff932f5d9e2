"""The search for a stock model, whose landings can ask for more fish than there are.

The understocking penalty is a barrier. Start values often lie behind it, where no gradient leads out, and an optimum
may lie against it. Near it, the objective has a narrow, curved ridge.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from assess.autodiff import Array, Number, stack
from assess.engine.fishing import MEASURES
from assess.engine.removals import beyond_cap
from assess.errors import InputError
from assess.estimate.quasi_newton import MOST_HOPS, Descent, SearchPoint, definite, descend
from assess.estimate.search import FAR, Ending, Optimum, Scale, ScaledObjective, Search, Watcher
from assess.model.objective import Evaluator, Objective, spread_parameters
from assess.spec.references import reached

_NARROW = 30.0  # the highest curvature over the next
_ALIGNED = 0.99  # the cosine between its direction and the slope of the last biomass
_CLOSE = 0.01  # how near the biomass is solved for, over the root of the tolerance
_AMOUNTS = ("numbers", "asymptote", "slope", "deviations")
_MORE_FISH = 0.4  # the rise in the log of numbers, in each step out of a collapse
_SOFT = 100.0  # the first stiffness of the understocking penalty


class BiomassCoordinates:
    """Coordinates for a descent, in which the log of the last biomass replaces one parameter, the pivot.

    Where the landings of many years are taken from a stock with few parameters, a change of 0.01% in one of them can
    halve the last biomass. Straight steps soon leave so narrow and curved a ridge, and BFGS needs hundreds of them.
    In these coordinates the ridge is straight.
    """

    def __init__(self, objective: Objective, scale: Scale) -> None:
        self._objective, self._scale = objective, scale

    @cached_property
    def _biomass(self) -> Evaluator:
        fished = {stock for name in self._fleets for stock in self._objective.spec.caught_by(name)}
        fish = self._objective.run.steps[-1].end
        return self._objective.program(
            [sum(fish[key].total("biomass") for key in fish if key[0] in fished)], gradient=True
        )

    @cached_property
    def _fleets(self) -> list[str]:
        spec = self._objective.spec
        own = (name for name, fleet in spec.file.fleets.items() if fleet.control in MEASURES)
        return [name for name in own if set(spec.caught_by(name)) & set(spec.file.stocks)]

    def biomass(self, z: np.ndarray) -> float:
        return self._biomass.run(self._scale.to_user(z))

    def slopes(self, z: np.ndarray, biomass: float) -> np.ndarray:
        """The gradient of the log of the `biomass` that was last computed."""
        return self._biomass.gradient() * self._scale.slope(self._scale.to_user(z)) / biomass

    def descend(
        self, search: ScaledObjective, z: np.ndarray, hessian: np.ndarray, tolerance: float, patience: int
    ) -> Descent | None:
        """A descent in these coordinates, or None if the objective has no such ridge here."""
        if not self._fleets or len(z) < 2 or not np.isfinite(hessian).all():
            return None
        values, axes = np.linalg.eigh(hessian)
        if not values[-1] > _NARROW * abs(values[-2]) or not (biomass := self.biomass(z)) > 0:
            return None
        slopes = self.slopes(z, biomass)
        leverage = np.abs(slopes) * np.minimum(np.minimum(z - search.lower, search.upper - z), 1)
        if not (abs(axes[:, -1] @ slopes) > _ALIGNED * np.linalg.norm(slopes) and leverage.max() > 0):
            return None
        return _Reparameterised(self, search, z, biomass, slopes, int(leverage.argmax())).descend(
            hessian, tolerance, patience
        )


class _Reparameterised:
    """The objective in u, which is z with the log of the last biomass in the place of the pivot."""

    def __init__(
        self,
        coordinates: BiomassCoordinates,
        search: ScaledObjective,
        z: np.ndarray,
        biomass: float,
        slopes: np.ndarray,
        pivot: int,
    ) -> None:
        self.coordinates, self.search, self.pivot = coordinates, search, pivot
        self.start = z.copy()
        self.start[pivot] = np.log(biomass)
        self.solved = [(self.start, z, slopes)]  # each u so far, with its z and the slopes of the log biomass there

    def descend(self, hessian: np.ndarray, tolerance: float, patience: int) -> Descent:
        search, (_, z, slopes) = self.search, self.solved[0]
        value, gradient = search.slopes(z)
        size, to_z = max(abs(value), 1e-30), np.linalg.inv(self._jacobian(slopes))

        def function(u: np.ndarray) -> tuple[float, np.ndarray]:
            if (found := self._solve(u, _CLOSE * np.sqrt(tolerance))) is None:
                return np.inf, np.zeros(len(u))
            value, gradient = search.slopes(found[1])
            return value / size, np.linalg.solve(self._jacobian(found[2]).T, gradient) / size

        free = np.arange(len(z)) == self.pivot
        descent = descend(
            function,
            SearchPoint(self.start, value / size, to_z.T @ gradient / size),
            np.where(free, -np.inf, search.lower),
            np.where(free, np.inf, search.upper),
            definite(to_z.T @ hessian @ to_z) / size,
            tolerance=tolerance,
            steps=min(60 + 3 * len(z), max(search.most_evaluations - search.used, 0)),
            most_hops=0,
            patience=patience,
            until=Ending(search),
        )
        _, z, slopes = self._nearest(descent.point.z)
        to_u = self._jacobian(slopes)
        point = SearchPoint(z, descent.point.value * size, to_u.T @ descent.point.gradient * size)
        return descent._replace(point=point, curvature=to_u.T @ descent.curvature @ to_u * size)

    def _jacobian(self, slopes: np.ndarray) -> np.ndarray:
        """du / dz"""
        matrix = np.eye(len(slopes))
        matrix[self.pivot] = slopes
        return matrix

    def _nearest(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return min(self.solved, key=lambda known: float(np.abs(known[0] - u).sum()))

    def _solve(self, u: np.ndarray, close: float) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """The pivot that gives the biomass, by secants within a bracket. None if it lies beyond its bounds."""
        pivot, wanted = self.pivot, np.exp(u[self.pivot])
        near, z, slopes = self._nearest(u)
        z = np.where(np.arange(len(u)) == pivot, z + np.linalg.solve(self._jacobian(slopes), u - near), u)
        ends = [self.search.lower[pivot], self.search.upper[pivot]]
        slope, reach, last = slopes[pivot] * wanted, 1.0, None
        for _ in range(30):
            z[pivot] = np.clip(z[pivot], *ends)
            biomass = self.coordinates.biomass(z)
            if abs(biomass / wanted - 1) < close:
                found = self.coordinates.slopes(z, biomass)
                if not (np.isfinite(found).all() and found[pivot] * slopes[pivot] > 0):
                    return None
                self.solved.append((u, z, found))
                return self.solved[-1]
            ends[int((biomass > wanted) == (slopes[pivot] > 0))] = z[pivot]
            if not (ends[0] < ends[1] and np.isfinite(biomass)):
                return None
            alive = biomass > 0.02 * wanted  # a collapsed stock shows no slope
            if alive and last and (secant := (biomass - last[1]) / (z[pivot] - last[0])) * slope > 0:
                slope = secant
            last, reach = (z[pivot], biomass) if alive else last, 1.0 if alive else 3 * reach
            new = z[pivot] + reach * (wanted - biomass) / slope
            bounds = (self.search.lower[pivot], self.search.upper[pivot])
            z[pivot] = new if ends[0] < new < ends[1] or np.clip(new, *ends) in bounds else sum(ends) / 2
        return None


class StockSize:
    """Measures and removes a shortage of fish. `parameters` marks those that only set initial numbers and recruits."""

    def __init__(self, objective: Objective) -> None:
        self._objective, spec = objective, objective.spec
        arrivals = [item for stock in spec.file.stocks.values() for item in (stock.initial, *stock.recruitment) if item]
        amounts = [form for item in arrivals for key in _AMOUNTS if (form := getattr(item, key, None))]
        own = reached(spec, amounts)
        roots = [
            form
            for form in spec.all_forms()
            if form.path[0] != "parameters" and not any(form.path[: len(a.path)] == a.path for a in amounts)
        ]
        own -= reached(spec, roots)
        self.parameters = np.array([parameter.form in own for parameter in objective.parameters.free], bool)

    @cached_property
    def _shortage(self) -> Evaluator:
        run = self._objective.run
        parts = [part for step in run.steps for parts in step.removals.values() for part in parts if part.takes]
        wanted: list[Number] = [
            part.fish[name].total("biomass", share)
            for part in parts
            for name, share in part.wanted.items()
            if name in run.stocks
        ]
        wanted += [landings for part in parts for landings, _ in part.targets.values()]
        excess = [amount for part in parts for amount in beyond_cap(part)]
        return self._objective.program([stack([0.0, *excess], axis=1), stack([0.0, *wanted], axis=1)])

    @cached_property
    def _arrivals(self) -> Evaluator:
        run = self._objective.run
        numbers = [fish.total("numbers") for fish in run.steps[0].start.values()]
        numbers += [
            value[0] for key, value in run.checks.items() if key[0] == "numbers" and isinstance(value[0], Array)
        ]
        return self._objective.program([stack([row.reshape(1, row.rows * row.columns) for row in numbers], axis=1)])

    def shortage(self, x: np.ndarray) -> float:
        """The share of all that was asked of the stocks that they could not give."""
        excess, wanted = (float(values.sum()) for values in self._shortage.results(x))
        return excess / wanted if wanted > 0 else 0.0

    def typical(self, x: np.ndarray) -> float:
        """The most biomass that is asked of a stock in one step."""
        return float(self._shortage.results(x)[1].max())

    def with_enough_fish(self, x: np.ndarray) -> np.ndarray:
        """x with more fish, as far as needed to end overfishing and as the bounds allow."""
        objective = self._objective
        movable = self.parameters & np.array(
            [not (p.prior or p.random) or "deviations" not in p.form.path for p in objective.parameters.free], bool
        )
        spare, steps, factors = 1, np.zeros(len(x)), np.zeros(len(x))
        for _ in range(40):
            spare -= self.shortage(x) < 1e-12
            if spare < 0:
                break
            # A parameter that is the log of numbers takes equal steps, and one in proportion to them growing steps.
            known = np.isclose(factors, 1.0, rtol=0.01) | np.isclose(factors, 1 + _MORE_FISH, rtol=0.01)
            base, before, steps = self._log_numbers(x), steps, steps * factors * known
            for i in np.flatnonzero(movable & ~known):
                probe = x.copy()
                probe[i] += (nudge := 1e-6 * (max(abs(x[i]), 1e-6) if x[i] else 1.0))
                slopes = (self._log_numbers(probe) - base) / nudge
                steepest = slopes[np.abs(slopes).argmax()]
                steps[i] = _MORE_FISH / steepest if abs(steepest) * nudge > 1e-12 else 0.0
            factors = np.divide(steps, before, out=np.zeros(len(x)), where=before != 0)
            if np.array_equal(new := np.clip(x + steps, objective.lower, objective.upper), x):
                break
            x = new
        return x

    def _log_numbers(self, x: np.ndarray) -> np.ndarray:
        return np.log(np.abs(self._arrivals.results(x)[0][0]) + 1e-10)


class ModelSearch(Search):
    """The search for a stock model, whose understocking penalty is a barrier."""

    objective: Objective

    def __init__(self, objective: Objective, *, most_evaluations: int | None = None) -> None:
        super().__init__(objective, most_evaluations=most_evaluations)
        self.penalties = [name for name, component in objective.components.items() if component.type == "understocking"]
        self.stock_size, self._coordinates = StockSize(objective), BiomassCoordinates(objective, self.scale)
        # With the random effects as parameters, their sd would fall to 0.
        self.spreads = spread_parameters(objective) if objective.has_random else np.zeros(len(objective.names), bool)

    def begin(self, z: np.ndarray, held: np.ndarray, watcher: Watcher | None) -> None:
        super().begin(z, held | self.spreads, watcher)

    def reparameterised_descent(
        self, z: np.ndarray, hessian: np.ndarray, tolerance: float, patience: int
    ) -> Descent | None:
        descent = None
        for _ in range(3):  # a pivot that has met its bound gives way to another
            descent = (further := self._coordinates.descend(self, z, hessian, tolerance, patience)) or descent
            if further is None or further.settled or self.least_gain:
                break
            z, hessian = further.point.z, further.curvature
        return descent

    def value(self, z: np.ndarray) -> float:
        return self.objective.value(self.scale.to_user(z))

    def penalty_share(self, z: np.ndarray) -> float:
        if self.objective.spec.conventions.smooth_cells and self.stock_size.shortage(self.scale.to_user(z)) == 0:
            return 0.0  # the little that smoothing leaves of the penalty is no barrier
        scores, weights = self.objective.scores(self.scale.to_user(z)), self.objective.weights
        whole = sum(abs(weights[name] * score) for name, score in scores.items())
        return sum(weights[name] * scores[name] for name in self.penalties) / whole if whole else 0.0

    def common_start(self, start: np.ndarray) -> Optimum:
        """A start that several fits can share: out of any collapse, and some way down under a soft penalty."""
        z = self.scale.to_search(start)
        self.begin(z, np.zeros(len(z), bool), None)
        with np.errstate(all="ignore"):
            z = self.approach(z)
            with self._softer(z):
                descent = self.descend(z, None, 1e-5, 50 + 2 * len(z), most_hops=3)
            return self._optimum(descent.point.z, descent.curvature, "", measured=False)

    def infeasible(self, z: np.ndarray) -> bool:
        return not self.stock_size.shortage(self.scale.to_user(z)) < 1e-3 or self.penalty_share(z) > 0.1

    def approach(self, z: np.ndarray) -> np.ndarray:
        """Move out of any collapse, and then fit the size of the stock with all else held."""
        scale, objective, own = self.scale, self.objective, self.stock_size.parameters
        if self.infeasible(z):
            z = np.clip(scale.to_search(self.stock_size.with_enough_fish(scale.to_user(z))), self.lower, self.upper)
        value, gradient = self.slopes(z)
        if not np.isfinite(value) or not np.isfinite(gradient).all():
            scores = objective.scores(scale.to_user(z))
            culprit = next(
                (f"the score of '{name}'" for name, score in scores.items() if not np.isfinite(score)), "the gradient"
            )
            remedy = "Look for a formula or a curve that divides by 0 there, and change the start values."
            raise InputError(f"{culprit} is not a finite number at the start values", objective.spec.where(()), remedy)
        with self._softer(z):
            z = self._off_extinction(z)
            return self.descend(z, None, 1e-4, 25, among=own).point.z if own.any() and not own.all() else z

    def _off_extinction(self, z: np.ndarray) -> np.ndarray:
        """Long steps in one parameter at a time, while the gradient is false.

        It is so where the stock dies out, since fewer than 1e-20 fish count as none but keep their slopes.
        """
        for _ in range(5):
            value, gradient = self.slopes(z)
            probe = np.clip(z - 1e-6 * np.sign(gradient), self.lower, self.upper)
            promised, start = gradient @ (z - probe), z
            if not promised > 1e-3 * abs(value) or value - self.slopes(probe)[0] > 0.01 * promised:
                break
            for step in np.vstack([np.eye(len(z)), -np.eye(len(z))]) / 2:
                probe = np.clip(z + step, self.lower, self.upper)
                if (found := self.slopes(probe)[0]) < value:
                    z, value = probe, found
            if z is start:
                break
        return z

    @contextmanager
    def _softer(self, z: np.ndarray, stiffness: float = _SOFT) -> Iterator[None]:
        """Understocking weighted so that missing a whole step's catch costs `stiffness` times all other scores."""
        x, weights = self.scale.to_user(z), self.objective.weights
        rest = sum(
            abs(weights[name] * score) for name, score in self.objective.scores(x).items() if name not in self.penalties
        )
        weight = stiffness * rest / max(self.stock_size.typical(x), 1e-30) ** 2
        with self.objective.using(weights={name: min(weights[name], weight) for name in self.penalties}):
            self.softened = True
            try:
                yield
            finally:
                self.softened = False

    def stiffen(
        self, z: np.ndarray, curvature: np.ndarray | None, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Descend under a penalty that stiffens by stages.

        The user's own is a barrier, along which a search only crawls.
        """
        stated, stiffness = self.objective.weights, _SOFT
        effort = (max(tolerance / 30, 1e-7), 100 + 10 * len(z))
        hops = MOST_HOPS  # in all: among many jumps, each further stage would only wander
        while self.used < self.most_evaluations:
            with self._softer(z, stiffness):
                if self.objective.weights == stated:
                    break
                descent = self.descend(z, curvature, *effort, most_hops=hops)
                if curvature is not None and self.penalty_share(descent.point.z) > FAR:  # it may have misled
                    descent = self.descend(descent.point.z, None, *effort, most_hops=hops)
            z, curvature, stiffness = descent.point.z, descent.curvature, stiffness * (1e4 if self.among_jumps else 100)
            hops -= descent.hops
            if not self.stock_size.shortage(self.scale.to_user(z)) > 0 or stiffness > 1e40:
                break
            self.met_barrier = True
        return z, curvature
