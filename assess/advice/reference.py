"""Reference points and stock status, for a model and for each draw of its estimate."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from assess.advice.basis import RECENT_YEARS
from assess.advice.equilibrium import YieldCurve, yield_words
from assess.advice.ices_points import ices_points
from assess.advice.layout import Variables, spr_shares
from assess.advice.recruitment import curve_of
from assess.advice.reference_layout import STATUS, curve_variables, first_capture_variables, levels_of, values_of
from assess.advice.remarks import reference_remarks, reference_summary
from assess.advice.source import Source, Subject, source_of
from assess.batch import Failure, run_batch
from assess.errors import check_number
from assess.model.result import Result
from assess.results.intervals import check_level, interval
from assess.results.remarks import with_remarks
from assess.results.tables import variable
from assess.results.units import RATE

_DRAWS = 200
_WORTH_PROCESSES = 40  # replicates; fewer are done before a worker has started


class _Settings(NamedTuple):
    source: Source
    curve: str | None
    recruit_years: tuple[int, int] | None
    shares: dict[str, float]

    def yields(self, replicate: int | None) -> YieldCurve:
        basis = self.source.basis(replicate)
        return YieldCurve(basis, curve_of(basis, self.curve, self.recruit_years))


def reference_points(
    model: Subject,
    params: str | os.PathLike[str] | None = None,
    *,
    curve: str | None = None,
    recruit_years: tuple[int, int] | None = None,
    spr: Sequence[float] = (),
    recent_years: int = RECENT_YEARS,
    first_capture: bool = True,
    ices: bool = False,
    b_lim: float | None = None,
    estimation_error: bool = True,
    level: float = 0.95,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Result:
    """Find MSY and per-recruit reference points.

    Parameters
    ----------
    model : Model, Result or path
        A fit, a bootstrap or a sample, which give intervals; or a model at its stated values.
    params : path, optional
        A Gadget parameter file, a parameter table or an earlier result, which gives the values.
    curve : str, optional
        A stock-recruit curve to fit. By default a model uses its own, or else Beverton and Holt's.
    recruit_years : (int, int), optional
        The first and last year of the recruits that count.
    spr : sequence of float
        Further shares of the unfished spawners per recruit.
    recent_years : int
        The fleets keep their shares of F in so many last years with catches. Tables of biology give their mean.
    first_capture : bool
        Whether to add yield and spawners against length at first capture.
    ices : bool
        Whether to add Blim, Bpa, FMSY, its range and Fp05 from long stochastic runs, as `ices_value`.
    b_lim : float, optional
        An agreed Blim for those, in the stock file's unit of weight. Default: the breakpoint of a hockey stick.
    estimation_error : bool
        Whether to give intervals and standard errors, from a fit's covariance, a bootstrap or a sample.
    level : float
        The coverage of intervals, as a share.
    seed : int
        Of the draws from a covariance.
    jobs : int, optional
        Worker processes. Default: one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers are used instead.
    progress : bool
        Whether to report progress on standard error.

    Returns
    -------
    Result
        `reference_value` by name: F per year in the fleets' own terms, and weights in the stock file's unit.

    Examples
    --------
    >>> points = assess.reference_points(assess.load("cod")).dataset["reference_value"].to_series()
    >>> bool(points["f_low"] < points["f_msy"] < points["f_high"])
    True
    """
    check_level(level)
    settings = _Settings(source := source_of(model, params, recent_years), curve, recruit_years, spr_shares(spr))
    yields = settings.yields(None)
    own = _dataset(yields, settings.shares, recruit_years)
    first_capture = first_capture and source.base.spec.has_lengths
    if first_capture and not yields.per_recruit.settled:
        own = with_remarks(own, notes=["As the stock cycles, the length at first capture is not varied."])
    elif first_capture:
        own = own.assign(first_capture_variables(yields, own["fishing"].values))
    drawn = source.with_estimation_error(estimation_error, _DRAWS, seed)
    source = source if source.origin == "bootstrap" and estimation_error else source.with_estimation_error(False, 0, 0)
    if drawn.replicates:
        tasks, settings = {str(number): number for number in drawn.replicates}, settings._replace(source=drawn)
        own.attrs["sources_of_error"] = drawn.error_text
        jobs = jobs if len(tasks) >= _WORTH_PROCESSES else 1
        outcomes = run_batch(
            _replicate, settings, tasks, jobs=jobs, scheduler=scheduler, label="Replicates", progress=progress
        )
        own = _with_intervals(own, {int(name): outcome for name, outcome in outcomes.items()}, level)
    own.attrs["summary"] = reference_summary(own, yields)
    if ices or b_lim is not None:
        check_number("Blim", 1 if b_lim is None else b_lim, 0, open_ends=True)
        added, summary, warnings = ices_points(source, recruit_years, b_lim, (jobs, scheduler, progress))
        own = with_remarks(own.assign(added), warnings=warnings)
        own.attrs["summary"] += summary
    return drawn.result("reference-points", own, seed)


def _dataset(yields: YieldCurve, shares: dict[str, float], recruit_years: tuple[int, int] | None) -> xr.Dataset:
    levels = levels_of(yields, shares)
    dataset = xr.Dataset(curve_variables(yields, levels))
    dataset.attrs |= {"f_kind": yields.f_kind, "stock_recruit": yields.curve.kind if yields.curve else "model"}
    dataset.attrs["yield"] = yield_words(yields.basis.spec)
    notes, warnings = reference_remarks(yields, levels, recruit_years)
    return with_remarks(dataset, notes=notes, warnings=warnings)


def _replicate(settings: _Settings, number: int) -> dict[str, Any]:
    yields = settings.yields(number)
    values, series = values_of(yields, levels_of(yields, settings.shares)), yields.basis.series
    return {
        "reference": np.array(list(values.values())),
        **{name: series[over] / values[point] for name, (over, point, _) in STATUS.items()},
    }


def _with_intervals(own: xr.Dataset, outcomes: dict[int, Any], level: float) -> xr.Dataset:
    failures = [outcome.message for outcome in outcomes.values() if isinstance(outcome, Failure)]
    good = {number: outcome for number, outcome in outcomes.items() if not isinstance(outcome, Failure)}
    warnings = [f"{len(failures)} replicates gave no reference points: {failures[0]}"] if failures else []
    if not good:
        return with_remarks(own, warnings=warnings)
    draws = {name: np.array([outcome[name] for outcome in good.values()]) for name in ("reference", *STATUS)}
    draws["reference"][:, np.isnan(own["reference_value"].values)] = np.nan  # no interval without an estimate
    missing, names = np.isnan(draws["reference"]).sum(axis=0), own["reference"].values
    table = "reference_points"
    variables: Variables = {
        "replicate": ("replicate", list(good)),
        "replicate_reference": variable(
            "replicate reference", draws["reference"], "the points of each replicate", "", "replicate_reference_points"
        ),
    }
    for end, values in interval(draws["reference"], level).items():
        variables[f"reference_{end}"] = variable("reference", values, f"{end} value over the replicates", "", table)
    with np.errstate(all="ignore"):  # half the range of the middle 68%, which a few extreme draws do not move
        low, _, high = interval(draws["reference"], 0.6827).values()
    variables["reference_se"] = variable("reference", (high - low) / 2, "standard error", "", table)
    variables["reference_missing"] = variable("reference", missing, "replicates without this point", "1", table)
    for name, (_, _, meaning) in STATUS.items():
        for end, values in interval(draws[name], level).items():
            variables[f"{name}_{end}"] = variable("year", values, f"{meaning}, {end} value", "1", "status")
    lacking = {name: count for name, count in zip(names, missing, strict=True) if count}
    rates = [
        name for name in lacking if own["reference_units"].sel(reference=name) == RATE and lacking[name] < len(good)
    ]
    if rates:
        counts = ", ".join(f"{name} in {lacking[name]}" for name in rates)
        warnings.append(
            f"Some points do not exist in all {len(good)} replicates (missing: {counts}). "
            "Their intervals leave those out, and are too narrow."
        )
    return with_remarks(own.assign(variables).assign_attrs(level=level), warnings=warnings)
