"""What a year of a run comes to: SSB, recruits, catch and F."""

from collections.abc import Sequence

import numpy as np

from assess.autodiff import Number, ratio, total
from assess.engine.fish import Fish, padded
from assess.engine.gear import selectivity
from assess.engine.removals import caught, caught_share, fishing_deaths
from assess.engine.run import Removals, Run, State, Step
from assess.engine.spawning import as_spawners, share_at_spawning, surviving_to_spawn
from assess.spec.specification import Specification

SERIES = ("ssb", "biomass", "numbers", "recruits", "catch", "f", "f_bar")


def has_maturity(spec: Specification) -> bool:
    stocks = spec.file.stocks
    return any(
        stocks[name].maturity or name in (*spec.mature_stocks, *spec.spawning, *spec.earlier_spawners)
        for name in spec.summary_stocks
    )


def fishing_fleets(spec: Specification) -> list[str]:
    return [name for name, fleet in spec.file.fleets.items() if fleet.control]


def f_kind(spec: Specification) -> str:
    """What `f` is, in words."""
    kinds = {spec.file.fleets[name].instantaneous for name in fishing_fleets(spec)}
    if len(kinds) > 1:
        return "harvest rate + instantaneous F"
    return "instantaneous F" if True in kinds else "harvest rate"


def summary_ages(spec: Specification) -> range:
    return spec.ages_of(spec.summary_stocks)


def year_summary(run: Run, steps: Sequence[Step]) -> dict[str, Number]:
    """Each of SERIES, over the summary's stocks. Numbers and biomass are those at the start."""
    spec, stocks = run.spec, run.spec.summary_stocks
    biomass, fleets = amount(steps[0].start, stocks, "biomass"), fishing_fleets(spec)
    return {
        "ssb": stock_size(run, steps, stocks),
        "biomass": biomass,
        "numbers": amount(steps[0].start, stocks, "numbers"),
        "recruits": sum(numbers for step in steps for pulse, numbers in step.recruits.items() if pulse.stock in stocks),
        "catch": sum(catch(step, fleet, stocks) for step in steps for fleet in fleets),
        "f": sum(fleet_rate(run, step, fleet) for step in steps for fleet in fleets),
        "f_bar": f_bar(run, steps),
    }


def stock_size(run: Run, steps: Sequence[Step], stocks: Sequence[str]) -> Number:
    """The SSB of these stocks; or in a model without maturity, their biomass at the start."""
    if has_maturity(run.spec):
        return sum(ssb(run, steps, name) for name in stocks)
    return amount(steps[0].start, stocks, "biomass")


def f_bar(run: Run, steps: Sequence[Step]) -> Number:
    """The mean instantaneous fishing mortality over the summary's `f_ages`, or NaN without those."""
    if not (span := run.spec.file.summary.f_ages):
        return np.nan
    counted = np.array([[span[0] <= age <= span[1]] for age in summary_ages(run.spec)]) * 1.0
    return total(f_at_age(run, steps), counted / max(counted.sum(), 1))


def amount(state: State, stocks: Sequence[str], measure: str) -> Number:
    """The total numbers or biomass of some stocks, over all areas."""
    return sum(fish.total(measure) for (name, _), fish in state.items() if name in stocks)


def mature_share(run: Run, step: Step, name: str, area: str) -> Number:
    """The share that is mature: by the ogive or the spawning share; else 1 in a mature stock, and 0 in any other."""
    spawning = run.spec.spawning.get(name)
    form = run.stocks[name].maturity or (spawning.share if spawning else None)
    if form is None:
        return float(name in (*run.spec.mature_stocks, *run.spec.earlier_spawners) or spawning is not None)
    return share_at_spawning(run, form, run.place(step, name, area))


def ssb(run: Run, steps: Sequence[Step], name: str) -> Number:
    """A stock's SSB in a year. It is NaN if the run does not reach the step in which SSB is counted."""
    step = next((step for step in steps if step.now.step == ssb_step(run, name, steps[0].now.step)), None)
    if step is None:
        return np.nan
    unborn = sum(amount for (own, _), amount in step.unborn.items() if own == name)
    return sum((fish.total("biomass", share) for fish, share in mature_fish(run, step, name).values()), unborn)


def ssb_step(run: Run, name: str, first: int = 1) -> int:
    """The step in which SSB is counted. Where nothing decides that, it is `first`."""
    return run.spec.ssb_steps.get(name, first)


def mature_fish(run: Run, step: Step, name: str) -> dict[str, tuple[Fish, Number]]:
    """The fish of each area, and the share of them that SSB counts: at spawning, or else at the step's start."""
    with_recruits = name in run.spec.early_spawners and not run.conventions.counts_unborn
    if name in run.spec.spawning and not run.spec.file.summary.ssb_step and not with_recruits:
        return {area: (fish, 1.0) for (own, area), fish in step.spawners.items() if own == name}
    return {
        area: (
            as_spawners(run, step.start[name, area], run.place(step, name, area)),
            mature_share(run, step, name, area) * surviving_to_spawn(run, step, name, area),
        )
        for area in run.spec.areas_of(run.stocks[name])
    }


def catch(step: Step, fleet: str, stocks: Sequence[str], measure: str = "biomass", part: str = "dead") -> Number:
    """A fleet's catch in a step. By default it is all that the fleet kills: landings, and the discards that die."""
    taken = (
        caught(removals, fleet, stock, part)
        for parts in step.removals.values()
        for removals in parts
        for stock in stocks
        if (fleet, stock) in removals.takes
    )
    return sum(fish.total(measure, share) for fish, share in taken)


def fleet_rate(run: Run, step: Step, fleet: str) -> Number:
    """A step's part of F, in the fleet's own terms: catch over the biomass within reach, or F x duration."""
    areas = run.spec.areas_of(run.spec.file.fleets[fleet])
    rate: Number = 0.0
    stocks = [name for name in run.spec.caught_by(fleet) if name in run.spec.summary_stocks]
    for substep in range(step.now.substeps):
        places = [
            (step.removals[area][substep], stock, area)
            for area in areas
            for stock in stocks
            if (stock, area) in step.start
        ]
        if not any((fleet, stock) in part.takes for part, stock, _ in places):
            continue
        taken: Number = 0.0
        reach: Number = 0.0
        for part, stock, area in places:
            within = part.fish[stock].total("biomass", selectivity(run, step, fleet, stock, area))
            reach = reach + within
            take = part.takes.get((fleet, stock))
            if take and take.instantaneous:
                taken = taken + take.rate * within
            elif take:
                taken = taken + part.fish[stock].total("biomass", caught(part, fleet, stock, "catch")[1])
        rate = rate + ratio(taken, reach)
    return rate


def by_summary_age(run: Run, name: str, column: Number) -> Number:
    """A stock's values by age, on the ages of the summary."""
    ages, own = summary_ages(run.spec), run.shapes[name].ages
    return padded(column, own[0] - ages[0], ages[-1] - own[-1])


def f_at_age(run: Run, steps: Sequence[Step]) -> Number:
    """Instantaneous fishing mortality by age, as a column: -log of the share that the fleets alone would leave."""
    mortality: Number = np.zeros((len(summary_ages(run.spec)), 1))
    for step in steps:
        for substep in range(step.now.substeps):
            present: Number = 0.0
            taken: Number = 0.0
            for part in (parts[substep] for parts in step.removals.values()):
                for stock in (name for name in run.spec.summary_stocks if name in part.fish):
                    numbers = part.fish[stock].numbers
                    present = present + by_summary_age(run, stock, total(numbers, axis=1))
                    if any(name == stock for _, name in part.takes):
                        taken = taken + by_summary_age(run, stock, total(numbers, _fished_share(part, stock), axis=1))
            mortality = mortality - np.log(1.0 - ratio(taken, present))
    return mortality


def _fished_share(part: Removals, stock: str) -> Number:
    """The share that all fleets would kill in a sub-step, were there no other deaths."""
    pulses = (fleet for (fleet, name), take in part.takes.items() if name == stock and not take.instantaneous)
    left = 1.0 - sum(caught_share(part, fleet, stock) for fleet in pulses)
    return 1.0 - left * np.exp(-fishing_deaths(part, stock))
