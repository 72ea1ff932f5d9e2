import numpy as np
import pandas as pd
import pytest

from tests.helpers.small import YEARS, fitted, small_model, write_model

COMPONENTS = {
    "components.index": {"type": "index", "fleet": "survey", "data": "index.csv", "weight": 100},
    "components.lengths": {"type": "composition", "fleet": "trawl", "data": "lengths.csv", "weight": 1000},
}
TRUTH = {
    "fleets.trawl.landings": "4e4 * (year - 1999)",
    "stocks.fish.recruitment.numbers": "1e6 * (1 + 0.5 * sin(year))",
}
FREE = {
    "parameters.size": {"start": 1e4, "bounds": [1e3, 1e8]},
    "stocks.fish.recruitment.numbers": "size * (1 + 0.5 * sin(year))",
    "stocks.fish.initial.numbers": "size * exp(-0.3 * age)",
    "stocks.fish.growth.k": {"start": 0.4, "bounds": [0.05, 1]},
    "fleets.trawl.selectivity.l50": {"start": 20, "bounds": [10, 70]},
}


@pytest.fixture(scope="session")
def exact_data(tmp_path_factory):
    """What a stock with size 1e6, k 0.25 and l50 35 gives without noise."""
    lengths = pd.MultiIndex.from_product([YEARS, [1], range(12, 72, 4)], names=["year", "step", "length"]).to_frame(
        index=False
    )
    blank = {"index": {"year": YEARS, "step": 2, "value": 1}, "lengths": lengths.assign(number=1)}
    truth = small_model(tmp_path_factory.mktemp("truth"), TRUTH | COMPONENTS, **blank)
    return {
        "index": pd.DataFrame(blank["index"]).assign(value=fitted(truth, "index").predicted),
        "lengths": lengths.assign(number=fitted(truth, "lengths").predicted),
    }


@pytest.fixture
def assessment(tmp_path, exact_data):
    """Writes an assessment that starts deep in a collapse, with log-normal noise of this sd in its data."""

    def write(changes=None, noise=0.0, seed=0):
        rng, tables = np.random.default_rng(seed), {name: table.copy() for name, table in exact_data.items()}
        for table in tables.values():
            table.iloc[:, -1] *= rng.lognormal(0, noise, len(table))
        return write_model(tmp_path / "model", TRUTH | COMPONENTS | FREE | (changes or {}), **tables)

    return write
