"""The options of the growth estimators, and the notation of their flags."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, Protocol

from assess.errors import InputError
from assess.options import Default, FilePath, Options, Parallel, Resumable, Seeded, option

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

VARIANCES = ("constant", "cv", "proportional", "hockey-stick", "ricker", "fournier")
TAYLOR_MODELS = ("fabens", "full", "reduced", "full-fishing", "reduced-fishing")
SHAPES = ("dome", "logistic")
_REQUIRED: Any = MISSING  # the default of an option of any type that must be given


def parse_pairs(texts: Sequence[str], flag: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f"'{text}' is not NAME=VALUE", flag)
        if name in found:
            raise InputError(f"{name} is given twice", flag, "Give it once.")
        found[name] = value
    return found


def _number(text: str, flag: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"'{text}' is not a number", flag, "Write it with a decimal point, such as 0.5.")
    return value


def parse_values(texts: Sequence[str], flag: str) -> dict[str, float]:
    return {name: _number(value, flag) for name, value in parse_pairs(texts, flag).items()}


def _fixed_values(texts: Sequence[str]) -> dict[str, float]:
    return parse_values([text.lower() for text in texts], "--fixed")


def _series(flag: str, text: str) -> list[float]:
    """The numbers in ``100,110,125`` or ``100:150:5``."""
    if ":" not in text:
        return [_number(part, flag) for part in text.split(",")] if text else []
    numbers = [_number(part, flag) for part in text.split(":")]
    if len(numbers) != 3 or numbers[2] == 0 or not 0 <= (steps := (numbers[1] - numbers[0]) / numbers[2]) <= 1000:
        raise InputError(f"'{text}' is not FIRST:LAST:STEP with at most 1000 steps", flag, "Write it like 100:150:5.")
    return [numbers[0] + index * numbers[2] for index in range(int(steps + 1e-9) + 1)]


def _size_limit(flag: str, texts: Sequence[str]) -> float | str | dict[str, float]:
    if len(texts) > 1 or "=" in texts[0]:
        return parse_values(texts, flag)
    try:
        return float(texts[0])
    except ValueError:
        return texts[0]


def parse_form(given: object, forms: Mapping[str, Sequence[str]], what: str) -> tuple[str, dict[str, float]]:
    """The type and numbers in ``logistic:slope=0.1,l50=40``, or in the same as a mapping with the key `type`."""
    written = " or ".join(f"{kind}:{','.join(f'{name}=...' for name in names)}" for kind, names in forms.items())
    wrong = InputError(f"'{given}' is not {what}", remedy=f"Write {written}.")
    if isinstance(given, Mapping):
        kind, pairs = str(given.get("type")), [[name, value] for name, value in given.items() if name != "type"]
    else:
        kind, _, settings = str(given).replace(" ", "").lower().partition(":")
        pairs = [setting.split("=") for setting in settings.split(",")]
    try:
        values = {name: float(value) for name, value in pairs}
    except (TypeError, ValueError):
        raise wrong from None
    if kind not in forms or sorted(name for name, _ in pairs) != sorted(forms[kind]):
        raise wrong
    return kind, values


@dataclass(frozen=True, kw_only=True)
class Reading(Options):
    """Which columns and rows of a table of fish to read."""

    age: str = option("age", "The column of ages, in years.", metavar="COL")
    length: str = option("length", "The column of lengths, in any one unit.", metavar="COL")
    where: Mapping[str, object] | Sequence[str] | str | None = option(
        None, "Keep these rows; also != < <= > >=. Repeatable.", metavar="COL=VALUE", repeated=True
    )
    counts: str | None = option(None, "The column of how many measured fish each row stands for.", metavar="COL")
    month: str | None = option(None, "The column of the month of capture, for fractional ages.", metavar="COL")
    birth_month: int = option(1, "The month in which fish turn a year older.", low=1, high=12)
    year: str = option("year", "The column of the year of capture, where one is needed.", metavar="COL")
    missing: Sequence[str | float] | None = option(None, "Codes for a missing value, such as -9.", metavar="CODE")
    decimal: str | None = option(None, "The decimal mark, if it is ambiguous.", metavar="MARK")
    sheet: str | None = option(None, "The sheet of a workbook.", metavar="NAME")
    table: Mapping[str, object] | None = option(None, "Settings of the table, as in a stock file.", flags=())


@dataclass(frozen=True, kw_only=True)
class SizeLimits(Reading):
    """How the fish were sampled: their weights in the likelihood, and the size limits under which they were taken."""

    weights: str | None = option(None, "The column of record weights, such as catch numbers.", metavar="COL")
    minimum: float | str | Mapping[Any, float] | None = option(
        None,
        "The minimum size: a length, a column, or a length by source (SOURCE=LENGTH, repeatable).",
        metavar="LIMIT",
        parse=partial(_size_limit, "--minimum"),
        repeated=True,
    )
    maximum: float | str | Mapping[Any, float] | None = option(
        None, "The maximum size, likewise.", metavar="LIMIT", parse=partial(_size_limit, "--maximum"), repeated=True
    )
    source: str | None = option(None, "The column that holds each SOURCE of the size limits.", metavar="COL")
    split_age: float | None = option(None, "Apply the minimum only below this age, and the maximum only from it on.")
    drop_outside: bool = option(False, "Leave out fish beyond the size limits.")


class SelectivityCurve(Protocol):
    """A `Logistic`, `Gamma` or `Tabulated` selectivity."""

    def log(self, length: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True, kw_only=True)
class GearOptions(Options):
    selectivity: SelectivityCurve | str | None = option(
        None,
        "logistic:slope=S,l50=L, gamma:eta=E,beta=B,gamma=G, or a file with the columns length and selectivity.",
        metavar="CURVE",
    )


@dataclass(frozen=True, kw_only=True)
class KnownSelectivity(GearOptions):
    assessment: FilePath | None = option(None, "Take the selectivity from this fitted assessment.", metavar="DIR")
    fleet: str | None = option(None, "The assessment's fleet.", metavar="NAME")
    stock: str | None = option(None, "The assessment's stock.", metavar="NAME")
    selectivity_year: int | None = option(None, "The assessment's year.", metavar="YEAR")


def _variance(default: Default) -> Default:
    text = "How the standard deviation of length depends on age."
    return option(default, text, what="the variance model", choices=VARIANCES)


@dataclass(frozen=True, kw_only=True)
class ErrorModel(SizeLimits):
    error: str = option(
        "normal", "The distribution of length at age.", what="the error model", choices=("normal", "log-normal")
    )
    variance: str | None = _variance(None)


@dataclass(frozen=True, kw_only=True)
class FixedValues(Options):
    fixed: Mapping[str, float] | None = option(
        None, "Parameters to hold at a value. Repeatable.", metavar="NAME=VALUE", parse=_fixed_values, repeated=True
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, value in (self.fixed or {}).items():
            if not isinstance(value, Real) or not math.isfinite(value) or (name in ("linf", "k") and value <= 0):
                raise InputError(f"{name} cannot be fixed at {value}", remedy="Give a finite value in its range.")


@dataclass(frozen=True, kw_only=True)
class Grouped(Options):
    by: str | Sequence[str] | None = option(
        None, "Fit each group of a column, or of cohort (year less age). Repeatable.", metavar="COL", repeated=True
    )


@dataclass(frozen=True, kw_only=True)
class GrowthFitOptions(FixedValues, Grouped, ErrorModel, KnownSelectivity, Seeded, Resumable):
    method: str | None = option(
        None,
        "The estimator. Default: least squares, where it applies.",
        choices=("least-squares", "maximum-likelihood"),
    )
    intervals: str | None = option(
        None, "The kind of 95% intervals. Default: profile.", choices=("profile", "normal", "bootstrap")
    )
    replicates: int = option(1000, "How many bootstrap replicates to draw.", flags=["--replicates", "-n"])
    cluster: str | None = option(None, "Bootstrap whole hauls or trips, named by this column.", metavar="COL")


@dataclass(frozen=True, kw_only=True)
class SweepOptions(FixedValues, ErrorModel):
    minima: Sequence[float] = option(
        (), "Lower cut-offs: 100,120 or 100:150:5.", metavar="LIST", parse=partial(_series, "--minima")
    )
    maxima: Sequence[float] = option(
        (), "Upper cut-offs, likewise.", metavar="LIST", parse=partial(_series, "--maxima")
    )
    paired: bool = option(False, "Pair the minima and maxima in order, not in every combination.")


@dataclass(frozen=True, kw_only=True)
class CorrectionOptions(KnownSelectivity, ErrorModel):
    likelihoods: Sequence[str] | None = option(
        None, "Some of L0 to L6. Repeatable. Default: all.", flags=["--likelihood"], metavar="NAME"
    )
    t0: float = option(0.0, "The value at which L1 and L3 hold t0, in years.")
    variance: str = _variance("hockey-stick")


@dataclass(frozen=True, kw_only=True)
class LengthAgeOptions(FixedValues, Reading):
    variance: str = _variance("fournier")
    bin_width: float | None = option(None, "The width of the length bins. Default: about 45 bins.")


@dataclass(frozen=True, kw_only=True)
class TaylorOptions(LengthAgeOptions):
    models: Sequence[str] | None = option(
        None, f"Some of {', '.join(TAYLOR_MODELS)}. Default: all.", flags=["--model"], metavar="NAME"
    )
    dome: bool = option(False, "Let selectivity fall again for long fish.")
    age_step: float = option(1.0, "Years between age classes.", what="the step between ages", low=0.05, high=1)
    profile: bool = option(False, "Give profile intervals, which take longer.")


@dataclass(frozen=True, kw_only=True)
class CatalanoOptions(LengthAgeOptions):
    landings: pd.DataFrame | FilePath = option(_REQUIRED, "A table of year and landings.", metavar="FILE")
    fishery_lengths: pd.DataFrame | FilePath = option(
        _REQUIRED, "A table of year, length and optionally number.", metavar="FILE"
    )
    length_weight: Sequence[float] = option(
        _REQUIRED,
        "A fish weighs A L^B, in the landings' unit.",
        metavar="A,B",
        parse=partial(_series, "--length-weight"),
    )
    equal_effort: bool = option(False, "The survey's yearly numbers of fish are an index of abundance.")
    survey_selectivity: str = option("dome", "The shape of the survey's selectivity.", choices=SHAPES)
    fishery_selectivity: str = option("dome", "The shape of the fishery's selectivity.", choices=SHAPES)
    tied_cohorts: int | None = option(None, "How many of the oldest cohorts get the mean recruitment.")


@dataclass(frozen=True, kw_only=True)
class BayesOptions(Grouped, Reading, Seeded, Parallel):
    variants: bool = option(False, "Fit every subset of the grouping columns, and choose by DIC.")
    priors: Mapping[str, str | Mapping[str, object]] | None = option(
        None,
        "normal:mean=,sd=  log-normal:median=,sd=  gamma:shape=,rate=  or uniform:lower=,upper=. Repeatable.",
        flags=["--prior"],
        metavar="NAME=FORM",
        parse=partial(parse_pairs, flag="--prior"),
        repeated=True,
    )
    chains: int = option(4, "How many Markov chains to run.", what="the number of chains", low=2)
    draws: int | None = option(
        None, "Draws to keep from each chain. Default: 1500, or 4500 if needed.", what="the number of draws", low=100
    )
    tune: int = option(500, "Draws that tune each chain first.", what="the number of tuning draws", low=100)


@dataclass(frozen=True, kw_only=True)
class PermutationOptions(Seeded):
    permutations: int = option(999, "Shuffles in each permutation test.")


@dataclass(frozen=True)
class RedundancyOptions(PermutationOptions):
    drivers: pd.DataFrame | FilePath = option(_REQUIRED, "A table of the drivers, with a row for each group.")
    columns: Sequence[str] = option(_REQUIRED, "The columns of that table to test.")
