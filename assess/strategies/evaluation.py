"""A management strategy evaluation, from its plan to its result: the batch of replicates, and the tuning of F."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from assess.advice.rule_text import FileRule
from assess.advice.rules import BuiltIn, ChangeLimit, Rule, inner_rule, is_built_in, name_of
from assess.batch import Failure, run_batch, succeeded, where_to_run
from assess.batch.store import unchanged
from assess.batch.task import one_blas_thread
from assess.engine.summary import f_kind, has_maturity
from assess.errors import InputError, some
from assess.io.saving import digest
from assess.model.changes import changes_attribute
from assess.model.dataset import provenance, with_own_units
from assess.model.model import Model
from assess.options import FilePath, job
from assess.results.remarks import Remark, note, warning, with_remarks
from assess.results.tables import variable
from assess.results.units import RATE
from assess.scenarios.evaluation import (
    ALL,
    FAILED,
    OPERATING_MODELS,
    PROCEDURES,
    ROUNDING,
    TRIALS,
    Evaluation,
    Futures,
    with_performance,
)
from assess.spec.section import Document
from assess.strategies.loop import COLUMNS, Replicate, Setup, with_f
from assess.strategies.options import MseOptions
from assess.strategies.plan import StrategyPlan, read_plan
from assess.strategies.preparation import Preparation

_SHARED = {"seed", "years", "interim_catch", "sampling", "history"}  # the settings on which a replicate depends
_OF_THE_TABLES = {"weight", "limit", "rebuilt"}
_CLOSE, _WIDEN, _MOST_TRIES = 1.04, 1.5, 20  # neighbours of the best F lie within 4% of it
_OF_THE_PROCEDURE = {  # the other columns of a replicate are true values
    "advice": "the catch that was advised",
    "shortfall": "what the fleets aimed for and could not take",
    "ssb_error": "the relative error of the last SSB in the assessment behind this year's advice",
    "f_error": "the relative error of its last F",
    "refit": "0 without a refit, 1 if it converged, 2 if it failed",
}
_UNITS = {"f": RATE, "f_bar": RATE, "recruits": "fish", "ssb_error": "1", "f_error": "1", "refit": "1"}  # or weight


class _Task(NamedTuple):
    operating: str
    procedure: str
    f: float | None  # in place of the rule's own, when it is tuned
    draw: int = 0

    def rule(self, setup: Setup) -> Rule:
        rule = setup.rules[self.procedure]
        return rule if self.f is None else with_f(rule, self.f)


class Trial(NamedTuple):
    """One F that was tried in tuning, with its catch and risk in the long term."""

    procedure: str
    f: float
    catch: float
    risk: float
    chosen: bool


def _described(rule: Rule) -> str:
    """A user's function is described by its name, and by the files that it has read before the replicates."""
    if isinstance(rule, ChangeLimit):
        return f"{_described(rule.rule)} {rule.change} {rule.down}"
    return f"{rule.__name__} {sorted(rule.reads.digests.items())}" if isinstance(rule, FileRule) else ""


def _replicate(setup: Setup, task: _Task) -> Document:
    """The outcome of a replicate, with the files that its rule has read, and the folder from which it named them."""
    replicate = Replicate(setup, task.operating, setup.procedures[task.procedure], task.rule(setup), task.draw)
    outcome, rule = {"rows": replicate.run(), "problems": replicate.problems[:1]}, inner_rule(replicate.rule)
    return outcome | ({"files": rule.reads.digests, "folder": os.getcwd()} if isinstance(rule, FileRule) else {})


def _is_current(outcome: Document) -> bool:
    return "files" not in outcome or (outcome["folder"] == os.getcwd() and unchanged(outcome["files"]))


class Runner:
    """Each replicate is stored under a digest of all that it depends on, so a plan can grow without losing any."""

    def __init__(self, plan: StrategyPlan, setup: Setup, options: MseOptions) -> None:
        self.plan, self.setup, self.options = plan, setup, options
        for name, rule in setup.rules.items():
            if options.store is not None and not isinstance(inner_rule(rule), BuiltIn | FileRule):
                remedy = 'Give no store, or put the function into a file and name it as "FILE.py:FUNCTION".'
                raise InputError(f"a change in the function of '{name}' could not be told on resuming", remedy=remedy)
        self._rules = {name: _described(rule) for name, rule in setup.rules.items()}
        self.digests = {name: self._digest(name) for name in setup.operating}

    def _digest(self, name: str) -> str:
        own, assessment = self.setup.operating[name], self.setup.assessments.get(name)
        draws = np.array([draw.x for draw in own.source.replicates.values()], np.float32)
        parts = {
            "model": own.source.model.archive[1],
            "draws": f"{own.source.origin} {draws.shape} {draws.sum():.4g}",
            "own": own.own.model_dump_json(exclude=_OF_THE_TABLES, warnings=False),
            "shared": self.setup.settings.model_dump_json(include=_SHARED, warnings=False),
        }
        for spec in dict.fromkeys(future.spec for future in own.futures):
            if spec.files != own.source.model.spec.files:  # its entries name tables
                parts[f"entries {len(parts)}"] = Model(spec).archive[1]
        return digest(parts) + " " + (assessment.model.archive[1] if assessment else "")

    def _name(self, task: _Task) -> str:
        rule = task.rule(self.setup)
        parts = {
            "rule": repr(rule) if is_built_in(rule) else self._rules[task.procedure],
            "procedure": self.setup.procedures[task.procedure].model_dump_json(exclude={"rule"}),
            "first": f"{self.setup.first_catch:.9g}",
            "models": self.digests[task.operating],
            "name": "" if is_built_in(rule) else task.procedure,
        }
        return digest(parts)

    def run(
        self, procedures: list[str], targets: Mapping[str, float], label: str = "Replicates"
    ) -> tuple[xr.Dataset, list[Remark]]:
        """The futures, with the F of `targets`. A replicate that is lost for one procedure is left out for all."""
        setup, options, count = self.setup, self.options, self.setup.settings.replicates
        cells = [_Task(model, name, targets.get(name)) for model in setup.operating for name in procedures]
        names = {cell: self._name(cell) for cell in cells}
        tasks = {f"{names[cell]} {draw}": cell._replace(draw=draw) for draw in range(count) for cell in cells}
        store, where = Path(options.store) if options.store else None, where_to_run(options)
        done = run_batch(
            _replicate, setup, tasks, store=store, fingerprint="mse", is_current=_is_current, label=label, **where
        )
        lost = {tasks[name].draw: outcome.message for name, outcome in done.items() if isinstance(outcome, Failure)}
        if 2 * len(lost) > count or any(message.startswith("the rule") for message in lost.values()):
            raise InputError(next(iter(lost.values())), str(self.plan.file))
        draws, remarks = [draw for draw in range(count) if draw not in lost], []
        if lost:
            text = f"{len(lost)} of {count} replicates stopped, and are left out: {next(iter(lost.values()))}"
            remarks.append(warning("replicates-lost", text))
        outcomes = {cell: succeeded(done[f"{names[cell]} {draw}"] for draw in draws) for cell in cells}
        futures = self._futures(
            np.array([[own["rows"] for own in outcomes[cell]] for cell in cells]), procedures, draws
        )
        causes = {cell.procedure: cause for cell in cells for own in outcomes[cell] for cause in own["problems"]}
        for name, cause in causes.items():
            refits = futures["refit"].sel(procedure=name).values
            failed = f"{np.sum(refits == FAILED):,} of {np.count_nonzero(refits):,} refits failed"
            text = f"In '{name}', {failed}, and its fallback set the catch. For one, {cause}"
            remarks.append(warning("refits-failed", text))
        return futures, remarks

    def _futures(self, rows: np.ndarray, procedures: list[str], draws: list[int]) -> xr.Dataset:
        """Each of COLUMNS by operating model, procedure, replicate and year, and the levels that they are judged by."""
        setup, weight = self.setup, self.setup.first.source.model.spec.file.units.weight
        labels = {
            "operating_model": np.array(list(setup.operating)),
            "procedure": np.array(procedures),
            "replicate": np.add(draws, 1),
            "future_year": setup.first.last_year + 1 + np.arange(setup.settings.years),
        }
        levels = pd.DataFrame(list(setup.levels.values()), dtype=float)
        levels["weight"] /= levels["weight"].sum()
        futures, rows = xr.Dataset(coords=labels), rows.reshape(*map(len, labels.values()), len(COLUMNS))
        for column, key in enumerate(COLUMNS):
            name = key if key in _OF_THE_PROCEDURE else f"true_{key}"
            meaning = _OF_THE_PROCEDURE.get(key, f"the true {key}")
            futures[name] = variable(" ".join(labels), rows[..., column], meaning, _UNITS.get(key, weight))
        return futures.assign(OPERATING_MODELS.variables(levels, weight))

    def tune(self, remarks: list[Remark]) -> list[Trial]:
        """For each rule with an F, search for the F that gives the most catch at the accepted risk."""
        setup, accepted, trials = self.setup, self.setup.settings.risk, list[Trial]()
        starts = {name: vars(inner_rule(rule)).get("f", 0) for name, rule in setup.rules.items() if is_built_in(rule)}
        if not any(starts.values()):
            remedy = 'Give a procedure a rule with one, such as "ices:f=0.3,trigger=b_trigger".'
            raise InputError("no rule has an F above 0 to tune", str(self.plan.file), remedy)
        highest = min(own.source.base.highest for own in setup.operating.values())
        for name in (name for name, start in starts.items() if start):
            tried = tune(partial(self._catch_and_risk, name), float(starts[name]), highest, accepted)
            best = best_f(tried, accepted)
            if best is None:
                best = min(tried)
                text = f"For '{name}', even F = {best:g} has a risk above {100 * accepted:g}%. It is shown."
                remarks.append(warning("no-safe-f", text))
            trials += [Trial(name, f, catch, risk, f == best) for f, (catch, risk) in tried.items()]
        return trials

    def _catch_and_risk(self, name: str, f: float) -> tuple[float, float]:
        futures = self.run([name], {name: f}, f"'{name}' at F = {f:g}")[0].sel(procedure=name)
        long = Futures(futures, self.setup.settings.spans["long"], np.ones((1, futures.sizes["replicate"])))
        return long.catch().item(), long.risk().item()


def _rounded(f: float) -> float:
    return float(f"{f:.3g}")


def best_f(tried: dict[float, tuple[float, float]], accepted: float) -> float | None:
    """Of those whose risk is accepted, the F with the most catch. Each has its catch and its risk."""
    safe = [f for f, (_, risk) in tried.items() if risk <= accepted + ROUNDING]
    return max(safe, key=lambda f: tried[f][0], default=None)


def tune(
    outcome: Callable[[float], tuple[float, float]], start: float, highest: float, accepted: float
) -> dict[float, tuple[float, float]]:
    """The catch and the risk of each F that was tried: outward until the best is bracketed, and then inward."""
    tried: dict[float, tuple[float, float]] = {}
    f: float | None = _rounded(min(start, highest))
    while f is not None and f not in tried and len(tried) < _MOST_TRIES:
        tried[f] = outcome(f)
        f = _next(sorted(tried), best_f(tried, accepted), start, highest)
    return dict(sorted(tried.items()))


def _next(tried: list[float], best: float | None, start: float, highest: float) -> float | None:
    if best is None or best == tried[0]:
        if tried[0] > start / 30 and (best is None or len(tried) > 1):
            return _rounded(tried[0] / (2 if best is None else _WIDEN))
        if best is None:
            return None
    if best == tried[-1] and best < _rounded(highest):
        return _rounded(min(best * _WIDEN, highest))
    gaps = [(high / low, low) for low, high in pairwise(tried) if best in (low, high) and high > _CLOSE * low]
    return _rounded(max(gaps)[1] * max(gaps)[0] ** 0.5) if gaps else None


_MOST_YEARS = 20_000_000


@job(MseOptions)
def mse(plan: FilePath, options: MseOptions) -> Evaluation:
    """Test harvest rules with the assessment in the loop. docs/mse.md describes the plan and the methods.

    Parameters
    ----------
    plan : path
        The plan file. `changes` apply to each model that it names.

    Returns
    -------
    Evaluation
        `true_ssb`, `true_catch` and others by operating model, procedure, replicate and year, and the performance.

    Examples
    --------
    >>> _ = open("plan.toml", "w").write('format = 1\\nmodel = "cod"\\nassessment = "perfect"\\nyears = 8\\n')
    >>> assess.mse("plan.toml", rules={"msy": "f:f_msy"}, replicates=2, jobs=1).dataset["true_ssb"].shape
    (1, 1, 2, 8)
    """
    began, stated = time.perf_counter(), read_plan(plan, options)
    settings = stated.settings
    size = settings.replicates * settings.years * len(stated.operating) * len(stated.procedures)
    if size > _MOST_YEARS:
        cause = f"that is {size:,} simulated years, and the limit is {_MOST_YEARS:,}"
        raise InputError(cause, str(stated.file), "Ask for fewer replicates, years, models or procedures.")
    with one_blas_thread():
        prepared = Preparation(stated, options)
    setup, runner = prepared.setup, Runner(stated, prepared.setup, options)
    spec = setup.first.source.model.spec
    trials = runner.tune(prepared.remarks) if options.tune else []
    tuned = {own.procedure: own.f for own in trials if own.chosen}
    futures, remarks = runner.run(list(setup.procedures), tuned)
    setup.rules |= {name: with_f(setup.rules[name], f) for name, f in tuned.items()}
    dataset = with_performance(_with_models(futures, setup), settings.spans)
    dataset = dataset.assign(TRIALS.variables(pd.DataFrame(trials), spec.file.units.weight))
    refits, failed = (int(dataset[f"procedure_{key}"].sum()) for key in ("refits", "failed"))
    dataset.attrs |= provenance("strategy evaluation", settings.seed) | {
        "title": settings.title or stated.file.stem,
        "plan": stated.file.read_text(encoding="utf-8", errors="replace"),
        "data_digest": digest(runner.digests),
        "f_kind": f_kind(spec),
        "accepted_risk": settings.risk,
        "has_maturity": int(has_maturity(spec)),
        "random": int(any(own.noise for own in stated.operating.values())),
        "converged": int(2 * failed <= refits),
        "seconds": time.perf_counter() - began,
        **changes_attribute(options.changes or {}),
    }
    remarks = [*prepared.remarks, *remarks, *_warnings(dataset), *_assumptions(setup)]
    result = Evaluation(with_remarks(with_own_units(dataset, spec), remarks))
    result.inputs = tuple(prepared.files)
    return result


def _with_models(futures: xr.Dataset, setup: Setup) -> xr.Dataset:
    """The futures with the history of each operating model, and with what each procedure is."""
    bases = [own.source.base for own in setup.operating.values()]
    dataset = futures.assign_coords(past_year=max((own.years for own in bases), key=len))
    for name in ("ssb", "catch", "f"):
        known = [pd.Series(own.series[name], own.years).where(own.future.whole | (name == "ssb")) for own in bases]
        past, units = pd.DataFrame(known).reindex(columns=dataset["past_year"].values), futures[f"true_{name}"].units
        dataset[f"past_{name}"] = variable("operating_model past_year", past, f"{name} at the estimate", units)
    procedures = {
        "rule": [name_of(rule) for rule in setup.rules.values()],
        "assessment": [own.assessment for own in setup.procedures.values()],
        "refits": np.count_nonzero(futures["refit"], axis=(0, 2, 3)),
        "failed": np.count_nonzero(futures["refit"] == FAILED, axis=(0, 2, 3)),
    }
    return dataset.assign(PROCEDURES.variables(pd.DataFrame(procedures)))


def _warnings(dataset: xr.Dataset) -> Iterator[Remark]:
    long, names = dataset.sel(term="long", case=ALL), dataset["procedure"].values
    risk, accepted, count = long["risk_3"], dataset.attrs["accepted_risk"], dataset.sizes["replicate"]
    # Where no replicate fell below the limit, the error is 0, and the rule of three takes its place.
    unsure = (abs(risk - accepted) < 2 * long["risk_3_se"]) | ((risk <= accepted) & (3 / count > accepted))
    if dataset.attrs["random"] and unsure.any():
        yield warning(
            "too-few-replicates",
            f"With {count:,} replicate(s) it is not sure whether the risk is above {100 * accepted:g}% for "
            f"{some(names[unsure.values])}. Run more, with -n.",
        )
    short = names[dataset["short"].sel(term="all", case=ALL).values > 0.01]
    if len(short):
        text = f"Under {some(short)}, the fleets could not take what they aimed for in more than 1% of the years."
        yield warning("catch-not-taken", text)


def _assumptions(setup: Setup) -> Iterator[Remark]:
    for name, own in setup.operating.items():
        error = f" It holds {own.source.error_text}." if own.source.replicates else ""
        yield note("operating-model", f"In the operating model '{name}', recruits come {own.recruits(None)}.{error}")
