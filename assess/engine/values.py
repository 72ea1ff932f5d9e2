"""The value of any entry of a stock file at a place in the run. Each distinct one is recorded once.

A random value is a matrix of parameters, with a row for each group of ages and a column for each year.
"""

from __future__ import annotations

import inspect
import operator
from bisect import bisect_right
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from assess.autodiff import Array, Matrix, Number, Pattern, identity, ratio, stack, total
from assess.engine.fish import Fish, block, highest
from assess.engine.grids import Grid, grid_of
from assess.engine.lookup import Key, LookupTable
from assess.engine.parameters import Parameter, Parameters
from assess.spec import formula
from assess.spec.references import trees_of
from assess.spec.section import required
from assess.spec.specification import Specification
from assess.spec.stocks import Stock
from assess.spec.values import ByAge, Curve, Estimate, Fixed, Form, Formula, Lookup, Pieces, Random, Value


class Place(NamedTuple):
    """Where a value is wanted. An axis that a process does not have is empty or None, and no value may depend on it."""

    year: int
    step: int
    area: str = ""
    stock: str = ""
    age: int | None = None
    length: Grid | None = None
    predator_length: Grid | None = None  # its midpoints run down the rows
    state: Mapping[tuple[str, str], Fish] | None = None  # by stock and area: what biomass() and numbers() count
    known: Mapping[str, Number | None] = {}  # variables that only some processes have, such as the feeding level


_AXES = Place._fields[:7]
_MEANS = {"cohort": ("year", "age"), "months": ("step",), "pi": ()}


def _truth(value: Number) -> Number:
    return (np.abs(value) > 1e-20) * 1.0


def _choice(condition: Number, then: Number, otherwise: Number) -> Number:
    return np.where(_truth(condition), then, otherwise)


_OPERATORS: dict[str, Callable[[Number, Number], Number]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": np.divide,
    "^": np.power,
    "<": lambda a, b: (a < b) * 1.0,
    ">": lambda a, b: (a > b) * 1.0,
    "<=": lambda a, b: (a <= b) * 1.0,
    ">=": lambda a, b: (a >= b) * 1.0,
    "==": lambda a, b: 1.0 - _truth(a - b),
}
_FUNCTIONS: dict[str, Callable[..., Number]] = {
    **{name: getattr(np, name) for name in ("exp", "log", "log10", "sqrt", "abs", "sin", "cos", "negative")},
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    "not": lambda value: 1.0 - _truth(value),
    "and": lambda *values: reduce(np.minimum, map(_truth, values)),
    "or": lambda *values: reduce(np.maximum, map(_truth, values)),
    "if": _choice,
}


def plain(value: Number) -> Number:
    """A single number as a Python float, which the tape recognises when it is 0 or 1."""
    return float(value) if not isinstance(value, Array) and np.ndim(value) == 0 else value


def is_zero(value: Number) -> bool:
    """Whether a value is 0 at any parameter values."""
    return not isinstance(value, Array) and not (value if type(value) is float else np.any(value))


def _knows_lengths(stock: Stock, grid: Grid | None) -> bool:
    return stock.has_lengths or bool(stock.length_at_age and grid is grid_of(stock.length_at_age.lengths))


class Values:
    """Evaluates the entries of a stock file. `vector` holds the estimated parameters, by slot.

    A projection changes four things. A value in `last_years` stays as it was then. A random value in `future`
    lies off its centre by a column that it sets. `scale` puts factors on values. A table in `averaged` gives
    a weighted mean over years, with one weight for the year that is asked for and one for each year before it.
    """

    def __init__(self, parameters: Parameters, vector: Array) -> None:
        self.parameters, self.spec, self.vector = parameters, parameters.spec, vector
        self.clamped = any(component.type == "bounds" for component in self.spec.file.components.values())
        self.last_years: Mapping[Form, int] = {}
        self.future: Mapping[Form, Array] = {}
        self.averaged: Mapping[Form, Array] = {}
        self._factors: Mapping[Form, Number] = {}
        self.effects: dict[Form, Array] = {}  # the parameters of each random value that is used
        self._extents: dict[Form, Extent] = {}
        self._depends: dict[Form, frozenset[str]] = {}
        self._keys: dict[Form, Callable[[Place], Hashable] | None] = {}
        self._known: dict[tuple[Any, ...], Number] = {}
        self._tables: dict[Form, LookupTable] = {}

    def scale(self, factors: Mapping[Form, Number]) -> None:
        """From now on, these values are multiplied by their factors wherever they are used."""
        if factors:
            self._factors, self._known = factors, {}

    def depends(self, form: Value) -> frozenset[str]:
        """The fields of a place, and the further variables, that decide a value."""
        if form not in self._depends:
            names: set[str] = set().union(*map(self.depends, () if isinstance(form, Random) else form.parts.values()))
            for tree, _ in trees_of(self.spec, form):
                for node in formula.nodes(tree):
                    if node.kind == "parameter" and node.head in self.spec.forms:
                        names |= self.depends(self.spec.forms[str(node.head)])
                    elif node.kind in ("variable", "total"):
                        names.add("state" if node.kind == "total" else str(node.head))
            if isinstance(form, Formula) and form.tree[:2] == ("call", "highest"):
                names = names - {"age", "length"} | {"stock"}
            names |= self._own(form)
            self._depends[form] = frozenset(axis for name in names for axis in _MEANS.get(name, [name]))
        return self._depends[form]

    @cached_property
    def follow_the_state(self) -> bool:
        """Whether any value depends on the fish."""
        return any("state" in self.depends(form) for form in self.spec.all_forms())

    def _own(self, form: Form) -> set[str]:
        """The axes along which a value itself varies, apart from the values inside it."""
        match form:
            case Estimate():
                return set(form.settings.axes)
            case Random():
                return {"year", "age"} if form.settings.by_age else {"year"}
            case Pieces():
                return {form.axis, "step"} if any(step for (_, step), _ in form.rising) else {form.axis}
            case ByAge():
                return {"age", "stock"}
            case Curve():
                named = set(inspect.signature(form.function).parameters)
                return {"age"} if "age" in named else {"length"} | {"predator_length"} & named
            case Lookup():
                return {*self.table(form).axes, *self.table(form).rows.columns.keys() & {"length"}}
        return set()

    def extent(self, form: Random) -> Extent:
        if form not in self._extents:
            self._extents[form] = extent_of(self.spec, form)
        return self._extents[form]

    def table(self, form: Lookup) -> LookupTable:
        if form not in self._tables:
            zero = form.table.absent == "zero" or form.is_amount
            self._tables[form] = LookupTable(self.spec.tables[form.path], absent_is_zero=zero)
        return self._tables[form]

    def _key(self, form: Form) -> Callable[[Place], Hashable] | None:
        """What picks from a place the part that decides a value; None if the value follows the state."""
        if form not in self._keys:
            depends = self.depends(form)
            fields = [position for position, axis in enumerate(_AXES) if axis in depends]
            if depends <= set(_AXES):
                self._keys[form] = operator.itemgetter(*fields) if fields else lambda place: None
            else:
                self._keys[form] = None
        return self._keys[form]

    def at(self, form: Value, place: Place) -> Number:
        """The value at a place: one number, or one for each length."""
        if self.last_years and place.year > self.last_years.get(form, place.year):
            place = place._replace(year=self.last_years[form])
        if (key_of := self._key(form)) is None:
            return self._scaled(form, self._computed(form, place))
        key = (form, key_of(place))
        if (value := self._known.get(key)) is None:
            value = self._known[key] = self._scaled(form, self._computed(form, place))
        return value

    def _scaled(self, form: Form, value: Number) -> Number:
        return value * self._factors[form] if form in self._factors else value

    def by_age(self, form: Form, place: Place, ages: range) -> Number:
        """Like `at`, with a row for each age if the value depends on age."""
        if "age" not in self.depends(form):
            return self.at(form, place)
        key_of = self._key(form)
        key = (form, key_of(place), ages) if key_of else ()
        if (value := self._known.get(key)) is None:
            value = _effects_by_age(self, form, place, ages) if isinstance(form, Random) else None
            if value is None:
                value = stack([self.at(form, place._replace(age=age)) for age in ages])
            else:
                value = self._scaled(form, value)
            if key:
                self._known[key] = value
        return value

    def by_year(self) -> Iterator[tuple[Form, int, Number]]:
        """What has been recorded of each value that varies by year: the value's form, the year, and its numbers."""
        for (form, key, *_), value in self._known.items():
            if "year" in self.depends(form):
                yield form, key[0] if isinstance(key, tuple) else key, value

    def of(self, parameter: Parameter) -> Number:
        """A parameter's value: its slot of the vector if it is estimated, and otherwise its fixed number."""
        if parameter.slot is not None:
            return self.vector[0, parameter.slot]
        return min(max(parameter.value, parameter.lower), parameter.upper) if self.clamped else parameter.value

    def _computed(self, form: Form, place: Place) -> Number:
        match form:
            case Fixed():
                named = Parameters.is_named_number(form)
                return self.of(self.parameters.get(form, (), form.number)) if named else form.number
            case Formula():
                return self._finite(form, place, self.evaluated(form.tree, form, place))
            case Estimate():
                return self._estimate(form, place)
            case Random():
                age = self._axis("age", form, place) if form.settings.by_age else None
                return _effect_at(self, form, place, age)
            case Pieces():
                return self.at(self._piece(form, place), place)
            case ByAge():
                return self.at(self._listed(form, place), place)
            case Curve():
                lengths = [name for name in ("age", "length", "predator_length") if name in self._own(form)]
                given = {str(path[0]): self.at(part, place) for path, part in form.parts.items()}
                value = form.function(*[self._variable(name, form, place) for name in lengths], **given)
                return self._finite(form, place, plain(value))
            case Lookup():
                return self._mean(form, place) if form in self.averaged else self._looked_up(form, place)
        raise TypeError(form)

    def _row_key(self, form: Lookup, place: Place) -> Key:
        return tuple(self._axis(axis, form, place) for axis in self.table(form).axes)

    def _looked_up(self, form: Lookup, place: Place) -> Number:
        table = self.table(form)
        grid = self._axis("length", form, place) if "length" in table.rows else None
        return table.at(self._row_key(form, place), grid, lambda cell: self._cell(cell, form, place))

    def _mean(self, form: Lookup, place: Place) -> Number:
        """The mean over years. Years without a row do not count, nor does a weight of 0, which means no such fish."""
        places = [place._replace(year=year) for year in range(place.year, self.spec.years[0] - 1, -1)]
        present = [own is place or self.table(form).has(self._row_key(form, own)) for own in [place, *places[1:]]]
        found = stack([self._looked_up(form, own) if has else 0.0 for own, has in zip(places, present, strict=True)])
        counted = (found > 0.0) * 1.0 if str(form.path[-1]).endswith("weight") else np.array(present, float)[:, None]
        weights = self.averaged[form][: len(places)]
        return ratio(total(weights, found, axis=0), total(weights, counted, axis=0))

    def _cell(self, cell: str | float, form: Form, place: Place) -> Number:
        if isinstance(cell, str):
            return self._finite(form, place, self.evaluated(formula.parse(cell), form, place))
        return float(cell)

    def _finite(self, form: Form, place: Place, value: Number) -> Number:
        if not isinstance(value, Array) and not np.all(np.isfinite(value)):
            remedy = "Look for a division by 0, or the logarithm or root of a negative number."
            raise self.spec.error(form.path, f"this is not a finite number in {place.year}", remedy)
        return value

    def _axis(self, axis: str, form: Form, place: Place) -> Any:
        """What the place has on an axis: a number, a name, a grid or the fish. Having nothing is an error."""
        if axis == "cohort":
            return place.year - self._axis("age", form, place)
        found = getattr(place, axis) if axis in Place._fields else place.known.get(axis)
        stock = self.spec.file.stocks.get(place.stock)
        if axis == "length" and stock and not _knows_lengths(stock, place.length):
            remedy = "Give it by age, or with a curve such as logistic-at-age; or add `lengths` to the stock."
            raise self.spec.error(form.path, f"this depends on length, and '{place.stock}' has none", remedy)
        if found is None or (isinstance(found, str) and not found):
            what = "the state" if axis == "state" else axis
            raise self.spec.error(form.path, f"this value is used where it cannot depend on {what}", "Remove that.")
        return found

    def _variable(self, name: str, form: Form, place: Place) -> Number:
        if name in ("pi", "months"):
            return np.pi if name == "pi" else float(self.spec.file.time.steps[place.step - 1])
        found = self._axis(name, form, place)
        if isinstance(found, Grid):
            return found.midpoints if name == "length" else found.midpoints[:, : found.size].T
        return plain(found)

    def evaluated(self, node: formula.Node, form: Form, place: Place) -> Number:
        """The value of a formula's tree. `form` is the entry that error messages name."""
        head: Any = node.head
        if node.kind == "number":
            return head
        if node.kind == "parameter":
            return self.at(self.spec.forms[head], place) if head in self.spec.forms else self._element(head)
        if node.kind == "variable":
            return self._variable(head, form, place)
        if node.kind == "total":
            state = self._axis("state", form, place)
            return sum(fish.total(head[0]) for (stock, _), fish in state.items() if stock in head[1:])
        if node[:2] == ("call", "highest"):
            return self._highest(node.parts[0], form, place)
        first, *rest = (self.evaluated(part, form, place) for part in node.parts)
        if node.kind == "call":
            return plain(_FUNCTIONS[head](first, *rest))
        for sign, operand in zip(head, rest, strict=True):
            first = plain(_OPERATORS[sign](first, operand))
        return first

    def _highest(self, node: formula.Node, form: Form, place: Place) -> Number:
        """The largest value of a formula over the ages and length groups of the stock."""
        stock = self.spec.file.stocks[self._axis("stock", form, place)]
        place = place._replace(length=grid_of(stock.sampled_lengths))
        by_age = [self.evaluated(node, form, place._replace(age=age)) for age in stock.age_range]
        found = reduce(np.maximum, {identity(own): own for own in by_age}.values())
        found = highest(found, axis=1)  # a value by predator length keeps its rows
        return found if isinstance(found, Array) or np.size(found) > 1 else float(np.max(found))

    def _estimate(self, form: Estimate, place: Place) -> Number:
        settings = form.settings
        if settings.years:
            place = place._replace(year=min(max(place.year, settings.years[0]), settings.years[1]))
        member = tuple(self._axis(axis, form, place) for axis in settings.by)
        if settings.blocks:
            starts = settings.block_starts(self.spec.years[-1])
            member = (starts[max(bisect_right(starts, place.year) - 1, 0)], *member)
        return self.of(self.parameters.get(form, member, self.start_of(settings.start, form, place)))

    def start_of(self, start: float | str, form: Form, place: Place) -> float:
        """A start value: a number, or a formula that names no parameter."""
        return np.asarray(self.evaluated(formula.parse(start), form, place)).item() if isinstance(start, str) else start

    def _element(self, name: str) -> Number:
        """One of several parameters, by the name that results give it."""
        form, axes = required(self.spec.element(name))
        if "cohort" in axes:
            cohort = axes.pop("cohort")
            axes.setdefault("age", axes.get("year", cohort) - cohort)
            axes.setdefault("year", cohort + axes["age"])
        return self.at(form, Place(0, 1)._replace(**axes))

    def _piece(self, form: Pieces, place: Place) -> Form:
        wanted = self._axis(form.axis, form, place)
        if form.rising:
            position = bisect_right(form.rising, (wanted, place.step), key=lambda piece: piece[0]) - 1
            if position >= 0:
                return form.rising[position][1]
        elif piece := form.named.get(str(wanted)) or form.named.get("other"):
            return piece
        remedy = "Add it." if form.rising else "Add it, or give a value for 'other'."
        raise self.spec.error(form.path, f"there is no value for {form.axis} {wanted}", remedy)

    def _listed(self, form: ByAge, place: Place) -> Form:
        age = self._axis("age", form, place)
        youngest, oldest = self.spec.file.stocks[self._axis("stock", form, place)].ages
        if len(form.parts) != oldest - youngest + 1:
            cause = f"the list has {len(form.parts)} values, and '{place.stock}' has {oldest - youngest + 1} ages"
            raise self.spec.error(form.path, cause, "Give one for each age, from the youngest.")
        return form.parts[(age - youngest,)]


class Extent(NamedTuple):
    """The years and the groups of ages for which a random value has a parameter."""

    years: range
    groups: tuple[tuple[int | None, ...], ...]  # one group of None where all ages share a value

    @property
    def ages(self) -> list[int | None]:
        """The age that stands for each group."""
        return [group[0] for group in self.groups]

    def column(self, year: int) -> int:
        return min(max(year, self.years[0]), self.years[-1]) - self.years[0]


def extent_of(spec: Specification, form: Random) -> Extent:
    """Process error starts in the second year and at the second age: it is the error of a year's survival."""
    own, ages = form.settings, spec.ages_of(spec.owner_of(form))
    first, last = own.years or spec.file.time.years
    first, last = max(first, spec.years[0] + form.is_state), min(last, spec.years[-1])
    years = range(first, max(first, last) + 1) if not form.is_state else range(first, last + 1)
    youngest, oldest = own.ages or (ages[0] + form.is_state, ages[-1])
    groups = own.age_groups or tuple((age,) for age in range(youngest, oldest + 1))
    return Extent(years, groups if own.by_age else ((None,),))


def count_effects(spec: Specification) -> int:
    """An upper bound on the number of random effects in a run."""
    extents = (extent_of(spec, form) for form in spec.all_forms() if isinstance(form, Random))
    return sum(len(extent.years) * len(extent.groups) for extent in extents)


def by_group_and_year(values: Values, form: Random, part: Form, place: Place) -> Matrix:
    """A part of a process, such as its sd: a column, or a matrix if it varies by year."""
    extent = values.extent(form)
    place = place._replace(stock=values.spec.owner_of(form)[0], step=1, area=values.spec.areas[0], length=None)
    years = extent.years if "year" in values.depends(part) else extent.years[:1]
    ages = extent.ages if "age" in values.depends(part) else [None]
    columns = [stack([values.at(part, place._replace(year=year, age=age)) for age in ages]) for year in years]
    return columns[0] if len(columns) == 1 else stack(columns, axis=1)


def centre(values: Values, form: Random, place: Place) -> Number:
    """The mean of a random value, on the scale on which its effects are normal."""
    part = form.part("median") or form.part("mean")
    if part is None:
        return 0.0
    found = by_group_and_year(values, form, part, place)
    return np.log(found) if form.settings.logged else found


def effect_matrix(values: Values, form: Random, place: Place) -> Array:
    """The parameters of a random value, by group of ages and year. Those of a positive value are logarithms."""
    if form not in values.effects:
        extent = values.extent(form)
        slots = [_parameter(values, form, place, year, age).slot for age in extent.ages for year in extent.years]
        gather = Pattern(np.arange(len(slots)), np.array(slots))
        values.effects[form] = values.vector.tape.mapped(gather, values.vector, len(extent.groups), len(extent.years))
    return values.effects[form]


def _parameter(values: Values, form: Random, place: Place, year: int, age: int | None) -> Parameter:
    own, start = form.settings, None
    if own.start is not None:
        start = values.start_of(str(own.start), form, place._replace(age=age))
        if not start > 0:
            raise values.spec.error(form.path, f"the start value is {start:g}", "Give a positive one.")
    label = "log_numbers" if form.is_state else "log" if own.logged else ""
    member = (year,) if age is None else (year, age)
    return values.parameters.effect(form, member, label, None if start is None else float(np.log(start)))


def _effect_at(values: Values, form: Random, place: Place, age: int | None) -> Number:
    extent, own = values.extent(form), form.settings
    if (row := _row(values, form, age)) is None:
        return 0.0
    if own.random == "flat":  # these come into being only where they are used
        year = extent.years[extent.column(place.year)]
        return np.exp(values.of(_parameter(values, form, place, year, extent.ages[row])))
    return _of_year(values, form, place)[row]


def _effects_by_age(values: Values, form: Random, place: Place, ages: range) -> Number | None:
    """The values of several ages as one column, or None unless each age has its own parameter."""
    rows = [_row(values, form, age) for age in ages]
    if form.settings.random == "flat" or rows[0] is None or rows != list(range(rows[0], rows[0] + len(rows))):
        return None
    return _of_year(values, form, place)[rows[0] : rows[0] + len(rows)]


def _of_year(values: Values, form: Random, place: Place) -> Matrix:
    column, logged = values.extent(form).column(place.year), form.settings.logged
    if form not in values.future:
        whole = effect_matrix(values, form, place)
        return (np.exp(whole) if logged else whole)[:, column]
    # Years to come lie about the centre; or for a walk, about its last value.
    base = effect_matrix(values, form, place) if form.settings.random == "walk" else centre(values, form, place)
    level = block(base, slice(None), slice(column, column + 1)) + values.future[form]
    return np.exp(level) if logged else level


def _row(values: Values, form: Random, age: int | None) -> int | None:
    extent = values.extent(form)
    if age is None:
        return 0
    if not form.settings.age_groups:
        return min(max(age - required(extent.groups[0][0]), 0), len(extent.groups) - 1)
    row = next((row for row, group in enumerate(extent.groups) if age in group), None)
    if row is None and form.path[-1] != "fishing_mortality":  # an age may have no F
        raise values.spec.error(form.path, f"age {age} is in none of the age_groups", "Add it.")
    return row
