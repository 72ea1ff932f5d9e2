"""Recaptures of tagged fish: how many, and how long."""

from collections import defaultdict
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from assess.autodiff import total
from assess.engine.run import Step
from assess.errors import some
from assess.likelihood import distances
from assess.likelihood.composition import COUNTS, KEYS
from assess.likelihood.groups import Ages, Lengths
from assess.likelihood.mean_size import MeanSize
from assess.likelihood.noise import redraw_poisson
from assess.likelihood.tally import SampleSite, Sampling, Tally, area_groups, catch, screen, steps_of_rows
from assess.likelihood.term import Context, NoData, Term, component
from assess.spec.components import DataComponent
from assess.spec.section import Names
from assess.spec.tables import ExpectedColumns

_TAGS = "The tagging experiments that are scored. Default: all."


@component("recaptures")
class Recaptures(DataComponent):
    """Poisson counts of the tagged fish in the catch. From the release on, what has no row counts as none."""

    LAYOUT: ClassVar = ExpectedColumns(
        (*KEYS, "tag"), {"number": ("number", "numbers", "count", "n", "value")}, ("year",)
    )
    fleet: Names = Field(description="The fleets that caught them.")
    tags: Names | None = Field(None, description=_TAGS)
    likelihood: Literal["poisson"] = "poisson"

    def term(self, context: Context) -> Term:
        if surveys := [name for name in self.fleet if context.spec.file.fleets[name].control is None]:
            context.fail(f"'{surveys[0]}' removes no fish, so it has no catch", "Give it landings.", key="fleet")
        screen(context, ("number",))
        tags, tails = _screen_tags(context), not context.conventions.closed_bins
        if self.tags is None and (unseen := [tag for tag in tags if tag not in _tags_of_rows(context)]):
            context.warn(
                "tags-never-recaptured",
                f"no row is of {some(unseen)}, so none of those tags count as recaptured. List the experiments that "
                "it scores in `tags`.",
            )
        ages, lengths = Ages(context, tails=tails), Lengths(context, tails=tails)
        tally = Tally(context, _arrange(context, tags, with_empty=True), ages, lengths)
        data = tally.observations("number")
        data.present = context.run.tape.input(np.ones(tally.shape))  # a cell without a row is a count of 0
        predicted = tally.count(catch)
        score = distances.poisson_with_factorials if context.conventions.own_densities else distances.poisson
        cells = score(data.observed, predicted)
        return Term(total(cells, data.present), data, predicted, data.present, tally.labels(), redraw_poisson)


@component("recapture-length")
class RecaptureLength(MeanSize):
    """The mean length of recaptured fish: the sum of number x (observed - predicted)^2 / variance."""

    LAYOUT: ClassVar = ExpectedColumns((*MeanSize.LAYOUT.keys, "tag"), MeanSize.LAYOUT.measures, COUNTS.required)
    tags: Names | None = Field(None, description=_TAGS)

    def screen_further(self, context: Context) -> None:
        _screen_tags(context)

    def arranged(self, context: Context) -> Sampling:
        return _arrange(context, list(dict.fromkeys(_tags_of_rows(context))), with_empty=False)


def _tags_of_rows(context: Context) -> list[str]:
    if "tag" in context.rows:
        return list(context.rows["tag"].tolist())
    return [*(context.component.tags or context.spec.file.tags)][:1] * len(context.rows)


def _screen_tags(context: Context) -> list[str]:
    """Leave out the rows of other experiments and times, and give the experiments that are scored."""
    known, releases = context.spec.file.tags, context.run.first_releases
    if not known:
        context.fail("the model has no tagging experiment", "Add one, as [tags.NAME].")
    tags = list(context.component.tags or known)
    context.check_names("tagging experiment", tags, known, "tags")
    if "tag" not in context.rows and len(tags) > 1:
        context.fail("the data have no column 'tag'", "Add it, or name one experiment in `tags`.", key="data")
    if "tag" in context.rows:
        context.check_column("tagging experiment", "tag", known)
    context.leave_out(~np.isin(_tags_of_rows(context), tags), f"the tag is not one of '{context.name}'")
    steps = steps_of_rows(context)
    if context.component.yearly and "step" not in context.rows:
        steps = np.full(len(steps), len(context.spec.file.time.steps))
    times = zip(_tags_of_rows(context), context.rows["year"].tolist(), steps.tolist(), strict=True)
    outside = np.array([not _is_followed(context, *time) for time in times])
    reason = "before the release of their tags, or after the last year in which those are followed"
    if outside.all() and context.conventions.scores_empty:  # the other program still scores the empty steps
        context.fail(f"all rows lie {reason}", "Correct them, or remove the component.", key="data")
    context.leave_out(outside, reason, warn=True)
    return [tag for tag in tags if tag in releases]


def _is_followed(context: Context, tag: str, year: int, step: int) -> bool:
    first, last = context.run.first_releases.get(tag), context.spec.file.tags[tag].last_year
    return first is not None and (year, step) >= first and (last is None or year <= last)


def _arrange(context: Context, tags: list[str], *, with_empty: bool) -> Sampling:
    """Samples by experiment, time and area. `with_empty` adds those without rows in which tags could be caught."""
    groups, pooled, rows = area_groups(context), context.component.yearly, context.rows
    areas = rows["area"].tolist() if len(groups) > 1 else [*groups] * len(rows)
    steps = [0] * len(rows) if pooled else steps_of_rows(context).tolist()
    listed: dict[tuple[str, int, int, str], list[int]] = defaultdict(list)
    for row, key in enumerate(zip(_tags_of_rows(context), rows["year"].tolist(), steps, areas, strict=True)):
        listed[key].append(row)
    last = context.spec.years[-1] if context.conventions.scores_empty else int(rows["year"].max())
    if with_empty and any(_is_followed(context, tag, last + 1, 1) for tag in tags) and last < context.spec.years[-1]:
        context.note(
            "recaptures-end-early",
            f"its data end in {last}, so later years are not scored. A row with a count of 0 extends them.",
        )
    samples, of_row = list[SampleSite](), np.full(len(rows), -1)
    for tag in tags:
        times: dict[tuple[int, int], list[Step]] = defaultdict(list)
        for step in context.run.steps:
            if step.now.year <= last and _is_followed(context, tag, step.now.year, step.now.step):
                times[step.now.year, 0 if pooled else step.now.step].append(step)
        for time, own in times.items():
            for label, members in groups.items():
                sample = SampleSite(*time, label, own, members, tag)
                found = listed.get((tag, *time, label), [])
                if found or (with_empty and _could_catch(context, sample)):
                    of_row[found] = len(samples)
                    samples.append(sample)
    if not samples:
        raise NoData
    return Sampling(samples, np.flatnonzero(of_row >= 0), of_row[of_row >= 0])


def _could_catch(context: Context, sample: SampleSite) -> bool:
    return any(
        fleet in context.component.fleet and stock in context.stocks and sample.tag in part.fish[stock].tagged
        for step in sample.steps
        for area in sample.areas
        for part in step.removals[area]
        for fleet, stock in part.takes
    )
