"""How a study fits its data sets: from their start values, or from the fit to a pilot data set.

Scenarios that differ only in their sample sizes share the pilot's recorded model.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import cached_property
from typing import TypedDict

import numpy as np

from assess.errors import InputError
from assess.estimate.estimation import with_restarts, with_scattered_starts
from assess.estimate.fitter import LIKE_DATA, PRELIMINARY, QUICK_STAGE, STAGE, TUNING, Effort, Fitter, best_of, refit
from assess.estimate.fitting import PointEstimate, estimate
from assess.estimate.replicates import arranged
from assess.estimate.reweighting import EMPHASIS, ONE_JOB, Reweighting, first_weights, groups_of, reweight
from assess.estimate.search import Optimum
from assess.scenarios.design import Cell, Design
from assess.scenarios.estimation import sum_of_squares_weight
from assess.spec.section import Document
from assess.spec.surveys import Hauls, Samples
from assess.surveys import Aggregator

PILOT = 0  # its number, which no replicate has
_SIZES = ("lengths", "ages", "aged_share", "landings_lengths", "landings_ages")
_SAME = 1e-4  # the share of the objective within which two fits agree
_ALIKE = 0.05  # the share by which the yearly biomasses of two optima may differ, for them to count as one
_WORST = 10  # times the lowest objective: no other data would prefer an optimum beyond that
_MOST_STARTS, _STAGE_STARTS, _MOST_OPTIMA = 16, 10, 4
_FEWER_FISH = 100
_JITTER = 0.3  # on the search's scale


def pilots_of(design: Design) -> list[Cell | None]:
    """For each scenario: of those that differ from it only in sizes, and have the same kinds of data, the largest."""
    cells = list(design.scenarios.values())
    keys = [_key(cell) for cell in cells]
    largest = {_key(cell): cell for cell in sorted([*cells, *design.left_out], key=_sizes)}
    simulated = [design.plan.warm_start and not (cell.self_test or cell.thinning) for cell in cells]
    return [largest[key] if wanted else None for key, wanted in zip(keys, simulated, strict=True)]


def _sizes(cell: Cell) -> tuple[int, ...]:
    return (*cell.sampling.sizes(survey=True), *cell.sampling.sizes(survey=False))


def _key(cell: Cell) -> str:
    sampling = cell.sampling.model_copy(update=dict.fromkeys(_SIZES))
    return repr((cell.model_copy(update={"sampling": sampling}), [size > 0 for size in _sizes(cell)]))


class SharedModel:
    """An estimation model that takes the data of other hauls, with nothing loaded or recorded again."""

    def __init__(self, fitter: Fitter) -> None:
        self.fitter, fitter.warm = fitter, True

    @cached_property
    def _tables(self) -> dict[str, Aggregator]:
        spec, terms = self.fitter.objective.spec, self.fitter.objective.terms
        own = {name: item.data for name, item in spec.data_components.items() if terms[name].observations}
        return {
            name: Aggregator(spec.surveys[data.survey], data) for name, data in own.items() if isinstance(data, Samples)
        }

    @contextmanager
    def holding(self, surveys: Mapping[str, Hauls]) -> Iterator[Fitter | None]:
        """The fitter with these hauls as its data, for the length of the block. None if they give other rows."""
        objective = self.fitter.objective
        if (tables := self._changed(surveys)) is None:
            yield None
            return
        data, weights = {name: arranged(objective, name, table) for name, table in tables.items()}, objective.weights
        for name in (
            name for name in data if getattr(objective.components[name], "likelihood", "") == "sum-of-squares"
        ):
            old, new = (sum_of_squares_weight(own, len(own)) for own in (objective.data(name)[0], data[name][0]))
            weights[name] = new if weights[name] == old else weights[name]  # any other is the user's
        self.fitter.surveys = surveys
        try:
            with objective.using(data=data, weights=weights):
                yield self.fitter
        finally:
            self.fitter.surveys = None

    def _changed(self, surveys: Mapping[str, Hauls]) -> dict[str, Aggregator] | None:
        own = self.fitter.objective.spec.surveys
        if surveys.keys() != own.keys():
            return None
        wanted = {name: old.samples for name, old in self._tables.items()}
        try:
            tables = {
                name: Aggregator(surveys[table.survey], table)
                for name, table in wanted.items()
                if surveys[table.survey] is not own[table.survey]
            }
        except InputError:  # no fish lie in the bins
            return None
        return tables if all(table.layout == self._tables[name].layout for name, table in tables.items()) else None


class PilotFit(TypedDict, total=False):
    """Plain data, so that a store can keep them."""

    starts: list[np.ndarray]  # the lowest optima, and then one for small samples
    stages: dict[str, Document]  # the optimum of each stage of reweighting
    emphasised: dict[str, float]
    seconds: float


def fitted(fitter: Fitter) -> PointEstimate:
    """As `fit` does it, but the stages of reweighting start from a fit under the scenario's weights, which are near."""
    objective = fitter.objective
    if not objective.spec.file.fit.reweight or objective.has_random:
        return estimate(fitter)
    first = _first_fits(fitter, objective.start)[0]
    found = _refitted(fitter, [first.x], _stages(fitter, dict.fromkeys(groups_of(objective), first), {}, TUNING))
    return replace(found, evaluations=found.evaluations + first.evaluations)


def _first_fits(fitter: Fitter, start: np.ndarray) -> list[Optimum]:
    """The best optimum, and then those of any scattered starts."""
    optimum = _local_fit(fitter, start)
    if fitter.objective.has_random:
        return [optimum]
    best, tried = with_scattered_starts(fitter, optimum, ONE_JOB)
    return [best, *tried]


def _local_fit(fitter: Fitter, start: np.ndarray) -> Optimum:
    optimum = refit(fitter, start, PRELIMINARY)
    return optimum if fitter.objective.has_random else with_restarts(fitter.penalised, optimum)


def fit_pilot(fitter: Fitter, truth: np.ndarray, rng: np.random.Generator) -> PilotFit:
    """The lowest optima and the stages of reweighting, as plain data for `fitted_from`.

    It fits from the start values and from the truth. If those two disagree, it tries further starts near the truth.
    """
    objective, scale = fitter.objective, fitter.penalised.scale
    truth = np.clip(truth, objective.lower, objective.upper)
    (first, *scattered), from_truth = _first_fits(fitter, objective.start), _local_fit(fitter, truth)
    others = [scale.to_user(scale.to_search(truth) + rng.normal(0, _JITTER, len(truth))) for _ in range(_MOST_STARTS)]
    optima = [first, from_truth, *scattered]
    if abs(first.value - from_truth.value) > _SAME * abs(first.value):
        optima += [_local_fit(fitter, start) for start in others]
    optima = _distinct(fitter, optima)[:_MOST_OPTIMA]
    pilot: PilotFit = {"starts": [own.x for own in optima], "stages": {}, "emphasised": {}}
    weights = objective.weights
    if objective.spec.file.fit.reweight:
        starts = _best_stages(fitter, optima, others[:_STAGE_STARTS])
        found = _stages(fitter, starts, {}, TUNING._replace(measured=True), optima[0].x)
        stages, weights = {label: asdict(own) for label, own in found.stages.items()}, weights | found.weights
        pilot |= {"stages": stages, "emphasised": found.emphasised}
    # Small samples give compositions less weight, and the best optimum may then be one that the pilot does not have.
    fewer = {
        name: own / _FEWER_FISH for name, own in weights.items() if objective.components[name].type == "composition"
    }
    with objective.using(weights=weights | fewer):
        pilot["starts"].append(_first_fits(fitter, optima[0].x)[0].x)
    return pilot


def _distinct(fitter: Fitter, optima: list[Optimum]) -> list[Optimum]:
    """From the lowest up, those whose history of biomass differs from that of each lower one."""
    kept: list[tuple[Optimum, np.ndarray]] = []
    for own in sorted(optima, key=lambda own: own.value):
        biomass = fitter.series.at(own.x)["biomass"]
        is_new = not any(np.allclose(biomass, other, rtol=_ALIKE, atol=0) for _, other in kept)
        if is_new and (not kept or own.value < _WORST * abs(kept[0][0].value)):
            kept.append((own, biomass))
    return [own for own, _ in kept]


def _best_stages(fitter: Fitter, optima: list[Optimum], others: list[np.ndarray]) -> dict[str, Optimum]:
    """A start for each stage. Several optima, or unstable landings, give stages several optima, and these set weights.

    An index leaves most parameters open, so its stage is also tried from the `others`.
    """
    objective, groups = fitter.objective, groups_of(fitter.objective)
    if len(optima) == 1 and not fitter.penalised.unstable(fitter.penalised.scale.to_search(optima[0].x)):
        return dict.fromkeys(groups, optima[0])
    first, best = first_weights(objective, optima[0].x), {}
    for label, names in groups.items():
        starts = [own.x for own in optima] + others * (objective.components[names[0]].type == "index")
        with objective.using(weights=first | {name: EMPHASIS * first[name] for name in names}):
            best[label] = min((refit(fitter, start, STAGE) for start in starts), key=lambda own: own.value)
    return best


def fitted_from(fitter: Fitter, pilot: PilotFit) -> PointEstimate:
    """First weights can decide where a stage ends. They are taken at the pilot's optimum, so start values do not."""
    stages = {label: Optimum(**own) for label, own in pilot["stages"].items()}
    weights = _stages(fitter, stages, pilot["emphasised"], QUICK_STAGE, pilot["starts"][0]) if stages else None
    return _refitted(fitter, pilot["starts"], weights)


def _stages(
    fitter: Fitter,
    starts: dict[str, Optimum],
    emphasised: dict[str, float],
    effort: Effort,
    first_at: np.ndarray | None = None,
) -> Reweighting:
    objective = fitter.objective
    like = Reweighting(groups_of(objective), {}, starts, {}, {}, [], objective.start, 0, [], emphasised, {}, first_at)
    floor = objective.spec.file.fit.variance_floor
    return reweight(fitter, like.groups, floor, like=like, effort=effort)


def _refitted(fitter: Fitter, starts: list[np.ndarray], stages: Reweighting | None) -> PointEstimate:
    """The lowest optimum from these starts. One is passed over if it would have to gain far more than the best did."""
    objective, used = fitter.objective, stages.evaluations if stages else 0
    with objective.using(weights=stages.weights if stages else {}):
        values = [objective.value_and_gradient(start)[0] for start in starts]
        optima: list[Optimum] = []
        for place in np.argsort(values):
            if not optima or values[place] - optima[0].value < 3 * (min(values) - optima[0].value):
                optima.append(refit(fitter, starts[place], LIKE_DATA))
        best, floor = best_of(optima), objective.spec.file.fit.variance_floor
        return PointEstimate(best, objective.weights, stages, floor, used + best.evaluations)
