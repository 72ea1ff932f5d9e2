"""The options of `draft`: what the tables cannot say."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from assess.errors import InputError, check_number
from assess.options import FilePath, Parallel, Seeded, option

# Weights in kg, lengths in cm and areas in square km, by the words that may end a header.
WEIGHTS = {"g": 1e-3, "kg": 1.0, "t": 1e3, "mt": 1e3, "tonnes": 1e3, "kt": 1e6, "lb": 0.45359237, "lbs": 0.45359237}
LENGTHS = {"mm": 0.1, "cm": 1.0}
AREAS = {"m2": 1e-6, "ha": 0.01, "km2": 1.0, "nm2": 1.852**2, "nmi2": 1.852**2}


def _numbers(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        raise InputError(f"'{text}' is not a list of numbers", remedy="Write it as in 1e-5,3.") from None


@dataclass(frozen=True)
class DraftOptions(Seeded, Parallel):
    output: FilePath | None = option(
        None, "The folder to write: the stock file, and its own copy of the data.", flags=["--output", "-o"]
    )
    _: KW_ONLY
    mortality: float | None = option(
        None, "Natural mortality, per year. Default: a prior from the oldest age.", low=0, high=10, open_ends=True
    )
    maturity_age: float | None = option(None, "The age at which half are mature.", low=0, open_ends=True)
    maturity_length: float | None = option(None, "The length at which half are mature, in cm.", low=0, open_ends=True)
    length_weight: tuple[float, ...] | None = option(
        None, "Weight in kg is A x (length in cm)^B. Default: from the weighed fish.", metavar="A,B", parse=_numbers
    )
    growth: tuple[float, ...] | None = option(
        None, "A fixed von Bertalanffy curve, in cm, for data without ages.", metavar="LINF,K,T0", parse=_numbers
    )
    catchability: float = option(
        1.0, "The median of the prior on the share of the fish in a trawl's path that it takes.", low=0, open_ends=True
    )
    mature: Sequence[str] = option((), "A stage of maturity that counts as mature. May be repeated.", metavar="STAGE")
    species: Sequence[str] = option((), "The species: its name in the tables, or its codes in DATRAS files.")
    landings_unit: str | None = option(None, "The unit of landings whose header gives none.", choices=list(WEIGHTS))
    length_unit: str | None = option(None, "The unit of lengths whose header gives none.", choices=list(LENGTHS))
    area_unit: str | None = option(None, "The unit of swept areas and strata without one.", choices=list(AREAS))
    all_measured: bool = option(False, "The fish of a survey's hauls without catches are all that those hauls caught.")
    steps: int | None = option(None, "The steps in a year, for a column `step`. Default: 4, or 12.", low=1, high=12)
    choose: bool = option(True, "Choose domed or logistic selectivity, and whether M is estimated, by trial fits.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.maturity_age and self.maturity_length:
            raise InputError("maturity is given both by age and by length", remedy="Give one of the two.")
        for values, names in ((self.length_weight, ["A", "B"]), (self.growth, ["LINF", "K", "T0"])):
            if values is not None and len(values) != len(names):
                raise InputError(f"{len(values)} numbers cannot be {','.join(names)}", remedy=f"Give {len(names)}.")
            for name, value in zip(names[:2], values or (), strict=False):
                check_number(name, value, 0, open_ends=True)
