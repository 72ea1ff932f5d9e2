"""The entries of a scenario, as the user states them: dated changes to values, fleets, areas and the harvest rule."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real as Number
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from assess.spec.fleets import CONTROLS
from assess.spec.section import Document, Name, Names, Section, Span, Wholes, finding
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
