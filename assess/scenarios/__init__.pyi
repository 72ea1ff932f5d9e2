from .evaluation import Evaluation as Evaluation
from .performance import Study as Study
from .simulation import Scenario as Scenario
from .simulation import scenario as scenario
from .studies import Cost as Cost
from .studies import study as study
from .studies import study_cost as study_cost
