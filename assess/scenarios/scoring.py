"""The yearly series as a study measures them, which may be by age in place of maturity."""

from functools import cached_property

import numpy as np

from assess.autodiff import Number, ratio
from assess.engine.run import Step
from assess.engine.summary import has_maturity, mature_share, summary_ages
from assess.errors import InputError
from assess.model.objective import Objective
from assess.model.series import Series, steps_by_year
from assess.scenarios.design import Scoring
from assess.spec.specification import Specification


class ScoredSeries(Series):
    def __init__(self, objective: Objective, scoring: Scoring) -> None:
        _check(objective.spec, scoring)
        self._scoring, self.counts_mature = scoring, scoring.ssb_from_age is None
        super().__init__(objective)

    def _summary(self, steps: list[Step]) -> dict[str, Number]:
        found = self._without_depletion(steps)
        if self._scoring.depletion_year is None:
            return found
        return found | {"depletion": ratio(found["ssb"], self._first_ssb)}

    @cached_property
    def _first_ssb(self) -> Number:
        return self._without_depletion(steps_by_year(self._objective)[self._scoring.depletion_year or 0])["ssb"]

    def _without_depletion(self, steps: list[Step]) -> dict[str, Number]:
        found, (youngest, wanted) = super()._summary(steps), (self._scoring.ssb_from_age, self._scoring.ssb_step)
        if youngest is None and wanted is None:
            return found
        step = next((step for step in steps if step.now.step == (wanted or 1)), None)
        return found | {"ssb": np.nan if step is None else self._ssb(step, youngest)}

    def _ssb(self, step: Step, youngest: int | None) -> Number:
        run, whole = self._objective.run, 0.0
        for (name, area), fish in step.start.items():
            if name not in run.spec.summary_stocks:
                continue
            if youngest is not None:
                share: Number = (np.array(run.shapes[name].ages)[:, None] >= youngest) * 1.0
            else:
                share = mature_share(run, step, name, area) if has_maturity(run.spec) else 1.0
            whole = whole + fish.total("biomass", share)
        return whole


def _check(spec: Specification, scoring: Scoring) -> None:
    choices = {
        "ssb_from_age": ("age", summary_ages(spec)),
        "ssb_step": ("step", range(1, len(spec.file.time.steps) + 1)),
        "depletion_year": ("year", spec.years),
    }
    for key, (word, known) in choices.items():
        if (stated := getattr(scoring, key)) is not None and stated not in known:
            remedy = f"Choose from {known[0]} to {known[-1]}."
            remedy += " estimation.first_year lets the fit begin earlier." * (word == "year" and stated < known[0])
            raise InputError(f"the model has no {word} {stated}", f"scoring.{key}", remedy)
