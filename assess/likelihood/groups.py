"""A component's groups of age and bins of length: which rows and which fish belong to each, and errors of ageing."""

from itertools import groupby, pairwise
from typing import Annotated

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from assess.autodiff import Array, Number, identity, stack
from assess.engine.fish import Shape
from assess.engine.grids import CLOSE, open_ended, overlap, whole_shares
from assess.engine.length_at_age import normal_share
from assess.errors import some
from assess.likelihood.term import Context
from assess.spec.account import lines_text
from assess.spec.components import DataComponent
from assess.spec.grids import is_even
from assess.spec.section import Real, Section, finding, validated
from assess.spec.surveys import Samples
from assess.spec.tables import ExpectedColumns, Rows, TableFile
from assess.spec.values import Value


def _stated_plus_group(context: Context, default: bool) -> bool:
    own = context.component
    if own.plus_group is not None:
        return own.plus_group
    return own.data.has_plus_group if isinstance(own.data, Samples) else default and not context.conventions.closed_bins


def _fish_in(context: Context, rows: np.ndarray) -> str:
    counts = [context.rows[name][rows].sum() for name in ("number", "mature", "immature") if name in context.rows]
    return f"{sum(counts):,.6g} fish" if counts else f"{np.count_nonzero(rows):,} rows"


def _ages(ages: list[int]) -> str:
    return f"age {ages[0]} is" if len(ages) == 1 else f"ages {some(ages[:-1], 12)} and {ages[-1]} are"


class Ages:
    """`groups` lists the ages of each group. With `tails`, the end groups take the fish beyond them."""

    def __init__(self, context: Context, *, tails: bool = False) -> None:
        own, shapes = context.component, [context.run.shapes[stock] for stock in context.stocks]
        self.context, self.present = context, "age" in context.rows
        self.youngest, self.oldest = min(s.ages[0] for s in shapes), max(s.ages[-1] for s in shapes)
        span = own.ages or (own.data.ages if isinstance(own.data, Samples) else None)
        self._joins_first = self._joins_last = False
        if own.age_groups:
            self.groups = list(own.age_groups.values() if isinstance(own.age_groups, dict) else own.age_groups)
            if not self.present and len(self.groups) > 1:
                context.fail("the data have no column 'age'", "Add it, or give one group.", key="age_groups")
        elif not self.present:
            low, high = span or (self.youngest, self.oldest)
            self.groups = [tuple(range(low, high + 1))]
        else:
            self._from_data(span, tails)
        if self.present:
            self._screen()
        # From each year on: the chance that a fish of each age (a row) is read as each age.
        self.errors = {0: np.eye(self.oldest + 1)}
        self.chances: dict[int, Number] = {}  # in place of those: that it is read into each group

    def _from_data(self, span: tuple[int, int] | None, tails: bool) -> None:
        context = self.context
        if not context.conventions.closed_bins:
            young = context.rows.columns.get("age_to", context.rows["age"]) < self.youngest
            context.leave_out(young, f"of fish younger than the model's age {self.youngest}")
            if (old := context.rows["age"] > self.oldest).any():
                context.note(
                    "fish-join-plus-age",
                    f"{_fish_in(context, old)} are older than the model's plus group, age {self.oldest}, and join it.",
                )
        ages = context.rows["age"]
        low, high = span or (int(ages.min()), int(context.rows.columns.get("age_to", ages).max()))
        if not context.conventions.closed_bins:
            low, high = (min(max(age, self.youngest), self.oldest) for age in (low, high))
        self.groups = [(age,) for age in range(low, high + 1)]
        marked = "plus" in context.rows and context.rows["plus"] > 0
        if np.any(marked & (ages < high)):
            cause = "this plus group starts below the oldest age of the table"
            remedy = f"Give all years one plus group, with ages = [{low}, {ages[marked].min()}]."
            context.fail(cause, remedy, rows=marked & (ages < high))
        if "age_to" in context.rows:
            ages = self._join_ranges(low, high)
        if not isinstance(context.component.data, Samples) and not context.conventions.lenient:
            self._report_gaps(ages[ages <= high], low)
        # A range such as 2-3 says where it ends.
        self._joins_first = tails and not span and len(self.groups[0]) == 1
        self._joins_last = _stated_plus_group(context, tails and len(self.groups[-1]) == 1) or bool(np.any(marked))
        self._joins_last |= high == self.oldest and not context.conventions.closed_bins

    def _join_ranges(self, low: int, high: int) -> np.ndarray:
        """The ages of a row such as 2-3 become one group. Returns all the ages that the rows hold."""
        first, last = self.context.rows["age"], self.context.rows["age_to"]
        ranges = sorted(set(zip(first.tolist(), last.tolist(), strict=True)))
        for (_, end), (start, _) in pairwise(ranges):
            if start <= end:
                cause = f"age {start} is in two different ranges"
                self.context.fail(cause, "Use one set of ranges throughout.", rows=(first <= start) & (start <= last))
        leaders = {age: start for start, end in ranges for age in range(start, end + 1)}
        self.groups = [tuple(own) for _, own in groupby(range(low, high + 1), lambda age: leaders.get(age, age))]
        return np.array(list(leaders))

    def _report_gaps(self, ages: np.ndarray, low: int) -> None:
        """Rare old ages are often absent from samples. A gap beside a common age points to pooled ages."""
        context = self.context
        gaps = [age for age in range(max(low, ages.min(initial=1000)), ages.max(initial=0)) if age not in ages]
        if not gaps:
            return
        counts = next((context.rows[name] for name in ("number", "mature") if name in context.rows), None)
        counts = np.ones(len(context.rows)) if counts is None else counts
        common = counts[np.isin(context.rows["age"] + 1, gaps)].sum() > 0.03 * counts.sum()
        effect = "count as observed 0" if context.component.type in ("composition", "abundance") else "are not scored"
        (context.warn if common else context.note)(
            "ages-without-rows",
            f"{_ages(gaps)} in no row of {context.rows.label}, so those fish {effect}. If a row stands for several "
            "ages, list them in age_groups, as in [1, 2, [3, 4, 5], 6].",
        )

    def _screen(self) -> None:
        context, labels = self.context, self.context.component.age_groups
        if isinstance(labels, dict):
            context.check_column("age group", "age", labels)
            return
        if "age_to" in context.rows and (split := self.of_rows() != self.of_rows("age_to")).any():
            context.fail("this range of ages is not inside one group", "Correct `ages` or `age_groups`.", rows=split)
        every = [age for group in self.groups for age in group]
        if len(every) > len(set(every)):
            context.fail("an age is in two groups", "Name the groups, and use the names in the data.", key="age_groups")
        between = [age for age in range(max(min(every), self.youngest), max(every)) if age not in every]
        if between and not context.conventions.lenient:
            context.warn(
                "ages-in-no-group",
                f"{_ages(between)} in none of its age_groups, so those fish are not counted. A group lists every "
                "age that it holds: [3, 5] is two ages, and [3, 4, 5] is three.",
            )
        context.leave_out(self.of_rows() < 0, f"of ages that '{context.name}' does not count")

    def of_rows(self, column: str = "age") -> np.ndarray:
        rows, labels = self.context.rows, self.context.component.age_groups
        if not self.present:
            return np.zeros(len(rows), int)
        if isinstance(labels, dict):
            return np.array([list(labels).index(name) for name in rows["age"]])
        group = {age: position for position, ages in enumerate(self.groups) for age in ages}
        ages = np.minimum(rows[column], self.groups[-1][-1]) if self._joins_last else rows[column]
        if "age_to" in rows:  # a range may start below the model's youngest age
            ages = np.where(rows["age_to"] >= self.youngest, np.maximum(ages, self.youngest), ages)
        return np.array([group.get(age, -1) for age in ages.tolist()])

    def error_year(self, year: int) -> int:
        firsts = self.chances or self.errors
        return max((first for first in firsts if first <= year), default=min(firsts))

    def estimated(self, shape: Shape, year: int) -> Array | None:
        """The share of each age of a stock in each group, if that depends on parameters."""
        chances = self.chances.get(self.error_year(year))
        rows = slice(shape.ages.start - self.youngest, shape.ages.stop - self.youngest)
        return chances[rows] if isinstance(chances, Array) else None

    def weights(self, shape: Shape, year: int = 0) -> np.ndarray:
        """The share of each age of a stock in each group."""
        if (chances := self.chances.get(self.error_year(year))) is not None:
            if isinstance(chances, Array):
                self.context.fail("this kind of data takes no estimated ageing error", "Fix it.", key="ageing_error")
            return np.asarray(chances * (chances > 1e-12))[np.array(shape.ages) - self.youngest]
        read = np.arange(self.oldest + 1)
        read = np.maximum(read, self.groups[0][0]) if self._joins_first else read
        read = np.minimum(read, self.groups[-1][-1]) if self._joins_last else read
        return self.errors[self.error_year(year)][list(shape.ages)] @ np.stack(
            [np.isin(read, group) for group in self.groups], axis=1
        )

    @property
    def labels(self) -> np.ndarray:
        return np.array([min(group) if self.present else np.nan for group in self.groups], float)


class Lengths:
    """`edges` bound the bins. With `tails`, the end bins take the fish beyond them."""

    def __init__(self, context: Context, *, tails: bool = False) -> None:
        self.context, self.present = context, "length" in context.rows
        self.shapes = [context.shape(stock) for stock in context.stocks]
        stated = context.component.lengths
        aged = [s for s in context.stocks if not (context.run.stocks[s].has_lengths or s in context.run.key_grids)]
        if (self.present or stated) and aged:
            context.fail(f"the data are by length, and '{aged[0]}' has no lengths", "Add `lengths` to the stock.")
        if not self.present:
            if stated and len(stated) > 2:
                context.fail("the data have no column 'length'", "Add it, or give one bin, [from, to].", key="lengths")
            self.edges = np.array(stated or (0.0, np.inf))
        else:
            self.edges = np.array(stated) if stated else self._edges_of_data(tails)
            if _stated_plus_group(context, tails):
                self.edges = open_ended(self.edges, below=False)
            self._check_unit()
            if not context.conventions.closed_bins:
                self._fit_to_model()
            context.leave_out(self.of_rows() < 0, f"outside the bins of length of '{context.name}'")
        self._report_straddling()

    def _edges_of_data(self, tails: bool) -> np.ndarray:
        rows = self.context.rows
        lower = np.unique(rows["length"])
        if "length_to" not in rows:
            return np.concatenate([[0.0 if tails else lower[0]], lower[1:], [np.inf]])
        upper = np.nan_to_num(rows["length_to"], nan=np.inf, posinf=np.inf)
        edges = np.unique(np.round(np.concatenate([lower, upper]), 9))
        following = np.append(edges, np.inf)[np.searchsorted(edges, rows["length"] + CLOSE)]
        if (wrong := ~np.isclose(following, upper, rtol=0, atol=CLOSE) | (upper <= rows["length"])).any():
            self.context.fail(
                "this bin of length is empty or overlaps another", "Use one set of bins throughout.", rows=wrong
            )
        return edges

    def _check_unit(self) -> None:
        rows, longest = self.context.rows, max(shape.grid.edges[-1] for shape in self.shapes)
        weights = np.nan_to_num(rows["number"]) if "number" in rows else np.ones(len(rows))
        if weights[rows["length"] >= longest].sum() > weights.sum() / 2:
            self.context.warn(
                "lengths-beyond-model",
                f"most fish in {rows.label} are longer than the model's {longest:g} "
                f"{self.context.spec.file.units.length}. "
                "Are the lengths in millimetres, on a grid of centimetres?",
            )

    def _fit_to_model(self) -> None:
        """Bins finer than the model's groups are pooled, and those beyond its lengths join its end groups."""
        context, edges = self.context, self.edges
        grid = max((shape.grid for shape in self.shapes), key=lambda grid: grid.width)
        narrow = (np.diff(edges) < grid.width - CLOSE) & is_even(tuple(grid.edges))
        if narrow.any():
            moved = np.append(narrow, False) | np.append(False, narrow)
            groups = (edges[moved] - grid.edges[0]) / grid.width
            snapped = edges.copy()
            snapped[moved] = grid.edges[0] + grid.width * np.floor(groups + CLOSE)
            snapped[snapped < edges[0] + CLOSE] = edges[0]
            if not context.component.lengths and edges[0] == 0:  # the first bin is open, and holds the shortest fish
                snapped[snapped < context.rows["length"].min() + CLOSE] = 0
            snapped[[0, -1]] = edges[[0, -1]]
            edges = np.unique(np.round(snapped, 9))
            context.note(
                "bins-pooled",
                f"its bins are finer than the model's groups of {grid.width:g}, so they are pooled to those.",
            )
        first_end = min(shape.grid.edges[1] for shape in self.shapes)
        last_start, end = max((shape.grid.edges[-2], shape.grid.edges[-1]) for shape in self.shapes)
        if (long := context.rows["length"] > end - CLOSE).any():
            context.note(
                "fish-join-plus-length",
                f"{_fish_in(context, long)} are longer than the model's plus group, from {last_start:g}, and join it.",
            )
        inner = edges[1:-1][(edges[1:-1] > first_end - CLOSE) & (edges[1:-1] < last_start + CLOSE)]
        self.edges = np.concatenate([edges[:1], inner, [np.inf if edges[-1] > last_start + CLOSE else edges[-1]]])

    def _report_straddling(self) -> None:
        cut = [
            edge
            for edge in self.edges
            for grid in (shape.prey if self.context.conventions.whole_groups else shape.grid for shape in self.shapes)
            if grid.edges[0] < edge < grid.edges[-1] and np.abs(grid.edges - edge).min() > CLOSE
        ]
        if not cut:
            return
        where = (
            f"the edges at {some(f'{edge:g}' for edge in dict.fromkeys(cut))} cut through length groups of the model"
        )
        if self.context.conventions.whole_groups:
            rule = "are left out"
            if set(cut) & set(self.edges[1:-1]):
                rule += (
                    " at an outer edge, and otherwise go whole to the bin of their midpoint (to the first, "
                    "if that is an edge)"
                )
            self.context.warn(
                "bins-cut-groups", f"{where}. As in {self.context.conventions.program}, those groups {rule}."
            )
        else:
            self.context.note(
                "bins-cut-groups",
                f"{where}, which are shared between bins in proportion. A row's length is its bin's lower edge.",
            )

    def __len__(self) -> int:
        return len(self.edges) - 1

    def of_rows(self) -> np.ndarray:
        if not self.present:
            return np.zeros(len(self.context.rows), int)
        bins = np.searchsorted(self.edges, self.context.rows["length"] + CLOSE) - 1
        return np.where(bins < len(self), bins, -1)

    def shares(self, shape: Shape, *, caught: bool) -> np.ndarray:
        """The share of each length group of a stock in each bin."""
        if not self.context.conventions.whole_groups or not np.isfinite(self.edges[-1]):
            lower, upper = shape.grid.edges[:-1], shape.grid.edges[1:]
            upper = np.append(upper[:-1], lower[-1] + 1) if self.context.conventions.narrow_plus_group else upper
            return overlap(lower, upper, self.edges)
        seen = shape.prey if caught else shape.grid
        group = seen.group_of(shape.grid.midpoints[0, : shape.grid.size])
        return whole_shares(seen.edges[:-1], seen.edges[1:], self.edges)[group]

    @property
    def labels(self) -> np.ndarray:
        """The lower edge of each bin; for an open one, that of the shortest fish in the data."""
        if not self.present:
            return np.full(1, np.nan)
        return np.maximum(self.edges[:-1], 0.0 if self.edges[0] else self.context.rows["length"].min())


class NormalError(Section):
    """A read age is the true one plus a normal error, rounded."""

    sd: Real = Field(0, ge=0, description="The standard deviation of the error, in years.")
    cv: Real = Field(0, ge=0, description="A further standard deviation, as a share of the age.")
    bias: Real = Field(0, gt=-1, description="The mean error, as a share of the age.")

    @model_validator(mode="after")
    def _spread(self) -> "NormalError":
        if not self.sd and not self.cv:
            raise finding("the error has no spread", "Give 'sd' or 'cv'.")
        return self

    def matrix(self, youngest: int, oldest: int) -> np.ndarray:
        """The chance of each read age (a column) for each true one. Readings beyond the ends join them."""
        from scipy.special import ndtr

        ages = np.arange(oldest + 1.0)[:, None]
        below = ndtr((ages.T + 0.5 - ages * (1 + self.bias)) / np.maximum(self.sd + self.cv * ages, 1e-9))
        below[:, :youngest], below[:, -1] = 0, 1
        chances = np.diff(below, axis=1, prepend=0)
        chances[chances < 1e-9] = 0  # so that far-fetched readings cost no time
        return chances / chances.sum(axis=1, keepdims=True)


class Readings(Section):
    """Readings are normal, and one from 3 to below 4 counts as age 3. The end groups take those beyond them."""

    mean: Value = Field(description="The mean reading, by true age and by year. Without bias it is age + 0.5.")
    sd: Value = Field(description="The standard deviation of the readings, likewise.")

    def chances(self, context: Context, ages: Ages) -> dict[int, Number]:
        """From each year in which it changes: the chance that each true age (a row) is read into each group."""
        run, every = context.run, [age for group in ages.groups for age in group]
        if len(ages.groups) < 2 or every != list(range(every[0], every[-1] + 1)):
            cause = "readings need two or more groups of ages, in order and without gaps"
            context.fail(cause, "Correct `age_groups`, or give a table of errors.", key="ageing_error")
        edges, true = np.array([[group[0] for group in ages.groups[1:]]], float), range(ages.youngest, ages.oldest + 1)
        found: dict[int, Number] = {}
        last, ones = None, np.ones((len(true), 1))
        for step in (step for step in run.steps if step.now.year in context.rows["year"]):
            place = run.place(step, context.stocks[0], context.spec.areas[0])._replace(step=1)
            mean, sd = (run.values.by_age(form, place, true) for form in (self.mean, self.sd))
            if last != (last := (identity(mean), identity(sd))):
                run.checks.positive(context.name, self.sd, sd)
                below = normal_share((edges - mean) * ones / np.maximum(sd, 1e-12))
                found[place.year] = stack([below, ones], axis=1) - stack([0.0 * ones, below], axis=1)
        return found


_Error = NormalError | Readings | TableFile


def _error(content: object) -> _Error:
    if not isinstance(content, dict) or "file" in content:
        return validated(TableFile, content)
    return validated(Readings, content) if "mean" in content else validated(NormalError, content)


_AgeingError = Annotated[_Error, PlainValidator(_error, json_schema_input_type=_Error)]


class AgedComponent(DataComponent):
    """A component whose ages may have been misread."""

    ageing_error: _AgeingError | None = Field(
        None,
        description="{ sd = , cv = , bias = }; or { mean = , sd = } of the readings, which may vary and be estimated; "
        "or a table of age, read_age, probability and perhaps year.",
    )

    def side_tables(self) -> dict[str, ExpectedColumns]:
        measures = {"probability": ("probability", "value", "share", "proportion")}
        layout = ExpectedColumns(
            ("year", "age", "read_age"), measures, required=("age", "read_age"), wide=("read_age",)
        )
        return {"ageing_error": layout} if isinstance(self.ageing_error, TableFile) else {}

    def ages_as_read(self, context: Context, *, tails: bool = False) -> Ages:
        ages = Ages(context, tails=tails)
        if self.ageing_error is not None and not ages.present:
            context.fail("the data have no ages", "Remove it.", key="ageing_error")
        if isinstance(self.ageing_error, NormalError):
            ages.errors = {0: self.ageing_error.matrix(ages.youngest, ages.oldest)}
        elif isinstance(self.ageing_error, Readings):
            ages.chances = self.ageing_error.chances(context, ages)
        elif self.ageing_error is not None:
            rows = context.tables[(*context.path, "ageing_error")]
            years = rows["year"] if "year" in rows else np.zeros(len(rows), int)
            ages.errors = {int(year): _matrix_of_table(context, ages, rows.take(years == year)) for year in set(years)}
        return ages


def _matrix_of_table(context: Context, ages: Ages, rows: Rows) -> np.ndarray:
    if not (known := (rows["age"] >= ages.youngest) & (rows["age"] <= ages.oldest)).all():
        context.note(
            "unknown-true-age",
            f"{rows.label}, {lines_text(rows.lines[~known])}: the model lacks the true age, so it is not used.",
        )
    rows = rows.take(known)
    if ((rows["read_age"] < ages.youngest) | (rows["read_age"] > ages.oldest)).any():
        context.note(
            "read-ages-clipped",
            f"in {rows.label}, read ages beyond {ages.youngest} to {ages.oldest} count as the nearest of those.",
        )
    matrix = np.zeros((ages.oldest + 1,) * 2)
    np.add.at(
        matrix, (rows["age"], np.clip(rows["read_age"], ages.youngest, ages.oldest)), np.nan_to_num(rows["probability"])
    )
    sums = matrix.sum(axis=1)
    for age in range(ages.youngest, ages.oldest + 1):
        if abs(sums[age] - 1) > 0.02 or matrix[age].min() < 0:
            cause = f"in {rows.label}, the probabilities of true age {age} sum to {sums[age]:.3g}"
            context.fail(
                cause, "For each age of the model, give probabilities from 0 up that sum to 1.", key="ageing_error"
            )
    return matrix / np.maximum(sums, 0.5)[:, None]
