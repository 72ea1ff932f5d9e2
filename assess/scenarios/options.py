"""The options of a study. A scenario's settings are those of a study file, which `settings.py` states."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from assess.options import Changed, Resumable, option


def _parse_levels(texts: Sequence[str]) -> dict[str, list[str]]:
    levels: dict[str, list[str]] = {}
    for text in texts:
        factor, _, level = text.partition("=")
        levels.setdefault(factor.strip(), []).append(level.strip())
    return levels


@dataclass(frozen=True, kw_only=True)
class DesignOptions(Changed):
    """What replaces entries of the study file, or of each model that it names."""

    seed: int | None = option(None, "Seed of the random draws. Default: as the file says.", low=0)
    replicates: int | None = option(
        None,
        "Data sets for each scenario. Default: as the file says.",
        what="the number of replicates",
        low=1,
        flags=["-n", "--replicates"],
    )
    only: Mapping[str, object] | None = option(
        None,
        "For some factors, the level or the list of levels to run. Their fits are those of the whole study. The flag "
        "may be repeated.",
        metavar="FACTOR=LEVEL",
        parse=_parse_levels,
        repeated=True,
    )


@dataclass(frozen=True, kw_only=True)
class StudyOptions(DesignOptions, Resumable):
    pass
