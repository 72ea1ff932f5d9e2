"""The estimation model: each year it gets the new data, and is fitted again from where the last fit ended."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from assess.advice.basis import Basis
from assess.advice.draws import prepared
from assess.advice.recruitment import Recruits, recruit_settings
from assess.autodiff import Array
from assess.engine.fishing import MEASURES
from assess.engine.run import Step
from assess.errors import InputError
from assess.estimate.fitter import NEXT_YEAR, Fitter, refit
from assess.model.extension import extended
from assess.model.model import Model
from assess.scenarios import editing
from assess.spec.document import name_of
from assess.spec.references import reached
from assess.spec.specification import Specification
from assess.spec.values import Estimate, Lookup, Random
from assess.strategies.records import Known

_SEEN = ("weight", "maturity", "spawning_weight", "landed_weight", "discard_weight")  # measured each year


class Fit(NamedTuple):
    fitter: Fitter
    x: np.ndarray
    hessian: np.ndarray | None
    problem: str  # why it did not converge
    fished_until: int  # the last year whose catches it had

    @property
    def values(self) -> dict[str, float]:
        return dict(zip(self.fitter.objective.names, self.x.tolist(), strict=True))


def forecast_recruits(basis: Basis) -> Recruits:
    """For the years up to the advice: from the model's own process or curve, or else like the recent ones."""
    way = None if basis.processes.has_recruits or not basis.has_curve else "curve"
    return prepared(basis, recruit_settings(basis, way))


class Assessment:
    """`model` has the values and the weights of its fit to the real data, and keeps those weights."""

    def __init__(self, model: Model) -> None:
        self.model, self.spec = model, model.spec

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model, "spec": self.model.spec}

    @cached_property
    def first(self) -> Fit:
        fitter, x = Fitter(self.model), self.model.problem.start
        hessian = fitter.search.measured_hessian(x) if fitter.objective.has_random else None
        return Fit(fitter, x, hessian, "", self.spec.years[-1] - fitter.series.future.ends_in_intermediate_year)

    @cached_property
    def first_basis(self) -> Basis:
        basis = Basis(self.first.fitter.series, self.first.x)
        _ = basis.highest
        return basis

    def check(self) -> None:
        """Fail unless it can follow whatever fishing is to come."""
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

    def refit(self, known: Known, last: Fit) -> Fit:
        spec, fished_until = self.specification(known)
        fitter = Fitter(Model(spec))
        alike = fitter.model.free == last.fitter.model.free
        found = refit(fitter, last.values, NEXT_YEAR, hessian=last.hessian if alike else None)
        return Fit(fitter, found.x, found.hessian, found.reason, fished_until)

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
            if "year" in (table := tables[form.path]) and table["value"].dtype != object:
                name, reports = name_of(form.path), known.records.reports
                seen = [
                    reports[year].factors.get(name, 1.0) if year in reports and year <= known.last_year else 1.0
                    for year in table["year"].tolist()
                ]
                tables[form.path] = replace(table, columns=table.columns | {"value": table["value"] * seen})
        landings = {("fleets", name, str(fleets[name].control)): self._landings(name, known) for name in self._landed}
        new = replace(new, tables=tables)
        return replace(editing.with_tables(new, landings), settings=new.settings) if landings else new, fished_until

    @cached_property
    def _landed(self) -> dict[str, tuple[dict[tuple[int, int, str], float], float]]:
        """For each fleet that landings drive: those of the history by year, step and area, and their scale."""
        run, found = self.model.problem.run, {}
        # A last year without rows of landings is fished by the operating model, which then reports them.
        is_open = self.first.fitter.series.future.after_catches[1]
        steps = [step for step in run.steps if step.now.year < self.spec.years[-1] or not is_open]

        def stated(form: Any, step: Step, area: str) -> Any:
            return run.values.at(form, run.place(step, None, area))

        for name, fleet in ((name, own) for name, own in self.spec.file.fleets.items() if own.control in MEASURES):
            form, areas = getattr(fleet, str(fleet.control)), self.spec.areas_of(fleet)
            by_step, scale = "step" in run.values.depends(form), stated(fleet.scale, run.steps[-1], areas[0])
            amounts = {
                (step.now.year, step.now.step, area): stated(form, step, area) * (1.0 if by_step else step.now.duration)
                for step in steps
                for area in areas
            }
            if any(isinstance(amount, Array) for amount in amounts.values()):
                remedy = "State them as numbers, and estimate the fleet's `scale`."
                raise InputError("landings that are estimated cannot get new years", self.spec.where(form.path), remedy)
            found[name] = amounts, 1.0 if isinstance(scale, Array) else float(scale)
        return found

    def _landings(self, name: str, known: Known) -> dict[str, Any]:
        """Those of a year that has not come in are the last ones, scaled to the advice."""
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
        columns = {"year": years, "step": steps, "value": list(amounts.values())}
        return columns | ({"area": np.array(areas, object)} if spec.file.areas else {})
