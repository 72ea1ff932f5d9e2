"""Harvest rules. A rule is any function from an `Outlook` to a `FixedF` or a `FixedCatch`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import optimize

from assess.errors import InputError, check_number

Quantity: TypeAlias = float | str  # a number, or a reference point such as "f_msy" or "0.8*b_msy"
_HIGHEST_F = 128.0


class Outlook(Protocol):
    """The stock as the assessment sees it when the catch of `year` is set: its amounts carry the assessment error."""

    year: int
    recent_f: float  # the mean of the last whole years of the history
    last_f: float
    last_catch: float  # as it was advised

    @property
    def ssb(self) -> float:
        """In this year. If the stock spawns after some fishing, that is at last year's F."""

    def biomass(self, from_age: int = 0) -> float:
        """At the start of the year."""

    def catch_at(self, f: float, *, fbar: bool = False) -> float:
        """The catch that this F, or Fbar, would give."""

    def ssb_after(self, f: float, years: int = 1) -> float:
        """The SSB that this F would leave so many years on, if it went on until the stock spawns."""


class BuiltIn:
    """The rules of this package, whose quantities may name reference points."""

    NAMES: ClassVar[tuple[str, ...]] = ()  # the fields that name components of the model instead

    def resolved(self, value_of: Callable[[str], float]) -> Self:
        """The rule with numbers in place of names."""
        new: dict[str, float | BuiltIn] = {}
        for name, item in vars(self).items():
            if isinstance(item, BuiltIn):
                new[name] = item.resolved(value_of)
            elif isinstance(item, str) and name not in self.NAMES:
                new[name] = value_of(item)
        return replace(self, **new)  # type: ignore[type-var]

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name != "rule" and value is not None and not isinstance(value, str):
                high = 1 if name in ("share", "memory") else float("inf")
                check_number(f"'{name}' of the rule", value, 0, high)
        trigger, limit = vars(self).get("trigger"), vars(self).get("limit")
        if isinstance(trigger, int | float) and isinstance(limit, int | float) and trigger < limit:
            cause = f"the rule's trigger, {trigger:g}, lies below its limit, {limit:g}"
            raise InputError(cause, remedy="Fishing must ease before the limit is reached: raise the trigger.")


def _text(value: Quantity | None) -> str:
    return value if isinstance(value, str) else f"{value:.6g}"


def _clause(words: str, value: Quantity | None) -> str:
    return f", {words} {_text(value)}" if value else ""


def _easing(stock: Outlook, trigger: Quantity | None, limit: Quantity | None) -> float:
    """1 at or above the trigger, in proportion to SSB below it, and 0 below the limit."""
    if limit and stock.ssb < float(limit):
        return 0.0
    return min(stock.ssb / float(trigger), 1.0) if trigger else 1.0


@dataclass(frozen=True)
class FixedF(BuiltIn):
    """The same F each year, in the fleets' own terms."""

    f: Quantity

    def __call__(self, stock: Outlook) -> FixedF:
        return self

    def __str__(self) -> str:
        return f"F = {_text(self.f)}"


@dataclass(frozen=True)
class FixedFbar(FixedF):
    """The same F each year, as the mean instantaneous F over the `f_ages` of the stock file."""

    def __str__(self) -> str:
        return f"Fbar = {_text(self.f)}"


@dataclass(frozen=True)
class FixedCatch(BuiltIn):
    """The same catch each year, in the model's unit of weight."""

    catch: Quantity

    def __call__(self, stock: Outlook) -> FixedCatch:
        return self

    def __str__(self) -> str:
        return f"catch = {_text(self.catch)}"


Rule: TypeAlias = Callable[[Outlook], FixedF | FixedCatch]


@dataclass(frozen=True)
class RecentF(BuiltIn):
    """A multiple of the mean F of the last whole years. Each replicate has its own."""

    multiple: float = 1.0

    def __call__(self, stock: Outlook) -> FixedF:
        return FixedF(self.multiple * stock.recent_f)

    def __str__(self) -> str:
        return "recent F" if self.multiple == 1 else f"{self.multiple:g} x recent F"


@dataclass(frozen=True)
class IcesRule(BuiltIn):
    """F is `f` while SSB is at or above `trigger`, and f x SSB / trigger below it. Below `limit` it is 0."""

    f: Quantity
    trigger: Quantity
    limit: Quantity | None = None
    fbar: bool = False  # whether `f` is an Fbar

    def __call__(self, stock: Outlook) -> FixedF:
        return (FixedFbar if self.fbar else FixedF)(float(self.f) * _easing(stock, self.trigger, self.limit))

    def __str__(self) -> str:
        eased = _clause("trigger", self.trigger) + _clause("limit", self.limit)
        return f"ICES rule, {'Fbar' if self.fbar else 'F'} = {_text(self.f)}{eased}"


@dataclass(frozen=True)
class FortyTen(BuiltIn):
    """The catch at `f` while SSB is above 40% of the unfished; a share of it that falls to none at 10%."""

    f: Quantity = "f_spr40"
    unfished: Quantity = "unfished_ssb"

    def __call__(self, stock: Outlook) -> FixedCatch:
        depletion = stock.ssb / float(self.unfished)
        share = min((depletion - 0.1) / depletion * 0.4 / 0.3, 1.0) if depletion > 0.1 else 0.0
        return FixedCatch(share * stock.catch_at(float(self.f)))

    def __str__(self) -> str:
        return f"40-10 rule, F = {_text(self.f)}"


@dataclass(frozen=True)
class BiomassShare(BuiltIn):
    """A share of the biomass from `age` up, eased as in the ICES rule.

    At or above the trigger, last year's catch has the weight `memory`. Icelandic cod has 0.2, age 4 and 0.5.
    """

    share: float
    age: int = 0
    trigger: Quantity | None = None
    limit: Quantity | None = None
    memory: float = 0.0

    def __call__(self, stock: Outlook) -> FixedCatch:
        easing = _easing(stock, self.trigger, self.limit)
        memory = self.memory if easing == 1 else 0.0
        return FixedCatch((1 - memory) * self.share * easing * stock.biomass(self.age) + memory * stock.last_catch)

    def __str__(self) -> str:
        rest = _clause("trigger", self.trigger) + _clause("limit", self.limit) + _clause("memory", self.memory)
        return f"{100 * self.share:g}% of biomass{f' {self.age:g}+' if self.age else ''}{rest}"


@dataclass(frozen=True)
class Escapement(BuiltIn):
    """The catch that leaves `ssb` to spawn next year, at an F of at most `cap`. If even no catch leaves less, none.

    For a stock that spawns after the year's fishing, `years` is 0.
    """

    ssb: Quantity
    cap: Quantity | None = None
    years: int = 1

    def __call__(self, stock: Outlook) -> FixedF:
        def surplus(f: float) -> float:
            return stock.ssb_after(f, int(self.years)) - float(self.ssb)

        if surplus(0.0) <= 0:
            return FixedF(0.0)
        low, high, cap = 0.0, 0.25, _HIGHEST_F if self.cap is None else float(self.cap)
        while surplus(high := min(high, cap)) > 0:
            if high == cap:
                return FixedF(cap)
            low, high = high, 2 * high
        return FixedF(optimize.brentq(surplus, low, high, rtol=1e-8))

    def __str__(self) -> str:
        return f"escapement of {_text(self.ssb)}{_clause('F at most', self.cap)}"


@dataclass(frozen=True)
class ChangeLimit(BuiltIn):
    """Another rule, whose catch rises by at most the share `change` in a year, and falls by at most `down`.

    `down` is `change` unless given. Below the rule's trigger the catch may fall freely, and after a closure rise.
    """

    rule: Rule
    change: float
    down: float | None = None

    def __call__(self, stock: Outlook) -> FixedF | FixedCatch:
        wanted, last = decision(self.rule, stock), stock.last_catch
        token = 1e-6 * stock.biomass() if needs_assessment(self) else 0.0  # what surveys land, even in a closure
        if last <= token:
            return wanted
        low = _easing(stock, trigger_of(self.rule), getattr(self.rule, "limit", None)) < 1
        down = 1.0 if low else self.change if self.down is None else self.down
        catch = catch_of(wanted, stock)
        held = min(max(catch, last * (1 - down)), last * (1 + self.change))
        return wanted if held == catch else FixedCatch(held)

    def __str__(self) -> str:
        down = "" if self.down is None else f" up and {100 * self.down:g}% down"
        return f"{name_of(self.rule)}, change within {100 * self.change:g}%{down}"


def catch_of(wanted: FixedF | FixedCatch, stock: Outlook) -> float:
    if isinstance(wanted, FixedFbar):
        return stock.catch_at(float(wanted.f), fbar=True)
    return stock.catch_at(float(wanted.f)) if isinstance(wanted, FixedF) else float(wanted.catch)


def trigger_of(rule: Rule) -> float | None:
    """The SSB below which a rule eases, once its names are resolved."""
    return getattr(inner_rule(rule), "trigger", None)


def inner_rule(rule: Rule) -> Rule:
    return inner_rule(rule.rule) if isinstance(rule, ChangeLimit) else rule


def needs_assessment(rule: Rule) -> bool:
    return not (isinstance(inner_rule(rule), FixedCatch) or getattr(inner_rule(rule), "NAMES", None))


def is_built_in(rule: Rule) -> bool:
    return isinstance(inner_rule(rule), BuiltIn)


def name_of(rule: Rule) -> str:
    return str(rule) if isinstance(rule, BuiltIn) else getattr(rule, "__name__", type(rule).__name__)


def decision(rule: Rule, stock: Outlook) -> FixedF | FixedCatch:
    """What a rule says. A fault in a user's function is bad input."""
    try:
        found = rule(stock)
    except Exception as error:
        if isinstance(rule, BuiltIn):
            raise
        cause = f"the rule '{name_of(rule)}' failed in {stock.year}: {type(error).__name__}: {error}"
        raise InputError(cause) from error
    if not isinstance(found, FixedF | FixedCatch) or any(isinstance(value, str) for value in vars(found).values()):
        cause = f"the rule '{name_of(rule)}' returned {found!r:.40}"
        raise InputError(cause, remedy="Return FixedF(number) or FixedCatch(number).")
    return found


class _OnData(BuiltIn):
    """A rule without a model: last year's catch is scaled by what an index or the mean length has done.

    `data` names a component of the estimation model, whose rows the rule gets from `stock.data(name)`.
    """

    NAMES: ClassVar = ("data",)
    data: str
    recent: int

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("recent", "earlier", "target"):
            if (value := vars(self).get(name)) is not None and (value <= 0 or (name != "target" and value % 1)):
                wanted = "a number above 0" if name == "target" else "a whole number of years, 1 or more"
                raise InputError(f"'{name}' of the rule is {value:g}", remedy=f"Give {wanted}.")

    def _rows(self, stock: Any, *columns: str) -> pd.DataFrame:
        rows: pd.DataFrame = stock.data(self.data)
        if lacking := [column for column in columns if column not in rows]:
            remedy = "Name an index for an index rule, and a composition by length for a mean-length rule."
            raise InputError(f"the data of '{self.data}' have no column '{lacking[0]}'", remedy=remedy)
        return rows.dropna(subset=list(columns))

    def _last(self, series: pd.Series, count: float) -> np.ndarray:
        if len(series) < count:
            cause = f"the rule needs {count:g} years of '{self.data}', and there are {len(series)}"
            raise InputError(cause, remedy="Let it use fewer.")
        return series.to_numpy()[-int(count) :]


@dataclass(frozen=True)
class IndexRule(_OnData):
    """The last catch x `multiple` x the mean index of the `recent` years over that of the `earlier` ones before them.

    With a `target`, it is over that instead. Below a `threshold`, the catch also falls in step with the last index.
    A year's index is the sum over its ages, lengths and areas, and the mean over its steps.
    """

    data: str
    recent: int = 2
    earlier: int = 3
    target: float | None = None
    threshold: float | None = None
    multiple: float = 1.0

    def __call__(self, stock: Any) -> FixedCatch:
        rows = self._rows(stock, "value")
        index = rows.groupby([key for key in ("year", "step") if key in rows])["value"].sum().groupby("year").mean()
        values, recent = self._last(index, self.recent + (0 if self.target else self.earlier)), int(self.recent)
        before = self.target or values[:-recent].mean()
        easing = min(values[-1] / self.threshold, 1.0) if self.threshold else 1.0
        trend = max(values[-recent:].mean() / before, 0.0) if before > 0 else 1.0
        return FixedCatch(float(stock.last_catch * self.multiple * trend * max(easing, 0.0)))

    def __str__(self) -> str:
        base = f"a target of {self.target:g}" if self.target else f"the {self.earlier:g} before"
        return f"{self.data}, the last {self.recent:g} years over {base}"


@dataclass(frozen=True)
class MeanLengthRule(_OnData):
    """The last catch x `multiple` x the mean length of the `recent` years over the `target`.

    The mean is of the fish in the bins from `from_length` up, each at the middle of its bin.
    """

    data: str
    target: float
    from_length: float = 0.0
    recent: int = 1
    multiple: float = 1.0

    def __call__(self, stock: Any) -> FixedCatch:
        rows = self._rows(stock, "length", "number")
        lower = np.unique(rows["length"])
        widths = np.diff(lower, append=2 * lower[-1] - lower[max(len(lower) - 2, 0)])
        rows = rows[(rows["length"] >= self.from_length) & (rows["number"] > 0)]
        middles = rows["length"] + widths[np.searchsorted(lower, rows["length"])] / 2
        means = (middles * rows["number"]).groupby(rows["year"]).sum() / rows.groupby("year")["number"].sum()
        return FixedCatch(float(stock.last_catch * self.multiple * self._last(means, self.recent).mean() / self.target))

    def __str__(self) -> str:
        return f"mean length in {self.data} over {self.target:g}"


# By their names on the command line and in plans.
KINDS: dict[str, Any] = {
    "f": FixedF,
    "catch": FixedCatch,
    "recent": RecentF,
    "ices": IcesRule,
    "share": BiomassShare,
    "fbar": FixedFbar,
    "40-10": FortyTen,
    "escapement": Escapement,
    "index": IndexRule,
    "mean-length": MeanLengthRule,
}
