"""What Gadget itself computed for a model, from the files that it left in the model's folder."""

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from assess.errors import InputError
from assess.io.gadget.switches import read_parameter_file
from assess.io.gadget.words import is_number
from assess.io.text import read_text

_OBJECTIVE = re.compile(r"^;.*likelihood value (?:of|was|found so far is) (\S+)", re.MULTILINE)


class GadgetOutput(NamedTuple):
    """One evaluation by Gadget, with its numbers rounded as it printed them."""

    file: Path
    scores: dict[str, float]  # unweighted, by component. A parameter file has none
    weights: dict[str, float]
    parameters: dict[str, float]  # the values at which it computed them
    objective: float
    digits: int  # the significant digits of the scores, or without those of the objective
    parameter_digits: int


def read_gadget_output(folder: Path, near: Mapping[str, float] | None = None) -> GadgetOutput | None:
    """The likelihood output (`gadget -o`) in a folder or in one just below it; or else a parameter file's objective.

    Of several, it is one whose parameters are those of `near`, then one with scores, then one with "final" in its
    name, then the newest; and within a file, the evaluation with the lowest objective.
    """
    wanted = {name.lower(): value for name, value in (near or {}).items()}

    def rank(output: GadgetOutput) -> tuple[float, ...]:
        file, tolerance = output.file, 10.0 ** (1 - output.parameter_digits)
        same = all(
            math.isclose(value, wanted.get(name.lower(), math.nan), rel_tol=tolerance)
            for name, value in output.parameters.items()
        )
        return same, bool(output.scores), "final" in file.name.lower(), file.stat().st_mtime, -output.objective

    files = sorted([*folder.glob("*"), *folder.glob("*/*")])
    return max((output for file in files for output in _outputs(file)), key=rank, default=None)


def _outputs(file: Path) -> Iterator[GadgetOutput]:
    """Nothing, for a file that Gadget did not write or that cannot be read."""
    try:
        if not file.is_file():
            return
        with file.open("rb") as stream:
            if b"Gadget version" not in stream.readline(200):
                return
        text = read_text(file)
        if "; Listing of the likelihood components" in text:
            yield from _evaluations(file, text)
        elif (stated := _OBJECTIVE.findall(text)) and is_number(stated[-1]):
            values = {name: setting.value for name, setting in read_parameter_file(file)[0].items()}
            digits = max(_digits(stated[-1:]), 8)
            yield GadgetOutput(file, {}, {}, values, float(stated[-1]), digits, digits)
    except (OSError, InputError):
        return


def _evaluations(file: Path, text: str) -> Iterator[GadgetOutput]:
    """After a list of switches and one of components, a line holds a count, values, scores and the objective."""
    parts = [
        [words for line in part.split("\n")[1:] if (words := line.partition(";")[0].split())]
        for part in text.split("; Listing of the ")[1:]
    ]
    if len(parts) != 3 or not all(len(words) == 3 and is_number(words[2]) for words in parts[1]):
        return
    switches, weights = [words[0] for words in parts[0]], {words[0]: float(words[2]) for words in parts[1]}
    whole = parts[2] if text.endswith("\n") else parts[2][:-1]  # a run that was stopped may leave half a line
    for words in whole:
        if len(words) == len(switches) + len(weights) + 2 and all(map(is_number, words)):
            values, scores = words[1 : 1 + len(switches)], words[1 + len(switches) : -1]
            yield GadgetOutput(
                file,
                dict(zip(weights, map(float, scores), strict=True)),
                weights,
                dict(zip(switches, map(float, values), strict=True)),
                float(words[-1]),
                _digits(scores) or 4,
                max(_digits(values), _digits(scores), 6 if _digits(scores) <= 4 else 0),
            )


def _digits(numbers: list[str]) -> int:
    """The most significant digits that any has. Gadget drops zeros at the end."""
    return max((len(re.sub(r"[eE].*|\D", "", number).lstrip("0")) for number in numbers), default=0)
