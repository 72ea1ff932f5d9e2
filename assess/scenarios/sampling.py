"""Hauls and their fish, drawn from a run of the operating model.

These are raw records, from which the estimation model's components build their tables as they do from real ones.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from assess.autodiff import Number, stack
from assess.engine.run import Run, Step
from assess.engine.summary import catch, has_maturity, mature_share, summary_ages
from assess.errors import InputError, suggest
from assess.io.hauls import Hauls, from_frames
from assess.likelihood.tally import Counting, sampled_by
from assess.model.objective import Objective
from assess.results.remarks import Remark, note
from assess.scenarios.operating import OperatingModel, Unsampled, catches_own
from assess.scenarios.restating import rounded
from assess.scenarios.settings import SamplingSettings
from assess.spec import limits
from assess.spec.section import Document
from assess.spec.specification import Specification
from assess.spec.surveys import Survey

Generators = Callable[..., np.random.Generator]  # the random numbers that belong to a key
_THESIS_FRACTION = 1e-5
_MEAN_SHARE = 3  # of the Poisson draws that divide the fish among the pseudo-areas
_OF_CATCHES = ("fraction", "units", "sd", "year_sd", "index_lengths")  # the settings that they depend on
_RARE = 1e-9  # of a sample without noise: cells with fewer fish get no row
_FIRST_SAMPLED = 0.7  # of the history


class Occasion(NamedTuple):
    fleet: str
    year: int
    step: int
    area: str


class SampledFish(NamedTuple):
    """Fish by age, length and stock: those within reach of a survey, or those that a fleet lands."""

    numbers: np.ndarray
    age: np.ndarray
    length: np.ndarray
    mature: np.ndarray  # a share


class FleetRecords(NamedTuple):
    """One fleet's records, the [surveys] table that describes them, and the variance of its log index."""

    survey: Document
    hauls: Hauls
    variance: float
    fleet: str
    lengths: tuple[float, float] | None = None  # of the one class that these hauls count, where the catch is sorted


@dataclass
class TrueHistory:
    """A run of the operating model. It keeps what replicates that share it would each work out again."""

    x: np.ndarray
    truth: dict[str, np.ndarray]
    fish: dict[Occasion, SampledFish]
    landings: pd.DataFrame  # by fleet, year, step and area: the weight, and the yearly rate in the fleet's own terms
    sorted_catches: dict[str, tuple[dict[str, FleetRecords], list[Remark]]] = field(default_factory=dict)
    quantities: dict[str, dict[str, float]] = field(default_factory=dict)


class Realisation(NamedTuple):
    history: TrueHistory
    samples: dict[str, FleetRecords]
    generators: Generators
    notes: list[Remark]

    @property
    def first_sampled(self) -> int:
        return min(int(own.hauls.year.min()) for own in self.samples.values())


class Observer:
    """Reads the samples' populations and the landings from a run of the operating model."""

    def __init__(self, operating: OperatingModel, sampling: SamplingSettings) -> None:
        objective, self._operating = operating.model.problem, operating
        self._run, spec = objective.run, objective.spec
        at = {(step.now.year, step.now.step): step for step in self._run.steps}
        self._stocks: dict[Occasion, list[str]] = {}
        outputs: list[Number] = []
        for fleet, times in _times(operating, sampling).items():
            for step, area in ((at[time], area) for time in times for area in spec.areas_of(spec.file.fleets[fleet])):
                for stock in (name for name in spec.summary_stocks if name in spec.caught_by(fleet)):
                    fish = _fish(self._run, step, fleet, stock, area)
                    if fish is not None:
                        self._stocks.setdefault(Occasion(fleet, step.now.year, step.now.step, area), []).append(stock)
                        mature = 1.0 if stock in spec.mature_stocks else mature_share(self._run, step, stock, area)
                        outputs += [fish, mature]
        self._landed = [
            Occasion(name, step.now.year, step.now.step, area)
            for name, fleet in spec.file.fleets.items()
            for step in self._run.steps
            for area in (spec.areas_of(fleet) if fleet.control else ())
        ]
        weights = []
        for fleet, year, number, area in self._landed:
            in_area = Step(at[year, number].now, {}, {area: at[year, number].removals[area]})
            weights.append(catch(in_area, fleet, spec.caught_by(fleet), part="landings"))
        self._program = objective.program([stack([*weights, 0.0], axis=1), *outputs])

    def read(self, x: np.ndarray) -> TrueHistory:
        """The yearly series, the fish of each sample, and the weight that is landed in each step."""
        truth, future = self._operating.truth(x), self._operating.series.future
        landings, *rest = self._program.results(x)
        arrays, fish = iter(rest), {}
        for occasion, stocks in self._stocks.items():
            parts = []
            for stock in stocks:
                shape = self._run.shapes[stock]
                ages, grid = np.array(shape.ages)[:, None], self._run.key_grids.get(stock, shape.grid)
                columns = np.broadcast_arrays(next(arrays), ages, grid.midpoints, next(arrays))
                parts.append([column[:, : grid.size].ravel() for column in columns])
            fish[occasion] = SampledFish(*map(np.concatenate, zip(*parts, strict=True)))
        rates, first = future.history(x).rates, self._run.spec.years[0]
        column = {driver: position for position, driver in enumerate(future.drivers)}
        landed = pd.DataFrame(self._landed, columns=Occasion._fields).assign(
            weight=landings[0, :-1],
            rate=[rates[year - first, column[fleet, step, area]] for fleet, year, step, area in self._landed],
        )
        return TrueHistory(x, truth, fish, landed)


def _fish(run: Run, step: Step, fleet: str, stock: str, area: str) -> Number | None:
    """By age and length, the numbers that a component of this fleet's landings, or of this survey, would count."""
    if (stock, area) not in step.start:
        return None
    taken = [fish.numbers * share for fish, share in sampled_by(run, step, fleet, stock, area, Counting("landings"))]
    return sum(taken) if taken else None


def _times(operating: OperatingModel, sampling: SamplingSettings) -> dict[str, list[tuple[int, int]]]:
    """A fleet that the model has samples of keeps their steps; and under its own history, their years."""
    spec = operating.model.spec
    count, years = len(spec.file.time.steps), spec.years
    fleets = [name for name in spec.file.fleets if catches_own(spec, name)]
    stated = sampling.steps if isinstance(sampling.steps, dict) else dict.fromkeys(fleets, sampling.steps)
    if unknown := [name for name in stated if name not in fleets]:
        raise InputError(f"no fleet '{unknown[0]}' fishes this stock", "sampling.steps", suggest(unknown[0], fleets))
    if wrong := [step for steps in stated.values() for step in steps or () if not 1 <= step <= count]:
        raise InputError(f"a year has no step {wrong[0]}", "sampling.steps", f"Choose from 1 to {count}.")
    usual = max(years[0], years[-1] - 30) if operating.own_history else round(_FIRST_SAMPLED * years[-1])
    first = usual if sampling.first_year is None else sampling.first_year
    if not years[0] <= first < years[-1]:
        cause = f"samples cannot start in year {first}"
        raise InputError(cause, "sampling.first_year", f"Choose from {years[0]} to {years[-1] - 1}.")
    taken, times = _taken(operating.source.problem), {}
    for fleet in fleets:
        own, chosen = taken.get(fleet, set()), stated.get(fleet)
        steps = chosen or {step for _, step in own if step} or {(count + 1) // 2, count}
        is_survey = spec.file.fleets[fleet].control is None
        if own and operating.own_history and sampling.first_year is None:
            wanted = {(year, step) for year, when in own for step in (steps if chosen or not when else [when])}
        else:
            steps = steps if is_survey or chosen or len(steps) <= 2 else {(count + 1) // 2, count}
            wanted = {(year, step) for year in years if year >= first for step in steps}
        times[fleet] = [(now.year, now.step) for now in spec.moments if (now.year, now.step) in wanted]
    return times


def _taken(objective: Objective) -> dict[str, set[tuple[int, int]]]:
    """The years and steps of each fleet's data. A step of 0 stands for a whole year."""
    taken: dict[str, set[tuple[int, int]]] = {}
    for name, component in objective.spec.data_components.items():
        if labels := objective.terms[name].labels:
            for fleet in component.fleet or ():
                taken.setdefault(fleet, set()).update(
                    zip(labels["year"].tolist(), labels["step"].tolist(), strict=True)
                )
    return taken


class HaulSampler:
    """With no `generators`, each sample is one haul that holds the expected fish, in fractions.

    The catches of the hauls take their random numbers from `of_catches`, if that is given.
    """

    def __init__(
        self,
        spec: Specification,
        sampling: SamplingSettings,
        generators: Generators | None,
        of_catches: Generators | None,
    ) -> None:
        self.spec, self.sampling, self.generators, self.notes = spec, sampling, generators, list[Remark]()
        self.of_catches = generators and of_catches
        self.shares: np.ndarray = np.ones(1)
        if generators:
            rng = (of_catches or generators)("shares")
            while np.count_nonzero(self.shares) < 2:
                self.shares = rng.poisson(_MEAN_SHARE, sampling.units)
            self.shares = self.shares / self.shares.sum()
        ages, grids = summary_ages(spec), [spec.file.stocks[name].sampled_lengths for name in spec.summary_stocks]
        self.misread = sampling.ageing_error.matrix(ages[0], ages[-1]) if sampling.ageing_error else None
        width = max(edges[1] - edges[0] for edges in grids)
        self.length_class = sampling.length_class or width * max(1, round(max(map(max, grids)) / width / 30))

    def samples(self, history: TrueHistory) -> dict[str, FleetRecords]:
        """Samplers that have the same `of_catches` share the history's sorted catches."""
        fish, known = history.fish, history.sorted_catches if self.of_catches else {}
        size = len(fish) * max(len(self.shares), self.sampling.lengths, self.sampling.landings_lengths or 0)
        if size > limits.MAX_ROWS:
            cause = f"the samples would have {size:,} rows, and the limit is {limits.MAX_ROWS:,}"
            raise InputError(cause, "sampling", "Use fewer years, units or lengths.")
        found = {}
        for fleet in dict.fromkeys(occasion.fleet for occasion in fish):
            own = {key: cells for key, cells in fish.items() if key.fleet == fleet and cells.numbers.sum() >= 1}
            is_survey = self.spec.file.fleets[fleet].control is None
            if own and (is_survey or self.sampling.sizes(survey=False)[0]):
                found[fleet] = self._of_fleet(fleet, own, is_survey=is_survey)
            if own and is_survey and self.sampling.index_lengths:
                key = repr((fleet, *[getattr(self.sampling, name) for name in _OF_CATCHES]))
                if key not in known:
                    told = len(self.notes)
                    known[key] = dict(self._by_length(fleet, own)), self.notes[told:]
                found, self.notes = found | known[key][0], list(dict.fromkeys([*self.notes, *known[key][1]]))
        if self.sampling.age_sampling == "by-length" and not self.sampling.length_class:
            text = f"Fish are aged by length classes of {self.length_class:g}; sampling.length_class sets that."
            self.notes.append(note("length-classes", text))
        return found

    def _of_fleet(self, fleet: str, fish: dict[Occasion, SampledFish], *, is_survey: bool) -> FleetRecords:
        sampling, (measured, aged) = self.sampling, self.sampling.sizes(survey=is_survey)
        totals = np.array([cells.numbers.sum() for cells in fish.values()])
        fraction = self._fraction(fleet, totals, measured) if is_survey else 1.0
        units, hauls, tables = len(self.shares), [], []
        for number, (occasion, cells) in enumerate(fish.items()):
            rng = self.generators and self.generators(*occasion)
            own = self.of_catches(*occasion) if self.of_catches else rng
            catches = self._catches(fraction * totals[number], own)
            size = self._size(measured, catches.sum(), occasion, is_survey=is_survey)
            table = self._drawn(cells, catches, size, aged, rng) if rng else self._expected(cells, size)
            table["haul"] += number * units + 1
            tables.append(table)
            hauls.append(catches)
        haul_table = self._haul_table(list(fish), np.ravel(hauls))
        fish_table = pd.DataFrame({key: np.concatenate([table[key] for table in tables]) for key in tables[0]})
        staged = is_survey and sampling.maturity and has_maturity(self.spec) and len(fish_table) > 0
        keys = ["haul", "length", *[key for key, recorded in (("age", aged), ("maturity", staged)) if recorded]]
        fish_table = fish_table.groupby(keys, dropna=False, as_index=False)["count"].sum()
        if not is_survey:
            haul_table = haul_table[haul_table["haul"].isin(fish_table["haul"])].drop(columns="caught")
        return self._recorded(fleet, fleet, haul_table, fish_table)

    def _by_length(self, fleet: str, fish: dict[Occasion, SampledFish]) -> Iterator[tuple[str, FleetRecords]]:
        """The whole catch of each haul is sorted into classes of length and counted, each with its own error."""
        grid = np.concatenate([self.spec.file.stocks[name].sampled_lengths for name in self.spec.summary_stocks])
        cuts, generators = self.sampling.index_lengths, self.of_catches or self.generators
        if not (self.spec.can_be_measured and grid.min() < cuts[0] and cuts[-1] < grid.max()):
            remedy = (
                f"Choose between {grid.min():g} and {grid.max():g}." if self.spec.can_be_measured else "Remove this."
            )
            raise InputError("these lengths do not all lie within the stock's", "sampling.index_lengths", remedy)
        totals = np.array([cells.numbers.sum() for cells in fish.values()])
        fraction = self._fraction(fleet, totals, 0 if self.of_catches else self.sampling.lengths)
        edges = [float(grid.min()), *cuts, float(grid.max())]
        by_occasion = []
        for occasion, cells in fish.items():
            expected = fraction * np.histogram(cells.length, edges, weights=cells.numbers)[0][:, None]
            by_occasion.append(self._catches(expected, generators and generators("classes", *occasion)))
        catches = np.array(by_occasion)
        for place, (low, high) in enumerate(pairwise(edges)):
            if np.mean(catches[:, place].sum(axis=1) > _RARE) < 0.5:
                text = f"'{fleet}' seldom catches fish from {low:g} to {high:g}, so they have no index."
                self.notes.append(note("no-index", text))
                continue
            name = f"{fleet}_{low:g}_to_{high:g}".replace(".", "_")
            hauls = self._haul_table(list(fish), catches[:, place].ravel())
            yield name, self._recorded(name, fleet, hauls, pd.DataFrame())._replace(lengths=(low, high))

    def _haul_table(self, occasions: list[Occasion], caught: np.ndarray) -> pd.DataFrame:
        units = len(self.shares)
        table = pd.DataFrame(np.repeat(np.array(occasions, object), units, axis=0), columns=Occasion._fields)
        return table.astype({"year": int, "step": int}).assign(
            haul=np.arange(len(table)) + 1, unit=np.tile(np.arange(units) + 1, len(occasions)), caught=caught
        )

    def _recorded(self, name: str, fleet: str, hauls: pd.DataFrame, fish: pd.DataFrame) -> FleetRecords:
        survey, sampling = self._described(name, hauls, fish), self.sampling
        records = from_frames(
            Survey.model_validate(survey), hauls, fish if len(fish) else None, step_months=self.spec.file.time.steps
        )
        spread = np.expm1(sampling.sd**2) * (1 + 1 / _MEAN_SHARE) / sampling.units
        return FleetRecords(survey, records, float(spread + sampling.year_sd**2), fleet)

    def _fraction(self, fleet: str, totals: np.ndarray, measured: int) -> float:
        """That of the thesis, unless a stock is so small that its hauls would then hold only a few fish."""
        if self.sampling.fraction is not None:
            return self.sampling.fraction
        needed = max(3 * measured, 30 * self.sampling.units) / totals.min()
        if needed <= _THESIS_FRACTION:
            return _THESIS_FRACTION
        fraction = min(rounded(needed), 1.0)
        text = f"'{fleet}' catches a share of {fraction:g} of the fish in its reach, to fill its samples."
        self.notes.append(note("survey-fraction", text))
        return fraction

    def _catches(self, expected: np.ndarray | float, rng: np.random.Generator | None) -> np.ndarray:
        """By pseudo-area; and for a column of expected catches, with a row for each."""
        means = expected * self.shares
        if rng is None:
            return means
        errors = self.sampling.year_sd * rng.standard_normal() + self.sampling.sd * rng.standard_normal(means.shape)
        return np.floor(means * np.exp(errors) + rng.random(means.shape))

    def _size(self, measured: int, caught: float, occasion: Occasion, *, is_survey: bool) -> int:
        if measured <= caught:
            return measured
        if self.sampling.model_fields_set & {"lengths", "landings_lengths", "fraction"}:
            area = f" in area {occasion.area}" if self.spec.file.areas else ""
            cause = (
                f"the sample is larger than the catch: {measured:,} fish are to be measured, and '{occasion.fleet}' "
                f"catches {caught:,.0f} in year {occasion.year}, step {occasion.step}{area}"
            )
            remedy = "Measure fewer, or raise sampling.fraction." if is_survey else "Lower sampling.landings_lengths."
            raise Unsampled(cause, "sampling", remedy)
        text = f"At times '{occasion.fleet}' catches fewer than {measured} fish, and all are measured."
        self.notes.append(note("small-catch", text))
        return int(caught)

    def _drawn(
        self, cells: SampledFish, catches: np.ndarray, size: int, aged: int, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """The fish come in random order, so that with one seed a smaller sample of ages is part of a larger one."""
        haul = np.searchsorted(np.cumsum(catches), rng.choice(int(catches.sum()), size, replace=False), side="right")
        chances = np.maximum(cells.numbers, 0)
        if alike := self.sampling.haul_correlation:
            # A normal copula: the hauls differ in the ranks of their lengths, and together they still match the stock.
            scores = np.sqrt(alike) * rng.standard_normal(len(catches))[haul] + np.sqrt(1 - alike) * rng.normal(
                size=size
            )
            ranked = np.lexsort((cells.age, cells.length))
            cell = ranked[np.searchsorted(np.cumsum(chances[ranked])[:-1], ndtr(scores) * chances.sum(), side="right")]
        else:
            cell = rng.choice(len(chances), size, p=chances / chances.sum())
        age, length, mature = cells.age[cell], cells.length[cell], rng.random(size) < cells.mature[cell]
        if self.misread is not None:
            age = (np.cumsum(self.misread, axis=1)[age, :-1] < rng.random((size, 1))).sum(axis=1)
        order = np.arange(size)
        if self.sampling.age_sampling == "by-length":
            # One fish of each class in turn, for as long as the class has any.
            order = np.argsort(
                pd.Series(order).groupby(length // self.length_class).cumcount().to_numpy(), kind="stable"
            )
        read = np.full(size, np.nan)
        read[order[:aged]] = age[order[:aged]]
        return {"haul": haul, "length": length, "age": read, "maturity": mature * 1, "count": np.ones(size, int)}

    def _expected(self, cells: SampledFish, size: int) -> dict[str, np.ndarray]:
        """With no chance involved, which of the fish are aged makes no difference, so all are."""
        count, age, length, mature = size * cells.numbers / cells.numbers.sum(), cells.age, cells.length, cells.mature
        if self.misread is not None:
            row, age = np.nonzero(self.misread[cells.age])
            count, length, mature = count[row] * self.misread[cells.age[row], age], length[row], mature[row]
        count = np.concatenate([count * (1 - mature), count * mature])
        table = {"length": np.tile(length, 2), "age": np.tile(age, 2), "maturity": np.repeat([0, 1], len(age))}
        table |= {"count": count, "haul": np.zeros(len(count), int)}
        return {key: column[count > _RARE * size] for key, column in table.items()}

    def _described(self, name: str, hauls: pd.DataFrame, fish: pd.DataFrame) -> Document:
        columns = {"file": f"{name}_hauls.csv", "step": "step"} | ({"area": "area"} if self.spec.file.areas else {})
        survey: Document = {"hauls": columns | ({"catch_number": "caught"} if "caught" in hauls else {})}
        survey["units"] = {"column": "unit"}
        if len(fish):
            recorded = {key: key for key in ("count", "age", "maturity") if key in fish}
            survey |= {"fish": {"file": f"{name}_fish.csv", **recorded}, "age_sampling": "random"}
            if self.generators and self.sampling.age_sampling == "by-length":
                survey |= {"age_sampling": "by-length", "length_class": self.length_class}
        return survey | ({"immature": [0], "mature": [1]} if "maturity" in fish else {})
