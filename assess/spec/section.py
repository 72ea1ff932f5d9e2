"""What every table of a stock file has in common, and pydantic's findings put into plain words."""

import re
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, TypeAlias, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from assess.errors import InputError, suggest

Document: TypeAlias = dict[str, Any]  # nested tables and lists, as TOML or JSON holds them
Path: TypeAlias = tuple[str | int, ...]  # the keys that lead to an entry of a stock file


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", validate_default=True, allow_inf_nan=False, defer_build=True, strict=False
    )


class Findings(ValueError):
    """Problems below the entry that is being validated, each with its path from there."""

    def __init__(self, found: Sequence[tuple[Path, str, str]]) -> None:
        super().__init__(found)
        self.found = list(found)


def finding(cause: str, remedy: str, *path: str | int) -> Findings:
    return Findings([(path, cause, remedy)])


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def _as_text(value: object) -> object:
    return str(value) if type(value) is int else value


def _no_truth_value(value: object) -> object:
    if isinstance(value, bool | str):
        raise finding(f"{value!r} is not a number", "Write a number, without quotes.")
    return value


def _distinct(items: Sequence[object]) -> Sequence[object]:
    if repeated := [item for position, item in enumerate(items) if item in items[:position]]:
        raise finding(f"'{repeated[0]}' is listed twice", "Remove one.")
    return items


def _ordered(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] > span[1]:
        raise finding(f"the range runs backwards, from {span[0]:g} to {span[1]:g}", "Put the lower end first.")
    return span


def one_or_more(item: Any) -> BeforeValidator:
    """A list, of which a single item may be written bare."""
    return BeforeValidator(_listed, json_schema_input_type=item | list[item])


Real = Annotated[float, BeforeValidator(_no_truth_value)]
Whole = Annotated[int, BeforeValidator(_no_truth_value), Field(ge=-100_000, le=100_000)]
Name = Annotated[str, BeforeValidator(_as_text, json_schema_input_type=str | int), Field(min_length=1, max_length=200)]
Names = Annotated[tuple[Name, ...], Field(min_length=1), one_or_more(str | int), AfterValidator(_distinct)]
Wholes = Annotated[tuple[Whole, ...], Field(min_length=1), one_or_more(int), AfterValidator(_distinct)]
Span = Annotated[tuple[Whole, Whole], AfterValidator(_ordered)]
Limit = Annotated[float, Field(allow_inf_nan=True), BeforeValidator(_no_truth_value)]
Bounds = Annotated[tuple[Limit, Limit], AfterValidator(_ordered)]
_Model = TypeVar("_Model", bound=BaseModel)
_Entry = TypeVar("_Entry")


_ALTERNATIVE = re.compile(r"str|int|float|constrained-\w+|\[key\]|[\w-]+\[.*\]")
# A remedy for each kind of finding, by the start of pydantic's name for it.
_WANTED = {
    "greater_than_equal": "Give {ge:g} or more.",
    "greater_than": "Give a number above {gt:g}.",
    "less_than_equal": "Give {le:g} or less.",
    "less_than": "Give a number below {lt:g}.",
    "int_": "Give a whole number.",
    "float_": "Give a number.",
    "finite_": "Give a finite number.",
    "bool_": "Write true or false, without quotes.",
    "string_too_short": "Give a text that is not empty.",
    "string_too_long": "Give a text of at most {max_length} characters.",
    "string_": "Give a text in quotes.",
    "too_short": "Give at least {min_length}.",
    "too_long": "Give a list of at most {max_length}.",
    **dict.fromkeys(("tuple_", "list_"), "Give a list in square brackets."),
    **dict.fromkeys(("dict_", "model_"), "Give a table of keys and values."),
}


def required(entry: _Entry | None) -> _Entry:
    """An optional entry, where validation has made sure that it is given."""
    assert entry is not None
    return entry


def within(span: tuple[int, int] | None, number: int) -> bool:
    """Whether a year or an age lies in a range. No range means no limit."""
    return span is None or span[0] <= number <= span[1]


def validated(model: type[_Model], content: object) -> _Model:
    """The content as a model. It raises `Findings` with every problem, in plain words."""
    try:
        return model.model_validate(content)
    except ValidationError as error:
        raise Findings(list(_explained(error, model))) from None


def _explained(error: ValidationError, model: type[BaseModel]) -> Iterator[tuple[Path, str, str]]:
    details = error.errors()
    unknown = [detail["loc"] for detail in details if detail["type"] == "extra_forbidden"]
    meant = {(*path[:-1], suggest(str(path[-1]), _keys_at(model, path[:-1]))) for path in unknown}
    for detail in details:
        path, kind, given = tuple(detail["loc"]), detail["type"], detail.get("input")
        inner = detail.get("ctx", {}).get("error")
        if isinstance(inner, Findings):
            yield from (((*path, *below), cause, remedy) for below, cause, remedy in inner.found)
        elif isinstance(inner, InputError):
            yield path, inner.cause, inner.remedy
        elif inner is not None:
            yield path, str(inner), ""
        elif kind == "extra_forbidden":
            yield path, f"there is no key '{path[-1]}'", suggest(str(path[-1]), _keys_at(model, path[:-1]))
        elif kind == "missing" and isinstance(path[-1], int):
            yield path[:-1], "the list is too short", "Give both ends, as in [1, 20]."
        elif kind == "missing":
            if (*path[:-1], f"Did you mean '{path[-1]}'?") not in meant:
                yield path[:-1], f"the key '{path[-1]}' is missing", "Add it."
        elif kind == "literal_error":
            choices = re.findall(r"'([^']*)'", detail["ctx"]["expected"]) or [detail["ctx"]["expected"]]
            yield path, f"{given!r:.60} is not one of the choices", suggest(str(given), choices)
        elif kind == "too_short" and given:
            continue  # its items were refused, and each has its own message
        else:
            # pydantic names each alternative of a union after the key, as in ("sheet", "constrained-int").
            path = tuple(key for key in path if not (isinstance(key, str) and _ALTERNATIVE.fullmatch(key)))
            wanted = next((text for start, text in _WANTED.items() if kind.startswith(start)), "Correct it.")
            yield path, f"{_as_written(given)} cannot be used here", wanted.format(**detail.get("ctx", {}))


def _as_written(given: object) -> str:
    if isinstance(given, dict):
        return "a table"
    return str(given).lower() if isinstance(given, bool) else f"{given!r:.60}"


def _keys_at(model: type[BaseModel], path: Sequence[str | int]) -> list[str]:
    models = [model]
    for key in path:
        fields = [owner.model_fields[key] for owner in models if key in owner.model_fields]
        models = [inner for field in fields for inner in _models_in(field.annotation)] or models
    return [field.alias or name for owner in models for name, field in owner.model_fields.items()]


def _models_in(annotation: object) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for argument in get_args(annotation) for model in _models_in(argument)]
