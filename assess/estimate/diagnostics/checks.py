"""`diagnose`: one fit, and then all the refits of its checks as one batch."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from assess.batch import Failure, run_batch
from assess.errors import InputError, check_number, some
from assess.estimate.diagnostics import common, residuals, retrospective, sensitivity
from assess.estimate.diagnostics.common import Examiner, Findings
from assess.estimate.diagnostics.residuals import LEVEL, STRONG, correlated_pairs, runs_tests
from assess.estimate.fitting import estimate, fit_dataset
from assess.estimate.options import Weighting
from assess.model.model import Model
from assess.model.result import Result
from assess.results.remarks import with_remarks
from assess.spec import limits
from assess.version import __version__

_FEWEST_YEARS = 3  # of the shortest peel

# The refit of each check, and what is made of its outcomes.
_CHECKS: dict[str, tuple[Callable[..., Any], tuple[Callable[..., Findings], ...]]] = {
    "peel": (retrospective.peel, (retrospective.findings, retrospective.hindcast_findings)),
    "jitter": (sensitivity.jitter, (sensitivity.jitter_findings,)),
    "profile": (sensitivity.profile, (sensitivity.profile_findings,)),
    "without": (sensitivity.leave_out, (sensitivity.omission_findings,)),
    "simulation": (sensitivity.self_test, (sensitivity.self_test_findings,)),
}


def diagnose(
    model: Model,
    *,
    peels: int | None = None,
    jitters: int = 20,
    jitter_size: float = 0.1,
    profiles: sensitivity.Wanted | None = None,
    leave_out: bool = True,
    simulations: int = 20,
    reweight: bool | None = None,
    seed: int = 0,
    store: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Result:
    """Fit the model, and check that fit.

    Parameters
    ----------
    model : Model
        From `load`.
    peels : int, optional
        Years to peel off, one at a time. Default: five, or as many as the years allow.
    jitters : int
        Fits from other start values.
    jitter_size : float
        A jitter moves each parameter by up to this share of its range.
    profiles : list or dict, optional
        Names of parameters or fixed numbers, or the values of each. An empty list gives none.
    leave_out : bool
        Whether to fit without each component, and each survey, in turn. Under random effects, without each survey.
    simulations : int
        Data sets that are simulated from the fit, and fitted again.
    reweight : bool, optional
        Whether to estimate the weights of the components. Default: as in the stock file.
    seed : int
        The same seed gives the same numbers, with any number of jobs.
    store : path, optional
        A folder that keeps each task as it finishes, so that the same call resumes, and a larger one adds more.
    jobs : int, optional
        Worker processes. Default: one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers are used instead.
    progress : bool
        Whether to report progress on standard error.

    Returns
    -------
    Result
        That of a fit, with the checks added and their warnings first.

    Examples
    --------
    >>> model = assess.load("examples/cod")
    >>> result = assess.diagnose(model, peels=2, jitters=0, profiles=[], leave_out=False, simulations=0, jobs=1)
    >>> result.dataset["peel_ssb"].shape
    (2, 40)
    """
    examiner, room = Examiner(model), max(len(model.spec.years) - _FEWEST_YEARS, 0)
    peels = min(5, room) if peels is None else peels
    if not 0 <= peels <= room:
        raise InputError(f"{peels} peels are asked for", remedy=f"This model's years allow from 0 to {room}.")
    if not 0 <= jitters <= limits.FITS:
        raise InputError(f"{jitters:,} jitters are asked for", remedy=f"Give from 0 to the limit of {limits.FITS:,}.")
    check_number("the number of simulations", simulations, 0, limits.FITS)
    if not 0 < jitter_size <= 1:
        raise InputError(f"the size of a jitter is {jitter_size:g}", remedy="Give a share of the range, such as 0.1.")
    wanted = None if profiles is None else sensitivity.checked(examiner.objective, profiles)
    batch: dict[str, Any] = {"jobs": jobs, "scheduler": scheduler, "progress": progress}
    examiner.base, examiner.seed = estimate(examiner, Weighting(reweight=reweight, **batch)), seed
    fit = fit_dataset(examiner, examiner.base)
    if simulations:
        examiner.set_truth(examiner.base, seed)
    wanted = dict.fromkeys(sensitivity.usual(examiner, fit)) if wanted is None else wanted
    plan: dict[str, list[Any]] = {
        "peel": list(range(1, peels + 1)),
        "jitter": [(number, jitter_size) for number in range(1, jitters + 1)],
        "profile": [
            (name, value)
            for name, values in wanted.items()
            for value in (sensitivity.grid(examiner, fit, name) if values is None else np.unique(values) * 1.0).tolist()
        ],
        "without": sensitivity.omissible(examiner) if leave_out else [],
        "simulation": list(range(1, simulations + 1)),
    }
    tasks = {f"{check} {task!r}": (check, task) for check, own in plan.items() for task in own}
    # A model is edited between one diagnosis and the next, so each version keeps its refits apart.
    fingerprint = repr((fit.attrs["data_digest"], examiner.base.weights, seed, __version__))
    folder = None if store is None else Path(store, hashlib.sha256(fingerprint.encode()).hexdigest()[:12])
    outcomes = run_batch(_refit, examiner, tasks, store=folder, fingerprint=fingerprint, label="Refits", **batch)
    with np.errstate(all="ignore"):
        found = [
            read(examiner, fit, own, [outcomes[f"{check} {task!r}"] for task in own])
            for check, own in plan.items()
            for read in (_CHECKS[check][1] if own else ())
        ]
        found += [residuals.one_step_findings(examiner, fit), _residuals(fit), _hessian(fit), _aic(fit)]
        found += [_better_fit(examiner, list(outcomes.values()))]
    dataset = fit.assign({name: variable for item in found for name, variable in item.variables.items()})
    dataset.attrs |= {
        "kind": "diagnosis",
        "seed": seed,
        "summary": "\n".join(line for item in found for line in item.lines),
    }
    warnings, notes = ([text for item in found for text in getattr(item, key)] for key in ("warnings", "notes"))
    failure = Result(fit).warnings[: 0 if examiner.base.optimum.converged else 1]
    return Result(with_remarks(dataset, notes=notes, warnings=[*failure, *warnings], first=True), model)


def _refit(examiner: Examiner, task: tuple[str, Any]) -> Any:
    return _CHECKS[task[0]][0](examiner, task[1])


def _residuals(fit: xr.Dataset) -> Findings:
    result = Result(fit)
    fitted = result.fitted()
    spec = result.model.spec
    catches = [
        name
        for name, own in spec.data_components.items()
        if own.type == "log-normal" and not spec.are_surveys(own.fleet)
    ]
    types = result.by("component", "type") | dict.fromkeys(catches, "catch")
    table = runs_tests(fitted[fitted["component"].map(result.weights) > 0], types)
    meanings = {"component": "the component", "series": "its series", "points": "residuals", "runs": "runs of one sign"}
    meanings |= {"rmse": "root mean square of the log residuals", "p": "the chance of so few runs"}
    found = Findings(common.as_variables("residual", "runs_tests", table, **meanings, failed="whether it fails"))
    if len(table):
        doubtful = ((table["p"] < LEVEL) & ~table["failed"]).sum()
        found.lines.append(
            f"Runs test: of {len(table)} series, {table['failed'].sum()} fail and {doubtful} are doubtful"
        )
    if failed := [
        f"{row.component}{f' ({row.series})' * bool(row.series)}" for row in table.itertuples() if row.failed
    ]:
        found.warnings.append(
            f"Runs test: the residuals of {some(failed, 8)} keep one sign for too long to be chance, so the model "
            "misses a trend in them."
        )
    return found


def _hessian(fit: xr.Dataset) -> Findings:
    pairs, free = correlated_pairs(fit), fit["parameter_se"].sel(parameter=fit["free"])
    meanings = {"first": "a parameter", "second": "another", "correlation": "their correlation"}
    strongest = "".join(
        f", most of all {row.first} and {row.second} ({row.correlation:+.3f})" for row in pairs[:1].itertuples()
    )
    line = (
        f"Hessian: {int(free.isnull().sum())} of {free.size} parameters are undetermined or on a bound; "
        f"{len(pairs)} pairs correlate beyond {STRONG:g}{strongest}"
    )
    return Findings(common.as_variables("pair", "correlations", pairs, **meanings), [line])


def _aic(fit: xr.Dataset) -> Findings:
    if doubt := fit.attrs["no_likelihood"]:
        return Findings(lines=["AIC: none, since the objective is no likelihood"], notes=[f"There is no AIC: {doubt}."])
    return Findings(lines=[f"AIC: {fit.attrs['aic']:.2f}, with {fit.sizes['free']} parameters"])


def _better_fit(examiner: Examiner, outcomes: list[Any]) -> Findings:
    """The parameters of a refit of the same model that beat the base fit, as a table that --params reads."""
    base = common.reported(examiner, examiner.base.optimum)
    rivals = [found for found in outcomes if not isinstance(found, Failure) and "x" in found]
    rivals = [found for found in rivals if found["objective"] < base - common.least_gain(base)]
    if not rivals:
        return Findings()
    attrs = {"long_name": "the best fit that was found", "units": "those of the parameter", "table": "best_parameters"}
    x = min(rivals, key=lambda found: found["objective"])["x"]
    return Findings({"name": ("name", np.array(examiner.objective.names, str)), "name_value": ("name", x, attrs)})
