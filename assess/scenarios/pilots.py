"""Scenarios that differ only in their sample sizes share one recorded model: that of a pilot data set."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property

from assess.errors import InputError
from assess.estimate.fitter import Fitter
from assess.estimate.replicates import arranged
from assess.scenarios.components import sum_of_squares_weight
from assess.scenarios.design import Cell, Design
from assess.spec.surveys import Hauls, Samples
from assess.surveys import Aggregator

PILOT = 0  # its number, which no replicate has
_SIZES = ("lengths", "ages", "aged_share", "landings_lengths", "landings_ages")


def pilots_of(design: Design) -> list[Cell | None]:
    """For each scenario: of those that differ from it only in sizes, and have the same kinds of data, the largest."""
    cells = list(design.scenarios.values())
    keys = [_key(cell) for cell in cells]
    largest = {_key(cell): cell for cell in sorted([*cells, *design.left_out], key=_sizes)}
    simulated = [design.plan.warm_start and not (cell.self_test or cell.thinning) for cell in cells]
    return [largest[key] if wanted else None for key, wanted in zip(keys, simulated, strict=True)]


def _sizes(cell: Cell) -> tuple[int, ...]:
    return (*cell.sampling.sizes(survey=True), *cell.sampling.sizes(survey=False))


def _key(cell: Cell) -> str:
    sampling = cell.sampling.model_copy(update=dict.fromkeys(_SIZES))
    return repr((cell.model_copy(update={"sampling": sampling}), [size > 0 for size in _sizes(cell)]))


class SharedModel:
    """An estimation model that takes the data of other hauls, with nothing loaded or recorded again."""

    def __init__(self, fitter: Fitter) -> None:
        self.fitter, fitter.warm = fitter, True

    @cached_property
    def _tables(self) -> dict[str, Aggregator]:
        spec, terms = self.fitter.objective.spec, self.fitter.objective.terms
        own = {name: item.data for name, item in spec.data_components.items() if terms[name].observations}
        return {
            name: Aggregator(spec.surveys[data.survey], data) for name, data in own.items() if isinstance(data, Samples)
        }

    @contextmanager
    def holding(self, surveys: Mapping[str, Hauls]) -> Iterator[Fitter | None]:
        """The fitter with these hauls as its data, for the length of the block. None if they give other rows."""
        objective = self.fitter.objective
        if (tables := self._changed(surveys)) is None:
            yield None
            return
        data, weights = {name: arranged(objective, name, table) for name, table in tables.items()}, objective.weights
        for name in (
            name for name in data if getattr(objective.components[name], "likelihood", "") == "sum-of-squares"
        ):
            old, new = (sum_of_squares_weight(own, len(own)) for own in (objective.data(name)[0], data[name][0]))
            weights[name] = new if weights[name] == old else weights[name]  # any other is the user's
        self.fitter.surveys = surveys
        try:
            with objective.using(data=data, weights=weights):
                yield self.fitter
        finally:
            self.fitter.surveys = None

    def _changed(self, surveys: Mapping[str, Hauls]) -> dict[str, Aggregator] | None:
        own = self.fitter.objective.spec.surveys
        if surveys.keys() != own.keys():
            return None
        wanted = {name: old.samples for name, old in self._tables.items()}
        try:
            tables = {
                name: Aggregator(surveys[table.survey], table)
                for name, table in wanted.items()
                if surveys[table.survey] is not own[table.survey]
            }
        except InputError:  # no fish lie in the bins
            return None
        return tables if all(table.layout == self._tables[name].layout for name, table in tables.items()) else None
