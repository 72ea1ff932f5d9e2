"""The records of a survey, once they are read."""

from dataclasses import dataclass

import numpy as np

from assess.spec.account import Account
from assess.spec.surveys import LengthWeight


@dataclass(frozen=True, eq=False)
class Fish:
    """Rows of fish that are alike, in the model's units. What was not recorded is NaN."""

    haul: np.ndarray  # position among the hauls
    count: np.ndarray  # fish that were really handled
    raised: np.ndarray  # fish of the catch that the row stands for; 0 if it is no part of the length sample
    length: np.ndarray
    age: np.ndarray
    weight: np.ndarray
    mature: np.ndarray  # 1 or 0

    def __post_init__(self) -> None:
        _freeze(self)


@dataclass(frozen=True, eq=False)
class Hauls:
    """A survey that has been read and checked. Each array has one entry for each haul."""

    label: str  # what messages call the survey
    name: np.ndarray
    year: np.ndarray
    step: np.ndarray  # from 1
    area: np.ndarray | None  # names
    effort: np.ndarray
    catch_number: np.ndarray  # NaN where it is not known
    catch_weight: np.ndarray
    stratum: np.ndarray | None  # names
    unit: np.ndarray  # names
    fish: Fish
    stratum_sizes: dict[str, float] | None
    unit_system: str | None  # surveys with the same are drawn together; None where each haul is its own unit
    length_class: float | None  # of the age-length key; None where fish were aged at random
    length_weight: LengthWeight | None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    accounts: tuple[Account, ...] = ()

    def __post_init__(self) -> None:
        _freeze(self)

    def __len__(self) -> int:
        return len(self.name)


def _freeze(records: Fish | Hauls) -> None:
    for value in vars(records).values():
        if hasattr(value, "setflags"):
            value.setflags(write=False)
