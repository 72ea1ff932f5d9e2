"""A projection in words."""

from itertools import compress
from typing import Any

import numpy as np
import xarray as xr

from assess.advice.basis import span_text
from assess.advice.draws import Plan
from assess.advice.equilibrium import YieldCurve
from assess.advice.recruitment import Recruits, curve_remarks
from assess.advice.remarks import fishing_remarks
from assess.advice.rules import trigger_of
from assess.engine.summary import has_maturity
from assess.errors import some
from assess.model.text import table_text
from assess.results.units import short, shown_units

_OF_THE_CURVE = {"msy", "f_msy", "f_low", "f_high", "b_msy", "ssb0"}
_SHOWN_YEARS = 12


def projection_remarks(
    own: xr.Dataset,
    plan: Plan,
    yields: YieldCurve,
    draws: dict[str, np.ndarray],
    used: set[str],
    *,
    stated_limit: bool,
) -> tuple[list[str], list[str]]:
    """Notes and warnings. `used` names the reference points that the rules and the limit refer to."""
    basis, weight = plan.source.base, plan.source.base.spec.file.units.weight
    notes, warnings = fishing_remarks(basis)
    if yields.curve:
        more = curve_remarks(basis, yields.curve, plan.recruits.years if plan.recruits.from_curve else None)
        if plan.recruits.from_curve or used & _OF_THE_CURVE:
            notes, warnings = notes + more[0], warnings + more[1]
        elif np.isfinite(yields.msy):
            doubt = ", which the data do not determine" * bool(yields.curve.doubt)
            notes.append(
                f"The catch options at Flow, FMSY and Fhigh rest on a fitted {yields.curve.kind} curve{doubt}."
            )
    if not plan.source.replicates:
        notes.append(
            "Every projection starts from the same stock, so the intervals and risks leave out the error of the "
            "assessment." + " Project the result of `assess fit` to include it." * (not plan.source.fitted)
        )
    rest, taken = draws["start"], f"{short(float(np.median(draws['start'][:, 0])))} {weight}"
    given = plan.interim_catch is not None and not plan.interim_years
    if basis.unset_years:
        how = f"{basis.years[-1]} with the catch that was given" if given else "at the recent F"
        known, whose = basis.history.assumed.known_fishing[-1], ""
        if known[basis.own_drivers].any():
            unknown = compress(basis.future.drivers, basis.own_drivers & ~known)
            whose = f"some of the fishing of {some(dict.fromkeys(fleet for fleet, _, _ in unknown))} in "
        notes.append(
            f"No catches are known for {whose}{span_text(basis.years[-basis.unset_years :])}. "
            f"The projection {'keeps the known ones and ' if whose else ''}fishes {how}, "
            f"which takes {taken} in {basis.years[-1]}. If the fishery was closed, state a catch of 0."
        )
    elif basis.future.rest_of_last_year:
        notes.append(
            f"The history ends in step {basis.spec.moments[-1].step} of {basis.years[-1]}. The rest of that year is "
            f"fished {'as given' if given else 'at the recent rates'}, which takes {taken}."
        )
    if rest[:, 1].any():
        warnings.append(f"The stock cannot give the interim catch in {np.mean(rest[:, 1] > 0):.1%} of the draws.")

    if drawn := basis.years[basis.unset_classes].tolist():
        warnings.append(f"No data inform the recruits of {some(drawn)}, so they are drawn like those of later years.")
    kept = [year for year in basis.years[-5:][basis.unseen[-5:]] if year not in drawn]
    if kept and not basis.processes.has_recruits:
        warnings.append(
            f"No data inform the recruits of {some(kept)}, which enter the projection as the model has them."
        )

    lowest, most = np.nanmin(basis.series["ssb"][basis.informed]), min(basis.highest, plan.max_f or np.inf)
    if basis.recent_f > basis.highest * (1 + 1e-6):
        warnings.append(
            f"The recent F, {basis.recent_f:.3g}, is more than the stock can bear in a step. It is held at {most:.3g}."
        )
    for name, rule in plan.rules.items():
        one = own.sel(rule=name)
        if (lacking := one["projected_shortfall"].values).any():
            warnings.append(
                f"Under '{name}' the stock cannot give the catch, or reach the F, in "
                f"{np.mean(lacking.any(axis=1)):.1%} of the projections, first in "
                f"{one['future_year'].values[lacking.any(axis=0)][0]}. F is then held at "
                f"{most:.3g}, and the median shortfall is {short(float(np.median(lacking[lacking > 0])))} {weight}."
            )
        if (
            not (plan.recruits.from_curve or (plan.recruits.process and basis.has_curve))
            and (one["future_ssb_median"] < lowest).any()
        ):
            warnings.append(
                f"Under '{name}' SSB falls below the lowest of the history, yet these recruits do not fall with "
                "it. That is hopeful: take them from the curve as well."
            )
        if not stated_limit and isinstance(trigger := trigger_of(rule), int | float) and trigger < lowest:
            warnings.append(f"The trigger of '{name}' lies below the limit, the lowest SSB seen ({short(lowest)}).")
    if unmet := [name for name in own["option"].values[own["option_short"].values > 0] if name not in plan.rules]:
        warnings.append(f"In some draws the stock cannot give these catch options: {some(unmet)}.")
    return notes, warnings


def sources_of_error(plan: Plan, recruits: Recruits) -> list[str]:
    """What the intervals and risks hold."""
    processes = plan.source.base.processes
    others = [name for name, mask in zip(processes.names, processes.recruits.values(), strict=True) if not mask.all()]
    sources = {
        plan.source.error_text: plan.source.replicates,
        "future recruits": recruits.varies,
        f"the random processes {some(others)}": others,
        "error in future assessments": plan.errors.assessment,
        "error in taking the catch": plan.errors.implementation,
    }
    return [text for text, present in sources.items() if present]


def _percent(values: xr.DataArray, sign: str = "") -> list[str]:
    return ["-" if np.isnan(value) else f"{round(value, 3) + 0.0:{sign}.1%}" for value in values.values]


def projection_summary(own: xr.Dataset, plan: Plan, *, stated_limit: bool) -> str:
    spec, attributes = plan.source.base.spec, own.attrs
    year, ssb = attributes["advice_year"], "SSB" if has_maturity(spec) else "biomass"
    factor, weight, of_ssb = shown_units(unit := spec.file.units.weight, spec.file.units.ssb)
    own = own.assign({name: own[name] * factor for name in own if own[name].attrs.get("units") == unit})
    stated = f" (rules and limits are stated in {unit})" * (factor != 1) + f", and SSB in {of_ssb}" * (of_ssb != weight)
    held = "; ".join(attributes["sources_of_error"].splitlines()) or "no source of error"
    held += "" if plan.source.replicates else ". They leave out the error of the estimate"
    count = f"{own.sizes['draw']:,} projections" if own.sizes["draw"] > 1 else "One projection"
    headings = {"catch": "catch", "landings": "landings", "discards": "discards", "f": "F", "f_bar": "Fbar"}
    headings |= {"ssb": f"{ssb} {year}", "next_ssb": f"{ssb} {year + 1}"}
    headings = {name: heading for name, heading in headings.items() if f"option_{name}" in own}
    options: list[Any] = [own[f"option_{name}"].values for name in headings]
    options += [_percent(own["option_ssb_change"], "+"), _percent(own["option_catch_change"], "+")]
    header: tuple[str, ...] = ("", *headings.values(), f"{ssb} change", "catch change", "risk")
    lines = [
        f"{count}, with recruits {attributes['recruitment']}.",
        f"Intervals and risks hold: {held}.",
        f"F is the fleets' {attributes['f_kind']}, and weights are in {weight}{stated}. Risk is the chance of "
        f"{ssb} below {short(factor * attributes['limit'])}{'' if stated_limit else ', the lowest of the history'}.",
        f"\nCatch options for {year} (medians), after a catch of {short(factor * attributes['last_catch'])} in "
        f"{year - 1}:",
        table_text(header, zip(own["option"].values, *options, _percent(own["option_risk"]), strict=True)),
    ]
    lines += [f"  {name} cannot be reached." for name, option in plan.options.items() if option is None]
    rows = np.unique(np.linspace(0, plan.years - 1, min(plan.years, _SHOWN_YEARS)).round().astype(int))
    f_name, f_word = ("f_bar", "Fbar") if spec.file.summary.f_ages else ("f", "F")
    names = ("catch_median", f"{f_name}_median", "ssb_median", "ssb_lower", "ssb_upper")
    ends = [
        f"{share:.1%}".replace(".0%", "%") for share in (0.5 - attributes["level"] / 2, 0.5 + attributes["level"] / 2)
    ]
    for name in plan.rules:
        one = own.sel(rule=name).isel(future_year=rows)
        columns = [map(str, one["future_year"].values), *[one[f"future_{key}"].values for key in names]]
        table = zip(*columns, _percent(one["future_risk"]), strict=True)
        lines += [f"\nUnder {name}:", table_text(("year", "catch", f_word, ssb, *ends, "risk"), table)]
    if len(plan.rules) > 1:
        header = ("", "mean catch", "yearly change", f"final {ssb}", "highest risk", "risk in any year")
        columns = [own["rule"].values, own["rule_mean_catch"].values, _percent(own["rule_catch_change"])]
        columns += [own["rule_final_ssb"].values, _percent(own["rule_highest_risk"]), _percent(own["rule_risk_ever"])]
        lines += ["\nThe rules side by side:", table_text(header, zip(*columns, strict=True))]
    return "\n".join(lines)
