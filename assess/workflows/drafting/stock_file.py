"""The stock file of a draft: its years, stocks and fleets, with the reason for each choice."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from assess.errors import InputError, some
from assess.results.remarks import Remark, warning
from assess.spec.section import Document
from assess.spec.stockfile import FORMAT
from assess.workflows.drafting.biology import Biology, quantile
from assess.workflows.drafting.components import Components, Part, document_of, free, log_normal, rounded, text_of
from assess.workflows.drafting.data import RawData
from assess.workflows.drafting.options import DraftOptions

_STEEPNESS = 0.75
_SD_OF_RECRUITS, _SD_OF_M = 0.6, 0.31  # on the log scale. That of M is Hamel and Cope's (2022)
_MOST_RATES = 150  # harvest rates that are worth a parameter each


@dataclass(frozen=True)
class Choices:
    """What trial fits decide. `alternatives` are the changes that give each structure which did as well."""

    domed: frozenset[str] = frozenset()
    estimates_mortality: bool = False
    weights: Mapping[str, float] = field(default_factory=dict)
    evidence: str = ""
    alternatives: Mapping[str, Document] = field(default_factory=dict)


class DraftedFile:
    """`files` has the tables that it names, by their paths. `sampled` lists the fleets that have samples."""

    def __init__(self, data: RawData, options: DraftOptions) -> None:
        self.data, self.options, self.biology = data, options, Biology(data, options)
        self.sampled, self.spawners = list(self.biology.fish["fleet"].unique()), next(iter(self.biology.curves))
        self._landed = pd.concat(data.fisheries, names=["fleet"]).pivot_table("value", "year", "fleet", "sum")
        self._largest = self._landed.sum().idxmax()
        indices = [own for fleet in data.fleets.values() for own in (fleet.index, fleet.hauls) if own is not None]
        self._observed = pd.concat([own["year"] for own in (self.biology.fish, *indices)]).astype(int)
        # A whole generation passes before the first sample, so that the assumed first stock has died out by then.
        first = max(self._landed.index[0], self._observed.min() - self.biology.oldest)
        self.years = [int(first), int(self._landed.index[-1])]
        self._check()
        self._components = Components(data, self.biology, options.catchability)
        self.files, self.remarks = self._components.files, list(self._remarks())
        self._landings = {name: self._in_every_step(own) for name, own in data.fisheries.items()}
        # A rate spreads a year's landings as constant effort would, and keeps a heavily fished stock easy to fit.
        amounts = pd.concat(self._landings.values()).query(f"year >= {first}")["value"].fillna(0.0)
        self._has_rates = len(amounts) <= _MOST_RATES and amounts.min() > 1e-5 * amounts.max()

    def _check(self) -> None:
        where, (first, last) = str(self.data.source), self.years
        gaps = sorted(set(range(first, last)) - set(self._landed.index))
        if gaps:
            raise InputError(f"there are no landings for {some(gaps)}", where, "Add them, as 0 if nothing was landed.")
        if self._observed[self._observed.between(first, last)].nunique() < 5:
            raise InputError("the landings and the other data have under five years in common", where, "Add years.")
        if self.data.weight_unit != "kg" and any(fleet.has_swept_area for fleet in self.data.fleets.values()):
            cause = "swept area can set the size of the stock only if the unit of the landings is known"
            raise InputError(cause, where, "Give --landings-unit, such as t or kg.")

    def _remarks(self) -> Iterator[Remark]:
        if self.data.weight_unit != "kg":
            text = "The landings have no unit, so biomass is in theirs, and numbers of fish hold only if that is kg."
            yield warning("no-unit", f"{text} --landings-unit states it.")
        if not (self.biology.weighed or self.options.length_weight):
            text = "No fish were weighed, so weight is taken as 1e-5 x length^3. --length-weight replaces that."
            yield warning("assumed-weight", text)
        if not self.options.mortality:
            text = f"M is taken as {self.biology.mortality:.2f}, from the oldest age, {self.biology.oldest_seen:g}."
            yield warning("assumed-mortality", f"{text} That is too high if fishing has removed the old fish.")
        if not self._maturity()[1]:
            yield warning("no-maturity", f"{self._maturity()[0]} Give --maturity-age or --maturity-length.")
        outside = sorted(set(self._observed[~self._observed.between(*self.years)]))
        if outside:
            yield warning("no-landings", f"The data of {some(outside)} are not used, since those years lack landings.")
        for name, landed in self._landed.loc[self.years[0] :].items():
            gaps = landed.index[landed.isna() & landed.notna().cummax()]
            if len(gaps):
                yield warning(
                    "no-landings", f"'{name}' has no row for {some(gaps)}, and is taken to land nothing then."
                )

    def document(self, choices: Choices) -> Document:
        return document_of(list(self._parts(choices)), self.files)

    def text(self, choices: Choices) -> str:
        return text_of(self._parts(choices))

    def _parts(self, choices: Choices) -> Iterator[Part]:
        comment = f"Drafted by `assess draft`. Every choice below is yours to change. {choices.evidence}"
        units = {"weight": "kg" if self.data.weight_unit == "kg" else "units"}
        yield Part("", comment, {"format": FORMAT, "title": self.data.title, "units": units})
        months = self.biology.months
        start = (
            "with the landings" if self.years[0] == self._landed.index[0] else "a generation before the first sample"
        )
        steps = "are those of the tables" if len(set(months)) == 1 and len(months) > 2 else "start with the surveys"
        yield Part("time", f"The years start {start}, and the steps {steps}.", {"years": self.years, "steps": months})
        yield from self._stocks(choices)
        yield from self._fleets(choices)
        for name, comment, content in self._components.parts:
            weight = choices.weights.get(name.removeprefix("components."), 1.0)
            if weight != 1:
                from_hauls = {"sampling_errors": True} if isinstance(content["data"], dict) else {}
                content = content | from_hauls | {"weight": rounded(weight, 2)}
            yield Part(name, comment, content)
        yield self._initial_landings()
        if choices.alternatives:
            comment = "These structures predicted the samples as well. A fit shows the SSB under each."
            yield Part("alternatives", comment, dict(choices.alternatives))

    def _maturity(self) -> tuple[str, Document | None]:
        age, length, fitted = self.options.maturity_age, self.options.maturity_length, self.biology.length_at_maturity()
        if age:
            curve = {"type": "logistic-at-age", "slope": rounded(np.log(19) / (0.4 * age)), "a50": age}
            return "Maturity is as given, and 95% are mature when 1.4 times as old.", curve
        if length:
            curve = {"type": "logistic", "slope": rounded(np.log(19) / (0.2 * length)), "l50": length}
            return "Maturity is as given, and 95% are mature when 1.2 times as long.", curve
        if fitted is None:
            biomass = "the biomass of all females" if self.spawners == "female" else "total biomass"
            return f"Nothing gives maturity, so {biomass} stands for SSB.", None
        return "Maturity is fitted to the staged fish.", self._logistic(fitted, 0.2 * fitted)

    def _logistic(self, l50: float, rise: float) -> Document:
        """`rise` is the length over which it goes from a half to 95%."""
        biology = self.biology
        slope = free(np.log(19) / max(rise, biology.width), 3 / biology.longest, 2 * np.log(19) / biology.width)
        return {"type": "logistic", "slope": slope, "l50": free(l50, 0.5 * biology.shortest, biology.longest)}

    def mortality(self, *, estimated: bool) -> Document | float:
        if estimated:
            return log_normal(self.biology.mortality, _SD_OF_M)
        return self.options.mortality or rounded(self.biology.mortality)

    def _stocks(self, choices: Choices) -> Iterator[Part]:
        biology, options, first = self.biology, self.options, self.spawners
        of_maturity, maturity = self._maturity()
        of_m = f"5.4 over the oldest age, {biology.oldest_seen:g} (Hamel and Cope 2022)"
        of_weight = f"fitted to {biology.weighed:,} fish" if biology.weighed else "assumed"
        comment = (
            f"The ages and lengths cover the samples. M is {'as given' if options.mortality else of_m}. Weight is "
            f"{'as given' if options.length_weight else of_weight}. {of_maturity} The first stock is at equilibrium."
        )
        shared: Document = {
            "ages": [biology.youngest, biology.oldest],
            "lengths": {"from": rounded(biology.shortest, 6), "to": rounded(biology.longest, 6), "by": biology.width},
            "weight": {"a": rounded(biology.weight[0], 4), "b": biology.weight[1]},
        }
        stock = shared | {"mortality": self.mortality(estimated=choices.estimates_mortality)}
        stock["initial"] = {"equilibrium": True, "fishing": {self._largest: free(0.2 * biology.mortality, 1e-5, 4)}}
        if maturity:
            stock["maturity"] = maturity
        recruits = self._recruitment()
        has_short_steps = max(biology.months) == min(biology.months) <= 3
        if biology.youngest == 0 and has_short_steps:
            stock["spawning"] = {"steps": [recruits.get("steps", 1)]}
            comment += " The fish spawn in the step before those of age 0 are sampled, and SSB is counted then."
        elif has_short_steps:
            stock["spawning"] = {"steps": [int(np.searchsorted(biology.starts, 2, "right"))]}
            comment += " The fish are taken to spawn in March, and SSB is counted then."
        elif biology.youngest == 0:
            yield Part("summary", "SSB is that of the start of the year, before any fish spawn.", {"ssb_step": 1})
        yield Part(f"stocks.{first}", comment, stock)
        comment = "Growth is as given." if options.growth else "Growth starts from a fit to the aged fish."
        comment += " The longest jump is 1.5 times the mean jump of the smallest fish."
        yield Part(f"stocks.{first}.growth", comment, self._growth(first) | {"spread": log_normal(50, 1.5, 50)})
        comment = "Recruits arrive before they are first sampled. Data seldom determine the steepness, or the sd of "
        yield Part(f"stocks.{first}.recruitment", f"{comment}the deviations, so both have usual values.", recruits)
        if "male" in biology.curves:
            fishing = {self._largest: f"{first}.initial.fishing.{self._largest}"}
            stock = shared | {"mortality": f"{first}.mortality", "initial": {"equilibrium": True, "fishing": fishing}}
            comment = "The sexes grow differently, so males are a stock of their own. SSB is that of the females."
            yield Part("stocks.male", comment, stock)
            yield Part("stocks.male.growth", "", self._growth("male") | {"spread": f"{first}.growth.spread"})
            named = {key: f"{first}.recruitment.{key}" for key in ("r0", "steepness", "deviations", "sd_length")}
            yield Part("stocks.male.recruitment", "", recruits | named | {"spawners": first})

    def _growth(self, name: str) -> Document:
        curve, youngest = self.biology.curves[name], self.biology.youngest
        growth: Document = {"linf": curve.linf, "k": curve.k, "t0": curve.t0, "max_jump": self.biology.max_jump()}
        if not self.options.growth:
            growth["linf"] = free(curve.linf, 0.6 * curve.linf, 1.8 * curve.linf)
            growth["k"] = free(curve.k, curve.k / 4, curve.k * 4)
            growth["t0"] = free(min(curve.t0, youngest - 0.1), -5, youngest + 0.2)
        return growth

    def _recruitment(self) -> Document:
        biology = self.biology
        # An unfished stock that is safely large enough for the landings, from which the search comes down.
        r0 = 6 * self._landed.sum(axis=1).max() / (biology.mortality * biology.biomass_per_recruit())
        spread = biology.spread_of_recruits()
        recruits: Document = {
            "type": "beverton-holt",
            "r0": free(r0, r0 / 300, r0 * 300),
            "steepness": _STEEPNESS,
            "deviations": {"sd": _SD_OF_RECRUITS},
            "sd_length": free(spread, biology.width / 3, 4 * spread),
            "lag": biology.youngest,
        }
        if len(biology.curves) > 1:
            recruits["share"] = 0.5
        young = biology.young[biology.young["age"] == biology.youngest]
        step = np.searchsorted(biology.starts / 12, quantile(young, "season", 0.02), "right") if len(young) else 1
        if biology.youngest > 0 and (step == 1 or not biology.youngest < biology.first_mature < np.inf):
            recruits["at"] = "start"
        elif step > 2 and biology.youngest == 0:
            recruits["steps"] = int(step) - 1
        return recruits

    def _initial_landings(self) -> Part:
        total = self._landed.sum(axis=1)
        before = total.loc[self.years[0] - self.biology.oldest : self.years[0] - 1]
        years = before if len(before) else total.head(1)
        landings = rounded(max(years.mean(), 1e-3 * total.mean()))
        span = f"{years.index[0]} to {years.index[-1]}" if len(years) > 1 else years.index[0]
        content = {"type": "initial-landings", "fleet": self._largest, "landings": landings, "sd": 0.3}
        return Part(
            "components.initial_landings", f"The first equilibrium yields about the landings of {span}.", content
        )

    def selectivity(self, name: str, *, domed: bool) -> Document:
        """Its start values come from the lengths that the fleet caught, or else from its ages."""
        biology, own = self.biology, self.biology.fish[self.biology.fish["fleet"] == name]
        if own["length"].isna().all():
            own = own.assign(length=biology.largest.at(own["age"] + own["season"]))
        short, usual, long = (quantile(own, "length", share) for share in (0.1, 0.5, 0.95))
        if not domed:
            return self._logistic((short + usual) / 2, usual - short)
        return {
            "type": "double-normal",
            "mode": free((usual + long) / 2, biology.shortest, biology.longest),
            "sd_below": free(max(usual - short, biology.width), biology.width / 2, biology.longest),
            "sd_above": free(biology.longest / 3, biology.width, 3 * biology.longest),
        }

    def _fleets(self, choices: Choices) -> Iterator[Part]:
        fisheries = [name for name in self._landed.sum().sort_values(ascending=False).index if name in self.sampled]
        surveys = [name for name in self.sampled if name not in fisheries]
        for name in self.data.fleets:
            # Discards are small fish, as a survey's are.
            like = (
                [*fisheries, *surveys] if name in self._landings and "discard" not in name else [*surveys, *fisheries]
            )
            comment = f"{name} has no samples, so it is taken to select as {like[0]} does."
            content: Document = {"selectivity": f"{like[0]}.selectivity"}
            if name in self.sampled:
                comment, content = "", {"selectivity": self.selectivity(name, domed=name in choices.domed)}
            if name in self._landings:
                file = self._components.file(f"{name}_landings", self._landings[name].dropna())
                if self._has_rates:
                    in_steps = "step" in self._landings[name]
                    by = ["year", "step"] if in_steps else "year"
                    content["harvest_rate"] = free(self.biology.mortality / 3, 1e-6, 12, by=by)
                    catch = {"type": "catch", "fleet": name, "data": file, "yearly": not in_steps, "known": True}
                    reason = "Harvest rates are fitted to the landings, with an error of 1%."
                    yield Part(f"components.{name}_landings", reason, catch | {"weight": 10_000})
                else:
                    content["landings"] = file
            yield Part(f"fleets.{name}", comment, content)

    def _in_every_step(self, landings: pd.DataFrame) -> pd.DataFrame:
        """With a row for each year, or year and step, in which any fleet may have fished.

        Steps after a fleet's last row in the last year have no value, so that a projection knows them to be late.
        """
        landings, every = self.biology.in_steps(landings), pd.DataFrame({"year": self._landed.index})
        if "step" in landings:
            every = every.merge(pd.DataFrame({"step": range(1, len(self.biology.months) + 1)}), how="cross")
        rows = every.merge(landings.groupby(list(every), as_index=False).sum(), how="left")
        is_late = rows["value"].bfill().isna() & (rows["year"] == self.years[1])
        return rows.fillna({"value": 0.0}).assign(value=lambda own: own["value"].mask(is_late))
