"""One future of a stock under a scenario, and the scenario's own equilibria."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import optimize

from assess.advice.basis import Basis
from assess.advice.course import Conditions, Course
from assess.advice.equilibrium import YieldCurve
from assess.advice.recruitment import StockRecruit
from assess.advice.restated import LANDINGS
from assess.advice.rules import RecentF, Rule
from assess.advice.trajectory import Trajectory, Year
from assess.autodiff import stack
from assess.engine.history import BY_LANDINGS
from assess.model.future import Period
from assess.spec.section import required

_CLOSE = 1e-10
_RECENT_F = RecentF()
_ALL_OPEN = "all open"  # the variant of a basis in which no area is closed


class StatusQuo:
    """The future at the recent F, on the same random numbers. It is run as far as it is asked for."""

    def __init__(self, trunk: Trajectory) -> None:
        self._paths = {trunk.year: trunk.branch()}
        self._levels: dict[int, float] = {}
        self.measures: dict[int, list[float]] = {}
        self.recruits: dict[object, tuple[np.ndarray, np.ndarray]] = {}  # as drawn, for the scenarios to share

    def after(self, year: int) -> Trajectory:
        """The future as that year leaves it."""
        if year not in self._paths:
            for later in range(max(self._paths) + 1, year + 1):
                self._paths[later] = path = self._paths[later - 1].branch()
                self.measures[later] = path.advance(_RECENT_F)
                self._levels[later], path.latest = required(path.latest).level, None  # the two refer to each other
        return self._paths[year]

    def level(self, year: int) -> float:
        """The level of its fishing in a year, as `Basis.rates` takes it."""
        self.after(year)
        return self._levels[year]


class ScenarioPath(Trajectory):
    """A `Trajectory` whose `basis` is that of each year's conditions."""

    course: Course
    conditions: Conditions | None
    _usual: Basis
    _status_quo: StatusQuo

    @classmethod
    def following(cls, trunk: Trajectory, course: Course, status_quo: StatusQuo | None = None) -> ScenarioPath:
        """A branch of the trunk. Years without a rule need a trunk that has finished the last year of the history."""
        path = object.__new__(cls)
        vars(path).update(vars(trunk.branch()))
        path.course, path.conditions, path._usual = course, None, trunk.basis
        path._status_quo = status_quo or StatusQuo(trunk)
        return path

    def advance(self, rule: Rule | None, *, exact: bool = False) -> list[float]:
        """Without a rule, each fleet has the effort that it has in the status quo, times its factor."""
        conditions = self.course.conditions(self.year + 1)
        if conditions is None:
            return super().advance(rule or _RECENT_F, exact=exact)
        level = self._status_quo.level(self.year + 1) if rule is None else np.nan
        self._enter(conditions, ruled=rule is not None)
        if rule is not None:
            return super().advance(rule, exact=exact)
        year = self._new_year(1.0)
        return self._end_year(year, year.run(level).value("catch"), 0.0)

    def _end_year(self, year: Year, advice: float, shortfall: float, when: int | None = None) -> list[float]:
        if isinstance(year, _ScenarioYear):
            shortfall += _shortfall(self.basis.future.year) if self.basis.future.controls else 0.0
            shortfall += year.hold_at(self.max_f)
        return super()._end_year(year, advice, shortfall, when)

    def _enter(self, conditions: Conditions, *, ruled: bool) -> None:
        usual, period = self._usual, conditions.future.year
        if self.conditions is None:
            self.factors, self._kind_of_year = np.ones((len(self.factors), len(conditions.scales))), _ScenarioYear
            if before := self.course.conditions(self.year):  # its fish have the weights of that year
                self.factors[self.row] = before.scales
        self.conditions = conditions
        if len(conditions.scales):
            self.factors = self.factors.copy()  # branches share it
            self.factors[self.row + 1] = conditions.scales
        if period.x is not usual.x:
            usual.prepare(period)
        if (conditions, ruled) not in usual.variants:
            unit = usual.rates(1.0) - usual.other_rates
            if ruled and (heaviest := _heaviest(conditions.future.drivers, conditions.rates(unit, all_open=True))):
                unit *= _heaviest(usual.future.drivers, unit) / heaviest  # so that the highest level stays as it is
            fixed = conditions.rates(usual.other_rates) + conditions.amounts
            usual.variants[conditions, ruled] = usual.with_rates(conditions.future, fixed, conditions.rates(unit))
            if ruled and conditions.closed.any():
                opened = usual.with_rates(conditions.future, fixed, conditions.rates(unit, all_open=True))
                usual.variants[conditions, ruled].variants[_ALL_OPEN] = opened
        self.basis = usual.variants[conditions, ruled]

    def pulses(self, score: float, parents: float) -> tuple[np.ndarray, np.ndarray]:
        """The factors on what the stock file gives are among the scaled values. Stated numbers are a mean."""
        drawn, key = self._status_quo.recruits, (self.year, score, parents)
        if key not in drawn:
            drawn[key] = super().pulses(score, parents)
        if self.conditions is None or not self.conditions.changes_recruits:
            return drawn[key]
        numbers, factors = drawn[key]
        stated = self.conditions.stated_recruits
        if stated.any():
            strength = factors if self.conditions.keeps_process else self.recruits.relative(score)
            factors = np.where(stated, np.where(self.basis.own_pulses, strength, 1.0), factors)
        return numbers * self.conditions.recruits * ~stated, factors


def _heaviest(drivers: list[tuple[str, int, str]], rates: np.ndarray) -> float:
    """The highest sum of the fleets' rates in any step and area."""
    sums: dict[tuple[int, str], float] = {}
    for (_, step, area), rate in zip(drivers, rates.tolist(), strict=True):
        sums[step, area] = sums.get((step, area), 0.0) + rate
    return max(sums.values())


def _shortfall(period: Period) -> float:
    """After a run: the catch that goes with the landings which the fleets could not take."""
    fleets = period.further[LANDINGS].reshape(-1, 3).tolist()
    short = [(asked, landed, killed) for asked, landed, killed in fleets if landed < asked * (1 - 1e-6)]
    return sum((asked - landed) * (killed / landed if landed > 0 else 1.0) for asked, landed, killed in short)


class _ScenarioYear(Year):
    """Fleets with a catch or a rate of their own keep it at any level, and the level is that of the others."""

    _opened: Basis | None = None  # while an F is sought
    _reached = np.nan

    def _fished(self, level: float) -> np.ndarray:
        """The simulator takes landings, so a catch with dead discards is met by its landed share."""
        future = self._path.basis.future
        fleets = future.spec.file.fleets
        discarding = [name for name, how in future.controls.items() if how == BY_LANDINGS and fleets[name].retention]
        if not discarding:
            return super()._fished(level)
        shares, owners = np.ones(len(future.fleets)), [future.fleets.index(name) for name, _, _ in future.drivers]
        solved = np.array([name in discarding for name in future.fleets])
        for _ in range(40):
            self._rates = self._rates_at(level) * shares[owners]
            state = self._period.run(self._start, self._rates, *self.pulses)
            _, landed, killed = self._period.further[LANDINGS].reshape(-1, 3).T
            shares, before = np.divide(landed, killed, out=shares.copy(), where=solved & (landed > 0)), shares
            if np.abs(shares / before - 1).max() <= _CLOSE:
                break
        return state

    def _rates_at(self, level: float) -> np.ndarray:
        return self._open * (self._opened or self._path.basis).rates(level)

    def hold_at(self, max_f: float) -> float:
        """After a run: cut all the stock's fleets alike, if F is higher than this. Returns the catch that they lose."""
        catch = self.value("catch")

        def excess(share: float) -> float:
            self._open = np.where(self._path.basis.own_drivers, share, 1.0)
            return self._changed().value("f") - max_f

        if self.value("f") > max_f * (1 + 1e-6):
            excess(optimize.brentq(excess, 0.0, 1.0))
        return catch - self.value("catch")

    def take_f(self, f: float, measure: str = "f") -> float:
        """An F sets the effort that would give it with every area open. A closure then takes or moves some of that."""
        if measure != "f" and not self._path.basis.spec.file.summary.f_ages:
            return super().take_f(f, measure)
        self._opened = self._path.basis.variants.get(_ALL_OPEN)
        self.level = np.nan if self._opened else self.level
        self._take(measure, f, f)
        self._reached = self.value(measure)
        if self._opened:
            self._opened = None
            self._changed()
        return self.value("catch")

    def reached(self, measure: str) -> float:
        return self._reached

    def take_catch(self, wanted: float) -> float:
        if not self._path.basis.future.controls:
            return super().take_catch(wanted)
        return self._take("catch", wanted, self.last_f or 0.1 * self._path.highest)

    def _take(self, measure: str, wanted: float, guess: float) -> float:
        """Fish at the level that comes nearest to this F or catch, by the secant method. Returns the catch."""
        highest = self._path.highest

        def excess(level: float) -> float:
            return self.run(level).value(measure) - wanted

        before, level = 0.0, min(guess, highest)
        earlier = excess(0.0) if self._path.basis.future.controls or not wanted else -wanted
        for _ in range(10 if earlier < 0 else 0):
            found = excess(level)
            if abs(found) <= _CLOSE * wanted or (found < 0 and level == highest) or found == earlier:
                break
            step = -found * (level - before) / (found - earlier)
            before, earlier, level = level, found, min(max(level + step, level / 10), highest)
        else:
            if excess(0.0) < 0 < excess(highest):
                self.run(optimize.brentq(excess, 0.0, highest, xtol=1e-300))
        return self._period.value("catch")

    @cached_property
    def ssb(self) -> float:
        self.take_f(self.last_f)
        return self._error * self._period.value("ssb")


def own_yields(course: Course, year: int, curve: StockRecruit | None, rates: np.ndarray | None = None) -> YieldCurve:
    """The equilibria under a year's gear, biology and recruits. `curve` is that of the status quo.

    `rates` are by the drivers of that year. They give the shares of the fleets, which by default are the recent ones.
    """
    base, conditions = course.base, course.conditions(year)
    if conditions is None:
        return YieldCurve(base, curve)
    future = course.future(year, {})
    recent = np.pad(base.rates(1.0), (0, len(future.drivers) - len(base.future.drivers)))
    recruits, stated = base.mean_recruits * conditions.recruits, conditions.stated_recruits
    if stated.any():
        period = future.year
        arrivals = {pulse: numbers for step in period.steps for pulse, numbers in step.recruits.items()}
        read = period.reader([stack([arrivals.get(pulse, 0.0) for pulse in future.pulses], axis=1)])
        base.prepare(period)
        period.set_factors(conditions.scales, conditions.scales)
        period.run(base.history.state, recent, recruits * ~stated, stated * 1.0)
        recruits = read()[0][0]
    own = base.own_pulses
    if curve and (stated & own).any():
        curve = replace(curve, kind="constant", scale=float(recruits[own].sum()))
    elif curve:
        curve = replace(curve, scale=curve.scale * float(recruits[own].sum() / base.mean_recruits[own].sum()))
    basis = base.under(future, recent if rates is None else rates, conditions.scales, recruits)
    return YieldCurve(basis if basis.highest > 0 else base.under(future, recent, conditions.scales, recruits), curve)
