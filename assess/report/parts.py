"""What a page is made of: figures, tables and paragraphs."""

import io
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from assess import style
from assess.errors import InputError
from assess.io.output import Addition, add_files, csv_text
from assess.report.canvas import Canvas
from assess.results.tables import Table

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
