"""Priors on parameters, and the penalty on recruitment deviations, which is one."""

import math
from collections.abc import Iterator

import numpy as np
from pydantic import Field, model_validator

from assess.autodiff import Number, shape_of, stack, total
from assess.engine.parameters import Parameter
from assess.likelihood.term import Context, Term, component
from assess.spec.components import Component
from assess.spec.document import name_of
from assess.spec.section import Bounds, Names, Real, finding, required
from assess.spec.values import Estimate, Prior, Value


class DerivedPrior(Prior):
    """On a value that is no parameter, and so has no bounds of its own."""

    bounds: Bounds = Field((-math.inf, math.inf), description="Between which a beta or an edges prior lies.")

    @model_validator(mode="after")
    def _bounded(self) -> "DerivedPrior":
        if self.type in ("beta", "edges") and not math.isfinite(self.bounds[1] - self.bounds[0]):
            raise finding(f"a {self.type} prior needs finite 'bounds'", "Give them.")
        return self


class ValuePrior(DerivedPrior):
    of: Value = Field(description="A formula in the parameters. It is taken in the first year.")


@component("priors")
class Priors(Component):
    """The sum of ((parameter - centre) / sd)^2; in logarithms for a log-normal prior."""

    parameters: Names | None = Field(None, description="Those whose priors it holds. Default: all that no other does.")
    constant: Real = Field(0, description="It is added to -2 log likelihood, to compare that with another program's.")
    values: dict[str, ValuePrior] = Field({}, description="Further priors, on formulas in the parameters.")
    log_catchabilities: dict[str, DerivedPrior] = Field(
        {}, description="Further priors, on the mean log of the best catchability of these log-normal components."
    )

    def holds(self, parameter: Parameter, context: Context) -> bool:
        if self.parameters:
            return parameter.prior is not None and name_of(parameter.form.path) in self.parameters
        others = (own.parameters or () for own in context.spec.file.components.values() if isinstance(own, Priors))
        return self.covers(parameter) and not any(name_of(parameter.form.path) in names for names in others)

    @staticmethod
    def covers(parameter: Parameter) -> bool:
        return parameter.prior is not None and "deviations" not in parameter.form.path[2:]

    def term(self, context: Context) -> Term:
        values, gaps = context.run.values, []
        others: Number = 0.0
        tilts = []  # a bootstrap shifts a prior that is not normal by a slope, as that moves a normal one of like width
        _check_names(context)
        free = (own for own in values.parameters.free if self.holds(own, context))
        held = [(values.of(own), own.prior, (own.lower, own.upper)) for own in free if own.prior]
        for value, prior, bounds in (*held, *self._derived(context)):
            if prior.type == "edges":
                others = others + _edges(value, bounds, prior.strength or 0.0, context.conventions.prior_margin)
                tilts.append(
                    (value - sum(bounds) / 2) * math.sqrt(8 * (prior.strength or 0.0)) / (bounds[1] - bounds[0])
                )
            elif prior.type == "beta":
                others = others + _beta(value, bounds, prior, context.conventions.prior_margin)
                tilts.append((value - (prior.mean or 0.0)) / prior.sd)
            else:
                gaps.append(
                    (value - required(prior.mean) if prior.median is None else np.log(value / prior.median)) / prior.sd
                )
        if not gaps and not tilts:
            return Term(0.0, constant=self.constant)
        shifts = context.run.tape.input([0.0] * (len(gaps) + len(tilts)))
        if gaps:
            row = stack(gaps, axis=1) - shifts[:, : len(gaps)]
            others = others + total(row, row)
        if tilts:
            others = others - 2.0 * total(stack(tilts, axis=1), shifts[:, len(gaps) :])
        return Term(others, shifts=shifts, constant=self.constant)

    def _derived(self, context: Context) -> Iterator[tuple[Number, Prior, tuple[float, float]]]:
        run = context.run
        place = run.place(run.steps[0], None, context.spec.areas[0])
        yield from ((run.values.at(own.of, place), own, own.bounds) for own in self.values.values())
        for name, own in self.log_catchabilities.items():
            level = run.cache.once(("log catchability", name), lambda: None)
            if level is None:
                context.warn(
                    "prior-left-out",
                    f"'{name}' is no log-normal index with a best catchability, so that prior is left out.",
                )
            else:
                yield total(level) / shape_of(level)[1], own, own.bounds


def _check_names(context: Context) -> None:
    known = [name for name, form in context.spec.forms.items() if isinstance(form, Estimate)]
    context.check_names("estimated value", context.component.parameters or (), known, "parameters")


def _edges(value: Number, bounds: tuple[float, float], strength: float, margin: float) -> Number:
    """-2 log density of a symmetric beta distribution, less that at its middle."""
    low, high = bounds
    margin = margin or 1e-6 * (high - low)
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
        return Term(sum((_edges(values.of(p), (p.lower, p.upper), self.strength, margin) for p in own), 0.0))


def _beta(value: Number, bounds: tuple[float, float], prior: Prior, margin: float) -> Number:
    """-2 log density, less that at its peak; or with a margin beyond the bounds, less that at its mean."""
    (low, high), shapes = bounds, prior.shapes(*bounds)
    if margin:
        sides = zip(shapes, (low - margin, high + margin), strict=True)
        gaps = ((shape, np.maximum((value - end) / ((prior.mean or 0.0) - end), 1e-12)) for shape, end in sides)
        return -2.0 * sum((shape - 1) * np.log(gap) for shape, gap in gaps)
    share = np.clip((value - low) / (high - low), 1e-6, 1 - 1e-6)
    rising, falling = (shape - 1 for shape in shapes)
    peak = rising / (rising + falling)
    return -2.0 * (rising * np.log(share / peak) + falling * np.log((1.0 - share) / (1 - peak)))


@component("deviations")
class Deviations(Priors):
    """The sum of (recruitment deviation / sd)^2."""

    @staticmethod
    def covers(parameter: Parameter) -> bool:
        return parameter.prior is not None and not Priors.covers(parameter)
