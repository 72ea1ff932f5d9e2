"""A plan of scenarios as the user states it: their dated entries, any range to search, and prices and costs."""

from __future__ import annotations

import os
from bisect import bisect_right
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real as Number
from pathlib import Path as FilePath
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from assess.errors import InputError
from assess.io.tables.frames import Converter
from assess.io.text import resolve
from assess.io.toml import place_of, read_toml
from assess.spec.document import checked, dotted, edited
from assess.spec.fleets import CONTROLS
from assess.spec.section import Document, Name, Names, Path, Real, Section, Span, Whole, Wholes, finding
from assess.spec.stockfile import Format
from assess.spec.values import AXES

STATUS_QUO = "status-quo"
_OF_A_VALUE = {"type", "file", "start", "random", "a", "b"}  # keys that mark a table as one value of a stock file


@dataclass(frozen=True)
class Dated:
    """Each content holds from its year until the next. In a `ramp` they are numbers, with straight lines between.

    Without `years`, one content holds from the first year on. The content "status-quo" ends the entry.
    """

    years: tuple[int, ...]
    contents: tuple[object, ...]
    ramp: bool = False

    def at(self, year: int) -> object | None:
        """What holds in a year, or None where the status quo does."""
        position = bisect_right(self.years, year) - 1 if self.years else 0
        if position < 0 or self.contents[position] == STATUS_QUO:
            return None
        if self.ramp:
            return float(np.interp(year, self.years, np.array(self.contents, float)))
        return self.contents[position]

    def number(self, year: int) -> float | None:
        content = self.at(year)
        return float(content) if isinstance(content, Number) else None


def is_dated(content: object) -> bool:
    """Whether this is a table by years or a ramp, and not a value that holds throughout."""
    keys = [str(key) for key in content] if isinstance(content, Mapping) else []
    return keys == ["year"] or any(key == "ramp" or key[:1].isdigit() for key in keys)


def _dated(content: object) -> Dated:
    if isinstance(content, Dated):
        return content
    if not (isinstance(content, Mapping) and is_dated(content)):
        return Dated((), (content,))
    ramp = "ramp" in content
    table = next(iter(content.values())) if list(content) in (["ramp"], ["year"]) else content
    if not isinstance(table, Mapping) or not table or not all(str(key).isdecimal() for key in table):
        remedy = "Write { 2027 = 60, 2030 = 65 }, or { ramp = { 2026 = 1, 2032 = 1.5 } }."
        raise finding("the keys of a dated entry must be whole years", remedy)
    years, contents = zip(*sorted(((int(key), own) for key, own in table.items()), key=lambda own: own[0]), strict=True)
    if len(set(years)) < len(years):
        raise finding("a year is given twice", "Remove one.")
    if ramp and (len(years) < 2 or not all(map(_is_number, contents))):
        raise finding(
            "a ramp needs two or more years, each with a number", "Write { ramp = { 2026 = 1, 2032 = 1.5 } }."
        )
    return Dated(years, contents, ramp)


def _is_number(content: object) -> bool:
    return isinstance(content, Number) and not isinstance(content, bool) and bool(np.isfinite(float(content)))


def _amounts(content: object) -> Dated:
    dated = _dated(content)
    for own in dated.contents:
        if own != STATUS_QUO and not (_is_number(own) and float(str(own)) >= 0):
            raise finding(f"{own!r:.60} cannot be used here", "Give a number of 0 or more.")
    return dated


def _flattened(content: Mapping[str, object]) -> Iterator[tuple[str, object]]:
    for key, item in content.items():
        is_value = not isinstance(item, Mapping) or not item or is_dated(item) or item.keys() & {*_OF_A_VALUE, *AXES}
        if is_value or not isinstance(item, Mapping):
            yield str(key), item
        else:
            yield from ((f"{key}.{rest}", own) for rest, own in _flattened(item))


def _by_dotted_name(content: object) -> object:
    """A dotted key without quotes is a table within a table."""
    if not isinstance(content, Mapping):
        return content
    flat: Document = {}
    for name, item in _flattened(content):
        if name in flat:
            raise finding(f"'{name}' is given twice", "Remove one.")
        flat[name] = item
    return flat


class Closure(Section):
    """An area in which fleets may not fish."""

    years: Span = Field(description="The first and the last year of the closure.")
    effort: Literal["lost", "displaced"] = Field("lost", description="Whether it moves to the fleet's open areas.")
    fleets: Names | None = Field(None, description="The fleets that are kept out. Default: all.")
    steps: Wholes | None = Field(None, description="The steps in which it is closed. Default: all.")

    @model_validator(mode="before")
    @classmethod
    def _years_alone(cls, content: object) -> object:
        return {"years": content} if isinstance(content, list | tuple) else content


_Contents = Annotated[Dated, PlainValidator(_dated)]
_Amounts = Annotated[Dated, PlainValidator(_amounts)]


class Entries(Section):
    """What a scenario changes. Before an entry's first year, all is as in the status quo."""

    changes: Annotated[dict[str, _Contents], BeforeValidator(_by_dotted_name)] = Field(
        {}, description="New contents of values of the stock file, by their dotted names."
    )
    factors: Annotated[dict[str, _Amounts], BeforeValidator(_by_dotted_name)] = Field(
        {}, description="Factors on a fleet's effort, on STOCK.recruitment, or on any value of the stock file."
    )
    fleets: dict[Name, Document] = Field({}, description="New fleets, each as in a stock file.")
    catch: dict[Name, _Amounts] = Field({}, description="A fleet's yearly catch: its landings and dead discards.")
    closed: dict[Name, Closure] = Field({}, description="Closed areas.")
    rule: _Contents | None = Field(None, description="A harvest rule. Without one, each fleet keeps its recent F.")

    @property
    def dated_amounts(self) -> dict[tuple[str, str], Dated]:
        """By new fleet and key, its landings or its rate, where those are dated."""
        stated = ((name, key, own.get(key)) for name, own in self.fleets.items() for key in CONTROLS)
        return {(name, key): _dated(content) for name, key, content in stated if is_dated(content)}

    @model_validator(mode="after")
    def _amounts_can_be_read(self) -> Entries:
        _ = self.dated_amounts
        return self


ANY = "*"  # the key of the price that holds unless a fleet or a stock has its own
_TRIALS, _MOST_TRIALS = 11, 101
_Amount = Annotated[Real, Field(ge=0)]


class Price(Section):
    """The price of a unit of weight. Each holds from its length or age until the next, and smaller fish have none."""

    length: dict[float, _Amount] = {}
    age: dict[float, _Amount] = {}

    @model_validator(mode="before")
    @classmethod
    def _one_number(cls, content: object) -> object:
        return content if isinstance(content, Mapping) else {"age": {-1: content}}

    @model_validator(mode="after")
    def _one_axis(self) -> Price:
        if bool(self.length) == bool(self.age):
            raise finding("a price is by length or by age", "Write a number, or { length = { 0 = 1.5, 60 = 2.5 } }.")
        return self

    def at(self, sizes: np.ndarray) -> np.ndarray:
        starts, prices = np.array([(-np.inf, 0.0), *sorted((self.length or self.age).items())]).T
        return np.asarray(prices[np.searchsorted(starts, sizes, side="right") - 1])


def _by_name(content: object) -> object:
    if isinstance(content, Mapping) and any(str(key)[:1].isdigit() for key in content):
        raise finding(
            "this does not say whether it is by length or by age", "Write { length = { 0 = 1.5, 60 = 2.5 } }."
        )
    return content if isinstance(content, Mapping) and not content.keys() & {"length", "age"} else {ANY: content}


class FuturesSettings(Section):
    """The top of a plan of scenarios."""

    format: Format = 1
    years: Whole | None = Field(None, ge=1, le=2000, description="The number of years to project.")
    risk: Real = Field(0.05, gt=0, lt=1, description="The highest risk that a search accepts.")
    prices: Annotated[dict[Name, Price], BeforeValidator(_by_name)] = Field({}, description="By fleet or by stock.")
    costs: dict[Name, _Amount] = Field({}, description="By fleet, the cost of one unit of effort.")
    discount: Real = Field(0.03, gt=-1, lt=1, description="The yearly rate of discount.")
    scenarios: dict[Name, Document] = Field(min_length=1)

    @model_validator(mode="after")
    def _consistent(self) -> FuturesSettings:
        if self.scenarios.get(STATUS_QUO):
            raise finding("the status quo is always there, and has no entries", "Rename it.", "scenarios", STATUS_QUO)
        if not self.prices and (unused := self.model_fields_set & {"costs", "discount"}):
            raise finding("without prices there is no revenue", "Add `prices`, or remove it.", min(unused))
        return self


class _Range(Section):
    range: tuple[Real, Real]
    by: Real | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _has_values(self) -> _Range:
        width = self.range[1] - self.range[0]
        if width <= 0:
            raise finding("a range runs from a lower number to a higher one", "Write range = [40, 80].", "range")
        if self.by and not 1 <= width / self.by < _MOST_TRIALS:
            raise finding(f"a range is tried at 2 to {_MOST_TRIALS} values", "Choose another step.", "by")
        return self

    def values(self) -> list[float]:
        low, high = self.range
        found = np.arange(low, high + 1e-9 * (high - low), self.by or (high - low) / (_TRIALS - 1))
        return [float(f"{value:.12g}") for value in found]


class Candidate(NamedTuple):
    """One set of entries to run. A scenario with a range has one for each value of its `ranged` entry."""

    scenario: str
    entries: Entries
    ranged: str = ""
    value: float = np.nan


@dataclass(frozen=True)
class ScenarioPlan:
    """The first of the `trials` is the status quo. `folder` holds the files that the plan names."""

    settings: FuturesSettings
    trials: list[Candidate]
    places: dict[Path, str]
    folder: FilePath

    def where(self, scenario: str, path: Path) -> str:
        return place_of(self.places, ("scenarios", scenario, *path))


def read_scenarios(given: Mapping[str, object] | str | os.PathLike[str], stock_file: Document) -> ScenarioPlan:
    """The data frames of a dictionary get names that the model's `stock_file` does not use."""
    if isinstance(given, Mapping):
        document, places, folder = _plain(given, Converter(stock_file)), dict[Path, str]({(): "scenarios="}), FilePath()
    elif isinstance(given, str | os.PathLike):
        file = resolve(FilePath(), os.fspath(given))
        (document, places), folder = read_toml(file), file.parent
    else:
        raise InputError(f"the scenarios are a {type(given).__name__}", remedy="Give a plan's file, or a dictionary.")
    if "scenarios" not in document:
        raise InputError("the plan has no scenarios", places[()], "Put the entries of each under [scenarios.NAME].")
    settings = checked(FuturesSettings, document, lambda path: place_of(places, path))
    plan = ScenarioPlan(settings, [Candidate(STATUS_QUO, Entries.model_validate({}))], places, folder)
    for name, stated in settings.scenarios.items():
        plan.trials.extend(_trials(plan, name, stated) if name != STATUS_QUO else ())
    return plan


def _plain(content: Mapping[str, object], converter: Converter) -> Document:
    """As TOML would hold it, but for rules, which may be objects."""
    plain: Document = {}
    for key, item in content.items():
        if isinstance(item, Mapping):
            plain[str(key)] = _plain(item, converter)
        elif item is not None:
            plain[str(key)] = item if callable(item) else converter.plain(item, str(key))
    return plain


def _trials(plan: ScenarioPlan, name: str, stated: Document) -> Iterator[Candidate]:
    def where(path: Path) -> str:
        return plan.where(name, path)

    ranges = dict(_ranges(stated, ()))
    if not ranges:
        yield Candidate(name, checked(Entries, stated, where))
        return
    path, *others = ranges
    if others:
        raise InputError("a scenario can have one range", where(others[0]), "Give this one a number.")
    for value in checked(_Range, ranges[path], lambda below: where((*path, *below))).values():
        yield Candidate(name, checked(Entries, edited(stated, {path: value}), where), dotted(path), value)


def _ranges(content: object, path: Path) -> Iterator[tuple[Path, Document]]:
    if isinstance(content, dict) and "range" in content and path:
        yield path, content
    elif isinstance(content, dict):
        for key, item in content.items():
            yield from _ranges(item, (*path, key))
