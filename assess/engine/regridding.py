"""Values by length, moved from one grid to another."""

from collections.abc import Callable, Hashable

import numpy as np

from assess.autodiff import Array, Number, Pattern, Tape, shape_of
from assess.engine.cache import Cache
from assess.engine.grids import Grid


class Regridding:
    def __init__(self, tape: Tape, cache: Cache) -> None:
        self.tape, self.cache = tape, cache

    def regridded(self, value: Number, name: Hashable, matrix: Callable[[], np.ndarray]) -> Number:
        """value @ matrix, for a value by length and a sparse matrix that `name` stands for."""
        rows, columns = shape_of(value)
        if columns == 1:
            return value
        dense = self.cache.once(("matrix", name), matrix)
        if not isinstance(value, Array):
            return value @ dense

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
