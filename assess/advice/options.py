"""The options of projections, reference points and per-recruit analyses."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

from assess.errors import InputError
from assess.options import FilePath, OfModel, Options, Parallel, Seeded, option

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

    from assess.advice.rules import Rule

Catch: TypeAlias = float | Mapping[str, float]  # of a year: in all, or by fleet

_LEVEL = partial(
    option,
    help="The coverage of the intervals, as a share.",
    what="the level of the intervals",
    low=0,
    high=1,
    open_ends=True,
)
_POSITIVE = partial(option, low=0, open_ends=True)
_BIAS = partial(option, low=-1, high=10, open_ends=True)
_CORRELATION = partial(option, low=-1, high=1, open_ends=True)
_LOG_SD = partial(option, low=0, high=3)


def parse_span(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"\s*(\d{1,9})\s*[-:,]\s*(\d{1,9})\s*", text)
    if not found:
        raise InputError(f"'{text}' is not a span of years", "--recruit-years", "Write it as 2005-2020.")
    return int(found[1]), int(found[2])


def parse_catches(texts: Sequence[str]) -> dict[int | str, Catch]:
    """Each text is [YEAR][.FLEET]=WEIGHT, or a weight alone. The key "" stands for a year that is not named."""
    catches: dict[int | str, Catch] = {}
    for text in texts:
        key, _, weight = text.rpartition("=")
        year, fleet = re.findall(r"^(?:(\d{1,9})(?:[.:]|$))?(.*)", key.strip())[0]
        when, (catch,) = int(year) if year else "", parse_numbers(weight, "--interim-catch", "[YEAR.FLEET=]WEIGHT")
        others = catches.get(when, {})
        if not isinstance(others, Mapping) or (others and not fleet) or fleet in others:
            remedy = "Give each year one catch in all, or one for each of some fleets."
            raise InputError(f"'{text}' states a catch that is already stated", "--interim-catch", remedy)
        catches[when] = {**others, fleet: catch} if fleet else catch
    return catches


def parse_recruits(texts: Sequence[str]) -> dict[int, float | str]:
    recruits: dict[int, float | str] = {}
    for text in texts:
        found = re.fullmatch(r"(\d{1,4})(?:-(\d{1,4}))?=(.+)", text.replace(" ", ""))
        years = range(int(found[1]), int(found[2] or found[1]) + 1) if found else ()
        if not found or not years or recruits.keys() & set(years):
            remedy = "Name each year once, as in 2026=2e8 or 2026-2027=geomean."
            raise InputError(f"'{text}' cannot be used", "--assumed-recruits", remedy)
        value = found[3] if found[3].isalpha() else parse_numbers(found[3], "--assumed-recruits", "YEAR=NUMBER")[0]
        recruits |= dict.fromkeys(years, value)
    return recruits


def parse_numbers(text: str, flag: str, names: str) -> tuple[float, ...]:
    """One number for each of the `names`, with commas between them."""
    try:
        numbers = tuple(float(part) for part in text.split(","))
    except ValueError:
        numbers = ()
    if len(numbers) != names.count(",") + 1:
        raise InputError(f"'{text}' cannot be read", flag, f"Give the numbers {names}.")
    return numbers


@dataclass(frozen=True, kw_only=True)
class ManagementErrors(Options):
    """Log-normal errors, whose median is 1 + bias: of the stock as assessed, and of the catch against the advice."""

    assessment_error: float = _LOG_SD(
        0.0, "The sd of log SSB as a rule sees it.", what="the assessment error, an sd on the log scale,"
    )
    assessment_bias: float = _BIAS(0.0, "The relative bias of assessments: at 0.1, a rule sees 10% too much.")
    assessment_autocorrelation: float = _CORRELATION(0.0, "The correlation of assessment errors in successive years.")
    implementation_error: float = _LOG_SD(
        0.0, "The sd of the log catch about the advice.", what="the implementation error, an sd on the log scale,"
    )
    implementation_bias: float = _BIAS(0.0, "The relative bias of the catch: at 0.1, 10% too much is caught.")


@dataclass(frozen=True, kw_only=True)
class AgreedPoints(Options):
    """In a projection each adds a catch option, and rules can name it. In the ICES points it replaces an estimate."""

    b_lim: float | None = _POSITIVE(
        None, "An agreed Blim, in the model's unit of weight.", what="Blim", flags=["--blim"]
    )
    b_pa: float | None = _POSITIVE(None, "An agreed Bpa, in the same unit.", what="Bpa", flags=["--bpa"])
    b_trigger: float | None = _POSITIVE(
        None, "An agreed MSY Btrigger, in the same unit.", what="MSY Btrigger", flags=["--btrigger"]
    )

    @property
    def agreed_points(self) -> dict[str, float]:
        points = {"b_lim": self.b_lim, "b_pa": self.b_pa, "b_trigger": self.b_trigger}
        return {name: ssb for name, ssb in points.items() if ssb is not None}


@dataclass(frozen=True, kw_only=True)
class AdviceOptions(AgreedPoints, OfModel, Seeded, Parallel):
    """What projections and reference points take from the history."""

    curve: str | None = option(
        None,
        "The stock-recruit curve to fit: beverton-holt, ricker, hockey-stick or constant. "
        "Default: the model's own, or else beverton-holt.",
        metavar="NAME",
    )
    recruit_years: tuple[int, int] | None = option(
        None, "The first and last year of the recruits that are used.", metavar="FIRST-LAST", parse=parse_span
    )
    recent_years: int = option(
        3,
        "How many last whole years give the recent F, the fleets' shares of it, and the means of tables of biology.",
        what="the number of recent years",
        low=1,
    )
    estimation_error: bool = option(
        True, "Whether to carry the error of the estimate: from a fit's covariance, a bootstrap or a sample."
    )


@dataclass(frozen=True)
class ProjectOptions(ManagementErrors, AdviceOptions):
    rules: Rule | str | Sequence[Rule | str] | Mapping[str, Rule | str] = option(
        (),
        "Harvest rules to compare: ices:f=F,trigger=SSB[,limit=SSB,fbar=1]; "
        "share:share=0.2[,age=4,trigger=SSB,memory=0.5]; recent:MULTIPLE; 40-10:f=f_spr40; or FILE.py:FUNCTION. "
        "Add ,change=0.2 to limit the yearly change. The flag may be repeated. Python also takes the rules of "
        "`assess.advice`, and functions. Default: the recent F.",
        flags=["--rule"],
        metavar="KIND:SETTINGS",
        repeated=True,
    )
    _: KW_ONLY
    scenarios: FilePath | Mapping[str, object] | None = option(
        None,
        "A plan of scenarios to compare with the status quo, in place of rules: a TOML file, or in Python a "
        "dictionary. docs/futures.md describes it.",
        metavar="FILE",
        parse=str,
    )
    years: int | None = option(
        None,
        "The number of years to project. Default: those of the plan of scenarios, or else 10.",
        what="the number of years",
        low=1,
        high=2000,
    )
    draws: int = option(
        1000, "The number of projections.", what="the number of projections", low=1, flags=["-n", "--draws"]
    )
    limit: float | str | None = option(
        None,
        "Risk is the probability of SSB below this: a weight in the model's unit, or a point such as 0.5*b_msy. "
        "Default: Blim, or else the lowest SSB of the history.",
        metavar="SSB",
        parse=str.strip,
    )
    interim_catch: Catch | Mapping[int | str, Catch] | None = option(
        None,
        "The catch still to be taken before the advice, in the model's unit of weight: 5e7, or by year and fleet as in "
        "2026=5e7, trawl=3e7 and 2027.trawl=3e7. The flag may be repeated. Python takes {2026: 5e7, 2027: {'trawl': "
        "3e7}}. Other years and fleets keep the recent F.",
        metavar="[YEAR.FLEET=]WEIGHT",
        parse=parse_catches,
        repeated=True,
    )
    status_quo: bool = option(False, "Fish an intermediate year at the recent F, before the year of the advice.")
    advice_year: int | None = option(
        None, "The year of the advice. Default: the first after the history and the interim catches."
    )
    fishing_year_start: int = option(
        1,
        "The first month of the fishing year, such as 9 for September. It is named by the year in which it ends.",
        what="the first month of the fishing year",
        low=1,
        high=12,
        metavar="MONTH",
    )
    assumed_recruits: Mapping[int, float | str] | None = option(
        None,
        "Recruits in place of drawn or estimated ones: 2026=2e8, or 2025-2027=geomean for the geometric mean of the "
        "recruit years. The flag may be repeated.",
        metavar="YEAR=NUMBER",
        parse=parse_recruits,
        repeated=True,
    )
    f_msy: float | None = _POSITIVE(
        None,
        "An agreed FMSY, in place of the estimate. It is an Fbar if the stock file has f_ages.",
        what="FMSY",
        flags=["--fmsy"],
    )
    last_tac: float | None = option(
        None,
        "The TAC of the year before the advice. Catch options show their change from it, and rules start from it.",
        what="the last TAC",
        low=0,
    )
    last_advice: float | None = option(
        None, "The catch that was advised for that year. Catch options show their change from it.", low=0
    )
    recruits: str | None = option(
        None,
        "How recruits are drawn. Default: from the curve if one is named or given an sd; from the model's random "
        "process if it has one; or else by resampling those of the last ten years.",
        what="the source of recruits",
        choices=("resample", "curve", "process"),
    )
    recruit_sd: float | None = _LOG_SD(
        None, "The sd of log recruits about the curve. Default: as in the history.", what="the sd of log recruits"
    )
    autocorrelation: float | None = _CORRELATION(
        None,
        "The correlation of recruits in successive years. Default: 0 if resampled, and else as in the history.",
        what="the autocorrelation of recruits",
    )
    max_f: float | None = _POSITIVE(None, "The highest F that the fleets can exert, per year.", what="the highest F")
    level: float = _LEVEL(0.9)

    @property
    def horizon(self) -> int:
        """The number of years to project."""
        return self.years or 10

    @property
    def listed_rules(self) -> list[Rule | str]:
        if isinstance(self.rules, Mapping):
            return list(self.rules.values())
        if isinstance(self.rules, str) or not isinstance(self.rules, Sequence):
            return [self.rules]
        return list(self.rules)


@dataclass(frozen=True, kw_only=True)
class SpawnerShares(Options):
    spr: Sequence[float] = option(
        (),
        "Also give F at these shares of the unfished spawners per recruit. The flag may be repeated.",
        metavar="SHARE",
    )


@dataclass(frozen=True)
class ReferenceOptions(SpawnerShares, AdviceOptions):
    params: FilePath | None = option(
        None, "Parameter values: a Gadget or .par file, a parameter table or an earlier result."
    )
    _: KW_ONLY
    first_capture: bool = option(True, "Whether to add yield and spawners against the length at first capture.")
    ices: bool = option(
        False, "Add Blim, Bpa, FMSY, its range and Fp05, from long stochastic runs. An agreed point implies this."
    )
    level: float = _LEVEL(0.95)


@dataclass(frozen=True, kw_only=True)
class Life(Options):
    """What turns a growth curve into a cohort, apart from its mortality. Lengths are in the unit of the curve."""

    capture_age: float | None = option(None, "The age at first capture.", low=0)
    capture_length: float | None = option(None, "The length at first capture, in place of an age.", low=0)
    maturity_age: float | None = option(None, "The age at maturity. Default: all fish count as spawners.", low=0)
    maturity_length: float | None = option(None, "The length at maturity, in place of an age.", low=0)
    recruit_age: float = option(0.0, "The age of a recruit.", low=0)
    max_age: float | None = option(None, "The age at which all fish die. Default: none.", low=0)
    length_weight: tuple[float, float] = option(
        (1.0, 3.0),
        "Weight is A x length^B. Default: 1,3.",
        metavar="A,B",
        parse=partial(parse_numbers, flag="--length-weight", names="A,B"),
    )


@dataclass(frozen=True, kw_only=True)
class CohortOptions(Life, SpawnerShares):
    mortality: float | None = _POSITIVE(None, "Natural mortality, per year.", what="natural mortality", metavar="M")
    fit: str | None = option(None, "The growth fit to use, if the result has several.", metavar="NAME")


@dataclass(frozen=True, kw_only=True)
class PerRecruitOptions(CohortOptions):
    plus_group: bool = option(True, "Whether the last age of a table holds all older fish.")
    spawning_time: float = option(
        0.0,
        "For a table, the share of the year that precedes spawning.",
        what="the time of spawning, a share of the year,",
        low=0,
        high=1,
    )


@dataclass(frozen=True, kw_only=True)
class GrowthErrorOptions(CohortOptions, Seeded):
    draws: int = option(
        1000,
        "The number of growth curves to draw.",
        what="the number of draws",
        low=2,
        high=200_000,
        flags=["-n", "--draws"],
    )
    distribution: str | None = option(
        None,
        "The distribution of linf, k and t0. Default: the draws of the fit's bootstrap or posterior, or else normal.",
        choices=("normal", "log-normal", "student", "uniform", "draws"),
    )
    covariance: ArrayLike | None = option(None, "The covariance of linf, k and t0, in place of the fit's.", flags=())
    table: pd.DataFrame | None = option(None, "Draws of linf, k and t0, in place of the fit's.", flags=())
    ageing_scale: float = _POSITIVE(1.0, "Ages are read as this x the true age.", what="the scale of ages as read")
    ageing_shift: float = option(0.0, "Ages are also read this many years too old.", what="the shift of ages as read")
    level: float = _LEVEL(0.95)
