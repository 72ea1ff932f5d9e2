"""The variables of a projection's result."""

import numpy as np
import xarray as xr

from assess.advice.draws import OPTION_DRAWS, Plan
from assess.advice.equilibrium import YieldCurve
from assess.advice.layout import Variables
from assess.advice.trajectory import MEASURES
from assess.results.intervals import interval
from assess.results.tables import variable
from assess.results.units import RATE

_MEANINGS = {
    "landings": ("landings", "W"),
    "discards": ("discards, dead or alive", "W"),
    "ssb": ("spawning stock biomass", "W"),
    "biomass": ("biomass at the start of the year", "W"),
    "recruits": ("recruits", "fish"),
    "catch": ("catch", "W"),
    "f": ("fishing pressure, in the fleets' own terms", RATE),
    "f_bar": ("instantaneous fishing mortality, as a mean over ages", RATE),
    "advice": ("the catch that the rule set", "W"),
    "shortfall": ("catch that the stock could not give", "W"),
}


def projection_variables(plan: Plan, draws: dict[str, np.ndarray], limit: float, level: float) -> Variables:
    spec, n = plan.source.base.spec, len(draws["rules"])
    weight, axes = spec.file.units.weight, "rule future_year"
    series = dict(zip(MEASURES, draws["rules"].transpose(3, 1, 0, 2), strict=True))  # each by rule, draw and year
    if not spec.file.summary.f_ages:
        del series["f_bar"]
    if not spec.has_discards:
        del series["landings"], series["discards"]
    variables: Variables = {
        "rule": ("rule", np.array(list(plan.rules), str)),
        "future_year": ("future_year", spec.years[-1] + 1 + np.arange(plan.years)),
        "draw": ("draw", np.arange(1, n + 1)),
    }
    for name, values in series.items():
        meaning, units = _MEANINGS[name][0], _MEANINGS[name][1].replace("W", weight)
        variables[f"projected_{name}"] = variable("rule draw future_year", values, meaning, units)
        for end, ends in interval(values, level, axis=1).items() if name not in MEASURES[-2:] else ():
            variables[f"future_{name}_{end}"] = variable(axes, ends, f"{meaning}, {end} value", units, "projection")
    below, short = series["ssb"] < limit, series["shortfall"] > 0
    variables |= {
        "future_risk": variable(axes, below.mean(axis=1), "share of draws with SSB below the limit", "1", "projection"),
        "future_short": variable(axes, short.mean(axis=1), "share of draws short of their catch", "1", "projection"),
    }

    catch = series["catch"][:, :, plan.interim_years :]
    below = below[:, :, plan.interim_years :]
    change = np.abs(np.diff(catch, axis=2)).sum(axis=2) / np.maximum(catch[:, :, 1:].sum(axis=2), 1e-300)
    by_rule = {
        "mean_catch": (catch.mean(axis=(1, 2)), "mean catch over years and draws", weight),
        "catch_change": (np.median(change, axis=1), "yearly change in catch, as a share of the catch", "1"),
        "final_ssb": (np.median(series["ssb"][:, :, -1], axis=1), "median SSB in the last year", weight),
        "highest_risk": (below.mean(axis=1).max(axis=1), "the highest yearly risk", "1"),
        "risk_ever": (below.any(axis=2).mean(axis=1), "share of draws with SSB below the limit in any year", "1"),
    }
    variables |= {f"rule_{name}": variable("rule", *column, "rules") for name, column in by_rule.items()}
    return variables | _options(plan, draws, limit)


def status_of_options(own: xr.Dataset, yields: YieldCurve) -> Variables:
    basis, unfished_spawners = yields.basis, yields.per_recruit.at_level(0.0).ssb or np.nan
    shares = [yields.per_recruit.at(f).ssb / unfished_spawners for f in own["option_f"].values]
    meaning = f"median SSB in the year after over the unfished SSB, which rests on {basis.unfished_basis}"
    columns = {
        "depletion": (own["option_next_ssb"].values / (basis.unfished_ssb or np.nan), meaning),
        "spr": (np.array(shares), "spawners per recruit at that F, as a share of those without fishing"),
    }
    return {f"option_{name}": variable("option", *column, "1", "catch_options") for name, column in columns.items()}


def _options(plan: Plan, draws: dict[str, np.ndarray], limit: float) -> Variables:
    spec = plan.source.base.spec
    weight, last_catch = spec.file.units.weight, draws["start"][:OPTION_DRAWS, 2:]
    now, after = (
        dict(zip(MEASURES, year, strict=True)) for year in draws["options"][:OPTION_DRAWS].transpose(2, 3, 0, 1)
    )

    def change(new: np.ndarray, old: np.ndarray) -> np.ndarray:
        new, old = np.median(new, axis=0), np.median(old, axis=0)
        return new / np.where(old > 0, old, np.nan) - 1

    columns = {
        "catch": (np.median(now["catch"], axis=0), "median catch in the year of the advice", weight),
        **{
            part: (np.median(now[part], axis=0), f"median {part} in that year", weight)
            for part in ("landings", "discards")
            if spec.has_discards
        },
        "f": (np.median(now["f"], axis=0), "median F in that year", RATE),
        "f_bar": (np.median(now["f_bar"], axis=0), "median F in that year, as a mean over ages", RATE),
        "ssb": (np.median(now["ssb"], axis=0), "median SSB in that year", weight),
        "next_ssb": (np.median(after["ssb"], axis=0), "median SSB in the year after, at the same F", weight),
        "ssb_change": (change(after["ssb"], now["ssb"]), "change between those, as a share", "1"),
        "catch_change": (change(now["catch"], last_catch), "change from the catch of the year before", "1"),
        "risk": ((after["ssb"] < limit).mean(axis=0), "share of draws below the limit in the year after", "1"),
        "short": ((now["shortfall"] > 0).mean(axis=0), "share of draws short of their catch", "1"),
    }
    if not spec.file.summary.f_ages:
        del columns["f_bar"]
    reached = np.array([option is not None for option in plan.options.values()])
    variables = {
        f"option_{name}": variable("option", np.where(reached, values, np.nan), meaning, units, "catch_options")
        for name, (values, meaning, units) in columns.items()
    }
    return {"option": ("option", np.array(list(plan.options), str)), **variables}
