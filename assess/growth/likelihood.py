"""The likelihood of length given age, for a sample taken within size limits and through a known selectivity.

    p(l | a) = f(l | a) S(l) / integral of f(x | a) S(x) dx, from the minimum to the maximum size

f is normal in length, or in its log. With S = 1 this is the truncated likelihood of Schueller et al. (2014); with no
limits, that of Troynikov (1999); with neither, the plain one. In each case the density is an exponential family in
z = (l - mean) / sd and z^2. So fish of one age and one pair of limits enter only through their number, mean and
variance, and the gradient and information need only the first four moments of z in the sample.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from assess.growth.curve import MeanAndSd, Scales, Spread, at_age
from assess.growth.fish import AgedFish, pooled_moments
from assess.growth.optimise import Score
from assess.growth.selectivity import Selectivity

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
# Stands in for an infinite limit, whose product with a density of zero would be NaN.
FAR = 1e6


def truncated_normal(lower: np.ndarray, upper: np.ndarray, moments: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """For a standard normal z, log P(lower < z < upper), and E[z], E[z^2], ... given that z lies there.

    With P that probability, E[z^n] = (n - 1) E[z^(n-2)] + (lower^(n-1) phi(lower) - upper^(n-1) phi(upper)) / P.
    """
    lower, upper = np.clip(lower, -FAR, FAR), np.clip(upper, -FAR, FAR)
    mirrored = lower + upper > 0  # Only the left tail keeps its digits.
    log_high = log_ndtr(np.where(mirrored, -lower, upper))
    log_low = log_ndtr(np.where(mirrored, -upper, lower))
    log_mass = log_high + np.log1p(-np.exp(log_low - log_high))
    at_lower = np.exp(-0.5 * lower * lower - LOG_ROOT_TWO_PI - log_mass)
    at_upper = np.exp(-0.5 * upper * upper - LOG_ROOT_TWO_PI - log_mass)
    found = [np.ones_like(log_mass), at_lower - at_upper]
    for order in range(2, moments + 1):
        at_lower, at_upper = at_lower * lower, at_upper * upper
        found.append((order - 1) * found[-2] + at_lower - at_upper)
    return log_mass, found[1:]


GAUSS_NODES, GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)
MOST_PANELS = 2000


class PooledFish(NamedTuple):
    """Fish pooled by age and limits. Lengths are on the scale on which they are normal."""

    age: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    number: np.ndarray
    mean: np.ndarray
    variance: np.ndarray


def pool(fish: AgedFish, *, log_scale: bool) -> tuple[PooledFish, np.ndarray]:
    """The cells, and the cell of each record."""
    keys = pd.DataFrame({"age": fish.age, "lower": fish.minimum, "upper": fish.maximum})
    cell = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
    member = np.empty(cell.max() + 1, int)
    member[cell] = np.arange(cell.size)
    length, lower, upper = fish.length, fish.minimum[member], fish.maximum[member]
    if log_scale:
        with np.errstate(divide="ignore"):
            length, lower, upper = np.log(length), np.log(np.maximum(lower, 0)), np.log(upper)
    return PooledFish(fish.age[member], lower, upper, *pooled_moments(cell, fish.number, length)), cell


class Likelihood:
    """Called with the curve's and the spread's parameters, it gives their `Score`."""

    def __init__(
        self, fish: AgedFish, spread: Spread, scales: Scales, *, log_scale: bool, selectivity: Selectivity | None
    ) -> None:
        self.fish, self.spread, self.scales = fish, spread, scales
        self.log_scale, self.selectivity = log_scale, selectivity
        self.cells, self._cell = pool(fish, log_scale=log_scale)
        self._truncated = bool(np.isfinite(self.cells.lower).any() or np.isfinite(self.cells.upper).any())
        # The terms with no parameters make likelihoods comparable between error models and selectivities.
        self._constant = LOG_ROOT_TWO_PI * fish.number.sum()
        if log_scale:
            self._constant += fish.number @ np.log(fish.length)
        if selectivity is not None:
            self._constant -= fish.number @ selectivity.log(fish.length)

    def __call__(self, values: Mapping[str, float]) -> Score:
        value, gradient, information = self._constant, np.zeros(len(values)), np.zeros((len(values), len(values)))
        for cells, model, log_mass, (first, second, third, fourth) in self._in_chunks(values):
            z = (cells.mean - model.mean) / model.sd
            squares = z * z + cells.variance / model.sd**2
            value += cells.number @ (np.log(model.sd) + 0.5 * squares + log_mass)
            by_mean, by_sd = model.mean_slopes / model.sd, model.sd_slopes / model.sd
            gradient -= by_mean @ (cells.number * (z - first)) + by_sd @ (cells.number * (squares - second))
            mixed = (by_mean * (cells.number * (third - first * second))) @ by_sd.T
            information += (by_mean * (cells.number * (second - first * first))) @ by_mean.T + mixed + mixed.T
            information += (by_sd * (cells.number * (fourth - second * second))) @ by_sd.T
        return Score(value, gradient, information)

    def by_record(self, values: Mapping[str, float], *, gradients: bool) -> tuple[np.ndarray, np.ndarray | None]:
        """Each record's residual, in standard deviations of the sampled fish of its age, and if asked its gradient."""
        parts = []
        for _, model, _, moments in self._in_chunks(values):
            slopes = [model.mean_slopes, model.sd_slopes] if gradients else []
            parts.append(np.vstack([model.mean, model.sd, *moments[:2], *slopes]))
        table = np.hstack(parts)[:, self._cell]
        mean, sd, first, second = table[:4]
        z = ((np.log(self.fish.length) if self.log_scale else self.fish.length) - mean) / sd
        residuals = (z - first) / np.sqrt(np.maximum(second - first * first, 1e-12))
        if not gradients:
            return residuals, None
        mean_slopes, sd_slopes = np.split(table[4:], 2)
        return residuals, -(mean_slopes * (z - first) + sd_slopes * (z * z - second)) / sd

    def _in_chunks(
        self, values: Mapping[str, float]
    ) -> Iterator[tuple[PooledFish, MeanAndSd, np.ndarray, list[np.ndarray]]]:
        """Cells with their model, log normalising integral and moments, in pieces that fit the processor's cache."""
        size = 8192 if self.selectivity is None else 128
        for start in range(0, self.cells.age.size, size):
            cells = PooledFish(*(column[start : start + size] for column in self.cells))
            model = at_age(self.spread, values, cells.age, self.scales)
            if self.log_scale:
                model = model._replace(mean=np.log(model.mean), mean_slopes=model.mean_slopes / model.mean)
            if self.selectivity is not None:
                yield cells, model, *self._selected(self.selectivity, cells, model)
            elif self._truncated:
                limits = (cells.lower - model.mean) / model.sd, (cells.upper - model.mean) / model.sd
                yield cells, model, *truncated_normal(*limits, moments=4)
            else:
                zero = np.zeros_like(cells.age)
                yield cells, model, zero, [zero, zero + 1, zero, zero + 3]

    def _selected(
        self, selectivity: Selectivity, cells: PooledFish, model: MeanAndSd
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Gauss-Legendre quadrature, on panels that are narrow beside both the densities and the selectivity."""
        # A steep selectivity moves the sample far from the population's mean, so the range covers both.
        low = np.min(np.minimum(model.mean, cells.mean) - 8 * model.sd)
        high = np.max(np.maximum(model.mean, cells.mean) + 8 * model.sd)
        low = low if self.log_scale else max(low, 0.0)
        panels = (high - low) / (2.5 * model.sd.min())
        if not 0 < panels < MOST_PANELS:
            undefined = np.full_like(cells.age, np.nan)
            return undefined, [undefined] * 4
        knots = selectivity.knots()
        knots = np.log(knots[knots > 0]) if self.log_scale else knots
        edges = np.concatenate([np.linspace(low, high, int(panels) + 2), knots, cells.lower, cells.upper])
        edges = np.unique(edges.clip(low, high))
        half = np.diff(edges)[:, None] / 2
        nodes = (edges[:-1, None] + half * (1 + GAUSS_NODES)).ravel()
        log_weight = np.log(half * GAUSS_WEIGHTS).ravel() + selectivity.log(np.exp(nodes) if self.log_scale else nodes)
        z = (nodes - model.mean[:, None]) / model.sd[:, None]
        log_term = log_weight - 0.5 * z * z
        if self._truncated:
            log_term[(nodes < cells.lower[:, None]) | (nodes > cells.upper[:, None])] = -np.inf
        peak = log_term.max(axis=1)
        term = np.exp(np.maximum(log_term - peak[:, None], -200))  # The floor avoids slow denormal numbers.
        mass = term.sum(axis=1)
        moments = []
        for _ in range(4):
            term *= z
            moments.append(term.sum(axis=1) / mass)
        return peak + np.log(mass / model.sd) - LOG_ROOT_TWO_PI, moments
