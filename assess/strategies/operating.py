"""An operating model: the true stock, whose futures are those of a projection."""

from __future__ import annotations

from dataclasses import fields
from functools import cached_property

import numpy as np

from assess.advice.basis import Basis
from assess.advice.draws import drawn_trajectory, prepared
from assess.advice.equilibrium import YieldCurve
from assess.advice.options import ManagementErrors
from assess.advice.projection import PARAMETER_DRAWS
from assess.advice.recruitment import FutureRecruits, RecruitSettings, curve_of, recruit_settings
from assess.advice.rule_text import NamedPoints
from assess.advice.source import Source
from assess.advice.trajectory import Trajectory
from assess.errors import InputError, suggest
from assess.scenarios.editing import refuse_quotas
from assess.spec.document import find_path, name_of
from assess.spec.values import Form
from assess.strategies.plan import Operating, PlanSettings, Procedure

_IN_A_CLOSURE = 0.01  # of the recent F: the fishing that gives the samples of a year without any


class TrueStock:
    """The true stock of one operating model. It can be sent to a worker, which records it again."""

    _basis: tuple[int | None, Basis] | None = None  # the replicate that was last used, and its basis

    def __init__(self, source: Source, own: Operating, settings: PlanSettings) -> None:
        refuse_quotas(source.model.spec)
        self.own, self.settings, self.last_year = own, settings, source.model.spec.years[-1]
        self.source = source.with_estimation_error(
            own.estimation_error and own.noise, min(settings.replicates, PARAMETER_DRAWS), settings.seed
        )
        for name in ("series", "base"):  # another operating model may share them, and scale other values
            vars(self.source).pop(name, None)
        self.first_changed = self.last_year + 1 if own.from_year is None else own.from_year
        first, last = self.last_year + 1, self.last_year + settings.years
        if not first <= self.first_changed <= last:
            remedy = f"Give one from {first} to {last}. `changes` alter the past."
            raise InputError(f"from_year is {self.first_changed}, which is not among the years to come", remedy=remedy)

    def __getstate__(self) -> dict[str, object]:
        return {name: vars(self)[name] for name in ("own", "settings", "last_year", "source", "first_changed")}

    @cached_property
    def scaled(self) -> dict[Form, float]:
        """The values that `future` names, with their factors."""
        spec, found = self.source.model.spec, {}
        for name, factor in self.own.future.items():
            form = spec.forms.get(name) or spec.forms.get(name_of(find_path(spec.document, name)))
            if form is None:
                raise InputError(f"the model has no value '{name}' to scale", remedy=suggest(name, spec.forms))
            amount = form.path[0] == "fleets" and form.path[2:3] == (spec.file.fleets[str(form.path[1])].control,)
            if amount or form.path[0] == "components" or {"initial", "deviations", "process_error"} & set(form.path):
                remedy = "Scale a value of the fish or the gear. Recruits, catch and surveys have keys of their own."
                raise InputError(f"a factor on '{name}' would not act as its name says", remedy=remedy)
            found[form] = factor
        return found

    @cached_property
    def recruit_settings(self) -> RecruitSettings:
        """By default the recruits come from a curve, so that a small stock has few recruits."""
        own = self.own
        self.source.series.future.scaled = list(self.scaled)
        base = self.source.base
        _ = base.highest  # the year is recorded at the estimate, whichever replicate comes first
        stated = (own.curve, own.recruit_years, own.recruit_sd, own.autocorrelation)
        as_modelled = base.has_curve and base.processes.has_recruits and own.noise and stated == (None,) * 4
        way = own.recruits or ("process" if as_modelled else "curve")
        sd = 0.0 if way == "curve" and not own.noise else own.recruit_sd
        return recruit_settings(base, way, own.curve, own.recruit_years, sd, own.autocorrelation)

    @cached_property
    def points(self) -> NamedPoints:
        """The reference points of the estimate, before any shift."""
        years = self.own.recruit_years if self.recruit_settings.from_curve else None
        base = self.source.base
        return NamedPoints(YieldCurve(base, curve_of(base, self.own.curve, years)), self.settings.points)

    @cached_property
    def levels(self) -> dict[str, float]:
        """Its weight, and the levels of SSB and F by which its futures are judged."""
        own, points = self.own, self.points
        limit = points.number(own.limit or ("b_lim" if "b_lim" in self.settings.points else "b_loss"))
        known = (name for name in ("b_trigger", "b_pa", "b_msy") if np.isfinite(points.values.get(name, np.nan)))
        levels = {"weight": own.weight, "limit": limit, "rebuilt": points.number(own.rebuilt or next(known, limit))}
        return levels | {name: points.values[name] for name in ("b_msy", "f_msy")}

    def recruits(self, draw: int | None) -> FutureRecruits:
        """Draws take the replicates of the estimate in turn. This sets the future to the parameters of that one."""
        settings, replicates = self.recruit_settings, list(self.source.replicates)
        replicate = replicates[draw % len(replicates)] if replicates and draw is not None else None
        if self._basis is None or self._basis[0] != replicate:
            self._basis = replicate, self.source.basis(replicate)
        return prepared(self._basis[1], settings)

    def trajectory(self, draw: int | None, procedure: Procedure | None = None) -> Trajectory:
        """A future whose random numbers depend on the seed and the draw alone."""
        own = self.own
        stated = vars(own) | vars(procedure) if procedure and procedure.assessment == "short-cut" else vars(own)
        errors = ManagementErrors(**{error.name: stated.get(error.name, 0.0) for error in fields(ManagementErrors)})
        numbers = (self.settings.seed, draw) if own.noise and draw is not None else None
        path = drawn_trajectory(self.recruits(draw), self.settings.years, errors, own.max_f, numbers)
        changed = slice(self.first_changed - self.last_year, None)
        path.factors[changed], path.recruit_factors[changed] = list(self.scaled.values()), own.recruitment
        path.implementation_factors[changed] /= 1 - own.unreported
        return path

    def reported(self, year: int) -> float:
        """The share of that year's catch that is reported."""
        return 1 - self.own.unreported if year >= self.first_changed else 1.0

    def factors(self, year: int) -> dict[str, float]:
        return {name_of(form.path): factor for form, factor in self.scaled.items() if year >= self.first_changed}

    def rerun_for_sampling(self, path: Trajectory) -> None:
        """Leave the whole year that the path has just finished as the latest run."""
        basis, latest = path.basis, path.latest
        least = _IN_A_CLOSURE * (basis.recent_f or 0.1 * basis.highest)
        if latest and (path.row or basis.future.whole[-1]):
            latest.run(max(latest.level, least))
            return
        state, (recruits,) = basis.before(1)
        rates, factors = basis.history.rates[-1], np.zeros(len(recruits))
        if latest:  # it ran the steps that the history lacks
            rates = np.where(np.isnan(rates), basis.rates(max(latest.level, least)), rates)
            recruits, factors = np.where(np.isnan(recruits), latest.pulses, (recruits, factors))
        basis.future.year.set_effects(path.effects[0] if path.effects else {})
        basis.future.year.set_factors(1.0, 1.0)
        basis.future.year.run(state, rates, recruits, factors)
