"""Indices and compositions from hauls, and the draws of the spatial bootstrap."""

from assess.surveys.aggregator import Aggregator
from assess.surveys.errors import variance_per_point, with_errors
from assess.surveys.resampling import Draw, Resampler, thin_ages

__all__ = ["Aggregator", "Draw", "Resampler", "thin_ages", "variance_per_point", "with_errors"]
