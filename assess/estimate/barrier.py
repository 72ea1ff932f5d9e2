"""The barrier of understocking: getting out from behind it, and approaching an optimum that lies against it."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from assess.errors import InputError
from assess.estimate.lifting import Abundance
from assess.estimate.quasi_newton import MOST_HOPS, Descent
from assess.estimate.scaled_objective import Watcher
from assess.estimate.search import FAR, Optimum, Search
from assess.estimate.valley import Valley
from assess.model.objective import Objective
from assess.model.random import spread_parameters

_SOFT = 100.0  # the first stiffness of the understocking penalty


class ModelSearch(Search):
    """The search for a stock model, whose understocking penalty is a barrier."""

    objective: Objective

    def __init__(self, objective: Objective, *, most_evaluations: int | None = None) -> None:
        super().__init__(objective, most_evaluations=most_evaluations)
        self.penalties = [name for name, component in objective.components.items() if component.type == "understocking"]
        self.abundance, self._valley = Abundance(objective), Valley(objective, self.scale)
        # With the random effects as parameters, their sd would fall to 0.
        self.spreads = spread_parameters(objective) if objective.has_random else np.zeros(len(objective.names), bool)

    def begin(self, z: np.ndarray, held: np.ndarray, watcher: Watcher | None) -> None:
        super().begin(z, held | self.spreads, watcher)

    def along_valley(self, z: np.ndarray, hessian: np.ndarray, tolerance: float, patience: int) -> Descent | None:
        descent = None
        for _ in range(3):  # a pivot that has met its bound gives way to another
            descent = (further := self._valley.descend(self, z, hessian, tolerance, patience)) or descent
            if further is None or further.settled:
                break
            z, hessian = further.point.z, further.curvature
        return descent

    def value(self, z: np.ndarray) -> float:
        return self.objective.value(self.scale.to_user(z))

    def penalty_share(self, z: np.ndarray) -> float:
        scores, weights = self.objective.scores(self.scale.to_user(z)), self.objective.weights
        whole = sum(abs(weights[name] * score) for name, score in scores.items())
        return sum(weights[name] * scores[name] for name in self.penalties) / whole if whole else 0.0

    def climb(self, start: np.ndarray) -> Optimum:
        """Only the easy part of a fit: out of any collapse, and some way down under a soft penalty."""
        z = self.scale.to_search(start)
        self.begin(z, np.zeros(len(z), bool), None)
        with np.errstate(all="ignore"):
            z = self.approach(z)
            with self._softer(z):
                descent = self.descend(z, None, 1e-5, 50 + 2 * len(z), most_hops=3)
            return self._optimum(descent.point.z, descent.curvature, "", measured=False)

    def infeasible(self, z: np.ndarray) -> bool:
        return not self.abundance.shortage(self.scale.to_user(z)) < 1e-3 or self.penalty_share(z) > 0.1

    def approach(self, z: np.ndarray) -> np.ndarray:
        """Out of a collapse, and then to the right abundance with all else held."""
        scale, objective, own = self.scale, self.objective, self.abundance.parameters
        if self.infeasible(z):
            z = np.clip(scale.to_search(self.abundance.lifted(scale.to_user(z))), self.lower, self.upper)
        value, gradient = self.slopes(z)
        if not np.isfinite(value) or not np.isfinite(gradient).all():
            scores = objective.scores(scale.to_user(z))
            culprit = next(
                (f"the score of '{name}'" for name, score in scores.items() if not np.isfinite(score)), "the gradient"
            )
            remedy = "Look for a formula or a curve that divides by 0 there, and change the start values."
            raise InputError(f"{culprit} is not a finite number at the start values", objective.spec.where(()), remedy)
        with self._softer(z):
            z = self._revived(z)
            return self.descend(z, None, 1e-4, 25, among=own).point.z if own.any() and not own.all() else z

    def _revived(self, z: np.ndarray) -> np.ndarray:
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
        weight = stiffness * rest / max(self.abundance.typical(x), 1e-30) ** 2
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
        stated, stiffness, effort = (
            self.objective.weights,
            _SOFT,
            (max(tolerance / 30, 1e-7), 100 + 10 * len(z)),
        )
        hops = MOST_HOPS  # in all: among many jumps, each further stage would only wander
        while self.used < self.most_evaluations:
            with self._softer(z, stiffness):
                if self.objective.weights == stated:
                    break
                descent = self.descend(z, curvature, *effort, most_hops=hops)
                if curvature is not None and self.penalty_share(descent.point.z) > FAR:  # it may have misled
                    descent = self.descend(descent.point.z, None, *effort, most_hops=hops)
            z, curvature, stiffness = descent.point.z, descent.curvature, stiffness * 100
            hops -= descent.hops
            if not self.abundance.shortage(self.scale.to_user(z)) > 0 or stiffness > 1e40:
                break
            self.met_barrier = True
        return z, curvature
