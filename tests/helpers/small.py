"""A small stock file to vary, and a way to run the command line."""

import copy
import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd

import assess
from assess.io.toml import toml_text
from assess.spec.document import edited

ROOT = Path(__file__).resolve().parents[2]
YEARS = list(range(2000, 2010))
SMALL = {
    "format": 1,
    "time": {"years": [2000, 2009], "steps": [6, 6]},
    "stocks": {
        "fish": {
            "ages": [1, 6],
            "lengths": {"from": 4, "to": 84, "by": 2},
            "mortality": 0.3,
            "weight": {"a": 1e-5, "b": 3},
            "maturity": {"type": "logistic", "slope": 0.3, "l50": 40},
            "growth": {"linf": 80, "k": 0.25, "max_jump": 9},
            "initial": {"numbers": "1e6 * exp(-0.3 * age)", "ages": [2, 6], "sd_length": 3},
            "recruitment": {"numbers": 1e6, "sd_length": 2},
        }
    },
    "fleets": {
        "trawl": {"landings": 1e5, "selectivity": {"type": "logistic", "slope": 0.3, "l50": 35}},
        "survey": {"selectivity": 1},
    },
}


def write_model(folder, changes=None, **tables):
    """`changes` has dotted keys, as in {"stocks.fish.mortality": 0.2}. Each table is a text, or columns by name."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = {key if isinstance(key, tuple) else tuple(key.split(".")): item for key, item in (changes or {}).items()}
    document = edited(copy.deepcopy(SMALL), paths)

    def is_section(path):
        return len(path) == 1 or (len(path) == 2 and path[0] != "parameters") or path[2:] == ("growth",)

    (folder / "model.toml").write_text(toml_text(document, is_section), encoding="utf-8")
    for name, table in tables.items():
        text = table if isinstance(table, str) else pd.DataFrame(table).to_csv(index=False)
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return folder


def small_model(folder, changes=None, **tables):
    return assess.load(write_model(folder, changes, **tables))


def fitted(model, component):
    return assess.Result(model.simulate()).fitted(component)


def score(model, component):
    return model.problem.scores(model.start)[component]


def command(*arguments):
    return [sys.executable, "-m", "assess", *map(str, arguments)]


def environment(**more):
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), os.environ.get("PYTHONPATH", "")])} | more


def run(*arguments, cwd=None, status=0, **options):
    done = subprocess.run(command(*arguments), cwd=cwd, env=environment(), capture_output=True, text=True, **options)
    assert "Traceback" not in done.stderr and "The report lacks" not in done.stderr, done.stderr
    assert done.returncode in (status if isinstance(status, tuple) else [status]), done.stderr
    return done


def run_json(*arguments, **options):
    return json.loads(run(*arguments, "--json", **options).stdout)
