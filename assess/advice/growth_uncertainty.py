"""How error in growth carries into per-recruit reference points (Prager and Jones)."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy import special

from assess.advice.equilibrium import label, spr_shares
from assess.advice.options import GrowthErrorOptions
from assess.advice.reference import labelled
from assess.advice.remarks import missing_per_recruit
from assess.advice.yield_per_recruit import ANY_WEIGHT, GROWTH, Cohorts, GrowthCurve, GrowthSubject, growth_of
from assess.batch import task_rng
from assess.errors import InputError
from assess.model.dataset import provenance
from assess.model.result import Result
from assess.options import job
from assess.results.intervals import interval
from assess.results.remarks import warning, with_remarks
from assess.results.tables import Column, Layout, Table, frame_of, variable
from assess.results.units import CHANGE, PERCENT, RATE

_DEGREES = 4  # of freedom of Student's t


class _Statistics:
    """Of `values` by draw and quantity, against those at the estimated growth. `possible` counts the draws that ran."""

    def __init__(self, reference: dict[str, float], values: np.ndarray, possible: int, level: float) -> None:
        exist, quartiles = np.isfinite(values).sum(axis=0), interval(values, 0.5)
        self.reference, self.ends = np.array(list(reference.values())), interval(values, level)
        self.mean = np.nansum(values, axis=0) / np.where(exist, exist, np.nan)
        self.bias = self.mean / self.reference - 1
        self.range = (quartiles["upper"] - quartiles["lower"]) / self.reference
        self.missing = possible - exist
        self.units = [RATE if name.startswith("f") else ANY_WEIGHT for name in reference]


_COLUMNS: list[Column[_Statistics]] = [
    Column("reference", "Reference", "the value at the estimated growth", "", lambda own: own.reference),
    Column("mean", "", "mean over the draws", "", lambda own: own.mean),
    Column("lower", "Lower", "lower value over the draws", "", lambda own: own.ends["lower"]),
    Column("median", "Median", "median value over the draws", "", lambda own: own.ends["median"]),
    Column("upper", "Upper", "upper value over the draws", "", lambda own: own.ends["upper"]),
    Column("relative_bias", "Relative bias", "(mean - reference) / reference", CHANGE, lambda own: own.bias),
    Column("relative_range", "Relative range", "interquartile range / reference", PERCENT, lambda own: own.range),
    Column("missing", "", "possible draws without this point", "1", lambda own: own.missing),
    Column("units", "", "its units", "", lambda own: own.units),
]
_QUANTITIES = Layout("quantity", "growth_error", _COLUMNS)


class GrowthUncertainty(Result):
    """Per-recruit reference points under many draws of the growth curve."""

    section = "Reference points"

    def parts(self) -> Iterator[Table | str]:
        attributes, draws = self.dataset.attrs, self.dataset.sizes["draw"]
        kind = "of the fit's own" if attributes["distribution"] == "draws" else attributes["distribution"]
        yield f"{draws:,} {kind} draws of growth, {attributes['impossible']:,} of them impossible."
        if (attributes["ageing_scale"], attributes["ageing_shift"]) != (1, 0):
            yield f"Ages are read as {attributes['ageing_scale']:g} x age {attributes['ageing_shift']:+g}."
        caption = f"F is instantaneous, and the intervals hold {attributes['level']:.0%}. "
        caption += "The relative range is the interquartile range over the reference."
        yield labelled(self, _QUANTITIES, "Bias and range", caption)

    def content(self) -> dict[str, object]:
        counts = {"draws": self.dataset.sizes["draw"], "impossible": self.dataset.attrs["impossible"]}
        return counts | frame_of(self.dataset, "quantity").to_dict("index")


@job(GrowthErrorOptions)
def growth_error(source: GrowthSubject, options: GrowthErrorOptions) -> GrowthUncertainty:
    """The distribution, relative bias and relative range of F0.1, its yield and the spawner-based points.

    With ageing error, a fish of age a is read as `ageing_scale` x a + `ageing_shift`.

    Parameters
    ----------
    source : growth result, path or dict
        A growth fit, or a mapping of linf, k and t0.

    Returns
    -------
    GrowthUncertainty
    """
    growth, shares = _with_stated_errors(growth_of(source, options.fit), options), spr_shares(options.spr)
    distribution = options.distribution or ("normal" if growth.draws is None else "draws")
    centre = growth.cohort(options)
    reference = {name: float(values[0]) for name, values in _quantities(centre, shares).items()}

    linf, k, t0 = _drawn(growth, distribution, options.draws, task_rng(options.seed, "growth")).T
    # The same lengths, against the ages as read.
    k, t0 = k / options.ageing_scale, t0 * options.ageing_scale + options.ageing_shift
    problems = Cohorts(options, linf, k, t0).problems
    possible, impossible = problems == "", int(np.count_nonzero(problems))
    reasons = "; ".join(f"{reason} in {count:,}" for reason, count in Counter(problems[~possible]).items())
    if possible.sum() < 2:
        raise InputError(f"too few of the growth curves drawn are possible: {reasons}", remedy="Check their errors.")
    values = np.full((len(k), len(reference)), np.nan)
    cohorts = Cohorts(options, linf[possible], k[possible], t0[possible])
    values[possible] = np.column_stack(list(_quantities(cohorts, shares).values()))

    statistics = _Statistics(reference, values, possible.sum(), options.level)
    dataset = xr.Dataset(
        _QUANTITIES.variables(statistics), {"quantity": list(reference), "draw": 1 + np.arange(len(k))}
    )
    for name, drawn, units in zip(GROWTH, (linf, k, t0), ("length", RATE, "year"), strict=True):
        dataset[f"draw_{name}"] = variable("draw", drawn, f"{name} as drawn", units, "draws")
    dataset["draw_problem"] = variable("draw", problems, "why the draw is impossible", "", "draws")
    dataset["draw_value"] = variable("draw quantity", values, "each quantity in each draw", "", "draw_values")
    dataset.attrs |= provenance("growth-error", options.seed) | {"distribution": distribution, "level": options.level}
    dataset.attrs |= {"converged": int(growth.converged), "impossible": impossible, "f_kind": "instantaneous F"}
    dataset.attrs |= {"ageing_scale": options.ageing_scale, "ageing_shift": options.ageing_shift}

    remarks = list(growth.remarks(options))
    if impossible:
        text = f"{impossible:,} of {len(k):,} draws are impossible, and are left out: {reasons}."
        remarks.append(warning("impossible-draws", text))
    remarks += missing_per_recruit(reference, f"an F of {centre.highest:.3g}")
    for name, count in zip(reference, statistics.missing, strict=True):
        if count and name.startswith("f") and np.isfinite(reference[name]):
            text = f"{label(name)} does not exist in {count:,} draws, which its statistics leave out."
            remarks.append(warning("points-missing", text))
    return GrowthUncertainty(with_remarks(dataset, remarks))


def _with_stated_errors(growth: GrowthCurve, options: GrowthErrorOptions) -> GrowthCurve:
    if options.covariance is not None:
        growth = growth._replace(covariance=np.asarray(options.covariance, float), draws=None)
    if options.table is not None:
        if not set(GROWTH) <= set(options.table.columns) or len(options.table) < 2:
            raise InputError("the table needs the columns linf, k and t0, and two rows or more")
        growth = growth._replace(draws=options.table[list(GROWTH)].to_numpy(float))
    if growth.covariance is None and growth.draws is None and (options.ageing_scale, options.ageing_shift) != (1, 0):
        growth = growth._replace(covariance=np.zeros((3, 3)))  # systematic error alone
    return growth


def _drawn(growth: GrowthCurve, distribution: str, n: int, rng: np.random.Generator) -> np.ndarray:
    """Every distribution has the estimates as its mean, and their standard errors."""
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
