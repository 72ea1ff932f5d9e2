"""A stock-recruit curve fitted to the yearly recruits of a model that has none of its own."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, stats

from assess.advice.basis import Basis
from assess.engine.spawning import STOCK_RECRUIT
from assess.errors import InputError, some, suggest

CURVES = ("beverton-holt", "ricker", "hockey-stick", "constant")
FEWEST_PAIRS = 5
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
    plausible = profile <= squares(log_bend) * (1.0 + stats.f.ppf(0.95, 1, spare) / spare) + 1e-12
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


def curve_remarks(basis: Basis, curve: StockRecruit, years: tuple[int, int] | None) -> tuple[list[str], list[str]]:
    """The notes and the warnings that go with a fitted curve."""
    values = ", ".join(f"{name} {value:.4g}" for name, value in curve.parameters.items())
    span = f"the {len(curve.years)} year classes that arrived in {curve.years[0]}-{curve.years[-1]}"
    notes = [f"Recruits follow a {curve.kind} curve ({values}), fitted to the logs of {span}."]
    warnings = [f"The data do not determine the stock-recruit curve: {curve.doubt}."] * bool(curve.doubt)
    came = basis.recruit_years(years)
    if len(failed := basis.years[came & (basis.recruits <= _FAILURE * np.median(basis.recruits[came]))]):
        warnings.append(
            f"The recruits of {some(failed)} are under a thousandth of the median, and the curve leaves them out. "
            "If those failures were real, it is too hopeful."
        )
    return notes, warnings
