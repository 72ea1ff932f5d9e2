"""What a user states about a scenario, in a study file, on the command line or in Python."""

import copy
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path as FilePath
from typing import Annotated, Literal, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, PlainValidator, RootModel, model_validator

from assess.advice.options import ManagementErrors
from assess.advice.scenario_plan import Entries, is_dated
from assess.errors import suggest
from assess.io.tables import TableFile, read_table
from assess.io.text import resolve
from assess.likelihood.groups import NormalError
from assess.options import declared
from assess.spec import limits
from assess.spec.document import checked
from assess.spec.fleets import CONTROLS
from assess.spec.section import (
    Document,
    Name,
    Names,
    Path,
    Real,
    Section,
    Span,
    Whole,
    Wholes,
    finding,
    validated,
)
from assess.spec.tables import TABLE_SUFFIXES

MODEL_VALUES = ("operating_model", "estimation_model", "variation")  # their keys are dotted names in a stock file
TOO_MANY_AGES = "more ages than lengths"
_DEFAULT_AGES = 100
OWN = "own"
_OF_A_HISTORY = {"fishery", "years", "burn_in", "recruitment", "sampling", "estimation", "operating_model", "variation"}
POINTS = ("f_msy", "f_low", "f_high", "f01", "f_max", "f_spr40", "f_recent")
_MULTIPLE = re.compile(r"\s*(?P<factor>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?)?\s*\*?\s*(?P<point>[A-Za-z]\w*)?\s*")
_EXAMPLE = 'Write year: F pairs, such as "20: 0, 60: 1.5 * f_msy, 100: 0.1".'
_Value = TypeVar("_Value")
_Kind = TypeVar("_Kind", bound=Section)


class Target(NamedTuple):
    """`factor` x a reference point, or F itself if there is no `point`."""

    factor: float
    point: str | None


Fishery = str | dict[int, Target] | None  # a name, a path, or None for the model's own history
# Frater's three, with the years as shares of the history: 20, 68 and 100 of 100.
HISTORIES: dict[str, dict[float, Target]] = {
    "fish-down": {0.2: Target(0, None), 1.0: Target(1, "f_high")},
    "two-way-trip": {0.2: Target(0, None), 0.68: Target(1, "f_high"), 1.0: Target(1, "f_msy")},
    "flat-msy": {0.2: Target(1, "f_msy")},
}


def read_fishery(content: object) -> Fishery:
    if isinstance(content, str):
        if content in (OWN, *HISTORIES):
            return None if content == OWN else content
        if ":" not in content:
            raise finding(f"there is no fishery '{content}'", suggest(content, [*HISTORIES, OWN]))
        pairs = [pair.partition(":")[::2] for pair in content.split(",")]
    elif isinstance(content, Mapping) and content:
        pairs = list(content.items())
    else:
        raise finding(f"{content!r:.40} is not a fishery", f"Name one of {', '.join(HISTORIES)}. Or: {_EXAMPLE}")
    path = {}
    for year, f in pairs:
        if not re.fullmatch(r"\s*-?[0-9]{1,6}\s*", str(year)):
            raise finding(f"'{year}' is not a year", _EXAMPLE)
        if int(year) in path:
            raise finding(f"the year {int(year)} is given twice", "Remove one.")
        path[int(year)] = _target(f)
    return dict(sorted(path.items()))


def _target(content: object) -> Target:
    match = _MULTIPLE.fullmatch(str(content))
    if not match or not (match["factor"] or match["point"]):
        raise finding(f"'{content}' is neither an F of 0 or more nor a multiple of a reference point", _EXAMPLE)
    if match["point"] and match["point"].lower() not in POINTS:
        raise finding(f"there is no reference point '{match['point']}'", suggest(match["point"], POINTS))
    return Target(float(match["factor"] or 1), match["point"] and match["point"].lower())


def with_file_read(fishery: object, folder: FilePath, where: str) -> object:
    """A fishery that names a table of `year` and `f`, as its points. Any other is left as it is."""
    if not isinstance(fishery, str | FilePath) or not str(fishery).lower().endswith(TABLE_SUFFIXES):
        return fishery
    table = read_table(resolve(folder, str(fishery), where), TableFile(file=str(fishery)), expect=["year", "f"])
    table.require("year", "f")
    years = table.integers("year").tolist()
    table.refuse("year", np.array([year in years[:row] for row, year in enumerate(years)]), "is given twice")
    return dict(zip(map(str, years), table.texts("f").tolist(), strict=True))


def _one_or_by_name(one: type[RootModel[_Value]], by_name: type[RootModel[dict[str, _Value]]]) -> PlainValidator:
    """One value for all, or a table of values by name. Only the form that was written is judged."""

    def read(content: object) -> _Value | dict[str, _Value]:
        return validated(by_name, content).root if isinstance(content, dict) else validated(one, content).root

    return PlainValidator(read)


def _grouping(content: object) -> object:
    if content != "by-length" and not isinstance(content, bool):
        raise finding(f"{content!r:.40} cannot be used here", 'Write true, false or "by-length".')
    return content


def _flattened(content: object) -> object:
    """TOML reads a dotted name without quotes as nested tables."""
    return pd.json_normalize(content).to_dict("records")[0] if isinstance(content, dict) and content else content


_LogSd = Annotated[Real, Field(ge=0, le=1)]
_Share = Annotated[Real, Field(gt=0, lt=1)] | None
_Steps = Wholes | None
Shares = Annotated[_Share | dict[str, _Share], _one_or_by_name(RootModel[_Share], RootModel[dict[str, _Share]])]
Steps = Annotated[_Steps | dict[str, _Steps], _one_or_by_name(RootModel[_Steps], RootModel[dict[str, _Steps]])]


class RecruitmentSettings(Section):
    sd: Real | None = Field(
        None, ge=0, le=2, description="The sd of log recruits about the curve. Default: the model's."
    )
    autocorrelation: Real = Field(0, gt=-1, lt=1, description="The lag-one autocorrelation of the deviations.")
    bias_correction: bool = Field(False, description="Whether the curve gives the mean, and not the median.")
    feedback: bool = Field(True, description="With false, the deviations multiply the recruits of a run without them.")


class SamplingSettings(Section):
    first_year: Whole | None = Field(None, description="The first year with samples.")
    steps: Steps = Field(None, description="The steps with samples, for all fleets or by fleet.")
    fraction: Real | None = Field(None, gt=0, le=1, description="The share of the fish in reach that a survey catches.")
    units: Whole = Field(100, ge=2, le=2000, description="The number of pseudo-areas.")
    sd: Real = Field(0.2, ge=0, le=3, description="The sd of the log catch of each haul.")
    year_sd: Real = Field(0, ge=0, le=3, description="The sd of a further error that one survey's hauls share.")
    haul_correlation: Real = Field(0, ge=0, le=1, description="How alike in length the fish of one haul are.")
    index_lengths: tuple[Real, ...] = Field((), description="The lengths at which a survey's catch is sorted.")
    lengths: Whole = Field(500, ge=0, description="Fish that are measured in a survey.")
    ages: Whole | None = Field(None, ge=0, description="Those of them that are aged.")
    aged_share: Real | None = Field(None, ge=0, le=1, description="The same, as a share.")
    landings_lengths: Whole | None = Field(None, ge=0, description="Measured in the landings. Default: `lengths`.")
    landings_ages: Whole | None = Field(None, ge=0, description="Aged in the landings. Default: as in a survey.")
    age_sampling: Literal["random", "by-length"] = "random"
    length_class: Real | None = Field(None, gt=0, description="The width of the classes of sampling by length.")
    maturity: bool = Field(True, description="Whether the fish that a survey measures are staged.")
    ageing_error: NormalError | None = None

    def sizes(self, *, survey: bool) -> tuple[int, int]:
        """How many fish are measured and aged in one sample."""
        measured = self.lengths if survey or self.landings_lengths is None else self.landings_lengths
        if not survey and self.landings_ages is not None:
            return measured, self.landings_ages
        if self.aged_share is not None:
            return measured, int(self.aged_share * measured + 0.5)
        stated_together = self.ages is not None and measured == self.lengths
        aged = _DEFAULT_AGES if self.ages is None else self.ages
        return measured, aged if stated_together else min(aged, measured)

    @model_validator(mode="after")
    def _consistent(self) -> "SamplingSettings":
        if any(upper <= lower for lower, upper in pairwise(self.index_lengths)):
            raise finding("these lengths do not increase", "List each once, the shortest first.", "index_lengths")
        if self.ages is not None and self.aged_share is not None:
            raise finding("the aged fish are given both as a number and as a share", "Keep one.", "aged_share")
        for key, (measured, aged) in {
            "ages": (self.lengths, self.ages or 0),
            "landings_ages": self.sizes(survey=False),
        }.items():
            if aged > measured:
                cause = f"{TOO_MANY_AGES}: {aged:,} fish are to be aged, and only {measured:,} are measured"
                raise finding(cause, "Ages are read from the measured fish, so age fewer or measure more.", key)
        return self


class EstimationSettings(Section):
    deviations: bool = Field(True, description="Whether recruitment deviations are estimated.")
    likelihood: Literal["multinomial", "sum-of-squares"] = Field(
        "multinomial", description="The compositions' likelihood."
    )
    reweight: bool = Field(False, description="Whether a fit finds the weights by iterative reweighting.")
    grouped: Annotated[bool | Literal["by-length"], PlainValidator(_grouping)] = Field(
        True, description='Whether the components of a fleet are reweighted together; or "by-length", the indices.'
    )
    length_bin: Real | None = Field(None, gt=0, description="The width of the bins of all compositions.")
    landings_sd: Real = Field(
        0.01, ge=0, le=1, description="How closely log landings are fitted; 0 removes them exactly."
    )
    first_year: Whole | None = Field(None, description="The first year of the estimation model.")
    distance: Real = Field(1, ge=0, le=3, description="How far from the truth it starts; 0 is at the truth.")
    start_within: Shares = Field(None, description="A start lies within this share of the truth; also by parameter.")
    bounds_within: Shares = Field(None, description="The bounds lie this share from the truth; also by parameter.")
    fixed: Names | None = Field(None, description="Parameters that are held at the truth.")
    ageing_error: bool = Field(True, description="Whether it allows for the samples' ageing error.")


def error_field(name: str) -> float:
    """A field with the default, the range and the description that this error has in a projection."""
    parameter, own = next(pair for pair in declared(ManagementErrors) if pair[0].name == name)
    if own.open_ends:
        return Field(float(parameter.default), description=own.help, gt=own.low, lt=own.high)
    return Field(float(parameter.default), description=own.help, ge=own.low, le=own.high)


_Drift = Annotated[Real, Field(gt=-1, lt=1)]


class FutureSettings(Section):
    """What happens to a stock after its history. The first five keys are the entries of a projection's scenario."""

    changes: Document = Field({}, description="Dated new contents of values of the stock file.")
    factors: Document = Field({}, description="Factors on a fleet's effort, on STOCK.recruitment, or on any value.")
    fleets: dict[Name, Document] = Field({}, description="New fleets, each as in a stock file.")
    catch: Document = Field({}, description="A fleet's yearly catch.")
    closed: Document = Field({}, description="Closed areas.")
    unreported: Real = Field(0, ge=0, lt=1, description="The share of the true catch that is not reported.")
    catchability_drift: _Drift | dict[Name, _Drift] = Field(0, description="The yearly change, or each survey's.")
    from_year: Whole | None = Field(None, description="The start of whatever has no date. Default: the first year.")
    recruits: Literal["curve", "resample", "process"] | None = None
    curve: str | None = None
    recruit_years: Span | None = None
    recruit_sd: Real | None = Field(None, ge=0, le=3)
    autocorrelation: Real | None = Field(None, gt=-1, lt=1)
    implementation_error: Real = error_field("implementation_error")
    implementation_bias: Real = error_field("implementation_bias")
    max_f: Annotated[Real, Field(gt=0)] | None = None

    def stated_entries(self) -> Document:
        return {key: content for key, content in self if key in Entries.model_fields}

    def entries(self, where: Callable[[Path], str]) -> Entries:
        """Those without a date of their own start in `from_year`."""
        entries, year = checked(Entries, self.stated_entries(), where), self.from_year
        if year is None:
            return entries
        update: Document = {
            key: {name: replace(own, years=own.years or (year,)) for name, own in getattr(entries, key).items()}
            for key in ("changes", "factors", "catch")
        }
        update["fleets"] = {
            name: own | {key: {year: own[key]} for key in CONTROLS if key in own and not is_dated(own[key])}
            for name, own in entries.fleets.items()
        }
        return entries.model_copy(update=update)


class SampledFutureSettings(FutureSettings):
    years: Whole = Field(10, ge=1, le=limits.STEPS, description="The years after the model's last.")
    rule: object = Field(None, description="A harvest rule, which sees the true stock. Default: the recent F.")


class ScenarioSettings(Section):
    fishery: Annotated[Fishery, PlainValidator(read_fishery)] = "two-way-trip"
    years: Whole = Field(100, ge=5, le=limits.STEPS, description="The years of the history, after the burn-in.")
    burn_in: Whole = Field(20, ge=0, le=limits.STEPS, description="Unfished years before it, which are discarded.")
    noise: bool = Field(True, description="With false, recruits follow their curve and data are their expectation.")
    recruitment: RecruitmentSettings = Field(default_factory=lambda: RecruitmentSettings.model_validate({}))
    sampling: SamplingSettings = Field(default_factory=lambda: SamplingSettings.model_validate({}))
    estimation: EstimationSettings = Field(default_factory=lambda: EstimationSettings.model_validate({}))
    operating_model: Document = Field({}, description="Entries of the stock file to replace, in both models.")
    variation: Annotated[dict[str, _LogSd], BeforeValidator(_flattened)] = Field(
        {}, description="For numbers of the stock file, the log sd by which they vary between years in the truth alone."
    )
    estimation_model: Document = Field({}, description="Entries to replace in the estimation model alone.")
    future: SampledFutureSettings | None = Field(
        None, description="In place of a history: years after the model's own."
    )

    @model_validator(mode="after")
    def _consistent(self) -> "ScenarioSettings":
        if self.future:
            for key in sorted(self.model_fields_set & _OF_A_HISTORY):
                cause = "a future keeps the model's own history, sampling and parameters"
                raise finding(
                    cause, "Remove this. The years, recruits and fishing to come are set under `future`.", key
                )
        if self.fishery is None:
            for key in sorted(self.model_fields_set & {"years", "burn_in", "recruitment"}):
                raise finding("the fishery 'own' keeps the model's years and recruits", "Remove this.", key)
            if self.estimation.first_year is not None:
                raise finding("the fishery 'own' keeps the model's years", "Remove this.", "estimation", "first_year")
        return self


def key_path(name: str) -> tuple[str, ...]:
    """The keys that a dotted name stands for."""
    section, _, rest = name.partition(".")
    return (section, rest) if section in MODEL_VALUES and rest else tuple(name.split("."))


def merged(content: Mapping[str, object], changes: Mapping[str, object]) -> Document:
    """Settings with others on top, which are named with dots or are nested tables."""
    result: Document = copy.deepcopy(dict(content))
    for name, value in changes.items():
        *parents, last = key_path(name)
        inside = result
        for key in parents:
            if not isinstance(inside.get(key), dict):
                inside[key] = {}
            inside = inside[key]
        joins = not parents and last != "fishery" and isinstance(value, dict) and isinstance(inside.get(last), dict)
        inside[last] = inside[last] | value if joins else value
    return result
