"""Growth, selectivity and mortality from one table of length by age (Taylor, Walters and Martell 2005).

    expected(a, l) = P(l | a) S(l) exp(-M a - F sum over earlier ages a' of S(l f(a') / f(a)))

The full likelihoods take the whole table as one multinomial sample, and so assume steady recruitment. The reduced ones
take each age as a sample of its own, from which M drops out. Without fishing, F is 0.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Unpack

import numpy as np
import pandas as pd
from scipy.special import chdtrc, logsumexp, softmax, xlogy

from assess.errors import InputError, some
from assess.growth.curve import CURVE
from assess.growth.estimate import GrowthFit
from assess.growth.fish import Fish
from assess.growth.fitting import fit_each
from assess.growth.inference import Evidence, summarise
from assess.growth.length_age import (
    Grid,
    age_classes,
    bin_of,
    length_edges,
    multinomial,
    selectivity_parameters,
    thompson,
)
from assess.growth.misfit import signs_of_misfit
from assess.growth.notation import check_choice
from assess.growth.optimise import Parameter, Problem, Score, best_of
from assess.growth.reading import Reading, read_fish
from assess.growth.records import Data
from assess.growth.regression import Regression
from assess.growth.result import GrowthResult, gather
from assess.growth.spread import spread_named

MODELS = ("fabens", "full", "reduced", "full-fishing", "reduced-fishing")
FEWEST_FISH = 500  # The paper found the models to work very poorly with fewer.
CLOSE_AIC = 4.0
LARGEST_DECLINE = 1e4  # in numbers, from a young age to the median age of the sample


@dataclass(frozen=True)
class Likelihood:
    grid: Grid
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
            return multinomial(
                self.counts.reshape(1, -1), log_expected.reshape(1, -1), slopes.reshape(len(values), 1, -1)
            )
        # The paper drops the likelihood of the numbers at age as a constant. AIC needs it, to compare like with like.
        at_age = self.counts.sum(axis=1)
        score = multinomial(self.counts, log_expected, slopes)
        return score._replace(value=score.value - xlogy(at_age, at_age / at_age.sum()).sum())


def fit_taylor(
    data: Data,
    *,
    models: Sequence[str] | None = None,
    variance: str = "fournier",
    dome: bool = False,
    bin_width: float | None = None,
    age_step: float = 1.0,
    fixed: Mapping[str, float] | None = None,
    profile: bool = False,
    **reading: Unpack[Reading],
) -> GrowthResult:
    """Fit Fabens' least squares and the four multinomial likelihoods, or the named `models`, and choose by AIC.

    The fish must be a random sample of one gear's catch, not chosen by length for ageing. The gear is also taken to be
    the fishery's. Its selectivity is logistic, or with `dome` Thompson's. `profile` asks for profile intervals.

    Parameters
    ----------
    data : pandas.DataFrame or path
        A row for each fish: its age in years, and its length.
    models : list of str, optional
        Those to fit.
    variance : str
        How the sd of length depends on age, such as "constant" or "cv".
    dome : bool
        Whether selectivity falls again.
    bin_width : float, optional
        Of the length groups, in the unit of the lengths.
    age_step : float
        The width of an age class, in years.
    fixed : dict, optional
        Parameters to hold, such as {"t0": 0}.
    profile : bool
        Whether to give profile intervals.
    **reading
        Which columns and rows to read, and the size limits. See docs/growth.md.

    Returns
    -------
    GrowthResult
    """
    for name in models or ():
        check_choice("model", name, MODELS)
    fixed = dict(fixed or {})
    fish = read_fish(data, reading)
    fish.require_plain("a multinomial likelihood")
    fish.require_ages(3, 10)
    least_squares = Regression(least_squares=True, fixed={name: fixed[name] for name in CURVE if name in fixed})
    ages, classes = age_classes(fish, age_step)
    grid = Grid.for_fish(fish, ages, length_edges(fish.length, bin_width), spread_named(variance), fixed)
    counts = np.zeros((ages.size, grid.midpoints.size))
    np.add.at(counts, (classes, bin_of(grid.edges, fish.length)), fish.count)
    parameters = grid.growth | selectivity_parameters("", fish.length, fish.count, dome)
    total = 1 / max(np.average(fish.age, weights=fish.count) - ages[counts.sum(axis=1).argmax()], 1.0)
    parameters |= {"m": Parameter(0.6 * total, 0, 10, unit=total), "f": Parameter(0.4 * total, 0, 10, unit=2 * total)}
    parameters = Problem(Likelihood(grid, counts, age_step, False), parameters).fixing(fixed).parameters

    def fit_model(name: str) -> GrowthFit:
        if name == "fabens":
            found = least_squares.fit(fish, profiled=profile)
            return replace(found, method=f"Fabens, {found.method}", statistics={"fish": fish.size})
        reduced = name.startswith("reduced")
        absent = (["m"] if reduced else []) + ([] if name.endswith("fishing") else ["f"])
        likelihood = Likelihood(grid, counts, age_step, reduced)
        own = {key: parameter for key, parameter in parameters.items() if key not in absent}
        problem = Problem(likelihood, own, frozenset(fixed.keys() & own.keys()))
        return _fit_multinomial(name, problem, likelihood, fish, classes, profile)

    fits, failures = fit_each({name: partial(fit_model, name) for name in models or MODELS})
    aic = pd.Series({name: fit.statistics["aic"] for name, fit in fits.items() if name != "fabens"}, dtype=float)
    chosen = aic.idxmin() if aic.notna().any() else next(iter(fits), "")
    warnings = [f"These likelihoods are unreliable with under {FEWEST_FISH} fish."] * (fish.size < FEWEST_FISH)
    if rivals := [name for name in aic.index[aic < aic.min() + CLOSE_AIC] if _disagree(fits[chosen], fits[name])]:
        warnings.append(
            f"AIC cannot separate '{chosen}' from {some(rivals)}, which allows a very different Linf."
            " Choose by what you know of the stock's fishing, or fix f."
        )
    settings = {"models": models, "variance": variance, "dome": dome, "bin_width": bin_width, "age_step": age_step}
    return gather(
        "taylor",
        fish,
        fits,
        {**settings, "fixed": fixed, "profile": profile, **reading},
        failures=failures,
        warnings=warnings,
        chosen=chosen,
        converged=chosen in fits and fits[chosen].converged,
        comparison=pd.DataFrame({"model": aic.index, "aic": aic.array, "delta_aic": (aic - aic.min()).array}),
        notes=(f"'{chosen}' has the lowest AIC.",) if aic.count() > 1 else (),
    )


def _disagree(chosen: GrowthFit, rival: GrowthFit) -> bool:
    if "linf" in chosen.fixed or not chosen.converged:
        return False
    lower, upper = chosen.intervals["linf"]
    low, high = rival.intervals.get("linf", (np.nan, np.nan))
    return not (low > 0.85 * lower and high < 1.15 * upper)


def _fit_multinomial(
    name: str, problem: Problem, likelihood: Likelihood, fish: Fish, classes: np.ndarray, profile: bool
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
    found = summarise(
        Evidence(fish, problem, optimum), f"Taylor et al., {name} likelihood", residuals, profiled=profile
    )
    # A reduced likelihood also estimates each age's share of the sample.
    shares = likelihood.grid.ages.size - 1 if likelihood.reduced else 0
    doubts = _implausible_numbers(likelihood, log_expected) if likelihood.reduced else []
    unsteady = [] if likelihood.reduced else _unsteady_recruitment(likelihood, log_expected)
    return replace(
        found,
        converged=found.converged and not doubts,
        statistics=found.statistics | {"aic": np.nan if doubts else found.statistics["aic"] + 2 * shares},
        warnings=(*found.warnings, *doubts, *unsteady, *signs_of_misfit(fish, residuals, corrected=True)),
    )


def _implausible_numbers(likelihood: Likelihood, log_expected: np.ndarray) -> list[str]:
    """With numbers at age free, skewed lengths can pass for the far tail of a vast stock of unseen small fish."""
    ages, sampled = likelihood.grid.ages, likelihood.counts.sum(axis=1)
    middle = int(np.searchsorted(sampled.cumsum(), sampled.sum() / 2))
    log_numbers = np.log(np.maximum(sampled, 1e-300)) - logsumexp(log_expected, axis=1)
    decline = np.where((sampled >= 5) & (ages <= ages[middle]), log_numbers - log_numbers[middle], 0)
    if decline.max() < np.log(LARGEST_DECLINE):
        return []
    return [
        f"Rejected: this fit needs over {LARGEST_DECLINE:,.0f} times as many fish of age {ages[decline.argmax()]:g} as"
        f" of age {ages[middle]:g}. It has probably taken skewed lengths for selectivity."
    ]


def _unsteady_recruitment(likelihood: Likelihood, log_expected: np.ndarray) -> list[str]:
    """A likelihood-ratio test of the numbers at age, which a full likelihood takes to follow from mortality alone."""
    sampled = likelihood.counts.sum(axis=1)
    expected = sampled.sum() * softmax(logsumexp(log_expected, axis=1))
    if chdtrc(sampled.size - 1, 2 * xlogy(sampled, sampled / np.maximum(expected, 1e-300)).sum()) > 0.001:
        return []
    return ["The numbers at age do not fit steady recruitment, so these intervals are too narrow. Use a reduced model."]
