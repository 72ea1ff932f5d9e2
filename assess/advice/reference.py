"""Reference points and stock status, for a model and for each draw of its estimate."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from assess.advice.basis import Basis
from assess.advice.draws import catch_at
from assess.advice.equilibrium import (
    NEXT_CATCH,
    STATUS,
    Equilibrium,
    YieldCurve,
    by_first_capture,
    label,
    spr_shares,
    status_years,
    yield_words,
)
from assess.advice.ices_points import ices_points, ices_table
from assess.advice.interpolation import Interpolation, interpolation_of
from assess.advice.options import ReferenceOptions
from assess.advice.recruitment import curve_of
from assess.advice.remarks import reference_remarks
from assess.advice.source import Source, source_of
from assess.batch import Failure, run_batch, where_to_run
from assess.model.model import Model
from assess.model.result import Result, Subject
from assess.model.view import View
from assess.options import job
from assess.results.intervals import interval
from assess.results.remarks import note, warning, with_remarks
from assess.results.tables import Column, Found, Layout, Table, Variable, frame_of, variable
from assess.results.units import PERCENT, RATE, WEIGHT, in_tonnes
from assess.spec.section import required

DRAWS = 200
_WORTH_PROCESSES = 40  # replicates; fewer are done before a worker has started
_WEIGHTS, _STEPS = ("msy", "b_msy", "ssb0", NEXT_CATCH), 48
COARSER = 4  # of the Fs of a yield curve, every fourth is tried at each size of first capture


class Equilibria:
    """At some levels of fishing: the `steady` stock, under constant recruits, and the `full` one, under its curve.

    Without a model there is no full one.
    """

    def __init__(self, steady: Sequence[Equilibrium], unfished_ssb: float, full: Sequence[Equilibrium] = ()) -> None:
        self.steady, self.full = pd.DataFrame(steady), pd.DataFrame(full)
        self.f = self.full.get("f", self.steady["f"])
        self.yield_per_recruit = self.steady["catch"] / self.steady["recruits"]
        self.spawners_per_recruit = self.steady["ssb"] / self.steady["recruits"]
        self.spr = self.steady["ssb"] / (unfished_ssb or np.nan)


_EQUILIBRIUM_COLUMNS: list[Column[Equilibria]] = [
    Column("f", "F", "F, in the fleets' own terms", RATE, lambda at: at.f),
    Column("f_bar", "Fbar", "instantaneous F, as a mean over ages", RATE, lambda at: at.full.get("f_bar")),
    Column("catch", "Yield", "yield at equilibrium", WEIGHT, lambda at: at.full.get("catch")),
    Column("ssb", "{ssb}", "SSB at equilibrium", WEIGHT, lambda at: at.full.get("ssb")),
    Column("recruits", "", "recruits at equilibrium", "fish", lambda at: at.full.get("recruits")),
    Column("yield_per_recruit", "Yield / recruit", "yield per recruit", WEIGHT, lambda at: at.yield_per_recruit),
    Column("spawners_per_recruit", "{ssb} / recruit", "SSB per recruit", WEIGHT, lambda at: at.spawners_per_recruit),
    Column("spr", "SPR", "SSB per recruit, as a share of the unfished", PERCENT, lambda at: at.spr),
]
EQUILIBRIA = Layout("point", "equilibria", _EQUILIBRIUM_COLUMNS)


class _Spread:
    """From the points by replicate. The standard error is half the range of the middle 68%, which ignores outliers."""

    def __init__(self, points: np.ndarray, level: float) -> None:
        with np.errstate(all="ignore"):
            low, _, high = interval(points, 0.6827).values()
        self.ends, self.se, self.missing = interval(points, level), (high - low) / 2, np.isnan(points).sum(axis=0)


_ERROR_COLUMNS: list[Column[_Spread]] = [
    Column("lower", "Lower", "lower value over the replicates", "", lambda own: own.ends["lower"]),
    Column("median", "Median", "median value over the replicates", "", lambda own: own.ends["median"]),
    Column("upper", "Upper", "upper value over the replicates", "", lambda own: own.ends["upper"]),
    Column("se", "SE", "standard error", "", lambda own: own.se),
    Column("missing", "", "replicates without this point", "1", lambda own: own.missing),
]
_ERRORS = Layout("reference", "reference_points", _ERROR_COLUMNS)


def labelled(result: Result, layout: Layout[Found], title: str, caption: str) -> Table:
    """A table whose rows are reference points, under the names that readers know."""
    worded, first = View(result).worded, layout.axis.capitalize()
    table = layout.table(result.dataset, title, caption, ssb=worded("SSB"))
    table.table[first] = [worded(label(name)) for name in table.table[first]]
    return table


class ReferencePoints(Result):
    """MSY, the points per recruit and the status of the stock, with the curves behind them."""

    section = "Reference points"

    def parts(self) -> Iterator[Table | str]:
        attributes = self.dataset.attrs
        caption = f"F is the fleets' {attributes['f_kind']}, per year."
        if "yield" in attributes:
            caption += f" Yield is {attributes['yield']}."
        yield labelled(self, EQUILIBRIA, "At equilibrium", caption)
        yield from map(_with_rows_in_tonnes, self.estimates())

    def estimates(self) -> Iterator[Table]:
        """The points, and those of ICES if there are any. Each row names its units, which are the model's own."""
        dataset, attributes = self.dataset, self.dataset.attrs
        caption = "A point without a value does not exist."
        if "reference_lower" in dataset:
            held = attributes.get("sources_of_error", "the error of the estimate")
            caption += f" The {attributes['level']:.0%} intervals hold {held}."
        points = labelled(self, _ERRORS, "Reference points", caption)
        table = points.table.rename(columns={"Reference": "Point"})
        for name in (*STATUS, NEXT_CATCH):
            if f"year_of_{name}" in attributes:
                table.loc[dataset["reference"].values == name, "Point"] += f" in {attributes[f'year_of_{name}']}"
        table.insert(1, "Estimate", dataset["reference_value"].values)
        table["Units"] = ["" if units == "1" else units for units in dataset["reference_units"].values.tolist()]
        yield replace(points, table=table)
        if "ices_value" in dataset:
            yield ices_table(dataset)

    def content(self) -> dict[str, object]:
        dataset, points = self.dataset, frame_of(self.dataset, "reference")
        content: dict[str, object] = dict(points.pop("value"))
        content |= {key: dataset.attrs.get(key) for key in ("f_kind", "stock_recruit", "yield")}
        content |= {"fitted": bool(dataset.attrs["fitted"]), "points": frame_of(dataset, "point")}
        if "lower" in points:
            content["intervals"] = points
        if "ices_value" in dataset:
            content["ices"] = dataset["ices_value"].to_series()
        return content


def _with_rows_in_tonnes(points: Table) -> Table:
    table, numbers = points.table.copy(), points.table.select_dtypes(float).columns
    factors, table["Units"] = zip(*map(in_tonnes, table["Units"]), strict=True)
    table[numbers] = table[numbers].mul(np.array(factors), axis=0)
    return replace(points, table=table)


@job(ReferenceOptions)
def reference_points(model: Subject, options: ReferenceOptions) -> ReferencePoints:
    """Find MSY and per-recruit reference points.

    Parameters
    ----------
    model : Model, Result or path
        A fit, a bootstrap or a sample, which give intervals; or a model at its stated values.

    Returns
    -------
    ReferencePoints
        `reference_value` by name: F per year in the fleets' own terms, and weights in the stock file's unit.

    Examples
    --------
    >>> points = assess.reference_points(assess.load("cod")).dataset["reference_value"].to_series()
    >>> bool(points["f_low"] < points["f_msy"] < points["f_high"])
    True
    """
    source = source_of(model, options, options.recent_years)
    yields, units = _yields(source.base, options), source.base.spec.file.units
    levels = yields.levels(spr_shares(options.spr))
    own = _point_variables(source, yields, levels).merge(_curve_variables(yields, levels))
    own = own.assign(_stock_recruit(yields))
    own.attrs |= {"f_kind": yields.f_kind, "stock_recruit": yields.curve.kind if yields.curve else "model"}
    own.attrs["yield"] = yield_words(source.base.spec)
    own = with_remarks(own, reference_remarks(yields, levels, options.recruit_years))
    if options.first_capture and source.base.spec.has_lengths:
        own = _with_first_capture(own, yields)
    for name in own:
        if str(name).endswith("_per_recruit"):
            own[name].attrs["units"] = f"{units.weight} per {units.numbers}"
    drawn = source.with_estimation_error(options.estimation_error, DRAWS, options.seed)
    if drawn.replicates:
        own = _with_intervals(own, drawn, options, interpolation_of(yields, spr_shares(options.spr)))
    if options.ices or options.agreed_points:
        own = ices_points(own, yields.basis, options)
    return ReferencePoints(drawn.dataset("reference-points", own, options.seed), source.model)


def _yields(basis: Basis, options: ReferenceOptions, interpolation: Interpolation | None = None) -> YieldCurve:
    exact = YieldCurve(basis.at_benchmarks(), curve_of(basis, options.curve, options.recruit_years))
    return interpolation.of(exact) if interpolation else exact


def _values(source: Source, basis: Basis, yields: YieldCurve, levels: dict[str, float]) -> dict[str, float]:
    values = yields.values(levels)
    return values | {NEXT_CATCH: catch_at(source, basis, values["f_msy"])}


def catches_at_f_msy(source: Source) -> np.ndarray:
    """The point `catch_at_f_msy` under the default options: for the fit, and then for each of its replicates."""
    options = ReferenceOptions()
    fit = _yields(source.base, options)
    catches = [catch_at(source, source.base, fit.f_msy)]
    interpolation = interpolation_of(fit, spr_shares(options.spr)) if source.replicates else None
    for basis in map(source.basis, source.replicates):
        catches.append(catch_at(source, basis, _yields(basis, options, interpolation).f_msy))
    return np.array(catches)


def points_for_bridge(model: Model) -> dict[str, float]:
    """The points that another program's output may hold, at the model's stated values."""
    yields = _yields(source_of(model).base, ReferenceOptions())
    points = {"ssb0": yields.ssb0, "b_msy": yields.b_msy, "msy": yields.msy}
    for name, spr in required(model.spec.reference).sprs.items():
        found = yields.at_level(yields.per_recruit.level_spr(spr))
        points |= {f"{name}_ssb": found.ssb, f"{name}_yield": found.catch}
    return points


def _point_variables(source: Source, yields: YieldCurve, levels: dict[str, float]) -> xr.Dataset:
    """The value of each point, and the status in each year."""
    basis, values = yields.basis, _values(source, source.base, yields, levels)
    units = [basis.spec.file.units.weight if name in _WEIGHTS else "1" if name in STATUS else RATE for name in values]
    own = xr.Dataset(coords={"reference": list(values), "year": basis.years})
    own["reference_value"] = variable("reference", list(values.values()), "reference point", "", _ERRORS.file)
    own["reference_units"] = variable("reference", units, "its units", "", _ERRORS.file)
    fished = basis.future.whole & ~basis.history.assumed.fishing
    for name, (over, point) in STATUS.items():
        ratio = np.where(fished | (over != "f"), basis.series[over] / values[point], np.nan)
        own[name] = variable("year", ratio, label(name), "1", "status")
        own.attrs[f"year_of_{name}"] = int(basis.years[status_years(basis)[over]])
    return own.assign_attrs({f"year_of_{NEXT_CATCH}": int(basis.years[-1]) + 1})


def _curve_variables(yields: YieldCurve, levels: dict[str, float]) -> xr.Dataset:
    basis, unfished = yields.basis, yields.per_recruit.at_level(0.0).ssb

    def equilibria(levels: list[float]) -> Equilibria:
        full = [yields.at_level(level) for level in levels]
        return Equilibria([yields.per_recruit.at_level(level) for level in levels], unfished, full)

    recent = yields.level_of(basis.recent_f) if basis.recent_f <= basis.highest else np.nan
    points = {"unfished": 0.0, **levels, "f_recent": recent if recent <= basis.highest * (1 + 1e-6) else np.nan}
    at_points = equilibria(list(points.values()))
    reach = np.nanmax([1.4 * level for level in points.values()] + [3 * levels["f01"], 2.5 * levels["f_msy"]])
    grid = np.linspace(0.0, np.nanmin([reach or np.inf, basis.highest, yields.level_of_highest_f]), _STEPS + 1)
    own = equilibrium_variables(list(points), at_points, equilibria(grid.tolist()), basis.spec.file.units.weight)
    own["fishing"].attrs["kind"] = yields.f_kind
    return own if basis.spec.file.summary.f_ages else own.drop_vars(["point_f_bar", "equilibrium_f_bar"])


def equilibrium_variables(names: list[str], points: Equilibria, curve: Equilibria, weight: str) -> xr.Dataset:
    """The same columns at the named points, and along the axis `fishing`."""
    along = replace(EQUILIBRIA, axis="equilibrium", file="yield_curve").variables(curve, weight)
    own = xr.Dataset(EQUILIBRIA.variables(points, weight) | along, {"point": names})
    return own.rename_vars(equilibrium_f="fishing").swap_dims(equilibrium="fishing")


def _stock_recruit(yields: YieldCurve) -> dict[str, Variable]:
    basis, curve, weight = yields.basis, yields.curve, yields.basis.spec.file.units.weight
    came = basis.recruit_years() & np.isfinite(basis.parents)
    own = (basis.years[came], basis.parents[came], basis.recruits[came])
    years, ssb, recruits = (curve.years, curve.ssb, curve.recruits) if curve else own
    spawners = np.linspace(0.0, 1.1 * np.nanmax([*ssb, yields.b_msy, 1e-9]), 101)
    return {
        "pair": variable("pair", years, "the year in which the recruits arrived", ""),
        "pair_ssb": variable("pair", ssb, "the SSB that gave the recruits", weight, "stock_recruit"),
        "pair_recruits": variable("pair", recruits, "recruits", "fish", "stock_recruit"),
        "spawners": variable("spawners", spawners, "spawning stock biomass", weight),
        "curve_recruits": variable("spawners", yields.recruits_at(spawners), "recruits by the curve", "fish"),
    }


def _with_first_capture(own: xr.Dataset, yields: YieldCurve) -> xr.Dataset:
    if not yields.per_recruit.settled:
        return with_remarks(own, [note("cycles", "As the stock cycles, the length at first capture is not varied.")])
    units, f = yields.basis.spec.file.units, own["fishing"].values[::COARSER]
    lengths, found = by_first_capture(yields.per_recruit, f)
    sizes = variable("first_capture", lengths, "length at first capture", units.length)
    return own.assign(capture_variables(sizes, f, found, units.weight))


def capture_variables(sizes: Variable, f: np.ndarray, found: np.ndarray, weight: str) -> dict[str, Variable]:
    """`found` holds the yield and the spawners per recruit, each by size at first capture and F."""
    axes, table = "first_capture capture_f", "first_capture"
    return {
        "first_capture": sizes,
        "capture_f": variable("capture_f", f, "F on the fish from first capture on", RATE),
        "capture_yield_per_recruit": variable(axes, found[0], "yield per recruit", weight, table),
        "capture_spawners_per_recruit": variable(axes, found[1], "SSB per recruit", weight, table),
    }


def _replicate(shared: tuple[Source, ReferenceOptions, Interpolation | None], number: int) -> dict[str, list[float]]:
    source, options, interpolation = shared
    basis = source.basis(number)
    yields = _yields(basis, options, interpolation)
    values = _values(source, basis, yields, yields.levels(spr_shares(options.spr)))
    status = {name: (yields.basis.series[over] / values[point]).tolist() for name, (over, point) in STATUS.items()}
    return {"reference": list(values.values()), **status}


def _with_intervals(
    own: xr.Dataset, source: Source, options: ReferenceOptions, interpolation: Interpolation | None
) -> xr.Dataset:
    tasks = {str(number): number for number in source.replicates}
    where = where_to_run(options if len(tasks) >= _WORTH_PROCESSES else replace(options, jobs=1))
    outcomes = run_batch(_replicate, (source, options, interpolation), tasks, label="Replicates", **where)
    failures = [outcome.message for outcome in outcomes.values() if isinstance(outcome, Failure)]
    good = {int(name): outcome for name, outcome in outcomes.items() if not isinstance(outcome, Failure)}
    own = own.assign_attrs(sources_of_error=source.error_text)
    if failures:
        text = f"{len(failures)} replicates gave no reference points: {failures[0]}"
        own = with_remarks(own, [warning("replicates-failed", text)])
    if not good:
        return own
    draws = {name: np.array([outcome[name] for outcome in good.values()]) for name in ("reference", *STATUS)}
    points = np.where(own["reference_value"].isnull(), np.nan, draws["reference"])  # no interval without an estimate
    own = own.assign(_ERRORS.variables(_Spread(points, options.level))).assign_attrs(level=options.level)
    own["replicate"] = list(good)
    meaning = "the points of each replicate"
    own["replicate_reference"] = variable("replicate reference", points, meaning, "", "replicate_reference_points")
    for name in STATUS:
        for end, values in interval(draws[name], options.level).items():
            own[f"{name}_{end}"] = variable("year", values, f"{label(name)}, {end} value", "1", "status")
    table = frame_of(own, "reference")
    missing = table["missing"][(table["units"] == RATE) & table["missing"].between(1, len(good) - 1)]
    if missing.empty:
        return own
    counts = ", ".join(f"{name} in {count}" for name, count in missing.items())
    text = f"Some points do not exist in all {len(good)} replicates (missing: {counts}). "
    return with_remarks(own, [warning("points-missing", text + "Their intervals leave those out, and are too narrow.")])
