"""Selectivity at length that is known beforehand: from a formula, a table or a fitted assessment."""

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from assess.errors import InputError, some, suggest
from assess.growth.notation import parse_form
from assess.growth.records import open_table
from assess.io.results import open_netcdf


class Selectivity(ABC):
    """The relative chance that a fish of each length is sampled. Its `repr` is kept with a fit."""

    @abstractmethod
    def log(self, length: np.ndarray) -> np.ndarray:
        """The log of the selectivity at positive lengths."""

    @abstractmethod
    def knots(self) -> np.ndarray:
        """Lengths between which the curve is smooth and changes gently, for integrating over it."""

    def __call__(self, length: np.ndarray) -> np.ndarray:
        length = np.asarray(length, float)
        with np.errstate(all="ignore"):
            return np.where(length > 0, np.exp(self.log(length)), 0.0)


@dataclass(frozen=True)
class Logistic(Selectivity):
    """S(l) = 1 / (1 + exp(-slope (l - l50))). A negative slope selects small fish."""

    slope: float
    l50: float

    def __post_init__(self) -> None:
        if not np.isfinite([self.slope, self.l50]).all() or self.slope == 0:
            raise InputError(f"{self} is no selectivity curve", remedy="Give a finite l50 and a slope other than 0.")

    def log(self, length: np.ndarray) -> np.ndarray:
        return -np.logaddexp(0, -self.slope * (length - self.l50))

    def knots(self) -> np.ndarray:
        return self.l50 + np.arange(-24, 25, 3) / self.slope


@dataclass(frozen=True)
class Gamma(Selectivity):
    """The dome S(l) = (l / m)^(eta - 1) exp(eta - 1 - l / (beta gamma)), which is 1 at m = (eta - 1) beta gamma."""

    eta: float
    beta: float
    gamma: float

    def __post_init__(self) -> None:
        if not (1 < self.eta < np.inf and 0 < self.beta < np.inf and 0 < self.gamma < np.inf):
            raise InputError(f"{self} is no dome", remedy="Give eta above 1, and beta and gamma above 0.")

    def log(self, length: np.ndarray) -> np.ndarray:
        relative = length / ((self.eta - 1) * self.beta * self.gamma)
        return (self.eta - 1) * (np.log(relative) + 1 - relative)

    def knots(self) -> np.ndarray:
        scale = self.beta * self.gamma
        return scale * np.concatenate([np.geomspace(1e-3, 1, 6), self.eta + np.arange(-8, 9) * np.sqrt(self.eta)])


class Tabulated(Selectivity):
    """Straight lines between the given points, level beyond the first and the last."""

    def __init__(self, lengths: Sequence[float] | np.ndarray, values: Sequence[float] | np.ndarray, source: str = ""):
        lengths, values = np.asarray(lengths, float), np.asarray(values, float)
        if lengths.ndim != 1 or lengths.shape != values.shape or len(set(lengths)) != lengths.size:
            raise InputError("a selectivity table needs one value for each length, and each length once", source)
        if not (np.isfinite([lengths, values]).all() and (values >= 0).all() and values.any()):
            raise InputError("a selectivity table needs finite values, none negative and some above 0", source)
        order = np.argsort(lengths)
        self.lengths, self.values, self.source = lengths[order], values[order] / values.max(), source

    def __repr__(self) -> str:
        return f"Tabulated({self.source or f'{self.lengths.size} lengths'})"

    def log(self, length: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(np.interp(length, self.lengths, self.values))

    def knots(self) -> np.ndarray:
        return self.lengths


def as_selectivity(given: Selectivity | str) -> Selectivity:
    """A curve, a text such as ``logistic:slope=0.1,l50=40``, or the path of a table of length and selectivity."""
    if isinstance(given, Selectivity):
        return given
    if os.path.isfile(str(given)):
        table = open_table(given, ["length", "selectivity"])
        return Tabulated(table.numbers("length"), table.numbers("selectivity"), table.label)
    curves: dict[str, type[Logistic | Gamma]] = {"logistic": Logistic, "gamma": Gamma}
    forms = {kind: [field.name for field in fields(curve)] for kind, curve in curves.items()}
    kind, values = parse_form(given, forms, "a file or a selectivity curve")
    return curves[kind](**values)


def assessment_selectivity(
    result: str | Path, *, fleet: str | None = None, stock: str | None = None, year: int | None = None
) -> Tabulated:
    """The selectivity at length in an assessment's result folder, or in its ``result.nc``.

    A fleet, stock or year need only be named where the choice changes the curve.

    Parameters
    ----------
    result : result or path
        As it was returned or saved.
    fleet : str, optional
        Whose curve it is.
    stock : str, optional
        On which stock.
    year : int, optional
        In which year.

    Returns
    -------
    Tabulated
    """
    path = Path(result) / "result.nc" if Path(result).is_dir() else Path(result)
    try:
        with open_netcdf(path) as dataset:
            curves = dataset["selectivity"].load()
    except (OSError, ValueError, KeyError):
        remedy = "Give a folder that `assess fit` wrote."
        raise InputError("no assessment's selectivity can be read here", str(path), remedy) from None
    source = [str(path)]
    for dimension, choice in {"fleet": fleet, "stock": stock, "year": year}.items():
        if choice is not None:
            known = [str(label) for label in curves[dimension].values] if dimension in curves.dims else []
            if str(choice) not in known:
                raise InputError(f"there is no {dimension} '{choice}'", str(path), suggest(str(choice), known))
            curves = curves.isel({dimension: known.index(str(choice))})
            source.append(f"{dimension} {choice}")
    for dimension in [str(name) for name in curves.dims if name != "length"]:
        others = [name for name in curves.dims if name != dimension]
        curves = curves.isel({dimension: (curves > 0).any(others)})
        if curves.size == 0:
            raise InputError("this fleet selects no fish", ", ".join(source), "Choose another fleet, stock or year.")
        if (curves.max(dimension) - curves.min(dimension)).max() > 1e-6 * curves.max():
            remedy = f"Choose the {dimension} that your fish come from: {some(curves[dimension].values, 20)}."
            raise InputError(f"selectivity differs by {dimension}", ", ".join(source), remedy)
        curves = curves.max(dimension)
    curves = curves.dropna("length")
    return Tabulated(curves["length"].values, curves.values, ", ".join(source))
