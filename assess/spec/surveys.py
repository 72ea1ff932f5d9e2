"""Surveys: how a stock file describes their hauls and fish and the tables built from them, and the records read."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from assess.spec import limits
from assess.spec.account import Account
from assess.spec.grids import SurveyEdges
from assess.spec.section import Section
from assess.spec.tables import TableFile

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Length = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Age = Annotated[int, Field(ge=0, le=limits.MAX_AGE)]
Code = str | int | float
Key = str | Annotated[tuple[str, ...], Field(min_length=1)]


class Interval(Section):
    """Numbers between two limits, both included."""

    model_config = ConfigDict(populate_by_name=True)

    lowest: float | None = Field(default=None, alias="from", description="The lowest value that is kept.")
    highest: float | None = Field(default=None, alias="to", description="The highest value that is kept.")


class Except(Section):
    """Every value but these."""

    model_config = ConfigDict(populate_by_name=True)

    values: Code | tuple[Code, ...] = Field(alias="except", description="The values that are left out.")


Filters = dict[str, Code | tuple[Code, ...] | Interval | Except]
_WHERE = 'The rows to use: { Gear = "GOV", Ship = ["A", "B"], Depth = { to = 500 }, Valid = { except = "no" } }.'


class HaulTable(TableFile):
    """One row for each haul or commercial sample, hauls that caught nothing included. Values are column names."""

    haul: Key = Field(default="haul", description="The column that identifies a haul, or several that do so together.")
    year: str | None = Field(default=None, description="The year. By default the year of `date`, or the column 'year'.")
    step: str | None = Field(default=None, description="The step of the model's year, from 1.")
    quarter: str | None = Field(default=None, description="The quarter, from 1, which decides the step.")
    month: str | None = Field(default=None, description="The month, from 1, which decides the step.")
    date: str | None = Field(default=None, description="The date, which decides the step.")
    area: str | None = Field(default=None, description="The name of the model's area.")
    effort: str | None = Field(default=None, description="Swept area or duration. Without it, hauls count alike.")
    catch_number: str | None = Field(default=None, description="The number caught, to which the fish are raised.")
    catch_weight: str | None = Field(default=None, description="The weight caught, for an index of biomass.")
    sample_weight: str | None = Field(
        default=None, description="The weight of the measured fish, which raises them where the catch was not counted."
    )
    stratum: str | None = Field(default=None, description="The stratum.")
    latitude: str | None = Field(default=None, description="Decimal degrees north.")
    longitude: str | None = Field(default=None, description="Decimal degrees east; west is negative.")
    where: Filters = Field(default={}, description=_WHERE)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(column is not None for column in (self.step, self.quarter, self.month, self.date)) > 1:
            raise ValueError("name only one of the columns step, quarter, month and date")
        if self.sample_weight and not self.catch_weight:
            raise ValueError("sample_weight raises a sample to catch_weight, so name that column too")
        return self


class FishTable(TableFile):
    """One row for each fish, or for several that are alike. Values are column names."""

    haul: Key | None = Field(default=None, description="What identifies the haul. By default as in the table of hauls.")
    length: str = Field(default="length", description="The length.")
    count: str | None = Field(default=None, description="How many fish the row holds. Without it, one.")
    raising: str | None = Field(default=None, description="How many fish of the catch each measured fish stands for.")
    age: str | None = Field(default=None, description="The age in years, missing for fish that were not aged.")
    weight: str | None = Field(default=None, description="The weight of one fish.")
    maturity: str | None = Field(default=None, description="The maturity stage.")
    length_scale: Positive = Field(default=1, description="Turns lengths into the model's unit: 0.1 from mm to cm.")
    length_offset: Length = Field(
        default=0, description="Added to lengths, in the model's unit: 0.5 for fish measured to the centimetre below."
    )
    weight_scale: Positive = Field(default=1, description="Turns weights into the model's unit: 0.001 from g to kg.")
    where: Filters = Field(default={}, description=f"{_WHERE} Other rows are no part of the catch: other species.")
    subset: Filters = Field(
        default={}, description="Like `where`, but applied after raising, to keep a part of the catch: one sex."
    )


class Datras(Section):
    """ICES DATRAS exchange files. Lengths become centimetres, weights kilograms, and effort hours."""

    file: Key = Field(description="An exchange file, zipped or not, or a list of them.")
    species: int | Annotated[tuple[int, ...], Field(min_length=1)] = Field(
        description="The species' AphiaID or TSN code, or both: cod is [126436, 164712]."
    )
    validity: tuple[str, ...] = Field(default=("V",), min_length=1, description="The values of HaulVal to use.")
    stratum: str | None = Field(default=None, description="The column of the HH records that holds the stratum.")
    where: Filters = Field(default={}, description='The HH records to use: { Quarter = 1, Gear = "GOV" }.')
    columns: dict[str, str] = Field(default={}, description='Headers that DATRAS does not use: { AgeRings = "Alder" }.')
    missing: dict[str, float] = Field(default={}, description="A column's code for a missing value, beside -9.")
    checked: bool = Field(default=False, description="With true, odd values in the files draw no warning.")


class GridUnits(Section):
    """Cells of a grid whose lines pass through 0 degrees."""

    grid: Positive | tuple[Positive, Positive] = Field(
        description="A cell's size in degrees, or [latitude, longitude]."
    )


class ColumnUnits(Section):
    """Units that the table of hauls names."""

    column: str = Field(description="The column that holds the unit.")
    name: str | None = Field(
        default=None, description="Surveys whose units have one name are drawn together. By default the column's."
    )


class LengthWeight(Section):
    """weight = a * length^b, in the model's units."""

    a: Positive = Field(description="The weight at length 1.")
    b: Annotated[float, Field(gt=0, le=10)] = Field(description="The exponent.")


class Survey(Section):
    """The hauls of a survey, or the samples of a fishery, and how they were taken: `[surveys.NAME]`."""

    hauls: HaulTable | None = Field(
        default=None, description="The hauls. For commercial samples this may be the same file as `fish`."
    )
    fish: FishTable | None = Field(default=None, description="The measured fish, with ages and maturity if any.")
    ages: FishTable | None = Field(
        default=None, description="Aged, weighed or staged fish in a table of their own. They are also among `fish`."
    )
    datras: Datras | None = Field(default=None, description="Exchange files, in place of the three tables.")
    step: int | None = Field(default=None, ge=1, description="The step of every haul, whatever its date.")
    area: str | None = Field(default=None, description="The model's area of every haul.")
    strata: dict[str, Positive] | Literal["equal"] | None = Field(
        default=None, description='The size of each stratum, { north = 1200, south = 800 }, or "equal".'
    )
    units: Literal["hauls", "ices-rectangles"] | GridUnits | ColumnUnits | None = Field(
        default=None, description="What the bootstrap draws. By default rectangles for DATRAS, and otherwise hauls."
    )
    age_sampling: Literal["random", "by-length"] | None = Field(
        default=None, description="How fish were chosen for ageing, weighing and staging. For DATRAS, by length."
    )
    length_class: Positive = Field(default=1, description="The width of the classes of the age-length key.")
    mature: tuple[Code, ...] = Field(default=(), description="The maturity stages that are mature.")
    immature: tuple[Code, ...] = Field(default=(), description="The stages that are immature. Others are left out.")
    length_weight: LengthWeight | None = Field(default=None, description="Gives biomass from lengths.")
    skip: tuple[Literal["fish-without-haul", "hauls-without-position", "hauls-without-effort"], ...] = Field(
        default=(), description="Faulty records to leave out, with a note. Otherwise they are errors."
    )

    @model_validator(mode="after")
    def _has_data(self) -> Self:
        if self.datras and (self.hauls or self.fish or self.ages):
            raise ValueError("give either datras, or the tables hauls and fish")
        if not self.datras and not self.hauls:
            raise ValueError(
                "give the table hauls, or datras; if the fish's own file holds year and step, name it twice"
            )
        if self.hauls and not (self.fish or self.hauls.catch_number or self.hauls.catch_weight):
            raise ValueError("give the table fish, or name the column catch_number or catch_weight of the hauls")
        if self.ages and not self.fish:
            raise ValueError("ages goes with the lengths in fish; if there is only one table, call it fish")
        return self

    @model_validator(mode="after")
    def _design_is_stated(self) -> Self:
        source, examined = self.datras or self.hauls, self.ages or self.fish
        if self.ages and self.fish and (self.fish.age or self.fish.weight or self.fish.maturity or self.ages.raising):
            raise ValueError("with both tables, name age, weight and maturity only in ages, and raising only in fish")
        if self.ages and self.fish and bool(self.fish.subset) != bool(self.ages.subset):
            raise ValueError("a subset must be stated for both fish and ages")
        if examined and examined.age and not self.age_sampling:
            raise ValueError('say how fish were chosen for ageing: age_sampling = "random" or "by-length"')
        if examined and bool(examined.maturity) != bool(self.mature or self.immature):
            raise ValueError(
                "the column maturity goes with the lists of stages, such as immature = [1], mature = [2, 3]"
            )
        if bool(self.mature) != bool(self.immature):
            raise ValueError("list both the mature and the immature stages")
        if {str(code).lower() for code in self.mature} & {str(code).lower() for code in self.immature}:
            raise ValueError("a stage is listed as both mature and immature")
        if self.strata is not None and source and not source.stratum:
            raise ValueError("strata gives the sizes of strata, so name the column stratum too")
        if self.hauls and ((self.area and self.hauls.area) or (self.step and self.hauls.step)):
            raise ValueError("the area or step is both fixed and a column; keep one")
        by_position = self.units == "ices-rectangles" or isinstance(self.units, GridUnits)
        if by_position and self.hauls and not (self.hauls.latitude and self.hauls.longitude):
            raise ValueError("these units come from positions, so name the columns latitude and longitude of the hauls")
        return self


class Samples(Section):
    """A table built from a survey, which a component's `data` holds in place of a file."""

    survey: str = Field(description="The NAME of a table [surveys.NAME].")
    table: Literal["index", "lengths", "ages", "age-lengths", "maturity", "mean-length", "mean-weight"] = Field(
        description="An index, a composition, maturity at length or age, or mean size at age."
    )
    lengths: SurveyEdges | None = Field(
        default=None, description="Length groups: { from = 4, to = 140, by = 2 }, or a list of edges."
    )
    ages: tuple[Age, Age] | None = Field(
        default=None, description="The youngest and oldest age. A table at age has by default all that were found."
    )
    plus_group: bool | None = Field(
        default=None,
        description="Whether longer and older fish join the last group, or are left out. By default only in "
        "compositions do they join.",
    )
    measure: Literal["numbers", "biomass"] = Field(default="numbers", description="What an index measures.")
    total: bool = Field(
        default=False, description="Multiply an index, which is a mean per unit of effort, by the size of its strata."
    )
    raised: bool = Field(default=True, description="If false, every fish counts once, whatever its haul caught.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if any(upper <= lower for lower, upper in pairwise(self.edges or ())):
            raise ValueError("the edges of length groups must increase")
        if self.ages and self.ages[0] > self.ages[1]:
            raise ValueError("ages is [youngest, oldest]")
        if self.table in ("lengths", "age-lengths") and not self.lengths:
            raise ValueError("give the length groups, such as lengths = { from = 4, to = 140, by = 2 }")
        if self.table == "maturity" and not (self.lengths or self.ages):
            raise ValueError("give lengths or ages, for maturity at length or at age")
        if self.table == "lengths" and self.ages:
            raise ValueError('a length composition has no ages; for both, use table = "age-lengths"')
        if self.table in ("ages", "mean-length", "mean-weight") and self.lengths:
            raise ValueError(f"the table '{self.table}' is by age, and has no length groups")
        if self.table != "index" and (self.total or self.measure != "numbers"):
            raise ValueError("measure and total belong to an index")
        if self.table == "index" and not self.raised:
            raise ValueError("an index is always raised to the catch")
        return self

    @property
    def edges(self) -> tuple[float, ...] | None:
        return self.lengths

    @property
    def by_age(self) -> bool:
        return self.ages is not None or self.table in ("ages", "age-lengths", "mean-length", "mean-weight")

    @property
    def has_plus_group(self) -> bool:
        return self.table in ("lengths", "ages", "age-lengths") if self.plus_group is None else self.plus_group


@dataclass(frozen=True, eq=False)
class FishRecords:
    """Rows of fish that are alike, in the model's units. What was not recorded is NaN."""

    haul: np.ndarray  # position among the hauls
    count: np.ndarray  # fish that were really handled
    raised: np.ndarray  # fish of the catch that the row stands for; 0 if it is no part of the length sample
    length: np.ndarray
    age: np.ndarray
    weight: np.ndarray
    mature: np.ndarray  # 1 or 0

    def __post_init__(self) -> None:
        _freeze(self)


@dataclass(frozen=True, eq=False)
class Hauls:
    """A survey that has been read and checked. Each array has one entry for each haul."""

    label: str  # what messages call the survey
    name: np.ndarray
    year: np.ndarray
    step: np.ndarray  # from 1
    area: np.ndarray | None  # names
    effort: np.ndarray
    catch_number: np.ndarray  # NaN where it is not known
    catch_weight: np.ndarray
    stratum: np.ndarray | None  # names
    unit: np.ndarray  # names
    fish: FishRecords
    stratum_sizes: dict[str, float] | None
    unit_system: str | None  # surveys with the same are drawn together; None where each haul is its own unit
    length_class: float | None  # of the age-length key; None where fish were aged at random
    length_weight: LengthWeight | None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    accounts: tuple[Account, ...] = ()

    def __post_init__(self) -> None:
        _freeze(self)

    def __len__(self) -> int:
        return len(self.name)


def _freeze(records: FishRecords | Hauls) -> None:
    for value in vars(records).values():
        if hasattr(value, "setflags"):
            value.setflags(write=False)
