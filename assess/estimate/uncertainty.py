"""What the data determine, and how well, by the Hessian: bounds, ridges and the normal approximation."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from assess.errors import some
from assess.estimate.model_search import ModelSearch
from assess.estimate.search import Optimum, Scale, Search
from assess.model.checks.values import watched
from assess.model.coverage import unseen_parameters
from assess.model.objective import Objective, sd_parameters
from assess.model.observations import predictions
from assess.model.relaxed import Relaxed
from assess.model.series import Series
from assess.results.remarks import Remark, warning
from assess.spec.document import name_of
from assess.spec.references import reached

if TYPE_CHECKING:
    from assess.autodiff.sparsity import Factor
    from assess.estimate.marginal_search import MarginalSearch

_NEAR_FLOOR = 0.25  # the share by which the variance may exceed its least, for a wider bound to be of little use
_ROOM = 1.1  # for the fastest growth to rise in the next fit
_STEP = 1e-5  # in standard errors
_LONGEST = 1e-5  # on the search's scale
_ROUNDS = 3
_WEAK = 0.01  # a curvature, where that in each parameter alone is 1
_SETTLED = 0.1  # the relative change in any direction's curvature below which a round's axes were good enough
_FLAT = 1e-6  # a combination of parameters that moves the predictions this much less than each does alone is a ridge
_NEARLY_FLAT = 1e-4  # and one below this may prove to be
_PART = 2e-3  # a quantity is undetermined if more than this of its gradient lies along a ridge
_NUDGE, _WIDEST = 1e-7, 1e-3  # steps for differences, on the search's scale
_CLEAR = 1e-5  # a change in the predictions that stands clear of rounding
_FLAT_ERROR = 30.0  # a standard error on the search's scale, beyond which a direction counts as flat
_VANISHED = 0.01  # an sd of logarithms


class Effects(NamedTuple):
    """Random effects follow the fixed ones, and vary about that by the inverse of the inner Hessian."""

    places: np.ndarray  # in x
    slopes: np.ndarray  # in the fixed effects, on their scale
    factor: Factor


class Approximation(NamedTuple):
    """The normal distribution of the estimates, as a linear map of independent standard normal numbers.

    The fixed effects, at `fixed` in x, lie `root` x the first numbers off their estimates on the search's scale.
    """

    x: np.ndarray
    fixed: np.ndarray
    scale: Scale
    root: np.ndarray
    effects: Effects | None = None
    mixing: np.ndarray | None = None  # where the Hessian gives no covariance: it turns the normal numbers into others

    @property
    def size(self) -> int:
        if self.mixing is not None:
            return self.mixing.shape[1]
        return self.root.shape[1] + (len(self.effects.places) if self.effects else 0)

    def point(self, normal: np.ndarray) -> np.ndarray:
        """Parameters that would pass their bounds stop there."""
        normal = normal if self.mixing is None else self.mixing @ normal
        x, move = self.x.copy(), self.root @ normal[: self.root.shape[1]]
        x[self.fixed] = np.where(
            move == 0, x[self.fixed], self.scale.to_user(self.scale.to_search(x[self.fixed]) + move)
        )
        if own := self.effects:
            x[own.places] += own.slopes @ move + own.factor.solve_root(
                2**0.5 * normal[self.root.shape[1] :], transposed=True
            )
        return x

    def slopes(self, gradients: np.ndarray) -> np.ndarray:
        """Rows of gradients in x as gradients in the normal numbers. The length of a row is a standard error."""
        fixed = gradients[:, self.fixed] * self.scale.slope(self.x[self.fixed])
        if own := self.effects:
            random = gradients[:, own.places]
            rows = np.hstack([(fixed + random @ own.slopes) @ self.root, 2**0.5 * own.factor.solve_root(random.T).T])
        else:
            rows = fixed @ self.root
        return rows if self.mixing is None else rows @ self.mixing


class _Jumps(NamedTuple):
    fastest: float  # the largest mean jump, in length groups
    longest: int
    spread: float


def spread_warnings(objective: Objective, x: np.ndarray, at_upper: Iterable[str]) -> dict[str, str]:
    """Advice for each `spread` of growth that lies on its upper bound, and that a wider bound would not help.

    A jump of mean g in n trials has the variance g (1 - g / n) (1 + (n - 1) / (1 + spread n / (n - g))). No spread
    takes it below g (1 - g / n), and real fish often vary less. Only a smaller n or narrower length groups do.
    """
    spec, on_bound, warnings = objective.spec, set(at_upper), {}
    sources = {name: reached(spec, [stock.growth.spread]) for name, stock in spec.file.stocks.items() if stock.growth}
    for parameter in (own for own in objective.parameters.free if own.name in on_bound):
        stocks = [name for name, forms in sources.items() if parameter.form in forms]
        jumps = [own for name in stocks if (own := _jumps(objective, x, name))]
        if jumps and all(own.longest - 1 < _NEAR_FLOOR * (1 + own.spread) for own in jumps):
            least = int(_ROOM * max(own.fastest for own in jumps)) + 1
            remedy = (
                f"Lower max_jump of {some(stocks)} to {least}, the least that holds the fastest growth; or if the "
                "spread then falls to its lower bound, to a little more."
                if least < max(own.longest for own in jumps)
                else f"Halve the width of the length groups of {some(stocks)}, and double max_jump."
            )
            warnings[parameter.name] = (
                f"{parameter.name} is on its upper bound: fish of one age differ less in length than any spread "
                f"allows, so a wider bound gains little. {remedy}"
            )
    return warnings


def _jumps(objective: Objective, x: np.ndarray, name: str) -> _Jumps | None:
    growth, size = objective.spec.file.stocks[name].growth, objective.run.shapes[name].grid.size
    checks = [(key[0], *values) for key, values in watched(objective, x, ("jump", "positive")) if key[1] == name]
    means = [(np.ravel(mean)[:size].max(), longest) for kind, mean, longest in checks if kind == "jump"]
    spreads = [np.max(value) for _, value, form in checks if growth and form is growth.spread]
    return _Jumps(*max(means), max(spreads)) if means and spreads else None


def refined_hessian(search: Search, z: np.ndarray, hessian: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Measure it again among these parameters, by central differences of the gradient along its own principal axes.

    Where the data fix some combinations far better than others, the error of differences in one parameter at a time
    exceeds the curvature in the weak combinations. Along an axis, each step suits the curvature that it measures.
    """
    room = np.minimum(z - search.scale.lower, search.scale.upper - z)
    own = np.flatnonzero(among & (room > _LONGEST) & (np.diag(hessian) > 0))
    if not len(own):
        return hessian
    unit = np.diag(hessian)[own] ** -0.5
    scaled = hessian[np.ix_(own, own)] * np.outer(unit, unit)
    for _ in range(_ROUNDS):
        values, axes = np.linalg.eigh(scaled)
        sizes = np.maximum(np.abs(values), 1e-12)
        steps = np.minimum(_STEP / np.sqrt(sizes), _LONGEST / np.abs(axes * unit[:, None]).max(axis=0))
        # A negative curvature shows the size of the errors. Axes that are far steeper than those keep their values.
        weak = values < max(_WEAK, -300 * values[0])
        measured, steps = np.diag(values), np.where(weak, steps, 1e-30)
        for i, step in zip(np.flatnonzero(weak), steps[weak], strict=True):
            move = np.zeros(len(z))
            move[own] = step * axes[:, i] * unit
            measured[i] = ((search.slopes(z + move)[1] - search.slopes(z - move)[1])[own] * unit) @ axes / (2 * step)
        if not np.isfinite(measured).all():
            break
        # Each entry is measured twice. The longer step suffers less from rounding.
        weighted = measured * (steps[:, None] ** 2 / (steps[:, None] ** 2 + steps**2))
        measured = weighted + weighted.T
        scaled = axes @ measured @ axes.T
        if (np.abs(np.diag(measured) - values) < _SETTLED * np.maximum(sizes, 1e-9)).all():
            break
    refined = hessian.copy()
    refined[np.ix_(own, own)] = scaled / np.outer(unit, unit)
    return refined


@dataclass(frozen=True)
class Uncertainty:
    """The errors of a fit. A free parameter's `status` is "", "lower bound", "upper bound", "no effect" or "ridge".

    The last four fields belong together. Where exact landings make the stock unstable, they are of the `Relaxed`
    objective, whose x goes on with yearly rates.
    """

    status: list[str]
    ridges: list[list[str]]
    covariance: np.ndarray  # of the fixed effects; NaN where the data do not determine one
    parameter_errors: np.ndarray
    errors: dict[str, np.ndarray]  # of the yearly series
    warnings: list[Remark]
    approximation: Approximation  # without the directions that the data do not determine
    hessian: np.ndarray  # of the fixed effects, on the search's scale
    objective: Objective
    series: Series


def assess_uncertainty(search: ModelSearch, series: Series, optimum: Optimum) -> Uncertainty:
    """The objective is taken as -2 log likelihood, so the covariance is twice the inverse of its Hessian."""
    objective, scale, x = search.objective, search.scale, optimum.x
    names, z, size = np.array(objective.names, object), scale.to_search(x), len(x)
    at_lower, at_upper = z <= scale.lower + 1e-7, z >= scale.upper - 1e-7
    smooth = optimum.measured and search.penalty_share(z) == 0
    gradient = search.slopes(z)[1]
    hessian = optimum.hessian if smooth else expected_hessian(search, z)
    effects, slopes = _sensitivities(search, series, z)
    # Some parameters act on the objective alone: through a prior, or as the spread of a likelihood.
    unseen = np.linalg.norm(effects, axis=0) < 1e-9
    direct = unseen & (np.abs(np.diag(hessian)) > 1e-7 * abs(optimum.value))
    direct |= [parameter.prior is not None for parameter in objective.parameters.free]
    effects = np.vstack([effects, np.diag(direct * 1.0)])
    strength, idle = np.linalg.norm(effects, axis=0), unseen & ~direct
    ridges = _null_space(effects, strength, ~idle)
    on_ridge = np.linalg.norm(ridges, axis=1) > _PART
    pinned = (at_lower | at_upper) & (~on_ridge | (np.abs(gradient) > 1e-7 * abs(optimum.value)))
    moving = ~idle & ~pinned
    if smooth:
        hessian = refined_hessian(search, z, hessian, moving)

    # In units in which each parameter moves the predictions alike, ridges and the rest are at right angles.
    unit = np.where(moving, 1 / np.maximum(strength, 1e-300), 0.0)
    # A ridge stays one where only members of next to no effect are on a bound, as recruits of almost 0 are.
    held, mixes = np.linalg.eigh(ridges[~moving].T @ ridges[~moving])
    loose = ridges @ mixes[:, held < _PART**2] * moving[:, None]
    _, axes = np.linalg.eigh(np.diag(moving * 1.0) - loose @ loose.T)
    axes = axes[:, size - (int(moving.sum()) - loose.shape[1]) :]
    values, vectors = np.linalg.eigh(axes.T @ (hessian * np.outer(unit, unit)) @ axes)
    if smooth and values.min(initial=0) < 0:  # along a curved ridge, the least gradient that is left bends it downward
        hessian = expected_hessian(search, z, among=moving)
        values, vectors = np.linalg.eigh(axes.T @ (hessian * np.outer(unit, unit)) @ axes)
    curved = values > 1e-11 * values.max(initial=0)
    loose = np.hstack([loose, axes @ vectors[:, ~curved]])
    root = (axes @ vectors[:, curved]) * np.sqrt(2 / values[curved])

    def spread(rows: np.ndarray) -> np.ndarray:
        """For gradients in those units, rows whose products are covariances; NaN for what is not determined."""
        determined = np.linalg.norm(rows @ loose, axis=1) <= _PART * np.linalg.norm(rows, axis=1)
        return np.where(determined[:, None], np.hstack([rows @ root, np.zeros((len(rows), 1))]), np.nan)

    own = np.where((moving & ~on_ridge)[:, None], spread(np.diag(unit * scale.slope(x))), np.nan)
    errors = {name: np.linalg.norm(spread(rows * unit), axis=1) for name, rows in slopes.items()}
    for name, rows in slopes.items():  # a series may rest on a parameter that no data see, or only on bounds
        errors[name][np.abs(rows[:, moving]).sum(axis=1) < 1e-6 * np.abs(rows).sum(axis=1)] = np.nan
        errors[name][np.abs(rows[:, idle]).sum(axis=1) > _PART * np.abs(rows).sum(axis=1)] = np.nan

    group = _connected(np.abs(ridges @ ridges.T) > _PART / 2)
    groups = [names[on_ridge & (group == label)].tolist() for label in np.unique(group[on_ridge])]
    status = np.select(
        [idle, at_lower, at_upper, on_ridge], ["no effect", "lower bound", "upper bound", "ridge"], ""
    ).tolist()
    warnings = []
    if groups:
        listed = some((f"({some(members, 12)})" for members in groups), 5)
        text = "Some parameters matter only in combination, and have no standard errors."
        warnings.append(warning("ridge", f"{text} {len(groups)} ridge(s): {listed}."))
    warnings += bound_warnings(objective, x, names, at_lower, at_upper, idle, moving & ~on_ridge & np.isnan(own[:, 0]))
    normal = Approximation(x, np.arange(size), scale, unit[:, None] * root)
    deviations = np.linalg.norm(own, axis=1)
    return Uncertainty(status, groups, own @ own.T, deviations, errors, warnings, normal, hessian, objective, series)


def bound_warnings(
    objective: Objective,
    x: np.ndarray,
    names: np.ndarray,
    at_lower: np.ndarray,
    at_upper: np.ndarray,
    idle: np.ndarray,
    flat: np.ndarray,
) -> list[Remark]:
    advice = spread_warnings(objective, x, names[at_upper & ~idle])
    warnings = [warning("growth-spread-on-bound", text) for text in advice.values()]
    for code, mask, text in (
        ("on-bound", at_lower & ~idle, "On the lower bound, which may be too narrow: {}."),
        (
            "on-bound",
            at_upper & ~idle & ~np.isin(names, list(advice)),
            "On the upper bound, which may be too narrow: {}.",
        ),
        ("no-effect", idle, "Without effect on the fit: {}."),
        ("flat-objective", flat, "The objective is flat, or curves downward, in {}, so they have no standard errors."),
    ):
        if mask.any():
            warnings.append(warning(code, text.format(some(names[mask], 12))))
    return warnings


def expected_hessian(search: ModelSearch, z: np.ndarray, among: np.ndarray | None = None) -> np.ndarray:
    """The Hessian with the data put on the fit, and without understocking; refined `among` some parameters.

    An optimum on the edge of overfishing lies on kinks, which blur the Hessian. With no residuals they vanish.
    """
    objective = search.objective
    with (
        without_residuals(objective, search.scale.to_user(z)),
        objective.using(weights=dict.fromkeys(search.penalties, 0.0)),
    ):
        hessian = search.hessian(z, search.slopes(z)[1], np.ones(len(z), bool))
        return hessian if among is None else refined_hessian(search, z, hessian, among)


def without_residuals(objective: Objective, x: np.ndarray) -> AbstractContextManager[None]:
    """The objective with its predictions at x as the data, for the length of a block."""
    data = {}
    for name, (predicted, shown, *_) in predictions(objective, x).items():
        observed, present = objective.data(name)
        data[name] = (observed.copy(), present)
        data[name][0].flat[np.flatnonzero(shown)] = predicted[shown > 0]
    return objective.using(data=data)


def _sensitivities(search: ModelSearch, series: Series, z: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """How each parameter moves the predictions, and each yearly series, on the search's scale.

    Ridges are found from predictions, not from the Hessian, where rounding and kinks would blur them. The predictions
    are summed at random into a few times as many rows as there are parameters, which keeps their rank.
    """
    objective, scale, size = search.objective, search.scale, len(z)
    terms = [term for name, term in objective.terms.items() if term.observations and objective.weights[name] > 0]
    predicted = [term.predicted * term.shown for term in terms]
    gaps = (term.gaps for name, term in objective.terms.items() if objective.weights[name] > 0)
    predicted += [1.0 + own for own in gaps if own is not None]
    if isinstance(objective, Relaxed):
        predicted.append(1.0 + objective.gaps)
    evaluator = objective.kept([*series.rows, *predicted])
    first = evaluator.outputs(scale.to_user(z))[len(series.rows) :]
    sizes = [max(float(np.linalg.norm(values)), 1e-300) for values in first]
    # Each sample counts alike, however many fish it holds.
    norms = [
        np.maximum(np.linalg.norm(values, axis=1, keepdims=True), 1e-6 * whole)
        for values, whole in zip(first, sizes, strict=True)
    ]
    rng, rows, sums = np.random.default_rng(0), 8 * size + 50, []
    for values, norm in zip(first, norms, strict=True):
        signs, buckets = rng.integers(2, size=values.shape) * 2 - 1, rng.integers(rows, size=values.size)
        sums.append((buckets, signs / norm))

    def state(point: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        found = iter(evaluator.outputs(scale.to_user(point)))
        yearly = {name: next(found)[0].copy() for name in series.names}
        parts = (np.bincount(buckets, (factors * next(found)).ravel(), rows) for buckets, factors in sums)
        return sum(parts, np.zeros(rows)), yearly

    base, base_series = state(z)
    effects = np.zeros((rows, size))
    slopes = {name: np.zeros((len(values), size)) for name, values in base_series.items()}
    one_sided = {}
    for i, axis in enumerate(np.eye(size)):
        span = _NUDGE if z[i] + 2 * _NUDGE < scale.upper[i] else -_NUDGE
        (start, start_series), (end, end_series) = (base, base_series), state(z + span * axis)
        change, room = float(np.linalg.norm(end - base)), min(z[i] - scale.lower[i], scale.upper[i] - z[i])
        if np.abs(end - base).max() <= 1e-13:
            end = base
        elif not objective.parameters.free[i].prior and (reach := min(_NUDGE * _CLEAR / change, _WIDEST, room)) > 1e-6:
            # Rounding would hide that a weak parameter lies on a ridge, as none with a prior does.
            # A central difference can afford to be wider.
            (start, start_series), (end, end_series), span = state(z - reach * axis), state(z + reach * axis), 2 * reach
        else:
            one_sided[i] = span
        effects[:, i] = (end - start) / span
        for name, values in end_series.items():
            slopes[name][:, i] = (values - start_series[name]) / span
    effects = np.nan_to_num(effects)
    # Exact landings bend the predictions so much that the error of a one-sided difference can hide a ridge.
    strength, bare = np.linalg.norm(effects, axis=0), np.array([not own.prior for own in objective.parameters.free])
    if size and _null_space(effects, strength, bare & (strength > 0), _NEARLY_FLAT).size:
        for i, span in one_sided.items():
            further = (state(z + 2 * span * np.eye(1, size, i)[0])[0] - base) / (2 * span)
            effects[:, i] = np.nan_to_num(2 * effects[:, i] - further)
    return effects, slopes


def _connected(links: np.ndarray) -> np.ndarray:
    """For each row of a symmetric matrix of links, the first row that it reaches."""
    labels = np.arange(len(links))
    while not np.array_equal(labels, least := np.minimum(labels, np.where(links, labels, len(links)).min(axis=1))):
        labels = least
    return labels


def _null_space(effects: np.ndarray, strength: np.ndarray, among: np.ndarray, flat: float = _FLAT) -> np.ndarray:
    """Columns that span the combinations of these parameters which leave the predictions as they are."""
    null = np.zeros((len(among), 0))
    if among.any():
        _, values, vectors = np.linalg.svd(effects[:, among] / strength[among], full_matrices=False)
        null = np.zeros((len(among), int((values < flat).sum())))
        null[among] = vectors[values < flat].T
    return null


def marginal_uncertainty(search: MarginalSearch, series: Series, optimum: Optimum) -> Uncertainty:
    """Under random effects, errors come from the effects themselves, and from the fixed effects that they follow."""
    objective, marginal, scale, x = search.objective, search.marginal, search.outer.scale, optimum.x
    marginal.begin(x)
    mode, z = marginal.mode(x[marginal.fixed]), scale.to_search(x[marginal.fixed])
    names = np.array(marginal.names, object)
    hessian = optimum.hessian if optimum.measured else search.measured_hessian(x)
    vanished = _vanished(objective, x)[marginal.fixed]
    at_lower, at_upper = (z <= scale.lower + 1e-7) | vanished, z >= scale.upper - 1e-7
    idle = np.abs(hessian).max(axis=0, initial=0) < 1e-6
    moving = ~(at_lower | at_upper | idle)
    size = np.abs(np.diag(hessian)[moving]) ** -0.5
    values, vectors = np.linalg.eigh(hessian[np.ix_(moving, moving)] * np.outer(size, size))
    axes = np.zeros((len(z), len(values)))
    axes[moving] = vectors * size[:, None]
    curved = (values > 1e-8) & (2 * (axes**2).max(axis=0, initial=0) < _FLAT_ERROR**2 * values)
    flat = np.zeros(len(z), bool)
    flat[moving] = np.linalg.norm(vectors[:, ~curved], axis=1) > 0.02
    slopes = search.outer.joint_curvature(mode)[2]
    root = axes[:, curved] * np.sqrt(2 / values[curved])
    normal = Approximation(x, marginal.fixed, scale, root, Effects(marginal.random, slopes, mode.factor))
    # How far a quantity moves along a flat direction, for a step that is large in some parameter.
    loose = normal._replace(root=axes[:, ~curved] / np.abs(axes[:, ~curved]).max(axis=0, initial=0))

    errors = {}
    for name, gradients in series.gradients(x):
        errors[name] = np.linalg.norm(normal.slopes(gradients), axis=1)
        if not curved.all():
            drift = np.linalg.norm(loose.slopes(gradients)[:, : loose.root.shape[1]], axis=1)
            errors[name][drift > 0.1 * errors[name]] = np.nan
    own = np.where(
        (moving & ~flat)[:, None], np.c_[root, np.zeros(len(z))] * scale.slope(x[marginal.fixed])[:, None], np.nan
    )
    every, status = np.zeros(len(x)), np.full(len(x), "", object)
    every[marginal.fixed] = np.linalg.norm(own, axis=1)
    every[marginal.random] = np.sqrt(marginal.variances(mode) + ((slopes @ root) ** 2).sum(axis=1))
    status[marginal.fixed] = np.select([idle, at_lower, at_upper], ["no effect", "lower bound", "upper bound"], "")
    warnings = list(_unseen(objective, x))
    warnings += bound_warnings(objective, x, names, at_lower & ~vanished, at_upper, idle, flat)
    if (vanished & ~idle).any():
        text = (
            f"The variance goes to zero in {some(names[vanished & ~idle])}: the data cannot tell that variation from "
            "the rest, and the standard errors leave it out. Fix the sd at a value that you trust, give it a prior, "
            "share it with other ages, or let the value not be random."
        )
        warnings.append(warning("zero-variance", text))
    return Uncertainty(status.tolist(), [], own @ own.T, every, errors, warnings, normal, hessian, objective, series)


def _vanished(objective: Objective, x: np.ndarray) -> np.ndarray:
    """The sds that have fallen to nothing. Near 0 the objective is flat in an sd, so it need not reach its bound."""
    return sd_parameters(objective) & (x < np.clip(5 * objective.lower, _VANISHED / 10, _VANISHED))


def _unseen(objective: Objective, x: np.ndarray) -> Iterator[Remark]:
    rows: dict[tuple[str, tuple[int, ...]], list[bool]] = defaultdict(list)
    for own, unseen in zip(objective.parameters.free, unseen_parameters(objective, x), strict=True):
        if own.random and own.form.path[::2] != ("components", "errors"):  # missing values have no data by design
            rows[name_of(own.form.path), own.member[1:]].append(unseen)
    blind = [f"{name}{''.join(f' at age {age}' for age in ages)}" for (name, ages), own in rows.items() if all(own)]
    if blind:
        yield warning(
            "unobserved-effects",
            f"No data bear on the random effects {some(blind)} in any year, so they only follow their distribution. "
            "Narrow their `ages`, or give those a fixed value.",
        )
