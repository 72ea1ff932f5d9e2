"""Figures of growth results."""

from collections.abc import Mapping

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, ScalarFormatter
from numpy.typing import ArrayLike

from assess import style
from assess.growth.curve import CURVE, mean_length
from assess.growth.inference import GrowthFit

MOST_POINTS = 4000
SYMBOLS = {"linf": "Linf", "k": "K", "t0": "t0"}


def draw(kind: str, fits: dict[str, GrowthFit], chosen: str) -> Figure:
    """Curves and residuals, and below them what this kind of result adds."""
    main = fits[chosen]
    below = len(fits) > 1 or bool(main.profiles) or kind == "catalano"
    fullest = max([main, *fits.values()], key=lambda fit: fit.statistics["fish"])
    # The groups of a Bayesian fit share the fish between them; any other result has one fit that holds them all.
    samples = list(fits.values()) if kind == "bayes" else [fullest]
    with style.figure(9.5, 6.8 if below else 3.8) as figure:
        rows = figure.subfigures(1 + below, squeeze=False, height_ratios=[1.15, 1][: 1 + below])[:, 0]
        curves, residuals = rows[0].subplots(1, 2)
        _curves(curves, fits, samples)
        _points(residuals, samples if kind == "bayes" else [main], residuals=True)
        residuals.axhline(0, color=style.BLACK, linewidth=0.8)
        residuals.set(xlabel="Age", ylabel="Standard deviations")
        several = len(fits) > 1 and kind != "bayes"
        residuals.set_title(f"Residuals of {chosen}, and their means" if several else "Residuals, and their means")
        if len(fits) > 1:
            _estimates(rows[1].subplots(1, 3), fits)
        elif kind == "catalano":
            _years(rows[1].subplots(1, 2), main)
        elif below:
            _profiles(rows[1].subplots(1, len(main.profiles), squeeze=False)[0], main)
    return figure


def _points(axis: Axes, fits: list[GrowthFit], residuals: bool) -> None:
    """A random share of the fish, moved a little along the age axis so that they do not hide each other."""
    parts = [
        np.array([fit.sample.age, fit.sample_residuals if residuals else fit.sample.length, fit.sample.count])
        for fit in fits
        if fit.sample is not None
    ]
    if not parts:
        return
    age, value, count = np.hstack(parts)
    rng = np.random.default_rng(0)
    if count.sum() <= MOST_POINTS:
        shown = np.repeat(np.arange(age.size), count.astype(int))
    else:
        # The extremes are always drawn, because they are what the reader must check.
        drawn = rng.choice(age.size, MOST_POINTS, p=count / count.sum())
        shown = np.concatenate([drawn, [value.argmin(), value.argmax(), age.argmax()]])
    gap = np.diff(np.unique(age)).min(initial=1.0)
    spread = age[shown] + rng.uniform(-0.18, 0.18, shown.size) * gap
    axis.scatter(spread, value[shown], s=7, color=style.GREY, alpha=0.6 if shown.size < 500 else 0.25, linewidths=0)
    if residuals:
        classes = np.unique(np.round(age / max(gap, np.ptp(age) / 40)), return_inverse=True)[1]
        means = [np.bincount(classes, count * column) / np.bincount(classes, count) for column in (age, value)]
        axis.plot(*means, "o", color=style.VERMILION, markersize=3.5)


def _curves(axis: Axes, fits: dict[str, GrowthFit], samples: list[GrowthFit]) -> None:
    _points(axis, samples, residuals=False)
    few = len(fits) <= len(style.PALETTE)
    for index, (label, fit) in enumerate(fits.items()):
        oldest = 3 / fit.optimum["k"] if fit.sample is None else fit.sample.age.max()
        age = np.linspace(0, oldest, 200)
        axis.plot(
            age,
            mean_length(fit.optimum, age),
            "-" if fit.converged else "--",
            color=style.colour(index) if few else matplotlib.colormaps["viridis"](0.9 * index / len(fits)),
            linewidth=1.6 if few else 0.8,
            label=label + ("" if fit.converged else " (not determined)"),
        )
    fish = samples[0].sample
    limits = np.array([]) if fish is None else np.unique([fish.minimum, fish.maximum])
    for limit in limits[np.isfinite(limits)][:6]:
        axis.axhline(limit, color=style.BLACK, linewidth=0.7, linestyle=":")
    if few and (len(fits) > 1 or not samples[0].converged):
        axis.legend(loc="lower right", fontsize=8)
    axis.set(xlabel="Age", ylabel="Length", title="Length at age", ylim=(0, None))


def _profiles(axes: np.ndarray, fit: GrowthFit) -> None:
    for axis, (name, table) in zip(axes, fit.profiles.items(), strict=True):
        threshold = table["threshold"].iloc[0]
        # The signed root of the deviance is nearly straight, so it is what to interpolate.
        root = np.sign(table["value"] - fit.optimum[name]) * np.sqrt(table["deviance"].clip(lower=0))
        values = np.interp(np.arange(0, len(table) - 0.99, 0.1), np.arange(len(table)), table["value"])
        axis.plot(values, np.interp(values, table["value"], root) ** 2)
        axis.axhline(threshold, color=style.VERMILION, linewidth=0.8)
        if name != "t0" and table["value"].max() > 8 * table["value"].min():
            axis.set_xscale("log")
            axis.xaxis.set_major_formatter("{x:g}")
            axis.xaxis.set_minor_formatter(NullFormatter())
        axis.set(xlabel=SYMBOLS[name], ylim=(0, 1.4 * threshold), title=f"Profile of {SYMBOLS[name]}")
    axes[0].set_ylabel("Deviance; the line marks 95%")


def _error_bars(axis: Axes, positions: ArrayLike, estimates: list[tuple[GrowthFit, str]]) -> None:
    values = [fit.parameters[name] for fit, name in estimates]
    ends = np.array([fit.intervals.get(name, (np.nan, np.nan)) for fit, name in estimates])
    known = np.isfinite(ends).all(axis=1) & np.isfinite(values)
    axis.vlines(np.asarray(positions)[known], *ends[known].T, color=style.SKY)
    axis.plot(positions, values, "o", color=style.BLUE, markersize=3.5)


def _estimates(axes: np.ndarray, fits: dict[str, GrowthFit]) -> None:
    labels = [", ".join(fit.group.values()) or label for label, fit in fits.items()]
    ticks = range(0, len(fits), -(-len(fits) // 16) | 1)  # An odd stride labels both sexes.
    factors = ", ".join(next((fit.group for fit in fits.values() if fit.group), {}))
    for axis, name in zip(axes, CURVE, strict=True):
        _error_bars(axis, np.arange(len(fits)), [(fit, name) for fit in fits.values()])
        upright = len(ticks) * max(len(labels[tick]) + 1 for tick in ticks) > 36
        axis.set_xticks(ticks, [labels[tick][:24] for tick in ticks], rotation=90 if upright else 0)
        axis.set(title=f"{SYMBOLS[name]}, with 95% intervals", xlabel=factors, xlim=(-0.6, len(fits) - 0.4))


def _years(axes: np.ndarray, fit: GrowthFit) -> None:
    for axis, (prefix, title) in zip(axes, {"recruitment.": "Recruitment", "f.": "F"}.items(), strict=True):
        names = [name for name in fit.optimum if name.startswith(prefix)]
        _error_bars(axis, [int(name.removeprefix(prefix)) for name in names], [(fit, name) for name in names])
        axis.xaxis.set_major_locator(MaxNLocator(integer=True))
        axis.yaxis.set_major_formatter(ScalarFormatter())
        axis.set(title=f"{title}, with 95% intervals", xlabel="Year", ylim=(0, None))


def biplot(title: str, tables: Mapping[str, pd.DataFrame]) -> Figure:
    """Groups, drivers and parameters on the first two axes. With one driver there is one axis, shown as bars."""
    shares = tables["axes"]["explained"]
    sets = ((tables["drivers"], style.VERMILION), (tables["parameters"], style.BLUE))
    with style.figure(5.6, 5.2 if len(shares) > 1 else 2.8) as figure:
        axis = figure.subplots()
        axis.set(title=title, xlabel=f"Correlation with axis 1 ({shares[0]:.0%})", xlim=(-1.3, 1.3))
        if len(shares) == 1:
            for table, colour in sets:
                axis.barh(table.iloc[:, 0], table["axis_1"], color=colour)
            return figure
        scores = tables["groups"][["axis_1", "axis_2"]].to_numpy()
        across, up = scores.T / np.abs(scores).max()
        axis.scatter(across, up, s=12, color=style.GREY, linewidths=0, label="groups, scaled")
        for table, colour in sets:
            for name, x, y in zip(table.iloc[:, 0], table["axis_1"], table["axis_2"], strict=True):
                axis.annotate("", (x, y), (0, 0), arrowprops={"arrowstyle": "->", "color": colour})
                axis.text(x, y, name, color=colour, ha="left" if x > 0 else "right", va="bottom" if y > 0 else "top")
        axis.set(ylabel=f"Correlation with axis 2 ({shares[1]:.0%})", ylim=(-1.3, 1.3), aspect="equal")
        axis.legend(loc="lower left")
    return figure
