"""The size and the autocorrelation of the errors behind a series of residuals, by restricted likelihood.

A fit absorbs the slow part of its errors first, so residuals look smaller and less alike than the errors were. With a
hat matrix H, errors of variance s^2 and correlation R leave residuals of covariance s^2 ((I - H) R (I - H) + H - H^2).
The second part is the noise that other data put into the fit.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

AUTOCORRELATIONS = np.linspace(0.0, 0.8, 17)
_MOST_LEVERAGE = 0.9  # residuals say nothing in a direction of which the fit absorbs more


class SerialErrors(NamedTuple):
    """For each of the `AUTOCORRELATIONS`: the best variance, and the log likelihood under it."""

    variances: np.ndarray
    log_likelihoods: np.ndarray
    freedom: int


def serial_errors(residuals: np.ndarray, times: np.ndarray, hat: np.ndarray, fitted: np.ndarray) -> SerialErrors:
    """`fitted` has a column for each coefficient that is fitted to this series alone, such as its catchability."""
    free = np.linalg.svd(fitted)[0][:, fitted.shape[1] :]
    leverage, axes = np.linalg.eigh(free.T @ hat @ free)
    kept = leverage < _MOST_LEVERAGE
    axes, left = free @ axes[:, kept], 1 - np.maximum(leverage[kept], 0.0)
    seen, lags = axes.T @ residuals, np.abs(times[:, None] - times)
    variances, log_likelihoods = np.zeros((2, len(AUTOCORRELATIONS)))
    for place, link in enumerate(AUTOCORRELATIONS if seen.any() else ()):
        covariance = (axes * left).T @ link**lags @ (axes * left) + np.diag(left * (1 - left))
        variances[place] = seen @ np.linalg.solve(covariance, seen) / len(seen)
        log_likelihoods[place] = -(np.linalg.slogdet(covariance)[1] + len(seen) * np.log(variances[place])) / 2
    return SerialErrors(variances, log_likelihoods, len(seen))


def common_autocorrelation(series: Collection[SerialErrors]) -> int:
    """The place in `AUTOCORRELATIONS` of the likeliest one for all these series.

    One that is too low costs more coverage than one as much too high gains. So a positive estimate is raised by
    3 / n, for n degrees of freedom, and held under n / (n + 7), which is as much as so short a series can show. The two
    numbers come from simulations of coverage.
    """
    freedom = sum(own.freedom for own in series)
    if not freedom:
        return 0
    best = AUTOCORRELATIONS[np.argmax(np.sum([own.log_likelihoods for own in series], axis=0))]
    if best > 0:
        best = min(best + 3 / freedom, freedom / (freedom + 7))
    return int(np.abs(AUTOCORRELATIONS - best).argmin())
