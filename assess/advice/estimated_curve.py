"""The parameters of a model's own stock-recruit curve: which lie on a bound, and the scale of their errors."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from assess.model.coverage import data_years
from assess.model.objective import Objective
from assess.spec.references import reached
from assess.spec.stocks import Recruitment


def _curves(objective: Objective) -> Iterator[tuple[str, Recruitment]]:
    spec = objective.spec
    return ((name, own) for name in spec.summary_stocks for own in spec.file.stocks[name].recruitment if own.type)


def curve_on_bounds(objective: Objective, x: np.ndarray) -> list[str]:
    """The names of the curve's parameters that lie on a bound. A covariance gives them no error."""
    forms = reached(objective.spec, [form for _, own in _curves(objective) for form in own.coefficients().values()])
    held = (x <= objective.lower) | (x >= objective.upper)
    return [own.name for own, stuck in zip(objective.parameters.free, held, strict=True) if stuck and own.form in forms]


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
    """Of the parameters at the places `logged`. The SSB that counts is the median of the years with data."""
    spec, run, free = objective.spec, objective.run, objective.parameters.free
    first, last = data_years(objective)
    typical, powers = np.nanmedian(ssb[spec.years.index(first) : spec.years.index(last) + 1]), {}
    for name, own in _curves(objective):
        forms, power = reached(spec, [own.half_saturation, own.decline]), 1e-9
        places = [place for place in logged if free[place].form in forms and x[place] > 0]
        if places and own.half_saturation:
            stock = spec.file.stocks[name]
            areas = spec.areas_of(spec.file.stocks[spec.spawners_of(name, own)])
            where = run.place(run.steps[-1], name, spec.areas_of(stock)[0])._replace(age=stock.age_of(own))
            half = objective.once([run.values.at(own.half_saturation, where)], x)[0].mean()
            power = max(power, half / (half + typical / len(areas)))
        powers |= dict.fromkeys(places, power)
    return CurveScale(np.array(list(powers), int), np.array(list(powers.values())))
