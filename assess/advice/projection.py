"""Projections under harvest rules, from a fit or from its replicates."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from assess.advice.catch_options import CATCH_OPTIONS, agreed_options, option_variables, usual_options
from assess.advice.draws import (
    DrawnFutures,
    ProjectionPlan,
    by_measure,
    run_draws,
    yearly_variables,
)
from assess.advice.equilibrium import YieldCurve
from assess.advice.interim import interim_table, year_text
from assess.advice.options import ManagementErrors, ProjectOptions
from assess.advice.recruitment import FutureRecruits, curve_of, recruit_settings
from assess.advice.remarks import projection_remarks, rule_warnings
from assess.advice.rule_text import NamedPoints, check_agreed, rule_of
from assess.advice.rules import BiomassShare, BuiltIn, RecentF, Rule, inner_rule, name_of, trigger_of
from assess.advice.scenario_comparison import Projections, ScenarioComparison, ScenarioStatistics
from assess.advice.scenario_plan import read_scenarios
from assess.advice.scenario_runs import ScenarioRuns
from assess.advice.source import source_of
from assess.engine.summary import summary_ages
from assess.errors import InputError, check_number, some
from assess.model.result import Subject
from assess.options import job
from assess.results.intervals import ENDS
from assess.results.remarks import with_remarks
from assess.results.tables import Column, Layout, Table, frame_of
from assess.results.units import PERCENT, WEIGHT, in_tonnes, weight_text

MOST_SIMULATED_YEARS = 20_000_000
PARAMETER_DRAWS = 250
_SHOWN_YEARS = 12
_STATED = ("fishing_year_start", "f_msy", "last_tac", "last_advice")


class _Performance:
    """By rule, from its catch and SSB by draw and year of advice."""

    def __init__(self, catch: np.ndarray, ssb: np.ndarray, limit: float) -> None:
        change = np.abs(np.diff(catch, axis=2)).sum(axis=2) / np.maximum(catch[:, :, 1:].sum(axis=2), 1e-300)
        self.catch, self.change = catch.mean(axis=(1, 2)), np.median(change, axis=1)
        self.final_ssb = np.median(ssb[:, :, -1], axis=1)
        self.highest_risk = (ssb < limit).mean(axis=1).max(axis=1)
        self.ever = (ssb < limit).any(axis=2).mean(axis=1)


_RULE_COLUMNS: list[Column[_Performance]] = [
    Column("mean_catch", "Mean catch", "mean catch over years and draws", WEIGHT, lambda own: own.catch),
    Column(
        "catch_change", "Yearly change", "yearly change in catch, as a share of it", PERCENT, lambda own: own.change
    ),
    Column("final_ssb", "Final {ssb}", "median SSB in the last year", WEIGHT, lambda own: own.final_ssb),
    Column("highest_risk", "Highest risk", "the highest yearly risk", PERCENT, lambda own: own.highest_risk),
    Column("risk_ever", "Risk in any year", "share of draws ever below the limit", PERCENT, lambda own: own.ever),
]
_RULES = Layout("rule", "rules", _RULE_COLUMNS)


class Projection(Projections):
    """Futures under each rule, and the catch options for the year of the advice."""

    section = "Projections"

    def parts(self) -> Iterator[Table | str]:
        attributes, draws = self.dataset.attrs, self.dataset.sizes["draw"]
        count = f"{draws:,} projections" if draws > 1 else "One projection"
        yield f"{count}, with recruits {attributes['recruitment']}."
        if "sources_of_error" in attributes:
            yield f"Intervals and risks hold: {'; '.join(self._sources_of_error) or 'no source of error'}."
        if not attributes.get("estimation_error", "replicate" in self.dataset.dims):
            yield "Intervals and risks leave out the error of the estimate."
        unit = self.dataset["catch"].attrs["units"]
        if in_tonnes(unit)[1] != unit:
            yield f"Rules and limits are stated in {unit}."
        if "interim" in self.dataset.dims:
            yield interim_table(self.dataset, self._ssb)
        yield self.catch_options()
        yield from map(self._years_under, self.dataset["rule"].values)
        if self.dataset.sizes["rule"] > 1:
            yield _RULES.table(self.dataset, "The rules over all the years", ssb=self._ssb)

    def catch_options(self) -> Table:
        """The one table that the terminal, the page and the workbook show."""
        dataset, attributes = self.dataset, self.dataset.attrs
        year, start = attributes["advice_year"], attributes.get("fishing_year_start", 1)
        caption = f"Medians. F is the fleets' {attributes['f_kind']}. "
        earlier = {"last_catch": "catch", "last_tac": "TAC", "last_advice": "advice"}
        amounts = [
            f"{word} {weight_text(attributes[key], self.dataset['catch'].units)}"
            for key, word in earlier.items()
            if key in attributes
        ]
        if amounts:
            caption += f"In {year_text(year - 1, start)}: {'; '.join(amounts)}. "
        caption += (
            f"Risk is the chance of {self._ssb} below {weight_text(attributes['limit'], self.dataset['ssb'].units)}"
        )
        caption += "." if attributes.get("limit_is_stated", 1) else ", the lowest of the history."
        for name in dataset["option"].values[dataset["option_catch"].isnull().values]:
            caption += f" {name} cannot be reached."
        title = f"Catch options for {year_text(year, start)}"
        return CATCH_OPTIONS.table(dataset, title, caption, ssb=self._ssb, next_year=year + 1)

    def _years_under(self, rule: str) -> Table:
        years, level = self.dataset.sizes["future_year"], self.dataset.attrs["level"]
        rows = np.unique(np.linspace(0, years - 1, min(years, _SHOWN_YEARS)).round().astype(int))
        own = self.dataset.sel(rule=rule).isel(future_year=rows)
        columns = {
            "Year": own["future_year"],
            "Catch": own["future_catch_median"],
            "Fbar" if "future_f_bar_median" in own else "F": own.get("future_f_bar_median", own["future_f_median"]),
            self._ssb: own["future_ssb_median"],
            f"{50 - 50 * level:.3g}%": own["future_ssb_lower"],
            f"{50 + 50 * level:.3g}%": own["future_ssb_upper"],
            "Risk": own["future_risk"],
        }
        units = {heading: values.attrs.get("units", "") for heading, values in columns.items()} | {"Risk": PERCENT}
        caption = "" if len(rows) == years else "projection.csv has every year."
        return Table(f"Under {rule}", caption, pd.DataFrame(columns), units=units)

    def content(self) -> dict[str, object]:
        """The first rule is at the top, and all of them are under `rules`."""
        dataset = self.dataset
        without_fbar = {"fbar": dict.fromkeys(ENDS, np.full(dataset.sizes["future_year"], np.nan))}
        rules = {name: without_fbar | self._series(dataset.sel(rule=name)) for name in dataset["rule"].values.tolist()}
        return {
            "years": dataset["future_year"].values,
            **next(iter(rules.values())),
            **self._settings(),
            **{key: dataset.attrs.get(key) for key in _STATED},
            "interim": frame_of(dataset, "interim"),
            "interim_fleets": dataset["interim_fleet_catch"].to_pandas() if "interim" in dataset.dims else {},
            "catch_options": frame_of(dataset, "option"),
            "rules": rules,
        }


@job(ProjectOptions)
def project(model: Subject, options: ProjectOptions) -> Projection | ScenarioComparison:
    """Project futures under each rule, on the same random numbers. docs/advice.md has the methods.

    Parameters
    ----------
    model : Model, Result or path
        A fit, a bootstrap or a sample, or a model at its stated values.

    Returns
    -------
    Projection or ScenarioComparison
        `projected_ssb`, `projected_catch` and others, by rule or scenario, draw and year.

    Examples
    --------
    >>> future = assess.project(assess.load("cod"), assess.advice.FixedF(0.2), draws=5, jobs=1)
    >>> future.dataset["projected_ssb"].shape
    (1, 5, 10)
    """
    rules = _named_rules(options)
    source = source_of(model, options, options.recent_years)
    scenarios = None if options.scenarios is None else read_scenarios(options.scenarios, source.model.spec.document)
    if scenarios and options.years is None:
        options = replace(options, years=scenarios.settings.years)
    _check(options, len(scenarios.trials if scenarios else rules))
    base = source.base
    recruits = recruit_settings(
        base, options.recruits, options.curve, options.recruit_years, options.recruit_sd, options.autocorrelation
    )
    yields = YieldCurve(base, curve_of(base, options.curve, options.recruit_years if recruits.from_curve else None))
    check_agreed(options.agreed_points, base)
    points = NamedPoints(yields, options.agreed_points, options.f_msy)
    rules = {name: points.resolved(rule) for name, rule in rules.items()}
    stated = options.b_lim if options.limit is None else options.limit
    limit = points.values["b_loss"] if stated is None else points.number(stated)
    check_number("the limit", limit, 0)
    for name, rule in rules.items():
        check_rule(name, rule, yields, None if stated is None else limit)

    plan = ProjectionPlan(source, rules, recruits, options)
    if options.horizon <= plan.interim_years:
        last = base.years[-1] + options.horizon
        cause = f"the advice is for {plan.interim.advice_year}, and the projection ends in {last}"
        raise InputError(cause, remedy="Ask for more years.")
    runs = scenarios and ScenarioRuns(plan, scenarios)
    if runs:
        runs.resolve_rules(points, partial(check_rule, limit=None if stated is None else limit))

    source = source.with_estimation_error(options.estimation_error, min(options.draws, PARAMETER_DRAWS), options.seed)
    supply = FutureRecruits(base, recruits)
    if not (supply.varies or base.courses or options.assessment_error or options.implementation_error):
        options = replace(options, draws=min(options.draws, len(source.replicates) or 1))  # more would repeat these
    plan = replace(plan, source=source, options=options)
    if runs:
        return _compared(runs, replace(plan, rules={}), points, limit)
    agreed, remarks = agreed_options(plan, points.values["f_msy"])
    plan = replace(plan, catch_options={**usual_options(plan, points.values), **agreed})
    futures = run_draws(plan)

    own = _series_variables(plan, futures, limit).assign(option_variables(plan, futures, limit, yields))
    own = own.merge(plan.interim.variables(base, futures.interim))
    own.attrs = _attributes(plan, futures, yields, limit)
    remarks += [
        *plan.interim.remarks,
        *projection_remarks(plan, yields, futures, points.used),
        *rule_warnings(plan, own),
    ]
    return Projection(source.dataset("projection", with_remarks(own, remarks), options.seed), source.model)


def _compared(runs: ScenarioRuns, plan: ProjectionPlan, points: NamedPoints, limit: float) -> ScenarioComparison:
    futures = runs.run(plan)
    statistics = ScenarioStatistics(runs, futures, limit)
    own = statistics.dataset(points).assign_attrs(_attributes(plan, futures.drawn, points.yields, limit))
    remarks = [*plan.interim.remarks, *projection_remarks(plan, points.yields, futures.drawn, {"f_msy"})]
    remarks += statistics.remarks()
    dataset = plan.source.dataset("scenario comparison", with_remarks(own, remarks), plan.options.seed)
    return ScenarioComparison(dataset, plan.source.model)


def _attributes(plan: ProjectionPlan, futures: DrawnFutures, yields: YieldCurve, limit: float) -> dict[str, object]:
    source, base, options = plan.source, plan.source.base, plan.options
    supply = FutureRecruits(base, plan.recruits)
    return {
        "f_kind": yields.f_kind,
        "limit": limit,
        "limit_is_stated": int(options.limit is not None or options.b_lim is not None),
        "level": options.level,
        "recruitment": str(supply),
        "estimation_error": int(bool(source.replicates)),
        "sources_of_error": "\n".join(_sources_of_error(plan, supply)),
        "last_catch": float(np.median(futures.last_catch)),
        "advice_year": plan.interim.advice_year,
        **{name: getattr(options, name) for name in _STATED if getattr(options, name) is not None},
        **{
            f"error_{error.name.removesuffix('_error')}": getattr(options, error.name)
            for error in fields(ManagementErrors)
        },
    }


def _named_rules(options: ProjectOptions) -> dict[str, Rule]:
    names = iter(options.rules if isinstance(options.rules, Mapping) else ())
    named: dict[str, Rule] = {}
    for rule in map(rule_of, options.listed_rules):
        name = str(next(names, None) or name_of(rule))
        named[f"{name} ({len(named) + 1})" if name in named else name] = rule
    return named or {str(RecentF()): RecentF()}


def _check(options: ProjectOptions, rules: int) -> None:
    simulated = options.draws * options.horizon * rules
    if simulated > MOST_SIMULATED_YEARS:
        cause = f"that is {simulated:,} simulated years, and the limit is {MOST_SIMULATED_YEARS:,}"
        raise InputError(cause, remedy="Ask for fewer projections, years or rules.")
    if options.scenarios is not None and options.listed_rules:
        raise InputError("there are both rules and scenarios", remedy="Give each rule as a scenario of the plan.")
    if options.scenarios is not None and options.fishing_year_start != 1:
        raise InputError("scenarios run in calendar years", remedy="Drop the start of the fishing year.")


def check_rule(name: str, rule: Rule, yields: YieldCurve, limit: float | None) -> None:
    rule = inner_rule(rule)
    if not isinstance(rule, BuiltIn):
        return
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


def _series_variables(plan: ProjectionPlan, futures: DrawnFutures, limit: float) -> xr.Dataset:
    """Each draw's series, their intervals by year, and the statistics of each rule."""
    spec, draws = plan.source.base.spec, np.arange(1, plan.options.draws + 1)
    series = by_measure(futures.rules.swapaxes(0, 1), spec)  # each by rule, draw and year
    variables = yearly_variables(plan, "rule", series, limit)
    catch, ssb = (series[name][:, :, plan.interim_years :] for name in ("catch", "ssb"))
    variables |= _RULES.variables(_Performance(catch, ssb, limit), spec.file.units.weight)
    return xr.Dataset(variables, {"rule": list(plan.rules), "future_year": plan.years, "draw": draws})


def _sources_of_error(plan: ProjectionPlan, recruits: FutureRecruits) -> list[str]:
    """What the intervals and risks hold."""
    processes = plan.source.base.processes
    others = [name for name, mask in zip(processes.names, processes.recruits.values(), strict=True) if not mask.all()]
    sources = {
        plan.source.error_text: plan.source.replicates,
        "future recruits": recruits.varies,
        f"the random processes {some(others)}": others,
        "error in future assessments": plan.options.assessment_error,
        "error in taking the catch": plan.options.implementation_error,
    }
    return [text for text, present in sources.items() if present]
