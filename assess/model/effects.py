"""Random effects as a table of a result, in the user's units."""

from typing import Any

import numpy as np

from assess.likelihood.process import course_of
from assess.model.objective import Objective
from assess.spec.document import name_of

_Z = 1.959964


def effect_variables(objective: Objective, x: np.ndarray, errors: np.ndarray | None = None) -> dict[str, Any]:
    """With the standard `errors` of the parameters, their 95% intervals too. Process error is the error itself."""
    own = [(place, item) for place, item in enumerate(objective.parameters.free) if item.random]
    if not own:
        return {}
    places, forms = [place for place, _ in own], [item.form for _, item in own]
    values, reach = x[places], _Z * (np.full(len(x), np.nan) if errors is None else errors)[places]
    for form in (form for form in objective.run.values.effects if form.is_state):  # type: ignore[attr-defined]
        rows = np.array([item is form for item in forms])
        values[rows], reach[rows] = objective.once([course_of(objective.run, form).deviations], x)[0].T.ravel(), np.nan  # type: ignore[arg-type]
    logged = np.array([form.settings.logged for form in forms])  # type: ignore[attr-defined]
    columns = {
        "name": np.array([name_of(form.path) for form in forms], str),
        "year": [item.member[0] for _, item in own],
        "age": [(*item.member, np.nan)[1] for _, item in own],
    }
    for key, ends in {"value": values, "lower": values - reach, "upper": values + reach}.items():
        columns[key] = np.exp(ends, out=ends.copy(), where=logged)
    about = {"units": "those of the value", "table": "random_effects"}
    return {f"effect_{key}": ("effect", column, about) for key, column in columns.items()}
