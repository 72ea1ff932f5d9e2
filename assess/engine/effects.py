"""Random effects: a matrix of parameters, with a row for each group of ages and a column for each year."""

from typing import Any, NamedTuple

import numpy as np

from assess.autodiff import Array, Number, Pattern, shape_of, stack
from assess.errors import InputError
from assess.spec import formula
from assess.spec.specification import Specification
from assess.spec.values import Form, Random


class Extent(NamedTuple):
    years: range
    groups: tuple[tuple[int | None, ...], ...]  # one group of None where all ages share a value

    @property
    def ages(self) -> list[Any]:
        """The age that stands for each group."""
        return [group[0] for group in self.groups]

    def column(self, year: int) -> int:
        return min(max(year, self.years[0]), self.years[-1]) - self.years[0]


def extent_of(spec: Specification, form: Random) -> Extent:
    """Process error starts in the second year and at the second age: it is the error of a year's survival."""
    own, owner = form.settings, spec.owner_of(form)
    first, last = own.years or spec.file.time.years
    first, last = max(first, spec.years[0] + form.is_state), min(last, spec.years[-1])
    years = range(first, max(first, last) + 1) if not form.is_state else range(first, last + 1)
    spans = [spec.file.stocks[name].ages for name in owner]
    youngest, oldest = own.ages or (min(spans)[0] + form.is_state, max(span[1] for span in spans))
    groups = own.age_groups or tuple((age,) for age in range(youngest, oldest + 1))
    return Extent(years, groups if own.by_age else ((None,),))


def count_effects(spec: Specification) -> int:
    """The most that a run can have."""
    extents = (extent_of(spec, form) for form in spec.all_forms() if isinstance(form, Random))
    return sum(len(extent.years) * len(extent.groups) for extent in extents)


def by_group_and_year(values: Any, form: Random, part: Form, place: Any) -> Number:
    """A part of a process, such as its sd: a column, or a matrix if it varies by year."""
    extent = values.extent(form)
    place = place._replace(stock=values.spec.owner_of(form)[0], step=1, area=values.spec.areas[0], length=None)
    years = extent.years if "year" in values.depends(part) else extent.years[:1]
    ages = extent.ages if "age" in values.depends(part) else [None]
    columns = [stack([values.at(part, place._replace(year=year, age=age)) for age in ages]) for year in years]
    return columns[0] if len(columns) == 1 else stack(columns, axis=1)


def centre(values: Any, form: Random, place: Any) -> Number:
    """On the scale on which the effects are normal."""
    part = form.part("median") or form.part("mean")
    if part is None:
        return 0.0
    found = by_group_and_year(values, form, part, place)
    return np.log(found) if form.settings.logged else found


def matrix(values: Any, form: Random, place: Any) -> Array:
    """The parameters themselves: logarithms, for a positive value."""
    if form not in values.effects:
        extent = values.extent(form)
        slots = [_parameter(values, form, place, year, age).slot for age in extent.ages for year in extent.years]
        gather = Pattern(np.arange(len(slots)), slots)
        values.effects[form] = values.vector.tape.mapped(gather, values.vector, len(extent.groups), len(extent.years))
    return values.effects[form]  # type: ignore[no-any-return]


def _parameter(values: Any, form: Random, place: Any, year: int, age: int | None) -> Any:
    own, start = form.settings, None
    if own.start is not None:
        start = values.evaluated(formula.parse(str(own.start)), form, place._replace(age=age))
        if not start > 0:
            raise InputError(f"the start value is {start:g}", values.spec.where(form.path), "Give a positive one.")
    label = "log_numbers" if form.is_state else "log" * own.logged
    member = (year,) if age is None else (year, age)
    return values.parameters.effect(form, member, label, None if start is None else float(np.log(start)))


def value_at(values: Any, form: Random, place: Any, age: int | None) -> Number:
    extent, own = values.extent(form), form.settings
    if (row := _row(values, form, age)) is None:
        return 0.0
    if own.random == "flat":  # these come into being only where they are used
        year = extent.years[extent.column(place.year)]
        return np.exp(values.of(_parameter(values, form, place, year, extent.ages[row])))
    return _of_year(values, form, place)[row]


def column_at(values: Any, form: Random, place: Any, ages: range) -> Number:
    """The values of several ages at once, where each has its own; else None."""
    rows = [_row(values, form, age) for age in ages]
    if form.settings.random == "flat" or rows[0] is None or rows != list(range(rows[0], rows[0] + len(rows))):
        return None
    return _of_year(values, form, place)[rows[0] : rows[0] + len(rows)]


def _of_year(values: Any, form: Random, place: Any) -> Array:
    column, logged = values.extent(form).column(place.year), form.settings.logged
    if form not in values.future:
        whole = matrix(values, form, place)
        return (np.exp(whole) if logged else whole)[:, column]  # type: ignore[no-any-return]
    # Years to come lie about the centre; or for a walk, about its last value.
    base = matrix(values, form, place) if form.settings.random == "walk" else centre(values, form, place)
    level = (base[:, column : column + 1] if shape_of(base)[1] > 1 else base) + values.future[form]
    return np.exp(level) if logged else level  # type: ignore[no-any-return]


def _row(values: Any, form: Random, age: int | None) -> int | None:
    extent = values.extent(form)
    if age is None:
        return 0
    if not form.settings.age_groups:
        return min(max(age, extent.ages[0]), extent.ages[-1]) - extent.ages[0]  # type: ignore[no-any-return]
    row = next((row for row, group in enumerate(extent.groups) if age in group), None)
    if row is None and form.path[-1] != "fishing_mortality":  # an age may have no F
        raise InputError(f"age {age} is in none of the age_groups", values.spec.where(form.path), "Add it.")
    return row
