"""The data files of likelihood components, with their labels turned into areas, ages and lengths."""

from typing import Any

import numpy as np

from assess.errors import InputError, some
from assess.io.gadget import aggregation
from assess.io.gadget.accounts import RowSorter
from assess.io.gadget.translation import Placed, Table, Translation, grid_entry
from assess.io.gadget.words import Words, is_number
from assess.spec.tables import Rows


class Data:
    """Gathers a component's groups as its file names them, then reads its rows."""

    def __init__(self, model: Translation, words: Words, component: Placed) -> None:
        self.model, self.words, self.component = model, words, component
        self.file: Words
        self.sorter: RowSorter  # of the file that was read last
        self.meanings: dict[str, dict[str, Any]] = {}  # for each column of labels, what each stands for
        self.needless: set[str] = set()  # columns with one label

    def open(self) -> None:
        self.file = self.model.open(self.words.after("datafile"))

    def labels(self, column: str, meanings: dict[str, Any], *, keep: bool = False) -> None:
        self.meanings[column] = {label.lower(): meaning for label, meaning in meanings.items()}
        if len(meanings) == 1 and not keep:
            self.needless.add(column)

    def areas(self, *, keep: bool = False) -> None:
        groups = aggregation.area_groups(self.model, self.words)
        if len(self.model.areas) == 1 and len(groups) > 1:
            self.words.fail("several groups of the one area are not supported", "Keep one.")
        single = all(len(areas) == 1 for areas in groups.values()) and len(
            {areas[0] for areas in groups.values()}
        ) == len(groups)
        self.labels("area", {label: areas[0] if single else label for label, areas in groups.items()}, keep=keep)
        listed = sum(groups.values(), [])  # noqa: RUF017
        plain = single or (len(groups) == 1 and not keep)
        self.component.put("areas", self.model.some_of(listed) if plain else groups, self.words)

    def ages(self) -> None:
        groups = aggregation.age_groups(self.model, self.words)
        every = sum(groups.values(), [])  # noqa: RUF017
        overlapping, unbroken = len(set(every)) < len(every), every == list(range(every[0], every[0] + len(every)))
        self.labels("age", {label: label if overlapping else ages[0] for label, ages in groups.items()})
        if unbroken and len(groups) in (1, len(every)):
            self.component.put("ages", [every[0], every[-1]], self.words)
        else:
            listed = [ages if len(ages) > 1 else ages[0] for ages in groups.values()]
            self.component.put("age_groups", groups if overlapping else listed, self.words)

    def lengths(self) -> None:
        lower, edges = aggregation.length_groups(self.model, self.words.after("lenaggfile"))
        self.labels("length", lower)
        self.component.put("lengths", grid_entry(edges), self.words)

    def names(self, key: str, keywords: tuple[str, ...], choices: Any, *until: str) -> list[str]:
        names = self.words.after(*keywords).until(*until, "[component]")
        found = [self.model.known(name, choices, key.removesuffix("s"), self.words.where) for name in names]
        if not found:
            self.words.fail(f"'{keywords[0]}' names none", "Add one.")
        self.component.put(key, found[0] if len(found) == 1 else found, self.words)
        return found

    def fleets(self) -> list[str]:
        return self.names("fleet", ("fleetnames",), self.model.fleets, "stocknames")

    def stocks(self, *until: str) -> list[str]:
        found = self.names("stocks", ("stocknames",), self.model.stocks, *until)
        if found == list(self.model.stocks):
            del self.component["stocks"]
        return found

    def read(self, keys: str, measures: str, *, adding: bool = False, file: Words | None = None) -> dict[Any, Any]:
        """Rows by their keys. Those outside the model's time or with an unknown label are skipped, as in Gadget."""
        file, names, count = file or self.file, keys.split(), len(keys.split()) + len(measures.split())
        meanings = [self.meanings.get(name) for name in names]
        rows: dict[Any, Any] = {}
        unknown: dict[int, str] = {}
        sorter = self.sorter = self.model.sorter(file)
        for line, words in file.lines():
            if len(words) != count:
                raise InputError(
                    f"the row has {len(words)} columns", f"{file.label}, line {line}", f"Give {keys} {measures}."
                )
            try:
                key: Any = tuple(
                    int(word) if known is None else known.get(word.lower())
                    for word, known in zip(words, meanings, strict=False)
                )
                values = [float(word) for word in words[len(names) :]]
                if not all(map(is_number, words[len(names) :])):
                    raise ValueError
            except ValueError:
                numeric = [
                    word for word, known in zip(words, [*meanings, *[None] * count], strict=False) if known is None
                ]
                wrong = next((word for word in numeric if not is_number(word)), None)
                cause = f"'{wrong[:60]}' is not a number" if wrong else "the year and the step must be whole numbers"
                raise InputError(cause, f"{file.label}, line {line}", "Correct it.") from None
            if not sorter.in_time(line, *key[names.index("year") :][: 1 + ("step" in names)]):
                continue
            if None in key:
                unknown[line] = words[key.index(None)]
                continue
            if key in rows and not adding:
                sorter.replaced(rows[key][1])
            rows[(*key, line) if adding else key] = (values, line)
        # No warning: one file often serves several components, each with its own labels.
        reason = f"the component does not name their labels ({some(dict.fromkeys(unknown.values()), 5)})"
        for line in unknown:
            sorter.passes(line, False, reason, warn=False)
        return rows

    def table(self, keys: str, measures: str, *, adding: bool = False, rows: dict[Any, Any] | None = None) -> None:
        rows = self.read(keys, measures, adding=adding) if rows is None else rows
        columns = {}
        for position, name in enumerate(keys.split()):
            if name not in self.needless:
                column = [key[position] for key in rows]
                columns[name] = np.array(
                    column, object if column and isinstance(column[0], str) else float if name == "length" else int
                )
        for position, name in enumerate(measures.split()):
            columns[name] = np.array([values[position] for values, _ in rows.values()], float)
        self.component["data"] = Table(
            Rows(self.file.label, columns, np.array([line for _, line in rows.values()], int)), sorter=self.sorter
        )
