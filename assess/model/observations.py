"""The observations of a result beside their predictions, and its random effects, each along one axis."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from assess.likelihood.process import course_of
from assess.model.objective import Objective
from assess.results.tables import Variable
from assess.spec.document import name_of
from assess.spec.values import Random

_NUMBERS = ("year", "step", "age", "length", "observed", "predicted", "intercept", "slope", "cv")
_TEXTS = ("component", "area", "group")  # stored as codes: NetCDF is slow with many strings


def predictions(objective: Objective, x: np.ndarray) -> dict[str, list[np.ndarray]]:
    """For each component with data, flat: the predicted values, the mask of scored cells, and any regression lines."""
    terms = {name: term for name, term in objective.terms.items() if term.observations}
    outputs = {name: [term.predicted, term.shown, *(term.lines or ())] for name, term in terms.items()}
    wanted = [output for own in outputs.values() for output in own]
    results = iter(objective.kept(wanted).results(objective.inside(x)) if terms else ())
    return {name: [next(results).ravel() for _ in own] for name, own in outputs.items()}


def observation_variables(objective: Objective, x: np.ndarray) -> dict[str, Variable]:
    parts = {key: [np.empty(0, str if key in _TEXTS else float)] for key in (*_NUMBERS, *_TEXTS)}
    for name, (predicted, shown, *lines) in predictions(objective, x).items():
        intercept, slope = lines or np.full((2, len(predicted)), np.nan)
        columns = objective.terms[name].labels | {"component": np.full(len(predicted), name), "predicted": predicted}
        columns |= {"observed": objective.data(name)[0].ravel(), "intercept": intercept, "slope": slope}
        columns.setdefault("cv", np.full(len(predicted), np.nan))
        for key, column in columns.items():
            parts[key].append(column[np.flatnonzero(shown)])
    variables = {}
    for key, pieces in parts.items():
        column, about = np.concatenate(pieces), {}
        if key in _TEXTS:
            column, labels = pd.factorize(column)
            about["labels"] = json.dumps(labels.tolist())
        if key in (*_TEXTS, "year", "step"):
            column = column.astype(np.int32)
        variables[f"observation_{key}"] = (["observation"], column, about)
    return variables


def observation_table(dataset: xr.Dataset) -> pd.DataFrame:
    """A step of 0 stands for a pooled year, and a length for the lower edge of its bin."""
    if "observation" not in dataset.dims:
        return pd.DataFrame(columns=[*_TEXTS, *_NUMBERS])
    columns = {key: np.asarray(dataset.get(f"observation_{key}", np.nan)) for key in _NUMBERS}
    for key in _TEXTS:
        codes = dataset[f"observation_{key}"]
        columns[key] = np.array(json.loads(codes.attrs["labels"]), object)[codes.values]
    return pd.DataFrame(columns)[["component", "year", "step", "area", "age", "length", "group", *_NUMBERS[4:]]]


_Z = 1.959964


def effect_variables(objective: Objective, x: np.ndarray, errors: np.ndarray | None = None) -> dict[str, Variable]:
    """The random effects, with 95% intervals if the parameters' standard `errors` are given.

    For process error, the value is the error itself.
    """
    if not objective.has_random:
        return {}
    effects = [parameter for parameter in objective.parameters.free if parameter.random]
    forms = [effect.form for effect in effects if isinstance(effect.form, Random)]
    values, reach = x[objective.random], _Z * (np.full(len(x), np.nan) if errors is None else errors)[objective.random]
    for form in dict.fromkeys(form for form in forms if form.is_state):
        rows = np.array([other is form for other in forms])
        values[rows], reach[rows] = objective.once([course_of(objective.run, form).deviations], x)[0].T.ravel(), np.nan
    columns = {
        "name": np.array([name_of(form.path) for form in forms], str),
        "year": np.array([effect.member[0] for effect in effects]),
        "age": np.array([(*effect.member, np.nan)[1] for effect in effects]),
    }
    for key, ends in {"value": values, "lower": values - reach, "upper": values + reach}.items():
        columns[key] = np.exp(ends, out=ends.copy(), where=[form.settings.logged for form in forms])
    about = {"units": "those of the value", "table": "random_effects"}
    return {f"effect_{key}": (["effect"], column, about) for key, column in columns.items()}
