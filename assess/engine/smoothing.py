"""gadget3's smooth limits, and what they do to cells with a small part of one fish, or of one unit of weight."""

import numpy as np

from assess.autodiff import Number
from assess.engine.fish import Fish, block, writable
from assess.engine.run import Run

_FAR = 40.0  # exp(-40) is lost beside 1, so a value so far from its limit is exactly as it was


def above(value: Number, limit: float = 0.0, sharpness: float = 1e3) -> Number:
    """A smooth maximum: log(exp(sharpness x value) + exp(sharpness x limit)) / sharpness."""
    gap = np.clip((limit - value) * sharpness, -_FAR, _FAR)
    return np.where(gap < _FAR, value + np.log(1.0 + np.exp(gap)) * (1.0 / sharpness), limit)


def below(value: Number, limit: float, sharpness: float = 1e3) -> Number:
    return -above(-value, -limit, sharpness)


def counted_share(amount: Number) -> Number:
    """amount / above(amount), for an amount that is not negative: 0.59 at 0.0007, and 1 from 0.04 up."""
    scaled = amount * 1e3
    return scaled / (scaled + np.log(1.0 + np.exp(-np.minimum(scaled, _FAR))))


def smooths_cells(run: Run) -> bool:
    """Only the history does. An equilibrium may follow one recruit, and a catch that is advised must be taken."""
    return run.conventions.smooth_cells and run.control.is_history


def averaged(run: Run, fish: Fish, rows: slice = slice(None)) -> Fish:
    """The fish after the mean weight in these rows is found anew. gadget3 divides biomass by above(numbers)."""
    if not smooths_cells(run):
        return fish
    numbers = fish.numbers[rows]
    biomass = numbers * block(fish.curve, rows, slice(None))
    biomass = biomass if fish.excess is None else biomass + fish.excess[rows]
    excess = writable(fish.excess, fish.numbers)
    run.tape.add_to(excess[rows], biomass, counted_share(numbers) - 1.0)
    return Fish(fish.numbers, fish.curve, excess, fish.tagged)
