"""Reference points from long stochastic runs, in the manner of the ICES guidelines for category 1 stocks."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from assess.advice.basis import Basis
from assess.advice.draws import Plan, run_draws
from assess.advice.equilibrium import YieldCurve, yield_measure, yield_words
from assess.advice.recruitment import RecruitSettings, curve_of
from assess.advice.rules import FixedFbar, IcesRule, Rule
from assess.advice.source import Source
from assess.advice.trajectory import MEASURES, Errors
from assess.errors import InputError
from assess.model.text import table_text
from assess.results.tables import variable
from assess.results.units import in_tonnes, short

YEARS, DRAWS, LEVELS = 80, 60, 14  # the later half of the years counts
_SSB_SD, _F_ERROR, _F_MEMORY = 0.2, 0.212, 0.423  # the guidelines' defaults: of log SSB, and of the advised F
ICES_LABELS = {
    "b_lim": "Blim",
    "b_pa": "Bpa",
    "b_trigger": "MSY Btrigger",
    "f_msy_uncapped": "Fbar of the highest yield",
    "f_p05": "Fp05",
    "f_msy": "FMSY",
    "f_lower": "FMSY lower",
    "f_upper": "FMSY upper",
}


def ices_points(
    source: Source, years: tuple[int, int] | None, b_lim: float | None, batch: tuple[Any, ...]
) -> tuple[xr.Dataset, str, list[str]]:
    """Variables of a result, their summary, and warnings."""
    basis, warnings = source.base, list[str]()
    if not basis.spec.file.summary.f_ages:
        raise InputError("these reference points are in terms of Fbar", remedy="Set f_ages under [summary].")
    if b_lim is None:
        b_lim = _breakpoint(basis, years, warnings)
    b_pa = b_lim * np.exp(1.645 * _SSB_SD)
    per_recruit = YieldCurve(basis, None).per_recruit
    level = per_recruit.level_spr(0.05)  # few stocks bear an F that leaves less than this share of the spawners
    highest = min(per_recruit.at_level(level if np.isfinite(level) else basis.highest).f_bar, 2.0)
    grid = highest * np.linspace(0, 1, LEVELS + 1)[1:] ** 1.3
    rules: dict[str, Rule] = {f"fixed {f}": FixedFbar(f) for f in grid}
    rules |= {f"eased {f}": IcesRule(f, b_pa, fbar=True) for f in grid}
    recruits, errors = RecruitSettings(True, "hockey-stick", years, None, None), Errors(_F_ERROR, 0.0, _F_MEMORY)
    plan = Plan(source, rules, {}, YEARS, recruits, errors, None, None, 0, processes=False)
    runs = run_draws(plan, DRAWS, *batch)["rules"]
    landings, ssb = (runs[:, :, YEARS // 2 :, MEASURES.index(name)] for name in (yield_measure(basis.spec), "ssb"))
    yields, low_ssb = np.median(landings[:, :LEVELS], axis=(0, 2)), np.quantile(ssb[:, LEVELS:], 0.05, axis=(0, 2))
    fine = np.linspace(0, grid[-1], 2000)
    curve = CubicSpline([0, *grid], [0, *yields])(fine)
    best, good = fine[curve.argmax()], fine[curve >= 0.95 * curve.max()]
    if best == fine[-1]:
        warnings.append(f"The yield still rises at an Fbar of {best:.2g}, the highest that was tried.")
    f_p05 = float(np.interp(-b_lim, -np.minimum.accumulate(low_ssb), grid, left=np.nan, right=np.nan))
    if low_ssb[0] < b_lim:
        warnings.append(f"Even at an Fbar of {grid[0]:.2g}, SSB is below Blim in over 5% of years: FMSY is not safe.")
    values = [b_lim, b_pa, b_pa, best, f_p05, *np.fmin([best, good[0], good[-1]], f_p05)]
    unit, of_ssb = basis.spec.file.units.weight, basis.spec.file.units.ssb
    factor, weight = in_tonnes(of_ssb or unit)
    dataset = xr.Dataset(
        {
            "ices_value": variable(
                "ices_point", np.array(values), f"in {of_ssb or unit}, or an Fbar", "", "ices_points"
            ),
            "long_run_landings": variable(
                "long_run_f", yields, f"median {yield_words(basis.spec)} at a fixed Fbar", unit, "long_run"
            ),
            "long_run_low_ssb": variable(
                "long_run_f", low_ssb, "5% quantile of SSB, with the trigger", unit, "long_run"
            ),
        },
        {"ices_point": list(ICES_LABELS), "long_run_f": grid},
    )
    rows = [
        (label, short(value * (factor if name[0] == "b" else 1)))
        for (name, label), value in zip(ICES_LABELS.items(), values, strict=True)
    ]
    heading = f"\n\nFrom {DRAWS} runs of {YEARS} years at each of {LEVELS} Fbars, with SSB in {weight}:\n"
    return dataset, heading + table_text(("", "value"), rows), warnings


def _breakpoint(basis: Basis, years: tuple[int, int] | None, warnings: list[str]) -> float:
    """Of a hockey stick. Where recruits show no decline, that is the lowest SSB that was seen."""
    curve: Any = curve_of(basis, "hockey-stick", years)
    if curve.bend > 0.95 * curve.ssb.max():
        warnings.append("Recruits rise with SSB over all that was seen, so the data do not show Blim. Give it.")
    return float(curve.bend)
