"""Priors on parameters, and the penalty on recruitment deviations, which is one."""

import numpy as np

from assess.engine.parameters import Parameter
from assess.likelihood.term import Context, Term, component
from assess.spec.components import Component
from assess.tape import stack, total


@component("priors")
class Priors(Component):
    """The sum of ((parameter - centre) / sd)^2; in logarithms for a log-normal prior."""

    @staticmethod
    def covers(parameter: Parameter) -> bool:
        return parameter.prior is not None and "deviations" not in parameter.form.path[2:]

    def term(self, context: Context) -> Term:
        values, gaps = context.run.values, []
        for parameter in filter(self.covers, values.parameters.free):
            value, prior = values.of(parameter), parameter.prior
            assert prior is not None
            gaps.append((value - prior.mean if prior.median is None else np.log(value / prior.median)) / prior.sd)
        shifts = context.run.tape.input([0.0] * max(len(gaps), 1))
        row = stack(gaps or [0.0], axis=1) - shifts
        return Term(total(row, row), shifts=shifts if gaps else None)


@component("deviations")
class Deviations(Priors):
    """The sum of (recruitment deviation / sd)^2."""

    @staticmethod
    def covers(parameter: Parameter) -> bool:
        return parameter.prior is not None and not Priors.covers(parameter)
