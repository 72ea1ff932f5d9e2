"""Choices and curves as users write them."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from assess.errors import InputError, suggest
from assess.io.tables.cells import column_name


def check_choice(what: str, choice: object, choices: Collection[str]) -> None:
    if choice not in choices:
        raise InputError(f"there is no {what} '{choice}'", remedy=suggest(str(choice), choices))


def parse_form(
    given: str | Mapping[str, Any], forms: Mapping[str, Sequence[str]], what: str
) -> tuple[str, dict[str, float]]:
    """The type and numbers in ``logistic:slope=0.1,l50=40``, or in the same as a mapping with the key `type`."""
    written = " or ".join(f"{kind}:{','.join(f'{name}=...' for name in names)}" for kind, names in forms.items())
    wrong = InputError(f"'{given}' is not {what}", remedy=f"Write {written}.")
    if isinstance(given, Mapping):
        kind, pairs = str(given.get("type")), [[name, value] for name, value in given.items() if name != "type"]
    else:
        kind, _, settings = str(given).replace(" ", "").lower().partition(":")
        pairs = [setting.split("=") for setting in settings.split(",")]
    try:
        values = {name: float(value) for name, value in pairs}
    except (TypeError, ValueError):
        raise wrong from None
    if kind not in forms or sorted(name for name, _ in pairs) != sorted(forms[kind]):
        raise wrong
    return kind, values


def names_of(columns: str | Sequence[str] | None) -> list[str]:
    """One column or several, as the table reader spells them."""
    return list(dict.fromkeys(map(column_name, [columns] if isinstance(columns, str) else columns or [])))
