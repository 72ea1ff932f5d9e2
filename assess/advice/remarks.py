"""Reference points in words: the summary, and why a point is missing."""

import numpy as np
import xarray as xr

from assess.advice.basis import Basis, span_text
from assess.advice.equilibrium import YieldCurve, yield_words
from assess.advice.recruitment import curve_remarks
from assess.advice.reference_layout import STATUS, per_recruit_unit, status_years
from assess.engine.summary import has_maturity
from assess.model.later import later_rows, later_values, trends
from assess.model.text import table_text
from assess.results.units import short, shown_units
from assess.spec.document import name_of
from assess.spec.fleets import CONTROLS
from assess.spec.values import Form

_LABELS = {"msy": "MSY", "b_msy": "BMSY", "ssb0": "SSB at F = 0", "f_msy": "FMSY", "f_low": "Flow", "f_high": "Fhigh"}
_LABELS |= {"f01": "F0.1", "f_max": "Fmax", "f_recent": "recent F"}


def label(name: str) -> str:
    return f"F{name.removeprefix('f_spr')}%" if name.startswith("f_spr") else _LABELS.get(name, name)


def fishing_remarks(basis: Basis) -> tuple[list[str], list[str]]:
    """The notes and warnings on what the years to come take from the history."""
    if not len(basis.fished):
        notes, warnings = [], ["The history has no fishing, so F is shared evenly among the fleets, steps and areas."]
    else:
        years = span_text(basis.years[basis.fished])
        notes, warnings = [f"Fleets, steps and areas keep their shares of F in {years}."], []
    if basis.future.repeated_biology:
        years = basis.future.biology_years(basis.recent_years)
        notes.append(f"Weights, maturity, natural mortality and landed shares from tables are the means of {years}.")
    notes += trends(basis.spec)
    (notes if basis.spec.conventions.lenient else warnings).extend(later_rows(basis.spec))
    warnings += later_values(basis.spec)
    biomass = basis.series["biomass"]
    collapse = "The stock has collapsed by the end of the history, so its recent F, status and future mean nothing."
    if len(basis.spec.summary_stocks) < len(basis.spec.file.stocks):
        notes.append(
            f"This is for {', '.join(basis.spec.summary_stocks)}. Other stocks keep their mean recruits or their own "
            "curves, and fleets that catch only those keep their recent rates."
        )
    if biomass[-1] < 1e-6 * biomass.max():
        warnings.append(collapse)
    if len(later := basis.years[basis.years > basis.years[basis.informed][-1] + 1]):
        warnings.append(
            f"The data end in {basis.years[basis.informed][-1]}, and the model runs to {later[-1]}. The stock in "
            "between, and so its status, follows from stated values. End the model with its data to advise from there."
        )
    outermost = {name_of(form.path[:3]): year for form, year in basis.future.last_seen.items() if _is_trait(form)}
    notes += [f"{name} is that of {year}, as no data bear on its later values." for name, year in outermost.items()]
    return notes, warnings


def _is_trait(form: Form) -> bool:
    """Whether the future has this value: fishing and recruits are set otherwise."""
    return form.path[0] != "parameters" and not {*CONTROLS, "recruitment"} & set(form.path[2:3])


def missing_per_recruit(values: dict[str, float], highest: str) -> list[str]:
    """Why each per-recruit point that is NaN does not exist. `highest` describes the end of the search."""
    reasons = {"f_max": "yield per recruit still rises", "f01": "yield per recruit still rises steeply"}
    reasons |= {name: "more spawners than that are left" for name in values if name.startswith("f_spr")}
    return [
        f"{label(name)} does not exist: {reason} at {highest}."
        for name, reason in reasons.items()
        if np.isnan(values[name])
    ]


def reference_remarks(
    yields: YieldCurve, levels: dict[str, float], recruit_years: tuple[int, int] | None
) -> tuple[list[str], list[str]]:
    basis = yields.basis
    notes, warnings = fishing_remarks(basis)
    if yields.curve:
        more = curve_remarks(basis, yields.curve, recruit_years)
        notes, warnings = notes + more[0], warnings + more[1]
    else:
        notes.append("Recruits follow the model's own curve, without deviations.")
        if offset := basis.deviation_offset:
            warnings.append(
                f"The stated `deviations` have a mean of {offset:.2g}, which the reference points leave "
                "out. If it lasts, put it into the curve."
            )
        if recruit_years:
            warnings.append("The years of recruits have no effect, as no curve is fitted. Name a curve to fit one.")
    if yields.ssb0 > 0 and abs(yields.ssb0 - basis.unfished_ssb) > 0.01 * basis.unfished_ssb:
        notes.append(
            f"The SSB at F = 0 is the end of this yield curve. Depletion is a share of the unfished SSB, which is "
            f"{basis.unfished_ssb / yields.ssb0:.3g} times that and rests on {basis.unfished_basis}."
        )
    highest = f"the highest F that the model can take ({yields.per_recruit.at_level(basis.highest).f:.3g})"
    if np.isnan(yields.msy):
        if np.isnan(yields.ssb0):
            reason = "without fishing the stock grows without end, as nothing limits its recruits"
        elif yields.at_level(0.0).biomass <= 0:
            reason = "on this stock-recruit curve the stock dies out even without fishing"
        else:
            reason = f"yield still rises at {highest}"
        warnings.append(f"MSY does not exist, and nor do FMSY, BMSY, Flow and Fhigh: {reason}.")
    if np.isfinite(turn := yields.level_of_highest_f):
        ambiguous = [label(name) for name, level in levels.items() if level > turn]
        warnings.append(
            f"F is of the whole stock, part of which is spared, so no lasting F is above {yields.at_level(turn).f:.3g}:"
            " heavier fishing empties the fished areas, and F falls again."
            + " Fhigh lies beyond that, and does not exist." * bool(np.isnan(yields.f_high))
            + f" {', '.join(ambiguous)} cannot be reached by setting F." * bool(ambiguous)
        )
    elif np.isnan(yields.f_high) and np.isfinite(yields.msy):
        warnings.append(f"Fhigh does not exist: yield is still above 80% of MSY at {highest}.")
    if yields.curve and yields.b_msy > 2 * np.nanmax([*yields.curve.ssb, 0.0]) > 0:
        warnings.append("BMSY is more than twice any SSB to which the curve was fitted, so it is an extrapolation.")
    if np.isfinite(yields.ssb0) and not (yields.settled and yields.per_recruit.settled):
        warnings.append(
            "At some F the stock cycles and does not come to rest. There the curves hold its long-term mean."
        )
    return notes, warnings + missing_per_recruit(levels, highest)


def reference_summary(own: xr.Dataset, yields: YieldCurve) -> str:
    basis, unit = yields.basis, yields.basis.spec.file.units.weight
    factor, weight, of_ssb = shown_units(unit, basis.spec.file.units.ssb)
    own = own.assign({name: own[name] * factor for name in ("point_catch", "point_ssb")})
    by_weight = np.where(own["reference_units"] == unit, factor, 1.0)
    ends = tuple(end for end in ("value", "lower", "median", "upper") if f"reference_{end}" in own)
    own = own.assign({f"reference_{end}": own[f"reference_{end}"] * by_weight for end in ends})
    ssb = "SSB" if has_maturity(basis.spec) else "biomass"
    columns = {"f": "F", "f_bar": "mean F at age", "catch": f"yield ({weight})", "ssb": f"{ssb} ({of_ssb})"}
    columns |= {"yield_per_recruit": f"yield / recruit ({per_recruit_unit(basis.spec)})", "spr": "SPR"}
    columns = {name: heading for name, heading in columns.items() if f"point_{name}" in own}
    rows = zip(map(label, own["point"].values), *[own[f"point_{name}"].values for name in columns], strict=True)
    heading = f"F is the fleets' {yields.f_kind}, per year. Yield is {yield_words(basis.spec)}. At equilibrium:"
    lines = [heading, table_text(("", *columns.values()), rows)]

    years = status_years(basis)
    names = {name: label(name) for name in own["reference"].values.tolist()}
    names |= {name: f"{text} in {basis.years[years[over]]}" for name, (over, _, text) in STATUS.items()}
    values = dict(zip(names, own["reference_value"].values, strict=True))
    if "replicate" in own.dims:
        rows = zip(names.values(), *[own[f"reference_{end}"].values for end in ends], strict=True)
        level, sources = own.attrs["level"], own.attrs["sources_of_error"]
        units = weight + f", and SSB in {of_ssb}" * (of_ssb != weight)
        heading = f"\n{level:.0%} intervals, which hold {sources}, with weights in {units}:"
        lines += [heading, table_text(("", "estimate", *ends[1:]), rows)]
    elif np.isfinite(values["msy"]):
        lines.append(f"\nMSY is {short(values['msy'])} {weight}, at a BMSY of {short(values['b_msy'])} {of_ssb}.")
        lines.append("; ".join(f"{names[name]} is {short(values[name], 3)}" for name in STATUS) + ".")
    return "\n".join(lines)
