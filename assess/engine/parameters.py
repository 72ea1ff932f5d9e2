"""The parameters of a model. One that varies by year or age is created for each year or age that the run uses."""

import math
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from assess.errors import InputError
from assess.spec import limits
from assess.spec.document import name_of
from assess.spec.specification import Setting, Specification
from assess.spec.values import Estimate, Fixed, Form, Prior


@dataclass(frozen=True)
class Parameter:
    name: str
    value: float
    lower: float
    upper: float
    slot: int | None  # its place in the tape's vector, if it is estimated
    prior: Prior | None
    form: Form
    member: tuple[Any, ...]  # its year, age or area, if it is one of several
    random: bool = False  # whether it is integrated out. Its `member` then begins with its year


class Parameters:
    """The parameters that a run has asked for, with their bounds, priors and slots in the tape's vector."""

    def __init__(self, spec: Specification) -> None:
        self.spec = spec
        self.closed = False  # once the objective is recorded, no further parameter can be estimated
        self.slots = self._effects = 0
        self.unstarted: set[str] = set()  # random effects whose start values follow from the other parameters
        self.appended: list[Parameter] = []  # free ones that the stock file does not state, which come last
        self._found: dict[str, Parameter] = {}
        self._folded = {name.casefold(): name for name in spec.settings}
        self._rank = {form: rank for rank, form in enumerate(spec.all_forms())}
        for form in self._rank:
            if isinstance(form, Fixed) and self.is_named_number(form):
                self.get(form, (), form.number)
            elif isinstance(form, Estimate) and not form.settings.axes and isinstance(form.settings.start, float):
                self.get(form, (), form.settings.start)

    @staticmethod
    def is_named_number(form: Fixed) -> bool:
        """Whether a number stands under [parameters], so that a parameter file can change it or set it free."""
        return len(form.path) == 2 and form.path[0] == "parameters"

    def get(self, form: Form, member: tuple[int | str, ...], start: float) -> Parameter:
        """The parameter of a value, created on first use. A parameter file overrides its start, bounds and status."""
        name = ".".join([name_of(form.path), *map(str, member)])
        if (known := self._found.get(name)) is not None:
            if known.form is not form:
                raise self.spec.error(form.path, f"two parameters are named '{name}'", "Rename one.")
            return known
        own = form.settings if isinstance(form, Estimate) else None
        (lower, upper), estimate = (own.bounds, own.estimate) if own else ((-math.inf, math.inf), False)
        where = self.spec.where(form.path)
        if setting := self._setting(name):
            start, where = setting.value, setting.where or where
            lower = lower if setting.lower is None else setting.lower
            upper = upper if setting.upper is None else setting.upper
            estimate = estimate if setting.estimate is None else setting.estimate
        bounded = estimate or not self.spec.conventions.lenient
        if not math.isfinite(start) or (bounded and not lower <= start <= upper):
            cause = f"'{name}' starts at {start:g}, outside its bounds of {lower:g} to {upper:g}"
            raise InputError(cause, where, "Move the start value or the bound.")
        slot = self.slots if estimate and lower < upper and not self.closed else None
        self.slots += slot is not None
        if self.slots - self._effects > limits.FREE_PARAMETERS:
            cause = f"the model has more than {limits.FREE_PARAMETERS:,} free parameters, which is the limit"
            raise InputError(cause, where, "Let fewer values vary, or use blocks.")
        parameter = Parameter(name, float(start), lower, upper, slot, own.prior if own else None, form, member)
        if not self.closed:
            self._found[name] = parameter
        return parameter

    def _setting(self, name: str) -> Setting | None:
        return self.spec.settings.get(name) or self.spec.settings.get(self._folded.get(name.casefold(), ""))

    def effect(self, form: Form, member: tuple[int | str, ...], label: str, start: float | None) -> Parameter:
        """A random effect. It has no bounds, and a parameter file can only give its start value."""
        name = ".".join(filter(None, [name_of(form.path), label, *map(str, member)]))
        if name not in self._found:
            if self.closed:
                cause = "this value is random, and neither the fish nor the data depend on it"
                raise self.spec.error(form.path, cause, "Give it a fixed value.")
            start = setting.value if (setting := self._setting(name)) else start
            if start is None:
                self.unstarted.add(name)
            self._found[name] = Parameter(name, start or 0.0, -math.inf, math.inf, self.slots, None, form, member, True)
            self.slots, self._effects = self.slots + 1, self._effects + 1
        return self._found[name]

    def for_restated(self, spec: Specification, counterparts: Mapping[Form, Form]) -> "Parameters":
        """These parameters, in the same slots, for the values that an edited stock file has kept."""
        new = copy(self)
        new.spec, new.closed = spec, True
        kept = {name: own for name, own in self._found.items() if own.form in counterparts}
        vars(new)["_found"] = {name: replace(own, form=counterparts[own.form]) for name, own in kept.items()}
        return new

    def restart(self, values: dict[str, float]) -> None:
        self._found |= {name: replace(self._found[name], value=value) for name, value in values.items()}

    @property
    def all(self) -> list[Parameter]:
        stated = sorted(self._found.values(), key=lambda parameter: (self._rank[parameter.form], parameter.member))
        return stated + self.appended

    @property
    def free(self) -> list[Parameter]:
        return [parameter for parameter in self.all if parameter.slot is not None]

    @property
    def slot_order(self) -> np.ndarray:
        return np.array([parameter.slot for parameter in self.free], int)
