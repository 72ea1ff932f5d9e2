"""What the simulations in this folder share: their options, the batch, and median bias with its Monte Carlo error."""

import argparse
import hashlib
import inspect
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from assess.batch import Failure, run_batch, task_rng
from assess.io.output import write_csv
from assess.version import __version__


def options(description, replicates, parts=("all",)):
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", nargs="?", choices=parts, default=parts[0])
    parser.add_argument("-n", "--replicates", type=int, default=replicates, help="simulated data sets per scenario")
    parser.add_argument("--only", action="append", default=[], metavar="NAME=VALUE", help="run these scenarios only")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--scheduler", metavar="ADDRESS")
    parser.add_argument("-o", "--output", type=Path, help="keep the runs here, to resume or to add replicates")
    return parser.parse_args()


def crossed(**factors):
    return [dict(zip(factors, levels, strict=True)) for levels in product(*factors.values())]


def run(replicate, scenarios, given):
    """A table of all the rows that `replicate(rng, **scenario)` returns, with their scenario and replicate."""
    for name, _, value in (condition.partition("=") for condition in given.only):
        scenarios = [scenario for scenario in scenarios if str(scenario.get(name)) == value]
    if not scenarios:
        sys.exit("No scenario matches --only.")
    tasks = {f"{scenario} {number}": (scenario, number) for scenario in scenarios for number in range(given.replicates)}
    script = hashlib.sha256(Path(inspect.getfile(replicate)).read_bytes()).hexdigest()
    outcomes = run_batch(
        _one,
        (replicate, given.seed),
        tasks,
        jobs=given.jobs,
        scheduler=given.scheduler,
        store=given.output and given.output / given.part,
        fingerprint=f"{__version__} {script} {given.seed}",
        label="Simulated data sets",
    )
    failed = [outcome.message for outcome in outcomes.values() if isinstance(outcome, Failure)]
    if failed:
        print(f"{len(failed)} of {len(tasks)} data sets could not be fitted; the first: {failed[0]}", file=sys.stderr)
    return pd.DataFrame(
        tasks[name][0] | {"replicate": tasks[name][1]} | row
        for name, rows in outcomes.items()
        if not isinstance(rows, Failure)
        for row in rows
    )


def _one(context, task):
    (replicate, seed), (scenario, number) = context, task
    return replicate(task_rng(seed, str(scenario), number), **scenario)


def curve_errors(fit, truth):
    """Relative errors, but absolute for t0. A fit that is flagged still counts: dropping it would hide bias."""
    errors = {name: fit.optimum[name] / truth[name] - 1 for name in ("linf", "k")}
    return errors | {"t0": fit.optimum["t0"] - truth["t0"], "converged": fit.converged}


def median_bias(runs, by, quantities=("linf", "k", "t0")):
    """Each quantity's median, and its standard error from resampling whole replicates."""
    rng, rows = np.random.default_rng(0), []
    for levels, group in runs.groupby(by, sort=False):
        row = dict(zip(by, levels, strict=True)) | {"runs": len(group), "converged": group["converged"].mean()}
        for name in quantities:
            # A quantity may be a list of errors for each replicate, which are then pooled.
            errors = pd.DataFrame([np.atleast_1d(value) for value in group[name]]).to_numpy(float)
            medians = [np.nanmedian(errors[rng.integers(len(errors), size=len(errors))]) for _ in range(200)]
            row |= {name: np.nanmedian(errors), f"{name}_se": np.std(medians)}
        rows.append(row)
    return pd.DataFrame(rows)


def show(table, given):
    print(table.to_string(index=False, float_format="{:.4f}".format))
    if given.output:
        write_csv(table, given.output / f"simulated_{given.part}.csv")
