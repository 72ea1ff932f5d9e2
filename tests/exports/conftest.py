import pytest

import assess
from tests.exports.cohorts import by_age, simulated


@pytest.fixture(scope="session")
def plain(tmp_path_factory):
    """The stock of `cohorts`, at its stated values."""
    return simulated(by_age(tmp_path_factory.mktemp("plain")))


@pytest.fixture(scope="session")
def fit(tmp_path_factory):
    recruits = {"stocks.fish.recruitment.numbers": {"start": 2e6, "bounds": [1e4, 1e8]}}
    return assess.fit(assess.load(by_age(tmp_path_factory.mktemp("fit"), recruits)))


@pytest.fixture(scope="session")
def projection(fit):
    return assess.project(fit, {"=1+1": assess.advice.FixedF(0.3)}, years=3, draws=4, jobs=1)
