"""The true stock of a strategy evaluation or a sampled future: a projection that follows a scenario's entries."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path as FilePath

import numpy as np
import pandas as pd

from assess.advice.basis import Basis
from assess.advice.course import Course
from assess.advice.draws import drawn_trajectory, prepared
from assess.advice.equilibrium import YieldCurve
from assess.advice.options import ManagementErrors
from assess.advice.recruitment import FutureRecruits, RecruitSettings, curve_of, recruit_settings
from assess.advice.rule_text import NamedPoints
from assess.advice.scenario_path import ScenarioPath
from assess.advice.source import Source
from assess.advice.trajectory import Trajectory
from assess.errors import InputError
from assess.model.future import Future
from assess.scenarios.restating import refuse_quotas
from assess.scenarios.settings import FutureSettings
from assess.spec.section import Path
from assess.spec.specification import Specification

_IN_A_CLOSURE = 0.01  # of the recent F: the fishing that gives the samples of a year without any


@dataclass(eq=False)
class TrueStock:
    """The futures of one operating model. It can be sent to a worker, which records it again.

    `where` places a key of `own` in the user's file, and `folder` holds the tables that its entries name. With `ruled`,
    a procedure sets the fishing of every year. `agreed` are reference points that rules can name.
    """

    source: Source
    own: FutureSettings
    years: int
    seed: int
    noise: bool
    where: Callable[[Path], str]
    folder: FilePath
    ruled: bool = False
    agreed: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        refuse_quotas(self.source.model.spec)
        first, last = self.last_year + 1, self.last_year + self.years
        if not first <= self.first_changed <= last:
            cause = f"from_year is {self.first_changed}, which is not among the years to come"
            raise InputError(cause, self.where(("from_year",)), f"Give one from {first} to {last}.")

    def __getstate__(self) -> dict[str, object]:
        return {own.name: getattr(self, own.name) for own in fields(self)}

    @property
    def last_year(self) -> int:
        """The last year of the history."""
        return self.source.model.spec.years[-1]

    @property
    def first_changed(self) -> int:
        """The year from which whatever has no date of its own holds."""
        return self.last_year + 1 if self.own.from_year is None else self.own.from_year

    @cached_property
    def recruit_settings(self) -> RecruitSettings:
        """By default the recruits come from a curve, so that a small stock has few recruits."""
        own, base = self.own, self.source.base
        _ = base.highest  # the year is recorded at the estimate, whichever replicate comes first
        stated = (own.curve, own.recruit_years, own.recruit_sd, own.autocorrelation)
        as_modelled = base.has_curve and base.processes.has_recruits and self.noise and stated == (None,) * 4
        way = own.recruits or ("process" if as_modelled else "curve")
        sd = 0.0 if way == "curve" and not self.noise else own.recruit_sd
        return recruit_settings(base, way, own.curve, own.recruit_years, sd, own.autocorrelation)

    @cached_property
    def points(self) -> NamedPoints:
        """The reference points of the estimate, before any entry."""
        years = self.own.recruit_years if self.recruit_settings.from_curve else None
        base = self.source.base
        return NamedPoints(YieldCurve(base, curve_of(base, self.own.curve, years)), self.agreed)

    @cached_property
    def course(self) -> Course:
        years, entries = range(self.last_year + 1, self.last_year + self.years + 1), self.own.entries(self.where)
        return Course(entries, self.recruits(None), years, self.where, self.folder, ruled=self.ruled, sampled=True)

    @property
    def futures(self) -> list[Future]:
        """The model's own years to come, and those under each stock file that the entries lead to."""
        return list(dict.fromkeys([self.source.base.future, *(own.future for own in self.course.by_year.values())]))

    @property
    def later_spec(self) -> Specification:
        """The stock file of the first year to come, with all the new fleets."""
        return self.course.spec(self.last_year + 1)

    @cached_property
    def _bases(self) -> dict[int | None, Basis]:
        """The basis of the replicate that was last used."""
        return {}

    def recruits(self, draw: int | None) -> FutureRecruits:
        """Draws take the replicates of the estimate in turn. This sets the future to the parameters of that one."""
        settings, replicates = self.recruit_settings, list(self.source.replicates)
        replicate = replicates[draw % len(replicates)] if replicates and draw is not None else None
        if replicate not in self._bases:
            self._bases = {replicate: self.source.basis(replicate)}
        return prepared(self._bases[replicate], settings)

    def trajectory(
        self, draw: int | None, interim_catch: float | None = None, assessment_errors: Mapping[str, float] = {}
    ) -> ScenarioPath:
        """A future that has finished the history's last year. Its random numbers depend on the seed and the draw."""
        own, course = self.own, self.course
        errors = ManagementErrors(
            implementation_error=own.implementation_error,
            implementation_bias=own.implementation_bias,
            **assessment_errors,
        )
        numbers = (self.seed, draw) if self.noise and draw is not None else None
        trunk = drawn_trajectory(self.recruits(draw), self.years, errors, own.max_f, numbers)
        trunk.implementation_factors[self.first_changed - self.last_year :] /= 1 - own.unreported
        trunk.finish_last_year(interim_catch)
        return ScenarioPath.following(trunk, course)

    def reported(self, year: int) -> float:
        """The share of that year's catch that is reported."""
        return 1 - self.own.unreported if year >= self.first_changed else 1.0


def true_history(path: Trajectory) -> pd.DataFrame:
    """The yearly series of a future that has just finished the history's last year, with any fishing that it added."""
    basis = path.basis
    series = pd.DataFrame(basis.series, basis.years)
    if path.latest:
        f_bar = basis.future.year.value("f_bar") if basis.future.whole[-1] else np.nan
        last = {"ssb": path.ssb[path.year], "catch": path.last_catch, "f": path.last_f, "f_bar": f_bar}
        series.loc[path.year, list(last)] = list(last.values())
    return series


def rerun_for_sampling(path: Trajectory) -> None:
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
    basis.future.year.run(state, rates, recruits, factors)
