"""What a model with random effects adds to its objective: their start values, and the marginal likelihood."""

from __future__ import annotations

import weakref
from typing import Any

import numpy as np

from assess.engine.process_error import expected_numbers
from assess.likelihood.process import course_of
from assess.spec.references import reached
from assess.spec.values import Random

_SPREADS = ("sd", "autocorrelation", "age_correlation", "sigma", "theta")


def marginal_of(objective: Any) -> Any:
    from assess.laplace.marginal import Marginal  # scipy is slow to import

    places = np.flatnonzero(objective.random)
    free = objective.parameters.free
    times = np.array([free[place].member[0] for place in places])
    order = np.argsort(times, kind="stable")
    return Marginal(weakref.proxy(objective), places[order], times[order])


def spread_parameters(objective: Any, keys: tuple[str, ...] = _SPREADS) -> np.ndarray:
    """The mask of those that set how large errors are, or how alike: of random effects, and of data."""
    spec = objective.spec
    processes = [form for form in spec.all_forms() if isinstance(form, Random)]
    roots = [form.part(key) for form in processes for key in keys]
    roots += [getattr(own, key, None) for own in spec.file.components.values() for key in keys]
    forms = reached(spec, roots)
    return np.array([own.form in forms and not own.random for own in objective.parameters.free], bool)


def sd_parameters(objective: Any) -> np.ndarray:
    return np.asarray(spread_parameters(objective, ("sd",)) & (objective.lower >= 0))


def start_at_centres(objective: Any) -> dict[str, float]:
    """Start values for the effects that have none: each at its centre, and numbers at age at what survives."""
    run, unstarted, x = objective.run, objective.parameters.unstarted, objective.start.copy()
    free, found = objective.parameters.free, []
    for form in sorted(run.values.effects, key=lambda form: form.is_state):
        extent = run.values.extent(form)
        cells = [((year,) if age is None else (year, age)) for age in extent.ages for year in extent.years]
        places = {own.member: place for place, own in enumerate(free) if own.form is form}
        own = np.array([places[cell] for cell in cells]).reshape(len(extent.groups), -1)
        if (open_ := np.array([[free[place].name in unstarted for place in row] for row in own])).any():
            found.append((form, own, open_))
    for form, own, open_ in found:
        if not form.is_state:
            x[own] -= objective.once([course_of(run, form).deviations], x)[0] * open_
    if states := [item for item in found if item[0].is_state]:
        expected = objective.program([expected_numbers(run, form.path[1]) for form, _, _ in states])
        for _ in range(2 * len(run.spec.years)):  # each pass settles a further year, or its recruits
            before = x.copy()
            for (_, own, open_), numbers in zip(states, expected.results(x), strict=True):
                x[own[open_]] = np.log(np.maximum(np.nan_to_num(numbers[open_]), 1e-20))
            if np.abs(x - before).max() < 1e-9:
                break
    return {name: value for name, value in zip(objective.names, x.tolist(), strict=True) if name in unstarted}


def failure_text(failure: Any) -> str:
    """Why random effects have no optimum, and what to change."""
    if failure.flat:
        return (
            f"no data decide the random effect {failure.effect}. Narrow its `years` or `ages`, let it share a value "
            "with another age in `age_groups`, or give it a centre."
        )
    return (
        f"the inner search for the random effects does not converge, worst in {failure.effect}. Give start values "
        "nearer to the stock, such as those of a fit without random effects, or a smaller sd."
    )
