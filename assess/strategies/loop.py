"""One replicate of one procedure on one operating model: assess, advise, fish, sample, and again."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from assess.advice.options import ManagementErrors
from assess.advice.rules import (
    BuiltIn,
    ChangeLimit,
    FixedCatch,
    FixedF,
    Outlook,
    Rule,
    decision,
    inner_rule,
    is_built_in,
)
from assess.advice.scenario_path import ScenarioPath
from assess.advice.trajectory import MEASURES, Trajectory
from assess.engine.summary import f_kind
from assess.errors import InputError
from assess.scenarios.assessment import Assessment, AssessmentFit, Known, Records
from assess.scenarios.evaluation import CONVERGED, FAILED
from assess.scenarios.monitoring import Monitoring
from assess.scenarios.true_stock import TrueStock, true_history
from assess.spec.values import Form
from assess.strategies.plan import PlanSettings, Procedure


class _Accuracy(NamedTuple):
    """The relative errors of an assessment's last SSB and F, and how its refit went."""

    ssb_error: float = np.nan
    f_error: float = np.nan
    refit: int = 0


COLUMNS = (*MEASURES, *_Accuracy._fields)
_OF_A_SHORT_CUT = {"assessment_error", "assessment_bias", "assessment_autocorrelation"}
_ADVICE = MEASURES.index("advice")


@dataclass
class Setup:
    """What every worker gets. An operating model that needs no data has no entry in `assessments`."""

    settings: PlanSettings
    operating: dict[str, TrueStock]
    assessments: dict[str, Assessment]
    procedures: dict[str, Procedure]
    rules: dict[str, Rule]
    levels: dict[str, dict[str, float]] = field(
        default_factory=dict
    )  # each model's weight, and its SSB and F to judge by
    first_catch: float = np.nan  # in the last year of the history, as it is known
    _monitoring: dict[str, Monitoring] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_monitoring": {}}

    @property
    def first(self) -> TrueStock:
        return next(iter(self.operating.values()))

    def monitoring(self, name: str) -> Monitoring:
        if name not in self._monitoring:
            self._monitoring[name] = Monitoring(
                self.operating[name], self.assessments[name].spec, self.settings.sampling
            )
        return self._monitoring[name]


def needs_data(procedure: Procedure, rule: Rule) -> bool:
    return procedure.assessment == "fit" or not is_built_in(rule) or bool(getattr(inner_rule(rule), "NAMES", ()))


class OutlookWithData:
    """What a rule sees: the stock as in a projection, if there is an assessment, and the data."""

    def __init__(self, year: int, last_catch: float, stock: Outlook | None, known: Known | None) -> None:
        self.year, self.last_catch, self._stock, self._known = year, last_catch, stock, known

    def data(self, name: str) -> pd.DataFrame:
        """The rows of a component of the estimation model, as far as they have come in."""
        if self._known is None:
            raise InputError("the plan has no model with data", remedy="Name one as estimation_model.")
        return self._known.frame(name)

    def __getattr__(self, name: str) -> Any:
        if name not in ("ssb", "biomass", "catch_at", "ssb_after", "recent_f", "last_f"):
            raise AttributeError(name)
        if self._stock is None:
            raise InputError(f"without an assessment there is no '{name}'", remedy='Set assessment = "fit".')
        return getattr(self._stock, name)


class _Informed(BuiltIn):
    """A rule that gets an `OutlookWithData` in place of a projection's year."""

    def __init__(self, rule: Rule, last_catch: float, known: Known | None) -> None:
        self.rule, self.last_catch, self.known = rule, last_catch, known

    def __call__(self, stock: Outlook) -> FixedF | FixedCatch:
        return decision(self.rule, OutlookWithData(stock.year, self.last_catch, stock, self.known))


class Replicate:
    """One future. The procedure learns of the true stock only through `records`, or by a short cut."""

    def __init__(self, setup: Setup, name: str, procedure: Procedure, rule: Rule, draw: int) -> None:
        self.setup, self.procedure, self.rule, self.draw = setup, procedure, rule, draw
        self.operating, self.assessment = setup.operating[name], setup.assessments.get(name)
        self.monitoring = setup.monitoring(name) if self.assessment and needs_data(procedure, rule) else None
        self.records = Records(self.assessment.spec if self.assessment else self.operating.source.model.spec)
        errors = procedure.model_dump(include=_OF_A_SHORT_CUT) if procedure.assessment == "short-cut" else {}
        self.path = self.operating.trajectory(draw, setup.settings.interim_catch, errors)
        self.ends: dict[int, Trajectory] = {}  # the true stock at the end of each year, for the short cut
        self.problems: list[str] = []  # why refits failed
        self._converged: AssessmentFit | None = None  # the latest refit that converged
        self.truth = true_history(self.path).to_dict()  # by series and year

    def run(self) -> np.ndarray:
        """A row of COLUMNS for each year."""
        path, settings, advice = self.path, self.setup.settings, self.records.advice
        within = path.basis.future.ends_in_intermediate_year or path.basis.future.rest_of_last_year is not None
        if within and settings.interim_catch is not None:
            advice[path.year] = settings.interim_catch
        if self.monitoring:
            self.monitoring.begin(self.draw)
        rows, last = [], path.last_catch if self.procedure.assessment == "perfect" else self.setup.first_catch
        first_advised = path.year + 1
        if settings.interim_catch is not None and not within:
            first_advised, last = first_advised + 1, settings.interim_catch
        for year in range(path.year + 1, path.year + 1 + settings.years):
            self._finish_year()
            rule: Rule = FixedCatch(last)
            accuracy = _Accuracy()
            if year >= first_advised and (year - first_advised) % self.procedure.interval == 0:
                rule, accuracy = self._decided(year, last)
            rows.append([*path.advance(rule), *accuracy])
            advice[year] = last = rows[-1][_ADVICE]
            for name in self.truth.keys() & set(MEASURES):
                self.truth[name][year] = rows[-1][MEASURES.index(name)]
        return np.array(rows)

    def _finish_year(self) -> None:
        self.ends[self.path.year] = self.path.branch()
        if self.monitoring:
            self.records.reports[self.path.year] = self.monitoring.report(self.path, self.draw)

    def _decided(self, year: int, last: float) -> tuple[Rule, _Accuracy]:
        """What the fleets are to do in that year, after the advice `last` in the year before."""
        own = self.procedure
        known = self.records.as_of(year - own.advice_lag, own.data_lag, self.setup.settings.sampling)
        rule = _Informed(self.rule, last, known if self.monitoring else None)
        if own.assessment == "perfect":
            return rule, _Accuracy()
        if own.assessment == "none":
            wanted = decision(self.rule, OutlookWithData(year, last, None, rule.known))
            if not isinstance(wanted, FixedCatch):
                raise InputError("without an assessment, a rule cannot set an F", remedy="Let it return a FixedCatch.")
            return wanted, _Accuracy()
        if own.assessment == "short-cut":
            error = float(self.path.assessment_factors[year - self.operating.last_year])
            forecast = self._short_cut(max(year - own.advice_lag - own.data_lag, self.operating.last_year), error)
            return self._advised(forecast, rule, year), _Accuracy(error - 1)
        return self._assessed(known, rule, year, last)

    def _advised(self, forecast: Trajectory, rule: Rule, year: int) -> FixedCatch:
        """The years between are taken to have had the catches that were advised."""
        while forecast.year < year - 1:
            forecast.advance(FixedCatch(self.records.advice[forecast.year + 1]), exact=True)
        return FixedCatch(max(forecast.advance(rule, exact=True)[_ADVICE], 0.0))

    def _short_cut(self, last_known: int, error: float) -> Trajectory:
        """The true fish at the end of that year, times the error, and then a future without surprises."""
        true, basis = self.ends[last_known], self.path.recruits.basis
        effects: list[dict[Form, np.ndarray]] = []
        if true.effects:
            courses = {form: own._replace(last=true.effects[true.row][form]) for form, own in basis.courses.items()}
            ahead = basis.processes.paths(courses, len(true.effects), None, recruits=true.recruits.settings.process)
            effects = [{} for _ in range(true.row)]
            effects += ahead
        forecast = Trajectory(
            true.recruits, np.zeros((len(true.implementation_factors), 3)), ManagementErrors(), None, effects
        )
        forecast.state, forecast.year, forecast.last_f = true.state * error, true.year, true.last_f
        forecast.ssb = {year: ssb * error for year, ssb in true.ssb.items()}
        return ScenarioPath.following(forecast, self.path.course.held_at(last_known))

    def _assessed(self, known: Known, rule: Rule, year: int, last: float) -> tuple[Rule, _Accuracy]:
        assert self.assessment is not None
        fit, status = self._converged or self.assessment.first, 0
        if known.last_year >= self.operating.last_year:
            try:
                new = self.assessment.refit(known, fit)
                problem = new.problem or new.collapse()
            except (InputError, np.linalg.LinAlgError) as error:
                problem = str(error)
            if problem:
                self.problems.append(problem)
                status = FAILED
            else:
                fit, self._converged, status = new, new, CONVERGED
        accuracy = _Accuracy(refit=status) if status == FAILED else _Accuracy(*self._errors(fit), status)
        if status == FAILED and self.procedure.fallback != "last-fit":
            return FixedCatch(self.procedure.fallback * last), accuracy
        forecast = fit.forecast(year)
        forecast.finish_last_year(self.records.advice.get(forecast.year))
        return self._advised(forecast, rule, year), accuracy

    def _errors(self, fit: AssessmentFit) -> tuple[float, float]:
        """The relative errors of the SSB of the last year that has one, and of F in the last year with catches."""
        true, own, basis = self.operating.source.model.spec, fit.basis.spec, fit.basis
        same_ages = own.file.summary.f_ages and own.file.summary.f_ages == true.file.summary.f_ages
        measure = "f_bar" if same_ages else "f" if f_kind(own) == f_kind(true) else ""
        last = int(basis.years[np.isfinite(basis.series["ssb"])][-1])

        def error(name: str, year: int) -> float:
            truth = self.truth[name].get(year, np.nan) if name else np.nan
            return float(basis.series[name][year - basis.years[0]] / truth - 1) if truth > 0 else np.nan

        return error("ssb", last), error(measure, min(fit.fished_until, int(basis.years[basis.future.whole][-1])))


def with_f(rule: Rule, f: float) -> Rule:
    """A built-in rule with another target F."""
    changed = copy(rule)
    vars(changed).update({"rule": with_f(rule.rule, f)} if isinstance(rule, ChangeLimit) else {"f": f})
    return changed
