"""What the data determine, and how well: bounds, ridges and standard errors."""

from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.csgraph import connected_components

from assess.errors import some
from assess.estimate.approximation import Approximation
from assess.estimate.barrier import ModelSearch
from assess.estimate.curvature import refined_hessian
from assess.estimate.growth_bounds import spread_warnings
from assess.estimate.search import Optimum
from assess.model.objective import Objective
from assess.model.observations import predictions
from assess.model.relaxed import Relaxed
from assess.model.series import Series

_FLAT = 1e-6  # a combination of parameters that moves the predictions this much less than each does alone is a ridge
_PART = 2e-3  # a quantity is undetermined if more than this of its gradient lies along a ridge
_NUDGE, _WIDEST = 1e-7, 1e-3  # steps for differences, on the search's scale
_CLEAR = 1e-5  # a change in the predictions that stands clear of rounding


@dataclass(frozen=True)
class Uncertainty:
    """By free parameter. `status` is "", "lower bound", "upper bound", "no effect" or "ridge".

    The last four fields belong together. Where exact landings make the stock unstable, they are of the `Relaxed`
    objective, whose x goes on with yearly rates.
    """

    status: list[str]
    ridges: list[list[str]]
    covariance: np.ndarray  # of the fixed effects; NaN where the data do not determine one
    parameter_errors: np.ndarray
    errors: dict[str, np.ndarray]  # of the yearly series
    warnings: list[str]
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
    loose = _null_space(effects, strength, moving)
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

    _, group = connected_components(np.abs(ridges @ ridges.T) > _PART / 2, directed=False)
    groups = [names[on_ridge & (group == label)].tolist() for label in np.unique(group[on_ridge])]
    status = np.select(
        [idle, at_lower, at_upper, on_ridge], ["no effect", "lower bound", "upper bound", "ridge"], ""
    ).tolist()
    warnings = []
    if groups:
        listed = some((f"({some(members, 12)})" for members in groups), 5)
        warnings.append(
            "Some parameters matter only in combination, and have no standard errors. "
            f"{len(groups)} ridge(s): {listed}."
        )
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
) -> list[str]:
    advice = spread_warnings(objective, x, names[at_upper & ~idle])
    warnings = list(advice.values())
    for mask, text in (
        (at_lower & ~idle, "On the lower bound, which may be too narrow"),
        (at_upper & ~idle & ~np.isin(names, list(advice)), "On the upper bound, which may be too narrow"),
        (idle, "Without effect on the fit"),
    ):
        warnings += [f"{text}: {some(names[mask], 12)}."] if mask.any() else []
    if flat.any():
        warnings.append(
            f"The objective is flat, or curves downward, in {some(names[flat], 12)}, so they have no standard errors."
        )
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
        sums.append(csc_array(((signs / norm).ravel(), buckets, np.arange(values.size + 1)), (rows, values.size)))

    def state(point: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        found = iter(evaluator.outputs(scale.to_user(point)))
        yearly = {name: next(found)[0].copy() for name in series.names}
        return sum((matrix @ next(found).ravel() for matrix in sums), np.zeros(rows)), yearly

    base, base_series = state(z)
    effects, slopes = (
        np.zeros((rows, size)),
        {name: np.zeros((len(values), size)) for name, values in base_series.items()},
    )
    for i, axis in enumerate(np.eye(size)):
        span = _NUDGE if z[i] + _NUDGE < scale.upper[i] else -_NUDGE
        (start, start_series), (end, end_series) = (base, base_series), state(z + span * axis)
        change, room = float(np.linalg.norm(end - base)), min(z[i] - scale.lower[i], scale.upper[i] - z[i])
        if np.abs(end - base).max() <= 1e-13:
            end = base
        elif (reach := min(_NUDGE * _CLEAR / change, _WIDEST, room)) > 10 * _NUDGE:
            # Rounding would hide that a weak parameter lies on a ridge. A central difference can afford to be wider.
            (start, start_series), (end, end_series), span = state(z - reach * axis), state(z + reach * axis), 2 * reach
        effects[:, i] = (end - start) / span
        for name, values in end_series.items():
            slopes[name][:, i] = (values - start_series[name]) / span
    return np.nan_to_num(effects), slopes


def _null_space(effects: np.ndarray, strength: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Columns that span the combinations of these parameters which leave the predictions as they are."""
    null = np.zeros((len(among), 0))
    if among.any():
        _, values, vectors = np.linalg.svd(effects[:, among] / strength[among], full_matrices=False)
        null = np.zeros((len(among), int((values < _FLAT).sum())))
        null[among] = vectors[values < _FLAT].T
    return null
