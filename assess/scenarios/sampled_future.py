"""A scenario that goes on from a fitted stock's last year: its own model and data, with simulated years after them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path as FilePath
from typing import NamedTuple

import numpy as np
import pandas as pd

from assess.advice.projection import check_rule
from assess.advice.scenario_runs import rules_by_year
from assess.advice.source import source_of
from assess.advice.trajectory import MEASURES
from assess.errors import InputError
from assess.model.changes import with_user_values
from assess.model.loading import completed
from assess.model.model import Model
from assess.results.remarks import Remark, note
from assess.scenarios.assessment import Assessment, Records, with_new_fleets
from assess.scenarios.editing import Edits, without_unused
from assess.scenarios.monitoring import Monitoring
from assess.scenarios.operating import unfitted_remarks
from assess.scenarios.settings import ScenarioSettings
from assess.scenarios.true_stock import TrueStock, true_history
from assess.spec.document import dotted, name_of
from assess.spec.section import Path, required
from assess.spec.specification import Specification
from assess.spec.surveys import Samples
from assess.spec.values import Estimate, Fixed


class RealisedFuture(NamedTuple):
    truth: pd.DataFrame  # the yearly series, past and future
    parameters: dict[str, float]  # their true values
    estimation_model: Model


def _where(path: Path) -> str:
    return dotted(("future", *path))


class SampledFuture:
    """It is recorded once for any number of replicates. The truth is the model at its parameter values."""

    def __init__(self, model: Model, settings: ScenarioSettings, seed: int, folder: FilePath) -> None:
        if not model.spec.data_components:
            remedy = "Name the folder of a fit, or remove `future` and simulate a whole history."
            raise InputError("a future is sampled like the model's own data, and it has none", "future", remedy)
        self._settings, self._folder, own = settings, folder, required(settings.future)
        self.true = true = TrueStock(source_of(model), own, own.years, seed, settings.noise, _where, folder)
        check = partial(check_rule, limit=None)
        self._rules = rules_by_year(true.course, true.points, check, _where(("rule",)), folder)
        if (own.implementation_error or own.implementation_bias or own.unreported) and len(self._rules) < own.years:
            cause = "errors in following the advice need a rule in every year"
            raise InputError(cause, "future", 'Add one, such as rule = "recent:1".')
        self._assessment = Assessment(with_new_fleets(model, true.later_spec, own.fleets))
        self._assessment.check()
        self._monitoring = Monitoring(true, self._assessment.spec, {})
        self.sampled = list(self._monitoring.samplers)  # the components that get new data
        self.remarks = [*self._assumptions(), *self._monitoring.remarks, *unfitted_remarks(model)]

    def _assumptions(self) -> Iterator[Remark]:
        yield note("simulated-data", f"The data after {self.true.last_year} are simulated, like those before.")
        yield note("operating-model", f"In the future, recruits come {self.true.recruits(None)}.")

    def realise(self, replicate: int = 1, history: int = 1) -> RealisedFuture:
        """The samples' random numbers depend on `replicate`, and the stock's on `history`. Both count from 1."""
        path, records, rows = self.true.trajectory(history - 1), Records(self._assessment.spec), {}
        past = true_history(path)
        self._monitoring.begin(history - 1)
        records.reports[path.year] = self._monitoring.report(path, replicate - 1)
        for year in self.true.course.years:
            rows[year] = path.advance(self._rules.get(year))
            records.reports[year] = self._monitoring.report(path, replicate - 1)
        truth = pd.concat([past, pd.DataFrame(rows, MEASURES).T])
        is_changed = path.conditions and path.conditions.biology  # the model's unfished SSB then no longer holds
        truth["depletion"] = truth["ssb"] / (np.nan if is_changed else self.true.source.base.unfished_ssb)
        spec = _without_hauls(self._assessment.specification(records.as_of(path.year, 0, {}))[0])
        title = f"Simulated: {spec.file.title or spec.name}, continued to {path.year}"
        spec = with_user_values(spec, {"title": title} | self._settings.estimation_model, "estimation_model")
        spec = without_unused(spec) if self._settings.estimation_model else spec
        model = Model(completed(spec, self._folder))
        return RealisedFuture(truth, self._true_parameters(model), model)

    def _true_parameters(self, fitted: Model) -> dict[str, float]:
        """Those of the history; and for a fitted parameter of a year or a block, the true value in that year."""
        source, course = self.true.source, self.true.course
        values = source.model.problem.values(source.x)
        for item in fitted.problem.parameters.free:
            path = item.form.path
            if isinstance(item.form, Estimate) and item.form.settings.axes == ("year",):
                name, year = name_of(path), int(item.member[0])
            elif path[-2:-1] == ("year",) and not item.member:  # a piece, as in { year = { 2025 = { start = 0.2 } } }
                name, year = name_of(path[:-2]), int(str(path[-1]).split()[0])
            else:
                continue
            conditions = course.conditions(year)
            true = (conditions.future.spec if conditions else source.model.spec).forms.get(name)
            number = true.number if isinstance(true, Fixed) else values.get(name)
            if number is not None:
                values[item.name] = number * (conditions.factors.get(name, 1.0) if conditions else 1.0)
        return values


def _without_hauls(spec: Specification) -> Specification:
    """The new years have no hauls, so each table that was built from a survey becomes the component's own."""
    changes: Edits = {("surveys",): None}
    for name, own in spec.data_components.items():
        if isinstance(own.data, Samples):
            stated: dict[str, object] = {"data": f"{name}.csv", "ages": own.ages or own.data.ages}
            stated["plus_group"] = own.data.has_plus_group if own.plus_group is None else own.plus_group
            stated |= {"measure": own.data.measure} if own.type == "index" else {}
            changes |= {("components", name, key): content for key, content in stated.items()}
    return replace(spec.with_values(changes), tables=spec.tables, settings=spec.settings)
