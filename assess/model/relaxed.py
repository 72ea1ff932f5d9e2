"""The objective of a model whose exact landings are relaxed: yearly harvest rates are fitted to them."""

from collections import defaultdict
from copy import copy
from functools import cached_property

import numpy as np

from assess.autodiff import Number, Program, ratio, stack, total
from assess.engine.fishing import YearlyRate, free_rates
from assess.engine.parameters import Parameter
from assess.engine.removals import understocking
from assess.model.objective import Evaluator, Objective

_TOKEN = 1e-3  # of a stock's largest yearly landings: less, as a survey lands, cannot make it unstable
_MOST_RATES = 250


class Relaxed(Objective):
    """It shares the tape of the exact objective, and so follows its weights and data.

    x holds that objective's parameters, and then log harvest rates. A gap is the log of a year's catch over its
    landings. Where all gaps are 0, the two objectives are the same.
    """

    def __init__(self, exact: Objective) -> None:
        kept = (name for name in vars(exact) if not isinstance(getattr(Objective, name, None), cached_property))
        vars(self).update({name: vars(exact)[name] for name in kept})
        self.exact, self._kept, self._scored, tape = exact, {}, None, exact.run.tape
        self._rates = _heaviest(exact)
        fleets, endless = exact.spec.file.fleets, np.full(len(self._rates), np.inf)
        added = [
            Parameter(f"{name}.rate.{area}.{year}", 0.0, -np.inf, np.inf, rate.slot, None, form, (year,))
            for (name, area, year), rate in self._rates.items()
            for form in [getattr(fleets[name], str(fleets[name].control))]
        ]
        self.parameters = copy(exact.parameters)
        self.parameters.appended = added
        self.names, self._slots = [*exact.names, *[own.name for own in added]], self.parameters.slot_order
        self.start = np.r_[exact.start, np.zeros(len(added))]
        self.lower, self.upper = np.r_[exact.lower, -endless], np.r_[exact.upper, endless]
        self.random = np.r_[exact.random, np.zeros(len(added), bool)]
        self.gaps = stack([rate.gap for rate in self._rates.values()] or [0.0], axis=1)
        self._exact_rates = stack([rate.exact for rate in self._rates.values()] or [0.0], axis=1)
        missed: list[Number] = [0.0]  # the share of each step's landings that the cap on removals does not allow
        for part in (part for step in exact.run.steps for parts in step.removals.values() for part in parts):
            if asked := [own[0] for own in (*part.landings.values(), *part.targets.values())]:
                missed.append(ratio(sum(understocking(part)), sum(asked)))
        self._stiffness = tape.input([0.0, 0.0, 0.0], varying=True)
        squares, scaled = total(self.gaps, self.gaps), self._stiffness[0, 1] * abs(exact.total)
        self.total = exact.total + self._stiffness[0, 0] * squares
        self.total = self.total + scaled * (squares + total(stack(missed, axis=1) ** 2.0))
        logs = {key: rate.exact + rate.gap for key, rate in self._rates.items()}
        changes = [own - logs.get((name, area, year - 1), own) for (name, area, year), own in logs.items()]
        smoothing = self._stiffness[0, 2] * abs(exact.total)
        self.total = self.total + smoothing * total(stack([0.0, *changes], axis=1) ** 2.0)

    def _evaluator(self, program: Program) -> Evaluator:
        program.view(free_rates(self.run).switches)[0, [rate.place for rate in self._rates.values()]] = 1.0
        return super()._evaluator(program)

    def set_penalty(self, *, weight: float = 0.0, share: float = 0.0, smoothing: float = 0.0) -> None:
        """Each squared gap costs `weight`, plus a `share` of the objective. So does, for that share, a missed catch.

        Each squared change in a log rate from year to year costs the share `smoothing`.
        """
        self._write({self._stiffness: np.array([[weight, share, smoothing]])})

    @cached_property
    def _gaps(self) -> Evaluator:
        return self.program([self.gaps])

    def gaps_at(self, x: np.ndarray) -> np.ndarray:
        return self._gaps.results(x)[0][0]

    @cached_property
    def _under_exact_landings(self) -> Evaluator:
        return self.exact.program([total(self._exact_rates), self._exact_rates], gradient=True)

    def with_exact_rates(self, x: np.ndarray) -> np.ndarray:
        """The parameters of the exact objective, followed by the log rates that take the landings there."""
        return np.r_[x, np.nan_to_num(self._under_exact_landings.results(x)[1][0, : len(self._rates)])]

    def rate_slopes(self, x: np.ndarray) -> np.ndarray:
        """The gradient of the mean log rate under exact landings. It is vast where they make the stock unstable."""
        self._under_exact_landings.run(x)
        return self._under_exact_landings.gradient() / max(len(self._rates), 1)


def _heaviest(exact: Objective) -> dict[tuple[str, str, int], YearlyRate]:
    """The rates that are worth setting free: those with the largest landings, against others from the same stocks."""
    spec = exact.spec
    rates = {key: rate for key, rate in free_rates(exact.run).rates.items() if rate.slot > exact.parameters.slots}
    landings = np.abs(exact.once([stack([0.0, *[own.landings for own in rates.values()]], axis=1)], exact.start)[0])
    kinds = [(spec.file.fleets[name].control, *spec.caught_by(name)) for name, _, _ in rates]
    largest: dict[tuple[str | None, ...], float] = defaultdict(lambda: 1e-300)
    for kind, amount in zip(kinds, landings[0, 1:], strict=True):
        largest[kind] = max(largest[kind], amount)
    shares = landings[0, 1:] / np.array([largest[kind] for kind in kinds])
    chosen = {place for place in np.argsort(-shares, kind="stable")[:_MOST_RATES] if shares[place] > _TOKEN}
    return {key: rate for place, (key, rate) in enumerate(rates.items()) if place in chosen}
