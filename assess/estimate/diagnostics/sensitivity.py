"""Refits from scattered start values."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from assess.batch import task_rng
from assess.errors import InputError, some, suggest
from assess.estimate.diagnostics import common
from assess.estimate.diagnostics.common import SERIES, Examiner, Findings
from assess.estimate.diagnostics.residuals import FALSE_ALARMS, chance_of_mean
from assess.estimate.fitter import SELF_TEST, Fitter, refit
from assess.estimate.problem import Scale
from assess.model.objective import Objective
from assess.spec.document import name_of
from assess.spec.values import Fixed

_OPEN_RANGE = 4.0  # stands for the range of a parameter that lacks a bound, on the search's scale
_LARGE = 0.25
Wanted = Iterable[str] | Mapping[str, Sequence[float] | None]
_STEPS = np.linspace(-1, 1, 7)
_CLEAR, _FAR = 10.83, 0.25  # a gain that chance gives once in 1,000, and a change of a fixed number that matters
_BIASED, _WIDER = 0.1, 1.5  # a bias that matters, and a spread against the standard error


def jittered(scale: Scale, x: np.ndarray, size: float, rng: np.random.Generator) -> np.ndarray:
    """Each parameter moved by up to `size` of the range between its bounds, on the search's scale."""
    z, span = scale.to_search(x), scale.upper - scale.lower
    reach = size * np.where(np.isfinite(span), span, _OPEN_RANGE)
    return scale.to_user(rng.uniform(np.maximum(z - reach, scale.lower), np.minimum(z + reach, scale.upper)))


def jitter(examiner: Examiner, task: tuple[int, float]) -> dict[str, Any]:
    (number, size), search = task, examiner.search
    start = jittered(search.scale, examiner.base.optimum.x, size, task_rng(examiner.seed, "jitter", number))
    start = np.where(examiner.objective.random, examiner.base.optimum.x, start)
    with examiner.objective.using(weights=examiner.base.weights):
        optimum = refit(examiner, start)
    return common.outcome(examiner, optimum) | {"x": optimum.x}


def jitter_findings(examiner: Examiner, fit: xr.Dataset, tasks: list[Any], outcomes: list[Any]) -> Findings:
    table, base = common.refits(outcomes), common.reported(examiner, examiner.base.optimum)
    best = float(np.nanmin([base, *table["objective"]]))
    table = table.assign(
        at_best=table["objective"] <= best + common.least_gain(best), ssb_change=common.ssb_change(outcomes, fit)
    )
    meanings = {"at_best": "whether it reached the best objective", "ssb_change": "its last SSB over the fit's, less 1"}
    variables = common.as_variables("jitter", "jitters", table, **meanings, **common.REFIT)
    variables |= common.series_variables("jitter", outcomes, fit)
    variables["jitter_parameter"] = (
        ("jitter", "free"),
        common.gathered(outcomes, "x", len(examiner.objective.names))[:, ~examiner.objective.random],
        {"long_name": "the estimates from each start", "units": "those of the parameter", "table": "jitter_parameters"},
    )
    reached, word = f"{table['at_best'].sum()} of {len(table)}", common.stock_word(fit)
    found = Findings(variables, [f"Jitter: {reached} starts reach the best objective, {best:.10g}"])
    if base > best + common.least_gain(best):
        number = int(table["objective"].idxmin())
        found.warnings.append(
            f"Jitter {number + 1} found a better fit: its objective is {base - best:.3g} lower, and its last {word} "
            f"differs by {table['ssb_change'][number]:+.1%}. Fit again with --params best_parameters.csv."
        )
    elif table["at_best"].mean() < 0.5:
        found.warnings.append(
            f"Jitter: only {reached} starts reach the best fit, so the objective has other optima, and a better one "
            "may have been missed."
        )
    if (spread := table["ssb_change"][table["at_best"]]).max() - spread.min() > 0.05:
        found.warnings.append(
            f"Jitter: equally good fits differ by {spread.max() - spread.min():.0%} in their last {word}, so the data "
            "do not determine it."
        )
    return found


def _choices(examiner: Examiner) -> dict[str, list[str]]:
    """The components of each run. Without its catches, nothing would decide the F of a state-space model."""
    objective, surveys = examiner.objective, dict[str, list[str]]()
    names = [name for name, points in objective.points().items() if points and examiner.base.weights[name] > 0]
    for name in names:
        if objective.spec.are_surveys(fleets := objective.spec.data_components[name].fleet):
            surveys.setdefault(" and ".join(fleets or [name]), []).append(name)
    whole = {f"all of {survey}" if len(own) > 1 else own[0]: own for survey, own in surveys.items()}
    runs = whole if objective.has_random else {name: [name] for name in names} | whole
    return {label: own for label, own in runs.items() if len(own) < len(names)}


def omissible(examiner: Examiner) -> list[str]:
    return list(_choices(examiner))


def leave_out(examiner: Examiner, name: str) -> dict[str, Any]:
    with examiner.objective.using(weights=examiner.base.weights | dict.fromkeys(_choices(examiner)[name], 0.0)):
        optimum = refit(examiner, examiner.base.optimum.x)
    own, base = (examiner.series.at(x)["biomass"][-1] for x in (optimum.x, examiner.base.optimum.x))
    return common.outcome(examiner, optimum) | {"biomass_change": own / base - 1}


def omission_findings(examiner: Examiner, fit: xr.Dataset, tasks: list[str], outcomes: list[Any]) -> Findings:
    table = common.refits(outcomes).assign(component=tasks, ssb_change=common.ssb_change(outcomes, fit))
    meanings = {
        "component": "the component or survey that is left out",
        "ssb_change": "its last SSB over the fit's, less 1",
    }
    found = Findings(common.as_variables("omission", "omissions", table, **meanings, **common.REFIT))
    found.variables |= common.series_variables("omission", outcomes, fit)
    ranked, word = table.dropna().sort_values("ssb_change", key=np.abs, ascending=False), common.stock_word(fit)
    changes = [f"{row.component} ({row.ssb_change:+.1%})" for row in ranked.itertuples()]
    found.lines += [
        f"Leaving out one component or survey: the last {word} moves most without {change}" for change in changes[:1]
    ]
    # Without its maturity data any model loses its SSB, so the fish themselves must change too.
    both = np.minimum(ranked["ssb_change"].abs(), np.abs(common.gathered(outcomes, "biomass_change"))[ranked.index])
    if large := [change for change, size in zip(changes, both, strict=True) if size > _LARGE]:
        found.warnings.append(
            f"The last {word} rests on single components or surveys: it moves much without {some(large)}."
        )
    if len(bad := table[~table["converged"]]):
        found.notes.append(f"The fits without {some(bad['component'])} did not converge: {bad['problem'].iloc[0]}")
    return found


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
            optimum = refit(fitter, np.where(held, value, base.optimum.x), held=held)
    else:
        spec, is_parameter = examiner.model.spec, name in objective.values(objective.start)
        edited = spec.with_start({name: value}) if is_parameter else spec.with_values({spec.forms[name].path: value})
        fitter, optimum = examiner.refitted(edited)
    scores = fitter.objective.scores(optimum.x)
    weighted = [_unit(objective) * weight * scores.get(component, 0.0) for component, weight in base.weights.items()]
    return common.outcome(fitter, optimum) | {"scores": weighted} | ({"x": optimum.x} if fitter is examiner else {})


def profile_findings(
    examiner: Examiner, fit: xr.Dataset, tasks: list[tuple[str, float]], outcomes: list[Any]
) -> Findings:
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


def self_test(examiner: Examiner, number: int) -> dict[str, Any]:
    base = examiner.base.optimum
    with examiner.simulating(number) as truth:
        optimum = refit(examiner, truth, SELF_TEST, hessian=base.hessian)
    found, true = common.outcome(examiner, optimum), examiner.series.at(truth)
    with np.errstate(all="ignore"):
        return found | {name: found[name] / true[name] - 1 for name in SERIES}


def self_test_findings(examiner: Examiner, fit: xr.Dataset, tasks: list[int], outcomes: list[Any]) -> Findings:
    table, last, word = common.refits(outcomes), common.last_known(fit["ssb"].values), common.stock_word(fit)
    errors = {name: common.gathered(outcomes, name, fit.sizes["year"]) for name in SERIES}
    table = table.assign(ssb_error=errors["ssb"][:, last])
    meanings = {"ssb_error": "its last SSB over the true one, less 1"} | common.REFIT
    found = Findings(common.as_variables("simulation", "self_test", table, **meanings))
    for name, values in errors.items():
        about = {"long_name": f"{name} over its true value, less 1", "units": "1", "table": "self_test_errors"}
        found.variables[f"simulation_{name}"] = (("simulation", "year"), values, about)
    logs, failed = np.log1p(table["ssb_error"][table["converged"]].dropna().to_numpy()), (~table["converged"]).sum()
    if failed:
        first = table["problem"][~table["converged"]].iloc[0]
        remark = f"Self-test: {failed} of {len(table)} refits did not converge: {first}"
        (found.warnings if 5 * failed > len(table) else found.notes).append(remark)
    if len(logs) < 3:
        return found
    bias, spread, stated = np.expm1(logs.mean()), logs.std(ddof=1), float(fit["ssb_se"][last] / fit["ssb"][last])
    beside = f", where the fit gives {stated:.1%}" * bool(np.isfinite(stated))
    found.lines.append(
        f"Self-test on {len(logs)} simulated data sets: the last {word} is off by {bias:+.1%} on average, with an sd "
        f"of {spread:.1%}{beside}"
    )
    if abs(bias) > _BIASED and chance_of_mean(logs * np.sign(bias)) < FALSE_ALARMS:
        found.warnings.append(
            f"Self-test: on data simulated from itself, the model misses the last {word} by {bias:+.0%} on average. "
            "The estimate is biased even if the model is right: fix what the data hardly determine, or give it priors."
        )
    if (
        spread > _WIDER * stated
        and stats.chi2.sf((len(logs) - 1) * (spread / stated) ** 2, len(logs) - 1) < FALSE_ALARMS
    ):
        found.warnings.append(
            f"Self-test: the last {word} errs with an sd of {spread:.1%}{beside}, so its standard error is too small. "
            "Use `assess bootstrap`."
        )
    return found
