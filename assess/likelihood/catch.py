"""Components for what fleets remove: their catch, their discards, their landings before the first year, and their F."""

from collections.abc import Sequence
from functools import partial
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from assess.autodiff import NEGLIGIBLE, Number, ratio, total
from assess.engine import summary
from assess.engine.equilibrium import initial_year
from assess.engine.fish import block
from assess.engine.run import Step
from assess.likelihood.groups import Ages, Lengths
from assess.likelihood.noise import redraw_residuals, redraw_stated
from assess.likelihood.tally import Tally, arrange, catch, refuse_repeats, screen
from assess.likelihood.term import Context, Term, component, density
from assess.spec.components import Component, DataComponent
from assess.spec.section import Name, Names, Real, Span, Whole
from assess.spec.tables import ExpectedColumns


@component("catch")
class Catch(DataComponent):
    """The sum of (log(predicted + epsilon) - log(observed + epsilon))^2. Rows of one time and area are added."""

    LAYOUT: ClassVar = ExpectedColumns(
        ("year", "step", "area", "fleet", "stock"),
        {"value": ("value", "catch", "landings", "biomass", "number")},
        ("year",),
    )
    fleet: Names = Field(description="The fleets whose catch it is.")
    measure: Literal["numbers", "biomass"] = "biomass"
    epsilon: Real = Field(10, gt=0, description="Added to both sides, so that a catch of 0 has a logarithm.")
    known: bool = Field(False, description="With true, reweighting keeps its weight, and a bootstrap its data.")

    @property
    def has_own_scale(self) -> bool:
        return self.known

    def term(self, context: Context) -> Term:
        if surveys := [name for name in self.fleet if context.spec.file.fleets[name].control is None]:
            context.fail(
                f"'{surveys[0]}' removes no fish", "Give it a harvest_rate or a fishing_mortality.", key="fleet"
            )
        screen(context, ("value",))
        tally = Tally(context, arrange(context, whole_years=True), Ages(context), Lengths(context))
        data = tally.observations("value")
        predicted = tally.count(partial(catch, exact=True), self.measure)
        gaps = np.log(predicted + self.epsilon) - np.log(data.observed + self.epsilon)
        score = total(gaps * gaps, 1.0 if context.conventions.scores_empty else data.present)
        redraw = None if self.known else redraw_residuals(log=True)
        return Term(score, data, predicted, data.present, tally.labels(), redraw, log_errors=True)


@component("discards")
class Discards(DataComponent):
    """-2 log density of normal or Student's errors with a stated sd."""

    LAYOUT: ClassVar = ExpectedColumns(
        ("year", "step", "fleet"), {"value": ("value", "discards", "share"), "sd": ("sd",)}, ("year",)
    )
    fleet: Names = Field(description="The fleets whose discards they are.")
    measure: Literal["numbers", "biomass"] = "biomass"
    share: bool = Field(False, description="Whether the values are shares of the catch.")
    log: bool = Field(False, description="Whether the errors, and the sd, are of the logarithm.")
    degrees_of_freedom: Real | None = Field(None, gt=0, description="Of Student's errors. Default: normal errors.")

    @property
    def has_own_scale(self) -> bool:
        return True

    def term(self, context: Context) -> Term:
        if keeping := [name for name in self.fleet if context.spec.file.fleets[name].retention is None]:
            context.fail(f"'{keeping[0]}' discards nothing", "Give it a `retention`.", key="fleet")
        if self.areas:
            context.fail("discards are those of all the fleet's areas", "Remove it.", key="areas")
        screen(context, ("value", "sd"))
        refuse_repeats(context)
        if (wrong := (context.rows["sd"] <= 0) | (self.log & (context.rows["value"] <= 0))).any():
            context.fail("an sd, or a value whose logarithm is needed, is 0", "Correct it, or remove it.", rows=wrong)
        tally = Tally(context, arrange(context, whole_years=True), Ages(context), Lengths(context))
        if len(np.unique(tally.cells())) < len(tally.cells()):
            context.fail("several rows fall into one pooled year", "Give one row for each sample.", key="data")
        data, sd = tally.observations("value"), tally.by_cell(context.rows["sd"], 1.0)

        def amount(part: str) -> Number:
            return tally.summed(lambda step, fleet: summary.catch(step, fleet, context.stocks, self.measure, part))

        predicted = ratio(amount("discards"), amount("catch")) if self.share else amount("discards")
        observed: Number = data.observed
        gaps = observed - predicted
        if self.log:
            gaps = np.log(np.maximum(observed, NEGLIGIBLE) / np.maximum(predicted, NEGLIGIBLE))
        score, constant = density(context, gaps, sd, data.present, self.degrees_of_freedom)
        redraw = redraw_stated(sd.ravel(), log=self.log)
        return Term(score, data, predicted, data.present, tally.labels(), redraw, constant=constant)


@component("initial-landings")
class InitialLandings(Component):
    """(log((1 + added) x landings / (predicted + added x landings)) / sd)^2."""

    fleet: Name = Field(description="A fleet that has a rate in `initial.fishing`.")
    landings: Real = Field(gt=0, description="In a year of that equilibrium, or in one step of it.")
    step: Whole | None = Field(None, ge=1, description="That step. Default: all.")
    sd: Real = Field(gt=0, description="Of their logarithm.")
    measure: Literal["numbers", "biomass"] = "biomass"
    added: Real = Field(0, ge=0, description="A share of the landings that is added to both sides.")

    def term(self, context: Context) -> Term:
        run = context.run
        if not any(stock.initial and self.fleet in stock.initial.fishing for stock in run.stocks.values()):
            context.fail(
                f"'{self.fleet}' does not fish before the first year", "Add it to initial.fishing.", key="fleet"
            )
        steps = [step for step in initial_year(run).steps if self.step in (None, step.now.step)]
        if not steps:
            context.fail(f"a year has no step {self.step}", "Correct it.", key="step")
        landed = sum(summary.catch(step, self.fleet, tuple(run.stocks), self.measure, "landings") for step in steps)
        gap = np.log((1 + self.added) * self.landings / np.maximum(landed + self.added * self.landings, 1e-20))
        return Term((gap / self.sd) ** 2.0)


@component("f-prior")
class FPrior(Component):
    """(log((f + 1e-6) / (the model's F + 1e-6)) / sd)^2, in one year."""

    year: Whole = Field(description="The year of the guess.")
    f: Real = Field(ge=0, description="The guess of F.")
    sd: Real = Field(1, gt=0, description="Of its logarithm.")
    ages: Span | None = Field(None, description="The ages whose F it is. Default: it is the sum of the fleets' rates.")
    weighted: bool = Field(False, description="Whether those ages count by their numbers, and not equally.")

    def term(self, context: Context) -> Term:
        steps = [step for step in context.run.steps if step.now.year == self.year]
        if not steps:
            context.fail(f"the model has no year {self.year}", "Correct it.", key="year")
        found: Number
        if self.ages is None:
            parts = (part for step in steps for parts in step.removals.values() for part in parts)
            found = sum(sum({fleet: take.rate for (fleet, _), take in part.takes.items()}.values()) for part in parts)
        else:
            ages = range(self.ages[0], self.ages[1] + 1)
            groups = [ages] if self.weighted else [range(age, age + 1) for age in ages]
            found = sum(_f_of_ages(context, steps, own) for own in groups) / len(groups)
        return Term((np.log((self.f + 1e-6) / (found + 1e-6)) / self.sd) ** 2.0)


def _f_of_ages(context: Context, steps: Sequence[Step], ages: range) -> Number:
    """The log of the fish of these ages that natural deaths alone would leave, over those that are left."""
    unfished: Number = 0.0
    left: Number = 0.0
    for (name, area), fish in steps[0].start.items():
        own = context.run.shapes[name].ages
        if name not in context.spec.summary_stocks:
            continue
        if ages[0] not in own or ages[-1] not in own:
            context.fail(f"'{name}' has the ages {own[0]} to {own[-1]}", "Choose among those.", key="ages")
        rows = slice(ages.start - own.start, ages.stop - own.start)
        natural = sum(part.mortality[name] for step in steps for part in step.removals[area])
        unfished = unfished + total(fish.numbers[rows], block(np.exp(-natural), rows, slice(None)))
        left = left + total(steps[-1].end[name, area].numbers[rows])
    return np.log(np.maximum(ratio(unfished, left), 1.0))
