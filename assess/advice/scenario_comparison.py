"""The result of a plan of scenarios: by year, fleet, area and size, and against the status quo."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from assess.advice.basis import span_text
from assess.advice.draws import SERIES, yearly_variables
from assess.advice.remarks import future_warnings
from assess.advice.rule_text import NamedPoints
from assess.advice.scenario_plan import STATUS_QUO
from assess.advice.scenario_runs import PARTS, ScenarioFutures, ScenarioRuns
from assess.advice.trajectory import MEASURES
from assess.model.result import Result
from assess.model.view import View
from assess.results.intervals import ENDS, interval
from assess.results.remarks import Remark, note, warning
from assess.results.tables import Column, Layout, Table, Variable, frame_of, variable
from assess.results.units import CHANGE, PERCENT, RATE, WEIGHT, in_tonnes, weight_text

MONEY = "money"
_PAIRED = ("ssb", "catch", "landings", "revenue")
_OF_FLEETS = {
    "catch": ("catch", WEIGHT),
    "landings": ("landings", WEIGHT),
    "discards": ("discards, dead or alive", WEIGHT),
    "effort": ("effort: the fleet's rate, as a mean over the year and its areas", RATE),
    "catch_per_effort": ("catch for one unit of effort", WEIGHT),
    "revenue": ("revenue", MONEY),
}


def _point(name: str, heading: str, meaning: str, units: str) -> Column[list[NamedPoints]]:
    return Column(name, heading, meaning, units, lambda points: [own.values[name] for own in points])


POINTS = Layout(
    "scenario",
    "scenario_points",
    [
        _point("f_msy", "FMSY", "F at the highest lasting yield", RATE),
        _point("msy", "MSY", "the highest lasting yield", WEIGHT),
        _point("b_msy", "BMSY", "SSB at FMSY", WEIGHT),
        _point("ssb0", "{ssb} at F = 0", "SSB at equilibrium without fishing", WEIGHT),
        _point("f01", "F0.1", "F at which yield per recruit has a tenth of its first slope", RATE),
        _point("f_max", "Fmax", "F at the highest yield per recruit", RATE),
        _point("f_spr40", "F40%", "F that leaves 40% of the unfished spawners per recruit", RATE),
    ],
)


class _Measure(NamedTuple):
    """A figure that sums up a future. Its `values` are by trial and draw."""

    label: str
    units: str
    values: np.ndarray


class ScenarioStatistics:
    """`chosen` has the trial that stands for each scenario: its only one, or the best of its range.

    The short term is the first quarter of the years after any interim ones, and the long term their last half.
    """

    def __init__(self, runs: ScenarioRuns, futures: ScenarioFutures, limit: float) -> None:
        self._runs, self._futures, self._trials = runs, futures, runs.plan.trials
        self._spec, self._options = runs.projection.source.model.spec, runs.projection.options
        self._years, self._limit = runs.projection.years, limit
        first, count = runs.projection.interim_years, len(runs.years)
        self._advised = slice(first, None)
        self._terms = {"short": slice(first, first + max(count // 4, 1)), "long": slice(first + count // 2, None)}
        self._series = dict(zip(MEASURES, np.moveaxis(futures.drawn.rules.swapaxes(0, 1), -1, 0), strict=True))
        self._meanings = dict(SERIES)
        if not self._spec.file.summary.f_ages:
            del self._meanings["f_bar"]
        self._add_sizes_and_money()
        self._risk = (self._series["ssb"] < limit).mean(axis=1)
        self._measures = dict(self._summed_up())
        self._long_risk = self._risk[:, self._terms["long"]].max(axis=1)
        self._long_landings = np.median(self._measures["long_landings"].values, axis=1)
        self.chosen = {name: self._best(name) for name in dict.fromkeys(trial.scenario for trial in self._trials)}
        self._rows = list(self.chosen.values())

    def _add_sizes_and_money(self) -> None:
        results, settings, found = self._runs.results, self._runs.plan.settings, self._futures.series
        size = ("length", self._spec.file.units.length) if results.by_length else ("age", "year")
        self._series["size"], self._meanings["size"] = found["size"], (f"mean {size[0]} in the catch", size[1])
        if settings.prices:
            self._series["revenue"], self._meanings["revenue"] = found["fleet_revenue"].sum(axis=-1), ("revenue", MONEY)
        if settings.costs:
            costs = found["fleet_effort"] @ np.array([settings.costs[name] for name in results.fleets])
            self._series["profit"] = self._series["revenue"] - costs
            self._meanings["profit"] = ("revenue less the costs of effort", MONEY)

    def _summed_up(self) -> Iterator[tuple[str, _Measure]]:
        spans = {term: span_text(self._years[years]) for term, years in self._terms.items()}
        weight, (size, units) = self._spec.file.units.weight, self._meanings["size"]
        listed = [("short", "landings", "Landings", weight), ("long", "landings", "Landings", weight)]
        listed += [("long", "discards", "Discards", weight)] if self._series["discards"].any() else []
        listed += [("long", "ssb", "SSB", weight), ("long", "size", size.capitalize(), units)]
        for term, name, label, units in listed:
            values = self._series[name][:, :, self._terms[term]]
            with np.errstate(invalid="ignore"):  # a future without any catch has no size
                mean = np.nansum(values, axis=2) / np.isfinite(values).sum(axis=2)
            yield f"{term}_{name}", _Measure(f"{label}, {spans[term]}", units, mean)
        weights = (1 + self._runs.plan.settings.discount) ** -np.arange(len(self._runs.years), dtype=float)
        for name in (name for name in ("revenue", "profit") if name in self._series):
            values = (self._series[name][:, :, self._advised] * weights).sum(axis=2)
            yield f"present_{name}", _Measure(f"Present value of {name}", MONEY, values)

    def _of(self, scenario: str) -> np.ndarray:
        return np.flatnonzero([trial.scenario == scenario for trial in self._trials])

    def _best(self, scenario: str) -> int:
        """The trial with the most long-term landings at the accepted risk; or if there is none, at the least risk."""
        own = self._of(scenario)
        safe = own[self._long_risk[own] <= max(self._runs.plan.settings.risk, self._long_risk[own].min())]
        return int(safe[np.argmax(self._long_landings[safe])])

    def dataset(self, usual: NamedPoints) -> xr.Dataset:
        """`usual` has the reference points of the status quo."""
        results, weight = self._runs.results, self._spec.file.units.weight
        points = [self._runs.points(row, self._futures.means["rates"][row, -1], usual) for row in self._rows]
        variables = dict([*self._yearly(), *self._by_fleet_and_area(), *self._compared(), *self._made_up()])
        variables |= POINTS.variables(points, weight) | dict(self._searched())
        coordinates = {"scenario": list(self.chosen), "future_year": self._years, "measure": list(self._measures)}
        coordinates |= {"draw": np.arange(1, self._options.draws + 1), "size": results.sizes, "term": list(self._terms)}
        coordinates |= {
            "future_fleet": results.fleets,
            "future_area": list(results.areas),
            "future_stock": results.stocks,
        }
        dataset = xr.Dataset(variables, coordinates)
        meaning, units = self._meanings["size"]
        dataset["size"].attrs = {"long_name": meaning.split()[1], "units": units}
        settings = self._runs.plan.settings
        return dataset.assign_attrs(accepted_risk=settings.risk, discount=settings.discount)

    def _ends(
        self, name: str, axes: str, values: np.ndarray, meaning: str, units: str, table: str
    ) -> Iterator[tuple[str, Variable]]:
        """The median and the interval of values by scenario, draw and further axes."""
        units = units.replace(WEIGHT, self._spec.file.units.weight)
        for end, ends in interval(values, self._options.level, axis=1).items():
            yield f"{name}_{end}", variable(f"scenario {axes}", ends, f"{meaning}, {end} value", units, table)

    def _yearly(self) -> Iterator[tuple[str, Variable]]:
        series = {name: self._series[name][self._rows] for name in self._meanings}
        yield from yearly_variables(self._runs.projection, "scenario", series, self._limit, self._meanings).items()
        for name in (name for name in _PAIRED if name in series):
            (meaning, units), paired = self._meanings[name], series[name] - series[name][0]
            meaning += ", less that of the status quo in the same future"
            yield from self._ends(f"difference_{name}", "future_year", paired, meaning, units, "differences")

    def _by_fleet_and_area(self) -> Iterator[tuple[str, Variable]]:
        found = {name: values[self._rows] for name, values in self._futures.series.items()}
        with np.errstate(invalid="ignore"):  # a fleet without effort has no catch for it
            found["fleet_catch_per_effort"] = found["fleet_catch"] / found["fleet_effort"]
        for name, words in _OF_FLEETS.items():
            if name != "revenue" or "revenue" in self._series:
                axes, values = "future_year future_fleet", found[f"fleet_{name}"]
                yield from self._ends(f"by_fleet_{name}", axes, values, *words, "by_fleet")
        weight, means = self._spec.file.units.weight, self._futures.means
        for name in PARTS:
            axes, meaning = "future_year future_area", _OF_FLEETS[name][0]
            yield from self._ends(f"by_area_{name}", axes, found[f"area_{name}"], meaning, WEIGHT, "by_area")
            axes = "scenario future_year future_fleet future_area"
            yield (
                f"mean_{name}",
                variable(axes, means[name][self._rows], f"mean {meaning}", weight, "by_fleet_and_area"),
            )
        if len(self._runs.results.stocks) > 1:
            yield from self._ends(
                "by_stock_biomass", "future_year future_stock", found["stock_biomass"], *SERIES["biomass"], "by_stock"
            )
        axes, meaning = "scenario future_year future_fleet size", "mean numbers in the catch"
        yield "mean_numbers", variable(axes, means["numbers"][self._rows], meaning, "fish", "by_size")

    def _compared(self) -> Iterator[tuple[str, Variable]]:
        measures = self._measures.values()
        values = np.stack([own.values[self._rows] for own in measures], axis=-1)
        with np.errstate(invalid="ignore", divide="ignore"):
            change = np.where(values[0] != 0, (values - values[0]) / np.abs(values[0]), np.nan)
        yield "measure_label", variable("measure", [own.label for own in measures], "what it is", table="comparison")
        yield "measure_units", variable("measure", [own.units for own in measures], "its units", table="comparison")
        paired = {"difference": (values - values[0], "less that"), "change": (change, "as a relative change from that")}
        yield from self._ends("compared_value", "measure", values, "a future's mean or sum", "1", "comparison")
        for name, (own, how) in paired.items():
            meaning = f"the measure, {how} of the status quo in the same future"
            yield from self._ends(f"compared_{name}", "measure", own, meaning, "1", "comparison")
        risks = np.transpose([self._risk[self._rows, years].max(axis=1) for years in self._terms.values()])
        yield "highest_risk", variable("scenario term", risks, "the highest yearly risk", table="risks")
        for name, end in (("first_year", 0), ("last_year", -1)):
            years = [self._years[span][end] for span in self._terms.values()]
            yield f"term_{name}", variable("term", years, f"its {name.replace('_', ' ')}", table="risks")

    def _made_up(self) -> Iterator[tuple[str, Variable]]:
        """A future has a loss while its landings so far are less than the status quo's."""
        landings = self._series["landings"][self._rows]
        gained = np.cumsum(landings - landings[0], axis=2)
        behind = gained < -1e-9 * np.cumsum(landings[0], axis=1)
        after = np.append(self._years, np.inf)[behind.shape[2] - np.argmax(behind[:, :, ::-1], axis=2)]
        shares = [(1 - self._options.level) / 2, 0.5, (1 + self._options.level) / 2]
        years = [
            np.quantile(own[lost], shares, method="inverted_cdf") if lost.mean() >= 0.5 else np.full(3, np.nan)
            for own, lost in zip(after, behind.any(axis=2), strict=True)
        ]
        loss = np.median(np.where(behind, -gained, 0.0).max(axis=2), axis=1)
        meaning, weight = "median of the most by which the landings so far fall short", self._spec.file.units.weight
        yield "loss", variable("scenario", loss, meaning, weight, "losses")
        for end, own in zip(ENDS, np.transpose(years), strict=True):
            meaning = f"the year from which that loss stays made up, {end} value"
            yield (
                f"made_up_{end}",
                variable("scenario", np.where(np.isinf(own), np.nan, own), meaning, "year", "losses"),
            )

    def _searched(self) -> Iterator[tuple[str, Variable]]:
        rows = [row for row, trial in enumerate(self._trials) if trial.ranged]
        if not rows:
            return
        columns = {
            "scenario": ([self._trials[row].scenario for row in rows], "the scenario"),
            "entry": ([self._trials[row].ranged for row in rows], "the entry that is a range"),
            "value": ([self._trials[row].value for row in rows], "its value"),
            "best": (np.isin(rows, self._rows), "whether the scenario is shown at this value"),
            "risk": (self._long_risk[rows], "the highest yearly risk of the long term"),
        }
        for name, (values, meaning) in columns.items():
            yield f"trial_{name}", variable("trial", values, meaning, table="search")
        for name in (name for name in ("long_landings", "long_ssb", "present_profit") if name in self._measures):
            label, units, values = self._measures[name]
            for end, ends in interval(values[rows], self._options.level, axis=1).items():
                key = f"trial_{name.removeprefix('long_')}_{end}"
                yield key, variable("trial", ends, f"{label}, {end} value", units, "search")

    def remarks(self) -> Iterator[Remark]:
        plan, accepted = self._runs.projection, self._runs.plan.settings.risk
        for name, row in self.chosen.items():
            trial, tried = self._trials[row], self._of(name)
            yield from future_warnings(plan, name, self._series["shortfall"][row], self._series["ssb"][tried])
            heavy = [year for own in tried if (year := self._runs.courses[own].first_too_heavy())]
            if heavy and (plan.options.max_f or np.inf) > plan.source.base.highest:
                text = f"Under '{name}' the effort of {min(heavy)} is more than the stock can bear in a step. "
                yield warning("effort-too-high", text + "The fleets cannot take a catch in proportion to it.")
            if trial.ranged and self._long_risk[row] > accepted:
                text = f"No value in the range of '{name}' has a risk of {100 * accepted:g}% or less. "
                yield warning("no-safe-value", text + f"It is shown at {trial.value:g}, where the risk is least.")
            elif trial.ranged and row in (tried[0], tried[-1]):
                yield note(
                    "best-at-end", f"The best value of '{name}' is an end of its range, so a better one may lie beyond."
                )


_YEARLY = ("ssb", "biomass", "recruits", "catch", "landings", "discards", "f", "f_bar", "size", "revenue", "profit")


class Projections(Result):
    """What the results of `project` have in common, under rules or under scenarios."""

    @cached_property
    def _ssb(self) -> str:
        return View(self).worded("SSB")

    @property
    def _sources_of_error(self) -> list[str]:
        return str(self.dataset.attrs.get("sources_of_error", "")).splitlines()

    def _settings(self) -> dict[str, object]:
        attributes = self.dataset.attrs
        return {
            **{key: attributes[key] for key in ("f_kind", "limit", "level", "advice_year", "recruitment")},
            "fitted": bool(attributes["fitted"]),
            "draws": self.dataset.sizes["draw"],
            "sources_of_error": self._sources_of_error,
        }

    @staticmethod
    def _series(own: xr.Dataset) -> dict[str, object]:
        """The lists by year of one rule or scenario."""
        series = {name.replace("_", ""): ends for name in _YEARLY if (ends := _ends(own, f"future_{name}"))}
        return {
            **series,
            "risk": own["future_risk"].values,
            "shortfall": own["projected_shortfall"].mean("draw").values,
        }


class ScenarioComparison(Projections):
    """Futures under each scenario of a plan, on the same draws. The first scenario is the status quo."""

    section = "Scenarios against the status quo"
    leads = True

    def parts(self) -> Iterator[Table | str]:
        dataset, attributes, draws = self.dataset, self.dataset.attrs, self.dataset.sizes["draw"]
        count = f"{draws:,} futures" if draws > 1 else "One future"
        held = "; ".join(self._sources_of_error) or "no source of error"
        yield f"{count} of each scenario, with recruits {attributes['recruitment']}. Intervals and risks hold: {held}."
        for name in dataset["scenario"].values[1:]:
            yield f"\n{self.sentence(name)}"
            yield self.comparison(name)
            if len(self._trials(name)):
                yield self._search(name)
        caption = f"Under the gear, biology, recruits and fleets' shares of {dataset['future_year'].values[-1]}. "
        caption += f"F is the fleets' {attributes['f_kind']}."
        yield POINTS.table(dataset, "Reference points of each scenario", caption, ssb=self._ssb)
        yield self._long_term("fleet")
        if dataset.sizes["future_area"] > 1:
            yield self._long_term("area")

    def _trials(self, scenario: str) -> pd.DataFrame:
        """The values of its range, if it has one."""
        trials = frame_of(self.dataset, "trial")
        return trials[trials["scenario"] == scenario] if len(trials) else trials

    def span(self, term: str) -> str:
        first, last = (self.dataset[f"term_{end}_year"].sel(term=term).item() for end in ("first", "last"))
        return f"{first}-{last}" if last > first else str(first)

    def sentence(self, scenario: str) -> str:
        """How a scenario differs from the status quo."""
        own, trials = self.dataset.sel(scenario=scenario), self._trials(scenario)
        at = "".join(f", with {row.entry} = {row.value:g}" for row in trials.itertuples() if row.best)
        landings, ssb = (_in_words(own.sel(measure=f"long_{name}")) for name in ("landings", "ssb"))
        risk, usual = self.dataset["highest_risk"].sel(term="long", scenario=[scenario, STATUS_QUO]).values
        text = f"Under {scenario}{at}, the landings of {self.span('long')} are {landings}, and {self._ssb} is {ssb}, "
        text += f"at a risk of {risk:.1%} against the status quo's {usual:.1%}."
        if not own["loss"] > 0:
            return text
        lower, median, upper = (own[f"made_up_{end}"].item() for end in ENDS)
        loss, last = weight_text(own["loss"].item(), self.dataset["loss"].units, 3), own["future_year"].values[-1]
        if np.isnan(median):
            return f"{text} The summed landings fall behind by up to {loss}, which is not made up by {last}."
        latest = f"after {last}" if np.isnan(upper) else f"{upper:.0f}"
        between = f" ({lower:.0f} to {latest})" if lower != upper else ""
        return f"{text} A loss of {loss} of landings is made up in {median:.0f}{between}."

    def comparison(self, scenario: str) -> Table:
        """A scenario's measures beside the status quo's, with the paired change and its interval."""
        dataset, level = self.dataset, self.dataset.attrs["level"]
        ends = ("median", "lower", "upper")
        values, rows = dataset["compared_value_median"].sel(scenario=[STATUS_QUO, scenario]).values.T, []
        changes = np.transpose([dataset[f"compared_change_{end}"].sel(scenario=scenario).values for end in ends])
        listed = zip(dataset["measure_label"].values, dataset["measure_units"].values, values, changes, strict=True)
        for label, units, pair, change in listed:
            factor, unit = in_tonnes(str(units))
            rows.append([View(self).worded(label) + (f" ({unit})" if unit != MONEY else ""), *factor * pair, *change])
        for term in dataset["term"].values:
            risks = dataset["highest_risk"].sel(term=term, scenario=[STATUS_QUO, scenario]).values
            rows.append([f"Highest risk, {self.span(term)} (%)", *np.round(100 * risks, 1), np.nan, np.nan, np.nan])
        table = pd.DataFrame(rows, columns=["Median", "Status quo", "Scenario", "Change", "Low", "High"])
        caption = f"Low and high hold {100 * level:g}% of the changes, each within one future. "
        caption += f"Risk is of {self._ssb} below {weight_text(dataset.attrs['limit'], self.dataset['ssb'].units, 3)}."
        return Table(scenario, caption, table, units=dict.fromkeys(["Change", "Low", "High"], CHANGE))

    def _search(self, scenario: str) -> Table:
        own = self._trials(scenario)
        columns = {"landings_median": "Landings", "ssb_median": self._ssb, "present_profit_median": "Present profit"}
        columns = {name: heading for name, heading in columns.items() if name in own}
        units = {heading: self.dataset[f"trial_{name}"].attrs["units"] for name, heading in columns.items()}
        table = own[["value", *columns, "risk"]].rename(columns=columns | {"value": "Value", "risk": "Risk"})
        table["Best"] = np.where(own["best"], "best", "")
        accepted = 100 * self.dataset.attrs["accepted_risk"]
        caption = (
            f"Medians over {self.span('long')}. The best has the most landings at a risk of {accepted:g}% or less."
        )
        title, marked = f"{scenario}: {own['entry'].iloc[0]}", own["best"].to_numpy(bool)
        return Table(title, caption, table, marked, units=units | {"Risk": PERCENT, "Present profit": ""})

    def _long_term(self, axis: str) -> Table:
        """By scenario and fleet or area, the mean of the yearly medians."""
        first = self.dataset["term_first_year"].sel(term="long").item()
        names = {
            f"by_{axis}_{name}_median": name
            for name in ("landings", "discards", "effort", "catch_per_effort", "revenue")
        }
        headings = {name: own.replace("_", " ").capitalize() for name, own in names.items() if name in self.dataset}
        own = self.dataset[list(headings)].sel(future_year=slice(first, None))
        table = own.to_dataframe().groupby(["scenario", f"future_{axis}"], sort=False).mean()
        table = table.loc[table.fillna(0).any(axis=1), table.fillna(0).any()].rename(columns=headings)
        units = {heading: own[name].attrs["units"].replace(MONEY, "") for name, heading in headings.items()}
        caption = "Yearly medians, as means over those years."
        caption += " Effort is the fleet's F, as a mean over its areas." if axis == "fleet" else ""
        table = table.rename_axis(["Scenario", axis.capitalize()]).reset_index()
        return Table(f"By {axis}, {self.span('long')}", caption, table, units=units)

    def content(self) -> dict[str, object]:
        """Every list lies beside `years`, but for those of `sizes` and of a search."""
        dataset = self.dataset
        return {
            "years": dataset["future_year"].values,
            "scenarios": {name: self._content_of(name) for name in dataset["scenario"].values.tolist()},
            "sizes": {"by": dataset["size"].attrs["long_name"], "values": dataset["size"].values},
            "terms": frame_of(dataset, "term"),
            **self._settings(),
        }

    def _content_of(self, scenario: str) -> dict[str, object]:
        own = self.dataset.sel(scenario=scenario)
        content = self._series(own)
        for axis in (axis for axis in ("fleet", "area", "stock") if f"future_{axis}" in own.dims):
            labels = own[f"future_{axis}"].values.tolist()
            parts = {name: _by_name(own.sel({f"future_{axis}": name}), f"by_{axis}_") for name in labels}
            content[f"{axis}s"] = {name: part.get("catch", {}) | part for name, part in parts.items()}
        measures = {name: _by_name(own.sel(measure=name), "compared_") for name in own["measure"].values.tolist()}
        trials = self._trials(scenario)
        if len(trials):
            best = trials[trials["best"].astype(bool)].iloc[0]
            safe = best["risk"] <= own.attrs["accepted_risk"]
            lists = {"values": trials["value"], "landings": trials["landings_median"], "risk": trials["risk"]}
            found = {"entry": best["entry"], "best": best["value"] if safe else None}
            content["search"] = found | {name: values.to_numpy() for name, values in lists.items()}
        return content | {
            "numbers_by_size": own["mean_numbers"].sum("future_fleet").values,
            "differences": _by_name(own, "difference_"),
            "measures": measures,
            "loss": {"landings": own["loss"].item(), "made_up": _ends(own, "made_up")},
            "reference_points": frame_of(self.dataset, "scenario").loc[scenario],
        }


def _in_words(measure: xr.Dataset) -> str:
    lower, median, upper = (100 * measure[f"compared_change_{end}"].item() for end in ENDS)
    if np.isnan(median):
        return "above the status quo's 0" if measure["compared_difference_median"] > 0 else "the same"
    size = f"{abs(median):.1f}% {'higher' if median > 0 else 'lower'}" if abs(median) >= 0.05 else "the same"
    return size + (f" ({lower:+.1f}% to {upper:+.1f}%)" if upper - lower >= 0.1 else "")


def _ends(dataset: xr.Dataset, name: str) -> dict[str, object]:
    return {end: dataset[f"{name}_{end}"].values for end in ENDS if f"{name}_{end}" in dataset}


def _by_name(dataset: xr.Dataset, prefix: str) -> dict[str, dict[str, object]]:
    """The ends of each variable PREFIX NAME."""
    medians = (
        str(name) for name in dataset.data_vars if str(name).startswith(prefix) and str(name).endswith("_median")
    )
    names = (name.removesuffix("_median") for name in medians)
    return {name.removeprefix(prefix): _ends(dataset, name) for name in names}
