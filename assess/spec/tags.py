"""Tagging experiments."""

from pydantic import Field

from assess.spec.section import Name, Section, Whole
from assess.spec.values import Value


class Tagging(Section):
    """Tagged fish stay part of their stock, and die, grow, mature and move as the others of their age and length do."""

    stock: Name = Field(description="The stock whose fish are tagged.")
    area: Name | None = Field(None, description="Where they are released. Default: the one area of the stock.")
    numbers: Value = Field(description="The fish released at the start of a step: in all, or by length or age.")
    year: Whole | None = Field(None, description="The year of release, if `numbers` is not by year.")
    step: Whole | None = Field(None, description="The step of release, if `numbers` is not by step. Default: 1.")
    loss: Value = Field(0, description="The rate at which tags are lost, per year.")
    reporting: Value = Field(1, description="The share of the tags in the catch that is reported.")
    last_year: Whole | None = Field(None, description="The last year in which the tags are followed.")
