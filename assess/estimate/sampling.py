"""`sample`: the posterior of a model by MCMC, and whether its chains can be trusted."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from assess.batch import Failure, run_batch
from assess.errors import InputError, check_number, some
from assess.estimate.chains import ENOUGH, MIXED, MOST_DEPTH, STATISTICS, UNMIXED, libraries
from assess.estimate.fitting import estimate, fit_dataset
from assess.estimate.options import Weighting
from assess.estimate.percentiles import SERIES, last_year_text, with_intervals
from assess.estimate.posterior import Sampler, Settings, run_chain
from assess.io.results import write_netcdf
from assess.model.model import Model
from assess.model.result import Result
from assess.results.intervals import check_level
from assess.results.remarks import with_remarks
from assess.spec import limits
from assess.version import __version__

_MOST_NUMBERS = 200_000_000


class Sample(Result):
    """Its folder also holds posterior.nc, for ArviZ."""

    def groups(self) -> dict[str, xr.Dataset]:
        """`posterior` and `sample_stats`, by chain and draw, as ArviZ lays them out."""
        dataset, chains = self.dataset, int(self.dataset.attrs["chains"])
        coords = {"chain": np.arange(chains), "draw": np.arange(dataset.sizes["replicate"] // chains)}

        def by_chain(values: np.ndarray) -> np.ndarray:
            return values.reshape(chains, -1, *values.shape[1:])

        free = dataset["parameter_estimated"].values.astype(bool)
        posterior = {
            name: (("chain", "draw", "year"), by_chain(dataset[f"replicate_{name}"].values))
            for name in SERIES
            if f"replicate_{name}" in dataset and name != "depletion"
        }
        posterior["parameters"] = (
            ("chain", "draw", "parameter"),
            by_chain(dataset["replicate_parameter"].values[:, free]),
        )
        labels = {"year": dataset["year"].values, "parameter": dataset["parameter"].values[free]}
        statistics = {
            name: (("chain", "draw"), by_chain(dataset[f"replicate_{name}"].values)) for name in STATISTICS.values()
        }
        return {"posterior": xr.Dataset(posterior, coords | labels), "sample_stats": xr.Dataset(statistics, coords)}

    def write_files(self, folder: Path) -> None:
        super().write_files(folder)
        for number, (name, group) in enumerate(self.groups().items()):
            write_netcdf(group, folder / "posterior.nc", append=number > 0, group=name)


def sample(
    model: Model,
    draws: int = 1000,
    *,
    chains: int = 4,
    warmup: int = 400,
    acceptance: float | None = None,
    reweight: bool | None = None,
    level: float = 0.95,
    seed: int = 0,
    store: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Sample:
    """Fit the model, and then draw from its posterior with the No-U-Turn sampler.

    Parameters
    ----------
    model : Model
        From `load`.
    draws, chains, warmup : int
        The draws that each chain keeps, the chains, and the draws with which each first tunes itself.
    acceptance : float, optional
        The share of steps to accept; a higher one gives fewer divergences.
        Default: 0.8, or 0.95 where random effects are sampled together with their variances.
    reweight : bool, optional
        Whether the fit estimates the weights of the components. Default: as in the stock file.
    level : float
        The coverage of intervals, as a share.
    seed : int
        The same seed gives the same numbers, with any number of jobs.
    store : path, optional
        A folder that keeps each chain as it finishes, so that the same call resumes, and more chains add to it.
    jobs : int, optional
        Worker processes. Default: one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers are used instead.
    progress : bool
        Whether to report progress on standard error.

    Returns
    -------
    Sample
        The fit, with series by draw (as `replicate`) and year, their intervals, R-hat and effective sample sizes.

    Examples
    --------
    >>> result = assess.sample(assess.load("examples/north-sea-cod"), 20, chains=2, warmup=20, jobs=1)
    >>> result.groups()["posterior"]["ssb"].shape
    (2, 20, 53)
    """
    check_number("the number of chains", chains, 2, 1000)
    check_number("the number of draws", draws, 10, limits.FITS)
    check_number("the number of warm-up draws", warmup, 10, limits.FITS)
    if acceptance is not None:
        check_number("the share of steps to accept", acceptance, 0, 1, open_ends=True)
    check_level(level)
    if (size := chains * draws * (len(model.problem.names) + len(SERIES) * len(model.spec.years))) > _MOST_NUMBERS:
        raise InputError(
            f"the draws would hold {size:,} numbers, and the limit is {_MOST_NUMBERS:,}", remedy="Draw fewer."
        )
    libraries()
    sampler = Sampler(model)
    batch: dict[str, Any] = {"jobs": jobs, "scheduler": scheduler, "progress": progress}
    sampler.base, sampler.settings = (
        estimate(sampler, Weighting(reweight=reweight, **batch)),
        Settings(draws, warmup, acceptance, seed),
    )
    fingerprint = repr((model.archive[1], sampler.settings, bool(sampler.base.reweighting), __version__))
    tasks, folder = (
        {f"chain {number}": number for number in range(1, chains + 1)},
        None if store is None else Path(store),
    )
    outcomes = run_batch(run_chain, sampler, tasks, store=folder, fingerprint=fingerprint, label="Chains", **batch)
    for name, outcome in outcomes.items():
        if isinstance(outcome, Failure):
            raise InputError(
                f"{name} failed: {outcome.message}", model.name, "Look into the fit with `assess diagnose`."
            )
    dataset = fit_dataset(sampler, sampler.base)
    dataset = with_intervals(dataset.assign(_draw_variables(dataset, list(outcomes.values()))), level)
    dataset.attrs |= {"kind": "sample", "draws_from": "sample", "seed": seed, "level": level, "chains": chains}
    dataset = _with_mixing(dataset)
    dataset.attrs["converged"] = int(dataset.attrs["r_hat_max"] <= UNMIXED)
    dataset.attrs["summary"] = _summary(dataset)
    notes = [text for text in Result(dataset).notes if not text.startswith("Standard errors")]
    notes.append(
        "A parameter without a prior is flat between its bounds; in its logarithm, if they are positive and over 20 "
        "times apart and it is no sd."
    )
    dataset = with_remarks(dataset.assign_attrs(notes="[]"), notes=notes)
    return Sample(with_remarks(dataset, warnings=_warnings(dataset), first=True), model)


def _draw_variables(dataset: xr.Dataset, chains: list[Any]) -> dict[str, Any]:
    points, hidden = np.vstack([chain["x"] for chain in chains]), {"table": ""}
    every = np.tile(dataset["parameter_value"].values, (len(points), 1))
    every[:, dataset["parameter_estimated"].values] = points
    variables: dict[str, Any] = {
        "replicate": ("replicate", np.arange(1, len(points) + 1), {"long_name": "the draws of each chain in turn"}),
        "replicate_converged": ("replicate", np.ones(len(points), bool), hidden),
        "replicate_parameter": (("replicate", "parameter"), every, hidden),
    }
    for name in STATISTICS.values():
        variables[f"replicate_{name}"] = (
            "replicate",
            np.concatenate([own["statistics"][name] for own in chains]),
            hidden,
        )
    for name in (name for name in SERIES if name in dataset):
        values = np.vstack([chain["series"][name] for chain in chains])
        variables[f"replicate_{name}"] = (("replicate", "year"), values, dataset[name].attrs | hidden)
    return variables


def _with_mixing(dataset: xr.Dataset) -> xr.Dataset:
    """R-hat, and the lesser of the effective sizes in the bulk and in the tails, of all that has an interval."""
    arviz, free = libraries()[0], dataset["parameter_estimated"].values
    columns = [dataset["replicate_parameter"].values[:, free]]
    columns += [dataset[f"replicate_{name}"].values for name in SERIES if name in dataset]
    values = np.hstack(columns).T.reshape(dataset.sizes["quantity"], dataset.attrs["chains"], -1)
    found = np.full((2, len(values)), np.nan)
    with warnings.catch_warnings(action="ignore"):
        for place in np.flatnonzero(np.ptp(values, axis=(1, 2)) > 1e-9 * np.abs(values).max(axis=(1, 2))):
            sizes = [
                arviz.ess(values[place], method="bulk"),
                arviz.ess(values[place], method="tail", prob=(0.05, 0.95)),
            ]
            found[:, place] = arviz.rhat(values[place]), np.min(sizes)
    stuck = np.isnan(found[0]).all()  # no chain ever moved
    attributes = {
        "r_hat_max": np.inf if stuck else float(np.nanmax(found[0])),
        "ess_min": 0.0 if stuck else float(np.nanmin(found[1])),
        "divergences": int(dataset["replicate_diverging"].sum()),
    }
    variables = {
        f"interval_{key}": ("quantity", column, {"table": "intervals"})
        for key, column in zip(("r_hat", "ess"), found, strict=True)
    }
    return dataset.assign(variables).assign_attrs(attributes)


def _warnings(dataset: xr.Dataset) -> list[str]:
    found, attributes, count = [], dataset.attrs, dataset.sizes["replicate"]
    r_hat, size = (dataset[f"interval_{key}"].to_series().dropna() for key in ("r_hat", "ess"))
    if attributes["r_hat_max"] > MIXED:
        found.append(
            f"The chains {'disagree' if attributes['r_hat_max'] > UNMIXED else 'do not quite agree'}: R-hat reaches "
            f"{attributes['r_hat_max']:.3f}, and should be under {MIXED}. It is worst in "
            f"{some(r_hat[r_hat > MIXED].nlargest(50).index, 3)}. Ask for more --draws, or give those priors."
        )
    if attributes["ess_min"] < ENOUGH:
        found.append(
            f"The {count:,} draws are worth only {attributes['ess_min']:.0f} independent ones in "
            f"{some(size[size < ENOUGH].nsmallest(50).index, 3)}, and the ends of an interval need {ENOUGH}. "
            "Ask for more --draws."
        )
    if attributes["divergences"]:
        found.append(
            f"{attributes['divergences']:,} of the {count:,} draws diverged: the sampler met a cliff or a narrow neck "
            "in the posterior, and may have missed what lies there. Try --acceptance 0.99; if that does not help, "
            "look for an sd near 0, or a stock at the edge of understocking."
        )
    if (deep := float((dataset["replicate_tree_depth"] >= MOST_DEPTH).mean())) > 0.2:
        found.append(
            f"{deep:.0%} of the draws took the most steps allowed, so the data hardly determine some parameters."
        )
    if doubt := attributes["no_likelihood"]:
        found.append(
            f"The objective is no likelihood: {doubt}. These draws are then of no true posterior, and their intervals "
            "widen or narrow with the weights. `assess bootstrap` does not rest on them."
        )
    return found


def _summary(dataset: xr.Dataset) -> str:
    attributes, chains = dataset.attrs, dataset.attrs["chains"]
    agree = "agree" if attributes["r_hat_max"] <= MIXED else "do not yet agree"
    last = f"ssb.{dataset['ssb'].dropna('year')['year'].values[-1]}"
    lines = [
        f"MCMC: {chains} chains of {dataset.sizes['replicate'] // chains:,} draws. The chains {agree} (R-hat at most "
        f"{attributes['r_hat_max']:.3f}), with {attributes['divergences']} divergences.",
        f"The draws are worth {float(dataset['interval_ess'].sel(quantity=last)):,.0f} independent ones for {last}, "
        f"and at least {attributes['ess_min']:,.0f} for everything. {attributes['level']:.0%} intervals:",
    ]
    return "\n".join([*lines, last_year_text(dataset)])
