"""What a fleet's gear catches, what of that it lands, and what the fish weigh."""

from functools import reduce

import numpy as np

from assess.engine.fish import Fish
from assess.engine.grids import grid_of
from assess.engine.run import Gear, Run, Step, Take
from assess.engine.values import Place
from assess.errors import InputError
from assess.spec.values import Value
from assess.tape import Number, ratio, shape_of, total


def _place(run: Run, step: Step, name: str, stock: str, area: str) -> Place:
    def span() -> object:  # for curves that take a predator's length, a fleet is as long as the middle of its prey
        edges = np.concatenate([run.shapes[prey].prey.edges for prey in run.spec.caught_by(name)])
        return grid_of((edges.min(), edges.max()))

    place = run.place(step, stock, area, run.shapes[stock].prey)
    return place._replace(predator_length=run.cache.once(("span", name), span))


def selectivity(run: Run, step: Step, name: str, stock: str, area: str) -> Number:
    """By length, and by age if it depends on age."""
    fleet, shape = run.spec.file.fleets[name], run.shapes[stock]
    stated = run.by_cell(fleet.selectivity, _place(run, step, name, stock, area))

    def held(stated: Number) -> Number:
        stated = ratio(stated, _highest(stated, shape.prey.size)) if fleet.scale_selectivity else stated
        limited = run.checks.held(fleet.selectivity, stated, fleet.max_selectivity)
        return run.grids.repeated(limited, shape.prey, shape.grid)

    found = run.cache.of(("selectivity", name, stock), (stated,), held)
    if (by_age := fishing_by_age(run, step, name, area)) is None:
        return found
    level, youngest, rates = by_age
    return found * ratio(rates[shape.ages[0] - youngest : shape.ages[-1] + 1 - youngest], level)


def fishing_by_age(run: Run, step: Step, name: str, area: str) -> tuple[Number, int, Number] | None:
    """Of a fleet whose F is stated by age: its mean over the ages of Fbar (or all), the first age, and each age's."""
    form, stocks = run.spec.file.fleets[name].fishing_mortality, run.spec.caught_by(name)
    if form is None or "age" not in run.values.depends(form):
        return None
    spans = [run.stocks[stock].ages for stock in stocks]
    ages = range(min(spans)[0], max(span[1] for span in spans) + 1)
    rates = run.values.by_age(form, run.place(step, stocks[0], area), ages)
    if isinstance(rates, np.ndarray) and (rates < 0).any():
        raise InputError(f"this is negative in {step.now.year}", run.spec.where(form.path), "Correct it.")
    low, high = run.spec.file.summary.f_ages or (ages[0], ages[-1])
    counted = np.array([[low <= age <= high or high < ages[0] or low > ages[-1]] for age in ages]) * 1.0
    # A trace of every age keeps the level above 0 in a year without F at the ages of Fbar.
    return total(rates, counted / counted.sum() + 1e-15), ages[0], rates


def _highest(value: Number, lengths: int) -> Number:
    rows, columns = shape_of(value)
    if (rows, columns) == (1, 1):
        return value
    by_length = reduce(np.maximum, (value[row : row + 1] for row in range(rows)))
    return reduce(np.maximum, (by_length[:, column : column + 1] for column in range(min(columns, lengths))))


def gear_of(run: Run, step: Step, name: str, stock: str, area: str) -> tuple[Number, Gear]:
    """The selectivity of the fish that die, and the parts of the catch."""
    fleet, caught, place = (
        run.spec.file.fleets[name],
        selectivity(run, step, name, stock, area),
        run.place(step, stock, area),
    )

    def weight(form: Value | None) -> Number:
        return None if form is None else run.by_cell(form, place)

    whole = weight(fleet.weight)
    if fleet.retention is None:
        return caught, Gear(
            {"discards": 0.0}, {} if whole is None else dict.fromkeys(("dead", "catch", "landings"), whole)
        )
    kept = run.share(fleet.retention, place)
    killed = (1.0 - kept) * run.share(fleet.discard_mortality, place)
    dead = kept + killed
    shares = {"catch": ratio(1.0, dead), "landings": ratio(kept, dead), "discards": ratio(1.0 - kept, dead)}
    weights = {"dead": whole, "catch": whole}
    weights |= {
        "landings": weight(fleet.landed_weight or fleet.weight),
        "discards": weight(fleet.discard_weight or fleet.weight),
    }
    if fleet.landed_weight or fleet.discard_weight:  # the catch is then the sum of its parts
        own = weight(run.stocks[stock].weight)
        landed, discarded = (own if weights[part] is None else weights[part] for part in ("landings", "discards"))
        weights["dead"] = ratio(kept * landed + killed * discarded, dead)
        weights["catch"] = kept * landed + (1.0 - kept) * discarded
    return caught * dead, Gear(shares, {part: item for part, item in weights.items() if item is not None})


def part_of(fish: Fish, take: Take, part: str, dying: Number) -> tuple[Fish, Number]:
    """A part of the catch, from the share of the fish that dies: the fish at its weights, and its share of them."""
    weight = take.gear.weights.get(part)
    return fish if weight is None else Fish(fish.numbers, weight, None, fish.tagged), dying * take.gear.shares.get(
        part, 1.0
    )


def landed_per_rate(fish: Fish, take: Take, measure: str, dying: Number = 1.0) -> Number:
    """What a fleet lands for each unit of its rate."""
    weighed, share = part_of(fish, take, "landings", take.selectivity * dying)
    return weighed.total(measure, share)
