"""The options of fits, bootstraps, samples and diagnoses."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias

from assess.errors import InputError
from assess.options import OfModel, Parallel, Resumable, Seeded, option
from assess.spec import limits

Profiles: TypeAlias = Iterable[str] | Mapping[str, Sequence[float] | None]
_MOST_POINTS = 1000  # of one profile


def _parse_groups(texts: Sequence[str]) -> list[list[str]]:
    return [[name.strip() for name in text.split(",")] for text in texts]


def _parse_profiles(texts: Sequence[str]) -> Profiles:
    return dict(map(_parse_profile, texts))


def _parse_profile(text: str) -> tuple[str, list[float] | None]:
    name, equals, values = text.rpartition("=")
    if not equals:
        return text, None
    try:
        if ":" not in values:
            return name, [float(value) for value in values.split(",")]
        first, last, *rest = values.split(":")
        (count,) = map(int, rest or ["7"])
        low, high = float(first), float(last)
        if 1 < count <= _MOST_POINTS:
            return name, [float(f"{low + (high - low) * i / (count - 1):.12g}") for i in range(count)]
    except ValueError:
        pass
    remedy = f"Write NAME, NAME=0.1,0.2,0.3 or NAME=FROM:TO:POINTS, with 2 to {_MOST_POINTS} points."
    raise InputError(f"'{values}' is neither a list nor a range of numbers", "--profile", remedy)


@dataclass(frozen=True, kw_only=True)
class Weighting(Parallel):
    """How a fit finds the weights of its components."""

    reweight: bool | None = option(
        None,
        "Estimate the weights of all components by iterative reweighting, or of none. "
        "Default: as the stock file says, or else the weights that it does not state.",
    )
    groups: Iterable[Sequence[str]] = option(
        (),
        "Components that are reweighted together. The flag may be repeated.",
        flags=["--group"],
        metavar="A,B",
        parse=_parse_groups,
        repeated=True,
    )
    variance_floor: float | None = option(
        None, "The least variance of a log index under reweighting. Default: 0.01, or as its hauls give.", metavar="V"
    )


@dataclass(frozen=True, kw_only=True)
class FitOptions(Weighting, OfModel):
    max_evaluations: int | None = option(
        None, "Stop a search after about this many evaluations.", what="the limit of evaluations", low=1
    )
    random_recruits: bool = option(
        False, "Integrate the deviations of recruits out as random effects, and estimate their sd."
    )
    sensitivity: bool | None = option(
        None,
        "Refit under other M, catchability and selectivity, to show what the size of the stock rests on. "
        "Default: for a stock file of our own with lengths and a fishery, or with alternatives.",
    )


@dataclass(frozen=True, kw_only=True)
class _Drawn(Weighting, OfModel, Seeded, Resumable):
    level: float = option(
        0.95, "The coverage of the intervals.", what="the level of the intervals", low=0, high=1, open_ends=True
    )


@dataclass(frozen=True)
class BootstrapOptions(_Drawn):
    replicates: int = option(
        100,
        "The number of resampled data sets that are fitted.",
        what="the number of replicates",
        low=2,
        high=limits.FITS,
        flags=["-n", "--replicates"],
    )
    _: KW_ONLY
    reweight: bool | None = option(False, "Reweight every replicate. Otherwise each keeps the weights of the fit.")
    redraw_priors: bool = option(True, "Give each replicate its own centres of priors and recruitment deviations.")
    year_effects: bool = option(True, "Add to an index from hauls the scatter that those hauls do not explain.")


@dataclass(frozen=True)
class SampleOptions(_Drawn):
    draws: int = option(
        1000,
        "The number of draws that each chain keeps.",
        what="the number of draws",
        low=10,
        high=limits.FITS,
        flags=["-n", "--draws"],
    )
    _: KW_ONLY
    chains: int = option(4, "The number of chains.", what="the number of chains", low=2, high=1000)
    warmup: int = option(
        400,
        "The number of draws with which each chain first tunes itself.",
        what="the number of warm-up draws",
        low=10,
        high=limits.FITS,
    )
    acceptance: float | None = option(
        None,
        "The share of steps to accept; a higher one gives fewer divergences. "
        "Default: 0.8, or 0.95 where random effects are sampled together with their variances.",
        what="the share of steps to accept",
        low=0,
        high=1,
        open_ends=True,
    )


@dataclass(frozen=True, kw_only=True)
class DiagnoseOptions(Weighting, OfModel, Seeded, Resumable):
    peels: int | None = option(
        None, "The number of years to peel off, one at a time. Default: 5, or as many as the years allow."
    )
    jitters: int = option(
        20, "The number of refits from scattered start values.", what="the number of jitters", low=0, high=limits.FITS
    )
    jitter_size: float = option(
        0.1, "The longest move of a jitter, as a share of a parameter's range.", what="the size of a jitter"
    )
    profiles: Profiles | None = option(
        None,
        "Parameters or fixed numbers to profile, by name or each with its values. The flag may be repeated. "
        "Default: natural mortality, and the parameter that is most closely tied to the last SSB.",
        flags=["--profile"],
        metavar="NAME[=FROM:TO:POINTS]",
        parse=_parse_profiles,
        repeated=True,
    )
    leave_out: bool = option(
        True, "Refit without each component, and each survey, in turn. Under random effects, without each survey."
    )
    simulations: int = option(
        20,
        "The number of data sets that are simulated from the fit, and fitted again.",
        what="the number of simulations",
        low=0,
        high=limits.FITS,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.jitter_size <= 1:
            remedy = "Give a share of the range, such as 0.1."
            raise InputError(f"the size of a jitter is {self.jitter_size:g}", remedy=remedy)
