"""Components without data: priors, and penalties on recruitment deviations, bounds, migration and understocking."""

import math
from collections.abc import Iterator
from functools import reduce
from itertools import chain, pairwise

import numpy as np
from pydantic import Field, model_validator

from assess.autodiff import NEGLIGIBLE, Number, ratio, shape_of, stack, total
from assess.engine.fish import Fish
from assess.engine.parameters import Parameter
from assess.engine.predation import eaten
from assess.engine.removals import beyond_cap, understocking, unmet_landings
from assess.engine.run import Removals
from assess.likelihood.term import Context, Term, component
from assess.spec.components import Component
from assess.spec.document import name_of
from assess.spec.section import Bounds, Name, Names, Real, Section, Span, Wholes, finding, required, within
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


_Held = Iterator[tuple[Number, Prior, tuple[float, float]]]  # values, each with its prior and its bounds


class PriorDensity(Component):
    """-2 log density of the priors on some values."""

    constant: Real = Field(0, description="It is added to -2 log likelihood, to compare that with another program's.")

    @property
    def has_formulas(self) -> bool:
        return True

    def held(self, context: Context) -> _Held:
        raise NotImplementedError

    def term(self, context: Context) -> Term:
        gaps, sds = [], []
        others: Number = 0.0
        tilts = []  # a bootstrap shifts a prior that is not normal by a slope, as that moves a normal one of like width
        for value, prior, bounds in self.held(context):
            if prior.type == "edges":
                others = others + _edges(value, bounds, prior.strength or 0.0, context.conventions.prior_margin)
                tilts.append(
                    (value - sum(bounds) / 2) * math.sqrt(8 * (prior.strength or 0.0)) / (bounds[1] - bounds[0])
                )
            elif prior.type == "beta":
                others = others + _beta(value, bounds, prior, context.conventions.prior_margin)
                tilts.append((value - (prior.mean or 0.0)) / prior.sd)
            else:
                sds.append(prior.sd)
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
        if context.conventions.halves_priors:
            others = others / 2.0 + sum(math.log(sd * math.sqrt(2 * math.pi)) for sd in sds)
        of_formulas = stack(gaps, axis=1) if gaps and self.has_formulas else None
        return Term(others, shifts=shifts, constant=self.constant, gaps=of_formulas)


@component("random-walk")
class RandomWalk(PriorDensity):
    """The sum of (the change from one year to the next / sd)^2: a penalty, which integrates nothing out."""

    of: Value = Field(description='A formula that varies by year, such as "log(recruits)". It may also vary by step.')
    sd: Real = Field(gt=0, description="Of one change.")
    years: Span | None = Field(None, description="The first and last year of the walk. Default: all.")

    def held(self, context: Context) -> _Held:
        run, depends = context.run, context.run.values.depends(self.of)
        if "year" not in depends:
            context.fail("this is the same in every year", 'Name a value that has by = "year".', key="of")
        steps = {own.now[: 1 + ("step" in depends)]: own for own in run.steps if within(self.years, own.now.year)}
        values = [run.values.at(self.of, run.place(step, None, None)) for step in steps.values()]
        prior = Prior.model_validate({"mean": 0, "sd": self.sd})
        return ((after - before, prior, (-math.inf, math.inf)) for before, after in pairwise(values))


@component("priors")
class Priors(PriorDensity):
    """The sum of ((parameter - centre) / sd)^2; in logarithms for a log-normal prior."""

    parameters: Names | tuple[()] | None = Field(
        None, description="Those whose priors it holds, which may be none. Default: all that no other holds."
    )
    values: dict[str, ValuePrior] = Field({}, description="Further priors, on formulas in the parameters.")
    log_catchabilities: dict[str, DerivedPrior] = Field(
        {}, description="Further priors, on the mean log of the best catchability of these log-normal components."
    )

    @property
    def has_formulas(self) -> bool:
        return bool(self.values)

    def holds(self, parameter: Parameter, context: Context) -> bool:
        if self.parameters is not None:
            return parameter.prior is not None and name_of(parameter.form.path) in self.parameters
        others = (own.parameters or () for own in context.spec.file.components.values() if isinstance(own, Priors))
        return self.covers(parameter) and not any(name_of(parameter.form.path) in names for names in others)

    @staticmethod
    def covers(parameter: Parameter) -> bool:
        return parameter.prior is not None and "deviations" not in parameter.form.path[2:]

    def held(self, context: Context) -> _Held:
        run = context.run
        _check_names(context)
        free = [own for own in run.values.parameters.free if self.holds(own, context)]
        yield from ((run.values.of(own), own.prior, (own.lower, own.upper)) for own in free if own.prior)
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


_ROUNDING = 1e-12  # a sum so near to 1 is 1


class BoundPenalty(Section):
    power: Real = Field(2, gt=0)
    lower_weight: Real = Field(1, ge=0)
    upper_weight: Real = Field(1, ge=0)


@component("bounds")
class BeyondBounds(Component, BoundPenalty):
    """A parameter d beyond a bound is set to the bound, and costs weight x d^power; d^(1 / power) if d is under 1."""

    parameters: dict[Name, BoundPenalty] = Field({}, description="Other settings for single parameters.")

    def term(self, context: Context) -> Term:
        return Term(0.0)  # the tape sees parameters only after they have been set to their bounds

    def penalty(self, name: str, value: float, lower: float, upper: float) -> float:
        own = self.parameters.get(name, self)
        distance, weight = (
            max(lower - value, value - upper, 0.0),
            own.lower_weight if value < lower else own.upper_weight,
        )
        return weight * distance ** (1 / own.power if distance < 1 else own.power)

    def slope(self, name: str, value: float, lower: float, upper: float) -> float:
        beyond, power = value - min(max(value, lower), upper), self.parameters.get(name, self).power
        return self.penalty(name, value, lower, upper) * (1 / power if abs(beyond) < 1 else power) / beyond


@component("migration-penalty")
class MigrationPenalty(Component):
    """(The sum of excess^power)^outer_power, over the shares and over each area's sum of them."""

    stock: Name = Field(description="The stock that migrates.")
    power: Real = Field(2, gt=0, description="The power of each excess.")
    outer_power: Real = Field(1, gt=0, description="The power of their sum.")
    tables: Wholes | None = Field(None, description="The stock's migration tables that count, from 1. Default: all.")

    def term(self, context: Context) -> Term:
        run = context.run
        context.check_names("stock", [self.stock], run.stocks, "stock")
        count = len(run.stocks[self.stock].migration)
        if wrong := [table for table in self.tables or () if not 1 <= table <= count]:
            context.fail(f"'{self.stock}' has no migration table {wrong[0]}", f"It has {count}.", key="tables")
        if not count:
            context.warn(
                "no-migration-shares", f"'{self.stock}' has no migration shares, so it adds nothing to the objective."
            )
        whole: Number = 0.0
        for key, shares in list(run.checks.items()):
            if key[:2] == ("shares", self.stock) and key[2] + 1 in (self.tables or (key[2] + 1,)):
                for part in self._parts(shares, context.conventions.penalises_whole_shares):
                    whole = whole + total(part, run.shapes[self.stock].grid.real if shape_of(part)[1] > 1 else 1.0)
        return Term(_power(whole, np.abs(whole) > NEGLIGIBLE, self.outer_power))

    def _parts(self, shares: tuple[Number, ...], entire: bool) -> list[Number]:
        """With `entire` a wrong share or sum counts in full, and otherwise by its distance from what it may be."""
        held = [np.clip(share, 0.0, 1.0) for share in shares]
        whole = sum(held)
        parts = [
            _power(share if entire else abs(share - inside), abs(share - inside) > NEGLIGIBLE, self.power)
            for share, inside in zip(shares, held, strict=True)
        ]
        excess = np.where(whole < NEGLIGIBLE, 1.0, whole) if entire else abs(whole - 1.0)
        return [*parts, _power(excess, abs(whole - 1.0) > _ROUNDING, self.power)]


def _power(base: Number, counts: Number, exponent: float) -> Number:
    """base^exponent where it counts, and else 0, without the infinite slope that a root has at 0."""
    sign = np.where(base < 0.0, -1.0, 1.0) if exponent % 2 == 1 else 1.0
    return np.where(counts, np.abs(base), 1.0) ** exponent * sign * counts


@component("understocking")
class Understocking(Component):
    """The sum over steps and areas of (biomass wanted beyond the cap)^power."""

    power: Real = Field(2, gt=0)
    by: Names | None = Field(None, description="The fleets and predators whose excess counts. Default: all.")

    def term(self, context: Context) -> Term:
        known = [*context.spec.file.fleets, *context.spec.file.stocks]
        context.check_names("fleet or predator", self.by or (), known, "by")
        excesses, forgets = [], context.conventions.forgets_extinct
        for step in context.run.steps:
            areas = list(step.removals.values())  # gadget3 adds them up before it takes the power
            for parts in [list(chain(*areas))] if context.conventions.smooth_limits else areas:
                if amounts := [amount for removals in parts for amount in self._excesses(removals, forgets)]:
                    excesses.append(sum(amounts))
        return Term(total(stack(excesses, axis=1) ** self.power) if excesses else 0.0)

    def _excesses(self, removals: Removals, forgets: bool) -> list[Number]:
        if self.by is None and forgets:
            pairs = zip(removals.wanted, beyond_cap(removals), strict=False)
            return [*[excess * _still_fished(removals, name) for name, excess in pairs], *removals.shortfalls.values()]
        if self.by is None:
            reached = removals.reached.items()
            missed = [removals.fish[name].total("biomass", removals.wanted[name] - own) for name, own in reached]
            return [*understocking(removals), *missed]
        amounts = [
            total(eaten(removals, predator, prey, lost=True))
            for predator, prey in removals.meals
            if predator in self.by
        ]
        for (fleet, stock), take in removals.takes.items():
            if fleet in self.by and take.control != "fishing_mortality":
                lost = ratio(removals.wanted[stock] - removals.allowed[stock], removals.wanted[stock])
                measure = "numbers" if take.control == "landed_numbers" else "biomass"
                excess = removals.fish[stock].total(measure, take.rate * take.selectivity * lost)
                amounts.append(excess * _still_fished(removals, stock) if forgets else excess)
        for fleet, unmet in unmet_landings(removals).items():
            if fleet in self.by and forgets:  # which misses landings only where no fish are left at all
                left = [total(_counted(removals.fish[stock])) for name, stock in removals.takes if name == fleet]
                amounts.append(removals.landings[fleet][0] * (sum(left, 0.0) < NEGLIGIBLE) * 1.0)
            elif fleet in self.by:
                amounts.append(unmet)
        return amounts + [missing for fleet, missing in removals.shortfalls.items() if fleet in self.by]


def _counted(fish: Fish) -> Number:
    """The biomass by length. Groups with negligible numbers do not count. Judging each age would slow every run."""
    return fish.biomass_by_length * (fish.numbers_by_length >= NEGLIGIBLE)


def _still_fished(removals: Removals, stock: str) -> Number:
    """0 where only fleets with landings want the stock, and none of it counts within their reach; else 1."""
    takes = [take for (_, name), take in removals.takes.items() if name == stock]
    if any(take.available is None for take in takes) or any(prey == stock for _, prey in removals.meals):
        return 1.0
    reach = total(_counted(removals.fish[stock]), reduce(np.maximum, [take.selectivity for take in takes]))
    return (reach >= NEGLIGIBLE) * 1.0
