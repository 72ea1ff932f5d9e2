"""Future recruits: resampled from the history, from a stock-recruit curve, or from a random process."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from assess.advice.basis import Basis, span_text
from assess.engine.spawning import STOCK_RECRUIT
from assess.errors import InputError, some, suggest
from assess.results.remarks import Remark, note, warning

CURVES = ("beverton-holt", "ricker", "hockey-stick", "constant")
FEWEST_PAIRS, RESAMPLED_YEARS = 5, 10
_FAILURE = 1e-3  # of the median: such a year class is a parameter at its bound, and its log would rule the fit
_NAMES = {
    "beverton-holt": ("asymptote", "half_saturation"),
    "ricker": ("slope", "decline"),
    "hockey-stick": ("asymptote", "breakpoint"),
    "constant": ("numbers",),
}


def _shape(kind: str, ssb: np.ndarray | float, bend: np.ndarray | float) -> np.ndarray:
    """Each curve is a scale x a shape that bends at some SSB."""
    if kind == "constant":
        return np.ones_like(ssb, float)
    coefficients = dict(zip(_NAMES[kind], (1.0, 1.0 / bend if kind == "ricker" else bend), strict=True))
    return np.asarray(STOCK_RECRUIT[kind](np.asarray(ssb, float), **coefficients))


@dataclass(frozen=True)
class StockRecruit:
    """Median recruits from the SSB of `lag` years before. `doubt` says why the data do not determine the curve."""

    kind: str
    scale: float
    bend: float
    lag: int
    years: np.ndarray  # in which the recruits arrived
    ssb: np.ndarray
    recruits: np.ndarray
    doubt: str = ""

    def __call__(self, ssb: np.ndarray | float) -> np.ndarray:
        return self.scale * _shape(self.kind, ssb, self.bend)

    @property
    def parameters(self) -> dict[str, float]:
        """Named as in a stock file."""
        second = 1.0 / self.bend if self.kind == "ricker" else self.bend
        return dict(zip(_NAMES[self.kind], (self.scale, second), strict=False))

    @property
    def residuals(self) -> np.ndarray:
        return np.log(self.recruits / self(self.ssb))


def fit_stock_recruit(kind: str, years: np.ndarray, ssb: np.ndarray, recruits: np.ndarray, lag: int) -> StockRecruit:
    """Least squares of log recruits. The scale is profiled out, so the search over the bend is global."""
    logs = np.log(recruits)
    if kind == "constant":
        return StockRecruit(kind, float(np.exp(logs.mean())), 1.0, lag, years, ssb, recruits)

    def squares(log_bend: np.ndarray | float) -> np.ndarray:
        residuals = logs - np.log(_shape(kind, ssb, np.exp(np.asarray(log_bend))[..., None]))
        return residuals.var(axis=-1) * len(logs)

    # Outside the SSB that was seen, all breakpoints fit alike; the lowest SSB seen is the cautious one.
    ends = {"hockey-stick": (ssb.min(), ssb.max()), "ricker": (ssb.max() / 100, ssb.max() * 100)}
    low, high = ends.get(kind, (ssb.min() / 1000, ssb.max() * 100))
    grid = np.linspace(np.log(low), np.log(high), 400)
    profile = squares(grid)
    best = int(np.argmin(profile))
    around = (grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)])
    log_bend = optimize.minimize_scalar(squares, bounds=around, method="bounded", options={"xatol": 1e-9}).x
    bend, spare = float(np.exp(log_bend)), len(logs) - 2
    plausible = profile <= squares(log_bend) * (1.0 + special.fdtri(1, spare, 0.95) / spare) + 1e-12
    doubt = _doubt(kind, plausible[0], plausible[-1])
    if best == len(grid) - 1 and kind != "hockey-stick":
        # The best curve is a straight line, whose MSY would be set by nothing but the end of this search.
        bend = max(float(ssb.max()), float(np.exp(grid[plausible][0])))
        doubt = "recruits show no limit at any SSB seen, so the curve is made to bend as early as they allow beyond "
        doubt += "those, and MSY is a guess"
    scale = float(np.exp(np.mean(logs - np.log(_shape(kind, ssb, bend)))))
    return StockRecruit(kind, scale, bend, lag, years, ssb, recruits, doubt)


def _doubt(kind: str, lowest: bool, highest: bool) -> str:
    """From whether the 95% profile interval of the bend reaches the ends of its range."""
    if lowest and highest:
        return "recruits that do not depend on SSB fit about as well, and so do recruits in proportion to it"
    if highest:
        return "recruits in proportion to SSB fit about as well, so the size of the unfished stock is a guess"
    if lowest and kind != "ricker":
        return "recruits that do not depend on SSB fit about as well, so the F that the stock can bear is a guess"
    return ""


def curve_of(basis: Basis, kind: str | None = None, years: tuple[int, int] | None = None) -> StockRecruit | None:
    """The curve to use in place of the model's own recruitment: none if it has a curve and no other is asked for."""
    if kind is not None and kind not in CURVES:
        raise InputError(f"there is no stock-recruit curve '{kind}'", remedy=suggest(kind, CURVES))
    if (kind is None and basis.has_curve) or not basis.recruit_shares.any():
        return None
    came, recruits, parents, lag = basis.recruit_years(years), basis.recruits, basis.parents, basis.lag
    came = came & (recruits > _FAILURE * np.median(recruits[came]))
    paired = came & (parents > 0)
    if kind != "constant" and paired.sum() >= FEWEST_PAIRS:
        return fit_stock_recruit(kind or CURVES[0], basis.years[paired], parents[paired], recruits[paired], lag)
    if kind not in (None, "constant"):
        cause = f"a curve needs {FEWEST_PAIRS} years with recruits and their SSB, and there are {paired.sum()}"
        raise InputError(cause, remedy="Use more years, or the curve 'constant'.")
    flat = fit_stock_recruit("constant", basis.years[came], parents[came], recruits[came], lag)
    doubt = "" if kind else f"only {paired.sum()} years have both recruits and their SSB, so recruits are held constant"
    return replace(flat, doubt=doubt)


def curve_remarks(basis: Basis, curve: StockRecruit, years: tuple[int, int] | None) -> Iterator[Remark]:
    values = ", ".join(f"{name} {value:.4g}" for name, value in curve.parameters.items())
    span = f"the {len(curve.years)} year classes that arrived in {curve.years[0]}-{curve.years[-1]}"
    yield note("stock-recruit-curve", f"Recruits follow a {curve.kind} curve ({values}), fitted to the logs of {span}.")
    if curve.doubt:
        yield warning("curve-undetermined", f"The data do not determine the stock-recruit curve: {curve.doubt}.")
    came = basis.recruit_years(years)
    failed = basis.years[came & (basis.recruits <= _FAILURE * np.median(basis.recruits[came]))]
    if len(failed):
        text = f"The recruits of {some(failed)} are under a thousandth of the median, and the curve leaves them out. "
        yield warning("failed-year-classes", text + "If those failures were real, it is too hopeful.")


class RecruitSettings(NamedTuple):
    """None takes a value from the history."""

    from_curve: bool
    curve: str | None
    years: tuple[int, int] | None
    sd: float | None
    autocorrelation: float | None
    process: bool = False  # whether they follow the model's own random process instead


def recruit_settings(
    basis: Basis,
    way: str | None = None,
    curve: str | None = None,
    years: tuple[int, int] | None = None,
    sd: float | None = None,
    autocorrelation: float | None = None,
) -> RecruitSettings:
    """What a user asked for, unless the options contradict each other or the model."""
    if way == "resample" and sd is not None:
        raise InputError("resampled recruits have no sd to set", remedy="Take them from the curve, or drop the sd.")
    from_curve = way == "curve" or (way is None and (curve is not None or sd is not None))
    as_modelled = basis.processes.has_recruits and (from_curve, years, sd, autocorrelation) == (False, None, None, None)
    if way == "process" and not as_modelled:
        remedy = "Declare its recruits random, and give no years, sd or autocorrelation; or choose another way."
        raise InputError("recruits cannot follow a random process of the model", remedy=remedy)
    return RecruitSettings(from_curve, curve, years, sd, autocorrelation, as_modelled and way != "resample")


class FutureRecruits:
    """Both ways turn a standard normal score into a year's recruits, so both can be autocorrelated."""

    def __init__(self, basis: Basis, settings: RecruitSettings) -> None:
        self.basis, self.settings = basis, settings
        self.curve = curve_of(basis, settings.curve, settings.years) if settings.from_curve else None
        self._factors = (basis.curve_pulses & ~basis.own_pulses) * 1.0
        self._others = basis.mean_recruits * (~basis.own_pulses & ~basis.curve_pulses)
        self._shares, rows = basis.recruit_shares, np.flatnonzero(basis.recruit_years(settings.years))
        if settings.from_curve:
            self.years, residuals = self._residuals(rows)
            prior = basis.deviation_prior
            offset = bool(not self.curve and len(residuals) and basis.deviation_offset)
            self.centre = float(residuals.mean() if offset else (prior.mean or 0) if prior and not self.curve else 0)
            if not self.curve:  # a curve with a bias correction gives the mean
                self.centre -= basis.bias_correction
            residuals = residuals - self.centre
            seen = float(np.sqrt(np.mean(residuals**2))) if len(residuals) else 0.0
            self.sd = settings.sd if settings.sd is not None else seen if seen > 1e-9 else prior.sd if prior else 0.0
            if not self.curve and basis.bias_correction:
                self.centre += basis.bias_correction - self.sd**2 / 2
            if offset and settings.sd is None:  # they need not be normal, so their mean effect is what is kept
                self.centre += float(np.log(np.exp(residuals).mean())) - seen**2 / 2
            scores = residuals / seen if seen > 1e-9 else np.zeros(len(residuals))
            neighbours = np.diff(self.years) == 1
            found = np.clip((scores[1:] * scores[:-1])[neighbours].sum() / max(len(scores), 1), 0.0, 0.9)
        else:
            rows = rows if settings.years else rows[-RESAMPLED_YEARS:]
            self.years, totals, found = basis.years[rows], basis.recruits[rows], 0.0
            self._pool = (np.nan_to_num(basis.history.recruits[rows]) * basis.own_pulses)[np.argsort(totals)]
            scores = special.ndtri((pd.Series(totals).rank().to_numpy() - 0.5) / len(totals))
        self.autocorrelation = float(found if settings.autocorrelation is None else settings.autocorrelation)
        # The series goes on from the last year class of the history, if that is among those used.
        current = len(scores) and self.years[-1] >= basis.years[-1] - 1
        self.last_score = float(scores[-1]) if current else None

    def _residuals(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.curve:
            return self.curve.years, self.curve.residuals
        positions, deviations = self.basis.deviations
        chosen = np.isin(positions, rows)
        return self.basis.years[positions[chosen]], deviations[chosen]

    @property
    def varies(self) -> bool:
        if self.settings.process:
            return True
        return self.sd > 0 if self.settings.from_curve else bool(np.ptp(self._pool, axis=0).any())

    def pulses(self, score: float, parents: float) -> tuple[np.ndarray, np.ndarray]:
        """The numbers and the factors on the model's curves, for `Period.run`. Only a fitted curve uses `parents`."""
        basis = self.basis
        if self.settings.process:
            return self._others, self._factors + basis.own_pulses * np.exp(-basis.bias_correction)
        if not self.settings.from_curve:
            return self._others + self._resampled(score), self._factors
        deviation = np.exp(self.centre + self.sd * score)
        if self.curve:
            return self._others + self._shares * (self.curve(parents) * deviation), self._factors
        stated = basis.mean_recruits * (basis.own_pulses & ~basis.curve_pulses)
        return self._others + stated, self._factors + (basis.own_pulses & basis.curve_pulses) * deviation

    def _resampled(self, score: float) -> np.ndarray:
        return np.asarray(self._pool[min(int(special.ndtr(score) * len(self._pool)), len(self._pool) - 1)])

    def relative(self, score: float) -> float:
        """The strength of a year class, as a factor whose mean is 1."""
        if self.settings.from_curve:
            return float(np.exp(self.sd * score - self.sd**2 / 2))
        return float(self._resampled(score).sum() / self._pool.sum(axis=1).mean()) if self._pool.any() else 1.0

    def __str__(self) -> str:
        if self.settings.process:
            form = next(form for form, mask in self.basis.processes.recruits.items() if mask.any())
            kind = {"walk": "random walk", "ar1": "autoregression"}.get(form.settings.random, "distribution")
            return f"from the model's own {kind}, with a log sd of {self.basis.recruit_sd:.2g}"
        memory = f", autocorrelation {self.autocorrelation:.2g}" if self.autocorrelation and self.varies else ""
        if not self.settings.from_curve:
            return f"resampled from {span_text(self.years)}{memory}"
        curve = f"a fitted {self.curve.kind} curve" if self.curve else "the model's curve"
        if abs(self.centre) > 0.005:
            curve += f" x {np.exp(self.centre):.2g}, the median of its deviations"
        return f"from {curve}, " + (f"with a log sd of {self.sd:.2g}{memory}" if self.sd else "without noise")
