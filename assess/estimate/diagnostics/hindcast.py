"""How well each peel predicts the indices of the year after it (Kell et al. 2016)."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from assess.estimate.diagnostics import common
from assess.estimate.diagnostics.common import Examiner, Findings
from assess.estimate.diagnostics.residuals import LEVEL, chance_of_mean, series_of
from assess.model.objective import Objective
from assess.model.observations import observation_table, observation_variables

_SERIES = ["component", "area", "group", "age", "length"]


def _is_index(objective: Objective, component: Any) -> bool:
    kind: str = component.type
    return kind == "index" or (kind == "log-normal" and objective.spec.are_surveys(component.fleet))


def _indices(objective: Objective, dataset: xr.Dataset) -> pd.DataFrame:
    table = observation_table(dataset)
    names = [name for name, component in objective.components.items() if _is_index(objective, component)]
    return table[table["component"].isin(names)].reset_index(drop=True)


def forecast(full: Objective, x: np.ndarray, peeled: Objective, peeled_x: np.ndarray) -> np.ndarray:
    """Every index value, from the full model at a peel's parameters, through the regression that the peel found."""
    rows, own = (
        _indices(item, xr.Dataset(observation_variables(item, at))) for item, at in ((full, x), (peeled, peeled_x))
    )
    if rows.empty or own.empty:
        return np.full(len(rows), np.nan)
    lines = rows[_SERIES].merge(own.drop_duplicates(_SERIES), "left", _SERIES)
    logged = np.array([getattr(full.components[name], "log", True) for name in rows["component"]], bool)
    with np.errstate(all="ignore"):
        stock = (np.where(logged, np.log(rows["predicted"]), rows["predicted"]) - rows["intercept"]) / rows["slope"]
        predicted = (lines["intercept"] + lines["slope"] * stock).to_numpy(float)
        return np.where(logged, np.exp(predicted), predicted)


def log_errors(table: pd.DataFrame) -> pd.DataFrame:
    """The sizes of the errors of the model's forecast and of the naive one."""
    return np.abs(np.log(table[["predicted", "naive"]].div(table["observed"], axis=0)))


def mase(table: pd.DataFrame) -> float:
    """The mean absolute error of the forecasts over that of the naive ones, in logarithms."""
    errors = log_errors(table).mean()
    return float(errors["predicted"] / errors["naive"])


def _forecasts(examiner: Examiner, fit: xr.Dataset, tasks: list[int], outcomes: list[Any]) -> pd.DataFrame:
    """Each value in the twelve months after a peel. Its naive forecast is the last value of its series and step."""
    rows, end = _indices(examiner.objective, fit), examiner.objective.spec.moments[-1]
    predicted, found = common.gathered(outcomes, "forecast", len(rows)) if len(rows) else np.empty(0), []
    for component, own in rows[rows["observed"] > 0].groupby("component", sort=False):
        for name, series in series_of(own):
            # A value from after the peel's last step first comes into the assessment of the next year.
            arrival = series["year"] + (series["step"] > end.step)
            for number, years in enumerate(tasks):
                before, after = series[arrival <= end.year - years], series[arrival == end.year - years + 1]
                for row in after.itertuples() if len(before) > 2 else ():
                    values = (row.observed, predicted[number, row.Index], before["observed"].iloc[-1])
                    found.append((component, name, years, row.year, *values))
    table = pd.DataFrame(found, columns=["component", "series", "peel", "year", "observed", "predicted", "naive"])
    return table[table["predicted"] > 0]


def findings(examiner: Examiner, fit: xr.Dataset, tasks: list[int], outcomes: list[Any]) -> Findings:
    table = _forecasts(examiner, fit, tasks, outcomes)
    if table.empty:
        return Findings(notes=["There is no hindcast, since no index has values both before and in the peeled years."])
    skill = pd.DataFrame(
        [(*key, len(rows), mase(rows)) for key, rows in table.groupby(["component", "series"], sort=False)],
        columns=["component", "series", "points", "mase"],
    )
    names = {"component": "the index", "series": "its series"}
    values = {
        "observed": "the index",
        "predicted": "the peel's forecast",
        "naive": "the last value before the peel ends",
    }
    variables = common.as_variables("hindcast", "hindcasts", table, **names, peel="the peel", year="the year", **values)
    variables |= common.as_variables(
        "skill", "mase", skill, **names, points="forecasts", mase="mean absolute scaled error"
    )
    overall = mase(table)
    variables["mase"] = ((), overall, {"long_name": "mean absolute scaled error of all the hindcasts", "units": "1"})
    better = f"{(skill['mase'] < 1).sum()} of {len(skill)} series beat the naive forecast"
    found = Findings(variables, [f"Hindcasts of the indices: MASE {overall:.2f}; {better}"])
    # With few forecasts a sound model often passes 1, so the loss must be more than chance, counted by year.
    losses = log_errors(table).groupby(table["peel"]).mean().eval("predicted - naive")
    if overall > 1 and chance_of_mean(losses.to_numpy()) < LEVEL:
        found.warnings.append(
            f"Hindcast: the model predicts next year's indices worse than their last values do (MASE {overall:.2f}), "
            "so its projections are in doubt."
        )
    return found
