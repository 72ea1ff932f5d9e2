"""Our own table of parameter values: name and value, and optionally lower, upper and estimate."""

import math
from pathlib import Path

from assess.errors import InputError
from assess.io.tables import read_table
from assess.spec.account import Account
from assess.spec.specification import Setting

_TRUTH = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False, "": None}


def read_parameter_table(path: Path) -> tuple[dict[str, Setting], Account]:
    table = read_table(path, expect=("name", "parameter", "value", "lower", "upper", "estimate"))
    key = "parameter" if "parameter" in table and "name" not in table else "name"
    table.require(key, "value")
    names, values = table.texts(key, exact=True), table.numbers("value")
    lower, upper = (
        table.numbers(name, missing=True, infinite=True) if name in table else [math.nan] * len(table)
        for name in ("lower", "upper")
    )
    flag = next((name for name in ("estimate", "estimated") if name in table), None)
    flags = [text.lower() for text in table.texts(flag)] if flag else [""] * len(table)
    settings: dict[str, Setting] = {}
    for row, name in enumerate(names):
        if flags[row] not in _TRUTH:
            raise InputError(
                f"'{flags[row]}' in column '{flag}' is neither true nor false", table.where(row), "Correct it."
            )
        if name in settings:
            raise InputError(f"'{name}' was already given at {settings[name].where}", table.where(row), "Remove one.")
        bounds = [None if math.isnan(bound) else float(bound) for bound in (lower[row], upper[row])]
        settings[name] = Setting(float(values[row]), bounds[0], bounds[1], _TRUTH[flags[row]], table.where(row))
    return settings, table.accounts()[0]
