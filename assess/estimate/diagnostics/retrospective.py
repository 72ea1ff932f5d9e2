"""Refits with the last years peeled off, and Mohn's rho."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from assess.engine.parameters import Parameter
from assess.errors import some
from assess.estimate.diagnostics import common
from assess.estimate.diagnostics.common import SERIES, Examiner, Findings
from assess.estimate.diagnostics.hindcast import forecast
from assess.estimate.diagnostics.residuals import LEVEL, chance_of_mean
from assess.model.objective import Objective
from assess.spec.specification import Specification

# The rule of thumb for rho of SSB (Hurtado-Ferro et al. 2015), for long-lived and for short-lived stocks.
_LONG_LIVED, _SHORT_LIVED, _SHORT_LIFE = (-0.15, 0.20), (-0.22, 0.30), 6
_SMALL = 0.05  # a rho that is not worth a warning, however steady


def peel(examiner: Examiner, years: int) -> dict[str, Any]:
    """The assessment as it would have been so many years ago: it ends in the same step of an earlier year."""
    full = examiner.objective
    fitter, start = examiner.variant(_cut(examiner.model.spec, years))
    optimum = fitter.search.minimise(start)
    own, idle = fitter.objective, _idle(fitter.objective, optimum.x)
    seen = {name: value for name, value, unseen in zip(own.names, optimum.x, idle, strict=True) if not unseen}
    # What only the peeled years inform must not keep the value that the base fit found for it.
    always_idle = _idle(full, examiner.base.optimum.x)
    values = {
        parameter.name: seen.get(parameter.name, fitted if unused else _expected(parameter, seen))
        for parameter, fitted, unused in zip(full.parameters.free, examiner.base.optimum.x, always_idle, strict=True)
    }
    x = np.array([values[name] for name in own.names])
    series = fitter.series.at(x)
    nudged = fitter.series.at(np.where(idle, x + 0.01 * np.where(x < own.upper, 1, -1) * (np.abs(x) + 1e-3), x))
    guessed = ~np.isclose(nudged["recruits"], series["recruits"], rtol=1e-6, atol=0)
    whole = np.isin(own.spec.years, own.spec.file.time.whole_years())
    return {
        "objective": optimum.value,
        "problem": optimum.reason,
        "ssb": series["ssb"],
        "recruits": np.where(guessed | (~whole & (series["recruits"] == 0)), np.nan, series["recruits"]),
        "f": np.where(whole, series["f"], np.nan),
        "forecast": forecast(full, np.array(list(values.values())), own, x),
    }


def _cut(spec: Specification, years: int) -> Specification:
    """If the model ends within a year, data that were given for the whole of that year lie after the cut."""
    first, last = spec.file.time.years
    cut = spec.with_values({("time", "years"): [first, last - years]})
    if cut.file.time.last_step in (None, len(cut.file.time.steps)):
        return cut
    paths = [("components", name, "data") for name, item in cut.data_components.items() if item.yearly]
    whole = {path: cut.tables[path] for path in paths if "step" not in cut.tables[path]}
    earlier = {path: rows.take(rows["year"] < last - years) for path, rows in whole.items()}
    return replace(cut, tables=cut.tables | earlier)


def _idle(objective: Objective, x: np.ndarray) -> np.ndarray:
    return objective.value_and_gradient(x)[1] == 0


def _expected(parameter: Parameter, seen: dict[str, float]) -> float:
    """The centre of its prior, or the median of the last five that are named alike but for the year, or its start."""
    if prior := parameter.prior:
        value = prior.mean if prior.median is None else prior.median
    else:
        year = r"\d{4}" if re.search(r"\d{4}", parameter.name) else r"\d+"
        alike = [value for name, value in seen.items() if re.sub(year, "#", name) == re.sub(year, "#", parameter.name)]
        value = float(np.median(alike[-5:])) if alike else parameter.value
    return float(np.clip(value or 0.0, parameter.lower, parameter.upper))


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
    variables["rho_of"] = ("rho_of", np.array(SERIES, str))
    variables["mohn_rho"] = (
        "rho_of",
        list(rho.values()),
        {"long_name": "Mohn's rho", "units": "1", "table": "mohn_rho", "usual_range": [low, high]},
    )
    values = f"{word} {rho['ssb']:+.3f}, recruits {rho['recruits']:+.3f}, F {rho['f']:+.3f}"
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
