"""The result of a study: each fit's errors and intervals, and their summary by scenario."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from assess.advice.equilibrium import NEXT_CATCH
from assess.batch import Failure
from assess.errors import InputError, suggest
from assess.estimate.identification import WORDS
from assess.model.result import Result
from assess.results.remarks import Remark, warning
from assess.results.tables import Table, variable
from assess.results.units import CHANGE, PERCENT
from assess.scenarios.design import Design, StudyPlan
from assess.scenarios.trials import TrialOutcome

_MOST_ROWS = 60  # a longer table is folded
_FEW_REPLICATES = 20
_COVERED = {"ssb": "last SSB", "f": "last F", NEXT_CATCH: "catch at FMSY"}
_BY_FIT = {
    "true": "the true value; with thinning, the estimate from all the ages",
    "estimate": "the estimate",
    "relative_error": "(estimate - true) / true",
    "rests_on": "parameters that it rests on, and that the data do not determine",
    "lower": "the lower end of the bootstrap's percentile interval",
    "upper": "the upper end of the bootstrap's percentile interval",
    "relative_width": "(upper - lower) / true",
    "covered": "1 if the interval holds the true value",
}
_BY_SCENARIO = {
    "fits": "fits that converged and have this quantity",
    "median_relative_error": "median relative error",
    "lower_quartile": "lower quartile of the relative error",
    "upper_quartile": "upper quartile of the relative error",
    "unidentified": "share of the fits in which it rests on a parameter that the data do not determine",
    "mare": "median absolute relative error",
    "mare_se": "its Monte Carlo standard error",
    "median_width": "median width of the interval, over the true value",
    "coverage": "share of the intervals that hold the true value",
    "coverage_se": "standard error of the coverage",
}
_OF_INTERVALS = {"coverage": "coverage", "coverage_se": "coverage SE", "median_width": "width"}  # with their headings
_BY_METHOD = {"count": "fits that have an interval"} | {key: _BY_SCENARIO[key] for key in _OF_INTERVALS}
_BY_TRIAL = {
    "converged": ("whether the fit converged", "1"),
    "problem": ("why it did not", "1"),
    "aged": ("fish aged in a year, over all fleets and steps", "fish"),
    "evaluations": ("evaluations of the objective, without the bootstrap", "1"),
    "seconds": ("processor time of the simulation, the fit and its bootstrap", "s"),
    "bootstrap_converged": ("bootstrap replicates that converged", "1"),
}
_NEED_A_BOOTSTRAP = ["lower", "upper", "relative_width", "covered", *_OF_INTERVALS, "bootstrap_converged"]


class Study(Result):
    """The errors of each quantity, by scenario and replicate. Its tables have a column for each factor."""

    section = "The study"
    inputs: tuple[Path, ...] = ()

    def tables(self) -> dict[str, pd.DataFrame]:
        tables, levels = super().tables(), self.dataset["factor_level"].to_pandas()
        for table in tables.values():
            for position, factor in enumerate(levels.columns, 1):
                name = f"{factor}_level" if factor in table else factor
                table.insert(position, name, table["scenario"].map(levels[factor]))
        return tables

    def parts(self) -> Iterator[Table | str]:
        converged = self.dataset["converged"].values
        yield f"{converged.sum():,} of {converged.size:,} fits converged."
        tables = [self._errors(), self._coverage()] if "interval" in self.dataset else [self._errors()]
        yield from tables
        if any(table.folded for table in tables):
            yield f"A table of more than {_MOST_ROWS} rows is printed with --verbose. The CSV files hold them all."
        yield from answers(self.dataset)

    def content(self) -> dict[str, object]:
        converged, tables = self.dataset["converged"].values, self.tables()
        counts = {"scenarios": len(converged), "fits": converged.size, "converged": converged.sum()}
        records: dict[str, object] = {
            name: tables[name].to_dict("records") for name in ("performance", "coverage") if name in tables
        }
        return {**counts, "core_hours": self.dataset.attrs.get("core_hours"), **records}

    def _errors(self) -> Table:
        dataset = self.dataset
        headings = {"median_relative_error": "error", "mare": "MARE"} | _OF_INTERVALS
        wanted = [(name, key) for name in (dataset.attrs.get("precision_quantity", "ssb"), "ssb") for key in headings]
        columns = {"aged a year": _aged(dataset)} if "aged" in dataset and dataset["aged"].max() > 0 else {}
        columns["converged"], units = dataset["convergence"].values, {"converged": PERCENT}
        if "interval" in dataset:  # the table of coverage has these
            wanted = [(name, key) for name, key in wanted if name != "ssb" or key not in _OF_INTERVALS]
        for name, key in [*wanted, ("biomass", "mare"), ("depletion", "mare"), (NEXT_CATCH, "mare")]:
            if key in dataset and name in dataset["quantity"]:
                heading = f"{_COVERED.get(name, name).removeprefix('last ')} {headings[key]}"
                columns[heading] = dataset[key].sel(quantity=name).values
                units[heading] = CHANGE if key == "median_relative_error" else PERCENT
        table = pd.concat([_levels(dataset), pd.DataFrame(columns)], axis=1)
        against = "the truth" if dataset.attrs.get("reference") == "truth" else "the fit with all the ages"
        caption = f"Medians of {dataset.sizes['replicate']} replicate(s), relative to {against}."
        failed = dataset["convergence"].values < 1
        return Table("Errors in the last year", caption, table, failed, len(table) > _MOST_ROWS, units)

    def _coverage(self) -> Table:
        dataset, level = self.dataset, self.dataset.attrs["level"]
        own = dataset[[f"interval_{key}" for key in _BY_METHOD]]
        own = own.sel(quantity=[name for name in _COVERED if name in dataset["quantity"]])
        rows = own.to_dataframe(["scenario", "quantity", "interval"]).reset_index()
        columns = {"of": rows["quantity"].map(_COVERED), "method": rows["interval"], "fits": rows["interval_count"]}
        columns |= {heading: rows[f"interval_{key}"] for key, heading in _OF_INTERVALS.items()}
        levels = _levels(dataset).iloc[rows["scenario"] - 1].reset_index(drop=True)
        table = pd.concat([levels, pd.DataFrame(columns)], axis=1)
        short = columns["coverage"] < level - 2 * np.sqrt(level * (1 - level) / columns["fits"].clip(lower=1))
        caption = f"How often the {level:.0%} intervals hold the truth."
        units = dict.fromkeys(_OF_INTERVALS.values(), PERCENT)
        return Table("Coverage of each method", caption, table, short.to_numpy(), len(table) > _MOST_ROWS, units)


def _levels(dataset: xr.Dataset) -> pd.DataFrame:
    return pd.DataFrame(dataset["factor_level"].values, columns=dataset["factor"].values)


def _aged(dataset: xr.Dataset) -> np.ndarray:
    return dataset["aged"].mean("replicate").round().values


def study_dataset(
    design: Design, outcomes: list[list[TrialOutcome | Failure]], renames: list[dict[str, str]]
) -> xr.Dataset:
    """`outcomes` are by scenario and replicate. `renames` give parameters names that the scenarios share."""
    done = [
        (row, column, outcome, [renames[row].get(name, name) for name in outcome["names"]])
        for row, replicates in enumerate(outcomes)
        for column, outcome in enumerate(replicates)
        if not isinstance(outcome, Failure)
    ]
    names = list(dict.fromkeys(["ssb", *[name for *_, own in done for name in own]]))
    shape = (len(outcomes), design.plan.replicates, len(names))
    methods, main = design.plan.all_methods, next(iter(design.plan.bootstraps), "")
    true, estimate = np.full((2, *shape), np.nan)
    ends = {method: np.full((2, *shape), np.nan) for method in (*methods, main)}
    counts, rests_on = np.full((4, *shape[:2]), np.nan), np.full(shape, "", object)
    for row, column, outcome, own in done:
        place, intervals = (row, column, [names.index(name) for name in own]), outcome["intervals"]
        true[place], estimate[place] = outcome["true"], outcome["estimate"]
        for name in outcome["unidentified"].keys() & own:
            causes = (renames[row].get(key, key) for key in outcome["unidentified"][name])
            rests_on[row, column, names.index(name)] = " ".join(causes)
        for method, found in intervals.items():
            ends[method][0][place], ends[method][1][place] = found["ends"]
        draws = intervals[main]["draws"] if main in intervals else 0
        counts[:, row, column] = outcome["aged"], outcome["evaluations"], outcome["seconds"], draws
    problems = np.array(
        [[own.message if isinstance(own, Failure) else own["problem"] for own in row] for row in outcomes]
    )
    converged = problems == ""
    fits = {
        method: _relative(true, estimate, *own) | {"rests_on": rests_on.astype(str)} for method, own in ends.items()
    }
    summaries = {method: _summarised(own, converged) for method, own in fits.items()}

    variables = {}
    for key, meaning in _BY_FIT.items():
        units = "those of the quantity" if key in ("true", "estimate", "lower", "upper") else "1"
        variables[key] = variable("scenario replicate quantity", fits[main][key], meaning, units, "estimates")
    for key, meaning in _BY_SCENARIO.items():
        variables[key] = variable("scenario quantity", summaries[main][key], meaning, table="performance")
    for (key, about), values in zip(_BY_TRIAL.items(), (converged, problems, *counts), strict=True):
        variables[key] = variable("scenario replicate", values, *about, "fits")
    coords = {"scenario": np.arange(shape[0]) + 1, "replicate": np.arange(shape[1]) + 1}
    coords |= {"quantity": np.array(names, str), "factor": np.array(design.factors, str)}
    if methods:
        coords["interval"] = np.array(methods, str)
        for key, meaning in _BY_METHOD.items():
            values = np.array([summaries[method][key] for method in methods])
            variables[f"interval_{key}"] = variable("interval scenario quantity", values, meaning, table="coverage")
    shares, levels = converged.mean(axis=1), np.array(list(design.scenarios), str).reshape(shape[0], -1)
    variables["convergence"] = variable("scenario", shares, "share of the fits that converged", table="scenarios")
    variables["factor_level"] = variable("scenario factor", levels, "the level of each factor")
    return xr.Dataset(variables, coords).drop_vars([] if design.plan.bootstrap else _NEED_A_BOOTSTRAP)


def _relative(true: np.ndarray, estimate: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> dict[str, np.ndarray]:
    divisor = np.where(true == 0, np.nan, true)
    return {"true": true, "estimate": estimate, "lower": lower, "upper": upper} | {
        "relative_error": (estimate - true) / divisor,
        "relative_width": (upper - lower) / np.abs(divisor),
        "covered": np.where(np.isnan(lower + true), np.nan, (lower <= true) & (true <= upper)),
    }


def _summarised(fits: dict[str, np.ndarray], converged: np.ndarray) -> dict[str, np.ndarray]:
    """Summaries by scenario and quantity, over the replicates that converged."""
    error, width, covered = (
        np.where(converged[:, :, None], fits[key], np.nan) for key in ("relative_error", "relative_width", "covered")
    )
    with warnings.catch_warnings(action="ignore"):  # of scenarios that lack a quantity
        low, median, high = np.nanquantile(error, [0.25, 0.5, 0.75], axis=1)
        coverage, count = np.nanmean(covered, axis=1), np.isfinite(covered).sum(axis=1)
        return {
            "fits": np.where(np.isfinite(fits["true"]).any(axis=1), np.isfinite(error).sum(axis=1), np.nan),
            "median_relative_error": median,
            "lower_quartile": low,
            "upper_quartile": high,
            "unidentified": np.nanmean(np.where(np.isfinite(error), fits["rests_on"] != "", np.nan), axis=1),
            "mare": np.nanmedian(np.abs(error), axis=1),
            "mare_se": np.apply_along_axis(_error_of_median, 1, np.abs(error)),
            "median_width": np.nanmedian(width, axis=1),
            "count": count,
            "coverage": coverage,
            "coverage_se": np.sqrt(coverage * (1 - coverage) / count),
        }


def _error_of_median(values: np.ndarray) -> float:
    """The standard error of a median, from the quantiles that lie two binomial standard errors from a half."""
    own = values[np.isfinite(values)]
    return float(np.ptp(np.quantile(own, 0.5 + np.array([-1, 1]) / np.sqrt(len(own)))) / 4) if len(own) > 4 else np.nan


def study_warnings(plan: StudyPlan, dataset: xr.Dataset) -> Iterator[Remark]:
    problems = Counter(filter(None, dataset["problem"].values.ravel().tolist()))
    if problems:
        yield warning(
            "failed-fits",
            f"{problems.total():,} of {dataset['problem'].size:,} fits failed. The summaries leave them out, and so "
            f"may look better than they are; fits.csv lists them. Most often: {problems.most_common(1)[0][0]}",
        )
    for name in (name for name in WORDS if name in dataset["quantity"]):
        if flagged := list(filter(None, dataset["rests_on"].sel(quantity=name).values.ravel().tolist())):
            usual = Counter(" ".join(flagged).split()).most_common(1)[0][0]
            yield warning(
                "unidentified-in-study",
                f"In {len(flagged):,} of {int(dataset['converged'].sum()):,} fits the last {WORDS[name]} is not "
                f"identified, most often through {usual}. Its error then shows the bounds or the start values, and "
                "not the samples. estimates.csv names the parameters.",
            )
    if NEXT_CATCH in dataset["quantity"]:
        lacking = dataset["relative_error"].sel(quantity=NEXT_CATCH).isnull() & dataset["converged"]
        if lacking.any():
            text = f"In {int(lacking.sum()):,} data sets the truth or the fit has no FMSY, and so no catch at FMSY."
            yield warning("no-f-msy-in-study", f"{text} The summaries of that catch leave them out.")
    if plan.bootstrap:
        counts = dataset["bootstrap_converged"].values[dataset["converged"].values]
        if lost := int((plan.bootstrap - counts).sum()):
            text = f"{lost:,} of {counts.size * plan.bootstrap:,} bootstrap replicates failed, and are left out."
            yield warning("failed-replicates", f"{text} A fit that lost half of them has no interval.")
        if plan.bootstrap * (1 - plan.level) < 2:
            text = f"With {plan.bootstrap} bootstrap replicates, intervals are too narrow to be judged."
            yield warning("few-bootstrap-replicates", text)
    if plan.replicates < _FEW_REPLICATES:
        text = f"With {plan.replicates} replicate(s) of each scenario, these results are only a rough guide."
        yield warning("few-replicates", text)


def check_quantity(design: Design, quantity: str, names: list[str]) -> None:
    if quantity not in names:
        cause = f"the study has no quantity '{quantity}'"
        raise InputError(cause, f"{design.file} (precision.quantity)", suggest(quantity, names))


def with_precision(design: Design, dataset: xr.Dataset) -> xr.Dataset:
    """The data set with the study file's target of precision, and with the scenarios that meet it."""
    goal = design.plan.precision
    if goal is None or not dataset["converged"].any():
        return dataset
    check_quantity(design, goal.quantity, dataset["quantity"].values.tolist())
    dataset = dataset.assign_attrs(
        precision_factor=goal.factor,
        precision_quantity=goal.quantity,
        precision_measure="mare" if goal.mare else "median_width",
        precision_target=goal.mare or goal.width,
    )
    enough = np.isin(range(dataset.sizes["scenario"]), [row for rows in _precise(dataset).values() for row in rows])
    meaning = "whether this level, and every higher one, is precise enough"
    return dataset.assign(precise_enough=variable("scenario", enough, meaning, table="scenarios"))


def _precise(dataset: xr.Dataset) -> dict[tuple[str, ...], list[int]]:
    """By the levels of the other factors: the scenarios, from the highest level down, until one misses the target.

    Numbers are ordered by size, and named levels as in the file.
    """
    attrs, levels = dataset.attrs, _levels(dataset)
    met = dataset[attrs["precision_measure"]].sel(quantity=attrs["precision_quantity"]) <= attrs["precision_target"]
    sizes = pd.to_numeric(levels.pop(attrs["precision_factor"]), errors="coerce")
    others = [tuple(row) for row in levels.values]
    found, missed = {key: list[int]() for key in others}, set()
    for row in reversed(np.argsort(sizes.to_numpy(), kind="stable") if sizes.notna().all() else range(len(sizes))):
        if met.values[row] and others[row] not in missed:
            found[others[row]].append(row)
        else:
            missed.add(others[row])
    return found


def answers(dataset: xr.Dataset) -> Iterator[str]:
    """The lowest level of the factor that gives the wanted precision, for each combination of the other factors."""
    attrs = dataset.attrs
    if "precision_target" not in attrs:
        return
    what = "a median absolute error (MARE)" if attrs["precision_measure"] == "mare" else "an interval width"
    wanted = f"{what} of {attrs['precision_target']:.1%} or less in {attrs['precision_quantity']}"
    factor = attrs["precision_factor"]
    for others, rows in _precise(dataset).items():
        answer = (
            f"{factor} = {_levels(dataset)[factor][rows[-1]]} is" if rows else f"the highest level of {factor} is not"
        )
        aged = (
            f" That is {_aged(dataset)[rows[-1]]:,.0f} fish aged a year, in all." if rows and "aged" in dataset else ""
        )
        yield f"For {', '.join((wanted, *others))}: {answer} enough.{aged}"
