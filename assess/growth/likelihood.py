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

from assess.growth.fish import Fish
from assess.growth.normal import LOG_ROOT_TWO_PI, between
from assess.growth.optimise import Score
from assess.growth.selectivity import Selectivity
from assess.growth.spread import AtAge, Scales, Spread, at_age

GAUSS_NODES, GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)
MOST_PANELS = 2000


class Cells(NamedTuple):
    """Fish pooled by age and limits. Lengths are on the scale on which they are normal."""

    age: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    number: np.ndarray
    mean: np.ndarray
    variance: np.ndarray


def pool(fish: Fish, *, log_scale: bool) -> tuple[Cells, np.ndarray]:
    """The cells, and the cell of each record."""
    keys = pd.DataFrame({"age": fish.age, "lower": fish.minimum, "upper": fish.maximum})
    cell = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
    member = np.empty(cell.max() + 1, int)
    member[cell] = np.arange(cell.size)
    length, lower, upper = fish.length, fish.minimum[member], fish.maximum[member]
    if log_scale:
        with np.errstate(divide="ignore"):
            length, lower, upper = np.log(length), np.log(np.maximum(lower, 0)), np.log(upper)
    number = np.bincount(cell, fish.number)
    mean = np.bincount(cell, fish.number * length) / number
    variance = np.bincount(cell, fish.number * (length - mean[cell]) ** 2) / number
    return Cells(fish.age[member], lower, upper, number, mean, variance), cell


class Likelihood:
    """Called with the curve's and the spread's parameters, it gives their `Score`."""

    def __init__(
        self, fish: Fish, spread: Spread, scales: Scales, *, log_scale: bool, selectivity: Selectivity | None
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
        parts = [
            np.vstack([model.mean, model.sd, *moments[:2], *([model.mean_slopes, model.sd_slopes] * gradients)])
            for _, model, _, moments in self._in_chunks(values)
        ]
        table = np.hstack(parts)[:, self._cell]
        mean, sd, first, second = table[:4]
        z = ((np.log(self.fish.length) if self.log_scale else self.fish.length) - mean) / sd
        residuals = (z - first) / np.sqrt(np.maximum(second - first * first, 1e-12))
        if not gradients:
            return residuals, None
        mean_slopes, sd_slopes = np.split(table[4:], 2)
        return residuals, -(mean_slopes * (z - first) + sd_slopes * (z * z - second)) / sd

    def _in_chunks(self, values: Mapping[str, float]) -> Iterator[tuple[Cells, AtAge, np.ndarray, list[np.ndarray]]]:
        """Cells with their model, log normalising integral and moments, in pieces that fit the processor's cache."""
        size = 8192 if self.selectivity is None else 128
        for start in range(0, self.cells.age.size, size):
            cells = Cells(*(column[start : start + size] for column in self.cells))
            model = at_age(self.spread, values, cells.age, self.scales)
            if self.log_scale:
                model = model._replace(mean=np.log(model.mean), mean_slopes=model.mean_slopes / model.mean)
            if self.selectivity is not None:
                yield cells, model, *self._selected(self.selectivity, cells, model)
            elif self._truncated:
                limits = (cells.lower - model.mean) / model.sd, (cells.upper - model.mean) / model.sd
                yield cells, model, *between(*limits, moments=4)
            else:
                zero = np.zeros_like(cells.age)
                yield cells, model, zero, [zero, zero + 1, zero, zero + 3]

    def _selected(self, selectivity: Selectivity, cells: Cells, model: AtAge) -> tuple[np.ndarray, list[np.ndarray]]:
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
