"""Data sets simulated from a fit itself, whose truth is therefore known."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from assess.batch import task_rng
from assess.estimate.approximation import Approximation
from assess.estimate.fitting import Estimation
from assess.estimate.replicates import Replicator


class SelfSimulator(Replicator):
    """Fixed effects stay at their estimates. Random ones are drawn given the real data: the estimates are too smooth."""

    uses_hauls = False
    normal: Approximation

    def set_truth(self, base: Estimation, seed: int) -> None:
        self.prepare(base, seed, 0, reweighted=False, redraw_priors=False)
        with self.objective.using(weights=base.weights):
            self.normal = self.uncertainty(base.optimum).approximation

    @contextmanager
    def simulating(self, number: int) -> Iterator[np.ndarray]:
        """The objective with simulated data, for the length of the block. It gives the true parameters."""
        noise = task_rng(self.seed, "truth", number).standard_normal(self.normal.size)
        noise[: self.normal.root.shape[1]] = 0.0
        truth = self.normal.point(noise)
        with self.objective.using(data=self.simulated(truth, number), weights=self.base.weights):
            yield truth
