"""The distributions from which components draw new data, and how their spread is estimated from residuals."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from assess.autodiff import NEGLIGIBLE, Number
from assess.likelihood.distances import TINY, shares

AUTOCORRELATIONS = np.linspace(0.0, 0.8, 17)
_MOST_LEVERAGE = 0.9  # residuals say nothing in a direction of which the fit absorbs more
_POWERS = (0.0, 0.25, 0.5, 0.75, 1.0)  # how the effective size of a sample may grow with its count of fish
_LEAST_FREEDOM = 5.0  # with fewer degrees of freedom, a draw of the variance could be of any size
_USUAL_SD = 0.2  # of logarithms that the fit follows so closely that no residual is left to judge by


class Absorbed(NamedTuple):
    """How much of its own noise a fit absorbs. Residuals are smaller than the errors behind them by that much."""

    share: float = 0.0  # the mean over the cells
    root: np.ndarray | None = None  # of the hat matrix, with a row for each cell, where the errors are normal


class FittedData(NamedTuple):
    """A component's data and their fit, each flat. The misfit gives the scatter of new data."""

    observed: np.ndarray
    predicted: np.ndarray
    shown: np.ndarray
    absorbed: Absorbed = Absorbed()
    sd: np.ndarray | None = None  # of each cell, where the likelihood states it


Noise = Callable[[np.ndarray, np.random.Generator], np.ndarray]  # draws data about these expected values
Redraw = Callable[[FittedData], Noise]


def sd_of_larger(sd: Number, factor: Number, power: Number) -> Number:
    """The log-normal sd of an amount so many times as large, if variance follows the mean to this power.

    The squared CV is exp(sd^2) - 1, and changes by factor^(power - 2) (Breivik et al. 2021).
    """
    return np.sqrt(np.log(1.0 + (np.exp(sd * sd) - 1.0) * np.maximum(factor, NEGLIGIBLE) ** (power - 2.0)) + 1e-14)


def autoregression(innovations: np.ndarray, coefficient: ArrayLike, last: ArrayLike) -> np.ndarray:
    """The AR(1) series x[t] = coefficient x[t - 1] + innovations[t] along the first axis, which follows `last`."""
    series = np.array(innovations, float)
    for time in range(len(series)):
        last = series[time] = np.multiply(coefficient, last) + series[time]
    return series


def autocorrelated(noise: np.ndarray, autocorrelation: float, last: ArrayLike | None = None) -> np.ndarray:
    """Independent noise as a stationary AR(1) series of the same variance, which follows `last` if that is known."""
    innovations = np.sqrt(1.0 - autocorrelation**2) * noise
    if last is None:
        innovations[:1], last = noise[:1], 0.0
    return autoregression(innovations, autocorrelation, last)


def redraw_residuals(
    series: int = 1, *, log: bool, fitted: int = 0, weights: np.ndarray | None = None, stated: bool = False
) -> Redraw:
    """Normal errors like those behind the residuals of the interleaved series, and as alike between series and in time.

    Each draw has its own guess of the variances. Each series has so many `fitted` coefficients of its own.
    If the `weights` are `stated` inverse variances, those are the least variances. Without any, the fit's sds serve.
    """

    def redraw(fit: FittedData) -> Noise:
        observed, predicted, shown, _, fitted_sd = fit
        root = np.ones(len(observed)) if fitted_sd is None else 1 / fitted_sd
        root = root if weights is None else np.sqrt(weights.ravel())
        usable = shown & (root > 0) & ((observed > 0) & (predicted > 0) if log else True)
        scores, found = np.full(len(observed), np.nan), dict[int, SerialErrors]()
        for first in range(series):
            cells = np.flatnonzero(usable & (np.arange(len(observed)) % series == first))
            if len(cells) > max(fitted, 1):
                seen, expected = (np.log(own[cells]) if log else own[cells] for own in (observed, predicted))
                gaps = (seen - expected - np.average(seen - expected, weights=root[cells] ** 2)) * root[cells]
                scores[cells] = gaps / max(np.sqrt(np.mean(gaps**2)), 1e-300)
                line = np.column_stack([root[cells], root[cells] * expected][: max(fitted, 1)])
                found[first] = serial_errors(gaps, cells // series, _hat(fit.absorbed, cells), line)
        shared, cells = _shared_part(scores.reshape(-1, series)), np.flatnonzero(np.isfinite(scores))
        place = common_autocorrelation(found.values())
        variances, freedom = np.zeros(series), np.full(series, _LEAST_FREEDOM)
        for first, own in found.items():
            variances[first], freedom[first] = own.variances[place], max(own.freedom, _LEAST_FREEDOM)
            if log and not own.freedom and not stated:
                variances[first] = np.mean((_USUAL_SD * root[cells[cells % series == first]]) ** 2)

        def draw(centre: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            new = observed.copy()
            sd = np.sqrt(np.maximum(variances, 1.0) if stated else variances * freedom / rng.chisquare(freedom))
            noise = _correlated((len(observed) // series, series), shared, AUTOCORRELATIONS[place], rng)
            errors = (noise * sd).ravel()[cells] / root[cells]
            new[cells] = centre[cells] * np.exp(errors) if log else centre[cells] + errors
            return new

        return draw

    return redraw


def _hat(absorbed: Absorbed, cells: np.ndarray) -> np.ndarray:
    if absorbed.root is None:
        return absorbed.share * np.eye(len(cells))
    return np.asarray(absorbed.root[cells] @ absorbed.root[cells].T)


def redraw_stated(sd: np.ndarray, *, log: bool) -> Redraw:
    """Normal errors of these sds, for amounts that cannot be negative."""

    def redraw(fit: FittedData) -> Noise:
        def draw(centre: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            errors = sd * rng.standard_normal(len(sd))
            return np.where(fit.shown, centre * np.exp(errors) if log else np.maximum(centre + errors, 0.0), 0.0)

        return draw

    return redraw


def _shared_part(scores: np.ndarray) -> float:
    """The mean correlation between the series (columns) within a sample (row)."""
    known, scores = np.isfinite(scores), np.nan_to_num(scores)
    pairs = (known.sum(axis=1) ** 2 - known.sum(axis=1)).sum()
    return float(np.clip((scores.sum(axis=1) ** 2 - (scores**2).sum(axis=1)).sum() / max(pairs, 1), 0.0, 0.9))


def _correlated(shape: tuple[int, int], shared: float, autocorrelation: float, rng: np.random.Generator) -> np.ndarray:
    """Standard normal numbers by sample and series, with these correlations within a sample and to the next."""
    noise = np.sqrt(shared) * rng.standard_normal((shape[0], 1)) + np.sqrt(1 - shared) * rng.standard_normal(shape)
    return autocorrelated(noise, autocorrelation)


def redraw_counts(width: int, *, by_size: bool) -> Redraw:
    """Multinomial draws, of the sizes that give the scatter which the fit shows.

    With `by_size` a row's total is its count of sampled fish. Without, it may be raised, so the scatter decides.
    """

    def redraw(fit: FittedData) -> Noise:
        seen, expected = (np.maximum(values.reshape(-1, width), 0.0) for values in (fit.observed, fit.predicted))
        rows = (seen.sum(axis=1) > 0) & (expected.sum(axis=1) > 0)
        if not rows.any():
            return lambda centre, rng: seen.flatten()
        sizes = _effective_sizes(seen[rows], shares(expected[rows]), by_size, fit.absorbed.share)
        ratios = seen[rows].sum(axis=1) / expected[rows].sum(axis=1)

        def draw(centre: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            new, centre = seen.copy(), np.maximum(centre.reshape(-1, width)[rows], 0.0)
            chances = shares(centre) + ~centre.any(axis=1, keepdims=True)  # a sample without fish has a total of 0
            totals = centre.sum(axis=1) * rng.choice(ratios, len(ratios))
            new[rows] = rng.multinomial(sizes, chances / chances.sum(axis=1, keepdims=True)) * (totals / sizes)[:, None]
            return new.ravel()

        return draw

    return redraw


def _effective_sizes(seen: np.ndarray, chances: np.ndarray, by_size: bool, absorbed: float) -> np.ndarray:
    """In proportion to a power of the totals: that under which the rows' scatter is likeliest, as gamma variates."""
    scatter, of_one = ((shares(seen) - chances) ** 2).sum(axis=1), (chances * (1 - chances)).sum(axis=1)
    candidates = []
    for power in (1.0,) if by_size else _POWERS:
        sizes = seen.sum(axis=1) ** power
        candidates.append(sizes / max(sizes @ scatter / max(of_one.sum(), TINY), TINY))
    best = max(candidates, key=lambda sizes: np.log(sizes).sum())
    return np.clip(np.round(best * (1 - absorbed)), 1, 1e9).astype(np.int64)


def redraw_poisson(fit: FittedData) -> Noise:
    """Poisson counts; in clusters, where the data scatter more than single fish would."""
    scatter = ((fit.observed - fit.predicted) ** 2).sum() / max(fit.predicted.sum() * (1 - fit.absorbed.share), TINY)
    cluster = float(np.clip(scatter, 1.0, max(fit.observed.max(), 1.0)))
    return lambda centre, rng: np.asarray(cluster * rng.poisson(np.clip(centre / cluster, 0.0, 1e15)))


def redraw_means(size: int) -> Redraw:
    def redraw(fit: FittedData) -> Noise:
        observed, predicted, shown, absorbed, _ = fit
        rows = np.flatnonzero(shown & (predicted > 0))
        root = np.sqrt(observed[size + rows])
        gaps = (observed[rows] / predicted[rows] - 1) * root / np.sqrt(1 - absorbed.share)

        def draw(centre: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            new = observed.copy()
            new[rows] = centre[rows] * (1 + rng.choice(gaps, len(rows)) / root)
            return new

        return draw

    return redraw


class SerialErrors(NamedTuple):
    """For each of the `AUTOCORRELATIONS`: the best variance, and the log likelihood under it."""

    variances: np.ndarray
    log_likelihoods: np.ndarray
    freedom: int


def serial_errors(residuals: np.ndarray, times: np.ndarray, hat: np.ndarray, fitted: np.ndarray) -> SerialErrors:
    """The size and the autocorrelation of the errors behind a series of residuals, by restricted likelihood.

    A fit absorbs the slow part of its errors first, so residuals look smaller and less alike than the errors were.
    With a hat matrix H, errors of variance s^2 and correlation R leave residuals of covariance
    s^2 ((I - H) R (I - H) + H - H^2). The second part is the noise that other data put into the fit.

    `fitted` has a column for each coefficient that is fitted to this series alone, such as its catchability.
    """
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
