"""The draft of a Gadget model's stock file, with the values, names and tables that all its files share."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from assess.errors import InputError, suggest
from assess.io.gadget.words import ONE, ZERO, Item, Text, Words, constant, is_number, parameter, product, read_formula
from assess.io.importing import Draft, InlineTable, Placed, one_or_each
from assess.io.text import resolve
from assess.spec import formula, limits
from assess.spec.account import Account
from assess.spec.grids import Moment, Time, is_even
from assess.spec.section import Document
from assess.spec.section import Path as KeyPath
from assess.spec.specification import Setting
from assess.spec.tables import Rows

Key = TypeVar("Key", bound=tuple[object, ...])  # the year, step, area and so on that a row is for
Cell = tuple[Text, int]  # a value of a table, and its line


class RowFilter:
    """The tests that the rows of a file must pass. Gadget skips a row that fails in silence, and we keep the reason."""

    def __init__(self, label: str, lines: Iterable[int], time: Time, times: set[tuple[int, int]]) -> None:
        self.account, self._time, self._times = Account(label, np.array(list(lines), int)), time, times
        self._skipped: dict[tuple[str, bool], list[int]] = defaultdict(list)

    def passes(self, line: int, condition: bool, reason: str, *, warn: bool = True) -> bool:
        if not condition:
            self._skipped[reason, warn].append(line)
        return condition

    def in_time(self, line: int, year: int, step: int | None = None) -> bool:
        (first, last), steps = self._time.years, len(self._time.steps)
        inside = first <= year <= last and (step is None or not 1 <= step <= steps or (year, step) in self._times)
        if not self.passes(line, inside, "outside the years of the model", warn=False):
            return False
        return self.passes(line, step is None or 1 <= step <= steps, f"a year of the model has no step {step}")

    def in_area(self, line: int, area: str, areas: list[str], owner: str) -> bool:
        return self.passes(line, area in areas, f"{owner} is not in area {area}")

    def keep(self, cells: dict[Key, tuple[Item, int]], key: Key, value: Item, line: int) -> None:
        """Store the value of a row, in place of any earlier one for the same cell."""
        if key in cells:
            self.passes(cells[key][1], False, "as in Gadget, a later row for the same cell replaces it")
        cells[key] = (value, line)

    def finished(self) -> Account:
        for (reason, warn), lines in self._skipped.items():
            self.account.skip(lines, reason, warn=warn)
        return self.account


class Home(NamedTuple):
    """The stock that fish join: its section, areas, length groups and reference weight."""

    stock: Placed
    areas: list[str]
    edges: tuple[float, ...]
    reference: Callable[[], Text]


class Translation(Draft):
    """The stock file of a Gadget model, as far as it is read. `settings` are those of the parameter file."""

    def __init__(self, folder: Path, settings: dict[str, Setting]) -> None:
        super().__init__()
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
        self._spellings = {name.lower(): name for name in settings}
        self.filters: list[RowFilter] = []
        self._amounts: dict[str, Words] = {}  # the files of amounts, by label
        self._variables: dict[str, Text] = {}

    def differs(self, text: str) -> None:
        """Warn of a fault of Gadget that we do not reproduce, so that the results differ."""
        self.warn("differs-from-gadget", text)

    def imitates(self, text: str) -> None:
        """Warn of an unexpected behaviour of Gadget that we reproduce."""
        self.warn("as-in-gadget", text)

    def _entry(self, item: object, path: KeyPath) -> object:
        return item.value if isinstance(item, Text) else super()._entry(item, path)

    def open(self, words: Words, name: str | None = None) -> Words:
        """The file that the next word names."""
        path = resolve(self.folder, name or words.word("the name of a file"), words.where)
        self.files.append(path)
        return Words.read(path)

    def row_filter(self, file: Words, lines: Iterable[int] | None = None) -> RowFilter:
        """A filter for the remaining rows of a file, or for those in these lines."""
        lines = (line for line, _ in file.lines()) if lines is None else lines
        self.filters.append(RowFilter(file.label, lines, self.time, self.times))
        return self.filters[-1]

    def area(self, words: Words) -> str:
        area = str(words.whole())
        if area not in self.areas:
            words.fail(f"there is no area {area}", suggest(area, self.areas))
        return area

    def homes(self, words: Words, keywords: Sequence[str] = ("livesonareas",)) -> list[str]:
        return list(dict.fromkeys(words.after(*keywords).several(self.area)))

    def some_of(self, areas: list[str], every: list[str] | None = None) -> list[str] | None:
        """The areas as a key, which is left out where they are all."""
        return None if set(areas) == set(every or self.areas) else areas

    def known(self, name: str, choices: Collection[str], kind: str, where: str) -> str:
        """A name as it was first spelt."""
        for choice in choices:
            if choice.lower() == name.lower():
                return choice
        raise InputError(f"there is no {kind} '{name}'", where, suggest(name, choices))

    def names(self, words: Words, choices: Collection[str], kind: str, *until: str) -> list[str]:
        """The names before one of the keywords `until`, each of which must be among the choices."""
        return [self.known(name, choices, kind, words.where) for name in words.until(*until)]

    def formula(self, words: Words) -> Text:
        return read_formula(words, self._switch)

    def formulas(self, words: Words, count: int) -> list[Text]:
        return [self.formula(words) for _ in range(count)]

    def _switch(self, name: str, default: float | None, where: str) -> Text:
        key = name.lower()
        spelt, first, place = self.switches.setdefault(key, (self._spellings.get(key, name), 1.0, where))
        if default is not None and first == 1.0:
            self.switches[key] = (spelt, default, place)
        return parameter(spelt)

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

    def yearly(self, value: Text, factor: Callable[[Moment], float]) -> object:
        """A rate per year, from one that Gadget applies by the step. `factor` turns one into the other."""
        steps = range(1, len(self.time.steps) + 1)
        rates = {str(step): product(constant(factor(self.time.moment(0, step))), value) for step in steps}
        return one_or_each("step", rates)

    def _read_variable(self, words: Words) -> Text:
        words.word("a description")
        if words.has("nrofcoeff") and words.whole():
            remedy = "Write the values out under 'timedata'."
            words.fail("'nrofcoeff' above 0 is not supported, in Gadget either", remedy)
        factor = self.formula(words) if words.has("multiplier") else ONE
        if words.choice("timedata", "data", "stockdata") == "stockdata":
            measure = "biomass" if words.flag("biomass", default=True) else "numbers"
            names = self.names(words, self.stocks, "stock")
            return product(factor, Text(f"{measure}({', '.join(map(formula.quoted, names))})"))
        pieces: dict[tuple[int, int], Text] = {}
        while words:
            time = (words.whole(), words.whole())
            if pieces and time <= max(pieces):
                words.fail("years and steps must rise", "Put the rows in order.")
            pieces[time] = product(factor, self.formula(words))
        if min(pieces, default=(math.inf, 0)) > min(self.times):
            words.fail("there is no value for the first step of the model", "Add a row for it.")
        by_year = {f"{year} step {step}" if step > 1 else str(year): text for (year, step), text in pieces.items()}
        return self.name(Path(words.label).name, {"year": by_year}, words.where)

    def name(self, wish: str, content: object, where: str) -> Text:
        """Put a value under [parameters], by a name that no switch has."""
        name = re.sub(r"\W", "_", wish)
        taken = {*map(str.lower, self.named), *self._spellings, *self.switches, *formula.VARIABLES}
        while name.lower() in taken:
            name += "_"
        self.named[name], self.named.places[name] = content, where
        return Text(formula.quoted(name))

    def once(self, key: str, wish: str, content: Callable[[], object], where: str) -> Text:
        """Like `name`, for a value that is made when it is first needed and is then known by `key`."""
        if key not in self._variables:
            self._variables[key] = self.name(wish, content(), where)
        return self._variables[key]

    def temperature(self) -> Text:
        return self.once("temperature", "temperature", self._temperatures, self.area_file.label)

    def _temperatures(self) -> InlineTable | float | str:
        """Gadget gives the first row of a time to the next step in turn, and each further one to the step before."""
        steps, label = sorted(self.times), self.area_file.label
        cells = {(*time, area): (ZERO, 1) for time in steps for area in self.areas}
        order: dict[tuple[int, int], int] = {}
        meant, checks = {}, self.row_filter(self.area_file)
        for row in self.area_file.rows():
            time, area = (row.whole(), row.whole()), str(row.whole())
            if checks.in_time(row.line, *time):
                position = order[time] - 1 if time in order else order.setdefault(time, len(order))
                meant[*time, area] = cell = (constant(row.number()), row.line)
                if checks.in_area(row.line, area, self.areas, "the model") and position >= 0:
                    cells[*steps[position], area] = cell
        if wrong := [key for key, cell in cells.items() if key not in meant or meant[key][0] != cell[0]]:
            self.imitates(
                f"{label}: as in Gadget, {len(wrong)} temperatures are not those of the file. Gadget reads those of "
                "all areas but the first one step early, and takes 0 where it has none. To use the file's own, run "
                "`assess convert` and correct data/temperature.csv."
            )
        return self.collapsed(label, ("year", "step", "area"), cells)

    def table(self, label: str, keys: Sequence[str], cells: Mapping[Key, Cell], **options: object) -> InlineTable | int:
        """A table of values with these key columns, or 0 if there are no cells."""
        if not cells:
            return 0
        columns = {key: np.array(column) for key, column in zip(keys, zip(*cells, strict=True), strict=True)}
        if "area" in columns:
            columns["area"] = columns["area"].astype(object)
            if len(self.areas) == 1:
                del columns["area"]
        texts, lines = zip(*cells.values(), strict=True)
        columns["value"] = np.array([text.value for text in texts])
        if columns["value"].dtype != float:
            columns["value"], options = np.array([text.text for text in texts], object), {"formulas": True} | options
        return InlineTable(Rows(label, columns, np.array(lines)), options)

    def collapsed(self, label: str, keys: Sequence[str], cells: Mapping[Key, Cell]) -> InlineTable | float | str:
        """The one value that all cells have, or else their table."""
        distinct = {text for text, _ in cells.values()}
        return distinct.pop().value if len(distinct) == 1 else self.table(label, keys, cells)

    def amounts(self, words: Words, owner: str, areas: list[str]) -> dict[tuple[int, int, str], Cell]:
        """The rows of one fleet or food in a file of year, step, area, name and amount."""
        found: dict[tuple[int, int, str], Cell] = {}
        self._amounts[words.label], own = words, []
        for row in words.rows():
            key = (row.whole(), row.whole(), str(row.whole()))
            if row.word("a name").lower() == owner.lower():
                own.append((key, row))
        checks = self.row_filter(words, [row.line for _, row in own])
        for key, row in own:
            if checks.in_time(row.line, *key[:2]) and checks.in_area(row.line, key[2], areas, f"'{owner}'"):
                checks.keep(found, key, self.formula(row), row.line)
                row.end()
        if not found:
            self.warn("no-amounts", f"{words.label}: no row is for '{owner}' in the model's years and areas.")
        return found

    def warn_of_unowned_amounts(self) -> None:
        """A mistyped name in a file of landings loses a catch, and Gadget does not say so."""
        known = {name.lower() for name in (*self.fleets, *self.foods)}
        for file in self._amounts.values():
            unowned = [(line, words) for line, words in file.lines() if words[3].lower() not in known]
            checks = self.row_filter(file, [line for line, _ in unowned])
            for line, (year, step, _, name, *_) in unowned:
                if checks.in_time(line, int(float(year)), int(float(step))):
                    checks.passes(line, False, f"there is no fleet or food '{name}'")


def even_edges(words: Words, lowest: float, highest: float, width: float) -> tuple[float, ...]:
    """The edges of length groups of one width. As in Gadget, a last group that is not whole is dropped."""
    groups = (highest - lowest) / width + 1e-10 if width > 0 and lowest >= 0 else 0
    if not 1 <= groups <= limits.LENGTH_GROUPS:
        cause = f"lengths from {lowest:g} to {highest:g} by {width:g} do not give 1 to {limits.LENGTH_GROUPS:,} groups"
        words.fail(cause, "Correct minlength, maxlength or dl.")
    return tuple(lowest + width * group for group in range(int(groups) + 1))


def grid_entry(edges: Sequence[float]) -> Document | list[float]:
    """Length groups as a stock file states them."""
    if len(edges) > 2 and is_even(tuple(edges)):
        width = (edges[-1] - edges[0]) / (len(edges) - 1)
        return {"from": edges[0], "to": round(edges[-1], 12), "by": round(width, 12)}
    return list(edges)
