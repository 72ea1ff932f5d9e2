"""SAM's numbered parameters as entries of a stock file, with the estimates, fixed values and bounds of a saved fit."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple, TypeVar

import numpy as np

from assess.io.lowestoft.sam_fit import SavedFit
from assess.io.lowestoft.sam_settings import NONE
from assess.results.units import rounded
from assess.spec.document import name_of
from assess.spec.section import Document, Path
from assess.spec.specification import Setting
from assess.spec.values import LEAST_SD

Item = TypeVar("Item")
Key = tuple[str, int]  # the kind of a parameter, and SAM's number for it


class _Kind(NamedTuple):
    name: str  # in SAM
    free: Document = {}
    value: Callable[[float], float] = np.exp  # from SAM's scale


KINDS = {
    "f_sd": _Kind("logSdLogFsta", {"start": 0.2, "bounds": [LEAST_SD, 5]}),
    "f_correlation": _Kind("itrans_rho", value=np.tanh),
    "n_sd": _Kind("logSdLogN", {"start": 0.3, "bounds": [LEAST_SD, 5]}),
    "recruitment": _Kind("rec_pars"),
    "half_saturation": _Kind("rec_pars", value=lambda x: np.exp(-x)),
    "recruit_autocorrelation": _Kind("rec_pars", {"start": 0.3, "bounds": [-0.99, 0.99]}, lambda x: np.tanh(x / 2)),
    "catchability": _Kind("logFpar"),
    "power": _Kind("logQpow", {"start": 1, "bounds": [0.05, 5]}),
    "reported": _Kind("logScale", {"start": 1, "bounds": [0.01, 100]}, lambda x: np.exp(-x)),
    "sd": _Kind("logSdLogObs", {"start": 0.4, "bounds": [LEAST_SD, 5]}),
    "sd_factor": _Kind("logXtraSd", {"start": 1, "bounds": [0.01, 100]}),
    "variance_power": _Kind("predVarObs", {"start": 1.9, "bounds": [1, 4]}, lambda x: 1 + np.exp(x)),
    "correlation": _Kind("transfIRARdist", {"start": 0.4, "bounds": [0, 0.9999]}, lambda x: 0.5 ** np.exp(x)),
}


class Free(Document):
    """The entry of one or more estimated parameters. `estimates` are SAM's, by what follows its name in theirs."""

    def __init__(self, content: Document, estimates: Mapping[str, Setting]) -> None:
        super().__init__(content)
        self.estimates = estimates


def estimated(content: Document, estimates: Mapping[str, float | Setting]) -> Free:
    """An entry whose bounds give way to SAM's estimates, and to those of the fit's own bounds that are narrower."""
    low, high = content.get("bounds", (-np.inf, np.inf))
    found = {}
    for ending, own in estimates.items():
        value, lower, upper, *_ = own if isinstance(own, Setting) else Setting(float(own))
        lower, upper = min(max(low, lower or low), value), max(min(high, upper or high), value)
        found[ending] = Setting(value, None if lower == low else lower, None if upper == high else upper)
    return Free(content, found)


def estimates_in(item: object, path: Path = ()) -> Iterator[tuple[str, Setting]]:
    """SAM's estimates for all entries of a stock file, by the names of their parameters."""
    if isinstance(item, Free):
        yield from ((name_of(path) + ending, own) for ending, own in item.estimates.items())
    if isinstance(item, dict | list):
        for key, part in item.items() if isinstance(item, dict) else enumerate(item):
            yield from estimates_in(part, (*path, key))


class SamParameters:
    """Gives the entry for each use of a parameter. Those in `shared` get names, which `named` defines."""

    def __init__(self, fit: SavedFit | None, shared: set[Key]) -> None:
        self.fit, self.shared, self.uses, self.named = fit, shared, Counter[Key](), Document()

    def estimate(self, kind: str, number: int) -> float:
        """SAM's estimate, in its own units. Without a saved fit it is 1, and nothing is made of it."""
        own = KINDS[kind]
        return float(own.value(self.fit.parameter(own.name, number).value)) if self.fit else 1.0

    def is_constrained(self, kind: str, number: int) -> bool:
        return bool(self.fit and self.fit.is_constrained(KINDS[kind].name, number))

    def one(
        self,
        kind: str,
        number: int,
        free: Document | None = None,
        ours: Callable[[float], float] = float,
        *,
        in_formula: bool = False,
    ) -> object:
        """A parameter's value if it is fixed, its name if it is shared, and otherwise its definition.

        `ours` gives our parameter from SAM's, where they differ.
        """
        if number == NONE:
            return 1
        own, estimates = KINDS[kind], {}
        if self.fit:
            found = self.fit.parameter(own.name, number)
            value, *ends = (float(ours(float(own.value(x)))) for x in (found.value, *found.bounds))
            if found.is_fixed:
                return rounded(value, 12)
            number, estimates[""] = found.number, Setting(value, min(ends), max(ends))
        entry = estimated(free or own.free, estimates)
        self.uses[kind, number] += 1 + in_formula
        if (kind, number) not in self.shared:
            return entry
        self.named.setdefault(f"{kind}_{number}", entry)
        return f"{kind}_{number}"


def runs(places: Sequence[int], keys: Iterable[Item]) -> list[tuple[int, Item]]:
    """Where each run of equal keys starts, with its key."""
    return [(next(own)[0], key) for key, own in groupby(zip(places, keys, strict=True), key=lambda pair: pair[1])]


def together(pieces: Mapping[int, object], **keys: object) -> Free | None:
    """One entry with these further keys for several pieces, if each is a parameter of its own and all are alike."""
    free = {place: own for place, own in pieces.items() if isinstance(own, Free) and "by" not in own}
    if len(pieces) < 2 or len(free) < len(pieces) or any(own != free[min(free)] for own in free.values()):
        return None
    estimates = {f".{place}": own.estimates[""] for place, own in free.items() if own.estimates}
    return Free(free[min(free)] | keys, estimates)


def by_age(ages: Sequence[int], keys: Iterable[Item], entry: Callable[[Item], object]) -> object:
    """An entry for each run of ages with the same key."""
    pieces = {age: entry(key) for age, key in runs(ages, keys)}
    if len(pieces) == 1:
        return pieces[ages[0]]
    each = together(pieces, by="age") if len(pieces) == len(ages) else None
    return each or {"age": {str(age): own for age, own in pieces.items()}}


def by_year_and_age(
    years: Sequence[int], ages: Sequence[int], keys: Iterable[Sequence[Item]], entry: Callable[[Item], object]
) -> object:
    """As `by_age`, for each run of years with the same row of keys."""
    pieces = {year: by_age(ages, row, entry) for year, row in runs(years, map(tuple, keys))}
    if len(pieces) == 1:
        return pieces[years[0]]
    yearly = [isinstance(pieces.get(year), Free) and year + 1 in pieces for year in years]
    for is_yearly, own in groupby(zip(years, yearly, strict=True), key=lambda pair: pair[1]):
        run = [year for year, _ in own]
        if is_yearly and (each := together({year: pieces[year] for year in run}, by="year")):
            pieces = {year: item for year, item in pieces.items() if year not in run[1:]} | {run[0]: each}
    return {"year": {str(year): item for year, item in pieces.items()}}
