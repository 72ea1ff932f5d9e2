"""A model with random effects, or with F by age, restated in the plain terms that a scenario changes."""

from dataclasses import replace
from typing import Any

import numpy as np

from assess.autodiff import stack
from assess.engine.gear import fishing_by_age
from assess.likelihood.process import course_of
from assess.model.loading import completed
from assess.model.model import Model
from assess.scenarios import editing
from assess.spec.document import entry, name_of, written_path
from assess.spec.specification import Setting
from assess.spec.values import Random


def with_effects_stated(model: Model) -> tuple[Model, list[str]]:
    """The model without random values, and a note of what that leaves out.

    Numbers of fish, deviations and the level of F become parameters by year; all else becomes a table.
    """
    objective, spec = model.problem, model.spec
    by_age = [
        name for name in spec.file.fleets if fishing_by_age(objective.run, objective.run.steps[0], name, spec.areas[0])
    ]
    if not (objective.has_random or by_age):
        return model, []
    edit = _Edit(model)
    for form in (form for form in spec.all_forms() if isinstance(form, Random)):
        if form.path[0] != "components" and not any(form.path[: len(path)] == path for path in edit.changes):
            edit.state(form) if form.is_state else edit.value(form)
    for name in by_age:
        edit.fleet(name)
    inside = tuple(edit.changes)
    tables = {path: own for path, own in edit.tables.items() if not any(path[: len(p)] == p != path for p in inside)}
    changes = {path: own for path, own in edit.changes.items() if not any(path[: len(p)] == p != path for p in inside)}
    stated = editing.with_tables(spec.with_values(changes), tables)
    new = Model(completed(replace(stated, settings=stated.settings | edit.settings)))
    note = (
        "The scenario has no random effects but recruitment deviations: the others keep their estimates, and process "
        "error in survival is left out. For data from the whole model, a study file has self_test = true."
    )
    return new, [note] * objective.has_random


class _Edit:
    def __init__(self, model: Model) -> None:
        self.objective, self.run, self.spec = model.problem, model.problem.run, model.spec
        self.x = self.objective.at_mode(self.objective.start)[0]
        self.changes: dict[Any, Any] = {}
        self.tables: dict[Any, dict[str, Any]] = {}
        self.settings: dict[str, Setting] = {}

    def _estimated(self, path: Any, axis: str, values: dict[int, float], **content: Any) -> None:
        typical = editing.rounded(float(np.mean(list(values.values()))))
        content = content or {"start": typical, "bounds": [0, max(editing.rounded(1e3 * max(values.values())), 1)]}
        self.changes[path] = content | {"by": axis} | ({"years": [min(values), max(values)]} if axis == "year" else {})
        self.settings |= {f"{name_of(path)}.{key}": Setting(value) for key, value in values.items()}

    def _table(self, path: Any, ages: Any, values: np.ndarray) -> None:
        """`values` are by age and year."""
        columns = {"year": np.tile(self.spec.years, len(values)), "value": values.ravel()}
        self.changes[path] = 0
        self.tables[path] = columns | ({} if ages is None else {"age": np.repeat(ages, len(self.spec.years))})

    def value(self, form: Random) -> None:
        spec, own = self.spec, [item for item in self.objective.parameters.free if item.form is form]
        found = self.objective.values(self.x)
        if form.path[2:3] == ("initial",) and form.settings.by_age and form.path[-1] == "numbers":
            return self._estimated(form.path, "age", {item.member[1]: np.exp(found[item.name]) for item in own})
        if (
            form.path[2:3] == ("recruitment",)
            and form.path[-1] in ("numbers", "deviations")
            and not form.settings.by_age
        ):
            values = {item.member[0]: (np.exp if form.settings.logged else float)(found[item.name]) for item in own}
            content = {"sd": self._sd(form)} if form.path[-1] == "deviations" else {}
            return self._estimated(form.path, "year", values, **content)
        spans = [spec.file.stocks[name].ages for name in spec.owner_of(form)]
        ages = range(min(spans)[0], max(span[1] for span in spans) + 1) if form.settings.by_age else None
        place = self.run.place(self.run.steps[0], spec.owner_of(form)[0], spec.areas[0])
        columns = [
            stack([self.run.values.at(form, place._replace(year=year, age=age)) for age in ages or [None]])
            for year in spec.years
        ]
        return self._table(form.path, ages, self.objective.once([stack(columns, axis=1)], self.x)[0])

    def _sd(self, form: Random) -> float:
        return editing.rounded(max(float(self.objective.once([course_of(self.run, form).sd], self.x)[0][0, -1]), 0.01))

    def state(self, form: Random) -> None:
        """Process error in the recruits becomes their deviations."""
        self.changes[form.path], name, extent = None, str(form.path[1]), self.run.values.extent(form)
        stock = self.spec.file.stocks[name]
        if extent.ages[0] == stock.ages[0]:
            errors = self.objective.once([course_of(self.run, form).deviations], self.x)[0][0]
            path = written_path(self.spec.document, ("stocks", name, "recruitment", len(stock.recruitment) - 1))
            if entry(self.spec.document, (*path, "deviations")) is None:
                values = dict(zip(extent.years, errors.tolist(), strict=True))
                self._estimated((*path, "deviations"), "year", values, sd=self._sd(form))

    def fleet(self, name: str) -> None:
        spec, run = self.spec, self.run
        area = spec.areas_of(spec.file.fleets[name])[0]
        steps = list({step.now.year: step for step in reversed(run.steps)}.values())[::-1]
        found: list[Any] = [fishing_by_age(run, step, name, area) for step in steps]
        levels, rates = (self.objective.once([stack([own[i] for own in found], axis=1)], self.x)[0] for i in (0, 2))
        path, pattern = ("fleets", name), editing.free_name(f"{name}_at_age", spec.forms)
        self.tables.pop((*path, "fishing_mortality"), None)
        self._estimated((*path, "fishing_mortality"), "year", dict(zip(spec.years, levels[0].tolist(), strict=True)))
        shares = rates / np.where(levels > 0, levels, 1.0)
        self._table(("parameters", pattern), range(found[0][1], found[0][1] + len(rates)), shares)
        gear, highest = entry(spec.document, (*path, "selectivity")), spec.file.fleets[name].max_selectivity
        self.changes[*path, "max_selectivity"] = editing.rounded(2 * highest * max(shares.max(), 1))
        self.changes[*path, "selectivity"] = f"`{pattern}`" + f" * `{name}_gear`" * (gear is not None)
        self.changes |= {} if gear is None else {("parameters", f"{name}_gear"): gear}
