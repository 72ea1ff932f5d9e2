import tomllib

import numpy as np
import pandas as pd
import pytest

import assess
from assess.io.toml import toml_text
from assess.scenarios.settings import merged
from assess.strategies.loop import Replicate
from assess.strategies.options import MseOptions
from assess.strategies.plan import read_plan
from assess.strategies.preparation import Preparation

STOCK = """
format = 1
time.years = [2001, 2015]
summary.f_ages = [3, 5]

[stocks.fish]
ages = [1, 5]
mortality = 0.3
weight = "weight.csv"
maturity = [0, 0.3, 0.8, 1, 1]
initial.numbers = "1e6 * exp(-0.5 * (age - 1))"

[stocks.fish.recruitment]
type = "beverton-holt"
asymptote = 1.2e6
half_saturation = 2e5
lag = 1
deviations = "0.3 * sin(2.3 * year)"

[fleets.trawl]
fishing_mortality = "0.3 + 0.1 * sin(year)"
selectivity = [0.2, 0.6, 1, 1, 1]

[fleets.survey]
timing = 0.25

[components.catch]
type = "log-normal"
fleet = "trawl"
data = "catch.csv"
sd = 0.1

[components.index]
type = "log-normal"
fleet = "survey"
data = "index.csv"
sd = 0.2
"""
FREE = {
    '"1e6 * exp(-0.5 * (age - 1))"': '{ start = 5e5, bounds = [1e3, 1e8], by = "age" }',
    '"0.3 + 0.1 * sin(year)"': '{ start = 0.3, bounds = [1e-4, 5], by = "year" }',
    STOCK[STOCK.index('type = "bev') : STOCK.index("\n\n[fleets.trawl]")]: (
        'numbers = { start = 1e6, bounds = [1e2, 1e8], by = "year" }'
    ),
}


def _write_stock(folder, sds):
    """truth.toml, the same with free parameters as assessed.toml, and data with these log sds."""
    folder.mkdir()
    cells = pd.MultiIndex.from_product([range(2001, 2016), range(1, 6)], names=["year", "age"]).to_frame(index=False)
    cells.assign(weight=0.4 * cells["age"]).to_csv(folder / "weight.csv", index=False)
    (folder / "truth.toml").write_text(text := STOCK)
    for old, new in FREE.items():
        text = text.replace(old, new)
    (folder / "assessed.toml").write_text(text)
    for name in sds:
        cells.assign(value=1.0).to_csv(folder / f"{name}.csv", index=False)
    run, rng = assess.Result(assess.load(folder / "truth.toml").simulate()), np.random.default_rng(1)
    for name, sd in sds.items():
        rows = run.fitted(name)
        fish = rows["predicted"] / np.exp(rows["intercept"]) * (1e-3 if name == "index" else 1)
        cells.assign(value=fish * np.exp(sd * rng.standard_normal(len(rows)))).to_csv(
            folder / f"{name}.csv", index=False
        )


@pytest.fixture(scope="session")
def stocks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stocks")
    _write_stock(folder / "exact", {"catch": 0, "index": 0})
    _write_stock(folder / "noisy", {"catch": 0.1, "index": 0.2})
    return folder


@pytest.fixture
def plan(stocks, tmp_path):
    """Writes a plan from TOML text. By default its models are the small stock's."""

    def write(text, data="noisy", name="plan.toml"):
        models = {
            key: str(stocks / str(data) / f"{own}.toml")
            for key, own in (("model", "truth"), ("estimation_model", "assessed"))
        }
        content = merged({"format": 1, "years": 6, "replicates": 2} | (models if data else {}), tomllib.loads(text))
        (tmp_path / name).write_text(toml_text(content, lambda path: len(path) == 1 or path[0] == "procedures"))
        return tmp_path / name

    return write


@pytest.fixture
def replicate(plan):
    """The first replicate of a plan's first procedure, not yet run."""

    def prepare(text, data="noisy"):
        options = MseOptions(jobs=1)
        setup = Preparation(read_plan(plan(text, data), options), options).setup
        name = next(iter(setup.procedures))
        return Replicate(setup, next(iter(setup.operating)), setup.procedures[name], setup.rules[name], 0)

    return prepare
