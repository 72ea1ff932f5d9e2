"""One Markov chain, by nutpie's No-U-Turn sampler."""

import warnings
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from assess.batch import task_rng
from assess.errors import InputError
from assess.estimate.fitter import Fitter
from assess.estimate.fitting import Estimation
from assess.estimate.posterior import Posterior, posterior_of

STATISTICS = {"diverging": "diverging", "logp": "lp", "energy": "energy", "depth": "tree_depth", "n_steps": "n_steps"}
MOST_DEPTH = 10
_DEPLETION_EVERY = 5  # draws: each needs the unfished equilibrium


class Settings(NamedTuple):
    draws: int = 1000
    warmup: int = 400
    acceptance: float | None = None
    seed: int = 0


def libraries() -> tuple[Any, Any]:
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


class Sampler(Fitter):
    base: Estimation
    settings: Settings

    @cached_property
    def posterior(self) -> Posterior:
        return posterior_of(self, self.base.optimum)


def run_chain(sampler: Sampler, number: int) -> dict[str, Any]:
    """By draw: the parameters `x`, the yearly `series`, and the sampler's own `statistics`."""
    nutpie, settings = libraries()[1], sampler.settings
    rng = task_rng(settings.seed, "chain", number)
    with sampler.objective.using(weights=sampler.base.weights):
        posterior = sampler.posterior
        start = posterior.start(rng)
        model = nutpie.compiled_pyfunc.from_pyfunc(
            posterior.size,
            lambda: posterior.log_density,
            lambda *_: lambda normal: {"normal": normal.copy()},
            [np.dtype(float)],
            [(posterior.size,)],
            ["normal"],
            make_initial_point_fn=lambda seed: start,
        )
        trace = nutpie.sample(
            model,
            chains=1,
            cores=1,
            draws=settings.draws,
            tune=settings.warmup,
            seed=int(rng.integers(2**62)),
            target_accept=settings.acceptance or posterior.acceptance,
            maxdepth=MOST_DEPTH,
            progress_bar=False,
            save_warmup=False,
        )
        if trace.posterior["normal"].shape[1] < settings.draws:  # nutpie answers Ctrl-C with what it has
            raise KeyboardInterrupt
        points = [posterior.parameters(normal, rng) for normal in trace.posterior["normal"].to_numpy()[0]]
    series = [sampler.series.at(x, depletion=draw % _DEPLETION_EVERY == 0) for draw, x in enumerate(points)]
    unknown = np.full(len(series[0]["ssb"]), np.nan)
    return {
        "x": np.array(points),
        "series": {name: np.array([own.get(name, unknown) for own in series]) for name in series[0]},
        "statistics": {ours: trace.sample_stats[theirs].to_numpy()[0] for theirs, ours in STATISTICS.items()},
    }
