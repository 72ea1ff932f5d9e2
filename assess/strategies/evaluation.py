"""A management strategy evaluation, from its plan to its result."""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from assess.advice.rules import name_of
from assess.batch.task import one_blas_thread
from assess.engine.summary import f_kind, has_maturity
from assess.errors import InputError, some
from assess.io.saving import digest
from assess.model.changes import changes_attribute
from assess.model.dataset import provenance, with_own_units
from assess.options import FilePath, job
from assess.results.remarks import Remark, note, warning, with_remarks
from assess.results.tables import variable
from assess.scenarios.evaluation import ALL, FAILED, PROCEDURES, TRIALS, Evaluation, with_performance
from assess.strategies.loop import Setup, with_f
from assess.strategies.options import MseOptions
from assess.strategies.plan import read_plan
from assess.strategies.preparation import Preparation
from assess.strategies.runner import Runner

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
