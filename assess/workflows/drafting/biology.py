"""The stock's calendar, ages, lengths, growth, weight, maturity and mortality, as far as the data show them."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import optimize, stats

from assess.errors import InputError
from assess.workflows.drafting.columns import CONDITION
from assess.workflows.drafting.data import RawData
from assess.workflows.drafting.options import DraftOptions

_TOO_YOUNG, _TOO_OLD = 0.02, 0.0025  # the shares of the aged fish that get no age of their own
_LONGEST_STEP = 7  # months
_FEWEST = 30  # fish that give a curve
_LENGTH_GROUPS = 50  # about so many lie below the asymptotic length


@dataclass(frozen=True)
class StartingCurve:
    """Von Bertalanffy's, with the sum of squares of the fish about it."""

    linf: float
    k: float
    t0: float
    squares: float = 0.0

    def at(self, age: np.ndarray | float) -> np.ndarray:
        return self.linf * (1 - np.exp(-self.k * (age - self.t0)))

    def age_at(self, length: pd.Series | float) -> np.ndarray:
        """Lengths near or beyond the asymptote count as 95% of it."""
        return self.t0 - np.log(np.maximum(1 - length / self.linf, 0.05)) / self.k


def quantile(fish: pd.DataFrame, column: str, share: float) -> float:
    known = fish.dropna(subset=column)
    return float(np.quantile(known[column], share, weights=known["count"], method="inverted_cdf"))


def step_months(data: RawData, options: DraftOptions) -> list[int]:
    """Equal steps, if any table has a column of them. Otherwise a step starts in the usual month of each survey."""
    tables = [
        own for fleet in data.fleets.values() for own in (fleet.landings, fleet.hauls, fleet.index, *fleet.samples)
    ]
    last = max((int(own["step"].max()) for own in tables if own is not None and "step" in own), default=0)
    if last or options.steps:
        count = options.steps or (4 if last <= 4 else 12)
        if 12 % count:
            raise InputError(f"a year cannot have {count} steps of whole months", remedy="Give 1, 2, 3, 4, 6 or 12.")
        return [12 // count] * count
    starts = {0, 12} | {survey_month(data, name) for name in data.fleets if name not in data.fisheries}
    # Fish do not grow within a step, so a long one is halved.
    starts |= {(start + end) // 2 for start, end in pairwise(sorted(starts)) if end - start > _LONGEST_STEP}
    return np.diff(sorted(starts)).tolist()


def survey_month(data: RawData, name: str) -> int:
    """The whole months that have passed when a survey is half done. Without dates it is the middle of the year."""
    fleet = data.fleets[name]
    dated = [own["month"] for own in (fleet.hauls, fleet.index, *fleet.samples) if own is not None and "month" in own]
    return min(round(dated[0].mean() - 0.5), 11) if dated else 6


class Biology:
    """`fish` has every sampled fish, with its `fleet`, and the part of the year that had passed as `season`."""

    def __init__(self, data: RawData, options: DraftOptions) -> None:
        self.months = step_months(data, options)
        self.starts = np.cumsum([0, *self.months[:-1]])
        tables = [self._placed(data, name, own) for name, fleet in data.fleets.items() for own in fleet.samples]
        self.fish = pd.concat(
            [pd.DataFrame(columns=["count", "length", "age", "weight", "maturity", "sex"], dtype=float), *tables]
        )
        self.measured, aged = self.fish.dropna(subset="length"), self.fish.dropna(subset=["length", "age"])
        self._check(data, options, aged)
        self.has_ages = bool(self.fish["age"].notna().any())
        self.curves = {"stock": StartingCurve(*options.growth)} if options.growth else _curves(aged)
        self.largest = max(self.curves.values(), key=lambda curve: curve.linf)
        self.oldest_seen = self.fish["age"].max()
        self.mortality = options.mortality or 5.4 / self.oldest_seen  # Hamel and Cope (2022)
        self.weight, self.weighed = _weight_at_length(self.measured, options)
        self._check_flags(options)
        length = options.maturity_length or self.length_at_maturity()
        half_mature = options.maturity_age or (float(self.largest.age_at(length)) if length else np.inf)
        self.first_mature = 0.6 * half_mature  # the age from which over 5% are mature
        self.young = self._with_ages_from_lengths()
        by_fleet = [quantile(own, "age", _TOO_YOUNG) for _, own in self.young.groupby("fleet")]
        self.youngest = int(min(*by_fleet, max(self.first_mature, 1), np.inf if self.has_ages else 1))
        oldest = quantile(self.fish, "age", 1 - _TOO_OLD) if self.has_ages else round(3 / self.mortality)
        self.oldest = max(int(oldest), self.youngest + 2)
        self.width, self.shortest, self.longest = self._grid()

    def _with_ages_from_lengths(self) -> pd.DataFrame:
        """The aged fish; and for a fleet with too few, its measured fish at the ages that their lengths suggest."""
        counts = self.fish.dropna(subset="age").groupby("fleet")["count"].sum()
        is_aged = self.fish["fleet"].map(counts) >= _FEWEST
        # A fish may be a tenth shorter than is usual for its age.
        ages = np.maximum(np.floor(self.largest.age_at(1.1 * self.fish["length"]) - self.fish["season"] + 0.5), 0)
        return self.fish.assign(age=self.fish["age"].fillna(ages.mask(is_aged))).dropna(subset="age")

    def in_steps(self, table: pd.DataFrame) -> pd.DataFrame:
        """With the step of each month in its place."""
        if "month" not in table:
            return table
        return table.rename(columns={"month": "step"}).assign(step=np.searchsorted(self.starts, table["month"]))

    def _placed(self, data: RawData, name: str, fish: pd.DataFrame) -> pd.DataFrame:
        """Aggregated samples may be raised to the catch or be shares, so each counts as 100 fish."""
        if "step" in fish:
            season = self.starts[fish["step"] - 1] / 12
        else:
            season = (fish["month"] - 0.5) / 12 if "month" in fish else survey_month(data, name) / 12
        fish = fish.assign(fleet=name, season=season)
        if "haul" in fish:
            return fish
        if "length" in fish:
            fish["length"] += self._resolution(fish) / 2
        return fish.assign(count=100 * fish["count"] / fish.groupby(["year", "season"])["count"].transform("sum"))

    @staticmethod
    def _resolution(fish: pd.DataFrame) -> float:
        """The usual difference between neighbouring lengths."""
        common = fish["length"].value_counts().index[:20].to_numpy(float)
        return float(np.round(np.median(np.diff(np.sort(common))), 2)) if len(common) > 1 else 1.0

    def _check(self, data: RawData, options: DraftOptions, aged: pd.DataFrame) -> None:
        """Refuse tables that cannot support an assessment, with all that they lack."""
        indexed = [name for name, fleet in data.fleets.items() if fleet.index is not None]
        indexed += [name for name, fleet in data.fleets.items() if fleet.hauls is not None and fleet.landings is None]
        tables = [
            own for name in indexed for own in (data.fleets[name].index, data.fleets[name].hauls) if own is not None
        ]
        ages = self.fish.groupby("age")["count"].sum()
        has_plus_group = len(ages) > 1 and ages.iloc[-1] > max(ages.iloc[-2], 0.01 * ages.sum())
        growth = options.growth or (aged["count"].sum() >= _FEWEST and aged["age"].nunique() >= 3)
        needs = {
            "landings by year (year, fleet, landings_t)": data.fisheries,
            "five years of survey hauls (haul, year, catch_kg) or of an index (year, index)": max(
                (own["year"].nunique() for own in tables), default=0
            )
            >= 5,
            "lengths, of fish (haul, length) or aggregated (year, length, number)": len(self.measured),
            f"{_FEWEST} fish of three ages with both an age and a length, or else --growth": growth,
            "ages, or else --mortality": options.mortality or len(ages) > 1,
            "--mortality, since the oldest age looks like a plus group": options.mortality or not has_plus_group,
        }
        lacking = [need for need, met in needs.items() if not met]
        if lacking:
            found = "; ".join(f"{label} as {meaning}" for label, meaning in data.taken) or "no table"
            cause = f"these tables cannot support an assessment. They lack {'; '.join(lacking)}"
            raise InputError(cause, str(data.source), f"Found: {found}.")
        medians = self.measured.groupby("fleet").apply(lambda own: quantile(own, "length", 0.5), include_groups=False)
        if medians.max() > 6 * medians.min():
            cause = (
                f"the fish of '{medians.idxmax()}' are {medians.max() / medians.min():.0f} times as long as those of"
            )
            remedy = "End the header of each length in its unit, as in length_mm, or give --length-unit."
            raise InputError(f"{cause} '{medians.idxmin()}'", str(data.source), remedy)

    def _check_flags(self, options: DraftOptions) -> None:
        """Refuse a value that cannot be of these fish, as one in mm or g is."""
        usual, long = (quantile(self.measured, "length", share) for share in (0.5, 0.99))
        possible = {
            "--length-weight": CONDITION[0] < self.weight[0] * usual ** (self.weight[1] - 3) < CONDITION[1],
            "--growth": not options.growth or 0.5 * long < self.largest.linf < 4 * long,
            "--maturity-length": not options.maturity_length or 0.1 * usual < options.maturity_length < 1.5 * long,
        }
        for flag, is_possible in possible.items():
            if not is_possible and getattr(options, flag[2:].replace("-", "_")):
                cause = f"this does not suit fish that are usually {usual:g} cm long, and up to about {long:g} cm"
                raise InputError(cause, flag, "Give it for lengths in cm and weights in kg.")

    def _grid(self) -> tuple[float, float, float]:
        """The width of a length group, and the ends of the grid. A group is no finer than the fish were measured."""
        finest = min(self._resolution(own) for _, own in self.measured.groupby("fleet"))
        top = max(quantile(self.measured, "length", 0.999), float(self.largest.at(self.oldest + 3)))
        widths = np.array([0.1, 0.2, 0.5, 1, 2, 4, 5, 10])
        widths = widths[widths >= min(finest, 10) - 1e-9]
        width = float(widths[np.abs(np.log(widths * _LENGTH_GROUPS / top)).argmin()])
        low = min(float(self.measured["length"].min()), 0.6 * float(self.largest.at(self.youngest + 0.25)))
        return width, max(np.floor(low / width), 1) * width, np.ceil(1.05 * top / width) * width

    def max_jump(self) -> int:
        """Half as much again as the mean jump of the smallest fish in the longest step."""
        gain = (self.largest.linf - self.shortest) * (1 - np.exp(-self.largest.k * max(self.months) / 12))
        return max(int(np.ceil(1.5 * gain / self.width)), 4)

    def spread_of_recruits(self) -> float:
        young = self.measured[self.measured["age"] == self.youngest]
        spread = (quantile(young, "length", 0.84) - quantile(young, "length", 0.16)) / 2 if len(young) else 0.0
        return max(spread, self.width, 0.03 * self.largest.linf)

    def biomass_per_recruit(self) -> float:
        ages = np.arange(self.youngest, self.oldest + 20)
        weights = self.weight[0] * np.maximum(self.largest.at(ages + 0.5), self.shortest) ** self.weight[1]
        return float(weights @ np.exp(-self.mortality * (ages + 0.5 - self.youngest)))

    def length_at_maturity(self) -> float | None:
        """The length that best tells the staged fish apart, if there are enough of both kinds."""
        staged = self.measured.dropna(subset="maturity").sort_values("length")
        counts = staged.groupby("maturity")["count"].sum()
        if len(counts) < 2 or counts.min() < _FEWEST / 3:
            return None
        return float(staged["length"].iloc[((1 - 2 * staged["maturity"]) * staged["count"]).cumsum().argmax()])


def _fitted_curve(aged: pd.DataFrame) -> StartingCurve:
    ages, lengths, counts = (
        own.to_numpy(float) for own in (aged["age"] + aged["season"], aged["length"], aged["count"])
    )
    top = quantile(aged, "length", 0.99)
    fit = optimize.least_squares(
        lambda x: np.sqrt(counts) * (StartingCurve(*x).at(ages) - lengths),
        [top, min(max(3 / ages.max(), 0.03), 2), -0.5],
        bounds=([0.6 * top, 0.02, -3], [1.3 * top, 3, 0.9 * ages.min()]),
    )
    return StartingCurve(*np.append(fit.x, 2 * fit.cost))


def _curves(aged: pd.DataFrame) -> dict[str, StartingCurve]:
    """One for each sex, if an F test tells them apart at 0.001 and old fish differ by over 5% in length."""
    sexes = {"female": aged[aged["sex"] == "F"], "male": aged[aged["sex"] == "M"]}
    if min(own["count"].sum() for own in sexes.values()) >= 3 * _FEWEST:
        both, apart = pd.concat(sexes.values()), {name: _fitted_curve(own) for name, own in sexes.items()}
        squares, freedom = apart["female"].squares + apart["male"].squares, both["count"].sum() - 6
        chance = stats.f.sf((_fitted_curve(both).squares / squares - 1) * freedom / 3, 3, freedom)
        old = quantile(both, "age", 0.9)
        if chance < 0.001 and abs(np.log(apart["female"].at(old) / apart["male"].at(old))) > 0.05:
            return apart
    return {"stock": _fitted_curve(aged)}


def _weight_at_length(fish: pd.DataFrame, options: DraftOptions) -> tuple[tuple[float, ...], int]:
    """The a and b of the mean weight, and the number of fish behind them."""
    weighed = fish[(fish["weight"] > 0) & (fish["length"] > 0)]
    if options.length_weight or len(weighed) < _FEWEST:
        return options.length_weight or (1e-5, 3.0), 0
    power = round(np.polyfit(np.log(weighed["length"]), np.log(weighed["weight"]), 1)[0], 3)
    return (weighed["weight"].sum() / (weighed["length"] ** power).sum(), power), len(weighed)
