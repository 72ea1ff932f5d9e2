"""The result of a strategy evaluation: the simulated futures, and each procedure's performance in them.

Monte Carlo errors come from resampling the replicates.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from assess.batch import task_rng
from assess.errors import some
from assess.io.results import write_dataset
from assess.model.result import Result
from assess.results.tables import Column, Layout, Table, frame_of, stored, variable
from assess.results.units import PERCENT, RATE, WEIGHT, in_tonnes, short

ALL = "all"  # the name of the operating models taken together
CONVERGED, FAILED = 1, 2  # the outcome of a refit; 0 in a year without one
ROUNDING = 1e-12  # by which a risk may exceed the accepted one
_RESAMPLES = 200
_QUANTILES = {"lower": 0.05, "median": 0.5, "upper": 0.95}


def resamples(replicates: int) -> np.ndarray:
    """How often each replicate counts: once in the first row, and as drawn in the others."""
    drawn = task_rng(0, "resamples").multinomial(replicates, np.full(replicates, 1 / replicates), _RESAMPLES)
    return np.vstack([np.ones(replicates), drawn])


def weighted_quantile(values: np.ndarray, weights: np.ndarray, share: float = 0.5) -> np.ndarray:
    """A quantile for each row of weights. Values that are NaN do not count."""
    known = np.flatnonzero(~np.isnan(values))
    order = known[np.argsort(values[known], kind="stable")]
    if not len(order):
        return np.full(len(weights), np.nan)
    sums = np.cumsum(weights[:, order], axis=1)
    wanted, slack = share * sums[:, -1:], 1e-9 * sums[:, -1:]
    low, high = (
        values[order][np.minimum((sums < wanted + side).sum(axis=1), len(order) - 1)] for side in (-slack, slack)
    )
    return np.where(sums[:, -1] > 0, np.where(low == high, low, (low + high) / 2), np.nan)


class Futures:
    """One procedure's futures in some years, pooled over the operating models by their weights.

    Each statistic has a value for each row of `counts`, which says how often each replicate counts.
    """

    def __init__(self, dataset: xr.Dataset, years: slice, counts: np.ndarray) -> None:
        self._dataset, self._years = dataset, years
        weights = (dataset["operating_model_weight"].values[:, None] * counts[:, None, :]).reshape(len(counts), -1)
        self._weights = weights / weights.sum(axis=1, keepdims=True)
        self.below = self["true_ssb"] < self._level("limit")

    def __getitem__(self, name: str) -> np.ndarray:
        """A variable by operating model, replicate and year."""
        return self._dataset[name].values[..., self._years]

    def _level(self, name: str) -> np.ndarray:
        return self._dataset[f"operating_model_{name}"].values[:, None, None]

    def by_year(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(self._weights @ values.reshape(self._weights.shape[1], -1))

    def mean(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(self.by_year(values).mean(axis=1))

    def quantile(self, values: np.ndarray, share: float = 0.5) -> np.ndarray:
        weights = np.repeat(self._weights, values.size // self._weights.shape[1], axis=1)
        return weighted_quantile(values.ravel(), weights, share)

    def risk(self) -> np.ndarray:
        return np.asarray(self.by_year(self.below).max(axis=1))

    def catch(self) -> np.ndarray:
        return self.mean(self["true_catch"])

    def catch_change(self) -> np.ndarray:
        changes = np.abs(np.diff(self["true_catch"]))
        return np.asarray((self.mean(changes) if changes.size else np.nan) / self.catch())

    def ever_below(self) -> np.ndarray:
        return self.mean(np.any(self.below, axis=-1, keepdims=True))

    def closures(self) -> np.ndarray:
        return self.mean(self["advice"] <= 1e-6 * self["true_biomass"])

    def short(self) -> np.ndarray:
        return self.mean(self["shortfall"] > 0)

    def failed(self) -> np.ndarray:
        return np.asarray(self.mean(self["refit"] == FAILED) / self.mean(self["refit"] > 0))

    def green(self) -> np.ndarray:
        b_msy, f_msy = self._level("b_msy"), self._level("f_msy")
        green = self.mean((self["true_ssb"] >= b_msy * (1 - 1e-6)) & (self["true_f"] <= f_msy * (1 + 1e-6)))
        return np.where(np.isfinite(b_msy * f_msy).all(), green, np.nan)

    def rebuilding(self) -> np.ndarray:
        """It is defined only over all the years."""
        reached = self["true_ssb"] >= self._level("rebuilt")
        years = self.quantile(np.where(reached.any(axis=-1), reached.argmax(axis=-1), np.inf))
        return np.where(np.isfinite(years) & (reached.shape == self._dataset["true_ssb"].shape), years, np.nan)


MEASURES: Sequence[Column[Futures]] = [
    Column("risk_1", "Mean risk", "the mean yearly chance of SSB below the limit", PERCENT, lambda f: f.mean(f.below)),
    Column("risk_2", "Ever below", "the chance of SSB below the limit at least once", PERCENT, Futures.ever_below),
    Column("risk_3", "Risk", "the highest yearly chance of SSB below the limit", PERCENT, Futures.risk),
    Column("term_catch", "Catch", "the mean true catch", WEIGHT, Futures.catch),
    Column("catch_change", "Catch change", "the yearly change in catch, over the catch", PERCENT, Futures.catch_change),
    Column("closures", "Years closed", "the share of years in which no catch is advised", PERCENT, Futures.closures),
    Column("short", "", "the share of years in which the fleets cannot take what they aim for", PERCENT, Futures.short),
    Column("term_ssb", "SSB", "the median SSB", WEIGHT, lambda f: f.quantile(f["true_ssb"])),
    Column("term_f", "F", "the median F", RATE, lambda f: f.quantile(f["true_f"])),
    Column("green", "Years in green", "the share of years with SSB >= BMSY and F <= FMSY", PERCENT, Futures.green),
    Column("rebuilding", "Rebuilding", "the median years until SSB reaches its target", "year", Futures.rebuilding),
    Column("ssb_bias", "SSB bias", "the median error of the last SSB", PERCENT, lambda f: f.quantile(f["ssb_error"])),
    Column("f_bias", "F bias", "the median error of the last F", PERCENT, lambda f: f.quantile(f["f_error"])),
    Column("failed", "Failed refits", "the share of refits that failed", PERCENT, Futures.failed),
]
_MAIN = ("risk_3", "term_catch", "catch_change", "closures", "term_ssb", "ssb_bias", "failed")
_OF_THE_CATCH = ("risk_3", "risk_1", "risk_2", "term_catch", "catch_change", "closures")
_OF_THE_STOCK = ("risk_3", "term_ssb", "term_f", "green", "rebuilding", "ssb_bias", "f_bias", "failed")

OPERATING_MODELS = Layout(
    "operating_model",
    "operating_models",
    [
        stored("weight", "Weight", "its weight in the results over all operating models"),
        stored("limit", "Limit", "the SSB below which the stock is at risk", WEIGHT),
        stored("rebuilt", "Rebuilt at", "the SSB at which the stock counts as rebuilt", WEIGHT),
        stored("b_msy", "BMSY", "the SSB at MSY", WEIGHT),
        stored("f_msy", "FMSY", "the F that gives MSY", RATE),
    ],
)
PROCEDURES = Layout(
    "procedure",
    "procedures",
    [
        stored("rule", "Rule", "the harvest rule"),
        stored("assessment", "Assessment", "the kind of assessment that feeds the rule"),
        stored("refits", "Refits", "the number of refits"),
        stored("failed", "Failed", "the number of refits that failed"),
    ],
)
TRIALS = Layout(
    "trial",
    "tuning",
    [
        stored("procedure", "Procedure", "the procedure that was tuned"),
        stored("f", "F", "the target F that was tried", RATE),
        stored("catch", "Catch", "the mean catch in the long term", WEIGHT),
        stored("risk", "Risk", "the risk in the long term", PERCENT),
        stored("chosen", "Chosen", "whether this F was chosen"),
    ],
)


def with_error(values: np.ndarray, replicates: int) -> tuple[float, float]:
    """A statistic and its Monte Carlo standard error, from its value for each row of `resamples`."""
    resampled = values[1:][np.isfinite(values[1:])]
    known = len(resampled) > 1 and replicates > 1 and np.isfinite(values[0])
    return float(values[0]), float(resampled.std()) if known else np.nan


def with_performance(futures: xr.Dataset, terms: Mapping[str, slice]) -> xr.Dataset:
    """The futures with the MEASURES by case, procedure and term, and with yearly quantiles and risks.

    A case is one operating model, or all together.
    """
    models, replicates = futures["operating_model"].values.tolist(), futures.sizes["replicate"]
    cases = {ALL: models} | {name: [name] for name in models if len(models) > 1}
    cells = [
        futures.sel(operating_model=own, procedure=name)
        for own in cases.values()
        for name in futures["procedure"].values
    ]
    shape, counts = (len(cases), futures.sizes["procedure"], -1), resamples(replicates)
    dataset, weight = futures.assign_coords(case=list(cases), term=list(terms)), futures["true_catch"].units
    by_term = [Futures(cell, years, counts) for cell in cells for years in terms.values()]
    for measure in MEASURES:
        with np.errstate(all="ignore"):
            found = np.transpose([with_error(np.asarray(measure.value(own)), replicates) for own in by_term])
        units = {PERCENT: "1", WEIGHT: weight}.get(measure.units, measure.units)
        meanings = {measure.name: measure.meaning, f"{measure.name}_se": f"the Monte Carlo error of {measure.meaning}"}
        for (name, meaning), values in zip(meanings.items(), found, strict=True):
            dataset[name] = variable("case procedure term", values.reshape(shape), meaning, units, "performance")
    whole, axes = [Futures(cell, slice(None), counts[:1]) for cell in cells], "case procedure future_year"
    for name, (end, share) in product(("ssb", "catch", "f"), _QUANTILES.items()):
        yearly = [own.quantile(year, share) for own in whole for year in np.moveaxis(own[f"true_{name}"], -1, 0)]
        meaning, units = f"the {share:.0%} quantile of {name}", futures[f"true_{name}"].units
        dataset[f"yearly_{name}_{end}"] = variable(axes, np.reshape(yearly, shape), meaning, units, "yearly")
    risks = np.reshape([own.by_year(own.below) for own in whole], shape)
    dataset["yearly_risk"] = variable(axes, risks, "the chance of SSB below the limit", table="yearly")
    for end, position in (("first", 0), ("last", -1)):
        years = [futures["future_year"].values[span][position] for span in terms.values()]
        dataset[f"term_{end}_year"] = variable("term", years, f"the {end} year of the term")
    return dataset


def by_operating_model(dataset: xr.Dataset) -> xr.Dataset:
    """The cases that are single operating models, under their names."""
    models = dataset["operating_model"].values
    return dataset.isel(case=slice(-len(models), None)).assign_coords(case=models)


class Evaluation(Result):
    """`dataset` has every replicate's years, and the performance by operating model, procedure and term."""

    section, leads = "Harvest strategies", True
    inputs: tuple[Path, ...] = ()

    def tables(self) -> dict[str, pd.DataFrame]:
        def plain(name: str) -> str:
            return "operating_model" if name == "case" else name.removeprefix("term_").removeprefix("yearly_")

        return {name: table.rename(columns=plain) for name, table in super().tables().items()}

    def write_files(self, folder: Path) -> None:
        super().write_files(folder)
        write_dataset(self.dataset, folder / "mse.nc")

    def parts(self) -> Iterator[Table | str]:
        dataset, sizes = self.dataset, self.dataset.sizes
        long, span = by_operating_model(dataset).sel(term="long"), self._span("long")
        yield f"Replicates: {sizes['replicate']:,}, of {sizes['future_year']} years. {self._verdict(long)}"
        yield from (f"'{name}' is tuned to F = {f:g}." for name, f in self._tuned().items())
        caption = (
            "Risk is the highest yearly chance of SSB below the limit. Catch is a mean and SSB a median, both true. "
            "Bias is the median error of the assessment. ± is the Monte Carlo error."
        )
        if sizes["case"] == 1:
            cases = dataset.sel(case=ALL)
            yield self._table(cases.sel(term="long"), _MAIN, f"Procedures in the long term, {span}", caption)
        else:
            cases, models = dataset, long["case"].values
            for name in models:
                own = long.sel(case=name)
                yield f"\nOperating model {name}: {self._choice(own)}"
                yield self._table(own, _MAIN, f"Procedures under {name}, {span}", caption if name == models[-1] else "")
            title, caption = f"Procedures over all operating models, {span}", "Each model counts by its weight."
            yield replace(self._table(dataset.sel(case=ALL, term="long"), _MAIN, title, caption), folded=True)
        spans = ", ".join(f"{term} is {self._span(term)}" for term in dataset["term"].values)
        risks = f"Mean risk and Ever below are ICES's risks 1 and 2, and Risk is its risk 3. Of the terms, {spans}."
        green = "Green is SSB at or above BMSY with F at or below FMSY. A dash for rebuilding: most futures never do."
        for table in (
            self._table(cases, _OF_THE_CATCH, "Risk and catch by term", risks),
            self._table(cases, _OF_THE_STOCK, "Stock and assessment by term", green),
            PROCEDURES.table(dataset, "The procedures"),
            OPERATING_MODELS.table(dataset, "The operating models"),
        ):
            yield replace(table, folded=True)

    def content(self) -> dict[str, object]:
        """For each procedure: the long term over all operating models, and then each term and operating model."""
        dataset, tuned = self.dataset, self._tuned()
        procedures = frame_of(dataset, "procedure").to_dict("index")
        for name, rows in self.tables()["performance"].set_index("term").groupby("procedure"):
            by_case = rows.drop(columns="procedure").groupby("operating_model", sort=False)
            cases = {case: own.drop(columns="operating_model") for case, own in by_case}
            long = cases[ALL].loc["long"]
            own = {"risk": long["risk_3"], "risk_se": long["risk_3_se"], "catch": long["catch"], "ssb": long["ssb"]}
            procedures[name] = own | procedures[name] | {"terms": cases.pop(ALL), "operating_models": cases}
            if name in tuned:
                procedures[name]["tuned_f"] = tuned[name]
        return {"replicates": dataset.sizes["replicate"], "seconds": dataset.attrs["seconds"], "procedures": procedures}

    def _tuned(self) -> dict[str, float]:
        return {own.procedure: own.f for own in frame_of(self.dataset, "trial").itertuples() if own.chosen}

    def _span(self, term: str) -> str:
        return " to ".join(str(self.dataset[f"term_{end}_year"].sel(term=term).item()) for end in ("first", "last"))

    def _worded(self, text: str) -> str:
        return text if self.dataset.attrs["has_maturity"] else text.replace("SSB", "biomass")

    def _verdict(self, long: xr.Dataset) -> str:
        """A procedure counts as safe only if it is so under each operating model."""
        opening = f"In the long term, {self._span('long')},"
        if long.sizes["case"] == 1:
            return f"{opening} {self._choice(long.isel(case=0))}"
        return f"{opening} {self._safe(long['risk_3'].max('case'))[1]} under every operating model."

    def _safe(self, risks: xr.DataArray) -> tuple[list[str], str]:
        """The procedures whose risk is accepted, and a clause that says so."""
        accepted = self.dataset.attrs["accepted_risk"]
        safe = risks["procedure"].values[risks.values <= accepted + ROUNDING].tolist()
        subject = f"{some(safe, 12) if safe else 'no procedure'} {'keep' if len(safe) > 1 else 'keeps'}"
        bound = self._worded(f"the yearly chance of SSB below the limit at {100 * accepted:g}% or less")
        return safe, f"{subject} {bound}"

    def _choice(self, case: xr.Dataset) -> str:
        """The procedures that are safe under one operating model, and the best of them."""
        safe, clause = self._safe(case["risk_3"])
        if len(safe) > 1:
            return f"{clause}. Of those, {case['term_catch'].to_series()[safe].idxmax()} gives the most catch."
        if safe or case.sizes["procedure"] == 1:
            return f"{clause}."
        return f"{clause}. The risk is lowest with {case['risk_3'].to_series().idxmin()}."

    def _table(self, chosen: xr.Dataset, names: Sequence[str], title: str, caption: str) -> Table:
        """Each measure with its Monte Carlo error. Risks above the accepted one are marked."""
        headings = {"case": "Operating model", "procedure": "Procedure", "term": "Term"}
        axes = [axis for axis in headings if axis in chosen.dims]
        rows = chosen[[*names, *[f"{name}_se" for name in names]]].to_dataframe(axes).reset_index()
        shown, measures = rows[axes].rename(columns=headings), {own.name: own for own in MEASURES}
        for name in (name for name in names if rows[name].notna().any()):
            is_share, heading = measures[name].units == PERCENT, self._worded(measures[name].heading)
            factor, units = (100.0, "%") if is_share else in_tonnes(chosen[name].units)
            pairs = (factor * rows[[name, f"{name}_se"]]).round(1 if is_share else 6).to_numpy() + 0.0
            shown[heading if units == RATE else f"{heading} ({units})"] = [_plus_minus(*pair) for pair in pairs]
        marked = np.zeros(shown.shape, bool)
        marked[:, len(axes)] = rows["risk_3"] > chosen.attrs["accepted_risk"] + ROUNDING
        return Table(title, self._worded(caption), shown, marked)


def _plus_minus(value: float, error: float) -> str:
    text = f"{short(value)} ± {short(error, 2)}" if error > 0 else short(value)
    return text.replace(" ", "\N{NO-BREAK SPACE}")
