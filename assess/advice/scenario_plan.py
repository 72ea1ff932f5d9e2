"""A plan of scenarios, from a file or a dictionary: their entries, any range to search, and prices and costs."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path as FilePath
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from assess.advice.entries import STATUS_QUO, Entries
from assess.errors import InputError
from assess.io.tables.frames import Converter
from assess.io.text import resolve
from assess.io.toml import place_of, read_toml
from assess.spec.document import checked, dotted, edited
from assess.spec.section import Document, Name, Path, Real, Section, Whole, finding
from assess.spec.stockfile import Format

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
