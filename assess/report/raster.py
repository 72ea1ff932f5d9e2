"""The pixels of a figure for the page. Drawn in the usual way, its ticks and texts would take most of the time."""

import math
from functools import lru_cache

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.backend_bases import GraphicsContextBase, RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from PIL import Image

_MARGIN = 4  # pixels around a text, for letters that reach beyond their box


def pixels(figure: Figure) -> Image.Image:
    """The figure is not fit for further use."""
    for panel in figure.axes:
        for axis in (panel.xaxis, panel.yaxis):
            if panel.axison and axis.get_visible() and not len(axis.get_minorticklocs()):
                panel.add_artist(_Ticks(axis))
    renderer = _Renderer(*figure.canvas.get_width_height(), figure.dpi)
    figure.draw(renderer)
    return Image.fromarray(np.asarray(renderer.buffer_rgba())).convert("RGB")


class _Ticks(Artist):
    """Takes the place of an axis, which makes five artists for each tick. Here those of the first draw all."""

    def __init__(self, axis: Axis) -> None:
        super().__init__()
        self._axis, self._is_x = axis, axis is axis.axes.xaxis
        places, formatter = axis.get_majorticklocs(), axis.get_major_formatter()
        low, high = sorted(axis.get_view_interval())
        slack = 1e-10 * (high - low)
        named = zip(places, formatter.format_ticks(list(places)), strict=True)
        self._ticks = {place: name for place, name in named if low - slack <= place <= high + slack}
        self.set(zorder=axis.get_zorder(), visible=not formatter.get_offset())  # an offset is left to the axis
        axis.set_visible(not self.get_visible())

    def draw(self, renderer: RendererBase) -> None:
        if not self.get_visible():
            return
        tick, places, order = self._axis.majorTicks[0], np.array(list(self._ticks)), 1 if self._is_x else -1
        tick.gridline.set_data(*(np.repeat(places, 3), np.tile([0, 1, np.nan], len(places)))[::order])
        tick.tick1line.set_data(*(places, np.zeros(len(places)))[::order])
        for artist in (tick.gridline, tick.tick1line, self._axis.label):
            artist.draw(renderer)
        for place, name in self._ticks.items():
            tick.label1.set_position((place, 0) if self._is_x else (0, place))
            tick.label1.set_text(name)
            tick.label1.draw(renderer)


class _Renderer(RendererAgg):
    """It measures and draws each text once for all figures, and copies it to whole pixels."""

    def get_text_width_height_descent(self, s: str, prop: FontProperties, ismath: object) -> tuple[float, float, float]:
        return _size(s, prop.copy(), self.dpi)

    def draw_text(
        self,
        gc: GraphicsContextBase,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: object = False,
        mtext: Text | None = None,
    ) -> None:
        if angle not in (0, 90):
            return super().draw_text(gc, x, y, s, prop, angle)
        image, below = _drawn(s, prop.copy(), self.dpi, gc.get_rgb()[:3])
        left, bottom = (len(image) - below, _MARGIN) if angle else (_MARGIN, below)
        upright = np.rot90(image) if angle else image
        return self.draw_image(gc, round(x) - left, round(self.height - y) - bottom, upright[::-1])


@lru_cache(4096)
def _size(text: str, font: FontProperties, dpi: float) -> tuple[float, float, float]:
    return RendererAgg(1, 1, dpi).get_text_width_height_descent(text, font, False)


@lru_cache(4096)
def _drawn(text: str, font: FontProperties, dpi: float, colour: tuple[float, float, float]) -> tuple[np.ndarray, int]:
    """The text on a clear ground, and the rows of that image below its baseline."""
    width, height, descent = map(math.ceil, _size(text, font, dpi))
    descent, height = max(descent, 0), height - min(descent, 0)  # a dash floats above the baseline
    renderer = RendererAgg(width + 3 * _MARGIN, height + 2 * _MARGIN, dpi)
    (style := renderer.new_gc()).set_foreground(colour)
    renderer.draw_text(style, _MARGIN, _MARGIN + height - descent, text, font, 0)
    return np.array(renderer.buffer_rgba()), _MARGIN + descent
