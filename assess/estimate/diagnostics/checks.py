"""`diagnose`: one fit, then all the refits of its checks as one batch, and a summary of what they find."""

import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from assess.batch import run_batch, succeeded, where_to_run
from assess.errors import InputError
from assess.estimate.diagnostics import residuals, retrospective, sensitivity
from assess.estimate.diagnostics.common import SERIES, Check, CheckFindings, Examiner, least_gain, stock_word
from assess.estimate.estimation import estimate
from assess.estimate.fitting import fit_dataset
from assess.estimate.options import DiagnoseOptions
from assess.estimate.replicates import Refitted
from assess.model.result import Result, Subject, model_of
from assess.options import job
from assess.results.remarks import with_remarks
from assess.results.tables import rows_of, variable
from assess.results.units import short

_FEWEST_YEARS = 3  # of the shortest peel
_JSON_TABLES = {
    "peels": "peel",
    "jitters": "jitter",
    "profiles": "profile",
    "omissions": "omission",
    "hindcasts": "skill",
    "runs_tests": "residual",
    "correlations": "pair",
    "self_test": "simulation",
    "one_step_tests": "ahead_test",
}


class Diagnosis(Result):
    """A fit, with the tables of its checks."""

    def parts(self) -> Iterator[str]:
        yield from _refit_lines(self.dataset)
        yield from _fit_lines(self.dataset)

    def content(self) -> dict[str, object]:
        dataset, status = self.dataset, self.by("parameter", "status")
        return {
            "objective": self.objective,
            "converged": self.converged,
            "aic": dataset.attrs.get("aic"),
            "mohn_rho": dataset["mohn_rho"].to_series() if "mohn_rho" in dataset else dict.fromkeys(SERIES),
            "mase": float(dataset["mase"]) if "mase" in dataset else None,
            "jitter_share": float(dataset["jitter_at_best"].mean()) if "jitter_at_best" in dataset else None,
            "undetermined": {name: own for name, own in status.items() if own not in ("", "fixed")},
        } | {key: rows_of(dataset, axis).to_dict("records") for key, axis in _JSON_TABLES.items()}


@job(DiagnoseOptions)
def diagnose(model: Subject, options: DiagnoseOptions) -> Diagnosis:
    """Fit the model, and check that fit. Refits keep its weights.

    Parameters
    ----------
    model : Model, Result or path
        A model from `load`, an earlier result, or what `load` takes.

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
    examiner = Examiner(model_of(model, options))
    room = max(len(examiner.model.spec.years) - _FEWEST_YEARS, 0)
    peels = min(5, room) if options.peels is None else options.peels
    if not 0 <= peels <= room:
        raise InputError(f"{peels} peels are asked for", remedy=f"This model's years allow from 0 to {room}.")
    profiles = None if options.profiles is None else sensitivity.checked_profiles(examiner.objective, options.profiles)
    examiner.base, examiner.seed = estimate(examiner, options), options.seed
    fit = fit_dataset(examiner, examiner.base)
    if options.simulations:
        examiner.set_truth(examiner.base, options.seed)
    jitters = [(number, options.jitter_size) for number in range(1, options.jitters + 1)]
    omissions = list(sensitivity.omissible(examiner)) if options.leave_out else []
    points = sensitivity.profile_points(examiner, fit, profiles)
    checks: list[Check[Any]] = [
        Check("peel", range(1, peels + 1), retrospective.peel, retrospective.peel_findings),
        Check("jitter", jitters, sensitivity.jitter, sensitivity.jitter_findings),
        Check("profile", points, sensitivity.profile, sensitivity.profile_findings),
        Check("without", omissions, sensitivity.leave_out, sensitivity.omission_findings),
        Check("simulation", range(1, options.simulations + 1), sensitivity.self_test, sensitivity.self_test_findings),
    ]
    tasks = {name: (check.run, task) for check in checks for name, task in check.named.items()}
    # A model is edited between one diagnosis and the next, so each version keeps its refits apart.
    fingerprint = repr((fit.attrs["data_digest"], examiner.base.weights, options.seed))
    store = (
        None if options.store is None else Path(options.store, hashlib.sha256(fingerprint.encode()).hexdigest()[:12])
    )
    outcomes = run_batch(
        _run, examiner, tasks, store=store, fingerprint=fingerprint, label="Refits", **where_to_run(options)
    )
    found = CheckFindings(examiner, fit)
    with np.errstate(all="ignore"), examiner.objective.using(weights=examiner.base.weights):
        for check in checks:
            check.add_to(found, outcomes)
        residuals.one_step_findings(found)
        residuals.runs_findings(found)
    meanings = {"first": "a parameter", "second": "another", "correlation": "their correlation"}
    found.add_table("pair", "correlations", residuals.correlated_pairs(fit), **meanings)
    if fit.attrs["no_likelihood"]:
        found.note("no-aic", f"There is no AIC: {fit.attrs['no_likelihood']}.")
    _add_better_fit(found, succeeded(outcomes.values()))
    dataset = fit.assign(found.variables).assign_attrs(kind="diagnosis", seed=options.seed)
    return Diagnosis(with_remarks(dataset, found.remarks, first=True), examiner.model)


def _run(examiner: Examiner, task: tuple[Callable[..., Refitted], object]) -> Refitted:
    function, argument = task
    with examiner.objective.using(weights=examiner.base.weights):
        return function(examiner, argument)


def _add_better_fit(found: CheckFindings, outcomes: list[Refitted]) -> None:
    """The parameters of a refit of the same model that beat the base fit, as a table that --params reads."""
    bar = found.fit.attrs["objective"] - least_gain(found.fit.attrs["objective"])
    rivals = [own for own in outcomes if own["further"].get("same_model") and own["objective"] < bar]
    if rivals:
        x = min(rivals, key=lambda own: own["objective"])["x"]
        found.variables["name"] = ("name", np.array(found.examiner.objective.names, str))
        about = ("the best fit that was found", "those of the parameter", "best_parameters")
        found.variables["name_value"] = variable("name", x, *about)


def _refit_lines(dataset: xr.Dataset) -> Iterator[str]:
    """A line for each check that has refitted the model."""
    word = stock_word(dataset)
    if "mohn_rho" in dataset:
        words = {"ssb": word, "recruits": "recruits", "f": "F", "f_bar": "Fbar"}
        values = ", ".join(f"{words[name]} {rho:+.3f}" for name, rho in dataset["mohn_rho"].to_series().items())
        yield f"Mohn's rho over {dataset.sizes['peel']} peels: {values}"
    if "mase" in dataset:
        better = f"{int((dataset['skill_mase'] < 1).sum())} of {dataset.sizes['skill']} series beat the naive forecast"
        yield f"Hindcasts of the indices: MASE {float(dataset['mase']):.2f}; {better}"
    if "jitter" in dataset:
        reached = f"{int(dataset['jitter_at_best'].sum())} of {dataset.sizes['jitter']}"
        best = np.nanmin([dataset.attrs["objective"], *dataset["jitter_objective"].values])
        yield f"Jitter: {reached} starts reach the best objective, {best:.10g}"
    if "profile" in dataset:
        for name, rows in rows_of(dataset, "profile").dropna().groupby("name", sort=False):
            lowest = rows.loc[rows["objective"].idxmin()]
            span = f"from {short(rows['value'].min())} to {short(rows['value'].max())}"
            yield f"Profile of {name}, {span}: lowest at {short(lowest['value'])}; the fit has {short(lowest['base'])}"
    if "omission" in dataset:
        for change in sensitivity.ranked_omissions(rows_of(dataset, "omission")).head(1):
            yield f"Leaving out one component or survey: the last {word} moves most without {change}"
    if "simulation" in dataset and (test := sensitivity.SelfTest.of(dataset, rows_of(dataset, "simulation"))):
        yield (
            f"Self-test on {len(test.logs)} simulated data sets: the last {word} is off by {test.bias:+.1%} on "
            f"average, with {test.spread_text}"
        )


def _fit_lines(dataset: xr.Dataset) -> Iterator[str]:
    """A line for each check of the base fit itself."""
    if "ahead" in dataset:
        failed = dataset["ahead_test_failed"].values.tolist() if "ahead_test" in dataset else []
        passed = f"{sum(not own for own in failed)} of {len(failed)} components pass"
        yield f"One-step-ahead residuals: sd {float(dataset['ahead_residual'].std(ddof=1)):.2f}; {passed}"
    if "residual" in dataset:
        tests = rows_of(dataset, "residual").astype({"failed": bool})
        doubtful = ((tests["p"] < residuals.LEVEL) & ~tests["failed"]).sum()
        yield f"Runs test: of {len(tests)} series, {tests['failed'].sum()} fail and {doubtful} are doubtful"
    pairs, errors = rows_of(dataset, "pair"), dataset["parameter_se"].sel(parameter=dataset["free"])
    strongest = [f", most of all {row.first} and {row.second} ({row.correlation:+.3f})" for row in pairs.itertuples()]
    yield (
        f"Hessian: {int(errors.isnull().sum())} of {errors.size} parameters are undetermined or on a bound; "
        f"{len(pairs)} pairs correlate beyond {residuals.STRONG:g}{strongest[0] if strongest else ''}"
    )
    if dataset.attrs.get("no_likelihood"):
        yield "AIC: none, since the objective is no likelihood"
    elif "aic" in dataset.attrs:
        yield f"AIC: {dataset.attrs['aic']:.2f}, with {errors.size} parameters"
