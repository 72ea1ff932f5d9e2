"""The intervals that each method gives for one fit of a study."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from assess.errors import InputError
from assess.estimate import sampling
from assess.estimate.fitter import Fitter
from assess.estimate.fitting import Estimation
from assess.estimate.replicates import Replicator, fit_replicate
from assess.estimate.standard_errors import errors_of
from assess.results.intervals import interval
from assess.scenarios.design import Plan

# From the parameters and the yearly series, the quantities that are compared.
Quantities = Callable[[np.ndarray, dict[str, np.ndarray]], np.ndarray]
_WARMUP = 200


def intervals_of(
    fitter: Fitter, found: Estimation, plan: Plan, seed: int, quantities: Quantities
) -> dict[str, dict[str, Any]]:
    """By method: `ends`, lower and upper by quantity, and how many `draws` they rest on."""
    with fitter.objective.using(weights=found.weights):
        return {method: _METHODS[method](fitter, found, plan, seed, quantities) for method in plan.all_methods}


def _from_errors(
    fitter: Fitter, found: Estimation, plan: Plan, seed: int, quantities: Quantities, *, as_fit: bool
) -> dict[str, Any]:
    """From the errors that a fit reports, or the Hessian's: log-normal for a series, and normal for a parameter."""
    x, ends = found.optimum.x, []
    uncertainty = fitter.uncertainty(found.optimum)
    if as_fit:
        uncertainty = errors_of(fitter, found, uses_hauls=getattr(fitter, "uses_hauls", True)).uncertainty
    series = fitter.series.at(x, depletion=True)
    for z in ndtri((1 + plan.level) / 2) * np.array([-1, 1]):
        with np.errstate(all="ignore"):
            cvs = {name: uncertainty.errors.get(name, np.nan) / values for name, values in series.items()}
            moved = {name: series[name] * np.exp(z * np.sqrt(np.log1p(cv**2))) for name, cv in cvs.items()}
        ends.append(quantities(x + z * uncertainty.parameter_errors, moved))
    return {"ends": np.array(ends), "draws": 0}


def _bootstrap(
    fitter: Fitter, found: Estimation, plan: Plan, seed: int, quantities: Quantities, *, uses_hauls: bool = True
) -> dict[str, Any]:
    replicator, draws = fitter.like(Replicator), []
    replicator.uses_hauls = uses_hauls and getattr(fitter, "uses_hauls", True)
    level = replicator.percentile_level(plan.level)  # data that cannot be resampled fail the trial, and say why
    replicator.prepare(
        found, seed, plan.bootstrap, reweighted=plan.reweight_bootstrap, redraw_priors=plan.redraw_priors
    )
    for number in range(1, plan.bootstrap + 1):
        try:
            outcome = fit_replicate(replicator, number)
        except (InputError, np.linalg.LinAlgError):
            continue
        draws += [] if outcome["problem"] else [quantities(outcome["x"], outcome["series"])]
    return _percentiles(draws, level, enough=len(draws) > max(plan.bootstrap / 2, 1))


def _sample(fitter: Fitter, found: Estimation, plan: Plan, seed: int, quantities: Quantities) -> dict[str, Any]:
    sampler = fitter.like(sampling.Sampler)
    sampler.base, sampler.settings = found, sampling.Settings(plan.draws, _WARMUP, seed=seed)
    chain = sampling.run_chain(sampler, 1)
    draws = [
        quantities(x, {name: own[row] for name, own in chain["series"].items()}) for row, x in enumerate(chain["x"])
    ]
    return _percentiles(draws, plan.level, enough=True)


def _percentiles(draws: list[np.ndarray], level: float, *, enough: bool) -> dict[str, Any]:
    found = interval(np.array(draws), level) if enough else {"lower": [np.nan], "upper": [np.nan]}
    return {"ends": np.array([found["lower"], found["upper"]]), "draws": len(draws)}


_METHODS: dict[str, Callable[..., dict[str, Any]]] = {
    "fit": partial(_from_errors, as_fit=True),
    "hessian": partial(_from_errors, as_fit=False),
    "bootstrap": _bootstrap,
    "residual-bootstrap": partial(_bootstrap, uses_hauls=False),
    "sample": _sample,
}
