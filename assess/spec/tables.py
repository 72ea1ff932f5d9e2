"""How a stock file names a table, and the settings that decide what a file leaves open."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, GetJsonSchemaHandler, field_validator, model_validator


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
    encoding: str | None = Field(default=None, description="An encoding other than UTF-8, UTF-16 and Windows-1252.")
    header: int | None = Field(default=None, ge=1, description="The line that holds the column names, from 1.")
    columns: dict[str, str] = Field(
        default={}, description='The header of each column that has another name: year = "Ár".'
    )
    totals: Literal["skip", "keep"] | None = Field(
        default=None, description="Whether rows that look like totals are left out, or are data."
    )
    missing: tuple[str | float, ...] = Field(default=(), description="Further codes for a missing value, such as -9.")

    @field_validator("separator", mode="before", json_schema_input_type=str | None)
    @classmethod
    def _separator_by_name(cls, value: Any) -> Any:
        names = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
        return names.get(value, value) if isinstance(value, str) else value

    @field_validator("missing", mode="before", json_schema_input_type=str | float | list[str | float])
    @classmethod
    def _one_code(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str | int | float) else value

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
    def _from_path(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str) else value

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        return {"anyOf": [{"type": "string"}, handler(schema)]}
