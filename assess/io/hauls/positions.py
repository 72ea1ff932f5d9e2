"""Sampling units from positions."""

import numpy as np

_RECTANGLE_LETTERS = "ABCDEFGHJKLM"  # ICES has no I


def grid_cells(latitude: np.ndarray, longitude: np.ndarray, height: float, width: float) -> list[str]:
    """Each position's cell, named by its south-west corner."""
    south, west = _below(latitude, height) * height, _below(longitude, width) * width
    return [f"{y + 0.0:.10g}N {x + 0.0:.10g}E" for y, x in zip(south.tolist(), west.tolist(), strict=True)]


def ices_rectangles(latitude: np.ndarray, longitude: np.ndarray) -> list[str]:
    """Each position's statistical rectangle, such as 39F7; empty outside 36-85.5 N and 44 W-69 E."""
    rows, degrees = _below(latitude - 36, 0.5).astype(int) + 1, _below(longitude, 1).astype(int)
    return [
        # The letter A covers only four degrees, which are numbered from 44 W.
        f"{row:02d}{_RECTANGLE_LETTERS[degree // 10 + 5]}{degree + 44 if degree < -40 else degree % 10}"
        if 1 <= row <= 99 and -44 <= degree < 69
        else ""
        for row, degree in zip(rows.tolist(), degrees.tolist(), strict=True)
    ]


def _below(degrees: np.ndarray, size: float) -> np.ndarray:
    # Rounded first, since 0.3 / 0.1 is just under 3.
    return np.floor(np.round(degrees / size, 9))
