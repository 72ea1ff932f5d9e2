"""Growth, selectivity and mortality from one table of length by age (Taylor, Walters and Martell 2005).

    expected(a, l) = P(l | a) S(l) exp(-M a - F sum over earlier ages a' of S(l f(a') / f(a)))

The full likelihoods take the whole table as one multinomial sample, and so assume steady recruitment. The reduced ones
take each age as a sample of its own, from which M drops out. Without fishing, F is 0.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, logsumexp, softmax, xlogy

from assess.errors import InputError, check_name, some
from assess.growth.curve import CURVE
from assess.growth.fish import AgedFish
from assess.growth.inference import GrowthFit, Solution, summarise
from assess.growth.length_age import LengthAgeGrid, age_classes, multinomial, selectivity_parameters, thompson
from assess.growth.optimise import GrowthParameter, GrowthProblem, Score, best_of
from assess.growth.options import TAYLOR_MODELS, TaylorOptions
from assess.growth.reading import Data, read_fish
from assess.growth.regression import Regression
from assess.growth.result import GrowthResult, aic_table, fit_each, gather
from assess.options import job
from assess.results.remarks import Remark, note, warning

FEWEST_FISH = 500  # The paper found the models to work very poorly with fewer.
CLOSE_AIC = 4.0
LARGEST_DECLINE = 1e4  # in numbers, from a young age to the median age of the sample


@dataclass(frozen=True)
class TaylorLikelihood:
    grid: LengthAgeGrid
    counts: np.ndarray
    step: float
    reduced: bool

    @cached_property
    def _history(self) -> tuple[np.ndarray, np.ndarray]:
        """Pairs (age now, earlier age) back to age 1, and the matrix that sums over each age's past."""
        first = min(self.grid.ages[0], 1.0)
        pairs = [(age, past) for age in self.grid.ages for past in np.arange(age - self.step, first - 1e-6, -self.step)]
        ages: np.ndarray = np.array(pairs).reshape(-1, 2)
        return ages, self.step * (self.grid.ages[:, None] == ages[:, 0])

    def log_expected(self, values: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        log_mass, by_growth = self.grid.log_length_given_age(values)
        selectivity = thompson(values, "", self.grid.midpoints)
        log_expected, by_mortality = log_mass + selectivity.log, {}
        if "m" in values:
            by_mortality["m"] = -self.grid.ages[:, None]
            log_expected = log_expected + values["m"] * by_mortality["m"]
        if "f" in values:
            pairs, over_past = self._history
            selected, slopes = self.grid.past_selectivity(values, "", pairs)
            by_mortality["f"] = -over_past @ selected
            by_mortality |= {name: -values["f"] * (over_past @ slope) for name, slope in slopes.items()}
            log_expected = log_expected + values["f"] * by_mortality["f"]
        return log_expected, self.grid.stacked(list(values), by_growth, selectivity.slopes, by_mortality)

    def __call__(self, values: Mapping[str, float]) -> Score:
        log_expected, slopes = self.log_expected(values)
        if not self.reduced:
            return multinomial(1, self.counts, log_expected, slopes)
        # The paper drops the likelihood of the numbers at age as a constant. AIC needs it, to compare like with like.
        at_age = self.counts.sum(axis=1)
        score = multinomial(at_age.size, self.counts, log_expected, slopes)
        return score._replace(value=score.value - xlogy(at_age, at_age / at_age.sum()).sum())


@job(TaylorOptions)
def fit_taylor(data: Data, options: TaylorOptions) -> GrowthResult:
    """Fit Fabens' least squares and the four multinomial likelihoods, or the named `models`, and choose by AIC.

    The fish must be a random sample of one gear's catch, not chosen by length for ageing. The gear is also taken to be
    the fishery's. Its selectivity is logistic, or with `dome` Thompson's. `profile` asks for profile intervals.

    Parameters
    ----------
    data : pandas.DataFrame or path
        A row for each fish: its age in years, and its length.

    Returns
    -------
    GrowthResult
    """
    for name in options.models or ():
        check_name("model", name, TAYLOR_MODELS)
    fixed, step = options.fixed or {}, options.age_step
    fish = read_fish(data, options)
    fish.require_ages(3, 10)
    ages, classes = age_classes(fish, step)
    grid = LengthAgeGrid.for_fish(fish, ages, fish.length, options)
    counts = np.zeros((ages.size, grid.midpoints.size))
    np.add.at(counts, (classes, grid.bin_of(fish.length)), fish.count)
    total = 1 / max(np.average(fish.age, weights=fish.count) - ages[counts.sum(axis=1).argmax()], 1.0)
    parameters = grid.growth | selectivity_parameters("", fish.length, fish.count, options.dome)
    parameters["m"] = GrowthParameter(0.6 * total, 0, 10, unit=total)
    parameters["f"] = GrowthParameter(0.4 * total, 0, 10, unit=2 * total)
    parameters = GrowthProblem(TaylorLikelihood(grid, counts, step, False), parameters).fixing(fixed).parameters

    def fit_model(name: str) -> GrowthFit:
        if name == "fabens":
            model = Regression(least_squares=True, fixed={key: fixed[key] for key in CURVE if key in fixed})
            found = model.fit(fish, profiled=options.profile)
            return replace(found, method=f"Fabens, {found.method}", statistics={"fish": fish.size})
        likelihood = TaylorLikelihood(grid, counts, step, reduced=name.startswith("reduced"))
        absent = {"m": likelihood.reduced, "f": not name.endswith("fishing")}
        own = {key: parameter for key, parameter in parameters.items() if not absent.get(key)}
        problem = GrowthProblem(likelihood, own, frozenset(fixed.keys() & own.keys()))
        return _fit_multinomial(name, problem, likelihood, fish, classes, options.profile)

    fits, failures = fit_each(fit_model, {name: name for name in options.models or TAYLOR_MODELS})
    table = aic_table({name: fit.statistics["aic"] for name, fit in fits.items() if name != "fabens"})
    ranked = table.dropna()
    chosen = ranked["model"][ranked["aic"].idxmin()] if len(ranked) else next(iter(fits), "")
    remarks = [note("lowest-aic", f"'{chosen}' has the lowest AIC.")] if len(ranked) > 1 else []
    if fish.size < FEWEST_FISH:
        remarks.append(warning("few-fish", f"These likelihoods are unreliable with under {FEWEST_FISH} fish."))
    close = ranked["model"][ranked["delta_aic"] < CLOSE_AIC]
    if rivals := [name for name in close if _disagree(fits[chosen], fits[name])]:
        text = f"AIC cannot separate '{chosen}' from {some(rivals)}, which allows a very different Linf."
        remarks.append(warning("aic-tie", f"{text} Choose by what you know of the stock's fishing, or fix f."))
    return gather("taylor", fish, options, fits, failures, chosen, remarks, table)


def _disagree(chosen: GrowthFit, rival: GrowthFit) -> bool:
    if "linf" in chosen.fixed or not chosen.converged:
        return False
    lower, upper = chosen.intervals["linf"]
    low, high = rival.intervals.get("linf", (np.nan, np.nan))
    return not (low > 0.85 * lower and high < 1.15 * upper)


def _fit_multinomial(
    name: str, problem: GrowthProblem, likelihood: TaylorLikelihood, fish: AgedFish, classes: np.ndarray, profile: bool
) -> GrowthFit:
    if problem.parameters["t0"].start >= likelihood.grid.ages[0]:
        raise InputError("t0 is fixed at or above the youngest age", remedy="Fix it lower.")
    # Selective sampling flattens the curve through the fish, so a second search starts from a steeper one.
    start = problem.values(problem.point())
    steeper = {"t0": 0.0 if fish.age.min() > 0.3 else -0.5, "l50": 1.1 * start["l50"], "linf": 1.1 * start["linf"]}
    age = np.average(fish.age, weights=fish.count)
    reached = min(0.9 * likelihood.grid.scales.length / steeper["linf"], 0.95)
    optimum = best_of(problem, [{}, steeper | {"k": -np.log1p(-reached) / (age - steeper["t0"])}], tolerance=1e-7)
    log_expected, _ = likelihood.log_expected(problem.values(optimum.point))
    expected = np.exp(log_expected - log_expected.max(axis=1, keepdims=True))
    residuals = likelihood.grid.residuals(fish, expected, classes)
    check = _implausible_numbers if likelihood.reduced else _unsteady_recruitment
    warnings, method = list(check(likelihood, log_expected)), f"Taylor et al., {name} likelihood"
    found = summarise(Solution(fish, problem, optimum, residuals), method, warnings, profiled=profile)
    if not likelihood.reduced:
        return found
    # A reduced likelihood also estimates each age's share of the sample. Its warning rejects it.
    aic = np.nan if warnings else found.statistics["aic"] + 2 * (likelihood.grid.ages.size - 1)
    return replace(found, converged=found.converged and not warnings, statistics=found.statistics | {"aic": aic})


def _implausible_numbers(likelihood: TaylorLikelihood, log_expected: np.ndarray) -> Iterator[Remark]:
    """With numbers at age free, skewed lengths can pass for the far tail of a vast stock of unseen small fish."""
    ages, sampled = likelihood.grid.ages, likelihood.counts.sum(axis=1)
    middle = int(np.searchsorted(sampled.cumsum(), sampled.sum() / 2))
    log_numbers = np.log(np.maximum(sampled, 1e-300)) - logsumexp(log_expected, axis=1)
    decline = np.where((sampled >= 5) & (ages <= ages[middle]), log_numbers - log_numbers[middle], 0)
    if decline.max() >= np.log(LARGEST_DECLINE):
        yield warning(
            "implausible-numbers",
            f"Rejected: this fit needs over {LARGEST_DECLINE:,.0f} times as many fish of age {ages[decline.argmax()]:g}"
            f" as of age {ages[middle]:g}. It has probably taken skewed lengths for selectivity.",
        )


def _unsteady_recruitment(likelihood: TaylorLikelihood, log_expected: np.ndarray) -> Iterator[Remark]:
    """A likelihood-ratio test of the numbers at age, which a full likelihood takes to follow from mortality alone."""
    sampled = likelihood.counts.sum(axis=1)
    expected = sampled.sum() * softmax(logsumexp(log_expected, axis=1))
    if chdtrc(sampled.size - 1, 2 * xlogy(sampled, sampled / np.maximum(expected, 1e-300)).sum()) <= 0.001:
        text = "The numbers at age do not fit steady recruitment, so these intervals are too narrow."
        yield warning("unsteady-recruitment", f"{text} Use a reduced model.")
