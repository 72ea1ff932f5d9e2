"""What predators ask of their prey in one sub-step, and how well they feed."""

import numpy as np

from assess.autodiff import NEGLIGIBLE, Number, ratio, shape_of, total
from assess.engine.fish import Fish, Shape
from assess.engine.grids import Grid, grid_of
from assess.engine.run import Meal, Removals, Run, Step


def other_food(run: Run, step: Step, area: str) -> dict[str, Fish]:
    """Each food as a stock of one age, whose individuals weigh 1."""
    foods = {}
    for name, food in run.spec.file.foods.items():
        if area in run.spec.areas_of(food):
            grid = grid_of(food.lengths)
            biomass = run.values.at(food.biomass, run.place(step, name, area, grid))
            foods[name] = Fish(run.tape.lift(biomass * grid.real), 1.0)
    return foods


def grids_of_prey(run: Run, prey: str) -> tuple[Grid, Grid]:
    """A prey's own length grid, and the one on which it is eaten."""
    if prey in run.shapes:
        return run.shapes[prey].grid, run.shapes[prey].prey
    return (grid_of(run.spec.file.foods[prey].lengths),) * 2


def _energy(run: Run, step: Step, prey: str, area: str) -> Number:
    owner = run.stocks.get(prey) or run.spec.file.foods[prey]
    return run.values.at(owner.energy, run.place(step, prey, area, grids_of_prey(run, prey)[0]))


def numbers_and_weight(run: Run, fish: Fish, shape: Shape) -> tuple[Number, Number]:
    """The numbers and the mean weight by length, on the growth grid."""
    numbers = run.grids.pooled(fish.numbers_by_length, shape.grid, shape.growth)
    return numbers, ratio(run.grids.pooled(fish.biomass_by_length, shape.grid, shape.growth), numbers)


def _column(row: Number, grid: Grid) -> Number:
    """A value by length, turned to run down the rows."""
    return (row * np.ones((1, grid.padded)))[:, : grid.size].reshape(grid.size, 1)


def hunt(run: Run, step: Step, area: str, removals: Removals) -> None:
    """With suitable food F = sum of (suitability x energy x biomass)^preference, the feeding level is F / (F + H).

    Each predator takes its feeding level x its maximum consumption, from each prey length in proportion to its term.
    """
    months = step.now.months / step.now.substeps
    for name, stock in run.stocks.items():
        if not stock.predation or name not in removals.fish:
            continue
        shape, appeals = run.shapes[name], {}
        suitable: Number = np.zeros((shape.growth.size, 1))
        for prey, taste in stock.predation.prey.items():
            if prey not in removals.fish:
                continue
            grid, coarse = grids_of_prey(run, prey)
            place = run.place(step, prey, area, coarse)._replace(predator_length=shape.growth)
            suitability = run.checks.held(taste.suitability, run.values.at(taste.suitability, place))
            appeal = run.grids.repeated(suitability, coarse, grid)
            biomass, energy = removals.fish[prey].biomass_by_length, _energy(run, step, prey, area)
            preference = run.values.at(taste.preference, place)
            if not isinstance(preference, float) or preference != 1.0:
                food = energy * run.grids.repeated(run.grids.pooled(biomass, grid, coarse), coarse, grid)
                appeal = ratio((appeal * food) ** preference, food)
            appeals[prey] = appeal
            suitable = suitable + total(appeal, biomass * energy, axis=1)
        numbers, weight = numbers_and_weight(run, removals.fish[name], shape)
        place = run.place(step, name, area, shape.growth)._replace(known={"weight": weight})
        earlier = step.removals[area][0].feeding.get(name)  # appetite is set in the first sub-step
        sated = earlier[1] if earlier else run.values.at(stock.predation.max_consumption, place) * months
        half = run.values.at(stock.predation.half_feeding, place._replace(length=None)) * months
        level = np.where(half < NEGLIGIBLE, 1.0, ratio(suitable, suitable + half))
        appetite = _column(numbers * sated, shape.growth)
        for prey, appeal in appeals.items():
            removals.meals[name, prey] = Meal(ratio(appetite, suitable + half), appeal)
        removals.feeding[name] = (level, sated)


def eaten(removals: Removals, predator: str, prey: str, *, lost: bool = False) -> Number:
    """The biomass eaten, by predator length (rows) and prey length. With `lost`, what the cap on removals withheld."""
    meal, wanted, allowed = removals.meals[predator, prey], removals.wanted[prey], removals.allowed[prey]
    part, fish = ratio(wanted - allowed if lost else allowed, wanted), removals.fish[prey]
    biomass = total(fish.amount("biomass", by_age=shape_of(part)[0] > 1), part, axis=0)
    return meal.demand * meal.appeal * biomass


def feeding_level(run: Run, step: Step, predator: str, area: str) -> Number:
    """The mean feeding level over the sub-steps, by length on the growth grid, less what the cap withheld."""
    shape, levels = run.shapes[predator], []
    for removals in step.removals[area]:
        level, sated = removals.feeding[predator]
        missed: Number = 0.0
        for hunter, prey in removals.meals:
            if hunter == predator:
                energy = 1.0 if run.conventions.missed_food_by_weight else _energy(run, step, prey, area)
                missed = missed + total(eaten(removals, predator, prey, lost=True), energy, axis=1)
        numbers = run.grids.pooled(removals.fish[predator].numbers_by_length, shape.grid, shape.growth)
        levels.append(level - ratio(missed, _column(numbers * sated, shape.growth)))
    row = (sum(levels) / len(levels) * np.ones((shape.growth.size, 1))).reshape(1, shape.growth.size)
    return run.grids.regridded(row, ("pad", shape.growth), lambda: np.eye(shape.growth.size, shape.growth.padded))
