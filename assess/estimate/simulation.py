"""Data sets simulated from a fit itself, whose truth is therefore known."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from assess.batch import task_rng
from assess.engine.fishing import MEASURES
from assess.estimate.approximation import Approximation
from assess.estimate.estimation import Estimation
from assess.estimate.replicates import Replicator
from assess.model.random import Deviator


class SelfSimulator(Replicator):
    """Fixed effects stay at their estimates, and random ones get a new history from their processes.

    Under stated landings a new history could empty the stock, so there they are drawn given the real data instead.
    """

    uses_hauls = False
    normal: Approximation | None = None

    def set_truth(self, base: Estimation, seed: int) -> None:
        self.prepare(base, seed, 0, reweighted=False, redraw_priors=False)
        if self.objective.has_random and any(
            own.control in MEASURES for own in self.objective.spec.file.fleets.values()
        ):
            with self.objective.using(weights=base.weights):
                self.normal = self.uncertainty(base.optimum).approximation

    @cached_property
    def deviator(self) -> Deviator:
        return Deviator(self.objective)

    @contextmanager
    def simulating(self, number: int) -> Iterator[np.ndarray]:
        """The objective with simulated data, for the length of the block. It gives the true parameters."""
        truth, rng = self.base.optimum.x, task_rng(self.seed, "truth", number)
        if self.normal:
            fixed = self.normal.root.shape[1]
            truth = self.normal.point(np.r_[np.zeros(fixed), rng.standard_normal(self.normal.size - fixed)])
        elif self.objective.has_random:
            truth = self.deviator.drawn(truth, rng)
        with self.objective.using(data=self.simulated(truth, number), weights=self.base.weights):
            yield truth
