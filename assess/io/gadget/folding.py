"""A Gadget model as a stock file that can be kept: what Gadget lists row by row is stated once, and goes on in time.

Switches for each year or age become one parameter with `by`, and the tables that named them become formulas or pieces.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count, groupby, product
from statistics import median

import numpy as np

from assess.io.gadget.formulas import in_terms_of_age, parameters_in, rewritten
from assess.io.gadget.switches import Family, families, overlaid
from assess.io.gadget.words import Text
from assess.io.importing import one_or_each
from assess.io.toml import number_text
from assess.spec import formula
from assess.spec.document import edited, entry
from assess.spec.references import trees_of
from assess.spec.section import Document, Path
from assess.spec.specification import Setting, Specification
from assess.spec.tables import Rows
from assess.spec.values import ByAge, Estimate, Fixed, Form, Formula, Lookup, Pieces

_MOST_PIECES = 5  # along the years or ages. What changes more often stays a table
_TOKEN = 0.01  # of the largest landings in a step: constant ones up to this, or to 1, are no fishery
Key = tuple[int | str, ...]  # an area, a step and a year or age, or some of those


def folded(spec: Specification) -> Specification:
    """The same model, in which a further year has recruits. One of other conventions is returned as it is."""
    if spec.file.conventions != "gadget":
        return spec
    series = {form: rows for form in spec.all_forms() if (rows := _series(spec, form))}
    named = _named_families(spec, series)
    names = {switch: name for name, family in named.items() for switch in family.members.values()}
    changes: dict[Path, object] = {
        form.path: Text(rewritten(text)).value
        for form in spec.all_forms()
        if isinstance(form, Formula)
        and isinstance(text := entry(spec.document, form.path), str)
        and (form.path[0] != "parameters" or len(form.path) > 2)  # a number there could be set by a parameter file
    }
    tables = dict(spec.tables)
    for form, rows in series.items():
        rows = _rewritten_rows(rows, names)
        changes = {path: own for path, own in changes.items() if path[: len(form.path)] != form.path}
        if not isinstance(form, Lookup):
            changes[form.path] = _listed(rows) if isinstance(form, ByAge) else _in_time(spec, rows)
        elif (content := _of_arrivals(spec, form, rows, named)) is not None:
            changes[form.path] = content
            del tables[form.path]
        else:
            tables[form.path] = rows
            if _goes_on(spec, form, rows, named):
                changes[form.path] = form.table.model_dump(exclude_defaults=True) | {"repeat_last": True}
    accounts = {
        ("files", *path) if path in spec.tables.keys() - tables.keys() else path: own
        for path, own in spec.accounts.items()
    }
    restated = replace(spec, document=edited(spec.document, changes), tables=tables, accounts=accounts)
    return _with_families(restated, spec, named)


def _series(spec: Specification, form: Form) -> Rows | None:
    """The rows of a value that is listed by year or age: a table, a list, or the pieces of a time variable."""
    if isinstance(form, Lookup):
        rows = spec.tables[form.path]
        return rows if rows["value"].dtype == object or _is_of_arrivals(form) or form.is_amount else None
    contents = [entry(spec.document, part.path) for part in form.parts.values() if isinstance(part, Fixed | Formula)]
    if len(contents) < len(form.parts):
        return None
    texts = {part: _text(content) for part, content in zip(form.parts.values(), contents, strict=True)}
    if isinstance(form, ByAge) and form.path[0] == "stocks" and form.path[2:] == ("mortality",):
        ages = spec.file.stocks[str(form.path[1])].age_range
        return Rows("", {"age": np.array(ages), "value": np.array(list(texts.values()), object)})
    if not (isinstance(form, Pieces) and form.axis == "year" and form.path[0] == "parameters" and len(form.path) == 2):
        return None
    times = sorted({now[:2] for now in spec.moments} | {(year, step or 1) for (year, step), _ in form.rising})
    held = [(time, [part for start, part in form.rising if start <= time]) for time in times]
    years, steps, values = zip(*[(*time, texts[parts[-1]]) for time, parts in held if parts], strict=True)
    return Rows("", {"year": np.array(years), "step": np.array(steps), "value": np.array(values, object)})


def _text(content: object) -> str:
    return number_text(float(content)) if isinstance(content, int | float) else str(content)


def _is_of_arrivals(form: Form) -> bool:
    return form.path[0] == "stocks" and form.path[2] in ("initial", "recruitment")


def _axis(rows: Rows) -> str:
    return "year" if "year" in rows else "age" if "age" in rows else ""


def _named_families(spec: Specification, series: Mapping[Form, Rows]) -> dict[str, Family]:
    """The families among the switches that are each used at one year or age, and nowhere else."""
    uses, sections = defaultdict[str, set[tuple[str, int]]](set), dict[str, str]()
    listed = {*series, *(part for form in series for part in form.parts.values())}
    for form in (form for form in spec.all_forms() if form not in listed):
        for node in (node for tree, _ in trees_of(spec, form) for node in formula.nodes(tree)):
            uses[str(node.head)].add(("", 0))
    for form, rows in series.items():
        axis = _axis(rows)
        for row, text in enumerate(map(_text, rows["value"])):
            inside = axis == "age" or (axis == "year" and rows["year"][row] in spec.years)
            for name in parameters_in(text):
                uses[name].add((axis, int(rows[axis][row])) if inside else ("", 0))
                sections[name] = str(form.path[min(2, len(form.path) - 1)])
    places = {
        name: min(uses[name])
        for name, form in spec.file.parameters.items()
        if isinstance(form, Estimate) and _is_a_switch(spec, name) and len(uses[name]) == 1 and min(uses[name])[0]
    }
    named: dict[str, Family] = {}
    for family in families(places):
        taken = {*spec.forms, *formula.VARIABLES, *named}
        named[_name(family, sections[min(family.members.values())], taken)] = family
    return named


def _is_a_switch(spec: Specification, name: str) -> bool:
    content = spec.document["parameters"][name]
    return content.keys() <= {"start", "bounds", "estimate"} and not isinstance(content["start"], str)


def _name(family: Family, section: str, taken: Collection[str]) -> str:
    """One that is free, and under which no member has the name of another switch."""
    stem, axis = family.stem, family.axis
    unnamed = not stem or stem in formula.VARIABLES
    stem = f"{section}_{stem or axis}" if unnamed else stem
    wishes = [stem, f"{stem}_from_{min(family.members)}" if stem in taken else f"{stem}_by_{axis}"]
    others = {name.casefold() for name in taken}

    def is_free(name: str) -> bool:
        renamed = (own for key, switch in family.members.items() if (own := f"{name}.{key}") != switch)
        return others.isdisjoint(map(str.casefold, [name, *renamed]))

    return next(filter(is_free, wishes), None) or next(filter(is_free, (f"{stem}_{n}" for n in count(2))))


def _with_families(spec: Specification, before: Specification, named: Mapping[str, Family]) -> Specification:
    """Each family stands where its first switch stood. The members' own values become those of a parameter file."""
    settings, first, renamed = dict(spec.settings), dict[str, Document](), dict[str, str]()
    for name, family in named.items():
        members = {f"{name}.{key}": _setting(before, switch) for key, switch in family.members.items()}
        free = [own for own in members.values() if own.estimate] or list(members.values())
        _, lower, upper, estimate, _ = free[-1]  # a further year is like the last that was estimated
        assert lower is not None and upper is not None
        start = min(max(float(f"{median(own.value for own in free):.3g}"), lower), upper)
        content = {"start": start, "bounds": [lower, upper], "estimate": estimate, "by": family.axis}
        content = {key: own for key, own in content.items() if own is not True and own != [-math.inf, math.inf]}
        if family.pattern != f"{name}.{{{family.axis}}}":
            content["switch"] = family.pattern
        first[min(family.members.values(), key=list(before.file.parameters).index)] = {name: content}
        for (member, own), switch in zip(members.items(), family.members.values(), strict=True):
            settings.pop(switch, None)
            settings[member] = own._replace(
                lower=None if own.lower == lower else own.lower,
                upper=None if own.upper == upper else own.upper,
                estimate=None if own.estimate == estimate else own.estimate,
            )
            renamed[switch] = member
    parameters: Document = {}
    for name, content in spec.document.get("parameters", {}).items():
        parameters |= first.get(name, {}) if name in renamed else {name: content}
    changes: dict[Path, object] = {("parameters",): parameters or None}
    for name in spec.document.get("components", ()):
        path = ("components", name, "parameters")
        if isinstance(own := entry(spec.document, path), dict):
            changes[path] = {renamed.get(switch, switch): item for switch, item in own.items()}
        elif own:
            changes[path] = [renamed.get(switch, switch) for switch in ([own] if isinstance(own, str) else own)]
    return replace(spec, document=edited(spec.document, changes), settings=settings)


def _setting(spec: Specification, switch: str) -> Setting:
    """All that the stock file and a parameter file say of a switch."""
    form = spec.forms[switch]
    assert isinstance(form, Estimate)
    stated = Setting(float(form.settings.start), *form.settings.bounds, form.settings.estimate, spec.where(form.path))
    return overlaid(stated, spec.settings.get(switch, stated))


def _rewritten_rows(rows: Rows, names: Mapping[str, str]) -> Rows:
    if rows["value"].dtype != object:
        return rows
    texts = [formula.renamed(text, names) for text in rows["value"]]
    if _axis(rows) == "age":
        texts = list(in_terms_of_age(dict(zip(zip(rows["age"].tolist(), count()), texts, strict=False))).values())
    values = [Text(rewritten(text)).value for text in texts]
    column = np.array(list(map(_text, values)), object) if str in map(type, values) else np.array(values)
    return replace(rows, columns=rows.columns | {"value": column})


def _cells(rows: Rows, axes: Sequence[str]) -> dict[Key, float | str]:
    keys = zip(*[rows[axis].tolist() for axis in axes], strict=True)
    return {key: Text(_text(value)).value for key, value in zip(keys, rows["value"], strict=True)}


def _pieces(axis: str, cells: Mapping[int, float | str] | Mapping[str, float | str]) -> object:
    """One value, or a piece from each year or age at which it changes."""
    firsts = {str(next(run)[0]): value for value, run in groupby(cells.items(), key=lambda cell: cell[1])}
    return {axis: firsts} if len(firsts) > 1 else next(iter(firsts.values()))


def _nested(axes: Sequence[str], cells: Mapping[Key, float | str]) -> object:
    """Pieces by area and step, and inside those by year or age."""
    if len(axes) == 1:
        return _pieces(axes[0], {int(key[0]): cells[key] for key in sorted(cells)})
    inner = {
        str(first): _nested(axes[1:], {key[1:]: own for key, own in cells.items() if key[0] == first})
        for first in sorted({key[0] for key in cells})
    }
    if any(inner.values()) and sum(own == 0 for own in inner.values()) > 1:
        inner = {key: own for key, own in inner.items() if own != 0} | {"other": 0}
    return one_or_each(axes[0], inner)


def _listed(rows: Rows) -> object:
    cells = _cells(rows, ["age"])
    pieces = _nested(["age"], cells)
    return pieces if 2 * len(entry(pieces, ["age"]) or ()) <= len(cells) else list(cells.values())


def _in_time(spec: Specification, rows: Rows) -> object:
    """A time variable, by step if that is shorter."""
    cells = _cells(rows, ["year", "step"]).items()
    ways = [_pieces("year", {str(year) if step == 1 else f"{year} step {step}": own for (year, step), own in cells})]
    if set(rows["step"]) == set(range(1, len(spec.file.time.steps) + 1)):
        ways.append(_nested(["step", "year"], _cells(rows, ["step", "year"])))
    shortest = min(ways, key=lambda way: len(repr(way)))
    return {"year": {str(rows["year"][0]): shortest}} if isinstance(shortest, float) else shortest


def _of_arrivals(spec: Specification, form: Lookup, rows: Rows, named: Collection[str]) -> object:
    """A table of initial fish or recruits as a formula or a few pieces; or None if it is better left a table."""
    axes = [axis for axis in ("area", "step") if axis in rows] + [_axis(rows)]
    if not _is_of_arrivals(form) or rows.columns.keys() != {*axes, "value"} or form.table.absent:
        return None
    cells = _cells(rows, axes)
    if form.is_amount:
        cells = {key: cells.get(key, 0.0) for key in _wanted(spec, form, axes)}
    if not cells:
        return None
    for _, keys in groupby(sorted(cells), key=lambda key: key[:-1]):
        runs = [(value, len(list(run))) for value, run in groupby(keys, key=cells.__getitem__)]
        (last, years), numbers = runs[-1], sum(isinstance(value, float) and value != 0 for value, _ in runs)
        # The recruits of one year are no rule for those that follow.
        alone = form.is_amount and axes[-1] == "year" and years == 1 and last != 0 and not _has(last, named)
        if len(runs) > _MOST_PIECES or numbers > 2 or alone:
            return None
    content = _nested(axes, cells)
    # Recruits that did not depend on the step would arrive in the first alone.
    return {"step": {"other": content}} if form.is_amount and "step" in axes and not _by_step(content) else content


def _by_step(content: object) -> bool:
    return isinstance(content, dict) and ("step" in content or any(map(_by_step, content.values())))


def _wanted(spec: Specification, form: Form, axes: Sequence[str]) -> Iterator[Key]:
    """The cells for which a run asks. A step has the years in which the model has it."""
    stock = spec.file.stocks[str(form.path[1])]
    choices: dict[str, Sequence[int | str]] = {"area": spec.areas_of(stock), "age": stock.age_range}
    choices |= {"step": range(1, len(spec.file.time.steps) + 1), "year": spec.years}
    stated = np.atleast_1d(entry(spec.document, (*form.path[:-1], "steps")) or 1).tolist()
    times = {now[:2] for now in spec.moments}
    for key in product(*[choices[axis] for axis in axes]):
        if axes[-1] == "age" or any((key[-1], step) in times for step in ([key[-2]] if "step" in axes else stated)):
            yield key


def _has(value: float | str, named: Collection[str]) -> bool:
    return isinstance(value, str) and any(name in named for name in parameters_in(value))


def _goes_on(spec: Specification, form: Lookup, rows: Rows, named: Collection[str]) -> bool:
    """Whether a table's last year is a rule for those after it: sizes of recruits, estimated or token amounts."""
    if "year" not in rows or not len(rows):
        return False
    if not form.is_amount:
        return _is_of_arrivals(form)
    is_estimated = any(_has(value, named) for value in rows["value"][rows["year"] == rows["year"].max()])
    reaches_the_end = len(rows.repeated([now[:2] for now in spec.moments])) == len(rows)
    return (is_estimated or _is_token(spec, form)) and reaches_the_end


def _is_token(spec: Specification, form: Form) -> bool:
    """Whether these are the landings that a survey needs for Gadget to sample it: always the same, and small."""
    forms = (own for fleet in spec.file.fleets.values() for own in (fleet.landings, fleet.landed_numbers))
    tables = {own: spec.tables[own.path]["value"] for own in forms if isinstance(own, Lookup)}
    amounts = {own: values for own, values in tables.items() if values.dtype != object and len(values)}
    if form not in amounts or np.ptp(amounts[form]):
        return False
    return bool(0 < amounts[form][0] <= max(1, *[_TOKEN * values.max() for values in amounts.values()]))
