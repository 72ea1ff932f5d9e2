"""A statistical catch-at-age model for a folder of Lowestoft files, as the content of a stock file."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from assess.errors import InputError, some
from assess.io.lowestoft.files import Matrix, Survey, read_matrix, read_surveys
from assess.io.lowestoft.folder import files_of
from assess.io.text import read_text
from assess.spec.account import Account, lines_text
from assess.spec.rows import Rows
from assess.spec.specification import Specification
from assess.spec.stockfile import FORMAT

_THOUSANDS = 1000.0  # the unit of catch numbers. Weights are in kilograms, and landings in tonnes
_BLOCK = 10  # years with one selectivity
_SOP = 0.05  # how far sums of products may lie from the landings
_SD = {"start": 0.5, "bounds": [0.05, 3]}


def read_lowestoft(path: Path) -> Specification:
    files, folder = files_of(path), path if path.is_dir() else path.parent
    surveys = read_surveys(files["surveys"])
    read = {kind: read_matrix(file) for kind, file in files.items() if kind != "surveys"}
    draft = _Draft(read["catch"], surveys)
    if "landings" in read:
        draft.check_landings(read)
    f_ages = _stated_f_ages(folder) or draft.guessed_f_ages()
    document = {
        "format": FORMAT,
        "time": {"years": [draft.years[0], draft.years[-1]]},
        "summary": {"f_ages": f_ages},
        "stocks": {"stock": draft.stock(read)},
        "fleets": {"fishery": draft.fishery(read, f_ages)},
        "components": {"catch": draft.component("catch", "fishery", read["catch"], _THOUSANDS, groups=3)},
    }
    for survey in surveys:
        draft.add_survey(document, survey)
    return Specification(
        folder.resolve().name,
        document,
        {(): str(folder)},
        draft.tables,
        files=tuple(files.values()),
        notes=tuple(draft.notes),
        warnings=tuple(draft.warnings),
        accounts=draft.accounts,
    )


def _stated_f_ages(folder: Path) -> list[int] | None:
    """From SAM's settings, where the folder has them."""
    settings = folder / "model.cfg"
    text = re.sub("#.*", "", read_text(settings)) if settings.is_file() else ""
    return [int(age) for age in found.groups()] if (found := re.search(r"\$fbarRange\s+(\d+)\s+(\d+)", text)) else None


class _Draft:
    def __init__(self, catch: Matrix, surveys: list[Survey]) -> None:
        self.catch, self.ages = catch, catch.ages
        if len(catch.ages) < 3 or not np.nansum(catch.values) > 0:
            raise InputError("a model by age needs catches of three ages or more", catch.label, "Add them.")
        later = any(survey.table.years[-1] > catch.years[-1] for survey in surveys)
        self.years = range(catch.years[0], catch.years[-1] + 1 + later)
        self.tables: dict[Any, Rows] = {}
        self.accounts: dict[Any, Account] = {}
        self.notes = ["The catch at age is taken to be in thousands, and weights in kilograms."]
        self.warnings: list[str] = []

    def _entry(self, path: tuple[str, ...], matrix: Matrix, kept: np.ndarray) -> dict[str, str]:
        year, age = np.meshgrid(matrix.years, matrix.ages, indexing="ij")
        lines = np.broadcast_to(matrix.lines[:, None], kept.shape)
        columns = {"year": year[kept], "age": age[kept], "value": matrix.values[kept]}
        if matrix.ages[0] < 0:
            del columns["age"]
        self.tables[path] = Rows(matrix.label, columns, lines[kept])
        self.accounts[path] = matrix.account()
        self.accounts[path].skip(lines[~kept], "missing or 0, so no observation", kept=lines[kept])
        return {"file": matrix.label}

    def value(self, path: tuple[str, ...], matrix: Matrix) -> Any:
        """A number where all cells agree, or else a table. The year after the last catch may repeat the one before."""
        for what, own, needed in (("years", matrix.years, self.catch.years), ("ages", matrix.ages, self.ages)):
            if own[0] > needed[0] or own[-1] < needed[-1]:
                cause = f"its {what} are {own[0]} to {own[-1]}, and those of the catch {needed[0]} to {needed[-1]}"
                raise InputError(cause, f"{matrix.label}, line {3 + (what == 'ages')}", "Let it cover the catch's.")
        if (missing := np.isnan(matrix.values).any(axis=1)).any():
            raise InputError(
                "a value is missing or negative", f"{matrix.label}, {lines_text(matrix.lines[missing])}", "Fill it in."
            )
        if np.ptp(matrix.values) == 0:
            self.accounts["files", *path] = matrix.account()
            return float(matrix.values[0, 0])
        if matrix.years[-1] < self.years[-1]:
            self.notes.append(f"{matrix.label}: the values of {matrix.years[-1]} also serve for {self.years[-1]}.")
            rows = [*range(len(matrix.years)), -1]
            years = range(matrix.years[0], self.years[-1] + 1)
            matrix = matrix._replace(years=years, values=matrix.values[rows], lines=matrix.lines[rows])
        return self._entry(path, matrix, np.ones(matrix.values.shape, bool))

    def stock(self, read: dict[str, Matrix]) -> dict[str, Any]:
        kinds = {"mortality": "mortality", "weight": "stock_weight", "maturity": "maturity"}
        kinds |= {key: key for key in ("f_before_spawning", "m_before_spawning") if key in read}
        values = {key: self.value(("stocks", "stock", key), read[kind]) for key, kind in kinds.items()}
        recruits = float(f"{3 * _THOUSANDS * np.nansum(self.catch.values, axis=1).mean():.1g}")
        bounds = [recruits / 1e6, recruits * 1e3]
        first = f"{recruits:g} * exp(-0.5 * min(age - {self.ages[0]}, 12))"
        return {
            "ages": [self.ages[0], self.ages[-1]],
            **{key: item for key, item in values.items() if item != 0 or key == "mortality"},
            "initial": {"numbers": {"start": first, "bounds": bounds, "by": "age"}},
            "recruitment": {"numbers": {"start": recruits, "bounds": bounds, "by": "year"}},
        }

    def guessed_f_ages(self) -> list[int]:
        commonest = self.ages[int(np.argmax(np.nansum(self.catch.values, axis=0)))]
        low = min(commonest, self.ages[-3])
        ages = [low, min(low + max(2, len(self.ages) // 3), self.ages[-2])]
        self.warnings.append(f"The files do not give the ages of Fbar. Check f_ages = {ages} under [summary].")
        return ages

    def fishery(self, read: dict[str, Matrix], f_ages: list[int]) -> dict[str, Any]:
        years, full = self.catch.years, min(max(sum(f_ages) // 2, self.ages[1]), self.ages[-2])
        blocks = [years[0], *sorted(range(years[-1] + 1 - _BLOCK, years[0] + _BLOCK // 2, -_BLOCK))]
        free = {"start": 0.5, "bounds": [1e-5, 5]} | ({"blocks": blocks} if len(blocks) > 1 else {})
        parts = ("retention", "landed_weight", "discard_weight")
        kinds = {key: key for key in parts if key in read} if "retention" in read else {}
        kinds |= {} if len(kinds) == len(parts) else {"weight": "catch_weight"}
        if "weight" not in kinds:
            self._check_weights(read)
        return {
            "fishing_mortality": {"start": 0.4, "bounds": [1e-4, 5], "by": "year", "years": [years[0], years[-1]]},
            "selectivity": {
                "age": {str(self.ages[0]): free | {"by": "age"}, str(full): 1, str(full + 1): free | {"start": 1}}
            },
            "max_selectivity": 5,
            **{key: self.value(("fleets", "fishery", key), read[kind]) for key, kind in kinds.items()},
        }

    def component(self, name: str, fleet: str, matrix: Matrix, unit: float = 1.0, groups: int = 2) -> dict[str, Any]:
        """The youngest ages have a variance each, and the rest share one."""
        ages = [age for age in matrix.ages if age in self.ages][:groups]
        data = self._entry(
            ("components", name, "data"), matrix._replace(values=matrix.values * unit), matrix.values > 0
        )
        sd = {"age": {str(age): _SD for age in ages}} if len(ages) > 1 else _SD
        return {"type": "log-normal", "fleet": fleet, "data": data, "sd": sd}

    def add_survey(self, document: dict[str, Any], survey: Survey) -> None:
        name = re.sub(r"\W+", "_", survey.name.partition(":")[0], flags=re.ASCII).strip("_")[:40]
        name = name if name[:1].isalpha() else f"survey_{name}"
        while name in document["fleets"] or name in document["components"] or name == "stock":
            name += "_2"
        biomass = survey.table.ages[0] < 0
        document["fleets"][name] = {"timing": survey.timing} | ({"selectivity": "stock.maturity"} if biomass else {})
        document["components"][name] = self.component(name, name, survey.table) | (
            {"measure": "biomass"} if biomass else {}
        )
        if biomass:
            self.notes.append(f"The survey '{survey.name}' has no ages, and is taken as an index of SSB.")

    def _on_the_catch(self, matrix: Matrix) -> np.ndarray:
        """NaN where it has no value."""
        values = np.full(self.catch.values.shape, np.nan)
        years, ages = np.isin(self.catch.years, matrix.years), np.isin(self.ages, matrix.ages)
        values[np.ix_(years, ages)] = matrix.values[
            np.ix_(np.isin(matrix.years, self.catch.years), np.isin(matrix.ages, self.ages))
        ]
        return values

    def _compare(self, matrix: Matrix, ours: np.ndarray, theirs: np.ndarray, what: str) -> None:
        with np.errstate(all="ignore"):
            ratios = ours / theirs
        self.accounts["files", matrix.label] = matrix.account()
        if (wrong := np.abs(ratios - 1) > _SOP).any():
            years = np.array(self.catch.years)[wrong]
            self.warnings.append(
                f"{matrix.label}, {lines_text(matrix.lines[years - matrix.years[0]])}: in {some(years)}, {what} are "
                f"{ratios[wrong].min():.3g} to {ratios[wrong].max():.3g} times those of this file, which the model "
                "does not use. Check the units, the numbers and the weights."
            )

    def check_landings(self, read: dict[str, Matrix]) -> None:
        stated = dict(zip(read["landings"].years, read["landings"].values[:, 0], strict=True))
        landings = np.array([stated.get(year, np.nan) for year in self.catch.years])
        sums = [np.nansum(self.catch.values * self._on_the_catch(read["catch_weight"]), axis=1)]
        if "retention" in read and "landed_weight" in read:  # the file may then hold either the catch or the landings
            landed = self._on_the_catch(read["retention"]) * self._on_the_catch(read["landed_weight"])
            sums.append(np.nansum(self.catch.values * landed, axis=1))
        nearest = min(sums, key=lambda own: np.nansum(np.abs(own - landings)))
        self._compare(read["landings"], nearest, landings, "the sums of products of numbers and weights")

    def _check_weights(self, read: dict[str, Matrix]) -> None:
        share, landed, discarded, whole = (
            self._on_the_catch(read[kind]) for kind in ("retention", "landed_weight", "discard_weight", "catch_weight")
        )
        parts, stated = (
            np.nansum(self.catch.values * own, axis=1) for own in (share * landed + (1 - share) * discarded, whole)
        )
        self._compare(read["catch_weight"], parts, stated, "the catches by the weights of landings and discards")
