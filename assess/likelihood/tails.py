"""Bins of a composition that are pooled before it is scored: its thin tails, and the small fish of all stocks."""

import numpy as np


def pooled_cells(observed: np.ndarray, tail: float | None, pooled_bins: int) -> np.ndarray:
    """For each cell of samples x bins x stocks, the flat cell that it counts in.

    In the first `pooled_bins` bins, all stocks count as the first. A stock's end bins then join their neighbours until
    they hold more than the share `tail` of the sample, unless all its fish are in one bin.
    """
    samples, bins, parts = observed.shape
    row, to_bin, to_part = map(np.array, np.indices(observed.shape))
    to_part[:, :pooled_bins] = 0
    shares = np.zeros(observed.shape)
    np.add.at(shares, (row, to_bin, to_part), observed / np.maximum(observed.sum(axis=(1, 2), keepdims=True), 1e-300))
    if tail is not None:
        first = np.where(np.arange(parts) > 0, pooled_bins, 0)
        thin_below = (np.cumsum(shares, axis=1) <= tail).sum(axis=1)
        thin_above = (np.cumsum(shares[:, ::-1], axis=1) <= tail).sum(axis=1)
        spread = (shares > 0).sum(axis=1) > 1
        low = np.where(spread, np.clip(thin_below, first, bins - 1), first)
        high = np.where(spread, np.maximum(bins - 1 - thin_above, low), bins - 1)
        to_bin = np.clip(to_bin, low[row, to_part], high[row, to_part])
    return np.ravel_multi_index((row, to_bin, to_part), (samples, bins, parts)).ravel()
