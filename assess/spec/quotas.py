"""Quotas that a harvest rule sets within the years of the model."""

from typing import Annotated

from pydantic import Field, model_validator

from assess.spec.section import Name, Names, Real, Section, Whole, finding
from assess.spec.values import Value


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
