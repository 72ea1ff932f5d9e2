"""Standard errors under random effects: from the effects themselves, and from the fixed effects that they follow."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from assess.errors import some
from assess.estimate.approximation import Approximation, Effects
from assess.estimate.marginal_search import MarginalSearch
from assess.estimate.search import Optimum
from assess.estimate.uncertainty import Uncertainty, bound_warnings
from assess.model.objective import Objective
from assess.model.random import sd_parameters
from assess.model.seen import unseen_parameters
from assess.model.series import Series
from assess.spec.document import name_of

_WIDEST = 30.0  # a standard error on the search's scale, beyond which a direction counts as flat
_VANISHED = 0.01  # an sd of logarithms


def marginal_uncertainty(search: MarginalSearch, series: Series, optimum: Optimum) -> Uncertainty:
    objective, marginal, scale, x = search.objective, search.marginal, search.outer.scale, optimum.x
    marginal.begin(x)
    mode, names, z = (
        marginal.mode(x[marginal.fixed]),
        np.array(marginal.names, object),
        scale.to_search(x[marginal.fixed]),
    )
    hessian = optimum.hessian if optimum.measured else search.measured_hessian(x)
    vanished = _vanished(objective, x)[marginal.fixed]
    at_lower, at_upper = (z <= scale.lower + 1e-7) | vanished, z >= scale.upper - 1e-7
    idle = np.abs(hessian).max(axis=0, initial=0) < 1e-6
    moving = ~(at_lower | at_upper | idle)
    size = np.abs(np.diag(hessian)[moving]) ** -0.5
    values, vectors = np.linalg.eigh(hessian[np.ix_(moving, moving)] * np.outer(size, size))
    axes = np.zeros((len(z), len(values)))
    axes[moving] = vectors * size[:, None]
    curved = (values > 1e-8) & (2 * (axes**2).max(axis=0, initial=0) < _WIDEST**2 * values)
    flat = np.zeros(len(z), bool)
    flat[moving] = np.linalg.norm(vectors[:, ~curved], axis=1) > 0.02
    slopes = -mode.factor.solve(search.joint_curvature(mode)[1].T) if len(z) else np.zeros((len(marginal.random), 0))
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
    warnings = [
        *_unseen(objective, x),
        *bound_warnings(objective, x, names, at_lower & ~vanished, at_upper, idle, flat),
    ]
    if (vanished := vanished & ~idle).any():
        warnings.append(
            f"The variance goes to zero in {some(names[vanished])}: the data cannot tell that variation from the rest, "
            "and the standard errors leave it out. Fix the sd at a value that you trust, give it a prior, share it "
            "with other ages, or let the value not be random."
        )
    return Uncertainty(status.tolist(), [], own @ own.T, every, errors, warnings, normal, hessian, objective, series)


def _vanished(objective: Objective, x: np.ndarray) -> np.ndarray:
    """The sds that have fallen to nothing. Near 0 the objective is flat in an sd, so it need not reach its bound."""
    return sd_parameters(objective) & (x < np.clip(5 * objective.lower, _VANISHED / 10, _VANISHED))


def _unseen(objective: Objective, x: np.ndarray) -> Iterator[str]:
    rows: dict[tuple[str, tuple[int, ...]], list[bool]] = defaultdict(list)
    for own, unseen in zip(objective.parameters.free, unseen_parameters(objective, x), strict=True):
        if own.random:
            rows[name_of(own.form.path), own.member[1:]].append(unseen)
    if blind := [
        f"{name}{''.join(f' at age {age}' for age in ages)}" for (name, ages), own in rows.items() if all(own)
    ]:
        yield (
            f"No data bear on the random effects {some(blind)} in any year, so they only follow their distribution. "
            "Narrow their `ages`, or give those a fixed value."
        )
