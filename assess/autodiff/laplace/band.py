"""The Cholesky factor of a symmetric band matrix. A dense matrix is one whose band is all of it."""

import numpy as np
from scipy.linalg import lapack


class NotDefinite(Exception):
    def __init__(self, row: int) -> None:
        super().__init__(row)
        self.row = row  # the first at which that shows


class Factor:
    """L L' is the matrix whose entry (j + k, j) is band[k, j]."""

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
        """By L alone, or by L'."""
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
