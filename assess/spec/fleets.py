"""Fleets and surveys."""

from itertools import pairwise
from typing import Annotated, Literal

from pydantic import Field, model_validator

from assess.spec.section import Name, Names, Real, Section, Whole, finding
from assess.spec.values import Value

CONTROLS = ("landings", "landed_numbers", "harvest_rate", "fishing_mortality", "effort")


class Rule(Section):
    """A factor on the harvest rate that follows the biomass in the area."""

    biomass: tuple[Real, ...] = Field(min_length=1, description="The biomasses at which the factor changes.")
    factors: tuple[Value, ...] = Field(description="The factor below, between and above them.")
    stocks: Names | None = Field(None, description="The stocks whose biomass counts. Default: all that are caught.")
    each_stock: bool = Field(False, description="Whether each stock follows its own biomass.")
    yearly: bool = Field(False, description="Whether the factor is set once, at the start of the year.")
    interpolate: bool = Field(False, description="Whether it changes linearly between the biomasses.")

    @model_validator(mode="after")
    def _consistent(self) -> "Rule":
        if len(self.factors) != len(self.biomass) + 1:
            raise finding("there must be one factor more than biomasses", "Add or remove one.", "factors")
        if any(low >= high for low, high in pairwise(self.biomass)):
            raise finding("the biomasses must rise", "Put them in order.", "biomass")
        return self


class Fleet(Section):
    """One of five amounts drives a fleet. A survey has none, and removes nothing."""

    selectivity: Value = Field(1, description="The share of the fish that its gear takes, by length or age.")
    stocks: Names | None = Field(None, description="The stocks that it catches. Default: all.")
    areas: Names | None = Field(None, description="Where it fishes. Default: everywhere.")
    landings: Value | None = Field(None, description="The weight landed in a step; in a year, if not given by step.")
    landed_numbers: Value | None = Field(None, description="The fish landed, likewise.")
    harvest_rate: Value | None = Field(None, description="A step takes this x its part of a year x selectivity.")
    fishing_mortality: Value | None = Field(None, description="Instantaneous F per year, which may differ by age.")
    effort: Value | None = Field(None, description="The harvest rate is effort x catchability.")
    catchability: Value | None = None
    scale: Value = Field(1, description="A factor on the amount, such as 1000 for landings in tonnes.")
    rule: Rule | None = None
    max_selectivity: Real = Field(1, gt=0, description="Selectivity is held between 0 and this.")
    scale_selectivity: bool = Field(False, description="With true, selectivity is divided by its highest value.")
    catch_equation: Literal["pulse", "baranov", "pope"] = Field(
        "pulse", description="With baranov, landings are taken all through the step; with pope, in its middle."
    )
    max_f: Real | None = Field(None, gt=0, description="The highest F per year with which baranov takes landings.")
    timing: Real = Field(0, ge=0, le=1, description="The share of its step that has passed when a survey takes place.")
    retention: Value | None = Field(None, description="The share of the catch that is landed. Default: all.")
    discard_mortality: Value = Field(1, description="The share of the discards that dies.")
    weight: Value | None = Field(None, description="The weight of a fish that it catches. Default: the stock's.")
    landed_weight: Value | None = Field(None, description="The weight of a landed fish. Default: `weight`.")
    discard_weight: Value | None = Field(None, description="The weight of a discarded fish. Default: `weight`.")

    @property
    def instantaneous(self) -> bool:
        return self.fishing_mortality is not None or self.catch_equation == "baranov"

    @property
    def control(self) -> str | None:
        return next((key for key in CONTROLS if getattr(self, key) is not None), None)

    @model_validator(mode="after")
    def _consistent(self) -> "Fleet":
        given = [key for key in CONTROLS if getattr(self, key) is not None]
        if len(given) > 1:
            raise finding(f"a fleet cannot have both {given[0]} and {given[1]}", "Keep one.", given[1])
        if (self.effort is None) != (self.catchability is None):
            raise finding("effort and catchability go together", "Give both or neither.")
        if self.catch_equation == "baranov" and self.control in (None, "harvest_rate", "effort"):
            raise finding("Baranov's equation takes landings or a fishing_mortality", "Remove it.", "catch_equation")
        if self.catch_equation == "pope" and self.control in (None, "fishing_mortality"):
            raise finding("Pope's approximation takes landings or a harvest rate", "Remove it.", "catch_equation")
        if self.max_f and (self.catch_equation != "baranov" or self.fishing_mortality):
            raise finding("only the F that Baranov's equation finds for landings has a limit", "Remove it.", "max_f")
        if self.timing and self.control:
            raise finding("only a survey has a time within its step", "Remove it.", "timing")
        for key in ("discard_mortality", "landed_weight", "discard_weight"):
            if key in self.model_fields_set and self.retention is None:
                raise finding(f"'{key}' needs a fleet that discards", "Add `retention`, or remove it.", key)
        if self.weight and self.landed_weight and self.discard_weight:
            raise finding("the weights of landings and discards give that of the catch", "Remove it.", "weight")
        if self.rule and self.harvest_rate is None:
            raise finding("a rule scales a harvest rate", "Add harvest_rate = 1.", "rule")
        return self


class Quota(Section):
    """Once a year, a harvest rate x the reference biomass is shared among fleets and the steps to come."""

    fleets: dict[Name, Value] = Field(min_length=1, description="Each fleet's share of the quota.")
    stocks: Names | None = Field(None, description="The stocks whose biomass counts. Default: all.")
    reference: Value = Field(1, description="The share of the fish that counts in the reference biomass.")
    trigger: Value | None = Field(None, description="The share that counts in the trigger biomass. Default: the same.")
    biomass: tuple[Value, ...] = Field(min_length=1, description="Trigger biomasses, in rising order.")
    harvest_rates: tuple[Value, ...] = Field(description="The rate at each. It is linear between, and flat beyond.")
    first_year: Whole = Field(description="The first year in which a quota is set.")
    step: Whole | None = Field(None, description="The step at whose end it is set. Default: the last.")
    steps_ahead: tuple[Annotated[Whole, Field(ge=1)], ...] = Field(
        min_length=1, description="The steps in which it is taken. 1 is the next."
    )
    step_shares: tuple[Annotated[Real, Field(ge=0)], ...] = Field(description="The share of each of those steps.")
    last_quota_weight: Value = Field(0, description="The weight of last year's quota in this year's.")
    assessment_error: Value = Field(1, description="A factor on both biomasses.")
    implementation_error: Value = Field(1, description="A factor on what the fleets take.")
    scales_landings: bool = Field(False, description="With true it multiplies the stated landings, not replaces them.")

    @model_validator(mode="after")
    def _consistent(self) -> "Quota":
        if len(self.harvest_rates) != len(self.biomass):
            raise finding("there must be one harvest rate for each biomass", "Add or remove one.", "harvest_rates")
        stated = [form.number for form in self.biomass if hasattr(form, "number")]
        if stated != sorted(stated):
            raise finding("the biomasses must rise", "Put them in order.", "biomass")
        if len(set(self.steps_ahead)) < len(self.steps_ahead):
            raise finding("a step is listed twice", "Remove one.", "steps_ahead")
        if len(self.step_shares) != len(self.steps_ahead) or abs(sum(self.step_shares) - 1) > 1.001e-4:
            raise finding("each of steps_ahead needs a share, and they must sum to 1", "Correct them.", "step_shares")
        return self
