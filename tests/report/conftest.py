from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import assess
from assess import diagnose
from assess.report import write_report
from tests.report.inspection import NAMES

STOCK = """
format = 1
title = "</title><script>alert(2)</script>"
time = { years = [2001, 2012], steps = [6, 6], last_step = 1 }

[stocks.fish]
ages = [1, 4]
lengths = { from = 5, to = 65, by = 5 }
mortality = 0.3
weight = { a = 1e-5, b = 3 }
maturity = { type = "logistic", slope = 0.3, l50 = 30 }
growth = { type = "von-bertalanffy", linf = 60, k = 0.3, t0 = 0, spread = 20, max_jump = 4 }
initial = { numbers = "1e6 * exp(-0.5 * age)", ages = [2, 4], sd_length = 4 }
recruitment = { numbers = { start = 1e6, bounds = [1e4, 1e8], blocks = [2001, 2005, 2009] }, sd_length = 3 }
"""
FLEET = """
[fleets.'{name}']
harvest_rate = 0.05
selectivity = {{ type = "logistic", slope = 0.3, l50 = {{ start = {l50}, bounds = [5, 50] }} }}

[components.'{name}']
fleet = '{name}'
step = 1
{component}
"""


@pytest.fixture(scope="session")
def model_folder(tmp_path_factory):
    """A small stock with invented data, whose fleets and components have names that try to be code."""
    folder, rng, years = tmp_path_factory.mktemp("model"), np.random.default_rng(0), np.arange(2001, 2013)
    pd.DataFrame({"year": years, "value": rng.lognormal(13, 0.1, len(years))}).to_csv(folder / "index.csv", index=False)
    counts = [(year, length, rng.poisson(mean)) for year in years for length, mean in ((15, 20), (25, 50), (35, 30))]
    pd.DataFrame(counts, columns=["year", "length", "number"]).to_csv(folder / "lengths.csv", index=False)
    components = ['type = "index"\ndata = "index.csv"\nintercept = 0', 'type = "composition"\ndata = "lengths.csv"']
    fleets = [FLEET.format(name=name, l50=20 + n, component=components[n % 2]) for n, name in enumerate(NAMES)]
    (folder / "model.toml").write_text(STOCK + "".join(fleets), encoding="utf-8")
    return folder


@pytest.fixture(scope="session")
def diagnosis(model_folder):
    return diagnose(assess.load(model_folder), peels=3, jitters=2, profiles=[f"{NAMES[2]}.selectivity.l50"], jobs=1)


@pytest.fixture(scope="session")
def page(diagnosis, tmp_path_factory) -> Path:
    return write_report(diagnosis, tmp_path_factory.mktemp("page"))
