"""Reference points and stock status, for a model and for each draw of its estimate.

The ICES points come from long stochastic runs, by the guidelines for category 1 stocks and as EqSim finds them.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize

from assess.advice.basis import Basis
from assess.advice.equilibrium import (
    STATUS,
    Equilibrium,
    PerRecruit,
    YieldCurve,
    by_first_capture,
    label,
    spr_shares,
    status_years,
    yield_measure,
    yield_words,
)
from assess.advice.interpolation import Interpolation, interpolation_of
from assess.advice.options import ReferenceOptions
from assess.advice.recruitment import StockRecruit, curve_of, fit_stock_recruit
from assess.advice.remarks import reference_remarks
from assess.advice.rule_text import check_agreed
from assess.advice.source import Source, source_of
from assess.batch import Failure, run_batch, task_rng, where_to_run
from assess.engine.summary import summary_ages
from assess.errors import InputError
from assess.likelihood.noise import autoregression
from assess.model.model import Model
from assess.model.result import Result, Subject
from assess.model.view import View
from assess.options import job
from assess.results.intervals import interval
from assess.results.remarks import Remark, note, warning, with_remarks
from assess.results.tables import Column, Found, Layout, Table, Variable, frame_of, variable
from assess.results.units import PERCENT, RATE, WEIGHT, in_tonnes
from assess.spec.section import required

RUNS, COUNTED_YEARS = 120, 30
_RESAMPLES = 4  # of the stock-recruit pairs, for each run
_LEVELS, _REFINEMENTS, _RUNGS = 7, 2, 56  # Fbars that are tried; halvings of their step at the peak; equilibria
_SSB_SD, _F_ERROR, _F_MEMORY = 0.2, 0.212, 0.423  # the guidelines' defaults: of log SSB, and of the advised F
_RISK, _NEAR_MSY, _FURTHEST_DEVIATION = 0.05, 0.95, 3.0
_LABELS = {
    "b_lim": "Blim",
    "b_pa": "Bpa",
    "b_trigger": "MSY Btrigger",
    "f_msy_uncapped": "Fbar of the highest yield",
    "f_p05": "Fp05",
    "f_msy": "FMSY",
    "f_lower": "FMSY lower",
    "f_upper": "FMSY upper",
}


def _resampled_curves(curve: StockRecruit, rng: np.random.Generator) -> tuple[StockRecruit, np.ndarray, np.ndarray]:
    """A curve whose coefficients are by run, from a bootstrap of its pairs; and the sd and autocorrelation about each.

    The runs take evenly spaced ranks of the recruits at the lowest SSB, which decide what F the stock can bear.
    """
    samples = rng.integers(len(curve.years), size=(RUNS * _RESAMPLES, len(curve.years)))
    fits = [fit_stock_recruit(curve.kind, curve.years[own], curve.ssb[own], curve.recruits[own], 0) for own in samples]
    fits = sorted(fits, key=lambda fit: float(fit(curve.ssb.min())))[_RESAMPLES // 2 :: _RESAMPLES]
    scale, bend, sd = np.array([(fit.scale, fit.bend, fit.residuals.std()) for fit in fits]).T
    curves = replace(curve, scale=scale, bend=bend)
    residuals = pd.DataFrame(np.log(curve.recruits[:, None] / curves(curve.ssb[:, None])), curve.years)
    residuals = residuals.reindex(range(curve.years[0], curve.years[-1] + 1))
    with np.errstate(all="ignore"):
        return curves, sd, residuals.corrwith(residuals.shift()).fillna(0.0).clip(-0.99, 0.99).to_numpy()


class _LongRuns:
    """Futures at any Fbar, on the same random numbers. Each starts at the equilibrium of its own curve."""

    def __init__(self, basis: Basis, curve: StockRecruit, seed: int) -> None:
        self._basis, self._steady, rng = basis, PerRecruit(basis), task_rng(seed, "long runs")
        self._curves, sd, memory = _resampled_curves(curve, rng)
        years = 20 + summary_ages(basis.spec)[-1] + COUNTED_YEARS
        noise, start = rng.standard_normal((2, years, RUNS)), rng.standard_normal((2, RUNS))
        scores = autoregression(np.sqrt(1 - memory**2) * noise[0], memory, start[0])
        self._deviations = np.exp(sd * np.clip(scores, -_FURTHEST_DEVIATION, _FURTHEST_DEVIATION))
        errors = autoregression(noise[1], np.full(RUNS, _F_MEMORY), start[1] / np.sqrt(1 - _F_MEMORY**2))
        self._errors = np.exp(_F_ERROR * errors)

        # Few stocks bear an F that leaves under 5% of the spawners per recruit, and none half again that of its crash.
        unfished, tiny = self._steady.at_level(0.0), 1e-6 * curve.ssb.min()
        crash = self._steady.level_spr(tiny / float(curve(tiny)) * unfished.recruits / unfished.ssb)
        highest = np.nanmin([self._steady.level_spr(0.05), 1.5 * crash, basis.highest])
        self._levels = np.append(np.linspace(0, highest, _RUNGS + 1), np.geomspace(highest, basis.highest, 9)[1:])
        self._rungs = pd.DataFrame(map(self._steady.at_level, self._levels.tolist()))
        self.highest = min(float(self._rungs["f_bar"][_RUNGS]), 2.0)
        ssb, recruits = (self._rungs[[name]].to_numpy() for name in ("ssb", "recruits"))
        self._scales = np.ones((len(ssb), RUNS))  # by rung and run, the equilibrium over that under the mean recruits
        for _ in range(40):  # generations
            self._scales = self._curves(self._scales * ssb) / recruits
        self._ssb = self._scales * ssb

    def at(self, f_bar: float, trigger: float | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The yield and the SSB, by counted year and run. Below a trigger, Fbar falls in proportion to SSB."""

        def advised(ssb: np.ndarray) -> np.ndarray:
            return f_bar * (np.minimum(ssb / trigger, 1.0) if trigger else np.ones(ssb.shape))

        f_bars, lag = self._rungs["f_bar"].cummax().to_numpy(), self._curves.lag
        rungs = np.abs(f_bars[:, None] - advised(self._ssb)).argmin(axis=0)
        start = rungs, np.arange(RUNS)
        states = np.array([self._steady.states[level] for level in self._levels[rungs]]) * self._scales[start][:, None]
        levels, yields, ssb = self._levels[rungs], [], [self._ssb[start]] * max(lag, 1)
        self._basis.prepare()
        for deviations, errors in zip(self._deviations, self._errors, strict=True):
            parents = seen = ssb[-max(lag, 1)]
            if trigger or not lag:  # this year's SSB, at last year's F
                seen = self._year(states, levels, self._curves(parents) * deviations)[2]
            levels = np.interp(advised(seen) * errors, f_bars, self._levels)
            states, landed, spawned = self._year(states, levels, self._curves(parents if lag else seen) * deviations)
            yields.append(landed)
            ssb.append(spawned)
        return np.array(yields[-COUNTED_YEARS:]), np.array(ssb[-COUNTED_YEARS:])

    def _year(self, states: np.ndarray, levels: np.ndarray, recruits: np.ndarray) -> list[np.ndarray]:
        """By run: the next state, the yield and the SSB."""
        basis, year, measure = self._basis, self._basis.future.year, yield_measure(self._basis.spec)
        pulses = np.where(basis.own_pulses, recruits[:, None] * basis.recruit_shares, self._steady.recruits)
        runs = [
            (year.run(state, rates, own, self._steady.factors), year.value(measure), year.value("ssb"))
            for state, rates, own in zip(states, basis.rates(levels[:, None]), pulses, strict=True)
        ]
        return [np.array(part) for part in zip(*runs, strict=True)]


def _scan(runs: _LongRuns) -> pd.DataFrame:
    """By fixed Fbar, the median `yield` and the `low_ssb`. The median is smoothed, so that its peak is not noise."""

    def row(f_bar: float) -> dict[str, float]:
        yields, ssb = runs.at(f_bar)
        return {"yield": np.quantile(yields, np.linspace(0.4, 0.6, 21)).mean(), "low_ssb": np.quantile(ssb, _RISK)}

    step = runs.highest / _LEVELS
    rows = {step * number: row(step * number) for number in range(_LEVELS + 1)}
    for _ in range(_REFINEMENTS):
        best, step = max(rows, key=lambda f_bar: rows[f_bar]["yield"]), step / 2
        rows |= {f_bar: row(f_bar) for f_bar in (best - step, best + step) if 0 < f_bar < runs.highest}
    return pd.DataFrame(rows).T.sort_index()


def _f_p05(runs: _LongRuns, scan: pd.DataFrame, b_lim: float, trigger: float) -> float:
    """The Fbar at which, with the trigger, SSB is below Blim in 5% of years. NaN if it is beyond the scan."""

    @cache
    def margin(f_bar: float) -> float:
        return float(np.quantile(runs.at(f_bar, trigger)[1], _RISK)) / b_lim - 1

    safe = scan.index[(scan["low_ssb"] >= b_lim).cummin()]  # even without the trigger
    if safe.empty:
        return 0.0
    low = safe[-1]
    for high in scan.index[len(safe) :]:
        if margin(high) < 0:
            return low if margin(low) <= 0 else float(optimize.brentq(margin, low, high, rtol=0.01))
        low = high
    return np.nan


def _remarks(points: dict[str, float], curve: StockRecruit, highest: float) -> Iterator[Remark]:
    text = f"The ICES points rest on {curve.kind} curves, fitted to a bootstrap of {len(curve.years)} year classes. "
    yield note("ices-curve", text + "As in EqSim, they leave out the error of the estimate and any process error.")
    if points["f_msy_uncapped"] == highest:
        yield warning("yield-still-rises", f"The yield still rises at an Fbar of {highest:.2g}, the highest tried.")
    if points["f_p05"] == 0:
        yield warning("no-safe-f", "Even without fishing, SSB is below Blim in over 5% of years, so FMSY is 0.")
    elif np.isnan(points["f_p05"]):
        yield note("no-such-point", f"Fp05 lies above an Fbar of {highest:.2g}, the highest tried.")


def ices_points(own: xr.Dataset, basis: Basis, options: ReferenceOptions) -> xr.Dataset:
    """The data set with these points and their remarks."""
    from scipy.interpolate import CubicSpline

    if not basis.spec.file.summary.f_ages:
        raise InputError("these reference points are in terms of Fbar", remedy="Set f_ages under [summary].")
    curve, b_lim = curve_of(basis, options.curve or "hockey-stick", options.recruit_years), options.b_lim
    assert curve is not None
    if b_lim is None:
        stick = curve_of(basis, "hockey-stick", options.recruit_years)
        assert stick is not None
        b_lim = stick.bend  # where recruits show no decline, that is the lowest SSB that was seen
        if b_lim > 0.95 * stick.ssb.max():
            text = "Recruits rise with SSB over all that was seen, so the data do not show Blim. Give it."
            own = with_remarks(own, [warning("blim-undetermined", text)])
    b_pa = options.b_pa or b_lim * np.exp(1.645 * _SSB_SD)
    b_trigger = options.b_trigger or b_pa
    check_agreed({"b_lim": b_lim, "b_pa": b_pa, "b_trigger": b_trigger}, basis)

    runs = _LongRuns(basis, curve, options.seed)
    scan = _scan(runs)
    yields, f_bars = CubicSpline(scan.index, scan["yield"]), np.linspace(0, runs.highest, 2000)
    best, f_p05 = f_bars[yields(f_bars).argmax()], _f_p05(runs, scan, b_lim, b_trigger)
    f_msy = np.fmin(best, f_p05)
    good = f_bars[yields(f_bars) >= _NEAR_MSY * yields(f_msy)]
    values = [b_lim, b_pa, b_trigger, best, f_p05, f_msy, good[0], np.fmin(good[-1], f_p05)]

    unit, of_ssb = basis.spec.file.units.weight, basis.spec.file.units.ssb
    own = own.assign_coords(ices_point=list(_LABELS), long_run_f=scan.index.to_numpy())
    own["ices_value"] = variable("ices_point", values, f"in {of_ssb or unit}, or an Fbar", "", "ices_points")
    meaning = f"median {yield_words(basis.spec)} at a fixed Fbar"
    own["long_run_landings"] = variable("long_run_f", scan["yield"], meaning, unit, "long_run")
    own["long_run_low_ssb"] = variable("long_run_f", scan["low_ssb"], "5% quantile of SSB at it", unit, "long_run")
    return with_remarks(own, _remarks(dict(zip(_LABELS, values, strict=True)), curve, runs.highest))


def ices_table(dataset: xr.Dataset) -> Table:
    rows = [
        (_LABELS[name], value, dataset["ssb"].attrs["units"] if name.startswith("b_") else "Fbar")
        for name, value in dataset["ices_value"].to_series().items()
    ]
    caption = f"From long stochastic runs at each of {dataset.sizes['long_run_f']} Fbars. FMSY is at most Fp05."
    return Table("ICES points", caption, pd.DataFrame(rows, columns=["Point", "Estimate", "Units"]))


_DRAWS = 200
_WORTH_PROCESSES = 40  # replicates; fewer are done before a worker has started
_WEIGHTS, _STEPS = ("msy", "b_msy", "ssb0"), 48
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
        for name in STATUS:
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
    yields, units = _yields(source, None, options), source.base.spec.file.units
    levels = yields.levels(spr_shares(options.spr))
    own = _point_variables(yields, levels).merge(_curve_variables(yields, levels)).assign(_stock_recruit(yields))
    own.attrs |= {"f_kind": yields.f_kind, "stock_recruit": yields.curve.kind if yields.curve else "model"}
    own.attrs["yield"] = yield_words(source.base.spec)
    own = with_remarks(own, reference_remarks(yields, levels, options.recruit_years))
    if options.first_capture and source.base.spec.has_lengths:
        own = _with_first_capture(own, yields)
    for name in own:
        if str(name).endswith("_per_recruit"):
            own[name].attrs["units"] = f"{units.weight} per {units.numbers}"
    drawn = source.with_estimation_error(options.estimation_error, _DRAWS, options.seed)
    if drawn.replicates:
        own = _with_intervals(own, drawn, options, interpolation_of(yields, spr_shares(options.spr)))
    if options.ices or options.agreed_points:
        own = ices_points(own, yields.basis, options)
    return ReferencePoints(drawn.dataset("reference-points", own, options.seed), source.model)


def _yields(source: Source, replicate: int | None, options: ReferenceOptions) -> YieldCurve:
    basis = source.basis(replicate)
    return YieldCurve(basis.at_benchmarks(), curve_of(basis, options.curve, options.recruit_years))


def points_for_bridge(model: Model) -> dict[str, float]:
    """The points that another program's output may hold, at the model's stated values."""
    yields = _yields(source_of(model), None, ReferenceOptions())
    points = {"ssb0": yields.ssb0, "b_msy": yields.b_msy, "msy": yields.msy}
    for name, spr in required(model.spec.reference).sprs.items():
        found = yields.at_level(yields.per_recruit.level_spr(spr))
        points |= {f"{name}_ssb": found.ssb, f"{name}_yield": found.catch}
    return points


def _point_variables(yields: YieldCurve, levels: dict[str, float]) -> xr.Dataset:
    """The value of each point, and the status in each year."""
    basis, values = yields.basis, yields.values(levels)
    units = [basis.spec.file.units.weight if name in _WEIGHTS else "1" if name in STATUS else RATE for name in values]
    own = xr.Dataset(coords={"reference": list(values), "year": basis.years})
    own["reference_value"] = variable("reference", list(values.values()), "reference point", "", _ERRORS.file)
    own["reference_units"] = variable("reference", units, "its units", "", _ERRORS.file)
    fished = basis.future.whole & ~basis.history.assumed.fishing
    for name, (over, point) in STATUS.items():
        ratio = np.where(fished | (over != "f"), basis.series[over] / values[point], np.nan)
        own[name] = variable("year", ratio, label(name), "1", "status")
        own.attrs[f"year_of_{name}"] = int(basis.years[status_years(basis)[over]])
    return own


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
    yields = _yields(source, number, options)
    yields = interpolation.of(yields) if interpolation else yields
    values = yields.values(yields.levels(spr_shares(options.spr)))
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
