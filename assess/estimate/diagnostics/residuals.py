"""Residuals as series in time, and whether their signs are random."""

from collections.abc import Iterator, Mapping
from math import comb

import numpy as np
import pandas as pd
from scipy.special import stdtr

SERIES_KEYS = ("area", "group", "age", "length", "step")
LEVEL = 0.05
FALSE_ALARMS = 0.01  # the chance that a sound model fails any of its runs tests
FEWEST = 8  # below this, no order of signs is unlikely enough to fail


def midpoints(lower: pd.Series) -> np.ndarray:
    """The middle of each bin of length, from the lower edges. The last bin is as wide as the one before it."""
    edges = np.unique(lower)
    widths = np.diff(edges) if len(edges) > 1 else np.zeros(1)
    return (edges + np.append(widths, widths[-1])[: len(edges)] / 2)[np.searchsorted(edges, lower)]


def series_of(rows: pd.DataFrame, keys: tuple[str, ...] = SERIES_KEYS) -> Iterator[tuple[str, pd.DataFrame]]:
    """A component's rows, split by whichever of the keys differ between them, each part with its name."""
    varying = [key for key in keys if rows[key].nunique() > 1]
    if not varying:
        yield "", rows
        return
    for values, own in rows.groupby(varying):
        words = {"area": "area {}", "group": "{}", "age": "age {:g}", "length": "length from {:g}", "step": "step {}"}
        yield ", ".join(words[key].format(value) for key, value in zip(varying, values, strict=True)), own


def log_residuals(rows: pd.DataFrame) -> pd.Series:
    """log(observed / predicted), where both are positive."""
    return np.log(rows["observed"].where(rows["observed"] > 0) / rows["predicted"].where(rows["predicted"] > 0))


def sample_means(rows: pd.DataFrame, axis: str) -> pd.DataFrame:
    """The observed and the predicted mean age or length of each sample of a composition."""
    x = midpoints(rows["length"]) if axis == "length" else rows["age"].to_numpy()
    counts, samples = rows[["observed", "predicted"]], [rows[key] for key in ("area", "year", "step")]
    return (counts.mul(x, axis=0).groupby(samples).sum() / counts.groupby(samples).sum()).reset_index()


def runs_test(residuals: np.ndarray) -> tuple[int, float]:
    """The number of runs of one sign, and the exact chance of so few or fewer (Wald and Wolfowitz)."""
    signs = np.sign(residuals[np.isfinite(residuals) & (residuals != 0)])
    above, below, runs = int((signs > 0).sum()), int((signs < 0).sum()), int((signs[1:] != signs[:-1]).sum()) + 1
    if not above or not below:
        return runs, min(2.0 ** (1 - len(signs)), 1.0)  # the chance that all fall on one side

    def orders(count: int) -> int:
        fewer, more = count // 2 - 1, (count - 1) // 2
        return comb(above - 1, fewer) * comb(below - 1, more) + comb(above - 1, more) * comb(below - 1, fewer)

    return runs, sum(map(orders, range(2, runs + 1))) / comb(above + below, above)


def chance_of_mean(values: np.ndarray) -> float:
    """By Student's t, the chance of a mean as high as that of these values if they lie around 0. 1 for fewer than 3."""
    values = values[np.isfinite(values)]
    if len(values) < 3 or not values.std():
        return 1.0
    return float(stdtr(len(values) - 1, -values.mean() / values.std(ddof=1) * np.sqrt(len(values))))


def runs_tests(fitted: pd.DataFrame, types: Mapping[str, str]) -> pd.DataFrame:
    """A test for each series of an index, and for the mean age or length of each composition.

    Catches are not tested: the rates that are fitted to them leave residuals that are not independent.
    `failed` allows for the number of tests, by Holm's method.
    """
    found = []
    for component, rows in fitted.groupby("component", sort=False):
        axis = next((axis for axis in ("age", "length") if rows[axis].nunique() > 1), None)
        if types[component] in ("index", "log-normal"):
            parts = list(series_of(rows))
        elif types[component] in ("composition", "abundance") and axis:
            means = series_of(sample_means(rows, axis), ("area",))
            parts = [(", ".join(filter(None, (f"mean {axis}", name))), own) for name, own in means]
        else:
            continue
        for name, own in parts:
            own = own.sort_values(["year", "step"])
            gaps = (own["observed"] - own["predicted"]).dropna().to_numpy()
            if len(gaps) >= FEWEST and np.abs(gaps).max() > 1e-4 * own["observed"].abs().max():  # or it is rounding
                error = float(np.sqrt((log_residuals(own) ** 2).mean()))
                found.append((component, name, len(gaps), error, *runs_test(gaps)))
    table = pd.DataFrame(found, columns=["component", "series", "points", "rmse", "runs", "p"])
    ranked = table["p"].astype(float).sort_values()
    return table.assign(failed=(ranked * np.arange(len(ranked), 0, -1)).cummax() < FALSE_ALARMS)
