"""The likelihood components of the data. Rows that one component cannot hold together get a further one."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from itertools import pairwise

import numpy as np

from assess.io.synthesis.control import ControlFile
from assess.io.synthesis.data import FISHERY, DataFile, Row
from assess.io.synthesis.draft import Pair, SynthesisDraft, inline_table
from assess.spec.formula import quoted
from assess.spec.section import Document

_Fits = Callable[[Row, Row], bool]  # whether one component can hold both rows
_WORDS = {"index": "indices", "mean_size": "mean sizes", "size_at_age": "sizes at age"}
_PARTS = {0: "catch", 1: "discards", 2: "landings"}
_MEASURES = {0: "numbers", 1: "biomass", 2: "f", 30: "ssb", 33: "recruits", 34: "depletion"}


def scored(draft: SynthesisDraft, kind: str) -> dict[int, list[Row]]:
    """By fleet, the rows that count in the likelihood."""
    data, found, rows = draft.data, defaultdict(list), draft.data.rows.get(kind, [])
    for row in rows:
        year, month, fleet = row.values[:3]
        if month < 0 and year in data.years:
            data.words.refuse("a super-period", row.line)
        elif year in data.years and fleet > 0 and not (kind == "discards" and row.values[3] < 0):
            found[int(fleet)].append(row)
    if idle := len(rows) - sum(map(len, found.values())):
        reason = f"a negative fleet{' or amount' if kind == 'discards' else ''} or a year outside the model's"
        reason += ", and count in neither program"
        draft.unused(f"{data.words.name}: {idle:,} rows of {_WORDS.get(kind, kind)} have {reason}.")
    return dict(sorted(found.items()))


def _timing(data: DataFile, number: int, row: Row) -> tuple[bool, float]:
    """Whether a sample is of the whole year's catch, and the share of the year at which its fish have their lengths."""
    month = row.values[1]
    passed = (month % 1000 - 1) / 12
    if not 0 <= passed < 1:
        data.words.fail(f"the month is {month:g}", "Give one from 1 to below 13.", row.line)
    if month >= 1000 or not data.fleets[number - 1].whole_season:
        return False, round(float(passed), 12)
    return True, 0.5


def _sampler(draft: SynthesisDraft, number: int, part: int, row: Row) -> Document:
    """The fleet, and the part of its catch. A further time of year gets a survey of its own with the same gear."""
    name, (of_catch, timing) = draft.data.fleets[number - 1].name, _timing(draft.data, number, row)
    own = draft.fleets[name]
    if part not in _PARTS or (part == 1 and "retention" not in own):
        draft.data.words.fail(f"'{name}' has no partition {part}", "Give it retention, or choose 0.", row.line)
    if of_catch:
        return {"fleet": name, "part": _PARTS[part] if part and "retention" in own else None}
    if "retention" in own:
        draft.data.words.refuse(f"a sample at one moment by '{name}', which has retention", row.line)
    if draft.data.fleets[number - 1].kind != FISHERY and own.setdefault("timing", timing) == timing:
        return {"fleet": name}
    other = f"{name}_month_{1 + 12 * timing:g}".replace(".", "_")
    shared = {key: quoted(f"{name}.{key}") for key in ("selectivity", "weight") if key in own}
    draft.fleets[other] = shared | {"max_selectivity": own["max_selectivity"], "timing": timing}
    return {"fleet": other}


def _other_year(row: Row, other: Row) -> bool:
    return row.year != other.year


def _apart(rows: list[Row], keys: Sequence[Hashable], fits: _Fits = _other_year) -> list[list[Row]]:
    """Rows with the same key, in as few groups as `fits` allows. By default a group has each year once."""
    groups: dict[Hashable, list[list[Row]]] = defaultdict(list)
    for row, key in zip(rows, keys, strict=True):
        for group in groups[key]:
            if all(fits(row, other) for other in group):
                group.append(row)
                break
        else:
            groups[key].append([row])
    return [group for own in groups.values() for group in own]


def _add(
    draft: SynthesisDraft, label: str, kind: int, number: int, suffix: str, content: Document, columns: Document
) -> str:
    """Add a component of a fleet's data. `label` is that of ss_summary.sso, and `kind` the code of its lambda."""
    name = f"{draft.data.fleets[number - 1].name}_{suffix}"
    name = draft.add(label, name, content, draft.control.lambdas.get((kind, number), 1))
    draft.components[name]["data"] = inline_table(name, columns)
    return name


def _column(rows: list[Row], position: int) -> np.ndarray:
    return np.array([row.values[position] for row in rows])


def _owner(control: ControlFile, number: int) -> int:
    """The fleet whose catchability this one has, through any chain of mirrors."""
    setup = control.catchability[number]
    if setup.link != 2:
        return number
    if setup.info not in control.catchability or setup.info >= number:
        control.words.fail("this mirrors no earlier fleet with a catchability", "Correct link_info.", setup.line)
    return _owner(control, int(setup.info))


def add_indices(draft: SynthesisDraft) -> None:
    data, control = draft.data, draft.control
    for number, rows in scored(draft, "index").items():
        name, (_, units, errors, _) = data.fleets[number - 1].name, data.index_kinds[number].values
        if units not in _MEASURES or errors or number not in control.catchability:
            if control.lambdas.get((1, number), 1):
                setting = f"the index of '{name}' has units {units:g} with error type {errors:g}, or no catchability"
                data.words.refuse(setting, data.index_kinds[number].line)
            draft.unused(f"The index of '{name}' has a lambda of 0 and a kind that is not supported, and is left out.")
            continue
        setup, owner = control.catchability[number], _owner(control, number)
        lines, log_q = setup.parameters, control.catchability[owner].parameters["log_q"]
        content: Document = {"type": "log-normal", "measure": _MEASURES[int(units)]}
        if owner != number and (control.catchability[owner].floats or log_q.varies):
            control.words.refuse("a mirror of a catchability that floats or varies", setup.line)
        elif not setup.floats:
            content["catchability"] = f"exp({draft.value(log_q, f'{data.fleets[owner - 1].name}_log_q')})"
            if owner != number:
                draft.mirrors[lines["log_q"]] = log_q
        content["power"] = f"1 + {draft.value(lines['power'], f'{name}_power')}" if "power" in lines else None
        content["sd"] = draft.value(lines["extra_sd"], f"{name}_extra_sd") if "extra_sd" in lines else None
        groups = _apart(rows, [_timing(data, number, row) if units < 2 else None for row in rows])
        if len(groups) > 1 and setup.floats:
            control.words.refuse("a floating catchability of an index at several times of year", setup.line)
        for group in groups:
            own: Document = {"fleet": name} if units == 2 else {}
            if units < 2:
                own = _sampler(draft, number, 2, group[0]) | {"per_effort": _timing(data, number, group[0])[0] or None}
            sds = _column(group, 4) + control.adjustments.get((1, number), 0.0)
            columns = {"year": _column(group, 0), "value": _column(group, 3), "sd": np.where(sds > 0, sds, 0.001)}
            component = _add(draft, "Survey", 1, number, "index", content | own, columns)
            if setup.floats:
                draft.floating[lines["log_q"]] = component


def add_discards(draft: SynthesisDraft) -> None:
    for number, rows in scored(draft, "discards").items():
        fleet, kinds = draft.data.fleets[number - 1], draft.data.discard_kinds.get(number)
        retains = fleet.kind == FISHERY and "retention" in draft.fleets[fleet.name]
        if kinds is None or kinds.values[2] < -2 or not retains:
            setting = f"discards of '{fleet.name}' without retention, or with truncated errors"
            draft.data.words.refuse(setting, rows[0].line)
            continue
        _, units, errors = kinds.values.tolist()
        measure = "numbers" if units == 3 or fleet.in_numbers else "biomass"
        content = {"type": "discards", "fleet": fleet.name, "measure": measure, "share": units == 2 or None}
        content |= {"log": errors == -2 or None, "degrees_of_freedom": errors if errors > 0 else None}
        for group in _apart(rows, [None] * len(rows)):
            sds = np.where(_column(group, 4) > 0, _column(group, 4), 0.001) * (_column(group, 3) if errors >= 0 else 1)
            sds = np.maximum(sds + draft.control.adjustments.get((2, number), 0.0), 0.001)
            columns = {"year": _column(group, 0), "value": _column(group, 3), "sd": sds}
            _add(draft, "Discard", 2, number, "discards", content, columns)


def add_mean_sizes(draft: SynthesisDraft) -> None:
    data = draft.data
    for number, rows in scored(draft, "mean_size").items():
        for group in _apart(rows, [(_timing(data, number, row), *row.values[3:5]) for row in rows]):
            part, kind = map(int, group[0].values[3:5])
            if kind == 2 and draft.control.tables_of_weight:
                data.words.refuse("mean weights beside wtatage.ss", group[0].line)
            content: Document = {"type": "mean-weight" if kind == 2 else "mean-length", "likelihood": "student"}
            content |= {"degrees_of_freedom": data.degrees_of_freedom} | _sampler(draft, number, part, group[0])
            cvs, means = _column(group, 6) + draft.control.adjustments.get((3, number), 0.0), _column(group, 5)
            sds = np.where(cvs > 0, cvs, 0.001) * means
            columns = {"year": _column(group, 0), "mean": means, "number": np.ones(len(group)), "sd": sds}
            _add(draft, "Mean_body_wt", 3, number, "mean_size", content, columns)


def _age_groups(data: DataFile) -> list[int | list[int]]:
    ends = [*data.age_bins.astype(int).tolist(), data.oldest + 1]
    return [low if high == low + 1 else list(range(low, high)) for low, high in pairwise(ends)]


def _add_ageing(draft: SynthesisDraft, name: str, rows: list[Row]) -> None:
    """The chance of each bin for each true age, from each year on in which the definition changes."""
    from scipy.special import ndtr

    data, columns, last = draft.data, defaultdict[str, list[float]](list), None
    for year, number in sorted({(row.values[0], int(abs(row.values[5]))) for row in rows}):
        if not 1 <= number <= len(data.ageing):
            data.words.fail(f"there is no ageing error {number}", "Correct it.", rows[0].line)
        if number != last:
            means, sds = (own.values[:, None] for own in data.ageing[number - 1])
            means = np.where(means <= -1, np.arange(data.oldest + 1)[:, None] + 0.5, means)
            below = ndtr((data.age_bins[1:] - means) / np.maximum(sds, 1e-12))
            chances = np.diff(below, axis=1, prepend=0.0, append=1.0)
            ages, bins = np.nonzero(chances > 1e-12)
            columns["year"] += [year] * len(ages)
            columns["age"].extend(ages)
            columns["read_age"].extend(data.age_bins[bins])
            columns["probability"].extend(chances[ages, bins])
        last = number
    draft.components[name]["ageing_error"] = inline_table(f"{name}_ageing_error", columns)


def _length_range(data: DataFile, row: Row) -> tuple[float, float]:
    """The range of lengths of the fish whose ages a row holds."""
    lower, (low, high) = data.lengths[:-1], row.values[6:8]
    listed = data.length_bins if data.bin_method == 2 else lower
    if data.bin_method < 3:
        low = listed[min(max(int(low), 1), len(listed)) - 1]
        high = listed[(int(high) if 0 < high <= len(listed) else len(listed)) - 1]
    else:
        low, high = low if low > 0 else lower[0], high if 0 < high <= lower[-1] else lower[-1]
    if not (np.isclose(lower, low).any() and np.isclose(lower, high).any() and low <= high):
        cause = "these lengths are not those of the population's groups"
        data.words.fail(cause, "Correct Lbin_lo and Lbin_hi.", row.line)
    return float(low), float(data.lengths[np.argmax(np.isclose(lower, high)) + 1])


def _counts(draft: SynthesisDraft, kind: str, number: int, row: Row, sexes: list[int]) -> np.ndarray:
    """The fish of a sample by sex and bin, scaled to add up to its adjusted sample size."""
    data, own, first = draft.data, draft.data.sampling[kind][number - 1], 6 if kind == "lengths" else 9
    counts = row.values[first:].reshape(data.sexes, -1)[sexes]
    if counts.sum() <= 0 or counts.min() < 0 or row.values[first - 1] <= 0:
        data.words.fail("this sample has no fish, or a negative number of them", "Correct it, or remove it.", row.line)
    size = row.values[first - 1] * draft.control.adjustments.get((4 if kind == "lengths" else 5, number), 1.0)
    return counts * (size if own.likelihood and kind == "lengths" else max(size, own.least_size)) / counts.sum()


def _add_composition(
    draft: SynthesisDraft, kind: str, number: int, group: list[Row], ranges: dict[int, Pair] | None
) -> None:
    """`ranges` has the lengths of each line's fish, where ages are conditional on length."""
    data, own = draft.data, draft.data.sampling[kind][number - 1]
    sex = int(group[0].values[3]) if data.sexes == 2 else 0  # 0 pooled, 1 female, 2 male, 3 both apart
    content = {"type": "composition"} | _sampler(draft, number, int(group[0].values[4]), group[0])
    content |= {"likelihood": "dirichlet-multinomial" if own.likelihood else "multinomial", "added": own.added}
    if own.likelihood:
        content["theta"] = f"exp({draft.value(draft.control.thetas[own.theta - 1], f'log_theta_{own.theta}')})"
    content |= {"stocks": draft.sexes[sex - 1] if sex in (1, 2) else None, "by_stock": sex == 3 or None}
    content |= {"tail": own.tail if own.tail >= 0 else None, "pooled_bins": (sex == 3 and own.pooled_bins) or None}
    counts = np.array([_counts(draft, kind, number, row, {2: [1], 3: [0, 1]}.get(sex, [0])) for row in group])
    rows, sexes, bins = np.nonzero(counts)
    columns = {"year": _column(group, 0)[rows]}
    if sex == 3:
        columns["stock"] = np.array(draft.sexes)[sexes]
    if kind == "lengths":
        end = float(max(data.lengths[-1], data.length_bins[-1] + 1))
        content["lengths"], columns["length"] = [0.0, *data.length_bins[1:].tolist(), end], data.length_bins[bins]
        _add(draft, "Length_comp", 4, number, kind, content, columns | {"number": counts[rows, sexes, bins]})
        return
    if ranges:
        edges = sorted({float(data.lengths[-1]), *[edge for row in group for edge in ranges[row.line]]})
        content |= {"conditional": True, "lengths": edges}
        columns["length"] = np.array([ranges[row.line][0] for row in group])[rows]
    content["age_groups"] = _age_groups(data)
    columns |= {"age": data.age_bins[bins], "number": counts[rows, sexes, bins]}
    name = _add(draft, "Age_comp", 5, number, "ages_at_length" if ranges else kind, content, columns)
    _add_ageing(draft, name, group)


def add_compositions(draft: SynthesisDraft) -> None:
    data = draft.data
    whole = (data.lengths[0], data.lengths[-1])

    def fits(row: Row, other: Row) -> bool:
        (low, high), (lower, higher), same_year = ranges[row.line], ranges[other.line], row.year == other.year
        if (low, high) == (lower, higher):
            return not same_year
        return (high <= lower or higher <= low) and not (same_year and row.values[5] != other.values[5])

    for kind in ("lengths", "ages"):
        for number, rows in scored(draft, kind).items():
            ranges = {row.line: _length_range(data, row) if kind == "ages" else whole for row in rows}
            keys = [(_timing(data, number, row), *row.values[3:5], ranges[row.line] == whole) for row in rows]
            for group in _apart(rows, keys, fits):
                _add_composition(draft, kind, number, group, None if ranges[group[0].line] == whole else ranges)


def add_sizes_at_age(draft: SynthesisDraft) -> None:
    data = draft.data
    for number, rows in scored(draft, "size_at_age").items():
        for group in _apart(rows, [(_timing(data, number, row), row.values[4], row.values[5] > 0) for row in rows]):
            if group[0].values[5] < 0:
                data.words.refuse("mean weights at age", group[0].line)
            means, counts = np.array([row.values[7:].reshape(2, data.sexes, -1) for row in group]).transpose(1, 2, 0, 3)
            for sex, stock in enumerate(draft.sexes):
                at, bins = np.nonzero((means[sex] > 0) & (counts[sex] > 0))
                content: Document = {"type": "mean-length", "likelihood": "normal", "stocks": stock}
                content["age_groups"] = _age_groups(data)
                content |= _sampler(draft, number, int(group[0].values[4]), group[0])
                columns = {"year": _column(group, 0)[at], "age": data.age_bins[bins], "mean": means[sex][at, bins]}
                columns["number"] = counts[sex][at, bins] * draft.control.adjustments.get((6, number), 1.0)
                if len(at):
                    name = _add(draft, "Size_at_age", 7, number, f"{stock}_size_at_age", content, columns)
                    _add_ageing(draft, name, group)
