"""The weights and the optimum of a model from its start values, with further starts where that may be local."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from itertools import compress

import numpy as np

from assess.batch import run_batch, succeeded, where_to_run
from assess.batch.task import one_blas_thread
from assess.errors import InputError
from assess.estimate.exact_landings import LandingsSearch
from assess.estimate.fitter import Fitter
from assess.estimate.options import Weighting
from assess.estimate.reweighting import ONE_JOB, Reweighting, groups_of, reweight, tuned_weights, unweighted
from assess.estimate.search import ROUGH, Optimum, Watcher
from assess.likelihood.index import Index
from assess.model.objective import Objective
from assess.options import Parallel
from assess.spec.section import Path
from assess.spec.values import Curve

_FLAT = 1e-7  # a curvature on the search's scale, over the objective
_STEEP = 3.0  # a slope of log index on log stock
_PAIRS = 3  # of scattered starts
_FEWEST_HELD, _HELD_SHARE = 3, 0.2  # of the parameters that do not vary by year or age: so many on bounds are many
_GAIN = 1e-6  # the share of the objective by which two optima differ


def with_restarts(search: LandingsSearch, optimum: Optimum, watcher: Watcher | None = None) -> Optimum:
    """The lowest converged optimum of this one and those from the further starts."""
    used = optimum.evaluations
    for starts in (_nearby, _off_plateaus, off_bounds, _mirrored) if optimum.converged and optimum.measured else ():
        for start in starts(search, optimum):
            if optimum.kinked:  # among kinks a whole search is slow, so a rough one must first show a gain
                rough = search.minimise(start, tolerance=ROUGH, watcher=watcher)
                start, used = rough.x, used + rough.evaluations
                if not rough.value < optimum.value:
                    continue
            again = search.minimise(start, watcher=watcher)
            used += again.evaluations
            if again.converged and again.value < optimum.value - _GAIN * abs(optimum.value):
                optimum = again
    return replace(optimum, evaluations=used)


def _rough_fit(shared: tuple[Fitter, dict[str, float]], start: np.ndarray) -> dict[str, object]:
    fitter, weights = shared
    with fitter.objective.using(weights=weights):
        return asdict(fitter.penalised.minimise(start, tolerance=ROUGH))


def with_scattered_starts(
    fitter: Fitter, optimum: Optimum, options: Parallel, watcher: Watcher | None = None
) -> tuple[Optimum, tuple[Optimum, ...]]:
    """A fit that is stuck, or ends on a kink or many bounds, often has other optima. Returns the best, and all found.

    The other starts are fitted roughly, side by side, and only the lowest of them to the end.
    """
    search, used = fitter.penalised, optimum.evaluations
    if (
        not (optimum.kinked or not optimum.converged or on_many_bounds(search.objective, optimum))
        or used >= search.most_evaluations
    ):
        return optimum, ()
    starts = {str(number): start for number, start in enumerate(_scattered(search, optimum), 1)}
    shared = fitter, fitter.objective.weights
    outcomes = run_batch(_rough_fit, shared, starts, label="Other starts", **where_to_run(options))
    found = succeeded(outcomes.values())  # a start fails if its objective is not finite
    others = [Optimum(**own) for own in found]  # type: ignore[arg-type]
    used += sum(own.evaluations for own in others)
    tried = [optimum, *sorted((own for own in others if np.isfinite(own.value)), key=lambda own: own.value)]
    if tried[1:] and tried[1].value < optimum.value + 10 * ROUGH * abs(optimum.value):
        tried[1] = again = search.minimise(tried[1].x, hessian=tried[1].hessian, watcher=watcher, measured=True)
        used += again.evaluations
        margin = _GAIN * abs(optimum.value) * (1 if optimum.converged else -1)
        optimum = again if again.value < optimum.value - margin else optimum
    return replace(optimum, evaluations=used), tuple(tried)


def on_many_bounds(objective: Objective, optimum: Optimum) -> bool:
    """Bounds then hold the model in a shape that the data do not want, and another corner may suit them better."""
    single = np.array([not own.member for own in objective.parameters.free])
    held = single & ((optimum.x <= objective.lower) | (optimum.x >= objective.upper))
    return bool(held.sum() >= max(_FEWEST_HELD, _HELD_SHARE * single.sum()))


def _scattered(search: LandingsSearch, optimum: Optimum) -> Iterator[np.ndarray]:
    """Pairs of opposite starts over the bounds of the parameters that shape the model, with many fish.

    Parameters with a prior start at their start values, and others that vary by year or age at their estimates.
    """
    objective, scale, rng = search.objective, search.scale, np.random.default_rng(0)
    free, bounded = objective.parameters.free, np.isfinite(scale.upper - scale.lower)
    has_prior, varies = np.array([own.prior is not None for own in free]), np.array([bool(own.member) for own in free])
    amounts = search.stock_size.parameters
    moved = bounded & ~has_prior & (amounts | ~varies)
    kept = scale.to_search(np.where(has_prior, objective.start, optimum.x))
    lower, span = np.where(bounded, scale.lower, 0.0), np.where(bounded, scale.upper - scale.lower, 0.0)
    for _ in range(_PAIRS):
        offsets = rng.uniform(-0.4, 0.4, len(free))
        for side in (1, -1):
            shares = np.where(amounts, 0.75, 0.5 + side * offsets)
            yield scale.to_user(np.where(moved, lower + shares * span, kept + 0.5 * side * offsets * ~bounded))


def _nearby(search: LandingsSearch, optimum: Optimum) -> Iterator[np.ndarray]:
    """A smooth optimum can have a kink or a jump close by, and lower ground beyond that."""
    if not optimum.kinked:  # any other has been probed
        with np.errstate(all="ignore"):
            z, value = search.probed(search.scale.to_search(optimum.x), (0.01,))
        if value < optimum.value - _GAIN * abs(optimum.value):
            yield search.scale.to_user(z)


def _off_plateaus(search: LandingsSearch, optimum: Optimum) -> Iterator[np.ndarray]:
    """Parameters can lose their effect, as when a selectivity curve lies below all the fish.

    They are put back at their start values, or if they have no effect there either, in the middle of their bounds.
    """
    objective, scale = search.objective, search.scale
    flat = np.abs(np.diag(optimum.hessian)) < _FLAT * abs(optimum.value)
    bounded = np.isfinite(scale.lower) & np.isfinite(scale.upper)
    ends = [np.where(bounded, end, scale.to_search(objective.start)) for end in (scale.lower, scale.upper)]
    for values in (objective.start, scale.to_user((ends[0] + ends[1]) / 2)) if flat.any() else ():
        start = np.where(flat, values, optimum.x)
        if abs(objective.value_and_gradient(start)[0] - optimum.value) > _GAIN * abs(optimum.value):
            yield start
            return


def off_bounds(search: LandingsSearch, optimum: Optimum) -> Iterator[np.ndarray]:
    """A curve with a coefficient on a bound, or without effect, has often slid off the fish: no slope leads back.

    Such curves are put in the middle of their bounds: first with a gentle slope, which reaches every fish.
    """
    objective, scale = search.objective, search.scale
    z, free, spec = scale.to_search(optimum.x), objective.parameters.free, objective.spec
    stuck = (z <= scale.lower) | (z >= scale.upper) | (np.abs(np.diag(optimum.hessian)) < _FLAT * abs(optimum.value))
    curves = [own.form.path[:-1] if not own.member and np.isfinite(own.upper - own.lower) else () for own in free]
    paths = {form.path for form in spec.all_forms() if isinstance(form, Curve)} & set(compress(curves, stuck))
    places = [place for place, path in enumerate(curves) if path in paths]
    slopes = [place for place in places if "slope" in str(free[place].form.path[-1]) and free[place].lower >= 0]
    for share in (0.2, 0.5) if slopes else (0.5,) if places else ():
        start = optimum.x.copy()
        for place in places:
            low, high, part = free[place].lower, free[place].upper, share if place in slopes else 0.5
            start[place] = low * (high / low) ** part if low > 0 else low + part * (high - low)
        yield start


def _mirrored(search: LandingsSearch, optimum: Optimum) -> Iterator[np.ndarray]:
    """An index with a steep free slope is fitted by small changes of the stock, and as well by the opposite ones.

    The start is a rough fit with those slopes fixed at the opposite sign.
    """
    objective, reversed_slopes = search.objective, dict[str | Path, float]()
    for name, own in objective.components.items():
        lines = objective.terms[name].lines
        if isinstance(own, Index) and own.slope == "free" and own.log and lines and objective.weights[name] > 0:
            slopes = objective.once([lines[1]], optimum.x)[0]
            if np.abs(slopes).min() > _STEEP:
                reversed_slopes["components", name, "slope"] = -float(np.median(slopes))
    if reversed_slopes:
        other = Objective(objective.spec.with_values(reversed_slopes))
        with other.using(weights=objective.weights):
            yield LandingsSearch(other).minimise(optimum.x, tolerance=1e-4).x


@dataclass(frozen=True)
class PointEstimate:
    optimum: Optimum
    weights: dict[str, float]
    reweighting: Reweighting | None = None
    variance_floor: float | None = None
    evaluations: int = 0
    seconds: float = 0.0
    tried: tuple[Optimum, ...] = ()  # if other starts were tried: the first optimum, and theirs

    @property
    def converged(self) -> bool:
        stages = self.reweighting.stages.values() if self.reweighting else ()
        return self.optimum.converged and all(stage.converged for stage in stages)

    @property
    def problem(self) -> str:
        """Why it did not converge."""
        return self.optimum.reason or ("" if self.converged else "a stage of its reweighting did not converge.")


def estimate(fitter: Fitter, options: Weighting = ONE_JOB) -> PointEstimate:
    """The optimum alone, without standard errors or a data set."""
    objective, settings = fitter.objective, fitter.objective.spec.file.fit
    reweighted, groups, floor = options.reweight, list(options.groups), options.variance_floor
    if reweighted is None and "reweight" in settings.model_fields_set:
        reweighted = settings.reweight
    unstated = unweighted(objective.spec) if reweighted is None else []
    if not (reweighted or unstated) and (groups or floor is not None):
        raise InputError("groups and a variance floor belong to reweighting", remedy="Add --reweight.")
    floor = settings.variance_floor if floor is None else floor
    if floor is not None and not 0 < floor < np.inf:
        raise InputError(f"the variance floor is {floor:g}", remedy="Give a positive number, such as 0.01.")
    if not objective.names or not objective.points():
        lack = "no data to fit" if objective.names else "no free parameters"
        remedy = (
            "Add a component with data."
            if objective.names
            else "Write { start = ..., bounds = [...] } for a value to estimate."
        )
        raise InputError(f"the model has {lack}", objective.spec.where(()), remedy)
    search, stages, start = fitter.search, None, objective.start
    objective.value_and_gradient(start)  # compiling is no part of the time
    with one_blas_thread():
        began = time.perf_counter()
        tuned: dict[str, float] = {}
        tried: tuple[Optimum, ...] = ()
        if settings.weighting and reweighted:
            raise InputError("reweighting would replace the weights that `weighting` finds", remedy="Use one of them.")
        if reweighted or any(objective.points().get(name) for name in unstated):
            chosen = groups_of(objective, groups, None if reweighted else unstated)
            stages = reweight(fitter, chosen, floor, options=options)
            start = stages.start
        found = stages.weights if stages else {}
        if settings.weighting:
            with objective.using(weights=found):
                tuned, start, settled = tuned_weights(fitter, settings.weighting)
        with objective.using(weights=found | tuned), watching("Fitting", options.progress) as watcher:
            watcher = watcher and _as_reported(objective, watcher)
            optimum, weights = search.minimise(start, watcher=watcher), objective.weights
            if not objective.has_random:
                optimum = with_restarts(fitter.penalised, optimum, watcher)
                optimum, tried = with_scattered_starts(fitter, optimum, options, watcher)
    if tuned and not settled and optimum.converged:
        optimum = replace(optimum, converged=False, reason="the weights of the compositions did not settle.")
    evaluations = optimum.evaluations + (stages.evaluations if stages else 0)
    return PointEstimate(optimum, weights, stages, floor, evaluations, time.perf_counter() - began, tried)


def _as_reported(objective: Objective, watcher: Watcher) -> Watcher:
    return lambda evaluations, value, softened: watcher(evaluations, objective.reported(value), softened)


@contextmanager
def watching(label: str, visible: bool) -> Iterator[Watcher | None]:
    """One line that a terminal redraws; a log gets a new one every ten seconds."""
    live, began = sys.stderr.isatty(), time.monotonic()
    due, lowest, text, was_softened = began, float("inf"), "", False

    def watcher(evaluations: int, value: float, softened: bool) -> None:
        nonlocal due, lowest, text, was_softened
        lowest, was_softened = min(lowest, value) if softened == was_softened else value, softened
        if (now := time.monotonic()) >= due:
            due, what = now + (0.1 if live else 10), "softened objective" if softened else "objective"
            text = f"{label}: {what} {lowest:.9g} after {evaluations:,} evaluations, {now - began:.0f} s"
            print(f"\r{text:<78}" if live else text, end="" if live else "\n", file=sys.stderr, flush=True)

    try:
        yield watcher if visible else None
    finally:
        if live and text:
            print(f"\r{'':<{max(78, len(text))}}\r", end="", file=sys.stderr, flush=True)
