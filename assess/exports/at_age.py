"""The stock by year and age alone: summed over lengths, areas, steps, fleets and the stocks of the summary."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from assess.autodiff import NEGLIGIBLE, Number, total
from assess.engine import summary
from assess.engine.fish import Fish
from assess.engine.removals import caught, surviving
from assess.engine.run import Run, Step
from assess.engine.spawning import as_spawners
from assess.errors import InputError, some
from assess.exports.assessment import Assessment
from assess.model.series import steps_by_year

_PARTS = ("dead", "landings", "discards")


class Part(NamedTuple):
    numbers: np.ndarray
    weight: np.ndarray


class AtAge(NamedTuple):
    """Arrays are whole years x ages, in thousands and kilograms.

    SSB is the sum of numbers x weight x maturity x exp(-f x f_before - m x m_before).
    """

    years: range
    stock: Part
    dead: Part  # landings, and the discards that die
    landings: Part
    discards: Part  # dead or alive
    f: np.ndarray
    m: np.ndarray
    maturity: np.ndarray
    f_before: np.ndarray
    m_before: np.ndarray


class _Sums:
    """Columns by age on the model's tape, each under a name, a year and a time within it."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.columns: dict[tuple[str, int, Any], Number] = {}

    def add(self, name: str, step: Step, stock: str, column: Number, when: Any = None) -> None:
        key, column = (name, step.now.year, when), summary.by_summary_age(self.run, stock, column)
        self.columns[key] = self.columns[key] + column if key in self.columns else column

    def add_fish(self, name: str, step: Step, stock: str, fish: Fish, share: Number = 1.0, when: Any = None) -> None:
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
                age = stock.age_of(own)
                self.add(
                    "late", step, name, numbers * (np.array(self.run.shapes[name].ages)[:, None] == age).astype(float)
                )

    def _spawners(self, steps: Sequence[Step], name: str, area: str) -> None:
        """The terms of `summary.ssb` by age, and the share of each step's deaths that comes before them."""
        run, stock = self.run, self.run.stocks[name]
        spawning, stated = run.spec.spawning.get(name), run.spec.file.summary.ssb_step
        step = steps[(stated or (min(spawning.steps) if spawning else 1)) - 1]
        place = run.place(step, name, area)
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


def at_age(own: Assessment) -> AtAge:
    """The model is run again at the result's values, since a result holds no catch at age."""
    objective, spec = own.model.problem, own.spec
    if not len(own.whole_years):
        raise InputError("this format has yearly values, and the model covers no whole year", remedy="Export to xlsx.")
    years, sums = range(own.whole_years[0], own.whole_years[-1] + 1), _Sums(objective.run)
    for year, steps in steps_by_year(objective).items():
        if year in years:
            sums.record(steps)
    tables: dict[Any, np.ndarray] = defaultdict(lambda: np.zeros((len(years), len(own.ages))))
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
    parts = [
        Part(
            tables[part] * own.thousands,
            _or(_or(_mean(tables, part), _mean(tables, f"possible {part}")), weight) * kilograms,
        )
        for part in _PARTS
    ]
    maturity = _filled(_ratio(tables["ssb"], at_spawning))
    _remark(own, years, tables["late"], maturity)
    m = _filled(np.where(numbers > NEGLIGIBLE, rates["m"], np.nan))
    stock = Part(numbers * own.thousands, weight * kilograms)
    return AtAge(years, stock, parts[0], parts[1], parts[2], rates["f"], m, maturity, before["f"], before["m"])


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.where(below > NEGLIGIBLE, below, np.nan)


def _mean(tables: dict[Any, np.ndarray], name: str) -> np.ndarray:
    return _ratio(tables[f"{name} biomass"], tables[name])


def _or(values: np.ndarray, others: np.ndarray | float) -> np.ndarray:
    return np.where(np.isnan(values), others, values)


def _filled(values: np.ndarray) -> np.ndarray:
    """An age without fish has its mean over the other years, or else 0."""
    return _or(_or(values, np.nanmean(values, axis=0)), 0.0)


def _remark(own: Assessment, years: range, late: np.ndarray, maturity: np.ndarray) -> None:
    spec, stocks = own.spec, [own.spec.file.stocks[name] for name in own.spec.summary_stocks]
    if partial := [year for year in own.years if year not in years]:
        own.warnings.append(f"The model covers only part of {some(partial)}, which is left out of the tables by age.")
    if late.any():
        own.warnings.append(
            f"Recruits of age {some(np.array(own.ages)[late.any(axis=0)])} arrive within the year. Numbers, "
            "weights and biomass count them as on arrival, and their mortality is that of the rest of the year."
        )
    if not own.attrs["has_maturity"]:
        own.warnings.append("The model has no maturity, so that is missing, and an SSB from this export means nothing.")
    elif not own.ssb_is_weight:
        own.warnings.append(f"Maturity is spawning output per weight, so SSB is in {spec.file.units.ssb}.")
    elif len(stocks) > 1 or spec.has_lengths or stocks[0].spawning_weight or maturity.max() > 1 + 1e-9:
        own.warnings.append(
            "Maturity is the share of an age's biomass that the model's SSB counts, and not a share of its fish."
            + " Where only females count, it ends near a half." * (len(stocks) > 1)
            + f" It reaches {maturity.max():.3g}, as spawners weigh more than the stock does at the start of the year."
            * bool(maturity.max() > 1.005)
        )
    if any(stock.predation for stock in spec.file.stocks.values()):
        own.notes.append("Natural mortality includes predation.")
    if len(stocks) > 1 or len(spec.areas) > 1 or spec.has_lengths:
        own.notes.append("Stocks, areas and lengths are summed. Weights and mortalities are means over the fish.")
