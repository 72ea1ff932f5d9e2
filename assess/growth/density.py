"""The priors, and the posterior density with its gradient, on a scale where it is nearly normal.

    log length ~ normal(log L(a), sd(a)),  sd(a) = alpha a exp(-beta a) + c

Each group has its own Linf, K and t0, and all share the spread. A point has a row for each group and a last row for the
spread. The data fix a group's length at its mean age far better than Linf, and the mean sd of all fish far better
than alpha or c, so those take their places: this straightens the ridges that slow a sampler. Both changes of variable
have a Jacobian of 1 from the log scale.
"""

from collections.abc import Mapping
from math import exp, expm1, inf, log, log1p
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.special import gammaincinv, ndtri

from assess.errors import InputError, check_name
from assess.growth.fish import AgedFish
from assess.growth.options import parse_form

NORMAL, LOG_NORMAL, GAMMA, UNIFORM = range(4)  # in the order of FORMS
LINF, K, T0, ALPHA, BETA, C = range(6)


class Pooled(NamedTuple):
    """Log lengths pooled by group and age. The cells of group g run from `starts[g]` to `starts[g + 1]`."""

    starts: np.ndarray
    age_class: np.ndarray
    number: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    ages: np.ndarray
    mean_age: np.ndarray
    share_at_age: np.ndarray


class PackedPriors(NamedTuple):
    """By parameter: the kind of distribution and its two numbers."""

    kind: np.ndarray
    first: np.ndarray
    second: np.ndarray


@njit(cache=True, error_model="numpy")
def _softplus(x: float) -> float:
    return max(x, 0.0) + log1p(exp(-abs(x)))


@njit(cache=True, error_model="numpy")
def _unfold(x: float, which: int, priors: PackedPriors, youngest: float) -> tuple[float, float, float, float]:
    """A parameter from its unbounded form x: its value and slope, and the log prior density of x and its slope."""
    kind, first, second = priors.kind[which], priors.first[which], priors.second[which]
    if kind == UNIFORM:
        share = exp(-_softplus(-x))
        width = second - first
        return first + width * share, width * share * (1 - share), -_softplus(x) - _softplus(-x), 1 - 2 * share
    slope = -exp(x) if which == T0 else exp(x)
    value = youngest + slope if which == T0 else slope
    if kind == NORMAL:
        z = (value - first) / second
        return value, slope, x - 0.5 * z * z, 1 - z * slope / second
    if kind == LOG_NORMAL:
        z = (x - log(first)) / second
        return value, slope, -0.5 * z * z, -z / second
    return value, slope, first * x - second * value, first - second * value


@njit(cache=True, nogil=True, error_model="numpy")
def evaluate(
    point: np.ndarray, data: Pooled, priors: PackedPriors, gradient: np.ndarray, values: np.ndarray
) -> tuple[float, float]:
    """The log likelihood and log prior, less constants. Fills their sum's `gradient` and the natural `values`."""
    youngest, last = data.ages[0], len(point) - 1
    log_sd, odds, log_beta = point[last]
    share = exp(-_softplus(-odds))
    beta, _, log_prior, beta_pull = _unfold(log_beta, BETA, priors, youngest)
    shape = data.ages * np.exp(-beta * data.ages)
    mean_shape = np.sum(data.share_at_age * shape)
    log_alpha = log_sd - _softplus(-odds) - log(mean_shape)
    alpha, _, alpha_prior, by_alpha = _unfold(log_alpha, ALPHA, priors, youngest)
    c, _, c_prior, by_c = _unfold(log_sd - _softplus(odds), C, priors, youngest)
    log_prior += alpha_prior + c_prior
    hump = alpha * shape
    precision = 1 / (hump + c) ** 2
    squares, fish = np.zeros(data.ages.size), np.zeros(data.ages.size)

    for group in range(last):
        k, k_slope, k_prior, k_pull = _unfold(point[group, K], K, priors, youngest)
        t0, t0_slope, t0_prior, t0_pull = _unfold(point[group, T0], T0, priors, youngest)
        since = data.mean_age[group] - t0
        sheared = priors.kind[LINF] != UNIFORM
        shift, shift_slope = (log(-expm1(-k * since)), 1 / expm1(k * since)) if sheared else (0.0, 0.0)
        linf, linf_slope, linf_prior, linf_pull = _unfold(point[group, LINF] - shift, LINF, priors, youngest)
        log_prior += linf_prior + k_prior + t0_prior
        log_linf, by_log_linf, by_k, by_t0 = log(linf), 0.0, 0.0, 0.0
        for cell in range(data.starts[group], data.starts[group + 1]):
            at = data.age_class[cell]
            lived = data.ages[at] - t0
            reached = -expm1(-k * lived)
            residual = data.mean[cell] - log_linf - log(reached)
            squares[at] += data.number[cell] * (residual * residual + data.variance[cell])
            fish[at] += data.number[cell]
            pull = data.number[cell] * residual * precision[at]
            by_log_linf += pull
            pull *= 1 / reached - 1
            by_k += pull * lived
            by_t0 -= pull * k
        by_linf = by_log_linf * linf_slope / linf + linf_pull
        gradient[group, LINF] = by_linf
        gradient[group, K] = (by_k - by_linf * shift_slope * since) * k_slope + k_pull
        gradient[group, T0] = (by_t0 + by_linf * shift_slope * k) * t0_slope + t0_pull
        values[group, LINF], values[group, K], values[group, T0] = linf, k, t0

    log_likelihood = 0.0
    for at in range(data.ages.size):
        sd = hump[at] + c
        log_likelihood -= fish[at] * log(sd) + 0.5 * squares[at] * precision[at]
        by_sd = (squares[at] * precision[at] - fish[at]) / sd
        by_alpha += by_sd * hump[at]
        by_c += by_sd * c
        beta_pull -= by_sd * hump[at] * data.ages[at] * beta
    gradient[last, 0] = by_alpha + by_c
    gradient[last, 1] = by_alpha * (1 - share) - by_c * share
    gradient[last, 2] = beta_pull + by_alpha * beta * np.sum(data.share_at_age * shape * data.ages) / mean_shape
    values[last, 0], values[last, 1], values[last, 2] = alpha, beta, c
    return log_likelihood, log_prior


@njit(cache=True, error_model="numpy")
def _coloured(white: np.ndarray, centre: np.ndarray, roots: np.ndarray) -> np.ndarray:
    point = centre.copy()
    for row in range(len(centre)):
        for i in range(3):
            for j in range(3):
                point[row, i] += roots[row, i, j] * white[3 * row + j]
    return point


@njit(cache=True, nogil=True, error_model="numpy")
def whitened(white: np.ndarray, centre: np.ndarray, roots: np.ndarray, data: tuple, priors: tuple) -> tuple:
    """The log posterior and its gradient at the point whose rows are centre + root x white.

    `data` and `priors` come as plain tuples, which numba unpacks several times faster than named ones.
    """
    gradient, values = np.empty_like(centre), np.empty_like(centre)
    parts = evaluate(_coloured(white, centre, roots), Pooled(*data), PackedPriors(*priors), gradient, values)
    pulled = np.zeros(white.size)
    for row in range(len(centre)):
        for i in range(3):
            for j in range(3):
                pulled[3 * row + j] += roots[row, i, j] * gradient[row, i]
    if not np.isfinite(parts[0] + parts[1] + pulled.sum()):
        return -inf, np.zeros(white.size)
    return parts[0] + parts[1], pulled


NAMES = ("linf", "k", "t0", "alpha", "beta", "c")
FORMS = {
    "normal": ("mean", "sd"),
    "log-normal": ("median", "sd"),
    "gamma": ("shape", "rate"),
    "uniform": ("lower", "upper"),
}


class GrowthPrior(NamedTuple):
    """A distribution in `FORMS` with its two numbers. It is cut off where its parameter would be impossible."""

    kind: str
    first: float
    second: float

    def __str__(self) -> str:
        first, second = FORMS[self.kind]
        return f"{self.kind}:{first}={self.first:.4g},{second}={self.second:.4g}"

    def quantiles(self, probabilities: list[float]) -> np.ndarray:
        if self.kind == "gamma":
            return gammaincinv(self.first, probabilities) / self.second
        if self.kind == "uniform":
            return self.first + (self.second - self.first) * np.array(probabilities)
        deviates = self.second * ndtri(probabilities)
        return self.first + deviates if self.kind == "normal" else self.first * np.exp(deviates)


def packed(priors: Mapping[str, GrowthPrior]) -> PackedPriors:
    kinds, first, second = zip(*priors.values(), strict=True)
    return PackedPriors(np.array([list(FORMS).index(kind) for kind in kinds]), np.array(first), np.array(second))


def choose_priors(fish: AgedFish, given: Mapping[str, str | Mapping[str, object]]) -> dict[str, GrowthPrior]:
    """A prior for each of `NAMES`. The defaults follow a change in the unit of length or of age."""
    long, old = (
        float(np.quantile(values, share, weights=fish.count, method="inverted_cdf"))
        for values, share in ((fish.length, 0.99), (fish.age, 0.95))
    )
    old = max(old, 0.3 * float(fish.age.max()))
    priors = {
        "linf": GrowthPrior("log-normal", long, 0.4),
        "k": GrowthPrior("log-normal", 3 / old, 0.8),
        "t0": GrowthPrior("normal", 0.0, 0.15 * old),
        "alpha": GrowthPrior("log-normal", 0.5 / old, 1.5),
        "beta": GrowthPrior("log-normal", 5 / old, 0.8),
        "c": GrowthPrior("log-normal", 0.08, 1.0),
    }
    for name, text in given.items():
        check_name("parameter with a prior", name, NAMES)
        priors[name] = _parse(name, text, float(fish.age.min()))
    return priors


def _parse(name: str, text: str | Mapping[str, object], youngest: float) -> GrowthPrior:
    barred = {"t0": ("gamma", "log-normal"), "linf": (), "k": ()}.get(name, ("uniform",))
    forms = {kind: numbers for kind, numbers in FORMS.items() if kind not in barred}
    kind, values = parse_form(text, forms, f"a prior for {name}")
    prior = GrowthPrior(kind, *(values[number] for number in FORMS[kind]))
    if kind == "uniform":
        proper = prior.first < prior.second and (name == "t0" or prior.first >= 0)
    else:
        proper = prior.second > 0 and (kind == "normal" or prior.first > 0)
    if not (proper and np.isfinite(prior[1:]).all()):
        raise InputError(f"{prior} is no distribution for {name}", remedy="Check the signs and order of its numbers.")
    if name == "t0" and kind == "uniform" and prior.second > youngest:
        cause = f"the prior of t0 reaches {prior.second:g}, where fish of age {youngest:g} would have no length"
        raise InputError(cause, remedy="Lower its upper end.")
    return prior
