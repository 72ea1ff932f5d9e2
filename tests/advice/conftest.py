import pytest

import assess

SMALL = """
format = 1

[time]
years = [2001, 2020]
steps = [6, 6]

[stocks.fish]
ages = [1, 8]
lengths = { from = 2, to = 62, by = 2 }
mortality = 0.4
weight = { a = 1e-5, b = 3 }
maturity = { type = "logistic", slope = 0.4, l50 = 30 }
growth = { type = "von-bertalanffy", linf = 55, k = 0.35, max_jump = 8 }
initial = { numbers = "1e6 * exp(-0.6 * age)", sd_length = 3 }

[stocks.fish.recruitment]
type = "beverton-holt"
asymptote = 1e6
half_saturation = 5e4
sd_length = 2
deviations = "0.4 * sin(2.3 * year)"

[fleets.trawl]
harvest_rate = "0.3 + 0.01 * (year - 2019)"
selectivity = { type = "logistic", slope = 0.3, l50 = 28 }
"""


@pytest.fixture(scope="session")
def small_file(tmp_path_factory):
    """An invented stock that runs quickly. Its last three harvest rates have a mean of 0.3."""
    file = tmp_path_factory.mktemp("small") / "small.toml"
    file.write_text(SMALL)
    return file


@pytest.fixture(scope="session")
def small(small_file):
    return assess.load(small_file)


@pytest.fixture(scope="session")
def free_recruits(small):
    """The same stock with stated yearly recruits, and so without a curve."""
    return small.with_values({"fish.recruitment": {"numbers": "8e5 * exp(0.4 * sin(2.3 * year))", "sd_length": 2}})
