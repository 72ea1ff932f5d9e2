"""ICES's reference points from long stochastic runs, by the guidelines for category 1 stocks, as EqSim has them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize

from assess.advice.basis import Basis
from assess.advice.equilibrium import (
    PerRecruit,
    yield_measure,
    yield_words,
)
from assess.advice.options import ReferenceOptions
from assess.advice.recruitment import StockRecruit, curve_of, fit_stock_recruit
from assess.advice.rule_text import check_agreed
from assess.batch import task_rng
from assess.engine.summary import summary_ages
from assess.errors import InputError
from assess.likelihood.noise import autoregression
from assess.results.remarks import Remark, note, warning, with_remarks
from assess.results.tables import Table, variable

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
