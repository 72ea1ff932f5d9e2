"""Which entries of the Hessian in the random effects are not 0, and the few products that give them all."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from assess.errors import InputError
from assess.spec import limits

Product = Callable[[np.ndarray], np.ndarray]  # the Hessian times a direction
_ROUNDING = 1e-12  # of an entry, over the root of the two diagonal ones
_AGREE = 1e-8


class Sparsity:
    """Effects of one colour share no neighbour, so one product gives all their columns."""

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
        """From the product with each of the `directions`."""
        return products[self.colours[self.columns], self.rows]

    def band(self, entries: np.ndarray) -> np.ndarray:
        band = np.zeros(self._shape, order="F")
        band[self._band] = entries[self._lower]
        return band

    def is_whole(self, entries: np.ndarray, product: Product) -> bool:
        """Whether they give one further product, as they would not if an entry were missing."""
        if len(self.directions) == len(self.colours) and len(entries) == len(self.colours) ** 2:
            return True
        return _explains(self.rows, self.columns, entries, self._probe, product)

    def paired(self, weights: np.ndarray) -> np.ndarray:
        """For each direction v, a w such that the sum of w' H v is the sum of the weights x the entries of H."""
        partners = np.zeros(self.directions.shape)
        partners[self.colours[self.columns], self.rows] = weights
        return partners


def find_sparsity(product: Product, times: np.ndarray, known: Sparsity | None = None) -> Sparsity:
    """Try whether a year touches only the next, or the next few; or else all. `times` are the years, in order."""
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
