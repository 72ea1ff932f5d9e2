"""The forms of any number of a stock file: fixed, estimated, random, a formula, a curve, pieces or a table."""

from __future__ import annotations

import inspect
import math
import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, TypeAlias, get_args

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator
from pydantic_core import CoreSchema, core_schema

from assess.errors import InputError, suggest
from assess.spec import formula, limits
from assess.spec.section import (
    Bounds,
    Document,
    Findings,
    Path,
    Real,
    Section,
    Span,
    Whole,
    Wholes,
    finding,
    one_or_more,
    validated,
)
from assess.spec.tables import TABLE_SUFFIXES, TableFile

LEAST_SD = 0.001  # the default lower bound of an estimated sd
_SD = {"start": 0.3, "bounds": [LEAST_SD, 5]}
_AUTOCORRELATION = {"start": 0.3, "bounds": [-0.99, 0.99]}
PARTIAL_CORRELATIONS = {"start": 0, "bounds": [-0.999, 0.999], "by": "age"}
PARTS = ("median", "mean", "sd", "autocorrelation", "age_correlation")

Part = Annotated[object, WithJsonSchema({"x-value": True})]  # any value; it is read by the value that holds it
AgeStructure = Literal["ar1", "equal", "unstructured"]
AGE_CORRELATION = "The correlation of neighbouring ages, or of all ages under age_structure = 'equal'. Default: none."
AGE_STRUCTURE = "How ages are correlated: as an AR(1), all equally, or by one estimated partial correlation a pair."


def _one_axis(content: object) -> object:
    if isinstance(content, list | str):
        axes = [axis for axis in ([content] if isinstance(content, str) else content) if axis != "year"]
        return axes[0] if len(axes) == 1 else axes or None
    return content


class Process(Section):
    """A random effect: a value for each year, or each year and age, that is integrated out of the likelihood."""

    random: Literal["independent", "ar1", "walk", "flat"] = Field(
        description='The process over years: independent, AR(1), a random walk, or "flat" for no distribution.'
    )
    median: Part = Field(None, description="The median of a positive value, whose logarithm is normal.")
    mean: Part = Field(None, description="The mean of a value that is normal. Default for deviations: 0.")
    start: Real | str | None = Field(
        None, description="The start value of a positive walk or flat value: a number, or a formula in age."
    )
    sd: Part = Field(
        None,
        description="The sd of an effect, or of a walk's yearly change. Default: estimated.",
    )
    autocorrelation: Part = Field(None, description="The lag-one correlation of an AR(1). Default: estimated.")
    by: Annotated[Literal["age"] | None, BeforeValidator(_one_axis)] = Field(
        None, description='With "age", each age has its own effect.'
    )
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

    def parts(self) -> Document:
        """The values inside it, with those that are estimated by default."""
        defaults = {
            "sd": _SD if self.random != "flat" else None,
            "autocorrelation": _AUTOCORRELATION if self.random == "ar1" else None,
            "age_correlation": PARTIAL_CORRELATIONS if self.age_structure == "unstructured" else None,
        }
        given = {key: defaults.get(key) if getattr(self, key) is None else getattr(self, key) for key in PARTS}
        return {key: content for key, content in given.items() if content is not None}

    @model_validator(mode="after")
    def _consistent(self) -> Process:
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
            remedy = 'Remove it, or write random = "ar1".'
            raise finding("only an ar1 has an autocorrelation", remedy, "autocorrelation")
        if self.ages and self.age_groups:
            raise finding("the ages are given twice", "Keep `ages` or `age_groups`.", "ages")
        every = [age for group in self.age_groups or () for age in group]
        if len(set(every)) < len(every):
            raise finding("an age is in two groups", "List it once.", "age_groups")
        if not self.by_age and (idle := stated & {"age_correlation", "age_structure"}):
            raise finding("there is one value for all ages", 'Add by = "age", or remove it.', min(idle))
        check_age_structure(self.age_structure, self.age_correlation)
        if isinstance(self.start, str) and not formula.names_only(self.start, ["age"]):
            raise finding("a start value can only be a formula in age", "Give a number.", "start")
        if isinstance(self.start, float) and self.start <= 0:
            raise finding("a start value must be positive", "For a value of either sign, give `mean`.", "start")
        return self


def check_age_structure(structure: str, correlation: object) -> None:
    if structure == "equal" and correlation is None:
        remedy = "Add age_correlation = { start = 0.3, bounds = [0, 0.99] }."
        raise finding("ages are to be equally correlated, and no correlation is given", remedy, "age_structure")


CURVES: dict[str, Callable[..., Any]] = {}  # functions of length; their keyword-only arguments are coefficients
Axis = Literal["year", "step", "area", "age", "cohort", "stock"]
AXES = get_args(Axis)
_AMOUNTS = ("landings", "landed_numbers", "harvest_rate", "fishing_mortality", "effort", "numbers")
_FILE = re.compile(rf"[^`]*({'|'.join(map(re.escape, TABLE_SUFFIXES))})\s*", re.IGNORECASE)
SWITCH_NUMBER = re.compile(r"\{(?P<axis>year|yy|age)(?P<shift>[+-][0-9]{1,6})?\}")
_FROM_STEP = re.compile(r"(-?[0-9]{1,6})(?: step ([0-9]{1,3}))?")


class Form:
    """A value. `parts` are the values inside it, by the keys that lead to them. `path` is set once, on loading."""

    path: Path = ()

    def __init__(self, parts: dict[Path, Form] | None = None) -> None:
        self.parts = parts or {}

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: object) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(read_value)

    @classmethod
    def __get_pydantic_json_schema__(cls, *_: object) -> Document:
        return {"x-value": True}  # replaced when the whole schema is put together


class Fixed(Form):
    def __init__(self, number: float) -> None:
        super().__init__()
        self.number = number


class Formula(Form):
    def __init__(self, text: str) -> None:
        super().__init__()
        self.tree = formula.parse(text)


class Prior(Section):
    """A prior distribution of one parameter."""

    type: Literal["normal", "log-normal", "beta", "edges"] = Field(
        "normal", description='The distribution. An "edges" prior is flat, but for a penalty near the bounds.'
    )
    mean: Real | None = Field(None, description="The mean of a normal prior, or of a beta prior between the bounds.")
    median: Real | None = Field(None, gt=0, description="The median of a log-normal prior.")
    sd: Real = Field(0, ge=0, description="The standard deviation. For a log-normal prior it is that of the logarithm.")
    strength: Real | None = Field(None, gt=0, description='The weight of the penalty of an "edges" prior.')

    @model_validator(mode="after")
    def _one_centre(self) -> Prior:
        if self.type == "edges":
            if self.model_fields_set != {"type", "strength"}:
                raise finding("an edges prior takes 'strength' alone", "Give that, such as 0.01.")
            return self
        if not self.sd or self.strength:
            raise finding(f"a {self.type} prior needs an 'sd' above 0, and has no 'strength'", "Correct it.")
        wanted, other = ("mean", "median") if self.type != "log-normal" else ("median", "mean")
        if getattr(self, wanted) is None or getattr(self, other) is not None:
            raise finding(f"a {self.type} prior takes '{wanted}' and 'sd'", f"Give '{wanted}', and no '{other}'.")
        return self

    def shapes(self, lower: float, upper: float) -> tuple[float, float]:
        """The two shape parameters of the beta distribution with this mean and sd between the bounds."""
        if not math.isfinite(upper - lower) or upper <= lower:
            return 0.0, 0.0
        share = ((self.mean or 0.0) - lower) / (upper - lower)
        size = share * (1 - share) * ((upper - lower) / self.sd) ** 2 - 1
        return share * size, (1 - share) * size


class Estimation(Section):
    """A parameter, or one for each year, block, age or area."""

    start: Real | str = Field(description="The start value: a number, or a formula in what `by` names.")
    bounds: Bounds = Field((-math.inf, math.inf), description="The lower and the upper bound.")
    prior: Prior | None = Field(None, description="A prior distribution. Default: flat between the bounds.")
    estimate: bool = Field(True, description="With false, the parameter stays at its start value.")
    by: Annotated[tuple[Axis, ...], one_or_more(Axis)] = Field(
        (), description="The axes along which it varies, with one parameter for each year, age, area and so on."
    )
    blocks: Wholes | None = Field(None, description="The first year of each block of years with its own parameter.")
    every: Whole | None = Field(None, ge=1, description="After the last of `blocks`, one begins every so many years.")
    years: Span | None = Field(None, description="Years outside this range take the nearest one's parameter.")
    switch: str | None = Field(
        None, description='Their names in Gadget\'s parameter files, as "rec{yy}", "rec.{year+1}" or "init{age}".'
    )

    @model_validator(mode="after")
    def _consistent(self) -> Estimation:
        if self.blocks and ("year" in self.by or sorted(self.blocks) != list(self.blocks)):
            raise finding("blocks are first years in rising order, in place of by = 'year'", "Correct it.", "blocks")
        if self.every and not self.blocks:
            raise finding("'every' continues a list of blocks", "Add blocks = [FIRST_YEAR], or remove it.", "every")
        if self.years and "year" not in self.by:
            raise finding("'years' limits parameters by year", "Add by = 'year', or remove it.", "years")
        numbers = [own["axis"].replace("yy", "year") for own in SWITCH_NUMBER.finditer(self.switch or "")]
        if self.switch is not None and (len(numbers) != 1 or tuple(numbers) != self.by):
            cause = "a switch needs by = 'year' and one {year} or {yy}, or by = 'age' and one {age}"
            raise finding(cause, "Correct it, or remove it.", "switch")
        if any(map(math.isnan, self.bounds)):
            raise finding("a bound is not a number", "Give two numbers.", "bounds")
        if self.prior and self.prior.type == "beta" and not min(self.prior.shapes(*self.bounds)) > 1:
            cause = "a beta prior needs a mean between finite bounds, and an sd small enough to give it a peak"
            raise finding(cause, "Correct the bounds, the mean or the sd.", "prior")
        if self.prior and self.prior.type == "edges" and not math.isfinite(self.bounds[1] - self.bounds[0]):
            raise finding("an edges prior needs finite bounds", "Give them.", "prior")
        if self.prior and self.prior.type == "log-normal" and self.estimate and self.bounds[0] <= 0:
            raise finding("a log-normal prior needs a positive parameter", "Give a lower bound above 0.", "prior")
        if isinstance(self.start, str) and not formula.names_only(self.start, self.by):
            raise finding("a start value can only be a formula in what 'by' names", "Give a number.", "start")
        return self

    @property
    def axes(self) -> tuple[str, ...]:
        """The axes along which it has several parameters, in the order of their names."""
        return ("year", *self.by) if self.blocks else self.by

    def block_starts(self, last_year: int) -> tuple[int, ...]:
        """The first year of each block. One that `every` adds exists once the model has more than half of its years."""
        blocks = tuple(self.blocks or ())
        if not self.every:
            return blocks
        return (*blocks, *range(blocks[-1] + self.every, last_year + 1 - self.every // 2, self.every))


class Estimate(Form):
    def __init__(self, settings: Estimation) -> None:
        super().__init__()
        self.settings = settings


class Random(Form):
    def __init__(self, settings: Process, depth: int) -> None:
        super().__init__(_read_parts({(key,): item for key, item in settings.parts().items()}, depth))
        self.settings = settings

    def part(self, key: str) -> Form | None:
        return self.parts.get((key,))

    @property
    def is_state(self) -> bool:
        """Whether it is a stock's process error."""
        return self.path[0] == "stocks" and self.path[2:] == ("process_error",)


class ValueTable(TableFile):
    """A table with a column of values, beside any of year, step, area, age, cohort, length, stock and fleet."""

    column: str | None = Field(default=None, description="The column of values, where there are several.")
    formulas: bool = Field(default=False, description="Whether its cells may hold formulas.")
    absent: Literal["zero"] | None = Field(
        default=None, description='With "zero", whatever has no row, or an empty cell, is 0.'
    )
    repeat_last: bool = Field(default=False, description="With true, years after the table's last repeat that year.")


class Lookup(Form):
    def __init__(self, table: ValueTable) -> None:
        super().__init__()
        self.table = table

    @property
    def is_amount(self) -> bool:
        """Whether it holds fish or fishing, so that what has no row is 0."""
        return self.path[-1] in _AMOUNTS and self.path[0] != "parameters"


class Curve(Form):
    """A registered function of length or age, whose coefficients are values."""

    def __init__(self, content: Document, depth: int) -> None:
        self.name = str(content.get("type", "power"))
        if self.name not in CURVES:
            raise finding(f"there is no curve '{self.name}'", suggest(self.name, CURVES), "type")
        self.function = CURVES[self.name]
        known = coefficients(self.function)
        given = {key: item for key, item in content.items() if key != "type"}
        found: list[tuple[Path, str, str]] = [
            ((key,), f"a {self.name} curve has no coefficient '{key}'", suggest(key, known))
            for key in given.keys() - known.keys()
        ]
        missing = [key for key, required in known.items() if required and key not in given]
        if missing and not found:
            found.append(((), f"a {self.name} curve also needs {', '.join(missing)}", "Add it."))
        if found:
            raise Findings(found)
        super().__init__(_read_parts({(key,): item for key, item in given.items()}, depth))


def coefficients(function: Callable[..., object]) -> dict[str, bool]:
    """A curve's coefficients, and whether each is required."""
    arguments = inspect.signature(function).parameters.values()
    return {item.name: item.default is item.empty for item in arguments if item.kind is item.KEYWORD_ONLY}


class ByAge(Form):
    """A list with one value for each age of the stock."""


class Pieces(Form):
    """Values along one axis. A year, age or cohort holds until the next; steps, areas and stocks are named each."""

    def __init__(self, axis: str, content: object, depth: int) -> None:
        if not isinstance(content, dict) or not content:
            raise finding("this must be a table of values", f'Write {{ {axis} = {{ 1 = 0.2, 2 = "m" }} }}.', axis)
        super().__init__(_read_parts({(axis, str(key)): item for key, item in content.items()}, depth))
        self.axis = axis
        self.named = {str(path[1]): form for path, form in self.parts.items()}
        self.rising: list[tuple[tuple[int, int], Form]] = []
        if axis in ("year", "age", "cohort"):
            for key, form in self.named.items():
                match = _FROM_STEP.fullmatch(key)
                if not match or (match[2] and axis != "year"):
                    raise finding(f"'{key}' is not a whole number", 'Write 2005, or "2005 step 3".', axis, key)
                self.rising.append(((int(match[1]), int(match[2] or 0)), form))
            self.rising.sort(key=lambda piece: piece[0])


def _read_parts(contents: Mapping[Path, object], depth: int) -> dict[Path, Form]:
    parts, found = {}, []
    for path, content in contents.items():
        try:
            parts[path] = read_value(content, depth + 1)
        except Findings as error:
            found += [((*path, *below), cause, remedy) for below, cause, remedy in error.found]
    if found:
        raise Findings(found)
    return parts


def read_value(content: object, depth: int = 0) -> Form:
    """The form that an entry of a stock file has. `depth` counts the values that it lies inside."""
    if depth > limits.FORMULA_DEPTH:
        raise finding(f"values are nested more than {limits.FORMULA_DEPTH} deep, which is the limit", "Nest fewer.")
    try:
        if isinstance(content, int | float) and not isinstance(content, bool) and abs(content) < 1e300:
            return Fixed(float(content))
        if isinstance(content, str):
            return Lookup(validated(ValueTable, content)) if _FILE.fullmatch(content) else Formula(content)
        if isinstance(content, list | tuple) and content:
            return ByAge(_read_parts({(position,): item for position, item in enumerate(content)}, depth))
        if isinstance(content, dict):
            return _read_table_of_keys(content, depth)
    except InputError as error:
        raise finding(error.cause, error.remedy) from None
    raise finding(f"{content!r:.60} is not a finite number", "Give a number, a formula or { start = ... }.")


def _read_table_of_keys(content: Document, depth: int) -> Form:
    if "file" in content:
        return Lookup(validated(ValueTable, content))
    if "random" in content:
        return Random(validated(Process, content), depth)
    if "type" in content or content.keys() & {"a", "b"}:
        return Curve(content, depth)
    if len(content) == 1 and (axis := next(iter(content))) in AXES:
        return Pieces(axis, content[axis], depth)
    if content and not content.keys() & Estimation.model_fields.keys():
        for name, curve in CURVES.items():
            if content.keys() <= coefficients(curve).keys():
                raise finding("this curve has no 'type'", f'Add type = "{name}".')
        key = next(iter(content))
        raise finding(f"there is no key '{key}'", suggest(key, ["start", "type", "file", "random", *AXES]), key)
    return Estimate(validated(Estimation, content))


Value: TypeAlias = Form  # the type of a key that takes any form of value


def value_or(default: float, description: str) -> Any:
    """The field of a `Value` that is this fixed number unless it is stated."""
    return Field(default, description=description)
