"""The end of a model's history: what its stock file states beyond that, and what it leaves unstated before."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from assess.results.remarks import Remark, note, warning
from assess.spec import formula
from assess.spec.account import spans_text
from assess.spec.document import name_of
from assess.spec.references import trees_of
from assess.spec.specification import Specification
from assess.spec.values import Estimate, Form, Lookup, Pieces

_TIMES = ("year", "cohort")
_FURTHEST = 200  # years ahead: a larger number beside `year` in a formula is no year


def with_last_years_repeated(spec: Specification) -> Specification:
    """Tables with `repeat_last` get rows up to the model's end."""
    for form in spec.all_forms():
        if isinstance(form, Lookup) and form.table.repeat_last and (rows := spec.tables.get(form.path)):
            longer = rows.repeated([now[:2] for now in spec.moments])
            if len(longer) > len(rows):
                years = spans_text(longer["year"][len(rows) :])
                text = note("repeated-year", f"{rows.label} has no rows for {years}, so its last year is repeated.")
                notes = tuple(dict.fromkeys([*spec.notes, text]))
                spec = replace(spec, tables=spec.tables | {form.path: longer}, notes=notes)
    return spec


def later_values(spec: Specification) -> list[Remark]:
    """A warning for each entry that begins, changes or ends after the last year."""
    last, found = spec.years[-1], dict[str, str]()
    for form in _of_fish_and_fleets(spec):
        if years := _later_years(spec, form):
            found[spec.where(form.path)] = f"what it states from {spans_text(years)}"
    for name, stock in spec.file.stocks.items():
        tables = [(("recruitment", at), own.years) for at, own in enumerate(stock.recruitment)]
        tables += [(("migration", at), own.years) for at, own in enumerate(stock.migration)]
        for path, span in [*tables, (("spawning",), stock.spawning and stock.spawning.years)]:
            if span and span[1] > last and not spec.conventions.lenient:
                where = spec.where(("stocks", name, *path, "years"))
                found[where] = f"its start in {span[0]}" if span[0] > last else f"its end in {span[1]}"
    effect = "has no effect, not even on projections and reference points. "
    effect += "To use it, let the model run on to that year."
    return [
        warning("value-after-the-end", f"{where}: the model ends in {last}, so {what} {effect}")
        for where, what in found.items()
    ]


def later_rows(spec: Specification) -> Iterator[Remark]:
    """For advice: the tables that go on after the history. `check` has these in its account of each file."""
    end, remark = spec.moments[-1], note if spec.conventions.lenient else warning
    for rows in (spec.tables[form.path] for form in _of_fish_and_fleets(spec) if isinstance(form, Lookup)):
        years, steps = rows.columns.get("year", -np.inf), rows.columns.get("step", 1)
        later = (years > end.year) | ((years == end.year) & (steps > end.step))
        if np.any(later):
            text = f"The rows of {rows.label} for {spans_text(rows['year'][later])} that lie after the model's end"
            yield remark("rows-after-the-end", f"{text} are not used.")


def trends(spec: Specification) -> Iterator[Remark]:
    for form in _of_fish_and_fleets(spec):
        if _formulas_of_the_year(spec, form):
            text = f"{name_of(form.path)} is a formula of the year, and is not followed beyond {spec.years[-1]}."
            yield note("trend-not-followed", text)


def _of_fish_and_fleets(spec: Specification) -> list[Form]:
    return [form for form in spec.all_forms() if form.path[0] != "components"]


def _formulas_of_the_year(spec: Specification, form: Form) -> list[list[formula.Node]]:
    """The nodes of each formula in this value that names the year or the cohort."""
    formulas = (list(formula.nodes(tree)) for tree, _ in trees_of(spec, form))
    return [own for own in formulas if any(node.kind == "variable" and node.head in _TIMES for node in own)]


def _later_years(spec: Specification, form: Form) -> list[int]:
    end = spec.moments[-1]
    if isinstance(form, Pieces) and form.axis in _TIMES:
        youngest = min(stock.ages[0] for stock in spec.file.stocks.values()) if form.axis == "cohort" else 0
        return [year for (year, step), _ in form.rising if (year + youngest, step) > (end.year, end.step)]
    if isinstance(form, Estimate):
        return [year for year in form.settings.blocks or () if year > end.year]
    compared = (
        part.head
        for nodes in _formulas_of_the_year(spec, form)
        for node in nodes
        if any(part.kind == "variable" and part.head == "year" for part in node.parts)
        for part in node.parts
        if part.kind == "number"
    )
    return [int(year) for year in compared if isinstance(year, float) and end.year < year <= end.year + _FURTHEST]
