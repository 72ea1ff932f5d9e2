"""The likelihood components of the data. Rows that one component cannot hold together get a further one."""

from collections import defaultdict
from itertools import pairwise
from typing import Any

import numpy as np

from assess.io.synthesis.control import Control
from assess.io.synthesis.data import FISHERY, Data
from assess.io.synthesis.draft import Draft
from assess.io.synthesis.words import Row
from assess.spec.formula import quoted

_WORDS = {"index": "indices", "mean_size": "mean sizes", "size_at_age": "sizes at age"}
_PARTS = {0: "catch", 1: "discards", 2: "landings"}
_MEASURES = {0: "numbers", 1: "biomass", 2: "f", 30: "ssb", 33: "recruits", 34: "depletion"}


def scored(draft: Draft, kind: str) -> dict[int, list[Row]]:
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
        draft.notes.append(f"{data.words.path.name}: {idle:,} rows of {_WORDS.get(kind, kind)} have {reason}.")
    return dict(sorted(found.items()))


def _timing(data: Data, number: int, row: Row) -> tuple[bool, float]:
    """Whether a sample is of the whole year's catch, and the share of the year at which its fish have their lengths."""
    month = row.values[1]
    passed = (month % 1000 - 1) / 12
    if not 0 <= passed < 1:
        data.words.fail(f"the month is {month:g}", "Give one from 1 to below 13.", row.line)
    if month >= 1000 or not data.fleets[number - 1].whole_season:
        return False, round(float(passed), 12)
    return True, 0.5


def _sampler(draft: Draft, number: int, part: int, row: Row) -> dict[str, Any]:
    """The fleet, and the part of its catch. A further time of year gets a survey of its own with the same gear."""
    name, (of_catch, timing) = draft.data.fleets[number - 1].name, _timing(draft.data, number, row)
    own = draft.fleets[name]
    if part not in _PARTS or (part == 1 and "retention" not in own):
        draft.data.words.fail(f"'{name}' has no partition {part}", "Give it retention, or choose 0.", row.line)
    if of_catch:
        return {"fleet": name} | ({"part": _PARTS[part]} if part and "retention" in own else {})
    if "retention" in own:
        draft.data.words.refuse(f"a sample at one moment by '{name}', which has retention", row.line)
    if draft.data.fleets[number - 1].kind != FISHERY and own.setdefault("timing", timing) == timing:
        return {"fleet": name}
    other = f"{name}_month_{1 + 12 * timing:g}".replace(".", "_")
    shared = {key: quoted(f"{name}.{key}") for key in ("selectivity", "weight") if key in own}
    draft.fleets[other] = shared | {"max_selectivity": own["max_selectivity"], "timing": timing}
    return {"fleet": other}


def _apart(rows: list[Row], key: Any, fits: Any = None) -> list[list[Row]]:
    """Rows with the same key, in as few groups as `fits` allows. By default a group has each year once."""
    groups: dict[Any, list[list[Row]]] = defaultdict(list)
    fits = fits or (lambda row, other: row.values[0] != other.values[0])
    for row in rows:
        own = groups[key(row)]
        group = next((group for group in own if all(fits(row, other) for other in group)), None)
        own.append([row]) if group is None else group.append(row)
    return [group for own in groups.values() for group in own]


def _add(draft: Draft, label: str, kind: int, number: int, suffix: str, content: dict[str, Any], columns: Any) -> str:
    name = draft.add(
        label, f"{draft.data.fleets[number - 1].name}_{suffix}", content, draft.control.lambdas.get((kind, number), 1)
    )
    draft.components[name]["data"] = draft.table(("components", name, "data"), columns)
    return name


def _column(rows: list[Row], position: int) -> np.ndarray:
    return np.array([row.values[position] for row in rows])


def _owner(control: Control, number: int) -> int:
    """The fleet whose catchability this one has, through any chain of mirrors."""
    setup = control.catchability[number][0]
    if setup.values[1] != 2:
        return number
    if setup.values[2] not in control.catchability or setup.values[2] >= number:
        control.words.fail("this mirrors no earlier fleet with a catchability", "Correct link_info.", setup.line)
    return _owner(control, int(setup.values[2]))


def add_indices(draft: Draft) -> None:
    data, control = draft.data, draft.control
    for number, rows in scored(draft, "index").items():
        name, (_, units, errors, _) = data.fleets[number - 1].name, data.index_kinds[number].values
        if units not in _MEASURES or errors or number not in control.catchability:
            if control.lambdas.get((1, number), 1):
                data.words.refuse(
                    f"the index of '{name}' has units {units:g} with error type {errors:g}, or no catchability",
                    data.index_kinds[number].line,
                )
            draft.notes.append(
                f"The index of '{name}' has a lambda of 0 and a kind that is not supported, and is left out."
            )
            continue
        setup, lines = control.catchability[number]
        content: dict[str, Any] = {"type": "log-normal", "measure": _MEASURES[int(units)]}
        owner = _owner(control, number)
        own_setup, own_lines = control.catchability[owner]
        if owner != number and (own_setup.values[5] or own_lines["log_q"].varies):
            control.words.refuse("a mirror of a catchability that floats or varies", setup.line)
        elif not setup.values[5]:
            content["catchability"] = f"exp({draft.value(own_lines['log_q'], f'{data.fleets[owner - 1].name}_log_q')})"
            draft.mirrors |= {lines["log_q"]: own_lines["log_q"]} if owner != number else {}
        content |= {"power": f"1 + {draft.value(lines['power'], f'{name}_power')}"} if "power" in lines else {}
        content |= {"sd": draft.value(lines["extra_sd"], f"{name}_extra_sd")} if "extra_sd" in lines else {}
        groups = _apart(rows, lambda row, number=number, units=units: _timing(data, number, row) if units < 2 else None)
        if len(groups) > 1 and setup.values[5]:
            control.words.refuse("a floating catchability of an index at several times of year", setup.line)
        for group in groups:
            own: dict[str, Any] = {"fleet": name} if units == 2 else {}
            if units < 2:
                own = _sampler(draft, number, 2, group[0])
                own |= {"per_effort": True} if _timing(data, number, group[0])[0] else {}
            sds = _column(group, 4) + control.adjustments.get((1, number), 0.0)
            columns = {"year": _column(group, 0), "value": _column(group, 3), "sd": np.where(sds > 0, sds, 0.001)}
            component = _add(draft, "Survey", 1, number, "index", content | own, columns)
            draft.floating |= {lines["log_q"]: component} if setup.values[5] else {}


def add_discards(draft: Draft) -> None:
    for number, rows in scored(draft, "discards").items():
        fleet, kinds = draft.data.fleets[number - 1], draft.data.discard_kinds.get(number)
        if (
            kinds is None
            or kinds.values[2] < -2
            or "retention" not in draft.fleets[fleet.name]
            or fleet.kind != FISHERY
        ):
            draft.data.words.refuse(
                f"discards of '{fleet.name}' without retention, or with truncated errors", rows[0].line
            )
            continue
        _, units, errors = kinds.values
        content: dict[str, Any] = {
            "type": "discards",
            "fleet": fleet.name,
            "measure": "numbers" if units == 3 or fleet.in_numbers else "biomass",
        }
        content |= {"share": True} if units == 2 else {}
        content |= {"log": True} if errors == -2 else {"degrees_of_freedom": float(errors)} if errors > 0 else {}
        for group in _apart(rows, lambda row: None):
            sds = np.where(_column(group, 4) > 0, _column(group, 4), 0.001) * (_column(group, 3) if errors >= 0 else 1)
            sds = np.maximum(sds + draft.control.adjustments.get((2, number), 0.0), 0.001)
            _add(
                draft,
                "Discard",
                2,
                number,
                "discards",
                dict(content),
                {"year": _column(group, 0), "value": _column(group, 3), "sd": sds},
            )


def add_mean_sizes(draft: Draft) -> None:
    data = draft.data
    for number, rows in scored(draft, "mean_size").items():
        for group in _apart(rows, lambda row, number=number: (_timing(data, number, row), *row.values[3:5])):
            part, kind = map(int, group[0].values[3:5])
            if kind == 2 and draft.control.tables_of_weight:
                data.words.refuse("mean weights beside wtatage.ss", group[0].line)
            content = {
                "type": "mean-weight" if kind == 2 else "mean-length",
                "likelihood": "student",
                "degrees_of_freedom": data.degrees_of_freedom,
            }
            content |= _sampler(draft, number, part, group[0])
            cvs, means = _column(group, 6) + draft.control.adjustments.get((3, number), 0.0), _column(group, 5)
            columns = {
                "year": _column(group, 0),
                "mean": means,
                "number": np.ones(len(group)),
                "sd": np.where(cvs > 0, cvs, 0.001) * means,
            }
            _add(draft, "Mean_body_wt", 3, number, "mean_size", content, columns)


def _age_groups(data: Data) -> list[Any]:
    ends = [*data.age_bins.astype(int).tolist(), data.oldest + 1]
    return [low if high == low + 1 else list(range(low, high)) for low, high in pairwise(ends)]


def _add_ageing(draft: Draft, name: str, rows: list[Row]) -> None:
    """The chance of each bin for each true age, from each year on in which the definition changes."""
    from scipy.special import ndtr

    data, columns, last = draft.data, defaultdict[str, list[Any]](list), None
    for year, number in sorted({(row.values[0], int(abs(row.values[5]))) for row in rows}):
        if not 1 <= number <= len(data.ageing):
            data.words.fail(f"there is no ageing error {number}", "Correct it.", rows[0].line)
        if number != last:
            means, sds = (own.values[:, None] for own in data.ageing[number - 1])
            means = np.where(means <= -1, np.arange(data.oldest + 1)[:, None] + 0.5, means)
            below = ndtr((data.age_bins[1:] - means) / np.maximum(sds, 1e-12))
            chances = np.diff(below, axis=1, prepend=0.0, append=1.0)
            ages, bins = np.nonzero(chances > 1e-12)
            for key, values in (
                ("year", [year] * len(ages)),
                ("age", ages),
                ("read_age", data.age_bins[bins]),
                ("probability", chances[ages, bins]),
            ):
                columns[key].extend(values)
        last = number
    draft.components[name]["ageing_error"] = draft.table(("components", name, "ageing_error"), columns)


def _length_range(data: Data, row: Row) -> tuple[float, float]:
    """Of the fish whose ages a row holds."""
    lower, (low, high) = data.lengths[:-1], row.values[6:8]
    listed = data.length_bins if data.bin_method == 2 else lower
    if data.bin_method < 3:
        low, high = (
            listed[min(max(int(low), 1), len(listed)) - 1],
            listed[(int(high) if 0 < high <= len(listed) else len(listed)) - 1],
        )
    else:
        low, high = low if low > 0 else lower[0], high if 0 < high <= lower[-1] else lower[-1]
    if not (np.isclose(lower, low).any() and np.isclose(lower, high).any() and low <= high):
        data.words.fail(
            "these lengths are not those of the population's groups", "Correct Lbin_lo and Lbin_hi.", row.line
        )
    return float(low), float(data.lengths[np.argmax(np.isclose(lower, high)) + 1])


def _counts(
    draft: Draft, kind: str, number: int, group: list[Row], content: dict[str, Any]
) -> list[tuple[Row, int, int, float]]:
    """Row, sex, bin and fish, which add up to the adjusted sample size. Also completes the component."""
    data, own, sex = (
        draft.data,
        draft.data.sampling[kind][number - 1],
        int(group[0].values[3]) * (draft.data.sexes == 2),
    )
    first, sexes = 6 if kind == "lengths" else 9, {2: [1], 3: [0, 1]}.get(sex, [0])
    content |= {"likelihood": "dirichlet-multinomial" if own.likelihood else "multinomial", "added": own.added}
    if own.likelihood:
        content["theta"] = f"exp({draft.value(draft.control.thetas[own.theta - 1], f'log_theta_{own.theta}')})"
    content |= {"stocks": draft.sexes[sex - 1]} if sex in (1, 2) else {"by_stock": True} if sex == 3 else {}
    content |= ({"tail": own.tail} if own.tail >= 0 else {}) | (
        {"pooled_bins": own.pooled_bins} if sex == 3 and own.pooled_bins else {}
    )
    found = []
    for row in group:
        counts = row.values[first:].reshape(data.sexes, -1)[sexes]
        size = row.values[first - 1] * draft.control.adjustments.get((4 if kind == "lengths" else 5, number), 1.0)
        if counts.sum() <= 0 or counts.min() < 0 or row.values[first - 1] <= 0:
            data.words.fail(
                "this sample has no fish, or a negative number of them", "Correct it, or remove it.", row.line
            )
        size = size if own.likelihood and kind == "lengths" else max(size, own.least_size)
        found += [
            (row, sexes[at], bin, counts[at, bin] * size / counts.sum())
            for at, bin in zip(*np.nonzero(counts), strict=True)
        ]
    return found


def add_compositions(draft: Draft) -> None:
    data = draft.data
    whole = (data.lengths[0], data.lengths[-1])

    def fits(row: Row, other: Row) -> bool:
        (low, high), (lower, higher), same_year = ranges[row.line], ranges[other.line], row.values[0] == other.values[0]
        if (low, high) == (lower, higher):
            return not same_year
        return (high <= lower or higher <= low) and not (same_year and row.values[5] != other.values[5])

    for kind, label, code in (("lengths", "Length_comp", 4), ("ages", "Age_comp", 5)):
        for number, rows in scored(draft, kind).items():
            ranges = {row.line: _length_range(data, row) if kind == "ages" else whole for row in rows}
            for group in _apart(
                rows,
                lambda row, number=number, ranges=ranges: (
                    _timing(data, number, row),
                    *row.values[3:5],
                    ranges[row.line] == whole,
                ),
                fits,
            ):
                content = {"type": "composition"} | _sampler(draft, number, int(group[0].values[4]), group[0])
                cells = _counts(draft, kind, number, group, content)
                columns: dict[str, Any] = {"year": [row.values[0] for row, *_ in cells]}
                columns |= {"stock": [draft.sexes[sex] for _, sex, _, _ in cells]} if "by_stock" in content else {}
                if kind == "lengths":
                    content["lengths"] = [
                        0.0,
                        *data.length_bins[1:].tolist(),
                        float(max(whole[1], data.length_bins[-1] + 1)),
                    ]
                    columns["length"] = [data.length_bins[bin] for _, _, bin, _ in cells]
                else:
                    if ranges[group[0].line] != whole:
                        edges = sorted({float(whole[1]), *[edge for row in group for edge in ranges[row.line]]})
                        content |= {"conditional": True, "lengths": edges}
                        columns["length"] = [ranges[row.line][0] for row, *_ in cells]
                    content["age_groups"], columns["age"] = (
                        _age_groups(data),
                        [data.age_bins[bin] for _, _, bin, _ in cells],
                    )
                suffix = "ages_at_length" if "conditional" in content else kind
                name = _add(
                    draft, label, code, number, suffix, content, columns | {"number": [fish for *_, fish in cells]}
                )
                if kind == "ages":
                    _add_ageing(draft, name, group)


def add_sizes_at_age(draft: Draft) -> None:
    data = draft.data
    for number, rows in scored(draft, "size_at_age").items():
        for group in _apart(
            rows, lambda row, number=number: (_timing(data, number, row), row.values[4], row.values[5] > 0)
        ):
            if group[0].values[5] < 0:
                data.words.refuse("mean weights at age", group[0].line)
            means, counts = np.array([row.values[7:].reshape(2, data.sexes, -1) for row in group]).transpose(1, 2, 0, 3)
            for sex, stock in enumerate(draft.sexes):
                at, bins = np.nonzero((means[sex] > 0) & (counts[sex] > 0))
                content = {
                    "type": "mean-length",
                    "likelihood": "normal",
                    "stocks": stock,
                    "age_groups": _age_groups(data),
                }
                content |= _sampler(draft, number, int(group[0].values[4]), group[0])
                columns = {"year": _column(group, 0)[at], "age": data.age_bins[bins], "mean": means[sex][at, bins]}
                columns["number"] = counts[sex][at, bins] * draft.control.adjustments.get((6, number), 1.0)
                if len(at):
                    _add_ageing(
                        draft, _add(draft, "Size_at_age", 7, number, f"{stock}_size_at_age", content, columns), group
                    )
