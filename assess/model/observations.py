"""The observations of a result beside their predictions, and its random effects, each along one axis."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from assess.likelihood.process import course_of
from assess.model.objective import Objective
from assess.spec.document import name_of

_NUMBERS = ("year", "step", "age", "length", "observed", "predicted", "intercept", "slope")
_TEXTS = ("component", "area", "group")  # stored as codes: NetCDF is slow with many strings


def predictions(objective: Objective, x: np.ndarray) -> dict[str, list[np.ndarray]]:
    """For each component with data, flat: the predicted values, the mask of scored cells, and any regression lines."""
    terms = {name: term for name, term in objective.terms.items() if term.observations}
    outputs = {name: [term.predicted, term.shown, *(term.lines or ())] for name, term in terms.items()}
    wanted = [output for own in outputs.values() for output in own]
    results = iter(objective.kept(wanted).results(objective.inside(x)) if terms else ())
    return {name: [next(results).ravel() for _ in own] for name, own in outputs.items()}


def observation_variables(objective: Objective, x: np.ndarray) -> dict[str, Any]:
    parts: dict[str, list[np.ndarray]] = {
        key: [np.empty(0, str if key in _TEXTS else float)] for key in (*_NUMBERS, *_TEXTS)
    }
    for name, (predicted, shown, *lines) in predictions(objective, x).items():
        nothing = np.full(len(predicted), np.nan)
        columns = objective.terms[name].labels | dict(
            zip(("intercept", "slope"), lines or (nothing, nothing), strict=True)
        )
        columns |= {
            "component": np.full(len(predicted), name),
            "predicted": predicted,
            "observed": objective.data(name)[0].ravel(),
        }
        for key, column in columns.items():
            parts[key].append(column[np.flatnonzero(shown)])
    variables: dict[str, Any] = {}
    for key, columns_of_key in parts.items():
        column = np.concatenate(columns_of_key)
        if key in _TEXTS:
            codes, labels = pd.factorize(column)
            variables[f"observation_{key}"] = (
                "observation",
                codes.astype(np.int32),
                {"labels": json.dumps(labels.tolist())},
            )
        else:
            variables[f"observation_{key}"] = (
                "observation",
                column.astype(np.int32) if key in ("year", "step") else column,
            )
    return variables


def observation_table(dataset: xr.Dataset) -> pd.DataFrame:
    """A step of 0 stands for a pooled year, and a length for the lower edge of its bin."""
    if "observation" not in dataset.dims:
        return pd.DataFrame(columns=[*_TEXTS, *_NUMBERS])
    columns = {key: dataset[f"observation_{key}"].values for key in _NUMBERS}
    for key in _TEXTS:
        codes = dataset[f"observation_{key}"]
        columns[key] = np.array(json.loads(codes.attrs["labels"]), object)[codes.values]
    return pd.DataFrame(columns)[["component", "year", "step", "area", "age", "length", "group", *_NUMBERS[4:]]]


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
