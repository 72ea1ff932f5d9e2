"""Length grids as the kernels need them, and how fish on one grid are shared over another."""

from functools import lru_cache

import numpy as np

from assess.autodiff import WIDTH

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
