"""The operating model of a scenario: any model under a fishing history, with recruitment deviations as its inputs.

It is a model like any other, so truth.nc can hold it, and it can be projected or given to a strategy evaluation.
"""

from __future__ import annotations

from collections.abc import Callable, Container
from dataclasses import replace
from functools import cached_property
from pathlib import Path as FilePath

import numpy as np

from assess.advice.basis import Basis
from assess.advice.equilibrium import YieldCurve, yield_curve
from assess.advice.recruitment import StockRecruit, curve_of
from assess.engine.fishing import MEASURES, rate_control
from assess.errors import InputError, suggest
from assess.likelihood.noise import autocorrelated
from assess.model.changes import user_entries, with_user_values
from assess.model.loading import completed
from assess.model.model import Model
from assess.model.series import Series
from assess.results.remarks import Remark, note, warning
from assess.scenarios import restating
from assess.scenarios.restating import (
    Columns,
    Edits,
    refuse_quotas,
    with_constant_biology,
    with_effects_stated,
    with_lasting_recruits,
    with_same_curves,
    without_tags,
)
from assess.scenarios.settings import HISTORIES, RecruitmentSettings, ScenarioSettings
from assess.scenarios.start_values import all_but_the_known
from assess.spec import formula
from assess.spec.document import entry, name_of, written_path
from assess.spec.fleets import CONTROLS
from assess.spec.section import Document, Path
from assess.spec.specification import Specification
from assess.spec.values import Estimate, Fixed

AMOUNT_KEYS = (*CONTROLS, "catchability", "scale", "rule", "max_f")
_TOKEN_RATE = 1e-4  # Gadget's surveys land a nominal amount, which never comes to this harvest rate
_UNSTATED_SD = 0.2
_VARIED = ("median", "variation")  # the ends of the names of the two parts of a number that varies
_COLLAPSED, _DWINDLED = 1e-3, 0.01


class Unsampled(InputError):
    """The stock or its catch is too small for the scenario. In a study, this fails only the fits that it touches."""


class OperatingModel:
    """`free` lists the entries that an estimation model frees, and `stated` is the model as that one inherits it."""

    def __init__(self, source: Model, settings: ScenarioSettings, folder: FilePath) -> None:
        unfitted = unfitted_remarks(source)
        refuse_quotas(source.spec)
        self.remarks = [note("simulated-data", "These data are simulated.")]
        whole = "For data from the whole model, a study file has self_test = true."
        if source.spec.file.tags:
            source = without_tags(source)
            self.remarks.append(note("tags-left-out", f"The scenario has no tagging. {whole}"))
        if source.problem.has_random:
            text = (
                "The scenario has no random effects but recruitment deviations: the others keep their estimates, and "
                f"process error in survival is left out. {whole}"
            )
            self.remarks.append(note("random-effects-held", text))
        source = with_effects_stated(source)
        self.source, self.settings = source, settings
        self.own_history = settings.fishery is None
        self.as_assessed = self.own_history and bool(source.free)
        self.remarks += unfitted
        basis = Basis(Series(source.problem), source.problem.start)
        spec = self._with_surveys(restating.with_values_stated(source.problem), basis)
        self.curve: YieldCurve | None = None
        self.sd = _stated_sd(source.spec)
        if not self.own_history:
            spec = self._steady(spec, basis)
        if not self.as_assessed:
            spec = spec.with_values(_growth_defaults(spec))
        spec = completed(with_user_values(spec, settings.operating_model, "operating_model"), folder)
        if not self.own_history:
            spec = self._fished(spec)
        self.stated = spec = restating.without_unused(spec)
        estimated = [form for form in spec.all_forms() if isinstance(form, Estimate) and form.settings.estimate]
        self.free = [form.path for form in (estimated if self.as_assessed else all_but_the_known(spec))]
        self._variation: dict[Path, float] = {}  # the log sd of each yearly factor, by its entry
        self.model = Model(completed(self._varied(self._held(spec))))
        self.series = Series(self.model.problem)

    def _with_surveys(self, spec: Specification, basis: Basis) -> Specification:
        rates, changes = np.nan_to_num(basis.history.rates), Edits()
        for name, fleet in spec.file.fleets.items():
            own = rates[:, [driver[0] == name for driver in basis.future.drivers]]
            if fleet.control in MEASURES and (own > 0).any() and np.median(own[own > 0]) < _TOKEN_RATE:
                changes |= {("fleets", name, key): None for key in AMOUNT_KEYS}
        spec = spec.with_values(changes)
        fleets = {name: fleet for name, fleet in spec.file.fleets.items() if catches_own(spec, name)}
        fishing = [name for name, fleet in fleets.items() if fleet.control]
        if not fishing and not self.own_history:
            remedy = "Add one, such as [fleets.fishery] with a selectivity and harvest_rate = 0.1."
            raise InputError("no fleet fishes this stock", spec.where(("fleets",)), remedy)
        if len(fishing) < len(fleets):
            return spec
        survey = {"selectivity": _survey_selectivity(spec, fishing)}
        return spec.with_values(
            {("fleets", restating.free_name("survey", [*spec.file.fleets, *spec.file.stocks])): survey}
        )

    def _steady(self, spec: Specification, basis: Basis) -> Specification:
        """Over the years of the scenario, under the recent fishing."""
        if not basis.recruit_shares.any():
            remedy = "Add a recruitment table, or use the fishery 'own'."
            raise InputError("the stock has no recruits, so it cannot last", spec.where(("stocks",)), remedy)
        curve = curve_of(basis)
        constant = curve is None and not YieldCurve(basis).ssb0 > 0
        recent = np.nan_to_num(basis.history.rates)[basis.fished].mean(axis=0) if len(basis.fished) else None
        rates = basis.other_rates + basis.own_drivers * (0.1 if recent is None else recent)
        years = [1 - self.settings.burn_in, self.settings.years]
        changes: Edits = {("time", "years"): years, ("time", "first_step"): None, ("time", "last_step"): None}
        fished = (name for name, own in spec.file.stocks.items() if own.initial and own.initial.fishing)
        changes |= {written_path(spec.document, ("stocks", name, "initial", "fishing")): None for name in fished}

        def lasting(rates: np.ndarray, constant: bool) -> Specification:
            own = with_constant_biology(_with_rates(spec, basis.future.drivers, rates[None], spec.years[-1:]), basis)
            return with_lasting_recruits(own, basis, curve, constant=constant).with_values(changes)

        if curve:  # it was fitted, and under predation it may not sustain even the unfished stock
            unfished = Model(lasting(basis.other_rates, constant=False))
            biomass = Series(unfished.problem).at(unfished.start)["biomass"]
            constant = not biomass[-1] > _DWINDLED * biomass[0]
        spec = with_same_curves(lasting(rates, constant), basis)
        self._explain_recruits(spec, curve, constant=constant)
        return spec

    def _explain_recruits(self, spec: Specification, curve: StockRecruit | None, *, constant: bool) -> None:
        if constant:
            text = (
                "Under its own stock-recruit curve the unfished stock dies out or grows without end, so recruits vary"
            )
            self.remarks.append(warning("mean-recruits", f"{text} about their mean in place of that curve."))
        elif curve and _has_curve(spec):
            text = (
                f"Recruits follow a Beverton-Holt curve that was fitted to the model's {len(curve.years)} years of them"
            )
            if curve.doubt:
                self.remarks.append(warning("doubtful-curve", f"{text}, but {curve.doubt}."))
            else:
                self.remarks.append(note("fitted-curve", f"{text}."))
        elif curve:
            text = "No stock-recruit curve suits this model, so recruits vary about their mean at any SSB."
            self.remarks.append(warning("mean-recruits", text))
        if self.sd is None and curve and len(curve.years) > 2:
            self.sd = restating.rounded(min(float(np.std(curve.residuals, ddof=2)), 2.0))

    def _fished(self, spec: Specification) -> Specification:
        model = Model(spec)
        _ = model.warnings  # checks the user's values
        self.curve = curve = yield_curve(model.problem, model.start, curve=None if _has_curve(spec) else "constant")
        rates = np.array([curve.basis.rates(level) for level in self._levels(spec.years, curve)])
        return _with_rates(spec, curve.basis.future.drivers, rates, spec.years)

    def _levels(self, years: range, curve: YieldCurve) -> np.ndarray:
        """The level of fishing by year: none before the first point, linear between points, and flat after the last."""
        fishery = self.settings.fishery
        if isinstance(fishery, str):
            fishery = {round(share * years[-1]): target for share, target in HISTORIES[fishery].items()}
        assert fishery is not None
        if outside := [year for year in fishery if year not in years]:
            cause = f"the year {outside[0]} lies outside the history, which runs from 1 to {years[-1]}"
            raise InputError(
                cause, "fishery", "Count years from the end of the burn-in, or change the setting `years`."
            )
        levels = []
        for year, (factor, point) in fishery.items():
            f = factor * (self._reference(point, curve) if point else 1.0)
            levels.append(curve.level_of(f) if f > 0 else 0.0)
            if levels[-1] > curve.basis.highest * (1 + 1e-6):
                cause = f"an F of {f:.3g} in year {year} asks for more than 95% of some length groups in one step"
                highest = curve.at_level(curve.basis.highest).f
                raise InputError(cause, "fishery", f"The fleets can reach {highest:.3g}, in {curve.f_kind}.")
        return np.interp(years, list(fishery), levels, left=0.0)

    def _reference(self, point: str, curve: YieldCurve) -> float:
        """The F of a reference point."""
        per_recruit = curve.per_recruit
        if point == "f_recent":
            return curve.basis.recent_f
        if point in ("f01", "f_max", "f_spr40"):
            name = {"f01": "level_01", "f_max": "level_max"}.get(point)
            f = per_recruit.at_level(getattr(per_recruit, name) if name else per_recruit.level_spr(0.4)).f
            if not f > 0:
                remedy = "Use another reference point, or give F itself."
                raise InputError(f"this model has no {point}", "fishery", remedy)
            return f
        if getattr(curve, point) > 0:
            return float(getattr(curve, point))
        # A yield that never peaks, or never falls again, has no such point.
        share = {"f_low": 0.6, "f_msy": 0.4, "f_high": 0.2}[point]
        level = np.fmin(per_recruit.level_spr(share), (1 - share) * curve.basis.highest)
        f = per_recruit.at_level(float(np.fmax(level, curve.level_msy) if point == "f_high" else level)).f
        text = (
            f"The yield curve has no {point}, so {f:.3g} stands in for it: the F that leaves about {share:.0%} of the "
            "spawners per recruit, as far as the fleets can fish."
        )
        self.remarks.append(warning("proxy-reference-point", text))
        return f

    def _held(self, spec: Specification) -> Specification:
        """What will be estimated becomes a fixed parameter, so that the truth has the same names as a fit."""
        changes: Edits = {}
        for form in spec.all_forms():
            content = entry(spec.document, form.path)
            if isinstance(form, Estimate) or form.path in self.free:
                stated = content if isinstance(form, Estimate) else {"start": content}
                changes[form.path] = stated | {"estimate": False}
        if not self.own_history:
            changes |= deviations(spec, 1.0)
        settings = {name: setting._replace(estimate=False) for name, setting in spec.settings.items()}
        return replace(spec.with_values(changes), settings=settings)

    def _varied(self, spec: Specification) -> Specification:
        """Each number that varies gets a log-normal factor for each year, whose logarithms are further inputs."""
        for stated, sd in self.settings.variation.items():
            for path, _ in user_entries(spec, {stated: sd}, "variation"):
                form = spec.forms.get(name_of(path))
                if form is None:
                    raise InputError(f"the model has no value '{stated}'", "variation", suggest(stated, spec.forms))
                if not (isinstance(form, Fixed) or (isinstance(form, Estimate) and not form.settings.axes)):
                    remedy = "Name a single number. To vary a table or a formula, multiply it by one of [parameters]."
                    raise InputError(f"'{stated}' is not one number", "variation", remedy)
                median, logs = (
                    restating.free_name("_".join((*map(str, path[1:]), end)), spec.forms) for end in _VARIED
                )
                changes: Edits = {("parameters", median): entry(spec.document, path)}
                changes["parameters", logs] = {"start": 0, "bounds": [-10, 10], "by": "year"}
                spec = spec.with_values(changes | {path: f"{formula.quoted(median)} * exp({formula.quoted(logs)})"})
                self._variation["parameters", logs] = sd
        return spec

    @cached_property
    def _year_of_input(self) -> np.ndarray:
        objective = self.model.problem
        return np.array([item.member[0] - objective.spec.years[0] for item in objective.parameters.free], int)

    def _inputs_of(self, paths: Container[Path]) -> np.ndarray:
        return np.array([item.form.path in paths for item in self.model.problem.parameters.free], bool)

    def recruitment_sd(self, recruitment: RecruitmentSettings) -> float:
        return next(sd for sd in (recruitment.sd, self.sd, _UNSTATED_SD) if sd is not None)

    def draw(
        self, recruitment: RecruitmentSettings, generators: Callable[[str], np.random.Generator] | None
    ) -> np.ndarray:
        """The model's x, or all 0 without `generators`. Recruits follow a stationary first-order autoregression."""
        x, years = np.zeros(len(self._year_of_input)), len(self.model.spec.years)
        if generators is None:
            return x
        for path, sd in self._variation.items():
            x += self._inputs_of([path]) * generators(name_of(path)).normal(0, sd, years)[self._year_of_input]
        sd, of_recruits = self.recruitment_sd(recruitment), ~self._inputs_of(self._variation)
        logs = sd * autocorrelated(generators("recruits").standard_normal(years), recruitment.autocorrelation)
        logs -= sd**2 / 2 if recruitment.bias_correction else 0

        def with_deviations(logs: np.ndarray) -> np.ndarray:
            return np.where(of_recruits, logs[self._year_of_input], x)

        if not recruitment.feedback:
            logs = self._without_feedback(logs, with_deviations, self._year_of_input[of_recruits])
        return with_deviations(logs)

    def _without_feedback(
        self, logs: np.ndarray, inputs: Callable[[np.ndarray], np.ndarray], years: np.ndarray
    ) -> np.ndarray:
        """The deviations of these years that give exp(logs) times the recruits of a run with none."""

        def recruits(logs: np.ndarray) -> np.ndarray:
            return np.log(np.maximum(self.series.at(inputs(logs))["recruits"], 1e-300))

        wanted, varied = recruits(0 * logs) + logs, np.isin(np.arange(len(logs)), years)
        for _ in range(len(logs)):  # recruits follow from earlier years, so each round settles at least one more
            missing = (wanted - recruits(logs)) * varied
            if np.abs(missing).max() < 1e-12:
                break
            logs = logs + missing
        return logs

    def truth(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """The yearly series. A stock that collapses is refused."""
        series, years = self.series.at(x, depletion=True), self.model.spec.years
        biomass = series["biomass"]
        gone = ~(biomass >= _COLLAPSED * np.fmax.accumulate(biomass))
        if gone.any():
            year = int(gone.argmax())
            cause = f"the stock collapses: by year {years[year]}, its biomass is under {_COLLAPSED:.1%} of the highest"
            known = f" (FMSY is {self.curve.f_msy:.3g})" if self.curve and self.curve.f_msy > 0 else ""
            raise Unsampled(cause, "fishery", f"Fish less{known}, or for fewer years.")
        return series


def unfitted_remarks(model: Model) -> list[Remark]:
    spec = model.spec
    if not (model.free and spec.data_components) or spec.settings or spec.conventions.fitted_starts:
        return []
    text = "The operating model is at the start values of its stock file. For the stock as it is assessed, name"
    return [warning("operating-model-unfitted", f"{text} the folder of its fit as the model.")]


def catches_own(spec: Specification, fleet: str) -> bool:
    return bool(set(spec.caught_by(fleet)) & set(spec.summary_stocks))


def deviations(spec: Specification, sd: float | None) -> Edits:
    """Entries that give all recruits of the stock one estimated deviation a year; or, without `sd`, none."""
    paths = [
        (*written_path(spec.document, ("stocks", name, "recruitment", position)), "deviations")
        for name in spec.summary_stocks
        for position in range(len(spec.file.stocks[name].recruitment))
    ]
    plain: Edits = {(*path[:-1], key): None for path in paths for key in ("bias_correction", "centred")}
    if sd is None or not paths:
        return plain | dict.fromkeys(paths)
    return plain | dict.fromkeys(paths, formula.quoted(name_of(paths[0]))) | {paths[0]: {"sd": sd}}


def _growth_defaults(spec: Specification) -> Edits:
    """Values that act though the stock file leaves them out. Only those that are written can be estimated."""
    defaults = {}
    for name, stock in spec.file.stocks.items():
        if growth := stock.growth:
            sets_length = growth.linf and any(table.sd_length and not table.mean_length for table in stock.recruitment)
            for key in ({"spread", "t0"} if sets_length else {"spread"}) - growth.model_fields_set:
                defaults["stocks", name, "growth", key] = getattr(growth, key).number
    return dict(sorted(defaults.items()))


def _has_curve(spec: Specification) -> bool:
    return any(table.type for name in spec.summary_stocks for table in spec.file.stocks[name].recruitment)


def _stated_sd(spec: Specification) -> float | None:
    forms = (table.deviations for name in spec.summary_stocks for table in spec.file.stocks[name].recruitment)
    return next((form.settings.prior.sd for form in forms if isinstance(form, Estimate) and form.settings.prior), None)


def _survey_selectivity(spec: Specification, fishing: list[str]) -> Document | int:
    """As in the thesis, like the fishery's but shifted to smaller fish. Without lengths, all ages alike."""
    if not spec.can_be_measured:
        return 1
    for name in fishing:
        gear = entry(spec.document, ("fleets", name, "selectivity"))
        if isinstance(gear, dict) and gear.get("type") == "logistic":
            slope, l50 = (
                item.get("start") if isinstance(item, dict) else item for item in (gear["slope"], gear["l50"])
            )
            if isinstance(slope, int | float) and isinstance(l50, int | float) and min(slope, l50) > 0:
                return {"type": "logistic", "slope": slope, "l50": restating.rounded(l50 * 2 / 3)}
    longest = max(spec.file.stocks[name].sampled_lengths[-1] for name in spec.summary_stocks)
    return {"type": "logistic", "slope": restating.rounded(20 / longest), "l50": restating.rounded(longest / 4)}


def _with_rates(
    spec: Specification, drivers: list[tuple[str, int, str]], rates: np.ndarray, years: range
) -> Specification:
    """Each fleet driven by a table of its own kind of rate. `rates` is by year and driver."""
    changes, tables = Edits(), dict[Path, Columns]()
    for name, fleet in ((name, fleet) for name, fleet in spec.file.fleets.items() if fleet.control):
        own = [column for column, driver in enumerate(drivers) if driver[0] == name]
        changes |= {("fleets", name, key): None for key in AMOUNT_KEYS if key != "catchability"}
        columns = {"year": np.repeat(years, len(own)), "step": np.tile([drivers[i][1] for i in own], len(years))}
        if spec.file.areas:
            columns["area"] = np.tile(np.array([drivers[i][2] for i in own], object), len(years))
        tables["fleets", name, rate_control(fleet)] = columns | {"value": rates[:, own].ravel()}
    return restating.with_tables(spec.with_values(changes), tables)
