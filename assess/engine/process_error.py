"""Process error: the numbers at age at the start of a year differ from those that the year before leaves.

The parameters are the logarithms of the numbers themselves, not the errors. A year then depends only on its neighbours.
"""

import numpy as np

from assess.autodiff import Number, ratio, stack, total
from assess.engine.fish import Fish, padded
from assess.engine.run import Run, Step
from assess.engine.values import effect_matrix
from assess.spec.section import required
from assess.spec.values import Random


def sets_recruits(run: Run, name: str, year: int) -> bool:
    """Whether the numbers of the youngest age are themselves parameters in this year of the history."""
    if (form := run.stocks[name].process_error) is None:
        return False
    extent = run.values.extent(form)
    return year in extent.years and run.shapes[name].ages[0] in extent.ages


def apply_process_error(run: Run, step: Step, *, youngest: bool) -> None:
    """At the start of a year, change the numbers of the youngest age, once it has its recruits, or of the others."""
    for name, stock in run.stocks.items():
        if stock.process_error and step.now.step == 1:
            _change_numbers(run, step, name, stock.process_error, youngest)


def _change_numbers(run: Run, step: Step, name: str, form: Random, youngest: bool) -> None:
    """All lengths and areas of an age change by the same factor."""
    shape, now, extent = run.shapes[name], step.now, run.values.extent(form)
    rows = [row for row, age in enumerate(extent.ages) if (age == shape.ages[0]) == youngest]
    if not rows or not (form in run.values.future or (run.control.is_history and now.year in extent.years)):
        return
    own, first = slice(rows[0], rows[-1] + 1), shape.ages.index(required(extent.ages[rows[0]]))
    ages, older = slice(first, first + len(rows)), len(shape.ages) - first - len(rows)
    keys = [(name, area) for area in run.spec.areas_of(run.stocks[name])]
    numbers: Number | None = None
    factor: Number
    if form in run.values.future:
        factor = np.exp(run.values.future[form][own])
    else:
        numbers = np.exp(effect_matrix(run.values, form, run.place(step, *keys[0])))[own, extent.column(now.year)]
        if youngest and name in run.spec.summary_stocks:
            numbers = run.with_class_factor(numbers, now.year)
        expected = sum(total(run.state[key].numbers[ages], axis=1) for key in keys)
        step.expected[name, youngest], factor = expected, ratio(numbers, expected)
    for key in keys:
        fish = run.state[key]
        if numbers is not None and shape.grid.size * len(keys) == 1 and fish.excess is None and not fish.tagged:
            replaced = fish.numbers * padded(np.zeros((len(rows), 1)), first, older, 1.0)
            run.state[key] = Fish(run.tape.copy(replaced), fish.curve)
            run.tape.add_to(run.state[key].numbers[ages, 0], numbers)
        else:
            run.state[key] = fish.scaled(padded(factor, first, older, 1.0))
    for pulse in (pulse for pulse in step.recruits if youngest and pulse.stock == name):
        step.recruits[pulse] = step.recruits[pulse] * factor


def expected_numbers(run: Run, name: str) -> Number:
    """The numbers by age and year before process error, laid out like its parameters."""
    keys = ((name, True), (name, False))
    years = [[step.expected[key] for key in keys if key in step.expected] for step in run.steps]
    return stack([parts[0] if len(parts) == 1 else stack(parts) for parts in years if parts], axis=1)
