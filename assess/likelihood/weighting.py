"""Whether an objective is a likelihood, as standard errors, AIC and MCMC assume, and which weights are unknown."""

from collections.abc import Mapping

from assess.errors import some
from assess.likelihood.priors import Priors
from assess.spec.specification import Specification

_LIKELIHOODS = ("poisson", "log-normal", "normal", "student", "discards", "multinomial", "dirichlet", "multivariate")
_SUMS_OF_SQUARES = ("sum-of-squares", "index", "catch", "area-shares", "log-total")


def no_likelihood(spec: Specification, weights: Mapping[str, float]) -> str:
    """Why the objective is not -2 log likelihood, or an empty text if it is."""
    squares, weighted = [], []
    for name, own in spec.file.components.items():
        rows = spec.tables.get(("components", name, "data"))
        if not weights[name] or not (rows is not None or isinstance(own, Priors)):
            continue
        kind = getattr(own, "likelihood", own.type)
        stated = isinstance(own, Priors) or (kind == "index" and "cv" in (rows or ()))
        if stated or kind.startswith(_LIKELIHOODS):
            is_halved = kind == "poisson" and spec.conventions.own_densities  # the other program's score
            if weights[name] != (2 if is_halved else 1):
                weighted.append(name)
        elif not getattr(own, "known", False):
            squares.append(name)
    causes = []
    if squares:
        causes.append(f"the scores of {some(squares)} are distances whose weights stand for unknown variances")
    if weighted:
        causes.append(f"the likelihoods of {some(weighted)} have weights other than 1")
    return ", and ".join(causes)


def unweighted(spec: Specification) -> list[str]:
    """The sums of squares whose variance the stock file does not state. Another program's model keeps its weights."""
    if spec.file.conventions != "assess":
        return []
    names = []
    for name, own in spec.data_components.items():
        rows, kind = spec.tables.get(("components", name, "data")) or (), getattr(own, "likelihood", own.type)
        if "weight" in own.model_fields_set or own.has_own_scale:
            continue
        if kind == "squares":  # of mean sizes
            variance = getattr(own, "variance", None)
            is_stated = variance != "none" and (own.type != "mean-weight" or "sd" in rows)
        else:
            is_stated = (
                any(column in rows for column in ("cv", "weight", "effective_size")) or kind not in _SUMS_OF_SQUARES
            )
        if not is_stated:
            names.append(name)
    return names
