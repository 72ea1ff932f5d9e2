"""The parts of a drafted stock file and their text; among them its surveys and components, with their files."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from assess.io.toml import toml_text
from assess.spec.section import Document
from assess.workflows.drafting.biology import Biology, quantile, survey_month
from assess.workflows.drafting.data import FleetData, RawData

_SEXES = {"female": "F", "male": "M", "unsexed": "U"}
_SD_OF_CATCHABILITY = 0.2  # on the log scale. Under a wider prior, compositions and domes decide the size again
_SAMPLE_SIZE, _INDEX_CV = 200, 0.3  # of aggregated data that state none, until a trial fit shows better
_BINS, _CELLS = 25, 40  # about so many bins of length, and at least so many cells of a grid
_LONGEST_LINE = 160  # of a component that is written on one line


class Part(NamedTuple):
    """A table of the stock file by its dotted `name`, with the `comment` that stands above it."""

    name: str
    comment: str
    content: Document


def rounded(number: float, digits: int = 3) -> float:
    return float(f"{number:.{digits}g}")


def free(start: float, low: float, high: float, **more: object) -> Document:
    return {"start": rounded(start), "bounds": [rounded(low, 2), rounded(high, 2)], **more}


def log_normal(median: float, sd: float, reach: float = 10) -> Document:
    """A value with a log-normal prior, whose bounds lie a factor of `reach` from the median."""
    prior = {"type": "log-normal", "median": rounded(median), "sd": sd}
    return free(median, median / reach, median * reach, prior=prior)


def document_of(parts: Iterable[Part], files: Mapping[str, pd.DataFrame]) -> Document:
    """With each of the `files` in place of its name."""

    def filled(value: object) -> object:
        if isinstance(value, dict):
            return {key: filled(own) for key, own in value.items()}
        return files.get(value, value) if isinstance(value, str) else value

    document: Document = {}
    for name, _, content in parts:
        table = document
        for key in name.split(".") if name else ():
            table = table.setdefault(key, {})
        table.update({key: filled(value) for key, value in content.items()})
    return document


def text_of(parts: Iterable[Part]) -> str:
    """Short components stand together at the end, one to a line. A comment is not repeated."""
    lines: list[str] = []
    short, said = ["", "[components]"], {""}
    for name, comment, content in parts:
        comments = [] if comment in said else textwrap.wrap(comment, 120, initial_indent="# ", subsequent_indent="# ")
        said.add(comment)
        line = toml_text({name.removeprefix("components."): content}, lambda path: False).rstrip()
        if name.startswith("components.") and len(line) <= _LONGEST_LINE:
            short += [*comments, line]
        else:
            lines += ["", *comments, f"[{name}]"] if name else comments
            lines.append(toml_text(content, lambda path: False).rstrip())
    return "\n".join(lines + short) + "\n"


class Components:
    """`files` has the tables that its parts name, by their paths."""

    def __init__(self, data: RawData, biology: Biology, catchability: float) -> None:
        self._data, self._biology, self._catchability = data, biology, catchability
        self.files: dict[str, pd.DataFrame] = {}
        self.parts: list[Part] = []
        for name, fleet in data.fleets.items():
            if fleet.hauls is not None:
                self.parts += self._from_hauls(name, fleet, fleet.hauls)
            if fleet.index is not None:
                self.parts.append(self._aggregated_index(name, fleet, fleet.index))
            tables = dict(fleet.compositions)
            if len(biology.curves) > 1 and "sex" in tables.get("age_lengths", ()) and fleet.fish is None:
                # Small fish often go unsexed, so the lengths of all fish are compared together.
                tables.setdefault("lengths", tables["age_lengths"].drop(columns=["age", "sex"]))
            for kind, counts in tables.items():
                conditional = kind == "age_lengths" and ("lengths" in tables or fleet.fish is not None)
                self.parts += self._aggregated_samples(name, kind, counts, conditional=conditional)

    def file(self, name: str, table: pd.DataFrame) -> str:
        self.files[f"data/{name}.csv"] = table
        return f"data/{name}.csv"

    def _timed(self, name: str, table: pd.DataFrame) -> tuple[pd.DataFrame, Document]:
        """A table by step, and the keys that give its time if it has none. A survey counts in one step."""
        if "step" not in table and name not in self._data.fisheries:
            step = int(np.abs(self._biology.starts - survey_month(self._data, name)).argmin()) + 1
            return table.drop(columns="month", errors="ignore"), {"step": step}
        table = self._biology.in_steps(table)
        return table, {} if "step" in table else {"yearly": True}

    def _by_sex(self, table: pd.DataFrame) -> Iterator[tuple[str, Document, pd.DataFrame]]:
        """For each sex, if the model has two: a prefix for names, the key that names its stock, and its rows."""
        if len(self._biology.curves) == 1 or "sex" not in table:
            yield "", {}, table
            return
        for sex, code in _SEXES.items():
            if (table["sex"] == code).any():
                yield f"{sex}_", {"stocks": sex} if sex in self._biology.curves else {}, table[table["sex"] == code]

    def _aggregated_index(self, name: str, fleet: FleetData, stated: pd.DataFrame) -> Part:
        index, when = self._timed(name, stated)
        cv = index["cv"].where(index["cv"] > 0) if "cv" in index else pd.Series(_INDEX_CV, index.index)
        key = f"{name}_index" if fleet.hauls is None else f"{name}_aggregated_index"
        content = {"type": "index", "fleet": name, "measure": fleet.measure, **when}
        content["data"] = self.file(key, index.assign(cv=cv.fillna(cv.max()).fillna(_INDEX_CV)))
        if not index["value"].all():
            content["zeros"] = "skip"
        comment = "An index's weight makes the CVs in its table as wide as the residuals of a trial fit."
        return Part(f"components.{key}", comment, content)

    def _aggregated_samples(self, name: str, kind: str, stated: pd.DataFrame, *, conditional: bool) -> Iterator[Part]:
        counts, when = self._timed(name, stated)
        sizes = counts.groupby(list(counts.filter(["year", "step"])))["number"].transform("sum")
        comment = "A composition's weight is Francis's (2011), from a trial fit."
        if not 2 < sizes[sizes > 0].median() < 10_000:
            comment += f" Samples of shares or of raised numbers were first scaled to {_SAMPLE_SIZE} fish."
            counts = counts.assign(number=(_SAMPLE_SIZE * counts["number"] / sizes).round(4))
        content = {"type": "composition", "fleet": name, "likelihood": "multinomial", **when}
        if conditional:
            content["conditional"] = True
        for sex, stocks, rows in self._by_sex(counts[sizes > 0]):
            key = f"{name}_{sex}{kind}" if self._data.fleets[name].fish is None else f"{name}_aggregated_{sex}{kind}"
            cells = [column for column in rows if column not in ("sex", "number")]
            file = self.file(key, rows.groupby(cells, as_index=False)["number"].sum())
            yield Part(f"components.{key}", comment, content | stocks | {"data": file})

    def _bins(self, fish: pd.DataFrame) -> Document:
        """Bins of whole length groups, from the shortest fish to the long ones."""
        biology = self._biology
        low = np.floor(fish["length"].min() / biology.width) * biology.width
        span = quantile(fish, "length", 0.998) - low
        width = biology.width * max(round(span / _BINS / biology.width), 1)
        bins = min(np.ceil(span / width + 1e-6), np.floor((biology.longest - low) / width))
        return {"from": rounded(low, 6), "to": rounded(low + max(bins, 2) * width, 6), "by": rounded(width, 6)}

    def _from_hauls(self, name: str, fleet: FleetData, stated: pd.DataFrame) -> Iterator[Part]:
        hauls, when = self._timed(name, stated)
        units, comment = _sampling_units(hauls)
        weighed = hauls["catch_weight"].notna().mean() if "catch_weight" in hauls else 0.0
        by_weight = weighed > 0.9 or (weighed > 0 and "catch_number" not in hauls)
        if weighed and "catch_number" not in hauls and fleet.fish is not None:
            hauls = hauls.assign(catch_number=self._numbers_caught(hauls, fleet.fish))
            comment += " The number caught is the weight of the catch over the mean weight of its measured fish."
        places = {key: key for key in ("step", "latitude", "longitude") if key in hauls}
        base: Document = {"hauls": {"file": self.file(f"{name}_hauls", hauls), **places}, **units}
        if when:
            base["step"] = when.get("step", 1)
        fish = pd.DataFrame(fleet.fish)
        if fleet.fish is not None:
            columns = {key: key for key in ("count", "raising", "age", "maturity") if key in fish}
            base["fish"] = {"file": self.file(f"{name}_fish", fish), **columns}
        if "age" in fish:
            base["age_sampling"] = "random"
        if "maturity" in fish:
            base |= {"mature": [1], "immature": [0]}
        catches = {key: key for key in ("effort", "catch_number", "catch_weight") if key in hauls}
        survey = base | {"hauls": base["hauls"] | catches}
        if fleet.strata:
            survey["hauls"]["stratum"] = "stratum"
            survey["strata"] = {stratum: rounded(size, 7) for stratum, size in fleet.strata.items()}
        yield Part(f"surveys.{name}", comment, survey)
        if fleet.has_index_from_hauls:
            yield self._index_from_hauls(name, fleet, by_weight=by_weight)
        if fleet.fish is not None:
            yield from self._samples_from_hauls(name, base, fish, yearly="yearly" in when)

    def _numbers_caught(self, hauls: pd.DataFrame, fish: pd.DataFrame) -> pd.Series:
        """They raise the measured fish of hauls that were only weighed, and are no fewer than those fish."""
        (a, b), fish = self._biology.weight, fish.dropna(subset="length")
        counts = fish["count"] * fish.get("raising", 1.0)
        sample_weight, measured = (
            hauls["haul"].map(own.groupby(fish["haul"]).sum()) for own in (counts * a * fish["length"] ** b, counts)
        )
        numbers = measured * (hauls["catch_weight"] / sample_weight).clip(lower=1)
        return numbers.round(1).mask(measured.isna() & (hauls["catch_weight"] == 0), 0.0)

    def _index_from_hauls(self, name: str, fleet: FleetData, *, by_weight: bool) -> Part:
        table: Document = {"survey": name, "table": "index"}
        if by_weight:
            table["measure"] = "biomass"
        content: Document = {"type": "index", "fleet": name, "data": table, "zeros": "skip"}
        comment = "The hauls give each year's CV. A weight under 1 widens them to the residuals of a trial fit."
        if fleet.has_swept_area:
            table["total"], content["catchability"] = True, log_normal(self._catchability, _SD_OF_CATCHABILITY)
            comment += " Swept area and strata make the index a total, so its catchability sets the size of the stock."
        return Part(f"components.{name}_index", comment, content)

    def _samples_from_hauls(self, name: str, survey: Document, fish: pd.DataFrame, *, yearly: bool) -> Iterator[Part]:
        biology = self._biology
        base: Document = {"type": "composition", "fleet": name, "likelihood": "multinomial"}
        if yearly:
            base["yearly"] = True
        comment = "The hauls give each sample's effective size. A weight under 1 is Francis's (2011), from a trial fit."
        lengths = {"survey": name, "table": "lengths", "lengths": self._bins(fish)}
        yield Part(f"components.{name}_lengths", comment, base | {"data": lengths})
        comment = "Ages are compared within each bin of length, so it does not matter how fish were chosen by length."
        for sex, stocks, rows in self._by_sex(fish.dropna(subset="length")):
            table: Document = {"survey": f"{name}_{sex}fish" if sex else name, "raised": False}
            own = base | stocks | {"sampling_errors": True}
            aged, staged = (rows.dropna(subset=key) if key in rows else rows[:0] for key in ("age", "maturity"))
            aged = aged[aged["age"] >= biology.youngest] if len(aged) else aged
            staged = staged if biology.length_at_maturity() and sex in ("", "female_") else staged[:0]
            if sex and (len(aged) or len(staged)):
                subset = survey["fish"] | {"subset": {"sex": rows["sex"].iloc[0]}}
                yield Part(f"surveys.{table['survey']}", "", survey | {"fish": subset})
            if len(aged):
                ages = {"table": "age-lengths", "lengths": self._bins(aged), "ages": [biology.youngest, biology.oldest]}
                yield Part(f"components.{name}_{sex}ages", comment, own | {"conditional": True, "data": table | ages})
            if len(staged):
                own |= {"type": "maturity", "stocks": next(iter(biology.curves))}
                stages = {"table": "maturity", "lengths": self._bins(staged)}
                yield Part(f"components.{name}_maturity", "", own | {"data": table | stages})


def _sampling_units(hauls: pd.DataFrame) -> tuple[Document, str]:
    """The key of a survey that names them, and the reason."""
    drawn = "Sampling errors and the bootstrap draw"
    if "unit" in hauls:
        return {"units": {"column": "unit"}}, f"{drawn} the units that the table names."
    if "latitude" not in hauls or hauls[["latitude", "longitude"]].isna().any(axis=None):
        return {}, f"{drawn} single hauls, since the table does not place them all."
    for size in (2, 1, 0.5, 0.25, 0.1, 0.05):
        cells = len((hauls[["latitude", "longitude"]] // size).drop_duplicates())
        if cells >= _CELLS:
            break
    return {"units": {"grid": size}}, f"{drawn} {cells} cells of {size:g} degrees, since hauls nearby are alike."
