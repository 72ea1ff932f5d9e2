"""Time and length as a stock file states them."""

from itertools import pairwise
from typing import Annotated, NamedTuple

from pydantic import Field, PlainValidator, model_validator

from assess.spec import limits
from assess.spec.section import Real, Section, Span, Whole, finding, one_or_more, validated


class Moment(NamedTuple):
    """One step of one year."""

    year: int
    step: int
    months: float
    duration: float  # in years
    substeps: int
    ends_year: bool


class Time(Section):
    """The years of the model, and the steps into which each is divided."""

    years: Span = Field(description="The first and the last year.")
    steps: tuple[Annotated[Real, Field(gt=0)], ...] = Field((12,), min_length=1, description="Months in each step.")
    first_step: Whole = Field(1, ge=1, description="The step at which the first year starts.")
    last_step: Whole | None = Field(None, ge=1, description="The step after which the last year ends.")
    substeps: Annotated[tuple[Annotated[Whole, Field(ge=1)], ...], one_or_more(int)] = Field(
        (1,),
        description="The number of equal parts into which fishing, predation and mortality divide a step.",
    )

    @model_validator(mode="after")
    def _consistent(self) -> "Time":
        count, last = len(self.steps), self.last_step or len(self.steps)
        if abs(sum(self.steps) - 12) > 0.01:
            raise finding(f"the steps last {sum(self.steps):g} months in all", "Make them sum to 12.", "steps")
        if len(self.substeps) not in (1, count):
            raise finding(f"there are {count} steps", "Give one number, or one for each step.", "substeps")
        for key, step in (("first_step", self.first_step), ("last_step", last)):
            if step > count:
                raise finding(f"a year has no step {step}", f"Choose from 1 to {count}.", key)
        if (self.years[0], self.first_step) > (self.years[1], last):
            raise finding("the run ends before it starts", "Correct the first or the last step.", "last_step")
        size = (self.years[1] - self.years[0] + 1) * sum(self.substeps) * count // len(self.substeps)
        if size > limits.STEPS:
            raise finding(f"the run has {size:,} steps, and the limit is {limits.STEPS:,}", "Shorten it.", "years")
        return self

    def moment(self, year: int, step: int) -> Moment:
        months, substeps = self.steps[step - 1], self.substeps[(step - 1) % len(self.substeps)]
        return Moment(year, step, months, months / sum(self.steps), substeps, step == len(self.steps))

    def moments(self) -> list[Moment]:
        steps = range(1, len(self.steps) + 1)
        every = [self.moment(year, step) for year in range(self.years[0], self.years[1] + 1) for step in steps]
        return every[self.first_step - 1 : len(every) - len(steps) + (self.last_step or len(steps))]

    def whole_years(self) -> list[int]:
        last = self.years[1] - (self.last_step not in (None, len(self.steps)))
        return list(range(self.years[0] + (self.first_step > 1), last + 1))

    def elapsed(self, steps: int) -> float:
        """The part of the year that has passed after so many steps."""
        return sum(self.steps[:steps]) / sum(self.steps)


class EvenLengths(Section):
    start: Real = Field(alias="from", ge=0, description="The lower edge of the first group.")
    to: Real = Field(description="The upper edge of the last group.")
    by: Real = Field(1, gt=0, description="The width of a group.")


def _edges(content: object, most: int = limits.LENGTH_GROUPS) -> tuple[float, ...]:
    if isinstance(content, list | tuple):
        if any(type(edge) not in (int, float) or not 0 <= edge < 1e300 for edge in content) or len(content) < 2:
            raise finding("the edges of length groups are two or more numbers from 0 up", "Correct them.")
        if any(low >= high for low, high in pairwise(content)):
            raise finding("the edges of length groups must rise", "Put them in order.")
        return tuple(map(float, content))
    even = validated(EvenLengths, content)
    groups = (even.to - even.start) / even.by
    if groups > most:
        cause = f"this gives {groups:,.0f} length groups, and the limit is {most:,}"
        raise finding(cause, "Make them wider.")
    if groups < 0.5 or abs(groups - round(groups)) > 1e-6:
        cause = f"groups of {even.by:g} do not fill the range from {even.start:g} to {even.to:g}"
        raise finding(cause, f"End at {even.start + even.by * max(1, round(max(groups, 0))):g}, or change 'by'.")
    return tuple(even.start + even.by * group for group in range(round(groups) + 1))


_EDGES = EvenLengths | list[float]
Edges = Annotated[tuple[float, ...], PlainValidator(_edges, json_schema_input_type=_EDGES)]
SurveyEdges = Annotated[
    tuple[float, ...], PlainValidator(lambda content: _edges(content, limits.MAX_BINS), json_schema_input_type=_EDGES)
]


def is_even(edges: tuple[float, ...]) -> bool:
    return all(abs(high - low - edges[1] + edges[0]) < 1e-8 for low, high in pairwise(edges))
