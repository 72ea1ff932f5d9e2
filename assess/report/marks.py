"""The marks and axes that figures share."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.ticker import FixedFormatter, FixedLocator, FuncFormatter, MaxNLocator
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from assess import style
from assess.report.canvas import LINE, Canvas, shortened
from assess.results.units import readable, rounded


def _set_limits(axis: Axis, low: float, high: float) -> None:
    (axis.axes.set_xlim if axis is axis.axes.xaxis else axis.axes.set_ylim)(low, high)


def label(axis: Axis, name: str, units: str = "", *, zero: bool = False) -> None:
    """Name an axis whose data are drawn, in units that keep its numbers short. With `zero`, it starts there."""
    low, high = axis.get_data_interval()
    if zero and low >= 0:
        _set_limits(axis, 0, 1.05 * high if 0 < high < np.inf else 1)
    divisor, units = readable(max(abs(low), abs(high)), "" if units == "1" else units)
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{value / divisor + 0.0:.6g}".replace("-", "\N{MINUS SIGN}"))
    )
    axis.set_label_text(f"{name} ({units.replace('1/year', 'per year')})" if units else name)


def whole(axis: Axis, name: str = "Year") -> None:
    """An axis of years or ages."""
    bins, (low, high) = getattr(axis.get_major_locator(), "_nbins", 6), axis.get_data_interval()
    axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 5, 10], integer=True, min_n_ticks=3 if high - low > 3 else 1))
    if high - low < 1:
        _set_limits(axis, low - 1, high + 1)
    axis.set_label_text(name)


def share_data_limits(panels: Sequence[Axes]) -> None:
    """Give panels whose data are drawn the same axes. Call it before `label`, which then gives them the same units."""
    corners = np.vstack([panel.dataLim.get_points() for panel in panels])
    for panel in panels:
        panel.update_datalim(corners)
        panel.autoscale_view()


def future_starts(panel: Axes, first_year: int) -> None:
    panel.axvline(first_year - 0.5, color=style.GREY, linestyle="--", linewidth=1, label="start of the future")


def name_points(panel: Axes, x: ArrayLike, y: ArrayLike, names: Sequence[object], height: float) -> None:
    """Name each point in its colour, once the limits are set. `height` is that of the panel, in inches.

    The names stand on the side that has more room, clear of the other points if they can, and on lines of their own.
    """
    points, line = np.column_stack([x, y]), 0.9 * LINE / height
    across, up = panel.transLimits.transform(points).T
    shown = np.flatnonzero(np.isfinite(across + up))
    order, rows = shown[np.lexsort((across[shown], up[shown]))], np.arange(len(shown)) * line
    raised = np.maximum.accumulate(np.maximum(up[order], line) - rows)
    for at, level in zip(order, rows + np.minimum(raised, 0.97 - rows.max(initial=0)), strict=True):
        near = np.append(across[abs(up - level) < 0.8 * line], across[at])
        is_left = near.min() > 1 - near.max() and across[at] > 0.4
        place = max(near.min(), 0.5) - 0.07 if is_left else min(near.max(), 0.5) + 0.07
        colour = style.colour(at)
        panel.annotate(
            shortened(names[at], 18),
            points[at],
            (place, level),
            textcoords="axes fraction",
            horizontalalignment="right" if is_left else "left",
            verticalalignment="center",
            fontsize=8,
            color=colour,
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.5},
            arrowprops={"arrowstyle": "-", "color": colour, "linewidth": 0.5, "relpos": (float(is_left), 0.5)},
        )


def by_year(panel: Axes, name: str, units: str = "", *, zero: bool = False) -> None:
    """Name the axes of a panel that shows a quantity against the years."""
    whole(panel.xaxis)
    label(panel.yaxis, name, units, zero=zero)


def _name_ticks(axis: Axis, places: Sequence[float], names: Sequence[str]) -> None:
    """`set_ticks` would make the artists of every tick, which the page does not need."""
    axis.set_major_locator(FixedLocator(places))
    axis.set_major_formatter(FixedFormatter(names))


def names_down(panel: Axes, names: Sequence[object], most: int = 34) -> None:
    """One row for each name, from the top."""
    _name_ticks(panel.yaxis, range(len(names)), [shortened(name, most) for name in names])
    panel.set_ylim(len(names) - 0.4, -0.6)
    panel.tick_params(axis="y", length=0)


def lines(
    panel: Axes, table: pd.DataFrame, x: str, y: str, by: str, order: Sequence[object] = (), **options: object
) -> None:
    """A line for each value of the column `by`. `order` fixes their colours across panels."""
    order = list(order) or list(table[by].unique())
    for name, rows in sorted(table.groupby(by, sort=False), key=lambda group: order.index(group[0])):
        index = order.index(name)
        look = {"color": style.colour(index), "linestyle": style.dashes(index), "marker": "o" if len(rows) == 1 else ""}
        (line,) = panel.plot(rows[x], rows[y], label=shortened(name))
        line.update(look | options)


def band(
    panel: Axes,
    x: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    name: str = "",
    colour: ColorType = style.BLUE,
    alpha: float = 0.2,
) -> None:
    if np.isfinite(np.asarray(upper, float) - np.asarray(lower, float)).any():
        panel.fill_between(x, lower, upper, color=colour, alpha=alpha, linewidth=0, label=name or None)


def observed_and_fitted(
    panel: Axes, x: ArrayLike, observed: ArrayLike, fitted: ArrayLike, *, in_time: bool = False
) -> None:
    """Values `in_time` that come in several steps of most years get a line for each step, and not a zigzag."""
    x, fitted = np.asarray(x, float), np.asarray(fitted, float)
    steps = np.round(x % 1, 6) * (in_time and len(x) > 1.5 * len(np.unique(x // 1)) > 15)
    panel.plot(x, observed, "o", color=style.BLACK, markersize=3 if len(x) < 60 else 2, label="observed")
    for step in np.unique(steps) if len(x) else [0]:
        own, width = steps == step, 1.0 if steps.any() else 1.6
        marker = "_" if own.sum() == 1 else ""
        panel.plot(x[own], fitted[own], color=style.BLUE, linewidth=width, marker=marker, label="fitted")


def stacked(panel: Axes, table: pd.DataFrame, x: str, y: str, by: str, order: Sequence[object] = ()) -> None:
    """Bars, stacked by the column `by`."""
    order = list(order) or list(table[by].unique())
    wide = table.pivot_table(y, x, by, "sum", fill_value=0.0)
    left, right, low = wide.index.to_numpy() - 0.42, wide.index.to_numpy() + 0.42, np.zeros(len(wide))
    for index, name in ((index, name) for index, name in enumerate(order) if name in wide):
        high = low + wide[name].to_numpy()
        corners = np.array([[left, low], [left, high], [right, high], [right, low]]).transpose(2, 0, 1)
        bars = PolyCollection(list(corners), label=shortened(name), facecolor=style.colour(index), linewidth=0)
        bars.set_hatch("///" * (index // len(style.PALETTE)))  # denser each time that the colours repeat
        panel.add_collection(bars)
        low = high
    panel.autoscale_view()


def bubbles(
    panel: Axes, x: ArrayLike, y: ArrayLike, residuals: ArrayLike, room: float, unit: float, centre: str = "the fit"
) -> None:
    """Residuals by area: filled above the fit, open below it. One of `unit` is `room` points across."""
    x, y, residuals = (np.asarray(values, float) for values in (x, y, residuals))
    sizes = room**2 * np.minimum(np.abs(residuals) / unit, 3)
    above, below, name = (residuals > 0) & (sizes > 0.8), (residuals < 0) & (sizes > 0.8), f"{unit:g}"
    panel.scatter(x[above], y[above], sizes[above], color=style.BLUE, alpha=0.7, linewidths=0)
    panel.scatter(
        x[below], y[below], sizes[below], facecolors="none", edgecolors=style.VERMILION, linewidths=0.2 + room / 25
    )
    panel.plot([], [], "o", ms=room, color=style.BLUE, alpha=0.7, markeredgewidth=0, label=f"above {centre} by {name}")
    panel.plot([], [], "o", markersize=room, color=style.VERMILION, markerfacecolor="none", label=f"below by {name}")
    panel.update_datalim(np.column_stack([x, y]))
    panel.grid(False)


def bubble_room(across: int, down: int, height: float) -> float:
    """The points that a bubble has in a wide panel of so many columns and rows."""
    return float(np.clip(1.25 * min(540 / max(across, 1), 72 * height / max(down, 1)), 4.5, 12))


def bubble_unit(residuals: pd.Series) -> float:
    """A round size that most of the residuals stay under."""
    return rounded(np.nan_to_num(residuals.abs().quantile(0.9)), 1) or 1.0


def bubble_rows(
    canvas: Canvas, times: pd.Series, series: pd.Series, residuals: pd.Series, unit: float, centre: str = "the fit"
) -> None:
    """A panel of residuals in time, with a named row for each series."""
    row, names = pd.factorize(series)
    panel = canvas.panel(0.22 * len(names) + 0.2)
    bubbles(panel, times, row, residuals, bubble_room(times.nunique(), 1, 1), unit, centre)
    whole(panel.xaxis)
    names_down(panel, list(names))


def lattice(canvas: Canvas, cells: dict[str, np.ndarray], x_name: str, y_name: str, *, bars: bool = True) -> None:
    """A small plot of (x, observed, fitted) for each cell, on common scales. One panel holds them all, for speed."""
    columns = min(len(cells), 8 if len(cells) > 36 else 6 if len(cells) > 8 else 4)
    rows = -(-len(cells) // columns)
    panel = canvas.panel(rows * (0.58 if columns == 8 else 0.75 if columns == 6 else 1.1))
    every = np.concatenate([x for x, *_ in cells.values()])
    half = np.diff(np.unique(every)).min(initial=np.ptp(every) or 1) / 2
    low, span = every.min() - half, np.ptp(every) + 2 * half
    peaks = [np.nanmax([observed, fitted]) for _, observed, fitted in cells.values()]
    top = float(np.nan_to_num(min(np.nanmax(peaks), 1.3 * np.nanquantile(peaks, 0.9)))) or 1.0
    areas, curves, frames = [], [], []
    for place, (name, (x, observed, fitted)) in enumerate(cells.items()):
        left, floor = place % columns, rows - 1 - place // columns
        seen, expected = (floor + 0.7 * np.minimum(values / top, 1) for values in (observed, fitted))
        edges = np.concatenate([[x[0] - half], (x[1:] + x[:-1]) / 2, [x[-1] + half]])
        across, edges = (left + 0.9 * (values - low) / span for values in (x, edges))
        outline = np.column_stack([np.repeat(edges, 2), np.concatenate([[floor], np.repeat(seen, 2), [floor]])])
        areas.append(outline if bars else np.column_stack([across, seen]))
        curves.append(np.column_stack([across, expected]))
        frames.append([(left, floor), (left + 0.9, floor), (left + 0.9, floor + 0.93), (left, floor + 0.93)])
        panel.text(left + 0.02, floor + 0.915, name, fontsize=7.5, va="top")
    panel.add_collection(PolyCollection(frames, facecolor="#EEEEEE", linewidth=0))
    if bars:
        panel.add_collection(PolyCollection(areas, facecolor="#A8A8A8", linewidth=0, label="observed"))
    else:
        panel.plot(*np.vstack(areas).T, "o", color=style.BLACK, markersize=1.5, label="observed", clip_on=False)
    panel.add_collection(LineCollection(curves, color=style.BLUE, linewidth=1.1, label="fitted"))
    ticks = MaxNLocator(3 if columns == 8 else 4, steps=[1, 2, 4, 5, 10], integer=span > 2).tick_values(low, low + span)
    ticks = [tick for tick in ticks if low <= tick <= low + 0.92 * span]
    places = [column + 0.9 * (tick - low) / span for column in range(columns) for tick in ticks]
    _name_ticks(panel.xaxis, places, [f"{tick:g}" for tick in ticks] * columns)
    panel.tick_params(axis="x", labelsize=7.5)
    panel.set(xlim=(0, columns - 0.1), ylim=(0, rows), yticks=[], xlabel=x_name, ylabel=f"{y_name}, 0 to {top:.2g}")
    panel.spines[:].set_visible(False)
    panel.grid(False)
