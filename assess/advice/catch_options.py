"""The table of catch options: its columns, and the rules of its rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from assess.advice.draws import OPTION_DRAWS, DrawnFutures, OptionTrials, ProjectionPlan, by_measure
from assess.advice.equilibrium import YieldCurve, label
from assess.advice.options import ProjectOptions
from assess.advice.rules import BuiltIn, FixedCatch, FixedF, FixedFbar, Outlook, RecentF, Rule
from assess.results.remarks import Remark, warning
from assess.results.tables import Column, Layout
from assess.results.units import CHANGE, PERCENT, RATE, WEIGHT

MSY_APPROACH = "MSY approach"
_CLOSE, _MOST_PASSES = 3e-5, 12  # in the logarithm of the median SSB; and passes through all the draws


class _Outcomes:
    """By option, the median of each measure: `now` in the year of the advice, and `after` in the next, at the same F.

    `draws_now` and `draws_after` hold the measures by draw and option.
    """

    def __init__(self, futures: DrawnFutures, limit: float, yields: YieldCurve, options: ProjectOptions) -> None:
        self.options = options
        self.limit, self.yields, self.last_catch = limit, yields, np.median(futures.last_catch[:OPTION_DRAWS])
        draws, spec = futures.catch_options[:OPTION_DRAWS], yields.basis.spec
        self.draws_now, self.draws_after = (by_measure(draws[:, :, year], spec) for year in (0, 1))
        self.now, self.after = (by_measure(np.median(draws[:, :, year], axis=0), spec) for year in (0, 1))


def _ssb_change(own: _Outcomes) -> ArrayLike:
    return own.after["ssb"] / np.where(own.now["ssb"] > 0, own.now["ssb"], np.nan) - 1


def _change(own: _Outcomes, earlier: float | None) -> ArrayLike | None:
    return None if earlier is None else own.now["catch"] / (earlier if earlier > 0 else np.nan) - 1


def _catch_change(own: _Outcomes) -> ArrayLike | None:
    return _change(own, own.last_catch)


def _tac_change(own: _Outcomes) -> ArrayLike | None:
    return _change(own, own.options.last_tac)


def _advice_change(own: _Outcomes) -> ArrayLike | None:
    return _change(own, own.options.last_advice)


def _risk(own: _Outcomes) -> ArrayLike:
    return (own.draws_after["ssb"] < own.limit).mean(axis=0)


def _short(own: _Outcomes) -> ArrayLike:
    return (own.draws_now["shortfall"] > 0).mean(axis=0)


def _depletion(own: _Outcomes) -> ArrayLike:
    return own.after["ssb"] / (own.yields.basis.unfished_ssb or np.nan)


def _spr(own: _Outcomes) -> ArrayLike:
    steady = own.yields.per_recruit
    return [steady.at(f).ssb / (steady.at_level(0.0).ssb or np.nan) for f in own.now["f"]]


# A column that is added here reaches result.nc, catch_options.csv, the terminal, the page, the workbook and the JSON.
_COLUMNS: list[Column[_Outcomes]] = [
    Column("catch", "Catch", "median catch in the year of the advice", WEIGHT, lambda own: own.now["catch"]),
    Column("landings", "Landings", "median landings in that year", WEIGHT, lambda own: own.now.get("landings")),
    Column("discards", "Discards", "median discards in that year", WEIGHT, lambda own: own.now.get("discards")),
    Column("f", "F", "median F in that year", RATE, lambda own: own.now["f"]),
    Column("f_bar", "Fbar", "median F in that year, as a mean over ages", RATE, lambda own: own.now.get("f_bar")),
    Column("ssb", "{ssb} {advice_year}", "median SSB in that year", WEIGHT, lambda own: own.now["ssb"]),
    Column("next_ssb", "{ssb} {next_year}", "median SSB a year on, at that F", WEIGHT, lambda own: own.after["ssb"]),
    Column("ssb_change", "{ssb} change", "change between those, as a share", CHANGE, _ssb_change),
    Column("catch_change", "Catch change", "change from the catch of the year before", CHANGE, _catch_change),
    Column("tac_change", "TAC change", "change from the TAC of the year before", CHANGE, _tac_change),
    Column("advice_change", "Advice change", "change from the advice for that year", CHANGE, _advice_change),
    Column("risk", "Risk", "share of draws below the limit in the year after", PERCENT, _risk),
    Column("short", "Short", "share of draws short of their catch", PERCENT, _short),
    Column("depletion", "Depletion", "median SSB in the year after over the unfished SSB", PERCENT, _depletion),
    Column("spr", "SPR", "spawners per recruit at that F, as a share of those without fishing", PERCENT, _spr),
]
CATCH_OPTIONS = Layout("option", "catch_options", _COLUMNS)


def option_variables(plan: ProjectionPlan, futures: DrawnFutures, limit: float, yields: YieldCurve) -> xr.Dataset:
    """The row of an option that cannot be reached has no values."""
    outcomes = _Outcomes(futures, limit, yields, plan.options)
    variables = CATCH_OPTIONS.variables(outcomes, yields.basis.spec.file.units.weight)
    own = xr.Dataset(variables, {"option": list(plan.catch_options)})
    own["option_depletion"].attrs["long_name"] += f", which rests on {yields.basis.unfished_basis}"
    return own.where(xr.DataArray([rule is not None for rule in plan.catch_options.values()], dims="option"))


@dataclass(frozen=True)
class _LastCatch(BuiltIn):
    multiple: float

    def __call__(self, stock: Outlook) -> FixedCatch:
        return FixedCatch(self.multiple * stock.last_catch)


class _LastF(BuiltIn):
    """Where fishing precedes spawning, a rule sees the SSB that this leaves."""

    def __call__(self, stock: Outlook) -> FixedF:
        return FixedF(stock.last_f)


def _agreed_f_msy(plan: ProjectionPlan) -> FixedF | None:
    kind = FixedFbar if plan.source.base.spec.file.summary.f_ages else FixedF
    return kind(plan.options.f_msy) if plan.options.f_msy else None


def usual_options(plan: ProjectionPlan, points: dict[str, float]) -> dict[str, Rule]:
    """An agreed FMSY replaces the estimate, and the range about that."""
    options: dict[str, Rule] = {"no fishing": FixedF(0.0), str(RecentF()): RecentF()}
    names = ["f_low", "f_msy", "f_high", "f01", "f_spr40"]
    if agreed := _agreed_f_msy(plan):
        options["FMSY"], names = agreed, names[3:]
    options |= {label(name): FixedF(points[name]) for name in names if np.isfinite(points[name])}
    last = "catch" if plan.options.last_tac is None else "TAC"
    if plan.options.last_tac != 0:
        options |= {f"{last} - 20%": _LastCatch(0.8), f"same {last}": _LastCatch(1.0), f"{last} + 20%": _LastCatch(1.2)}
    return plan.rules | {name: rule for name, rule in options.items() if name not in plan.rules}


def agreed_options(plan: ProjectionPlan, f_msy: float) -> tuple[dict[str, Rule | None], list[Remark]]:
    """The MSY approach, and the F whose median SSB a year on is each agreed point, or None if there is no such F.

    Also the warnings that go with them.
    """
    agreed = plan.options.agreed_points
    if not agreed:
        return {}, []
    trials = OptionTrials(plan)
    searches = {ssb: _Search(trials, ssb) for ssb in agreed.values()}

    def median_ssbs(rule: Rule | None) -> np.ndarray:
        """Under a rule, in the year of the advice and the next. The same pass through the draws serves the searches."""
        going = [search for search in searches.values() if not search.done]
        medians = trials.median_ssbs([*[FixedF(search.f) for search in going], *filter(None, [rule])])
        for search, (_, after) in zip(going, medians, strict=False):
            search.take(after)
        return np.asarray(medians[-1])

    stated = _agreed_f_msy(plan) or next(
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
    warnings = [
        warning("option-unreached", f"'{name}' cannot be reached: {own.obstacle}.")
        for name, own in named.items()
        if own.obstacle
    ]
    if left < agreed.get("b_lim", 0.0):
        options[MSY_APPROACH] = options["SSB to Blim"] or FixedF(0.0)
        advice = "the catch that leaves Blim" if options["SSB to Blim"] else "no catch"
        text = f"The F of the MSY rule would leave SSB below Blim, so the MSY approach advises {advice}."
        warnings.append(warning("msy-rule-below-blim", text))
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
