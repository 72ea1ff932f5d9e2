"""The density of random effects, and normal errors that are correlated across ages."""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from operator import mul
from typing import NamedTuple

import numpy as np
from pydantic import InstanceOf

from assess.autodiff import NEGLIGIBLE, Matrix, Number, shape_of, stack, total
from assess.engine.process_error import expected_numbers
from assess.engine.run import Run
from assess.engine.values import Place, Values, by_group_and_year, centre, effect_matrix
from assess.errors import InputError
from assess.likelihood.term import SMALL_SD, Context, Errors, Term, normal_constant
from assess.spec.components import Component
from assess.spec.section import required
from assess.spec.values import Estimate, Form, Random


class AgeCorrelation(NamedTuple):
    values: Values
    form: Form | None
    structure: str
    place: Place
    ages: Sequence[int | None]

    def removed(self, errors: Matrix, kept: Sequence[int] | None = None) -> tuple[Matrix, Number]:
        """Errors of variance 1 with a row for each `kept` age, made independent: each given those of the younger.

        Also the log determinant of their correlations.
        """
        kept = range(len(self.ages)) if kept is None else kept
        if self.form is None or len(kept) < 2:
            return errors, 0.0
        if self.structure == "ar1":
            links = [self._at(age) for age in self.ages[:-1]]
            link = stack([reduce(mul, links[low:high]) for low, high in pairwise(kept)])
            left = 1.0 - link * link
            return stack([errors[0:1], (errors[1:] - link * errors[:-1]) / np.sqrt(left)]), total(np.log(left))
        whole = self._matrix()
        matrix = stack([stack([whole[row][column] for column in kept], axis=1) for row in kept])
        rows = []
        log_determinant: Number = 0.0
        for remaining in range(len(kept), 0, -1):  # Gaussian elimination
            pivot = matrix[0:1, 0:1]
            rows.append(errors[0:1] / np.sqrt(pivot))
            log_determinant = log_determinant + np.log(pivot)
            if remaining > 1:
                multiples = matrix[1:, 0:1] / pivot
                errors, matrix = errors[1:] - multiples * errors[0:1], matrix[1:, 1:] - multiples * matrix[0:1, 1:]
        return stack(rows), log_determinant

    def whitening(self) -> Number:
        """The matrix that `removed` multiplies by."""
        return self.removed(np.eye(len(self.ages)))[0]

    def _at(self, age: int | None) -> Number:
        assert self.form is not None
        value = self.values.at(self.form, self.place._replace(age=age))
        if isinstance(value, float) and not -1 < value < 1:
            where = self.values.spec.where(self.form.path)
            raise InputError(f"a correlation cannot be {value:g}", where, "Give one above -1 and below 1.")
        return value

    def _matrix(self) -> list[list[Number]]:
        size = len(self.ages)
        if self.structure == "equal":
            return [[1.0 if row == column else self._at(None) for column in range(size)] for row in range(size)]
        assert self.form is not None
        if not isinstance(self.form, Estimate) or self.form.settings.by != ("age",):
            where = self.values.spec.where(self.form.path)
            raise InputError("unstructured correlations are estimated for each pair of ages", where, "Remove this.")
        root: list[list[Number]] = []  # any partial correlations between -1 and 1 give a valid matrix
        for age in self.ages:
            row = []
            left: Number = 1.0
            for younger in self.ages[: len(root)]:
                start = float(self.form.settings.start)
                partial = self.values.of(
                    self.values.parameters.get(self.form, (required(younger), required(age)), start)
                )
                row.append(partial * np.sqrt(left))
                left = left * (1.0 - partial * partial)
            root.append([*row, np.sqrt(left)])
        lower = [[sum(map(mul, root[row], root[column])) for column in range(row)] for row in range(size)]
        return [[1.0 if i == j else lower[max(i, j)][min(i, j)] for j in range(size)] for i in range(size)]


class ProcessCourse(NamedTuple):
    """A process as recorded: its deviations by group and year, and what a next year's would be drawn by."""

    deviations: Matrix
    sd: Matrix
    autocorrelation: Number
    correlation: AgeCorrelation


def course_of(run: Run, form: Random) -> ProcessCourse:
    values, stock = run.values, run.spec.owner_of(form)[0]
    place = run.place(run.steps[0], stock, run.spec.areas[0])
    deviations: Matrix = effect_matrix(values, form, place)
    if form.is_state:
        # The logarithm of a ratio near 1 rounds less than a difference of large logarithms.
        deviations = np.log(np.exp(deviations) / np.maximum(expected_numbers(run, stock), NEGLIGIBLE))
    sd, link = (
        None if (part := form.part(key)) is None else by_group_and_year(values, form, part, place)
        for key in ("sd", "autocorrelation")
    )
    for key, value, low, high in (("sd", sd, 0, np.inf), ("autocorrelation", link, -1, 1)):
        if isinstance(value, np.ndarray) and not np.all((value > low) & (value < high)):
            remedy = "Give one above 0." if key == "sd" else "Give one above -1 and below 1."
            raise InputError(f"this cannot be an {key}", run.spec.where((*form.path, key)), remedy)
    if link is not None and shape_of(link)[1] > 1:
        where = run.spec.where((*form.path, "autocorrelation"))
        raise InputError("an autocorrelation cannot vary by year", where, "Give one, or one for each age.")
    own = form.settings
    correlation = AgeCorrelation(
        values, form.part("age_correlation"), own.age_structure, place, values.extent(form).ages
    )
    autocorrelation = float(own.random == "walk") if link is None else link
    return ProcessCourse(deviations - centre(values, form, place), required(sd), autocorrelation, correlation)


class RandomEffects(Component):
    """The sum of (a year's innovation / sd)^2 + 2 log(100 sd), with the correlations across ages taken out."""

    form: InstanceOf[Random]

    def term(self, context: Context) -> Term:
        own, (deviations, sd, link, correlation) = self.form.settings, course_of(context.run, self.form)
        if context.conventions.halves_priors:
            cause = f"it is on the scale of -2 log likelihood, where {context.conventions.program} has -log likelihood."
            context.note("doubled-density", f"{cause} For that program's estimates, double all other weights.")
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
        score = total(scores, scores) + 2.0 * total(np.log(sd / SMALL_SD)) + change.shape[1] * log_determinant
        return Term(score, shifts=shifts, constant=normal_constant(groups * change.shape[1]), errors=Errors(scores))
