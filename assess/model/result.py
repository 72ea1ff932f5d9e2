"""A result: one labelled data set, which holds all that a command found and the model that gave it."""

from __future__ import annotations

import html
import os
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from assess.errors import InputError, suggest
from assess.io import gadget
from assess.io.output import result_folder, write_csv, write_file
from assess.io.results import as_fitted, has_earlier_definitions, is_result, read_dataset, tidy_tables, write_dataset
from assess.model.loading import model_in
from assess.model.model import Model, load
from assess.model.observations import observation_table
from assess.model.series import Series
from assess.model.text import heading, run_parts
from assess.options import FilePath, OfModel
from assess.results.remarks import Remark, remarks_of, warning
from assess.results.tables import Table, as_html, as_text, frame_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """What a fit, a bootstrap or any other command gives. `dataset` is what result.nc holds.

    Each kind of result is a subclass, which says in `parts` what is shown of it and in `content` what its JSON holds.
    """

    section: ClassVar[str] = ""  # the section of the report that opens with the tables among `parts`
    leads: ClassVar[bool] = False  # whether that section opens the page, and has the paragraphs too

    def __init__(self, dataset: xr.Dataset, model: Model | None = None) -> None:
        self.dataset, self.source = dataset, model

    @property
    def objective(self) -> float:
        return float(self.dataset.attrs.get("objective", np.nan))

    @property
    def converged(self) -> bool:
        """False if an estimation behind this result did not converge."""
        return bool(self.dataset.attrs.get("converged", 1))

    @property
    def parameters(self) -> dict[str, float]:
        """Every parameter's value, fixed ones too."""
        return self.by("parameter", "value")

    @property
    def scores(self) -> dict[str, float]:
        """Each component's score, unweighted."""
        return self.by("component", "score")

    @property
    def weights(self) -> dict[str, float]:
        return self.by("component", "weight")

    @property
    def remarks(self) -> list[Remark]:
        """The warnings and the notes. Each is a text with a `code` for its kind, and a `level`."""
        return remarks_of(self.dataset)

    @property
    def warnings(self) -> list[str]:
        """What needs attention before the result is used."""
        return [str(remark) for remark in self.remarks if remark.level == "warning"]

    @property
    def notes(self) -> list[str]:
        return [str(remark) for remark in self.remarks if remark.level == "note"]

    def by(self, axis: str, key: str) -> dict[str, Any]:
        column = self.dataset.get(f"{axis}_{key}")
        return {} if column is None else dict(zip(column[axis].values.tolist(), column.values.tolist(), strict=True))

    @cached_property
    def model(self) -> Model:
        """The model, with this result's parameter values as its start, and this result's weights."""
        if self.source is not None:
            return Model(as_fitted(self.source.spec, self.dataset))
        return Model(as_fitted(model_in(self.dataset, "the result"), self.dataset))

    def fitted(self, component: str | None = None) -> pd.DataFrame:
        """Observed beside predicted, for one component or for all."""
        table = observation_table(self.dataset)
        if component is not None and component not in self.scores:
            raise InputError(f"there is no component '{component}'", remedy=suggest(component, self.scores))
        return _plain(table if component is None else table[table["component"] == component].reset_index(drop=True))

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tidy tables that are saved as CSV files, by name."""
        tables = {name: _plain(table) for name, table in tidy_tables(self.dataset).items()}
        return tables | ({"fitted": self.fitted()} if self.dataset.sizes.get("observation") else {})

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write result.nc and the CSV tables. An earlier result there is replaced whole, or not at all."""
        with result_folder(Path(folder), keep=self.source.spec.files if self.source else ()) as staging:
            self.write_files(staging)

    def write_files(self, folder: Path) -> None:
        write_dataset(self.dataset, folder / "result.nc")
        for name, table in self.tables().items():
            write_csv(table, folder / f"{name}.csv")
        if self.dataset.attrs.get("conventions_of_model") == "gadget":
            columns = [
                self.dataset[f"parameter{key}"].values.tolist()
                for key in ("", "_value", "_lower", "_upper", "_estimated")
            ]
            switches = gadget.switch_names((self.source or self.model).spec)
            columns[0] = [switches.get(name, name) for name in columns[0]]
            write_file(folder / "params.out", gadget.parameter_file_text(zip(*columns, strict=True)))

    def summary(self, *, components: bool = True) -> str:
        """A few lines for a terminal. `components` adds the score and weight of each component of a fit."""
        return as_text([heading(self.dataset), *self.parts()], folded=components)

    def parts(self) -> Iterator[Table | str]:
        """The paragraphs and tables of the summary."""
        return run_parts(self.dataset)

    def content(self) -> dict[str, object]:
        """What `--json` prints, apart from the remarks."""
        components = frame_of(self.dataset, "component", "score", "weight")
        return {"objective": self.objective, "components": components, "parameters": self.parameters}

    def plot(self) -> Figure:
        """SSB, recruits, F and catch, with their intervals and any futures. `assess.report.figures` has many more."""
        from assess.results.plotting import history_figure

        return history_figure(self.dataset)

    def __repr__(self) -> str:
        return "\n".join([self.summary(), *[f"Warning: {text}" for text in self.warnings]])

    def _repr_html_(self) -> str:
        attention = "".join(f"<li>{html.escape(text)}</li>" for text in self.warnings)
        shown = "".join(map(as_html, [heading(self.dataset), *self.parts()]))
        return f"{shown}<b>Needs attention</b><ul>{attention}</ul>" if attention else shown


def _plain(table: pd.DataFrame) -> pd.DataFrame:
    """With text as Python's own strings: R's reticulate does not convert the string columns of pandas 3."""
    texts = [name for name, kind in table.dtypes.items() if isinstance(kind, pd.StringDtype)]
    return table.assign(**{name: table[name].astype(object) for name in texts})


Subject: TypeAlias = Model | Result | Mapping[str, object] | FilePath


def model_of(subject: Subject, options: OfModel) -> Model:
    """The model that a job is given as a model, a result, a dict or a name, under its `params` and `changes`."""
    return load(subject, options.params, changes=options.changes)


def result_behind(subject: Subject, model: Model) -> xr.Dataset | None:
    """The result that gave a model its values: the subject, the parameter file or else the model's own file."""
    if isinstance(subject, Result):
        return subject.dataset
    files = [Path(file) / "result.nc" if Path(file).is_dir() else Path(file) for file in model.spec.files[-1:]]
    return next((read_dataset(file) for file in files if file.is_file() and is_result(file)), None)


_SAME, _NEAR = 1e-7, 0.005  # shares of SSB


def check_saved_run(model: Model, dataset: xr.Dataset) -> list[Remark]:
    """Fail if new definitions take this model far from the result that gave its values; if not far, say so.

    A difference that comes from the user's own edits of the model is not one of these.
    """
    if not has_earlier_definitions(dataset) or "ssb" not in dataset or "specification" not in dataset:
        return []
    gap = _gap(model, dataset)
    if gap <= _SAME:
        return []
    unmarked = dataset.drop_attrs(deep=False)
    has_same_lags = model_in(unmarked, model.name).document == model_in(dataset, model.name).document
    if has_same_lags and _gap(Result(dataset).model, dataset) <= _SAME:
        return []
    cause = "these values were fitted by an earlier release, whose equilibria or stock-recruit curves differed"
    if gap <= _NEAR:
        effect = f"The model is run as it is now, which moves SSB by up to {gap:.2%}."
        return [warning("dated-result", f"{cause.capitalize()}. {effect}")]
    remedy = "Fit the model again, and name the new result."
    remedy += "" if has_same_lags else " For the old curve, write `lag = 0` in the stock file."
    raise InputError(f"{cause}, and the model no longer gives the saved SSB", model.name, remedy)


def _gap(model: Model, dataset: xr.Dataset) -> float:
    """The largest difference in SSB, as a share."""
    problem, saved = model.problem, dataset["ssb"].reindex(year=list(model.spec.years)).values
    again = Series(problem).at(problem.start)["ssb"]
    counted = saved > 0
    return float(np.abs(again[counted] / saved[counted] - 1).max(initial=0.0))
