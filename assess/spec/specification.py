"""Everything that the user has stated about a model: the stock file, its tables and its parameter values."""

from __future__ import annotations

import pathlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from pydantic import BaseModel

from assess.errors import InputError, Problems
from assess.spec.account import Account
from assess.spec.components import DataComponent
from assess.spec.conventions import CONVENTIONS, Conventions
from assess.spec.document import dotted, edited, entry, find_path, name_of, written_path
from assess.spec.fleets import Fleet
from assess.spec.grids import Moment
from assess.spec.section import Document, Findings, Path, validated
from assess.spec.stockfile import StockFile
from assess.spec.stocks import Food, Recruitment, Spawning, Stock
from assess.spec.surveys import Hauls, Samples
from assess.spec.tables import Rows
from assess.spec.values import Estimate, Form


class Setting(NamedTuple):
    """What a parameter file says of one parameter. None leaves it as the stock file has it."""

    value: float
    lower: float | None = None
    upper: float | None = None
    estimate: bool | None = None
    where: str = ""


class Reference(NamedTuple):
    """What another program computed for this model, and left in its folder."""

    program: str
    file: pathlib.Path
    scores: dict[str, tuple[float, tuple[str, ...]]]  # by its labels: the value, and our components that make it up
    series: dict[str, dict[int, float]]  # SSB, recruits and catch by year
    estimates: pathlib.Path | dict[str, float] | None  # at which it computed them
    unweighted: tuple[str, ...] = ()  # the labels whose values lack the weights
    estimated: tuple[tuple[str, int, int], ...] = ()  # by its labels: how many parameters it estimates, and we do
    points: Mapping[str, float] = {}  # reference points, by the keys of `bridge.POINTS`
    sprs: Mapping[str, float] = {}  # at each, those may hold NAME_ssb and NAME_yield


@dataclass(frozen=True, eq=False)
class Specification:
    """`document` is the content of a stock file. `tables` holds the rows of each entry that names a table."""

    name: str
    document: Document
    places: dict[Path, str] = field(default_factory=dict)  # the file and line of each entry
    tables: dict[Path, Rows] = field(default_factory=dict)
    surveys: dict[str, Hauls] = field(default_factory=dict)
    settings: dict[str, Setting] = field(default_factory=dict)
    files: tuple[pathlib.Path, ...] = ()  # the paths that it was read from, which no output may replace
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # What was read and skipped of each file, under the path of the entry that names it. A survey holds its own.
    accounts: dict[Path, Account] = field(default_factory=dict)
    reference: Reference | None = None  # an edited model has none
    changes: Document = field(default_factory=dict)  # what the user set in place of the files' entries

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def file(self) -> StockFile:
        try:
            file = validated(StockFile, self.document)
        except Findings as error:
            problems = Problems()
            for path, cause, remedy in error.found:
                problems.add(cause, self.where(path), remedy)
            problems.raise_any()
        for path, form in _forms(file, ()):
            form.path = written_path(self.document, path)
        return file

    @cached_property
    def forms(self) -> dict[str, Form]:
        """Every value, by its name. A name under [parameters] hides any other."""
        return {name_of(form.path): form for form in self.all_forms()} | dict(self.file.parameters)

    def all_forms(self) -> list[Form]:
        return [form for _, form in _forms(self.file, ())]

    def element(self, name: str) -> tuple[Form, dict[str, Any]] | None:
        """For a name such as d.2001, the estimated value d and the year, age or area that picks this parameter."""
        years, ages = self.years, self.ages_of(self.file.stocks)
        for own, form in self.forms.items():
            if isinstance(form, Estimate) and name.startswith(f"{own}."):
                settings = form.settings
                first, last = settings.years or (years[0], years[-1])
                choices: dict[str, Iterable[int | str]] = {
                    "year": settings.block_starts(years[-1]) or range(max(first, years[0]), min(last, years[-1]) + 1),
                    "step": range(1, len(self.file.time.steps) + 1),
                    "age": ages,
                    "cohort": range(years[0] - ages[-1], years[-1] + 1),
                    "area": self.areas,
                    "stock": self.file.stocks,
                }
                axes, labels = settings.axes, name[len(own) + 1 :].split(".")
                picked = {
                    axis: choice
                    for axis, label in zip(axes, labels, strict=False)
                    for choice in choices[axis]
                    if str(choice) == label
                }
                if len(picked) == len(axes) == len(labels):
                    return form, picked
        return None

    def where(self, path: Path) -> str:
        """The file, line and dotted name of an entry, for a message."""
        path = written_path(self.document, path)
        place = next((self.places[path[:n]] for n in range(len(path), -1, -1) if path[:n] in self.places), self.name)
        return f"{place} ({dotted(path)})" if path else place

    def error(self, path: Path, cause: str, remedy: str) -> InputError:
        """An error about an entry, with its file and line."""
        return InputError(cause, self.where(path), remedy)

    def with_values(self, changes: Mapping[str | Path, object]) -> Specification:
        """A copy in which entries are replaced, or removed by None. A key is a path or a dotted name."""
        paths = {key if isinstance(key, tuple) else find_path(self.document, key): new for key, new in changes.items()}
        document = edited(self.document, paths)

        def unchanged(path: Path) -> bool:
            return entry(document, path) == entry(self.document, path)

        surveys = {name: hauls for name, hauls in self.surveys.items() if unchanged(("surveys", name))}
        gone = self.surveys.keys() - surveys.keys()
        tables = {
            path: rows
            for path, rows in self.tables.items()
            if unchanged(path) and entry(document, (*path, "survey")) not in gone
        }
        # A value from a parameter file must not undo the change.
        changed = [name_of(path) for path in paths]
        settings = {
            name: setting
            for name, setting in self.settings.items()
            if not any(f"{name}.".startswith(f"{new}.") or f"{new}.".startswith(f"{name}.") for new in changed)
        }
        accounts = {path: own for path, own in self.accounts.items() if path in tables or path not in self.tables}
        edit = replace(self, document=document, reference=None)
        return replace(edit, tables=tables, surveys=surveys, settings=settings, accounts=accounts)

    def with_start(self, values: Mapping[str, float]) -> Specification:
        """A copy with other start values. Bounds stay as they are."""
        new = {name: self.settings.get(name, Setting(0))._replace(value=float(x)) for name, x in values.items()}
        return replace(self, settings=self.settings | new)

    def with_weights(self, weights: Mapping[str, float]) -> Specification:
        """A weight multiplies any sampling errors that its component has now."""
        changes: dict[str | Path, object] = {}
        for name in weights.keys() & self.file.components.keys():
            changes["components", name, "weight"] = float(weights[name])
            if self.uses_sampling_errors(name):
                changes["components", name, "sampling_errors"] = True
        return self.with_values(changes)

    def uses_sampling_errors(self, name: str) -> bool:
        """Whether the hauls set the weights of a component's data."""
        own = self.data_components.get(name)
        if own is None or not (isinstance(own.data, Samples) and own.has_sampling_errors):
            return False
        if own.sampling_errors is not None:
            return own.sampling_errors
        stated = "weight" in own.model_fields_set or self.file.fit.reweight
        return own.data.raised and not stated and self.file.conventions == "assess"

    @property
    def folder(self) -> pathlib.Path:
        """Where the files lie that an edit may name."""
        return pathlib.Path(self.files[0]).parent if self.files else pathlib.Path()

    @property
    def conventions(self) -> Conventions:
        return CONVENTIONS[self.file.conventions]

    @cached_property
    def moments(self) -> list[Moment]:
        return self.file.time.moments()

    @property
    def years(self) -> range:
        return range(self.file.time.years[0], self.file.time.years[1] + 1)

    def years_within(self, span: tuple[int, int]) -> range:
        """The model's years in a span whose ends may count back from the last, which is 0; or else the nearest year."""
        ends = (end if end > 0 else self.years[-1] + end for end in span)
        first, last = (min(max(end, self.years[0]), self.years[-1]) for end in ends)
        return range(first, last + 1)

    @property
    def areas(self) -> tuple[str, ...]:
        return self.file.areas or ("all",)

    def areas_of(self, owner: Stock | Fleet | Food) -> tuple[str, ...]:
        return owner.areas or self.areas

    def ages_of(self, stocks: Iterable[str]) -> range:
        """From the youngest age of any of these stocks to the oldest."""
        ages = [age for name in stocks for age in self.file.stocks[name].ages]
        return range(min(ages), max(ages) + 1)

    def caught_by(self, fleet: str) -> tuple[str, ...]:
        return self.file.fleets[fleet].stocks or tuple(self.file.stocks)

    @property
    def data_components(self) -> dict[str, DataComponent]:
        return {name: item for name, item in self.file.components.items() if isinstance(item, DataComponent)}

    @cached_property
    def mature_stocks(self) -> set[str]:
        """The stocks that fish join by maturing."""
        return {name for stock in self.file.stocks.values() if stock.maturation for name in stock.maturation.into}

    def spawners_of(self, stock: str, recruitment: Recruitment) -> str:
        maturation = self.file.stocks[stock].maturation
        return recruitment.spawners or (next(iter(maturation.into)) if maturation else stock)

    def _curves(self) -> Iterator[tuple[str, Stock, Recruitment]]:
        """Each stock-recruit curve: the name of its spawners, the stock of its recruits, and its table."""
        for name, stock in self.file.stocks.items():
            yield from ((self.spawners_of(name, own), stock, own) for own in stock.recruitment if own.type)

    @cached_property
    def spawning(self) -> dict[str, Spawning]:
        """How each stock spawns that does. One that only a recruitment names spawns in that recruitment's steps."""
        steps = {parent: own.steps or 1 for parent, stock, own in self._curves() if not stock.follows_ssb(own)}
        implied = {parent: Spawning.model_validate({"steps": own}) for parent, own in steps.items()}
        return implied | {name: stock.spawning for name, stock in self.file.stocks.items() if stock.spawning}

    @cached_property
    def early_spawners(self) -> set[str]:
        """The stocks that spawn at the start of a step, because their offspring arrive then."""
        curves = self._curves()
        return {parent for parent, stock, own in curves if not stock.follows_ssb(own) and stock.arrives_at_start(own)}

    @cached_property
    def earlier_spawners(self) -> set[str]:
        """The stocks whose SSB of an earlier time gives recruits."""
        return {parent for parent, stock, own in self._curves() if stock.follows_ssb(own)}

    @cached_property
    def ssb_steps(self) -> dict[str, int]:
        """The step in which SSB is counted, for each stock for which the summary, its spawning or a curve says so."""
        if self.file.summary.ssb_step:
            return dict.fromkeys(self.file.stocks, self.file.summary.ssb_step)
        named = {parent: own.spawning_step for parent, _, own in self._curves() if own.spawning_step}
        return named | {name: min(own.steps) for name, own in self.spawning.items()}

    def owner_of(self, form: Form) -> tuple[str, ...]:
        """The stocks to whose ages a value refers."""
        section, name = map(str, form.path[:2])
        if section == "components":
            return getattr(self.file.components[name], "stocks", None) or tuple(self.file.stocks)
        return (name,) if section == "stocks" else self.caught_by(name) if section == "fleets" else (*self.file.stocks,)

    def are_surveys(self, fleets: tuple[str, ...] | None) -> bool:
        """Whether none of these fleets removes fish."""
        return not any(self.file.fleets[name].control for name in fleets or ())

    @property
    def has_discards(self) -> bool:
        return any(fleet.retention for fleet in self.file.fleets.values())

    @cached_property
    def can_be_measured(self) -> bool:
        return any(stock.has_lengths or stock.length_at_age for stock in self.file.stocks.values())

    @cached_property
    def has_lengths(self) -> bool:
        return any(stock.has_lengths for stock in self.file.stocks.values())

    @cached_property
    def summary_stocks(self) -> tuple[str, ...]:
        """The stocks that the yearly results sum over."""
        if self.file.summary.stocks:
            return self.file.summary.stocks
        links = []
        for name, stock in self.file.stocks.items():
            parents = [self.spawners_of(name, item) for item in stock.recruitment if item.type]
            links.append({name, *stock.destinations, *parents})
        joined = set(links[0])
        for _ in links:
            joined = joined.union(*[link for link in links if link & joined])
        return tuple(name for name in self.file.stocks if name in joined)


def _forms(inside: object, path: Path) -> Iterator[tuple[Path, Form]]:
    if isinstance(inside, Form):
        yield path, inside
        for below, part in inside.parts.items():
            yield from _forms(part, (*path, *below))
    elif isinstance(inside, BaseModel | dict):
        for key, item in inside.items() if isinstance(inside, dict) else inside:
            yield from _forms(item, (*path, key))
    elif isinstance(inside, tuple) and inside and isinstance(inside[0], BaseModel | Form):
        for position, item in enumerate(inside):
            yield from _forms(item, (*path, position))
