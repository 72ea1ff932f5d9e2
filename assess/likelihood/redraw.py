"""New data like the old, for a bootstrap of components that have no hauls."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from assess.likelihood.distances import TINY, shares


class Fitted(NamedTuple):
    """A component's data and their fit, each flat. The misfit gives the scatter of new data about `centre`."""

    observed: np.ndarray
    predicted: np.ndarray
    shown: np.ndarray
    centre: np.ndarray


Redraw = Callable[[Fitted, np.random.Generator], np.ndarray]
_POWERS = (0.0, 0.25, 0.5, 0.75, 1.0)  # how the effective size of a sample may grow with its count of fish


def redraw_residuals(
    series: int = 1, *, log: bool, fitted: int = 0, weights: np.ndarray | None = None, stated: bool = False
) -> Redraw:
    """Residuals drawn with replacement within each of the interleaved series, widened for the `fitted` coefficients.

    Each is scaled to the weight of the cell that it goes to. If the weights are `stated` inverse variances, the draws
    are normal with those variances, widened where the residuals are larger than they allow.
    """

    def redraw(fit: Fitted, rng: np.random.Generator) -> np.ndarray:
        observed, predicted, shown, centre = fit
        root = np.ones(len(observed)) if weights is None else np.sqrt(weights.ravel())
        new, usable = observed.copy(), shown & (root > 0) & ((observed > 0) & (predicted > 0) if log else True)
        for first in range(series):
            cells = np.flatnonzero(usable & (np.arange(len(new)) % series == first))
            if len(cells) <= fitted:
                continue
            gaps = np.log(observed[cells] / predicted[cells]) if log else observed[cells] - predicted[cells]
            gaps = (gaps - np.average(gaps, weights=root[cells] ** 2)) * root[cells]
            gaps *= (len(cells) / (len(cells) - fitted)) ** 0.5
            if stated:
                drawn = rng.normal(0, max(np.sqrt(np.mean(gaps**2)), 1), len(cells)) / root[cells]
            else:
                drawn = rng.choice(gaps - gaps.mean(), len(cells)) / root[cells]
            new[cells] = centre[cells] * np.exp(drawn) if log else centre[cells] + drawn
        return new

    return redraw


def redraw_counts(width: int, *, by_size: bool) -> Redraw:
    """Multinomial draws, of the sizes that give the scatter which the fit shows.

    With `by_size` a row's total is its count of sampled fish. Without, it may be raised, so the scatter decides.
    """

    def redraw(fit: Fitted, rng: np.random.Generator) -> np.ndarray:
        seen, expected, centre = (
            np.maximum(values.reshape(-1, width), 0.0) for values in (fit.observed, fit.predicted, fit.centre)
        )
        rows = (seen.sum(axis=1) > 0) & (expected.sum(axis=1) > 0)
        new, seen, expected, centre = seen.copy(), seen[rows], expected[rows], centre[rows]
        if rows.any():
            sizes, chances = _effective_sizes(seen, shares(expected), by_size), shares(centre)
            totals = centre.sum(axis=1) * rng.choice(seen.sum(axis=1) / expected.sum(axis=1), len(seen))
            new[rows] = rng.multinomial(sizes, chances / chances.sum(axis=1, keepdims=True)) * (totals / sizes)[:, None]
        return new.ravel()

    return redraw


def _effective_sizes(seen: np.ndarray, chances: np.ndarray, by_size: bool) -> np.ndarray:
    """In proportion to a power of the totals: that under which the rows' scatter is likeliest, as gamma variates."""
    scatter, of_one = ((shares(seen) - chances) ** 2).sum(axis=1), (chances * (1 - chances)).sum(axis=1)
    candidates = []
    for power in (1.0,) if by_size else _POWERS:
        sizes = seen.sum(axis=1) ** power
        candidates.append(sizes / max(sizes @ scatter / max(of_one.sum(), TINY), TINY))
    best = max(candidates, key=lambda sizes: np.log(sizes).sum())
    return np.clip(np.round(best), 1, 1e9).astype(np.int64)


def redraw_means(size: int) -> Redraw:
    def redraw(fit: Fitted, rng: np.random.Generator) -> np.ndarray:
        observed, predicted, shown, centre = fit
        new, rows = observed.copy(), np.flatnonzero(shown & (predicted > 0))
        root = np.sqrt(observed[size + rows])
        new[rows] = centre[rows] * (1 + rng.choice((observed[rows] / predicted[rows] - 1) * root, len(rows)) / root)
        return new

    return redraw
