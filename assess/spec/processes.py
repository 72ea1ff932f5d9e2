"""How a random effect varies from year to year, and from age to age."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from assess.spec import formula
from assess.spec.section import Real, Section, Span, Wholes, finding

LEAST_SD = 0.001  # the default lower bound of an estimated sd
_SD = {"start": 0.3, "bounds": [LEAST_SD, 5]}
_AUTOCORRELATION = {"start": 0.3, "bounds": [-0.99, 0.99]}
PARTIAL_CORRELATIONS = {"start": 0, "bounds": [-0.999, 0.999], "by": "age"}
PARTS = ("median", "mean", "sd", "autocorrelation", "age_correlation")

Part = Annotated[Any, WithJsonSchema({"x-value": True})]  # any value; it is read by the value that holds it
AgeStructure = Literal["ar1", "equal", "unstructured"]
AGE_CORRELATION = "Between an age and the next; with age_structure = 'equal', between all. Default: none."
AGE_STRUCTURE = "With 'unstructured', a partial correlation is estimated for each pair of ages."


def _one_axis(content: Any) -> Any:
    if isinstance(content, list | str):
        axes = [axis for axis in ([content] if isinstance(content, str) else content) if axis != "year"]
        return axes[0] if len(axes) == 1 else axes or None
    return content


class Process(Section):
    """A value for each year, or for each year and age, that is integrated out of the likelihood."""

    random: Literal["independent", "ar1", "walk", "flat"] = Field(
        description="How one year follows another. 'flat' values have no distribution, as first numbers may."
    )
    median: Part = Field(None, description="The centre of a positive value, whose logarithm is normal.")
    mean: Part = Field(None, description="The centre of a value that is normal. Default for deviations: 0.")
    start: Real | str | None = Field(
        None, description="The start value of a positive walk or flat value: a number, or a formula in age."
    )
    sd: Part = Field(None, description="About the centre; for a walk, of a year's change. Default: estimated.")
    autocorrelation: Part = Field(None, description="Of an ar1, between successive years. Default: estimated.")
    by: Annotated[Literal["age"] | None, BeforeValidator(_one_axis)] = Field(None, description="One for each age.")
    ages: Span | None = Field(None, description="Ages outside this range take the nearest one's value.")
    age_groups: tuple[Wholes, ...] | None = Field(None, description="Ages that share a value, as [1, 2, [3, 4]].")
    years: Span | None = Field(None, description="Years outside this range take the nearest one's value.")
    age_correlation: Part = Field(None, description=AGE_CORRELATION)
    age_structure: AgeStructure = Field("ar1", description=AGE_STRUCTURE)
    free_start: bool = Field(False, description="With true, the first year has no distribution, as under `start`.")

    @property
    def by_age(self) -> bool:
        return bool(self.by or self.ages or self.age_groups)

    @property
    def logged(self) -> bool:
        return self.median is not None or self.start is not None

    @property
    def first_is_free(self) -> bool:
        return self.free_start or self.start is not None

    def parts(self) -> dict[str, Any]:
        """The values inside it, with those that are estimated by default."""
        defaults = {
            "sd": _SD if self.random != "flat" else None,
            "autocorrelation": _AUTOCORRELATION if self.random == "ar1" else None,
            "age_correlation": PARTIAL_CORRELATIONS if self.age_structure == "unstructured" else None,
        }
        given = {key: defaults.get(key) if getattr(self, key) is None else getattr(self, key) for key in PARTS}
        return {key: content for key, content in given.items() if content is not None}

    @model_validator(mode="after")
    def _consistent(self) -> "Process":
        stated = self.model_fields_set
        if len(centres := sorted(stated & {"median", "mean", "start"})) > 1:
            raise finding(f"a random value cannot have both {centres[0]} and {centres[1]}", "Keep one.", centres[1])
        if self.start is not None and self.random not in ("walk", "flat"):
            remedy = "Write median = { start = ..., bounds = [...] } to estimate its centre."
            raise finding("only a walk has a start in place of a centre", remedy, "start")
        if self.random == "flat" and (idle := stated - {"random", "start", "by", "ages", "age_groups", "years"}):
            raise finding("flat values have no distribution", "Remove it.", min(idle))
        if self.random == "flat" and self.start is None:
            raise finding("flat values need a 'start'", "Add it.")
        if self.autocorrelation is not None and self.random != "ar1":
            raise finding(
                "only an ar1 has an autocorrelation", 'Remove it, or write random = "ar1".', "autocorrelation"
            )
        if self.ages and self.age_groups:
            raise finding("the ages are given twice", "Keep `ages` or `age_groups`.", "ages")
        every = [age for group in self.age_groups or () for age in group]
        if len(set(every)) < len(every):
            raise finding("an age is in two groups", "List it once.", "age_groups")
        if not self.by_age and (idle := stated & {"age_correlation", "age_structure"}):
            raise finding("there is one value for all ages", 'Add by = "age", or remove it.', min(idle))
        check_age_structure(self.age_structure, self.age_correlation)
        if isinstance(self.start, str):
            kinds = {(node.kind, node.head) for node in formula.nodes(formula.parse(self.start))}
            if any(kind in ("parameter", "total") or (kind == "variable" and head != "age") for kind, head in kinds):
                raise finding("a start value can only be a formula in age", "Give a number.", "start")
        elif self.start is not None and self.start <= 0:
            raise finding("a start value must be positive", "For a value of either sign, give `mean`.", "start")
        return self


def check_age_structure(structure: str, correlation: Any) -> None:
    if structure == "equal" and correlation is None:
        remedy = "Add age_correlation = { start = 0.3, bounds = [0, 0.99] }."
        raise finding("ages are to be equally correlated, and no correlation is given", remedy, "age_structure")
