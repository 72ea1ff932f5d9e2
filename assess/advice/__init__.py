"""Advice: per-recruit curves, reference points and projections. See docs/advice.md."""

from assess.advice.data_rules import IndexRule, MeanLengthRule
from assess.advice.growth_uncertainty import growth_error
from assess.advice.projection import project
from assess.advice.reference import reference_points
from assess.advice.rules import (
    BiomassShare,
    ChangeLimit,
    Escapement,
    FixedCatch,
    FixedF,
    FixedFbar,
    FortyTen,
    IcesRule,
    Outlook,
    RecentF,
)
from assess.advice.yield_per_recruit import per_recruit

__all__ = [
    "BiomassShare",
    "ChangeLimit",
    "Escapement",
    "FixedCatch",
    "FixedF",
    "FixedFbar",
    "FortyTen",
    "IcesRule",
    "IndexRule",
    "MeanLengthRule",
    "Outlook",
    "RecentF",
    "growth_error",
    "per_recruit",
    "project",
    "reference_points",
]
