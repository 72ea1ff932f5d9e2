"""From an optimum to a fit: its errors and intervals, and the verdict on whether the data determine the curve."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from assess.errors import some
from assess.growth.curve import CURVE, mean_length
from assess.growth.estimate import GrowthFit
from assess.growth.fish import Fish
from assess.growth.optimise import Optimum, Problem
from assess.growth.uncertainty import LARGEST_ERROR, Profile, covariance_at, profile

NORMAL_QUANTILE = 1.959963984540054
# Data show no asymptote if they allow an Linf of this many times their longest fish.
FARTHEST_ASYMPTOTE = 3.0
# Above these relative standard errors the likelihood may be far from quadratic, and only a profile can tell.
PROFILE_ABOVE = {"linf": 0.12, "k": 0.3}


@dataclass(frozen=True)
class Evidence:
    """An optimum, and how to read its curvature.

    `record_gradients`, shaped (parameter, record), give sandwich errors, which weighted records need. `derived` holds
    further quantities that are not negative, each with its gradient by the parameters.
    """

    fish: Fish
    problem: Problem
    optimum: Optimum
    least_squares: bool = False
    record_gradients: np.ndarray | None = None
    derived: Mapping[str, tuple[float, np.ndarray]] = field(default_factory=dict)


def summarise(evidence: Evidence, method: str, residuals: np.ndarray, *, profiled: bool) -> GrowthFit:
    """The fit, with profile intervals for the curve if `profiled`, and wherever normal ones could mislead."""
    fish, problem, optimum = evidence.fish, evidence.problem, evidence.optimum
    values = problem.values(optimum.point)
    naive = covariance_at(problem, optimum, observed=not evidence.least_squares)
    matrix, quantile, threshold, penalty = _calibrated(evidence, naive.matrix)
    errors = dict(zip(problem.names, np.sqrt(np.diag(matrix)), strict=True))
    on_bound = {name for name, bound in zip(problem.names, naive.on_bound, strict=True) if bound}
    undetermined = {name for name, flat in zip(problem.names, naive.undetermined, strict=True) if flat}
    # The data speak for a parameter at 0, such as an unfished stock's F. Any other bound only ended the search.
    undetermined |= {name for name in on_bound if problem.parameters[name].unit is None or name in CURVE}

    farthest = FARTHEST_ASYMPTOTE * fish.length.max()
    doubtful = {name for name, limit in PROFILE_ABOVE.items() if errors[name] > limit}
    if undetermined & set(CURVE) or values["linf"] > 0.7 * farthest or doubtful:
        doubtful.add("linf")
    profiles: dict[str, Profile] = {}
    for name in [name for name in CURVE if name not in problem.fixed and (profiled or name in doubtful)]:
        if "linf" not in profiles or profiles["linf"].upper <= farthest:
            index = problem.names.index(name)
            profiles[name] = profile(problem, optimum, name, threshold[index], errors[name] or 1.0)
    undetermined, warnings = _verdict(fish, problem, values, profiles, undetermined)
    # Along a ridge, the limits of K and t0 would show only where another parameter met the bound of the search.
    profiles = {name: found for name, found in profiles.items() if name == "linf" or name not in undetermined}
    if not optimum.converged and not undetermined & set(CURVE):
        warnings.append("The search did not converge. Try a simpler variance model, or fix a parameter.")
    if at_edge := sorted(on_bound - undetermined):
        warnings.append(f"On a bound, and so without a standard error: {some(at_edge)}.")

    natural = np.diag(problem.slopes(optimum.point))
    jacobian = np.vstack([natural, *(gradient @ natural for _, gradient in evidence.derived.values())])
    values |= {name: value for name, (value, _) in evidence.derived.items()}
    covariance = jacobian @ matrix @ jacobian.T
    deviations = dict(zip(values, np.sqrt(np.maximum(np.diag(covariance), 0)).tolist(), strict=True))
    for name, (value, gradient) in evidence.derived.items():
        stuck = np.abs(gradient @ natural)[naive.on_bound & [name in undetermined for name in problem.names]]
        if deviations[name] > LARGEST_ERROR * value or stuck.sum() > 0.2 * value:
            undetermined.add(name)
    if others := [name for name in values if name in undetermined and name not in CURVE]:
        warnings.append(f"The data do not determine {some(others)}.")
    unknown = np.array([name in undetermined or name in on_bound for name in values])
    covariance[unknown, :] = covariance[:, unknown] = np.nan

    intervals = {}
    for name in [name for name, lacking in zip(values, unknown, strict=True) if not lacking]:
        if name not in problem.fixed:
            intervals[name] = _normal_interval(problem, name, values[name], quantile * deviations[name])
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
        warnings=tuple(warnings),
        profiles={
            name: pd.DataFrame({"value": found.values, "deviance": found.deviances, "threshold": found.threshold})
            for name, found in profiles.items()
        },
        sample=fish,
        sample_residuals=residuals,
    )


def _calibrated(evidence: Evidence, naive: np.ndarray) -> tuple[np.ndarray, float, np.ndarray, float]:
    """The covariance, the 97.5% quantile, each parameter's threshold of deviance, and AIC's count of parameters."""
    fish, problem = evidence.fish, evidence.problem
    penalty = float(problem.free.sum())
    matrix, quantile, threshold = naive, NORMAL_QUANTILE, np.full(len(naive), NORMAL_QUANTILE**2)
    if evidence.least_squares and "sd" not in problem.fixed:
        # The variance is RSS / (n - p) and intervals come from Student's t, as in R's nls.
        freedom = fish.size - (penalty - 1)
        quantile = float(stdtrit(freedom, 0.975))
        matrix = naive * fish.size / freedom
        threshold[:] = fish.size * np.log1p(quantile**2 / freedom)
    if evidence.record_gradients is not None:
        gradients = evidence.record_gradients * problem.slopes(evidence.optimum.point)[:, None]
        scatter = (gradients * (fish.number**2 / fish.count)) @ gradients.T
        sandwich = naive @ scatter @ naive
        # Each parameter's design effect scales its deviance, and their sum counts the parameters.
        inside = np.diag(naive) > 0
        threshold[inside] *= np.clip(np.diag(sandwich)[inside] / np.diag(naive)[inside], 0.05, fish.size)
        matrix, penalty = matrix @ scatter @ naive, float(np.trace(naive @ scatter))
    return matrix, quantile, threshold, penalty


def _normal_interval(problem: Problem, name: str, value: float, half_width: float) -> tuple[float, float]:
    """Symmetric on the scale of the search, so that a positive quantity stays positive."""
    parameter = problem.parameters.get(name)
    if parameter is not None and parameter.unit is not None:
        return max(value - half_width, parameter.lower), min(value + half_width, parameter.upper)
    factor = float(np.exp(half_width / value)) if value > 0 else 1.0
    return value / factor, value * factor


def _verdict(
    fish: Fish, problem: Problem, values: dict[str, float], profiles: dict[str, Profile], flat: set[str]
) -> tuple[set[str], list[str]]:
    """The parameters that the data leave open, and what the user must hear about the curve."""
    free = set(CURVE) - problem.fixed
    open_ended = {name for name, found in profiles.items() if not np.isfinite([found.lower, found.upper]).all()}
    linf = profiles.get("linf")
    if linf is not None and linf.upper > FARTHEST_ASYMPTOTE * fish.length.max():
        start = f"from {linf.lower:.4g} " if np.isfinite(linf.lower) else ""
        end = f"to {linf.upper:.4g}" if np.isfinite(linf.upper) else "upwards without limit"
        return flat | free, [
            f"Linf is not determined: these fish show no asymptote. Its 95% profile interval runs {start}{end}, and the"
            f" longest fish is {fish.length.max():g}. Add older fish, or fix linf or t0 from another source."
        ]
    if (flat | open_ended) & free:
        lost = free if "linf" in open_ended else free - {"linf"} or free
        return (flat - free) | lost, [
            f"{some(name for name in CURVE if name in lost)}: not determined, because these fish show too little of"
            " the curve's rise. Add younger fish, or fix t0."
        ]
    warnings = []
    reached = float(mean_length(values, fish.age.max())) / values["linf"]
    if "linf" in free and reached < 0.75:
        warnings.append(f"Linf is an extrapolation: at the oldest age the curve has reached only {reached:.0%} of it.")
    if linf is not None and linf.upper > 1.5 * values["linf"]:
        warnings.append(f"Linf is poorly determined ({linf.lower:.4g} to {linf.upper:.4g}): quote its interval.")
    return flat, warnings
