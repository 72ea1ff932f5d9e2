"""The intervals that each method gives for one fit of a study."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypedDict

import numpy as np
from scipy.special import ndtri

from assess.advice.estimation_error import Draw
from assess.advice.reference import DRAWS, catches_at_f_msy
from assess.advice.source import Source
from assess.errors import InputError
from assess.estimate import sampling
from assess.estimate.fitter import Fitter
from assess.estimate.fitting import PointEstimate
from assess.estimate.replicates import Replicator, fit_replicate
from assess.estimate.standard_errors import StandardErrors, errors_of
from assess.model.model import Model
from assess.results.intervals import interval
from assess.scenarios.design import StudyPlan

_WARMUP = 200
YearlySeries = dict[str, np.ndarray]
Quantities = Callable[[np.ndarray, YearlySeries], np.ndarray]  # those that are compared, from parameters and series


class IntervalEnds(TypedDict):
    ends: np.ndarray  # lower and upper, by quantity
    draws: int  # how many they rest on


def next_catch(model: Model, x: np.ndarray) -> float:
    """Next year's catch at FMSY. NaN if the stock has no future, or no FMSY."""
    source = Source.at(model, x)
    try:
        source.check_future()
        return float(catches_at_f_msy(source)[0])
    except InputError:
        return np.nan


class FitIntervals(NamedTuple):
    """With `catch`, the fit's catch at FMSY, the interval of that follows those of the `quantities`."""

    fitter: Fitter
    found: PointEstimate
    plan: StudyPlan
    seed: int
    quantities: Quantities
    catch: float | None

    def by(self, method: str) -> IntervalEnds:
        if method == "sample":
            return self._sample()
        if method in self.plan.bootstraps:
            return self._bootstrap(self.fitter.uses_hauls and method == "bootstrap")
        if method == "fit":
            return self._from_errors(errors_of(self.fitter, self.found))
        return self._from_errors(StandardErrors("hessian", self.fitter.uncertainty(self.found.optimum)))

    def _from_errors(self, errors: StandardErrors) -> IntervalEnds:
        """Log-normal intervals for a series, and normal ones for a parameter."""
        x, uncertainty, ends = self.found.optimum.x, errors.uncertainty, []
        series = self.fitter.series.at(x, depletion=True)
        for z in ndtri((1 + self.plan.level) / 2) * np.array([-1, 1]):
            with np.errstate(all="ignore"):
                cvs = {name: uncertainty.errors.get(name, np.nan) / values for name, values in series.items()}
                moved = {name: series[name] * np.exp(z * np.sqrt(np.log1p(cv**2))) for name, cv in cvs.items()}
            ends.append(self.quantities(x + z * uncertainty.parameter_errors, moved))

        def drawn(source: Source) -> Source:
            source.replicates, source.origin = source.draws_by(self.fitter, self.found, errors, DRAWS, self.seed)
            return source

        return {"ends": self._with_catch(np.array(ends), drawn), "draws": 0}

    def _bootstrap(self, uses_hauls: bool) -> IntervalEnds:
        replicator, plan, draws = self.fitter.like(Replicator), self.plan, []
        replicator.uses_hauls, replicator.year_effects = uses_hauls, plan.year_effects
        level = replicator.percentile_level(plan.level)  # data that cannot be resampled fail the trial, and say why
        replicator.prepare(
            self.found, self.seed, plan.bootstrap, reweighted=plan.reweight_bootstrap, redraw_priors=plan.redraw_priors
        )
        for number in range(1, plan.bootstrap + 1):
            try:
                outcome = fit_replicate(replicator, number)
            except (InputError, np.linalg.LinAlgError):
                continue
            if not outcome["problem"]:
                draws.append((outcome["x"], outcome["series"]))
        if len(draws) <= max(plan.bootstrap / 2, 1):
            return {"ends": np.full((2, 1), np.nan), "draws": len(draws)}
        return self._percentiles(draws, level, "bootstrap")

    def _sample(self) -> IntervalEnds:
        sampler = self.fitter.like(sampling.Sampler)
        sampler.base, sampler.settings = self.found, sampling.ChainSettings(self.plan.draws, _WARMUP, seed=self.seed)
        chain = sampling.run_chain(sampler, 1)
        series = [{name: own[row] for name, own in chain["series"].items()} for row in range(len(chain["x"]))]
        return self._percentiles(list(zip(chain["x"], series, strict=True)), self.plan.level, "sample")

    def _percentiles(self, draws: Sequence[tuple[np.ndarray, YearlySeries]], level: float, origin: str) -> IntervalEnds:
        def drawn(source: Source) -> Source:
            source.replicates, source.origin = {number: Draw(x) for number, (x, _) in enumerate(draws)}, origin
            return source.with_estimation_error(True, DRAWS, self.seed)

        ends = _ends(np.array([self.quantities(*draw) for draw in draws]), level)
        return {"ends": self._with_catch(ends, drawn), "draws": len(draws)}

    def _with_catch(self, ends: np.ndarray, drawn: Callable[[Source], Source]) -> np.ndarray:
        """The interval is that of `reference_points`, from the replicates that `drawn` gives the fit."""
        if self.catch is None:
            return ends
        catches = np.full(2, np.nan)
        if np.isfinite(self.catch):
            catches = catches_at_f_msy(drawn(Source.at(self.fitter.model, self.found.optimum.x)))
        return np.column_stack([ends, _ends(catches[1:], self.plan.level)])


def _ends(draws: np.ndarray, level: float) -> np.ndarray:
    found = interval(draws, level)
    return np.array([found["lower"], found["upper"]])
