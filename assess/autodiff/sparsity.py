"""The Hessian in the random effects: its nonzero entries, the few products that give them, and its Cholesky factor."""

from collections.abc import Callable
from functools import reduce
from operator import or_

import numpy as np
from scipy.linalg import lapack

from assess.errors import InputError
from assess.spec import limits

Product = Callable[[np.ndarray], np.ndarray]  # the Hessian times a direction
_ROUNDING = 1e-12  # of an entry, over the root of the two diagonal ones
_AGREE = 1e-8


class Sparsity:
    """The nonzero entries of the lower triangle, and the directions whose products with the Hessian give them.

    No two columns of a colour share a row of the triangle. So a row of that colour's product is one entry of the
    triangle, plus mirror images of entries in later rows, which are known by then (Powell and Toint 1979).
    """

    def __init__(self, cells: np.ndarray, size: int) -> None:
        """`cells` are the flat indices of the entries, in rising order."""
        self.cells, (self.rows, self.columns) = cells, np.divmod(cells, size)
        self.colours = _coloured(self.rows, self.columns, size)
        self.directions = (self.colours == np.arange(self.colours.max() + 1)[:, None]) * 1.0
        self._places = self.colours[self.columns] * size + self.rows  # in the products
        self._shape = (int((self.rows - self.columns).max()) + 1, size)
        self._probe = np.random.default_rng(0).uniform(0.5, 1.5, size)
        # The entry to which each one's mirror image is added; then that entry's own, and so on by doubling.
        entry_at = np.full(self.directions.size, -1)
        entry_at[self._places] = np.arange(len(cells))
        parents = np.where(self.rows > self.columns, entry_at[self.colours[self.rows] * size + self.columns], -1)
        self._substitutions: list[tuple[np.ndarray, np.ndarray, float]] = []
        while len(own := np.flatnonzero(parents >= 0)):
            self._substitutions.append((own, parents[own], 1.0 if self._substitutions else -1.0))
            parents[own] = parents[parents[own]]

    @property
    def is_dense(self) -> bool:
        """Whether a Hessian needs nearly a product for each effect."""
        return 3 * len(self.directions) > len(self.colours)

    def entries(self, products: np.ndarray) -> np.ndarray:
        """The entries, from the products of the Hessian with each of the `directions`."""
        entries = products.take(self._places)
        for own, parents, sign in self._substitutions:
            entries += sign * np.bincount(parents, entries[own], len(entries))
        return entries

    def band(self, entries: np.ndarray) -> np.ndarray:
        band = np.zeros(self._shape, order="F")
        band[self.rows - self.columns, self.columns] = entries
        return band

    def is_whole(self, entries: np.ndarray, product: Product) -> bool:
        """Whether the entries reproduce one further product, as they would not if the pattern missed one."""
        size, halved = len(self.colours), np.where(self.rows > self.columns, entries, entries / 2)
        if 2 * len(entries) == size * (size + 1):
            return True
        rows, columns = np.concatenate([self.rows, self.columns]), np.concatenate([self.columns, self.rows])
        return _explains(rows, columns, np.concatenate([halved, halved]), self._probe, product)

    def paired(self, weights: np.ndarray) -> np.ndarray:
        """For each direction v, a w such that the sum of w' H v is trace(W H). `weights` are the entries of W."""
        weights, partners = np.where(self.rows > self.columns, 2 * weights, weights), np.zeros(self.directions.shape)
        for own, parents, sign in self._substitutions:
            weights[own] += sign * weights[parents]
        partners.put(self._places, weights)
        return partners


def find_sparsity(product: Product, times: np.ndarray, known: Sparsity | None = None) -> Sparsity:
    """Find the pattern, by doubling the years over which effects may interact. `times` are their years, sorted."""
    size, time = len(times), np.unique(times, return_inverse=True)[1]
    first = np.searchsorted(time, np.arange(time.max() + 2))
    place, probe, reach = np.arange(size) - first[time], np.random.default_rng(1).uniform(0.5, 1.5, size), 1
    while True:
        whole = 3 * reach > time.max()
        reach = int(time.max()) if whole else reach
        low, high = first[np.maximum(time - reach, 0)], first[np.minimum(time + reach + 1, len(first) - 1)]
        if (high - low).sum() > limits.INNER_CELLS:
            cause = f"the {size:,} random effects are too many for a model in which each year acts on all later ones"
            raise InputError(cause, remedy="Add process_error to a stock by age, or let fewer values be random.")
        rows = np.repeat(np.arange(size), high - low)
        columns = np.arange(len(rows)) - np.repeat(np.cumsum(high - low) - high, high - low)
        colours = np.unique(time % (2 * reach + 1) * size + place, return_inverse=True)[1]
        products = np.array([product((colours == colour) * 1.0) for colour in range(colours.max() + 1)])
        entries = products[colours[columns], rows]
        if whole or _explains(rows, columns, entries, probe, product):
            break
        reach *= 2
    root = np.sqrt(np.abs(entries[rows == columns]))
    kept = ~(np.abs(entries) <= _ROUNDING * root[rows] * root[columns]) | (rows == columns)
    cells = (np.maximum(rows, columns) * size + np.minimum(rows, columns))[kept]
    return Sparsity(np.union1d(cells, cells if known is None else known.cells), size)


def _explains(rows: np.ndarray, columns: np.ndarray, entries: np.ndarray, probe: np.ndarray, product: Product) -> bool:
    terms = entries * probe[columns]
    sums, sizes = (np.bincount(rows, items, len(probe)) for items in (terms, np.abs(terms)))
    return not (np.abs(product(probe) - sums) > _AGREE * sizes + 1e-12 * sizes.max()).any()


def _coloured(rows: np.ndarray, columns: np.ndarray, size: int) -> np.ndarray:
    """Each column takes the first colour that none of its rows has yet. A set of colours is the bits of a number."""
    colours, used = [], [0] * size
    rows_of: list[list[int]] = [[] for _ in range(size)]
    for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
        rows_of[column].append(row)
    for own in rows_of:
        taken = reduce(or_, (used[row] for row in own))
        first = ~taken & (taken + 1)
        for row in own:
            used[row] |= first
        colours.append(first.bit_length() - 1)
    return np.array(colours)


class NotDefinite(Exception):
    def __init__(self, row: int) -> None:
        super().__init__(row)
        self.row = row  # the first at which that shows


class Factor:
    """The Cholesky factor L of a symmetric band matrix, whose entry (j + k, j) is band[k, j]."""

    def __init__(self, band: np.ndarray) -> None:
        self.lower, failed = lapack.dpbtrf(band, lower=1)
        if failed or not np.isfinite(self.lower[0]).all():
            raise NotDefinite(failed - 1 if failed else int(np.isfinite(self.lower[0]).argmin()))
        self.pivots = self.lower[0] ** 2

    @property
    def log_determinant(self) -> float:
        return float(np.log(self.pivots).sum())

    def solve(self, right: np.ndarray) -> np.ndarray:
        return np.asarray(lapack.dpbtrs(self.lower, right, lower=1)[0])

    def solve_root(self, right: np.ndarray, *, transposed: bool = False) -> np.ndarray:
        """Solve L x = right, or L' x = right."""
        columns = right.reshape(len(right), -1)
        solved = lapack.dtbtrs(self.lower, columns, uplo="L", trans="T" if transposed else "N")[0]
        return np.asarray(solved).reshape(right.shape)

    def inverse_at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Entries of the inverse that lie within the band, by Takahashi's recursion over blocks."""
        reach, size = self.lower.shape
        width = min(max(reach - 1, 8), size)
        count = -(-size // width)
        # A block of the diagonal is L, and the one below it B. The inverse has R'R + (BR)' S (BR), with R = 1 / L.
        band = np.zeros((count * width, 2 * width + 1))
        band[:size, :reach], band[size:, 0] = self.lower.T, 1.0
        # Rows of the band, read one number short, are the columns of those two blocks.
        blocks = band.reshape(count, -1)[:, : 2 * width**2].reshape(count, width, 2 * width).transpose(0, 2, 1)
        roots = np.array([lapack.dtrtri(block, lower=1)[0] for block in blocks[:, :width]])
        links, inverse = blocks[:, width:] @ roots, np.zeros((count, 2 * width, width))
        inverse[:, :width] = roots.transpose(0, 2, 1) @ roots
        for link, own, later in zip(links[-2::-1], inverse[-2::-1, :width], inverse[:0:-1, :width], strict=True):
            own += link.T.dot(later.dot(link))
        inverse[:-1, width:] = -inverse[1:, :width] @ links[:-1]
        low, high = np.minimum(rows, columns), np.maximum(rows, columns)
        return inverse.take((high + low // width * width) * width + low % width)
