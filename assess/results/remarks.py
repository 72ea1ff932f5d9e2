"""Notes and warnings, and how a result's data set holds them."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    import xarray as xr

Level = Literal["note", "warning"]


class Remark(str):
    """A text for the user. A warning needs attention, and a note does not.

    `code` names the kind of remark, as in "not-converged". Programs decide by the code, since wording may change.
    """

    code: str
    level: Level

    def __new__(cls, text: str, code: str = "", level: Level = "note") -> Remark:
        remark = super().__new__(cls, text)
        remark.code, remark.level = code, level
        return remark


def note(code: str, text: str) -> Remark:
    return Remark(text, code, "note")


def warning(code: str, text: str) -> Remark:
    return Remark(text, code, "warning")


class RemarkLog:
    """The notes and warnings that arise while a job runs."""

    def __init__(self) -> None:
        self.remarks: list[Remark] = []

    def note(self, code: str, text: str) -> None:
        self.remarks.append(note(code, text))

    def warn(self, code: str, text: str) -> None:
        self.remarks.append(warning(code, text))

    def unused(self, text: str) -> None:
        """Note a part of the input that has no effect on the model."""
        self.note("input-not-used", text)

    def texts(self, level: Level) -> tuple[Remark, ...]:
        """The notes or the warnings, each once."""
        return tuple(dict.fromkeys(remark for remark in self.remarks if remark.level == level))


def remarks_content(remarks: Sequence[Remark]) -> dict[str, object]:
    """The remarks as `--json` prints them."""
    texts = {f"{level}s": [own for own in remarks if own.level == level] for level in ("warning", "note")}
    return {**texts, "remarks": [{"code": own.code, "level": own.level, "text": own} for own in remarks]}


def remarks_of(dataset: xr.Dataset) -> list[Remark]:
    """Warnings, and then notes. Those of the first release have an empty code."""
    codes = json.loads(dataset.attrs.get("remark_codes", "{}"))
    levels: tuple[Level, ...] = ("warning", "note")
    return [
        Remark(text, codes.get(text, ""), level)
        for level in levels
        for text in json.loads(dataset.attrs.get(f"{level}s", "[]"))
    ]


def with_remarks(
    dataset: xr.Dataset, remarks: Iterable[Remark] = (), *, first: bool = False, without: Iterable[str] = ()
) -> xr.Dataset:
    """The data set with further remarks, after its own or else `first`. The codes `without` are dropped from it."""
    new, dropped = list(remarks), set(without)
    old = [remark for remark in remarks_of(dataset) if remark.code not in dropped]
    joined = new + old if first else old + new
    content = {
        "notes": list(dict.fromkeys(remark for remark in joined if remark.level == "note")),
        "warnings": list(dict.fromkeys(remark for remark in joined if remark.level == "warning")),
        "remark_codes": {remark: remark.code for remark in joined},
    }
    return dataset.assign_attrs({key: json.dumps(own, ensure_ascii=False) for key, own in content.items()})
