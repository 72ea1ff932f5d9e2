"""Hauls and fish, drawn from the operating model."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from assess.engine.summary import has_maturity, summary_ages
from assess.errors import InputError
from assess.io.hauls import Hauls, from_frames
from assess.scenarios.editing import rounded
from assess.scenarios.occasions import Cells, Occasion
from assess.scenarios.operating import Unsampled
from assess.scenarios.settings import Sampling
from assess.spec import limits
from assess.spec.specification import Specification
from assess.spec.surveys import Survey

Generators = Callable[..., np.random.Generator]  # the random numbers that belong to a key
_THESIS_FRACTION = 1e-5
_MEAN_SHARE = 3  # of the Poisson draws that divide the fish among the pseudo-areas
_OF_CATCHES = ("fraction", "units", "sd", "year_sd", "index_lengths")  # the settings that they depend on
_RARE = 1e-9  # of a sample without noise: cells with fewer fish get no row


class Samples(NamedTuple):
    """One fleet's records, the [surveys] table that describes them, and the variance of its log index."""

    survey: dict[str, Any]
    hauls: Hauls
    variance: float
    fleet: str
    lengths: tuple[float, float] | None = None  # of the one class that these hauls count, where the catch is sorted


class Sampler:
    """With no `generators`, each sample is one haul that holds the expected fish, in fractions.

    The catches of the hauls take their random numbers from `of_catches`, if that is given.
    """

    def __init__(
        self,
        spec: Specification,
        sampling: Sampling,
        generators: Generators | None,
        of_catches: Generators | None = None,
    ) -> None:
        self.spec, self.sampling, self.generators, self.notes = spec, sampling, generators, list[str]()
        self.of_catches = generators and of_catches
        self.shares: np.ndarray = np.ones(1)
        if generators:
            rng = (of_catches or generators)("shares")
            while np.count_nonzero(self.shares) < 2:
                self.shares = rng.poisson(_MEAN_SHARE, sampling.units)
            self.shares = self.shares / self.shares.sum()
        ages, grids = summary_ages(spec), [spec.file.stocks[name].sampled_lengths for name in spec.summary_stocks]
        self.misread = sampling.ageing_error.matrix(ages[0], ages[-1]) if sampling.ageing_error else None
        width = max(edges[1] - edges[0] for edges in grids)
        self.length_class = sampling.length_class or width * max(1, round(max(map(max, grids)) / width / 30))

    def samples(self, fish: dict[Occasion, Cells], known: dict[Any, Any] | None = None) -> dict[str, Samples]:
        """`known` keeps the sorted catches of these fish, for samplers that have the same `of_catches`."""
        known = known if known is not None and self.of_catches else {}
        size = len(fish) * max(len(self.shares), self.sampling.lengths, self.sampling.landings_lengths or 0)
        if size > limits.MAX_ROWS:
            cause = f"the samples would have {size:,} rows, and the limit is {limits.MAX_ROWS:,}"
            raise InputError(cause, "sampling", "Use fewer years, units or lengths.")
        found = {}
        for fleet in dict.fromkeys(occasion.fleet for occasion in fish):
            own = {key: cells for key, cells in fish.items() if key.fleet == fleet and cells.numbers.sum() >= 1}
            is_survey = self.spec.file.fleets[fleet].control is None
            if own and (is_survey or self.sampling.sizes(survey=False)[0]):
                found[fleet] = self._of_fleet(fleet, own, is_survey=is_survey)
            if own and is_survey and self.sampling.index_lengths:
                if (key := (fleet, *[getattr(self.sampling, name) for name in _OF_CATCHES])) not in known:
                    told = len(self.notes)
                    known[key] = dict(self._by_length(fleet, own)), self.notes[told:]
                found, self.notes = found | known[key][0], list(dict.fromkeys([*self.notes, *known[key][1]]))
        if self.sampling.age_sampling == "by-length" and not self.sampling.length_class:
            self.notes.append(
                f"Fish are aged by length classes of {self.length_class:g}; sampling.length_class sets that."
            )
        return found

    def _of_fleet(self, fleet: str, fish: dict[Occasion, Cells], *, is_survey: bool) -> Samples:
        sampling, (measured, aged) = self.sampling, self.sampling.sizes(survey=is_survey)
        totals = np.array([cells.numbers.sum() for cells in fish.values()])
        fraction = self._fraction(fleet, totals, measured) if is_survey else 1.0
        units, hauls, tables = len(self.shares), [], []
        for number, (occasion, cells) in enumerate(fish.items()):
            rng = self.generators and self.generators(*occasion)
            own = self.of_catches(*occasion) if self.of_catches else rng
            catches = self._catches(fraction * totals[number], own)
            size = self._size(measured, catches.sum(), occasion, is_survey=is_survey)
            table = self._drawn(cells, catches, size, aged, rng) if rng else self._expected(cells, size)
            table["haul"] += number * units + 1
            tables.append(table)
            hauls.append(catches)
        haul_table = self._haul_table(list(fish), np.ravel(hauls))
        fish_table = pd.DataFrame({key: np.concatenate([table[key] for table in tables]) for key in tables[0]})
        staged = is_survey and sampling.maturity and has_maturity(self.spec) and len(fish_table) > 0
        keys = ["haul", "length", *["age"] * bool(aged), *["maturity"] * staged]
        fish_table = fish_table.groupby(keys, dropna=False, as_index=False)["count"].sum()
        if not is_survey:
            haul_table = haul_table[haul_table["haul"].isin(fish_table["haul"])].drop(columns="caught")
        return self._recorded(fleet, fleet, haul_table, fish_table)

    def _by_length(self, fleet: str, fish: dict[Occasion, Cells]) -> Iterator[tuple[str, Samples]]:
        """The whole catch of each haul is sorted into classes of length and counted, each with its own error."""
        grid = np.concatenate([self.spec.file.stocks[name].sampled_lengths for name in self.spec.summary_stocks])
        cuts, generators = self.sampling.index_lengths, self.of_catches or self.generators
        if not (self.spec.can_be_measured and grid.min() < cuts[0] and cuts[-1] < grid.max()):
            remedy = (
                f"Choose between {grid.min():g} and {grid.max():g}." if self.spec.can_be_measured else "Remove this."
            )
            raise InputError("these lengths do not all lie within the stock's", "sampling.index_lengths", remedy)
        totals = np.array([cells.numbers.sum() for cells in fish.values()])
        fraction = self._fraction(fleet, totals, self.sampling.lengths * (self.of_catches is None))
        edges = [float(grid.min()), *cuts, float(grid.max())]
        catches = np.array(
            [
                self._catches(
                    fraction * np.histogram(cells.length, edges, weights=cells.numbers)[0][:, None],
                    generators and generators("classes", *occasion),
                )
                for occasion, cells in fish.items()
            ]
        )
        for place, (low, high) in enumerate(pairwise(edges)):
            if np.mean(catches[:, place].sum(axis=1) > _RARE) < 0.5:
                self.notes.append(f"'{fleet}' seldom catches fish from {low:g} to {high:g}, so they have no index.")
                continue
            name = f"{fleet}_{low:g}_to_{high:g}".replace(".", "_")
            hauls = self._haul_table(list(fish), catches[:, place].ravel())
            yield name, self._recorded(name, fleet, hauls, pd.DataFrame())._replace(lengths=(low, high))

    def _haul_table(self, occasions: list[Occasion], caught: np.ndarray) -> pd.DataFrame:
        units = len(self.shares)
        table = pd.DataFrame(np.repeat(np.array(occasions, object), units, axis=0), columns=Occasion._fields)
        return table.astype({"year": int, "step": int}).assign(
            haul=np.arange(len(table)) + 1, unit=np.tile(np.arange(units) + 1, len(occasions)), caught=caught
        )

    def _recorded(self, name: str, fleet: str, hauls: pd.DataFrame, fish: pd.DataFrame) -> Samples:
        survey, sampling = self._described(name, hauls, fish), self.sampling
        records = from_frames(
            Survey.model_validate(survey), hauls, fish if len(fish) else None, step_months=self.spec.file.time.steps
        )
        spread = np.expm1(sampling.sd**2) * (1 + 1 / _MEAN_SHARE) / sampling.units
        return Samples(survey, records, float(spread + sampling.year_sd**2), fleet)

    def _fraction(self, fleet: str, totals: np.ndarray, measured: int) -> float:
        """That of the thesis, unless a stock is so small that its hauls would then hold only a few fish."""
        if self.sampling.fraction is not None:
            return self.sampling.fraction
        needed = max(3 * measured, 30 * self.sampling.units) / totals.min()
        if needed <= _THESIS_FRACTION:
            return _THESIS_FRACTION
        fraction = min(rounded(needed), 1.0)
        self.notes.append(f"'{fleet}' catches a share of {fraction:g} of the fish in its reach, to fill its samples.")
        return fraction

    def _catches(self, expected: Any, rng: np.random.Generator | None) -> np.ndarray:
        """By pseudo-area; and for a column of expected catches, with a row for each."""
        means = expected * self.shares
        if rng is None:
            return means
        errors = self.sampling.year_sd * rng.standard_normal() + self.sampling.sd * rng.standard_normal(means.shape)
        return np.floor(means * np.exp(errors) + rng.random(means.shape))

    def _size(self, measured: int, caught: float, occasion: Occasion, *, is_survey: bool) -> int:
        if measured <= caught:
            return measured
        if self.sampling.model_fields_set & {"lengths", "landings_lengths", "fraction"}:
            area = f" in area {occasion.area}" if self.spec.file.areas else ""
            cause = (
                f"the sample is larger than the catch: {measured:,} fish are to be measured, and '{occasion.fleet}' "
                f"catches {caught:,.0f} in year {occasion.year}, step {occasion.step}{area}"
            )
            remedy = "Measure fewer, or raise sampling.fraction." if is_survey else "Lower sampling.landings_lengths."
            raise Unsampled(cause, "sampling", remedy)
        self.notes.append(f"At times '{occasion.fleet}' catches fewer than {measured} fish, and all are measured.")
        return int(caught)

    def _drawn(
        self, cells: Cells, catches: np.ndarray, size: int, aged: int, rng: np.random.Generator
    ) -> dict[str, Any]:
        """The fish come in random order, so that with one seed a smaller sample of ages is part of a larger one."""
        haul = np.searchsorted(np.cumsum(catches), rng.choice(int(catches.sum()), size, replace=False), side="right")
        chances = np.maximum(cells.numbers, 0)
        cell = rng.choice(len(chances), size, p=chances / chances.sum())
        age, length, mature = cells.age[cell], cells.length[cell], rng.random(size) < cells.mature[cell]
        if self.misread is not None:
            age = (np.cumsum(self.misread, axis=1)[age, :-1] < rng.random((size, 1))).sum(axis=1)
        order = np.arange(size)
        if self.sampling.age_sampling == "by-length":
            # One fish of each class in turn, for as long as the class has any.
            order = np.argsort(
                pd.Series(order).groupby(length // self.length_class).cumcount().to_numpy(), kind="stable"
            )
        read = np.full(size, np.nan)
        read[order[:aged]] = age[order[:aged]]
        return {"haul": haul, "length": length, "age": read, "maturity": mature * 1, "count": np.ones(size, int)}

    def _expected(self, cells: Cells, size: int) -> dict[str, Any]:
        """With no chance involved, which of the fish are aged makes no difference, so all are."""
        count, age, length, mature = size * cells.numbers / cells.numbers.sum(), cells.age, cells.length, cells.mature
        if self.misread is not None:
            row, age = np.nonzero(self.misread[cells.age])
            count, length, mature = count[row] * self.misread[cells.age[row], age], length[row], mature[row]
        count = np.concatenate([count * (1 - mature), count * mature])
        table = {"length": np.tile(length, 2), "age": np.tile(age, 2), "maturity": np.repeat([0, 1], len(age))}
        table |= {"count": count, "haul": np.zeros(len(count), int)}
        return {key: column[count > _RARE * size] for key, column in table.items()}

    def _described(self, name: str, hauls: pd.DataFrame, fish: pd.DataFrame) -> dict[str, Any]:
        columns = {"file": f"{name}_hauls.csv", "step": "step"} | ({"area": "area"} if self.spec.file.areas else {})
        survey: dict[str, Any] = {"hauls": columns | ({"catch_number": "caught"} if "caught" in hauls else {})}
        survey["units"] = {"column": "unit"}
        if len(fish):
            recorded = {key: key for key in ("count", "age", "maturity") if key in fish}
            survey |= {"fish": {"file": f"{name}_fish.csv", **recorded}, "age_sampling": "random"}
            if self.generators and self.sampling.age_sampling == "by-length":
                survey |= {"age_sampling": "by-length", "length_class": self.length_class}
        return survey | ({"immature": [0], "mature": [1]} if "maturity" in fish else {})
