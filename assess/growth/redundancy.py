"""Redundancy analysis of groups' growth parameters against possible drivers (Frater's thesis, Paper III)."""

from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from assess.errors import InputError, some
from assess.growth.curve import CURVE
from assess.growth.options import RedundancyOptions
from assess.growth.reading import Data, names_of, open_table, refuse, same_label, table_warnings
from assess.growth.result import ATTRIBUTES, GrowthResult, ResultOfFish, load_result
from assess.options import FilePath, job
from assess.results.remarks import Remark, warning, with_remarks
from assess.results.tables import Table, rows_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TABLES = {
    "axes": "axis",
    "drivers": "driver",
    "parameters": "parameter",
    "groups": "fit",
}  # each with its first column
_STATISTICS = ("explained", "adjusted", "f", "p_value", "permutations")


class Redundancy(ResultOfFish):
    """`explained` is the drivers' share of the variance of the scaled parameters, and `p_value` its permutation test.

    `axes` gives each constrained axis's share. `drivers` tests each driver given the others and, like `parameters`,
    gives its correlation with each axis. `groups` holds each group's score on the axes.
    """

    saved_as, image = "redundancy analysis", "redundancy.png"

    def __init__(self, dataset: xr.Dataset) -> None:
        super().__init__(dataset)
        self.inputs = [Path(dataset.attrs["title"])]
        self._statistics = {name: dataset[name].item() for name in _STATISTICS}
        self.explained, self.adjusted, self.f, self.p_value, self.permutations = self._statistics.values()
        self._tables = {name: rows_of(dataset, axis) for name, axis in _TABLES.items()}
        self.axes, self.drivers, _, self.groups = self._tables.values()

    @property
    def parameters(self) -> pd.DataFrame:
        return self._tables["parameters"]

    def tables(self) -> dict[str, pd.DataFrame]:
        return {f"redundancy_{name}": table for name, table in self._tables.items()}

    def parts(self) -> Iterator[Table | str]:
        yield f"The drivers explain {self.explained:.1%} of the variance ({self.adjusted:.1%} adjusted)."
        yield f"F = {self.f:.3g}, p = {self.p_value:.3g} from {self.permutations} permutations."
        for name in ("axes", "drivers", "parameters"):
            yield Table(name.capitalize(), "", self._tables[name])

    def content(self) -> dict[str, object]:
        return self._statistics | {name: table.to_dict("records") for name, table in self._tables.items()}

    def plot(self) -> "Figure":
        from assess.growth.figures import biplot

        return biplot(f"Drivers explain {self.explained:.0%} of the variance; p = {self.p_value:.3g}", self._tables)


@job(RedundancyOptions)
def redundancy_analysis(result: GrowthResult | FilePath, options: RedundancyOptions) -> Redundancy:
    """Explain Linf, K and t0 of a result's groups by the `columns` of `drivers`.

    That table has a row for each value of one or more of the columns by which the fish were grouped. A driver that
    varies by year alone is shuffled by whole years: the areas and sexes of one year are not independent evidence.

    Parameters
    ----------
    result : result or path
        A growth fit by group, as it was returned or saved.

    Returns
    -------
    Redundancy
    """
    names, permutations = names_of(options.columns), options.permutations
    if permutations < 19:
        raise InputError(f"{permutations} permutations cannot give a p-value of 0.05", remedy="Ask for 999.")
    if not names:
        raise InputError("no driver is named", remedy="Name one or more columns of the drivers' table.")
    fitted_groups = result if isinstance(result, GrowthResult) else load_result(result)
    keys, estimates, values, warnings = _join(fitted_groups, options.drivers, names)
    units = [_units(keys, values[name]) for name in names]
    distinct = len(values.drop_duplicates())
    if len(values) < len(names) + 3 or distinct < len(names) + 2:
        cause = f"{len(values)} groups with {distinct} distinct rows of drivers cannot test {len(names)} drivers"
        raise InputError(cause, remedy=" ".join(["Use fewer drivers, or more years or areas.", *warnings]))
    if level := [name for name in names if values[name].nunique() == 1]:
        raise InputError(f"{some(level)} is the same for every group", remedy="Leave it out.")
    estimates = estimates.loc[:, estimates.nunique() > 1]
    y, x = (((table - table.mean()) / table.std()).to_numpy() for table in (estimates, values))
    if np.linalg.cond(x) > 1e6:
        raise InputError(f"one of {some(names)} is a combination of the others", remedy="Leave it out.")

    fitted = x @ np.linalg.lstsq(x, y)[0]
    _, singular, directions = np.linalg.svd(fitted, full_matrices=False)
    count = min(x.shape[1], y.shape[1])
    directions = directions[:count] * np.where(directions[:count, :1] < 0, -1, 1)
    labels = [f"axis_{number + 1}" for number in range(count)]
    scores = fitted @ directions.T

    def correlations(table: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(labels, np.corrcoef(scores.T, table.T)[:count, count:], strict=True))

    rng = np.random.default_rng(options.seed)
    f, p_value = _permutation_test(y, x, list(range(len(names))), units, permutations, rng)
    tests = np.array([_permutation_test(y, x, [at], units, permutations, rng) for at in range(len(names))])
    explained = float(np.sum(fitted**2) / np.sum(y**2))
    adjusted = 1 - (1 - explained) * (len(y) - 1) / (len(y) - len(names) - 1)
    variables: dict[str, object] = dict(zip(_STATISTICS, (explained, adjusted, f, p_value, permutations), strict=True))
    columns = {
        "axis": {"explained": singular[:count] ** 2 / np.sum(y**2)},
        "driver": {"f": tests[:, 0], "p_value": tests[:, 1], **correlations(x)},
        "parameter": correlations(y),
        "fit": dict(zip(labels, directions @ y.T, strict=True)),
    }
    variables |= {f"{axis}_{name}": (axis, column) for axis, own in columns.items() for name, column in own.items()}
    rows = {"axis": labels, "driver": names, "parameter": list(estimates.columns), "fit": list(estimates.index)}
    title = "the data frame" if isinstance(options.drivers, pd.DataFrame) else str(options.drivers)
    dataset = xr.Dataset(variables, rows, ATTRIBUTES | {"kind": Redundancy.saved_as, "title": title})
    return Redundancy(with_remarks(dataset, warnings))


def _join(
    result: GrowthResult, drivers: Data, names: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, list[Remark]]:
    """The keys, estimates and drivers of the groups that have all three, and warnings about the rest."""
    fits = {label: fit for label, fit in result.fits.items() if fit.group and result.kind in ("fit", "bayes")}
    if not fits:
        raise InputError("this result has no groups", remedy="Fit growth by year, cohort or area first.")
    factors = list(next(iter(fits.values())).group)
    table = open_table(drivers, names, factors)
    shared = [name for name in factors if name in table]
    if not shared:
        raise InputError("no column says which group a row belongs to", table.label, f"Add one of: {some(factors)}.")
    rows = pd.MultiIndex.from_arrays([[str(same_label(text)) for text in table.texts(name)] for name in shared])
    refuse(table, rows.duplicated(keep=False), f"this {' and '.join(shared)} is given twice", "Keep one row.")
    keys = pd.DataFrame(
        {name: {label: str(same_label(fit.group[name])) for label, fit in fits.items()} for name in shared}
    )
    values = pd.DataFrame({name: table.numbers(name, missing=True) for name in names}, rows)
    values = values.reindex(pd.MultiIndex.from_frame(keys)).set_axis(keys.index)
    estimates = pd.DataFrame([fit.parameters for fit in fits.values()], keys.index)[list(CURVE)]
    unsound, unmatched = np.array([not fit.converged for fit in fits.values()]), values.isna().any(axis=1).to_numpy()
    keep = ~unsound & ~unmatched
    from_prior = keep & [bool(fit.statistics.get("rests_on_prior")) for fit in fits.values()]
    reasons = [
        ("groups-not-converged", "Left out, without a converged fit", unsound),
        ("groups-without-drivers", "Left out, without drivers", unmatched),
        ("rests-on-prior", "Kept, though their estimates rest on the priors", from_prior),
    ]
    warnings = [warning(code, f"{text}: {some(keys.index[rows])}.") for code, text, rows in reasons if rows.any()]
    return keys[keep], estimates[keep], values[keep], table_warnings(table) + warnings


def _units(keys: pd.DataFrame, driver: pd.Series) -> np.ndarray:
    """Each group's unit of shuffling: its class under the fewest keys that decide the driver."""
    subsets = [list(subset) for size in range(1, keys.shape[1] + 1) for subset in combinations(keys, size)]
    classes = (keys.groupby(subset).ngroup() for subset in subsets)
    return next(unit for unit in classes if (driver.groupby(unit).nunique() == 1).all()).to_numpy()


def _permutation_test(
    y: np.ndarray, x: np.ndarray, tested: list[int], units: list[np.ndarray], times: int, rng: np.random.Generator
) -> tuple[float, float]:
    """The pseudo-F of the `tested` columns given the others, and the share of shuffles that reach it."""

    def unexplained(design: np.ndarray) -> float:
        return max(float(np.sum((y - design @ np.linalg.lstsq(design, y)[0]) ** 2)), 1e-12)

    without = unexplained(np.delete(x, tested, axis=1))
    observed, reached = unexplained(x), 1
    # Drivers with the same units move together, which keeps their correlation.
    together: dict[bytes, list[int]] = {}
    for column in tested:
        together.setdefault(units[column].tobytes(), []).append(column)
    member = {key: np.unique(units[columns[0]], return_index=True)[1] for key, columns in together.items()}
    for _ in range(times):
        shuffled = x.copy()
        for key, columns in together.items():
            shuffled[:, columns] = x[np.ix_(rng.permutation(member[key])[units[columns[0]]], columns)]
        reached += unexplained(shuffled - shuffled.mean(axis=0)) <= observed * (1 + 1e-9)
    return (without - observed) / len(tested) / (observed / (len(y) - x.shape[1] - 1)), reached / (times + 1)
