"""Priors on parameters, and the penalty on recruitment deviations, which is one."""

import numpy as np
from pydantic import Field

from assess.engine.parameters import Parameter
from assess.errors import suggest
from assess.likelihood.term import Context, Term, component
from assess.spec.components import Component
from assess.spec.document import name_of
from assess.spec.section import Names, Real
from assess.spec.values import Estimate, Prior
from assess.tape import Number, stack, total


@component("priors")
class Priors(Component):
    """The sum of ((parameter - centre) / sd)^2; in logarithms for a log-normal prior."""

    parameters: Names | None = Field(None, description="Those whose priors it holds. Default: all that no other does.")
    constant: Real = Field(0, description="It is added to -2 log likelihood, to compare that with another program's.")

    def holds(self, parameter: Parameter, context: Context) -> bool:
        if self.parameters:
            return parameter.prior is not None and name_of(parameter.form.path) in self.parameters
        others = (own.parameters or () for own in context.spec.file.components.values() if isinstance(own, Priors))
        return self.covers(parameter) and not any(name_of(parameter.form.path) in names for names in others)

    @staticmethod
    def covers(parameter: Parameter) -> bool:
        return parameter.prior is not None and "deviations" not in parameter.form.path[2:]

    def term(self, context: Context) -> Term:
        values, gaps, others = context.run.values, [], 0.0
        _check_names(context)
        for parameter in (own for own in values.parameters.free if self.holds(own, context)):
            value, prior = values.of(parameter), parameter.prior
            assert prior is not None
            if prior.type == "edges":
                others = others + _edges(value, parameter, prior.strength or 0.0, context.conventions.prior_margin)
                continue
            if prior.type == "beta":
                others = others + _beta(value, parameter, prior, context.conventions.prior_margin)
                continue
            gaps.append((value - prior.mean if prior.median is None else np.log(value / prior.median)) / prior.sd)
        shifts = context.run.tape.input([0.0] * max(len(gaps), 1))
        row = stack(gaps or [0.0], axis=1) - shifts
        return Term(total(row, row) + others, shifts=shifts if gaps else None, constant=self.constant)


def _check_names(context: Context) -> None:
    for name in context.component.parameters or ():
        if not isinstance(context.spec.forms.get(name), Estimate):
            known = (own for own, form in context.spec.forms.items() if isinstance(form, Estimate))
            context.fail(f"there is no estimated value '{name}'", suggest(name, known), key="parameters")


def _edges(value: Number, parameter: Parameter, strength: float, margin: float) -> Number:
    """-2 log density of a symmetric beta distribution, less that at its middle."""
    low, high, margin = parameter.lower, parameter.upper, margin or 1e-6 * (parameter.upper - parameter.lower)
    room = np.maximum((value - low + margin) * (high - value + margin), margin**2)
    return -2.0 * strength * np.log(4.0 * room / (high - low) ** 2)


@component("soft-bounds")
class SoftBounds(Component):
    """An edges prior on each of some parameters, beside any prior of their own."""

    parameters: Names = Field(description="Estimated values with finite bounds.")
    strength: Real = Field(0.001, gt=0, description="Of the prior.")

    def term(self, context: Context) -> Term:
        _check_names(context)
        values, margin = context.run.values, context.conventions.prior_margin
        own = [parameter for parameter in values.parameters.free if name_of(parameter.form.path) in self.parameters]
        if not all(np.isfinite(parameter.upper - parameter.lower) for parameter in own):
            context.fail("one of these has no finite bounds", "Give it some.", key="parameters")
        return Term(sum((_edges(values.of(parameter), parameter, self.strength, margin) for parameter in own), 0.0))


def _beta(value: Number, parameter: Parameter, prior: Prior, margin: float) -> Number:
    """-2 log density, less that at its peak; or with a margin beyond the bounds, less that at its mean."""
    shapes = prior.shapes(parameter.lower, parameter.upper)
    if margin:
        sides = zip(shapes, (parameter.lower - margin, parameter.upper + margin), strict=True)
        gaps = ((shape, np.maximum((value - end) / ((prior.mean or 0.0) - end), 1e-12)) for shape, end in sides)
        return -2.0 * sum((shape - 1) * np.log(gap) for shape, gap in gaps)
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
