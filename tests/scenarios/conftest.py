import pytest

import assess

SPRAT = """
format = 1
time = { years = [1, 10], steps = [6, 6] }

[stocks.sprat]
ages = [1, 4]
lengths = { from = 2, to = 18, by = 1 }
mortality = 0.7
weight = { a = 1e-5, b = 3 }
maturity = { type = "logistic", slope = 1.5, l50 = 10 }
growth = { linf = 15, k = 0.6, t0 = -0.2, spread = 40, max_jump = 7 }
initial = { numbers = "1e9 * exp(-0.7 * age)", sd_length = 1.2 }

[stocks.sprat.recruitment]
type = "beverton-holt"
asymptote = 2e9
half_saturation = 3e6
sd_length = 1
deviations = { sd = 0.2, estimate = false }

[fleets.trawl]
harvest_rate = 0.3
selectivity = { type = "logistic", slope = 1.2, l50 = 11 }
"""


@pytest.fixture(scope="session")
def sprat_file(tmp_path_factory):
    """A made-up stock that is small enough to fit in a moment."""
    file = tmp_path_factory.mktemp("sprat") / "sprat.toml"
    file.write_text(SPRAT)
    return file


@pytest.fixture(scope="session")
def sprat(sprat_file):
    return assess.load(sprat_file)
