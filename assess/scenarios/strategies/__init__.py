"""Management strategy evaluation: harvest rules with the assessment in the loop. See docs/mse.md."""

from assess.scenarios.strategies.evaluation import Evaluation, mse

__all__ = ["Evaluation", "mse"]
