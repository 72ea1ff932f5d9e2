"""The figure of a redundancy analysis."""

import numpy as np
from matplotlib.figure import Figure

from assess import style
from assess.growth.redundancy import Redundancy


def biplot(analysis: Redundancy) -> Figure:
    """Groups, drivers and parameters on the first two axes. With one driver there is one axis, shown as bars."""
    shares = analysis.axes["explained"]
    sets = ((analysis.drivers, style.VERMILION), (analysis.parameters, style.BLUE))
    with style.figure(5.6, 5.2 if len(shares) > 1 else 2.8) as figure:
        axis = figure.subplots()
        axis.set(title=f"Drivers explain {analysis.explained:.0%} of the variance; p = {analysis.p_value:.3g}")
        axis.set(xlabel=f"Correlation with axis 1 ({shares[0]:.0%})", xlim=(-1.3, 1.3))
        if len(shares) == 1:
            for table, colour in sets:
                axis.barh(table.iloc[:, 0], table["axis_1"], color=colour)
            return figure
        scores = analysis.groups[["axis_1", "axis_2"]].to_numpy()
        across, up = scores.T / np.abs(scores).max()
        axis.scatter(across, up, s=12, color=style.GREY, linewidths=0, label="groups, scaled")
        for table, colour in sets:
            for name, x, y in zip(table.iloc[:, 0], table["axis_1"], table["axis_2"], strict=True):
                axis.annotate("", (x, y), (0, 0), arrowprops={"arrowstyle": "->", "color": colour})
                axis.text(x, y, name, color=colour, ha="left" if x > 0 else "right", va="bottom" if y > 0 else "top")
        axis.set(ylabel=f"Correlation with axis 2 ({shares[1]:.0%})", ylim=(-1.3, 1.3), aspect="equal")
        axis.legend(loc="lower left")
    return figure
