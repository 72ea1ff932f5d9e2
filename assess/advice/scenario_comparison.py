"""The result of a projection under a plan of scenarios: each beside the status quo."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from assess.advice.entries import STATUS_QUO
from assess.advice.scenario_statistics import MONEY, POINTS
from assess.model.result import Result
from assess.model.view import View
from assess.results.intervals import ENDS
from assess.results.tables import Table, frame_of
from assess.results.units import CHANGE, PERCENT, in_tonnes, weight_text

_YEARLY = ("ssb", "biomass", "recruits", "catch", "landings", "discards", "f", "f_bar", "size", "revenue", "profit")


class ScenarioComparison(Result):
    """Futures under each scenario of a plan, on the same draws. The first scenario is the status quo."""

    section = "Scenarios against the status quo"
    leads = True

    def parts(self) -> Iterator[Table | str]:
        dataset, attributes, draws = self.dataset, self.dataset.attrs, self.dataset.sizes["draw"]
        count = f"{draws:,} futures" if draws > 1 else "One future"
        held = "; ".join(attributes["sources_of_error"].splitlines()) or "no source of error"
        yield f"{count} of each scenario, with recruits {attributes['recruitment']}. Intervals and risks hold: {held}."
        for name in dataset["scenario"].values[1:]:
            yield self.sentence(name)
            yield self.comparison(name)
            if name in self._trials.get("scenario", pd.Series()).values:
                yield self._search(name)
        caption = f"Under the gear, biology, recruits and fleets' shares of {dataset['future_year'].values[-1]}. "
        caption += f"F is the fleets' {attributes['f_kind']}."
        yield POINTS.table(dataset, "Reference points of each scenario", caption, ssb=self._ssb)
        yield self._long_term("fleet")
        if dataset.sizes["future_area"] > 1:
            yield self._long_term("area")

    @cached_property
    def _ssb(self) -> str:
        return View(self).worded("SSB")

    @cached_property
    def _trials(self) -> pd.DataFrame:
        return frame_of(self.dataset, "trial")

    def span(self, term: str) -> str:
        first, last = (self.dataset[f"term_{end}_year"].sel(term=term).item() for end in ("first", "last"))
        return f"{first}-{last}" if last > first else str(first)

    def sentence(self, scenario: str) -> str:
        """How a scenario differs from the status quo."""
        own, trials = self.dataset.sel(scenario=scenario), self._trials
        best = trials[(trials["scenario"] == scenario) & trials["best"].astype(bool)] if len(trials) else trials
        at = "".join(f", with {row.entry} = {row.value:g}" for row in best.itertuples())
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
        own = self._trials[self._trials["scenario"] == scenario]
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
            **{key: dataset.attrs[key] for key in ("f_kind", "limit", "level", "advice_year", "recruitment")},
            "fitted": bool(dataset.attrs["fitted"]),
            "draws": dataset.sizes["draw"],
            "sources_of_error": dataset.attrs["sources_of_error"].splitlines(),
        }

    def _content_of(self, scenario: str) -> dict[str, object]:
        own = self.dataset.sel(scenario=scenario)
        content: dict[str, object] = {
            name.replace("_", ""): ends for name in _YEARLY if (ends := _ends(own, f"future_{name}"))
        }
        content |= {"risk": own["future_risk"].values, "shortfall": own["projected_shortfall"].mean("draw").values}
        for axis in (axis for axis in ("fleet", "area", "stock") if f"future_{axis}" in own.dims):
            labels = own[f"future_{axis}"].values.tolist()
            parts = {name: _by_name(own.sel({f"future_{axis}": name}), f"by_{axis}_") for name in labels}
            content[f"{axis}s"] = {name: part.get("catch", {}) | part for name, part in parts.items()}
        measures = {name: _by_name(own.sel(measure=name), "compared_") for name in own["measure"].values.tolist()}
        trials = self._trials[self._trials["scenario"] == scenario] if len(self._trials) else self._trials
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
