"""Reading a stock file and the tables that it names."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from copy import copy
from dataclasses import replace
from functools import partial
from pathlib import Path

from assess.errors import InputError, Problems, suggest
from assess.io.rows import component_rows, headers_of, value_rows
from assess.io.tables import InputTable, TableFile, read_table
from assess.io.tables.frames import HeldTable, Sources
from assess.spec.account import Account
from assess.spec.document import edited, entry, written_path
from assess.spec.references import check_size
from assess.spec.section import Document, Findings, validated
from assess.spec.section import Path as KeyPath
from assess.spec.specification import Setting, Specification
from assess.spec.stockfile import StockFile, with_likeness
from assess.spec.surveys import Hauls
from assess.spec.tables import VALUE_KEYS, ExpectedColumns, Rows
from assess.spec.values import Lookup

_TRUTH = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False, "": None}


def read_parameter_table(path: Path | HeldTable) -> tuple[dict[str, Setting], Account]:
    table = read_table(path, expect=("name", "parameter", "value", "lower", "upper", "estimate"))
    key = "parameter" if "parameter" in table and "name" not in table else "name"
    table.require(key, "value")
    names, values = table.texts(key, exact=True), table.numbers("value")
    lower, upper = (
        table.numbers(name, missing=True, infinite=True) if name in table else [math.nan] * len(table)
        for name in ("lower", "upper")
    )
    flag = next((name for name in ("estimate", "estimated") if name in table), None)
    flags = [text.lower() for text in table.texts(flag)] if flag else [""] * len(table)
    settings: dict[str, Setting] = {}
    for row, name in enumerate(names):
        if flags[row] not in _TRUTH:
            cause = f"'{flags[row]}' in column '{flag}' is neither true nor false"
            raise InputError(cause, table.where(row), "Correct it.")
        if name in settings:
            raise InputError(f"'{name}' was already given at {settings[name].where}", table.where(row), "Remove one.")
        bounds = [None if math.isnan(bound) else float(bound) for bound in (lower[row], upper[row])]
        settings[name] = Setting(float(values[row]), bounds[0], bounds[1], _TRUTH[flags[row]], table.where(row))
    return settings, table.accounts()[0]


def stated_model(
    name: str, document: Document, places: dict[KeyPath, str], file: Path, problems: Problems
) -> Specification:
    """The specification of a stock file's content, before its tables are read.

    What is wrong is added to `problems`, or raised if it blocks all else.
    """
    spec = _valid_part(Specification(name, with_likeness(document, places[()]), places, files=(file,)), problems)
    check_size(spec)
    with problems.collect():
        spec = with_parameter_file(spec)
    return spec


def with_parameter_file(spec: Specification) -> Specification:
    if not spec.file.parameter_file:
        return spec
    path, sources = ("parameter_file",), Sources(spec.folder, spec.document)
    settings, account = read_parameter_table(sources.find(spec.file.parameter_file, spec.where(path)))
    files = (*spec.files, *sources.files)
    return replace(spec, settings=spec.settings | settings, files=files, accounts=spec.accounts | {path: account})


def _valid_part(spec: Specification, problems: Problems) -> Specification:
    """The specification with each faulty entry reported and then mended, so that the rest can still be checked."""
    try:
        _ = spec.file
        return spec
    except InputError as error:
        problems.found.append(error)
    for _attempt in range(4):
        try:
            validated(StockFile, spec.document)
            return spec
        except Findings as error:
            changes: dict[KeyPath, object] = {}
            for path, cause, remedy in error.found:
                path = written_path(spec.document, path)
                meant = re.match(r"Did you mean '(.*)'\?", remedy)
                if re.match("there is no key|a .* curve has no coefficient", cause):
                    changes |= {path: None} | ({(*path[:-1], meant[1]): entry(spec.document, path)} if meant else {})
                elif path[:1] == ("components",):
                    changes[path[:2]] = None
                elif path and entry(spec.document, path) is not None:
                    changes[path] = meant[1] if meant and "choices" in cause else 1
            try:
                spec = replace(spec, document=edited(spec.document, changes))
            except (KeyError, TypeError, IndexError, RecursionError):
                break
    problems.raise_any()
    return spec


def _value_rows(table: InputTable, form: Lookup, spec: Specification) -> Rows:
    """Tagging experiments may share a file, which then has a column `tag`."""
    if form.path[0] == "tags" and "tag" in table:
        names = table.texts("tag", exact=True)
        for row in (row for row, name in enumerate(names) if name not in spec.file.tags):
            cause = f"there is no tagging experiment '{names[row]}'"
            raise InputError(cause, table.where(row), suggest(names[row], spec.file.tags))
        table = table.keep(names == form.path[1], "of another tagging experiment")
        if not len(table):
            raise InputError(f"no row is of the tag '{form.path[1]}'", table.label, "Add its rows.")
        others = [name for name in table.columns if name not in (*headers_of(ExpectedColumns(VALUE_KEYS, {})), "tag")]
        if len(others) == 1 and not form.table.column:
            form = copy(form)
            form.table = form.table.model_copy(update={"column": others[0]})
    return value_rows(table, form, spec)


def remarked(spec: Specification, notes: Iterable[str], warnings: Iterable[str]) -> Specification:
    """The specification with further notes and warnings, each once."""
    notes, warnings = dict.fromkeys([*spec.notes, *notes]), dict.fromkeys([*spec.warnings, *warnings])
    return replace(spec, notes=tuple(notes), warnings=tuple(warnings))


def _named_tables(spec: Specification) -> Iterator[tuple[KeyPath, TableFile, list[str], Callable[[InputTable], Rows]]]:
    """Each entry that names a table, with the headers to expect and the function that takes its rows."""
    for form in spec.all_forms():
        if isinstance(form, Lookup):
            headers = [*VALUE_KEYS, "value", str(form.path[-1])]
            yield form.path, form.table, headers, partial(_value_rows, form=form, spec=spec)
    for name, component in spec.data_components.items():
        own = component if spec.has_lengths else component.model_copy(update={"headers": component.headers or "age"})
        for key, layout in {"data": component.layout(), **component.side_tables()}.items():
            source = getattr(component, key)
            if isinstance(source, TableFile):
                convert = partial(component_rows, layout=layout, component=own, spec=spec)
                yield ("components", name, key), source, headers_of(layout), convert


def with_tables(spec: Specification, folder: Path, problems: Problems) -> Specification:
    """Read each table and survey that the specification names and does not hold yet."""
    tables, surveys, accounts = dict(spec.tables), dict(spec.surveys), dict(spec.accounts)
    sources, read = Sources(folder, spec.document), list[InputTable | Hauls]()
    for path, source, headers, convert in _named_tables(spec):
        if path not in tables:
            with problems.collect():
                file = sources.find(source.file, spec.where(path))
                table = read_table(file, source, expect=headers, listed_ages=spec.conventions.closed_bins)
                tables[path] = convert(table)
                (accounts[path],) = table.accounts()
                read.append(table)
    for name, survey in spec.file.surveys.items():
        if name not in surveys:
            from assess.io.hauls import read_survey

            try:
                surveys[name] = read_survey(survey, sources, spec.file.time.steps, spec.years)
                read.append(surveys[name])
            except InputError as error:
                problems.add(error.cause, error.where or spec.where(("surveys", name)), error.remedy)
    spec = replace(spec, tables=tables, surveys=surveys, files=(*spec.files, *sources.files), accounts=accounts)
    return remarked(spec, (text for own in read for text in own.notes), (text for own in read for text in own.warnings))
