"""Fleets and surveys, and the quotas that a harvest rule sets for fleets within the years of the model."""

from itertools import pairwise
from typing import Annotated, Literal

from pydantic import Field, model_validator

from assess.spec.section import Name, Names, Real, Section, Whole, finding
from assess.spec.values import Fixed, Value, value_or

CONTROLS = ("landings", "landed_numbers", "harvest_rate", "fishing_mortality", "effort")


class Rule(Section):
    """A factor on the harvest rate that follows the biomass in the area."""

    biomass: tuple[Real, ...] = Field(min_length=1, description="The biomasses at which the factor changes.")
    factors: tuple[Value, ...] = Field(description="The factor below, between and above those biomasses.")
    stocks: Names | None = Field(None, description="The stocks whose biomass counts. Default: all that are caught.")
    each_stock: bool = Field(False, description="Whether each stock follows its own biomass.")
    yearly: bool = Field(False, description="Whether the factor is set once, at the start of the year.")
    interpolate: bool = Field(False, description="Whether the factor changes linearly between the biomasses.")

    @model_validator(mode="after")
    def _consistent(self) -> "Rule":
        if len(self.factors) != len(self.biomass) + 1:
            raise finding("there must be one factor more than biomasses", "Add or remove one.", "factors")
        if any(low >= high for low, high in pairwise(self.biomass)):
            raise finding("the biomasses must rise", "Put them in order.", "biomass")
        return self


class Fleet(Section):
    """A fleet fishes by its landings, landed numbers, harvest rate, F or effort. A survey has none of these."""

    selectivity: Value = value_or(1, "The relative vulnerability of fish to its gear, by length or age.")
    stocks: Names | None = Field(None, description="The stocks that it catches. Default: all.")
    areas: Names | None = Field(None, description="Where it fishes. Default: everywhere.")
    landings: Value | None = Field(None, description="The weight landed in a step; in a year, if not given by step.")
    landed_numbers: Value | None = Field(None, description="The number of fish landed in each step, or in each year.")
    harvest_rate: Value | None = Field(
        None, description="The share of fully selected fish caught per year. A step takes its part of the year's."
    )
    fishing_mortality: Value | None = Field(None, description="The instantaneous F per year. It may differ by age.")
    effort: Value | None = Field(None, description="Effort per year. The harvest rate is effort x catchability.")
    catchability: Value | None = Field(None, description="The harvest rate that one unit of effort gives.")
    scale: Value = value_or(1, "A factor on the amount, such as 1000 for landings in tonnes.")
    rule: Rule | None = Field(None, description="A factor on `harvest_rate` that follows the biomass.")
    max_selectivity: Real = Field(1, gt=0, description="The upper limit of selectivity. The lower limit is 0.")
    scale_selectivity: bool = Field(False, description="With true, selectivity is divided by its highest value.")
    catch_equation: Literal["pulse", "baranov", "pope"] = Field(
        "pulse",
        description="The catch is taken at a step's start (pulse), throughout (baranov) or midway (pope).",
    )
    max_f: Real | None = Field(
        None, gt=0, description="The upper limit of the F per year that Baranov's equation finds for the landings."
    )
    timing: Real = Field(0, ge=0, le=1, description="The share of its step that has passed when a survey takes place.")
    retention: Value | None = Field(None, description="The share of the catch that is landed. Default: all.")
    discard_mortality: Value = value_or(1, "The share of the discards that dies.")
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
    reference: Value = value_or(1, "The share of the fish that counts in the reference biomass.")
    trigger: Value | None = Field(None, description="Likewise for the trigger biomass. Default: `reference`.")
    biomass: tuple[Value, ...] = Field(min_length=1, description="Trigger biomasses, in rising order.")
    harvest_rates: tuple[Value, ...] = Field(description="The rate at each biomass: linear between, and flat beyond.")
    first_year: Whole = Field(description="The first year in which a quota is set.")
    step: Whole | None = Field(None, description="The step at whose end the quota is set. Default: the last.")
    steps_ahead: tuple[Annotated[Whole, Field(ge=1)], ...] = Field(
        min_length=1, description="The steps in which the quota is taken, counted from 1 for the next step."
    )
    step_shares: tuple[Annotated[Real, Field(ge=0)], ...] = Field(description="The share taken in each of those steps.")
    last_quota_weight: Value = value_or(0, "The weight of last year's quota in this year's.")
    assessment_error: Value = value_or(1, "A factor on the reference and the trigger biomass.")
    implementation_error: Value = value_or(1, "A factor on what the fleets take.")
    scales_landings: bool = Field(False, description="With true, the quota multiplies the stated landings.")

    @model_validator(mode="after")
    def _consistent(self) -> "Quota":
        if len(self.harvest_rates) != len(self.biomass):
            raise finding("there must be one harvest rate for each biomass", "Add or remove one.", "harvest_rates")
        stated = [form.number for form in self.biomass if isinstance(form, Fixed)]
        if stated != sorted(stated):
            raise finding("the biomasses must rise", "Put them in order.", "biomass")
        if len(set(self.steps_ahead)) < len(self.steps_ahead):
            raise finding("a step is listed twice", "Remove one.", "steps_ahead")
        if len(self.step_shares) != len(self.steps_ahead) or abs(sum(self.step_shares) - 1) > 1.001e-4:
            raise finding("each of steps_ahead needs a share, and they must sum to 1", "Correct them.", "step_shares")
        return self
