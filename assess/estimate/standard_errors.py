"""The one policy for the errors of a fit.

The inverse Hessian is a covariance only where the objective is a likelihood of independent data. A weighted sum of
squares is none, and nor is a multinomial of fish that came in hauls. For those, the data are drawn as a bootstrap draws
them, and the parameters take one Newton step from the optimum. The scale of the weights cancels in that step. A few
refits check the steps, and where they disagree, the errors come from refits alone.
"""

import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from assess.batch import forked_map, run_batch, task_rng, where_to_run
from assess.batch.task import one_blas_thread
from assess.errors import InputError
from assess.estimate.estimation import PointEstimate
from assess.estimate.fitter import Fitter
from assess.estimate.identification import last_known
from assess.estimate.replicates import Refits, Refitted, Replicator, fit_replicate
from assess.estimate.reweighting import ONE_JOB, no_likelihood
from assess.estimate.uncertainty import Uncertainty
from assess.model.objective import Objective, spread_parameters
from assess.options import Parallel
from assess.results.remarks import warning
from assess.spec.surveys import Samples

Method = Literal["hessian", "one-step bootstrap", "bootstrap"]
STEPS, REFITS = 200, 60
_CHECKED = (0.03, 0.15, 0.85, 0.97)  # the steps that are refitted, as quantiles of the last SSB
_MISS = 0.25  # the share of their size by which those steps may miss the refits
_SMALL = 0.005  # a miss in the log of the last SSB that does not matter
_ROUNDING = 1e7  # exact landings that magnify changes so much leave only rounding of a small step
_NUDGE = 1e-5  # on the search's scale
_WORTH_PROCESSES = 2e-3  # seconds that a step takes


@dataclass(frozen=True)
class StandardErrors:
    """`uncertainty` has this method's errors, and unless that is the bootstrap, its normal distribution."""

    method: Method
    uncertainty: Uncertainty
    refits: np.ndarray | None = None  # under the bootstrap: the parameters of each replicate


def keeps_hessian(objective: Objective) -> bool:
    """Whether the objective, under its present weights, is a true likelihood of aggregated data."""
    weights = objective.weights
    from_hauls = (
        isinstance(own.data, Samples) and weights[name] for name, own in objective.spec.data_components.items()
    )
    return not any(from_hauls) and not no_likelihood(objective.spec, weights)


def errors_of(
    fitter: Fitter,
    found: PointEstimate,
    *,
    method: Method | None = None,
    options: Parallel = ONE_JOB,
) -> StandardErrors:
    """A `method` that an earlier call chose for the same fit spares the check by refits."""
    with fitter.objective.using(weights=found.weights), one_blas_thread():
        uncertainty = fitter.uncertainty(found.optimum)
        too_unstable = not fitter.objective.has_random and fitter.penalised.amplification(found.optimum.x) > _ROUNDING
        is_covariance = keeps_hessian(fitter.objective) or not uncertainty.approximation.size
        if is_covariance and method != "bootstrap" and not too_unstable:
            return StandardErrors("hessian", uncertainty)
        replicator = _replicator(fitter, found)
        if method != "bootstrap":
            jobs = options.jobs if _seconds_of_a_step(replicator, uncertainty) > _WORTH_PROCESSES else 1
            stepped, moves = _with_steps(uncertainty, _steps(replicator, uncertainty, jobs))
            if method or not found.optimum.converged or (not too_unstable and _refits_agree(replicator, moves, jobs)):
                return StandardErrors("one-step bootstrap", stepped)
    tasks = {str(number): number for number in range(1, REFITS + 1)}
    outcomes = run_batch(partial(fit_replicate, rough=True), replicator, tasks, label="Errors", **where_to_run(options))
    good = Refits(outcomes.values()).good
    if 2 * len(good) > REFITS:
        return from_refits(uncertainty, good)
    errors = errors_of(fitter, found, method="one-step bootstrap")
    text = (
        f"The standard errors may be far off. The model is too far from linear for a one-step bootstrap, but they come "
        f"from one, since only {len(good)} of the {REFITS} refits that should replace it converged. Fix what the data "
        "hardly determine, or give it priors."
    )
    warnings = [warning("errors-failed-check", text), *errors.uncertainty.warnings]
    return replace(errors, uncertainty=replace(errors.uncertainty, warnings=warnings))


def from_refits(uncertainty: Uncertainty, replicates: list[Refitted]) -> StandardErrors:
    """The errors that these replicates of a bootstrap show."""

    def centred(rows: np.ndarray) -> np.ndarray:
        return np.asarray((rows - rows.mean(axis=0)) / np.sqrt(max(len(rows) - 1, 1)))

    x = np.array([own["x"] for own in replicates])
    series = {name: centred(np.array([own["series"][name] for own in replicates])) for name in uncertainty.errors}
    return StandardErrors("bootstrap", _with_spread(uncertainty, centred(x), series), x)


def _replicator(fitter: Fitter, found: PointEstimate) -> Replicator:
    replicator = fitter.like(Replicator)
    replicator.uses_hauls = fitter.uses_hauls
    try:
        _ = replicator.aggregators and replicator.resampler
    except InputError:  # the hauls lie in one sampling unit, so their residuals must show the noise
        replicator = fitter.like(Replicator)
        replicator.uses_hauls = False
    replicator.prepare(found, 0, REFITS, reweighted=False, redraw_priors=True)
    return replicator


def _gradient(replicator: Replicator, uncertainty: Uncertainty, place: int) -> np.ndarray:
    """At the optimum, for one draw of the data."""
    with uncertainty.objective.using(data=replicator.data(place + 1)[0], shifts=replicator.shifts(place + 1)):
        return np.nan_to_num(uncertainty.objective.value_and_gradient(uncertainty.approximation.x)[1])


def _seconds_of_a_step(replicator: Replicator, uncertainty: Uncertainty) -> float:
    _gradient(replicator, uncertainty, 0)  # the first also prepares what all draws need
    began = time.perf_counter()
    _gradient(replicator, uncertainty, 1)
    return time.perf_counter() - began


def _steps(replicator: Replicator, uncertainty: Uncertainty, jobs: int | None) -> np.ndarray:
    """A row for each draw of the data: -inverse(Hessian) x gradient, in the normal numbers of the approximation."""
    objective, normal = uncertainty.objective, uncertainty.approximation
    gradients = forked_map(partial(_gradient, replicator, uncertainty), STEPS, jobs)
    changes = gradients - np.mean(gradients, axis=0)
    spreads = spread_parameters(objective)
    if not (objective.has_random and spreads.any()):
        return -normal.slopes(changes) / 2
    # Data centred on the observations hold their noise twice, so the sds keep their distribution by the Hessian.
    steps, of_spreads = -normal.slopes(changes * ~spreads) / 2, normal.slopes(np.eye(len(spreads))[spreads])
    noise = task_rng(0, "spreads").standard_normal(steps.shape)
    return np.asarray(steps + (noise - steps) @ np.linalg.pinv(of_spreads) @ of_spreads)


def _with_steps(uncertainty: Uncertainty, steps: np.ndarray) -> tuple[Uncertainty, np.ndarray]:
    """The errors that the steps show, and how far each step moves the log of the last SSB."""
    normal, series = uncertainty.approximation, uncertainty.series
    axes, sizes, directions = np.linalg.svd(steps, full_matrices=False)
    mixing = directions.T * sizes / np.sqrt(len(steps) - 1)
    x_slopes, slopes = [], dict[str, list[np.ndarray]]((name, []) for name in uncertainty.errors)
    for column in mixing.T:
        length = min(_NUDGE / max(np.abs(normal.root @ column[: normal.root.shape[1]]).max(initial=0), 1e-300), 1e-3)
        above, below = normal.point(length * column), normal.point(-length * column)
        x_slopes.append((above - below) / (2 * length))
        high, low = series.at(above), series.at(below)
        for name, rows in slopes.items():
            rows.append((high[name] - low[name]) / (2 * length))
    spread = _with_spread(uncertainty, np.array(x_slopes), {name: np.array(rows) for name, rows in slopes.items()})
    ssb, year = series.at(normal.x)["ssb"], last_known(uncertainty.errors["ssb"])
    with np.errstate(all="ignore"):
        moves = axes @ np.array(slopes["ssb"])[:, year] * np.sqrt(len(steps) - 1) / ssb[year]
    known = np.isfinite(uncertainty.errors["ssb"][year])
    return replace(spread, approximation=normal._replace(mixing=mixing)), np.where(known, moves, np.nan)


def _with_spread(uncertainty: Uncertainty, x: np.ndarray, series: dict[str, np.ndarray]) -> Uncertainty:
    """Errors from rows whose cross products are covariances. What the data do not determine still gets none."""
    x = x[:, : len(uncertainty.parameter_errors)] * np.where(np.isnan(uncertainty.parameter_errors), np.nan, 1.0)
    fixed = x[:, uncertainty.approximation.fixed[: len(uncertainty.covariance)]]
    errors = {
        name: np.where(np.isnan(own), np.nan, np.linalg.norm(series[name], axis=0))
        for name, own in uncertainty.errors.items()
    }
    return replace(uncertainty, covariance=fixed.T @ fixed, parameter_errors=np.linalg.norm(x, axis=0), errors=errors)


def _refits_agree(replicator: Replicator, moves: np.ndarray, jobs: int | None) -> bool:
    """Whether refits to the same draws move the last SSB as these steps do."""
    base = replicator.base.optimum
    if not np.isfinite(moves).all() or np.abs(moves).max() < _SMALL or replicator.objective.has_random:
        return True
    year = last_known(replicator.uncertainty(base).errors["ssb"])
    chosen = np.argsort(moves)[(np.array(_CHECKED) * len(moves)).astype(int)]

    def refitted_ssb(check: int) -> float:
        return float(fit_replicate(replicator, int(chosen[check]) + 1, rough=True)["series"]["ssb"][year])

    ssb = np.array(forked_map(refitted_ssb, len(chosen), jobs))
    with np.errstate(all="ignore"):
        misses = np.log(ssb / replicator.series.at(base.x)["ssb"][year]) - moves[chosen]
    return bool(np.linalg.norm(misses) < _MISS * np.linalg.norm(moves[chosen]) + _SMALL)
