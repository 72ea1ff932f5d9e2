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
    leverage: np.ndarray = np.zeros(1)  # the share of a cell's variance that the fit absorbs, or one for all cells


Redraw = Callable[[Fitted, np.random.Generator], np.ndarray]
_POWERS = (0.0, 0.25, 0.5, 0.75, 1.0)  # how the effective size of a sample may grow with its count of fish


def redraw_residuals(
    series: int = 1, *, log: bool, fitted: int = 0, weights: np.ndarray | None = None, stated: bool = False
) -> Redraw:
    """Normal errors like the residuals of each of the interleaved series, and as alike between series and in time.

    Residuals are widened for their leverage and for the `fitted` coefficients, and each draw has its own guess of
    their variance. If the `weights` are `stated` inverse variances, those are the least variances.
    """

    def redraw(fit: Fitted, rng: np.random.Generator) -> np.ndarray:
        observed, predicted, shown, centre, leverage = fit
        root = np.ones(len(observed)) if weights is None else np.sqrt(weights.ravel())
        new, usable = observed.copy(), shown & (root > 0) & ((observed > 0) & (predicted > 0) if log else True)
        scores, sd = np.full(len(new), np.nan), np.zeros(len(new))
        for first in range(series):
            cells = np.flatnonzero(usable & (np.arange(len(new)) % series == first))
            if len(cells) <= fitted:
                continue
            gaps = np.log(observed[cells] / predicted[cells]) if log else observed[cells] - predicted[cells]
            gaps = (gaps - np.average(gaps, weights=root[cells] ** 2)) * root[cells]
            absorbed = np.broadcast_to(leverage, len(new))[cells].sum()
            freedom = max(len(cells) - fitted - absorbed, 0.1 * len(cells))
            size = np.sqrt(gaps @ gaps / freedom)
            sd[cells] = max(size, 1) if stated else size * np.sqrt(_sure(freedom) / rng.chisquare(_sure(freedom)))
            scores[cells] = gaps / max(np.sqrt(np.mean(gaps**2)), 1e-300)
        cells = np.isfinite(scores)
        drawn = (_alike(scores.reshape(-1, series), rng).ravel() * sd)[cells] / root[cells]
        new[cells] = centre[cells] * np.exp(drawn) if log else centre[cells] + drawn
        return new

    return redraw


def redraw_stated(sd: np.ndarray, *, log: bool) -> Redraw:
    """Normal errors of these sds, for amounts that cannot be negative."""

    def redraw(fit: Fitted, rng: np.random.Generator) -> np.ndarray:
        errors = sd * rng.standard_normal(len(sd))
        return np.where(fit.shown, fit.centre * np.exp(errors) if log else np.maximum(fit.centre + errors, 0.0), 0.0)

    return redraw


def stated_errors(
    sd: np.ndarray, whitening: np.ndarray, shape: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    """Errors of logarithms as a likelihood states them, flat: `whitening` would make those of a row independent."""
    return np.asarray(np.linalg.solve(whitening, rng.standard_normal(shape).T).T * sd).ravel()


def _sure(freedom: float) -> float:
    """With fewer degrees of freedom than this, a draw of the variance could be of any size."""
    return max(freedom, 5.0)


def _alike(scores: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Standard normal numbers by sample and series, correlated as these are: within a sample, and to the next."""
    known, scores = np.isfinite(scores), np.nan_to_num(scores)
    pairs = (known.sum(axis=1) ** 2 - known.sum(axis=1)).sum()
    shared = np.clip((scores.sum(axis=1) ** 2 - (scores**2).sum(axis=1)).sum() / max(pairs, 1), 0.0, 0.9)
    lasting = np.clip((scores[1:] * scores[:-1]).sum() / max(known.sum(), 1), 0.0, 0.9)
    noise = np.sqrt(shared) * rng.standard_normal((len(scores), 1)) + np.sqrt(1 - shared) * rng.standard_normal(
        scores.shape
    )
    for row in range(1, len(noise)):
        noise[row] = lasting * noise[row - 1] + np.sqrt(1 - lasting**2) * noise[row]
    return np.asarray(noise)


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
            sizes = _effective_sizes(seen, shares(expected), by_size, fit.leverage)
            chances = shares(centre) + ~centre.any(axis=1, keepdims=True)  # a sample without fish has a total of 0
            totals = centre.sum(axis=1) * rng.choice(seen.sum(axis=1) / expected.sum(axis=1), len(seen))
            new[rows] = rng.multinomial(sizes, chances / chances.sum(axis=1, keepdims=True)) * (totals / sizes)[:, None]
        return new.ravel()

    return redraw


def _effective_sizes(seen: np.ndarray, chances: np.ndarray, by_size: bool, leverage: np.ndarray) -> np.ndarray:
    """In proportion to a power of the totals: that under which the rows' scatter is likeliest, as gamma variates."""
    scatter, of_one = ((shares(seen) - chances) ** 2).sum(axis=1), (chances * (1 - chances)).sum(axis=1)
    candidates = []
    for power in (1.0,) if by_size else _POWERS:
        sizes = seen.sum(axis=1) ** power
        candidates.append(sizes / max(sizes @ scatter / max(of_one.sum(), TINY), TINY))
    best = max(candidates, key=lambda sizes: np.log(sizes).sum())
    return np.clip(np.round(best * (1 - leverage.mean())), 1, 1e9).astype(np.int64)


def redraw_poisson(fit: Fitted, rng: np.random.Generator) -> np.ndarray:
    """Poisson counts; in clusters, where the data scatter more than single fish would."""
    scatter = ((fit.observed - fit.predicted) ** 2).sum() / max(fit.predicted.sum() * (1 - fit.leverage.mean()), TINY)
    cluster = float(np.clip(scatter, 1.0, max(fit.observed.max(), 1.0)))
    return np.asarray(cluster * rng.poisson(np.clip(fit.centre / cluster, 0.0, 1e15)))


def redraw_means(size: int) -> Redraw:
    def redraw(fit: Fitted, rng: np.random.Generator) -> np.ndarray:
        observed, predicted, shown, centre, leverage = fit
        new, rows = observed.copy(), np.flatnonzero(shown & (predicted > 0))
        root = np.sqrt(observed[size + rows])
        gaps = (observed[rows] / predicted[rows] - 1) * root / np.sqrt(1 - leverage.mean())
        new[rows] = centre[rows] * (1 + rng.choice(gaps, len(rows)) / root)
        return new

    return redraw
