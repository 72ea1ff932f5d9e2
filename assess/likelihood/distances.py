"""How far predicted counts lie from observed ones. Each row of a matrix is one distribution.

Scores are on the scale of -2 log likelihood, or sums of squares that a weight of 1 / variance puts on it.
"""

from typing import overload

import numpy as np

from assess.autodiff import NEGLIGIBLE, Array, Number, ratio, stack, total
from assess.engine.smoothing import above

TINY = 1e-12  # added to a predicted share, so that a fish where none are predicted costs much, but not everything


def gammaln(values: Number) -> Number:
    from scipy import special  # slow to import, and few models need it

    return special.gammaln(values)


@overload
def shares(counts: np.ndarray) -> np.ndarray: ...
@overload
def shares(counts: Number) -> Number: ...
def shares(counts: Number) -> Number:
    return counts * ratio(1.0, total(counts, axis=1))


def sampled(observed: Array, scores_empty: bool) -> Number:
    """1 for each row that is scored: those with fish, or all."""
    return 1.0 if scores_empty else total(observed, axis=1) > 0.0


def sum_of_squares(observed: Array, predicted: Array, scored: Number, *, sized: bool = False) -> Number:
    """The sum of (observed share - predicted share)^2.

    If the counts are `sized`, as effective numbers of fish, each row is divided by the mean sampling variance of its
    shares that are not 0. Those of a row with nearly all its fish in one cell are taken to vary as two even shares do.
    """
    seen = shares(observed)
    gap = seen - predicted * ratio(scored, total(predicted, axis=1))
    if not sized:
        return total(gap, gap)
    variance = np.maximum(total(seen, 1.0 - seen, axis=1), 0.5)
    return total(gap * (total(observed, axis=1) * total(observed > 0.0, axis=1) / variance), gap)


def smooth_shares(counts: Number) -> Number:
    """As `shares`, but those of a row with under 0.01 fish sum to less than 1."""
    return counts / above(total(counts, axis=1))


def multinomial(observed: Array, predicted: Array) -> Number:
    """The deviance, 2 sum of observed x log(observed share / predicted share), which is 0 for a perfect fit."""
    return 2.0 * (total(observed, np.log(shares(observed) + TINY)) - total(observed, np.log(shares(predicted) + TINY)))


def multinomial_with_factorials(observed: Array, predicted: Array, epsilon: float, *, smooth: bool = False) -> Number:
    """-2 log likelihood, with no share below 1 / (cells x epsilon). Unless `smooth`, a row without fish scores 0."""
    least = 1.0 / (observed.columns * epsilon)
    logs = np.log(above(smooth_shares(predicted), least, 1e4) if smooth else np.maximum(shares(predicted), least))
    constant = total(gammaln(observed + 1.0), axis=1) - gammaln(total(observed, axis=1) + 1.0)
    scored = 1.0 if smooth else total(predicted, axis=1) > NEGLIGIBLE
    return 2.0 * total(constant - total(observed, logs, axis=1), scored)


def poisson(observed: Array, predicted: Array) -> Number:
    """The deviance of each cell, 2 (observed x log(observed / predicted) - observed + predicted)."""
    return 2.0 * (observed * (np.log(observed + TINY) - np.log(predicted + TINY)) - observed + predicted)


def poisson_with_factorials(observed: Array, predicted: Number) -> Number:
    """-log likelihood of each cell, not twice that. One with fish where none are predicted scores 1e10."""
    scores = predicted - observed * np.log(np.maximum(predicted, NEGLIGIBLE)) + gammaln(observed + 1.0)
    return np.where((observed > NEGLIGIBLE) * (predicted < NEGLIGIBLE), 1e10, scores)


def dirichlet_multinomial(observed: Array, predicted: Array, theta: Number) -> Number:
    """-2 log likelihood, with concentration theta n: an effective sample size of (1 + theta n) / (1 + theta)."""
    size = total(observed, axis=1)
    concentration = theta * np.maximum(size, TINY)
    alpha = (shares(predicted) + TINY) * concentration
    by_cell = gammaln(observed + alpha) - gammaln(alpha) - gammaln(observed + 1.0)
    return -2.0 * (total(gammaln(size + 1.0) + gammaln(concentration) - gammaln(size + concentration)) + total(by_cell))


def pearson(observed: Array, predicted: Array, scored: Number, epsilon: float) -> Number:
    """The sum of (predicted - observed)^2 / (predicted + epsilon), in numbers."""
    return total((predicted - observed) ** 2.0 / abs(predicted + epsilon), scored)


def gamma(observed: Array, predicted: Array, scored: Number, epsilon: float) -> Number:
    """The sum of observed / (predicted + epsilon) + log(predicted + epsilon), in numbers."""
    return total(observed / (predicted + epsilon) + np.log(predicted + epsilon), scored)


def log_total(observed: Array, predicted: Array, scored: Number) -> Number:
    """The sum of log(observed total / predicted total)^2."""
    logs = [np.log(np.maximum(total(counts, axis=1), NEGLIGIBLE)) for counts in (observed, predicted)]
    return total((logs[0] - logs[1]) ** 2.0, scored)


def multivariate_normal(gaps: Array, covariance: list[list[Number]], scored: Number) -> tuple[Number, Number]:
    """The sum of gap' inverse(covariance) gap over the rows, and the log determinant, by Gaussian elimination."""
    matrix = stack([stack(row, axis=1) for row in covariance])
    score: Number = 0.0
    log_determinant: Number = 0.0
    for remaining in range(gaps.columns, 0, -1):
        pivot, first = matrix[0:1, 0:1], gaps[:, 0]
        score, log_determinant = score + total(first * first, scored) / pivot, log_determinant + np.log(pivot)
        if remaining > 1:
            multiples = matrix[0:1, 1:] / pivot
            gaps, matrix = gaps[:, 1:] - first * multiples, matrix[1:, 1:] - matrix[1:, 0:1] * multiples
    return score, log_determinant
