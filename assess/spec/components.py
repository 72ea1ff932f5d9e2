"""What likelihood components have in common in a stock file. Each kind adds its own keys, in `assess.likelihood`."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, PlainValidator

from assess.spec.grids import Edges
from assess.spec.section import Name, Names, Real, Section, Span, Whole, Wholes, finding, validated
from assess.spec.surveys import Samples
from assess.spec.tables import Layout, TableFile

COMPONENTS: dict[str, type["Component"]] = {}


class Component(Section):
    """One term of the objective. A component without data is a penalty, which reweighting leaves alone."""

    type: str
    weight: Real = Field(
        1, ge=0, description="The factor on its score. A fit estimates that of a sum of squares, unless it is stated."
    )

    def term(self, context: Any) -> Any:
        """Record the score of a run; see `assess.likelihood.term`."""
        raise NotImplementedError


def _source(content: Any) -> TableFile | Samples:
    return (
        validated(Samples, content)
        if isinstance(content, dict) and "survey" in content
        else validated(TableFile, content)
    )


class _Lists(Section):
    areas: dict[Name, Names] = {}
    ages: dict[Name, Wholes] = {}


def _area_groups(content: Any) -> dict[str, tuple[str, ...]]:
    if not isinstance(content, dict):
        content = {str(area): area for area in (content if isinstance(content, list) else [content])}
    return _checked("areas", content)


def _age_groups(content: Any) -> Any:
    if isinstance(content, list):
        return tuple(_checked("ages", {str(position): ages for position, ages in enumerate(content)}).values())
    return _checked("ages", content)


def _checked(key: str, content: Any) -> Any:
    try:
        if groups := getattr(_Lists.model_validate({key: content}), key):
            return groups
    except ValueError:
        pass
    example = '["north", "south"] or { all = ["north", "south"] }' if key == "areas" else "[1, 2, [3, 4, 5]]"
    raise finding(f"these are not groups of {key}, each without repeats", f"Write them like {example}.")


class DataComponent(Component):
    """A component that compares the model with a table."""

    LAYOUT: ClassVar[Layout]

    data: Annotated[Any, PlainValidator(_source, json_schema_input_type=TableFile | Samples)] = Field(
        description="A table, or a table to be built from a survey."
    )
    fleet: Names | None = Field(None, description="The fleet or survey that took the samples, or several.")
    stocks: Names | None = Field(None, description="The stocks that are counted. Default: all.")
    areas: (
        Annotated[Any, PlainValidator(_area_groups, json_schema_input_type=list[str] | dict[str, list[str]])] | None
    ) = Field(None, description="The areas that are counted, or named groups of them. Default: all.")
    step: Whole | None = Field(None, description="The step of every row, for a table without that column.")
    yearly: bool = Field(False, description="Whether the steps of a year are pooled.")
    ages: Span | None = Field(None, description="The youngest and oldest age that is counted.")
    age_groups: (
        Annotated[Any, PlainValidator(_age_groups, json_schema_input_type=list[int | list[int]] | dict[str, list[int]])]
        | None
    ) = Field(None, description="Ages that are pooled, as [1, 2, [3, 4]], or named as { young = [1, 2] }.")
    lengths: Edges | None = Field(None, description="The bins of length. Default: those of the data.")
    plus_group: bool | None = Field(
        None, description="Whether the last bin and age hold all longer and older fish. Default: in compositions."
    )
    headers: Literal["age", "length"] | None = Field(
        None, description="What numbers in the header of a wide table are."
    )
    capped: bool = Field(False, description="Whether the catch is what the cap on removals lets the fleet take.")
    part: Literal["catch", "landings", "discards"] = Field("catch", description="Of a fleet that discards.")
    group: Name | None = Field(None, description="Components of one group are reweighted together.")

    def layout(self) -> Layout:
        labels = ("age",) if isinstance(self.age_groups, dict) else ()
        own = self.LAYOUT
        return Layout(own.keys, own.measures, own.required, own.labels + labels, own.wide)

    @property
    def has_own_scale(self) -> bool:
        """Whether its score is a full likelihood, which can be negative and which reweighting leaves alone."""
        return getattr(self, "likelihood", "") in (
            "gamma",
            "dirichlet-multinomial",
            "multivariate-normal",
            "multivariate-logistic",
        )

    def side_tables(self) -> dict[str, Layout]:
        """The layouts of any further keys that name a table."""
        return {}
