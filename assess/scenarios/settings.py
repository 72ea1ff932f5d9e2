"""What a user states about a scenario, in a study file, on the command line or in Python."""

import copy
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field, PlainValidator, RootModel, model_validator

from assess.errors import Problems
from assess.likelihood.ageing import NormalError
from assess.scenarios.fishery import read_fishery
from assess.spec import limits
from assess.spec.document import dotted
from assess.spec.section import Findings, Names, Path, Real, Section, Whole, Wholes, finding, validated

MODEL_VALUES = ("operating_model", "estimation_model")  # their keys are names in a stock file, dots and all
TOO_MANY_AGES = "more ages than lengths"
_DEFAULT_AGES = 100
_Kind = TypeVar("_Kind", bound=Section)


def _one_or_by_name(kind: Any) -> Any:
    """One value for all, or a table of values by name. Only the form that was written is judged."""

    def read(content: Any) -> Any:
        form: Any = RootModel[dict[str, kind] if isinstance(content, dict) else kind]  # type: ignore[misc]
        return validated(form, content).root

    return PlainValidator(read)


def _grouping(content: Any) -> Any:
    if content != "by-length" and not isinstance(content, bool):
        raise finding(f"{content!r:.40} cannot be used here", 'Write true, false or "by-length".')
    return content


_Shares = Annotated[Any, _one_or_by_name(Annotated[Real, Field(gt=0, lt=1)] | None)]


class Recruitment(Section):
    sd: Real | None = Field(None, ge=0, le=2, description="Of log recruits about the curve. Default: the model's.")
    autocorrelation: Real = Field(0, gt=-1, lt=1, description="Between the deviations of successive years.")
    bias_correction: bool = Field(False, description="Whether the curve gives the mean, and not the median.")
    feedback: bool = Field(True, description="With false, the deviations multiply the recruits of a run without them.")


class Sampling(Section):
    first_year: Whole | None = Field(None, description="The first year with samples.")
    steps: Annotated[Any, _one_or_by_name(Wholes | None)] = Field(None, description="With samples; also by fleet.")
    fraction: Real | None = Field(None, gt=0, le=1, description="The share of the fish in reach that a survey catches.")
    units: Whole = Field(100, ge=2, le=2000, description="The number of pseudo-areas.")
    sd: Real = Field(0.2, ge=0, le=3, description="Of the log catch of each haul.")
    year_sd: Real = Field(0, ge=0, le=3, description="Of a further error, which the hauls of one survey share.")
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
    def _consistent(self) -> "Sampling":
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


class Estimation(Section):
    deviations: bool = Field(True, description="Whether recruitment deviations are estimated.")
    likelihood: Literal["multinomial", "sum-of-squares"] = Field("multinomial", description="Of the compositions.")
    reweight: bool = Field(False, description="Whether a fit finds the weights by iterative reweighting.")
    grouped: Annotated[Any, PlainValidator(_grouping)] = Field(
        True, description='Whether the components of a fleet are reweighted together; or "by-length", the indices.'
    )
    length_bin: Real | None = Field(None, gt=0, description="The width of the bins of all compositions.")
    landings_sd: Real = Field(
        0.01, ge=0, le=1, description="How closely log landings are fitted; 0 removes them exactly."
    )
    first_year: Whole | None = Field(None, description="The first year of the estimation model.")
    distance: Real = Field(1, ge=0, le=3, description="How far from the truth it starts; 0 is at the truth.")
    start_within: _Shares = Field(None, description="A start lies within this share of the truth; also by parameter.")
    bounds_within: _Shares = Field(None, description="The bounds lie this share from the truth; also by parameter.")
    fixed: Names | None = Field(None, description="Parameters that are held at the truth.")
    ageing_error: bool = Field(True, description="Whether it allows for the samples' ageing error.")


class Settings(Section):
    fishery: Annotated[Any, PlainValidator(read_fishery)] = "two-way-trip"
    years: Whole = Field(100, ge=5, le=limits.STEPS, description="The years of the history, after the burn-in.")
    burn_in: Whole = Field(20, ge=0, le=limits.STEPS, description="Unfished years before it, which are discarded.")
    noise: bool = Field(True, description="With false, recruits follow their curve and data are their expectation.")
    recruitment: Recruitment = Field(default_factory=lambda: Recruitment.model_validate({}))
    sampling: Sampling = Field(default_factory=lambda: Sampling.model_validate({}))
    estimation: Estimation = Field(default_factory=lambda: Estimation.model_validate({}))
    operating_model: dict[str, Any] = Field({}, description="Entries of the stock file to replace, in both models.")
    estimation_model: dict[str, Any] = Field({}, description="Entries to replace in the estimation model alone.")

    @model_validator(mode="after")
    def _consistent(self) -> "Settings":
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


def merged(content: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Settings with others on top, which are named with dots or are nested tables."""
    content = copy.deepcopy(dict(content))
    for name, value in changes.items():
        *parents, last = key_path(name)
        inside = content
        for key in parents:
            if not isinstance(inside.get(key), dict):
                inside[key] = {}
            inside = inside[key]
        joins = not parents and last != "fishery" and isinstance(value, dict) and isinstance(inside.get(last), dict)
        inside[last] = inside[last] | value if joins else value
    return content


def checked(kind: type[_Kind], content: Any, where: Callable[[Path], str] = dotted) -> _Kind:
    try:
        return validated(kind, content)
    except Findings as error:
        problems = Problems()
        for path, cause, remedy in error.found:
            problems.add(cause, where(path), remedy)
        problems.raise_any()
        raise
