"""What the scale of a fit rests on: its last SSB under other mortality, catchability, selectivity and structure."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd
import xarray as xr

from assess.batch import Failure, run_batch, where_to_run
from assess.errors import InputError
from assess.estimate.estimation import PointEstimate
from assess.estimate.fitter import PRELIMINARY, Fitter, refit
from assess.estimate.identification import last_known
from assess.model.model import Model
from assess.model.observations import observation_table
from assess.options import Parallel
from assess.results.intervals import series_table
from assess.results.remarks import note, remarks_of, warning, with_remarks
from assess.results.tables import Column, Layout, variable
from assess.results.units import CHANGE, WEIGHT, in_tonnes, short
from assess.spec.document import entry
from assess.spec.specification import Specification
from assess.spec.surveys import Samples

_FACTOR = 1.25  # by which an assumption is raised and lowered
_WORSE = 3.84  # the rise in the objective from which the data reject an assumption: chi-square at 95%
_OPEN = 2.0  # the ratio of SSBs from which the scale counts as open


class _Assumption(NamedTuple):
    """`changes` are to the stock file. One that is `tested` counts only if the data do not reject it."""

    changes: Mapping[str, object]
    tested: bool = False


class _Refit(TypedDict):
    ssb: np.ndarray
    objective: float
    converged: bool


SENSITIVITY = Layout[pd.DataFrame](
    "assumption",
    "sensitivity",
    [
        Column("last_ssb", "Last SSB", "the last SSB of a refit under it", WEIGHT, lambda found: found["ssb"]),
        Column("change", "Change", "its change from the estimate", CHANGE, lambda found: found["change"]),
        Column("objective", "Rise in objective", "over that of the fit", "1", lambda found: found["rise"]),
        Column("plausible", "Plausible", "it converged, and the data allow it", "1", lambda found: found["plausible"]),
    ],
)


def is_wanted(model: Model) -> bool:
    """By default: for a stock file with alternatives, or of our own conventions and with lengths and a fishery."""
    file = model.spec.file
    fished = any(fleet.control for fleet in file.fleets.values())
    own = file.conventions == "assess" and model.spec.has_lengths and not model.random
    return bool(file.alternatives) or (own and fished)


def is_in_doubt(model: Model, earlier: xr.Dataset | None) -> bool:
    """Whether a bootstrap or an update needs the refits too: under alternatives, or after a fit with an open scale."""
    was_open = earlier is not None and any(own.code == "open-scale" for own in remarks_of(earlier))
    return was_open or bool(model.spec.file.alternatives)


def check_alternatives(model: Model) -> None:
    for name, changes in model.spec.file.alternatives.items():
        try:
            model.with_values(changes)
        except InputError as error:
            raise InputError(error.cause, model.spec.where(("alternatives", name)), error.remedy) from None


def _mortalities(spec: Specification, dataset: xr.Dataset) -> Iterator[tuple[str, _Assumption]]:
    """An M that is estimated has its error in the interval, and one that names another stock's follows that."""
    stated = {name: entry(spec.document, ("stocks", name, "mortality")) for name in spec.summary_stocks}
    for factor in (1 / _FACTOR, _FACTOR):
        changes: dict[str, object] = {}
        for name, own in stated.items():
            key = f"stocks.{name}.mortality"
            if ("stocks", name, "mortality") in spec.tables or isinstance(own, list | dict):
                if not any(free.startswith(f"{name}.mortality") for free in dataset["free"].values):
                    rates = dataset["mortality"].sel(stock=name, drop=True).to_series().dropna()
                    changes[key] = (factor * rates).rename("value").reset_index()
            elif own and ".mortality" not in str(own):
                changes[key] = f"({own}) * {factor}"
        if changes:
            yield f"M x {factor:g}", _Assumption(changes)


def _catchabilities(spec: Specification, dataset: xr.Dataset) -> Iterator[tuple[str, _Assumption]]:
    """Of the indices that set the scale. Elsewhere the interval shows how far the data leave it open."""
    found = {
        name: value
        for name, value in dataset["component_catchability"].to_series().dropna().items()
        if getattr(spec.file.components[name], "sets_scale", False)
    }
    for factor in (1 / _FACTOR, _FACTOR) if found else ():
        changes: dict[str, object] = {}
        for name, value in found.items():
            own = spec.file.components[name]
            key = "intercept" if getattr(own, "catchability", None) is None else "catchability"
            changes[f"components.{name}.{key}"] = np.log(factor * value) if key == "intercept" else factor * value
        yield f"catchability x {factor:g}", _Assumption(changes)


def _dome(spec: Specification, dataset: xr.Dataset) -> Iterator[tuple[str, _Assumption]]:
    """Every logistic selectivity falls to a half among the largest twentieth of the biomass."""
    if not spec.has_lengths:
        return
    biomass = (dataset["population"].sum(("area", "age")) * dataset["weight"]).sel(stock=list(spec.summary_stocks))
    by_length = biomass.sum(("stock", "year")).to_series()
    large = float(by_length.index[np.searchsorted(by_length.cumsum(), 0.95 * by_length.sum())])
    changes: dict[str, object] = {}
    for name in spec.file.fleets:
        own = entry(spec.document, ("fleets", name, "selectivity"))
        if isinstance(own, dict) and own.get("type") == "logistic" and "peak" not in own:
            falling = {"type": "double-logistic", "falling_l50": large, "falling_slope": 10 / large}
            changes[f"fleets.{name}.selectivity"] = own | falling
    if changes:
        yield f"selectivity halved at length {large:g}", _Assumption(changes, tested=True)


def _refitted(shared: tuple[Model, PointEstimate, dict[str, float]], changes: Mapping[str, object]) -> _Refit:
    model, found, estimates = shared
    fitter = Fitter(Model(model.spec.with_weights(found.weights)).with_values(changes))
    hessian = found.optimum.hessian if fitter.objective.names == model.problem.names else None
    start = dict(zip(fitter.objective.names, fitter.objective.start, strict=True)) | estimates
    optimum = refit(fitter, start, PRELIMINARY, hessian=hessian)
    return {"ssb": fitter.series.at(optimum.x)["ssb"], "objective": optimum.value, "converged": optimum.converged}


def with_catchabilities(spec: Specification, dataset: xr.Dataset) -> xr.Dataset:
    """Of each index that is one series in proportion to the stock. A mean over strata also gives that of its total."""
    rows = observation_table(dataset).dropna(subset="intercept")
    own, of_total = {}, {}
    for name, series in rows.groupby("component"):
        index = spec.data_components[name]
        if getattr(index, "log", False) and (series["slope"] == 1).all() and np.ptp(series["intercept"]) < 1e-9:
            own[name] = np.exp(series["intercept"].iloc[0])
            if isinstance(index.data, Samples) and (strata := spec.surveys[index.data.survey].stratum_sizes):
                of_total[name] = own[name] * (1 if index.data.total else sum(strata.values()))
    columns = {
        "catchability": (own, "the index over the stock that its selectivity reaches"),
        "total_catchability": (of_total, "the same for its total over the strata, if its effort is swept area"),
    }
    for key, (values, meaning) in columns.items():
        column = pd.Series(values, dtype=float).reindex(dataset["component"].values)
        dataset[f"component_{key}"] = variable("component", column, meaning, "1", "components")
    return dataset


def with_sensitivity(fitter: Fitter, found: PointEstimate, dataset: xr.Dataset, options: Parallel) -> xr.Dataset:
    """The fit with a refit under each other assumption, and a warning if those leave its scale open."""
    model, spec = fitter.model, fitter.model.spec
    assumptions = dict([*_mortalities(spec, dataset), *_catchabilities(spec, dataset), *_dome(spec, dataset)])
    assumptions |= {name: _Assumption(changes) for name, changes in spec.file.alternatives.items()}
    shared = model, found, dict(zip(fitter.objective.names, found.optimum.x, strict=True))
    tasks = {name: own.changes for name, own in assumptions.items()}
    outcomes = run_batch(_refitted, shared, tasks, label="Other assumptions", **where_to_run(options))
    refits = {name: own for name, own in outcomes.items() if not isinstance(own, Failure)}
    remarks = [
        (warning if name in spec.file.alternatives else note)("refit-failed", f"'{name}' was not fitted: {own.message}")
        for name, own in outcomes.items()
        if isinstance(own, Failure)
    ]
    if not refits:
        return with_remarks(dataset, remarks)
    year = last_known(dataset["ssb"].values)
    estimate, series = series_table(dataset, "ssb").iloc[year], np.array([own["ssb"] for own in refits.values()])
    table = pd.DataFrame(refits).T.assign(ssb=series[:, year]).astype({"objective": float, "converged": bool})
    table["change"], table["rise"] = table["ssb"] / estimate["estimate"] - 1, table["objective"] - found.optimum.value
    rejected = (table["rise"] > _WORSE) & np.array([assumptions[name].tested for name in refits])
    table["plausible"] = table["converged"] & ~rejected
    units = dataset["ssb"].attrs["units"]
    dataset = dataset.assign_coords(assumption=np.array(list(refits), str)).assign(SENSITIVITY.variables(table, units))
    dataset["assumption_ssb"] = variable("assumption year", series, "SSB under it", units, "sensitivity_series")

    others = [estimate["estimate"], *table["ssb"][table["plausible"]]]
    ends = estimate.filter(["lower", "upper"]).dropna().tolist()
    if max(others) > _OPEN * min(others) or any(not 1 / _OPEN < end / others[0] < _OPEN for end in ends):
        factor, unit = in_tonnes(units)
        low, high, own = (short(factor * ssb, 3) for ssb in (min(others + ends), max(others + ends), others[0]))
        text = (
            f"The data leave the size of the stock open: the last SSB, {own} {unit}, could as well be {low} to {high}"
        )
        remarks.append(warning("open-scale", f"{text} {unit}, by its interval or under other plausible assumptions."))
    return with_remarks(dataset, remarks, first=True)
