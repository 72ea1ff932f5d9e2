"""The tape does not need the cycle collector."""

import gc
import weakref

import assess
from tests.helpers.small import small_model


def test_a_fitted_model_is_freed_without_the_cycle_collector(tmp_path):
    changes = {
        "stocks.fish.mortality": {"start": 0.3, "bounds": [0.1, 0.5]},
        "components.ages": {"type": "composition", "fleet": "survey", "step": 2, "data": "ages.csv"},
    }
    model = small_model(tmp_path, changes, ages="year,1,2,3,4+\n2001,40,30,20,25\n")
    gc.collect()
    gc.disable()
    try:
        assess.fit(model)
        tape = weakref.ref(model.problem.run.tape)
        del model
        assert tape() is None
    finally:
        gc.enable()
