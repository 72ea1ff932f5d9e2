"""Tags are put on fish, and lost. In between they are part of `Fish`, and go wherever the fish go."""

import numpy as np

from assess.autodiff import Array, Number, identity, ratio, total
from assess.engine.fish import Fish
from assess.engine.run import Run, Step
from assess.engine.values import Place, is_zero
from assess.errors import InputError
from assess.spec.stocks import Tagging


def release_tags(run: Run, step: Step) -> None:
    """Tags do not change the stock, so equilibria and projections have none."""
    for tag, own in run.spec.file.tags.items() if run.control.is_history else ():
        if own.last_year is not None and step.now.year > own.last_year:
            for key, fish in run.state.items():
                if tag in fish.tagged:
                    run.state[key] = fish.with_tags({name: n for name, n in fish.tagged.items() if name != tag})
            continue
        area = own.area or run.spec.areas_of(run.stocks[own.stock])[0]
        if not is_zero(numbers := _released(run, own, run.place(step, own.stock, area))):
            fish = run.state[own.stock, area]
            new = _among(run, step, tag, fish, numbers)
            run.state[own.stock, area] = fish.with_tags({**fish.tagged, tag: new + fish.tagged.get(tag, 0.0)})
            run.first_releases.setdefault(tag, (step.now.year, step.now.step))


def _released(run: Run, own: Tagging, place: Place) -> Number:
    depends = run.values.depends(own.numbers)
    for axis in ("year", "step"):
        if axis in depends and getattr(own, axis) is not None:
            cause = f"the {axis} of release is given twice: here, and as `{axis}`"
            raise InputError(cause, run.spec.where(own.numbers.path), "Keep one.")
    if "year" not in depends and own.year is None:
        raise InputError("the year of release is not given", run.spec.where(own.numbers.path), "Add `year`.")
    now = ("year" in depends or place.year == own.year) and ("step" in depends or place.step == (own.step or 1))
    return run.by_cell(own.numbers, place) if now else 0.0


def _among(run: Run, step: Step, tag: str, fish: Fish, numbers: Number) -> Array:
    """Over the ages or lengths that the release does not state, it is spread as the fish are."""
    own = run.spec.file.tags[tag]
    depends, present = run.values.depends(own.numbers), fish.numbers
    present = present if "age" in depends else total(present, axis=0)
    present = present if "length" in depends else total(present, axis=1)
    numbers = numbers * run.shapes[own.stock].grid.real if "length" in depends else numbers
    run.checks["numbers", tag, identity(numbers)] = (numbers, own)
    run.checks["release", tag, step.now] = (numbers, present)
    return fish.numbers * ratio(np.maximum(numbers, 0.0), present)  # type: ignore[no-any-return]


def lose_tags(run: Run, step: Step, stock: str, area: str, fish: Fish) -> Fish:
    """Over one sub-step."""
    left = {}
    for tag, numbers in fish.tagged.items():
        form = run.spec.file.tags[tag].loss
        rate = run.by_cell(form, run.place(step, stock, area))
        run.checks["positive", tag, identity(rate)] = (rate, form)
        left[tag] = numbers * np.exp(np.maximum(rate, 0.0) * (-step.now.duration / step.now.substeps))
    return fish.with_tags(left) if left else fish


def reported_share(run: Run, step: Step, tag: str, stock: str, area: str) -> Number:
    form = run.spec.file.tags[tag].reporting
    highest = np.inf if run.conventions.lenient else 1.0  # another program may count a stock twice
    return run.checks.held(form, run.by_cell(form, run.place(step, stock, area)), highest)
