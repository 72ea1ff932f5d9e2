"""Equilibria of the simulator under constant fishing, and the reference points on their curves.

NaN stands for a point that does not exist.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import optimize

from assess.advice.basis import Basis
from assess.advice.recruitment import StockRecruit, curve_of
from assess.engine.summary import f_kind
from assess.errors import check_number
from assess.model.future import extrapolated
from assess.model.loading import completed
from assess.model.objective import Objective
from assess.model.series import Series
from assess.spec.specification import Specification

Curve = Callable[[float], float]
PRETTY_GOOD = 0.8  # Flow and Fhigh give this share of MSY
STATUS = {"f_over_f_msy": ("f", "f_msy"), "ssb_over_b_msy": ("ssb", "b_msy")}  # a series, and the point that divides it
NEXT_CATCH = "catch_at_f_msy"  # of the year after the history
_PRECISION, _SETTLED, _GONE, _FADED = 1e-6, 1e-10, 1e-9, 1e-6
_WINDOW, _MOST_WINDOWS = 160, 15  # years, and spans of so many
_NAME, _LENGTHS = "knife_edge_of_first_capture", 14
_LABELS = {"msy": "MSY", "b_msy": "BMSY", "ssb0": "SSB at F = 0", "f_msy": "FMSY", "f_low": "Flow", "f_high": "Fhigh"}
_LABELS |= {"f_recent": "recent F", "f_over_f_msy": "F / FMSY", "ssb_over_b_msy": "SSB / BMSY", "f01": "F0.1"}
_LABELS |= {"f_max": "Fmax", "y01": "Yield at F0.1", "y_max": "Yield at Fmax", "spawners0": "Unfished SSB per recruit"}
_LABELS |= {NEXT_CATCH: "Catch at FMSY"}


def label(name: str) -> str:
    """A reference point's name for readers."""
    return f"F{name.removeprefix('f_spr')}%" if name.startswith("f_spr") else _LABELS.get(name, name)


def spr_shares(shares: Sequence[float]) -> dict[str, float]:
    """Shares of the unfished spawners per recruit, by the name of their F. 40% is always among them."""
    for share in shares:
        check_number("a share of the unfished spawners", share, 0, 1, open_ends=True)
    return {f"f_spr{100 * share:g}": float(share) for share in sorted({0.4, *shares})}


def status_years(basis: Basis) -> dict[str, int]:
    """The position of the last whole year, for F, and of the last year with an SSB."""
    return {"f": int(basis.recent[-1]), "ssb": int(max(np.flatnonzero(np.isfinite(basis.series["ssb"])), default=0))}


def _ladder(highest: float) -> list[float]:
    """Levels of fishing that bracket the points of a short-lived stock and of a long-lived one alike."""
    return [0.0, *(float(highest) / 2**halvings for halvings in range(9, -1, -1))]


def peak(curve: Curve, highest: float) -> float:
    """Where the curve is highest, unless it still rises at the end."""
    if highest <= 0:
        return np.nan
    levels = _ladder(highest)
    values = np.array([curve(level) for level in levels])
    best = int(np.argmax(values))
    bounds = (levels[max(best - 1, 0)], levels[min(best + 1, len(levels) - 1)])
    if best == len(levels) - 1 and curve(0.999 * highest) <= values[-1] * (1 + 1e-9):
        return np.nan
    if values[best] <= 0:  # either nothing can be taken, or only below the lowest rung
        return peak(curve, levels[1]) if highest > 1e-2 else np.nan
    options = {"xatol": 10 * _PRECISION * bounds[1]}

    def depth(level: float) -> float:  # beyond a collapse the curve is flat, and the search needs a slope back
        return -curve(level) if curve(level) > 0 else level

    found = optimize.minimize_scalar(depth, bounds=bounds, method="bounded", options=options)
    return float(found.x if -found.fun >= values[best] else levels[best])


def crossing(curve: Curve, value: float, start: float, end: float) -> float:
    """The first level, on the way from `start` to `end`, at which the curve has fallen to a value."""
    if not np.isfinite([value, start, end]).all() or curve(start) <= value:
        return np.nan
    rungs = _ladder(max(start, end))
    rungs = [own for own in rungs if own > start] if end > start else [own for own in rungs[::-1] if own < start]
    for level in rungs:
        if curve(level) <= value:
            return float(optimize.brentq(lambda at: curve(at) - value, start, level, xtol=1e-12, rtol=_PRECISION))
        start = level
    return np.nan


def tenth_of_slope(yields: Curve, f: Curve, highest: float) -> float:
    """The level of F0.1, where yield per recruit rises with F at a tenth of its first slope."""
    if highest <= 0:
        return np.nan
    first = highest * 1e-8
    origin = yields(first) / f(first) if f(first) > 0 else 0.0
    if origin <= 0:
        return np.nan
    # That is where yield less a tenth of its tangent peaks, which needs no differences of nearly equal numbers.
    return peak(lambda level: yields(level) - 0.1 * origin * f(level), highest)


class Equilibrium(NamedTuple):
    """A year that repeats itself. If none is `settled`, these are means over the stock's cycles."""

    catch: float = np.nan  # the yield: see `yield_measure`
    ssb: float = np.nan
    recruits: float = np.nan
    biomass: float = np.nan
    f: float = np.nan
    f_bar: float = np.nan
    settled: bool = True


_MEASURES = Equilibrium._fields[:-1]


def yield_measure(spec: Specification) -> str:
    """The series that counts as yield: "landings", or the "catch" that also holds the discards that die."""
    return "landings" if spec.has_discards and not spec.conventions.discards_are_yield else "catch"


def yield_words(spec: Specification) -> str:
    return "landings and dead discards" if spec.has_discards and yield_measure(spec) == "catch" else "landings"


class _Equilibria:
    """Equilibria by the level of fishing (see `Basis.rates`), each computed once."""

    def __init__(self, basis: Basis) -> None:
        self.basis, self.f_kind = basis, f_kind(basis.spec)
        self._measures = (yield_measure(basis.spec), *_MEASURES[1:])
        self._known: dict[float, Equilibrium] = {}

    def _solve(self, level: float) -> Equilibrium:
        raise NotImplementedError

    def at_level(self, level: float) -> Equilibrium:
        if math.isnan(level):
            return Equilibrium()
        if level not in self._known:
            self._known[level] = self._solve(level)
        return self._known[level]

    def _yield(self, level: float) -> float:
        return self.at_level(level).catch

    def _f(self, level: float) -> float:
        return self.at_level(level).f

    def level_of(self, f: float) -> float:
        """The level at which F comes to `f`. One that cannot be reached gives a level beyond the highest."""
        level = f
        for _ in range(20):
            reached = self.at_level(min(level, self.basis.highest))
            if not reached.f > 0:
                return np.inf if level > 0 and np.isfinite(reached.f) else level
            level, before = min(level, self.basis.highest) * f / reached.f, level
            if abs(level - before) <= (1e-7 if reached.settled else 1e-3) * level:
                return before
        return level

    def rates(self, f: float) -> np.ndarray:
        """The rate of each of `Future.drivers` that gives this total F at the fleets' recent shares."""
        return self.basis.rates(self.level_of(f))

    def at(self, f: float) -> Equilibrium:
        return self.at_level(self.level_of(f))

    @property
    def settled(self) -> bool:
        """Whether every equilibrium so far was reached."""
        return all(point.settled for point in self._known.values())

    def _read(self) -> Equilibrium:
        return Equilibrium._make([*map(self.basis.future.year.value, self._measures), True])

    def _to_rest(
        self,
        advance: Callable[[np.ndarray], np.ndarray],
        state: np.ndarray,
        gone: float = 0.0,
        tolerance: float = _SETTLED,
    ) -> tuple[np.ndarray, Equilibrium]:
        """Repeat a year until nothing changes, or biomass is below `gone`, or the stock keeps up a cycle."""
        swing = np.inf
        for window in range(_MOST_WINDOWS):
            years = []
            for _ in range(_WINDOW // 4):
                before = state
                for _ in range(4):
                    earlier, before, state = before, state, advance(state)
                    years.append(self._read())
                if years[-1].biomass < gone:
                    return state, years[-1]._replace(catch=0.0, ssb=0.0, recruits=0.0, biomass=0.0)
                if _same(before, state, tolerance):
                    return state, years[-1]
                state = extrapolated(earlier, before, state)
            table = np.array(years, float)[:, :-1]
            biomass = table[:, _MEASURES.index("biomass")]
            turns = np.count_nonzero(np.diff(np.sign(np.diff(biomass))))
            swing, earlier_swing = np.ptp(biomass), swing
            if window and turns > 3 and swing > 0.5 * earlier_swing:
                break
        # Cannibals and Ricker stocks can cycle. Weights that fade at both ends make a mean of whole cycles needless.
        mean = np.average(table, axis=0, weights=np.hanning(_WINDOW) ** 2).tolist()
        return state, Equilibrium._make([*mean, bool(swing < 1e-3 * max(biomass.mean(), gone / _FADED))])


class PerRecruit(_Equilibria):
    """The stock under its mean recruits, whatever the SSB. Divide by `recruits` for the values per recruit."""

    def __init__(self, basis: Basis) -> None:
        super().__init__(basis)
        self.factors = (basis.curve_pulses & ~basis.own_pulses) * 1.0
        self.recruits = basis.mean_recruits * (self.factors == 0)
        self.states: dict[float, np.ndarray] = {}

    def _solve(self, level: float) -> Equilibrium:
        rates, start = self.basis.rates(level), self._near(level)
        self.basis.prepare()
        state = None if self.factors.any() else self.basis.future.at_rest(start, rates, self.recruits)
        if state is None:
            return self.from_state(level, start)
        self.states[level] = state
        return self._read()

    def from_state(self, level: float, start: np.ndarray, tolerance: float = _SETTLED) -> Equilibrium:
        """With the basis prepared: run the stock until a year changes no more than this share of it."""
        rates, year = self.basis.rates(level), self.basis.future.year
        advance = partial(year.run, rates=rates, recruits=self.recruits, factors=self.factors)
        self.states[level], found = self._to_rest(advance, start, tolerance=tolerance)
        self._known[level] = found
        return found

    def _near(self, level: float) -> np.ndarray:
        """A state from which to seek an equilibrium: between known ones, a polynomial through the nearest four."""
        known = sorted(self.states, key=lambda known: abs(known - level))[:4]
        if not known or not min(known) < level < max(known):
            return self.states[known[0]] if known else self.basis.history.state
        weights = [math.prod((level - other) / (own - other) for other in known if other != own) for own in known]
        if max(map(abs, weights)) > 100:  # two of them nearly coincide
            return self.states[known[0]]
        return np.asarray(np.maximum(np.dot(weights, [self.states[own] for own in known]), 0.0))

    @cached_property
    def level_01(self) -> float:
        return tenth_of_slope(self._yield, self._f, self.basis.highest)

    @cached_property
    def level_max(self) -> float:
        return peak(self._yield, self.basis.highest)

    def level_spr(self, share: float) -> float:
        """Where spawners per recruit are this share of the unfished."""
        return crossing(lambda level: self.at_level(level).ssb, share * self.at_level(0.0).ssb, 0.0, self.basis.highest)


class YieldCurve(_Equilibria):
    """Recruits follow the spawners, by the model's own curve or by `curve`. A point that does not exist is NaN."""

    def __init__(self, basis: Basis, curve: StockRecruit | None = None) -> None:
        super().__init__(basis)
        self.curve, self.per_recruit = curve, PerRecruit(basis)

    def _solve(self, level: float) -> Equilibrium:
        steady = self.per_recruit.at_level(level)
        if not steady.recruits > 0:
            return steady
        self.basis.prepare()
        return self._scaled(level) or self._iterated(steady, self.per_recruit.states[level], self.basis.rates(level))

    def _recruits_from(self, level: float, scale: float) -> np.ndarray:
        """By pulse, the recruits from a multiple of the stock that the mean recruits give."""
        basis, steady, year = self.basis, self.per_recruit, self.basis.future.year
        if self.curve:
            own = self.curve(scale * steady.at_level(level).ssb) * basis.recruit_shares
            return np.where(basis.own_pulses, own, steady.recruits)
        year.run(scale * steady.states[level], basis.rates(level), scale * steady.recruits, steady.factors)
        return np.where(basis.own_pulses & basis.curve_pulses, year.offspring(), steady.recruits)

    def replacement(self, level: float, scale: float = _GONE) -> float:
        """With the basis prepared: the recruits that such a multiple gives, over those that it came from.

        For a nearly empty stock, that is the compensation ratio.
        """
        came_from = scale * self.per_recruit.at_level(level).recruits
        return max(float(self._recruits_from(level, scale)[self.basis.own_pulses].sum()), 1e-300) / came_from

    def scale(self, level: float) -> float:
        """With the basis prepared: the multiple that replaces itself. It is 0 if none does, and infinite if all do."""

        @cache
        def deficit(scale: float) -> float:  # for Beverton and Holt's curve, a straight line
            return 1.0 / self.replacement(level, scale) - 1.0

        high = next((high for high in (10.0, 1e3, 1e6, 1 / _GONE) if deficit(high) > 0), None)
        if high is None:
            return np.inf
        if deficit(_GONE) >= 0:
            return 0.0
        return float(optimize.brentq(deficit, _GONE, high, xtol=1e-300, rtol=1e-12, maxiter=500))

    def _scaled(self, level: float) -> Equilibrium | None:
        """If density acts on recruits alone, the equilibrium is a multiple of that under the mean recruits.

        That takes a few single years to find, where running the stock to rest takes thousands near its collapse.
        """
        scale, steady, own = self.scale(level), self.per_recruit.at_level(level), self.per_recruit
        if scale == np.inf:
            return Equilibrium(f=steady.f, f_bar=steady.f_bar, settled=False)
        state = (scale or _GONE) * own.states[level]
        recruits = self._recruits_from(level, scale) if scale else _GONE * own.recruits
        if not _same(state, self.basis.future.year.run(state, self.basis.rates(level), recruits, own.factors), 1e-8):
            return None
        return self._read() if scale else Equilibrium(0.0, 0.0, 0.0, 0.0, steady.f, steady.f_bar)

    def _iterated(self, steady: Equilibrium, state: np.ndarray, rates: np.ndarray) -> Equilibrium:
        basis, year = self.basis, self.basis.future.year
        factors = self.per_recruit.factors if self.curve else basis.curve_pulses * 1.0
        stated, ssb = basis.mean_recruits * (factors == 0), steady.ssb

        def advance(state: np.ndarray) -> np.ndarray:
            nonlocal ssb
            own = self.curve(ssb) * basis.recruit_shares if self.curve else stated
            state = year.run(state, rates, np.where(basis.own_pulses, own, stated), factors)
            ssb = year.value("ssb")
            return state

        return self._to_rest(advance, state, _FADED * steady.biomass)[1]

    def recruits_at(self, ssb: np.ndarray) -> np.ndarray:
        """The stock-recruit curve. The model's own is read from the unfished stock, scaled to each SSB."""
        if self.curve:
            return self.curve(ssb)
        basis, steady, found = self.basis, self.per_recruit.at_level(0.0), []
        state, mean, year = self.per_recruit.states[0.0], self.per_recruit.recruits, basis.future.year
        basis.prepare()
        for scale in ssb / steady.ssb:
            year.run(scale * state, basis.rates(0.0), scale * mean, self.per_recruit.factors)
            found.append(np.where(basis.curve_pulses, year.offspring(), mean)[basis.own_pulses].sum())
        return np.array(found)

    def catch_per_yield(self, level: float) -> float:
        """At equilibrium: all that the fleets kill, over what counts as yield."""
        if np.isnan(level) or self._measures[0] == "catch":
            return 1.0
        year = self.basis.future.year
        self._solve(level)  # which leaves that equilibrium as the latest run
        return year.value("catch") / year.value("landings")

    def levels(self, shares: dict[str, float]) -> dict[str, float]:
        """The level of fishing at each point. `shares` are those of `spr_shares`."""
        levels = {"f_msy": self.level_msy, "f_low": self.level_low, "f_high": self.level_high}
        levels |= {"f01": self.per_recruit.level_01, "f_max": self.per_recruit.level_max}
        return levels | {name: self.per_recruit.level_spr(share) for name, share in shares.items()}

    def values(self, levels: dict[str, float]) -> dict[str, float]:
        """The weights of MSY, the F at each level, and the present status."""
        series, years = self.basis.series, status_years(self.basis)
        values = {"msy": self.msy, "b_msy": self.b_msy, "ssb0": self.ssb0}
        for name, level in levels.items():
            values[name] = (self if name in ("f_msy", "f_low", "f_high") else self.per_recruit).at_level(level).f
        values["f_recent"] = self.basis.recent_f
        return values | {name: series[over][years[over]] / values[point] for name, (over, point) in STATUS.items()}

    @cached_property
    def level_msy(self) -> float:
        return np.nan if np.isnan(self.ssb0) else peak(self._yield, self.basis.highest)

    @cached_property
    def level_low(self) -> float:
        return crossing(self._yield, PRETTY_GOOD * self.msy, self.level_msy, 0.0)

    @cached_property
    def level_high(self) -> float:
        level = crossing(self._yield, PRETTY_GOOD * self.msy, self.level_msy, self.basis.highest)
        return np.nan if level > self.level_of_highest_f else level

    @cached_property
    def level_of_highest_f(self) -> float:
        """F is of the whole stock. If an area is spared, more fishing empties the others, and F falls again."""
        return peak(self._f, self.basis.highest) if len(self.basis.spec.areas) > 1 else np.nan

    @property
    def ssb0(self) -> float:
        return self.at_level(0.0).ssb

    @property
    def msy(self) -> float:
        return self._yield(self.level_msy)

    @property
    def b_msy(self) -> float:
        """The SSB at FMSY."""
        return self.at_level(self.level_msy).ssb

    @property
    def f_msy(self) -> float:
        return self._f(self.level_msy)

    @property
    def f_low(self) -> float:
        return self._f(self.level_low)

    @property
    def f_high(self) -> float:
        return self._f(self.level_high)


def _same(before: np.ndarray, after: np.ndarray, tolerance: float) -> bool:
    return bool(np.abs(after - before).sum() <= tolerance * after.sum())


def yield_curve(objective: Objective, x: np.ndarray, *, curve: str | None = None) -> YieldCurve:
    """The equilibria at x. A model without a stock-recruit curve gets one fitted to its recruits."""
    basis = Basis(Series(objective), x)
    return YieldCurve(basis, curve_of(basis, curve))


def by_first_capture(steady: PerRecruit, f: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lengths, and by length and F the yield and spawners per recruit if fleets took just the fish above it."""
    basis, spec = steady.basis, steady.basis.spec
    stocks = [spec.file.stocks[name] for name in spec.summary_stocks]
    edges = np.unique(np.concatenate([(stock.prey_lengths or stock.lengths)[:-1] for stock in stocks]))
    lengths = edges[:: -(-len(edges) // _LENGTHS)]

    # A further fleet, too slight to show in the history, leaves alone any formula that names the others' gear.
    control = "fishing_mortality" if f_kind(spec) == "instantaneous F" else "harvest_rate"
    changes = {
        ("parameters",): {
            **spec.document.get("parameters", {}),
            _NAME: {"start": float(edges[0]), "bounds": [float(edges[0]), float(edges[-1]) + 1]},
        },
        ("fleets", _NAME): {"selectivity": f"length > {_NAME}", "stocks": list(spec.summary_stocks), control: 1e-30},
    }
    series = Series(objective := Objective(completed(spec.with_values(changes), spec.folder)))  # type: ignore[arg-type]
    pattern: dict[tuple[int, str], float] = {}
    for (_, step, area), rate in zip(basis.future.drivers, basis.rates(1.0) * basis.own_drivers, strict=True):
        pattern[step, area] = pattern.get((step, area), 0.0) + rate
    shares = np.array([pattern.get((step, area), 0.0) * (name == _NAME) for name, step, area in series.future.drivers])

    values, found = basis.future.objective.values(basis.x), np.full((2, len(lengths), len(f)), np.nan)
    for row, length in enumerate(lengths):
        x = np.array([(values | {_NAME: length})[name] for name in objective.names])
        edged = PerRecruit(Basis(series, x, basis.recent_years, shares=shares).at_benchmarks(keeps_shares=True))
        points = [edged.at_level(level) for level in np.unique(np.minimum(f, edged.basis.highest)).tolist()]
        # Over several areas, the F that is reached differs a little from the level.
        reached = np.array([point.f for point in points]) * (1 + 1e-9)
        for table, name in zip(found, ("catch", "ssb"), strict=True):
            table[row] = np.interp(
                f, reached, [getattr(point, name) / point.recruits for point in points], right=np.nan
            )
    return lengths, found
