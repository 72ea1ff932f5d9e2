"""Markov chains on any density by nutpie's No-U-Turn sampler, and the measures of how well they mix."""

import warnings
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import numpy as np

from assess.errors import InputError

STATISTICS = {"diverging": "diverging", "logp": "lp", "energy": "energy", "depth": "tree_depth", "n_steps": "n_steps"}
MOST_DEPTH = 10
MIXED, UNMIXED, ENOUGH = 1.01, 1.05, 400  # R-hat that is good, and that fails; effective draws (Vehtari et al. 2021)


def libraries() -> tuple[ModuleType, ModuleType]:
    """arviz and nutpie."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # arviz announces its next version on import.
            import arviz
            import nutpie.compiled_pyfunc
    except ImportError:
        remedy = 'Install them with: pip install "fish-assess[bayes]"'
        raise InputError("MCMC needs nutpie and arviz", remedy=remedy) from None
    return arviz, nutpie


class Chains(NamedTuple):
    """Each array is by chain and draw. The keys of `statistics` are the values of `STATISTICS`."""

    points: np.ndarray
    statistics: dict[str, np.ndarray]


def draw_chains(
    log_density: Callable[[np.ndarray], tuple[float, np.ndarray]],
    size: int,
    start: Callable[[int], np.ndarray],
    *,
    chains: int,
    draws: int,
    warmup: int,
    acceptance: float,
    seed: int,
    cores: int = 1,
) -> Chains:
    """`log_density` gives its gradient too, at `size` unbounded numbers. `start` turns a seed into a first point."""
    nutpie = libraries()[1]
    model = nutpie.compiled_pyfunc.from_pyfunc(
        size,
        lambda: log_density,
        lambda *_: lambda point: {"point": point.copy()},
        [np.dtype(float)],
        [(size,)],
        ["point"],
        make_initial_point_fn=start,
    )
    trace = nutpie.sample(
        model,
        chains=chains,
        cores=cores,
        draws=draws,
        tune=warmup,
        seed=seed,
        target_accept=acceptance,
        maxdepth=MOST_DEPTH,
        progress_bar=False,
        save_warmup=False,
    )
    points = trace.posterior["point"].to_numpy()
    if points.shape[1] < draws:  # nutpie answers Ctrl-C with what it has
        raise KeyboardInterrupt
    return Chains(points, {ours: trace.sample_stats[theirs].to_numpy() for theirs, ours in STATISTICS.items()})


def mixing(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R-hat, and the lesser of the effective sample sizes in the bulk and in the tails. Both are NaN for a constant.

    The last two axes of `values` are the chain and the draw.
    """
    arviz = libraries()[0]
    r_hat, size = np.full((2, *values.shape[:-2]), np.nan)
    with warnings.catch_warnings(action="ignore"):
        for place in np.ndindex(r_hat.shape):
            own = values[place]
            if np.ptp(own) > 1e-9 * np.abs(own).max():
                r_hat[place] = arviz.rhat(own)
                size[place] = np.min([arviz.ess(own, method="bulk"), arviz.ess(own, method="tail", prob=(0.05, 0.95))])
    return r_hat, size
