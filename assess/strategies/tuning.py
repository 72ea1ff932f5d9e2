"""The target F that gives the most catch at an accepted risk."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from assess.advice.rules import inner_rule, is_built_in
from assess.errors import InputError
from assess.strategies import layout, performance
from assess.strategies.runner import Runner

_CLOSE, _WIDEN, _MOST_TRIES = 1.04, 1.5, 20  # neighbours of the best F lie within 4% of it


def _rounded(f: float) -> float:
    return float(f"{f:.3g}")


def best_f(tried: dict[float, tuple[float, float]], accepted: float) -> float | None:
    """Of those whose risk is accepted, the F with the most catch. Each has its catch and its risk."""
    return max(
        (f for f, (_, risk) in tried.items() if risk <= accepted + 1e-12), key=lambda f: tried[f][0], default=None
    )


def tune(
    outcome: Callable[[float], tuple[float, float]], start: float, highest: float, accepted: float
) -> dict[float, tuple[float, float]]:
    """The catch and the risk of each F that was tried: outward until the best is bracketed, and then inward."""
    tried: dict[float, tuple[float, float]] = {}
    f: float | None = _rounded(min(start, highest))
    while f is not None and f not in tried and len(tried) < _MOST_TRIES:
        tried[f] = outcome(f)
        f = _next(sorted(tried), best_f(tried, accepted), start, highest)
    return dict(sorted(tried.items()))


def _next(tried: list[float], best: float | None, start: float, highest: float) -> float | None:
    if best is None or best == tried[0]:
        if tried[0] > start / 30 and (best is None or len(tried) > 1):
            return _rounded(tried[0] / (2 if best is None else _WIDEN))
        if best is None:
            return None
    if best == tried[-1] and best < _rounded(highest):
        return _rounded(min(best * _WIDEN, highest))
    gaps = [(high / low, low) for low, high in pairwise(tried) if best in (low, high) and high > _CLOSE * low]
    return _rounded(max(gaps)[1] * max(gaps)[0] ** 0.5) if gaps else None


def tuned(runner: Runner, warnings: list[str]) -> dict[str, tuple[dict[float, tuple[float, float]], float]]:
    """For each rule with an F: the catch and the risk of those that were tried, and the best."""
    setup, found = runner.setup, {}
    levels, years, accepted = layout.levels_of(setup), performance.terms_of(setup.settings)["long"], setup.settings.risk
    rules: dict[str, Any] = {name: inner_rule(rule) for name, rule in setup.rules.items()}
    starts = {name: rule.f for name, rule in rules.items() if is_built_in(rule) and vars(rule).get("f")}
    if not starts:
        remedy = 'Give a procedure a rule with one, such as "ices:f=0.3,trigger=b_trigger".'
        raise InputError("no rule has an F above 0 to tune", str(runner.plan.file), remedy)
    for name, start in starts.items():

        def outcome(f: float, name: str = name) -> tuple[float, float]:
            runs, draws, _ = runner.run({name: f}, [name], [], f"'{name}' at F = {f:g}")
            own = performance.measures(runs[:, 0], levels, years, np.ones((1, len(draws))))
            return float(own["catch"][0]), float(own["risk_3"][0])

        highest = min(own.source.base.highest for own in setup.operating.values())
        tried = tune(outcome, float(start), highest, accepted)
        if (best := best_f(tried, accepted)) is None:
            warnings.append(f"For '{name}', even F = {min(tried):g} has a risk above {100 * accepted:g}%. It is shown.")
        found[name] = tried, best or min(tried)
    return found
