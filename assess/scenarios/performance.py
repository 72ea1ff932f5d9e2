"""The outcomes of a study as a data set: each fit's errors and intervals, and their summary by scenario."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import xarray as xr

from assess.batch import Failure
from assess.scenarios.design import Design

_BY_FIT = {
    "true": "the true value; with thinning, the estimate from all the ages",
    "estimate": "the estimate",
    "relative_error": "(estimate - true) / true",
    "rests_on": "parameters that it rests on, and that the data do not determine",
    "lower": "the lower end of the bootstrap's percentile interval",
    "upper": "the upper end of the bootstrap's percentile interval",
    "relative_width": "(upper - lower) / true",
    "covered": "1 if the interval holds the true value",
}
_BY_SCENARIO = {
    "fits": "fits that converged and have this quantity",
    "median_relative_error": "median relative error",
    "lower_quartile": "lower quartile of the relative error",
    "upper_quartile": "upper quartile of the relative error",
    "unidentified": "share of the fits in which it rests on a parameter that the data do not determine",
    "mare": "median absolute relative error",
    "mare_se": "its Monte Carlo standard error",
    "median_width": "median width of the interval, over the true value",
    "coverage": "share of the intervals that hold the true value",
    "coverage_se": "standard error of the coverage",
}
_BY_METHOD = {"count": "fits that have an interval"} | {
    key: _BY_SCENARIO[key] for key in ("coverage", "coverage_se", "median_width")
}
_BY_TRIAL = {
    "converged": ("whether the fit converged", "1"),
    "problem": ("why it did not", "1"),
    "aged": ("fish aged in a year, over all fleets and steps", "fish"),
    "evaluations": ("evaluations of the objective, without the bootstrap", "1"),
    "seconds": ("processor time of the simulation, the fit and its bootstrap", "s"),
    "bootstrap_converged": ("bootstrap replicates that converged", "1"),
}


def study_dataset(design: Design, outcomes: list[list[Any]], renames: list[dict[str, str]]) -> xr.Dataset:
    """`outcomes` are by scenario and replicate. `renames` give parameters names that the scenarios share."""
    done = [
        (row, column, outcome, [own.get(name, name) for name in outcome["names"]])
        for row, (replicates, own) in enumerate(zip(outcomes, renames, strict=True))
        for column, outcome in enumerate(replicates)
        if not isinstance(outcome, Failure)
    ]
    names = list(dict.fromkeys(["ssb", *[name for *_, own in done for name in own]]))
    shape = (len(outcomes), design.plan.replicates)
    fits = {key: np.full((*shape, len(names)), np.nan) for key in ("true", "estimate")}
    trials: dict[str, Any] = {
        key: np.full(shape, np.nan) for key in ("aged", "evaluations", "seconds", "bootstrap_converged")
    }
    methods, main = design.plan.all_methods, next(iter(design.plan.bootstraps), "")
    ends = {method: np.full((2, *shape, len(names)), np.nan) for method in (*methods, main)}
    fits["lower"], fits["upper"] = ends[main]
    rests = np.full(fits["true"].shape, "", object)
    for row, column, outcome, own in done:
        place, intervals = (row, column, [names.index(name) for name in own]), outcome["intervals"]
        fits["true"][place], fits["estimate"][place] = outcome["true"], outcome["estimate"]
        for name, causes in outcome.get("unidentified", {}).items():
            if name in own:
                rests[row, column, names.index(name)] = " ".join(renames[row].get(key, key) for key in causes)
        for method, found in intervals.items():
            ends[method][0][place], ends[method][1][place] = found["ends"]
        for key, value in (outcome | {"bootstrap_converged": intervals.get(main, {"draws": 0})["draws"]}).items():
            if key in trials:
                trials[key][row, column] = value
    problems = [[item.message if isinstance(item, Failure) else item["problem"] for item in row] for row in outcomes]
    trials = {"converged": np.array(problems) == "", "problem": np.array(problems, str), **trials}
    fits["rests_on"] = rests.astype(str)
    summary = _summarised(fits, trials["converged"])

    axes, variables = ("scenario", "replicate", "quantity"), dict[str, Any]()
    for key, meaning in _BY_FIT.items():
        units = "those of the quantity" if key in ("true", "estimate", "lower", "upper") else "1"
        variables[key] = (axes, fits[key], {"long_name": meaning, "units": units, "table": "estimates"})
    for key, meaning in _BY_SCENARIO.items():
        variables[key] = (axes[::2], summary[key], {"long_name": meaning, "units": "1", "table": "performance"})
    for key, (meaning, units) in _BY_TRIAL.items():
        variables[key] = (axes[:2], trials[key], {"long_name": meaning, "units": units, "table": "fits"})
    by_method = [
        _summarised(fits | {"lower": ends[method][0], "upper": ends[method][1]}, trials["converged"])
        for method in methods
    ]
    for key, meaning in _BY_METHOD.items() if methods else ():
        about = {"long_name": meaning, "units": "1", "table": "coverage"}
        variables[f"interval_{key}"] = (("interval", *axes[::2]), [own[key] for own in by_method], about)
        variables["interval"] = ("interval", np.array(methods, str))
    about = {"long_name": "share of the fits that converged", "units": "1", "table": "scenarios"}
    variables["convergence"] = ("scenario", trials["converged"].mean(axis=1), about)
    levels = np.array(list(design.scenarios), str).reshape(len(outcomes), len(design.factors))
    variables["factor_level"] = (
        ("scenario", "factor"),
        levels,
        {"long_name": "the level of each factor", "units": "1", "table": ""},
    )
    coords = {"scenario": np.arange(shape[0]) + 1, "replicate": np.arange(shape[1]) + 1}
    dataset = xr.Dataset(
        variables, coords | {"quantity": np.array(names, str), "factor": np.array(design.factors, str)}
    )
    of_intervals = [
        "lower",
        "upper",
        "relative_width",
        "covered",
        "median_width",
        "coverage",
        "coverage_se",
        "bootstrap_converged",
    ]
    return dataset if design.plan.bootstrap else dataset.drop_vars(of_intervals)


def _median_error(values: np.ndarray) -> np.ndarray:
    """Of a median over the replicates, from the quantiles that lie two standard errors of a share from a half."""
    errors = np.full((len(values), values.shape[2]), np.nan)
    for row, column in np.argwhere(np.isfinite(values).sum(axis=1) > 4):
        own = values[row, np.isfinite(values[row, :, column]), column]
        errors[row, column] = np.ptp(np.quantile(own, 0.5 + np.array([-1, 1]) / np.sqrt(len(own)))) / 4
    return errors


def _summarised(fits: dict[str, np.ndarray], converged: np.ndarray) -> dict[str, np.ndarray]:
    """Adds the relative measures to `fits`, and sums them up over the replicates that converged."""
    true = fits["true"]
    divisor = np.where(true == 0, np.nan, true)
    fits["relative_error"] = (fits["estimate"] - true) / divisor
    fits["relative_width"] = (fits["upper"] - fits["lower"]) / np.abs(divisor)
    fits["covered"] = np.where(
        np.isnan(fits["lower"] + true), np.nan, (fits["lower"] <= true) & (true <= fits["upper"])
    )
    error, width, covered = (
        np.where(converged[:, :, None], fits[key], np.nan) for key in ("relative_error", "relative_width", "covered")
    )
    with warnings.catch_warnings(action="ignore"):  # of scenarios that lack a quantity
        low, median, high = np.nanquantile(error, [0.25, 0.5, 0.75], axis=1)
        coverage, count = np.nanmean(covered, axis=1), np.isfinite(error).sum(axis=1)
        return {
            "fits": np.where(np.isfinite(true).any(axis=1), count, np.nan),
            "median_relative_error": median,
            "lower_quartile": low,
            "upper_quartile": high,
            "unidentified": np.nanmean(np.where(np.isfinite(error), fits["rests_on"] != "", np.nan), axis=1),
            "mare": np.nanmedian(np.abs(error), axis=1),
            "mare_se": _median_error(np.abs(error)),
            "median_width": np.nanmedian(width, axis=1),
            "count": np.isfinite(covered).sum(axis=1),
            "coverage": coverage,
            "coverage_se": np.sqrt(coverage * (1 - coverage) / np.isfinite(covered).sum(axis=1)),
        }
