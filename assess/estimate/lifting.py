"""Getting out of a collapse. Start values often hold fewer fish than were landed, and no gradient leads out of that."""

from functools import cached_property

import numpy as np

from assess.autodiff import Array, stack
from assess.engine.removals import beyond_cap
from assess.model.objective import Evaluator, Objective
from assess.spec.references import reached

_AMOUNTS = ("numbers", "asymptote", "slope", "deviations")


class Abundance:
    """`parameters` marks those that feed nothing but the initial numbers and the recruits."""

    def __init__(self, objective: Objective) -> None:
        self._objective, spec = objective, objective.spec
        arrivals = [item for stock in spec.file.stocks.values() for item in (stock.initial, *stock.recruitment) if item]
        amounts = [form for item in arrivals for key in _AMOUNTS if (form := getattr(item, key, None))]
        own = reached(spec, amounts)
        roots = [
            form
            for form in spec.all_forms()
            if form.path[0] != "parameters" and not any(form.path[: len(a.path)] == a.path for a in amounts)
        ]
        own -= reached(spec, roots)
        self.parameters = np.array([parameter.form in own for parameter in objective.parameters.free], bool)

    @cached_property
    def _shortage(self) -> Evaluator:
        run = self._objective.run
        parts = [part for step in run.steps for parts in step.removals.values() for part in parts if part.takes]
        wanted = [
            part.fish[name].total("biomass", share)
            for part in parts
            for name, share in part.wanted.items()
            if name in run.stocks
        ]
        wanted += [landings for part in parts for landings, _ in part.targets.values()]
        return self._objective.program(
            [
                stack([0.0, *[excess for part in parts for excess in beyond_cap(part)]], axis=1),
                stack([0.0, *wanted], axis=1),
            ]
        )

    @cached_property
    def _arrivals(self) -> Evaluator:
        run = self._objective.run
        numbers = [fish.total("numbers") for fish in run.steps[0].start.values()]
        numbers += [
            value[0] for key, value in run.checks.items() if key[0] == "numbers" and isinstance(value[0], Array)
        ]
        return self._objective.program([stack([row.reshape(1, row.rows * row.columns) for row in numbers], axis=1)])

    def shortage(self, x: np.ndarray) -> float:
        """The share of all that was asked of the stocks that they could not give."""
        excess, wanted = (float(values.sum()) for values in self._shortage.results(x))
        return excess / wanted if wanted > 0 else 0.0

    def typical(self, x: np.ndarray) -> float:
        """The most biomass that is asked of a stock in one step."""
        return float(self._shortage.results(x)[1].max())

    def lifted(self, x: np.ndarray) -> np.ndarray:
        """x with more fish, as far as needed to end overfishing and as the bounds allow."""
        objective = self._objective
        movable = self.parameters & np.array(
            [not (p.prior or p.random) or "deviations" not in p.form.path for p in objective.parameters.free], bool
        )
        spare = 1
        for _ in range(40):
            spare -= self.shortage(x) < 1e-12
            base, new = self._log_numbers(x), x.copy()
            for i in np.flatnonzero(movable):
                probe = x.copy()
                probe[i] += (nudge := 1e-6 * max(abs(x[i]), 1e-6))
                slopes = (self._log_numbers(probe) - base) / nudge
                steepest = slopes[np.abs(slopes).argmax()]
                new[i] += 0.4 / steepest if abs(steepest) * nudge > 1e-12 else 0.0
            new = np.clip(new, objective.lower, objective.upper)
            if spare < 0 or np.array_equal(new, x):
                break
            x = new
        return x

    def _log_numbers(self, x: np.ndarray) -> np.ndarray:
        return np.log(np.abs(self._arrivals.results(x)[0][0]) + 1e-10)
