"""Entries of a stock file that the user replaces without editing it."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path as FilePath
from typing import Any

from assess.errors import InputError, suggest
from assess.io.stockfile import with_parameter_file
from assess.io.tables.frames import Converter, HeldTable, held_tables
from assess.spec.document import dotted, entry, find_path, name_of
from assess.spec.references import reached
from assess.spec.section import Path, required
from assess.spec.specification import Specification
from assess.spec.stockfile import StockFile
from assess.spec.tables import TABLE_SUFFIXES
from assess.spec.values import LEAST_SD, Curve, Estimate, Form, Formula, Lookup, Random

DICTIONARY = FilePath("dictionary")  # stands among the files of a model for the dictionary that states it
_WHERE = "--set"


def with_changes(spec: Specification, changes: Mapping[str, object]) -> Specification:
    """The specification under `changes=`, `--set` or `Model.with_values`. It records them, and reads no table yet."""
    stated = _plain(changes, spec)
    paths = {path: _from_here(content, spec.folder) for path, content in user_entries(spec, stated, _WHERE)}
    inner = [path for path in spec.places if any(path[: len(own)] == own for own in paths)]
    changed = replace(
        spec.with_values(dict(paths.items())),
        places=spec.places | dict.fromkeys([*inner, *paths], _WHERE),
        changes=spec.changes | _described(stated),
    )
    for path in paths:
        if path[0] == "parameters" and len(path) > 1 and entry(spec.document, path[:2]) is None:
            roots = [form for form in changed.all_forms() if form.path[0] != "parameters"]
            if changed.forms.get(str(path[1])) not in reached(changed, roots):
                remedy = suggest(str(path[1]), spec.file.parameters)
                raise InputError(f"the model uses no parameter '{path[1]}'", _WHERE, remedy)
    changed = _without_outdated_tables(changed, spec)
    return with_parameter_file(changed) if ("parameter_file",) in paths else changed


def _without_outdated_tables(spec: Specification, before: Specification) -> Specification:
    """Tables are read for a model's steps, areas and kinds of component, so under others they must be read again.

    Those of another program's model, and simulated ones, have no file to read. They hold steps, and never dates.
    """
    regridded = (spec.file.time.steps, spec.areas) != (before.file.time.steps, before.areas)
    old = {name: (own.layout(), own.headers) for name, own in before.data_components.items()}
    retyped = [name for name, own in spec.data_components.items() if (own.layout(), own.headers) != old.get(name)]
    readable = {held.label for held in held_tables(spec.document)}
    if spec.files and (spec.files[0] == DICTIONARY or FilePath(spec.files[0]).suffix.lower() == ".toml"):
        readable |= set(map(str, spec.files))

    def is_readable(label: str) -> bool:
        return label.partition(", sheet ")[0] in readable or label.partition(", ")[0] in readable

    surveys = {name: hauls for name, hauls in spec.surveys.items() if not (regridded and is_readable(hauls.label))}
    tables = {
        path: rows
        for path, rows in spec.tables.items()
        if not (regridded or (path[0] == "components" and path[1] in retyped))
        or not (is_readable(rows.label) or entry(spec.document, (*path, "survey")))
    }
    return replace(spec, tables=tables, surveys=surveys)


def with_user_values(spec: Specification, values: Mapping[str, object], where: str) -> Specification:
    """The specification under a table of a plan or a study, whose inner tables set their keys and leave the others."""
    return spec.with_values(dict(user_entries(spec, values, where, merge=True)))


def user_entries(
    spec: Specification, values: Mapping[str, object], where: str, *, merge: bool = False
) -> Iterator[tuple[Path, object]]:
    """The path and content of each change. A name that starts with * is that of every stock."""
    for stated, content in values.items():
        starred = stated.partition(".")[0] == "*"
        for name in [f"stocks.{stock}{stated[1:]}" for stock in spec.summary_stocks] if starred else [stated]:
            try:
                path = (name,) if name in StockFile.model_fields else find_path(spec.document, name)
            except InputError as error:
                raise InputError(error.cause, where, error.remedy) from None
            if merge and isinstance(content, dict) and _can_merge(spec, path, content):
                yield from user_entries(
                    spec, {f"{name}.{key}": item for key, item in content.items()}, where, merge=True
                )
            else:
                yield path, content


def _can_merge(spec: Specification, path: Path, content: Mapping[str, object]) -> bool:
    """Keys join those of a section or a curve, but not those of another kind of value."""
    if "type" in content or not isinstance(entry(spec.document, path), dict):
        return False
    form = spec.forms.get(name_of(path))
    return form is None or (isinstance(form, Curve) and "file" not in content)


def random_recruits(spec: Specification) -> dict[str, object]:
    """The changes that make penalised deviations of recruits random, with an sd that starts from the stated one."""
    changes: dict[str, object] = {}
    tables = [own for stock in spec.file.stocks.values() for own in stock.recruitment if own.deviations]
    if not tables:
        remedy = 'Add deviations = { random = "independent" } to the recruitment of a stock.'
        raise InputError("the model's recruits have no deviations to make random", "--random-recruits", remedy)
    for table in tables:
        form, inside = required(table.deviations), reached(spec, [table.deviations])
        if any(isinstance(own, Random) for own in inside):
            continue
        if isinstance(form, Formula) and form.tree.kind == "parameter":  # the sexes of a stock may share it
            form = spec.forms.get(str(form.tree.head), form)
        changes[name_of(form.path)] = _as_process(spec, form)
        if table.bias_correction and table.bias_correction.sd:
            changes[name_of((*required(table.deviations).path[:-1], "bias_correction", "sd"))] = None
    return changes


def _as_process(spec: Specification, form: Form) -> dict[str, object]:
    inside = reached(spec, [form])
    settings = [own.settings for own in inside if isinstance(own, Estimate)]
    sds = {own.prior.sd if own.by == ("year",) and own.prior and own.prior.mean == 0 else 0.0 for own in settings}
    if len(sds) != 1 or not (sd := sds.pop()) or any(isinstance(own, Lookup) for own in inside):
        remedy = 'Write { random = "independent" } for the part of them that is to be random.'
        raise spec.error(form.path, "these deviations are not simply one a year, with one sd about 0", remedy)
    years = {"years": form.settings.years} if isinstance(form, Estimate) and form.settings.years else {}
    return {"random": "independent", "sd": {"start": sd, "bounds": [LEAST_SD, max(5, 2 * sd)]}, **years}


def changes_attribute(changes: Mapping[str, object]) -> dict[str, str]:
    """The attribute in which a result records the changes."""
    return {"changes": json.dumps(_described(_plain(changes)))} if changes else {}


def _plain(changes: Mapping[str, object], spec: Specification | None = None) -> dict[str, object]:
    if not isinstance(changes, Mapping):
        raise InputError("the changes have no names", remedy='Give a dictionary, such as {"cod.mortality": 0.25}.')
    converter = Converter(spec and spec.document)
    named = {dotted(name) if isinstance(name, tuple) else str(name): value for name, value in changes.items()}
    return {name: converter.plain(value, name) for name, value in named.items()}


def _described(value: Any) -> Any:
    if isinstance(value, HeldTable):
        return f"a table of {len(value.content):,} rows"
    if isinstance(value, dict):
        return {key: _described(item) for key, item in value.items()}
    return list(map(_described, value)) if isinstance(value, list) else value


def _from_here(value: object, folder: FilePath) -> object:
    """A file that is not in the model's folder may be named from the working folder."""
    if type(value) is not str or not value.lower().endswith(TABLE_SUFFIXES):
        return value
    return value if (folder / value).is_file() or not FilePath(value).is_file() else str(FilePath(value).resolve())
