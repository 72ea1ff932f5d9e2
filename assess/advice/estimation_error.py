"""Draws of the estimate for advice, centred on the fit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from assess.advice.estimated_curve import along_profile, curve_scale, within_bounds
from assess.batch import task_rng
from assess.estimate.fitter import Fitter
from assess.estimate.uncertainty import Approximation, Uncertainty
from assess.model.future import Future, History
from assess.model.series import Series

NEAR = 1e-5  # the share of the way to a draw at which the history is run
_FURTHEST = 6.0  # on the log scale
_FURTHEST_CELL = 2.0  # from the change that the cells have in common


class Centring(NamedTuple):
    """Factors that put the median of a set of refits on the estimate."""

    state: np.ndarray
    rates: np.ndarray  # by year
    recruits: np.ndarray  # by year
    series: dict[str, np.ndarray]

    def history(self, own: History) -> History:
        recruits, offspring = (table * self.recruits[:, None] for table in (own.recruits, own.offspring))
        return own._replace(
            state=own.state * self.state, rates=own.rates * self.rates[:, None], recruits=recruits, offspring=offspring
        )


class Draw(NamedTuple):
    x: np.ndarray
    near: np.ndarray | None = None  # for a draw from a covariance: see `extrapolated`
    centring: Centring | None = None  # for a refit


def covariance_draws(
    fitter: Fitter,
    normal: Approximation,
    series: Series,
    count: int,
    seed: int,
    exact: Callable[[np.ndarray], np.ndarray] = np.asarray,
) -> dict[int, Draw]:
    """Pairs of opposite draws. In the direction that decides the last SSB they are even quantiles, so few will do.

    `exact` is as `under_exact_landings` gives it. Call it under the fit's weights.
    """
    objective, ssb = series.objective, series.at(normal.x)["ssb"]
    known = np.flatnonzero(np.isfinite(ssb))
    direction = normal.slopes(next(series.gradients(normal.x))[1][known[-1:]]).sum(axis=0)
    rng, pairs = task_rng(seed, "covariance"), -(-count // 2)
    noise = rng.standard_normal((pairs, normal.size))
    if (length := np.linalg.norm(direction)) > 0:
        quantiles = rng.permutation(special.ndtri((np.arange(pairs) + 0.5) / (2 * pairs)))
        noise += np.outer(quantiles - noise @ direction / length, direction / length)
    rows = within_bounds(objective, normal, np.array([side * row for row in noise for side in (1, -1)][:count]))
    curve = curve_scale(objective, normal.x, ssb, normal.fixed[normal.scale.logged])

    def point(row: np.ndarray) -> np.ndarray:
        x = normal.point(row)
        x[curve.places] = curve.drawn(normal.x, (normal.point(NEAR * row) - normal.x) / NEAR)
        return np.clip(x, objective.lower, objective.upper)

    def draw(row: np.ndarray) -> Draw:
        near = exact(normal.point(NEAR * row))
        return Draw(point(row)[: len(near)], near)

    return dict(enumerate(map(draw, along_profile(fitter, normal, rows, point)), 1))


def under_exact_landings(fitter: Fitter, uncertainty: Uncertainty) -> Callable[[np.ndarray], np.ndarray]:
    """What turns a point close to the centre of the approximation into the parameters of the model itself."""
    if uncertainty.objective is fitter.objective:
        return np.asarray
    return fitter.penalised.joint.closing(uncertainty.approximation.x, uncertainty.hessian)


def extrapolated(fitted: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Numbers at a draw, each with its logarithm taken as linear in the parameters.

    The covariance holds only to first order. A history run at the draw itself would not fit the data, and could
    collapse under its landings.
    """
    return np.asarray(fitted * np.exp(_log_change(fitted, near)))


def extrapolated_history(future: Future, fitted: History, near: np.ndarray) -> History:
    state, *tables = future.tables(near)
    rates, recruits, offspring = (
        np.array([_cells(*columns) for columns in zip(own.T, close.T, strict=True)]).T.reshape(own.shape)
        for own, close in zip(fitted[1:4], tables, strict=True)
    )
    state = extrapolated_state(future, fitted.state, state)
    return fitted._replace(state=state, rates=rates, recruits=recruits, offspring=offspring)


def extrapolated_state(future: Future, fitted: np.ndarray, near: np.ndarray) -> np.ndarray:
    state = extrapolated(fitted, near)
    for numbers, biomass in future.stock_cells.values():
        common = _common_change(fitted[biomass], near[biomass])
        for part in (numbers, biomass):
            state[part] = _cells(fitted[part], near[part], common)
    return state


def _cells(fitted: np.ndarray, near: np.ndarray, common: float | None = None) -> np.ndarray:
    """As `extrapolated`, for cells that will be summed.

    A sum of log-normal cells has its median above the sum of their medians, the more so the wider they are. So only
    their common change is log-linear. About that, each varies symmetrically, between none and twice as many.
    """
    common = _common_change(fitted, near) if common is None else common
    own = np.clip(_log_change(fitted, near) - common, -_FURTHEST_CELL, _FURTHEST_CELL)
    return np.asarray(fitted * np.exp(common) * (1 + np.tanh(own)))


def _common_change(fitted: np.ndarray, near: np.ndarray) -> float:
    """The median of the changes in the logarithms, weighted by the cells' sizes."""
    sizes = np.maximum(np.nan_to_num(fitted), 0.0)
    if not sizes.any():
        return 0.0
    changes = _log_change(fitted, near)
    order = np.argsort(changes)
    summed = [(way, np.cumsum(sizes[way])) for way in (order, order[::-1])]  # numpy's weighted quantile is far slower
    return float(sum(changes[way[np.searchsorted(sums / sums[-1], 0.5)]] for way, sums in summed)) / 2


def _log_change(fitted: np.ndarray, near: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        change = np.where((fitted > 0) & (near > 0), np.log(near / fitted), 0.0)
    return np.asarray(np.clip(change / NEAR, -_FURTHEST, _FURTHEST))


def centred(series: Series, x: np.ndarray, refits: dict[int, Draw]) -> dict[int, Draw]:
    """Refits can lie to one side of the estimate, as where the landings allow no smaller stock. These do not."""
    future, points = series.future, [x, *[own.x for own in refits.values()]]
    states, rates, recruits, _ = map(np.array, zip(*map(future.tables, points), strict=True))
    state = _to_first(states)
    for numbers, biomass in future.stock_cells.values():
        state[numbers] = state[biomass] = _to_first(states[:, biomass].sum(axis=1))
    yearly = [series.at(point) for point in points]
    centring = Centring(
        state,
        _to_first(np.nansum(rates, axis=2)),
        _to_first(np.nansum(recruits, axis=2)),
        {name: _to_first(np.array([own[name] for own in yearly])) for name in yearly[0]},
    )
    return {number: own._replace(centring=centring) for number, own in refits.items()}


def _to_first(rows: np.ndarray) -> np.ndarray:
    """The factors that take the median of the other rows to the first."""
    median = np.median(rows[1:], axis=0)
    with np.errstate(all="ignore"):
        return np.where((rows[0] > 0) & (median > 0), rows[0] / median, 1.0)
