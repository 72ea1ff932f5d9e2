"""The settings `skip` and `labels` of a table, and the groups of age and length that R's attributes define."""

import re
from collections.abc import Mapping
from functools import partial
from itertools import pairwise

import numpy as np

from assess.errors import InputError
from assess.io.tables.cells import cell_text, column_name, label_key
from assess.io.tables.header import Group, header_end, header_number
from assess.io.tables.table import InputTable
from assess.spec.tables import TableOptions

EVERYTHING = re.compile(r"all[\d.]*", re.IGNORECASE)  # mfdb's label in a column by which nothing is grouped


def without_skipped(table: InputTable, options: TableOptions) -> InputTable:
    """A row is left out if it has all the values of any one entry of `skip`."""
    skipped = np.zeros(len(table), bool)
    for entry in options.skip:
        table.require(*entry)
        rows = np.ones(len(table), bool)
        for name, values in entry.items():
            cells, codes = np.unique(table.peek(name), return_inverse=True)
            wanted = [label_key(cell_text(own)) for own in (values if isinstance(values, tuple) else (values,))]
            rows &= np.array([any(_is(cell, own, column_name(name)) for own in wanted) for cell in cells])[codes]
        if not rows.any():
            stated = " and ".join(f"{name} {cell_text(values)}" for name, values in entry.items())
            table.warn("nothing-skipped", f"no row has {stated}, so that entry of `skip` has no effect.")
        skipped |= rows
    if skipped.all():
        raise InputError("`skip` leaves no rows", table.label, "Correct it, or do not name the table.")
    return table.keep(~skipped, "listed in `skip`")


def _is(cell: str, wanted: str, quantity: str) -> bool:
    """Whether a cell has this text, is this number, or lies in this range."""
    number, first = header_number(label_key(cell), quantity), header_number(wanted, quantity)
    if number is None or first is None:
        return label_key(cell) == wanted
    last = np.inf if wanted.endswith("+") else header_end(wanted, "" if quantity == "length" else quantity)
    return first <= number <= (first if last is None else last)


def with_labels(
    table: InputTable, options: TableOptions, groups: Mapping[str, Mapping[str, Group]], *, listed_ages: bool
) -> InputTable:
    """The user's labels replace those of the file. A group becomes the range that it stands for."""
    for name, new in options.labels.items():
        table.relabel(name, partial(_replaced, {label_key(old): label for old, label in new.items()}))
    if "age" in groups and "age" in table:
        ranges = {label_key(label): _ages(label, own, listed_ages) for label, own in groups["age"].items()}
        table.relabel("age", partial(_replaced, ranges))
    if "length" in groups and "length" in table:
        ends = {label: (own.first, np.inf if own.open_above else own.last) for label, own in groups["length"].items()}
        ranges = {label_key(label): f"[{first:.15g},{last:.15g})" for label, (first, last) in ends.items()}
        table.relabel("length", partial(_replaced, ranges))
        bins = sorted(ends.values())
        if all(before[1] == after[0] for before, after in pairwise(bins)):
            shortest = 0.0 if min(groups["length"].values()).open_below else bins[0][0]
            table.length_edges = (shortest, *(last for _, last in bins))
    return table


def _replaced(new: Mapping[str, str], cell: str) -> str:
    return new.get(label_key(cell), cell)


def _ages(label: str, group: Group, listed: bool) -> str:
    if not listed and (EVERYTHING.fullmatch(label) or (group.open_below and group.open_above)):
        return "all"
    if not listed and group.open_above:
        return f"{group.first:g}+"
    return f"{group.first:g}-{group.last:g}" if group.last > group.first else f"{group.first:g}"
