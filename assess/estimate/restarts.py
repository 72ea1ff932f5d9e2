"""Further starts for a fit that ends at a kind of local optimum that can be recognised."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from assess.estimate.barrier import ModelSearch
from assess.estimate.scaled_objective import Watcher
from assess.estimate.search import Optimum
from assess.likelihood.index import Index
from assess.model.objective import Objective
from assess.spec.values import Curve

_FLAT = 1e-7  # a curvature on the search's scale, over the objective
_STEEP = 3.0  # a slope of log index on log stock
_GAIN = 1e-6  # the share of the objective by which two optima differ


def with_restarts(search: ModelSearch, optimum: Optimum, watcher: Watcher | None = None) -> Optimum:
    """The lowest converged optimum of this one and those from the further starts."""
    used = optimum.evaluations
    for starts in (_off_plateaus, off_bounds, _mirrored) if optimum.converged and optimum.measured else ():
        for start in starts(search, optimum):
            again = search.minimise(start, watcher=watcher)
            used += again.evaluations
            if again.converged and again.value < optimum.value - _GAIN * abs(optimum.value):
                optimum = again
    return replace(optimum, evaluations=used)


def _off_plateaus(search: ModelSearch, optimum: Optimum) -> Iterator[np.ndarray]:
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


def off_bounds(search: ModelSearch, optimum: Optimum) -> Iterator[np.ndarray]:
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
    for share in (0.2, 0.5)[not slopes :] if places else ():
        start = optimum.x.copy()
        for place in places:
            low, high, part = free[place].lower, free[place].upper, share if place in slopes else 0.5
            start[place] = low * (high / low) ** part if low > 0 else low + part * (high - low)
        yield start


def _mirrored(search: ModelSearch, optimum: Optimum) -> Iterator[np.ndarray]:
    """An index with a steep free slope is fitted by small changes of the stock, and as well by the opposite ones.

    The start is a rough fit with those slopes fixed at the opposite sign.
    """
    objective, reversed_slopes = search.objective, dict[Any, float]()
    for name, own in objective.components.items():
        lines = objective.terms[name].lines
        if isinstance(own, Index) and own.slope == "free" and own.log and lines and objective.weights[name] > 0:
            slopes = objective.once([lines[1]], optimum.x)[0]
            if np.abs(slopes).min() > _STEEP:
                reversed_slopes["components", name, "slope"] = -float(np.median(slopes))
    if reversed_slopes:
        other = Objective(objective.spec.with_values(reversed_slopes))
        with other.using(weights=objective.weights):
            yield ModelSearch(other).minimise(optimum.x, tolerance=1e-4).x
