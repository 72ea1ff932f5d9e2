"""How a report opens and ends: the state of the stock, what needs attention, and how to get the result again."""

import json
from typing import NamedTuple

import numpy as np
import pandas as pd

from assess.model.view import View
from assess.report.advice import point_name
from assess.results.intervals import interval_name, series_table
from assess.results.units import readable, short


class Card(NamedTuple):
    heading: str
    value: str
    units: str = ""
    detail: str = ""


def state(source: View) -> list[Card]:
    """Each series in the last year that has it. That of catch and F is a whole year."""
    cards = []
    for name in ("ssb", "depletion", "f", "f_bar", "catch", "recruits") if source.has_history else ():
        if not source.has(name) or not (source.dataset[name] > 0).any():
            continue
        table = series_table(source.dataset, name)
        known = table[table["estimate"].notna() & ~table["partial"]]
        flag = "assumed_recruits" if name == "recruits" else "assumed_fishing"
        if name not in ("ssb", "depletion") and flag in source.dataset:
            known = known[~known["year"].isin(source.dataset["year"].values[source.dataset[flag].values > 0])]
        if name == "recruits":
            known = known[known["estimate"] > 0]
            # The last recruits may be ones that no data have seen yet.
            if "upper" in known and known["upper"].tail(3).notna().any():
                known = known[known["upper"].notna()]
        if len(known):
            cards.append(_card(f"{source.names[name]}, {known['year'].iloc[-1]}", known.iloc[-1], source.units(name)))
    return cards + _advice(source)


def _advice(source: View) -> list[Card]:
    cards = []
    if source.has("reference_value"):
        points = source.columns("reference", "value", "lower", "upper", "units").set_index("reference")
        for name, row in (
            points.reindex(["ssb_over_b_msy", "f_over_f_msy", "f_msy", "msy"]).dropna(subset="value").iterrows()
        ):
            cards.append(_card(point_name(source, name), row.rename({"value": "estimate"}), row["units"]))
    if source.has("future_catch_median"):
        year, rule = source.attrs["advice_year"], source.dataset["rule"].values[0]
        catch = {
            end: source.dataset[f"future_catch_{end}"].sel(future_year=year).values[0]
            for end in ("lower", "median", "upper")
        }
        cards.append(
            _card(f"Catch, {year}: {rule}", pd.Series(catch).rename({"median": "estimate"}), source.units("catch"))
        )
    return cards


def _card(heading: str, row: pd.Series, units: str) -> Card:
    divisor, units = readable(row["estimate"], units)
    details = []
    if np.isfinite(row.get("upper", np.nan)):
        details.append(f"{short(row['lower'] / divisor, 3)} to {short(row['upper'] / divisor, 3)}")
    if np.isfinite(row.get("truth", np.nan)):
        details.append(f"truth {short(row['truth'] / divisor, 3)}")
    units = {"1": "", "1/year": "per year"}.get(units, units)
    return Card(heading, short(row["estimate"] / divisor, 3), units, "; ".join(details))


def state_in_words(source: View) -> str:
    if not source.has_history:
        return ""
    ssb, sentences = source.dataset["ssb"].to_series().dropna(), []
    if len(ssb) > 5 and ssb.iloc[-6] > 0:
        change = ssb.iloc[-1] / ssb.iloc[-6] - 1
        trend = "as it was" if abs(change) < 0.005 else f"{abs(change):.0%} {'higher' if change > 0 else 'lower'} than"
        peak = f"{ssb.iloc[-1] / ssb.max():.0%} of its peak in {ssb.idxmax()}"
        sentences.append(f"{source.names['ssb']} in {ssb.index[-1]} is {trend} five years before, and {peak}.")
    if source.dataset.sizes.get("stock", 1) > 1:
        sentences.append(f"These results are of {source.attrs.get('summary_stocks', 'all stocks')}.")
    table = series_table(source.dataset, "ssb").dropna(subset="estimate")
    if "upper" in table and table["upper"].tail(1).isna().all():
        sentences.append("No range can be given, since the data do not determine all that this depends on.")
    elif source.has("ssb_se") or source.bootstrapped:
        sentences.append(f"Ranges: {interval_name(source.dataset)}.")
        if not source.bootstrapped and source.has("parameter_random") and not source.attrs.get("no_likelihood"):
            sentences.append("They hold the error of both the random and the fixed effects.")
        elif not source.bootstrapped and "errors" not in source.attrs and source.attrs.get("no_likelihood"):
            sentences.append("They follow the scale of the weights. A new fit gives ranges that do not.")
    if held := source.attrs.get("sources_of_error"):
        sentences.append(f"The intervals of the advice hold: {'; '.join(held.splitlines())}.")
    return " ".join(sentences)


def attention(source: View) -> list[list[str]]:
    """The warnings. Those that end in one explanation are listed together: the explanation, and then each."""
    warnings = source.result.warnings
    if not source.result.converged and not any(remark.code == "not-converged" for remark in source.result.remarks):
        warnings = ["The estimation did not converge.", *warnings]
    groups: dict[str, list[str]] = {}
    for text in warnings:
        cause, _, explanation = text.rpartition(". ")
        groups.setdefault(explanation if cause else text, []).append(text)
    return [
        texts if len(texts) == 1 else [ending, *[text.removesuffix(ending).strip() for text in texts]]
        for ending, texts in groups.items()
    ]


def origin(source: View) -> dict[str, str]:
    attrs = source.attrs
    versions = json.loads(attrs.get("versions", "{}"))
    facts = {
        "Command": attrs.get("command", "none: this result was made from Python"),
        "Seed": attrs.get("seed", ""),
        "Versions": ", ".join(f"{name} {version}" for name, version in versions.items()),
        "Digest of the model and its data": attrs.get("data_digest", ""),
    }
    facts["Study file"] = attrs.get("design", "")
    facts["Plan"] = attrs.get("plan", "")
    facts["Settings of the scenario"] = attrs.get("settings", "")
    if "specification" in source.dataset and source.kind != "scenario":
        facts["Without the input files"] = "result.nc holds the model and its data, and any command takes it as MODEL"
    return {name: str(fact) for name, fact in facts.items() if str(fact)}
