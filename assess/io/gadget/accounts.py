"""Why a row of one of Gadget's files is left out. Gadget passes over such rows without a word."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from assess.spec.account import Account
from assess.spec.grids import Time

REPLACED = "as in Gadget, a later row for the same cell replaces it"


class RowSorter:
    """One use of a file. Each test tells whether a row passes, and keeps the reason if not."""

    def __init__(self, label: str, lines: Iterable[int], time: Time, times: set[tuple[int, int]]) -> None:
        self.label, self.lines, self._time, self._times = label, list(lines), time, times
        self._skipped: dict[tuple[str, bool], list[int]] = defaultdict(list)

    def passes(self, line: int, condition: bool, reason: str, *, warn: bool = True) -> bool:
        if not condition:
            self._skipped[reason, warn].append(line)
        return condition

    def in_time(self, line: int, year: int, step: int | None = None) -> bool:
        (first, last), steps = self._time.years, len(self._time.steps)
        inside = first <= year <= last and (step is None or not 1 <= step <= steps or (year, step) in self._times)
        return self.passes(line, inside, "outside the years of the model", warn=False) and self.passes(
            line, step is None or 1 <= step <= steps, f"a year of the model has no step {step}"
        )

    def in_area(self, line: int, area: str, areas: list[str], owner: str) -> bool:
        return self.passes(line, area in areas, f"{owner} is not in area {area}")

    def replaced(self, line: int) -> None:
        self.passes(line, False, REPLACED)

    def account(self) -> Account:
        account = Account(self.label, np.array(self.lines, int))
        for (reason, warn), lines in self._skipped.items():
            account.skip(lines, reason, warn=warn)
        return account
