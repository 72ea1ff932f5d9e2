"""New data like the old, drawn around a fit, for a bootstrap of components that have no hauls."""

from collections.abc import Callable

import numpy as np

from assess.likelihood.distances import TINY, shares

# New data like the old, from (observed, predicted, shown, random numbers), each flat.
Redraw = Callable[[np.ndarray, np.ndarray, np.ndarray, np.random.Generator], np.ndarray]


def redraw_residuals(series: int = 1, *, log: bool, fitted: int = 0) -> Redraw:
    """Residuals drawn with replacement within each of the interleaved series, widened for the `fitted` coefficients."""

    def redraw(observed: np.ndarray, predicted: np.ndarray, shown: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        new, usable = observed.copy(), shown & ((observed > 0) & (predicted > 0) if log else True)
        for first in range(series):
            cells = np.flatnonzero(usable & (np.arange(len(new)) % series == first))
            if len(cells) > fitted:
                residuals = np.log(observed[cells] / predicted[cells]) if log else observed[cells] - predicted[cells]
                drawn = (
                    rng.choice(residuals - residuals.mean(), len(cells)) * (len(cells) / (len(cells) - fitted)) ** 0.5
                )
                new[cells] = predicted[cells] * np.exp(drawn) if log else predicted[cells] + drawn
        return new

    return redraw


def redraw_counts(width: int, *, by_size: bool) -> Redraw:
    """Multinomial draws around the fit, of the size that gives the scatter which the fit shows.

    That size is one for all rows, or with `by_size` in proportion to the fish in each.
    """

    def redraw(observed: np.ndarray, predicted: np.ndarray, shown: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        seen, expected = observed.reshape(-1, width), np.maximum(predicted.reshape(-1, width), 0.0)
        rows = (seen.sum(axis=1) > 0) & (expected.sum(axis=1) > 0)
        new, seen, expected = seen.copy(), seen[rows], expected[rows]
        if rows.any():
            chances, totals = shares(expected), seen.sum(axis=1)
            sizes = totals if by_size else np.ones(len(totals))
            scatter = sizes @ ((shares(seen) - chances) ** 2).sum(axis=1) / max((chances * (1 - chances)).sum(), TINY)
            sizes = np.clip(np.round(sizes / max(scatter, TINY)), 1, 1e9).astype(np.int64)
            totals = expected.sum(axis=1) * rng.choice(totals / expected.sum(axis=1), len(totals))
            new[rows] = rng.multinomial(sizes, chances / chances.sum(axis=1, keepdims=True)) * (totals / sizes)[:, None]
        return new.ravel()

    return redraw


def redraw_means(size: int) -> Redraw:
    def redraw(observed: np.ndarray, fitted: np.ndarray, shown: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        new, rows = observed.copy(), np.flatnonzero(shown & (fitted > 0))
        root = np.sqrt(observed[size + rows])
        new[rows] = fitted[rows] * (1 + rng.choice((observed[rows] / fitted[rows] - 1) * root, len(rows)) / root)
        return new

    return redraw
