"""Tables and paragraphs as text for a terminal, as HTML and as JSON."""

import html
import json
import math
from collections.abc import Iterable, Mapping
from pathlib import PurePath

import numpy as np
import pandas as pd

from assess.results.tables import Table
from assess.results.units import CHANGE, PERCENT, short


def _cell(value: object, units: str | None) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float | np.floating):
        return str(value)
    if units in (PERCENT, CHANGE) and math.isfinite(value):
        return format(
            round(float(value), 1) + 0.0, "+.1f" if units == CHANGE else ".1f"
        )  # adding 0 drops the sign of -0
    return short(float(value))


def _rows(table: Table) -> list[list[str]]:
    """The headings, and then each row."""
    shown, units = table.shown(), [table.units.get(heading) for heading in table.table.columns]
    return [list(map(str, shown.columns)), *(list(map(_cell, row, units)) for row in shown.itertuples(index=False))]


def as_text(parts: Iterable[Table | str], *, folded: bool = True) -> str:
    """A table's first column is set to the left, and the others to the right. `folded` includes folded tables."""
    lines = []
    for part in parts:
        if isinstance(part, str):
            lines.append(part)
        elif folded or not part.folded:
            rows = _rows(part)
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines.append(f"\n{part.title}:" if part.title else "")
            for first, *others in rows:
                lines.append("  ".join(["", first.ljust(widths[0]), *map(str.rjust, others, widths[1:])]).rstrip())
            if part.caption:
                lines.append(f"  {part.caption}")
    return "\n".join(lines)


def as_html(part: Table | str) -> str:
    if isinstance(part, str):
        return f"<p>{html.escape(part)}</p>"
    headings, *rows = _rows(part)
    marked = np.zeros(len(rows), bool) if part.marked is None else part.marked
    marked = np.broadcast_to(marked[:, None] if marked.ndim == 1 else marked, part.table.shape)
    kinds = ["number" if dtype.kind in "iuf" else "" for dtype in part.table.dtypes]

    def row(tag: str, texts: list[str], marks: Iterable[bool]) -> str:
        classes = [f"{kind} marked" if mark else kind for kind, mark in zip(kinds, marks, strict=True)]
        cells = (f'<{tag} class="{own}">{html.escape(text)}</{tag}>' for own, text in zip(classes, texts, strict=True))
        return f"<tr>{''.join(cells)}</tr>\n"

    head = row("th", headings, [False] * len(headings))
    body = "".join(row("td", texts, marks) for texts, marks in zip(rows, marked, strict=True))
    caption = f'<p class="quiet">{html.escape(part.caption)}</p>' if part.caption else ""
    return (
        f'<details class="table"{"" if part.folded else " open"}>\n<summary>{html.escape(part.title)}</summary>\n'
        f'{caption}<div class="scroll" tabindex="0"><table>\n<thead>{head}</thead>\n<tbody>\n{body}</tbody>\n'
        "</table></div>\n</details>"
    )


def as_json(content: object, indent: int | None = None) -> str:
    """Strict JSON. A number that is not finite becomes null, and a data frame an object for each label of its index."""
    return json.dumps(_plain(content), indent=indent, allow_nan=False)


def _plain(value: object) -> object:
    if isinstance(value, pd.DataFrame):
        return _plain(value.to_dict("index"))
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, PurePath):
        return str(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value
