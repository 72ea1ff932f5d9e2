"""What is needed to fit one model many times, and `refit`, through which every fit from an earlier one goes."""

import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeVar

import numpy as np

from assess.engine.parameters import Parameter
from assess.estimate.exact_landings import LandingsSearch
from assess.estimate.quasi_newton import PATIENCE
from assess.estimate.search import TOLERANCE, Optimum
from assess.estimate.uncertainty import Uncertainty, assess_uncertainty, expected_hessian, marginal_uncertainty
from assess.model.model import Model
from assess.model.objective import Objective
from assess.model.series import Series
from assess.spec.surveys import Hauls

if TYPE_CHECKING:
    from assess.estimate.marginal_search import MarginalSearch

_Kind = TypeVar("_Kind", bound="Fitter")


class Effort(NamedTuple):
    """How closely a refit approaches its optimum. A tolerance is the share of the objective that may be left to gain.

    Without random effects, `hessian` says which Hessian guides the search: that of the earlier fit, one measured at
    the start, or the expected one there, which is the better guide far from the optimum.
    """

    tolerance: float
    with_effects: float  # the tolerance under random effects
    hessian: Literal["earlier", "measured", "expected"] = "earlier"
    measured: bool = False  # whether a measured Hessian must confirm convergence, and not only BFGS's update of one
    patience: int = PATIENCE
    penalised: bool = False  # whether random effects are taken as parameters, and not integrated out


FULL = Effort(TOLERANCE, TOLERANCE)  # as close as a fit itself
PRELIMINARY = Effort(1e-6, 1e-6)  # for a fit that others only start from
REPLICATE = Effort(1e-8, 1e-7)  # for a replicate of a bootstrap
ROUGH_REPLICATE = Effort(1e-6, 1e-7)  # for one that only gives a standard error
SELF_TEST = Effort(1e-7, 1e-7)  # from the true parameters of simulated data
NEXT_YEAR = Effort(1e-8, 1e-7, "measured", measured=True)  # for the same model with one more year of data
LIKE_DATA = Effort(1e-8, TOLERANCE, "expected", measured=True)  # from a fit to another data set of the same scenario
TUNING = Effort(1e-6, 1e-6, penalised=True)  # for a fit that gives weights; also a stage with a borrowed Hessian
STAGE = Effort(1e-4, 1e-4, penalised=True)  # a stage of reweighting only supplies a variance
QUICK_STAGE = STAGE._replace(patience=0)  # from the same stage's optimum for like data


class Fitter:
    """One model with its searches. It travels to a worker as the specification alone."""

    warm = False  # whether its fits start from optima that a thorough search found for like data
    uses_hauls = True  # with False, a bootstrap gives data from hauls new noise like any others
    surveys: Mapping[str, Hauls] | None = None  # the hauls behind the data of the moment, if not the model's own
    series_of: Callable[[Objective], Series] | None = None  # where a study defines the series in its own way

    def __init__(self, model: Model, *, most_evaluations: int | None = None) -> None:
        self.model, self.most_evaluations = model, most_evaluations

    def __getstate__(self) -> dict[str, object]:
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }

    @property
    def objective(self) -> Objective:
        return self.model.problem

    @cached_property
    def penalised(self) -> LandingsSearch:
        """The search that takes any random effects as parameters, and holds their variances."""
        return LandingsSearch(self.objective, most_evaluations=self.most_evaluations)

    @cached_property
    def search(self) -> "LandingsSearch | MarginalSearch":
        if not self.objective.has_random:
            return self.penalised
        from assess.estimate.marginal_search import MarginalSearch  # scipy is slow to import

        return MarginalSearch(self.penalised, self.most_evaluations)

    def uncertainty(self, optimum: Optimum) -> Uncertainty:
        """The errors by the Hessian. Call it under the weights and data of that optimum. The last answer is cached."""
        if not self._known or self._known[0][0] is not optimum:
            self._known[:] = [(optimum, self._from_hessian(optimum))]
        return self._known[0][1]

    def _from_hessian(self, optimum: Optimum) -> Uncertainty:
        search, size = self.search, len(optimum.x)
        if not isinstance(search, LandingsSearch):
            return marginal_uncertainty(search, self.series, optimum)
        if not search.unstable(search.scale.to_search(optimum.x)):
            return assess_uncertainty(search, self.series, optimum)
        joint, relaxed = search.with_rates(optimum)
        found = assess_uncertainty(joint, self._relaxed_series, relaxed)
        errors, covariance = found.parameter_errors[:size], found.covariance[:size, :size]
        return replace(found, status=found.status[:size], parameter_errors=errors, covariance=covariance)

    @cached_property
    def _relaxed_series(self) -> Series:
        assert self.penalised.relaxed
        return self.series_of(self.penalised.relaxed) if self.series_of else Series(self.penalised.relaxed)

    @cached_property
    def _known(self) -> list[tuple[Optimum, Uncertainty]]:
        return []

    def like(self, kind: type[_Kind]) -> _Kind:
        """Another kind of worker on the same recorded model."""
        other = kind(self.model)
        shared = ("series", "series_of", "penalised", "search", "_known", "surveys", "warm", "most_evaluations")
        vars(other).update({name: getattr(self, name) for name in shared})
        return other

    def given_optimum(self, x: np.ndarray) -> Optimum:
        """An optimum that was found earlier, with its Hessian measured again, unless its errors are at hand."""
        if self._known and self._known[0][0].x is x and self._known[0][0].measured:
            return self._known[0][0]
        hessian = self.search.measured_hessian(x)
        return Optimum(x, self.objective.at_mode(x)[1], True, "", 0, 0.0, hessian, measured=True)

    @cached_property
    def series(self) -> Series:
        return self.series_of(self.objective) if self.series_of else self.model.series


def refit(
    fitter: Fitter,
    start: np.ndarray | Mapping[str, float],
    effort: Effort = FULL,
    *,
    hessian: np.ndarray | None = None,
    held: np.ndarray | None = None,
) -> Optimum:
    """Fit the data and weights that the objective has now, from an earlier fit.

    `start` holds that fit's estimates: as a vector of this model's parameters, or by name if it was of another model.
    With its `hessian`, the optimum is taken to be near. Parameters that `held` marks stay at their start.
    """
    x = start if isinstance(start, np.ndarray) else carried_start(fitter.objective, start)
    search, used = fitter.penalised, 0
    with np.errstate(all="ignore"):
        if fitter.objective.has_random and not effort.penalised:
            return fitter.search.minimise(x, hessian=hessian, held=held, tolerance=effort.with_effects)
        if effort.hessian == "measured":
            hessian, used = search.measured_hessian(x), len(x) + 1
        elif effort.hessian == "expected":
            hessian, used = expected_hessian(search, search.scale.to_search(x)), len(x) + 1
    optimum = search.minimise(
        x, hessian=hessian, held=held, tolerance=effort.tolerance, measured=effort.measured, patience=effort.patience
    )
    return replace(optimum, evaluations=optimum.evaluations + used)


def best_of(optima: Sequence[Optimum]) -> Optimum:
    """The lowest of the optima that converged, or else of all, with the evaluations that they took together."""
    best = min(optima, key=lambda optimum: (not optimum.converged, optimum.value))
    return replace(best, evaluations=sum(optimum.evaluations for optimum in optima))


def carried_start(objective: Objective, values: Mapping[str, float]) -> np.ndarray:
    """Start values from the estimates of another model. A new random effect starts at that of the year before."""
    start, latest = [], dict[Hashable, float]()
    for own in objective.parameters.free:
        if own.random:
            series = (own.form, own.member[1:])
            latest[series] = values.get(own.name, latest.get(series, own.value))
            start.append(latest[series])
        else:
            start.append(values[own.name] if own.name in values else typical_value(own, values))
    return np.clip(np.array(start, float), objective.lower, objective.upper)


def typical_value(parameter: Parameter, known: Mapping[str, float]) -> float:
    """The centre of its prior, or the median of the last five that are named alike but for the year, or its start."""
    if prior := parameter.prior:
        value = prior.mean if prior.median is None else prior.median
    else:
        year = r"\d{4}" if re.search(r"\d{4}", parameter.name) else r"\d+"
        family = re.sub(year, "#", parameter.name)
        alike = [value for name, value in known.items() if re.sub(year, "#", name) == family]
        value = float(np.median(alike[-5:])) if alike else parameter.value
    return float(np.clip(value or 0.0, parameter.lower, parameter.upper))
