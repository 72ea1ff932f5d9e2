"""What the data saw. Values that no data bear on are guesses, and advice must not rest on them."""

import numpy as np

from assess.likelihood.process import RandomEffects
from assess.model.objective import Objective
from assess.spec.values import Form
from assess.tape import Array

STEP = 0.01  # the share by which parameters are moved, to find what follows them


def data_years(objective: Objective) -> tuple[int, int]:
    """The first and last year with data that count. Where nothing is estimated, the last is the model's."""
    weights, years = objective.weights, objective.spec.years
    own = [term.labels["year"] for name, term in objective.terms.items() if term.observations and weights[name] > 0]
    found = np.concatenate([np.empty(0, int), *own])
    if not len(found):
        return years[0], years[-1]
    return int(found.min()), int(found.max()) if objective.names else years[-1]


def unseen_parameters(objective: Objective, x: np.ndarray) -> np.ndarray:
    """The mask of the free parameters that have no effect on the fit to any data."""
    # Data bear on the numbers at age of other years through the process error.
    states = [
        name for name, own in objective.components.items() if isinstance(own, RandomEffects) and own.form.is_state
    ]
    penalties = {name: 0.0 for name, term in objective.terms.items() if not term.observations and name not in states}
    if not objective.names or len(penalties) + len(states) == len(objective.terms):
        return np.zeros(len(x), bool)
    with objective.using(weights=penalties):
        return objective.value_and_gradient(objective.inside(x))[1] == 0


def moved(objective: Objective, x: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """x with the chosen parameters a little changed, each by its own share so that no two changes cancel."""
    step = STEP * np.maximum(np.abs(x), 0.1) * np.linspace(1.0, 1.5, len(x))
    return x + chosen * np.where(x + step <= objective.upper, step, -step)


def last_seen_years(objective: Objective, x: np.ndarray) -> dict[Form, int]:
    """For each value whose last years follow parameters that no data bear on, the year before those."""
    recorded = [item for item in objective.run.values.by_year() if isinstance(item[2], Array)]
    if not recorded or not (unseen := unseen_parameters(objective, x)).any():
        return {}
    arrays = [value for *_, value in recorded]
    before, after = (objective.once(arrays, at) for at in (x, moved(objective, x, unseen)))
    guessed: dict[Form, dict[int, bool]] = {}
    for (form, year, _), old, new in zip(recorded, before, after, strict=True):
        years = guessed.setdefault(form, {})
        years[year] = years.get(year, False) or not np.array_equal(old, new)
    return {
        form: max(year for year, guess in years.items() if not guess)
        for form, years in guessed.items()
        if years[max(years)] and not all(years.values())
    }
