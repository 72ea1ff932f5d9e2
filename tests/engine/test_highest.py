"""The function highest() of formulas."""

import numpy as np
import pytest

from assess.autodiff import Program
from assess.engine.grids import grid_of
from assess.engine.history import record_history
from assess.engine.parameters import Parameters
from assess.engine.values import Place
from tests.helpers.small import small_model


@pytest.mark.parametrize("factor", [2.0, {"start": 2.0, "bounds": [1, 3]}], ids=["fixed", "estimated"])
def test_the_highest_over_prey_lengths_differs_by_predator_length(tmp_path, factor):
    changes = {"parameters.factor": factor, "parameters.top": "highest(factor * length / predator_length)"}
    spec = small_model(tmp_path, changes).spec
    run = record_history(Parameters(spec))
    place = Place(2000, 1, "all", "fish", predator_length=grid_of((5.0, 15.0, 25.0)))
    program = Program(run.tape, [run.values.at(spec.forms["top"], place)])
    program.view(run.vector)[:] = 2.0
    np.testing.assert_allclose(program.results()[0], [[2 * 83 / 10], [2 * 83 / 20]])  # the longest fish are 83 cm
