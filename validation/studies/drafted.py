"""What `assess draft` and `assess fit` make of the data sets of paper-iv-histories.toml, under their default settings.

The drafter knows M and the weight at length, as the thesis's model does, and the surveys stage their fish.
"""

import argparse
import tempfile
import time
from functools import lru_cache
from pathlib import Path

import pandas as pd

import assess
from assess.batch import Failure, run_batch
from assess.io.output import write_csv, write_file
from assess.io.saving import stock_files
from assess.results.intervals import series_table
from assess.scenarios.design import read_design
from assess.scenarios.simulation import SimulatedStock

STUDY = Path(__file__).resolve().parents[2] / "examples" / "studies" / "paper-iv-histories.toml"
DESIGN = read_design(STUDY)
KNOWN = {
    "cod": {"mortality": 0.2, "length_weight": (6.7e-6, 3.1)},
    "flatfish": {"mortality": 0.1, "length_weight": (9.6e-6, 3)},
    "capelin": {"mortality": 1, "length_weight": (7.1e-6, 3.15)},
}


@lru_cache(1)
def simulated(levels):
    """Staging the fish, and leaving the catch unsorted, changes neither the history nor the fish that are drawn."""
    cell = DESIGN.scenarios[levels]
    cell = cell.model_copy(
        update={"sampling": cell.sampling.model_copy(update={"maturity": True, "index_lengths": ()})}
    )
    cell = cell.model_copy(update={"estimation_model": {}})
    return cell, SimulatedStock(assess.load(STUDY.parent / cell.model), cell, STUDY.parent)


def drafted(_, task):
    *levels, replicate = task
    cell, stock = simulated(tuple(levels))
    found, began = stock.realise(cell, DESIGN.plan.seed, replicate, replicate), time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        for name, text in stock_files(stock.estimation_model(cell, found).spec).items():
            if name.endswith(".csv"):
                write_file(Path(folder, Path(name).name), text)
        model = assess.draft(folder, **KNOWN[levels[0]], landings_unit="kg", progress=False)
    fit = assess.fit(model, sensitivity=False, progress=False)
    row = {"converged": fit.converged, "structure": model.structures.query("verdict == 'chosen'").index[0]}
    for name in ("ssb", "f"):
        last, true = series_table(fit.dataset, name).iloc[-1], found.history.truth[name][-1]
        row |= {
            f"{name}_{key}": float(last.get(key, float("nan")) / true - 1) for key in ("estimate", "lower", "upper")
        }
    return row | {"seconds": time.process_time() - began}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, required=True, help="the same command resumes in this folder")
    parser.add_argument("-n", "--replicates", type=int, default=DESIGN.plan.replicates)
    parser.add_argument("--jobs", type=int)
    given = parser.parse_args()
    tasks = [(*levels, number + 1) for number in range(given.replicates) for levels in DESIGN.scenarios]
    named = {" ".join(map(str, task)): task for task in tasks}
    outcomes = run_batch(drafted, None, named, store=given.output / "finished", jobs=given.jobs, label="Drafts")
    rows = [
        {"converged": False, "problem": own.message} if isinstance(own, Failure) else own for own in outcomes.values()
    ]
    table = pd.DataFrame(tasks, columns=[*DESIGN.factors, "replicate"]).join(pd.DataFrame(rows))
    write_csv(table, given.output / "drafts.csv")
