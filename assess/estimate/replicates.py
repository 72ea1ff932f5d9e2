"""New data sets for a fitted model, resampled or simulated, and the outcomes of refits to them."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import islice
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from assess.autodiff import NEGLIGIBLE, Array
from assess.batch import Failure, succeeded, task_rng
from assess.batch.task import one_blas_thread
from assess.engine.fishing import MEASURES
from assess.estimate.estimation import PointEstimate, off_bounds
from assess.estimate.fitter import QUICK_STAGE, REPLICATE, ROUGH_REPLICATE, TUNING, Effort, Fitter, best_of, refit
from assess.estimate.reweighting import reweight
from assess.estimate.search import Optimum
from assess.estimate.uncertainty import Approximation
from assess.likelihood.noise import Absorbed
from assess.model.objective import Data, Deviator, Objective
from assess.model.observations import predictions
from assess.model.simulation import DataSimulator, data_simulators
from assess.results.intervals import expanded_level
from assess.spec.surveys import Samples
from assess.surveys import Aggregator, Draw, Resampler

_STEP = 1e-3  # in standard errors
_LONGEST = 1e-4  # on the search's scale
_MOST = 0.9
_COMPARED = 100  # draws, from which the scatter of an index is compared with that of its hauls


def leverages(objective: Objective, normal: Approximation, names: list[str]) -> dict[str, Absorbed]:
    """How much of its own noise a fit absorbs. Residuals are smaller than the errors behind them by that share.

    By component: for normal data, the root of the hat matrix; for others, effective parameters per point.
    """
    terms, weights, points = [objective.terms[name] for name in names], objective.weights, objective.points()
    evaluator = objective.program([term.predicted if term.errors else term.score for term in terms])
    middle, columns = evaluator.results(normal.x), [list[np.ndarray]() for _ in terms]
    reach = np.abs(normal.root).max(axis=0, initial=0.0)
    for axis in range(normal.size):
        size = min(_STEP, _LONGEST / max(reach[axis], 1e-300)) if axis < len(reach) else _STEP
        step = size * (np.arange(normal.size) == axis)
        ends = [evaluator.results(normal.point(side)) for side in (step, -step)]
        for place, (above, below) in enumerate(zip(*ends, strict=True)):
            if terms[place].errors:
                change = np.log(np.maximum(above, NEGLIGIBLE) / np.maximum(below, NEGLIGIBLE)) / (2 * size)
            else:  # a kink can pass for any curvature, and no direction holds more than one parameter
                change = np.clip(weights[names[place]] * ((above + below) / 2 - middle[place]) / size**2, 0, 1)
            columns[place].append(np.nan_to_num(change).ravel())
    found = {}
    for name, term, own, fitted in zip(names, terms, columns, middle, strict=True):
        slopes = np.reshape(own, (normal.size, fitted.size)).T
        if term.errors:
            sd = np.broadcast_to(objective.once([term.errors.sd], normal.x)[0], fitted.shape).reshape(-1, 1)
            found[name] = Absorbed(root=slopes * np.sqrt(weights[name]) / sd)
        else:
            found[name] = Absorbed(min(float(slopes.sum()) / max(points[name], 1), _MOST))
    return found


class Replicator(Fitter):
    """Draws the data of a bootstrap, once `prepare` has given it the base fit.

    Components built from hauls are rebuilt from resampled sampling units, and the others simulate new errors.
    An index from hauls gets both, where it scatters more than its hauls explain.
    """

    base: PointEstimate
    reweighted: bool
    seed: int
    redraw_priors: bool
    year_effects = True  # with False, an index from hauls gets the errors of its hauls alone
    leverage: dict[str, Absorbed]
    unexplained: dict[str, np.ndarray]  # by index from hauls and its series: the share of year effects in the variance
    hessian: np.ndarray  # of the base fit; with the yearly rates, where exact landings make the stock unstable
    other_starts: list[tuple[np.ndarray, np.ndarray]]  # each with its curvature
    spreads: list[np.ndarray]  # under random effects: draws of the parameters, whose sds replicates take in turn

    def prepare(self, base: PointEstimate, seed: int, count: int, *, reweighted: bool, redraw_priors: bool) -> None:
        """Work out once what every replicate of this fit needs."""
        self.base, self.seed, self.reweighted, self.redraw_priors = base, seed, reweighted, redraw_priors
        self.leverage, self.other_starts, self.spreads, optimum = {}, [], [], base.optimum
        vars(self).pop("_simulators", None)
        with self.objective.using(weights=base.weights), one_blas_thread():
            noisy = [*self.redrawn, *self._surveyed]
            if noisy or self.objective.has_random:
                uncertainty = self.uncertainty(optimum)
                normal = uncertainty.approximation
                self.leverage = leverages(uncertainty.objective, normal, noisy) if noisy else {}
            self.unexplained = {name: self._unexplained(name) for name in self._surveyed}
            self.hessian, search = optimum.hessian, self.penalised
            if not self.objective.has_random and search.needs_rates(optimum):
                self.hessian = search.with_rates(optimum)[1].hessian
            if self.objective.has_random:
                draws = (task_rng(seed, "spreads", number).standard_normal(normal.size) for number in range(count))
                self.spreads = list(map(normal.point, draws))
            elif not self.warm:
                starts = off_bounds(self.penalised, optimum)
                self.other_starts = [(start, self.penalised.measured_hessian(start)) for start in islice(starts, 1)]

    def percentile_level(self, level: float) -> float:
        return expanded_level(level, self.resampler.units) if self.aggregators else level

    @cached_property
    def aggregators(self) -> dict[str, Aggregator]:
        spec, terms = self.objective.spec, self.objective.terms
        sources = {name: item.data for name, item in spec.data_components.items() if terms[name].observations}
        return {
            name: Aggregator((self.surveys or spec.surveys)[data.survey], data)
            for name, data in sources.items()
            if isinstance(data, Samples) and self.uses_hauls
        }

    @cached_property
    def resampler(self) -> Resampler:
        used = {aggregator.samples.survey for aggregator in self.aggregators.values()}
        surveys = self.surveys or self.objective.spec.surveys
        return Resampler({name: hauls for name, hauls in surveys.items() if name in used})

    @property
    def redrawn(self) -> list[str]:
        return [name for name, term in self.objective.terms.items() if term.redraw and name not in self.aggregators]

    @property
    def _surveyed(self) -> list[str]:
        """The indices from hauls that may have year effects: errors that all hauls of one survey share."""
        names = (name for name, own in self.aggregators.items() if own.samples.table == "index" and self.year_effects)
        terms = ((name, self.objective.terms[name]) for name in names if self.base.weights[name] > 0)
        return [name for name, term in terms if term.redraw and (term.log_errors or term.errors)]

    def _log_errors(self, name: str, rng: np.random.Generator) -> np.ndarray:
        """Errors like those behind an index's residuals. NaN for a value that is not scored."""
        fit, shape = self._simulators[name].fit, self._simulators[name].shape
        drawn = self.drawn(name, fit.predicted, rng, stated=self.objective.has_random)[0].ravel()
        return _logs(drawn * fit.shown).reshape(shape) - _logs(fit.predicted).reshape(shape)

    def _unexplained(self, name: str) -> np.ndarray:
        """Residuals often exceed the hauls' variance by chance, so that is raised by one standard error of theirs."""
        rng, table = task_rng(0, "year effects", name), self.aggregators[name]
        resampled = [arranged(self.objective, name, table, self.resampler.draw(rng))[0] for _ in range(_COMPARED)]
        with warnings.catch_warnings(action="ignore"):  # of values that are never drawn
            changes = _logs(np.array(resampled)) - _logs(self.objective.data(name)[0])
            # A draw moves all years alike where rich units stay rich. Residuals do not show that part.
            of_hauls = np.nanvar(changes - np.nanmean(changes, axis=1, keepdims=True), axis=0, ddof=1)
            whole = np.nanmean([self._log_errors(name, rng) ** 2 for _ in range(_COMPARED)], axis=0)
            known = np.isfinite(of_hauls + whole)
            explained = of_hauls.sum(axis=0, where=known) / whole.sum(axis=0, where=known)
            return np.asarray(np.nan_to_num(1 - explained * (1 + np.sqrt(2 / known.sum(axis=0)))).clip(0, 1))

    @cached_property
    def _simulators(self) -> dict[str, DataSimulator]:
        return data_simulators(self.objective, self.base.optimum.x, self.base.weights, self.leverage)

    @cached_property
    def _centred_on_observed(self) -> bool:
        """Whether new data are centred on the observed values, and not on the fitted ones.

        They are if the model has hauls, random effects, or an index that fixes the scale.
        """
        components = self.objective.components
        fixed = (getattr(components[name], "sets_scale", False) for name in self.redrawn)
        return bool(self.aggregators) or self.objective.has_random or any(fixed)

    def data(self, number: int) -> tuple[Data, int]:
        """The data of a replicate, and how many values of indices the draw left without fish."""
        objective, data, emptied = self.objective, {}, 0
        draw = self.resampler.draw(task_rng(self.seed, "units", number)) if self.aggregators else None
        for name, aggregator in self.aggregators.items():
            data[name] = arranged(objective, name, aggregator, draw)
            if objective.components[name].type == "index":
                emptied += int(np.count_nonzero((objective.data(name)[0] > 0) & ~(data[name][0] > 0)))
        for name, share in self.unexplained.items():
            errors = np.nan_to_num(self._log_errors(name, task_rng(self.seed, name, number)))
            data[name] = data[name][0] * np.exp(np.sqrt(share) * errors), data[name][1]
        for name, simulator in ((name, self._simulators[name]) for name in self.redrawn):
            # Resampled hauls keep their misfit to the model. So must these, or the replicates lie off the estimate.
            observed, predicted = simulator.fit.observed, simulator.fit.predicted
            centre = observed[: len(predicted)] if self._centred_on_observed else predicted
            rng = task_rng(self.seed, name, number)
            data[name] = self.drawn(name, centre, rng, stated=objective.has_random, expected=predicted)
        return data, emptied

    def drawn(
        self,
        name: str,
        centre: np.ndarray,
        rng: np.random.Generator,
        *,
        stated: bool,
        expected: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """New data of a component. With `stated`, their errors have the size that its likelihood states, if any."""
        simulator = self._simulators[name]
        new = simulator.draw(centre, rng, self.base.optimum.x if stated else None, expected)
        return new.reshape(simulator.shape), self.objective.data(name)[1]

    @property
    def priors(self) -> dict[str, Array]:
        """The shifts of the components whose centres are redrawn."""
        terms, weights = self.objective.terms.items(), self.objective.weights
        own = {name: term.shifts for name, term in terms if term.shifts is not None and weights[name] > 0}
        return own if self.redraw_priors else {}

    def shifts(self, number: int) -> dict[Array, np.ndarray]:
        """New centres, drawn from the priors themselves: randomised maximum likelihood (Oliver, He and Reynolds 1996).

        Hauls show nothing of how far a prior, or the stock-recruit curve under the deviations, may be off.
        """
        return {
            shifts: task_rng(self.seed, name, number).normal(0, self.objective.weights[name] ** -0.5, shifts.shape)
            for name, shifts in self.priors.items()
        }


def _logs(values: np.ndarray) -> np.ndarray:
    return np.log(np.where(values > 0, values, np.nan))


def arranged(
    objective: Objective, name: str, table: Aggregator, draw: Draw | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """A table from hauls as the data of a component, which was recorded with the same rows."""
    observations = objective.terms[name].observations
    assert observations is not None
    return observations.arranged(dict(zip(table.columns, table.values(draw).T, strict=True)))


class Refitted(TypedDict):
    """The outcome of a refit, as a batch stores it. `further` holds whatever else its task has found."""

    x: np.ndarray
    objective: float
    problem: str  # why it did not converge
    series: dict[str, np.ndarray]
    further: dict[str, ArrayLike]


class Refits:
    """The outcomes of a batch of refits, with a row for each. A task that failed has NaN."""

    def __init__(self, outcomes: Iterable[Refitted | Failure]) -> None:
        self.outcomes = list(outcomes)
        self.problems = [own.message if isinstance(own, Failure) else own["problem"] for own in self.outcomes]
        self.converged = np.array([not problem for problem in self.problems], bool)
        self.good = [own for own in succeeded(self.outcomes) if not own["problem"]]
        self.objectives = self.rows(lambda own: own["objective"], 1)[:, 0]

    def rows(self, read: Callable[[Refitted], ArrayLike], size: int) -> np.ndarray:
        """What `read` takes from each outcome, padded with NaN to `size`."""
        rows = np.full((len(self.outcomes), size), np.nan)
        for row, outcome in zip(rows, self.outcomes, strict=True):
            if not isinstance(outcome, Failure):
                values = read(outcome)
                row[: np.size(values)] = values
        return rows

    def series(self, name: str, years: int) -> np.ndarray:
        return self.rows(lambda own: own["series"][name], years)

    def further(self, key: str, size: int = 1) -> np.ndarray:
        return self.rows(lambda own: own["further"][key], size)


def _refitted(fitter: Replicator, number: int, effort: Effort) -> Optimum:
    """Data centred on the observations hold their noise twice, so under random effects each sd is drawn and held.

    A curve that the base fit left on a bound would stay there in every replicate, so it gets a second start.
    """
    base = fitter.base.optimum
    if fitter.spreads:
        held = fitter.penalised.spreads
        start = np.where(held, fitter.spreads[(number - 1) % len(fitter.spreads)], base.x)
        return refit(fitter, start, effort, hessian=base.hessian, held=held)
    starts = [(base.x, fitter.hessian), *fitter.other_starts]
    return best_of([refit(fitter, x, effort, hessian=hessian) for x, hessian in starts])


def fit_replicate(fitter: Replicator, number: int, *, rough: bool = False) -> Refitted:
    """Fit one replicate, from the base fit and its Hessian. A `rough` fit stops sooner, and gives no depletion."""
    objective, base, stages = fitter.objective, fitter.base, None
    data, emptied = fitter.data(number)
    with objective.using(data=data, shifts=fitter.shifts(number)):
        if fitter.reweighted and base.reweighting:
            like, effort = base.reweighting, QUICK_STAGE if fitter.warm else TUNING
            stages = reweight(fitter, like.groups, base.variance_floor, like=like, effort=effort)
        weights = base.weights | stages.weights if stages else base.weights
        with objective.using(weights=weights):
            optimum = _refitted(fitter, number, ROUGH_REPLICATE if rough else REPLICATE)
            value = objective.reported(optimum.value)
    evaluations = optimum.evaluations + (stages.evaluations if stages else 0)
    return Refitted(
        x=optimum.x,
        objective=value,
        problem=PointEstimate(optimum, weights, stages).problem,
        series=fitter.series.at(optimum.x, depletion=not rough),
        further={"evaluations": evaluations, "weights": list(weights.values()), "emptied": emptied},
    )


class SelfSimulator(Replicator):
    """Simulates data sets from a fit itself, so that their truth is known.

    Fixed effects stay at their estimates, and random ones get a new history from their processes.
    Under stated landings a new history could empty the stock, so there they are drawn given the real data instead.
    """

    uses_hauls = False
    normal: Approximation | None = None

    def set_truth(self, base: PointEstimate, seed: int) -> None:
        self.prepare(base, seed, 0, reweighted=False, redraw_priors=False)
        if self.objective.has_random and any(
            own.control in MEASURES for own in self.objective.spec.file.fleets.values()
        ):
            with self.objective.using(weights=base.weights):
                self.normal = self.uncertainty(base.optimum).approximation

    @cached_property
    def deviator(self) -> Deviator:
        return Deviator(self.objective)

    @contextmanager
    def simulating(self, number: int) -> Iterator[np.ndarray]:
        """The objective with simulated data, for the length of the block. It gives the true parameters."""
        truth, rng = self.base.optimum.x, task_rng(self.seed, "truth", number)
        if self.normal:
            fixed = self.normal.root.shape[1]
            truth = self.normal.point(np.r_[np.zeros(fixed), rng.standard_normal(self.normal.size - fixed)])
        elif self.objective.has_random:
            truth = self.deviator.drawn(truth, rng)
        centres = predictions(self.objective, truth)
        data = {
            name: self.drawn(name, centres[name][0], task_rng(self.seed, "simulated", name, number), stated=True)
            for name in self.redrawn
        }
        with self.objective.using(data=data, weights=self.base.weights):
            yield truth
