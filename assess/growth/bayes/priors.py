"""Priors: those that a user writes, and weak ones scaled to the fish for the rest."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaincinv, ndtri

from assess.errors import InputError
from assess.growth.fish import Fish
from assess.growth.notation import check_choice, parse_form

NAMES = ("linf", "k", "t0", "alpha", "beta", "c")
FORMS = {
    "normal": ("mean", "sd"),
    "log-normal": ("median", "sd"),
    "gamma": ("shape", "rate"),
    "uniform": ("lower", "upper"),
}


class Prior(NamedTuple):
    """A distribution in `FORMS` with its two numbers. It is cut off where its parameter would be impossible."""

    kind: str
    first: float
    second: float

    def __str__(self) -> str:
        first, second = FORMS[self.kind]
        return f"{self.kind}:{first}={self.first:.4g},{second}={self.second:.4g}"

    def quantiles(self, probabilities: list[float]) -> np.ndarray:
        if self.kind == "gamma":
            return gammaincinv(self.first, probabilities) / self.second
        if self.kind == "uniform":
            return self.first + (self.second - self.first) * np.array(probabilities)
        deviates = self.second * ndtri(probabilities)
        return self.first + deviates if self.kind == "normal" else self.first * np.exp(deviates)


def choose_priors(fish: Fish, given: Mapping[str, str | Mapping[str, Any]]) -> dict[str, Prior]:
    """A prior for each of `NAMES`. The defaults follow a change in the unit of length or of age."""
    long, old = (
        float(np.quantile(values, share, weights=fish.count, method="inverted_cdf"))
        for values, share in ((fish.length, 0.99), (fish.age, 0.95))
    )
    old = max(old, 0.3 * float(fish.age.max()))
    priors = {
        "linf": Prior("log-normal", long, 0.4),
        "k": Prior("log-normal", 3 / old, 0.8),
        "t0": Prior("normal", 0.0, 0.15 * old),
        "alpha": Prior("log-normal", 0.5 / old, 1.5),
        "beta": Prior("log-normal", 5 / old, 0.8),
        "c": Prior("log-normal", 0.08, 1.0),
    }
    for name, text in given.items():
        check_choice("parameter with a prior", name, NAMES)
        priors[name] = _parse(name, text, float(fish.age.min()))
    return priors


def _parse(name: str, text: str | Mapping[str, Any], youngest: float) -> Prior:
    barred = {"t0": ("gamma", "log-normal"), "linf": (), "k": ()}.get(name, ("uniform",))
    forms = {kind: numbers for kind, numbers in FORMS.items() if kind not in barred}
    kind, values = parse_form(text, forms, f"a prior for {name}")
    prior = Prior(kind, *(values[number] for number in FORMS[kind]))
    if kind == "uniform":
        proper = prior.first < prior.second and (name == "t0" or prior.first >= 0)
    else:
        proper = prior.second > 0 and (kind == "normal" or prior.first > 0)
    if not (proper and np.isfinite(prior[1:]).all()):
        raise InputError(f"{prior} is no distribution for {name}", remedy="Check the signs and order of its numbers.")
    if name == "t0" and kind == "uniform" and prior.second > youngest:
        cause = f"the prior of t0 reaches {prior.second:g}, where fish of age {youngest:g} would have no length"
        raise InputError(cause, remedy="Lower its upper end.")
    return prior
