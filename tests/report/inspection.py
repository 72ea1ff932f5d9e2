"""What a reader would see in a figure."""

from itertools import combinations

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg

NAMES = ("<script>alert(1)</script>", "=1+1", "a$b_{$", "Þorskur/ýsa", "_first")


def drawn_texts(figure):
    """Each text that reaches the canvas, with its box, and the pixels."""
    canvas, texts = FigureCanvasAgg(figure), {}
    renderer = canvas.get_renderer()
    draw_text = renderer.draw_text

    def note(gc, x, y, text, font, angle, ismath=False, mtext=None):
        assert not ismath, f"{text} is drawn as a formula"
        draw_text(gc, x, y, text, font, angle, ismath, mtext)
        width, height, descent = renderer.get_text_width_height_descent(text, font, False)
        across, down = (
            ((x - height + descent, x + descent), (y - width, y))
            if angle
            else ((x, x + width), (y - height + descent, y + descent))
        )
        texts[len(texts)] = (text, np.array([across, down]))

    renderer.draw_text = note
    canvas.draw()
    return list(texts.values()), np.asarray(canvas.buffer_rgba())[..., :3]


def faults(figure):
    """Labels that overlap or leave the figure, and panels with nothing in them."""
    texts, pixels = drawn_texts(figure)
    size, found = np.array(pixels.shape[1::-1]), []
    found += [f"'{text}' is cut off" for text, box in texts if (box[:, 0] < -1).any() or (box[:, 1] > size + 1).any()]
    for (one, a), (other, b) in combinations(texts, 2):
        if (np.minimum(a[:, 1], b[:, 1]) - np.maximum(a[:, 0], b[:, 0]) > 1.5).all():
            found.append(f"'{one}' overlaps '{other}'")
    for number, panel in enumerate(figure.axes):
        left, bottom, right, top = np.round(panel.bbox.extents).astype(int)
        if (pixels[size[1] - top : size[1] - bottom - 2, left + 2 : right].min(axis=2) < 215).sum() < 8:
            found.append(f"panel {number} is empty")
    return found


def all_faults(charts, *starts):
    chosen = {name: chart for name, chart in charts.items() if name.startswith(starts or "")}
    assert chosen, f"no figure's name starts with one of {starts}"
    return [f"{name}: {fault}" for name, chart in chosen.items() for fault in faults(chart())]
