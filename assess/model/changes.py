"""Entries of a stock file that the user replaces without editing it."""

import json
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path as FilePath
from typing import Any

import numpy as np
import pandas as pd

from assess.errors import InputError, suggest
from assess.io.output import csv_text, safe_name
from assess.spec.document import entry, find_path, name_of
from assess.spec.references import reached
from assess.spec.section import Path
from assess.spec.specification import Specification
from assess.spec.values import Curve


def with_user_values(spec: Specification, values: Mapping[str, Any], where: str) -> Specification:
    """A name that starts with * is that of every stock. A table sets its own keys, and leaves the others."""
    try:
        return spec.with_values(dict(_entries(spec, values)))
    except InputError as error:
        raise InputError(error.cause, error.where or where, error.remedy) from None


def _entries(spec: Specification, values: Mapping[str, Any]) -> Iterator[tuple[Path, Any]]:
    for stated, content in values.items():
        starred = stated.partition(".")[0] == "*"
        for name in [f"stocks.{stock}{stated[1:]}" for stock in spec.summary_stocks] if starred else [stated]:
            path = find_path(spec.document, name)
            form = spec.forms.get(name_of(path))
            joins = isinstance(content, dict) and isinstance(entry(spec.document, path), dict) and "type" not in content
            if joins and (form is None or (isinstance(form, Curve) and "file" not in content)):
                yield from _entries(spec, {f"{name}.{key}": item for key, item in content.items()})
            else:
                yield path, content


class Changes:
    """Of one call of `load`. Data frames are written to `folder`, so that they are read and checked as files are."""

    def __init__(self, values: Mapping[str, Any], folder: FilePath) -> None:
        self.folder = folder
        self.stated = {name: _plain(own, _described) for name, own in values.items()}
        self._values = {
            name: _plain(own, lambda frame, name=name: self._written(name, frame)) for name, own in values.items()
        }

    def _written(self, name: str, frame: pd.DataFrame) -> str:
        file = self.folder / str(len(list(self.folder.iterdir()))) / f"{safe_name(name)}.csv"
        file.parent.mkdir()
        named = [level for level in frame.index.names if level is not None]
        file.write_text(csv_text(frame.reset_index(named) if named else frame), encoding="utf-8")
        return str(file)

    def applied(self, spec: Specification) -> Specification:
        values = {name: _from_here(own, spec.folder) for name, own in self._values.items()}
        changed = with_user_values(spec, values, "--set")
        places = dict.fromkeys(dict(_entries(spec, values)), "--set")
        inner = [path for path in spec.places if any(path[: len(own)] == own for own in places)]
        changed = replace(changed, places=spec.places | dict.fromkeys(inner, "--set") | places)
        for path in (path for path in places if path[0] == "parameters" and entry(spec.document, path[:2]) is None):
            roots = [form for form in changed.all_forms() if form.path[0] != "parameters"]
            if changed.forms.get(str(path[1])) not in reached(changed, roots):
                remedy = suggest(str(path[1]), spec.file.parameters)
                raise InputError(f"the model uses no parameter '{path[1]}'", "--set", remedy)
        return changed

    def recorded(self, spec: Specification) -> Specification:
        files = tuple(file for file in spec.files if self.folder not in FilePath(file).parents)
        return replace(spec, files=files, changes=spec.changes | self.stated)


@contextmanager
def changes_of(values: Mapping[str, Any]) -> Iterator[Changes]:
    if not isinstance(values, Mapping):
        raise InputError("the changes have no names", remedy='Give a dictionary, such as {"cod.mortality": 0.25}.')
    with tempfile.TemporaryDirectory(prefix="assess-") as folder:
        yield Changes(values, FilePath(folder))


def changes_attribute(changes: Mapping[str, Any]) -> dict[str, str]:
    return {"changes": json.dumps(_plain(changes, _described))} if changes else {}


def _described(frame: pd.DataFrame) -> str:
    return f"a table of {len(frame):,} rows"


def _plain(value: Any, of_frame: Any) -> Any:
    """What TOML could hold."""
    if isinstance(value, pd.DataFrame):
        return of_frame(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(own, of_frame) for key, own in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(own, of_frame) for own in value]
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float | FilePath):
        return str(value) if isinstance(value, FilePath) else value
    raise InputError(f"a stock file cannot hold a {type(value).__name__}", "--set", "Give a number, text or a table.")


def _from_here(value: Any, folder: FilePath) -> Any:
    """A file that is not in the model's folder may be named from the working folder."""
    if isinstance(value, str) and value.lower().endswith((".csv", ".xlsx", ".txt", ".tsv")):
        return value if (folder / value).is_file() or not FilePath(value).is_file() else str(FilePath(value).resolve())
    return value
