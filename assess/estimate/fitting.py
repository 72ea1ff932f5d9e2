"""A fit, from a model to a result."""

import json
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from assess.batch.task import one_blas_thread
from assess.errors import InputError
from assess.estimate.fitter import Fitter
from assess.estimate.identification import identification_warnings, unidentified
from assess.estimate.progress import watching
from assess.estimate.restarts import with_restarts
from assess.estimate.reweighting import Reweighting, groups_of, reweight, reweighting_variables
from assess.estimate.sample_sizes import tuned_weights
from assess.estimate.scaled_objective import Watcher
from assess.estimate.search import Optimum
from assess.estimate.uncertainty import Uncertainty
from assess.likelihood.standing import no_likelihood
from assess.model.description import describe, with_remarks
from assess.model.effects import effect_variables
from assess.model.model import Model
from assess.model.objective import Objective
from assess.model.result import Result

_STEEP = 0.01  # a slope on the search's scale, over the objective
_WITH_ERRORS = ("ssb", "biomass", "recruits", "f", "f_bar")


@dataclass(frozen=True)
class Estimation:
    optimum: Optimum
    weights: dict[str, float]
    reweighting: Reweighting | None
    variance_floor: float
    evaluations: int
    seconds: float

    @property
    def converged(self) -> bool:
        stages = self.reweighting.stages.values() if self.reweighting else ()
        return self.optimum.converged and all(stage.converged for stage in stages)


def fit(
    model: Model,
    *,
    reweight: bool | None = None,
    groups: Iterable[Sequence[str]] = (),
    variance_floor: float | None = None,
    max_evaluations: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Result:
    """Estimate the free parameters.

    Parameters
    ----------
    model : Model
        From `load`.
    reweight : bool, optional
        Whether to estimate the weights of the components. Default: as in the stock file.
    groups : sequence
        Lists of components that are reweighted together.
    variance_floor : float, optional
        The least variance of a log index under reweighting.
    max_evaluations : int, optional
        The limit of each search.
    jobs : int, optional
        Worker processes. Default: one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers are used instead.
    progress : bool
        Whether to report progress on standard error.

    Returns
    -------
    Result
        Series by year in the stock file's units, with standard errors. Look at `converged` and `warnings`.

    Examples
    --------
    >>> model = assess.load("examples/cod")
    >>> assess.fit(model).converged
    True
    """
    fitter = Fitter(model, most_evaluations=max_evaluations)
    found = estimate(fitter, reweight, groups, variance_floor, jobs=jobs, scheduler=scheduler, progress=progress)
    return Result(fit_dataset(fitter, found), model)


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
    reweighted = settings.reweight if reweighted is None else reweighted
    if not reweighted and (groups or floor is not None):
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
        if settings.weighting:
            if reweighted:
                raise InputError(
                    "reweighting would replace the weights that `weighting` finds", remedy="Use one of them."
                )
            tuned, start, settled = tuned_weights(fitter.penalised, settings.weighting)
        if reweighted:
            stages = reweight(fitter, groups_of(objective, groups), floor, progress=progress, **batch)
            start = stages.start
        with objective.using(weights=stages.weights if stages else tuned), watching("Fitting", progress) as watcher:
            watcher = watcher and _as_reported(objective, watcher)
            optimum, weights = search.minimise(start, watcher=watcher), objective.weights
            optimum = optimum if objective.has_random else with_restarts(fitter.penalised, optimum, watcher)
    if tuned and not settled and optimum.converged:
        optimum = replace(optimum, converged=False, reason="the weights of the compositions did not settle.")
    evaluations = optimum.evaluations + (stages.evaluations if stages else 0)
    return Estimation(optimum, weights, stages, floor, evaluations, time.perf_counter() - began)


def _as_reported(objective: Objective, watcher: Watcher) -> Watcher:
    return lambda evaluations, value, softened: watcher(evaluations, objective.reported(value), softened)


def fit_dataset(fitter: Fitter, found: Estimation) -> xr.Dataset:
    objective, optimum = fitter.objective, found.optimum
    with objective.using(weights=found.weights), one_blas_thread():
        dataset = describe(fitter.model, optimum.x)
        uncertainty = fitter.uncertainty(optimum)
        rests = unidentified(objective, fitter.series, uncertainty)
        doubt = no_likelihood(objective.spec, objective.weights)
        twice = 2 * (optimum.value if objective.has_random else objective.negative_log_likelihood(optimum.value))
    dataset = dataset.assign(_uncertainty_variables(dataset, fitter.model, uncertainty))
    dataset = dataset.assign(effect_variables(objective, optimum.x, uncertainty.parameter_errors))
    dataset.attrs |= {"aic": np.nan if doubt else twice + 2 * len(fitter.model.free), "no_likelihood": doubt}
    dataset.attrs |= {
        "kind": "fit",
        "converged": int(found.converged),
        "evaluations": found.evaluations,
        "seconds": found.seconds,
    }
    dataset.attrs |= {"gradient": optimum.gradient, "unidentified": json.dumps(rests)}
    warnings = [] if optimum.converged else [f"The fit did not converge: {optimum.reason}"]
    if found.reweighting:
        dataset = dataset.assign(reweighting_variables(objective, found.reweighting))
        dataset.attrs["variance_floor"] = found.variance_floor
        warnings += found.reweighting.warnings
    source = (
        "come from reweighting, which treats every cell as independent"
        if found.reweighting
        else "were stated, and need not be 1 / variance"
    )
    note = (
        f"Standard errors from the Hessian are only indicative: the weights {source}. "
        "`assess bootstrap` gives intervals."
    )
    kink = "The optimum lies on a kink or a jump, so its gradient is not small. `assess diagnose` tries other starts."
    if objective.has_random and not doubt:
        note = "Standard errors come from the Laplace approximation, and hold both the random and the fixed effects."
    notes = [note, *[kink] * (optimum.converged and optimum.gradient > _STEEP and optimum.value > 1e-6)]
    warnings += [*identification_warnings(rests), *uncertainty.warnings]
    return with_remarks(dataset, notes=notes, warnings=warnings, first=True)


def _uncertainty_variables(dataset: xr.Dataset, model: Model, uncertainty: Uncertainty) -> dict[str, Any]:
    every, names = dataset["parameter"].values.tolist(), model.problem.names
    errors = dict(zip(names, uncertainty.parameter_errors, strict=True))
    status = dict(zip(names, uncertainty.status, strict=True))
    ridge = {name: number for number, members in enumerate(uncertainty.ridges, 1) for name in members}
    variables: dict[str, Any] = {
        "parameter_se": ("parameter", [errors.get(name, np.nan) for name in every]),
        "parameter_status": ("parameter", np.array([status.get(name, "fixed") for name in every], str)),
        "parameter_ridge": (
            "parameter",
            [ridge.get(name, 0) for name in every],
            {"long_name": "the number of its ridge, or 0"},
        ),
        "free": ("free", np.array(model.free, str)),
        "other_free": ("other_free", np.array(model.free, str)),
        "covariance": (("free", "other_free"), uncertainty.covariance),
    }
    for name in (name for name in _WITH_ERRORS if name in dataset):
        variables[f"{name}_se"] = ("year", uncertainty.errors[name], {"units": dataset[name].attrs["units"]})
    return variables
