"""The bootstrap: refits to resampled data, and the percentile intervals of any replicates or draws."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from statistics import mode

import numpy as np
import pandas as pd
import xarray as xr

from assess.batch import run_batch, where_to_run
from assess.batch.task import one_blas_thread
from assess.errors import some
from assess.estimate.assumptions import is_in_doubt, with_sensitivity
from assess.estimate.estimation import estimate
from assess.estimate.fitting import fit_dataset
from assess.estimate.options import BootstrapOptions
from assess.estimate.replicates import Refits, Replicator, fit_replicate
from assess.estimate.standard_errors import StandardErrors, errors_of, from_refits
from assess.model.result import Result, Subject, model_of, result_behind
from assess.options import job
from assess.results.intervals import interval, whole_years
from assess.results.remarks import Remark, note, warning, with_remarks
from assess.results.tables import Table
from assess.results.units import in_tonnes

SERIES = ("ssb", "biomass", "recruits", "f", "f_bar", "depletion")
_NOTABLE = 0.2  # the share of year effects in the variance of an index
_STATISTICS = ("estimate", "lower", "median", "upper", "bias", "sd")


class BootstrapResult(Result):
    """A fit, with series by replicate and year, and their intervals."""

    section = "Bootstrap"

    def parts(self) -> Iterator[Table | str]:
        converged = self.dataset["replicate_converged"]
        method = self.dataset.attrs["method"].capitalize()
        yield f"{method} bootstrap: {int(converged.sum())} of {converged.size} replicates converged."
        yield last_year_table(self.dataset)

    def content(self) -> dict[str, object]:
        converged = self.dataset["replicate_converged"]
        return {
            "replicates": converged.size,
            "converged": int(converged.sum()),
            **{key: self.dataset.attrs[key] for key in ("method", "level")},
            "intervals": intervals_of(self.dataset),
        }


@job(BootstrapOptions)
def bootstrap(model: Subject, options: BootstrapOptions) -> BootstrapResult:
    """Fit the model, and then resampled versions of its data.

    Parameters
    ----------
    model : Model, Result or path
        A model from `load`, an earlier result, or what `load` takes.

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
    fitter, reweighted = Replicator(model_of(model, options)), bool(options.reweight)
    fitter.year_effects = options.year_effects
    sampling = fitter.resampler.warnings if fitter.aggregators else []
    base = estimate(fitter, replace(options, reweight=options.reweight or None))
    fitter.prepare(base, options.seed, options.replicates, reweighted=reweighted, redraw_priors=options.redraw_priors)
    groups = base.reweighting and base.reweighting.groups
    settings = (options.seed, reweighted, options.redraw_priors, options.year_effects, groups, base.variance_floor)
    outcomes = run_batch(
        fit_replicate,
        fitter,
        {f"replicate {number}": number for number in range(1, options.replicates + 1)},
        store=options.store,
        fingerprint=repr((fitter.model.archive[1], *settings)),
        label="Replicates",
        **where_to_run(options),
    )
    refits = Refits(outcomes.values())
    # Only now, so that forked workers do not inherit its memory.
    dataset = fit_dataset(fitter, base, _errors(fitter, refits)).drop_dims(["refit", "error"], errors="ignore")
    dataset = dataset.assign(_replicate_variables(fitter, dataset, refits))
    dataset = with_intervals(dataset, fitter.percentile_level(options.level)).assign_attrs(
        kind="bootstrap",
        seed=options.seed,
        level=options.level,
        method=" and ".join(_methods(fitter)),
        reweighted_replicates=int(reweighted),
        redrawn_priors=int(bool(fitter.priors)),
        converged=int(base.converged and 2 * len(refits.good) > options.replicates),
    )
    if base.converged and is_in_doubt(fitter.model, result_behind(model, fitter.model)):
        dataset = with_sensitivity(fitter, base, dataset, options)
    remarks = [*_remarks(fitter, refits, options.level), *sampling]
    return BootstrapResult(with_remarks(dataset, remarks, first=True, without=["standard-errors"]), fitter.model)


def _errors(fitter: Replicator, refits: Refits) -> StandardErrors:
    """Standard errors from the replicates themselves, unless they are too few to show a spread."""
    if len(refits.good) < 2:
        return errors_of(fitter, fitter.base, method="one-step bootstrap")
    with fitter.objective.using(weights=fitter.base.weights), one_blas_thread():
        return from_refits(fitter.uncertainty(fitter.base.optimum), refits.good)


def _methods(fitter: Replicator) -> Iterator[str]:
    if fitter.aggregators:
        yield "spatial"
    if fitter.redrawn:
        kinds = {fitter.objective.components[name].type for name in fitter.redrawn}
        yield "parametric" if fitter.objective.has_random and kinds == {"log-normal"} else "residual"


def _replicate_variables(fitter: Replicator, dataset: xr.Dataset, refits: Refits) -> dict[str, object]:
    own, sizes = {"table": "replicates"}, dataset.sizes
    parameters = refits.rows(lambda own: list(fitter.objective.values(own["x"]).values()), sizes["parameter"])
    variables: dict[str, object] = {
        "replicate": ("replicate", np.arange(1, len(refits.outcomes) + 1)),
        "replicate_converged": ("replicate", refits.converged, own),
        "replicate_problem": ("replicate", np.array(refits.problems, str), own),
        "replicate_objective": ("replicate", refits.objectives, own),
        "replicate_evaluations": ("replicate", refits.further("evaluations")[:, 0], own),
        "replicate_empty_indices": ("replicate", refits.further("emptied")[:, 0], own),
        "replicate_weight": (("replicate", "component"), refits.further("weights", sizes["component"])),
        "replicate_parameter": (("replicate", "parameter"), parameters, {"table": "replicate_parameters"}),
    }
    for name in series_in(dataset):
        about = dataset[name].attrs | {"table": "replicate_series"}
        variables[f"replicate_{name}"] = (("replicate", "year"), refits.series(name, sizes["year"]), about)
    return variables


def _remarks(fitter: Replicator, refits: Refits, level: float) -> Iterator[Remark]:
    count, failed = len(refits.outcomes), np.flatnonzero(~refits.converged) + 1
    if len(failed):
        yield warning(
            "replicates-failed",
            f"{len(failed)} of {count} replicates failed (numbers {some(failed)}), and the intervals leave them out, "
            f"so they may be too narrow. Most often: {mode(filter(None, refits.problems))}",
        )
    if "residual" in _methods(fitter):
        yield warning(
            "residual-bootstrap",
            f"This is {'in part ' if fitter.aggregators else ''}a residual bootstrap, not a spatial one: "
            f"{some(fitter.redrawn)} have no hauls, so their data are redrawn with errors like the residuals. That "
            "takes the model to be right, and where it is not, the intervals are too narrow.",
        )
    emptied = np.nan_to_num(refits.further("emptied"))
    if emptied.any():
        yield warning(
            "empty-indices",
            f"In {np.count_nonzero(emptied)} replicates the draw left an index without fish in some year "
            f"({emptied.sum():.0f} values in all). Those were left out of its fit.",
        )
    if count * (1 - level) < 2:
        text = f"With {count} replicates, the ends of a {level:.0%} interval are the extremes, and it is too narrow."
        yield warning("few-replicates", text)
    if wider := [name for name, shares in fitter.unexplained.items() if shares.max() > _NOTABLE]:
        text = f"The residuals of {some(wider)} are wider than the hauls explain, so each replicate adds year effects."
        yield note("year-effects", text)
    if fitter.priors:
        text = f"Each replicate also draws new centres for {some(fitter.priors)}, so intervals include their spread."
        yield note("priors-redrawn", text)


def series_in(dataset: xr.Dataset) -> list[str]:
    return [name for name in SERIES if name in dataset]


def replicate_values(dataset: xr.Dataset) -> np.ndarray:
    """A row for each replicate, and a column for each quantity: the estimated parameters, then each series by year."""
    parameters = dataset["replicate_parameter"].values[:, dataset["parameter_estimated"].values]
    return np.hstack([parameters, *(dataset[f"replicate_{name}"].values for name in series_in(dataset))])


def with_intervals(dataset: xr.Dataset, level: float) -> xr.Dataset:
    """Add percentile intervals over the replicates that converged. Bias is their mean less the estimate."""
    free, series = dataset["parameter_estimated"].values, series_in(dataset)
    labels = [f"{name}.{year}" for name in series for year in dataset["year"].values]
    names = [f"parameter.{own}" if own in labels else own for own in dataset["parameter"].values[free].tolist()]
    base = np.concatenate([dataset["parameter_value"].values[free], *(dataset[name].values for name in series)])
    good = dataset["replicate_converged"].values
    values = replicate_values(dataset)[good] if good.any() else np.full((2, len(base)), np.nan)
    with warnings.catch_warnings(action="ignore"):  # of years in which a series is not known
        ends = interval(values, level)
        columns = [base, *ends.values(), np.nanmean(values, axis=0) - base, np.nanstd(values, axis=0, ddof=1)]
    dataset = dataset.assign(quantity=np.array(names + labels, str))
    for key, column in zip(_STATISTICS, columns, strict=True):
        dataset[f"interval_{key}"] = ("quantity", column, {"table": "intervals"})
    for row, name in enumerate(series):  # the table by year shows the intervals, in place of the standard errors
        for end in ("lower", "upper"):
            by_year = ends[end][len(names) :].reshape(len(series), -1)[row]
            dataset[f"{name}_{end}"] = ("year", by_year, {"units": dataset[name].attrs["units"]})
        if f"{name}_se" in dataset:
            dataset[f"{name}_se"].attrs["table"] = ""
    return dataset


def intervals_of(dataset: xr.Dataset) -> pd.DataFrame:
    """The statistics of each quantity."""
    keys = [key for key in (*_STATISTICS, "r_hat", "ess") if f"interval_{key}" in dataset]
    return pd.DataFrame({key: dataset[f"interval_{key}"].to_series() for key in keys})


def last_year_table(dataset: xr.Dataset) -> Table:
    """The interval of each series in the last year; for F, in the last whole year."""
    intervals, whole, rows = intervals_of(dataset).drop(columns="sd"), whole_years(dataset), {}
    for name in series_in(dataset):
        label = f"{name}.{whole[-1] if name in ('f', 'f_bar') and len(whole) else dataset['year'].values[-1]}"
        factor, unit = in_tonnes(dataset[name].attrs["units"]) if name in ("ssb", "biomass") else (1.0, "")
        rows[f"{label} ({unit})" if unit else label] = intervals.loc[label, "estimate":"bias"] * factor
    table = pd.DataFrame(rows).T.reset_index(names="quantity")
    return Table(f"{dataset.attrs['level']:.0%} intervals in the last year", "", table)
