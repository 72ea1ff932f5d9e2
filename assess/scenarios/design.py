"""A study file: settings, the factors that are crossed, and the scenarios that they come to."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from pydantic import Field, model_validator

from assess.errors import InputError, suggest
from assess.io.text import resolve
from assess.io.toml import place_of, read_toml
from assess.scenarios.settings import (
    MODEL_VALUES,
    TOO_MANY_AGES,
    ScenarioSettings,
    key_path,
    merged,
    with_file_read,
)
from assess.spec import limits
from assess.spec.document import checked, dotted
from assess.spec.section import Document, Name, Real, Section, Whole, finding
from assess.spec.section import Path as KeyPath
from assess.spec.stockfile import Format

_SECTIONS = ("recruitment", "sampling", "estimation", "thinning", "scoring", "future", *MODEL_VALUES)
ModelKey = tuple[str, str | None, bool]  # a model, its parameter file, and whether it is fitted first
_Count = Annotated[int, Field(strict=True, ge=0)]


class Thinning(Section):
    """The model's own hauls, with fewer fish aged in each year and step."""

    ages: Whole | None = Field(None, ge=0)
    share: Real | None = Field(None, ge=0, le=1)

    @model_validator(mode="after")
    def _one(self) -> Thinning:
        if (self.ages is None) == (self.share is None):
            raise finding("thinning keeps either a number of `ages` or a `share` of them", "Give one of the two.")
        return self


class Scoring(Section):
    """Other measures of SSB and depletion, for the truth and the fit alike. The models stay as they are."""

    ssb_from_age: Whole | None = Field(None, ge=0, description="SSB is the biomass of this age and all older ones.")
    ssb_step: Whole | None = Field(None, ge=1, description="SSB is taken at the start of this step.")
    depletion_year: Whole | None = Field(None, description="Depletion is SSB over the SSB of this year.")


class Cell(ScenarioSettings):
    """All that a factor can set."""

    model: str = Field(min_length=1, description="A model or a result, named from the study file's folder.")
    params: str | None = None
    fit_first: bool = Field(False, description="Whether the model is fitted to its own data, and then used.")
    thinning: Thinning | None = None
    scoring: Scoring = Field(default_factory=lambda: Scoring.model_validate({}))
    self_test: bool = Field(False, description="Whether data like the model's own are simulated from its own fit.")

    @property
    def source(self) -> ModelKey:
        return self.model, self.params, self.fit_first

    @model_validator(mode="after")
    def _simulated_or_thinned(self) -> Cell:
        if self.future and self.scoring.model_fields_set:
            raise finding("a future is scored by the model's own SSB and depletion", "Remove this.", "scoring")
        stated = {*self.model_fields_set, *self.estimation.model_fields_set}
        own = {"model", "params", "fit_first", "estimation", "reweight", "estimation_model", "scoring"}
        for key in sorted(stated - own - ({"self_test"} if self.self_test else {"self_test", "thinning"})):
            path = (key,) if key in self.model_fields_set else ("estimation", key)
            if self.self_test:
                raise finding(
                    "a self-test keeps the model's own years, fishery and kinds of data", "Remove this.", *path
                )
            if self.thinning:
                raise finding("thinning fits the model to its own data, and simulates none", "Remove this.", *path)
        return self


class Precision(Section):
    """The question: from which level of a factor on is the error small enough?"""

    factor: Name
    quantity: Name = "ssb"
    mare: Real | None = Field(None, gt=0, description="The largest median absolute relative error.")
    width: Real | None = Field(None, gt=0, description="The widest interval, over the true value.")

    @model_validator(mode="after")
    def _one(self) -> Precision:
        if (self.mare is None) == (self.width is None):
            raise finding("the precision is either a `mare` or the `width` of an interval", "Give one of the two.")
        return self


class StudyPlan(Section):
    """What holds for the study as a whole."""

    format: Format
    title: str = ""
    seed: _Count = 0
    replicates: Annotated[_Count, Field(ge=1)] = Field(1, description="Data sets for each scenario.")
    bootstrap: _Count = Field(0, description="Bootstrap replicates of each data set.")
    methods: tuple[Literal["fit", "hessian", "bootstrap", "residual-bootstrap", "sample"], ...] | None = Field(
        None, description="The intervals whose coverage is found. Default: with a bootstrap, its and the Hessian's."
    )
    advice: bool = Field(False, description="Whether next year's catch at FMSY is among the quantities.")
    draws: Annotated[_Count, Field(ge=10)] = Field(
        500, description="The draws in the one chain of the method 'sample'."
    )
    level: Real = Field(0.95, gt=0, lt=1, description="The coverage of the intervals.")
    reweight_bootstrap: bool = Field(False, description="Whether each bootstrap replicate finds its own weights.")
    redraw_priors: bool = Field(True, description="Whether each one draws its own centres of priors and deviations.")
    year_effects: bool = Field(
        True, description="Whether it adds the scatter of an index that the hauls do not explain."
    )
    same_recruits: bool = Field(False, description="Whether all replicates sample one and the same history.")
    same_indices: bool = Field(False, description="Whether they also share the catches of the surveys' hauls.")
    warm_start: bool = Field(
        False, description="Whether fits start from that of a pilot data set, and share its model."
    )
    skip: Literal["more-ages-than-lengths"] | None = Field(None, description="Combinations that are left out.")
    precision: Precision | None = None
    factors: Document = {}

    @property
    def all_methods(self) -> tuple[str, ...]:
        usual = ("hessian", "bootstrap") if self.bootstrap else ()
        return usual if self.methods is None else tuple(dict.fromkeys(self.methods))

    @property
    def bootstraps(self) -> list[str]:
        """Of those, the first gives `coverage` and `median_width`."""
        return [method for method in ("bootstrap", "residual-bootstrap") if method in self.all_methods]

    @model_validator(mode="after")
    def _consistent(self) -> StudyPlan:
        if bool(self.bootstraps) != bool(self.bootstrap):
            remedy = "Add bootstrap = 100." if self.bootstraps else 'Add "bootstrap" to them, or remove `bootstrap`.'
            raise finding("a bootstrap needs both its method and its number of replicates", remedy, "methods")
        for key in ("same_indices", "warm_start"):
            if getattr(self, key) and not self.same_recruits:
                raise finding("this needs all replicates to sample one history", "Add same_recruits = true.", key)
        if self.bootstrap == 1:
            raise finding("one bootstrap replicate gives no interval", "Give 0, or 2 or more.", "bootstrap")
        if self.precision and self.precision.width and not self.bootstrap:
            raise finding("intervals come from a bootstrap", "Add bootstrap = 100.", "precision", "width")
        return self


class StudyFile(StudyPlan, Cell):
    """Never validated whole: it lends its keys to the messages about unknown ones."""


class Level(NamedTuple):
    label: str
    changes: Document
    path: KeyPath  # where the study file states it


@dataclass(frozen=True)
class Design:
    """`scenarios` holds the settings of each combination of levels, by the labels of those."""

    file: Path
    plan: StudyPlan
    factors: list[str]
    scenarios: dict[tuple[str, ...], Cell]
    left_out: tuple[Cell, ...] = ()

    def only(self, wanted: Mapping[str, object]) -> Design:
        """The part with these levels of some factors: for each, one label or a list."""
        kept = dict(self.scenarios)
        for factor, chosen in wanted.items():
            if factor not in self.factors:
                raise InputError(f"there is no factor '{factor}'", "--only", suggest(factor, self.factors))
            place = self.factors.index(factor)
            labels = list(map(_label, chosen if isinstance(chosen, list) else [chosen]))
            levels = list(dict.fromkeys(key[place] for key in self.scenarios))
            if unknown := [label for label in labels if label not in levels]:
                raise InputError(f"'{factor}' has no level '{unknown[0]}'", "--only", suggest(unknown[0], levels))
            kept = {key: cell for key, cell in kept.items() if key[place] in labels}
        if not kept:
            raise InputError("no scenario has all these levels", "--only", "Choose others.")
        return replace(
            self, scenarios=kept, left_out=tuple(own for key, own in self.scenarios.items() if key not in kept)
        )

    @property
    def fits(self) -> int:
        return len(self.scenarios) * self.plan.replicates * (1 + self.plan.bootstrap * len(self.plan.bootstraps))


def read_design(file: str | Path, changes: Mapping[str, object] = {}) -> Design:
    """`changes` replace entries of the file."""
    file = resolve(Path(), str(file))
    document, places = read_toml(file)
    document = merged(document, changes)
    where = partial(place_of, places)
    if unknown := {key: item for key, item in document.items() if key not in StudyFile.model_fields}:
        if "stocks" in unknown:
            raise InputError(
                "this is a stock file, not a study", str(file), 'In a study file, name it as model = "...".'
            )
        checked(StudyFile, unknown | {"format": 1, "model": "-"}, where)
    plan = checked(StudyPlan, {key: item for key, item in document.items() if key in StudyPlan.model_fields}, where)
    base = {key: item for key, item in document.items() if key not in StudyPlan.model_fields}
    factors = dict(_factors(plan.factors, (), where))
    size = math.prod(map(len, factors.values()))
    fits = size * plan.replicates * (1 + plan.bootstrap)
    if fits > limits.FITS:
        cause = f"the study has {fits:,} fits, and the limit is {limits.FITS:,}"
        raise InputError(cause, str(file), "Use fewer levels or replicates, or split it.")
    if plan.precision and plan.precision.factor not in factors:
        remedy = f"Choose from: {', '.join(factors)}." if factors else "Add it under [factors]."
        raise InputError(f"there is no factor '{plan.precision.factor}'", where(("precision", "factor")), remedy)
    scenarios = {}
    for levels in product(*factors.values()):
        if cell := _cell(base, levels, file.parent, where, skip=plan.skip is not None):
            scenarios[tuple(level.label for level in levels)] = cell
    for key in (key for key in ("warm_start", "same_indices", "advice") if getattr(plan, key)):
        if any(cell.future for cell in scenarios.values()):
            needs = "a true model to project" if key == "advice" else "simulated hauls"
            raise InputError(f"this needs {needs}, and a future has none", where((key,)), "Remove it.")
    if not scenarios:
        raise InputError("every scenario has more ages than lengths", where(("skip",)), "Age fewer fish.")
    return Design(file, plan, list(factors), scenarios)


def _factors(
    table: Document, above: tuple[str, ...], where: Callable[[KeyPath], str]
) -> Iterator[tuple[str, list[Level]]]:
    """A list gives the levels of one setting. A table of tables names levels that each set several."""
    for key, content in table.items():
        name, path = ".".join((*above, key)), ("factors", *above, key)
        named = isinstance(content, dict) and content and all(isinstance(item, dict) for item in content.values())
        if isinstance(content, list) and content:
            levels = [Level(_label(item), {name: item}, path) for item in content]
        elif named and not above and key not in MODEL_VALUES:
            levels = [Level(label, item, (*path, label)) for label, item in content.items()]
        elif isinstance(content, dict) and content and (above or key in _SECTIONS):  # a dotted key without quotes
            yield from _factors(content, (*above, key), where)
            continue
        else:
            remedy = 'Write "sampling.ages" = [25, 100], or name each level: few = { "sampling.ages" = 25 }.'
            raise InputError("a factor is a list of values, or a table of named levels", where(path), remedy)
        if len({level.label for level in levels}) < len(levels):
            raise InputError("a level is listed twice", where(path), "Remove one.")
        yield name, levels


def _label(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}: {_label(item)}" for key, item in value.items())
    return str(value).lower() if isinstance(value, bool) else str(value)


def _cell(
    base: Document, levels: tuple[Level, ...], folder: Path, where: Callable[[KeyPath], str], *, skip: bool
) -> Cell | None:
    content, setters = base, dict[KeyPath, Level]()
    for level in levels:
        for name, value in level.changes.items():
            nested = isinstance(value, dict) and name in _SECTIONS
            for path in [(name, key) for key in value] if nested else [key_path(name)]:
                if setters.setdefault(path, level) is not level:
                    raise InputError(f"two factors set '{dotted(path)}'", where(level.path), "Leave it to one.")
        content = merged(content, level.changes)

    def place(path: KeyPath) -> str:
        level = next((level for own, level in setters.items() if path[: len(own)] == own), None)
        return where(level.path if level else path)

    if "fishery" in content:
        content = content | {"fishery": with_file_read(content["fishery"], folder, place(("fishery",)))}
    try:
        return checked(Cell, content, place)
    except InputError as error:
        if not error.cause.startswith(TOO_MANY_AGES):
            raise
        if skip:
            return None
        remedy = f'{error.remedy} To leave such combinations out, add skip = "more-ages-than-lengths".'
        raise InputError(error.cause, error.where, remedy if levels else error.remedy) from None
