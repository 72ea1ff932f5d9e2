"""Priors on parameters, and the penalty on recruitment deviations, which is one."""

import numpy as np

from assess.engine.parameters import Parameter
from assess.likelihood.term import Context, Term, component
from assess.spec.components import Component
from assess.tape import Number, stack, total


@component("priors")
class Priors(Component):
    """The sum of ((parameter - centre) / sd)^2; in logarithms for a log-normal prior."""

    @staticmethod
    def covers(parameter: Parameter) -> bool:
        return parameter.prior is not None and "deviations" not in parameter.form.path[2:]

    def term(self, context: Context) -> Term:
        values, gaps, others = context.run.values, [], 0.0
        for parameter in filter(self.covers, values.parameters.free):
            value, prior = values.of(parameter), parameter.prior
            assert prior is not None
            if prior.type == "beta":
                others = others + _beta(value, parameter, prior.shapes(parameter.lower, parameter.upper))
                continue
            gaps.append((value - prior.mean if prior.median is None else np.log(value / prior.median)) / prior.sd)
        shifts = context.run.tape.input([0.0] * max(len(gaps), 1))
        row = stack(gaps or [0.0], axis=1) - shifts
        return Term(total(row, row) + others, shifts=shifts if gaps else None)


def _beta(value: Number, parameter: Parameter, shapes: tuple[float, float]) -> Number:
    """-2 log density, less that at its peak."""
    share = np.clip((value - parameter.lower) / (parameter.upper - parameter.lower), 1e-6, 1 - 1e-6)
    rising, falling = (shape - 1 for shape in shapes)
    peak = rising / (rising + falling)
    return -2.0 * (rising * np.log(share / peak) + falling * np.log((1.0 - share) / (1 - peak)))


@component("deviations")
class Deviations(Priors):
    """The sum of (recruitment deviation / sd)^2."""

    @staticmethod
    def covers(parameter: Parameter) -> bool:
        return parameter.prior is not None and not Priors.covers(parameter)
