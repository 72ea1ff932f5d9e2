"""A result, as reports and exports read it."""

import io
import tomllib
import zipfile
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from assess.io.results import growth_refusal
from assess.model.result import Result
from assess.results import intervals
from assess.results.tables import rows_of
from assess.spec import limits


class View:
    def __init__(self, result: Result, name: str = "") -> None:
        if result.dataset.attrs.get("content") == "growth":
            raise growth_refusal(name or "the result")
        self.result, self.dataset, self.attrs = result, result.dataset, result.dataset.attrs
        self.kind = str(self.attrs.get("kind", "result"))
        self.title = str(self.attrs.get("title") or self.attrs.get("model") or self.kind.capitalize())
        self.name = name or self.title

    def has(self, *names: str) -> bool:
        """Whether these variables are there, each with some value."""
        return intervals.has(self.dataset, *names)

    def units(self, name: str) -> str:
        return str(self.dataset[name].attrs.get("units", "")) if name in self.dataset else ""

    def frame(self, *names: str) -> pd.DataFrame:
        """Variables as a tidy table, without the rows that have no value."""
        return tidy(self.dataset[list(names)])

    def columns(self, axis: str, *keys: str) -> pd.DataFrame:
        """An axis, and those of its variables AXIS_KEY that there are. Without keys, all of them."""
        return rows_of(self.dataset, axis, *keys)

    def worded(self, text: str) -> str:
        """A label of ours, for a model that may have no SSB."""
        return text if self.attrs.get("has_maturity", 1) else text.replace("SSB", "biomass")

    @property
    def has_lengths(self) -> bool:
        return "weight_at_age" not in self.dataset

    @property
    def has_history(self) -> bool:
        return intervals.has_history(self.dataset)

    @property
    def bootstrapped(self) -> bool:
        return intervals.has_replicates(self.dataset)

    @cached_property
    def names(self) -> dict[str, str]:
        """What the yearly series are called."""
        kind = str(self.dataset["f"].attrs.get("kind", "F")) if "f" in self.dataset else "F"
        stock = "SSB" if self.attrs.get("has_maturity", 1) else "Total biomass"
        ages = self.stock_file.get("summary", {}).get("f_ages")
        return {
            "ssb": stock,
            "biomass": "Total biomass",
            "recruits": "Recruits",
            "catch": "Catch",
            "f": kind[0].upper() + kind[1:],
            "f_bar": f"Mean F, ages {ages[0]} to {ages[-1]}" if isinstance(ages, list) else "Mean F",
            "depletion": f"{stock} / unfished",
        }

    @cached_property
    def stock_file(self) -> dict[str, Any]:
        """The model as it was stated, without the cost of reading its tables."""
        if "specification" not in self.dataset:
            return {}
        content = io.BytesIO(self.dataset["specification"].values.tobytes())
        with zipfile.ZipFile(content) as archive, archive.open("model.toml") as file:
            return tomllib.loads(file.read(limits.MAX_UNPACKED_BYTES).decode())

    @cached_property
    def step_starts(self) -> np.ndarray:
        """The part of the year that has passed when each step starts, and 1. Step 0 is the middle of a pooled year."""
        months = self.stock_file.get("time", {}).get("steps") or [1] * self.dataset.sizes.get("step", 1)
        return np.concatenate([[0.5, 0.0], np.cumsum(months) / np.sum(months)])

    @cached_property
    def observations(self) -> dict[str, pd.DataFrame]:
        """For each component with data, observed beside predicted. `time` tells its steps apart, if it has several."""
        tables = {}
        for name, rows in self.result.fitted().groupby("component", sort=False):
            within = self.step_starts[rows["step"].to_numpy(int)] if rows["step"].nunique() > 1 else 0
            tables[name] = rows.assign(time=rows["year"] + within).reset_index(drop=True)
        return tables

    @cached_property
    def types(self) -> dict[str, str]:
        return self.result.by("component", "type")

    @cached_property
    def summary_stocks(self) -> list[str]:
        listed = f", {self.attrs.get('summary_stocks', '')}, "
        stocks = self.dataset["stock"].values.tolist()
        return [name for name in stocks if f", {name}, " in listed] or stocks

    @cached_property
    def whole_years(self) -> np.ndarray:
        return intervals.whole_years(self.dataset)


def tidy(data: xr.Dataset | xr.DataArray) -> pd.DataFrame:
    return data.reset_coords(drop=True).to_dataframe().dropna(how="all").reset_index()
