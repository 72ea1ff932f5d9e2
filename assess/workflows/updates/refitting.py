"""From last year's fit to this year's, with a refit after each change."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from assess.advice.basis import RECENT_YEARS
from assess.advice.draws import advice_plan, median_catch
from assess.advice.rules import Rule
from assess.advice.source import Source
from assess.batch.task import one_blas_thread
from assess.errors import InputError
from assess.estimate.fitter import Fitter, best_of, refit
from assess.estimate.fitting import Estimation, estimate, fit_dataset
from assess.estimate.options import Weighting
from assess.io.results import read_dataset
from assess.model.differences import SETTING, Difference, differences
from assess.model.earlier_release import check_saved_run
from assess.model.loading import completed, model_in
from assess.model.model import Model, load
from assess.model.result import Result
from assess.results.remarks import with_remarks
from assess.spec.document import entry
from assess.spec.specification import Specification
from assess.workflows.updates import layout
from assess.workflows.updates.layout import Outcome
from assess.workflows.updates.steps import extended_to_its_data, steps_between, taken

_LOWER = 1e-6  # a relative gain in the objective beyond this is another optimum


def update(
    result: Result | str | os.PathLike[str],
    model: Model | str | os.PathLike[str],
    *,
    rule: Rule | str | None = None,
    extend: bool = True,
    jobs: int | None = None,
    progress: bool = False,
) -> Result:
    """Fit this year's model, and show what moved the answer from last year's.

    Parameters
    ----------
    result : Result or path
        Last year's fit.
    model : Model or path
        This year's files.
    rule : rule or str, optional
        What gives the advice, as in `project`. Default: FMSY, or else the recent F.
    extend : bool
        Whether years that the stock file leaves as they were move on with the data.
    jobs : int, optional
        Worker processes, for reweighting. Default: one for each core.
    progress : bool
        Whether to report progress on standard error.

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
    where = "last year's result" if isinstance(result, Result) else os.fspath(result)
    last = result if isinstance(result, Result) else Result(read_dataset(Path(result)))
    if "parameter_status" not in last.dataset:
        raise InputError("this is not the result of a fit", where, "Name that of `assess fit` or `assess update`.")
    given = model if isinstance(model, Model) else load(model)
    old, dated = model_in(last.dataset, where), check_saved_run(last.model, last.dataset)
    if given.spec.years[-1] < old.years[-1]:
        cause = f"this year's model ends in {given.spec.years[-1]}, and last year's in {old.years[-1]}"
        raise InputError(cause, given.spec.where(("time", "years")), "Name last year's result first.")
    spec = extended_to_its_data(old, given.spec) if extend else given.spec
    fitter = Fitter(given if spec is given.spec else Model(completed(spec)))
    new = model_in(_holding(fitter.model), fitter.model.name)
    found, refits = differences(old, new), _Refits(last, rule, progress)
    with one_blas_thread():
        refits.record("last year", last.model, last.model.problem.start, last.objective, last.converged)
        for label, between in _models_between(old, new, found, last):
            refits.refit(label, between)
        fitted, doubts = refits.finish(fitter, _reweighting(last, new), jobs)
        dataset = fit_dataset(fitter, fitted)
    moved = [
        own
        for own in found
        if own.kind == SETTING and entry(spec.document, own.path) != entry(given.spec.document, own.path)
    ]
    dataset = layout.with_update(dataset, refits.outcomes, found, moved, old.years[-1])
    return Result(
        with_remarks(dataset, warnings=[*dated, *doubts, *layout.warnings(refits.outcomes, moved)]), fitter.model
    )


def _holding(model: Model) -> xr.Dataset:
    return xr.Dataset({"specification": ("byte", model.archive[0])}, attrs={"model": model.name})


def _reweighting(last: Result, new: Specification) -> dict[str, Any]:
    """Last year's, even if its command and not its stock file asked for it."""
    if "stage" not in last.dataset.dims or new.file.fit.weighting:
        return {}
    stages = (str(stage).split("+") for stage in last.dataset["stage"].values)
    groups = [own for names in stages if (own := [name for name in names if name in new.data_components])]
    floor = None if "variance_floor" in new.file.fit.model_fields_set else last.dataset.attrs["variance_floor"]
    return {"reweight": True, "groups": groups, "variance_floor": floor}


def _models_between(
    old: Specification, new: Specification, found: list[Difference], last: Result
) -> Iterator[tuple[str, Model]]:
    """With last year's weights. A change that gives no valid model by itself is joined to the next."""
    spec, labels, steps = old.with_weights(last.weights), list[str](), steps_between(old, new, found)
    for step in steps:
        labels.append(step.label)
        try:
            spec = taken(spec, new, step)
            model = Model(completed(spec))
            _ = model.warnings
        except InputError:
            continue
        yield "; ".join(labels), model
        labels = []


class _Refits:
    """Each starts from the one before."""

    def __init__(self, last: Result, rule: Rule | str | None, progress: bool) -> None:
        self.rule, self.progress, self.values, self.weights = rule, progress, last.parameters, last.weights
        self.outcomes: list[Outcome] = []

    def _tell(self, label: str) -> None:
        if self.progress:
            print(f"Refitting: {label}", file=sys.stderr, flush=True)

    def refit(self, label: str, model: Model) -> None:
        self._tell(label)
        fitter = Fitter(model)
        optimum = refit(fitter, self.values)
        if not optimum.converged:
            optimum = best_of([optimum, refit(fitter, model.problem.start)])
        self.record(label, model, optimum.x, model.problem.reported(optimum.value), optimum.converged)

    def finish(self, fitter: Fitter, reweighting: dict[str, Any], jobs: int | None) -> tuple[Estimation, list[str]]:
        """This year's model gets a fit from its own start values too, and the better one counts."""
        self._tell("this year's model, from its own start values")
        found, objective, doubts = (
            estimate(fitter, Weighting(**reweighting, progress=self.progress, jobs=jobs)),
            fitter.objective,
            [],
        )
        with objective.using(weights=found.weights):
            warm, fresh = refit(fitter, self.values), found.optimum
            gain = objective.reported(fresh.value) - objective.reported(warm.value)
            if warm.converged and (not fresh.converged or gain > _LOWER * max(abs(warm.value), 1)):
                found = replace(found, optimum=warm, evaluations=found.evaluations + warm.evaluations)
                ending = f"ends {gain:.3g} higher" if fresh.converged else "does not converge"
                doubts.append(
                    f"From its own start values, the fit {ending}. This is the one from last year's estimates."
                )
            value = objective.reported(found.optimum.value)
        same = abs(value - self.outcomes[-1].objective) <= 100 * _LOWER * max(abs(value), 1)
        label = "new weights" if found.reweighting or objective.spec.file.fit.weighting else "this year's model"
        if same and len(self.outcomes) > 1:
            label = self.outcomes.pop().label
        self.record(label, fitter.model, found.optimum.x, value, found.converged)
        return found, doubts

    def record(self, label: str, model: Model, x: np.ndarray, objective: float, converged: bool) -> None:
        source = Source(model, None, RECENT_YEARS)
        source.x = x
        plan = advice_plan(source, self.rule, needed=self.rule is not None)
        catch, rule = (median_catch(plan, None), next(iter(plan.rules))) if plan else (np.nan, "")
        series, assumed = source.series.at(x), source.series.future.assumed_years(x)[0]
        self.outcomes.append(Outcome(label, model.spec.years, series, catch, rule, objective, converged, assumed))
        self.values = self.values | model.problem.values(x) if converged else self.values
