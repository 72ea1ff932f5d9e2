"""The variance of an estimate under other sample sizes, to first order, with no refit.

An estimate moves by -inverse(H) x the change in the objective's gradient. The bootstrap's draws of the data give those
changes for each component. With f times the fish, the part of their variance that comes from the sample of fish is
divided by f. The component's weight follows its scatter, as reweighting would have it, and H follows the weights.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from assess.batch import forked_map, task_rng
from assess.errors import InputError
from assess.estimate.fitting import PointEstimate
from assess.estimate.replicates import Replicator
from assess.estimate.uncertainty import without_residuals
from assess.likelihood.distances import shares
from assess.model.model import Model
from assess.model.objective import Data, Evaluator, Objective, spread_parameters
from assess.model.observations import predictions
from assess.spec.surveys import Samples
from assess.workflows.options import PrecisionOptions

KINDS = ("measured", "aged")
RECENT = 5  # years up to a fleet's last sample, whose mean is today's sampling
_COUNTS, _AMOUNTS = ("composition", "abundance"), ("log-normal", "index")
_MOST_DIRECTIONS = 3000
_STEP, _LONGEST = 1e-3, 1e-4  # along a direction, and on the search's scale
_FLAT = 1e-9  # a curvature, where that of today's data is 2
_MANY = 1e6  # times the fish, whose noise is drawn and then scaled up


class Sampled(NamedTuple):
    """The fish behind one component's data.

    `origin` says where the numbers of fish come from: "hauls", "table", "scatter", "stated", or "" for none.
    """

    kind: str
    fleet: tuple[str, ...]
    fish: pd.Series  # by year
    explained: float  # the scatter that a random sample of so many gives, over that of the residuals
    origin: str
    of_counts: float = 0.0  # for a table of counts: `explained`, were its rows' totals the fish

    @property
    def share(self) -> float:
        return min(self.explained, 1.0)


def sampled_components(objective: Objective, x: np.ndarray, stated: Mapping[str, float | None]) -> dict[str, Sampled]:
    """The components that depend on measured or aged fish. `stated` has the true number of each in a recent year."""
    found = {}
    for name, (predicted, shown, *_) in predictions(objective, x).items():
        own = _sampled(objective, name, x, predicted, shown > 0) if objective.weights[name] > 0 else None
        if own:
            found[name] = own
    if not any(len(own.fish) for own in found.values()):
        raise InputError("no data of this model are by length or by age", objective.spec.name, "Add such samples.")
    for kind, number in ((kind, number) for kind, number in stated.items() if number is not None):
        present = fish_a_year(found)[kind]
        if not present:
            raise InputError(f"no data of this model are of {kind} fish alone", f"--{kind}", "Leave it out.")
        for name, own in found.items():
            if own.kind == kind and own.origin:
                factor = number / present
                found[name] = own._replace(fish=own.fish * factor, explained=own.explained / factor, origin="stated")
    return found


def fish_a_year(components: Mapping[str, Sampled]) -> dict[str, float]:
    """The fish of each kind in a recent year, over all fleets. The components of one fleet share their fish."""
    numbers = dict.fromkeys(KINDS, 0.0)
    for kind in KINDS:
        own = {name: item for name, item in components.items() if item.kind == kind and item.fish.any()}
        ends, by_fleet = (
            {name: item.fish.index[item.fish > 0].max() for name, item in own.items()},
            dict[tuple[str, ...] | str, float](),
        )
        for name in (name for name in own if ends[name] > max(ends.values()) - RECENT):
            years = own[name].fish.index
            recent = own[name].fish[years > ends[name] - RECENT].sum() / min(RECENT, ends[name] - years.min() + 1)
            by_fleet[own[name].fleet or name] = max(by_fleet.get(own[name].fleet or name, 0.0), float(recent))
        numbers[kind] = sum(by_fleet.values())
    return numbers


def _sampled(
    objective: Objective, name: str, x: np.ndarray, predicted: np.ndarray, shown: np.ndarray
) -> Sampled | None:
    component = objective.spec.data_components[name]
    labels, observed = objective.terms[name].labels, objective.data(name)[0]
    aged, by_length = (len(np.unique(labels[key][np.isfinite(labels[key])])) > 1 for key in ("age", "length"))
    of_hauls = isinstance(component.data, Samples)
    measured = by_length and (component.type in _COUNTS or (of_hauls and component.type in _AMOUNTS))
    if not (aged or measured) or not shown.any():
        return None
    kind, fleet = KINDS[aged], component.fleet or ()
    if component.type not in (*_COUNTS, *_AMOUNTS):  # a mean size or a share at age, whose fish are counted elsewhere
        return Sampled(kind, fleet, pd.Series(dtype=float), 1.0, "")
    predicted, shown = (values.reshape(observed.shape) for values in (predicted, shown))
    rows = shown.any(axis=1) & (observed.sum(axis=1) > 0)
    years = labels["year"].reshape(observed.shape)[rows, 0]
    if component.type in _COUNTS:
        sizes, of_counts = observed[rows].sum(axis=1), _explained(observed[rows], predicted[rows])
    else:
        sizes, of_counts = np.full(len(years), _effective_size(objective, name, x, predicted, shown)), 0.0
    fish, explained = pd.Series(sizes).groupby(years).sum(), of_counts or 1.0
    if isinstance(component.data, Samples):
        counted, unevenness = _in_hauls(objective, component.data, kind)
        counted = counted.reindex(fish.index, fill_value=0.0)
        return Sampled(kind, fleet, counted, explained * unevenness * fish.sum() / counted.sum(), "hauls", of_counts)
    if of_counts and explained <= 2:
        return Sampled(kind, fleet, fish, explained, "table", of_counts)
    return Sampled(kind, fleet, fish * explained, 1.0, "scatter", of_counts)  # so few fish would scatter far more


def _explained(observed: np.ndarray, predicted: np.ndarray) -> float:
    sizes, chances = observed.sum(axis=1), np.asarray(shares(predicted))
    scatter = sizes @ ((np.asarray(shares(observed)) - chances) ** 2).sum(axis=1)
    return float((chances * (1 - chances)).sum() / max(scatter, 1e-300))


def _effective_size(objective: Objective, name: str, x: np.ndarray, predicted: np.ndarray, shown: np.ndarray) -> float:
    """The random sample whose log numbers at age would scatter as these do: (1 - p) / (n p) is their variance."""
    observed, errors = objective.data(name)[0], objective.terms[name].errors
    usable = shown & (observed > 0) & (predicted > 0)
    gaps = np.log(np.where(usable, observed, 1.0) / np.where(usable, predicted, 1.0))
    variances = (gaps**2).sum(axis=0) / np.maximum(usable.sum(axis=0), 1)
    if errors and objective.spec.data_components[name].has_own_scale:  # random effects absorb much of the residuals
        variances = objective.once([errors.sd], x)[0] ** 2 / objective.weights[name]
    chances = np.asarray(shares(predicted * usable))
    return float(np.median((1 - chances[usable]) / np.maximum(chances * variances, 1e-12)[usable]))


def _in_hauls(objective: Objective, table: Samples, kind: str) -> tuple[pd.Series, float]:
    """The fish by year, and how many times their variance grows because raising weighs them unevenly (Kish's)."""
    hauls = objective.spec.surveys[table.survey]
    rows = np.isfinite(hauls.fish.age) if kind == "aged" else hauls.fish.raised > 0
    haul, count = hauls.fish.haul[rows], hauls.fish.count[rows]
    handled = np.bincount(haul, count, len(hauls))
    catch = np.where(np.isnan(hauls.catch_number), handled, hauls.catch_number) / hauls.effort
    even = not table.raised or (kind == "aged" and hauls.length_class)
    weight = np.ones(len(haul)) if even else catch[haul] / handled[haul]
    sums = pd.DataFrame({"fish": count, "raised": count * weight, "squares": count * weight**2})
    sums = sums.groupby([hauls.year[haul], hauls.step[haul]]).sum()
    unevenness = np.average(sums["fish"] * sums["squares"] / sums["raised"] ** 2, weights=sums["fish"])
    return sums["fish"].groupby(level=0).sum().astype(float), float(unevenness)


class Linearised:
    """All vectors are in `directions`: columns on the search's scale, each about a standard error long.

    Parameters on a bound or a ridge are held, and so are the variances.
    """

    def __init__(self, model: Model, x: np.ndarray, sampled: Mapping[str, Sampled], options: PrecisionOptions) -> None:
        self.fitter, self.sampled, self._options = Replicator(model), sampled, options
        fitter, objective = self.fitter, model.problem
        self._weights, fitter.warm = objective.weights, True
        base = PointEstimate(fitter.given_optimum(x), self._weights, None, 0.0, 0, 0.0)
        fitter.prepare(base, options.seed, 0, reweighted=False, redraw_priors=False)
        self.uncertainty = fitter.uncertainty(base.optimum)
        # Where exact landings make the stock unstable, these have yearly rates as further parameters.
        self.objective, self.x = self.uncertainty.objective, self.uncertainty.approximation.x
        self.scale = fitter.penalised.scale if objective.has_random else self.uncertainty.approximation.scale
        data = [name for name in objective.points() if name not in sampled]
        # A program for each group of components runs none of the others, and only the part of the stock that it sees.
        scores = [
            sum(self._weights[name] * objective.terms[name].score for name in names)
            for names in (*[[name] for name in sampled], data)
        ]
        self._groups = [self.objective.program([score], gradient=True) for score in scores]
        self.directions = self._free_directions()
        curvatures = [*self._of_data(), self._of_others()]
        values, axes = np.linalg.eigh(sum(curvatures))
        axes = axes[:, values > _FLAT * values.max()] * np.sqrt(2 / values[values > _FLAT * values.max()])
        self.directions = self.directions @ axes
        self._curvatures, self._of_priors = axes.T @ np.array(curvatures[:-1]) @ axes, axes.T @ curvatures[-1] @ axes
        drawn = self._each(lambda draw: self._pulls(self._groups, fitter.data(draw + 1)[0]), options.draws)
        self._noise = np.swapaxes(_deviations(drawn), 0, 1)
        self._of_fish = self._each(self._fish_noise, len(sampled))

    def _each(self, function: Callable[[int], np.ndarray], count: int) -> np.ndarray:
        return np.array(forked_map(function, count, self._options.jobs))

    def point(self, move: np.ndarray) -> np.ndarray:
        return np.where(move == 0, self.x, self.scale.to_user(self.scale.to_search(self.x) + move))

    def _free_directions(self) -> np.ndarray:
        objective, uncertainty = self.objective, self.uncertainty
        free = ~spread_parameters(objective)
        if not objective.has_random:
            return np.asarray(uncertainty.approximation.root * free[:, None])
        if len(free) > _MOST_DIRECTIONS:
            cause = f"the model has {len(free):,} parameters and random effects, and the limit is {_MOST_DIRECTIONS:,}"
            raise InputError(cause, objective.spec.name, "Use fewer years, or a study.")
        free &= np.isfinite(uncertainty.parameter_errors)
        return np.diag(np.nan_to_num(uncertainty.parameter_errors) / self.scale.slope(self.x))[:, free]

    def _gradient(self, x: np.ndarray, names: list[str]) -> np.ndarray:
        """The gradient of these components alone."""
        if not names and self.objective is self.fitter.objective:
            return np.zeros(self.directions.shape[1])
        with self.objective.using(weights={key: own * (key in names) for key, own in self._weights.items()}):
            return np.asarray((self.objective.value_and_gradient(x)[1] * self.scale.slope(self.x)) @ self.directions)

    def _differences(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The slopes of a function of x, with the directions on the first axis."""

        def slope(column: int) -> np.ndarray:
            direction = self.directions[:, column]
            step = min(_STEP, _LONGEST / max(np.abs(direction).max(), 1e-300))
            return (function(self.point(step * direction)) - function(self.point(-step * direction))) / (2 * step)

        return self._each(slope, self.directions.shape[1])

    def _of_data(self) -> np.ndarray:
        """Each group's curvature, as the pull on the fit of data that follow the model. That is never negative."""

        def pulls(x: np.ndarray) -> np.ndarray:
            with without_residuals(self.objective, x):
                return -self._pulls(self._groups)

        return np.array([_positive_semidefinite(own) for own in np.swapaxes(self._differences(pulls), 0, 1)])

    def _of_others(self) -> np.ndarray:
        """The curvature of the priors, and that of the random effects without its terms in their deviations."""
        objective = self.objective
        names = [name for name in self._weights if name not in (*objective.points(), *self.fitter.penalised.penalties)]
        scores = {name: errors.scores for name in names if (errors := objective.terms[name].errors)}
        curvature = _positive_semidefinite(
            self._differences(partial(self._gradient, names=[n for n in names if n not in scores]))
        )
        for name, own in scores.items():
            slopes = self._differences(partial(_flat, objective.program([own])))
            curvature += 2 * self._weights[name] * slopes @ slopes.T
        return curvature

    def _pulls(self, groups: list[Evaluator], data: Data | None = None) -> np.ndarray:
        """By group and direction: the gradient at the estimate, under these data."""
        gradients = []
        with self.objective.using(data=data):
            for group in groups:
                group.run(self.x)
                gradients.append(group.gradient())
        return np.asarray((gradients * self.scale.slope(self.x)) @ self.directions)

    def _fish_noise(self, place: int) -> np.ndarray:
        """The part of a component's noise that comes from its sample of fish."""
        name, own = list(self.sampled.items())[place]
        if not own.of_counts or own.origin == "scatter":
            return np.asarray(self._noise[place] * np.sqrt(own.share))
        rng, (observed, present) = task_rng(self._options.seed, "fish", name), self.objective.data(name)

        def drawn() -> np.ndarray:  # each fish counts a little more or less, so that the gradient changes in proportion
            spread = np.sqrt(observed / _MANY) * rng.standard_normal(observed.shape)
            return self._pulls([self._groups[place]], {name: (np.maximum(observed + spread, 0.0), present)})[0]

        changes = _deviations(np.array([drawn() for _ in range(self._options.draws)]))
        return np.asarray(changes * np.sqrt(_MANY * own.explained / own.of_counts))

    def variances(self, slopes: np.ndarray, factors: Mapping[str, float]) -> np.ndarray:
        """The variance of each quantity whose slopes are a column here, with so many times the fish of each kind."""
        times = np.array([factors[own.kind] for own in self.sampled.values()])
        share = np.array([own.share for own in self.sampled.values()])
        weights = np.append(times / (times * (1 - share) + share), 1.0)
        priors = self._of_priors + _FLAT * np.eye(len(slopes))  # what the data no longer determine gets a vast variance
        influence = np.linalg.solve(priors + np.tensordot(weights, self._curvatures, 1), slopes)
        moves = weights[:, None, None] * (self._noise @ influence)
        variance = (moves.sum(axis=0) ** 2).sum(axis=0) + 2 * (influence * (priors @ influence)).sum(axis=0)
        for own, weight, factor, of_fish in zip(moves, weights, times, self._of_fish, strict=False):
            if factor:
                part = weight**2 * ((of_fish @ influence) ** 2).sum(axis=0)
                variance += np.minimum(part, (own**2).sum(axis=0)) * (1 / factor - 1)
        # Components are drawn together, so more fish cannot be taken to remove more noise than if all were of fish.
        least = (np.tensordot(np.append(np.maximum(times, 1) ** -0.5, 1.0), moves, 1) ** 2).sum(axis=0)
        return np.asarray(np.maximum(variance, least * (times >= 1).all()))


def _deviations(draws: np.ndarray) -> np.ndarray:
    """From their mean, and scaled so that their squares sum to a variance."""
    return np.asarray((draws - draws.mean(axis=0)) / np.sqrt(len(draws) - 1))


def _positive_semidefinite(matrix: np.ndarray) -> np.ndarray:
    values, axes = np.linalg.eigh((matrix + matrix.T) / 2)
    return np.asarray((axes * np.maximum(values, 0)) @ axes.T)


def _flat(evaluator: Evaluator, x: np.ndarray) -> np.ndarray:
    return evaluator.results(x)[0].ravel()
