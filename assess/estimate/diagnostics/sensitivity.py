"""Refits from other starts (jitters), without some data, at other values (profiles), and to simulated data."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtrc

from assess.batch import task_rng
from assess.errors import InputError, some, suggest
from assess.estimate.diagnostics.common import SERIES, CheckFindings, Examiner, least_gain, outcome, stock_word
from assess.estimate.diagnostics.residuals import FALSE_ALARMS, chance_of_mean
from assess.estimate.fitter import SELF_TEST, Fitter, refit
from assess.estimate.identification import last_known
from assess.estimate.options import Profiles
from assess.estimate.replicates import Refits, Refitted
from assess.estimate.search import Scale
from assess.model.objective import Objective
from assess.results.tables import variable
from assess.results.units import short
from assess.spec.document import name_of
from assess.spec.values import Fixed

_OPEN_RANGE = 4.0  # stands for the range of a parameter that lacks a bound, on the search's scale
_LARGE = 0.25
_STEPS = np.linspace(-1, 1, 7)
_CLEAR, _FAR = 10.83, 0.25  # a gain that chance gives once in 1,000, and a change of a fixed number that matters
_BIASED, _WIDER = 0.1, 1.5  # a bias that matters, and a spread against the standard error


def jittered(scale: Scale, x: np.ndarray, size: float, rng: np.random.Generator) -> np.ndarray:
    """Each parameter moved by up to `size` of the range between its bounds, on the search's scale."""
    z, span = scale.to_search(x), scale.upper - scale.lower
    reach = size * np.where(np.isfinite(span), span, _OPEN_RANGE)
    return scale.to_user(rng.uniform(np.maximum(z - reach, scale.lower), np.minimum(z + reach, scale.upper)))


def jitter(examiner: Examiner, task: tuple[int, float]) -> Refitted:
    (number, size), x = task, examiner.base.optimum.x
    start = jittered(examiner.search.scale, x, size, task_rng(examiner.seed, "jitter", number))
    return outcome(examiner, refit(examiner, np.where(examiner.objective.random, x, start)), same_model=True)


def jitter_findings(found: CheckFindings, tasks: Sequence[tuple[int, float]], refits: Refits) -> None:
    base, word, random = found.fit.attrs["objective"], stock_word(found.fit), found.examiner.objective.random
    best = float(np.nanmin([base, *refits.objectives]))
    at_best = refits.objectives <= best + least_gain(best)
    columns = {"at_best": (at_best, "whether it reached the best objective"), "ssb_change": found.ssb_change(refits)}
    table = found.add_refits("jitter", "jitters", refits, **columns)
    found.add_series("jitter", refits)
    estimates = refits.rows(lambda own: own["x"], len(random))[:, ~random]
    about = ("the estimates from each start", "those of the parameter", "jitter_parameters")
    found.variables["jitter_parameter"] = variable("jitter free", estimates, *about)
    if base > best + least_gain(best):
        number = int(table["objective"].idxmin())
        found.warn(
            "better-fit",
            f"Jitter {number + 1} found a better fit: its objective is {base - best:.3g} lower, and its last {word} "
            f"differs by {table['ssb_change'][number]:+.1%}. Fit again with --params best_parameters.csv.",
        )
    elif at_best.mean() < 0.5:
        found.warn(
            "other-optima",
            f"Jitter: only {at_best.sum()} of {len(table)} starts reach the best fit, so the objective has other "
            "optima, and a better one may have been missed.",
        )
    spread = table["ssb_change"][at_best].max() - table["ssb_change"][at_best].min()
    if spread > 0.05:
        text = f"equally good fits differ by {spread:.0%} in their last {word}, so the data do not determine it."
        found.warn("equal-fits-differ", f"Jitter: {text}")


def omissible(examiner: Examiner) -> dict[str, list[str]]:
    """The components of each run. Without its catches, nothing would decide the F of a state-space model."""
    objective, surveys = examiner.objective, dict[str, list[str]]()
    names = [name for name, points in objective.points().items() if points and examiner.base.weights[name] > 0]
    for name in names:
        if objective.spec.are_surveys(fleets := objective.spec.data_components[name].fleet):
            surveys.setdefault(" and ".join(fleets or [name]), []).append(name)
    whole = {f"all of {survey}" if len(own) > 1 else own[0]: own for survey, own in surveys.items()}
    runs = whole if objective.has_random else {name: [name] for name in names} | whole
    return {label: own for label, own in runs.items() if len(own) < len(names)}


def leave_out(examiner: Examiner, name: str) -> Refitted:
    with examiner.objective.using(weights=dict.fromkeys(omissible(examiner)[name], 0.0)):
        optimum = refit(examiner, examiner.base.optimum.x)
    own, base = (examiner.series.at(x)["biomass"][-1] for x in (optimum.x, examiner.base.optimum.x))
    return outcome(examiner, optimum, biomass_change=own / base - 1)


def ranked_omissions(table: pd.DataFrame) -> pd.Series:
    """What is left out, as a text with the change in the last SSB. The largest change comes first."""
    ranked = table.dropna().sort_values("ssb_change", key=np.abs, ascending=False)
    return pd.Series([f"{row.component} ({row.ssb_change:+.1%})" for row in ranked.itertuples()], ranked.index, object)


def omission_findings(found: CheckFindings, tasks: Sequence[str], refits: Refits) -> None:
    left_out = (tasks, "the component or survey that is left out")
    table = found.add_refits("omission", "omissions", refits, component=left_out, ssb_change=found.ssb_change(refits))
    found.add_series("omission", refits)
    # Without its maturity data any model loses its SSB, so the fish themselves must change too.
    both = np.minimum(table["ssb_change"].abs(), np.abs(refits.further("biomass_change")[:, 0]))
    if large := ranked_omissions(table[both > _LARGE]).tolist():
        text = f"The last {stock_word(found.fit)} rests on single components or surveys"
        found.warn("rests-on-one-component", f"{text}: it moves much without {some(large)}.")
    bad = table[~table["converged"]]
    if len(bad):
        text = f"The fits without {some(bad['component'])} did not converge: {bad['problem'].iloc[0]}"
        found.note("omission-not-converged", text)


def _numbers(objective: Objective) -> dict[str, float]:
    """All that can be profiled: the parameters, and every plain number of the stock file."""
    fixed = {name: form.number for name, form in objective.spec.forms.items() if isinstance(form, Fixed)}
    return fixed | objective.values(objective.start)


def _unit(objective: Objective) -> float:
    """The objective for each unit of -2 log likelihood."""
    return 0.5 if objective.reports_likelihood else 1.0


def checked_profiles(objective: Objective, wanted: Profiles) -> dict[str, Sequence[float] | None]:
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


def _usual_profiles(examiner: Examiner, fit: xr.Dataset) -> list[str]:
    """Natural mortality where it is one number, and the parameter that is most closely tied to the last SSB."""
    objective = examiner.objective
    stocks, numbers = objective.spec.summary_stocks, _numbers(objective)
    names = [name for name in [name_of(("stocks", stocks[0], "mortality"))] if len(stocks) == 1 and numbers.get(name)]
    with objective.using(weights=examiner.base.weights):
        uncertainty, last = examiner.uncertainty(examiner.base.optimum), last_known(fit["ssb"].values)
    normal = uncertainty.approximation
    slopes = normal.slopes(next(uncertainty.series.gradients(normal.x))[1][[last]])[0, : normal.root.shape[1]]
    known = fit["parameter_se"].sel(parameter=fit["free"]).values > 0
    root = normal.root[: len(known)]
    ties = np.nan_to_num(np.abs(root @ slopes) / np.where(known, np.linalg.norm(root, axis=1), np.inf))
    # One year's recruits say little about the conflicts between data.
    ties *= np.array([0.1 if own.member else 1.0 for own in objective.parameters.free if not own.random])
    return names + ([examiner.model.free[int(ties.argmax())]] if ties.max(initial=0) > 0 else [])


def _grid(examiner: Examiner, fit: xr.Dataset, name: str) -> np.ndarray:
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


def profile_points(
    examiner: Examiner, fit: xr.Dataset, wanted: Mapping[str, Sequence[float] | None] | None
) -> list[tuple[str, float]]:
    """Each name with each value at which it is held. None stands for the default names, or the default values."""
    wanted = dict.fromkeys(_usual_profiles(examiner, fit)) if wanted is None else wanted
    return [
        (name, float(value))
        for name, values in wanted.items()
        for value in (_grid(examiner, fit, name) if values is None else np.unique(values))
    ]


def profile(examiner: Examiner, task: tuple[str, float]) -> Refitted:
    (name, value), objective, base = task, examiner.objective, examiner.base
    fitter: Fitter = examiner
    if name in objective.names:
        held = np.array(objective.names) == name
        optimum = refit(fitter, np.where(held, value, base.optimum.x), held=held)
    else:
        spec, is_parameter = examiner.model.spec, name in objective.values(objective.start)
        edited = spec.with_start({name: value}) if is_parameter else spec.with_values({spec.forms[name].path: value})
        fitter, optimum = examiner.refitted(edited)
    scores = fitter.objective.scores(optimum.x)
    weighted = [_unit(objective) * weight * scores.get(component, 0.0) for component, weight in base.weights.items()]
    return outcome(fitter, optimum, scores=weighted, same_model=fitter is examiner)


def profile_findings(found: CheckFindings, tasks: Sequence[tuple[str, float]], refits: Refits) -> None:
    objective, base = found.examiner.objective, found.fit.attrs["objective"]
    fitted, (names, values) = (
        _numbers(objective) | objective.values(found.examiner.base.optimum.x),
        zip(*tasks, strict=True),
    )
    table = found.add_refits(
        "profile",
        "profiles",
        refits,
        name=(names, "what is profiled"),
        value=(values, "the value that it is held at"),
        base=([fitted[name] for name in names], "its value in the fit"),
        ssb_change=found.ssb_change(refits),
    )
    scores = refits.further("scores", found.fit.sizes["component"])
    found.variables["profile_score"] = variable("profile component", scores, "weight x score", table="profile_scores")
    for name, rows in table.dropna().groupby("name", sort=False):
        best = rows.loc[rows["objective"].idxmin()]
        gain, is_far = base - best["objective"], abs(best["value"] - fitted[name]) > _FAR * abs(fitted[name])
        if name not in objective.names and is_far and gain > _CLEAR * _unit(objective):
            found.warn(
                "fixed-value-rejected",
                f"Profile: {name} is fixed at {short(fitted[name])}, and the data favour {short(best['value'])}. There "
                f"the objective is {gain:.3g} lower, and the last {stock_word(found.fit)} differs by "
                f"{best['ssb_change']:+.0%}.",
            )
        elif name in objective.names and gain > least_gain(base):
            found.warn(
                "better-fit",
                f"The profile of {name} found a better fit: at {short(best['value'])} the objective is "
                f"{gain:.3g} lower. Fit again with --params best_parameters.csv.",
            )
    bad = table[~table["converged"]]
    if len(bad):
        points = some(f"{row.name} = {short(row.value)}" for row in bad.itertuples())
        found.note("profile-not-converged", f"The profile did not converge at {points}: {bad['problem'].iloc[0]}")


def self_test(examiner: Examiner, number: int) -> Refitted:
    """Whether the model can find a truth that it describes exactly. The outcome's series are relative errors."""
    with examiner.simulating(number) as truth:
        optimum = refit(examiner, truth, SELF_TEST, hessian=examiner.base.optimum.hessian)
    found, true = outcome(examiner, optimum), examiner.series.at(truth)
    with np.errstate(all="ignore"):
        found["series"] = {name: found["series"][name] / true[name] - 1 for name in SERIES}
    return found


class SelfTest(NamedTuple):
    """The errors in the log of the last SSB, their bias and sd, and the sd that the fit itself states."""

    logs: np.ndarray
    bias: float
    spread: float
    stated: float

    @classmethod
    def of(cls, fit: xr.Dataset, table: pd.DataFrame) -> Self | None:
        """None if fewer than three refits converged."""
        logs = np.log1p(table["ssb_error"][table["converged"].astype(bool)].dropna().to_numpy())
        stated = float((fit["ssb_se"] / fit["ssb"])[last_known(fit["ssb"].values)])
        return cls(logs, np.expm1(logs.mean()), logs.std(ddof=1), stated) if len(logs) > 2 else None

    @property
    def spread_text(self) -> str:
        text = f"an sd of {self.spread:.1%}"
        return f"{text}, where the fit gives {self.stated:.1%}" if np.isfinite(self.stated) else text


def self_test_findings(found: CheckFindings, tasks: Sequence[int], refits: Refits) -> None:
    fit, word = found.fit, stock_word(found.fit)
    errors = {name: refits.series(name, fit.sizes["year"]) for name in SERIES}
    last = (errors["ssb"][:, last_known(fit["ssb"].values)], "its last SSB over the true one, less 1")
    table = found.add_refits("simulation", "self_test", refits, ssb_error=last)
    for name, values in errors.items():
        meaning = f"{name} over its true value, less 1"
        found.variables[f"simulation_{name}"] = variable("simulation year", values, meaning, table="self_test_errors")
    if problems := [problem for problem in refits.problems if problem]:
        text = f"Self-test: {len(problems)} of {len(table)} refits did not converge: {problems[0]}"
        (found.warn if 5 * len(problems) > len(table) else found.note)("self-test-not-converged", text)
    test = SelfTest.of(fit, table)
    if test is None:
        return
    if abs(test.bias) > _BIASED and chance_of_mean(test.logs * np.sign(test.bias)) < FALSE_ALARMS:
        found.warn(
            "self-test-bias",
            f"Self-test: on data simulated from itself, the model misses the last {word} by {test.bias:+.0%} on "
            "average. The estimate is biased even if the model is right: fix what the data hardly determine, or give "
            "it priors.",
        )
    freedom, ratio = len(test.logs) - 1, np.divide(test.spread, test.stated)
    if ratio > _WIDER and chdtrc(freedom, freedom * ratio**2) < FALSE_ALARMS:
        text = f"the last {word} errs with {test.spread_text}, so its standard error is too small."
        found.warn("self-test-spread", f"Self-test: {text} Use `assess bootstrap`.")
