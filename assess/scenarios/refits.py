"""How a study fits a simulated data set: from its start values, or from the fit to a pilot data set."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from assess.estimate.estimation import with_restarts
from assess.estimate.fitter import LIKE_DATA, PRELIMINARY, QUICK_STAGE, TUNING, Effort, Fitter, best_of, refit
from assess.estimate.fitting import Estimation, estimate
from assess.estimate.reweighting import Reweighting, groups_of, reweight
from assess.estimate.search import Optimum

_SAME = 1e-4  # the share of the objective within which two optima count as one
_MOST_STARTS, _MOST_OPTIMA = 16, 3
_EMPHASIS = 100
_JITTER = 0.3  # on the search's scale


def fitted(fitter: Fitter) -> Estimation:
    """As `fit` does it, but the stages of reweighting start from a fit under the scenario's weights, which are near."""
    objective = fitter.objective
    if not objective.spec.file.fit.reweight or objective.has_random:
        return estimate(fitter)
    first = _first_fit(fitter, objective.start)
    found = _refitted(fitter, [first.x], _stages(fitter, dict.fromkeys(groups_of(objective), first), {}, TUNING))
    return replace(found, evaluations=found.evaluations + first.evaluations)


def _first_fit(fitter: Fitter, start: np.ndarray) -> Optimum:
    optimum = refit(fitter, start, PRELIMINARY)
    return optimum if fitter.objective.has_random else with_restarts(fitter.penalised, optimum)


def fit_pilot(fitter: Fitter, truth: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
    """The lowest optima and the stages of reweighting, as plain data for `fitted_from`.

    It fits from the start values and from the truth. If those two disagree, it tries further starts near the truth.
    """
    objective, scale = fitter.objective, fitter.penalised.scale
    truth = np.clip(truth, objective.lower, objective.upper)
    optima = _distinct([_first_fit(fitter, start) for start in (objective.start, truth)])
    for _ in range(_MOST_STARTS if len(optima) > 1 else 0):
        start = scale.to_user(scale.to_search(truth) + rng.normal(0, _JITTER, len(truth)))
        optima = _distinct([*optima, _first_fit(fitter, start)])
    pilot: dict[str, Any] = {"starts": [own.x for own in optima[:_MOST_OPTIMA]], "stages": {}, "emphasised": {}}
    if objective.spec.file.fit.reweight:
        # Under poor start values, the first weights may emphasise a stage too little for noisier data than these.
        least = {name: _EMPHASIS / score for name, score in objective.scores(optima[0].x).items() if score > 1e-12}
        found = _stages(fitter, dict.fromkeys(groups_of(objective), optima[0]), least, TUNING._replace(measured=True))
        pilot |= {"stages": {label: asdict(own) for label, own in found.stages.items()}, "emphasised": found.emphasised}
    return pilot


def _distinct(optima: list[Optimum]) -> list[Optimum]:
    kept: list[Optimum] = []
    for own in sorted(optima, key=lambda own: own.value):
        if not kept or own.value > kept[-1].value + _SAME * abs(own.value):
            kept.append(own)
    return kept


def fitted_from(fitter: Fitter, pilot: dict[str, Any]) -> Estimation:
    stages = {label: Optimum(**own) for label, own in pilot["stages"].items()}
    return _refitted(
        fitter, pilot["starts"], _stages(fitter, stages, pilot["emphasised"], QUICK_STAGE) if stages else None
    )


def _stages(fitter: Fitter, starts: dict[str, Optimum], emphasised: dict[str, float], effort: Effort) -> Reweighting:
    objective = fitter.objective
    like = Reweighting(groups_of(objective), {}, starts, {}, {}, [], objective.start, 0, [], emphasised)
    floor = objective.spec.file.fit.variance_floor
    return reweight(fitter, like.groups, floor, like=like, effort=effort)


def _refitted(fitter: Fitter, starts: list[np.ndarray], stages: Reweighting | None) -> Estimation:
    """The lowest optimum from these starts. One is passed over if it would have to gain far more than the best did."""
    objective, used = fitter.objective, stages.evaluations if stages else 0
    with objective.using(weights=stages.weights if stages else {}):
        values = [objective.value_and_gradient(start)[0] for start in starts]
        optima: list[Optimum] = []
        for place in np.argsort(values):
            if not optima or values[place] - optima[0].value < 3 * (min(values) - optima[0].value):
                optima.append(refit(fitter, starts[place], LIKE_DATA))
        best = best_of(optima)
        used += best.evaluations
        return Estimation(best, objective.weights, stages, objective.spec.file.fit.variance_floor, used, 0.0)
