"""The rows of the table of catch options."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from assess.advice.draws import Plan, f_for_ssb
from assess.advice.reference_text import label
from assess.advice.rules import BuiltIn, FixedCatch, FixedF, FixedFbar, IcesRule, Outlook, RecentF, Rule
from assess.advice.trajectory import MEASURES

MSY_APPROACH = "MSY approach"
_CLOSE, _MOST_PASSES = 2e-5, 12  # in the logarithm of the median SSB; and passes through all the draws


class _LastCatch(BuiltIn):
    def __init__(self, multiple: float) -> None:
        self.multiple = multiple

    def __call__(self, stock: Outlook) -> FixedCatch:
        return FixedCatch(self.multiple * stock.last_catch)


def usual_options(points: dict[str, float], rules: dict[str, Rule]) -> dict[str, Rule]:
    options: dict[str, Rule] = {"no fishing": FixedF(0.0), str(RecentF()): RecentF()}
    names = [name for name in ("f_low", "f_msy", "f_high", "f01", "f_spr40") if np.isfinite(points[name])]
    options |= {label(name): FixedF(points[name]) for name in names}
    options |= {"catch - 20%": _LastCatch(0.8), "same catch": _LastCatch(1.0), "catch + 20%": _LastCatch(1.2)}
    return rules | {name: rule for name, rule in options.items() if name not in rules}


def agreed_options(
    plan: Plan, agreed: dict[str, float], f_msy: float, run: Callable[[Plan], dict[str, np.ndarray]]
) -> tuple[dict[str, Rule | None], list[str]]:
    """The MSY approach, and the F whose median SSB a year on is each agreed point, or None if there is no such F.

    Also the warnings that go with them. `run` gives the draws of a plan.
    """

    def medians(options: dict[str, Rule]) -> dict[str, float]:
        found = run(replace(plan, rules={}, options=dict(options)))["options"][:, :, 1, MEASURES.index("ssb")]
        return dict(zip(options, np.nanmedian(found, axis=0).tolist(), strict=True))

    searches = {f"SSB to B{name[2:]}": _Search(plan, ssb) for name, ssb in agreed.items()}
    stated = next((rule for rule in plan.rules.values() if isinstance(rule, FixedF)), None)
    options: dict[str, Rule | None] = {}
    tried: dict[str, Rule] = {}
    if "b_trigger" in agreed and (stated or np.isfinite(f_msy)):
        rule = IcesRule(stated.f if stated else f_msy, agreed["b_trigger"], fbar=isinstance(stated, FixedFbar))
        options[MSY_APPROACH] = tried[MSY_APPROACH] = rule
    found: dict[str, float] = {}
    for _ in range(_MOST_PASSES):
        if not (going := {name: search for name, search in searches.items() if not search.done}):
            break
        found |= medians(tried | {name: FixedF(search.f) for name, search in going.items()})
        tried = {}
        for name, search in going.items():
            search.take(found[name])
    options |= {name: None if search.obstacle else FixedF(search.f) for name, search in searches.items()}
    warnings = [f"'{name}' cannot be reached: {own.obstacle}." for name, own in searches.items() if own.obstacle]
    if found.get(MSY_APPROACH, np.inf) < agreed.get("b_lim", 0.0):
        options[MSY_APPROACH] = options["SSB to Blim"] or FixedF(0.0)
        advice = "the catch that leaves Blim" if options["SSB to Blim"] else "no catch"
        warnings.append(f"The F of the MSY rule would leave SSB below Blim, so the MSY approach advises {advice}.")
    return options, warnings


class _Search:
    """For the F that gives a median SSB. The aim of one future without noise, quick to solve, is adjusted."""

    def __init__(self, plan: Plan, ssb: float) -> None:
        self._plan, self._wanted = plan, np.log(ssb)
        self._tries: list[tuple[float, float]] = []  # the log SSB of that future, and the log of the median
        self.f, self._ssb, self._at_highest = f_for_ssb(plan, ssb)
        self.done, self.obstacle = False, ""

    def take(self, median: float) -> None:
        """The median SSB that `f` gave."""
        self._tries.append((np.log(max(self._ssb, 1e-300)), np.log(max(median, 1e-300))))
        aim, reached = self._tries[-1]
        miss = self._wanted - reached
        if miss > _CLOSE and self.f == 0:
            self.obstacle = "even without any catch, the median SSB stays below it"
        elif miss < -_CLOSE and self._at_highest:
            self.obstacle = "even at the highest F, the median SSB stays above it"
        self.done = bool(self.obstacle) or abs(miss) <= _CLOSE
        if not self.done:
            earlier = self._tries[-2:][0]
            slope = (reached - earlier[1]) / (aim - earlier[0]) if aim != earlier[0] else 1.0
            aim += miss / np.clip(slope, 0.2, 5.0)
            self.f, self._ssb, self._at_highest = f_for_ssb(self._plan, float(np.exp(aim)))
