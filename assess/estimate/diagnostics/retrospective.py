"""Refits with the last years peeled off: Mohn's rho, and hindcasts of the indices (Kell et al. 2016)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from assess.errors import some
from assess.estimate.diagnostics.common import SERIES, CheckFindings, Examiner, stock_word
from assess.estimate.diagnostics.residuals import LEVEL, chance_of_mean, series_of
from assess.estimate.fitter import typical_value
from assess.estimate.identification import last_known
from assess.estimate.replicates import Refits, Refitted
from assess.model.extension import LATE, deviation_spans_moved, with_pieces_moved
from assess.model.objective import Objective
from assess.model.observations import observation_table, observation_variables
from assess.results.tables import variable
from assess.spec.references import reached
from assess.spec.section import Path
from assess.spec.specification import Specification
from assess.spec.values import Estimate, Form, Random

_SERIES = ["component", "area", "group", "age", "length"]
# The rule of thumb for rho of SSB (Hurtado-Ferro et al. 2015), for long-lived and for short-lived stocks.
_LONG_LIVED, _SHORT_LIVED, _SHORT_LIFE = (-0.15, 0.20), (-0.22, 0.30), 6
_SMALL = 0.05  # a rho that is not worth a warning, however steady


def _indices(objective: Objective, dataset: xr.Dataset) -> pd.DataFrame:
    table, spec = observation_table(dataset), objective.spec
    names = [
        name
        for name, own in spec.data_components.items()
        if own.type == "index" or (own.type == "log-normal" and spec.are_surveys(own.fleet))
    ]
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


def _forecasts(examiner: Examiner, fit: xr.Dataset, tasks: Sequence[int], refits: Refits) -> pd.DataFrame:
    """Each value in the twelve months after a peel. Its naive forecast is the last value of its series and step."""
    rows, end = _indices(examiner.objective, fit), examiner.objective.spec.moments[-1]
    predicted, found = refits.further("forecast", len(rows)), []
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


def _hindcast_findings(found: CheckFindings, tasks: Sequence[int], refits: Refits) -> None:
    table = _forecasts(found.examiner, found.fit, tasks, refits)
    if table.empty:
        text = "There is no hindcast, since no index has values both before and in the peeled years."
        found.note("no-hindcast", text)
        return
    skill = pd.DataFrame(
        [(*key, len(rows), mase(rows)) for key, rows in table.groupby(["component", "series"], sort=False)],
        columns=["component", "series", "points", "mase"],
    )
    names = {"component": "the index", "series": "its series"}
    meanings = {"peel": "the peel", "year": "the year", "observed": "the index", "predicted": "the peel's forecast"}
    found.add_table("hindcast", "hindcasts", table, **names, **meanings, naive="the last value before the peel ends")
    found.add_table("skill", "mase", skill, **names, points="forecasts", mase="mean absolute scaled error")
    overall = mase(table)
    found.variables["mase"] = variable("", overall, "mean absolute scaled error of all the hindcasts")
    # With few forecasts a sound model often passes 1, so the loss must be more than chance, counted by year.
    losses = log_errors(table).groupby(table["peel"]).mean().eval("predicted - naive")
    if overall > 1 and chance_of_mean(losses.to_numpy()) < LEVEL:
        found.warn(
            "poor-hindcast",
            f"Hindcast: the model predicts next year's indices worse than their last values do (MASE {overall:.2f}), "
            "so its projections are in doubt.",
        )


def peel(examiner: Examiner, years: int) -> Refitted:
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
    values = dict(zip(own.names, optimum.x, strict=True)) | values  # its last deviations may have other names
    x = np.array([values[name] for name in own.names])
    fitted = fitter.series.at(x)
    assumed_fishing, assumed_recruits = fitter.series.future.assumed_years(x)
    whole = np.isin(own.spec.years, own.spec.file.time.whole_years())
    no_recruits = assumed_recruits | (~whole & (fitted["recruits"] == 0))
    series = {"ssb": fitted["ssb"], "recruits": np.where(no_recruits, np.nan, fitted["recruits"])}
    for name in fitted.keys() & {"f", "f_bar"}:
        series[name] = np.where(whole & ~assumed_fishing, fitted[name], np.nan)
    if moved := _recruitment_spans(full.spec, years):  # the forecast has them as the peel does
        full = examiner.variant(examiner.model.spec.with_values(moved)).objective
    whole_x = np.array([values.get(*pair) for pair in zip(full.names, full.start, strict=True)])
    ahead = _foreseen(full, whole_x, own.spec.years[-1], lagging)
    further: dict[str, ArrayLike] = {"forecast": forecast(full, ahead, own, x)}
    return Refitted(x=x, objective=own.reported(optimum.value), problem=optimum.reason, series=series, further=further)


def _recruitment_spans(spec: Specification, years: int) -> dict[str | Path, object]:
    """The spans of years in recruitment that end close to the model's end, each moved back by so many years."""
    spans: dict[Form, tuple[int, int]] = {}
    roots = [form for form in spec.all_forms() if form.path[0] == "stocks" and form.path[2] == "recruitment"]
    for form in reached(spec, roots):
        span = form.settings.years if isinstance(form, Estimate | Random) else None
        if span and spec.years[-1] - LATE <= span[1] < spec.years[-1]:
            spans[form] = (span[0], max(span[1] - years, span[0]))
    return dict([*deviation_spans_moved(spec, -years), *with_pieces_moved(spec, spans, -years).items()])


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


def _foreseen(objective: Objective, x: np.ndarray, last: int, lagging: Mapping[Path, int]) -> np.ndarray:
    """x with the random effects that the data up to that year alone give, in the later years too."""
    data = {}
    if not objective.has_random:
        return x
    for name in objective.points():
        later = np.flatnonzero(
            objective.terms[name].labels["year"] > last - lagging.get(("components", name, "data"), 0)
        )
        observed, present = (own.copy() for own in objective.data(name))
        observed.flat[later] = present.flat[later] = 0.0
        data[name] = observed, present
    with objective.using(data=data):
        x, _, failure = objective.at_mode(x)
    return x * np.nan if failure else x


def _cut(spec: Specification, years: int, lagging: Mapping[Path, int]) -> Specification:
    """If the model ends within a year, data that were given for the whole of that year lie after the cut."""
    first, last = spec.file.time.years
    changes = _recruitment_spans(spec, years)
    changes["time", "years"] = [first, last - years]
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
    ends = [last_known(row) for row in peels]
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


def peel_findings(found: CheckFindings, tasks: Sequence[int], refits: Refits) -> None:
    fit, spec = found.fit, found.examiner.objective.spec
    names = [name for name in (*SERIES, "f_bar") if name in fit]
    pairs = {name: (fit[name].values, refits.series(name, fit.sizes["year"])) for name in names}
    meaning = "in the peel's last year over that of the base fit, less 1"
    errors = {f"{name}_error": (peel_errors(*pairs[name]), f"{name} {meaning}") for name in SERIES}
    last_years = fit["year"].values[-1] - np.array(tasks)
    found.add_series("peel", refits)
    table = found.add_refits("peel", "peels", refits, last_year=(last_years, "its last year"), **errors)
    oldest = max(spec.file.stocks[name].ages[1] for name in spec.summary_stocks)
    low, high = _SHORT_LIVED if oldest <= _SHORT_LIFE else _LONG_LIVED
    about = {"long_name": "Mohn's rho", "units": "1", "table": "mohn_rho", "usual_range": [low, high]}
    found.variables["rho_of"] = ("rho_of", np.array(names, str))
    found.variables["mohn_rho"] = ("rho_of", [mohn_rho(*pairs[name]) for name in names], about)
    rho = mohn_rho(*pairs["ssb"])
    large = rho < low or rho > high
    if large or (abs(rho) > _SMALL and is_steady(*pairs["ssb"])):
        why = f"outside {low:g} to {high:g}" if large else "and each new year revises it the same way"
        found.warn(
            "retrospective-pattern",
            f"Retrospective pattern: Mohn's rho of {stock_word(fit)} is {rho:+.2f}, {why}. Earlier assessments would "
            f"have {'over' if rho > 0 else 'under'}estimated the stock, and this one may too: look for a change in "
            "mortality or catchability, or for unreported catch.",
        )
    bad = table[~table["converged"]]
    if len(bad):
        text = f"The peels to {some(bad['last_year'])} did not converge, so Mohn's rho is unsure"
        found.warn("peel-not-converged", f"{text}: {bad['problem'].iloc[0]}")
    _hindcast_findings(found, tasks, refits)
