"""The rows of the table of catch options."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from assess.advice.draws import OptionTrials, Plan
from assess.advice.remarks import label
from assess.advice.rules import BuiltIn, FixedCatch, FixedF, Outlook, RecentF, Rule

MSY_APPROACH = "MSY approach"
_CLOSE, _MOST_PASSES = 3e-5, 12  # in the logarithm of the median SSB; and passes through all the draws


class _LastCatch(BuiltIn):
    def __init__(self, multiple: float) -> None:
        self.multiple = multiple

    def __call__(self, stock: Outlook) -> FixedCatch:
        return FixedCatch(self.multiple * stock.last_catch)


class _LastF(BuiltIn):
    """Where fishing precedes spawning, a rule sees the SSB that this leaves."""

    def __call__(self, stock: Outlook) -> FixedF:
        return FixedF(stock.last_f)


def usual_options(points: dict[str, float], rules: dict[str, Rule]) -> dict[str, Rule]:
    options: dict[str, Rule] = {"no fishing": FixedF(0.0), str(RecentF()): RecentF()}
    names = [name for name in ("f_low", "f_msy", "f_high", "f01", "f_spr40") if np.isfinite(points[name])]
    options |= {label(name): FixedF(points[name]) for name in names}
    options |= {"catch - 20%": _LastCatch(0.8), "same catch": _LastCatch(1.0), "catch + 20%": _LastCatch(1.2)}
    return rules | {name: rule for name, rule in options.items() if name not in rules}


def agreed_options(
    plan: Plan, agreed: dict[str, float], f_msy: float, draws: int
) -> tuple[dict[str, Rule | None], list[str]]:
    """The MSY approach, and the F whose median SSB a year on is each agreed point, or None if there is no such F.

    Also the warnings that go with them.
    """
    if not agreed:
        return {}, []
    trials = OptionTrials(plan, draws)
    searches = {ssb: _Search(trials, ssb) for ssb in agreed.values()}

    def median_ssbs(rule: Rule | None) -> np.ndarray:
        """Under a rule, in the year of the advice and the next. The same pass through the draws serves the searches."""
        going = [search for search in searches.values() if not search.done]
        medians = trials.median_ssbs([*[FixedF(search.f) for search in going], *filter(None, [rule])])
        for search, (_, after) in zip(going, medians, strict=False):
            search.take(after)
        return np.asarray(medians[-1])

    stated = next(
        (rule for rule in plan.rules.values() if isinstance(rule, FixedF)), FixedF(f_msy) if f_msy > 0 else None
    )
    options: dict[str, Rule | None] = {}
    left = np.inf
    if "b_trigger" in agreed and stated:
        easing = min(median_ssbs(_LastF())[0] / agreed["b_trigger"], 1.0)
        options[MSY_APPROACH] = rule = replace(stated, f=float(stated.f) * easing)
        left = median_ssbs(rule)[1] if "b_lim" in agreed else left
    for _ in range(_MOST_PASSES):
        if not all(search.done for search in searches.values()):
            median_ssbs(None)
    named = {f"SSB to B{name[2:]}": searches[ssb] for name, ssb in agreed.items()}
    options |= {name: None if search.obstacle else FixedF(search.f) for name, search in named.items()}
    warnings = [f"'{name}' cannot be reached: {own.obstacle}." for name, own in named.items() if own.obstacle]
    if left < agreed.get("b_lim", 0.0):
        options[MSY_APPROACH] = options["SSB to Blim"] or FixedF(0.0)
        advice = "the catch that leaves Blim" if options["SSB to Blim"] else "no catch"
        warnings.append(f"The F of the MSY rule would leave SSB below Blim, so the MSY approach advises {advice}.")
    return options, warnings


class _Search:
    """For the F that gives a median SSB. The aim of one future without noise, quick to solve, is adjusted."""

    def __init__(self, trials: OptionTrials, ssb: float) -> None:
        self._trials, self._wanted = trials, np.log(ssb)
        self._tries: list[tuple[float, float]] = []  # the log SSB of that future, and the log of the median
        self.f, self._ssb, self._at_highest = trials.f_for_ssb(ssb)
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
            self.f, self._ssb, self._at_highest = self._trials.f_for_ssb(float(np.exp(aim)))
