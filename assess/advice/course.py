"""A scenario's entries, checked against a model: what holds for the fish and the fleets in each year to come."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from pathlib import Path as FilePath

import numpy as np

from assess.advice.basis import Basis, recruit_forms
from assess.advice.recruitment import FutureRecruits
from assess.advice.restated import check_acts, forms_by_path, future_on, is_inside, new_fleet, out_of_range, restated
from assess.advice.scenario_plan import Closure, Dated, Entries
from assess.autodiff import Number, stack
from assess.engine.fishing import MEASURES
from assess.engine.history import BY_LANDINGS, STATED
from assess.engine.removals import caught
from assess.engine.run import Step
from assess.engine.summary import fishing_fleets
from assess.errors import InputError, some, suggest
from assess.model.future import Future
from assess.spec.document import edited, find_path, name_of
from assess.spec.fleets import CONTROLS
from assess.spec.references import reached
from assess.spec.section import Path, within
from assess.spec.specification import Specification

_LIGHT = 1e-6  # a share of the rates at which no cap holds them back


@dataclass(frozen=True, eq=False)
class Conditions:
    """What holds in one year. Arrays are by the drivers of `future`, unless they say otherwise."""

    future: Future
    biology: tuple[object, ...]  # tells apart the gear, biology and recruits of years; empty for the model's own
    scales: np.ndarray  # on `future.scaled`
    recruits: np.ndarray  # by pulse: the factor on its recruits
    stated_recruits: np.ndarray  # by pulse: whether a change states their numbers
    keeps_process: bool  # whether stated recruits still follow the model's random process
    efforts: np.ndarray  # factors on the status quo's rates; 0 for a fleet whose own amount is stated
    amounts: np.ndarray  # of those fleets: landings in a step, or a factor on what their table states
    closed: np.ndarray
    displaced: tuple[tuple[np.ndarray, np.ndarray], ...]  # the drivers that effort leaves, and those that it goes to

    @property
    def factors(self) -> dict[str, float]:
        """The factors on values, by their names."""
        return {name_of(form.path): own for form, own in zip(self.future.scaled, self.scales.tolist(), strict=True)}

    @cached_property
    def changes_recruits(self) -> bool:
        return bool(self.stated_recruits.any() or (self.recruits != 1).any())

    def rates(self, usual: np.ndarray, *, all_open: bool = False) -> np.ndarray:
        """What becomes of the status quo's rates, or would with no area closed. New fleets follow the model's own."""
        rates = np.zeros(len(self.efforts))
        rates[: len(usual)] = usual
        rates *= self.efforts
        return rates if all_open else _outside_closures(rates, self.closed, self.displaced)


def _outside_closures(
    rates: np.ndarray, closed: np.ndarray, displaced: tuple[tuple[np.ndarray, np.ndarray], ...]
) -> np.ndarray:
    """Displaced effort is shared as that of the open areas is, or evenly if those have none."""
    left = np.where(closed, 0.0, rates)
    for source, target in displaced:
        shares = left[target] if left[target].any() else np.ones(len(target))
        left[target] += rates[source].sum() * shares / shares.sum()
    return left


class Course:
    """Making one refuses whatever cannot be followed. `years` are those that the entries may name.

    `where` places a key of the entries in the user's file, and `folder` holds the tables that they name. With `ruled`,
    a rule sets the fishing of every year. With `sampled`, the future has data, so the values of surveys matter.
    """

    def __init__(
        self,
        entries: Entries,
        recruits: FutureRecruits,
        years: range,
        where: Callable[[Path], str],
        folder: FilePath,
        *,
        ruled: bool = False,
        sampled: bool = False,
    ) -> None:
        self.entries, self.years, self.base = entries, years, recruits.basis
        self._where, self._folder, self._ruled = where, folder, ruled
        self._supply, self._sampled, self._model = recruits, sampled, recruits.basis.spec
        self._check_years()
        self._places: dict[Path, str] = {}
        self._new = dict(self._new_fleets())
        self._changes: dict[Path, Dated] = {}
        self._read_changes()
        self._efforts: dict[str, Dated] = {}
        self._recruits: dict[str, Dated] = {}
        self._values: dict[Path, Dated] = {}
        self._specs: dict[str, Specification] = {}
        self._futures: dict[tuple[object, ...], Future] = {}
        self._reopened: dict[Conditions, Conditions] = {}
        self._catch_shares: dict[tuple[Future, str], np.ndarray] = {}
        spec = self.spec(years[0])
        self._read_factors(spec)
        self._check_names(spec)
        changed = (year for year in years if any(own is not None for own in self._in_force(year)[:-1]))
        self.first_year = next(changed, years.stop)
        self.by_year: dict[int, Conditions] = {}
        for year in range(self.first_year, years.stop):
            as_before = year > self.first_year and self._in_force(year) == self._in_force(year - 1)
            self.by_year[year] = self.by_year[year - 1] if as_before else self._conditions_of(year)

    def conditions(self, year: int) -> Conditions | None:
        """None before the first entry. After the last of the `years`, its conditions go on."""
        return self.by_year.get(min(year, self.years[-1]))

    def held_at(self, year: int) -> Course:
        """A copy in which the conditions of this year hold throughout, as a forecast from it would assume.

        Its areas are open and its fishery goes on, or else a closure would cut the advice for years after its end.
        """
        held, conditions = copy(self), self.conditions(year)
        if conditions and conditions not in self._reopened:
            efforts = conditions.efforts
            if not conditions.rates(self.base.rates(1.0) - self.base.other_rates, all_open=True).any():
                efforts = 1.0 * np.array(
                    [name not in conditions.future.controls for name, _, _ in conditions.future.drivers]
                )
            none = np.zeros_like(conditions.closed)
            self._reopened[conditions] = replace(conditions, efforts=efforts, closed=none, displaced=())
        held.by_year = dict.fromkeys(self.years, self._reopened[conditions]) if conditions else {}
        return held

    def spec(self, year: int) -> Specification:
        """The stock file that is in force in a year, with every new fleet."""
        return self._spec(self._contents(year))

    def rule(self, year: int) -> object | None:
        return self.entries.rule.at(year) if self.entries.rule else None

    def first_too_heavy(self) -> int | None:
        """The first year without a rule whose rates are more than the simulator can honour, at the estimate."""
        base = self.base
        for year, own in self.by_year.items():
            is_new = own is not self.by_year.get(year - 1) and self.rule(year) is None
            if is_new and (own.efforts.max() > 1 or own.future.controls or own.displaced):
                fleets, controls = own.future.spec.file.fleets, own.future.controls
                rated = {name for name in controls if controls[name] == STATED and fleets[name].control not in MEASURES}
                rates = own.amounts * [name in rated for name, _, _ in own.future.drivers]
                rates += own.rates(base.rates(min(base.recent_f, base.highest)))
                base.try_year(own.future, _LIGHT * rates, own.scales)
                if own.future.year.pressure() > 1.01 * _LIGHT:
                    return year
        return None

    def _error(self, key: Path, cause: str, remedy: str) -> InputError:
        return InputError(cause, self._where(key), remedy)

    def _check_years(self) -> None:
        entries, (first, last) = self.entries, (self.years[0], self.years[-1])
        dates: dict[Path, tuple[int, ...]] = {("closed", area): own.years for area, own in entries.closed.items()}
        dates |= {("fleets", *key): own.years for key, own in entries.dated_amounts.items()}
        for section in ("changes", "factors", "catch"):
            dates |= {(section, name): own.years for name, own in getattr(entries, section).items()}
        dates[("rule",)] = entries.rule.years if entries.rule else ()
        for key, years in dates.items():
            if years and years[0] < first:
                past = "lies inside the history" if years[0] <= self._model.years[-1] else "is an interim year"
                raise self._error(key, f"{years[0]} {past}", f"Date it from {first} on.")
            if years and years[0] > last:
                raise self._error(key, f"it begins in {years[0]}, and the future ends in {last}", "Ask for more years.")

    def _new_fleets(self) -> Iterator[tuple[Path, object]]:
        dated = self.entries.dated_amounts
        for name, stated in self.entries.fleets.items():
            if name in self._model.file.fleets:
                remedy = f'Give it another name, or change that one as in changes."{name}.selectivity".'
                raise self._error(("fleets", name), f"the model already has a fleet '{name}'", remedy)
            self._places["fleets", name] = self._where(("fleets", name))
            yield ("fleets", name), new_fleet(self._model, stated | {key: 0 for own, key in dated if own == name})

    def _path(self, name: str, key: Path) -> Path:
        try:
            path = find_path(edited(self._model.document, self._new), name)
        except InputError as error:
            raise self._error(key, error.cause, error.remedy) from None
        fleets = [*self._model.file.fleets, *self.entries.fleets]
        if path[0] == "fleets" and len(path) > 1 and path[1] not in fleets:
            raise self._error(key, f"there is no fleet '{path[1]}'", suggest(str(path[1]), fleets))
        return path

    def _starred(self, name: str) -> list[str]:
        """A name that starts with * is that of every stock of the summary."""
        starred = name.partition(".")[0] == "*"
        return [f"stocks.{stock}{name[1:]}" for stock in self._model.summary_stocks] if starred else [name]

    def _read_changes(self) -> None:
        found: list[tuple[Path, Path, Dated]] = [
            (("fleets", *key), ("fleets", *key), dated) for key, dated in self.entries.dated_amounts.items()
        ]
        for stated, dated in self.entries.changes.items():
            key: Path = ("changes", stated)
            found += [(self._path(name, key), key, dated) for name in self._starred(stated)]
        for (first, _, _), (second, key, _) in combinations(found, 2):
            if is_inside(first, [second]) or is_inside(second, [first]):
                raise self._error(key, f"this contradicts the change to '{name_of(first)}'", "Keep one of the two.")
        for path, key, dated in found:
            if len(path) < 3 and path[0] != "parameters":
                remedy = "Name a value of a stock or a fleet. A new fleet stands under `fleets`."
                raise self._error(key, f"'{key[1]}' is not a value of the stock file", remedy)
            is_survey = path[0] == "fleets" and path[1] not in (*fishing_fleets(self._model), *self.entries.fleets)
            if is_survey and not (self._sampled and path[2] in ("selectivity", "weight")):
                raise self._error(key, f"'{path[1]}' is a survey, which takes no fish", "Add a fleet under `fleets`.")
            self._changes[path], self._places[path] = dated, self._where(key)

    def _read_factors(self, spec: Specification) -> None:
        stocks = {f"{start}{stock}.recruitment": stock for stock in spec.file.stocks for start in ("", "stocks.")}
        taken = set[object]()
        for stated, dated in self.entries.factors.items():
            key = ("factors", stated)
            for name in self._starred(stated):
                target: object = name.removeprefix("fleets.")
                if isinstance(target, str) and target in spec.file.fleets:
                    self._check_fleet(spec, target, key)
                    self._efforts[target] = dated
                elif name in stocks:
                    if name == stated and not any(pulse.stock == stocks[name] for pulse in self.base.future.pulses):
                        raise self._error(key, f"'{stocks[name]}' has no recruits", "Name the stock that they join.")
                    self._recruits[stocks[name]], target = dated, ("recruits", stocks[name])
                elif "." not in name and name not in spec.forms:
                    known = [
                        *fishing_fleets(spec),
                        *[own for own in stocks if not own.startswith("stocks.")],
                        *spec.forms,
                    ]
                    raise self._error(key, f"there is no fleet or value '{name}'", suggest(name, known))
                else:
                    target = path = self._path(name, key)
                    if is_inside(path, self._changes):
                        raise self._error(key, f"this contradicts the change to '{name}'", "Keep one of the two.")
                    check_acts(spec, path, self._supply, self._where(key), is_factor=True, sampled=self._sampled)
                    self._values[path] = dated
                if target in taken:
                    raise self._error(key, f"'{name}' has two factors", "Keep one.")
                taken.add(target)

    def _check_fleet(self, spec: Specification, name: str, key: Path) -> None:
        if name not in fishing_fleets(spec):
            cause = (
                f"'{name}' is a survey, which takes no fish"
                if name in spec.file.fleets
                else f"there is no fleet '{name}'"
            )
            raise self._error(key, cause, suggest(name, fishing_fleets(spec)))

    def _check_names(self, spec: Specification) -> None:
        for name in self.entries.catch:
            self._check_fleet(spec, name, ("catch", name))
        for area, closure in self.entries.closed.items():
            key, steps = ("closed", area), range(1, len(spec.file.time.steps) + 1)
            if area not in spec.areas:
                raise self._error(key, f"there is no area '{area}'", suggest(area, spec.areas))
            if wrong := set(closure.steps or ()) - set(steps):
                raise self._error(key, f"a year has no step {min(wrong)}", f"Choose from 1 to {steps[-1]}.")
            for name in closure.fleets or ():
                self._check_fleet(spec, name, key)
            homes = [spec.areas_of(spec.file.fleets[name]) for name in closure.fleets or fishing_fleets(spec)]
            if not any(area in own for own in homes):
                raise self._error(key, f"none of these fleets fishes in '{area}'", "Remove the closure.")
            if closure.effort == "displaced" and not any(area in own and len(own) > 1 for own in homes):
                raise self._error(key, "the fleets have no other area to go to", 'Write effort = "lost".')
        for name, stated in self.entries.fleets.items():
            changed = any(path[:3] == ("fleets", name, spec.file.fleets[name].control) for path in self._changes)
            if spec.file.fleets[name].control not in stated and name not in self.entries.catch and not changed:
                remedy = f"Give it catch.{name}, or its own harvest_rate or fishing_mortality."
                raise self._error(
                    ("fleets", name), "a new fleet has no recent F, and nothing else says what it takes", remedy
                )

    def _in_force(self, year: int) -> list[object]:
        """What each entry states for a year, or None where it is as the status quo. The rule comes last."""
        entries = self.entries
        dated = [*self._changes.values(), *entries.factors.values(), *entries.catch.values()]
        closed = [own if within(own.years, year) else None for own in entries.closed.values()]
        fleets = [name if self._fishes_by_itself(name, year) else None for name in entries.fleets]
        return [*(own.at(year) for own in dated), *closed, *fleets, self.rule(year)]

    def _fishes_by_itself(self, name: str, year: int) -> bool:
        """Whether a new fleet takes an undated amount of its own. If it has a factor, it starts with that."""
        own, dated = self.entries.fleets.get(name, {}), self.entries.dated_amounts
        stated = any(key in own and (name, key) not in dated for key in CONTROLS)
        return stated and (name not in self._efforts or self._efforts[name].at(year) is not None)

    def _contents(self, year: int) -> dict[Path, object]:
        return {path: own.at(year) for path, own in self._changes.items() if own.at(year) is not None}

    def _spec(self, contents: dict[Path, object]) -> Specification:
        key = json.dumps(list(contents.items()))
        if key not in self._specs:
            spec = restated(self._model, self._new | contents, self._places, self._folder)
            for path in contents:
                check_acts(spec, path, self._supply, self._places[path], is_factor=False, sampled=self._sampled)
            self._specs[key] = spec
        return self._specs[key]

    def future(self, year: int, controls: dict[str, str]) -> Future:
        """The years to come under this year's stock file. Fleets that are not among the `controls` fish at rates."""
        contents = self._contents(year)
        spec = self._spec(contents)
        if (key := (spec, *controls.items())) not in self._futures:
            shares = [own.share.path for name in self._recruits for own in spec.file.stocks[name].recruitment]
            future = future_on(self.base.future, spec, list(contents), controls, [*self._values, *shares])
            _ = future.year  # recording it finds what else is wrong with the new values
            self._futures[key] = future
        return self._futures[key]

    def _conditions_of(self, year: int) -> Conditions:
        contents, entries = self._contents(year), self.entries
        spec = self._spec(contents)
        changed = {form for path, form in forms_by_path(spec).items() if is_inside(path, contents)}
        catches = {name: own for name, dated in entries.catch.items() if (own := dated.number(year)) is not None}
        controls = dict.fromkeys(catches, BY_LANDINGS)
        for name in fishing_fleets(spec):
            fleet = spec.file.fleets[name]
            if changed & reached(spec, [getattr(fleet, str(fleet.control))]) or self._fishes_by_itself(name, year):
                if name in catches:
                    cause = f"in {year}, '{name}' has both this catch and its own {fleet.control}"
                    raise self._error(("catch", name), cause, "Keep one of the two.")
                controls[name] = STATED
        future = self.future(year, controls)
        fleets = np.array([fleet for fleet, _, _ in future.drivers])
        factors = {name: _factor(dated, year) for name, dated in self._efforts.items()}
        self._check_efforts(year, controls, factors)
        efforts = np.array([factors.get(name, 1.0) for name in fleets])
        closed, displaced = self._closures(future, year, controls)
        amounts = _outside_closures(efforts * [controls.get(name) == STATED for name in fleets], closed, displaced)
        for name, wanted in catches.items():
            shares = self._shares_of_catch(future, name) * ~closed
            if wanted and not shares.any():
                raise self._error(
                    ("catch", name), f"in {year}, '{name}' has no open area with fish", "Give it a catch of 0."
                )
            amounts += wanted * shares / (shares.sum() or 1.0)
        by_stock = {name: _factor(dated, year) for name, dated in self._recruits.items()}
        scales = [_factor(dated, year) for dated in self._values.values()]
        scales += [factor for name, factor in by_stock.items() for _ in spec.file.stocks[name].recruitment]
        if contents or self._values:
            for path, fault in out_of_range(self.base, future, np.array(scales)).items():
                if path not in self._clipped:
                    raise self._error((), f"in {year}, '{name_of(path)}' {fault}", "Correct the entry that sets it.")
        numbers = (spec.file.stocks[pulse.stock].recruitment[pulse.table].numbers for pulse in future.pulses)
        return Conditions(
            future=future,
            biology=(spec, *scales) if contents or set(scales) - {1.0} else (),
            scales=np.array(scales),
            recruits=np.array([by_stock.get(pulse.stock, 1.0) for pulse in future.pulses]),
            stated_recruits=np.array([bool(changed & reached(spec, [own])) for own in numbers], bool) & future.lasting,
            keeps_process=self._supply.settings.process and self._keeps_process(future),
            efforts=efforts * ~np.isin(fleets, list(controls)),
            amounts=amounts,
            closed=closed,
            displaced=displaced,
        )

    def _keeps_process(self, future: Future) -> bool:
        used, counterparts = recruit_forms(future.spec), future.counterparts or {}
        forms = (form for form, mask in self.base.processes.recruits.items() if mask.any())
        return any(form.is_state or counterparts.get(form) in used for form in forms)

    @cached_property
    def _clipped(self) -> dict[Path, str]:
        """What the model itself has out of range, and has been told of."""
        return out_of_range(self.base, future_on(self.base.future, self._model, [], {}, []), np.ones(0))

    def _check_efforts(self, year: int, controls: dict[str, str], factors: dict[str, float]) -> None:
        """Refuse factors on effort, and a rule, that would have nothing to act on."""
        names = np.array([fleet for fleet, _, _ in self.base.future.drivers])
        fishing, of_the_stock = set(names[self.base.rates(1.0) > 0]), set(names[self.base.own_drivers])
        for name, factor in factors.items():
            if controls.get(name) == BY_LANDINGS and self._efforts[name].at(year) is not None and factor != 1:
                cause = f"in {year}, '{name}' has both a factor on its effort and a stated catch"
                raise self._error(("factors", name), cause, 'Keep one, or end the first with "status-quo".')
            if name not in fishing and name not in controls and factor > 1:
                remedy = "Give it a catch, or a harvest_rate or fishing_mortality of its own."
                raise self._error(("factors", name), f"'{name}' has no recent F to multiply", remedy)
        if not self._ruled and self.rule(year) is None:
            return
        ruled = sorted((fishing & of_the_stock) - set(controls))
        if not ruled:
            cause = f"in {year}, every fleet has its own catch or rate, so a rule has none to act on"
            raise self._error(("rule",), cause, "Leave one fleet to the rule, or drop the rule.")
        if len(alike := {factors.get(name, 1.0) for name in ruled}) == 1 and not alike <= {0.0, 1.0}:
            cause = f"in {year}, a rule sets the fishing of {some(ruled)}, so this factor would have no effect"
            raise self._error(("factors", ruled[0]), cause, "Keep one of the two.")

    def _closures(
        self, future: Future, year: int, controls: dict[str, str]
    ) -> tuple[np.ndarray, tuple[tuple[np.ndarray, np.ndarray], ...]]:
        def closure_of(fleet: str, step: int, area: str) -> Closure | None:
            own = self.entries.closed.get(area)
            holds = (
                own and within(own.years, year) and fleet in (own.fleets or [fleet]) and step in (own.steps or [step])
            )
            return own if holds else None

        closures = [closure_of(*driver) for driver in future.drivers]
        closed, displaced = np.array([own is not None for own in closures]), []
        for at, ((fleet, step, area), own) in enumerate(zip(future.drivers, closures, strict=True)):
            target = np.flatnonzero(np.array([driver[:2] == (fleet, step) for driver in future.drivers]) & ~closed)
            if own and own.effort == "displaced" and len(target):
                stated = future.spec.file.fleets[fleet]
                amount = getattr(stated, str(stated.control))
                if controls.get(fleet) == STATED and "area" in future.year.recorded.values.depends(amount):
                    cause = f"the {stated.control} of '{fleet}' is stated by area, so it cannot be displaced"
                    raise self._error(("closed", area), cause, "State what it is during the closure.")
                displaced.append((np.array([at]), target))
        return closed, tuple(displaced)

    def _shares_of_catch(self, future: Future, name: str) -> np.ndarray:
        """By driver, as in the fleet's recent landings; or without any, even in time and as the fish lie in space."""
        if (future, name) not in self._catch_shares:
            recent = _recent_landings(self.base, future, name)
            self._catch_shares[future, name] = recent if recent.any() else _by_time_and_fish(self.base, future, name)
        return self._catch_shares[future, name]


def _factor(dated: Dated, year: int) -> float:
    factor = dated.number(year)
    return 1.0 if factor is None else factor


def _landed(step: Step, fleet: str, area: str) -> Number:
    taken = (caught(part, *key, "landings") for part in step.removals[area] for key in part.takes if key[0] == fleet)
    return sum((fish.total("biomass", share) for fish, share in taken), 0.0)


def _recent_landings(base: Basis, future: Future, name: str) -> np.ndarray:
    objective = future.objective
    steps = [step for step in objective.run.steps if step.now.year in base.years[base.fished]]
    landings = [
        sum((_landed(step, name, area) for step in steps if (fleet, when) == (name, step.now.step)), 0.0)
        for fleet, when, area in future.drivers
    ]
    return objective.once([stack(landings, axis=1)], base.x)[0][0]


def _by_time_and_fish(base: Basis, future: Future, name: str) -> np.ndarray:
    """Each step has its part of the year, and in it each area its part of the biomass within the fleet's reach."""
    year, reach = future.year, list[Number]()
    for fleet, when, area in future.drivers:
        part = year.steps[when - 1].removals[area][0]
        takes = {stock: take for (own, stock), take in part.takes.items() if own == fleet == name}
        reach.append(sum((part.fish[stock].total("biomass", take.selectivity) for stock, take in takes.items()), 0.0))
    read, steps = year.reader([stack(reach, axis=1)]), np.array([when - 1 for _, when, _ in future.drivers])
    base.try_year(future)
    biomass = read()[0][0]
    durations = np.array([step.now.duration for step in year.steps])
    return np.asarray(durations[steps] * biomass / np.maximum(np.bincount(steps, biomass), 1e-300)[steps])
