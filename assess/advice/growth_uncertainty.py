"""How error in growth carries into per-recruit reference points (Prager and Jones)."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from assess.advice.layout import Variables, spr_shares
from assess.advice.remarks import label, missing_per_recruit
from assess.advice.yield_per_recruit import (
    GROWTH,
    NO_MATURITY,
    WEIGHT,
    Cohorts,
    Growth,
    GrowthSubject,
    Life,
    growth_of,
    weight_note,
)
from assess.batch import task_rng
from assess.errors import InputError, check_number, suggest
from assess.model.description import provenance
from assess.model.result import Result
from assess.model.text import table_text
from assess.results.intervals import check_level, interval
from assess.results.remarks import with_remarks
from assess.results.tables import variable
from assess.results.units import RATE

DISTRIBUTIONS = ("normal", "log-normal", "student", "uniform", "draws")
MOST_DRAWS = 200_000
_DEGREES = 4  # of freedom of Student's t
_LABELS = {"y01": "yield at F0.1", "y_max": "yield at Fmax", "spawners0": "unfished SSB / recruit"}


def growth_error(
    source: GrowthSubject,
    *,
    mortality: float,
    draws: int = 1000,
    distribution: str | None = None,
    covariance: Any = None,
    table: pd.DataFrame | None = None,
    ageing_scale: float = 1.0,
    ageing_shift: float = 0.0,
    spr: Sequence[float] = (),
    level: float = 0.95,
    fit: str | None = None,
    seed: int = 0,
    **life: Any,
) -> Result:
    """The distribution, relative bias and relative range of F0.1, its yield and the spawner-based points.

    Growth is drawn from the fit's bootstrap or posterior if it has one, and else from a normal distribution with its
    covariance. `covariance` (of linf, k and t0) or a `table` of them replaces the fit's. With ageing error, a fish
    of age a is read as `ageing_scale` x a + `ageing_shift`. `source` and `life` are as in `per_recruit`.

    Parameters
    ----------
    source : table, growth result or dict
        As above.
    mortality : float
        Natural, per year.
    draws : int
        How many to keep.
    distribution : str, optional
        From which growth is drawn.
    covariance : array of shape (3, 3), optional
        Of linf, k and t0.
    table : pandas.DataFrame or path, optional
        Draws of linf, k and t0.
    ageing_scale : float
        A factor on read ages.
    ageing_shift : float
        Added to them, in years.
    spr : sequence of float
        Further shares of the unfished spawners per recruit.
    level : float
        The coverage of intervals, as a share.
    fit : str, optional
        Which fit of a growth result.
    seed : int
        Of the random numbers.
    **life
        Ages in years, and lengths in the unit of the fit.

    Returns
    -------
    Result
    """
    check_number("the number of draws", draws, 2, MOST_DRAWS)
    check_level(level)
    check_number("the scale of ages as read", ageing_scale, 0, open_ends=True)
    check_number("the shift of ages as read", ageing_shift)
    growth, stated, shares = growth_of(source, fit), Life(mortality=mortality, **life), spr_shares(spr)
    if covariance is not None:
        growth = growth._replace(covariance=np.asarray(covariance, float), draws=None)
    if table is not None:
        if not set(GROWTH) <= set(table.columns) or len(table) < 2:
            raise InputError("the table needs the columns linf, k and t0, and two rows or more")
        growth = growth._replace(draws=table[list(GROWTH)].to_numpy(float))
    distribution = distribution or ("normal" if growth.draws is None else "draws")
    if growth.covariance is None and growth.draws is None and (ageing_scale, ageing_shift) != (1, 0):
        growth = growth._replace(covariance=np.zeros((3, 3)))  # systematic error alone
    centre = growth.cohort(stated)
    reference = {name: float(values[0]) for name, values in _quantities(centre, shares).items()}

    linf, k, t0 = _drawn(growth, distribution, draws, task_rng(seed, "growth")).T
    k, t0 = k / ageing_scale, t0 * ageing_scale + ageing_shift  # the same lengths, against the ages as read
    cohorts = Cohorts(stated, linf, k, t0)
    possible = cohorts.problems == ""
    reasons = "; ".join(f"{reason} in {count:,}" for reason, count in Counter(cohorts.problems[~possible]).items())
    if possible.sum() < 2:
        raise InputError(f"too few of the growth curves drawn are possible: {reasons}", remedy="Check their errors.")
    values = np.full((len(k), len(reference)), np.nan)
    values[possible] = np.column_stack(
        list(_quantities(Cohorts(stated, linf[possible], k[possible], t0[possible]), shares).values())
    )

    dataset = xr.Dataset(_variables(reference, values, (linf, k, t0), cohorts.problems, level))
    dataset.attrs |= provenance("growth-error", seed) | {"distribution": distribution, "level": level}
    dataset.attrs |= {"converged": int(growth.converged), "impossible": int((~possible).sum())}
    dataset.attrs |= {"ageing_scale": ageing_scale, "ageing_shift": ageing_shift, "f_kind": "instantaneous F"}
    dataset.attrs["summary"] = _summary(dataset)
    warnings = growth.warnings + [NO_MATURITY] * (not stated.has_maturity)
    if reasons:
        warnings.append(f"{(~possible).sum():,} of {len(k):,} draws are impossible, and are left out: {reasons}.")
    warnings += missing_per_recruit(reference, f"an F of {centre.highest:.3g}")
    for name, count in zip(reference, dataset["quantity_missing"].values, strict=True):
        if count and name.startswith("f") and np.isfinite(reference[name]):
            warnings.append(f"{label(name)} does not exist in {count:,} draws, which its statistics leave out.")
    return Result(with_remarks(dataset, notes=[weight_note(stated)], warnings=warnings))


def _drawn(growth: Growth, distribution: str, n: int, rng: np.random.Generator) -> np.ndarray:
    """Every distribution has the estimates as its mean, and their standard errors."""
    if distribution not in DISTRIBUTIONS:
        raise InputError(f"there is no distribution '{distribution}'", remedy=suggest(distribution, DISTRIBUTIONS))
    if distribution == "draws":
        if growth.draws is None:
            raise InputError("this growth fit has no draws", remedy="Fit with a bootstrap, or choose 'normal'.")
        return growth.draws[np.sort(rng.permutation(len(growth.draws))[:n])]
    covariance = growth.covariance
    if covariance is None or covariance.shape != (3, 3) or not np.isfinite(covariance).all():
        remedy = "Name a growth fit that has standard errors, or give them with --se."
        raise InputError("the covariance of linf, k and t0 is not known", remedy=remedy)
    sd = np.sqrt(np.abs(np.diag(covariance)))
    scale = np.where(sd > 0, sd, 1.0)
    correlation = covariance / np.outer(scale, scale)
    # The eigenvectors of the correlations give a root even where those are 1 and Cholesky's method fails.
    roots, axes = np.linalg.eigh(correlation)
    if roots[0] < -1e-3 or not np.allclose(correlation, correlation.T, atol=1e-6):
        raise InputError(
            "no distribution has these correlations of linf, k and t0", remedy="Check them and their signs."
        )
    scores = rng.standard_normal((n, 3)) @ (axes * np.sqrt(np.maximum(roots, 0.0)) @ axes.T)
    if distribution == "student":
        scores *= np.sqrt((_DEGREES - 2) / rng.chisquare(_DEGREES, (n, 1)))
    if distribution == "uniform":
        scores = np.sqrt(12.0) * (special.ndtr(scores) - 0.5)
    found = growth.values + sd * scores
    if distribution == "log-normal":  # of Linf and k; t0 has either sign, and stays normal
        spread = np.sqrt(np.log1p((sd[:2] / growth.values[:2]) ** 2))
        found[:, :2] = growth.values[:2] * np.exp(spread * scores[:, :2] - spread**2 / 2)
    return found


def _quantities(cohorts: Cohorts, shares: dict[str, float]) -> dict[str, np.ndarray]:
    points = cohorts.points(shares)
    f01, f_max = points.pop("f01"), points.pop("f_max")
    found = {"f01": f01, "y01": cohorts.yields(f01), "f_max": f_max, "y_max": cohorts.yields(f_max)}
    return found | points | {"spawners0": cohorts.spawners(np.zeros(len(f01)))}


def _variables(
    reference: dict[str, float], values: np.ndarray, growth: Sequence[np.ndarray], problems: np.ndarray, level: float
) -> Variables:
    centre, quartiles, exist = (
        np.array(list(reference.values())),
        interval(values, 0.5),
        np.isfinite(values).sum(axis=0),
    )
    mean = np.nansum(values, axis=0) / np.where(exist, exist, np.nan)
    columns = {
        "reference": (centre, "the value at the estimated growth", ""),
        "mean": (mean, "mean over the draws", ""),
        **{end: (ends, f"{end} value over the draws", "") for end, ends in interval(values, level).items()},
        "relative_bias": (mean / centre - 1, "(mean - reference) / reference", "1"),
        "relative_range": ((quartiles["upper"] - quartiles["lower"]) / centre, "interquartile range / reference", "1"),
        "missing": ((problems == "").sum() - exist, "possible draws without this point", "1"),
        "units": (np.array([RATE if name.startswith("f") else WEIGHT for name in reference]), "its units", ""),
    }
    drawn = zip(GROWTH, growth, ("length", RATE, "year"), strict=True)
    return {
        "quantity": ("quantity", np.array(list(reference), str)),
        "draw": ("draw", np.arange(1, len(values) + 1)),
        **{f"quantity_{name}": variable("quantity", *column, "growth_error") for name, column in columns.items()},
        **{
            f"draw_{name}": variable("draw", column, f"{name} as drawn", units, "draws")
            for name, column, units in drawn
        },
        "draw_problem": variable("draw", problems, "why the draw is impossible", "", "draws"),
        "draw_value": variable("draw quantity", values, "each quantity in each draw", "", "draw_values"),
    }


def _summary(dataset: xr.Dataset) -> str:
    attributes = dataset.attrs
    names = [_LABELS.get(name, label(name)) for name in dataset["quantity"].values]
    columns: list[Any] = [dataset[f"quantity_{name}"].values for name in ("reference", "lower", "median", "upper")]
    for name, form in (("bias", "+.1%"), ("range", ".1%")):
        columns.append(["-" if np.isnan(x) else format(x, form) for x in dataset[f"quantity_relative_{name}"].values])
    kind = "of the fit's own" if attributes["distribution"] == "draws" else attributes["distribution"]
    ageing = (attributes["ageing_scale"], attributes["ageing_shift"])
    read = "" if ageing == (1, 0) else f" Ages are read as {ageing[0]:g} x age {ageing[1]:+g}."
    heading = (
        f"{dataset.sizes['draw']:,} {kind} draws of growth, {attributes['impossible']:,} of them impossible.{read} "
        f"F is instantaneous; intervals hold {attributes['level']:.0%}."
    )
    header = ("", "reference", "lower", "median", "upper", "relative bias", "relative range")
    return f"{heading}\n{table_text(header, zip(names, *columns, strict=True))}"
