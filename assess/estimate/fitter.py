"""What a worker needs to fit one model many times. It travels as the specification alone."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from assess.estimate.exact_landings import LandingsSearch
from assess.estimate.marginal_search import MarginalSearch
from assess.estimate.marginal_uncertainty import marginal_uncertainty
from assess.estimate.search import Optimum
from assess.estimate.uncertainty import Uncertainty, assess_uncertainty
from assess.model.model import Model
from assess.model.objective import Objective
from assess.model.series import Series
from assess.spec.hauls import Hauls

_Kind = TypeVar("_Kind", bound="Fitter")


class Fitter:
    warm = False  # whether its fits start from optima that a thorough search found for like data
    surveys: Mapping[str, Hauls] | None = None  # the hauls behind the data of the moment, if not the model's own
    series_of: Callable[[Objective], Series] | None = None  # where a study defines the series in its own way

    def __init__(self, model: Model, *, most_evaluations: int | None = None) -> None:
        self.model, self.most_evaluations = model, most_evaluations

    def __getstate__(self) -> dict[str, Any]:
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
    def search(self) -> LandingsSearch | MarginalSearch:
        return MarginalSearch(self.penalised, self.most_evaluations) if self.objective.has_random else self.penalised

    def uncertainty(self, optimum: Optimum) -> Uncertainty:
        """By the Hessian. Call it under the weights and data of that optimum. The last one is kept."""
        if not self._known or self._known[0][0] is not optimum:
            self._known[:] = [(optimum, self._from_hessian(optimum))]
        return self._known[0][1]

    def _from_hessian(self, optimum: Optimum) -> Uncertainty:
        search, size = self.search, len(optimum.x)
        if isinstance(search, MarginalSearch):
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
        """An optimum that was found earlier, with its Hessian measured again."""
        hessian = self.search.measured_hessian(x)
        return Optimum(x, self.objective.at_mode(x)[1], True, "", 0, 0.0, hessian, measured=True)

    @cached_property
    def series(self) -> Series:
        if self.series_of:
            return self.series_of(self.objective)
        return self.model.outputs.series if "outputs" in vars(self.model) else Series(self.objective)
