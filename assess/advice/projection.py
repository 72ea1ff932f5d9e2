"""Projections under harvest rules, from a fit or from its replicates."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from assess.advice.basis import RECENT_YEARS
from assess.advice.catch_options import agreed_options, usual_options
from assess.advice.draws import Plan, run_draws
from assess.advice.equilibrium import YieldCurve
from assess.advice.projection_layout import projection_variables, status_of_options
from assess.advice.projection_text import projection_remarks, projection_summary, sources_of_error
from assess.advice.recruitment import Recruits, curve_of, recruit_settings
from assess.advice.rule_text import NamedPoints, parse_rule
from assess.advice.rules import (
    BiomassShare,
    BuiltIn,
    ChangeLimit,
    Quantity,
    RecentF,
    Rule,
    name_of,
    trigger_of,
)
from assess.advice.source import Subject, source_of
from assess.advice.trajectory import Errors
from assess.engine.summary import summary_ages
from assess.errors import InputError, check_number
from assess.model.result import Result
from assess.results.intervals import check_level
from assess.results.remarks import with_remarks

MOST_YEARS, MOST_SIMULATED_YEARS = 2000, 20_000_000
PARAMETER_DRAWS = 250


def project(
    model: Subject,
    rules: Rule | str | Sequence[Rule | str] | Mapping[str, Rule | str] = (),
    *,
    params: str | os.PathLike[str] | None = None,
    years: int = 10,
    draws: int = 1000,
    limit: Quantity | None = None,
    interim_catch: float | None = None,
    status_quo: bool = False,
    b_lim: float | None = None,
    b_pa: float | None = None,
    b_trigger: float | None = None,
    recruits: str | None = None,
    curve: str | None = None,
    recruit_years: tuple[int, int] | None = None,
    recruit_sd: float | None = None,
    autocorrelation: float | None = None,
    assessment_error: float = 0.0,
    assessment_bias: float = 0.0,
    assessment_autocorrelation: float = 0.0,
    implementation_error: float = 0.0,
    implementation_bias: float = 0.0,
    max_f: float | None = None,
    recent_years: int = RECENT_YEARS,
    estimation_error: bool = True,
    level: float = 0.9,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Result:
    """Project futures under each rule, on the same random numbers. docs/advice.md has the methods.

    Parameters
    ----------
    model : Model, Result or path
        A fit, a bootstrap or a sample, or a model at its stated values.
    rules : rule, list or dict
        Rules of `assess.advice`, or functions. Without one, F stays at its recent mean.
    params : path, optional
        A Gadget parameter file, a parameter table or an earlier result, which gives the values.
    years, draws : int
        The length and the number of the futures.
    limit : float or str, optional
        Risk is the share of futures with SSB below it, in the stock file's unit. Default: the lowest of the history.
    interim_catch : float, optional
        The catch of the first year, before any rule applies.
    status_quo : bool
        Whether the first year is instead fished at the recent F, as an intermediate year.
    b_lim, b_pa, b_trigger : float, optional
        Agreed points. Each adds the option with that median SSB, and rules can name it. `b_lim` is the `limit`.
    recruits : {"resample", "curve", "process"}, optional
        "curve" is implied by `curve` and `recruit_sd`. "process" is the default for a model with random recruits.
    curve : str, optional
        A stock-recruit curve to fit. By default a model uses its own, or else Beverton and Holt's.
    recruit_years : (int, int), optional
        The first and last year of the recruits that count.
    recruit_sd, autocorrelation : float, optional
        Of log recruits. Default: as in the history.
    assessment_error, assessment_bias, assessment_autocorrelation : float
        Of the stock that a rule sees.
    implementation_error, implementation_bias : float
        Of the catch that is taken, against the advice.
    max_f : float, optional
        The highest F, per year.
    recent_years : int
        The fleets keep their shares of F in so many last years with catches. Tables of biology give their mean.
    estimation_error : bool
        Whether the futures start from draws of the estimate: from a fit's covariance, a bootstrap or a sample.
    level : float
        The coverage of intervals, as a share.
    seed : int
        The same seed gives the same numbers, with any number of jobs.
    jobs : int, optional
        Worker processes. Default: one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers are used instead.
    progress : bool
        Whether to report progress on standard error.

    Returns
    -------
    Result
        `projected_ssb`, `projected_catch` and others, by rule, draw and year.

    Examples
    --------
    >>> future = assess.project(assess.load("cod"), assess.advice.FixedF(0.2), draws=5, jobs=1)
    >>> future.dataset["projected_ssb"].shape
    (1, 5, 10)
    """
    errors = Errors(
        assessment_error, assessment_bias, assessment_autocorrelation, implementation_error, implementation_bias
    )
    named = _named(rules)
    _check(years, draws, len(named), errors, level, seed)
    source = source_of(model, params, recent_years)
    base = source.base
    settings = recruit_settings(base, recruits, curve, recruit_years, recruit_sd, autocorrelation)
    yields = YieldCurve(base, curve_of(base, curve, recruit_years if settings.from_curve else None))
    agreed = {
        name: ssb for name, ssb in (("b_lim", b_lim), ("b_pa", b_pa), ("b_trigger", b_trigger)) if ssb is not None
    }
    check_agreed(agreed, base.series["ssb"], base.spec.file.units.weight)
    if status_quo and interim_catch is not None:
        raise InputError("the intermediate year has both a catch and the status quo F", remedy="Give one of the two.")
    known, limit = NamedPoints(yields, agreed), b_lim if limit is None else limit
    named, points = {name: known.resolved(rule) for name, rule in named.items()}, known.values
    floor = points["b_loss"] if limit is None else known.number(limit)
    for what, value in (("the limit", floor), ("the interim catch", interim_catch), ("the highest F", max_f)):
        check_number(what, 1 if value is None else value, 0, open_ends=what == "the highest F")
    for name, rule in named.items():
        check_rule(name, rule, yields, None if limit is None else floor)

    source = source.with_estimation_error(estimation_error, min(draws, PARAMETER_DRAWS), seed)
    plan = Plan(source, named, {}, years, settings, errors, interim_catch, max_f, seed, status_quo)
    if years <= plan.interim_years:
        raise InputError("the interim catch fills the only year of the projection", remedy="Ask for more years.")
    supply = Recruits(base, settings)
    if not (supply.varies or base.courses or errors.assessment or errors.implementation):
        draws = min(draws, max(len(source.replicates), 1))  # further draws would repeat these
    more, of_options = agreed_options(plan, agreed, points["f_msy"], draws)
    plan = replace(plan, options={**usual_options(points, named), **more})
    futures = run_draws(plan, draws, jobs, scheduler, progress)
    own = xr.Dataset(projection_variables(plan, futures, floor, level))
    own = own.assign(status_of_options(own, yields))
    own.attrs |= {"f_kind": yields.f_kind, "limit": floor, "level": level, "recruitment": str(supply)}
    own.attrs["sources_of_error"] = "\n".join(sources_of_error(plan, supply))
    own.attrs["last_catch"] = float(np.median(futures["start"][:, 2]))
    own.attrs |= {"advice_year": int(base.years[-1]) + 1 + plan.interim_years}
    own.attrs |= {f"error_{name}": value for name, value in errors._asdict().items()}
    notes, warnings = projection_remarks(own, plan, yields, futures, known.used, stated_limit=limit is not None)
    own.attrs["summary"] = projection_summary(own, plan, stated_limit=limit is not None)
    return source.result("projection", with_remarks(own, notes=notes, warnings=[*of_options, *warnings]), seed)


def check_agreed(agreed: dict[str, float], history: np.ndarray, unit: str) -> None:
    for name, ssb in agreed.items():
        check_number(name, ssb, 0, open_ends=True)
        if ssb < np.nanmin(history) / 100:
            cause = f"{name} is {ssb:g} {unit}, under a hundredth of the lowest SSB of the history"
            raise InputError(cause, remedy=f"Give it in {unit}, the model's unit of weight.")
    if list(agreed.values()) != sorted(agreed.values()):
        raise InputError("Blim, Bpa and Btrigger must not fall in that order", remedy="Correct them.")


def _named(rules: Rule | str | Sequence[Rule | str] | Mapping[str, Rule | str]) -> dict[str, Rule]:
    listed = [rules] if callable(rules) or not isinstance(rules, list | tuple | Mapping) else rules
    pairs = listed.items() if isinstance(listed, Mapping) else [(None, rule) for rule in listed]
    named: dict[str, Rule] = {}
    for given, item in pairs:
        rule = parse_rule(item) if isinstance(item, str) else item
        if not callable(rule):
            raise InputError(f"{rule!r:.40} is not a rule", remedy="Give one such as FixedF(0.2), or a function.")
        name = str(given or name_of(rule))
        named[f"{name} ({len(named) + 1})" if name in named else name] = rule
    return named or {str(RecentF()): RecentF()}


def _check(years: int, n: int, rules: int, errors: Errors, level: float, seed: int) -> None:
    check_number("the number of years", years, 1, MOST_YEARS)
    check_number("the number of projections", n, 1)
    check_number("the seed", seed, 0)
    check_level(level)
    if n * years * rules > MOST_SIMULATED_YEARS:
        cause = f"that is {n * years * rules:,} simulated years, and the limit is {MOST_SIMULATED_YEARS:,}"
        raise InputError(cause, remedy="Ask for fewer projections, years or rules.")
    for name, value in errors._asdict().items():
        if "_" in name:
            high = 1 if name.endswith("autocorrelation") else 10
            check_number(f"the {name.replace('_', ' ')}", value, -1, high, open_ends=True)
        else:
            check_number(f"the {name} error, an sd on the log scale,", value, 0, 3)


def check_rule(name: str, rule: Rule, yields: YieldCurve, limit: float | None) -> None:
    if isinstance(rule, ChangeLimit):
        return check_rule(name, rule.rule, yields, limit)
    if not isinstance(rule, BuiltIn):
        return None
    if rule.NAMES:
        raise InputError(f"'{name}' needs new data each year, and a projection has none", remedy="Use `assess mse`.")
    basis, trigger = yields.basis, trigger_of(rule)
    if limit is not None and trigger is not None and trigger < limit:
        cause = f"the trigger of '{name}', {trigger:g}, lies below the limit, {limit:g}"
        raise InputError(cause, remedy="Fishing must ease before the limit is reached: raise the trigger.")
    f = rule.multiple * basis.recent_f if isinstance(rule, RecentF) and rule.multiple > 1 else getattr(rule, "f", 0)
    if f > max(basis.highest, yields.per_recruit.at_level(basis.highest).f):
        cause = f"'{name}' asks for a {yields.f_kind} of {f:.3g}, which would take more fish in a step than there are"
        raise InputError(cause, remedy=f"Give at most {basis.highest:.3g}.")
    if isinstance(rule, BiomassShare) and (rule.age % 1 or rule.age > summary_ages(basis.spec)[-1]):
        remedy = f"Give a whole age up to {summary_ages(basis.spec)[-1]}."
        raise InputError(f"'{name}' counts fish from age {rule.age:g}", remedy=remedy)
    return None
