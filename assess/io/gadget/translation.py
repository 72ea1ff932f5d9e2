"""A stock file in the making, from a Gadget model."""

import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from assess.errors import InputError, suggest
from assess.io.gadget.accounts import RowSorter
from assess.io.gadget.formulas import Text, constant, product, read_formula
from assess.io.gadget.words import Words, is_number
from assess.io.text import resolve
from assess.spec import formula, limits
from assess.spec.grids import Moment, Time, is_even
from assess.spec.section import Path as KeyPath
from assess.spec.specification import Setting
from assess.spec.tables import Rows


class Table(NamedTuple):
    """Rows that stand in the document until their path is known."""

    rows: Rows
    absent_is_zero: bool = False
    sorter: RowSorter | None = None


class Placed(dict[str, Any]):
    """A table of the document that knows where it, and each of its keys, came from."""

    def __init__(self, where: str, **content: Any) -> None:
        super().__init__({key: item for key, item in content.items() if item is not None})
        self.where, self.places = where, dict[str, str]()

    def put(self, key: str, item: Any, words: Words) -> None:
        self[key], self.places[key] = item, words.where


class Translation:
    def __init__(self, folder: Path, settings: dict[str, Setting]) -> None:
        self.folder, self.settings = folder, settings
        self.time: Time
        self.times: set[tuple[int, int]] = set()
        self.areas: list[str] = []
        self.area_file: Words  # at its temperatures
        self.stocks: dict[str, Placed] = {}
        self.foods: dict[str, Placed] = {}
        self.fleets: dict[str, Placed] = {}
        self.tags: dict[str, Placed] = {}
        self.quotas: dict[str, Placed] = {}
        self.edges: dict[str, tuple[float, ...]] = {}  # of each stock's length groups
        self.migrations: dict[str, set[tuple[int, int]]] = {}  # the years and steps in which each stock migrates
        self.edible: set[str] = set()
        self.switches: dict[str, tuple[str, float, str]] = {}  # by lower-case name: its spelling, default and place
        self.named = Placed("")  # other values under [parameters]
        self.files: list[Path] = []
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._spellings = {name.lower(): name for name in settings}
        self.sorters: list[RowSorter] = []
        self._amounts: dict[str, Words] = {}  # the files of amounts, by label
        self._variables: dict[Any, Text] = {}

    def open(self, words: Words, name: str | None = None) -> Words:
        """The file that the next word names."""
        path = resolve(self.folder, name or words.word("the name of a file"), words.where)
        self.files.append(path)
        return Words.read(path)

    def sorter(self, file: Words, lines: Any = None) -> RowSorter:
        """The account of the rest of a file, or of some of its lines."""
        lines = (line for line, _ in file.lines()) if lines is None else lines
        self.sorters.append(RowSorter(file.label, lines, self.time, self.times))
        return self.sorters[-1]

    def area(self, words: Words) -> str:
        if (area := str(words.whole())) not in self.areas:
            words.fail(f"there is no area {area}", suggest(area, self.areas))
        return area

    def homes(self, words: Words, keywords: Sequence[str] = ("livesonareas",)) -> list[str]:
        areas = [self.area(words.after(*keywords))]
        while is_number(words.peek()):
            areas.append(self.area(words))
        return list(dict.fromkeys(areas))

    def some_of(self, areas: list[str], every: list[str] | None = None) -> list[str] | None:
        """The areas as a key, which is left out where they are all."""
        return None if set(areas) == set(every or self.areas) else areas

    def known(self, name: str, choices: Any, kind: str, where: str) -> str:
        """A name as it was first spelt."""
        if (found := next((choice for choice in choices if choice.lower() == name.lower()), None)) is None:
            raise InputError(f"there is no {kind} '{name}'", where, suggest(name, choices))
        return found

    def formula(self, words: Words) -> Text:
        return read_formula(words, self._switch)

    def _switch(self, name: str, default: float | None, where: str) -> Text:
        spelt, first, place = self.switches.setdefault(
            name.lower(), (self._spellings.get(name.lower(), name), 1.0, where)
        )
        if default is not None and first == 1.0:
            self.switches[name.lower()] = (spelt, default, place)
        # A name such as rec.dat would be taken for a file.
        return Text(
            f"`{spelt}`" if re.search(r"\.(csv|tsv|txt|dat|xls.?|ods)$", spelt.lower()) else formula.quoted(spelt)
        )

    def variable(self, words: Words) -> Text:
        """A formula, or the name of a file of values that follow time or the stocks."""
        if not words or words.peek() == "(" or "#" in words.peek() or is_number(words.peek()):
            return self.formula(words)
        name = words.word()
        if name not in self._variables:
            try:
                file = self.open(words, name)
            except InputError as error:
                words.fail(f"'{name[:60]}' is neither a number, a #switch, a (formula) nor a file", error.remedy)
            self._variables[name] = self._read_variable(file)
        return self._variables[name]

    def variables(self, words: Words, count: int) -> list[Text]:
        return [self.variable(words) for _ in range(count)]

    def yearly(self, value: Text, factor: Callable[[Moment], float]) -> Any:
        """A rate per year, from one that Gadget applies by the step. `factor` turns one into the other."""
        steps = range(1, len(self.time.steps) + 1)
        rates = {str(step): product(constant(factor(self.time.moment(0, step))), value) for step in steps}
        return rates["1"] if len(set(rates.values())) == 1 else {"step": rates}

    def _read_variable(self, words: Words) -> Text:
        words.word("a description")
        if words.has("nrofcoeff") and words.whole():
            words.fail(
                "'nrofcoeff' above 0 is not supported, in Gadget either", "Write the values out under 'timedata'."
            )
        factor = self.formula(words) if words.has("multiplier") else constant(1)
        if words.choice("timedata", "data", "stockdata") == "stockdata":
            measure = "numbers" if words.peek() == "biomass" and not words.flag("biomass") else "biomass"
            names = [self.known(name, self.stocks, "stock", words.where) for name in words.until()]
            return product(factor, Text(f"{measure}({', '.join(map(formula.quoted, names))})"))
        pieces: dict[tuple[int, int], Text] = {}
        while words:
            time = (words.whole(), words.whole())
            if pieces and time <= max(pieces):
                words.fail("years and steps must rise", "Put the rows in order.")
            pieces[time] = product(factor, self.formula(words))
        if min(pieces, default=(math.inf, 0)) > min(self.times):
            words.fail("there is no value for the first step of the model", "Add a row for it.")
        by_year = {
            f"{year} step {step}" if step > 1 else str(year): text.value for (year, step), text in pieces.items()
        }
        return self.name(Path(words.label).name, {"year": by_year}, words.where)

    def name(self, wish: str, content: Any, where: str) -> Text:
        """Put a value under [parameters], by a name that no switch has."""
        stem = re.sub(r"\W", "_", wish)
        taken = {*map(str.lower, self.named), *self._spellings, *self.switches, *formula.VARIABLES}
        name = next(name for count in range(len(taken) + 1) if (name := stem + "_" * count).lower() not in taken)
        self.named[name], self.named.places[name] = content, where
        return Text(formula.quoted(name))

    def once(self, key: Any, wish: str, content: Any, where: str) -> Text:
        if key not in self._variables:
            self._variables[key] = self.name(wish, content(), where)
        return self._variables[key]

    def temperature(self) -> Text:
        return self.once("temperature", "temperature", self._temperatures, self.area_file.label)

    def _temperatures(self) -> Any:
        """Gadget gives the first row of a time to the next step in turn, and each further one to the step before."""
        steps, label = sorted(self.times), self.area_file.label
        cells = {(*time, area): (constant(0), 1) for time in steps for area in self.areas}
        order: dict[tuple[int, int], int] = {}
        meant, sorter = {}, self.sorter(self.area_file)
        for row in self.area_file.rows():
            time, area = (row.whole(), row.whole()), str(row.whole())
            if sorter.in_time(row.line, *time):
                position = order[time] - 1 if time in order else order.setdefault(time, len(order))
                meant[*time, area] = cell = (constant(row.number()), row.line)
                if sorter.in_area(row.line, area, self.areas, "the model") and position >= 0:
                    cells[*steps[position], area] = cell
        if wrong := [key for key, cell in cells.items() if key not in meant or meant[key][0] != cell[0]]:
            self.warnings.append(
                f"{label}: as in Gadget, {len(wrong)} temperatures are not those of the file. "
                "Gadget reads those of all areas "
                "but the first one step early, and takes 0 where it has none. To use the file's own, "
                "run `assess convert` "
                "and correct data/temperature.csv."
            )
        return self.collapsed(label, ("year", "step", "area"), cells)

    def table(
        self, label: str, keys: Sequence[str], cells: dict[Any, tuple[Text, int]], *, absent_is_zero: bool = False
    ) -> Any:
        """A table of values from their formulas and lines, by their keys."""
        if not cells:
            return 0
        columns = {key: np.array(column) for key, column in zip(keys, zip(*cells, strict=True), strict=True)}
        if "area" in columns:
            columns["area"] = columns["area"].astype(object)
            columns = {key: column for key, column in columns.items() if key != "area" or len(self.areas) > 1}
        values = [text.value for text, _ in cells.values()]
        plain = all(isinstance(value, float) for value in values)
        columns["value"] = np.array(values) if plain else np.array([text.text for text, _ in cells.values()], object)
        return Table(Rows(label, columns, np.array([line for _, line in cells.values()])), absent_is_zero)

    def collapsed(self, label: str, keys: Sequence[str], cells: dict[Any, tuple[Text, int]]) -> Any:
        """Like `table`, or the one value that all rows have."""
        distinct = {text for text, _ in cells.values()}
        return distinct.pop().value if len(distinct) == 1 else self.table(label, keys, cells)

    def amounts(self, words: Words, owner: str, areas: list[str]) -> dict[Any, tuple[Text, int]]:
        """The rows of one fleet or food in a file of year, step, area, name and amount."""
        found: dict[Any, tuple[Text, int]] = {}
        self._amounts[words.label], sorter = words, self.sorter(words, ())
        for row in words.rows():
            key = (row.whole(), row.whole(), str(row.whole()))
            if row.word("a name").lower() != owner.lower():
                continue
            sorter.lines.append(row.line)
            if sorter.in_time(row.line, *key[:2]) and sorter.in_area(row.line, key[2], areas, f"'{owner}'"):
                if key in found:
                    sorter.replaced(found[key][1])
                found[key] = (self.formula(row), row.line)
                row.end()
        if not found:
            self.warnings.append(f"{words.label}: no row is for '{owner}' in the model's years and areas.")
        return found

    def warn_of_unowned_amounts(self) -> None:
        """A mistyped name in a file of landings loses a catch, and Gadget does not say so."""
        known = {name.lower() for name in (*self.fleets, *self.foods)}
        for file in self._amounts.values():
            unowned = [(line, words) for line, words in file.lines() if words[3].lower() not in known]
            sorter = self.sorter(file, [line for line, _ in unowned])
            for line, (year, step, _, name, *_) in unowned:
                if sorter.in_time(line, int(float(year)), int(float(step))):
                    sorter.passes(line, False, f"there is no fleet or food '{name}'")


def even_edges(words: Words, lowest: float, highest: float, width: float) -> tuple[float, ...]:
    """Gadget drops a last group that is not whole."""
    groups = (highest - lowest) / width + 1e-10 if width > 0 and lowest >= 0 else 0
    if not 1 <= groups <= limits.LENGTH_GROUPS:
        cause = f"lengths from {lowest:g} to {highest:g} by {width:g} do not give 1 to {limits.LENGTH_GROUPS:,} groups"
        words.fail(cause, "Correct minlength, maxlength or dl.")
    return tuple(lowest + width * group for group in range(int(groups) + 1))


def grid_entry(edges: Sequence[float]) -> Any:
    if len(edges) > 2 and is_even(tuple(edges)):
        return {
            "from": edges[0],
            "to": round(edges[-1], 12),
            "by": round((edges[-1] - edges[0]) / (len(edges) - 1), 12),
        }
    return list(edges)


def finished(inside: Any, path: KeyPath, tables: dict[KeyPath, Table], places: dict[KeyPath, str]) -> Any:
    """The plain document. Its tables and places go to the two dictionaries."""
    if isinstance(inside, Table):
        tables[path] = inside
        options = {"formulas": True} if "value" in inside.rows and inside.rows["value"].dtype == object else {}
        return {"file": inside.rows.label, **options, **({"absent": "zero"} if inside.absent_is_zero else {})}
    if isinstance(inside, Text):
        return inside.value
    if isinstance(inside, Placed):
        places |= {(*path, key): place for key, place in inside.places.items()}
        places.setdefault(path, inside.where)
    if isinstance(inside, dict):
        return {key: finished(item, (*path, key), tables, places) for key, item in inside.items() if item is not None}
    if isinstance(inside, list | tuple):
        return [finished(item, (*path, position), tables, places) for position, item in enumerate(inside)]
    return inside
