"""What fleets ask of the stocks: in one sub-step, under a quota, and at the rates that may replace exact landings."""

from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from assess.autodiff import NEGLIGIBLE, Number, ratio
from assess.engine.gear import fishing_by_age, gear_of, landed_per_rate
from assess.engine.run import Allocation, Fishing, Removals, Run, Step, Take
from assess.engine.values import Place, is_zero
from assess.spec import limits
from assess.spec.fleets import Fleet, Quota, Rule
from assess.spec.section import required
from assess.spec.values import Value


@dataclass
class YearlyRate:
    """The harvest rate of one fleet in one area, in the first step of a year in which it has landings."""

    place: int  # in `FreeRates.switches`
    slot: int  # of its logarithm, in the run's vector
    exact: Number  # the logarithm of the rate that takes the landings exactly
    gap: Number  # the logarithm of the factor on all that year's landings: 0, unless the switch is 1
    landings: Number = 0.0  # of the whole year


class FreeRates:
    """Switches with which a search lets a fleet fish at a rate of its choice, in place of taking its landings exactly.

    Exact landings make a heavily fished stock unstable: too few fish are fished harder, and leave fewer still.
    Under a rate, the catch follows the stock and such errors die out. A run is exact unless a search sets a switch.
    `rates` are by fleet, area and year. They take the last slots of the run's vector.
    """

    def __init__(self, run: Run) -> None:
        spec, self._vector = run.spec, run.vector
        most = len(spec.years) * sum(len(spec.areas_of(fleet)) for fleet in spec.file.fleets.values())
        self.switches = run.tape.input(np.zeros(max(most, 1)), varying=True)
        self.rates: dict[tuple[str, str, int], YearlyRate] = {}

    def add(self, key: tuple[str, str, int], landings: Number, available: Number) -> None:
        place = len(self.rates)
        slot = self._vector.columns - 1 - min(place, limits.FREE_PARAMETERS)
        exact = np.log((np.abs(landings) + NEGLIGIBLE) / (np.abs(available) + NEGLIGIBLE))
        self.rates[key] = YearlyRate(place, slot, exact, self.switches[0, place] * (self._vector[0, slot] - exact))


def free_rates(run: Run) -> FreeRates:
    return run.cache.once("free rates", lambda: FreeRates(run))


MEASURES = {"landings": "biomass", "landed_numbers": "numbers"}
Rates: TypeAlias = dict[tuple[str, int, str], Number]  # per year, by fleet, step and area


def rate_control(fleet: Fleet) -> str:
    """The rate that stands for a fleet's fishing: its own, or the harvest rate that its landings come to."""
    if fleet.control in MEASURES:
        return "fishing_mortality" if fleet.instantaneous else "harvest_rate"
    return str(fleet.control)


def at_rate(run: Run, step: Step, fleet: str, area: str, rates: Rates) -> Fishing:
    """Fishing at a given rate per year, whatever the stock file states for the fleet."""
    return Fishing(rate_control(run.spec.file.fleets[fleet]), rates.get((fleet, step.now.step, area), 0.0), ruled=False)


def stated_amount(run: Run, step: Step, name: str, area: str) -> Number:
    """A fleet's landings in this step, which a quota may have set, or its rate per year."""
    if (allocation := run.allocations.get((name, step.now.year, step.now.step))) is None:
        return _own_amount(run, step, name, area)
    factor = _own_amount(run, step, name, area) if allocation.scales else 1.0
    return 0.0 if is_zero(factor) else allocation.landings * factor


def _own_amount(run: Run, step: Step, name: str, area: str) -> Number:
    """The landings in this step, or the rate per year, that the stock file states for a fleet."""
    fleet = run.spec.file.fleets[name]
    form, place = getattr(fleet, str(fleet.control)), run.place(step, None, area)
    by_age = fishing_by_age(run, step, name, area)
    amount = run.values.at(form, place) if by_age is None else by_age.level
    if is_zero(amount):
        return 0.0
    if isinstance(amount, float) and amount < 0:
        cause = f"this is negative in {step.now.year}, step {step.now.step}"
        raise run.spec.error(form.path, cause, "Correct it. If it stands for a missing value, fill that in.")
    if fleet.control in MEASURES:
        depends = run.values.depends(form)
        if "area" not in depends and len(run.spec.areas_of(fleet)) > 1:
            remedy = "Give the landings by area, or name the one area in which the fleet fishes."
            raise run.spec.error(form.path, "the fleet fishes in several areas", remedy)
        amount = amount if "step" in depends else amount * step.now.duration
    return amount * run.values.at(fleet.scale, place)


def fish_with_fleets(run: Run, step: Step, area: str, removals: Removals) -> None:
    """Landings are shared in proportion to selectivity x biomass; a rate takes rate x duration x selectivity."""
    now = step.now
    for name, fleet in run.spec.file.fleets.items():
        if fleet.control is None or area not in run.spec.areas_of(fleet):
            continue
        stocks = [stock for stock in run.spec.caught_by(name) if stock in removals.fish]
        control, amount, ruled = run.control.fishing(run, step, name, area)
        place = run.place(step, None, area)
        factors: dict[str, Number] = dict.fromkeys(stocks, 1.0)
        if fleet.rule and ruled and (now.step == 1 or not is_zero(amount)):
            factors = {stock: _rule_factor(run, place, name, fleet.rule, stock, removals) for stock in stocks}
        if control in MEASURES and not is_zero(amount) and not (stocks and fleet.instantaneous):
            removals.landings[name] = (amount / now.substeps, 0.0)
        if is_zero(amount) or not stocks:
            continue
        if control == "effort":
            catchability = required(fleet.catchability)
            factors = {stock: run.values.at(catchability, place._replace(stock=stock)) for stock in stocks}
        takes = {}
        for stock in stocks:
            dying, gear = gear_of(run, step, name, stock, area)
            takes[stock] = Take(0.0, dying, control, 0.0, gear=gear)
        available: Number | None = None
        rate: Number
        if control in MEASURES and run.control.is_history:
            amount = amount * _factor_on_landings(run, (name, area, now.year), amount, takes, removals)
        if control in MEASURES and fleet.instantaneous:  # its F is solved for once all other deaths are known
            removals.targets[name] = (amount / now.substeps, MEASURES[control])
            control, rate = "fishing_mortality", 0.0
            if fleet.max_f:
                removals.highest[name] = fleet.max_f
        elif control in MEASURES:
            available = sum(landed_per_rate(removals.fish[stock], takes[stock], MEASURES[control]) for stock in stocks)
            removals.landings[name] = (amount / now.substeps, available)
            rate = ratio(amount / now.substeps, available)
            amount = rate * (now.substeps / now.duration)
        else:
            rate = amount * (now.duration / now.substeps)
        for stock, take in takes.items():
            yearly = amount * factors[stock] if fleet.rule else amount
            own_rate = rate * factors[stock]
            removals.takes[name, stock] = Take(own_rate, take.selectivity, control, yearly, available, take.gear)


def _factor_on_landings(
    run: Run, key: tuple[str, str, int], landings: Number, takes: dict[str, Take], removals: Removals
) -> Number:
    """The factor on a fleet's landings: 1, unless a search has switched this fleet, area and year to a rate."""
    rates, measure = free_rates(run), MEASURES[str(run.spec.file.fleets[key[0]].control)]
    if key not in rates.rates:
        rates.add(key, landings, sum(landed_per_rate(removals.fish[own], take, measure) for own, take in takes.items()))
    rate = rates.rates[key]
    rate.landings = rate.landings + landings
    return np.exp(rate.gap)


def _rule_factor(run: Run, place: Place, fleet: str, rule: Rule, stock: str, removals: Removals) -> Number:
    """The factor that a fleet's own rule puts on its harvest rate, by the biomass in the area."""
    key = (fleet, stock, place.area)
    if not rule.yearly or place.step == 1 or key not in run.factors:
        counted = [stock] if rule.each_stock else rule.stocks or run.spec.caught_by(fleet)
        biomass = sum(removals.fish[name].total("biomass") for name in counted if name in removals.fish)
        factors = [run.values.at(factor, place) for factor in rule.factors]
        factor = factors[0]
        for position, level in enumerate(rule.biomass):
            above = factors[position + 1]
            if rule.interpolate and position + 1 < len(rule.biomass):
                part = (biomass - level) / (rule.biomass[position + 1] - level)
                above = factors[position] + part * (above - factors[position])
            factor = np.where(biomass < level, factor, above)
        run.factors[key] = factor
    return run.factors[key]


def set_quotas(run: Run, step: Step) -> None:
    """Set the quotas that are due, and share them among fleets and steps. Equilibria and projections have none."""
    now, count = step.now, len(run.spec.file.time.steps)
    for name, own in run.spec.file.quotas.items():
        if not run.control.is_history or now.step != (own.step or count) or now.year < own.first_year:
            continue
        quota = _advised(run, step, own)
        if name in run.last_quotas:
            weight = run.checks.held(own.last_quota_weight, _value(run, step, own.last_quota_weight))
            quota = (1.0 - weight) * quota + weight * run.last_quotas[name]
        run.last_quotas[name] = quota
        taken = quota * _value(run, step, own.implementation_error)
        for ahead, share in zip(own.steps_ahead, own.step_shares, strict=True):
            years, earlier = divmod(now.step - 1 + ahead, count)
            for fleet, form in own.fleets.items():
                landings = taken * share * run.checks.held(form, _value(run, step, form), np.inf)
                run.allocations[fleet, now.year + years, earlier + 1] = Allocation(landings, own.scales_landings)


def _value(run: Run, step: Step, form: Value) -> Number:
    return run.values.at(form, run.place(step, None, None))


def _advised(run: Run, step: Step, own: Quota) -> Number:
    """The reference biomass times a harvest rate, which is piecewise linear in the trigger biomass."""

    def biomass(form: Value) -> Number:
        counted = (
            fish.total("biomass", run.checks.held(form, run.by_cell(form, run.place(step, stock, area)), np.inf))
            for (stock, area), fish in step.end.items()
            if stock in (own.stocks or run.stocks)
        )
        return sum(counted) * _value(run, step, own.assessment_error)

    trigger = biomass(own.trigger or own.reference)
    points = [(_value(run, step, a), _value(run, step, b)) for a, b in zip(own.biomass, own.harvest_rates, strict=True)]
    rate = points[0][1]
    for (low, at_low), (high, at_high) in pairwise(points):
        between = at_low + ratio(trigger - low, high - low) * (at_high - at_low)
        rate = np.where(trigger < low, rate, np.where(trigger < high, between, at_high))
    return np.maximum(rate * biomass(own.reference), 0.0)
