"""Stomach contents."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from assess.autodiff import Array, Matrix, Number, ratio, shape_of, stack, total
from assess.engine.fish import block
from assess.engine.grids import grid_of, overlap, whole_shares
from assess.engine.predation import eaten, grids_of_prey
from assess.engine.run import Removals
from assess.likelihood import distances
from assess.likelihood.composition import term_of_shares
from assess.likelihood.groups import Ages, Lengths
from assess.likelihood.noise import redraw_residuals
from assess.likelihood.tally import SampleSite, Tally, arrange, screen
from assess.likelihood.term import Context, Term, component
from assess.spec.components import DataComponent
from assess.spec.grids import Edges
from assess.spec.section import Name, Names, Real, Section
from assess.spec.tables import ExpectedColumns
from assess.spec.values import Value, value_or


class PreyGroup(Section):
    stocks: Names = Field(description="The stocks and foods in the group.")
    lengths: Edges | None = Field(None, description="Their shortest and longest length.")
    digestion: Value = value_or(1, "A factor from what is eaten to what is found, at the middle length.")


@component("diet")
class Diet(DataComponent):
    """Each prey group's part of what predators of a length or an age have eaten. `stocks` names the predators."""

    LAYOUT: ClassVar = ExpectedColumns(
        ("year", "step", "area", "age", "length", "length_to", "prey", "sd", "stomachs"),
        {"value": ("value", "share", "proportion", "biomass", "weight", "number")},
        ("year", "prey"),
    )
    stocks: Names = Field(description="The predators.")
    prey: dict[Name, PreyGroup] | None = Field(None, description="Named groups of prey. Default: each stock or food.")
    likelihood: Literal["sum-of-squares", "weighted-shares", "weighted-amounts", "multinomial"] = Field(
        "sum-of-squares",
        description="The weighted ones multiply each square by the columns stomachs / sd^2. "
        "The multinomial is of each prey group's counts over the groups of predators.",
    )
    measure: Literal["biomass", "numbers"] = Field("biomass", description="What is counted of the prey.")
    epsilon: Real = Field(10, gt=0, description="Sets the least share of a multinomial under Gadget's conventions.")

    def term(self, context: Context) -> Term:
        groups = self._groups(context)
        names, weighted = tuple(groups), self.likelihood.startswith("weighted")
        if weighted and not ("sd" in context.rows and "stomachs" in context.rows):
            context.fail("the data lack the columns 'sd' and 'stomachs'", "Add them.", key="likelihood")
        screen(context, ("value",))
        context.check_column("prey group", "prey", groups)
        ages, lengths = Ages(context), Lengths(context)
        tally = Tally(context, arrange(context), ages, lengths, len(names))
        cells = tally.parts_of_rows("prey", names)
        if self.likelihood == "multinomial":
            return self._over_predators(context, tally, groups, cells)
        data, samples = tally.observations("value", width=len(names), cells=cells), tally.sampling.samples
        found = [
            stack([_found(context, tally, sample, group) for group in groups.values()], axis=1) for sample in samples
        ]
        observed, predicted = data.observed, context.run.tape.lift(stack(found))
        weights: Number = distances.sampled(observed, context.conventions.scores_empty)
        if weighted:
            by_row, weights = ratio(context.rows["stomachs"], context.rows["sd"] ** 2), np.zeros(data.shape)
            weights.flat[cells] = np.nan_to_num(by_row)[tally.sampling.rows]
        if self.likelihood == "weighted-amounts":
            score: Number = total((observed - predicted) ** 2.0, weights)
            shown = distances.sampled(observed, False) * np.ones((1, len(names)))
            return Term(score, data, predicted, shown, tally.labels(names), redraw_residuals(len(names), log=True))
        if weighted:
            weights = weights * (total(predicted, axis=1) > 1e-20)
        score = total((distances.shares(observed) - distances.shares(predicted)) ** 2.0, weights)
        return term_of_shares(score, data, predicted, tally.labels(names), by_size=False)

    def _over_predators(self, context: Context, tally: Tally, groups: dict[str, PreyGroup], cells: np.ndarray) -> Term:
        """A row for each sample and prey group."""
        samples, width = tally.sampling.samples, tally.shape[1] // len(groups)
        if width == 1 and not context.conventions.lenient:
            remedy = "Give data for several lengths or ages of predators, or choose another."
            context.fail("this compares groups of predators, and there is one", remedy, key="likelihood")
        order = np.arange(len(samples) * tally.shape[1]).reshape(len(samples), width, -1).transpose(0, 2, 1).ravel()
        data = tally.observations("value", width=width, cells=np.argsort(order)[cells])
        rows = [_found(context, tally, s, group).reshape(1, width) for s in samples for group in groups.values()]
        observed, found = data.observed, context.run.tape.lift(stack(rows))
        if context.conventions.own_densities:
            score = distances.multinomial_with_factorials(observed, found, self.epsilon)
        else:
            score = distances.multinomial(observed, found)
        labels = {name: column[order] for name, column in tally.labels(tuple(groups)).items()}
        return term_of_shares(score, data, found, labels, by_size=True)

    def _groups(self, context: Context) -> dict[str, PreyGroup]:
        menu = []
        for name in self.stocks:
            predation = context.run.stocks[name].predation
            if predation is None:
                context.fail(f"'{name}' eats nothing", "Give it a predation table.", key="stocks")
            menu += list(predation.prey)
        edible = [*context.spec.file.stocks, *context.spec.file.foods]
        for group in (self.prey or {}).values():
            context.check_names("stock or food", group.stocks, edible, "prey")
        return self.prey or {name: PreyGroup.model_validate({"stocks": name}) for name in menu}


def _found(context: Context, tally: Tally, sample: SampleSite, group: PreyGroup) -> Matrix:
    """The amount of a prey group in the stomachs of each group of predators; by age, in those of one predator."""
    run, by_age = context.run, tally.ages.present
    found: Matrix = np.zeros((tally.shape[1] // tally.parts, 1))
    predators: Number = 0.0
    for step, area in ((step, area) for step in sample.steps for area in sample.areas):
        for predator in (name for name in context.stocks if (name, area) in step.end):
            hunters = step.removals[area][-1].fish[predator].numbers
            meals = [
                total(
                    eaten(removals, predator, prey),
                    _in_group(context, prey, group) * _per_weight(context, step.removals[area], removals, prey),
                    axis=1,
                )
                for removals in step.removals[area]
                for prey in group.stocks
                if (predator, prey) in removals.meals
            ]
            if meals:
                found = found + _by_group(context, tally, step.removals[area][-1], predator, sum(meals[1:], meals[0]))
            if by_age:
                predators = predators + _counted(context, tally, predator, hunters)
    grid = grid_of((group.lengths[0], group.lengths[-1])) if group.lengths else None
    place = run.place(sample.steps[-1], None, sample.areas[0], grid)
    digestion = run.values.at(group.digestion, place)
    return (ratio(found, predators) if by_age else found) * block(digestion, slice(None), slice(0, 1))


def _per_weight(context: Context, parts: list[Removals], removals: Removals, prey: str) -> Number:
    """What a unit of eaten biomass counts as, by the prey's length."""
    if context.component.measure == "biomass":
        return 1.0
    grid, coarse = grids_of_prey(context.run, prey)
    fish, grids = (parts[-1] if context.conventions.samples_last_substep else removals).fish[prey], context.run.grids
    sums = (grids.pooled(row, grid, coarse) for row in (fish.numbers_by_length, fish.biomass_by_length))
    return grids.repeated(ratio(*sums), coarse, grid)


def _in_group(context: Context, prey: str, group: PreyGroup) -> Matrix:
    grid, _ = grids_of_prey(context.run, prey)
    if group.lengths is None:
        return grid.real
    edges = np.array([group.lengths[0], group.lengths[-1]])
    share = (whole_shares if context.conventions.whole_groups else overlap)(grid.edges[:-1], grid.edges[1:], edges)
    return share[grid.group].T * grid.real


def _by_group(context: Context, tally: Tally, removals: Removals, predator: str, meals: Matrix) -> Array:
    """From a column by predator length to one by group. The fish of a length share its meal alike."""
    run, shape, fish = context.run, context.run.shapes[predator], removals.fish[predator]
    row = run.grids.regridded(
        meals.reshape(1, meals.shape[0]), ("pad", shape.growth), lambda: np.eye(shape.growth.size, shape.growth.padded)
    )
    each = ratio(row, run.grids.pooled(fish.numbers_by_length, shape.grid, shape.growth))
    return _counted(context, tally, predator, fish.numbers * run.grids.repeated(each, shape.growth, shape.grid))


def _counted(context: Context, tally: Tally, predator: str, amounts: Array) -> Array:
    shape = context.run.shapes[predator]

    def matrix() -> np.ndarray:
        shares = tally.lengths.shares(shape, caught=False)[shape.grid.group] * shape.grid.real.T
        return np.einsum("ag,lk->alkg", tally.ages.weights(shape), shares).reshape(amounts.rows * amounts.columns, -1)

    row = context.run.grids.regridded(
        amounts.reshape(1, amounts.rows * amounts.columns), (context.name, predator), matrix
    )
    return context.run.tape.lift(row).reshape(shape_of(row)[1], 1)
