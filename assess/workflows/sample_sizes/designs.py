"""Sampling designs, with the cost and the precision of each."""

from __future__ import annotations

import os
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from assess.advice.basis import RECENT_YEARS
from assess.advice.draws import Plan, advice_plan, median_catch
from assess.advice.estimation_error import NEAR, Draw, under_exact_landings
from assess.advice.rules import Rule
from assess.advice.source import Source, Subject
from assess.batch.task import one_blas_thread
from assess.errors import InputError, check_number
from assess.estimate.identification import identification_warnings, last_years, unidentified
from assess.model.result import Result
from assess.results.remarks import with_remarks
from assess.workflows.sample_sizes import text
from assess.workflows.sample_sizes.effort import KINDS, Sampled, doubts, fish_a_year, sampled_components
from assess.workflows.sample_sizes.variance import Linearised

_FACTORS = 2 ** (np.arange(-20, 13) / 4)  # from a 32nd of today's fish to 8 times as many
_STEP = 0.01  # in standard errors
_UNSTABLE = 1e6  # exact landings that magnify changes so much leave only rounding of such a step


def precision(
    model: Subject,
    *,
    cv: float | None = None,
    advice_cv: float | None = None,
    length_cost: float = 1.0,
    age_cost: float = 10.0,
    measured: float | None = None,
    aged: float | None = None,
    rule: Rule | str | None = None,
    params: str | os.PathLike[str] | None = None,
    draws: int = 400,
    seed: int = 0,
) -> Result:
    """Find how precise SSB and the advice would be with other numbers of fish, and the cheapest design that will do.

    Parameters
    ----------
    model : Result or path
        A fit.
    cv, advice_cv : float, optional
        The highest CV of the last SSB, and of the advised catch. With neither, today's CVs are the targets.
    length_cost, age_cost : float
        Of measuring one fish, and of ageing one, in any currency.
    measured, aged : float, optional
        The fish of a recent year, over all fleets. They are needed where the data do not hold the counts.
    rule : rule or str, optional
        It gives the advice, as in `project`. Default: FMSY, or lacking that the recent F, each held at its estimate.
    params : path, optional
        An earlier result, which gives the values.
    draws : int
        Of the data, from which their noise is found.
    seed : int
        Of those draws.

    Returns
    -------
    Result
        `design_cost`, `design_ssb_cv` and others, by design. The attribute `cheapest` holds the number of that one.

    Examples
    --------
    >>> fit = assess.fit(assess.load("examples/north-sea-cod"))
    >>> found = assess.precision(fit, cv=0.15, aged=20_000, draws=50).dataset
    >>> bool(found["design_ssb_cv"].sel(design=found.attrs["cheapest"]) <= 0.15)
    True
    """
    for what, value in (("the CV", cv), ("the CV of the advice", advice_cv)):
        check_number(what, 0.1 if value is None else value, 0, 1, open_ends=True)
    for what, value in (("the number of measured fish", measured), ("the number of aged fish", aged)):
        check_number(what, 1 if value is None else value, 1)
    for what, number in (("the cost of a length", length_cost), ("the cost of an age", age_cost)):
        check_number(what, number, 0, open_ends=True)
    check_number("the number of draws", draws, 10, 100_000)
    source = Source(model, params, RECENT_YEARS)
    if not source.fitted:
        raise InputError("precision is that of a fit", source.model.name, "Run `assess fit`, and name its result.")
    plan = advice_plan(source, rule, needed=advice_cv is not None or rule is not None)
    with one_blas_thread():
        sampled = sampled_components(source.model.problem, source.x, {"measured": measured, "aged": aged})
        linear = Linearised(source.model, source.x, sampled, draws, seed)
        if plan and not source.model.problem.has_random and linear.fitter.penalised.amplification(source.x) > _UNSTABLE:
            if advice_cv is not None or rule is not None:
                cause = "the landings leave so few fish in some years that the advice has no slopes, and so no CV"
                raise InputError(cause, source.model.name, "Ask for the CV of SSB alone, or run a study.")
            plan = None
        values, slopes = _quantities(source, plan, linear)
        own = _designs(linear, sampled, slopes, list(values), {"measured": length_cost, "aged": age_cost})
    targets = {name: value for name, value in (("ssb", cv), ("advice", advice_cv)) if value is not None}
    today = own.sel(design=own.attrs["today"])
    own = _with_cheapest(own, targets or {name: float(today[f"design_{name}_cv"]) for name in values})
    own.attrs |= {
        "length_cost": length_cost,
        "age_cost": age_cost,
        "draws": draws,
        "targets_stated": int(bool(targets)),
    }
    own.attrs |= {"advice": values["advice"], "rule": next(iter(plan.rules))} if plan else {}
    own = own.assign(_component_variables(sampled))
    own.attrs["summary"] = text.summary(own)
    rests = unidentified(linear.uncertainty)
    warnings = [*identification_warnings({key: rests[key] for key in rests.keys() & {"ssb"}}), *doubts(sampled)]
    warnings += text.concerns(own)
    warnings += linear.fitter.resampler.warnings if linear.fitter.aggregators else []
    notes = text.assumptions(own, spatial=bool(linear.fitter.aggregators))
    return source.result("precision", with_remarks(own, notes=notes, warnings=warnings), seed)


def _quantities(source: Source, plan: Plan | None, linear: Linearised) -> tuple[dict[str, float], np.ndarray]:
    """The last SSB and the advice, and the slopes of their logarithms, as columns."""
    series, exact = linear.uncertainty.series, under_exact_landings(linear.fitter, linear.uncertainty)
    year, moves = last_years(source.model.spec, series.at(linear.x, depletion=True))["ssb"], _STEP * linear.directions.T
    values = {"ssb": float(series.at(linear.x)["ssb"][year])}
    slopes = [[np.log(series.at(linear.point(NEAR * move))["ssb"][year] / values["ssb"]) / NEAR for move in moves]]
    if plan:
        plan.source.replicates = {
            number: Draw(linear.point(own)[: len(source.x)], exact(linear.point(NEAR * own)))
            for number, own in enumerate(moves)
        }
        values["advice"] = median_catch(plan, None)
        if not values["advice"] > 0:
            cause = f"the rule '{next(iter(plan.rules))}' advises no catch, which has no CV"
            raise InputError(cause, "--rule", "Give another, such as f:0.2.")
        slopes.append([np.log(median_catch(plan, number) / values["advice"]) for number in range(len(moves))])
    return values, np.transpose(slopes) / _STEP


def _designs(
    linear: Linearised, sampled: Mapping[str, Sampled], slopes: np.ndarray, names: list[str], costs: Mapping[str, float]
) -> xr.Dataset:
    """Aged fish are among the measured, and a model with lengths may do without ages."""
    today = fish_a_year(sampled)
    levels = [_FACTORS if today[kind] else [1.0] for kind in KINDS]
    levels[1] = [0.0] * bool(today["measured"] and today["aged"]) + list(levels[1])
    most_aged = max(today["measured"] / (today["aged"] or 1), 1.0) if today["measured"] else np.inf
    factors = np.array([pair for pair in product(*levels) if pair[1] <= pair[0] * most_aged or not today["aged"]])
    variances = np.array([linear.variances(slopes, dict(zip(KINDS, pair, strict=True))) for pair in factors])
    fish = factors * list(today.values())
    columns: dict[str, Any] = {kind: (fish[:, n], f"fish {kind} in a year", "fish") for n, kind in enumerate(KINDS)}
    columns |= {f"{kind}_factor": (factors[:, n], "over today's", "1") for n, kind in enumerate(KINDS)}
    columns["cost"] = (fish @ [costs[kind] for kind in KINDS], "of a year's samples", "that of the costs")
    # A CV beyond 1 says only that the data do not determine the quantity.
    cvs = np.where(variances <= np.log(2), np.sqrt(np.expm1(np.minimum(variances, 1))), np.nan)
    columns |= {
        f"{name}_cv": (cvs[:, n], "coefficient of variation, if 1 or less", "1") for n, name in enumerate(names)
    }
    variables = {
        f"design_{key}": ("design", values, {"long_name": meaning, "units": units, "table": "designs"})
        for key, (values, meaning, units) in columns.items()
    }
    attributes = {"today": int((factors == 1).all(axis=1).argmax()) + 1}
    return xr.Dataset(variables, {"design": np.arange(len(factors)) + 1}, attributes)


def _with_cheapest(own: xr.Dataset, targets: Mapping[str, float]) -> xr.Dataset:
    """Its number is 0 if no design will do."""
    enough = np.all([own[f"design_{name}_cv"].values <= target for name, target in targets.items()], axis=0)
    cheapest = int(np.where(enough, own["design_cost"].values, np.inf).argmin()) + 1 if enough.any() else 0
    about = {"long_name": "whether it meets the targets", "units": "1", "table": "designs"}
    attributes = {f"target_{name}_cv": target for name, target in targets.items()}
    return own.assign(design_enough=("design", enough, about)).assign_attrs(attributes, cheapest=cheapest)


def _component_variables(sampled: Mapping[str, Sampled]) -> dict[str, Any]:
    columns = {
        "kind": (np.array([own.kind for own in sampled.values()], str), "the fish that it depends on"),
        "fish": ([fish_a_year({name: own})[own.kind] or np.nan for name, own in sampled.items()], "in a recent year"),
        "share": ([own.share for own in sampled.values()], "of its scatter that more fish would remove"),
    }
    variables = {
        f"fish_data_{key}": ("fish_data", values, {"long_name": meaning, "units": "1", "table": "samples"})
        for key, (values, meaning) in columns.items()
    }
    return variables | {"fish_data": ("fish_data", np.array(list(sampled), str))}
