"""The likelihood components of the data. Rows that one component cannot hold together get a further one."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from itertools import groupby, pairwise

import numpy as np

from assess.io.importing import one_or_each
from assess.io.synthesis.control import ControlFile
from assess.io.synthesis.data import SURVEY, DataFile, Row
from assess.io.synthesis.draft import Pair, SynthesisDraft, inline_table, pieces
from assess.spec.formula import quoted
from assess.spec.section import Document

_Fits = Callable[[Row, Row, bool], bool]  # whether one component can hold two rows, which may be of one time
_WORDS = {"index": "indices", "mean_size": "mean sizes", "size_at_age": "sizes at age"}
_PARTS = {0: "catch", 1: "discards", 2: "landings"}
_MEASURES = {0: "numbers", 1: "biomass", 2: "f", 30: "ssb", 33: "recruits", 34: "depletion"}
_MEASURES |= {31: "recruit_factor", 36: "recruit_factor"}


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
    """Whether a sample is of a season's whole catch, and the share of the season at which its fish are measured."""
    month = row.values[1]
    if not 1 <= month % 1000 < 13:
        data.words.fail(f"the month is {month:g}", "Give one from 1 to below 13.", row.line)
    if month >= 1000 or not data.fleets[number - 1].whole_season:
        return False, data.season_of(month % 1000)[1]
    return True, 0.5


def _season(data: DataFile, row: Row) -> int:
    return data.season_of(row.values[1] % 1000)[0]


def _sampler(draft: SynthesisDraft, number: int, part: int, row: Row) -> Document:
    """The fleet of a sample. One at another time in its season gets a survey of its own with the same gear."""
    data, options = draft.data, draft.control.options
    name, (of_catch, timing) = data.fleets[number - 1].name, _timing(data, number, row)
    own = draft.fleets[name]
    if part not in _PARTS or (part == 1 and "retention" not in own):
        data.words.fail(f"'{name}' has no partition {part}", "Give it retention, or choose 0.", row.line)
    # Recruits that settle within a season are fished from its start, but are in no sample of an earlier subseason.
    season, settled = data.season_of(options["settlement_month"])
    unsettled = data.subseason_of(timing) / data.subseasons < settled - 1e-9
    if of_catch:
        if unsettled and (options["settlement_age"] or draft.control.gears["age"][number - 1].pattern != 10):
            data.words.refuse("samples of the catch, where recruits settle after the middle of a season", row.line)
        return {"fleet": name, "part": _PARTS[part] if part and "retention" in own else None}
    if "retention" in own:
        data.words.refuse(f"a sample at one moment by '{name}', which has retention", row.line)
    if data.fleets[number - 1].kind == SURVEY and not unsettled and own.setdefault("timing", timing) == timing:
        return {"fleet": name}
    month = 1 + data.seasons[0] * timing  # as in the first season
    other = f"{name}_month_{month:g}".replace(".", "_")
    shared = {key: quoted(f"{name}.{key}") for key in ("selectivity", "weight") if key in own}
    if unsettled:
        shared["selectivity"] += f" * not(and(step == {season}, age == {options['settlement_age']:g}))"
    draft.fleets[other] = shared | {"max_selectivity": own["max_selectivity"], "timing": timing}
    return {"fleet": other}


def _apart(data: DataFile, rows: list[Row], keys: Sequence[Hashable], fits: _Fits | None = None) -> list[list[Row]]:
    """Rows with the same key, in as few groups as `fits` allows. By default a group has each season of a year once."""
    groups: dict[Hashable, list[list[Row]]] = defaultdict(list)
    times = {id(row): (row.year, _season(data, row)) for row in rows}

    def can_join(row: Row, other: Row) -> bool:
        at_once = times[id(row)] == times[id(other)]
        return fits(row, other, at_once) if fits else not at_once

    for row, key in zip(rows, keys, strict=True):
        for group in groups[key]:
            if all(can_join(row, other) for other in group):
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


def _index_errors(draft: SynthesisDraft, number: int, rows: list[Row]) -> Document | None:
    """The kind of component and its measure, or None for an index that is not supported."""
    _, units, errors, _ = draft.data.index_kinds[number].values.tolist()
    setup = draft.control.catchability.get(number)
    if setup is None or units not in _MEASURES or errors == 1 or errors < -1:
        return None
    if units in (31, 36) and (not draft.control.deviations or any(row.year in draft.other_deviations for row in rows)):
        return None
    if errors == 0 and "offset" not in setup.parameters and units != 36:
        return {"type": "log-normal", "measure": _MEASURES[int(units)]}
    content: Document = {"type": "scaled-index", "measure": _MEASURES[int(units)], "log_measure": units == 36 or None}
    return (
        None if setup.floats else content | {"log": errors >= 0 or None, "degrees_of_freedom": max(errors, 0) or None}
    )


def _catchability(draft: SynthesisDraft, number: int) -> str | None:
    """None for one that floats. Under normal errors the parameter is the catchability itself, and not its log."""
    control, owner = draft.control, _owner(draft.control, number)
    setup, log_q = control.catchability[number], control.catchability[owner].parameters["log_q"]
    if owner != number and (control.catchability[owner].floats or log_q.varies):
        control.words.refuse("a mirror of a catchability that floats or varies", setup.line)
    if setup.floats:
        return None
    if owner != number:
        draft.mirrors[setup.parameters["log_q"]] = log_q
    is_plain = [draft.data.index_kinds[own].values[2] == -1 for own in (owner, number)]
    value = draft.value(log_q, f"{draft.data.fleets[owner - 1].name}_{'q' if is_plain[0] else 'log_q'}")
    return value if is_plain[1] else f"exp({value})"


def add_indices(draft: SynthesisDraft) -> None:
    data, control = draft.data, draft.control
    for number, rows in scored(draft, "index").items():
        name, (_, units, errors, _) = data.fleets[number - 1].name, data.index_kinds[number].values
        if (content := _index_errors(draft, number, rows)) is None:
            if control.lambdas.get((1, number), 1):
                setting = f"the index of '{name}', with units {units:g}, error type {errors:g} and its catchability"
                data.words.refuse(setting, data.index_kinds[number].line)
            draft.unused(f"The index of '{name}' has a lambda of 0 and a kind that is not supported, and is left out.")
            continue
        setup = control.catchability[number]
        named = {key: draft.value(line, f"{name}_{key}") for key, line in setup.parameters.items() if key != "log_q"}
        power = f"1 + {named['power']}" if "power" in named else None
        content |= {"power": power, "offset": named.get("offset"), "sd": named.get("extra_sd")}
        if units in (30, 33) and len(data.seasons) > 1:
            _check_seasons_of_yearly_index(draft, rows, units)
        catchability = _catchability(draft, number)
        groups = _apart(data, rows, [_timing(data, number, row) if units < 2 else None for row in rows])
        if len(groups) > 1 and setup.floats:
            control.words.refuse("a floating catchability of an index at several times in a season", setup.line)
        for group in groups:
            own: Document = {"fleet": name} if units == 2 else {}
            if units < 2:
                own = _sampler(draft, number, 2, group[0]) | {"per_effort": _timing(data, number, group[0])[0] or None}
            own["catchability"] = catchability
            if len(data.seasons) > 1 and (units == 2 or own.get("per_effort")):
                # The program has F per year, and the catch per unit of that. We have both for the step.
                months = {data.seasons[_season(data, row) - 1] for row in group}
                if "offset" in named or (setup.floats and (len(months) > 1 or setup.parameters["log_q"]["prior"] > 0)):
                    control.words.refuse("this catchability of a fishery's index in seasons", setup.line)
                factor = ("(12 / months)" if units == 2 else "(months / 12)") + (f"^({power})" if power else "")
                own["catchability"] = catchability and f"{catchability} * {factor}"
            sds = _column(group, 4) + control.adjustments.get((1, number), 0.0)
            columns = draft.times(group) | {"value": _column(group, 3), "sd": np.where(sds > 0, sds, 0.001)}
            component = _add(draft, "Survey", 1, number, "index", content | own, columns)
            if setup.floats:
                draft.floating[setup.parameters["log_q"]] = component


def _check_seasons_of_yearly_index(draft: SynthesisDraft, rows: list[Row], units: float) -> None:
    """Before the season of spawning, the program still holds the SSB and the recruits of the year before."""
    data = draft.data
    for row in (row for row in rows if _season(data, row) < data.season_of(data.spawning_month)[0]):
        data.words.refuse(f"an index of units {units:g} in a season before that of spawning", row.line)


def add_discards(draft: SynthesisDraft) -> None:
    data = draft.data
    for number, rows in scored(draft, "discards").items():
        fleet, kinds = draft.data.fleets[number - 1], draft.data.discard_kinds.get(number)
        retains = fleet.kind != SURVEY and "retention" in draft.fleets[fleet.name]
        if kinds is None or kinds.values[2] < -2 or not retains:
            setting = f"discards of '{fleet.name}' without retention, or with truncated errors"
            draft.data.words.refuse(setting, rows[0].line)
            continue
        _, units, errors = kinds.values.tolist()
        measure = "numbers" if units == 3 or fleet.in_numbers else "biomass"
        content = {"type": "discards", "fleet": fleet.name, "measure": measure, "share": units == 2 or None}
        content |= {"log": errors == -2 or None, "degrees_of_freedom": errors if errors > 0 else None}
        for group in _apart(data, rows, [None] * len(rows)):
            sds = np.where(_column(group, 4) > 0, _column(group, 4), 0.001) * (_column(group, 3) if errors >= 0 else 1)
            sds = np.maximum(sds + draft.control.adjustments.get((2, number), 0.0), 0.001)
            columns = draft.times(group) | {"value": _column(group, 3), "sd": sds}
            _add(draft, "Discard", 2, number, "discards", content, columns)


def add_mean_sizes(draft: SynthesisDraft) -> None:
    data = draft.data
    for number, rows in scored(draft, "mean_size").items():
        for group in _apart(data, rows, [(_timing(data, number, row), *row.values[3:5]) for row in rows]):
            part, kind = map(int, group[0].values[3:5])
            if kind == 2 and draft.control.tables_of_weight:
                data.words.refuse("mean weights beside wtatage.ss", group[0].line)
            content: Document = {"type": "mean-weight" if kind == 2 else "mean-length", "likelihood": "student"}
            content |= {"degrees_of_freedom": data.degrees_of_freedom} | _sampler(draft, number, part, group[0])
            cvs, means = _column(group, 6) + draft.control.adjustments.get((3, number), 0.0), _column(group, 5)
            sds = np.where(cvs > 0, cvs, 0.001) * means
            columns = draft.times(group) | {"mean": means, "number": np.ones(len(group)), "sd": sds}
            _add(draft, "Mean_body_wt", 3, number, "mean_size", content, columns)


def _age_groups(data: DataFile) -> list[int | list[int]]:
    ends = [*data.age_bins.astype(int).tolist(), data.oldest + 1]
    return [low if high == low + 1 else list(range(low, high)) for low, high in pairwise(ends)]


def _readings(draft: SynthesisDraft, number: int) -> tuple[str, str]:
    """The names of the means and the sds of a definition of ageing error. A negative sd asks for its parameters."""
    (means, sds), lines, oldest = draft.data.ageing[number - 1], draft.control.ageing, draft.data.oldest
    if sds.values[0] >= 0:
        centres = np.where(means.values <= -1, np.arange(oldest + 1) + 0.5, means.values)
        unbiased = np.array_equal(centres, np.arange(oldest + 1) + 0.5)
        mean = "age + 0.5" if unbiased else draft.define(f"ageing_{number}_mean", centres.tolist())
        return mean, draft.define(f"ageing_{number}_sd", sds.values.tolist())
    own = {key: draft.value(line, f"ageing_{key}") for key, line in lines.items()}
    first, start = own["first_age"], int(lines["first_age"].value)

    def between(kind: str) -> str:
        """From the young value at the first age to the old one at the oldest: in a line, or bent."""
        way, bend = f"(age - {first}) / ({oldest} - {first})", own[f"{kind}_bend"]
        if lines[f"{kind}_bend"].value:
            way = f"(1 - exp(-{bend} * (age - {first}))) / (1 - exp(-{bend} * ({oldest} - {first})))"
        return f"{own[f'{kind}_young']} + ({own[f'{kind}_old']} - {own[f'{kind}_young']}) * {way}"

    by_age = {0: "age + 0.5"} | {start: f"age + 0.5 + {between('bias')}"}
    sd = {0: f"{own['sd_young']} * (age + 0.5) / ({first} + 0.5)"} | {start: between("sd")}
    return draft.define("ageing_mean", {"age": pieces(by_age)}), draft.define("ageing_sd", {"age": pieces(sd)})


def _add_ageing(draft: SynthesisDraft, name: str, rows: list[Row]) -> None:
    """The readings of each true age, from each year on in which their definition changes."""
    definitions = {int(row.year): int(abs(row.values[5])) for row in sorted(rows, key=lambda row: row.year)}
    for row in (row for row in rows if not 1 <= abs(row.values[5]) <= len(draft.data.ageing)):
        draft.data.words.fail(f"there is no ageing error {abs(row.values[5]):g}", "Correct it.", row.line)
    changes = {str(next(years)[0]): number for number, years in groupby(definitions.items(), key=lambda own: own[1])}
    draft.components[name]["ageing_error"] = {
        key: one_or_each("year", {year: _readings(draft, number)[place] for year, number in changes.items()})
        for place, key in enumerate(("mean", "sd"))
    }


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
    columns = {key: own[rows] for key, own in draft.times(group).items()}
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


def _read_alike(row: Row, other: Row) -> bool:
    """A component has one definition of ageing error in a year."""
    return bool(row.year != other.year or row.values[5] == other.values[5])


def add_compositions(draft: SynthesisDraft) -> None:
    data = draft.data
    whole = (data.lengths[0], data.lengths[-1])

    def fits(row: Row, other: Row, at_once: bool) -> bool:
        (low, high), (lower, higher) = ranges[row.line], ranges[other.line]
        if kind == "ages" and not _read_alike(row, other):
            return False
        return not at_once if (low, high) == (lower, higher) else high <= lower or higher <= low

    for kind in ("lengths", "ages"):
        for number, rows in scored(draft, kind).items():
            ranges = {row.line: _length_range(data, row) if kind == "ages" else whole for row in rows}
            keys = [(_timing(data, number, row), *row.values[3:5], ranges[row.line] == whole) for row in rows]
            for group in _apart(data, rows, keys, fits):
                _add_composition(draft, kind, number, group, None if ranges[group[0].line] == whole else ranges)


def add_sizes_at_age(draft: SynthesisDraft) -> None:
    data = draft.data
    for number, rows in scored(draft, "size_at_age").items():
        keys = [(_timing(data, number, row), row.values[4], row.values[5] > 0) for row in rows]
        for group in _apart(data, rows, keys, lambda row, other, at_once: not at_once and _read_alike(row, other)):
            if group[0].values[5] < 0:
                data.words.refuse("mean weights at age", group[0].line)
            means, counts = np.array([row.values[7:].reshape(2, data.sexes, -1) for row in group]).transpose(1, 2, 0, 3)
            for sex, stock in enumerate(draft.sexes):
                at, bins = np.nonzero((means[sex] > 0) & (counts[sex] > 0))
                content: Document = {"type": "mean-length", "likelihood": "normal", "stocks": stock}
                content["age_groups"] = _age_groups(data)
                content |= _sampler(draft, number, int(group[0].values[4]), group[0])
                columns = {key: own[at] for key, own in draft.times(group).items()}
                columns |= {"age": data.age_bins[bins], "mean": means[sex][at, bins]}
                columns["number"] = counts[sex][at, bins] * draft.control.adjustments.get((6, number), 1.0)
                if len(at):
                    name = _add(draft, "Size_at_age", 7, number, f"{stock}_size_at_age", content, columns)
                    _add_ageing(draft, name, group)


def add_ballpark(draft: SynthesisDraft) -> None:
    """Under Pope's method it is the fleets' sum. Otherwise it is the F of the ages that the starter file reports."""
    data, starter, options = draft.data, draft.starter, draft.control.options
    if options["ballpark_year"] < data.years[0]:
        return
    content: Document = {"type": "f-prior", "year": min(int(options["ballpark_year"]), data.years[-1])}
    content["f"] = options["ballpark"]
    if options["f_method"] > 1:
        ages = starter.f_ages or (data.oldest // 2,) * 2
        content["ages"] = [age if 0 <= age <= data.oldest - 2 else data.oldest - 2 for age in ages]
        content["weighted"] = starter.f_kind == 4 or None
    draft.add("F_Ballpark", "ballpark_f", content, draft.control.lambdas.get((17, 0), 1))
