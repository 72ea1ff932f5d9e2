"""The parameters of a model's own stock-recruit curve: their errors on a bound, and the shape of their draws."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from assess.estimate.estimation import PointEstimate
from assess.estimate.fitter import ROUGH_REPLICATE, Fitter, refit
from assess.estimate.search import Optimum
from assess.estimate.standard_errors import Method, StandardErrors, errors_of
from assess.estimate.uncertainty import Approximation
from assess.model.objective import Objective
from assess.spec.references import reached
from assess.spec.stocks import Recruitment

_INSIDE = 2e-3  # on the search's scale: room for the differences that measure the errors
_PROFILED = 1.96  # the standard errors from the estimate at which the profile likelihood is taken
_MOST_STRETCH, _ROUNDS = 2.0, 2


def _curves(objective: Objective) -> Iterator[tuple[str, Recruitment]]:
    spec = objective.spec
    return ((name, own) for name in spec.summary_stocks for own in spec.file.stocks[name].recruitment if own.type)


def curve_on_bounds(objective: Objective, x: np.ndarray) -> np.ndarray:
    """By parameter: 1 for one of the curve on its lower bound, -1 on its upper, and else 0."""
    forms = reached(objective.spec, [form for _, own in _curves(objective) for form in own.coefficients().values()])
    of_curve = np.array([own.form in forms for own in objective.parameters.free], int)
    return np.asarray(of_curve * (x <= objective.lower) - of_curve * (x >= objective.upper))


def errors_of_free_curve(fitter: Fitter, found: PointEstimate, method: Method) -> StandardErrors:
    """A fit's errors hold a curve on its bound fixed. These are the errors that it has just inside the bound.

    They use the expected Hessian, which lacks the pull of the data towards the bound. Models without one are refitted.
    """
    search, x = fitter.penalised, found.optimum.x
    z, inward = search.scale.to_search(x), curve_on_bounds(fitter.objective, x)
    if fitter.objective.has_random or search.unstable(z):
        return errors_of(fitter, found, method="bootstrap")
    inside = replace(found.optimum, x=search.scale.to_user(z + _INSIDE * inward), measured=False)
    errors = errors_of(fitter, replace(found, optimum=inside), method=method)
    normal = errors.uncertainty.approximation._replace(x=x)
    return replace(errors, uncertainty=replace(errors.uncertainty, approximation=normal))


def within_bounds(objective: Objective, normal: Approximation, rows: np.ndarray) -> np.ndarray:
    """Rows of normal numbers. Where one would push the curve through its bound, all parameters lose that part."""
    inward = curve_on_bounds(objective, normal.x)
    axes = normal.slopes(np.diag(inward)[inward != 0] * 1.0) if inward.any() else np.empty((0, normal.size))
    axes = axes[axes.any(axis=1)]
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    return np.array([row + optimize.nnls(axes.T, -row)[0] @ axes for row in rows]) if len(axes) else rows


class CurveScale(NamedTuple):
    """The scale on which the parameters that bend a curve have normal errors.

    Log recruits are linear in log(half_saturation + SSB), and in Ricker's decline. In the log of either they are not:
    draws on that scale would never reach a flat curve, which the data often allow, and would reach far too steep ones.
    """

    places: np.ndarray  # in x
    powers: np.ndarray  # half_saturation / (half_saturation + SSB): near 1 the scale is logarithmic, and near 0 linear

    def drawn(self, x: np.ndarray, change: np.ndarray) -> np.ndarray:
        """The values of these parameters at a draw that changes x by so much, to first order."""
        own = x[self.places]
        return np.asarray(own * (1 + np.expm1(self.powers * change[self.places] / own) / self.powers))


def curve_scale(objective: Objective, x: np.ndarray, ssb: np.ndarray, logged: np.ndarray) -> CurveScale:
    """Of the parameters at the places `logged`. The lowest SSB counts, since it tells most about the bend."""
    spec, run, free = objective.spec, objective.run, objective.parameters.free
    lowest, powers = ssb.min(initial=np.inf, where=ssb > 0), dict[int, float]()
    for name, own in _curves(objective):
        forms, power = reached(spec, [own.half_saturation, own.decline]), 1e-9
        places = [place for place in logged if free[place].form in forms and x[place] > 0]
        if places and own.half_saturation:
            stock = spec.file.stocks[name]
            areas = spec.areas_of(spec.file.stocks[spec.spawners_of(name, own)])
            where = run.place(run.steps[-1], name, spec.areas_of(stock)[0])._replace(age=stock.age_of(own))
            half = objective.once([run.values.at(own.half_saturation, where)], x)[0].mean()
            power = max(power, half / (half + lowest / len(areas)))
        powers |= dict.fromkeys(places, power)
    return CurveScale(np.array(list(powers), int), np.array(list(powers.values())))


def along_profile(
    fitter: Fitter, normal: Approximation, rows: np.ndarray, point: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Rows of normal numbers, stretched so that the draws of a curve's bend reach at least as far as its profile
    likelihood, on either side. `point` gives the parameters at a row. Call it under the fit's weights.

    A fit that favours a flat curve often rests on a low SSB that the data hardly know. The Hessian takes that SSB as
    given, and so rules out steeper curves, under which the same years would simply have had more fish.
    """
    objective = fitter.objective
    bends = [form for _, own in _curves(objective) for form in (own.half_saturation, own.decline, own.steepness)]
    forms = reached(objective.spec, bends)
    marks = np.array([own.form in forms for own in objective.parameters.free], bool)
    if not marks.any() or objective.has_random or len(normal.x) > len(marks):
        return rows
    optimum = fitter.given_optimum(normal.x)
    errors = fitter.uncertainty(optimum).parameter_errors
    deviates = any(own.deviations for _, own in _curves(objective))
    for place in np.flatnonzero(marks & (errors > 0)).tolist():
        axis = normal.slopes(np.eye(1, len(marks), place))[0]
        error = float(np.linalg.norm(axis))
        # The profile must rise in proportion to the error over the Hessian's, since the data's weights may be on any
        # scale. But the densities of deviations and priors are on the true scale, so with those it must not rise less.
        least = 1 if deviates or objective.parameters.free[place].prior else 0
        wanted = _PROFILED * max(error / errors[place], least)
        for side in (axis / error, -axis / error) if error > 0 else ():
            stretch = 1.0
            for _ in range(_ROUNDS):
                factor = wanted / _root_rise(fitter, optimum, place, point(_PROFILED * stretch * side))
                if factor <= 1:
                    break
                stretch = min(stretch * factor, _MOST_STRETCH)
            rows = rows + (stretch - 1) * np.outer(np.maximum(rows @ side, 0), side)
    return rows


def _root_rise(fitter: Fitter, optimum: Optimum, place: int, x: np.ndarray) -> float:
    """The root of the rise in the objective, with one parameter held as it is in x. On its bound that is infinite."""
    if not fitter.objective.lower[place] < x[place] < fitter.objective.upper[place]:
        return np.inf
    found = refit(fitter, x, ROUGH_REPLICATE, hessian=optimum.hessian, held=np.arange(len(x)) == place)
    return float(np.sqrt(max(found.value - optimum.value, 1e-12))) if np.isfinite(found.value) else np.inf
