"""Likelihood profiles, split by component."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from assess.errors import InputError, some, suggest
from assess.estimate.diagnostics import common
from assess.estimate.diagnostics.common import Examiner, Findings
from assess.estimate.fitter import Fitter
from assess.model.objective import Objective
from assess.spec.document import name_of
from assess.spec.values import Fixed

Wanted = Iterable[str] | Mapping[str, Sequence[float] | None]
_STEPS = np.linspace(-1, 1, 7)
_CLEAR, _FAR = 10.83, 0.25  # a gain that chance gives once in 1,000, and a change of a fixed number that matters


def _numbers(objective: Objective) -> dict[str, float]:
    """All that can be profiled: the parameters, and every plain number of the stock file."""
    fixed = {name: form.number for name, form in objective.spec.forms.items() if isinstance(form, Fixed)}
    return fixed | objective.values(objective.start)


def _unit(objective: Objective) -> float:
    """The objective for each unit of -2 log likelihood."""
    return 0.5 if objective.reports_likelihood else 1.0


def checked(objective: Objective, wanted: Wanted) -> dict[str, Sequence[float] | None]:
    wanted = [wanted] if isinstance(wanted, str) else wanted
    named, known = dict(wanted) if isinstance(wanted, Mapping) else dict.fromkeys(wanted), _numbers(objective)
    bounds = {parameter.name: (parameter.lower, parameter.upper) for parameter in objective.parameters.all}
    for name, values in named.items():
        if name not in known:
            raise InputError(f"there is no parameter or number '{name}' to profile", remedy=suggest(name, known))
        if name in objective.names and objective.random[objective.names.index(name)]:
            raise InputError(f"'{name}' is a random effect, which is integrated out", remedy="Profile its sd instead.")
        lower, upper = bounds.get(name, (-np.inf, np.inf))
        if values is not None and not (len(values) > 1 and all(np.isfinite(v) and lower <= v <= upper for v in values)):
            remedy = f"Give two or more values within its bounds, {lower:g} to {upper:g}."
            raise InputError(f"'{name}' cannot be profiled over {some(f'{v:g}' for v in values)}", remedy=remedy)
    return named


def usual(examiner: Examiner, fit: xr.Dataset) -> list[str]:
    """Natural mortality where it is one number, and the parameter that is most closely tied to the last SSB."""
    objective = examiner.objective
    stocks, numbers = objective.spec.summary_stocks, _numbers(objective)
    names = [name for name in [name_of(("stocks", stocks[0], "mortality"))] if len(stocks) == 1 and numbers.get(name)]
    with objective.using(weights=examiner.base.weights):
        uncertainty, last = examiner.uncertainty(examiner.base.optimum), common.last_known(fit["ssb"].values)
    normal = uncertainty.approximation
    slopes = normal.slopes(next(uncertainty.series.gradients(normal.x))[1][[last]])[0, : normal.root.shape[1]]
    known = fit["parameter_se"].sel(parameter=fit["free"]).values > 0
    root = normal.root[: len(known)]
    ties = np.nan_to_num(np.abs(root @ slopes) / np.where(known, np.linalg.norm(root, axis=1), np.inf))
    # One year's recruits say little about the conflicts between data.
    ties *= np.array([0.1 if own.member else 1.0 for own in objective.parameters.free if not own.random])
    return names + ([examiner.model.free[int(ties.argmax())]] if ties.max(initial=0) > 0 else [])


def grid(examiner: Examiner, fit: xr.Dataset, name: str) -> np.ndarray:
    """Seven values: within four standard errors of an estimate, or within 45% of anything else."""
    objective = examiner.objective
    value = (_numbers(objective) | objective.values(examiner.base.optimum.x))[name]
    reach, lower, upper = 0.45 * abs(value) or 1.0, -np.inf, np.inf
    if name in fit["parameter"].values:
        error, lower, upper = (float(fit[f"parameter_{key}"].sel(parameter=name)) for key in ("se", "lower", "upper"))
        reach = 4 * error if error > 0 else reach
    if lower >= 0 and reach > value / 2 > 0:
        return np.unique(np.clip(value * min(1 + reach / value, 10) ** _STEPS, lower, upper))
    return np.unique(np.clip(value + reach * _STEPS, lower, upper))


def profile(examiner: Examiner, task: tuple[str, float]) -> dict[str, Any]:
    (name, value), objective, base = task, examiner.objective, examiner.base
    fitter: Fitter = examiner
    if name in objective.names:
        held = np.array(objective.names) == name
        with objective.using(weights=base.weights):
            optimum = fitter.search.minimise(np.where(held, value, base.optimum.x), held=held)
    else:
        spec, is_parameter = examiner.model.spec, name in objective.values(objective.start)
        edited = spec.with_start({name: value}) if is_parameter else spec.with_values({spec.forms[name].path: value})
        fitter, start = examiner.variant(edited)
        optimum = fitter.search.minimise(start)
    scores = fitter.objective.scores(optimum.x)
    weighted = [_unit(objective) * weight * scores.get(component, 0.0) for component, weight in base.weights.items()]
    return common.outcome(fitter, optimum) | {"scores": weighted} | ({"x": optimum.x} if fitter is examiner else {})


def findings(examiner: Examiner, fit: xr.Dataset, tasks: list[tuple[str, float]], outcomes: list[Any]) -> Findings:
    base, values = (
        common.reported(examiner, examiner.base.optimum),
        _numbers(examiner.objective) | examiner.objective.values(examiner.base.optimum.x),
    )
    table = common.refits(outcomes).assign(
        name=[name for name, _ in tasks],
        value=[value for _, value in tasks],
        base=[values[name] for name, _ in tasks],
        ssb_change=common.ssb_change(outcomes, fit),
    )
    meanings = {"name": "what is profiled", "value": "the value that it is held at", "base": "its value in the fit"}
    meanings["ssb_change"] = "the last SSB over the fit's, less 1"
    found = Findings(common.as_variables("profile", "profiles", table, **meanings, **common.REFIT))
    found.variables["profile_score"] = (
        ("profile", "component"),
        common.gathered(outcomes, "scores", fit.sizes["component"]),
        {"long_name": "weight x score", "units": "1", "table": "profile_scores"},
    )
    for name, rows in table.dropna().groupby("name", sort=False):
        best = rows.loc[rows["objective"].idxmin()]
        span = f"from {rows['value'].min():.4g} to {rows['value'].max():.4g}"
        found.lines.append(f"Profile of {name}, {span}: lowest at {best['value']:.4g}; the fit has {values[name]:.4g}")
        gain, free = base - best["objective"], name in examiner.objective.names
        if (
            not free
            and gain > _CLEAR * _unit(examiner.objective)
            and abs(best["value"] - values[name]) > _FAR * abs(values[name])
        ):
            found.warnings.append(
                f"Profile: {name} is fixed at {values[name]:.4g}, and the data favour {best['value']:.4g}. There the "
                f"objective is {gain:.3g} lower, and the last {common.stock_word(fit)} differs by "
                f"{best['ssb_change']:+.0%}."
            )
        if free and gain > common.least_gain(base):
            found.warnings.append(
                f"The profile of {name} found a better fit: at {best['value']:.4g} the objective is "
                f"{gain:.3g} lower. Fit again with --params best_parameters.csv."
            )
    if len(bad := table[~table["converged"]]):
        points = some(f"{row.name} = {row.value:.4g}" for row in bad.itertuples())
        found.notes.append(f"The profile did not converge at {points}: {bad['problem'].iloc[0]}")
    return found
