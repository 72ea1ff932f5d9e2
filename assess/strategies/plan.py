"""A plan file: the operating models, the procedures, and what holds for all of them."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Literal, TypeVar

from pydantic import Field, model_validator

from assess.advice.scenario_plan import is_dated
from assess.errors import InputError
from assess.io.text import resolve
from assess.io.toml import place_of, read_toml
from assess.options import FilePath
from assess.scenarios.assessment import SamplingSchedule
from assess.scenarios.evaluation import ALL
from assess.scenarios.settings import FutureSettings, error_field
from assess.spec.document import checked
from assess.spec.section import Document, Name, Real, Section, Whole, finding
from assess.spec.section import Path as KeyPath
from assess.spec.stockfile import Format
from assess.spec.values import AXES
from assess.strategies.options import MseOptions

_Positive = Annotated[Real, Field(gt=0)]
_Years = Annotated[Whole, Field(ge=0, le=10)]
_Kind = TypeVar("_Kind", bound=Section)


def _split(changes: Document, above: str = "") -> tuple[Document, Document]:
    """The changes that alter the whole stock file, and the dated ones under their dotted names.

    A value by year, age or area is of the first kind, although its keys may be numbers too.
    """
    past, dated = Document(), Document()
    for key, content in changes.items():
        if not isinstance(content, dict) or key.rpartition(".")[2] in (*AXES, "shares", "into"):
            past[key] = content
        elif is_dated(content) and "year" not in content:
            dated[above + key] = content
        else:
            kept, inner = _split(content, f"{above}{key}.")
            past |= {key: kept} if kept or not inner else {}
            dated |= inner
    return past, dated


class Operating(FutureSettings):
    """An operating model. At the top of a plan, these keys are the defaults of all."""

    model: str = Field(min_length=1, description="A model or a result, named from the plan's folder.")
    params: str | None = None
    fit_first: bool = Field(False, description="Whether it is first fitted to its own data.")
    changes: Document = Field({}, description="Entries of the stock file to replace: from a date, or else throughout.")
    weight: _Positive = 1
    future: Document = Field({}, description="Another name for `factors`.")
    recruitment: Annotated[Real, Field(ge=0)] = Field(1, description="A factor on the recruits, from `from_year` on.")
    estimation_error: bool = True
    noise: bool = Field(True, description="With false, nothing is random, and the data are their expectation.")
    limit: _Positive | str | None = Field(None, description="The SSB of the risks. Default: b_lim, or else b_loss.")
    rebuilt: _Positive | str | None = Field(None, description="The SSB at which the stock counts as rebuilt.")

    @property
    def past_changes(self) -> Document:
        """The changes without a date. They hold in the history too, so a fit is made again."""
        return _split(self.changes)[0]

    def stated_entries(self) -> Document:
        # A factor on the numbers of recruits is one on the recruits, however the future draws them.
        factors = {
            re.sub(r"(?:stocks\.)?(.+\.recruitment)\.numbers$", r"\1", name): own for name, own in self.future.items()
        }
        factors |= self.factors | ({"*.recruitment": self.recruitment} if self.recruitment != 1 else {})
        return super().stated_entries() | {"changes": _split(self.changes)[1], "factors": factors}

    @model_validator(mode="before")
    @classmethod
    def _has_no_rule(cls, content: Document) -> Document:
        if "rule" in content:
            raise finding("in a strategy evaluation, the procedures have the rules", "Move it to one of those.", "rule")
        return content

    @model_validator(mode="after")
    def _each_factor_once(self) -> Operating:
        names = [*self.future, *self.factors, *(["*.recruitment"] if self.recruitment != 1 else [])]
        if twice := [name for name in names if names.count(name) > 1]:
            raise finding(f"'{twice[0]}' has factors under two keys", "State them all under `factors`.", "factors")
        return self


class Procedure(Section):
    """A rule, and what it is fed by. At the top of a plan, these keys are the defaults of all."""

    rule: str | None = None
    assessment: Literal["fit", "short-cut", "perfect", "none"] | None = None
    assessment_error: Real = error_field("assessment_error")
    assessment_bias: Real = error_field("assessment_bias")
    assessment_autocorrelation: Real = error_field("assessment_autocorrelation")
    advice_lag: _Years = Field(1, description="From the year of an assessment to the first that it advises on.")
    data_lag: _Years = Field(1, description="From the last year of data to the year of the assessment.")
    interval: Whole = Field(1, ge=1, description="Years between assessments.")
    fallback: Literal["last-fit"] | Annotated[Real, Field(ge=0)] = "last-fit"

    @model_validator(mode="after")
    def _complete(self) -> Procedure:
        if self.assessment == "short-cut" and "assessment_error" not in self.model_fields_set:
            raise finding("a short cut needs its error", "Add assessment_error = 0.2, the sd of log SSB.", "assessment")
        if self.advice_lag + self.data_lag == 0:
            raise finding("the advice for a year would need that year's data", "Let one lag be 1 or more.", "data_lag")
        return self


class PlanSettings(Section):
    """What holds for all operating models and procedures."""

    format: Format
    title: str = ""
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    replicates: Whole = Field(100, ge=1)
    years: Whole = Field(20, ge=1, le=2000)
    estimation_model: str | None = Field(None, min_length=1, description="Default: the plan's `model`.")
    history: Document | None = Field(None, description="Settings of a scenario that gives a model a past.")
    interim_catch: Annotated[Real, Field(ge=0)] | None = None
    risk: Real = Field(0.05, gt=0, lt=1, description="The highest risk that is accepted.")
    terms: tuple[Whole, Whole] | None = Field(None, description="The years after which the short and medium term end.")
    points: dict[Name, _Positive] = Field({}, description="Agreed reference points, which rules can name.")
    sampling: dict[Name, SamplingSchedule] = {}
    operating_models: dict[Name, Document] = Field({"base": {}}, min_length=1)
    procedures: dict[Name, Document] = {}

    @model_validator(mode="after")
    def _consistent(self) -> PlanSettings:
        if self.terms and not 0 < self.terms[0] < self.terms[1] < self.years:
            raise finding("the terms do not fit into the years", "Write them as [5, 10], below `years`.", "terms")
        if ALL in self.operating_models:
            raise finding(f"'{ALL}' stands for the operating models together", "Rename it.", "operating_models", ALL)
        if self.history is not None and self.estimation_model:
            remedy = "Remove it, and change that model under [history.estimation_model]."
            raise finding("a simulated history brings its own estimation model", remedy, "estimation_model")
        return self

    @property
    def spans(self) -> dict[str, slice]:
        """The years of each term: by default the first quarter, the second quarter and the last half."""
        short, medium = self.terms or (self.years // 4, self.years // 2)
        ends = {"short": (0, short), "medium": (short, medium), "long": (medium, self.years), "all": (0, self.years)}
        return {name: slice(first, last) for name, (first, last) in ends.items() if last > first}


class _PlanFile(PlanSettings, Operating, Procedure):
    """Never validated whole: it lends its keys to the messages about unknown ones."""


@dataclass(frozen=True)
class StrategyPlan:
    file: Path
    settings: PlanSettings
    base: Operating  # what the top of the file states
    operating: dict[str, Operating]
    procedures: dict[str, Procedure]
    places: dict[KeyPath, str]

    def where(self, *path: str) -> str:
        """A key of an operating model or a procedure may stand at the top of the file instead."""
        inherited = len(path) > 2 and path[:3] not in self.places and path[2:3] in self.places
        return place_of(self.places, path[2:] if inherited else path)

    def where_in(self, name: str, path: KeyPath) -> str:
        """The place of an operating model's key. One of its factors may stand under `future` or `recruitment`."""
        own = self.operating[name]
        if path[:1] == ("factors",) and not own.factors:
            path = ("recruitment",) if path[1:] == ("*.recruitment",) else ("future", *path[1:])
        return self.where("operating_models", name, *map(str, path))


def read_plan(file: FilePath, options: MseOptions) -> StrategyPlan:
    """The options may replace the seed and the number of replicates, and add procedures."""
    file = resolve(Path(), os.fspath(file))
    document, places = read_toml(file)
    document |= {key: vars(options)[key] for key in ("replicates", "seed") if vars(options)[key] is not None}
    where = partial(place_of, places)
    is_study = "factors" in document and "procedures" not in document and not options.rules
    if "stocks" in document or is_study:
        raise InputError("this is not a plan", str(file), 'Write one that names the stock as model = "...".')
    if unknown := {key: item for key, item in document.items() if key not in _PlanFile.model_fields}:
        checked(_PlanFile, unknown | {"format": 1, "model": "-"}, where)
    settings = checked(PlanSettings, _part(document, PlanSettings), where)
    base = checked(Operating, _part(document, Operating), where)
    procedures = settings.procedures | {name: settings.procedures.get(name, {}) for name in options.rules or ()}
    if not procedures:
        raise InputError("the plan has no procedure", str(file), 'Add [procedures.NAME] with rule = "f:f_msy".')
    operating = _each(Operating, "operating_models", settings.operating_models, document, where)
    return StrategyPlan(
        file, settings, base, operating, _each(Procedure, "procedures", procedures, document, where), places
    )


def _part(document: Document, kind: type[Section]) -> Document:
    return {key: item for key, item in document.items() if key in kind.model_fields}


def _each(
    kind: type[_Kind], section: str, tables: Document, document: Document, where: Callable[[KeyPath], str]
) -> dict[str, _Kind]:
    def place(name: str, path: KeyPath) -> str:
        inherited = bool(path) and path[0] not in tables[name] and path[0] in document
        return where(path if inherited else (section, name, *path))

    def whole(own: Document) -> Document:
        top = _part(document, kind)
        both = [key for key in own if isinstance(own[key], dict) and isinstance(top.get(key), dict)]
        return top | own | {key: top[key] | own[key] for key in both}

    return {name: checked(kind, whole(own), partial(place, name)) for name, own in tables.items()}
