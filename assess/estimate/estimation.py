"""The weights and the optimum of a model, without standard errors."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from assess.batch.task import one_blas_thread
from assess.errors import InputError
from assess.estimate.fitter import Fitter
from assess.estimate.progress import watching
from assess.estimate.restarts import with_restarts, with_scattered_starts
from assess.estimate.reweighting import Reweighting, groups_of, reweight
from assess.estimate.sample_sizes import tuned_weights
from assess.estimate.scaled_objective import Watcher
from assess.estimate.search import Optimum
from assess.likelihood.standing import unweighted
from assess.model.objective import Objective


@dataclass(frozen=True)
class Estimation:
    optimum: Optimum
    weights: dict[str, float]
    reweighting: Reweighting | None
    variance_floor: float
    evaluations: int
    seconds: float
    tried: tuple[Optimum, ...] = ()  # where the first optimum lay on a kink: that one, and those of other starts

    @property
    def converged(self) -> bool:
        stages = self.reweighting.stages.values() if self.reweighting else ()
        return self.optimum.converged and all(stage.converged for stage in stages)


def estimate(
    fitter: Fitter,
    reweighted: bool | None = None,
    groups: Iterable[Sequence[str]] = (),
    floor: float | None = None,
    *,
    progress: bool = False,
    **batch: Any,
) -> Estimation:
    """The optimum alone, without standard errors or a data set."""
    objective, settings, groups = fitter.objective, fitter.objective.spec.file.fit, list(groups)
    if reweighted is None and "reweight" in settings.model_fields_set:
        reweighted = settings.reweight
    unstated = unweighted(objective.spec) if reweighted is None else []
    if not (reweighted or unstated) and (groups or floor is not None):
        raise InputError("groups and a variance floor belong to reweighting", remedy="Add --reweight.")
    floor = settings.variance_floor if floor is None else floor
    if not 0 < floor < np.inf:
        raise InputError(f"the variance floor is {floor:g}", remedy="Give a positive number, such as 0.01.")
    if not objective.names or not objective.points():
        lack = "no data to fit" if objective.names else "no free parameters"
        remedy = (
            "Add a component with data."
            if objective.names
            else "Write { start = ..., bounds = [...] } for a value to estimate."
        )
        raise InputError(f"the model has {lack}", objective.spec.where(()), remedy)
    search, stages, start = fitter.search, None, objective.start
    objective.value_and_gradient(start)  # compiling is no part of the time
    with one_blas_thread():
        began = time.perf_counter()
        tuned: dict[str, float] = {}
        tried: tuple[Optimum, ...] = ()
        if settings.weighting and reweighted:
            raise InputError("reweighting would replace the weights that `weighting` finds", remedy="Use one of them.")
        if reweighted or any(objective.points().get(name) for name in unstated):
            chosen = groups_of(objective, groups, None if reweighted else unstated)
            stages = reweight(fitter, chosen, floor, progress=progress, **batch)
            start = stages.start
        found = stages.weights if stages else {}
        if settings.weighting:
            with objective.using(weights=found):
                tuned, start, settled = tuned_weights(fitter.penalised, settings.weighting)
        with objective.using(weights=found | tuned), watching("Fitting", progress) as watcher:
            watcher = watcher and _as_reported(objective, watcher)
            optimum, weights = search.minimise(start, watcher=watcher), objective.weights
            if not objective.has_random:
                optimum = with_restarts(fitter.penalised, optimum, watcher)
                optimum, tried = with_scattered_starts(fitter.penalised, optimum, watcher)
    if tuned and not settled and optimum.converged:
        optimum = replace(optimum, converged=False, reason="the weights of the compositions did not settle.")
    evaluations = optimum.evaluations + (stages.evaluations if stages else 0)
    return Estimation(optimum, weights, stages, floor, evaluations, time.perf_counter() - began, tried)


def _as_reported(objective: Objective, watcher: Watcher) -> Watcher:
    return lambda evaluations, value, softened: watcher(evaluations, objective.reported(value), softened)
