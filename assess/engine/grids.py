"""Length grids, and values by length: moved to another grid, or laid out as tables of growth."""

from collections.abc import Callable, Hashable
from functools import lru_cache

import numpy as np

from assess.autodiff import WIDTH, Array, Matrix, Number, Pattern, Tape, jump_pattern, shape_of, stack
from assess.engine.cache import Cache

CLOSE = 1e-8  # edges nearer than this are one edge


class Grid:
    """Length groups, padded to whole lanes. The padding holds no fish, and repeats the last midpoint."""

    def __init__(self, edges: tuple[float, ...]) -> None:
        self.edges = np.array(edges)
        self.size = len(edges) - 1
        self.padded = -(-self.size // WIDTH) * WIDTH
        self.width = float(edges[1] - edges[0])
        self.group = np.minimum(np.arange(self.padded), self.size - 1)
        self.midpoints = ((self.edges[:-1] + self.edges[1:]) / 2)[self.group][None, :]
        self.real = (np.arange(self.padded) < self.size)[None, :] * 1.0

    def group_of(self, lengths: np.ndarray | float) -> np.ndarray:
        """The group that holds each length: -1 below the grid, and `size` from its end up."""
        return np.searchsorted(self.edges, np.asarray(lengths) + CLOSE) - 1


@lru_cache(maxsize=1024)
def grid_of(edges: tuple[float, ...]) -> Grid:
    """One object for each grid, so that what is computed on it can be looked up by identity."""
    return Grid(edges)


def overlap(lower: np.ndarray, upper: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The share of each group [lower, upper) that lies in each bin, as groups x bins."""
    inside = np.minimum(upper[:, None], edges[None, 1:]) - np.maximum(lower[:, None], edges[None, :-1])
    shares = inside / (upper - lower)[:, None]
    return np.where(shares < CLOSE, 0.0, np.where(shares > 1 - CLOSE, 1.0, shares))


def open_ended(edges: np.ndarray, *, below: bool = True, above: bool = True) -> np.ndarray:
    """The edges, with the outer ones moved to infinity."""
    return np.concatenate([[-np.inf if below else edges[0]], edges[1:-1], [np.inf if above else edges[-1]]])


def whole_shares(lower: np.ndarray, upper: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Like `overlap`, but a group goes whole to the bin of its midpoint, or else nowhere.

    A group that reaches outside all the bins is left out. One whose midpoint lies on an edge goes to the first bin.
    A group wider than evenly spaced bins is divided equally among those whose midpoints it holds.
    """
    widths = np.diff(edges)
    if np.ptp(widths) < CLOSE and np.ptp(upper - lower) < CLOSE and upper[0] - lower[0] > widths[0] + CLOSE:
        held = whole_shares(edges[:-1], edges[1:], np.append(np.unique(lower), upper.max()))
        held = held[:, np.searchsorted(np.unique(lower), lower)].T
        return held / np.maximum(held.sum(axis=1, keepdims=True), 1)
    middle = (lower + upper)[:, None] / 2
    shares = ((middle > edges[None, :-1]) & (middle < edges[None, 1:])) * 1.0
    shares[shares.sum(axis=1) == 0, 0] = 1.0
    return shares * ((lower > edges[0] - CLOSE) & (upper < edges[-1] + CLOSE))[:, None]


class Regridding:
    """Moves values by length from one grid to another. Each linear map is built once."""

    def __init__(self, tape: Tape, cache: Cache) -> None:
        self.tape, self.cache = tape, cache

    def regridded(self, value: Number, name: Hashable, matrix: Callable[[], np.ndarray]) -> Number:
        """value @ matrix, for a value by length and a sparse matrix that `name` stands for."""
        rows, columns = shape_of(value)
        if columns == 1:
            return value
        dense = self.cache.once(("matrix", name), matrix)
        if not isinstance(value, Array):
            return np.asarray(value) @ dense

        def pattern() -> Pattern:
            source, target = np.nonzero(dense)
            row = np.arange(rows)[:, None]
            weights = np.tile(dense[source, target], rows)
            return Pattern((row * dense.shape[1] + target).ravel(), (row * columns + source).ravel(), weights)

        return self.tape.mapped(self.cache.once(("pattern", name, rows), pattern), value, rows, dense.shape[1])

    def pooled(self, value: Number, fine: Grid, coarse: Grid) -> Number:
        """Sums over the groups of a coarser grid."""
        return value if fine is coarse else self.regridded(value, ("pool", fine, coarse), lambda: _inside(fine, coarse))

    def repeated(self, value: Number, coarse: Grid, fine: Grid) -> Number:
        """The value of each coarse group, for each fine group in it."""
        if fine is coarse:
            return value
        return self.regridded(value, ("repeat", coarse, fine), lambda: _inside(fine, coarse).T)


def _inside(fine: Grid, coarse: Grid) -> np.ndarray:
    return (coarse.group_of(fine.midpoints[0])[:, None] == np.arange(coarse.padded)) * fine.real.T


def beta_binomial(mean: Number, spread: Number, longest: int, grid: Grid) -> Matrix:
    """The share of each length group (a column) that jumps 0 to `longest` groups (a row).

    The mean jump is held at 0 or more, and at longest - 0.1 where it reaches `longest`.
    With beta = spread and alpha = beta mean / (longest - mean), each share follows from the one before:
    P(j + 1) / P(j) = (longest - j) (alpha + j) / ((j + 1) (beta + longest - j - 1)).
    """
    held = np.maximum(np.where(mean < longest, mean, longest - 0.1), 0.0) * np.ones((1, grid.padded))
    alpha = spread * held / (longest - held)
    jump = np.arange(longest, dtype=float)[:, None]
    no_jump = (spread + jump) / (alpha + (spread + jump))
    ratios = (alpha + jump) * ((longest - jump) / (jump + 1.0) / (spread + (longest - jump - 1.0)))
    share = no_jump[0:1]
    for row in range(1, longest):
        share = share * no_jump[row : row + 1]
    shares = [share]
    for row in range(longest):
        shares.append(shares[-1] * ratios[row : row + 1])
    return stack(shares)


def groups_reached(longest: int, grid: Grid) -> np.ndarray:
    """The length group in which each jump (a row) from each group (a column) ends."""
    return np.minimum(np.arange(longest + 1)[:, None] + np.arange(grid.padded), grid.size - 1)


def folded(tape: Tape, table: Number, longest: int, grid: Grid) -> Array:
    """The table as the kernel takes it: jumps beyond the last group end in it."""
    pattern, rows = _folding(longest, grid)
    return tape.mapped(pattern, table, rows, grid.padded)


@lru_cache(maxsize=256)
def _folding(longest: int, grid: Grid) -> tuple[Pattern, int]:
    jump, length = np.indices((longest + 1, grid.size)).reshape(2, -1)
    return jump_pattern(np.minimum(jump, grid.size - 1 - length), length, jump * grid.padded + length, grid.padded)


def gathered(row: Number, groups: np.ndarray) -> Number:
    """row[groups], for a value by length."""
    if not isinstance(row, Array):
        return row if np.size(row) == 1 else np.asarray(row)[0, groups]
    return row if row.columns == 1 else row.tape.mapped(_gathering(groups.tobytes()), row, *groups.shape)


@lru_cache(maxsize=256)
def _gathering(groups: bytes) -> Pattern:
    source = np.frombuffer(groups, int)
    return Pattern(np.arange(len(source)), source)
