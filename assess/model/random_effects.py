"""What a model with random effects adds to its objective: their start values, and the marginal likelihood."""

from __future__ import annotations

import weakref
from typing import Any

import numpy as np

from assess.engine.process_error import expected_numbers
from assess.engine.values import centre
from assess.likelihood.process import course_of
from assess.spec.references import reached
from assess.spec.values import Form, Random

_SPREADS = ("sd", "autocorrelation", "age_correlation", "sigma", "theta")


def marginal_of(objective: Any) -> Any:
    from assess.autodiff.laplace.marginal import Marginal  # scipy is slow to import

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
    forms = reached(spec, [root for root in roots if isinstance(root, Form)])
    return np.array([own.form in forms and not own.random for own in objective.parameters.free], bool)


def sd_parameters(objective: Any) -> np.ndarray:
    return np.asarray(spread_parameters(objective, ("sd",)) & (objective.lower >= 0))


class Deviator:
    """Sets random effects by their deviations: from their centres, or for numbers at age, from what survives."""

    def __init__(self, objective: Any) -> None:
        run, free = objective.run, objective.parameters.free
        self.places: dict[Random, np.ndarray] = {}  # in x, by group of ages and year
        for form in run.values.effects:
            own = [place for place, parameter in enumerate(free) if parameter.form is form]
            rows = np.argsort(np.argsort([age or 0 for age in run.values.extent(form).ages]))
            self.places[form] = np.reshape(own, (-1, len(rows))).T[rows]
        self._passes, centres, outputs = 2 * len(run.spec.years) + 2, [], []
        for form in self.places:
            course = course_of(run, form)
            place = run.place(run.steps[0], run.spec.owner_of(form)[0], run.spec.areas[0])
            expected = expected_numbers(run, str(form.path[1])) if form.is_state else None
            centres.append(centre(run.values, form, place) if expected is None else np.log(np.maximum(expected, 1e-20)))
            outputs += [course.deviations, course.sd, course.autocorrelation, course.correlation.whitening()]
        self._centres_at, self._courses_at = (objective.program(own) for own in (centres, outputs))

    def with_deviations(self, x: np.ndarray, deviations: dict[Random, np.ndarray]) -> np.ndarray:
        """An effect whose deviation is NaN stays as it is."""
        x = x.copy()
        for _ in range(self._passes):  # each settles a further year of the numbers at age, or its recruits
            before = x.copy()
            for (form, places), centres in zip(self.places.items(), self._centres_at.results(x), strict=True):
                wanted = centres + deviations[form]
                x[places] = np.where(np.isfinite(wanted), wanted, x[places])
            if np.abs(x - before).max() < 1e-9:
                break
        return x

    def drawn(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A new history of every process. A first year that has no distribution stays as it is."""
        results, deviations = iter(self._courses_at.results(x)), {}
        for form in self.places:
            old, sd, link, whitening = (next(results) for _ in range(4))
            new = np.linalg.solve(whitening, rng.standard_normal(old.shape)) * sd
            narrower = np.sqrt(1 - link[:, 0] ** 2) if form.settings.random == "ar1" else 1.0
            new[:, 0] = old[:, 0] if form.settings.first_is_free else new[:, 0]
            for year in range(1, old.shape[1]):
                new[:, year] = link[:, 0] * new[:, year - 1] + narrower * new[:, year]
            deviations[form] = new
        return self.with_deviations(x, deviations)


def start_at_centres(objective: Any) -> dict[str, float]:
    """Start values for the effects that have none."""
    deviator, unstarted = Deviator(objective), objective.parameters.unstarted
    wanted = np.where([name in unstarted for name in objective.names], 0.0, np.nan)
    x = deviator.with_deviations(objective.start, {form: wanted[own] for form, own in deviator.places.items()})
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
