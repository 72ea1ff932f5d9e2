"""The data of likelihood components, and the aggregation files that label their areas, ages and lengths."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from assess.errors import some
from assess.io.gadget.translation import RowFilter, Translation, grid_entry
from assess.io.gadget.words import Item, Words, is_number
from assess.io.importing import InlineTable, Placed
from assess.spec.tables import Rows


def _labelled(words: Words, read: Callable[[Words], Item]) -> dict[str, Item]:
    """The groups of an aggregation file by their labels, which match in any case."""
    groups: dict[str, Item] = {}
    for row in words.rows():
        label = row.word()
        if label.lower() in map(str.lower, groups):
            row.fail(f"the label '{label}' is used twice", "Rename one.")
        groups[label] = read(row)
        row.end()
    if not groups:
        words.fail("the file names no group", "Add one.")
    return groups


def _age_group(model: Translation, row: Words) -> list[int]:
    ages = row.wholes()
    if len(set(ages)) < len(ages):
        row.fail("an age is listed twice", "Remove one.")
    spans = [stock["ages"] for stock in model.stocks.values()]
    if any(min(ages) < age < max(ages) and age not in ages for low, high in spans for age in range(low, high + 1)):
        meaning = f"As in Gadget, '{' '.join(map(str, ages))}' means these ages alone, not a range."
        model.imitates(f"{row.where}: this age group has gaps. {meaning}")
    return ages


def length_groups(model: Translation, words: Words) -> tuple[dict[str, float], tuple[float, ...]]:
    """The lower edge of each label, and all edges."""
    edges: list[float] = []

    def lower_edge(row: Words) -> float:
        lower, upper = row.number(), row.number()
        if lower < 0 or upper <= lower or (edges and abs(lower - edges[-1]) > 1e-10):
            row.fail("each length group must be wider than 0, and start where the one before ends")
        edges[-1:] = [lower, upper]
        return lower

    return _labelled(model.open(words), lower_edge), tuple(edges)


Label = int | float | str  # a year, step or age, the lower edge of a length group, or a name
Observations = dict[tuple[Label, ...], tuple[list[float], int]]  # the numbers of each row, and its line


class ComponentReader:
    """The reader of one component. It gathers the groups that its file names, and then reads its rows."""

    def __init__(self, model: Translation, words: Words, component: Placed) -> None:
        self.model, self.words, self.component = model, words, component
        self.file: Words
        self.checks: RowFilter  # of the file that was read last
        self.meanings: dict[str, dict[str, Label]] = {}  # for each column of labels, what each stands for
        self.needless: set[str] = set()  # columns with one label

    def open(self) -> None:
        self.file = self.model.open(self.words.after("datafile"))

    def labels(self, column: str, meanings: Mapping[str, Label], *, keep: bool = False) -> None:
        self.meanings[column] = {label.lower(): meaning for label, meaning in meanings.items()}
        if len(meanings) == 1 and not keep:
            self.needless.add(column)

    def function(self, *choices: str) -> str:
        return self.words.after("function").choice(*choices, kind="function")

    def groups(self, *columns: str) -> None:
        """Read the aggregation file of each of these columns, in this order."""
        readers: dict[str, Callable[[], None]] = {"area": self.areas, "age": self._ages, "length": self._lengths}
        for column in columns:
            readers[column]()

    def areas(self, *, keep: bool = False) -> None:
        groups = _labelled(self.model.open(self.words.after("areaaggfile")), lambda row: row.several(self.model.area))
        if len(self.model.areas) == 1 and len(groups) > 1:
            self.words.fail("several groups of the one area are not supported", "Keep one.")
        listed = [area for areas in groups.values() for area in areas]
        single = len(set(listed)) == len(listed) == len(groups)  # each group is an area of its own
        self.labels("area", {label: areas[0] if single else label for label, areas in groups.items()}, keep=keep)
        plain = single or (len(groups) == 1 and not keep)
        self.component.put("areas", self.model.some_of(listed) if plain else groups, self.words)

    def _ages(self) -> None:
        groups = _labelled(self.model.open(self.words.after("ageaggfile")), partial(_age_group, self.model))
        every = [age for ages in groups.values() for age in ages]
        overlapping, unbroken = len(set(every)) < len(every), every == list(range(every[0], every[0] + len(every)))
        self.labels("age", {label: label if overlapping else ages[0] for label, ages in groups.items()})
        if unbroken and len(groups) in (1, len(every)):
            self.component.put("ages", [every[0], every[-1]], self.words)
        else:
            listed = [ages if len(ages) > 1 else ages[0] for ages in groups.values()]
            self.component.put("age_groups", groups if overlapping else listed, self.words)

    def _lengths(self) -> None:
        lower, edges = length_groups(self.model, self.words.after("lenaggfile"))
        self.labels("length", lower)
        self.component.put("lengths", grid_entry(edges), self.words)

    def names(self, key: str, keywords: tuple[str, ...], choices: Collection[str], *until: str) -> list[str]:
        found = self.model.names(self.words.after(*keywords), choices, key.removesuffix("s"), *until, "[component]")
        if not found:
            self.words.fail(f"'{keywords[0]}' names none", "Add one.")
        self.component.put(key, found[0] if len(found) == 1 else found, self.words)
        return found

    def fleets(self) -> list[str]:
        return self.names("fleet", ("fleetnames",), self.model.fleets, "stocknames")

    def tags(self) -> None:
        """Label every tagging experiment by its name. A file of recaptures may name no other."""
        for row in self.file.rows():
            self.model.known(row.word(), self.model.tags, "tagging experiment", row.where)
        self.labels("tag", {name: name for name in self.model.tags}, keep=True)

    def stocks(self, *until: str) -> list[str]:
        found = self.names("stocks", ("stocknames",), self.model.stocks, *until)
        if found == list(self.model.stocks):
            del self.component["stocks"]
        return found

    def read(self, keys: str, measures: str, *, adding: bool = False, file: Words | None = None) -> Observations:
        """Rows by their keys. Those outside the model's time or with an unknown label are skipped, as in Gadget."""
        file, names, count = file or self.file, keys.split(), len(keys.split()) + len(measures.split())
        times = [names.index(name) for name in ("year", "step") if name in names]
        checks = self.checks = self.model.row_filter(file)
        for line, words in file.lines():
            if len(words) != count:
                file.fail(f"the row has {len(words)} columns", f"Give {keys} {measures}.", line)
        lines = [line for line, _ in file.lines()]
        columns = [[words[at] for _, words in file.lines()] for at in range(count)]

        def values(at: int) -> list[Any]:
            """Each distinct word of a column is read once. An unknown label gives None."""
            known, found = self.meanings.get(names[at]) if at < len(names) else None, dict[str, Label | None]()
            for word in dict.fromkeys(columns[at]):
                if known is not None:
                    found[word] = known.get(word.lower())
                elif not is_number(word):
                    file.fail(f"'{word[:60]}' is not a number", line=lines[columns[at].index(word)])
                elif at < len(names) and not word.lstrip("+-").isdigit():
                    file.fail("the year and the step must be whole numbers", line=lines[columns[at].index(word)])
                else:
                    found[word] = int(word) if at < len(names) else float(word)
            return list(map(found.__getitem__, columns[at]))

        read = [values(at) for at in range(count)]
        cells, numbers = zip(*read[: len(names)], strict=True), map(list, zip(*read[len(names) :], strict=True))
        moments = zip(*[read[at] for at in times], strict=True)
        rows: Observations = {}
        unknown: dict[int, str] = {}
        inside = set()
        for row, (line, time, key, own) in enumerate(zip(lines, moments, cells, numbers, strict=True)):
            if time not in inside:
                if not checks.in_time(line, *time):
                    continue
                inside.add(time)
            if None in key:
                unknown[line] = columns[key.index(None)][row]
            else:
                checks.keep(rows, (*key, line) if adding else key, own, line)
        # No warning: one file often serves several components, each with its own labels.
        reason = f"the component does not name their labels ({some(dict.fromkeys(unknown.values()), 5)})"
        for line in unknown:
            checks.passes(line, False, reason, warn=False)
        return rows

    def table(self, keys: str, measures: str, *, adding: bool = False, rows: Observations | None = None) -> None:
        """Give the component its data: these rows, or else those of its file."""
        rows = self.read(keys, measures, adding=adding) if rows is None else rows
        columns = {}
        for position, name in enumerate(keys.split()):
            if name not in self.needless:
                column = [key[position] for key in rows]
                kind = object if column and isinstance(column[0], str) else float if name == "length" else int
                columns[name] = np.array(column, kind)
        for position, name in enumerate(measures.split()):
            columns[name] = np.array([values[position] for values, _ in rows.values()], float)
        lines = np.array([line for _, line in rows.values()], int)
        self.component["data"] = InlineTable(Rows(self.file.label, columns, lines), account=self.checks.account)
