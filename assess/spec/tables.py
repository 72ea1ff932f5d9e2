"""Tables: how a stock file names one, what its reader is told to expect, and its rows once they are read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, GetJsonSchemaHandler, field_validator, model_validator
from pydantic_core import CoreSchema

from assess.spec.section import Document, finding

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xls", ".xlsx", ".xlsm", ".ods", ".rdata", ".rda", ".rds")
_Codes = str | float | list[str | float]


class TableOptions(BaseModel):
    """Settings for reading one table. Each is needed only where the file itself is ambiguous."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    decimal: Literal[".", ","] | None = Field(
        default=None, description="The decimal mark. The other mark groups thousands."
    )
    separator: Literal[",", ";", "\t", " ", "|"] | None = Field(
        default=None, description='What separates cells. "tab" and "space" may be written as words.'
    )
    dates: Literal["day-first", "month-first", "year-first"] | None = Field(
        default=None, description="The order of a date such as 03/04/2005."
    )
    sheet: str | Annotated[int, Field(ge=1)] | None = Field(
        default=None, description="The sheet of a workbook: its name, or its position from 1."
    )
    frame: str | None = Field(
        default=None, description="The data frame in a file of R's that holds several, such as ldist or indices$len20."
    )
    encoding: str | None = Field(default=None, description="An encoding other than UTF-8, UTF-16 and Windows-1252.")
    header: int | None = Field(default=None, ge=1, description="The line that holds the column names, from 1.")
    columns: dict[str, str] = Field(
        default={}, description='The header of each column that has another name: year = "Ár".'
    )
    totals: Literal["skip", "keep"] | None = Field(
        default=None, description="Whether rows that look like totals are left out, or are data."
    )
    missing: tuple[str | float, ...] | dict[str, tuple[str | float, ...]] = Field(
        default=(), description="Further codes for a missing value, such as -9; or those of each column, { age = 99 }."
    )
    ignore: tuple[str, ...] = Field(default=(), description="Columns that are left unread on purpose.")
    skip: tuple[Annotated[dict[str, str | float | tuple[str | float, ...]], Field(min_length=1)], ...] = Field(
        default=(), description='Rows that are left out: [{ year = "1995-2000" }, { year = 2011, step = [1, 2] }].'
    )
    labels: dict[str, dict[str, str]] = Field(
        default={}, description='For a column, the labels that replace its own: { stock = { imm = "immature" } }.'
    )
    checked: bool = Field(default=False, description="With true, odd values in the table draw no warning.")

    @field_validator("separator", mode="before", json_schema_input_type=str | None)
    @classmethod
    def _separator_by_name(cls, value: object) -> object:
        names = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
        return names.get(value, value) if isinstance(value, str) else value

    @field_validator("missing", mode="before", json_schema_input_type=_Codes | dict[str, _Codes])
    @classmethod
    def _codes(cls, value: object) -> object:
        def listed(codes: object) -> tuple[object, ...]:
            each = tuple(codes) if isinstance(codes, list | tuple) else (codes,)
            if not all(isinstance(code, str | int | float) for code in each):
                raise finding("these are not codes", 'Write -9, [-9, "none"] or { age = 99 }.')
            return each

        return {name: listed(codes) for name, codes in value.items()} if isinstance(value, dict) else listed(value)

    @field_validator("ignore", mode="before", json_schema_input_type=str | list[str])
    @classmethod
    def _one_column(cls, value: object) -> object:
        return (value,) if isinstance(value, str) else value

    @field_validator("skip", mode="before", json_schema_input_type=dict | list[dict])
    @classmethod
    def _one_entry(cls, value: object) -> object:
        return (value,) if isinstance(value, dict) else value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        try:
            "a".encode(value or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f"'{value}' is not a known encoding; examples are utf-8, cp1250 and mac-roman") from None
        return value


class TableFile(TableOptions):
    """A table's file with its settings. A plain string stands for `{ file = "..." }`."""

    file: str = Field(min_length=1, description="The path, from the folder of the stock file.")

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: object) -> object:
        return {"file": value} if isinstance(value, str) else value

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: CoreSchema, handler: GetJsonSchemaHandler) -> Document:
        return {"anyOf": [{"type": "string"}, handler(schema)]}


WHOLE_COLUMNS = ("year", "step", "cohort", "age", "read_age")
TEXT_COLUMNS = ("area", "stock", "fleet", "prey", "tag")
VALUE_KEYS = ("year", "step", "area", "stock", "fleet", "cohort", "age", "length")


@dataclass(frozen=True)
class ExpectedColumns:
    """`keys` may say what a row is about. `measures` hold the numbers, each under one of its headers."""

    keys: tuple[str, ...]
    measures: Mapping[str, tuple[str, ...]]
    required: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()  # keys that hold names of groups where they usually hold numbers
    wide: tuple[str, ...] = ()  # keys that may be spread over the headers


@dataclass(frozen=True, eq=False)
class Rows:
    """Columns of one length. `lines` holds the place of each row in the file that `label` names."""

    label: str
    columns: dict[str, np.ndarray]
    lines: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    line_word: str = "line"  # what messages call a place: "row" in a data frame

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def where(self, *rows: int) -> str:
        if not len(self.lines):
            return self.label
        word = f"{self.line_word}s" if len(rows) > 1 else self.line_word
        return f"{self.label}, {word} {' and '.join(str(self.lines[row]) for row in rows)}"

    def take(self, rows: np.ndarray) -> "Rows":
        columns = {name: column[rows] for name, column in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[rows] if len(self.lines) else self.lines)

    def repeated(self, times: Sequence[tuple[int, int]]) -> "Rows":
        """With rows for those of these years and steps that lie after its end, each from its last twelve months."""
        if "year" not in self or not len(self):
            return self
        years, steps = self["year"], self.columns.get("step", np.ones(len(self), int))
        end = max(zip(years.tolist(), steps.tolist(), strict=True))
        later = sorted(time for time in {(year, step if "step" in self else 1) for year, step in times} if time > end)
        sources = [np.flatnonzero((steps == step) & (years == end[0] - (step > end[1]))) for _, step in later]
        longer = self.take(np.concatenate([np.arange(len(self)), *sources]))
        longer["year"][len(self) :] = np.repeat([year for year, _ in later], list(map(len, sources)))
        return longer
