"""One-step-ahead residuals: each observation against what the earlier ones predict (Thygesen et al. 2017).

Ordinary residuals of a model with random effects are too small, and depend on one another. These are independent and
standard normal if the model is right.
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg, stats

from assess.errors import some
from assess.estimate.diagnostics import common
from assess.estimate.diagnostics.common import Examiner, Findings
from assess.estimate.diagnostics.residuals import FALSE_ALARMS, FEWEST
from assess.model.objective import Objective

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


def one_step_residuals(objective: Objective, x: np.ndarray) -> pd.DataFrame:
    """For log-normal data and log indices, by year, component and age, in the model made linear about x.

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
    spread = linalg.solve_triangular(np.linalg.cholesky(precision), slopes[:, rows.index], lower=True)
    root = np.linalg.cholesky(np.eye(len(rows)) + spread.T @ spread)  # of the covariance of the observations
    residuals = np.where(np.diag(root) < _UNPREDICTED, root.T @ scores(x)[rows.index], np.nan)
    return rows.assign(residual=residuals).dropna(subset="residual")[["component", *_LABELS, "residual"]]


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
        squares = stats.chi2(len(own)).cdf((own**2).sum())
        chances = [stats.norm.sf(abs(own.mean()) * len(own) ** 0.5), min(squares, 1 - squares)]
        chances = [2 * own for own in (*chances, stats.norm.sf(abs(link) * len(pairs) ** 0.5))]
        found += [(name, len(own), own.mean(), own.std(), link, chances)] if len(own) >= FEWEST else []
    tests = pd.DataFrame(found, columns=["component", "points", *_FAULTS, "failed"])
    least = FALSE_ALARMS / max(len(_FAULTS) * len(tests), 1)
    failed = [", ".join(key for key, own in zip(_FAULTS, row, strict=True) if own < least) for row in tests["failed"]]
    return tests.assign(failed=failed)


def findings(examiner: Examiner, fit: xr.Dataset) -> Findings:
    objective = examiner.objective
    if not objective.has_random:
        return Findings()
    if objective.random.sum() > _MOST_EFFECTS:
        return Findings(notes=[f"One-step-ahead residuals are found for up to {_MOST_EFFECTS:,} random effects."])
    with objective.using(weights=examiner.base.weights):
        table = one_step_residuals(objective, examiner.base.optimum.x)
    if table.empty:
        return Findings(notes=["There are no one-step-ahead residuals, since no data are log-normal."])
    tests = tests_of(table)
    meanings = {key: f"the {key}" for key in ("component", *_LABELS)} | {"residual": "the one-step-ahead residual"}
    variables = common.as_variables("ahead", "one_step_residuals", table, **meanings)
    meanings = {"component": "the component", "points": "residuals", "failed": "the measures that fail"}
    variables |= common.as_variables("ahead_test", "one_step_tests", tests, **meanings, **{key: key for key in _FAULTS})
    passed = f"{(tests['failed'] == '').sum()} of {len(tests)} components pass"
    found = Findings(variables, [f"One-step-ahead residuals: sd {table['residual'].std():.2f}; {passed}"])
    for key, fault in _FAULTS.items():
        if bad := [f"{row.component} ({getattr(row, key):+.2f})" for row in tests.itertuples() if key in row.failed]:
            found.warnings.append(
                f"One-step-ahead residuals {fault} in {some(bad)}. The model misses something in those data, such as "
                "a trend in catchability or errors that ages share, and its intervals may be too narrow."
            )
    return found
