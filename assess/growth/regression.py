"""Length given age, by least squares or maximum likelihood: plain, truncated, or through a known selectivity."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from assess.errors import InputError
from assess.growth.curve import CURVE, curve_parameters, mean_length
from assess.growth.estimate import GrowthFit
from assess.growth.fish import Fish
from assess.growth.inference import Evidence, summarise
from assess.growth.likelihood import Likelihood
from assess.growth.misfit import check_selectivity, signs_of_misfit
from assess.growth.notation import check_choice
from assess.growth.optimise import Problem, best_of
from assess.growth.selectivity import Selectivity
from assess.growth.spread import Scales, spread_named

METHODS = ("least-squares", "maximum-likelihood")
ERRORS = ("normal", "log-normal")
# Profiles take about a hundred times the work of a fit, and with this many distinct ages normal intervals are as good.
MOST_CELLS_TO_PROFILE = 5000


@dataclass(frozen=True)
class Regression:
    """A model of length at age. The size limits belong to the fish."""

    error: str = "normal"
    variance: str = "constant"
    least_squares: bool = False
    selectivity: Selectivity | None = None
    fixed: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_choice("error model", self.error, ERRORS)
        spread_named(self.variance)
        if self.error == "log-normal" and self.variance in ("cv", "proportional"):
            remedy = "Use the variance model 'constant', which on the log scale is already a constant CV."
            raise InputError(f"the variance model '{self.variance}' is for normal error", remedy=remedy)
        for name, value in self.fixed.items():
            if not np.isfinite(value) or (name in ("linf", "k") and value <= 0):
                raise InputError(f"{name} cannot be fixed at {value:g}", remedy="Give a finite value in its range.")

    @classmethod
    def choose(
        cls,
        method: str | None,
        error: str,
        variance: str | None,
        fixed: Mapping[str, float] | None,
        selectivity: Selectivity | None,
        *,
        limited: bool,
    ) -> "Regression":
        """The model for a user's options: least squares, unless one of them needs a likelihood."""
        corrected = limited or selectivity is not None
        needs_likelihood = corrected or variance not in (None, "constant")
        if method is not None:
            check_choice("method", method, METHODS)
        if method == "least-squares" and needs_likelihood:
            cause = "least squares takes no size limits, selectivity or changing variance"
            raise InputError(cause, remedy="Leave out the method, or choose maximum-likelihood.")
        variance = variance or ("cv" if corrected and error == "normal" else "constant")
        least_squares = not needs_likelihood and method != "maximum-likelihood"
        return cls(error, variance, least_squares, selectivity, dict(fixed or {}))

    def problem(self, fish: Fish) -> tuple[Problem, Likelihood]:
        spread, log_scale = spread_named(self.variance), self.error == "log-normal"
        free = sum(name not in self.fixed for name in CURVE)
        names = spread.parameters(Scales(1, 1, 1, 2))
        fish.require_ages(max(free, 1), free + sum(name not in self.fixed for name in names))
        positive = log_scale or self.variance in ("cv", "proportional")
        curve = curve_parameters(*fish.mean_lengths(), self.fixed, positive=positive)
        youngest, oldest = float(fish.age.min()), float(fish.age.max())
        curve["t0"] = curve["t0"]._replace(upper=min(curve["t0"].upper, youngest - 1e-9 if positive else oldest))
        residual = fish.length - mean_length({name: parameter.start for name, parameter in curve.items()}, fish.age)
        typical = float(np.average(fish.length, weights=fish.number))
        sd = max(float(np.sqrt(np.average(residual**2, weights=fish.number))), 1e-4 * typical)
        scales = Scales(typical, sd / typical if log_scale else sd, youngest, oldest)
        likelihood = Likelihood(fish, spread, scales, log_scale=log_scale, selectivity=self.selectivity)
        return Problem(likelihood, curve | spread.parameters(scales)).fixing(self.fixed), likelihood

    def fit(self, fish: Fish, *, profiled: bool | None = False) -> GrowthFit:
        """With `profiled` None, profile intervals are given unless the distinct ages are very many."""
        doubts = [] if self.selectivity is None else check_selectivity(fish, self.selectivity)
        problem, likelihood = self.problem(fish)
        starts: list[Mapping[str, float]] = [{}]
        if self.variance == "hockey-stick":
            # The knee can rest between any two ages, so the likelihood has a local optimum for several of them.
            knee = problem.parameters["sd_knee"]
            starts += [{"sd_knee": knee.lower + share * (knee.upper - knee.lower)} for share in (0.12, 0.75)]
        optimum = best_of(problem, starts)
        residuals, gradients = likelihood.by_record(problem.values(optimum.point), gradients=fish.weight is not None)
        if profiled is None:
            profiled = likelihood.cells.age.size <= MOST_CELLS_TO_PROFILE
        evidence = Evidence(fish, problem, optimum, self.least_squares, gradients)
        found = summarise(evidence, self._describe(fish), residuals, profiled=profiled)
        doubts += signs_of_misfit(fish, residuals, corrected=fish.limited or self.selectivity is not None)
        return replace(found, warnings=(*found.warnings, *doubts))

    def _describe(self, fish: Fish) -> str:
        parts = ["least squares" if self.least_squares else "maximum likelihood", f"{self.error} error"]
        parts += [] if self.least_squares else [f"{self.variance} variance"]
        parts += ["truncated at the size limits"] if fish.limited else []
        parts += [] if self.selectivity is None else [f"selectivity {self.selectivity}"]
        return ", ".join(parts + ([] if fish.weight is None else ["weighted records"]))
