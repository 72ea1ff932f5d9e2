"""Sampling designs: the cost and the precision of other numbers of measured and aged fish. See docs/precision.md."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from assess.advice.draws import ProjectionPlan, advice_plan, median_catch
from assess.advice.estimation_error import NEAR, Draw, under_exact_landings
from assess.advice.source import Source
from assess.batch.task import one_blas_thread
from assess.errors import InputError, some
from assess.estimate.fitting import fit
from assess.estimate.identification import identification_warnings, last_years, unidentified
from assess.model.result import Result, Subject
from assess.options import job
from assess.results.remarks import Remark, note, warning, with_remarks
from assess.results.tables import Layout, Table, frame_of, rows_of, stored
from assess.results.units import PERCENT, short
from assess.workflows.linearised import KINDS, RECENT, Linearised, fish_a_year, sampled_components
from assess.workflows.options import PrecisionOptions

_FACTORS = 2 ** (np.arange(-20, 13) / 4)  # from a 32nd of today's fish to 8 times as many
_SHOWN = (0, 0.125, 0.25, 0.5, 2, 4)  # the factors that the summary lists
_STEP = 0.01  # in standard errors
_UNSTABLE = 1e6  # exact landings that magnify changes so much leave only rounding of such a step
_QUANTITIES = {"ssb": "the last SSB", "advice": "the advice"}


_DESIGNS = Layout(
    "design",
    "designs",
    [
        *[stored(kind, kind.capitalize(), f"fish {kind} in a year", "fish") for kind in KINDS],
        *[stored(f"{kind}_factor", "", f"the {kind} fish over today's") for kind in KINDS],
        stored("cost", "Cost", "the cost of a year's samples, in the currency of the costs"),
        stored("ssb_cv", "CV of SSB", "the CV of the last SSB, if 1 or less", PERCENT),
        stored("advice_cv", "CV of advice", "the CV of the advised catch, if 1 or less", PERCENT),
        stored("enough", "", "whether it meets the targets"),
    ],
)
_SAMPLES = Layout(
    "fish_data",
    "samples",
    [
        stored("kind", "Fish", "the fish that it depends on"),
        stored("fish", "In a recent year", "the number of those fish in a recent year"),
        stored("share", "Scatter from the sample of fish", "the share that more fish would remove", PERCENT),
    ],
)


class SamplingDesigns(Result):
    """`dataset` has `design_cost`, `design_ssb_cv` and others by design, and the attributes `today` and `cheapest`."""

    def parts(self) -> Iterator[Table | str]:
        attributes, designs = self.dataset.attrs, frame_of(self.dataset, "design")
        kinds = [kind for kind in KINDS if designs[kind].any()]
        yield self._verdict(designs, kinds)
        rows = {"today": attributes["today"]}
        for kind, factor in product(kinds, _SHOWN):
            other = KINDS[kind == "measured"]
            found = np.isclose(designs[f"{kind}_factor"], factor) & (designs[f"{other}_factor"] == 1)
            rows |= {f"{factor:g} x {kind}": number for number in designs.index[found]}
        if attributes["cheapest"]:
            rows["cheapest"] = attributes["cheapest"]
        shown = self.dataset.sel(design=list(rows.values())).assign_coords(design=list(rows))
        shown = shown.drop_vars([f"design_{kind}" for kind in KINDS if kind not in kinds])
        prices = {"measured": "{length_cost:g} for a length", "aged": "{age_cost:g} for an age"}
        caption = f"Fish in a year, at a cost of {' and '.join(prices[kind] for kind in kinds)}.".format_map(attributes)
        if "rule" in attributes:
            caption += f" The advice is the catch at {attributes['rule']}."
        if designs.loc[list(rows.values())].isna().any(axis=None):
            caption += " A dash is a CV of over 100%."
        yield _DESIGNS.table(shown, "Sampling designs", caption)
        caption = "The rest of the scatter comes from the hauls or from the model, and more fish would not remove it."
        samples = _SAMPLES.table(self.dataset, "The samples", caption)
        yield replace(samples, table=samples.table.rename(columns={"Fish data": "Component"}), folded=True)

    def _verdict(self, designs: pd.DataFrame, kinds: list[str]) -> str:
        attributes = self.dataset.attrs
        targets = {name: attributes[f"target_{name}_cv"] for name in _QUANTITIES if f"target_{name}_cv" in attributes}
        wanted = "For a CV of " + " and ".join(f"{_percent(cv)} in {_QUANTITIES[name]}" for name, cv in targets.items())
        if not attributes["targets_stated"]:
            wanted += ", as today"
        if not attributes["cheapest"]:
            best = " and ".join(_percent(designs[f"{name}_cv"].min()) for name in targets)
            return (
                f"{wanted}, no design will do: with up to 8 times today's fish, the best is {best}. "
                "Other errors dominate."
            )
        cheapest = designs.loc[attributes["cheapest"]]
        fish = " and ".join(f"{short(round(cheapest[kind]), 2)} {kind}" for kind in kinds)
        share = cheapest["cost"] / designs["cost"][attributes["today"]]
        verdict = f"{wanted}, the cheapest design has {fish} a year, at {share:.0%} of today's cost."
        if any(cheapest[f"{kind}_factor"] == _FACTORS[0] for kind in kinds):
            verdict += " Fewer than a 32nd of today's fish were not tried."
        return verdict

    def content(self) -> dict[str, object]:
        designs = {own["design"]: own for own in rows_of(self.dataset, "design").to_dict("records")}
        named = {key: designs.get(self.dataset.attrs[key]) for key in ("today", "cheapest")}
        return {**named, "designs": list(designs.values())}


def _percent(cv: float) -> str:
    return "over 100%" if np.isnan(cv) else f"{cv:.1%}"


@job(PrecisionOptions)
def precision(model: Subject, options: PrecisionOptions) -> SamplingDesigns:
    """Find how precise SSB and the advice would be with other numbers of fish, and the cheapest design that will do.

    Parameters
    ----------
    model : Result, Model or path
        A fit. A model is fitted first.

    Returns
    -------
    Result
        `design_cost`, `design_ssb_cv` and others, by design. The attribute `cheapest` holds the number of that one.

    Examples
    --------
    >>> fit = assess.fit(assess.load("examples/north-sea-cod"))
    >>> found = assess.precision(fit, cv=0.15, aged=20_000, draws=50).dataset
    >>> bool(found["design_ssb_cv"].sel(design=found.attrs["cheapest"]) <= 0.15)
    True
    """
    source, remarks = _fitted_source(model, options)
    needs_advice = options.advice_cv is not None or options.rule is not None
    plan, objective = advice_plan(source, options.rule, needed=needs_advice), source.model.problem
    with one_blas_thread():
        sampled = sampled_components(objective, source.x, {"measured": options.measured, "aged": options.aged})
        linear = Linearised(source.model, source.x, sampled, options)
        if plan and not objective.has_random and linear.fitter.penalised.amplification(source.x) > _UNSTABLE:
            if needs_advice:
                cause = "the landings leave so few fish in some years that the advice has no slopes, and so no CV"
                raise InputError(cause, source.model.name, "Ask for the CV of SSB alone, or run a study.")
            plan = None
        values, slopes = _quantities(source, plan, linear)
        designs = _designs(linear, slopes, list(values), options)
    today = int(((designs["measured_factor"] == 1) & (designs["aged_factor"] == 1)).idxmax())
    stated = {key: cv for key, cv in (("ssb_cv", options.cv), ("advice_cv", options.advice_cv)) if cv is not None}
    targets = stated or {f"{name}_cv": designs[f"{name}_cv"][today] for name in values}
    designs["enough"] = (designs[list(targets)] <= list(targets.values())).all(axis=1)
    cheapest = int(designs["cost"][designs["enough"]].idxmin()) if designs["enough"].any() else 0
    samples = pd.DataFrame(
        [(own.kind, fish_a_year({name: own})[own.kind] or np.nan, own.share) for name, own in sampled.items()],
        columns=["kind", "fish", "share"],
    )
    labels = {"design": designs.index.to_numpy(), "fish_data": list(sampled)}
    own = xr.Dataset(_DESIGNS.variables(designs) | _SAMPLES.variables(samples), labels)
    own.attrs = {"today": today, "cheapest": cheapest, "targets_stated": int(bool(stated)), "draws": options.draws}
    own.attrs |= {"length_cost": options.length_cost, "age_cost": options.age_cost}
    own.attrs |= {f"target_{key}": cv for key, cv in targets.items()}
    if plan:
        own.attrs |= {"advice": values["advice"], "rule": next(iter(plan.rules))}
    else:
        remarks.append(note("no-advice", "No fleet fishes this stock, or it has no recruits, so there is no advice."))
    remarks += [*_sample_warnings(linear), *_design_warnings(designs, today, cheapest), *_assumptions(linear, options)]
    return SamplingDesigns(source.dataset("precision", with_remarks(own, remarks), options.seed), source.model)


def _fitted_source(subject: Subject, options: PrecisionOptions) -> tuple[Source, list[Remark]]:
    source = Source(subject, options)
    if source.fitted:
        return source, []
    if not (source.model.free and source.model.spec.data_components):
        remedy = "Name a model with data and with parameters to estimate."
        raise InputError("precision is that of a fit, and this model has nothing to fit", source.model.name, remedy)
    fitted = fit(source.model, sensitivity=False, jobs=options.jobs, progress=options.progress)
    return Source(fitted), [note("fitted-first", "The model came without a fit, so it was fitted first.")]


def _quantities(source: Source, plan: ProjectionPlan | None, linear: Linearised) -> tuple[dict[str, float], np.ndarray]:
    """The last SSB and the advice, and the slopes of their logarithms, as columns."""
    series, exact = linear.uncertainty.series, under_exact_landings(linear.fitter, linear.uncertainty)
    year, moves = last_years(source.model.spec, series.at(linear.x, depletion=True))["ssb"], _STEP * linear.directions.T
    values = {"ssb": float(series.at(linear.x)["ssb"][year])}
    slopes = [[np.log(series.at(linear.point(NEAR * move))["ssb"][year] / values["ssb"]) / NEAR for move in moves]]
    if plan:
        plan.source.replicates = {
            number: Draw(linear.point(own)[: len(source.x)], exact(linear.point(NEAR * own)))
            for number, own in enumerate(moves)
        }
        values["advice"] = median_catch(plan, source.base)
        if not values["advice"] > 0:
            cause = f"the rule '{next(iter(plan.rules))}' advises no catch, which has no CV"
            raise InputError(cause, "--rule", "Give another, such as f:0.2.")
        bases = map(plan.source.basis, plan.source.replicates)
        slopes.append([np.log(median_catch(plan, basis) / values["advice"]) for basis in bases])
    return values, np.transpose(slopes) / _STEP


def _designs(linear: Linearised, slopes: np.ndarray, names: list[str], options: PrecisionOptions) -> pd.DataFrame:
    """One row for each design, numbered from 1. Aged fish are among the measured, which may do without any."""
    today = fish_a_year(linear.sampled)
    measured, aged = (list(_FACTORS) if today[kind] else [1.0] for kind in KINDS)
    pairs = list(product(measured, aged))
    if today["measured"] and today["aged"]:
        most_aged = max(today["measured"] / today["aged"], 1.0)
        pairs = [pair for pair in product(measured, [0.0, *aged]) if pair[1] <= pair[0] * most_aged]
    designs = pd.DataFrame(pairs, np.arange(len(pairs)) + 1, [f"{kind}_factor" for kind in KINDS])
    for kind in KINDS:
        designs[kind] = designs[f"{kind}_factor"] * today[kind]
    designs["cost"] = options.length_cost * designs["measured"] + options.age_cost * designs["aged"]
    variances = np.array([linear.variances(slopes, dict(zip(KINDS, pair, strict=True))) for pair in pairs])
    # A CV beyond 1 says only that the data do not determine the quantity.
    cvs = np.where(variances <= np.log(2), np.sqrt(np.expm1(np.minimum(variances, 1))), np.nan)
    designs[[f"{name}_cv" for name in names]] = cvs
    return designs


def _sample_warnings(linear: Linearised) -> Iterator[Remark]:
    """What the user must know about the fit and about its numbers of fish."""
    undetermined = {key: own for key, own in unidentified(linear.uncertainty).items() if key == "ssb"}
    yield from identification_warnings(undetermined)
    for kind in KINDS:
        of_tables, of_scatter = (
            some(name for name, own in linear.sampled.items() if (own.kind, own.origin) == (kind, origin))
            for origin in ("table", "scatter")
        )
        remedy = f"Give the number of fish that are {kind} in a year with --{kind}."
        if of_tables:
            text = f"The counts of {of_tables} are taken as {kind} fish. They may be trips, or raised. {remedy}"
            yield warning("counts-taken-as-fish", text)
        if of_scatter:
            yield warning(
                "no-counts-of-fish",
                f"There are no counts of the fish behind {of_scatter}. All their scatter is taken to come from a "
                f"random sample, which makes the numbers too low and each fish worth too much. {remedy}",
            )
    if linear.fitter.aggregators:
        yield from linear.fitter.resampler.warnings


def _design_warnings(designs: pd.DataFrame, today: int, cheapest: int) -> Iterator[Remark]:
    if cheapest and min(designs[f"{kind}_factor"][cheapest] for kind in KINDS) < 0.25:
        yield warning(
            "design-far-from-today",
            "The cheapest design has under a quarter of today's measured or aged fish. So far off, a fit may be "
            "biased or fail, which these CVs do not show. Try it in a study before you cut the samples.",
        )
    without_ages = designs["ssb_cv"][(designs["aged_factor"] == 0) & (designs["measured_factor"] == 1)]
    if (without_ages < 0.95 * designs["ssb_cv"][today]).any():
        text = "SSB would be more precise with no ages at all, so the fit weighs them more than their noise allows."
        yield warning("ages-overweighted", text)


def _assumptions(linear: Linearised, options: PrecisionOptions) -> list[Remark]:
    noise = "draws of the sampling units" if linear.fitter.aggregators else "draws of data like the model's own"
    texts = {
        "proportional-designs": f"Today's sampling is each fleet's mean over its last {RECENT} years. A design "
        "changes the samples of all years and fleets in proportion, and takes its fish from the same hauls. As many "
        "are staged as today.",
        "first-order-cvs": f"The CVs are those of the bootstrap, to first order, from {options.draws:,} {noise}. Each "
        f"has a Monte Carlo error of about {(2 * options.draws) ** -0.5:.1%} of itself, which the designs share.",
        "uncertain-gain": "What more fish would leave of the noise is a small difference, so beyond twice today's the "
        "gain is uncertain.",
        "model-taken-as-right": "The model is taken to be right, so the CVs hold no bias. Ages also show whether it "
        "is, which no CV counts.",
    }
    return [note(code, text) for code, text in texts.items()]
