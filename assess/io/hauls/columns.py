"""What the tables of hauls and of fish share: named columns, row filters and the keys that join them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from assess.errors import InputError, Problems, some, suggest
from assess.io.tables import Table
from assess.io.tables.cells import cell_text, column_name, label_key
from assess.spec import limits
from assess.spec.account import Account
from assess.spec.surveys import Code, Except, Filters, Interval

_TRUTH_VALUES = {"true": "1", "false": "0"}


@dataclass
class Remarks:
    """What the user should know about a survey, gathered while it is read."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    accounts: list[Account] = field(default_factory=list)

    def close(self, table: Table) -> None:
        """Take over what a table has to say, once it has been read."""
        self.notes += table.notes
        self.warnings += table.warnings
        self.accounts += table.accounts()


def listed(value: object) -> tuple:
    return value if isinstance(value, tuple) else (value,)


def require(table: Table, columns: Iterable[tuple[str, str]]) -> None:
    """Report each absent column with the setting that names it."""
    problems = Problems()
    for setting, header in columns:
        if header not in table:
            remedy = f"{suggest(header, table.headers)} The setting `{setting}` names it."
            problems.add(f"there is no column '{header}'", table.label, remedy)
    problems.raise_any()


def warn_of_unused(table: Table, used: Iterable[str], likely: Mapping[str, Iterable[str]]) -> None:
    """A column of counts or effort that the stock file forgets to name would change every result."""
    unused = set(table.headers) - set(map(column_name, used))
    for setting, headers in likely.items():
        for header in sorted(unused.intersection(headers)):
            reason = f'no setting names it. If it should be used, set {setting} = "{header}"'
            table.skip_columns([header], reason, warn=True)


def amounts(table: Table, name: str, *, missing: bool = True) -> np.ndarray:
    """A column that cannot be negative."""
    values = table.numbers(name, missing=missing)
    table.refuse(name, values < 0, "is negative", "If it stands for a missing value, list it in the setting `missing`.")
    table.refuse(name, values > limits.MAX_AMOUNT, f"is past the limit of {limits.MAX_AMOUNT:g}")
    return values


def labels(table: Table, name: str) -> np.ndarray:
    """A column of names, none of which may be missing."""
    texts = table.texts(name)
    table.refuse(name, texts == "", "is missing", "Fill it in, or leave the row out with the setting `where`.")
    return texts


def among(texts: np.ndarray, codes: Iterable[Code]) -> np.ndarray:
    """Which texts are one of the codes, in any case. A code given as a number also matches 01, 1,0 and TRUE."""
    words = {label_key(cell_text(code)) for code in codes}
    numbers = [code for code in codes if not isinstance(code, str)]
    spelled = [_TRUTH_VALUES.get(text.lower(), text.replace(",", ".")) for text in texts]
    values = pd.to_numeric(pd.Series(spelled, dtype=object), errors="coerce")
    return np.array([label_key(text) in words for text in texts], dtype=bool) | values.isin(numbers).to_numpy()


def selected(table: Table, filters: Filters, remarks: Remarks) -> np.ndarray:
    """Which rows pass every filter."""
    keep = np.ones(len(table), bool)
    for name, wanted in filters.items():
        if isinstance(wanted, Interval):
            values = table.numbers(name, missing=True)
            lowest = -np.inf if wanted.lowest is None else wanted.lowest
            highest = np.inf if wanted.highest is None else wanted.highest
            passes = (values >= lowest) & (values <= highest)
        else:
            codes, texts = table.categories(name)
            named = listed(wanted.values if isinstance(wanted, Except) else wanted)
            for code in named:
                if not among(texts, [code]).any():
                    remarks.warnings.append(f"{table.label}: no row has {name} = {code}. {suggest(str(code), texts)}")
            passes = among(texts, named)[codes] != isinstance(wanted, Except)
        keep &= passes
        if len(table) and not keep.any():
            remedy = f"The column holds {some(sorted(table.categories(name)[1]), 12)}."
            raise InputError(f"no row is left by the filter on '{name}'", table.label, remedy)
    return keep


def filtered_out(filters: Filters) -> str:
    return f"by the filter on {some(filters)}"


def haul_keys(table: Table, names: Iterable[str]) -> tuple[np.ndarray, np.ndarray]:
    """The haul of each row as `codes` and distinct `keys`. The parts of a key are joined by colons."""
    codes, keys = np.zeros(len(table), np.int64), np.array([""], dtype=object)
    for position, name in enumerate(names):
        part, texts = table.categories(name, exact=True)
        codes, pairs = pd.factorize(codes * len(texts) + part)
        keys = keys[pairs // len(texts)] + (":" if position else "") + texts[pairs % len(texts)]
    return codes, keys
