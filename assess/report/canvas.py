"""A figure of the report: rows of panels under one legend.

Margins are worked out from the labels' lengths. matplotlib's own layout would treble the time that a report takes.
"""

import io
import math
import os
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator
from matplotlib.transforms import ScaledTranslation

from assess import style
from assess.errors import InputError
from assess.io.output import Addition, add_files, csv_text
from assess.results.tables import Table

LETTER = 0.074  # the mean width of a letter, in inches
LINE = 0.16  # the height of a line


def shortened(text: object, most: int = 34) -> str:
    """A name for a label. It loses its middle, since like names differ at their ends."""
    line = " ".join(str(text).split())
    line = line if len(line) <= most else f"{line[: most // 2]}…{line[-((most - 1) // 2) :]}"
    return f"\u200b{line}" if line.startswith("_") else line  # a legend skips labels that start with an underscore


class Canvas:
    def __init__(self, figure: Figure) -> None:
        figure.set_layout_engine("none")
        self.figure, self.width = figure, figure.get_figwidth()
        self._rows: list[tuple[list[Axes], int, float]] = []

    def panels(self, count: int, *, columns: int | None = None, height: float = 2.0) -> list[Axes]:
        """Further panels, below those that there are. `height` is that of the plotting area, in inches."""
        columns = columns or (2 if count == 4 else min(count, 3))
        panels = [self.figure.add_axes((0, 0, 1, 1)) for _ in range(count)]
        for panel in panels:
            panel.xaxis.set_major_locator(MaxNLocator(int(self.width / columns * 1.5), steps=[1, 2, 5, 10]))
            panel.yaxis.set_major_locator(MaxNLocator(max(int(height * 3), 4), steps=[1, 2, 5, 10], min_n_ticks=3))
        self._rows += [(panels[first : first + columns], columns, height) for first in range(0, count, columns)]
        return panels

    def panel(self, height: float = 2.2) -> Axes:
        return self.panels(1, height=height)[0]

    def facets(self, table: pd.DataFrame, by: str, height: float = 2.0) -> Iterator[tuple[Axes, str, pd.DataFrame]]:
        """A further panel for each value of the column `by`, with that value and its rows."""
        groups = table.groupby(by, sort=False)
        for panel, (name, rows) in zip(self.panels(len(groups), height=height), groups, strict=True):
            yield panel, name, rows

    def finish(self) -> Figure:
        top, places = self._legend(), []
        lefts = [max(_left_margin(panel, height) for panel in panels) for panels, _, height in self._rows]
        for panels, columns, height in self._rows:
            left = max(own for own, row in zip(lefts, self._rows, strict=True) if row[1] == columns)
            pitch, right = self.width / columns, 0.85 if any(panel.child_axes for panel in panels) else 0.2
            width = pitch - left - right
            below = 0.28 + LINE * max((text.count("\n") for panel in panels for text in _ticks(panel.xaxis)), default=0)
            for panel in panels:
                _thin_ticks(panel, width)
                _place_label(panel.xaxis, 0, -below, (0.5, 0))
            top += 0.13 + 0.18 * max(_wrap_title(panel, width + right) for panel in panels)
            places += [(panel, place * pitch + left, top + height, width, height) for place, panel in enumerate(panels)]
            top += height + below + (LINE + 0.03) * max(_wrap_label(panel.xaxis, width + right) for panel in panels)
        self.figure.set_figheight(top)
        for panel, left, bottom, width, height in places:
            panel.set_position((left / self.width, 1 - bottom / top, width / self.width, height / top))
        return self.figure

    def _legend(self) -> float:
        """One legend for all the panels, and its height."""
        keys: dict[str, Artist] = {}
        for panel in (panel for panels, *_ in self._rows for panel in panels):
            for handle, label in zip(*panel.get_legend_handles_labels(), strict=True):
                keys.setdefault(label, handle)
        if not keys:
            return 0.0
        columns = _legend_columns([len(label) * LETTER + 0.5 for label in keys], self.width - 0.2)
        options = {"borderaxespad": 0.2, "columnspacing": 1.2, "handlelength": 1.6, "handletextpad": 0.5}
        self.figure.legend(keys.values(), keys, loc="upper center", ncols=columns, **options)
        return 0.1 + 0.195 * -(-len(keys) // columns)


def _legend_columns(widths: Sequence[float], room: float) -> int:
    if sum(widths) <= room:
        return len(widths)
    rows = -(-len(widths) // max(int(room / max(widths)), 1))
    return -(-len(widths) // rows)


def _ticks(axis: Axis) -> list[str]:
    return axis.get_major_formatter().format_ticks(list(axis.get_majorticklocs()))


def _left_margin(panel: Axes, height: float) -> float:
    axis = panel.yaxis
    letters = max(map(len, _ticks(axis)), default=0)
    ticks = 0.14 + letters * LETTER * 1.06
    _place_label(axis, -ticks, 0, (0, 0.5))
    return 0.06 + ticks + LINE * _wrap_label(axis, height + 0.25)


def _place_label(axis: Axis, right: float, up: float, at: tuple[float, float]) -> None:
    """So many inches from a point of the panel."""
    axis.set_label_coords(*at, axis.axes.transAxes + ScaledTranslation(right, up, axis.figure.dpi_scale_trans))


def _thin_ticks(panel: Axes, width: float) -> None:
    """Every second or third tick, if their labels would touch."""
    axis = panel.xaxis
    low, high = panel.get_xlim()
    ticks = [tick for tick in axis.get_majorticklocs() if low <= tick <= high]
    if isinstance(axis.get_major_locator(), MaxNLocator) and len(ticks) > 1:
        needed = (max(map(len, axis.get_major_formatter().format_ticks(ticks))) + 1.5) * LETTER
        if (every := math.ceil(needed / (width * (ticks[1] - ticks[0]) / (high - low)))) > 1:
            axis.set_major_locator(FixedLocator(ticks[::every]))


def _wrap_label(axis: Axis, room: float) -> int:
    lines = textwrap.wrap(axis.get_label_text(), max(int(room / (0.92 * LETTER)), 8))
    axis.set_label_text("\n".join(lines))
    return len(lines)


def _wrap_title(panel: Axes, room: float) -> int:
    lines = textwrap.wrap(panel.get_title("left"), max(int(room / (1.08 * LETTER)), 8), max_lines=3, placeholder="…")
    panel.set_title("\n".join(lines), y=1.0)  # a stated place spares matplotlib from measuring the panel
    return len(lines)


FORMATS = ("png", "pdf", "svg")


@dataclass(frozen=True)
class Chart:
    """One figure. Calling it gives a new matplotlib figure, and `table` holds the numbers that it is drawn from."""

    name: str
    title: str
    caption: str = field(repr=False)
    table: pd.DataFrame = field(repr=False)
    _draw: Callable[[Canvas, pd.DataFrame], object] = field(repr=False)
    wide: bool = field(default=False, repr=False)

    def __call__(self) -> Figure:
        with style.figure(8.6 if self.wide else 4.3) as figure, quietly():
            canvas = Canvas(figure)
            self._draw(canvas, self.table)
            return canvas.finish()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the figure as .png, .pdf or .svg, or its numbers as .csv."""
        kind = Path(path).suffix.lower().removeprefix(".")
        if kind not in (*FORMATS, "csv"):
            raise InputError(
                "a figure cannot be saved under this name", str(path), "End it in .png, .pdf, .svg or .csv."
            )
        add_files(Path(path).parent, {Path(path).name: self.content(kind)}, Addition("export"))

    def content(self, kind: str) -> bytes:
        if kind == "csv":
            return csv_text(self.table).encode()
        content = io.BytesIO()
        with style.applied(), quietly():
            self().savefig(content, format=kind, dpi=200)
        return content.getvalue()

    def _repr_png_(self) -> bytes:
        return self()._repr_png_()  # type: ignore[attr-defined]


Part = Chart | Table | str
Parts = Iterator[Part]


@contextmanager
def quietly() -> Iterator[None]:
    """Gaps in data are NaN, and a letter that the font lacks is drawn as a box; neither needs a warning."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        warnings.filterwarnings("ignore", "All-NaN|Mean of empty slice")
        yield


def numbered(name: str, page: int) -> str:
    """The name of a figure that runs over several pages, which count from 1."""
    return f"{name}-{page}" if page > 1 else name


def paged(name: str, table: pd.DataFrame, by: str, most: int) -> Iterator[tuple[str, pd.DataFrame]]:
    """The name and the rows of each page of a figure, which holds up to `most` values of the column `by`."""
    return ((numbered(name, page), rows) for page, rows in table.groupby(pd.factorize(table[by])[0] // most + 1))
