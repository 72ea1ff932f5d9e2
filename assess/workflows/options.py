"""The options of the annual update and of the precision of sampling designs."""

from __future__ import annotations

from dataclasses import MISSING, dataclass
from functools import partial
from typing import TYPE_CHECKING, cast

from assess.options import Jobs, OfModel, Seeded, option

if TYPE_CHECKING:
    from assess.advice.rules import Rule
    from assess.model.result import Subject

_CV = partial(option, low=0, high=1, open_ends=True)
_COST = partial(option, low=0, open_ends=True)


@dataclass(frozen=True, kw_only=True)
class _Advised(OfModel, Jobs):
    rule: Rule | str | None = option(
        None,
        "The harvest rule that gives the advice, as in `project`. Default: FMSY, or lacking that the recent F.",
        metavar="KIND:SETTINGS",
    )


@dataclass(frozen=True, kw_only=True)
class UpdateOptions(_Advised):
    extend: bool = option(True, "Let years that the stock file leaves as they were last year move on with the data.")


@dataclass(frozen=True)
class UpdateArguments(UpdateOptions):
    model: Subject = option(
        cast("Subject", MISSING), "This year's model, to which `params` and `changes` apply.", flags=()
    )


@dataclass(frozen=True, kw_only=True)
class PrecisionOptions(_Advised, Seeded):
    cv: float | None = _CV(None, "The highest CV of the last SSB that will do. Default: today's.", what="the CV")
    advice_cv: float | None = _CV(None, "The highest CV of the advised catch.", what="the CV of the advice")
    length_cost: float = _COST(1.0, "The cost of measuring one fish, in any currency.", what="the cost of a length")
    age_cost: float = _COST(10.0, "The cost of ageing one fish, in the same currency.", what="the cost of an age")
    measured: float | None = option(
        None, "Fish measured in a recent year, where the data lack counts.", what="the number of measured fish", low=1
    )
    aged: float | None = option(
        None, "Fish aged in a recent year, where the data lack counts.", what="the number of aged fish", low=1
    )
    draws: int = option(
        400,
        "The number of simulated data sets from which the sampling variance is estimated.",
        what="the number of draws",
        low=10,
        high=100_000,
        flags=["-n", "--draws"],
    )
