"""Missing values of log-normal data, as random effects."""

import numpy as np
from pydantic import Field, model_validator

from assess.autodiff import Pattern, stack, total
from assess.likelihood.lognormal import LogNormal
from assess.likelihood.term import SMALL_SD, Context, Term, component, normal_constant
from assess.spec.components import Component
from assess.spec.section import Name, Whole, Wholes
from assess.spec.tables import Rows
from assess.spec.values import Value

_ERRORS = {"random": "flat", "start": 1, "by": "age"}


@component("missing-values")
class MissingValues(Component):
    """The density of data that are missing, which are integrated out as in SAM.

    The exact integral is 1. Its Laplace approximation is not where a `variance_power` ties the sd to the stock.
    """

    of: Name = Field(description="The log-normal component whose data are missing.")
    cells: tuple[tuple[Whole, Wholes], ...] = Field(
        description="Years with their ages, as [[1995, [7, 8]]]. Those that have data do not count."
    )
    errors: Value = Field(description="Each value over its prediction. Default: a flat random value by age.")

    @model_validator(mode="before")
    @classmethod
    def _with_errors(cls, content: object) -> object:
        return {"errors": _ERRORS, **content} if isinstance(content, dict) else content

    def term(self, context: Context) -> Term:
        run, path = context.run, ("components", self.of, "data")
        known = {name: own for name, own in run.spec.data_components.items() if isinstance(own, LogNormal)}
        context.check_names("log-normal component", [self.of], known, "of")
        data = context.tables[path]
        if "age" not in data:
            context.fail(f"the data of '{self.of}' have no ages", "Remove this component.", key="of")
        ages, seen = np.unique(data["age"]).tolist(), data.take(data["value"] > 0)
        listed = {(year, age) for year, own in self.cells for age in own if year in run.spec.years and age in ages}
        if not (cells := sorted(listed - set(zip(seen["year"], seen["age"], strict=True)))):
            return Term(0.0)
        years = sorted({year for year, _ in cells})
        whole_years = {"year": np.repeat(years, len(ages)), "age": np.tile(ages, len(years))}
        rows = Rows(run.spec.where(context.path), whole_years | {"value": np.ones(len(years) * len(ages))})
        every = run.tape.lift(known[self.of].sds(Context(run, self.of, known[self.of], {path: rows})))
        places = np.array([years.index(year) * len(ages) + ages.index(age) for year, age in cells])
        sd = run.tape.mapped(Pattern(np.arange(len(cells)), places), every, len(cells), 1)
        place = run.place(run.steps[0], None, run.spec.areas[0])
        errors = np.log(stack([run.values.at(self.errors, place._replace(year=year, age=age)) for year, age in cells]))
        score = total((errors / sd) ** 2.0 + 2.0 * np.log(sd / SMALL_SD))
        return Term(score, constant=normal_constant(len(cells)))
