"""Reference points from long stochastic runs, in the manner of the ICES guidelines for category 1 stocks."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import CubicSpline

from assess.advice.draws import ProjectionPlan, run_draws
from assess.advice.equilibrium import YieldCurve, yield_measure, yield_words
from assess.advice.options import ProjectOptions, ReferenceOptions
from assess.advice.recruitment import RecruitSettings, curve_of
from assess.advice.rules import FixedFbar, IcesRule, Rule
from assess.advice.source import Source
from assess.advice.trajectory import MEASURES
from assess.batch import where_to_run
from assess.errors import InputError
from assess.results.remarks import warning, with_remarks
from assess.results.tables import Table, variable

YEARS, DRAWS, LEVELS = 80, 60, 14  # the later half of the years counts
_SSB_SD, _F_ERROR, _F_MEMORY = 0.2, 0.212, 0.423  # the guidelines' defaults: of log SSB, and of the advised F
_LABELS = {
    "b_lim": "Blim",
    "b_pa": "Bpa",
    "b_trigger": "MSY Btrigger",
    "f_msy_uncapped": "Fbar of the highest yield",
    "f_p05": "Fp05",
    "f_msy": "FMSY",
    "f_lower": "FMSY lower",
    "f_upper": "FMSY upper",
}


def ices_points(own: xr.Dataset, source: Source, options: ReferenceOptions) -> xr.Dataset:
    """The data set with these points and their warnings. Of errors of the estimate, they hold only a bootstrap's."""
    if source.origin != "bootstrap" or not options.estimation_error:
        source = source.with_estimation_error(False, 0, 0)
    basis, b_lim, warnings = source.base, options.b_lim, []
    if not basis.spec.file.summary.f_ages:
        raise InputError("these reference points are in terms of Fbar", remedy="Set f_ages under [summary].")
    if b_lim is None:
        stick = curve_of(basis, "hockey-stick", options.recruit_years)
        assert stick is not None
        b_lim = stick.bend  # where recruits show no decline, that is the lowest SSB that was seen
        if b_lim > 0.95 * stick.ssb.max():
            text = "Recruits rise with SSB over all that was seen, so the data do not show Blim. Give it."
            warnings.append(warning("blim-undetermined", text))
    b_pa = b_lim * np.exp(1.645 * _SSB_SD)
    per_recruit = YieldCurve(basis, None).per_recruit
    level = per_recruit.level_spr(0.05)  # few stocks bear an F that leaves less than this share of the spawners
    highest = min(per_recruit.at_level(level if np.isfinite(level) else basis.highest).f_bar, 2.0)
    grid = highest * np.linspace(0, 1, LEVELS + 1)[1:] ** 1.3
    rules: dict[str, Rule] = {f"fixed {f}": FixedFbar(f) for f in grid}
    rules |= {f"eased {f}": IcesRule(f, b_pa, fbar=True) for f in grid}
    recruits = RecruitSettings(True, "hockey-stick", options.recruit_years, None, None)
    projection = ProjectOptions(
        years=YEARS,
        draws=DRAWS,
        assessment_error=_F_ERROR,
        assessment_autocorrelation=_F_MEMORY,
        **where_to_run(options),
    )
    runs = run_draws(ProjectionPlan(source, rules, recruits, projection, processes=False)).rules
    landings, ssb = (runs[:, :, YEARS // 2 :, MEASURES.index(name)] for name in (yield_measure(basis.spec), "ssb"))
    yields, low_ssb = np.median(landings[:, :LEVELS], axis=(0, 2)), np.quantile(ssb[:, LEVELS:], 0.05, axis=(0, 2))
    fine = np.linspace(0, grid[-1], 2000)
    curve = CubicSpline([0, *grid], [0, *yields])(fine)
    best, good = fine[curve.argmax()], fine[curve >= 0.95 * curve.max()]
    if best == fine[-1]:
        text = f"The yield still rises at an Fbar of {best:.2g}, the highest that was tried."
        warnings.append(warning("yield-still-rises", text))
    f_p05 = float(np.interp(-b_lim, -np.minimum.accumulate(low_ssb), grid, left=np.nan, right=np.nan))
    if low_ssb[0] < b_lim:
        text = f"Even at an Fbar of {grid[0]:.2g}, SSB is below Blim in over 5% of years: FMSY is not safe."
        warnings.append(warning("no-safe-f", text))
    values = [b_lim, b_pa, b_pa, best, f_p05, *np.fmin([best, good[0], good[-1]], f_p05)]
    unit, of_ssb = basis.spec.file.units.weight, basis.spec.file.units.ssb
    own = own.assign_coords(ices_point=list(_LABELS), long_run_f=grid)
    own["ices_value"] = variable("ices_point", values, f"in {of_ssb or unit}, or an Fbar", "", "ices_points")
    meaning = f"median {yield_words(basis.spec)} at a fixed Fbar"
    own["long_run_landings"] = variable("long_run_f", yields, meaning, unit, "long_run")
    own["long_run_low_ssb"] = variable("long_run_f", low_ssb, "5% quantile of SSB, with the trigger", unit, "long_run")
    return with_remarks(own, warnings)


def ices_table(dataset: xr.Dataset) -> Table:
    rows = [
        (_LABELS[name], value, dataset["ssb"].attrs["units"] if name.startswith("b_") else "Fbar")
        for name, value in dataset["ices_value"].to_series().items()
    ]
    caption = f"From {DRAWS} runs of {YEARS} years at each of {LEVELS} Fbars."
    return Table("ICES points", caption, pd.DataFrame(rows, columns=["Point", "Estimate", "Units"]))
