"""Tags are put on fish, and lost. In between they are part of `Fish`, and go wherever the fish go."""

import numpy as np

from assess.autodiff import Array, Number, identity, ratio, total
from assess.engine.fish import Fish
from assess.engine.run import Run, Step
from assess.engine.values import Place, is_zero
from assess.spec.stocks import Tagging


def release_tags(run: Run, step: Step) -> None:
    """Tag this step's releases, and end the experiments that are over. Equilibria and projections have no tags."""
    if not run.control.is_history:
        return
    for tag, own in run.spec.file.tags.items():
        if own.last_year is not None and step.now.year > own.last_year:
            for key, fish in run.state.items():
                if tag in fish.tagged:
                    run.state[key] = fish.with_tags({name: n for name, n in fish.tagged.items() if name != tag})
            continue
        area = own.area or run.spec.areas_of(run.stocks[own.stock])[0]
        numbers = _released(run, own, run.place(step, own.stock, area))
        if not is_zero(numbers):
            fish = run.state[own.stock, area]
            new = _among(run, step, tag, fish, numbers)
            run.state[own.stock, area] = fish.with_tags({**fish.tagged, tag: new + fish.tagged.get(tag, 0.0)})
            run.first_releases.setdefault(tag, (step.now.year, step.now.step))


def _released(run: Run, own: Tagging, place: Place) -> Number:
    depends = run.values.depends(own.numbers)
    for axis in ("year", "step"):
        if axis in depends and getattr(own, axis) is not None:
            cause = f"the {axis} of release is given twice: here, and as `{axis}`"
            raise run.spec.error(own.numbers.path, cause, "Keep one.")
    if "year" not in depends and own.year is None:
        raise run.spec.error(own.numbers.path, "the year of release is not given", "Add `year`.")
    now = ("year" in depends or place.year == own.year) and ("step" in depends or place.step == (own.step or 1))
    return run.by_cell(own.numbers, place) if now else 0.0


def _among(run: Run, step: Step, tag: str, fish: Fish, numbers: Number) -> Array:
    """The released fish by age and length. Along an axis that the release does not state, they follow the stock."""
    own = run.spec.file.tags[tag]
    depends, present = run.values.depends(own.numbers), fish.numbers
    present = present if "age" in depends else total(present, axis=0)
    present = present if "length" in depends else total(present, axis=1)
    numbers = numbers * run.shapes[own.stock].grid.real if "length" in depends else numbers
    run.checks["numbers", tag, identity(numbers)] = (numbers, own)
    run.checks["release", tag, step.now] = (numbers, present)
    return fish.numbers * ratio(np.maximum(numbers, 0.0), present)


def lose_tags(run: Run, step: Step, stock: str, area: str, fish: Fish) -> Fish:
    """The fish after one sub-step, in which a share 1 - exp(-loss dt) of their tags falls off."""
    left = {}
    for tag, numbers in fish.tagged.items():
        form = run.spec.file.tags[tag].loss
        rate = run.checks.positive(tag, form, run.by_cell(form, run.place(step, stock, area)))
        left[tag] = numbers * np.exp(np.maximum(rate, 0.0) * (-step.now.duration / step.now.substeps))
    return fish.with_tags(left) if left else fish


def reported_share(run: Run, step: Step, tag: str, stock: str, area: str) -> Number:
    form = run.spec.file.tags[tag].reporting
    highest = np.inf if run.conventions.lenient else 1.0  # another program may count a stock twice
    return run.checks.held(form, run.by_cell(form, run.place(step, stock, area)), highest)
