"""A result as the formats read it, and what they have to say about it."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd

from assess.engine import summary
from assess.errors import InputError, some
from assess.model.future import Future
from assess.model.result import Result
from assess.model.series import steps_by_year
from assess.model.view import View

_TONNES = {"g": 1e-6, "gram": 1e-6, "kg": 1e-3, "kilogram": 1e-3, "t": 1.0, "tonne": 1.0, "kt": 1e3}
_THOUSANDS = {"fish": 1e-3, "individual": 1e-3, "number": 1e-3, "thousand": 1.0, "million": 1e3}


class Assessment(View):
    def __init__(self, result: Result) -> None:
        super().__init__(result)
        if not (self.has_history and self.has("population", "f_at_age")):
            remedy = "Export a fit, a bootstrap, a sample, a projection or reference points, or use its CSV files."
            raise InputError(f"a result of the kind '{self.kind}' holds no history of one stock", remedy=remedy)
        self.model = result.model
        self.spec, self.years = self.model.spec, self.dataset["year"].values
        self.ages = summary.summary_ages(self.spec)
        self.warnings: list[str] = []
        self.notes: list[str] = []
        if not result.converged:
            self.warnings.append("The estimation behind this result did not converge.")
        if self.kind == "simulation" or not self.attrs.get("fitted", 1):
            self.warnings.append("This result is a run at stated parameter values, and not a fit.")
        if others := [name for name in self.spec.file.stocks if name not in self.spec.summary_stocks]:
            self.warnings.append(
                f"The export is of {some(self.spec.summary_stocks)}, without {some(others)}. "
                "`stocks` under [summary] chooses them."
            )

    @property
    def tonnes(self) -> float:
        """In the model's unit of weight."""
        return _factor(self.spec.file.units.weight, _TONNES, "weight", '"g", "kg" or "t"')

    @property
    def thousands(self) -> float:
        """In the model's unit of numbers."""
        return _factor(self.spec.file.units.numbers, _THOUSANDS, "numbers", '"fish", "thousand fish" or "million fish"')

    @property
    def ssb_is_weight(self) -> bool:
        return self.spec.file.units.ssb in (None, self.spec.file.units.weight)

    @property
    def fleets(self) -> list[str]:
        """Those that fish this stock."""
        stocks = set(self.spec.summary_stocks)
        return [name for name in summary.fishing_fleets(self.spec) if stocks & set(self.spec.caught_by(name))]

    @property
    def plus_group(self) -> bool:
        stocks = (self.spec.file.stocks[name] for name in self.spec.summary_stocks)
        return any(stock.plus_group and stock.ages[1] == self.ages[-1] for stock in stocks)

    @cached_property
    def assumed(self) -> tuple[np.ndarray, np.ndarray]:
        """By year: whether no data give the catch and F, and whether none inform the recruits."""
        if self.has("assumed_fishing", "assumed_recruits"):
            return self.dataset["assumed_fishing"].values > 0, self.dataset["assumed_recruits"].values > 0
        return Future(self.model.problem).assumed_years(self.model.problem.start)

    def assumptions(self) -> list[str]:
        """For a format that must hold a value for every year."""
        fishing, recruits = (self.years[mask].tolist() for mask in self.assumed)
        found = [f"{some(fishing)} has no catch data, so its catch and F are assumptions."] if fishing else []
        return found + (
            [f"No data inform the recruits of {some(recruits)}, so they are assumptions."] if recruits else []
        )

    @cached_property
    def catch_parts(self) -> pd.DataFrame:
        """By year, in the model's unit: `landings`, the `discards` that die, and the `survivors` of discarding."""
        catch = self.dataset["catch"].values
        landed, discarded = catch, 0.0 * catch
        if self.spec.has_discards:  # the result has these by fleet, but for all stocks together
            objective, stocks = self.model.problem, self.spec.summary_stocks
            sums = [
                sum(summary.catch(step, fleet, stocks, part=part) for step in steps for fleet in self.fleets)
                for part in ("dead", "landings", "discards")
                for steps in steps_by_year(objective).values()
            ]
            again, landed, discarded = np.reshape(objective.once(sums, objective.start), (3, -1))
            self.check_rerun("catch", self.years, again)
        dead = np.where(catch - landed > 1e-9 * catch, catch - landed, 0.0)
        return pd.DataFrame({"landings": landed, "discards": dead, "survivors": discarded - dead}, self.years)

    @property
    def discards_survive(self) -> bool:
        return bool((self.catch_parts["survivors"] > 1e-6 * self.dataset["catch"].values).any())

    def check_rerun(self, name: str, years: Iterable[int], values: np.ndarray) -> None:
        """What a result does not hold comes from running its model again, which must give what it does hold."""
        stated = self.dataset[name].sel(year=list(years)).values
        if not np.allclose(values, stated, rtol=1e-6, atol=1e-9 * np.nanmax(stated)):
            cause = f"the model in this result, run again, does not give the result's {name}"
            raise InputError(cause, remedy="Fit the model again with this version, and export the new result.")

    def say_history_only(self) -> None:
        if self.has("future_ssb_median"):
            self.warnings.append("This format holds the history alone. The projection is in the format xlsx.")


def _factor(unit: str, known: dict[str, float], key: str, choices: str) -> float:
    word = unit.lower().removesuffix(" fish").removesuffix(" of").removesuffix("s")
    if word not in known:
        remedy = f"Set {key} = {choices} under [units] and run the model again, or export to xlsx, which keeps units."
        raise InputError(f"this format has fixed units, and '{unit}' cannot be converted to them", remedy=remedy)
    return known[word]
