"""The options of a management strategy evaluation. All else is stated in its plan file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from assess.options import Changed, Resumable, option

if TYPE_CHECKING:
    from assess.advice.rules import Rule


@dataclass(frozen=True, kw_only=True)
class MseOptions(Resumable, Changed):
    rules: Mapping[str, Rule | str] | None = option(
        None, "Harvest rules by name. Each replaces the rule of that procedure, or makes a new procedure.", flags=()
    )
    replicates: int | None = option(
        None,
        "The number of futures of each operating model and procedure. Default: as the plan says.",
        what="the number of replicates",
        low=1,
        flags=["-n", "--replicates"],
    )
    seed: int | None = option(None, "Seed of the random draws. Default: as the plan says.", low=0)
    tune: bool = option(False, "Replace each rule's F by the one with the most long-term catch at the accepted risk.")
