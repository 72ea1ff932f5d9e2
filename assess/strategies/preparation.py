"""From a plan to what the workers need. Whatever the plan names wrongly is refused here, before a replicate runs."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache, partial

import numpy as np

from assess.advice.equilibrium import YieldCurve
from assess.advice.projection import PARAMETER_DRAWS, check_rule
from assess.advice.recruitment import curve_of
from assess.advice.rule_text import NamedPoints, check_agreed, rule_of
from assess.advice.rules import BuiltIn, Rule, decision, inner_rule, needs_assessment
from assess.advice.source import Source, source_of
from assess.errors import InputError, located, suggest
from assess.estimate.fitting import fit
from assess.io.text import shipped_models
from assess.model.changes import with_user_values
from assess.model.later import later_values
from assess.model.loading import completed
from assess.model.model import Model, load
from assess.model.result import Result
from assess.results.remarks import Remark, note, warning
from assess.scenarios import restating
from assess.scenarios.assessment import Assessment, Records, setting_of, with_new_fleets
from assess.scenarios.simulation import Scenario, scenario
from assess.scenarios.true_stock import TrueStock
from assess.spec.document import entry, find_path
from assess.spec.values import Estimate
from assess.strategies.loop import OutlookWithData, Setup, needs_data
from assess.strategies.options import MseOptions
from assess.strategies.plan import Operating, Procedure, StrategyPlan


class Preparation:
    """`remarks` say what a reader of the result should know of the models, and `files` are all that was read."""

    def __init__(self, plan: StrategyPlan, options: MseOptions) -> None:
        self.plan, self.options, self.remarks, self.files = plan, options, list[Remark](), [plan.file]
        self._loaded, self._fitted, self._simulated = cache(self._load), cache(self._fit), cache(self._simulate)
        self._result, self._points_of, self._assessment = (
            cache(self._fit_result),
            cache(self._points),
            cache(Assessment),
        )
        rules = {name: self._rule(name) for name in plan.procedures}
        procedures = {name: self._procedure(name, rule) for name, rule in rules.items()}
        self.setup = setup = Setup(plan.settings, {}, {}, procedures, rules)
        self._refitted = any(own.assessment == "fit" for own in procedures.values())
        for name, own in plan.operating.items():  # what can be refused without a fit, is refused first
            own.entries(partial(plan.where_in, name))
        if plan.settings.history is None:
            for name, own in plan.operating.items():
                with located(plan.where("operating_models", name, "changes")):
                    self._changed(self._loaded(own.model, own.params), own)
            self._check_names(self._estimation_model())
        for name, own in plan.operating.items():
            with located(plan.where("operating_models", name)):
                self._add_operating_model(name, own)
        setup.first_catch = setup.first.trajectory(None, plan.settings.interim_catch).last_catch
        setup.rules = {name: self._resolved(name) for name in rules}
        for name in setup.assessments:
            with located(plan.where("operating_models", name)):
                self._try_data(name)

    def _add_operating_model(self, name: str, own: Operating) -> None:
        setup, (source, assessed) = self.setup, self._models(name, own)
        self._check_names(assessed)
        settings, where = setup.settings, partial(self.plan.where_in, name)
        count = min(settings.replicates, PARAMETER_DRAWS)
        drawn = source.with_estimation_error(own.estimation_error and own.noise, count, settings.seed)
        setup.operating[name] = true = TrueStock(
            drawn, own, settings.years, settings.seed, own.noise, where, self.plan.file.parent, True, settings.points
        )
        self.files += [file for future in true.futures for file in future.spec.files]
        setup.levels[name] = self._levels(true, own)
        self._check_past_changes(name, source, assessed)
        if assessed.spec.data_components and any(map(needs_data, setup.procedures.values(), setup.rules.values())):
            model = self._fitted(assessed) if self._refitted else assessed
            setup.assessments[name] = self._assessment(with_new_fleets(model, true.later_spec, own.fleets))

    def _rule(self, name: str) -> Rule:
        with located(self.plan.where("procedures", name, "rule")):
            rule = (self.options.rules or {}).get(name) or self.plan.procedures[name].rule
            if rule is None:
                raise InputError(f"the procedure '{name}' has no rule", remedy='Add one, such as rule = "f:f_msy".')
            return rule_of(rule, self.plan.file.parent)

    def _procedure(self, name: str, rule: Rule) -> Procedure:
        """A rule that needs no assessment gets none."""
        own = self.plan.procedures[name]
        if own.assessment == "none" and needs_assessment(rule) and isinstance(inner_rule(rule), BuiltIn):
            remedy = 'Choose "fit", "short-cut" or "perfect".'
            raise InputError("this rule needs an assessment", self.plan.where("procedures", name, "assessment"), remedy)
        return own.model_copy(update={"assessment": (own.assessment or "fit") if needs_assessment(rule) else "none"})

    def _load(self, name: str, params: str | None) -> Model:
        folder = self.plan.file.parent
        shipped = name in shipped_models() and not (folder / name).exists()
        model = load(name if shipped else folder / name, params and folder / params, changes=self.options.changes)
        self.files += model.spec.files
        self.remarks += [remark for remark in model.remarks if remark.level == "warning"]
        return model

    def _estimation_model(self) -> Model:
        name, base = self.plan.settings.estimation_model, self.plan.base
        return self._loaded(name, None) if name else self._loaded(base.model, base.params)

    def _changed(self, model: Model, own: Operating) -> Model:
        if not own.past_changes:
            return model
        return Model(completed(with_user_values(model.spec, own.past_changes, ""), self.plan.file.parent))

    def _fit_result(self, model: Model, what: str = "") -> Result:
        result = fit(model, sensitivity=False, jobs=self.options.jobs)
        if not result.converged:
            text = f"The fit of {what or repr(model.name)} to its own data did not converge."
            self.remarks.append(warning("first-fit-not-converged", text))
        return result

    def _fit(self, model: Model) -> Model:
        """The first fit of an estimation model."""
        Assessment(model).check()
        return self._result(model).model

    def _models(self, name: str, own: Operating) -> tuple[Source, Model]:
        """The operating model, and the estimation model that goes with it."""
        model = self._loaded(own.model, own.params)
        if self.plan.settings.history is not None:
            made = self._history(self._result(model).model if own.fit_first else model, own)
            return source_of(made), made.estimation_model
        source = source_of(self._result(model) if own.fit_first else model)
        if own.past_changes:
            changed = self._changed(source.model, own)
            refit = source.fitted and changed.free
            source = source_of(self._fit_result(changed, f"the operating model '{name}'") if refit else changed)
        if not source.fitted and source.model.free and source.model.spec.data_components:
            text = (
                f"The operating model '{name}' has values that were not fitted here, and no error of the estimate. "
                "Name the result of a fit, or set fit_first = true."
            )
            self.remarks.append(warning("not-fitted", text))
        return source, self._estimation_model()

    def _simulate(self, model: Model, kept: Iterable[tuple[str, object]] = ()) -> Scenario:
        settings = dict(self.plan.settings.history or {})
        settings["estimation_model"] = dict(kept) | settings.get("estimation_model", {})
        with located(self.plan.where("history")):
            return scenario(model, settings.pop("fishery", "two-way-trip"), seed=self.plan.settings.seed, **settings)

    def _history(self, model: Model, own: Operating) -> Scenario:
        """A changed model has its own past. Its assessors keep whatever of the base they would not estimate."""
        base = self._simulated(model)
        self.remarks.append(note("simulated-history", "The history and its data are simulated."))
        if not own.past_changes:
            return base
        spec, kept = base.estimation_model.spec, []
        for name in own.past_changes:
            path = find_path(spec.document, name.replace("*", f"stocks.{spec.summary_stocks[0]}", 1))
            of_new_fleet = path[0] == "fleets" and path[1] not in model.spec.file.fleets
            if not of_new_fleet and not any(isinstance(form, Estimate) for form in restating.forms_under(spec, [path])):
                kept.append((name, entry(spec.document, path)))
        return self._simulate(self._changed(model, own), kept)

    def _check_names(self, assessed: Model) -> None:
        plan, spec = self.plan, assessed.spec
        known = [*spec.file.fleets, *spec.data_components]
        for name in plan.settings.sampling:
            if name not in known:
                cause = f"there is no fleet, survey or component '{name}'"
                raise InputError(cause, plan.where("sampling", name), suggest(name, known))
        for name, own in self.setup.procedures.items():
            where, rule = plan.where("procedures", name), inner_rule(self.setup.rules[name])
            if not spec.data_components and (own.assessment == "fit" or hasattr(rule, "data")):
                remedy = 'Name an estimation_model with data, add a [history], or choose assessment = "short-cut".'
                raise InputError("this procedure needs data, and the model has none", where, remedy)
            if own.advice_lag == 0 and any(setting_of(plan.settings.sampling, spec, key, "lag") == 0 for key in known):
                raise InputError("the advice for a year would need that year's data", where, "Give an advice_lag of 1.")
            if hasattr(rule, "data") and isinstance(rule, BuiltIn):
                with located(plan.where("procedures", name, "rule")):
                    outlook = OutlookWithData(spec.years[-1], 1.0, None, Records(spec).as_of(spec.years[-1], 0, {}))
                    decision(rule, outlook)

    def _check_past_changes(self, name: str, source: Source, assessed: Model) -> None:
        """Undated `changes` act through the history, so what they state only for later years would be lost."""
        own, base = self.plan.operating[name], source.base
        model, drivers = self._loaded(own.model, own.params), np.array([fleet for fleet, _, _ in base.future.drivers])
        past, future = drivers[np.nan_to_num(base.history.rates).any(axis=0)], drivers[base.rates(1.0) > 0]
        changed = self._changed(model, own).spec
        remedy = "For a fleet that starts in the future, write it under `fleets`, with its `catch` or its own rate."
        for fleet, stated in changed.file.fleets.items():
            is_survey = not stated.control and fleet in assessed.spec.file.fleets and self.plan.settings.history is None
            if fleet in model.spec.file.fleets or fleet in future or is_survey:
                continue
            if fleet not in past:
                cause = f"the new fleet '{fleet}' catches nothing in the history, so it would catch none in the future"
                raise InputError(cause, self.plan.where("operating_models", name, "changes"), remedy)
            text = f"In '{name}', the new fleet '{fleet}' changes the past, but catches nothing in the future. {remedy}"
            self.remarks.append(warning("fleet-without-future", text))
        if len(later_values(changed)) > len(later_values(model.spec)):
            cause = f"a change states values for years after {changed.years[-1]}, which the history does not reach"
            remedy = 'Date it as in changes."trawl.selectivity.l50" = { 2027 = 60 }.'
            raise InputError(cause, self.plan.where("operating_models", name, "changes"), remedy)

    def _levels(self, true: TrueStock, own: Operating) -> dict[str, float]:
        """An operating model's weight, and the levels of SSB and F by which its futures are judged."""
        base, points = true.source.base, true.points
        with located(self.plan.where("points")):
            agreed = {name: value for name, value in true.agreed.items() if name in ("b_lim", "b_pa", "b_trigger")}
            check_agreed(agreed, base)
        limit = points.number(own.limit or ("b_lim" if "b_lim" in agreed else "b_loss"))
        known = (name for name in ("b_trigger", "b_pa", "b_msy") if np.isfinite(points.values.get(name, np.nan)))
        levels = {"weight": own.weight, "limit": limit, "rebuilt": points.number(own.rebuilt or next(known, limit))}
        return levels | {name: points.values[name] for name in ("b_msy", "f_msy")}

    def _resolved(self, name: str) -> Rule:
        """Named points are those of the first operating model, or for a refit, of its first assessment."""
        first, rule = next(iter(self.setup.operating)), self.setup.rules[name]
        with located(self.plan.where("procedures", name, "rule")):
            points = self.setup.operating[first].points
            if self.setup.procedures[name].assessment == "fit":
                points = self._points_of(self.setup.assessments[first])
            rule = points.resolved(rule)
            if needs_assessment(rule):
                check_rule(name, rule, points.yields, None)
        return rule

    def _points(self, assessment: Assessment) -> NamedPoints:
        basis, own = assessment.first.basis, next(iter(self.plan.operating.values()))
        return NamedPoints(YieldCurve(basis, curve_of(basis, own.curve, own.recruit_years)), self.plan.settings.points)

    def _try_data(self, name: str) -> None:
        """Sample a year, and lay out the estimation model of the last."""
        setup, settings = self.setup, self.plan.settings
        monitoring, assessment, operating = setup.monitoring(name), setup.assessments[name], setup.operating[name]
        self.remarks += monitoring.remarks
        if self._refitted:
            path = operating.trajectory(0)
            monitoring.begin(0)
            report, years = monitoring.report(path, 0), operating.last_year + np.arange(settings.years)
            records = Records(assessment.spec, {year: report._replace(rows={}) for year in years.tolist()})
            _ = Model(completed(assessment.specification(records.as_of(int(years[-1]), 0, {}))[0])).problem
