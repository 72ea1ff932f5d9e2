"""The catch that one rule gives for the next year, without the rest of a projection."""

from copy import copy

import numpy as np

from assess.advice.draws import Plan
from assess.advice.equilibrium import YieldCurve
from assess.advice.named_points import NamedPoints
from assess.advice.recruitment import RecruitSettings
from assess.advice.rule_text import parse_rule
from assess.advice.rules import FixedF, Rule, name_of
from assess.advice.source import Source
from assess.advice.stock_recruit import curve_of
from assess.advice.trajectory import Errors
from assess.errors import InputError


def advice_plan(source: Source, rule: Rule | str | None, *, needed: bool) -> Plan | None:
    """By default at FMSY. Unless it is `needed`, a model without a future has none."""
    try:
        source.check_future()
    except InputError:
        if needed:
            raise
        return None
    base = source.base
    points = NamedPoints(YieldCurve(base, curve_of(base)))
    if rule is None:
        has_msy = bool(np.isfinite(points.values["f_msy"]))
        name = f"FMSY, {points.values['f_msy']:.3g}" if has_msy else f"the recent F, {base.recent_f:.3g}"
        rules: dict[str, Rule] = {name: FixedF(points.values["f_msy"] if has_msy else base.recent_f)}
    else:
        resolved = points.resolved(parse_rule(rule) if isinstance(rule, str) else rule)
        rules = {name_of(resolved): resolved}
    recruits = RecruitSettings(False, None, None, None, None, base.processes.has_recruits)
    return Plan(copy(source), rules, {}, 1, recruits, Errors(), None, None, 0)
