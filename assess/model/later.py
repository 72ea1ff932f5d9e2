"""What a stock file states for the years after its history. No run uses that, so results name it."""

from collections.abc import Iterator

from assess.spec import formula
from assess.spec.account import spans_text
from assess.spec.document import name_of
from assess.spec.references import trees_of
from assess.spec.specification import Specification
from assess.spec.values import Estimate, Form, Lookup, Pieces


def later_values(spec: Specification) -> list[str]:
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
    return [
        f"{where}: the model ends in {last}, so {what} has no effect, not even on projections and reference points. "
        "To use it, let the model run on to that year."
        for where, what in found.items()
    ]


def later_tables(spec: Specification) -> Iterator[str]:
    """Notes for advice: tables with rows after the last year, and formulas of the year, which stops there."""
    last = spec.years[-1]
    for form in _of_fish_and_fleets(spec):
        if isinstance(form, Lookup) and "year" in (rows := spec.tables[form.path]) and (rows["year"] > last).any():
            years = spans_text(rows["year"][rows["year"] > last])
            yield f"The rows of {rows.label} for {years} lie after the model's end, and are not used."
        nodes = (node for tree, _ in trees_of(spec, form) for node in formula.nodes(tree))
        if any(node.kind == "variable" and node.head in ("year", "cohort") for node in nodes):
            yield f"{name_of(form.path)} is a formula of the year, and is not followed beyond {last}."


def _of_fish_and_fleets(spec: Specification) -> list[Form]:
    return [form for form in spec.all_forms() if form.path[0] != "components"]


def _later_years(spec: Specification, form: Form) -> list[int]:
    end = spec.moments[-1]
    if isinstance(form, Pieces) and form.axis == "year":
        return [year for (year, _), _ in form.rising if year > end.year]
    if isinstance(form, Pieces) and form.axis == "cohort":
        youngest = min(stock.ages[0] for stock in spec.file.stocks.values())
        return [year for (year, _), _ in form.rising if year > end.year - youngest]
    blocks = form.settings.blocks if isinstance(form, Estimate) else None
    return [year for year in blocks or () if year > end.year]
