"""Draws from the covariance of a fit, for advice that has no bootstrap or sample to rest on."""

from typing import NamedTuple

import numpy as np
from scipy import special

from assess.batch import task_rng
from assess.batch.task import one_blas_thread
from assess.estimate.fitter import Fitter

NEAR = 1e-4  # the share of the way to a draw at which the history is run
_FURTHEST = 6.0  # on the log scale


class Draw(NamedTuple):
    x: np.ndarray
    near: np.ndarray | None = None  # for a draw from a covariance: see `carried`


def covariance_draws(fitter: Fitter, x: np.ndarray, count: int, seed: int) -> dict[int, Draw]:
    """In the direction that decides the last SSB they are even quantiles, so that few draws give its spread."""
    with one_blas_thread():
        normal = fitter.uncertainty(fitter.given_optimum(x)).approximation
        known = np.flatnonzero(np.isfinite(fitter.series.at(x)["ssb"]))
        direction = normal.slopes(next(fitter.series.gradients(x))[1][known[-1:]]).sum(axis=0)
        rng = task_rng(seed, "covariance")
        noise = rng.standard_normal((count, normal.size))
        if (length := np.linalg.norm(direction)) > 0:
            quantiles = rng.permutation(special.ndtri((np.arange(count) + 0.5) / count))
            noise += np.outer(quantiles - noise @ direction / length, direction / length)
        return {number: Draw(normal.point(row), normal.point(NEAR * row)) for number, row in enumerate(noise, 1)}


def carried(fitted: np.ndarray, near: np.ndarray) -> np.ndarray:
    """A part of the history at a draw, with its logarithm taken as linear in the parameters.

    The covariance holds only to first order. A history run at the draw itself would not fit the data, and could
    collapse under its landings.
    """
    with np.errstate(all="ignore"):
        change = np.where((fitted > 0) & (near > 0), np.log(near / fitted), 0.0)
    return np.asarray(fitted * np.exp(np.clip(change / NEAR, -_FURTHEST, _FURTHEST)))
