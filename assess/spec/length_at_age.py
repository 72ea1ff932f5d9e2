"""Growth as a distribution of length at age, for a stock whose numbers are kept by age alone."""

from typing import Literal

from pydantic import Field, model_validator

from assess.spec.grids import Edges
from assess.spec.section import Real, Section, Whole, finding
from assess.spec.values import Value


class LengthAtAge(Section):
    """Lengths are normal about a von Bertalanffy curve through two points. Fishing does not change them."""

    lengths: Edges = Field(description="Length groups. The end ones hold all shorter and longer fish.")
    age_young: Real = Field(0, ge=0, description="Before it, the mean rises in a line from the shortest length.")
    age_old: Real | None = Field(None, description="Without it, `length_old` is the asymptotic length.")
    length_young: Value = Field(description="The mean length at `age_young`.")
    length_old: Value = Field(description="The mean length at `age_old`.")
    k: Value = Field(description="The growth rate, per year.")
    spread_young: Value = Field(description="The spread up to `age_young`.")
    spread_old: Value = Field(description="The spread from `age_old` on.")
    spread: Literal["cv", "sd"] = Field("cv", description="What those two are.")
    spread_by: Literal["length", "age"] = Field("length", description="In what the spread is linear between them.")
    added_sd: Real = Field(0, ge=0, description="It is added to the sd of every age.")
    plus_decay: Real | None = Field(None, gt=0, description="The mortality that weighs the ages in the plus group.")
    plus_growth: Literal["curve", "even"] = Field(
        "curve", description="With even, those ages reach the asymptote in equal steps, by twice the oldest age."
    )
    updates: Whole | None = Field(None, ge=1, description="How often in a step lengths change. Default: all the time.")

    @model_validator(mode="after")
    def _consistent(self) -> "LengthAtAge":
        if self.age_old is not None and self.age_old <= self.age_young:
            raise finding("the old age is not above the young one", "Correct it.", "age_old")
        if len(self.lengths) < 3:
            raise finding("there is one length group", "Give two or more.", "lengths")
        return self
