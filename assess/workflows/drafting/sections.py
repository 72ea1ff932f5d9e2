"""The parts of a drafted stock file, each with the reason for it, and their text."""

import textwrap
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import pandas as pd

from assess.io.toml import toml_text
from assess.spec.section import Document

_LONGEST_LINE = 160  # of a component that is written on one line


class Part(NamedTuple):
    """A table of the stock file by its dotted `name`, with the `comment` that stands above it."""

    name: str
    comment: str
    content: Document


def rounded(number: float, digits: int = 3) -> float:
    return float(f"{number:.{digits}g}")


def free(start: float, low: float, high: float, **more: object) -> Document:
    return {"start": rounded(start), "bounds": [rounded(low, 2), rounded(high, 2)], **more}


def log_normal(median: float, sd: float, reach: float = 10) -> Document:
    """A value with a log-normal prior, whose bounds lie a factor of `reach` from the median."""
    prior = {"type": "log-normal", "median": rounded(median), "sd": sd}
    return free(median, median / reach, median * reach, prior=prior)


def document_of(parts: Iterable[Part], files: Mapping[str, pd.DataFrame]) -> Document:
    """With each of the `files` in place of its name."""

    def filled(value: object) -> object:
        if isinstance(value, dict):
            return {key: filled(own) for key, own in value.items()}
        return files.get(value, value) if isinstance(value, str) else value

    document: Document = {}
    for name, _, content in parts:
        table = document
        for key in name.split(".") if name else ():
            table = table.setdefault(key, {})
        table.update({key: filled(value) for key, value in content.items()})
    return document


def text_of(parts: Iterable[Part]) -> str:
    """Short components stand together at the end, one to a line. A comment is not repeated."""
    lines: list[str] = []
    short, said = ["", "[components]"], {""}
    for name, comment, content in parts:
        comments = [] if comment in said else textwrap.wrap(comment, 120, initial_indent="# ", subsequent_indent="# ")
        said.add(comment)
        line = toml_text({name.removeprefix("components."): content}, lambda path: False).rstrip()
        if name.startswith("components.") and len(line) <= _LONGEST_LINE:
            short += [*comments, line]
        else:
            lines += ["", *comments, f"[{name}]"] if name else comments
            lines.append(toml_text(content, lambda path: False).rstrip())
    return "\n".join(lines + short) + "\n"
