"""The notes and warnings of advice: what it assumes of the years to come, and why a point or a catch is missing."""

from collections.abc import Iterator
from itertools import compress

import numpy as np
import xarray as xr

from assess.advice.basis import Basis, span_text
from assess.advice.draws import DrawnFutures, ProjectionPlan
from assess.advice.equilibrium import YieldCurve, label
from assess.advice.estimated_curve import curve_on_bounds
from assess.advice.recruitment import curve_remarks
from assess.advice.rules import trigger_of
from assess.advice.trajectory import MEASURES
from assess.errors import some
from assess.model.later import later_rows, later_values, trends
from assess.results.remarks import Remark, note, warning
from assess.results.units import short
from assess.spec.document import name_of
from assess.spec.fleets import CONTROLS

_OF_THE_CURVE = {"msy", "f_msy", "f_low", "f_high", "b_msy", "ssb0"}


def _history_remarks(basis: Basis) -> Iterator[Remark]:
    """On what the years to come take from the history."""
    spec, biomass, last_data = basis.spec, basis.series["biomass"], basis.years[basis.informed][-1]
    benchmarks, is_at_them = spec.file.benchmarks, basis.future.is_for_benchmarks
    if benchmarks:
        spans = {"biology": benchmarks.biology_years, "selectivity": benchmarks.selectivity_years}
        spans["fleets' shares"] = benchmarks.fishing_years
        named = [f"the {key} of {span_text(np.array(spec.years_within(own)))}" for key, own in spans.items() if own]
        named += ["the stated shares of the fleets"] * bool(benchmarks.shares)
        yield note("benchmarks", f"As [benchmarks] says, reference points have {', '.join(named) or 'the defaults'}.")
    has_shares = is_at_them and benchmarks and benchmarks.shares
    if len(basis.fished) and not has_shares:
        years = span_text(basis.years[basis.fished])
        yield note("fleet-shares", f"Fleets, steps and areas keep their shares of F in {years}.")
    elif not has_shares:
        yield warning(
            "no-fishing", "The history has no fishing, so F is shared evenly among the fleets, steps and areas."
        )
    if basis.future.repeated_biology and not (is_at_them and benchmarks and benchmarks.biology_years):
        years = basis.future.biology_years(basis.recent_years)
        text = f"Weights, maturity, natural mortality and landed shares from tables are the means of {years}."
        yield note("mean-biology", text)
    yield from trends(spec)
    yield from later_rows(spec)
    yield from later_values(spec)
    if len(spec.summary_stocks) < len(spec.file.stocks):
        text = f"This is for {', '.join(spec.summary_stocks)}. Other stocks keep their mean recruits or their own "
        yield note("other-stocks", text + "curves, and fleets that catch only those keep their recent rates.")
    if biomass[-1] < 1e-6 * biomass.max():
        text = "The stock has collapsed by the end of the history, so its recent F, status and future mean nothing."
        yield warning("collapsed", text)
    if basis.years[-1] > last_data + 1:
        text = (
            f"The data end in {last_data}, and the model runs to {basis.years[-1]}. The stock in between, and so its "
        )
        text += "status, follows from stated values. End the model with its data to advise from there."
        yield warning("years-after-data", text)
    last_informed = {  # of values that the future has: its fishing and recruits are set otherwise
        name_of(form.path[:3]): year
        for form, year in basis.future.last_informed.items()
        if form.path[0] != "parameters" and not {*CONTROLS, "recruitment"} & set(form.path[2:3])
    }
    for name, year in last_informed.items():
        yield note("last-informed-value", f"{name} is that of {year}, as no data bear on its later values.")


def missing_per_recruit(values: dict[str, float], highest: str) -> Iterator[Remark]:
    """Why each per-recruit point that is NaN does not exist. `highest` describes the end of the search."""
    reasons = {"f_max": "yield per recruit still rises", "f01": "yield per recruit still rises steeply"}
    reasons |= {name: "more spawners than that are left" for name in values if name.startswith("f_spr")}
    for name, reason in reasons.items():
        if np.isnan(values[name]):
            yield warning("no-such-point", f"{label(name)} does not exist: {reason} at {highest}.")


def reference_remarks(
    yields: YieldCurve, levels: dict[str, float], recruit_years: tuple[int, int] | None
) -> Iterator[Remark]:
    basis = yields.basis
    yield from _history_remarks(basis)
    if yields.curve:
        yield from curve_remarks(basis, yields.curve, recruit_years)
    else:
        yield note("stock-recruit-curve", "Recruits follow the model's own curve, without deviations.")
        objective = basis.future.objective
        if held := list(compress(objective.names, curve_on_bounds(objective, basis.x))):
            text = f"The data do not determine the stock-recruit curve, and MSY depends on the bounds of {some(held)}. "
            yield warning("curve-undetermined", text + "Give the curve a prior, or advise from a per-recruit point.")
        if basis.deviation_offset:
            text = f"The stated `deviations` have a mean of {basis.deviation_offset:.2g}, which the reference points "
            yield warning("deviations-off-zero", text + "leave out. If it lasts, put it into the curve.")
        if recruit_years:
            text = "The years of recruits have no effect, as no curve is fitted. Name a curve to fit one."
            yield warning("recruit-years-unused", text)
    if yields.ssb0 > 0 and abs(yields.ssb0 - basis.unfished_ssb) > 0.01 * basis.unfished_ssb:
        text = "The SSB at F = 0 is the end of this yield curve. Depletion is a share of the unfished SSB, which is "
        text += f"{basis.unfished_ssb / yields.ssb0:.3g} times that and rests on {basis.unfished_basis}."
        yield note("unfished-ssb-differs", text)
    highest = f"the highest F that the model can take ({yields.per_recruit.at_level(basis.highest).f:.3g})"
    if np.isnan(yields.msy):
        if np.isnan(yields.ssb0):
            reason = "without fishing the stock grows without end, as nothing limits its recruits"
        elif yields.at_level(0.0).biomass <= 0:
            reason = "on this stock-recruit curve the stock dies out even without fishing"
        else:
            reason = f"yield still rises at {highest}"
        yield warning("no-msy", f"MSY does not exist, and nor do FMSY, BMSY, Flow and Fhigh: {reason}.")
    turn = yields.level_of_highest_f
    if np.isfinite(turn):
        text = (
            f"F is of the whole stock, part of which is spared, so no lasting F is above {yields.at_level(turn).f:.3g}"
        )
        text += ": heavier fishing empties the fished areas, and F falls again."
        if np.isnan(yields.f_high):
            text += " Fhigh lies beyond that, and does not exist."
        if ambiguous := [label(name) for name, level in levels.items() if level > turn]:
            text += f" {', '.join(ambiguous)} cannot be reached by setting F."
        yield warning("f-has-a-maximum", text)
    elif np.isnan(yields.f_high) and np.isfinite(yields.msy):
        yield warning("no-such-point", f"Fhigh does not exist: yield is still above 80% of MSY at {highest}.")
    if yields.curve and yields.b_msy > 2 * np.nanmax([*yields.curve.ssb, 0.0]) > 0:
        text = "BMSY is more than twice any SSB to which the curve was fitted, so it is an extrapolation."
        yield warning("b-msy-extrapolated", text)
    if np.isfinite(yields.ssb0) and not (yields.settled and yields.per_recruit.settled):
        text = "At some F the stock cycles and does not come to rest. There the curves hold its long-term mean."
        yield warning("cycles", text)
    yield from missing_per_recruit(levels, highest)


def projection_remarks(
    plan: ProjectionPlan, yields: YieldCurve, futures: DrawnFutures, used: set[str]
) -> Iterator[Remark]:
    """On the start of the futures. `used` names the reference points that the rules and the limit refer to."""
    basis, curve = plan.source.base, yields.curve
    yield from _history_remarks(basis)
    if curve and (plan.recruits.from_curve or used & _OF_THE_CURVE):
        yield from curve_remarks(basis, curve, plan.recruits.years if plan.recruits.from_curve else None)
    elif curve and np.isfinite(yields.msy) and not plan.options.f_msy:
        doubt = ", which the data do not determine" if curve.doubt else ""
        text = f"The catch options at Flow, FMSY and Fhigh rest on a fitted {curve.kind} curve{doubt}."
        yield note("stock-recruit-curve", text)
    if not plan.source.replicates:
        text = "Every projection starts from the same stock, so the intervals and risks leave out the error of the "
        text += "assessment." if plan.source.fitted else "assessment. Project the result of `assess fit` to include it."
        yield note("no-estimation-error", text)
    if basis.recent_f > basis.highest * (1 + 1e-6):
        text = f"The recent F, {basis.recent_f:.3g}, is more than the stock can bear in a step. "
        yield warning("recent-f-too-high", text + f"It is held at {_highest_f(plan):.3g}.")
    yield from _last_year_remarks(plan, futures)
    stated = plan.interim.recruits
    drawn = [year for year in basis.years[basis.unset_classes].tolist() if year not in stated]
    if drawn:
        text = f"No data inform the recruits of {some(drawn)}, so they are drawn like those of later years."
        yield warning("recruits-drawn", text)
    kept = [year for year in basis.years[-5:][basis.unseen[-5:]] if year not in (*drawn, *stated)]
    if kept and not basis.processes.has_recruits:
        text = f"No data inform the recruits of {some(kept)}, which enter the projection as the model has them."
        yield warning("recruits-assumed", text)


def _last_year_remarks(plan: ProjectionPlan, futures: DrawnFutures) -> Iterator[Remark]:
    """On fishing that the history lacks, and that precedes the advice."""
    basis, year = plan.source.base, plan.source.base.years[-1]
    rows = futures.interim[:, : futures.interim.shape[1] - plan.interim_years]
    if not rows.size:
        return
    taken = f"{short(float(np.median(rows[:, -1, MEASURES.index('catch')])))} {basis.spec.file.units.weight}"
    given, lacking = year in plan.interim.catches, rows[:, :, MEASURES.index("shortfall")].any(axis=1)
    if basis.unset_years:
        how = f"{year} with the catch that was given" if given else "at the recent F"
        known, whose, keeps = basis.history.assumed.known_fishing[-1], "", ""
        if known[basis.own_drivers].any():
            unknown = dict.fromkeys(fleet for fleet, _, _ in compress(basis.future.drivers, basis.own_drivers & ~known))
            whose, keeps = f"some of the fishing of {some(unknown)} in ", "keeps the known ones and "
        text = f"No catches are known for {whose}{span_text(basis.years[-basis.unset_years :])}. The projection {keeps}"
        text += f"fishes {how}, which takes {taken} in {year}. If the fishery was closed, state a catch of 0."
        yield note("catches-assumed", text)
    elif basis.future.rest_of_last_year:
        text = f"The history ends in step {basis.spec.moments[-1].step} of {year}. The rest of that year is "
        yield note(
            "rest-of-year", text + f"fished {'as given' if given else 'at the recent rates'}, which takes {taken}."
        )
    if lacking.any():
        text = f"The stock cannot give the interim catch in {lacking.mean():.1%} of the draws."
        yield warning("shortfall", text)


def future_warnings(plan: ProjectionPlan, name: str, lacking: np.ndarray, ssb: np.ndarray) -> Iterator[Remark]:
    """On the shortfall of a rule or a scenario, and on SSB below that of the history. Both end in draws and years."""
    basis, recruits = plan.source.base, plan.recruits
    if lacking.any():
        share, first = np.mean(lacking.any(axis=1)), plan.years[lacking.any(axis=0)][0]
        median = f"{short(float(np.median(lacking[lacking > 0])))} {basis.spec.file.units.weight}"
        text = f"Under '{name}' the stock cannot give the catch, or reach the F, in {share:.1%} of the projections, "
        held = f"F is then held at {_highest_f(plan):.3g}, and the" if name in plan.rules else "The"
        yield warning("shortfall", f"{text}first in {first}. {held} median shortfall is {median}.")
    follow_ssb = recruits.from_curve or (recruits.process and basis.has_curve)
    if not follow_ssb and (np.median(ssb, axis=-2) < basis.lowest_ssb).any():
        text = f"Under '{name}' SSB falls below the lowest of the history, yet these recruits do not fall with it. "
        yield warning("recruits-ignore-ssb", text + "That is hopeful: take them from the curve as well.")


def _highest_f(plan: ProjectionPlan) -> float:
    return min(plan.source.base.highest, plan.options.max_f or np.inf)


def rule_warnings(plan: ProjectionPlan, projection: xr.Dataset) -> Iterator[Remark]:
    """On what the stock cannot give under the rules and the catch options, and on triggers below the limit."""
    lowest = plan.source.base.lowest_ssb
    for name, rule in plan.rules.items():
        own, trigger = projection.sel(rule=name), trigger_of(rule)
        yield from future_warnings(plan, name, own["projected_shortfall"].values, own["projected_ssb"].values)
        if not projection.attrs["limit_is_stated"] and isinstance(trigger, int | float) and trigger < lowest:
            text = f"The trigger of '{name}' lies below the limit, the lowest SSB seen ({short(lowest)})."
            yield warning("trigger-below-limit", text)
    unmet = [
        name for name in projection["option"].values[projection["option_short"].values > 0] if name not in plan.rules
    ]
    if unmet:
        yield warning("shortfall", f"In some draws the stock cannot give these catch options: {some(unmet)}.")
