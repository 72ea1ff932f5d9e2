"""A stock whose logarithms are linear and Gaussian, so that the Kalman filter gives every answer. Data are simulated.

Recruits follow an autoregression, survivors have process error and leave after age 3, and a survey sees all ages with
correlated errors and two gaps.
"""

from typing import NamedTuple

import numpy as np
import pytest

import assess
from tests.helpers.small import write_model

YEARS, AGES, M, Q, MEDIAN, FIRST = np.arange(2000, 2020), 3, 0.3, 1e-3, 1e6, [7e5, 5e5]
TRUE = {"sd": 0.5, "link": 0.6, "process": 0.2, "observation": 0.25, "shared": 0.5}


def kalman(logs, sd, link, process, observation, shared):
    """The negative log likelihood, the standardised innovations, and the last year's mean and covariance."""
    move = np.diag([1.0, 1.0], -1) + np.diag([link, 0, 0])
    drift = np.array([(1 - link) * np.log(MEDIAN), -M, -M])
    noise = np.diag([sd**2 * (1 - link**2), process**2, process**2])
    errors = observation**2 * shared ** np.abs(np.subtract.outer(range(AGES), range(AGES)))
    mean, covariance, total, innovations = np.log([MEDIAN, *FIRST]), np.diag([sd**2, 0, 0]), 0.0, []
    for year, row in enumerate(logs):
        if year:
            mean, covariance = move @ mean + drift, move @ covariance @ move.T + noise
        seen = np.isfinite(row)
        spread, gap = (covariance + errors)[np.ix_(seen, seen)], (row - np.log(Q) - mean)[seen]
        root, gain = np.linalg.cholesky(spread), covariance[:, seen] @ np.linalg.inv(spread)
        innovations += np.linalg.solve(root, gap).tolist()
        total += np.log(np.diag(root)).sum() + seen.sum() * np.log(2 * np.pi) / 2
        mean, covariance = mean + gain @ gap, covariance - gain @ covariance[seen]
    return total + np.sum(np.square(innovations)) / 2, np.array(innovations), mean, covariance


class Linear(NamedTuple):
    logs: np.ndarray
    folder: object

    def model(self, name="true", **free):
        values = TRUE | free
        recruits = {"random": "ar1", "median": MEDIAN, "sd": values["sd"], "autocorrelation": values["link"]}
        stock = {"ages": [1, AGES], "mortality": M, "weight": 1, "maturity": [0, 0, 1], "plus_group": False}
        stock |= {"initial": {"numbers": [0, *FIRST]}, "recruitment": {"numbers": recruits}}
        survey = {"type": "log-normal", "fleet": "survey", "data": "survey.csv", "catchability": Q}
        changes = {
            "time": {"years": [2000, 2019]},
            "stocks.fish": stock | {"process_error": {"sd": values["process"]}},
            "fleets": {"survey": {}, "trawl": {"fishing_mortality": 0}},
            "components.survey": survey | {"sd": values["observation"], "age_correlation": values["shared"]},
        }
        year, age = np.nonzero(np.isfinite(self.logs))
        table = {"year": YEARS[year], "age": age + 1, "value": np.exp(self.logs[year, age])}
        return assess.load(write_model(self.folder / name, changes, survey=table))

    def kalman(self, **values):
        return kalman(self.logs, **TRUE | values)


@pytest.fixture(scope="session")
def linear(tmp_path_factory):
    rng, numbers = np.random.default_rng(0), [np.log([MEDIAN, *FIRST])]
    for _ in YEARS[1:]:
        recruits = 0.4 * np.log(MEDIAN) + 0.6 * numbers[-1][0] + rng.normal(0, 0.4)
        numbers.append(np.array([recruits, *(numbers[-1][:-1] - M + rng.normal(0, 0.2, 2))]))
    logs = np.log(Q) + np.array(numbers) + rng.normal(0, 0.18, (20, 1)) + rng.normal(0, 0.18, (20, AGES))
    logs[4, 1] = logs[9, 0] = np.nan
    return Linear(logs, tmp_path_factory.mktemp("linear"))


@pytest.fixture(scope="session")
def known(linear):
    """The fit with every variance known."""
    return assess.fit(linear.model())
