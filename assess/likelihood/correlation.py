"""Normal errors that are correlated across ages."""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from assess.autodiff import Number, stack, total
from assess.engine.values import Place, Values
from assess.errors import InputError
from assess.spec.values import Estimate, Form


class AgeCorrelation(NamedTuple):
    values: Values
    form: Form | None
    structure: str
    place: Place
    ages: Sequence[Any]

    def removed(self, errors: Number, kept: Sequence[int] | None = None) -> tuple[Number, Number]:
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
        rows, log_determinant = [], 0.0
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

    def _at(self, age: Any) -> Number:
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
        if not isinstance(self.form, Estimate) or self.form.settings.by != ("age",):
            where = self.values.spec.where(self.form.path)  # type: ignore[union-attr]
            raise InputError("unstructured correlations are estimated for each pair of ages", where, "Remove this.")
        root: list[list[Number]] = []  # any partial correlations between -1 and 1 give a valid matrix
        for age in self.ages:
            row, left = [], 1.0
            for younger in self.ages[: len(root)]:
                start = float(self.form.settings.start)
                partial = self.values.of(self.values.parameters.get(self.form, (younger, age), start))
                row.append(partial * np.sqrt(left))
                left = left * (1.0 - partial * partial)
            root.append([*row, np.sqrt(left)])
        lower = [[sum(map(mul, root[row], root[column])) for column in range(row)] for row in range(size)]
        return [[1.0 if i == j else lower[max(i, j)][min(i, j)] for j in range(size)] for i in range(size)]
