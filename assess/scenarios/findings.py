"""What a study found, in words: its table, its failures, and the sample that a precision needs."""

from collections import Counter
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from assess.errors import InputError, suggest
from assess.estimate.identification import WORDS
from assess.model.text import table_text
from assess.results.units import short
from assess.scenarios.design import Design

_MOST_ROWS = 60
_FEW_REPLICATES = 20


def _percent(share: float, sign: str = "") -> str:
    return "-" if np.isnan(share) else f"{share:{sign}.1%}"


def _aged(dataset: xr.Dataset) -> np.ndarray:
    return dataset["aged"].mean("replicate").round().values


def summary(design: Design, dataset: xr.Dataset) -> str:
    columns = {
        "converged": ("convergence", None),
        "SSB error": ("median_relative_error", "ssb"),
        "SSB MARE": ("mare", "ssb"),
        "biomass MARE": ("mare", "biomass"),
        "depletion MARE": ("mare", "depletion"),
        "SSB width": ("median_width", "ssb"),
        "SSB coverage": ("coverage", "ssb"),
        "its se": ("coverage_se", "ssb"),
    }
    if (goal := design.plan.precision) and goal.quantity != "ssb":
        name, word = ("mare", "MARE") if goal.mare else ("median_width", "width")
        columns[f"{goal.quantity} {word}"] = (name, goal.quantity)
    cells = {"aged a year": [short(count) for count in _aged(dataset)]} | {
        header: [
            _percent(share, "+" * ("error" in header))
            for share in (dataset[name].sel(quantity=quantity) if quantity else dataset[name]).values
        ]
        for header, (name, quantity) in columns.items()
        if name in dataset and quantity in (None, *dataset["quantity"].values)
    }
    rows = [(*(labels or ["all"]), *row) for labels, *row in zip(design.scenarios, *cells.values(), strict=True)]
    converged = dataset["converged"].values
    lines = [f"{converged.sum():,} of {converged.size:,} fits converged. Median errors, relative, in the last year:"]
    lines.append(table_text((*(design.factors or [""]), *cells), rows[:_MOST_ROWS]))
    lines += [f"  and {len(rows) - _MOST_ROWS} more, in performance.csv"] * (len(rows) > _MOST_ROWS)
    return "\n".join(lines + (_coverage(design, dataset) if "interval" in dataset else []))


def _coverage(design: Design, dataset: xr.Dataset) -> list[str]:
    rows, compared = [], [name for name in ("ssb", "f") if name in dataset["quantity"]]
    for (row, labels), method in product(enumerate(design.scenarios), dataset["interval"].values):
        own = dataset.isel(scenario=row).sel(interval=method, quantity=compared)
        cells = zip(
            *[own[f"interval_{key}"].values for key in ("coverage", "coverage_se", "median_width")], strict=True
        )
        shares = [_percent(share) for quantity in cells for share in quantity]
        rows.append((", ".join((*labels, method)), int(own["interval_count"][0]), *shares))
    header = [text for name in compared for text in (f"last {name.upper()}", "its se", "width")]
    heading = f"How often the {design.plan.level:.0%} intervals hold the truth:"
    more = [f"  and {len(rows) - _MOST_ROWS} more, in coverage.csv"] * (len(rows) > _MOST_ROWS)
    return [heading, table_text(("", "intervals", *header), rows[:_MOST_ROWS]), *more]


def concerns(design: Design, dataset: xr.Dataset) -> list[str]:
    found, problems = [], Counter(text for text in dataset["problem"].values.ravel().tolist() if text)
    if problems:
        found.append(
            f"{problems.total():,} of {dataset['problem'].size:,} fits failed. The summaries leave them out, and so "
            f"may look better than they are; fits.csv lists them. Most often: {problems.most_common(1)[0][0]}"
        )
    for name in (name for name in WORDS if name in dataset["quantity"]):
        if flagged := [text for text in dataset["rests_on"].sel(quantity=name).values.ravel().tolist() if text]:
            usual = Counter(" ".join(flagged).split()).most_common(1)[0][0]
            found.append(
                f"In {len(flagged):,} of {int(dataset['converged'].sum()):,} fits the last {WORDS[name]} is not "
                f"identified, most often through {usual}. Its error then shows the bounds or the start values, and "
                "not the samples. estimates.csv names the parameters."
            )
    if design.plan.bootstrap:
        counts = dataset["bootstrap_converged"].values[dataset["converged"].values]
        if lost := int((design.plan.bootstrap - counts).sum()):
            found.append(
                f"{lost:,} of {counts.size * design.plan.bootstrap:,} bootstrap replicates failed, and are left out. "
                "A fit that lost half of them has no interval."
            )
        if design.plan.bootstrap * (1 - design.plan.level) < 2:
            found.append(f"With {design.plan.bootstrap} bootstrap replicates, intervals are too narrow to be judged.")
    if design.plan.replicates < _FEW_REPLICATES:
        found.append(
            f"With {design.plan.replicates} replicate(s) of each scenario, these results are only a rough guide."
        )
    return found


def check_quantity(design: Design, quantity: str, names: list[str]) -> None:
    if quantity not in names:
        cause = f"the study has no quantity '{quantity}'"
        raise InputError(cause, f"{design.file} (precision.quantity)", suggest(quantity, names))


def with_precision(design: Design, dataset: xr.Dataset) -> xr.Dataset:
    """Marks the scenarios that are precise enough: they, and all with a higher level of the factor, meet the target."""
    if (goal := design.plan.precision) is None or not dataset["converged"].any():
        return dataset
    check_quantity(design, goal.quantity, dataset["quantity"].values.tolist())
    measure, target = ("mare", goal.mare) if goal.mare else ("median_width", goal.width)
    values, position = dataset[measure].sel(quantity=goal.quantity).values, design.factors.index(goal.factor)
    groups: dict[tuple[str, ...], list[tuple[str, int]]] = {}
    for row, labels in enumerate(design.scenarios):
        groups.setdefault(labels[:position] + labels[position + 1 :], []).append((labels[position], row))
    enough, lines = np.zeros(len(values), bool), []
    what = "a median absolute error (MARE)" if goal.mare else "an interval width"
    wanted = f"{what} of {target:.1%} or less in {goal.quantity}"
    for others, levels in groups.items():
        least, yearly = None, ""
        for label, row in reversed(_rising(levels)):
            if not values[row] <= target:
                break
            least, enough[row], yearly = label, True, f". That is {_aged(dataset)[row]:,.0f} fish aged a year, in all"
        answer = f"{goal.factor} = {least} is enough" if least else f"the highest level of {goal.factor} is not enough"
        lines.append(f"For {wanted}{''.join(f', {label}' for label in others)}: {answer}{yearly}.")
    about = {
        "long_name": "whether this level, and every higher one, is precise enough",
        "units": "1",
        "table": "scenarios",
    }
    attributes = {"precision_factor": goal.factor, "precision_quantity": goal.quantity}
    attributes |= {"precision_measure": measure, "summary": "\n".join([dataset.attrs["summary"], *lines])}
    return dataset.assign(precise_enough=("scenario", enough, about)).assign_attrs(attributes, precision_target=target)


def _rising(levels: list[tuple[str, Any]]) -> list[tuple[str, Any]]:
    """Numbers by size; named levels in the order of the file."""
    try:
        return sorted(levels, key=lambda level: float(level[0]))
    except ValueError:
        return levels
