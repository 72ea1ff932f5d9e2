"""The weights of components: whether they make the objective a likelihood, and their estimates from the data.

Stefansson's iterative reweighting weights each group of components by how well the model could fit it alone. The
methods of Francis (2011, TA1.8) and of McAllister and Ianelli (1997) scale the sample sizes of compositions.
"""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple, TypedDict

import numpy as np
import pandas as pd
import xarray as xr

from assess.batch import Failure, run_batch, where_to_run
from assess.errors import InputError, some, suggest
from assess.estimate.fitter import STAGE, TUNING, Effort, Fitter, refit
from assess.estimate.options import Weighting
from assess.estimate.search import Optimum
from assess.likelihood.priors import PriorDensity
from assess.model.loading import table_with_errors
from assess.model.objective import Objective
from assess.model.observations import observation_table, observation_variables
from assess.options import Parallel
from assess.results.remarks import Remark, note, warning
from assess.spec.specification import Specification
from assess.spec.surveys import Samples
from assess.surveys import variance_per_point

ONE_JOB = Weighting(jobs=1)
EMPHASIS, VARIANCE_FLOOR = 10_000, 0.01
_LEAST_EMPHASIS, _MOST_RAISES = 10, 3
_ROUNDS, _SETTLED = 10, 0.02


@dataclass(frozen=True)
class Reweighting:
    """`stages` and `scores` are by group; the scores are those of every component at that stage's optimum."""

    groups: dict[str, list[str]]
    first_weights: dict[str, float]
    stages: dict[str, Optimum]
    scores: dict[str, dict[str, float]]
    weights: dict[str, float]
    floored: list[str]
    start: np.ndarray  # for the final fit
    evaluations: int
    warnings: list[Remark]
    emphasised: dict[str, float] = field(default_factory=dict)  # each component's weight in its own stage
    sampling: dict[str, float] = field(default_factory=dict)  # the floors that hauls set
    first_at: np.ndarray | None = None  # where the first weights are taken, if not at the start values


def groups_of(
    objective: Objective, stated: Iterable[Sequence[str]] = (), among: Collection[str] | None = None
) -> dict[str, list[str]]:
    """The stated groups; then those of the key `group`; then the indices of one survey together; then each alone.

    With `among`, other components are in no group, and keep their weights.
    """
    points, weights = objective.points(), objective.weights
    own = {
        name: item
        for name, item in objective.spec.data_components.items()
        if points.get(name) and weights[name] > 0 and not item.has_own_scale and (among is None or name in among)
    }
    key_of: dict[str, Hashable] = {}
    for position, names in enumerate(stated):
        for name in names:
            if name not in own or name in key_of:
                cause = (
                    "is in two groups" if name in own else "is not reweighted" if name in weights else "does not exist"
                )
                remedy = "Keep it in one." if name in own else suggest(name, own)
                raise InputError(f"the component '{name}' {cause}", "--group", remedy)
            key_of[name] = position
    for name, item in own.items():
        table = ("survey", item.data.survey) if isinstance(item.data, Samples) else ("file", item.data.file)
        source = ("fleet", item.fleet) if item.fleet else table
        key_of.setdefault(name, item.group or (source if item.type == "index" else ("alone", name)))
    groups: dict[Hashable, list[str]] = {}
    for name in own:
        groups.setdefault(key_of[name], []).append(name)
    return {"+".join(names): names for names in groups.values()}


class _Stage(NamedTuple):
    """A fit that emphasises one group. `least` is the least variance of each of its components."""

    weights: dict[str, float]
    least: dict[str, float]
    start: np.ndarray
    hessian: np.ndarray | None
    effort: Effort


class _StageFit(TypedDict):
    optimum: dict[str, Any]  # the fields of an `Optimum`
    scores: dict[str, float]
    weights: dict[str, float]


def _fit_stage(fitter: Fitter, stage: _Stage) -> _StageFit:
    """Fit one stage. If a poor start has made its weights too low to emphasise the group, they are raised."""
    (weights, least, start, hessian, effort), objective, used = stage, fitter.objective, 0
    for raises in range(_MOST_RAISES + 1):
        with objective.using(weights=weights):
            optimum = refit(fitter, start, STAGE if hessian is None else effort, hessian=hessian)
            scores, used = objective.scores(optimum.x), used + optimum.evaluations
        needed = _needed_weights(objective, scores, least)
        if raises == _MOST_RAISES or all(weights[name] >= weight for name, weight in needed.items()):
            break
        weights = weights | {name: max(weights[name], 10 * weight) for name, weight in needed.items()}
        start, hessian = optimum.x, None
    return {"optimum": asdict(replace(optimum, evaluations=used)), "scores": scores, "weights": weights}


def _needed_weights(objective: Objective, scores: dict[str, float], least: dict[str, float]) -> dict[str, float]:
    """The weights that a stage must give its components, unless they have reached their `least` variance.

    Each must outweigh the other data, which score about 1 under the first weights. And priors keep their own weights,
    so under less than its final weight, a component would be held back by them more than in the final fit.
    """
    weights, points = objective.weights, objective.points()
    priors = any(isinstance(item, PriorDensity) and weights[name] > 0 for name, item in objective.components.items())
    return {
        name: max(_LEAST_EMPHASIS, 3 * max(points[name], 1) * priors) / scores[name]
        for name, variance in least.items()
        if scores[name] > variance * max(points[name], 1)
    }


def first_weights(objective: Objective, x: np.ndarray) -> dict[str, float]:
    """Those under which each component scores 1 at x.

    Components that keep their weights in the end must still give way to the one that a stage emphasises.
    """
    scores, scaled = objective.scores(x), [name for group in groups_of(objective).values() for name in group]
    return {name: 1 / scores[name] if 1e-20 < scores[name] < np.inf else 1.0 for name in scaled}


def reweight(
    fitter: Fitter,
    groups: dict[str, list[str]],
    floor: float | None,
    *,
    like: Reweighting | None = None,
    effort: Effort = TUNING,
    options: Parallel = ONE_JOB,
) -> Reweighting:
    """Estimate the weights of these groups. With `like`, each stage is refitted from that one's, at this `effort`.

    Without a stated `floor`, no variance of data from hauls is below their sampling variance.
    """
    objective, search = fitter.objective, fitter.penalised
    if not groups:
        remedy = "Fit without it: a full likelihood, such as the log-normal, estimates its own variance."
        raise InputError("there are no data to reweight", objective.spec.where(("components",)), remedy)
    names, points = [name for group in groups.values() for name in group], objective.points()
    first_at = like.first_at if like else None
    first = first_weights(objective, objective.start if first_at is None else first_at)
    start, evaluations = like.start if like else objective.start, 0
    if like is None:
        # Stages share the climb from the start values, which may lie deep in a collapse.
        with objective.using(weights=first):
            common = search.common_start(start)
        start, evaluations = common.x, common.evaluations
    points = {name: max(points[name], 1) for name in names}
    indices = [name for name in names if objective.components[name].type in ("index", "catch")]
    sampling = like.sampling if like else {} if floor else _sampling_variances(objective.spec, names)
    floors = dict.fromkeys(indices, floor or VARIANCE_FLOOR) | sampling
    least = {name: floors.get(name, 1e-9 / first[name] / points[name]) for name in names}
    emphasised = {name: max(EMPHASIS * first[name], like.emphasised.get(name, 0) if like else 0) for name in names}
    tasks = {
        label: _Stage(
            first | {name: emphasised[name] for name in group},
            {name: least[name] for name in group},
            like.stages[label].x if like else start,
            like.stages[label].hessian if like else None,
            effort,
        )
        for label, group in groups.items()
    }
    # Few data leave most parameters open, and make a long stage. Those go first, so that no worker is left alone.
    tasks = dict(sorted(tasks.items(), key=lambda task: sum(points[name] for name in groups[task[0]])))
    outcomes = run_batch(_fit_stage, fitter, tasks, label="Reweighting", **where_to_run(options))
    stages, scores = {}, {}
    for label in groups:
        if isinstance(outcome := outcomes[label], Failure):
            raise InputError(f"the stage that emphasises {label} failed: {outcome.message}", objective.spec.where(()))
        stages[label], scores[label] = Optimum(**outcome["optimum"]), outcome["scores"]
        emphasised |= {name: outcome["weights"][name] for name in groups[label]}
    variances = {name: scores[label][name] / points[name] for label, group in groups.items() for name in group}
    for group in groups.values():
        # Recruits can absorb all the error of the youngest catch, so one that is fitted too well takes its fleet's.
        catches = [name for name in group if getattr(objective.components[name], "source", "") == "catch"]
        pooled = float(np.mean([variances[name] for name in catches])) if catches else 0.0
        variances |= {name: max(pooled, variances[name]) for name in catches if variances[name] < least[name]}
    weights, warnings = {name: 1 / max(variance, least[name]) for name, variance in variances.items()}, []
    floored = [name for name in floors if variances[name] < floors[name]]
    if by_hauls := [name for name in floored if name in sampling]:
        text = f"The sampling errors of the hauls set the weight of {some(by_hauls, 12)}"
        warnings.append(note("sampling-floor", f"{text}: the model can fit them more closely than they are known."))
    if by_floor := [name for name in floored if name not in sampling]:
        text = f"The variance floor of {floor or VARIANCE_FLOOR:g} sets the weight of {some(by_floor, 12)}"
        warnings.append(warning("variance-floor", f"{text}: the model can fit them more closely than that."))
    if exact := [name for name in names if name not in floors and variances[name] < least[name]]:
        text = f"The model can fit {some(exact)} exactly, so reweighting gives them almost unlimited weight."
        warnings.append(warning("exact-fit", f"{text} Group them with other data."))
    if failed := [label for label, stage in stages.items() if not stage.converged]:
        text = f"The reweighting stages of {some(failed)} did not converge, so their weights may be too low."
        warnings.append(warning("stage-not-converged", text))
    evaluations += sum(stage.evaluations for stage in stages.values())
    return Reweighting(
        groups, first, stages, scores, weights, floored, start, evaluations, warnings, emphasised, sampling, first_at
    )


def _sampling_variances(spec: Specification, names: Iterable[str]) -> dict[str, float]:
    """Of one data point of each component from hauls. Where the hauls weight the data already, it is 1."""
    variances = {}
    for name in names:
        own = spec.data_components[name]
        if "effective_size" in spec.tables["components", name, "data"] or spec.uses_sampling_errors(name):
            variances[name] = 1.0
        elif own.has_sampling_errors and own.sampling_errors is None and getattr(own, "log", True):
            table, squares = table_with_errors(spec, name), getattr(own, "likelihood", "") == "sum-of-squares"
            if "cv" in table or "effective_size" in table:
                conditional = getattr(own, "conditional", False)
                variances[name] = variance_per_point(table, squares=squares, conditional=conditional)
    return {name: variance for name, variance in variances.items() if variance > 0}


def reweighting_variables(objective: Objective, found: Reweighting) -> dict[str, object]:
    stages, components = found.stages.values(), objective.components
    scores = [list(own.values()) for own in found.scores.values()]
    parameters = [list(objective.values(stage.x).values()) for stage in stages]
    return {
        "stage": ("stage", np.array(list(found.stages), str), {"long_name": "the components that a stage emphasises"}),
        "stage_converged": ("stage", [stage.converged for stage in stages], {"table": "stages"}),
        "stage_evaluations": ("stage", [stage.evaluations for stage in stages], {"table": "stages"}),
        "stage_score": (("stage", "component"), scores, {"table": "stage_scores"}),
        "stage_parameter": (("stage", "parameter"), parameters, {"table": "stage_parameters"}),
        "component_first_weight": ("component", [found.first_weights.get(name, np.nan) for name in components]),
        "component_floored": ("component", [name in found.floored for name in components]),
    }


def tuned_weights(fitter: Fitter, method: str) -> tuple[dict[str, float], np.ndarray, bool]:
    """Fit and weight multinomial compositions in turn. Returns the weights, the last fit, and whether they settled."""
    objective = fitter.objective
    names = [
        name
        for name, own in objective.components.items()
        if own.type == "composition" and getattr(own, "likelihood", "") == "multinomial" and objective.weights[name] > 0
    ]
    if not names:
        remedy = 'Give a composition likelihood = "multinomial". A Dirichlet-multinomial weights itself.'
        raise InputError("this weighting scales the sample sizes of multinomials", objective.spec.where(()), remedy)
    conditional = {name: getattr(objective.components[name], "conditional", False) for name in names}
    weights, x = {name: objective.weights[name] for name in names}, objective.start
    for _ in range(_ROUNDS):
        with objective.using(weights=weights):
            x = refit(fitter, x, TUNING).x
        table = observation_table(xr.Dataset(observation_variables(objective, x)))
        old, weights = (
            weights,
            {
                name: factor(table[table["component"] == name], method, name, conditional=conditional[name])
                for name in names
            },
        )
        if all(abs(weights[name] / old[name] - 1) < _SETTLED for name in names):
            return weights, x, True
    return weights, x, False


def factor(rows: pd.DataFrame, method: str, name: str = "", *, conditional: bool = False) -> float:
    """The effective size of a component's samples, over their stated size.

    Where ages are `conditional` on length, only their variance within each length counts.
    """
    axis, found = "age" if rows["age"].nunique() > 1 else "length", []
    for _, sample in rows.groupby(["year", "step", "area"], dropna=False):
        size, bins = sample["observed"].sum(), sample[axis].to_numpy()
        if not (size > 0 and sample["predicted"].sum() > 0):  # as in a year in which its fleet landed nothing
            continue
        seen, expected = (sample[key].to_numpy() / sample[key].sum() for key in ("observed", "predicted"))
        if method == "francis":
            within = pd.factorize(sample["length"])[0] if conditional else np.zeros(len(bins), int)
            means = np.bincount(within, expected * bins) / np.maximum(np.bincount(within, expected), 1e-300)
            variance = max(expected @ (bins - means[within]) ** 2, 1e-12)
            found.append((seen - expected) @ bins / np.sqrt(variance / size))
        else:
            found.append(size * ((seen - expected) ** 2).sum() / (expected @ (1 - expected)))
    spread = float(np.var(found, ddof=1) if method == "francis" and len(found) > 1 else np.mean(found or 0.0))
    if len(found) < 3 or not spread > 1e-9:
        raise InputError(
            f"'{name}' has too few samples, or too little misfit, to be weighted so", remedy="Fix its weight."
        )
    return 1 / spread


_DENSITIES = ("log-normal", "normal", "student", "discards", "scaled-index", "multivariate")
_LIKELIHOODS = (*_DENSITIES, "poisson", "multinomial", "dirichlet")
_SUMS_OF_SQUARES = ("sum-of-squares", "index", "catch", "area-shares", "log-total")


def no_likelihood(spec: Specification, weights: Mapping[str, float]) -> str:
    """Why the objective is not -2 log likelihood, or an empty text if it is."""
    squares, weighted = [], []
    for name, own in spec.file.components.items():
        rows = spec.tables.get(("components", name, "data"))
        if not weights[name] or not (rows is not None or isinstance(own, PriorDensity)):
            continue
        kind = getattr(own, "likelihood", own.type)
        stated = isinstance(own, PriorDensity) or (kind == "index" and "cv" in (rows or ()))
        if stated or kind.startswith(_LIKELIHOODS):
            is_halved = kind == "poisson" and spec.conventions.own_densities  # the other program's score
            if weights[name] != (2 if is_halved else 1):
                weighted.append(name)
        elif not getattr(own, "known", False):
            squares.append(name)
    causes = []
    if squares:
        causes.append(f"the scores of {some(squares)} are distances whose weights stand for unknown variances")
    if weighted:
        causes.append(f"the likelihoods of {some(weighted)} have weights other than 1")
    return ", and ".join(causes)


def unweighted(spec: Specification) -> list[str]:
    """The sums of squares whose variance the stock file does not state. Another program's model keeps its weights."""
    if spec.file.conventions != "assess":
        return []
    names = []
    for name, own in spec.data_components.items():
        rows, kind = spec.tables.get(("components", name, "data")) or (), getattr(own, "likelihood", own.type)
        if "weight" in own.model_fields_set or own.has_own_scale:
            continue
        if kind == "squares":  # of mean sizes
            variance = getattr(own, "variance", None)
            is_stated = variance != "none" and (own.type != "mean-weight" or "sd" in rows)
        else:
            is_stated = (
                any(column in rows for column in ("cv", "weight", "effective_size")) or kind not in _SUMS_OF_SQUARES
            )
        if not is_stated:
            names.append(name)
    return names
