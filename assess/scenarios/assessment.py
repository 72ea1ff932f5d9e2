"""What the assessors know, and their estimation model, which is refitted to the new data of each year.

Estimation models and rules get nothing but these records from an operating model.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from assess.advice.basis import Basis
from assess.advice.draws import drawn_trajectory, prepared
from assess.advice.options import ManagementErrors
from assess.advice.recruitment import recruit_settings
from assess.advice.trajectory import Trajectory
from assess.autodiff import Array
from assess.engine.fishing import MEASURES
from assess.engine.run import Step
from assess.errors import InputError, suggest
from assess.estimate.fitter import NEXT_YEAR, Fitter, refit
from assess.model.extension import extended, joined_rows
from assess.model.loading import completed
from assess.model.model import Model
from assess.scenarios import restating
from assess.scenarios.operating import AMOUNT_KEYS
from assess.spec.document import entry, name_of
from assess.spec.references import reached
from assess.spec.section import Path, Section, Whole
from assess.spec.specification import Specification
from assess.spec.tables import Rows
from assess.spec.values import Estimate, Form, Lookup, Random

_SEEN = ("weight", "maturity", "spawning_weight", "landed_weight", "discard_weight")  # measured each year


class SamplingSchedule(Section):
    """When the data of a fleet, a survey or a component are collected, and when they come in."""

    lag: Whole | None = Field(None, ge=0, le=10, description="Its own data lag.")
    every: Whole | None = Field(None, ge=0, description="Years between its samples; 0 for none. Default: as lately.")


class Report(NamedTuple):
    """The data of one year."""

    rows: dict[str, dict[str, np.ndarray]]  # by component
    landings: dict[tuple[str, int, str], float]  # by fleet, step and area
    catch: float
    factors: dict[str, float]  # on values of the operating model, of which weights and maturity can be seen


def setting_of(sampling: Mapping[str, SamplingSchedule], spec: Specification, name: str, key: str) -> int | None:
    """What a plan says of a component, or else of its fleet."""
    component = spec.data_components.get(name)
    names = (name, *(component.fleet or ())) if component else (name,)
    stated = (getattr(sampling[own], key) for own in names if own in sampling)
    return next((value for value in stated if value is not None), None)


@dataclass
class Records:
    """The estimation model's own data, and the reports and the advice of the years since."""

    spec: Specification
    reports: dict[int, Report] = field(default_factory=dict)
    advice: dict[int, float] = field(default_factory=dict)

    def real(self, name: str) -> Rows:
        """A component's real data, without any rows that lie after the model's end."""
        rows, last = self.spec.tables["components", name, "data"], self.spec.moments[-1]
        steps = rows["step"] if "step" in rows else self.spec.data_components[name].step or 1
        return rows.take((rows["year"] < last.year) | ((rows["year"] == last.year) & (steps <= last.step)))

    def as_of(self, year: int, lag: int, sampling: Mapping[str, SamplingSchedule]) -> Known:
        """What is known in the assessment of that year."""
        fleets = [name for name, fleet in self.spec.file.fleets.items() if fleet.control]

        def until(name: str) -> int:
            own = setting_of(sampling, self.spec, name, "lag")
            return year - (lag if own is None else own)

        return Known(
            self, {name: until(name) for name in self.spec.data_components}, {name: until(name) for name in fleets}
        )


class Known(NamedTuple):
    """The records up to the last year that has come in of each component, and of each fleet's landings."""

    records: Records
    data_until: dict[str, int]
    landings_until: dict[str, int]

    @property
    def last_year(self) -> int:
        return max([*self.data_until.values(), *self.landings_until.values()])

    def rows(self, name: str) -> Rows:
        real, reports = self.records.real(name), self.records.reports.items()
        new = [own.rows[name] for year, own in reports if year <= self.data_until[name] and name in own.rows]
        return joined_rows(real.label, [real.columns, *new])

    def frame(self, name: str) -> pd.DataFrame:
        if name not in self.data_until:
            raise InputError(f"there is no component '{name}' with data", remedy=suggest(str(name), self.data_until))
        return pd.DataFrame(self.rows(name).columns)


@dataclass(frozen=True)
class AssessmentFit:
    """One fit of the estimation model."""

    fitter: Fitter
    x: np.ndarray
    hessian: np.ndarray | None
    problem: str  # why it did not converge
    fished_until: int  # the last year whose catches it had

    @property
    def values(self) -> dict[str, float]:
        return dict(zip(self.fitter.objective.names, self.x.tolist(), strict=True))

    @cached_property
    def basis(self) -> Basis:
        with np.errstate(all="ignore"):
            basis = Basis(self.fitter.series, self.x)
            _ = basis.highest  # this records the year of the forecasts
        return basis

    def collapse(self) -> str:
        """Why it gives no forecast, if so."""
        sound = np.isfinite(self.basis.history.state).all() and self.basis.recent_f < 1e6 and self.basis.highest > 0
        return "" if sound else "its stock has collapsed, so that it gives no forecast."

    def forecast(self, until: int) -> Trajectory:
        """A future without noise. Its recruits come from the model's process or curve, or are like the recent ones."""
        basis = self.basis
        way = None if basis.processes.has_recruits or not basis.has_curve else "curve"
        recruits = prepared(basis, recruit_settings(basis, way))
        return drawn_trajectory(recruits, until - int(basis.years[-1]), ManagementErrors(), None, None)


def with_new_fleets(model: Model, true: Specification, names: Iterable[str]) -> Model:
    """The estimation model with these fleets of the truth, whose gear it knows and whose landings are to come.

    A fleet that it already has stays as it is. One that it cannot hold, such as a gear by length without lengths, is
    left out.
    """
    for name in (name for name in names if name not in model.spec.file.fleets):
        spec, path, fleet = model.spec, ("fleets", name), true.file.fleets[name]
        stated = {key: content for key, content in entry(true.document, path).items() if key not in AMOUNT_KEYS}
        stated |= {"landings": 0, "catch_equation": "baranov" if fleet.instantaneous else fleet.catch_equation}
        if not spec.file.areas:
            stated.pop("areas", None)
        tables = spec.tables | {own: rows for own, rows in true.tables.items() if own[:2] == path}
        with suppress(InputError):
            larger = Model(completed(replace(spec.with_values({path: stated}), tables=tables)))
            _ = larger.problem
            model = larger
    return model


class Assessment:
    """The estimation model, with the values and weights of its fit to the real data. Refits keep those weights."""

    def __init__(self, model: Model) -> None:
        self.model, self.spec = model, model.spec

    def __getstate__(self) -> dict[str, object]:
        return {"model": self.model, "spec": self.model.spec}

    @cached_property
    def first(self) -> AssessmentFit:
        fitter, x = Fitter(self.model), self.model.problem.start
        hessian = fitter.search.measured_hessian(x) if fitter.objective.has_random else None
        return AssessmentFit(
            fitter, x, hessian, "", self.spec.years[-1] - fitter.series.future.ends_in_intermediate_year
        )

    def check(self) -> None:
        """Fail unless the model can follow whatever fishing is to come."""
        spec = self.spec
        for name, fleet in spec.file.fleets.items():
            if fleet.control in (None, *MEASURES) or not set(spec.caught_by(name)) & set(spec.summary_stocks):
                continue
            forms = reached(spec, [getattr(fleet, str(fleet.control))])
            if not any(
                isinstance(own, Random) or (isinstance(own, Estimate) and "year" in own.settings.by) for own in forms
            ):
                remedy = 'Drive the fleet by its landings, or estimate its rate with by = "year".'
                raise InputError(
                    "the estimation model cannot follow a change in fishing", spec.where(("fleets", name)), remedy
                )

    def refit(self, known: Known, last: AssessmentFit) -> AssessmentFit:
        spec, fished_until = self.specification(known)
        fitter = Fitter(Model(spec))
        alike = fitter.model.free == last.fitter.model.free
        found = refit(fitter, last.values, NEXT_YEAR, hessian=last.hessian if alike else None)
        return AssessmentFit(fitter, found.x, found.hessian, found.reason, fished_until)

    def specification(self, known: Known) -> tuple[Specification, int]:
        """The model with what is known and nothing later, and the last year whose catches it has."""
        spec, fleets = self.spec, self.spec.file.fleets
        rows = {name: known.rows(name) for name in spec.data_components}
        of_catch = [name for name, own in spec.data_components.items() if not spec.are_surveys(own.fleet)]
        ends = [int(rows[name]["year"].max()) for name in of_catch if len(rows[name])]
        landed = [year for name, year in known.landings_until.items() if fleets[name].control in MEASURES]
        fished_until = max([*ends, *landed], default=known.last_year)
        new = extended(spec, known.last_year, fished_until=fished_until)
        tables = new.tables | {("components", name, "data"): own for name, own in rows.items()}
        for form in (own for own in spec.all_forms() if isinstance(own, Lookup) and own.path[-1] in _SEEN):
            table = tables[form.path]
            if "year" in table and table["value"].dtype != object:
                name, reports = name_of(form.path), known.records.reports
                seen = [
                    reports[year].factors.get(name, 1.0) if year in reports and year <= known.last_year else 1.0
                    for year in table["year"].tolist()
                ]
                tables[form.path] = replace(table, columns=table.columns | {"value": table["value"] * seen})
        landings: dict[Path, dict[str, np.ndarray]] = {
            ("fleets", name, str(fleets[name].control)): self._landings(name, known) for name in self._landed
        }
        new = replace(new, tables=tables)
        return replace(restating.with_tables(new, landings), settings=new.settings) if landings else new, fished_until

    @cached_property
    def _landed(self) -> dict[str, tuple[dict[tuple[int, int, str], float], float]]:
        """For each fleet that landings drive: those of the history by year, step and area, and their scale."""
        run, found = self.model.problem.run, {}
        # A last year without rows of landings is fished by the operating model, which then reports them.
        is_open = self.first.fitter.series.future.after_catches[1]
        steps = [step for step in run.steps if step.now.year < self.spec.years[-1] or not is_open]

        def amount(form: Form, step: Step, area: str) -> float:
            value = run.values.at(form, run.place(step, None, area))
            if isinstance(value, Array):
                remedy = "State them as numbers, and estimate the fleet's `scale`."
                raise InputError("landings that are estimated cannot get new years", self.spec.where(form.path), remedy)
            return float(value) * (1.0 if "step" in run.values.depends(form) else step.now.duration)

        for name, fleet in ((name, own) for name, own in self.spec.file.fleets.items() if own.control in MEASURES):
            form, areas = getattr(fleet, str(fleet.control)), self.spec.areas_of(fleet)
            scale = run.values.at(fleet.scale, run.place(run.steps[-1], None, areas[0]))
            amounts = {(own.now.year, own.now.step, area): amount(form, own, area) for own in steps for area in areas}
            found[name] = amounts, 1.0 if isinstance(scale, Array) else float(scale)
        return found

    def _landings(self, name: str, known: Known) -> dict[str, np.ndarray]:
        """A fleet's table of landings. Those of a year that has not come in are the last ones, scaled to the advice."""
        (amounts, scale), spec, records = self._landed[name], self.spec, known.records
        amounts, catch = dict(amounts), 0.0
        for year in range(spec.years[-1], known.last_year + 1):
            reported = year <= known.landings_until[name]
            change = records.advice[year] / catch if catch > 0 and year in records.advice else 1.0
            for step in range(1, len(spec.file.time.steps) + 1):
                for area in spec.areas_of(spec.file.fleets[name]):
                    amount = (
                        records.reports[year].landings[name, step, area] / scale
                        if reported
                        else change * amounts.get((year - 1, step, area), 0.0)
                    )
                    amounts.setdefault((year, step, area), amount)
            catch = records.reports[year].catch if reported else catch * change
        years, steps, areas = zip(*amounts, strict=True)
        columns = {"year": np.array(years), "step": np.array(steps), "value": np.array(list(amounts.values()))}
        return columns | ({"area": np.array(areas, object)} if spec.file.areas else {})
