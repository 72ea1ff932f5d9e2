"""Random effects in the years to come: each process runs on from where the history leaves it."""

from typing import Any, NamedTuple

import numpy as np

from assess.likelihood.process import course_of
from assess.model.objective import Objective
from assess.spec.document import name_of
from assess.spec.references import reached
from assess.spec.values import Form, Random


class _Process(NamedTuple):
    last: np.ndarray  # by group of ages
    link: np.ndarray  # to the year before
    sd: np.ndarray
    root: np.ndarray  # of the covariance of a year's innovations


def of_recruits(objective: Objective, form: Random) -> np.ndarray:
    """The mask of a process's groups of ages that set the recruits of the summary's stocks."""
    spec, ages = objective.spec, objective.run.values.extent(form).ages
    if form.is_state:
        youngest = spec.file.stocks[str(form.path[1])].ages[0]
        return np.array([form.path[1] in spec.summary_stocks and age == youngest for age in ages])
    tables = [table for name in spec.summary_stocks for table in spec.file.stocks[name].recruitment]
    roots = [own for table in tables for own in (table.deviations, *table.coefficients().values())]
    return np.full(len(ages), form in reached(spec, roots))


class Processes:
    """Those of a model, recorded once for all its replicates."""

    def __init__(self, objective: Objective, forms: list[Random]) -> None:
        self.recruits = {form: of_recruits(objective, form) for form in forms}
        self.has_recruits = any(mask.any() for mask in self.recruits.values())
        self.names = [name_of(form.path) for form in forms]
        outputs: list[Any] = []
        for form in forms:
            deviations, sd, link, correlation = course_of(objective.run, form)
            outputs += [deviations, link, sd, correlation.whitening()]
        self._evaluator = objective.program(outputs) if forms else None

    def at(self, x: np.ndarray) -> dict[Random, _Process]:
        found, results = {}, iter(self._evaluator.results(x) if self._evaluator else ())
        for form in self.recruits:
            deviations, link, sd, whitening = (next(results) for _ in range(4))
            last, link, sd = np.broadcast_arrays(deviations[:, -1], link[:, -1], sd[:, -1])
            narrower = np.sqrt(1.0 - link**2) if form.settings.random == "ar1" else 1.0
            last = last * (form.settings.random != "walk")  # the future of a walk is counted from its last value
            found[form] = _Process(last, link, sd, (sd * narrower)[:, None] * np.linalg.inv(whitening))
        return found

    def paths(
        self, processes: dict[Random, _Process], years: int, rng: np.random.Generator | None, *, recruits: bool
    ) -> list[dict[Form, np.ndarray]]:
        """What `Period.set_effects` takes, for the last year of the history and for so many after it.

        Without `rng` there are no new errors. Without `recruits`, those are left to be set in another way.
        """
        paths: list[dict[Form, np.ndarray]] = [{} for _ in range(years + 1)]
        for form, (offset, link, _, root) in processes.items():
            kept = ~self.recruits[form] | recruits
            noise = np.zeros((years, len(link))) if rng is None else rng.standard_normal((years, len(link))) @ root.T
            paths[0][form] = offset * kept * (not form.is_state)  # that year's fish have had their error
            for path, innovation in zip(paths[1:], noise, strict=True):
                offset = link * offset + innovation
                path[form] = offset * kept
        return paths
