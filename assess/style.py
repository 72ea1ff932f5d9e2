"""The look of every figure. Nothing here touches pyplot, so figures need no display and leave no global state."""

import io
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import matplotlib
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.typing import ColorType

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, BLACK, GREY = "#E69F00", "#56B4E9", "#222222", "#8C8C8C"
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK, GREY)

SETTINGS: dict[Any, object] = {
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": False,
    "font.size": 9,
    "grid.color": "#E8E8E8",
    "image.cmap": "cividis",
    "legend.frameon": False,
    "pdf.fonttype": 42,  # text that journals accept, and that can be searched
    "lines.linewidth": 1.6,
    # Names come from users' files: a fleet called a$b_{c$ is text, not a formula.
    "text.parse_math": False,
    "text.usetex": False,
}


def applied() -> AbstractContextManager[None]:
    """A block in which the style applies."""
    return matplotlib.rc_context(SETTINGS)


class _StyledFigure(Figure):
    """Ticks come into being while a figure is drawn, so the style must apply then too, wherever that happens."""

    def draw(self, renderer: RendererBase) -> None:
        with applied():
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png")
        return content.getvalue()


@contextmanager
def figure(width: float = 7.0, height: float = 4.0) -> Iterator[Figure]:
    """A new figure, sized in inches. Fill it inside the block, where the style applies.

    Tick labels on a log axis are formulas by default, so give such an axis a `ScalarFormatter`.
    """
    with applied():
        yield _StyledFigure(figsize=(width, height), dpi=130, layout="constrained")


def colour(index: int) -> str:
    """The colour of the series with this index. Colours repeat after eight."""
    return PALETTE[index % len(PALETTE)]


def dashes(index: int) -> str:
    """The line style that tells apart series whose colours repeat."""
    return ("-", "--", ":", "-.")[index // len(PALETTE) % 4]


def ramp(index: int, count: int) -> ColorType:
    """The colour of one of `count` series that have an order, such as ages: from dark to light."""
    return matplotlib.colormaps["viridis"](0.88 * index / max(count - 1, 1))
