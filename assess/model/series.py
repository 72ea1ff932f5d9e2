"""The yearly results of a run, quick enough to compute for every replicate."""

from collections.abc import Iterator
from functools import cached_property
from itertools import groupby

import numpy as np

from assess.autodiff import Number, stack, total
from assess.engine.equilibrium import states_unfished_stock, unfished_ssb
from assess.engine.run import Step
from assess.engine.summary import year_summary
from assess.model.future import RECENT_YEARS, Future
from assess.model.objective import Evaluator, Objective
from assess.spec.account import spans_text


def steps_by_year(objective: Objective) -> dict[int, list[Step]]:
    return {year: list(steps) for year, steps in groupby(objective.run.steps, key=lambda step: step.now.year)}


class Series:
    counts_mature = True  # whether "ssb" is of the mature fish

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        with np.errstate(all="ignore"):
            years = [self._summary(steps) for steps in steps_by_year(objective).values()]
        self.names = [name for name in years[0] if name != "f_bar" or objective.spec.file.summary.f_ages]
        self.rows = [stack([year[name] for year in years], axis=1) for name in self.names]
        self._evaluator = objective.program(self.rows)

    def _summary(self, steps: list[Step]) -> dict[str, Number]:
        return year_summary(self.objective.run, steps)

    @cached_property
    def future(self) -> Future:
        return Future(self.objective)

    def gradients(self, x: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        """For each series, the exact gradient of each year's value."""
        objective, years = self.objective, len(self.objective.spec.years)
        chosen = objective.run.tape.input(np.zeros(years), varying=True)
        for name, row in zip(self.names, self.rows, strict=True):
            evaluator, rows = objective.program([total(row, chosen)], gradient=True), np.zeros((years, len(x)))
            evaluator.run(x)
            for year in range(years):  # the way back reads the choice, so the way forward need not be run again
                evaluator.view(chosen)[0] = np.arange(years) == year
                rows[year] = evaluator.gradient()
            yield name, rows

    def at(self, x: np.ndarray, *, depletion: bool = False) -> dict[str, np.ndarray]:
        """Each series by year. Depletion, SSB over that of the unfished equilibrium, takes some milliseconds more."""
        rows = self._evaluator.results(self.objective.inside(x))
        series = {name: row[0] for name, row in zip(self.names, rows, strict=True)}
        if depletion and "depletion" not in series:
            unfished = self.unfished_ssb(x)
            series["depletion"] = series["ssb"] / unfished if unfished > 0 else np.full(len(series["ssb"]), np.nan)
        return series

    @cached_property
    def _stated_unfished(self) -> Evaluator | None:
        objective, stocks = self.objective, self.objective.spec.summary_stocks
        if not states_unfished_stock(objective.spec, stocks):
            return None
        with np.errstate(all="ignore"):
            return objective.program([unfished_ssb(objective.run, stocks)])

    def unfished_ssb(self, x: np.ndarray) -> float:
        """What depletion is a share of, wherever it appears. `unfished_basis` says what it rests on."""
        if self._stated_unfished:
            return self._stated_unfished.run(self.objective.inside(x))
        with np.errstate(all="ignore"):  # a stock whose recruits have no ceiling grows without end
            return self.future.unfished_ssb(x)

    def unfished_basis(self, x: np.ndarray) -> str:
        spec, future = self.objective.spec, self.future
        if self._stated_unfished:
            has_r0 = any(own.r0 for name in spec.summary_stocks for own in spec.file.stocks[name].recruitment)
            return f"the biology and the {'r0' if has_r0 else 'recruits'} of {spec.years[0]}"
        biology = future.biology_years(RECENT_YEARS)
        own = np.array([pulse.stock in spec.summary_stocks for pulse in future.pulses], bool) & future.lasting
        if (own & future.from_curve).any():
            return f"the biology of {biology} and the model's stock-recruit curve"
        years = np.array(spec.years)[future.informed_years(future.history(x), own)]
        return f"the biology of {biology} and the mean recruits of {spans_text(years) if len(years) else 'no year'}"
