"""The plain fit, for all fish and by group, and the sweep of a size cut-off."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from assess.errors import InputError
from assess.growth.bootstrap import Bootstrap
from assess.growth.estimate import GrowthFit
from assess.growth.fish import Fish, group_label
from assess.growth.misfit import doubts_about_limits
from assess.growth.notation import check_choice, names_of
from assess.growth.reading import Reading, read_fish
from assess.growth.records import Data
from assess.growth.regression import Regression
from assess.growth.result import GrowthResult, gather
from assess.growth.selectivity import Selectivity, as_selectivity

MOST_FITS = 2000


def fit(
    data: Data,
    *,
    method: str | None = None,
    error: str = "normal",
    variance: str | None = None,
    fixed: Mapping[str, float] | None = None,
    selectivity: Selectivity | str | None = None,
    by: str | Sequence[str] | None = None,
    intervals: str | None = None,
    replicates: int = 1000,
    cluster: str | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    store: str | Path | None = None,
    **reading: Unpack[Reading],
) -> GrowthResult:
    """Fit the von Bertalanffy curve to a data frame or a file, whose columns `age` and `length` name.

    The `method` is least squares, or maximum likelihood where size limits (`minimum`, `maximum`), a `selectivity` or
    a `variance` model call for it. The fit named "all" is of all fish, and `by` adds one for each group. `intervals`
    are "profile" (the default), "normal" or "bootstrap"; a bootstrap resamples fish, or the values of the column
    `cluster`, and resumes from the folder `store`.

    Parameters
    ----------
    data : pandas.DataFrame or path
        A row for each fish: its age in years, and its length.
    method : {"least-squares", "maximum-likelihood"}, optional
        Default: as above.
    error : {"normal", "log-normal"}
        Of length at age.
    variance : str
        How the sd of length depends on age, such as "constant" or "cv".
    fixed : dict, optional
        Parameters to hold, such as {"t0": 0}.
    selectivity : Selectivity, optional
        The gear's, at length.
    by : str or list, optional
        Columns whose groups get their own curves.
    intervals : {"profile", "normal", "bootstrap"}, optional
        Default: profile.
    replicates : int
        How many to draw.
    cluster : str, optional
        The column whose values a bootstrap resamples.
    seed : int
        Of the random numbers.
    jobs : int, optional
        Worker processes.
    scheduler : str, optional
        The address of a Dask scheduler.
    store : path, optional
        A folder that keeps finished replicates.
    **reading
        Which columns and rows to read, and the size limits. See docs/growth.md.

    Returns
    -------
    GrowthResult

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> age, noise = np.tile(np.arange(1, 11), 30), np.random.default_rng(0).normal(1, 0.05, 300)
    >>> fish = pd.DataFrame({"age": age, "length": 100 * (1 - np.exp(-0.3 * age)) * noise})
    >>> round(assess.growth.fit(fish).parameters["k"], 1)
    0.3
    """
    groups, clusters = names_of(by), names_of(cluster)
    if intervals is not None:
        check_choice("kind of interval", intervals, ("profile", "normal", "bootstrap"))
    if clusters and intervals != "bootstrap":
        raise InputError("clusters are used only by the bootstrap", remedy="Ask for bootstrap intervals too.")
    bootstrap = None
    if intervals == "bootstrap":
        folder = None if store is None else Path(store)
        bootstrap = Bootstrap(replicates, clusters[0] if clusters else None, seed, jobs, scheduler, folder)
    fish = read_fish(data, reading, [*groups, *clusters])
    curve = None if selectivity is None else as_selectivity(selectivity)
    model = Regression.choose(method, error, variance, fixed, curve, limited=fish.limited)

    profiled = None if intervals is None else intervals == "profile"
    index, levels = fish.grouping(groups)

    def fit_group(at: int) -> GrowthFit:
        return replace(model.fit(fish.take(index == at), profiled=profiled), group=levels[at])

    fits = {"all": model.fit(fish, profiled=profiled)}
    found, failures = fit_each({group_label(group): partial(fit_group, at) for at, group in enumerate(levels) if group})
    fits |= found
    if bootstrap is not None:
        for label, found_fit in fits.items():
            if found_fit.converged and found_fit.sample is not None:
                fits[label] = bootstrap.add_to(found_fit, model, found_fit.sample, label)
    settings: dict[str, Any] = {"method": method, "error": error, "variance": model.variance, "fixed": fixed}
    settings |= {"by": groups, "intervals": intervals, "replicates": replicates, "cluster": cluster, "seed": seed}
    return gather(
        "fit",
        fish,
        fits,
        {**settings, "selectivity": curve, **reading},
        failures=failures,
        warnings=doubts_about_limits(fish),
        chosen="all",
        converged=not failures and all(found_fit.converged for found_fit in fits.values()),
        comparison=_pooled_or_separate(fits, groups) if groups and not failures else None,
    )


def _pooled_or_separate(fits: dict[str, GrowthFit], groups: list[str]) -> pd.DataFrame | None:
    if any(fit.sample is not None and fit.sample.weight is not None for fit in fits.values()):
        return None  # Each group's weights are scaled to its own fish, so the likelihoods do not add up.
    separate = sum(fit.statistics["aic"] for label, fit in fits.items() if label != "all")
    aic = np.array([fits["all"].statistics["aic"], separate])
    return pd.DataFrame({"model": ["one curve", f"by {', '.join(groups)}"], "aic": aic, "delta_aic": aic - aic.min()})


def fit_each(tasks: Mapping[str, Callable[[], GrowthFit]]) -> tuple[dict[str, GrowthFit], dict[str, str]]:
    """The fits that can be made, and the reason for each that cannot."""
    if len(tasks) > MOST_FITS:
        raise InputError(f"this asks for {len(tasks):,} fits", remedy=f"Ask for at most {MOST_FITS:,}.")
    fits, failures = {}, {}
    for label, task in tasks.items():
        try:
            fits[label] = task()
        except InputError as error:
            failures[label] = str(error)
    return fits, failures


def sweep_limits(
    data: Data,
    *,
    minima: Sequence[float] = (),
    maxima: Sequence[float] = (),
    paired: bool = False,
    error: str = "normal",
    variance: str | None = None,
    fixed: Mapping[str, float] | None = None,
    **reading: Unpack[Reading],
) -> GrowthResult:
    """The truncated fit at each cut-off, beside the plain one (Schueller et al. 2014).

    Each fit leaves out the fish beyond its cut-offs. With both `minima` and `maxima`, every combination is fitted, or
    with `paired` the first of each, the second of each and so on.

    Parameters
    ----------
    data : pandas.DataFrame or path
        A row for each fish: its age in years, and its length.
    minima : sequence of float
        Lower cut-offs, in the unit of the lengths.
    maxima : sequence of float
        Upper cut-offs.
    paired : bool
        Whether they go in pairs.
    error : {"normal", "log-normal"}
        Of length at age.
    variance : str
        How the sd of length depends on age, such as "constant" or "cv".
    fixed : dict, optional
        Parameters to hold, such as {"t0": 0}.
    **reading
        Which columns and rows to read, and the size limits. See docs/growth.md.

    Returns
    -------
    GrowthResult

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> age, noise = np.tile(np.arange(1, 11), 30), np.random.default_rng(0).normal(1, 0.05, 300)
    >>> fish = pd.DataFrame({"age": age, "length": 100 * (1 - np.exp(-0.3 * age)) * noise})
    >>> assess.growth.sweep_limits(fish, minima=[30]).converged
    True
    """
    lows, highs = [float(low) for low in minima], [float(high) for high in maxima]
    if not (lows or highs) or not np.isfinite([*lows, *highs]).all():
        raise InputError("a sweep needs cut-offs", remedy="Give minima, maxima or both, as finite lengths.")
    if paired and len(lows) != len(highs):
        raise InputError(
            f"{len(lows)} minima cannot be paired with {len(highs)} maxima", remedy="Give as many of each."
        )
    split_age = reading.pop("split_age", None)
    if split_age is not None and not (lows and highs):
        raise InputError("a split age shares the fish between two limits", remedy="Give minima and maxima.")
    fish = read_fish(data, reading)
    model = Regression.choose(None, error, variance, fixed, None, limited=True)
    tasks = {}
    for low, high in zip(lows, highs, strict=True) if paired else product(lows or [-np.inf], highs or [np.inf]):
        group = {name: f"{limit:g}" for name, limit in (("minimum", low), ("maximum", high)) if np.isfinite(limit)}
        tasks[group_label(group)] = partial(_fit_between, model, fish, low, high, split_age, group)
    plain = model.fit(fish)
    fits, failures = fit_each(tasks)
    settings = {"minima": lows, "maxima": highs, "paired": paired, "split_age": split_age, "error": error}
    return gather(
        "sweep",
        fish,
        {"no cut-off": plain} | fits,
        {**settings, "variance": model.variance, "fixed": fixed, **reading},
        failures=failures,
        chosen=None,
        converged=any(found.converged for found in fits.values()),
        notes=("Each cut-off keeps other fish, so AIC cannot choose among them. Look for where estimates level off.",),
    )


def _fit_between(
    model: Regression, fish: Fish, low: float, high: float, split_age: float | None, group: dict[str, str]
) -> GrowthFit:
    kept = fish.cut(low, high, split_age)
    if not kept.size:
        raise InputError("no fish lies within these cut-offs", remedy="Check their unit.")
    return replace(model.fit(kept), group=group)
