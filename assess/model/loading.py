"""From what a user names as MODEL and as --params to a checked specification."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

import assess.engine.curves
import assess.likelihood  # noqa: F401  (curves and components register themselves)
from assess.engine.parameters import Parameters
from assess.errors import InputError, Problems, some, suggest
from assess.io import gadget, gadget3, synthesis
from assess.io.lowestoft import is_lowestoft, read_lowestoft
from assess.io.results import (
    as_fitted,
    is_result,
    read_dataset,
    read_settings,
    stock_file_in,
    with_saved_definitions,
)
from assess.io.stockfile import read_parameter_table, remarked, stated_model, with_tables
from assess.io.tables.frames import Converter
from assess.io.text import resolve, shipped_models
from assess.io.toml import read_toml
from assess.model.changes import DICTIONARY, with_changes
from assess.model.later import with_last_years_repeated
from assess.options import FilePath
from assess.results.remarks import note, warning
from assess.spec.account import Account
from assess.spec.references import check_references, check_size
from assess.spec.section import Path as KeyPath
from assess.spec.specification import Reference, Setting, Specification
from assess.spec.stockfile import FORMAT
from assess.spec.surveys import Samples
from assess.spec.tables import Rows
from assess.spec.values import Estimate, Fixed

if TYPE_CHECKING:
    import xarray as xr

_MODEL_FILES = ("model.toml", "main", "starter.ss", "Starter.ss", "Starter.SS", "STARTER.SS")


def read_specification(
    model: FilePath | Mapping[str, object] | Specification,
    params: FilePath | None = None,
    state_space: bool | None = None,
    changes: Mapping[str, object] | None = None,
) -> Specification:
    """The checked specification, with all its tables. `changes` hold against the values of `params`."""
    problems, named = Problems(), os.fspath(model) if isinstance(model, str | os.PathLike) else ""
    if state_space is not None and not (named and is_lowestoft(locate(named)[0])):
        remedy = "In a stock file, declare values as random: see docs/random-effects.md."
        raise InputError("only Lowestoft files have a choice of a state-space model", named, remedy)
    if isinstance(model, Specification):
        spec, values = model, _Values.read(params, model.folder)
    elif isinstance(model, Mapping):
        spec, values = _of_dictionary(model, problems), _Values.read(params, Path())
    else:
        spec, values = _of_files(named, params, state_space, problems)
    spec = replace(
        spec,
        settings=gadget.settings_under(spec, values.settings),
        notes=(*values.notes, *spec.notes),
        accounts=spec.accounts | values.accounts,
    )
    if values.fit:
        spec = gadget3.with_fit(spec, values.fit)
    if changes:
        spec = with_changes(spec, changes)
    replaced = _replaced_constants(spec, values.settings)
    if replaced:
        cause = f"{values.files[0]} replaces values that the stock file fixes: {some(replaced)}"
        spec = remarked(spec, [], [warning("replaced-constants", f"{cause}. To keep them, leave them out of it.")])
    spec = completed(spec, spec.folder, problems=problems)
    return replace(spec, files=(*spec.files, *values.files))  # last, where advice looks for an earlier result


@dataclass(frozen=True)
class _Values:
    """What was read from --params."""

    files: tuple[Path, ...] = ()
    settings: dict[str, Setting] = field(default_factory=dict)
    notes: Sequence[str] = ()
    accounts: dict[KeyPath, Account] = field(default_factory=dict)
    fit: gadget3.Fit | None = None

    @classmethod
    def read(cls, params: FilePath | None, folder: Path) -> Self:
        if params is None:
            return cls()
        named = _parameter_path(params, folder)
        path = named / "result.nc" if named.is_dir() else named
        if is_result(path):
            return cls((named,), read_settings(path))
        if fit := gadget3.read_fit(path):
            return cls((named,), fit.settings, fit=fit)
        if gadget.is_parameter_file(path):
            return cls((named,), *gadget.read_parameter_file(path))
        settings, account = read_parameter_table(path)
        return cls((named,), settings, (), {("--params",): account})


def _parameter_path(params: FilePath, folder: Path) -> Path:
    if not os.path.exists(params) and (folder / params).is_file():
        return folder / params  # Gadget's users name it from the model's folder
    return resolve(Path(), os.fspath(params), "--params")


def _of_dictionary(content: Mapping[str, object], problems: Problems) -> Specification:
    """It is read as a stock file in the working folder would be."""
    document = {"format": FORMAT} | Converter().plain(content)
    return stated_model("model", document, {(): "the dictionary"}, DICTIONARY, problems)


def _of_files(
    model: str, params: FilePath | None, state_space: bool | None, problems: Problems
) -> tuple[Specification, _Values]:
    """The model that a name stands for, and the values of `params` that its reader has not taken itself."""
    path, name = locate(model)
    estimates = None
    if params and synthesis.is_starter(path) and synthesis.is_estimates(_parameter_path(params, path.parent)):
        estimates = _parameter_path(params, path.parent)
    values = _Values((estimates,)) if estimates else _Values.read(params, path.parent)
    if is_lowestoft(path):
        spec = read_lowestoft(path, state_space)
    elif is_result(path):
        dataset = read_dataset(path)
        spec = as_fitted(replace(model_in(dataset, str(path)), files=(path,)), dataset)
    elif synthesis.is_starter(path):
        spec = synthesis.read_synthesis_model(path, name, estimates)
    elif path.suffix.lower() != ".toml" and gadget.is_main_file(path):
        spec = _with_gadget_output(gadget.read_gadget_model(path, name, values.settings), path.parent, values.settings)
        values = replace(values, settings={})
    else:
        spec = stated_model(name, *read_toml(path), path, problems)
    check_size(spec)
    if model in shipped_models() and path.is_absolute() and _holds_a_model(Path()):
        text = f"'{model}' is the stock that ships with assess. For the model in this folder, write '.' as MODEL."
        spec = remarked(spec, [], [warning("shipped-stock", text)])
    saved = Path(model, "result.nc")
    if not params and saved.is_file() and not saved.samefile(path):
        text = f"{model} is read from its model's files. For the result beside them, name {saved}."
        spec = remarked(spec, [note("result-beside-model", text)], [])
    return spec, values


def model_in(dataset: xr.Dataset, where: str) -> Specification:
    """The model that a result holds, as it was before the fit. Messages name its files as inside the result."""
    problems, name = Problems(), str(dataset.attrs.get("model", "model"))
    spec = stated_model(name, *stock_file_in(dataset, where), Path("result.nc"), problems)
    spec = completed(with_saved_definitions(spec, dataset), Path(), problems=problems)
    return replace(spec, files=(), changes=json.loads(dataset.attrs.get("changes", "{}")))


def _with_gadget_output(spec: Specification, folder: Path, settings: dict[str, Setting]) -> Specification:
    found = gadget.read_gadget_output(folder, {name: own.value for name, own in settings.items()})
    if found is None:
        return spec
    names = {name.lower(): name for name in spec.file.components}
    scores: dict[str, tuple[float, tuple[str, ...]]] = {
        name: (score, (names.get(name.lower(), name),)) for name, score in found.scores.items()
    }
    whole = scores or {"objective": (found.objective, tuple(spec.file.components))}
    return replace(spec, reference=Reference("Gadget", found.file, whole, {}, found.parameters, tuple(scores)))


def _replaced_constants(spec: Specification, names: Collection[str]) -> list[str]:
    """A user who edits a fixed value and starts from an earlier fit would otherwise get the earlier value unawares."""
    found = []
    for name in filter(names.__contains__, spec.settings):
        form, setting = spec.forms.get(name), spec.settings[name]
        stated: float | str | None = None
        if isinstance(form, Fixed) and Parameters.is_named_number(form):
            stated = form.number
        elif isinstance(form, Estimate) and not form.settings.estimate:
            stated = form.settings.start
        if isinstance(stated, float) and stated != setting.value and not setting.estimate:
            found.append(f"{name} is {setting.value:g}, not {stated:g}")
    return found


def completed(spec: Specification, folder: Path | None = None, *, problems: Problems | None = None) -> Specification:
    """A specification that was read or edited, checked and with all its tables. New files are named from `folder`."""
    problems = problems or Problems()
    if folder is not None:
        check_size(spec)
        spec = with_tables(spec, folder, problems)
    check_references(spec, problems)
    spec = with_last_years_repeated(spec)
    for name, component in spec.data_components.items():
        path = ("components", name, "data")
        if component.sampling_errors and not component.has_sampling_errors:
            cause = "hauls give errors only to an index, a multinomial or a sum of squares that is built from them"
            problems.add(cause, spec.where(("components", name, "sampling_errors")), "Remove it.")
        if not isinstance(component.data, Samples) or component.data.survey not in spec.surveys:
            continue
        rows = spec.tables.get(path)
        if rows is None or spec.uses_sampling_errors(name) != ("cv" in rows or "effective_size" in rows):
            with problems.collect():
                spec = _with_survey_table(spec, name, component.data)
    problems.raise_any()
    return spec


def table_with_errors(spec: Specification, name: str) -> pd.DataFrame:
    """The data of a component that builds them from hauls, with their sampling errors."""
    from assess.surveys import Aggregator, with_errors

    own = spec.data_components[name]
    assert isinstance(own.data, Samples)
    hauls = spec.surveys[own.data.survey]
    return with_errors(hauls, Aggregator(hauls, own.data), conditional=getattr(own, "conditional", False))


def _with_survey_table(spec: Specification, name: str, samples: Samples) -> Specification:
    from assess.surveys import Aggregator

    aggregator, layout = Aggregator(spec.surveys[samples.survey], samples), spec.data_components[name].layout()
    table = table_with_errors(spec, name) if spec.uses_sampling_errors(name) else aggregator.table()
    if missing := [column for column in layout.measures if column not in table]:
        cause = f"a survey's table of {samples.table} has no {some(missing)} for this type of component"
        raise InputError(cause, spec.where(("components", name, "data")), "Choose another type or table.")
    columns = {column: np.asarray(table[column], object if column == "area" else None) for column in table}
    tables = spec.tables | {
        ("components", name, "data"): Rows(f"survey '{samples.survey}', table '{samples.table}'", columns)
    }
    return remarked(replace(spec, tables=tables), aggregator.notes, aggregator.warnings)


def locate(model: str) -> tuple[Path, str]:
    """The file to read, or a folder of Lowestoft files, and a name for the model."""
    shipped = shipped_models()
    if model in shipped and not _holds_a_model(Path(model)):
        return locate(str(shipped[model]))
    try:
        path = resolve(Path(), model)
    except InputError as error:
        remedy = f"{error.remedy} The shipped models are {some(shipped, 9)}.".lstrip()
        raise InputError("there is no such file, folder or shipped stock", model, remedy) from None
    if path.is_dir():
        inside = _model_inside(path)
        if inside is None:
            others = sorted(name for name in os.listdir(path) if re.match(r"(?i:main)|.*\.toml$", name))
            remedy = f"Name the file itself. {suggest('', others)}" if others else "Name a model's folder or file."
            cause = "this folder holds neither model.toml, a Gadget 'main', starter.ss, Lowestoft files, nor result.nc"
            raise InputError(cause, str(path), remedy)
        path = inside
    if is_lowestoft(path):
        return path, (path if path.is_dir() else path.parent).resolve().name
    general = path.stem.lower() in ("model", "result", "starter") or path.name.lower().startswith("main")
    return path, path.resolve().parent.name if general else path.stem


def _model_inside(folder: Path) -> Path | None:
    """A result comes last: it holds the model as it was, and would hide every later edit of the files beside it."""
    own = next((folder / name for name in _MODEL_FILES if (folder / name).is_file()), None)
    if own is None and is_lowestoft(folder):
        return folder
    return own or (folder / "result.nc" if (folder / "result.nc").is_file() else None)


def check_model_folder(folder: Path) -> None:
    """A model.toml is read first, so one that we wrote among another program's files would hide every edit of them."""
    inside = _model_inside(folder) if folder.is_dir() else None
    if inside and inside.name not in ("model.toml", "result.nc"):
        cause = "this folder holds another program's model, which a model.toml would hide"
        raise InputError(cause, str(folder), "Choose another folder with -o.")


def _holds_a_model(path: Path) -> bool:
    return path.is_file() or (path.is_dir() and _model_inside(path) is not None)
