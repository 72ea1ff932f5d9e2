"""Recruitment, mortality, growth and selectivity from several years of a survey (Catalano and Allen 2010).

Cohorts by length and age are fished down by known landings:

    N(t, a, l) = R(t - a) P(l | a) exp(-M a - sum over lags j of F(t - j) V(l f(a - j) / f(a)))
    F(t) = -log(1 - landings(t) / sum of N V weight)

Here a counts years since recruitment and V is the fishery's selectivity. Before the first year, F is f0.
"""

import operator
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from assess.errors import InputError, some
from assess.growth.fish import AgedFish
from assess.growth.inference import Solution, summarise
from assess.growth.length_age import LengthAgeGrid, age_classes, multinomial, selectivity_parameters, thompson
from assess.growth.optimise import GrowthParameter, GrowthProblem, Score, best_of
from assess.growth.options import CatalanoOptions
from assess.growth.reading import Data, open_table, read_fish, refuse, same_label, table_warnings
from assess.growth.result import GrowthResult, gather
from assess.io.tables.cells import column_name
from assess.options import job
from assess.results.remarks import Remark, note, warning


class CohortHistory(NamedTuple):
    """log N shaped (year, age, length) and F by year, each with its derivatives by parameter on a leading axis."""

    log_numbers: np.ndarray
    log_number_slopes: np.ndarray
    fishing: np.ndarray
    fishing_slopes: np.ndarray


@dataclass(frozen=True)
class CohortModel:
    """`survey` holds counts by (year, age, length), and `fishery` by (year, length). `weight` is by length.

    The `tied` oldest cohorts have the mean recruitment of the others, which `recruitments` names in order.
    """

    grid: LengthAgeGrid
    survey: np.ndarray
    fishery: np.ndarray
    landings: np.ndarray
    weight: np.ndarray
    recruitments: list[str]
    tied: int
    equal_effort: bool

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Each age class, with each earlier one."""
        now, earlier = np.tril_indices(self.grid.ages.size, -1)
        return now, earlier

    def _by_lag(self, by_pair: np.ndarray) -> np.ndarray:
        """Values by (pair, length) as a matrix of lags by cells."""
        now, earlier = self._pairs
        table = np.zeros((self.grid.ages.size - 1, self.grid.ages.size, by_pair.shape[1]))
        table[now - earlier - 1, now] = by_pair
        return table.reshape(len(table), -1)

    def _log_recruits(self, values: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        """By cohort, oldest first, with derivatives shaped (parameter, cohort)."""
        names = list(values)
        sharing = np.zeros((len(names), self.tied + len(self.recruitments)))
        rows = [names.index(name) for name in self.recruitments]
        sharing[rows, self.tied + np.arange(len(rows))] = 1
        sharing[rows, : self.tied] = 1 / len(rows)
        recruits = np.array(list(values.values())) @ sharing
        return np.log(recruits), sharing / recruits

    def history(self, values: Mapping[str, float]) -> CohortHistory:
        """Run the years in order, with derivatives. Landings above the vulnerable biomass give NaN."""
        names, grid = list(values), self.grid
        (years, ages, bins), size = self.survey.shape, len(names)
        log_mass, by_growth = grid.log_length_given_age(values)
        lived = (grid.ages - grid.ages[0])[:, None]
        unfished, unfished_slopes = log_mass - values["m"] * lived, grid.stacked(names, by_growth, {"m": -lived})
        log_recruits, recruit_slopes = self._log_recruits(values)
        selected, slopes = grid.past_selectivity(values, "fishery_", grid.ages[np.column_stack(self._pairs)])
        past, past_slopes = self._by_lag(selected), np.array([self._by_lag(slope) for slope in slopes.values()])
        past_rows = [names.index(name) for name in slopes]
        fishery = thompson(values, "fishery_", grid.midpoints)

        before = ages - 1
        fishing, fishing_slopes = np.full(before + years, values["f0"]), np.zeros((size, before + years))
        fishing_slopes[names.index("f0"), :before] = 1
        log_numbers, number_slopes = np.empty((years, ages, bins)), np.empty((size, years, ages, bins))
        for year in range(years):
            cohort, lagged = year + before - np.arange(ages), year + before - 1 - np.arange(before)
            log_numbers[year] = unfished + log_recruits[cohort, None] - (fishing[lagged] @ past).reshape(ages, bins)
            fished = fishing_slopes[:, lagged] @ past
            fished[past_rows] += fishing[lagged] @ past_slopes
            number_slopes[:, year] = (
                unfished_slopes + recruit_slopes[:, cohort, None] - fished.reshape(size, ages, bins)
            )

            biomass = np.exp(np.maximum(log_numbers[year] + fishery.log, -200)) * self.weight
            biomass_slopes = np.einsum("pal,al->p", number_slopes[:, year], biomass)
            for name, slope in fishery.slopes.items():
                biomass_slopes[names.index(name)] += biomass.sum(axis=0) @ slope
            harvest = self.landings[year] / biomass.sum()
            fishing[before + year] = -np.log1p(-harvest)
            fishing_slopes[:, before + year] = -harvest / (1 - harvest) * biomass_slopes / biomass.sum()
        return CohortHistory(log_numbers, number_slopes, fishing[before:], fishing_slopes[:, before:])

    def __call__(self, values: Mapping[str, float]) -> Score:
        names, history = list(values), self.history(values)
        if not np.isfinite(history.fishing).all():
            return Score.impossible(len(names))
        survey, fishery = (thompson(values, gear, self.grid.midpoints) for gear in ("survey_", "fishery_"))

        numbers = np.exp(np.maximum(history.log_numbers, -200))
        at_length = numbers.sum(axis=1)
        slopes = np.einsum("pyal,yal->pyl", history.log_number_slopes, numbers / at_length[:, None])
        for name, slope in fishery.slopes.items():
            slopes[names.index(name)] += slope
        from_fishery = multinomial(len(self.fishery), self.fishery, np.log(at_length) + fishery.log, slopes)

        sampled = self.survey.any(axis=(1, 2))
        slopes = history.log_number_slopes if sampled.all() else history.log_number_slopes[:, sampled]
        for name, slope in survey.slopes.items():
            slopes[names.index(name)] += slope
        samples = 1 if self.equal_effort else int(sampled.sum())
        from_survey = multinomial(samples, self.survey[sampled], history.log_numbers[sampled] + survey.log, slopes)
        return Score(*map(operator.add, from_survey, from_fishery))


# The oldest cohorts are tied to the mean recruitment until one was seen in this many fish.
FEWEST_OF_A_COHORT = 5
MOST_DERIVATIVES = 100_000_000  # parameters x years x ages x bins


@job(CatalanoOptions)
def fit_catalano(data: Data, options: CatalanoOptions) -> GrowthResult:
    """Fit the survey's fish in `data`, which have a `year` of capture, and the fishery's lengths, given its landings.

    The paper takes the survey's yearly numbers of fish as an index of abundance, which needs `equal_effort`. Otherwise
    only each year's composition counts. Fix `f0` at 0 for an unfished start.

    Parameters
    ----------
    data : pandas.DataFrame or path
        A row for each fish: its age in years, and its length.

    Returns
    -------
    GrowthResult
    """
    length_weight, year_column = options.length_weight, column_name(options.year)
    if len(length_weight) != 2 or not (0 < length_weight[0] < np.inf and 1 <= length_weight[1] <= 5):
        raise InputError(f"the length-weight relation is {length_weight}", remedy="Give a, then b, of a L^b.")
    fish = read_fish(data, options, [year_column])
    fish.require_ages(3, 20)
    caught_in = _years_of(fish, year_column)
    years = np.arange(caught_in.min(), caught_in.max() + 1)
    landed, landings_warnings = _read_landings(options.landings, years)
    measured, fishery_warnings = _read_fishery(options.fishery_lengths, years, fish)
    lengths, numbers = measured["length"].to_numpy(), measured["number"].to_numpy()

    ages, classes = age_classes(fish, 1.0)
    grid = LengthAgeGrid.for_fish(fish, ages, np.concatenate([fish.length, lengths]), options)
    bins, year_index = grid.midpoints.size, caught_in - years[0]
    if (years.size + ages.size + 12) * years.size * ages.size * (bins + 1) > MOST_DERIVATIVES:
        cause = f"{years.size} years, {ages.size} ages and {bins} length bins are too many"
        raise InputError(cause, fish.source, "Use wider bins or fewer years.")
    survey, fishery = np.zeros((years.size, ages.size, bins)), np.zeros((years.size, bins))
    np.add.at(survey, (year_index, classes, grid.bin_of(fish.length)), fish.count)
    np.add.at(fishery, (measured["year"] - years[0], grid.bin_of(lengths)), numbers)
    by_cohort = np.bincount(year_index + ages.size - 1 - classes, fish.count, years.size + ages.size - 1)
    tied = int(np.argmax(by_cohort >= FEWEST_OF_A_COHORT)) if options.tied_cohorts is None else options.tied_cohorts
    if not 0 <= tied < ages.size:
        raise InputError(f"{tied} cohorts cannot be tied", remedy=f"Tie 0 to {ages.size - 1}, or add fish.")
    first_cohort = years[0] - ages.size + 1 + tied
    names = [f"recruitment.{year}" for year in range(first_cohort, years[-1] + 1)]
    weight = length_weight[0] * grid.midpoints ** length_weight[1]
    model = CohortModel(grid, survey, fishery, landed, weight, names, tied, options.equal_effort)

    parameters = dict(grid.growth)
    parameters |= selectivity_parameters("survey_", fish.length, fish.count, options.survey_selectivity == "dome")
    parameters |= selectivity_parameters("fishery_", lengths, numbers, options.fishery_selectivity == "dome")
    problem = _problem(model, parameters, options.fixed or {})
    optimum = best_of(problem, [{}], tolerance=1e-6)
    if not optimum.converged:
        another = {"t0": 0.0, "survey_l50": 0.3 * grid.edges[-1]}
        optimum = best_of(problem, [problem.values(optimum.point), another], tolerance=1e-6)
    values = problem.values(optimum.point)
    history = model.history(values)
    expected = np.exp(history.log_numbers + thompson(values, "survey_", grid.midpoints).log)
    residuals = grid.residuals(fish, expected.reshape(-1, bins), year_index * ages.size + classes)
    rates = {f"f.{year}": (float(history.fishing[at]), history.fishing_slopes[:, at]) for at, year in enumerate(years)}
    solution = Solution(fish, problem, optimum, residuals, derived=rates)
    found = summarise(solution, "Catalano and Allen", landings_warnings + fishery_warnings, profiled=False)
    text = f"Recruitment is the number of fish of age {ages[0]:g}."
    if tied:
        text += f" Cohorts before {first_cohort} are given the mean of the others."
    settings = replace(options, tied_cohorts=tied)
    return gather("catalano", fish, settings, {"all": found}, {}, "all", [note("recruitment-age", text)])


def _problem(model: CohortModel, parameters: dict[str, GrowthParameter], fixed: Mapping[str, float]) -> GrowthProblem:
    """Add mortality and recruitment, starting from a stock of which the largest landings take a fifth."""
    rate = 3.5 / model.grid.ages.size
    parameters = parameters | {"m": GrowthParameter(rate, 0.005, 5), "f0": GrowthParameter(0.1, 0, 5, unit=0.5)}
    start = {name: fixed.get(name, parameter.start) for name, parameter in parameters.items()}
    with np.errstate(all="ignore"):
        tiny = replace(model, landings=1e-12 * model.weight.min() * np.ones_like(model.landings))
        per_recruit = tiny.landings[0] / tiny.history(start | dict.fromkeys(model.recruitments, 1.0)).fishing[0]
    recruits = 5 * model.landings.max() / per_recruit
    for _ in range(20):
        free = dict.fromkeys(model.recruitments, GrowthParameter(recruits, 1e-5 * recruits, 1e3 * recruits))
        problem = GrowthProblem(model, parameters | free).fixing(fixed)
        if np.isfinite(problem.score(problem.point()).value):
            break
        recruits *= 2
    return problem


def _years_of(fish: AgedFish, column: str) -> np.ndarray:
    factor = fish.factors[column]
    numbers = pd.to_numeric(pd.Series(map(same_label, factor.categories)), errors="coerce").to_numpy()[factor.codes]
    if (wrong := numbers != numbers.round()).any():
        raise InputError(f"'{column}' is not a whole number", fish.where(wrong), "Give the year of capture.")
    if not 1 <= np.ptp(numbers) <= 200:
        cause = f"the survey runs from {numbers.min():.0f} to {numbers.max():.0f}"
        raise InputError(cause, fish.source, "This model needs 2 to 200 years. For one, use `assess growth taylor`.")
    return numbers.astype(int)


def _read_landings(data: Data, years: np.ndarray) -> tuple[np.ndarray, list[Remark]]:
    table = open_table(data, ["year", "landings"])
    landings = pd.Series(table.numbers("landings"), table.integers("year"))
    refuse(table, landings.to_numpy() < 0, "the landings are negative")
    refuse(table, landings.index.duplicated(keep=False), "this year is given twice", "Give one total for each year.")
    if missing := [year for year in years if year not in landings.index]:
        raise InputError(f"there are no landings for {some(missing)}", table.label, "Give 0 for a year with none.")
    if not landings[years[:-1]].any():
        cause = "nothing was landed before the last survey, so the stock's size cannot be estimated"
        raise InputError(cause, table.label, "For growth alone, use `assess growth taylor` on each year.")
    warnings = table_warnings(table)
    if outside := len(landings) - years.size:
        warnings.append(warning("years-not-used", f"Landings of {outside} other years are not used."))
    return landings[years].to_numpy(), warnings


def _read_fishery(data: Data, years: np.ndarray, survey: AgedFish) -> tuple[pd.DataFrame, list[Remark]]:
    table = open_table(data, ["year", "length"], ["number"])
    number = table.numbers("number") if "number" in table else np.ones(len(table))
    fish = pd.DataFrame({"year": table.integers("year"), "length": table.numbers("length"), "number": number})
    refuse(table, (fish["length"].to_numpy() <= 0) | (number < 0), "the length or the number is not positive")
    refuse(table, number != number.round(), "the number is not whole", "Give the fish measured, not raised numbers.")
    inside = fish["year"].isin(years)
    outside = fish["number"][~inside].sum()
    fish = fish[inside & (number > 0)]
    if fish.empty:
        raise InputError(f"no fish was measured in {years[0]} to {years[-1]}", table.label, "Check the years.")
    if not 0.25 < np.average(fish["length"], weights=fish["number"]) / survey.mean_length < 4:
        raise InputError("these lengths are far from the survey's", table.label, "Give both in one unit.")
    warnings = table_warnings(table)
    if outside:
        warnings.append(warning("years-not-used", f"{outside:,.0f} fishery lengths from other years are not used."))
    return fish, warnings
