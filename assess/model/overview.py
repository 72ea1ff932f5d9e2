"""What `check` and `simulate` show of a model without the cost of a whole result."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from assess.autodiff import stack
from assess.engine.removals import understocking
from assess.engine.summary import f_kind, has_maturity, year_summary
from assess.model.bridge import bridge_json, bridge_table, verdict, with_points
from assess.model.checks.data import accounts_of
from assess.model.checks.run import run_remarks
from assess.model.loading import read_specification
from assess.model.model import Model
from assess.model.series import steps_by_year
from assess.model.text import YEARLY, changes_text, components_table, objective_text, years_table
from assess.options import FilePath
from assess.results.remarks import Remark, RemarkLog, remarks_content, warning
from assess.results.tables import Table
from assess.spec.account import by_file
from assess.spec.document import name_of
from assess.spec.values import Random

if TYPE_CHECKING:
    import xarray as xr

Points = Callable[[Model], Mapping[str, float]]  # what finds the reference points of a model, for the bridge


class Overview(RemarkLog):
    """`named` is the model's file or folder."""

    def __init__(self, model: Model, named: FilePath, points: Points | None = None) -> None:
        self._model, objective = model, model.problem
        remarks = list(model.remarks)
        for remark in run_remarks(objective, objective.start, model.outputs.dataset(objective.start)):
            if remark.level == "note":
                remarks.append(remark)
            elif remark not in model.remarks:
                # A fit moves away from poor start values, so they need action only where nothing is estimated.
                remarks.append(
                    Remark(f"At the start values: {remark}", remark.code, "note" if model.free else "warning")
                )
        x, _, failure = objective.at_mode(objective.start)
        if failure:
            remarks.append(Remark(f"At the start values, {failure}", failure.code, failure.level))
        self._report, self._accounts = objective.report(x), by_file(accounts_of(objective))
        self._beside = at_other_estimates(model, named, points)
        self._has_estimates = bool(model.spec.reference and model.spec.reference.estimates)
        if self._beside is not None and self._has_estimates and not verdict(self._beside)[0]:
            remarks.append(warning("other-program-differs", verdict(self._beside)[1]))
        self.remarks = list(dict.fromkeys(remarks))

    def _components(self) -> pd.DataFrame:
        objective = self._model.problem
        points = objective.points()
        return pd.DataFrame.from_dict(self._report["components"], "index", columns=["score", "weight"]).assign(
            type=[component.type for component in objective.components.values()],
            points=[points.get(name, 0) for name in objective.components],
        )

    def content(self) -> dict[str, object]:
        content = self._report | {
            "components": self._components(),
            "years": self._model.spec.file.time.years,
            "free": self._model.free,
            "random": self._model.random,
            **remarks_content(self.remarks),
            "files": {account.file: account.as_json() for account in self._accounts},
        }
        return content if self._beside is None else content | {"bridge": bridge_json(self._beside)}

    def parts(self) -> Iterator[Table | str]:
        model, spec = self._model, self._model.spec
        steps, areas = len(spec.file.time.steps), len(spec.areas)
        yield f"{spec.file.title or spec.name}: {_span(spec.years)}, {steps} step(s) a year, {areas} area(s)"
        yield from (table for table in self._tables() if len(table.table))
        if self._beside is not None:
            values = "its own estimates" if self._has_estimates else "the start values"
            yield bridge_table(self._beside, f"Beside {self._beside.attrs['other_program']}, at {values}")
            yield f"\n{verdict(self._beside)[1]}"
        warnings = self.texts("warning")
        yield f"\nThe model is valid, with {len(model.free)} free parameters and {len(warnings)} warning(s)."

    def _tables(self) -> Iterator[Table]:
        model, file, objective = self._model, self._model.spec.file, self._model.problem
        stocks = [
            (name, _span(stock.ages), _lengths_text(stock.lengths) if stock.has_lengths else "none")
            for name, stock in file.stocks.items()
        ]
        yield _table(stocks, "stock", "ages", "lengths")
        yield _table(
            [(name, fleet.control or "(a survey)") for name, fleet in file.fleets.items()], "fleet", "driven by"
        )
        files = [(own.file, f"{own.read:,}", f"{own.used:,}", f"{own.read - own.used:,}") for own in self._accounts]
        yield _table(files, "file", "rows read", "used", "skipped")
        components = [
            (name, kind, _span(objective.terms[name].labels.get("year", ())), f"{points:,}", weight, score)
            for name, score, weight, kind, points in self._components().itertuples()
        ]
        yield _table(components, "component", "type", "years", "data points", "weight", "score at start")
        parameters = zip(model.free, model.start, model.lower, model.upper, strict=True)
        yield _table(parameters, "free parameter", "start", "lower", "upper")
        counts = Counter(own.form for own in objective.parameters.free if isinstance(own.form, Random))
        effects = [(name_of(form.path), form.settings.random, f"{count:,}") for form, count in counts.items()]
        yield _table(effects, "random value", "process", "effects")


def _table(rows: Iterable[Sequence[object]], *headings: str) -> Table:
    return Table("", "", pd.DataFrame(rows, columns=headings))


def _span(numbers: Sequence[int] | np.ndarray) -> str:
    return f"{min(numbers)}-{max(numbers)}" if len(numbers) else ""


def _lengths_text(edges: tuple[float, ...]) -> str:
    return f"{edges[0]:g}-{edges[-1]:g} by {edges[1] - edges[0]:g}"


def at_other_estimates(model: Model, named: FilePath, points: Points | None = None) -> xr.Dataset | None:
    """The run at the estimates of the program whose output lies in the model's folder, with that output in it."""
    if model.spec.reference is None:
        return None
    estimates = model.spec.reference.estimates
    if isinstance(estimates, dict):
        values = {name.lower(): value for name, value in estimates.items()}
        free = np.array([values.get(name.lower(), x) for name, x in zip(model.free, model.start, strict=True)])
        fixed = {
            own.name: values[own.name.lower()]
            for own in model.problem.parameters.all
            if own.slot is None and not np.isclose(values.get(own.name.lower(), own.value), own.value, rtol=1e-4)
        }
        return (Model(model.spec.with_start(fixed)) if fixed else model).simulate(free)
    theirs = model.spec.reference.points
    if estimates and estimates.resolve() not in [Path(file).resolve() for file in model.spec.files]:
        model = Model(read_specification(named, estimates))
    return with_points(model.simulate(), theirs, points(model)) if points and theirs else model.simulate()


def quick_summary(model: Model) -> tuple[list[Table | str], dict[str, object]]:
    """The paragraphs and tables for a terminal, and the content of `--json`."""
    objective, spec, units = model.problem, model.spec, model.spec.file.units
    x, _, failure = objective.at_mode(objective.start)
    report, years = objective.report(x), dict(list(steps_by_year(objective).items())[-3:])
    summaries = [year_summary(objective.run, steps) for steps in years.values()]
    rows = stack([stack([summary[name] for name in YEARLY], axis=1) for summary in summaries])
    removals = (part for step in objective.run.steps for parts in step.removals.values() for part in parts)
    amounts = stack([0.0, *[amount for part in removals for amount in understocking(part)]], axis=1)
    series, excess = objective.once([rows, amounts], x)
    last = pd.DataFrame(series, list(years), YEARLY)
    last["partial"] = ~last.index.isin(spec.file.time.whole_years())

    problems = [f"The objective is not known: {failure}"] if failure else []
    if excess.sum() > 0:
        text = (
            f"Understocking: fleets or predators want {excess.sum():.3g} {units.weight} more than the stocks can give."
        )
        problems.append(f"{text} The stock has collapsed." if series[-1, 0] < 1e-6 * excess.sum() else text)
    parts: list[Table | str] = [f"{spec.file.title or spec.name}: simulation"]
    if spec.changes:
        parts.append(changes_text(spec.changes))
    parts.append(objective_text(report["objective"], len(model.random)))
    if report["components"]:
        parts.append(components_table(pd.DataFrame(report["components"]).T[["score", "weight"]]))
    ssb_units = units.ssb or units.weight
    parts.append(years_table(last, units.weight, ssb_units, has_maturity=has_maturity(spec), f_kind=f_kind(spec)))
    return [*parts, *problems], report | {"warnings": model.warnings + problems, "notes": model.notes}
