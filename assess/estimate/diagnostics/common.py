"""What the checks share: the base fit, the refits of a check, and the form of its findings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from assess.batch import Failure
from assess.batch.task import Task
from assess.estimate.fitter import Fitter, refit
from assess.estimate.identification import last_known
from assess.estimate.replicates import Refits, Refitted, SelfSimulator
from assess.estimate.search import Optimum
from assess.model.loading import completed
from assess.model.model import Model
from assess.results.remarks import RemarkLog, remarks_of
from assess.results.tables import variable
from assess.spec.specification import Specification

SERIES = ("ssb", "recruits", "f")


class Examiner(SelfSimulator):
    """A model with the fit that is checked. Every refit keeps the weights of that fit."""

    def variant(self, spec: Specification) -> Fitter:
        """An edited model, under the weights of the base fit."""
        return Fitter(Model(completed(spec.with_weights(self.base.weights))), most_evaluations=self.most_evaluations)

    def refitted(self, spec: Specification) -> tuple[Fitter, Optimum]:
        """An edited model, and its fit from the estimates of the base fit."""
        fitter = self.variant(spec)
        return fitter, refit(fitter, self.objective.values(self.base.optimum.x))


def outcome(fitter: Fitter, optimum: Optimum, **further: ArrayLike) -> Refitted:
    series, value = fitter.series.at(optimum.x), fitter.objective.reported(optimum.value)
    return Refitted(x=optimum.x, objective=value, problem=optimum.reason, series=series, further=further)


class CheckFindings(RemarkLog):
    """The base fit, and what the checks add to its data set."""

    def __init__(self, examiner: Examiner, fit: xr.Dataset) -> None:
        self.examiner, self.fit, self.variables = examiner, fit, dict[str, object]()
        self.remarks = [own for own in remarks_of(fit) if own.code == "not-converged"]

    def add_table(self, axis: str, file: str, rows: pd.DataFrame, **meanings: str) -> None:
        """Columns of a table along a numbered axis, each with its meaning. `rows_of` gives the table back."""
        if len(rows):
            self.variables[axis] = (axis, np.arange(1, len(rows) + 1))
            for column, meaning in meanings.items():
                values = rows[column].to_numpy(None if rows[column].dtype.kind in "biuf" else str)
                self.variables[f"{axis}_{column}"] = variable(axis, values, meaning, table=file)

    def add_refits(self, axis: str, file: str, refits: Refits, **columns: tuple[ArrayLike, str]) -> pd.DataFrame:
        """Add and return a table of the refits. Each of the further `columns` comes with its meaning."""
        columns |= {
            "objective": (refits.objectives, "the objective"),
            "converged": (refits.converged, "whether it converged"),
            "problem": (refits.problems, "why it did not converge"),
        }
        table = pd.DataFrame({name: values for name, (values, _) in columns.items()})
        self.add_table(axis, file, table, **{name: meaning for name, (_, meaning) in columns.items()})
        return table

    def add_series(self, axis: str, refits: Refits) -> None:
        for name in SERIES:
            about = self.fit[name].attrs | {"table": f"{axis}_series"}
            self.variables[f"{axis}_{name}"] = ((axis, "year"), refits.series(name, self.fit.sizes["year"]), about)

    def ssb_change(self, refits: Refits) -> tuple[np.ndarray, str]:
        """The relative change of the last SSB in each refit, as a column for `add_refits`."""
        ssb = self.fit["ssb"].values
        return (refits.series("ssb", len(ssb)) / ssb - 1)[:, last_known(ssb)], "its last SSB over the fit's, less 1"


@dataclass(frozen=True)
class Check(Generic[Task]):
    """A refit for each task, and the function that draws conclusions from their outcomes."""

    name: str
    tasks: Sequence[Task]
    run: Callable[[Examiner, Task], Refitted]
    conclude: Callable[[CheckFindings, Sequence[Task], Refits], None]

    @property
    def named(self) -> dict[str, Task]:
        """Each task by the name under which a batch stores its outcome."""
        return {f"{self.name} {task!r}": task for task in self.tasks}

    def add_to(self, found: CheckFindings, outcomes: dict[str, Refitted | Failure]) -> None:
        if self.tasks:
            self.conclude(found, self.tasks, Refits(outcomes[name] for name in self.named))


def stock_word(fit: xr.Dataset) -> str:
    return "SSB" if fit.attrs["has_maturity"] else "total biomass"


def least_gain(objective: float) -> float:
    """Objectives that lie closer than this are taken to be the same optimum."""
    return 1e-5 * abs(objective) + 1e-8
