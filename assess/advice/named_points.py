"""The reference points that a rule may name, such as "0.8*f_msy", as numbers for one stock."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from assess.advice.equilibrium import YieldCurve
from assess.advice.layout import spr_shares
from assess.advice.reference_layout import levels_of, values_of
from assess.advice.rule_text import value_of
from assess.advice.rules import BuiltIn, Quantity, Rule


class NamedPoints:
    """Those of a yield curve, `b_loss` (the lowest SSB of the history), `unfished_ssb` and any `agreed` ones."""

    def __init__(self, yields: YieldCurve, agreed: Mapping[str, float] = {}) -> None:
        self.yields, base = yields, yields.basis
        self.values = values_of(yields, levels_of(yields, spr_shares(())))
        self.values |= {"b_loss": float(np.nanmin(base.series["ssb"][base.informed])), **agreed}
        self.used: set[str] = set()

    def number(self, quantity: Quantity) -> float:
        return value_of(quantity, self._lookups()) if isinstance(quantity, str) else quantity

    def resolved(self, rule: Rule) -> Rule:
        return rule.resolved(self.number) if isinstance(rule, BuiltIn) else rule  # type: ignore[no-any-return]

    def _lookups(self) -> dict[str, Callable[[], float]]:
        def stated(name: str) -> float:
            self.used.add(name)
            return self.values[name]

        def at_share(share: float) -> float:
            return self.yields.per_recruit.at_level(self.yields.per_recruit.level_spr(share)).f

        def catch_at_msy() -> float:
            """A rule sets the catch, which holds the dead discards that go with those landings."""
            return stated("msy") * self.yields.catch_per_yield(self.yields.level_msy)

        shares = {f"f_spr{percent}": partial(at_share, percent / 100) for percent in range(5, 100, 5)}
        points = {name: partial(stated, name) for name in self.values if "_over_" not in name}
        return {"unfished_ssb": lambda: self.yields.basis.unfished_ssb, **points, **shares, "msy": catch_at_msy}
