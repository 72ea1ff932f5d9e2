"""What likelihood components have in common in a stock file. Each kind adds its own keys, in `assess.likelihood`."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, PlainValidator

from assess.spec.grids import Edges
from assess.spec.section import Name, Names, Real, Section, Span, Whole, Wholes, finding, validated
from assess.spec.surveys import Samples
from assess.spec.tables import ExpectedColumns, TableFile

COMPONENTS: dict[str, type["Component"]] = {}


class Component(Section):
    """One term of the objective. A component without data is a penalty, which reweighting leaves alone."""

    type: str
    weight: Real = Field(
        1, ge=0, description="The factor on its score. Unless it is stated, a fit estimates that of a sum of squares."
    )

    def term(self, context: Any) -> Any:
        """Record the score of a run; see `assess.likelihood.term`."""
        raise NotImplementedError


def _source(content: object) -> TableFile | Samples:
    if isinstance(content, dict) and "survey" in content:
        return validated(Samples, content)
    return validated(TableFile, content)


AreaGroups = dict[str, tuple[str, ...]]
AgeGroups = tuple[tuple[int, ...], ...] | dict[str, tuple[int, ...]]


class _Lists(Section):
    areas: dict[Name, Names] = {}
    ages: dict[Name, Wholes] = {}


def _area_groups(content: object) -> AreaGroups:
    if not isinstance(content, dict):
        content = {str(area): area for area in (content if isinstance(content, list) else [content])}
    return _checked("areas", content)


def _age_groups(content: object) -> AgeGroups:
    if isinstance(content, list):
        return tuple(_checked("ages", {str(position): ages for position, ages in enumerate(content)}).values())
    return _checked("ages", content)


def _checked(key: str, content: object) -> Any:
    try:
        if groups := getattr(_Lists.model_validate({key: content}), key):
            return groups
    except ValueError:
        pass
    example = '["north", "south"] or { all = ["north", "south"] }' if key == "areas" else "[1, 2, [3, 4, 5]]"
    raise finding(f"these are not groups of {key}, each without repeats", f"Write them like {example}.")


_Source = Annotated[TableFile | Samples, PlainValidator(_source, json_schema_input_type=TableFile | Samples)]
_Areas = Annotated[AreaGroups, PlainValidator(_area_groups, json_schema_input_type=list[str] | dict[str, list[str]])]
_AGES = list[int | list[int]] | dict[str, list[int]]
_Ages = Annotated[AgeGroups, PlainValidator(_age_groups, json_schema_input_type=_AGES)]
_FULL_LIKELIHOODS = ("gamma", "dirichlet-multinomial", "multivariate-normal", "multivariate-logistic")


class DataComponent(Component):
    """A component that compares the model with a table."""

    LAYOUT: ClassVar[ExpectedColumns]

    data: _Source = Field(description="The observations: a table, or one to be built from a survey's hauls.")
    fleet: Names | None = Field(None, description="The fleet or survey that took the samples, or several.")
    stocks: Names | None = Field(None, description="The stocks that are counted. Default: all.")
    areas: _Areas | None = Field(None, description="The areas that are counted, or named groups of them. Default: all.")
    step: Whole | None = Field(None, description="The step of every row, for a table without that column.")
    yearly: bool = Field(False, description="Whether the steps of a year are pooled.")
    ages: Span | None = Field(None, description="The youngest and oldest age that is counted.")
    age_groups: _Ages | None = Field(None, description="Pooled ages, as [1, 2, [3, 4]] or as { young = [1, 2] }.")
    lengths: Edges | None = Field(None, description="The edges of the length bins. Default: those of the data.")
    plus_group: bool | None = Field(
        None, description="Whether the last bin and age hold all longer and older fish. Default: in compositions."
    )
    headers: Literal["age", "length"] | None = Field(None, description="What a wide table's numeric headers mean.")
    capped: bool = Field(False, description="Whether the predicted catch is limited by the cap on removals.")
    part: Literal["catch", "landings", "discards"] = Field("catch", description="The part of the catch sampled.")
    sampling_errors: bool | None = Field(
        None,
        description="Whether an index from hauls is weighted by each year's CV, and counts by each sample's effective "
        "size. Default: if the table is raised, and neither a weight nor `reweight = true` is stated.",
    )
    group: Name | None = Field(None, description="A name for components that share one weight in reweighting.")

    def layout(self) -> ExpectedColumns:
        labels = ("age",) if isinstance(self.age_groups, dict) else ()
        own = self.LAYOUT
        return ExpectedColumns(own.keys, own.measures, own.required, own.labels + labels, own.wide)

    @property
    def has_sampling_errors(self) -> bool:
        """Whether it is of a kind whose errors the hauls can give."""
        kind = getattr(self, "likelihood", self.type)
        return isinstance(self.data, Samples) and kind in ("index", "multinomial", "sum-of-squares")

    @property
    def has_own_scale(self) -> bool:
        """Whether its score is a full likelihood, which can be negative and which reweighting leaves alone."""
        return getattr(self, "likelihood", "") in _FULL_LIKELIHOODS

    def side_tables(self) -> dict[str, ExpectedColumns]:
        """The layouts of any further keys that name a table."""
        return {}
