"""The advice where the spread of growth ends on its upper bound. All data are simulated."""

import numpy as np
import pytest

import assess
from tests.helpers.small import YEARS, fitted, small_model

LENGTHS = {"type": "composition", "fleet": "survey", "data": "lengths.csv", "likelihood": "multinomial"}


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    """Fits the spread to lengths that grew by at most 5 groups. The fastest mean is 75 (1 - exp(-1 / 8)) / 2 = 4.4."""
    folder = tmp_path_factory.mktemp("spread")
    year, length = np.array([(year, length) for year in YEARS for length in range(4, 84, 2)]).T
    table = {"year": year, "step": 2, "length": length, "number": 25.0}
    truth = {"stocks.fish.growth.max_jump": 5, "stocks.fish.growth.spread": 20, "components.lengths": LENGTHS}
    table["number"] = fitted(small_model(folder, truth, lengths=table), "lengths")["predicted"].to_numpy()

    def run(max_jump, highest):
        changes = {"stocks.fish.growth.max_jump": max_jump, "stocks.fish.growth.spread": "10 * beta"}
        changes["parameters.beta"] = {"start": 0.1, "bounds": [0.01, highest]}
        return assess.fit(small_model(folder, truth | changes, lengths=table), jobs=1)

    return run


def test_the_max_jump_that_is_advised_recovers_the_truth(fit):
    (warning,) = [text for text in fit(15, 50).warnings if "bound" in text]
    assert "Lower max_jump of fish to 5," in warning
    assert fit(5, 50).parameters["beta"] == pytest.approx(2, rel=0.01)


def test_a_bound_that_is_in_fact_too_narrow_is_called_so(fit):
    (warning,) = [text for text in fit(5, 0.5).warnings if "bound" in text]
    assert "too narrow" in warning
