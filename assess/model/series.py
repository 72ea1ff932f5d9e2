"""The yearly results of a run, quick enough to compute for every replicate."""

from collections.abc import Iterator
from functools import cached_property
from itertools import groupby

import numpy as np

from assess.engine.run import Step
from assess.engine.summary import year_summary
from assess.model.future import Future
from assess.model.objective import Objective
from assess.tape import Number, stack, total


def steps_by_year(objective: Objective) -> dict[int, list[Step]]:
    return {year: list(steps) for year, steps in groupby(objective.run.steps, key=lambda step: step.now.year)}


class Series:
    counts_mature = True  # whether "ssb" is of the mature fish

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        with np.errstate(all="ignore"):
            years = [self._summary(steps) for steps in steps_by_year(objective).values()]
        self.names = [name for name in years[0] if name != "f_bar" or objective.spec.file.summary.f_ages]
        self.rows = [stack([year[name] for year in years], axis=1) for name in self.names]
        self._evaluator = objective.program(self.rows)

    def _summary(self, steps: list[Step]) -> dict[str, Number]:
        return year_summary(self._objective.run, steps)

    @cached_property
    def future(self) -> Future:
        return Future(self._objective)

    def gradients(self, x: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        """For each series, the exact gradient of each year's value."""
        objective, years = self._objective, len(self._objective.spec.years)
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
        rows = self._evaluator.results(self._objective.inside(x))
        series = {name: row[0] for name, row in zip(self.names, rows, strict=True)}
        if depletion and "depletion" not in series:
            with np.errstate(all="ignore"):  # a stock whose recruits have no ceiling grows without end
                unfished = self.future.unfished_ssb(x)
            series["depletion"] = series["ssb"] / unfished if unfished > 0 else np.full(len(series["ssb"]), np.nan)
        return series
