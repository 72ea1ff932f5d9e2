"""The wall of understocking: getting out from behind it, and approaching an optimum that lies against it."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from assess.errors import InputError
from assess.estimate.landscape import Landscape
from assess.estimate.lifting import Abundance
from assess.estimate.quasi_newton import MOST_HOPS

FAR = 0.01  # a descent that gains this share of the objective did not start near the optimum
_SOFT = 100.0  # the first stiffness of the understocking penalty


class Wall:
    """`met` tells whether a descent has ended against it."""

    def __init__(self, landscape: Landscape) -> None:
        self._land, self._abundance, self.met = landscape, Abundance(landscape.objective), False

    def overfished(self, z: np.ndarray) -> bool:
        return not self._abundance.shortage(self._land.scale.to_user(z)) < 1e-3 or self._land.penalty_share(z) > 0.1

    def approach(self, z: np.ndarray) -> np.ndarray:
        """Out of a collapse, and then to the right abundance with all else held."""
        scale, objective, own = self._land.scale, self._land.objective, self._abundance.parameters
        if self.overfished(z):
            z = np.clip(scale.to_search(self._abundance.lifted(scale.to_user(z))), self._land.lower, self._land.upper)
        value, gradient = self._land.slopes(z)
        if not np.isfinite(value) or not np.isfinite(gradient).all():
            scores = objective.scores(scale.to_user(z))
            culprit = next(
                (f"the score of '{name}'" for name, score in scores.items() if not np.isfinite(score)), "the gradient"
            )
            remedy = "Look for a formula or a curve that divides by 0 there, and change the start values."
            raise InputError(f"{culprit} is not a finite number at the start values", objective.spec.where(()), remedy)
        with self.softened(z):
            z = self._revived(z)
            return self._land.descend(z, None, 1e-4, 25, among=own).point.z if own.any() and not own.all() else z

    def _revived(self, z: np.ndarray) -> np.ndarray:
        """Long steps in one parameter at a time, while the gradient is false.

        It is so where the stock dies out, since fewer than 1e-20 fish count as none but keep their slopes.
        """
        for _ in range(5):
            value, gradient = self._land.slopes(z)
            probe = np.clip(z - 1e-6 * np.sign(gradient), self._land.lower, self._land.upper)
            promised, start = gradient @ (z - probe), z
            if not promised > 1e-3 * abs(value) or value - self._land.slopes(probe)[0] > 0.01 * promised:
                break
            for step in np.vstack([np.eye(len(z)), -np.eye(len(z))]) / 2:
                probe = np.clip(z + step, self._land.lower, self._land.upper)
                if (found := self._land.slopes(probe)[0]) < value:
                    z, value = probe, found
            if z is start:
                break
        return z

    @contextmanager
    def softened(self, z: np.ndarray, stiffness: float = _SOFT) -> Iterator[None]:
        """Understocking weighted so that missing a whole step's catch costs `stiffness` times all other scores."""
        x, weights = self._land.scale.to_user(z), self._land.objective.weights
        rest = sum(
            abs(weights[name] * score)
            for name, score in self._land.objective.scores(x).items()
            if name not in self._land.penalties
        )
        weight = stiffness * rest / max(self._abundance.typical(x), 1e-30) ** 2
        with self._land.objective.using(weights={name: min(weights[name], weight) for name in self._land.penalties}):
            self._land.softened = True
            try:
                yield
            finally:
                self._land.softened = False

    def stiffen(
        self, z: np.ndarray, curvature: np.ndarray | None, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Descend under a penalty that stiffens by stages.

        The user's own is a wall, along which a search only crawls.
        """
        stated, stiffness, effort = self._land.objective.weights, _SOFT, (max(tolerance / 30, 1e-7), 100 + 10 * len(z))
        hops = MOST_HOPS  # in all: among many jumps, each further stage would only wander
        while self._land.used < self._land.most_evaluations:
            with self.softened(z, stiffness):
                if self._land.objective.weights == stated:
                    break
                descent = self._land.descend(z, curvature, *effort, most_hops=hops)
                if curvature is not None and self._land.penalty_share(descent.point.z) > FAR:  # it may have misled
                    descent = self._land.descend(descent.point.z, None, *effort, most_hops=hops)
            z, curvature, stiffness = descent.point.z, descent.curvature, stiffness * 100
            hops -= descent.hops
            if not self._abundance.shortage(self._land.scale.to_user(z)) > 0 or stiffness > 1e40:
                break
            self.met = True
        return z, curvature
