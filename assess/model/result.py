"""A result: one labelled data set, which holds all that a command found and the model that gave it."""

from __future__ import annotations

import html
import json
import os
import platform
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from assess.errors import InputError, Problems, suggest
from assess.io import gadget
from assess.io.output import result_folder, write_csv, write_file
from assess.io.results import as_fitted, read_dataset, tidy_tables, unpacked_model, write_dataset
from assess.io.stockfile import read_stock_file
from assess.model.concerns import concerns
from assess.model.health import clipped_values, impossible_values
from assess.model.loading import completed
from assess.model.model import Model
from assess.model.observations import observation_table, observation_variables
from assess.model.regressions import falling_indices
from assess.model.text import summary_text
from assess.spec.stockfile import FORMAT
from assess.version import __version__


def describe(model: Model, x: np.ndarray) -> xr.Dataset:
    """The run at x, under the weights and data that the objective has now."""
    objective, spec = model._objective, model._spec
    dataset, report = model._outputs.dataset(x), objective.report(x)
    parameters, points = objective.parameters.all, objective.points()
    by_parameter = {
        "value": list(report["parameters"].values()),
        "start": [parameter.value for parameter in parameters],
        "lower": [parameter.lower for parameter in parameters],
        "upper": [parameter.upper for parameter in parameters],
        "estimated": np.array([parameter.slot is not None for parameter in parameters], bool),
    }
    by_component = {
        "type": np.array([component.type for component in objective.components.values()], str),
        "score": [item["score"] for item in report["components"].values()],
        "weight": [item["weight"] for item in report["components"].values()],
        "points": np.array([points.get(name, 0) for name in objective.components], int),
    }
    dataset = dataset.assign_coords(
        parameter=np.array(list(report["parameters"]), str), component=np.array(list(objective.components), str)
    )
    dataset = dataset.assign({f"parameter_{key}": ("parameter", column) for key, column in by_parameter.items()})
    dataset = dataset.assign({f"component_{key}": ("component", column) for key, column in by_component.items()})
    dataset = dataset.assign(observation_variables(objective, x))
    archive, digest = model._packed
    dataset["specification"] = ("byte", archive, {"long_name": "the stock file and its tables, as a zip archive"})
    notes, warnings = concerns(objective, x, dataset)
    dataset.attrs |= provenance("simulation") | {"model": spec.name, "title": spec.file.title or spec.name}
    dataset.attrs |= {
        "objective": report["objective"],
        "data_digest": digest,
        "conventions_of_model": spec.file.conventions,
    }
    of_the_start = {
        *map(str, impossible_values(objective, objective.start)),
        *clipped_values(objective, objective.start),
        *falling_indices(objective, objective.start, fitted=False),
    }
    notes = [*[text for text in model.notes if text not in of_the_start], *notes]
    warnings = [*[text for text in model.warnings if text not in of_the_start], *warnings]
    return with_remarks(dataset, notes=notes, warnings=warnings)


def provenance(kind: str, seed: int = 0) -> dict[str, Any]:
    """The attributes that every result has."""
    versions = {"assess": __version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "pandas", "xarray")}
    return {"format": FORMAT, "kind": kind, "seed": seed, "versions": json.dumps(versions)}


def with_remarks(
    dataset: xr.Dataset, *, notes: Iterable[str] = (), warnings: Iterable[str] = (), first: bool = False
) -> xr.Dataset:
    """The data set with further notes and warnings, after those that it has or else `first`."""
    for key, new in (("notes", list(notes)), ("warnings", list(warnings))):
        old = json.loads(dataset.attrs.get(key, "[]"))
        dataset = dataset.assign_attrs(
            {key: json.dumps(list(dict.fromkeys(new + old if first else old + new)), ensure_ascii=False)}
        )
    return dataset


class Result:
    """What a fit, a bootstrap or any other command gives. `dataset` is what result.nc holds."""

    def __init__(self, dataset: xr.Dataset, model: Model | None = None) -> None:
        self.dataset, self._source = dataset, model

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
        return self._by("parameter", "value")

    @property
    def scores(self) -> dict[str, float]:
        """Each component's score, unweighted."""
        return self._by("component", "score")

    @property
    def weights(self) -> dict[str, float]:
        return self._by("component", "weight")

    @property
    def warnings(self) -> list[str]:
        """What needs attention before the result is used."""
        return json.loads(self.dataset.attrs.get("warnings", "[]"))

    @property
    def notes(self) -> list[str]:
        return json.loads(self.dataset.attrs.get("notes", "[]"))

    def _by(self, axis: str, key: str) -> dict[str, Any]:
        column = self.dataset.get(f"{axis}_{key}")
        return {} if column is None else dict(zip(column[axis].values.tolist(), column.values.tolist(), strict=True))

    @cached_property
    def model(self) -> Model:
        """The model, with this result's parameter values as its start, and this result's weights."""
        if self._source is not None:
            return Model(as_fitted(self._source._spec, self.dataset))
        with unpacked_model(self.dataset, "the result") as (file, name):
            problems = Problems()
            spec = completed(read_stock_file(file, name, problems), problems=problems)
        return Model(as_fitted(replace(spec, files=()), self.dataset))

    def fitted(self, component: str | None = None) -> pd.DataFrame:
        """Observed beside predicted, for one component or for all."""
        table = observation_table(self.dataset)
        if component is not None and component not in self.scores:
            raise InputError(f"there is no component '{component}'", remedy=suggest(component, self.scores))
        return table if component is None else table[table["component"] == component].reset_index(drop=True)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tidy tables that are saved as CSV files, by name."""
        return tidy_tables(self.dataset) | ({"fitted": self.fitted()} if self.dataset.sizes.get("observation") else {})

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write result.nc and the CSV tables. An earlier result there is replaced whole, or not at all."""
        with result_folder(Path(folder), keep=self._source._spec.files if self._source else ()) as staging:
            self._write(staging)

    def _write(self, folder: Path) -> None:
        write_dataset(self.dataset, folder / "result.nc")
        for name, table in self.tables().items():
            write_csv(table, folder / f"{name}.csv")
        if self.dataset.attrs.get("conventions_of_model") == "gadget":
            columns = [
                self.dataset[f"parameter{key}"].values.tolist()
                for key in ("", "_value", "_lower", "_upper", "_estimated")
            ]
            write_file(folder / "params.out", gadget.parameter_file_text(zip(*columns, strict=True)))

    def summary(self, *, components: bool = True) -> str:
        """A few lines for a terminal. `components` adds the score and weight of each component of a fit."""
        return summary_text(self.dataset, components=components)

    def __repr__(self) -> str:
        return "\n".join([self.summary(), *[f"Warning: {text}" for text in self.warnings]])

    def _repr_html_(self) -> str:
        attention = "".join(f"<li>{html.escape(text)}</li>" for text in self.warnings)
        return f"<pre>{html.escape(self.summary())}</pre>" + (
            f"<b>Needs attention</b><ul>{attention}</ul>" if attention else ""
        )


def load_result(path: str | os.PathLike[str]) -> Result:
    """Open a result folder, or its result.nc."""
    return Result(read_dataset(Path(path)))
