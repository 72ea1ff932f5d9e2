"""Rules and quantities as they are written on the command line, and the reference points that they name."""

from __future__ import annotations

import re
import runpy
from collections.abc import Callable, Mapping
from dataclasses import MISSING, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from assess.advice.basis import Basis
from assess.advice.equilibrium import YieldCurve, crossing, spr_shares
from assess.advice.rules import (
    KINDS,
    BuiltIn,
    ChangeLimit,
    FixedCatch,
    FixedF,
    FixedFbar,
    Outlook,
    Quantity,
    Rule,
    inner_rule,
    is_built_in,
    name_of,
)
from assess.batch.store import Reads
from assess.errors import InputError, check_number, suggest

_EXAMPLE = "Write it as in ices:f=f_msy,trigger=2e8,change=0.2, or as FILE.py:FUNCTION."


def quantity(text: str) -> Quantity:
    try:
        return float(text)
    except ValueError:
        return text.strip()


def value_of(text: str, points: Mapping[str, Callable[[], float]]) -> float:
    """The number that a text such as "0.8*f_msy" stands for."""
    factor, _, name = (part.strip() for part in text.rpartition("*"))
    if not factor and isinstance(number := quantity(name), float):
        return number
    if name not in points or isinstance(multiple := quantity(factor or "1"), str):
        remedy = "Write a multiple as 0.8*f_msy." if name in points else suggest(name, points)
        raise InputError(f"'{text}' is neither a number nor a reference point", remedy=remedy)
    if np.isnan(value := points[name]()):
        raise InputError(f"{name} does not exist for this stock", remedy="`assess reference-points` says why.")
    return multiple * value


def rule_of(stated: object, folder: Path = Path()) -> Rule:
    """A rule that is given as text, as an object or as a function."""
    rule = parse_rule(stated, folder) if isinstance(stated, str) else stated
    if not callable(rule):
        raise InputError(f"{stated!r:.40} is not a rule", remedy='Give one such as "f:0.2", FixedF(0.2) or a function.')
    return rule


def parse_rule(text: str, folder: Path = Path()) -> Rule:
    """KIND:KEY=VALUE,... or FILE.py:FUNCTION, either of which may end in ,change=SHARE."""
    own = re.fullmatch(r"(.+\.py):(\w+),?(.*)", text)
    kind, _, rest = text.partition(":")
    if not own and kind not in KINDS:
        raise InputError(f"there is no rule '{kind}'", remedy=f"{suggest(kind, KINDS)} {_EXAMPLE}")
    settings = {} if own else {field.name: field for field in fields(KINDS[kind])}
    keys = [*settings, "change", "down"]
    given: dict[str, Any] = {}
    for position, item in enumerate(filter(None, (own[3] if own else rest).split(","))):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not equals and position == 0 and settings:
            key, value = keys[0], key
        if key not in keys:
            raise InputError(f"the rule '{text}' has no setting '{key}'", remedy=suggest(key, keys))
        given[key] = value if key == "data" else {"true": True, "false": False}.get(value, quantity(value))
        takes_names = key == "data" or (key in settings and "Quantity" in str(settings[key].type))
        if isinstance(given[key], str) and not takes_names:
            raise InputError(f"in the rule '{text}', {key} is '{value}'", remedy="Give a number, such as 0.2.")
    limits = {key: given.pop(key) for key in ("change", "down") if key in given}
    lacking = [key for key, field in settings.items() if field.default is MISSING and key not in given]
    if limits and "change" not in limits:
        lacking.append("change")
    if lacking:
        raise InputError(f"the rule '{text}' also needs {', '.join(lacking)}", remedy=_EXAMPLE)
    rule = _function(folder / own[1], own[2]) if own else KINDS[kind](**given)
    return ChangeLimit(rule, **limits) if limits else rule


class FileRule:
    """A function from a user's file. `reads` has the files that it has opened so far, that one among them."""

    def __init__(self, function: Rule, reads: Reads) -> None:
        self.function, self.reads = function, reads
        self.__name__ = name_of(function)
        vars(self).update({key: getattr(function, key) for key in ("trigger", "limit") if hasattr(function, key)})

    def __call__(self, stock: Outlook) -> FixedF | FixedCatch:
        with self.reads.watching():
            return self.function(stock)


def _watched(rule: Rule, reads: Reads) -> Rule:
    if isinstance(rule, ChangeLimit):
        return replace(rule, rule=_watched(rule.rule, reads))
    return rule if is_built_in(rule) else FileRule(rule, reads)


def _function(file: Path, name: str) -> Rule:
    reads = Reads()
    try:
        with reads.watching():
            names = runpy.run_path(str(file))
    except Exception as error:
        raise InputError(f"this cannot be run ({type(error).__name__}: {error})", str(file)) from None
    if not callable(names.get(name)):
        known = [key for key, item in names.items() if callable(item)]
        raise InputError(f"there is no function '{name}'", str(file), suggest(name, known))
    reads.add_modules()
    return _watched(names[name], reads)


def check_agreed(agreed: Mapping[str, float], basis: Basis) -> None:
    """Refuse points of SSB that are in the wrong unit or the wrong order."""
    history, unit = basis.series["ssb"], basis.spec.file.units.weight
    for name, ssb in agreed.items():
        check_number(name, ssb, 0, open_ends=True)
        if ssb < np.nanmin(history) / 100:
            cause = f"{name} is {ssb:g} {unit}, under a hundredth of the lowest SSB of the history"
            raise InputError(cause, remedy=f"Give it in {unit}, the model's unit of weight.")
    if list(agreed.values()) != sorted(agreed.values()):
        raise InputError("Blim, Bpa and Btrigger must not fall in that order", remedy="Correct them.")


class NamedPoints:
    """Those of a yield curve, `b_loss` (the lowest SSB of the history), `unfished_ssb` and any `agreed` ones."""

    def __init__(
        self,
        yields: YieldCurve,
        agreed: Mapping[str, float] = {},
        f_msy: float | None = None,
        *,
        as_given: bool = False,
    ) -> None:
        """An agreed `f_msy` is an Fbar, if the model has one. Unless `as_given`, the points follow [benchmarks]."""
        self.yields, self._agreed, base = yields, agreed, yields.basis
        benchmarks = base if as_given else base.at_benchmarks()
        self._named = yields if benchmarks is base else YieldCurve(benchmarks, yields.curve)
        self.values = self._named.values(self._named.levels(spr_shares(())))
        self.values |= {"b_loss": base.lowest_ssb, **agreed}
        self.used: set[str] = set()
        self._agreed_f_msy = f_msy
        if f_msy:
            self.values["f_msy"] = self._f_of(f_msy) if base.spec.file.summary.f_ages else f_msy

    def _f_of(self, f_bar: float) -> float:
        """The fleets' F that gives this Fbar at equilibrium."""
        steady, highest = self.yields.per_recruit, self.yields.basis.highest
        level = crossing(lambda level: -steady.at_level(level).f_bar, -f_bar, 0.0, highest)
        if np.isnan(level):
            remedy = f"Give at most {steady.at_level(highest).f_bar:.3g}."
            raise InputError(f"the fleets cannot reach an Fbar of {f_bar:g}", remedy=remedy)
        return steady.at_level(level).f

    def under(self, yields: YieldCurve) -> NamedPoints:
        """The points of other equilibria, with the same agreed ones."""
        return NamedPoints(yields, self._agreed, self._agreed_f_msy, as_given=True)

    def number(self, quantity: Quantity) -> float:
        return value_of(quantity, self._lookups()) if isinstance(quantity, str) else quantity

    def resolved(self, rule: Rule) -> Rule:
        in_f_bar = isinstance(inner_rule(rule), FixedFbar) or getattr(inner_rule(rule), "fbar", False)
        return rule.resolved(self._as_f_bar if in_f_bar else self.number) if isinstance(rule, BuiltIn) else rule

    def _as_f_bar(self, text: str) -> float:
        """For a rule in terms of Fbar, a named F is the Fbar of its equilibrium."""

        def converted(f: Callable[[], float]) -> float:
            return self.yields.per_recruit.at(f()).f_bar

        points = self._lookups()
        return value_of(text, points | {name: partial(converted, f) for name, f in points.items() if name[0] == "f"})

    def _lookups(self) -> dict[str, Callable[[], float]]:
        def stated(name: str) -> float:
            if not (name == "f_msy" and self._agreed_f_msy):
                self.used.add(name)
            return self.values[name]

        def at_share(share: float) -> float:
            return self._named.per_recruit.at_level(self._named.per_recruit.level_spr(share)).f

        def catch_at_msy() -> float:
            """A rule sets the catch, which holds the dead discards that go with those landings."""
            return stated("msy") * self._named.catch_per_yield(self._named.level_msy)

        shares = {f"f_spr{percent}": partial(at_share, percent / 100) for percent in range(5, 100, 5)}
        points = {name: partial(stated, name) for name in self.values if "_over_" not in name}
        return {"unfished_ssb": lambda: self.yields.basis.unfished_ssb, **points, **shares, "msy": catch_at_msy}
