"""The recruits of a projection: resampled from the history, from a curve, or from a random process."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from assess.advice.basis import Basis
from assess.advice.reference_text import span_text
from assess.advice.stock_recruit import curve_of
from assess.errors import InputError, check_number, suggest

RESAMPLED_YEARS = 10
_WAYS = ("resample", "curve", "process")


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
    """What a user asked for, checked."""
    if way is not None and way not in _WAYS:
        raise InputError(f"recruits cannot come by '{way}'", remedy=suggest(way, _WAYS))
    if way == "resample" and sd is not None:
        raise InputError("resampled recruits have no sd to set", remedy="Take them from the curve, or drop the sd.")
    check_number("the sd of log recruits", sd or 0, 0, 3)
    check_number("the autocorrelation of recruits", autocorrelation or 0, -1, 1, open_ends=True)
    from_curve = way == "curve" or (way is None and (curve is not None or sd is not None))
    as_modelled = basis.processes.has_recruits and (from_curve, years, sd, autocorrelation) == (False, None, None, None)
    if way == "process" and not as_modelled:
        remedy = "Declare its recruits random, and give no years, sd or autocorrelation; or choose another way."
        raise InputError("recruits cannot follow a random process of the model", remedy=remedy)
    return RecruitSettings(from_curve, curve, years, sd, autocorrelation, as_modelled and way != "resample")


class Recruits:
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
            scores = special.ndtri((stats.rankdata(totals) - 0.5) / len(totals))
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
            rank = min(int(special.ndtr(score) * len(self._pool)), len(self._pool) - 1)
            return self._others + self._pool[rank], self._factors
        deviation = np.exp(self.centre + self.sd * score)
        if self.curve:
            return self._others + self._shares * (self.curve(parents) * deviation), self._factors
        stated = basis.mean_recruits * (basis.own_pulses & ~basis.curve_pulses)
        return self._others + stated, self._factors + (basis.own_pulses & basis.curve_pulses) * deviation

    def __str__(self) -> str:
        if self.settings.process:
            form = next(form for form, mask in self.basis.processes.recruits.items() if mask.any())
            kind = {"walk": "random walk", "ar1": "autoregression"}.get(form.settings.random, "distribution")
            return f"from the model's own {kind}, with a log sd of {self.basis.recruit_sd:.2g}"
        memory = f", autocorrelation {self.autocorrelation:.2g}" if self.autocorrelation and self.varies else ""
        if not self.settings.from_curve:
            return f"resampled from {span_text(self.years)}{memory}"
        curve = f"a fitted {self.curve.kind} curve" if self.curve else "the model's curve"
        curve += f" x {np.exp(self.centre):.2g}, the median of its deviations" * (abs(self.centre) > 0.005)
        return f"from {curve}, " + (f"with a log sd of {self.sd:.2g}{memory}" if self.sd else "without noise")


def autocorrelated(noise: np.ndarray, autocorrelation: float, last: float | None = None) -> np.ndarray:
    """A first-order series of standard normal scores, which follows `last` if that is known."""
    scores, fresh = noise.copy(), np.sqrt(1.0 - autocorrelation**2)
    for year in range(len(noise) if autocorrelation else 0):
        last = scores[year] = noise[year] if last is None else autocorrelation * last + fresh * noise[year]
    return scores
