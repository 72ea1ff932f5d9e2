"""Where Stock Synthesis rewrites its own input, so that the files do not mean what they say."""

from assess.io.synthesis.control import Control, Line
from assess.io.synthesis.data import DEPLETION, Data
from assess.io.synthesis.starter import Forecast, Starter
from assess.io.synthesis.words import Row
from assess.spec.account import lines_text

_IN_READING_ORDER = ("index", "discards", "mean_size", "lengths", "ages", "size_at_age")
_PHASE, _PRIOR = 6, 5  # their places in a parameter's line
_WITHOUT_DATA = (1, 2, 3, 4, 5, 7, 9)  # the lambdas that are 0 while depletion alone is fitted


def adjust(starter: Starter, control: Control, forecast: Forecast) -> list[str]:
    """Change the settings as the program does before it runs. Returns notes on what the files do not show."""
    notes = [*_share_times(control.data), *_fix_unestimable(control)]
    mode = _depletion_mode(control)
    if mode < 2:
        notes.append(_put_depletion_first(starter, control, mode))
    _set_late_phase(starter, control, mode)
    return [*notes, *_choose_lambdas(starter, control, forecast, mode)]


def _share_times(data: Data) -> list[str]:
    """A fleet has one time in a subseason: that of the first row read, even one that does not count."""
    first: dict[tuple[float, ...], Row] = {}
    moved, indices = [], set()
    for kind, row in ((own, row) for own in _IN_READING_ORDER for row in data.rows.get(own, ())):
        year, month, fleet = row.values[0], abs(row.values[1]), int(abs(row.values[2]))
        if year not in data.years:
            continue
        of_catch = data.fleets[fleet - 1].whole_season and month < 1000
        key = (year, fleet, int((0.5 if of_catch else (month % 1000 - 1) / 12) * data.subseasons + 1e-9))
        earlier = abs(first.setdefault(key, row).values[1])
        if kind == "index" and key in indices:
            data.words.refuse("two indices of a fleet in one subseason, of which the program predicts one", row.line)
        indices |= {key} if kind == "index" else set()
        if earlier != month and row.values[1] > 0 and not (of_catch and earlier < 1000):
            row.values[1] = earlier
            moved.append(row.line)
    reason = "take the month of their fleet's first row in that subseason, as in Stock Synthesis"
    return [f"{data.words.path.name}, {lines_text(moved)}: these rows {reason}."] if moved else []


def _fix_unestimable(control: Control) -> list[str]:
    """A catchability that floats or is of depletion, and the limits of a range of selectivity, are never estimated."""
    fixed: list[Line] = []
    for number, (setup, lines) in control.catchability.items():
        of_depletion = control.data.index_kinds[number].values[1] == DEPLETION
        fixed += [lines["log_q"]] if of_depletion or setup.values[5] else []
        setup.values[5] *= not of_depletion
    for gear in (gear for gears in control.gears.values() for gear in gears if gear.pattern in (5, 11)):
        for line in gear.own:
            line.row.values[_PRIOR], line.is_limit = 0, True
        fixed += gear.own
    cohort = control.named["cohort_growth"]
    if cohort.value == 0 or cohort["low"] == cohort["high"]:
        cohort.row.values[_PRIOR] = 0
        fixed.append(cohort)
    changed = [line.row.line for line in fixed if line["phase"] >= 0]
    for line in fixed:
        line.row.values[_PHASE] = -1
    reason = "are not estimated, whatever their phase, as in Stock Synthesis"
    return [f"{control.words.path.name}, {lines_text(changed)}: these parameters {reason}."] if changed else []


def _depletion_mode(control: Control) -> int:
    """0 puts a phase for R0 and depletion before the others, 1 has that phase alone, and 2 changes nothing."""
    setups = [setup for number, (setup, _) in control.catchability.items() if _is_depletion(control, number)]
    return int(setups[-1].values[2]) if setups else 2


def _is_depletion(control: Control, number: int) -> bool:
    rows = control.data.rows["index"]
    has_rows = any(abs(row.values[2]) == number and row.values[0] >= control.data.years[0] for row in rows)
    return bool(has_rows and control.data.index_kinds[number].values[1] == DEPLETION)


def _put_depletion_first(starter: Starter, control: Control, mode: int) -> str:
    for line in (line for part in control.parts.values() for line in part):
        for place in (_PHASE, 11):  # the second is the phase of its deviations
            line.row.values[place : place + 1] += line.row.values[place : place + 1] > 0
    control.named["log_r0"].row.values[_PHASE] = 1
    if own := control.deviations:
        own.phase, own.early_phase, own.late_phase = (
            phase + (phase > 0) for phase in (own.phase, own.early_phase, own.late_phase)
        )
    control.last_lambda_phase = max(control.last_lambda_phase, 2)
    if mode == 1:
        starter.last_phase = 1
    effect = "R0 is estimated, and nothing else" if mode else "R0 is estimated first, and each phase is one later"
    return f"Under an index of depletion with link_info {mode}, {effect}, as in Stock Synthesis."


def _set_late_phase(starter: Starter, control: Control, mode: int) -> None:
    """Phase 0 stands for one after all others, which is run even if the starter file stops before it."""
    if (own := control.deviations) is None:
        return
    if own.late_phase == 0:
        own.late_is_estimated = starter.last_phase > 0 and mode != 1
        own.late_phase = _last_phase(starter, control) + 1
    else:
        own.late_is_estimated = 0 < own.late_phase <= starter.last_phase


def _last_phase(starter: Starter, control: Control) -> float:
    """The last in which a parameter comes into play, apart from the late deviations."""
    lines, own = [line for part in control.parts.values() for line in part], control.deviations
    phases = [line["phase"] for line in lines] + [line["deviation_phase"] for line in lines if line["deviation"]]
    phases += [own.phase, *([own.early_phase] if own.early_start else [])] if own else []
    return max([1, *[phase for phase in phases if phase <= starter.last_phase]])


def _choose_lambdas(starter: Starter, control: Control, forecast: Forecast, mode: int) -> list[str]:
    """Those of the phase in which the fit ends. Changes of an unknown fleet, kind or phase are passed over."""
    last, own, fleets = _last_phase(starter, control), control.deviations, range(1, len(control.data.fleets) + 1)
    if own and own.late_is_estimated and forecast.runs:
        last = max(last, own.late_phase)
    last = min(last, control.last_lambda_phase)
    if mode < 2 and last == 1:
        control.lambdas |= {(kind, fleet): 0.0 for kind in _WITHOUT_DATA for fleet in fleets} | {(10, 0): 0.0}
        control.lambdas |= {(1, fleet): 1.0 for fleet in control.catchability if _is_depletion(control, fleet)}
    idle = []
    for row in control.lambda_changes:
        kind, fleet, phase, value, _ = row.values
        if phase > last or kind > 18 or (kind <= 9 and fleet not in fleets):
            idle.append(row.line)
        else:
            control.lambdas[int(kind), int(fleet) * (kind <= 9)] = value
    reason = "have no effect in either program: their fleet or kind does not exist, or the fit ends before their phase"
    return [f"{control.words.path.name}, {lines_text(idle)}: these lambdas {reason}."] if idle else []
