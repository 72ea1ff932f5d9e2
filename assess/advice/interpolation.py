"""The yield curves of replicates from about ten equilibria each, where finding their points directly takes sixty.

Values per recruit are smooth in F, and so is their ratio to those of the fit: a short Chebyshev series gives them. The
recruits then follow in closed form, which holds if density acts on them alone. The fit shows whether it does.
"""

from __future__ import annotations

import math
from functools import cache
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from assess.advice.equilibrium import Equilibrium, PerRecruit, YieldCurve
from assess.engine.spawning import replacing_share

_INTERVALS = 32  # between the nodes of the fit. A replicate takes every fourth node, or more if it needs them
_ORDERS = np.arange(_INTERVALS + 1.0)
_LIGHTEST = 1e-9  # of the highest level: the first node, where yield and F are in proportion to the level
_SETTLED = 1e-6  # the share of the stock that a year may still change
_TAIL, _AGREEMENT = 1e-4, 1e-4  # the last terms of a series of logarithms; the error of the fit's interpolated points
_STEEPNESS = {  # from the compensation ratio
    "constant": lambda ratio: 1.0,
    "beverton-holt": lambda ratio: ratio / (4 + ratio),
    "ricker": lambda ratio: 0.2 * ratio**0.8,
    "hockey-stick": lambda ratio: 0.2 * ratio,
}


class _Axis(NamedTuple):
    """Levels as shares of the highest, evenly in log(share + offset) from -1 to 1."""

    offset: float

    def nodes(self) -> np.ndarray:
        places = chebyshev.chebpts2(_INTERVALS + 1)
        return np.clip(self.offset * np.expm1((places + 1) / 2 * math.log1p(1 / self.offset)), _LIGHTEST, 1.0)

    def polynomials(self, share: float) -> np.ndarray:
        place = 2 * math.log1p(share / self.offset) / math.log1p(1 / self.offset) - 1
        return np.cos(_ORDERS * math.acos(min(place, 1.0)))


@cache
def _transform(nodes: int) -> np.ndarray:
    """From the values at so many nodes to the terms of their series."""
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(nodes), nodes - 1))


def _logarithms(exact: YieldCurve, level: float) -> np.ndarray:
    """Of the steady stock's yield and F over the level, its SSB and its compensation ratio. NaN if it cycles."""
    steady = exact.per_recruit.at_level(level)
    if not (steady.settled and steady.recruits > 0):
        return np.full(4, np.nan)
    values = np.array([steady.catch / level, steady.f / level, steady.ssb, exact.replacement(level)])
    return np.log(np.where(values > 0, values, np.nan))


def _kind(exact: YieldCurve) -> str:
    """That of the stock-recruit curve; or "" if the stock has several kinds."""
    basis, stocks = exact.basis, exact.basis.spec.file.stocks
    kinds = {stocks[p.stock].recruitment[p.table].type for p in compress(basis.future.pulses, basis.own_pulses)}
    return exact.curve.kind if exact.curve else str(kinds.pop()) if len(kinds) == 1 else ""


class _SteadySeries(PerRecruit):
    def __init__(self, exact: YieldCurve, axis: _Axis, terms: np.ndarray) -> None:
        super().__init__(exact.basis)
        self._axis, self._terms = axis, terms
        self.compensation: dict[float, float] = {}

    def _solve(self, level: float) -> Equilibrium:
        logarithms = self._axis.polynomials(level / self.basis.highest) @ self._terms
        catch, f, ssb, self.compensation[level] = np.exp(logarithms).tolist()
        return Equilibrium(catch=catch * level, ssb=ssb, f=f * level)


class _YieldSeries(YieldCurve):
    """Its equilibria have only a yield, an SSB and an F."""

    def __init__(self, exact: YieldCurve, axis: _Axis, terms: np.ndarray) -> None:
        super().__init__(exact.basis, exact.curve)
        self.per_recruit = self._steady = _SteadySeries(exact, axis, terms)
        self._kind, self.unfished = _kind(exact), exact.scale(_LIGHTEST * exact.basis.highest)
        self._steady.at_level(0.0)
        self._steepness = _STEEPNESS[self._kind](self._steady.compensation[0.0])

    def _solve(self, level: float) -> Equilibrium:
        steady, compensation = self._steady.at_level(level), self._steady.compensation
        spr = compensation[level] / compensation[0.0]
        share = 1.0 if self._kind == "constant" else replacing_share(self._kind, self._steepness, spr)
        scale = self.unfished * max(float(np.asarray(share)), 0.0)
        return Equilibrium(catch=scale * steady.catch, ssb=scale * steady.ssb, f=steady.f)


class Interpolation(NamedTuple):
    """What the fit hands to its replicates: by node, its states and its values."""

    axis: _Axis
    states: list[np.ndarray]
    logarithms: np.ndarray

    def of(self, exact: YieldCurve) -> YieldCurve:
        """A curve for a replicate's points alone. It is an exact one if no series comes near enough."""
        levels, found = (self.axis.nodes() * exact.basis.highest).tolist(), dict[int, np.ndarray]()
        exact.basis.prepare()
        for every in (4, 2, 1) if exact.basis.highest > 0 else ():
            nodes = range(0, _INTERVALS + 1, every)
            for node in (node for node in nodes if node not in found):
                exact.per_recruit.from_state(levels[node], self.states[node], _SETTLED)
                found[node] = _logarithms(exact, levels[node]) - self.logarithms[node]
            change = _transform(len(nodes)) @ np.array([found[node] for node in nodes])
            if np.isnan(change).any():
                break
            if np.abs(change[-1]).max() < _TAIL:
                terms = _transform(_INTERVALS + 1) @ self.logarithms
                terms[: len(nodes)] += change
                series = _YieldSeries(exact, self.axis, terms)
                if 0 < series.unfished < np.inf:
                    return series
                break
        return YieldCurve(exact.basis, exact.curve)


def interpolation_of(fit: YieldCurve, shares: dict[str, float]) -> Interpolation | None:
    """None unless it gives the fit's own points again. `shares` are those of `spr_shares`."""
    points, highest = fit.values(fit.levels(shares)), fit.basis.highest
    if not (_kind(fit) in _STEEPNESS and fit.ssb0 > 0 and fit.settled and fit.per_recruit.settled):
        return None
    axis = _Axis(float(np.nan_to_num(fit.per_recruit.level_01 / highest, nan=0.1)))
    levels = (axis.nodes() * highest).tolist()
    fit.basis.prepare()
    logarithms = np.array([_logarithms(fit, level) for level in levels])
    states, terms = [fit.per_recruit.states[level] for level in levels], _transform(len(levels)) @ logarithms
    if not np.isfinite(terms).all():
        return None
    series = _YieldSeries(fit, axis, terms)
    again = series.values(series.levels(shares))
    agree = np.allclose(list(again.values()), list(points.values()), rtol=_AGREEMENT, atol=0, equal_nan=True)
    return Interpolation(axis, states, logarithms) if agree else None
