"""One fitted growth curve: its errors and intervals, and whether the data determine it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from assess.errors import some
from assess.growth.curve import CURVE, mean_length
from assess.growth.fish import AgedFish
from assess.growth.optimise import LARGEST_ERROR, GrowthOptimum, GrowthProblem, Profile, covariance_at, profile
from assess.results.remarks import Remark, warning


@dataclass(frozen=True, eq=False, kw_only=True)
class GrowthFit:
    """`parameters`, `standard_errors` and `covariance` are NaN for whatever the data do not determine.

    `optimum` is the point at which the search ended, determined or not; in a Bayesian fit, the posterior median.
    `intervals` hold 95%, and an open end is infinite. `profiles` have the columns value, deviance and threshold.
    `draws` are bootstrap or posterior draws, with a column for each parameter. `converged` is true only if the search
    succeeded and the data determine the curve.
    """

    method: str
    optimum: dict[str, float]
    covariance: pd.DataFrame
    intervals: dict[str, tuple[float, float]]
    interval_kind: str
    converged: bool
    statistics: dict[str, float]
    fixed: tuple[str, ...] = ()
    undetermined: tuple[str, ...] = ()
    warnings: tuple[Remark, ...] = ()
    group: dict[str, str] = field(default_factory=dict)
    profiles: dict[str, pd.DataFrame] = field(default_factory=dict, repr=False)
    draws: pd.DataFrame | None = field(default=None, repr=False)
    # For figures only, and not saved.
    sample: AgedFish | None = field(default=None, repr=False)
    sample_residuals: np.ndarray | None = field(default=None, repr=False)

    @property
    def parameters(self) -> dict[str, float]:
        return {name: np.nan if name in self.undetermined else value for name, value in self.optimum.items()}

    @property
    def standard_errors(self) -> dict[str, float]:
        return dict(zip(self.covariance.index, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    def length_at(self, age: ArrayLike) -> np.ndarray:
        """The curve at these ages: the mean length, or the median if the error is log-normal."""
        return mean_length(self.parameters, np.asarray(age, float))

    def to_dict(self) -> dict[str, object]:
        """All but the draws, as plain data."""
        return {
            "method": self.method,
            "converged": self.converged,
            "group": self.group,
            "parameters": self.parameters,
            "standard_errors": self.standard_errors,
            "interval_kind": self.interval_kind,
            "intervals": {name: {"lower": low, "upper": high} for name, (low, high) in self.intervals.items()},
            "covariance": self.covariance.to_dict(),
            "fixed": list(self.fixed),
            "undetermined": list(self.undetermined),
            **self.statistics,
            "profiles": {name: table.to_dict("list") for name, table in self.profiles.items()},
            "warnings": list(self.warnings),
        }


NORMAL_QUANTILE = 1.959963984540054
# Data show no asymptote if they allow an Linf of this many times their longest fish.
FARTHEST_ASYMPTOTE = 3.0
# Above these relative standard errors the likelihood may be far from quadratic, and only a profile can tell.
PROFILE_ABOVE = {"linf": 0.12, "k": 0.3}
OUTLIER = 6.0  # standard deviations: a normal sample of a million has one such fish in 500 tries


@dataclass(frozen=True)
class Solution:
    """An optimum, and how to read its curvature.

    `residuals` are the records', in standard deviations. A `corrected` fit allows for how the fish were sampled.
    `record_gradients`, shaped (parameter, record), give sandwich errors, which weighted records need. `derived` holds
    further quantities that are not negative, each with its gradient by the parameters.
    """

    fish: AgedFish
    problem: GrowthProblem
    optimum: GrowthOptimum
    residuals: np.ndarray
    corrected: bool = True
    least_squares: bool = False
    record_gradients: np.ndarray | None = None
    derived: Mapping[str, tuple[float, np.ndarray]] = field(default_factory=dict)


def summarise(solution: Solution, method: str, remarks: Iterable[Remark], *, profiled: bool) -> GrowthFit:
    """The fit, with profile intervals for the curve if `profiled`, and wherever normal ones could mislead.

    `remarks` are the estimator's own warnings.
    """
    fish, problem, optimum = solution.fish, solution.problem, solution.optimum
    values = problem.values(optimum.point)
    naive = covariance_at(problem, optimum, observed=not solution.least_squares)
    matrix, quantile, threshold, penalty = _calibrated(solution, naive.matrix)
    errors = dict(zip(problem.names, np.sqrt(np.diag(matrix)), strict=True))
    on_bound = {name for name, bound in zip(problem.names, naive.on_bound, strict=True) if bound}
    undetermined = {name for name, flat in zip(problem.names, naive.undetermined, strict=True) if flat}
    # The data speak for a parameter at 0, such as an unfished stock's F. Any other bound only ended the search.
    undetermined |= {name for name in on_bound if problem.parameters[name].unit is None or name in CURVE}

    farthest = FARTHEST_ASYMPTOTE * fish.length.max()
    imprecise = {name for name, limit in PROFILE_ABOVE.items() if errors[name] > limit}
    if undetermined & set(CURVE) or values["linf"] > 0.7 * farthest or imprecise:
        imprecise.add("linf")
    profiles: dict[str, Profile] = {}
    for name in [name for name in CURVE if name not in problem.fixed and (profiled or name in imprecise)]:
        if "linf" not in profiles or profiles["linf"].upper <= farthest:
            index = problem.names.index(name)
            profiles[name] = profile(problem, optimum, name, threshold[index], errors[name] or 1.0)
    undetermined, warnings = _undetermined_curve(fish, problem, values, profiles, undetermined)
    # Along a ridge, the limits of K and t0 would show only where another parameter met the bound of the search.
    profiles = {name: found for name, found in profiles.items() if name == "linf" or name not in undetermined}
    if not optimum.converged and not undetermined & set(CURVE):
        text = "The search did not converge. Try a simpler variance model, or fix a parameter."
        warnings.append(warning("not-converged", text))
    if at_edge := sorted(on_bound - undetermined):
        warnings.append(warning("on-bound", f"On a bound, and so without a standard error: {some(at_edge)}."))

    natural = np.diag(problem.slopes(optimum.point))
    jacobian = np.vstack([natural, *(gradient @ natural for _, gradient in solution.derived.values())])
    values |= {name: value for name, (value, _) in solution.derived.items()}
    covariance = jacobian @ matrix @ jacobian.T
    deviations = dict(zip(values, np.sqrt(np.maximum(np.diag(covariance), 0)).tolist(), strict=True))
    for name, (value, gradient) in solution.derived.items():
        stuck = np.abs(gradient @ natural)[naive.on_bound & [name in undetermined for name in problem.names]]
        if deviations[name] > LARGEST_ERROR * value or stuck.sum() > 0.2 * value:
            undetermined.add(name)
    if others := [name for name in values if name in undetermined and name not in CURVE]:
        warnings.append(warning("not-determined", f"The data do not determine {some(others)}."))
    unknown = np.array([name in undetermined or name in on_bound for name in values])
    covariance[unknown, :] = covariance[:, unknown] = np.nan

    intervals = {
        name: _normal_interval(problem, name, values[name], quantile * deviations[name])
        for name, lacking in zip(values, unknown, strict=True)
        if not lacking and name not in problem.fixed
    }
    intervals |= {name: (found.lower, found.upper) for name, found in profiles.items()}
    log_likelihood = -optimum.score.value
    return GrowthFit(
        method=method,
        optimum=values,
        covariance=pd.DataFrame(covariance, list(values), list(values)),
        intervals=intervals,
        interval_kind="profile" if profiles else "normal",
        converged=optimum.converged and not undetermined & set(CURVE),
        statistics={"fish": fish.size, "log_likelihood": log_likelihood, "aic": 2 * (penalty - log_likelihood)},
        fixed=tuple(name for name in values if name in problem.fixed),
        undetermined=tuple(name for name in values if name in undetermined),
        warnings=(*warnings, *remarks, *misfit_warnings(fish, solution.residuals, corrected=solution.corrected)),
        profiles={name: found.table for name, found in profiles.items()},
        sample=fish,
        sample_residuals=solution.residuals,
    )


def _calibrated(solution: Solution, naive: np.ndarray) -> tuple[np.ndarray, float, np.ndarray, float]:
    """The covariance, the 97.5% quantile, each parameter's threshold of deviance, and AIC's count of parameters."""
    fish, problem = solution.fish, solution.problem
    penalty = float(problem.free.sum())
    matrix, quantile, threshold = naive, NORMAL_QUANTILE, np.full(len(naive), NORMAL_QUANTILE**2)
    if solution.least_squares and "sd" not in problem.fixed:
        # The variance is RSS / (n - p) and intervals come from Student's t, as in R's nls.
        freedom = fish.size - (penalty - 1)
        quantile = float(stdtrit(freedom, 0.975))
        matrix = naive * fish.size / freedom
        threshold[:] = fish.size * np.log1p(quantile**2 / freedom)
    if solution.record_gradients is not None:
        gradients = solution.record_gradients * problem.slopes(solution.optimum.point)[:, None]
        scatter = (gradients * (fish.number**2 / fish.count)) @ gradients.T
        sandwich = naive @ scatter @ naive
        # Each parameter's design effect scales its deviance, and their sum counts the parameters.
        inside = np.diag(naive) > 0
        threshold[inside] *= np.clip(np.diag(sandwich)[inside] / np.diag(naive)[inside], 0.05, fish.size)
        matrix, penalty = matrix @ scatter @ naive, float(np.trace(naive @ scatter))
    return matrix, quantile, threshold, penalty


def _normal_interval(problem: GrowthProblem, name: str, value: float, half_width: float) -> tuple[float, float]:
    """Symmetric on the scale of the search, so that a positive quantity stays positive."""
    parameter = problem.parameters.get(name)
    if parameter is not None and parameter.unit is not None:
        return max(value - half_width, parameter.lower), min(value + half_width, parameter.upper)
    factor = float(np.exp(half_width / value)) if value > 0 else 1.0
    return value / factor, value * factor


def _undetermined_curve(
    fish: AgedFish, problem: GrowthProblem, values: dict[str, float], profiles: dict[str, Profile], flat: set[str]
) -> tuple[set[str], list[Remark]]:
    """The parameters that the data leave open, and what the user must hear about the curve."""
    free = set(CURVE) - problem.fixed
    open_ended = {name for name, found in profiles.items() if not np.isfinite([found.lower, found.upper]).all()}
    linf = profiles.get("linf")
    if linf is not None and linf.upper > FARTHEST_ASYMPTOTE * fish.length.max():
        start = f"from {linf.lower:.4g} " if np.isfinite(linf.lower) else ""
        end = f"to {linf.upper:.4g}" if np.isfinite(linf.upper) else "upwards without limit"
        text = (
            f"Linf is not determined: these fish show no asymptote. Its 95% profile interval runs {start}{end}, and the"
            f" longest fish is {fish.length.max():g}. Add older fish, or fix linf or t0 from another source."
        )
        return flat | free, [warning("no-asymptote", text)]
    if (flat | open_ended) & free:
        lost = free if "linf" in open_ended else free - {"linf"} or free
        names = some(name for name in CURVE if name in lost)
        text = "not determined, because these fish show too little of the curve's rise. Add younger fish, or fix t0."
        return (flat - free) | lost, [warning("no-rise", f"{names}: {text}")]
    warnings = []
    reached = float(mean_length(values, fish.age.max())) / values["linf"]
    if "linf" in free and reached < 0.75:
        text = f"Linf is an extrapolation: at the oldest age the curve has reached only {reached:.0%} of it."
        warnings.append(warning("linf-extrapolated", text))
    if linf is not None and linf.upper > 1.5 * values["linf"]:
        text = f"Linf is poorly determined ({linf.lower:.4g} to {linf.upper:.4g}): quote its interval."
        warnings.append(warning("linf-imprecise", text))
    return flat, warnings


def misfit_warnings(fish: AgedFish, residuals: np.ndarray, *, corrected: bool) -> Iterator[Remark]:
    """Outliers; and for a fit `corrected` for sampling, which leans on the model of spread, a trend in the spread."""
    squares = residuals**2
    total = fish.count @ squares
    # An outlier inflates the standard deviation by which it is judged, so each is judged by that of the others.
    outlying = squares * (fish.size - fish.count - 3) > OUTLIER**2 * np.maximum(total - fish.count * squares, 1e-3)
    if fish.size >= 15 and outlying.any():
        text = f"more than {OUTLIER:g} standard deviations from the curve. Check for a typing error or another unit."
        yield warning("outlier", f"{fish.where(outlying)}: {text}")
    young = fish.age < np.average(fish.age, weights=fish.count)
    sizes = np.array([fish.count[young].sum(), fish.count[~young].sum()])
    if corrected and sizes.min() >= 20:
        below, above = (np.average(squares[part], weights=fish.count[part]) + 1e-12 for part in (young, ~young))
        log_ratio = 0.5 * np.log(above / below)
        if abs(log_ratio) > max(0.1, 4 * np.sqrt(np.sum(0.5 / sizes))):
            yield warning(
                "variance-trend",
                f"Older fish scatter {np.exp(log_ratio):.2f} times as widely as younger ones, beyond what the variance"
                " model allows. The correction depends on that model: try another, and compare AIC.",
            )
