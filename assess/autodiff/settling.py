"""The state that a function leaves unchanged, by repeating it with Anderson's acceleration."""

from collections.abc import Callable

import numpy as np

_BETWEEN = 7  # plain repeats between two extrapolations, which cost more than a repeat does
_ROUNDS, _STARTS = 20, 7  # extrapolations from one start; and starts, each with twice the repeats of the one before
_EXACT, _ROUNDING = 1e-13, 1e-10  # changes, as shares of each cell: none; and so little that it may be rounding


def settled(function: Callable[[np.ndarray], np.ndarray], start: np.ndarray, delay: int) -> np.ndarray:
    """The x for which function(x) is x, or the nearest to it that was found. `function` may reuse its result's memory.

    `delay` repeats come first: as many as it takes for a change in one cell to reach all the others.
    """

    def repeated(state: np.ndarray, times: int) -> np.ndarray:
        for _ in range(times):
            state = function(state)
        return state.copy()

    best, least, between = repeated(start, delay), np.inf, _BETWEEN
    for _ in range(_STARTS):
        state, stalled, extrapolation = best, 0, _Anderson(_sizes(best))
        for _ in range(_ROUNDS):
            image = repeated(state, between)
            if not np.isfinite(error := np.max(np.abs(image - state) / _sizes(image))):
                if state is best:
                    return image
                break
            stalled = 0 if error < least else stalled + 1
            if not stalled:
                best, least = image, error
            if least <= _EXACT or (least <= _ROUNDING and stalled > 1):
                return best
            state = extrapolation.next(state, image)
        between = 2 * between + 1
        best, least = repeated(best, between), np.inf
    return best


def _sizes(state: np.ndarray) -> np.ndarray:
    """What the change in each cell is set against. A nearly empty cell need not be exact in its own terms."""
    sizes = np.abs(state)
    return np.asarray(sizes + (1e-4 * sizes.mean() + 1e-300))


class _Anderson:
    """Mixes the images so far, in the proportions under which their residuals come closest to cancelling."""

    def __init__(self, sizes: np.ndarray) -> None:
        self._sizes, self._count = sizes, 0
        self._residuals, self._images = np.empty((2, _ROUNDS, len(sizes)))  # their changes; the first orthonormal
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def next(self, state: np.ndarray, image: np.ndarray) -> np.ndarray:
        residual = (image - state) / self._sizes
        if self._last:
            self._add(residual - self._last[0], image - self._last[1])
        self._last = residual, image
        return np.asarray(image - (self._residuals[: self._count] @ residual) @ self._images[: self._count])

    def _add(self, residual: np.ndarray, image: np.ndarray) -> None:
        residuals, images, whole = self._residuals[: self._count], self._images[: self._count], np.linalg.norm(residual)
        for _ in range(2):  # the second pass removes what rounding left
            shares = residuals @ residual
            residual, image = residual - shares @ residuals, image - shares @ images
        if (length := np.linalg.norm(residual)) > 1e-8 * whole and length > _EXACT:
            self._residuals[self._count], self._images[self._count] = residual / length, image / length
            self._count += 1
