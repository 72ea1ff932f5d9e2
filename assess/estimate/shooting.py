"""Coordinates in which the posterior of a stock that was fished far down is nearly straight.

Under exact landings, the fish that are left are a small difference between all that came and all that were taken. The
data hold that difference tightly, so the posterior is a thin and curved sheet, on which a sampler takes tiny steps.
Here the mean log biomass takes the place of the stock's scale, such as r0, which is then solved for.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import optimize

from assess.autodiff import total
from assess.model.objective import Objective
from assess.model.series import Series
from assess.spec.references import reached

ToUser = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, float, np.ndarray]]
_EXACT, _STEP = 1e-6, 1e-4  # in the mean log biomass: the error of a solution, and the step of a difference
_WIDENINGS = 25


def scale_parameters(objective: Objective) -> np.ndarray:
    """The places of those that multiply the recruits of all years, so that biomass rises with each."""
    spec = objective.spec
    tables = [table for name in spec.summary_stocks for table in spec.file.stocks[name].recruitment]
    forms = reached(spec, [own for table in tables for own in (table.r0, table.asymptote, table.numbers)])
    return np.flatnonzero([own.form in forms and not own.member for own in objective.parameters.free])


class Shooting:
    """Moves one coordinate of each point, until the mean log biomass is that of its tangent plane at `centre`."""

    def __init__(self, objective: Objective, series: Series, to_user: ToUser, centre: np.ndarray, place: int) -> None:
        biomass = series.rows[series.names.index("biomass")]
        outputs = [total(np.log(np.maximum(biomass, 1e-300))) / len(objective.spec.years)]
        self._forward, self._both_ways = objective.program(outputs), objective.program(outputs, gradient=True)
        self._to_user, self._centre, self._place = to_user, centre, place
        self._at_centre, self._tangent = self._forward.run(to_user(centre)[0]), self._slopes(centre)
        self.begin()

    def begin(self) -> None:
        """Forget the last solution, from which the next is sought."""
        self._last = self._centre, self._at_centre, self._tangent

    def _slopes(self, y: np.ndarray) -> np.ndarray:
        x, slopes, *_ = self._to_user(y)
        self._both_ways.run(x)
        return np.asarray(self._both_ways.gradient() * slopes)

    def _moved(self, y: np.ndarray, shift: float) -> np.ndarray:
        return np.where(np.arange(len(y)) == self._place, y + shift, y)

    def _target(self, straight: np.ndarray) -> float:
        return self._at_centre + float(self._tangent @ (straight - self._centre))

    def point(self, straight: np.ndarray) -> np.ndarray:
        """NaN if no value of the scale gives that biomass."""
        target, (last, value, slopes) = self._target(straight), self._last

        @cache
        def excess(shift: float) -> float:
            found = self._forward.run(self._to_user(self._moved(straight, shift))[0]) - target
            return 0.0 if abs(found) < _EXACT else found

        near = float((target - value - slopes @ (straight - last)) / slopes[self._place])
        step = -1.1 * excess(near) / slopes[self._place]
        for _ in range(_WIDENINGS if np.isfinite(step) else 0):
            if excess(near) * excess(near + step) <= 0:
                shift = optimize.brentq(excess, near, near + step, xtol=1e-14, disp=False) if step else near
                return self._moved(straight, shift if excess(shift) == 0 else np.nan)
            near, step = near + step, 2 * step
        return self._moved(straight, np.nan)

    def pulled_back(self, straight: np.ndarray, y: np.ndarray, gradient: np.ndarray) -> tuple[float, np.ndarray]:
        """From the gradient of a log density at y: the log of the Jacobian, and the gradient of both by `straight`."""
        slopes, place = self._slopes(y), self._place
        if not slopes[place] / self._tangent[place] > 0:
            return -np.inf, gradient
        self._last, step = (y, self._target(straight), slopes), _STEP / slopes[place]
        gradient = gradient - (self._slopes(self._moved(y, step)) - slopes) / _STEP
        pulled = gradient + gradient[place] / slopes[place] * (self._tangent - slopes)
        return float(np.log(self._tangent[place] / slopes[place])), pulled
