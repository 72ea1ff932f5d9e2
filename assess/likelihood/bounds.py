"""Gadget's penalty for parameters outside their bounds.

A fit never goes there; it matters only to `model.objective`.
"""

from pydantic import Field

from assess.likelihood.term import Context, Term, component
from assess.spec.components import Component
from assess.spec.section import Name, Real, Section


class Steepness(Section):
    power: Real = Field(2, gt=0)
    lower_weight: Real = Field(1, ge=0)
    upper_weight: Real = Field(1, ge=0)


@component("bounds")
class Bounds(Component, Steepness):
    """A parameter d beyond a bound is set to the bound, and costs weight x d^power; d^(1 / power) if d is under 1."""

    parameters: dict[Name, Steepness] = Field({}, description="Other settings for single parameters.")

    def term(self, context: Context) -> Term:
        return Term(0.0)  # the tape sees parameters only after they have been set to their bounds

    def penalty(self, name: str, value: float, lower: float, upper: float) -> float:
        own = self.parameters.get(name, self)
        distance, weight = (
            (lower - value, own.lower_weight) if value < lower else (max(value - upper, 0.0), own.upper_weight)
        )
        return weight * distance ** (1 / own.power if distance < 1 else own.power)

    def slope(self, name: str, value: float, lower: float, upper: float) -> float:
        beyond, power = value - min(max(value, lower), upper), self.parameters.get(name, self).power
        return self.penalty(name, value, lower, upper) * (1 / power if abs(beyond) < 1 else power) / beyond
