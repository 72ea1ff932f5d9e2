"""One table of a survey, from the hauls as they were taken or as a bootstrap draws them."""

from functools import cached_property

import numpy as np
import pandas as pd

from assess.errors import InputError, some
from assess.results.remarks import Remark, note, warning
from assess.spec import limits
from assess.spec.surveys import Hauls, Samples
from assess.surveys.resampling import Draw
from assess.surveys.tally import Cells, RaisedCounts, Sums, SurveyDesign, ratio

_VALUE_COLUMNS = {
    "index": ("value",),
    "maturity": ("mature", "immature"),
    "mean-length": ("number", "mean", "sd"),
    "mean-weight": ("number", "mean", "sd"),
}
_MUCH_BORROWED = 0.1
_FEW_HAULS = 0.25  # of the usual number


class Aggregator:
    """Builds the table that `samples` asks for.

    `rows` holds its year, step, area, age, length and length_to, as far as it has them, and is the same for every
    draw. `columns` names its values. `notes` and `warnings` are for the user, beside those of the hauls.
    """

    def __init__(self, hauls: Hauls, samples: Samples) -> None:
        self.samples = samples
        self.columns = _VALUE_COLUMNS.get(samples.table, ("number",))
        self.notes: list[Remark] = []
        self.warnings: list[Remark] = []
        self._label = f"survey '{samples.survey}', table '{samples.table}'"
        self._design = SurveyDesign(hauls)
        by_weight = samples.measure == "biomass"
        # The weight of the whole catch needs no fish, unless it was not recorded.
        whole_catch = samples.table == "index" and not (samples.lengths or samples.ages)
        whole_catch &= not (by_weight and np.isnan(hauls.catch_weight).all())
        self._catch = hauls.catch_weight if by_weight and whole_catch else hauls.catch_number
        self._tally: RaisedCounts | None = None
        cells = Cells(samples, np.empty(0)) if whole_catch else self._tally_fish(hauls)
        if samples.table == "index":
            self._check_index(hauls)

        known = ~np.isnan(self._all_values(None)[:, :, 0])
        if not known.any():
            remedy = "Check `lengths`, `ages` and their unit."
            raise InputError("no fish lie in the table's groups", self._label, remedy)
        if samples.table == "index" and not known.all():
            cause = "no haul was counted, or no fish sampled,"
            self._warn_of(~known.any(axis=1), "no-index", cause, "There is no index there.")
        self._kept, self._cells = np.flatnonzero(known), cells

    @cached_property
    def rows(self) -> pd.DataFrame:
        occasion, cell = np.divmod(self._kept, self._cells.count)
        return self._design.occasions.iloc[occasion].reset_index(drop=True).join(self._cells.labels(cell))

    @cached_property
    def layout(self) -> tuple[bytes, ...]:
        """Equal for the tables of two sets of hauls, if those have the same `rows`. It is much quicker to compare."""
        ends = self._cells.labels(np.array([0, self._cells.count - 1]))
        return (*(table.to_csv().encode() for table in (self._design.occasions, ends)), self._kept.tobytes())

    def values(self, draw: Draw | None = None) -> np.ndarray:
        """(row, column). A row is NaN where the draw leaves nothing to compute it from."""
        return self._all_values(draw).reshape(-1, len(self.columns))[self._kept]

    def table(self, draw: Draw | None = None) -> pd.DataFrame:
        """`rows` and `values` side by side."""
        return self.rows.assign(**dict(zip(self.columns, self.values(draw).T, strict=True)))

    def _all_values(self, draw: Draw | None) -> np.ndarray:
        """(occasion, cell, column)"""
        times = self._design.times_drawn(draw)
        if self._tally is None:
            return self._index(times)[:, None, None]
        sums = self._tally.sums(times)
        if self.samples.table == "index":
            index = self._index(times)[:, None]
            return np.where(index == 0, 0, index * ratio(sums.raised[-1], sums.whole[:, None], np.nan))[:, :, None]
        if self.samples.table == "maturity":
            return _maturity(sums)
        return _mean_size(sums) if "mean" in self.columns else _composition(sums)

    def _index(self, times: np.ndarray) -> np.ndarray:
        design = self._design
        weights = design.weights(times, ~np.isnan(self._catch))
        mean = design.per_occasion(weights * np.nan_to_num(self._catch))
        mean = np.where(design.per_occasion(weights) > 0, mean, np.nan)
        return mean * design.extent if self.samples.total else mean

    def _tally_fish(self, hauls: Hauls) -> Cells:
        samples, fish = self.samples, hauls.fish
        examined = samples.by_age or samples.table == "maturity"
        method = "measured" if not examined else "key" if hauls.length_class else "random"
        if not samples.raised:
            if method == "key" and samples.by_age:
                cause = "fish were aged by length class, so their plain counts misrepresent the catch"
                self._warn("unraised-ages", f"{cause}. Remove raised = false.")
            method = "plain"
        rows = self._rows_of_fish(hauls, method) & (examined | (fish.raised > 0))
        cells = Cells(samples, fish.age[rows])
        if len(self._design.occasions) * cells.count > limits.MAX_AGGREGATED_CELLS:
            cause = f"the table would have more rows than the limit of {limits.MAX_AGGREGATED_CELLS:,}"
            raise InputError(cause, self._label, "Use wider length groups or fewer ages.")
        count = fish.count[rows]
        cell, remarks = cells.locate(fish.age[rows], fish.length[rows], count)
        self.notes += [note("fish-outside-groups", f"{self._label}: {remark}.") for remark in remarks]
        self._check_length_unit(fish.length[rows], count)
        self._tally = RaisedCounts(hauls, self._design, rows, cell, cells.count, self._quantities(hauls, rows), method)
        borrowed = self._tally.borrowed()
        cause = f"up to {borrowed.max():.0%} of the catch lies in length classes with no sampled fish"
        remedy = "The nearest class stands in for them; consider a wider `length_class`."
        self._warn_of(borrowed > _MUCH_BORROWED, "gaps-in-key", cause, remedy)
        return cells

    def _rows_of_fish(self, hauls: Hauls, method: str) -> np.ndarray:
        """The fish that have all that the table needs."""
        samples, fish = self.samples, hauls.fish
        by_length = samples.lengths or method == "key" or samples.table == "mean-length" or samples.measure == "biomass"
        needs = {
            "length": (by_length, fish.length),
            "age": (samples.by_age, fish.age),
            "weight": (samples.table == "mean-weight", fish.weight),
            "maturity": (samples.table == "maturity", fish.mature),
        }
        needed = {name: values for name, (wanted, values) in needs.items() if wanted}
        rows = np.logical_and.reduce([~np.isnan(values) for values in needed.values()])
        if not rows.any():
            remedy = "Name these columns in the survey's table of fish; maturity also needs `mature` and `immature`."
            raise InputError(f"no fish has its {' and '.join(needed)} recorded", self._label, remedy)
        return rows

    def _quantities(self, hauls: Hauls, rows: np.ndarray) -> list[np.ndarray]:
        fish, table = hauls.fish, self.samples.table
        if table == "maturity":
            return [fish.mature[rows]]
        if table in ("mean-length", "mean-weight"):
            size = (fish.length if table == "mean-length" else fish.weight)[rows]
            return [size, size**2]
        if self.samples.measure == "numbers":
            return []
        if hauls.length_weight is None:
            remedy = "Give the survey length_weight = { a = ..., b = ... }; for the whole catch, catch_weight will do."
            raise InputError("biomass needs the weight of fish at length", self._label, remedy)
        return [hauls.length_weight.a * fish.length[rows] ** hauls.length_weight.b]

    def _check_length_unit(self, length: np.ndarray, count: np.ndarray) -> None:
        edges = self.samples.edges
        if edges and self.samples.table != "index":
            outside = count[(length < edges[0]) | (length >= edges[-1])].sum() / count.sum()
            if outside > 0.5:
                cause = f"{outside:.0%} of the fish lie outside the lengths {edges[0]:g} to {edges[-1]:g}"
                remedy = "If they were measured in millimetres, set length_scale = 0.1 in the table of fish."
                self._warn("length-unit", f"{cause}. {remedy}")

    def _check_index(self, hauls: Hauls) -> None:
        design, counted = self._design, ~np.isnan(self._catch)
        if not counted.any():
            remedy = "An index needs a table with a row for every haul, empty ones too, and their catches or fish."
            raise InputError("the catch of no haul is known", self._label, remedy)
        if self.samples.total and (not hauls.stratum_sizes or design.strata_span_areas):
            remedy = "Give the survey `strata`, each of which lies within one area of the model."
            raise InputError("a total needs the size of what was surveyed", self._label, remedy)
        if not counted.all():
            say = self._warn if counted.mean() < 0.95 else self._note
            unknown = hauls.name[~counted]
            say("unknown-catch", f"{len(unknown):,} hauls with an unknown catch are left out: {some(unknown)}.")
        if not (self._catch == 0).any():
            self._note("no-empty-hauls", "every haul caught something. Check that empty hauls are in the table.")
        measured = np.bincount(hauls.fish.haul, hauls.fish.raised, len(hauls)) > 0
        unsampled = np.count_nonzero((self._catch > 0) & ~measured)
        if self._tally and unsampled:
            self._note("unsampled-hauls", f"the catch of {unsampled:,} hauls with no fish is divided like the rest.")
        coverage, number = design.coverage(counted), design.per_occasion(counted)
        partial = (coverage > 0) & (coverage < 1 - 1e-9)
        self._warn_of(partial, "unvisited-strata", "some strata have no haul", "They are taken to be like the others.")
        few = (number > 0) & (number < _FEW_HAULS * np.quantile(number, 0.75))
        remedy = "If one survey runs over the end of a step, give all its hauls one step with the setting `step`."
        self._warn_of(few, "few-hauls", "the index rests on far fewer hauls than usual", remedy)

    def _note(self, code: str, text: str) -> None:
        self.notes.append(note(code, f"{self._label}: {text}"))

    def _warn(self, code: str, text: str) -> None:
        self.warnings.append(warning(code, f"{self._label}: {text}"))

    def _warn_of(self, occasions: np.ndarray, code: str, cause: str, remedy: str) -> None:
        if occasions.any():
            marked = self._design.occasions[occasions].itertuples(index=False)
            names = (" ".join([str(year), f"step {step}", *area]) for year, step, *area in marked)
            self._warn(code, f"{cause} in {some(names)}. {remedy}")


def _composition(sums: Sums) -> np.ndarray:
    """Raised proportions, times the number of fish handled: raising must not make a sample look larger."""
    proportions = ratio(sums.raised[0], sums.raised[0].sum(axis=1, keepdims=True), np.nan)
    return (proportions * sums.handled.sum(axis=1, keepdims=True))[:, :, None]


def _maturity(sums: Sums) -> np.ndarray:
    mature = np.minimum(ratio(sums.raised[1], sums.raised[0], np.nan), 1)
    return np.stack([mature * sums.handled, (1 - mature) * sums.handled], axis=-1)


def _mean_size(sums: Sums) -> np.ndarray:
    mean, square = ratio(sums.raised[1:], sums.raised[0], np.nan)
    # Fish of one size must give exactly 0, not the rounding error of this difference.
    spread = np.where(square - mean**2 < 1e-12 * square, 0, square - mean**2)
    sd = np.sqrt(spread * ratio(sums.handled, sums.handled - 1))
    return np.stack([np.where(np.isnan(mean), np.nan, sums.handled), mean, sd], axis=-1)
