"""The bootstrap: intervals and bias from refits to resampled data."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from assess.batch import Failure, run_batch
from assess.batch.task import one_blas_thread
from assess.errors import check_number, some
from assess.estimate.fitting import estimate, fit_dataset
from assess.estimate.options import Weighting
from assess.estimate.percentiles import SERIES, last_year_text, with_intervals
from assess.estimate.replicates import Replicator, fit_replicate
from assess.estimate.standard_errors import Errors, errors_of, from_refits
from assess.model.model import Model
from assess.model.result import Result
from assess.results.intervals import check_level
from assess.results.remarks import with_remarks
from assess.spec import limits
from assess.version import __version__


def bootstrap(
    model: Model,
    replicates: int = 100,
    *,
    reweight: bool = False,
    groups: Iterable[Sequence[str]] = (),
    variance_floor: float | None = None,
    level: float = 0.95,
    redraw_priors: bool = True,
    seed: int = 0,
    store: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Result:
    """Fit the model, then draws of its data.

    Parameters
    ----------
    model : Model
        From `load`.
    replicates : int
        The number of draws.
    reweight : bool
        Whether each replicate estimates its own weights, or takes those of the fit.
    groups : sequence
        Lists of components that are reweighted together.
    variance_floor : float, optional
        The least variance of a log index under reweighting.
    level : float
        The coverage of intervals, as a share.
    redraw_priors : bool
        Whether each replicate has its own centres of priors and recruitment deviations.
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
        The fit, with series by replicate and year, and their intervals.

    Examples
    --------
    >>> model = assess.load("examples/cod")
    >>> assess.bootstrap(model, 3, jobs=1).dataset["replicate_ssb"].shape
    (3, 40)
    """
    check_number("the number of replicates", replicates, 2, limits.FITS)
    check_level(level)
    fitter = Replicator(model)
    batch: dict[str, Any] = {"jobs": jobs, "scheduler": scheduler, "progress": progress}
    sampling = fitter.resampler.warnings if fitter.aggregators else []
    base = estimate(fitter, Weighting(reweight=reweight or None, groups=groups, variance_floor=variance_floor, **batch))
    fitter.prepare(base, seed, replicates, reweighted=reweight, redraw_priors=redraw_priors)
    stages = fitter.base.reweighting
    settings = (seed, reweight, redraw_priors, stages and stages.groups, fitter.base.variance_floor)
    fingerprint = repr((model.archive[1], *settings, __version__))
    tasks = {f"replicate {number}": number for number in range(1, replicates + 1)}
    folder = None if store is None else Path(store)
    outcomes = list(
        run_batch(
            fit_replicate, fitter, tasks, store=folder, fingerprint=fingerprint, label="Replicates", **batch
        ).values()
    )

    # Only now, so that forked workers do not inherit its memory.
    dataset = fit_dataset(fitter, fitter.base, _errors(fitter, outcomes)).drop_dims(["refit", "error"], errors="ignore")
    dataset = dataset.assign(_replicate_variables(fitter, dataset, outcomes))
    dataset = with_intervals(dataset, fitter.percentile_level(level))
    good = int(dataset["replicate_converged"].sum())
    method = " and ".join(["spatial"] * bool(fitter.aggregators) + [_redrawing(fitter)] * bool(fitter.redrawn))
    dataset.attrs |= {
        "kind": "bootstrap",
        "seed": seed,
        "level": level,
        "method": method,
        "reweighted_replicates": int(reweight),
        "redrawn_priors": int(bool(fitter.priors)),
    }
    dataset.attrs["converged"] = int(fitter.base.converged and 2 * good > replicates)
    dataset.attrs["summary"] = _summary(dataset, good)
    notes = [text for text in Result(dataset).notes if not text.startswith("Standard errors")]
    if fitter.priors:
        notes.append(
            f"Each replicate also draws new centres for {some(fitter.priors)}, so intervals include their spread."
        )
    dataset = with_remarks(dataset.assign_attrs(notes="[]"), notes=notes)
    return Result(with_remarks(dataset, warnings=[*_warnings(fitter, dataset), *sampling], first=True), model)


def _errors(fitter: Replicator, outcomes: list[Any]) -> Errors:
    """From the replicates themselves, unless they are too few to show a spread."""
    good = [own for own in outcomes if not isinstance(own, Failure) and not own["problem"]]
    if len(good) < 2:
        return errors_of(fitter, fitter.base, method="one-step bootstrap")
    with fitter.objective.using(weights=fitter.base.weights), one_blas_thread():
        return from_refits(fitter.uncertainty(fitter.base.optimum), good)


def _redrawing(fitter: Replicator) -> str:
    kinds = {fitter.objective.components[name].type for name in fitter.redrawn}
    return "parametric" if fitter.objective.has_random and kinds == {"log-normal"} else "residual"


def _replicate_variables(fitter: Replicator, dataset: xr.Dataset, outcomes: list[Any]) -> dict[str, Any]:
    def column(read: Any, size: int | None = None) -> np.ndarray:
        nothing = np.nan if size is None else np.full(size, np.nan)
        return np.array([nothing if isinstance(outcome, Failure) else read(outcome) for outcome in outcomes], float)

    problems = [outcome.message if isinstance(outcome, Failure) else outcome["problem"] for outcome in outcomes]
    own, sizes = {"table": "replicates"}, dataset.sizes
    variables: dict[str, Any] = {
        "replicate": ("replicate", np.arange(1, len(outcomes) + 1)),
        "replicate_converged": ("replicate", [not problem for problem in problems], own),
        "replicate_problem": ("replicate", np.array(problems, str), own),
        "replicate_objective": ("replicate", column(lambda outcome: outcome["objective"]), own),
        "replicate_evaluations": ("replicate", column(lambda outcome: outcome["evaluations"]), own),
        "replicate_empty_indices": ("replicate", column(lambda outcome: outcome["emptied"]), own),
        "replicate_weight": (
            ("replicate", "component"),
            column(lambda outcome: outcome["weights"], sizes["component"]),
        ),
        "replicate_parameter": (
            ("replicate", "parameter"),
            column(lambda outcome: list(fitter.objective.values(outcome["x"]).values()), sizes["parameter"]),
            {"table": "replicate_parameters"},
        ),
    }
    for name in (name for name in SERIES if name in dataset):
        values = column(lambda outcome: outcome["series"][name], sizes["year"])  # noqa: B023
        variables[f"replicate_{name}"] = (
            ("replicate", "year"),
            values,
            dataset[name].attrs | {"table": "replicate_series"},
        )
    return variables


def _warnings(fitter: Replicator, dataset: xr.Dataset) -> list[str]:
    warnings, count = [], dataset.sizes["replicate"]
    problems = Counter(problem for problem in dataset["replicate_problem"].values.tolist() if problem)
    if problems:
        numbers = dataset["replicate"].values[~dataset["replicate_converged"].values]
        warnings.append(
            f"{len(numbers)} of {count} replicates failed (numbers {some(numbers)}), "
            "and the intervals leave them out, so they may be "
            f"too narrow. Most often: {problems.most_common(1)[0][0]}"
        )
    if fitter.redrawn and _redrawing(fitter) == "residual":
        warnings.append(
            f"This is {'in part ' * bool(fitter.aggregators)}a residual bootstrap, not a spatial one: "
            f"{some(fitter.redrawn)} have no hauls, "
            "so their data are redrawn with errors like the residuals. That takes the model to be right, and where it "
            "is not, the intervals are too narrow."
        )
    if emptied := np.count_nonzero(dataset["replicate_empty_indices"].values > 0):
        total = int(dataset["replicate_empty_indices"].sum())
        warnings.append(
            f"In {emptied} replicates the draw left an index without fish in some year ({total} values in "
            "all). Those were left out of its fit."
        )
    if count * (1 - dataset.attrs["level"]) < 2:
        warnings.append(
            f"With {count} replicates, the ends of a {dataset.attrs['level']:.0%} interval are the "
            "extremes, and it is too narrow."
        )
    return warnings


def _summary(dataset: xr.Dataset, good: int) -> str:
    heading = (
        f"{dataset.attrs['method'].capitalize()} bootstrap: {good} of {dataset.sizes['replicate']} replicates "
        f"converged. {dataset.attrs['level']:.0%} intervals:"
    )
    return f"{heading}\n{last_year_text(dataset)}"
