"""Simulated fisheries and their samples, and studies of how well a model recovers them."""

from assess.scenarios.simulation import Scenario, scenario
from assess.scenarios.studies import Cost, Study, study, study_cost

__all__ = ["Cost", "Scenario", "Study", "scenario", "study", "study_cost"]
