"""Refits with the last years peeled off: Mohn's rho, and hindcasts of the indices (Kell et al. 2016)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from assess.errors import some
from assess.estimate.diagnostics import common
from assess.estimate.diagnostics.common import SERIES, Examiner, Findings
from assess.estimate.diagnostics.residuals import LEVEL, chance_of_mean, series_of
from assess.estimate.fitter import typical_value
from assess.model.extension import deviation_spans_moved
from assess.model.objective import Objective
from assess.model.observations import observation_table, observation_variables
from assess.spec.references import reached
from assess.spec.section import Path
from assess.spec.specification import Specification
from assess.spec.values import Estimate

_SERIES = ["component", "area", "group", "age", "length"]
# The rule of thumb for rho of SSB (Hurtado-Ferro et al. 2015), for long-lived and for short-lived stocks.
_LONG_LIVED, _SHORT_LIVED, _SHORT_LIFE = (-0.15, 0.20), (-0.22, 0.30), 6
_SMALL = 0.05  # a rho that is not worth a warning, however steady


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


def hindcast_findings(examiner: Examiner, fit: xr.Dataset, tasks: list[int], outcomes: list[Any]) -> Findings:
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


def peel(examiner: Examiner, years: int) -> dict[str, Any]:
    """The assessment as it would have been so many years ago: it ends in the same step of an earlier year."""
    full = examiner.objective
    lagging = _lagging(examiner)
    fitter, optimum = examiner.refitted(_cut(examiner.model.spec, years, lagging))
    own, idle = fitter.objective, _idle(fitter.objective, optimum.x)
    seen = {name: value for name, value, unseen in zip(own.names, optimum.x, idle, strict=True) if not unseen}
    # What only the peeled years inform must not keep the value that the base fit found for it.
    always_idle = _idle(full, examiner.base.optimum.x)
    values = {
        parameter.name: seen.get(
            parameter.name, fitted if unused or parameter.random else typical_value(parameter, seen)
        )
        for parameter, fitted, unused in zip(full.parameters.free, examiner.base.optimum.x, always_idle, strict=True)
    }
    x = np.array([values[name] for name in own.names])
    series = fitter.series.at(x)
    assumed_fishing, assumed_recruits = fitter.series.future.assumed_years(x)
    whole = np.isin(own.spec.years, own.spec.file.time.whole_years())
    ahead = _foreseen(examiner, np.array(list(values.values())), own.spec.years[-1], lagging)
    if moved := dict[str | Path, object](
        deviation_spans_moved(full.spec, -years)
    ):  # as the peel's deviations have them
        full = examiner.variant(examiner.model.spec.with_values(moved)).objective
    return {
        "objective": common.reported(fitter, optimum),
        "problem": optimum.reason,
        "ssb": series["ssb"],
        "recruits": np.where(assumed_recruits | (~whole & (series["recruits"] == 0)), np.nan, series["recruits"]),
        **{name: np.where(whole & ~assumed_fishing, series[name], np.nan) for name in ("f", "f_bar") if name in series},
        "forecast": forecast(full, ahead, own, x),
    }


def _lagging(examiner: Examiner) -> dict[Path, int]:
    """Where the last years have no catches: the tables that end with the catches, and by how many years sooner."""
    objective, (delay, lacks_landings) = examiner.objective, examiner.series.future.after_catches
    if not delay:
        return {}
    spec = objective.spec
    ends: dict[Path, int] = {
        ("components", name, "data"): objective.terms[name].labels["year"].max() for name in objective.points()
    }
    amounts = [getattr(fleet, fleet.control) for fleet in spec.file.fleets.values() if fleet.control]
    for form in amounts if lacks_landings else ():
        if (rows := spec.tables.get(form.path)) and "year" in rows:
            ends[form.path] = rows["year"].max()
    return {path: delay for path, year in ends.items() if year == spec.years[-1] - delay}


def _foreseen(examiner: Examiner, x: np.ndarray, last: int, lagging: Mapping[Path, int]) -> np.ndarray:
    """x with the random effects that the data up to that year alone give, in the later years too."""
    objective, data = examiner.objective, {}
    if not objective.has_random:
        return x
    for name in objective.points():
        later = np.flatnonzero(
            objective.terms[name].labels["year"] > last - lagging.get(("components", name, "data"), 0)
        )
        data[name] = observed, present = [own.copy() for own in objective.data(name)]
        observed.flat[later] = present.flat[later] = 0.0
    with objective.using(data=data, weights=examiner.base.weights):  # type: ignore[arg-type]
        x, _, failure = objective.at_mode(x)
    return x * np.nan if failure else x


def _cut(spec: Specification, years: int, lagging: Mapping[Path, int]) -> Specification:
    """If the model ends within a year, data that were given for the whole of that year lie after the cut."""
    first, last = spec.file.time.years
    changes: dict[str | Path, object] = {("time", "years"): [first, last - years]}
    changes.update(deviation_spans_moved(spec, -years))
    fishing = reached(spec, [getattr(fleet, fleet.control) for fleet in spec.file.fleets.values() if fleet.control])
    for form in fishing if lagging else ():  # the years after the catches share the F of the last year with them
        if isinstance(form, Estimate) and (span := form.settings.years) and span[1] == last - max(lagging.values()):
            changes[(*form.path, "years")] = [min(span[0], span[1] - years), span[1] - years]
    cut = spec.with_values(changes)
    within = cut.file.time.last_step not in (None, len(cut.file.time.steps))
    delays: dict[Path, int] = {
        path: 1
        for name, item in cut.data_components.items()
        if (rows := cut.tables.get(path := ("components", name, "data")))
        and within
        and item.yearly
        and "step" not in rows
    }
    earlier = {
        path: rows.take(rows["year"] <= last - years - delay)
        for path, delay in {**delays, **lagging}.items()
        if (rows := cut.tables.get(path))
    }
    return replace(cut, tables=cut.tables | earlier)


def _idle(objective: Objective, x: np.ndarray) -> np.ndarray:
    return (objective.value_and_gradient(x)[1] == 0) & ~objective.random


def peel_errors(base: np.ndarray, peels: np.ndarray) -> np.ndarray:
    """(peel - base) / base, each peel in its own last year. Peels are rows by year, with NaN after their end."""
    ends = [common.last_known(row) for row in peels]
    return np.array(
        [
            row[end] / base[end] - 1 if end >= 0 and base[end] > 0 else np.nan
            for row, end in zip(peels, ends, strict=True)
        ]
    )


def mohn_rho(base: np.ndarray, peels: np.ndarray) -> float:
    """The mean of the peels' errors."""
    return float(pd.Series(peel_errors(base, peels)).mean())


def is_steady(base: np.ndarray, peels: np.ndarray) -> bool:
    """Whether each further year of data revises the last estimate one way. In a sound model, revisions are random."""
    later = np.vstack([base, peels[:-1]])
    revisions = np.concatenate([peel_errors(newer, older[None]) for newer, older in zip(later, peels, strict=True)])
    return chance_of_mean(revisions * np.sign(mohn_rho(base, peels))) < LEVEL / 2


def findings(examiner: Examiner, fit: xr.Dataset, tasks: list[int], outcomes: list[Any]) -> Findings:
    variables, word = common.series_variables("peel", outcomes, fit), common.stock_word(fit)
    pairs = {name: (fit[name].values, variables[f"peel_{name}"][1]) for name in SERIES}
    table = common.refits(outcomes).assign(
        last_year=fit["year"].values[-1] - np.array(tasks),
        **{f"{name}_error": peel_errors(*pairs[name]) for name in SERIES},
    )
    errors = {f"{name}_error": f"{name} in the peel's last year over that of the base fit, less 1" for name in SERIES}
    variables |= common.as_variables("peel", "peels", table, last_year="its last year", **errors, **common.REFIT)
    rho, spec = {name: mohn_rho(*pairs[name]) for name in SERIES}, examiner.objective.spec
    low, high = (
        _SHORT_LIVED
        if max(spec.file.stocks[name].ages[1] for name in spec.summary_stocks) <= _SHORT_LIFE
        else _LONG_LIVED
    )
    if "f_bar" in fit:
        rho["f_bar"] = mohn_rho(fit["f_bar"].values, common.gathered(outcomes, "f_bar", fit.sizes["year"]))
    variables["rho_of"] = ("rho_of", np.array(list(rho), str))
    variables["mohn_rho"] = (
        "rho_of",
        list(rho.values()),
        {"long_name": "Mohn's rho", "units": "1", "table": "mohn_rho", "usual_range": [low, high]},
    )
    values = f"{word} {rho['ssb']:+.3f}, recruits {rho['recruits']:+.3f}, F {rho['f']:+.3f}"
    values += f", Fbar {rho['f_bar']:+.3f}" if "f_bar" in rho else ""
    found = Findings(variables, [f"Mohn's rho over {len(tasks)} peels: {values}"])
    large = rho["ssb"] < low or rho["ssb"] > high
    if large or (abs(rho["ssb"]) > _SMALL and is_steady(*pairs["ssb"])):
        why = f"outside {low:g} to {high:g}" if large else "and each new year revises it the same way"
        found.warnings.append(
            f"Retrospective pattern: Mohn's rho of {word} is {rho['ssb']:+.2f}, {why}. Earlier assessments would have "
            f"{'over' if rho['ssb'] > 0 else 'under'}estimated the stock, and this one may too: look for a change in "
            "mortality or catchability, or for unreported catch."
        )
    if len(bad := table[~table["converged"]]):
        found.warnings.append(
            f"The peels to {some(bad['last_year'])} did not converge, so Mohn's rho is unsure: {bad['problem'].iloc[0]}"
        )
    return found
