"""The growth curve behind a per-recruit analysis, with what is known of its error."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from assess import growth
from assess.advice.cohort import Cohorts, Life
from assess.errors import InputError, check_number, some

GROWTH = ("linf", "k", "t0")
GrowthSubject: TypeAlias = growth.GrowthResult | growth.GrowthFit | Mapping[str, float] | str | os.PathLike[str]


class Growth(NamedTuple):
    values: np.ndarray  # in the order of GROWTH
    covariance: np.ndarray | None = None
    draws: np.ndarray | None = None
    converged: bool = True

    def cohort(self, life: Life) -> Cohorts:
        cohort = Cohorts(life, *self.values[:, None])
        if problem := cohort.problems[0]:
            raise InputError(f"with this growth curve, {problem}", remedy="Check the values and their units.")
        return cohort

    @property
    def warnings(self) -> list[str]:
        return [] if self.converged else ["The growth fit behind this did not converge."]


def growth_of(subject: GrowthSubject, fit: str | None = None) -> Growth:
    """From a growth fit, its folder, or the values of linf, k and t0. `fit` names one of several in a result."""
    found: Any = growth.load_result(os.fspath(subject)) if isinstance(subject, str | os.PathLike) else subject
    if isinstance(found, growth.GrowthResult):
        found = found.select(fit)
    if not isinstance(found, growth.GrowthFit):
        if lacking := [name for name in GROWTH[:2] if name not in found]:
            raise InputError(
                f"the growth curve lacks {some(lacking)}", remedy="Give linf and k, and t0 unless it is 0."
            )
        for name in GROWTH:
            check_number(name, found.get(name, 0.0))
        return Growth(np.array([found.get(name, 0.0) for name in GROWTH], float))
    if lacking := [name for name in GROWTH if np.isnan(found.parameters[name])]:
        raise InputError(f"the growth fit does not determine {some(lacking)}", remedy="Fix a value, or add older fish.")
    fixed = np.array([name in found.fixed for name in GROWTH])
    covariance = found.covariance.reindex(index=GROWTH, columns=GROWTH).to_numpy(float)
    values = np.array([found.parameters[name] for name in GROWTH])
    draws = None if found.draws is None else np.where(fixed, values, found.draws.reindex(columns=GROWTH))
    return Growth(values, np.where(fixed | fixed[:, None], 0.0, covariance), draws, found.converged)
