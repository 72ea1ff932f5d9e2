"""What a component gets to record its score, and what it gives back."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn, TypeVar

import numpy as np
import pandas as pd

from assess.autodiff import Array, Number, total
from assess.engine.fish import Shape
from assess.engine.run import Run
from assess.errors import InputError, suggest
from assess.likelihood.noise import Redraw
from assess.results.remarks import Remark, note, warning
from assess.spec.components import COMPONENTS, Component
from assess.spec.section import Path
from assess.spec.tables import Rows
from assess.spec.values import Form

SMALL_SD = 0.01  # an sd is scored against this: searches judge their gains against a positive objective
_SAMPLE_KEYS = ["year", "step", "area", "fleet"]

_Kind = TypeVar("_Kind", bound=type[Component])


def component(name: str) -> Callable[[_Kind], _Kind]:
    """Make a class available to stock files as a component with `type = name`."""

    def register(kind: _Kind) -> _Kind:
        COMPONENTS[name] = kind
        return kind

    return register


class NoData(Exception):
    """None of a component's rows can be used, so its score is 0."""


class Context:
    """One component of one run.

    `rows` shrinks as rows are left out; `positions` holds their places in the full table. A component of another
    model brings its own `tables`.
    """

    def __init__(self, run: Run, name: str, own: Component, tables: Mapping[Path, Rows] | None = None) -> None:
        self.run, self.spec, self.name, self.tables = run, run.spec, name, tables or run.spec.tables
        self.conventions = run.conventions
        self.component: Any = own
        self.path = ("components", name)
        self.rows: Rows = self.tables.get((*self.path, "data"), Rows("", {}))
        self.positions = np.arange(len(self.rows))
        account = None if tables else run.spec.accounts.get((*self.path, "data"))
        self.account = account.copy() if account and len(self.rows.lines) else None
        self.notes: list[Remark] = []
        self.warnings: list[Remark] = []

    @property
    def stocks(self) -> tuple[str, ...]:
        return self.component.stocks or tuple(self.spec.file.stocks)

    @property
    def by_length(self) -> bool:
        """Whether it needs the lengths of the fish."""
        return "length" in self.rows or bool(self.component.lengths) or self.component.type == "mean-length"

    def shape(self, stock: str) -> Shape:
        """As the component sees it: a stock with a length at age is spread over its lengths, where those are needed."""
        shape, grid = self.run.shapes[stock], self.run.key_grids.get(stock)
        return shape._replace(grid=grid, growth=grid, prey=grid) if grid and self.by_length else shape

    def constant(self, form: Form) -> Number:
        """A value that is one number for the whole component."""
        if self.run.values.depends(form):
            self.fail("this is one number for the whole component", "Let it not vary.", key=str(form.path[2]))
        return self.run.values.at(form, self.run.place(self.run.steps[0], None, self.spec.areas[0]))

    def note(self, code: str, text: str) -> None:
        self.notes.append(note(code, f"Component '{self.name}': {text}"))

    def warn(self, code: str, text: str) -> None:
        self.warnings.append(warning(code, f"Component '{self.name}': {text}"))

    def fail(self, cause: str, remedy: str, *, key: str | None = None, rows: np.ndarray | None = None) -> NoReturn:
        """Refuse a key of the component, or the first of the rows that a mask marks."""
        where = self.spec.where((*self.path, key) if key else self.path)
        raise InputError(cause, where if rows is None else self.rows.where(int(np.argmax(rows))), remedy)

    def check_names(self, what: str, names: Iterable[str], known: Collection[str], key: str) -> None:
        """Refuse a key of the component that has an unknown name."""
        for name in names:
            if name not in known:
                self.fail(f"there is no {what} '{name}'", suggest(name, known), key=key)

    def check_column(self, what: str, column: str, known: Collection[str]) -> None:
        """Refuse the first row that has an unknown name in this column."""
        for name in dict.fromkeys(self.rows[column].tolist()):
            if name not in known:
                self.fail(f"there is no {what} '{name}'", suggest(name, known), rows=self.rows[column] == name)

    def account_for(self, unscored: np.ndarray, reason: str, *, warn: bool = False) -> None:
        """Say why the rows that a mask marks are not scored. Those that were built from hauls have no lines to name."""
        if self.account:
            self.account.skip(self.rows.lines[unscored], reason, warn=warn, kept=self.rows.lines[~unscored])
        elif unscored.any():
            remark = self.warn if warn else self.note
            remark("rows-left-out", f"{np.count_nonzero(unscored):,} rows are left out: {reason}.")

    def leave_out(self, unwanted: np.ndarray, reason: str, *, warn: bool = False) -> None:
        if unwanted.any():
            self.account_for(unwanted, reason, warn=warn)
            self.rows, self.positions = self.rows.take(~unwanted), self.positions[~unwanted]
        if not len(self.rows):
            raise NoData


class Observations:
    """A component's data as a matrix on the tape, which a bootstrap can replace without recording anything again.

    Column k of `columns` in table row `rows[i]` is added to the flat cell `cells[i, k]`. Counts with a column
    `effective_size` are scaled so that each sample sums to it.
    """

    def __init__(
        self, context: Context, shape: tuple[int, int], columns: tuple[str, ...], rows: np.ndarray, cells: np.ndarray
    ) -> None:
        self.shape, self.columns = shape, columns
        self.rows, self.cells = context.positions[rows], cells.reshape(len(rows), len(columns))
        table = context.tables[(*context.path, "data")]
        self.scale = _to_effective_size(context, columns)[rows, None] if "effective_size" in table else 1.0
        self.observed, self.present = map(context.run.tape.input, self.arranged(table.columns))

    def arranged(self, table: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The columns of a whole table as the matrix, and as the mask of its cells that have a value."""
        values = (np.stack([table[column][self.rows] for column in self.columns], axis=1) * self.scale).ravel()
        known, size = ~np.isnan(values), self.shape[0] * self.shape[1]
        cells = self.cells.ravel()[known]
        sums, counts = np.bincount(cells, values[known], size), np.bincount(cells, minlength=size)
        return sums.reshape(self.shape), (counts > 0).reshape(self.shape) * 1.0


def _to_effective_size(context: Context, columns: tuple[str, ...]) -> np.ndarray:
    """The factor on each row of counts."""
    rows = pd.DataFrame(context.rows.columns)
    samples = rows.assign(counted=rows[list(columns)].sum(axis=1)).groupby(list(rows.filter(_SAMPLE_KEYS)))
    counted, sizes = samples["counted"].transform("sum"), rows["effective_size"]
    wrong = ~(sizes >= 0) | (sizes != samples["effective_size"].transform("first"))
    if wrong.any():
        cause = "'effective_size' is missing or negative, or differs within a sample"
        context.fail(cause, "Give the size of the whole sample in each of its rows.", rows=wrong.to_numpy())
    return (sizes / counted).where(counted > 0, 0.0).to_numpy()


class Errors(NamedTuple):
    """Normal errors. `scores` are independent, with variance 1 under a weight of 1.

    For data they are of logarithms, and laid out like the data. Those of a row are `whitening` x errors / `sd`.
    """

    scores: Number
    sd: Number = 1.0
    whitening: Number | None = None
    stated: bool = False  # whether `sd` is the likelihood's own, and not only relative to a weight
    variance_power: Number | None = None  # of the prediction that the variance of the data follows, if not 2


def normal_constant(count: Number, *, bare: bool = False) -> Number:
    """What so many normal errors add to their score, to make it -2 log density; if `bare`, without its 2 pi."""
    return count * np.log((1 if bare else 2 * np.pi) * SMALL_SD**2)


def density(context: Context, gaps: Number, sd: Number, shown: Number, freedom: float | None) -> tuple[Number, Number]:
    """The score and the constant of normal errors, or of Student's with so many degrees of freedom."""
    squares, bare = (gaps / sd) ** 2.0, context.conventions.bare_densities
    constant = normal_constant(total(shown), bare=bare)
    if freedom:
        squares = (freedom + 1) * np.log(1.0 + squares / freedom)
        excess = math.log(freedom / 2) + 2 * (math.lgamma(freedom / 2) - math.lgamma((freedom + 1) / 2))
        constant = constant + (0.0 if bare else total(shown) * excess)
    return total(squares + 2.0 * np.log(sd / SMALL_SD), shown), constant


@dataclass
class Term:
    """A score, and for a component with data what lies behind it.

    `predicted` is in the units of the data. It, `shown` and each of `labels` cover the first cells of the observations;
    `shown` is 1 for those that are scored.
    """

    score: Number
    observations: Observations | None = None
    predicted: Number = np.nan
    shown: Number = 1.0
    labels: dict[str, np.ndarray] = field(default_factory=dict)
    redraw: Redraw | None = None  # how new data scatter about their expectation; None if they are known exactly
    lines: tuple[Array, Array] | None = None  # an index's intercepts and slopes, for each of its cells
    fish: Number | None = None  # the model's fish in each cell, where `predicted` is not in proportion to them
    shifts: Array | None = None  # of the centres of priors, in standard deviations: 0 but in a bootstrap
    constant: Number = 0.0  # with this, the score is -2 log density
    errors: Errors | None = None
    log_errors: bool = False  # whether each cell is a time series' value with a log-normal error
    gaps: Number | None = None  # of priors on formulas, in standard deviations: they determine parameters as data do
