"""What a fleet's gear catches, what of that it lands, and what the fish weigh."""

from typing import NamedTuple

import numpy as np

from assess.autodiff import Number, ratio, shape_of, total
from assess.engine.fish import Fish, block, highest
from assess.engine.grids import Grid, grid_of
from assess.engine.run import Gear, Run, Step, Take
from assess.engine.values import Place

_PARTS, _ALL = ("dead", "catch", "landings", "discards"), 1.0


def _place(run: Run, step: Step, name: str, stock: str, area: str) -> Place:
    def span() -> Grid:  # for curves that take a predator's length, a fleet is as long as the middle of its prey
        edges = np.concatenate([run.shapes[prey].prey.edges for prey in run.spec.caught_by(name)])
        return grid_of((edges.min(), edges.max()))

    place = run.place(step, stock, area, run.key_grids.get(stock) or run.shapes[stock].prey)
    return place._replace(predator_length=run.cache.once(("span", name), span))


def selectivity(run: Run, step: Step, name: str, stock: str, area: str) -> Number:
    """A fleet's selectivity by length, and by age if it depends on age. With a length at age, it is by age alone."""
    found = _selectivity(run, step, name, stock, area)
    return run.at_age(found, run.place(step, stock, area), _timing(run, name)) if stock in run.key_grids else found


def _timing(run: Run, name: str) -> float:
    """When in the step a fleet meets the lengths at age."""
    fleet = run.spec.file.fleets[name]
    return 0.5 if fleet.control else fleet.timing


def _selectivity(run: Run, step: Step, name: str, stock: str, area: str) -> Number:
    """Selectivity by age and length: scaled to a peak of 1 if asked, held in its limits, and times relative F."""
    fleet, shape = run.spec.file.fleets[name], run.shapes[stock]
    stated = run.by_cell(fleet.selectivity, _place(run, step, name, stock, area))

    def held(stated: Number) -> Number:
        if fleet.scale_selectivity:
            size = run.key_grids.get(stock, shape.prey).size
            stated = ratio(stated, highest(block(highest(stated, axis=0), slice(None), slice(size)), axis=1))
        limited = run.checks.held(fleet.selectivity, stated, fleet.max_selectivity)
        return limited if stock in run.key_grids else run.grids.repeated(limited, shape.prey, shape.grid)

    found = run.cache.of(("selectivity", name, stock), (stated,), held)
    if (by_age := fishing_by_age(run, step, name, area)) is None:
        return found
    rows = slice(shape.ages.start - by_age.youngest, shape.ages.stop - by_age.youngest)
    return found * ratio(block(by_age.rates, rows, slice(None)), by_age.level)


class FishingByAge(NamedTuple):
    level: Number  # the mean F over the ages of Fbar, or over all ages
    youngest: int  # the age of the first row
    rates: Number  # the F of each age, as a column


def fishing_by_age(run: Run, step: Step, name: str, area: str) -> FishingByAge | None:
    """The F of a fleet that states it by age, or None for any other fleet."""
    form, stocks = run.spec.file.fleets[name].fishing_mortality, run.spec.caught_by(name)
    if form is None or "age" not in run.values.depends(form):
        return None
    ages = run.spec.ages_of(stocks)
    rates = run.values.by_age(form, run.place(step, stocks[0], area), ages)
    if isinstance(rates, np.ndarray) and (rates < 0).any():
        raise run.spec.error(form.path, f"this is negative in {step.now.year}", "Correct it.")
    low, high = run.spec.file.summary.f_ages or (ages[0], ages[-1])
    counted = np.array([[low <= age <= high or high < ages[0] or low > ages[-1]] for age in ages]) * 1.0
    # A trace of every age keeps the level above 0 in a year without F at the ages of Fbar.
    return FishingByAge(total(rates, counted / counted.sum() + 1e-15), ages[0], rates)


def gear_of(run: Run, step: Step, name: str, stock: str, area: str) -> tuple[Number, Gear]:
    """The selectivity of the fish that die, and the parts of the catch."""
    if stock in run.key_grids:
        found = {part: lengths_caught(run, step, name, stock, area, part) for part in _PARTS}
        dying = found["dead"].share
        shares: dict[str, Number] = {
            part: ratio(own.share, dying) for part, own in found.items() if own.share is not dying
        }
        gear = Gear(shares, {part: own.mean_weight for part, own in found.items()})
    else:
        dying, gear = _gear(run, step, name, stock, area)
    if run.spec.file.fleets[name].catch_equation == "pope":  # half of the natural deaths come first
        rate = run.by_cell(run.stocks[stock].mortality, run.place(step, stock, area))
        left = np.exp(-np.maximum(rate, 0.0) * (step.now.duration / step.now.substeps / 2))
        gear = gear._replace(shares={part: gear.shares.get(part, 1.0) * left for part in _PARTS})
    return dying, gear


class Caught(NamedTuple):
    """One part of what a gear takes from a stock that has a length at age."""

    share: Number  # of the fish of each age, for each unit of fishing
    mean_weight: Number  # by age
    lengths: Number  # the distribution of length within each age
    weight: Number  # by length


def lengths_caught(run: Run, step: Step, name: str, stock: str, area: str, part: str) -> Caught:
    """A part of a fleet's catch, under the age-length key of the fleet's own time in the step."""
    place = run.place(step, stock, area, run.key_grids[stock])
    key = ("gear", name, stock, area, step.now)
    dying, gear = run.cache.of(key, (step.start,), lambda _: _gear(run, step, name, stock, area))
    weight = gear.weights.get(part)
    weight = run.by_cell(run.stocks[stock].weight, place) if weight is None else weight

    def compute(key: Number, dying: Number, share: Number, weight: Number) -> Caught:
        taken = key * (dying * share)
        whole = total(taken, axis=1)
        lengths = taken * ratio(1.0, whole)
        return Caught(whole, weight if shape_of(weight)[1] == 1 else total(lengths * weight, axis=1), lengths, weight)

    given = (run.key(place, _timing(run, name)), dying, gear.shares.get(part, _ALL), weight)
    return run.cache.of("caught", given, compute)


def _gear(run: Run, step: Step, name: str, stock: str, area: str) -> tuple[Number, Gear]:
    """With retention r and discard mortality d, a share r + (1 - r) d of the catch dies."""
    fleet, caught = run.spec.file.fleets[name], _selectivity(run, step, name, stock, area)
    place = run.place(step, stock, area, run.key_grids.get(stock))
    weights = dict.fromkeys(_PARTS, run.by_cell(fleet.weight, place)) if fleet.weight else {}
    if fleet.retention is None:
        weights.pop("discards", None)
        return caught, Gear({"discards": 0.0}, weights)
    kept = run.share(fleet.retention, place)
    killed = (1.0 - kept) * run.share(fleet.discard_mortality, place)
    dead = kept + killed
    shares: dict[str, Number] = {
        "catch": ratio(1.0, dead),
        "landings": ratio(kept, dead),
        "discards": ratio(1.0 - kept, dead),
    }
    stated = {"landings": fleet.landed_weight, "discards": fleet.discard_weight}
    if any(stated.values()):  # the catch is then the sum of its parts
        weights |= {part: run.by_cell(form, place) for part, form in stated.items() if form}
        own = run.by_cell(run.stocks[stock].weight, place)
        landed, discarded = (weights.get(part, own) for part in stated)
        weights["dead"] = ratio(kept * landed + killed * discarded, dead)
        weights["catch"] = kept * landed + (1.0 - kept) * discarded
    return caught * dead, Gear(shares, weights)


def part_of(fish: Fish, take: Take, part: str, dying: Number) -> tuple[Fish, Number]:
    """A part of the catch, from the share of the fish that dies: the fish at its weights, and its share of them."""
    weight = take.gear.weights.get(part)
    weighed = fish if weight is None else Fish(fish.numbers, weight, None, fish.tagged)
    return weighed, dying * take.gear.shares.get(part, 1.0)


def landed_per_rate(fish: Fish, take: Take, measure: str, dying: Number = 1.0) -> Number:
    """What a fleet lands for each unit of its rate."""
    weighed, share = part_of(fish, take, "landings", take.selectivity * dying)
    return weighed.total(measure, share)
