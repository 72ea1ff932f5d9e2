"""Recruitment, mortality, growth and selectivity from several years of a survey (Catalano and Allen 2010)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from assess.errors import InputError, some
from assess.growth.cohorts import Cohorts
from assess.growth.fish import Fish
from assess.growth.inference import Evidence, summarise
from assess.growth.length_age import Grid, age_classes, bin_of, length_edges, selectivity_parameters, thompson
from assess.growth.misfit import signs_of_misfit
from assess.growth.notation import check_choice, names_of
from assess.growth.optimise import Parameter, Problem, best_of
from assess.growth.reading import Reading, read_fish
from assess.growth.records import Data, open_table, refuse, same_label
from assess.growth.regression import Regression
from assess.growth.result import GrowthResult, gather
from assess.growth.spread import spread_named

SHAPES = ("dome", "logistic")
# The oldest cohorts are tied to the mean recruitment until one was seen in this many fish.
FEWEST_OF_A_COHORT = 5
MOST_DERIVATIVES = 100_000_000  # parameters x years x ages x bins


def fit_catalano(
    data: Data,
    *,
    landings: Data,
    fishery_lengths: Data,
    length_weight: Sequence[float],
    equal_effort: bool = False,
    survey_selectivity: str = "dome",
    fishery_selectivity: str = "dome",
    variance: str = "fournier",
    bin_width: float | None = None,
    tied_cohorts: int | None = None,
    fixed: Mapping[str, float] | None = None,
    **reading: Unpack[Reading],
) -> GrowthResult:
    """Fit the survey's fish in `data`, which have a `year` of capture, and the fishery's lengths, given its landings.

    `landings` has the columns year and landings; `fishery_lengths` has year, length and optionally number. A fish
    weighs a L^b in the unit of the landings, with (a, b) in `length_weight`. With `equal_effort`, the survey's yearly
    numbers of fish are an index of abundance, as in the paper; otherwise only each year's composition counts.
    `tied_cohorts` is how many of the oldest cohorts get the mean recruitment. Fix `f0` at 0 for an unfished start.

    Parameters
    ----------
    data : pandas.DataFrame or path
        A row for each fish: its age in years, and its length.
    landings : pandas.DataFrame or path
        Weight by year.
    fishery_lengths : pandas.DataFrame or path
        Lengths by year.
    length_weight : (float, float)
        a and b.
    equal_effort : bool
        Whether the survey gives an index.
    survey_selectivity : str
        The shape of its curve.
    fishery_selectivity : str
        Likewise.
    variance : str
        How the sd of length depends on age, such as "constant" or "cv".
    bin_width : float, optional
        Of the length groups, in the unit of the lengths.
    tied_cohorts : int, optional
        As above.
    fixed : dict, optional
        Parameters to hold, such as {"t0": 0}.
    **reading
        Which columns and rows to read, and the size limits. See docs/growth.md.

    Returns
    -------
    GrowthResult
    """
    for shape in (survey_selectivity, fishery_selectivity):
        check_choice("shape of selectivity", shape, SHAPES)
    if len(length_weight) != 2 or not (0 < length_weight[0] < np.inf and 1 <= length_weight[1] <= 5):
        raise InputError(f"the length-weight relation is {length_weight}", remedy="Give a, then b, of a L^b.")
    fixed = Regression(fixed=dict(fixed or {})).fixed
    year_column = names_of(reading.get("year", "year"))
    fish = read_fish(data, reading, year_column)
    fish.require_plain("the model of several years")
    fish.require_ages(3, 20)
    caught_in = _years_of(fish, year_column[0])
    years = np.arange(caught_in.min(), caught_in.max() + 1)
    landed, warnings = _read_landings(landings, years)
    measured, notes = _read_fishery(fishery_lengths, years, fish)

    ages, classes = age_classes(fish, 1.0)
    edges = length_edges(np.concatenate([fish.length, measured["length"]]), bin_width)
    grid = Grid.for_fish(fish, ages, edges, spread_named(variance), fixed)
    if (years.size + ages.size + 12) * years.size * ages.size * edges.size > MOST_DERIVATIVES:
        cause = f"{years.size} years, {ages.size} ages and {edges.size - 1} length bins are too many"
        raise InputError(cause, fish.source, "Use wider bins or fewer years.")
    survey, fishery = np.zeros((years.size, ages.size, edges.size - 1)), np.zeros((years.size, edges.size - 1))
    np.add.at(survey, (caught_in - years[0], classes, bin_of(edges, fish.length)), fish.count)
    np.add.at(fishery, (measured["year"] - years[0], bin_of(edges, measured["length"])), measured["number"])
    seen = np.bincount(caught_in - years[0] + ages.size - 1 - classes, fish.count, years.size + ages.size - 1)
    tied = int(np.argmax(seen >= FEWEST_OF_A_COHORT)) if tied_cohorts is None else tied_cohorts
    if not 0 <= tied < ages.size:
        raise InputError(f"{tied} cohorts cannot be tied", remedy=f"Tie 0 to {ages.size - 1}, or add fish.")
    names = [f"recruitment.{year}" for year in range(years[0] - ages.size + 1 + tied, years[-1] + 1)]
    weight = length_weight[0] * grid.midpoints ** length_weight[1]
    model = Cohorts(grid, survey, fishery, landed, weight, names, tied, equal_effort)

    parameters = grid.growth | selectivity_parameters("survey_", fish.length, fish.count, survey_selectivity == "dome")
    parameters |= selectivity_parameters(
        "fishery_", measured["length"].to_numpy(), measured["number"].to_numpy(), fishery_selectivity == "dome"
    )
    problem = _problem(model, parameters, fixed)
    optimum = best_of(problem, [{}], tolerance=1e-6)
    if not optimum.converged:
        optimum = best_of(problem, [problem.values(optimum.point), {"t0": 0.0, "survey_l50": 0.3 * edges[-1]}], 1e-6)
    values = problem.values(optimum.point)
    history = model.history(values)
    expected = np.exp(history.log_numbers + thompson(values, "survey_", grid.midpoints).log)
    residuals = grid.residuals(fish, expected.reshape(-1, edges.size - 1), (caught_in - years[0]) * ages.size + classes)
    derived = {
        f"f.{year}": (float(history.fishing[at]), history.fishing_slopes[:, at]) for at, year in enumerate(years)
    }
    found = summarise(
        Evidence(fish, problem, optimum, derived=derived), "Catalano and Allen", residuals, profiled=False
    )
    warnings += signs_of_misfit(fish, residuals, corrected=True)
    settings = {"length_weight": length_weight, "equal_effort": equal_effort, "variance": variance, "fixed": fixed}
    settings |= {"survey_selectivity": survey_selectivity, "fishery_selectivity": fishery_selectivity}
    tables = {"landings": landings, "fishery_lengths": fishery_lengths}
    settings |= {name: "a data frame" if isinstance(table, pd.DataFrame) else table for name, table in tables.items()}
    return gather(
        "catalano",
        fish,
        {"all": replace(found, warnings=(*found.warnings, *warnings, *notes))},
        {**settings, "bin_width": bin_width, "tied_cohorts": tied, **reading},
        chosen="all",
        converged=found.converged,
        notes=(
            f"Recruitment is the number of fish of age {ages[0]:g}."
            + f" Cohorts before {years[0] - ages.size + 1 + tied} are given the mean of the others." * (tied > 0),
        ),
    )


def _problem(model: Cohorts, parameters: dict[str, Parameter], fixed: Mapping[str, float]) -> Problem:
    """Add mortality and recruitment, starting from a stock of which the largest landings take a fifth."""
    rate = 3.5 / model.grid.ages.size
    parameters = parameters | {"m": Parameter(rate, 0.005, 5), "f0": Parameter(0.1, 0, 5, unit=0.5)}
    start = {name: fixed.get(name, parameter.start) for name, parameter in parameters.items()}
    with np.errstate(all="ignore"):
        tiny = replace(model, landings=1e-12 * model.weight.min() * np.ones_like(model.landings))
        per_recruit = tiny.landings[0] / tiny.history(start | dict.fromkeys(model.recruitments, 1.0)).fishing[0]
    recruits = 5 * model.landings.max() / per_recruit
    for _ in range(20):
        free = dict.fromkeys(model.recruitments, Parameter(recruits, 1e-5 * recruits, 1e3 * recruits))
        problem = Problem(model, parameters | free).fixing(fixed)
        if np.isfinite(problem.score(problem.point()).value):
            break
        recruits *= 2
    return problem


def _years_of(fish: Fish, column: str) -> np.ndarray:
    factor = fish.factors[column]
    numbers = pd.to_numeric(pd.Series(map(same_label, factor.categories)), errors="coerce").to_numpy()[factor.codes]
    if (wrong := numbers != numbers.round()).any():
        raise InputError(f"'{column}' is not a whole number", fish.where(wrong), "Give the year of capture.")
    if not 1 <= np.ptp(numbers) <= 200:
        cause = f"the survey runs from {numbers.min():.0f} to {numbers.max():.0f}"
        raise InputError(cause, fish.source, "This model needs 2 to 200 years. For one, use `assess growth taylor`.")
    return numbers.astype(int)


def _read_landings(data: Data, years: np.ndarray) -> tuple[np.ndarray, list[str]]:
    table = open_table(data, ["year", "landings"])
    landings = pd.Series(table.numbers("landings"), table.integers("year"))
    refuse(table, landings.to_numpy() < 0, "the landings are negative")
    refuse(table, landings.index.duplicated(keep=False), "this year is given twice", "Give one total for each year.")
    if missing := [year for year in years if year not in landings.index]:
        raise InputError(f"there are no landings for {some(missing)}", table.label, "Give 0 for a year with none.")
    if not landings[years[:-1]].any():
        cause = "nothing was landed before the last survey, so the stock's size cannot be estimated"
        raise InputError(cause, table.label, "For growth alone, use `assess growth taylor` on each year.")
    outside = len(landings) - years.size
    return landings[years].to_numpy(), table.notes + [f"Landings of {outside} other years are not used."] * (
        outside > 0
    )


def _read_fishery(data: Data, years: np.ndarray, survey: Fish) -> tuple[pd.DataFrame, list[str]]:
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
    if (
        not 0.25
        < np.average(fish["length"], weights=fish["number"]) / np.average(survey.length, weights=survey.count)
        < 4
    ):
        raise InputError("these lengths are far from the survey's", table.label, "Give both in one unit.")
    return fish, table.notes + [f"{outside:,.0f} fishery lengths from other years are not used."] * int(outside > 0)
