"""Weights of compositions by Francis (2011, method TA1.8), or by McAllister and Ianelli (1997)."""

import numpy as np
import pandas as pd
import xarray as xr

from assess.errors import InputError
from assess.estimate.barrier import ModelSearch
from assess.model.observations import observation_table, observation_variables

_ROUNDS, _SETTLED = 10, 0.02


def tuned_weights(search: ModelSearch, method: str) -> tuple[dict[str, float], np.ndarray, bool]:
    """For multinomial compositions, by fitting and weighting in turn; the last fit; and whether the weights settled."""
    objective = search.objective
    names = [
        name
        for name, own in objective.components.items()
        if own.type == "composition" and getattr(own, "likelihood", "") == "multinomial" and objective.weights[name] > 0
    ]
    if not names:
        remedy = 'Give a composition likelihood = "multinomial". A Dirichlet-multinomial weights itself.'
        raise InputError("this weighting scales the sample sizes of multinomials", objective.spec.where(()), remedy)
    weights, x = {name: objective.weights[name] for name in names}, objective.start
    for _ in range(_ROUNDS):
        with objective.using(weights=weights):
            x = search.minimise(x, tolerance=1e-6).x
        table = observation_table(xr.Dataset(observation_variables(objective, x)))
        old, weights = weights, {name: factor(table[table["component"] == name], method, name) for name in names}
        if all(abs(weights[name] / old[name] - 1) < _SETTLED for name in names):
            return weights, x, True
    return weights, x, False


def factor(rows: pd.DataFrame, method: str, name: str = "") -> float:
    """The effective size of a component's samples, over their stated size."""
    axis, found = "age" if rows["age"].nunique() > 1 else "length", []
    for _, sample in rows.groupby(["year", "step", "area"], dropna=False):
        size, bins = sample["observed"].sum(), sample[axis].to_numpy()
        seen, expected = (sample[key].to_numpy() / sample[key].sum() for key in ("observed", "predicted"))
        if method == "francis":
            variance = expected @ bins**2 - (expected @ bins) ** 2
            found.append((seen - expected) @ bins / np.sqrt(variance / size))
        else:
            found.append(size * ((seen - expected) ** 2).sum() / (expected @ (1 - expected)))
    spread = float(np.var(found, ddof=1) if method == "francis" and len(found) > 1 else np.mean(found))
    if len(found) < 3 or not spread > 1e-9:
        raise InputError(
            f"'{name}' has too few samples, or too little misfit, to be weighted so", remedy="Fix its weight."
        )
    return 1 / spread
