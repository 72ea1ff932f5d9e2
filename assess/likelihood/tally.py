"""The fish of the model, counted into the cells of a component's samples."""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np

from assess.autodiff import Array, Number, Pattern, ratio, shape_of, total
from assess.engine.fish import Fish
from assess.engine.gear import lengths_caught, part_of
from assess.engine.removals import caught, caught_per_effort, surveyed_share
from assess.engine.run import Removals, Step
from assess.engine.tagging import reported_share
from assess.errors import some
from assess.likelihood.groups import Ages, Lengths
from assess.likelihood.sampling import Sample, Sampling, sample_labels
from assess.likelihood.term import Context

Source: TypeAlias = Callable[[Context, Step, str, str], Iterator[tuple[Fish, Number]]]  # fish, and the share counted


def stock_at_end(context: Context, step: Step, stock: str, area: str) -> Iterator[tuple[Fish, Number]]:
    run, fish = context.run, step.end[stock, area]
    if stock in run.key_grids and context.by_length:
        place = run.place(step, stock, area, run.key_grids[stock])
        fish = Fish(total(fish.numbers, axis=1) * run.key(place, 1.0), run.by_cell(run.stocks[stock].weight, place))
    yield fish, 1.0


def _with_lengths(
    context: Context, step: Step, fleet: str, stock: str, area: str, taken: tuple[Fish, Number]
) -> tuple[Fish, Number]:
    """Fish of a stock with a length at age get the weights, and if need be the lengths, that the gear selects."""
    if stock not in context.run.key_grids:
        return taken
    part = context.component.part if context.spec.file.fleets[fleet].control else "catch"
    (fish, share), own = taken, lengths_caught(context.run, step, fleet, stock, area, part)
    if context.by_length:
        return Fish(total(fish.numbers, share, axis=1) * own.lengths, own.weight), 1.0
    return Fish(fish.numbers, own.mean_weight), share


def _fleets(context: Context, stock: str, area: str) -> list[str]:
    spec = context.spec
    return [
        name
        for name in context.component.fleet
        if stock in spec.caught_by(name) and area in spec.areas_of(spec.file.fleets[name])
    ]


def within_reach(context: Context, step: Step, stock: str, area: str) -> Iterator[tuple[Fish, Number]]:
    """The stock at the start of the step, or at a survey's time within it, x selectivity."""
    for fleet in _fleets(context, stock, area):
        yield _surveyed(context, step, fleet, stock, area)


def _surveyed(context: Context, step: Step, name: str, stock: str, area: str) -> tuple[Fish, Number]:
    run, weight = context.run, context.spec.file.fleets[name].weight
    fish, share = step.removals[area][0].fish[stock], surveyed_share(run, step, name, stock, area)
    if weight:
        fish = Fish(fish.numbers, run.by_cell(weight, run.place(step, stock, area)), None, fish.tagged)
    return _with_lengths(context, step, name, stock, area, (fish, share))


def catch(context: Context, step: Step, stock: str, area: str, *, exact: bool = False) -> Iterator[tuple[Fish, Number]]:
    """What the fleets take; for a survey, what is within its reach. With `exact`, just what they land."""
    parts, own = step.removals[area], context.component
    per_effort = getattr(own, "per_effort", False) or (
        context.conventions.samples_idle_fleets and not exact and len(own.fleet) == len(parts) == 1
    )
    for fleet in _fleets(context, stock, area):
        if context.spec.file.fleets[fleet].control is None:
            yield _surveyed(context, step, fleet, stock, area)
        elif per_effort:
            taken = caught_per_effort(context.run, step, fleet, stock, area, own.part)
            yield _with_lengths(context, step, fleet, stock, area, taken)
        elif (fleet, stock) not in parts[0].takes:
            continue
        elif context.conventions.samples_last_substep and len(parts) > 1 and not exact:
            dying = _share_of_last_substep(parts, fleet, stock, context.component.capped)
            yield part_of(parts[-1].fish[stock], parts[-1].takes[fleet, stock], context.component.part, dying)
        else:
            for part in parts:
                taken = caught(part, fleet, stock, own.part, capped=exact or own.capped)
                yield _with_lengths(context, step, fleet, stock, area, taken)


def _share_of_last_substep(parts: list[Removals], fleet: str, stock: str, capped: bool) -> Number:
    """The last sub-step alone, with its landings divided by what was available in all of them."""
    take = parts[-1].takes[fleet, stock]
    share = take.rate * take.selectivity
    if take.available is not None:
        share = share * ratio(take.available, sum(part.takes[fleet, stock].available for part in parts))
    for part in parts if capped else ():
        share = share * ratio(part.allowed[stock], part.wanted[stock])
    return share


class Tally:
    """Matrices with a row for each sample. Its cells run over length bins, then age groups, then `parts`."""

    def __init__(self, context: Context, sampling: Sampling, ages: Ages, lengths: Lengths, parts: int = 1) -> None:
        self.context, self.sampling, self.ages, self.lengths, self.parts = context, sampling, ages, lengths, parts
        self.shape = (len(sampling.samples), len(lengths) * len(ages.groups) * parts)
        self._patterns: dict[Any, tuple[list[Pattern], bool]] = {}

    def cells(self, part: np.ndarray | int = 0) -> np.ndarray:
        """The flat cell of each table row that the sampling lists."""
        inside = (self.lengths.of_rows() * len(self.ages.groups) + self.ages.of_rows()) * self.parts + part
        return self.sampling.sample * self.shape[1] + inside[self.sampling.rows]

    def labels(self, parts: tuple[str, ...] = ("",)) -> dict[str, np.ndarray]:
        axes = np.meshgrid(self.lengths.labels, self.ages.labels, np.array(parts), indexing="ij")
        inside = {
            name: np.tile(axis.ravel(), self.shape[0])
            for name, axis in zip(("length", "age", "group"), axes, strict=True)
        }
        if any(tags := [sample.tag for sample in self.sampling.samples]):
            inside["group"] = np.repeat(tags, self.shape[1])
        return sample_labels(self.sampling.samples, self.shape[1]) | inside

    def count(
        self,
        source: Source,
        measure: str = "numbers",
        *,
        power: int = 0,
        split: Callable[[Step, str, str], list[tuple[int, Number]]] = lambda step, stock, area: [(0, 1.0)],
    ) -> Array:
        """The sum of `measure` x length^power. `split` gives the parts that a stock's fish go to, with their shares."""
        context, tape = self.context, self.context.run.tape
        counts, idle = tape.zeros(*self.shape), []
        for row, sample in enumerate(self.sampling.samples):
            seen = False
            for step, stock, area in self._places(sample):
                for fish, share in source(context, step, stock, area):
                    if sample.tag:
                        if sample.tag not in fish.tagged:
                            continue
                        fish = Fish(fish.tagged[sample.tag], fish.curve)
                        share = share * reported_share(context.run, step, sample.tag, stock, area)
                    seen = True
                    for part, portion in split(step, stock, area):
                        factor = share * portion
                        patterns, by_age = self._pattern(
                            stock,
                            shape_of(factor),
                            part,
                            power,
                            source is not stock_at_end,
                            self.ages.error_year(sample.year),
                        )
                        for pattern in patterns:
                            tape.scatter(counts[row], pattern, fish.amount(measure, by_age=by_age), factor)
            idle += [] if seen else [f"{sample.year} step {sample.step}" if sample.step else str(sample.year)]
        tape.close(counts)
        if idle and not power and measure == "numbers":
            context.warn(
                f"the model predicts no fish in {some(dict.fromkeys(idle))}, where nothing is caught of its stocks."
            )
        return counts

    def _places(self, sample: Sample) -> list[tuple[Step, str, str]]:
        stocks = self.context.stocks
        return [
            (step, stock, area)
            for step in sample.steps
            for area in sample.areas
            for stock in stocks
            if (stock, area) in step.end
        ]

    def _pattern(
        self, stock: str, factor: tuple[int, int], part: int, power: int, caught: bool, year: int
    ) -> tuple[list[Pattern], bool]:
        key = (stock, factor, part, power, caught, year)
        if key not in self._patterns:
            shape = self.context.shape(stock)
            weights, shares = self.ages.weights(shape, year), self.lengths.shares(shape, caught=caught)
            by_age = factor[0] > 1 or weights.shape[1] > 1 or not np.all(weights == 1)
            weights = weights if by_age else weights[:1]
            (age, group), (length, bins) = (np.nonzero(matrix) for matrix in (weights, shares))
            midpoints = shape.grid.midpoints[0]
            midpoints = shape.prey.midpoints[0, shape.prey.group_of(midpoints)] if caught else midpoints

            def pattern(pairs: slice, repeats: int = 1) -> Pattern:
                ages, groups = age[pairs, None], group[pairs, None]
                return Pattern(
                    target=((bins * weights.shape[1] + groups) * self.parts + part).ravel(),
                    source=(ages * shape.grid.padded + length).ravel(),
                    weight=(weights[ages, groups] * shares[length, bins] * midpoints[length] ** power).ravel(),
                    factor=(ages * (factor[0] > 1) * factor[1] + length * (factor[1] > 1)).ravel(),
                    repeats=repeats,
                    stride=shape.grid.padded,
                )

            # The first ages usually have a group each, and then the terms of one serve them all.
            in_step = (np.diff(age) == 1) & (np.diff(group) == 1) & (np.diff(weights[age, group]) == 0)
            alike = 1 + int(np.cumprod(in_step).sum()) if self.parts == factor[0] == 1 else 1
            patterns = [pattern(slice(1), alike), pattern(slice(alike, None))] if alike > 1 else [pattern(slice(None))]
            self._patterns[key] = (patterns, by_age)
        return self._patterns[key]
