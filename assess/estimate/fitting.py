"""A fit, from a model to a result."""

import json
from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from assess.batch.task import one_blas_thread
from assess.errors import some
from assess.estimate.assumptions import (
    SENSITIVITY,
    check_alternatives,
    is_wanted,
    with_catchabilities,
    with_sensitivity,
)
from assess.estimate.estimation import PointEstimate, estimate
from assess.estimate.fitter import Fitter
from assess.estimate.identification import identification_warnings, last_known, unidentified
from assess.estimate.options import FitOptions
from assess.estimate.reweighting import no_likelihood, reweighting_variables, unweighted
from assess.estimate.standard_errors import STEPS, StandardErrors, errors_of
from assess.estimate.uncertainty import Uncertainty
from assess.model.changes import random_recruits
from assess.model.dataset import describe
from assess.model.model import Model
from assess.model.observations import effect_variables
from assess.model.result import Result, Subject, model_of
from assess.options import job
from assess.results.remarks import Remark, note, warning, with_remarks
from assess.results.tables import Table, frame_of
from assess.results.units import short

_CLOSE = 0.03  # the share of the objective within which another start's fit counts as a rival
_FAR_APART = 0.1  # the range of the rivals' last SSB that draws a warning
_WITH_ERRORS = ("ssb", "biomass", "recruits", "f", "f_bar")


class FitResult(Result):
    """The estimates of a model, with their standard errors."""

    def parts(self) -> Iterator[Table | str]:
        yield from super().parts()
        yield from self.scale()

    def scale(self) -> Iterator[Table | str]:
        """The catchability that the fit implies for each index, and its last SSB under other assumptions."""
        table = frame_of(self.dataset, "component", "catchability", "total_catchability")
        for name, (own, of_total) in table.dropna(how="all").iterrows():
            text = f"The catchability of {name} is {short(own, 3)}"
            yield f"{text}; or {short(of_total, 3)} for its total over the strata." if of_total > own else f"{text}."
        if "assumption" in self.dataset.dims:
            caption = "Each is a refit. The data cannot show that a stated M or catchability is wrong."
            yield SENSITIVITY.table(self.dataset, "The last SSB under other assumptions", caption)

    def content(self) -> dict[str, object]:
        dataset, attributes = self.dataset, self.dataset.attrs
        free = frame_of(dataset, "parameter", "se", "status").loc[dataset["free"].values]
        content = super().content() | {
            "components": frame_of(dataset, "component", "score", "weight", "points"),
            "converged": self.converged,
            **{key: attributes.get(key) for key in ("evaluations", "seconds", "gradient", "aic", "errors")},
            "unidentified": json.loads(attributes.get("unidentified", "{}")),
            "standard_errors": free["se"],
            "status": free["status"],
            "catchability": frame_of(dataset, "component", "catchability").dropna().squeeze(axis=1),
            "sensitivity": frame_of(dataset, "assumption"),
        }
        if "stage" in dataset.dims:
            content["stages"] = {
                stage: {"converged": converged, "scores": dataset["stage_score"].sel(stage=stage).to_series()}
                for stage, converged in self.by("stage", "converged").items()
            }
        return content


@job(FitOptions)
def fit(model: Subject, options: FitOptions) -> FitResult:
    """Estimate the free parameters.

    Parameters
    ----------
    model : Model, Result or path
        A model from `load`, an earlier result, or what `load` takes.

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
    stated = model_of(model, options)
    stated = stated.with_values(random_recruits(stated.spec)) if options.random_recruits else stated
    fitter = Fitter(stated, most_evaluations=options.max_evaluations)
    check_alternatives(fitter.model)
    found = estimate(fitter, options)
    dataset = fit_dataset(fitter, found, errors_of(fitter, found, options=options))
    if found.converged and (is_wanted(fitter.model) if options.sensitivity is None else options.sensitivity):
        dataset = with_sensitivity(fitter, found, dataset, options)
    return FitResult(dataset, fitter.model)


def fit_dataset(fitter: Fitter, found: PointEstimate, errors: StandardErrors | None = None) -> xr.Dataset:
    objective, optimum = fitter.objective, found.optimum
    errors = errors or errors_of(fitter, found)
    uncertainty = errors.uncertainty
    with objective.using(weights=found.weights), one_blas_thread():
        dataset = with_catchabilities(objective.spec, describe(fitter.model, optimum.x))
        rests = unidentified(uncertainty)
        doubt = no_likelihood(objective.spec, objective.weights)
        twice = 2 * (optimum.value if objective.has_random else objective.negative_log_likelihood(optimum.value))
    dataset = dataset.assign(_uncertainty_variables(dataset, fitter.model, uncertainty))
    dataset = dataset.assign(effect_variables(objective, optimum.x, uncertainty.parameter_errors))
    dataset.attrs |= {
        "aic": np.nan if doubt else twice + 2 * len(fitter.model.free),
        "no_likelihood": doubt,
        "kind": "fit",
        "converged": int(found.converged),
        "evaluations": found.evaluations,
        "seconds": found.seconds,
        "errors": errors.method,
        "gradient": optimum.gradient,
        "unidentified": json.dumps(rests),
    }
    remarks = [note("standard-errors", _errors_text(errors, objective.has_random))]
    if not optimum.converged:
        remarks.append(warning("not-converged", f"The fit did not converge: {optimum.reason}"))
    if errors.refits is not None:
        values = [list(objective.values(x).values()) for x in errors.refits]
        about = {"long_name": "the refits behind the standard errors", "table": ""}
        dataset["refit_parameter"] = (("refit", "parameter"), values, about)
    normal = uncertainty.approximation
    if normal.mixing is not None and not normal.effects and uncertainty.objective is objective:
        moves = np.zeros((normal.size, dataset.sizes["parameter"]))
        places = dataset.indexes["parameter"].get_indexer(objective.names)
        moves[:, places] = normal.slopes(np.eye(len(normal.x))).T
        about = {"long_name": "independent moves of the parameters, each of one standard error", "table": ""}
        dataset["error_parameter"] = (("error", "parameter"), moves, about)
    if found.reweighting:
        dataset = dataset.assign(reweighting_variables(objective, found.reweighting))
        if found.variance_floor:
            dataset.attrs["variance_floor"] = found.variance_floor
        remarks += found.reweighting.warnings
        if unstated := [name for name in unweighted(objective.spec) if name in found.reweighting.weights]:
            text = f"No weight is stated for {some(unstated)}, so reweighting estimated it."
            remarks.append(note("weight-estimated", text))
    if found.tried:
        variables, remark = _other_starts(fitter, found)
        dataset = dataset.assign(variables)
        remarks.append(remark)
    return with_remarks(dataset, [*remarks, *identification_warnings(rests), *uncertainty.warnings], first=True)


def _errors_text(errors: StandardErrors, has_random: bool) -> str:
    if errors.refits is not None:
        return f"Standard errors come from {len(errors.refits)} refits to new draws of the data."
    if errors.method == "one-step bootstrap":
        return f"Standard errors come from a one-step bootstrap of {STEPS} draws of the data."
    if has_random:
        return "Standard errors come from the Laplace approximation, and hold both the random and the fixed effects."
    return "Standard errors come from the Hessian, since the objective is a likelihood."


def _other_starts(fitter: Fitter, found: PointEstimate) -> tuple[Mapping[str, object], Remark]:
    """The table of the starts that were tried, and a remark that is a warning if like fits lie far apart in SSB."""
    objective, best = fitter.objective, found.optimum
    series = [fitter.series.at(own.x)["ssb"] for own in (best, *found.tried)]
    year = last_known(series[0])
    ssb, values = np.array(series)[:, year], np.array([own.value for own in found.tried])
    close = values <= best.value + _CLOSE * abs(best.value)
    with np.errstate(all="ignore"):
        changes = np.r_[0.0, ssb[1:][close] / ssb[0] - 1]
    with objective.using(weights=found.weights):
        reported = [objective.reported(value) for value in values]
    first = found.tried[0]
    ending = "on a kink or a jump" if first.kinked or not first.converged else "with many parameters on their bounds"
    text = (
        f"The first search ended {ending}, so {len(values) - 1} other starts were tried, and the best was "
        f"kept. Of all {len(values)}, {close.sum()} end within {_CLOSE:.0%} of its objective, and their last SSB lies "
        f"{changes.min():+.1%} to {changes.max():+.1%} from its own."
    )
    variables = {
        "start": ("start", np.arange(len(values)), {"long_name": "0 is the model's own start"}),
        "start_objective": ("start", reported, {"long_name": "where the search ended", "table": "starts"}),
        "start_ssb": ("start", ssb[1:], {"long_name": "the last SSB there", "table": "starts"}),
    }
    return variables, (warning if np.ptp(changes) > _FAR_APART else note)("other-starts", text)


def _uncertainty_variables(dataset: xr.Dataset, model: Model, uncertainty: Uncertainty) -> dict[str, object]:
    every, names = dataset["parameter"].values.tolist(), model.problem.names
    errors = dict(zip(names, uncertainty.parameter_errors, strict=True))
    status = dict(zip(names, uncertainty.status, strict=True))
    ridge = {name: number for number, members in enumerate(uncertainty.ridges, 1) for name in members}
    ridges = [ridge.get(name, 0) for name in every]
    variables: dict[str, object] = {
        "parameter_se": ("parameter", [errors.get(name, np.nan) for name in every]),
        "parameter_status": ("parameter", np.array([status.get(name, "fixed") for name in every], str)),
        "parameter_ridge": ("parameter", ridges, {"long_name": "the number of its ridge, or 0"}),
        "free": ("free", np.array(model.free, str)),
        "other_free": ("other_free", np.array(model.free, str)),
        "covariance": (("free", "other_free"), uncertainty.covariance),
    }
    for name in (name for name in _WITH_ERRORS if name in dataset):
        variables[f"{name}_se"] = ("year", uncertainty.errors[name], {"units": dataset[name].attrs["units"]})
    return variables
