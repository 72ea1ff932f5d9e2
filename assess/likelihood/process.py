"""The density of random effects. A model gets one such component for each, without asking."""

from typing import Any, NamedTuple

import numpy as np

from assess.autodiff import NEGLIGIBLE, Number, shape_of, stack, total
from assess.engine import values as effects
from assess.engine.process_error import expected_numbers
from assess.engine.run import Run
from assess.errors import InputError
from assess.likelihood.correlation import AgeCorrelation
from assess.likelihood.term import SMALL_SD, Context, Errors, Term, normal_constant
from assess.spec.components import Component
from assess.spec.values import Random


class Course(NamedTuple):
    """A process as recorded: its deviations by group and year, and what a next year's would be drawn by."""

    deviations: Number
    sd: Number
    autocorrelation: Number
    correlation: AgeCorrelation


def course_of(run: Run, form: Random) -> Course:
    values, stock = run.values, run.spec.owner_of(form)[0]
    place = run.place(run.steps[0], stock, run.spec.areas[0])
    deviations: Number = effects.matrix(values, form, place)
    if form.is_state:
        # The logarithm of a ratio near 1 rounds less than a difference of large logarithms.
        deviations = np.log(np.exp(deviations) / np.maximum(expected_numbers(run, stock), NEGLIGIBLE))
    sd, link = (
        None if (part := form.part(key)) is None else effects.by_group_and_year(values, form, part, place)
        for key in ("sd", "autocorrelation")
    )
    for key, value, low, high in (("sd", sd, 0, np.inf), ("autocorrelation", link, -1, 1)):
        if isinstance(value, np.ndarray) and not np.all((value > low) & (value < high)):
            remedy = "Give one above 0." if key == "sd" else "Give one above -1 and below 1."
            raise InputError(f"this cannot be an {key}", run.spec.where((*form.path, key)), remedy)
    if shape_of(link)[1] > 1:
        where = run.spec.where((*form.path, "autocorrelation"))
        raise InputError("an autocorrelation cannot vary by year", where, "Give one, or one for each age.")
    own = form.settings
    correlation = AgeCorrelation(
        values, form.part("age_correlation"), own.age_structure, place, values.extent(form).ages
    )
    link = float(own.random == "walk") if link is None else link
    return Course(deviations - effects.centre(values, form, place), sd, link, correlation)


class RandomEffects(Component):
    """The sum of (a year's innovation / sd)^2 + 2 log(100 sd), with the correlations across ages taken out."""

    form: Any

    def term(self, context: Context) -> Term:
        own, (deviations, sd, link, correlation) = self.form.settings, course_of(context.run, self.form)
        groups, years = deviations.shape
        sd = sd * np.ones((groups, years))
        parts = [] if own.first_is_free else [(deviations[:, 0], sd[:, 0:1])]
        if years > 1:
            narrower = np.sqrt(1.0 - link * link) if own.random == "ar1" else 1.0
            change = deviations[:, 1:] if own.random == "independent" else deviations[:, 1:] - link * deviations[:, :-1]
            parts.append((change, sd[:, 1:] * narrower))
        if not parts:
            return Term(0.0)
        change, sd = (stack(items, axis=1) if len(items) > 1 else items[0] for items in zip(*parts, strict=True))
        scores, log_determinant = correlation.removed(change / sd)
        shifts = context.run.tape.input(np.zeros(change.shape))
        scores = scores - shifts
        score = total(scores, scores) + 2.0 * total(np.log(sd / SMALL_SD)) + change.columns * log_determinant
        return Term(score, shifts=shifts, constant=normal_constant(groups * change.columns), errors=Errors(scores))
