"""One future of a stock: each year a rule sets the catch, and the simulator takes it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np
from scipy import optimize

from assess.advice.options import Catch, ManagementErrors
from assess.advice.recruitment import FutureRecruits
from assess.advice.rules import FixedCatch, FixedFbar, Rule, catch_of, decision
from assess.engine.fishing import MEASURES as LANDINGS
from assess.engine.summary import summary_ages
from assess.errors import InputError
from assess.likelihood.noise import autocorrelated
from assess.model.future import Period
from assess.spec.values import Form

MEASURES = ("ssb", "biomass", "recruits", "catch", "f", "f_bar", "landings", "discards", "advice", "shortfall")
_FLOWS = ("catch", "f", "f_bar", "landings", "discards")  # which add up over the parts of a year
_CLOSE = 1e-9


class Year:
    """A year, or the rest of one, that can be tried at any level of fishing. Rules see it as their `Outlook`."""

    def __init__(self, path: Trajectory, period: Period, score: float, error: float, back: int | None = None) -> None:
        """A year of the history, `back` years before the last, has its own biology and not the recent mean."""
        self._path, self._period, self._score, self._error = path, period, score, error
        self._row, self._start = path.row, path.state
        self._biology = slice(path.basis.recent_years) if back is None else slice(back, back + 1)
        self._set_period()
        self.year, self.recent_f = path.year, path.basis.recent_f
        self.last_f, self.last_catch = path.last_f, path.last_catch if path.last_tac is None else path.last_tac
        curve = path.recruits.curve
        self._parents = path.ssb.get(self.year - curve.lag, np.nan) if curve else 0.0
        # Recruits of this year's own spawners are known only once the year has been tried.
        self._own_spawners = curve is not None and curve.lag == 0 and np.isnan(self._parents)
        if np.isnan(self._parents):
            self._parents = next((ssb for ssb in reversed(path.ssb.values()) if ssb >= 0), 0.0)
        self.pulses = path.pulses(score, self._parents)
        self.level, self.state = np.nan, path.state
        self._tried: dict[float, float] = {}  # the level that gave each catch
        self._own_rates: np.ndarray | None = None  # of the fleets whose catch is stated, and NaN for the others
        self._open: np.ndarray | float = 1.0  # by driver, the share of its step in which it fishes
        self._rates = path.basis.other_rates  # of the latest run

    def _set_period(self) -> None:
        path, period, row = self._path, self._period, self._row
        period.set_effects(path.effects[row] if path.effects else {})
        period.set_factors(path.factors[max(row - 1, 0)], path.factors[row])
        period.set_biology(self._biology)

    def value(self, name: str) -> float:
        """One of the yearly series, after a run."""
        return self._period.value(name)

    def reached(self, measure: str) -> float:
        """The F or Fbar that `take_f` came to."""
        return self.value(measure)

    def fleet_catches(self) -> np.ndarray:
        """After a run, by each of `Future.fleets`."""
        return self._period.results()["fleet_catch"]

    def fix_recruits(self, recruits: np.ndarray) -> None:
        """A pulse whose number is NaN stays as it was drawn."""
        numbers, factors = np.where(np.isnan(recruits), self.pulses, (recruits, np.zeros(len(recruits))))
        self.pulses, self._own_spawners = (numbers, factors), False

    def run(self, level: float) -> Self:
        path, period = self._path, self._period
        for _ in range(0 if level == self.level else 8):
            self.level, self.state = level, self._fished(level)
            if not self._own_spawners or abs(period.value("ssb") - self._parents) <= _CLOSE * self._parents:
                break
            self._parents = period.value("ssb")
            self.pulses = path.pulses(self._score, self._parents)
        self._tried[self.value("catch")] = level
        return self

    def _rates_at(self, level: float) -> np.ndarray:
        rates, own = self._path.basis.rates(level), self._own_rates
        return self._open * (rates if own is None else np.where(np.isnan(own), rates, own))

    def _fished(self, level: float) -> np.ndarray:
        self._rates = self._rates_at(level)
        return self._period.run(self._start, self._rates, *self.pulses)

    def _changed(self) -> Self:
        """Run again at the same level, since what a level means has changed."""
        level, self.level, self._tried = self.level, np.nan, {}
        return self.run(level)

    def with_more_fishing(self, rates: np.ndarray) -> tuple[np.ndarray, list[float]]:
        """The next state, and the catch and the other flows, if these rates are added to those of the latest run."""
        self._set_period()
        state = self._period.run(self._start, self._rates + rates, *self.pulses)
        return state, [*map(self._period.value, _FLOWS)]

    def take_f(self, f: float, measure: str = "f") -> float:
        """Fish at this F or Fbar, or at the highest. Returns the catch."""
        level = min(f, self._path.highest)
        for _ in range(12 if measure == "f" else 40):
            reached = self.run(level).value(measure)
            if np.isnan(reached):
                raise InputError("Fbar is not defined for this model", remedy="Set f_ages under [summary].")
            if reached <= 0 or abs(reached - f) <= (1e3 if measure == "f" else 10) * _CLOSE * f:
                break
            level = min(level * f / reached, self._path.highest)
        return self.value("catch")

    def take_recent_f(self) -> float:
        return self.take_f(self.recent_f)

    def take_catch(self, wanted: float) -> float:
        """Fish until this is caught, or at the highest F. Returns the catch."""
        highest = self._path.highest
        for _ in range(12):
            level = min(self._guess(wanted), highest) if wanted else 0.0
            catch = self.run(level).value("catch")
            if abs(catch - wanted) <= _CLOSE * wanted or (catch < wanted and level == highest):
                return catch
        if self.run(highest).value("catch") > wanted:
            self.run(optimize.brentq(lambda at: self.run(at).value("catch") - wanted, 0.0, highest, xtol=1e-300))
        return self.value("catch")

    def take_interim(self, catch: Catch | None, late: np.ndarray | None) -> float:
        """Take this catch, or else fish at the recent F. `late` is left for a fishing year. Returns the shortfall."""
        self.take_recent_f()
        if late is not None:
            self._open = 1 - late
            self._changed()
        if isinstance(catch, Mapping):
            return self._take_by_fleet(catch)
        return 0.0 if catch is None else _shortfall(catch, self.take_catch(catch))

    def _take_by_fleet(self, catches: Mapping[str, float]) -> float:
        """These fleets take their catches, and the others keep their rates. Returns the shortfall."""
        basis, names = self._path.basis, [fleet for fleet, _, _ in self._path.basis.future.drivers]
        members = np.array([[name == fleet for name in names] for fleet in catches])
        rows, wanted = [basis.future.fleets.index(fleet) for fleet in catches], np.array([*catches.values()], float)
        most = basis.rates(self._path.highest) * basis.own_drivers
        shares = np.where((members @ most > 0)[:, None], most, 1.0) * members  # even, for a fleet that lay idle
        shares *= most.sum() / shares.sum(axis=1, keepdims=True)

        def taken_at(efforts: np.ndarray) -> np.ndarray:
            self._own_rates = np.where(members.any(axis=0), efforts @ shares, np.nan)
            return np.asarray(self._changed().fleet_catches()[rows])

        known = taken_at(0 * wanted)
        for (fleet, catch), least in zip(catches.items(), known, strict=True):
            self._check_whole(f"the interim catch of '{fleet}'", catch, least)
        efforts = 0.01 * (wanted > known)
        for _ in range(200):
            taken = taken_at(efforts)
            ratios = np.divide(wanted - known, taken - known, out=np.ones(len(rows)), where=taken > known)
            before, efforts = efforts, np.clip(efforts * ratios, 0.0, 1.0)
            if (np.abs(efforts - before) <= 10 * _CLOSE * before).all():
                break
        return float(sum(map(_shortfall, wanted, taken)))

    def _check_whole(self, what: str, wanted: float, known: float) -> None:
        if wanted < known * (1 - 1e-6):
            cause = f"{what}, {wanted:g}, is less than the {known:g} that the model already has for {self.year}"
            raise InputError(cause, remedy="Give the whole catch of that year.")

    def _guess(self, wanted: float) -> float:
        """Catch saturates so that 1 / level is nearly linear in 1 / catch: interpolate that through the last tries."""
        tries = {1.0 / catch: 1.0 / level for catch, level in self._tried.items() if catch > 0 and level}
        if not tries:
            return self._path.highest if any(self._tried.values()) else self.last_f or 0.1 * self._path.highest
        last = list(tries.items())[-3:] if len(tries) > 1 else [*tries.items(), (0.0, 0.0)]
        inverse = sum(
            y * math.prod((1.0 / wanted - other) / (x - other) for other, _ in last if other != x) for x, y in last
        )
        return 1.0 / inverse if inverse > 0 else self._path.highest

    @cached_property
    def ssb(self) -> float:
        return self._error * self.run(min(self.last_f, self._path.highest)).value("ssb")

    def biomass(self, from_age: int = 0) -> float:
        period = self._period
        self.run(min(self.last_f, self._path.highest) if np.isnan(self.level) else self.level)
        if from_age <= self._path.youngest:
            return self._error * period.value("biomass")
        return self._error * float(period.results()["biomass_at_age"][int(from_age) - self._path.youngest :].sum())

    def catch_at(self, f: float, *, fbar: bool = False) -> float:
        return self._error * self.take_f(f, "f_bar" if fbar else "f")

    def ssb_after(self, f: float, years: int = 1) -> float:
        self.take_f(f)
        state, period, rates = self.state, self._period, self._path.basis.rates(self.level)
        for _ in range(years):  # with this year's recruits again
            state, self.level = period.run(state, rates, *self.pulses), np.nan
        return self._error * period.value("ssb")


class _FishingYear(Year):
    """From some month of the calendar year before to that month of this one. Its stock is that of this calendar year.

    The catch up to that month is the one that the year would give if fishing then stopped, so the later fishing has no
    effect on it, even within a step.
    """

    def __init__(self, path: Trajectory, period: Period, score: float, error: float) -> None:
        assert path.latest
        assert path.late is not None
        self._before, self._late = path.latest, path.late
        self._already = self._before.with_more_fishing(0 * path.late)[1]
        super().__init__(path, period, score, error)
        self._flows: dict[str, float] = {}

    def value(self, name: str) -> float:
        return self._flows[name] if name in _FLOWS else super().value(name)

    def _fished(self, level: float) -> np.ndarray:
        rates = self._path.basis.rates(level)
        self._start, before = self._before.with_more_fishing(rates * self._late)
        self._rates = rates * (1 - self._late)
        flows = np.subtract(before, self._already) + self.with_more_fishing(0 * rates)[1]
        self._flows = dict(zip(_FLOWS, flows.tolist(), strict=True))
        return self.with_more_fishing(rates * self._late)[0]  # the SSB is that of a year that goes on at this level


class _RestOfYear(Year):
    def take_recent_f(self) -> float:
        return self.run(min(self.recent_f, self._path.highest)).value("catch")


class _PartlyKnownYear(Year):
    """A year of the history in which some fishing is given. That stays, and the level is of the rest."""

    def __init__(self, path: Trajectory, period: Period, score: float, back: int) -> None:
        super().__init__(path, period, score, 1.0, back)
        basis, future, spec = path.basis, path.basis.future, path.basis.spec
        self._known = basis.history.assumed.known_fishing[-1 - back]
        self._given = np.where(self._known, basis.history.rates[-1 - back], 0.0)
        state, recruits = basis.before(back + 1)
        period.run(state, np.nan_to_num(basis.history.rates[-1 - back]), np.nan_to_num(recruits[0]), 0 * self.pulses[1])
        # A fleet whose catch is known keeps that catch, for which it must fish harder beside the others.
        self._fleets = np.array([future.fleets.index(fleet) for fleet, _, _ in future.drivers])
        observed = {fleet for own in spec.data_components.values() for fleet in own.fleet or ()}
        kept = [
            self._known[self._fleets == at].all() and (name in observed or spec.file.fleets[name].control in LANDINGS)
            for at, name in enumerate(future.fleets)
        ]
        self._catches = self.fleet_catches() * kept

    def _fished(self, level: float) -> np.ndarray:
        path, rates = self._path, np.where(self._known, self._given, self._rates_at(level))
        for _ in range(40):
            self._rates, state = rates, self._period.run(self._start, rates, *self.pulses)
            taken = self.fleet_catches()
            factors = np.divide(self._catches, taken, out=np.ones(len(taken)), where=self._catches * taken > 0)
            if np.abs(factors - 1).max() <= _CLOSE / 10 or rates.max() > 1e3 * path.basis.highest:
                break
            rates = rates * factors[self._fleets]
        return state

    def take_recent_f(self) -> float:
        basis = self._path.basis
        recent = np.nan_to_num(basis.history.rates[basis.recent]).mean(axis=0)[basis.own_drivers].sum()
        level = recent / (basis.rates(1.0) - basis.rates(0.0)).sum()
        return self.run(min(level, self._path.highest)).value("catch")

    def take_catch(self, wanted: float) -> float:
        least = self.run(0.0).value("catch")
        self._check_whole("the interim catch", wanted, least)
        return least if wanted <= least else super().take_catch(wanted)


class Trajectory:
    """One future of the stock, which `advance` runs a year at a time.

    `noise` has standard normal scores for the recruits, the assessment and the catch, with a row for the rest of the
    last year and one for each year after. `effects` holds the random effects of the same years. `classes` has a score
    for each of `Basis.unset_classes`, whose recruits are drawn as those of the years to come are.

    For each of those years, a caller may change `factors` (on the values of `Future.scaled`) and
    `implementation_factors` (the catch over the advice).
    """

    def __init__(
        self,
        recruits: FutureRecruits,
        noise: np.ndarray,
        errors: ManagementErrors,
        max_f: float | None,
        effects: Sequence[Mapping[Form, np.ndarray]] = (),
        classes: Iterable[float] = (),
    ) -> None:
        basis = recruits.basis
        self.recruits, self.effects, self.basis = recruits, effects, basis
        self.max_f, self.youngest = max_f or np.inf, summary_ages(basis.spec)[0]
        self.highest = min(basis.highest, self.max_f)
        self.state, self.year = basis.history.state, int(basis.years[-1])
        self.ssb = dict(zip(basis.years.tolist(), basis.series["ssb"].tolist(), strict=True))
        self.last_f, self.last_catch = (float(basis.series[name][-1]) for name in ("f", "catch"))
        rest = basis.future.rest_of_last_year
        still_to_come = rest is not None and np.isnan(basis.history.recruits[-1, basis.own_pulses]).any()
        scores = autocorrelated(noise[int(not still_to_come) :, 0], recruits.autocorrelation, recruits.last_score)
        self._scores = scores if still_to_come else np.concatenate([[0.0], scores])
        assessment = errors.assessment_error * autocorrelated(noise[:, 1], errors.assessment_autocorrelation)
        implementation = errors.implementation_error * noise[:, 2]
        self.assessment_factors = (1 + errors.assessment_bias) * np.exp(assessment)
        self.implementation_factors = (1 + errors.implementation_bias) * np.exp(implementation)
        self.factors = np.ones((len(noise), len(basis.future.scaled)))
        self.latest: Year | None = None  # the last that was run
        self.last_tac: float | None = None  # which the next rule sees in place of the last catch
        self.late: np.ndarray | None = None  # once fishing years have begun: see `Interim.late`
        self.interim: dict[int, list[float]] = {}  # by year before the advice, its MEASURES and the catch of each fleet
        self._kind_of_year: type[Year] = Year
        self.further: tuple[dict[str, np.ndarray], ...] = ()  # for each year run, the outputs of `Future.further`
        self._drawn = {
            row: self._drawn_class(row, score) for row, score in zip(basis.unset_classes, classes, strict=False)
        }
        self.assume_recruits({})

    def assume_recruits(self, recruits: Mapping[int, float]) -> None:
        """Set the recruits of some years, before any year is run. Those of the history replace its estimates."""
        basis, self._assumed = self.basis, recruits
        for row in (year - int(basis.years[0]) for year in recruits if year <= self.year):
            came, total = basis.history.recruits[row], recruits[basis.years[row]]
            shares = came / basis.recruits[row] if np.isfinite(came).all() else basis.recruit_shares
            self._drawn[row] = np.where(basis.own_pulses & np.isfinite(came), total * shares, came)
        self.state = self._with_drawn_classes(basis.history.state, self.year + basis.spec.moments[-1].ends_year)

    def _drawn_class(self, row: int, score: float) -> np.ndarray:
        """By pulse, the recruits of a year of the history, with drawn ones in place of start values."""
        basis = self.basis
        parents = basis.parents[row] if np.isfinite(basis.parents[row]) else np.nanmean(basis.series["ssb"])
        drawn, unset = self.recruits.pulses(score, parents)[0], basis.history.assumed.unset_recruits[row]
        return np.where(unset & basis.own_pulses & (drawn.sum() > 0), drawn, basis.history.recruits[row])

    def _with_drawn_classes(self, state: np.ndarray, year: int, arrived: np.ndarray | None = None) -> np.ndarray:
        """A state of some year. No data saw those classes, so nothing else in it depends on their size.

        Of that year's own pulses, it holds those that have `arrived`: by default all that the history has.
        """
        basis = self.basis
        for row, drawn in self._drawn.items():
            since = year - basis.years[row]
            held = basis.own_pulses & (since >= 0) & (True if since or arrived is None else arrived)
            for age in np.unique(basis.recruit_ages[held]):
                pulses = held & (basis.recruit_ages == age)
                before = np.nansum(basis.history.recruits[row, pulses])
                if before > 0:
                    factor = np.nansum(drawn[pulses]) / before
                    state = np.where(basis.future.cells_of_age(age + since), factor * state, state)
        return state

    @property
    def row(self) -> int:
        """The row of the present year in `noise`, `effects` and the factors."""
        return self.year - int(self.basis.years[-1])

    def pulses(self, score: float, parents: float) -> tuple[np.ndarray, np.ndarray]:
        numbers, factors = self.recruits.pulses(score, parents)
        if self.year in self._assumed:
            numbers = np.where(self.basis.own_pulses, self._assumed[self.year] * self.basis.recruit_shares, numbers)
            factors = factors * ~self.basis.own_pulses
        return numbers, factors

    def branch(self) -> Trajectory:
        """A copy that goes on by itself."""
        branch = copy(self)
        branch.ssb = dict(self.ssb)
        return branch

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        """A trajectory and its latest year refer to each other, and would keep their fish until the next collection."""
        self.latest = None

    def _take_interim(self, year: Year, when: int, catch: Catch | None, late: np.ndarray | None) -> list[float]:
        """Fish the year `when`, or the rest of it, before the advice begins. Returns its MEASURES."""
        basis, self.latest = self.basis, year
        shortfall, taken = year.take_interim(catch, late), year.value("catch")
        found = dict(zip(MEASURES, self._end_year(year, taken + shortfall, shortfall, when), strict=True))
        self.last_catch = taken
        if when <= basis.years[-1]:
            row = when - int(basis.years[0])
            found["recruits"] = self._drawn.get(row, basis.history.recruits[row])[basis.own_pulses].sum()
        self.interim[when] = [*(found | {"ssb": self.ssb[when]}).values(), *year.fleet_catches()]
        return self.interim[when][: len(MEASURES)]

    def _repeat_last_years(self, count: int, catches: Mapping[int, Catch], late: np.ndarray | None) -> None:
        """Years whose fishing the model only assumes, again: with their catches, or else at the recent F."""
        basis, period, last = self.basis, self.basis.future.year, len(self.basis.years) - 1
        state, to_come = basis.before(count)
        self.state = self._with_drawn_classes(state, self.year + 1 - count, arrived=to_come[0] == 0)
        for back, recruits in zip(reversed(range(count)), to_come, strict=True):
            if basis.history.assumed.known_fishing[last - back, basis.own_drivers].any():
                year: Year = _PartlyKnownYear(self, period, self._scores[0], back)
            else:
                year = Year(self, period, self._scores[0], 1.0, back)
            year.fix_recruits(np.where(recruits == 0, 0.0, self._drawn.get(last - back, recruits)))
            self._take_interim(year, self.year - back, catches.get(self.year - back), None if back else late)

    def finish_last_year(
        self, catch: float | Mapping[int, Catch] | None, *, status_quo: bool = False, late: np.ndarray | None = None
    ) -> tuple[float, float]:
        """Run the years whose fishing is not known, or the steps that the history lacks.

        They are fished at the recent rates, but for those with a catch. One number is that of `Basis.interim_year`.
        Returns the catch of the last of them, and the shortfall of all.
        """
        basis, future = self.basis, self.basis.future
        catches = {} if catch is None else catch if isinstance(catch, Mapping) else {basis.interim_year: catch}
        stated = self.year + 1 - min(catches, default=self.year + 1)
        count = (
            max(basis.unset_years, stated, int(status_quo)) if future.ends_in_intermediate_year else basis.unset_years
        )
        if count:
            self._repeat_last_years(count, catches, late)
        elif future.rest_of_last_year:
            f, caught = self.last_f, self.last_catch
            rest = _RestOfYear(self, future.rest_of_last_year, self._scores[0], 1.0)
            self._take_interim(rest, self.year, catches.get(self.year), late)
            self.last_f, self.last_catch = f + self.last_f, caught + self.last_catch
        else:
            return 0.0, 0.0
        shortfall = sum(own[MEASURES.index("shortfall")] for own in self.interim.values())
        return self.interim[self.year][MEASURES.index("catch")], shortfall

    def interim_year(self, catch: Catch | None, late: np.ndarray | None) -> list[float]:
        """One more year before the advice, with this catch or else at the recent F. Returns its MEASURES."""
        return self._take_interim(self._new_year(1.0), self.year, catch, late)

    def begin_fishing_years(self, late: np.ndarray) -> None:
        """From now on a year begins within the latest, whose `late` fishing has been left out."""
        self.late, self._kind_of_year = late, _FishingYear

    def _new_year(self, error: float) -> Year:
        self.year += 1
        self.latest = self._kind_of_year(self, self.basis.future.year, self._scores[self.row], error)
        return self.latest

    def _end_year(self, year: Year, advice: float, shortfall: float, when: int | None = None) -> list[float]:
        if further := self.basis.future.year.further:
            self.further = (*self.further, {name: row.copy() for name, row in further.items()})
        self.state, self.last_f, self.last_catch, self.last_tac = year.state, year.value("f"), advice, None
        if not (isinstance(year, _RestOfYear) and np.isfinite(self.ssb[self.year])):
            self.ssb[self.year if when is None else when] = year.value("ssb")
        return [*map(year.value, MEASURES[:-2]), advice, shortfall]

    def advance(self, rule: Rule, *, exact: bool = False) -> list[float]:
        """One more year, and its MEASURES. With `exact`, there is no error of assessment or of implementation."""
        seen, taken = float(self.assessment_factors[self.row + 1]), float(self.implementation_factors[self.row + 1])
        if exact:
            seen = taken = 1.0
        year = self._new_year(seen)
        wanted = decision(rule, year)
        advice, measure = catch_of(wanted, year), "f_bar" if isinstance(wanted, FixedFbar) else "f"
        if isinstance(wanted, FixedCatch) or seen * taken != 1:
            shortfall = _shortfall(advice * taken, year.take_catch(advice * taken))
        elif self.highest == self.basis.highest and (reached := year.reached(measure)) < float(wanted.f) * (1 - 1e-3):
            shortfall = (float(wanted.f) - reached) * (advice / reached if reached > 0 else year.value("biomass"))
        else:
            shortfall = 0.0
        return self._end_year(year, advice, shortfall)


def _shortfall(wanted: float, taken: float) -> float:
    return wanted - taken if taken < wanted * (1 - 1e-6) else 0.0
