"""How the precision of an assessment follows the numbers of fish that are measured and aged."""

from assess.scenarios.sample_sizes.designs import precision

__all__ = ["precision"]
