"""The data and biology of a folder, with the whole catch from whichever of landings and discards it gives."""

import re
from pathlib import Path

import numpy as np

from assess.errors import InputError, some
from assess.io.importing import Draft, InlineTable
from assess.io.lowestoft.folder import Folder, Matrix, SurveyIndex, covering, require, usual_kind
from assess.spec.account import lines_text, spans_text
from assess.spec.section import Document
from assess.spec.tables import Rows

_NUMBERS = ("catch", "landed_numbers", "discard_numbers")
_ROUNDING = 0.01  # the share by which rounded parts may miss their sum


def with_whole_catch(tables: dict[str, Matrix], found: Folder, folder: Path) -> dict[str, Matrix]:
    """The tables with `catch` and `catch_weight`, with `retention` if fish are discarded, and without other numbers."""
    read = dict(tables)
    for kind, matrix in tables.items():  # FLCore writes a file for each slot of a stock, filled or not
        optional = kind.startswith(("landed", "discard")) or (kind.startswith("catch") and "landed_numbers" in tables)
        if optional and not (matrix.values > 0).any():
            found.unused(f"{read.pop(kind).label} is not used: it has no value above 0.")
    if "catch" not in read and "landed_numbers" in read and ("retention" in read or "discard_numbers" not in read):
        read["catch"] = read.pop("landed_numbers")
    parts = [read[kind] for kind in _NUMBERS[1:] if kind in read]
    if "retention" in read:
        for own in parts:
            found.unused(f"{own.label} is not used: {read['retention'].label} gives the landed share.")
    elif "landed_numbers" in read or (parts and "catch" in read):
        read |= _from_parts(read, found)
    require(["catch"], read, folder)
    if "catch_weight" not in read and "landed_weight" in read:
        if "retention" not in read or "landed_numbers" not in read:
            read["catch_weight"] = read.pop("landed_weight")
        else:
            require(["discard_weight"], read, folder)
            read["catch_weight"] = _mean_weight(read)
    if "retention" in read:
        read |= _weights_of_empty_parts(read)
    return {kind: matrix for kind, matrix in read.items() if kind not in _NUMBERS[1:]}


def _from_parts(read: dict[str, Matrix], found: Folder) -> dict[str, Matrix]:
    given = [read[kind] for kind in _NUMBERS if kind in read]
    first, whole = given[0], read.get("catch")
    years, ages = first.years, whole.ages if whole else covering([own.ages for own in given])
    catch, landed, discarded = (_numbers(read.get(kind), years, ages) for kind in _NUMBERS)

    def where(matrix: Matrix, cells: np.ndarray) -> str:
        rows = [year - matrix.years[0] for year in np.array(years)[cells.any(axis=1)] if year in matrix.years]
        return f"{matrix.label}, {lines_text(matrix.lines[rows]) if rows else 'line 3'}"

    if whole is None and usual_kind(Path(first.label)) == "catch":
        cause = "by its code it holds the landings, and the discards are added to them"
        found.warn("file-kind", f"{first.label}, line 2: {cause}. If it holds the whole catch, give it the code 25.")
    unknown = np.isnan(catch) & np.isnan(discarded) & (landed > 0)
    if unknown.any():
        cause = f"{unknown.sum()} landings at age have neither discards nor a catch, and are taken as the whole catch"
        found.warn("discards-missing", f"{where(given[-1], unknown)}: {cause}. Write 0 where nothing was discarded.")
        discarded = np.where(unknown, 0.0, discarded)
    slack = _ROUNDING * catch + 1e-4 * np.nanmax(catch, initial=0)
    apart = np.abs(landed + discarded - catch) > slack
    if apart.any():
        cause = f"{where(first, apart)}: the catch is not the sum of {given[1].label} and {given[2].label}"
        found.warn("catch-parts", f"{cause}. The model fits this catch, and takes the landed share from those two.")
    landed, discarded = _or(landed, catch - discarded), _or(discarded, catch - landed)
    above = np.minimum(landed, discarded) < -slack
    if above.any():
        cause = f"the catch is less than its part in {given[1].label}"
        raise InputError(cause, where(first, above), "Check the units, and the codes on the second lines.")
    catch = _or(catch, landed + discarded)
    with np.errstate(all="ignore"):
        share = np.clip(landed / (landed + discarded), 0, 1)
        means = np.nan_to_num(np.nansum(share, axis=0) / np.isfinite(share).sum(axis=0), nan=1.0)
    lacking = np.isnan(share) & (catch > 0)
    if lacking.any():
        cause = f"{where(first, lacking)}: {lacking.sum()} catches at age have neither landings nor discards"
        found.warn("discards-missing", f"{cause}. Their landed share is the mean of their age.")
        share = np.where(lacking, means, share)
    total = first._replace(ages=ages, values=catch)
    return {"catch": total} | ({"retention": total._replace(values=share)} if (share < 1).any() else {})


def _or(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), others, values)


def _numbers(matrix: Matrix | None, years: range, ages: range) -> np.ndarray:
    """A file's numbers at age: NaN where it has no value, and 0 at the ages that its header leaves out."""
    if matrix is None:
        return np.full((len(years), len(ages)), np.nan)
    return np.where(np.isin(ages, matrix.ages), matrix.on(years, ages), 0.0)


def _mean_weight(read: dict[str, Matrix]) -> Matrix:
    catch, filled = read["catch"], _weights_of_empty_parts(read)
    landed, discarded = (filled[kind].on(catch.years, catch.ages) for kind in ("landed_weight", "discard_weight"))
    share = np.nan_to_num(read["retention"].on(catch.years, catch.ages), nan=1.0)
    return catch._replace(label=read["landed_weight"].label, values=share * landed + (1 - share) * discarded)


def _weights_of_empty_parts(read: dict[str, Matrix]) -> dict[str, Matrix]:
    """The weights of landings and discards. A part without fish was not weighed, and takes those of the other."""
    if not {"landed_weight", "discard_weight"} <= read.keys():
        return {}
    catch, filled = read["catch"], {}
    for kind, other, empty in (("landed_weight", "discard_weight", 0), ("discard_weight", "landed_weight", 1)):
        wide = read[kind].extended(catch.years, catch.ages)
        values, share, others = (read[name].on(wide.years, wide.ages) for name in (kind, "retention", other))
        filled[kind] = wide._replace(values=np.where(np.isnan(values) & (share == empty), others, values))
    return filled


THOUSANDS = 1000.0  # the unit of catch numbers. Weights are in kilograms, and landings in tonnes
SUMS_OF_PRODUCTS = 0.05  # how far sums of products may lie from the landings
_PARTS = ("retention", "landed_weight", "discard_weight")


class LowestoftDraft(Draft):
    """What both models of a folder have: the biology, the fishery's weights and the data."""

    def __init__(self, read: dict[str, Matrix], surveys: list[SurveyIndex], years: range, ages: range) -> None:
        super().__init__()
        self.read, self.surveys, self.years, self.ages, self.catch = read, surveys, years, ages, read["catch"]
        if len(self.catch.ages) < 3 or not np.nansum(self.catch.values) > 0:
            raise InputError("a model by age needs catches of three ages or more", self.catch.label, "Add them.")
        self.note("units-assumed", "The catch at age is taken to be in thousands, and weights in kilograms.")
        self.names: list[str] = []  # of the surveys, as fleets and components
        for survey in surveys:
            name = re.sub(r"\W+", "_", survey.name.partition(":")[0], flags=re.ASCII).strip("_")[:40]
            name = name if name[:1].isalpha() else f"survey_{name}"
            while name in ("stock", "fishery", "catch", *self.names):
                name += "_2"
            self.names.append(name)
        self._check_tonnes(read)

    def _table(self, matrix: Matrix, kept: np.ndarray, **further: np.ndarray) -> InlineTable:
        year, age = np.meshgrid(matrix.years, matrix.ages, indexing="ij")
        lines = np.broadcast_to(matrix.lines[:, None], kept.shape)
        columns = {"year": year[kept], "age": age[kept], "value": matrix.values[kept]}
        columns |= {name: own[kept] for name, own in further.items() if np.isfinite(own[kept]).any()}
        if matrix.ages[0] < 0:
            del columns["age"]
        self.accounts.append(matrix.account())
        self.accounts[-1].skip(lines[~kept], "missing or 0, so no observation", kept=lines[kept])
        return InlineTable(Rows(matrix.label, columns, lines[kept]), account=self.accounts[-1])

    def data(self, matrix: Matrix, unit: float = 1.0, **further: np.ndarray) -> InlineTable:
        """The observations of a component, which are the values above 0, with those further columns that have any."""
        return self._table(matrix._replace(values=matrix.values * unit), matrix.values > 0, **further)

    def guess_f_ages(self, ages: list[int]) -> list[int]:
        self.warn("f-ages-guessed", f"The files do not give the ages of Fbar. Check f_ages = {ages} under [summary].")
        return ages

    def _value(self, matrix: Matrix, *, of_catch: bool) -> InlineTable | float:
        """A number where all cells agree, or else a table. The nearest values serve where there is no catch."""
        ages = self.catch.ages if of_catch else self.ages
        for what, own, needed in (("years", matrix.years, self.catch.years), ("ages", matrix.ages, ages)):
            if own[0] > needed[0] or own[-1] < needed[-1]:
                cause = f"its {what} are {own[0]} to {own[-1]}, and the data need {needed[0]} to {needed[-1]}"
                raise InputError(cause, f"{matrix.label}, line {3 + (what == 'ages')}", "Let it cover those.")
        if np.isnan(matrix.values).any():
            matrix = self._filled(matrix, of_catch)
        if np.ptp(matrix.values) == 0:
            self.accounts.append(matrix.account())
            return float(matrix.values[0, 0])
        wide = matrix.extended(self.years, self.ages)
        if added := [year for year in wide.years if year not in matrix.years]:
            text = f"{matrix.label}: the values of its nearest year also serve for {spans_text(added)}."
            self.note("values-filled", text)
        return self._table(wide, np.ones(wide.values.shape, bool))

    def _filled(self, matrix: Matrix, of_catch: bool) -> Matrix:
        """Where nothing was caught, nothing was weighed, and a missing value is the mean of its age."""
        missing = np.isnan(matrix.values)
        where = f"{matrix.label}, {lines_text(matrix.lines[missing.any(axis=1)])}"
        if not of_catch or (np.isnan(self._on_the_catch(matrix)) & (self.catch.values > 0)).any():
            raise InputError("a value is missing or negative", where, "Fill it in.")
        self.note("values-filled", f"{where}: where the catch is missing too, a missing value is the mean of its age.")
        means = np.nansum(matrix.values, axis=0) / np.maximum((~missing).sum(axis=0), 1)
        return matrix._replace(values=np.where(missing, means, matrix.values))

    def biology(self) -> Document:
        kinds = {"mortality": "mortality", "weight": "stock_weight", "maturity": "maturity"}
        kinds |= {key: key for key in ("f_before_spawning", "m_before_spawning") if key in self.read}
        values = {key: self._value(self.read[kind], of_catch=False) for key, kind in kinds.items()}
        stated = {key: item for key, item in values.items() if item != 0 or key == "mortality"}
        return {"ages": [self.ages[0], self.ages[-1]], **stated}

    def catch_weight(self) -> InlineTable | float:
        return self._value(self.read["catch_weight"], of_catch=True)

    def catch_weights(self, *, by_part: bool = True) -> Document:
        """The fishery's weights and retention. Without `by_part`, all fish have the weights of the catch."""
        read = self.read
        kinds = {key: key for key in _PARTS[: None if by_part else 1] if key in read} if "retention" in read else {}
        if len(kinds) == len(_PARTS):
            self._check_weights(read)
        else:
            kinds["weight"] = "catch_weight"
        for key in (key for key in _PARTS if key in read and key not in kinds):
            self.unused(f"{read[key].label} is not used: landings and discards have the weights of the catch.")
        return {key: self._value(read[kind], of_catch=True) for key, kind in kinds.items()}

    def _on_the_catch(self, matrix: Matrix) -> np.ndarray:
        """A table's values in the years and at the ages of the catch, with NaN where it has none."""
        return matrix.on(self.catch.years, self.catch.ages)

    def _compare(self, matrix: Matrix, ours: np.ndarray, theirs: np.ndarray, what: str) -> None:
        with np.errstate(all="ignore"):
            ratios = ours / theirs
        self.accounts.append(matrix.account())
        wrong = np.abs(ratios - 1) > SUMS_OF_PRODUCTS
        if wrong.any():
            years = np.array(self.catch.years)[wrong]
            self.warn(
                "sums-of-products",
                f"{matrix.label}, {lines_text(matrix.lines[years - matrix.years[0]])}: in {some(years)}, {what} are "
                f"{ratios[wrong].min():.3g} to {ratios[wrong].max():.3g} times those of this file, which the model "
                "does not use. Check the units, the numbers and the weights.",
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
        share, landed, discarded, whole = (self._on_the_catch(read[kind]) for kind in (*_PARTS, "catch_weight"))
        parts = np.nansum(self.catch.values * (share * landed + (1 - share) * discarded), axis=1)
        stated = np.nansum(self.catch.values * whole, axis=1)
        self._compare(read["catch_weight"], parts, stated, "the catches by the weights of landings and discards")
