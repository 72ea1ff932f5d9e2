"""A result as the formats read it: its units, its catches by part, and the stock by year and age."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from assess.autodiff import NEGLIGIBLE, Number, total
from assess.engine import summary
from assess.engine.fish import Fish
from assess.engine.removals import caught, surviving
from assess.engine.run import Run, Step
from assess.engine.spawning import as_spawners
from assess.errors import InputError, some
from assess.model.future import Future
from assess.model.result import Result
from assess.model.series import steps_by_year
from assess.model.view import View
from assess.results.remarks import RemarkLog

_TONNES = {"g": 1e-6, "gram": 1e-6, "kg": 1e-3, "kilogram": 1e-3, "t": 1.0, "tonne": 1.0, "kt": 1e3}
_THOUSANDS = {"fish": 1e-3, "individual": 1e-3, "number": 1e-3, "thousand": 1.0, "million": 1e3}


class ExportView(View, RemarkLog):
    """The history of one stock in a result, and the remarks of its export."""

    def __init__(self, result: Result) -> None:
        View.__init__(self, result)
        RemarkLog.__init__(self)
        if not (self.has_history and self.has("population", "f_at_age")):
            remedy = "Export a fit, a bootstrap, a sample, a projection or reference points, or use its CSV files."
            raise InputError(f"a result of the kind '{self.kind}' holds no history of one stock", remedy=remedy)
        self.model = result.model
        self.spec, self.years = self.model.spec, self.dataset["year"].values
        self.stocks = [self.spec.file.stocks[name] for name in self.spec.summary_stocks]
        self.ages = summary.summary_ages(self.spec)
        if not result.converged:
            self.warn("not-converged", "The estimation behind this result did not converge.")
        if self.kind == "simulation" or not self.attrs.get("fitted", 1):
            self.warn("not-fitted", "This result is a run at stated parameter values, and not a fit.")
        if others := [name for name in self.spec.file.stocks if name not in self.spec.summary_stocks]:
            text = f"The export is of {some(self.spec.summary_stocks)}, without {some(others)}."
            self.left_out(f"{text} `stocks` under [summary] chooses them.")

    def left_out(self, text: str) -> None:
        """Warn of a part of the result or its model that the export does not hold."""
        self.warn("not-exported", text)

    def redefined(self, text: str) -> None:
        """Warn of a quantity that does not have the meaning that the format's readers expect."""
        self.warn("other-definition", text)

    def explain(self, text: str) -> None:
        """Note how the exported values were derived."""
        self.note("export-method", text)

    @property
    def tonnes(self) -> float:
        """The tonnes in the model's unit of weight."""
        return _factor(self.spec.file.units.weight, _TONNES, "weight", '"g", "kg" or "t"')

    @property
    def thousands(self) -> float:
        """The thousands of fish in the model's unit of numbers."""
        return _factor(self.spec.file.units.numbers, _THOUSANDS, "numbers", '"fish", "thousand fish" or "million fish"')

    @property
    def ssb_is_weight(self) -> bool:
        return self.spec.file.units.ssb in (None, self.spec.file.units.weight)

    @property
    def fleets(self) -> list[str]:
        """The fleets that fish this stock."""
        stocks = set(self.spec.summary_stocks)
        return [name for name in summary.fishing_fleets(self.spec) if stocks & set(self.spec.caught_by(name))]

    @property
    def plus_group(self) -> bool:
        return any(stock.plus_group and stock.ages[1] == self.ages[-1] for stock in self.stocks)

    @cached_property
    def assumed(self) -> tuple[np.ndarray, np.ndarray]:
        """By year: whether no data give the catch and F, and whether none inform the recruits."""
        if self.has("assumed_fishing", "assumed_recruits"):
            return self.dataset["assumed_fishing"].values > 0, self.dataset["assumed_recruits"].values > 0
        return Future(self.model.problem).assumed_years(self.model.problem.start)

    @cached_property
    def catch_parts(self) -> pd.DataFrame:
        """By year, in the model's unit: `landings`, the `discards` that die, and the `survivors` of discarding."""
        catch = self.dataset["catch"].values
        landed, discarded = catch, 0.0 * catch
        if self.spec.has_discards:  # the result has these by fleet, but for all stocks together
            objective, stocks = self.model.problem, self.spec.summary_stocks
            sums = [
                sum(summary.catch(step, fleet, stocks, part=part) for step in steps for fleet in self.fleets)
                for part in ("dead", "landings", "discards")
                for steps in steps_by_year(objective).values()
            ]
            again, landed, discarded = np.reshape(objective.once(sums, objective.start), (3, -1))
            self.check_rerun("catch", self.years, again)
        dead = np.where(catch - landed > 1e-9 * catch, catch - landed, 0.0)
        return pd.DataFrame({"landings": landed, "discards": dead, "survivors": discarded - dead}, self.years)

    @property
    def discards_survive(self) -> bool:
        return bool((self.catch_parts["survivors"] > 1e-6 * self.dataset["catch"].values).any())

    def check_rerun(self, name: str, years: Iterable[int], values: np.ndarray) -> None:
        """What a result does not hold comes from running its model again, which must give what it does hold."""
        stated = self.dataset[name].sel(year=list(years)).values
        if not np.allclose(values, stated, rtol=1e-6, atol=1e-9 * np.nanmax(stated)):
            cause = f"the model in this result, run again, does not give the result's {name}"
            raise InputError(cause, remedy="Fit the model again with this version, and export the new result.")

    def say_history_only(self) -> None:
        if self.has("future_ssb_median"):
            self.left_out("This format holds the history alone. The projection is in the format xlsx.")


def _factor(unit: str, known: dict[str, float], key: str, choices: str) -> float:
    word = unit.lower().removesuffix(" fish").removesuffix(" of").removesuffix("s")
    if word not in known:
        remedy = f"Set {key} = {choices} under [units] and run the model again, or export to xlsx, which keeps units."
        raise InputError(f"this format has fixed units, and '{unit}' cannot be converted to them", remedy=remedy)
    return known[word]


_PARTS = ("dead", "landings", "discards")


class FishByAge(NamedTuple):
    """The numbers of some fish by year and age, and their mean weights."""

    numbers: np.ndarray
    weight: np.ndarray


class YearlyStock(NamedTuple):
    """The stock and its catches. Arrays are whole years x ages, in thousands and kilograms.

    SSB is the sum of numbers x weight x maturity x exp(-f x f_before - m x m_before).
    """

    years: range
    stock: FishByAge
    dead: FishByAge  # landings, and the discards that die
    landings: FishByAge
    discards: FishByAge  # dead or alive
    f: np.ndarray
    m: np.ndarray
    maturity: np.ndarray
    f_before: np.ndarray
    m_before: np.ndarray


class _Sums:
    """Columns by age on the model's tape, each under a name, a year and a time within it."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.columns: dict[tuple[str, int, Hashable], Number] = {}

    def add(self, name: str, step: Step, stock: str, column: Number, when: Hashable = None) -> None:
        key, column = (name, step.now.year, when), summary.by_summary_age(self.run, stock, column)
        self.columns[key] = self.columns[key] + column if key in self.columns else column

    def add_fish(
        self, name: str, step: Step, stock: str, fish: Fish, share: Number = 1.0, when: Hashable = None
    ) -> None:
        self.add(name, step, stock, total(fish.numbers, share, axis=1), when)
        self.add(f"{name} biomass", step, stock, total(fish.biomass, share, axis=1), when)

    def record(self, steps: Sequence[Step]) -> None:
        run = self.run
        for step in steps:
            self.columns["f", step.now.year, step.now.step] = summary.f_at_age(run, [step])
        for name in run.spec.summary_stocks:
            for area in run.spec.areas_of(run.stocks[name]):
                self.add_fish("start", steps[0], name, steps[0].start[name, area])
                self._spawners(steps, name, area)
                for step in steps:
                    self._deaths(step, name, area)
                    self.add_fish("end", step, name, step.end[name, area], when=step.now.step)
            for step in steps:
                self._late_recruits(step, name)

    def _deaths(self, step: Step, name: str, area: str) -> None:
        for substep, removals in enumerate(step.removals[area]):
            numbers, when = removals.fish[name].numbers, (step.now.step, substep)
            self.add("present", step, name, total(numbers, axis=1), when)
            self.add("left", step, name, total(numbers, surviving([removals], name, 1.0, 1.0), axis=1), when)
            for fleet in (fleet for fleet, stock in removals.takes if stock == name):
                for part in _PARTS:
                    fish, share = caught(removals, fleet, name, part)
                    self.add_fish(part, step, name, fish, share)
                    self.add_fish(f"possible {part}", step, name, fish)

    def _late_recruits(self, step: Step, name: str) -> None:
        stock = self.run.stocks[name]
        for pulse, numbers in step.recruits.items():
            if pulse.stock != name:
                continue
            own = stock.recruitment[pulse.table]
            if step.now.step > 1 or not stock.arrives_at_start(own):
                of_its_age = np.array(self.run.shapes[name].ages)[:, None] == stock.age_of(own)
                self.add("late", step, name, numbers * of_its_age.astype(float))

    def _spawners(self, steps: Sequence[Step], name: str, area: str) -> None:
        """The terms of `summary.ssb` by age, and the share of each step's deaths that comes before them."""
        run, stock = self.run, self.run.stocks[name]
        spawning, stated = run.spec.spawning.get(name), run.spec.file.summary.ssb_step
        step = steps[summary.ssb_step(run, name) - 1]
        place = run.place(step, name, area)
        share: Number
        before: list[Number]
        if spawning and not stated and name not in run.spec.early_spawners:
            if (name, area) not in step.spawners:
                return
            fish, share, before = step.spawners[name, area], 1.0, [1.0, 1.0]
        else:
            fish = as_spawners(run, step.start[name, area], place)
            share = summary.mature_share(run, step, name, area) * summary.surviving_to_spawn(run, step, name, area)
            before = [run.share(form, place) for form in (stock.f_before_spawning, stock.m_before_spawning)]
        self.add("ssb", step, name, total(fish.biomass, share, axis=1))
        if stock.maturity or spawning or name in (*run.spec.mature_stocks, *run.spec.earlier_spawners):
            self.add("spawning", step, name, total(fish.numbers, axis=1))
            for kind, own in zip("fm", before, strict=True):
                for earlier in steps[: step.now.step]:
                    column = total(fish.numbers, own if earlier is step else 1.0, axis=1)
                    self.add(f"{kind} before", step, name, column, earlier.now.step)


def at_age(own: ExportView) -> YearlyStock:
    """The stock by year and age, summed over lengths, areas, steps, fleets and the stocks of the summary.

    The model is run again at the result's values, since a result holds no catch at age.
    """
    objective, spec = own.model.problem, own.spec
    if not len(own.whole_years):
        raise InputError("this format has yearly values, and the model covers no whole year", remedy="Export to xlsx.")
    years, sums = range(own.whole_years[0], own.whole_years[-1] + 1), _Sums(objective.run)
    for year, steps in steps_by_year(objective).items():
        if year in years:
            sums.record(steps)
    tables: dict[Hashable, np.ndarray] = defaultdict(lambda: np.zeros((len(years), len(own.ages))))
    found = objective.once(list(sums.columns.values()), objective.start)
    for (name, year, when), column in zip(sums.columns, found, strict=True):
        tables[name if when is None else (name, when)][year - years[0]] = column[:, 0]
    for name, key in {"biomass": "start biomass", "catch": "dead biomass", "ssb": "ssb"}.items():
        if name != "ssb" or own.attrs["has_maturity"]:
            own.check_rerun(name, years, tables[key].sum(axis=1))

    moments = [now for now in spec.moments if now.year == years[0]]
    numbers, weight = tables["start"] + tables["late"], _mean(tables, "start")
    for now in moments:  # of an age whose first fish arrive within the year
        weight = _or(weight, _ratio(tables["end biomass", now.step], tables["end", now.step]))
    by_step = {"f": [tables["f", now.step] for now in moments], "m": []}
    for now, fishing in zip(moments, by_step["f"], strict=True):
        left = (_ratio(tables["left", (now.step, n)], tables["present", (now.step, n)]) for n in range(now.substeps))
        by_step["m"].append(np.maximum(sum(-np.log(_or(share, 1.0)) for share in left) - fishing, 0.0))
    rates, before = {kind: np.sum(steps, axis=0) for kind, steps in by_step.items()}, {}
    for kind, steps_of_kind in by_step.items():
        shares = [_ratio(tables[f"{kind} before", now.step], tables["spawning"]) for now in moments]
        of_time = np.average(shares, axis=0, weights=[now.duration for now in moments])
        of_deaths = _ratio(np.sum(np.multiply(shares, steps_of_kind), axis=0), rates[kind])
        before[kind] = _filled(_or(of_deaths, of_time))
    # Of recruits that arrive at several times, the later ones escape a part of the deaths.
    whole = -np.log(_ratio(tables["end", moments[-1].step], numbers)) - rates["f"]
    rates["m"] = np.where((tables["late"] > 0) & np.isfinite(whole), np.clip(whole, 0.0, rates["m"]), rates["m"])
    at_spawning = numbers * weight * np.exp(-rates["f"] * before["f"] - rates["m"] * before["m"])
    kilograms, weight = own.tonnes / own.thousands, _filled(weight)

    def part(name: str) -> FishByAge:
        weights = _or(_or(_mean(tables, name), _mean(tables, f"possible {name}")), weight)
        return FishByAge(tables[name] * own.thousands, weights * kilograms)

    maturity = _filled(_ratio(tables["ssb"], at_spawning))
    _remark(own, years, tables["late"], maturity)
    m = _filled(np.where(numbers > NEGLIGIBLE, rates["m"], np.nan))
    stock = FishByAge(numbers * own.thousands, weight * kilograms)
    dead, landings, discards = map(part, _PARTS)
    return YearlyStock(years, stock, dead, landings, discards, rates["f"], m, maturity, before["f"], before["m"])


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.where(below > NEGLIGIBLE, below, np.nan)


def _mean(tables: dict[Hashable, np.ndarray], name: str) -> np.ndarray:
    return _ratio(tables[f"{name} biomass"], tables[name])


def _or(values: np.ndarray, others: np.ndarray | float) -> np.ndarray:
    return np.where(np.isnan(values), others, values)


def _filled(values: np.ndarray) -> np.ndarray:
    """An age without fish has its mean over the other years, or else 0."""
    return _or(_or(values, np.nanmean(values, axis=0)), 0.0)


def _remark(own: ExportView, years: range, late: np.ndarray, maturity: np.ndarray) -> None:
    spec, stocks = own.spec, own.stocks
    if partial := [year for year in own.years if year not in years]:
        own.left_out(f"The model covers only part of {some(partial)}, which is left out of the tables by age.")
    if late.any():
        own.redefined(
            f"Recruits of age {some(np.array(own.ages)[late.any(axis=0)])} arrive within the year. Numbers, "
            "weights and biomass count them as on arrival, and their mortality is that of the rest of the year."
        )
    if not own.attrs["has_maturity"]:
        own.left_out("The model has no maturity, so that is missing, and an SSB from this export means nothing.")
    elif not own.ssb_is_weight:
        own.redefined(f"Maturity is spawning output per weight, so SSB is in {spec.file.units.ssb}.")
    elif len(stocks) > 1 or spec.has_lengths or stocks[0].spawning_weight or maturity.max() > 1 + 1e-9:
        text = "Maturity is the share of an age's biomass that the model's SSB counts, and not a share of its fish."
        if len(stocks) > 1:
            text += " Where only females count, it ends near a half."
        if maturity.max() > 1.005:
            reason = "as spawners weigh more than the stock does at the start of the year"
            text += f" It reaches {maturity.max():.3g}, {reason}."
        own.redefined(text)
    if any(stock.predation for stock in spec.file.stocks.values()):
        own.explain("Natural mortality includes predation.")
    if len(stocks) > 1 or len(spec.areas) > 1 or spec.has_lengths:
        own.explain("Stocks, areas and lengths are summed. Weights and mortalities are means over the fish.")
