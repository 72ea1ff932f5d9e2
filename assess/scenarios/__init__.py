"""Simulated fisheries and their samples, and studies of how well a model recovers them."""

from assess.scenarios.sample_sizes import precision
from assess.scenarios.simulation import Scenario, scenario
from assess.scenarios.strategies import Evaluation, mse
from assess.scenarios.studies import Cost, Study, study, study_cost
from assess.scenarios.updates import update

__all__ = ["Cost", "Evaluation", "Scenario", "Study", "mse", "precision", "scenario", "study", "study_cost", "update"]
