"""What every model of a folder of Lowestoft files has: its biology, its fishery's weights and its data."""

import re
from typing import Any

import numpy as np

from assess.errors import InputError, some
from assess.io.lowestoft.files import Matrix, Survey
from assess.spec.account import Account, lines_text, spans_text
from assess.spec.tables import Rows

THOUSANDS = 1000.0  # the unit of catch numbers. Weights are in kilograms, and landings in tonnes
_SOP = 0.05  # how far sums of products may lie from the landings
_PARTS = ("retention", "landed_weight", "discard_weight")


class Draft:
    """The tables and remarks of a stock file in the making."""

    def __init__(self, read: dict[str, Matrix], surveys: list[Survey], years: range, ages: range) -> None:
        self.read, self.surveys, self.years, self.ages, self.catch = read, surveys, years, ages, read["catch"]
        if len(self.catch.ages) < 3 or not np.nansum(self.catch.values) > 0:
            raise InputError("a model by age needs catches of three ages or more", self.catch.label, "Add them.")
        self.tables: dict[Any, Rows] = {}
        self.accounts: dict[Any, Account] = {}
        self.notes = ["The catch at age is taken to be in thousands, and weights in kilograms."]
        self.warnings: list[str] = []
        self.names: list[str] = []  # of the surveys, as fleets and components
        for survey in surveys:
            name = re.sub(r"\W+", "_", survey.name.partition(":")[0], flags=re.ASCII).strip("_")[:40]
            name = name if name[:1].isalpha() else f"survey_{name}"
            while name in ("stock", "fishery", "catch", *self.names):
                name += "_2"
            self.names.append(name)
        self._check_tonnes(read)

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

    def data(self, name: str, matrix: Matrix, unit: float = 1.0) -> dict[str, str]:
        return self._entry(
            ("components", name, "data"), matrix._replace(values=matrix.values * unit), matrix.values > 0
        )

    def _value(self, path: tuple[str, ...], matrix: Matrix) -> Any:
        """A number where all cells agree, or else a table. The nearest values serve where there is no catch."""
        of_catch = path[0] == "fleets"
        ages = self.catch.ages if of_catch else self.ages
        for what, own, needed in (("years", matrix.years, self.catch.years), ("ages", matrix.ages, ages)):
            if own[0] > needed[0] or own[-1] < needed[-1]:
                cause = f"its {what} are {own[0]} to {own[-1]}, and the data need {needed[0]} to {needed[-1]}"
                raise InputError(cause, f"{matrix.label}, line {3 + (what == 'ages')}", "Let it cover those.")
        if (missing := np.isnan(matrix.values)).any():
            matrix = self._filled(matrix, missing, of_catch)
        if np.ptp(matrix.values) == 0:
            self.accounts["files", *path] = matrix.account()
            return float(matrix.values[0, 0])
        years, ages = (
            range(min(own[0], needed[0]), max(own[-1], needed[-1]) + 1)
            for own, needed in ((matrix.years, self.years), (matrix.ages, self.ages))
        )
        if added := [year for year in years if year not in matrix.years]:
            self.notes.append(f"{matrix.label}: the values of its nearest year also serve for {spans_text(added)}.")
        rows, columns = (
            np.clip(np.array(new) - old[0], 0, len(old) - 1)
            for new, old in ((years, matrix.years), (ages, matrix.ages))
        )
        matrix = Matrix(matrix.label, years, ages, matrix.values[np.ix_(rows, columns)], matrix.lines[rows])
        return self._entry(path, matrix, np.ones(matrix.values.shape, bool))

    def _filled(self, matrix: Matrix, missing: np.ndarray, of_catch: bool) -> Matrix:
        """Where nothing was caught, nothing was weighed."""
        where = f"{matrix.label}, {lines_text(matrix.lines[missing.any(axis=1)])}"
        if not of_catch or (np.isnan(self._on_the_catch(matrix)) & (self.catch.values > 0)).any():
            raise InputError("a value is missing or negative", where, "Fill it in.")
        self.notes.append(f"{where}: where the catch is missing too, a missing value is the mean of its age.")
        means = np.nansum(matrix.values, axis=0) / np.maximum((~missing).sum(axis=0), 1)
        return matrix._replace(values=np.where(missing, means, matrix.values))

    def biology(self) -> dict[str, Any]:
        kinds = {"mortality": "mortality", "weight": "stock_weight", "maturity": "maturity"}
        kinds |= {key: key for key in ("f_before_spawning", "m_before_spawning") if key in self.read}
        values = {key: self._value(("stocks", "stock", key), self.read[kind]) for key, kind in kinds.items()}
        stated = {key: item for key, item in values.items() if item != 0 or key == "mortality"}
        return {"ages": [self.ages[0], self.ages[-1]], **stated}

    def catch_weights(self, *, by_part: bool = True) -> dict[str, Any]:
        """Without `by_part`, landings and discards both have the weights of the catch."""
        read = self.read
        kinds = {key: key for key in _PARTS[: None if by_part else 1] if key in read} if "retention" in read else {}
        kinds |= {} if len(kinds) == len(_PARTS) else {"weight": "catch_weight"}
        if "weight" not in kinds:
            self._check_weights(read)
        for key in (key for key in _PARTS if key in read and key not in kinds):
            self.notes.append(f"{read[key].label} is not used: landings and discards have the weights of the catch.")
        return {key: self._value(("fleets", "fishery", key), read[kind]) for key, kind in kinds.items()}

    def _on_the_catch(self, matrix: Matrix) -> np.ndarray:
        """NaN where it has no value."""
        return matrix.on(self.catch.years, self.catch.ages)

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

    def _check_tonnes(self, read: dict[str, Matrix]) -> None:
        whole = self._on_the_catch(read["catch_weight"])
        share = self._on_the_catch(read["retention"]) if "retention" in read else 1.0
        landed, discarded = (self._on_the_catch(read[kind]) if kind in read else whole for kind in _PARTS[1:])
        # Without a file of the catch in tonnes, that of the landings often holds it, and conversely.
        alone = not {"landed_tonnes", "catch_tonnes"} <= read.keys()
        per_fish = {
            "landed_tonnes": [share * landed, whole] if alone else [share * landed],
            "catch_tonnes": [whole, share * landed] if alone else [whole],
            "discard_tonnes": [(1 - share) * discarded],
        }
        for kind in (kind for kind in per_fish if kind in read):
            stated = read[kind].on(self.catch.years, read[kind].ages)[:, 0]
            sums = [np.nansum(self.catch.values * weights, axis=1) for weights in per_fish[kind]]
            nearest = sums[int(np.argmin([np.nansum(np.abs(own - stated)) for own in sums]))]
            self._compare(read[kind], nearest, stated, "the sums of products of numbers and weights")

    def _check_weights(self, read: dict[str, Matrix]) -> None:
        share, landed, discarded, whole = (
            self._on_the_catch(read[kind]) for kind in ("retention", "landed_weight", "discard_weight", "catch_weight")
        )
        parts, stated = (
            np.nansum(self.catch.values * own, axis=1) for own in (share * landed + (1 - share) * discarded, whole)
        )
        self._compare(read["catch_weight"], parts, stated, "the catches by the weights of landings and discards")
