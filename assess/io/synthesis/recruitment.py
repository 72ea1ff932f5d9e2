"""Recruits: the curve, the early, main and late deviations with their bias ramp, and the fish of the first year."""

import math
from typing import Any

import numpy as np

from assess.errors import InputError
from assess.io.synthesis.control import Deviations
from assess.io.synthesis.data import EQUILIBRIUM
from assess.io.synthesis.draft import Draft, pieces
from assess.io.synthesis.starter import Forecast
from assess.spec.stocks import BiasCorrection


def _spans(draft: Draft, own: Deviations, forecast: Forecast) -> dict[str, tuple[range, float]]:
    """The years and the phase of each kind of deviation."""
    years, start = draft.data.years, own.early_start + own.main.start * (own.early_start < 0)
    early = range(max(start, years[0] - draft.data.oldest), own.main.start) if own.early_start else range(0)
    late = range(own.main.stop, years.stop) if forecast.runs else range(0)
    spans = {
        "early": (early, own.early_phase),
        "main": (own.main, own.phase),
        "late": (late, own.late_phase),
    }
    return {kind: pair for kind, pair in spans.items() if pair[0]}


def _bias(own: Deviations, year: int) -> float:
    *years, most = own.ramp
    if most < 0:
        return float(most != -3)
    if year <= years[0] or year > years[3]:
        return 0.0
    if year <= years[1]:
        return most * (year - years[0]) / (years[1] - years[0])
    return most if year <= years[2] else most * (years[3] - year) / (years[3] - years[2])


def _ramp(own: Deviations, sd: float) -> dict[str, Any]:
    *years, most = own.ramp
    if most < 0:
        return {"max": float(most != -3), "sd": sd}
    years = [min(years[0], years[1] - 0.01), years[1], max(years[1:3]), max(years[3], max(years[1:3]) + 0.01)]
    return {"max": min(most, 1.0), "sd": sd, "years": years}


def add_recruitment(draft: Draft, stocks: dict[str, Any], forecast: Forecast, values: dict[str, np.ndarray]) -> None:
    control, named = draft.control, draft.control.named
    table: dict[str, Any] = {"type": "beverton-holt", "r0": f"exp({draft.value(named['log_r0'], 'log_r0')})"}
    table["steepness"] = draft.value(named["steepness"], "steepness")
    initial: dict[str, Any] = {"equilibrium": True}
    if control.deviations:
        _add_deviations(draft, control.deviations, forecast, values, table, initial)
    for sex, stock in enumerate(stocks.values()):
        share = draft.value(named["female_share"], "female_share") if len(stocks) > 1 else ""
        sexed = {"spawners": draft.sexes[0], "share": f"1 - {share}" if sex else share} if share else {}
        stock |= {"initial": initial, "recruitment": table | sexed}
    for number, line in control.initial_f.items():
        fleet = draft.data.fleets[number - 1]
        initial.setdefault("fishing", {})[fleet.name] = draft.value(line, f"{fleet.name}_initial_f")
        rows = [
            row.values for row in draft.data.rows["catch"] if (row.values[0], row.values[2]) == (EQUILIBRIUM, number)
        ]
        content = {"type": "initial-landings", "fleet": fleet.name, "landings": float(sum(row[3] for row in rows))}
        content |= {"sd": float(rows[-1][4]), "added": 0.1} | ({"measure": "numbers"} if fleet.in_numbers else {})
        draft.add("Equil_catch", f"{fleet.name}_initial_landings", content, control.lambdas.get((9, number), 1))


def _add_deviations(
    draft: Draft,
    own: Deviations,
    forecast: Forecast,
    values: dict[str, np.ndarray],
    table: dict[str, Any],
    initial: dict[str, Any],
) -> None:
    years, sd, spans = draft.data.years, draft.control.named["sd"].value, _spans(draft, own, forecast)
    by_year: dict[int, Any] = dict.fromkeys(years, 0)
    by_age: dict[int, Any] = dict.fromkeys(range(draft.data.oldest + 1), 0)
    bias = {year: _bias(own, year) for span, phase in spans.values() if phase >= 0 for year in span}
    names: dict[str, list[str]] = {}
    for kind, (span, phase) in spans.items():
        given = dict(zip(span, values.get(kind, np.zeros(len(span))), strict=False))
        count = len(values.get(kind, span))
        if count < len(span) or (count > len(span) and kind != "late"):  # the late ones go on through the forecast
            cause = f"the model has {kind} deviations for {span[0]} to {span[-1]}, and the .par file has {count}"
            remedy = "Check those years and the model's last year, or name the .par file of a run of these very files."
            raise InputError(cause, str(draft.control.words.path), remedy)
        estimated = own.late_is_estimated if kind == "late" else draft.is_estimated(phase)
        draft.estimated_deviations[kind] = len(span) * estimated
        if within := range(max(span.start, years[0]), span.stop):
            name = draft.yearly(
                f"{kind}_deviations", within, sd, own.bounds, estimated, [given[year] for year in within]
            )
            by_year |= dict.fromkeys(within, name)
            names.setdefault(kind, []).append(name)
        if ages := range(years[0] - min(span.stop, years[0]) + 1, years[0] - span.start + 1):
            name = draft.yearly(
                f"{kind}_initial_deviations",
                ages,
                sd,
                own.bounds,
                estimated,
                [given[years[0] - age] for age in ages],
                "age",
            )
            by_age |= {
                age: name + f" - {bias[years[0] - age] * sd**2 / 2:.12g}" if bias.get(years[0] - age) else name
                for age in ages
            }
            names.setdefault(kind, []).append(name)
    table["bias_correction"] = _ramp(own, sd)
    ramp = BiasCorrection.model_validate(table["bias_correction"])
    for year in years:  # the ramp does not act in years whose deviations are fixed or absent
        if abs(excess := (ramp.share(year) - bias.get(year, 0.0)) * sd**2 / 2) > 1e-12:
            by_year[year] = f"{by_year[year]} + {excess:.12g}"
    table["deviations"] = draft.define("recruit_deviations", {"year": pieces(by_year)})
    if any(by_age.values()):
        initial["deviations"] = draft.define("initial_deviations", {"age": pieces(by_age)})
    if own.kind == 1 and draft.is_estimated(own.phase):
        if own.main.start < years[0]:
            draft.control.words.refuse("main deviations that sum to 0 and start before the first year")
        table["centred"] = [own.main[0], own.main[-1]]
    # The logarithm of the sd counts once for each year, in proportion to its bias correction.
    content = {"type": "priors", "parameters": [*names.get("early", []), *names.get("main", [])]}
    draft.add(
        "Recruitment",
        "recruitment",
        content | {"constant": 2 * sum(bias.values()) * math.log(sd)},
        draft.control.lambdas.get((10, 0), 1),
    )
    if "late" in names:
        draft.add(
            "Forecast_Recruitment", "late_recruitment", {"type": "priors", "parameters": names["late"]}, own.late_weight
        )
