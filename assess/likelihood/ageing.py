"""Errors in reading ages."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from assess.likelihood.groups import Ages
from assess.likelihood.term import Context
from assess.spec.account import lines_text
from assess.spec.components import DataComponent
from assess.spec.section import Real, Section, finding, validated
from assess.spec.tables import Layout, Rows, TableFile


class NormalError(Section):
    """A read age is the true one plus a normal error, rounded."""

    sd: Real = Field(0, ge=0, description="The standard deviation of the error, in years.")
    cv: Real = Field(0, ge=0, description="A further standard deviation, as a share of the age.")
    bias: Real = Field(0, gt=-1, description="The mean error, as a share of the age.")

    @model_validator(mode="after")
    def _spread(self) -> "NormalError":
        if not self.sd and not self.cv:
            raise finding("the error has no spread", "Give 'sd' or 'cv'.")
        return self

    def matrix(self, youngest: int, oldest: int) -> np.ndarray:
        """The chance of each read age (a column) for each true one. Readings beyond the ends join them."""
        from scipy.special import ndtr

        ages = np.arange(oldest + 1.0)[:, None]
        below = ndtr((ages.T + 0.5 - ages * (1 + self.bias)) / np.maximum(self.sd + self.cv * ages, 1e-9))
        below[:, :youngest], below[:, -1] = 0, 1
        chances = np.diff(below, axis=1, prepend=0)
        chances[chances < 1e-9] = 0  # so that far-fetched readings cost no time
        return chances / chances.sum(axis=1, keepdims=True)


def _error(content: Any) -> Any:
    return validated(NormalError if isinstance(content, dict) and "file" not in content else TableFile, content)


class AgedComponent(DataComponent):
    """A component whose ages may have been misread."""

    ageing_error: Annotated[Any, PlainValidator(_error, json_schema_input_type=NormalError | TableFile)] | None = Field(
        None, description="{ sd = , cv = , bias = }, or a table of age, read_age, probability and perhaps year."
    )

    def side_tables(self) -> dict[str, Layout]:
        measures = {"probability": ("probability", "value", "share", "proportion")}
        layout = Layout(("year", "age", "read_age"), measures, required=("age", "read_age"), wide=("read_age",))
        return {"ageing_error": layout} if isinstance(self.ageing_error, TableFile) else {}

    def ages_as_read(self, context: Context, *, tails: bool = False) -> Ages:
        ages = Ages(context, tails=tails)
        if self.ageing_error is not None and not ages.present:
            context.fail("the data have no ages", "Remove it.", key="ageing_error")
        if isinstance(self.ageing_error, NormalError):
            ages.errors = {0: self.ageing_error.matrix(ages.youngest, ages.oldest)}
        elif self.ageing_error is not None:
            rows = context.tables[(*context.path, "ageing_error")]
            years = rows["year"] if "year" in rows else np.zeros(len(rows), int)
            ages.errors = {int(year): _matrix_of_table(context, ages, rows.take(years == year)) for year in set(years)}
        return ages


def _matrix_of_table(context: Context, ages: Ages, rows: Rows) -> np.ndarray:
    if not (known := (rows["age"] >= ages.youngest) & (rows["age"] <= ages.oldest)).all():
        context.note(
            f"{rows.label}, {lines_text(rows.lines[~known])}: the model lacks the true age, so it is not used."
        )
    rows = rows.take(known)
    if ((rows["read_age"] < ages.youngest) | (rows["read_age"] > ages.oldest)).any():
        context.note(
            f"in {rows.label}, read ages beyond {ages.youngest} to {ages.oldest} count as the nearest of those."
        )
    matrix = np.zeros((ages.oldest + 1,) * 2)
    np.add.at(
        matrix, (rows["age"], np.clip(rows["read_age"], ages.youngest, ages.oldest)), np.nan_to_num(rows["probability"])
    )
    sums = matrix.sum(axis=1)
    for age in range(ages.youngest, ages.oldest + 1):
        if abs(sums[age] - 1) > 0.02 or matrix[age].min() < 0:
            cause = f"in {rows.label}, the probabilities of true age {age} sum to {sums[age]:.3g}"
            context.fail(
                cause, "For each age of the model, give probabilities from 0 up that sum to 1.", key="ageing_error"
            )
    return matrix / np.maximum(sums, 0.5)[:, None]
