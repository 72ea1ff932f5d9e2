"""Tables of growth: the share of each length group (a column) that jumps so many groups (a row)."""

from functools import lru_cache

import numpy as np

from assess.autodiff import Array, Number, Pattern, Tape, jump_pattern, stack
from assess.engine.grids import Grid


def beta_binomial(mean: Number, spread: Number, longest: int, grid: Grid) -> Number:
    """Jumps of 0 to `longest` with this mean, which is held at 0 or more, and at longest - 0.1 where it reaches that.

    With beta = spread and alpha = beta mean / (longest - mean), each share follows from the one before:
    P(j + 1) / P(j) = (longest - j) (alpha + j) / ((j + 1) (beta + longest - j - 1)).
    """
    mean = np.maximum(np.where(mean < longest, mean, longest - 0.1), 0.0) * np.ones((1, grid.padded))
    alpha = spread * mean / (longest - mean)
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


def reached(longest: int, grid: Grid) -> np.ndarray:
    """The group in which each jump ends."""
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
        return row if np.size(row) == 1 else row[0, groups]
    return row if row.columns == 1 else row.tape.mapped(_gathering(groups.tobytes()), row, *groups.shape)


@lru_cache(maxsize=256)
def _gathering(groups: bytes) -> Pattern:
    source = np.frombuffer(groups, int)
    return Pattern(np.arange(len(source)), source)
