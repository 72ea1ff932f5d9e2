"""The top level of a stock file."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from assess.errors import suggest
from assess.spec.components import COMPONENTS, Component
from assess.spec.fleets import Fleet
from assess.spec.grids import Time
from assess.spec.quotas import Quota
from assess.spec.section import Name, Names, Real, Section, Span, Whole, finding, validated
from assess.spec.stocks import Food, Stock
from assess.spec.surveys import Survey
from assess.spec.tags import Tagging
from assess.spec.values import Value

FORMAT = 1


def _format(content: Any) -> int:
    if type(content) is not int or content < 1:
        raise finding(f"{content!r:.30} is not a format", f"Write format = {FORMAT}.")
    if content > FORMAT:
        raise finding(f"this file has format {content}, and this version reads up to {FORMAT}", "Upgrade fish-assess.")
    return content


Format = Annotated[int, PlainValidator(_format, json_schema_input_type=Literal[1])]


def _component(content: Any) -> Component:
    if not isinstance(content, dict) or "type" not in content:
        raise finding("a component is a table with a 'type'", suggest("", COMPONENTS))
    if (kind := str(content["type"])) not in COMPONENTS:
        raise finding(f"there is no component of type '{kind}'", suggest(kind, COMPONENTS), "type")
    return validated(COMPONENTS[kind], content)


class Units(Section):
    """Labels for results and figures. Nothing is converted."""

    length: Name = "cm"
    weight: Name = "kg"
    numbers: Name = "fish"
    ssb: Name | None = Field(None, description="Where SSB is not a weight, as when it counts eggs.")


class Summary(Section):
    """What the yearly results cover."""

    stocks: Names | None = Field(None, description="Default: the first stock, and those that exchange fish with it.")
    ssb_step: Whole | None = Field(None, description="SSB is taken at the start of this step, not at spawning.")
    f_ages: Span | None = Field(None, description="The ages over which `f_bar` is the mean fishing mortality.")


class Fitting(Section):
    reweight: bool = Field(
        False, description="Whether a fit finds all the weights by reweighting, or none. Default: those not stated."
    )
    weighting: Literal["francis", "mcallister-ianelli"] | None = Field(
        None, description="How the sample sizes of multinomial compositions are scaled."
    )
    variance_floor: Real = Field(0.01, gt=0, description="The least variance that reweighting gives an index.")


class StockFile(Section):
    format: Format
    title: str = Field("", description="A heading for reports.")
    conventions: Literal["assess", "gadget", "synthesis"] = Field(
        "assess", description="Whose rules decide the edge cases."
    )
    areas: Names | None = Field(None, description="The names of the areas. Default: one.")
    parameter_file: str | None = Field(None, description="A table of values that replace the start values.")
    units: Units = Field(default_factory=lambda: Units.model_validate({}))
    time: Time
    parameters: dict[Name, Value] = Field({}, description="Values that formulas can name.")
    stocks: dict[Name, Stock] = Field(min_length=1)
    foods: dict[Name, Food] = {}
    fleets: dict[Name, Fleet] = {}
    quotas: dict[Name, Quota] = {}
    tags: dict[Name, Tagging] = {}
    surveys: dict[Name, Survey] = {}
    components: dict[Name, Annotated[Any, PlainValidator(_component, json_schema_input_type=dict)]] = {}
    summary: Summary = Field(default_factory=lambda: Summary.model_validate({}))
    fit: Fitting = Field(default_factory=lambda: Fitting.model_validate({}))
