"""The operating model: any model, under a fishing history, with the recruitment deviations as its only inputs."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from pathlib import Path as FilePath
from typing import Any

import numpy as np

from assess.advice.basis import Basis
from assess.advice.equilibrium import YieldCurve, yield_curve
from assess.advice.recruitment import StockRecruit, curve_of
from assess.engine.fishing import MEASURES, rate_control
from assess.errors import InputError
from assess.model.changes import with_user_values
from assess.model.loading import completed
from assess.model.model import Model
from assess.model.series import Series
from assess.scenarios import editing
from assess.scenarios.fishery import levels_by_year
from assess.scenarios.left_out import refuse_quotas, without_tags
from assess.scenarios.parameters import all_but_the_known
from assess.scenarios.stated_effects import with_effects_stated
from assess.scenarios.steady import timeless, with_lasting_recruits
from assess.spec import formula
from assess.spec.document import entry, name_of, written_path
from assess.spec.fleets import CONTROLS
from assess.spec.section import Path
from assess.spec.specification import Specification
from assess.spec.values import Estimate

AMOUNT_KEYS = (*CONTROLS, "catchability", "scale", "rule", "max_f")
_TOKEN_RATE = 1e-4  # Gadget's surveys land a nominal amount, which never comes to this harvest rate
_UNSTATED_SD = 0.2
_COLLAPSED, _DWINDLED = 1e-3, 0.01


class Unsampled(InputError):
    """The stock or its catch is too small for the scenario. In a study, this fails only the fits that it touches."""


class OperatingModel:
    """`free` lists the entries that an estimation model frees, and `stated` is the model as that one inherits it."""

    def __init__(self, source: Model, settings: Any, folder: FilePath) -> None:
        unfitted = source.spec.data_components and not (source.spec.settings or source.spec.conventions.fitted_starts)
        refuse_quotas(source.spec)
        source, untagged = without_tags(source)
        source, self.notes = with_effects_stated(source)
        self.notes += untagged
        self.source, self.settings, self.warnings = source, settings, list[str]()
        self.own_history = settings.fishery is None
        self.as_assessed = self.own_history and bool(source.free)
        if source.free and unfitted:
            self.warnings.append(
                "The operating model is at the start values of its stock file. For the stock as it is assessed, name "
                "the folder of its fit as the model."
            )
        basis = Basis(Series(source.problem), source.problem.start)
        spec = self._with_surveys(editing.with_values_stated(source.problem), basis)
        self.curve: YieldCurve | None = None
        self.sd = _stated_sd(source.spec)
        if not self.own_history:
            spec = self._steady(spec, basis)
        if not self.as_assessed:
            spec = spec.with_values(_growth_defaults(spec))
        spec = completed(with_user_values(spec, settings.operating_model, "operating_model"), folder)
        if not self.own_history:
            spec = self._fished(spec)
        self.stated = spec = editing.without_unused(spec)
        estimated = [form for form in spec.all_forms() if isinstance(form, Estimate) and form.settings.estimate]
        self.free = [form.path for form in (estimated if self.as_assessed else all_but_the_known(spec))]
        self.model = Model(completed(self._held(spec)))
        self.series = Series(self.model.problem)

    def _with_surveys(self, spec: Specification, basis: Basis) -> Specification:
        rates, changes = np.nan_to_num(basis.history.rates), dict[Any, Any]()
        for name, fleet in spec.file.fleets.items():
            own = [driver[0] == name for driver in basis.future.drivers]
            if (
                fleet.control in MEASURES
                and 0 < np.median(rates[:, own][rates[:, own] > 0].tolist() or 0) < _TOKEN_RATE
            ):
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
            {("fleets", editing.free_name("survey", [*spec.file.fleets, *spec.file.stocks])): survey}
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
        changes: dict[Any, Any] = {("time", "years"): years, ("time", "first_step"): None, ("time", "last_step"): None}
        fished = (name for name, own in spec.file.stocks.items() if own.initial and own.initial.fishing)
        changes |= {written_path(spec.document, ("stocks", name, "initial", "fishing")): None for name in fished}

        def lasting(rates: np.ndarray, constant: bool) -> Specification:
            own = timeless(_with_rates(spec, basis.future.drivers, rates[None], spec.years[-1:]), basis)
            return with_lasting_recruits(own, basis, curve, constant=constant).with_values(changes)

        if curve:  # it was fitted, and under predation it may not sustain even the unfished stock
            unfished = Model(lasting(basis.other_rates, constant=False))
            biomass = Series(unfished.problem).at(unfished.start)["biomass"]
            constant = not biomass[-1] > _DWINDLED * biomass[0]
        spec = lasting(rates, constant)
        self._explain_recruits(spec, curve, constant=constant)
        return spec

    def _explain_recruits(self, spec: Specification, curve: StockRecruit | None, *, constant: bool) -> None:
        follows = any(table.type for name in spec.summary_stocks for table in spec.file.stocks[name].recruitment)
        if constant:
            self.warnings.append(
                "Under its own stock-recruit curve the unfished stock dies out or grows without end, so recruits vary "
                "about their mean in place of that curve."
            )
        elif curve and follows:
            text = (
                f"Recruits follow a Beverton-Holt curve that was fitted to the model's {len(curve.years)} years of them"
            )
            (self.warnings if curve.doubt else self.notes).append(f"{text}{curve.doubt and ', but '}{curve.doubt}.")
        elif curve:
            self.warnings.append(
                "No stock-recruit curve suits this model, so recruits vary about their mean at any SSB."
            )
        if self.sd is None and curve and len(curve.years) > 2:
            self.sd = editing.rounded(min(float(np.std(curve.residuals, ddof=2)), 2.0))

    def _fished(self, spec: Specification) -> Specification:
        model = Model(spec)
        _ = model.warnings  # checks the user's values
        self.curve = curve = yield_curve(model.problem, model.start, curve=None if _has_curve(spec) else "constant")
        levels = levels_by_year(self.settings.fishery, spec.years, curve, self.warnings)
        rates = np.array([curve.basis.rates(level) for level in levels])
        return _with_rates(spec, curve.basis.future.drivers, rates, spec.years)

    def _held(self, spec: Specification) -> Specification:
        """What will be estimated becomes a fixed parameter, so that the truth has the same names as a fit."""
        changes: dict[Any, Any] = {}
        for form in spec.all_forms():
            content = entry(spec.document, form.path)
            if isinstance(form, Estimate) or form.path in self.free:
                changes[form.path] = (content if isinstance(form, Estimate) else {"start": content}) | {
                    "estimate": False
                }
        if not self.own_history:
            changes |= deviations(spec, 1.0)
        settings = {name: setting._replace(estimate=False) for name, setting in spec.settings.items()}
        return replace(spec.with_values(changes), settings=settings)

    @cached_property
    def _year_of_input(self) -> np.ndarray:
        objective = self.model.problem
        return np.array([item.member[0] - objective.spec.years[0] for item in objective.parameters.free], int)

    def recruitment_sd(self, recruitment: Any) -> float:
        return next(sd for sd in (recruitment.sd, self.sd, _UNSTATED_SD) if sd is not None)

    def draw(self, recruitment: Any, rng: np.random.Generator | None) -> np.ndarray:
        """The model's x: a stationary first-order autoregression, or all 0 without `rng`."""
        if rng is None:
            return np.zeros(len(self._year_of_input))
        sd, rho = self.recruitment_sd(recruitment), recruitment.autocorrelation
        series = rng.standard_normal(len(self.model.spec.years))
        for year in range(1, len(series)):
            series[year] = rho * series[year - 1] + np.sqrt(1 - rho**2) * series[year]
        logs = sd * series - recruitment.bias_correction * sd**2 / 2
        return (logs if recruitment.feedback else self._without_feedback(logs))[self._year_of_input]

    def _without_feedback(self, logs: np.ndarray) -> np.ndarray:
        """The deviations, by year, that give exp(logs) times the recruits of a run with none."""

        def recruits(logs: np.ndarray) -> np.ndarray:
            return np.log(np.maximum(self.series.at(logs[self._year_of_input])["recruits"], 1e-300))

        wanted, varied = recruits(0 * logs) + logs, np.isin(np.arange(len(logs)), self._year_of_input)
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
        if (gone := ~(biomass >= _COLLAPSED * np.fmax.accumulate(biomass))).any():
            year = int(gone.argmax())
            cause = f"the stock collapses: by year {years[year]}, its biomass is under {_COLLAPSED:.1%} of the highest"
            known = f" (FMSY is {self.curve.f_msy:.3g})" if self.curve and self.curve.f_msy > 0 else ""
            raise Unsampled(cause, "fishery", f"Fish less{known}, or for fewer years.")
        return series


def catches_own(spec: Specification, fleet: str) -> bool:
    return bool(set(spec.caught_by(fleet)) & set(spec.summary_stocks))


def deviations(spec: Specification, sd: float | None) -> dict[Path, Any]:
    """Entries that give all recruits of the stock one estimated deviation a year; or, without `sd`, none."""
    paths = [
        (*written_path(spec.document, ("stocks", name, "recruitment", position)), "deviations")
        for name in spec.summary_stocks
        for position in range(len(spec.file.stocks[name].recruitment))
    ]
    plain: dict[Path, Any] = {(*path[:-1], key): None for path in paths for key in ("bias_correction", "centred")}
    if sd is None or not paths:
        return plain | dict.fromkeys(paths)
    return plain | dict.fromkeys(paths, formula.quoted(name_of(paths[0]))) | {paths[0]: {"sd": sd}}


def _growth_defaults(spec: Specification) -> dict[Any, float]:
    """Values that act though the stock file leaves them out. Only those that are written can be estimated."""
    defaults = {}
    for name, stock in spec.file.stocks.items():
        if growth := stock.growth:
            sets_length = growth.linf and any(table.sd_length and not table.mean_length for table in stock.recruitment)
            for key in {"spread", *["t0"] * bool(sets_length)} - growth.model_fields_set:
                defaults["stocks", name, "growth", key] = getattr(growth, key).number
    return dict(sorted(defaults.items()))


def _has_curve(spec: Specification) -> bool:
    return any(table.type for name in spec.summary_stocks for table in spec.file.stocks[name].recruitment)


def _stated_sd(spec: Specification) -> float | None:
    forms = (table.deviations for name in spec.summary_stocks for table in spec.file.stocks[name].recruitment)
    return next((form.settings.prior.sd for form in forms if isinstance(form, Estimate) and form.settings.prior), None)


def _survey_selectivity(spec: Specification, fishing: list[str]) -> dict[str, Any] | int:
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
                return {"type": "logistic", "slope": slope, "l50": editing.rounded(l50 * 2 / 3)}
    longest = max(spec.file.stocks[name].sampled_lengths[-1] for name in spec.summary_stocks)
    return {"type": "logistic", "slope": editing.rounded(20 / longest), "l50": editing.rounded(longest / 4)}


def _with_rates(spec: Specification, drivers: list[Any], rates: np.ndarray, years: range) -> Specification:
    """Each fleet driven by a table of its own kind of rate. `rates` is by year and driver."""
    changes, tables = dict[Any, Any](), {}
    for name, fleet in ((name, fleet) for name, fleet in spec.file.fleets.items() if fleet.control):
        own = [column for column, driver in enumerate(drivers) if driver[0] == name]
        changes |= {("fleets", name, key): None for key in AMOUNT_KEYS if key != "catchability"}
        columns = {"year": np.repeat(years, len(own)), "step": np.tile([drivers[i][1] for i in own], len(years))}
        if spec.file.areas:
            columns["area"] = np.tile(np.array([drivers[i][2] for i in own], object), len(years))
        tables["fleets", name, rate_control(fleet)] = columns | {"value": rates[:, own].ravel()}
    return editing.with_tables(spec.with_values(changes), tables)
