"""The Hessian in the random effects: its nonzero entries, the few products that give them, and its Cholesky factor."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from assess.errors import InputError
from assess.spec import limits

Product = Callable[[np.ndarray], np.ndarray]  # the Hessian times a direction
_ROUNDING = 1e-12  # of an entry, over the root of the two diagonal ones
_AGREE = 1e-8


class Sparsity:
    """A pattern of nonzero entries, coloured so that one Hessian-vector product gives all the columns of a colour."""

    def __init__(self, pattern: sparse.csr_array) -> None:
        self.pattern, size = pattern, pattern.shape[0]
        self.rows, self.columns = pattern.nonzero()
        self.colours = _coloured(pattern)
        self.directions = (self.colours == np.arange(self.colours.max() + 1)[:, None]) * 1.0
        self._lower = self.rows >= self.columns
        self._band = (self.rows - self.columns)[self._lower], self.columns[self._lower]
        self._shape = (int(self._band[0].max()) + 1, size)
        self._probe = np.random.default_rng(0).uniform(0.5, 1.5, size)

    @property
    def is_dense(self) -> bool:
        """Whether a Hessian needs nearly a product for each effect."""
        return 2 * len(self.directions) > len(self.colours)

    def entries(self, products: np.ndarray) -> np.ndarray:
        """The nonzero entries, from the products of the Hessian with each of the `directions`."""
        return products[self.colours[self.columns], self.rows]

    def band(self, entries: np.ndarray) -> np.ndarray:
        band = np.zeros(self._shape, order="F")
        band[self._band] = entries[self._lower]
        return band

    def is_whole(self, entries: np.ndarray, product: Product) -> bool:
        """Whether the entries reproduce one further product, as they would not if the pattern missed one."""
        if len(self.directions) == len(self.colours) and len(entries) == len(self.colours) ** 2:
            return True
        return _explains(self.rows, self.columns, entries, self._probe, product)

    def paired(self, weights: np.ndarray) -> np.ndarray:
        """For each direction v, a w such that the sum of w' H v is the sum of the weights x the entries of H."""
        partners = np.zeros(self.directions.shape)
        partners[self.colours[self.columns], self.rows] = weights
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
    pattern = sparse.csr_array((np.ones(kept.sum()), (rows[kept], columns[kept])), (size, size))
    return Sparsity(sparse.csr_array(pattern + pattern.T + (0 if known is None else known.pattern)))


def _explains(rows: np.ndarray, columns: np.ndarray, entries: np.ndarray, probe: np.ndarray, product: Product) -> bool:
    terms = entries * probe[columns]
    sums, sizes = (np.bincount(rows, items, len(probe)) for items in (terms, np.abs(terms)))
    return not (np.abs(product(probe) - sums) > _AGREE * sizes + 1e-12 * sizes.max()).any()


def _coloured(pattern: sparse.csr_array) -> np.ndarray:
    size = pattern.shape[0]
    if np.diff(pattern.indptr).max() == size:
        return np.arange(size)
    near, colours = sparse.csr_array(pattern @ pattern), np.full(size, -1)
    for row in range(size):
        taken = set(colours[near.indices[near.indptr[row] : near.indptr[row + 1]]].tolist())
        colours[row] = next(colour for colour in range(size) if colour not in taken)
    return colours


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
        width = min(max(reach - 1, 16), size)
        count = -(-size // width)
        padded = np.zeros((2 * width + 1, count * width))
        padded[:reach, :size], padded[0, size:] = self.lower, 1.0
        padded[:reach, :size][np.arange(reach)[:, None] + np.arange(size) >= size] = 0.0
        below, across = np.indices((2 * width, width))
        offsets = np.where(below >= across, below - across, 2 * width)
        blocks = padded[offsets, across + width * np.arange(count)[:, None, None]]  # a diagonal block and the next
        roots = np.linalg.inv(blocks[:, :width])
        links, inverse = blocks[:, width:] @ roots, np.zeros_like(blocks)
        inverse[:, :width] = roots.transpose(0, 2, 1) @ roots
        for block in range(count - 2, -1, -1):
            inverse[block, width:] = -inverse[block + 1, :width] @ links[block]
            inverse[block, :width] -= links[block].T @ inverse[block, width:]
        low, high = np.minimum(rows, columns), np.maximum(rows, columns)
        return inverse[low // width, high - low // width * width, low % width]
