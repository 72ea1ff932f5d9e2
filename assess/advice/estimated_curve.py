"""The parameters of a model's own stock-recruit curve: their errors on a bound, and the scale of their draws."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from assess.estimate.estimation import PointEstimate
from assess.estimate.fitter import Fitter
from assess.estimate.standard_errors import Method, StandardErrors, errors_of
from assess.estimate.uncertainty import Approximation
from assess.model.objective import Objective
from assess.spec.references import reached
from assess.spec.stocks import Recruitment

_INSIDE = 2e-3  # on the search's scale: room for the differences that measure the errors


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
