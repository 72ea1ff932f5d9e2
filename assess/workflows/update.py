"""The annual update: from last year's fit to this year's, with a refit after each change. See docs/year.md."""

from __future__ import annotations

import os
import pathlib
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from assess.advice.draws import advice_plan, median_catch
from assess.advice.source import Source
from assess.batch.task import one_blas_thread
from assess.errors import InputError, some
from assess.estimate.assumptions import is_in_doubt, with_sensitivity
from assess.estimate.fitter import Fitter, best_of, refit
from assess.estimate.fitting import FitResult, PointEstimate, estimate, fit, fit_dataset
from assess.estimate.options import Weighting
from assess.io.gadget import folded, under_own_names
from assess.io.results import is_result, read_dataset
from assess.model.dataset import with_own_units
from assess.model.differences import NEW, REVISED, SETTING, Difference, difference_table, differences, earlier
from assess.model.extension import LATE, spans_moved
from assess.model.loading import completed, model_in
from assess.model.model import Model
from assess.model.result import Result, Subject, check_saved_run, model_of
from assess.options import Parallel, job
from assess.results.remarks import Remark, note, remarks_of, warning, with_remarks
from assess.results.tables import Layout, Table, frame_of, rows_of, stored, variable
from assess.results.units import RATE, WEIGHT
from assess.spec.document import edited, entry, name_of
from assess.spec.section import Path
from assess.spec.specification import Specification
from assess.workflows.options import UpdateArguments, UpdateOptions

_LOWER = 1e-6  # a relative gain in the objective beyond this is another optimum
_SHOWN_CHANGES, _SHOWN_LETTERS = 20, 60  # of one table of data, and of one value


class _Outcome(NamedTuple):
    """What one refit gives."""

    change: str
    series: pd.DataFrame  # by year
    advice: float
    rule: str
    objective: float
    converged: bool


_REFITS = Layout(
    "update",
    "update",
    [
        stored("change", "Refit", "what this refit adds to the one before"),
        stored("ssb", "{ssb} in {update_ssb_year}", "in the last year of last year's fit", WEIGHT),
        stored("f", "{f} in {update_f_year}", "in the last year with a catch in that fit", RATE),
        stored("advice", "Advice", "the catch of the next year", WEIGHT),
        stored("last_year", "Last year", "the last year of the model"),
        stored("rule", "Rule", "the rule that gives the advice"),
        stored("objective", "", "the objective, which compares only between the same data"),
        stored("converged", "Converged", "whether the refit converged"),
    ],
)
_OF_A_CHANGE = {
    "kind": "revised, new rows, setting, or extended by the update",
    "entry": "the entry of the stock file",
    "row": "the rows of its table",
    "old": "last year's value",
    "new": "this year's value",
}


class Update(FitResult):
    """This year's fit, with the changes since last year's and the outcome of a refit after each."""

    def changes(self) -> pd.DataFrame:
        """Each revised cell, each table's new rows and each changed setting."""
        return frame_of(self.dataset, "change")

    def own_parts(self) -> Iterator[Table | str]:
        """What an update shows beyond a fit."""
        changes = self.changes()
        if len(changes):
            counts = ", ".join(f"{count:,} {kind}" for kind, count in changes["kind"].value_counts(sort=False).items())
            yield f"\nChanges since last year: {counts}."
            cut = changes.map(lambda text: text if len(text) <= _SHOWN_LETTERS else f"{text[:_SHOWN_LETTERS]}...")
            yield changes_table(cut, "Changes")
        else:
            yield "\nNothing differs from last year's model."
        ssb = "SSB" if self.dataset.attrs["has_maturity"] else "Total biomass"
        refits = _REFITS.table(self.dataset, "Refits", ssb=ssb, f="Fbar" if "f_bar" in self.dataset else "F")
        yield replace(
            refits, table=refits.table.drop(columns="Update"), marked=~refits.table["Converged"].to_numpy(bool)
        )

    def parts(self) -> Iterator[Table | str]:
        yield from super().parts()
        yield from self.own_parts()

    def content(self) -> dict[str, object]:
        axes = {"refits": "update", "changes": "change"}
        records = {name: rows_of(self.dataset, axis).to_dict("records") for name, axis in axes.items()}
        return super().content() | {"converged": self.converged} | records


def changes_table(changes: pd.DataFrame, title: str) -> Table:
    """The differences of two models. Of a table of data with many revisions, only the first are shown."""
    entries = changes.groupby(["kind", "entry"])
    kept = changes[entries.cumcount() < _SHOWN_CHANGES]
    caption = "Start values of estimated parameters are left out."
    if cut := [f"{name} has {count:,}" for (_, name), count in entries.size().items() if count > _SHOWN_CHANGES]:
        caption += f" The first {_SHOWN_CHANGES} changes of a table are shown: {', '.join(cut)}."
    return Table(title, caption, kept.rename(columns=str.capitalize), folded=len(kept) > 2 * _SHOWN_CHANGES)


@job(UpdateArguments)
def update(result: Subject, options: UpdateArguments) -> Update:
    """Fit this year's model, and show what moved the answer from last year's.

    Parameters
    ----------
    result : Result, Model or path
        Last year's fit. A model is fitted first.

    Returns
    -------
    Result
        This year's fit. Its tables `changes` and `update` list what changed, and the outcome of each refit.

    Examples
    --------
    >>> last_year = assess.fit(assess.load("examples/cod"))
    >>> this_year = assess.load("examples/cod", changes={"cod.mortality": 0.25})
    >>> assess.update(last_year, this_year).tables()["changes"]["entry"].tolist()
    ['stocks.cod.mortality']
    """
    given = model_of(options.model, options)
    last, remarks = _last_fit(result, options)
    old = model_in(last.dataset, "last year's result")
    remarks += [warning("earlier-release", text) for text in check_saved_run(last.model, last.dataset)]
    old, spec = _in_the_form_of(given, old), given.spec
    if options.extend and any(own.code == "years-extended" for own in remarks_of(last.dataset)):
        spec = _extended_as_before(old, spec)
    if spec.years[-1] < old.years[-1]:
        cause = f"this year's model ends in {spec.years[-1]}, and last year's in {old.years[-1]}"
        raise InputError(cause, spec.where(("time", "years")), "Name last year's result first.")
    spec = _extended_to_its_data(old, spec) if options.extend else spec
    model = given if spec is given.spec else Model(completed(spec))
    new = _as_saved(model)
    found, refits, fitter = differences(old, new), _Refits(last, options), Fitter(model)
    refits.values = under_own_names(new, refits.values)
    with one_blas_thread():
        refits.record("last year", last.model, last.model.problem.start, last.objective, last.converged)
        for label, between in _models_between(old, new, found, last):
            refits.refit(label, between)
        fitted = refits.finish(fitter, remarks)
        dataset = fit_dataset(fitter, fitted)
    if fitted.converged and is_in_doubt(model, last.dataset):
        dataset = with_sensitivity(fitter, fitted, dataset, Parallel(jobs=options.jobs, progress=options.progress))
    moved = [
        own
        for own in found
        if own.kind == SETTING and entry(spec.document, own.path) != entry(given.spec.document, own.path)
    ]
    changes = difference_table(found)
    changes.loc[[own in moved for own in found], "kind"] = "extended"
    added = with_own_units(_update_dataset(dataset, refits.outcomes, changes), spec)
    if failed := [own.change for own in refits.outcomes[:-1] if not own.converged]:
        text = (
            f"These refits of the update did not converge, so their share of the change is not known: {some(failed)}."
        )
        remarks.append(warning("refits-failed", text))
    if stated := [own for own in differences(_without_rows(given.spec), _without_rows(spec)) if own.kind == SETTING]:
        edits = some(f"{own.entry} is now {own.new}" if own.new else f"{own.entry} is removed" for own in stated)
        text = f"The update extended the model: {edits}. Write those changes in the stock file, or give --no-extend."
        remarks.append(warning("years-extended", text))
    return Update(with_remarks(dataset.assign(added).assign_attrs(added.attrs), remarks), model)


def _as_saved(model: Model) -> Specification:
    """The form in which a result holds a model, and in which two can be compared."""
    return model_in(xr.Dataset({"specification": ("byte", model.archive[0])}, attrs={"model": model.name}), model.name)


def _without_rows(spec: Specification) -> Specification:
    return replace(spec, tables={})


def _in_the_form_of(given: Model, old: Specification) -> Specification:
    """Last year's model, converted if it was Gadget's and this year's has been converted since."""
    converted = folded(old)
    parameters = [given.spec.file.parameters.keys() ^ own.file.parameters.keys() for own in (converted, old)]
    return _as_saved(Model(converted)) if len(parameters[0]) < len(parameters[1]) else old


def _last_fit(subject: Subject, options: UpdateOptions) -> tuple[Result, list[Remark]]:
    where = "last year's result"
    if isinstance(subject, str | os.PathLike):
        path, where = pathlib.Path(subject), str(subject)
        file = path / "result.nc" if path.is_dir() else path
        if file.is_file() and is_result(file):
            subject = Result(read_dataset(file))
    if not isinstance(subject, Result):
        fitted = fit(subject, sensitivity=False, jobs=options.jobs, progress=options.progress)
        return fitted, [note("fitted-first", "Last year's model came without a fit, so it was fitted first.")]
    if "parameter_status" not in subject.dataset:
        raise InputError("this is not the result of a fit", where, "Name that of `assess fit` or `assess update`.")
    return subject, []


def _update_dataset(fitted: xr.Dataset, outcomes: list[_Outcome], changes: pd.DataFrame) -> xr.Dataset:
    """SSB is compared in last year's last year, and F in the last year that it could estimate from a catch."""
    first, f = outcomes[0].series, "f_bar" if "f_bar" in fitted else "f"
    fished = first.index[(first["f"] > 0) & ~first["assumed_fishing"]]
    compared = {"ssb": int(first.index[-1]), "f": int((fished if len(fished) else first.index)[-1])}
    refits = pd.DataFrame(outcomes).assign(last_year=[own.series.index[-1] for own in outcomes])
    added = xr.Dataset(coords={"update": np.arange(len(outcomes)), "year": fitted["year"]})
    for name, key in (("ssb", "ssb"), ("recruits", "recruits"), ("f", f)):
        series = pd.DataFrame([own.series[key] for own in outcomes]).reindex(columns=fitted["year"].values)
        meaning = f"{key} after each refit"
        added[f"updated_{name}"] = variable("update year", series, meaning, fitted[key].units, "update_series")
        if name in compared:
            refits[name] = series[compared[name]].to_numpy()
            added.attrs[f"update_{name}_year"] = compared[name]
    added = added.assign(_REFITS.variables(refits, fitted["catch"].units))
    if len(changes):
        added["change"] = np.arange(len(changes)) + 1
        for key, meaning in _OF_A_CHANGE.items():
            added[f"change_{key}"] = variable("change", list(changes[key]), meaning, table="changes")
    return added


def _models_between(
    old: Specification, new: Specification, found: list[Difference], last: Result
) -> Iterator[tuple[str, Model]]:
    """The model after each change, with last year's weights. A change that gives no valid model joins the next."""
    spec, labels = old.with_weights(last.weights), list[str]()
    for step in _changes_between(old, new, found):
        labels.append(step.label)
        try:
            spec = _with_change(spec, new, step)
            model = Model(completed(spec))
            _ = model.warnings
        except InputError:
            continue
        yield "; ".join(labels), model
        labels = []


class _Refits:
    """The fits of an update. Each starts from the estimates of the one before."""

    def __init__(self, last: Result, options: UpdateOptions) -> None:
        self.last, self.options, self.values = last, options, last.parameters
        self.outcomes: list[_Outcome] = []

    def _tell(self, label: str) -> None:
        if self.options.progress:
            print(f"Refitting: {label}", file=sys.stderr, flush=True)

    def refit(self, label: str, model: Model) -> None:
        self._tell(label)
        fitter = Fitter(model)
        optimum = refit(fitter, self.values)
        if not optimum.converged:
            optimum = best_of([optimum, refit(fitter, model.problem.start)])
        self.record(label, model, optimum.x, model.problem.reported(optimum.value), optimum.converged)

    def _weighting(self, spec: Specification) -> Weighting:
        """Last year's reweighting, even if its command and not its stock file asked for that."""
        last, own = self.last.dataset, Weighting(progress=self.options.progress, jobs=self.options.jobs)
        if "stage" not in last.dims or spec.file.fit.weighting:
            return own
        stages = ([name for name in stage.split("+") if name in spec.data_components] for stage in last["stage"].values)
        floor = None if "variance_floor" in spec.file.fit.model_fields_set else last.attrs.get("variance_floor")
        return replace(own, reweight=True, groups=[names for names in stages if names], variance_floor=floor)

    def finish(self, fitter: Fitter, remarks: list[Remark]) -> PointEstimate:
        """This year's model gets a fit from its own start values too, and the better one counts."""
        self._tell("this year's model, from its own start values")
        found, objective = estimate(fitter, self._weighting(fitter.model.spec)), fitter.objective
        with objective.using(weights=found.weights):
            warm, fresh = refit(fitter, self.values), found.optimum
            gain = objective.reported(fresh.value) - objective.reported(warm.value)
            if warm.converged and (not fresh.converged or gain > _LOWER * max(abs(warm.value), 1)):
                found = replace(found, optimum=warm, evaluations=found.evaluations + warm.evaluations)
                ending = f"ends {gain:.3g} higher" if fresh.converged else "does not converge"
                text = f"From its own start values, the fit {ending}. This is the one from last year's estimates."
                remarks.append(warning("other-optimum", text))
            value = objective.reported(found.optimum.value)
        same = abs(value - self.outcomes[-1].objective) <= 100 * _LOWER * max(abs(value), 1)
        label = "new weights" if found.reweighting or objective.spec.file.fit.weighting else "this year's model"
        if same and len(self.outcomes) > 1:
            label = self.outcomes.pop().change
        self.record(label, fitter.model, found.optimum.x, value, found.converged)
        return found

    def record(self, label: str, model: Model, x: np.ndarray, objective: float, converged: bool) -> None:
        source = Source(model)
        source.x = x
        plan = advice_plan(source, self.options.rule, needed=self.options.rule is not None)
        catch, rule = (median_catch(plan, source.base), next(iter(plan.rules))) if plan else (np.nan, "")
        series = pd.DataFrame(source.series.at(x), model.spec.years)
        series["assumed_fishing"] = source.series.future.assumed_years(x)[0]
        self.outcomes.append(_Outcome(label, series, catch, rule, objective, converged))
        if converged:
            self.values = self.values | model.problem.values(x)


class _Change(NamedTuple):
    """One step from last year's model to this year's: the entries and tables that it takes from the latter."""

    label: str
    entries: tuple[Path, ...] = ()
    tables: tuple[Path, ...] = ()
    only_old_rows: bool = False


def _extended_as_before(old: Specification, new: Specification) -> Specification:
    """A stock file into which last year's extension was never written gets it again."""
    end = old.years[-1]
    if new.years[-1] >= end or _last_catch(new, end) < min(_last_catch(old, end), end):
        return new
    moved = spans_moved(new, end - new.years[-1], min(_last_catch(old, end), end))
    return _edited(new, {("time", "years"): [new.years[0], end], **dict(moved)})


def _extended_to_its_data(old: Specification, new: Specification) -> Specification:
    """Years that the user left as they were last year move on: the model's own, and the spans of its parameters."""
    end = old.years[-1]
    more = _last_catch(new, end) - min(_last_catch(old, end), end)
    if new.years[-1] == end and more > 0:
        new = _edited(new, {("time", "years"): [new.years[0], end + more]})
    if new.years[-1] <= end:
        return new
    moved = spans_moved(old, new.years[-1] - end, _last_catch(new, end))
    left = {path: years for path, years in moved if entry(new.document, path) == entry(old.document, path)}
    return _edited(new, left)


def _edited(spec: Specification, changes: dict[Path, object]) -> Specification:
    """Unlike `with_values`, it keeps the start values of a parameter whose years change, if they stay among those."""
    if not changes:
        return spec
    new = replace(spec, document=edited(spec.document, changes), reference=None)
    return replace(new, settings={name: own for name, own in spec.settings.items() if not _is_gone(name, spec, new)})


def _is_gone(name: str, old: Specification, new: Specification) -> bool:
    return new.element(name) is None and old.element(name) is not None


def _is_of_the_catch(spec: Specification, path: Path) -> bool:
    fleets = spec.file.fleets
    if path[0] == "components":
        own = spec.data_components[str(path[1])]
        return (
            path[2] == "data"
            and own.type in ("catch", "log-normal")
            and any(fleets[n].control for n in own.fleet or ())
        )
    repeated = entry(spec.document, (*path, "repeat_last"))  # such as the token landings of a survey
    return path[0] == "fleets" and path[2] == fleets[str(path[1])].control and not repeated


def _last_catch(spec: Specification, default: int) -> int:
    tables = (
        rows for path, rows in spec.tables.items() if "year" in rows and len(rows) and _is_of_the_catch(spec, path)
    )
    return max((int(rows["year"].max()) for rows in tables), default=default)


def _changes_between(old: Specification, new: Specification, found: list[Difference]) -> list[_Change]:
    """Revisions by table; then the new years with their catch; each fleet's new samples; and last the settings."""
    revised = dict.fromkeys(own.path for own in found if own.kind == REVISED)
    steps = [_Change(f"revised {name_of(path).removesuffix('.data')}", (), (path,), True) for path in revised]
    settings = list(dict.fromkeys(own.path for own in found if own.kind == SETTING))
    longer = new.years[-1] > old.years[-1]
    of_time = [path for path in settings if longer and _comes_with_new_years(old, path)]
    sampled, needed = defaultdict[str, list[Path]](list), []
    for path in (path for path in new.tables if path in old.tables):
        if path[0] != "components" or _is_of_the_catch(new, path):
            needed.append(path)
        elif not earlier(new.tables[path], old.tables[path], old.years[-1]).all():
            sampled[", ".join(new.data_components[str(path[1])].fleet or [str(path[1])])].append(path)
    if longer or any(own.kind == NEW and own.path in needed for own in found):
        steps.append(_Change(f"years to {new.years[-1]}, and their catch", tuple(of_time), tuple(needed)))
    steps += [_Change(f"new data of {name}", (), tuple(paths)) for name, paths in sampled.items()]
    by_owner = defaultdict[Path, list[Path]](list)
    for path in (path for path in settings if path not in of_time and path != ("title",)):
        by_owner[path[:3] if path[0] in ("stocks", "fleets") else path[:2]].append(path)
    return steps + [_Change(f"changed {name_of(owner)}", tuple(paths)) for owner, paths in by_owner.items()]


def _comes_with_new_years(old: Specification, path: Path) -> bool:
    new_parameter = path[0] == "parameters" and entry(old.document, path[:2]) is None
    late_piece = path[-2:-1] == ("year",) and int(str(path[-1]).split()[0]) > old.years[-1] - LATE
    return new_parameter or late_piece or path[0] == "time" or path[-1] == "years"


def _with_change(spec: Specification, new: Specification, step: _Change) -> Specification:
    """`spec` after this step. It may name what only a later step brings."""

    def changes(path: Path) -> bool:
        return any(path[: len(own)] == own or own[: len(path)] == path for own in step.entries)

    entries = [path for path in (*step.entries, *step.tables) if path != ("parameter_file",)]
    tables = {path: rows for path, rows in spec.tables.items() if not changes(path)}
    tables |= {path: rows for path, rows in new.tables.items() if changes(path) or path in step.tables}
    if step.only_old_rows:
        for path in step.tables:
            tables[path] = new.tables[path].take(earlier(new.tables[path], spec.tables[path], spec.years[-1]))
    stated = {path: entry(new.document, path) for path in entries}
    document = edited(
        spec.document, stated | {("surveys", name): own for name, own in new.document.get("surveys", {}).items()}
    )
    names = tuple(f"{name_of(path[:-1] if path[-1] == 'years' else path)}." for path in step.entries)
    settings = {name: own for name, own in spec.settings.items() if not f"{name}.".startswith(names)}
    settings |= {name: own for name, own in new.settings.items() if f"{name}.".startswith(names)}
    settings = new.settings if ("parameter_file",) in step.entries else settings
    return replace(spec, document=document, tables=tables, surveys=spec.surveys | new.surveys, settings=settings)
