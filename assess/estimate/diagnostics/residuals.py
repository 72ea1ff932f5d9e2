"""Checks that need no refit: runs tests, one-step-ahead residuals, and correlations between parameters."""

from collections.abc import Iterator, Mapping
from math import comb

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg
from scipy.special import chdtr, ndtr, stdtr

from assess.autodiff import total
from assess.errors import some
from assess.estimate.diagnostics.common import CheckFindings
from assess.model.objective import Objective
from assess.model.result import Result

SERIES_KEYS = ("area", "group", "age", "length", "step")
LEVEL = 0.05
FALSE_ALARMS = 0.01  # the chance that a sound model fails any of its runs tests
FEWEST = 8  # below this, no order of signs is unlikely enough to fail
STRONG = 0.9
_MOST_EFFECTS = 6000
_VAGUE = 1e-4  # the precision of effects that have no distribution
_UNPREDICTED = 20.0  # a prediction so many times less sure than the observation is no prediction
_NUDGE = 1e-5
_LABELS = ("year", "step", "area", "age", "length")
_FAULTS = {
    "mean": "lie to one side",
    "sd": "have the wrong spread",
    "autocorrelation": "follow those of the year before",
}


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


def correlated_pairs(dataset: xr.Dataset) -> pd.DataFrame:
    """The strongly correlated pairs of a fit's parameters, the strongest first."""
    covariance, names = dataset["covariance"].values, dataset["free"].values
    with np.errstate(all="ignore"):
        errors = np.sqrt(np.diag(covariance))
        correlation = covariance / np.outer(errors, errors)
    first, second = np.nonzero(np.triu(np.abs(correlation) > STRONG, 1))
    table = pd.DataFrame({"first": names[first], "second": names[second], "correlation": correlation[first, second]})
    return table.sort_values("correlation", key=np.abs, ascending=False, ignore_index=True)


def one_step_residuals(objective: Objective, x: np.ndarray) -> pd.DataFrame:
    """Each observation against what the earlier ones predict (Thygesen et al. 2017), in the model made linear about x.

    Ordinary residuals of a model with random effects are too small, and depend on one another. These are independent
    and standard normal if the model is right. They are for log-normal data and log indices, by year, component and age.
    Other data, such as compositions, count as known from the start.
    """
    weights, random = objective.weights, np.flatnonzero(objective.random)
    terms = {name: term for name, term in objective.terms.items() if term.errors and weights[name] > 0}
    names = [name for name, term in terms.items() if term.observations]
    if not names:
        return pd.DataFrame(columns=["component", *_LABELS, "residual"])
    shown = objective.once([terms[name].shown for name in names], x)
    frames = (pd.DataFrame(terms[name].labels)[list(_LABELS)].assign(component=name) for name in names)
    table = pd.concat(frames, ignore_index=True)
    ordered = names + [name for name in terms if name not in names]
    evaluator = objective.program([terms[name].errors.scores for name in ordered])  # type: ignore[union-attr]

    def scores(at: np.ndarray) -> np.ndarray:
        found = zip(ordered, evaluator.results(at), strict=True)
        return np.concatenate([values.ravel() * weights[name] ** 0.5 for name, values in found])

    axes = (np.arange(len(x)) == place for place in random)
    slopes = np.array([(scores(x + _NUDGE * axis) - scores(x - _NUDGE * axis)) / (2 * _NUDGE) for axis in axes])
    processes = slopes[:, len(table) :]
    precision = processes @ processes.T + _VAGUE * np.eye(len(random)) + _of_other_data(objective, x, list(terms))
    rows = table[np.concatenate([own.ravel() for own in shown]) > 0].sort_values(["year", "step"], kind="stable")
    parts = np.column_stack([slopes[:, rows.index], _slopes_of_log_sds(objective, x, names)[random]])
    spread, pull = np.hsplit(linalg.solve_triangular(np.linalg.cholesky(precision), parts, lower=True), [-1])
    root = np.linalg.cholesky(np.eye(len(rows)) + spread.T @ spread)  # of the covariance of the observations
    residuals = root.T @ scores(x)[rows.index] + linalg.solve_triangular(root, spread.T @ pull[:, 0], lower=True)
    residuals = np.where(np.diag(root) < _UNPREDICTED, residuals, np.nan)
    return rows.assign(residual=residuals).dropna(subset="residual")[["component", *_LABELS, "residual"]]


def _slopes_of_log_sds(objective: Objective, x: np.ndarray, names: list[str]) -> np.ndarray:
    """Where an sd follows the prediction, its logarithm pulls on the mode too, and that is no part of a prediction."""
    terms = [(objective.terms[name], objective.weights[name]) for name in names]
    logs = [
        weight * total(np.log(term.errors.sd), term.shown)
        for term, weight in terms
        if term.errors and term.errors.variance_power is not None
    ]
    if not logs:
        return np.zeros(len(x))
    evaluator = objective.program([sum(logs)], gradient=True)
    evaluator.run(x)
    return evaluator.gradient()


def _of_other_data(objective: Objective, x: np.ndarray, normal: list[str]) -> np.ndarray | float:
    if not any(term.observations and name not in normal for name, term in objective.terms.items()):
        return 0.0
    with objective.using(weights=dict.fromkeys(normal, 0.0)):
        axes = ((np.arange(len(x)) == place) * 1.0 for place in np.flatnonzero(objective.random))
        hessian = np.array([objective.hessian_product(x, axis)[objective.random] for axis in axes])
    values, vectors = np.linalg.eigh(hessian / 2)
    return np.asarray((vectors * np.maximum(values, 0)) @ vectors.T)


def tests_of(table: pd.DataFrame) -> pd.DataFrame:
    """By component: the mean, the sd and the autocorrelation of its residuals, and which of them fail."""
    found = []
    for name, rows in table.groupby("component", sort=False):
        own, keys = rows["residual"], [key for key in _LABELS if key != "year"]
        pairs = rows.merge(rows.assign(year=rows["year"] + 1), on=["year", *keys])
        link = float((pairs["residual_x"] * pairs["residual_y"]).mean() / (own**2).mean()) if len(pairs) else 0.0
        squares = chdtr(len(own), (own**2).sum())
        chances = [ndtr(-abs(own.mean()) * len(own) ** 0.5), min(squares, 1 - squares)]
        chances = [2 * own for own in (*chances, ndtr(-abs(link) * len(pairs) ** 0.5))]
        if len(own) >= FEWEST:
            found.append((name, len(own), own.mean(), own.std(), link, chances))
    tests = pd.DataFrame(found, columns=["component", "points", *_FAULTS, "failed"])
    least = FALSE_ALARMS / max(len(_FAULTS) * len(tests), 1)
    failed = [", ".join(key for key, own in zip(_FAULTS, row, strict=True) if own < least) for row in tests["failed"]]
    return tests.assign(failed=failed)


def one_step_findings(found: CheckFindings) -> None:
    objective = found.examiner.objective
    if not objective.has_random:
        return
    if objective.random.sum() > _MOST_EFFECTS:
        found.note("no-one-step", f"One-step-ahead residuals are found for up to {_MOST_EFFECTS:,} random effects.")
        return
    table = one_step_residuals(objective, found.examiner.base.optimum.x)
    if table.empty:
        found.note("no-one-step", "There are no one-step-ahead residuals, since no data are log-normal.")
        return
    tests, meanings = tests_of(table), {key: f"the {key}" for key in ("component", *_LABELS)}
    found.add_table("ahead", "one_step_residuals", table, **meanings, residual="the one-step-ahead residual")
    meanings = {"component": "the component", "points": "residuals", "failed": "the measures that fail"}
    found.add_table("ahead_test", "one_step_tests", tests, **meanings, **{key: key for key in _FAULTS})
    for key, fault in _FAULTS.items():
        if bad := [f"{row.component} ({getattr(row, key):+.2f})" for row in tests.itertuples() if key in row.failed]:
            found.warn(
                "one-step-residuals",
                f"One-step-ahead residuals {fault} in {some(bad)}. The model misses something in those data, such as "
                "a trend in catchability or errors that ages share, and its intervals may be too narrow.",
            )


def runs_findings(found: CheckFindings) -> None:
    result, spec = Result(found.fit), found.examiner.model.spec
    fitted, types = result.fitted(), result.by("component", "type")
    for name, own in spec.data_components.items():
        if own.type == "log-normal" and not spec.are_surveys(own.fleet):
            types[name] = "catch"
    table = runs_tests(fitted[fitted["component"].map(result.weights) > 0], types)
    meanings = {"component": "the component", "series": "its series", "points": "residuals", "runs": "runs of one sign"}
    meanings |= {"rmse": "root mean square of the log residuals", "p": "the chance of so few runs"}
    found.add_table("residual", "runs_tests", table, **meanings, failed="whether it fails")
    failed = [row for row in table.itertuples() if row.failed]
    if failed:
        names = some((f"{row.component} ({row.series})" if row.series else row.component for row in failed), 8)
        text = f"the residuals of {names} keep one sign for too long to be chance, so the model misses a trend in them."
        found.warn("runs-test", f"Runs test: {text}")
